"""Play a policy through many days, and keep what happened hour by hour."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from typing import Any

import numpy as np
from numpy.typing import NDArray

from managed_lanes_agents import Agent
from managed_lanes_baselines import Policy
from managed_lanes_bench.evaluation.multi_agent import adapter_for
from managed_lanes_bench.evaluation.policy_spec import PolicySetup
from managed_lanes_bench.evaluation.training_settings import training_env
from managed_lanes_bench.evaluation.user_env import UnplayableError, leave_out
from managed_lanes_bench.evaluation.wrapped_rollouts import (
    Recording,
    episode_loop,
    needs_recording,
    wrappers_of,
)
from managed_lanes_env.envs import playing
from managed_lanes_env.models.simulator import REVENUE_BY_SIGN, TOLL_BY_SIGN
from managed_lanes_env.seam import Floats, Settings
from managed_lanes_env.utils.progress import progress

_KEPT_TOLLS = playing.BATCH_BYTES // 16  # half a batch's memory
_SURELY_DOLLARS = 2
_SUMMED = ("revenue", "arrivals", "free_delay", "managed_delay", "throughput", "cost")
_SUMMED_IF_GIVEN = ("diverted", "vehicle_hours")
_AVERAGED = ("toll", "time_saving")


@dataclasses.dataclass(frozen=True)
class Rollouts:
    """One policy's days. `hourly` maps `info` keys and `managed_vehicles` to (days, 24) arrays.

    `tolls`, by day, step and sign, are kept for a user's policy, which may not play the same twice.
    In a very long run, only those of the first days are kept. `revenue_by_sign` is by day and sign,
    where there are several signs.
    """

    setup: PolicySetup
    hourly: dict[str, Floats]
    tolls: Floats | None = None
    revenue_by_sign: Floats | None = None

    def __setstate__(self, stored: dict[str, Any]) -> None:
        former_names = {"contestant": "setup"}  # in the pickles of earlier releases
        vars(self).update({former_names.get(key, key): value for key, value in stored.items()})

    def daily(self, key: str) -> Floats:
        return np.asarray(self.hourly[key].sum(axis=1))

    def delay_hours(self) -> Floats:
        """By day, on both roads together."""
        return self.daily("free_delay") + self.daily("managed_delay")

    def reward_dollars(self, settings: Settings) -> Floats:
        """By day: revenue, less these settings' prices of delay and of slow minutes."""
        delay = self.delay_hours()
        penalty = settings.delay_price * delay + settings.slow_minute_price * self.daily("cost")
        return self.daily("revenue") - penalty

    def by_hour(self, key: str) -> Floats:
        """Only the hours that were played. A sum over a part of one is scaled to a whole hour."""
        minutes = _minutes_by_hour(self.setup.settings)
        values = self.hourly[key][:, minutes > 0]
        return np.asarray(values if key in _AVERAGED else values * (60 / minutes[minutes > 0]))

    def hour_edges(self) -> Floats:
        """The times, in hours, between which the columns of `by_hour` lie."""
        settings = self.setup.settings
        minutes, first = _minutes_by_hour(settings), settings.scenario.episode_minutes.start
        return np.asarray(np.cumsum([first, *minutes[minutes > 0]]) / 60)

    def peak_share_at_45_mph(self) -> Floats:
        peak = self.setup.settings.scenario.peak_hours()
        minutes = _minutes_by_hour(self.setup.settings)[peak].sum()
        return np.asarray(1 - self.hourly["cost"][:, peak].sum(axis=1) / minutes)


def play(
    setup: PolicySetup,
    seeds: Sequence[int],
    advance: Callable[[float], None] = lambda days: None,
) -> Rollouts:
    try:
        return _played(setup, seeds, advance)
    except UnplayableError as fault:
        return _played(_unwrapped(setup, fault), seeds, advance)


def play_each(
    label: str, setups: Sequence[PolicySetup], seeds: Sequence[int], show_progress: bool = True
) -> dict[str, Rollouts]:
    """Play every policy on the same days, under one progress bar. Their names must differ."""
    with progress(label, len(setups) * len(seeds), show_progress) as advance:
        return {setup.name: play(setup, seeds, advance) for setup in setups}


def _unwrapped(setup: PolicySetup, fault: UnplayableError) -> PolicySetup:
    """A model's own wrappers may be a curriculum. Those that the caller gives are meant."""
    if setup.env is None or setup.env is not training_env(setup.policy):
        raise fault
    leave_out(setup.env, setup.settings, fault, setup.how)
    return dataclasses.replace(setup, env=None)


