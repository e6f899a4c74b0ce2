"""`ManagedLanes-Corridor-Random-v0` and its roads."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env

from managed_lanes_env import InputError, ManagedLaneVectorEnv, load_scenario

ID = "ManagedLanes-Corridor-Random-v0"
SETS = ("train", "validation", "test")


def roads(name):
    return load_scenario(f"corridor-random-{name}").roads


def test_the_sets_are_fixed_and_share_no_road():
    assert [len(roads(name)) for name in SETS] == [1024, 20, 20]
    assert len({(it.road, it.traffic) for name in SETS for it in roads(name)}) == 1064
    # A change here changes the id's roads, which needs a new id.
    fingerprints = [load_scenario(f"corridor-random-{name}").fingerprint() for name in SETS]
    assert fingerprints == ["3b6f0af823796e97", "935d02a7bf13a70f", "6cb46071694a6c8e"]


def test_the_training_roads_span_the_stated_ranges():
    train = roads("train")
    assert {len(it.signs) for it in train} == set(range(1, 8))
    assert {len(it.road.bottlenecks) for it in train} == set(range(1, 7))
    assert {len(it.road.on_ramps) for it in train} == set(range(9))
    assert 9 <= min(it.road.miles for it in train) < max(it.road.miles for it in train) <= 20
    assert 0.55 < np.mean([bool(it.drivers.reference_miles) for it in train]) < 0.65


def test_most_roads_jam_and_clear():
    envs = ManagedLaneVectorEnv(100, ID, action="dollars", toll_interval=60)
    envs.reset(seed=0, options={"scenario": range(100)})
    savings = np.array(
        [envs.step(np.full((100, 7), 5))[4]["time_saving_by_sign"] for _ in range(16)]
    )
    assert np.mean(savings.max(axis=(0, 2)) > 1) > 0.8
    assert np.mean(savings[-1].max(axis=1) < 0.1) > 0.9


def test_every_set_has_the_same_spaces():
    envs = [gym.make(ID, roads=name) for name in SETS]
    assert [env.unwrapped.scenarios for env in envs] == [roads(name) for name in SETS]
    assert envs[0].observation_space == envs[1].observation_space == envs[2].observation_space
    assert envs[0].action_space == envs[1].action_space == envs[2].action_space
    assert gym.make(ID).unwrapped.scenarios == roads("train")
    assert gym.make_vec(ID, 2, roads="test").unwrapped.scenarios == roads("test")


def test_a_spec_and_a_pickle_name_the_set():
    env = gym.make(ID, roads="test")
    assert gym.make(EnvSpec.from_json(env.spec.to_json())).unwrapped.scenarios == roads("test")
    assert len(stored := pickle.dumps(env.unwrapped.scenario)) < 200
    assert pickle.loads(stored).roads == roads("test")


def test_a_generated_road_is_an_ordinary_scenario(tmp_path):
    road = load_scenario("corridor-random-validation-3")
    assert road == roads("validation")[3]
    road.save(tmp_path / "road.toml")
    assert load_scenario(tmp_path / "road.toml") == road
    wider = {"base": road.name, "road": {"managed_lanes": 3}}
    assert load_scenario(wider).trips == road.trips


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"roads": "testing"}, "one of 'train'"),
        ({"roads": "test", "scenario": "corridor-lbj"}, "generated roads"),
        ({"scenario": "corridor-random-test-20"}, "0 to 19"),
        ({"observation": "sensors"}, 'observation="signs"'),
    ],
)
def test_wrong_arguments_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        gym.make(ID, **arguments)


@pytest.mark.slow
@pytest.mark.filterwarnings("error", "ignore:Your observation  has an unconventional shape")
def test_both_checkers_pass_and_stock_ppo_runs():
    """SB3's checker remarks on any observation that has rows, which its policies flatten."""
    from stable_baselines3 import PPO
    from stable_baselines3.common.env_checker import check_env as check_for_sb3

    check_env(gym.make(ID).unwrapped, skip_render_check=True)
    check_for_sb3(gym.make(ID))
    model = PPO("MlpPolicy", gym.make(ID), n_steps=256, n_epochs=1, device="cpu").learn(256)
    assert [episode["l"] for episode in model.ep_info_buffer] == [192]
