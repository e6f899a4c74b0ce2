"""Hand a policy that has been set up to the scoring, as a plain `predict`."""

import contextlib
import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from managed_lanes_agents import Agent
from managed_lanes_baselines import Policy
from managed_lanes_bench.adapters.look_ahead import ForksItsOwnEnv, noting_look_ahead
from managed_lanes_bench.adapters.multi_agent import adapter_for
from managed_lanes_bench.adapters.policy_adapter import needs_single_env
from managed_lanes_bench.adapters.training_settings import training_env
from managed_lanes_bench.adapters.user_env import UnplayableError, leave_out
from managed_lanes_bench.adapters.wrapped_rollouts import (
    StepsItsEnvError,
    episode_loop,
    wrappers_of,
)
from managed_lanes_bench.evaluation.rollouts import PolicySetup, Rollouts
from managed_lanes_bench.evaluation.scoring import Advance, Totals, score
from managed_lanes_env.utils.progress import progress

Options = dict[str, Any] | None
_SURELY_DOLLARS = 2


def play(
    setup: PolicySetup,
    seeds: Sequence[int],
    advance: Advance = lambda days: None,
    options: Options = None,
    keep_tolls: bool = False,
    *,
    may_move: bool = True,
) -> Rollouts:
    """The tolls of a user's policy are always kept, as it may not post the same ones twice."""
    if setup.settings.is_list:
        options, keep_tolls = {**(options or {}), "scenario": setup.road_index}, True
    try:
        with noting_look_ahead(setup, may_move):
            if setup.env is None and not needs_single_env(setup.policy):
                keep_tolls = keep_tolls or not isinstance(setup.policy, Policy | Agent)
                totals = _side_by_side(setup, seeds, options, advance, keep_tolls)
            else:
                totals = _in_its_own_loop(setup, seeds, options, advance)
    except ForksItsOwnEnv as found:
        moved = dataclasses.replace(setup, env=found.env)
        with contextlib.suppress(StepsItsEnvError):  # then it is the policy's own model of the road
            return play(moved, seeds, advance, options, keep_tolls)
        return play(setup, seeds, advance, options, keep_tolls, may_move=False)
    except UnplayableError as fault:
        # A model's own wrappers may be a curriculum. Those that the caller gives are meant.
        if setup.env is None or setup.env is not training_env(setup.policy):
            raise
        leave_out(setup.env, setup.settings, fault, setup.how)
        return play(dataclasses.replace(setup, env=None), seeds, advance, options, keep_tolls)
    # Results are of one road. They outlive the user's environment, and may be pickled.
    alone = dataclasses.replace(setup.settings, scenario=setup.road)
    return Rollouts(dataclasses.replace(setup, settings=alone, env=None, road_index=0), *totals)


def play_each(
    label: str, setups: Sequence[PolicySetup], seeds: Sequence[int], show_progress: bool = True
) -> dict[str, Rollouts]:
    """Play every policy on the same days, under one progress bar. Their names must differ."""
    with progress(label, len(setups) * len(seeds), show_progress) as advance:
        return {setup.name: play(setup, seeds, advance) for setup in setups}


def _side_by_side(
    setup: PolicySetup, seeds: Sequence[int], options: Options, advance: Advance, keep_tolls: bool
) -> Totals:
    settings, adapters = setup.settings, []

    def predict(observations: Any, adapter: Any) -> tuple[Any, Any]:
        if adapter is None:
            adapter = adapter_for(setup, settings.action_space(), len(observations))
            adapters.append(adapter)
        with adapter.evaluating():
            actions = adapter(observations)
        adapter.check(actions)
        _warn_of_dollars(setup, actions.min())
        return actions, adapter

    totals = score(predict, settings, seeds, options, keep_tolls=keep_tolls, advance=advance)
    for adapter in adapters:
        with adapter.evaluating():
            adapter.check_axes()
    return totals


def _in_its_own_loop(
    setup: PolicySetup, seeds: Sequence[int], options: Options, advance: Advance
) -> Totals:
    """Record the actions that reach the road, and score those with no wrappers.

    That they earn the same again proves that they were played on these days.
    """
    earned: list[Any] = []

    def replay(observations: Any, actions: Any) -> tuple[Any, Any]:
        if actions is None:
            days = seeds[len(earned) : len(earned) + len(observations)]
            recording = loop.record(days, options, advance)
            earned.extend(zip(recording.revenue, recording.arrivals, strict=True))
            _warn_of_dollars(setup, recording.actions.min(axis=-1).max())
            actions = iter(recording.actions)
        return next(actions), actions

    with episode_loop(setup) as loop:
        totals = score(replay, setup.settings, seeds, options, keep_tolls=True)
        again = [totals.hourly[key].sum(axis=1) for key in ("revenue", "arrivals")]
        if not np.allclose(np.transpose(again), earned, 1e-9):
            raise UnplayableError(
                f"policy {setup.name!r} plays through {wrappers_of(setup)}, which changes the "
                "day's seed, options or road",
                "every policy must get the same days, so pass an environment whose reset passes "
                "on its seed and options unchanged",
            )
    return totals


def _warn_of_dollars(setup: PolicySetup, lowest: float) -> None:
    if setup.settings.action == "normalized" and lowest > _SURELY_DOLLARS:
        setup.how.warn(
            f"the action of {setup.name!r} is far above 1, and 1 already means the highest toll; "
            'if the action is in dollars, pass --action dollars or action="dollars"'
        )
