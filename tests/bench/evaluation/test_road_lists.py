"""On a list of roads, each road's score is what a plain loop earns there."""

import csv
import io
import json
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecFrameStack

from bench.evaluation.loops import SEEDS, SMALL, lively, stacked
from corridors import LBJ, METRO_V1, SR91_V1
from managed_lanes_agents.sb3 import ManagedLaneVecEnv
from managed_lanes_baselines import foresight_bound, load, tune
from managed_lanes_bench import PolicySpec, benchmark, plots, simulate
from managed_lanes_env import InputError, ManagedLaneEnv, ManagedLanesWarning, load_scenario
from managed_lanes_env.models.corridor.scenario import generated_sets

pytestmark = pytest.mark.filterwarnings(
    "error::managed_lanes_env.ManagedLanesWarning", "ignore:.* days are too few"
)
DAYS = {"days": 3, "split": "validation"}
RANDOM = "ManagedLanes-Corridor-Random-v0"
EAST = load_scenario("sr91-eastbound")


def variants(road):
    busy = road.replace(name="<b>busy", demand={"scale": 1.1}, tolls={"max_dollars": 10})
    return [busy, road]


ALIKE = {"corridor": variants(SR91_V1), "paper": variants(EAST)}
UNLIKE = [SR91_V1, LBJ, METRO_V1]


def rule(seen):
    signs = len(seen) if seen.ndim == 2 else 1
    return np.float32(np.sin(seen.sum() + np.arange(signs)) / 4 - 0.3)


def plain_loop(act, env, index):
    days = []
    for seed in SEEDS:
        (seen, _), dollars, ended = env.reset(seed=seed, options={"scenario": index}), 0, False
        while not ended:
            seen, _, ended, _, info = env.step(act(seen))
            dollars += info["revenue"]
        days.append(dollars)
    return pytest.approx(days, rel=1e-5)


def by_road(results, name):
    return [road.revenue[name].tolist() for road in results.roads.values()]


@pytest.mark.parametrize(
    "arguments",
    [*({"scenario": it} for it in ALIKE.values()), {"scenario": UNLIKE, "observation": "signs"}],
    ids=[*ALIKE, "signs"],
)
def test_a_users_policy_plays_in_the_lists_scales(arguments):
    class Batched:
        def predict(self, seen):
            return np.array([rule(each) for each in seen]), None

    arguments = arguments | {"toll_interval": 60}
    env = ManagedLaneEnv(**arguments)
    wrapped = PolicySpec(lambda seen: rule(seen[0]), wrapper=stacked)
    results = benchmark({"one": rule, "many": Batched(), "old": wrapped}, **arguments, **DAYS)
    roads = range(len(env.scenarios))
    expected = [plain_loop(rule, env, index) for index in roads]
    assert by_road(results, "one") == expected == by_road(results, "many")
    assert by_road(results, "old") == [plain_loop(wrapped.policy, stacked(env), i) for i in roads]
    assert by_road(benchmark({"it": rule}, env, **DAYS), "it") == expected
    day = simulate(rule, env, seed=SEEDS[0], options={"scenario": 1})
    assert day.minutes["revenue"].sum() == pytest.approx(by_road(results, "one")[1][0])


@pytest.fixture(scope="module")
def named():
    with pytest.warns(ManagedLanesWarning, match="3 days are too few"):
        return benchmark(["joint-lap", "ppo"], UNLIKE, **DAYS)


def test_named_policies_are_loaded_for_each_road(named):
    for road in UNLIKE:
        alone = benchmark(["joint-lap", "ppo"], road, **DAYS)
        assert named.roads[road.name].summary() == alone.summary()


def test_the_papers_roads_have_their_own_policies_and_bounds():
    roads = ["sr91-eastbound", "sr91-westbound"]
    results, alone = benchmark("lap", roads, days=3), [benchmark("lap", it, days=3) for it in roads]
    assert [it.summary() for it in results.roads.values()] == [it.summary() for it in alone]
    assert results.bound == pytest.approx((alone[0].bound + alone[1].bound) / 2)


