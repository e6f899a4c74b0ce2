"""One step of the cell-transmission model. All flows come from the contents at the step's start."""

from managed_lanes_env.jit.compiler import inlined, inner
from managed_lanes_env.jit.simd import PACK, Each, each, load_at, maximum, minimum, store_at
from managed_lanes_env.models.common.incidents import LANES_LOST, SEGMENT, is_active
from managed_lanes_env.models.corridor.layout import LINE, NOWHERE, START
from managed_lanes_env.utils.arrays import Floats, Record

ROUNDING = 1e-9  # vehicles or dollars


@inlined
def step(params: Record, work: Record, totals: Floats, groups: Floats) -> None:
    """Find the flows from each place's total, and move its groups in proportion."""
    _find_flows(params, work, totals)
    if params.entrance_queues:  # the first entrance leads the managed cells, with no junction
        first = params.forks[0].ramp
        work.sent[first] = work.received[first + 1] = entrance_flow(params, work, totals, 0)
    for j in range(params.junction_count):
        _find_junction_flows(params, work, j, totals, groups)
    _move_totals(params, work, totals)
    _move_groups(params, work, groups)
    for j in range(params.junction_count):
        _turn_groups(params, work, j, groups)


@inlined
def room(params: Record, work: Record, totals: Floats, p: int) -> float:
    """R: what a cell can receive."""
    space: float = params.wave_ratio * (params.storage[p] - totals[p])
    return float(min(work.capacity[p], max(space, 0.0)))


@inlined
def rooms(params: Record, work: Record, totals: Floats, p: int) -> Each:
    """The same for the `PACK` places from `p` on."""
    space = params.wave_ratio * (load_at(params.storage, p) - load_at(totals, p))
    return minimum(load_at(work.capacity, p), maximum(space, 0.0))


@inlined
def _dropped_room(params: Record, work: Record, totals: Floats, p: int) -> float:
    """What it receives when it is offered more than that."""
    return float(min(room(params, work, totals, p), params.discharge_share * work.capacity[p]))


@inlined
def _queue_offer(params: Record, work: Record, totals: Floats, p: int) -> float:
    """What an entrance with a queue of its own offers. A standing queue leaves below capacity."""
    if totals[p] <= work.capacity[p] + ROUNDING:
        return float(totals[p])
    return float(params.discharge_share * work.capacity[p])


@inlined
def _merge(
    granted: float, main: float, joining: float, main_capacity: float, joining_capacity: float
) -> tuple[float, float]:
    """The merge rule: the most that each of two offers may send, if together they are too much.

    They share what is granted in proportion to their capacities, and may use what the other leaves.
    """
    main_part = granted * main_capacity / (main_capacity + joining_capacity)
    return max(main_part, granted - joining), max(granted - main_part, granted - main)


@inlined
def entrance_flow(params: Record, work: Record, totals: Floats, k: int) -> float:
    """What entrance k's queue would send, if the managed cell beside it offered all it can."""
    ramp, beside = params.forks[k].ramp, params.forks[k].cell + params.to_managed
    offer = _queue_offer(params, work, totals, ramp)
    main_capacity = work.capacity[beside] if k > 0 else 0.0
    main = min(totals[beside], main_capacity)
    if main + offer <= room(params, work, totals, beside + 1) + ROUNDING:
        return offer
    granted = _dropped_room(params, work, totals, beside + 1)
    return min(offer, _merge(granted, main, offer, main_capacity, work.capacity[ramp])[1])


@inlined
def _find_flows(params: Record, work: Record, totals: Floats) -> None:
    """As if every place offered all to the next one, and nothing else did."""
    for p in range(START, START + params.place_count):
        offer = min(totals[p], work.capacity[p])
        dropped = _dropped_room(params, work, totals, p + 1)
        sent = dropped if offer > room(params, work, totals, p + 1) + ROUNDING else offer
        work.sent[p], work.received[p + 1] = sent, sent * params.feeds_next[p]


