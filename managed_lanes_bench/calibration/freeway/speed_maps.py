"""Measured and simulated speeds side by side, by mile and time of day."""

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import TwoSlopeNorm
from matplotlib.figure import FigureBase

from managed_lanes_bench.calibration.freeway.check import Check
from managed_lanes_bench.calibration.freeway.measures import CHECK_DAYS, QUARTERS, miles_covered
from managed_lanes_bench.calibration.speed_check import SLOW_MPH
from managed_lanes_env import Corridor
from managed_lanes_env.rendering.colours import GRID, INK, SERIES
from managed_lanes_env.rendering.style import clock_axis

HEIGHT_INCHES = 6.2
_HOURS = 4, 21


def draw_on(figure: FigureBase, scenario: Corridor, check: Check) -> None:
    stations, road = check.stations, scenario.road
    (left, right), (times, flows) = figure.subplots(2, 2, height_ratios=[2.2, 1])
    edges = np.linspace(0, 24, QUARTERS + 1)
    used = np.isfinite(stations.mean.mph).any(axis=1)
    rows = np.append(0, np.cumsum(miles_covered(stations.miles[used], road.miles)))
    colours = colormaps["RdYlBu"].with_extremes(bad=GRID)
    scale = TwoSlopeNorm(SLOW_MPH, 15, 75)
    titles = (
        f"Measured, mean of {stations.spelt_days}",
        f"Simulated, mean of {CHECK_DAYS} days",
    )
    for axes, day, title in zip(
        (left, right), (stations.mean, check.simulated), titles, strict=True
    ):
        mph = day.mph[used] if used.any() else np.full((1, QUARTERS), np.nan)
        mesh = axes.pcolormesh(edges, rows, mph, cmap=colours, norm=scale, rasterized=True)
        axes.set(title=title, ylabel="mile, in the direction of travel", ylim=(0, road.miles))
        axes.grid(False)
    marks = {"color": INK, "clip_on": False, "markersize": 4, "linestyle": ""}
    left.plot(np.full(used.sum(), _HOURS[1]), stations.miles[used], "_", label="station", **marks)
    middles = [(each.from_mile + each.to_mile) / 2 for each in road.bottlenecks]
    right.plot(np.full(len(middles), _HOURS[1]), middles, "<", label="bottleneck", **marks)
    for axes in (left, right):
        axes.legend(loc="lower right", bbox_to_anchor=(1, 0.985), borderaxespad=0, handletextpad=0)
    figure.colorbar(mesh, ax=right, label="mph", ticks=[15, 30, SLOW_MPH, 60, 75])

    hours = (edges[1:] + edges[:-1]) / 2
    both = np.ma.masked_invalid(
        [stations.mean.vehicles_per_hour, check.simulated.vehicles_per_hour]
    )
    both[:, both.mask.any(axis=0)] = np.ma.masked
    for axes, (measured, simulated), title, unit in (
        (times, check.agreement.trip_minutes, "Time to drive the whole road", "minutes"),
        (flows, both.mean(axis=1), "Mean flow at the stations", "vehicles an hour"),
    ):
        axes.plot(hours, measured, "o", color=SERIES[0], markersize=3, label="measured")
        axes.plot(hours, simulated, color=SERIES[1], label="simulated", zorder=1)
        axes.set(title=title, ylabel=unit, xlabel="time of day")
        axes.set_ylim(bottom=0)
    times.legend(loc="lower center", ncols=2)
    for axes in (left, right, times, flows):
        clock_axis(axes, *_HOURS)
