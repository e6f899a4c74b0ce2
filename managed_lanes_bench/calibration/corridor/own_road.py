"""The trips of a corridor that a user wrote, fitted to counts and then simulated against them."""

import math

import numpy as np

from managed_lanes_bench.calibration.capacity_search import CHECK_DAYS, CHECK_SEED
from managed_lanes_bench.calibration.corridor.count_sites import (
    OFF_RAMP,
    ORIGIN,
    CountSite,
    SiteCounts,
    count_sites_of,
)
from managed_lanes_bench.calibration.corridor.trips import (
    fit_noise,
    fit_trips,
    in_slices,
    slice_minutes,
)
from managed_lanes_bench.calibration.fit_log import FitLog
from managed_lanes_bench.calibration.options import Options
from managed_lanes_bench.calibration.readers.exports import some
from managed_lanes_bench.calibration.result import GIVEN, Calibration, CountCheck
from managed_lanes_bench.calibration.speed_check import SpeedCheck, day_speeds, observed_speeds
from managed_lanes_env import Corridor, ManagedLaneVectorEnv
from managed_lanes_env.calibration.fundamental_diagram import speed_at
from managed_lanes_env.envs.playing import play_days
from managed_lanes_env.models.corridor.scenario.road import START
from managed_lanes_env.models.settings import Settings
from managed_lanes_env.seam import Floats
from managed_lanes_env.tables.cells import tidy
from managed_lanes_env.utils.errors import InputError

_TOLLS, _DAYS_FOR_A_TOLL = (0, 0.5, 1, 2, 4, 8, 16, math.inf), 8
_MOST_GAP = 0.03  # between a site's simulated and counted vehicles
_TOO_SLOW = (
    "Raise the vehicles_per_hour of the road's bottlenecks, or check its lanes, and calibrate "
    "again."
)
_TOO_FAST = (
    "Unless tolls explain that, lower the vehicles_per_hour of the road's bottlenecks, or use a "
    "station further upstream. A station inside a queue counts the vehicles that get through, and "
    "not all that arrive."
)


def fit_trips_of_own_road(
    result: Calibration[Corridor], counts: dict[CountSite, SiteCounts]
) -> Corridor:
    """Returns the road under the traffic that was counted, whatever the `--demand-scale`."""
    base, options, log = result.base, result.options, result.log
    origins, off_ramps = (
        {site.name: each.days for site, each in counts.items() if site.kind == kind}
        for kind in (ORIGIN, OFF_RAMP)
    )
    minutes = slice_minutes(base, max(each.step_minutes for each in counts.values()))
    trips = fit_trips(base, origins, off_ramps, log)
    trips = {ends: volumes for ends, volumes in trips.items() if volumes.max() >= 0.05}
    if not any(origin in origins for origin, _ in trips):
        raise InputError("the origins count no vehicles in the corridor's period")
    noise = fit_noise(origins, trips, minutes)

    def scaled(by: float) -> Corridor:
        listed = [
            {"from": a, "to": b, "vehicles_per_hour": (by * in_slices(volumes, minutes)).round(1)}
            for (a, b), volumes in trips.items()
        ]
        return base.replace(trips=listed, trip_scale=1, trip_noise=noise)

    result.scenario = scaled(options.demand_scale or 1)
    _check(result, scaled(1), counts)
    _name_unchecked(counts, options, log)
    days = min(len(each.days) for each in counts.values())
    fitted = f"fitted to {days:,} days ({options.days}), in slices of {minutes} minutes"
    result.sources = {"trips": fitted, "trip_noise": "fitted"}
    if options.demand_scale:
        result.sources["trips"] += f", times {options.demand_scale:g}, {GIVEN}"
    _explain(result, counts)
    return scaled(1)


def _name_unchecked(counts: dict[CountSite, SiteCounts], options: Options, log: FitLog) -> None:
    named = {tidy(each.partition("=")[2] or each) for each in (*options.origin, *options.off_ramp)}
    others = {name for each in counts.values() for name in each.other_stations}
    if unchecked := sorted(others - named - set(map(tidy, options.station))):
        log.warn(
            f"The files also have the stations {some(unchecked)}, and the road is not checked "
            "against them. It may jam there when the real road does not. To check it, give "
            "--stations with a list of the stations and their mileposts."
        )


