import gc
import multiprocessing
import threading
import time

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

from managed_lanes_env.models.paper import episode
from managed_lanes_env.models.paper.records import new_state

ID = "ManagedLanes-EB-v0"


@pytest.mark.slow
@pytest.mark.parametrize("threads", [2, 7])
def test_threads_that_take_turns_give_one_threads_results(threads):
    shared, alone = (gym.make_vec(ID, 601, threads=n, toll_interval=20) for n in (threads, 1))
    shared.reset(seed=0)
    alone.reset(seed=0)
    actions = np.random.default_rng(0).uniform(-1, 1, (150, 601, 1))
    outcomes = []
    for step, action in enumerate(actions):
        outcomes.append(shared.step(action))
        if step % 10 == 0:
            time.sleep(0.005)  # the other threads give up their watch, and must be called back
    for action, outcome in zip(actions, outcomes, strict=True):
        assert data_equivalence(outcome, alone.step(action), exact=True)


@pytest.mark.slow
@pytest.mark.parametrize("closed", [True, False])
def test_threads_end_with_their_environment(closed):
    before = set(threading.enumerate())
    envs = gym.make_vec(ID, 400, threads=2, toll_interval=60)
    envs.reset(seed=0)
    for action in np.zeros((24, 400, 1)):
        envs.step(action)
    (helper,) = set(threading.enumerate()) - before
    if closed:
        envs.close()
    else:
        del envs
        gc.collect()
    helper.join(60)
    assert not helper.is_alive()


@pytest.mark.parametrize("crowded_day", [0, 2000, 3999])
def test_an_error_in_any_thread_reaches_the_caller(crowded_day):
    envs = gym.make_vec(ID, 4000, threads=2, toll_interval=60)
    envs._simulator.use_state(new_state(envs._settings, 4000, cohorts=4))
    demand = np.zeros((4000, 24))
    demand[crowded_day] = 5000
    envs.reset(seed=0, options={"hourly_demand": demand})
    with pytest.raises(RuntimeError, match="more cohorts than its storage"):
        envs.step(np.zeros((4000, 1)))


def test_ctrl_c_leaves_no_thread_at_work(monkeypatch):
    envs, step_days = gym.make_vec(ID, 40, threads=2), episode.step_days
    envs.reset(seed=0)
    begun, finished = threading.Event(), threading.Event()

    def interrupted(*arguments):
        if arguments[-1] == 0:
            begun.wait(60)
            raise KeyboardInterrupt
        begun.set()
        time.sleep(0.1)
        outcome = step_days(*arguments)
        finished.set()
        return outcome

    with monkeypatch.context() as patch:
        patch.setattr(episode, "step_days", interrupted)
        with pytest.raises(KeyboardInterrupt):
            envs.step(np.zeros((40, 1)))
    assert finished.is_set()
    fresh = gym.make_vec(ID, 40)
    assert data_equivalence(envs.reset(seed=1), fresh.reset(seed=1), exact=True)
    assert data_equivalence(*(each.step(np.ones((40, 1))) for each in (envs, fresh)), exact=True)


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_a_threaded_environment_survives_a_fork():
    envs, actions = gym.make_vec(ID, 40, threads=2, toll_interval=60), np.zeros((24, 40, 1))
    envs.reset(seed=0)
    envs.step(actions[0])

    def rest_of_the_day():
        return [envs.step(action)[4]["free_delay"].tolist() for action in actions[1:]]

    context = multiprocessing.get_context("fork")
    answers = context.Queue()
    child = context.Process(target=lambda: answers.put(rest_of_the_day()), daemon=True)
    child.start()
    assert answers.get(timeout=60) == rest_of_the_day()
    child.join()
