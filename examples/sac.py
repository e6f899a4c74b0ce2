"""Another algorithm: SAC on the native vector environment, saved and then benchmarked."""

from stable_baselines3 import SAC

from managed_lanes_agents.sb3 import ManagedLaneVecEnv
from managed_lanes_bench import benchmark

envs = ManagedLaneVecEnv(16, "sr91-eastbound", toll_interval=60, reward_scale=1e-4)
model = SAC("MlpPolicy", envs, gamma=1.0, policy_kwargs={"net_arch": [64, 64]}, seed=0)
model.learn(100_000)
model.save("sac.zip")

print(benchmark(["sac.zip", "time-of-use"], envs, split="validation"))
