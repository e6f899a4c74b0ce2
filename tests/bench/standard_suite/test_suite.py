import copy
import functools
import json
import multiprocessing
import os
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import managed_lanes_agents
import managed_lanes_baselines
from clusters import local_cluster
from managed_lanes_baselines.tuned_files import read_tuned, shipped
from managed_lanes_bench import PolicySpec, SuiteResult, benchmark, suite
from managed_lanes_bench.plots import suite_scores
from managed_lanes_bench.standard_suite import env_maker, running, tasks, training
from managed_lanes_bench.standard_suite.result import SHIPPED_FOLDER
from managed_lanes_bench.standard_suite.tables import as_text, overview
from managed_lanes_env import InputError, ManagedLanesWarning
from managed_lanes_env.scenario.road_list import RoadList, roads_of
from managed_lanes_env.utils.jobs import JobsLostError, run_apart
from managed_lanes_env.utils.seeds import seeds_for
from paths import PROJECT

pytestmark = pytest.mark.filterwarnings("ignore::managed_lanes_bench.benchmarking.FewDaysWarning")

EASTBOUND, WESTBOUND, BUSIER = "ManagedLanes-EB-v0", "ManagedLanes-WB-v0", "eastbound-demand-105"
RANDOM, DAYS = "ManagedLanes-Corridor-Random-v0", 4
LEARNERS = """
from pathlib import Path

def flat(make_env, seed):
    with open("calls", "a") as calls:
        print(make_env.id, file=calls)
    if Path("broken").exists() and "WB" in make_env.id:
        raise ZeroDivisionError("no luck")
    print("training")
    return f"fixed={3 + seed}"
"""


@pytest.fixture(autouse=True)
def small(monkeypatch):
    monkeypatch.setattr(tasks, "TEST_DAYS", DAYS)
    monkeypatch.setattr(tasks, "BUDGET_DAYS", 8)
    monkeypatch.setattr(env_maker, "CURVE_DAYS", DAYS)


def run(train, task=WESTBOUND, seeds=1, **arguments):
    return suite(train, tasks=task, seeds=seeds, jobs=1, show_progress=False, **arguments)


def ratio(policy, scenario=WESTBOUND, split="test"):
    results = benchmark({"it": policy}, scenario, reference="joint-lap", days=DAYS, split=split)
    return 1 + results.gain("it")["mean"]


def plain_loop(policy, env, how=None, **options):
    dollars = 0
    for seed in seeds_for("test", DAYS):
        observation, ended = env.reset(seed=seed, options=options)[0], False
        while not ended:
            observation, _, ended, _, info = env.step(policy.predict(observation, **(how or {}))[0])
            dollars += info["revenue"] / DAYS
    return dollars


@pytest.mark.parametrize("split", ["test", "validation"])
def test_every_road_of_every_task_has_its_own_joint_lap(split):
    for task in tasks.TASKS.values():
        for road in roads_of(task.roads(split)):
            is_file = Path(task.reference).is_file()
            tuned = read_tuned(task.reference) if is_file else shipped(task.reference, road)
            assert (tuned.policy, tuned.fingerprint) == ("joint-lap", road.fingerprint())


def test_a_function_plays_with_the_settings_that_it_was_trained_with():
    def train(make_env, seed):
        make_env()  # only to look at, so it does not count
        env = make_env(toll_interval=60, action="dollars")
        env.reset()
        env.step([1])
        make_env.record(lambda observation: 2)
        env.step([1])
        return policy

    def policy(observation):
        return 6 + 4 * observation[0]

    result, hourly = run(train), PolicySpec(policy, toll_interval=60, action="dollars")
    assert result.score == pytest.approx(ratio(hourly))
    ((days, scores),) = result.curves()[WESTBOUND]
    assert days == pytest.approx([1 / 24, 2 / 24], abs=0.01)
    assert scores == pytest.approx([ratio(it, split="validation") for it in ("fixed=2", hourly)])
    assert result.summary()["marks"] == []


def test_a_setting_with_several_values_is_not_guessed():
    def train(make_env, seed):
        make_env(toll_interval=60), make_env(toll_interval=30)
        return PolicySpec(lambda observation: 0, toll_interval=30 if seed else None)

    refused, told = run(train, seeds=2).runs
    assert "30 and 60" in refused.error
    assert told.played["toll_interval"] == 30


def test_shifted_demand_shares_the_training_and_keeps_the_eastbound_scales():
    calls = []
    result = run(lambda make_env, seed: calls.append(seed) or "ppo", [EASTBOUND, BUSIER])
    task = tasks.TASKS[BUSIER]
    busier = task.roads("test")
    agent = managed_lanes_agents.load("ppo", gym.make(EASTBOUND))
    earned = plain_loop(agent, gym.make(EASTBOUND, scenario=[EASTBOUND, busier]), scenario=1)
    alone = gym.make(EASTBOUND, scenario=busier)
    reference = plain_loop(managed_lanes_baselines.load(task.reference, alone), alone)
    assert result.summary()["task_scores"][BUSIER]["score"] == pytest.approx(earned / reference)
    assert plain_loop(agent, alone) != pytest.approx(earned)
    assert calls == [0]


