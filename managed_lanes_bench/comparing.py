"""Compare designs of one road on the same days."""

import dataclasses
import functools
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import managed_lanes_baselines
from managed_lanes_agents import Agent
from managed_lanes_agents.registry import GENERAL
from managed_lanes_baselines import Policy
from managed_lanes_bench.adapters.policies import read_arguments, set_up_policy, unique, with_names
from managed_lanes_bench.adapters.policy_spec import as_spec
from managed_lanes_bench.designs import measures, revenue_range, tables
from managed_lanes_bench.designs.loading import Design, load_designs
from managed_lanes_bench.designs.measures import DENSITY
from managed_lanes_bench.designs.results import NO_TOLLS, Column, Findings
from managed_lanes_bench.designs.revenue_range import (
    ALONE,
    HIGH,
    LOW,
    Factors,
    Ratios,
    RevenueRange,
)
from managed_lanes_bench.evaluation import federal_rule, statistics
from managed_lanes_bench.evaluation.rollouts import PolicySetup
from managed_lanes_env import Corridor, ManagedLanesWarning
from managed_lanes_env.models.corridor.scenario.designs import is_tolled
from managed_lanes_env.models.settings import toll_intervals_of
from managed_lanes_env.seam import ScenarioLike, Settings
from managed_lanes_env.utils import checks
from managed_lanes_env.utils.errors import InputError
from managed_lanes_env.utils.jobs import run_jobs
from managed_lanes_env.utils.progress import progress
from managed_lanes_env.utils.seeds import seeds_for
from managed_lanes_env.utils.warning import keeping_warnings, warn

USUAL_DAYS, USUAL_DAYS_A_YEAR = statistics.ENOUGH_DAYS, 250
_MOST_DAYS, _DAYS_A_JOB = 10_000, 100

Key = tuple[str, str]  # a design's name and a policy's


class Comparison(Findings):
    """What `compare` returns. Printing it gives the tables.

    Attributes:
        name: The name of the first design.
        seeds: The seed of each day.
        days_a_year: The days by which a day's revenue is multiplied.
        policies: The names of the policies.
        warnings: The warnings that were given, which the report repeats.
    """

    def __str__(self) -> str:
        return tables.as_text(self)

    __repr__ = __str__

    def to_html(self) -> str:
        """Make the report.

        Returns:
            One HTML page with the sketches, tables and charts. It works offline.
        """
        from managed_lanes_bench.report.designs import study_html  # loads matplotlib

        return study_html(self)


def compare(
    designs: Any,
    policies: Any = None,
    *,
    days: int = USUAL_DAYS,
    days_a_year: int = USUAL_DAYS_A_YEAR,
    peak_hours: str | None = None,
    tuned_for: ScenarioLike | None = None,
    jobs: int | None = None,
    show_progress: bool = True,
) -> Comparison:
    """Play designs of one road on the same test days, beside the road with nothing built.

    Args:
        designs: A list of up to 12 corridors, in any form that `load_scenario` takes, or a dict
            from names to corridors. The road with nothing built is made from the first.
        policies: What prices each design, as in `benchmark`. The default is "density" and
            "general-ppo". Here "density" may charge up to the design's cap.
        days: How many days to play, up to 10,000.
        days_a_year: The number of such days in a year.
        peak_hours: The morning and the evening peak, such as "6-9,15-18", which is the default.
        tuned_for: Use the named policies that were made for this other scenario.
        jobs: The number of processes. The default is all cores. Your own policies always play in
            this process.
        show_progress: Whether to show progress on standard error.

    Returns:
        Each design's results under each policy. Print them to see the tables.

    Raises:
        InputError: If the corridors are not designs of one road, or a policy does not suit one.

    Examples:
        >>> from managed_lanes_bench import compare
        >>> wider = {"base": "corridor-metro-v1", "name": "wider", "road": {"managed_lanes": 3}}
        >>> study = compare([wider], "fixed=2", days=1, jobs=1)
        >>> [each["name"] for each in study.summary()]
        ['nothing built', 'wider']
    """
    seeds = seeds_for("test", checks.whole("days", days, 1, _MOST_DAYS))
    checks.whole("days_a_year", days_a_year, 1, 366)
    named: dict[str, Any] = {}
    for name, policy in with_names([DENSITY, GENERAL] if policies is None else policies):
        named[unique(name, [*named, NO_TOLLS])] = policy
    if not named:
        raise InputError("policies is empty; name at least one, or leave it out")
    # All are set up before any plays, so that a mistake costs no time.
    with keeping_warnings(said := list[str]()):
        name, loaded = load_designs(designs)
        period = loaded[0].road.episode_minutes
        peaks = federal_rule.read_peaks(peak_hours, [period])
        setups = {
            (design.name, label): _set_up(label, policy, design.road, tuned_for)
            for design in loaded
            for label, policy in (named if is_tolled(design.road) else {NO_TOLLS: None}).items()
        }
        if days < USUAL_DAYS and loaded[0].road.days_differ:
            warn(
                f"too few days were played ({days}) for 95% intervals, percentiles and the 45 mph "
                f"rule; play {USUAL_DAYS} or more"
            )
    by_name = {design.name: design for design in loaded}

    def varied(key: Key, factors: Factors) -> PolicySetup:
        road = by_name[key[0]].road
        with warnings.catch_warnings(action="ignore", category=ManagedLanesWarning):
            other = revenue_range.varied(road, factors)
            return _set_up(key[1], named[key[1]], other, tuned_for or road)

    are_ours = all(isinstance(it.policy, Policy | Agent) and not it.env for it in setups.values())
    tolled = [key for key in setups if key[1] != NO_TOLLS]
    work = 2 * len(setups) * days + len(tolled) * (len(ALONE) + 2) * min(days, revenue_range.DAYS)
    with progress("compare", work, show_progress) as advance, keeping_warnings(said):
        run = functools.partial(_run, jobs if are_ours else 1, advance)
        played = _play(run, by_name, setups, seeds)
        few = revenue_range.few_days(next(iter(played.values())).totals[measures.DELAY])
        usual = {
            key: {name: each[few].sum() for name, each in played[key].totals.items()}
            for key in tolled
        }
        ranges = _ranges(run, varied, usual, [seeds[day] for day in few])
    minutes = peaks.minutes_within(period) or {"period": period}
    columns = []
    for key, each in played.items():
        design, verdict = by_name[key[0]], None
        if design.road.road.managed_lanes:
            verdict = federal_rule.judge(each.slow_minutes, period, peaks)
        found = measures.measures_of(design, each, minutes, days_a_year)
        columns.append(Column(design, key[1], each, found, verdict, ranges.get(key)))
    notes = (note for each in played.values() for note in each.notes)
    for message in (*notes, *tables.small_saving_warnings(columns)):
        if message not in said:
            said.append(message)
            warn(message)
    return Comparison(
        columns, minutes, name, seeds, days_a_year, [*named] if tolled else [NO_TOLLS], said
    )


