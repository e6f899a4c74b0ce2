"""What the fit or the check of a whole corridor prints, for people and for programs."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from managed_lanes_bench.calibration.freeway import check as limits
from managed_lanes_bench.calibration.freeway import measures
from managed_lanes_bench.calibration.freeway.check import Check, daily_volumes, lane_error
from managed_lanes_bench.calibration.freeway.screening import BOTH
from managed_lanes_bench.calibration.freeway.stations import Stations
from managed_lanes_bench.calibration.speed_check import SLOW_MPH


def check_sections(check: Check) -> dict[str, list[str]]:
    """The report's lines, by heading."""
    return {
        "Stations": list(_stations(check.stations)),
        "Left out": [
            f"{each.station} at milepost {each.milepost:g}"
            f"{'' if each.what == BOTH else f' (only its {each.what} are left out)'}: {each.reason}"
            for each in check.stations.left_out
        ],
        "By station": list(_table(check)),
        "Simulated against measured": list(_measures(check)),
    }


def _stations(stations: Stations) -> Iterator[str]:
    speeds, flows = _used(stations).sum(axis=1)
    yield (
        f"Traffic runs towards {'higher' if stations.direction > 0 else 'lower'} mileposts, "
        f"because {stations.direction_reason} (--mileposts). Mile 0 of the road is milepost "
        f"{stations.start_milepost:g}."
    )
    yield (
        f"Of {len(stations.names)} mainline stations, {speeds} give speeds and {flows} give flows, "
        f"on {stations.spelt_days}."
    )
    if stations.hov and not stations.carpool_lane:
        daily = [each for each in stations.hov.values() if math.isfinite(each)]
        usual = f" A typical one counts {np.median(daily):,.0f} vehicles a day." if daily else ""
        yield f"{len(stations.hov)} HOV stations are kept apart from the free lanes (--hov).{usual}"


def _used(stations: Stations) -> NDArray[np.bool_]:
    """Whether each station's speeds are used, and in a second row its flows."""
    return np.asarray(np.isfinite(stations.mean).any(axis=2))


def _by_station(check: Check) -> list[dict[str, Any]]:
    stations, simulated = check.stations, check.simulated
    measured = stations.unscreened or stations.mean
    volumes = daily_volumes(measured.vehicles_per_hour, simulated.vehicles_per_hour)
    mph = np.ma.masked_invalid([measured.mph, simulated.mph])[:, :, measures.DAYTIME]
    mph[:, np.ma.getmaskarray(mph).any(axis=0)] = np.ma.masked
    means, lowest = mph.mean(axis=2).filled(np.nan), mph.min(axis=2).filled(np.nan)
    columns = {"station": stations.names, "mile": stations.miles.tolist()}
    columns |= dict(zip(("speeds_used", "flows_used"), _used(stations).tolist(), strict=True))
    for name, pair in (("vehicles", volumes), ("mph", means), ("lowest_mph", lowest)):
        columns |= {f"measured_{name}": pair[0].tolist(), f"simulated_{name}": pair[1].tolist()}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _by_hov_station(check: Check) -> list[dict[str, Any]]:
    if not (lane := check.stations.carpool_lane):
        return []
    keys = "station", "mile", "measured_vehicles", "simulated_vehicles"
    rows = zip(lane.names, lane.miles, *check.lane_volumes(), strict=True)
    return [dict(zip(keys, row, strict=True)) for row in rows]


def _table(check: Check) -> Iterator[str]:
    kinds = ("vehicles", "mph", "lowest_mph")
    yield f"{'':16}{'vehicles a day':>20}{'daytime mph':>20}{'lowest mph':>20}"
    yield f"{'station':<10}{'mile':>6}{'  measured simulated' * len(kinds)}  used"
    for row in (*_by_station(check), *_by_hov_station(check)):
        keys = (f"{road}_{kind}" for kind in kinds for road in ("measured", "simulated"))
        cells = "".join(number_cell(row.get(key, math.nan)) for key in keys)
        used = " and ".join(what for what in ("flows", "speeds") if row.get(f"{what}_used"))
        used = used or ("no" if "flows_used" in row else "as the HOV lane")
        yield f"{row['station']:<10}{row['mile']:>6.2f}{cells}  {used}"


