"""Tuning: the search methods, and for each policy a recipe that says which of them to try."""
