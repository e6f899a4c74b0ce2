"""The model written out plainly, one vehicle at a time, to check the compiled simulator against.

It shares no code with the simulator, and takes only numbers from the scenario.
"""

import math
from collections import deque


def mph(curve, density):
    k = min(density, curve.jam_density)
    if k <= curve.breakpoint_density:
        return curve.free_flow_mph - curve.slope_mph_per_density * k
    openness = 1 - (k / curve.jam_density) ** curve.inner_exponent
    return curve.jam_mph + curve.span_mph * openness**curve.outer_exponent


def managed_share(choice, minute, time_saving, toll):
    hour, past = divmod(minute, 60)

    def coefficient(hourly):
        return hourly[hour] * (1 - past / 60) + hourly[(hour + 1) % 24] * past / 60

    saving = max(time_saving, 0)
    felt = {
        "linear": saving,
        "squared": saving**2,
        "log": math.log(max(saving, choice.log_floor_minutes)),
    }[choice.utility]
    utility = coefficient(choice.time_coefficient) * felt
    utility += coefficient(choice.toll_coefficient) * toll + choice.constant
    return (1 + math.tanh(utility / 2)) / 2 if utility > -20 else math.exp(utility)


class PlainRoad:
    def __init__(self, scenario, lanes):
        count = scenario.road.segments
        self.curve, self.lanes, self.miles = scenario.speed, lanes, scenario.segment_miles
        self.spread = scenario.road.entry == "spread"
        self.capacity = math.floor(self.curve.jam_density * lanes * self.miles)
        self.positions = [[] for _ in range(count)]  # one entry for each moving vehicle
        self.queues = [0] * count
        self.entrance_queue = self.clock = 0
        self.restricted = set()
        self.left = [deque([0] * 5, maxlen=5) for _ in range(count)]
        self.entered = deque([0] * 5, maxlen=5)

    def vehicles(self, s):
        return len(self.positions[s]) + self.queues[s]

    def moving_miles(self, s):
        return self.miles - self.queues[s] / (self.curve.jam_density * self.lanes)

    def miles_a_minute(self, s):
        miles = self.moving_miles(s)
        density = len(self.positions[s]) / (self.lanes * miles) if miles > 1e-9 else math.inf
        return mph(self.curve, density) / 60

    def most_leaving(self, s, lanes_lost):
        """A closure limits the flow, and so does its queue until the segment runs freely again."""
        light = self.vehicles(s) / (self.lanes * self.miles) <= self.curve.breakpoint_density
        if lanes_lost:
            self.restricted.add(s)
        elif light and not self.queues[s]:
            self.restricted.discard(s)
        if s not in self.restricted:
            return math.inf
        a_lane = (
            self.curve.jam_density * self.miles / math.ceil(60 * self.miles / self.curve.jam_mph)
        )
        rate = (self.lanes - lanes_lost) * a_lane
        return math.floor(rate * (self.clock + 1)) - math.floor(rate * self.clock)

    def minute(self, arrivals, closed=None):
        """`closed` maps a segment's index to the lanes that are closed at its end."""
        count = len(self.positions)
        speeds = [self.miles_a_minute(s) for s in range(count)]
        limits = [self.most_leaving(s, (closed or {}).get(s, 0)) for s in range(count)]
        self.clock += 1
        for s in reversed(range(count)):
            moved = sorted((position + speeds[s] for position in self.positions[s]), reverse=True)
            self.positions[s] = [position for position in moved if position < self.miles]
            leftovers = [speeds[s]] * self.queues[s]
            leftovers += [position - self.miles for position in moved if position >= self.miles]
            self.queues[s] = left = 0
            for leftover in leftovers:
                has_room = s == count - 1 or self.vehicles(s + 1) < self.capacity
                if has_room and left < limits[s]:
                    left += 1
                    if s < count - 1:
                        self.positions[s + 1].append(leftover)
                else:
                    self.queues[s] += 1
            self.left[s].append(left)

        self.entrance_queue += arrivals
        entering = min(self.entrance_queue, self.capacity - self.vehicles(0))
        self.entrance_queue -= entering
        self.entered.append(entering)
        for vehicle in range(1, entering + 1):
            eighth = math.ceil(8 * vehicle / entering)
            self.positions[0].append(speeds[0] * (8.5 - eighth) / 8 if self.spread else 0.0)

    def travel_time(self):
        minutes = self.entrance_queue / max(sum(self.entered) / 5, 1)
        for s, queue in enumerate(self.queues):
            minutes += self.moving_miles(s) / self.miles_a_minute(s)
            minutes += queue / max(sum(self.left[s]) / 5, 1)
        return minutes
