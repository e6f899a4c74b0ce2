"""Which columns say when a row was measured: a timestamp, or a date and a time of day."""

import re
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from managed_lanes_env._tables.cells import Column, is_missing, tidy, words
from managed_lanes_env._tables.clocks import clock_seconds, range_end, read_clocks
from managed_lanes_env._tables.dates import Stamps, has_clock, is_stamp, read_stamps
from managed_lanes_env._tables.table import Table

_TIMELY = r"date|time|stamp|epoch|\b(day|hour|minutes|ts|dt|start|end|period|interval)\b"
_CLOCK_NAME = (
    r"((start|begin|local|interval|period|end|count) )*(time|hours?|hr|hhmm|clock|start|end)"
    r"( (of day|start|starting|beginning|begin|end|ending|local|utc|hh mm))*"
)
_MINUTE_NAME = r"min(utes?)?( of( the)? day)?"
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
                ""
                if any(map(is_missing, row))
                else "-".join(tidy(cell).removesuffix(".0") for cell in row)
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


def find_time_columns(table: Table, time: int | None, date: int | None) -> TimeColumns:
    """The columns that the user chose, completed from the others' names and first cells."""
    names = [words(name) for name in table.names]

    def named(pattern: str) -> list[int]:
        return [index for index, name in enumerate(names) if re.fullmatch(pattern, name)]

    def mostly(index: int, test: Callable[[str], object]) -> bool:
        cells = table.examples(index)
        return sum(bool(test(cell)) for cell in cells) > len(cells) / 2

    def holds_dates(index: int) -> bool:
        # A plain number is a spreadsheet's date only if its name says so.
        trusted = index in (time, date) or re.search(_TIMELY, names[index])
        return mostly(index, lambda c: is_stamp(c) and (trusted or not re.fullmatch(r"[\d.,]+", c)))

    if time is not None and holds_dates(time):
        return TimeColumns([time], [])
    dated = [date] if date is not None else list(filter(holds_dates, range(len(names))))
    stamped = [index for index in dated if any(map(has_clock, table.examples(index)))]
    if stamped and time is None:
        return TimeColumns(_one(table, stamped, "--time-column"), [])
    parts = [named(part)[:1] for part in ("year|yr|yyyy", "month|mo|mon", "day( of month)?|dd")]
    days = _one(table, dated, "--date-column") or ([p[0] for p in parts] if all(parts) else [])
    spelt = [
        index
        for index in range(len(names))
        if not re.search(r"travel|sav|delay|duration", names[index])
        and mostly(index, lambda c: ":" in c and (clock_seconds(c), range_end(c)) != (None, None))
    ]
    clocks = (
        [time] if time is not None else spelt or [i for i in named(_CLOCK_NAME) if i not in dated]
    )
    clock = _one(table, clocks, "--time-column")
    minute = [] if spelt or clock == named(_MINUTE_NAME) else named(_MINUTE_NAME)[:1]
    return TimeColumns(days, clock + minute, time is not None)


def _one(table: Table, indices: list[int], option: str) -> list[int]:
    """At most one column: of an interval's start and end, the start, and local before UTC."""
    for unwanted in (_END, _UTC):
        kept = [index for index in indices if not re.search(unwanted, words(table.names[index]))]
        indices = kept or indices
    if len(indices) > 1:
        raise ValueError(
            f"{table.source} has several columns of times, {table.listing(indices)}; "
            f"choose one with {option}"
        )
    return indices
