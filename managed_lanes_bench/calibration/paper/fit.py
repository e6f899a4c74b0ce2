"""From files to the paper's scenario: run the fits that the files allow, and inherit the rest."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from managed_lanes_bench.calibration.capacity_search import StationSpeeds
from managed_lanes_bench.calibration.demand import (
    ARRIVALS_NOTE,
    SOME_CONGESTION,
    arrivals_to_try,
    explain_demand,
    explain_lanes,
    fit_observed_demand,
)
from managed_lanes_bench.calibration.fit_log import FitLog
from managed_lanes_bench.calibration.options import FITS, Options
from managed_lanes_bench.calibration.paper.road import (
    best_speed_curve,
    check_congestion,
    check_inherited_drivers,
    free_lanes_only,
    lane_capacity,
    road_changes,
)
from managed_lanes_bench.calibration.readers.observations import Observations
from managed_lanes_bench.calibration.result import GIVEN, Calibration
from managed_lanes_bench.calibration.speed_check import observed_speeds
from managed_lanes_env import Scenario
from managed_lanes_env.calibration.choice import ChoiceFit, fit_choice
from managed_lanes_env.calibration.days import DAY, HOUR
from managed_lanes_env.calibration.demand import DemandFit
from managed_lanes_env.calibration.measurements import TooLittleDataError
from managed_lanes_env.calibration.speed import SpeedFit, fit_curve, line_at_speed, redrawn
from managed_lanes_env.models.paper.scenario.road import SpeedCurve
from managed_lanes_env.scenario.fields import checked
from managed_lanes_env.utils.arrays import HOURS
from managed_lanes_env.utils.errors import InputError

_JAM_LENGTHS = (1, 2)  # of the road's, since a station cannot see how long its jam is
_MOST_FOR_A_LANE = 4_000
_NEEDS = {
    "demand": "volumes with dates and times",
    "speed": "speeds, with densities or with volumes and lanes",
    "choice": "counts on both roads, with tolls and time savings",
}


def fit_paper_model(result: Calibration[Scenario], seen: Observations) -> None:
    base, options, log = result.base, result.options, result.log
    fits = _fits_to_run(seen, options, log)
    if "choice" in fits and options.choice_constant is not None:
        raise InputError(
            "--choice-constant is for drivers inherited from the base scenario, but the drivers "
            "are fitted to these files; leave it out, or use --fit to fit only demand or speed"
        )

    demand = speed = choice = None
    if "demand" in fits:
        with _naming_the_way_out("demand", fits, log):
            demand = _fit_demand(seen, base, "choice" in fits and not options.fit, options, log)
    if "speed" in fits and seen.points is not None:
        with _naming_the_way_out("speed", fits, log):
            speed = _fit_speed(seen.points, base, options, log)
    if "choice" in fits and seen.choices is not None:
        with _naming_the_way_out("choice", fits, log):
            choice = _fit_choice(seen.choices, base, options, log)

    curve = speed.speed if speed else _base_curve(base, options)
    changes = road_changes(base, curve, options, log)
    changes["demand"] = demand.demand.model_dump(exclude_none=True) if demand else {}
    changes["choice"] = choice.choice if choice else base.choice.model_dump()
    if options.choice_constant is not None:
        changes["choice"]["constant"] = options.choice_constant
    result.scenario = base.replace(speed=curve, **changes)
    result.demand, result.speed, result.choice = demand, speed, choice
    _match_and_check(result, seen)
    if options.demand_scale:
        result.scenario = result.scenario.replace(demand={"scale": options.demand_scale})

    for note in result.speed.notes if result.speed else ():
        log.warn(note)
    if demand and not seen.hours_of_both_roads:
        road = result.scenario.road
        explain_lanes(road.free_lanes, road.managed_lanes, seen.lanes, options, log)
    if not _seen_to_congest(result):
        check_congestion(result.scenario, log)
    if not choice:
        check_inherited_drivers(result.scenario, log)
    _explain(result)
    parts = {"demand": demand, "speed curve": speed, "drivers' choice": choice}
    result.kept = [part for part, fit in parts.items() if fit is None]


def _match_and_check(result: Calibration[Scenario], seen: Observations) -> None:
    """Simulate the road under the traffic with which the files' speeds were measured."""
    options, log = result.options, result.log
    if (
        seen.speeds is None
        or seen.speeds.empty
        or not (counted := _station_demand(seen, result.demand))
    ):
        if result.speed:
            log.warn(
                "The speed curve is not checked by simulation. That check needs speeds with dates "
                "and times, and volumes for every hour. Look at a simulated day before you trust "
                "it."
            )
        return
    lanes = seen.lanes or result.scenario.road.free_lanes
    station = StationSpeeds(observed_speeds(seen.speeds), lanes, free_lanes_only)
    road = result.scenario.replace(demand=counted)
    if result.speed and not options.keep_curve:
        miles = [share * road.length_miles for share in _JAM_LENGTHS if result.demand]
        arrivals = arrivals_to_try(seen, result.base.demand, options, miles)
        line, entry = line_at_speed(result.speed), options.entry or "spread"
        road = best_speed_curve(road, station, line, entry, [each.demand for each in arrivals])
        if road.speed != result.speed.speed:
            result.speed = redrawn(result.speed, road.speed)
        result.arrivals = next((each for each in arrivals if each.demand == road.demand), None)
        changes = road_changes(result.base, road.speed, options, log) | {"speed": road.speed}
        changes["road"] = road.road
        if result.arrivals:
            changes["demand"] = road.demand
            log.note(ARRIVALS_NOTE)
        result.scenario = result.scenario.replace(**changes)
    result.speed_check = station.check(road)
    if warning := result.speed_check.warning(*_remedies(bool(result.speed), options)):
        log.warn(warning, first=True)


