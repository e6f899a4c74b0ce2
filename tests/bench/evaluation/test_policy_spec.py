"""Each policy plays with its own settings, and the results say what was assumed."""

import csv
import io
import json
import pickle
import warnings
import zipfile
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import yaml
from gymnasium import wrappers
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

import managed_lanes_baselines
from bench.evaluation.loops import (
    SEEDS,
    SMALL,
    WEST,
    hourly,
    lively,
    plain_loop,
    rule,
    sb3_loop,
    scored,
    stacked,
)
from managed_lanes_bench import PerSignPolicy, PolicySpec, benchmark
from managed_lanes_env import ManagedLanesWarning

pytestmark = pytest.mark.filterwarnings(
    "error::managed_lanes_env.ManagedLanesWarning", "ignore:.* days are too few"
)
DAYS = {"days": 3, "split": "validation"}
DAY_FLAGS = ["--days", 3, "--split", "validation"]


def halved(env):
    return wrappers.TransformAction(env, lambda action: action / 2 - 0.3, None)


def revenues(results):
    return {name: pytest.approx(days.tolist(), 1e-5) for name, days in results.revenue.items()}


@pytest.fixture
def saved(tmp_path, monkeypatch):
    """Two models in the working folder, one with statistics, and what each earns."""
    monkeypatch.chdir(tmp_path)
    plain, normalized = make_vec_env(hourly, 1), VecNormalize(make_vec_env(hourly, 2))
    expected = {}
    for name, envs in {"plain.zip": plain, "normalized.zip": normalized}.items():
        model = lively(PPO("MlpPolicy", envs, **SMALL).learn(24))
        model.save(name)
        envs.training = False
        expected[name] = sb3_loop(model, envs)
    normalized.save("statistics.pkl")
    return expected


def test_statistics_reach_only_the_policy_that_they_are_given_to(saved, cli):
    own = PolicySpec("normalized.zip", vec_normalize="statistics.pkl")
    results = benchmark(["plain.zip", own], WEST, toll_interval=60, **DAYS)
    assert {name: revenues(results)[name] for name in saved} == saved
    flags = ["--policy", "plain.zip@60", "--scenario", WEST, "--json", *DAY_FLAGS]
    text = "normalized.zip,vec-normalize=statistics.pkl,toll_interval=60,name=mine"
    mine = json.loads(cli("benchmark", *flags, "--policy", text).out)["policies"]["mine"]
    assert mine["revenue"]["mean"] == pytest.approx(np.mean(saved["normalized.zip"]), 1e-5)
    assert mine["played"]["vec_normalize"] == "statistics.pkl"
    assert mine["played"]["assumed"] == ["wrappers"]
    assert "both name" in cli("benchmark", "--policy", text, "--csv", "statistics.pkl").err


def test_statistics_for_the_whole_call_are_not_shared_in_silence(saved):
    arguments = {"toll_interval": 60, "vec_normalize": "statistics.pkl", **DAYS}
    refusal = r"'plain\.zip' shows no sign of training under VecNormalize"
    with pytest.raises(ValueError, match=refusal):
        benchmark(list(saved), WEST, **arguments)
    with pytest.raises(ValueError, match=refusal):
        benchmark(list(saved), VecNormalize.load("statistics.pkl", DummyVecEnv([hourly])), **DAYS)
    with pytest.warns(ManagedLanesWarning, match=refusal):
        benchmark("plain.zip", WEST, **arguments)
    with pytest.warns(ManagedLanesWarning, match="shares its VecNormalize statistics"):
        results = benchmark(["normalized.zip", rule], WEST, **arguments)
    assert revenues(results)["normalized.zip"] == saved["normalized.zip"]
    assert "vec_normalize" in results.summary()["rule"]["played"]["assumed"]


