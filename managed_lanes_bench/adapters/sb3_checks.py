"""Checks of a policy's environment against its spaces, and against what SB3 saved with it."""

import contextlib
import dataclasses
import itertools
from typing import Any

import gymnasium as gym

from managed_lanes_agents import sb3_traces
from managed_lanes_bench.adapters.policy_adapter import owner_of
from managed_lanes_bench.adapters.policy_spec import UserChoices
from managed_lanes_bench.adapters.sb3_loading import RunFiles
from managed_lanes_bench.evaluation.rollouts import HowPlayed
from managed_lanes_env import load_scenario
from managed_lanes_env.envs import wrappers
from managed_lanes_env.models.interface import OBSERVATIONS
from managed_lanes_env.models.settings import toll_intervals_of
from managed_lanes_env.scenario.loading import NAME_BY_ID
from managed_lanes_env.seam import Settings
from managed_lanes_env.utils.errors import InputError


def how_to_state(key: str, value: str) -> str:
    return (
        f"set this for each policy separately, with --policy POLICY,{key}={value} or "
        f"PolicySpec(policy, {key}=...)"
    )


def misfit(policy: Any, *spaces: gym.Space[Any]) -> str | None:
    """How the policy's observation space or action space differs from these, if one does."""
    # SB3 copies its environment's bounds, so other bounds tell of a wrapper.
    is_sb3s = hasattr(policy, "_last_obs") or hasattr(policy, "obs_to_tensor")
    for key, space in zip(("observation", "action"), spaces, strict=True):
        own = getattr(policy, f"{key}_space", None)
        by_shape = key == "observation" and not is_sb3s and isinstance(own, gym.spaces.Box)
        if isinstance(own, gym.Space) and (own.shape != space.shape if by_shape else own != space):
            return " ".join(f"has the {key} space {own}, but the environment has {space}".split())
    return None


def refuse_misfit(name: str, policy: Any, settings: Settings, env: Any, offered: Any) -> None:
    """`offered` is a wrapped environment that the user gave, which the message speaks of first."""
    spaces = _spaces(settings) if env is None else wrappers.spaces_of(env)
    if not (fault := misfit(policy, *spaces)):
        return
    fault = (offered is not None and misfit(policy, *wrappers.spaces_of(offered))) or fault
    scenarios = (Settings(load_scenario(each), 1) for each in NAME_BY_ID.values())
    fitting = [it.scenario.name for it in scenarios if _with_spaces_of(policy, it)]
    remedy = "name its scenario with --scenario, and any wrappers with --wrapper"
    if fitting and settings.scenario.name not in fitting:
        remedy = f"it fits {' and '.join(fitting)}, so name its scenario with --scenario"
    if len(getattr(getattr(policy, "observation_space", None), "shape", None) or ()) == 2:
        remedy += "; if it was trained on a list of roads, name that list with --tuned-for"
    shape = getattr(getattr(policy, "action_space", None), "shape", None)
    if shape == (1,) and len(settings.scenario.signs) > 1:
        remedy += "; if it plays one sign at a time, use each_sign=POLICY or PerSignPolicy(policy)"
    raise InputError(f"policy {name!r} {fault} on {settings.scenario.name!r}; {remedy}")


def fitting_settings(name: str, policy: Any, given: UserChoices, how: HowPlayed) -> Settings:
    """The observation and action that have the policy's spaces, and its episodes' toll interval."""
    settings = _with_spaces_of(policy, given.settings) or given.settings
    settings = dataclasses.replace(settings, **given.own)
    steps = sb3_traces.episode_steps(owner_of(policy))
    if steps and steps != settings.steps_a_day and not misfit(policy, *_spaces(settings)):
        interval = len(settings.scenario.episode_minutes) / steps
        if "toll_interval" not in given.stated and interval in toll_intervals_of(settings.scenario):
            settings = dataclasses.replace(settings, toll_interval=int(interval))
        how.warn(
            f"policy {name!r} was trained on episodes of {steps} steps, and plays with "
            f"toll_interval={settings.toll_interval}, which gives {settings.steps_a_day}"
        )
    return settings


def warn_of_assumptions(name: str, sb3_model: Any, settings: Settings, how: HowPlayed) -> None:
    if not hasattr(sb3_model, "_last_obs"):  # a function may be written for the defaults
        return
    if "scenario" in how.assumed:
        how.warn(
            f"policy {name!r} does not record its scenario, and plays on "
            f"{settings.scenario.name!r}; name the scenario with --scenario or scenario="
        )
    if "toll_interval" in how.assumed and not sb3_traces.episode_steps(sb3_model):
        how.warn(
            f"policy {name!r} does not record its toll interval, and plays with "
            f"toll_interval={settings.toll_interval}; {how_to_state('toll_interval', 'MINUTES')}"
        )


def check_statistics(
    name: str,
    sb3_model: Any,
    env: Any,
    own_env: Any,
    given: UserChoices,
    files: RunFiles,
    how: HowPlayed,
) -> None:
    """Compare the `VecNormalize` that it plays through, if any, with that of its training."""
    used, own = (_vec_normalize(each) for each in (env, own_env))
    has_traces = getattr(sb3_model, "_last_obs", None) is not None  # `load(path, env)` drops them
    needs_one = bool(own or files.statistics) or sb3_traces.may_need_vec_normalize(sb3_model)
    advice = "name its file with --vec-normalize or vec_normalize="
    if used is None and own is None and needs_one:
        if env is None and own_env is None and sb3_traces.saw_rescaled_observations(sb3_model):
            raise InputError(
                f"policy {name!r} was trained on rescaled observations, as under VecNormalize; "
                f"{advice}, or name its wrappers with --wrapper"
            )
        how.warn(
            f"policy {name!r} seems to have been trained under VecNormalize. Unless only rewards "
            f"were normalized, {advice}"
        )
    if used is None or used is own or not used.norm_obs:
        return
    remedy = how_to_state("vec_normalize", "FILE")
    is_shared = ("vec_normalize" if given.vec_normalize else "env") in given.shared
    is_shared = is_shared and bool(given.vec_normalize or _vec_normalize(given.env))
    if has_traces and not needs_one:
        fault = (
            f"policy {name!r} shows no sign of training under VecNormalize, but is given "
            "VecNormalize statistics"
        )
        if is_shared:
            raise InputError(f"{fault} that it shares with the other policies; {remedy}")
        how.warn(fault)
    elif is_shared:
        how.assumed.append("vec_normalize")
        how.warn(
            f"policy {name!r} shares its VecNormalize statistics with other policies, which is "
            f"right only if they come from one training run; {remedy}"
        )
    if files.is_from_mid_run:
        how.notes.append(
            f"policy {name!r} was saved during training, but VecNormalize statistics are usually "
            "saved at the end of a run. With those statistics, it may earn more or less than it "
            "did when it was saved"
        )


def _vec_normalize(env: Any) -> Any:
    return next((it for it in wrappers.layers(env) if wrappers.is_a(it, "VecNormalize")), None)


def _spaces(settings: Settings) -> tuple[gym.Space[Any], gym.Space[Any]]:
    return settings.observation_space(), settings.action_space()


def _with_spaces_of(policy: Any, settings: Settings) -> Settings | None:
    observations = (settings.observation, *OBSERVATIONS)
    for seen, action in itertools.product(observations, (settings.action, "normalized", "dollars")):
        with contextlib.suppress(InputError):  # not every road or list has every observation
            option = dataclasses.replace(settings, observation=seen, action=action)
            if not misfit(policy, *_spaces(option)):
                return option
    return None
