"""Finding an agent's weights: among those in the wheel, or at a path that the user names."""

import functools
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from managed_lanes_agents.weights import RANGE, Description, Weights
from managed_lanes_env import load_scenario
from managed_lanes_env.scenario.loading import NAME_BY_ID
from managed_lanes_env.seam import BaseScenario, ScenarioLike, Settings
from managed_lanes_env.utils import checks, supervision
from managed_lanes_env.utils.errors import InputError
from managed_lanes_env.utils.files import PathLike, users_path
from managed_lanes_env.utils.warning import warn

SHIPPED, GENERAL = "ppo", "general-ppo"
NAMES = (SHIPPED, GENERAL)
AGENT_FILE = "agent.safetensors"
_SHIPPED_FOLDER = Path(__file__).parent / "trained"
_MATCHED = ("toll_interval", "observation", "delay_price", "slow_minute_price")


def is_available(settings: Settings) -> bool:
    """Whether `load("ppo", settings)` has an agent to give."""
    try:
        find(SHIPPED, settings)
    except InputError:
        return False
    return True


def shipped_delay_prices(scenario: ScenarioLike) -> list[float]:
    """The prices of delay at which this scenario's shipped agents were trained, 0 included."""
    return sorted({each.description.delay_price for each in shipped_for(load_scenario(scenario))})


def own_settings(path: PathLike) -> dict[str, Any]:
    """The arguments that an environment needs to suit the agent at `path`. A .zip names none."""
    if is_zip(path):
        return {}
    return _read(path).description.model_dump(include={"toll_interval", "observation", "action"})


def description_of(path: PathLike) -> Description:
    return _read(path).description


def is_zip(source: object) -> bool:
    return isinstance(source, str | os.PathLike) and Path(source).suffix.lower() == ".zip"


def find(source: PathLike, settings: Settings, trained_for: ScenarioLike | None = None) -> Weights:
    """The weights that `source` stands for, if they suit an environment with these settings."""
    if source == SHIPPED:
        scenario = settings.scenario if trained_for is None else load_scenario(trained_for)
        weights = _choose_shipped(scenario, settings)
    else:
        refuse_trained_for(trained_for)
        weights = _read(source)
    if reason := _mismatch(weights, settings):
        raise InputError(f"the agent {source} does not suit this environment: {reason}")
    if source in NAMES:
        supervision.note_use(supervision.SHIPPED)
    if weights.description.first_road not in (None, settings.roads[0].fingerprint()):
        warn(
            f"the agent {source} was trained on the list {weights.description.scenario!r}, whose "
            "sensors have the scales of its first road; put that road first in your list, or the "
            "agent will misread the sensors"
        )
    return weights


def find_for_all(
    source: PathLike, every: Sequence[Settings], trained_for: ScenarioLike | None
) -> Weights:
    """The one agent that suits each of the different environments inside a vector environment."""
    weights, *others = (find(source, settings, trained_for) for settings in every)
    if any(other.description != weights.description for other in others):
        raise InputError(
            "the environments inside this one differ, and another agent ships for each; load it "
            "for each of them separately, or name one scenario's agent with trained_for="
        )
    return weights


def find_start(source: str, settings: Settings) -> Weights:
    """The weights to fine-tune: a built-in scenario's agent for revenue, or those at a path."""
    if source == GENERAL:
        return find(source, settings)
    if source in NAME_BY_ID.values():
        return find(SHIPPED, Settings(settings.scenario, observation=settings.observation), source)
    if source == SHIPPED or is_zip(source) or not users_path(source).exists():
        allowed = f"{GENERAL}, a built-in scenario's name, a run folder or a .safetensors file"
        raise InputError(f"start_from is {source!r}; it must be {allowed}")
    return find(source, settings)


def observation_of_start(source: str) -> str | None:
    """That of the agent to fine-tune, if it has only one."""
    is_one_agent = source == GENERAL or (not is_zip(source) and users_path(source).exists())
    return _read(source).description.observation if is_one_agent else None


def refuse_trained_for(trained_for: ScenarioLike | None) -> None:
    if trained_for is not None:
        raise InputError(
            f'trained_for chooses among the built-in "{SHIPPED}" agents; leave it out when you '
            "load a file"
        )


@functools.cache
def shipped() -> tuple[Weights, ...]:
    return tuple(map(Weights.read, sorted(_SHIPPED_FOLDER.glob("*.safetensors"))))


