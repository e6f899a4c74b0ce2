"""What one frame shows, in the road's units."""

import dataclasses

from managed_lanes_env._common.arrays import Floats
from managed_lanes_env._scenario.base import BaseScenario, Sketch
from managed_lanes_env._simulator import Snapshot

FREE, MANAGED = 0, 1
ROAD_NAMES = ("Free lanes", "Managed lanes")


def sketch_of(scenario: BaseScenario) -> Sketch:
    if (sketch := scenario.sketch) is None:
        raise ValueError(f"{scenario.name!r} cannot be drawn: its model gives no sketch of a road")
    return sketch


@dataclasses.dataclass(frozen=True, eq=False)
class Scene:
    """A moment of a day."""

    scenario: BaseScenario
    caption: str
    now: Snapshot
    # The day so far, in equal steps
    tolls: Floats
    time_savings: Floats
    revenues: Floats

    @property
    def sketch(self) -> Sketch:
        return sketch_of(self.scenario)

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
