"""The rules of a training hold for every way in which a learner may get an environment."""

import copy
import functools
import pickle

import gymnasium as gym
import numpy as np
import pytest

from managed_lanes_bench import BudgetSpentError, EnvMaker
from managed_lanes_bench.standard_suite.budget import Budget
from managed_lanes_env import InputError, load_scenario
from managed_lanes_env.utils.seeds import FIRST_TEST_SEED
from managed_lanes_env.utils.supervision import supervised_by

EASTBOUND, LBJ = "ManagedLanes-EB-v0", "ManagedLanes-Corridor-LBJ-v0"
HOURS = {EASTBOUND: 24, LBJ: 2}


@pytest.fixture
def maker(tmp_path_factory):
    def make(env_id=EASTBOUND, days=10, seed=0):
        budget = Budget(tmp_path_factory.mktemp("budget"), load_scenario(env_id), days, seed)
        return EnvMaker(env_id, budget)

    return make


def step(env):
    return env.step(np.zeros(env.action_space.shape, np.float32))


def arrivals(envs, seed, steps):
    envs.reset(seed=seed)
    return {each for _ in range(steps) for each in step(envs)[4]["arrivals"].tolist()} - {0}


@pytest.mark.parametrize("env_id", HOURS)
def test_copies_pickles_and_forks_draw_on_one_budget(maker, env_id):
    make_env = maker(env_id)
    env, envs = make_env(toll_interval=60), make_env(num_envs=3, toll_interval=60)
    env.reset(seed=0), envs.reset(seed=0)
    forks = env.unwrapped.fork(4)
    others = [copy.deepcopy(env), pickle.loads(pickle.dumps(envs)), forks.fork(2)]
    assert make_env.days_left == 10
    for each in (env, envs, forks, *others):
        step(each)
    hours = 1 + 3 + 4 + 1 + 3 + 8
    assert make_env.steps_left(60) == 10 * HOURS[env_id] - hours
    assert make_env.days_left == pytest.approx(10 - hours / HOURS[env_id])


def test_the_last_step_is_played_and_the_next_is_refused(maker):
    make_env = maker(days=1)
    envs = make_env(num_envs=2, toll_interval=30)
    envs.reset(seed=0)
    for _ in range(make_env.steps_left(30) // 2):
        *_, infos = step(envs)
    assert infos["minute"].tolist() == [720, 720]
    with pytest.raises(BudgetSpentError, match="1 simulated days"):
        step(envs)


def test_environments_in_other_processes_count(maker):
    make_env = maker()
    envs = gym.vector.AsyncVectorEnv([functools.partial(make_env, toll_interval=60)] * 2)
    envs.reset(seed=0)
    for _ in range(12):
        step(envs)
    envs.close()
    assert make_env.days_left == 9


def test_an_environment_from_elsewhere_counts_too_and_must_have_the_tasks_road(maker):
    make_env = maker()
    with supervised_by(make_env._budget):
        same = gym.make(EASTBOUND, toll_interval=60)
        busier = gym.make(EASTBOUND, scenario=make_env.scenario.replace(demand={"scale": 1.05}))
    same.reset(), busier.reset()
    step(same)
    assert make_env.steps_left(60) == 239
    with pytest.raises(InputError, match="another scenario"):
        step(busier)


def test_no_seed_gives_a_test_day_and_runs_share_no_days(maker):
    def days_of(make, seed):  # two days each, so that an automatic reset is included
        return arrivals(make(num_envs=4, toll_interval=60), seed, 49)

    plain = functools.partial(gym.make_vec, EASTBOUND)
    test_days = days_of(plain, FIRST_TEST_SEED)
    trained_on = days_of(maker(), FIRST_TEST_SEED)  # as RLlib's evaluation does with seed=0
    assert len(trained_on) > 150
    assert not trained_on & test_days
    assert trained_on == days_of(maker(), FIRST_TEST_SEED)
    assert not trained_on & days_of(maker(seed=1), FIRST_TEST_SEED)


def test_the_road_and_its_demand_cannot_be_changed(maker):
    make_env = maker()
    for arguments in ({"scenario": "stylized"}, {"roads": "test"}, {"vehicles": "sampled"}):
        with pytest.raises(InputError, match="the suite chooses"):
            make_env(**arguments)
    for env in (make_env(), make_env(num_envs=2), copy.deepcopy(make_env())):
        for options in ({"hourly_demand": [1000] * 24}, {"incidents": []}):
            with pytest.raises(InputError, match="the suite draws"):
                env.reset(options=options)
        with pytest.raises(AttributeError):
            env.unwrapped.scenario = load_scenario("stylized")