def _seen_to_congest(result: Calibration[Scenario]) -> bool:
    """Whether the check has already shown how this very road congests."""
    road, check = result.scenario, result.speed_check
    if not (check and result.demand and road.demand.scale == 1):
        return False
    return check.lanes == road.road.free_lanes and check.slow_shares()[1] > SOME_CONGESTION


def _station_demand(seen: Observations, fit: DemandFit | None) -> dict[str, Any] | None:
    """The [demand] under which the files' speeds were measured, if they have both."""
    if fit:
        return fit.demand.model_dump(exclude_none=True)
    if seen.flows is None:
        return None
    means = seen.flows.groupby(seen.flows.index.to_numpy() % DAY // HOUR).mean()
    usual = {"hourly_vehicles": means.tolist(), "scale": 1, "five_minute_shares": None}
    return usual if len(means) == HOURS else None


def _remedies(fitted: bool, options: Options) -> tuple[str, str]:
    """What to do about a simulated road that is too slow, and one that is too fast."""
    if not fitted:
        remedy = (
            "Its speed curve comes from the base scenario. To fit your own, give --station-lanes "
            "and leave out --fit."
        )
    elif options.keep_curve:
        remedy = "Leave out --keep-curve, so that the capacity is fitted to your speeds."
    elif options.keep_counts or options.entry == "bunch":
        remedy = f"Leave out {'--keep-counts' if options.keep_counts else '--entry bunch'}."
    else:
        return (
            "Do not score policies on this scenario. Check --station-lanes and the units, and "
            "leave out unusual days with --skip-date.",
            "This model has no bottleneck downstream, so a benchmark will understate time savings "
            "and revenue in such jams. Try --model corridor, or a station upstream of the queue.",
        )
    return remedy, remedy


def _fits_to_run(seen: Observations, options: Options, log: FitLog) -> list[str]:
    present = (bool(seen.hours), seen.points is not None, seen.choices is not None)
    possible = [fit for fit, there in zip(FITS, present, strict=True) if there]
    speeds_lack = seen.speeds_lack and f"the speeds lack {seen.speeds_lack}"
    for fit in options.fit:
        if fit not in possible:
            cause = (fit == "speed" and speeds_lack) or f"the files have no {_NEEDS[fit]}"
            raise InputError(f"--fit {fit} cannot be done: {cause}")
    if not possible:
        needs = "; ".join(f"--fit {fit} needs {need}" for fit, need in _NEEDS.items())
        raise InputError(
            f"nothing can be fitted: {speeds_lack}, and there are no {_NEEDS['demand']}"
            if speeds_lack
            else f"nothing can be fitted from these files: {needs}"
        )
    if speeds_lack and not options.fit:
        log.warn(f"No speed curve is fitted: {speeds_lack}.")
    return [fit for fit in possible if fit in (options.fit or FITS)]


@contextmanager
def _naming_the_way_out(fit: str, fits: list[str], log: FitLog) -> Iterator[None]:
    try:
        yield
    except InputError as refusal:
        parts = [str(refusal)]
        if isinstance(refusal, TooLittleDataError):  # perhaps because of what was dropped
            parts += [
                f"{count:,} {what} were dropped" for what, count in log.dropped.most_common(1)
            ]
        if others := " ".join(f"--fit {other}" for other in fits if other != fit):
            parts.append(f"to go on without this fit, give {others}")
        raise InputError("; ".join(parts)) from None


def _base_curve(base: Scenario, options: Options) -> SpeedCurve:
    if not options.jam_density:
        return base.speed
    # Stretched along the density axis, the curve stays continuous.
    stretch, curve = options.jam_density / base.speed.jam_density, base.speed.model_dump()
    curve["jam_density"] = options.jam_density
    curve["breakpoint_density"] *= stretch
    curve["slope_mph_per_density"] /= stretch
    return checked(SpeedCurve, curve, "--jam-density")


def _fit_demand(
    seen: Observations, base: Scenario, beside_choice: bool, options: Options, log: FitLog
) -> DemandFit | None:
    try:
        return fit_observed_demand(seen, base.demand, options, log)
    except InputError as refusal:
        # Choice data often covers the peak alone, and was not meant to give demand.
        if not (seen.hours_of_both_roads and beside_choice):
            raise
        log.warn(
            f"The demand is still that of {base.name!r}, because the two roads have too few counts "
            f"to fit it: {refusal}. If you meant to keep that demand, give --fit choice."
        )
        return None


def _fit_speed(points: pd.DataFrame, base: Scenario, options: Options, log: FitLog) -> SpeedFit:
    curve = _base_curve(base, options)
    density, mph = points["density"].to_numpy(), points["speed"].to_numpy()
    if len(mph) and (busy := np.quantile(density * mph, 0.95)) > _MOST_FOR_A_LANE:
        raise InputError(
            f"speed times density is {busy:,.0f} vehicles an hour, which is too many for one lane. "
            "Check that the densities are for one lane, or give --speed-unit or --density-unit"
        )
    over = np.sum(density > curve.jam_density)
    log.drop(over, f"speeds at more than the jam density of {curve.jam_density:g} (--jam-density)")
    return fit_curve(density, mph, curve, options.entry or base.road.entry)


def _fit_choice(rows: pd.DataFrame, base: Scenario, options: Options, log: FitLog) -> ChoiceFit:
    minute = rows.get("minute")
    columns = rows["managed"], rows["free"], rows["toll"], rows["saving"], minute
    fit = fit_choice(
        *columns, utility=options.utility, hourly=options.hourly, constant=options.constant
    )
    for note in fit.notes:
        log.warn(note)
    log.drop(len(rows) - len(fit.vehicles), "choice rows with an empty cell or no vehicles")
    if min(fit.choice.time_coefficient) < 0:
        log.warn("The time saving's coefficient is negative: saving time would deter drivers.")
    if rows["toll"].max() > base.tolls.max_dollars:
        log.warn(
            f"Tolls in the data reach {rows['toll'].max():g}, above the scenario's toll cap of "
            f"${base.tolls.max_dollars:g}. If they are cents, say so in the column's name."
        )
    return fit


def _explain(result: Calibration[Scenario]) -> None:
    """Say where each part of the fitted road comes from."""
    scenario, options, inherited = result.scenario, result.options, result.inherited
    explain_demand(result, scenario.demand)
    origin = inherited
    if options.choice_constant is not None:
        origin += f", except for the constant, which is {GIVEN}"
    if choice := result.choice:
        origin = f"fitted to {len(choice.vehicles):,} rows"
        if 0 < len(choice.fitted_hours) < 24:
            origin += "; an hour without data repeats the last one with data"
    result.explain("choice", origin, measured=bool(choice))
    origin = inherited + ", stretched to the given jam density" * bool(options.jam_density)
    if (speed := result.speed) and speed.from_capacity:
        origin = (
            f"fitted to {len(speed.mph):,} points, and drawn to carry "
            f"{lane_capacity(scenario):,.0f} vehicles an hour in each lane"
        )
    elif speed:
        kept = [key for key in type(speed.speed).model_fields if key not in speed.standard_errors]
        moved = ("span_mph", *(["jam_density"] if options.jam_density else []))
        if speed.speed.breakpoint_density != result.base.speed.breakpoint_density:
            moved += ("breakpoint_density",)
        kept = [key for key in kept if key not in moved]
        origin = f"fitted to {len(speed.mph):,} points"
        origin += f", with {', '.join(kept)} {inherited}" if kept else ""
    result.explain("speed", origin, measured=bool(speed))
    lanes = scenario.road.free_lanes, scenario.road.managed_lanes
    result.explain("road", result.sizes(*lanes, scenario.length_miles), measured=False)
    if scenario.road.entry == (options.entry or result.base.road.entry):
        result.explain("road.entry", GIVEN if options.entry else inherited, measured=False)
    else:
        origin = f"{scenario.road.entry}, which matches the speeds by hour better"
        result.explain("road.entry", origin, measured=True)
    result.inherit("tolls", "incidents", "detectors")
