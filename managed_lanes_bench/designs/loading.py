"""The designs of a study: their names, their baselines, and whether they are of one road."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from managed_lanes_bench.adapters.policies import unique
from managed_lanes_env import Corridor, load_scenario
from managed_lanes_env.models.corridor.scenario import designs
from managed_lanes_env.seam import Floats
from managed_lanes_env.utils import checks
from managed_lanes_env.utils.errors import InputError
from managed_lanes_env.utils.warning import warn

NOTHING_BUILT = "nothing built"
MAX_DESIGNS = 12
_DEMAND = ("trips", "demand", "trip_scale")
_FREE_ROAD = {"free_lanes": "free lanes", "bottlenecks": "bottlenecks"}
_FREE_ROAD |= {"on_ramps": "on-ramps", "off_ramps": "off-ramps"}
_ASSUMED = (
    *("dollars_per_hour", "shares", "entry_dollars", "noise_dollars", "reference_miles"),
    *("flexible_share", "longest_detour_minutes", "carpool_share", "three_plus_share"),
)


class Design(NamedTuple):
    """One column of a study."""

    name: str
    road: Corridor
    baseline: str  # the name of the road with nothing built and the same demand
    occupancies: Floats  # people in a vehicle, by class
    class_shares: Floats
    remarks: list[str]  # how it stands to its baseline, and to the other files


def load_designs(sources: Any) -> tuple[str, list[Design]]:
    """The first road's name, and each baseline followed by the designs that have its demand."""
    roads = _named_roads(sources)
    first = next(iter(roads.values()))
    for road in roads.values():
        _refuse_other_road(road, first)
        _warn_of_other_drivers(road, first)
        _warn_of_lanes(road, first)
    _warn_of_false_results(roads)
    today, groups = _with_closures(designs.nothing_built(first), first), dict[str, list[Corridor]]()
    prints = {}
    for road in (_with_closures(each, first) for each in roads.values()):
        prints[road.name] = road.fingerprint()
        baseline = today.replace(**road.model_dump(include=set(_DEMAND)))
        if (key := baseline.fingerprint()) not in groups:
            taken = [*roads, *(group[0].name for group in groups.values())]
            groups[key] = [baseline.replace(name=unique(_baseline_name(road, first), taken))]
        if prints[road.name] != key:  # a carpool lane as it was fitted is its own baseline
            groups[key].append(road)
    return first.name, [_design(it, group[0], prints) for group in groups.values() for it in group]


def _with_closures(road: Corridor, first: Corridor) -> Corridor:
    """Lanes close at the ends of stretches, which would move with the entrances."""
    places = first.sketch.closure_places
    if not road.incidents.rate_per_day or road.sketch.closure_places == places:
        return road
    return road.replace(name=road.name, road={"closure_miles": places})


def _design(road: Corridor, baseline: Corridor, prints: Mapping[str, str]) -> Design:
    # A carpool is known by its toll factor of 0, but keeps its passengers if a design charges it.
    same_people = road.replace(drivers={"toll_factors": baseline.drivers.toll_factors})
    people = designs.occupancies(same_people), designs.class_shares(same_people)
    ours, theirs, own = road.road, baseline.road, road.fingerprint()
    changed = (it for key, it in _FREE_ROAD.items() if getattr(ours, key) != getattr(theirs, key))
    twins = (name for name, each in prints.items() if each == own and name != road.name)
    remarks = [*(f"other {it}" for it in changed), *(f"the same as “{it}”" for it in twins)]
    return Design(road.name, road, baseline.name, *people, remarks)


def _named_roads(sources: Any) -> dict[str, Corridor]:
    """Files that have the same name inside are told apart by their paths."""
    is_named = isinstance(sources, Mapping)
    is_several = isinstance(sources, Sequence) and not isinstance(sources, str)
    given = list(sources.values() if is_named else sources if is_several else [sources])
    checks.whole("the number of designs", len(given), 1, MAX_DESIGNS)
    loaded = [load_scenario(each) for each in given]
    counts, roads = Counter(road.name for road in loaded), dict[str, Corridor]()
    for source, road, key in zip(given, loaded, sources if is_named else given, strict=True):
        if not isinstance(road, Corridor):
            raise InputError(
                f"{road.name!r} is not one corridor, so it cannot be a design; give corridor "
                "files, such as those that calibrate writes from a list of stations"
            )
        is_unclear = counts[road.name] > 1 and isinstance(source, str | os.PathLike)
        name = unique((str(key) if is_named or is_unclear else road.name)[-240:], roads)
        roads[name] = road.replace(name=name)
    return roads