def test_each_policy_has_its_own_environment_wrapper_and_interval():
    policies = {
        "wrapper": PolicySpec(rule, wrapper=halved, toll_interval=60),
        "env": PolicySpec(rule, env=stacked(hourly())),
        "dollars": PolicySpec(lambda _: 3.0, action="dollars", toll_interval=30),
        "named": PolicySpec("fixed=3", toll_interval=30),
    }
    results = benchmark(policies, **DAYS)
    fixed = plain_loop(lambda _: 3.0, gym.make(WEST, action="dollars", toll_interval=30))
    assert revenues(results)["wrapper"] == plain_loop(rule, halved(hourly()))
    assert revenues(results)["env"] == plain_loop(rule, stacked(hourly()))
    assert revenues(results)["dollars"] == fixed == revenues(results)["named"]
    assert results.summary()["myopic"]["toll_interval"] == 5


def test_a_policys_environment_counts_as_its_own_settings():
    density = managed_lanes_baselines.load("density", hourly())
    expected = plain_loop(lambda seen: density.predict(seen)[0], hourly())
    assert scored(PolicySpec("density", env=hourly())) == expected


@pytest.mark.parametrize(
    "arguments",
    [{"scenario": WEST, "toll_interval": 60, "wrapper": halved}, {"scenario": halved(hourly())}],
)
def test_a_wrapper_that_reaches_several_policies_gets_a_warning(arguments):
    with pytest.warns(ManagedLanesWarning, match="TransformAction, like the other policies"):
        benchmark({"a": rule, "b": rule}, **arguments, **DAYS)
    results = benchmark({"a": rule, "b": PolicySpec(rule, env=hourly())}, **arguments, **DAYS)
    assert revenues(results)["a"] == plain_loop(rule, halved(hourly()))
    assert revenues(results)["b"] == plain_loop(rule, hourly())


def test_a_factory_that_shares_a_wrapper_gets_a_warning_too():
    policies = {"made": lambda env: rule, "named": PolicySpec(rule, env=hourly())}
    arguments = {"toll_interval": 60, "wrapper": halved, **DAYS}
    assert revenues(benchmark(policies, WEST, **arguments))["made"] == plain_loop(
        rule, halved(hourly())
    )
    with pytest.warns(ManagedLanesWarning) as caught:
        benchmark(policies | {"other": rule}, WEST, **arguments)
    assert "'made' plays through TransformAction, like the other" in str(caught[0].message)


def test_models_whose_spaces_need_a_wrapper_share_it_with_no_warning():
    model = lively(PPO("MlpPolicy", stacked(hourly()), **SMALL))
    expected, model.env = sb3_loop(model, model.env), None
    results = benchmark({"a": model, "b": model}, WEST, toll_interval=60, wrapper=stacked, **DAYS)
    assert revenues(results)["a"] == expected == revenues(results)["b"]


def test_a_renamed_run_folder_keeps_its_statistics(saved):
    (folder := Path("my best run", WEST)).mkdir(parents=True)
    path = Path("normalized.zip").rename(folder.parent / "best_model.zip")
    Path("statistics.pkl").rename(folder / "vecnormalize.pkl")
    (folder / "config.yml").write_text(yaml.dump({"normalize": True}))
    (folder / "args.yml").write_text(yaml.dump({"env": WEST, "env_kwargs": {"toll_interval": 60}}))
    results = benchmark({"it": path}, **DAYS)
    assert revenues(results)["it"] == saved["normalized.zip"]
    assert results.summary()["it"]["played"]["assumed"] == []
    assert "statistics are usually saved at the end" in str(results)
    assert "saved at the end" not in str(benchmark(path.rename(path.with_name("last.zip")), **DAYS))
    path = path.with_name("last.zip").rename(path.with_name("rl_model_48_steps.zip"))
    assert "saved at the end" in str(benchmark(path, **DAYS))
    (other := folder.with_name("Other-v0")).mkdir()
    (other / "args.yml").write_text("env: Other-v0")
    with pytest.raises(ValueError, match="may belong to either"):
        benchmark(path)


