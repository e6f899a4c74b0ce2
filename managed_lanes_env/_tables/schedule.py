"""A day's tolls, from a table of times and tolls."""

import re

import numpy as np
from numpy.typing import NDArray

from managed_lanes_env._common.files import PathLike
from managed_lanes_env._tables.cells import Column, tidy, words
from managed_lanes_env._tables.clocks import range_end, read_clocks
from managed_lanes_env._tables.numbers import read_numbers
from managed_lanes_env._tables.table import Table, read_tables

_MINUTES_A_DAY = 1440
_MAX_BYTES = 10_000_000
_TOLL = (r"\b(toll|price)s?\b", r"\b(rate|fee|charge|fare|dollars|usd|cents)\b")
_GROUP = r"^(days?( of week| type)?|weekday|date|direction|dir|(vehicle )?class)$"
_END = r"^(end|to|until)\b|\bend$"
_HOUR, _MINUTE = (
    r"(start )?(hours?|hr|h)( of( the)? day)?",
    r"(start )?min(utes?)?( of( the)? day)?",
)
_CLOCK = r"(start |clock |local )?time( of( the)? day)?( hh mm)?|start|from|begin|clock|period"


def read_schedule(path: PathLike, max_dollars: float = np.inf) -> NDArray[np.float64]:
    """The toll in dollars for each of the day's 1,440 minutes.

    Each row's toll holds until the next row's time, and the last one holds through midnight.
    """
    tables = read_tables(path, _is_known, max_bytes=_MAX_BYTES)
    if len(tables) > 1:
        raise ValueError(f"{path} has {len(tables)} sheets that could be the schedule; keep one")
    table = tables[0]
    if not table.names:
        if any(cell.strip() for cell in table.sample[0][1][2:]):
            raise ValueError(f"{path} has no header; name its columns time and toll")
        table.names = ["time", "toll"]
    toll = _toll_column(table)
    clock = _time_columns(table, toll)
    ends = [i for i in _matching(table, _END) if i not in (toll, *clock)][:1]
    columns = table.columns([toll, *clock, *ends])
    if not columns[toll].cells:
        raise ValueError(f"{path} has no rows of tolls")
    _check_one_day(table, columns[toll])
    dollars = _dollars(columns[toll], max_dollars)
    minutes = _minutes(*(columns[index] for index in clock))

    starts, first, which = np.unique(minutes, return_index=True, return_inverse=True)
    for row in np.flatnonzero(dollars != dollars[first][which]):
        lines = columns[toll].lines
        raise ValueError(
            f"{path}, lines {lines[first[which[row]]]} and {lines[row]}: two tolls for "
            f"{_spelt(minutes[row])}; a schedule covers one day, with one toll at a time"
        )
    _check_ends(columns[clock[0]], [columns[i] for i in ends], np.roll(starts, -1)[which])
    return dollars[first][np.searchsorted(starts, np.arange(_MINUTES_A_DAY), side="right") - 1]


def _is_known(name: str) -> bool:
    return any(re.search(pattern, words(name)) for pattern in _TOLL)


def _matching(table: Table, pattern: str) -> list[int]:
    return [index for index, name in enumerate(table.names) if re.search(pattern, words(name))]


def _toll_column(table: Table) -> int:
    for pattern in (r"^(toll|price)( dollars| usd)?$", *_TOLL):
        found = _matching(table, pattern)
        if len(found) == 1:
            return found[0]
        if found:
            raise ValueError(
                f"{table.source} has several columns of tolls, {table.listing(found)}; keep one"
            )
    raise ValueError(f"{table.source} has no column named toll; it has {table.listing()}")


def _time_columns(table: Table, toll: int) -> list[int]:
    """One column, or the hour's and then the minute's."""
    hour, minute, clock = (_matching(table, f"^({each})$") for each in (_HOUR, _MINUTE, _CLOCK))
    if len(hour) == len(minute) == 1 and not clock:
        return hour + minute
    others = [index for index, name in enumerate(table.names) if name and index != toll]
    loose = [index for index in _matching(table, r"\b(time|hour|start)\b") if index != toll]
    found = clock or minute or hour or loose or others
    if len(found) != 1 or not (
        found[0] in clock + minute + hour + loose or ":" in "".join(table.examples(found[0]))
    ):
        raise ValueError(
            f"{table.source} needs one column named time, hour or minute; it has {table.listing()}"
        )
    return found


def _check_one_day(table: Table, tolls: Column) -> None:
    """A weekday's rows and a weekend's would otherwise blend into one schedule."""
    causes = [
        f"a title on line {line}"
        for line in table.titles
        if tolls.lines[0] < line < tolls.lines[-1]
    ]
    causes += [
        f"several values under {table.listing([index])}"
        for index in _matching(table, _GROUP)
        if len(set(table.columns([index])[index].distinct(str).values())) > 1
    ]
    if len(re.findall(r"^\d\d?[: ]", table.remarks, re.MULTILINE)) > 1 and table.grid.delimiter:
        causes.append("times above the header")
    for cause in causes:
        raise ValueError(f"{table.source} seems to hold several schedules, with {cause}; keep one")


def _dollars(column: Column, max_dollars: float) -> NDArray[np.float64]:
    dollars = read_numbers(column) / (100 if "cents" in words(column.name).split() else 1)
    for row in np.flatnonzero(~((dollars >= 0) & (dollars <= max_dollars))):
        allowed = "$0 or more" if max_dollars == np.inf else f"$0 to ${max_dollars:g}"
        raise column.refusal(column.cells[row], f"but a toll must be {allowed}")
    return dollars


def _minutes(column: Column, past_the_hour: Column | None = None) -> NDArray[np.int64]:
    minutes = read_clocks(column) / 60
    if past_the_hour:
        more = read_clocks(past_the_hour) / 60
        minutes = more if np.nanmax(more, initial=0) >= 60 else minutes + more
    for row in np.flatnonzero(~(np.abs(minutes - minutes.round()) < 0.35)):
        raise column.refusal(column.cells[row], "but each toll needs a time, in whole minutes")
    if np.array_equal(np.unique(minutes), 60 * np.arange(1, 25)) and ":" not in column.cells[0]:
        raise ValueError(
            f"{column.source} numbers its hours 1 to 24, so hour 1 could start at 00:00 or at "
            "01:00; number them 0 to 23"
        )
    on_a_dial = minutes.min() >= 60 and minutes.max() < 13 * 60
    if on_a_dial and not any(re.search("[ap]|^0", tidy(cell)) for cell in column.cells):
        for row in np.flatnonzero(np.diff(minutes) < 0):
            raise column.refusal(
                column.cells[row + 1],
                "which is earlier than the row before; add AM and PM, or use the 24-hour clock",
            )
    return minutes.round().astype(np.int64) % _MINUTES_A_DAY


def _check_ends(starts: Column, ends: list[Column], following: NDArray[np.int64]) -> None:
    """Where rows say when they end, none may leave a gap or overlap the next."""
    column = ends[0] if ends else starts
    ranges = [range_end(tidy(cell)) for cell in column.cells]
    minutes = (read_clocks(column) if ends else np.array(ranges, dtype=float)) / 60
    # A row may end at 06:59 for one that starts at 07:00.
    for row in np.flatnonzero((following - np.floor(minutes)) % _MINUTES_A_DAY > 1):
        raise column.refusal(
            column.cells[row],
            f"but the next toll starts at {_spelt(following[row])}; give every time one toll",
        )


def _spelt(minute: int) -> str:
    return f"{minute // 60:02}:{minute % 60:02}"
