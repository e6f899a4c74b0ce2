"""The fits against the data: speed by hour, and then the paper's Figures 13, 6 and 15."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure

from managed_lanes_bench.calibration.freeway.speed_maps import HEIGHT_INCHES, draw_on
from managed_lanes_bench.calibration.result import Calibration, CountCheck
from managed_lanes_bench.calibration.speed_check import SLOW_MPH, SpeedCheck
from managed_lanes_env.calibration.choice import ChoiceFit
from managed_lanes_env.calibration.demand import DemandFit, profile, simulated_and_observed
from managed_lanes_env.calibration.fundamental_diagram import DiagramFit, speed_at
from managed_lanes_env.calibration.speed import SpeedFit
from managed_lanes_env.rendering.colours import INK, MUTED, SERIES
from managed_lanes_env.rendering.style import clock_axis, literal, new_figure, styled
from managed_lanes_env.seam import Floats

_OBSERVED, _FITTED = SERIES[:2]
_MOST_POINTS = 20_000
_MOST_PLACES = 12


@styled
def draw(result: Calibration[Any]) -> Figure:
    parts = result.speed_check, result.demand, result.speed, result.diagram, result.choice
    busiest = sorted(result.count_checks, key=lambda each: -each.counted.sum())[:_MOST_PLACES]
    places = [busiest[first : first + 3] for first in range(0, len(busiest), 3)]
    count = sum(part is not None for part in parts) + len(places)
    maps_inches = HEIGHT_INCHES if result.check else 0
    whole = new_figure(11, 0.4 + maps_inches + 3.1 * count)
    subject = "the fits against the data" if count else "measured and simulated traffic"
    whole.suptitle(f"{literal(result.scenario.name)}: {subject}")
    figure: Any = whole
    if result.check and not count:
        draw_on(whole, result.scenario, result.check)
        return whole
    if result.check:
        grid = whole.add_gridspec(2, height_ratios=[maps_inches, 3.1 * count])
        maps, figure = whole.add_subfigure(grid[0]), whole.add_subfigure(grid[1])
        draw_on(maps, result.scenario, result.check)
    rows = iter(figure.add_gridspec(count, 1)[row] for row in range(count))

    def panels(columns: int) -> list[Axes]:
        grid = next(rows).subgridspec(1, columns)
        return [figure.add_subplot(grid[column]) for column in range(columns)]

    if result.speed_check:
        _check(panels(2), result.speed_check)
    if result.demand:
        _demand(panels(3), result.demand, result.arrivals)
    if result.speed:
        curve = result.speed.speed
        is_whole = result.speed.from_capacity or "inner_exponent" in result.speed.standard_errors
        limits = curve.jam_density if is_whole else curve.breakpoint_density, curve.jam_density
        _speed(panels(2), result.speed, limits, curve.mph, result.base.speed.mph)
    if result.diagram:
        fitted, base = (partial(speed_at, each.traffic) for each in (result.diagram, result.base))
        pair = panels(2)
        traffic, is_whole = result.diagram.traffic, result.diagram.shows_capacity
        limits = traffic.jam_density if is_whole else traffic.critical_density, traffic.jam_density
        _speed(pair, result.diagram, limits, fitted, base)
        for each in result.scenario.road.bottlenecks:
            passes = max(each.capacities) / result.scenario.sketch.lanes[0]
            pair[1].axhline(passes, color=INK, linewidth=1, label="the bottleneck")
            pair[1].legend(loc="upper right")
    for row in places:
        _places(panels(len(row)), row)
    if result.choice:
        _choice(panels(3), result.choice)
    return whole


def _check(panels: Sequence[Axes], check: SpeedCheck) -> None:
    titles = "Speed by hour", f"Time under {SLOW_MPH} mph"
    hours = np.arange(24) + 0.5
    for axes, seen, drawn, title, (label, factor) in zip(
        panels, check.observed, check.simulated, titles, (("mph", 1), ("%", 100)), strict=True
    ):
        axes.plot(hours, factor * seen, "o", color=_OBSERVED, markersize=4, label="observed")
        axes.plot(hours, factor * drawn, color=_FITTED, label="simulated", zorder=1)
        axes.set(title=title, ylabel=label, xlabel="time of day")
        axes.set_ylim(0, max(1.05 * axes.get_ylim()[1], 10))
        clock_axis(axes)
    panels[0].legend(loc="lower center")


def _demand(panels: Sequence[Axes], counts: DemandFit, arrivals: DemandFit | None) -> None:
    fit, kind = (arrivals, "arriving") if arrivals else (counts, "observed")
    titles = ("Mean demand", "Standard deviation across days", "Correlation with the hour before")
    labels = ("vehicles an hour", "vehicles an hour", "correlation")
    hours = np.arange(24) + 0.5
    for axes, drawn, seen, title, label in zip(
        panels, *simulated_and_observed(fit), titles, labels, strict=True
    ):
        axes.plot(hours, seen, "o", color=_OBSERVED, markersize=4, label=kind, zorder=3)
        axes.plot(hours, drawn, color=_FITTED, label="simulated")
        axes.set(title=title, ylabel=label, xlabel="time of day")
        axes.set_ylim(bottom=min(0, axes.get_ylim()[0]) if label == "correlation" else 0)
        clock_axis(axes)
    if arrivals:
        panels[0].plot(hours, profile(counts.observed).mean, ":", color=MUTED, label="counted")
    panels[0].legend(loc="lower center")


def _places(panels: Sequence[Axes], places: Sequence[CountCheck]) -> None:
    for axes, each in zip(panels, places, strict=True):
        axes.plot(each.hours, each.counted, "o", color=_OBSERVED, markersize=4, label="counted")
        axes.plot(each.hours, each.simulated, color=_FITTED, label="simulated", zorder=1)
        axes.set(title=literal(f"The {each.label}"), ylabel="vehicles", xlabel="time of day")
        axes.set_ylim(bottom=0)
        clock_axis(axes)
    panels[0].legend(loc="lower center")


def _speed(
    panels: Sequence[Axes],
    fit: SpeedFit | DiagramFit,
    limits: tuple[float, float],
    fitted: Callable[[Floats], Floats],
    base: Callable[[Floats], Floats],
) -> None:
    """`limits` are the density up to which the curve is fitted, and the jam density."""
    density = np.linspace(0, limits[1], 401)
    inherited = density > limits[0]
    seen = (density <= fit.density.max()) & ~inherited
    beyond = ~seen & ~inherited
    some = slice(None, None, len(fit.mph) // _MOST_POINTS + 1)
    views = ("Speed", "mph", 0), ("Flow", "vehicles an hour and lane", 1)
    for axes, (title, label, power) in zip(panels, views, strict=True):
        points = fit.density[some], (fit.mph * fit.density**power)[some]
        axes.scatter(*points, s=3, color=_OBSERVED, alpha=0.25, linewidths=0, rasterized=True)
        axes.plot([], "o", color=_OBSERVED, markersize=3, label="observed")
        curve = fitted(density) * density**power
        axes.plot(density[seen], curve[seen], color=_FITTED, label="fitted")
        if beyond.mean() > 0.05:
            axes.plot(density[beyond], curve[beyond], "--", color=_FITTED, label="beyond the data")
        if inherited.any():
            axes.plot(density[inherited], curve[inherited], "--", color=INK, label="inherited")
        axes.plot(density, base(density) * density**power, ":", color=MUTED, label="base")
        axes.set(title=title, ylabel=label, xlabel="density, vehicles per mile and lane")
        axes.set(xlim=(0, density[-1]), ylim=(0, None))
    panels[0].legend(loc="upper right")


def _choice(panels: Sequence[Axes], fit: ChoiceFit) -> None:
    shares = np.array([fit.predicted_share, fit.observed_share])
    _against(panels[0], 100 * shares, fit.vehicles, "Managed lanes' share", "%")
    inside = ((shares > 0) & (shares < 1)).all(axis=0)
    odds = np.log(shares[:, inside] / (1 - shares[:, inside]))
    _against(panels[1], odds, fit.vehicles[inside], "Log of the odds", "log odds")

    axes, toll = panels[2], np.array(fit.choice.toll_coefficient)
    hours = np.array(fit.fitted_hours if np.ptp(toll) else [12])
    errors = 2 * fit.standard_errors["toll_coefficient"][hours]
    axes.plot(range(25), np.append(toll, toll[0]), color=_FITTED)
    axes.errorbar(hours, toll[hours], errors, fmt="o", color=INK, markersize=3, linewidth=1)
    axes.set(title="Toll coefficient, ± 2 standard errors", ylabel="utility of a dollar")
    axes.set(xlabel="time of day", ylim=(1.15 * np.min(toll[hours] - errors), 0))
    clock_axis(axes)


def _against(axes: Axes, pairs: Floats, vehicles: Floats, title: str, unit: str) -> None:
    """The darker a point, the more vehicles it stands for."""
    some = slice(None, None, len(vehicles) // _MOST_POINTS + 1)
    colours = np.tile(to_rgba(_OBSERVED), (len(vehicles), 1))
    colours[:, 3] = 0.05 + 0.55 * vehicles / vehicles.max(initial=1)
    x, y = pairs[:, some]
    axes.scatter(x, y, s=8, color=colours[some], linewidths=0, rasterized=True)
    axes.axline((float(np.mean(axes.get_xlim())),) * 2, slope=1, color=_FITTED, linewidth=1)
    axes.set(title=title, xlabel=f"predicted, {unit}", ylabel=f"observed, {unit}")
