"""A corridor's triangular diagram, and the bottleneck further down, as one station shows them."""

from dataclasses import dataclass

import numpy as np

from managed_lanes_env.calibration.speed import (
    CONGESTED_SHARE_OF_FREE_FLOW,
    MIN_IN_A_REGIME,
    MIN_POINTS,
    light_mph,
)
from managed_lanes_env.models.corridor.scenario.road import Traffic
from managed_lanes_env.scenario.fields import checked
from managed_lanes_env.utils.arrays import Floats
from managed_lanes_env.utils.errors import InputError

_QUEUED_SHARE_OF_FREE_FLOW = 2 / 3
_BUSIEST_QUANTILE = 0.999  # a road is at its limit only in the minutes before it jams
_HIGHEST_CAPACITY = 2_700  # of any real lane


@dataclass(frozen=True, eq=False)
class DiagramFit:
    """Flows are in vehicles an hour and lane.

    Attributes:
        traffic: The scenario's section, with the base's capacity drop.
        shows_capacity: Whether the queues gave the capacity and the wave speed.
        busiest: The flow that the road reaches at speed.
        queued: The usual flow inside a queue, if there are enough of them.
    """

    traffic: Traffic
    shows_capacity: bool
    busiest: float
    queued: float | None
    density: Floats
    mph: Floats


def fit_diagram(density: Floats, mph: Floats, base: Traffic) -> DiagramFit:
    """Upstream of a bottleneck, a lane never reaches its own capacity.

    The queues lie on the triangle's far side, though, which ends at the base's jam density. That
    gives the peak, unless it would be under the flows at speed, as where queues keep rolling.
    """
    used = (mph > 0) & (density < base.jam_density)
    density, mph = density[used], mph[used]
    if len(mph) < MIN_POINTS:
        raise InputError(
            f"fitting the speeds needs at least {MIN_POINTS} points, and the data has {len(mph):,}"
        )
    flow, light = density * mph, light_mph(density, mph)
    at_speed = mph >= CONGESTED_SHARE_OF_FREE_FLOW * light
    free_flow = round(float(mph[at_speed].mean()), 1)
    busiest = float(np.quantile(flow[at_speed], _BUSIEST_QUANTILE))
    in_queue = (mph < _QUEUED_SHARE_OF_FREE_FLOW * light) & (density > np.median(density))
    queued, peak = None, 0.0
    if in_queue.sum() >= MIN_IN_A_REGIME:
        queued = float(np.median(flow[in_queue]))
        wave_mph = np.median((flow / (base.jam_density - density))[in_queue])
        peak = float(base.jam_density / (1 / free_flow + 1 / wave_mph))
    shown = busiest <= peak <= _HIGHEST_CAPACITY
    capacity = round(peak if shown else max(base.lane_capacity_per_hour, busiest))
    section = base.model_dump() | {"free_flow_mph": free_flow, "lane_capacity_per_hour": capacity}
    traffic = checked(Traffic, section, "the fitted traffic")
    return DiagramFit(traffic, shown, busiest, queued, density, mph)


def speed_at(traffic: Traffic, density: Floats) -> Floats:
    """In a steady stream of that density."""
    room = traffic.wave_ratio * traffic.free_flow_mph * (traffic.jam_density - density)
    flow = np.minimum(room, traffic.lane_capacity_per_hour)
    return np.asarray((flow / np.maximum(density, 1e-9)).clip(0, traffic.free_flow_mph))
