"""The learning curve of a training run."""

import itertools
import math
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from managed_lanes_agents.training.run import RUN_FILE, Point, Run
from managed_lanes_agents.training.validation import validation_days
from managed_lanes_baselines.registry import available
from managed_lanes_bench.adapters.playing import play
from managed_lanes_bench.adapters.policies import set_up_policies, usual_reference
from managed_lanes_bench.plots import scales
from managed_lanes_bench.plots.saving import save_or_say_why
from managed_lanes_env.rendering.colours import INK, POLICIES, policy_colours
from managed_lanes_env.rendering.style import dollar_axis, literal, new_figure, styled
from managed_lanes_env.utils.errors import InputError
from managed_lanes_env.utils.files import PathLike, users_path
from managed_lanes_env.utils.progress import progress
from managed_lanes_env.utils.seeds import seeds_for

_FILE = "learning-curve.png"
_DASHES = ((0, (5, 2)), (0, (1, 1.5)), (0, (5, 1.5, 1, 1.5)), (0, (2.5, 2.5)))


@styled
def learning_curve(run_folder: PathLike) -> Figure:
    """Draw each training seed's score on the validation days, beside the baselines' scores.

    The score is the revenue, minus the prices of delay and of slow minutes if the run has any. A
    baseline that is marked ▼ lies far below the chart.

    Args:
        run_folder: A folder that `managed-lanes train` wrote.

    Returns:
        A matplotlib figure.

    Raises:
        InputError: If the folder is not a run folder, or the run has no checkpoint yet.
    """
    folder = users_path(run_folder)
    if not (folder / RUN_FILE).is_file():
        raise InputError(f"{folder} is not a folder that managed-lanes train made")
    run = Run.open(folder)
    curves = {seed: curve for seed in run.seeds if (curve := run.curve(seed))}
    if not curves:
        raise InputError(f"the run in {folder} has not reached its first checkpoint")

    figure = new_figure(7.6, 4)
    axes = figure.subplots()
    _draw_seeds(axes, curves)
    _draw_baselines(axes, run)
    priced = run.settings.delay_price or run.settings.slow_minute_price
    score = "Daily revenue" + " less penalties" * bool(priced)
    axes.set_title(
        f"{score}, mean of {validation_days(run.settings, run.recipe):,} validation days"
    )
    axes.set_xlabel("Simulated days of training")
    axes.set_xlim(left=0)
    axes.locator_params(axis="x", nbins=6)
    axes.xaxis.set_major_formatter("{x:,.0f}")
    dollar_axis(axes.yaxis)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), handlelength=2.6)
    figure.suptitle(scales.heading(f"PPO on {run.settings.scenario.name}", 7))
    return figure


def save_learning_curve(run_folder: Path) -> None:
    save_or_say_why(lambda: learning_curve(run_folder), run_folder / _FILE)


def _draw_seeds(axes: Axes, curves: dict[int, list[Point]]) -> None:
    points = ((seed, point) for seed, curve in curves.items() for point in curve)
    best_seed, kept = max(points, key=lambda entry: entry[1].validation_reward)
    others = [seed for seed in curves if seed != best_seed]
    for seed in [best_seed, *others]:
        look: dict[str, Any] = {"label": f"ppo, seed {seed}", "marker": "o", "markersize": 3}
        if seed != best_seed:
            look = {"label": "other seeds" * (seed == others[0]), "alpha": 0.45, "linewidth": 1}
        days, scores = zip(*((p.days, p.validation_reward) for p in curves[seed]), strict=True)
        axes.plot(days, scores, color=POLICIES["ppo"], **look)
    label = literal(f"kept: {_in_dollars(kept.validation_reward)}")
    star: dict[str, Any] = {"color": INK, "markersize": 10, "clip_on": False}  # it may be at day 0
    axes.plot(kept.days, kept.validation_reward, "*", label=label, **star)


def _draw_baselines(axes: Axes, run: Run) -> None:
    """Those far below both the curves and the reference policy are only listed, to save room."""
    settings, days = run.settings, run.recipe.validation_days
    if settings.is_list or not (names := available(settings)):
        return
    policies, seeds = set_up_policies(names, settings), seeds_for("validation", days)
    with progress("baselines", len(policies) * days) as advance:
        played = {each.name: play(each, seeds, advance) for each in policies}
    scores = {name: it.reward_dollars(settings).mean() for name, it in played.items()}
    reference = scores.get(usual_reference(settings.scenario), math.inf)
    low, high = min(axes.dataLim.y0, reference), axes.dataLim.y1
    lowest_drawn = low - (max(high, *scores.values()) - low) / 2
    ranked = sorted(scores.items(), key=lambda entry: -entry[1])
    colours = policy_colours(scores)
    for (name, dollars), dashes in zip(ranked, itertools.cycle(_DASHES)):
        label = literal(f"{name}: {_in_dollars(dollars)}")
        if dollars < lowest_drawn:
            axes.plot([], [], "v", color=colours[name], label=label)
        else:
            axes.axhline(dollars, color=colours[name], linestyle=dashes, label=label, zorder=1.8)


def _in_dollars(dollars: float) -> str:
    return f"${dollars:,.0f}".replace("$-", "−$")
