"""Play a policy on given days, in batches that fit in memory.

Scoring, tuning, training's validation and the studies all use `play_days`.
"""

import functools
from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np

from managed_lanes_env.envs.vector import ManagedLaneVectorEnv
from managed_lanes_env.models.memory import held_bytes
from managed_lanes_env.models.settings import Settings
from managed_lanes_env.models.simulator import declared_bytes, simulator_for
from managed_lanes_env.utils.arrays import Floats, Observation
from managed_lanes_env.utils.jobs import core_count

BATCH_BYTES = 512 * 2**20  # for the days that one process simulates at once
_MOST_DAYS = 2000  # a larger batch is no faster
_DAYS_A_THREAD = 500
_AXES_IF_BY_DAY = {"scenario": 1, "hourly_demand": 2}  # the options that each day may have alone

BatchPolicy = Callable[[int, Observation], Any]  # from a step's number and observations to actions


class Step(NamedTuple):
    """One step of a batch. Each array has a row for each of its days."""

    days: slice  # their places among the seeds
    number: int
    observations: Observation  # what the policy saw before it acted
    rewards: Floats
    infos: dict[str, Any]


def play_days(
    settings: Settings,
    seeds: Sequence[int],
    policy_for: Callable[[slice], BatchPolicy],
    options: Mapping[str, Any] | None = None,
    threads: int | None = 1,
) -> Generator[Step, None, None]:
    """Play the whole day that `reset(seed=seed)` starts, for each seed.

    Args:
        settings: The environment's arguments.
        seeds: A seed for each day. A seed may be repeated.
        policy_for: It is called as each batch begins, with the places of the batch's days among
            the seeds, and returns the policy for those days.
        options: The options of `reset`. `scenario` and `hourly_demand` may be given for each day.
        threads: The threads that share a step. None takes as many as are of use.

    Yields:
        Each step of the first batch, then each step of the second, and so on. On a list's shorter
        roads, the reward and `info` are 0 after the day has ended, until all of the batch's have.
    """
    size = days_per_batch(settings)
    for first in range(0, len(seeds), size):
        days = slice(first, min(first + size, len(seeds)))
        count = days.stop - first
        shared_by = threads or max(min(core_count(), count // _DAYS_A_THREAD), 1)
        policy = policy_for(days)
        envs = ManagedLaneVectorEnv(count, threads=shared_by, **settings.arguments())
        with closing(envs):
            seen, _ = envs.reset(seed=seeds[days], options=_options_for(days, options, len(seeds)))
            is_over = np.zeros(count, bool)
            for number in range(settings.steps_a_day):
                following, rewards, ended, _, infos = envs.step(policy(number, seen))
                if settings.is_list:
                    for values in (rewards, *infos.values()) if is_over.any() else ():
                        values[is_over] = 0
                    is_over |= ended
                yield Step(days, number, seen, rewards, infos)
                if settings.is_list and is_over.all():
                    break
                seen = following
        del envs  # before the next batch takes its memory


def posting(settings: Settings, tolls: Floats) -> Callable[[slice], BatchPolicy]:
    """The `policy_for` that posts the same tolls, by step and sign, on every day."""

    def policy(step: int, seen: Observation) -> Any:
        return np.tile(settings.toll_to_action(tolls[step]).ravel(), (len(seen), 1))

    return lambda days: policy


def days_per_batch(settings: Settings) -> int:
    """As many as fit into `BATCH_BYTES`. A day of the largest corridor takes several megabytes."""
    return min(max(BATCH_BYTES // bytes_per_day(settings), 1), _MOST_DAYS)


@functools.lru_cache(maxsize=32)
def bytes_per_day(settings: Settings) -> int:
    """The memory that each further day takes: what the simulator declares, or else holds."""

    def total(days: int) -> int:
        with closing(simulator_for(settings, days)) as simulator:
            return held_bytes(simulator, settings, settings.scenario)

    # The paper's model stores its days in fours.
    return declared_bytes(settings) or max((total(8) - total(4)) // 4, 1)


def _options_for(days: slice, options: Any, count: int) -> Any:
    if not isinstance(options, Mapping) or days == slice(0, count):
        return options
    by_day = [key for key, axes in _AXES_IF_BY_DAY.items() if np.ndim(options.get(key, 0)) == axes]
    return {**options, **{key: options[key][days] for key in by_day}}
