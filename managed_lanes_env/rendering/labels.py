"""Labels in pictures: how times, amounts and names are written, and where they have room."""

import numpy as np
from numpy.typing import ArrayLike

from managed_lanes_env.utils.arrays import Floats


def clock(minute: float) -> str:
    hours, minutes = divmod(round(minute), 60)
    return f"{hours:02}:{minutes:02}"


def short_dollars(dollars: float) -> str:
    """$4.5, $120k or $1.2M."""
    size, suffix = abs(dollars), ""
    for larger in "kM":
        if round(size, 6) >= 1000:
            size, suffix = size / 1000, larger
    return f"{'−' if dollars < 0 else ''}${round(size, 6):g}{suffix}"


def sign_dollars(toll: float) -> str:
    return f"${toll:,.{2 if toll < 100 else 0}f}"


def short_minutes(minutes: float) -> str:
    """0.8 min, −4 min or 47 min."""
    if np.isnan(minutes):  # by lanes that the road does not have
        return "none"
    return f"{round(minutes, 1 if abs(minutes) < 10 else 0) + 0.0:,g} min".replace("-", "−")


def milepost(mile: float) -> str:
    return f"{round(mile, 1):g}"


def one_line(name: str, most: int) -> str:
    """A user's name without control characters, and with its middle left out if it is too long."""
    name = "".join(each if each.isprintable() else " " for each in name)
    return name if len(name) <= most else f"{name[: (most - 1) // 2]}…{name[-(most // 2) :]}"


def spread(places: ArrayLike, pitch: float, first: float, last: float) -> Floats:
    """Ascending places, moved to lie `pitch` apart between `first` and `last`, where they fit."""
    room = pitch * np.arange(np.size(places))
    packed = np.asarray(places, float) - room
    pushed_on = np.maximum.accumulate(packed)
    pushed_back = np.minimum.accumulate(packed[::-1])[::-1]
    return np.asarray(
        ((pushed_on + pushed_back) / 2).clip(first, last - room.max(initial=0)) + room
    )


class Row:
    """A line of labels, in which the first to ask for a place keeps it."""

    def __init__(self) -> None:
        self._taken: list[tuple[float, float]] = []

    def take(self, start: float, stop: float) -> bool:
        if any(start < end and begin < stop for begin, end in self._taken):
            return False
        self._taken.append((start, stop))
        return True
