import json
import re
import shlex
import shutil

import numpy as np
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from clusters import local_cluster
from managed_lanes_agents import registry
from managed_lanes_agents.training import loop, validation
from managed_lanes_agents.training import run as run_module
from managed_lanes_agents.training.recipe import Recipe, recipe_for
from managed_lanes_agents.training.round import train_round
from managed_lanes_agents.weights import Weights, read_tensors
from managed_lanes_bench import benchmark
from managed_lanes_bench.cli import main
from managed_lanes_env import ManagedLaneEnv, ManagedLaneVectorEnv, load_scenario
from managed_lanes_env.envs import playing
from managed_lanes_env.scenario.loading import NAME_BY_ID, is_built_in
from managed_lanes_env.seam import Settings

pytestmark = pytest.mark.slow

# Three rounds of one rollout each.
SHORT = ["--days", "1", "--validation-days", "8", "--toll-interval", "60", "--observation", "paper"]


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs") / "short"
    assert main(["train", *SHORT, "--seed", "1", "--out", str(folder)]) == 0
    return folder


def assert_same_training(folder, other):
    for name, kind in (("agent", "agent"), ("checkpoint", "checkpoint")):
        tensors = (read_tensors(f / f"seed-1/{name}.safetensors", kind)[0] for f in (folder, other))
        np.testing.assert_equal(*tensors)


def points(folder):
    return json.loads((folder / "seed-1/curve.json").read_text())["points"]


def test_an_agent_learns_to_beat_myopic(cli, tmp_path):
    options = ["--days", 6000, "--validation-days", 100, "--toll-interval", 60]
    outcome = cli("train", *options, "--out", tmp_path, "--json")
    assert json.loads(outcome.out)["seeds"][0]["last"]["days"] >= 6000
    results = benchmark({"new": tmp_path}, days=200, split="validation", toll_interval=60)
    assert results.gain("new")["low"] > 0.05


def test_the_folder_records_the_run_and_keeps_its_best_checkpoint(finished):
    record = json.loads((finished / "run.json").read_text())
    assert (record["seeds"], record["environment"]["toll_interval"]) == ([1], 60)
    assert {"torch", "stable-baselines3", "managed-lanes-env"} <= set(record["versions"])
    own = {"toll_interval": 60, "observation": "paper", "action": "normalized"}
    assert registry.own_settings(finished) == own

    curve = [point["validation_revenue"] for point in points(finished)]
    revenue = benchmark({"run": finished}, days=8, split="validation").revenue["run"]
    assert revenue.mean() == pytest.approx(max(curve))
    events = EventAccumulator(str(finished / "seed-1/tensorboard")).Reload()
    logged = {event.step: event.value for event in events.Scalars("validation/revenue_dollars")}
    assert logged == pytest.approx({256 * 24 * (i + 1): each for i, each in enumerate(curve)})


def test_a_worse_round_leaves_the_best_agent_alone(finished, tmp_path):
    run = run_module.Run.open(shutil.copytree(finished, tmp_path / "copy"))
    last, agent = run.checkpoint(1), run.seed_folder(1) / "agent.safetensors"
    kept = agent.read_bytes()
    worse = last.best._replace(validation_revenue=1e9, validation_reward=0.0)
    run.save(1, run_module.Checkpoint(last.policy, last.optimizer, 1.0, [*last.curve, worse]))
    assert agent.read_bytes() == kept
    assert len(run.checkpoint(1).curve) == 4


def test_the_recorded_command_gives_the_same_agent(cli, finished, tmp_path):
    command = Weights.read(finished / "seed-1/agent.safetensors").description.command
    assert cli(*shlex.split(command)[1:], "--out", tmp_path).status == 0
    assert_same_training(tmp_path, finished)


@pytest.mark.parametrize(
    ("module", "function"), [(loop, "train_round"), (run_module, "write_tensors")]
)
def test_an_interrupted_run_resumes_to_the_same_weights(
    cli, finished, tmp_path, monkeypatch, module, function
):
    real, calls = getattr(module, function), []

    def interrupted(*arguments):
        calls.append(arguments)
        if len(calls) == 2:
            raise KeyboardInterrupt
        return real(*arguments)

    monkeypatch.setattr(module, function, interrupted)
    stopped = cli("train", *SHORT, "--seed", 1, "--out", tmp_path)
    assert stopped.status == 130
    assert len(run_module.Run.open(tmp_path).checkpoint(1).curve) == 1
    assert cli(*shlex.split(stopped.err.split("with: ")[1])[1:]).status == 0
    assert len(calls) == 4
    assert_same_training(tmp_path, finished)
    assert len(points(tmp_path)) == 3