def test_the_unseen_roads_are_scored_by_the_mean_of_their_ratios(monkeypatch):
    few = RoadList.of(tasks.TASKS[RANDOM].roads("test").roads[-3:])
    monkeypatch.setattr(tasks.Task, "roads", lambda task, split: few)
    monkeypatch.setattr(training, "load_scenario", lambda name: few)  # it plays none of the 1,000
    monkeypatch.setattr(running, "play_reference", running.play_reference.__wrapped__)  # no cache
    result = run(lambda make_env, seed: "fixed=3", RANDOM)
    ((task, revenue),) = result.runs[0].revenue.items()
    ratios = np.divide(revenue, result.references[task])
    last = benchmark("fixed=3", "corridor-random-test-19", reference="joint-lap", days=1)
    assert ratios[-1] == pytest.approx(1 + last.gain("fixed=3")["mean"], rel=1e-5)
    assert result.score == pytest.approx(ratios.mean())


def planner(use):
    def for_env(env):
        def policy(observation):
            if observation[0] == -1:
                use(env.unwrapped)
            return 0

        return policy

    return lambda make_env, seed: PolicySpec(for_env, toll_interval=60)


def from_our_parameters(make_env, seed):
    toll = managed_lanes_baselines.load("fixed", make_env()).parameters["toll"]
    return f"fixed={toll}"


@pytest.mark.filterwarnings("ignore:.*may have seen the future")
@pytest.mark.parametrize(
    ("train", "mark"),
    [
        (planner(lambda env: env.fork(1)), "forks"),
        (planner(copy.deepcopy), "copies"),
        (from_our_parameters, "shipped"),
        (lambda make_env, seed: "ppo", "shipped"),
    ],
)
def test_a_policy_that_uses_more_than_observations_is_listed_apart(train, mark):
    result = run(train)
    assert result.summary()["marks"] == [mark]
    assert result.score > 0
    assert "Listed apart" in str(result)


def test_a_model_whose_learning_passes_the_budget_is_scored_through_its_wrappers():
    sb3 = pytest.importorskip("stable_baselines3")
    models = []

    def train(make_env, seed):
        envs = make_env(num_envs=4, sb3=True, toll_interval=60)
        models.append(sb3.A2C("MlpPolicy", sb3.common.vec_env.VecNormalize(envs), seed=seed))
        return models[0].learn(10**9)

    result = run(train, EASTBOUND)
    assert result.runs[0].days_used == 8
    assert result.runs[0].played["wrappers"] == ["VecNormalize"]
    assert result.score == pytest.approx(ratio(models[0], EASTBOUND))
    both = [EASTBOUND, tasks.TASKS[BUSIER].roads("test")]
    env = gym.make(EASTBOUND, scenario=both, toll_interval=60)
    env = gym.wrappers.TransformObservation(env, models[0].get_env().normalize_obs, None)
    earned = plain_loop(models[0].policy, env, {"deterministic": True}, scenario=1)
    assert result.runs[0].revenue[BUSIER] == pytest.approx([earned])


def test_a_training_that_was_not_counted_does_not_pass_for_a_free_one():
    class Model:
        def __init__(self, steps):
            self.num_timesteps = steps

        def predict(self, observations):
            return np.zeros(len(observations))

    def train(make_env, seed):
        return PolicySpec(Model(100 * seed), toll_interval=60)

    unknown, trained = run(train, seeds=2).runs
    assert "No day of training was counted" in unknown.notes[0]
    assert "the budget did not count" in trained.error


def test_a_policy_that_plays_its_training_environment_is_told_what_to_return():
    def train(make_env, seed):
        envs = make_env(num_envs=8 * 24, toll_interval=60)
        envs.reset(), envs.step(actions := np.zeros((8 * 24, 1)))
        return lambda observation: envs.step(actions)[1][0]

    assert "a parameter named env" in run(train).runs[0].error


def test_resuming_never_passes_off_an_old_learners_scores(tmp_path):
    def train(make_env, seed, toll):
        return f"fixed={toll}@60"

    def resumed(toll, seeds=1):
        learner = functools.partial(train, toll=toll)
        return run(learner, seeds=seeds, out=tmp_path / "it.json", resume=True)

    assert resumed(-1).score is None
    first = resumed(3)
    assert resumed(3) == first
    assert not any("changed" in it for it in first.summary()["not_comparable"])
    with pytest.raises(InputError, match="old learner"):
        resumed(4)
    with pytest.warns(ManagedLanesWarning, match="have changed"):
        assert any("changed" in it for it in resumed(4, seeds=2).summary()["not_comparable"])


def test_a_part_stands_beside_the_same_part_of_a_whole_result():
    whole = SuiteResult.load("myopic")
    part = whole.model_copy(update={"tasks": (WESTBOUND,), "learner": "part"})
    assert part.summary()["group_scores"] == {}
    (row,) = (it for it in as_text([part, whole]).splitlines() if "Interquartile" in it)
    assert "of 1 task " in row
    assert row.count(f"{whole.summary()['task_scores'][WESTBOUND]['score']:.3f}") == 2
    other = whole.model_copy(update={"references": whole.references | {EASTBOUND: (1.0,)}})
    with pytest.raises(InputError, match="different amounts"):
        suite_scores(whole, other)


