"""The columns of `observation="signs"`, and their scales, which are the same on every road.

A sign's *stretch* runs from it to the next exit. *Behind* is upstream, and *ahead* is downstream.
A *load* is a density over the density at capacity, or a flow over capacity.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from managed_lanes_env.utils.arrays import MINUTES_A_DAY, Floats
from managed_lanes_env.utils.scaling import unsquash

HIGHEST_TOLL = 100.0  # dollars; the scale of the action, and of the columns with tolls
LOG_HIGHEST_TOLL = math.log1p(HIGHEST_TOLL)
NEAR_MILES = 3  # how far a sign's detectors reach behind and ahead of its stretch
# How many minutes from now the usual demand is shown: on the stretch, and behind and ahead of it
USUAL_MINUTES, USUAL_MINUTES_NEARBY = (-60, 0, 20, 45, 90, 150, 240), (0, 60)

# Each is 0 or 1.
_FLAGS = ("is_real", "is_entrance", "has_sign_beside", "has_entrance_queues")
_TOLLS = ("min_toll", "max_toll", "toll", "toll_beside", "toll_behind", "toll_ahead")
# The others are squashed, so that the value given here is observed as 0.5.
FACTS = {
    "miles": 5,
    "miles_behind": 5,
    "miles_ahead": 5,
    "free_lanes": 4,
    "managed_lanes": 2,
    "capacity_ratio": 0.5,
    "through_share": 1,
    "capacity_drop": 0.1,
    "bottleneck_miles": 3,
    "bottleneck_miles_ahead": 3,
    "full_queue_minutes": 10,
    "full_queue_minutes_behind": 10,
    "full_queue_minutes_ahead": 10,
    "dollars_per_hour": 60,
    "paying_share": 1,
    "carpool_share": 0.2,
    "price_lock_minutes": 15,
    "noise_dollars": 1,
    "entry_dollars": 1,
    "diversion_per_minute": 0.01,
    "demand_variation": 0.1,
}
_READINGS = {
    "minutes_left": 120,
    "time_saving": 10,
    "time_saving_behind": 10,
    "time_saving_ahead": 10,
    "arrivals_surprise": 2,
    "queue": 500,
    "worst_density_ahead": 40,
    **{
        f"{road}_load{part}": 1
        for road in ("free", "managed")
        for part in ("", "_at_sign", "_worst", "_behind", "_ahead")
    },
}
_USUAL = {
    **{f"usual_load_{it}".replace("-", "minus_"): 1 for it in USUAL_MINUTES},
    **{f"usual_load_{side}_{it}": 1 for side in ("behind", "ahead") for it in USUAL_MINUTES_NEARBY},
}
HALVES: dict[str, float] = FACTS | _READINGS | _USUAL
COLUMNS = (*_FLAGS, "time_of_day", *_TOLLS, *HALVES)
# What sets one road apart from others. Only those up to `FACTS` are columns.
FIXED_FACTS = (
    *("has_entrance_queues", "max_toll", *FACTS, "highest_usual_load", "min_over_max_toll"),
    *("has_change_limit", "detector_noise", "detector_delay_minutes", "incidents_per_day"),
)
IS_REAL = COLUMNS.index("is_real")


def scaled(column: str, value: ArrayLike) -> Floats:
    """A column's entry for a value in the road's units."""
    number = np.asarray(value, float)
    if column in _TOLLS:
        return np.asarray(np.minimum(2 * np.log1p(number) / LOG_HIGHEST_TOLL - 1, 1))
    return number if column in _FLAGS else number / (abs(number) + HALVES[column])


def read_rows(rows: Floats) -> dict[str, NDArray[Any]]:
    """Each column in the road's units, with a last axis for the signs. Padded rows read as 0."""
    columns = dict(zip(COLUMNS, np.moveaxis(rows, -1, 0), strict=True))
    clock = columns["time_of_day"][..., 0]
    tolls = {name: np.expm1((columns[name] + 1) / 2 * LOG_HIGHEST_TOLL) for name in _TOLLS}
    return {
        "minute": np.rint((clock + 1) * (MINUTES_A_DAY / 2)).astype(np.int64),
        **{name: columns[name] > 0.5 for name in _FLAGS},
        **{name: dollars * columns["is_real"] for name, dollars in tolls.items()},
        **{name: half * unsquash(columns[name]) for name, half in HALVES.items()},
    }