def test_the_overall_figures_follow_from_those_of_the_roads(named):
    content = json.loads(pickle.loads(pickle.dumps(named)).to_json())
    overall, roads = content["policies"]["ppo"], [it["policies"] for it in content["roads"]]
    assert [it["scenario"] for it in content["roads"]] == [road.name for road in UNLIKE]
    for key in ("revenue", "free_delay", "peak_share_at_45_mph"):
        assert overall[key]["mean"] == pytest.approx(
            np.mean([it["ppo"][key]["mean"] for it in roads])
        )
    ratios = [it["ppo"]["revenue"]["mean"] / it["fixed"]["revenue"]["mean"] for it in roads]
    found = overall["ratio_by_road"]
    assert [found["mean"]["mean"], found["median"], found["worst"]] == pytest.approx(
        [np.mean(ratios), np.median(ratios), min(ratios)]
    )
    assert found["worst_road"] == UNLIKE[np.argmin(ratios)].name
    rows = list(csv.DictReader(io.StringIO(named.to_csv())))
    own = [row for row in rows if (row["scenario"], row["policy"]) == (LBJ.name, "ppo")]
    assert [float(row["revenue"]) for row in own] == pytest.approx(by_road(named, "ppo")[1])
    assert [bool(own[0][f"revenue_sign_{sign}"]) for sign in (4, 5)] == [True, False]
    assert f"{min(ratios):.3f}" in str(named)


def test_a_road_that_is_listed_twice_does_not_narrow_the_interval():
    once, twice = (benchmark("fixed=2", it, **DAYS) for it in (SR91_V1, [SR91_V1] * 2))
    assert twice.summary()["fixed=2"]["revenue"] == pytest.approx(
        once.summary()["fixed=2"]["revenue"]
    )
    assert list(twice.roads) == [SR91_V1.name, f"{SR91_V1.name} (2)"]


def test_the_command_takes_several_roads_and_reports_each(cli, tmp_path):
    ALIKE["corridor"][0].save(busy := tmp_path / "busy.toml")
    flags = ["--scenario", busy, "--scenario", LBJ.name, "--days", 2]
    with warnings.catch_warnings(action="always"):
        outcome = cli("benchmark", *flags, "--report", page := tmp_path / "page.html")
    assert "(2 roads): daily means over 2 test days on each road" in outcome.out
    assert "| ppo" not in outcome.out  # it ships for only one of them
    assert "| general-ppo" in outcome.out
    for text in (outcome.err, outcome.out, page.read_text()):
        assert "lies far outside" in text
    alone = benchmark("myopic", LBJ, days=2).revenue["myopic"].mean()
    for text in (outcome.out, page.read_text()):
        assert f"${alone:,.0f}" in text
    assert "<b>" not in page.read_text()
    assert "both name" in cli("benchmark", *flags, "--csv", busy).err


def test_a_model_keeps_the_scales_of_the_list_that_it_was_trained_on(tmp_path):
    roads = ALIKE["corridor"]
    unseen = SR91_V1.replace(name="unseen", demand={"scale": 0.9}, tolls={"max_dollars": 5})
    envs = VecFrameStack(ManagedLaneVecEnv(2, roads, toll_interval=60), 1)
    model = lively(PPO("MlpPolicy", envs, **SMALL))
    env = ManagedLaneEnv([*roads, unseen], toll_interval=60)
    expected = [
        plain_loop(lambda it: model.predict(it, deterministic=True)[0], env, i) for i in range(3)
    ]
    assert by_road(benchmark({"it": model}, **DAYS), "it") == expected[:2]
    assert by_road(benchmark({"it": model}, [unseen, roads[0]], **DAYS), "it") == expected[::-2]
    assert benchmark({"it": model}, roads[0], **DAYS).revenue["it"].tolist() == expected[0]
    model.save(path := tmp_path / "model.zip")
    saved = benchmark({"it": path}, unseen, tuned_for=roads, toll_interval=60, **DAYS)
    assert saved.revenue["it"].tolist() == expected[2]
    with pytest.warns(ManagedLanesWarning, match="does not record its scenario"):
        saved = benchmark({"it": path}, tuned_for=roads, toll_interval=60, **DAYS)
    assert by_road(saved, "it") == expected[:2]
    with pytest.raises(InputError, match=r"those of 'dear' go up to \$500"):
        benchmark(model, SR91_V1.replace(name="dear", tolls={"max_dollars": 500}))


