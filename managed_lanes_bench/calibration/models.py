"""Which fit the model and the base call for, and the options that each cannot honour."""

from collections.abc import Sequence
from typing import Any

from managed_lanes_bench.calibration.corridor.one_station import fit_station
from managed_lanes_bench.calibration.corridor.own_road import fit_trips_of_own_road
from managed_lanes_bench.calibration.options import FOR_A_STATION_LIST, Options
from managed_lanes_bench.calibration.paper.fit import fit_paper_model
from managed_lanes_bench.calibration.result import Calibration
from managed_lanes_env import Corridor, load_scenario
from managed_lanes_env.models.paper.scenario.scenario import paper_scenario
from managed_lanes_env.utils.errors import InputError
from managed_lanes_env.utils.files import PathLike

_BASES = {"paper": "sr91-eastbound", "corridor": "corridor-sr91-v1"}
_PAPER_ONLY = ("utility", "hourly", "constant", "choice_constant", "entry", "keep_curve")
_OF_THE_ROAD = ("free_lanes", "managed_lanes", "length_miles", "jam_density", "keep_counts")


def fit_model(
    paths: Sequence[PathLike],
    base_name: str | None,
    name: str,
    options: Options,
    station_list: PathLike | None = None,
) -> Calibration[Any]:
    if not station_list:
        options.refuse(FOR_A_STATION_LIST, "is for a whole corridor, which needs --stations")
    base = load_scenario(base_name or _BASES[options.model or "paper"])
    if options.model not in (None, base.model):
        raise InputError(
            f"--model is {options.model}, but --base {base.name!r} uses the model {base.model}; "
            "leave out one of them"
        )
    is_corridor = isinstance(base, Corridor)
    if not (is_corridor and base_name):
        options.refuse(("origin", "off_ramp"), "is for a corridor of your own, given as --base")
    if station_list and not (is_corridor and options.origin):
        raise InputError(
            "--base keeps its own road, so it is unclear what --stations is for. To fit a new "
            "road, leave out --base. To compare your corridor with the stations, give it as "
            "--check. To fit its trips and then compare it, add --origin"
        )
    if not is_corridor:
        return fit_paper_model(paths, paper_scenario(base, "--base"), name, options)
    options.refuse(_PAPER_ONLY, "is for the paper's model, and this is a corridor")
    if base_name:
        options.refuse(
            (*_OF_THE_ROAD, "entrance", "exit"),
            "cannot be used with a --base corridor, which keeps its own road",
        )
    possible = {"demand"} if base_name else {"demand", "speed"}
    if options.fit and not {"demand"} <= set(options.fit) <= possible:
        raise InputError(
            "a corridor's demand is always fitted, and its drivers are never fitted. Its speeds "
            "are fitted only when there is no --base. Give --fit demand, or leave out --fit"
        )
    if base_name:
        return fit_trips_of_own_road(paths, base, name, options, station_list)
    return fit_station(paths, base, name, options)
