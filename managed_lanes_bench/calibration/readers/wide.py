"""A table with a column for each day, interval or station, unfolded into a row for each value."""

import itertools
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from managed_lanes_bench.calibration.fit_log import FitLog
from managed_lanes_bench.calibration.options import Options
from managed_lanes_bench.calibration.readers.columns import (
    is_quantity,
    lane_of,
    role_of,
    station_key,
)
from managed_lanes_env.calibration.days import DAY, spelt_step
from managed_lanes_env.tables.cells import quoted, tidy, words
from managed_lanes_env.tables.clocks import clock_start
from managed_lanes_env.tables.dates import has_clock, is_stamp
from managed_lanes_env.tables.formats import Row
from managed_lanes_env.tables.intervals import Intervals, interval_columns
from managed_lanes_env.tables.table import Table
from managed_lanes_env.utils.errors import InputError

CLOCK = 0  # the index of the unfolded table's time of day
_NUMBER = r"(?!(19|20)\d{6}$)\d+([.,]\d+)?"


class Unfolded(NamedTuple):
    table: Table
    totals: list[int]  # columns that sum up a row, and so measure no interval or station
    has_clock: bool = True  # at CLOCK


def unfold(table: Table, stations: set[str], options: Options, log: FitLog) -> Unfolded | None:
    """None if the table has no column for each day, each interval or each of the `stations`."""
    return (
        _unfold_days(table, options, log)
        or _unfold_intervals(table, options, log)
        or _unfold_stations(table, stations, options, log)
    )


def _unfold_stations(
    table: Table, stations: set[str], options: Options, log: FitLog
) -> Unfolded | None:
    """A table with a row for each time, and columns such as "401" or "401 speed"."""
    if "station" in map(role_of, table.names) or not stations:
        return None
    found: dict[str, dict[str, int]] = {}  # the columns, by what they hold and by station
    for index, name in enumerate(table.names):
        for station, label in _splits(name):
            if station in stations and (not label or role_of(label)):
                measure = label if role_of(label) not in (None, "station") else ""
                if found.setdefault(measure, {}).setdefault(station, index) != index:
                    raise InputError(f"{table.source} has two columns named like {quoted(name)}")
                break
    folded = {index for columns in found.values() for index in columns.values()}
    present = list(dict.fromkeys(each for columns in found.values() for each in columns))
    if not folded or folded & set(map(table.index, options.column_names())):
        return None
    rest = [index for index in range(len(table.names)) if index not in folded]

    def unfolded(rows: Iterable[Row]) -> Iterator[Row]:
        for line, row in rows:
            kept = [row[index] for index in rest]
            for station in present:
                cells = (row[it[station]] if station in it else "" for it in found.values())
                yield line, [*kept, station, *cells]

    measures = [label or _measure("", table, options) for label in found]
    log.note(f"Columns that are named after stations are taken as their {' and '.join(measures)}.")
    names = [*(table.names[index] for index in rest), "station", *measures]
    totals = [at for at in range(len(rest)) if is_quantity(names[at])]
    sample = list(unfolded(_head(table, 30)))
    table = _reshaped(table, "a column a station", names, sample, unfolded, may_skip=False)
    return Unfolded(table, totals, has_clock=False)


def _splits(name: str) -> Iterator[tuple[str, str]]:
    """Each way to read a name as a station, with a label before or after it."""
    yield station_key(name), ""
    if lane_of(name) is None:
        for gap in re.finditer(r"[\s_:.()-]+|(?<=[a-zA-Z])(?=\d{3})", name):
            before, after = name[: gap.start()], name[gap.end() :]
            yield station_key(before), after
            yield station_key(after.rstrip(")")), before


def _head(table: Table, count: int) -> list[Row]:
    skipped = table.skipped.copy()  # a look at the first rows must not count them twice
    head = list(itertools.islice(table.data_rows(), count))
    table.skipped = skipped
    return head


def _reshaped(
    table: Table,
    form: str,
    names: list[str],
    sample: list[Row],
    unfolded: Callable[[Iterable[Row]], Iterator[Row]],
    may_skip: bool = True,
) -> Table:
    """`may_skip` means that the rows of a station have its name in the file too."""
    grid = table.grid._replace(
        form=f"{table.grid.form}, {form}",
        rows=lambda text: unfolded(table.data_rows(text * may_skip)),
    )
    return Table(grid, names, sample, table.remarks, table.skipped, other_sheets=table.other_sheets)


