"""Which days are which, and the key that fixes all that is random in a day."""

from collections.abc import Iterable

import numpy as np
from gymnasium.utils.seeding import np_random
from numpy.typing import NDArray

from managed_lanes_env.utils import checks

# Day i of each set is what `reset(seed=first + i)` starts. Tuning and training use other seeds.
FIRST_TEST_SEED = 1_000_000
FIRST_VALIDATION_SEED = 2_000_000
FIRST_TUNING_SEED = 3_000_000
FIRST_FRESH_SEED = 4_000_000
FIRST_TRAINING_SEED = 2**64
MAX_DAYS = 100_000
_FIRST_SEEDS = {
    "test": FIRST_TEST_SEED,
    "validation": FIRST_VALIDATION_SEED,
    "fresh": FIRST_FRESH_SEED,
}


def seeds_for(split: str, days: int) -> range:
    checks.one_of("split", split, _FIRST_SEEDS)
    first = _FIRST_SEEDS[split]
    return range(first, first + checks.whole("days", days, 1, MAX_DAYS))


def next_keys(generators: Iterable[np.random.Generator]) -> NDArray[np.uint64]:
    """The key of each generator's next day."""
    return np.array([each.bit_generator.random_raw() for each in generators], dtype=np.uint64)


def keys_for(seeds: Iterable[int]) -> NDArray[np.uint64]:
    """The key of the day that `reset(seed=...)` starts, for each seed."""
    return next_keys(np_random(int(seed))[0] for seed in seeds)
