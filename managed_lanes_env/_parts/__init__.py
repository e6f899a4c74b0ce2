"""What compiled models have in common: demand, incidents, the contract and sensing.

Each module names the fields that it reads in a model's record, and fills them.
"""
