import json

import gymnasium as gym
import pytest

import managed_lanes_baselines
from days import EASTBOUND
from managed_lanes_bench import benchmark

DAYS = 4


@pytest.fixture
def study(cli, tmp_path):
    def means(question):
        picture = tmp_path / "answer.png"
        outcome = cli("study", question, "--days", DAYS, "--json", "--plot", picture)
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


def test_robustness_plays_the_untouched_policy_on_the_changed_road(study):
    env = gym.make("ManagedLanes-EB-v0", scenario=EASTBOUND.replace(demand={"scale": 1.05}))
    lap = managed_lanes_baselines.load("lap", env, tuned_for="sr91-eastbound")
    expected = benchmark({"lap": lap}, env, days=DAYS).gain("lap")["mean"]
    assert study("robustness")["Demand +5%"]["lap"] == pytest.approx(expected)
