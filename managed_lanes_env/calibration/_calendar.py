"""Which days a fit uses, and how long each row's interval is. Times are seconds since 1970."""

import re

import numpy as np
from numpy.typing import NDArray

from managed_lanes_env._common.checks import refusal

HOUR, DAY = 3600, 86_400
Ints = NDArray[np.int64]

_NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_GROUPS = {"weekdays": "mon-fri", "weekends": "sat-sun", "all": "mon-sun"}


def days_of_week(days: str) -> list[int]:
    """Monday is 0."""
    chosen: set[int] = set()
    text = str(days).lower().replace(" ", "")
    for part in _GROUPS.get(text, text).split(","):
        ends = [
            [i for i, name in enumerate(_NAMES) if len(end) > 2 and name.startswith(end)]
            for end in re.split("-", part, maxsplit=1)
        ]
        if not all(ends):
            allowed = "weekdays, weekends, all, or days such as tue-thu or mon,fri"
            raise ValueError(refusal("days", days, allowed))
        first, last = ends[0][0], ends[-1][0]
        chosen |= {(first + step) % 7 for step in range((last - first) % 7 + 1)}
    return sorted(chosen)


def weekday(day: Ints) -> Ints:
    return (day + 3) % 7  # 1970 began on a Thursday


def usual_step(seconds: Ints) -> int | None:
    """The commonest time from one distinct row to the next."""
    steps = np.diff(np.unique(seconds))
    if not len(steps):
        return None
    if np.median(steps) > 50:  # a logger's clock wanders by a few seconds
        steps = np.maximum((steps + 30) // 60, 1) * 60
    lengths, counts = np.unique(steps, return_counts=True)
    return int(lengths[counts.argmax()])


def spelt_time(seconds: float) -> str:
    return str(np.datetime64(int(seconds), "s"))[:16].replace("T", " ")


def spelt_step(seconds: int) -> str:
    units = {DAY: "day", HOUR: "hour", 60: "minute", 1: "second"}
    length = next(each for each in units if seconds % each == 0)
    return units[length] if seconds == length else f"{seconds // length} {units[length]}s"
