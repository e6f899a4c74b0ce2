"""What is wrapped around an environment, by Gymnasium, Stable-Baselines3 or PettingZoo."""

import re
from collections.abc import Iterator
from typing import Any

import gymnasium as gym
from gymnasium.vector import SyncVectorEnv, VectorWrapper

from managed_lanes_env.envs.base import BaseEnv
from managed_lanes_env.models.settings import Settings, all_settings_of
from managed_lanes_env.models.simulator import Simulator
from managed_lanes_env.utils.warning import warn

_LIBRARIES = (
    *("gymnasium.", "stable_baselines3.", "minari."),
    *("managed_lanes_env.", "managed_lanes_agents."),
)
RECORDERS = (
    *("RecordVideo", "HumanRendering", "RenderCollection", "VecVideoRecorder"),
    "DataCollector",
)
# Those libraries' classes whose `reset` and `step` pass observations and actions on as they are.
_PASSIVE = {
    *("Wrapper", "OrderEnforcing", "PassiveEnvChecker", "Autoreset"),
    *("RewardWrapper", "VectorRewardWrapper", "NormalizeReward", "RecordEpisodeStatistics"),
    *("VectorWrapper", "DictInfoToList", "SyncVectorEnv", "AsyncVectorEnv"),
    *("VecEnv", "VecEnvWrapper", "DummyVecEnv", "SubprocVecEnv"),
    *("Monitor", "VecMonitor", "VecCheckNan"),
    *("ManagedLaneEnv", "ManagedLaneVectorEnv", "ManagedLaneVecEnv", "ManagedLaneParallelEnv"),
    *RECORDERS,
}
_STEP_LIMITS = {"TimeLimit", "max_episode_steps"}
_METHODS = ("reset", "step", "step_async", "step_wait")


def is_a(layer: Any, *names: str) -> bool:
    """`isinstance` by the name of the class, whose library need not be installed."""
    return any(kind.__name__ in names for kind in type(layer).__mro__)


def is_pettingzoo(layer: Any) -> bool:
    return is_a(layer, "ParallelEnv", "AECEnv") or "possible_agents" in getattr(
        layer, "__dict__", ()
    )


def is_sb3(layer: Any) -> bool:
    return hasattr(type(layer), "env_method")


def is_road(layer: Any) -> bool:
    return isinstance(layer, BaseEnv)


def simulator_of(road: BaseEnv) -> Simulator:
    return road._simulator


def renew_simulator(road: BaseEnv, settings: Settings) -> Simulator:
    """Give the environment these settings and a new simulator, and leave the old one as it is."""
    mode = None if road.render_mode == "human" else road.render_mode
    road._set_up(settings, mode, road._simulator.size)
    return road._simulator


def is_remote(layer: Any) -> bool:
    """Whether its environments live in other processes."""
    return "processes" in vars(layer) and not _inside(layer)


def layers(env: Any) -> Iterator[Any]:
    """`env` and all within it in this process, outermost first, in the order of their days."""
    yield env
    for inner in _inside(env):
        yield from layers(inner)


def spaces_of(env: Any) -> tuple[gym.Space[Any], gym.Space[Any]]:
    """The observation space and the action space of one day."""
    if isinstance(env, gym.vector.VectorEnv):
        return env.single_observation_space, env.single_action_space
    return env.observation_space, env.action_space


def changing_wrappers(env: Any) -> list[str]:
    """The name of each layer that may change observations, actions or the steps of a day."""
    return list(dict.fromkeys(name for layer in layers(env) for name in _changes(layer)))


def surely_changes(env: Any) -> bool:
    """Whether a layer is of a kind that the libraries have for changing observations or actions."""
    names, harmless = changing_wrappers(env), {"Env", "VectorEnv", *_PASSIVE, *_STEP_LIMITS}
    kinds = [it for it in (*map(type, layers(env)), *_descendants(gym.Env)) if it.__name__ in names]
    authors = (c for kind in kinds for c in kind.__mro__ if vars(c).keys() & _METHODS)
    return any(c.__module__.startswith(_LIBRARIES) and c.__name__ not in harmless for c in authors)


def warn_of_wrappers(what: str, env: Any) -> None:
    """Warn that `what`, which is made for the bare environment, is asked to suit a wrapped one."""
    harmless = {"ClipAction", *_STEP_LIMITS}
    if names := [name for name in changing_wrappers(env) if name not in harmless]:
        warn(
            f"{what} uses the observations and actions of the unwrapped environment, but "
            f"{' and '.join(names)} may change them; play it on an environment without these "
            "wrappers"
        )


def _inside(layer: Any) -> list[Any]:
    if isinstance(layer, gym.Wrapper | VectorWrapper):
        return [layer.env]
    if is_a(layer, "ManagedLaneVecEnv"):
        return list(layer.get_attr("unwrapped", 0))
    if isinstance(layer, SyncVectorEnv) or is_sb3(layer):
        own = vars(layer)
        return list(own.get("envs") or ([own["venv"]] if "venv" in own else []))
    if is_pettingzoo(layer):
        return [vars(layer)[key] for key in ("env", "aec_env", "_road") if key in vars(layer)][:1]
    return []


def _changes(layer: Any) -> list[str]:
    own, name = vars(layer), type(layer).__name__
    if is_remote(layer):
        return _remote_changes(layer)
    if type(layer) is gym.wrappers.TimeLimit:
        settings = getattr(layer.unwrapped, "_settings", None)
        outlasts = settings and own["_max_episode_steps"] >= settings.steps_a_day
        return [] if outlasts else [name]
    if name == "VecNormalize" and not layer.norm_obs:
        return []
    if not is_passive(type(layer)):
        return [name]
    limit = own.get("_step_limit")
    return ["max_episode_steps"] if limit and limit < layer._settings.steps_a_day else []


def is_passive(kind: type) -> bool:
    """Whether this class is known to pass observations and actions on as they are."""
    authors = (next((c for c in kind.__mro__ if each in vars(c)), None) for each in _METHODS)
    return all(c.__module__.startswith(_LIBRARIES) and c.__name__ in _PASSIVE for c in authors if c)


def _remote_changes(layer: Any) -> list[str]:
    names = _remote_names(layer)
    kinds = list(_descendants(gym.Env))
    if "TimeLimit" in names:
        steps = max(each.steps_a_day for each in all_settings_of(layer))
        if min(layer.get_attr("_max_episode_steps")) >= steps:
            del names["TimeLimit"]
    verdicts = {name: {is_passive(k) for k in kinds if k.__name__ == name} for name in names}
    return [name for name in names if verdicts[name] != {True}]


def _remote_names(layer: Any) -> dict[str, None]:
    """The classes around environments in other processes, from the text that Gymnasium gives them.

    Nothing else tells them safely. A worker can only be asked for an attribute or a method, and it
    dies of an answer that it cannot pickle, such as a wrapper or a `spec` that holds a lambda.
    """
    names: list[str] = []
    for text in layer.env_method("__str__") if is_sb3(layer) else layer.call("__str__"):
        nested = re.fullmatch(r"((?:<\w+)+)(?: instance|<[^<>]+>)>+", text)
        names += nested[1].split("<")[1:] if nested else ["a wrapper with its own __str__"]
    return dict.fromkeys(names)


def can_tell_settings(remote: Any) -> bool:
    """Whether its workers hold our environments. One of SB3's dies if it is asked in vain."""
    return not is_sb3(remote) or bool(remote.has_attr("_settings"))


def _descendants(kind: type) -> Iterator[type]:
    children: list[type] = kind.__subclasses__()
    for child in children:
        yield child
        yield from _descendants(child)
