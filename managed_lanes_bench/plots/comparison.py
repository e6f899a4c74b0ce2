"""Figures of a benchmark: who earns most, how surely, and at what hours."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator, PercentFormatter

from managed_lanes_bench.evaluation import statistics
from managed_lanes_bench.evaluation.results import (
    BOUND,
    Scores,
    estimated_gain,
    rollouts_of,
)
from managed_lanes_bench.evaluation.tables import (
    reference_title,
    subject,
)
from managed_lanes_bench.plots import scales
from managed_lanes_env.rendering.colours import GRID, INK, MUTED, POLICIES, policy_colours
from managed_lanes_env.rendering.labels import short_dollars
from managed_lanes_env.rendering.style import clock_axis, dollar_axis, literal, new_figure, styled
from managed_lanes_env.seam import Floats
from managed_lanes_env.utils.errors import InputError

BAND = (10, 90)  # percentiles across days
HOURLY_KEY = f"Lines are means, and bands hold the middle {BAND[1] - BAND[0]}% of days."
_BINS = 48
_LONG_TAIL = 3  # the best day over the median one, past which the scale is logarithmic
_WIDEST_RATIO = 100


@styled
def ranking(results: Scores) -> Figure:
    """Draw each policy's gain over the reference policy, with its paired 95% interval.

    Args:
        results: What `benchmark` returns.

    Returns:
        A matplotlib figure.

    Raises:
        TypeError: If `results` did not come from `benchmark`.
    """
    return _rows_figure(results, draw_ranking)


@styled
def spread(results: Scores) -> Figure:
    """Draw a histogram of each policy's daily revenue.

    Args:
        results: What `benchmark` returns.

    Returns:
        A matplotlib figure.

    Raises:
        TypeError: If `results` did not come from `benchmark`.
    """
    return _rows_figure(results, draw_spread)


@styled
def hourly(results: Scores) -> Figure:
    """Draw each policy's toll and revenue by hour, with a band for the middle 80% of days.

    Args:
        results: What `benchmark` returns.

    Returns:
        A matplotlib figure.

    Raises:
        TypeError: If `results` did not come from `benchmark`.
        InputError: If they are of a list of roads. Pass one of their `roads` instead.
    """
    scales.require("results", results, Scores, "benchmark")
    if results.roads:
        raise InputError("these results are of a list of roads; draw one with results.roads[name]")
    names = ranked_policies(results)
    figure = new_figure(7.6, 0.3 + 2 * len(names))
    for panel, name in zip(figure.subfigures(len(names), squeeze=False).flat, names, strict=True):
        draw_hourly(panel.subplots(1, 2), results, name)
        panel.suptitle(scales.heading(name, 7), x=0.01, ha="left")
    figure.supxlabel(
        literal(f"{HOURLY_KEY} Dashes are {reference_title(results)}'s means.", 120),
        size=9,
        color=MUTED,
    )
    return figure


def ranked_policies(results: Scores) -> list[str]:
    return sorted(results.revenue, key=lambda name: -results.revenue[name].mean())


def ranked_rows(results: Scores) -> list[tuple[str, Floats, str]]:
    """A name, daily revenues and a colour for the bound, if any, and then for each policy."""
    colours = policy_colours([BOUND, *results.revenue])
    rows = [(name, results.revenue[name], colours[name]) for name in ranked_policies(results)]
    return rows if results.bound is None else [(BOUND, results.bound, colours[BOUND]), *rows]


def days_played(results: Scores) -> str:
    days = len(results.seeds)
    return f"{days:,} {results.split} day{'s' * (days > 1)}"


def rows_height(results: Scores) -> float:
    return 0.55 + 0.58 * len(ranked_rows(results))


def draw_ranking(axes: Axes, results: Scores) -> None:
    rows, reference = ranked_rows(results), results.revenue[results.reference]
    has_gains = reference.mean() > 0
    labels = []
    for row, (name, revenue, colour) in enumerate(rows):
        estimate = estimated_gain(results, revenue) or statistics.mean(revenue)
        look = {"fill": False} if name == BOUND else {"linewidth": 0}
        axes.barh(-row - 0.66, estimate.value, 0.36, color=colour, **look)
        if has_gains and name == results.reference:
            axes.plot(0, -row - 0.66, "o", color=colour, clip_on=False, zorder=3)
            labels.append("the reference")
            continue
        axes.errorbar(estimate.value, -row - 0.66, xerr=estimate.margin, color=INK, capsize=3)
        labels.append(estimate.percent() if has_gains else estimate.dollars())
    _label_rows(axes, [name for name, _, _ in rows], labels)
    left, right = axes.get_xlim()
    axes.set_xlim(min(left, 0), max(right, 0.01))
    axes.axvline(0, color=MUTED, linewidth=0.8)
    if has_gains:
        axes.xaxis.set_major_formatter(PercentFormatter(1))
    else:
        dollar_axis(axes.xaxis)
    quantity = (
        f"Revenue gain over {literal(reference_title(results), 20)}"
        if has_gains
        else "Daily revenue"
    )
    axes.set_xlabel(quantity + ", with 95% interval" * (len(reference) > 1))


def draw_spread(axes: Axes, results: Scores) -> None:
    rows = ranked_rows(results)
    everything = np.concatenate([revenue for _, revenue, _ in rows])
    top = 1.02 * max(everything.max(), 1)
    is_log = 0 < _LONG_TAIL * np.median(everything) < top
    bottom = max(everything.min() / 1.02, top / _WIDEST_RATIO) if is_log else 0
    edges = (np.geomspace if is_log else np.linspace)(bottom, top, _BINS + 1)
    labels = []
    for row, (_, revenue, colour) in enumerate(rows):
        counts, floor = np.histogram(np.maximum(revenue, bottom), edges)[0], -row - 1
        heights = np.where(counts, np.maximum(0.55 * counts / counts.max(), 0.03), 0)
        axes.stairs(floor + heights, edges, baseline=floor, fill=True, color=colour)
        for middle, mark in ((np.median(revenue), "o"), (revenue.mean(), "^")):
            axes.plot(max(middle, bottom), floor + 0.08, mark, color=INK, mec="white", zorder=3)
        low, high = (short_dollars(float(f"{each:.3g}")) for each in np.percentile(revenue, BAND))
        labels.append(low if low == high else f"{low} to {high}")
    _label_rows(axes, [name for name, _, _ in rows], labels)
    if is_log:
        axes.set_xscale("log")
        steps = (1, 2, 5) if top < 40 * bottom else (1, 3)
        ticks = np.outer(10.0 ** np.arange(-2, math.log10(top)), steps).ravel()
        axes.set_xticks(ticks[(ticks >= bottom) & (ticks <= top)])
        axes.xaxis.set_minor_locator(NullLocator())
    axes.set_xlim(bottom, top)
    dollar_axis(axes.xaxis)
    scale = " (log scale)" * bool(is_log)
    key = f"● median, ▲ mean; ranges hold {BAND[1] - BAND[0]}% of days"
    axes.set_xlabel(f"Daily revenue{scale}\n{key}")


def draw_hourly(pair: Sequence[Axes], results: Scores, name: str) -> None:
    """One policy's tolls and revenue, on scales that suit every policy."""
    colour = policy_colours([BOUND, *results.revenue])[name]
    panels = (
        (scales.toll_axis, "toll", "Toll"),
        (scales.dollars_from_zero, "revenue", "Revenue an hour"),
    )
    for axes, (set_scale, key, title) in zip(pair, panels, strict=True):
        by_policy = {each: played.by_hour(key) for each, played in rollouts_of(results).items()}
        edges = rollouts_of(results)[name].hour_edges()
        low, high = np.percentile(by_policy[name], BAND, axis=0)
        scales.held(axes, high, edges, colour, baseline=low, fill=True, alpha=0.25)
        scales.held(axes, by_policy[name].mean(axis=0), edges, colour, zorder=3)
        if name != results.reference:
            mean, grey = by_policy[results.reference].mean(axis=0), POLICIES["myopic"]
            dashes = {"linewidth": 1, "linestyle": (0, (3, 1.5))}
            scales.held(
                axes, mean, rollouts_of(results)[results.reference].hour_edges(), grey, **dashes
            )
        tops = (
            [np.percentile(each, BAND[1], axis=0), each.mean(axis=0)] for each in by_policy.values()
        )
        set_scale(axes, max(map(np.max, tops)), title)
        clock_axis(axes, edges[0], edges[-1])


