"""`observation="signs"`, against the road's file, `info` and the true state of the road."""

import numpy as np
import pytest

import managed_lanes_baselines
from corridors import I210, LBJ, METRO_V1, SR91_V1, run
from managed_lanes_env import InputError, ManagedLaneEnv, ManagedLanesWarning, agent_observations
from managed_lanes_env.multi_agent import sign_rows
from managed_lanes_env.pettingzoo import ManagedLaneParallelEnv
from managed_lanes_env.seam import Settings

CELL_MILES = 65 * 20 / 3600
TOLLS = [20, 14, 15, 16, 17]  # at the entrance, and then an entrance and an exit twice


@pytest.fixture(scope="module")
def jam():
    """Metro at 17:00: the environment, its rows in the road's units, and `info`."""
    road = METRO_V1.replace(drivers={"reference_miles": 10})
    env = ManagedLaneEnv(road, observation="signs", action="dollars", toll_interval=60)
    env.reset(seed=0)
    for _ in range(17):
        seen, _, _, _, info = env.step(TOLLS)
    assert seen in env.observation_space
    return env, env.read_observation(seen), info


def test_the_fixed_facts_are_those_of_the_file(jam):
    _, read, _ = jam
    miles = CELL_MILES * np.array([14, 16, 16, 14, 14])
    paying = np.array([0.232, 0.199, 0.133, 0.066, 0.033])
    expected = {
        "is_real": 1,
        "is_entrance": [1, 1, 0, 1, 0],
        "has_sign_beside": [0, 1, 1, 1, 1],
        "max_toll": 100,
        "miles": miles,
        "miles_behind": CELL_MILES * np.array([0, 14, 14, 30, 30]),
        "miles_ahead": CELL_MILES * np.array([30, 14, 14, 0, 0]),
        "managed_lanes": 2,
        "capacity_ratio": 3500 / np.array([8000, 6000, 6000, 5600, 5600]),
        # Of the busiest cell's trips, those that pass the sign and go beyond the next exit
        "through_share": [0.75 / 0.9, 0.75 / 0.9, 0.75 / 0.9, 0.75, 0.75],
        "dollars_per_hour": paying @ [18, 41, 73, 122, 245] / paying.sum(),
        "paying_share": paying.sum(),
        "carpool_share": 0.037,
        "noise_dollars": 0.17 * miles,
        "entry_dollars": 0.2 * miles,
        "diversion_per_minute": 0.01,
        "minutes_left": 420,
        "bottleneck_miles": CELL_MILES * np.array([7, 11, 11, 9, 9]),
    }
    for column, values in expected.items():
        assert read[column] == pytest.approx(np.resize(values, 5), rel=1e-4), column


def test_tolls_and_savings_are_those_of_info(jam):
    _, read, info = jam
    savings = info["time_saving_by_sign"]
    assert savings[1:].min() > 1
    expected = {
        "toll": TOLLS,
        "toll_beside": [0, 15, 14, 17, 16],
        "toll_behind": [0, 20, 20, 15, 15],
        "toll_ahead": [15, 17, 17, 0, 0],
        "time_saving": savings,
        "time_saving_behind": np.cumsum([0, savings[0], savings[2]])[[0, 1, 1, 2, 2]],
        "time_saving_ahead": [savings[2] + savings[4], savings[4], savings[4], 0, 0],
    }
    for column, values in expected.items():
        assert read[column] == pytest.approx(values, abs=1e-3), column
    assert read["minute"] == 17 * 60


def test_loads_are_those_of_the_road(jam):
    env, read, _ = jam
    free, managed = env._simulator.snapshot(0).density
    assert read["managed_load"][0] == pytest.approx(managed[3:17].mean() * 65 / 1750, rel=1e-4)
    # The last stretch begins with four cells that have no bottleneck.
    assert read["free_load_at_sign"][4] == pytest.approx(free[33:37].mean() * 65 / 2000, rel=1e-4)
    demand = env.scenario.demand.hourly_mean()
    for column, hour in [("usual_load_minus_60", 16), ("usual_load_0", 17), ("usual_load_240", 21)]:
        assert read[column][4] == pytest.approx(0.85 * demand[hour] / 5600, rel=1e-4)
    assert read["usual_load_behind_60"][4] == pytest.approx(0.9 * demand[18] / 6000, rel=1e-4)


def test_a_full_queue_costs_what_its_column_says():
    """The same demand all day, far above the bottleneck's capacity, and nobody pays."""
    trips = [{"from": "start", "to": "end", "vehicles_per_hour": 9500}]
    road = SR91_V1.replace(trips=trips, drivers={"flexible_share": 0, "may_enter": [False] * 7})
    seen = run(road, observation="signs", toll_interval=60)["observation"][12]
    read = Settings(road, observation="signs").read_observation(seen)
    assert read["time_saving"] > 5
    assert read["full_queue_minutes"] == pytest.approx(read["time_saving"], rel=0.05)


