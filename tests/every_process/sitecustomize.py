"""Under `./run test`, Python runs this as each process starts, also one that a test starts."""

import gc

# By default, a fifth of the time to import torch or numba goes into looking for garbage.
gc.set_threshold(50_000)
