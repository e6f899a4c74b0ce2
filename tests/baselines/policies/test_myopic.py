import functools

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.special import expit, lambertw

from managed_lanes_baselines import load
from managed_lanes_env import ManagedLaneEnv, load_scenario


@functools.cache
def myopic_for(scenario, interval):
    env = ManagedLaneEnv(scenario, toll_interval=interval, action="dollars", observation="paper")
    return load("myopic", env)


def myopic_toll(scenario, interval, minute, saving):
    observation = np.array([minute / 720 - 1, saving / (abs(saving) + 30)], np.float32)
    return myopic_for(scenario, interval).predict(observation)[0].item()


def revenue_per_arrival(scenario, interval, minute, saving):
    choice = scenario.choice
    clock = (minute + np.arange(interval)) / 60
    time_beta = np.interp(clock, range(24), choice.time_coefficient, period=24)
    toll_beta = np.interp(clock, range(24), choice.toll_coefficient, period=24)
    felt = {
        "linear": max(saving, 0),
        "squared": max(saving, 0) ** 2,
        "log": np.log(max(saving, choice.log_floor_minutes)),
    }[choice.utility]
    untolled = choice.constant + time_beta * felt
    return lambda toll: toll * expit(untolled + np.multiply.outer(toll, toll_beta)).mean(-1)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["1-1", "1-2", "2-1", "2-2", "3-1", "3-2"])
@pytest.mark.parametrize("interval", [1, 5, 20, 60])
@pytest.mark.parametrize("constant", [0, -2.5, 3])
def test_agrees_with_brents_search(model, interval, constant):
    scenario = load_scenario("sr91-eastbound").replace(
        choice={"model": model, "constant": constant}
    )
    for minute in (0, 780, 840, 900, 1020, 1080, 1140, 1440 - interval):
        for saving in (-3, 0, 4, 25, 60):
            revenue = revenue_per_arrival(scenario, interval, minute, saving)
            brent = minimize_scalar(lambda p, f=revenue: -f(p), bracket=(1, 5), method="brent")
            toll = myopic_toll(scenario, interval, minute, saving)
            assert toll == pytest.approx(brent.x, rel=1e-4)


@pytest.mark.parametrize("saving", [80, 110, 150, 250, 2000])
@pytest.mark.parametrize("minute", [840, 1080, 1140])
def test_finds_the_highest_summit_in_an_extreme_jam(minute, saving):
    scenario = load_scenario("sr91-eastbound")
    revenue = revenue_per_arrival(scenario, 60, minute, saving)
    best_on_grid = revenue(np.linspace(0, 100, 4001)).max()
    assert revenue(myopic_toll(scenario, 60, minute, saving)) >= best_on_grid * (1 - 1e-6)


def test_constant_coefficients_give_lamberts_formula():
    expected = (1 + lambertw(np.exp(0.0016 * 30**2 - 1)).real) / 0.1954
    assert myopic_toll("sr91-westbound", 60, 420, 30) == pytest.approx(expected, rel=1e-6)
