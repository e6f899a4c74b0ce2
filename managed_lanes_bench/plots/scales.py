"""Scales and marks that several figures share."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullLocator, PercentFormatter
from numpy.typing import ArrayLike

from managed_lanes_env.rendering.canvas import fitted
from managed_lanes_env.rendering.colours import INK, MUTED
from managed_lanes_env.rendering.style import dollar_axis, literal
from managed_lanes_env.seam import Floats
from managed_lanes_env.utils import checks

_WIDEST_LINEAR_TOLLS = 40  # dollars
_LOG_TOLLS = (0, 5, 10, 20, 50, 100, 200, 500, 1000, 2000, 5000, 10_000)


def require(name: str, value: object, kind: type, source: str) -> None:
    if not isinstance(value, kind):
        raise TypeError(checks.refusal(name, value, f"what {source}() returns"))


def heading(text: str, inches: float, points: int = 11) -> str:
    """Bold text with users' names in it: plain, and shortened to fit."""
    return literal(fitted(text, points, 72 * inches, bold=True), len(text))


def over_the_day(
    axes: Axes, values: ArrayLike, colour: str, hours: tuple[float, float] = (0, 24), **look: Any
) -> None:
    """Draw values that each hold for an equal part of those hours."""
    held(axes, values, np.linspace(*hours, np.size(values) + 1), colour, **look)


def held(axes: Axes, values: ArrayLike, edges: ArrayLike, colour: str, **look: Any) -> None:
    look = ({"linewidth": 0} if look.get("fill") else {"linewidth": 1.6, "baseline": None}) | look
    values, edges = np.asarray(values, float), np.asarray(edges, float)
    if np.ndim(look.get("baseline", 0)) or not np.isfinite(values).all():
        axes.stairs(values, edges, color=colour, **look)
        return
    # Matplotlib takes half of a figure's time to find the limits of long stairs, so it is shown
    # only the steps that set them: the first, the extremes, and the least that a log axis can show.
    least = np.where(values > 0, values, np.inf).argmin()
    limits = np.unique([0, values.argmin(), values.argmax(), least])
    few = axes.stairs(values[limits], edges[[*limits, -1]], color=colour, **look)
    few.set_data(values, edges)


def arrow(
    axes: Axes, tail: tuple[float, float], tip: tuple[float, float], style: str, units: Any = "data"
) -> None:
    """A plain line, of the style "-", is fainter."""
    look = {"color": MUTED if style == "-" else INK, "linewidth": 0.8, "shrinkA": 0, "shrinkB": 0}
    look |= {"arrowstyle": style, "mutation_scale": 7}
    axes.annotate("", tip, tail, units, arrowprops=look, annotation_clip=False)


def toll_axis(axes: Axes, highest: float, title: str = "Toll") -> None:
    """A toll that shuts the lanes would flatten all others, so a wide range is logarithmic."""
    if highest <= _WIDEST_LINEAR_TOLLS:
        dollars_from_zero(axes, highest, title)
        return
    axes.set_yscale("function", functions=(_compressed, _expanded))
    ticks = [each for each in _LOG_TOLLS if each <= 1.2 * highest]
    axes.set_yticks(ticks if len(ticks) <= 6 else ticks[::2])
    axes.yaxis.set_minor_locator(NullLocator())
    axes.set_ylim(0, 1.25 * highest)
    dollar_axis(axes.yaxis)
    axes.set_title(f"{title} (log scale)")


def toll_heights(tolls: Floats, highest: float) -> tuple[Floats, str]:
    """From 0 to 1, as `toll_axis` would place them, and what a title must say of that."""
    if highest <= _WIDEST_LINEAR_TOLLS:
        return tolls / max(highest, 0.01), ""
    return _compressed(tolls) / _compressed(highest), " (log scale)"


def _compressed(dollars: Any) -> Any:
    return np.arcsinh(dollars / _LOG_TOLLS[1])


def _expanded(height: Any) -> Any:
    return _LOG_TOLLS[1] * np.sinh(height)


def from_zero(axes: Axes, highest: float, title: str) -> None:
    axes.set_ylim(0, 1.06 * max(highest, 1))
    axes.yaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 2.5, 5, 10], min_n_ticks=3))
    axes.yaxis.set_major_formatter("{x:,g}")
    axes.set_title(title)


def dollars_from_zero(axes: Axes, highest: float, title: str) -> None:
    from_zero(axes, highest, title)
    dollar_axis(axes.yaxis)


def share_axis(axes: Axes, highest: float, title: str) -> None:
    from_zero(axes, 1, title)
    axes.set_ylim(0, 1.06 * max(highest, 0.1))
    axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
