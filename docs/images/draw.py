"""Draw the images of the README and the docs: `python docs/images/draw.py [FOLDER]`."""

import sys
from pathlib import Path

import numpy as np
from PIL import Image

from managed_lanes_bench import benchmark, plots, simulate
from managed_lanes_bench.plots import animation, timeline
from managed_lanes_env.rendering import style
from managed_lanes_env.rendering.colours import INK, policy_colour
from managed_lanes_env.rendering.frame import draw_frame

TITLES = {"myopic": "Myopic pricing", "ppo": "Jam and harvest (PPO)"}
SHUT_SHARE = 0.02
# The policies in the corridors' pictures
METRO, I210, SR91 = ["ppo"], ["ppo"], ["posted", "ppo"]


def typical_days(policies, scenario="sr91-eastbound"):
    """The validation day on which the policies come nearest to their mean revenues."""
    results = benchmark(list(policies), scenario, days=200, split="validation", bound=False)
    distance = sum((results.revenue[it] / results.revenue[it].mean() - 1) ** 2 for it in policies)
    days = [simulate(it, scenario, seed=results.seeds[np.argmin(distance)]) for it in policies]
    print(*days, sep="\n")
    return days


@style.styled
def side_by_side(days):
    figure = style.new_figure(7.4, 3.9)
    grid = figure.subplots(3, 2, sharex=True)
    for day, (toll, road, revenue) in zip(days, grid.T, strict=True):
        colour = policy_colour(day.policy)
        timeline.draw_toll(toll, day, colour, days)
        speeds = timeline.draw_roads([road], day)
        timeline.draw_revenue(revenue, day, colour, days)
        above = {"xycoords": "axes fraction", "xytext": (0, 21), "textcoords": "offset points"}
        toll.annotate(TITLES[day.policy], (0, 1), size=11, weight="bold", color=colour, **above)
    figure.colorbar(speeds, ax=road, label="mph", aspect=8, pad=0).outline.set_visible(False)
    style.clock_axis(revenue)

    minutes = days[-1].minutes
    jam = np.argmax(minutes["managed_share"] < SHUT_SHARE)
    harvest = np.argmax(np.convolve(minutes["revenue"], np.ones(60), "same"))
    note(toll, "1. Empty the\n    managed lanes", jam / 60, minutes["toll"][jam])
    note(road, "2. Free lanes jam", np.argmax(minutes["free_queue"] > 0) / 60, 0.6)
    note(revenue, "3. Sell the time saved", harvest / 60 - 0.7, 36 * minutes["revenue"][harvest])
    return figure


def note(axes, text, hour, height):
    arrow = {"arrowstyle": "->", "color": INK, "relpos": (1, 0.5)}
    place = {"xytext": (0.02, 0.66), "textcoords": "axes fraction", "va": "center"}
    axes.annotate(
        text, (hour, height), arrowprops=arrow, bbox={"color": "white", "pad": 1.5}, **place
    )


def frame(day, minute):
    return Image.fromarray(draw_frame(animation.scene_at(day, minute)))


def save_small(figure, path):
    style.save(figure, path)
    palette = Image.open(path).convert("RGB").quantize(255, Image.Quantize.MAXCOVERAGE)
    palette.save(path, optimize=True)


def main(folder):
    days = typical_days(TITLES)
    style.save(side_by_side(days), folder / "day.png")
    frame(days[-1], 17 * 60).save(folder / "frame.png")
    plots.save_gif(days[-1], folder / "day.gif")

    (metro,) = typical_days(METRO, "corridor-metro-v1")
    save_small(plots.day(metro), folder / "corridor-metro.png")
    (i210,) = typical_days(I210, "corridor-i210")
    plots.save_gif(i210, folder / "corridor-i210.gif")
    sr91 = typical_days(SR91, "corridor-sr91-v1")
    save_small(plots.same_day(sr91), folder / "corridor-sr91.png")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parent)
