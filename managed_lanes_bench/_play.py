"""Play a policy through many days, and keep what happened hour by hour."""

import dataclasses
import inspect
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from managed_lanes_bench._contestants import Contestant
from managed_lanes_env import ManagedLaneVectorEnv, _checks
from managed_lanes_env._model.layout import Floats
from managed_lanes_env._threads import core_count

_BATCH_DAYS = 2000
_DAYS_A_THREAD = 500
_SUMMED = ("revenue", "arrivals", "free_delay", "managed_delay", "throughput", "cost")
_AVERAGED = ("toll", "time_saving")


@dataclasses.dataclass(frozen=True)
class Played:
    """One policy's days. `hourly` maps `info` keys and `managed_vehicles` to (days, 24) arrays."""

    contestant: Contestant
    hourly: dict[str, Floats]

    def daily(self, key: str) -> Floats:
        return np.asarray(self.hourly[key].sum(axis=1))

    def peak_share_at_45_mph(self) -> Floats:
        peak = self.contestant.settings.scenario.demand.peak_hours()
        return np.asarray(1 - self.hourly["cost"][:, peak].mean(axis=1) / 60)


def play(
    contestant: Contestant,
    seeds: Sequence[int],
    advance: Callable[[float], None] = lambda days: None,
) -> Played:
    interval = contestant.settings.toll_interval
    keys = (*_SUMMED, *_AVERAGED, "managed_vehicles")
    hourly = {key: np.zeros((24, len(seeds))) for key in keys}
    for first in range(0, len(seeds), _BATCH_DAYS):
        batch = slice(first, first + _BATCH_DAYS)
        for step, info in enumerate(steps(contestant, seeds[batch])):
            info["managed_vehicles"] = info["arrivals"] * info["managed_share"]
            for key, totals in hourly.items():
                totals[step * interval // 60, batch] += info[key]
            advance(len(info["toll"]) / contestant.settings.steps_a_day)
    for key in _AVERAGED:
        hourly[key] /= 60 // interval
    return Played(contestant, {key: totals.T for key, totals in hourly.items()})


def steps(
    contestant: Contestant, seeds: Sequence[int], options: dict[str, Any] | None = None
) -> Iterator[dict[str, Any]]:
    """Yield the `info` of each step of one batch of days."""
    days, settings = len(seeds), contestant.settings
    threads = max(min(core_count(), days // _DAYS_A_THREAD), 1)
    envs = ManagedLaneVectorEnv(days, threads=threads, **settings.arguments())
    predict = contestant.policy.predict
    accepted = inspect.signature(predict).parameters
    takes_any = any(each.kind is each.VAR_KEYWORD for each in accepted.values())
    field, allowed = f"the action of {contestant.name!r}", f"one number for each of {days} days"
    try:
        observations, _ = envs.reset(seed=list(seeds), options=options)
        state = None
        for step in range(settings.steps_a_day):
            offered = dict(state=state, episode_start=np.full(days, step == 0), deterministic=True)  # noqa: C408
            taken = {key: offered[key] for key in offered if takes_any or key in accepted}
            answer = predict(observations, **taken)
            actions, state = answer if isinstance(answer, tuple) else (answer, None)
            try:
                actions = _checks.finite_array(field, actions, [(days, 1), (days,)], allowed)
            except TypeError as error:  # the caller's arguments were right; the policy is wrong
                raise ValueError(str(error)) from None
            observations, _, _, _, info = envs.step(actions)  # type: ignore[arg-type]
            yield info
    finally:
        envs.close()
