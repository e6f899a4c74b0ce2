import json

import gymnasium as gym
import pytest

import managed_lanes_baselines
from days import EASTBOUND
from managed_lanes_bench import benchmark
from managed_lanes_bench.experiments.studies import waves

DAYS = 4


@pytest.fixture
def study(cli, tmp_path):
    def means(question, *options):
        picture = tmp_path / "answer.png"
        outcome = cli("study", question, "--days", DAYS, "--json", "--plot", picture, *options)
        assert picture.read_bytes().startswith(b"\x89PNG")
        estimates = json.loads(outcome.out)["estimates"]
        return {row: {k: v["mean"] for k, v in each.items()} for row, each in estimates.items()}

    return means


def test_incidents_agrees_with_two_benchmarks(study):
    calm, troubled = (
        benchmark(["time-of-use", "ppo"], scenario, days=DAYS).gain("ppo", "time-of-use")["mean"]
        for scenario in ("sr91-eastbound", "sr91-eastbound-incidents")
    )
    found = study("incidents")
    assert found["ppo"]["added_gain"] == pytest.approx(troubled - calm)
    assert found["myopic"]["retuning_gain"] == 0


def test_delay_has_the_baselines_and_three_prices(study):
    found = study("delay")
    lap = benchmark("lap", days=DAYS).summary()["lap"]
    hours = lap["free_delay"]["mean"] + lap["managed_delay"]["mean"]
    assert found["lap"]["delay_hours"] == pytest.approx(hours)
    assert {"myopic", "time-of-use", "density", "feedback", "fixed=4"} < set(found)
    priced = [each for name, each in found.items() if name.startswith("ppo, delay at")]
    assert len(priced) >= 3
    assert priced[-1]["delay_hours"] < found["ppo"]["delay_hours"]


@pytest.mark.slow
def test_robustness_plays_the_untouched_policy_on_the_changed_road(study):
    env = gym.make("ManagedLanes-EB-v0", scenario=EASTBOUND.replace(demand={"scale": 1.05}))
    lap = managed_lanes_baselines.load("lap", env, tuned_for="sr91-eastbound")
    expected = benchmark({"lap": lap}, env, days=DAYS).gain("lap")["mean"]
    assert study("robustness")["Demand +5%"]["lap"] == pytest.approx(expected)


@pytest.mark.slow
def test_waves_retunes_for_a_changed_road(study, monkeypatch):
    roads = waves._roads()
    short = roads["Drop, some, $15 cap"].replace(period={"start": "14:00", "minutes": 60})
    monkeypatch.setattr(waves, "_roads", lambda: {"paper": roads["The paper's"], "short": short})
    paper, capped = study("waves", "--effort", 0.01, "--jobs", 1).values()
    revenue = benchmark(["fixed", "time-of-use"], days=DAYS).revenue
    myopic, fixed, schedule = (each.mean() for each in revenue.values())
    assert paper["timing_share"] == pytest.approx((schedule - fixed) / (schedule - myopic))
    assert paper["fixed_diverted"] == 0 < capped["fixed_diverted"]
    assert capped["fixed_toll"] <= 15


def test_only_waves_takes_an_effort(cli):
    assert "for waves only" in cli("study", "delay", "--effort", 2).err


def test_compliance_has_the_agent_and_the_rules_for_the_operators_problem(study):
    found = study("compliance")
    lowest = benchmark("fixed=0.25", "corridor-i210", days=DAYS).summary()["fixed=0.25"]
    hours = lowest["free_delay"]["mean"] + lowest["managed_delay"]["mean"]
    assert found["lowest toll"]["delay_hours"] == pytest.approx(hours)
    assert {"density", "fixed", "feedback", "ppo"} < {name.partition(",")[0] for name in found}
