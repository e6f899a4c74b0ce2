"""What a policy records of its training: the scenario, the settings and the environment."""

import contextlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from managed_lanes_agents import registry as agents
from managed_lanes_agents.training.run import SCENARIO_FILE
from managed_lanes_baselines import registry as baselines
from managed_lanes_baselines.tuned_files import read_tuned
from managed_lanes_bench.adapters.policy_adapter import loaded_for, owner_of
from managed_lanes_bench.adapters.sb3_loading import find_run_files
from managed_lanes_bench.evaluation.rollouts import HowPlayed
from managed_lanes_env import load_scenario
from managed_lanes_env.envs import wrappers
from managed_lanes_env.models.corridor.scenario.generated_sets import PREFIX
from managed_lanes_env.models.settings import all_settings_of
from managed_lanes_env.scenario.loading import NAME_BY_ID
from managed_lanes_env.seam import BaseScenario, Settings
from managed_lanes_env.utils.warning import warn


class TrainingScenario(NamedTuple):
    """A file may name a scenario that cannot be found, and then `scenario` is None."""

    name: str
    fingerprint: str
    scenario: BaseScenario | None
    vehicles: str | None = None
    suits_any_road: bool = False


def training_env(policy: Any) -> Any:
    """The environment of ours that an SB3 model still holds, if it can still answer."""
    get_env = getattr(owner_of(policy), "get_env", None)
    if not callable(get_env) or (env := get_env()) is None:
        return None
    remotes = list(filter(wrappers.is_remote, wrappers.layers(env)))
    reason = "environments ran in processes that are closed"
    if not any(each.closed for each in remotes):
        reason = "environment is not a managed-lanes environment or a wrapper of one"
        with contextlib.suppress(TypeError, AttributeError):
            if all(map(wrappers.can_tell_settings, remotes)):
                all_settings_of(env)
                return env
    warn(
        f"the {type(owner_of(policy)).__name__} model's {reason}. So the scenario, settings and "
        "wrappers that it was trained with are unknown. Only those that you give are used"
    )
    return None


def recorded_settings(policy: Any) -> list[Settings]:
    """There are several if it was made in a vector environment whose environments differ."""
    if isinstance(policy, str):
        found = find_run_files(Path(policy)).settings if agents.is_zip(policy) else None
        return [found] if found else []
    if own := loaded_for(policy):
        return list(own)
    env = None if isinstance(policy, type) else training_env(policy)
    return [] if env is None else all_settings_of(env)


def scenarios_of(every: Sequence[Settings]) -> list[TrainingScenario]:
    return [
        TrainingScenario(it.scenario.name, it.scenario.fingerprint(), it.scenario, it.vehicles)
        for it in every
    ]


def training_scenarios(policy: Any) -> list[TrainingScenario]:
    """`policy` is a policy, or its name or path."""
    if own := recorded_settings(policy):
        return scenarios_of(own)
    if not isinstance(policy, str) or policy in (*baselines.NAMES, *agents.NAMES):
        return []
    path = Path(policy)
    if path.is_dir() or (path.is_file() and path.suffix.lower() == ".safetensors"):
        agent = agents.description_of(path)
        found = _found(path, agent.scenario, agent.fingerprint)
        return [
            found._replace(vehicles=agent.vehicles, suits_any_road=agent.observation == "signs")
        ]
    if path.is_file() and path.suffix.lower() == ".json":
        tuned = read_tuned(path)
        return [_found(path, tuned.scenario, tuned.fingerprint)]
    return []


def warn_of_interval(name: str, trained: int, settings: Settings, how: HowPlayed) -> None:
    if trained != settings.toll_interval:
        how.warn(
            f"policy {name!r} was trained with toll_interval={trained}, and plays with "
            f"{settings.toll_interval}"
        )


def _found(path: Path, name: str, fingerprint: str) -> TrainingScenario:
    """Look among the registered scenarios, and in the run folder that `path` is or lies in."""
    if name == f"{PREFIX}-train-large":  # slow to make, and any generated set stands for the id
        return TrainingScenario(name, fingerprint, load_scenario(f"{PREFIX}-validation"))
    files = [folder / SCENARIO_FILE for folder in (path, *path.resolve().parents[:2])]
    names = [name] if name in NAME_BY_ID.values() else []
    sources: list[Any] = [*names, *filter(Path.is_file, files), *NAME_BY_ID.values()]
    matches = (it for it in map(load_scenario, sources) if it.fingerprint() == fingerprint)
    return TrainingScenario(name, fingerprint, next(matches, None))
