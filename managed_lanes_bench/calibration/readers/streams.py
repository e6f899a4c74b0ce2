"""Columns that split a station's rows into streams, such as directions. None is merged unasked."""

import re

import numpy as np

from managed_lanes_bench.calibration.readers.coded import Coded, Codes, combined
from managed_lanes_bench.calibration.readers.columns import (
    DIRECTION,
    HOV,
    directions_in,
    kind_of,
    lane_of,
)
from managed_lanes_bench.calibration.readers.exports import Export, some
from managed_lanes_env.tables.cells import quoted, tidy, words
from managed_lanes_env.utils import shell
from managed_lanes_env.utils.errors import InputError

_MOST_STREAMS = 200
_MOST_IN_CONFLICT, _MOSTLY = 0.02, 0.9
_FEWEST_FOR_A_LANE = 0.002  # of the rows


def streams_to_add(export: Export) -> list[Coded]:
    """The columns by which a time has a row for each lane, or for each of `--where`'s values."""
    times = export.time_codes
    listed = [each for each in export.chosen if _count(times, each.codes) > 1.5 * _count(times)]
    return [export.text["lane"], *listed] if "lane" in export.text else listed


def direction_columns(export: Export) -> list[Coded]:
    return [each for each in export.others if re.search(DIRECTION, words(each.distinct.name))]


def check_one_stream(export: Export) -> None:
    """Ask about a column that tells directions apart, groups the lanes, or explains a conflict."""
    for column in direction_columns(export):
        if len(column.labels()) > 1:
            raise question(column, "which are different directions")
    _check_lane_columns(export)
    lane = export.text.get("lane")
    if lane and not any(lane.distinct.name == each.distinct.name for each in export.chosen):
        _check_lane_names(lane)
    if not export.others:
        return
    lanes = [lane.codes] if lane else []
    key = [export.time_codes, *(each.codes for each in export.chosen), *lanes]
    values = [export.codes[role][0] for role in ("volume", "speed") if role in export.codes]
    timed = export.has_times_of_day
    conflicts = _conflicts(key, values) if timed and values else 0
    clashing = conflicts > max(_MOST_IN_CONFLICT * export.rows, 2)
    # Lanes may have equal counts, so rows that merely repeat at nearly every time count too.
    repeating = timed and 2 * _MOSTLY * _count(*key) <= export.rows
    if not (clashing or repeating or (lanes and _count(*lanes) > 1)):
        return
    for column in export.others:
        codes, labels = column.codes, set(map(tidy, column.labels()))
        if not 1 < (count := _count(codes)) <= _MOST_STREAMS or labels == {"am", "pm"}:
            continue
        # A name for each lane says nothing more than its number does.
        by_lane = lanes and _count(*lanes, codes) == _count(*lanes)
        unlike = len(directions_in(labels)) > 1 or HOV in map(kind_of, labels)
        if by_lane and (count < _count(*lanes) or unlike):
            raise question(column, "each with lanes of its own")
        if (clashing and _conflicts([*key, codes], values) < 0.75 * conflicts) or (
            repeating and _count(*key, codes) >= 2 * _MOSTLY * _count(*key)
        ):
            raise question(column, "each with rows for the same times")


def _check_lane_columns(export: Export) -> None:
    """A column such as "Lane 1 Type" may show that the sum, or a total, mixes kinds of lane."""
    marks = {
        number: column.distinct.name
        for column in export.others
        if (number := lane_of(column.distinct.name)) is not None
        and HOV in map(kind_of, column.labels())
    }
    if not marks:
        return
    role = "lane volumes" if "lane volumes" in export.names else "volume"
    columns = zip(export.names.get(role, ()), export.numbers(role), strict=True)
    counted = {lane_of(name) for name, counts in columns if (counts > 0).any()}
    if (hov := [marks[lane] for lane in marks if lane in counted]) and len(hov) < len(counted):
        raise InputError(
            f"in {export.source}, {quoted(hov[0])} marks an HOV lane; name each of the free lanes' "
            "columns with --volume-column"
        )


def _check_lane_names(column: Coded) -> None:
    rows, labels = np.bincount(column.codes), set(map(tidy, column.labels()))
    for code in np.flatnonzero((rows > 0) & (rows < _FEWEST_FOR_A_LANE * rows.sum())):
        if cell := column.distinct.cells[code]:
            raise column.distinct.refusal(
                cell, "which appears in too few rows to be a lane; correct it or leave it empty"
            )
    if len(directions_in(labels)) > 1:
        raise question(column, "which are in different directions")
    if len({kind_of(label) == HOV for label in labels}) > 1:
        raise question(column, "of which only some are free lanes")
    for label in sorted(labels & {"all", "total", "sum", "0"}) if len(labels) > 1 else ():
        raise question(column, f"of which {label!r} may be the total of all lanes")


def question(column: Coded, why: str) -> InputError:
    values, name = column.labels(), column.distinct.name
    example = shell.join([f"{name}={values[0]}"])
    return InputError(
        f"{column.distinct.source} has {some(values)} under {quoted(name)}, {why}; choose one, as "
        f"with --where {example if example.isprintable() else 'COLUMN=VALUE'}, or repeat --where "
        "to add several together"
    )


def _count(*columns: Codes) -> int:
    """How many different rows these columns have."""
    return int(combined(columns).max()) + 1


def _conflicts(key: list[Codes], values: list[Codes]) -> int:
    times = _count(*key)
    return _count(*key, *values) - times if times < len(key[0]) else 0
