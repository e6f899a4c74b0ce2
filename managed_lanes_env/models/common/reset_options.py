"""Days that the user scripts through `reset`."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from managed_lanes_env.models.settings import Settings
from managed_lanes_env.scenario.fields import MAX_HOURLY_VEHICLES, checked
from managed_lanes_env.scenario.incidents import MAX_INCIDENTS, Incident
from managed_lanes_env.utils import checks
from managed_lanes_env.utils.arrays import HOURS, Floats, Records
from managed_lanes_env.utils.errors import InputError

# Takes a segment, the lanes lost and the field to name, and refuses what the road has no room for.
ClosureCheck = Callable[[int, int, str], None]


class Script(NamedTuple):
    """What `reset`'s options put in place of a day's random draws."""

    hourly_demand: Floats | None = None
    incidents: list[tuple[int, int, int, int]] | None = None

    def apply(self, days: Records, which: Any, places: Any = None) -> None:
        """`places` says where in `days` these environments are, if not at their own indices."""
        places = which if places is None else places
        if self.hourly_demand is not None:
            demand = np.broadcast_to(self.hourly_demand, (len(days), HOURS))
            days["hourly_demand"][places] = demand[which]
        if self.incidents is not None:
            days["incident_count"][places] = len(self.incidents)
            days["incidents"][places, : len(self.incidents)] = np.reshape(self.incidents, (-1, 4))


def chosen_roads(settings: Settings, options: Any, num_envs: int | None) -> NDArray[np.intp]:
    """The index that the option `scenario` gives each environment, or -1 to draw one."""
    given = options.get("scenario") if options else None
    each = np.asarray(given, object).tolist()
    if not isinstance(each, list):
        each = [each] * (num_envs or 1)
    elif len(each) != num_envs:
        allowed = "the index of a road" + f", or {num_envs} of them" * bool(num_envs)
        raise InputError(checks.refusal("the option scenario", given, allowed))
    last = len(settings.roads) - 1
    indices = (
        -1 if it is None else checks.whole("the option scenario", it, 0, last) for it in each
    )
    return np.fromiter(indices, np.intp)


def possible_roads(settings: Settings, options: Any, num_envs: int | None) -> Sequence[Any]:
    """The roads that a script in these options must suit."""
    if not any(options.get(key) is not None for key in Script._fields):
        return settings.roads[:1]
    chosen = np.unique(chosen_roads(settings, options, num_envs))
    return settings.roads if chosen[0] < 0 else [settings.roads[i] for i in chosen]


def read_script(options: Mapping[str, Any], check: ClosureCheck, num_envs: int | None) -> Script:
    demand, incidents = options.get("hourly_demand"), options.get("incidents")
    return Script(
        None if demand is None else _hourly_demand(demand, num_envs),
        None if incidents is None else _incidents(incidents, check),
    )


def _hourly_demand(value: Any, num_envs: int | None) -> Floats:
    shapes = [(HOURS,), *([(num_envs, HOURS)] if num_envs else [])]
    allowed = "24 volumes, one for each hour" + (", or 24 for each environment" if num_envs else "")
    demand = checks.finite_array("hourly_demand", value, shapes, allowed)
    for index in np.argwhere((demand < 0) | (demand > MAX_HOURLY_VEHICLES)).tolist():
        allowed = f"0 to {MAX_HOURLY_VEHICLES:,} vehicles"
        raise InputError(checks.refusal(f"hourly_demand{index}", demand[tuple(index)], allowed))
    return demand


def _incidents(value: Any, check: ClosureCheck) -> list[tuple[int, int, int, int]]:
    allowed = f"a list of up to {MAX_INCIDENTS} dicts with keys {', '.join(Incident.model_fields)}"
    if isinstance(value, str) or not isinstance(value, Sequence):
        raise TypeError(checks.refusal("incidents", value, allowed))
    if len(value) > MAX_INCIDENTS:
        raise InputError(f"incidents has {len(value)} entries; it must be {allowed}")
    rows = []
    for index, entry in enumerate(value):
        field = f"incidents[{index}]"
        one = checked(Incident, entry, field)
        check(one.segment, one.lanes_lost, field)
        rows.append((one.start_minute, one.duration_minutes, one.segment, one.lanes_lost))
    return rows
