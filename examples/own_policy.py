"""Your own policy in the benchmark: jam the free road from 13:00, and harvest from 16:00."""

import gymnasium as gym
import numpy as np

from managed_lanes_bench import benchmark


class JamAndHarvest:
    def __init__(self, env):
        self.env = env.unwrapped

    def predict(self, observations):
        seen = self.env.read_observation(observations)
        hour, saving = seen["minute"] / 60, seen["time_saving"]
        toll = np.full_like(saving, 3.0)
        toll = np.where((hour >= 13) & (hour < 16), 40.0, toll)
        toll = np.where((hour >= 16) & (hour < 19), 8 + 0.4 * saving, toll)
        return self.env.toll_to_action(toll), None


env = gym.make("ManagedLanes-EB-v0")
print(benchmark({"mine": JamAndHarvest(env), "PPO": "ppo"}, env, split="validation"))
