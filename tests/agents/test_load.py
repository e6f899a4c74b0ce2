import dataclasses
import json
import subprocess
import sys
import warnings
import zipfile

import gymnasium as gym
import numpy as np
import pytest
import safetensors.numpy
from stable_baselines3 import PPO, SAC, TD3

from managed_lanes_agents import load, registry
from managed_lanes_agents.weights import Description, Weights, write_tensors
from managed_lanes_env import ManagedLaneEnv, ManagedLanesWarning, load_scenario
from managed_lanes_env.seam import Settings

EASTBOUND = load_scenario("sr91-eastbound")


@pytest.fixture
def weights():
    return registry.find("ppo", Settings(EASTBOUND))


@pytest.fixture
def observations():
    return np.random.default_rng(0).uniform(-1, 1, (6, 27)).astype(np.float32)


def test_predict_takes_one_observation_or_a_batch(observations):
    env = gym.make("ManagedLanes-EB-v0")
    agent = load("ppo", env)
    actions, state = agent.predict(observations)
    assert state is None
    for observation, action in zip(observations, actions, strict=True):
        assert action in env.action_space
        np.testing.assert_array_equal(agent.predict(observation)[0], action, strict=True)
    with pytest.raises(ValueError, match=r"shape \(27,\) or \(n, 27\)"):
        agent.predict(observations[:, :2])


def test_noise_has_the_spread_that_training_ended_with(weights):
    env = ManagedLaneEnv()
    midnights = np.tile(env.reset(seed=0)[0], (4000, 1))
    actions, _ = load("ppo", env).predict(midnights, deterministic=False)
    assert actions.std() == pytest.approx(np.exp(weights.tensors["log_std"][0]), rel=0.05)


