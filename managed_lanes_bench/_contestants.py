"""From what a user names as a policy to something that sets tolls, and the settings it needs."""

import contextlib
import dataclasses
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import managed_lanes_agents
import managed_lanes_baselines
from managed_lanes_agents import _catalog as agents
from managed_lanes_baselines import _catalog as baselines
from managed_lanes_bench import _own_policies
from managed_lanes_env import load_scenario
from managed_lanes_env._common import checks
from managed_lanes_env._common.importing import IMPORT_PATH
from managed_lanes_env._settings import refuse_unknown
from managed_lanes_env.seam import BaseScenario, ScenarioLike, Settings, settings_of

MYOPIC = "myopic"
_SHIPPED_AGENTS: dict[str, Any] = {"action": "normalized"}
_AGENT_SUFFIXES = (".safetensors", ".zip")


@dataclasses.dataclass(frozen=True)
class Contestant:
    name: str
    policy: Any
    settings: Settings


def settings_for(scenario: Any, env_arguments: dict[str, Any]) -> Settings:
    is_scenario = isinstance(scenario, str | os.PathLike | Mapping | BaseScenario)
    settings = Settings(load_scenario(scenario)) if is_scenario else settings_of(scenario)
    known = settings.arguments()
    refuse_unknown({name: value for name, value in env_arguments.items() if name not in known})
    return dataclasses.replace(settings, **env_arguments)


def default_policies(settings: Settings, tuned_for: ScenarioLike | None = None) -> list[str]:
    """The paper's policies and PPO, as far as they ship for these settings."""
    home = dataclasses.replace(settings, scenario=load_scenario(tuned_for or settings.scenario))
    has_agent = agents.is_available(dataclasses.replace(home, **_SHIPPED_AGENTS))
    return [*baselines.available(home), *(["ppo"] if has_agent else [])]


def line_up(
    policies: Any, settings: Settings, tuned_for: ScenarioLike | None = None
) -> list[Contestant]:
    """Myopic if the model has it, and then each policy of a list or a mapping, or the one given.

    The first is the reference.
    """
    if isinstance(policies, Mapping):
        named = [(str(name), policy) for name, policy in policies.items()]
    else:
        several = isinstance(policies, Sequence) and not isinstance(policies, str)
        named = [(name_of(policy), policy) for policy in (policies if several else [policies])]
    contestants = {}
    if MYOPIC in baselines.available(settings):
        contestants[MYOPIC] = contestant(MYOPIC, MYOPIC, settings)
    elif not named:
        raise ValueError(
            f"no policy ships for {settings.scenario.name!r}; name some, such as --policy fixed=2"
        )
    for name, policy in named:
        if name in contestants and isinstance(policy, str) and name == policy == MYOPIC:
            continue
        unique, copies = name, 1
        while unique in contestants:
            copies += 1
            unique = f"{name} ({copies})"
        contestants[unique] = contestant(unique, policy, settings, tuned_for)
    return list(contestants.values())


def name_of(policy: Any) -> str:
    if isinstance(policy, str | os.PathLike):
        return str(os.fspath(policy))
    if isinstance(policy, managed_lanes_baselines.Policy | managed_lanes_agents.Agent):
        return policy.name
    return str(getattr(policy, "__name__", type(policy).__name__))


def contestant(
    name: str, policy: Any, settings: Settings, tuned_for: ScenarioLike | None = None
) -> Contestant:
    if isinstance(policy, str | os.PathLike):
        return _from_text(name, str(os.fspath(policy)), settings, tuned_for)
    return Contestant(name, *_own_policies.prepared(name, policy, settings))


def _from_text(
    name: str, text: str, settings: Settings, tuned_for: ScenarioLike | None
) -> Contestant:
    """`text` is a name, `fixed=DOLLARS`, a path or `module:callable`, and perhaps `@MINUTES`."""
    asked: dict[str, Any] = {}
    if (match := re.fullmatch(r"(.+)@(\d+)", text)) and not Path(text).exists():
        text, asked = match[1], {"toll_interval": int(match[2])}
    path, suffix = Path(text), Path(text).suffix.lower()

    def adapted(own: Mapping[str, Any]) -> Settings:
        return dataclasses.replace(settings, **{**own, **asked})

    policy: Any
    if text.startswith("fixed="):
        settings = adapted({})
        policy = managed_lanes_baselines.load("fixed", settings, toll=_fixed_toll(text, settings))
    elif text == "ppo":
        settings = adapted(_SHIPPED_AGENTS)
        policy = managed_lanes_agents.load(text, settings, trained_for=tuned_for)
    elif suffix == ".py":
        raise ValueError(checks.refusal("policy", text, f"like {path.stem}:my_policy"))
    elif text in baselines.NAMES or (path.is_file() and suffix not in _AGENT_SUFFIXES):
        interval = baselines.own_interval(text)
        settings = adapted({"toll_interval": interval} if interval else {})
        policy = managed_lanes_baselines.load(text, settings, tuned_for=tuned_for)
    elif path.exists():
        settings = adapted(agents.own_settings(path))
        policy = managed_lanes_agents.load(path, settings)
    elif IMPORT_PATH.fullmatch(text):
        policy, settings = _own_policies.prepared(name, _own_policies.imported(text), adapted({}))
    else:
        names = ", ".join([*baselines.NAMES, "ppo"])
        raise ValueError(
            f"policy is {text!r}; it must be one of {names}, a file or run folder that exists, "
            "or module:callable"
        )
    return Contestant(name, policy, settings)


def _fixed_toll(text: str, settings: Settings) -> float:
    cap = settings.scenario.tolls.max_dollars
    with contextlib.suppress(ValueError):
        if 0 <= (toll := float(text.removeprefix("fixed=").removeprefix("$"))) <= cap:
            return toll
    raise ValueError(
        checks.refusal("policy", text, f"like fixed=4.50, from 0 to the cap of {cap:g}")
    )
