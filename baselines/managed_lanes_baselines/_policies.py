"""Scripted policies behind Stable-Baselines3's `predict`."""

import abc
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from managed_lanes_baselines._paper.rules import Rules, tolls_for
from managed_lanes_env._common.arrays import MINUTES_A_DAY, Floats
from managed_lanes_env._paper.kernel.records import model_for
from managed_lanes_env._settings import Settings


class Policy(abc.ABC):
    """A toll policy for one environment's settings. It keeps no state between calls.

    Attributes:
        name: What the policy is called.
        parameters: Its numbers, by the names that `load` takes.
    """

    def __init__(self, name: str, settings: Settings, parameters: Mapping[str, Any]) -> None:
        self.name = name
        self.parameters = dict(parameters)
        self._settings = settings

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[NDArray[np.float32], None]:
        """The action for one observation or for each of a batch, and no state."""
        return self._settings.toll_to_action(self._tolls(observation)), None

    @abc.abstractmethod
    def _tolls(self, observation: ArrayLike) -> Floats: ...

    def __repr__(self) -> str:
        return f"<Policy {self.name!r} for {self._settings.scenario.name!r}>"


class SchedulePolicy(Policy):
    """Looks the toll up by the clock. `tolls` divides the day into equal parts."""

    def __init__(self, name: str, settings: Settings, parameters: Mapping[str, Any]) -> None:
        super().__init__(name, settings, parameters)
        tolls = np.atleast_1d(parameters.get("tolls", parameters.get("toll", ())))
        self._by_minute = np.repeat(tolls, MINUTES_A_DAY // len(tolls))

    def _tolls(self, observation: ArrayLike) -> Floats:
        minute = self._settings.read_observation(observation)["minute"]
        return np.asarray(self._by_minute.take(minute, mode="clip"))


class RulePolicy(Policy):
    """Asks a compiled rule."""

    def __init__(
        self, name: str, settings: Settings, parameters: Mapping[str, Any], rules: Rules
    ) -> None:
        super().__init__(name, settings, parameters)
        self._model, self._rules = model_for(settings), rules

    def _tolls(self, observation: ArrayLike) -> Floats:
        seen = self._settings.check_observation(observation).clip(-1, 1).astype(np.float32)
        batch = np.atleast_2d(seen)
        tolls = np.empty(len(batch))
        tolls_for(self._model, *self._rules, batch, tolls)
        return tolls.reshape(seen.shape[:-1])
