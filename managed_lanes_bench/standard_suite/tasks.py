"""The tasks and the protocol. A change to either needs a new `VERSION`."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Literal, NamedTuple

from pydantic import Field

from managed_lanes_env import load_scenario
from managed_lanes_env.models.corridor.scenario.generated_sets import PREFIX, RANDOM_ID
from managed_lanes_env.scenario.fields import Section, Whole
from managed_lanes_env.scenario.loading import NAME_BY_ID
from managed_lanes_env.seam import BaseScenario
from managed_lanes_env.utils import checks
from managed_lanes_env.utils.errors import InputError

VERSION = 1
BUDGET_DAYS, TEST_DAYS, SEEDS = 10_000, 1000, 5
QUICK_SEEDS, _QUICK_DIVISOR = 2, 10
CURVE_DAYS = 100
ONE_ROAD, UNSEEN_ROADS, SHIFTED_DEMAND = GROUPS = ("one road", "unseen roads", "shifted demand")

_EASTBOUND = "ManagedLanes-EB-v0"
# In this folder, `managed-lanes tune time-of-use joint-lap --scenario eastbound-demand-95.toml`
# makes a road's Joint LAP.
_SHIFTED_FOLDER = Path(__file__).with_name("shifted")
_DIVISOR_ON_A_SET = 4  # each of its 20 roads plays a quarter of the days


class Task(NamedTuple):
    """A policy is trained on the environment `training`, and scored on `roads`."""

    id: str
    group: str
    training: str

    def roads(self, split: str) -> BaseScenario:
        """One road, or a set of them."""
        sources = {
            ONE_ROAD: self.id,
            UNSEEN_ROADS: f"{PREFIX}-{split}",
            SHIFTED_DEMAND: str(_SHIFTED_FOLDER / f"{self.id}.toml"),
        }
        scenario: BaseScenario = load_scenario(sources[self.group])
        return scenario

    def days_on_each_road(self, days: int) -> int:
        return max(days // _DIVISOR_ON_A_SET, 1) if self.group == UNSEEN_ROADS else days

    @property
    def reference(self) -> str:
        """The name or the file of the Joint LAP that is tuned for its roads."""
        is_shifted = self.group == SHIFTED_DEMAND
        return str(_SHIFTED_FOLDER / f"{self.id}-joint-lap.json") if is_shifted else "joint-lap"


_ONE_ROAD_IDS = (
    _EASTBOUND,
    "ManagedLanes-WB-v0",
    "ManagedLanes-EB-Incidents-v0",
    "ManagedLanes-Corridor-SR91-v1",
    "ManagedLanes-Corridor-LBJ-v0",
    "ManagedLanes-Corridor-Metro-v1",
    "ManagedLanes-Corridor-I210-v0",
)
TASKS = {
    task.id: task
    for task in (
        *(Task(each, ONE_ROAD, each) for each in _ONE_ROAD_IDS),
        Task(RANDOM_ID, UNSEEN_ROADS, RANDOM_ID),
        Task("eastbound-demand-95", SHIFTED_DEMAND, _EASTBOUND),
        Task("eastbound-demand-105", SHIFTED_DEMAND, _EASTBOUND),
    )
}


class Protocol(Section):
    """What two results must share if they are to be compared."""

    version: Literal[1]
    quick: bool
    split: Literal["test", "validation"]
    budget_days: Annotated[Whole, Field(ge=1)]
    scored_days: Annotated[Whole, Field(ge=1)]

    def __str__(self) -> str:
        return (
            f"{self.budget_days:,} days of training for each task and seed, and "
            f"{self.scored_days:,} {self.split} days"
        )


def protocol_for(quick: bool, split: str | None) -> Protocol:
    """A quick run is for trying things, so it keeps off the test days unless it is told."""
    checks.one_of("quick", quick, (False, True))
    checks.one_of("split", split, (None, "test", "validation"))
    divisor = _QUICK_DIVISOR if quick else 1
    return Protocol.model_validate(
        {
            "version": VERSION,
            "quick": quick,
            "split": split or ("validation" if quick else "test"),
            "budget_days": BUDGET_DAYS // divisor,
            "scored_days": TEST_DAYS // divisor,
        }
    )


def task_ids(names: str | Iterable[str] | None) -> tuple[str, ...]:
    """The tasks that these ids or scenarios' names mean, in the suite's order. None means all."""
    if names is None:
        return tuple(TASKS)
    id_by_name = {name: each for each, name in NAME_BY_ID.items() if each in TASKS}
    asked = [id_by_name.get(it, it) for it in ([names] if isinstance(names, str) else names)]
    for each in asked or [""]:
        if each not in TASKS:
            raise InputError(f"task is {each!r}; it must be one of {', '.join(TASKS)}")
    return tuple(each for each in TASKS if each in asked)
