"""A corridor from one station: one entrance, one exit, and a bottleneck just before that."""

from functools import partial
from typing import Any

from managed_lanes_bench.calibration.capacity_search import StationSpeeds, Trial, best
from managed_lanes_bench.calibration.demand import (
    ARRIVALS_NOTE,
    arrivals_to_try,
    explain_demand,
    explain_lanes,
    fit_observed_demand,
)
from managed_lanes_bench.calibration.fit_log import FitLog
from managed_lanes_bench.calibration.options import Options
from managed_lanes_bench.calibration.readers.observations import Observations
from managed_lanes_bench.calibration.result import BY_THE_MILE, GIVEN, Calibration
from managed_lanes_bench.calibration.speed_check import observed_speeds
from managed_lanes_env import Corridor
from managed_lanes_env.calibration.fundamental_diagram import DiagramFit, fit_diagram
from managed_lanes_env.scenario.demand import Demand
from managed_lanes_env.utils.errors import InputError
from managed_lanes_env.utils.progress import progress

_SHORTEST_MILES, _LONGEST_MILES = 2, 100
_APPROACH_MILES = 1  # before the entrance
_SHORT_MILES = 0.6  # a cell or more, at any speed of a highway
_MOST_LANES = 20
_JAM_LENGTHS = (0.5, 1, 2)  # of the road's
_LOWEST, _HIGHEST = 0.7, 1.15  # times the busiest flow at speed
_LARGEST_DROP = 0.3
_NO_BOTTLENECK = "left out, since the station shows none"


def fit_station(result: Calibration[Corridor], seen: Observations) -> None:
    """The base is a road of the same plan, and lends its drivers and whatever the files lack."""
    base, options, log = result.base, result.options, result.log
    miles = options.length_miles or _priced_miles(base)
    _check_usable(seen, miles, options, log)
    assert base.demand
    result.demand = fit_observed_demand(seen, base.demand, options, log)
    managed = options.managed_lanes or base.road.managed_lanes
    existing = {"managed_lanes": managed} if seen.hours_of_both_roads else None
    road = base.replace(demand=result.demand.demand, existing=existing)
    if options.jam_density:
        road = road.replace(traffic={"jam_density": options.jam_density})
    lanes = options.free_lanes or seen.lanes or _lanes(base)
    passes = _lane_passes(base)
    if seen.points is not None and "speed" in (options.fit or ["speed"]):
        density, mph = seen.points["density"].to_numpy(), seen.points["speed"].to_numpy()
        result.diagram = fit_diagram(density, mph, road.traffic)
        log.drop(len(mph) - len(result.diagram.mph), "speeds past the jam density")
        road = road.replace(traffic=result.diagram.traffic)
        passes = passes if result.diagram.queued else None
    road = road.replace(road=_plan(miles, lanes, managed, passes))

    bottleneck = f"{result.inherited}, for each lane" if passes else _NO_BOTTLENECK
    if seen.speeds is not None and len(seen.speeds):
        station = StationSpeeds(observed_speeds(seen.speeds), seen.lanes or lanes, _free_lanes_only)
        if result.diagram:
            road, bottleneck = _with_bottleneck(result, seen, station, road)
        result.speed_check = station.check(road)
        if warning := result.speed_check.warning(*_remedies(result)):
            log.warn(warning, first=True)
    else:
        log.warn(
            "The files have no speeds by time of day, so they do not show when your road jams, and "
            f"the simulated road cannot be checked. Its bottleneck is {bottleneck}. Add speeds, or "
            "set road.bottlenecks yourself."
        )
    result.scenario = road.replace(demand={"scale": options.demand_scale or 1}, drivers=BY_THE_MILE)
    if not seen.hours_of_both_roads:
        explain_lanes(lanes, managed, seen.lanes, options, log)
    _explain(result, bottleneck, seen.lanes)


