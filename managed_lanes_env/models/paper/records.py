"""From settings to the records that the compiled functions read."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from managed_lanes_env.jit.simd import PACK
from managed_lanes_env.models.common import contract, detectors, incidents
from managed_lanes_env.models.common.road_records import RoadRecords
from managed_lanes_env.models.memory import check_state_size
from managed_lanes_env.models.paper import demand, layout
from managed_lanes_env.models.paper.layout import SPREAD_COHORTS, WINDOW, State
from managed_lanes_env.models.paper.scenario.road import SpeedCurve
from managed_lanes_env.models.paper.scenario.scenario import Scenario, paper_scenario
from managed_lanes_env.models.settings import Settings, refuse_list
from managed_lanes_env.scenario.base import BaseScenario
from managed_lanes_env.scenario.road_list import roads_of
from managed_lanes_env.utils.arrays import MINUTES_A_DAY, Floats, Record, Records

_UTILITIES = {"linear": layout.LINEAR, "log": layout.LOG, "squared": layout.SQUARED}


class Sizes(NamedTuple):
    """The most that any road of a batch needs."""

    segments: int
    detector_delay: int
    usual_cohorts: int
    cohorts_a_minute: int
    most_cohorts: int


@functools.lru_cache(maxsize=32)
def sizes_of(scenario: BaseScenario) -> Sizes:
    def own(road: Scenario) -> Sizes:
        segments, delay = road.road.segments, road.detectors.delay_minutes
        usual = 5 * segments * _entry_cohorts(road)
        return Sizes(segments, delay, usual, _cohorts_a_minute(road), most_cohorts(road))

    roads = map(paper_scenario, roads_of(scenario))
    return Sizes(*map(max, zip(*map(own, roads), strict=True)))


@functools.lru_cache(maxsize=32)
def scenarios_for(scenario: BaseScenario, vehicles: str) -> RoadRecords:
    """A PARAMS record for each road, without the fields of the interface."""
    fill = functools.partial(_fill_road, vehicles=vehicles)
    return RoadRecords(roads_of(scenario), layout.PARAMS, fill)


@functools.lru_cache(maxsize=32)
def interface_for(settings: Settings) -> Records:
    """An array of the first road's whole PARAMS. It is shared, so nothing may write to it."""
    first = paper_scenario(settings.roads[0])
    interface = scenarios_for(settings.scenario, settings.vehicles).array[:1].copy()
    _fill_scales(interface[0], first)
    contract.fill_interface(interface[0], settings)
    return interface


def params_for(settings: Settings) -> Records:
    """An array of one PARAMS record, which serves as both `scenarios` and `interface`."""
    refuse_list(settings, "a rule of the paper's model")
    return interface_for(settings)


def put_on_roads(
    state: State, places: NDArray[np.intp], scenarios: Records, roads: NDArray[np.intp]
) -> None:
    """Give each of these places the numbers of a road, before a day begins there."""
    p, d = np.divmod(places, PACK)
    for name in layout.COPIED_FIELDS:
        state.roads[name][p, :, d] = np.atleast_2d(scenarios[name][roads].T).T
    # Records are whole rows of `speed_cubics` long, so one table reaches those of all roads.
    record_rows = scenarios.itemsize // scenarios["speed_cubics"].strides[1]
    state.roads["first_cubic"][p, :, d] = record_rows * roads[:, np.newaxis]
    counts = state.roads["segment_count"]
    state.roads["fewest_segments"], state.roads["most_segments"] = counts.min(2), counts.max(2)


def new_state(settings: Settings, days: int, cohorts: int | None = None) -> State:
    """Room for a batch of days on the first road, not yet started. By default, none outgrows it."""
    sizes = sizes_of(settings.scenario)
    delay = sizes.detector_delay
    late_readings = delay // settings.toll_interval + 1 if delay else 0
    parts = (  # rows a pack, and the shape and type of each
        (PACK, (), layout.DAY),
        (1, (2,), layout.ROAD),
        (1, (2, sizes.segments + 1), layout.SEGMENT),
        (1, (2, cohorts or sizes.most_cohorts), layout.COHORTS),
        (PACK, (late_readings, len(settings.observation_fields)), np.dtype(np.float32)),
    )
    pack_bytes = sum(rows * math.prod(shape) * dtype.itemsize for rows, shape, dtype in parts)
    check_state_size(days, pack_bytes, PACK)
    shapes = (((math.ceil(days * rows / PACK), *shape), dtype) for rows, shape, dtype in parts)
    state = State(*(_aligned_zeros(shape, dtype) for shape, dtype in shapes))
    state.days["index"] = np.arange(days)
    places = np.arange(PACK * len(state.roads))  # those without a day are driven too
    put_on_roads(state, places, interface_for(settings), np.zeros_like(places))
    return state


def _aligned_zeros(shape: tuple[int, ...], dtype: np.dtype[Any]) -> Records:
    size = math.prod(shape) * dtype.itemsize
    memory = np.zeros(size + layout.VECTOR_BYTES, np.uint8)
    return np.ndarray(shape, dtype, memory, -memory.ctypes.data % layout.VECTOR_BYTES)


