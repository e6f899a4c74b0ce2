"""The price lock: at an exit's sign, drivers pay the lowest toll that it has shown lately.

They entered because of the tolls that they saw then. Without the lock, a policy could draw them in
with a low toll, and raise it before they arrive.
"""

import math

import numpy as np

from managed_lanes_env.jit.compiler import inlined
from managed_lanes_env.models.corridor.layout import DayState
from managed_lanes_env.utils.arrays import Record


@inlined
def start(params: Record, day: DayState) -> None:
    """No toll has been shown yet."""
    for k in range(params.sign_count):
        day.signs[k].waived = 0.0
        for slot in range(params.price_lock_minutes + 1):
            day.signs[k].shown[slot] = math.inf


@inlined
def update(params: Record, work: Record, day: DayState) -> bool:
    """Find how much of each toll is waived in this minute, and return whether that has changed."""
    if params.price_lock_minutes == 0:
        return False
    slots, has_changed = np.uint64(params.price_lock_minutes + 1), False
    now = np.uint64(day.record.minute) % slots
    for k in range(params.sign_count):
        if params.forks[k].is_entrance:
            continue
        sign = day.signs[k]
        sign.shown[now] = lowest = sign.toll
        for slot in range(slots):
            lowest = min(lowest, sign.shown[slot])
        waived = sign.toll - lowest
        if waived != sign.waived:
            for g in range(params.forks[k].groups):
                work.spared[k, g] += work.paid[k, g] * (sign.waived - waived)
            sign.waived, has_changed = waived, True
    return has_changed
