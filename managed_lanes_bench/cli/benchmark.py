"""`managed-lanes benchmark`."""

import warnings
from pathlib import Path
from typing import Annotated

from typer import Context, Option

from managed_lanes_bench import benchmarking
from managed_lanes_bench.cli import options
from managed_lanes_bench.cli.outputs import check_outputs, command_line, write_each
from managed_lanes_bench.evaluation.federal_rule import PEAK_HOURS_HELP
from managed_lanes_env.utils.files import write_text


def benchmark(
    context: Context,
    policy: Annotated[
        list[str] | None,
        Option(help=f"{options.POLICY_HELP} Repeat the option to compare several policies."),
    ] = None,
    scenario: options.OwnScenariosOption = None,
    days: Annotated[
        int | None,
        Option(
            help="How many days to play on each road. The default is 1000, or 5000 divided among "
            "the roads if there are more than five."
        ),
    ] = None,
    split: Annotated[
        str,
        Option(
            help="Which days to play: test to report a result, validation to choose between "
            "policies, or fresh to check a result on further days."
        ),
    ] = "test",
    reference: Annotated[
        str | None,
        Option(
            help="The policy that gains are measured against. The default is myopic, or fixed "
            "on a corridor."
        ),
    ] = None,
    tuned_for: options.TunedForOption = None,
    toll_interval: options.OwnIntervalOption = None,
    observation: options.OwnObservationOption = None,
    action: options.ActionOption = None,
    vehicles: options.OwnVehiclesOption = None,
    wrapper: options.WrapperOption = None,
    vec_normalize: options.VecNormalizeOption = None,
    weekday: options.WeekdayOption = None,
    delay_price: options.DelayPriceOption = None,
    slow_minute_price: options.SlowMinutePriceOption = None,
    peak_hours: Annotated[str | None, Option(help=PEAK_HOURS_HELP)] = None,
    bound: Annotated[
        bool | None,
        Option(
            help="Compute the foresight bound, or leave it out. By default, it is shown only if "
            "the package has stored values for these days."
        ),
    ] = None,
    csv: Annotated[
        Path | None, Option(help="Write a row for each road, policy and day to this file.")
    ] = None,
    report: options.ReportOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Compare policies with a reference policy on the same days.

    With no --policy, it compares the policies that ship for the scenario.
    """
    inputs = [*(policy or []), reference or "", str(vec_normalize or "")]
    for each in scenario or [""]:
        check_outputs(inputs, each, csv=csv, report=report)
    with options.playing():
        if not as_json:  # the tables say so themselves
            warnings.simplefilter("ignore", benchmarking.FewDaysWarning)
        results = benchmarking.benchmark(
            policy or None,
            scenario[0] if scenario and len(scenario) == 1 else scenario or None,
            days=days,
            split=split,
            bound=bound,
            tuned_for=tuned_for,
            reference=reference,
            wrapper=wrapper,
            vec_normalize=vec_normalize,
            weekday=weekday,
            peak_hours=peak_hours,
            **options.given(
                toll_interval=toll_interval,
                observation=observation,
                action=action,
                vehicles=vehicles,
                delay_price=delay_price,
                slow_minute_price=slow_minute_price,
            ),
        )

    def write_report(path: Path) -> None:
        from managed_lanes_bench.report import report_html

        write_text(path, report_html(results, command_line(context)))

    # Files come first, as the reader of a pipe may leave; a failed file must not lose the tables.
    try:
        write_each((csv, lambda path: write_text(path, results.to_csv())), (report, write_report))
    finally:
        print(results.to_json().rstrip() if as_json else results)
