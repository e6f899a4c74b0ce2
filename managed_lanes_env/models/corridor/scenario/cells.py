"""A road in cells: where its mileposts fall, and what is refused there.

Cell i lies between boundaries i and i + 1.
"""

import functools
import math
from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from managed_lanes_env.models.corridor.scenario.road import (
    END,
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


class Cells:
    """Every list of points is in the order of the road.

    Attributes:
        count: The free cells.
        lanes: By free cell.
        vehicles_per_hour: By free cell, the most that it passes at any time.
        bottlenecks: The free cells of each of the road's bottlenecks.
        forks: The entrances and exits together, an entrance first. All but the last are signs.
        stretches: The free cells that each detector covers. They break at every fork.
        managed_stretches: Those of them that have managed lanes beside them.
    """

    def __init__(self, road: Road, traffic: Traffic) -> None:
        self._road, self._traffic = road, traffic
        self.count = self._boundary(road.miles)
        self.entrances = self._points("entrance", road.entrances)
        self.exits = self._points("exit", road.exits)
        on_ramps = self._points("on-ramp", road.on_ramps)
        off_ramps = self._points("off-ramp", road.off_ramps)
        self.origins = [Point(0, 0, "the start at mile 0", START), *on_ramps]
        end = Point(self.count, road.miles, f"the end at mile {road.miles:g}", END)
        self.destinations = [*off_ramps, end]
        self.forks = sorted([*self.entrances, *self.exits], key=lambda fork: fork.boundary)
        self._check_size()
        self._check_room([*self.entrances, *on_ramps, *off_ramps])
        self._check_managed_road()
        self.lanes = self._lanes()
        lanes_by_name = {START: self.lanes[0]} | {each.name: each.lanes for each in road.on_ramps}
        self.origin_lanes = [lanes_by_name[origin.name] for origin in self.origins]
        self.bottlenecks = [self._covered_by(each) for each in road.bottlenecks]
        self.vehicles_per_hour = self._capacities()
        self.stretches = self._stretches()
        managed = range(self.entrances[0].boundary, self.exits[-1].boundary)
        self.managed_stretches = [each for each in self.stretches if each.start in managed]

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

    def _points(self, kind: str, given: Iterable[float | OffRamp]) -> list[Point]:
        points = []
        for each in given:
            mile, name = (each.mile, each.name) if isinstance(each, OffRamp) else (each, "")
            label = f"the {kind} {f'{name!r} ' if name else ''}at mile {mile:g}"
            if mile > self._road.miles:
                raise InputError(f"{label} lies past the end; road.miles is {self._road.miles:g}")
            points.append(Point(self._boundary(mile), mile, label, name))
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
        self._check_apart(self.exits[-1], end, 2)

    def _check_managed_road(self) -> None:
        self._check_apart(self.entrances[0], self.exits[0], 2)
        self._check_apart(self.entrances[-1], self.exits[-1], 2)
        for ramp in self.origins[1:]:
            for way_out in self.exits:
                if way_out.boundary + 1 == ramp.boundary:
                    raise InputError(
                        f"{way_out.label} and {ramp.label} feed the same cell; "
                        f"{self.advice(ramp.mile - way_out.mile, 2)}"
                    )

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

    def _covered_by(self, bottleneck: Bottleneck) -> range:
        (first,) = self._points("bottleneck's start", [bottleneck.from_mile])
        (last,) = self._points("bottleneck's end", [bottleneck.to_mile])
        self._check_apart(first, last, 1)
        return range(first.boundary, last.boundary)

    def _capacities(self) -> list[float]:
        most = self._traffic.lane_capacity_per_hour * np.array(self.lanes)
        for each, cells in zip(self._road.bottlenecks, self.bottlenecks, strict=True):
            most[cells] = most[cells].clip(max=max(each.capacities))
        return list(most.tolist())

    def _stretches(self) -> list[range]:
        longest = math.ceil(self.count / _STRETCHES)
        breaks = [0]
        for stop in sorted({*(fork.boundary for fork in self.forks), self.count}):
            start = breaks[-1]
            parts = math.ceil((stop - start) / longest)
            breaks += [start + (stop - start) * part // parts for part in range(1, parts + 1)]
        return [range(*ends) for ends in pairwise(breaks)]


def _first_from(points: list[Point], boundary: int) -> Point | None:
    return next((point for point in points if point.boundary >= boundary), None)


@functools.lru_cache(maxsize=2048)
def cells_of(road: Road, traffic: Traffic) -> Cells:
    return Cells(road, traffic)
