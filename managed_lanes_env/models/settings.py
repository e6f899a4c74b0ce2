"""An environment's arguments, and what follows from them: its spaces and their units."""

import dataclasses
import math
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, NDArray

from managed_lanes_env.models.interface import TOLL_INTERVALS, Interface, is_stated
from managed_lanes_env.scenario.base import BaseScenario
from managed_lanes_env.scenario.loading import load_scenario
from managed_lanes_env.scenario.road_list import RoadList, periods_of, roads_of
from managed_lanes_env.scenario.sign_columns import COLUMNS, HIGHEST_TOLL, read_rows
from managed_lanes_env.utils import checks
from managed_lanes_env.utils.arrays import MINUTES_A_DAY, Floats
from managed_lanes_env.utils.errors import InputError
from managed_lanes_env.utils.scaling import HALF_TIME_SAVING, TIME_OF_DAY, TIME_SAVING, unsquash


@dataclasses.dataclass(frozen=True)
class _OnRoads:
    scenario: BaseScenario


@dataclasses.dataclass(frozen=True)
class Settings(Interface, _OnRoads):
    """The checked arguments of an environment: its road or roads, and its interface to a policy.

    A simulator receives one of these. `settings_of` returns the one of an existing environment.

    Args:
        scenario: The road or roads, in any form that `load_scenario` takes.
        toll_interval: The minutes in one step. It must divide 60.
        action: "normalized" for actions from -1 to 1, or "dollars".
        observation: "sensors" for all fields, "paper" for the time and the time saving only, or
            "signs" for a row for each toll sign of a corridor.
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

    def __post_init__(self) -> None:
        scenario = load_scenario(self.scenario)
        object.__setattr__(self, "scenario", scenario)
        if isinstance(scenario, RoadList) and not is_stated(self.observation):
            object.__setattr__(self, "observation", scenario.usual_observation)
        super().__post_init__()
        for span in set(periods_of(scenario)):
            if not 0 <= span.start < span.stop <= MINUTES_A_DAY or span.step != 1:
                allowed = f"consecutive minutes within range({MINUTES_A_DAY})"
                raise InputError(checks.refusal("episode_minutes", span, allowed))
        if self.toll_interval not in (fitting := toll_intervals_of(scenario)):
            lasting = f"the {len(scenario.episode_minutes)} minutes that {scenario.name!r} lasts"
            allowed = (
                f"one of {', '.join(map(str, fitting))}, so that steps fit both the clock's hours "
                f"and {'the period of each road' if self.is_list else lasting}"
            )
            raise InputError(checks.refusal("toll_interval", self.toll_interval, allowed))
        checks.one_of("vehicles", self.vehicles, scenario.vehicle_kinds)
        if self.observation == "signs" and not self.roads[0]._has_sign_rows:
            allowed = "'sensors' or 'paper', because 'signs' is only for corridors"
            raise InputError(checks.refusal("observation", self.observation, allowed))
        if self.observation != "signs" and self.is_list:
            self._check_roads_look_alike()

    def _check_roads_look_alike(self) -> None:
        first, fields = self.roads[0], self._fields_of(self.roads[0])
        for road in self.roads[1:]:
            if road.episode_minutes != first.episode_minutes:
                difference = "cover different periods"
            elif (own := self._fields_of(road)) != fields:
                odd = min(set(own) ^ set(fields), default="their order")
                difference = f"have different fields (such as {odd})"
            else:
                continue
            remedy = 'use observation="signs", which is the same on every corridor'
            if not first._has_sign_rows:
                remedy = 'make them alike. Only corridors have observation="signs" for such lists'
            raise InputError(
                f"{first.name!r} and {road.name!r} {difference}, so they cannot share "
                f"observation={self.observation!r}; {remedy}"
            )

    @property
    def interface(self) -> Interface:
        """All the settings but the road."""
        return Interface(
            **{it.name: getattr(self, it.name) for it in dataclasses.fields(Interface)}
        )

    @property
    def is_list(self) -> bool:
        """Whether `scenario` is a list of roads."""
        return isinstance(self.scenario, RoadList)

    @property
    def roads(self) -> tuple[BaseScenario, ...]:
        """Each road of a list, or else the one road."""
        return roads_of(self.scenario)

    @property
    def highest_toll(self) -> float:
        """The dollars that the highest action asks for."""
        return HIGHEST_TOLL if self.observation == "signs" else self.scenario.tolls.max_dollars

    def arguments(self) -> dict[str, Any]:
        """List the arguments that make an environment with these settings.

        Returns:
            Keyword arguments for `ManagedLaneEnv`.
        """
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    @property
    def steps_a_day(self) -> int:
        """The number of steps in an episode. On a list, it is that of the longest."""
        return len(self.scenario.episode_minutes) // self.toll_interval

    @property
    def observation_fields(self) -> tuple[str, ...]:
        """The name of each entry of an observation, or of each column if it has rows."""
        return COLUMNS if self.observation == "signs" else self._fields_of(self.scenario)

    @property
    def observation_shape(self) -> tuple[int, ...]:
        """The shape of one environment's observation."""
        rows = [len(self.scenario.signs)] if self.observation == "signs" else []
        return (*rows, len(self.observation_fields))

    def _fields_of(self, scenario: BaseScenario) -> tuple[str, ...]:
        signs = range(1, len(scenario.signs) + 1)
        savings = [f"time_saving_{sign}" for sign in signs] if len(signs) > 1 else ["time_saving"]
        sensors = scenario.sensor_fields if self.observation == "sensors" else ()
        return ("time_of_day", *savings, *sensors)

    def observation_space(self) -> spaces.Space[Any]:
        """Make the observation space of one environment.

        Returns:
            A `Box` from -1 to 1, of the shape `observation_shape`.
        """
        return spaces.Box(-1.0, 1.0, self.observation_shape, np.float32)

    def action_space(self) -> spaces.Space[Any]:
        """Make the action space of one environment.

        Returns:
            A `Box` with an entry for each toll sign.
        """
        low, high = (-1, 1) if self.action == "normalized" else (0, self.highest_toll)
        return spaces.Box(float(low), float(high), (len(self.scenario.signs),), np.float32)

    def toll_to_action(self, dollars: ArrayLike) -> NDArray[np.float32]:
        """Convert tolls in dollars to the action that asks for them.

        Args:
            dollars: One toll, or an array of tolls. If the road has several toll signs, the last
                axis of an array must have a toll for each sign.

        Returns:
            The action, with a last axis for the signs. Tolls are clipped at 0 and `highest_toll`.

        Raises:
            InputError: If a toll is NaN, or the last axis does not match the signs.
        """
        cap, signs = self.highest_toll, len(self.scenario.signs)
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
        shape = self.observation_shape
        shapes = [shape, (*np.shape(observation)[:1], *shape)]
        allowed = f"an array of shape {shape} or (n, {', '.join(map(str, shape))})"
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
        if self.observation == "signs":
            read = read_rows(scaled)
            # As in the other observations, a road with one sign has no axis for it.
            return {k: v if k == "minute" or signs > 1 else v[..., 0] for k, v in read.items()}
        elapsed = np.rint((scaled[..., TIME_OF_DAY] + 1) * (len(span) / 2)).astype(np.int64)
        savings = scaled[..., slice(TIME_SAVING, TIME_SAVING + signs) if signs > 1 else TIME_SAVING]
        return {
            "minute": span.start + elapsed,
            "time_saving": HALF_TIME_SAVING * unsquash(savings),
            **(self.scenario.read_sensors(scaled) if self.observation == "sensors" else {}),
        }


def toll_intervals_of(scenario: BaseScenario) -> list[int]:
    """The toll intervals that fill an episode, with no step that crosses a full hour."""
    common = math.gcd(
        *(end for span in set(periods_of(scenario)) for end in (span.start, span.stop))
    )
    return [each for each in TOLL_INTERVALS if common % each == 0]


def refuse_list(settings: Settings, what: str) -> None:
    if settings.is_list:
        raise InputError(
            f"{what} needs one road, but the scenario is a list ({settings.scenario.name}); name "
            "one of its roads"
        )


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
        keys = (key for key, it in vars(other.interface).items() if it != getattr(first, key))
        key = next(keys, "scenario")
        one, two = (getattr(it, key) for it in (first, other))
        one, two = (getattr(it, "name", it) for it in (one, two))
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
        different.setdefault((each.scenario.fingerprint(), each.interface), each)
    return list(different.values())


def refuse_unknown(unknown: dict[str, Any], *others: str) -> None:
    for name in unknown:
        allowed = ", ".join([*(field.name for field in dataclasses.fields(Settings)), *others])
        # TorchRL probes with arguments of its own, and tries again only on Python's words.
        raise TypeError(f"unexpected keyword argument {name!r}; the arguments are {allowed}")
