"""Scripted policies behind Stable-Baselines3's `predict`."""

import abc
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from managed_lanes_env.seam import Floats, Settings
from managed_lanes_env.utils import checks
from managed_lanes_env.utils.errors import InputError
from managed_lanes_env.utils.warning import warn


class Policy(abc.ABC):
    """A toll policy for one environment's settings. It keeps no state between calls.

    Get one from `load`. Its `name` and its `parameters` are attributes.

    Args:
        name: What the policy is called.
        settings: The settings of the environment in which it acts.
        parameters: Its numbers, by the names that `load` takes.
    """

    def __init__(self, name: str, settings: Settings, parameters: Mapping[str, Any]) -> None:
        self.name = name
        self.parameters = dict(parameters)
        self._settings = settings

    @functools.cached_property
    def loaded_for(self) -> tuple[Settings, ...]:
        """The settings of its environment, or of each different one inside a vector environment."""
        return (self._settings,)

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[NDArray[np.float32], None]:
        """Choose the tolls for one observation, or for each observation of a batch.

        Args:
            observation: One observation, or an array with one in each row.
            state: Not used. It is here because Stable-Baselines3 passes it, like the next two.
            episode_start: Not used.
            deterministic: Not used, as the policy is always deterministic.

        Returns:
            The action or actions, and None for the state.

        Raises:
            InputError: If the observation does not fit the environment.
        """
        return self._settings.toll_to_action(self._tolls(observation)), None

    @abc.abstractmethod
    def _tolls(self, observation: ArrayLike) -> Floats: ...

    def __repr__(self) -> str:
        return f"<Policy {self.name!r} for {self._settings.scenario.name!r}>"


class SchedulePolicy(Policy):
    """Looks the toll up by the clock. `tolls` divides an episode into equal parts.

    A part has one toll, or one for each sign.
    """

    def __init__(self, name: str, settings: Settings, parameters: Mapping[str, Any]) -> None:
        super().__init__(name, settings, parameters)
        parts = parameters["tolls"] if "tolls" in parameters else [parameters["toll"]]
        signs, minutes = len(settings.scenario.signs), len(settings.scenario.episode_minutes)
        for tolls in parts:
            if np.size(tolls) not in (1, signs):
                allowed = f"one toll, or {signs}: one for each sign"
                raise InputError(checks.refusal(f"a toll of {name}", tolls, allowed))
        if settings.steps_a_day < len(parts) < minutes:  # a table of times has one for each minute
            warn(
                f"{name} has {len(parts)} time slices, but an episode has only "
                f"{settings.steps_a_day} steps, so some slices are skipped; tune it for "
                f"toll_interval {settings.toll_interval}"
            )
        table = np.array([np.broadcast_to(tolls, signs) for tolls in parts], float)
        by_minute = table[np.arange(minutes) * len(table) // minutes]
        self._by_minute = by_minute if signs > 1 else by_minute[:, 0]

    def _tolls(self, observation: ArrayLike) -> Floats:
        minute = self._settings.read_observation(observation)["minute"]
        elapsed = minute - self._settings.scenario.episode_minutes.start
        return np.asarray(self._by_minute.take(elapsed, axis=0, mode="clip"))
