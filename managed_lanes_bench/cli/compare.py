"""`managed-lanes compare`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Context, Option

from managed_lanes_bench import comparing
from managed_lanes_bench.cli import options
from managed_lanes_bench.cli.outputs import check_outputs, command_line, write_each
from managed_lanes_bench.evaluation.federal_rule import PEAK_HOURS_HELP
from managed_lanes_env.utils.files import write_text


def compare(
    context: Context,
    designs: Annotated[
        list[str],
        Argument(
            help="A corridor file for each design. The road with nothing built is made from the "
            'first. The others usually begin with base = "FILE".',
        ),
    ],
    policy: Annotated[
        list[str] | None,
        Option(
            help="What prices each design, in any form that benchmark takes. Repeat the option for "
            "several. The default is density, up to the design's cap, and general-ppo."
        ),
    ] = None,
    days: Annotated[int, Option(help="How many days each design plays.")] = comparing.USUAL_DAYS,
    days_a_year: Annotated[
        int, Option(help="The number of such days in a year.")
    ] = comparing.USUAL_DAYS_A_YEAR,
    peak_hours: Annotated[str | None, Option(help=PEAK_HOURS_HELP)] = None,
    tuned_for: options.TunedForOption = None,
    jobs: options.JobsOption = None,
    csv: Annotated[
        Path | None, Option(help="Write a row for each design and policy to this file.")
    ] = None,
    report: options.ReportOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Compare designs of an express lane on one freeway, beside the road with nothing built."""
    check_outputs(policy or [], tuned_for or "", [*map(Path, designs)], csv=csv, report=report)
    with options.playing():
        study = comparing.compare(
            designs,
            policy or None,
            days=days,
            days_a_year=days_a_year,
            peak_hours=peak_hours,
            tuned_for=tuned_for,
            jobs=jobs,
        )

    def write_report(path: Path) -> None:
        from managed_lanes_bench.report.designs import study_html

        write_text(path, study_html(study, command_line(context)))

    try:
        write_each((csv, lambda path: write_text(path, study.to_csv())), (report, write_report))
    finally:
        print(study.to_json().rstrip() if as_json else study)
