"""A figure for each study, named after it."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MultipleLocator, PercentFormatter, StrMethodFormatter

from managed_lanes_bench.evaluation.federal_rule import REQUIRED_SHARE
from managed_lanes_bench.evaluation.statistics import Estimate
from managed_lanes_bench.experiments.studies.delay import PRICED
from managed_lanes_bench.experiments.studies.finding import ADAPTIVE, Finding
from managed_lanes_bench.experiments.studies.robustness import UNCHANGED
from managed_lanes_bench.experiments.studies.waves import POLICIES
from managed_lanes_env.rendering.colours import INK, policy_colour, policy_colours
from managed_lanes_env.rendering.style import dollar_axis, literal, new_figure, styled
from managed_lanes_env.seam import Floats


@styled
def incidents(finding: Finding) -> Figure:
    figure = new_figure(6.4, 3.2)
    axes = figure.subplots()
    names = ("myopic", *ADAPTIVE)
    cases = (("calm_gain", "calm", -0.2, 0.45), ("incidents_gain", "incidents", 0.2, 1.0))
    ticks = {}
    for place, name in enumerate(names):
        for key, label, offset, opacity in cases:
            gain, margin = finding.estimates[name][key]
            bar = axes.barh(
                place + offset, gain, 0.36, xerr=margin, color=policy_colour(name), alpha=opacity
            )
            axes.bar_label(bar, [f"{gain:+.1%}"], padding=3)
            ticks[place + offset] = f"{name}, {label}"
    axes.set_yticks(list(ticks), list(ticks.values()))
    axes.invert_yaxis()
    axes.axvline(0, color=policy_colour("time-of-use"))
    axes.margins(x=0.15)
    axes.grid(axis="y", visible=False)
    axes.xaxis.set_major_formatter(PercentFormatter(1, 0))
    axes.set_xlabel("Revenue over Time-of-Use tuned for the same road")
    figure.suptitle("What adapting is worth, with and without incidents")
    return figure


@styled
def delay(finding: Finding) -> Figure:
    figure = new_figure(7.2, 4.2)
    axes = figure.subplots()
    agents = [name for name in finding.estimates if name == "ppo" or name.startswith(PRICED)]
    colours = policy_colours(finding.estimates) | dict.fromkeys(agents, policy_colour("ppo"))
    points = {name: (e["delay_hours"], e["revenue"]) for name, e in finding.estimates.items()}
    for index, (name, (hours, dollars)) in enumerate(points.items()):
        axes.errorbar(
            hours.value,
            dollars.value,
            dollars.margin,
            hours.margin,
            marker="o" if name in agents else "sD^vP<>X"[index % 8],
            color=colours[name],
            linestyle="none",
            elinewidth=1,
            label=None if name in agents[1:] else literal(name),
        )
    frontier = np.array([[each.value for each in points[name]] for name in agents])
    axes.plot(*frontier.T, color=colours["ppo"], linewidth=1, zorder=1)
    for name, point in zip(agents, frontier, strict=True):
        price = literal("$" + (name.removeprefix(PRICED) if name != "ppo" else "0"))
        axes.annotate(price, point, (-5, 6), textcoords="offset points", ha="right", color=INK)
    axes.set_xlim(left=0)
    axes.margins(y=0.08)
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    dollar_axis(axes.yaxis)
    axes.set(xlabel="Delay on both roads, vehicle-hours a day", ylabel="Revenue a day")
    axes.set_title("PPO's points are marked with the price of an hour's delay in its reward")
    figure.legend(loc="outside right center")
    figure.suptitle("What jam-and-harvest costs drivers")
    return figure


@styled
def robustness(finding: Finding) -> Figure:
    figure = new_figure(6.8, 4.6)
    axes = figure.subplots()
    names, places = list(finding.estimates[UNCHANGED]), np.arange(len(finding.estimates))
    height = 0.8 / len(names)
    for index, name in enumerate(names):
        gains = [road[name] for road in finding.estimates.values()]
        _bars(axes, places - 0.4 + (index + 0.5) * height, height, gains, name)
    axes.set_yticks(places, list(finding.estimates))
    axes.invert_yaxis()
    axes.axvline(0, color=policy_colour("myopic"))
    axes.grid(axis="y", visible=False)
    axes.xaxis.set_major_formatter(PercentFormatter(1, 0))
    axes.set_xlabel("Revenue over Myopic on the same road")
    figure.legend(loc="outside lower center", ncols=len(names))
    figure.suptitle("How much of each gain survives, with no retuning")
    return figure


@styled
def waves(finding: Finding) -> Figure:
    figure = new_figure(8.4, 5)
    dollars, hours = panels = figure.subplots(1, 2, sharey=True)
    places, height = np.arange(len(finding.estimates)), 0.8 / len(POLICIES)
    for axes, key in zip(panels, ("revenue", "delay_hours"), strict=True):
        for index, name in enumerate(POLICIES):
            means = [road[f"{name}_{key}"] for road in finding.estimates.values()]
            _bars(axes, places - 0.4 + (index + 0.5) * height, height, means, name)
        axes.grid(axis="y", visible=False)
        axes.locator_params(axis="x", nbins=4)
    dollars.set_yticks(places, list(map(literal, finding.estimates)))
    dollars.invert_yaxis()
    dollar_axis(dollars.xaxis)
    dollars.set_xlabel("Revenue a day")
    hours.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    hours.set_xlabel("Delay, vehicle-hours a day")
    figure.legend(*dollars.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.suptitle("Jam-and-harvest on SR 91 with real queues, retuned for each road")
    return figure


@styled
def compliance(finding: Finding) -> Figure:
    figure = new_figure(7.2, 4.2)
    axes = figure.subplots()
    for index, (name, found) in enumerate(finding.estimates.items()):
        share, delay = found["peak_share_at_45_mph"], found["added_delay"]
        axes.errorbar(
            share.value,
            delay.value,
            delay.margin,
            share.margin,
            marker="o" if name.startswith("ppo") else "sD^vP<>X"[index % 8],
            color=policy_colour(name.partition(",")[0]),
            linestyle="none",
            elinewidth=1,
            label=literal(name),
        )
    axes.axvline(REQUIRED_SHARE, color=INK, linewidth=1, linestyle="--")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MultipleLocator(0.05))
        axis.set_major_formatter(PercentFormatter(1, 0))
    axes.set(xlabel="Share of the peak at 45 mph or more", ylabel="Delay, against the lowest toll")
    axes.set_title("A policy on the dashed line fails about half of all periods of 180 days")
    figure.legend(loc="outside right center")
    figure.suptitle("Delay against the 45 mph rule on I-210")
    return figure


def _bars(axes: Axes, places: Floats, height: float, means: list[Estimate], policy: str) -> None:
    axes.barh(
        places,
        [each.value for each in means],
        height,
        xerr=[each.margin or 0 for each in means],
        color=policy_colour(policy),
        error_kw={"linewidth": 0.8},
        label=policy,
    )
