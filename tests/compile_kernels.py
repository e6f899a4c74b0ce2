"""Fill the compile cache for the models that are named, or each test worker would do it again."""

import copy
import sys

import numpy as np

from managed_lanes_baselines import load
from managed_lanes_baselines.policies.paper.rules import MYOPIC, new_rules
from managed_lanes_baselines.tuning.paper.rollouts import CompiledRollouts
from managed_lanes_env import ManagedLaneEnv, ManagedLaneVectorEnv, load_scenario
from managed_lanes_env.models.corridor.free_lanes import FreeLanes
from managed_lanes_env.seam import Settings


def play_a_day(scenario):
    envs = ManagedLaneVectorEnv(1, scenario, toll_interval=60)
    policy, (observations, _) = load("myopic", envs), envs.reset(seed=0)
    for _ in range(envs.episode_steps):
        observations, *_ = envs.step(policy.predict(observations)[0])


if "paper" in sys.argv:
    play_a_day("sr91-eastbound")
    CompiledRollouts(Settings("sr91-eastbound"), range(1)).revenues(new_rules(MYOPIC))
if "corridor" in sys.argv:
    play_a_day("corridor-sr91-v1")
    env = ManagedLaneEnv("corridor-sr91-v1", observation="signs", render_mode="ansi")
    env.reset(seed=0)
    copy.deepcopy(env).render()
    FreeLanes(load_scenario("corridor-sr91-v1")).begin(np.zeros(1, np.uint64))
