"""A step's `info` and reward, from the totals in the scratch."""

from managed_lanes_env.jit.compiler import inlined, inner
from managed_lanes_env.models.common import contract
from managed_lanes_env.models.corridor.layout import START, DayState
from managed_lanes_env.models.corridor.loop import total
from managed_lanes_env.models.simulator import (
    ARRIVALS,
    COST,
    DELAYS,
    EXTRA,
    MINUTE,
    REVENUE,
    REWARD,
    SHARE,
    THROUGHPUT,
    TIME_SAVING,
    TOLL,
    TOLL_BY_SIGN,
)
from managed_lanes_env.utils.arrays import Floats, Record

# The further keys of `info`, in the order of their rows
NUMBERS = ("vehicle_hours", "diverted")
BY_SIGN = (TOLL_BY_SIGN, "time_saving_by_sign", "vehicles_by_sign", "revenue_by_sign")
BY_CLASS = ("entries_by_class", "revenue_by_class", "diverted_by_class")
BY_DESTINATION = ("throughput_by_destination",)
_VEHICLE_HOURS, _DIVERTED, _BY_SIGN = range(EXTRA, EXTRA + 3)
_FREE_DELAY, _MANAGED_DELAY = DELAYS, DELAYS + 1


@inner
def report(params: Record, interface: Record, work: Record, day: DayState, out: Floats) -> None:
    """Fill a day's column of the results."""
    for row in range(_BY_SIGN, len(out)):  # a road of a list may not fill its arrays
        out[row] = 0.0
    out[MINUTE], out[ARRIVALS], out[COST] = day.record.minute, work.arrivals, work.slow_minutes
    _report_tolls(params, interface, work, day, out)
    _report_traffic(params, interface, work, out)
    out[_FREE_DELAY] = out[_MANAGED_DELAY] = 0.0
    add_delay(params, interface, work, out, 0.0)


@inner
def add_delay(
    params: Record, interface: Record, work: Record, out: Floats, more_free_minutes: float
) -> None:
    """Add the scratch's delay, and find the reward. Origins and the diverted count as free."""
    on_ramps = params.forks[0].ramp + _managed_places(params)
    free = total(work.stayed, START, params.sink)
    free += total(work.stayed, on_ramps, on_ramps + params.origin_count - 1)
    free_minutes = free / params.steps_a_minute + work.diverted_minutes + more_free_minutes
    out[_FREE_DELAY] += free_minutes / 60
    out[_MANAGED_DELAY] += total(work.stayed, params.sink, on_ramps) / (60 * params.steps_a_minute)
    delay = out[_FREE_DELAY] + out[_MANAGED_DELAY]
    out[REWARD] = contract.reward(interface, out[REVENUE], delay, out[COST])


@inlined
def _managed_places(params: Record) -> int:
    """The managed cells and all their ramps."""
    return int(params.forks[params.sign_count].cell - params.forks[0].cell + params.sign_count)


@inlined
def throughput(params: Record, work: Record) -> float:
    return float(total(work.reached, 0, params.destination_count) + work.moved[params.sink - 1])


@inlined
def _report_tolls(
    params: Record, interface: Record, work: Record, day: DayState, out: Floats
) -> None:
    signs, classes = params.sign_count, params.class_count
    tolls, rows = _BY_SIGN, interface.sign_count
    savings, vehicles, revenues = tolls + rows, tolls + 2 * rows, tolls + 3 * rows
    entries, spent = tolls + 4 * rows, tolls + 4 * rows + interface.class_count
    for c in range(classes):
        out[spent + interface.class_count + c] = work.diverted[c]
    waived = 0.0  # by the price lock, before any toll factor
    for k in range(signs):
        toll, passed, revenue, c = day.signs[k].toll, 0.0, 0.0, 0
        for g in range(params.forks[k].groups):
            dollars = work.paid[k, g] * params.groups[g].toll_factor * toll
            if params.price_lock_minutes:
                off = work.paid[k, g] * day.signs[k].waived + work.spared[k, g]
                dollars, waived = (
                    max(dollars - off * params.groups[g].toll_factor, 0.0),
                    waived + off,
                )
            passed, revenue = passed + work.paid[k, g], revenue + dollars
            out[entries + c] += work.paid[k, g] if params.forks[k].is_entrance else 0.0
            out[spent + c] += dollars
            c = c + 1 if c + 1 < classes else 0
        out[tolls + k], out[savings + k] = toll, day.signs[k].time_saving
        out[vehicles + k], out[revenues + k] = passed, revenue
    out[REVENUE] = total(out, revenues, revenues + signs)
    out[_DIVERTED] = total(work.diverted, 0, classes)
    # Means over those who paid, taken around the first sign's so that equal values stay exact
    passed, toll, saving = total(out, vehicles, vehicles + signs), 0.0, 0.0
    for k in range(1, signs):
        weight = out[vehicles + k] / passed if passed > 0 else 1 / signs
        toll += weight * (out[tolls + k] - out[tolls])
        saving += weight * (out[savings + k] - out[savings])
    out[TOLL], out[TIME_SAVING] = out[tolls] + toll, out[savings] + saving
    if waived > 0:
        out[TOLL] = max(out[TOLL] - waived / passed, params.min_toll)


@inlined
def _report_traffic(params: Record, interface: Record, work: Record, out: Floats) -> None:
    first, last = params.forks[0], params.forks[params.sign_count]
    beside = total(work.moved, first.cell, last.cell + 1)
    managed = total(work.moved, first.ramp, first.ramp + _managed_places(params))
    out[SHARE] = managed / (managed + beside) if managed > 0 else 0.0
    elsewhere = total(work.moved, START + 1, first.cell)
    elsewhere += total(work.moved, last.cell + 1, params.sink)
    steps = total(work.stayed, START, START + params.place_count) + beside + managed + elsewhere
    out[_VEHICLE_HOURS] = steps / (60 * params.steps_a_minute)
    out[THROUGHPUT] = throughput(params, work)
    reached = len(out) - interface.destination_count
    for d in range(params.destination_count - 1):
        out[reached + d] = work.reached[d]
    out[reached + params.destination_count - 1] = work.moved[params.sink - 1]
