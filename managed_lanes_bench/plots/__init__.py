"""Results as matplotlib figures. They need no display, and a notebook shows them as they are."""

from managed_lanes_bench.plots._benchmark import hourly, ranking, spread
from managed_lanes_bench.plots._days import day, same_day
from managed_lanes_bench.plots._gif import save_gif
from managed_lanes_bench.plots._paper import paper
from managed_lanes_bench.plots._training import learning_curve

__all__ = ["day", "hourly", "learning_curve", "paper", "ranking", "same_day", "save_gif", "spread"]