def _check_usable(seen: Observations, miles: float, options: Options, log: FitLog) -> None:
    if not _SHORTEST_MILES <= miles <= _LONGEST_MILES:
        raise InputError(
            f"--length-miles is {miles:g}; for a corridor it must be from {_SHORTEST_MILES} to "
            f"{_LONGEST_MILES}"
        )
    if not seen.hours:
        raise InputError("a corridor needs volumes with dates and times, and the files have none")
    if seen.speeds_lack and "speed" in (options.fit or ["speed"]):
        raise InputError(
            f"the speeds cannot be used without {seen.speeds_lack}; to go on without the speeds, "
            "give --fit demand"
        )
    if "speed" in options.fit and seen.points is None:
        raise InputError("--fit speed cannot be done: the files have no speeds")
    if seen.choices is not None:
        log.warn(
            "The tolls and time savings are not used, because a corridor's drivers are not fitted."
        )


def _plan(miles: float, lanes: int, managed: int, lane_passes: float | None) -> dict[str, Any]:
    """The [road]. Where the managed lanes are not beside it, the free road has their width too."""
    entrance, way_out = _APPROACH_MILES, round(_APPROACH_MILES + miles, 6)
    wide = min(lanes + managed, _MOST_LANES)
    widths = {0: wide, entrance + _SHORT_MILES: lanes, way_out: wide}
    narrow = {"from_mile": round(way_out - _SHORT_MILES, 6), "to_mile": way_out}
    return {
        "miles": round(way_out + 2 * _SHORT_MILES, 6),
        "free_lanes": [{"from_mile": mile, "lanes": count} for mile, count in widths.items()],
        "bottlenecks": [narrow | {"vehicles_per_hour": round(lanes * lane_passes)}]
        if lane_passes
        else [],
        "managed_lanes": managed,
        "entrances": [entrance],
        "exits": [way_out],
    }


def _priced_miles(road: Corridor) -> float:
    return road.road.exits[-1] - road.road.entrances[0]


def _lanes(road: Corridor) -> int:
    return road.road.free_lanes[1].lanes


def _lane_passes(road: Corridor) -> float | None:
    """Vehicles an hour and lane, through the bottleneck."""
    return next((max(each.capacities) / _lanes(road) for each in road.road.bottlenecks), None)


def _free_lanes_only(road: Corridor, lanes: int) -> tuple[Corridor, float]:
    miles = _priced_miles(road)
    plan = _plan(miles, lanes, road.road.managed_lanes, _lane_passes(road))
    # With nobody paying, the classes drive alike, and one is quicker to simulate.
    drivers = {"dollars_per_hour": [0.01], "shares": [1], "toll_factors": [1], "may_enter": [False]}
    return road.replace(road=plan, drivers=drivers), miles


def _with_bottleneck(
    result: Calibration[Corridor],
    seen: Observations,
    station: StationSpeeds[Corridor],
    road: Corridor,
) -> tuple[Corridor, str]:
    """The road that jams as the station does, and where its bottleneck comes from."""
    diagram, miles = result.diagram, _priced_miles(road)
    assert diagram
    assert result.base.demand
    assert road.demand
    if not diagram.queued:
        result.log.warn(
            "The station has too few queues to show a bottleneck, so the road has none, and "
            "drivers have no time to save unless the lanes themselves fill. Fit a station that "
            "jams, or set road.bottlenecks yourself."
        )
        return road, _NO_BOTTLENECK
    diverting = road.drivers.flexible_share / road.drivers.longest_detour_minutes
    lengths = [share * miles for share in _JAM_LENGTHS]
    arrivals = arrivals_to_try(seen, result.base.demand, result.options, lengths, diverting)
    demands = [road.demand, *(each.demand for each in arrivals)]
    trial, measured = _best_bottleneck(road, station, diagram, demands)
    result.arrivals = next((each for each in arrivals if each.demand == trial.road.demand), None)
    if result.arrivals:
        result.log.note(ARRIVALS_NOTE)
    if measured:
        return trial.road, "measured, from the flows in fast traffic and in queues"
    return trial.road, "chosen to match the speeds by hour"


