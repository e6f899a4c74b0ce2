"""The paper's road, simulated under a station's own traffic, and the capacity that matches it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from managed_lanes_bench._calibration.road import segments
from managed_lanes_bench._calibration.speed_check import DaySpeeds, SpeedCheck, simulated_speeds
from managed_lanes_env import ManagedLaneVectorEnv, Scenario
from managed_lanes_env._common.progress import progress
from managed_lanes_env._paper.scenario.choice import Choice
from managed_lanes_env._scenario.demand import Demand
from managed_lanes_env.calibration._capacity import AtSpeed, carrying_curve

# The days that check a road are not those that chose it.
_SEARCH_SEED, _SEARCH_DAYS = 0, 128
_CHECK_SEED, _CHECK_DAYS = 2_000_000, 256
_STEP_MINUTES = 5
_DROPS = (0.0, 0.1)
_LOWEST, _HIGHEST = 0.85, 1.5  # times the 95th percentile of the flows at speed
_HALVINGS = 6
_MARGIN_MPH = 4  # so that other days stay clear of a false jam too
_WORTH_A_CHANGE_MPH = 0.5
_NOBODY_PAYS = Choice(utility="linear", time_coefficient=(0,) * 24, toll_coefficient=(-100,) * 24)


class Station(NamedTuple):
    speeds: DaySpeeds
    lanes: int


class _Trial(NamedTuple):
    false_jams: bool
    miss_mph: float
    too_slow: bool
    road: Scenario


def check_road(scenario: Scenario, station: Station) -> SpeedCheck:
    return _check(scenario, station, _CHECK_SEED, _CHECK_DAYS)


def matching_road(
    scenario: Scenario, station: Station, line: AtSpeed, entry: str, arrivals: Sequence[Demand]
) -> Scenario:
    """The scenario, changed as far as that makes its simulated speeds plainly more like the files'.

    The changes, each of which must earn its place, are `entry`, a curve drawn from a capacity, and
    each of `arrivals` for the demand.
    """
    entered = scenario.replace(road={"entry": entry})
    trials = [_trial(scenario, station, 0), _trial(entered, station, 1)]
    demands = [scenario.demand, *arrivals]
    with progress("simulating", len(demands) * len(_DROPS)) as advance:
        for changes, demand in enumerate(demands, 2):
            for drop in _DROPS:
                trials += _bisection(entered.replace(demand=demand), station, line, drop, changes)
                advance(1)
    return min(trials, key=lambda trial: (trial.false_jams, trial.miss_mph)).road


def _bisection(
    scenario: Scenario, station: Station, line: AtSpeed, drop: float, changes: int
) -> Iterator[_Trial]:
    """Roads that close in on the capacity at which the day is as slow as the files'."""
    road = segments(scenario.length_miles, line.free_flow_mph)
    low, high = np.multiply((_LOWEST, _HIGHEST), np.quantile(line.flows, 0.95))
    for _ in range(_HALVINGS):
        capacity = (low + high) / 2
        curve = carrying_curve(
            line, capacity, drop, scenario.speed.jam_density, road["segment_miles"]
        )
        trial = _trial(scenario.replace(speed=curve, road=road), station, changes)
        low, high = (capacity, high) if trial.too_slow else (low, capacity)
        yield trial


def _trial(road: Scenario, station: Station, changes: int) -> _Trial:
    check = _check(road, station, _SEARCH_SEED, _SEARCH_DAYS)
    false_jams, (observed, simulated) = bool(check.false_jams(_MARGIN_MPH)), check.slow_shares()
    miss_mph = check.miss() + changes * _WORTH_A_CHANGE_MPH
    return _Trial(false_jams, miss_mph, false_jams or simulated > observed, road)


def _check(scenario: Scenario, station: Station, seed: int, days: int) -> SpeedCheck:
    """The station's lanes carry all the traffic, with no incidents."""
    road = scenario.road.model_copy(update={"free_lanes": station.lanes})
    alone = Scenario(demand=scenario.demand, speed=scenario.speed, road=road, choice=_NOBODY_PAYS)
    envs = ManagedLaneVectorEnv(
        days, scenario=alone, toll_interval=_STEP_MINUTES, action="dollars", observation="paper"
    )
    envs.reset(seed=seed)
    toll = np.ones((days, 1), dtype=np.float32)
    delays = [envs.step(toll)[4]["time_saving"].copy() for _ in range(1440 // _STEP_MINUTES)]
    envs.close()
    # The speed of a whole trip, the wait at the entrance included.
    hours = np.array(delays) / 60 + alone.length_miles / alone.speed.free_flow_mph
    speeds = simulated_speeds(alone.length_miles / hours)
    return SpeedCheck(station.speeds, speeds, station.lanes, days)
