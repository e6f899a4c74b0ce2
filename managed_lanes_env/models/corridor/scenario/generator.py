"""Made-up corridors for `ManagedLanes-Corridor-Random-v0`. Any change to a draw needs a new id.

Places are boundaries between cells here, and flows are vehicles an hour by slice of the period.
"""

import math
import random
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

from managed_lanes_env.models.corridor.scenario.road import END, START
from managed_lanes_env.models.corridor.scenario.scenario import Corridor
from managed_lanes_env.utils.arrays import Floats

T = TypeVar("T")

PERIOD = {"start": "05:00", "minutes": 960}
STEP_SECONDS = 30
MILES, MPH = (9, 20), (60, 70)
MOST_STRETCHES, MOST_RAMP_PAIRS, HIGHEST_CAP = 4, 8, 100
_HOURS = 5.25 + np.arange(32) / 2  # the middle of each slice
# The five classes of the v1 roads that may pay
_DOLLARS_PER_HOUR = np.array([18, 41, 73, 122, 245])
_PAYING_SHARES = np.array([0.35, 0.3, 0.2, 0.1, 0.05])


class _Draws:
    """Python promises the same numbers in every version only for `random()`, so all use that."""

    def __init__(self, name: str) -> None:
        self._random = random.Random(name).random

    def __call__(self, low: float, high: float) -> float:
        return low + (high - low) * self._random()

    def whole(self, low: int, high: int) -> int:
        return math.floor(self(low, high + 1))

    def chance(self, probability: float) -> bool:
        return self._random() < probability

    def some(self, options: Sequence[T], count: int) -> list[T]:
        """Up to `count` of them, in a random order."""
        return sorted(options, key=lambda _: self._random())[:count]


def generated_corridor(name: str) -> Corridor:
    """The same name always gives the same road."""
    draw = _Draws(name)
    traffic = _traffic(draw)
    cell_miles = traffic["free_flow_mph"] * STEP_SECONDS / 3600
    cells = draw.whole(math.ceil(MILES[0] / cell_miles), math.floor(MILES[1] / cell_miles))
    free_lanes, managed_lanes = draw.whole(3, 5), draw.whole(1, 2)
    entrances, exits = _access_points(draw, cells)
    # A road that is fitted to detectors has ramps close together, and many bottlenecks.
    is_like_a_fit = draw.chance(0.25)
    pairs = draw.whole(5, MOST_RAMP_PAIRS) if is_like_a_fit else draw.whole(0, 4)
    ramps = sorted(draw.some([b for b in range(2, cells - 1) if b - 1 not in exits], pairs))
    # At the tightest cell, the peak fills the free lanes and this share of the managed lanes.
    overflow = draw(0, 1.25)
    midday = min(draw(0.5, 1) / (1 + overflow * managed_lanes / free_lanes), 0.88)
    trips = _trips(draw, ramps, cells, midday)
    flows = np.zeros((cells, len(_HOURS)))
    for (first, last), flow in trips.items():
        flows[first:last] += flow

    lanes = np.full(cells, free_lanes + managed_lanes)
    lanes[entrances[0] + 1 : exits[-1]] = free_lanes
    managed = np.zeros(cells)
    managed[entrances[0] + 1 : exits[-1]] = (
        managed_lanes * traffic["managed_lane_capacity_per_hour"]
    )
    places = draw.some(
        range(entrances[0] + 2, exits[-1]), draw.whole(*(3, 6) if is_like_a_fit else (1, 4))
    )
    scale, bottlenecks = _load(
        draw,
        flows.max(axis=1),
        lanes * traffic["lane_capacity_per_hour"],
        overflow * managed,
        places,
    )

    def mile(boundary: int) -> float:
        return float(round(boundary * cell_miles, 2))

    origins = {0: START} | {b: f"on {i}" for i, b in enumerate(ramps, 1)}
    ends = {b: f"off {i}" for i, b in enumerate(ramps, 1)} | {cells: END}
    joining = {b: scale * np.max(sum(trips[b, end] for end in ends if end > b)) for b in ramps}
    lane_changes = 0, entrances[0] + 1, exits[-1]
    road = {
        "miles": mile(cells),
        "free_lanes": [{"from_mile": mile(b), "lanes": int(lanes[b])} for b in lane_changes],
        "bottlenecks": [
            {"from_mile": mile(b), "to_mile": mile(b + 1), "vehicles_per_hour": round(capacity)}
            for b, capacity in sorted(bottlenecks.items())
        ],
        "managed_lanes": managed_lanes,
        "entrances": list(map(mile, entrances)),
        "exits": list(map(mile, exits)),
        "on_ramps": [
            {"name": origins[b], "mile": mile(b), "lanes": math.ceil(joining[b] / 1400)}
            for b in ramps
        ],
        "off_ramps": [{"name": ends[b], "mile": mile(b)} for b in ramps],
    }
    content = {
        "name": name,
        "period": PERIOD,
        "traffic": traffic,
        "road": road,
        "tolls": _tolls(draw),
        "drivers": _drivers(draw),
        "trips": [
            {
                "from": origins[a],
                "to": ends[b],
                "vehicles_per_hour": (scale * flow).round().tolist(),
            }
            for (a, b), flow in trips.items()
        ],
        "trip_noise": {"day": round(draw(0.02, 0.06), 3), "slice": round(draw(0.02, 0.1), 3)},
    }
    return Corridor.model_validate(content)


