"""The single environment."""

import math
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode
from numpy.typing import NDArray

from managed_lanes_env._compat import is_called_by_torchrl
from managed_lanes_env.envs.base import BaseEnv, taking_env_config
from managed_lanes_env.envs.renderer import LOGGED
from managed_lanes_env.envs.vector import ManagedLaneVectorEnv, Seeds, forks_of
from managed_lanes_env.envs.watching import Use
from managed_lanes_env.models.corridor.scenario.generated_sets import with_roads
from managed_lanes_env.models.interface import USUAL_OBSERVATION
from managed_lanes_env.models.settings import Settings, refuse_unknown
from managed_lanes_env.models.simulator import EXTRA, checked_options
from managed_lanes_env.rendering.labels import clock
from managed_lanes_env.scenario.loading import ScenarioLike
from managed_lanes_env.utils import checks
from managed_lanes_env.utils.arrays import MINUTES_A_DAY, Floats
from managed_lanes_env.utils.seeds import next_keys

Array = NDArray[np.float32]
_ARRAY, _FLOAT32 = np.ndarray, np.dtype(np.float32)  # numpy's names are slow to look up


class ManagedLaneEnv(BaseEnv, gym.Env[Array, Array]):
    """Set the toll on managed lanes for one day, to earn as much as possible.

    Each minute, vehicles arrive, compare the toll with the time that the managed lanes save, and
    choose their lanes. The default model is that of Göçmen, Phillips and van Ryzin (2015). A
    `Corridor` has the same interface, with its own observation fields, `info` keys and hours.

    ## Action
    The toll for the next `toll_interval` minutes, at each of `signs`. The paper's road has one
    sign. With `action="normalized"`, an action `a` lies in [-1, 1] and asks for
    `expm1((a + 1) / 2 * log1p(max toll))` dollars. With `action="dollars"`, it is the toll itself.
    An action outside the range is clipped, and the scenario's limits on tolls are then applied.

    ## Observation
    Numbers in [-1, 1], named by `observation_fields`. `read_observation` converts them to minutes,
    dollars and vehicles. `observation="paper"` has the time of day and the time saving. `"sensors"`
    adds the last toll, recent arrivals, the entrance queues, and each segment's density. On a
    corridor, `"signs"` has a row for each toll sign, with the same columns on every road.

    ## Reward
    `reward_scale * (revenue - delay_price * delay - slow_minute_price * cost)`. By default, this
    is the step's revenue in thousands of dollars. You can set the scale and the two prices as
    attributes at any time. The other arguments cannot be changed.

    ## Start and end
    The road is empty at midnight, and the episode terminates at the next midnight. The seed fixes
    the day's demand and incidents, whatever the actions are.

    ## Info
    `minute`, `toll` and `time_saving` are for the end of the step. The other keys cover the whole
    step: `revenue` (dollars), `arrivals`, `managed_share`, `free_delay` and `managed_delay`
    (vehicle-hours), `throughput` (vehicles that left) and `cost` (minutes in which the managed
    lanes were below 45 mph).

    ## Rendering
    A frame shows the lanes coloured by speed, the queues, the toll, the clock and the day so far.
    "human" shows each step in a window. At `render_fps`, an hour takes one second.

    Args:
        scenario: A scenario of any model, or anything else that `load_scenario` accepts. With a
            list of roads, each episode plays on one of them, and `info["scenario"]` says which.
        toll_interval: The minutes in one step. It must divide 60.
        action: "normalized" or "dollars".
        observation: "sensors", "paper" or "signs". Generated roads have "signs" by default.
        vehicles: "expected" splits the traffic exactly. With "sampled", whole vehicles choose at
            random.
        reward_scale: The reward for one dollar.
        delay_price: Dollars taken off the reward for each vehicle-hour of delay.
        slow_minute_price: Dollars taken off the reward for each minute of `cost`.
        render_mode: None, "rgb_array", "human" or "ansi".
        numpy_info: Whether the numbers in `info` are NumPy scalars, which TorchRL needs. By
            default, they are NumPy scalars only if TorchRL makes the environment.
        roads: Which generated roads to play: "train", "train-large", "validation" or "test".

    Raises:
        InputError: If an argument or the scenario has a value that is not allowed.
        TypeError: If an argument is unknown or has the wrong type.

    Examples:
        >>> from managed_lanes_env import ManagedLaneEnv
        >>> env = ManagedLaneEnv("sr91-eastbound", toll_interval=60, action="dollars")
        >>> observation, info = env.reset(seed=0)
        >>> observation, reward, terminated, truncated, info = env.step([2.5])
        >>> info["minute"], info["toll"], terminated
        (60, 2.5, False)
    """

    metadata = {"render_modes": ["rgb_array", "human", "ansi"], "render_fps": 12}  # noqa: RUF012
    _numpy_info = _was_closed = False

    @taking_env_config
    def __init__(
        self,
        scenario: ScenarioLike = "sr91-eastbound",
        *,
        toll_interval: int = 5,
        action: str = "normalized",
        observation: str = USUAL_OBSERVATION,
        vehicles: str = "expected",
        reward_scale: float = 0.001,
        delay_price: float = 0.0,
        slow_minute_price: float = 0.0,
        render_mode: str | None = None,
        numpy_info: bool | None = None,
        roads: str | None = None,
        **unknown: Any,
    ) -> None:
        refuse_unknown(unknown, "render_mode", "numpy_info", "roads")
        checks.one_of("numpy_info", numpy_info, (None, False, True))
        self._numpy_info = is_called_by_torchrl() if numpy_info is None else numpy_info
        settings = Settings(
            with_roads(scenario, roads),
            toll_interval,
            action,
            observation,
            vehicles,
            reward_scale,
            delay_price,
            slow_minute_price,
        )
        self._set_up(settings, render_mode)
        self.observation_space = self._settings.observation_space()
        self.action_space = self._settings.action_space()
        self._action = np.zeros(self._sign_count)
        self._observation = np.zeros((1, math.prod(self._shape)), np.float32)
        self._results = np.zeros((self._row_count, 1))
        self._minute: int | None = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """Begin a new episode.

        Args:
            seed: It fixes this day's demand and incidents, and those of the days after it.
            options: For this episode only, `hourly_demand` (24 volumes) and `incidents` (dicts of
                `start_minute`, `duration_minutes`, `segment` and `lanes_lost`). On a list of
                roads, `scenario` is the index of the road. Without it, the seed draws one.

        Returns:
            The first observation and its `info`.

        Raises:
            InputError: If the seed or an option is not allowed.
        """
        script = checked_options(self._simulator, options)
        chosen = self._chosen_roads(options)
        super().reset(seed=None if seed is None else checks.whole("seed", seed, 0))
        self._was_closed = False
        which, keys = np.arange(1), next_keys([self.np_random])
        self._begin_days(which, keys, self._observation, self._results, chosen)
        self._simulator.script(script, which)
        observation, _, _, _, info = self._outcome()
        return observation, info

    def step(self, action: Array) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        """Post the tolls and simulate one toll interval.

        Args:
            action: One number for each toll sign.

        Returns:
            The observation, the reward, whether the episode has terminated, False for
            `truncated`, and `info`.

        Raises:
            InputError: If the action has the wrong shape or is not finite.
            ResetNeeded: If the episode has not begun or has already ended.
        """
        if self._minute is None or self._minute == self._end_minute:
            raise self._needs_reset("step")
        # The usual action skips the general check, which costs more than the step itself.
        usual = type(action) is _ARRAY and action.dtype is _FLOAT32
        usual = usual and action.shape == self._action_shape
        if usual and self._sign_count == 1 and math.isfinite(value := action.item()):
            self._action[0] = value
        elif usual and math.isfinite(sum(action.tolist())):
            self._action[...] = action
        else:
            self._action[:] = self._checked(action)
        self._simulator.step(self._action, self._observation, self._results)
        return self._outcome()

    def fork(self, n: int, seed: Seeds = None) -> ManagedLaneVectorEnv:
        """Copy the present moment, with a new future for each copy. This is how to plan fairly.

        Each fork keeps the true traffic. It draws all that is still unknown again, from the
        scenario's models and given the day so far. This environment is not changed.

        Args:
            n: The number of forks.
            seed: It fixes their futures. In a list with a seed for each fork, equal seeds give
                equal futures. No seed gives the real future. None gives new ones on every call.

        Returns:
            A vector environment that is ready for `step`. It does not reset itself.

        Raises:
            InputError: If an argument is not allowed, or the traffic model is your own.
            ResetNeeded: If the episode has not begun or has already ended.

        Examples:
            >>> from managed_lanes_env import ManagedLaneEnv
            >>> env = ManagedLaneEnv("sr91-eastbound", toll_interval=60, action="dollars")
            >>> observation, info = env.reset(seed=0)
            >>> forks = env.fork(3, seed=[7, 7, 8])
            >>> arrivals = forks.step([[1], [2], [1]])[4]["arrivals"].tolist()
            >>> arrivals[0] == arrivals[1] != arrivals[2]
            True
        """
        self._announce(Use.FORK)
        if self._minute is None or self._minute == self._end_minute:
            raise self._needs_reset("fork")
        return forks_of(self, n, seed, AutoresetMode.DISABLED)

    def render(self) -> Any:
        """An image of 400 × 640 × 3 bytes for "rgb_array", and a string for "ansi"."""
        return self._frames(self._minute is not None)[0]

    def close(self) -> None:
        if not self._was_closed:  # Gymnasium lets `close` be called again
            self._was_closed = True
            self._release()

    def _derive(self) -> None:
        super()._derive()
        self._action_shape, extra = (self._sign_count,), self._extra_rows.items()
        self._is_general = len(self._shape) > 1 or self._road_indices is not None
        self._extra_numbers = [(key, row) for key, row in extra if isinstance(row, int)]
        self._extra_arrays = [(key, rows) for key, rows in extra if isinstance(rows, slice)]

    def _needs_reset(self, method: str) -> ResetNeeded:
        end = "midnight" if self._end_minute == MINUTES_A_DAY else clock(self._end_minute)
        why = "the day has not begun" if self._minute is None else f"the day ended at {end}"
        return ResetNeeded(f"{why}; call reset() before {method}()")

    def _checked(self, action: Any) -> Floats:
        count = self._sign_count
        if count == 1:
            return checks.finite_array("action", action, [(1,), ()], "one number")
        return checks.finite_array(
            "action", action, [(count,)], f"{count} numbers, one for each sign"
        )

    def _outcome(self) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        if extra := self._extra_rows:
            column = self._results.flatten()  # a copy, of which `info` keeps parts
            results = column[:EXTRA].tolist()
        else:
            results = self._results.ravel().tolist()
        minute, revenue, toll, saving, arrivals, share, free, managed, left, cost, reward = results
        self._minute = minute = int(minute)
        info: dict[str, Any] = {  # spelt out, as zipping `INFO_KEYS` takes twice as long
            "minute": minute,
            "revenue": revenue,
            "toll": toll,
            "time_saving": saving,
            "arrivals": arrivals,
            "managed_share": share,
            "free_delay": free,
            "managed_delay": managed,
            "throughput": left,
            "cost": cost,
        }
        if extra:
            for key, row in self._extra_numbers:
                info[key] = column.item(row)
            for key, rows in self._extra_arrays:
                info[key] = column[rows]
        observation = self._observation[0].copy()
        if self._is_general:
            observation = observation.reshape(self._shape)
            if self._road_indices is not None:
                info["scenario"] = self._road_indices.item()
        if self._numpy_info:
            info = {key: np.asarray(value)[()] for key, value in info.items()}
        if self.render_mode is not None:
            self._renderer.log.append(self._results[LOGGED, 0].tolist())
            if self.render_mode == "human":
                self.render()
        return observation, reward, minute == self._end_minute, False, info
