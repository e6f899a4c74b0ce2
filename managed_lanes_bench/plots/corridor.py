"""A corridor's day: a toll for each sign, the queues along the road, and who pays."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from managed_lanes_bench.plots import classes, scales, timeline
from managed_lanes_bench.plots.sheet import LABEL_INCHES, LABEL_POINTS, Panel, Sheet
from managed_lanes_bench.simulation import Day
from managed_lanes_env.rendering.canvas import fitted
from managed_lanes_env.rendering.colours import DEMAND, DIVERTED, GRID, INK, MANAGED_LANES, MUTED
from managed_lanes_env.rendering.labels import sign_dollars, spread
from managed_lanes_env.rendering.scene import (
    ByClass,
    Place,
    by_class,
    landmarks,
    sketch_of,
    tolls_by_sign,
)
from managed_lanes_env.rendering.style import clock_axis, literal

# In inches. The right margin is a column's, and a whole page's.
_LEFT, _RIGHT, _TITLE, _KEY_GAP, _KEY, _FOOT = 0.6, (0.9, 2), 0.33, 0.33, 0.08, 0.12
_LEADER = 0.2


def inches(day: Day, whole: bool = False) -> float:
    """The height that `draw` needs, without a heading."""
    timelines = sum(_TITLE + each for each in _heights(day, whole))
    return timelines + _KEY_GAP + _KEY + 2 * _FOOT + classes.inches(sketch_of(day.scenario))


def draw(
    panel: Panel,
    day: Day,
    colour: str,
    peers: Sequence[Day],
    heading_inches: float,
    whole: bool = False,
) -> None:
    """A narrow column, or with `whole` a page that has demand and travel times too."""
    sketch, sheet = sketch_of(day.scenario), Sheet(panel, heading_inches)
    span, margin = (_LEFT, sheet.width - _RIGHT[whole]), _RIGHT[whole]
    column = [sheet.row(_TITLE, height, [span])[0] for height in _heights(day, whole)]
    tolls, *others, revenue, managed, free = column
    for axes in column[:-1]:
        axes.sharex(free)
        axes.tick_params(labelbottom=False)
    draw_tolls(tolls, day, colour, peers, named=whole)
    if whole:
        _draw_demand(others[0], day)
        _draw_travel_times(others[1], day)
    timeline.draw_revenue(revenue, day, colour, peers)
    speeds = timeline.draw_roads([free, managed], day, peers)
    for axes in (free, managed):
        axes.yaxis.set_major_locator(MaxNLocator(int(2 + 2 * _height(axes)), steps=[1, 2, 5, 10]))
    signs = [(mile, f"sign {i}", "-") for i, mile in enumerate(sketch.signs, 1)]
    name_places(managed, signs, margin)
    name_places(free, landmarks(sketch), margin)
    edge: dict[str, Any] = {"transform": free.get_yaxis_transform(), "clip_on": False, "color": INK}
    for miles in sketch.bottlenecks:
        free.plot([1, 1], miles, linewidth=2, solid_capstyle="butt", scaley=False, **edge)
    clock_axis(free, *timeline.hours(day))

    middle = sum(span) / 2
    (key,) = sheet.row(_KEY_GAP, _KEY, [(middle - 0.5, middle + 1)])
    panel.colorbar(speeds, key, orientation="horizontal").outline.set_visible(False)
    key.tick_params(labelsize=LABEL_POINTS)
    key.set_ylabel("Speed, mph", rotation=0, ha="right", va="center", size=LABEL_POINTS)
    sheet.row(_FOOT, 0, [])
    if sketch.classes:
        drivers = {it: _by_class(it) for it in peers if sketch_of(it.scenario).classes}
        classes.draw(sheet, drivers[day], list(drivers.values()))


def draw_tolls(axes: Axes, day: Day, colour: str, peers: Sequence[Day], named: bool) -> None:
    """A strip for each sign, on one scale. They go upward, as the road does."""
    tolls, hours = tolls_by_sign(day.minutes), timeline.hours(day)
    highest = max(tolls_by_sign(each.minutes).max() for each in peers)
    if len(tolls) == 1:
        scales.over_the_day(axes, tolls[0], colour, hours)
        scales.toll_axis(axes, highest)
        return
    heights, remark = scales.toll_heights(tolls, highest)
    for sign, (name, height) in enumerate(zip(day.scenario.signs, heights, strict=True)):
        line = sign + 0.8 * height
        scales.over_the_day(axes, line, colour, hours, baseline=sign, fill=True, alpha=0.25)
        scales.over_the_day(axes, line, colour, hours, linewidth=1.2)
        axes.axhline(sign, color=GRID, linewidth=0.8, zorder=0.5)
        _beside(axes, sign + 0.4, 0.05, sign_dollars(tolls[sign].max()), 0.5, color=INK)
        if named:
            _beside(axes, sign + 0.4, 0.55, name, _RIGHT[True] - 0.56, color=MUTED)
    axes.set_ylim(0, len(tolls))
    axes.set_yticks(np.arange(len(tolls)) + 0.4, [f"sign {i + 1}" for i in range(len(tolls))])
    axes.tick_params(axis="y", length=0, labelsize=LABEL_POINTS)
    axes.grid(False, axis="y")
    axes.set_title(f"Toll at each sign, and its peak{remark}")


def name_places(axes: Axes, places: Sequence[Place], margin_inches: float) -> None:
    """To the right of a time-space diagram. Of too many, every so many."""
    miles, room = axes.get_ylim()[1], int(_height(axes) / LABEL_INCHES + 1e-6)
    places = places[:: max(math.ceil(len(places) / room), 1)]
    pitch = miles * LABEL_INCHES / _height(axes)
    heights = spread([mile for mile, _, _ in places], pitch, pitch / 2, miles - pitch / 2)
    edge, outside = axes.get_yaxis_transform(), 1 + _LEADER * axes.figure.dpi / axes.bbox.width
    for (mile, name, arrow), height in zip(places, heights.tolist(), strict=True):
        scales.arrow(axes, (outside, height), (1, mile), arrow, edge)
        _beside(axes, height, _LEADER + 0.02, name, margin_inches - _LEADER - 0.03, color=MUTED)


def _beside(axes: Axes, height: float, gap: float, text: str, inches: float, color: str) -> None:
    axes.annotate(  # small type is set a little wider than it measures
        literal(fitted(text, LABEL_POINTS, 68 * inches), len(text)),
        (1, height),
        (72 * gap, 0),
        xycoords=axes.get_yaxis_transform(),
        textcoords="offset points",
        va="center",
        size=LABEL_POINTS,
        color=color,
    )


def _height(axes: Axes) -> float:
    return axes.bbox.height / axes.figure.dpi


def _draw_demand(axes: Axes, day: Day) -> None:
    hours, wanted = timeline.hours(day), 60 * timeline.pooled(day.minutes["arrivals"])
    scales.over_the_day(axes, wanted, DEMAND, hours, fill=True)
    title = "Demand, vehicles an hour"
    if (diverted := day.minutes.get("diverted")) is not None and round(diverted.sum()):
        came = wanted - 60 * timeline.pooled(diverted)
        scales.over_the_day(axes, wanted, DIVERTED, hours, baseline=came, fill=True)
        title += f" (the top band is the {diverted.sum():,.0f} diverted)"
    scales.from_zero(axes, wanted.max(), title)


def _draw_travel_times(axes: Axes, day: Day) -> None:
    hours = day.minutes["minute"] / 60
    for road, colour in (("free", INK), ("managed", MANAGED_LANES)):
        axes.plot(hours, day.minutes[f"{road}_travel_time"], color=colour, label=road)
    longest = max(day.minutes[f"{road}_travel_time"].max() for road in ("free", "managed"))
    scales.from_zero(axes, longest, "Minutes from the first entrance to the last exit")
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize=LABEL_POINTS, handlelength=1)


def _by_class(day: Day) -> ByClass:
    return by_class(sketch_of(day.scenario), day.minutes)


def _heights(day: Day, whole: bool) -> list[float]:
    """Of the axes that share the clock, in inches."""
    sketch = sketch_of(day.scenario)
    signs, places, most = len(sketch.signs), len(landmarks(sketch)), 4.5 if whole else 2.2
    tolls = max(1.1, min(0.3 * signs, 1.4), 1.2 * LABEL_INCHES * signs)
    managed, free = np.clip(LABEL_INCHES * np.array([signs, 1.2 * places]), [0.85, 1.4], most)
    return [tolls, *[0.65, 0.65] * whole, 0.65, managed, free]
