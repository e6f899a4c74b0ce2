"""Figures 7 to 10: the mean day, hour by hour."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from managed_lanes_bench.experiments.reproduce.published import EASTBOUND
from managed_lanes_bench.experiments.reproduce.revenue_tables import TITLES
from managed_lanes_bench.plots import scales
from managed_lanes_bench.plots.paper_figures.rows import Stored, column, direction
from managed_lanes_env import load_scenario
from managed_lanes_env.envs.playing import play_days, posting
from managed_lanes_env.rendering.colours import DEMAND, POLICIES
from managed_lanes_env.rendering.style import clock_axis, new_figure
from managed_lanes_env.seam import Floats, Settings
from managed_lanes_env.utils.seeds import seeds_for

_MARKERS = {"myopic": "o", "time-of-use": "s", "lap": "^", "joint-lap": "v"}


def myopic_tolls(hours: Stored) -> Figure:
    figure = new_figure(6.4, 4.2)
    toll, demand = figure.subplots(2, sharex=True, height_ratios=[3, 2])
    _tolls_and_demand(toll, demand, hours, EASTBOUND, "myopic")
    figure.suptitle("Figure 7: Myopic's hourly tolls, eastbound")
    return figure


def time_of_use(number: str, scenario: str, hours: Stored) -> Figure:
    figure = new_figure(6.4, 5.8)
    toll, demand, share = figure.subplots(3, sharex=True, height_ratios=[3, 2, 3])
    tolls = _tolls_and_demand(toll, demand, hours, scenario, "time-of-use")
    shares = _share_by_minute(scenario, tolls, hours["days"])
    share.plot(np.arange(1, len(shares) + 1) / 60, shares, color=POLICIES["time-of-use"])
    scales.share_axis(share, shares.max(), "Share of drivers who take the managed lanes, by minute")
    figure.suptitle(f"{number}: Time-of-Use, {direction(scenario)}")
    return figure


def revenues(hours: Stored) -> Figure:
    figure = new_figure(6.4, 3.6)
    axes, highest = figure.subplots(), 0.0
    for policy, title in TITLES.items():
        revenue = column(hours, "mean_revenue", scenario=EASTBOUND, policy=policy)
        line = f"{_MARKERS[policy]}-"
        axes.plot(
            np.arange(24) + 0.5, revenue, line, color=POLICIES[policy], markersize=4, label=title
        )
        highest = max(highest, revenue.max())
    scales.dollars_from_zero(axes, highest, f"Revenue an hour, mean of {hours['days']:,} days")
    clock_axis(axes)
    axes.legend(loc="upper left", frameon=True, framealpha=1, edgecolor="none")
    figure.suptitle("Figure 9: when each policy earns, eastbound")
    return figure


def _tolls_and_demand(toll: Axes, demand: Axes, hours: Stored, scenario: str, name: str) -> Floats:
    tolls = column(hours, "mean_toll", scenario=scenario, policy=name)
    arrivals = column(hours, "mean_arrivals", scenario=scenario, policy=name)
    scales.over_the_day(toll, tolls, POLICIES[name])
    scales.toll_axis(toll, tolls.max(), "Mean toll" if name == "myopic" else "Toll")
    scales.over_the_day(demand, arrivals, DEMAND, fill=True)
    title = f"Demand, vehicles an hour, mean of {hours['days']:,} days"
    scales.from_zero(demand, arrivals.max(), title)
    clock_axis(toll)
    return tolls


def _share_by_minute(scenario: str, tolls: Floats, days: int) -> Floats:
    """The table is hourly and the paper's figure is not, so its schedule is played again."""
    settings = Settings(load_scenario(scenario), toll_interval=1, observation="paper")
    totals = np.zeros((2, settings.steps_a_day))
    for step in play_days(settings, seeds_for("test", days), posting(settings, tolls.repeat(60))):
        arrivals = step.infos["arrivals"]
        totals[:, step.number] += (arrivals * step.infos["managed_share"]).sum(), arrivals.sum()
    return np.asarray(totals[0] / totals[1])
