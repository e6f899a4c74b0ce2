"""Every calibration: refuse the options that it cannot honour, read, fit, and check."""

from collections.abc import Sequence
from typing import Any

from managed_lanes_bench.calibration import whole_corridor
from managed_lanes_bench.calibration.corridor.count_sites import read_counts
from managed_lanes_bench.calibration.corridor.one_station import fit_station
from managed_lanes_bench.calibration.corridor.own_road import fit_trips_of_own_road
from managed_lanes_bench.calibration.fit_log import FitLog
from managed_lanes_bench.calibration.freeway.check import (
    IF_OWN_ROAD_IS_POOR,
    check_corridor,
)
from managed_lanes_bench.calibration.freeway.stations import read_stations
from managed_lanes_bench.calibration.options import Options, flag_of
from managed_lanes_bench.calibration.paper.fit import fit_paper_model
from managed_lanes_bench.calibration.readers.observations import read_observations
from managed_lanes_bench.calibration.result import Calibration
from managed_lanes_env import Corridor, load_scenario
from managed_lanes_env.models.paper.scenario.scenario import paper_scenario
from managed_lanes_env.seam import ScenarioLike
from managed_lanes_env.utils.errors import InputError
from managed_lanes_env.utils.files import PathLike

_BASES = {"paper": "sr91-eastbound", "corridor": "corridor-sr91-v1"}
_FOR_A_STATION_LIST = (
    *("milepost_column", "milepost_unit", "mileposts", "min_milepost", "max_milepost"),
    *("start_milepost", "entrance", "exit", "skip_station", "keep_station", "hov"),
)
_FOR_THE_PAPER = ("utility", "hourly", "constant", "choice_constant", "entry", "keep_curve")
_FOR_ONE_STATION = (
    *_FOR_THE_PAPER,
    *("station", "station_lanes", "origin", "off_ramp", "fit", "keep_counts", "free_lanes"),
    *("length_miles", "demand_scale", "density_unit", "saving_unit"),
)
_FOR_A_NEW_ROAD = ("managed_lanes", "entrance", "exit", "jam_density")


def fit(
    paths: Sequence[PathLike],
    station_list: PathLike | None,
    base: ScenarioLike | None,
    name: str,
    options: Options,
) -> Calibration[Any]:
    """The fit that the station list, the base and `--model` call for."""
    if station_list and not base:
        _refuse_for_a_whole_corridor(options)
        result = _begun(load_scenario(whole_corridor.BASE), options)
        stations, result.files = read_stations(paths, station_list, options, result.log)
        whole_corridor.fit_corridor(result, stations)
        result.check = check_corridor(result.scenario, stations, result.log, whole_corridor.IF_POOR)
    else:
        result = _begun(load_scenario(base or _BASES[options.model or "paper"]), options)
        _refuse_for_a_base(result.base, bool(base), bool(station_list), options)
        if base and isinstance(result.base, Corridor):
            _fit_own_road(result, paths, station_list)
        else:
            seen, result.files = read_observations(paths, options, result.log)
            (fit_station if isinstance(result.base, Corridor) else fit_paper_model)(result, seen)
    result.scenario = result.scenario.replace(name=name)
    return result


def check(
    scenario: ScenarioLike, paths: Sequence[PathLike], station_list: PathLike, options: Options
) -> Calibration[Any]:
    """A given corridor against the stations."""
    if not isinstance(road := load_scenario(scenario), Corridor):
        raise InputError(
            f"{road.name!r} uses the model {road.model}; only a corridor has mileposts, and can "
            "be checked against stations"
        )
    _refuse_for_a_whole_corridor(options)
    options.refuse(_FOR_A_NEW_ROAD, "is for fitting a road, and --check fits nothing")
    result = _begun(road, options)
    stations, result.files = read_stations(paths, station_list, options, result.log, road)
    result.check = check_corridor(road, stations, result.log, IF_OWN_ROAD_IS_POOR)
    return result


def _begun(base: Any, options: Options) -> Calibration[Any]:
    return Calibration(base, base, options)


def _fit_own_road(
    result: Calibration[Corridor], paths: Sequence[PathLike], station_list: PathLike | None
) -> None:
    base, options, log = result.base, result.options, result.log
    counts = read_counts(paths, base, options, log, name_others=not station_list)
    result.files = [file for each in counts.values() for file in each.files]
    stations = None
    if station_list:
        own = FitLog(warnings=log.warnings)  # its counts of dropped rows would repeat those above
        stations, _ = read_stations(paths, station_list, options, own, base)
    as_counted = fit_trips_of_own_road(result, counts)
    if stations:
        result.check = check_corridor(as_counted, stations, log, IF_OWN_ROAD_IS_POOR)


def _refuse_for_a_whole_corridor(options: Options) -> None:
    reason = "cannot be used for a whole corridor from --stations"
    options.refuse(_FOR_ONE_STATION, reason)
    if options.model == "paper":
        raise InputError("--stations is for the corridor model; leave out --model paper")
    for role in options.columns.keys() - {"time", "date", "volume", "speed"}:
        raise InputError(f"{flag_of(role)} {reason}; leave it out")


def _refuse_for_a_base(base: Any, is_given: bool, has_list: bool, options: Options) -> None:
    if not has_list:
        options.refuse(_FOR_A_STATION_LIST, "is for a whole corridor, which needs --stations")
    if options.model not in (None, base.model):
        raise InputError(
            f"--model is {options.model}, but --base {base.name!r} uses the model {base.model}; "
            "leave out one of them"
        )
    is_corridor = isinstance(base, Corridor)
    if not (is_corridor and is_given):
        options.refuse(("origin", "off_ramp"), "is for a corridor of your own, given as --base")
    if has_list and not (is_corridor and options.origin):
        raise InputError(
            "--base keeps its own road, so it is unclear what --stations is for. To fit a new "
            "road, leave out --base. To compare your corridor with the stations, give it as "
            "--check. To fit its trips and then compare it, add --origin"
        )
    if not is_corridor:
        paper_scenario(base, "--base")
        return
    options.refuse(_FOR_THE_PAPER, "is for the paper's model, and this is a corridor")
    if is_given:
        options.refuse(
            (*_FOR_A_NEW_ROAD, "free_lanes", "length_miles", "keep_counts", "hov"),
            "cannot be used with a --base corridor, which keeps its own road",
        )
    possible = {"demand"} if is_given else {"demand", "speed"}
    if options.fit and not {"demand"} <= set(options.fit) <= possible:
        raise InputError(
            "a corridor's demand is always fitted, and its drivers are never fitted. Its speeds "
            "are fitted only when there is no --base. Give --fit demand, or leave out --fit"
        )
