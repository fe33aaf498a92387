"""Calls of code that may take any time, as a user's own function or a solver of ODEs does."""
