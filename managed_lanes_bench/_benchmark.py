"""Compare policies on the same days."""

from typing import Any

import managed_lanes_baselines
from managed_lanes_baselines._bound import stored_bound
from managed_lanes_bench._contestants import default_policies, line_up, settings_for
from managed_lanes_bench._play import play
from managed_lanes_bench._results import Results
from managed_lanes_env._common import checks
from managed_lanes_env._common.progress import progress
from managed_lanes_env._common.seeds import seeds_for
from managed_lanes_env.seam import ScenarioLike


def benchmark(
    policies: Any = None,
    scenario: Any = "sr91-eastbound",
    *,
    days: int = 1000,
    split: str = "test",
    bound: bool | None = None,
    tuned_for: ScenarioLike | None = None,
    show_progress: bool = True,
    **env_arguments: Any,
) -> Results:
    """Play Myopic and `policies` on the same days.

    Args:
        policies: One policy, a list of them, or a dict from names to policies. A policy is
            anything with SB3's `predict`, a function from one observation to an action, or what
            `managed-lanes benchmark --policy` takes. None means the paper's policies and PPO.
        scenario: A built-in name, an id, a TOML path, a `Scenario`, or an environment whose
            arguments are then used (but not its wrappers).
        days: How many days, up to 100,000.
        split: "test" to report, or "validation" to choose between policies.
        bound: True computes the perfect-foresight bound where none is stored, and False leaves it
            out. By default it is shown where it is stored.
        tuned_for: Take the named policies that were made for this other scenario, on purpose.
        show_progress: Whether to show progress on standard error.
        env_arguments: `ManagedLaneEnv`'s, such as `toll_interval`.
    """
    settings = settings_for(scenario, env_arguments)
    seeds = seeds_for(split, days)
    checks.one_of("bound", bound, (None, True, False))
    if policies is None:
        policies = default_policies(settings, tuned_for)
    contestants = line_up(policies, settings, tuned_for)
    with progress("benchmark", len(contestants) * len(seeds), show_progress) as advance:
        played = [play(contestant, seeds, advance) for contestant in contestants]
    bounds = None if bound is False else stored_bound(settings, seeds)
    if bound and bounds is None:
        bounds = managed_lanes_baselines.foresight_bound(settings, seeds)
    return Results(settings, split, seeds, played, bounds)
