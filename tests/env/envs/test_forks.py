"""Forks keep the true traffic, know only the past, and draw the rest from the scenario's models."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from scipy import stats

from corridors import METRO_V1, SR91_V1
from days import EASTBOUND
from managed_lanes_env import InputError, ManagedLaneEnv, ManagedLaneVectorEnv, load_scenario
from managed_lanes_env.envs.wrappers import simulator_of
from managed_lanes_env.utils.seeds import keys_for

FAULTY = {"relative_noise": 0.1, "delay_minutes": 7}
BUSY = {"rate_per_day": 5, "start_minute": [0, 1439], "duration_minutes": [20, 200]}
HOURLY = EASTBOUND.demand.hourly_mean()


def sliced(day=0.2, slice=0.1, **changes):
    """From 06:00 to 08:00, with one trip in slices of 60 minutes and one in slices of 20."""
    first, last = METRO_V1.trips[0].model_dump(), METRO_V1.trips[-1].model_dump()
    trips = [
        {"from": trip["from"], "to": trip["to"], "vehicles_per_hour": volumes}
        for trip, volumes in ((first, [1200, 1800]), (last, [0, 600, 600, 300, 300, 900]))
    ]
    period = {"start": "06:00", "minutes": 120}
    noise = {"day": day, "slice": slice}
    return METRO_V1.replace(demand=None, trips=trips, period=period, trip_noise=noise, **changes)


def certain(road, /, **changes):
    """The road with no random demand, and enough of it to jam."""
    volumes = (1.1 * road.demand.hourly_mean()).tolist()
    demand = {"autoregressive": None, "hourly_vehicles": volumes, "scale": 1}
    return road.replace(demand=demand, **changes)


def at(minute, scenario=EASTBOUND, seed=0, options=None, toll=30, **arguments):
    env = ManagedLaneEnv(scenario, **arguments)
    _, info = env.reset(seed=seed, options=options)
    while info["minute"] < minute:
        info = env.step(env.toll_to_action(toll))[4]
    return env


def played(env, steps, toll=6):
    """Observations, rewards and each key of `info`, by step and environment."""
    action, rows = env.toll_to_action(toll), []
    is_single = isinstance(env, gym.Env)
    for _ in range(steps):
        seen, reward, ended, _, info = env.step(
            action if is_single else np.tile(action, (env.num_envs, 1))
        )
        row = info | {"seen": seen, "reward": reward, "ended": ended}
        rows.append({key: [it] if is_single else it for key, it in row.items() if key[0] != "_"})
    return {key: np.array([row[key] for row in rows]) for key in rows[0]}


def assert_same(one, other):
    assert one.keys() == other.keys()
    for key in one:
        np.testing.assert_array_equal(*np.broadcast_arrays(one[key], other[key]), key)


def days_of(envs):
    return simulator_of(envs).state.days[: envs.num_envs]


def closure(start, duration, segment=3):
    return {
        "start_minute": start,
        "duration_minutes": duration,
        "segment": segment,
        "lanes_lost": 1,
    }


@pytest.mark.parametrize(
    ("scenario", "arguments"),
    [
        (certain(EASTBOUND), {"toll_interval": 3}),
        (certain(EASTBOUND, detectors={"delay_minutes": 7}), {"action": "dollars"}),
        (certain(EASTBOUND, road={"entry": "spread"}), {"observation": "paper", "delay_price": 9}),
        (certain(EASTBOUND, tolls={"max_change_dollars": 1}), {}),
        (certain(METRO_V1, detectors={"delay_minutes": 7}), {}),
        (certain(METRO_V1), {"observation": "signs", "toll_interval": 12}),
    ],
)
def test_where_nothing_is_random_a_fork_goes_on_as_the_day_does(scenario, arguments):
    env = at(17 * 60 + 1, scenario, options={"incidents": [closure(900, 60)]}, **arguments)
    steps = (1440 - 17 * 60) // env.toll_interval - 1
    forks, day = played(env.fork(5), steps), played(env, steps)
    assert day["free_delay"].sum() > 100
    assert day["ended"][-1]
    assert_same(forks, day)


def test_a_fork_keeps_the_price_lock_and_the_keys_of_a_design():
    trips = [trip.model_dump() for trip in sliced().trips]
    trips[0]["carpool_share"] = [0.1, 0.5, 0.2]
    road = sliced(slice=0, trip_scale=4, tolls={"price_lock_minutes": 20}).replace(trips=trips)
    env = at(395, road, toll=0.5)
    forks, day = played(env.fork(2), 17, toll=2), played(env, 17, toll=2)
    assert day["revenue"].sum() > 100
    for key in day:
        np.testing.assert_allclose(
            *np.broadcast_arrays(forks[key], day[key]), 1e-6, 1e-6, err_msg=key
        )


@pytest.mark.parametrize("road", [EASTBOUND, SR91_V1])
def test_each_day_of_a_batch_forks_on_its_own_road_and_at_its_own_time(road):
    lanes = road.road.managed_lanes + 1
    roads = [certain(road), certain(road, road={"managed_lanes": lanes})]
    envs = ManagedLaneVectorEnv(6, roads, toll_interval=12)
    envs.reset(seed=0, options={"scenario": [1, 0, 0, 1, 0, 1]})
    played(envs, 7)
    envs.reset(options={"reset_mask": np.arange(6) % 2 == 0, "scenario": 0})
    played(envs, 86, toll=30)
    forks, days = played(envs.fork(3), 27), played(envs, 27)
    assert days["ended"][-1].tolist() == [False, True] * 3
    assert_same(forks, {key: values.repeat(3, axis=1) for key, values in days.items()})


def test_forks_of_a_generated_road_stay_on_it():
    env = gym.make("ManagedLanes-Corridor-Random-v0", roads="validation").unwrapped
    env.reset(seed=3)
    played(env, 13)
    forks, day = played(env.fork(4, seed=0), 40), played(env, 40)
    assert (forks["scenario"] == day["scenario"]).all()
    np.testing.assert_allclose(forks["seen"][0] - day["seen"][0], 0, atol=1e-6)
    assert len(set(forks["arrivals"][-1])) == 4


@pytest.mark.parametrize(
    ("scenario", "arguments"),
    [
        (EASTBOUND.replace(incidents=BUSY, detectors=FAULTY), {"vehicles": "sampled"}),
        (sliced(incidents=BUSY, detectors=FAULTY), {}),
    ],
)
def test_forking_changes_nothing_in_this_day_or_the_next(scenario, arguments):
    env, twin = (at(390, scenario, **arguments) for _ in range(2))
    played(env.fork(3), 10)
    assert_same(played(env, 10), played(twin, 10))
    env.reset(), twin.reset()
    assert_same(played(env, 10), played(twin, 10))


@pytest.mark.parametrize("road", [EASTBOUND, SR91_V1])
@pytest.mark.parametrize(("minute", "hours_seen"), [(0, 0), (5, 1), (120, 2), (600, 10), (605, 11)])
def test_two_days_with_one_past_have_the_same_forks(road, minute, hours_seen):
    road = road.replace(incidents=BUSY, detectors={"relative_noise": 0.1})
    other = np.where(np.arange(24) < hours_seen, HOURLY, 2 * HOURLY)
    are_open = [closure(minute - 4, 30), closure(minute - 2, 9, 2)] if minute else []
    longer = [each | {"duration_minutes": 500} for each in reversed(are_open)]
    one = at(minute, road, 1, {"hourly_demand": HOURLY, "incidents": are_open})
    two = at(minute, road, 2, {"hourly_demand": other, "incidents": [closure(610, 50), *longer]})
    forks = played(one.fork(4, seed=5), 60)
    assert_same(forks, played(two.fork(4, seed=5), 60))
    assert len(set(forks["arrivals"][-1])) == 4


def test_nothing_before_a_corridors_period_has_been_seen():
    road = SR91_V1.replace(period={"start": "15:00", "minutes": 240}, incidents=BUSY)
    other = np.where(np.arange(24) == 15, HOURLY, 0)
    one = at(910, road, 1, {"hourly_demand": HOURLY, "incidents": [closure(890, 60)]})
    two = at(910, road, 2, {"hourly_demand": other, "incidents": [closure(800, 300)]})
    assert_same(*(played(env.fork(4, seed=5), 40) for env in (one, two)))


def test_no_seed_repeats_the_day_and_equal_seeds_share_a_future():
    env = at(0, seed=7)
    key = int(keys_for([7])[0])
    forks = env.fork(4, seed=[7, 7, key, 0])
    again = forks.fork(1, seed=[7, 7, key, 0])
    others = env.fork(2, seed=7), env.fork(1), env.fork(1), again
    arrivals = [played(each, 1)["arrivals"][0].tolist() for each in (env, forks, *others)]
    assert arrivals[1][0] == arrivals[1][1] == arrivals[2][0]
    assert len({each for row in arrivals for each in row}) == 1 + 3 + 1 + 1 + 1 + 3


def assert_normal(samples, mean, sd):
    """By column, within four standard errors."""
    count = len(samples)
    assert (abs(samples.mean(axis=0) - mean) < 4 * sd / np.sqrt(count)).all()
    assert (abs(samples.std(axis=0) / sd - 1) < 4 / np.sqrt(2 * count)).all()


@pytest.mark.parametrize(
    ("road", "minute", "seen"),
    [
        (EASTBOUND, 0, []),
        (EASTBOUND, 30, [0]),
        (EASTBOUND, 120, [0, 1]),
        (EASTBOUND.replace(demand={"scale": 0.5}), 14 * 60 + 30, range(15)),
        (SR91_V1.replace(period={"start": "13:30", "minutes": 120}), 14 * 60, [13]),
    ],
)
def test_later_hours_have_the_models_conditional_means_and_variances(road, minute, seen):
    """The reference conditions the joint normal distribution of all 24 hours."""
    mean, shocks = (road.demand.scale * each for each in road.demand.autoregressive.moments())
    covariance, seen = shocks @ shocks.T, np.array(seen, int)
    day = mean + 1.5 * np.sqrt(covariance.diagonal())
    later = np.arange(seen.max(initial=-1) + 1, 24)
    slopes = covariance[np.ix_(later, seen)] @ np.linalg.inv(covariance[np.ix_(seen, seen)])
    variances = (
        covariance[np.ix_(later, later)] - slopes @ covariance[np.ix_(seen, later)]
    ).diagonal()
    env = at(minute, road, options={"hourly_demand": day}, toll_interval=30)
    volumes = days_of(env.fork(4000, seed=0))["hourly_demand"]
    assert (volumes[:, seen] == day[seen]).all()
    assert_normal(volumes[:, later], mean[later] + slopes @ (day - mean)[seen], np.sqrt(variances))


def test_the_days_factor_is_drawn_given_the_slices_so_far():
    """The reference is Bayes' rule on a grid, from the arrivals alone. It holds for a fork too."""
    day_sd, slice_sd = np.sqrt(np.log1p([0.2**2, 0.1**2]))
    grid = np.linspace(-1.5, 1.5, 3001)

    def check(env, arrivals):
        flows = arrivals.ravel()[::2] / 10
        factors = [flows[0] / 20, *((flows[1:] - flows[0]) / 10)]
        density = stats.norm.pdf(grid, -(day_sd**2) / 2, day_sd)
        for factor in factors:
            density *= stats.norm.pdf(np.log(factor), grid - slice_sd**2 / 2, slice_sd)
        mean = np.average(grid, weights=density)
        sd = np.sqrt(np.average((grid - mean) ** 2, weights=density))
        assert_normal(np.log(days_of(env.fork(1500, seed=0))["day_factor"]), mean, sd)

    env = at(0, sliced(), seed=1, toll_interval=10)
    arrivals = played(env, 3)["arrivals"]
    check(env, arrivals)
    fork = env.fork(1, seed=1)
    check(fork, np.vstack([arrivals, played(fork, 2)["arrivals"]]))


