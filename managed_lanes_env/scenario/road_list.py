"""Several roads in the place of one scenario. Each episode plays on one of them."""

import functools
import hashlib
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from managed_lanes_env.scenario.base import FORMAT_VERSION, BaseScenario
from managed_lanes_env.scenario.operator import Tolls
from managed_lanes_env.utils.arrays import Floats
from managed_lanes_env.utils.errors import InputError

MAX_ROADS, MAX_LIST_BYTES = 10_000, 200_000_000
LIST_KEY = "scenarios"  # of a file
_NAMED_ROADS = 3


class RoadList(BaseScenario):
    """Roads of one model. It answers for the environment that plays them all.

    So it has the most signs and the longest period of any road, the highest cap on tolls, and the
    sensors of the first road.
    """

    usual_observation: ClassVar[str] = "sensors"

    roads: tuple[BaseScenario, ...]

    @classmethod
    def of(cls, roads: Sequence[BaseScenario], name: str | None = None) -> Self:
        check_count(len(roads))
        for road in roads:
            if road.model != roads[0].model:
                raise InputError(
                    f"{roads[0].name!r} uses the model {roads[0].model!r}, and {road.name!r} uses "
                    f"{road.model!r}; the roads of a list must all use one model"
                )
        if name is None:
            name = ", ".join(road.name[:60] for road in roads[:_NAMED_ROADS])
            name += f" and {len(roads) - _NAMED_ROADS:,} more" * (len(roads) > _NAMED_ROADS)
        tolls = Tolls(max_dollars=max(road.tolls.max_dollars for road in roads))
        return cls.model_construct(name=name, tolls=tolls, roads=tuple(roads))

    def __hash__(self) -> int:
        return hash((self.name, len(self.roads)))

    def __eq__(self, other: object) -> bool:
        is_alike = isinstance(other, RoadList) and self.name == other.name
        return self is other or (is_alike and self.roads == getattr(other, "roads", None))

    def __repr__(self) -> str:
        return f"<list of {len(self.roads):,} roads: {self.name}>"

    __str__ = __repr__

    @property
    def model(self) -> str:  # type: ignore[override]
        return self.roads[0].model

    @property
    def vehicle_kinds(self) -> tuple[str, ...]:  # type: ignore[override]
        return self.roads[0].vehicle_kinds

    @functools.cached_property
    def signs(self) -> tuple[str, ...]:
        first, *others = {road.signs for road in self.roads}
        most = max(map(len, [first, *others]))
        return tuple(f"sign {i + 1}" for i in range(most)) if others else first

    @functools.cached_property
    def periods(self) -> tuple[range, ...]:
        """The `episode_minutes` of each road."""
        return tuple(road.episode_minutes for road in self.roads)

    @functools.cached_property
    def episode_minutes(self) -> range:
        return max(self.periods, key=len)

    @property
    def sensor_fields(self) -> tuple[str, ...]:
        return self.roads[0].sensor_fields

    def read_sensors(self, observation: Floats) -> dict[str, Floats]:
        return self._scales.read_sensors(observation)

    def peak_hours(self) -> NDArray[np.intp]:
        raise InputError(f"each of the roads {self.name} has its own peak hours; take one road")

    def replace(self, **changes: Any) -> Any:
        """Make the same changes to every road."""
        name = changes.pop("name", None)
        return RoadList.of([road.replace(**changes) for road in self.roads], name)

    def to_toml(self) -> str:
        if len(text := super().to_toml()) > MAX_LIST_BYTES:
            raise InputError(
                f"the list {self.name} needs over {MAX_LIST_BYTES:,} bytes; shorten it"
            )
        return text

    def fingerprint(self) -> str:
        return self._fingerprint

    @functools.cached_property
    def _fingerprint(self) -> str:
        return hashlib.sha256(str([it.fingerprint() for it in self.roads]).encode()).hexdigest()[
            :16
        ]

    @functools.cached_property
    def _scales(self) -> BaseScenario:
        return self.roads[0].replace(tolls=self.tolls.model_dump())

    def _content(self) -> dict[str, Any]:
        roads = [road._content() for road in self.roads]
        return {"format_version": FORMAT_VERSION, "name": self.name, LIST_KEY: roads}


def check_count(roads: int) -> None:
    if not 1 <= roads <= MAX_ROADS:
        raise InputError(f"scenario is a list of {roads:,} roads; it must have 1 to {MAX_ROADS:,}")


def joined(scenarios: Sequence[BaseScenario], name: str | None = None) -> RoadList:
    """One list of these roads, and of the roads of any lists among them."""
    first = scenarios[0]
    if len(scenarios) == 1 and isinstance(first, RoadList) and name in (None, first.name):
        return first
    return RoadList.of([road for each in scenarios for road in roads_of(each)], name)


def roads_of(scenario: BaseScenario) -> tuple[BaseScenario, ...]:
    return scenario.roads if isinstance(scenario, RoadList) else (scenario,)


def periods_of(scenario: BaseScenario) -> tuple[range, ...]:
    return scenario.periods if isinstance(scenario, RoadList) else (scenario.episode_minutes,)
