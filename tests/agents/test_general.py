"""`general-ppo`, and the training of one network for all signs."""

import dataclasses
import json
import subprocess
import sys
import warnings

import numpy as np
import pytest
import torch
from gymnasium.vector import SyncVectorEnv

from corridors import I210, LBJ, METRO_V1, SR91_V1, run
from managed_lanes_agents import load, registry, sign_network
from managed_lanes_agents.sb3 import load_ppo
from managed_lanes_agents.trained_range import widened
from managed_lanes_agents.training import sign_ppo
from managed_lanes_agents.training.recipe import SIGNS
from managed_lanes_agents.training.validation import validate
from managed_lanes_bench import benchmark
from managed_lanes_env import InputError, ManagedLaneEnv, ManagedLanesWarning
from managed_lanes_env.models.corridor.scenario import generated_sets
from managed_lanes_env.seam import Settings

GENERAL = "general-ppo"
WEIGHTS = registry.find(GENERAL, Settings(I210))


def tolls(road, **arguments):
    """What the agent asks for at each step of one day at $9."""
    env = ManagedLaneEnv(road, action="dollars", **arguments)
    seen = run(road, 9, **arguments)["observation"]
    return np.minimum(load(GENERAL, env).predict(seen)[0], road.tolls.max_dollars)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("road", [SR91_V1, I210], ids=lambda road: road.name)
def test_it_sets_the_same_tolls_from_sensors_and_from_rows(road):
    np.testing.assert_allclose(tolls(road), tolls(road, observation="signs"), 1e-3, 1e-3)


def test_padding_changes_no_toll():
    alone = ManagedLaneEnv(METRO_V1, observation="signs")
    listed = ManagedLaneEnv([I210, METRO_V1], observation="signs")
    own = load(GENERAL, alone).predict(alone.reset(seed=0)[0])[0]
    padded = load(GENERAL, listed).predict(listed.reset(seed=0, options={"scenario": 1})[0])[0]
    assert padded in listed.action_space
    np.testing.assert_allclose(padded[:5], own, 1e-6)


def test_numpy_and_torch_agree():
    rows = run(METRO_V1, 9, observation="signs")["observation"]
    actions = load(GENERAL, Settings(METRO_V1, observation="signs")).predict(rows)[0]
    features = torch.from_numpy(sign_network.features_of(rows.reshape(-1, rows.shape[-1])))
    expected = sign_ppo.Networks(WEIGHTS.tensors)(features).detach().clamp(-1, 1)
    np.testing.assert_allclose(actions.ravel(), expected, atol=1e-4)


def test_it_needs_no_torch():
    code = (
        "import sys, managed_lanes_agents as agents, managed_lanes_env as lanes\n"
        "env = lanes.ManagedLaneEnv('corridor-sr91-v1')\n"
        "agents.load('general-ppo', env).predict(env.observation_space.sample())\n"
        "assert 'torch' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    ("road", "fact"),
    [
        (LBJ, "has_entrance_queues is 0"),
        (SR91_V1.replace(road={"managed_lanes": 4}), "managed_lanes is 4, and was 1 to 2"),
        (SR91_V1.replace(demand={"scale": 2.5}), "highest_usual_load"),
        (SR91_V1.replace(detectors={"delay_minutes": 30}), "detector_delay_minutes is 30"),
        (SR91_V1.replace(tolls={"max_change_dollars": 0.25}), "has_change_limit is 1"),
    ],
)
def test_it_warns_far_outside_its_training(road, fact):
    with pytest.warns(ManagedLanesWarning, match=f"far outside.*{fact}"):
        load(GENERAL, Settings(road))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"delay_price": 10}, "revenue alone"), ({"toll_interval": 60}, "toll_interval=5")],
)
def test_it_warns_of_settings_that_it_was_not_trained_for(arguments, message):
    with pytest.warns(ManagedLanesWarning, match=message):
        load(GENERAL, Settings(I210, **arguments))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Settings("sr91-eastbound"), "for corridors"),
        (lambda: Settings(I210, observation="paper"), 'needs observation="signs"'),
        (lambda: Settings([I210, I210]), 'needs observation="signs"'),
        (
            lambda: SyncVectorEnv(
                [
                    lambda it=it: ManagedLaneEnv(I210.replace(tolls={"max_dollars": it}))
                    for it in (9, 15)
                ]
            ),
            "differ",
        ),
    ],
)
def test_what_it_cannot_read_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        load(GENERAL, make())


def test_sb3_cannot_hold_it():
    with pytest.raises(InputError, match="--start-from general-ppo"):
        load_ppo(GENERAL, ManagedLaneEnv(I210))


