"""A simulator for models that are written in plain numpy."""

import abc
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike, NDArray

from managed_lanes_env._common.arrays import Floats, Observation
from managed_lanes_env._common.scaling import HALF_TIME_SAVING
from managed_lanes_env._settings import Settings
from managed_lanes_env._simulator import (
    INFO_KEYS,
    MINUTE,
    REWARD,
    TOLL_BY_SIGN,
    Simulator,
    result_rows,
)


class ArraySimulator(Simulator):
    """Keeps the clock, the contract and the reward, so that a subclass has only its traffic.

    Attributes:
        minute: By day, the minutes after midnight.
        tolls: By day and sign, the dollars that are posted.
    """

    def __init__(self, settings: Settings, size: int, threads: int = 1) -> None:
        super().__init__(settings, size, threads)
        self.minute = np.zeros(size, np.int64)
        self.tolls = np.zeros((size, len(settings.scenario.signs)))

    @abc.abstractmethod
    def start(self, which: NDArray[np.intp], keys: NDArray[np.uint64]) -> None:
        """Empty the road on the days `which`, and draw each one's luck from its key."""

    @abc.abstractmethod
    def run(self, minutes: int) -> Mapping[str, ArrayLike]:
        """Run every day on from its `minute`, at its `tolls`.

        Return each key of `info` by day, but for `minute` and `toll_by_sign`.
        """

    @abc.abstractmethod
    def time_savings(self) -> Floats:
        """By day and sign, the minutes that paying now saves."""

    def sense(self) -> Floats:
        """By day, the scenario's `sensor_fields`, each from -1 to 1."""
        return np.empty((self.size, 0))

    def begin(
        self,
        which: NDArray[np.intp],
        keys: NDArray[np.uint64],
        observations: Observation,
        results: Floats,
    ) -> None:
        self.minute[which] = self.settings.scenario.episode_minutes.start
        self.tolls[which] = results[:, which] = 0
        self.start(which, keys)
        results[MINUTE, which] = self.minute[which]
        self.observe(observations)

    def step(self, actions: Floats, observations: Observation, results: Floats) -> bool:
        settings = self.settings
        self.tolls = self._posted(actions.reshape(self.tolls.shape))
        outcome = dict(self.run(settings.toll_interval))
        self.minute += settings.toll_interval
        outcome |= {"minute": self.minute, TOLL_BY_SIGN: self.tolls}
        for row, key in enumerate(INFO_KEYS):
            results[row] = outcome[key]
        info = dict(zip(INFO_KEYS, results, strict=False))
        penalty = settings.delay_price * (info["free_delay"] + info["managed_delay"])
        penalty += settings.slow_minute_price * info["cost"]
        results[REWARD] = settings.reward_scale * (info["revenue"] - penalty)
        for key, extra in result_rows(self)[1].items():
            results[extra] = np.transpose(outcome[key])
        self.observe(observations)
        return bool((self.minute == settings.scenario.episode_minutes.stop).any())

    def observe(self, observations: Observation) -> None:
        span, savings = self.settings.scenario.episode_minutes, self.time_savings()
        clock = 2 * (self.minute - span.start) / len(span) - 1
        fields = np.column_stack([clock, savings / (abs(savings) + HALF_TIME_SAVING), self.sense()])
        observations[:] = fields[:, : observations.shape[1]]

    def _posted(self, actions: Floats) -> Floats:
        """The nearest tolls that the contract allows, as `_parts.terms` has it in compiled code."""
        scenario = self.settings.scenario
        terms, normalized = scenario.tolls, self.settings.action == "normalized"
        asked = terms.from_normalized(actions.clip(-1, 1)) if normalized else actions
        tolls = asked.clip(terms.min_dollars, terms.max_dollars)
        if change := terms.max_change_dollars:
            is_first = self.minute[:, np.newaxis] == scenario.episode_minutes.start
            tolls = np.where(is_first, tolls, tolls.clip(self.tolls - change, self.tolls + change))
        if step := terms.step_dollars:
            tolls = (np.floor(tolls / step + 0.5) * step).round(9)
        return np.asarray(tolls)
