"""The standard suite: a learner trains on fixed tasks within a budget, and gets one score.

Start at `running.py`. It hands out one job for each training and seed, which `training.py` does.
"""
