"""Equation 3 by least squares: a line, then a decay that joins it at a searched breakpoint."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from managed_lanes_env.calibration.capacity import (
    AtSpeed,
    at_speed,
    carrying_curve,
    entered_capacity,
)
from managed_lanes_env.calibration.measurements import TooLittleDataError, measurements, rounded
from managed_lanes_env.models.paper.scenario.road import SpeedCurve
from managed_lanes_env.models.paper.scenario.scenario import paper_scenario
from managed_lanes_env.scenario.fields import checked
from managed_lanes_env.scenario.loading import ScenarioLike, load_scenario
from managed_lanes_env.utils import checks
from managed_lanes_env.utils.arrays import Floats
from managed_lanes_env.utils.errors import InputError

MIN_POINTS = 100
MIN_IN_A_REGIME = 30
CONGESTED_SHARE_OF_FREE_FLOW = 0.75
_JAMMED_SHARE_OF_JAM_DENSITY = 0.7
# Of the flows seen at speed: a curve must reach the first, and one that does not gets the second.
_BUSY_QUANTILE, _CAPACITY_QUANTILE = 0.95, 0.99
# Bunches take 12% from the paper's own curve, which is no fault of a fit.
_LEAST_CARRIED = {"spread": 0.97, "bunch": 0.85}
_MAX_SPAN_MPH = 50_000
_MOST_ABOVE_THE_DATA = 1.15  # the free-flow speed, over the highest speed
# In the order in which the data must reach further into congestion to tell them.
_BOUNDS = {
    "free_flow_mph": (10, 150),
    "slope_mph_per_density": (0, 10),
    "breakpoint_density": (1, 500),
    "inner_exponent": (0.5, 20),
    "outer_exponent": (0.2, 200),
    "jam_mph": (1, 60),
}


@dataclass(frozen=True, eq=False)
class SpeedFit:
    """The result of `fit_speed`. Use it as `scenario.replace(speed=fit.speed)`.

    Attributes:
        speed: The scenario's `[speed]` section.
        standard_errors: One for each key of `speed` that was fitted by least squares. `span_mph`
            makes the curve continuous. Other keys come from the base, or from the capacity.
        notes: Sentences about what the data could not tell.
        rmse_mph: The root mean square error of the curve.
        density: The densities that were used.
        mph: The speeds that were used.
        from_capacity: Whether the congested part of the curve was built from the road's capacity,
            because a curve through the points would not carry the road's traffic.
    """

    speed: SpeedCurve
    standard_errors: dict[str, float]
    notes: tuple[str, ...]
    rmse_mph: float
    density: Floats
    mph: Floats
    from_capacity: bool = False


def fit_speed(
    mph: ArrayLike,
    density: ArrayLike | None = None,
    *,
    vehicles_per_hour: ArrayLike | None = None,
    lanes: int | None = None,
    base: ScenarioLike = "sr91-eastbound",
) -> SpeedFit:
    """Fit the paper's speed curve (its equation 3) to measured speeds.

    Give either densities, or flows and a number of lanes. Slow points often come from a queue
    behind a bottleneck further down the road. A curve through them may carry less traffic than the
    road did. In that case the curve is built to carry the measured flows, and `notes` says so.

    Args:
        mph: The speeds. A row is left out if it has NaN, a speed of 0, or a density above the jam
            density.
        density: Vehicles per mile and lane.
        vehicles_per_hour: The flow over all `lanes`, in place of `density`.
        lanes: The number of lanes that `vehicles_per_hour` covers.
        base: The scenario that supplies the entry rule, the jam density, and any part of the curve
            that the data does not reach.

    Returns:
        The fitted curve, with its standard errors.

    Raises:
        InputError: If there are fewer than 100 points, or too few in light traffic.
        TypeError: If both densities and flows are given, or neither.

    Examples:
        >>> import numpy as np
        >>> from managed_lanes_env.calibration import fit_speed
        >>> density = np.linspace(1, 20, 200)
        >>> round(fit_speed(70 - 0.2 * density, density).speed.free_flow_mph)
        70
    """
    if density is not None and vehicles_per_hour is None and lanes is None:
        speeds, densities = measurements(mph=mph, density=density)
    elif density is None and vehicles_per_hour is not None and lanes is not None:
        speeds, flows = measurements(mph=mph, vehicles_per_hour=vehicles_per_hour)
        densities = flows / checks.whole("lanes", lanes, 1) / np.where(speeds > 0, speeds, np.nan)
    else:
        raise TypeError("fit_speed takes either density, or vehicles_per_hour and lanes")
    scenario = paper_scenario(load_scenario(base), "base")
    return fit_curve(densities, speeds, scenario.speed, scenario.road.entry)


def fit_curve(density: Floats, mph: Floats, base: SpeedCurve, entry: str) -> SpeedFit:
    used = (mph > 0) & (density <= base.jam_density)
    order = np.lexsort((mph[used], density[used]))  # the rows' order must not move the last digit
    density, mph = density[used][order], mph[used][order]
    light = density <= base.breakpoint_density
    if len(mph) < MIN_POINTS or light.sum() < MIN_IN_A_REGIME:
        raise TooLittleDataError(
            f"the speed curve needs at least {MIN_POINTS} points, with {MIN_IN_A_REGIME} of them "
            f"in light traffic (up to {base.breakpoint_density:g} vehicles per mile and lane). The "
            f"data has {len(mph):,} points, with {light.sum():,} in light traffic"
        )
    start = np.array([getattr(base, key) for key in _BOUNDS])
    start[0] = np.median(mph[light])
    free, notes = _what_can_be_told(density, mph, start[0], base)
    if free == 2:
        start[2] = min(max(start[2], np.quantile(density, 0.99)), base.jam_density / 2)
    else:
        start = _search_breakpoint(density, mph, start, free, base.jam_density)
    values, result = _least_squares(density, mph, 1.0, start, np.arange(free), base.jam_density)

    values = np.array(rounded(values.round(6), 5))
    section = dict(zip(_BOUNDS, values.tolist(), strict=True))
    section["span_mph"] = rounded(np.exp(_log_span(values, base.jam_density)), 9)
    curve = checked(SpeedCurve, section | {"jam_density": base.jam_density}, "the fitted curve")
    # The scatter widens with density, so the errors are White's.
    influence = np.linalg.pinv(result.jac[:-1]) * result.fun[:-1]
    errors = dict(zip(_BOUNDS, np.linalg.norm(influence, axis=1).tolist(), strict=False))
    fit = SpeedFit(curve, errors, notes, _rmse(curve, density, mph), density, mph)
    line = line_at_speed(fit)
    _check_free_flow(max(curve.free_flow_mph, line.free_flow_mph), density, mph)
    carried, busy = entered_capacity(curve, entry), np.quantile(line.flows, _BUSY_QUANTILE)
    if all(
        entered_capacity(curve, each) >= _LEAST_CARRIED[each] * busy for each in ("spread", entry)
    ):
        return fit
    capacity = float(np.quantile(line.flows, _CAPACITY_QUANTILE))
    short = (
        f"In simulation, a curve through all the points carries {carried:,.0f} vehicles an hour in "
        f"each lane, but the data has up to {capacity:,.0f} in fast traffic."
    )
    if free == len(_BOUNDS):
        note = (
            f"{short} The curve is kept, because the data shows full jams, but the simulated road "
            "will jam too early."
        )
        return dataclasses.replace(fit, notes=(note,))
    drawn = carrying_curve(line, capacity, 0, base.jam_density, line.free_flow_mph / 60)
    note = (
        f"{short} So the curve is drawn to carry that flow, and does not follow the points inside "
        "queues."
    )
    return redrawn(fit, drawn, note)


def _check_free_flow(free_flow_mph: float, density: Floats, mph: Floats) -> None:
    if free_flow_mph > _MOST_ABOVE_THE_DATA * mph.max():
        raise InputError(
            "the data has too little light traffic to give a free-flow speed. The fitted line "
            f"would reach {free_flow_mph:.0f} mph on an empty road, but the highest speed is "
            f"{mph.max():.0f} mph, and the lowest density is {density.min():.0f}. Add data from "
            "quiet hours"
        )


def line_at_speed(fit: SpeedFit) -> AtSpeed:
    slowest_mph = CONGESTED_SHARE_OF_FREE_FLOW * light_mph(fit.density, fit.mph)
    return at_speed(fit.density, fit.mph, slowest_mph)


def light_mph(density: Floats, mph: Floats) -> float:
    """The usual speed of the lightest quarter of the points."""
    lightest = np.lexsort((mph, density))[: max(len(mph) // 4, MIN_IN_A_REGIME)]
    return float(np.median(mph[lightest]))


def redrawn(fit: SpeedFit, curve: SpeedCurve, *notes: str) -> SpeedFit:
    """The fit with a curve from `carrying_curve`."""
    return dataclasses.replace(
        fit,
        speed=curve,
        standard_errors=line_at_speed(fit).standard_errors,
        notes=notes,
        rmse_mph=_rmse(curve, fit.density, fit.mph),
        from_capacity=True,
    )


def _rmse(curve: SpeedCurve, density: Floats, mph: Floats) -> float:
    return float(np.sqrt(np.mean((curve.mph(density) - mph) ** 2)))


def _what_can_be_told(
    density: Floats, mph: Floats, usual_mph: float, base: SpeedCurve
) -> tuple[int, tuple[str, ...]]:
    """How many of the parameters to fit, and why not the rest."""
    slow = CONGESTED_SHARE_OF_FREE_FLOW * usual_mph
    congested = int(np.sum((mph < slow) & (density > np.quantile(density, 0.25))))
    if congested < MIN_IN_A_REGIME:
        return 2, (
            f"The data has no jams to fit: {congested} points are in dense traffic under "
            f"{slow:.0f} mph, and the fit needs {MIN_IN_A_REGIME}. Only the light-traffic line is "
            "fitted. The congested part of the curve has the base scenario's shape, and is joined "
            "to that line.",
        )
    if np.sum(density > _JAMMED_SHARE_OF_JAM_DENSITY * base.jam_density) < MIN_IN_A_REGIME:
        return 5, (
            f"The data has congestion but no full jams to fit: it reaches {mph.min():.0f} mph and "
            f"{density.max():.0f} vehicles per mile and lane. Beyond that, the curve is "
            f"extrapolated to the base scenario's {base.jam_mph:g} mph at a density of "
            f"{base.jam_density:g}.",
        )
    return len(_BOUNDS), ()


def _search_breakpoint(
    density: Floats, mph: Floats, start: Floats, free: int, jam_density: float
) -> Floats:
    """The best fit over a grid of breakpoints. Means of narrow bins stand in for the points."""
    _, which, counts = np.unique(
        (400 * density / jam_density).astype(int), return_inverse=True, return_counts=True
    )
    means = [np.bincount(which, values) / counts for values in (density, mph)]
    lowest = max(density[MIN_IN_A_REGIME - 1], 0.05 * jam_density, 1)
    highest = max(min(density[-MIN_IN_A_REGIME], 0.6 * jam_density), lowest)
    others = np.delete(np.arange(free), 2)
    fits: list[tuple[Floats, Any]] = []
    for breakpoint_density in np.linspace(lowest, highest, 28):
        guess = np.array(fits[-1][0] if fits else start)
        guess[2] = breakpoint_density
        fits.append(_least_squares(means[0], means[1], counts**0.5, guess, others, jam_density))
    return min(fits, key=lambda fit: fit[1].cost)[0]


def _least_squares(
    density: Floats, mph: Floats, weights: Any, start: Floats, free: Any, jam_density: float
) -> tuple[Floats, Any]:
    from scipy.optimize import least_squares

    def filled(chosen: Floats) -> Floats:
        values = start.copy()
        values[free] = chosen
        return values

    def residuals(chosen: Floats) -> Floats:
        values = filled(chosen)
        excess = max(_log_span(values, jam_density) - np.log(_MAX_SPAN_MPH), 0)
        return np.append(weights * (_mph(values, density, jam_density) - mph), 1e3 * excess)

    low, high = np.array(list(_BOUNDS.values()), dtype=float).T
    high[2] = 0.7 * jam_density
    bounds = low[free], high[free]
    result = least_squares(residuals, start[free].clip(*bounds), bounds=bounds, x_scale="jac")
    return filled(result.x), result


def _mph(values: Floats, density: Floats, jam_density: float) -> Floats:
    free_flow, slope, breakpoint_density, *_, jam_mph = values
    heavy = np.maximum(density, breakpoint_density)
    decay = np.exp(_log_span(values, jam_density) + _log_openness(values, heavy / jam_density))
    line = free_flow - slope * density
    return np.asarray(np.where(density <= breakpoint_density, line, jam_mph + decay))


def _log_span(values: Floats, jam_density: float) -> float:
    """The span that makes the curve continuous."""
    free_flow, slope, breakpoint_density, *_, jam_mph = values
    above_jam = max(free_flow - slope * breakpoint_density - jam_mph, 1e-6)
    return float(np.log(above_jam) - _log_openness(values, breakpoint_density / jam_density))


def _log_openness(values: Floats, fullness: Any) -> Any:
    return values[4] * np.log(np.maximum(1 - fullness ** values[3], 1e-300))
