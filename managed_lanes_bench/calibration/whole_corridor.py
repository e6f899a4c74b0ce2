"""A whole corridor, fitted to its stations with the parts in `freeway/`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from managed_lanes_bench.calibration.fit_log import FitLog
from managed_lanes_bench.calibration.freeway import search
from managed_lanes_bench.calibration.freeway.sections import (
    TURNOVER_A_MILE,
    Sections,
)
from managed_lanes_bench.calibration.freeway.stations import Stations
from managed_lanes_bench.calibration.result import BY_THE_MILE, Calibration
from managed_lanes_env import Corridor
from managed_lanes_env.utils.errors import InputError
from managed_lanes_env.utils.progress import progress

BASE = "corridor-metro-v1"  # for its drivers, and what its managed lanes carry
IF_POOR = (
    "Look at the speed maps. A wrong direction (--mileposts), a bad station (--skip-station), a "
    "fork in the road (--min-milepost, --max-milepost) or unusual days (--skip-date) can cause it."
)
_FEW_DAYS = 15


def fit_corridor(result: Calibration[Corridor], stations: Stations) -> None:
    options, log = result.options, result.log
    lane, drivers = stations.carpool_lane, dict[str, Any](BY_THE_MILE)
    lanes = options.managed_lanes or (lane.lanes if lane else 1)
    if lane:
        if lanes != lane.lanes:
            raise InputError(
                f"--hov fits the carpool lane as it is, with {lane.lanes} lane; leave out "
                "--managed-lanes, and change road.managed_lanes in the file afterwards"
            )
        rides_free = np.equal(result.base.drivers.toll_factors or 1, 0)
        bother = np.where(rides_free, 0, result.base.drivers.entry_dollars)
        drivers |= {"carpools_only": True, "entry_dollars": bother}
    _check_whole_day(stations, log)
    sections = Sections(stations, result.base.replace(drivers=drivers), lanes, options.jam_density)
    managed = sections.managed_road(
        lanes,
        _miles("--entrance", options.entrance, stations, sections),
        _miles("--exit", options.exit, stations, sections),
    )
    try:
        sections.bare_road(sections.first_guess.jam_density, managed).replace(road=managed)
    except InputError as refusal:
        raise InputError(f"these options do not give a valid road: {refusal}") from None
    with progress("fitting", search.ROUNDS) as advance:
        found = search.search(sections, stations, managed, advance)
    place = {
        "start_milepost": stations.start_milepost,
        "mileposts": "rising" if stations.direction > 0 else "falling",
    }
    result.scenario = sections.scenario(found, managed | place)
    if lane:
        result.scenario = result.scenario.replace(existing=managed)
    _state_assumptions(sections, stations, log)
    _mention_bottlenecks(result.scenario, log)
    _explain(result, stations, sections)


def _check_whole_day(stations: Stations, log: FitLog) -> None:
    if missing := np.sum(~np.isfinite(stations.mean.vehicles_per_hour).any(axis=0)):
        log.warn(
            f"No station has counts for {missing / 4:g} hours of the day. The demand in those "
            "hours is a straight line between the counts before and after, so do not rely on it."
        )


def _miles(
    flag: str, mileposts: Sequence[float], stations: Stations, sections: Sections
) -> list[float]:
    for milepost in mileposts:
        if not -0.5 <= stations.mile_of(milepost) <= sections.miles:
            end = stations.start_milepost + stations.direction * sections.miles
            raise InputError(
                f"{flag} is {milepost:g}; it must be a milepost of the list, on the road from "
                f"{stations.start_milepost:g} to {end:.4g}"
            )
    return [stations.mile_of(milepost) for milepost in mileposts]


def _state_assumptions(sections: Sections, stations: Stations, log: FitLog) -> None:
    days = stations.daily_mph.shape[1]
    if days == 1:
        log.warn(
            "One day of data does not show how days differ, so every simulated day is the same."
        )
    elif days < _FEW_DAYS:
        log.note(
            f"{days} days show where and when the road jams. They say little about how much days "
            "differ, and nothing about seasons. One day's crash can look like a daily bottleneck."
        )
    log.note(
        "Each simulated ramp stands for all the real ramps near it. Counts do not show where each "
        "driver leaves, so all drivers who pass an off-ramp are assumed to be equally likely to "
        "take it."
    )
    if counted := sum(sections.counted_cuts):
        log.note(
            f"The counts of {len(stations.ramps)} real ramps set how many drivers join and leave "
            f"at {counted} of the {len(sections.counted_cuts)} pairs of simulated ramps."
        )
    if not all(sections.counted_cuts):
        log.note(
            f"Where no ramp is counted, {TURNOVER_A_MILE:.0%} of the traffic is assumed to leave "
            "and be replaced in each mile, beyond the change that the mainline stations show."
        )
    if not (stations.lanes > 0).any():
        log.warn("The list has no column of lanes, so they are estimated from the flows.")
    log.note(
        "The trips are those counted in the free lanes and the carpool lane, plus the drivers who "
        "take another route when the road is slow. Only about half of the simulated carpools use "
        "a lane that saves them no time. So each carpool_share is what fills the lane, and may be "
        "higher than a survey would find."
        if stations.carpool_lane
        else "The trips are those counted in the free lanes, plus the drivers who take another "
        "route when the road is slow. Traffic in an existing HOV or managed lane is not included."
    )


def _mention_bottlenecks(road: Corridor, log: FitLog) -> None:
    if varying := [it.from_mile for it in road.road.bottlenecks if len(it.capacities) > 1]:
        miles = ", ".join(f"{mile:g}" for mile in varying)
        log.note(f"The capacity changes with the time of day at these miles: {miles}.")
    if any(each.to_mile == road.road.miles for each in road.road.bottlenecks):
        log.note(
            "A queue reaches the last station from beyond it, and is fitted as a limit at the "
            "road's end. The managed lanes end before that limit, so they cannot relieve it. If "
            "you can, add stations past the head of that queue."
        )


def _explain(result: Calibration[Corridor], stations: Stations, sections: Sections) -> None:
    road, traffic, options = result.scenario.road, result.scenario.traffic, result.options
    given = options.entrance or options.exit
    entrances, exits = (", ".join(f"{m:g}" for m in each) for each in (road.entrances, road.exits))
    wave_mph = traffic.wave_ratio * traffic.free_flow_mph
    managed = (
        f"The managed lanes are not from the data: {road.managed_lanes} (--managed-lanes), with"
    )
    drivers = f"not from the data, but assumed as in {BASE}, and choosing by the mile"
    if stations.carpool_lane:
        managed = "The managed lane is the carpool lane that was counted, with assumed"
        drivers += (
            ". Only carpools may enter the managed lane, and entering costs them nothing. To toll "
            "the lane, set carpools_only = false"
        )
    result.assumed = frozenset({"tolls", "drivers"})
    result.sources = {
        "traffic": (
            f"the free-flow speed of {traffic.free_flow_mph:g} mph and the lane capacity come from "
            f"the stations. The jam density is {'given' if options.jam_density else 'fitted'}, and "
            f"queues' waves run at {wave_mph:.0f} mph. The rest is assumed, as in {BASE}"
        ),
        "road": (
            f"{road.miles:g} miles from milepost {stations.start_milepost:g}, with "
            f"{len(road.bottlenecks)} fitted bottlenecks and {len(road.on_ramps)} pairs of ramps. "
            f"{managed} entrances at miles {entrances} and exits at miles {exits} "
            "(--entrance, --exit"
            f"{'' if given else f'; the default is about every {sections.entrance_miles:g} miles'})"
        ),
        "tolls": (
            "not from the data, but assumed. The price lock lasts as long as the drive at 45 mph "
            "from the first entrance to the last exit with a toll sign, and at most an hour"
        ),
        "drivers": drivers,
        "trips": f"fitted to {stations.spelt_days} ({options.days}), by quarter hour",
        "trip_noise": "measured, from how the days differ",
    }
