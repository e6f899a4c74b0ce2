"""A policy earns in the benchmark what it does in a plain loop on its own environment."""

import copy
import json
import pickle
import shutil
import warnings
from collections import OrderedDict
from dataclasses import replace
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
import yaml
from gymnasium import wrappers
from sb3_contrib import ARS, MaskablePPO, RecurrentPPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecFrameStack, VecNormalize

import managed_lanes_agents
import managed_lanes_baselines
from bench.evaluation.loops import (
    EAST,
    SEEDS,
    SMALL,
    WEST,
    hourly,
    lively,
    menu,
    plain_loop,
    rule,
    sb3_loop,
    scored,
    stacked,
)
from managed_lanes_agents.sb3 import ManagedLaneVecEnv, load_ppo
from managed_lanes_bench import benchmark, simulate
from managed_lanes_bench.adapters.playing import play
from managed_lanes_bench.evaluation.rollouts import PolicySetup
from managed_lanes_bench.report import page

pytestmark = pytest.mark.filterwarnings("error:.*(policy|agent)", "ignore:.* days are too few")


class Remembers(gym.ObservationWrapper):
    """Its state runs on from one day into the next."""

    total = 0.0

    def observation(self, seen):
        self.total += 0.01
        return seen + np.float32(self.total)


class Reseeds(gym.Wrapper):
    def reset(self, *, seed=None, options=None):
        return self.env.reset(seed=7)


class Busier(gym.Wrapper):
    def reset(self, *, seed=None, options=None):
        return self.env.reset(seed=seed, options={"hourly_demand": [5000] * 24})


class WarmsUp(gym.Wrapper):
    def reset(self, **arguments):
        self.env.reset(**arguments)
        seen, self.owed, _, _, info = self.env.step(np.float32([-0.5]))
        return seen, info

    def step(self, action):
        seen, reward, *rest, _ = self.env.step(action)
        reward, self.owed = reward + self.owed, 0
        return seen, reward, *rest, {}


def reads_its_env(env):
    counted = wrappers.RecordEpisodeStatistics(env)
    return wrappers.TransformObservation(counted, lambda it: it + counted.episode_returns, None)


@pytest.mark.slow
@pytest.mark.parametrize(
    "wrap",
    [
        stacked,
        Remembers,
        WarmsUp,
        reads_its_env,
        lambda env: wrappers.RescaleAction(env, np.float32(-0.7), np.float32(3)),
        lambda env: wrappers.MaxAndSkipObservation(env, 5),
        lambda env: wrappers.StickyAction(env, 0.5),
        lambda env: wrappers.DelayObservation(env, 2),
        lambda env: wrappers.TimeAwareObservation(wrappers.TimeLimit(env, 24), flatten=False),
    ],
)
def test_a_function_plays_through_wrappers(wrap):
    expected, env = plain_loop(rule, wrap(hourly())), wrap(hourly())
    assert scored(rule, env) == expected != scored(rule, hourly())
    assert scored(rule, WEST, toll_interval=60, wrapper=wrap) == expected
    assert simulate(rule, env, seed=SEEDS[0]).minutes["revenue"].sum() == pytest.approx(expected[0])


@pytest.mark.slow
def test_a_corridors_signs_play_through_wrappers():
    env = stacked(gym.make(next(it for it in gym.registry if "Metro" in it), toll_interval=30))
    spread = np.linspace(0, 0.3, len(env.unwrapped.signs), dtype=np.float32)
    assert len(spread) > 1
    assert scored(lambda it: rule(it) - spread, env) == plain_loop(
        lambda it: rule(it) - spread, env
    )


def test_the_users_environment_is_frozen_and_left_in_mid_day(tmp_path):
    monitor = Monitor(hourly(), str(tmp_path / "log"))
    env, twin = (wrappers.NormalizeObservation(each) for each in (monitor, hourly()))
    for each in (env, twin):
        each.reset(seed=0)
        for _ in range(15):
            each.step(np.float32([0]))
    frozen, log = copy.deepcopy(twin), (tmp_path / "log.monitor.csv").read_text()
    frozen.update_running_mean = False
    assert scored(rule, env) == plain_loop(rule, frozen)
    assert (tmp_path / "log.monitor.csv").read_text() == log
    assert (monitor.total_steps, monitor.episode_returns) == (15, [])
    ours, theirs = (each.step(np.float32([0])) for each in (env, twin))
    assert (ours[0].tolist(), ours[1]) == (theirs[0].tolist(), theirs[1])
    monitor.close()


