"""The arrays that go into a fit, and the numbers that come out."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from managed_lanes_env.utils.arrays import Floats
from managed_lanes_env.utils.checks import refusal
from managed_lanes_env.utils.errors import InputError

Mask = NDArray[np.bool_]


class TooLittleDataError(InputError):
    """A fit has too few days, hours or rows."""


def measurements(*, signed: str = "", **named: ArrayLike) -> list[Floats]:
    """Columns of one length, in which NaN is a missing value and only `signed` may be negative."""
    columns: list[Floats] = []
    for field, value in named.items():
        try:
            column = np.asarray(value, dtype=float)
        except (TypeError, ValueError):
            raise TypeError(refusal(field, value, "a sequence of numbers")) from None
        if column.ndim != 1:
            raise InputError(refusal(field, value, "a flat sequence, with one number for each row"))
        if columns and len(column) != len(columns[0]):
            raise InputError(
                f"{field} has {len(column):,} values and {next(iter(named))} has "
                f"{len(columns[0]):,}; they must have one for each row"
            )
        for row in np.flatnonzero(np.isinf(column) | ((column < 0) & (field != signed))):
            allowed = "finite" if field == signed else "finite and 0 or more"
            raise InputError(refusal(f"{field}[{row}]", column[row], f"{allowed}, or NaN"))
        columns.append(column)
    return columns


def rounded(values: ArrayLike, digits: int = 6) -> Any:
    """Python numbers with few enough digits to read in a scenario file."""
    shorten = np.vectorize(lambda value: float(f"{value:.{digits}g}") + 0.0, otypes=[float])
    return shorten(values).tolist()
