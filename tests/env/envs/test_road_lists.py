"""A list of roads plays each of them as it plays alone."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode, SyncVectorEnv

from corridors import I210, LBJ, METRO_V1, SR91_V1
from days import EASTBOUND, JAM_AND_HARVEST
from managed_lanes_env import InputError, ManagedLaneEnv, ManagedLaneVectorEnv, load_scenario

LATE = LBJ.replace(detectors={"delay_minutes": 7, "relative_noise": 0.1})
# They differ in every size: signs, classes, ramps, cells, groups and minutes.
UNLIKE = [I210, LATE, load_scenario("corridor-random-validation-0"), SR91_V1]
BUSIER = METRO_V1.replace(
    demand={"scale": 1.2},
    tolls={"max_dollars": 10, "min_dollars": 1},
    traffic={"jam_density": 150, "lane_capacity_per_hour": 2100},
)
ALIKE = [METRO_V1, BUSIER]
NARROW = EASTBOUND.replace(
    demand={"scale": 1.25},
    road={"free_lanes": 4, "managed_lanes": 1, "segment_miles": 1.4},
    speed={"free_flow_mph": 70, "jam_density": 90, "jam_mph": 12, "breakpoint_density": 22},
    choice={"model": "2-2"},
    tolls={"max_dollars": 10, "min_dollars": 1},
)
EVENTFUL = load_scenario("sr91-westbound").replace(
    demand={"scale": 1.2},
    road={"entry": "spread"},
    incidents={"rate_per_day": 5},
    detectors={"delay_minutes": 37, "relative_noise": 0.1},
    tolls={"max_change_dollars": 4, "step_dollars": 0.25},
)
ONE_LENGTH = [EASTBOUND, NARROW, EVENTFUL, EASTBOUND.replace(detectors={"delay_minutes": 60})]
LENGTHS = [
    NARROW.replace(road={"segments": 4}, incidents={"rate_per_day": 5}),
    EASTBOUND.replace(road={"segments": 14}, demand={"scale": 1.2}),
    EVENTFUL,
    EASTBOUND.replace(road={"segments": 1}, incidents={"rate_per_day": 5}),
]
LISTS = {
    "signs": {"scenario": UNLIKE, "observation": "signs"},
    "sensors": {"scenario": ALIKE},
    "paper": {"scenario": ALIKE, "observation": "paper"},
    "the paper's model": {"scenario": ONE_LENGTH},
    "the paper's model, sampled": {"scenario": ONE_LENGTH, "vehicles": "sampled"},
    "the paper's model, lengths": {"scenario": LENGTHS, "observation": "paper"},
}
each_list = pytest.mark.parametrize("arguments", LISTS.values(), ids=LISTS)


def day(env, seed, options=None):
    """Each step's observation and info, under tolls that follow from the seed."""
    steps, ended = [env.reset(seed=seed, options=options)], False
    tolls = np.random.default_rng(seed).exponential(6, (48, 7))
    while not ended:
        seen, _, ended, _, info = env.step(tolls[len(steps) - 1, : len(env.signs)])
        steps.append((seen, info))
    return steps


@each_list
def test_a_day_is_exactly_that_of_the_road_alone(arguments):
    arguments = arguments | {"action": "dollars", "toll_interval": 30}
    env, drawn = ManagedLaneEnv(**arguments), set()
    for seed in range(14):
        listed = day(env, seed)
        drawn.add(index := listed[0][1]["scenario"])
        alone = day(ManagedLaneEnv(**arguments | {"scenario": env.scenarios[index]}), seed)
        for (seen, info), (own_seen, own_info) in zip(listed, alone, strict=True):
            assert info["scenario"] == index
            for key, value in own_info.items():
                own, padding = np.split(np.ravel(info[key]), [np.size(value)])
                assert own.tolist() == np.ravel(value).tolist(), key
                assert not padding.any()
            if arguments.get("observation") == "signs":
                assert seen[: len(own_seen)].tolist() == own_seen.tolist()
                assert not seen[len(own_seen) :].any()
    assert len(drawn) == len(env.scenarios)


