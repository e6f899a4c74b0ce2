"""A given corridor's trips, from counts at its origins and off-ramps."""

import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from managed_lanes_bench.calibration.fit_log import FitLog
from managed_lanes_env import Corridor
from managed_lanes_env.models.corridor.scenario.road import END, START
from managed_lanes_env.seam import Floats
from managed_lanes_env.utils.arrays import MINUTES_A_DAY
from managed_lanes_env.utils.errors import InputError

Trips = dict[tuple[str, str], Floats]  # vehicles an hour in each minute of the period
Counts = Mapping[str, pd.DataFrame]  # by place, the same for each day

_SHORTEST_SLICE_MINUTES = 15
_MOST_UNPLACED = 0.02


def slice_minutes(base: Corridor, step_minutes: int) -> int:
    """A slice that straddled two long counts would average their peak away."""
    span = base.episode_minutes
    if step_minutes < _SHORTEST_SLICE_MINUTES:
        return math.gcd(len(span), _SHORTEST_SLICE_MINUTES)
    return math.gcd(len(span), span.start, step_minutes)


def usual_trips(road: Corridor) -> Trips:
    span, trips = road.episode_minutes, {}
    shared = np.zeros(MINUTES_A_DAY)
    if road.demand:
        shared = 60 * road.demand._minute_shares() * np.repeat(road.demand.hourly_mean(), 60)
    for trip in road.trips:
        own = trip.vehicles_per_hour or [0.0]
        volumes = np.repeat(own, len(span) // len(own)) + (trip.share or 0) * shared[span]
        trips[trip.origin, trip.to] = road.trip_scale * volumes
    return trips


def fit_trips(base: Corridor, origins: Counts, off_ramps: Counts, log: FitLog) -> Trips:
    """Follow the traffic down the road, and take each off-ramp's count out of what passes it.

    Counts cannot tell who leaves where, so the base's shares are scaled to them. A place without
    counts keeps the base's volumes or shares.
    """
    usual, road, minutes = usual_trips(base), base.road, np.arange(base.period.minutes)
    entries = {START: 0.0} | {ramp.name: ramp.mile for ramp in road.on_ramps}

    def later(values: Any, miles: float) -> Floats:
        lag = 60 * miles / base.traffic.free_flow_mph
        return np.asarray(np.interp(minutes + lag, minutes, values))

    def total(trips: list[Floats]) -> Floats:
        return sum(trips, np.zeros(len(minutes)))

    staying = {
        name: origins[name].mean().to_numpy()
        if name in origins
        else total([volumes for (origin, _), volumes in usual.items() if origin == name])
        for name in base.origins
    }
    trips: Trips = {}
    for ramp in sorted(road.off_ramps, key=lambda ramp: ramp.mile):
        upstream = {name: ramp.mile - mile for name, mile in entries.items() if mile < ramp.mile}
        shares = _leaving_shares(usual, base, ramp.name, upstream)
        factor = np.ones(len(minutes))
        if ramp.name in off_ramps:
            shares = shares if any(shares.values()) else dict.fromkeys(shares, 1.0)
            counted = off_ramps[ramp.name].mean().to_numpy()
            passing = {name: later(staying[name], -miles) for name, miles in upstream.items()}
            factor = counted / total([passing[name] * shares[name] for name in shares]).clip(1e-9)
            placed = total([passing[name] * (factor * shares[name]).clip(max=1) for name in shares])
            _check_placed(ramp.name, counted, total(list(passing.values())), placed, log)
        for name, miles in upstream.items():
            leaving = staying[name] * later((factor * shares[name]).clip(max=1), miles)
            trips[name, ramp.name], staying[name] = leaving, staying[name] - leaving
    return trips | {(name, END): volumes for name, volumes in staying.items()}


def _leaving_shares(
    usual: Trips, base: Corridor, ramp: str, origins: Collection[str]
) -> dict[str, float]:
    """Of each origin's traffic that reaches an off-ramp. One with none is like the others."""
    ahead = base.destinations[base.destinations.index(ramp) :]

    def share(starts: Collection[str], otherwise: float) -> float:
        leaving, passing = (
            sum(it.sum() for (a, b), it in usual.items() if a in starts and b in ends)
            for ends in ([ramp], ahead)
        )
        return float(leaving / passing) if passing else otherwise

    return {name: share([name], share(origins, 0)) for name in origins}


def _check_placed(name: str, counted: Floats, passing: Floats, placed: Floats, log: FitLog) -> None:
    if counted.sum() > passing.sum():
        raise InputError(
            f"the off-ramp {name!r} counts {counted.sum() / 60:,.0f} vehicles, and only "
            f"{passing.sum() / 60:,.0f} reach it; check which station each --origin and --off-ramp "
            "names, and whether the corridor lacks an on-ramp"
        )
    if placed.sum() < (1 - _MOST_UNPLACED) * counted.sum():
        log.warn(
            f"At times the off-ramp {name!r} counts more vehicles than its origins send, so "
            f"{1 - placed.sum() / counted.sum():.0%} of them are left out. Check the stations' "
            "clocks. Also check that the base scenario has a trip to this off-ramp from every "
            "origin that uses it."
        )


def in_slices(by_minute: Any, minutes: int) -> Floats:
    values = np.asarray(by_minute, dtype=float)
    return np.asarray(values.reshape(*values.shape[:-1], -1, minutes).mean(axis=-1))


def fit_noise(origins: Counts, trips: Trips, minutes: int) -> dict[str, float]:
    """[trip_noise], from how the origins' counts differ between days, by the method of moments."""
    days = pd.concat(
        [pd.DataFrame(in_slices(each, minutes), each.index) for each in origins.values()], axis=1
    )
    usual = days.mean()
    factors = days.sum(axis=1) / (days.notna() * usual).sum(axis=1).clip(lower=1e-9)
    scatter = (days - np.outer(factors, usual)).var().sum()
    squares = sum(
        np.sum(in_slices(volumes, minutes) ** 2)
        for (origin, _), volumes in trips.items()
        if origin in origins
    )
    day_variance = max(factors.var() - scatter / usual.sum() ** 2, 0)
    variances = {"day": day_variance, "slice": scatter / squares / (1 + day_variance)}
    return {key: round(min(float(variance) ** 0.5, 1), 3) for key, variance in variances.items()}
