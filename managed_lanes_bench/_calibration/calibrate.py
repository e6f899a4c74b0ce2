"""From files to a scenario: run the fits that the files allow, and inherit the rest."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from managed_lanes_bench._calibration.exports import Export, read_exports
from managed_lanes_bench._calibration.ledger import Ledger
from managed_lanes_bench._calibration.observations import Observations, observe
from managed_lanes_bench._calibration.options import FITS, Options
from managed_lanes_bench._calibration.road import check_congestion, road_changes
from managed_lanes_bench._calibration.series import Series, to_series
from managed_lanes_bench._calibration.timing import shared_date_orders
from managed_lanes_env import Scenario
from managed_lanes_env._common.files import PathLike
from managed_lanes_env._paper.scenario.road import SpeedCurve
from managed_lanes_env._scenario.fields import checked
from managed_lanes_env.calibration._calendar import spelt_step, spelt_time
from managed_lanes_env.calibration._choice import ChoiceFit, fit_choice
from managed_lanes_env.calibration._demand import DemandFit, fit_hours, worst_errors
from managed_lanes_env.calibration._speed import SpeedFit, fit_curve

_MOST_MEAN_ERROR, _MOST_SD_ERROR = 0.05, 0.25
_MOST_FOR_A_LANE = 4_000
_NEEDS = {
    "demand": "volumes with dates and times",
    "speed": "speeds, with densities or with volumes and lanes",
    "choice": "counts on both roads, with tolls and time savings",
}


@dataclass
class Calibration:
    scenario: Scenario
    base: Scenario
    options: Options
    files: list[dict[str, Any]]
    ledger: Ledger
    demand: DemandFit | None
    speed: SpeedFit | None
    choice: ChoiceFit | None


def calibrate(
    paths: Sequence[PathLike], base: Scenario, name: str, options: Options
) -> Calibration:
    ledger = Ledger()
    exports = read_exports(paths, options, ledger)
    orders = shared_date_orders([export for export in exports if export.rows], options)
    series = [to_series(each, orders, options, ledger) if each.rows else None for each in exports]
    seen = observe([each for each in series if each], options, ledger)
    fits = _fits_to_run(seen, options, ledger)

    demand = speed = choice = None
    curve = _base_curve(base, options)
    if "demand" in fits:
        with _naming_the_way_out("demand", fits, ledger):
            demand = _fit_demand(seen, "choice" in fits and not options.fit, options, ledger)
    if "speed" in fits and seen.points is not None:
        with _naming_the_way_out("speed", fits, ledger):
            speed = _fit_speed(seen.points, curve, ledger)
        curve = speed.speed
    if "choice" in fits and seen.choices is not None:
        with _naming_the_way_out("choice", fits, ledger):
            choice = _fit_choice(seen.choices, base, options, ledger)

    changes = road_changes(base, curve, options, ledger)
    changes["demand"] = demand.demand.model_dump(exclude_none=True) if demand else {}
    if options.demand_scale:
        changes["demand"]["scale"] = options.demand_scale
    changes["choice"] = choice.choice if choice else base.choice
    scenario = base.replace(name=name, speed=curve, **changes)
    if demand and not seen.hours_of_both_roads:
        _explain_lanes(scenario, seen.lanes, options, ledger)
    check_congestion(scenario, ledger)
    files = [_summary(*pair) for pair in zip(exports, series, strict=True)]
    return Calibration(scenario, base, options, files, ledger, demand, speed, choice)


def _fits_to_run(seen: Observations, options: Options, ledger: Ledger) -> list[str]:
    present = (bool(seen.hours), seen.points is not None, seen.choices is not None)
    possible = [fit for fit, there in zip(FITS, present, strict=True) if there]
    speeds_lack = seen.speeds_lack and f"the speeds lack {seen.speeds_lack}"
    for fit in options.fit:
        if fit not in possible:
            cause = (fit == "speed" and speeds_lack) or f"the files have no {_NEEDS[fit]}"
            raise ValueError(f"--fit {fit} cannot be done: {cause}")
    if not possible:
        needs = "; ".join(f"{fit} takes {need}" for fit, need in _NEEDS.items())
        raise ValueError(
            f"nothing can be fitted: {speeds_lack}, and there are no {_NEEDS['demand']}"
            if speeds_lack
            else f"nothing can be fitted from these files: {needs}"
        )
    if speeds_lack and not options.fit:
        ledger.warn(f"No speed curve is fitted: {speeds_lack}.")
    return [fit for fit in possible if fit in (options.fit or FITS)]


@contextmanager
def _naming_the_way_out(fit: str, fits: list[str], ledger: Ledger) -> Iterator[None]:
    try:
        yield
    except ValueError as refusal:
        parts = [str(refusal)]
        if " takes " in parts[0]:  # too little data, perhaps because of what was dropped
            parts += [
                f"dropped were {count:,} {what}" for what, count in ledger.dropped.most_common(1)
            ]
        if others := " ".join(f"--fit {other}" for other in fits if other != fit):
            parts.append(f"to go on without it, give {others}")
        raise ValueError("; ".join(parts)) from None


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
    seen: Observations, beside_choice: bool, options: Options, ledger: Ledger
) -> DemandFit | None:
    try:
        fit = fit_hours(seen.hours, options.days, seen.skipped_days)
    except ValueError as refusal:
        # Choice data often covers the peak alone, and was not meant to give demand.
        if not (seen.hours_of_both_roads and beside_choice):
            raise
        ledger.note(f"The two roads' counts are too few to give demand as well: {refusal}.")
        return None
    if seen.hours_of_both_roads:
        ledger.note("Demand is the sum of the two roads' counts.")
    whole = len(np.unique(np.concatenate([part.since_1970 for part in seen.hours])))
    others = whole - np.isfinite(fit.observed[:, 3:]).sum()
    ledger.drop(others, f"hours outside the chosen days ({options.days}), but as lags for them")
    mean, sd = worst_errors(fit)
    if mean > _MOST_MEAN_ERROR or sd > _MOST_SD_ERROR:
        ledger.warn(
            f"Simulated demand is up to {mean:.1%} from an hour's observed mean, and {sd:.0%} from "
            "its deviation. Few days, many gaps or odd days (--skip-date) can cause that."
        )
    return fit


def _fit_speed(points: pd.DataFrame, base: SpeedCurve, ledger: Ledger) -> SpeedFit:
    density, mph = points["density"].to_numpy(), points["speed"].to_numpy()
    if len(mph) and (busy := np.quantile(density * mph, 0.95)) > _MOST_FOR_A_LANE:
        raise ValueError(
            f"speed times density comes to {busy:,.0f} vehicles an hour, too many for one lane, so "
            "the densities are not for each lane or need --speed-unit or --density-unit"
        )
    over = np.sum(density > base.jam_density)
    ledger.drop(
        over, f"speeds at more than the jam density of {base.jam_density:g} (--jam-density)"
    )
    fit = fit_curve(density, mph, base)
    for note in fit.notes:
        ledger.warn(note)
    return fit


def _fit_choice(rows: pd.DataFrame, base: Scenario, options: Options, ledger: Ledger) -> ChoiceFit:
    minute = rows.get("minute")
    columns = rows["managed"], rows["free"], rows["toll"], rows["saving"], minute
    fit = fit_choice(*columns, utility=options.utility, hourly=options.hourly)
    ledger.drop(len(rows) - len(fit.vehicles), "choice rows with an empty cell or no vehicles")
    if min(fit.choice.time_coefficient) < 0:
        ledger.warn("The time saving's coefficient is negative: saving time would deter drivers.")
    if rows["toll"].max() > base.tolls.max_dollars:
        ledger.warn(
            f"Tolls in the data reach {rows['toll'].max():g}, above the scenario's limit of "
            f"${base.tolls.max_dollars:g}. If they are cents, say so in the column's name."
        )
    return fit


def _explain_lanes(scenario: Scenario, lanes: int | None, options: Options, ledger: Ledger) -> None:
    road = scenario.road
    counted = f"{lanes} lane{'s' * (lanes != 1)}" if lanes else "an unknown number of lanes"
    sentence = (
        f"The volumes, counted on {counted}, are taken as the whole demand for "
        f"{road.free_lanes} free and {road.managed_lanes} managed lanes."
    )
    matching = lanes in (None, road.free_lanes, road.free_lanes + road.managed_lanes)
    if matching or options.free_lanes or options.demand_scale:
        ledger.note(sentence)
    else:
        ledger.warn(f"{sentence} Set --free-lanes and --managed-lanes, or --demand-scale.")


def _summary(export: Export, series: Series | None) -> dict[str, Any]:
    summary: dict[str, Any] = {"source": export.source, "form": export.form, "rows": export.rows}
    if series is None:
        return summary | {"unused": export.remarks}
    if not len(series.detector.columns) + len(series.choices.columns):
        return summary | {"unused": "no fit takes occupancy"}
    ignored = {"occupancy", "lane volumes", *(() if "flow" in series.detector else ("volume",))}
    ignored |= set() if len(series.choices.columns) else {"toll", "saving", "managed", "free"}
    summary["columns"] = {
        role: names for role, names in export.names.items() if role not in ignored
    }
    if series.step and len(times := series.detector.index.union(series.choices.index)):
        summary["interval"] = spelt_step(series.step)
        summary["first"], summary["last"] = spelt_time(times.min()), spelt_time(times.max())
    known = {"station": export.station, "lanes": series.lanes}
    return summary | {key: value for key, value in known.items() if value}
