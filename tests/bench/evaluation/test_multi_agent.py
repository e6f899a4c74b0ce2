"""Agents at several signs earn what they do in a plain loop on the PettingZoo environment."""

import csv
import io
import json
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from pettingzoo.utils import BaseParallelWrapper, parallel_to_aec
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecNormalize

import managed_lanes_baselines
from bench.evaluation.loops import SEEDS, SMALL, lively, plain_loop, rule
from managed_lanes_bench import PerSignPolicy, PolicySpec, benchmark, simulate
from managed_lanes_env import ManagedLaneEnv, ManagedLaneVectorEnv, load_scenario
from managed_lanes_env.pettingzoo import ManagedLaneParallelEnv, sb3_vec_env

pytestmark = pytest.mark.filterwarnings(
    "error::managed_lanes_env.ManagedLanesWarning", "ignore:.* days are too few"
)
ROAD, SIGNS = "corridor-lbj", ("sign_1", "sign_2", "sign_3", "sign_4")
LOCAL = {"view": "local", "sign_code": True}


def parallel(**arguments):
    return ManagedLaneParallelEnv(ROAD, toll_interval=5, **arguments)


def parallel_loop(acts, env):
    """Dollars by day and sign."""
    dollars = np.zeros((len(SEEDS), len(acts)))
    for day, seed in enumerate(SEEDS):
        seen, _ = env.reset(seed=seed)
        while env.agents:
            actions = {sign: act(seen[sign]) for sign, act in zip(SIGNS, acts, strict=True)}
            seen, rewards, *_ = env.step(actions)
            dollars[day] += [1000 * rewards[sign] for sign in SIGNS]
    return dollars


def by_sign(policy, scenario=ROAD):
    results = benchmark({"it": policy}, scenario, days=3, split="validation")
    assert results.revenue_by_sign["it"].sum(axis=1) == pytest.approx(results.revenue["it"])
    return pytest.approx(results.revenue_by_sign["it"], rel=1e-4)


class OneSign(gym.Env):
    """The first sign's problem, with the same toll at every sign."""

    def __init__(self):
        self.signs = parallel(**LOCAL)
        self.observation_space = self.signs.observation_space("sign_1")
        self.action_space = self.signs.action_space("sign_1")

    def reset(self, *, seed=None, options=None):
        return self.signs.reset(seed=seed)[0]["sign_1"], {}

    def step(self, action):
        return tuple(each["sign_1"] for each in self.signs.step(dict.fromkeys(SIGNS, action)))


def test_a_policy_for_each_sign():
    env = parallel()
    myopic = managed_lanes_baselines.load("myopic", env)
    acts = [rule, lambda _: env.toll_to_action(1), lambda seen: myopic.predict(seen)[0][2:3], rule]
    expected = parallel_loop(acts, env)
    assert by_sign(PerSignPolicy([rule, "fixed=1", "myopic", rule])) == expected
    assert (
        by_sign(
            PerSignPolicy({"sign_3": myopic, "sign_1": rule, "sign_2": "fixed=1", "sign_4": rule})
        )
        == expected
    )
    day = simulate(PerSignPolicy(acts), ROAD, seed=SEEDS[0])
    assert day.minutes["revenue_by_sign"].sum(axis=0) == pytest.approx(expected[0], rel=1e-4)


def test_each_sign_keeps_its_own_state():
    def act(seen, state=0):
        return state / 50 - 0.8, state + 1

    expected = parallel_loop([lambda seen: (seen[0] + 1) * 12 / 50 - 0.8] * 4, parallel())
    assert by_sign(PerSignPolicy(act)) == expected


