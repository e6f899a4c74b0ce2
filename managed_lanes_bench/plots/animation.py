"""A day as an animated GIF."""

import math

import numpy as np
from PIL import Image

from managed_lanes_bench.plots.scales import require
from managed_lanes_bench.simulation import Day
from managed_lanes_env.rendering.frame import draw_frame
from managed_lanes_env.rendering.scene import Scene, sketch_of
from managed_lanes_env.seam import Floats, Snapshot
from managed_lanes_env.utils.arrays import MINUTES_A_DAY
from managed_lanes_env.utils.files import PathLike, atomic_path
from managed_lanes_env.utils.progress import progress

_MINUTES_A_FRAME = 5  # of a whole day
_FRAME_MILLISECONDS = 80  # a whole day's hour takes about a second
_LAST_FRAME_MILLISECONDS = 2000


def save_gif(day: Day, path: PathLike, *, show_progress: bool = True) -> None:
    """Write a day as an animated GIF, with the frames of `render_mode="rgb_array"`.

    A whole day has a frame for every five minutes. A shorter period has frames more often, up to
    one for each minute.

    Args:
        day: What `simulate` returns.
        path: The file to write.
        show_progress: Whether to show progress on standard error.

    Raises:
        TypeError: If `day` is not a `Day`.
        InputError: If the day's model has no pictures.
        OSError: If the file cannot be written.
    """
    require("day", day, Day, "simulate")
    sketch_of(day.scenario)
    apart = math.ceil(_MINUTES_A_FRAME * len(day.mph) / MINUTES_A_DAY)
    minutes = range(len(day.mph), 0, -apart)[::-1]  # since the start
    with atomic_path(path) as scratch, progress("gif", len(minutes), show_progress) as advance:
        # One palette for the whole day: colours do not flicker, and only changes are stored.
        samples = np.vstack(
            [
                draw_frame(scene_at(day, minute))
                for minute in minutes[:: -max(len(minutes) // 12, 1)][::-1]
            ]
        )
        palette = Image.fromarray(samples).quantize(255, Image.Quantize.MAXCOVERAGE)
        # Pillow matches colours coarsely, and would take a near-white for the background.
        palette.putpalette([255 if each >= 248 else each for each in palette.getpalette() or ()])
        frames = []
        for minute in minutes:
            frame = Image.fromarray(draw_frame(scene_at(day, minute)))
            frames.append(frame.quantize(palette=palette, dither=Image.Dither.NONE))
            advance(1)
        first, *others = frames
        durations = [_FRAME_MILLISECONDS] * len(others) + [_LAST_FRAME_MILLISECONDS]
        first.save(
            scratch,
            "GIF",
            save_all=True,
            append_images=others,
            duration=durations,
            loop=0,
        )


def scene_at(day: Day, minute: int) -> Scene:
    def both_roads(quantity: str) -> Floats:
        columns = (day.minutes[f"{road}_{quantity}"] for road in ("free", "managed"))
        return np.array([column[minute - 1] for column in columns])

    def queues(key: str) -> list[float]:
        return day.minutes[key][minute - 1].tolist() if key in day.minutes else []

    return Scene(
        day.scenario,
        f"{day.policy}, seed {day.seed}",
        Snapshot(
            day.scenario.episode_minutes.start + minute,
            day.mph[minute - 1],
            day.density[minute - 1],
            both_roads("queue"),
            both_roads("travel_time"),
            day.incidents,
            queues("ramp_queue"),
            queues("entrance_queue"),
        ),
        {key: values[:minute] for key, values in day.minutes.items()},
    )
