import base64
import re
import sys
from unittest import mock
from xml.etree import ElementTree

import gymnasium as gym
import numpy as np
import pytest
from PIL import Image

from awkward_road import CLOSURE, awkward_road
from managed_lanes_bench import benchmark, plots, simulate
from managed_lanes_bench.evaluation.tables import (
    service_table,
)
from managed_lanes_bench.plots import animation, road_map
from managed_lanes_env import ManagedLaneEnv, load_scenario
from managed_lanes_env.rendering import colours, style
from managed_lanes_env.rendering.frame import draw_frame
from managed_lanes_env.rendering.labels import spread
from managed_lanes_env.rendering.scene import by_class

SR91, METRO, LBJ = (f"ManagedLanes-Corridor-{name}-v0" for name in ("SR91", "Metro", "LBJ"))
TOLLS = [1.0, 2.0, 3.0, 4.0, 5.0]
RUSH = {"hourly_demand": [10_000] * 24}


def played(road, mode, steps, tolls, options=None):
    env = ManagedLaneEnv(road, render_mode=mode, action="dollars")
    env.reset(seed=0, options=options)
    return env, [env.step(tolls)[4] for _ in range(steps)]


@pytest.fixture(scope="module")
def awkward_day():
    tolls, options = np.linspace(1, 12, 12), {"incidents": [CLOSURE]}
    return simulate(lambda _: tolls, awkward_road(), action="dollars", options=options)


def test_a_queue_grows_back_from_its_bottleneck():
    def dark_miles(steps):
        frame = played(SR91, "rgb_array", steps, [100], RUSH)[0].render()
        dark = np.flatnonzero(np.median(frame[162:196, 77:623].sum(axis=-1), axis=0) < 300)
        return 12 * dark[[0, -1]] / 546

    (early_tail, early_head), (tail, head) = dark_miles(3), dark_miles(6)
    assert early_head == head == pytest.approx(9.5, abs=0.2)
    assert tail < early_tail - 1 < head - 2


def test_the_text_tells_each_toll_the_queues_and_who_pays(monkeypatch):
    monkeypatch.setenv("NO_COLOR", "1")
    env, infos = played(METRO, "ansi", 24, TOLLS, RUSH)
    text = env.render()
    assert re.findall(r"Toll \d .* \$(.*)", text) == [f"{toll:.2f}" for toll in TOLLS]
    queues = env.read_observation(env.step(TOLLS)[0])["queue"]
    assert queues[2] > 50
    assert f"{queues[2]:,.0f} waiting at Cedar" in env.render()
    total = {key: sum(info[key] for info in infos) for key in infos[0]}
    trips = 0.05 * total["arrivals"]
    entries, dollars, diverted = (
        total[f"{it}_by_class"][4] / trips for it in ("entries", "revenue", "diverted")
    )
    row = next(line for line in text.splitlines() if line.startswith("$94.70/h")).split()
    assert row[1:] == [f"{100 * entries:.0f}", f"${dollars:.2f}", f"{diverted:.1%}"]
    assert max(map(len, text.splitlines())) <= 80


def test_a_window_shows_the_frame(monkeypatch):
    monkeypatch.setitem(sys.modules, "tkinter", screen := mock.Mock())
    played(LBJ, "human", 1, TOLLS[:4])
    shown = screen.PhotoImage().configure.call_args.kwargs["data"]
    assert (
        shown == b"P6 640 400 255 " + played(LBJ, "rgb_array", 1, TOLLS[:4])[0].render().tobytes()
    )


def test_a_vector_environment_draws_each_day_as_a_single_one_does():
    envs = gym.make_vec(METRO, 2, render_mode="rgb_array", action="dollars")
    envs.reset(seed=[5, 0], options=RUSH)
    for _ in range(12):
        envs.step(np.float32([[9] * 5, TOLLS]))
    first, second = envs.render()
    assert np.array_equal(second, played(METRO, "rgb_array", 12, TOLLS, RUSH)[0].render())
    assert not np.array_equal(first, second)


def test_an_animation_shows_what_rendering_does(awkward_day):
    env = ManagedLaneEnv(awkward_road(), render_mode="rgb_array", action="dollars", toll_interval=1)
    env.reset(seed=0, options={"incidents": awkward_day.incidents})
    for tolls in awkward_day.minutes["toll_by_sign"][:105]:
        env.step(tolls)
    scene, below_the_caption = animation.scene_at(awkward_day, 105), slice(66, None)
    assert max(scene.now.ramp_queues) > 10
    assert np.array_equal(draw_frame(scene)[below_the_caption], env.render()[below_the_caption])


def test_a_closure_is_shown_where_it_holds_traffic_up(awkward_day):
    assert awkward_day.incidents == [CLOSURE]
    mile = awkward_day.scenario.stretches[CLOSURE["segment"] - 1][1]
    marks = (line for axes in plots.day(awkward_day).axes for line in axes.lines)
    (mark,) = (line for line in marks if line.get_label() == "Closure")
    assert mark.get_xydata() == pytest.approx(np.array([[400 / 60, mile], [445 / 60, mile]]))
    assert (
        f"2 free lanes closed at mile {mile:.1f}"
        in played(awkward_road(), "ansi", 15, [3] * 12, {"incidents": [CLOSURE]})[0].render()
    )


