"""What other people's libraries expect of an environment."""

import copy
import dataclasses
import pickle
from unittest import mock

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import data_equivalence

from days import EASTBOUND
from managed_lanes_env import ManagedLaneEnv, load_scenario
from managed_lanes_env.models.paper.simulator import PaperSimulator
from managed_lanes_env.scenario.loading import _REGISTERED, NAME_BY_ID, is_built_in
from managed_lanes_env.seam import register

ID = "ManagedLanes-EB-v0"
PRICES = {"reward_scale": 0.5, "delay_price": 10, "slow_minute_price": 70}


def test_an_unknown_argument_is_refused_in_pythons_own_words():
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'"):
        gym.make(ID, frameskip=1)


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_a_price_takes_effect_from_the_next_step_in_that_environment_alone(make):
    changed, unchanged, priced = (make(ID, toll_interval=60, **it) for it in ({}, {}, PRICES))
    for env in (changed, unchanged, priced):
        env.reset(seed=0)
    free = np.full(changed.action_space.shape, -1)
    for hour in range(24):
        if hour == 15:
            for name, price in PRICES.items():
                setattr(changed.unwrapped, name, price)
        if hour == 18:
            changed = pickle.loads(pickle.dumps(changed))
        ours, before, after = (env.step(free) for env in (changed, unchanged, priced))
        assert data_equivalence(ours, after if hour >= 15 else before, exact=True)
        assert before[1] == 0
    assert after[1] < 0
    assert changed.unwrapped.delay_price == 10


@pytest.mark.parametrize(
    ("name", "value", "error"),
    [
        ("action", "dollars", AttributeError),
        ("observation", "paper", AttributeError),
        ("vehicles", "sampled", AttributeError),
        ("toll_interval", 60, AttributeError),
        ("scenario", "stylized", AttributeError),
        ("delay_price", -1, ValueError),
    ],
)
def test_any_other_change_is_refused(name, value, error):
    env = ManagedLaneEnv()
    before = getattr(env, name)
    with pytest.raises(error, match=name):
        setattr(env, name, value)
    assert getattr(env, name) == before


def test_a_subclass_may_still_keep_its_last_action():
    class Remembering(ManagedLaneEnv):
        def step(self, action):
            self.action = action
            return super().step(action)

    env = Remembering(action="dollars")
    env.reset()
    assert (env.step([4])[4]["toll"], env.action) == (4, [4])
    env.action = None
    assert env.action is None


class Priced(ManagedLaneEnv):
    def __init__(self, price, **arguments):
        self.delay_price, self._state, self._batch = price, "mine", []
        super().__init__(**arguments)


@pytest.mark.filterwarnings("error")
def test_a_subclass_may_keep_a_price_before_it_is_built():
    env = Priced(3, delay_price=3)
    env.delay_price = 5
    assert (env.delay_price, env._settings.delay_price) == (5, 5)
    with pytest.warns(UserWarning, match="delay_price is 3, but the reward uses 0"):
        assert Priced(3).delay_price == 3


def test_a_copy_keeps_a_subclasss_attributes_whatever_their_names():
    env = pickle.loads(pickle.dumps(Priced(0)))
    assert (env._state, env._batch, env.reset()[1]["minute"]) == ("mine", [], 0)


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
@pytest.mark.parametrize(
    "form", [lambda road, path: road, lambda road, path: path, lambda road, path: str(path)]
)
def test_a_spec_as_json_makes_the_same_environment_without_the_file(make, form, tmp_path):
    road, path = EASTBOUND.replace(road={"free_lanes": 4}), tmp_path / "road.toml"
    road.save(path)
    env = make(ID, scenario=form(road, path), toll_interval=np.int64(30))
    assert env.spec.kwargs["scenario"] == form(road, path)
    path.unlink()
    again = make(EnvSpec.from_json(pickle.loads(pickle.dumps(env)).spec.to_json()))
    assert (again.unwrapped.scenario, again.unwrapped.toll_interval) == (road, 30)


