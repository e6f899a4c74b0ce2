"""Which figure is drawn from which stored tables."""

import functools
from collections.abc import Callable, Collection
from pathlib import Path

from matplotlib.figure import Figure

from managed_lanes_bench.experiments.reproduce import FORMAT_VERSION, KIND
from managed_lanes_bench.experiments.reproduce.published import EASTBOUND, WESTBOUND
from managed_lanes_bench.plots.paper_figures import hours, inputs, results
from managed_lanes_bench.plots.saving import save_or_say_why
from managed_lanes_env.rendering.style import styled
from managed_lanes_env.utils.errors import InputError
from managed_lanes_env.utils.files import read_json

# For each figure: the tables that it goes with, and what draws it from them.
_FIGURES: dict[str, tuple[tuple[str, ...], Callable[..., Figure]]] = {
    "figure-6": (("demand",), lambda _: inputs.speed_curve()),
    "figure-7": (("hours",), hours.myopic_tolls),
    "figure-8": (("hours",), functools.partial(hours.time_of_use, "Figure 8", EASTBOUND)),
    "figure-9": (("hours",), hours.revenues),
    "figure-10": (("hours",), functools.partial(hours.time_of_use, "Figure 10", WESTBOUND)),
    "figure-11": (("6",), lambda _: inputs.trapezoid()),
    "figure-12": (("4", "5"), results.policies_and_bound),
    "figure-13": (("demand",), inputs.demand),
    "table-6": (("6",), results.heat_maps),
}


def save_figures(folder: Path, quick: bool, new_tables: Collection[str]) -> None:
    """Draw beside the tables each figure that one of `new_tables` bears on."""
    for name in drawable(folder, quick):
        if any(table in new_tables for table in _FIGURES[name][0]):
            path = folder / f"{name}{'-quick' * quick}.png"
            save_or_say_why(functools.partial(draw, name, folder, quick, new_tables), path)


def drawable(folder: Path, quick: bool) -> list[str]:
    return [name for name in _FIGURES if all(p.is_file() for p in _paths(name, folder, quick))]


def _paths(name: str, folder: Path, quick: bool) -> list[Path]:
    return [folder / f"table-{table}{'-quick' * quick}.json" for table in _FIGURES[name][0]]


@styled
def draw(name: str, folder: Path, quick: bool, new_tables: Collection[str] = ()) -> Figure:
    paths = _paths(name, folder, quick)
    tables = [read_json(path, KIND, FORMAT_VERSION) for path in paths]
    try:
        return _FIGURES[name][1](*tables)
    except (LookupError, TypeError, ValueError) as error:
        named = zip(_FIGURES[name][0], paths, strict=True)
        sources = " or ".join(str(path) for table, path in named if table not in new_tables)
        if not sources:  # we have just written them all, so the fault is ours
            raise
        raise InputError(f"{sources} is damaged ({error!r}); run reproduce again") from error
