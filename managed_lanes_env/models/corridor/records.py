"""From settings to the records that the compiled functions read."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from managed_lanes_env.jit.memory import CACHE_LINE
from managed_lanes_env.models.common import contract, detectors, incidents
from managed_lanes_env.models.common.road_records import RoadRecords
from managed_lanes_env.models.corridor import layout
from managed_lanes_env.models.corridor.layout import FIRST_CELL, LINE, NOWHERE, START, WINDOW, State
from managed_lanes_env.models.corridor.scenario.cells import Point
from managed_lanes_env.models.corridor.scenario.scenario import Corridor
from managed_lanes_env.models.memory import check_state_size
from managed_lanes_env.models.paper import demand
from managed_lanes_env.models.settings import Settings
from managed_lanes_env.scenario.base import BaseScenario
from managed_lanes_env.scenario.road_list import roads_of
from managed_lanes_env.utils.arrays import MINUTES_A_DAY, Record, Records
from managed_lanes_env.utils.scaling import TIME_SAVING

_ENDLESS = 1e300  # vehicles


class Places:
    """Where a corridor's cells and origins lie in the line that `layout` describes."""

    def __init__(self, scenario: Corridor) -> None:
        cells = scenario._cells
        first, *middle, last = cells.forks
        self.sink = FIRST_CELL + cells.count
        self.to_managed = self.sink + 1 - self.free(first.boundary)
        others = self.managed(last.boundary) + 1
        self.ramp = {fork: self.managed(fork.boundary) for fork in (first, last)}
        self.ramp |= {fork: others + i for i, fork in enumerate(middle)}
        on_ramps = others + len(middle)
        self.origins = [START, *range(on_ramps, on_ramps + len(cells.origins) - 1)]
        self.count = LINE * math.ceil((on_ramps + len(cells.origins) - 1 - START) / LINE)

    def free(self, cell: int) -> int:
        return FIRST_CELL + cell

    def managed(self, cell: int) -> int:
        return self.free(cell) + self.to_managed


class Sizes(NamedTuple):
    """The most that any road of a batch needs."""

    signs: int
    classes: int
    origins: int
    destinations: int
    places: int
    groups: int
    sensors: int  # fields of that observation
    detector_delay: int
    trips: int


@functools.lru_cache(maxsize=32)
def sizes_of(scenario: BaseScenario) -> Sizes:
    def own(road: Any) -> Sizes:
        cells, signs = road._cells, len(road.signs)
        return Sizes(
            *(signs, len(road.drivers.shares), len(cells.origins), len(cells.destinations)),
            Places(road).count + LINE,
            LINE * math.ceil(_groups_past(road, 0) / LINE),
            TIME_SAVING + signs + len(road.sensor_fields),
            road.detectors.delay_minutes,
            len(road.trips),
        )

    return Sizes(*map(max, zip(*map(own, roads_of(scenario)), strict=True)))


def new_params(scenario: BaseScenario) -> RoadRecords:
    """A PARAMS record for each road."""
    return RoadRecords(roads_of(scenario), layout.PARAMS, _fill_road, CACHE_LINE - 8 * START)


params_for = functools.lru_cache(maxsize=32)(new_params)


def new_interface(settings: Settings) -> Records:
    """An array of one INTERFACE record."""
    interface, sizes = np.zeros(1, layout.INTERFACE), sizes_of(settings.scenario)
    contract.fill_interface(interface, settings)
    interface["sign_count"], interface["class_count"] = sizes.signs, sizes.classes
    interface["destination_count"] = sizes.destinations
    interface["shares_scales"] = settings.observation != "signs"
    angle = np.linspace(0, 2 * np.pi, MINUTES_A_DAY + 1)
    interface["clock"] = np.transpose([np.sin(angle), np.cos(angle)])
    return interface


def new_state(settings: Settings, days: int, threads: int) -> State:
    """Room for a batch of days, not yet started."""
    sizes = sizes_of(settings.scenario)
    delay = sizes.detector_delay
    late_readings = delay // settings.toll_interval + 1 if delay else 0
    fields = sizes.sensors if settings.observation == "signs" else len(settings.observation_fields)
    parts = (
        ((), layout.DAY),
        ((sizes.places,), np.dtype(float)),
        ((sizes.places, sizes.groups), np.dtype(float)),
        ((sizes.signs,), layout.SIGN),
        ((sizes.origins,), layout.QUEUE),
        ((late_readings, fields), np.dtype(np.float32)),
        ((sizes.trips,), np.dtype(float)),
    )
    check_state_size(days, sum(math.prod(shape) * dtype.itemsize for shape, dtype in parts))
    return State(
        *(
            _aligned_zeros((days + threads, *shape), dtype, 0 if name == "groups" else START)
            for name, (shape, dtype) in zip(State._fields, parts, strict=True)
        )
    )


