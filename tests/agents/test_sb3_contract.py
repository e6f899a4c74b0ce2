"""Each of our SB3 adapters against a `DummyVecEnv` of the same environments."""

import gymnasium as gym
import numpy as np
import pytest
from pettingzoo.utils import BaseParallelWrapper
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv, VecNormalize

from managed_lanes_agents.sb3 import ManagedLaneVecEnv
from managed_lanes_env import InputError, ManagedLaneEnv
from managed_lanes_env.pettingzoo import ManagedLaneParallelEnv, sb3_vec_env

ROAD = {"scenario": "sr91-eastbound", "toll_interval": 60}
COUNT = 3


def native(**arguments):
    theirs = make_vec_env(lambda: ManagedLaneEnv(**ROAD, **arguments), COUNT)
    return ManagedLaneVecEnv(COUNT, **ROAD, **arguments), theirs


def signs(**arguments):
    theirs = DummyVecEnv([lambda: ManagedLaneEnv(**ROAD, **arguments)] * COUNT)
    return sb3_vec_env(ManagedLaneParallelEnv(**ROAD, **arguments), COUNT), theirs


@pytest.fixture(params=[native, signs])
def pair(request):
    def make(**arguments):
        ours, theirs = request.param(**arguments)
        assert ours.seed(7) == theirs.seed(7)
        np.testing.assert_array_equal(ours.reset(), theirs.reset(), strict=True)
        return ours, theirs

    return make


def assert_same_steps(ours, theirs, steps):
    for actions in np.random.default_rng(0).uniform(-1, 1, (steps, COUNT, 1)).astype(np.float32):
        assert ours.reset_infos == theirs.reset_infos
        (*arrays, infos), (*expected, expected_infos) = ours.step(actions), theirs.step(actions)
        for array, other in zip(arrays, expected, strict=True):
            np.testing.assert_array_equal(array, other, strict=True)
        for info in (*infos, *expected_infos):
            info.get("episode", {}).pop("t", None)  # the wall clock
        np.testing.assert_equal(infos, expected_infos)


def test_steps_and_resets_have_the_same_values_and_types(pair):
    ours, theirs = pair()
    assert isinstance(ours, VecEnv)
    assert_same_steps(ours, theirs, 30)
    np.testing.assert_array_equal(ours.reset(), theirs.reset())  # a seed is used only once
    assert_same_steps(ours, theirs, 3)


def test_vec_normalize_finds_the_same_divisor(pair):
    ours, theirs = map(VecNormalize, pair())
    for envs in (ours, theirs):
        envs.reset()
        for _ in range(48):
            envs.step(np.zeros((COUNT, 1), np.float32))
    assert ours.returns.tolist() == [0] * COUNT
    assert ours.ret_rms.var == theirs.ret_rms.var


@pytest.mark.parametrize(
    "options", [{"hourly_demand": [9000] * 24}, [{}, {"hourly_demand": [10] * 24}, {}]]
)
def test_options_last_one_day(pair, options):
    ours, theirs = pair()
    for envs in (ours, theirs):
        envs.set_options(options)
    for steps in (26, 2):
        np.testing.assert_array_equal(ours.reset(), theirs.reset())
        assert_same_steps(ours, theirs, steps)
    ours.set_options([{}])
    with pytest.raises(InputError, match="options is"):
        ours.reset()


@pytest.mark.parametrize("indices", [None, 1, -1, [2, 0]])
def test_attributes_and_methods_are_those_of_each_environment(pair, indices):
    ours, theirs = pair()
    for name in ("observation_space", "action_space", "np_random_seed", "signs", "delay_price"):
        assert ours.has_attr(name)
        assert ours.get_attr(name, indices) == theirs.get_attr(name, indices)
    for question in (
        lambda envs: envs.has_attr("action_masks"),
        lambda envs: envs.env_method("toll_to_action", 3, indices=indices),
        lambda envs: envs.env_is_wrapped(gym.Wrapper, indices),
        lambda envs: envs.env_is_wrapped(gym.wrappers.TimeLimit, indices),
    ):
        assert question(ours) == question(theirs)
    with pytest.raises(IndexError):
        ours.get_attr("signs", COUNT)


def test_a_price_that_is_set_counts(pair):
    ours, theirs = pair()
    ours.set_attr("reward_scale", 2.0)
    for env in theirs.envs:
        env.unwrapped.reward_scale = 2.0
    assert_same_steps(ours, theirs, 9)


@pytest.mark.parametrize("mode", ["rgb_array", "ansi"])
def test_frames_are_the_same(pair, mode):
    ours, theirs = pair(render_mode=mode)
    assert (ours.render_mode, ours.metadata["render_fps"]) == (mode, theirs.metadata["render_fps"])
    ours.render()
    np.testing.assert_equal(
        ours.env_method("render", indices=1), theirs.env_method("render", indices=1)
    )
    if mode == "rgb_array":
        np.testing.assert_equal(ours.get_images(), theirs.get_images())
    else:
        with pytest.warns(UserWarning, match="rgb_array"):
            assert ours.get_images() == [None] * COUNT


def test_the_native_adapter_takes_the_calls_that_sb3_recommends_for_attributes():
    for envs in native():
        assert envs.env_method("set_wrapper_attr", "delay_price", 3) == [True] * COUNT
        assert envs.env_method("get_wrapper_attr", "delay_price", indices=0) == [3]
        assert envs.env_method("has_wrapper_attr", name="nothing", indices=0) == [False]


class Short(BaseParallelWrapper):
    steps = 0

    def step(self, actions):
        self.steps += 1
        seen, rewards, ended, _, infos = super().step(actions)
        return seen, rewards, ended, dict.fromkeys(seen, self.steps % 3 == 0), infos


def test_the_signs_of_a_copy_share_one_road_and_its_wrappers():
    game = Short(ManagedLaneParallelEnv("corridor-lbj", toll_interval=30))
    envs = sb3_vec_env(game, 2)
    assert envs.seed(5) == [5] * 4 + [6] * 4
    envs.reset()
    envs.set_attr("delay_price", 2.0, range(4, 8))
    game.reset(seed=6)
    game.unwrapped.delay_price = 2.0
    actions = np.linspace(-1, 0, 8, dtype=np.float32)[:, np.newaxis]
    for _ in range(3):
        _, rewards, dones, infos = envs.step(actions)
        seen, expected, *_ = game.step(dict(zip(game.agents, actions[4:], strict=True)))
        assert rewards[4:] == pytest.approx(list(expected.values()))
    assert (dones.tolist(), infos[7]["TimeLimit.truncated"]) == ([True] * 8, True)
    np.testing.assert_equal(infos[7]["terminal_observation"], seen["sign_4"])
    assert (envs.get_attr("steps", 0), envs.env_is_wrapped(Short, 0)) == ([3], [True])
    with pytest.raises(NotImplementedError, match="only some signs"):
        envs.set_attr("delay_price", 1.0, 0)
    envs.set_options([{"incidents": []}] + [{}] * 7)
    with pytest.raises(InputError, match="equal for the signs of each copy"):
        envs.reset()
    PPO("MlpPolicy", sb3_vec_env(game), n_steps=4, batch_size=16, n_epochs=1, seed=0).learn(16)
