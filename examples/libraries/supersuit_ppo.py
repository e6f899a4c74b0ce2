"""Five toll signs that share one PPO network. SuperSuit's wrappers can go around `env`."""

from stable_baselines3 import PPO

from managed_lanes_bench import PerSignPolicy, benchmark
from managed_lanes_env.pettingzoo import ManagedLaneParallelEnv, sb3_vec_env

# Each sign sees its own stretch of road and its own code, and gets an equal part of all revenue.
env = ManagedLaneParallelEnv(
    "corridor-metro-v1", revenue="shared", view="local", sign_code=True, toll_interval=15
)
model = PPO("MlpPolicy", sb3_vec_env(env, copies=4), n_steps=96, batch_size=480, gamma=1.0, seed=0)
model.learn(300_000)

# The model still holds its environment, so the scenario and the settings come from there.
print(benchmark({"shared PPO": PerSignPolicy(model)}, split="validation"))
