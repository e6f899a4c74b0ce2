import json
import pickle
import shlex

import numpy as np
import pytest
from scipy.special import expit

from managed_lanes_baselines import load, tune
from managed_lanes_baselines.policies.corridor.rules import POLICIES
from managed_lanes_baselines.tuned_files import (
    SHIPPED_FOLDER,
    chosen_parameters,
    read_tuned,
    shipped,
    tuned_text,
)
from managed_lanes_baselines.tuning.any_model import slice_count
from managed_lanes_baselines.tuning.corridor.task import CorridorTask
from managed_lanes_baselines.tuning.rollouts import VectorRollouts
from managed_lanes_bench import benchmark
from managed_lanes_env import ManagedLaneEnv, load_scenario
from managed_lanes_env.seam import Settings

LBJ, SR91 = load_scenario("corridor-lbj"), load_scenario("corridor-sr91")
STEADY_LBJ = LBJ.replace(name="steady", trip_noise={"day": 0, "slice": 0})
HURRIED = {"effort": 0.01, "jobs": 1, "show_progress": False}
SHIPPED = sorted(SHIPPED_FOLDER.glob("corridor-*/*.json"))


def asked(name, toll_interval=5, **parameters):
    """For each step of a day on LBJ: what the policy read, and the tolls that it asked for."""
    env = ManagedLaneEnv(LBJ, action="dollars", toll_interval=toll_interval)
    policy, (observation, _), ended = load(name, env, **parameters), env.reset(seed=0), False
    while not ended:
        tolls, _ = policy.predict(observation)
        yield env.read_observation(observation), tolls
        observation, _, ended, _, _ = env.step(tolls)


@pytest.mark.parametrize(
    "road", sorted({path.parent.name for path in SHIPPED if path.stem == "fixed"})
)
@pytest.mark.parametrize("name", POLICIES)
def test_a_batch_and_a_pickle_give_the_same_tolls(name, road):
    env = ManagedLaneEnv(road)
    env.observation_space.seed(0)
    batch = np.array([env.observation_space.sample() for _ in range(7)])
    policy = load(name, env)
    actions = policy.predict(batch)[0]
    assert all(map(env.action_space.contains, actions))
    np.testing.assert_array_equal(actions, [policy.predict(each)[0] for each in batch])
    np.testing.assert_array_equal(actions, pickle.loads(pickle.dumps(policy)).predict(batch)[0])


@pytest.mark.parametrize("road", ["corridor-lbj", "corridor-sr91", "corridor-metro"])
def test_myopic_earns_what_the_best_of_a_fine_grid_does(road):
    env = ManagedLaneEnv(road, action="dollars", observation="paper")
    drivers, terms = env.scenario.drivers, env.scenario.tolls
    factors = np.array(drivers.toll_factors or [1] * len(drivers.shares))

    def per_driver(tolls, minutes):
        paid = np.multiply.outer(tolls, factors)
        surplus = minutes * np.array(drivers.dollars_per_hour) / 60 - paid
        paying = expit(surplus / drivers.noise_dollars) if drivers.noise_dollars else surplus > 0
        return (paid * paying) @ drivers.shares

    grid, policy = np.linspace(terms.min_dollars, terms.max_dollars, 20_001), load("myopic", env)
    for minutes in (0, 1.3, 4, 11, 17, 45, 200):
        observation = np.full(env.observation_space.shape, minutes / (minutes + 30))
        toll = policy.predict(observation)[0][-1]
        assert per_driver(toll, minutes) >= per_driver(grid, minutes).max() - 0.01


def test_lap_adjusts_each_signs_toll_by_its_own_saving():
    tolls, plus = [[1, 2, 1.5, 0.5], 2], [[0.1, 0.2, 0.3, 0.4]]
    given = {"tolls": tolls, "base_savings": 1, "alpha_plus": plus, "alpha_minus": 0.25}
    sides = set()
    for seen, found in asked("lap", **given):
        base = np.broadcast_to(tolls[int(seen["minute"] >= 7 * 60)], 4)
        for sign, minutes in enumerate(seen["time_saving"]):
            alpha = plus[0][sign] if minutes > 1 else 0.25
            sides.add(minutes > 1)
            expected = np.clip(base[sign] + alpha * (minutes - 1), 0, 4)
            assert found[sign] == pytest.approx(expected, abs=1e-5)
    assert len(sides) == 2


def test_minnesotas_rule_follows_the_density_ahead_every_three_minutes():
    posted = set()
    for seen, tolls in asked("density", toll_interval=1):
        quarters = np.round(4 * 0.045 * seen["worst_density_ahead"] ** 1.1)
        expected = seen["toll"] if seen["minute"] % 3 else np.clip(quarters / 4, 0.25, 4)
        assert tolls == pytest.approx(expected, abs=1e-5)
        posted.update(tolls.round(2))
    assert len(posted) > 3


