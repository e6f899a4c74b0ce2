"""Playing on a user's own environment, and leaving it as it was.

Each layer keeps its identity and works on a copy of its attributes. A copy of the whole would not
do: a lambda or a policy that refers to the user's environment would read one that stands still.
"""

import contextlib
import copy
import warnings
from collections.abc import Iterator
from typing import Any

from managed_lanes_env import ManagedLaneVectorEnv, _wrappers
from managed_lanes_env.seam import Settings, settings_of

_NOT_COPIED = ("_simulator", "_renderer", "class_attributes", "results_writer")
_LEARNING_FLAGS = ("training", "update_running_mean", "_update_running_mean")


def refuse_unplayable(name: str, env: Any, settings: Settings) -> None:
    """Refuse an environment that cannot be borrowed, or cannot be moved to `settings`."""
    wrappers = " and ".join(_wrappers.changing_wrappers(env))
    *_, innermost = layers = list(_wrappers.layers(env))
    for remote in filter(_wrappers.is_remote, layers):
        if hidden := _wrappers.changing_wrappers(remote):
            local = "DummyVecEnv" if _wrappers.is_sb3(remote) else "SyncVectorEnv"
            raise ValueError(
                f"policy {name!r} needs {' and '.join(hidden)}, which {type(remote).__name__} "
                f"keeps in other processes; pass the same environment built on {local}"
            )
    if not (_wrappers.is_road(innermost) or _wrappers.is_remote(innermost)):
        raise ValueError(
            f"policy {name!r} cannot play through {type(innermost).__name__}, which is neither "
            "Gymnasium's nor SB3's; pass a scenario, and a function that does what it does"
        )
    own = settings_of(env)
    shapes = [
        (it.scenario.model, it.observation_space(), it.action_space()) for it in (own, settings)
    ]
    if shapes[0] != shapes[1]:
        raise ValueError(
            f"policy {name!r} plays through {wrappers}, made for other observations or actions "
            f"than {settings.scenario.name!r} has here; wrap an environment with these settings"
        )


@contextlib.contextmanager
def borrowed(env: Any, settings: Settings, policy: Any) -> Iterator[list[Any]]:
    """Put `env` on the road of `settings`, frozen and recording nothing. Yields its simulators."""
    everything = list(_wrappers.layers(env))
    memo = {id(each): each for each in (*everything, policy)}
    memo |= {id(it): _stand_in(it, settings) for it in everything if _wrappers.is_remote(it)}
    layers = [layer for layer in everything if not _wrappers.is_remote(layer)]
    originals = [vars(layer) for layer in layers]
    copies = [_attributes(layer, memo) for layer in layers]
    try:
        for layer, attributes in zip(layers, copies, strict=True):
            layer.__dict__ = attributes
        for layer in reversed(layers):
            _freeze(layer)
            _silence(layer)
        roads = list(filter(_wrappers.is_road, _wrappers.layers(env)))
        for road in roads:
            mode = None if road.render_mode == "human" else road.render_mode
            road._set_up(settings, mode, road._simulator.size)
        yield [road._simulator for road in roads]
    finally:
        for layer, attributes in zip(layers, originals, strict=True):
            layer.__dict__ = attributes


def _stand_in(remote: Any, settings: Settings) -> Any:
    if not _wrappers.is_sb3(remote):
        mode = remote.metadata["autoreset_mode"]
        return ManagedLaneVectorEnv(remote.num_envs, autoreset_mode=mode, **settings.arguments())
    from managed_lanes_agents.sb3 import ManagedLaneVecEnv  # loads torch

    return ManagedLaneVecEnv(remote.num_envs, **settings.arguments())


def _attributes(layer: Any, memo: dict[int, Any]) -> dict[str, Any]:
    kind, attributes = type(layer).__name__, dict(vars(layer))
    for key, value in attributes.items():
        if key in _NOT_COPIED or (kind in _wrappers.RECORDERS and key not in ("env", "venv")):
            continue
        try:
            attributes[key] = copy.deepcopy(value, memo)
        except Exception:  # an open file or a lock, say
            warnings.warn(f"{kind}.{key} cannot be copied, so play may change it", stacklevel=1)
    return attributes


def _freeze(layer: Any) -> None:
    own = vars(layer)
    own.update({flag: False for flag in _LEARNING_FLAGS if own.get(flag) is True})
    for key, value in own.items():
        for each in value.values() if isinstance(value, dict) else [value]:
            if type(each).__name__ != "RunningMeanStd":
                continue
            each.update = lambda *_, **__: None
            if key == "obs_rms" and getattr(each, "count", 1) < 1 and own.get("norm_obs", True):
                warnings.warn(
                    f"{type(layer).__name__} has seen no observations, and is frozen for play; "
                    "pass the environment that the policy was trained on, or load its statistics",
                    stacklevel=1,
                )


def _silence(layer: Any) -> None:
    """Keep these days out of the user's logs and videos."""
    own = vars(layer)
    if "results_writer" in own:
        own.update(results_writer=None, allow_early_resets=True)
    if type(layer).__name__ in _wrappers.RECORDERS:
        inner, step = (layer.venv, "step_wait") if _wrappers.is_sb3(layer) else (layer.env, "step")
        own.update({"reset": inner.reset, step: getattr(inner, step)})