@each_list
@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize("limit", [None, 5])
def test_the_vector_environment_equals_gymnasiums(arguments, mode, limit):
    arguments = arguments | {"toll_interval": 60, "max_episode_steps": limit}
    ours = ManagedLaneVectorEnv(6, threads=2, autoreset_mode=mode, **arguments)
    makers = [lambda: gym.make("ManagedLanes-EB-v0", **arguments)] * 6
    theirs = SyncVectorEnv(makers, autoreset_mode=mode)
    assert data_equivalence(ours.reset(seed=3), theirs.reset(seed=3), exact=True)
    ours.action_space.seed(0)
    for _ in range(55):
        actions = ours.action_space.sample()
        assert data_equivalence(ours.step(actions), theirs.step(actions), exact=True)


@pytest.mark.parametrize("vehicles", ["expected", "sampled"])
def test_the_papers_days_may_be_scripted_and_drawn_while_others_go_on(vehicles):
    """Days change places in their packs at each reset, and must keep what is theirs."""
    arguments = {"scenario": LENGTHS, "observation": "paper", "vehicles": vehicles}
    arguments |= {"action": "dollars", "toll_interval": 60, "render_mode": "ansi"}
    envs, random = ManagedLaneVectorEnv(7, **arguments), np.random.default_rng(0)
    alone, ended = [None] * 7, np.zeros(7, bool)
    closure = {"start_minute": 300, "duration_minutes": 200, "segment": 1, "lanes_lost": 2}
    for step in range(60):
        mask = ended | (random.random(7) < 0.04) | (step == 0)
        roads, demand = random.integers(4, size=7), random.uniform(4e3, 14e3, (7, 24))
        options = {"scenario": roads, "hourly_demand": demand, "incidents": [closure]}
        envs.reset(seed=7 * step, options=options | {"reset_mask": mask})  # it may reset none
        for i in np.flatnonzero(mask).tolist():
            alone[i] = ManagedLaneEnv(**arguments | {"scenario": LENGTHS[roads[i]]})
            script = {"hourly_demand": demand[i], "incidents": [closure]}
            alone[i].reset(seed=7 * step + i, options=script)
        tolls = random.choice(JAM_AND_HARVEST, (7, 1))
        seen, _, ended, _, infos = envs.step(tolls)
        for i, env in enumerate(alone):
            own_seen, _, _, _, info = env.step(tolls[i])
            assert {key: infos[key][i] for key in info} == info
            assert seen[i].tolist() == own_seen.tolist()
        if step % 10 == 9:
            assert envs.render() == tuple(env.render() for env in alone)


def test_the_option_chooses_the_road_for_one_episode():
    env = ManagedLaneEnv(ALIKE)
    assert [env.reset(seed=0, options={"scenario": i})[1]["scenario"] for i in (0, 1)] == [0, 1]
    assert {env.reset()[1]["scenario"] for _ in range(20)} == {0, 1}
    envs = ManagedLaneVectorEnv(3, ALIKE)
    assert envs.reset(options={"scenario": 1})[1]["scenario"].tolist() == [1, 1, 1]
    assert envs.reset(options={"scenario": [1, 0, 1]})[1]["scenario"].tolist() == [1, 0, 1]


@pytest.mark.parametrize("index", [2, -1, [0, 1], 0.5, "first", True])
def test_a_wrong_index_is_refused(index):
    with pytest.raises((InputError, TypeError), match="option scenario"):
        ManagedLaneEnv(ALIKE).reset(options={"scenario": index})


@pytest.mark.parametrize("roads", [ALIKE, [EASTBOUND, NARROW]])
def test_an_action_has_the_highest_cap_and_each_road_its_own_limits(roads):
    env = ManagedLaneEnv(roads[::-1])
    for dollars, posted in [(4, [4, 4]), (50, [10, 50]), (0, [1, 0])]:
        for index in (0, 1):
            env.reset(seed=0, options={"scenario": index})
            seen, _, _, _, info = env.step(env.toll_to_action(dollars))
            tolls = pytest.approx([posted[index]] * len(env.signs), abs=1e-4)
            assert np.ravel(info.get("toll_by_sign", info["toll"])) == tolls
            assert np.ravel(env.read_observation(seen)["toll"]) == tolls


