"""Checks on arguments, with messages that name the field, the value and what is allowed."""

import math
import numbers
import reprlib
from collections.abc import Collection
from typing import Any

import numpy as np

from managed_lanes_env.utils.arrays import Floats
from managed_lanes_env.utils.errors import InputError


def refusal(field: str, value: object, allowed: str) -> str:
    shown = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    return f"{field} is {reprlib.repr(shown)}; it must be {allowed}"


def one_of(field: str, value: Any, options: Collection[Any]) -> None:
    if not any(isinstance(value, type(option)) and value == option for option in options):
        raise InputError(refusal(field, value, f"one of {', '.join(map(repr, options))}"))


def whole(field: str, value: Any, lowest: int, highest: float = math.inf) -> int:
    span = f"of {lowest:,} or more" if highest == math.inf else f"from {lowest:,} to {highest:,}"
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(refusal(field, value, f"a whole number {span}"))
    if not lowest <= int(value) <= highest:
        raise InputError(refusal(field, value, f"a whole number {span}"))
    return int(value)


def amount(field: str, value: Any, *, positive: bool = False) -> float:
    allowed = "a finite number above 0" if positive else "a finite number of 0 or more"
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(refusal(field, value, allowed))
    if not 0 <= float(value) < math.inf or (positive and value == 0):
        raise InputError(refusal(field, value, allowed))
    return float(value)


def finite_array(
    field: str, value: Any, shapes: Collection[tuple[int, ...]], allowed: str
) -> Floats:
    """A new array of finite numbers that has one of `shapes`."""
    try:
        array = np.asarray(value)
    except ValueError:  # ragged
        raise InputError(refusal(field, value, allowed)) from None
    if array.dtype.kind not in "fiu":
        raise TypeError(refusal(field, value, allowed))
    if array.shape not in shapes:
        raise InputError(f"{refusal(field, value, allowed)}, but has shape {array.shape}")
    if np.count_nonzero(np.isfinite(array)) < array.size:  # quicker than all()
        index = np.argwhere(~np.isfinite(array))[0].tolist()
        place = f"{field}{index}" if array.size > 1 else field
        raise InputError(refusal(place, array[tuple(index)], "finite"))
    return array.astype(np.float64, order="C")


def needs_extra(what: str, extra: str) -> str:
    return (
        f'{what} needs the extra "{extra}": run pip install ".[{extra}]" in the project\'s folder'
    )
