"""A corridor's trips, from a table with a row or a column for each slice of time."""

import re
from array import array
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from managed_lanes_env.tables.cells import Column, is_value, quoted, tidy, words
from managed_lanes_env.tables.clocks import (
    clock_start,
    clock_text,
    range_end,
    read_clocks,
    whole_minutes,
)
from managed_lanes_env.tables.numbers import read_numbers
from managed_lanes_env.tables.table import Table, read_tables
from managed_lanes_env.utils.errors import InputError
from managed_lanes_env.utils.files import PathLike

_MAX_BYTES = 10_000_000
_RATE = r"((vehicles|vehs?|trips|demand|flow|volume) )*(per (hour|hr|h)|vph)"
_COUNT = r"vehicles|trips|count"  # in the row's slice
_UNCLEAR = r"volume|flow|demand"
_COLUMNS = {
    "from": r"from|origin",
    "to": r"to|destination",
    "vehicles_per_hour": f"{_RATE}|{_COUNT}|{_UNCLEAR}",
    "time": r"(start )?(time|hour|minute)( of( the)? day)?|start|period",
}
_HEADING = re.compile(
    r"(?P<before>\D*?)(?P<time>\d(?:.*\d)?(?: ?[ap]\.?m\.?)?|noon|midnight)(?P<after>\D*)"
)
_TOTAL = r"\b(total|sum|daily|average|mean)\b"
_LAYOUT = (
    "its columns must be from, to, time and vehicles_per_hour, or else from, to and one column for "
    "each time, such as 15:00"
)
_UNTIMED = "if they are for different times, put their start times in a column named time"


def read_trips(
    path: PathLike, origins: Sequence[str], destinations: Sequence[str], period: range
) -> dict[tuple[str, str], list[float]]:
    """By origin and destination, the vehicles an hour in equal slices of `period`."""
    table = _table(path, origins, destinations)
    origin, destination, volumes, time, unit = _wide_columns(table) or _long_columns(table)
    if not origin.lines:
        raise InputError(f"{path} has no rows of trips")
    pairs = zip(_named(origin, origins), _named(destination, destinations), strict=True)
    is_rate, is_count = (bool(re.fullmatch(each, words(unit))) for each in (_RATE, _COUNT))
    starts, length = _slices(time, period, is_rate) if time else (None, len(period))
    numbers = _read_volumes(table, volumes)
    if not (is_rate or is_count or length == 60):
        name, end = ("it", "") if len(volumes) == 1 and unit else ("each column like", " 15:00")
        raise InputError(
            f"{path} does not say what {quoted(volumes[0].name)} counts; name {name} "
            f"'vehicles_per_hour{end}', or 'vehicles{end}' if the numbers are counts for {length} "
            "minutes"
        )
    rates = (numbers * 60 / length if is_count else numbers).tolist()
    rows: dict[tuple[str, str], dict[int, int]] = {}
    for row, pair in enumerate(pairs):
        start = period.start if starts is None else int(starts[row])
        if (first := rows.setdefault(pair, {}).setdefault(start, row)) != row:
            remedy = "add them up, or keep one day's rows" if time else _UNTIMED
            raise InputError(
                f"{path}, lines {origin.lines[first]} and {origin.lines[row]}: two rows for "
                f"{_trip_label(pair, start)}; {remedy}"
            )
    for pair, found in rows.items():
        for start in (each for each in period[::length] if each not in found):
            raise InputError(
                f"{path} has no row for {_trip_label(pair, start)}; add one, with 0 if nobody "
                "travels, or give the scenario a period that the table covers"
            )
    return {pair: [rates[found[at]] for at in period[::length]] for pair, found in rows.items()}


class _Columns(NamedTuple):
    """A cell for each trip and time, once the `volumes` are laid end to end."""

    origin: Column
    destination: Column
    volumes: list[Column]
    time: Column | None
    unit: str


def _table(path: PathLike, origins: Sequence[str], destinations: Sequence[str]) -> Table:
    starts, ends = ({words(name) for name in names} for names in (origins, destinations))

    def is_header(row: list[str]) -> bool | None:
        cells = set(map(words, row))
        if cells & {"from", "origin"} and cells & {"to", "destination"}:
            return True
        return False if cells & starts and cells & ends else None

    tables = read_tables(
        path,
        lambda name: words(name) in ("from", "origin"),
        is_header=is_header,
        max_bytes=_MAX_BYTES,
    )
    if len(tables) > 1:
        raise InputError(f"{path} has {len(tables)} sheets that could be the trips; keep one")
    if not tables[0].has_header:
        raise InputError(f"{path} has no header; {_LAYOUT}")
    return tables[0]


def _index(table: Table, name: str) -> int:
    found = table.matching(f"^({_COLUMNS[name]})$")
    if len(found) > 1:
        raise InputError(f"{table.source} has {table.listing(found)} for {name}; keep one")
    if not found:
        raise InputError(f"{table.source} has {table.listing()}, and no {name}; {_LAYOUT}")
    return found[0]


