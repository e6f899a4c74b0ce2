"""How often the benchmark's 95% intervals hold the truth, among resampled simulated days."""

import numpy as np

from managed_lanes_bench.adapters.playing import play
from managed_lanes_bench.adapters.policies import set_up_policies
from managed_lanes_bench.evaluation import statistics
from managed_lanes_env import load_scenario
from managed_lanes_env.seam import Settings
from managed_lanes_env.utils.seeds import seeds_for

# The weights were chosen on the first 20,000 fresh days, so those are left out.
SEEDS = seeds_for("fresh", 40_000)[20_000:]
CASES = [("ppo", None), ("ppo", "myopic"), ("joint-lap", "myopic"), ("ppo", "joint-lap")]


def coverage(revenue, policy, over, days, samples):
    def estimate(which):
        if over is None:
            return statistics.mean(revenue[policy][which])
        pair = revenue[policy][which], revenue[over][which]
        return statistics.gain(*pair, rivals=over != "myopic")

    truth, random = estimate(slice(None)).value, np.random.default_rng(1)
    estimates = (estimate(random.integers(len(revenue[policy]), size=days)) for _ in range(samples))
    return np.mean([abs(value - truth) <= margin for value, margin in estimates])


def show(road, revenue):
    for policy, over in CASES:
        shares = (coverage(revenue, policy, over, days, 10_000) for days in (50, 200, 500, 1000))
        print(road, policy, f"over {over}" if over else "", *(f"{each:.1%}" for each in shares))


if __name__ == "__main__":
    for road in ("sr91-eastbound", "sr91-westbound"):
        players = set_up_policies(["joint-lap", "ppo"], Settings(load_scenario(road)))
        show(road, {each.name: play(each, SEEDS).daily("revenue") for each in players})
