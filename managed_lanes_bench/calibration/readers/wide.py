"""A table with a row or a column for each day, unfolded into one with a row for each interval."""

import itertools
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from managed_lanes_bench.calibration.fit_log import FitLog
from managed_lanes_bench.calibration.options import Options
from managed_lanes_bench.calibration.readers.columns import is_quantity, role_of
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
    totals: list[int]  # columns that sum up a day, and so measure no interval


def unfold(table: Table, options: Options, log: FitLog) -> Unfolded | None:
    """None if the table has no column for each interval, and none for each day."""
    if by_day := _unfold_days(table, options, log):
        return by_day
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
    skipped = table.skipped.copy()  # a look at the first rows must not count them twice
    head = list(itertools.islice(table.data_rows(), 100))
    if not head:
        return None
    table.skipped = skipped
    sample = list(unfolded(head))[:: len(clocks) // 2 - 1]
    grid = table.grid._replace(
        form=f"{table.grid.form}, a row a day", rows=lambda text: unfolded(table.data_rows(text))
    )
    first, last = (quoted(table.names[runs[0].indices[end]]) for end in (0, -1))
    log.note(
        f"The columns {first} to {last} are taken as the {' and '.join(measures)} for each "
        f"{spelt_step(seconds[1] - seconds[0])} of their row's day."
    )
    totals = [at for at in range(1 + len(runs), len(names)) if is_quantity(names[at])]
    return Unfolded(
        Table(grid, names, sample, table.remarks, table.skipped, other_sheets=table.other_sheets),
        totals,
    )


def _unfold_days(table: Table, options: Options, log: FitLog) -> Unfolded | None:
    """A table with a row for each time of day, and dates for its columns' names."""
    names = list(map(tidy, table.names))
    # A plain number may be a station, unless it is a date such as 20240311.
    days = [i for i, name in enumerate(names) if is_stamp(name) and not re.fullmatch(_NUMBER, name)]
    others = [index for index in range(len(names)) if index not in days]
    clocks = [
        index
        for index in others
        if (cells := table.examples(index))
        and sum(clock_start(cell) is not None for cell in cells) > len(cells) / 2
        and (re.search(r"\b(time|hour|hr|interval|period)\b", words(names[index])) or not index)
    ]
    if len(days) < 2 or not clocks or any(is_stamp(cell) for cell in table.examples(clocks[0])):
        return None
    others.remove(clocks[0])

    def unfolded(rows: Iterable[Row]) -> Iterator[Row]:
        for line, row in rows:
            rest = [row[index] for index in others]
            for day in days:
                yield line, [row[clocks[0]], row[day], table.names[day], *rest]

    skipped = table.skipped.copy()  # a look at the first rows must not count them twice
    sample = list(unfolded(itertools.islice(table.data_rows(), 30)))
    table.skipped = skipped
    measure = _measure("", table, options)
    grid = table.grid._replace(
        form=f"{table.grid.form}, a column a day", rows=lambda text: unfolded(table.data_rows(text))
    )
    first, last = (quoted(table.names[days[end]]) for end in (0, -1))
    log.note(f"The columns {first} to {last} are taken as the {measure} on each of those days.")
    names = [table.names[clocks[0]] or "time", measure, "date", *(table.names[i] for i in others)]
    totals = [at for at in range(3, len(names)) if is_quantity(names[at])]
    return Unfolded(
        Table(grid, names, sample, table.remarks, table.skipped, other_sheets=table.other_sheets),
        totals,
    )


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
    """What the columns hold: volumes, unless their names, the title or the file's name say not."""
    label = re.sub(r"\b(h|hr|hour|time|t|v|x)\b", "", label).strip()
    if is_quantity(label):
        return label
    chosen = [value for values in options.conditions().values() for value in values]
    for hint in (" ".join(chosen), table.remarks, Path(table.source).name):
        roles = {role_of(word) for word in words(hint.replace("speed limit", "")).split()}
        if "volume" in roles:
            break
        for role in ("speed", "density", "occupancy"):
            if role in roles:
                return f"{label} {role}".strip()
    return f"{label} volume".strip()
