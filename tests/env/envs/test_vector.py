import multiprocessing
import re

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers import vector as wrappers

from days import EASTBOUND
from managed_lanes_env import ManagedLaneVectorEnv

ID = "ManagedLanes-EB-v0"
TROUBLED = EASTBOUND.replace(
    incidents={"rate_per_day": 3}, detectors={"relative_noise": 0.1, "delay_minutes": 70 - 15}
)


def assert_same(ours, theirs, steps):
    ours.action_space.seed(0)
    for _ in range(steps):
        actions = ours.action_space.sample()
        assert data_equivalence(ours.step(actions), theirs.step(actions), exact=True)


def pair(count=11, threads=1, toll_interval=30, **arguments):
    """Eleven days fill two packs and part of a third."""
    arguments["toll_interval"] = toll_interval
    ours = gym.make_vec(ID, count, threads=threads, **arguments)
    return ours, gym.make_vec(ID, count, "sync", **arguments)


@pytest.mark.slow
@pytest.mark.parametrize("threads", [1, 2, 5])
@pytest.mark.parametrize("arguments", [{}, {"scenario": TROUBLED, "vehicles": "sampled"}])
def test_equals_sync_vector_env_across_episode_ends(threads, arguments):
    ours, theirs = pair(threads=threads, **arguments)
    assert type(ours) is ManagedLaneVectorEnv
    assert ours.metadata["autoreset_mode"] is AutoresetMode.NEXT_STEP
    assert (ours.observation_space, ours.action_space) == (
        theirs.observation_space,
        theirs.action_space,
    )
    for reset in (
        {"seed": 7},
        {},
        {"seed": [4, None, *range(9)], "options": {"hourly_demand": [7000] * 24}},
    ):
        assert data_equivalence(ours.reset(**reset), theirs.reset(**reset), exact=True)
        assert_same(ours, theirs, 2 * 49 + 48)


def test_a_partial_reset_equals_sync_vector_envs():
    ours, theirs = pair(3, scenario=TROUBLED)
    ours.reset(seed=0)
    theirs.reset(seed=0)
    for steps in (30, 18, 60):  # the second reset finds two environments at midnight
        assert_same(ours, theirs, steps)
        mask = np.array([True, steps == 18, False])
        outcomes = [envs.reset(options={"reset_mask": mask}) for envs in (ours, theirs)]
        assert data_equivalence(*outcomes, exact=True)


@pytest.mark.parametrize("entry", ["bunch", "spread"])
def test_a_day_does_not_depend_on_the_time_of_day_beside_it(entry):
    busy = TROUBLED.replace(road={"entry": entry}, demand={"scale": 1.3})
    ours, theirs = pair(6, toll_interval=12, scenario=busy)
    ours.reset(seed=0)
    theirs.reset(seed=0)
    for which in np.eye(6, dtype=bool)[[0, 5, 2, 3]]:
        assert_same(ours, theirs, 23)  # not a multiple of five minutes
        ours.reset(options={"reset_mask": which})
        theirs.reset(options={"reset_mask": which})
    assert_same(ours, theirs, 125)


def test_each_environment_can_replay_its_own_day():
    envs = gym.make_vec(ID, 2, toll_interval=60)
    envs.reset(options={"hourly_demand": [[600] * 24, [900] * 24]})
    assert envs.step(np.zeros((2, 1)))[4]["arrivals"] == pytest.approx([600, 900])


def test_no_step_shares_memory_with_an_earlier_one():
    envs = gym.make_vec(ID, 2)
    envs.reset(seed=0)
    one, two = ([*step[:4], *step[4].values()] for step in map(envs.step, np.zeros((2, 2, 1))))
    arrays = one + two
    assert not any(np.shares_memory(a, b) for i, a in enumerate(arrays) for b in arrays[:i])


def test_gymnasiums_vector_wrappers_work():
    envs = wrappers.RecordEpisodeStatistics(gym.make_vec(ID, 2, toll_interval=60))
    envs = wrappers.NormalizeReward(wrappers.NormalizeObservation(wrappers.ClipAction(envs)))
    envs = wrappers.DictInfoToList(envs)
    envs.reset(seed=0)
    for steps in (24, 25):
        infos = [envs.step(np.zeros((2, 1), np.float32))[4][1] for _ in range(steps)]
        assert infos[-1]["episode"]["l"] == 24
        assert infos[-1]["episode"]["r"] == pytest.approx(sum(i["revenue"] for i in infos) / 1000)


@pytest.mark.slow
@pytest.mark.parametrize(
    "method", sorted({"fork", "spawn"} & {*multiprocessing.get_all_start_methods()})
)
def test_worker_processes_find_the_id_and_agree(method):
    ours = gym.make_vec(ID, 2, toll_interval=60)
    theirs = gym.make_vec(
        f"managed_lanes_env:{ID}", 2, "async", vector_kwargs={"context": method}, toll_interval=60
    )
    try:
        assert data_equivalence(ours.reset(seed=1), theirs.reset(seed=1), exact=True)
        assert_same(ours, theirs, 26)
    finally:
        theirs.close()


def test_the_refusal_of_too_many_names_the_most_that_is_allowed(monkeypatch):
    monkeypatch.setattr("managed_lanes_env.models.memory.MAX_STATE_BYTES", 10**6)
    with pytest.raises(ValueError, match="at most") as refusal:
        gym.make_vec(ID, 1001)
    most = int(re.search(r"at most (\d+)", str(refusal.value))[1])
    assert gym.make_vec(ID, most).num_envs == most
    with pytest.raises(ValueError, match=f"at most {most} "):
        gym.make_vec(ID, most + 1)


@pytest.mark.parametrize("limit", [None, 7, 24])
@pytest.mark.parametrize("mode", AutoresetMode)
def test_each_autoreset_mode_and_step_limit_equals_sync_vector_envs(mode, limit):
    arguments = {"toll_interval": 60, "scenario": TROUBLED, "max_episode_steps": limit}
    ours = gym.make_vec(ID, 3, autoreset_mode=mode, **arguments)
    theirs = gym.make_vec(ID, 3, "sync", {"autoreset_mode": mode}, **arguments)
    assert ours.metadata["autoreset_mode"] is mode
    ours.reset(seed=0), theirs.reset(seed=0), ours.action_space.seed(0)
    for step in range(60):
        actions = ours.action_space.sample()
        outcome = ours.step(actions)
        assert data_equivalence(outcome, theirs.step(actions), exact=True)
        due = (outcome[2] | outcome[3]) & (mode is AutoresetMode.DISABLED)
        if due.any():
            with pytest.raises(gym.error.ResetNeeded, match="has finished"):
                ours.step(actions)
        if (due := due | [step == 3, False, False]).any():  # so that the days end apart
            outcomes = [envs.reset(options={"reset_mask": due}) for envs in (ours, theirs)]
            assert data_equivalence(*outcomes, exact=True)
