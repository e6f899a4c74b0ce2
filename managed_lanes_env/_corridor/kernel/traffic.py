"""One step of the cell-transmission model. All flows come from the contents at the step's start."""

from managed_lanes_env._common.arrays import Floats, Record
from managed_lanes_env._compiled.compiler import inlined
from managed_lanes_env._corridor.kernel.layout import NOWHERE, START
from managed_lanes_env._parts.incidents import LANES_LOST, SEGMENT, is_active

ROUNDING = 1e-9  # vehicles or dollars


@inlined
def step(model: Record, work: Record, totals: Floats, before: Floats, after: Floats) -> None:
    """Move `totals` on in place, and the groups from `before` into `after`."""
    _find_flows(model, work, totals)
    for j in range(model.junction_count):
        _find_junction_flows(model, work, model.junctions[j], totals, before)
    _move_totals(model, work, totals)
    _move_groups(model, work, before, after)
    for j in range(model.junction_count):
        _turn_groups(model, work, model.junctions[j], before, after)


@inlined
def room(model: Record, work: Record, totals: Floats, p: int) -> float:
    """R: what a cell can receive."""
    space: float = model.wave_ratio * (model.storage[p] - totals[p])
    return float(min(work.capacity[p], max(space, 0.0)))


@inlined
def _granted(model: Record, work: Record, totals: Floats, p: int, offered: float) -> float:
    """What a cell takes of the offers to it. Its capacity drops when they are too many."""
    most = room(model, work, totals, p)
    dropped: float = min(most, model.discharge_share * work.capacity[p])
    return dropped if offered > most + ROUNDING else offered


@inlined
def _find_flows(model: Record, work: Record, totals: Floats) -> None:
    """As if every place offered all to the next one, and nothing else did."""
    for p in range(START, START + model.place_count):
        sent = _granted(model, work, totals, p + 1, min(totals[p], work.capacity[p]))
        work.sent[p] = sent
        work.received[p + 1] = sent * model.feeds_next[p]


@inlined
def _find_junction_flows(
    model: Record, work: Record, junction: Record, totals: Floats, groups: Floats
) -> None:
    here, joining, ramp = junction.upstream, junction.joining, junction.ramp
    offer = min(totals[here], work.capacity[here])
    ahead, turning, leaving = _split(work, junction, groups, offer)
    merging = min(totals[joining], work.capacity[joining])
    ratio = 1.0  # first in, first out: the smallest of granted to offered
    granted = _granted(model, work, totals, here + 1, ahead + merging)
    if granted < ahead + merging:
        own_part = granted * work.capacity[here] / (work.capacity[here] + work.capacity[joining])
        if ahead > 0:
            ratio = min(max(own_part, granted - merging) / ahead, 1.0)
        merging = min(merging, max(granted - own_part, granted - ahead))
    granted = _granted(model, work, totals, ramp, turning)
    if granted < turning:
        ratio = min(ratio, granted / turning)
    work.sent[here], work.sent[joining] = ratio * offer, merging
    work.received[here + 1], work.received[ramp] = ratio * ahead + merging, ratio * turning
    work.reached[junction.destination] += ratio * leaving


@inlined
def _split(
    work: Record, junction: Record, groups: Floats, offer: float
) -> tuple[float, float, float]:
    """The parts of an offer that go ahead, take the fork's ramp, and take the off-ramp."""
    if offer == 0 or (junction.ramp == NOWHERE and junction.leaving_groups == 0):
        return offer, 0.0, 0.0
    going_on = turning = leaving = 0.0
    for g in range(junction.groups):
        going_on += groups[g, junction.upstream]
        turning += groups[g, junction.upstream] * work.turning[junction.fork, g]
    for g in range(junction.groups, junction.groups + junction.leaving_groups):
        leaving += groups[g, junction.upstream]
    if going_on + leaving == 0:
        return offer, 0.0, 0.0
    each = offer / (going_on + leaving)
    return each * (going_on - turning), each * turning, each * leaving


@inlined
def _move_totals(model: Record, work: Record, totals: Floats) -> None:
    for p in range(START, START + model.place_count):
        present, sent = totals[p], work.sent[p]
        going = sent / present if sent < present else 1.0
        work.staying[p], work.going_on[p] = 1 - going, going * model.feeds_next[p]
        work.stayed[p] += present - sent
        work.moved[p] += sent
        totals[p] = present - sent + work.received[p]


@inlined
def _move_groups(model: Record, work: Record, before: Floats, after: Floats) -> None:
    for g in range(model.group_count):
        for p in range(START, START + model.place_count):
            after[g, p] = before[g, p] * work.staying[p] + before[g, p - 1] * work.going_on[p - 1]


@inlined
def _turn_groups(
    model: Record, work: Record, junction: Record, before: Floats, after: Floats
) -> None:
    """Take those who turned off out of the cell ahead, and put those who merged into it."""
    here, joining, ramp, k = junction.upstream, junction.joining, junction.ramp, junction.fork
    if ramp != NOWHERE:
        going, is_entrance = work.going_on[here], model.forks[k].is_entrance
        for g in range(junction.groups):
            passing = before[g, here] * going
            turned = passing * work.turning[k, g]
            after[g, here + 1] -= turned
            after[g, ramp] += turned
            work.paid[k, g] += turned if is_entrance else passing - turned
    for g in range(junction.groups, junction.groups + junction.leaving_groups):
        after[g, here + 1] = 0.0
    if joining != NOWHERE:
        going = 1 - work.staying[joining]
        for g in range(junction.groups):
            after[g, here + 1] += before[g, joining] * going


@inlined
def close_lanes(model: Record, work: Record, day: Record) -> None:
    """Lower Q in the last cell of each stretch that has a closure now. The worst one counts."""
    for index in range(day.incident_count):
        p = model.stretches[day.incidents[index, SEGMENT] - 1].stop - 1
        work.capacity[p] = model.capacity[p]
    for index in range(day.incident_count):
        if is_active(day, index):
            p = model.stretches[day.incidents[index, SEGMENT] - 1].stop - 1
            lane = model.lane_discharge
            lane = lane if lane > 0 else model.capacity[p] / model.lanes[p]
            open_lanes = model.lanes[p] - day.incidents[index, LANES_LOST]
            work.capacity[p] = min(work.capacity[p], open_lanes * lane)
