"""Choosing the environment that a policy plays in.

What the user states comes first, and then what the policy records. Anything else is assumed, and
the results say so.
"""

import dataclasses
from typing import Any

import gymnasium as gym
import numpy as np

from managed_lanes_baselines.policies.planner import Planner
from managed_lanes_bench.adapters import sb3_checks
from managed_lanes_bench.adapters.policy_adapter import (
    as_policy,
    is_factory,
    loaded_for,
    needs_single_env,
    owner_of,
)
from managed_lanes_bench.adapters.policy_spec import UserChoices
from managed_lanes_bench.adapters.sb3_loading import RunFiles, open_policy, with_sb3_wrappers
from managed_lanes_bench.adapters.training_settings import (
    recorded_settings,
    training_env,
    warn_of_interval,
)
from managed_lanes_bench.adapters.user_env import UnplayableError, leave_out, refuse_unplayable
from managed_lanes_bench.evaluation.rollouts import INTERFACE, HowPlayed, PolicySetup
from managed_lanes_env import ManagedLaneEnv
from managed_lanes_env.envs import wrappers
from managed_lanes_env.envs.base import PRICES
from managed_lanes_env.envs.playing import days_per_batch
from managed_lanes_env.models.settings import all_settings_of
from managed_lanes_env.seam import Settings, settings_of
from managed_lanes_env.utils import checks, faults
from managed_lanes_env.utils.errors import InputError
from managed_lanes_env.utils.files import users_path

_MOST_ENVS = 250


def choose_environment(name: str, policy: Any, given: UserChoices) -> PolicySetup:
    """`policy` is an object, or the path of an SB3 .zip."""
    (policy, files), how = open_policy(policy), HowPlayed()
    refuse_double_wrapping(given)
    if wrappers.is_pettingzoo(_if_wrapped(given.env)):
        raise InputError(f"policy {name!r} has PettingZoo's wrappers, so it needs a PerSignPolicy")
    if is_factory(policy):
        policy, given = _made(name, policy, given, how)
    policy = as_policy(name, policy)
    owner, own_env, offered = owner_of(policy), training_env(policy), _if_wrapped(given.env)
    trained = recorded_settings(policy)
    recorded = given.among(name, trained) if trained else files.settings
    if recorded and loaded_for(policy):
        given = dataclasses.replace(given, settings=_as_loaded(name, recorded, given))
        if not hasattr(owner, "get_env"):  # scripted, or an agent of ours
            settings, env = given.settings, None
            if isinstance(owner, Planner):  # it plans for the reward of its own environment
                prices = {key: getattr(settings_of(owner.env), key) for key in PRICES}
                settings, env = dataclasses.replace(settings, **prices), owner.env
            return PolicySetup(name, policy, settings, env, how)
        recorded = given.settings
    if own_env is not None and any(offered is layer for layer in wrappers.layers(own_env)):
        offered = None  # the model's own environment holds it, and perhaps more

    settings, env = given.settings, offered
    if offered is None or sb3_checks.misfit(policy, *wrappers.spaces_of(offered)):
        if recorded is not None:
            settings = _as_recorded(recorded, given)
        elif not given.wrapper:
            settings = sb3_checks.fitting_settings(name, policy, given, how)
        env = _if_wrapped(own_env)
        if given.wrapper or given.vec_normalize or (own_env is None and offered is None):
            env = _built(name, settings, given, files, how)

    sb3_checks.refuse_misfit(name, policy, settings, env, offered)
    setup = PolicySetup(name, policy, settings, env, how)
    _warn_of_other_wrappers(setup, own_env, offered, given, files)
    if recorded is None:
        _note_assumptions(setup, given)
    else:
        warn_of_interval(name, recorded.toll_interval, settings, how)
        if settings.is_list and not recorded.is_list and not _same_scales(recorded, settings):
            how.warn(
                f"policy {name!r} was made for {recorded.scenario.name!r} alone, but on a list the "
                "highest cap scales its actions, and the first road its observations; to keep its "
                "own scales, score it on that road alone"
            )
    env = _if_playable(setup)
    sb3_checks.check_statistics(name, owner, env, own_env, given, files, how)
    if env is None and needs_single_env(policy) and _is_unwrapped(given.env, settings):
        env = given.env  # the policy may read it, as it would in a plain loop
    return dataclasses.replace(setup, env=env)