def test_a_seed_trains_the_same_beside_others(cli, finished, tmp_path):
    outcome = cli("train", *SHORT, "--seeds", 2, "--jobs", 2, "--out", tmp_path, "--json")
    first, second = (each["best"] for each in json.loads(outcome.out)["seeds"])
    assert first["validation_revenue"] != second["validation_revenue"]
    assert_same_training(tmp_path, finished)


def test_plays_share_a_day_and_only_validation_uses_reserved_ones(monkeypatch):
    reset, seeds = ManagedLaneVectorEnv.reset, []

    def watched(self, *, seed=None, options=None):
        seeds.append(list(seed or []))
        return reset(self, seed=seed, options=options)

    monkeypatch.setattr(ManagedLaneVectorEnv, "reset", watched)
    recipe = Recipe(days=1, validation_days=3)
    settings = Settings("stylized", 60)
    train_round(settings, recipe, recipe.rounds(settings)[0], 1_000_000, None)
    scaling, training, validation = filter(None, seeds)
    assert min(scaling + training) >= 2**64
    assert training == [day for day in training[::8] for _ in range(8)]
    assert validation == [2_000_000, 2_000_001, 2_000_002]


def test_fine_tuning_begins_where_a_shipped_agent_stands(cli, tmp_path):
    options = ["--days", 1, "--validation-days", 50, "--toll-interval", 15, "--delay-price", 1]
    assert cli("train", "--start-from", "sr91-eastbound", *options, "--out", tmp_path).status == 0
    results = benchmark({"tuned": tmp_path}, days=200, split="validation")
    assert results.gain("tuned")["mean"] > 0.2
    command = Weights.read(tmp_path / "seed-0/agent.safetensors").description.command
    assert "--start-from sr91-eastbound --days 1" in command
    assert cli("train", "--out", tmp_path, "--resume").status == 0


def test_a_users_scenario_trains_and_the_advice_runs(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    changes = {"road": {"segments": 3}, "tolls": {"max_dollars": 8}}
    load_scenario("stylized").replace(name="../my road", **changes).save("road.toml")
    outcome = cli("train", *SHORT[:6], "--scenario", "road.toml", "--delay-price", 2)
    assert (tmp_path / "runs/---my-road/seed-0/agent.safetensors").exists()
    advice = shlex.split(outcome.out.splitlines()[-1])
    assert cli(*advice[1:], "--days", 2, "--split", "validation").status == 0


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ([], "already holds a run; continue it with --resume"),
        (["--resume", "--days", 9], "--days is 9, but the run in"),
        (["--resume", "--toll-interval", 5], "--toll-interval is 5, but"),
        (["--resume", "--scenario", "stylized"], "--scenario is stylized"),
    ],
)
def test_a_run_is_never_overwritten_or_changed(cli, finished, options, cause):
    outcome = cli("train", "--out", finished, *options)
    assert (outcome.status, outcome.out) == (2, "")
    assert cause in outcome.err


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--resume"], "no run to resume"),
        (["--days", 0], "days is 0"),
        (["--start-from", "ppo"], "start_from is 'ppo'; it must be general-ppo, a built-in"),
        (["--start-from", "stylized"], "there is no trained agent"),
        (["--seeds", 0], "seeds is 0"),
        (["--toll-interval", 7], "toll_interval is 7"),
        (["--delay-price", "nan"], "delay_price is nan"),
    ],
)
def test_a_mistake_is_named_before_a_folder_is_made(cli, tmp_path, options, cause):
    outcome = cli("train", "--out", tmp_path / "run", *options)
    assert outcome.status == 2
    assert cause in outcome.err
    assert not (tmp_path / "run").exists()


def test_a_folder_in_use_is_left_alone(cli, tmp_path):
    (tmp_path / "scenario.toml").write_text("mine")
    assert "not an empty folder" in cli("train", "--out", tmp_path).err
    assert (tmp_path / "scenario.toml").read_text() == "mine"


