"""An environment's arguments, and what follows from them: its spaces and their units."""

import dataclasses
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, NDArray

from managed_lanes_env.scenario.base import BaseScenario
from managed_lanes_env.scenario.loading import load_scenario
from managed_lanes_env.utils import checks
from managed_lanes_env.utils.arrays import MINUTES_A_DAY, Floats
from managed_lanes_env.utils.errors import InputError
from managed_lanes_env.utils.scaling import HALF_TIME_SAVING, TIME_OF_DAY, TIME_SAVING, unsquash

TOLL_INTERVALS = (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30, 60)


@dataclasses.dataclass(frozen=True)
class Settings:
    """The checked arguments of an environment, apart from `render_mode`.

    A simulator receives one of these. `settings_of` returns the one of an existing environment.

    Args:
        scenario: The road, in any form that `load_scenario` takes. It is stored as a scenario.
        toll_interval: The minutes in one step. It must divide 60.
        action: "normalized" for actions from -1 to 1, or "dollars".
        observation: "sensors" for all fields, or "paper" for the time and the time saving only.
        vehicles: "expected" for exact shares, or "sampled" for random choices of whole vehicles.
        reward_scale: The reward for one dollar.
        delay_price: The dollars that each vehicle-hour of delay takes off the reward.
        slow_minute_price: The dollars that each minute below 45 mph takes off the reward.

    Raises:
        InputError: If a value is not allowed, or the toll interval does not fit the scenario.
        TypeError: If a value has the wrong type.

    Examples:
        >>> from managed_lanes_env.seam import Settings
        >>> settings = Settings("sr91-eastbound", toll_interval=30, observation="paper")
        >>> settings.steps_a_day, settings.observation_fields
        (48, ('time_of_day', 'time_saving'))
    """

    scenario: BaseScenario
    toll_interval: int = 5
    action: str = "normalized"
    observation: str = "sensors"
    vehicles: str = "expected"
    reward_scale: float = 0.001
    delay_price: float = 0.0
    slow_minute_price: float = 0.0

    def __post_init__(self) -> None:
        scenario, interval = load_scenario(self.scenario), self.toll_interval
        interval = int(interval) if isinstance(interval, np.integer) else interval
        if type(interval) is not int or interval not in TOLL_INTERVALS:
            allowed = f"whole minutes that divide 60: {', '.join(map(str, TOLL_INTERVALS))}"
            raise InputError(checks.refusal("toll_interval", interval, allowed))
        span = scenario.episode_minutes
        if not 0 <= span.start < span.stop <= MINUTES_A_DAY or span.step != 1:
            allowed = f"consecutive minutes within range({MINUTES_A_DAY})"
            raise InputError(checks.refusal("episode_minutes", span, allowed))
        if interval not in (fitting := toll_intervals_of(scenario)):
            allowed = (
                f"one of {', '.join(map(str, fitting))}, so that steps fit both the clock's hours "
                f"and the {len(span)} minutes that {scenario.name!r} lasts"
            )
            raise InputError(checks.refusal("toll_interval", interval, allowed))
        checks.one_of("action", self.action, ("normalized", "dollars"))
        checks.one_of("observation", self.observation, ("sensors", "paper"))
        checks.one_of("vehicles", self.vehicles, scenario.vehicle_kinds)
        normal = {
            "toll_interval": interval,
            "reward_scale": checks.amount("reward_scale", self.reward_scale, positive=True),
            "delay_price": checks.amount("delay_price", self.delay_price),
            "slow_minute_price": checks.amount("slow_minute_price", self.slow_minute_price),
            "scenario": scenario,
        }
        for name, value in normal.items():
            object.__setattr__(self, name, value)

    def arguments(self) -> dict[str, Any]:
        """List the arguments that make an environment with these settings.

        Returns:
            Keyword arguments for `ManagedLaneEnv`.
        """
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    @property
    def steps_a_day(self) -> int:
        """The number of steps in an episode."""
        return len(self.scenario.episode_minutes) // self.toll_interval

    @property
    def observation_fields(self) -> tuple[str, ...]:
        """The name of each entry of an observation."""
        signs = range(1, len(self.scenario.signs) + 1)
        savings = [f"time_saving_{sign}" for sign in signs] if len(signs) > 1 else ["time_saving"]
        sensors = self.scenario.sensor_fields if self.observation == "sensors" else ()
        return ("time_of_day", *savings, *sensors)

    def observation_space(self) -> spaces.Space[Any]:
        """Make the observation space of one environment.

        Returns:
            A `Box` from -1 to 1, with an entry for each of `observation_fields`.
        """
        return spaces.Box(-1.0, 1.0, (len(self.observation_fields),), np.float32)

    def action_space(self) -> spaces.Space[Any]:
        """Make the action space of one environment.

        Returns:
            A `Box` with an entry for each toll sign.
        """
        low, high = (-1, 1) if self.action == "normalized" else (0, self.scenario.tolls.max_dollars)
        return spaces.Box(float(low), float(high), (len(self.scenario.signs),), np.float32)

    def toll_to_action(self, dollars: ArrayLike) -> NDArray[np.float32]:
        """Convert tolls in dollars to the action that asks for them.

        Args:
            dollars: One toll, or an array of tolls. If the road has several toll signs, the last
                axis of an array must have a toll for each sign.

        Returns:
            The action, with a last axis for the signs. Tolls are clipped between 0 and the cap.

        Raises:
            InputError: If a toll is NaN, or the last axis does not match the signs.
        """
        cap, signs = self.scenario.tolls.max_dollars, len(self.scenario.signs)
        action = np.clip(np.asarray(dollars, dtype=float), 0, cap)
        if np.isnan(action).any():
            raise InputError(checks.refusal("toll", dollars, "a number of dollars, or several"))
        if signs == 1 or action.ndim == 0:
            action = action[..., np.newaxis].repeat(signs, axis=-1)
        elif action.shape[-1] != signs:
            allowed = f"one number, or have a last axis of {signs}, one for each sign"
            raise InputError(checks.refusal("toll", dollars, allowed))
        if self.action == "normalized":
            action = 2 * np.log1p(action) / np.log1p(cap) - 1
        return np.asarray(action, dtype=np.float32)

    def check_observation(self, observation: ArrayLike) -> Floats:
        """Check that an observation belongs to an environment with these settings.

        Args:
            observation: One observation, or a batch with one in each row.

        Returns:
            The same numbers as float64.

        Raises:
            InputError: If the shape is wrong, or a number is not finite.
        """
        size = len(self.observation_fields)
        shapes = [(size,), (*np.shape(observation)[:1], size)]
        allowed = f"an array of shape ({size},) or (n, {size})"
        return checks.finite_array("observation", observation, shapes, allowed)

    def read_observation(self, observation: ArrayLike) -> dict[str, NDArray[Any]]:
        """Convert an observation back to minutes, dollars and vehicles.

        Args:
            observation: One observation, or a batch with one in each row.

        Returns:
            The readings by name. They include `minute` and `time_saving`.

        Raises:
            InputError: If the shape is wrong, or a number is not finite.
        """
        scaled = self.check_observation(observation)
        span, signs = self.scenario.episode_minutes, len(self.scenario.signs)
        elapsed = np.rint((scaled[..., TIME_OF_DAY] + 1) * (len(span) / 2)).astype(np.int64)
        savings = scaled[..., slice(TIME_SAVING, TIME_SAVING + signs) if signs > 1 else TIME_SAVING]
        return {
            "minute": span.start + elapsed,
            "time_saving": HALF_TIME_SAVING * unsquash(savings),
            **(self.scenario.read_sensors(scaled) if self.observation == "sensors" else {}),
        }