def _made(name: str, factory: Any, given: UserChoices, how: HowPlayed) -> tuple[Any, UserChoices]:
    """What a factory makes plays in the environment that the factory was given."""
    if _names(given.env):
        how.warn(
            f"policy {name!r} is made for an environment with no wrappers, and plays without them. "
            f"To use {_names(given.env)}, call the policy's function yourself with your "
            "environment, and pass what it returns"
        )
    env = _built(name, given.settings, given, RunFiles(), how)
    env = ManagedLaneEnv(**given.settings.arguments()) if env is None else env
    shared = frozenset(["env"] if given.shared - {"env"} else [])
    given = dataclasses.replace(given, env=env, wrapper=None, vec_normalize=None, shared=shared)
    return factory(env=env), given


def _if_playable(setup: PolicySetup) -> Any:
    if setup.env is None:
        return None
    try:
        refuse_unplayable(setup.name, setup.env, setup.settings)
    except UnplayableError as fault:
        leave_out(setup.env, setup.settings, fault, setup.how)
        return None
    setup.how.wrappers = wrappers.changing_wrappers(setup.env)
    singles = [layer for layer in wrappers.layers(setup.env) if isinstance(layer, gym.Env)]
    if len(all_settings_of(setup.env)) > 1 and (
        names := max(map(_names, singles), key=len, default="")
    ):
        setup.how.warn(
            f"policy {setup.name!r} plays through the {names} of several environments that differ, "
            "which is right only if these wrappers do the same in each; otherwise pass one "
            "environment with PolicySpec(policy, env=...)"
        )
    return setup.env


def _note_assumptions(setup: PolicySetup, given: UserChoices) -> None:
    has_spaces = all(hasattr(setup.policy, f"{key}_space") for key in ("observation", "action"))
    keeps_spaces = setup.env is None or (given.env is None and not given.wrapper)
    unknown = ("toll_interval",) if has_spaces and keeps_spaces else INTERFACE
    setup.how.assumed += [key for key in ("scenario", *unknown) if key not in given.stated]
    if given.env is None and not given.wrapper:
        setup.how.assumed.append("wrappers")
    sb3_checks.warn_of_assumptions(setup.name, owner_of(setup.policy), setup.settings, setup.how)


def _names(env: Any) -> str:
    return "" if env is None else " and ".join(wrappers.changing_wrappers(env))


def _if_wrapped(env: Any) -> Any:
    return env if _names(env) else None


def _is_unwrapped(env: Any, settings: Settings) -> bool:
    return isinstance(env, gym.Env) and not _names(env) and settings_of(env) == settings


def _as_recorded(recorded: Settings, given: UserChoices) -> Settings:
    """The call's observation and action may be meant for another policy, so the record's hold."""
    unstated = [key for key in ("toll_interval", *PRICES) if key not in given.stated]
    kept = {key: getattr(recorded, key) for key in ("observation", "action", *unstated)}
    return dataclasses.replace(given.settings, **{**kept, **given.own})


def _as_loaded(name: str, loaded: Settings, given: UserChoices) -> Settings:
    """A policy from `load` works in the units of the settings that it was loaded for."""
    kept = {key: getattr(loaded, key) for key in INTERFACE}
    settings = dataclasses.replace(given.settings, **kept)
    for key, value in given.own.items():
        if value != kept[key]:
            raise InputError(
                f"policy {name!r} was loaded for {key}={kept[key]!r}; load it for an environment "
                f"with {key}={value!r}"
            )
    if _scales(loaded) != _scales(settings):
        raise InputError(
            f"policy {name!r} was loaded for {loaded.scenario.name!r}, whose toll cap, lanes, "
            f"segments or speeds differ from those of {settings.scenario.name!r}; "
            "load it for an environment with that scenario"
        )
    return settings


