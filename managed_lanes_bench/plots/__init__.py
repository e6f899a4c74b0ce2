"""Results as matplotlib figures. They need no display, and a notebook shows them as they are."""

from managed_lanes_bench.plots.animation import save_gif
from managed_lanes_bench.plots.comparison import hourly, ranking, spread
from managed_lanes_bench.plots.days import day, same_day
from managed_lanes_bench.plots.paper_figures import paper
from managed_lanes_bench.plots.suite import suite_scores
from managed_lanes_bench.plots.training import learning_curve

__all__ = [
    "day",
    "hourly",
    "learning_curve",
    "paper",
    "ranking",
    "same_day",
    "save_gif",
    "spread",
    "suite_scores",
]
