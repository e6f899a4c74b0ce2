"""Figures of one design: its lanes, and its mean day."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from managed_lanes_bench.designs.results import NO_TOLLS, Column
from managed_lanes_bench.plots import scales, timeline
from managed_lanes_env.rendering.colours import DEMAND, INK, MANAGED_LANES, MUTED, PAPER
from managed_lanes_env.rendering.scene import FREE, MANAGED, ROAD_NAMES
from managed_lanes_env.rendering.style import clock_axis
from managed_lanes_env.seam import Floats, Sketch

SKETCH_INCHES, DAY_INCHES = 1.3, 5.8
_GAP = 2.4  # between the free and the managed lanes, in widths of a lane


def draw_sketch(axes: Axes, sketch: Sketch, most_lanes: tuple[int, int]) -> None:
    """From above. `most_lanes` of each kind fit, so that several designs have one scale."""
    lanes, miles = np.array(sketch.free_lanes), sketch.length_miles
    edges = np.linspace(0, miles, len(lanes) + 1)
    middles = (edges[1:] + edges[:-1]) / 2
    is_tight = [any(first < it < last for first, last in sketch.bottlenecks) for it in middles]
    scales.held(axes, -lanes, edges, DEMAND, fill=True)
    scales.held(axes, -lanes * is_tight, edges, MUTED, fill=True, alpha=0.35)
    for _, mile in (*sketch.on_ramps, *sketch.off_ramps):
        kerb = -lanes[np.searchsorted(edges[1:-1], mile)]
        axes.plot([mile, mile], [kerb, kerb - 0.7], color=MUTED, linewidth=0.8)
    if managed := sketch.lanes[MANAGED]:
        ends, slant = [sketch.entrances[0], sketch.exits[-1]], miles / 60
        axes.fill_between(ends, _GAP, _GAP + managed, color=MANAGED_LANES, linewidth=0)
        for mile in sketch.entrances:
            scales.arrow(axes, (mile, 0), (mile + slant, _GAP), "-|>")
        for mile in sketch.exits:
            scales.arrow(axes, (mile - 2 * slant, _GAP), (mile - slant, 0), "-|>")
    lines = [*range(-lanes.max(), 0), *(_GAP + np.arange(1, managed))]
    axes.hlines(lines, 0, miles, color=PAPER, linewidth=0.6)
    heights = -most_lanes[FREE] - 1.2, _GAP + most_lanes[MANAGED] + 0.6
    axes.set(xlim=(0, miles), ylim=heights, yticks=[], xlabel="Mile")
    axes.xaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
    axes.spines["left"].set_visible(False)
    axes.grid(False)


def draw_day(figure: Figure, column: Column, baseline: Column, peers: Sequence[Column]) -> None:
    """On scales that suit those of its `peers` that have the same demand."""
    peers = [each for each in peers if each.design.baseline == baseline.name]
    times, tolls, *maps = figure.subplots(4, sharex=True, height_ratios=[1.9, 1, 1.1, 1.1])
    road, days = column.design.road, column.days
    sketch, hours = road.sketch, (road.episode_minutes.start / 60, road.episode_minutes.stop / 60)
    routes = [FREE, MANAGED] if sketch.lanes[MANAGED] else [FREE]

    def draw(axes: Axes, values: Floats, colour: str, **look: Any) -> None:
        mean, high = values.mean(axis=0), _high(values)
        scales.over_the_day(axes, high, colour, hours, baseline=mean, fill=True, alpha=0.18)
        scales.over_the_day(axes, mean, colour, hours, zorder=3, linewidth=1.3, **look)

    for route in routes:
        colour = (INK, MANAGED_LANES)[route]
        draw(times, days.travel_minutes[:, route], colour, label=ROAD_NAMES[route])
    if baseline is not column:
        before = baseline.days.travel_minutes[:, FREE].mean(axis=0)
        middles = np.linspace(*hours, 2 * len(before) + 1)[1::2]
        times.plot(middles, before, ":", color=MUTED, linewidth=1.1, label="Nothing built")
    longest = max(_high(each.days.travel_minutes).max() for each in peers)
    scales.from_zero(times, 1.15 * longest, "Minutes to drive the whole road")
    times.legend(
        loc="upper center",
        ncols=3,
        fontsize=7.5,
        handlelength=1.2,
        borderaxespad=0,
        columnspacing=1,
    )

    if column.policy == NO_TOLLS:
        _leave_out(tolls, "No tolls")
    else:
        draw(tolls, days.through_toll, MANAGED_LANES)
        highest = max(_high(each.days.through_toll).max() for each in peers)
        scales.toll_axis(tolls, highest, "Tolls from end to end")

    cell_miles = sketch.length_miles / days.cell_minutes.shape[-1]
    mph = 60 * cell_miles * len(days.travel_minutes) / days.cell_minutes
    middles = cell_miles * (np.arange(mph.shape[-1]) + 0.5)
    mph[MANAGED][:, (middles < sketch.entrances[0]) | (middles > sketch.exits[-1] + cell_miles)] = (
        np.nan
    )
    for route in routes:
        image = timeline.speed_map(
            maps[route], mph[route], sketch.free_flow_mph, hours, sketch.length_miles
        )
        maps[route].set_title(ROAD_NAMES[route])
    if MANAGED not in routes:
        _leave_out(maps[MANAGED], "No managed lanes")
    timeline.speed_key(figure, image, maps)
    for axes in (times, tolls, *maps):
        axes.tick_params(labelbottom=True, labelsize=8)
    clock_axis(times, *hours)


def _high(by_day: Floats) -> Floats:
    return np.asarray(np.percentile(by_day, 95, axis=0))


def _leave_out(axes: Axes, why: str) -> None:
    """It keeps its room, so that the panels of several designs line up."""
    axes.set_title(why, color=MUTED)
    axes.set_yticks([])
    axes.tick_params(color=PAPER, labelcolor=PAPER)
    axes.grid(False)
    axes.spines[:].set_visible(False)
