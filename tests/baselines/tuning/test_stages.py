"""A search starts from a simpler policy, never ends below it, and says why it stopped."""

import contextlib

import numpy as np
import pytest

from managed_lanes_baselines import load, tune, tuned_files, tuner
from managed_lanes_baselines.catalog import catalog_for
from managed_lanes_baselines.tuned_files import chosen_parameters
from managed_lanes_baselines.tuning.corridor.evolution import Evolution
from managed_lanes_baselines.tuning.corridor.task import CorridorTask
from managed_lanes_baselines.tuning.search import Search
from managed_lanes_bench import benchmark
from managed_lanes_env import ManagedLaneEnv, load_scenario
from managed_lanes_env.envs import playing
from managed_lanes_env.seam import Settings

pytestmark = pytest.mark.filterwarnings("ignore:4 days are too few")
HURRIED = {"effort": 0.01, "jobs": 1, "show_progress": False}
BUSY = load_scenario("corridor-sr91-v1").replace(
    name="busy",
    period={"minutes": 60},
    trips=[{"from": "start", "to": "end", "vehicles_per_hour": 9000}],
    trip_noise={"day": 0.05},
)


def earned(tuned, road=BUSY):
    policy = load(tuned, Settings(road))
    return benchmark({"it": policy}, road, days=4, split="validation").revenue["it"].mean()


@pytest.fixture(scope="module")
def stages():
    found = {"fixed": tune("fixed", Settings(BUSY), **HURRIED)}
    for name in ("time-of-use", "lap"):
        found[name] = tune(name, Settings(BUSY), base=[*found.values()][-1], **HURRIED)
    return found


@pytest.mark.parametrize("name", ["tuned-density", "feedback", "time-of-use", "lap", "joint-lap"])
def test_a_search_that_goes_astray_returns_its_start(name, stages, monkeypatch):
    base = stages[catalog_for("corridor").tuners[name].builds_on]
    monkeypatch.setattr(Evolution, "_path", lambda self, point, plan: [0 * point for _ in plan])
    monkeypatch.setattr(Evolution, "best_of", lambda self, points, days: 0 * points[0])
    monkeypatch.setattr(Evolution, "shortlist", lambda self, points, count, days: 0 * points[:1])
    tuned = tune(name, Settings(BUSY), base=base, **HURRIED)
    assert earned(tuned) == pytest.approx(earned(base), rel=1e-4)


@pytest.mark.slow
def test_the_papers_lap_returns_the_schedule_if_its_searches_go_astray(monkeypatch):
    for method in ("brent", "fdsa", "adam"):
        monkeypatch.setattr(Search, method, lambda self, point, *_, **__: 0 * point + 1000)
    road = load_scenario("sr91-eastbound")
    tuned = tune("lap", Settings(road), **HURRIED)
    assert earned(tuned, road) == pytest.approx(earned("time-of-use", road))


def test_only_the_missing_stages_are_searched(stages, monkeypatch):
    searched, run = [], tuner.run_method
    monkeypatch.setattr(tuner, "run_method", lambda m, p: searched.append(p.policy) or run(m, p))
    tuned = tune("joint-lap", Settings(BUSY), base=stages["time-of-use"], **HURRIED)
    assert list(dict.fromkeys(searched)) == ["lap", "joint-lap"]
    assert tuned.trials == tune("joint-lap", Settings(BUSY), base=stages["lap"], **HURRIED).trials
    searched.clear()
    tune("feedback", Settings(load_scenario("corridor-lbj")), **HURRIED)
    assert set(searched) == {"feedback"}


def test_the_result_depends_only_on_the_intervals_in_its_recorded_command(stages):
    first, second = (
        tune("lap", Settings(BUSY, own), toll_intervals=[30], base=stages["fixed"], **HURRIED)
        for own in (5, 30)
    )
    assert first == second


def test_joint_lap_continues_from_its_own_file(stages, tmp_path):
    first = tune("joint-lap", Settings(BUSY), base=stages["lap"], **HURRIED)
    first.save(tmp_path / "first.json")
    assert tuned_files.read_tuned(tmp_path / "first.json").trials[-1].stopping.converged is False
    second = tune("joint-lap", Settings(BUSY), base=tmp_path / "first.json", **HURRIED)
    assert second.trials[0].validation_revenue == max(t.validation_revenue for t in first.trials)