def test_statistics_in_an_unrelated_folder_are_not_taken(saved):
    Path("experiment-v2").mkdir()
    Path("statistics.pkl").rename("experiment-v2/vecnormalize.pkl")
    with pytest.raises(ValueError, match="trained on rescaled observations"):
        benchmark("normalized.zip", WEST, toll_interval=60)


def test_a_zip_with_no_monitor_does_not_get_its_interval_in_silence(tmp_path):
    model = lively(PPO("MlpPolicy", DummyVecEnv([hourly]), **SMALL).learn(24))
    model.save(path := tmp_path / "model.zip")
    with pytest.warns(ManagedLanesWarning, match="does not record its toll interval"):
        results = benchmark({"it": path}, WEST, days=1)
    played = json.loads(results.to_json())["policies"]["it"]["played"]
    assert (played["toll_interval"], played["assumed"]) == (5, ["toll_interval", "wrappers"])
    for text in (str(results), str(pickle.loads(pickle.dumps(results))), results.to_html()):
        assert "no wrappers. Assumed: toll_interval, wrappers." in text
        assert "does not record its toll interval" in text
    assert scored(PolicySpec(path, toll_interval=60), WEST) == sb3_loop(model, model.env)


def test_a_zip_for_another_road_is_told_to_name_its_scenario(cli, tmp_path):
    PPO("MlpPolicy", gym.make("ManagedLanes-Corridor-LBJ-v0")).save(path := tmp_path / "lbj.zip")
    message = cli("benchmark", "--policy", path).err
    assert "it fits corridor-lbj, so name its scenario with --scenario" in message
    assert "--wrapper" not in message


def test_an_sbx_zip_is_refused_with_what_to_do(cli, tmp_path):
    with zipfile.ZipFile(path := tmp_path / "model.zip", "w") as archive:
        archive.writestr("data", json.dumps({"policy_class": {"__module__": "sbx.ppo.policies"}}))
    assert "saved by SBX" in cli("benchmark", "--policy", path).err


def test_a_flag_picks_the_day_of_a_schedule(cli, tmp_path):
    (path := tmp_path / "week.csv").write_text("Time,Mon-Thu,Fri\n6:00 am,$4,$9\nNoon,$2,$3\n")
    flags = ["--policy", path, "--policy", f"{path},weekday=tue", "--weekday", "fri", "--json"]
    flags += ["--scenario", WEST, "--toll-interval", 60, *DAY_FLAGS]
    _, *found = json.loads(cli("benchmark", *flags).out)["policies"].values()
    for day, summary in zip(("fri", "tue"), found, strict=True):
        policy = managed_lanes_baselines.load(path, hourly(), day=day)
        expected = plain_loop(lambda seen, policy=policy: policy.predict(seen)[0], hourly())
        assert summary["revenue"]["mean"] == pytest.approx(np.mean(expected))
        assert summary["played"]["weekday"] == day


def test_slow_minutes_and_the_rewards_prices(cli, tmp_path):
    env, slow = hourly(action="dollars", delay_price=2, slow_minute_price=50), []
    for seed in SEEDS:
        env.reset(seed=seed)
        slow.append(sum(env.step(0.25)[4]["cost"] for _ in range(24)))
    rewards = plain_loop(lambda _: 0.25, env)
    command = ["benchmark", "--policy", "fixed=0.25@60", "--scenario", WEST, *DAY_FLAGS]
    command += ["--delay-price", 2, "--slow-minute-price", 50]
    out = cli(*command, "--json", "--csv", tmp_path / "days.csv").out
    summary = json.loads(out)["policies"]["fixed=0.25@60"]
    assert summary["slow_minutes"]["mean"] == pytest.approx(np.mean(slow)) != 0
    assert summary["reward_dollars"]["mean"] == pytest.approx(np.mean(rewards))
    rows = list(csv.DictReader(io.StringIO((tmp_path / "days.csv").read_text())))[3:]
    assert [float(row["slow_minutes"]) for row in rows] == slow
    assert [float(row["reward_dollars"]) for row in rows] == pytest.approx(rewards)
    assert f" {np.mean(slow):,.1f} |" in cli(*command).out


