"""Tuned parameters, their files, and the ones that ship with the package."""

import functools
import json
import re
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from managed_lanes_baselines.catalog import catalog_for
from managed_lanes_baselines.tuning.task import REVENUE_ALONE, Prices, Trial
from managed_lanes_env.models.interface import TOLL_INTERVALS
from managed_lanes_env.scenario.base import PAPER
from managed_lanes_env.scenario.fields import Number, Section, Whole, checked
from managed_lanes_env.scenario.loading import name_in_commands
from managed_lanes_env.seam import BaseScenario
from managed_lanes_env.utils import checks, files, shell
from managed_lanes_env.utils.errors import InputError

SHIPPED_FOLDER = Path(__file__).with_name("tuned")
_KIND, _FORMAT_VERSION = "policy", 1
_MAX_FILE_BYTES = 5_000_000


class Tuned(Section):
    """A policy's tuned parameters, and how they were found. `load` accepts it, or its file.

    Attributes:
        policy: The policy's name.
        model: The traffic model of the scenario.
        scenario: The name of the scenario that it was tuned for.
        fingerprint: That scenario's fingerprint. `load` refuses a scenario with another.
        delay_price: The dollars that the search counted for each vehicle-hour of delay.
        slow_minute_price: The dollars that it counted for each slow minute.
        command: The command that repeats the search.
        seed: The seed of the search.
        shared_parameters: The parameters that were given, and not searched.
        trials: The result of each method. For each toll interval, one is marked as `chosen`.
    """

    policy: str
    model: str = PAPER
    scenario: str
    fingerprint: str
    delay_price: Annotated[Number, Field(ge=0)] = 0.0
    slow_minute_price: Annotated[Number, Field(ge=0)] = 0.0
    command: str
    seed: Whole
    shared_parameters: dict[str, Any] = {}  # noqa: RUF012 (pydantic copies it)
    trials: Annotated[tuple[Trial, ...], Field(min_length=1)]

    @model_validator(mode="after")
    def _is_usable(self) -> Self:
        catalog = catalog_for(self.model)
        checks.one_of("policy", self.policy, catalog.tuners)
        chosen = [trial.toll_interval for trial in self.trials if trial.chosen]
        if not chosen or len(set(chosen)) < len(chosen):
            raise InputError("trials must have one chosen trial for each toll interval")
        for index, trial in enumerate(self.trials):
            checks.one_of("toll_interval", trial.toll_interval, (None, *TOLL_INTERVALS))
            catalog.policies[self.policy].checked(self._parameters_of(trial), f"trials[{index}]")
        return self

    def save(self, path: files.PathLike) -> None:
        """Write a file that `load` and `benchmark` accept.

        Args:
            path: The file to write. Its name must end in .json for them to recognise it.

        Raises:
            InputError: If the file cannot be written there.
        """
        files.write_text(path, tuned_text(self))

    def _parameters_of(self, trial: Trial) -> dict[str, Any]:
        return self.shared_parameters | trial.parameters

    def _intervals(self) -> list[int]:
        """The toll intervals that it serves."""
        return [each for each in TOLL_INTERVALS if self._chosen(each)]

    def _chosen(self, toll_interval: int) -> Trial | None:
        serving = (t for t in self.trials if t.toll_interval in (None, toll_interval))
        return next((trial for trial in serving if trial.chosen), None)

    def _nearest_parameters(self, toll_interval: int) -> dict[str, Any]:
        nearest = min(self._intervals(), key=lambda each: abs(each - toll_interval))
        return chosen_parameters(self, nearest)


def tuned_text(tuned: Tuned) -> str:
    # Keys that say nothing are left out, so that earlier releases open the file if they can.
    unsaid: dict[str, Any] = {"model": True} if tuned.model == PAPER else {}
    if not any(Prices.of(tuned)):
        unsaid |= dict.fromkeys(Prices._fields, True)
        unsaid["trials"] = {"__all__": {"validation_reward"}}
    content = tuned.model_dump(exclude=unsaid)
    for trial in content["trials"]:
        if trial["stopping"] is None:
            del trial["stopping"]
    return one_line_lists(files.json_text(_KIND, _FORMAT_VERSION, content))


def chosen_parameters(tuned: Tuned, toll_interval: int) -> dict[str, Any]:
    trial = tuned._chosen(toll_interval)
    if trial is None:
        raise InputError(
            f"this {tuned.policy} was tuned for toll_interval "
            f"{', '.join(map(str, tuned._intervals()))}, not {toll_interval}; run managed-lanes "
            f"tune {tuned.policy} with --toll-interval {toll_interval}"
        )
    return tuned._parameters_of(trial)


def one_line_lists(json_text: str) -> str:
    """Indented JSON in which each list of numbers has a single line."""
    return re.sub(r"\[\n[-+.,e\d\s]+\]", lambda found: json.dumps(json.loads(found[0])), json_text)


def read_tuned(path: files.PathLike) -> Tuned:
    content = files.read_json(path, _KIND, _FORMAT_VERSION, _MAX_FILE_BYTES)
    del content["format"], content["format_version"]
    return checked(Tuned, content, path)


@functools.lru_cache(maxsize=256)  # a generated road is made again to check its name
def _folder_name(scenario: BaseScenario) -> str:
    return name_in_commands(scenario) or "none"


def shipped_path(name: str, scenario: BaseScenario) -> Path | None:
    """The file that ships under this name for the scenario, whatever the scenario is called."""
    path = SHIPPED_FOLDER / _folder_name(scenario) / f"{name}.json"
    return path if path.is_file() else None


@functools.cache
def shipped(name: str, scenario: BaseScenario, prices: Prices = REVENUE_ALONE) -> Tuned | None:
    path = shipped_path(name + prices.suffix(), scenario)
    return read_tuned(path) if path else None


def shipped_prices(name: str, scenario: BaseScenario) -> list[Prices]:
    """Those for which the policy ships tuned as well, besides revenue alone."""
    path = shipped_path(name, scenario)
    others = sorted(path.parent.glob(f"{name}-*.json")) if path else []
    return [Prices.of(read_tuned(each)) for each in others]


def scenario_argument(scenario: BaseScenario) -> str:
    """How a command names the scenario. A file's folder is left out: it is of no use elsewhere."""
    return name_in_commands(scenario) or shell.quote(f"{scenario.name}.toml")
