"""What the second and later releases stored still opens and works. `store_*.py` made the files."""

import json
import pickle
import pkgutil
import shutil
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import managed_lanes_baselines
from managed_lanes_agents.sb3 import ManagedLaneVecEnv
from managed_lanes_bench import benchmark, plots
from managed_lanes_env import load_scenario
from paths import PROJECT
from release import store_second, store_third
from release.store_first import key_paths, unpickled
from release.store_second import FILES, play

IDS = {"second": store_second.ID, "third": store_third.ID}
ENVIRONMENTS = ("single", "vector", "adapter", "parallel", "paper", "own-model")


@pytest.fixture(autouse=True, params=IDS)
def release(request, tmp_path, monkeypatch):
    """Each test runs in a copy of each release's folder."""
    monkeypatch.syspath_prepend(PROJECT / "examples")
    monkeypatch.chdir(shutil.copytree(Path(__file__).with_name(request.param), tmp_path / "stored"))
    return request.param


@pytest.fixture
def stored():
    return json.loads(Path("expected.json").read_text())


@pytest.fixture
def env_id(release):
    return IDS[release]


def test_fingerprints_hold(stored):
    fingerprints = stored["fingerprints"]
    assert {name: load_scenario(name).fingerprint() for name in fingerprints} == fingerprints


@pytest.mark.parametrize("name", ENVIRONMENTS)
def test_an_environment_pickled_in_a_jam_carries_on(name, stored):
    env, expected = pickle.loads(pickle.dumps(unpickled(name))), stored["environments"][name]
    played = play(env, expected["steps"], expected["shape"])
    np.testing.assert_allclose(played["reward"], expected["reward"], 1e-6)
    np.testing.assert_allclose(played["observation"], expected["observation"], atol=1e-6)
    if name == "single":
        assert env.render() == expected["frame"]
        scenario, saved = env.unwrapped.scenario, load_scenario("scenario.toml")
        assert (scenario, hash(scenario)) == (saved, hash(saved))
        assert scenario.fingerprint() == stored["fingerprints"]["scenario.toml"]


@pytest.mark.parametrize("name", FILES)
def test_a_stored_policy_earns_what_it_did(name, stored, env_id):
    results = benchmark(name, gym.make(env_id), days=3, split="validation")
    assert results.revenue[name] == pytest.approx(stored["files"]["revenue"][name], rel=1e-4)


def test_a_zip_trains_on_and_a_run_resumes(cli, release, env_id):
    assert PPO.load("ppo.zip", gym.make(env_id)).learn(24).num_timesteps >= 24
    if release == "second":
        normalized = VecNormalize.load("vec_normalize.pkl", ManagedLaneVecEnv(2, env_id))
        assert normalized.obs_rms.count > 1
    assert cli("train", "--out", "run", "--resume").status == 0


def test_results_keep_their_keys_and_columns(stored, env_id):
    results, expected = benchmark(list(FILES), env_id, days=3, split="validation"), stored["files"]
    assert key_paths(json.loads(results.to_json())) >= key_paths(expected["results"])
    assert results.to_csv().startswith(expected["csv_header"])


def test_pickled_policies_earn_what_they_did(stored, env_id):
    objects, expected = unpickled("objects"), stored["objects"]
    for policies, road, revenue in [
        (objects["policies"], env_id, expected["revenue"]),
        (objects["on_paper"], "ManagedLanes-EB-v0", expected["on_paper"]),
    ]:
        again = benchmark(policies, gym.make(road), days=3)
        for name, days in revenue.items():
            assert again.revenue[name] == pytest.approx(days, rel=1e-4), name
    assert managed_lanes_baselines.load(objects["others"][-1], gym.make(env_id)).name == "fixed"


@pytest.mark.slow
def test_pickled_results_days_and_fits_open_whole(stored, monkeypatch):
    # The report makes dozens of charts from the stored results. Writing them out reads no more.
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
    objects, expected = unpickled("objects"), stored["objects"]
    for name, days in expected["revenue"].items():
        assert objects["results"].revenue[name].tolist() == days
        assert name in str(objects["results"])
    assert key_paths(json.loads(objects["by_name"].to_json())) >= key_paths(expected["by_name"])
    assert "tuned-density.json" in objects["by_name"].to_html()
    assert objects["day"].to_csv().splitlines()[:3] == expected["day_csv"]
    assert plots.day(objects["day"]).axes
    assert {name: repr(objects["fits"][name]) for name in expected["fits"]} == expected["fits"]
    if then := expected.get("corridor_fit"):
        fit = objects["fits"]["corridor"]
        assert fit.measures == then["measures"]
        assert f"{then['measures']['overlap']:.2f}" in repr(fit)
        assert fit.plot().axes
        fit.save("fitted.toml")
        assert load_scenario("fitted.toml").fingerprint() == then["fingerprint"]


def test_a_pickle_finds_each_public_class_and_function(stored):
    for path, module in stored["defining_modules"].items():
        by_reference = f"c{module}\n{path.partition(':')[2]}\n.".encode()
        assert pickle.loads(by_reference) is pkgutil.resolve_name(path)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["objects", "vector"])
def test_a_pickle_opens_before_anything_is_imported(name):
    code = f"import lzma, pickle; pickle.load(lzma.open('{name}.pickle.xz'))"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.slow
def test_a_former_module_is_made_only_when_it_is_imported():
    script = (
        "import sys, pickle, managed_lanes_env\n"
        "print([name for name in sys.modules if name.startswith('managed_lanes_env._')])\n"
        "print(pickle.loads(b'cmanaged_lanes_env._paper.scenario.road\\nRoad\\n.').__module__)"
    )
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    assert printed.split() == [
        "['managed_lanes_env._compat']",
        "managed_lanes_env.models.paper.scenario.road",
    ]
