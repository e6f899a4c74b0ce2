import io
import runpy

import matplotlib
import numpy as np
import pytest
from matplotlib.colors import to_hex
from PIL import Image

from managed_lanes_bench import benchmark, plots, simulate
from managed_lanes_bench.evaluation.results import rollouts_of
from managed_lanes_bench.plots import animation
from managed_lanes_env import ManagedLaneEnv, load_scenario
from managed_lanes_env.rendering.colours import policy_colours
from managed_lanes_env.rendering.frame import draw_frame
from managed_lanes_env.rendering.style import save
from paths import PROJECT

CLOSURE = {"start_minute": 600, "duration_minutes": 90, "segment": 6, "lanes_lost": 2}
SCRIPT = {"incidents": [CLOSURE]}


@pytest.fixture(scope="module")
def day():
    return simulate("time-of-use", seed=5, options=SCRIPT)


def area(patch):
    values, edges, _ = patch.get_data()
    return values @ np.diff(edges)


def test_a_days_figure_shows_that_day(day, legible):
    figure = plots.day(day)
    toll, demand, _, saving, revenue, free, managed, _ = figure.axes
    assert np.array_equal(toll.patches[0].get_data().values, day.minutes["toll"])
    assert area(demand.patches[0]) == pytest.approx(day.minutes["arrivals"].sum())
    assert area(revenue.patches[0]) == pytest.approx(day.minutes["revenue"].sum())
    assert saving.lines[0].get_ydata().mean() == pytest.approx(day.minutes["time_saving"].mean())

    closed = CLOSURE["segment"] - 1, 11 * 12
    assert free.images[0].get_array()[closed] < 20 < 55 < managed.images[0].get_array()[closed]
    assert free.images[0].origin == "lower"
    assert free.lines[0].get_xydata() == pytest.approx(np.array([[10, 6.68], [11.5, 6.68]]))
    assert {"00:00", "12:00", "24:00", "Speed, mph", "Mile", "Closure"} < set(legible(figure))


def test_columns_of_the_same_day_share_their_scales(day, legible):
    figure = plots.same_day([day, simulate("fixed=100", seed=5, options=SCRIPT)])
    left, right = (panel.axes for panel in figure.subfigs)
    assert [axes.get_ylim() for axes in left] == [axes.get_ylim() for axes in right]
    assert {"time-of-use", "fixed=100", "Toll (log scale)"} < set(legible(figure))


def test_the_ranking_has_each_gain_and_interval_best_first(results, legible, awkward_names):
    figure = plots.ranking(results)
    (axes,) = figure.axes
    names = sorted(results.revenue, key=lambda name: -results.revenue[name].mean())
    gains = [results.gain(name) for name in names]
    assert [bar.get_width() for bar in axes.patches] == [gain["mean"] for gain in gains]
    intervals = [each.get_segments()[0][:, 0].tolist() for each in axes.collections]
    assert intervals == [[gain["low"], gain["high"]] for gain in gains if gain["mean"]]
    colours = [to_hex(bar.get_facecolor()).upper() for bar in axes.patches]
    assert colours == list(policy_colours(names).values())
    texts = legible(figure)
    assert all(any(name in text for text in texts) for name in awkward_names[:2])


def test_the_spread_marks_each_mean(results, legible):
    figure = plots.spread(results)
    marks = [line.get_xdata()[0] for line in figure.axes[0].lines if line.get_marker() == "^"]
    assert marks == sorted((each.mean() for each in results.revenue.values()), reverse=True)
    assert "myopic" in legible(figure)


def test_hours_add_up_to_the_day_and_bands_hold_80_percent_of_days(results, legible):
    figure = plots.hourly(results)
    panel = next(each for each in figure.subfigs if each.get_suptitle() == "myopic")
    band, mean = panel.axes[1].patches
    assert area(mean) == pytest.approx(results.revenue["myopic"].mean())
    high, _, low = band.get_data()
    hours = rollouts_of(results)["myopic"].hourly["revenue"]
    assert set(((low <= hours) & (hours <= high)).mean(axis=0)) == {0.8}
    assert "12:00" in legible(figure)