@inlined
def _find_junction_flows(
    params: Record, work: Record, j: int, totals: Floats, groups: Floats
) -> None:
    junction = params.junctions[j]
    here, joining, ramp = junction.upstream, junction.joining, junction.ramp
    offer = ahead = min(totals[here], work.capacity[here])
    turning = leaving = merging = 0.0
    if offer > 0 and (ramp != NOWHERE or junction.leaving_groups > 0):
        ahead, turning, leaving = _split(work, junction, groups, offer)
    if totals[joining] > 0:
        merging = min(totals[joining], work.capacity[joining])
        if junction.joining_is_queue:
            merging = _queue_offer(params, work, totals, joining)
        for g in range(0, junction.groups, PACK):
            store_at(work.joining[j], g, load_at(groups[joining], g))
    exiting = 0.0
    if junction.exiting != NOWHERE:
        exiting = min(totals[junction.exiting], work.capacity[junction.exiting])
        for g in range(0, junction.groups, PACK):
            store_at(work.exiting[j], g, load_at(groups[junction.exiting], g))
    ratio = 1.0  # first in, first out: the smallest of granted to offered
    if ahead + merging + exiting > room(params, work, totals, here + 1) + ROUNDING:
        granted = _dropped_room(params, work, totals, here + 1)
        if exiting > 0:
            exiting = min(exiting, _exits_part(work, junction, granted, ahead, merging))
            granted -= exiting
        most = _merge(granted, ahead, merging, work.capacity[here], work.capacity[joining])
        if ahead > 0:
            ratio = min(most[0] / ahead, 1.0)
        merging = min(merging, most[1])
    may_block = turning > 0 and not junction.ramp_is_queue
    if may_block and turning > room(params, work, totals, ramp) + ROUNDING:
        ratio = min(ratio, _dropped_room(params, work, totals, ramp) / turning)
    work.sent[here], work.sent[joining] = ratio * offer, merging
    work.received[here + 1], work.received[ramp] = ratio * ahead + merging, ratio * turning
    if junction.exiting != NOWHERE:
        work.sent[junction.exiting] = exiting
        work.received[here + 1] += exiting
    if leaving > 0:
        work.reached[junction.destination] += ratio * leaving


@inner
def _exits_part(
    work: Record, junction: Record, granted: float, main: float, joining: float
) -> float:
    """The merge rule for three: the most that an exit may send beside two other offers."""
    own = work.capacity[junction.exiting]
    main_capacity, ramp_capacity = work.capacity[junction.upstream], work.capacity[junction.joining]
    return float(
        max(
            granted * own / (own + main_capacity + ramp_capacity),
            (granted - main) * own / (own + ramp_capacity),
            (granted - joining) * own / (own + main_capacity),
            granted - main - joining,
        )
    )


@inlined
def _split(
    work: Record, junction: Record, groups: Floats, offer: float
) -> tuple[float, float, float]:
    """The parts of an offer that go ahead, take the fork's ramp, and take the off-ramp."""
    here, k = junction.upstream, junction.fork
    going_on = turning = leaving = 0.0
    if junction.ramp == NOWHERE:
        for g in range(junction.groups):
            going_on += groups[here, g]
    else:
        for g in range(junction.groups):
            vehicles = work.at_fork[k, g] = groups[here, g]
            going_on += vehicles
            turning += vehicles * work.turning[k, g]
    for g in range(junction.groups, junction.groups + junction.leaving_groups):
        leaving += groups[here, g]
    if going_on + leaving == 0:
        return offer, 0.0, 0.0
    share = offer / (going_on + leaving)
    return share * (going_on - turning), share * turning, share * leaving


@inlined
def _move_totals(params: Record, work: Record, totals: Floats) -> None:
    for p in range(START, START + params.place_count):
        present, sent = totals[p], work.sent[p]
        going = sent / present if sent < present else 1.0
        work.staying[p], work.going_on[p] = 1 - going, going * params.feeds_next[p]
        work.stayed[p] += present - sent
        work.moved[p] += sent
        totals[p] = present - sent + work.received[p]