def _baseline_name(road: Corridor, first: Corridor) -> str:
    if road.trips != first.trips or _unscaled(road) != _unscaled(first):
        return f"{NOTHING_BUILT}, with the trips of {road.name[:200]}"
    growth = designs.growth(road)
    return NOTHING_BUILT if growth == 1 else f"{NOTHING_BUILT}, demand ×{growth:g}"


def _unscaled(road: Corridor) -> object:
    return road.demand and road.demand.model_dump(exclude={"scale"})


def _shared_facts(road: Corridor) -> dict[str, object]:
    """What the designs of a road have in common. The same seed is then the same day on each."""
    traffic = road.traffic.model_dump(exclude={"managed_lane_capacity_per_hour", "entrance_queues"})
    trips = [(trip.origin, trip.to, len(trip.vehicles_per_hour or ())) for trip in road.trips]
    return {
        "period.start": road.period.start,
        "period.minutes": road.period.minutes,
        "road.miles": road.road.miles,
        **{f"traffic.{key}": value for key, value in traffic.items()},
        "the ramps, the order or the time slices of their trips": trips,
        "trip_noise": road.trip_noise,
        "incidents": road.incidents.rate_per_day and road.incidents,
        "road.closure_miles": road.road.closure_miles,
        "the number of classes of drivers": len(road.drivers.shares),
    }


def _refuse_other_road(road: Corridor, first: Corridor) -> None:
    both = f"{first.name!r} and {road.name!r}"
    for (key, ours), theirs in zip(
        _shared_facts(first).items(), _shared_facts(road).values(), strict=True
    ):
        if ours != theirs:
            are_short = all(isinstance(each, str | int | float) for each in (ours, theirs))
            raise InputError(
                f"{both} are not designs of one road, because they differ in {key}"
                + f" ({ours} and {theirs})" * are_short
                + '. Begin each design with base = "FILE", and make such changes in that file'
            )


def _warn_of_other_drivers(road: Corridor, first: Corridor) -> None:
    if keys := [it for it in _ASSUMED if getattr(road.drivers, it) != getattr(first.drivers, it)]:
        warn(
            f"{road.name!r} assumes other drivers than {first.name!r} ({', '.join(keys)}), so not "
            "all of its differences come from its design"
        )


def _warn_of_lanes(design: Corridor, first: Corridor) -> None:
    """Two designs that are easy to write, and do not do what they seem to."""
    road, usual, existing = design.road, first.road, design.existing
    if road.free_lanes != usual.free_lanes and road.bottlenecks == usual.bottlenecks != ():
        warn(
            f"{design.name!r} has other free lanes than {first.name!r}, but the same limits at its "
            "bottlenecks. Change road.bottlenecks too. To toll a lane, use road.converted_lanes"
        )
    added = road.managed_lanes - road.converted_lanes
    if existing and road.converted_lanes and added < existing.managed_lanes:
        warn(
            f"{design.name!r} has fewer lanes than the road has today. road.converted_lanes takes "
            "free lanes, so road.managed_lanes must count both those and the existing ones. To "
            "toll a carpool lane, write only drivers.carpools_only = false"
        )


def _warn_of_false_results(roads: Mapping[str, Corridor]) -> None:
    tolled = {name: road for name, road in roads.items() if designs.is_tolled(road)}
    if names := [repr(name) for name, road in tolled.items() if not road.drivers.reference_miles]:
        warn(
            f"drivers.reference_miles is not set in {', '.join(names)}, so each further entrance "
            "earns money even on an empty road. Add reference_miles = 10 under [drivers]"
        )
    name, first = next(iter(roads.items()))
    if designs.closes_existing_lane(first):
        warn(
            f"the trips of {name!r} include the traffic of a lane that exists, and "
            f'"{NOTHING_BUILT}" closes that lane. It is a false baseline, with far too much delay. '
            "For a true one, fit the road with calibrate --hov"
        )
    elif first.existing:
        warn(
            f"the carpools of {name!r} are {first._carpool_share():.0%} of its vehicles. They were "
            "fitted to fill its carpool lane, and are probably too many. That overstates the "
            "people carried and the free trips. On busy days they crowd the lane, which then has "
            "too little room to sell, and fails the 45 mph rule too often"
        )