def shipped_for(scenario: BaseScenario) -> list[Weights]:
    fingerprint = scenario.fingerprint()
    return [each for each in shipped() if each.description.fingerprint == fingerprint]


def _choose_shipped(scenario: BaseScenario, settings: Settings) -> Weights:
    candidates = shipped_for(scenario)
    if not candidates:
        names = sorted(
            {each.description.scenario for each in shipped() if RANGE not in each.tensors}
        )
        changed = " as changed here" if scenario.name in names else ""
        general = f". {GENERAL} runs on any corridor" * (scenario.model == "corridor")
        raise InputError(
            f"there is no trained agent for the scenario {scenario.name!r}{changed}. Train one "
            "with `managed-lanes train --scenario ...`. To use another scenario's agent, name that "
            f'scenario with --tuned-for or load("{SHIPPED}", env, trained_for=...). These '
            f"scenarios have agents: {', '.join(names)}{general}"
        )
    asked = {name: getattr(settings, name) for name in _MATCHED}
    offers = [{name: getattr(each.description, name) for name in _MATCHED} for each in candidates]
    if asked in offers:
        return candidates[offers.index(asked)]

    def unusual(arguments: dict[str, Any]) -> dict[str, Any]:
        return {k: v for k, v in arguments.items() if v != getattr(Settings, k)}

    def words(arguments: dict[str, Any]) -> str:
        return " and ".join(f"{k}={v!r}" for k, v in unusual(arguments).items()) or "the defaults"

    flags = "".join(f" --{k.replace('_', '-')} {v}" for k, v in unusual(asked).items())
    raise InputError(
        f"there is no trained agent for {scenario.name!r} with {words(asked)}. There is one "
        f"with {', and one with '.join(sorted(map(words, offers)))}. Train one with "
        f"`managed-lanes train --scenario {candidates[0].description.scenario}{flags}`"
    )


def _read(source: PathLike) -> Weights:
    """A weights file, a seed's folder, or the seed of a run that did best on validation days."""
    allowed = f'"{SHIPPED}", "{GENERAL}", or the path of a run folder, an agent file or an SB3 .zip'
    if not isinstance(source, str | os.PathLike):
        raise TypeError(checks.refusal("agent", source, allowed))
    path = _SHIPPED_FOLDER / f"{GENERAL}.safetensors" if source == GENERAL else users_path(source)
    if os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises on an overlong name)
        return Weights.read(path)
    if not os.path.isdir(path):  # noqa: PTH112
        raise InputError(f"agent is {os.fspath(source)!r}; it must be {allowed}")
    files = [*path.glob(AGENT_FILE), *sorted(path.glob(f"seed-*/{AGENT_FILE}"))]
    if not files:
        raise InputError(
            f"{path} holds no {AGENT_FILE}: it is not a run folder, or has no checkpoint yet"
        )
    return max(map(Weights.read, files), key=lambda each: each.description.validation_reward)


def _lack_of_rows(settings: Settings) -> str | None:
    """Why the signs' rows cannot be had from this environment's observations, if they cannot."""
    if settings.scenario.model != "corridor":
        return f"it is for corridors, and {settings.scenario.name!r} is not one"
    if settings.observation == "signs" or (
        settings.observation == "sensors" and not settings.is_list
    ):
        return None
    return f'it needs observation="signs", and the environment has {settings.observation!r}'


def _mismatch(weights: Weights, settings: Settings) -> str | None:
    trained, road = weights.description, settings.scenario
    if trained.observation == "signs":
        return _lack_of_rows(settings)
    if (signs := len(weights.tensors["log_std"])) != len(road.signs):
        return (
            f"it sets {signs} toll sign{'s' * (signs > 1)}, as on {trained.scenario!r}, but "
            f"{road.name!r} has {len(road.signs)}. Take the agent of a road with as many signs, or "
            "train one for this road with managed-lanes train"
        )
    for name in ("observation", "action"):
        own, given = getattr(trained, name), getattr(settings, name)
        if own != given:
            return f"it was trained with {name}={own!r}, and the environment has {name}={given!r}"
    fields = list(settings.observation_fields)
    if trained.observation_fields != fields:
        odd = min(set(trained.observation_fields) ^ set(fields), default="their order")
        return (
            f"it observes {len(trained.observation_fields)} fields, and the environment has "
            f"{len(fields)} (they differ in {odd})"
        )
    cap = settings.highest_toll
    if trained.max_toll != cap:
        return (
            f"it was trained with tolls up to ${trained.max_toll:g}, and the environment has tolls "
            f"up to ${cap:g}"
        )
    return None
