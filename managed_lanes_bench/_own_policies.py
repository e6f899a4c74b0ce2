"""Policies that users bring as code: importing them, and learning what they expect."""

import dataclasses
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from managed_lanes_env import ManagedLaneEnv
from managed_lanes_env._common import checks
from managed_lanes_env._common.importing import imported_module
from managed_lanes_env.seam import Settings

_FORMS = (
    "an object with predict(), a function of one observation, or one of `env` that makes either"
)


@dataclasses.dataclass(frozen=True)
class Function:
    """A function of one observation. It may keep state, so it plays one day after another."""

    act: Callable[[Any], Any]


def imported(text: str) -> Any:
    module, attributes = text.split(":")
    found = imported_module(module, f"policy {text!r}")
    for attribute in attributes.split("."):
        if not hasattr(found, attribute):
            raise ValueError(f"policy {text!r} cannot be imported: {found!r} has no {attribute!r}")
        found = getattr(found, attribute)
    return found


def prepared(name: str, policy: Any, settings: Settings) -> tuple[Any, Settings]:
    """Something with `predict` or a `Function`, and the settings in which it means what it says."""
    if callable(policy) and (inspect.isclass(policy) or not hasattr(policy, "predict")):
        if "env" in inspect.signature(policy).parameters and _takes(policy, env=None):
            policy = policy(env=ManagedLaneEnv(**settings.arguments()))
        elif _takes(policy) and (inspect.isclass(policy) or not _takes(policy, None)):
            policy = policy()
    if inspect.ismethod(policy) and policy.__name__ == "predict":
        policy = policy.__self__
    if not inspect.isclass(policy):
        if hasattr(policy, "predict"):
            return policy, _settings_for(name, policy, settings)
        if callable(policy) and _takes(policy, None):
            return Function(policy), settings
    raise ValueError(checks.refusal(f"policy {name!r}", policy, f"a name, a path, {_FORMS}"))


def _takes(function: Callable[..., Any], *arguments: Any, **keywords: Any) -> bool:
    try:
        inspect.signature(function).bind(*arguments, **keywords)
    except TypeError:
        return False
    return True


def _settings_for(name: str, policy: Any, settings: Settings) -> Settings:
    """An action means another toll in other settings, so a policy that knows its own keeps them."""
    own = getattr(policy, "_settings", None)
    if isinstance(own, Settings):
        kept = {key: getattr(own, key) for key in ("toll_interval", "action", "observation")}
        settings = dataclasses.replace(settings, **kept)
        if _scales(own) != _scales(settings):
            raise ValueError(
                f"policy {name!r} was loaded for {own.scenario.name!r}, whose toll cap, lanes, "
                f"segments or speeds differ from those of {settings.scenario.name!r}; "
                "load it for an environment with that scenario"
            )
        return settings
    for key, modes in (
        ("action", ("normalized", "dollars")),
        ("observation", ("sensors", "paper")),
    ):
        space = getattr(policy, f"{key}_space", None)
        if isinstance(space, Box):
            options = [dataclasses.replace(settings, **{key: mode}) for mode in modes]  # type: ignore[arg-type]
            fitting = [each for each in options if _alike(space, each, key)]
            if not fitting:
                ours = getattr(settings, f"{key}_space")()
                raise ValueError(f"policy {name!r} has the {key} space {space}; it must be {ours}")
            settings = fitting[0]
    return settings


def _alike(space: Any, settings: Settings, key: str) -> bool:
    if key == "action":
        return bool(space == settings.action_space())
    return bool(space.shape == settings.observation_space().shape)


def _scales(settings: Settings) -> tuple[Any, ...]:
    """All that observations and actions are scaled by."""
    scenario = settings.scenario
    probe = np.full(len(settings.observation_fields), 0.5)
    readings = [np.ravel(each).tolist() for each in settings.read_observation(probe).values()]
    return scenario.tolls.max_dollars, scenario.episode_minutes, readings
