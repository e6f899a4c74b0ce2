"""A scene as text for a terminal."""

import os

import numpy as np

from managed_lanes_env._common.arrays import Floats
from managed_lanes_env._pictures.colours import speed_colours
from managed_lanes_env._pictures.scene import FREE, MANAGED, ROAD_NAMES, Scene
from managed_lanes_env._pictures.words import clock, one_line

_MOST_CELLS = 12
_COLUMNS = 48  # of the day so far
_BARS = "▁▂▃▄▅▆▇█"


def draw_text(scene: Scene) -> str:
    span = scene.scenario.episode_minutes
    quarters = np.linspace(span.start, span.stop, 4, endpoint=False)
    lines = [
        f"{clock(scene.now.minute)}  toll ${scene.toll:,.2f}  saves {scene.time_saving:,.1f} min"
        f"  ({one_line(scene.caption, 30)})",
        "",
        f"{'':14}{'waiting':>7}  mph by segment →",
        *(_road(scene, road) for road in (FREE, MANAGED)),
        *(
            f"{'':14}{lost} free lane{'s' * (lost > 1)} closed in segment {segment}"
            for segment, lost in sorted(scene.lanes_lost().items())
        ),
        "",
        _so_far("Toll", scene, scene.tolls, "peak ${:,.2f}"),
        _so_far("Time saved", scene, np.maximum(scene.time_savings, 0), "peak {:,.0f} min"),
        _so_far("Revenue", scene, np.cumsum(scene.revenues), "${:,.0f}"),
        " " * 14 + "".join(clock(minute).ljust(_COLUMNS // 4) for minute in quarters),
    ]
    return "".join(f"{line.rstrip()}\n" for line in lines)


def _road(scene: Scene, road: int) -> str:
    """A long road's segments share a cell, which shows the slowest of them."""
    groups = np.array_split(scene.now.mph[road], min(scene.now.mph.shape[1], _MOST_CELLS))
    cells = "".join(_cell(np.fmin.reduce(group), scene.sketch.free_flow_mph) for group in groups)
    waiting, minutes = round(scene.now.entrance_queue[road]), scene.now.travel_time[road]
    return f"{ROAD_NAMES[road]:14}{waiting:7,} {cells} {minutes:3.0f} min"


def _cell(mph: float, free_flow_mph: float) -> str:
    if np.isnan(mph):  # no road here
        return " " * 4
    text = f"{mph:3.0f} "
    if os.environ.get("NO_COLOR"):
        return text
    red, green, blue = speed_colours(mph / free_flow_mph)
    ink = 97 if mph < 0.55 * free_flow_mph else 30
    return f"\x1b[{ink};48;2;{red};{green};{blue}m{text}\x1b[0m"


def _so_far(title: str, scene: Scene, values: Floats, summary: str) -> str:
    span = scene.scenario.episode_minutes
    by_minute = np.repeat(values, (scene.now.minute - span.start) // max(len(values), 1))
    firsts = np.arange(_COLUMNS) * len(span) // _COLUMNS
    peaks = np.maximum.reduceat(by_minute, firsts[firsts < len(by_minute)])
    peak = values.max(initial=0)
    bars = "".join(_BARS[round((len(_BARS) - 1) * each / max(peak, 1))] for each in peaks)
    return f"{title:14}{bars:{_COLUMNS}}  {summary.format(peak)}"
