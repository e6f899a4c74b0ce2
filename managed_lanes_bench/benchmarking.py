"""Compare policies on the same days."""

from collections.abc import Callable
from typing import Any

import managed_lanes_baselines
from managed_lanes_baselines.foresight import stored_bound
from managed_lanes_bench.adapters.playing import play_each
from managed_lanes_bench.adapters.policies import (
    default_policies,
    read_arguments,
    set_up_policies,
    with_names,
)
from managed_lanes_bench.evaluation.results import Scores, caution
from managed_lanes_bench.evaluation.tables import (
    as_text,
)
from managed_lanes_env.seam import ScenarioLike
from managed_lanes_env.utils import checks
from managed_lanes_env.utils.files import PathLike
from managed_lanes_env.utils.seeds import seeds_for
from managed_lanes_env.utils.warning import ManagedLanesWarning, warn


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
    days: int = 1000,
    split: str = "test",
    bound: bool | None = None,
    tuned_for: ScenarioLike | None = None,
    reference: Any = None,
    wrapper: Callable[[Any], Any] | str | None = None,
    vec_normalize: PathLike | None = None,
    weekday: str | None = None,
    show_progress: bool = True,
    **env_arguments: Any,
) -> Results:
    """Play Myopic and your policies on the same days, and compare what they earn.

    Args:
        policies: One policy, a list of them, or a dict from names to policies. A policy is
            anything with SB3's `predict`, a function or torch module from one observation to an
            action, a `PerSignPolicy`, or text that `managed-lanes benchmark --policy` takes. Put
            one in a `PolicySpec` to give it settings of its own. None means the policies that
            ship for the scenario.
        scenario: A built-in name, an id, a TOML path, a `Scenario`, or an environment. Your own
            policies play through the environment's wrappers, and it is restored afterwards. None
            means the scenario that the policies record, or else "sr91-eastbound".
        days: How many days to play, up to 100,000.
        split: "test" to report a result, "validation" to choose between policies, or "fresh" to
            check a reported result on further days.
        bound: True computes the perfect-foresight bound where none is stored, and False leaves it
            out. By default it is shown where it is stored.
        tuned_for: Use the named policies that were made for this other scenario.
        reference: The policy that gains are measured against: one of `policies`, its name, or a
            further policy. The default is Myopic, or the best fixed tolls on a corridor.
        wrapper: A function that wraps an environment, for each of your own policies that has no
            wrapper of its own.
        vec_normalize: The file from `VecNormalize.save`, for each of your own policies that has
            none of its own. It is a pickle, and can run code.
        weekday: The day to play, such as "tue", from schedules that have several.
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
    given = read_arguments(entered, scenario, env_arguments, tuned_for=tuned_for, **others)
    settings, seeds = given.settings, seeds_for(split, days)
    checks.one_of("bound", bound, (None, True, False))
    if policies is None:
        policies = default_policies(settings, tuned_for)
    setups = set_up_policies(policies, given, reference)
    played = list(play_each("benchmark", setups, seeds, show_progress).values())
    bounds = None if bound is False else stored_bound(settings, seeds)
    if bound and bounds is None:
        bounds = managed_lanes_baselines.foresight_bound(settings, seeds)
    results = Results(settings, split, seeds, played, bounds)
    if too_few := caution(results):
        warn(too_few, FewDaysWarning)
    return results