@inlined
def _move_groups(params: Record, work: Record, groups: Floats) -> None:
    """Move a cache line of groups at a time, which is two vectors, as far as they can go."""
    for g in range(0, params.group_count, LINE):
        for part in range(3):
            start, stop = params.reach[g // LINE, part, 0], params.reach[g // LINE, part, 1]
            coming = more_coming = each(0.0)
            for p in range(start, stop):
                staying, going_on, here = work.staying[p], work.going_on[p], groups[p]
                vehicles, more = load_at(here, g), load_at(here, g + PACK)
                store_at(here, g, vehicles * staying + coming)
                store_at(here, g + PACK, more * staying + more_coming)
                coming, more_coming = vehicles * going_on, more * going_on


@inlined
def _turn_groups(params: Record, work: Record, j: int, groups: Floats) -> None:
    """Take those who turned off out of the cell ahead, and put those who merged into it."""
    junction = params.junctions[j]
    here, joining, ramp, k = junction.upstream, junction.joining, junction.ramp, junction.fork
    ahead = groups[here + 1]
    if ramp != NOWHERE and work.sent[here] > 0:
        going, is_entrance = work.going_on[here], params.forks[k].is_entrance
        for g in range(0, junction.groups, PACK):
            passing = load_at(work.at_fork[k], g) * going
            turned = passing * load_at(work.turning[k], g)
            store_at(ahead, g, load_at(ahead, g) - turned)
            store_at(groups[ramp], g, load_at(groups[ramp], g) + turned)
            paying = turned if is_entrance else passing - turned
            store_at(work.paid[k], g, load_at(work.paid[k], g) + paying)
    for g in range(junction.groups, junction.groups + junction.leaving_groups):
        ahead[g] = 0.0
    if work.sent[joining] > 0:
        _add_merged(ahead, work.joining[j], junction.groups, 1 - work.staying[joining])
    if junction.exiting != NOWHERE:
        _add_merged(ahead, work.exiting[j], junction.groups, 1 - work.staying[junction.exiting])


@inlined
def _add_merged(ahead: Floats, vehicles: Floats, groups: int, going: float) -> None:
    for g in range(0, groups, PACK):
        store_at(ahead, g, load_at(ahead, g) + load_at(vehicles, g) * going)


@inlined
def set_capacities(params: Record, work: Record, day: Record) -> None:
    """Find this minute's Q. A segment's worst closure lowers it."""
    for b in range(params.bottleneck_count):
        for p in range(params.bottlenecks[b].start, params.bottlenecks[b].stop):
            work.capacity[p] = _usual_capacity(params, p, day.minute)
    for index in range(day.incident_count):
        p = params.closures[day.incidents[index, SEGMENT] - 1]
        work.capacity[p] = _usual_capacity(params, p, day.minute)
    for index in range(day.incident_count):
        if is_active(day, index):
            p = params.closures[day.incidents[index, SEGMENT] - 1]
            lane = params.lane_discharge
            lane = lane if lane > 0 else _usual_capacity(params, p, day.minute) / params.lanes[p]
            open_lanes = params.lanes[p] - day.incidents[index, LANES_LOST]
            work.capacity[p] = min(work.capacity[p], open_lanes * lane)


@inner
def _usual_capacity(params: Record, p: int, minute: int) -> float:
    """Q with no closure. After the period's end, the last slice goes on."""
    capacity: float = params.capacity[p]
    elapsed = min(minute, params.end_minute - 1) - params.first_minute
    for b in range(params.bottleneck_count):
        each = params.bottlenecks[b]
        if each.start <= p < each.stop:
            now = params.volumes[each.first_capacity + elapsed // each.slice_minutes]
            capacity = min(capacity, now)
    return capacity
