"""A corridor in a frame: its signs, above the road with its ramps, above the day so far."""

import itertools
import math

import numpy as np

from managed_lanes_env.rendering import panels
from managed_lanes_env.rendering.canvas import Canvas, fitted, text_width
from managed_lanes_env.rendering.colours import (
    CLOSURE,
    DEMAND,
    DIVERTED,
    GRID,
    INK,
    MANAGED_LANES,
    MUTED,
    PAPER,
    SPEEDS,
    sign_colours,
    speed_colours,
)
from managed_lanes_env.rendering.labels import Row, short_minutes, sign_dollars, spread
from managed_lanes_env.rendering.panels import CHART_BOTTOM, CHART_TOP, MARGIN, WIDTH
from managed_lanes_env.rendering.scene import (
    FREE,
    MANAGED,
    ROAD_NAMES,
    ByClass,
    Scene,
    by_class,
    closure_mile,
    tolls_by_sign,
)

_SIGNS_TOP, _SIGNS_BOTTOM = 72, 104
_MOST_SIGNS, _MOST_CLASSES = 13, 10


def draw_corridor(canvas: Canvas, scene: Scene) -> None:
    panels.head(canvas, scene)
    _travel_times(canvas, scene)
    road = _RoadView(canvas, scene)
    road.draw()
    tolls = tolls_by_sign(scene.so_far)
    colours = sign_colours(len(tolls))
    _signs(canvas, scene, road, colours)
    title = "Toll at each sign" if len(tolls) > 1 else "Toll"
    least_top = min(scene.scenario.tolls.max_dollars, 10)
    panels.toll_chart(canvas, scene, title, list(zip(tolls, colours, strict=True)), least_top)
    panels.revenue_chart(canvas, scene, 1, 1000)
    if scene.sketch.classes:
        _classes(canvas, by_class(scene.sketch, scene.so_far))


def _travel_times(canvas: Canvas, scene: Scene) -> None:
    left, right = 250, 420
    canvas.text(left, 26, "First entrance to last exit", 11, MUTED)
    for road, baseline in ((MANAGED, 43), (FREE, 60)):
        canvas.text(left, baseline, ROAD_NAMES[road], 12)
        minutes = short_minutes(scene.now.travel_time[road])
        canvas.text(right, baseline, minutes, 12, align="r", bold=True)


def _signs(canvas: Canvas, scene: Scene, road: "_RoadView", colours: list[str]) -> None:
    """A board for each, with its toll and the time that it saves. Of too many, every so many."""
    tolls, savings = tolls_by_sign(scene.so_far), scene.so_far.get("time_saving_by_sign")
    shown = range(0, len(tolls), math.ceil(len(tolls) / _MOST_SIGNS))
    if shown.step > 1:
        canvas.text(MARGIN, _SIGNS_BOTTOM + 13, f"1 sign in {shown.step}", 9, MUTED)
    pitch = min((WIDTH - 2 * MARGIN) / len(shown), 76)
    half, is_wide = pitch / 2 - 1.5, pitch > 70
    feet = [road.x(scene.sketch.signs[sign]) for sign in shown]
    middles = spread(feet, pitch, MARGIN + pitch / 2, WIDTH - MARGIN - pitch / 2)
    for sign, foot, x in zip(shown, feet, middles.tolist(), strict=True):
        canvas.line([x, foot, foot], [_SIGNS_BOTTOM, road.top - 4, road.top], colours[sign], 1.5)
        canvas.box(x - half, _SIGNS_TOP, x + half, _SIGNS_BOTTOM + 2, colours[sign], radius=4)
        canvas.box(x - half, _SIGNS_TOP, x + half, _SIGNS_BOTTOM - 2, INK, radius=4)
        if not tolls.size:
            canvas.text(x, _SIGNS_TOP + 19, "–", 13, panels.AMBER, align="m")
            continue
        toll, size = sign_dollars(tolls[sign, -1]), 13 if is_wide else 10
        canvas.text(x, _SIGNS_TOP + 15, toll, size, panels.AMBER, align="m", bold=True)
        if savings is not None:
            saved = savings[-1, sign]
            words = "saves " * bool(is_wide and -0.05 < saved < 99.5) + short_minutes(saved)
            canvas.text(x, _SIGNS_TOP + 26, words, 9, DEMAND, align="m")


