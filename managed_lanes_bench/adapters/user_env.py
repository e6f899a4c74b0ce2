"""Playing on a user's own environment, and leaving it as it was.

Play uses the user's own objects, and their state is put back afterwards. Copies would not do: a
lambda or a policy that shares something with a wrapper would read one that stands still.
"""

import contextlib
import copy
import functools
import inspect
import io
import logging
import operator
import os
import random
import sys
import types
from collections import deque
from collections.abc import Callable, Collection, Iterator
from typing import Any

import numpy as np

from managed_lanes_bench.adapters.policy_adapter import owner_of
from managed_lanes_bench.evaluation.rollouts import HowPlayed, PolicySetup
from managed_lanes_env import ManagedLaneVectorEnv
from managed_lanes_env.envs import wrappers as env_wrappers
from managed_lanes_env.envs.renderer import Renderer
from managed_lanes_env.models.settings import all_settings_of
from managed_lanes_env.seam import BaseScenario, Settings, Simulator
from managed_lanes_env.utils.errors import InputError

Undo = Callable[[], object]
_RANDOM: Any = (np.random.BitGenerator, np.random.RandomState, random.Random)
_CODE = (type, types.ModuleType, types.FunctionType, types.BuiltinFunctionType, logging.Logger)
_FROZEN = (Settings, BaseScenario)
_NOT_PLAYED_ON = ("class_attributes", "results_writer")
_KEEP_OUT = (
    "if that wrapper records episodes, remove the evaluation's days from your training data, and "
    "pass the environment without the wrapper"
)
_LEARNING_FLAGS = ("training", "update_running_mean", "_update_running_mean")


class UnplayableError(InputError):
    """A policy's wrappers cannot play the benchmark's days."""

    def __init__(self, cause: str, remedy: str) -> None:
        super().__init__(cause, remedy)
        self.cause, self.remedy = cause, remedy

    def __str__(self) -> str:
        return f"{self.cause}; {self.remedy}"


def leave_out(env: Any, settings: Settings, fault: UnplayableError, how: HowPlayed) -> None:
    """Warn that play goes on without wrappers that may only aid training, or else raise `fault`."""
    bare = settings.observation_space(), settings.action_space()
    if env_wrappers.surely_changes(env) or env_wrappers.spaces_of(env) != bare:
        raise fault
    how.wrappers = []
    how.assumed.append("wrappers")
    how.warn(
        f"{fault.cause}; it plays with no wrappers instead, which is right only "
        "if none of them changed its observations or actions"
    )


def refuse_unplayable(name: str, env: Any, settings: Settings) -> None:
    """Refuse an environment that cannot be borrowed, or cannot be moved to `settings`."""
    wrappers = " and ".join(env_wrappers.changing_wrappers(env))
    *_, innermost = layers = list(env_wrappers.layers(env))
    for remote in filter(env_wrappers.is_remote, layers):
        if hidden := env_wrappers.changing_wrappers(remote):
            local = "DummyVecEnv" if env_wrappers.is_sb3(remote) else "SyncVectorEnv"
            raise UnplayableError(
                f"policy {name!r} needs {' and '.join(hidden)}, which {type(remote).__name__} "
                "keeps in other processes",
                f"pass the same environment built on {local}",
            )
    if not (env_wrappers.is_road(innermost) or env_wrappers.is_remote(innermost)):
        raise InputError(
            f"policy {name!r} cannot play through {type(innermost).__name__}, which is not a "
            "Gymnasium or SB3 class. Pass a scenario, and a function that does the same work. If "
            "the policy was trained in the PettingZoo environment, pass PerSignPolicy(policy)"
        )
    own = all_settings_of(env)[0]  # the environments of a batch all have the same spaces
    shapes = [
        (it.scenario.model, it.observation_space(), it.action_space()) for it in (own, settings)
    ]
    if shapes[0] != shapes[1]:
        raise InputError(
            f"policy {name!r} plays through {wrappers}, which was made for observations or actions "
            f"that differ from those of {settings.scenario.name!r} here; wrap an environment with "
            "these settings"
        )