def test_statistics_that_have_seen_nothing_get_a_warning():
    with pytest.warns(UserWarning, match="NormalizeObservation has seen no observations"):
        scored(rule, wrappers.NormalizeObservation(hourly()))


@pytest.mark.parametrize("mode", ["vector_entry_point", "sync"])
def test_gymnasiums_vector_wrappers(mode):
    class Batched:
        def predict(self, seen):
            return np.array([rule(row) for row in seen]), None

    envs = wrappers.vector.NormalizeObservation(gym.make_vec(WEST, 2, mode, toll_interval=60))
    envs.reset(seed=0)
    for _ in range(20):
        envs.step(np.zeros((2, 1), np.float32))
    env = wrappers.NormalizeObservation(hourly())
    env.obs_rms, env.update_running_mean = copy.deepcopy(envs.obs_rms), False
    assert scored(Batched(), envs) == plain_loop(rule, env) == scored(rule, envs)
    assert envs.obs_rms.count == env.obs_rms.count


def test_named_and_loaded_policies_play_on_the_bare_road():
    policies = {"named": "lap", "loaded": managed_lanes_baselines.load("lap", hourly()), "my": rule}
    wrapped, bare = (benchmark(policies, env, days=2) for env in (stacked(hourly()), hourly()))
    for name in ("myopic", "named", "loaded"):
        assert wrapped.revenue[name].tolist() == bare.revenue[name].tolist()
    assert str(pickle.loads(pickle.dumps(wrapped))) == str(wrapped)


@pytest.mark.parametrize(
    ("wrap", "message"),
    [
        (Reseeds, "through Reseeds, which changes the day's seed"),
        (Busier, "through Busier, which changes the day's seed, options"),
        (lambda env: wrappers.TimeLimit(env, 10), "TimeLimit, which ends an episode before"),
        (lambda _: gym.make_vec(WEST, 2, max_episode_steps=9), "max_episode_steps, which ends"),
    ],
)
def test_other_days_or_part_of_one_are_refused_by_name(wrap, message):
    with pytest.raises(ValueError, match=message):
        scored(rule, wrap(hourly()))


def test_a_model_brings_its_road_interval_and_wrappers():
    model = lively(DQN("MlpPolicy", menu(hourly()), buffer_size=9))

    def act(seen):
        return model.predict(seen, deterministic=True)[0]

    assert scored(model) == plain_loop(act, menu(hourly())) == scored(model, hourly())
    assert "sr91-westbound" in str(benchmark(model, days=1))
    with pytest.warns(UserWarning, match="made for 'sr91-westbound', but plays on 'sr91-east"):
        assert scored(model, EAST) == plain_loop(act, menu(hourly(EAST)))
    with pytest.warns(UserWarning, match="trained with toll_interval=60, and plays with 30"):
        assert scored(model, toll_interval=30) == plain_loop(
            act, menu(gym.make(WEST, toll_interval=30))
        )
    model.env = None
    with pytest.raises(ValueError, match=r"action space Discrete\(4\).*--wrapper"):
        scored(model)


def normalized(envs):
    envs = VecNormalize(envs)
    model = lively(PPO("MlpPolicy", VecFrameStack(envs, 2), **SMALL).learn(24))
    frozen = copy.deepcopy(envs)
    frozen.set_venv(DummyVecEnv([hourly]))
    frozen.training = False
    return model, envs, sb3_loop(model, VecFrameStack(frozen, 2))


@pytest.mark.parametrize(
    "make",
    [
        lambda: make_vec_env(hourly, 2),
        lambda: ManagedLaneVecEnv(4, WEST, toll_interval=60, step_info=False),
        pytest.param(
            lambda: make_vec_env(hourly, 2, vec_env_cls=lambda it: SubprocVecEnv(it, "fork")),
            marks=pytest.mark.slow,
        ),
    ],
)
def test_sb3s_wrappers(make):
    model, envs, expected = normalized(make())
    count = envs.obs_rms.count
    assert scored(model) == expected == scored(model, envs)
    assert (envs.training, envs.obs_rms.count) == (True, count)
    model.learn(24, reset_num_timesteps=False)
    assert envs.obs_rms.count > count
    envs.close()


