import json

import numpy as np
import pytest

from managed_lanes_baselines import foresight_bound, load, tune
from managed_lanes_baselines.policies.paper.rules import rules_for
from managed_lanes_baselines.tuned_files import (
    SHIPPED_FOLDER,
    chosen_parameters,
    read_tuned,
    tuned_text,
)
from managed_lanes_baselines.tuning.paper.rollouts import CompiledRollouts
from managed_lanes_env import ManagedLaneEnv, load_scenario
from managed_lanes_env.seam import Settings

HURRIED = {"effort": 0.01, "jobs": 1, "show_progress": False}
PRICES = {"delay_price": 30, "slow_minute_price": 7}


def day(policy, settings, seed):
    """Its revenue, and its reward in dollars."""
    env = ManagedLaneEnv(**settings.arguments())
    (observation, _), totals = env.reset(seed=seed), np.zeros(2)
    for _ in range(settings.steps_a_day):
        observation, reward, _, _, info = env.step(policy.predict(observation)[0])
        totals += info["revenue"], reward / settings.reward_scale
    return totals


def test_the_papers_rollouts_count_what_the_reward_does():
    # So heavy that a queue is left at midnight.
    heavy = load_scenario("sr91-eastbound").replace(demand={"scale": 1.4})
    settings = Settings(heavy, 60, action="dollars", **PRICES)
    schedules = np.full((3, 24), 4.0)
    schedules[1, 23], schedules[2, 3] = 30, 1
    first = rules_for("time-of-use", {"tolls": 4})
    variants = first._replace(records=first.records.repeat(3))
    variants.records["tolls"] = schedules
    rewards = [
        [day(load("time-of-use", settings, tolls=tolls), settings, seed)[1] for seed in range(2)]
        for tolls in schedules
    ]
    np.testing.assert_allclose(CompiledRollouts(settings, range(2)).revenues(variants), rewards)


@pytest.mark.slow
@pytest.mark.parametrize("road", ["sr91-eastbound", "corridor-lbj"])
def test_each_aim_does_better_by_its_own_measure(road):
    settings = Settings(load_scenario(road), 60, **PRICES)
    tuned = [tune("fixed", settings, aim=aim, **HURRIED) for aim in ("revenue", "reward")]
    for_revenue, for_reward = (
        sum(day(load(each, settings), settings, seed) for seed in range(20)) for each in tuned
    )
    assert for_revenue[0] > for_reward[0]
    assert for_revenue[1] < for_reward[1]
    (trial,) = tuned[1].trials
    assert trial.validation_reward < trial.validation_revenue


@pytest.mark.slow
def test_revenue_stays_the_default_and_its_file_is_as_it_was():
    with pytest.warns(UserWarning, match='aim="reward"'):
        tuned = tune("fixed", ManagedLaneEnv(**PRICES), jobs=1)
    shipped = SHIPPED_FOLDER / "sr91-eastbound" / "fixed.json"
    assert json.loads(tuned_text(tuned)) == json.loads(shipped.read_text())


def test_the_bound_is_on_revenue_whatever_the_prices(cli):
    bounds = [foresight_bound(ManagedLaneEnv(**it), [5], **HURRIED) for it in ({}, PRICES)]
    assert bounds[0] == bounds[1]
    assert "leave out --delay-price 2" in cli("tune", "bound", "--delay-price", 2).err


def test_the_price_of_delay_chooses_among_shipped_files():
    def loaded(price):
        return load("feedback", ManagedLaneEnv("corridor-lbj", delay_price=price)).parameters

    for_delay = read_tuned(SHIPPED_FOLDER / "corridor-lbj" / "feedback-delay-1000.json")
    assert (
        list(loaded(1000)["gain"])
        == chosen_parameters(for_delay, 5)["gain"]
        != list(loaded(0)["gain"])
    )
    with pytest.warns(UserWarning, match="also ships for --delay-price 1000"):
        assert loaded(5) == loaded(0)


def test_a_name_that_stays_with_revenue_among_others_that_do_not_says_so():
    with pytest.warns(UserWarning, match="lap is tuned for revenue alone; managed-lanes tune"):
        load("lap", ManagedLaneEnv("corridor-lbj", delay_price=1000))


def test_an_unknown_aim_is_named():
    with pytest.raises(ValueError, match="aim is 'delay'"):
        tune("fixed", ManagedLaneEnv(), aim="delay")
