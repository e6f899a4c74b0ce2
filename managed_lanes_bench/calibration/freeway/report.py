"""What the fit or the check of a whole corridor prints, for people and for programs."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from managed_lanes_bench.calibration.freeway import check as limits
from managed_lanes_bench.calibration.freeway import measures
from managed_lanes_bench.calibration.freeway.check import Check
from managed_lanes_bench.calibration.freeway.stations import BOTH, Stations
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
        "Simulated against measured": list(_measures(check)),
    }


def _stations(stations: Stations) -> Iterator[str]:
    speeds, flows = (np.isfinite(each).any(axis=1).sum() for each in stations.mean)
    yield (
        f"Traffic runs towards {'higher' if stations.direction > 0 else 'lower'} mileposts, "
        f"because {stations.direction_reason} (--mileposts). Mile 0 of the road is milepost "
        f"{stations.start_milepost:g}."
    )
    yield (
        f"Of {len(stations.names)} mainline stations, {speeds} give speeds and {flows} give flows, "
        f"on {stations.spelt_days}."
    )
    if stations.hov:
        daily = [each for each in stations.hov.values() if math.isfinite(each)]
        usual = f" A typical one counts {np.median(daily):,.0f} vehicles a day." if daily else ""
        yield f"{len(stations.hov)} HOV stations are kept apart from the free lanes.{usual}"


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
    for label, value, least, form in rows:
        shown = "none" if math.isnan(value) else format(value, form)
        yield f"{label:<45}{shown:>6}   (poor below {least:{form}})"
    if not math.isnan(found.worst_trip_time_error):
        yield (
            f"The worst trip time is wrong by {found.worst_trip_time_error:.0%}. The stations are "
            f"under {SLOW_MPH} mph for {found.slow_shares[0]:.1%} of the time, and the simulated "
            f"ones for {found.slow_shares[1]:.1%}."
        )
    yield (
        "All these measures cover 05:00 to 20:00. The mean of the measured days is compared with "
        f"the mean of {measures.CHECK_DAYS} simulated days, with nobody in the managed lanes."
    )


def check_measures(check: Check) -> dict[str, float]:
    found = check.agreement
    return {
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
        "poor_fit": check.is_poor,
        "stations": [
            {"station": name, "mile": mile}
            for name, mile in zip(stations.names, stations.miles, strict=True)
        ],
        "left_out": [each._asdict() for each in stations.left_out],
        "hov_vehicles_per_day": stations.hov,
        "days": stations.daily_mph.shape[1],
        "mileposts": "rising" if stations.direction > 0 else "falling",
        "mileposts_reason": stations.direction_reason,
        "start_milepost": stations.start_milepost,
    }