def _long_columns(table: Table) -> _Columns:
    """Those of a table with a row for each trip and time."""
    is_timed = bool(table.matching(f"^({_COLUMNS['time']})$"))
    indices = [_index(table, name) for name in _COLUMNS if is_timed or name != "time"]
    # Without its times, a table's one row a trip would hold all day.
    others = [i for i in range(len(table.names)) if table.names[i] and i not in indices]
    clocks = [i for i in others if ":" in "".join(table.examples(i))]
    if not is_timed and clocks:
        raise InputError(
            f"{table.source} seems to have times under {table.listing(clocks)}; {_LAYOUT}"
        )
    origin, destination, volume, *time = table.columns(indices).values()
    return _Columns(origin, destination, [volume], time[0] if time else None, volume.name)


def _wide_columns(table: Table) -> _Columns | None:
    """Those of a table with a row for each trip and a column for each time, if it is one."""
    if table.matching(f"^({_COLUMNS['time']}|{_COLUMNS['vehicles_per_hour']})$"):
        return None
    times, units = {}, set()
    for index, name in enumerate(table.names):
        if (match := _HEADING.fullmatch(tidy(name))) and _is_clock(match["time"]):
            times[index] = match["time"]
            units.add(
                re.sub(r"^(h|hour|at)$| at$", "", words(f"{match['before']} {match['after']}"))
            )
    if not times:
        return None
    ends = [_index(table, "from"), _index(table, "to")]
    known = {*times, *ends, *table.matching(_TOTAL)}
    spare = [i for i, name in enumerate(table.names) if name and i not in known]
    if spare := [i for i in spare if any(map(is_value, table.examples(i)))]:
        raise InputError(
            f"{table.source} has {table.listing(spare)}, which is not a time; {_LAYOUT}"
        )
    unit = units.pop()
    if units or not re.fullmatch(f"|{_COLUMNS['vehicles_per_hour']}", unit):
        raise InputError(f"{table.source} has {table.listing()}; {_LAYOUT}")
    origin, destination, *volumes = table.columns([*ends, *times]).values()
    origin, destination = (
        each._replace(cells=each.cells * len(times), lines=each.lines * len(times))
        for each in (origin, destination)
    )
    cells = [time for time in times.values() for _ in volumes[0].lines]
    header = array("q", [table.sample[0][0] - 1]) * len(cells)
    return _Columns(origin, destination, volumes, Column(table.source, "time", cells, header), unit)


def _is_clock(text: str) -> bool:
    return clock_start(text) is not None or bool(re.fullmatch(r"0\.\d+|[0-2]?\d[0-5]\d", text))


def _named(column: Column, names: Sequence[str]) -> list[str]:
    """Each cell as the road spells it."""
    spelt = {}
    for cell in dict.fromkeys(column.cells):
        found = [name for name in names if name == cell.strip()]
        found = found or [name for name in names if tidy(name).split() == tidy(cell).split()]
        if len(found) != 1:
            raise column.refusal(cell, f"which must be one of {', '.join(map(quoted, names))}")
        spelt[cell] = found[0]
    return [spelt[cell] for cell in column.cells]


def _slices(column: Column, period: range, are_rates: bool) -> tuple[NDArray[np.int64], int]:
    """The minute at which each row's slice starts, and the minutes that a slice lasts."""
    starts = whole_minutes(column, read_clocks(column) / 60)
    for row in np.flatnonzero(starts == 24 * 60):
        raise column.refusal(column.cells[row], "but each time must be the start of its time slice")
    length = int(min(np.diff(np.unique(starts)), default=len(period)))
    if are_rates:  # a rate holds for a part of its slice too, and a count does not
        length = min(length, len(period))
    for row in np.flatnonzero((starts - period.start) % length + len(period) % length):
        raise column.refusal(
            column.cells[row],
            f"but time slices of {length} minutes that start there do not fit the scenario's "
            f"period, {clock_text(period.start)} to {clock_text(period.stop)}",
        )
    for cell, start in dict(zip(column.cells, starts.tolist(), strict=True)).items():
        end = range_end(tidy(cell))
        if end is not None and (start + length - end // 60) % (24 * 60) > 1:  # 06:59 means 07:00
            raise column.refusal(
                cell, f"but the next slice must start at {clock_text(start + length)}"
            )
    return starts, length


def _read_volumes(table: Table, columns: list[Column]) -> NDArray[np.float64]:
    mark, is_certain = table.decimal_mark(), table.grid.delimiter == ","
    # They are read as one, so that all columns have the same decimal mark.
    column = (
        columns[0]
        if len(columns) == 1
        else Column(
            table.source,
            "vehicles",
            [cell for each in columns for cell in each.cells],
            columns[0].lines * len(columns),
        )
    )
    volumes = read_numbers(
        column,
        mark if is_certain else None,
        neighbours=mark,
        counts=True,
        may_be_empty=False,
        if_unsure="write numbers without a thousands separator, and not with exactly three "
        "decimals",
    )
    for row in np.flatnonzero(~(volumes >= 0)):
        raise column.refusal(column.cells[row], "but it must be a number of vehicles, 0 or more")
    return volumes


def _trip_label(pair: tuple[str, str], minute: int) -> str:
    return f"the trip from {pair[0]!r} to {pair[1]!r} at {clock_text(minute)}"
