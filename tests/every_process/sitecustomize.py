"""Under `./run test`, Python runs this as each process starts, also one that a test starts.

Nearly half of a short process's time would go into looking for garbage, most of it at the exit.
"""

import atexit
import gc

gc.set_threshold(50_000)
atexit.register(gc.freeze)
