"""Compare policies on the same days."""

from collections.abc import Callable
from typing import Any

import managed_lanes_baselines
from managed_lanes_baselines.foresight import stored_bound
from managed_lanes_bench.adapters.playing import play
from managed_lanes_bench.adapters.policies import (
    default_policies,
    read_arguments,
    set_up_roads,
    unique,
    with_names,
)
from managed_lanes_bench.evaluation.federal_rule import read_peaks
from managed_lanes_bench.evaluation.results import Scores, caution, overall
from managed_lanes_bench.evaluation.tables import as_text
from managed_lanes_env.seam import ScenarioLike
from managed_lanes_env.utils import checks
from managed_lanes_env.utils.errors import InputError
from managed_lanes_env.utils.files import PathLike
from managed_lanes_env.utils.progress import progress
from managed_lanes_env.utils.seeds import MAX_DAYS, seeds_for
from managed_lanes_env.utils.warning import ManagedLanesWarning, warn

_USUAL_DAYS, _USUAL_DAYS_OF_A_LIST = 1000, 5000


class FewDaysWarning(ManagedLanesWarning):
    """Too few days were played for the intervals to hold."""


class Results(Scores):
    """What `benchmark` returns. Printing it gives the tables.

    Attributes:
        settings: The scenario and the other arguments of the environment.
        split: "test", "validation" or "fresh".
        seeds: The seed of each day.
        revenue: For each policy's name, its dollars on each day.
        revenue_by_sign: For each policy's name, its dollars by day and toll sign. It is empty
            on a road with one sign.
        bound: The perfect-foresight hourly bound on each day, or None.
        roads: With a list of roads, the `Results` of each road, by its name. All other figures are
            then means over the roads, which share their seeds. With one road, it is empty.
    """

    def __str__(self) -> str:
        return as_text(self)

    __repr__ = __str__

    def to_html(self) -> str:
        """Make the report.

        Returns:
            One HTML page with the tables and charts. It works offline.
        """
        from managed_lanes_bench.report import report_html  # loads matplotlib

        return report_html(self)


def benchmark(
    policies: Any = None,
    scenario: Any = None,
    *,
    days: int | None = None,
    split: str = "test",
    bound: bool | None = None,
    tuned_for: ScenarioLike | None = None,
    reference: Any = None,
    wrapper: Callable[[Any], Any] | str | None = None,
    vec_normalize: PathLike | None = None,
    weekday: str | None = None,
    peak_hours: str | None = None,
    show_progress: bool = True,
    **env_arguments: Any,
) -> Results:
    """Play policies on the same days, and compare what they earn.

    Args:
        policies: One policy, a list of them, or a dict from names to policies. A policy is
            anything with SB3's `predict`, a function or torch module from one observation to an
            action, a `PerSignPolicy`, or text that `managed-lanes benchmark --policy` takes. Put
            one in a `PolicySpec` to give it settings of its own. None means the policies that
            ship for the scenario.
        scenario: A built-in name, an id, a TOML path, a `Scenario`, or an environment. Your own
            policies play through the environment's wrappers, and it is restored afterwards. None
            means the scenario that the policies record, or else "sr91-eastbound". With a list of
            roads, every policy plays every road. The id of the generated roads means its test
            roads, or its validation roads on validation days, unless you pass `roads`.
        days: How many days to play on each road, up to 100,000 on all roads together. The default
            is 1,000. On more than five roads, it is 5,000 divided among them.
        split: "test" to report a result, "validation" to choose between policies, or "fresh" to
            check a reported result on further days.
        bound: True computes the perfect-foresight bound where none is stored, and False leaves it
            out. By default it is shown where it is stored.
        tuned_for: Use the named policies that were made for this other scenario. A list names
            the roads on which your own policies were trained, whose scales they then keep.
        reference: The policy that gains are measured against: one of `policies`, its name, or a
            further policy. The default is Myopic, or the best fixed tolls on a corridor.
        wrapper: A function that wraps an environment, for each of your own policies that has no
            wrapper of its own.
        vec_normalize: The file from `VecNormalize.save`, for each of your own policies that has
            none of its own. It is a pickle, and can run code.
        weekday: The day to play, such as "tue", from schedules that have several.
        peak_hours: The morning and the evening peak for the federal 45 mph rule, in whole hours.
            The default is "6-9,15-18".
        show_progress: Whether to show progress on standard error.
        **env_arguments: Arguments of `ManagedLaneEnv`, such as `toll_interval` or `delay_price`.

    Returns:
        Each policy's results on each day. Print them to see the tables.

    Raises:
        InputError: If a policy cannot be loaded, does not fit its environment, or has wrappers
            that cannot play the same whole days as the other policies.
        TypeError: If an argument is unknown.

    Examples:
        >>> from managed_lanes_bench import benchmark
        >>> results = benchmark(["lap"], "sr91-eastbound", days=200, split="validation")
        >>> results.gain("lap", over="myopic")["low"] > 0
        True
    """
    entered = [policy for _, policy in with_names([] if policies is None else policies, reference)]
    others = {"wrapper": wrapper, "vec_normalize": vec_normalize, "weekday": weekday}
    generated = "validation" if split == "validation" else "test"
    given = read_arguments(
        entered, scenario, env_arguments, generated, tuned_for=tuned_for, **others
    )
    settings, roads = given.settings, given.settings.roads
    seeds = seeds_for(split, _days_for(days, len(roads)))
    peaks = read_peaks(peak_hours, (road.episode_minutes for road in roads))
    checks.one_of("bound", bound, (None, True, False))
    if policies is None:
        policies = default_policies(settings, given.tuned_for)
    # All are set up before any plays, so that a mistake costs no time.
    setups = list(set_up_roads(policies, given, reference))
    with progress("benchmark", sum(map(len, setups)) * len(seeds), show_progress) as advance:
        played = [[play(setup, seeds, advance) for setup in on_road] for on_road in setups]
    by_road: dict[str, Results] = {}
    for road, rollouts in zip(roads, played, strict=True):
        alone = given.on_road(road).settings
        bounds = None if bound is False else stored_bound(alone, seeds)
        if bound and bounds is None:
            bounds = managed_lanes_baselines.foresight_bound(alone, seeds)
        results = by_road[unique(road.name, by_road)] = Results(
            alone, split, seeds, rollouts, bounds
        )
        results._peaks = peaks
    if settings.is_list:
        results = overall(settings, by_road)
    if too_few := caution(results):
        warn(too_few, FewDaysWarning)
    return results


def _days_for(days: int | None, roads: int) -> int:
    if days is None:
        return min(_USUAL_DAYS, max(_USUAL_DAYS_OF_A_LIST // roads, 2))
    if roads > 1 and checks.whole("days", days, 1) * roads > MAX_DAYS:
        allowed = (
            f"at most {MAX_DAYS // roads:,} on {roads:,} roads, or {MAX_DAYS:,} on all together"
        )
        raise InputError(checks.refusal("days", days, allowed))
    return days
