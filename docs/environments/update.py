"""Write the facts and the picture of each environment's page: `python docs/environments/update.py`.

A page's heading is its id. This script leaves its description and its versions alone.
"""

import itertools
import re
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
MARK = '<!-- From here to "Versions", update.py writes this page. -->'
# The policy in each picture, if it is not Time-of-Use
POLICIES = {
    "corridor-sr91": "fixed=12",
    "corridor-metro": "fixed=6",
    "corridor-lbj": "fixed=2",
    "corridor-i210": "fixed=4",
}
MOST_BOTTLENECKS = 3  # that a page lists one by one
MEANINGS = {
    "time_of_day": "How much of the episode has passed",
    "time_saving": "The time that a driver saves by paying",
    "clock_sin": "The sine of the time on a 24-hour clock",
    "clock_cos": "The cosine of that time",
    "toll": "The last toll",
    "arrivals": "The recent flow of arriving vehicles",
    "arrivals_surprise": "How far the recent arrivals are above their usual level",
    "queue": "The queue at the start of the road and at any on-ramps",
    "free_queue": "The queue to enter the free lanes",
    "managed_queue": "The queue to enter the managed lanes",
    "free_density": "The density along the free lanes",
    "managed_density": "The density along the managed lanes",
}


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
    rows = [
        ("Scenario name", f"`{scenario.name}`"),
        ("Action space", f"`{env.action_space}`"),
        ("Observation space", f"`{env.observation_space}`"),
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
    return table(("Make it with", f'`gym.make("{env.spec.id}")`'), rows)


def action(env):
    tolls = env.scenario.tolls
    middle = max(tolls.from_normalized(np.zeros(1)).item(), tolls.min_dollars)
    scale = (
        f"[The scale](../environment.md#action) is logarithmic: −1 gives ${tolls.min_dollars:.2f}, "
        f"0 gives ${middle:.2f} and 1 gives ${tolls.max_dollars:.2f}."
    )
    if len(env.signs) == 1:
        return f"The action is the toll for the next step.\n{scale}"
    signs = table(("Index", "Toll sign"), enumerate(map(str.capitalize, env.signs)))
    return f"The action has a toll for each toll sign, for the next step.\n{scale}\n\n{signs}"


def observation(env):
    rows, fields = [], enumerate(env.observation_fields)
    for kind, group in itertools.groupby(fields, lambda field: re.sub(r"_\d+$", "", field[1])):
        indices, names = zip(*group, strict=True)
        name = span(f"`{names[0]}`", f"`{names[-1]}`")
        rows.append((span(indices[0], indices[-1]), name, MEANINGS[kind]))
    page = "corridor-format" if isinstance(env.scenario, Corridor) else "environment"
    scaled = f"Each field is [scaled](../{page}.md#observation) to lie between −1 and 1."
    return f"{scaled}\n\n{table(('Index', 'Field', 'Meaning'), rows)}"


def reward(env):
    return (
        f"The reward is the step's revenue in dollars, times {env.reward_scale}.\n"
        "You can also [put a price on delay](../environment.md#reward-and-info), or on slow "
        "managed lanes."
    )


def episode(env):
    minutes = env.scenario.episode_minutes
    seed = (
        "The seed decides the day, whatever the actions are."
        if env.scenario.days_differ
        else "Every seed gives the same day."
    )
    return (
        f"An episode starts at {clock(minutes.start)} with an empty road, and terminates at "
        f"{clock(minutes.stop)}.\nThat is {len(minutes) // env.toll_interval} steps of "
        f"{env.toll_interval} minutes.\n{seed}"
    )


def arguments(env):
    sampled = "sampled" in env.scenario.vehicle_kinds
    ending = "." if sampled else ', except for `vehicles="sampled"`.'
    return f"The environment takes [the common arguments](../environment.md#arguments){ending}"


def updated(page):
    """The page's text, with the facts of its registered environment."""
    env = env_of(page)
    description, _, rest = page.read_text(encoding="utf-8").partition(MARK)
    image = picture_of(page).relative_to(FOLDER).as_posix()
    parts = [
        description + MARK,
        f"![The road during a jam, with its tolls and charts of the day so far]({image})",
        summary(env),
        *(
            f"## {section.__name__.capitalize()}\n\n{section(env)}"
            for section in (action, observation, reward, episode, arguments)
        ),
        rest[rest.index("## Versions") :],
    ]
    return "\n\n".join(parts)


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
