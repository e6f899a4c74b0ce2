"""The rules for the paper's model, compiled with its kernel, and how each is tuned."""