def number_cell(value: float, spelling: str = ",.0f") -> str:
    return f"{'-' if math.isnan(value) else format(value, spelling):>10}"


def _measures(check: Check) -> Iterator[str]:
    found = check.agreement
    rows = (
        ("Overlap of the jams", found.overlap, limits.LEAST_OVERLAP, ".2f"),
        (
            f"Quarter hours with the trip time within {measures.GOOD_TRIP_TIME_ERROR:.0%}",
            found.trip_time_share,
            limits.LEAST_TRIP_TIME_SHARE,
            ".0%",
        ),
        (
            f"Station-hours with GEH under {measures.GOOD_GEH}",
            found.geh_share,
            limits.LEAST_GEH_SHARE,
            ".0%",
        ),
    )
    speeds, flows = _used(check.stations).sum(axis=1)
    for (label, value, least, form), used in zip(rows, (speeds, speeds, flows), strict=True):
        shown = "none" if math.isnan(value) else format(value, form)
        coverage = f"at {used} of {len(check.stations.names)} stations"
        yield f"{label:<45}{shown:>6}   (poor below {least:{form}}), {coverage}"
    counted, simulated = check.lane_volumes()
    if not math.isnan(error := lane_error(counted, simulated)):
        label, limit = "Error in the carpool lane's daily volume", limits.MOST_LANE_ERROR
        yield f"{label:<45}{error:>6.1%}   (poor above {limit:.0%}), at the median station"
        yield (
            f"The median count in that lane is {np.nanmedian(counted):,.0f} vehicles a day, and "
            f"the simulated one is {np.nanmedian(simulated):,.0f}."
        )
    if not math.isnan(found.worst_trip_time_error):
        yield (
            f"The worst trip time is wrong by {found.worst_trip_time_error:.0%}. The stations are "
            f"under {SLOW_MPH} mph for {found.slow_shares[0]:.1%} of the time, and the simulated "
            f"ones for {found.slow_shares[1]:.1%}."
        )
    if not math.isnan(check.overlap_of_halves):
        yield (
            f"For comparison, half of the measured days overlap the other half by "
            f"{check.overlap_of_halves:.2f}. A fit cannot be expected to predict other days much "
            "better than that."
        )
    yield (
        "The limit on trip times is stricter than FHWA's, which asks for 15% or one minute in 85% "
        "of the cases."
    )
    yield (
        "The first three measures cover 05:00 to 20:00. The mean of the measured days is "
        f"compared with the mean of {measures.CHECK_DAYS} simulated days, with "
        f"{'only carpools' if check.stations.carpool_lane else 'nobody'} in the managed lanes."
    )


def check_measures(check: Check) -> dict[str, float]:
    found, error = check.agreement, lane_error(*check.lane_volumes())
    return ({} if math.isnan(error) else {"hov_volume_error": error}) | {
        "overlap": found.overlap,
        "trip_time_within_15_percent": found.trip_time_share,
        "worst_trip_time_error": found.worst_trip_time_error,
        "geh_under_5": found.geh_share,
        "measured_slow_share": found.slow_shares[0],
        "simulated_slow_share": found.slow_shares[1],
    }


def check_content(check: Check) -> dict[str, Any]:
    """The keys that a check gives the JSON report."""
    stations = check.stations
    return {
        "measures": check_measures(check),
        "stations": [
            {"station": name, "mile": mile}
            for name, mile in zip(stations.names, stations.miles, strict=True)
        ],
        "by_station": _by_station(check),
        "by_hov_station": _by_hov_station(check),
        "overlap_of_halves": check.overlap_of_halves,
        "left_out": [each._asdict() for each in stations.left_out],
        "hov_vehicles_per_day": stations.hov,
        "days": stations.daily_mph.shape[1],
        "mileposts": "rising" if stations.direction > 0 else "falling",
        "mileposts_reason": stations.direction_reason,
        "start_milepost": stations.start_milepost,
    }