@pytest.mark.filterwarnings("error")
def test_one_day_with_no_traffic_can_be_drawn(legible):
    empty = load_scenario("stylized").replace(demand={"scale": 1e-3}, road={"segments": 1})
    day = simulate("fixed=0", empty, options={"hourly_demand": [0] * 24})
    assert "Revenue an hour ($0 in the day)" in legible(plots.day(day))
    results = benchmark("fixed=0", empty, days=1, toll_interval=60, bound=False)
    results.revenue["myopic"][:] = 0
    assert "Daily revenue" in legible(plots.ranking(results))
    assert "$0" in legible(plots.spread(results))


def test_figures_ignore_the_users_settings_and_show_in_a_notebook(results):
    usual = plots.ranking(results)._repr_png_()
    with matplotlib.rc_context({"text.usetex": True, "font.size": 30}):
        figure = plots.ranking(results)
        assert matplotlib.rcParams["font.size"] == 30
    assert figure._repr_png_() == usual
    assert Image.open(io.BytesIO(usual)).format == "PNG"


@pytest.mark.slow
def test_a_figure_that_fails_leaves_the_old_file(results, tmp_path):
    (tmp_path / "old.png").write_text("kept")
    figure = plots.ranking(results)
    figure.text(0, 0, r"$\frac{$")
    with pytest.raises(ValueError, match="frac"):
        save(figure, tmp_path / "old.png")
    assert [each.read_text() for each in tmp_path.iterdir()] == ["kept"]


def test_the_readmes_picture_can_be_drawn_again(legible):
    script = runpy.run_path(PROJECT / "docs/images/draw.py")
    days = [simulate(policy, seed=2_000_006) for policy in script["TITLES"]]
    assert "3. Sell the time saved" in legible(script["side_by_side"](days))


def test_a_wrong_argument_is_named(day, results):
    for draw, wrong in (plots.day, results), (plots.ranking, day), (plots.same_day, ["lap"]):
        with pytest.raises(TypeError, match=r"must be what \w+\(\) returns"):
            draw(wrong)


def test_the_gifs_frames_are_the_environments(day):
    scenario = day.scenario.replace(name="time-of-use, seed 5")
    env = ManagedLaneEnv(scenario, toll_interval=1, action="dollars", render_mode="rgb_array")
    env.reset(seed=5, options=SCRIPT)
    for toll in day.minutes["toll"][:660]:
        env.step(np.array([toll]))
    assert np.array_equal(draw_frame(animation.scene_at(day, 660)), env.render())


@pytest.mark.slow
def test_simulate_writes_a_picture_and_an_animation(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(animation, "_MINUTES_A_FRAME", 30)
    outcome = cli("simulate", "--plot", tmp_path / "day.PNG", "--gif", tmp_path / "day.gif")
    assert (outcome.status, outcome.out) == (0, "")
    with Image.open(tmp_path / "day.PNG") as picture, Image.open(tmp_path / "day.gif") as gif:
        assert (picture.format, gif.n_frames) == ("PNG", 48)
        gif.seek(47)
        assert gif.convert("RGB").getpixel((0, 0)) == (255, 255, 255)
        midnight = draw_frame(animation.scene_at(simulate(), 1440))
        assert np.abs(np.asarray(gif.convert("RGB"), int) - midnight).mean() < 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("simulate --csv a.csv --plot day.txt", "must end in .png"),
        ("simulate --csv a.csv --gif day.mp4", "must end in .gif"),
        ("simulate --csv a.csv --plot nowhere/day.png", "does not exist"),
        ("simulate --csv a.png --plot ./a.png", "--csv and --plot both name"),
        ("benchmark --csv a.csv --report nowhere/report.html", "does not exist"),
        ("benchmark --csv a.csv --report report.pdf", "must end in .html"),
    ],
)
def test_a_bad_path_is_refused_before_any_work(cli, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    outcome = cli(*arguments.split())
    assert (outcome.status, outcome.out, list(tmp_path.iterdir())) == (2, "", [])
    assert message in outcome.err
