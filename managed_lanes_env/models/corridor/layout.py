"""The records that the compiled functions work on. Units: miles, minutes, dollars, vehicles.

Every cell and origin is a *place* in one line, so that the compiler turns a step of the whole road
into vector instructions. Most places feed the next one; `JUNCTION`s correct that where ways meet.

    NOWHERE, the start, free cells, a sink, the first entrance, managed cells, the last exit,
    the other entrances and exits, on-ramps, padding

Groups are numbered by destination, the farthest first, and then by class. So those that can be at
a milepost are always the first so many. A place's groups lie side by side, and move in vectors too.
A vector may reach past the groups that can be there, since the others have no vehicles.

The params and the scratch have room for the largest road. That spares a call the cost of many
arrays, and a road touches only the memory that it needs.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from managed_lanes_env.jit.memory import CACHE_LINE
from managed_lanes_env.models.common import contract, detectors, incidents
from managed_lanes_env.models.corridor.scenario.cells import MAX_CELLS
from managed_lanes_env.models.corridor.scenario.drivers import MAX_CLASSES
from managed_lanes_env.models.corridor.scenario.road import MAX_POINTS, MAX_STRETCHES
from managed_lanes_env.models.corridor.scenario.trips import MAX_GROUPS, MAX_TRIPS, MAX_VOLUMES
from managed_lanes_env.models.paper import demand
from managed_lanes_env.scenario.incidents import MAX_INCIDENTS
from managed_lanes_env.scenario.operator import MAX_LOCK_MINUTES
from managed_lanes_env.utils.arrays import MINUTES_A_DAY, Floats, Record, Records, record

NOWHERE, START, FIRST_CELL = 0, 1, 2  # places; the first is always empty
LINE = CACHE_LINE // 8  # places, or groups
WINDOW = 5  # minutes over which recent arrivals are taken

_BY_PLACE = "f8", LINE * ((MAX_CELLS + MAX_POINTS) // LINE + 5)
_GROUPS = LINE * (MAX_GROUPS // LINE + 1)
MAX_FORKS, _ENDS = 2 * MAX_POINTS + 1, MAX_POINTS + 1
_JUNCTIONS = 2 * (MAX_FORKS + MAX_POINTS)


def _in_lines(**fields: Any) -> np.dtype[np.void]:
    """A record of whole cache lines, so that each in an array is aligned like the first."""
    return record(**fields, padding=("u1", -record(**fields).itemsize % CACHE_LINE))


# An entrance or an exit. All but the last are signs, and the index after the last means none.
FORK = record(
    is_entrance="?",
    cell="u4",  # the place of the free cell beside it
    ramp="u4",
    next_exit="u4",  # for those who pay here
    next_entrance="u4",  # for those who do not
    groups="u4",  # that can take its ramp and still reach their destination
    choice_scale="f8",  # the factor on `noise_dollars` and `entry_dollars`
)

# A boundary where ways part or meet. What it lacks is NOWHERE, or has no groups.
JUNCTION = record(
    upstream="u4",  # the next place is the one ahead
    joining="u4",  # an on-ramp, or the ramp of a fork one boundary back
    exiting="u4",  # the ramp of an exit one boundary back, if `joining` is an on-ramp
    ramp="u4",  # of the fork here
    fork="u4",
    ramp_is_queue="?",  # it receives without limit
    joining_is_queue="?",
    groups="u4",  # that go on
    leaving_groups="u4",  # that follow those, and take an off-ramp here
    destination="u4",
)

GROUP = record(
    chooses_as="u4",  # the first group of its class that can use the same forks
    dollars_a_minute="f8",
    toll_factor="f8",
    entry_dollars="f8",  # infinite for those who may not enter
)

ORIGIN = record(place="u4", cell="u4", next_entrance="u4", groups="u4", lanes="f8")

TRIP = record(
    origin="u4",
    first_group="u4",
    end="u4",  # the place after its last free cell
    first_volume="u4",
    slice_minutes="u4",  # 0 for a share of the demand
    share="f8",
    first_carpool_share="u4",
    carpool_minutes="u4",  # of a slice; 0 for the drivers' usual shares
)

# A bottleneck whose capacity changes with the time of day
BOTTLENECK = record(start="u4", stop="u4", first_capacity="u4", slice_minutes="u4")

# `queue` is an entrance outside the stretch whose vehicles count in its density, or NOWHERE.
STRETCH = record(start="u4", stop="u4", queue="u4", storage="f8")

# An environment's settings, whichever road it plays
INTERFACE = record(
    **contract.INTERFACE_FIELDS,
    # The lengths of the arrays in an action and in `info`: the longest that any road needs
    sign_count="i8",
    class_count="i8",
    destination_count="i8",
    shares_scales="?",  # whether every road's sensors have the scales of the first road's
    clock=("f8", (MINUTES_A_DAY + 1, 2)),
)

# A road, as numbers and tables. Nothing in it ever changes.
PARAMS = _in_lines(
    # Traffic. Flows are in vehicles a step.
    capacity=_BY_PLACE,  # Q
    storage=_BY_PLACE,  # N
    feeds_next=_BY_PLACE,  # 1 or 0
    lanes=_BY_PLACE,
    wave_ratio="f8",  # w
    discharge_share="f8",  # of Q, after the capacity drop
    entrance_queues="?",
    steps_a_minute="i8",
    slowest_steps="f8",  # to cross a cell at 1 mph
    slow_lateness="f8",  # of the whole managed road at 45 mph
    lane_discharge="f8",  # past a closure; 0 for a lane's part of Q
    place_count="u4",  # padding included
    sink="u4",
    to_managed="u4",  # from a free cell's place to that of the managed cell beside it
    junction_count="u4",
    junctions=(JUNCTION, _JUNCTIONS),
    sign_count="u4",
    forks=(FORK, MAX_FORKS),
    price_lock_minutes="u4",
    bottleneck_count="u4",
    bottlenecks=(BOTTLENECK, MAX_POINTS),
    # Drivers
    group_count="u4",
    class_count="u4",
    # For each `LINE` of groups, the places that they can reach: where those of the free road,
    # of the managed road and of the other ramps start and stop.
    reach=("u4", (_GROUPS // LINE, 3, 2)),
    groups=(GROUP, MAX_GROUPS),
    class_share=("f8", MAX_CLASSES),
    class_part=("f8", (2, MAX_CLASSES)),  # of the carpools, and of the other drivers
    noise_dollars="f8",
    flexible_share="f8",
    longest_detour="f8",
    # Demand
    first_minute="i8",
    end_minute="i8",
    origin_count="u4",
    origins=(ORIGIN, _ENDS),
    destination_count="u4",
    trip_count="u4",
    trips=(TRIP, MAX_TRIPS),
    day_sigma="f8",  # of a factor's logarithm
    slice_sigma="f8",
    has_demand="?",
    **demand.FIELDS,
    **incidents.FIELDS,
    closures=("u4", MAX_STRETCHES),  # the place of each `segment`
    # Sensors
    stretch_count="u4",
    stretches=(STRETCH, 2 * MAX_STRETCHES),  # the free ones, then the managed
    lane_arrivals="f8",  # in a window, at capacity
    jam_density="f8",
    usual_arrivals=("f8", (MINUTES_A_DAY + 1, 2)),  # mean and deviation of recent arrivals
    **detectors.FIELDS,
    **contract.LIMIT_FIELDS,
    # By slice: each trip's vehicles a minute, and then carpools' shares and bottlenecks' Q
    volumes=("f8", MAX_VOLUMES),
)

# What one thread works out while it steps a day. No result outlasts the toll interval.
_SCRATCH = {
    # By group, and first so that their rows begin cache lines
    "at_fork": ("f8", (MAX_FORKS, _GROUPS)),  # vehicles at this step's start
    "joining": ("f8", (_JUNCTIONS, _GROUPS)),  # the same
    "exiting": ("f8", (_JUNCTIONS, _GROUPS)),  # the same
    "turning": ("f8", (MAX_FORKS, _GROUPS)),  # the share that takes a fork's ramp in this minute
    "arriving": ("f8", (_ENDS, _GROUPS)),  # vehicles a step at each origin in this minute
    "paid": ("f8", (MAX_FORKS, _GROUPS)),  # those who took a sign's way since the tolls were set
    "spared": (
        "f8",
        (MAX_FORKS, _GROUPS),
    ),  # the dollars by which they paid below the present charge
    "before_places": ("f8", LINE - START),  # so that the place `START` begins one too
    # In this step
    "sent": _BY_PLACE,
    "received": _BY_PLACE,
    "staying": _BY_PLACE,  # the share of a place's vehicles that stay
    "going_on": _BY_PLACE,  # and that move to the next place
    # In this minute
    "capacity": _BY_PLACE,  # Q, with any closure
    "lateness": _BY_PLACE,  # the minutes that a cell takes beyond those of free flow
    "lateness_before": _BY_PLACE,  # their sum over all earlier places
    # Since the tolls were set, in vehicle-steps
    "stayed": _BY_PLACE,
    "moved": _BY_PLACE,
    # In this minute
    "is_clear": "?",  # no cell is late
    "paying_minutes": ("f8", MAX_FORKS),
    "leaving_minutes": ("f8", MAX_FORKS),
    "extra_cost": ("f8", (MAX_FORKS, MAX_GROUPS)),
    "trip_demand": ("f8", MAX_TRIPS),  # vehicles a minute
    "arriving_at": ("f8", _ENDS),  # vehicles a step, by origin
    # Since the tolls were set
    "diverted": ("f8", MAX_CLASSES),
    "reached": ("f8", _ENDS),  # each destination
    "arrivals": "f8",
    "diverted_minutes": "f8",
    "slow_minutes": "f8",
    "road": "i8",  # that it was last made ready for, or -1
}
SCRATCH = _in_lines(**_SCRATCH)

DAY = record(
    minute="i8",
    key="u8",  # fixes all that is random in the day
    road="i8",  # its index in a list
    incident_count="i8",
    unrounded="f8",  # `demand` asks for it, though vehicles are never whole here
    # The day's draws
    day_factor="f8",
    hourly_demand=("f8", 24),
    incidents=("i2", (MAX_INCIDENTS, 4)),  # start minute, duration, stretch, lanes lost
    # What a fork keeps of the slices that began before it was made, since its key is another
    forked_at="i8",  # the minute, or 0 on a day that is no fork
    log_factors_seen="f8",  # their sum over those slices
)
SIGN = record(
    toll="f8",
    time_saving="f8",
    waived="f8",  # the part of the toll that the price lock takes off in this minute
    shown=("f8", MAX_LOCK_MINUTES + 1),  # the recent tolls, by minute modulo the lock's length + 1
)
QUEUE = record(
    arrived=("f8", WINDOW),  # by minute modulo WINDOW
    left="f8",  # in the latest minute
)


class State(NamedTuple):
    """Everything that changes, by day. A spare day for each thread follows the batch's own."""

    days: Records  # DAY
    totals: Floats  # vehicles, by day and place
    groups: Floats  # vehicles, by day, place and group; a road of a list may use shorter rows
    signs: Records  # SIGN, by day and sign
    queues: Records  # QUEUE, by day and origin
    readings: NDArray[np.float32]  # observations that a detector delay holds back
    demand_when_forked: Floats  # vehicles a minute, by day and trip


class DayState(NamedTuple):
    """One day's part of a `State`."""

    record: Record
    totals: Floats
    groups: Floats
    signs: Records
    queues: Records
    readings: NDArray[np.float32]
    demand_when_forked: Floats
