"""What the results say of policies that fork or copy the environment, our own `mpc` among them."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import gymnasium as gym
import numpy as np
import pytest

from managed_lanes_baselines import load
from managed_lanes_bench import PerSignPolicy, PolicySpec, benchmark
from managed_lanes_bench.adapters.policy_spec import files_in
from managed_lanes_env import InputError, ManagedLaneEnv, ManagedLanesWarning

pytestmark = pytest.mark.filterwarnings("ignore::managed_lanes_bench.benchmarking.FewDaysWarning")
HOURLY = {"toll_interval": 60, "action": "dollars"}
QUICK = {"factors": [0.9, 0.7], "futures": 2, "hold_minutes": 480, "horizon_minutes": 60}


def scored(policy, scenario="sr91-eastbound", **arguments):
    results = benchmark({"it": policy}, scenario, days=2, show_progress=False, **arguments)
    return results, results.summary()["it"]["played"]


def in_a_plain_loop(policy, env, seed):
    (observation, _), dollars, ended = env.reset(seed=seed), 0.0, False
    while not ended:
        observation, _, ended, _, info = env.step(policy.predict(observation)[0])
        dollars += info["revenue"]
    return dollars


class OneStep:
    """Takes the toll that earns the most on a fork of a fork."""

    def __init__(self, env):
        self.env = env.unwrapped

    def predict(self, observation):
        tolls = np.array([[2.0], [4], [9]])
        forks = copy.deepcopy(self.env.fork(1, seed=0)).fork(3, seed=[0] * 3)
        return tolls[forks.step(tolls)[1].argmax()], None


@pytest.mark.parametrize("form", ["class", "object", "function", "wrapped"])
def test_a_planner_forks_the_day_that_is_scored_and_is_marked(form):
    env = gym.make("ManagedLanes-EB-v0", **HOURLY)
    policy = {
        "class": OneStep,
        "object": OneStep(env),
        "function": lambda seen: OneStep(env).predict(seen)[0],
        "wrapped": PolicySpec(OneStep, wrapper=gym.wrappers.ClipAction),
    }[form]
    results, played = scored(policy, **HOURLY)
    assert (played["forks"], played["may_have_seen_future"]) == (True, False)
    assert "planned with forks" in str(results)
    assert not results.summary()["myopic"]["played"]["forks"]
    expected = [in_a_plain_loop(OneStep(env), env, seed) for seed in results.seeds]
    np.testing.assert_allclose(results.revenue["it"], expected)


def test_forks_of_another_environment_are_warned_of():
    other = ManagedLaneEnv("sr91-westbound", **HOURLY)
    other.reset(seed=0)
    with pytest.warns(ManagedLanesWarning, match="forks another environment"):
        assert scored(lambda seen: OneStep(other).predict(seen)[0], **HOURLY)[1]["forks"]


def test_a_policys_own_model_of_the_road_is_not_played_in():
    class Modelling:
        model = ManagedLaneEnv(**HOURLY)

        def reset(self):
            self.model.reset(seed=1)

        def predict(self, observation):
            self.model.fork(1), self.model.step([9])
            return 3, None

    with pytest.warns(ManagedLanesWarning, match="forks another environment"):
        results, played = scored(Modelling(), **HOURLY)
    assert (played["forks"], len(played["notes"])) == (True, 1)
    assert results.revenue["it"].tolist() == scored("fixed=3", **HOURLY)[0].revenue["it"].tolist()


@pytest.mark.filterwarnings("ignore:.*may have seen the future")
@pytest.mark.parametrize(
    "mistake",
    [lambda env: env.step([9]), lambda env: copy.copy(env).step([9]), ManagedLaneEnv.reset],
)
def test_a_policy_may_not_step_the_day_that_is_scored(mistake):
    def trying(env):
        return lambda seen: (mistake(env), 3)[1]

    with pytest.raises(InputError, match="steps or resets"):
        scored(trying, **HOURLY)


def test_copies_of_an_environment_that_stands_still_are_warned_of():
    other = ManagedLaneEnv(**HOURLY)
    with pytest.warns(ManagedLanesWarning) as said:
        played = scored(lambda seen: (copy.deepcopy(other), 3)[1], **HOURLY)[1]
    assert played["may_have_seen_future"]
    assert any("copies another environment" in str(each.message) for each in said)


@pytest.mark.filterwarnings("ignore:.*may have seen the future")
@pytest.mark.parametrize("is_played", [False, True])
def test_another_threads_copies_count_only_if_they_are_of_the_day_that_is_scored(is_played):
    def policy(env):
        copied = env if is_played else ManagedLaneEnv()
        return lambda seen: (pool.submit(pickle.dumps, copied).result(), 3)[1]

    with ThreadPoolExecutor(1) as pool:
        assert scored(policy, **HOURLY)[1]["may_have_seen_future"] == is_played


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("scenario", ["sr91-eastbound", ["corridor-sr91-v1", "corridor-sr91"]])
def test_a_policy_that_copies_the_environment_may_have_seen_the_future(duplicate, scenario):
    def peeking(env):
        def act(observation):
            is_noon = env.read_observation(observation)["minute"] == 720
            return duplicate(env).step([3])[4]["arrivals"] / 1000 if is_noon else 3

        return act

    with pytest.warns(ManagedLanesWarning, match="may have seen the future"):
        results, played = scored(peeking, scenario, reference="myopic", **HOURLY)
    assert (played["forks"], played["may_have_seen_future"]) == (False, True)
    assert "may have seen the future" in str(results)


@pytest.mark.parametrize("scenario", ["sr91-eastbound", "corridor-lbj"])
def test_mpc_earns_what_it_does_in_a_plain_loop(scenario):
    env = ManagedLaneEnv(scenario)
    policy = load("mpc", env, **QUICK)
    results, played = scored(policy, scenario)
    assert (played["forks"], played["may_have_seen_future"]) == (True, False)
    assert str(pickle.loads(pickle.dumps(results))) == str(results)
    expected = in_a_plain_loop(policy, env, results.seeds[1])
    assert results.revenue["it"][1] == pytest.approx(expected)
    assert expected != in_a_plain_loop(load("joint-lap", env), env, results.seeds[1])


def test_mpc_plays_by_its_name(cli):
    told = cli("benchmark", "--policy", "mpc@60", "--days", 1, "--split", "validation")
    assert (told.status, "'mpc@60' planned with forks" in told.out) == (0, True)


def test_mpc_takes_its_base_from_a_file_on_ones_own_road(cli, tmp_path):
    road, base = tmp_path / "mine.toml", tmp_path / "tolls.csv"
    road.write_text('base = "sr91-eastbound"\nname = "mine"\n[demand]\nscale = 0.9\n')
    base.write_text("time,toll\n00:00,2\n12:00,5\n")
    told = cli("benchmark", "--policy", "mpc", "--scenario", road, "--days", 1)
    assert (told.status, "mpc=FILE" in told.err) == (2, True)
    results, env = scored(f"mpc={base}@60", road)[0], ManagedLaneEnv(road, toll_interval=60)
    expected = in_a_plain_loop(load("mpc", env, base=base), env, results.seeds[0])
    assert results.revenue["it"][0] == pytest.approx(expected)
    assert base in files_in(f"mpc={base}@60")


def test_mpc_keeps_the_prices_that_it_was_loaded_for():
    priced, plain = (ManagedLaneEnv(delay_price=price, **HOURLY) for price in (50, 0))
    few = {"base": "fixed", "factors": [1, 0.5, 2], "futures": 2, "horizon_minutes": 120}
    results = scored(load("mpc", priced, **few))[0]
    its, other = (
        in_a_plain_loop(load("mpc", env, **few), env, results.seeds[1]) for env in (priced, plain)
    )
    assert results.revenue["it"][1] == pytest.approx(its)
    assert its < 0.99 * other


@pytest.mark.parametrize("foresight", [False, True])
@pytest.mark.parametrize("has_begun", [False, True])
def test_mpc_refuses_the_observations_of_another_environment(foresight, has_begun):
    own, other = ManagedLaneEnv(), ManagedLaneEnv()
    if has_begun:
        own.reset(seed=0)
    with pytest.raises(InputError, match="the environment in which it plays"):
        in_a_plain_loop(load("mpc", own, foresight=foresight, **QUICK), other, 0)


@pytest.mark.parametrize("foresight", [False, True])
def test_on_an_empty_road_mpc_finds_the_myopic_toll(foresight):
    """At night no toll changes the later traffic, so the best one is known."""
    env = ManagedLaneEnv(**HOURLY)
    observation, _ = env.reset(seed=0)
    best = load("myopic", env).predict(observation)[0]
    factors = (best + np.array([-0.2, 0, 0.2])) / load("fixed", env).parameters["toll"]
    policy = load("mpc", env, base="fixed", factors=factors.tolist(), foresight=foresight)
    assert policy.predict(observation)[0] == pytest.approx(best)


def test_mpc_with_the_true_future_is_marked():
    policy = load("mpc", ManagedLaneEnv(**HOURLY), foresight=True, **QUICK)
    with pytest.warns(ManagedLanesWarning, match="may have seen the future"):
        assert scored(policy)[1]["may_have_seen_future"]


def test_mpc_names_what_it_needs():
    env = ManagedLaneEnv()
    with pytest.raises(InputError, match="single environment"):
        load("mpc", gym.make_vec("ManagedLanes-EB-v0", 2))
    with pytest.raises(InputError, match=r"base policy.*has no joint-lap"):
        load("mpc", ManagedLaneEnv("stylized"))
    with pytest.raises(InputError, match="futures"):
        load("mpc", env, futures=0)
    with pytest.raises(TypeError, match="unknown parameter horizon"):
        load("mpc", env, horizon=60)
    with pytest.raises(InputError, match="one observation at a time"):
        load("mpc", env).predict([env.reset()[0]] * 2)
    with pytest.raises(InputError, match="pass it on its own"):
        scored(PerSignPolicy("mpc"), "corridor-lbj")