def new_scratch(threads: int) -> Records:
    scratch = _aligned_zeros((threads,), layout.SCRATCH, 0)
    scratch["road"] = -1
    return scratch


def _aligned_zeros(shape: tuple[int, ...], dtype: np.dtype[Any], first: int = START) -> Records:
    """Zeros in which the float with the index `first` begins a cache line."""
    memory = np.zeros(math.prod(shape) * dtype.itemsize + CACHE_LINE, np.uint8)
    return np.ndarray(shape, dtype, memory, -(memory.ctypes.data + 8 * first) % CACHE_LINE)


def _fill_road(params: Record, scenario: Corridor) -> None:
    places = Places(scenario)
    _fill_places(params, scenario, places)
    _fill_forks(params, scenario, places)
    _fill_junctions(params, scenario, places)
    _fill_drivers(params, scenario)
    _fill_groups(params, scenario, places)
    _fill_trips(params, scenario, places)
    _fill_slices(params, scenario, places)
    _fill_sensors(params, scenario, places)
    closures = list(map(places.free, scenario._cells.closures))
    params["closures"][: len(closures)] = closures
    incidents.fill(params, scenario.incidents, len(closures))
    contract.fill_limits(params, scenario.tolls)


def _fill_places(params: Record, scenario: Corridor, places: Places) -> None:
    cells, traffic = scenario._cells, scenario.traffic
    first, last = places.ramp[cells.forks[0]], places.ramp[cells.forks[-1]]
    free, step_hours = slice(FIRST_CELL, places.sink), traffic.step_seconds / 3600
    lanes = params["lanes"][: places.count + LINE]  # the rest stays unwritten, and takes no memory
    lanes[free] = cells.lanes
    lanes[list(places.ramp.values())] = 1
    lanes[first : last + 1] = scenario.road.managed_lanes or 1  # which nobody enters
    lanes[places.origins] = cells.origin_lanes
    params["capacity"][: len(lanes)] = lanes * traffic.lane_capacity_per_hour * step_hours
    params["capacity"][free] = np.array(cells.vehicles_per_hour) * step_hours
    if managed_capacity := traffic.managed_lane_capacity_per_hour:
        managed = [*range(first, last + 1), *places.ramp.values()]
        params["capacity"][managed] = lanes[managed] * managed_capacity * step_hours
    params["entrance_queues"] = traffic.entrance_queues
    params["storage"][: len(lanes)] = lanes * traffic.jam_density * traffic.cell_miles
    params["capacity"][places.sink] = params["storage"][places.sink] = _ENDLESS
    params["feeds_next"][START : places.sink - 1] = params["feeds_next"][first:last] = 1
    params["place_count"], params["sink"] = places.count, places.sink
    params["to_managed"] = places.to_managed
    params["wave_ratio"], params["discharge_share"] = traffic.wave_ratio, 1 - traffic.capacity_drop
    params["steps_a_minute"] = 60 // traffic.step_seconds
    params["slowest_steps"] = traffic.free_flow_mph
    free_flow_minutes = (last + 1 - first) * 60 * step_hours
    params["slow_lateness"] = free_flow_minutes * (traffic.free_flow_mph / contract.SERVICE_MPH - 1)
    discharge = scenario.incidents.discharge_vehicles_per_lane_hour
    params["lane_discharge"] = (discharge or 0) * step_hours


def _groups_past(scenario: Corridor, boundary: int) -> int:
    """How many groups have their destination beyond a boundary."""
    wanted = {trip.to for trip in scenario.trips}
    ends = (end for end in scenario._cells.destinations if end.name in wanted)
    return len(scenario.drivers.shares) * sum(end.boundary > boundary for end in ends)


def _fork_index(scenario: Corridor, fork: Point | None) -> int:
    forks = scenario._cells.forks
    return len(forks) if fork is None else forks.index(fork)


