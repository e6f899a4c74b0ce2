import shlex

import numpy as np
import pytest
import torch

from managed_lanes_agents import registry
from managed_lanes_agents.training.advantages import MirroredNoise
from managed_lanes_agents.training.recipe import FINE_TUNING, Recipe, recipe_for
from managed_lanes_agents.training.round import initial_policy
from managed_lanes_agents.weights import Weights
from managed_lanes_bench import benchmark
from managed_lanes_env import load_scenario
from managed_lanes_env.seam import Settings

LBJ = load_scenario("corridor-lbj")


def outset_for(settings):
    recipe = recipe_for(settings.scenario)
    return initial_policy(settings, recipe, recipe.rounds(settings)[0], [2**64, 2**64 + 1]).tensors


def test_the_papers_road_keeps_its_recipes():
    road = load_scenario("sr91-eastbound")
    assert (recipe_for(road), recipe_for(road, fine_tuning=True)) == (Recipe(), FINE_TUNING)


def test_mirrored_noise_cancels_in_each_pair_and_keeps_its_spread():
    torch.manual_seed(0)
    mean = torch.rand(4000, 3)
    noise = MirroredNoise(3).proba_distribution(mean, torch.full([3], 0.5).log()).sample() - mean
    np.testing.assert_allclose(noise[::2], -noise[1::2], atol=1e-6)
    np.testing.assert_allclose(np.cov(noise.numpy().T), np.eye(3) / 4, atol=0.03)


def test_training_begins_dear_for_revenue_and_cheap_for_little_delay():
    assert (outset_for(Settings(LBJ))["action_net.bias"] > 0.5).all()
    assert (outset_for(Settings(LBJ, delay_price=1000))["action_net.bias"] < 0).all()


def test_fields_are_scaled_as_measured():
    tensors = outset_for(Settings(LBJ))
    clock = np.linspace(-1, 1, 24, endpoint=False)
    feature = (
        clock * tensors["features_extractor.scale"][0] + tensors["features_extractor.shift"][0]
    )
    assert (feature.mean(), feature.std()) == pytest.approx((0, 0.5), abs=1e-5)


@pytest.mark.parametrize("fine_tuning", [False, True])
@pytest.mark.parametrize(
    ("minutes", "interval"), [(60, 60), (35, 5), (240, 1), (245, 5), (900, 20)]
)
def test_any_period_has_whole_rollouts_and_batches(minutes, interval, fine_tuning):
    trips = [{"from": "start", "to": "end", "vehicles_per_hour": [5000]}]
    road = LBJ.replace(period={"minutes": minutes}, trips=trips)
    recipe = recipe_for(road, fine_tuning)
    rounds = recipe.rounds(Settings(road, interval))
    assert rounds[-1].toll_interval == interval
    assert sum(each.days for each in rounds) == pytest.approx(recipe.days, rel=0.05)
    for each in rounds:
        assert each.steps_a_day * each.toll_interval == minutes
        assert each.steps_a_day * each.environments % each.batch_size == 0


@pytest.mark.slow
def test_an_agent_learns_to_beat_the_highest_toll_and_fine_tunes(cli, tmp_path):
    options = ["--scenario", "corridor-lbj", "--validation-days", 20]
    assert cli("train", *options, "--days", 3000, "--out", tmp_path / "new").status == 0
    policies = {"cap": "fixed=4", "new": tmp_path / "new"}
    assert benchmark(policies, LBJ, days=200, split="validation").gain("new", over="cap")["low"] > 0
    more = ["--start-from", tmp_path / "new", "--days", 1, "--out", tmp_path / "more"]
    assert cli("train", *options, *more).status == 0
    agent = Weights.read(tmp_path / "more/seed-0/agent.safetensors")
    assert agent.description.command.endswith("--days 1 --validation-days 20 --seed 0")


def test_the_shipped_agents_are_seed_0_of_the_default_recipe():
    roads = [each.description for each in registry.shipped()]
    roads = [each for each in roads if each.scenario.startswith("corridor")]
    assert len(roads) == 9
    for each in roads:
        days = recipe_for(load_scenario(each.scenario), observation=each.observation).days
        assert shlex.split(each.command)[-4:] == ["--days", str(days), "--seed", "0"]


@pytest.mark.parametrize(
    ("name", "rule"),
    [
        ("corridor-sr91-v1", "feedback"),
        ("corridor-metro-v1", "joint-lap"),
        ("corridor-i210", "joint-lap"),
    ],
)
def test_an_agent_beats_the_best_rule_and_needs_no_free_entrance(name, rule):
    road, days = load_scenario(name), {"days": 60, "split": "validation"}
    usual = benchmark([rule, "ppo"], road, reference=rule, **days)
    assert usual.gain("ppo", over=rule)["low"] > 0
    dearer = road.replace(tolls={"min_dollars": 1})
    floor = benchmark("ppo", dearer, tuned_for=name, reference="ppo", **days)
    assert floor.revenue["ppo"].sum() > 0.9 * usual.revenue["ppo"].sum()
