"""Results of the standard suite."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from managed_lanes_bench.evaluation.statistics import interquartile_mean
from managed_lanes_bench.standard_suite.result import SuiteResult, check_alike
from managed_lanes_bench.standard_suite.tables import OVERALL, Column, columns_of, rows_of
from managed_lanes_bench.standard_suite.tasks import TASKS
from managed_lanes_env.rendering.colours import INK, POLICIES, SERIES, SPARES
from managed_lanes_env.rendering.style import literal, new_figure, styled

_COLOURS = (*SERIES, *SPARES[1:])


@styled
def suite_scores(*results: SuiteResult) -> Figure:
    """Draw the scores of one or more learners, and any learning curves that they recorded.

    Args:
        *results: Results of `suite` with the same protocol. Marked ones get hollow points.

    Returns:
        A matplotlib figure.

    Raises:
        InputError: If there is no result, or their protocols or references differ.
    """
    check_alike(results)
    summaries = [each.summary() for each in results]
    columns = columns_of(results, summaries)
    rows, has_curves = rows_of(columns), any(each.curves() for each in results)
    figure = new_figure(7 + 3 * has_curves, 1.9 + len(rows) * (0.2 + 0.035 * len(results)))
    panels = figure.subplots(1, 1 + has_curves, squeeze=False)[0]
    for index, (result, summary) in enumerate(zip(results, summaries, strict=True)):
        colour = POLICIES.get(result.learner, _COLOURS[index % len(_COLOURS)])
        remarks = [*summary["marks"], *["not comparable"] * (not summary["comparable"])]
        label = literal(result.learner) + f" ({', '.join(remarks)})" * bool(remarks)
        look = {"color": colour, "markerfacecolor": "white" if summary["marks"] else colour}
        panels[0].plot([], [], "o", label=label, **look)
        offset = 0.7 * ((index + 0.5) / len(results) - 0.5)
        _draw_scores(panels[0], columns[index], rows, offset, look)
        if has_curves:
            _draw_curve(panels[1], result, colour)
    _label_scores(panels[0], rows)
    intervals = ", with 95% intervals" * any(each.seeds > 1 for each in results)
    panels[0].set_title(f"Scores on {results[0].protocol.split} days{intervals}")
    if has_curves:
        panels[1].axhline(1, color=INK, linewidth=0.8)
        panels[1].set_title("Interquartile mean on validation days")
        panels[1].set_xlabel("Simulated days of training")
        panels[1].set_xlim(left=0)
        panels[1].xaxis.set_major_formatter("{x:,.0f}")
    figure.legend(loc="outside lower center", ncols=min(len(results), 3))
    figure.suptitle(f"The suite, version {results[0].protocol.version}")
    return figure


def _draw_scores(
    axes: Axes, column: Column, rows: list[str], offset: float, look: dict[str, Any]
) -> None:
    for row, estimate in column.items():
        height = rows.index(row) + offset
        if estimate["interval"]:
            axes.plot(estimate["interval"], [height, height], color=look["color"], linewidth=1.2)
        if estimate["score"] is not None:
            size = 6 if row.startswith(OVERALL) else 4
            axes.plot(estimate["score"], height, "o", markersize=size, **look)


def _label_scores(axes: Axes, rows: list[str]) -> None:
    axes.axvline(1, color=INK, linewidth=0.8, zorder=1.5)
    axes.set_yticks(range(len(rows)), [row.removeprefix("ManagedLanes-") for row in rows])
    axes.get_yticklabels()[-1].set_fontweight("bold")
    for first_of_its_kind in (sum(row in TASKS for row in rows), len(rows) - 1):
        axes.axhline(first_of_its_kind - 0.5, color=INK, linewidth=0.4)
    axes.set_ylim(len(rows) - 0.5, -0.5)
    axes.set_xlabel("Revenue over that of Joint LAP")


def _draw_curve(axes: Axes, result: SuiteResult, colour: str) -> None:
    """It starts when every run has a point. A run that has ended keeps its last score."""
    if curves := [curve for each in result.curves().values() for curve in each]:
        days = np.unique(np.hstack([curve[0] for curve in curves]))
        days = days[days >= max(curve[0, 0] for curve in curves)]
        scores = np.transpose([np.interp(days, *curve) for curve in curves])
        middle = interquartile_mean(scores[:, np.newaxis])
        axes.plot(days, middle, color=colour, marker="o", markersize=3, markevery=[-1])