def _fill_forks(params: Record, scenario: Corridor, places: Places) -> None:
    cells = scenario._cells
    params["sign_count"] = len(cells.forks) - 1
    params["price_lock_minutes"] = scenario.tolls.price_lock_minutes or 0
    params["forks"]["choice_scale"][: len(cells.forks)] = *scenario.choice_scales, 1
    for record, fork in zip(params["forks"], cells.forks, strict=False):
        record["is_entrance"] = is_entrance = fork in cells.entrances
        record["cell"], record["ramp"] = places.free(fork.boundary), places.ramp[fork]
        free_cell = fork.boundary if is_entrance else fork.boundary + 1  # of those who do not pay
        record["next_exit"] = _fork_index(scenario, cells.next_exit(fork))
        record["next_entrance"] = _fork_index(scenario, cells.next_entrance(free_cell))
        record["groups"] = _groups_past(scenario, free_cell)


def _fill_junctions(params: Record, scenario: Corridor, places: Places) -> None:
    cells, found = scenario._cells, dict[int, Record]()

    def junction(is_managed: bool, boundary: int) -> Record:
        upstream = (places.managed if is_managed else places.free)(boundary - 1)
        if upstream not in found:
            found[upstream] = record = params["junctions"][len(found)]
            record["upstream"], record["fork"] = upstream, _fork_index(scenario, None)
            record["groups"] = _groups_past(scenario, boundary)
        return found[upstream]

    for k, fork in enumerate(cells.forks):
        is_entrance = fork in cells.entrances
        is_queue = is_entrance and scenario.traffic.entrance_queues
        if fork != cells.forks[-1]:  # whose ramp simply follows the managed cells
            parting = junction(not is_entrance, fork.boundary)
            parting["ramp"], parting["fork"] = places.ramp[fork], k
            parting["ramp_is_queue"] = is_queue
        if fork != cells.forks[0]:  # whose ramp simply leads them
            meeting = junction(is_entrance, fork.boundary + 1)
            meeting["joining"], meeting["joining_is_queue"] = places.ramp[fork], is_queue
    for ramp, place in zip(cells.origins[1:], places.origins[1:], strict=True):
        meeting = junction(False, ramp.boundary)
        meeting["exiting"], meeting["joining"] = meeting["joining"], place
    for d, ramp in enumerate(cells.destinations[:-1]):
        parting = junction(False, ramp.boundary)
        parting["leaving_groups"] = _groups_past(scenario, ramp.boundary - 1) - parting["groups"]
        parting["destination"] = d
    params["junction_count"] = len(found)


def _fill_drivers(params: Record, scenario: Corridor) -> None:
    drivers, groups = scenario.drivers, _groups_past(scenario, 0)
    params["group_count"], params["class_count"] = groups, len(drivers.shares)
    records = params["groups"][:groups]
    records["dollars_a_minute"] = np.resize(drivers.dollars_per_hour, groups) / 60
    records["toll_factor"] = np.resize(drivers.toll_factors or 1, groups)
    may_enter = np.resize(drivers._entrants & bool(scenario.road.managed_lanes), groups)
    entry_dollars = np.resize(drivers.entry_dollars, groups)
    records["entry_dollars"] = np.where(may_enter, entry_dollars, math.inf)
    params["class_share"][: len(drivers.shares)] = drivers._usual_shares
    params["class_part"][:, : len(drivers.shares)] = drivers._class_parts
    params["noise_dollars"], params["flexible_share"] = (
        drivers.noise_dollars,
        drivers.flexible_share,
    )
    params["longest_detour"] = drivers.longest_detour_minutes


def _fill_groups(params: Record, scenario: Corridor, places: Places) -> None:
    """Where each group can be, and which groups choose alike. Both only save the kernel work."""
    cells, classes = scenario._cells, len(scenario.drivers.shares)
    wanted = {trip.to for trip in scenario.trips}
    ends = [end.boundary for end in reversed(cells.destinations) if end.name in wanted]
    first, last = places.ramp[cells.forks[0]], places.ramp[cells.forks[-1]]
    for line, end in enumerate(np.repeat(ends, classes)[::LINE]):
        on_ramps = sum(ramp.boundary < end for ramp in cells.origins[1:])
        params["reach"][line] = [
            (START, places.free(end)),
            (first, min(max(places.managed(end), first), last + 1)),
            (last + 1, last + len(cells.forks) - 1 + on_ramps),
        ]
    forks = params["forks"][: len(cells.forks)]
    usable = [np.count_nonzero(forks["groups"] > d * classes) for d in range(len(ends))]
    twins = [usable.index(count) * classes + c for count in usable for c in range(classes)]
    params["groups"]["chooses_as"][: len(twins)] = twins


