"""From what a user names as a policy to something that sets tolls, and the settings it needs."""

import dataclasses
import importlib
import inspect
import os
import re
import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import managed_lanes_agents
import managed_lanes_baselines
from managed_lanes_agents import _catalog as agents
from managed_lanes_baselines import _catalog as baselines
from managed_lanes_env import ManagedLaneEnv, _checks
from managed_lanes_env._settings import Settings

REFERENCE = "myopic"
_AGENT_SUFFIXES = (".safetensors", ".zip")
_IMPORT_PATH = re.compile(r"[^\W\d][\w.]*:[^\W\d][\w.]*")


@dataclasses.dataclass(frozen=True)
class Contestant:
    name: str
    policy: Any
    settings: Settings


def default_policies(settings: Settings) -> list[str]:
    """Every shipped policy that was made for these settings."""
    return [
        *baselines.available(settings),
        *(["ppo"] if agents.is_available(settings) else []),
    ]


def line_up(policies: Any, settings: Settings) -> list[Contestant]:
    """Myopic, and then each policy of a list or a mapping, or the one given."""
    if isinstance(policies, Mapping):
        named = [(str(name), policy) for name, policy in policies.items()]
    else:
        several = isinstance(policies, Sequence) and not isinstance(policies, str)
        named = [(name_of(policy), policy) for policy in (policies if several else [policies])]
    contestants = {REFERENCE: contestant(REFERENCE, REFERENCE, settings)}
    for name, policy in named:
        if name == REFERENCE and isinstance(policy, str) and policy == REFERENCE:
            continue
        unique, copies = name, 1
        while unique in contestants:
            copies += 1
            unique = f"{name} ({copies})"
        contestants[unique] = contestant(unique, policy, settings)
    return list(contestants.values())


def name_of(policy: Any) -> str:
    if isinstance(policy, str | os.PathLike):
        return str(os.fspath(policy))
    return str(getattr(policy, "__name__", type(policy).__name__))


def contestant(name: str, policy: Any, settings: Settings) -> Contestant:
    if isinstance(policy, str | os.PathLike):
        return _from_text(name, str(os.fspath(policy)), settings)
    return Contestant(name, _from_object(name, policy, settings), settings)


def _from_text(name: str, text: str, settings: Settings) -> Contestant:
    """`text` is a name, `fixed=DOLLARS`, a path or `module:callable`, and perhaps `@MINUTES`."""
    asked: dict[str, Any] = {}
    if (match := re.fullmatch(r"(.+)@(\d+)", text)) and not Path(text).exists():
        text, asked = match[1], {"toll_interval": int(match[2])}
    path = Path(text)

    def adapted(own: Mapping[str, Any]) -> Settings:
        return dataclasses.replace(settings, **{**own, **asked})

    if text == "fixed" or text.startswith("fixed="):
        try:
            toll = float(text.removeprefix("fixed=").removeprefix("$"))
        except ValueError:
            raise ValueError(_checks.refusal("policy", text, "like fixed=4.50")) from None
        settings = adapted({})
        policy: Any = managed_lanes_baselines.load("fixed", settings, toll=toll)
    elif text == "ppo":
        settings = adapted({})
        policy = managed_lanes_agents.load(text, settings)
    elif text in baselines.NAMES or (path.is_file() and path.suffix.lower() not in _AGENT_SUFFIXES):
        interval = baselines.own_interval(text)
        settings = adapted({"toll_interval": interval} if interval else {})
        policy = managed_lanes_baselines.load(text, settings)
    elif path.exists():
        settings = adapted(agents.own_settings(path))
        policy = managed_lanes_agents.load(path, settings)
    elif _IMPORT_PATH.fullmatch(text):
        settings = adapted({})
        policy = _from_object(name, _imported(text), settings)
    else:
        names = ", ".join([*baselines.NAMES, "ppo"])
        raise ValueError(
            f"policy is {text!r}; it must be one of {names}, a file or run folder that exists, "
            "or module:callable"
        )
    return Contestant(name, policy, settings)


def _imported(text: str) -> Any:
    module, attributes = text.split(":")
    # A console script does not search the working folder, where the user's module usually is.
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    try:
        found: Any = importlib.import_module(module)
    except (ModuleNotFoundError, SyntaxError) as error:
        raise ValueError(f"policy {text!r} cannot be imported: {error}") from None
    for attribute in attributes.split("."):
        if not hasattr(found, attribute):
            raise ValueError(f"policy {text!r} cannot be imported: there is no {attribute!r}")
        found = getattr(found, attribute)
    return found


def _from_object(name: str, policy: Any, settings: Settings) -> Any:
    if callable(policy) and (inspect.isclass(policy) or not hasattr(policy, "predict")):
        if "env" in inspect.signature(policy).parameters:
            policy = policy(env=ManagedLaneEnv(**settings.arguments()))
        elif inspect.isclass(policy):
            policy = policy()
    if hasattr(policy, "predict"):
        return policy
    if callable(policy):
        return _OneAtATime(policy)
    allowed = "a name, a path, an object with predict(), or a function of an observation"
    raise ValueError(_checks.refusal(f"policy {name!r}", policy, allowed))


@dataclasses.dataclass(frozen=True)
class _OneAtATime:
    function: Callable[[Any], Any]

    def predict(self, observations: Any) -> list[Any]:
        return [np.squeeze(self.function(observation)) for observation in observations]
