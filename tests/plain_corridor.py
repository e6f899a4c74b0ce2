"""The corridor model as docs/corridor.md words it: a graph of cells, with no thought for speed.

It shares no code with the simulator, and costs are whole costs, found cell by cell.
"""

import functools
import math

import numpy as np


class PlainCorridor:
    def __init__(self, scenario):
        traffic, road, self.drivers = scenario.traffic, scenario.road, scenario.drivers
        self.scenario, self.step_minutes = scenario, traffic.step_seconds / 60
        miles = traffic.free_flow_mph * self.step_minutes / 60
        self.q, self.n, self.ways = {}, {}, {}  # ways: the next cell if not paying, and if paying
        self.limits = {}  # on each free cell's vehicles an hour

        def boundary(mile):
            return math.floor(mile / miles + 0.5)

        def add(cell, lanes, unpaid=None, paid=None):
            per_lane = traffic.lane_capacity_per_hour
            if isinstance(cell, tuple) and cell[0] != "free":
                per_lane = traffic.managed_lane_capacity_per_hour or per_lane
            self.q[cell] = lanes * per_lane * self.step_minutes / 60
            self.n[cell] = lanes * traffic.jam_density * miles
            self.ways[cell] = [unpaid, paid]

        entrances = sorted(max(boundary(mile), 1) for mile in road.entrances)
        exits = sorted(min(boundary(mile), boundary(road.miles) - 2) for mile in road.exits)
        for i in range(boundary(road.miles)):
            width = [each.lanes for each in road.free_lanes if boundary(each.from_mile) <= i][-1]
            lanes = width - road.converted_lanes * (entrances[0] <= i <= exits[-1])
            add(("free", i), lanes, ("free", i + 1))
            self.limits["free", i] = [self.q["free", i] * 60 / self.step_minutes] + [
                np.multiply(each.vehicles_per_hour, lanes / width)
                for each in road.bottlenecks
                if boundary(each.from_mile) <= i < boundary(each.to_mile)
            ]
        for i in range(entrances[0] + 1, exits[-1]):
            add(("managed", i), road.managed_lanes, ("managed", i + 1))
        for b in entrances:
            add(("in", b), road.managed_lanes if b == entrances[0] else 1, ("managed", b + 1))
            self.ways["free", b - 1][1] = ("in", b)
        for b in exits:
            add(("out", b), road.managed_lanes if b == exits[-1] else 1, ("free", b + 1))
            self.ways["managed", b - 1] = [("out", b), ("managed", b) if b < exits[-1] else None]
        signs = [(b - 1, "free") for b in entrances] + [(b - 1, "managed") for b in exits[:-1]]
        self.signs = [(kind, i) for i, kind in sorted(signs)]
        self.scale = dict.fromkeys(self.signs, 1)  # of the noise and the bother of entering
        for kind, i in self.signs if self.drivers.reference_miles else ():
            way_out = min(b for b in exits if b > i + (2 if kind == "free" else 1))
            self.scale[kind, i] = (way_out - i - 1) * miles / self.drivers.reference_miles
        add("start", road.free_lanes[0].lanes, ("free", 0))
        for ramp in road.on_ramps:
            add(ramp.name, ramp.lanes, ("free", boundary(ramp.mile)))
        self.ends = {ramp.name: boundary(ramp.mile) for ramp in road.off_ramps}
        self.ends["end"] = boundary(road.miles)
        q, n = traffic.lane_capacity_per_hour * self.step_minutes / 60, traffic.jam_density * miles
        self.w = traffic.wave_mph / traffic.free_flow_mph if traffic.wave_mph else q / (n - q)
        self.worth = np.array(self.drivers.dollars_per_hour) / 60
        self.factors = np.array(self.drivers.toll_factors or np.ones(len(self.worth)))
        self.queues = {("in", b) for b in entrances if traffic.entrance_queues}
        may_enter = self.drivers.may_enter or [True] * len(self.worth)
        may_enter &= (self.factors == 0) | (not self.drivers.carpools_only)
        self.bother = np.where(may_enter, self.drivers.entry_dollars, math.inf)
        self.held = {cell: {to: np.zeros_like(self.worth) for to in self.ends} for cell in self.q}
        self.left = dict.fromkeys(self.q, 0.0)
        self.minute, self.shown = 0, []

    def total(self, cell):
        return sum(each.sum() for each in self.held[cell].values())

    def offer(self, cell):
        n, q = self.total(cell), self.q[cell]
        if cell in self.queues:
            return n if n <= q + 1e-9 else (1 - self.scenario.traffic.capacity_drop) * q
        return min(n, q)

    def room(self, cell):
        if cell in self.queues:
            return math.inf
        return max(min(self.q[cell], self.w * (self.n[cell] - self.total(cell))), 0)

    def now(self, values):
        """The present one of values by equal slices of the period."""
        values = np.atleast_1d(values)
        return values[self.minute * len(values) // self.scenario.period.minutes]

    def run_a_minute(self, tolls):
        for cell, limits in self.limits.items():
            self.q[cell] = min(map(self.now, limits)) * self.step_minutes / 60
        self.tolls = dict(zip(self.signs, tolls, strict=True))
        self.shown.append(self.tolls)
        recent = self.shown[-1 - (self.scenario.tolls.price_lock_minutes or 0) :]
        self.charged = {
            sign: min(each[sign] for each in recent) if sign[0] == "managed" else toll
            for sign, toll in self.tolls.items()
        }
        self.sums = dict.fromkeys(["vehicle_hours", "delay", "diverted"], 0.0)
        self.revenue, self.reached = dict.fromkeys(self.signs, 0.0), dict.fromkeys(self.ends, 0.0)
        cost, shares = self.costs_and_shares()
        arriving = [self.arriving(trip, cost) for trip in self.scenario.trips]
        self.left = dict.fromkeys(self.q, 0.0)
        for _ in range(round(1 / self.step_minutes)):
            for trip, vehicles in zip(self.scenario.trips, arriving, strict=True):
                self.held[trip.origin][trip.to] += vehicles * self.step_minutes
            self.step(shares)
        self.minute += 1

    def costs_and_shares(self):
        def minutes(cell):
            n = self.total(cell)
            if cell in self.queues:
                streams = [each for each in (cell, ("managed", cell[1])) if each in self.q]
                offers = {each: self.offer(each) for each in streams}
                granted = self.granted(self.ways[cell][0], offers)[cell]
                return self.step_minutes * max(1, n / max(granted, self.q[cell] / 100))
            steps = n / max(min(n, self.room(cell)), 1e-300) if n > 0 else 1
            return self.step_minutes * min(steps, self.scenario.traffic.free_flow_mph)

        def both_ways(cell, to, tolls=self.tolls):
            unpaid, paid = self.ways[cell]
            bother = self.scale[cell] * self.bother if paid and paid[0] == "in" else 0
            return cost(unpaid, to), cost(paid, to) + self.factors * tolls.get(cell, 0) + bother

        @functools.cache
        def cost(cell, to):
            if cell not in self.q:
                return self.worth * math.inf
            onward = 0 if cell == ("free", self.ends[to] - 1) else np.minimum(*both_ways(cell, to))
            return self.worth * minutes(cell) + onward

        shares = {}
        for sign in self.signs:
            for to in self.ends:
                unpaid, paid = both_ways(sign, to, self.charged)
                with np.errstate(all="ignore"):
                    noise = self.scale[sign] * self.drivers.noise_dollars
                    logit = 1 / (1 + np.exp((paid - unpaid) / noise))
                    share = logit if self.drivers.noise_dollars else paid - unpaid < -1e-9
                shares[sign, to] = np.where(paid < math.inf, share, 0)
        return cost, shares

    def arriving(self, trip, cost):
        shares, longest = np.array(self.drivers.shares), self.drivers.longest_detour_minutes
        if trip.carpool_share or self.drivers.ride_free or self.drivers.carpool_share:
            free = self.factors == 0
            wanted = self.now(trip.carpool_share or self.drivers.carpool_share or shares @ free)
            wanted *= {"3+": self.drivers.three_plus_share, "nobody": 0}.get(
                self.drivers.ride_free, 1
            )
            shares[free] *= wanted / shares[free].sum()
            shares[~free] *= (1 - wanted) / shares[~free].sum()
        vehicles = self.scenario.trip_scale * self.now(trip.vehicles_per_hour) / 60 * shares
        first = self.ways[trip.origin][0]
        free_flow = (self.ends[trip.to] - first[1]) * self.step_minutes
        wait = self.total(trip.origin) / max(self.left[trip.origin], 1)
        excess = np.clip(cost(first, trip.to) / self.worth - free_flow + wait, 0, longest)
        diverted = vehicles * self.drivers.flexible_share * excess / longest
        self.sums["diverted"] += diverted.sum()
        self.sums["delay"] += (diverted * excess / 2).sum() / 60
        return vehicles - diverted

    def step(self, shares):
        totals = {cell: self.total(cell) for cell in self.q}
        offers = []  # from, into (None for out of the corridor), destination, vehicles, is paid
        for cell, (unpaid, paid) in self.ways.items():
            part = self.offer(cell) / totals[cell] if totals[cell] > 0 else 0
            for to, vehicles in self.held[cell].items():
                share = shares.get((cell, to), 0)
                if cell == ("free", self.ends[to] - 1):
                    offers.append((cell, None, to, part * vehicles, False))
                elif vehicles.any():
                    offers.append((cell, unpaid, to, part * vehicles * (1 - share), False))
                    offers += [(cell, paid, to, part * vehicles * share, True)] * bool(paid)
        ratio = self.ratios(offers)
        moved = dict.fromkeys(self.q, 0.0)
        for cell, into, to, vehicles, is_paid in offers:
            vehicles = ratio[cell] * vehicles
            self.held[cell][to] = np.maximum(self.held[cell][to] - vehicles, 0)
            moved[cell] += vehicles.sum()
            if into:
                self.held[into][to] += vehicles
            else:
                self.reached[to] += vehicles.sum()
            if is_paid:
                self.revenue[cell] += self.charged[cell] * vehicles @ self.factors
        for cell, total in totals.items():
            self.left[cell] += moved[cell]
            counted = total - moved[cell] if isinstance(cell, str) else total
            self.sums["vehicle_hours"] += counted * self.step_minutes / 60
            self.sums["delay"] += (total - moved[cell]) * self.step_minutes / 60

    def ratios(self, offers):
        ratio, streams = dict.fromkeys(self.q, 1.0), {cell: {} for cell in self.q}
        for cell, into, _, vehicles, _ in offers:
            if into and vehicles.any():
                streams[into][cell] = streams[into].get(cell, 0) + vehicles.sum()
        for into, offered in streams.items():
            for cell, granted in self.granted(into, offered).items():
                ratio[cell] = min(ratio[cell], granted / offered[cell])
        return ratio

    def granted(self, into, offered):
        everything = sum(offered.values())
        if everything <= self.room(into) + 1e-9:
            return offered
        room = min(self.room(into), (1 - self.scenario.traffic.capacity_drop) * self.q[into])
        granted = {}  # first to those who want the least of their share, and so leave some over
        for cell in sorted(offered, key=lambda cell: offered[cell] / self.q[cell]):
            waiting = sum(self.q[each] for each in offered if each not in granted)
            granted[cell] = min(offered[cell], room * self.q[cell] / waiting)
            room -= granted[cell]
        return granted
