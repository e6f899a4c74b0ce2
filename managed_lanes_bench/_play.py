"""Play a policy through many days, and keep what happened hour by hour."""

import dataclasses
import inspect
import traceback
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from typing import Any

import numpy as np
from numpy.typing import NDArray

from managed_lanes_bench._contestants import Contestant
from managed_lanes_bench._own_policies import Function
from managed_lanes_env import ManagedLaneEnv, ManagedLaneVectorEnv
from managed_lanes_env._common import checks
from managed_lanes_env._common.jobs import core_count
from managed_lanes_env.seam import Floats, Settings

_BATCH_DAYS = 2000
_FUNCTION_BATCH_DAYS = 50  # progress moves once a batch
_DAYS_A_THREAD = 500
_SURELY_DOLLARS = 2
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
        peak = self.contestant.settings.scenario.peak_hours()
        minutes = _minutes_by_hour(self.contestant.settings)[peak].sum()
        return np.asarray(1 - self.hourly["cost"][:, peak].sum(axis=1) / minutes)


def play(
    contestant: Contestant,
    seeds: Sequence[int],
    advance: Callable[[float], None] = lambda days: None,
) -> Played:
    settings = contestant.settings
    hours = _hour_of_each_step(settings)
    keys = (*_SUMMED, *_AVERAGED, "managed_vehicles")
    hourly = {key: np.zeros((24, len(seeds))) for key in keys}
    size = _FUNCTION_BATCH_DAYS if isinstance(contestant.policy, Function) else _BATCH_DAYS
    for first in range(0, len(seeds), size):
        batch = slice(first, first + size)
        for step, info in enumerate(steps(contestant, seeds[batch])):
            info["managed_vehicles"] = info["arrivals"] * info["managed_share"]
            for key, totals in hourly.items():
                totals[hours[step], batch] += info[key]
            advance(len(info["toll"]) / len(hours))
    for key in _AVERAGED:
        hourly[key] /= np.maximum(np.bincount(hours, minlength=24), 1)[:, np.newaxis]
    return Played(contestant, {key: totals.T for key, totals in hourly.items()})


def _hour_of_each_step(settings: Settings) -> NDArray[np.intp]:
    """A step belongs to the hour in which it begins."""
    return np.array([m // 60 for m in settings.scenario.episode_minutes[:: settings.toll_interval]])


def _minutes_by_hour(settings: Settings) -> NDArray[np.intp]:
    return np.bincount(_hour_of_each_step(settings).repeat(settings.toll_interval), minlength=24)


def steps(
    contestant: Contestant, seeds: Sequence[int], options: dict[str, Any] | None = None
) -> Iterator[dict[str, Any]]:
    """Yield the `info` of each step of one batch of days, as arrays by day."""
    one_by_one = isinstance(contestant.policy, Function)
    yield from (_day_by_day if one_by_one else _side_by_side)(contestant, seeds, options)


def _side_by_side(
    contestant: Contestant, seeds: Sequence[int], options: dict[str, Any] | None
) -> Iterator[dict[str, Any]]:
    days, settings = len(seeds), contestant.settings
    threads = max(min(core_count(), days // _DAYS_A_THREAD), 1)
    predict = contestant.policy.predict
    accepted = inspect.signature(predict).parameters
    takes_any = any(each.kind is each.VAR_KEYWORD for each in accepted.values())
    with closing(ManagedLaneVectorEnv(days, threads=threads, **settings.arguments())) as envs:
        observations, _ = envs.reset(seed=list(seeds), options=options)
        state = None
        for step in range(settings.steps_a_day):
            starts = np.full(days, step == 0)
            offered = {"state": state, "episode_start": starts, "deterministic": True}
            taken = {key: offered[key] for key in offered if takes_any or key in accepted}
            actions, state = _ask(contestant, days, predict, observations, **taken)
            observations, _, _, _, info = envs.step(actions)
            yield info


def _day_by_day(
    contestant: Contestant, seeds: Sequence[int], options: dict[str, Any] | None
) -> Iterator[dict[str, Any]]:
    env = ManagedLaneEnv(**contestant.settings.arguments())
    by_step: list[list[dict[str, Any]]] = [[] for _ in range(contestant.settings.steps_a_day)]
    for seed in seeds:
        observation, _ = env.reset(seed=seed, options=options)
        for infos in by_step:
            actions, _ = _ask(contestant, 1, contestant.policy.act, observation)
            observation, _, _, _, info = env.step(actions[0])
            infos.append(info)
    for infos in by_step:
        yield {key: np.array([info[key] for info in infos]) for key in infos[0]}


def _ask(
    contestant: Contestant, days: int, act: Callable[..., Any], seen: Any, **keywords: Any
) -> tuple[Any, Any]:
    """A policy's checked actions, and its state."""
    try:
        answer = act(seen, **keywords)
    except (ValueError, OSError) as error:  # the command line prints these with no traceback
        place = traceback.extract_tb(error.__traceback__)[:2][-1]
        where = f"{place.filename}, line {place.lineno}"
        raise ValueError(f"policy {contestant.name!r} failed in {where}: {error}") from error
    has_state = isinstance(answer, tuple) and len(answer) == 2
    actions, state = answer if has_state else (answer, None)
    field = f"the action of {contestant.name!r}"
    signs = len(contestant.settings.scenario.signs)
    allowed = f"{signs} numbers" if signs > 1 else "one number"
    allowed += f" for each of {days} days" * (days > 1)
    try:
        shapes = [(days, signs), *[(days,)] * (signs == 1), *[(signs,)] * (days == 1)]
        shapes += [()] * (days == signs == 1)
        actions = checks.finite_array(field, actions, shapes, allowed).reshape(days, signs)
    except TypeError as error:  # the caller's arguments were right; the policy is wrong
        raise ValueError(str(error)) from None
    if contestant.settings.action == "normalized" and actions.min() > _SURELY_DOLLARS:
        warnings.warn(
            f"{field} is far above 1, which asks for the highest toll; "
            'if it is in dollars, pass --action dollars or action="dollars"',
            stacklevel=1,
        )
    return actions, state