def _best_bottleneck(
    road: Corridor, station: StationSpeeds[Corridor], diagram: DiagramFit, demands: list[Demand]
) -> tuple[Trial[Corridor], bool]:
    """The bottleneck that the flows show, if it gives the station's jams; or else the best one.

    Traffic that joins further down takes a changing part of a real bottleneck, so the flows often
    show a drop from which one fixed capacity would never recover.
    """

    def narrowed(demand: Demand, drop: float, passes: float) -> Corridor:
        plan = _plan(_priced_miles(road), _lanes(road), road.road.managed_lanes, passes)
        return road.replace(demand=demand, road=plan, traffic={"capacity_drop": drop})

    assert diagram.queued
    drop = round(max(1 - diagram.queued / diagram.busiest, 0), 3)
    if drop <= _LARGEST_DROP:
        trials = [station.trial(narrowed(each, drop, diagram.busiest), 0) for each in demands]
        if agreeing := [each for each in trials if not each.check.warning("", "")]:
            return best(agreeing), True
    usual = road.traffic.capacity_drop
    drops, trials = (usual, 0.0), []
    low = _LOWEST * diagram.busiest
    high = min(_HIGHEST * diagram.busiest, road.traffic.lane_capacity_per_hour)
    with progress("simulating", len(demands) * len(drops)) as advance:
        for demand in demands:
            for drop in drops:
                changes = (demand is not demands[0]) + (drop != usual)
                trials += station.bisect(partial(narrowed, demand, drop), low, high, changes)
                advance(1)
    return best(trials), False


def _remedies(result: Calibration[Corridor]) -> tuple[str, str]:
    """What to do about a simulated road that is too slow, and one that is too fast."""
    if not result.diagram:
        remedy = "Its bottleneck comes from the base scenario. Leave out --fit to fit your own."
    elif result.options.keep_counts:
        remedy = "Leave out --keep-counts."
    else:
        remedy = (
            "One fixed bottleneck cannot cause these jams. Check --station-lanes and the units, "
            "leave out unusual days with --skip-date, or try another --length-miles or --model "
            "paper."
        )
    return remedy, remedy


def _explain(result: Calibration[Corridor], bottleneck: str, counted_lanes: int | None) -> None:
    road, options, diagram = result.scenario, result.options, result.diagram
    inherited, traffic = result.inherited, road.traffic
    explain_demand(result, road.demand)
    rest = road.road.managed_lanes, _priced_miles(road)
    if counted_lanes and not options.free_lanes:
        origin = f"{counted_lanes} free lanes, as counted; {result.sizes(None, *rest)}"
        result.explain("road", origin, measured=True)
    else:
        result.explain("road", result.sizes(_lanes(road), *rest), measured=False)
    passing = "".join(
        f"{max(each.capacities):,.0f} vehicles an hour, " for each in road.road.bottlenecks
    )
    keeps_bottleneck = bool(road.road.bottlenecks) and not (diagram and result.speed_check)
    result.explain("road.bottlenecks", passing + bottleneck, measured=not keeps_bottleneck)
    fitted, lane = {}, "lane_capacity_per_hour"
    assumed = {"jam_density": GIVEN} if options.jam_density else {}
    if diagram:
        fitted["free_flow_mph"] = f"fitted to {len(diagram.mph):,} points"
        if diagram.shows_capacity:
            wave_mph = traffic.wave_ratio * traffic.free_flow_mph
            fitted[lane] = f"fitted to the queues, whose waves move at {wave_mph:.1f} mph"
        elif traffic.lane_capacity_per_hour > result.base.traffic.lane_capacity_per_hour:
            fitted[lane] = "the highest flow in fast traffic"
        else:
            shown = f"the station shows at least {diagram.busiest:,.0f}"
            assumed[lane] = f"{inherited}, as is the wave speed; {shown}"
        if diagram.queued and result.speed_check:
            fitted["capacity_drop"] = bottleneck
    for key in ("free_flow_mph", lane, "jam_density", "capacity_drop"):
        origin = f"{getattr(traffic, key):g}, {(assumed | fitted).get(key, inherited)}"
        result.explain(f"traffic.{key}", origin, measured=key in fitted)
    result.inherit("drivers", "tolls", "incidents", "detectors")
    result.kept = [
        "drivers",
        *["lanes' capacity"] * (lane not in fitted),
        *["bottleneck"] * keeps_bottleneck,
    ]
