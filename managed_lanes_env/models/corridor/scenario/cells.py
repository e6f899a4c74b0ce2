"""A road in cells: where its mileposts fall, and what is refused there.

Cell i lies between boundaries i and i + 1.
"""

import functools
import math
from collections import deque
from collections.abc import Iterable
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from managed_lanes_env.models.corridor.scenario.road import (
    END,
    MAX_POINTS,
    START,
    Bottleneck,
    OffRamp,
    Road,
    Traffic,
)
from managed_lanes_env.utils.errors import InputError

MAX_CELLS = 4000  # free, managed and ramp cells together
_STRETCHES = 10  # none is longer than about this part of the road


class Point(NamedTuple):
    """Something at a milepost. `label` is what messages call it."""

    boundary: int
    mile: float
    label: str
    name: str = ""


class Limit(NamedTuple):
    """A bottleneck, or a part of one, less the share of any converted lanes."""

    cells: range
    capacities: tuple[float, ...]  # vehicles an hour, by slice of the period


class Cells:
    """Every list of points is in the order of the road.

    Attributes:
        count: The free cells.
        lanes: By free cell, without those that are converted.
        vehicles_per_hour: By free cell, the most that it passes at any time.
        limits: The bottlenecks.
        moves: A sentence for each entrance or exit that lay too near an end of the road.
        forks: The entrances and exits together, an entrance first. All but the last are signs.
        stretches: The free cells that each detector covers. They break at every fork.
        managed_stretches: Those of them that have managed lanes beside them.
        closures: The free cell of each `segment` that an incident may name.
    """

    def __init__(self, road: Road, traffic: Traffic) -> None:
        self._road, self._traffic = road, traffic
        self.count = self._boundary(road.miles)
        self.moves: list[str] = []
        # Drivers need a free cell before an entrance, and one after an exit's own cell.
        self.entrances = self._points("entrance", road.entrances, first=1)
        self.exits = self._points("exit", road.exits, last=max(self.count - 2, 0))
        on_ramps = self._points("on-ramp", road.on_ramps)
        off_ramps = self._points("off-ramp", road.off_ramps)
        self.origins = [Point(0, 0, "the start at mile 0", START), *on_ramps]
        end = Point(self.count, road.miles, f"the end at mile {road.miles:g}", END)
        self.destinations = [*off_ramps, end]
        self.forks = sorted([*self.entrances, *self.exits], key=lambda fork: fork.boundary)
        self._check_size()
        self._check_room([*self.entrances, *on_ramps, *off_ramps])
        self._check_apart(self.entrances[0], self.exits[0], 2)
        self._check_apart(self.entrances[-1], self.exits[-1], 2)
        widths = self._lanes()
        self.lanes = self._less_converted(widths)
        lanes_by_name = {START: self.lanes[0]} | {each.name: each.lanes for each in road.on_ramps}
        self.origin_lanes = [lanes_by_name[origin.name] for origin in self.origins]
        self.limits = self._limits(widths)
        self.vehicles_per_hour = self._capacities()
        self.stretches = self._stretches()
        managed = range(self.entrances[0].boundary, self.exits[-1].boundary)
        self.managed_stretches = [each for each in self.stretches if each.start in managed]
        self.closures = self._closures()

    def next_exit(self, fork: Point) -> Point | None:
        """The first that a driver reaches who takes the managed lanes here, or stays on them."""
        return _first_from(self.exits, fork.boundary + (2 if fork in self.entrances else 1))

    def miles_to_exit(self, sign: Point) -> float:
        """From a sign to `next_exit`, in whole cells."""
        way_out = self.next_exit(sign) or sign
        return (way_out.boundary - sign.boundary) * self._traffic.cell_miles

    def next_entrance(self, cell: int) -> Point | None:
        """The first that a driver in this free cell reaches."""
        return _first_from(self.entrances, cell + 1)

    def advice(self, miles_apart: float, boundaries: int = 1) -> str:
        """How to put so many boundaries between two mileposts."""
        move = f"a cell is {self._traffic.cell_miles:.3g} miles long, so move one of them"
        if miles_apart * 3600 / self._traffic.free_flow_mph < boundaries:
            return move
        return f"{move}, or use a shorter traffic.step_seconds"

    def _boundary(self, mile: float) -> int:
        return math.floor(mile / self._traffic.cell_miles + 0.5 + 1e-9)

    def _points(
        self, kind: str, given: Iterable[float | OffRamp], first: int = 0, last: int | None = None
    ) -> list[Point]:
        """Those outside the boundaries `first` to `last` are moved there."""
        points = []
        for each in given:
            mile, name = (each.mile, each.name) if isinstance(each, OffRamp) else (each, "")
            label = f"the {kind} {f'{name!r} ' if name else ''}at mile {mile:g}"
            if mile > self._road.miles:
                raise InputError(f"{label} lies past the end; road.miles is {self._road.miles:g}")
            nearest = self._boundary(mile)
            boundary = max(nearest if last is None else min(nearest, last), first)
            if boundary != nearest:
                self.moves.append(
                    f"{label} is too near the {'end' if boundary < nearest else 'start'} of the "
                    f"road, so it is simulated at mile {boundary * self._traffic.cell_miles:.2f}"
                )
            points.append(Point(boundary, mile, label, name))
        for a, b in pairwise(points := sorted(points)):
            if a.boundary == b.boundary:
                raise InputError(
                    f"{a.label} and {b.label} fall on the same boundary between cells; "
                    f"{self.advice(b.mile - a.mile)}"
                )
        return points

    def _check_size(self) -> None:
        managed = max(self.exits[-1].boundary - self.entrances[0].boundary - 1, 0)
        if (cells := self.count + managed + len(self.forks)) > MAX_CELLS:
            raise InputError(
                f"road.miles is {self._road.miles:g}, which makes {cells:,} cells; the limit is "
                f"{MAX_CELLS:,}, so use a longer traffic.step_seconds or a shorter road"
            )

    def _check_room(self, points: list[Point]) -> None:
        start, end = self.origins[0], self.destinations[-1]
        for point in points:
            self._check_apart(start, point, 1)
            self._check_apart(point, end, 1)

    def _check_apart(self, first: Point, second: Point, cells: int) -> None:
        if second.boundary - first.boundary >= cells:
            return
        if second.mile < first.mile:
            raise InputError(f"{first.label} must come before {second.label}")
        raise InputError(
            f"there is no room between {first.label} and {second.label}, which must be "
            f"{'a cell' if cells == 1 else f'{cells} cells'} apart; "
            f"{self.advice(second.mile - first.mile, cells)}"
        )

    def _lanes(self) -> list[int]:
        entries = sorted(self._road.free_lanes, key=lambda entry: entry.from_mile)
        changes = self._points("free_lanes entry", [entry.from_mile for entry in entries])
        if changes[0].boundary > 0:
            raise InputError(
                f"road.free_lanes begins at mile {changes[0].mile:g}; it must begin at mile 0"
            )
        self._check_apart(changes[-1], self.destinations[-1], 1)
        lengths = np.diff([*(change.boundary for change in changes), self.count])
        return list(np.repeat([entry.lanes for entry in entries], lengths).tolist())

    def _less_converted(self, widths: list[int]) -> list[int]:
        lanes, converted = list(widths), self._road.converted_lanes
        for cell in range(self.entrances[0].boundary, self.exits[-1].boundary + 1):
            if lanes[cell] <= converted:
                raise InputError(
                    f"road.converted_lanes is {converted}, which leaves no free lane at mile "
                    f"{cell * self._traffic.cell_miles:.3g}; convert fewer lanes, or a shorter part"
                )
            lanes[cell] -= converted
        return lanes

    def _limits(self, widths: list[int]) -> list[Limit]:
        limits = []
        for each in self._road.bottlenecks:
            covered = self._covered_by(each)
            for kept, run in groupby(covered, lambda cell: self.lanes[cell] / widths[cell]):
                cells, capacities = list(run), tuple(kept * it for it in each.capacities)
                limits.append(Limit(range(cells[0], cells[-1] + 1), capacities))
        if sum(len(each.capacities) > 1 for each in limits) > MAX_POINTS:
            raise InputError(
                f"road.converted_lanes cuts the bottlenecks that change with the time into more "
                f"than {MAX_POINTS} parts; use fewer bottlenecks"
            )
        return limits

    def _covered_by(self, bottleneck: Bottleneck) -> range:
        (first,) = self._points("bottleneck's start", [bottleneck.from_mile])
        (last,) = self._points("bottleneck's end", [bottleneck.to_mile])
        self._check_apart(first, last, 1)
        return range(first.boundary, last.boundary)

    def _capacities(self) -> list[float]:
        most = self._traffic.lane_capacity_per_hour * np.array(self.lanes)
        for cells, capacities in self.limits:
            most[cells] = most[cells].clip(max=max(capacities))
        return list(most.tolist())

    def _stretches(self) -> list[range]:
        longest = math.ceil(self.count / _STRETCHES)
        breaks = [0]
        for stop in sorted({*(fork.boundary for fork in self.forks), self.count}):
            start = breaks[-1]
            parts = math.ceil((stop - start) / longest)
            breaks += [start + (stop - start) * part // parts for part in range(1, parts + 1)]
        return [range(*ends) for ends in pairwise(breaks)]

    def _closures(self) -> list[int]:
        if self._road.closure_miles is None:
            return [stretch[-1] for stretch in self.stretches]
        # The last stretch may end up to half a cell past `road.miles`.
        miles = [
            min(mile, self._road.miles) if self._boundary(mile) == self.count else mile
            for mile in self._road.closure_miles
        ]
        points = self._points("closure", miles)
        self._check_apart(self.origins[0], points[0], 1)
        return [point.boundary - 1 for point in points]


def _first_from(points: list[Point], boundary: int) -> Point | None:
    return next((point for point in points if point.boundary >= boundary), None)


_equal_cells = functools.lru_cache(maxsize=2048)(Cells)
_latest: deque[tuple[Road, Traffic, Cells]] = deque(maxlen=1)


def cells_of(road: Road, traffic: Traffic) -> Cells:
    """A policy asks at every step, and comparing two fitted roads takes longer than the step."""
    for same_road, same_traffic, cells in tuple(_latest):
        if road is same_road and traffic is same_traffic:
            return cells
    _latest.append((road, traffic, cells := _equal_cells(road, traffic)))
    return cells
