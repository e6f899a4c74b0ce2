import csv
import io
import json

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

import managed_lanes_baselines
from bench.evaluation.interval_coverage import coverage
from days import EASTBOUND, play
from managed_lanes_bench import benchmark
from managed_lanes_bench.evaluation import scoring, statistics
from managed_lanes_env import ManagedLaneEnv, load_scenario
from managed_lanes_env.envs import playing
from managed_lanes_env.seam import settings_of

pytestmark = pytest.mark.filterwarnings("ignore:.* days are too few")

OWN_POLICIES = """
import numpy as np

def function(observation):
    print("thinking")
    return 0.0

def factory(env):
    return lambda observation: env.toll_to_action(101**0.5 - 1)

class Model:
    def predict(self, observations):
        return np.zeros((len(observations), 1)), None

model = Model()
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "paper", "tolerance"),
    [("sr91-eastbound", 125_157, 0.04), ("sr91-westbound", 167_325, 0.02)],
)
def test_myopic_earns_what_the_paper_prints(scenario, paper, tolerance):
    results = benchmark("myopic@60", scenario, toll_interval=1)
    assert results.seeds == list(range(1_000_000, 1_001_000))
    assert results.revenue["myopic"].mean() == pytest.approx(paper, rel=tolerance)
    assert abs(results.gain("myopic@60")["mean"]) < 0.01


def test_each_day_is_the_one_that_its_seed_starts():
    results = benchmark("fixed=2.5", days=3, split="validation", action="dollars")
    days = [play(2.5, seed=2_000_000 + i) for i in range(3)]
    assert results.revenue["fixed=2.5"] == pytest.approx([day["revenue"].sum() for day in days])
    summary = results.summary()["fixed=2.5"]
    for key in ("free_delay", "managed_delay", "throughput"):
        assert summary[key]["mean"] == pytest.approx(np.mean([day[key].sum() for day in days]))
    assert summary["average_toll_paid"] == pytest.approx(2.5)
    assert EASTBOUND.demand.peak_hours().tolist() == [13, 14, 15, 16, 17, 18]
    slow = np.mean([day["cost"][13 * 12 : 19 * 12].sum() for day in days])
    assert summary["peak_share_at_45_mph"]["mean"] == pytest.approx(1 - slow / 360)


def test_an_environment_lends_its_arguments_and_any_predictor_plays():
    env = gym.make("ManagedLanes-WB-v0", toll_interval=30, observation="paper")
    results = benchmark({"mine": managed_lanes_baselines.load("myopic", env)}, env, days=4)
    assert results.gain("mine") == {"mean": 0, "low": 0, "high": 0}
    assert "sr91-westbound" in str(results)
    assert results.summary()["mine"]["toll_interval"] == 30


def test_a_recurrent_policy_gets_its_state_back():
    class Counter:
        def predict(self, observation, state=None, episode_start=None, deterministic=False):
            assert deterministic
            assert episode_start.tolist() == [state is None] * 2
            hour = 0 if state is None else state + 1
            return np.full((2, 1), hour), hour

    results = benchmark(Counter(), days=2, toll_interval=60, action="dollars")
    assert results.revenue["Counter"][0] == pytest.approx(
        play(range(24), seed=10**6)["revenue"].sum()
    )


def test_a_function_that_keeps_state_plays_whole_days():
    def make(env):
        tolls = iter(list(range(24)) * 3)
        return lambda observation: (next(tolls), None)

    results = benchmark(make, days=3, toll_interval=60, action="dollars")
    expected = [play(range(24), seed=seed)["revenue"].sum() for seed in results.seeds]
    assert results.revenue["make"] == pytest.approx(expected)


def test_a_loaded_policy_keeps_the_settings_that_it_was_loaded_for():
    env = gym.make("ManagedLanes-EB-v0", action="dollars", observation="paper", toll_interval=60)
    lap = managed_lanes_baselines.load("lap", env)
    results = benchmark({"object": lap, "method": lap.predict, "name": "lap@60"}, days=2)
    assert results.revenue["object"] == pytest.approx(results.revenue["name"], rel=1e-4)
    assert results.revenue["method"].tolist() == results.revenue["object"].tolist()
    with pytest.raises(ValueError, match="was loaded for 'sr91-eastbound', whose toll cap"):
        benchmark(lap, EASTBOUND.replace(tolls={"max_dollars": 15}))


def test_a_model_is_read_by_its_own_spaces():
    class Model:
        action_space = gym.spaces.Box(0, 100, (1,))
        observation_space = gym.spaces.Box(-1, 1, (2,))

        def predict(self, observations):
            return np.full(len(observations), 2.0 + observations.shape[1])

    assert benchmark(Model, days=2).summary()["Model"]["average_toll_paid"] == pytest.approx(4)
    Model.observation_space = gym.spaces.Box(-1, 1, (5,))
    with pytest.raises(ValueError, match="has the observation space"):
        benchmark(Model, days=2)


def test_dollars_taken_for_normalized_actions_get_a_warning():
    with pytest.warns(UserWarning, match="--action dollars"):
        benchmark(lambda observation: 4.5, days=1)


def test_a_failing_policy_is_named_with_its_line():
    with pytest.raises(ValueError, match=r"'<lambda>' failed in .*test_benchmark.py, line \d+: "):
        benchmark(lambda observation: observation @ [1, 2], days=1)


class Mistake(ValueError):
    pass


@pytest.mark.parametrize("kind", [Mistake, KeyError, OSError, RuntimeError])
@pytest.mark.parametrize("needs_batch", [False, True])
def test_a_policys_own_error_arrives_as_it_was_raised(kind, needs_batch):
    def policy(observation):
        clock = observation[0, 0] if needs_batch else observation[0]
        raise kind(clock)

    with pytest.raises(kind) as caught:
        benchmark(policy, days=1)
    assert type(caught.value) is kind
    assert str(caught.traceback[-1].statement).strip() == "raise kind(clock)"
    assert ("IndexError" in "".join(caught.value.__notes__)) == needs_batch


def test_an_error_that_no_form_explains_is_not_tried_again():
    table = {}

    def policy(observation):
        is_first, table["called"] = not table, True
        return table["missing"] if is_first else 0

    with pytest.raises(KeyError, match="missing"):
        benchmark(policy, days=1)


def test_the_results_say_if_a_policy_was_given_another_form():
    results = benchmark({"it": lambda observation: observation[0, 0]}, days=1)
    assert "raised IndexError on a plain observation, so it is given an array with" in str(results)


def test_the_core_scores_a_plain_predict_and_keeps_its_state():
    def predict(observations, steps):
        return np.full(len(observations), 1.0 + (steps or 0)), (steps or 0) + 1

    env, seeds = ManagedLaneEnv(toll_interval=60, action="dollars"), [3, 8]
    totals = scoring.score(predict, settings_of(env), seeds)
    for seed, by_hour in zip(seeds, totals.hourly["revenue"], strict=True):
        env.reset(seed=seed)
        assert by_hour.tolist() == [env.step(1.0 + hour)[4]["revenue"] for hour in range(24)]


def test_policies_can_be_borrowed_from_another_scenario(cli, tmp_path):
    road = tmp_path / "road.toml"
    EASTBOUND.replace(detectors={"delay_minutes": 5}).save(road)
    command = ["benchmark", "--scenario", road, "--days", 2, "--action", "dollars", "--json"]
    assert "--tuned-for" in cli(*command, "--policy", "lap").err
    borrowed = json.loads(cli(*command, "--tuned-for", "sr91-eastbound").out)["policies"]
    assert {"time-of-use", "lap", "ppo"} < set(borrowed)


def test_no_name_displaces_another():
    results = benchmark({"myopic": "fixed=1"}, days=2)
    assert list(results.revenue) == ["myopic", "myopic (2)"]


def test_intervals_match_theory_and_cover_the_truth():
    random = np.random.default_rng(0)
    values = random.normal(size=1000)
    interval = statistics.mean(values).as_json()
    assert (interval["low"], interval["high"]) == pytest.approx(
        stats.ttest_1samp(values, 0).confidence_interval()
    )
    covered = 0
    for _ in range(2000):
        reference = random.normal(100, 15, 200)
        gain = statistics.gain(1.3 * reference + random.normal(0, 20, 200), reference)
        covered += abs(gain.value - 0.3) < gain.margin
    assert 0.94 < covered / 2000 < 0.975


@pytest.mark.slow
def test_intervals_hold_on_heavy_tailed_days():
    revenue = benchmark("ppo", "sr91-westbound", days=2000, split="validation").revenue
    assert 0.93 < coverage(revenue, "ppo", "myopic", 200, 3000) < 0.98


def test_too_few_days_get_a_warning():
    with pytest.warns(UserWarning, match="199 days are too few"):
        assert "199 days are too few" in str(benchmark([], days=199, toll_interval=60))
    assert "too few" not in str(benchmark([], days=200, toll_interval=60))


def test_a_road_whose_days_are_all_the_same_needs_few():
    steady = load_scenario("corridor-lbj").replace(trip_noise={"day": 0, "slice": 0})
    results = benchmark("fixed=1", steady, days=3)
    assert "too few" not in str(results)
    assert json.loads(results.to_json())["enough_days"]
    rare = benchmark("fixed=1", steady.replace(incidents={"rate_per_day": 0.001}), days=3)
    assert rare.revenue["fixed=1"].tolist() == results.revenue["fixed=1"].tolist()
    assert "too few" in str(rare)


@pytest.mark.parametrize("policy", ["fixed=1", lambda observation: [1, 1, 1, 1]])
def test_a_road_that_fills_the_memory_plays_in_smaller_batches(policy, monkeypatch):
    env = ManagedLaneEnv("corridor-lbj", action="dollars")
    day_bytes = sum(part[0].nbytes for part in env._simulator.state)
    monkeypatch.setattr("managed_lanes_env.models.memory.MAX_STATE_BYTES", 9 * day_bytes)
    monkeypatch.setattr(playing, "BATCH_BYTES", 8 * day_bytes)
    monkeypatch.setattr(scoring, "_MOST_TOLLS", 11 * 24 * 4)
    results, expected = benchmark({"it": policy}, env, days=20, split="validation"), []
    for seed in results.seeds:
        env.reset(seed=seed)
        expected.append(sum(env.step([1, 1, 1, 1])[4]["revenue"] for _ in range(24)))
    assert results.revenue["it"] == pytest.approx(expected)
    if callable(policy):
        assert "among the first 11" in results.to_html()


def test_a_period_that_the_default_interval_does_not_fit():
    road = load_scenario("corridor-lbj").replace(period={"minutes": 48})
    env = ManagedLaneEnv(road, toll_interval=6, action="dollars")
    env.reset(seed=1_000_000)
    expected = sum(env.step([1, 1, 1, 1])[4]["revenue"] for _ in range(8))
    results = benchmark("fixed=1", road, days=1, toll_interval=6)
    assert results.revenue["fixed=1"] == pytest.approx([expected])


def test_any_policy_can_be_the_reference(cli):
    policies = {"low": "fixed=3", "high": "fixed=8"}
    results = benchmark(policies, days=9, split="fresh", reference="high", toll_interval=60)
    assert (list(results.revenue), results.seeds[0]) == (["high", "myopic", "low"], 4_000_000)
    high, myopic, low = results.revenue.values()
    summary = results.summary()["low"]
    assert summary["gain"]["mean"] == pytest.approx(low.sum() / high.sum() - 1)
    assert summary["gain_over_myopic"]["mean"] == pytest.approx(low.sum() / myopic.sum() - 1)
    assert summary["median_revenue"] == sorted(low)[4]
    assert summary["share_of_days_won"] == sum(low > high) / 9
    assert benchmark(policies, days=1, reference="fixed=8").reference == "high"
    assert benchmark(policies, days=1, reference="myopic").reference == "myopic"
    assert (
        "Over lap" in cli("benchmark", "--policy", "fixed=3", "--reference", "lap", "--days", 2).out
    )


def test_one_day_and_an_empty_road_give_valid_json():
    results = benchmark("fixed=1", EASTBOUND.replace(demand={"scale": 0}), days=1)
    summary = json.loads(results.to_json())["policies"]["fixed=1"]
    assert summary["revenue"] == {"mean": 0, "low": None, "high": None}
    assert summary["gain_over_myopic"] is summary["average_toll_paid"] is None
    assert "$0" in str(results)


def test_names_stay_text_in_csv():
    rows = list(csv.DictReader(io.StringIO(benchmark({'=1+1,"x"': "fixed=1"}, days=1).to_csv())))
    assert rows[1]["policy"] == '\'=1+1,"x"'


def test_table_json_and_csv_agree(cli, tmp_path):
    command = ["benchmark", "--policy", "fixed=4", "--days", 6]
    document = json.loads(cli(*command, "--json", "--csv", tmp_path / "days.csv").out)
    mean = document["policies"]["fixed=4"]["revenue"]["mean"]
    assert f"${mean:,.0f} ± " in cli(*command).out
    rows = list(csv.DictReader(io.StringIO((tmp_path / "days.csv").read_text())))
    assert [row["policy"] for row in rows] == ["myopic"] * 6 + ["fixed=4"] * 6
    assert np.mean([float(row["revenue"]) for row in rows[6:]]) == pytest.approx(mean)
    assert document["format_version"] == 1


@pytest.mark.parametrize("name", ["function", "factory", "Model", "model"])
def test_a_users_own_callable(cli, tmp_path, monkeypatch, name):
    (tmp_path / "own_policies.py").write_text(OWN_POLICIES)
    monkeypatch.chdir(tmp_path)
    outcome = cli("benchmark", "--policy", f"own_policies:{name}", "--days", 2, "--json")
    own = json.loads(outcome.out)["policies"][f"own_policies:{name}"]
    assert own["average_toll_paid"] == pytest.approx(101**0.5 - 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--policy", "lapp"], "policy is 'lapp'; it must be one of myopic"),
        (["--policy", "no_such_module:f"], "cannot be imported: No module named"),
        (["--policy", "math:nothing"], "has no 'nothing'"),
        (["--policy", "math:pi"], "it must be a name, a path, an object with predict"),
        (["--policy", "numpy:copy"], "it must be one number, but has shape (27,)"),
        (["--policy", "operator:add"], "a function of one observation"),
        (["--policy", "mine.py"], "it must be like mine:my_policy"),
        (["--policy", "fixed=101"], "to the toll cap of 100"),
        (["--policy", "a.csv", "--csv", "a.csv"], "--policy and --csv both name a.csv"),
        (["--policy", "fixed=x"], "it must be like fixed=4.50"),
        (["--policy", "myopic@7"], "toll_interval is 7"),
        (["--days", "0"], "days is 0; it must be a whole number from 1 to 100,000"),
        (["--days", "many"], "Invalid value for '--days'"),
        (["--dayz", "3"], "No such option: --dayz"),
        (["--split", "train"], "split is 'train'"),
        (["--scenario", "missing.toml"], "scenario is 'missing.toml'"),
        (["--csv", "no/such/folder.csv"], "does not exist"),
    ],
)
def test_a_mistake_gets_one_sentence_and_status_2(cli, arguments, message):
    outcome = cli("benchmark", *arguments)
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err
    assert outcome.err.count("\n") == 1