def test_the_benchmark_adds_it_where_no_agent_ships():
    own = SR91_V1.replace(demand={"scale": 1.02})
    assert GENERAL in benchmark(None, own, days=2, split="validation").revenue
    assert GENERAL not in benchmark(None, SR91_V1, days=2, split="validation").revenue


@pytest.mark.slow
def test_it_still_earns_what_it_was_chosen_for():
    # This fails when the simulator or a column changes under it, and it must be trained again.
    description = WEIGHTS.description
    assert description.scenario == "corridor-random-train-large"
    # Both training sets must lead to the validation roads, and this one is quicker to make.
    revenue, _ = validate(Settings("corridor-random-train"), SIGNS, WEIGHTS.tensors)
    assert revenue == pytest.approx(description.validation_revenue, rel=1e-3)


@pytest.mark.slow
def test_one_network_learns_on_roads_of_different_periods(cli, tmp_path):
    short = SR91_V1.replace(name="short", period={"start": "15:00", "minutes": 60})
    short.save(tmp_path / "short.toml")
    roads = "--scenario", "corridor-lbj", "--scenario", tmp_path / "short.toml"
    options = "--observation", "signs", "--days", 700, "--validation-days", 20, "--jobs", 1
    options += "--delay-price", 1000  # for which the first tolls are far too high
    status, out, _ = cli("train", *roads, *options, "--out", tmp_path / "run", "--json")
    summary = json.loads(out)
    assert (status, [road["name"] for road in summary["roads"]]) == (0, ["corridor-lbj", "short"])
    by_road = [road["validation_reward"] for road in summary["roads"]]
    assert np.mean(by_road) == pytest.approx(summary["seeds"][0]["best"]["validation_reward"])
    settings, random = (
        Settings([LBJ, short], observation="signs", delay_price=1000),
        np.random.default_rng(0),
    )
    untrained = widened(sign_ppo.new_policy(settings, SIGNS, random), [LBJ]) | {
        "log_std": np.zeros(1)
    }
    recipe = dataclasses.replace(SIGNS, validation_days=20)
    assert np.mean(by_road) > 0.7 * validate(settings, recipe, untrained)[1]
    assert cli("train", "--out", tmp_path / "run", "--resume").status == 0
    assert cli("train", *roads, "--out", tmp_path / "run", "--resume").status == 0


@pytest.mark.slow
def test_fine_tuning_starts_from_it_and_widens_its_range(cli, tmp_path):
    options = "--days", 600, "--validation-days", 20, "--jobs", 1, "--out", tmp_path, "--json"
    _, out, _ = cli("train", "--scenario", "corridor-lbj", "--start-from", GENERAL, *options)
    summary = json.loads(out)
    with pytest.warns(ManagedLanesWarning, match="far outside"):
        results = benchmark([GENERAL, tmp_path], LBJ, days=20, split="validation")
    before, after = (results.revenue[name].mean() for name in (GENERAL, str(tmp_path)))
    assert summary["start"]["validation_revenue"] == pytest.approx(before)
    assert summary["seeds"][0]["best"]["validation_revenue"] == pytest.approx(after)
    assert after > before
    with warnings.catch_warnings(action="error"):
        load(tmp_path, Settings(LBJ))
    with pytest.warns(ManagedLanesWarning, match="managed_lanes is 9"):
        load(tmp_path, Settings(LBJ.replace(name=LBJ.name, road={"managed_lanes": 9})))


@pytest.mark.slow
def test_an_agent_without_a_critic_plays_and_is_fine_tuned(cli, tmp_path):
    actor = {name: it for name, it in WEIGHTS.tensors.items() if "value_net" not in name}
    dataclasses.replace(WEIGHTS, tensors=actor).save(path := tmp_path / "actor.safetensors")
    revenue = benchmark([GENERAL, path], SR91_V1, days=2, split="validation").revenue
    np.testing.assert_array_equal(revenue[GENERAL], revenue[str(path)])
    options = "--days", 32, "--validation-days", 2, "--jobs", 1, "--out", tmp_path / "run"
    assert cli("train", "--scenario", SR91_V1.name, "--start-from", path, *options).status == 0


def test_its_file_is_scored_on_held_out_roads_without_making_its_own(tmp_path, monkeypatch):
    monkeypatch.setitem(generated_sets.SIZES, "train-large", None)
    WEIGHTS.save(path := tmp_path / "agent.safetensors")
    results = benchmark(path, days=1, split="validation", reference=None)
    assert next(iter(results.roads)) == "corridor-random-validation-0"
