"""Columns that split a table's rows into streams, such as directions. None is merged unasked."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence

from managed_lanes_bench.calibration.readers.columns import (
    DIRECTION,
    Roles,
    directions_in,
    is_quantity,
)
from managed_lanes_env.tables.cells import Column, quoted, words
from managed_lanes_env.tables.table import Table
from managed_lanes_env.utils import shell
from managed_lanes_env.utils.errors import InputError

Where = Mapping[int, Collection[str]]
_MOST_STREAMS = 200
_MOST_IN_CONFLICT, _MOSTLY = 0.02, 0.9
_FEWEST_FOR_A_LANE = 0.002  # of the rows


def streams_to_add(roles: Roles, columns: Mapping[int, Column], where: Where) -> Column | None:
    """Each row's stream, where a time has a row for each lane or each of `--where`'s values."""
    times = [columns[index].cells for index in roles["time"]]
    lane = [columns[index] for index in roles.get("lane", ())[:1]]
    listed = [
        columns[index]
        for index, values in where.items()
        if len(values) > 1 and _count(*times, _labels(columns[index])) > 1.5 * _count(*times)
    ]
    if not (parts := lane + listed):
        return None
    labels = zip(*map(_labels, parts), strict=True)
    return parts[0]._replace(cells=[" ".join(each) if all(each) else "" for each in labels])


def check_one_stream(
    table: Table, roles: Roles, columns: Mapping[int, Column], where: Where, timed: bool
) -> None:
    """Ask about a column that tells directions apart, groups the lanes, or explains a conflict."""
    others = [
        index
        for index, name in enumerate(table.names)
        if name and index not in columns and not is_quantity(name)
    ]
    named = [index for index in others if re.search(DIRECTION, words(table.names[index]))]
    for column in table.columns(named, where).values() if named else ():
        if len(set(_labels(column)) - {""}) > 1:
            raise _question(column, "which are different directions")
    lanes = [_labels(columns[index]) for index in roles.get("lane", ())[:1]]
    if lanes and roles["lane"][0] not in where:
        check_lane_names(columns[roles["lane"][0]])
    key = [columns[index].cells for index in (*roles["time"], *where)] + lanes
    values = [columns[i].cells for role in ("volume", "speed") for i in roles.get(role, ())[:1]]
    conflicts = _conflicts(key, values) if timed and values else 0
    clashing = conflicts > max(_MOST_IN_CONFLICT * len(key[0]), 2) if conflicts else False
    # Lanes may have equal counts, so rows that merely repeat at nearly every time count too.
    repeating = timed and 2 * _MOSTLY * _count(*key) <= len(key[0])
    if not others or not (clashing or repeating or (lanes and _count(*lanes) > 1)):
        return
    for column in table.columns(others, where).values():
        labels = _labels(column)
        if not 1 < len(distinct := set(labels)) <= _MOST_STREAMS or distinct == {"am", "pm"}:
            continue
        # A name for each lane says nothing more than its number does.
        by_lane = lanes and _count(*lanes, labels) == _count(*lanes)
        if by_lane and (len(distinct) < _count(*lanes) or len(directions_in(distinct)) > 1):
            raise _question(column, "each with lanes of its own")
        if (clashing and _conflicts([*key, labels], values) < 0.75 * conflicts) or (
            repeating and _count(*key, labels) >= 2 * _MOSTLY * _count(*key)
        ):
            raise _question(column, "each with rows for the same times")


def check_lane_names(column: Column) -> None:
    rows = Counter(_labels(column))
    labels = set(rows) - {""}
    for cell, label in column.distinct(str).items():
        if rows[label] < _FEWEST_FOR_A_LANE * rows.total():
            raise column.refusal(
                cell, "which appears in too few rows to be a lane; correct it or leave it empty"
            )
    if len(directions_in(labels)) > 1:
        raise _question(column, "which are in different directions")
    for label in sorted(labels & {"all", "total", "sum", "0"}) if len(labels) > 1 else ():
        raise _question(column, f"of which {label!r} may be the total of all lanes")


def _question(column: Column, why: str) -> InputError:
    spelt = {label: cell.strip() for cell, label in column.distinct(str).items()}
    values = list(spelt.values())
    listing = ", ".join(map(quoted, values[:8])) + ", ..." * (len(values) > 8)
    example = shell.join([f"{column.name}={values[0]}"])
    return InputError(
        f"{column.source} has {listing} under {quoted(column.name)}, {why}; choose one, as with "
        f"--where {example if example.isprintable() else 'COLUMN=VALUE'}, or repeat --where to add "
        "several together"
    )


def _labels(column: Column) -> list[str]:
    labels = column.distinct(str)
    return [labels.get(cell, "") for cell in column.cells]


def _count(*columns: Sequence[str]) -> int:
    """How many different rows these columns have."""
    return len(set(zip(*columns, strict=True)))


def _conflicts(key: Sequence[Sequence[str]], values: Sequence[Sequence[str]]) -> int:
    times = _count(*key)
    return _count(*key, *values) - times if times < len(key[0]) else 0
