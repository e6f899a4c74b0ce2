"""The rules of one training: its budget, its roads, and its days.

They are kept by the simulators, so they hold under any wrapper, and in any copy of an environment.
"""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from managed_lanes_bench.evaluation.rollouts import INTERFACE
from managed_lanes_env.models.common.reset_options import Script
from managed_lanes_env.scenario.road_list import periods_of
from managed_lanes_env.seam import BaseScenario, Floats, Settings, Simulator
from managed_lanes_env.utils.arrays import Observation
from managed_lanes_env.utils.errors import InputError
from managed_lanes_env.utils.supervision import Supervisor

_APPEND = os.O_WRONLY | os.O_APPEND | getattr(os, "O_BINARY", 0)
_MADE, _PLAYED, _USED = "made", "played", "used"


class BudgetSpentError(InputError):
    """A step would pass the suite's budget. A learner may catch this, and return its policy."""


class Uses(Supervisor):
    """Notes what a learner or its policy uses of ours."""

    def __init__(self) -> None:
        self.used: set[str] = set()

    def on_use(self, what: str) -> None:
        self.used.add(what)


class Budget(Supervisor):
    """Its state is in a folder, so that its copies in all processes of one machine share it.

    Each simulated minute appends a byte to one file, which needs no lock. On a list of roads, a day
    has the mean length of theirs.
    """

    def __init__(self, folder: Path, scenario: BaseScenario, days: int, seed: int) -> None:
        self.days, self._folder = days, folder
        self._name, self._fingerprint = scenario.name, scenario.fingerprint()
        self._minutes: int = round(days * np.mean([len(each) for each in periods_of(scenario)]))
        self._counter = str(folder / "minutes")
        Path(self._counter).touch()
        # Each day's key is changed by this number, so that no seed gives a reserved day. It also
        # keeps two runs from sharing days, as they would if they seeded with `seed + i`.
        self.key_mask = np.random.SeedSequence(seed, spawn_key=[1]).generate_state(1, np.uint64)

    @property
    def minutes_spent(self) -> int:
        return Path(self._counter).stat().st_size

    @property
    def minutes_left(self) -> int:
        return max(self._minutes - self.minutes_spent, 0)

    @property
    def days_left(self) -> float:
        return self.days * self.minutes_left / self._minutes

    @property
    def has_refused(self) -> bool:
        """Whether it has refused a step, in any process."""
        return self.minutes_spent > self._minutes

    def spend(self, minutes: int) -> None:
        try:
            counter = os.open(self._counter, _APPEND)
        except FileNotFoundError:
            raise InputError(
                "this environment belongs to a training that has ended, or that runs on another "
                "machine, so its days cannot be counted; call make_env in each call of train"
            ) from None
        try:
            os.write(counter, bytes(minutes))
            spent = os.lseek(counter, 0, os.SEEK_CUR)
        finally:
            os.close(counter)
        if spent > self._minutes:
            raise self.refusal()

    def refusal(self) -> BudgetSpentError:
        return BudgetSpentError(
            f"the budget of {self.days:,} simulated days is spent; stop within "
            "make_env.steps_left(toll_interval) steps, or catch BudgetSpentError and return your "
            "policy"
        )

    def check_road(self, settings: Settings) -> None:
        if settings.scenario.fingerprint() != self._fingerprint or settings.vehicles != "expected":
            raise InputError(
                f"this task trains on {self._name!r} with expected vehicles, but the learner plays "
                f"another scenario ({settings.scenario.name!r}, with {settings.vehicles} "
                "vehicles); get every environment from make_env"
            )

    def on_simulator(self, simulator: Simulator) -> None:
        self.note_interface(_MADE, simulator.settings)
        meter = _Meter(self, simulator)
        vars(simulator).update(begin=meter.begin, step=meter.step, read_options=meter.read_options)

    def on_use(self, what: str) -> None:
        (self._folder / f"{_USED} {what}").touch()

    @property
    def used(self) -> set[str]:
        return {what for (what,) in self._noted(_USED)}

    def note_interface(self, kind: str, settings: Settings) -> None:
        values = (str(getattr(settings, key)) for key in INTERFACE)
        (self._folder / " ".join([kind, *values])).touch()

    def interfaces(self) -> dict[str, set[Any]]:
        """The values of each setting in the environments that played, or else that were made."""
        rows = [(int(first), *rest) for first, *rest in self._noted(_PLAYED) or self._noted(_MADE)]
        return {key: {row[index] for row in rows} for index, key in enumerate(INTERFACE)}

    def _noted(self, kind: str) -> list[list[str]]:
        return [path.name.split()[1:] for path in self._folder.glob(f"{kind} *")]


class _Meter:
    """Stands in for some methods of one simulator. It is copied and pickled with that simulator."""

    def __init__(self, budget: Budget, simulator: Simulator) -> None:
        self._budget, self._simulator, self._has_played = budget, simulator, False

    def begin(self, which: NDArray[np.intp], keys: NDArray[np.uint64], *arrays: Any) -> None:
        simulator = self._simulator
        type(simulator).begin(simulator, which, keys ^ self._budget.key_mask, *arrays)

    def step(self, actions: Floats, observations: Observation, results: Floats) -> bool:
        simulator, settings = self._simulator, self._simulator.settings
        self._budget.spend(simulator.size * settings.toll_interval)
        if not self._has_played:
            self._budget.check_road(settings)
            self._budget.note_interface(_PLAYED, settings)
            self._has_played = True
        return type(simulator).step(simulator, actions, observations, results)

    def read_options(self, options: Mapping[str, Any], num_envs: int | None) -> Any:
        for name in Script._fields:
            if options.get(name) is not None:
                raise InputError(
                    f"the suite draws each day's demand and incidents; leave out the option {name}"
                )
        return type(self._simulator).read_options(self._simulator, options, num_envs)