def test_a_search_stops_at_the_known_best_toll():
    quiet = BUSY.replace(trips=[{"from": "start", "to": "end", "vehicles_per_hour": 500}])
    search = CorridorTask("time-of-use", Settings(quiet)).at(30)
    search = search.evolution({"tolls": [0.1, 6]}, ["tolls"])
    point, stopping = search.converge(search.space.start, 1000, slice(4))
    assert stopping.converged
    assert stopping.rounds < 1000
    # With no time saved, revenue is in proportion to p / (1 + exp((p + 2) / 1.7)).
    tolls = np.linspace(0, 5, 501)
    best = tolls[np.argmax(tolls / (1 + np.exp((tolls + 2) / 1.7)))]
    assert point == pytest.approx([best] * 2, abs=0.06)


def test_a_search_that_first_loses_ground_has_not_converged(monkeypatch):
    search = CorridorTask("time-of-use", Settings(BUSY)).at(30)
    search = search.evolution({"tolls": [1, 1]}, ["tolls"])
    checks = iter([100, 93, 93, 93, 93, *range(93, 103), *[103] * 20])
    monkeypatch.setattr(type(search), "revenue", lambda *_: [next(checks)])
    monkeypatch.setattr(type(search), "_path", lambda _, point, plan: [point] * len(plan))
    _, stopping = search.converge(search.space.start, 1000, slice(4))
    assert stopping.converged
    assert stopping.dollars[-5:] == (103,) * 5


def test_a_price_on_slow_minutes_buys_a_faster_managed_lane(tmp_path, monkeypatch):
    road = BUSY.replace(road={"managed_lanes": 1}, period={"minutes": 120})
    monkeypatch.setattr(tuned_files, "SHIPPED_FOLDER", tmp_path)
    monkeypatch.setattr(tuned_files, "name_in_commands", lambda scenario: "road")
    (tmp_path / "road").mkdir()
    slow = []
    for price, name in [(0, "fixed-delay-1000"), (10**6, "fixed-delay-1000-slow-minute-1000000")]:
        env = ManagedLaneEnv(road, delay_price=1000, slow_minute_price=price)
        tuned = tune("fixed", env, aim="reward", **HURRIED | {"effort": 0.05})
        tuned.save(tmp_path / "road" / f"{name}.json")
        policy, (seen, _) = load("fixed", env), env.reset(seed=0)
        assert policy.parameters == chosen_parameters(tuned, 5)
        slow.append(0)
        for _ in range(24):
            seen, *_, info = env.step(policy.predict(seen)[0])
            slow[-1] += info["cost"]
    assert slow[1] <= 12 < slow[0]


def test_several_policies_share_one_search_for_fixed_tolls(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    BUSY.save("busy.toml")
    searched, search = [], tuner._search
    monkeypatch.setattr(tuner, "_search", lambda *a: searched.append(a[0].policy) or search(*a))
    options = "--scenario", "busy.toml", "--effort", 0.01, "--seed", 5, "--jobs", 1
    assert cli("tune", "feedback", "time-of-use", "fixed", *options).status == 0
    assert searched == ["fixed", "feedback", "time-of-use"]
    assert {path.stem for path in tmp_path.glob("*.json")} == {f"busy-{it}" for it in searched}
    assert "only one policy" in cli("tune", "lap", "fixed", "--out", "both.json").err


@pytest.mark.parametrize("name", ["fixed", "time-of-use", "joint-lap"])
def test_progress_moves_in_small_steps_to_its_total(name, stages, monkeypatch):
    shares = []

    @contextlib.contextmanager
    def progress(label, total, show):
        yield lambda amount: shares.append(amount / total)

    monkeypatch.setattr(tuner, "progress", progress)
    base = stages.get(catalog_for("corridor").tuners[name].builds_on)
    shown = tune(name, Settings(BUSY), base=base, **HURRIED | {"show_progress": True})
    assert max(shares) < 0.15
    assert sum(shares) == pytest.approx(1, abs=0.02)
    assert shown == tune(name, Settings(BUSY), base=base, **HURRIED)


def test_batches_stay_within_their_bytes_and_change_no_result(stages, monkeypatch):
    sizes, make, fits = [], playing.ManagedLaneVectorEnv, 50
    monkeypatch.setattr(
        playing, "ManagedLaneVectorEnv", lambda n, **k: sizes.append(n) or make(n, **k)
    )
    monkeypatch.setattr(playing, "bytes_per_day", lambda settings: playing.BATCH_BYTES // fits)
    assert tune("lap", Settings(BUSY), base=stages["time-of-use"], **HURRIED) == stages["lap"]
    assert max(sizes) == fits
