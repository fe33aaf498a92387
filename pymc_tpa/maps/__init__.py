"""Fitted coordinates in which a posterior is close to standard normal."""