def test_a_spec_keeps_its_wrappers_and_a_built_in_name():
    env = gym.wrappers.FrameStackObservation(gym.make(ID, scenario=EASTBOUND), 3)
    assert gym.make(EnvSpec.from_json(env.spec.to_json())).observation_space.shape == (3, 27)
    assert EnvSpec.from_json((spec := gym.make(ID).spec).to_json()) == spec


@pytest.mark.parametrize("arguments", [{}, {"scenario": "narrow"}])
def test_a_registered_file_travels_whole_to_where_its_name_is_unknown(arguments, tmp_path):
    road = EASTBOUND.replace(name="narrow", road={"free_lanes": 3})
    road.save(tmp_path / "road.toml")
    with mock.patch.dict(_REGISTERED), mock.patch.dict(NAME_BY_ID), mock.patch.dict(gym.registry):
        register("Narrow-v0", str(tmp_path / "road.toml"))
        for_a_worker = pickle.dumps(gym.spec("Narrow-v0"))
        for_a_data_set = gym.make("Narrow-v0", **arguments).spec.to_json()
    for spec in (pickle.loads(for_a_worker), EnvSpec.from_json(for_a_data_set)):
        assert gym.make(spec).unwrapped.scenario == road


def last_step(env):
    """Its number, and whether it is terminated and truncated."""
    env.reset(seed=0)
    for step in range(1, 1441):
        *_, terminated, truncated, _ = env.step(np.zeros(env.action_space.shape, np.float32))
        if np.any(terminated | truncated):
            return step, np.all(terminated), np.any(truncated)
    return None


@pytest.mark.filterwarnings("ignore:.*out of date")
@pytest.mark.parametrize("interval", [5, 60])
@pytest.mark.parametrize("env_id", [each for each in NAME_BY_ID if is_built_in(each)])
def test_the_spec_tells_the_length_of_an_episode(env_id, interval):
    env = gym.make(env_id, toll_interval=interval)
    assert last_step(env) == (env.spec.max_episode_steps, True, False)
    assert env.unwrapped.episode_steps == env.spec.max_episode_steps


@pytest.mark.parametrize("scenario", ["sr91-eastbound", EASTBOUND])
@pytest.mark.parametrize(
    ("remake", "steps"),
    [
        (gym.make, 24),
        (lambda spec: gym.make(spec, toll_interval=30), 48),
        (lambda spec: gym.make(EnvSpec.from_json(spec.to_json())), 24),
        (lambda spec: gym.make(pickle.loads(pickle.dumps(spec))), 24),
        (lambda spec: gym.make(dataclasses.replace(spec, kwargs={"toll_interval": 20})), 72),
        (lambda spec: gym.make_vec(spec, 2), 24),
        (lambda spec: gym.make_vec(spec, 2, "sync").envs[0], 24),
    ],
)
def test_an_environment_made_from_a_spec_still_terminates(remake, steps, scenario):
    env = remake(gym.make(ID, scenario=scenario, toll_interval=60).spec)
    assert (env.spec.max_episode_steps, last_step(env)) == (steps, (steps, True, False))


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_a_limit_that_the_user_sets_survives_in_the_spec(make):
    spec = make(ID, max_episode_steps=7).spec
    assert spec.max_episode_steps == 7
    for each in (spec, EnvSpec.from_json(spec.to_json())):
        assert last_step(make(each)) == (7, False, True)


def test_info_holds_pythons_numbers_unless_numpys_are_asked_for():
    plain, typed = (ManagedLaneEnv("corridor-sr91-v1", numpy_info=it) for it in (None, True))
    plain.reset(seed=0), typed.reset(seed=0)
    info, typed_info = plain.step([0])[4], typed.step([0])[4]
    np.testing.assert_equal(typed_info, info)
    assert (type(info["minute"]), type(info["revenue"])) == (int, float)
    assert {value.dtype.name for value in typed_info.values()} == {"int64", "float64"}


