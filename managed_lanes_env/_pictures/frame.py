"""A scene as an image: the clock and the sign, both roads, and the day so far."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from managed_lanes_env._common.arrays import Floats
from managed_lanes_env._pictures.canvas import Canvas, Colour, fitted
from managed_lanes_env._pictures.colours import (
    CLOSURE,
    DEMAND,
    GRID,
    INK,
    MUTED,
    PAPER,
    speed_colours,
)
from managed_lanes_env._pictures.scene import FREE, MANAGED, ROAD_NAMES, Scene
from managed_lanes_env._pictures.words import clock, short_dollars

WIDTH, HEIGHT = 640, 400  # multiples of 16, as video encoders like
_MARGIN = 16
_ROAD_LEFT, _ROAD_RIGHT, _ROADS_TOP = 104, WIDTH - _MARGIN, 98
_ALL_LANES_HEIGHT, _BETWEEN_ROADS = 98, 42
_CHART_TOP, _CHART_BOTTOM, _CHART_WIDTH, _CHART_PITCH = 304, 376, 144, 203
_AMBER = "#FFC845"
_JAM_MARK_PITCH = 6  # pixels between the marks of vehicles at jam density
_HALF_QUEUE_PER_LANE = 150  # vehicles that fill half of the space for an entrance queue


def draw_frame(scene: Scene) -> NDArray[np.uint8]:
    canvas = Canvas(WIDTH, HEIGHT)
    _clock_and_sign(canvas, scene)
    _speed_key(canvas, scene.sketch.free_flow_mph)
    lanes = scene.sketch.lanes
    lane_height, top = _ALL_LANES_HEIGHT / sum(lanes), float(_ROADS_TOP)
    for road in (FREE, MANAGED):
        edges = top + lane_height * np.arange(lanes[road] + 1)
        _road(canvas, scene, road, edges.tolist())
        _entrance(canvas, scene.now.entrance_queue[road], edges.tolist())
        top = edges[-1] + _BETWEEN_ROADS
    _day_so_far(canvas, scene)
    return canvas.pixels()


def _clock_and_sign(canvas: Canvas, scene: Scene) -> None:
    canvas.text(_MARGIN, 42, clock(scene.now.minute), 30, bold=True)
    canvas.text(_MARGIN, 60, fitted(scene.caption, 11, 192), 11, MUTED)
    canvas.box(216, 12, 446, 64, INK, radius=6)
    readings = {
        "TOLL": (273, f"${scene.toll:,.{2 if scene.toll < 1000 else 0}f}"),
        "TIME SAVED": (386, f"{round(scene.time_saving)} min"),
    }
    for title, (middle, reading) in readings.items():
        canvas.text(middle, 28, title, 10, DEMAND, align="m")
        canvas.text(middle, 53, reading, 20, _AMBER, align="m", bold=True)


def _speed_key(canvas: Canvas, free_flow_mph: float) -> None:
    left, width = _ROAD_RIGHT - 144, 144
    canvas.text(left, 26, "Speed, mph", 11, MUTED)
    for x, colour in enumerate(speed_colours(np.linspace(0, 1, width // 2)).tolist()):
        canvas.box(left + 2 * x, 33, left + 2 * x + 2, 45, tuple(colour))
    for share, align in ((0, "l"), (0.5, "m"), (1, "r")):
        label = f"{share * free_flow_mph:.0f}"
        canvas.text(left + share * width, 60, label, 11, MUTED, align=align)


def _road(canvas: Canvas, scene: Scene, road: int, lane_edges: list[float]) -> None:
    top, bottom = lane_edges[0], lane_edges[-1]
    sketch = scene.sketch
    miles = sketch.length_miles * np.isfinite(scene.now.mph[road]).mean()
    trip = f"{miles:.3g} miles in {scene.now.travel_time[road]:,.0f} min  →"
    canvas.text(_ROAD_LEFT, top - 7, ROAD_NAMES[road], 12, bold=True)
    canvas.text(_ROAD_RIGHT, top - 7, trip, 12, align="r")
    canvas.box(_ROAD_LEFT - 1, top - 1, _ROAD_RIGHT + 1, bottom + 1, MUTED)

    shares = scene.now.mph[road] / sketch.free_flow_mph
    width = (_ROAD_RIGHT - _ROAD_LEFT) / len(shares)
    labelled = math.ceil(24 / width)
    for segment, colour in enumerate(speed_colours(shares).tolist()):
        left = _ROAD_LEFT + segment * width
        canvas.box(left, top, left + width, bottom, tuple(colour))
        if segment % labelled == labelled // 2 and not math.isnan(shares[segment]):
            mph = f"{scene.now.mph[road, segment]:.0f}"
            canvas.text(left + width / 2, bottom + 14, mph, 10, MUTED, align="m")
    canvas.text(_ROAD_LEFT - 6, bottom + 14, "mph", 10, MUTED, align="r")
    _vehicles(canvas, scene.now.density[road] / sketch.jam_density, shares < 0.55, lane_edges)
    if road == FREE:
        for segment, lost in scene.lanes_lost().items():
            _closure(canvas, _ROAD_LEFT + segment * width, lane_edges[: lost + 1])


def _vehicles(
    canvas: Canvas, fullness: Floats, dark: NDArray[np.bool_], lane_edges: list[float]
) -> None:
    """Marks along each lane, as close together as the traffic is dense."""
    borders = np.linspace(_ROAD_LEFT + 2, _ROAD_RIGHT - 2, len(fullness) + 1)
    marks_before = np.append(0, np.cumsum(fullness * np.diff(borders) / _JAM_MARK_PITCH))
    half_height = min((lane_edges[1] - lane_edges[0]) / 5, 1.5)
    for lane, middle in enumerate(np.convolve(lane_edges, [0.5, 0.5], "valid").tolist()):
        stagger = (0.3 + 0.618 * lane) % 1
        places = np.interp(np.arange(stagger, marks_before[-1]), marks_before, borders)
        on_dark = dark[np.searchsorted(borders[1:-1], places)]
        for x, light in zip(places.tolist(), on_dark.tolist(), strict=True):
            colour: Colour = (255, 255, 255) if light else (89, 99, 110)
            canvas.box(x - 2, middle - half_height, x + 2, middle + half_height, colour)


def _closure(canvas: Canvas, right: float, lane_edges: list[float]) -> None:
    left = max(right - 44, _ROAD_LEFT)
    canvas.box(left, lane_edges[0], left + 44, max(lane_edges[-1], lane_edges[0] + 12), CLOSURE)
    middle = max((lane_edges[0] + lane_edges[-1]) / 2, lane_edges[0] + 6)
    canvas.text(left + 22, middle + 4, "closed", 10, PAPER, align="m", bold=True)


def _entrance(canvas: Canvas, queue: float, lane_edges: list[float]) -> None:
    top, bottom, right = lane_edges[0], lane_edges[-1], _ROAD_LEFT - 6
    waiting = round(queue)
    count = f"{waiting:,}" if waiting < 100_000 else f"{waiting / 1000:,.0f}k"
    canvas.text(_MARGIN, top - 7, f"{count} waiting", 11, INK if waiting else MUTED)
    canvas.box(_MARGIN, top, right, bottom, "#F3F5F7")
    if waiting:
        share = queue / (queue + _HALF_QUEUE_PER_LANE * (len(lane_edges) - 1))
        standstill = tuple(speed_colours(0).tolist())
        canvas.box(right - share * (right - _MARGIN), top, right, bottom, standstill)


def _day_so_far(canvas: Canvas, scene: Scene) -> None:
    span = scene.scenario.episode_minutes
    minutes = np.linspace(span.start, scene.now.minute, len(scene.tolls) + 1)
    earned = np.append(0, np.cumsum(scene.revenues))
    saved = np.append(0, np.maximum(scene.time_savings, 0))
    held = np.repeat(minutes, 2)[1:-1], np.repeat(scene.tolls, 2)
    _chart(canvas, span, 0, "Toll", *held, 10, short_dollars)
    _chart(canvas, span, 1, "Time saved (ΔT), min", minutes, saved, 10, "{:,.0f}".format)
    _chart(canvas, span, 2, f"Revenue ${earned[-1]:,.0f}", minutes, earned, 50_000, short_dollars)


def _chart(
    canvas: Canvas,
    span: range,
    column: int,
    title: str,
    minutes: Floats,
    values: Floats,
    least_top: float,
    label: Callable[[float], str],
) -> None:
    left = _MARGIN + 42 + column * _CHART_PITCH
    top = _round_up(values.max(initial=least_top))
    height = _CHART_BOTTOM - _CHART_TOP
    canvas.text(left, _CHART_TOP - 11, title, 12, bold=True)
    for share in (0, 0.5, 1):
        level = _CHART_BOTTOM - share * height
        canvas.box(left, level, left + _CHART_WIDTH, level + 1, GRID)
        canvas.text(left - 5, level + 4, label(share * top), 10, MUTED, align="r")
        time = clock(span.start + share * len(span))
        canvas.text(left + share * _CHART_WIDTH, _CHART_BOTTOM + 16, time, 10, MUTED, align="m")
    if len(values) > 1:
        x = left + (minutes - span.start) * (_CHART_WIDTH / len(span))
        y = _CHART_BOTTOM - values * (height / top)
        canvas.area([left, *x, x[-1]], [_CHART_BOTTOM, *y, _CHART_BOTTOM], DEMAND)
        canvas.line(x, y, INK, 1.5)
        canvas.box(x[-1] - 3, y[-1] - 3, x[-1] + 3, y[-1] + 3, INK, radius=3)


def _round_up(value: float) -> float:
    """The top of an axis. It seldom moves, and half of it is a round number too."""
    power = 10.0 ** math.floor(math.log10(value))
    return next(step * power for step in (1, 2, 3, 5, 10) if step * power >= value * (1 - 1e-6))