def _classes(canvas: Canvas, drivers: ByClass) -> None:
    """A bar is a class's trips. Those by the managed lanes fill it from the left."""
    left, right, count = 500, WIDTH - MARGIN, len(drivers.names)
    canvas.text(left, CHART_TOP - 11, "Trips, by class", 12, bold=True)
    pitch = min((CHART_BOTTOM - CHART_TOP + 4) / count, 18)
    size = 9 if pitch > 9 else 8
    for row, (name, entries, diverted, _) in enumerate(zip(*drivers, strict=True)):
        top = CHART_TOP - 2 + row * pitch
        bottom, gone = top + 0.8 * pitch, right - diverted * (right - left)
        canvas.box(left, top, right, bottom, GRID)
        for start, stop, colour in (
            (left, min(left + entries * (right - left), gone), MANAGED_LANES),
            (gone, right, DIVERTED),
        ):
            if stop - start > 0.25:
                canvas.box(start, top, stop, bottom, colour)
        if row % math.ceil(count / _MOST_CLASSES) == 0:
            canvas.text(
                left - 5, (top + bottom) / 2 + 3, fitted(name, size, 84), size, MUTED, align="r"
            )
    canvas.text(left, CHART_BOTTOM + 16, "managed", 10, MANAGED_LANES, bold=True)
    canvas.text(right, CHART_BOTTOM + 16, "diverted", 10, DIVERTED, align="r", bold=True)


_LEFT, _RIGHT = 76, WIDTH - MARGIN
_TOP, _LOWEST, _BETWEEN_ROADS, _WIDEST_LANE = 120, 212, 16, 14
_NAMES_BASELINES, _AXIS = (236, 247), 254
_SLANT = 6  # half of what an arrow between the roads advances

_UNNAMED, _QUEUE = "#AEB6BF", SPEEDS[1]


