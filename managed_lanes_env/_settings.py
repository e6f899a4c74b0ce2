"""An environment's arguments, and what follows from them: its spaces and their units."""

import dataclasses
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, NDArray

from managed_lanes_env._common import checks
from managed_lanes_env._common.arrays import MINUTES_A_DAY
from managed_lanes_env._paper.kernel import sensors
from managed_lanes_env._paper.scenario.scenario import Scenario, load_scenario

TOLL_INTERVALS = (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30, 60)


@dataclasses.dataclass(frozen=True)
class Settings:
    """The checked arguments of an environment, but for how it is rendered."""

    scenario: Scenario
    toll_interval: int = 5
    action: str = "normalized"
    observation: str = "sensors"
    vehicles: str = "expected"
    reward_scale: float = 0.001
    delay_price: float = 0.0
    slow_minute_price: float = 0.0

    def __post_init__(self) -> None:
        interval = self.toll_interval
        interval = int(interval) if isinstance(interval, np.integer) else interval
        if type(interval) is not int or interval not in TOLL_INTERVALS:
            allowed = f"whole minutes that divide 60: {', '.join(map(str, TOLL_INTERVALS))}"
            raise ValueError(checks.refusal("toll_interval", interval, allowed))
        checks.one_of("action", self.action, ("normalized", "dollars"))
        checks.one_of("observation", self.observation, ("sensors", "paper"))
        checks.one_of("vehicles", self.vehicles, ("expected", "sampled"))
        normal = {
            "toll_interval": interval,
            "reward_scale": checks.amount("reward_scale", self.reward_scale, positive=True),
            "delay_price": checks.amount("delay_price", self.delay_price),
            "slow_minute_price": checks.amount("slow_minute_price", self.slow_minute_price),
            "scenario": load_scenario(self.scenario),
        }
        for name, value in normal.items():
            object.__setattr__(self, name, value)

    def arguments(self) -> dict[str, Any]:
        """The keyword arguments that build an environment with these settings."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    @property
    def steps_a_day(self) -> int:
        return MINUTES_A_DAY // self.toll_interval

    @property
    def observation_fields(self) -> tuple[str, ...]:
        if self.observation == "paper":
            return sensors.FIELDS[: sensors.PAPER_FIELDS]
        segments = range(1, self.scenario.road.segments + 1)
        densities = (f"{road}_density_{s}" for road in ("free", "managed") for s in segments)
        return (*sensors.FIELDS, *densities)

    def observation_space(self) -> spaces.Space[Any]:
        return spaces.Box(-1.0, 1.0, (len(self.observation_fields),), np.float32)

    def action_space(self) -> spaces.Space[Any]:
        if self.action == "normalized":
            return spaces.Box(-1.0, 1.0, (1,), np.float32)
        return spaces.Box(0.0, self.scenario.tolls.max_dollars, (1,), np.float32)

    def toll_to_action(self, dollars: ArrayLike) -> NDArray[np.float32]:
        """The action that asks for each toll: shape (1,) for one toll, and (n, 1) for n."""
        cap = self.scenario.tolls.max_dollars
        action = np.clip(np.asarray(dollars, dtype=float), 0, cap)
        if np.isnan(action).any():
            raise ValueError(checks.refusal("toll", dollars, "a number of dollars, or several"))
        if self.action == "normalized":
            action = 2 * np.log1p(action) / np.log1p(cap) - 1
        return np.asarray(action, dtype=np.float32)[..., np.newaxis]

    def check_observation(self, observation: ArrayLike) -> NDArray[np.float64]:
        """One observation or a batch, as float64."""
        size = len(self.observation_fields)
        shapes = [(size,), (*np.shape(observation)[:1], size)]
        allowed = f"an array of shape ({size},) or (n, {size})"
        return checks.finite_array("observation", observation, shapes, allowed)

    def read_observation(self, observation: ArrayLike) -> dict[str, NDArray[Any]]:
        """Undo the scaling of one observation or a batch."""
        scaled = self.check_observation(observation)
        values = {
            "minute": np.rint((scaled[..., sensors.TIME_OF_DAY] + 1) * 720).astype(np.int64),
            "time_saving": sensors.HALF_TIME_SAVING * _unsquash(scaled[..., sensors.TIME_SAVING]),
        }
        if self.observation == "paper":
            return values
        road, speed, tolls = self.scenario.road, self.scenario.speed, self.scenario.tolls
        capacity = (road.free_lanes + road.managed_lanes) * speed.lane_capacity()
        queues = sensors.HALF_QUEUE_PER_LANE * _unsquash(scaled[..., sensors.QUEUES :][..., :2])
        densities = speed.jam_density * scaled[..., sensors.DENSITIES :]
        return values | {
            "toll": np.expm1((scaled[..., sensors.TOLL] + 1) / 2 * np.log1p(tolls.max_dollars)),
            "arrivals_per_hour": capacity * _unsquash(scaled[..., sensors.ARRIVALS]),
            "arrivals_surprise": sensors.HALF_SURPRISE * _unsquash(scaled[..., sensors.SURPRISE]),
            "free_queue": road.free_lanes * queues[..., 0],
            "managed_queue": road.managed_lanes * queues[..., 1],
            "free_density": densities[..., : road.segments],
            "managed_density": densities[..., road.segments :],
        }


def _unsquash(scaled: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.asarray(scaled / np.maximum(1 - np.abs(scaled), 1e-8))


def settings_of(env: Any) -> Settings:
    """The settings of one of our environments: single or vector, wrapped or not, or SB3's."""
    inner = getattr(env, "unwrapped", env)
    found = inner if isinstance(inner, Settings) else getattr(inner, "_settings", None)
    if found is None and hasattr(inner, "get_attr"):  # SB3's VecEnv, Gymnasium's Sync and Async
        found = inner.get_attr("_settings")[0]
    if not isinstance(found, Settings):
        raise TypeError(checks.refusal("env", env, "a managed-lanes environment"))
    return found


class HasSettings:
    """What the single and the vector environment both tell about themselves."""

    _settings: Settings

    @property
    def scenario(self) -> Scenario:
        return self._settings.scenario

    @property
    def toll_interval(self) -> int:
        """Minutes a step."""
        return self._settings.toll_interval

    @property
    def observation_fields(self) -> tuple[str, ...]:
        """The name of each entry of an observation."""
        return self._settings.observation_fields

    def read_observation(self, observation: ArrayLike) -> dict[str, NDArray[Any]]:
        """One observation or a batch in the road's units: minutes, dollars, vehicles."""
        return self._settings.read_observation(observation)

    def toll_to_action(self, dollars: ArrayLike) -> NDArray[np.float32]:
        """The action that asks for each toll: shape (1,) for one toll, and (n, 1) for n."""
        return self._settings.toll_to_action(dollars)


def refuse_unknown(unknown: dict[str, Any], *others: str) -> None:
    for name, value in unknown.items():
        allowed = ", ".join([*(field.name for field in dataclasses.fields(Settings)), *others])
        raise TypeError(f"unknown argument {name}={value!r}; the arguments are {allowed}")