def test_one_saved_network_for_all_signs(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    envs = VecNormalize(make_vec_env(OneSign, 1))
    model = lively(PPO("MlpPolicy", envs, **SMALL).learn(24))
    model.save("shared.zip")
    envs.save("statistics.pkl")
    acts = [lambda seen: model.predict(envs.normalize_obs(seen), deterministic=True)[0]] * 4
    expected = parallel_loop(acts, parallel(**LOCAL))
    assert by_sign(PerSignPolicy(model), parallel(**LOCAL)) == expected
    member = PolicySpec("shared.zip", vec_normalize="statistics.pkl")
    assert by_sign(PerSignPolicy([member] * 4, **LOCAL)) == expected

    command = ["benchmark", "--scenario", ROAD, "--days", 3, "--split", "validation", "--policy"]
    text = "each_sign=shared.zip,view=local,sign_code=true,name=it"
    assert "rescaled observations" in cli(*command, text).err
    assert "give the scenario, sign_code, view" in cli(*command, "each_sign=shared.zip").err
    assert "each_sign=POLICY" in cli(*command, "shared.zip").err
    text += ",vec_normalize=statistics.pkl"
    with pytest.warns(UserWarning, match="episodes of 24 steps, and toll_interval=1 gives 120"):
        benchmark(text + ",toll_interval=1", ROAD, days=1)
    found = json.loads(cli(*command, text, "--json", "--csv", "days.csv").out)["policies"]["it"]
    means = [found["revenue_by_sign"][sign]["mean"] for sign in SIGNS]
    assert means == pytest.approx(expected.mean(axis=0), rel=1e-4)
    rows = list(csv.DictReader(io.StringIO((tmp_path / "days.csv").read_text())))[-3:]
    assert [float(row["revenue_sign_2"]) for row in rows] == pytest.approx(expected[:, 1], rel=1e-4)
    table = cli(*command, text).out
    assert f"${means[1]:,.0f} ± " in table
    assert "one policy at every sign, view=local, sign_code=True, through VecNormalize" in table


class Dims(BaseParallelWrapper):
    def reset(self, seed=None, options=None):
        seen, infos = self.env.reset(seed=seed, options=options)
        return {sign: each / 2 for sign, each in seen.items()}, infos

    def step(self, actions):
        seen, *rest = self.env.step(actions)
        return {sign: each / 2 for sign, each in seen.items()}, *rest


def test_pettingzoos_wrappers():
    expected = parallel_loop([rule] * 4, Dims(parallel(**LOCAL)))
    assert by_sign(PolicySpec(PerSignPolicy(rule, **LOCAL), wrapper=Dims)) == expected
    env = Dims(parallel(**LOCAL))
    assert by_sign(PerSignPolicy(rule), env) == expected
    assert by_sign(PerSignPolicy(rule, **LOCAL)) != expected
    assert env.unwrapped.agents == []
    results = benchmark(PerSignPolicy(rule), env, days=1)
    assert "through Dims" in str(pickle.loads(pickle.dumps(results)))
    with pytest.raises(ValueError, match="needs a PerSignPolicy"):
        benchmark(rule, env)
    with pytest.raises(ValueError, match="already has Dims"):
        benchmark(PerSignPolicy(rule), env, wrapper=Dims)
    with pytest.warns(UserWarning, match="Dims, like the other policies"):
        benchmark([PerSignPolicy(rule), PerSignPolicy(rule)], env, days=1)


def test_a_model_brings_its_supersuit_environment():
    supersuit = pytest.importorskip("supersuit")
    env = supersuit.frame_stack_v1(parallel(**LOCAL), 2)
    model = lively(PPO("MlpPolicy", sb3_vec_env(env, 2), **SMALL).learn(24))
    expected = parallel_loop([lambda seen: model.predict(seen, deterministic=True)[0]] * 4, env)
    assert by_sign(PerSignPolicy(model), None) == expected
    with warnings.catch_warnings(action="ignore"), pytest.raises(ValueError, match="PerSignPolicy"):
        benchmark(model, ROAD)


def test_agents_from_other_environments_get_a_warning():
    changed = load_scenario(ROAD).replace(tolls={"max_dollars": 3})
    others = {
        "trained with toll_interval=30, and plays with 5": ManagedLaneParallelEnv(
            ROAD, toll_interval=30
        ),
        r"trained with wrappers=\['Dims'\], and plays with \[\]": Dims(parallel()),
        "made for 'corridor-lbj-changed'": ManagedLaneParallelEnv(changed),
    }
    usual = PPO("MlpPolicy", sb3_vec_env(parallel()), **SMALL)
    benchmark(PerSignPolicy([usual] * 4), ROAD, days=1)
    for message, env in others.items():
        other = PPO("MlpPolicy", sb3_vec_env(env), **SMALL)
        with pytest.warns(UserWarning, match=message):
            benchmark(PerSignPolicy([usual, other, usual, usual]), ROAD, days=1)


def test_our_policies_at_a_sign_are_checked_and_described_too(tmp_path):
    (path := tmp_path / "week.csv").write_text("Time,Mon-Thu,Fri\n0:00,1,2\n")
    policy = PerSignPolicy([path, PolicySpec(path, weekday="tue"), "fixed=3", "fixed=3"])
    results = benchmark({"it": policy}, ROAD, weekday="fri", days=3, split="validation")
    env = ManagedLaneEnv(ROAD, action="dollars")
    assert results.revenue["it"] == pytest.approx(plain_loop(lambda _: [2, 1, 3, 3], env))
    assert results.summary()["it"]["played"]["weekday"] == "fri, tue"
    myopic = managed_lanes_baselines.load("myopic", env := parallel())
    with pytest.warns(UserWarning, match="was made for 'corridor-lbj'"):
        benchmark(PerSignPolicy(myopic), env.scenario.replace(trip_noise={"day": 0.2}), days=1)


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (PolicySpec(PerSignPolicy(rule), env=parallel_to_aec(parallel())), "parallel API"),
        (PerSignPolicy([rule, rule]), "which are sign_1, sign_2, sign_3"),
        ("sign_1=fixed=1,sign_2=fixed=1,sign_4=fixed=1", "which are sign_1, sign_2, sign_3"),
        (PerSignPolicy([rule, rule, rule, "myopic@1"]), "may have only vec_normalize and weekday"),
        (PerSignPolicy([rule, lambda _: np.nan, rule, rule]), "sign_2' is nan"),
        (PolicySpec(PerSignPolicy(rule, view="local"), env=parallel()), "has view='whole'"),
    ],
)
def test_mistakes_are_refused(policy, message):
    with pytest.raises(ValueError, match=message):
        benchmark(policy, ROAD, days=1)


@pytest.mark.parametrize("wrap", [None, gym.wrappers.vector.ClipAction])
def test_signs_are_not_taken_for_days_when_their_numbers_are_equal(wrap):
    tolls = np.float32([-0.9, -0.5, 0, 0.3])

    class ByDay:
        def predict(self, seen):
            return np.tile(tolls, (len(seen), 1)), None

    class BySign:
        def predict(self, seen):
            return ByDay().predict(seen)[0].T, None

    scenario = wrap(ManagedLaneVectorEnv(4, ROAD)) if wrap else ROAD
    days = benchmark(ByDay(), scenario, days=4, split="validation").revenue["ByDay"]
    assert days[:3] == pytest.approx(plain_loop(lambda _: tolls, ManagedLaneEnv(ROAD)))
    with pytest.raises(ValueError, match="has a row for each sign"):
        benchmark(BySign(), scenario, days=4)
