"""The panels of a day, with the clock along each."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure, FigureBase
from matplotlib.image import AxesImage
from matplotlib.ticker import MaxNLocator

from managed_lanes_bench.plots import scales
from managed_lanes_bench.simulation import Day
from managed_lanes_env.rendering import colours
from managed_lanes_env.rendering.scene import FREE, ROAD_NAMES, closure_mile, sketch_of
from managed_lanes_env.rendering.style import clock_axis
from managed_lanes_env.seam import Floats

COLUMN_INCHES = 6.4
_POOLED_MINUTES = 5
_SPEEDS = LinearSegmentedColormap.from_list("speed", colours.SPEEDS)


def draw_whole(figure: Figure, day: Day, colour: str) -> None:
    rows = figure.subplots(7, sharex=True, height_ratios=[1.4, 1, 1, 1, 1, 1.3, 1])
    toll, demand, share, saving, revenue, *roads = rows
    minutes = day.minutes
    draw_toll(toll, day, colour, [day])

    arrivals = pooled(minutes["arrivals"])
    scales.over_the_day(demand, 60 * arrivals, colours.DEMAND, hours(day), fill=True)
    scales.from_zero(demand, 60 * arrivals.max(), "Demand, vehicles an hour")
    managed = pooled(minutes["arrivals"] * minutes["managed_share"]) / np.maximum(arrivals, 1e-9)
    scales.over_the_day(share, managed, colour, hours(day))
    scales.share_axis(share, managed.max(), "Share of drivers who take the managed lanes")

    draw_saving(saving, day, colour, [day])
    draw_revenue(revenue, day, colour, [day])
    speed_key(figure, draw_roads(roads, day), roads)
    clock_axis(toll, *hours(day))


def draw_column(panel: FigureBase, day: Day, colour: str, peers: Sequence[Day]) -> None:
    heights = (1.2, 0.8, 1, 1.1, 0.8)
    column = panel.subplots(len(heights), height_ratios=heights, sharex=True, squeeze=False)
    toll, saving, revenue, *roads = column.flat
    draw_toll(toll, day, colour, peers)
    draw_saving(saving, day, colour, peers)
    draw_revenue(revenue, day, colour, peers)
    speed_key(toll.figure, draw_roads(roads, day, peers), roads)
    clock_axis(toll, *hours(day))


def speed_key(figure: Any, image: AxesImage, roads: Sequence[Axes]) -> None:
    shrink = min(2.6 * figure.dpi / figure.bbox.width, 1)
    key = figure.colorbar(
        image, ax=roads[-1], location="bottom", shrink=shrink, aspect=24, fraction=0.3, pad=0.15
    )
    key.set_label("Speed, mph")
    key.outline.set_visible(False)


def draw_toll(axes: Axes, day: Day, colour: str, peers: Sequence[Day]) -> None:
    scales.over_the_day(axes, day.minutes["toll"], colour, hours(day))
    scales.toll_axis(axes, max(each.minutes["toll"].max() for each in peers))


def draw_saving(axes: Axes, day: Day, colour: str, peers: Sequence[Day]) -> None:
    axes.plot(pooled(day.minutes["minute"]) / 60, pooled(day.minutes["time_saving"]), color=colour)
    savings = np.concatenate([pooled(each.minutes["time_saving"]) for each in peers])
    scales.from_zero(axes, savings.max(), "Time saved by paying (ΔT), minutes")
    axes.set_ylim(bottom=min(1.06 * savings.min(), 0))


def draw_revenue(axes: Axes, day: Day, colour: str, peers: Sequence[Day]) -> None:
    scales.over_the_day(axes, 60 * pooled(day.minutes["revenue"]), colour, hours(day), fill=True)
    highest = max(60 * pooled(each.minutes["revenue"]).max() for each in peers)
    over = "the day" if hours(day) == (0, 24) else "all"
    title = f"Revenue an hour (${day.minutes['revenue'].sum():,.0f} in {over})"
    scales.dollars_from_zero(axes, highest, title)


def draw_roads(roads: Sequence[Axes], day: Day, peers: Sequence[Day] = ()) -> AxesImage:
    """Time-space diagrams, the free road's first. A cell is the mean speed of its vehicles."""
    fastest = max(sketch_of(each.scenario).free_flow_mph for each in (day, *peers))
    mph = day.mph
    if not sketch_of(day.scenario).entrances:  # a corridor's cells do not flicker
        weights = day.density + 1e-9  # an empty segment keeps its free-flow speed
        mph = pooled(mph * weights) / pooled(weights)
    for road, axes in enumerate(roads):
        miles = sketch_of(day.scenario).length_miles
        image = speed_map(axes, mph[:, road], fastest, hours(day), miles)
        waiting = round(day.minutes[("free_queue", "managed_queue")[road]].max())
        axes.set_title(ROAD_NAMES[road] + f": up to {waiting:,} wait to enter" * (waiting > 0))
    _mark_closures(roads[FREE], day)
    return image


def speed_map(
    axes: Axes, mph: Floats, fastest: float, hours: tuple[float, float], miles: float
) -> AxesImage:
    """`mph` is by time and segment."""
    axes.set_ylabel("Mile")
    axes.yaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10]))
    axes.grid(False)
    look: dict[str, Any] = {"origin": "lower", "aspect": "auto", "interpolation": "nearest"}
    return axes.imshow(mph.T, _SPEEDS, vmin=0, vmax=fastest, extent=(*hours, 0, miles), **look)


def _mark_closures(axes: Axes, day: Day) -> None:
    for each in day.incidents:
        start = each["start_minute"] / 60
        during = start, min(start + each["duration_minutes"] / 60, hours(day)[1])
        miles = [closure_mile(sketch_of(day.scenario), each["segment"], day.mph.shape[2])] * 2
        axes.plot(during, miles, color=colours.CLOSURE, linewidth=3, clip_on=False, label="Closure")
    if day.incidents:
        axes.legend(handles=axes.lines[:1], loc="upper left", handlelength=1, borderpad=0)


def hours(day: Day) -> tuple[float, float]:
    span = day.scenario.episode_minutes
    return span.start / 60, span.stop / 60


def pooled(by_minute: Floats) -> Floats:
    """Means over five minutes, since single minutes flicker as cohorts cross segments."""
    minutes = math.gcd(_POOLED_MINUTES, len(by_minute))
    return np.asarray(by_minute.reshape(-1, minutes, *by_minute.shape[1:]).mean(axis=1))
