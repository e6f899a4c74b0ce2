"""Turns the fitted I-210 into the built-in scenario `corridor-i210`.

python -m managed_lanes_bench.experiments.i210 FITTED.toml OUT.toml

The file that ships was made with release 0.2.0. It stays as it is, since an id keeps its road.
"""

import sys
from importlib.metadata import version
from pathlib import Path

import numpy as np

from managed_lanes_bench.calibration.scenario_file import compact_toml
from managed_lanes_env import Corridor, load_scenario
from managed_lanes_env.models.corridor.scenario.road import END, START
from managed_lanes_env.utils.errors import InputError

FIRST_HOUR, LAST_HOUR = 4, 11
# An assumption: the vehicles in the carpool lane for each one in the lanes that were counted.
CARPOOL_LANE_RATIO = 0.2
TOLLS = {"min_dollars": 0.25, "max_dollars": 15}
_HEADING = f"""\
# I-210 west from Azusa to Pasadena on a weekday morning, with its carpool lane as an express lane.
# The road and the trips are fitted to Caltrans's PeMS detectors of 3 to 7 February 2014.
# The drivers, the tolls, the entrances and the carpool lane's traffic are assumptions.
# These commands made the file, with release {version("managed-lanes-env")}. Another release may fit another road.
#   managed-lanes calibrate five_minutes.csv.gz --stations stations.csv --max-milepost 16.3 --out i210.toml
#   python -m {__spec__.name} i210.toml corridor-i210.toml
"""  # noqa: E501


def morning_peak(fitted: Corridor) -> Corridor:
    """Cut a whole day of quarter hours down to the morning, and add the carpool lane's traffic."""
    if len(fitted.episode_minutes) != 24 * 60 or any(
        len(trip.vehicles_per_hour or ()) != 24 * 4 for trip in fitted.trips
    ):
        raise InputError(f"{fitted.name!r} must cover a whole day, with trips by quarter hour")
    morning = slice(4 * FIRST_HOUR, 4 * LAST_HOUR)
    rates = {(it.origin, it.to): np.array(it.vehicles_per_hour)[morning] for it in fitted.trips}
    miles = {START: 0.0, END: fitted.road.miles}
    miles |= {ramp.name: ramp.mile for ramp in (*fitted.road.on_ramps, *fitted.road.off_ramps)}
    vehicle_miles = sum(rate * (miles[to] - miles[origin]) for (origin, to), rate in rates.items())
    # The added vehicles drive the whole road, so each mile gains the same flow.
    added = CARPOOL_LANE_RATIO * vehicle_miles / fitted.road.miles
    rates[START, END] = np.add(rates.get((START, END), 0), added)
    # All trips have one mix of classes, so the carpools' share is that of the whole road.
    carpools = CARPOOL_LANE_RATIO / (1 + CARPOOL_LANE_RATIO)
    shares, rides_free = np.array(fitted.drivers.shares), np.array(fitted.drivers.toll_factors) == 0
    shares[rides_free] *= carpools / shares[rides_free].sum()
    shares[~rides_free] *= (1 - carpools) / shares[~rides_free].sum()
    bottlenecks = [each.model_dump() for each in fitted.road.bottlenecks]
    for each in bottlenecks:
        if np.ndim(capacities := each["vehicles_per_hour"]):
            by_minute = np.repeat(capacities, 24 * 60 // len(capacities))
            each["vehicles_per_hour"] = by_minute[::15][morning]
    return fitted.replace(
        name="corridor-i210",
        period={"start": f"{FIRST_HOUR:02}:00", "minutes": 60 * (LAST_HOUR - FIRST_HOUR)},
        road={"bottlenecks": bottlenecks},
        tolls=TOLLS,
        existing={"managed_lanes": 1},
        drivers={"shares": shares.round(6)},
        trips=[
            {"from": origin, "to": to, "vehicles_per_hour": rate.round()}
            for (origin, to), rate in rates.items()
        ],
    )


if __name__ == "__main__":
    source, out = sys.argv[1:]
    Path(out).write_text(_HEADING + compact_toml(morning_peak(load_scenario(source))), "utf-8")
