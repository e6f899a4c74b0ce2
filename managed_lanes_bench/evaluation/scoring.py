"""How a policy is scored: it plays each day once, and each step's `info` is added up by hour."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from managed_lanes_env.envs.playing import BATCH_BYTES, BatchPolicy, play_days
from managed_lanes_env.models.simulator import REVENUE_BY_SIGN, TOLL_BY_SIGN
from managed_lanes_env.seam import BaseScenario, Floats, Settings

# As in Stable-Baselines3: from a batch's observations and the last state, to actions and a state.
Predict = Callable[[Any, Any], tuple[Any, Any]]
Advance = Callable[[float], None]

AVERAGED = ("toll", "time_saving")
_SUMMED = ("revenue", "arrivals", "free_delay", "managed_delay", "throughput", "cost")
_SUMMED_IF_GIVEN = ("diverted", "vehicle_hours")
_MOST_TOLLS = BATCH_BYTES // 16  # which take half as much memory as a batch


class Totals(NamedTuple):
    """What happened on each day."""

    hourly: dict[str, Floats]  # by day and hour, for `managed_vehicles` and keys of `info`
    tolls: Floats | None  # by day, step and sign; in a very long run, of the first days only
    revenue_by_sign: Floats | None  # by day and sign, where there are several signs


def score(
    predict: Predict,
    settings: Settings,
    seeds: Sequence[int],
    options: Mapping[str, Any] | None = None,
    *,
    keep_tolls: bool = False,
    advance: Advance = lambda days: None,
) -> Totals:
    """Play the day that `reset(seed=seed, options=options)` starts, for each seed.

    The environment is made from `settings`. The days are played in order, many at a time, and each
    batch begins with the state None. `advance` is told how many more days have been played. On a
    list of roads, the option `scenario` must give the index of one.
    """
    road = settings.roads[(options or {})["scenario"]] if settings.is_list else settings.scenario
    hours, signs = hour_of_each_step(road, settings.toll_interval), len(road.signs)
    hourly: dict[str, Floats] = {}
    kept_days = min(len(seeds), _MOST_TOLLS // (len(hours) * signs))
    tolls = np.empty((kept_days, len(hours), signs)) if keep_tolls else None
    by_sign = None
    steps = play_days(settings, seeds, lambda days: _with_state(predict), options, threads=None)
    with closing(steps):
        for days, step, _, rewards, info in steps:
            for key, values in _quantities(info).items():
                if key not in hourly:
                    hourly[key] = np.zeros((24, len(seeds)))
                hourly[key][hours[step], days] += values
            if signs > 1 and REVENUE_BY_SIGN in info:
                by_sign = np.zeros((len(seeds), signs)) if by_sign is None else by_sign
                by_sign[days] += info[REVENUE_BY_SIGN][:, :signs]  # a list pads the signs
            if tolls is not None:
                posted = info.get(TOLL_BY_SIGN, info["toll"]).reshape(len(rewards), -1)
                tolls[days, step] = posted[: len(tolls[days]), :signs]
            advance(len(rewards) / len(hours))
    for key in AVERAGED:
        hourly[key] /= np.maximum(np.bincount(hours, minlength=24), 1)[:, np.newaxis]
    return Totals({key: by_hour.T for key, by_hour in hourly.items()}, tolls, by_sign)


def hour_of_each_step(road: BaseScenario, toll_interval: int) -> NDArray[np.intp]:
    return np.array([minute // 60 for minute in road.episode_minutes[::toll_interval]])


def _with_state(predict: Predict) -> BatchPolicy:
    state = None

    def policy(step: int, observations: Any) -> Any:
        nonlocal state
        actions, state = predict(observations, state)
        return actions

    return policy


def _quantities(info: dict[str, Any]) -> dict[str, Floats]:
    keys = (*_SUMMED, *AVERAGED, *(key for key in _SUMMED_IF_GIVEN if key in info))
    entered = info["arrivals"] * info["managed_share"]
    if "entries_by_class" in info:  # a corridor's share is of miles, not of arrivals
        entered = info["entries_by_class"].sum(axis=1)
    return {key: info[key] for key in keys} | {"managed_vehicles": entered}
