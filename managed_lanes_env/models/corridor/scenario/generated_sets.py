"""The sets of generated roads, and their names."""

import functools
import re
from typing import Any, ClassVar

from managed_lanes_env.models.corridor.scenario.generator import generated_corridor
from managed_lanes_env.scenario.base import FORMAT_VERSION, BaseScenario
from managed_lanes_env.scenario.road_list import LIST_KEY, RoadList
from managed_lanes_env.utils import checks
from managed_lanes_env.utils.errors import InputError

RANDOM_ID = "ManagedLanes-Corridor-Random-v0"
PREFIX = "corridor-random"
SIZES = {"train": 1024, "train-large": 8192, "validation": 20, "test": 20}
_NAME = re.compile(rf"{PREFIX}-({'|'.join(SIZES)})(?:-(\d{{1,9}}))?")


class GeneratedSet(RoadList):
    """One of the sets. Its name stands for it in files and pickles."""

    usual_observation: ClassVar[str] = "signs"

    def __reduce__(self) -> tuple[Any, ...]:
        return find, (self.name,)

    def __deepcopy__(self, memo: Any = None) -> Any:
        return self

    def _content(self) -> dict[str, Any]:
        return {"format_version": FORMAT_VERSION, "name": self.name, LIST_KEY: [self.name]}


@functools.cache
def generated_set(split: str) -> GeneratedSet:
    name = f"{PREFIX}-{split}"
    return GeneratedSet.of([generated_corridor(f"{name}-{i}") for i in range(SIZES[split])], name)


def find(name: str) -> BaseScenario | None:
    """The set or the road that has this name, such as "corridor-random-test-3"."""
    if name == RANDOM_ID:
        return generated_set("train")
    if not (parts := _NAME.fullmatch(name)):
        return None
    split, number = parts.groups()
    if number is None:
        return generated_set(split)
    if int(number) >= SIZES[split]:
        raise InputError(f"there is no {name}; the {split} roads are 0 to {SIZES[split] - 1}")
    return generated_corridor(f"{PREFIX}-{split}-{int(number)}")


def with_roads(scenario: Any, roads: str | None) -> Any:
    """The scenario that an environment's arguments `scenario` and `roads` mean together."""
    if roads is None:
        return scenario
    checks.one_of("roads", roads, SIZES)
    name = scenario.name if isinstance(scenario, GeneratedSet) else scenario
    if not isinstance(name, str) or name not in (RANDOM_ID, *(f"{PREFIX}-{it}" for it in SIZES)):
        raise InputError(
            f"roads chooses among the generated roads of {RANDOM_ID}; leave it out, or give your "
            "own roads as scenario=[...]"
        )
    return generated_set(roads)
