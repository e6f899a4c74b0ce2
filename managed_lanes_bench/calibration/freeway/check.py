"""A corridor simulated against its stations, with warnings where the two disagree."""

import math
from dataclasses import dataclass

import numpy as np

from managed_lanes_bench.calibration.fit_log import FitLog
from managed_lanes_bench.calibration.freeway import measures
from managed_lanes_bench.calibration.freeway.measures import DAYTIME, Agreement, DayProfile
from managed_lanes_bench.calibration.freeway.stations import Stations
from managed_lanes_bench.calibration.speed_check import FAST_MPH, SLOW_MPH
from managed_lanes_env import Corridor
from managed_lanes_env.rendering.labels import clock
from managed_lanes_env.seam import Floats
from managed_lanes_env.utils.errors import InputError

# Below any of these, a fit is called poor.
LEAST_OVERLAP, LEAST_TRIP_TIME_SHARE, LEAST_GEH_SHARE = 0.3, 0.95, 0.85
MOST_LANE_ERROR = 0.1
_DAYS_FOR_HALVES = 4
IF_OWN_ROAD_IS_POOR = "Look at the speed maps, and check the bottlenecks, lanes and trips there."
_RARE_JAMS = 0.01  # of the daytime. Overlap says little about jams that are rarer on both roads.
_LARGE_MISS_MPH = 20  # at one station, for an hour


@dataclass(frozen=True)
class Check:
    stations: Stations
    simulated: DayProfile
    agreement: Agreement
    is_poor: bool
    # Stored fits may lack these two.
    lane_flows: Floats | None = None  # by HOV station and quarter hour
    overlap_of_halves: float = math.nan  # of the measured days with each other

    def lane_volumes(self) -> tuple[Floats, Floats]:
        """Each HOV station's counted and simulated vehicles a day, if the lane was simulated."""
        return _lane_volumes(self.stations, self.lane_flows)


def daily_volumes(measured: Floats, simulated: Floats) -> tuple[Floats, Floats]:
    """Each station's vehicles, in the quarter hours that both roads have."""
    both = np.isfinite(measured + simulated)
    unknown = np.where(both.any(axis=1), 0, np.nan)
    return measured.sum(1, where=both) / 4 + unknown, simulated.sum(1, where=both) / 4 + unknown


def _lane_volumes(stations: Stations, flows: Floats | None) -> tuple[Floats, Floats]:
    if not stations.carpool_lane or flows is None:
        return np.zeros(0), np.zeros(0)
    return daily_volumes(stations.carpool_lane.vehicles_per_hour, flows)


def lane_error(counted: Floats, simulated: Floats) -> float:
    """By how much the carpool lane's daily volume is wrong, at the median station."""
    errors = np.abs(simulated[counted > 0] / counted[counted > 0] - 1)
    return float(np.median(errors)) if len(errors) else math.nan


def check_corridor(scenario: Corridor, stations: Stations, log: FitLog, remedy: str) -> Check:
    """`remedy` ends the warning about a poor fit."""
    lane = stations.carpool_lane
    simulated, lane_flows = measures.simulate(
        scenario, stations.miles, lane_miles=lane.miles if lane else None
    )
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
    if (error := lane_error(*_lane_volumes(stations, lane_flows))) > MOST_LANE_ERROR:
        faults.append(f"The carpool lane's volume is wrong by {error:.0%} at the median station.")
    miss = _largest_miss(stations, simulated)
    if faults:
        log.warn(" ".join(["The fit is poor.", *faults, *miss, remedy]), first=True)
    elif miss:
        log.warn(miss[0], first=True)
    own = math.nan
    if stations.daily_mph.shape[1] >= _DAYS_FOR_HALVES:
        one, other = stations.halves()
        own = measures.agreement(one, other, stations.miles, scenario.road.miles).overlap
    return Check(stations, simulated, found, bool(faults), lane_flows, own)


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
