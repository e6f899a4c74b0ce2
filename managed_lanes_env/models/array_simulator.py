"""A simulator for models that are written in plain numpy."""

import abc
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike, NDArray

from managed_lanes_env.models.settings import Settings
from managed_lanes_env.models.simulator import (
    COST,
    DELAYS,
    INFO_KEYS,
    MINUTE,
    REVENUE,
    REWARD,
    TOLL_BY_SIGN,
    Simulator,
    result_rows,
)
from managed_lanes_env.utils import checks
from managed_lanes_env.utils.arrays import Floats, Observation
from managed_lanes_env.utils.errors import InputError
from managed_lanes_env.utils.scaling import HALF_TIME_SAVING


class ArraySimulator(Simulator):
    """The base class for a traffic model that is written in plain numpy.

    It keeps the clock, applies the limits on tolls and computes the reward. A subclass defines only
    `start`, `run` and `time_savings`, and `sense` if the road has sensors. The file
    `examples/own_model.py` shows a complete model.

    Args:
        settings: The environment's arguments.
        size: The number of days that run together.
        threads: The number of threads that a step may use. This class ignores it.

    Attributes:
        minute: The minutes since midnight on each day. The days may be at different times.
        tolls: The current toll in dollars, with a row for each day and a column for each sign.
    """

    def __init__(self, settings: Settings, size: int, threads: int = 1) -> None:
        super().__init__(settings, size, threads)
        self.minute = np.zeros(size, np.int64)
        self.tolls = np.zeros((size, len(settings.scenario.signs)))

    @abc.abstractmethod
    def start(self, which: NDArray[np.intp], keys: NDArray[np.uint64]) -> None:
        """Empty the road on some of the days, and draw their random inputs.

        Args:
            which: The indices of the days to start.
            keys: A random key for each of those days. It must determine all that is random in it.
        """

    @abc.abstractmethod
    def run(self, minutes: int) -> Mapping[str, ArrayLike]:
        """Move the traffic of every day forward from its `minute`, at its `tolls`.

        The base class advances `minute` afterwards.

        Args:
            minutes: How long to run. This never goes past the end of the episode.

        Returns:
            For each key of `info` except `minute` and `toll_by_sign`, its value on each day.
        """

    @abc.abstractmethod
    def time_savings(self) -> Floats:
        """Measure how much time a driver saves by paying now.

        Returns:
            The minutes saved, with a row for each day and a column for each toll sign.
        """

    def sense(self) -> Floats:
        """Read the road's sensors.

        Returns:
            Numbers from -1 to 1, with a row for each day and a column for each of the scenario's
                `sensor_fields`.
        """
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
        """Set the tolls, call `run`, and compute the reward. A subclass need not change this.

        Args:
            actions: A flat array with each day's action for each sign.
            observations: The array in which to write the observations.
            results: The array in which to write `info` and the reward.

        Returns:
            Whether any day has just ended.

        Raises:
            InputError: If `run` leaves out a key of `info`, or returns a number that is not finite.
        """
        settings, span = self.settings, self.settings.scenario.episode_minutes
        # A day that is over is begun anew after this step. Until then, its clock must be valid.
        self.minute[self.minute == span.stop] = span.start
        self.tolls = self._posted(actions.reshape(self.tolls.shape))
        outcome = dict(self.run(settings.toll_interval))
        self.minute += settings.toll_interval
        outcome |= {"minute": self.minute, TOLL_BY_SIGN: self.tolls}
        usual = {key: row for row, key in enumerate(INFO_KEYS)}
        for key, rows in (usual | result_rows(self)[1]).items():
            if key not in outcome or not np.isfinite(outcome[key]).all():
                raise InputError(checks.refusal(f"{key} from run", outcome.get(key), "finite"))
            results[rows] = np.transpose(outcome[key])
        penalty = settings.delay_price * (results[DELAYS] + results[DELAYS + 1])
        penalty += settings.slow_minute_price * results[COST]
        results[REWARD] = settings.reward_scale * (results[REVENUE] - penalty)
        self.observe(observations)
        return bool((self.minute == span.stop).any())

    def observe(self, observations: Observation) -> None:
        """Build the observations from `time_savings` and `sense`. A subclass need not change this.

        Args:
            observations: The array in which to write the observations.

        Raises:
            InputError: If either method returns the wrong shape, or a reading is outside -1 to 1.
        """
        scenario = self.settings.scenario
        savings = self._by_day("time_savings()", self.time_savings(), scenario.signs)
        sensors = self._by_day("sense()", self.sense(), scenario.sensor_fields)
        for day, field in np.argwhere(abs(sensors) > 1):
            name = f"{scenario.sensor_fields[field]} from sense"
            raise InputError(checks.refusal(name, sensors[day, field], "from -1 to 1"))
        span = scenario.episode_minutes
        clock = 2 * (self.minute - span.start) / len(span) - 1
        fields = np.column_stack([clock, savings / (abs(savings) + HALF_TIME_SAVING), sensors])
        observations[:] = fields[:, : observations.shape[1]]

    def _by_day(self, call: str, values: Floats, columns: tuple[str, ...]) -> Floats:
        shapes = [(self.size, len(columns)), *[(self.size,)] * (len(columns) == 1)]
        allowed = f"an array with a row for each day, and a column for each of {columns}"
        return checks.finite_array(call, values, shapes, allowed).reshape(shapes[0])

    def _posted(self, actions: Floats) -> Floats:
        """The nearest tolls that the contract allows, as `common.contract` finds them."""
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