def test_a_slice_that_has_begun_keeps_its_flow_in_forks_of_forks():
    env = at(390, sliced(), toll_interval=10)
    forks = env.fork(3, seed=0)
    arrivals, real = played(forks, 2)["arrivals"], played(env, 1)["arrivals"]
    np.testing.assert_allclose(arrivals[0], real.item(), 1e-12)
    assert len(set(arrivals[1])) == 3
    again = played(pickle.loads(pickle.dumps(forks)).fork(2, seed=0), 2)["arrivals"]
    np.testing.assert_allclose(again[0], arrivals[1].repeat(2), 1e-12)
    assert len(set(again[1])) == 6


def test_without_noise_by_slice_the_first_minutes_tell_the_days_factor():
    env = at(365, sliced(slice=0))
    np.testing.assert_allclose(played(env.fork(2), 23)["arrivals"] / played(env, 23)["arrivals"], 1)


def test_an_open_incident_lasts_as_those_of_its_age_do_and_later_ones_come_at_their_rate():
    road = load_scenario("sr91-eastbound-incidents").replace(incidents={"rate_per_day": 2})
    env = at(780, road, options={"incidents": [closure(740, 41), closure(600, 30)]})
    days = days_of(env.fork(4000, seed=0))
    start, duration, segment, _ = days["incidents"][:, 0].T
    assert (start == 740).all()
    assert (segment == 3).all()
    assert (duration.min(), duration.max()) == (40, 60)
    assert stats.chisquare(np.bincount(duration - 40)).pvalue > 0.001
    later = days["incident_count"] - 1  # half of the minutes from 300 to 1259 are left
    assert abs(later.mean() - 1) < 0.06
    assert abs(later.var() - 1) < 0.11
    assert days["incidents"][later > 0, 1, 0].min() == 780


