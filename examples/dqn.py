"""Discrete tolls: DQN picks from a menu, and is benchmarked through the same wrapper."""

import gymnasium as gym
import numpy as np
from stable_baselines3 import DQN

from managed_lanes_bench import benchmark

MENU = np.array([2, 3, 5, 8, 12, 20, 30, 45], np.float32)  # dollars

env = gym.make("ManagedLanes-EB-v0", toll_interval=60, action="dollars", reward_scale=1e-4)
env = gym.wrappers.TransformAction(env, lambda choice: MENU[[choice]], gym.spaces.Discrete(8))
model = DQN("MlpPolicy", env, 1e-3, gamma=1.0, target_update_interval=500, seed=0).learn(100_000)
print(benchmark({"DQN": model}, env, split="validation"))
