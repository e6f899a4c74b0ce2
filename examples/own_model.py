"""A model of your own: a bridge in the morning, with a queue and a tolled bypass each way.

managed-lanes tune time-of-use --scenario own_model:Bridge-v0
managed-lanes train --scenario own_model:Bridge-v0 --days 5000
"""

import numpy as np
from scipy.special import expit

from managed_lanes_env.seam import ArraySimulator, BaseScenario, register


class Bridge(BaseScenario):
    model = "bridge"

    vehicles_per_minute: tuple[float, float] = (75.0, 55.0)  # at the peak, each way
    capacity_per_minute: float = 40.0
    dollars_per_minute: float = 0.4

    @property
    def signs(self):
        return ("north", "south")

    @property
    def episode_minutes(self):
        return range(6 * 60, 9 * 60)


class BridgeSimulator(ArraySimulator):
    model = "bridge"

    def __init__(self, settings, size, threads=1):
        super().__init__(settings, size, threads)
        self.road = settings.scenario
        self.queue, self.peak = np.zeros((2, size, 2))  # by day and sign

    def start(self, which, keys):
        self.queue[which] = 0
        for day, key in zip(which, keys, strict=True):
            self.peak[day] = np.random.default_rng(key).gamma(100, 0.01, 2)
        self.peak[which] *= self.road.vehicles_per_minute

    def time_savings(self):
        return self.queue / self.road.capacity_per_minute

    def run(self, minutes):
        arrivals, paid, waited, left = np.zeros((4, self.size, 2))
        for minute in range(minutes):
            hours_from_peak = (self.minute[:, None] + minute) / 60 - 7.5
            coming = self.peak * np.exp(-(hours_from_peak**2))
            worth = self.road.dollars_per_minute * self.time_savings()
            paying = coming * expit(worth - self.tolls - 1)
            crossing = np.minimum(self.queue + coming - paying, self.road.capacity_per_minute)
            self.queue += coming - paying - crossing
            arrivals, paid = arrivals + coming, paid + paying
            waited, left = waited + self.queue, left + paying + crossing
        return {
            "revenue": (paid * self.tolls).sum(axis=1),
            "toll": self.tolls.mean(axis=1),
            "time_saving": self.time_savings().mean(axis=1),
            "arrivals": arrivals.sum(axis=1),
            "managed_share": paid.sum(axis=1) / arrivals.sum(axis=1),
            "free_delay": waited.sum(axis=1) / 60,
            "managed_delay": 0,  # the bypass never fills
            "throughput": left.sum(axis=1),
            "cost": 0,
        }


register("Bridge-v0", Bridge(name="bridge", tolls={"max_dollars": 20}))

if __name__ == "__main__":
    from managed_lanes_bench import benchmark

    print(benchmark(["fixed=2", "fixed=4"], "Bridge-v0", split="validation"))