class DataCollector(gym.Wrapper):
    """As in Minari, it writes each day to disk."""

    __module__ = "minari.data_collector"

    def __init__(self, env, path):
        super().__init__(env)
        self.path = path

    def reset(self, *, seed=None, options=None):
        self.path.write_text(str(seed))
        return self.env.reset(seed=seed, options=options)


def test_a_known_recorder_gets_no_day_and_another_gets_a_warning(tmp_path):
    path, expected = tmp_path / "data", plain_loop(rule, stacked(hourly()))
    for kind in (DataCollector, type("Mine", (DataCollector,), {})):
        assert scored(rule, kind(stacked(hourly()), path)) == expected
        assert scored(rule, stacked(kind(hourly(), path))) == expected
    with pytest.raises(ValueError, match="Mine would record"):
        scored(rule, type("Mine", (DataCollector,), {"reset": DataCollector.reset})(hourly(), path))
    assert not path.exists()
    env = type("Logger", (gym.Wrapper,), {"reset": DataCollector.reset})(hourly())
    env.path = path
    with pytest.warns(ManagedLanesWarning, match="Logger holds the path .* from your training"):
        scored(rule, env)


def test_minaris_data_set_holds_only_the_users_days(tmp_path, monkeypatch):
    minari = pytest.importorskip("minari")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    env = minari.DataCollector(hourly())
    assert plain_loop(rule, env) == scored(rule, env)
    with warnings.catch_warnings(action="ignore"):
        assert env.create_dataset("mine/days-v0").total_episodes == len(SEEDS)


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ("lap,wraper=a:b", "has no setting 'wraper'"),
        ("lap@5,toll_interval=60", "must give toll_interval exactly one value"),
        ("lap,toll_interval=often", "toll_interval is 'often'"),
        ("lap,vec_normalize=a.pkl", "made for an environment with no wrappers"),
        ("lap,weekday=tue", "is not a schedule file"),
        ("lap,env=math:pi", "it must be a managed-lanes environment"),
        ("lap,view=local", "must begin either with each_sign="),
        (PolicySpec(managed_lanes_baselines.load("lap", hourly()), toll_interval=5), "loaded for"),
        (
            PolicySpec(managed_lanes_baselines.load("lap", hourly()), env=gym.make(WEST)),
            "loaded for toll_interval=60",
        ),
        ("mistyped.zip,vec_normalize=a.pkl", r"mistyped\.zip does not exist"),
        ("each_sign=lap,weekday=tue", "is not a schedule file"),
        (PerSignPolicy([PolicySpec("lap", weekday="tue")]), "is not a schedule file"),
    ],
)
def test_a_setting_that_cannot_be_honoured_is_refused(policy, message):
    with pytest.raises(ValueError, match=message):
        benchmark(policy, days=1)


def test_a_path_may_look_like_settings(tmp_path):
    (path := tmp_path / "lr=1,gamma=1" / "tolls.csv").parent.mkdir()
    path.write_text("time,toll\n0:00,3\n")
    assert scored(f"{path},toll_interval=60", WEST) == plain_loop(
        lambda _: 3, hourly(action="dollars")
    )


def test_a_class_that_passes_on_one_of_our_policies_keeps_its_settings():
    env = gym.make("ManagedLanes-WB-v0", toll_interval=60, action="dollars")
    ours = managed_lanes_baselines.load("fixed", env, toll=0.5)

    class Logged:
        def __getattr__(self, name):
            return getattr(ours, name)

    policies = {"ours": ours, "logged": Logged()}
    revenue = benchmark(policies, days=1, split="validation").revenue
    assert revenue["logged"] == revenue["ours"] > 0
