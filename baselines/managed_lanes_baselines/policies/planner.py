"""Model-predictive control: try changes to a base policy's tolls on forks, and take the best."""

import copy
import zlib
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import SyncVectorEnv
from numpy.typing import ArrayLike
from pydantic import Field

from managed_lanes_baselines.policies.base import Policy
from managed_lanes_baselines.policies.parameters import Amount
from managed_lanes_env import ManagedLaneEnv
from managed_lanes_env.scenario.fields import Section, Whole, checked, up_to
from managed_lanes_env.seam import Floats, settings_of
from managed_lanes_env.utils.arrays import MINUTES_A_DAY
from managed_lanes_env.utils.errors import InputError

MPC, USUAL_BASE = "mpc", "joint-lap"
_NO_DIFFERENCE = 1e-3  # of a step's reward
_OTHER_ENV = (
    f"{MPC} plans from the environment that it was loaded for, but this observation is not that "
    "environment's latest; load it for the environment in which it plays"
)
_Minutes = Annotated[Whole, Field(ge=1, le=MINUTES_A_DAY)]


class PlannerParameters(Section):
    factors: Annotated[tuple[Amount, ...], up_to(100, least=1)] = (
        *(1.0, 0.3, 0.5, 0.7, 0.85),
        *(1.15, 1.35, 1.7, 3.0),
    )
    futures: Annotated[Whole, Field(ge=1, le=1000)] = 12
    hold_minutes: _Minutes = 30
    horizon_minutes: _Minutes = 480
    foresight: bool = False


class Planner(Policy):
    """Multiplies the tolls of `base` by the factor that earns the most reward on forks of `env`."""

    needs_single_env = True

    def __init__(self, env: Any, base: Policy, parameters: Mapping[str, Any]) -> None:
        self.env, self._base = getattr(env, "unwrapped", env), base
        if not isinstance(self.env, ManagedLaneEnv):
            raise InputError(
                f"{MPC} plans with forks of the environment in which it plays, so load it for a "
                "single environment, such as gym.make returns"
            )
        if isinstance(base, Planner):
            raise InputError(f"the base of {MPC} must be a scripted policy, and not {MPC} itself")
        self._own = checked(PlannerParameters, parameters, MPC)
        super().__init__(MPC, settings_of(self.env), self._own.model_dump())
        self._factor, self._holds_for = 1.0, range(0)

    def _tolls(self, observation: ArrayLike) -> Floats:
        seen, shape = np.asarray(observation), self._settings.observation_shape
        minute = self._settings.read_observation(seen)["minute"]
        if minute.size > 1:
            raise InputError(f"{MPC} plays one environment, so give it one observation at a time")
        if (now := minute.item()) not in self._holds_for:
            try:
                self._factor = self._best_factor(seen.reshape(shape), now)
            except ResetNeeded:
                raise InputError(_OTHER_ENV) from None
            self._holds_for = range(now + 1, now + self._own.hold_minutes)
        return self._factor * self._base._tolls(seen)

    def _best_factor(self, observation: Floats, now: int) -> float:
        own, settings = self._own, self._settings
        forks = self._forks(observation)
        factors = np.repeat(own.factors, forks.num_envs // len(own.factors))
        seen = np.repeat(observation[np.newaxis], forks.num_envs, axis=0)
        earned = np.zeros(len(own.factors))
        for elapsed in range(0, own.horizon_minutes, settings.toll_interval):
            tolls, is_held = self._base._tolls(seen), elapsed < own.hold_minutes
            tolls = (factors * tolls.T).T if is_held else tolls
            seen, rewards, ended, _, infos = forks.step(settings.toll_to_action(tolls))
            if infos["minute"][0] != now + elapsed + settings.toll_interval:
                raise InputError(_OTHER_ENV)
            rewards = rewards.reshape(len(earned), -1).sum(axis=1)
            earned += rewards
            # Once the factors earn the same again, the traffic has forgotten them.
            if ended[0] or not (is_held or np.ptp(rewards) > _NO_DIFFERENCE * abs(rewards[0])):
                break
        return own.factors[earned.argmax()]

    def _forks(self, observation: Floats) -> Any:
        """For each factor, the same futures. They are the same whenever the past is."""
        count = len(self._own.factors)
        if self._own.foresight:
            return SyncVectorEnv([lambda: copy.deepcopy(self.env)] * count)
        seeds = zlib.crc32(observation.tobytes()) + np.arange(self._own.futures)
        return self.env.fork(count * len(seeds), np.tile(seeds, count))