def _traffic(draw: _Draws) -> dict[str, Any]:
    return {
        "step_seconds": STEP_SECONDS,
        "free_flow_mph": draw.whole(*MPH),
        "lane_capacity_per_hour": 50 * draw.whole(37, 48),
        "managed_lane_capacity_per_hour": 50 * draw.whole(32, 37),
        "jam_density": draw.whole(130, 200),
        "capacity_drop": round(draw(0.04, 0.1), 3),
        "entrance_queues": True,
    }


def _access_points(draw: _Draws, cells: int) -> tuple[list[int], list[int]]:
    """The entrances and the exits. Most points between the two ends have one of each."""
    first, last = draw.whole(1, 3), cells - draw.whole(2, 3)
    stretches = draw.whole(1, min(MOST_STRETCHES, (last - first) // 4))
    entrances, exits = [first], []
    for i in range(1, stretches):
        place, kind = first + round((last - first) * (i + draw(-0.2, 0.2)) / stretches), draw(0, 1)
        entrances += [place] * (kind > 0.12)
        exits += [place] * (kind < 0.88)
    return entrances, [*exits, last]


def _trips(
    draw: _Draws, ramps: list[int], cells: int, midday: float
) -> dict[tuple[int, int], Floats]:
    """By origin and destination, in units of the start's peak. Each off-ramp takes a share."""
    kind, hours_long = draw(0, 1), draw(1, 3)
    morning, evening = draw(6.75, 8.5), draw(15.5, 17.75)
    heights = (1.0, draw(0, 0.6)) if kind < 0.6 else (1.0, draw(0.7, 1))
    peaks = list(zip(draw.some([morning, evening], 2), heights, strict=True))
    night, dawn, dusk = draw(0.1, 0.3), draw(4.5, 6.25), draw(19.5, 21.5)

    def profile(late: float) -> Floats:
        hours = _HOURS - late
        bumps = [height * np.exp(-0.5 * ((hours - at) / hours_long) ** 2) for at, height in peaks]
        daylight = np.interp(hours, [dawn - 1, dawn + 1, dusk - 2, dusk + 2], [night, 1, 1, night])
        return np.asarray(daylight * (midday + (1 - midday) * np.max(bumps, axis=0)))

    trips, passing = dict[tuple[int, int], Floats](), {0: profile(0)}
    for ramp in ramps:
        leaving = draw(0.06, 0.25)
        trips |= {(origin, ramp): leaving * flow for origin, flow in passing.items()}
        passing = {origin: (1 - leaving) * flow for origin, flow in passing.items()}
        passing[ramp] = leaving * draw(0.6, 1.4) * profile(draw(-0.75, 0.75))
    return trips | {(origin, cells): flow for origin, flow in passing.items()}


def _load(
    draw: _Draws, peaks: Floats, free: Floats, overflow: Floats, places: list[int]
) -> tuple[float, dict[int, float]]:
    """The scale of the flows, and each bottleneck's capacity. The arrays are by cell."""
    main, free = places[0], free.astype(float)
    free[main] *= draw(0.68, 0.95)
    scale = float(((free + overflow) / peaks).min())
    capacities = {main: free[main]}
    for place in places[1:]:
        needed = scale * peaks[place] - overflow[place]
        capacities[place] = min(needed * draw(1, 1.2), 0.98 * free[place])
    return scale, capacities


def _tolls(draw: _Draws) -> dict[str, float]:
    return {
        "min_dollars": 0.25 * draw.whole(0, 2),
        "max_dollars": round(math.exp(draw(math.log(10), math.log(HIGHEST_CAP)))),
        "price_lock_minutes": 15,
    }


def _drivers(draw: _Draws) -> dict[str, Any]:
    """The drivers of the v1 roads, with each assumption varied."""
    worth, never, carpools = draw(0.7, 1.4), round(draw(0.2, 0.4), 3), round(draw(0, 0.18), 3)
    return {
        "dollars_per_hour": (worth * np.array([*_DOLLARS_PER_HOUR, 40, 40])).round(1).tolist(),
        "shares": [*((1 - never - carpools) * _PAYING_SHARES).round(5).tolist(), never, carpools],
        "may_enter": [True] * 5 + [False, True],
        "toll_factors": [1] * 6 + [0],
        "entry_dollars": round(draw(1, 3), 2),
        "noise_dollars": round(draw(1.2, 2.2), 2),
        "reference_miles": 10 if draw.chance(0.6) else None,
        "flexible_share": round(draw(0.35, 0.9), 2),
    }
