"""The corridor model's policies, with a toll for each sign, and their tuners."""
