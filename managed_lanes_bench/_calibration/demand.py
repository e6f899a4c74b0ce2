"""The demand fit, with its account. It holds for any model."""

import numpy as np
import pandas as pd

from managed_lanes_bench._calibration.ledger import Ledger
from managed_lanes_bench._calibration.observations import Observations
from managed_lanes_bench._calibration.options import Options
from managed_lanes_bench._calibration.speed_check import spelt_hours
from managed_lanes_env._scenario.demand import Demand
from managed_lanes_env.calibration._calendar import HOUR
from managed_lanes_env.calibration._demand import (
    DemandFit,
    Hours,
    fit_hours,
    whole_hours,
    worst_errors,
)

_MOST_MEAN_ERROR, _MOST_SD_ERROR = 0.05, 0.25
_SMOOTHING_SECONDS = 900  # either side


def fit_observed_demand(
    seen: Observations, base: Demand, options: Options, ledger: Ledger
) -> DemandFit:
    """`base` gives the hours that were never counted."""
    fit = fit_hours(seen.hours, options.days, seen.skipped_days, base)
    if seen.hours_of_both_roads:
        ledger.note("Demand is the sum of the two roads' counts.")
    whole = len(np.unique(np.concatenate([part.since_1970 for part in seen.hours])))
    others = whole - np.isfinite(fit.observed[:, 3:]).sum()
    why = f"hours outside the chosen days ({options.days}), but as lags for them"
    ledger.drop(others, why + ", or at a time that is seldom counted" * bool(fit.inherited_hours))
    if fit.inherited_hours:
        ledger.warn(
            f"The files do not count {spelt_hours(fit.inherited_hours)}. Demand in those hours is "
            "inherited from the base, and scaled to meet your counts at both ends."
        )
    mean, sd = worst_errors(fit)
    if mean > _MOST_MEAN_ERROR or sd > _MOST_SD_ERROR:
        ledger.warn(
            f"Simulated demand is up to {mean:.1%} from an hour's observed mean, and {sd:.0%} from "
            "its deviation. Few days, many gaps or odd days (--skip-date) can cause that."
        )
    return fit


def fit_arrivals(seen: Observations, base: Demand, options: Options, miles: float) -> DemandFit:
    """The demand of the vehicles that arrive, as opposed to those that get through.

    While a jam grows, more arrive than are counted, and fewer while it clears. The difference is
    the change in the vehicles that it holds, over `miles` of road. A day's total stays the same.
    """
    hours = [_arrivals(frame, step, miles) for step, frame in seen.detectors.items()]
    return fit_hours(hours, options.days, seen.skipped_days, base)


def _arrivals(frame: pd.DataFrame, step: int, miles: float) -> Hours:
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
        counts = (counts + (after - before) / (2 * reach + 1)).clip(0)
    return whole_hours(seconds, counts, step)
