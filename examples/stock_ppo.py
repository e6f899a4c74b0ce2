"""Stable-Baselines3's PPO, untuned, against Myopic."""

import gymnasium as gym
from stable_baselines3 import PPO

from managed_lanes_bench import benchmark

env = gym.make("ManagedLanes-EB-v0", toll_interval=30)
model = PPO("MlpPolicy", env, seed=0).learn(100_000)
print(benchmark({"stock PPO": model}, env, split="validation"))