def test_nothing_depends_on_the_days_future():
    quiet, busy = ({"hourly_demand": [7000] * 15 + [later] * 9} for later in (1000, 9000))
    one, other = (run(METRO_V1, 9, options=it, observation="signs") for it in (quiet, busy))
    assert one["observation"][:180].tolist() == other["observation"][:180].tolist()
    assert one["observation"][180].tolist() != other["observation"][180].tolist()


FAULTY = I210.replace(detectors={"delay_minutes": 7, "relative_noise": 0.1})


@pytest.mark.parametrize("road", [SR91_V1, LBJ, FAULTY], ids=lambda road: road.name)
def test_the_rows_hold_only_what_the_sensors_show(road):
    sensors, rows = (run(road, 3, observation=it)["observation"] for it in ("sensors", "signs"))
    np.testing.assert_allclose(sign_rows(Settings(road), sensors), rows, atol=1e-6)
    assert abs(rows).max() <= 1


@pytest.mark.parametrize("road", [SR91_V1, I210], ids=lambda road: road.name)
@pytest.mark.parametrize("name", ["joint-lap", "feedback"])
def test_a_scripted_policy_sets_the_same_tolls(road, name):
    tolls = []
    for observation in ("sensors", "signs"):
        env = ManagedLaneEnv(road, observation=observation, action="dollars")
        seen = run(road, 9, observation=observation)["observation"]
        policy = managed_lanes_baselines.load(name, env)
        tolls.append(policy.predict(seen)[0])
        assert policy.predict(seen[40])[0].tolist() == tolls[-1][40].tolist()
    np.testing.assert_allclose(*np.minimum(tolls, road.tolls.max_dollars), 1e-3, 1e-3)


def test_the_action_reaches_100_dollars_on_every_road():
    env = ManagedLaneEnv(I210, observation="signs")
    env.reset(seed=0)
    posted = env.step(np.array([0, 1, -1, 0, 0, 0, 0], np.float32))[4]["toll_by_sign"]
    assert posted[:3] == pytest.approx([101**0.5 - 1, 15, 0.25])
    with pytest.warns(ManagedLanesWarning, match=r"only \$100"):
        ManagedLaneEnv(I210.replace(tolls={"max_dollars": 150}), observation="signs")


def test_each_pettingzoo_agent_sees_its_row():
    arguments = {"scenario": [SR91_V1, METRO_V1], "observation": "signs"}
    game, env = ManagedLaneParallelEnv(**arguments), ManagedLaneEnv(**arguments)
    game.reset(seed=1), env.reset(seed=1)
    seen, rewards, *_ = game.step(dict.fromkeys(game.agents, np.float32([-0.5])))
    rows, reward, *_ = env.step(np.full(5, -0.5))
    assert np.array_equal([*seen.values()], rows)
    assert np.array_equal(agent_observations(rows, env), rows)
    assert np.array_equal(game.state(), rows)
    assert sum(rewards.values()) == pytest.approx(reward)


@pytest.mark.parametrize("revenue", ["own", "shared"])
def test_a_padded_agent_takes_no_part_of_the_reward(revenue):
    def rewards(scenario, options):
        game = ManagedLaneParallelEnv(scenario, revenue=revenue, **arguments)
        game.reset(seed=0, options=options)
        steps = [game.step(dict.fromkeys(game.agents, 0.0))[1] for _ in range(20)]
        return [sum(step[agent] for step in steps) for agent in game.agents]

    arguments = {"observation": "signs", "delay_price": 20, "toll_interval": 60}
    alone = rewards(SR91_V1, None)
    assert rewards([SR91_V1, I210], {"scenario": 0}) == pytest.approx([*alone, *[0] * 6])


def test_only_whole_stretches_count_as_behind():
    road = METRO_V1.replace(road={"entrances": [1, 6, 12], "exits": [12, 17]})
    env = ManagedLaneEnv(road, observation="signs", action="dollars")
    env.reset(seed=0)
    read = env.read_observation(env.step([1, 2, 3, 4])[0])
    assert read["toll_behind"] == pytest.approx([0, 0, 1, 1], abs=1e-4)
    assert read["toll_ahead"] == pytest.approx([4, 4, 0, 0], abs=1e-4)


def test_the_papers_model_has_no_rows():
    with pytest.raises(InputError, match="only for corridors"):
        ManagedLaneEnv(observation="signs")
