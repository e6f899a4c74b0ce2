"""What is particular to Caltrans's PeMS: its headerless clearinghouse rows, and its stations."""

import dataclasses
import itertools
import re

from managed_lanes_env.tables.cells import tidy
from managed_lanes_env.tables.dates import is_stamp
from managed_lanes_env.tables.table import Table

_FIELDS = [
    *("Timestamp", "Station", "District", "Route", "Direction", "Lane Type", "Station Length"),
    *("Samples", "% Observed", "Total Flow", "Avg Occupancy", "Avg Speed (mph)"),
]
_STATION, _DIRECTION, _LANE_TYPE, _FLOW = 1, 4, 5, 9
LABELS = (_DIRECTION, _LANE_TYPE)
_LANE_TYPES = {
    "ml": "mainline",
    "hv": "an HOV lane",
    "or": "an on-ramp",
    "fr": "an off-ramp",
    "ff": "a freeway connector",
    "cd": "a collector road",
    "ch": "a conventional highway",
}
_FIRST_LANE_5_MINUTE, _FIRST_LANE_HOUR = 13, 18


def as_clearinghouse(table: Table) -> Table | None:
    """The table with names for its columns, if its rows are the clearinghouse's."""
    first = [tidy(cell) for cell in table.sample[0][1]]
    if len(table.names) >= len(_FIELDS) or len(first) <= _LANE_TYPE or not is_stamp(first[0]):
        return None
    if first[_DIRECTION] not in set("nsew") or first[_LANE_TYPE] not in _LANE_TYPES:
        return None
    widths = {len(row) for _, row in table.sample}
    width = max(*widths, len(_FIELDS)) if len(widths) == 1 else 100
    names = _FIELDS + [""] * (width - len(_FIELDS))
    grid = table.grid._replace(form=f"{table.grid.form}, PeMS clearinghouse")
    return dataclasses.replace(table, grid=grid, names=names)


def mainline_stations(table: Table) -> list[str]:
    rows = (row for _, row in table.sample if len(row) > _LANE_TYPE)
    return list(dict.fromkeys(row[_STATION] for row in rows if tidy(row[_LANE_TYPE]) == "ml"))


def describe_station(table: Table, station: str) -> tuple[int | None, str | None]:
    """A clearinghouse station's lanes, if their flows add up to its total, and its kind."""
    rows = ([tidy(cell) for cell in row] for _, row in table.grid.rows(station))
    own = (row for row in rows if len(row) > _FLOW and row[_STATION] == station)
    lanes, kind = 0, None
    for row in itertools.islice(own, 24):
        kind = _LANE_TYPES.get(row[_LANE_TYPE])
        total = sum(_flows(row[_FLOW : _FLOW + 1]))
        for flows in map(_flows, _lane_flows(row)):
            if abs(sum(flows) - total) < len(flows) < total:
                lanes = max(lanes, len(flows))
                break
    return lanes or None, kind


def _lane_flows(row: list[str]) -> list[list[str]]:
    """Where the lanes' flows may be. Station Hour has them lane by lane, or before all else."""
    hourly = row[_FIRST_LANE_HOUR:]
    return [row[_FIRST_LANE_5_MINUTE::5], hourly[::3], hourly[: len(hourly) // 3], hourly[:8]]


def _flows(cells: list[str]) -> list[float]:
    return [float(cell) for cell in cells if re.fullmatch(r"[0-9]+(\.[0-9]*)?", cell)]


def station_in_remarks(table: Table) -> str | None:
    """The station that a web export's description names."""
    match = re.search(r"\bVDS (\d{5,8})\b", table.remarks, re.IGNORECASE)
    return match[1] if match else None
