"""A study of the designs of one road, which `comparing.py` runs.

`loading` gives each design its baseline, `measures` plays it, and `revenue_range` plays it again
with other drivers. `results` holds what they found, and `tables` puts that into words.
"""
