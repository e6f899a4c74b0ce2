"""An operator's table of tolls by the density or the volume in the managed lanes."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from managed_lanes_env.tables import schedule
from managed_lanes_env.tables.cells import Column, is_missing, quoted, tidy, words
from managed_lanes_env.tables.numbers import read_numbers
from managed_lanes_env.tables.table import Table
from managed_lanes_env.utils.arrays import Floats
from managed_lanes_env.utils.errors import InputError
from managed_lanes_env.utils.files import PathLike

_DENSITY = r"\b(densit(y|ies)|vpm(pl)?|(veh\w*|pc) per (mi|miles?|km))\b"
_VOLUME = r"\b(volumes?|vol|flows?|vph(pl|l)?|veh|vehicles per)\b"
_UPPER = r"\b(to|max|maximum|upper|high|until|below|under|end)\b"
_ALL_LANES = r"\b(total|(all|both) lanes)\b"
_CLOCK = r"\b(time|hour|hr|h|minutes?|min|start|from|begin|clock|period)\b"
_BAND = re.compile(r"(?:[>≥]=?\s*)?(?P<lower>.*?\d)\s*(?:-|to)\s*<?(?P<upper>\d.*)")
_UP_TO = re.compile(r"(?:[<≤]=?|under|below|up to|less than)\s*(?P<upper>.+)")
_FROM = re.compile(r"(?:[>≥]=?|over|above|more than)?\s*(?P<lower>.*?)\s*(\+|(or|and) \w+)?")
_KM_A_MILE = 1.609344
_LEAST_HOURLY_TOP = 400  # a table by the hour that ends lower is more likely in another unit


class TollTable(NamedTuple):
    """Each row holds from its threshold up to the next row's."""

    is_volume: bool
    thresholds: Floats  # vehicles a mile and lane, or an hour and lane. They rise from 0.
    tolls: Floats  # dollars, by row and sign


def read_toll_table(
    path: PathLike, max_dollars: float, signs: Sequence[str], lanes: int, day: str | None = None
) -> TollTable | None:
    """None if the file has times, or neither densities nor volumes, and so may be a schedule."""
    names = list(signs) if len(signs) > 1 else []
    table = schedule._table(path, names)
    tolls = table.matching(r"\b(toll|price)s?\b")
    densities = [i for i in table.matching(_DENSITY) if i not in tolls]
    volumes = [i for i in table.matching(_VOLUME) if i not in tolls + densities]
    bounds = densities + volumes
    spelt = [i for i in range(len(table.names)) if ":" in "".join(table.examples(i))]
    clocks = {*table.matching(_CLOCK), *spelt}.difference(bounds)
    if not bounds or any(schedule._is_time(table, i, names) for i in clocks):
        return None
    upper = [i for i in table.matching(_UPPER) if i in bounds or words(table.names[i]) == "to"]
    lower = [i for i in bounds if i not in upper]
    if len(lower) != 1 or len(upper) > 1 or (densities and volumes):
        raise InputError(
            f"{table.source} has {table.listing(bounds)}; it needs one column with the density or "
            "the volume at which each toll begins, and may have another for where it ends"
        )
    tolls = schedule._toll_columns(table, lower + upper, names, day)
    columns = table.columns([*lower, *upper, *tolls], schedule._rows_of_day(table, day))
    starts = _starts(table, columns[lower[0]], [columns[i] for i in upper], bool(volumes))
    dollars = np.column_stack([schedule._dollars(columns[i], max_dollars) for i in tolls])
    name = table.names[lower[0]]
    if volumes:
        starts = _hourly_by_lane(starts, table.source, name, lanes)
    else:
        starts = starts * (_KM_A_MILE if re.search(r"\b(km|kilomet\w+)\b", words(name)) else 1)
        starts = starts / (lanes if re.search(_ALL_LANES, words(name)) else 1)
    order = np.argsort(starts)
    return TollTable(bool(volumes), starts[order], dollars[order] * np.ones(len(signs)))


def _starts(table: Table, lower: Column, upper: list[Column], is_volume: bool) -> Floats:
    """Where each row begins. Rows that say where they end must meet."""
    if not lower.lines:
        raise InputError(f"{table.source} has no rows of tolls")
    for cell in filter(is_missing, lower.cells):
        raise lower.refusal(cell, "but each toll needs the value at which it begins")

    def numbers(column: Column, end: str, default: str) -> Floats:
        return read_numbers(
            column._replace(cells=[_ends(cell).get(end, default) for cell in column.cells]),
            neighbours=table.decimal_mark(),
            counts=is_volume,
            may_be_empty=False,
            if_unsure="write the numbers without thousands separators",
        )

    starts = numbers(lower, "lower", "0")
    ends = numbers(upper[0], "lower", "") if upper else numbers(lower, "upper", "")
    order = np.arange(len(starts))[:: 1 if starts[0] <= starts[-1] else -1]
    if starts[order[0]] != 0:
        raise lower.refusal(
            lower.cells[order[0]], "but the lowest row must begin at 0, so that a toll always holds"
        )
    for row, following in pairwise(order):
        # A row may end at 11 for one that begins at 12.
        gap = starts[following] - ends[row]
        if starts[following] <= starts[row] or gap < 0 or gap > 1:
            raise InputError(
                f"{table.source}, lines {lower.lines[row]} and {lower.lines[following]}: the rows "
                f"of {quoted(lower.name)} must be in order, and must not overlap or leave a gap"
            )
    return starts


def _ends(cell: str) -> dict[str, str]:
    """The `lower` and `upper` ends that a cell such as "12", "12-18", "<12" or "45+" names."""
    found = next(
        filter(None, (each.fullmatch(tidy(cell)) for each in (_BAND, _UP_TO, _FROM))), None
    )
    return found.groupdict() if found else {"lower": cell}


def _hourly_by_lane(volumes: Floats, source: str, name: str, lanes: int) -> Floats:
    said = words(name)
    is_by_lane = re.search(r"\b(lane|ln|vphpl|vphl)\b", said)
    if lanes > 1 and not is_by_lane and not re.search(_ALL_LANES, said):
        raise InputError(
            f"{source}: {quoted(name)} could be for each of the {lanes} managed lanes or for all "
            "together; add 'per lane' or 'total' to that name"
        )
    said = re.sub(r"\bhalf (an )?hour", "30 min", re.sub(r"\bquarter( hour)?", "15 min", said))
    period = re.search(r"\b(?:per |([1-9]\d*) )min(ute)?s?\b", said)
    hourly = volumes * (60 / int(period[1] or 1) if period else 1) / (1 if is_by_lane else lanes)
    if 0 < hourly.max() < _LEAST_HOURLY_TOP:
        raise InputError(
            f"{source}: {quoted(name)} reaches only {hourly.max():g} vehicles an hour and lane. "
            "Give vehicles an hour, or name the interval, as in 'volume per 5 minutes'"
        )
    return hourly