@pytest.mark.parametrize("name", ["sb3_ppo", "sb3_a2c", "sb3_sac"])
def test_an_example_spends_its_budget_and_records_a_curve(name, monkeypatch):
    monkeypatch.syspath_prepend(PROJECT / "examples/suite")
    monkeypatch.setattr(tasks, "BUDGET_DAYS", 66)
    (only,) = run(f"{name}:train", WESTBOUND).runs
    assert (only.error, only.notes, only.days_used) == (None, (), 66)
    assert len(only.curve) > 1


def test_recording_a_point_does_not_change_the_training():
    sb3 = pytest.importorskip("stable_baselines3")

    def train(make_env, seed, records):
        envs = sb3.common.vec_env.VecNormalize(make_env(num_envs=2, sb3=True, toll_interval=60))
        model = sb3.A2C("MlpPolicy", envs, seed=seed).learn(30)
        if records:
            make_env.record(model)
        return model.learn(30, reset_num_timesteps=False)

    plain, recorded = (run(functools.partial(train, records=it)).runs[0] for it in (False, True))
    assert (recorded.revenue, recorded.days_used) == (plain.revenue, 2.5)


def test_a_cluster_gives_the_same_result():
    def train(make_env, seed):
        return f"fixed={3 + seed}"

    with local_cluster(n_workers=1, threads_per_worker=2, processes=False) as cluster:
        there = run(train, seeds=2, cluster=cluster.scheduler_address)
    assert there.summary() == run(train, seeds=2).summary()


def test_a_crash_is_reported_and_resuming_runs_only_what_is_missing(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    Path("suite_learners.py").write_text(LEARNERS)
    Path("broken").touch()
    command = ["suite", "suite_learners:flat", "--task", EASTBOUND, "--task", "sr91-westbound"]
    command += ["--seeds", 2, "--jobs", 1, "--out", "mine.json", "--json"]

    status, out, err = cli(*command)
    scores = json.loads(out)["task_scores"]
    assert (status, json.loads(out)["score"], scores[WESTBOUND]["score"]) == (1, None, None)
    assert scores[EASTBOUND]["by_seed"] == pytest.approx(
        [ratio(f"fixed={it}", EASTBOUND) for it in (3, 4)]
    )
    assert "ZeroDivisionError: no luck" in err

    Path("broken").unlink(), Path("calls").unlink()
    assert cli(*command).status == 2
    assert cli(*command, "--resume", "--split", "validation").status == 2
    status, out, _ = cli(*command, "--resume")
    assert (status, Path("calls").read_text().split()) == (0, [WESTBOUND] * 2)
    everything = [s for it in json.loads(out)["task_scores"].values() for s in it["by_seed"]]
    assert SuiteResult.load("mine.json").score == pytest.approx(np.median(everything))
    assert not json.loads(out)["comparable"]


def test_saved_results_are_compared_and_drawn(cli, tmp_path):
    paths = tmp_path / "a.json", tmp_path / "b.json"
    first = run(lambda make_env, seed: ["fixed=0", "fixed=3"][seed], seeds=2, out=paths[0])
    second = run(lambda make_env, seed: "fixed=3", out=paths[1])
    status, out, _ = cli("suite", *paths, "--json")
    assert (status, json.loads(out)["comparisons"][0]["probability"]) == (0, 0.25)  # one tie
    trained = second.runs[0].model_copy(update={"days_used": 1})
    assert first.compare(second)["interval"] == [0, 0.5]
    assert first.compare(second._with(trained))["interval"] is None  # one seed shows no spread
    assert f"{paths[0]} beats {paths[1]}" in cli("suite", *paths).out  # they have one name
    lines = suite_scores(first, second).axes[0].lines
    assert {first.score, second.score} <= {x for line in lines for x in line.get_xdata()}
    with pytest.raises(InputError, match="cannot be compared"):
        first.compare(run(lambda make_env, seed: "fixed=3", split="validation"))


def test_a_job_may_start_processes_and_one_that_dies_does_not_stop_the_others():
    def job(number):
        if number != 11:
            return number or os._exit(1)
        child = multiprocessing.get_context("spawn").Process(target=sys.exit, args=[number])
        child.start(), child.join()
        return child.exitcode

    results = dict(run_apart(job, [(0,), (11,), (12,)], jobs=2, saved=str))
    assert isinstance(results.pop(0), JobsLostError)
    assert results == {1: 11, 2: 12}


def test_the_shipped_results_have_the_whole_suite_as_it_is_defined(monkeypatch):
    monkeypatch.undo()
    results = [SuiteResult.load(path.stem) for path in SHIPPED_FOLDER.glob("*.json")]
    assert {each.protocol for each in results} == {tasks.protocol_for(False, None)}
    assert all(each.score > 0 and each.tasks == tuple(tasks.TASKS) for each in results)
    page = (PROJECT / "docs/suite.md").read_text(encoding="utf-8")
    assert set(overview(results).splitlines()) <= set(page.splitlines())
