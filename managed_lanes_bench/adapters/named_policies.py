"""Our own policies, by name or from a file: scripted ones, schedules and agents from `train`."""

import contextlib
import dataclasses
from pathlib import Path
from typing import Any

import managed_lanes_agents
import managed_lanes_baselines
from managed_lanes_agents import registry as agents
from managed_lanes_baselines import registry as baselines
from managed_lanes_baselines.policies.planner import MPC, USUAL_BASE
from managed_lanes_bench.adapters.policy_adapter import loaded_for, owner_of
from managed_lanes_bench.adapters.policy_spec import UserChoices
from managed_lanes_bench.adapters.training_settings import warn_of_interval
from managed_lanes_bench.evaluation.rollouts import HowPlayed, PolicySetup
from managed_lanes_env import Corridor, ManagedLaneEnv
from managed_lanes_env.models.settings import toll_intervals_of
from managed_lanes_env.seam import Settings
from managed_lanes_env.utils import checks
from managed_lanes_env.utils.errors import InputError

SHIPPED_AGENTS: dict[str, Any] = {"action": "normalized"}


def own_view(settings: Settings) -> dict[str, Any]:
    """Policies that are made for one road read its own sensors, whatever other policies observe."""
    return {"observation": "sensors"} if settings.observation == "signs" else {}


def is_ours(policy: Any) -> bool:
    """Whether it is made for the environment with no wrappers."""
    if isinstance(policy, str):
        return not agents.is_zip(policy)
    return bool(loaded_for(policy)) and not hasattr(owner_of(policy), "get_env")


def is_schedule(policy: Any) -> bool:
    if not isinstance(policy, str) or policy in (*baselines.NAMES, *agents.NAMES):
        return False
    others = (".json", ".safetensors", ".zip", ".py")
    return Path(policy).is_file() and Path(policy).suffix.lower() not in others


def load_named(name: str, text: str, given: UserChoices) -> PolicySetup:
    """`text` is a policy's name, `fixed=DOLLARS`, `mpc=BASE` or a path."""
    path, suffix, how = Path(text), Path(text).suffix.lower(), HowPlayed()

    def adapted(recorded: dict[str, Any]) -> Settings:
        return dataclasses.replace(given.settings, **{**view, **recorded, **given.own})

    def for_scripted(source: str) -> Settings:
        interval = baselines.own_interval(source)
        fits = interval in toll_intervals_of(given.settings.scenario)
        return adapted({"toll_interval": interval} if fits else {})

    view = {} if given.settings.is_list else own_view(given.settings)
    settings, tuned_for = adapted({}), given.tuned_for
    policy: Any
    env = None
    if text.startswith("fixed="):
        policy = managed_lanes_baselines.load("fixed", settings, toll=_fixed_toll(text, settings))
    elif text == agents.SHIPPED:
        settings = adapted(SHIPPED_AGENTS)
        policy = managed_lanes_agents.load(text, settings, trained_for=tuned_for)
    elif text == agents.GENERAL:
        is_corridor = settings.scenario.model == Corridor.model  # if not, `load` says why not
        settings = adapted({"observation": "signs"} if is_corridor else {})
        policy = managed_lanes_agents.load(text, settings)
    elif text == MPC or (text.startswith(f"{MPC}=") and not path.exists()):
        base = text.partition("=")[2] or USUAL_BASE
        env = ManagedLaneEnv(**(settings := for_scripted(base)).arguments())
        policy = managed_lanes_baselines.load(MPC, env, tuned_for=tuned_for, base=base)
    elif suffix == ".py":
        raise InputError(checks.refusal("policy", text, f"like {path.stem}:my_policy"))
    elif is_schedule(text):
        how.weekday = given.weekday
        policy = managed_lanes_baselines.load(text, settings, day=given.weekday)
    elif text in baselines.NAMES or (path.is_file() and suffix == ".json"):
        settings = for_scripted(text)
        policy = managed_lanes_baselines.load(text, settings, tuned_for=tuned_for)
    elif path.exists():
        settings = adapted(recorded := agents.own_settings(path))
        warn_of_interval(name, recorded["toll_interval"], settings, how)
        policy = managed_lanes_agents.load(path, settings)
    else:
        names = ", ".join([*baselines.NAMES, *agents.NAMES])
        raise InputError(
            f"policy is {text!r}; it must be one of {names}, a file or run folder that exists, "
            "or module:callable"
        )
    return PolicySetup(name, policy, settings, env, how)


def _fixed_toll(text: str, settings: Settings) -> float:
    cap = (road := settings.scenario).tolls.max_dollars
    with contextlib.suppress(ValueError):
        if 0 <= (toll := float(text.removeprefix("fixed=").removeprefix("$"))) <= cap:
            return toll
    raise InputError(
        checks.refusal(
            "policy",
            text,
            f"like fixed=4.50, with a toll from 0 to the toll cap of {cap:g} on {road.name!r}",
        )
    )
