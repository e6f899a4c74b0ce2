"""A corridor as pictures draw it. A segment is a cell, and every place a boundary between cells."""

import statistics
from collections.abc import Iterable

from managed_lanes_env.models.corridor.scenario.cells import Cells, Point
from managed_lanes_env.models.corridor.scenario.drivers import Drivers
from managed_lanes_env.models.corridor.scenario.road import Road, Traffic
from managed_lanes_env.scenario.base import Sketch


def sketch_for(road: Road, traffic: Traffic, drivers: Drivers, cells: Cells) -> Sketch:
    def miles(points: Iterable[Point]) -> tuple[float, ...]:
        return tuple(point.boundary * traffic.cell_miles for point in points)

    def named(points: list[Point]) -> tuple[tuple[str, float], ...]:
        return tuple(zip((point.name for point in points), miles(points), strict=True))

    def rounded(mile: float) -> float:
        return cells._boundary(mile) * traffic.cell_miles

    return Sketch(
        (statistics.mode(cells.lanes), road.managed_lanes),
        cells.count * traffic.cell_miles,
        traffic.free_flow_mph,
        traffic.jam_density,
        entrances=miles(cells.entrances),
        exits=miles(cells.exits),
        signs=miles(cells.forks[:-1]),
        on_ramps=named(cells.origins[1:]),
        off_ramps=named(cells.destinations[:-1]),
        bottlenecks=tuple((rounded(it.from_mile), rounded(it.to_mile)) for it in road.bottlenecks),
        free_lanes=tuple(cells.lanes),
        closure_places=tuple((cell + 1) * traffic.cell_miles for cell in cells.closures),
        classes=_classes(drivers),
    )


def _classes(drivers: Drivers) -> tuple[tuple[str, float], ...]:
    factors = drivers.toll_factors or [1] * len(drivers.shares)
    notes = [{1.0: "", 0.0: ", no toll"}.get(each, f", toll ×{each:.3g}") for each in factors]
    names = (
        f"${dollars:,.2f}/h".replace(".00", "") + (note if enters else ", stays out")
        for dollars, note, enters in zip(
            drivers.dollars_per_hour, notes, drivers._entrants, strict=True
        )
    )
    return tuple(zip(names, drivers._usual_shares.tolist(), strict=True))
