"""Write the facts and the picture of each environment's page: `python docs/environments/update.py`.

A page's heading is its id. This script leaves its description alone.
"""

import io
from pathlib import Path

import gymnasium as gym
import numpy as np
from PIL import Image
from PIL.PngImagePlugin import PngInfo

from managed_lanes_bench import simulate
from managed_lanes_bench.plots import timeline
from managed_lanes_bench.plots.animation import scene_at
from managed_lanes_env import Corridor
from managed_lanes_env.rendering import style
from managed_lanes_env.rendering.frame import draw_frame
from managed_lanes_env.rendering.labels import clock
from managed_lanes_env.utils.seeds import seeds_for

FOLDER = Path(__file__).parent
PAGES = sorted(path for path in FOLDER.glob("*.md") if path.stem != "index")
MARK = "<!-- update.py writes the rest. -->"
# The policy in each picture, if it is not Time-of-Use
POLICIES = {
    "corridor-sr91": "fixed=12",
    "corridor-metro": "fixed=6",
    "corridor-lbj": "fixed=2",
    "corridor-i210": "fixed=4",
    "corridor-random": "fixed=5",
}
MOST_BOTTLENECKS = 3  # that a page lists one by one


def env_of(page):
    env_id = page.read_text(encoding="utf-8").partition("\n")[0].removeprefix("# ")
    return gym.make(env_id).unwrapped


def picture_of(page):
    return FOLDER / "images" / f"{page.stem}.png"


def table(header, rows):
    lines = [f"| {' | '.join(map(str, row))} |" for row in (header, *rows)]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]])


def span(first, last):
    return f"{first}" if first == last else f"{first} to {last}"


def summary(env):
    scenario, sketch = env.scenario, env.scenario.sketch
    tolls, minutes = scenario.tolls, scenario.episode_minutes
    steps = len(minutes) // env.toll_interval
    rows = [
        ("Action space", f"`{env.action_space}`"),
        ("Observation space", f"`{env.observation_space}`"),
        ("Tolls", f"${tolls.min_dollars:.2f} to ${tolls.max_dollars:.2f}"),
        ("Episode", f"{clock(minutes.start)} to {clock(minutes.stop)}, in {steps} steps"),
    ]
    if sketch:
        lanes = sketch.free_lanes or sketch.lanes[:1]
        rows.append(("Length", f"{sketch.length_miles:.1f} miles"))
        rows.append(
            ("Lanes", f"{span(min(lanes), max(lanes))} free, and {sketch.lanes[1]} managed")
        )
    if isinstance(scenario, Corridor):
        places = [
            f"{each.vehicles_per_hour:,.0f} vehicles an hour from mile {each.from_mile:.3g}"
            for each in scenario.road.bottlenecks
        ]
        is_short = len(places) <= MOST_BOTTLENECKS
        rows.append(("Bottlenecks", ", and ".join(places) if is_short else len(places)))
    return table(("Scenario", f"`{scenario.name}`"), rows)


def updated(page):
    """The page's text, with the facts of its registered environment."""
    description = page.read_text(encoding="utf-8").partition(MARK)[0]
    picture = f"![The road during a jam]({picture_of(page).relative_to(FOLDER).as_posix()})"
    return f"{description}{MARK}\n\n{picture}\n\n{summary(env_of(page))}\n"


def draw(page):
    env, note = env_of(page), PngInfo()
    note.add_text("fingerprint", env.scenario.fingerprint())  # so the tests know a stale picture
    policy = POLICIES.get(page.stem, "time-of-use")
    is_list = len(env.scenarios) > 1
    picture = dozen(env.scenarios, policy) if is_list else worst_minute(env.scenario, policy)
    picture.save(picture_of(page), optimize=True, pnginfo=note)


@style.styled
def dozen(roads, policy):
    """The speeds in the free lanes of the first roads, on the first validation day."""
    figure = style.new_figure(7.4, 6)
    grid = figure.subplots(4, 3, sharex=True)
    for road, axes in zip(roads, grid.flat, strict=False):
        day = simulate(policy, road, seed=seeds_for("validation", 1)[0])
        speeds = timeline.draw_roads([axes], day)
        speeds.set_clim(0, 70)
        for mile in road.sketch.signs:
            axes.plot(1, mile, "<k", ms=3, clip_on=False, transform=axes.get_yaxis_transform())
        lanes = f"{road.sketch.lanes[0]} + {road.sketch.lanes[1]} lanes"
        axes.set_title(f"Road {road.name.rpartition('-')[2]}, {lanes}")
        style.clock_axis(axes, *timeline.hours(day))
    label = "Speed in the free lanes, mph. Arrows mark the toll signs."
    figure.colorbar(speeds, ax=grid, label=label, location="bottom", shrink=0.5, pad=0.02)
    figure.savefig(png := io.BytesIO(), dpi=style.DPI)
    return Image.open(png).convert("RGB").quantize(255, Image.Quantize.MAXCOVERAGE)


def worst_minute(scenario, policy):
    """The slowest minute of the first validation day. With incidents, the end of a closure."""
    days = (simulate(policy, scenario, seed=seed) for seed in seeds_for("validation", 100))
    if scenario.incidents.rate_per_day:
        day = next(day for day in days if day.incidents)
        minute = day.incidents[0]["start_minute"] + day.incidents[0]["duration_minutes"] - 1
    else:
        day = next(days)
        minute = 1 + np.argmax(day.minutes["free_travel_time"])
    return Image.fromarray(draw_frame(scene_at(day, minute)))


if __name__ == "__main__":
    for page in PAGES:
        page.write_text(updated(page), encoding="utf-8")
        draw(page)
