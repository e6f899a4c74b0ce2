"""What a study of designs asks of a corridor: its baseline, its people and its assumptions."""

import numpy as np
from numpy.typing import NDArray

from managed_lanes_env.models.corridor.scenario.scenario import Corridor
from managed_lanes_env.utils.arrays import Floats


def nothing_built(road: Corridor) -> Corridor:
    """The road with no managed lane, or with its fitted carpool lane. The demand stays as it is."""
    if road.existing and road.existing.entrances:
        lanes = road.existing.model_dump() | {"converted_lanes": 0}
        return road.replace(road=lanes, drivers={"carpools_only": True, "ride_free": None})
    return road.replace(road={"managed_lanes": 0, "converted_lanes": 0})


def closes_existing_lane(road: Corridor) -> bool:
    """Whether `nothing_built` puts an existing lane's traffic into the free lanes."""
    return road.existing is not None and road.existing.entrances is None


def growth(road: Corridor) -> float:
    return road.trip_scale * (road.demand.scale if road.demand else 1)


def is_tolled(road: Corridor) -> bool:
    """Whether anyone who would pay may enter."""
    return road.road.managed_lanes > 0 and bool((road.drivers._entrants & ~rides_free(road)).any())


def rides_free(road: Corridor) -> NDArray[np.bool_]:
    """By class."""
    return np.array(road.drivers._carpools)


def class_shares(road: Corridor) -> Floats:
    """Each class's share of the vehicles of a usual day."""
    carpools = road._carpool_share()
    return np.asarray([carpools, 1 - carpools] @ road.drivers._class_parts)


def occupancies(road: Corridor) -> Floats:
    """The mean people in a vehicle of each class. Those that pay may include carpools."""
    drivers, carpools = road.drivers, road._carpool_share()
    in_a_carpool = 2 + drivers.three_plus_share
    in_a_free_one = 3 if drivers.ride_free == "3+" else in_a_carpool
    free = carpools * drivers._free_part
    paying_people = 1 - carpools + carpools * in_a_carpool - free * in_a_free_one
    return np.where(rides_free(road), in_a_free_one, paying_people / (1 - free) if free < 1 else 1)


def usable_share(road: Corridor) -> float:
    """Of all the miles that are driven, those between a trip's first entrance and its last exit."""
    cells, (routes, rates) = road._cells, road._usual_trips()
    usable = np.zeros(len(routes))
    for trip, passed in enumerate(map(np.flatnonzero, routes)):
        way_in = cells.next_entrance(passed[0])
        last = max((it.boundary for it in cells.exits if it.boundary < passed[-1]), default=0)
        if way_in and (way_out := cells.next_exit(way_in)) and way_out.boundary <= last:
            usable[trip] = last - way_in.boundary
    driven = routes.sum(axis=1) @ rates.sum(axis=1)
    return float(usable @ rates.sum(axis=1) / driven) if driven else 0.0


def assumptions(road: Corridor) -> list[str]:
    """Sentences for the reader of a study."""
    found = [f"{move[0].upper()}{move[1:]}." for move in road._cells.moves]
    found += _of_carpools(road) + _of_conversion(road)
    if road.demand and road.demand.scale != 1 and any(it.vehicles_per_hour for it in road.trips):
        found.append(
            "demand.scale changes only the trips that have a share of the demand. To change all "
            "trips, use trip_scale."
        )
    if any(limit.cells.stop == road._cells.count for limit in road._cells.limits):
        found.append("A queue comes from beyond the end of the road, and no design can relieve it.")
    return found


def _of_carpools(road: Corridor) -> list[str]:
    if not (carpools := road._carpool_share()):
        return ["Every vehicle carries one person."]
    found = [
        f"Carpools are {carpools:.1%} of the vehicles. Of those, "
        f"{road.drivers.three_plus_share:.0%} carry three people and the others two. All other "
        "vehicles carry one. No design makes people form or leave a carpool."
    ]
    if road.drivers._free_part < 1:
        found.append("Carpools that must pay choose their lane like any other driver.")
    return found


def _of_conversion(road: Corridor) -> list[str]:
    """A converted lane escapes the free lanes' bottlenecks, which flatters the design."""
    if not road.road.converted_lanes:
        return []
    cells, traffic = road._cells, road.traffic
    beside = range(cells.forks[0].boundary, cells.forks[-1].boundary + 1)
    before = min(cells.vehicles_per_hour[cell] / cells.lanes[cell] for cell in beside)
    after = traffic.managed_lane_capacity_per_hour or traffic.lane_capacity_per_hour
    return [
        f"At the tightest point, a free lane carries up to {before:,.0f} vehicles an hour. A "
        f"converted lane is assumed to carry {after:,.0f} (traffic.managed_lane_capacity_per_hour)."
    ]
