"""A corridor simulated against its stations, with warnings where the two disagree."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from managed_lanes_bench.calibration.fit_log import FitLog
from managed_lanes_bench.calibration.freeway import measures
from managed_lanes_bench.calibration.freeway.measures import DAYTIME, Agreement, DayProfile
from managed_lanes_bench.calibration.freeway.stations import Stations, place_stations
from managed_lanes_bench.calibration.options import Options
from managed_lanes_bench.calibration.readers.exports import some
from managed_lanes_bench.calibration.readers.many_stations import read_station_rows
from managed_lanes_bench.calibration.readers.station_list import read_station_list
from managed_lanes_bench.calibration.speed_check import FAST_MPH, SLOW_MPH
from managed_lanes_env import Corridor
from managed_lanes_env.rendering.labels import clock
from managed_lanes_env.utils.errors import InputError
from managed_lanes_env.utils.files import PathLike

# Below any of these, a fit is called poor.
LEAST_OVERLAP, LEAST_TRIP_TIME_SHARE, LEAST_GEH_SHARE = 0.3, 0.95, 0.85
IF_OWN_ROAD_IS_POOR = "Look at the speed maps, and check the bottlenecks, lanes and trips there."
_RARE_JAMS = 0.01  # of the daytime. Overlap says little about jams that are rarer on both roads.
_LARGE_MISS_MPH = 20  # at one station, for an hour


@dataclass(frozen=True)
class Check:
    stations: Stations
    simulated: DayProfile
    agreement: Agreement
    is_poor: bool


def read_stations(
    paths: Sequence[PathLike],
    station_list: PathLike,
    options: Options,
    log: FitLog,
    road_miles: float | None = None,
) -> tuple[Stations, list[dict[str, Any]]]:
    """The stations along the road, and what was read from each file."""
    listed = read_station_list(station_list, options, log)
    rows = read_station_rows(paths, listed, options, log)
    if count := len(rows.unlisted):
        log.drop(count, f"stations that are not in the list: {some(rows.unlisted)}")
    if rows.step_seconds > 60 * measures.QUARTER_MINUTES:
        log.warn(
            f"Some rows cover {rows.step_seconds // 60} minutes, so they cannot show in which "
            "quarter hour a jam begins or ends. Five-minute data gives a better fit."
        )
    stations = place_stations(rows, list(listed.stations.values()), options, log, road_miles)
    return stations, rows.files


def check_corridor(scenario: Corridor, stations: Stations, log: FitLog, remedy: str) -> Check:
    """`remedy` ends the warning about a poor fit."""
    simulated = measures.simulate(scenario, stations.miles)
    found = measures.agreement(stations.mean, simulated, stations.miles, scenario.road.miles)
    if math.isnan(found.trip_time_share) and math.isnan(found.geh_share):
        raise InputError(
            "there is nothing to compare: the stations and the scenario's period must share an "
            "hour between 05:00 and 20:00"
        )
    faults = []
    if found.overlap < LEAST_OVERLAP and max(found.slow_shares) > _RARE_JAMS:
        faults.append(
            f"The simulated jams overlap the measured ones by only {found.overlap:.2f}. The "
            f"simulated road is under {SLOW_MPH} mph for {found.slow_shares[1]:.0%} of the "
            f"daytime, and the real road for {found.slow_shares[0]:.0%}."
        )
    if found.trip_time_share < LEAST_TRIP_TIME_SHARE:
        faults.append(
            f"The trip time is wrong by more than {measures.GOOD_TRIP_TIME_ERROR:.0%} in "
            f"{1 - found.trip_time_share:.0%} of the quarter hours, and at worst by "
            f"{found.worst_trip_time_error:.0%}."
        )
    if found.geh_share < LEAST_GEH_SHARE:
        faults.append(f"The flow is right in only {found.geh_share:.0%} of the station-hours.")
    miss = _largest_miss(stations, simulated)
    if faults:
        log.warn(" ".join(["The fit is poor.", *faults, *miss, remedy]), first=True)
    elif miss:
        log.warn(miss[0], first=True)
    return Check(stations, simulated, found, bool(faults))


def _largest_miss(stations: Stations, simulated: DayProfile) -> list[str]:
    """The hour and station with the worst false or missing jam, if there is a large one."""
    both = np.array([stations.mean.mph, simulated.mph])[:, :, DAYTIME]
    hourly = both.reshape(2, len(stations.miles), -1, 4).mean(axis=3)
    is_jam = (hourly.min(axis=0) < SLOW_MPH) & (hourly.max(axis=0) > FAST_MPH)
    gaps = np.where(is_jam, np.abs(hourly[1] - hourly[0]), 0)
    at, hour = np.unravel_index(gaps.argmax(), gaps.shape)
    if gaps[at, hour] < _LARGE_MISS_MPH:
        return []
    return [
        f"At mile {stations.miles[at]:.1f} (station {stations.names[at]}), the hour from "
        f"{clock(15 * DAYTIME.start + 60 * int(hour))} is simulated at {hourly[1, at, hour]:.0f} "
        f"mph, and was measured at {hourly[0, at, hour]:.0f} mph."
    ]
