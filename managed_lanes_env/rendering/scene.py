"""What a picture shows of a road and its day, in the road's units."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from managed_lanes_env.models.simulator import TOLL_BY_SIGN, Snapshot
from managed_lanes_env.scenario.base import BaseScenario, Sketch
from managed_lanes_env.utils.arrays import Floats
from managed_lanes_env.utils.errors import InputError

FREE, MANAGED = 0, 1
ROAD_NAMES = ("Free lanes", "Managed lanes")


def sketch_of(scenario: BaseScenario) -> Sketch:
    if (sketch := scenario.sketch) is None:
        raise InputError(f"{scenario.name!r} cannot be drawn: its model gives no sketch of a road")
    return sketch


def closure_mile(sketch: Sketch, segment: int, segments: int) -> float:
    if sketch.closure_places:
        return sketch.closure_places[segment - 1]
    return segment * sketch.length_miles / segments


@dataclasses.dataclass(frozen=True, eq=False)
class Scene:
    """A moment of a day. `so_far` has each key of `info` until then, in equal steps."""

    scenario: BaseScenario
    caption: str
    now: Snapshot
    so_far: Mapping[str, Floats]

    @functools.cached_property
    def sketch(self) -> Sketch:
        return sketch_of(self.scenario)

    @property
    def tolls(self) -> Floats:
        return self.so_far["toll"]

    @property
    def time_savings(self) -> Floats:
        return self.so_far["time_saving"]

    @property
    def revenues(self) -> Floats:
        return self.so_far["revenue"]

    @property
    def step_edges(self) -> Floats:
        """The minutes between which the steps so far lie."""
        first = self.scenario.episode_minutes.start
        return np.linspace(first, self.now.minute, len(self.tolls) + 1)

    @property
    def start_queue(self) -> float:
        """Those who wait at mile 0."""
        elsewhere = sum(self.now.ramp_queues) + sum(self.now.managed_queues)
        return max(float(self.now.entrance_queue.sum()) - elsewhere, 0)

    @property
    def toll(self) -> float:
        return float(self.tolls[-1]) if len(self.tolls) else 0.0

    @property
    def time_saving(self) -> float:
        """Minutes, to the tenth that is shown, and never -0.0."""
        return round(float(self.time_savings[-1]), 1) + 0.0 if len(self.tolls) else 0.0

    def lanes_lost(self) -> dict[int, int]:
        """For each segment of the free road that has a closure now, counted from 1."""
        lost: dict[int, int] = {}
        for each in self.now.incidents:
            if 0 <= self.now.minute - each["start_minute"] < each["duration_minutes"]:
                lost[each["segment"]] = max(lost.get(each["segment"], 0), each["lanes_lost"])
        return lost


Place = tuple[float, str, str]  # a mile, a name, and matplotlib's arrow from the name to the road


class ByClass(NamedTuple):
    """Amounts for each trip that a class wanted to make, the diverted ones included."""

    names: list[str]
    entries: Floats  # to the managed lanes, so a driver who leaves and comes back counts twice
    diverted: Floats
    dollars: Floats


def landmarks(sketch: Sketch) -> list[Place]:
    """The ramps, and where bottlenecks begin, in the order of the road."""
    return sorted(
        [(mile, "bottleneck", "-") for mile, _ in sketch.bottlenecks]
        + [(mile, name, "-|>") for name, mile in sketch.on_ramps]
        + [(mile, name, "<|-") for name, mile in sketch.off_ramps]
    )


def tolls_by_sign(info: Mapping[str, Floats]) -> Floats:
    """A row for each sign."""
    return info[TOLL_BY_SIGN].T if TOLL_BY_SIGN in info else info["toll"][np.newaxis]


def by_class(sketch: Sketch, info: Mapping[str, Floats]) -> ByClass:
    names, shares = zip(*sketch.classes, strict=True)
    trips = np.maximum(info["arrivals"].sum() * np.array(shares), 1e-9)
    totals = (info[f"{key}_by_class"].sum(axis=0) for key in ("entries", "diverted", "revenue"))
    return ByClass(list(names), *(total / trips for total in totals))