class _RoadView:
    """The road from above. Traffic runs to the right, so the ramps are at the bottom."""

    top = _TOP

    def __init__(self, canvas: Canvas, scene: Scene) -> None:
        self._canvas, self._scene, self._sketch = canvas, scene, scene.sketch
        self._segments = scene.now.mph.shape[1]
        free = self._sketch.free_lanes or [self._sketch.lanes[FREE]] * self._segments
        managed = np.isfinite(scene.now.mph[MANAGED]) * self._sketch.lanes[MANAGED]
        self._lanes = np.array([free, managed])
        room = _LOWEST - _TOP - _BETWEEN_ROADS
        self._lane = min(room / self._lanes.max(axis=1).sum(), _WIDEST_LANE)
        self._tops = (_TOP + self._lane * managed.max() + _BETWEEN_ROADS, _TOP)
        self._rows = [(Row(), baseline) for baseline in _NAMES_BASELINES]

    def x(self, mile: float) -> float:
        return _LEFT + (_RIGHT - _LEFT) * mile / self._sketch.length_miles

    def draw(self) -> None:
        self._road(FREE, "Free")
        if self._sketch.lanes[MANAGED]:
            self._road(MANAGED, "Managed")
            self._entrances_and_exits()
        self._closures()
        self._start_queue()
        self._ramps_and_bottlenecks()
        self._mileposts()

    def _entrances_and_exits(self) -> None:
        above, below = self._tops[FREE] - _BETWEEN_ROADS + 1, self._tops[FREE] - 1
        queues = self._scene.now.managed_queues or [0] * len(self._sketch.entrances)
        for x, queue in zip(map(self.x, self._sketch.entrances), map(round, queues), strict=True):
            look = (_QUEUE, 3) if queue else (INK, 1.5)
            self._arrow((x - _SLANT, below), (x + _SLANT, above), *look)
            if queue:
                place = x + 2 * _SLANT, below - 4
                self._canvas.text(*place, f"{queue:,} waiting", 9, _QUEUE, bold=True)
        for x in map(self.x, self._sketch.exits):
            self._arrow((x - _SLANT, above), (x + _SLANT, below), INK)

    def _road(self, road: int, name: str) -> None:
        canvas, now, top = self._canvas, self._scene.now, self._tops[road]
        there = np.flatnonzero(self._lanes[road])
        borders = np.linspace(_LEFT, _RIGHT, self._segments + 1)[there[0] : there[-1] + 2]
        lanes, shares = self._lanes[road, there], now.mph[road, there] / self._sketch.free_flow_mph
        bottoms = top + self._lane * lanes
        boxes = np.column_stack([borders[:-1], borders[1:], bottoms]).tolist()
        for left, right, bottom in boxes:
            canvas.box(left - 1, top - 1, right + 1, bottom + 1, MUTED)
        for (left, right, bottom), colour in zip(
            boxes, speed_colours(shares).tolist(), strict=True
        ):
            canvas.box(left, top, right, bottom, tuple(colour))
        edges = (top + self._lane * np.arange(lanes.max() + 1)).tolist()
        inside = np.linspace(borders[0] + 2, borders[-1] - 2, len(borders))
        fullness = now.density[road, there] / self._sketch.jam_density
        panels.vehicles(canvas, inside, fullness, shares, edges, lanes)
        canvas.text(MARGIN, top + 11, name, 11, bold=True)

    def _kerb(self, mile: float) -> float:
        """The lower edge of the free road."""
        segment = min(int(self._segments * mile / self._sketch.length_miles), self._segments - 1)
        return float(self._tops[FREE] + self._lane * self._lanes[FREE, segment] + 1)

    def _closures(self) -> None:
        for segment, lost in self._scene.lanes_lost().items():
            mile = closure_mile(self._sketch, segment, self._segments)
            left, bottom = min(self.x(mile) - 2, _RIGHT - 40), self._kerb(mile - 1e-6) - 1
            top = bottom - max(lost * self._lane, 11)
            self._canvas.box(left, top, left + 40, bottom, CLOSURE)
            self._canvas.text(
                left + 20, (top + bottom) / 2 + 3, "closed", 9, PAPER, align="m", bold=True
            )

    def _start_queue(self) -> None:
        if waiting := round(self._scene.start_queue):
            for below, text in ((25, f"{waiting:,}"), (36, "waiting")):
                baseline = self._tops[FREE] + below
                self._canvas.text(MARGIN, baseline, text, 10, _QUEUE, bold=True)

    def _ramps_and_bottlenecks(self) -> None:
        """All are drawn, and named where there is room: the longest queues first."""
        canvas, sketch, foot = self._canvas, self._sketch, _NAMES_BASELINES[0] - 10
        ramps = len(sketch.on_ramps) + len(sketch.off_ramps)
        run = min(2 * _SLANT, (_RIGHT - _LEFT) / (ramps + 1) / 4)  # so that few ramps cross
        queues = self._scene.now.ramp_queues or [0] * len(sketch.on_ramps)
        on_ramps = list(zip(map(round, queues), sketch.on_ramps, strict=True))
        for queue, (name, mile) in sorted((it for it in on_ramps if it[0]), reverse=True):
            x = self.x(mile)
            if self._name(x - run, fitted(name, 9, 72), _QUEUE) == _QUEUE:
                self._name(x - run, f"{queue:,} waiting", _QUEUE)
            self._arrow((x - run, foot), (x, self._kerb(mile)), _QUEUE, 3)
        for first, last in sketch.bottlenecks:
            kerb, middle = self._kerb((first + last) / 2), self.x((first + last) / 2)
            canvas.box(self.x(first), kerb, self.x(last), kerb + 4, INK)
            canvas.line([middle, middle], [kerb + 4, foot], self._name(middle, "bottleneck", INK))
        for name, mile in (ramp for queue, ramp in on_ramps if not queue):
            colour = self._name(self.x(mile) - run, fitted(name, 9, 80), INK)
            self._arrow((self.x(mile) - run, foot), (self.x(mile), self._kerb(mile)), colour)
        for name, mile in sketch.off_ramps:
            colour = self._name(self.x(mile) + run, fitted(name, 9, 80), INK)
            self._arrow((self.x(mile), self._kerb(mile - 1e-6)), (self.x(mile) + run, foot), colour)

    def _name(self, x: float, text: str, colour: str) -> str:
        """Write it if there is room, and return the colour for its ramp: faint if there is none."""
        bold = colour != INK
        half = text_width(text, 9, bold) / 2 + 3
        for (row, baseline), nudge in itertools.product(self._rows, (0, -5, 5, -10, 10, -15, 15)):
            middle = min(max(x + nudge, half), WIDTH - half)
            if row.take(middle - half, middle + half):
                self._canvas.text(middle, baseline, text, 9, colour, align="m", bold=bold)
                return colour
        return _UNNAMED

    def _mileposts(self) -> None:
        miles = self._sketch.length_miles
        power = 10.0 ** math.floor(math.log10(miles / 10))
        step = next(each * power for each in (1, 2, 5, 10) if each * power >= miles / 10)
        self._canvas.box(_LEFT, _AXIS, _RIGHT, _AXIS + 0.5, MUTED)
        self._canvas.text(MARGIN, _AXIS + 14, "Mile", 10, MUTED)
        for mile in np.arange(0, miles + 1e-9, step).tolist():
            self._canvas.box(self.x(mile), _AXIS, self.x(mile) + 0.5, _AXIS + 3, MUTED)
            self._canvas.text(self.x(mile), _AXIS + 14, f"{mile:g}", 10, MUTED, align="m")

    def _arrow(
        self, tail: tuple[float, float], tip: tuple[float, float], colour: str, width: float = 1.5
    ) -> None:
        start, end = complex(*tail), complex(*tip)
        back = (start - end) / abs(start - end) * (3.5 + width)
        shaft = np.array([start, end + back])
        point = end + back * np.array([0, 1.1 + 0.55j, 1.1 - 0.55j])
        self._canvas.line(shaft.real, shaft.imag, colour, width)
        self._canvas.area(point.real, point.imag, colour)
