"""Bayes factors, tables, prior sensitivity and reports."""
