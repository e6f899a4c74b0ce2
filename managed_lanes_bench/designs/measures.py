"""What is measured of one design under one policy.

Every measure has a value for each day, and their mean is the figure that is reported. For a ratio
or a percentile, those values are its linearisation. So each measure gets its interval, and each
difference its paired interval, in the same way.
"""

import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple, cast

import numpy as np

from managed_lanes_bench.adapters.playing import play
from managed_lanes_bench.designs.loading import Design
from managed_lanes_bench.evaluation import statistics
from managed_lanes_bench.evaluation.rollouts import PolicySetup
from managed_lanes_env.models.corridor.replay import replay_days
from managed_lanes_env.models.corridor.scenario import designs
from managed_lanes_env.seam import Floats

DENSITY = "density"  # the operator's rule
ROUTES = ("free", "managed")
REVENUE, DELAY = "revenue", "delay_vehicle_hours"
TIME_SAVING_REVENUE = "time_saving_revenue"  # from the trips that saved a minute or more
_PERCENTILE, _NEARBY = 0.95, 0.025


class Days(NamedTuple):
    """The first axis of each array runs over days. The others are as in `Replay`."""

    totals: dict[str, Floats]
    slow_minutes: Floats  # by hour
    travel_minutes: Floats
    through_toll: Floats
    cell_minutes: Floats  # the sum over the days, with no axis for them
    notes: list[str]  # on how the policy played


def revenue_and_delay(setup: PolicySetup, seeds: Sequence[int]) -> dict[str, Floats]:
    played = play(setup, seeds)
    return {REVENUE: played.daily("revenue"), DELAY: played.delay_hours()}


def play_design(design: Design, setup: PolicySetup, seeds: Sequence[int]) -> Days:
    played, is_free = play(setup, seeds, keep_tolls=True), designs.rides_free(design.road)
    kept, cell_minutes = [], np.zeros(())
    for day in replay_days(design.road, seeds, cast(Floats, played.tolls)):
        by_class = [day.info[key].sum(axis=0) for key in ("entries_by_class", "diverted_by_class")]
        kept.append((*by_class, day.small_saving_dollars, day.travel_minutes, day.through_toll))
        cell_minutes = cell_minutes + day.cell_minutes
    entries, diverted, small_saving, travel_minutes, tolls = map(np.array, zip(*kept, strict=True))
    arrivals = played.daily("arrivals")
    totals = {
        DELAY: played.delay_hours(),
        "vehicles": arrivals - diverted.sum(axis=1),
        "people": (np.outer(arrivals, design.class_shares) - diverted) @ design.occupancies,
        "diverted": diverted.sum(axis=1),
        "paying_trips": entries[:, ~is_free].sum(axis=1),
        "free_trips": entries[:, is_free].sum(axis=1),
        REVENUE: played.daily("revenue"),
        TIME_SAVING_REVENUE: (played.daily("revenue") - small_saving).clip(0),
    }
    notes = played.setup.how.notes
    return Days(totals, played.hourly["cost"], travel_minutes, tolls, cell_minutes, notes)


def joined(parts: Sequence[Days]) -> Days:
    totals, *by_day, cell_minutes, notes = zip(*parts, strict=True)
    whole = {key: np.concatenate([each[key] for each in totals]) for key in totals[0]}
    slow_minutes, travel_minutes, tolls = map(np.concatenate, by_day)
    said = list(dict.fromkeys(itertools.chain(*notes)))
    return Days(whole, slow_minutes, travel_minutes, tolls, np.sum(cell_minutes, axis=0), said)


def measures_of(
    design: Design, days: Days, peaks: Mapping[str, range], days_a_year: float
) -> dict[str, Floats]:
    """Those that a design lacks are left out. `peaks` are minutes since midnight."""
    span, found = design.road.episode_minutes, {}
    edges = np.linspace(span.start, span.stop, days.travel_minutes.shape[-1] + 1)
    for peak, minutes in peaks.items():
        during = (edges[1:] > minutes.start) & (edges[:-1] < minutes.stop)
        for index, route in enumerate(ROUTES[: 1 + bool(design.road.road.managed_lanes)]):
            trips = days.travel_minutes[:, index, during]
            found[f"{peak}_{route}_minutes"] = trips.mean(axis=1)
            found[f"{peak}_{route}_minutes_p95"] = daily_percentiles(trips)
    found |= days.totals
    revenue, small_saving = found[REVENUE], found[REVENUE] - found[TIME_SAVING_REVENUE]
    if design.road.road.managed_lanes:
        found["usable_share"] = np.full(len(revenue), designs.usable_share(design.road))
    found["annual_revenue"] = days_a_year * revenue
    if revenue.any():
        found["mean_toll"] = 1 + statistics.daily_gains(revenue, found["paying_trips"])
        found["small_saving_share"] = 1 + statistics.daily_gains(small_saving, revenue)
    return found


def daily_percentiles(values: Floats) -> Floats:
    """The 95th percentile of all days' values together, linearised by day."""
    lower, middle, upper = np.quantile(values, _PERCENTILE + _NEARBY * np.array([-1, 0, 1]))
    above = np.mean(values > middle, axis=1)
    return np.asarray(middle + (above - above.mean()) * (upper - lower) / (2 * _NEARBY))