@contextlib.contextmanager
def evaluation_mode(env: Any, setup: PolicySetup) -> Iterator[list[Any]]:
    """Give `env` the policy's settings, frozen and recording nothing. Yields its simulators."""
    settings, policy = setup.settings, owner_of(setup.policy)
    everything = list(env_wrappers.layers(env))
    layers = [layer for layer in everything if not env_wrappers.is_remote(layer)]
    with contextlib.ExitStack() as undoing:
        spared = {id(each) for each in (*everything, policy)}
        for layer in layers:
            _note_state(layer, spared, undoing, setup.how)
        for layer in reversed(layers):
            own = vars(layer)
            for key in own.keys() & {"env", "venv"}:
                if own[key] in everything and env_wrappers.is_remote(own[key]):
                    own[key] = _local_copy(own[key], settings)
            _freeze(layer, setup.how)
            _silence(layer)
        roads = list(filter(env_wrappers.is_road, env_wrappers.layers(env)))
        simulators = []
        for road in roads:
            if road not in everything:  # a local copy, whose first simulator never plays
                env_wrappers.simulator_of(road).close()
            simulators.append(env_wrappers.renew_simulator(road, settings))
            undoing.callback(simulators[-1].close)
        yield simulators


def _local_copy(remote: Any, settings: Settings) -> Any:
    if not env_wrappers.is_sb3(remote):
        mode = remote.metadata["autoreset_mode"]
        return ManagedLaneVectorEnv(remote.num_envs, autoreset_mode=mode, **settings.arguments())
    from managed_lanes_agents.sb3 import ManagedLaneVecEnv  # loads torch

    return ManagedLaneVecEnv(remote.num_envs, **settings.arguments())


def _note_state(
    layer: Any, spared: set[int], undoing: contextlib.ExitStack, how: HowPlayed
) -> None:
    kind = type(layer).__name__
    undoing.callback(_undo_of_items(vars(layer)))
    if _is_known_recorder(layer):
        return
    for key, value in vars(layer).items():
        if key in _NOT_PLAYED_ON or isinstance(value, Simulator | Renderer):
            continue
        if isinstance(value, str | os.PathLike) and not env_wrappers.is_passive(type(layer)):
            undoing.callback(_warn_if_written, kind, value, _file_times(value), how)
        try:
            for step in _undo_steps(value, spared):
                undoing.callback(step)
        except Exception:  # an open file or a lock, say
            how.warn(f"{kind}.{key} cannot be restored afterwards; {_KEEP_OUT}")


def _is_known_recorder(layer: Any) -> bool:
    """A subclass with a `step` or `reset` of its own may do more than record."""
    recorders = env_wrappers.RECORDERS
    is_subclass = env_wrappers.is_a(layer, *recorders) and env_wrappers.is_passive(type(layer))
    return type(layer).__name__ in recorders or is_subclass


def _file_times(path: Any) -> set[tuple[int, int]]:
    """The time and size of a file, or of each file in a folder."""
    try:
        files = list(os.scandir(path)) if os.path.isdir(path) else [path]  # noqa: PTH112
        return {(it.st_mtime_ns, it.st_size) for it in map(os.stat, files)}
    except (OSError, ValueError):  # it is no path
        return set()


def _warn_if_written(kind: str, path: Any, before: set[tuple[int, int]], how: HowPlayed) -> None:
    if _file_times(path) != before:
        how.warn(f"{kind} holds the path {path}, which changed during the evaluation; {_KEEP_OUT}")


def _freeze(layer: Any, how: HowPlayed) -> None:
    own = vars(layer)
    own.update({flag: False for flag in _LEARNING_FLAGS if own.get(flag) is True})
    for key, value in own.items():
        for each in value.values() if isinstance(value, dict) else [value]:
            if not env_wrappers.is_a(each, "RunningMeanStd"):
                continue
            each.update = lambda *_, **__: None
            if key == "obs_rms" and getattr(each, "count", 1) < 1 and own.get("norm_obs", True):
                how.warn(
                    f"{type(layer).__name__} has seen no observations, and its statistics are not "
                    "updated during the evaluation; pass the environment that the policy was "
                    "trained on, or load its statistics"
                )


