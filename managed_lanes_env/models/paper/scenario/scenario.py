"""The scenario of the paper's model, as a whole."""

import math
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import model_validator

from managed_lanes_env.models.paper import sensors
from managed_lanes_env.models.paper.scenario.choice import Choice, expand_model
from managed_lanes_env.models.paper.scenario.road import Road, SpeedCurve, check_closure_fits
from managed_lanes_env.scenario.base import PAPER, BaseScenario, Sketch
from managed_lanes_env.scenario.demand import Demand, overload
from managed_lanes_env.scenario.incidents import Incidents
from managed_lanes_env.scenario.operator import Detectors
from managed_lanes_env.utils.arrays import Floats
from managed_lanes_env.utils.errors import InputError
from managed_lanes_env.utils.scaling import unsquash


class Scenario(BaseScenario):
    """A road for the paper's model, with its demand, its drivers and its limits on tolls.

    Get one from `load_scenario`, and make a changed copy with `replace`. Each attribute is a
    section of the scenario file. The manual's page on scenarios lists their keys.

    Attributes:
        demand: How many vehicles arrive in each hour.
        choice: How drivers weigh the toll against the time saving.
        road: The numbers of lanes and segments.
        speed: How speed falls as density rises.
        incidents: Random lane closures. There are none by default.
        detectors: Noise and delay in the observation. There is none by default.

    Examples:
        >>> from managed_lanes_env import load_scenario
        >>> scenario = load_scenario("sr91-eastbound")
        >>> narrow = scenario.replace(road={"free_lanes": 4})
        >>> scenario.road.free_lanes, narrow.road.free_lanes
        (5, 4)
    """

    model: ClassVar[str] = PAPER
    vehicle_kinds: ClassVar[tuple[str, ...]] = ("expected", "sampled")

    demand: Demand
    choice: Choice
    road: Road = Road()
    speed: SpeedCurve = SpeedCurve()
    incidents: Incidents = Incidents()
    detectors: Detectors = Detectors()

    @model_validator(mode="after")
    def _sections_agree(self) -> Self:
        shortest = self.speed.free_flow_mph / 60
        if self.segment_miles < shortest:
            raise InputError(
                f"road.segment_miles is {self.segment_miles:g}; it must be at least one minute's "
                f"travel at speed.free_flow_mph, {math.ceil(shortest * 1e4) / 1e4:g}"
            )
        if self.incidents.rate_per_day:
            segment = max(self.incidents.segment or (1,))
            check_closure_fits(self.road, segment, max(self.incidents.lanes_lost), "incidents")
        return self

    @property
    def segment_miles(self) -> float:
        """The length of one segment."""
        return self.road.segment_miles or self.speed.free_flow_mph / 60

    @property
    def length_miles(self) -> float:
        """The length of the road."""
        return self.road.segments * self.segment_miles

    @property
    def sensor_fields(self) -> tuple[str, ...]:
        segments = range(1, self.road.segments + 1)
        densities = (f"{road}_density_{s}" for road in ("free", "managed") for s in segments)
        return (*sensors.FIELDS[sensors.PAPER_FIELDS :], *densities)

    def read_sensors(self, observation: Floats) -> dict[str, Floats]:
        road, field = self.road, np.moveaxis(observation, -1, 0)
        capacity = (road.free_lanes + road.managed_lanes) * self.speed.lane_capacity()
        queues = sensors.HALF_QUEUE_PER_LANE * unsquash(field[sensors.QUEUES :][:2])
        densities = self.speed.jam_density * observation[..., sensors.DENSITIES :]
        return {
            "toll": self.tolls.from_normalized(field[sensors.TOLL]),
            "arrivals_per_hour": capacity * unsquash(field[sensors.ARRIVALS]),
            "arrivals_surprise": sensors.HALF_SURPRISE * unsquash(field[sensors.SURPRISE]),
            "free_queue": road.free_lanes * queues[0],
            "managed_queue": road.managed_lanes * queues[1],
            "free_density": densities[..., : road.segments],
            "managed_density": densities[..., road.segments :],
        }

    @property
    def days_differ(self) -> bool:
        chance = self.incidents.rate_per_day or self.detectors.relative_noise
        return bool(chance or self.demand.autoregressive)

    def peak_hours(self) -> NDArray[np.intp]:
        return self.demand.peak_hours()

    @property
    def sketch(self) -> Sketch:
        lanes = self.road.free_lanes, self.road.managed_lanes
        return Sketch(lanes, self.length_miles, self.speed.free_flow_mph, self.speed.jam_density)

    def _doubts(self) -> list[str]:
        capacity = (self.road.free_lanes + self.road.managed_lanes) * self.speed.lane_capacity()
        return overload(self.demand.hourly_mean(), capacity, "on the road")

    @classmethod
    def _expanded(cls, content: dict[str, Any], folder: Path) -> dict[str, Any]:
        return {key: expand_model(it) if key == "choice" else it for key, it in content.items()}


def paper_scenario(scenario: BaseScenario, what: str = "this") -> Scenario:
    """`scenario`, unless it is another model's."""
    if not isinstance(scenario, Scenario):
        raise InputError(
            f"{what} is for the paper's model, but {scenario.name!r} has model={scenario.model!r}"
        )
    return scenario
