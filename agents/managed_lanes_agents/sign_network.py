"""The actor for `observation="signs"`: one small network, which sets each toll from its own row."""

import numpy as np
from numpy.typing import NDArray

from managed_lanes_env.scenario.sign_columns import COLUMNS, HALVES, scaled
from managed_lanes_env.utils.scaling import unsquash

Array = NDArray[np.floating]

_SAVINGS = ("time_saving", "time_saving_behind", "time_saving_ahead")
# Each usual load, with the column that limits the delay in its queue
_QUEUES = {
    **{f"usual_load_{minutes}": "full_queue_minutes" for minutes in (0, 45, 90, 150)},
    **{f"usual_load_{side}_60": f"full_queue_minutes_{side}" for side in ("behind", "ahead")},
}
FEATURE_COUNT = len(COLUMNS) + len(_SAVINGS) + 2 * len(_QUEUES)
CRITIC_INPUT_COUNT = FEATURE_COUNT + 3  # the three columns of `Pairs.hindsight`
_OWN_WORTH, _WORTH_WEIGHT = len(COLUMNS), 0.5
_EXCESS_WIDTH = 0.15  # of capacity; the tolls depend most on loads this close to it


def features_of(rows: Array) -> Array:
    """Each row, what its time savings are worth, and the queues that the usual demand could make.

    Such a queue grows until its delay has diverted the excess, or until it fills the stretch. A
    worth has the scale of an action.
    """

    def read(*columns: str) -> Array:
        halves = np.array([HALVES[it] for it in columns], rows.dtype)
        return halves * unsquash(rows[..., [COLUMNS.index(it) for it in columns]])

    passed = (1 - read("capacity_drop")) / np.maximum(read(*_QUEUES), 0.1)
    delays = (1 - passed) / np.maximum(read("diversion_per_minute"), 1e-4)
    minutes = np.concatenate([read(*_SAVINGS), np.minimum(delays, read(*_QUEUES.values()))], -1)
    dollars = minutes.clip(0) * read("dollars_per_hour") / 60 + read("noise_dollars")
    excess = np.tanh((read(*_QUEUES) - 1) / _EXCESS_WIDTH)
    return np.concatenate([rows, scaled("toll", dollars), excess], axis=-1, dtype=rows.dtype)


def first_guess(features: Array) -> Array:
    """The network learns only what to add to this action, which rises with the saving's worth."""
    return _WORTH_WEIGHT * features[..., _OWN_WORTH]
