"""Times of day: 14:30, 2:30 PM, or a number of hours or minutes."""

import math
import re

import numpy as np
from numpy.typing import NDArray

from managed_lanes_env.tables.cells import Column, words
from managed_lanes_env.tables.numbers import read_numbers

SECONDS_A_DAY = 86_400
_CLOCK = re.compile(
    r"(\d\d?)(?:[:h.](\d\d)(?:[:.](\d\d(?:[.,]\d+)?))?|h)?\s*(?:([ap])\.?\s?m?\.?|h|uhr)?", re.ASCII
)
_RANGE = re.compile(r"\s*(?:[-_~]|\bto\b)\s*")
_NAMED = {"midnight": 0.0, "noon": SECONDS_A_DAY / 2}
# The day on which a spreadsheet puts a time that has no date.
_NO_DATE = re.compile(r"^(1899-12-3[01]|1970-01-01)[ t]")


def clock_seconds(text: str) -> float | None:
    """Seconds since midnight, up to and including 24:00."""
    match = _CLOCK.fullmatch(text)
    if not match:
        return _NAMED.get(text.removeprefix("12 "))
    hour, minute = int(match[1]), int(match[2] or 0)
    second = float((match[3] or "0").replace(",", "."))
    if match[4]:
        if hour > 12:
            return None
        hour = hour % 12 + 12 * (match[4] == "p")
    seconds = 3600 * hour + 60 * minute + second
    return seconds if minute < 60 and second < 60 and seconds <= SECONDS_A_DAY else None


def read_clocks(column: Column) -> NDArray[np.float64]:
    """Seconds since midnight, with NaN for missing ones. A range stands for its start."""
    texts = column.distinct(str)
    if all(re.fullmatch(r"[-+]?[\d.,]+", text) and text.count(".") < 2 for text in texts.values()):
        return _from_numbers(column, texts)
    seconds = {}
    for cell, text in texts.items():
        seconds[cell] = clock_start(text)
        if seconds[cell] is None:
            raise column.refusal(cell, "which is not a time of day such as 14:30 or 2:30 PM")
    return np.array([seconds.get(cell, math.nan) for cell in column.cells], dtype=float)


def whole_minutes(column: Column, minutes: NDArray[np.float64]) -> NDArray[np.int64]:
    """The `minutes` of a column's rows, rounded, if a spreadsheet's rounding is all they lack."""
    for row in np.flatnonzero(~(np.abs(minutes - minutes.round()) < 0.35)):
        raise column.refusal(column.cells[row], "but each row needs a time, in whole minutes")
    return minutes.round().astype(np.int64)


def clock_text(minute: int) -> str:
    return f"{minute // 60:02}:{minute % 60:02}"


def range_end(text: str) -> float | None:
    parts = _range_parts(text)
    return clock_seconds(parts[1]) if len(parts) == 2 else None


def _range_parts(text: str) -> list[str]:
    """In a range, 0700 can only be a time."""
    return [re.sub(r"^(\d\d?)(\d\d)$", r"\1:\2", part) for part in _RANGE.split(text)]


def clock_start(text: str) -> float | None:
    """A time of day, or the start of a range of them."""
    text = _NO_DATE.sub("", text)
    if text == "1900-01-01":  # a spreadsheet's 24:00
        return SECONDS_A_DAY
    first, end = _range_parts(text)[0], range_end(text)
    if end is None:
        return None if re.fullmatch(r"\d+\.\d+", text) else clock_seconds(text)
    start = clock_seconds(first)
    if start is not None and re.search("[ap]", text) and not re.search("[a-z]", first):
        half = SECONDS_A_DAY / 2  # "3-4 PM" starts in the half day before its end
        return (end - (end - start) % half) % SECONDS_A_DAY
    return start


def _from_numbers(column: Column, texts: dict[str, str]) -> NDArray[np.float64]:
    numbers, name = read_numbers(column), words(column.name)
    if not texts:
        return numbers
    largest = column.cells[int(np.nanargmax(numbers))]
    if re.search(r"\bmin(ute)?s?\b", name):
        seconds = 60 * numbers
    elif re.search(r"\bsec(ond)?s?\b", name):
        seconds = numbers
    elif 0 < np.nanmax(numbers) < 1 and not re.search(r"\bh(ou)?rs?\b", name):
        seconds = SECONDS_A_DAY * numbers  # a spreadsheet's fraction of a day
    elif np.nanmax(numbers) <= 24 and not any(re.fullmatch(r"\d{4}", t) for t in texts.values()):
        _check_decimal_hours(column, texts, name)
        seconds = 3600 * numbers
    elif np.nanmax(numbers % 100) < 60 and (
        np.nanmax(numbers) > 1440 or any(re.fullmatch(r"0\d{3}", t) for t in texts.values())
    ):
        seconds = 3600 * (numbers // 100) + 60 * (numbers % 100)
    else:
        raise column.refusal(
            largest, "which is not an hour of the day; write 14:30, or name the column 'minute'"
        )
    for row in np.flatnonzero((seconds < 0) | (seconds > SECONDS_A_DAY)):
        raise column.refusal(column.cells[row], "which is not between 00:00 and 24:00")
    return seconds.round()


def _check_decimal_hours(column: Column, texts: dict[str, str], name: str) -> None:
    decimals = {cell: re.sub(r"^\d*[.,]?", "", text) for cell, text in texts.items()}
    if any(len(each) > 2 or each.ljust(2, "0") > "59" for each in decimals.values()):
        return
    quarters = ("25", "5") if re.search(r"\bh(ou)?rs?\b", name) else ()
    for cell, each in decimals.items():
        if each.rstrip("0") not in ("", *quarters):
            raise column.refusal(
                cell, "whose decimals could be minutes or part of an hour; write it as 14:30"
            )