def _rows_figure(results: Scores, draw: Callable[[Axes, Scores], None]) -> Figure:
    scales.require("results", results, Scores, "benchmark")
    figure = new_figure(6, rows_height(results) + 0.3)
    draw(figure.subplots(), results)
    figure.suptitle(f"{scales.heading(subject(results), 3.4)}, {days_played(results)}")
    return figure


def _label_rows(axes: Axes, names: Sequence[str], figures: Sequence[str]) -> None:
    """Row i spans -i to -i - 1. Its name goes above its marks, which suits a narrow page too."""
    inches = axes.figure.bbox.width / axes.figure.dpi
    look: dict[str, Any] = {"transform": axes.get_yaxis_transform(), "va": "center"}
    backing = {"color": "white", "pad": 1}
    for row, (name, figure) in enumerate(zip(names, figures, strict=True)):
        label = scales.heading(name, inches - 0.6 - 0.075 * len(figure), points=9)
        axes.text(0, -row - 0.22, label, weight="bold", bbox=backing, **look)
        axes.text(1, -row - 0.22, literal(figure), ha="right", bbox=backing, **look)
        axes.axhline(-row, color=GRID, linewidth=0.8, zorder=0.5)
    axes.set_ylim(-len(names), 0)
    axes.set_yticks([])
    axes.spines["left"].set_visible(False)
    axes.xaxis.set_major_locator(MaxNLocator(int(1.4 * inches), steps=[1, 2, 5, 10]))