def _silence(layer: Any) -> None:
    """Keep these days out of the user's logs, videos and data sets."""
    own = vars(layer)
    if "results_writer" in own:
        own.update(results_writer=None, allow_early_resets=True)
    if _is_known_recorder(layer):
        inner, step = (
            (layer.venv, "step_wait") if env_wrappers.is_sb3(layer) else (layer.env, "step")
        )
        own.update({"reset": inner.reset, step: getattr(inner, step)})
    elif env_wrappers.is_a(layer, *env_wrappers.RECORDERS):
        raise InputError(
            f"{type(layer).__name__} would record the evaluation's days, and has a step or reset "
            "of its own that cannot be skipped; pass the environment without it"
        )


def _undo_steps(root: Any, spared: Collection[int]) -> list[Undo]:
    """What puts back `root` and all that it holds, but for the objects with the ids `spared`.

    Raises:
        TypeError: It holds something whose state is out of reach, such as a file or a lock.
    """
    steps: list[Undo] = []
    seen, waiting = {}, [root]
    while waiting:
        it = waiting.pop()
        if id(it) not in seen and id(it) not in spared and not isinstance(it, _CODE + _FROZEN):
            seen[id(it)] = it
            steps += _own_steps(it)
            waiting += _parts(it)
    return steps


def _undo_of_items(container: Any) -> Undo:
    """For a dict, list, deque or set. One that has not changed is not touched."""
    is_dict, before = isinstance(container, dict), _items(container)

    def undo() -> None:
        now = _items(container)
        if len(now) != len(before) or any(map(operator.is_not, now, before)):
            container.clear()
            half = len(before) // 2
            refill = container.update if hasattr(container, "update") else container.extend
            refill(dict(zip(before[:half], before[half:], strict=True)) if is_dict else before)

    return undo


def _items(container: Any) -> list[Any]:
    return [*container, *(container.values() if isinstance(container, dict) else ())]


def _own_steps(it: Any) -> Iterator[Undo]:
    if isinstance(it, dict | list | deque | set):
        yield _undo_of_items(it)
    elif isinstance(it, np.ndarray):
        if it.flags.writeable:
            yield functools.partial(np.copyto, it, it.copy())
    elif _is_tensor(it):
        before = it.detach().clone()
        yield lambda: it.equal(before) or it.data.copy_(before)
    elif isinstance(it, _RANDOM):
        yield functools.partial(it.__setstate__, it.__getstate__())
    elif isinstance(it, io.IOBase) or not (_parts(it) or _is_value(it)):
        raise TypeError(f"the state of a {type(it).__name__} cannot be saved and restored")
    for slot, value in _slots(it):
        yield functools.partial(slot.__set__, it, value)


def _parts(it: Any) -> list[Any]:
    if inspect.ismethod(it):
        return [it.__self__]
    if isinstance(it, np.random.Generator):
        return [it.bit_generator]
    parts = _items(it) if isinstance(it, dict | list | deque | set | tuple | frozenset) else []
    return [*parts, *(value for _, value in _slots(it)), *([vars(it)] if _has_vars(it) else [])]


def _slots(it: Any) -> Iterator[tuple[Any, Any]]:
    for kind in type(it).__mro__:
        for slot in vars(kind).values() if "__slots__" in vars(kind) else ():
            if isinstance(slot, types.MemberDescriptorType):
                with contextlib.suppress(AttributeError):  # not set
                    yield slot, slot.__get__(it)


def _has_vars(it: Any) -> bool:
    return type(it).__dictoffset__ != 0


def _is_tensor(it: Any) -> bool:
    return "torch" in sys.modules and isinstance(it, sys.modules["torch"].Tensor)


def _is_value(it: Any) -> bool:
    """Whether a copy equals it, as with numbers and text, and not with counters and locks."""
    return isinstance(it, np.generic) or (twin := copy.copy(it)) is it or bool(twin == it)
