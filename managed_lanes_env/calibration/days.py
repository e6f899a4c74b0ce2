"""Which days a fit uses, and how long each row's interval is. Times are seconds since 1970."""

import numpy as np
from numpy.typing import NDArray

from managed_lanes_env.tables.dates import named_days
from managed_lanes_env.utils.checks import refusal
from managed_lanes_env.utils.errors import InputError

HOUR, DAY = 3600, 86_400
_WANDERING_SECONDS = 10
Ints = NDArray[np.int64]


def days_of_week(days: str) -> list[int]:
    """Monday is 0."""
    if not (chosen := range(7) if str(days).strip().lower() == "all" else named_days(str(days))):
        allowed = "weekdays, weekends, all, or days such as tue-thu or mon,fri"
        raise InputError(refusal("days", days, allowed))
    return sorted(chosen)


def weekday(day: Ints) -> Ints:
    return (day + 3) % 7  # 1970 began on a Thursday


def usual_step(seconds: Ints) -> int | None:
    """The commonest time from one distinct row to the next."""
    steps = np.diff(np.unique(seconds))
    if not len(steps):
        return None
    # A logger's clock wanders by a few seconds, and not alike for each lane or station.
    apart = steps[steps >= _WANDERING_SECONDS]
    if (
        len(apart)
        and np.median(apart) > 50
        and 2 * apart.sum() > steps.sum()
        and (np.median(steps) > 50 or np.median(apart) <= HOUR)
    ):
        steps = np.maximum((apart + 30) // 60, 1) * 60
    lengths, counts = np.unique(steps, return_counts=True)
    return int(lengths[counts.argmax()])


def spelt_time(seconds: float) -> str:
    return str(np.datetime64(int(seconds), "s"))[:16].replace("T", " ")


def spelt_step(seconds: int) -> str:
    units = {DAY: "day", HOUR: "hour", 60: "minute", 1: "second"}
    length = next(each for each in units if seconds % each == 0)
    return units[length] if seconds == length else f"{seconds // length} {units[length]}s"
