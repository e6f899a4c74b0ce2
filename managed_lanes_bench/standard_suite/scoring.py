"""What a policy, or the reference, earns on a task's roads."""

import dataclasses
import functools
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from managed_lanes_bench.adapters.named_policies import is_ours
from managed_lanes_bench.adapters.playing import play
from managed_lanes_bench.adapters.policies import read_arguments, set_up_policy
from managed_lanes_bench.adapters.policy_spec import PolicySpec, as_spec
from managed_lanes_bench.adapters.training_settings import recorded_settings
from managed_lanes_bench.evaluation.rollouts import PolicySetup, Rollouts
from managed_lanes_bench.standard_suite.tasks import SHIFTED_DEMAND, UNSEEN_ROADS, Task
from managed_lanes_env.scenario.road_list import RoadList, roads_of
from managed_lanes_env.seam import Settings
from managed_lanes_env.utils.errors import InputError
from managed_lanes_env.utils.seeds import seeds_for

_NAME = "trained"


class Played(NamedTuple):
    """A day's mean revenue on each road, and how the policy played there."""

    revenue: tuple[float, ...]
    setups: list[PolicySetup]


def play_policy(
    policy: Any, task: Task, split: str, days: int, trained_with: Mapping[str, set[Any]]
) -> Played:
    """`trained_with` has the values that each setting had in the learner's environments."""
    seeds, revenue, setups = seeds_for(split, task.days_on_each_road(days)), [], []
    for setup in _set_up(as_spec(policy), task, split, trained_with):
        rollouts = play(setup, seeds)
        revenue.append(_mean_revenue(rollouts))
        setups.append(rollouts.setup)
    return Played(tuple(revenue), setups)


@functools.cache
def play_reference(task: Task, split: str, days: int) -> tuple[float, ...]:
    seeds = seeds_for(split, task.days_on_each_road(days))
    # Joint LAP reads nothing else, and the short observation is quicker.
    every = (Settings(road, observation="paper") for road in roads_of(task.roads(split)))
    setups = (set_up_policy("joint-lap", task.reference, settings) for settings in every)
    return tuple(_mean_revenue(play(setup, seeds)) for setup in setups)


def _mean_revenue(rollouts: Rollouts) -> float:
    return round(float(rollouts.daily("revenue").mean()), 2)


def _set_up(
    spec: PolicySpec, task: Task, split: str, trained_with: Mapping[str, set[Any]]
) -> Iterator[PolicySetup]:
    roads, is_shifted = task.roads(split), task.group == SHIFTED_DEMAND
    is_users = not is_ours(spec.policy)
    given = read_arguments(
        [spec],
        task.training if is_shifted else roads,
        _interface(spec, trained_with) if is_users else {},
        None,
        tuned_for=task.training if is_users and task.group == UNSEEN_ROADS else None,
        wrapper=None,
    )
    for road in given.settings.roads:
        setup = set_up_policy(_NAME, spec, given.on_road(road))
        if is_shifted:  # a list's observations have the scales of its first road
            settings = dataclasses.replace(setup.settings, scenario=RoadList.of([road, roads]))
            setup = dataclasses.replace(setup, settings=settings, road_index=1)
        yield setup


def _interface(spec: PolicySpec, trained_with: Mapping[str, set[Any]]) -> dict[str, Any]:
    """A plain function does not record its toll interval, but the suite has seen it."""
    for key, values in trained_with.items():
        is_open = len(values) > 1 and getattr(spec, key) is None
        if is_open and spec.env is None and not recorded_settings(spec.policy):
            raise InputError(
                f"the learner used several values of {key}, which are "
                f"{' and '.join(map(repr, sorted(values)))}; give the one to play with, as in "
                f"PolicySpec(policy, {key}=...)"
            )
    return {key: min(values) for key, values in trained_with.items() if len(values) == 1}
