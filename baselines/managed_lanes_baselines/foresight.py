"""The perfect-foresight bound: the best hourly schedule found for each day alone."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from managed_lanes_baselines.registry import load
from managed_lanes_baselines.tuned_files import Tuned, one_line_lists, shipped, shipped_path
from managed_lanes_baselines.tuner import check_effort, common_flags, read_base
from managed_lanes_baselines.tuning.paper.one_day import best_schedule
from managed_lanes_baselines.tuning.task import unpriced
from managed_lanes_env.envs.wrappers import warn_of_wrappers
from managed_lanes_env.models.paper.scenario.scenario import paper_scenario
from managed_lanes_env.models.settings import refuse_list
from managed_lanes_env.seam import Floats, Settings, settings_of
from managed_lanes_env.utils import checks, files
from managed_lanes_env.utils.jobs import run_jobs
from managed_lanes_env.utils.progress import progress
from managed_lanes_env.utils.seeds import FIRST_TEST_SEED

_KIND, _FORMAT_VERSION = "bound", 1
_DAYS_A_JOB = 4


def foresight_bound(
    env: Any,
    seeds: Iterable[int],
    *,
    base: files.PathLike | Tuned | None = None,
    effort: float = 1.0,
    jobs: int | None = None,
    cluster: str | None = None,
    show_progress: bool = True,
) -> Floats:
    """Find what the best hourly tolls earn on each day, if that day is known in advance.

    This is a search, so the true optimum may be higher. A policy that changes its toll more often
    than once an hour may also earn more. It works only on the paper's model.

    Args:
        env: One of our environments: single or vector. Its wrappers play no part.
        seeds: The days, as `reset(seed=...)` starts them.
        base: A tuned Time-of-Use or its file, which the bound never falls below on any day. By
            default the one that ships for the scenario, if any.
        effort: Scales the length of each day's search.
        jobs: Local processes; all cores by default.
        cluster: The address of a running Dask scheduler to use instead.
        show_progress: Whether to show progress on standard error.

    Returns:
        The revenue of each day, in dollars.

    Raises:
        InputError: If the scenario is not of the paper's model, or an option is out of range.
    """
    settings, effort = unpriced(settings_of(env)), check_effort(effort)
    refuse_list(settings, "the foresight bound")
    warn_of_wrappers("the foresight bound", env)
    paper_scenario(settings.scenario, "the foresight bound")
    days = [checks.whole("seed", seed, 0) for seed in seeds]
    base = base or shipped("time-of-use", settings.scenario)
    schedule = None if base is None else load(read_base(base, settings, ["time-of-use"]), settings)
    known = None if schedule is None else np.array(schedule.parameters["tolls"])
    parts = [days[first : first + _DAYS_A_JOB] for first in range(0, len(days), _DAYS_A_JOB)]
    calls = [(settings, part, effort, known) for part in parts]
    bounds: list[float] = []
    with progress("Foresight bound", len(days), show_progress) as advance:
        for found in run_jobs(_bounds, calls, jobs=jobs, cluster=cluster):
            bounds += found
            advance(len(found))
    return np.array(bounds)


def stored_bound(settings: Settings, seeds: Iterable[int]) -> Floats | None:
    """The shipped bound for each day, if there is one for these settings and all these days."""
    path = shipped_path("bound", settings.scenario)
    if path is None or settings.vehicles != "expected":
        return None
    stored = files.read_json(path, _KIND, _FORMAT_VERSION)
    days = [seed - stored["first_seed"] for seed in seeds]
    if not all(0 <= day < len(stored["revenue"]) for day in days):
        return None
    return np.array(stored["revenue"], dtype=float)[days]


def bound_text(
    settings: Settings, revenue: Floats, effort: float, base: files.PathLike | None
) -> str:
    """The file that holds the bound on the first test days."""
    flags = common_flags(settings, effort, base)
    content = {
        "scenario": settings.scenario.name,
        "fingerprint": settings.scenario.fingerprint(),
        "command": f"managed-lanes tune bound {flags} --days {len(revenue)}",
        "first_seed": FIRST_TEST_SEED,
        "revenue": revenue.round(2).tolist(),
    }
    return one_line_lists(files.json_text(_KIND, _FORMAT_VERSION, content))


def _bounds(
    settings: Settings, seeds: Sequence[int], effort: float, known: Floats | None
) -> list[float]:
    return [best_schedule(settings, seed, effort, known)[1] for seed in seeds]
