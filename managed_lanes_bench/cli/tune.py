"""`managed-lanes tune`."""

import re
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import managed_lanes_baselines
from managed_lanes_baselines.catalog import TUNABLE
from managed_lanes_baselines.foresight import bound_text
from managed_lanes_baselines.tuned_files import Tuned, tuned_text
from managed_lanes_baselines.tuner import Session, in_stages, tune_in
from managed_lanes_baselines.tuning.task import Prices
from managed_lanes_bench.cli import options
from managed_lanes_bench.cli.outputs import write_or_show
from managed_lanes_bench.evaluation import statistics
from managed_lanes_bench.text_table import table
from managed_lanes_env import load_scenario
from managed_lanes_env.models.settings import toll_intervals_of
from managed_lanes_env.seam import Settings
from managed_lanes_env.utils import checks
from managed_lanes_env.utils.errors import InputError
from managed_lanes_env.utils.files import check_writable
from managed_lanes_env.utils.seeds import FIRST_TEST_SEED

_CHOICES = (*TUNABLE, "density", "bound")
_BOUND_DAYS, _MOST_DAYS = 1000, 100_000


def tune(
    policy: Annotated[
        list[str],
        Argument(
            help=f"The policies to tune: one or more of {', '.join(TUNABLE)}. Or give bound, to "
            "find the foresight bound of each test day."
        ),
    ],
    scenario: options.ScenarioOption = options.DEFAULT_SCENARIO,
    output: Annotated[
        Path | None,
        Option(
            "--out",
            "--output",
            help="The .json file to write. The default is SCENARIO-POLICY.json.",
        ),
    ] = None,
    toll_interval: Annotated[
        list[int] | None,
        Option(
            help="The minutes between toll changes. The default is 5. Repeat the option for "
            "several intervals."
        ),
    ] = None,
    all_intervals: Annotated[
        bool, Option("--all-intervals", help="Tune for every toll interval that divides 60.")
    ] = False,
    base: Annotated[
        Path | None, Option(help="Start the search from this tuned file of a simpler policy.")
    ] = None,
    days: Annotated[
        int | None,
        Option(help="The number of test days for the foresight bound. The default is 1,000."),
    ] = None,
    delay_price: Annotated[
        float, Option(help="Dollars taken off the revenue for each vehicle-hour of delay.")
    ] = Settings.delay_price,
    slow_minute_price: Annotated[
        float,
        Option(
            help="Dollars taken off the revenue for each minute in which the managed lanes are "
            "below 45 mph."
        ),
    ] = Settings.slow_minute_price,
    effort: Annotated[
        float,
        Option(help="Multiply the length of each search by this number. Use 0.1 for a quick try."),
    ] = 1.0,
    vehicles: options.VehiclesOption = "expected",
    seed: options.SeedOption = 0,
    jobs: options.JobsOption = None,
    cluster: options.ClusterOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Tune policies for a scenario, and write files that benchmark and load accept.

    The search uses tuning days, and the result that does best on validation days is kept.
    """
    for name in policy:
        checks.one_of("policy", name, _CHOICES)
    if len(policy) > 1 and (output or base or as_json or "bound" in policy):
        raise InputError("--out, --base, --json and bound work with only one policy at a time")
    if all_intervals and toll_interval:
        raise InputError("give --toll-interval or --all-intervals, not both")
    is_bound = policy == ["bound"]
    if days is not None and not is_bound:
        raise InputError("--days is for the bound only; use --effort to shorten a search")
    road, prices = load_scenario(scenario), Prices(delay_price, slow_minute_price)
    if any(prices) and is_bound:
        raise InputError(f"the foresight bound counts only revenue; leave out{prices.flags()}")
    intervals = toll_intervals_of(road) if all_intervals else toll_interval or [5]
    settings = Settings(road, intervals[0], vehicles=vehicles, **prices._asdict())
    names = policy if len(policy) == 1 else in_stages(policy, road.model)
    paths = [_output_path(output, road.name, name + prices.suffix()) for name in names]
    search: dict[str, Any] = {"base": base, "effort": effort, "jobs": jobs, "cluster": cluster}
    session = Session(jobs, cluster)
    for name, path in zip(names, paths, strict=True):
        if is_bound:
            count = checks.whole("days", _BOUND_DAYS if days is None else days, 1, _MOST_DAYS)
            seeds = range(FIRST_TEST_SEED, FIRST_TEST_SEED + count)
            revenue = managed_lanes_baselines.foresight_bound(settings, seeds, **search)
            text, mean = bound_text(settings, revenue, effort, base), statistics.mean(revenue)
            summary = f"Foresight bound on {count:,} test days: {mean.dollars()}"
        else:
            tuned = tune_in(session, name, settings, intervals, base, effort, seed)
            text, summary = tuned_text(tuned), _trials(tuned)
        write_or_show(path, text)
        print(
            text.rstrip() if as_json else f"{summary}\n\nWrote {path}" + "\n" * (path != paths[-1])
        )


def _output_path(output: Path | None, scenario: str, policy: str) -> Path:
    if output is None:
        output = Path(re.sub(r"[^\w-]+", "-", f"{scenario[:60]}-{policy}").strip("-") + ".json")
        if output.exists():
            raise InputError(f"{output} exists; name it with --out to replace it")
    if output.suffix.lower() != ".json":
        raise InputError(f"--out is {output}; its name must end in .json")
    return check_writable(output)


def _trials(tuned: Tuned) -> str:
    is_priced = any(Prices.of(tuned))
    rows = [
        [
            trial.method,
            str(trial.toll_interval or "any"),
            f"${trial.validation_revenue:,.0f}",
            *[f"${trial.score():,.0f}".replace("$-", "−$")] * is_priced,
            "yes" * trial.chosen,
        ]
        for trial in tuned.trials
    ]
    dollars = ["Validation revenue", *["Less the prices"] * is_priced]
    notes = [
        f"\n\nThe search converged after {stop.rounds} rounds."
        if stop.converged
        else f"\n\nThe search had not converged after {stop.rounds} rounds. To continue it, run "
        "the command again with this file as --base."
        for stop in (trial.stopping for trial in tuned.trials)
        if stop
    ]
    return table(["Method", "Toll interval", *dollars, "Kept"], rows) + "".join(notes)