def _explain(result: Calibration[Corridor], counts: dict[CountSite, SiteCounts]) -> None:
    base = result.base
    if uncounted := [str(site) for site in count_sites_of(base) if site not in counts]:
        listed = ", the ".join(uncounted)
        result.sources["trips"] += f", with the {listed} {result.inherited}"
        result.log.warn(
            f"There are no counts for the {listed}. An origin without counts keeps the base "
            "scenario's mean volumes, and an off-ramp without counts keeps its share of the "
            "traffic. To add counts, use --origin or --off-ramp."
        )
    if len(base.origins) > 1 and len(base.destinations) > 1:
        result.log.note(
            "Counts do not show where the vehicles at an off-ramp came from. They are split "
            "between the origins like the base scenario's trips. If it has no trip to that "
            "off-ramp, they are split by each origin's traffic."
        )
    result.log.note(
        "For a corridor that you give, only the demand is fitted, from the volumes. Speeds at the "
        "start of the road, and at any --stations, are used only to check the result."
    )
    result.inherit("period", "road", "traffic", "drivers", "tolls", "incidents", "detectors")
    result.kept = ["road", "drivers", *uncounted]


def _check(
    result: Calibration[Corridor], road: Corridor, counts: dict[CountSite, SiteCounts]
) -> None:
    span = road.episode_minutes
    step = math.gcd(5, span.start, len(span))
    toll = _smoothest_toll(road, step)
    flows, mph = _simulate(road, step, toll)
    result.log.note(
        f"The files do not say what the tolls were, so the road is checked with ${toll:g} at every "
        "sign, which gave the least delay."
    )
    hour = np.array(span) // 60
    hours, first = np.unique(hour, return_index=True)
    checks = []
    for site, each in counts.items():
        by_minute = each.days.mean().to_numpy(), np.repeat(flows[site], step)
        counted, simulated = (np.add.reduceat(values, first) / 60 for values in by_minute)
        checks.append(CountCheck(str(site), hours + 0.5, counted, simulated))
    result.count_checks = checks
    gaps = [
        f"{gap:+.0%} at the {each.label}"
        for each in result.count_checks
        if abs(gap := each.simulated.sum() / max(each.counted.sum(), 1) - 1) > _MOST_GAP
        and each.counted.any()
    ]
    if gaps:
        result.log.warn(
            "Even at its best toll, the simulated road does not carry your counts: "
            f"{', '.join(gaps)}. Drivers are stuck in its jams, or take another route. "
            f"{_TOO_SLOW} With drivers.flexible_share = 0, no driver takes another route.",
            first=True,
        )
    start = counts.get(CountSite(ORIGIN, START))
    if start and (speeds := start.seen.speeds) is not None:
        speeds = speeds[np.isin(speeds.index.to_numpy() // 60 % 1440, span)]
        if speeds.empty:
            return
        simulated_speeds = day_speeds(np.repeat(hour[::step], CHECK_DAYS), mph.ravel())
        how = f"the speed in the first {road.stretches[0][1]:.2g} miles"
        lanes = road._cells.lanes[0]
        result.speed_check = SpeedCheck(
            observed_speeds(speeds), simulated_speeds, lanes, CHECK_DAYS, how
        )
        if warning := result.speed_check.warning(_TOO_SLOW, _TOO_FAST):
            result.log.warn(warning, first=True)


def _smoothest_toll(road: Corridor, step: int) -> float:
    """Not simply the lowest, at which the queue for an entrance can block the free lanes."""
    tolls = np.unique(np.clip(_TOLLS, road.tolls.min_dollars, road.tolls.max_dollars))
    dollars = np.outer(np.repeat(tolls, _DAYS_FOR_A_TOLL), np.ones(len(road.signs), np.float32))
    settings, delay = Settings(road, toll_interval=step, action="dollars"), np.zeros(len(dollars))
    seeds = list(range(_DAYS_FOR_A_TOLL)) * len(tolls)
    for each in play_days(settings, seeds, lambda days: lambda *_: dollars[days]):
        delay[each.days] += each.infos["free_delay"] + each.infos["managed_delay"]
    return float(tolls[delay.reshape(len(tolls), -1).sum(axis=1).round().argmin()])


def _simulate(road: Corridor, step: int, toll: float) -> tuple[dict[CountSite, Floats], Floats]:
    """By step, each site's mean vehicles an hour, and each day's speed at the start."""
    road = road.replace(detectors={"relative_noise": 0, "delay_minutes": 0})
    # This needs the observation after the last step, which `play_days` does not give.
    envs = ManagedLaneVectorEnv(CHECK_DAYS, road, toll_interval=step, action="dollars")
    envs.reset(seed=CHECK_SEED)
    dollars, rows, densities = np.full((CHECK_DAYS, len(road.signs)), toll, np.float32), [], []
    for _ in road.episode_minutes[::step]:
        observation, *_, info = envs.step(dollars)
        read = envs.read_observation(observation)
        left = info["throughput_by_destination"][:, :-1] * 60 / step
        rows.append(np.hstack([read["arrivals_per_hour"], left]).mean(axis=0))
        densities.append(read["free_density"][:, 0])
    envs.close()
    flows = dict(zip(count_sites_of(road), np.transpose(rows), strict=True))
    return flows, speed_at(road.traffic, np.array(densities))
