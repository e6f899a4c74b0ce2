"""What one frame shows, in the road's units."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from managed_lanes_env._common.arrays import Floats, Record
from managed_lanes_env._compiled.simd import PACK
from managed_lanes_env._paper.kernel.layout import ENTRANCE, State
from managed_lanes_env._paper.scenario.scenario import Scenario
from managed_lanes_env._scenario.incidents import Incident

ROAD_NAMES = ("Free lanes", "Managed lanes")


@dataclasses.dataclass(frozen=True, eq=False)
class Scene:
    """A moment of a day. An array's first axis is the road, and its second the segment."""

    scenario: Scenario
    caption: str
    minute: int
    mph: Floats
    density: Floats
    entrance_queue: Floats
    travel_time: Floats
    incidents: Sequence[Mapping[str, int]]  # as `reset`'s option takes them
    # The day so far, in equal steps
    tolls: Floats
    time_savings: Floats
    revenues: Floats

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
        for each in self.incidents:
            if 0 <= self.minute - each["start_minute"] < each["duration_minutes"]:
                lost[each["segment"]] = max(lost.get(each["segment"], 0), each["lanes_lost"])
        return lost


class Traffic(NamedTuple):
    """Both roads at one moment. A segment's mean speed counts its queued vehicles too."""

    mph: Floats
    density: Floats
    entrance_queue: Floats
    travel_time: Floats


def scene_of(scenario: Scenario, state: State, index: int, so_far: Floats) -> Scene:
    """The scene of one day of a batch. `so_far` has each step's revenue, toll and ΔT."""
    day, (revenues, tolls, time_savings) = state.days[index], so_far.T
    return Scene(
        scenario,
        scenario.name,
        int(day["minute"]),
        *traffic_of(state, index),
        incidents_of(day),
        tolls,
        time_savings,
        revenues,
    )


def incidents_of(day: Record) -> list[dict[str, int]]:
    rows = day["incidents"][: day["incident_count"]].tolist()
    return [dict(zip(Incident.model_fields, row, strict=True)) for row in rows]


def traffic_of(state: State, index: int) -> Traffic:
    p, d = divmod(index, PACK)
    roads, entrances = state.roads[p], state.segments[p, :, ENTRANCE]
    segments = state.segments[p, :, ENTRANCE + 1 :]
    vehicles = np.maximum(segments["vehicles"][..., d], 0)
    queued_share = np.minimum(segments["queue"][..., d] / np.maximum(vehicles, 1e-9), 1)
    return Traffic(
        60 * segments["speed"][..., d] * (1 - queued_share),
        vehicles * roads["per_lane_mile"][:, np.newaxis],
        entrances["queue"][:, d].copy(),
        roads["travel_time"][:, d].copy(),
    )