def growing_state(
    settings: Settings, days: int, state: State | None = None, cohorts: int = 0
) -> tuple[State, int]:
    """A small state, or `state` with room to spare for `cohorts`; and the count at which to grow.

    The worst case grows with the square of the segments, and is hardly ever met. An environment
    keeps room for one more step's worst case only.
    """
    sizes = sizes_of(settings.scenario)
    a_step = settings.toll_interval * sizes.cohorts_a_minute
    room = min(max(sizes.usual_cohorts, cohorts * 5 // 4) + a_step, sizes.most_cohorts)
    grown = new_state(settings, days, room)
    if state:
        grown.cohorts[:, :, : state.cohorts.shape[2]] = state.cohorts
        grown = state._replace(cohorts=grown.cohorts)
    return grown, room if room == sizes.most_cohorts else room - a_step


def most_cohorts(scenario: Scenario) -> int:
    """A count that no road can pass.

    Each minute the entrance adds its cohorts, and each queue at most one. None stays in a segment
    for longer than it takes at the jam speed, and no road runs for more than two days.
    """
    segments = scenario.road.segments
    segments_ahead = _entry_cohorts(scenario) * segments + segments * (segments - 1) // 2
    ever = 2 * MINUTES_A_DAY * _cohorts_a_minute(scenario)
    return min((_jam_minutes(scenario) + 1) * segments_ahead, ever)


def _jam_minutes(scenario: Scenario) -> int:
    """The whole minutes that a jammed segment takes to cross."""
    return math.ceil(scenario.segment_miles / (scenario.speed.jam_mph / 60))


def _cohorts_a_minute(scenario: Scenario) -> int:
    """The most that a minute can add to a road."""
    return _entry_cohorts(scenario) + scenario.road.segments - 1


def _entry_cohorts(scenario: Scenario) -> int:
    return SPREAD_COHORTS if scenario.road.entry == "spread" else 1


def _fill_road(params: Record, scenario: Scenario, vehicles: str) -> None:
    params["sampled"] = vehicles == "sampled"
    demand.fill(params, scenario.demand)
    _fill_choice(params, scenario)
    _fill_traffic(params, scenario)
    incidents.fill(params, scenario.incidents, scenario.road.segments)
    detectors.fill(params, scenario.detectors)
    contract.fill_limits(params, scenario.tolls)


def _fill_choice(params: Record, scenario: Scenario) -> None:
    params["utility"] = _UTILITIES[scenario.choice.utility]
    params["log_floor"] = scenario.choice.log_floor_minutes
    params["constant"] = scenario.choice.constant
    params["time_coefficient"], params["toll_coefficient"] = scenario.choice.by_minute()


def _fill_traffic(params: Record, scenario: Scenario) -> None:
    params["lanes"] = lanes = np.array([scenario.road.free_lanes, scenario.road.managed_lanes])
    capacity = scenario.speed.jam_density * lanes * scenario.segment_miles
    params["segment_capacity"] = np.floor(capacity) if params["sampled"] else capacity
    params["per_lane_mile"] = 1 / (lanes * scenario.segment_miles)
    params["segment_count"] = scenario.road.segments
    params["segment_miles"] = scenario.segment_miles
    params["jam_density"] = scenario.speed.jam_density
    params["free_flow_speed"] = scenario.speed.free_flow_mph / 60
    params["speed_slope"] = scenario.speed.slope_mph_per_density / 60
    params["breakpoint_density"] = scenario.speed.breakpoint_density
    params["speed_cells_per_density"], params["speed_cubics"] = _speed_table(scenario.speed)
    params["spreads"] = scenario.road.entry == "spread"
    hourly_capacity = lanes.sum() * scenario.speed.lane_capacity()
    params["peak_load"] = scenario.demand.hourly_mean().max() / hourly_capacity
    params["slow_travel_time"] = 60 * scenario.length_miles / contract.SERVICE_MPH
    # By default, a lane leaves a queue at the rate at which it leaves a jammed segment.
    lane_vehicles = scenario.speed.jam_density * scenario.segment_miles
    given = scenario.incidents.discharge_vehicles_per_lane_hour
    params["lane_discharge"] = given / 60 if given else lane_vehicles / _jam_minutes(scenario)


def _speed_table(curve: SpeedCurve) -> tuple[float, Floats]:
    """Cells per unit of density, and a cubic for each cell from the breakpoint to the jam."""
    width = (curve.jam_density - curve.breakpoint_density) / layout.SPEED_CELLS
    # The first node lies just past the breakpoint, where the curve may jump.
    nodes = np.array([1e-9, 0.25, 0.75, 1.0])
    cells = np.arange(layout.SPEED_CELLS + 1)  # the last cell is the jam itself
    mph = curve.mph(curve.breakpoint_density + width * np.add.outer(nodes, cells))
    return 1 / width, np.polynomial.polynomial.polyfit(nodes, mph / 60, 3).T


def _fill_scales(params: Record, scenario: Scenario) -> None:
    angle = np.linspace(0, 2 * np.pi, MINUTES_A_DAY + 1)
    params["clock"] = np.transpose([np.sin(angle), np.cos(angle)])

    def recent(hourly: Floats) -> Floats:
        by_minute = np.repeat(hourly, 60) * params["minute_share"]
        return np.append(0, np.convolve(by_minute, np.ones(WINDOW))[:MINUTES_A_DAY])

    mean, sd = recent(scenario.demand.hourly_mean()), recent(scenario.demand.hourly_sd())
    # The floor gives a meaning to "unusual" on a road whose demand never varies.
    params["usual_arrivals"] = np.transpose([mean, np.maximum(sd, np.maximum(0.02 * mean, 1))])
    params["arrivals_scale"] = params["lanes"].sum() * scenario.speed.lane_capacity() / 60 * WINDOW