@pytest.mark.parametrize("roads", [ALIKE, [EASTBOUND, NARROW]])
def test_sensors_read_the_same_on_every_road_but_a_busier_road_looks_busier(roads):
    arguments = {"action": "dollars", "toll_interval": 30}
    env, alone = ManagedLaneEnv(roads, **arguments), ManagedLaneEnv(roads[1], **arguments)
    listed = env.read_observation([seen for seen, _ in day(env, 0, {"scenario": 1})])
    own = alone.read_observation([seen for seen, _ in day(alone, 0)])
    for key in own.keys() - {"arrivals_surprise"}:
        np.testing.assert_allclose(listed[key], own[key], 1e-4, 1e-3, err_msg=key)
    assert listed["arrivals_surprise"].mean() > own["arrivals_surprise"].mean() + 1


@pytest.mark.parametrize(
    ("roads", "message"),
    [
        ([METRO_V1, SR91_V1], 'different fields.*observation="signs"'),
        ([LBJ, LBJ.replace(period={"start": "08:00"})], 'different periods.*observation="signs"'),
        (LENGTHS, "different fields.*free_density_10"),
        ([METRO_V1, "sr91-eastbound"], "one model"),
        ([], "1 to 10,000"),
        (["corridor-lbj"] * 10_001, "1 to 10,000"),
    ],
)
def test_roads_that_cannot_share_an_environment_are_refused(roads, message):
    with pytest.raises(InputError, match=message):
        ManagedLaneEnv(roads)


def test_a_script_must_suit_each_road_that_may_be_drawn():
    env = ManagedLaneEnv([METRO_V1, LBJ], observation="signs")
    with pytest.raises(InputError, match="corridor-lbj"):
        env.reset(options={"hourly_demand": [600] * 24})
    env.reset(options={"hourly_demand": [600] * 24, "scenario": 0})
    assert env.step(env.action_space.low)[4]["arrivals"] == pytest.approx(1.15 * 50)


def test_a_closure_must_fit_each_of_the_papers_roads_that_may_be_drawn():
    env = ManagedLaneEnv(LENGTHS, observation="paper")
    closure = {"start_minute": 0, "duration_minutes": 60, "segment": 12, "lanes_lost": 1}
    with pytest.raises(InputError, match=r"segment is 12; it must be 1 to road.segments, 4"):
        env.reset(options={"incidents": [closure]})
    env.reset(options={"incidents": [closure], "scenario": 1})


@pytest.mark.parametrize("name", ["signs", "the paper's model, lengths"])
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_carries_on_identically(clone, name):
    envs = ManagedLaneVectorEnv(8, toll_interval=30, **LISTS[name])
    envs.reset(seed=1)
    for _ in range(4):  # the shortest road ends here
        envs.step(envs.action_space.sample())
    twin = clone(envs)
    for _ in range(50):
        actions = envs.action_space.sample()
        assert data_equivalence(envs.step(actions), twin.step(actions), exact=True)


def test_a_list_outlasts_a_file_and_a_spec(tmp_path, monkeypatch):
    monkeypatch.setattr("managed_lanes_env.scenario.loading._MAX_FILE_BYTES", 20_000)  # one road's
    roads = load_scenario(UNLIKE)
    roads.save(tmp_path / "all.toml")
    assert load_scenario(tmp_path / "all.toml") == roads
    spec = gym.make("ManagedLanes-EB-v0", **LISTS["signs"]).spec
    assert gym.make(EnvSpec.from_json(spec.to_json())).unwrapped.scenarios == tuple(UNLIKE)
    (tmp_path / "one.toml").write_text('base = "corridor-i210"')
    (tmp_path / "two.toml").write_text('scenarios = ["one.toml", "one.toml", "corridor-i210"]')
    names = [road.name for road in load_scenario(tmp_path / "two.toml").roads]
    assert names == ["one", "one", "corridor-i210"]
    (tmp_path / "self.toml").write_text('scenarios = ["self.toml"]')
    with pytest.raises(InputError, match="leads back"):
        load_scenario(tmp_path / "self.toml")


@pytest.mark.parametrize("mode", ["ansi", "rgb_array"])
def test_a_frame_shows_the_episodes_road(mode):
    arguments = {"observation": "signs", "action": "dollars", "render_mode": mode}
    env, alone = ManagedLaneEnv(UNLIKE, **arguments), ManagedLaneEnv(LATE, **arguments)
    env.reset(seed=0, options={"scenario": 1}), alone.reset(seed=0)
    for _ in range(9):
        env.step(np.arange(7.0)), alone.step(np.arange(4.0))
    assert np.array_equal(env.render(), alone.render())
