"""What `observation="signs"` says of each sign's stretch that is the same on every day."""

import numpy as np
from numpy.typing import ArrayLike

from managed_lanes_env.models.corridor.scenario.scenario import Corridor
from managed_lanes_env.scenario.sign_columns import NEAR_MILES
from managed_lanes_env.utils.arrays import MINUTES_A_DAY, Floats

SLOT_MINUTES = 15  # over which the usual demand is averaged


class SignFacts:
    """Each attribute but `jam_loads` is by sign, and all are in the road's units.

    Attributes:
        columns: The values of the columns that never change.
        neighbours: The sign beside, and those of the stretches before and after its own, or -1.
        detectors: For the free and the managed road, the first detector behind the stretch, the
            first on it, the first ahead of it, and the one after those ahead.
        usual_loads: By slot of the day, the usual flow over capacity in the busiest free cell: on
            the stretch, behind it and ahead of it. The flow includes that of the managed lanes.
        jam_loads: By detector, the jam density over the density at its tightest capacity.
    """

    def __init__(self, corridor: Corridor) -> None:
        self._corridor, self._cells = corridor, corridor._cells
        cells, traffic = self._cells, corridor.traffic
        self._signs = cells.forks[:-1]
        self._ways = [
            range(it.boundary, (cells.next_exit(it) or it).boundary) for it in self._signs
        ]
        managed_lanes = corridor.road.managed_lanes or 1  # as they are simulated
        self._managed_capacity = managed_lanes * (
            traffic.managed_lane_capacity_per_hour or traffic.lane_capacity_per_hour
        )
        self._routes, self._rates = corridor._usual_trips()
        self._free_capacity = np.array(cells.vehicles_per_hour)
        self.neighbours = [self._neighbours_of(k) for k in range(len(self._signs))]
        self.detectors = [
            (
                self._detectors_of(way, cells.stretches, 0),
                self._detectors_of(way, cells.managed_stretches, len(cells.stretches)),
            )
            for way in self._ways
        ]
        self.usual_loads, self._peak_loads = self._usual_loads()
        full = traffic.jam_density * traffic.free_flow_mph
        self.jam_loads = [
            full * np.mean(cells.lanes[it.start : it.stop]) / self._free_capacity[it].min()
            for it in cells.stretches
        ]
        managed = full * managed_lanes / self._managed_capacity
        self.jam_loads += [managed] * len(cells.managed_stretches)
        self.columns = self._road_columns() | self._queue_columns() | self._drivers_columns()

    def _neighbours_of(self, k: int) -> tuple[int, int, int]:
        way, ways = self._ways[k], list(enumerate(self._ways))
        beside = [i for i, other in ways if other.start == way.start and i != k]
        # Of two signs at a milepost, the exit's is the one that drivers in the lanes meet.
        behind = [i for i, other in ways if other.stop <= way.start]
        behind = [i for i in behind if self._ways[i].stop == self._ways[behind[-1]].stop]
        ahead = [i for i, other in ways if other.start == way.stop]
        behind = [i for i in behind if self._ways[i] == self._ways[behind[0]]]  # the longest
        return (*beside, -1)[0], (-1, *behind)[-1], (-1, *ahead)[-1]

    def _detectors_of(self, way: range, stretches: list[range], first: int) -> list[int]:
        near = NEAR_MILES / self._corridor.traffic.cell_miles
        return [
            first + sum(it.stop <= way.start - near for it in stretches),
            first + sum(it.start < way.start for it in stretches),
            first + sum(it.start < way.stop for it in stretches),
            first + sum(it.start < way.stop + near for it in stretches),
        ]

    def _usual_loads(self) -> tuple[Floats, Floats]:
        """The attribute, and each free cell's highest."""
        span, cells = self._corridor.episode_minutes, self._cells
        capacity = np.repeat(self._free_capacity[:, np.newaxis], len(span), axis=1)
        for covered, capacities in cells.limits:
            limits = np.repeat(capacities, len(span) // len(capacities))
            capacity[covered] = np.minimum(capacity[covered], limits)
        loads = self._routes.T @ self._rates / capacity
        slots = np.array(span) // SLOT_MINUTES
        starts = np.unique(slots, return_index=True)[1]
        loads = np.add.reduceat(loads, starts, axis=1) / np.diff([*starts, len(span)])
        table = np.zeros((len(self._ways), MINUTES_A_DAY // SLOT_MINUTES, 3))
        for k, way in enumerate(self._ways):
            for p, part in enumerate([loads[way], loads[: way.start], loads[way.stop :]]):
                table[k, slots[starts], p] = part.max(axis=0)
        return table, loads.max(axis=1)

    def _road_columns(self) -> dict[str, ArrayLike]:
        corridor, cells, ways = self._corridor, self._cells, self._ways
        miles, vehicles = corridor.traffic.cell_miles, self._rates.sum(axis=1)
        passing = vehicles @ self._routes
        through = [vehicles @ (self._routes[:, [it.start - 1, it.stop]].min(axis=1)) for it in ways]
        mean, deviation = corridor._usual_arrivals()
        return {
            "is_real": 1,
            "is_entrance": corridor.is_entrance,
            "has_sign_beside": [beside >= 0 for beside, _, _ in self.neighbours],
            "has_entrance_queues": corridor.traffic.entrance_queues,
            "price_lock_minutes": corridor.tolls.price_lock_minutes or 0,
            "min_toll": corridor.tolls.min_dollars,
            "max_toll": corridor.tolls.max_dollars,
            "miles": [miles * len(it) for it in ways],
            "miles_behind": [miles * (it.start - ways[0].start) for it in ways],
            "miles_ahead": [miles * (cells.exits[-1].boundary - it.stop) for it in ways],
            "free_lanes": [np.mean(cells.lanes[it.start : it.stop]) for it in ways],
            "managed_lanes": corridor.road.managed_lanes,
            "capacity_ratio": [
                self._managed_capacity / self._free_capacity[it].min() for it in ways
            ],
            "through_share": np.divide(through, [max(passing[it].max(), 1) for it in ways]),
            "capacity_drop": corridor.traffic.capacity_drop,
            "demand_variation": deviation.sum() / max(mean.sum(), 1),
        }

    def _queue_columns(self) -> dict[str, ArrayLike]:
        """A *bottleneck* here is the cell with the highest usual load in a part of the road."""
        traffic, cells = self._corridor.traffic, self._cells
        loads, first = self._peak_loads, self._ways[0].start
        passing = self._rates.sum(axis=1) @ self._routes + 1e-9

        def bottleneck(start: int, stop: int) -> int:
            return start + int(loads[start:stop].argmax())

        def full_queue_minutes(start: int, stop: int) -> float:
            """The delay in these cells if their bottleneck's queue reaches back to the first."""
            if start >= stop:
                return 0.0
            head = bottleneck(start, stop)
            flow = (1 - traffic.capacity_drop) * self._free_capacity[head]
            flows = flow * passing[start:head] / passing[head]
            room = traffic.jam_density * np.array(cells.lanes[start:head]) * traffic.free_flow_mph
            steps = (room / flows - 1 / traffic.wave_ratio).clip(1, traffic.free_flow_mph)
            return float((steps - 1).sum() * traffic.step_seconds / 60)

        ways, miles, last = self._ways, traffic.cell_miles, cells.exits[-1].boundary
        return {
            "bottleneck_miles": [miles * (bottleneck(it.start, it.stop) - it.start) for it in ways],
            "bottleneck_miles_ahead": [
                miles * (bottleneck(it.stop, cells.count) - it.stop) for it in ways
            ],
            "full_queue_minutes": [full_queue_minutes(it.start, it.stop) for it in ways],
            "full_queue_minutes_behind": [full_queue_minutes(first, it.start) for it in ways],
            "full_queue_minutes_ahead": [full_queue_minutes(it.stop, last) for it in ways],
        }

    def _drivers_columns(self) -> dict[str, ArrayLike]:
        corridor, drivers = self._corridor, self._corridor.drivers
        shares = self._mean_class_shares() * drivers._entrants
        is_free, scales = np.array(drivers._carpools), np.array(corridor.choice_scales)
        paying = shares[~is_free]
        # Someone who pays half the toll chooses as if time were worth twice as much.
        worth = drivers.dollars_per_hour / np.where(is_free, 1, drivers.toll_factors or 1)

        def mean_of_payers(values: Floats) -> float:
            return float(paying @ values[~is_free] / max(paying.sum(), 1e-9))

        return {
            "dollars_per_hour": mean_of_payers(worth),
            "paying_share": paying.sum(),
            "carpool_share": shares[is_free].sum(),
            "noise_dollars": scales * drivers.noise_dollars,
            "entry_dollars": scales * mean_of_payers(np.resize(drivers.entry_dollars, len(shares))),
            "diversion_per_minute": drivers.flexible_share / drivers.longest_detour_minutes,
        }

    def _mean_class_shares(self) -> Floats:
        """Over all trips, as a trip may have its own share of carpools."""
        corridor, minutes = self._corridor, self._rates.shape[1]
        usual = corridor.drivers._usual_shares
        vehicles = 1e-9 * usual  # so that a road with no traffic has the usual shares
        for trip, rates in zip(corridor.trips, self._rates, strict=True):
            if shares := trip.carpool_share:
                carpools = rates @ np.repeat(shares, minutes // len(shares))
                vehicles += [carpools, rates.sum() - carpools] @ corridor.drivers._class_parts
            else:
                vehicles += rates.sum() * usual
        return np.asarray(vehicles / vehicles.sum())