def _same_scales(alone: Settings, listed: Settings) -> bool:
    if alone.observation == "signs":
        return True
    is_first = alone.scenario.fingerprint() == listed.roads[0].fingerprint()
    return is_first and alone.highest_toll == listed.highest_toll


def _scales(settings: Settings) -> tuple[Any, ...]:
    """All that observations and actions are scaled by."""
    probe = np.full(settings.observation_shape, 0.5)
    readings = [np.ravel(each).tolist() for each in settings.read_observation(probe).values()]
    is_general = settings.is_list and settings.observation == "signs"
    return settings.highest_toll, is_general or settings.scenario.episode_minutes, readings


def refuse_double_wrapping(given: UserChoices) -> None:
    if _names(given.env) and (given.wrapper or given.vec_normalize):
        raise InputError(
            f"the environment already has {_names(given.env)}; pass either this environment, or a "
            "scenario with wrapper and vec_normalize"
        )


def wrapped(env: Any, wrapper: Any) -> Any:
    try:
        result = wrapper(env)
    except Exception as error:
        faults.mark_as_users(error)
        raise
    if result is None or not any(layer is env for layer in wrappers.layers(result)):
        allowed = "the environment that it was given, wrapped"
        raise InputError(checks.refusal("what the wrapper returned", result, allowed))
    return result


def _built(
    name: str, settings: Settings, given: UserChoices, files: RunFiles, how: HowPlayed
) -> Any:
    """The wrappers that the user names, and those that were saved with the model, or None."""
    if files.wrappers and not given.wrapper:
        raise InputError(
            f"policy {name!r} was trained under {files.wrappers}; pass a function that adds these "
            "wrappers with --wrapper or wrapper="
        )
    env = wrapped(ManagedLaneEnv(**settings.arguments()), given.wrapper) if given.wrapper else None
    statistics = users_path(given.vec_normalize) if given.vec_normalize else files.statistics
    if not (statistics or files.frame_stack):
        return env
    how.vec_normalize = str(statistics) if statistics else None
    count = min(_MOST_ENVS, days_per_batch(settings))
    return with_sb3_wrappers(env, settings, count, statistics, files.frame_stack)


def _warn_of_other_wrappers(
    setup: PolicySetup, own_env: Any, offered: Any, given: UserChoices, files: RunFiles
) -> None:
    """Where it plays through other wrappers than it was given, or was trained under."""
    name, env, settings = setup.name, setup.env, setup.settings
    if offered is not None and env is not offered:
        setup.how.warn(
            f"policy {name!r} does not fit the spaces that {_names(offered)} gives, so it plays "
            f"through {_names(env) or 'no wrappers'}"
        )
    elif own_env is not None and _names(own_env) != _names(env):
        setup.how.warn(
            f"policy {name!r} was trained under {_names(own_env) or 'no wrappers'}, and plays "
            f"through {_names(env) or 'none'}"
        )
    elif own_env is None and ("wrapper" if offered is None else "env") in given.shared:
        names = [it for it in wrappers.changing_wrappers(env) if it != "VecNormalize"]
        spaces = settings.observation_space(), settings.action_space()
        if names and not (files.wrappers or sb3_checks.misfit(setup.policy, *spaces)):
            warn_of_shared_wrappers(name, names, setup.how)


def warn_of_shared_wrappers(name: str, names: list[str], how: HowPlayed) -> None:
    how.assumed.append("wrappers")
    how.warn(
        f"policy {name!r} plays through {' and '.join(names)}, like the other policies, but shows "
        "no sign of needing these wrappers; "
        f"{sb3_checks.how_to_state('wrapper', 'module:function')}"
    )
