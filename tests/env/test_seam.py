"""A third model, in one file of its own, gets all that the project offers."""

import copy
import json
import sys

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence

import managed_lanes_baselines
from days import EASTBOUND
from managed_lanes_bench import benchmark, plots, simulate
from managed_lanes_env import ManagedLaneEnv, load_scenario
from paths import PROJECT

sys.path.insert(0, str(PROJECT / "examples"))
ID = "own_model:Bridge-v0"
BRIDGE = load_scenario(ID)


def by_hand(tolls_at, seed, **arguments):
    """A day's infos from a plain loop, with `tolls_at(minute)` for both signs."""
    env, infos = gym.make(ID, action="dollars", **arguments), []
    (_, info), ended = env.reset(seed=seed), False
    while not ended:
        _, _, ended, _, info = env.step(np.array(tolls_at(info["minute"]), np.float32))
        infos.append(info)
    return {key: np.array([info[key] for info in infos]) for key in info}


@pytest.mark.filterwarnings("error")
def test_it_is_a_gymnasium_environment_with_two_tolls_and_three_hours():
    env = gym.make(ID)
    check_env(env.unwrapped)
    assert (env.unwrapped.signs, env.action_space.shape) == (("north", "south"), (2,))
    env.reset(seed=1)
    for _ in range(18):
        observation, reward, _, _, info = env.step(env.unwrapped.toll_to_action([3, 1]))
    seen = env.unwrapped.read_observation(observation)
    assert (seen["minute"], info["minute"]) == (450, 450)
    assert seen["time_saving"].mean() == pytest.approx(info["time_saving"], rel=1e-5)
    assert info["toll_by_sign"] == pytest.approx([3, 1])
    assert reward == pytest.approx(info["revenue"] / 1000)
    assert data_equivalence(copy.deepcopy(env).step([0, 0]), env.step([0, 0]), exact=True)


def test_its_vector_environment_equals_gymnasiums():
    ours, sync = (gym.make_vec(ID, 3, mode, toll_interval=30) for mode in (None, "sync"))
    assert data_equivalence(ours.reset(seed=4), sync.reset(seed=4), exact=True)
    for actions in np.random.default_rng(0).uniform(-1, 1, (16, 3, 2)).astype(np.float32):
        assert data_equivalence(ours.step(actions), sync.step(actions), exact=True)


@pytest.mark.parametrize("action", ["normalized", "dollars"])
def test_plain_and_compiled_models_post_the_same_tolls(action):
    terms = {"min_dollars": 0.5, "max_dollars": 9, "max_change_dollars": 2, "step_dollars": 0.1}
    bridge, paper = (
        ManagedLaneEnv(s.replace(tolls=terms), action=action) for s in (BRIDGE, EASTBOUND)
    )
    bridge.reset(seed=0), paper.reset(seed=0)
    for asked in np.random.default_rng(0).uniform(-2, 12 if action == "dollars" else 2, 36):
        assert bridge.step([asked, 0])[4]["toll_by_sign"][0] == paper.step([asked])[4]["toll"]


def test_its_scenario_is_saved_and_varied_like_any_other(tmp_path):
    narrow = BRIDGE.replace(capacity_per_minute=30)
    narrow.save(tmp_path / "saved.toml")
    (tmp_path / "child.toml").write_text('base = "bridge"\ncapacity_per_minute = 30')
    assert load_scenario(tmp_path / "saved.toml").to_toml() == narrow.to_toml()
    assert load_scenario(tmp_path / "child.toml").fingerprint() == narrow.fingerprint()
    assert narrow.fingerprint() != BRIDGE.fingerprint()


def test_benchmark_and_simulate_give_what_a_plain_loop_does():
    results = benchmark({"flat": "fixed=2", "mine": lambda _: [4, 1]}, ID, days=2, action="dollars")
    days = [by_hand(lambda _: [4, 1], seed) for seed in results.seeds]
    assert results.revenue["mine"] == pytest.approx([day["revenue"].sum() for day in days])
    assert "Over flat" in str(results)
    assert json.loads(results.to_json())["policies"]["mine"]["gain"] == results.gain("mine")
    day = simulate(lambda _: [4, 1], ID, seed=results.seeds[0], action="dollars")
    assert day.minutes["revenue"].sum() == pytest.approx(days[0]["revenue"].sum())
    header, first, *_, last = (line.split(",") for line in day.to_csv().splitlines())
    assert (first[1], last[1], first[header.index("toll_by_sign_2")]) == ("06:01", "09:00", "1.0")


@pytest.mark.slow
def test_its_report_is_drawn():
    assert "over fixed=2" in benchmark(["fixed=2", "fixed=4"], ID, days=3).to_html()


@pytest.mark.slow
def test_tuning_finds_the_best_fixed_tolls_and_a_better_schedule(cli, tmp_path):
    env = gym.make(ID, toll_interval=30)
    fixed = managed_lanes_baselines.tune("fixed", env, effort=0.5, jobs=1)
    policies = {"tuned": managed_lanes_baselines.load(fixed, env)}
    for tolls in np.ndindex(8, 8):
        policies[str(tolls)] = managed_lanes_baselines.load("fixed", env, toll=tolls)
    path = tmp_path / "schedule.json"
    options = ["--toll-interval", 30, "--effort", 0.3, "--jobs", 1, "--out", path]
    assert cli("tune", "time-of-use", "--scenario", ID, *options).status == 0
    results = benchmark(policies | {"schedule": path}, env, days=200, split="validation")
    *others, tuned, schedule = sorted(results.revenue, key=lambda n: results.revenue[n].mean())
    assert results.gain("tuned", over=others[-1])["mean"] > -0.01
    assert (schedule, results.gain("schedule", over=tuned)["low"] > 0.02) == ("schedule", True)


@pytest.mark.slow
def test_training_learns_and_its_run_is_benchmarked(cli, tmp_path):
    options = ["--days", 8000, "--validation-days", 50, "--toll-interval", 30, "--out", tmp_path]
    assert f"benchmark --scenario {ID} " in cli("train", "--scenario", ID, *options).out
    results = benchmark({"fixed": "fixed=4", "ppo": tmp_path}, ID, days=200, split="validation")
    assert results.gain("ppo")["low"] > 0
    assert (tmp_path / "learning-curve.png").exists()


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: gym.make(ID, vehicles="sampled"), "vehicles is 'sampled'"),
        (lambda: ManagedLaneEnv(ID, render_mode="ansi"), "'bridge' cannot be drawn"),
        (lambda: plots.day(simulate("fixed=1", ID)), "'bridge' cannot be drawn"),
        (lambda: gym.make(ID).reset(options={"incidents": []}), "the options are none"),
        (lambda: ManagedLaneEnv(ID).toll_to_action([1, 2, 3]), "a last axis of 2"),
        (lambda: benchmark("lap", ID), "lap is not a policy of the bridge model"),
        (lambda: benchmark(None, ID), "has no policy for 'bridge'"),
        (lambda: benchmark("fixed=1", ID, days=1, bound=True), "bound is for the paper's model"),
        (lambda: BRIDGE.replace(model="paper"), "model cannot change"),
        (lambda: load_scenario({"model": "ferry"}), "model is 'ferry'; it must be .*'paper'"),
        (lambda: load_scenario({"base": ID}), "base is 'own_model:Bridge-v0'"),
    ],
)
def test_what_it_lacks_is_refused_by_name(attempt, message):
    with pytest.raises(ValueError, match=message):
        attempt()
