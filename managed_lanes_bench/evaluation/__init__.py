"""Scoring a policy, and the statistics and tables of the results. Start at `scoring`."""
