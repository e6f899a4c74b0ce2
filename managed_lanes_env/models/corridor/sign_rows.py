"""`observation="signs"`: a row for each sign, made from the sensors and from facts of the road.

The rows hold nothing else, so they can also be made from an observation of `"sensors"`.
"""

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from managed_lanes_env.jit.compiler import inlined, inner, kernel
from managed_lanes_env.models.common.detectors import squash
from managed_lanes_env.models.common.road_records import RoadRecords
from managed_lanes_env.models.corridor.layout import MAX_FORKS
from managed_lanes_env.models.corridor.scenario import observation
from managed_lanes_env.models.corridor.scenario.road import MAX_POINTS, MAX_STRETCHES
from managed_lanes_env.models.corridor.scenario.scenario import Corridor
from managed_lanes_env.models.corridor.scenario.sign_facts import SLOT_MINUTES, SignFacts
from managed_lanes_env.models.corridor.sensors import SURPRISE, TOLLS
from managed_lanes_env.scenario.base import BaseScenario
from managed_lanes_env.scenario.road_list import roads_of
from managed_lanes_env.scenario.sign_columns import (
    COLUMNS,
    HALVES,
    LOG_HIGHEST_TOLL,
    USUAL_MINUTES,
    USUAL_MINUTES_NEARBY,
    scaled,
)
from managed_lanes_env.utils.arrays import MINUTES_A_DAY, Observation, Record, Records, record
from managed_lanes_env.utils.scaling import HALF_TIME_SAVING, TIME_OF_DAY, TIME_SAVING

_CLOCK, _TOLL, _MINUTES_LEFT, _SAVING, _SURPRISE, _QUEUE, _WORST_DENSITY, _LOADS, _USUAL = map(
    COLUMNS.index,
    (
        *("time_of_day", "toll", "minutes_left", "time_saving", "arrivals_surprise", "queue"),
        *("worst_density_ahead", "free_load", "usual_load_minus_60"),
    ),
)
_HALVES = np.array([HALVES.get(name, 1.0) for name in COLUMNS])
_USUAL_SHOWN = np.array(  # the part of the road, and the minutes from now
    [(0, it) for it in USUAL_MINUTES] + [(p, it) for p in (1, 2) for it in USUAL_MINUTES_NEARBY]
)
_SLOTS = MINUTES_A_DAY // SLOT_MINUTES

_SIGN = record(
    row=("f4", len(COLUMNS)),  # with the facts filled in
    neighbours=("i4", 3),  # the signs beside, behind and ahead, or -1
    origins=("i4", 2),  # where those of its stretch start and stop
    # For the free road and the managed one: the first detector behind, the first of its stretch,
    # the first ahead, and the one after those ahead
    detectors=("i4", (2, 4)),
    usual_load=("f4", (_SLOTS, 3)),  # on its stretch, behind and ahead, as observed
)
_ROAD = record(
    sign_count="i8",
    origin_count="i8",
    first_minute="i8",
    end_minute="i8",
    jam_density="f8",
    half_queue=("f4", MAX_POINTS + 1),  # vehicles, by origin
    jam_load=("f4", 2 * MAX_STRETCHES),  # by detector: the load of a full road
    cells=("f4", 2 * MAX_STRETCHES),  # by detector
    signs=(_SIGN, MAX_FORKS),
)


@functools.lru_cache(maxsize=32)
def records_for(scenario: BaseScenario) -> RoadRecords:
    return RoadRecords(roads_of(scenario), _ROAD, _fill)


def rows_from_sensors(corridor: Corridor, observations: NDArray[Any]) -> Observation:
    """The rows for a batch of one corridor's own observations of `"sensors"`."""
    rows = np.empty((len(observations), len(corridor.signs) * len(COLUMNS)), np.float32)
    roads, log_cap = np.zeros(len(rows), np.int64), math.log1p(corridor.tolls.max_dollars)
    sensors = np.ascontiguousarray(observations, np.float32)
    write_rows(records_for(corridor).array, roads, sensors, log_cap, rows)
    return rows.reshape(len(rows), -1, len(COLUMNS))