@pytest.mark.slow
def test_wrappers_in_other_processes_are_refused_by_name():
    envs = gym.make_vec(WEST, 1, "async", wrappers=[stacked])
    with pytest.raises(ValueError, match="needs FrameStackObservation, which AsyncVectorEnv keeps"):
        scored(rule, envs)
    assert benchmark("fixed=2", envs, days=1).revenue["fixed=2"] > 0
    envs.close()


@pytest.mark.slow
def test_a_wrapper_in_another_process_cannot_hide_behind_its_text():
    class Named(Remembers):
        def __str__(self):
            return "my road"

    envs = gym.make_vec(WEST, 1, "async", wrappers=[Named])
    with pytest.warns(UserWarning, match="needs a wrapper with its own __str__"):
        scored(rule, envs)
    envs.close()


def test_a_zip_in_rl_zoos_layout(cli, tmp_path):
    model, envs, expected = normalized(make_vec_env(hourly, 2))
    (folder := tmp_path / f"{WEST}_1" / WEST).mkdir(parents=True)
    model.save(path := folder.parent / "best_model.zip")
    envs.save(folder / "vecnormalize.pkl")
    config = OrderedDict(normalize=True, frame_stack=2)
    (folder / "config.yml").write_text(yaml.dump(config))
    arguments = OrderedDict(env=WEST, env_kwargs={"toll_interval": 60})
    (folder / "args.yml").write_text(yaml.dump(arguments))
    outcome = cli("benchmark", "--policy", path, "--days", 3, "--split", "validation", "--json")
    mean = json.loads(outcome.out)["policies"][str(path)]["revenue"]["mean"]
    assert mean == pytest.approx(np.mean(expected), rel=1e-5)
    (folder / "args.yml").write_text(yaml.dump(arguments | {"env": "Mine-v0"}))
    with pytest.warns(UserWarning, match="does not name a managed-lanes environment"):
        assert scored(path, hourly()) == expected
    (folder / "args.yml").write_text("")
    assert "args.yml is damaged: it holds no settings" in cli("benchmark", "--policy", path).err
    (folder / "args.yml").write_text(yaml.dump(arguments))
    (folder / "config.yml").write_text(yaml.dump(config | {"env_wrapper": "mine.Menu"}))
    assert "trained under mine.Menu; pass" in cli("benchmark", "--policy", path).err