def test_feedback_moves_each_toll_towards_its_own_target():
    targets = np.array([10, 20, 30, 15])
    for seen, tolls in asked("feedback", target_density=targets, gain=0.004, min_toll=0.2):
        expected = seen["toll"] + 0.004 * 5 * (seen["worst_density_ahead"] - targets)
        assert tolls == pytest.approx(expected.clip(0.2, 4), abs=1e-5)


@pytest.mark.parametrize(
    ("name", "parameters", "message"),
    [
        ("feedback", {"gain": [1, 2]}, r"gain is \(1.0, 2.0\); it must be one number, or 4"),
        ("feedback", {"gain": [1, 2, -3, 4]}, r"gain is \[1, 2, -3, 4\]; it must be from 0"),
        ("lap", {"tolls": [[1, 2, 3]]}, "a row of tolls is"),
        ("density", {"min_toll": [1, 1, 9, 1]}, "must not exceed max_toll"),
    ],
)
def test_bad_parameters_are_named(name, parameters, message):
    with pytest.raises(ValueError, match=message):
        load(name, ManagedLaneEnv(LBJ), **parameters)


def test_a_schedule_is_not_stretched_over_another_period():
    with pytest.raises(ValueError, match="has tolls by time of day"):
        load("time-of-use", ManagedLaneEnv(LBJ), tuned_for="sr91-eastbound")


@pytest.mark.filterwarnings("ignore:.*tuned for revenue alone")
def test_a_benchmark_ranks_every_policy_over_the_fixed_tolls():
    results = benchmark(None, LBJ, days=1, delay_price=1000)
    assert (results.reference, set(POLICIES) - set(results.revenue)) == ("fixed", set())
    own = results.summary()["feedback"]
    delay = own["free_delay"]["mean"] + own["managed_delay"]["mean"]
    assert own["reward_dollars"]["mean"] == pytest.approx(own["revenue"]["mean"] - 1000 * delay)
    assert own["vehicle_hours"]["mean"] > delay
    assert "Reward" in str(results)


@pytest.mark.parametrize("period", [{"minutes": 100}, {"start": "06:20", "minutes": 60}])
def test_the_density_rule_plays_a_period_that_three_minutes_do_not_fit(period):
    results = benchmark("density", SR91.replace(period=period), days=1)
    assert (results.reference, results.summary()["density"]["toll_interval"]) == ("myopic", 5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "start", "interval"), [("density", "06:20", 5), ("lap", "06:06", 6)]
)
def test_a_period_that_begins_off_the_hour_is_tuned(name, start, interval):
    trips = [{"from": "start", "to": "end", "vehicles_per_hour": 7500}]
    road = LBJ.replace(period={"start": start, "minutes": 30}, trips=trips)
    settings = Settings(road, interval)
    policy = load(tune(name, settings, **HURRIED), settings)
    assert benchmark({"it": policy}, settings, days=1).revenue["it"] > 0


def test_a_toll_interval_that_skips_slices_is_warned_of():
    with pytest.warns(UserWarning, match="24 time slices, but an episode has only 8 steps"):
        load("time-of-use", ManagedLaneEnv(LBJ, toll_interval=15))


@pytest.mark.parametrize(
    ("minutes", "slices"), [(1440, 24), (120, 24), (90, 18), (145, 24), (5, 1)]
)
def test_slices_suit_the_period(minutes, slices):
    assert slice_count(Settings(SR91.replace(period={"minutes": minutes}))) == slices


@pytest.mark.parametrize("path", [each for each in SHIPPED if "lbj" in each.parent.name])
def test_the_search_plays_a_policy_as_the_benchmark_does(path):
    tuned = read_tuned(path)
    settings = Settings(LBJ, 3 if tuned.policy == "tuned-density" else 5)
    task = CorridorTask(tuned.policy, settings).at(settings.toll_interval)
    results = benchmark({"it": path}, LBJ, days=1, split="validation")
    rule = task.variant(chosen_parameters(tuned, 5))
    searched = task.rollouts(range(results.seeds[0], results.seeds[-1] + 1)).revenues(rule)
    assert searched[0] == pytest.approx(results.revenue["it"], rel=1e-3)