def test_a_model_of_one_road_is_warned_of_a_lists_other_scales():
    model = PPO("MlpPolicy", ManagedLaneEnv(SR91_V1, toll_interval=60), **SMALL)
    with pytest.warns(ManagedLanesWarning) as caught:
        benchmark(model, ALIKE["corridor"], days=1)
    assert any("to keep its own scales" in str(each.message) for each in caught)


@pytest.fixture
def small_sets(monkeypatch):
    for name, size in {"train": 3, "validation": 2, "test": 1}.items():
        monkeypatch.setitem(generated_sets.SIZES, name, size)
    monkeypatch.setattr(generated_sets, "generated_set", generated_sets.generated_set.__wrapped__)


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ({}, "test"),
        ({"split": "validation"}, "validation"),
        ({"roads": "validation"}, "validation"),
    ],
)
def test_the_id_of_the_generated_roads_means_those_held_out(arguments, expected, small_sets):
    results = benchmark("fixed=2", RANDOM, days=1, toll_interval=60, **arguments)
    names = [f"corridor-random-{expected}-{i}" for i in range(generated_sets.SIZES[expected])]
    assert (list(results.roads), str(results).startswith(names[0][:-2])) == (names, True)


def test_a_model_of_the_generated_roads_is_scored_on_others(small_sets):
    trained = gym.make(RANDOM, toll_interval=60)
    model = lively(PPO("MlpPolicy", trained, **SMALL))
    roads = [*trained.unwrapped.scenarios, "corridor-random-validation-1"]
    env = ManagedLaneEnv(roads, observation="signs", toll_interval=60)
    expected = plain_loop(lambda seen: model.predict(seen, deterministic=True)[0], env, 3)
    assert by_road(benchmark({"it": model}, **DAYS), "it")[1] == expected


def test_fixed_tolls_load_for_a_list():
    env = ManagedLaneEnv(UNLIKE, observation="signs", toll_interval=60)
    results = benchmark({"loaded": load("fixed", env, toll=4), "named": "fixed=4@60"}, **DAYS)
    np.testing.assert_allclose(by_road(results, "loaded"), by_road(results, "named"), 1e-5)


@pytest.mark.parametrize("name", ["myopic", "density", "feedback", "joint-lap"])
def test_a_scripted_policy_reads_the_rows_of_one_road(name):
    envs = [ManagedLaneEnv(METRO_V1, observation=each) for each in ("signs", "sensors")]
    results = benchmark({it.observation: load(name, it) for it in envs}, **DAYS)
    assert results.revenue["signs"] == pytest.approx(results.revenue["sensors"], rel=1e-3)


def test_what_needs_one_road_refuses_a_list(named, cli):
    env = ManagedLaneEnv([SR91_V1, SR91_V1])
    for use, message in [
        (lambda: load("lap", env), "lap depends on the road"),
        (lambda: load("fixed", ManagedLaneEnv(UNLIKE, observation="signs")), "depends on the road"),
        (lambda: tune("fixed", env), "tuning needs one road"),
        (lambda: foresight_bound(env, [0]), "bound needs one road"),
        (lambda: simulate("myopic", env), "simulate needs one road"),
        (lambda: benchmark("lap", SR91_V1, tuned_for=UNLIKE), "built-in policies, name one road"),
        (lambda: plots.hourly(named), r"results\.roads\[name\]"),
        (lambda: benchmark(rule, UNLIKE), 'use observation="signs"'),
        (lambda: benchmark("myopic", UNLIKE, days=50_000), "at most 33,333 on 3 roads"),
    ]:
        with pytest.raises(InputError, match=message):
            use()
    for command in (["tune", "fixed"], ["simulate"]):
        assert "needs one road" in cli(*command, "--scenario", "corridor-random-test").err