def _fill(road: Record, corridor: Corridor) -> None:
    facts, cells, span = SignFacts(corridor), corridor._cells, corridor.episode_minutes
    road["sign_count"], road["origin_count"] = len(corridor.signs), len(cells.origins)
    road["first_minute"], road["end_minute"] = span.start, span.stop
    road["jam_density"] = corridor.traffic.jam_density
    queues = observation.HALF_QUEUE_PER_LANE * np.array(cells.origin_lanes)
    lengths = [len(each) for each in (*cells.stretches, *cells.managed_stretches)]
    for name, values in (("half_queue", queues), ("jam_load", facts.jam_loads), ("cells", lengths)):
        road[name][: len(values)] = values
    signs = road["signs"][: len(corridor.signs)]
    for name, values in facts.columns.items():
        signs["row"][:, COLUMNS.index(name)] = scaled(name, values)
    signs["neighbours"], signs["detectors"] = facts.neighbours, facts.detectors
    signs["origins"] = [(it.start, it.stop) for it in corridor._sensors_by_sign()["queue"]]
    signs["usual_load"] = scaled("usual_load_0", facts.usual_loads)


@kernel
def write_rows(
    roads: Records,
    road_by_day: NDArray[np.int64],
    sensors: Observation,
    log_max_toll: float,
    out: Observation,
) -> None:
    """Fill each day's rows, which lie end to end. `log_max_toll` is the scale of `sensors`."""
    for i in range(len(out)):
        road, size = roads[road_by_day[i]], len(_HALVES)
        for k in range(road.sign_count):
            _write_row(road, k, sensors[i], log_max_toll, out[i, k * size : (k + 1) * size])
        for entry in range(road.sign_count * size, out.shape[1]):
            out[i, entry] = 0.0


@inner
def _write_row(road: Record, k: int, seen: Observation, log_max_toll: float, row: Any) -> None:
    sign, others = road.signs[k], TIME_SAVING + road.sign_count
    tolls = others + TOLLS
    queues = tolls + road.sign_count + road.origin_count
    for column in range(_MINUTES_LEFT):
        row[column] = sign.row[column]
    minutes = road.end_minute - road.first_minute
    elapsed = min(max(round((seen[TIME_OF_DAY] + 1) * (minutes / 2)), 0), minutes)
    now = road.first_minute + elapsed
    row[_CLOCK], row[_MINUTES_LEFT] = 2 * now / MINUTES_A_DAY - 1, minutes - elapsed

    for n in range(4):
        other = k if n == 0 else sign.neighbours[n - 1]
        toll = (seen[tolls + other] + 1) * log_max_toll / LOG_HIGHEST_TOLL if other >= 0 else 0.0
        row[_TOLL + n] = min(toll - 1, 1.0)
    row[_SAVING] = _unsquash(seen[TIME_SAVING + k], HALF_TIME_SAVING)
    for n in range(1, 3):  # over all the stretches behind, and over all those ahead
        saving, other = 0.0, sign.neighbours[n]
        while other >= 0:
            saving += _unsquash(seen[TIME_SAVING + other], HALF_TIME_SAVING)
            other = road.signs[other].neighbours[n]
        row[_SAVING + n] = saving

    row[_SURPRISE] = _unsquash(seen[others + SURPRISE], observation.HALF_SURPRISE)
    row[_QUEUE] = 0.0
    for o in range(sign.origins[0], sign.origins[1]):
        row[_QUEUE] += _unsquash(seen[queues + o], road.half_queue[o])
    _write_loads(road, sign, seen[queues + road.origin_count :], row)
    for column in range(_MINUTES_LEFT, _USUAL):
        row[column] = squash(row[column], _HALVES[column])

    for n in range(len(_USUAL_SHOWN)):
        slot = (now + _USUAL_SHOWN[n, 1]) // SLOT_MINUTES
        row[_USUAL + n] = sign.usual_load[slot, _USUAL_SHOWN[n, 0]] if 0 <= slot < _SLOTS else 0.0


@inlined
def _write_loads(road: Record, sign: Record, densities: Observation, row: Any) -> None:
    for side in range(2):
        behind, start, stop, ahead = sign.detectors[side]
        worst = densest = 0.0
        for s in range(start, stop):
            worst, densest = max(worst, densities[s] * road.jam_load[s]), max(densest, densities[s])
        first = _LOADS + 5 * side
        row[first] = _mean_load(road, densities, start, stop)
        row[first + 1], row[first + 2] = densities[start] * road.jam_load[start], worst
        row[first + 3] = _mean_load(road, densities, behind, start)
        row[first + 4] = _mean_load(road, densities, stop, ahead)
        row[_WORST_DENSITY] = densest * road.jam_density  # the managed road's is written last


@inlined
def _mean_load(road: Record, densities: Observation, start: int, stop: int) -> float:
    load = cells = 0.0
    for s in range(start, stop):
        load += densities[s] * road.jam_load[s] * road.cells[s]
        cells += road.cells[s]
    return load / max(cells, 1.0)


@inlined
def _unsquash(value: float, half: float) -> float:
    return half * value / max(1.0 - abs(value), 1e-8)
