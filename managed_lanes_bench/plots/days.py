"""Figures of one day: under one policy, or under several side by side."""

import math
from collections.abc import Iterable, Sequence

from matplotlib.figure import Figure

from managed_lanes_bench.plots import corridor, scales, timeline
from managed_lanes_bench.plots.sheet import Panel
from managed_lanes_bench.simulation import Day
from managed_lanes_env.rendering import colours
from managed_lanes_env.rendering.scene import sketch_of
from managed_lanes_env.rendering.style import new_figure, styled
from managed_lanes_env.utils.errors import InputError

_MOST_COLUMNS = 4
_HEADING_INCHES = 0.3


@styled
def day(day: Day) -> Figure:
    """Draw one day: the toll, demand, managed share, time saving, revenue and speed maps.

    For a corridor, the figure has the toll at each sign and the travel times. It also shows which
    classes of drivers pay, and which are diverted.

    Args:
        day: What `simulate` returns.

    Returns:
        A matplotlib figure.

    Raises:
        TypeError: If `day` is not a `Day`.
        InputError: If the day's model has no pictures.

    Examples:
        >>> from managed_lanes_bench import plots, simulate
        >>> figure = plots.day(simulate("lap", seed=0))
        >>> figure.get_suptitle()
        'lap on sr91-eastbound, seed 0'
    """
    scales.require("day", day, Day, "simulate")
    colour = colours.policy_colour(day.policy)
    if _is_corridor(day):
        figure = figure_for([day], 7.2, corridor.inches(day, whole=True) + _HEADING_INCHES)
        corridor.draw(figure, day, colour, [day], _HEADING_INCHES, whole=True)
    else:
        figure = new_figure(7.2, 9)
        timeline.draw_whole(figure, day, colour)
    _head(figure, day, f"{day.policy} on {day.scenario.name}, seed {day.seed}", 6.8)
    return figure


@styled
def same_day(days: Iterable[Day]) -> Figure:
    """Draw several days side by side on the same scales, usually one day under several policies.

    Each column shows the toll, the time saving, the revenue and the speed maps. For a corridor, it
    shows which classes of drivers pay and are diverted, instead of the time saving.

    Args:
        days: What `simulate` returns for each policy.

    Returns:
        A matplotlib figure.

    Raises:
        TypeError: If one of `days` is not a `Day`.
        InputError: If `days` is empty, or their model has no pictures.
    """
    days = [days] if isinstance(days, Day) else list(days)
    if not days:
        raise InputError("days is empty; it must hold what simulate() returns for each policy")
    for each in days:
        scales.require("each of days", each, Day, "simulate")
    down = math.ceil(len(days) / _MOST_COLUMNS)
    across = math.ceil(len(days) / down)
    figure = figure_for(
        days, 3.7 * across, (max(map(column_inches, days)) + _HEADING_INCHES) * down
    )
    panels = figure.subfigures(down, across, squeeze=False).ravel()
    colour_of = colours.policy_colours(each.policy for each in days)
    for panel, each in zip(panels, days, strict=False):
        draw_column(panel, each, colour_of[each.policy], days, _HEADING_INCHES)
        _head(panel, each, each.policy, 3.3)
    return figure


def column_inches(day: Day) -> float:
    return corridor.inches(day) if _is_corridor(day) else timeline.COLUMN_INCHES


def figure_for(days: Sequence[Day], width_inches: float, height_inches: float) -> Figure:
    figure = new_figure(width_inches, height_inches)
    if all(map(_is_corridor, days)):
        figure.set_layout_engine("none")  # they place their own axes
    return figure


def draw_column(
    panel: Panel, day: Day, colour: str, peers: Sequence[Day], heading_inches: float = 0
) -> None:
    """`peers` are the days whose scales this one shares."""
    if _is_corridor(day):
        corridor.draw(panel, day, colour, peers, heading_inches)
    else:
        timeline.draw_column(panel, day, colour, peers)


def _head(panel: Panel, day: Day, text: str, inches: float) -> None:
    place = {"y": 1 - 0.08 * panel.figure.dpi / panel.bbox.height} if _is_corridor(day) else {}
    panel.suptitle(scales.heading(text, inches), **place)


def _is_corridor(day: Day) -> bool:
    return bool(sketch_of(day.scenario).entrances)
