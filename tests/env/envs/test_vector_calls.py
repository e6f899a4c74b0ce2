"""What skrl and RLlib ask of an environment."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

from managed_lanes_env import InputError, ManagedLaneEnv, ManagedLaneVectorEnv


class EnvContext(dict):
    worker_index = 0


def test_call_get_attr_and_set_attr_answer_as_a_sync_vector_env_does():
    arguments = {"toll_interval": 60, "render_mode": "ansi"}
    ours = ManagedLaneVectorEnv(2, **arguments)
    sync = gym.vector.SyncVectorEnv([lambda: ManagedLaneEnv(**arguments)] * 2)
    answers = []
    for envs in (ours, sync):
        envs.reset(seed=4)
        envs.set_attr("delay_price", 5)
        envs.set_attr("reward_scale", [2, 2])
        rewards = [envs.step(np.ones((2, 1)))[1] for _ in range(17)]
        names = ("delay_price", "np_random_seed", "action_space", "signs", "render")
        calls = envs.call("render"), envs.call("toll_to_action", dollars=4), envs.call("scenario")
        answers.append((rewards[-1], *map(envs.get_attr, names), *calls))
    assert data_equivalence(*answers, exact=True)


def test_what_one_simulator_cannot_do_is_refused():
    envs = ManagedLaneVectorEnv(2)
    with pytest.raises(InputError, match="the same in all 2"):
        envs.set_attr("delay_price", [1, 2])
    with pytest.raises(AttributeError, match="cannot set toll_interval"):
        envs.set_attr("toll_interval", 60)
    with pytest.raises(NotImplementedError, match="cannot call reset"):
        envs.call("reset")
    assert envs.get_attr("delay_price") == (0, 0)


def test_a_class_takes_rllibs_env_config():
    config = EnvContext(scenario="sr91-westbound", toll_interval=60)
    envs = ManagedLaneVectorEnv(config | {"num_envs": 3})
    for env in (ManagedLaneEnv(config), envs):
        assert (env.scenario.name, env.toll_interval) == ("sr91-westbound", 60)
    assert (envs.num_envs, ManagedLaneEnv(EnvContext()).toll_interval) == (3, 5)
    with pytest.raises(TypeError, match="argument 'interval'"):
        ManagedLaneEnv(EnvContext(interval=60))
    assert ManagedLaneEnv({"base": "sr91-westbound", "name": "mine"}).scenario.name == "mine"