def _unfold_intervals(table: Table, options: Options, log: FitLog) -> Unfolded | None:
    runs = interval_columns(table.names)
    folded = {index for run in runs for index in run.indices}
    others = [index for index in range(len(table.names)) if index not in folded]
    # Beside a column of timestamps, numbered columns are stations.
    stamped = any(
        len({cell.rpartition(" ")[2] for cell in table.examples(index) if has_clock(cell)}) > 12
        and not re.search(r"peak|max", words(table.names[index]))
        for index in others
    )
    if not runs or stamped or folded & set(map(table.index, options.column_names())):
        return None
    seconds = _shared_seconds(table, runs)
    clocks = [f"{each // 3600:02}:{each % 3600 // 60:02}" for each in seconds]
    groups = list(zip(*(run.indices for run in runs), strict=True))

    def unfolded(rows: Iterable[Row]) -> Iterator[Row]:
        for line, row in rows:
            rest = [row[index] for index in others]
            for clock, group in zip(clocks, groups, strict=True):
                yield line, [clock, *(row[index] for index in group), *rest]

    # A row holds one day, so a last column of 24 ends it. A last "12 AM" might start it.
    ends = seconds[-1] == DAY and not re.search(r"\b(12|0+)\b", _hour(table, runs[0]))
    measures = [_measure(run.label, table, options) for run in runs]
    names = ["end of interval" if ends else "interval", *measures]
    names += [table.names[index] for index in others]
    if not (head := _head(table, 100)):
        return None
    sample = list(unfolded(head))[:: len(clocks) // 2 - 1]
    first, last = (quoted(table.names[runs[0].indices[end]]) for end in (0, -1))
    log.note(
        f"The columns {first} to {last} are taken as the {' and '.join(measures)} for each "
        f"{spelt_step(seconds[1] - seconds[0])} of their row's day."
    )
    totals = [at for at in range(1 + len(runs), len(names)) if is_quantity(names[at])]
    return Unfolded(_reshaped(table, "a row a day", names, sample, unfolded), totals)


def _unfold_days(table: Table, options: Options, log: FitLog) -> Unfolded | None:
    """A table with a row for each time of day, and dates for its columns' names."""
    names = list(map(tidy, table.names))
    # A plain number may be a station, unless it is a date such as 20240311.
    days = [i for i, name in enumerate(names) if is_stamp(name) and not re.fullmatch(_NUMBER, name)]
    if len(days) < 2:
        return None
    others = [index for index in range(len(names)) if index not in days]
    clocks = [
        index
        for index in others
        if (cells := table.examples(index))
        and sum(clock_start(cell) is not None for cell in cells) > len(cells) / 2
        and (re.search(r"\b(time|hour|hr|interval|period)\b", words(names[index])) or not index)
    ]
    if not clocks or any(is_stamp(cell) for cell in table.examples(clocks[0])):
        return None
    others.remove(clocks[0])

    def unfolded(rows: Iterable[Row]) -> Iterator[Row]:
        for line, row in rows:
            rest = [row[index] for index in others]
            for day in days:
                yield line, [row[clocks[0]], row[day], table.names[day], *rest]

    sample, measure = list(unfolded(_head(table, 30))), _measure("", table, options)
    first, last = (quoted(table.names[days[end]]) for end in (0, -1))
    log.note(f"The columns {first} to {last} are taken as the {measure} on each of those days.")
    names = [table.names[clocks[0]] or "time", measure, "date", *(table.names[i] for i in others)]
    totals = [at for at in range(3, len(names)) if is_quantity(names[at])]
    return Unfolded(_reshaped(table, "a column a day", names, sample, unfolded), totals)


def _shared_seconds(table: Table, runs: list[Intervals]) -> list[int]:
    seconds = runs[0].seconds
    if any(run.seconds != seconds for run in runs):
        starts = table.listing([run.indices[0] for run in runs])
        raise InputError(
            f"{table.source} has sets of columns for different intervals, from {starts}; keep one"
        )
    if seconds[-1] > DAY:
        raise InputError(
            f"{table.source} has columns that run past midnight, so the later ones could belong to "
            "the row's date or to the next day; arrange each row from midnight to midnight"
        )
    return seconds


def _hour(table: Table, run: Intervals) -> str:
    """The first number in the last column's name."""
    return "".join(re.findall(r"\d+", table.names[run.indices[-1]])[:1])


def _measure(label: str, table: Table, options: Options) -> str:
    """What the columns hold: volumes, unless their names, the title or the file's path say not."""
    label = re.sub(r"\b(h|hr|hour|time|t|v|x)\b", "", label).strip()
    if is_quantity(label):
        return label
    chosen = [value for values in options.conditions().values() for value in values]
    for hint in (" ".join(chosen), table.remarks, *Path(table.source).parts[:-3:-1]):
        roles = {role_of(word) for word in words(hint.replace("speed limit", "")).split()}
        if "volume" in roles:
            break
        for role in ("speed", "density", "occupancy"):
            if role in roles:
                return f"{label} {role}".strip()
    return f"{label} volume".strip()
