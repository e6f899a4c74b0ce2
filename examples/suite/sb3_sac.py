"""Stable-Baselines3's SAC as a learner. In this folder, run `managed-lanes suite sb3_sac:train`."""

from contextlib import suppress

from stable_baselines3 import SAC
from stable_baselines3.common.vec_env import VecNormalize

from managed_lanes_bench import BudgetSpentError


def train(make_env, seed, learning_rate=9e-4):
    minutes = len(make_env.scenario.episode_minutes)
    interval = max(each for each in (5, 15, 60) if minutes >= 24 * each)  # about 24 steps a day
    envs = make_env(num_envs=32, sb3=True, step_info=False, toll_interval=interval)
    envs = VecNormalize(envs, gamma=1.0)
    net = {"net_arch": [64, 64]}  # as PPO and A2C have
    model = SAC(
        "MlpPolicy", envs, learning_rate, gamma=1.0, train_freq=2, policy_kwargs=net, seed=seed
    )
    a_fifth = make_env.steps_left(interval) // 5
    with suppress(BudgetSpentError):
        while True:
            make_env.record(model.learn(a_fifth, reset_num_timesteps=False))
    return model
