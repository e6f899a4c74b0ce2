"""Results as matplotlib figures. They need no display, and a notebook shows them as they are."""

from managed_lanes_bench._figures.animation import save_gif
from managed_lanes_bench._figures.comparison import hourly, ranking, spread
from managed_lanes_bench._figures.days import day, same_day
from managed_lanes_bench._learning_curve import learning_curve
from managed_lanes_bench._reproduce.figures import paper

__all__ = ["day", "hourly", "learning_curve", "paper", "ranking", "same_day", "save_gif", "spread"]