def _played(setup: PolicySetup, seeds: Sequence[int], advance: Callable[[float], None]) -> Rollouts:
    settings = setup.settings
    hours = _hour_of_each_step(settings)
    keys = (*_SUMMED, *_AVERAGED, "managed_vehicles")
    hourly = {key: np.zeros((24, len(seeds))) for key in keys}
    size, signs = playing.days_per_batch(settings), len(settings.scenario.signs)
    tolls = by_sign = None
    if needs_recording(setup) or not isinstance(setup.policy, Policy | Agent):
        kept_days = min(len(seeds), _KEPT_TOLLS // (len(hours) * signs))
        tolls = np.empty((kept_days, len(hours), signs))
    with episode_loop(setup) if needs_recording(setup) else nullcontext() as loop:
        for first in range(0, len(seeds), size):
            batch = slice(first, first + size)
            if loop:
                infos = _replayed_steps(
                    setup, loop.record(seeds[batch], None, advance), seeds[batch], None
                )
            else:
                infos = _vector_steps(setup, seeds[batch], None)
            for step, info in enumerate(infos):
                _add_step(info, hourly, hours[step], batch)
                if signs > 1 and REVENUE_BY_SIGN in info:
                    by_sign = np.zeros((len(seeds), signs)) if by_sign is None else by_sign
                    by_sign[batch] += info[REVENUE_BY_SIGN]
                if tolls is not None:
                    tolls[batch, step] = posted_tolls(info)[: len(tolls[batch])]
                if not loop:
                    advance(len(info["toll"]) / len(hours))
    for key in _AVERAGED:
        hourly[key] /= np.maximum(np.bincount(hours, minlength=24), 1)[:, np.newaxis]
    by_day = {key: totals.T for key, totals in hourly.items()}
    # Results outlive the user's environment, and may be pickled.
    return Rollouts(dataclasses.replace(setup, env=None), by_day, tolls, by_sign)


def _add_step(info: dict[str, Any], hourly: dict[str, Floats], hour: int, batch: slice) -> None:
    info["managed_vehicles"] = info["arrivals"] * info["managed_share"]
    if "entries_by_class" in info:  # a corridor's share is of miles, not of arrivals
        info["managed_vehicles"] = info["entries_by_class"].sum(axis=1)
    for key in _SUMMED_IF_GIVEN:
        if key in info and key not in hourly:
            hourly[key] = np.zeros_like(hourly["arrivals"])
    for key, totals in hourly.items():
        totals[hour, batch] += info[key]


def posted_tolls(info: dict[str, Any]) -> Floats:
    """A step's tolls, by day and sign."""
    return np.reshape(info.get(TOLL_BY_SIGN, info["toll"]), (len(info["toll"]), -1))


def _hour_of_each_step(settings: Settings) -> NDArray[np.intp]:
    return np.array([m // 60 for m in settings.scenario.episode_minutes[:: settings.toll_interval]])


def _minutes_by_hour(settings: Settings) -> NDArray[np.intp]:
    return np.bincount(_hour_of_each_step(settings).repeat(settings.toll_interval), minlength=24)


def steps(
    setup: PolicySetup, seeds: Sequence[int], options: dict[str, Any] | None = None
) -> Iterator[dict[str, Any]]:
    """The `info` of each step of one batch of days, as arrays by day."""
    if not needs_recording(setup):
        return _vector_steps(setup, seeds, options)
    try:
        with episode_loop(setup) as loop:
            recording = loop.record(seeds, options, lambda days: None)
        return iter([*_replayed_steps(setup, recording, seeds, options)])
    except UnplayableError as fault:
        return steps(_unwrapped(setup, fault), seeds, options)


def _vector_steps(
    setup: PolicySetup, seeds: Sequence[int], options: dict[str, Any] | None
) -> Iterator[dict[str, Any]]:
    settings = setup.settings
    adapter = adapter_for(setup, settings.action_space(), len(seeds))

    def policy(step: int, observations: Any) -> Any:
        with adapter.evaluating():  # not across the yield, where an error would leave it on
            actions = adapter(observations)
        adapter.check(actions)
        _warn_of_dollars(setup, actions.min())
        return actions

    for step in playing.play_days(settings, seeds, lambda days: policy, options, threads=None):
        yield step.infos
    with adapter.evaluating():
        adapter.check_axes()


def _replayed_steps(
    setup: PolicySetup,
    recording: Recording,
    seeds: Sequence[int],
    options: dict[str, Any] | None,
) -> Iterator[dict[str, Any]]:
    """The recorded actions with no wrappers, which proves that they were played on these days."""
    actions, totals = recording.actions, np.zeros((2, len(seeds)))
    _warn_of_dollars(setup, actions.min(axis=-1).max())
    for step in playing.play_days(
        setup.settings, seeds, lambda days: lambda i, _: actions[i, days], options, None
    ):
        totals += step.infos["revenue"], step.infos["arrivals"]
        yield step.infos
    if not np.allclose(totals, [recording.revenue, recording.arrivals], 1e-9):
        raise UnplayableError(
            f"policy {setup.name!r} plays through {wrappers_of(setup)}, which changes the day's "
            "seed, options or road; every policy must get the same days, so pass an environment "
            "whose reset passes on its seed and options unchanged"
        )


def _warn_of_dollars(setup: PolicySetup, lowest: float) -> None:
    if setup.settings.action == "normalized" and lowest > _SURELY_DOLLARS:
        setup.how.warn(
            f"the action of {setup.name!r} is far above 1, and 1 already means the highest toll; "
            'if the action is in dollars, pass --action dollars or action="dollars"'
        )
