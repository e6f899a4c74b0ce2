"""The look that all matplotlib figures share. Importing this loads matplotlib, but not pyplot.

Make a figure with `new_figure` inside a function marked `@styled`, pass users' names through
`literal`, and write it with `save`.
"""

import functools
import io
from collections.abc import Callable
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import Locator, MultipleLocator

from managed_lanes_env.rendering.colours import GRID, INK, MUTED, SERIES
from managed_lanes_env.rendering.labels import clock, one_line, short_dollars
from managed_lanes_env.utils.errors import InputError
from managed_lanes_env.utils.files import PathLike, atomic_path, check_writable

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

DPI = 150
SUFFIXES = (".png", ".svg", ".pdf", ".jpg", ".jpeg", ".webp")
_LOOK: dict[Any, Any] = {
    "font.size": 9,
    "text.color": INK,
    "figure.titlesize": 11,
    "figure.titleweight": "bold",
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.labelcolor": MUTED,
    "axes.edgecolor": "#AEB6BF",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.prop_cycle": f"cycler(color={SERIES})",
    "grid.color": GRID,
    "xtick.color": "#AEB6BF",
    "ytick.color": "#AEB6BF",
    "xtick.labelcolor": MUTED,
    "ytick.labelcolor": MUTED,
    "lines.linewidth": 1.6,
    "legend.frameon": False,
    "svg.hashsalt": "managed-lanes",  # the same figure gives the same file
}


def styled(draw: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Run `draw` with our look, whatever the user's matplotlib settings, and leave those alone."""

    @functools.wraps(draw)
    def in_our_look(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        with matplotlib.style.context(["default", _LOOK]):
            return draw(*arguments, **keywords)

    return in_our_look


class _NotebookFigure(Figure):
    """A notebook shows a plain `Figure` only once pyplot has been set up."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


def new_figure(width_inches: float, height_inches: float) -> Figure:
    """A figure that needs no display and no closing. Call it from a `styled` function."""
    figure = _NotebookFigure((width_inches, height_inches), layout="constrained")
    FigureCanvasAgg(figure)
    return figure


def literal(name: str, most: int = 40) -> str:
    """A user's name, such that matplotlib neither reads it as mathematics nor hides it."""
    text = one_line(name, most).replace("$", r"\$")
    return "\N{ZERO WIDTH SPACE}" * text.startswith("_") + text


class _Hours(Locator):
    """The round times whose labels have room."""

    def __call__(self) -> Any:
        assert isinstance(self.axis, Axis)
        first, last = sorted(self.axis.get_view_interval())
        inches = self.axis.axes.bbox.width / self.axis.axes.figure.dpi
        steps = (1 / 60, 1 / 12, 1 / 6, 1 / 4, 1 / 2) * bool(last - first <= 4) + (1, 2, 3, 4, 6)
        step = next((h for h in steps if h * inches >= 0.55 * (last - first)), 12)
        return MultipleLocator(step).tick_values(first, last)


def clock_axis(axes: Axes, first_hour: float = 0, last_hour: float = 24) -> None:
    """Label an x axis whose unit is the hour with clock times."""
    axes.set_xlim(first_hour, last_hour)
    axes.xaxis.set_major_locator(_Hours())
    axes.xaxis.set_major_formatter(lambda hour, _: clock(60 * hour))


def dollar_axis(axis: Axis) -> None:
    axis.set_major_formatter(lambda dollars, _: short_dollars(dollars))


def check_picture_path(path: PathLike) -> Path:
    """Refuse a path that `save` would, before the work that the picture is to show."""
    if Path(path).suffix.lower() not in SUFFIXES:
        raise InputError(f"cannot write {path}: a picture must end in {', '.join(SUFFIXES)}")
    return check_writable(path)


@styled
def save(figure: Figure, path: PathLike) -> None:
    """Write the format that the suffix names, whole or not at all."""
    path = check_picture_path(path)
    with atomic_path(path) as scratch:
        figure.savefig(scratch, format=path.suffix[1:].lower(), dpi=DPI)
