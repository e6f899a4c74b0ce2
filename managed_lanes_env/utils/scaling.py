"""How every model's observation begins, and how unbounded quantities fit between -1 and 1."""

import numpy as np
from numpy.typing import NDArray

from managed_lanes_env.utils.arrays import Floats

TIME_OF_DAY, TIME_SAVING = 0, 1  # and there is a time saving for each sign
# A value x is squashed to x / (|x| + half), and never clipped. This one is observed as 0.5.
HALF_TIME_SAVING = 30.0  # minutes


def unsquash(scaled: NDArray[np.floating]) -> Floats:
    """In units of `half`."""
    return np.asarray(scaled / np.maximum(1 - np.abs(scaled), 1e-8))
