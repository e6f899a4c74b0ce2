"""The records that the compiled functions work on. Units: miles, minutes, dollars, vehicles."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from managed_lanes_env.jit.simd import PACK
from managed_lanes_env.models.common import contract, detectors, incidents
from managed_lanes_env.models.paper import demand
from managed_lanes_env.scenario.incidents import MAX_INCIDENTS
from managed_lanes_env.utils.arrays import MINUTES_A_DAY, Records, record

FREE, MANAGED = 0, 1
VECTOR_BYTES = 8 * PACK
ENTRANCE = 0  # stored as segment 0, ahead of the road's segments 1 to n
WINDOW = 5  # minutes over which discharge and recent arrivals are taken
SPEED_CELLS = 256
SPREAD_COHORTS = 8  # that enter in a minute, under the second entry rule
LINEAR, LOG, SQUARED = 0, 1, 2


def _pack_record(**fields: Any) -> np.dtype[np.void]:
    """A record padded so that no vector in an array of them lies across two cache lines."""
    return record(**fields, padding=("u1", -record(**fields).itemsize % VECTOR_BYTES))


def _each(kind: str) -> tuple[str, int]:
    return kind, PACK


# A scenario and an environment's settings, as numbers and tables. Nothing in it ever changes.
# `params` is that of a day's own road, and `scenarios` has one for each road of a list. The fields
# from `clock` on are the same on every road, so they are read from `interface`: the first road's.
PARAMS = _pack_record(
    speed_cubics=("f8", (SPEED_CELLS + 1, 4)),  # first, so that no row lies across two cache lines
    # Choice
    utility="i8",
    log_floor="f8",
    constant="f8",
    # Limits and detectors
    slow_travel_time="f8",  # the whole road at 45 mph
    **contract.LIMIT_FIELDS,
    **detectors.FIELDS,
    **demand.FIELDS,
    time_coefficient=("f8", MINUTES_A_DAY),
    toll_coefficient=("f8", MINUTES_A_DAY),
    # Traffic. A day's ROAD has a copy of most of these.
    lanes=("f8", 2),
    segment_capacity=("f8", 2),
    per_lane_mile=("f8", 2),
    segment_miles="f8",
    jam_density="f8",
    free_flow_speed="f8",
    speed_slope="f8",
    breakpoint_density="f8",
    speed_cells_per_density="f8",
    segment_count="i8",
    spreads="?",
    lane_discharge="f8",  # vehicles a minute out of a queue
    peak_load="f8",  # the usual demand over the capacity
    **incidents.FIELDS,
    # Sensors
    clock=("f8", (MINUTES_A_DAY + 1, 2)),
    usual_arrivals=("f8", (MINUTES_A_DAY + 1, 2)),  # mean and deviation of recent arrivals
    arrivals_scale="f8",
    **contract.INTERFACE_FIELDS,
)

DAY = record(
    minute="i8",
    toll="f8",
    time_saving="f8",
    arrived=("f8", WINDOW),  # by minute modulo WINDOW
    unrounded="f8",  # the part of a vehicle still to come, when vehicles are whole
    key="u8",  # fixes all that is random in the day
    incident_count="i8",
    road="u4",  # its index in a list
    index="u4",  # in the batch's actions, observations and results
    # Totals since the toll was last set
    arrivals="f8",
    managed_vehicles="f8",
    slow_minutes="f8",
    # The day's draws
    hourly_demand=("f8", 24),
    incidents=("i2", (MAX_INCIDENTS, 4)),  # start minute, duration, segment, lanes lost
)

# The records below belong to a pack. A field made with `_each` has a value for each of its days.
COPIED_FIELDS = {  # from the PARAMS of each day's road
    "lanes": _each("f8"),
    "segment_capacity": _each("f8"),
    "per_lane_mile": _each("f8"),  # a segment's density for each vehicle in it
    "segment_miles": _each("f8"),
    "jam_density": _each("f8"),
    "free_flow_speed": _each("f8"),
    "speed_slope": _each("f8"),
    "breakpoint_density": _each("f8"),
    "speed_cells_per_density": _each("f8"),
    "segment_count": _each("u2"),  # any further segments stay empty
    "spreads": _each("u1"),
}
ROAD = _pack_record(
    arriving=_each("f8"),  # in this minute
    travel_time=_each("f8"),
    fullest=_each("f8"),  # the most vehicles in any segment
    delay=_each("f8"),  # vehicle-minutes since the toll was last set
    exits=_each("f8"),  # since then too
    **COPIED_FIELDS,
    fewest_segments="u2",
    most_segments="u2",
    first_cubic=_each("i4"),  # the rows from the first road's `speed_cubics` to the day's own
    cohort_count=_each("u4"),
    rows="u4",  # of COHORTS, in use
    now="u4",  # this minute's slot in `left`
    first_slot=_each("u1"),  # that of the day's first minute
    has_closure=_each("u1"),
    has_queue=_each("u1"),  # or a restricted segment; the entrance does not count
    overflowed="?",
    has_next="?",  # whether another pack follows in memory
)

SEGMENT = _pack_record(
    vehicles=_each("f8"),  # moving and queued
    queue=_each("f8"),
    speed=_each("f8"),  # of the moving part, in miles a minute
    left=("f8", (WINDOW, PACK)),  # a slot for each of the latest minutes
    newcomer=_each("i4"),  # heads the chain of cohorts that just crossed into it
    restricted=_each("u1"),  # by a closure, or by the queue that one left
)

# A cohort is vehicles that share a position.
COHORTS = _pack_record(
    position=_each("f8"),
    amount=_each("f8"),
    next_newcomer=_each("i4"),
    segment=_each("u2"),
    crossed=_each("u1"),  # into its segment, in this minute
)


class State(NamedTuple):
    """Everything that changes, for a batch of days. Place i is day i % PACK of pack i // PACK.

    A day's place is its `index`, except on a list, where days on like roads are put side by side.
    """

    days: Records  # DAY, by day
    roads: Records  # ROAD, by pack and road
    segments: Records  # SEGMENT, by pack, road and segment
    cohorts: Records  # COHORTS, by pack, road and row
    readings: NDArray[np.float32]  # by day: observations that a detector delay holds back


class Pack(NamedTuple):
    """One pack's part of a `State`. A batch's last pack may have fewer than `PACK` days."""

    days: Records
    roads: Records
    segments: Records
    cohorts: Records
    readings: NDArray[np.float32]