@pytest.mark.parametrize(
    ("name", "old", "new", "cause"),
    [
        ("run.json", '"seeds"', '"sedes"', "run.json is damaged: seeds"),
        ("run.json", '"plays": 8', '"plays": "x"', "run.json is damaged: recipe.plays"),
        ("run.json", '"vehicles"', '"cars"', "run.json is damaged: environment"),
        ("run.json", '"days": 1,', '"days": 900,', "was not made with the recipe"),
        ("run.json", '"format_version": 1', '"format_version": 2', "upgrade"),
        ("scenario.toml", "free_lanes = 5", "free_lanes = 4", "not the scenario"),
    ],
)
def test_an_edited_run_is_not_resumed(cli, finished, tmp_path, name, old, new, cause):
    path = shutil.copytree(finished, tmp_path / "copy") / name
    path.write_text(path.read_text().replace(old, new))
    outcome = cli("train", "--out", path.parent, "--resume")
    assert outcome.status == 2
    assert cause in outcome.err


def test_a_worker_with_several_threads_trains_the_same_agent(finished, cli, tmp_path):
    with local_cluster(n_workers=1, threads_per_worker=3, processes=False) as cluster:
        cli(
            "train", *SHORT, "--seeds", 3, "--out", tmp_path, "--cluster", cluster.scheduler_address
        )
    assert_same_training(finished, tmp_path)


def test_a_lost_scheduler_is_named_and_the_run_carries_on(finished, cli, tmp_path, monkeypatch):
    save = run_module.Run.save
    monkeypatch.setattr("managed_lanes_env.utils.jobs._CONNECT_SECONDS", 1)
    with local_cluster(n_workers=1, threads_per_worker=1, processes=False) as cluster:

        def save_and_close(*arguments):
            save(*arguments)
            cluster.close()

        with monkeypatch.context() as patch:
            patch.setattr(run_module.Run, "save", save_and_close)
            options = ["--seed", 1, "--out", tmp_path, "--cluster", cluster.scheduler_address]
            outcome = cli("train", *SHORT, *options)
    assert outcome.status == 2
    assert re.search(r"Dask scheduler.* 1 of 3 for seed 1\. Continue .* --resume", outcome.err)
    cli("train", "--out", tmp_path, "--resume")
    assert_same_training(finished, tmp_path)


def test_validation_in_batches_gives_the_mean_of_a_plain_loop(monkeypatch):
    settings, revenues = Settings("corridor-sr91-v1", 60), []
    monkeypatch.setattr(playing, "BATCH_BYTES", 3 * playing.bytes_per_day(settings))
    env, sizes = ManagedLaneEnv(**settings.arguments()), set()
    for seed in range(7):
        env.reset(seed=seed)
        revenues.append(sum(env.step([0])[4]["revenue"] for _ in range(24)))

    def choose(observations):
        sizes.add(len(observations))
        return np.zeros((len(observations), 1))

    revenue, _ = validation.mean_dollars(settings, range(7), choose)
    assert (revenue, sizes) == (pytest.approx(np.mean(revenues)), {3, 1})


@pytest.mark.parametrize("name", [name for name in NAME_BY_ID.values() if is_built_in(name)])
def test_the_built_in_roads_fit_in_memory_as_they_are(name):
    settings = Settings(name, 1)
    recipe = recipe_for(settings.scenario)
    assert run_module.fitted_to_memory(recipe, settings) == recipe
    assert recipe.validation_days * playing.bytes_per_day(settings) <= playing.BATCH_BYTES


def test_a_road_too_large_for_the_usual_batch_trains_in_smaller_ones(cli, tmp_path, monkeypatch):
    limit = 20 * playing.bytes_per_day(Settings("corridor-lbj"))
    monkeypatch.setattr("managed_lanes_env.models.memory.MAX_STATE_BYTES", limit)
    monkeypatch.setattr(playing, "BATCH_BYTES", limit)
    options = ["--scenario", "corridor-lbj", "--toll-interval", 60, "--validation-days", 50]
    outcome = cli("train", *options, "--days", 1, "--out", tmp_path)
    assert (outcome.status, "16 days run at once" in outcome.err) == (0, True)
    assert cli("train", "--out", tmp_path, "--resume").status == 0
