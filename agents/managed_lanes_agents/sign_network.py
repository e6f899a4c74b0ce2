"""The actor for `observation="signs"`: one small network, which sets each toll from its own row."""

import numpy as np
from numpy.typing import NDArray

from managed_lanes_env.scenario.sign_columns import COLUMNS, HALVES, scaled
from managed_lanes_env.utils.scaling import unsquash

Array = NDArray[np.floating]

_SAVINGS = ("time_saving", "time_saving_behind", "time_saving_ahead")
FEATURE_COUNT = len(COLUMNS) + len(_SAVINGS)
_OWN_WORTH, _WORTH_WEIGHT = len(COLUMNS), 0.5


def features_of(rows: Array) -> Array:
    """Each row, and what its three time savings are worth, on the scale of an action."""

    def read(column: str) -> Array:
        return HALVES[column] * unsquash(rows[..., COLUMNS.index(column), np.newaxis])

    minutes = np.concatenate([*map(read, _SAVINGS)], axis=-1).clip(0)
    worth = scaled("toll", minutes * read("dollars_per_hour") / 60 + read("noise_dollars"))
    return np.concatenate([rows, worth], axis=-1, dtype=rows.dtype)


def first_guess(features: Array) -> Array:
    """The network learns only what to add to this action, which rises with the saving's worth."""
    return _WORTH_WEIGHT * features[..., _OWN_WORTH]