def toll_intervals_of(scenario: BaseScenario) -> list[int]:
    """The toll intervals that fill an episode, with no step that crosses a full hour."""
    span = scenario.episode_minutes
    return [each for each in TOLL_INTERVALS if span.start % each == span.stop % each == 0]


def settings_of(env: Any) -> Settings:
    """Find the settings of an environment.

    Args:
        env: A managed-lanes environment. It may be wrapped, and it may be a vector environment of
            Gymnasium or Stable-Baselines3.

    Returns:
        Its current settings.

    Raises:
        TypeError: If `env` is another kind of environment.
        InputError: If `env` holds several environments whose settings differ.

    Examples:
        >>> import gymnasium as gym
        >>> from managed_lanes_env.seam import settings_of
        >>> settings_of(gym.make("ManagedLanes-WB-v0")).scenario.name
        'sr91-westbound'
    """
    first, *others = all_settings_of(env)
    for other in others:
        key = next(key for key, it in other.arguments().items() if it != getattr(first, key))
        one, two = (
            it.scenario.name if key == "scenario" else getattr(it, key) for it in (first, other)
        )
        remedy = (
            "use an environment with one road, or give all the roads to one environment as "
            "scenario=[...]"
            if key == "scenario"
            else f"give them all the same {key}"
        )
        raise InputError(
            f"the environments inside this one differ in {key} ({one!r} and {two!r}); {remedy}"
        )
    return first


def all_settings_of(env: Any) -> list[Settings]:
    """The different settings of the environments inside `env`. A road's name is no difference."""
    inner = getattr(env, "unwrapped", env)
    found = [inner if isinstance(inner, Settings) else getattr(inner, "_settings", None)]
    if found[0] is None and hasattr(inner, "get_attr"):  # SB3's VecEnv, Gymnasium's Sync and Async
        found = inner.get_attr("_settings")
    different: dict[Any, Settings] = {}
    for each in {id(it): it for it in found}.values():
        if not isinstance(each, Settings):
            raise TypeError(checks.refusal("env", env, "a managed-lanes environment"))
        if len(found) == 1:
            return [each]
        _, *interface = each.arguments().values()
        different.setdefault((each.scenario.fingerprint(), *interface), each)
    return list(different.values())


def refuse_unknown(unknown: dict[str, Any], *others: str) -> None:
    for name in unknown:
        allowed = ", ".join([*(field.name for field in dataclasses.fields(Settings)), *others])
        # TorchRL probes with arguments of its own, and tries again only on Python's words.
        raise TypeError(f"unexpected keyword argument {name!r}; the arguments are {allowed}")
