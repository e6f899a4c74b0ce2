"""The paper's road: its geometry, its speed curve, and whether the demand suits it."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from managed_lanes_bench.calibration.capacity_search import StationSpeeds, best
from managed_lanes_bench.calibration.fit_log import FitLog
from managed_lanes_bench.calibration.options import Options
from managed_lanes_env import Scenario
from managed_lanes_env.calibration.capacity import AtSpeed, carrying_curve, entered_capacity
from managed_lanes_env.calibration.demand import simulated_days
from managed_lanes_env.models.paper.scenario.choice import Choice
from managed_lanes_env.models.paper.scenario.road import SpeedCurve
from managed_lanes_env.scenario.demand import Demand
from managed_lanes_env.scenario.incidents import MAX_SEGMENTS
from managed_lanes_env.utils.errors import InputError
from managed_lanes_env.utils.progress import progress

_RARELY, _NEARLY_ALWAYS = 0.03, 0.9
_NEARLY_FULL = 0.8
_SR91_LANES_ODDS = 2 / 5
_DROPS = (0.0, 0.1)
_LOWEST, _HIGHEST = 0.85, 1.5  # times the 95th percentile of the flows at speed
_NOBODY_PAYS = Choice(utility="linear", time_coefficient=(0,) * 24, toll_coefficient=(-100,) * 24)


def road_changes(
    base: Scenario, speed: SpeedCurve, options: Options, log: FitLog
) -> dict[str, Any]:
    """The [road] and [incidents] keys to change. A new speed keeps the base's length."""
    free_lanes = options.free_lanes or base.road.free_lanes
    road: dict[str, Any] = {
        "free_lanes": free_lanes,
        "managed_lanes": options.managed_lanes or base.road.managed_lanes,
        "segments": base.road.segments,
        "entry": options.entry or base.road.entry,
    }
    if options.length_miles or speed.free_flow_mph != base.speed.free_flow_mph:
        miles, shortest = options.length_miles or base.length_miles, speed.free_flow_mph / 60
        if not shortest <= miles <= 5 * MAX_SEGMENTS:
            raise InputError(
                f"--length-miles is {miles:g}; it must be from {math.ceil(100 * shortest) / 100} "
                f"(one minute's travel at the free-flow speed) to {5 * MAX_SEGMENTS:,}"
            )
        road |= segments(miles, speed.free_flow_mph)
    incidents: dict[str, Any] = {}
    if base.incidents.rate_per_day:
        if free_lanes == 1:
            incidents["rate_per_day"] = 0.0
        elif max(base.incidents.lanes_lost) >= free_lanes:
            incidents["lanes_lost"] = np.minimum(base.incidents.lanes_lost, free_lanes - 1)
        if base.incidents.segment and max(base.incidents.segment) > road["segments"]:
            incidents["segment"] = np.minimum(base.incidents.segment, road["segments"])
    if incidents:
        log.note(f"The base scenario's incidents are cut to fit this road: {', '.join(incidents)}.")
    return {"road": road, "incidents": incidents}


def segments(miles: float, free_flow_mph: float) -> dict[str, Any]:
    """As many equal segments as fit, each at least a minute's travel."""
    shortest = free_flow_mph / 60
    count = min(max(math.floor(miles / shortest + 1e-9), 1), MAX_SEGMENTS)
    return {"segments": count, "segment_miles": max(round(miles / count, 6), shortest)}


def lane_capacity(scenario: Scenario) -> float:
    return entered_capacity(scenario.speed, scenario.road.entry, scenario.segment_miles)


