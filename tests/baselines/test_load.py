import json
import pickle

import gymnasium as gym
import numpy as np
import pytest

from managed_lanes_baselines import load
from managed_lanes_baselines.policies.paper.rules import POLICIES
from managed_lanes_baselines.registry import available, own_interval
from managed_lanes_baselines.tuned_files import SHIPPED_FOLDER
from managed_lanes_env import ManagedLaneEnv, load_scenario
from managed_lanes_env.models.interface import TOLL_INTERVALS
from managed_lanes_env.seam import Settings

ROADS = ("sr91-eastbound", "sr91-westbound", "sr91-eastbound-incidents")
NARROW = load_scenario("sr91-eastbound").replace(name="narrow", road={"free_lanes": 4})
LAP_FILE = SHIPPED_FOLDER / "sr91-eastbound" / "lap.json"


@pytest.mark.parametrize("scenario", ROADS)
def test_every_policy_ships_for_every_interval(scenario):
    for interval in TOLL_INTERVALS:
        env = ManagedLaneEnv(scenario, toll_interval=interval)
        observation, _ = env.reset(seed=0)
        for name in POLICIES:
            action, state = load(name, env).predict(observation)
            assert env.action_space.contains(action)
            assert state is None


@pytest.mark.parametrize("name", POLICIES)
def test_a_batch_a_pickle_and_either_action_give_the_same_tolls(name):
    env, dollars = gym.make("ManagedLanes-EB-v0"), ManagedLaneEnv(action="dollars")
    env.observation_space.seed(0)
    batch = np.array([env.observation_space.sample() for _ in range(20)])
    policy = load(name, env)
    actions = policy.predict(batch)[0]
    np.testing.assert_array_equal(actions, [policy.predict(each)[0] for each in batch])
    np.testing.assert_array_equal(actions, pickle.loads(pickle.dumps(policy)).predict(batch)[0])
    tolls = np.expm1((actions + 1) / 2 * np.log1p(100))
    np.testing.assert_allclose(load(name, dollars).predict(batch)[0], tolls, atol=1e-4)


def test_a_schedule_changes_at_its_own_minutes(tmp_path):
    path = tmp_path / "tolls.csv"
    path.write_text("time,toll\n06:30,4.50\n19:00,1\n")
    env = ManagedLaneEnv(observation="paper")
    policy, (observation, _), tolls = load(path, env), env.reset(seed=0), []
    for _ in range(288):
        observation, *_, info = env.step(policy.predict(observation)[0])
        tolls.append(info["toll"])
    assert tolls == pytest.approx([1] * 78 + [4.5] * 150 + [1] * 60, abs=1e-5)


@pytest.mark.parametrize("source", ["lap", LAP_FILE])
def test_another_scenarios_parameters_are_refused_unless_asked_for(source):
    env = ManagedLaneEnv(NARROW)
    with pytest.raises(ValueError, match=r"managed-lanes tune lap --scenario narrow\.toml"):
        load(source, env)
    borrowed = load(source, env, tuned_for="sr91-eastbound")
    assert borrowed.parameters == load("lap", ManagedLaneEnv()).parameters


def test_a_renamed_scenario_keeps_its_parameters():
    renamed = Settings(load_scenario("sr91-westbound").replace(name="mine"))
    assert available(renamed) == ["myopic", "time-of-use", "lap", "joint-lap"]
    assert available(Settings(NARROW)) == ["myopic"]


def test_own_intervals(tmp_path):
    content = json.loads(LAP_FILE.read_text())
    content["trials"] = [trial for trial in content["trials"] if trial["toll_interval"] == 20]
    path = tmp_path / "lap.json"
    path.write_text(json.dumps(content))
    assert [own_interval(each) for each in ("density", "lap", LAP_FILE, path)] == [
        3,
        None,
        None,
        20,
    ]
    with pytest.raises(ValueError, match="tuned for toll_interval 20, not 5"):
        load(path, ManagedLaneEnv())


@pytest.mark.parametrize(
    ("name", "parameters", "error", "message"),
    [
        ("lapp", {}, ValueError, "policy is 'lapp'; it must be one of myopic"),
        (7, {}, TypeError, "policy is 7"),
        ("myopic", {"toll": 3}, TypeError, "unknown parameter toll; myopic takes none"),
        ("fixed", {"toll": -1}, ValueError, "toll is -1"),
        ("fixed", {"toll": float("nan")}, ValueError, "toll is nan"),
        ("time-of-use", {"tolls": [3] * 23}, ValueError, "24 values"),
        ("density", {"min_toll": 9}, ValueError, "must not exceed max_toll"),
    ],
)
def test_bad_arguments_are_named(name, parameters, error, message):
    with pytest.raises(error, match=message):
        load(name, ManagedLaneEnv(), **parameters)


def test_bad_observations_are_named():
    with pytest.raises(ValueError, match='needs observation="sensors"'):
        load("density", ManagedLaneEnv(observation="paper"))
    with pytest.raises(ValueError, match=r"shape \(27,\) or \(n, 27\)"):
        load("myopic", ManagedLaneEnv()).predict(np.zeros(2))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 2}, "upgrade"),
        ({"format": "managed-lanes-bound"}, "not a policy file"),
        ({"policy": "ppo"}, "policy is 'ppo'"),
        ({"trials": []}, "trials"),
        ({"shared_parameters": {}}, "tolls is missing"),
    ],
)
def test_a_damaged_file_is_named(tmp_path, change, message):
    path = tmp_path / "damaged.json"
    path.write_text(json.dumps(json.loads(LAP_FILE.read_text()) | change))
    with pytest.raises(ValueError, match=rf"damaged\.json.*{message}"):
        load(path, ManagedLaneEnv())


def test_parameters_that_only_another_model_can_use_are_refused_for_that_reason():
    with pytest.raises(ValueError, match="made for the corridor model of 'corridor-sr91-v1'"):
        load("lap", Settings("sr91-eastbound"), tuned_for="corridor-sr91-v1")
