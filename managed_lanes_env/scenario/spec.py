"""A Gymnasium spec whose JSON can hold a scenario."""

import dataclasses
import enum
import os
from collections.abc import Mapping
from typing import Any

from gymnasium.envs.registration import EnvSpec

from managed_lanes_env.scenario.base import BaseScenario
from managed_lanes_env.scenario.fields import as_builtins


class ScenarioSpec(EnvSpec):
    """The spec of one of our ids. `SyncVectorEnv` and `AsyncVectorEnv` get a copy of it.

    Attributes:
        scenario: What the JSON holds in place of a file, an object or a name that is not built in.
        source: What `scenario` was loaded from. A copy of the spec may be given another.
    """

    scenario: BaseScenario | None = None
    source: object = None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, EnvSpec) and arguments_of(self) == arguments_of(other)

    def to_json(self) -> str:
        kwargs = _plain(self.kwargs)
        if self.scenario and _plain(self.source) in (None, kwargs.get("scenario")):
            kwargs["scenario"] = _plain(self.scenario)
        return EnvSpec(**arguments_of(self) | {"kwargs": kwargs}).to_json()


def arguments_of(spec: EnvSpec) -> dict[str, Any]:
    """What makes the spec again. `max_episode_steps` is only a limit that was set."""
    stored = {it.name: vars(spec)[it.name] for it in dataclasses.fields(spec) if it.init}
    return stored | {"kwargs": spec.kwargs}


def _plain(value: Any) -> Any:
    if isinstance(value, BaseScenario):
        return as_builtins(value._content())
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.value if isinstance(value, enum.Enum) else as_builtins(value)