def check_congestion(scenario: Scenario, log: FitLog) -> None:
    road, capacity = scenario.road, lane_capacity(scenario)
    peaks = simulated_days(scenario.demand, 2000)[:, 3:].max(axis=1)
    free, both = capacity * road.free_lanes, capacity * (road.free_lanes + road.managed_lanes)
    peak = float(np.median(peaks))
    usual = f"A typical day's busiest hour has {peak:,.0f} vehicles"
    # With a peak a little over what the free lanes carry, as on SR 91, the toll matters.
    lanes, scale = round(peak / capacity / 1.15), 1.15 * free / max(peak, 1) * scenario.demand.scale
    remedy = (
        f"Try {f'--free-lanes {lanes} or ' if 1 <= lanes <= 20 else ''}--demand-scale {scale:.2g}."
    )
    if np.mean(peaks > free) < _RARELY:
        log.warn(
            f"This demand would almost never congest the road, so drivers have no time to save. "
            f"{usual}, and the {road.free_lanes} free lanes alone carry about {free:,.0f}. {remedy}"
        )
    elif np.mean(peaks > both) > _NEARLY_ALWAYS:
        log.warn(
            f"This demand would congest the road every day, whatever the toll. {usual}, and both "
            f"roads together carry about {both:,.0f}. {remedy}"
        )
    else:
        log.note(
            f"{usual}. The free lanes alone carry about {free:,.0f}, and demand exceeds that on "
            f"{np.mean(peaks > free):.0%} of days."
        )


def check_inherited_drivers(scenario: Scenario, log: FitLog) -> None:
    """Drivers fitted beside wider managed lanes would pay to jam narrower ones."""
    from scipy.special import lambertw

    road = scenario.road
    # The odds of paying the toll that earns most, with no time saved, whatever βp is.
    odds = float(lambertw(math.exp(scenario.choice.constant - 1)).real)
    share, lanes_odds = odds / (1 + odds), road.managed_lanes / road.free_lanes
    paying = share * scenario.demand.hourly_mean().max()
    if odds > lanes_odds and paying > _NEARLY_FULL * road.managed_lanes * lane_capacity(scenario):
        log.warn(
            "The inherited drivers would pay a toll for a slower trip. Even with no time to save, "
            f"{share:.0%} of them pay the toll that earns the most, and crowd {road.managed_lanes} "
            f"of {road.managed_lanes + road.free_lanes} lanes. Fit your own drivers, or give "
            f"--choice-constant {math.log(lanes_odds / _SR91_LANES_ODDS):.2f}, which scales "
            "SR 91's odds of paying to your lanes."
        )


def free_lanes_only(scenario: Scenario, lanes: int) -> tuple[Scenario, float]:
    road = scenario.road.model_copy(update={"free_lanes": lanes})
    bare = Scenario(demand=scenario.demand, speed=scenario.speed, road=road, choice=_NOBODY_PAYS)
    return bare, bare.length_miles


def best_speed_curve(
    scenario: Scenario,
    station: StationSpeeds[Scenario],
    line: AtSpeed,
    entry: str,
    arrivals: Sequence[Demand],
) -> Scenario:
    """The scenario, changed as far as that makes its simulated speeds plainly more like the files'.

    The changes are `entry`, a curve drawn from a capacity, and each of `arrivals` for the demand.
    """
    entered = scenario.replace(road={"entry": entry})
    road = segments(scenario.length_miles, line.free_flow_mph)

    def drawn(demand: Demand, drop: float, capacity: float) -> Scenario:
        jam_density = scenario.speed.jam_density
        curve = carrying_curve(line, capacity, drop, jam_density, road["segment_miles"])
        return entered.replace(demand=demand, speed=curve, road=road)

    trials = [station.trial(scenario, 0), station.trial(entered, 1)]
    demands = [scenario.demand, *arrivals]
    low, high = np.multiply((_LOWEST, _HIGHEST), np.quantile(line.flows, 0.95))
    with progress("simulating", len(demands) * len(_DROPS)) as advance:
        for changes, demand in enumerate(demands, 2):
            for drop in _DROPS:
                trials += station.bisect(partial(drawn, demand, drop), low, high, changes)
                advance(1)
    return best(trials).road