@pytest.mark.slow
def test_agents_run_without_torch_and_the_rest_names_the_extra():
    script = """
import sys
import warnings
sys.modules.update(torch=None, stable_baselines3=None)
import managed_lanes_agents as agents, managed_lanes_env
from managed_lanes_bench.cli import main
env = managed_lanes_env.ManagedLaneEnv()
print(agents.load("ppo", env).predict(env.reset(seed=0)[0])[0].shape, main(["train"]))
for attempt in (lambda: agents.load("a.zip", env), lambda: __import__("managed_lanes_agents.sb3")):
    try:
        attempt()
    except (ValueError, ImportError) as error:
        print(error, file=sys.stderr)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout == "(1,) 2\n"
    assert done.stderr.count('needs the extra "train"') == 3


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ({"observation": "paper"}, "with observation='sensors', and .* observation='paper'"),
        ({"action": "dollars"}, "with action='normalized', and .* action='dollars'"),
        ({"scenario": EASTBOUND.replace(road={"segments": 8})}, "27 fields, .* has 25"),
        ({"scenario": EASTBOUND.replace(tolls={"max_dollars": 15})}, r"to \$100, .* to \$15"),
    ],
)
def test_other_observations_or_actions_are_refused(weights, tmp_path, arguments, reason):
    weights.save(tmp_path / "a.safetensors")
    with pytest.raises(ValueError, match=reason):
        load(tmp_path / "a.safetensors", ManagedLaneEnv(**arguments))


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        ({"scenario": "stylized"}, "'stylized'. Train one with `managed-lanes train"),
        ({"scenario": EASTBOUND.replace(name=EASTBOUND.name, demand={"scale": 2})}, "as changed"),
        ({"toll_interval": 10}, "train --scenario sr91-eastbound --toll-interval 10`"),
        ({"delay_price": 7}, "--delay-price 7.0`"),
        ({"slow_minute_price": 7}, "--slow-minute-price 7.0`"),
        ({"action": "dollars"}, "action='normalized'"),
    ],
)
def test_where_no_agent_ships_the_refusal_says_what_to_do(arguments, advice):
    settings = Settings(**{"scenario": EASTBOUND} | arguments)
    assert not registry.is_available(settings)
    with pytest.raises(ValueError, match=advice):
        load("ppo", settings)


def test_another_scenarios_agent_is_lent_on_request(observations):
    lent = load("ppo", Settings("sr91-westbound"), trained_for="sr91-eastbound")
    actions = lent.predict(observations)[0]
    assert (actions == load("ppo", Settings(EASTBOUND)).predict(observations)[0]).all()
    assert (actions != load("ppo", Settings("sr91-westbound")).predict(observations)[0]).any()
    with pytest.raises(ValueError, match="trained_for chooses among"):
        load("runs/mine", Settings(EASTBOUND), trained_for="sr91-eastbound")


def test_a_new_name_or_unit_is_still_the_same_road():
    renamed = EASTBOUND.replace(name="mine")
    assert registry.is_available(Settings(renamed, vehicles="sampled", reward_scale=1))


def test_a_run_folder_stands_for_its_best_seed(weights, tmp_path):
    for seed, reward in enumerate([1.0, 3.0, 2.0]):
        (tmp_path / f"seed-{seed}").mkdir()
        description = weights.description.model_copy(
            update={"seed": seed, "validation_reward": reward}
        )
        Weights(weights.tensors, description).save(tmp_path / f"seed-{seed}/agent.safetensors")
    assert registry.find(tmp_path, Settings(EASTBOUND)).description.seed == 1
    assert registry.find(tmp_path / "seed-2", Settings(EASTBOUND)).description.seed == 2


def cut_short(weights, path):
    weights.save(path)
    path.write_bytes(path.read_bytes()[:-100])


def foreign(weights, path):
    safetensors.numpy.save_file(weights.tensors, path)


def newer(weights, path):
    header = {"format": "managed-lanes-agent", "format_version": 2}
    safetensors.numpy.save_file(weights.tensors, path, {"managed-lanes": json.dumps(header)})


def undescribed(weights, path):
    write_tensors(path, "agent", weights.tensors, {})


def with_log_std(values):
    def save(weights, path):
        tensors = weights.tensors | {"log_std": np.float32(values)}
        dataclasses.replace(weights, tensors=tensors).save(path)

    return save


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda _, path: None, 'it must be "ppo", "general-ppo", or the path'),
        (lambda _, path: path.mkdir(), "not a run folder"),
        (lambda _, path: path.touch(), "not a safetensors file"),
        (cut_short, "is damaged"),
        (foreign, "not the agent file"),
        (newer, "upgrade managed-lanes-env"),
        (undescribed, "damaged: scenario: Field required"),
        (with_log_std([np.nan]), "log_std must hold finite"),
        (with_log_std([0, 0]), r"shape of action_net.bias is \(1,\), but it must be \(2,\)"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(weights, tmp_path, make, cause):
    make(weights, tmp_path / "a.safetensors")
    with pytest.raises(ValueError, match=cause):
        load(tmp_path / "a.safetensors", Settings(EASTBOUND))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algorithm", "arguments"),
    [(PPO, {}), (PPO, {"use_sde": True}), (SAC, {"buffer_size": 9}), (TD3, {"buffer_size": 9})],
)
def test_an_sb3_zip_acts_as_its_model_did(algorithm, arguments, tmp_path, observations):
    env, path = ManagedLaneEnv(), tmp_path / "model.zip"
    model = algorithm("MlpPolicy", env, policy_kwargs={"net_arch": [8]}, seed=0, **arguments)
    model.save(path)
    expected, _ = model.predict(observations, deterministic=True)
    np.testing.assert_array_equal(load(path, env).predict(observations)[0], expected)
    assert registry.own_settings(path) == {}
    with pytest.raises(ValueError, match=r"its observations are Box.*\(27,\)"):
        load(path, ManagedLaneEnv(observation="paper"))
    with pytest.raises(ValueError, match="its actions are Box"):
        load(path, ManagedLaneEnv(action="dollars"))


def test_a_zip_that_is_no_model_is_refused(tmp_path):
    env, path = Settings(EASTBOUND), tmp_path / "model.zip"
    with pytest.raises(ValueError, match="does not exist"):
        load(path, env)
    path.write_text("text")
    with pytest.raises(ValueError, match="is not a zip file"):
        load(path, env)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("notes.txt", "text")
    with pytest.raises(ValueError, match="it holds no policy"):
        load(path, env)


def test_an_agent_of_a_list_warns_of_another_first_road(tmp_path):
    roads = ["sr91-eastbound", "sr91-westbound"]
    shipped = registry.find("ppo", Settings(roads[0]))
    kept = ("seed", "days", "steps", "validation_revenue", "validation_reward", "command")
    description = Description.of(
        Settings(roads), **shipped.description.model_dump(include=set(kept))
    )
    dataclasses.replace(shipped, description=description).save(path := tmp_path / "a.safetensors")
    with warnings.catch_warnings(action="error"):
        load(path, Settings(roads)), load(path, Settings(roads[0]))
    with pytest.warns(ManagedLanesWarning, match="scales of its first road"):
        load(path, Settings(roads[::-1]))
