"""A whole corridor from detector files and a list of stations, or the check of a given one."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from managed_lanes_bench.calibration.fit_log import FitLog
from managed_lanes_bench.calibration.freeway import search
from managed_lanes_bench.calibration.freeway.check import (
    IF_OWN_ROAD_IS_POOR,
    Check,
    check_corridor,
    read_stations,
)
from managed_lanes_bench.calibration.freeway.sections import (
    ENTRANCE_MILES,
    TURNOVER_A_MILE,
    Sections,
)
from managed_lanes_bench.calibration.freeway.stations import Stations
from managed_lanes_bench.calibration.options import Options
from managed_lanes_env import Corridor, load_scenario
from managed_lanes_env.seam import ScenarioLike
from managed_lanes_env.utils.errors import InputError
from managed_lanes_env.utils.files import PathLike
from managed_lanes_env.utils.progress import progress

_BASE = "corridor-metro-v1"  # for its drivers, and what its managed lanes carry
_FEW_DAYS = 15
_FOR_ONE_STATION = (
    *("station", "station_lanes", "origin", "off_ramp", "fit", "utility", "hourly", "constant"),
    *("choice_constant", "entry", "keep_curve", "keep_counts", "free_lanes", "length_miles"),
    *("demand_scale", "density_unit", "saving_unit"),
)
_FOR_FITTING = ("managed_lanes", "entrance", "exit", "jam_density")
COLUMNS = ("time", "date", "volume", "speed")
_IF_POOR = (
    "Look at the speed maps. A wrong direction (--mileposts), a bad station (--skip-station), a "
    "fork in the road (--min-milepost, --max-milepost) or unusual days (--skip-date) can cause it."
)


@dataclass(frozen=True)
class Outcome:
    scenario: Corridor
    check: Check
    files: list[dict[str, Any]]
    log: FitLog
    sources: dict[str, str]  # of each fitted part, by its key in the file. Empty for a check.


def fit_corridor(
    paths: Sequence[PathLike], station_list: PathLike, name: str, options: Options
) -> Outcome:
    _refuse_unusable(options)
    log, lanes = FitLog(), options.managed_lanes or 1
    stations, files = read_stations(paths, station_list, options, log)
    _check_whole_day(stations, log)
    base = load_scenario(_BASE)
    assert isinstance(base, Corridor)
    sections = Sections(stations, base, lanes, options.jam_density)
    managed = sections.managed_road(
        lanes,
        _miles("--entrance", options.entrance, stations, sections),
        _miles("--exit", options.exit, stations, sections),
    )
    try:
        sections.bare_road(sections.first_guess.jam_density).replace(road=managed)
    except ValueError as refusal:
        raise InputError(f"these options do not give a valid road: {refusal}") from None
    with progress("fitting", search.ROUNDS + 1) as advance:
        found = search.search(sections, stations.mean, stations.miles, advance)
        scenario = sections.scenario(found, managed).replace(name=name)
        check = check_corridor(scenario, stations, log, _IF_POOR)
    _state_assumptions(sections, stations, log)
    return Outcome(scenario, check, files, log, _sources(scenario, stations, options))


def corridor_to_check(scenario: ScenarioLike) -> Corridor:
    if not isinstance(road := load_scenario(scenario), Corridor):
        raise InputError(
            f"{road.name!r} uses the model {road.model}; only a corridor has mileposts, and can "
            "be checked against stations"
        )
    return road


def check_own_corridor(
    scenario: Corridor, paths: Sequence[PathLike], station_list: PathLike, options: Options
) -> Outcome:
    _refuse_unusable(options)
    options.refuse(_FOR_FITTING, "is for fitting a road, and --check fits nothing")
    log = FitLog()
    stations, files = read_stations(paths, station_list, options, log, scenario.road.miles)
    check = check_corridor(scenario, stations, log, IF_OWN_ROAD_IS_POOR)
    return Outcome(scenario, check, files, log, {})


def _refuse_unusable(options: Options) -> None:
    options.refuse(_FOR_ONE_STATION, "cannot be used for a whole corridor from --stations")
    if options.model == "paper":
        raise InputError("--stations is for the corridor model; leave out --model paper")
    for role in options.columns.keys() - COLUMNS:
        flag = f"--{role.replace(' ', '-')}-column"
        raise InputError(
            f"{flag} cannot be used for a whole corridor from --stations; leave it out"
        )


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
        "The trips are those counted in the free lanes, plus the drivers who take another route "
        "when the road is slow. Traffic in an existing HOV or managed lane is not included."
    )


def _sources(scenario: Corridor, stations: Stations, options: Options) -> dict[str, str]:
    road, traffic = scenario.road, scenario.traffic
    given = options.entrance or options.exit
    entrances, exits = (", ".join(f"{m:g}" for m in each) for each in (road.entrances, road.exits))
    wave_mph = traffic.wave_ratio * traffic.free_flow_mph
    return {
        "traffic": (
            f"the free-flow speed of {traffic.free_flow_mph:g} mph and the lane capacity come from "
            f"the stations. The jam density is {'given' if options.jam_density else 'fitted'}, and "
            f"queues' waves run at {wave_mph:.0f} mph. The rest is assumed, as in {_BASE}"
        ),
        "road": (
            f"{road.miles:g} miles from milepost {stations.start_milepost:g}, with "
            f"{len(road.bottlenecks)} fitted bottlenecks and {len(road.on_ramps)} pairs of ramps. "
            f"The managed lanes are not from the data: {road.managed_lanes} (--managed-lanes), "
            f"with entrances at miles {entrances} and exits at miles {exits} (--entrance, --exit"
            f"{'' if given else f'; the default is about every {ENTRANCE_MILES:g} miles'})"
        ),
        "tolls": (
            "not from the data, but assumed. The price lock lasts as long as the drive at 45 mph "
            "from the first entrance to the last exit with a toll sign, and at most an hour"
        ),
        "drivers": f"not from the data, but assumed as in {_BASE}",
        "trips": f"fitted to {stations.spelt_days} ({options.days}), by quarter hour",
        "trip_noise": "measured, from how the days differ",
    }
