"""From whatever a user passes as a policy to the plain `predict` that `evaluation` scores.

All that inspects, borrows or guesses at users' objects is here. `policies` sets each policy up,
and `playing` hands it to the scoring.
"""