@pytest.mark.parametrize("path", SHIPPED, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_shipped_file_is_for_todays_road(path):
    tuned = read_tuned(path)
    assert "random" not in tuned.scenario or tuned.trials[-1].stopping.converged
    assert tuned.fingerprint == load_scenario(path.parent.name).fingerprint()


@pytest.mark.parametrize("road", ["corridor-lbj", "corridor-sr91", "corridor-metro"])
def test_a_shipped_form_earns_more_than_the_one_that_it_extends(road):
    def earned(name):
        return shipped(name, load_scenario(road)).trials[-1].validation_revenue

    assert earned("fixed") < earned("time-of-use") < earned("lap") < earned("joint-lap")
    assert earned("fixed") < min(earned("feedback"), earned("tuned-density"))


@pytest.mark.parametrize(
    ("road", "name", "summit"),
    [
        ("corridor-metro", "fixed", {"toll": [15, 40, 28, 0, 10]}),
        ("corridor-sr91", "feedback", {"target_density": 7, "gain": 0.15, "min_toll": 19}),
    ],
)
def test_what_ships_is_as_good_as_a_known_narrow_summit(road, name, summit):
    env = ManagedLaneEnv(road)
    policies = {"shipped": name, "summit": load(name, env, **summit)}
    revenue = benchmark(policies, env, days=30, split="validation", reference="summit").revenue
    assert revenue["shipped"].mean() > 0.99 * revenue["summit"].mean()


@pytest.mark.slow
def test_the_search_finds_that_a_free_entrance_sells_the_signs_before_it():
    trips = [{"from": "start", "to": "end", "vehicles_per_hour": 5400}]  # below both bottlenecks
    road = load_scenario("corridor-metro").replace(period={"minutes": 180}, trips=trips)
    tolls = load(tune("fixed", Settings(road), **HURRIED | {"effort": 0.1}), Settings(road))
    first, at_mile_6, _, at_mile_12, _ = tolls.parameters["toll"]
    assert min(at_mile_6, at_mile_12) < 0.1 < 2 < first


def test_evolution_finds_the_known_best_toll_on_an_empty_road():
    trips = [{"from": "start", "to": "end", "vehicles_per_hour": 500}]
    quiet = SR91.replace(period={"minutes": 120}, trips=trips)
    task = CorridorTask("time-of-use", Settings(quiet)).at(30)
    search = task.evolution({"tolls": [0.1, 6, 2, 0.5]}, ["tolls"])
    # With no time saved, p / (1 + exp(p / 0.75)) is highest at 1.2785 × 0.75.
    assert search.climb(search.space.start, 40, (0.5, 0.03)) == pytest.approx([0.959] * 4, abs=0.03)


@pytest.mark.slow
def test_a_five_minute_schedule_earns_5200_on_lbj_with_no_noise():
    schedule = tune("time-of-use", Settings(STEADY_LBJ), **HURRIED | {"effort": 0.2})
    policy = load(schedule, Settings(STEADY_LBJ))
    assert benchmark({"it": policy}, STEADY_LBJ, days=1).revenue["it"] > 5200


@pytest.mark.slow
@pytest.mark.parametrize("name", ["fixed", "density", "feedback", "lap", "joint-lap"])
def test_the_recorded_command_makes_the_same_file_from_no_test_day(
    name, cli, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    seeds, build = set(), VectorRollouts.__init__
    monkeypatch.setattr(
        VectorRollouts, "__init__", lambda *given: seeds.update(given[2]) or build(*given)
    )
    trips = [{"from": "start", "to": "end", "vehicles_per_hour": [7500, 3000]}]
    road = LBJ.replace(name="short", period={"minutes": 20}, trips=trips)
    road.save("short.toml")
    tuned = tune(name, Settings(road, delay_price=2.5), aim="reward", **HURRIED)
    assert cli(*shlex.split(tuned.command)[1:], "--jobs", 1).status == 0
    written = tmp_path / f"short-{tuned.policy}-delay-2-5.json"
    assert written.read_text() == tuned_text(tuned)
    assert json.loads(written.read_text())["delay_price"] == 2.5
    assert {seed // 1_000_000 for seed in seeds} == {2, 3}
    assert benchmark({"it": written}, road, days=1).revenue["it"] > 0


@pytest.mark.parametrize("road", ["corridor-sr91-v1", "corridor-metro-v1"])
def test_myopic_posts_the_toll_that_earns_most_at_an_entrance_of_the_simulator(road):
    # The first class has a discount that would raise the best toll, but it may not enter.
    road = load_scenario(road).replace(
        period={"minutes": 60},
        trips=[{"from": "start", "to": "end", "vehicles_per_hour": 500}],
        drivers={"toll_factors": [0.2, 1, 1, 1, 1, 1, 0], "may_enter": [False] + [True] * 6},
    )
    env = ManagedLaneEnv(road, action="dollars")
    myopic = np.atleast_1d(load("myopic", env).predict(env.reset(seed=0)[0])[0])

    def earned(toll):
        env.reset(seed=0)
        tolls = np.r_[toll, myopic[1:]]
        return np.ravel(env.step(tolls)[4]["revenue_by_sign"])[0]

    grid = np.linspace(0.5, 12, 231)
    assert myopic[0] == pytest.approx(grid[np.argmax([earned(each) for each in grid])], abs=0.05)
