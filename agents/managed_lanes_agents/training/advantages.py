"""How much better each toll did than others on the same day."""

import math
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.distributions import DiagGaussianDistribution
from stable_baselines3.common.type_aliases import RolloutBufferSamples

from managed_lanes_agents.training.recipe import Recipe
from managed_lanes_env.utils.scaling import HALF_TIME_SAVING, TIME_SAVING


def same_day_advantages(
    rewards: NDArray[np.float32],
    time_savings: NDArray[np.float32],
    recipe: Recipe,
    toll_interval: int,
) -> NDArray[np.float32]:
    """Advantages by step and environment, from a whole day's rewards and observed ΔT.

    Luck in demand moves a day's revenue far more than any one toll does. So each run of
    `recipe.plays` neighbouring environments plays the same day, and the baseline for the reward
    still to come is their mean. A critic does worse: its errors hide what a jam is worth.
    """
    steps = len(rewards)
    by_play = rewards.reshape(steps, -1, recipe.plays)
    threshold = recipe.jam_minutes / (recipe.jam_minutes + HALF_TIME_SAVING)
    congested = time_savings.reshape(by_play.shape).max(axis=2, keepdims=True) > threshold
    to_come = discounted_sums(by_play, discounts_for(congested, recipe, toll_interval))
    relative = (to_come - to_come.mean(axis=2, keepdims=True)).reshape(steps, -1)
    # With the same spread at every step, quiet hours are learned as fast as the peak.
    return np.asarray(relative / (relative.std(axis=1, keepdims=True) + 1e-7))


def discounts_for(
    congested: NDArray[np.bool_], recipe: Recipe, toll_interval: int
) -> NDArray[np.float32]:
    """The discount of each step, which is 1 in a jam."""
    # A road in free flow soon forgets a toll, and the evening's noise would drown the night's.
    fading = math.exp(-toll_interval / recipe.free_flow_memory_minutes)
    return np.where(congested, np.float32(1), np.float32(fading))


def discounted_sums(
    terms: NDArray[np.float32], discounts: NDArray[np.float32]
) -> NDArray[np.float32]:
    """Each step's term, with the discounted terms of all later steps."""
    sums = terms.copy()
    for step in reversed(range(len(sums) - 1)):
        sums[step] += discounts[step + 1] * sums[step + 1]
    return sums


class MirroredNoise(DiagGaussianDistribution):
    """Gives each second environment the opposite of its neighbour's noise.

    Near the best tolls, noise in either direction costs about the same. That cost, summed over
    every sign and later step, hides which way is better, and within a pair it cancels.
    """

    def sample(self) -> torch.Tensor:
        mean, deviation = self.distribution.mean, self.distribution.stddev
        noise = torch.randn_like(mean[::2])
        return mean + deviation * torch.stack([noise, -noise], dim=1).flatten(0, 1)


class SameDayBuffer(RolloutBuffer):
    """SB3's buffer for whole days, with `same_day_advantages` in place of the critic's."""

    def __init__(self, *arguments: Any, recipe: Recipe, toll_interval: int, **named: Any) -> None:
        super().__init__(*arguments, **named)
        self._recipe, self._toll_interval = recipe, toll_interval

    def compute_returns_and_advantage(
        self, last_values: torch.Tensor, dones: NDArray[np.bool_]
    ) -> None:
        # The critic still learns, for those who train the agent further with stock PPO.
        self.returns = self.rewards[::-1].cumsum(axis=0)[::-1]
        time_savings = self.observations[..., TIME_SAVING:][..., : self.action_dim].max(axis=-1)
        self.advantages = same_day_advantages(
            self.rewards, time_savings, self._recipe, self._toll_interval
        )

    def _get_samples(self, batch_inds: NDArray[np.intp], env: Any = None) -> RolloutBufferSamples:
        # As in SB3, with one copy of each array where it makes up to three.
        rows = (each.take(batch_inds, axis=0) for each in (self.observations, self.actions))
        numbers = (self.values, self.log_probs, self.advantages, self.returns)
        arrays = (*rows, *(each.take(batch_inds) for each in numbers))
        return RolloutBufferSamples(*map(torch.from_numpy, arrays))
