"""The figures that `reproduce` and `train` leave."""

import json
import shutil

import gymnasium as gym
import numpy as np
import pytest
from PIL import Image

import managed_lanes_baselines
from managed_lanes_bench import plots
from managed_lanes_bench.experiments import reproduce
from managed_lanes_bench.experiments.reproduce import stylized
from managed_lanes_bench.experiments.reproduce.published import PAPER
from managed_lanes_bench.plots.paper_figures import inputs

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Real tables of ten days, but for the searches of Table 6 and the bound."""

    def cell(trapezoid, effort):
        return [1.0, trapezoid["peak_vehicles_per_hour"] / 7000]

    folder = tmp_path_factory.mktemp("reproduction")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(reproduce.Work, "days", 10)
        patch.setattr(reproduce.Work, "bound", lambda *_: np.linspace(15e4, 25e4, 10))
        patch.setattr(stylized, "_cell", cell)
        work = reproduce.Work(folder, jobs=1)
        list(reproduce.reproduce(["4", "5", "6", "demand", "hours"], work))
    return folder


@pytest.fixture(scope="module")
def figures(folder):
    return plots.paper(folder)


def rows(folder, table, **keys):
    stored = json.loads((folder / f"table-{table}.json").read_text())["rows"]
    return [row for row in stored if keys.items() <= row.items()]


def test_every_figure_is_there_and_legible(figures, legible):
    assert list(figures) == [*(f"figure-{number}" for number in range(6, 14)), "table-6"]
    for name, figure in figures.items():
        title = f"{name.replace('-', ' ').capitalize()}:"
        assert any(text.startswith(title) for text in legible(figure))


@pytest.mark.parametrize(("name", "road"), [("figure-8", "eastbound"), ("figure-10", "westbound")])
def test_the_share_by_minute_averages_to_the_tables(folder, figures, name, road):
    hours = rows(folder, "hours", scenario=f"sr91-{road}", policy="time-of-use")
    shares = figures[name].axes[2].lines[0].get_ydata().reshape(24, 60).mean(axis=1)
    assert shares == pytest.approx([row["managed_share"]["ours"] for row in hours], abs=1e-4)


def test_figure_12_sets_ours_beside_the_papers(folder, figures):
    eastbound = figures["figure-12"].axes[0]
    ours = [row["revenue"]["ours"] for row in rows(folder, "4")]
    assert [bar.get_width() for bar in eastbound.patches] == ours
    printed = eastbound.lines[-1].get_xdata()
    assert printed[~np.isnan(printed)].tolist() == [125_157, 153_087, 168_058, 179_444]


def test_the_heat_maps_have_the_papers_layout(figures):
    maps = [axes.images[0].get_array() for axes in figures["table-6"].axes[:6]]
    assert 100 * np.vstack(maps[1::2]).data == pytest.approx(
        np.array(PAPER["table6"]["gap_percent"])
    )
    assert maps[0][:, 0].tolist() == pytest.approx([0, 1 / 8, 2 / 9, 3 / 10])


def test_missing_and_damaged_tables_are_named(folder, tmp_path):
    with pytest.raises(ValueError, match="run managed-lanes reproduce --quick"):
        plots.paper(folder, quick=True)
    table = json.loads((folder / "table-hours.json").read_text())
    (tmp_path / "table-hours.json").write_text(json.dumps(table | {"rows": [7]}))
    with pytest.raises(ValueError, match=r"table-hours\.json is damaged"):
        plots.paper(tmp_path)


def test_reproduce_keeps_its_results_when_a_figure_fails(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(inputs, "speed_curve", lambda: max([]))  # as a damaged table would fail
    outcome = cli("reproduce", "--quick", "--table", "demand", "--json", "--output", tmp_path)
    assert (outcome.status, json.loads(outcome.out)["tables"][0]["table"]) == (0, "demand")
    assert "figure-6-quick.png was not drawn: this is a bug" in outcome.err
    assert "ValueError: max()" in outcome.err
    names = {each.name for each in tmp_path.glob("*.*")}
    assert names == {"table-demand-quick.json", "figure-13-quick.png"}


def heights_of(curve):
    drawn = (line for line in curve.axes[0].lines if len(line.get_ydata()))
    return {line.get_label().split(":")[0]: line.get_ydata()[0] for line in drawn}


@pytest.mark.parametrize(
    ("edit", "drawn"), [("", {"fixed"}), ("drivers.noise_dollars = 0.2", set())]
)
def test_a_straw_man_is_listed_and_does_not_squash_a_corridors_curve(edit, drawn, cli, tmp_path):
    road, run = tmp_path / "road.toml", tmp_path / "run"
    road.write_text(f'base = "corridor-lbj"\n{edit}')
    cli("train", "--out", run, "--scenario", road, "--days=1", "--validation-days=4")
    figure = plots.learning_curve(run)
    assert "myopic: " in str([each.get_text() for each in figure.axes[0].get_legend().texts])
    assert {"fixed", "myopic"} & set(heights_of(figure)) == drawn
    assert figure.axes[0].get_ylim()[0] > 1000


def test_train_leaves_a_curve_with_baselines_scored_as_the_agent_is(cli, tmp_path, legible):
    arguments = {"toll_interval": 60, "delay_price": 2, "slow_minute_price": 30}
    options = [f"--{key.replace('_', '-')}={value}" for key, value in arguments.items()]
    options += ["--days=1", "--validation-days=1", "--seeds=2", "--jobs=1", "--json"]
    summary = json.loads(cli("train", "--out", tmp_path, *options).out)
    with Image.open(tmp_path / "learning-curve.png") as picture:
        assert picture.format == "PNG"

    env = gym.make("ManagedLanes-EB-v0", reward_scale=1, **arguments)
    policy, reward = managed_lanes_baselines.load("time-of-use", env), 0
    observation, _ = env.reset(seed=2_000_000)
    for _ in range(24):
        observation, dollars, *_ = env.step(policy.predict(observation)[0])
        reward += dollars
    figure = plots.learning_curve(tmp_path)
    heights = heights_of(figure)
    assert heights["time-of-use"] == pytest.approx(reward)
    assert heights["kept"] == max(each["best"]["validation_reward"] for each in summary["seeds"])
    assert {f"ppo, seed {summary['best_seed']}", "other seeds"} < set(legible(figure))

    for seed_folder in tmp_path.glob("seed-*"):
        shutil.rmtree(seed_folder)
    with pytest.raises(ValueError, match="first checkpoint"):
        plots.learning_curve(tmp_path)
