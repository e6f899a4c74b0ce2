"""Whole days under many variants of a policy: what a search needs, and a plain way to get it."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from managed_lanes_env.envs.playing import BatchPolicy, Step, days_per_batch, play_days
from managed_lanes_env.seam import Floats, Settings

Days = slice | NDArray[np.intp]
ALL_DAYS = slice(None)
Advance = Callable[[float], None]


class Rollouts(Protocol):
    """The days that `reset(seed=...)` starts, to be run under any variant."""

    def __len__(self) -> int: ...

    def revenues(self, rules: Any, days: Days = ALL_DAYS) -> Floats:
        """Dollars, net of the settings' prices of delay and slow minutes, by variant and day."""


class Variants(NamedTuple):
    """`policy(points)` gives a batch's policy, in which each day follows a point of its own."""

    policy: Callable[[Floats], BatchPolicy]
    points: Floats


class VectorRollouts:
    """On the vector environment, so any model has them. `advance` hears of the days played."""

    def __init__(
        self, settings: Settings, seeds: range, threads: int = 1, advance: Advance | None = None
    ) -> None:
        self._settings = dataclasses.replace(settings, action="dollars", reward_scale=1)
        self._seeds, self._threads = np.array(seeds), threads
        self._advance = advance or (lambda days: None)

    def __len__(self) -> int:
        return len(self._seeds)

    def revenues(self, rules: Variants, days: Days = ALL_DAYS) -> Floats:
        chosen = np.arange(len(self))[days]
        variant, day = np.divmod(np.arange(len(rules.points) * len(chosen)), len(chosen))
        totals, size = np.empty(len(day)), days_per_batch(self._settings)
        for first in range(0, len(day), size):  # so that only one batch's steps are kept
            rows = slice(first, first + size)
            batch = rules._replace(points=rules.points[variant[rows]])
            totals[rows] = self.by_step(batch, chosen[day[rows]])[0].sum(axis=1)
        return totals.reshape(-1, len(chosen))

    def by_step(self, rules: Variants, days: NDArray[np.intp]) -> Floats:
        """Those dollars, and the hours of delay, by variant and step. Each plays its own day."""
        totals = np.empty((2, len(days), self._settings.steps_a_day))
        for step in self._play(rules, self._seeds[days]):
            delay_hours = step.infos["free_delay"] + step.infos["managed_delay"]
            totals[:, step.days, step.number] = step.rewards, delay_hours
        return totals

    def mean_time_savings(self, rule: Variants) -> Floats:
        """By step and sign, over all the days, under a single variant."""
        totals = np.zeros((self._settings.steps_a_day, len(self._settings.scenario.signs)))
        points = np.broadcast_to(rule.points, (len(self), *rule.points.shape[1:]))
        for step in self._play(rule._replace(points=points), self._seeds):
            savings = self._settings.read_observation(step.observations)["time_saving"]
            totals[step.number] += savings.sum(axis=0)
        return totals / len(self)

    def _play(self, rules: Variants, seeds: NDArray[np.intp]) -> Iterator[Step]:
        def policy_for(days: slice) -> BatchPolicy:
            return rules.policy(rules.points[days])

        for step in play_days(self._settings, seeds.tolist(), policy_for, threads=self._threads):
            self._advance(len(step.rewards) / self._settings.steps_a_day)
            yield step


class DryRun(VectorRollouts):
    """Plays nothing, and only counts the days that a search asks for, to measure its progress.

    Each call earns more than the last, so a search that stops on convergence runs to its limit.
    """

    _dollars = 1.0

    def by_step(self, rules: Variants, days: NDArray[np.intp]) -> Floats:
        self._advance(len(days))
        self._dollars += 1
        return np.full((2, len(days), self._settings.steps_a_day), self._dollars)

    def mean_time_savings(self, rule: Variants) -> Floats:
        self._advance(len(self))
        return np.zeros((self._settings.steps_a_day, len(self._settings.scenario.signs)))
