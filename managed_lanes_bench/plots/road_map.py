"""A corridor from above. Traffic drives upward, as in the time-space diagrams."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from managed_lanes_bench.plots import scales
from managed_lanes_env.rendering.canvas import fitted
from managed_lanes_env.rendering.colours import DEMAND, MANAGED_LANES, MUTED
from managed_lanes_env.rendering.labels import spread
from managed_lanes_env.rendering.scene import FREE, MANAGED, landmarks
from managed_lanes_env.rendering.style import literal
from managed_lanes_env.seam import Sketch

# Across the page, from 0 to 1
_SIGN_NAMES, _MANAGED_EDGE, _FREE_EDGE, _RAMP_NAMES = 0.43, 0.52, 0.56, 0.72
_MOST_WIDTHS = (0.1, 0.05)  # of the free and the managed road
_LABEL_INCHES = 0.17


def inches(sketch: Sketch) -> float:
    return max(3.6, 0.5 + _LABEL_INCHES * max(len(sketch.signs), len(landmarks(sketch))) * 1.15)


def draw(axes: Axes, sketch: Sketch, sign_names: Sequence[str]) -> None:
    if not sketch.lanes[MANAGED]:
        sketch, sign_names = sketch._replace(entrances=(), exits=(), signs=()), ()
    lanes = np.array(sketch.free_lanes or [sketch.lanes[FREE]])
    lane = min(
        _MOST_WIDTHS[FREE] / lanes.max(), _MOST_WIDTHS[MANAGED] / max(sketch.lanes[MANAGED], 1)
    )
    edges = np.linspace(0, sketch.length_miles, len(lanes) + 1)
    kerb, managed = _FREE_EDGE + lane * lanes, _MANAGED_EDGE - lane * sketch.lanes[MANAGED]
    look: dict[str, Any] = {"orientation": "horizontal", "fill": True, "linewidth": 0}
    axes.stairs(kerb, edges, baseline=_FREE_EDGE, color=DEMAND, label="Free lanes", **look)
    ends = [*sketch.entrances[:1], *sketch.exits[-1:]]
    axes.fill_betweenx(ends, managed, _MANAGED_EDGE, color=MANAGED_LANES, label="Managed lanes")

    def kerb_at(mile: float) -> float:
        return float(kerb[np.searchsorted(edges[1:-1], mile)])

    for first, last in sketch.bottlenecks:
        axes.fill_betweenx(
            [first, last], _FREE_EDGE, kerb_at((first + last) / 2), color=MUTED, lw=0
        )
    pitch = _LABEL_INCHES / (inches(sketch) - 0.5) * sketch.length_miles
    for mile in sketch.entrances:
        scales.arrow(axes, (_FREE_EDGE, mile - pitch / 2), (_MANAGED_EDGE, mile + pitch / 2), "-|>")
    for mile in sketch.exits:
        scales.arrow(axes, (_MANAGED_EDGE, mile - pitch / 2), (_FREE_EDGE, mile + pitch / 2), "-|>")

    limits = pitch, pitch / 2, sketch.length_miles - pitch / 2
    signs = zip(sign_names, sketch.signs, spread(sketch.signs, *limits), strict=True)
    for number, (name, mile, height) in enumerate(signs, 1):
        scales.arrow(axes, (_SIGN_NAMES, height), (managed, mile), "-")
        axes.text(
            _SIGN_NAMES - 0.01,
            height,
            _name(f"{number}: {name}", 92),
            ha="right",
            va="center",
            size=7,
        )
    places = landmarks(sketch)
    heights = spread([mile for mile, _, _ in places], *limits)
    for (mile, name, style), height in zip(places, heights, strict=True):
        scales.arrow(axes, (_RAMP_NAMES, height), (kerb_at(mile), mile), style)
        axes.text(_RAMP_NAMES + 0.01, height, _name(name, 60), va="center", size=7)

    axes.set(xlim=(0, 1), ylim=(0, sketch.length_miles), xticks=[], ylabel="Mile")
    axes.spines["bottom"].set_visible(False)
    axes.yaxis.set_major_locator(MaxNLocator(steps=[1, 2, 5, 10]))
    axes.grid(False)
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, reverse=True)


def _name(name: str, points: float) -> str:
    return literal(fitted(name, 7, points))
