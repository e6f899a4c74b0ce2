"""Which columns say when a row was measured: a timestamp, or a date and a time of day."""

import functools
import re
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from managed_lanes_env.tables.cells import Column, is_missing, tidy, words
from managed_lanes_env.tables.clocks import clock_seconds, range_end, read_clocks
from managed_lanes_env.tables.dates import Stamps, has_clock, is_stamp, read_stamps
from managed_lanes_env.tables.table import Table
from managed_lanes_env.utils.errors import InputError

_TIMELY = r"date|time|stamp|epoch|\b(day|hour|minutes|ts|dt|start|end|period|interval)\b"
_CLOCK_NAME = (
    r"((start|begin|local|interval|period|end|count) )*(time|hours?|hr|hh?|hhmm|clock|start|end)"
    r"( (of day|start|starting|beginning|begin|end|ending|local|utc|hh mm))*"
)
_RANGE_NAME = r"(time |hour )?(period|interval|slot|range|bin|band)"
_MINUTE_NAME = r"(min(utes?)?|mi|mn)( of( the)? day)?"
_DATE_PARTS = (
    r"year|yr|yyyy|yy|y",
    r"month|mo|mon|mth|mnth|mm|m",
    r"day( of( the)? month)?|dd|d|dy|dom|date",
)
_END = r"\b(end|ending|ends|to|until)\b"
_UTC = r"\b(utc|gmt)\b"


class Times(NamedTuple):
    stamps: Stamps | None
    clock: NDArray[np.float64]  # the seconds since midnight that other columns add
    mark_ends: bool
    utc: bool


class TimeColumns(NamedTuple):
    """Indices. The date is one column or a year, a month and a day; the clock one or two."""

    date: list[int]
    clock: list[int]
    clock_chosen: bool = False

    def read(self, table: Table, columns: Mapping[int, Column]) -> Times:
        clocks = [read_clocks(columns[index]) for index in self.clock]
        if len(clocks) == 2 and np.nanmax(clocks[1], initial=0) >= 3600:
            del clocks[0]  # the minute of the day needs no hour
        parts = [columns[index] for index in self.date]
        if len(parts) == 3:
            dates = [
                "" if any(map(is_missing, row)) else _date(*row)
                for row in zip(*(part.cells for part in parts), strict=True)
            ]
            parts = [parts[0]._replace(name="year-month-day", cells=dates)]
        stamps = read_stamps(parts[0]) if parts else None
        if stamps and clocks:  # the first rows may all have been at midnight
            if len(np.unique(stamps.seconds)) > 2 and not self.clock_chosen:
                clocks = []
            else:
                stamps.seconds[:] = 0
        names = " ".join(words(table.names[index]) for index in self.date + self.clock)
        return Times(
            stamps,
            np.sum(clocks, axis=0),
            bool(re.search(_END, names)),
            bool(re.search(_UTC, names)),
        )


def _whole(cell: str) -> str:
    """A part of a date, which an export may have spelt as a number: 2,024 or 3.0."""
    text = re.sub(r"^(\d)[,. '](\d{3})$", r"\1\2", tidy(cell))
    is_number = re.fullmatch(r"\d{1,4}([.,]\d+)?(e\+?0?\d)?", text)
    return f"{float(text.replace(',', '.')):g}" if is_number else text


@functools.lru_cache(maxsize=1 << 12)
def _date(*cells: str) -> str:
    year, month, day = map(_whole, cells)
    century = "" if len(year) > 2 else "20" if year.zfill(2) < "70" else "19"
    return f"{century}{year.zfill(2)}-{month}-{day}"


def find_time_columns(table: Table, time: int | None, date: Sequence[int]) -> TimeColumns:
    """The columns that the user chose, completed from the others' names and first cells.

    `date` is no column, one, or the year's, the month's and the day's.
    """
    names = [words(name) for name in table.names]

    def named(pattern: str) -> list[int]:
        return [index for index, name in enumerate(names) if re.fullmatch(pattern, name)]

    def mostly(index: int, test: Callable[[str], object]) -> bool:
        cells = table.examples(index)
        return sum(bool(test(cell)) for cell in cells) > len(cells) / 2

    def holds_dates(index: int) -> bool:
        # A plain number is a spreadsheet's date only if its name says so.
        timely = re.search(_TIMELY, names[index]) and "total" not in names[index]
        trusted = index in (time, *date) or timely
        return mostly(index, lambda c: is_stamp(c) and (trusted or not re.fullmatch(r"[\d.,]+", c)))

    def is_clock(cell: str) -> bool:
        marked = ":" in cell or re.fullmatch(r"0\d{3}\D+\d{4}|\d{4}_\d{4}", cell)
        return bool(marked) and (clock_seconds(cell), range_end(cell)) != (None, None)

    def date_part(pattern: str) -> list[int]:
        found = named(rf"(count )?({pattern})( of data| record)?")
        # A "day" may hold Monday, and a "month" March.
        return [i for i in found if "month|" in pattern or mostly(i, lambda c: c[0].isdigit())][:1]

    if time is not None and holds_dates(time):
        return TimeColumns([time], [])
    dated = list(date) or list(filter(holds_dates, range(len(names))))
    stamped = [index for index in dated if any(map(has_clock, table.examples(index)))]
    if stamped and time is None:
        return TimeColumns(_one(table, stamped, "--time-column"), [])
    parts = [index for pattern in _DATE_PARTS for index in date_part(pattern)]
    days = list(date) or _one(table, dated, "--date-column") or parts * (len(parts) == 3)
    spelt = [
        index
        for index in range(len(names))
        if not re.search(r"travel|sav|delay|duration", names[index]) and mostly(index, is_clock)
    ]
    ranges = [i for i in named(_RANGE_NAME) if mostly(i, lambda c: range_end(c) is not None)]
    by_name = [index for index in named(_CLOCK_NAME) if index not in dated]
    clock = _one(table, [time] if time is not None else spelt or by_name or ranges, "--time-column")
    minutes = named(_MINUTE_NAME) or [i for i in named("mm") if clock and i > clock[0]]
    whole = spelt or clock == minutes or (clock and clock[0] in ranges)
    minute = [] if whole else [index for index in minutes if index not in days][:1]
    return TimeColumns(days, clock + minute, time is not None)


def _one(table: Table, indices: list[int], option: str) -> list[int]:
    """At most one column: of an interval's start and end, the start, and local before UTC."""
    for unwanted in (_END, _UTC):
        kept = [index for index in indices if not re.search(unwanted, words(table.names[index]))]
        indices = kept or indices
    if len(indices) > 1:
        raise InputError(
            f"{table.source} has several columns of times, {table.listing(indices)}; "
            f"choose one with {option}"
        )
    return indices
