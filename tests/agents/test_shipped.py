import numpy as np
import pytest

from managed_lanes_agents import load, registry
from managed_lanes_agents.sb3 import ManagedLaneVecEnv, load_ppo
from managed_lanes_agents.training.ppo import tensors_of
from managed_lanes_agents.training.recipe import recipe_for
from managed_lanes_bench import benchmark
from managed_lanes_bench.evaluation.scoring import score
from managed_lanes_env import ManagedLaneEnv
from managed_lanes_env.seam import Settings
from managed_lanes_env.utils.seeds import seeds_for

SHIPPED = [
    each.description for each in registry.shipped() if each.description.observation != "signs"
]


def settings_for(description):
    names = ("toll_interval", "observation", "delay_price", "slow_minute_price")
    return Settings(description.scenario, **{name: getattr(description, name) for name in names})


@pytest.mark.parametrize("description", SHIPPED, ids=lambda each: each.command[20:])
def test_numpy_and_torch_agree_all_day(description):
    settings = settings_for(description)
    assert registry.find("ppo", settings).description == description
    envs = ManagedLaneVecEnv(8, step_info=False, **settings.arguments())
    agent, model = load("ppo", envs), load_ppo("ppo", envs, seed=0)
    observations, seen = envs.reset(), []
    for _ in range(settings.steps_a_day):
        seen.append((observations, actions := agent.predict(observations)[0]))
        observations = envs.step(actions)[0]
    observations, actions = map(np.concatenate, zip(*seen, strict=True))
    expected, _ = model.predict(observations, deterministic=True)
    np.testing.assert_allclose(actions, expected, atol=1e-5)
    np.testing.assert_allclose(agent.predict(observations)[0], expected, atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("description", SHIPPED, ids=lambda each: each.command[20:])
def test_an_agent_still_earns_what_it_was_chosen_for(description):
    # This fails when the simulator changes under an agent, which must then be trained again.
    settings = settings_for(description)
    seeds = seeds_for("validation", recipe_for(settings.scenario).validation_days)
    revenue = score(load("ppo", settings).predict, settings, seeds).hourly["revenue"].sum(axis=1)
    assert revenue.mean() == pytest.approx(description.validation_revenue, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("scenario", "gain"), [("sr91-eastbound", 0.38), ("sr91-westbound", 0.19)])
def test_the_agents_pass_the_papers_best_and_every_scripted_policy(scenario, gain):
    results = benchmark(None, scenario, split="validation", bound=False)
    assert results.gain("ppo")["mean"] > gain
    for scripted in results.revenue.keys() - {"ppo"}:
        assert results.gain("ppo", over=scripted)["low"] > 0.03


def test_a_higher_price_of_delay_buys_less_delay_and_less_revenue():
    prices = registry.shipped_delay_prices("sr91-eastbound")
    assert prices[0] == 0
    assert len(prices) > 3
    agents = {price: load("ppo", Settings("sr91-eastbound", delay_price=price)) for price in prices}
    _, *rows = benchmark(agents, days=200, split="validation").summary().values()
    for key in ("revenue", "free_delay"):
        assert (np.diff([row[key]["mean"] for row in rows]) < 0).all()


def test_an_agent_trains_on_in_sb3_without_forgetting():
    envs = ManagedLaneVecEnv(8, toll_interval=60)
    model = load_ppo("ppo", envs, seed=0)
    before = tensors_of(model)["action_net.weight"]
    model.learn(2000)
    assert (tensors_of(model)["action_net.weight"] != before).any()
    results = benchmark({"ppo": "ppo", "more": model}, envs, days=200, split="validation")
    assert results.gain("more", over="ppo")["mean"] > -0.02


@pytest.mark.parametrize("reward_scale", [0.001, 1])
def test_the_critic_is_loaded_in_the_environments_units(reward_scale):
    env = ManagedLaneEnv(reward_scale=reward_scale)
    policy = load_ppo("ppo", env).policy
    midnight, _ = policy.obs_to_tensor(env.reset(seed=0)[0])
    day = registry.find("ppo", Settings("sr91-eastbound")).description.validation_reward
    assert policy.predict_values(midnight).item() == pytest.approx(reward_scale * day, rel=0.1)
