"""The records that the compiled functions work on. Units: miles, minutes, dollars, vehicles."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from managed_lanes_env._scenario.road import MAX_INCIDENTS

# numba reads a record's fields as attributes, which a type checker cannot follow.
Record: TypeAlias = Any
Records: TypeAlias = Any
Floats: TypeAlias = NDArray[np.float64]

MINUTES_A_DAY = 1440
FREE, MANAGED = 0, 1
ENTRANCE = 0  # stored as segment 0, ahead of the road's segments 1 to n
WINDOW = 5  # minutes over which discharge and recent arrivals are taken
SPEED_CELLS = 256
LINEAR, LOG, SQUARED = 0, 1, 2


def _record(**fields: Any) -> np.dtype[np.void]:
    return np.dtype(list(fields.items()), align=True)


# A scenario and an environment's settings, as numbers and tables. Nothing in it ever changes.
MODEL = _record(
    # Demand
    intercept=("f8", 24),
    lags=("f8", (24, 3)),
    residual_sd=("f8", 24),
    start_mean=("f8", 3),
    start_factor=("f8", (3, 3)),
    demand_scale="f8",
    minute_share=("f8", MINUTES_A_DAY),  # of the hour's volume
    sampled="?",
    # Choice
    utility="i8",
    log_floor="f8",
    time_coefficient=("f8", MINUTES_A_DAY),
    toll_coefficient=("f8", MINUTES_A_DAY),
    # Traffic
    lanes=("f8", 2),
    segment_miles="f8",
    jam_density="f8",
    free_flow_speed="f8",
    speed_slope="f8",
    breakpoint_density="f8",
    speed_cells_per_density="f8",
    speed_cubics=("f8", (SPEED_CELLS + 1, 4)),
    entry_cohorts="i8",
    most_cohorts="i8",
    # Incidents; each pair is the lowest and the highest value
    lane_discharge="f8",  # vehicles a minute out of a queue
    incident_rate="f8",
    incident_start=("i8", 2),
    incident_duration=("i8", 2),
    incident_segment=("i8", 2),
    incident_lanes=("i8", 2),
    # Contract
    min_toll="f8",
    max_toll="f8",
    max_toll_change="f8",
    toll_step="f8",
    slow_travel_time="f8",  # the whole road at 45 mph
    # Sensors
    clock=("f8", (MINUTES_A_DAY + 1, 2)),
    usual_arrivals=("f8", (MINUTES_A_DAY + 1, 2)),  # mean and deviation of recent arrivals
    arrivals_scale="f8",
    detector_noise="f8",
    detector_delay="i8",
    # Environment
    toll_interval="i8",
    normalized_action="?",
    log_max_toll="f8",
    reward_scale="f8",
    delay_price="f8",
    slow_minute_price="f8",
)

DAY = _record(
    minute="i8",
    toll="f8",
    time_saving="f8",
    arrived=("f8", WINDOW),  # by minute modulo WINDOW
    unrounded="f8",  # the part of a vehicle still to come, when vehicles are whole
    key="u8",  # fixes all that is random in the day
    incident_count="i8",
    # Totals since the toll was last set
    arrivals="f8",
    managed_vehicles="f8",
    slow_minutes="f8",
    # The day's draws
    hourly_demand=("f8", 24),
    incidents=("i2", (MAX_INCIDENTS, 4)),  # start minute, duration, segment, lanes lost
)

ROAD = _record(
    lanes="f8",
    segment_capacity="f8",
    per_lane_mile="f8",  # a segment's density for each vehicle in it
    cohort_count="u8",
    travel_time="f8",
    fullest="f8",  # the most vehicles in any segment after the first
    has_queue="?",  # or a closure, in a segment; the entrance does not count
    overflowed="?",
    # Totals since the toll was last set
    delay="f8",  # vehicle-minutes
    exits="f8",
)

SEGMENT = _record(
    vehicles="f8",  # moving and queued
    queue="f8",
    speed="f8",  # of the moving part, in miles a minute
    left=("f8", WINDOW),  # by minute modulo WINDOW
    newcomer="i4",  # heads the chain of cohorts that just crossed into it
    restricted="?",  # by a closure, or by the queue that one left
)

# Vehicles that share a position. A road's cohorts are one list, in no particular order.
COHORT = _record(
    position="f8",
    amount="f8",
    segment="u2",
    crossed="?",  # into its segment, in this minute
    next_newcomer="i4",
)


class State(NamedTuple):
    """Everything that changes, for a batch of days. The first axis is the day."""

    days: Records  # DAY
    roads: Records  # ROAD, by road
    segments: Records  # SEGMENT, by road and segment
    cohorts: Records  # COHORT, by road and place in the list
    readings: NDArray[np.float32]  # observations that a detector delay holds back

    def rows(self, index: Any) -> "State":
        return State(*(array[index] for array in self))

    def copy(self) -> "State":
        return State(*(array.copy() for array in self))
