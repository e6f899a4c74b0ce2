"""Whole days under many variants of a policy: what a search needs, and a plain way to get it."""

import dataclasses
from collections.abc import Callable
from contextlib import closing
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from managed_lanes_env import ManagedLaneVectorEnv
from managed_lanes_env._common.arrays import Observation
from managed_lanes_env.seam import Floats, Settings

Days = slice | NDArray[np.intp]
ALL_DAYS = slice(None)
_MOST_ENVIRONMENTS = 1024


class Rollouts(Protocol):
    """The days that `reset(seed=...)` starts, to be run under any variant."""

    def __len__(self) -> int: ...

    def revenues(self, rules: Any, days: Days = ALL_DAYS) -> Floats:
        """Dollars, by variant and day."""


class Variants(NamedTuple):
    """`tolls(points, step, observations)` gives dollars by row and sign, each row its own point."""

    tolls: Callable[[Floats, int, Observation], Floats]
    points: Floats


class VectorRollouts:
    """On the vector environment, so any model has them."""

    def __init__(self, settings: Settings, seeds: range, threads: int = 1) -> None:
        self._arguments = dataclasses.replace(settings, action="dollars").arguments()
        self._steps, self._seeds, self._threads = settings.steps_a_day, np.array(seeds), threads

    def __len__(self) -> int:
        return len(self._seeds)

    def revenues(self, rules: Variants, days: Days = ALL_DAYS) -> Floats:
        seeds = self._seeds[days]
        variant, day = np.divmod(np.arange(len(rules.points) * len(seeds)), len(seeds))
        revenue = np.zeros(len(day))
        for first in range(0, len(day), _MOST_ENVIRONMENTS):
            rows = slice(first, first + _MOST_ENVIRONMENTS)
            points = rules.points[variant[rows]]
            envs = ManagedLaneVectorEnv(len(points), threads=self._threads, **self._arguments)
            with closing(envs):
                observations, _ = envs.reset(seed=seeds[day[rows]].tolist())
                for step in range(self._steps):
                    tolls: Any = rules.tolls(points, step, observations)
                    observations, _, _, _, infos = envs.step(tolls)
                    revenue[rows] += infos["revenue"]
        return revenue.reshape(-1, len(seeds))