def _fill_trips(params: Record, scenario: Corridor, places: Places) -> None:
    cells, span = scenario._cells, scenario.episode_minutes
    params["first_minute"], params["end_minute"] = span.start, span.stop
    params["origin_count"], params["destination_count"] = (
        len(cells.origins),
        len(cells.destinations),
    )
    for o, origin in enumerate(cells.origins):
        entrance = _fork_index(scenario, cells.next_entrance(origin.boundary))
        cell = places.free(origin.boundary)
        groups = _groups_past(scenario, origin.boundary)
        params["origins"][o] = places.origins[o], cell, entrance, groups, cells.origin_lanes[o]
    params["trip_count"] = len(scenario.trips)
    origins, ends = scenario.origins, {end.name: end.boundary for end in cells.destinations}
    first_groups = {name: _groups_past(scenario, end) for name, end in ends.items()}
    for record, trip in zip(params["trips"], scenario.trips, strict=False):
        record["origin"], record["end"] = origins.index(trip.origin), places.free(ends[trip.to])
        record["first_group"] = first_groups[trip.to]
        record["share"] = scenario.trip_scale * (trip.share or 0)
    noise = scenario.trip_noise
    params["day_sigma"], params["slice_sigma"] = np.sqrt(np.log1p([noise.day**2, noise.slice**2]))
    if scenario.demand:
        params["has_demand"] = True
        demand.fill(params, scenario.demand)


def _fill_slices(params: Record, scenario: Corridor, places: Places) -> None:
    """All that changes with the time of day. A volume's index also fixes its random factor."""
    used = 0

    def store(values: ArrayLike) -> tuple[int, int]:
        nonlocal used
        first, used = used, used + np.size(values)
        params["volumes"][first:used] = values
        return first, scenario.period.minutes // (used - first)

    trips = list(zip(params["trips"], scenario.trips, strict=False))
    for record, trip in trips:
        if volumes := trip.vehicles_per_hour:
            by_minute = scenario.trip_scale * np.divide(volumes, 60)
            record["first_volume"], record["slice_minutes"] = store(by_minute)
    for record, trip in trips:
        if shares := trip.carpool_share:
            record["first_carpool_share"], record["carpool_minutes"] = store(shares)
    step_hours = scenario.traffic.step_seconds / 3600
    for cells, capacities in scenario._cells.limits:
        if len(capacities) > 1:
            slices = store(np.multiply(capacities, step_hours))
            covered = places.free(cells.start), places.free(cells.stop)
            params["bottlenecks"][params["bottleneck_count"]] = *covered, *slices
            params["bottleneck_count"] += 1


def _fill_sensors(params: Record, scenario: Corridor, places: Places) -> None:
    cells = scenario._cells
    spans = [(places.free(each.start), len(each)) for each in cells.stretches]
    spans += [(places.managed(each.start), len(each)) for each in cells.managed_stretches]
    params["stretch_count"] = len(spans)
    # The first entrance is the first place of its stretch already.
    queued = cells.entrances[1:] if scenario.traffic.entrance_queues else []
    queues = {places.managed(each.boundary): places.ramp[each] for each in queued}
    for s, (start, length) in enumerate(spans):
        storage = params["storage"][start:][:length].sum()
        params["stretches"][s] = start, start + length, queues.get(start, NOWHERE), storage
    params["lane_arrivals"] = scenario.traffic.lane_capacity_per_hour / 60 * WINDOW
    params["jam_density"] = scenario.traffic.jam_density
    mean, sd = (
        np.append(0, np.convolve(by_minute, np.ones(WINDOW))[:MINUTES_A_DAY])
        for by_minute in scenario._usual_arrivals()
    )
    # The floor gives a meaning to "unusual" on a road whose demand never varies.
    usual = np.transpose([mean, np.maximum(sd, np.maximum(0.02 * mean, 1))])
    period = slice(scenario.episode_minutes.start, scenario.episode_minutes.stop + 1)
    params["usual_arrivals"][period] = usual[period]
    detectors.fill(params, scenario.detectors)