def _set_up(name: str, policy: Any, road: Corridor, tuned_for: ScenarioLike | None) -> PolicySetup:
    interval = max(each for each in toll_intervals_of(road) if each <= Settings.toll_interval)
    if name == NO_TOLLS:
        return set_up_policy(name, "fixed=0", Settings(road, interval))
    others = {"tuned_for": tuned_for, "wrapper": None, "vec_normalize": None, "weekday": None}
    unusual = {} if interval == Settings.toll_interval else {"toll_interval": interval}
    setup = set_up_policy(name, policy, read_arguments([policy], road, unusual, None, **others))
    if not (isinstance(text := as_spec(policy).policy, str) and text == DENSITY):
        return setup
    cap = road.tolls.max_dollars
    limits: dict[str, Any] = {
        "min_toll": min(setup.policy.parameters["min_toll"], cap),
        "max_toll": cap,
    }
    rule = managed_lanes_baselines.load(DENSITY, setup.settings, **limits)
    return dataclasses.replace(setup, policy=rule)


def _run(
    jobs: int | None,
    advance: Callable[[float], None],
    function: Callable[..., Any],
    arguments: Mapping[Any, tuple[Any, ...]],
    passes: int = 1,
) -> dict[Any, Any]:
    """The last of each job's arguments is its seeds."""
    results, given = {}, list(arguments.values())
    for key, result in zip(arguments, run_jobs(function, given, jobs=jobs), strict=True):
        results[key] = result
        advance(passes * len(arguments[key][-1]))
    return results


def _play(
    run: Callable[..., dict[Any, Any]],
    designs: Mapping[str, Design],
    setups: Mapping[Key, PolicySetup],
    seeds: Sequence[int],
) -> dict[Key, measures.Days]:
    firsts = range(0, len(seeds), _DAYS_A_JOB)
    arguments = {
        (key, first): (designs[key[0]], setup, seeds[first : first + _DAYS_A_JOB])
        for key, setup in setups.items()
        for first in firsts
    }
    parts = run(measures.play_design, arguments, passes=2)
    return {key: measures.joined([parts[key, first] for first in firsts]) for key in setups}


def _ranges(
    run: Callable[..., dict[Any, Any]],
    varied: Callable[[Key, Factors], PolicySetup],
    usual: Mapping[Key, Mapping[str, float]],
    seeds: Sequence[int],
) -> dict[Key, RevenueRange]:
    """`usual` has the sums over these days with the drivers as assumed."""

    def ratios(cases: Mapping[tuple[Key, Any], Factors]) -> dict[Key, dict[Any, Ratios]]:
        arguments = {it: (varied(it[0], factors), seeds) for it, factors in cases.items()}
        found: dict[Key, dict[Any, Ratios]] = {key: {} for key in usual}
        for (key, case), totals in run(measures.revenue_and_delay, arguments).items():
            found[key][case] = {
                name: float(each.sum() / usual[key][name]) if usual[key][name] else 1.0
                for name, each in totals.items()
            }
        return found

    alone = ratios({(key, case): dict([case]) for key in usual for case in ALONE})
    ends = ((key, end) for key in usual for end in (LOW, HIGH))
    together = ratios({(key, end): RevenueRange(alone[key], {}).factors(end) for key, end in ends})
    return {key: RevenueRange(alone[key], together[key]) for key in usual}