def test_a_closure_that_outlasts_the_models_longest_ends_now():
    env = at(780, options={"incidents": [closure(600, 500)]})
    assert days_of(env.fork(1))["incidents"][0, 0].tolist() == [600, 180, 3, 1]


def test_forks_end_with_the_day():
    forks = at(1380, toll_interval=60).fork(2)
    assert played(forks, 1)["ended"].all()
    with pytest.raises(ResetNeeded):
        played(forks, 1)
    envs = ManagedLaneVectorEnv(2, toll_interval=60, max_episode_steps=3)
    envs.reset(seed=0)
    played(envs, 3)
    assert played(copy.deepcopy(envs.fork(2)), 2)["minute"].tolist() == [[0] * 4, [60] * 4]


def test_mistakes_are_named():
    for env in (ManagedLaneEnv(), ManagedLaneVectorEnv(2), at(1440, toll_interval=60)):
        with pytest.raises(ResetNeeded, match=r"before fork\(\)"):
            env.fork(1)
    env = at(0)
    for n, seed, error, words in [
        (0, None, InputError, "n is 0"),
        (2.5, None, TypeError, "n is 2.5"),
        (10**9, None, InputError, "8 GiB"),
        (2, -1, InputError, "seed is -1"),
        (2, [1, None], TypeError, "seed is None"),
        (2, [1, 2, 3], InputError, "or 2 seeds"),
    ]:
        with pytest.raises(error, match=words):
            env.fork(n, seed)


def test_a_model_of_ones_own_is_refused(monkeypatch):
    env = at(0)
    monkeypatch.delattr(type(simulator_of(env)), "_makes_forks")
    with pytest.raises(InputError, match="only the built-in models"):
        env.fork(2)
