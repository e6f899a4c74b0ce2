"""Advantages for `observation="signs"`, from pairs of plays of one day with opposite noise.

A critic of a play's value would have to learn each road's revenue and each day's luck, and its
errors would hide what one toll is worth. This one learns only how the two plays of a pair differ.
"""

from collections.abc import Callable

import numpy as np
import torch
from numpy.typing import NDArray

from managed_lanes_agents.training.advantages import discounted_sums, discounts_for
from managed_lanes_agents.training.recipe import Recipe

Array = NDArray[np.float32]

_ACTOR_LAMBDA, _CRITIC_LAMBDA = 0.75, 0.9  # of generalized advantage estimation
_BATCHES, _HUBER_WIDTH = 4, 0.03
_ROWS_AT_ONCE = 16_384  # to save memory
_SIGN_SHARE = 0.25  # of the reward still to come, for one unit of the network's output


class Pairs:
    """A rollout's pairs. Its arrays are by step and pair, and its tensors have a row for each sign.

    Args:
        rewards: By step and play, in dollars. Plays 0 and 1 are a pair, and so on.
        congested: Whether each of those steps began with a jam.
        steps: The step of each row.
        plays: The play of each row.
    """

    def __init__(
        self,
        rewards: Array,
        congested: NDArray[np.bool_],
        steps: NDArray[np.intp],
        plays: NDArray[np.intp],
        recipe: Recipe,
        toll_interval: int,
    ) -> None:
        first, second = rewards[:, ::2], rewards[:, 1::2]
        in_either = congested[:, ::2] | congested[:, 1::2]
        self._discounts = discounts_for(in_either, recipe, toll_interval)
        self._differences, sizes = (first - second) / 2, abs(first + second) / 2
        self._to_come, self._whole_day = self._summed(sizes, 1) + 1, sizes.sum(axis=0) + 1
        self._places = torch.from_numpy(steps * first.shape[1] + plays // 2)
        self._sides = torch.from_numpy(1 - 2 * (plays % 2)).float()
        # The critic also sees the reward to come, this step's part of it, and the discount. Both
        # plays share these, so they do not tell which was better. The constants only centre them.
        now = sizes * 30 / toll_interval + 1
        shared = np.log(self._to_come / 1e4) / 2, np.log(now / self._to_come) / 2 + 1
        hindsight = np.stack([*shared, self._discounts - 0.7], axis=-1, dtype=np.float32)
        self.hindsight = torch.from_numpy(hindsight).flatten(0, 1)[self._places]

    def advantages(
        self,
        critic: Callable[[torch.Tensor], torch.Tensor],
        inputs: torch.Tensor,
        descend: Callable[[torch.Tensor], None],
    ) -> torch.Tensor:
        """Each row's advantage. The critic then learns, by calls of `descend` with its loss."""
        with torch.no_grad():
            parts = torch.split(torch.arange(len(inputs)), _ROWS_AT_ONCE)
            shares = torch.stack([self._shares(critic, inputs, rows) for rows in parts]).sum(0)
        values = shares.numpy().reshape(self._to_come.shape) * self._to_come
        errors = self._differences - values
        errors[:-1] += self._discounts[1:] * values[1:]

        returns = (self._summed(errors, _CRITIC_LAMBDA) + values) / self._to_come
        targets, weights = _flat(returns), _flat(self._to_come / self._whole_day)
        batches = torch.randint(_BATCHES, targets.shape)
        for batch in range(_BATCHES):
            shares = self._shares(critic, inputs, batches[self._places] == batch)
            misses = (weights * (shares - targets))[batches == batch]
            zeros = torch.zeros_like(misses)
            descend(torch.nn.functional.huber_loss(misses, zeros, "sum", _HUBER_WIDTH))

        # One road earns a hundred times as much as another, so gains count as shares of their day.
        # Each step is divided by the square root of its spread, so quiet hours are also learned.
        gains = self._summed(errors, _ACTOR_LAMBDA) / self._whole_day
        gains /= (np.square(gains).mean(axis=1, keepdims=True) + 1e-10) ** 0.25
        gains /= np.sqrt(np.square(gains).mean()) + 1e-7
        return _flat(gains)[self._places] * self._sides

    def _shares(
        self,
        critic: Callable[[torch.Tensor], torch.Tensor],
        inputs: torch.Tensor,
        rows: torch.Tensor,
    ) -> torch.Tensor:
        """How far the first play is ahead, as a share of the reward still to come."""
        parts = _SIGN_SHARE * critic(inputs[rows]) * self._sides[rows]
        return torch.zeros(self._to_come.size).index_add(0, self._places[rows], parts)

    def _summed(self, terms: Array, decay: float) -> Array:
        return discounted_sums(terms, decay * self._discounts)


def _flat(values: NDArray[np.floating]) -> torch.Tensor:
    return torch.from_numpy(values).float().flatten()