def test_the_classes_add_up_to_the_day(awkward_day):
    minutes = awkward_day.minutes
    drivers = by_class(awkward_day.scenario.sketch, minutes)
    trips = minutes["arrivals"].sum() / 10  # the classes are of one size
    assert trips * drivers.dollars.sum() == pytest.approx(minutes["revenue"].sum())
    assert trips * drivers.diverted.sum() == pytest.approx(minutes["diverted"].sum())
    assert (drivers.names[8], drivers.dollars[8]) == ("$25/h, no toll", 0)


def test_an_empty_road_takes_as_long_either_way():
    day = simulate("fixed=1", awkward_road(busy=0, minutes=20))
    assert day.minutes["free_travel_time"] == pytest.approx(day.minutes["managed_travel_time"])
    assert day.minutes["free_travel_time"] == pytest.approx(60 * 37.5 / 65, abs=0.5)


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "road", [SR91, METRO, LBJ, awkward_road(busy=0, minutes=20)], ids=lambda it: str(it)[:27]
)
def test_figures_are_legible(road, legible):
    days = [
        simulate(f"fixed={toll}", road) for toll in (0.5, load_scenario(road).tolls.max_dollars)
    ]
    texts = legible(plots.day(days[0]))
    signs = days[0].scenario.signs
    assert len(signs) == 1 or set(signs) <= set(texts)
    assert sum(bool(re.fullmatch(r"\d\d:\d\d", text)) for text in texts) >= 4
    legible(plots.same_day(days))


@pytest.mark.slow
def test_every_name_of_an_awkward_road_stays_text(awkward_day, legible):
    scenario = awkward_day.scenario

    @style.styled
    def map_of_the_road():
        figure = style.new_figure(3.7, road_map.inches(scenario.sketch))
        road_map.draw(figure.subplots(), scenario.sketch, scenario.signs)
        return figure

    for figure in (plots.day(awkward_day), map_of_the_road()):
        assert {"<b>A & B</b>", r"$\frac{$", "two lines", "Exit 21"} <= set(legible(figure))
    legible(plots.same_day([awkward_day, simulate("fixed=3")]))


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_the_largest_road_is_drawn(legible):
    miles = np.arange(50) * 4.0
    road = load_scenario(SR91).replace(
        period={"start": "16:00", "minutes": 10},
        road={
            "miles": 204,
            "entrances": miles + 1,
            "exits": miles + 2.5,
            "on_ramps": [{"name": f"on {mile}", "mile": mile + 4} for mile in miles],
            "off_ramps": [{"name": f"off {mile}", "mile": mile + 2} for mile in miles],
        },
        drivers={"dollars_per_hour": miles + 1, "shares": [0.02] * 50},
    )
    for mode in ("ansi", "rgb_array"):
        assert len(played(road, mode, 1, [2] * 99)[0].render()) > 99
    assert "sign 99" in legible(plots.day(simulate("fixed=2", road)))


@pytest.mark.slow
def test_a_short_period_is_animated_minute_by_minute(cli, tmp_path):
    files = ["--gif", tmp_path / "day.gif", "--plot", tmp_path / "day.png"]
    assert cli("simulate", "--scenario", LBJ, "--policy", "fixed=1", *files).status == 0
    with Image.open(tmp_path / "day.gif") as gif:
        assert (gif.n_frames, gif.size) == (120, (640, 400))


def test_the_table_counts_the_diverted():
    results = benchmark(["fixed=9"], awkward_road(), days=1, show_progress=False)
    diverted = simulate("fixed=9", awkward_road(), seed=results.seeds[0]).minutes["diverted"].sum()
    assert results.summary()["fixed=9"]["diverted"]["mean"] == pytest.approx(diverted)
    header, (_, row) = service_table(results)
    assert row[header.index("Diverted")] == f"{diverted:,.0f}" != "0"


def test_the_hourly_figure_covers_just_the_period_at_an_hourly_rate():
    road = load_scenario(LBJ).replace(period={"start": "05:30"})
    results = benchmark(["fixed=1"], road, days=1, show_progress=False)
    tolls, revenue = (axes.patches[-2].get_data() for axes in plots.hourly(results).axes[:2])
    assert (tolls.edges.tolist(), tolls.values) == ([5.5, 6, 7, 7.5], pytest.approx([1, 1, 1]))
    assert revenue.values @ np.diff(revenue.edges) == pytest.approx(results.revenue["fixed=1"][0])


@pytest.mark.slow
def test_the_report_maps_the_road_and_shows_who_pays():
    page = benchmark(["fixed=2"], awkward_road(minutes=20), days=1, show_progress=False).to_html()
    charts = [base64.b64decode(it).decode() for it in re.findall(r"base64,([^\"]+)", page)]
    texts = [set(ElementTree.fromstring(chart).itertext()) for chart in charts]
    assert sum({"12: entrance at mile 31", "<b>A & B</b>"} <= each for each in texts) == 1
    assert sum({"sign 12", "$25/h, no toll"} <= each for each in texts) == 2  # Myopic too
    assert "<b>" not in page


def test_labels_move_only_as_far_as_they_must():
    assert spread([1, 5, 5, 9], 1, 0, 10) == pytest.approx([1, 4.5, 5.5, 9])
    assert spread([0, 0, 10, 10], 2, 1, 9) == pytest.approx([1, 3, 7, 9])


@pytest.mark.parametrize("signs", [1, 6, 7, 13])
def test_each_sign_has_a_colour_of_its_own(signs):
    assert len(set(colours.sign_colours(signs))) == signs
