"""The demand fit, with its account. It holds for any model."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from managed_lanes_bench.calibration.fit_log import FitLog
from managed_lanes_bench.calibration.options import Options
from managed_lanes_bench.calibration.readers.observations import Observations
from managed_lanes_bench.calibration.result import GIVEN, Calibration
from managed_lanes_bench.calibration.speed_check import SLOW_MPH, spelt_hours
from managed_lanes_env.calibration.days import HOUR
from managed_lanes_env.calibration.demand import (
    DemandFit,
    Hours,
    fit_hours,
    whole_hours,
    worst_errors,
)
from managed_lanes_env.scenario.demand import Demand

ARRIVALS_NOTE = (
    "In a jam, a detector counts only the vehicles that get through. So the demand is moved "
    "earlier, to when the speeds suggest that they arrived. The simulated jams then match the "
    "measured hours better. To turn this off, give --keep-counts."
)
SOME_CONGESTION = 0.005  # of the day
_MOST_DIVERTED = 0.3
_MOST_MEAN_ERROR, _MOST_SD_ERROR = 0.05, 0.25
_SMOOTHING_SECONDS = 900  # either side


def fit_observed_demand(
    seen: Observations, base: Demand, options: Options, log: FitLog
) -> DemandFit:
    """`base` gives the hours that were never counted."""
    fit = fit_hours(seen.hours, options.days, seen.skipped_days, base)
    if seen.hours_of_both_roads:
        log.note("Demand is the sum of the two roads' counts.")
    whole = len(np.unique(np.concatenate([part.since_1970 for part in seen.hours])))
    others = whole - np.isfinite(fit.observed[:, 3:]).sum()
    why = f"hours outside the chosen days ({options.days}), but as lags for them"
    log.drop(others, why + ", or at a time that is seldom counted" * bool(fit.inherited_hours))
    if fit.inherited_hours:
        log.warn(
            f"The files have no counts for {spelt_hours(fit.inherited_hours)}. Demand in those "
            "hours is inherited from the base scenario, and scaled to match your counts at both "
            "ends."
        )
    mean, sd = worst_errors(fit)
    if mean > _MOST_MEAN_ERROR or sd > _MOST_SD_ERROR:
        log.warn(
            f"The simulated demand differs from an hour's observed mean by up to {mean:.1%}, and "
            f"from its standard deviation by up to {sd:.0%}. The cause may be few days, many gaps, "
            "or unusual days, which --skip-date leaves out."
        )
    return fit


def arrivals_to_try(
    seen: Observations, base: Demand, options: Options, miles: Iterable[float], diverting: float = 0
) -> list[DemandFit]:
    """The demand of the vehicles that arrive, as opposed to those that get through.

    While a jam grows, more arrive than are counted, and fewer while it clears. The difference is
    the change in the vehicles that it holds, over each of `miles` of road. The total stays the
    same, but for the share `diverting` that the model sends away for each minute of delay.
    """
    if options.keep_counts or not seen.detectors or seen.speeds is None:
        return []
    if np.mean(seen.speeds < SLOW_MPH) <= SOME_CONGESTION:
        return []
    detectors = seen.detectors.items()
    hours = ([_arrivals(*pair, length, diverting) for pair in detectors] for length in miles)
    return [fit_hours(each, options.days, seen.skipped_days, base) for each in hours]


def _arrivals(step: int, frame: pd.DataFrame, miles: float, diverting: float) -> Hours:
    frame = frame.dropna(subset="flow")
    seconds = frame.index.to_numpy()
    counts = np.asarray(frame["flow"] * step / HOUR, dtype=float)
    if "speed" in frame and len(both := frame[["flow", "speed"]].dropna()) > 1:
        lost_hours = miles * (1 / both["speed"] - 1 / both["speed"].median()).clip(lower=0)
        held = both["flow"] * lost_hours
        reach = _SMOOTHING_SECONDS // step
        # The mean of the changes across this interval and its neighbours.
        before, after = (
            np.interp(seconds + side * step * (reach + 0.5), held.index, held) for side in (-1, 1)
        )
        so_far = np.cumsum(np.append(0, counts + (after - before) / (2 * reach + 1)))
        # A deep jam may clear faster than vehicles are counted. The rest is taken off later.
        counts = np.diff(np.maximum.accumulate(so_far))
        away = diverting * 60 * np.interp(seconds, held.index, lost_hours)
        counts /= 1 - away.clip(max=_MOST_DIVERTED)
    return whole_hours(seconds, counts, step)


def explain_lanes(
    free: int, managed: int, lanes: int | None, options: Options, log: FitLog
) -> None:
    counted = f"{lanes} lane{'s' * (lanes != 1)}" if lanes else "an unknown number of lanes"
    sentence = (
        f"The volumes, counted on {counted}, are taken as the whole demand for {free} free and "
        f"{managed} managed lanes."
    )
    if lanes in (None, free, free + managed) or options.free_lanes or options.demand_scale:
        log.note(sentence)
    else:
        log.warn(f"{sentence} Set --free-lanes and --managed-lanes, or --demand-scale.")


def explain_demand(result: Calibration[Any], written: Demand | None) -> None:
    options, inherited, shares = result.options, result.inherited, "demand.five_minute_shares"
    result.inherit("demand", shares, "demand.scale")
    if not (written and written.five_minute_shares):
        result.sources[shares] += ", which spreads each hour evenly"
    if demand := result.demand:
        origin = f"fitted to {len(demand.observed):,} days ({options.days})"
        if demand.inherited_hours:
            origin += f", with {spelt_hours(demand.inherited_hours)} {inherited} and scaled"
        origin += ", as arrivals rather than counts" * bool(result.arrivals)
        result.explain("demand", origin, measured=True)
        result.explain("demand.scale", "the volumes as counted", measured=True)
        if demand.demand.five_minute_shares:
            result.explain(shares, "fitted", measured=True)
    if options.demand_scale:
        result.explain("demand.scale", f"{GIVEN}, {options.demand_scale:g}", measured=False)