def test_a_zip_with_its_statistics_and_wrapper(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("my_wrappers.py").write_text(
        "from gymnasium.wrappers import RescaleAction\n"
        "def wrap(env): return RescaleAction(env, -1, 3)"
    )

    def wrapped():
        return wrappers.RescaleAction(hourly(), -1, 3)

    envs = VecNormalize(make_vec_env(wrapped, 2))
    model = lively(PPO("MlpPolicy", envs, **SMALL).learn(24))
    model.save("model.zip")
    envs.save("statistics.pkl")
    envs.training = False
    expected = sb3_loop(model, envs)
    flags = ["--policy", "model.zip", "--scenario", WEST, "--wrapper", "my_wrappers:wrap"]
    assert "--wrapper" in cli("benchmark", *flags[:4], "--toll-interval", 60).err
    flags += ["--vec-normalize", "statistics.pkl", "--toll-interval", 60]
    outcome = cli("benchmark", *flags, "--days", 3, "--split", "validation", "--json")
    mean = json.loads(outcome.out)["policies"]["model.zip"]["revenue"]["mean"]
    assert mean == pytest.approx(np.mean(expected), rel=1e-5)
    rows = [row.split(",") for row in cli("simulate", *flags, "--seed", SEEDS[0]).out.split()]
    column = rows[0].index("revenue")
    assert sum(float(row[column]) for row in rows[1:]) == pytest.approx(expected[0], rel=1e-5)
    assert scored(managed_lanes_agents.load("model.zip", envs)) == expected
    with pytest.warns(UserWarning, match="episodes of 24 steps, and a day has 288"):
        scored("model.zip", WEST, wrapper="my_wrappers:wrap", vec_normalize="statistics.pkl")
    assert (
        "wrapper applies to none of these policies"
        in cli("benchmark", "--wrapper", "my_wrappers:wrap").err
    )
    assert "not a VecNormalize" in cli("benchmark", *flags, "--vec-normalize", "model.zip").err


def test_a_model_that_has_lost_its_statistics_is_refused(tmp_path):
    envs = VecNormalize(make_vec_env(hourly, 2))
    PPO("MlpPolicy", envs, **SMALL).learn(24).save(path := tmp_path / "rl_model_48_steps.zip")
    for policy in (path, PPO.load(path)):
        with pytest.raises(ValueError, match=r"rescaled observations.*--vec-normalize"):
            scored(policy, hourly())
    with pytest.warns(UserWarning, match="trained under VecNormalize"):
        managed_lanes_agents.load(path, hourly())
    with pytest.warns(UserWarning, match="trained under VecNormalize"):
        scored(PPO.load(path, hourly()))
    envs.save(tmp_path / "rl_model_vecnormalize_48_steps.pkl")
    envs.training = False
    assert scored(path, hourly()) == sb3_loop(PPO.load(path), envs)


def test_a_zips_episodes_tell_its_interval(tmp_path):
    model = lively(PPO("MlpPolicy", hourly(EAST), **SMALL).learn(24))
    model.save(tmp_path / "model.zip")
    with pytest.warns(UserWarning, match="episodes of 24 steps, and plays with toll_interval=60"):
        assert scored(tmp_path / "model.zip", EAST) == sb3_loop(model, model.get_env())


def timed(env):
    return wrappers.TimeAwareObservation(wrappers.TimeLimit(env, 24), flatten=False)


@pytest.mark.parametrize(
    ("algorithm", "network", "wrap"),
    [
        (ARS, "MlpPolicy", gym.Wrapper),
        (RecurrentPPO, "MlpLstmPolicy", gym.Wrapper),
        (RecurrentPPO, "MultiInputLstmPolicy", timed),
    ],
)
def test_sb3_contribs_models_and_zips(algorithm, network, wrap, tmp_path):
    arguments = {"lstm_hidden_size": 8} if algorithm is RecurrentPPO else {}
    model = lively(algorithm(network, wrap(hourly()), policy_kwargs=arguments))
    model.save(tmp_path / "model.zip")
    expected = sb3_loop(model, model.get_env())
    assert scored(model) == expected == scored(tmp_path / "model.zip", wrap(hourly()))


def test_action_masks_are_passed():
    class OnlyTheLast(gym.Wrapper):
        def action_masks(self):
            return np.arange(4) == 3

    model = MaskablePPO("MlpPolicy", OnlyTheLast(menu(hourly())), seed=1)
    model.policy.action_net.bias.data[0] = 9
    assert scored(model) == plain_loop(lambda _: 3, menu(hourly()))


def test_a_run_folder_brings_its_road(cli, tmp_path):
    trained = Path(managed_lanes_agents.__file__).with_name("trained")
    shutil.copy(trained / "sr91-westbound-hourly.safetensors", tmp_path / "agent.safetensors")
    agent = managed_lanes_agents.load("ppo", hourly())
    assert scored(tmp_path) == plain_loop(lambda seen: agent.predict(seen)[0], hourly())
    assert "sr91-westbound" in cli("benchmark", "--policy", tmp_path, "--days", 1).out
    with warnings.catch_warnings(action="always"):
        outcome = cli("benchmark", "--policy", tmp_path, "--days", 1, "--scenario", EAST)
    assert "managed-lanes: warning: policy" in outcome.err
    scored(tmp_path, EAST, tuned_for=WEST)


class Controller:
    def reset(self):
        self.level = -0.8

    def act(self, seen):
        self.level += 0.04 + seen[1] / 20
        return np.float32([self.level])


@pytest.mark.parametrize("method", ["__call__", "predict", "act"])
def test_a_controller_is_reset_each_day(method):
    controller = type("Mine", (Controller,), {method: Controller.act})()
    expected = plain_loop(controller.act, hourly(), controller.reset)
    assert scored(controller.act if method == "act" else controller, hourly()) == expected


def test_torch_modules_and_tensors():
    torch.manual_seed(0)
    module = torch.nn.Sequential(torch.nn.Linear(27, 1), torch.nn.Dropout(0.5)).double()

    def with_gradient(seen):
        return module[0](torch.as_tensor(seen).double())

    expected = plain_loop(lambda seen: with_gradient(seen).detach().numpy(), hourly())
    assert scored(module, hourly()) == expected == scored(with_gradient, hourly())
    assert scored(torch.nn.Sequential(torch.nn.Flatten(), module), hourly()) == expected
    assert module[1].training
    with pytest.raises(ValueError, match=r"failed in Linear\.forward: .*shapes"):
        scored(torch.nn.Linear(5, 1))


@pytest.mark.parametrize(
    "act",
    [
        lambda seen, state=0: (state / 24 - 0.5, state + 1),
        lambda seen, state: ((state or 0) / 24 - 0.5, (state or 0) + 1),
        lambda seen, state={"gain": 0.5}: seen[0] * state["gain"],
    ],
)
def test_a_functions_first_state_is_its_default_or_else_none(act):
    assert scored(act, hourly()) == plain_loop(lambda seen: seen[0] / 2, hourly())


def test_a_recurrent_function_gets_its_state_or_a_warning():
    def act(seen, hidden=0):
        return hidden / 24 - 0.5, hidden + 1

    assert scored(act, hourly()) == plain_loop(lambda seen: seen[0] / 2, hourly())
    with pytest.warns(UserWarning, match="name its parameter `state`, not `memory`"):
        scored(lambda seen, memory=0: act(seen, memory), hourly())


@pytest.mark.parametrize("env", [hourly(), stacked(hourly())])
def test_an_action_that_is_no_number_names_its_policy(env):
    class Model:
        def predict(self, seen):
            return np.full(len(seen), np.nan), None

    for policy in (lambda _: np.nan, Model()):
        with pytest.raises(ValueError, match=r"the action of 'it'.* is nan; it must be finite"):
            scored(policy, env)


def test_the_report_draws_the_day_that_was_scored(monkeypatch):
    results, days = benchmark({"it": rule}, Remembers(hourly()), days=3), {}
    monkeypatch.setattr(page.charts, "day_chart", lambda day, *_: days.update({day.policy: day}))
    monkeypatch.setattr(page, "card", lambda *_: "")
    page._one_day(results)
    scored_day = results.revenue["it"][results.seeds.index(days["it"].seed)]
    assert days["it"].minutes["revenue"].sum() == pytest.approx(scored_day)


@pytest.mark.parametrize(
    ("load", "name"), [(managed_lanes_agents.load, "ppo"), (managed_lanes_baselines.load, "lap")]
)
def test_load_warns_only_of_wrappers_that_change_observations_or_actions(load, name):
    for env, wrapper in (
        (wrappers.NormalizeObservation(hourly()), "NormalizeObservation"),
        (DummyVecEnv([lambda: menu(hourly())]), "TransformAction"),
        (VecNormalize(ManagedLaneVecEnv(2)), "VecNormalize"),
    ):
        with pytest.warns(UserWarning, match=f"but {wrapper} may change them"):
            load(name, env)
    load(name, Monitor(wrappers.ClipReward(wrappers.TimeLimit(hourly(), 5), 0, 1)))
    load(name, VecNormalize(make_vec_env(hourly, 2), norm_obs=False))


@pytest.mark.parametrize(
    "use",
    [
        lambda env: load_ppo("ppo", env),
        lambda env: managed_lanes_baselines.tune("fixed", env),
        lambda env: managed_lanes_baselines.foresight_bound(env, [0]),
    ],
)
def test_all_else_that_knows_only_the_bare_road_warns_of_wrappers(use):
    with warnings.catch_warnings(action="error"), pytest.raises(UserWarning, match="RescaleAction"):
        use(wrappers.RescaleAction(hourly(), -1, 3))


class Logs(gym.ObservationWrapper):
    """It writes to a list that others read, and to an array that it reads through a view."""

    def __init__(self, env, log):
        super().__init__(env)
        self.log, self.frames = log, np.zeros((2, 27), np.float32)
        self.older, self.noise = self.frames[0], np.random.default_rng(0)

    def observation(self, seen):
        self.log.append(seen[1] + self.noise.random())
        self.frames[:] = self.frames[1], seen
        return self.older.copy()


def test_what_a_wrapper_shares_stays_shared_and_is_put_back():
    def act(seen):
        return rule(seen + log[-1])

    expected = plain_loop(act, Logs(hourly(), log := [0.0]))
    env = Logs(hourly(), log := [0.0])
    assert scored(act, env) == expected
    assert (env.log is log, log, env.frames.any()) == (True, [0.0], False)
    assert env.noise.random() == np.random.default_rng(0).random()


def test_a_function_may_read_the_environment_that_it_is_given():
    def make(env):
        return lambda _: np.float32([env.np_random.uniform(-0.5, 0)])

    def act(_):
        return np.float32([np.sin(env.episode_returns) / 2])

    env = wrappers.RecordEpisodeStatistics(hourly())
    assert scored(act, env) == plain_loop(act, env)
    assert scored(make, WEST, toll_interval=60) == plain_loop(make(env), env)


def test_a_models_network_is_refused_without_its_wrapper_too():
    model = PPO("MlpPolicy", wrappers.NormalizeObservation(hourly()))
    with pytest.raises(ValueError, match=r"observation space Box\(-inf"):
        scored(model.policy, hourly())


def test_what_cannot_be_put_back_is_named(tmp_path):
    env = Remembers(hourly())
    with (
        (tmp_path / "log").open("w") as env.file,
        pytest.warns(UserWarning, match="Remembers.file"),
    ):
        scored(rule, env)


@pytest.mark.parametrize("wrap", [gym.Wrapper, Remembers])
def test_ctrl_c_leaves_a_module_torch_and_the_environment_as_they_were(wrap):
    class Network(torch.nn.Linear):
        def predict(self, seen):
            return self(seen), None

    def interrupt(_):
        raise KeyboardInterrupt

    network, env = Network(27, 1), wrap(hourly())
    before = [dict(vars(each)) for each in (env, env.unwrapped)]
    player = PolicySetup("it", network, env.unwrapped._settings)
    with pytest.raises(KeyboardInterrupt) as kept:  # as a notebook keeps its last traceback
        play(replace(player, env=env if wrap is Remembers else None), SEEDS, interrupt)
    assert (torch.is_grad_enabled(), network.training, bool(kept.tb)) == (True, True, True)
    assert [vars(each) for each in (env, env.unwrapped)] == before


class Shapes(gym.Wrapper):
    def step(self, action):
        seen, reward, *rest = self.env.step(action)
        return seen, reward - 1, *rest


@pytest.mark.parametrize(
    ("make", "name"),
    [
        (lambda: Busier(hourly()), "Busier"),
        (lambda: Shapes(wrappers.TimeLimit(hourly(), 10)), "TimeLimit"),
        pytest.param(
            lambda: SubprocVecEnv([lambda: Shapes(hourly())], "fork"),
            "Shapes",
            marks=pytest.mark.slow,
        ),
    ],
)
def test_wrappers_that_only_aid_training_are_left_out_with_a_warning(make, name):
    model = lively(PPO("MlpPolicy", make(), **SMALL))
    expected = sb3_loop(model, DummyVecEnv([hourly]))
    with pytest.warns(UserWarning, match=f"{name}[^.;]*; it plays with no wrappers"):
        assert scored(model, WEST) == expected
    with pytest.warns(UserWarning, match="plays with no wrappers"):
        day = simulate(model, seed=SEEDS[0])
    assert day.minutes["revenue"].sum() == pytest.approx(expected[0])
    model.env = VecNormalize(model.env)
    with warnings.catch_warnings(action="ignore"), pytest.raises(ValueError, match=name):
        scored(model)
    model.env.close()


class Holds(gym.Env):
    def __init__(self):
        self.inner = inner = hourly()
        self.observation_space, self.action_space = inner.observation_space, inner.action_space


@pytest.mark.parametrize(
    "kind",
    [DummyVecEnv, pytest.param(lambda it: SubprocVecEnv(it, "fork"), marks=pytest.mark.slow)],
)
def test_a_model_whose_environment_hides_ours_gets_a_warning(kind):
    model = PPO("MlpPolicy", kind([Holds]), **SMALL)
    with pytest.warns(
        UserWarning, match="environment is not a managed-lanes environment or a wrapper"
    ):
        scored(model, hourly())
    assert model.env.get_attr("action_space") == [model.action_space]
    model.env.close()


def test_a_saved_model_warns_that_its_road_is_a_guess(tmp_path):
    PPO("MlpPolicy", hourly(), **SMALL).save(path := tmp_path / "model.zip")
    for policy in (path, PPO.load(path)):
        with pytest.warns(
            UserWarning, match="does not record its scenario, and plays on 'sr91-east"
        ):
            scored(policy, toll_interval=60)
        scored(policy, WEST, toll_interval=60)


def test_a_renamed_weekday_column_is_played_as_the_message_says(cli, tmp_path):
    table = "Time,Mon-Thu,{},Weekend\n6:00 am,$4,$5,$1\nNoon,$2,$3,$2\n"
    (path := tmp_path / "week.csv").write_text(table.format("Fri"))
    assert "rename its column to toll" in cli("benchmark", "--policy", path).err
    friday = managed_lanes_baselines.load(path, hourly(), day="fri")
    path.write_text(table.format("toll"))
    expected = plain_loop(lambda seen: friday.predict(seen)[0], hourly())
    assert scored(path, hourly()) == expected == scored(friday)