def test_torchrl_reads_the_info():
    envs = pytest.importorskip("torchrl.envs")
    env = envs.GymEnv("ManagedLanes-Corridor-Metro-v1", toll_interval=60).auto_register_info_dict()
    steps = env.rollout(100)["next"]
    assert steps["minute"].tolist() == list(range(60, 1441, 60))
    revenue = steps["revenue_by_sign"].sum().item()
    assert revenue == pytest.approx(1000 * steps["reward"].sum().item(), rel=1e-5)


def stacked(env_id, **arguments):
    env = gym.wrappers.FrameStackObservation(gym.make(env_id, **arguments), 2)
    return gym.wrappers.TimeLimit(env, 9)


def prices_from(spec, make):
    env = (gym.make_vec if make is gym.make_vec else gym.make)(spec).unwrapped
    return {name: getattr(env, name) for name in PRICES}


@pytest.mark.parametrize("make", [gym.make, gym.make_vec, stacked])
@pytest.mark.parametrize("copied", [copy.deepcopy, lambda it: pickle.loads(pickle.dumps(it))])
def test_the_spec_has_the_prices_of_its_own_environment(make, copied):
    env = make(ID, delay_price=1)
    first = prices_from(env.spec, make)  # wrappers now keep their copies of the spec
    snapshot, twin = copied(env.spec), copied(env)
    for name, price in PRICES.items():
        setattr(env.unwrapped, name, price)
    twin.unwrapped.delay_price = 2
    for spec in (env.spec, copied(env.spec), EnvSpec.from_json(env.spec.to_json())):
        assert prices_from(spec, make) == PRICES
    assert prices_from(twin.spec, make) == first | {"delay_price": 2}
    assert prices_from(snapshot, make) == first
    assert "delay_price" not in gym.spec(ID).kwargs


def test_a_spec_says_when_its_entry_point_cannot_take_a_price():
    def make():
        env = ManagedLaneEnv()
        env.delay_price = 3
        return env

    env = gym.make(EnvSpec("Own-v0", make))
    assert gym.make(env.spec).unwrapped.delay_price == 3
    env.unwrapped.delay_price = 4
    with pytest.warns(UserWarning, match="leaves out delay_price"):
        gym.make(env.spec)


@pytest.mark.parametrize("source", [lambda: ID, lambda: gym.make(ID).spec])
def test_the_spec_of_gymnasiums_own_vector_environment_becomes_json(source):
    same_step = gym.vector.AutoresetMode.SAME_STEP
    road = EASTBOUND.replace(road={"free_lanes": 4})
    envs = gym.make_vec(source(), 2, "sync", {"autoreset_mode": same_step}, scenario=road)
    again = gym.make_vec(EnvSpec.from_json(envs.spec.to_json()))
    assert (again.autoreset_mode, again.get_attr("scenario")) == (same_step, (road, road))


@pytest.mark.parametrize("make", [gym.make, gym.make_vec, lambda it: gym.make_vec(it, 1, "sync")])
def test_closing_twice_closes_the_simulator_once(make):
    env = make(ID)
    with mock.patch.object(PaperSimulator, "close") as close:
        env.close()
        env.close()
    assert close.call_count == 1


def test_info_holds_numpys_numbers_when_torchrl_makes_the_environment():
    env = eval("gym.make(ID)", {"__name__": "torchrl.envs.libs.gym", "gym": gym, "ID": ID})
    assert type(env.reset()[1]["revenue"]) is np.float64


@pytest.mark.parametrize("in_a_list", [False, True])
def test_the_json_of_gymnasiums_vector_environment_may_hold_a_path(tmp_path, in_a_list):
    (path := tmp_path / "road.toml").write_text('base = "stylized"')
    scenario = [path, load_scenario("stylized")] if in_a_list else path
    envs = gym.make_vec(ID, 2, "sync", scenario=scenario)
    again = gym.make_vec(EnvSpec.from_json(envs.spec.to_json()))
    assert again.get_attr("scenario") == envs.get_attr("scenario")
