"""Write the facts and the picture of each environment's page: `python docs/environments/update.py`.

A page's heading is its id. This script leaves its description alone.
"""

from pathlib import Path

import gymnasium as gym
import numpy as np
from PIL import Image
from PIL.PngImagePlugin import PngInfo

from managed_lanes_bench import simulate
from managed_lanes_bench.plots.animation import scene_at
from managed_lanes_env import Corridor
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
    lanes = sketch.free_lanes or sketch.lanes[:1]
    tolls, minutes = scenario.tolls, scenario.episode_minutes
    steps = len(minutes) // env.toll_interval
    rows = [
        ("Action space", f"`{env.action_space}`"),
        ("Observation space", f"`{env.observation_space}`"),
        ("Tolls", f"${tolls.min_dollars:.2f} to ${tolls.max_dollars:.2f}"),
        ("Episode", f"{clock(minutes.start)} to {clock(minutes.stop)}, in {steps} steps"),
        ("Length", f"{sketch.length_miles:.1f} miles"),
        ("Lanes", f"{span(min(lanes), max(lanes))} free, and {sketch.lanes[1]} managed"),
    ]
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
    """The slowest minute of the first validation day. With incidents, the end of a closure."""
    scenario, policy = env_of(page).scenario, POLICIES.get(page.stem, "time-of-use")
    days = (simulate(policy, scenario, seed=seed) for seed in seeds_for("validation", 100))
    if scenario.incidents.rate_per_day:
        day = next(day for day in days if day.incidents)
        minute = day.incidents[0]["start_minute"] + day.incidents[0]["duration_minutes"] - 1
    else:
        day = next(days)
        minute = 1 + np.argmax(day.minutes["free_travel_time"])
    note = PngInfo()
    note.add_text("fingerprint", scenario.fingerprint())  # by which the tests know a stale picture
    frame = Image.fromarray(draw_frame(scene_at(day, minute)))
    frame.save(picture_of(page), optimize=True, pnginfo=note)


if __name__ == "__main__":
    for page in PAGES:
        page.write_text(updated(page), encoding="utf-8")
        draw(page)
