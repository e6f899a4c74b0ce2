"""A vector environment whose environments differ gives the right result, or is refused."""

import pickle
from functools import partial

import numpy as np
import pytest
from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecFrameStack

import managed_lanes_agents
from bench.evaluation.loops import SMALL, lively, sb3_loop, scored, stacked
from managed_lanes_agents.sb3 import load_ppo
from managed_lanes_baselines import foresight_bound, load, tune
from managed_lanes_bench import PerSignPolicy, PolicySpec, benchmark, simulate
from managed_lanes_env import InputError, ManagedLaneEnv, ManagedLanesWarning, load_scenario

pytestmark = pytest.mark.filterwarnings(
    "error::managed_lanes_env.ManagedLanesWarning", "ignore:.* days are too few"
)
EAST, WEST = load_scenario("sr91-eastbound"), load_scenario("sr91-westbound")
CHEAP = EAST.replace(name="cheap", tolls={"max_dollars": 10})
BUSY = EAST.replace(name="busy", demand={"scale": 1.05})
KINDS = [
    SyncVectorEnv,
    DummyVecEnv,
    pytest.param(partial(AsyncVectorEnv, context="fork"), marks=pytest.mark.slow, id="async"),
    pytest.param(partial(SubprocVecEnv, start_method="fork"), marks=pytest.mark.slow, id="subproc"),
]


def makers(*roads):
    return [partial(ManagedLaneEnv, road, toll_interval=60) for road in roads]


@pytest.mark.parametrize("kind", KINDS)
def test_what_cannot_suit_every_road_is_refused(kind):
    envs = kind(makers(EAST, CHEAP))
    for use, message in [
        (partial(load, "fixed", toll=4), "needs different actions on each"),
        (partial(managed_lanes_agents.load, "ppo", trained_for=EAST), r"tolls up to \$10$"),
        (partial(load_ppo, "ppo", trained_for=EAST), r"tolls up to \$10$"),
        (partial(tune, "fixed"), "differ in scenario"),
        (partial(foresight_bound, seeds=[0]), "differ in scenario"),
        (partial(benchmark, "myopic"), "holds 2 different roads"),
        (partial(simulate, "myopic"), "holds 2 different roads"),
    ]:
        with pytest.raises(InputError, match=message):
            use(envs)
    envs.close()


def test_a_policy_that_suits_every_road_is_loaded():
    envs = SyncVectorEnv(makers(EAST, BUSY))
    policy = pickle.loads(pickle.dumps(load("fixed", envs, toll=4)))
    assert envs.step(policy.predict(envs.reset(seed=0)[0])[0])[4]["toll"] == pytest.approx([4, 4])
    agent = managed_lanes_agents.load("ppo", envs, trained_for=EAST)
    for loaded in (policy, agent):
        with pytest.raises(InputError, match="was made for 2 different roads"):
            benchmark(loaded)
    assert scored(policy, BUSY) == benchmark_of("fixed=4@60", BUSY)
    assert scored(agent, BUSY) == benchmark_of("ppo@60", BUSY, tuned_for=EAST)


def benchmark_of(policy, road, **arguments):
    results = benchmark({"it": policy}, road, days=3, split="validation", **arguments)
    return results.revenue["it"].tolist()


@pytest.mark.parametrize(("loader", "name"), [(load, "myopic"), (managed_lanes_agents.load, "ppo")])
def test_a_policy_that_is_another_on_each_road_is_refused(loader, name):
    with pytest.raises(InputError, match="for each of them separately"):
        loader(name, SyncVectorEnv(makers(EAST, WEST)))


@pytest.mark.parametrize("kind", KINDS[1::2])
def test_a_model_of_several_roads_is_scored_on_the_one_that_is_named(kind):
    model = lively(PPO("MlpPolicy", VecFrameStack(kind(makers(EAST, CHEAP, WEST)), 2), **SMALL))
    with pytest.raises(InputError, match=r"made for 3 different roads .*'cheap'.*--scenario"):
        benchmark(model)
    expected = sb3_loop(model, VecFrameStack(DummyVecEnv(makers(CHEAP)), 2))
    assert (
        scored(model, CHEAP) == expected == scored(PolicySpec(model.policy, env=model.env), CHEAP)
    )
    with pytest.warns(ManagedLanesWarning, match="3 different roads .* but plays on 'busy'"):
        assert scored(model, BUSY) == sb3_loop(model, VecFrameStack(DummyVecEnv(makers(BUSY)), 2))
    model.env.close()


def test_the_wrappers_of_different_roads_get_a_warning():
    envs = DummyVecEnv([lambda make=make: stacked(make()) for make in makers(EAST, WEST)])
    with pytest.warns(ManagedLanesWarning, match="FrameStackObservation of several environments"):
        scored(PPO("MlpPolicy", envs, **SMALL), WEST)


def test_a_model_of_several_toll_intervals_is_told_which_to_play():
    envs = DummyVecEnv([partial(ManagedLaneEnv, toll_interval=each) for each in (30, 60)])
    model = lively(PPO("MlpPolicy", envs, **SMALL))
    with pytest.raises(InputError, match="several values of toll_interval, which are 30 and 60"):
        scored(model)
    assert scored(model, toll_interval=60) == sb3_loop(model, DummyVecEnv(makers(EAST)))


def test_signs_that_were_trained_on_several_roads_play_on_the_one_that_is_named():
    supersuit = pytest.importorskip("supersuit")
    from supersuit.vector import ConcatVecEnv
    from supersuit.vector.sb3_vector_wrapper import SB3VecEnvWrapper

    from managed_lanes_env.pettingzoo import ManagedLaneParallelEnv

    def signs(road):
        env = ManagedLaneParallelEnv(road, toll_interval=60)
        return supersuit.pettingzoo_env_to_vec_env_v1(env)

    envs = SB3VecEnvWrapper(ConcatVecEnv([partial(signs, road) for road in (EAST, CHEAP)]))
    model = lively(PPO("MlpPolicy", envs))
    with pytest.raises(InputError, match="made for 2 different roads"):
        benchmark(PerSignPolicy(model))
    assert scored(PerSignPolicy(model), CHEAP) == sb3_loop(model, DummyVecEnv(makers(CHEAP)))


@pytest.mark.parametrize("name", ["fixed", "time-of-use", "joint-lap", "feedback", "ppo"])
@pytest.mark.parametrize("road", ["corridor-lbj", "sr91-eastbound"])
def test_a_policy_for_another_number_of_signs_names_that_cause(name, road):
    loader, key = (
        (load, "tuned_for") if name != "ppo" else (managed_lanes_agents.load, "trained_for")
    )
    env = ManagedLaneEnv(road)
    message = f"5 toll signs.*'corridor-metro-v1', but '{road}' has {len(env.signs)}"
    with pytest.raises(InputError, match=message):
        loader(name, env, **{key: "corridor-metro-v1"})


def test_values_for_one_sign_serve_every_sign():
    env = ManagedLaneEnv("corridor-metro-v1", action="dollars")
    policy = load("fixed", env, tuned_for="corridor-sr91-v1")
    tolls = policy.predict(env.reset(seed=0)[0])[0]
    assert tolls == pytest.approx(np.full(5, np.squeeze(policy.parameters["toll"])))
