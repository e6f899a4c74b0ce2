"""Tuning: the search methods, and for each policy a tuner that says which of them to try."""
