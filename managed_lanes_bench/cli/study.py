"""`managed-lanes study`."""

import functools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from managed_lanes_baselines.tuner import check_effort
from managed_lanes_bench.cli import options
from managed_lanes_bench.evaluation.results import versions
from managed_lanes_bench.experiments.studies import compliance, delay, incidents, robustness, waves
from managed_lanes_bench.experiments.studies.finding import Finding
from managed_lanes_env.utils import checks
from managed_lanes_env.utils.errors import InputError
from managed_lanes_env.utils.files import json_text
from managed_lanes_env.utils.seeds import seeds_for

_STUDIES: dict[str, Callable[[Sequence[int]], Finding]] = {
    "incidents": incidents.study,
    "delay": delay.study,
    "robustness": robustness.study,
    "waves": waves.study,
    "compliance": compliance.study,
}


def study(
    question: Annotated[
        str, Argument(help="The study to run: incidents, delay, robustness, waves or compliance.")
    ],
    days: Annotated[int, Option(help="The number of test days.")] = 1000,
    plot: Annotated[Path | None, Option(help="Draw the result in this file.")] = None,
    effort: Annotated[
        float, Option(help="For waves only: multiply the length of each search by this number.")
    ] = 1.0,
    jobs: Annotated[
        int | None,
        Option(min=1, help="For waves only: the number of processes. The default is all cores."),
    ] = None,
    as_json: options.JsonOption = False,
) -> None:
    """Answer a question that goes beyond the paper.

    incidents: How much more does a policy gain by reacting to traffic when lanes close at random?

    delay: How much time do drivers lose when the operator jams the free lanes to earn more?

    robustness: How much of each policy's gain remains on a slightly different road?

    waves: Do the paper's findings hold on a road where queues grow back from a bottleneck? This
    study tunes policies, so it takes minutes.

    compliance: On I-210, how little delay is possible while the managed lane stays at 45 mph or
    more for 90% of the peak? The other studies are on SR 91 eastbound.
    """
    checks.one_of("question", question, _STUDIES)
    answer = _STUDIES[question]
    if question == "waves":
        answer = functools.partial(waves.study, effort=check_effort(effort), jobs=jobs)
    elif effort != 1 or jobs is not None:
        raise InputError(
            f"--effort and --jobs are for waves only, because {question} does no tuning"
        )
    if plot:
        from managed_lanes_env.rendering import style

        style.check_picture_path(plot)
    finding = answer(seeds_for("test", days))
    estimates = {
        row: {column: estimate.as_json() for column, estimate in columns.items()}
        for row, columns in finding.estimates.items()
    }
    content = {"study": question, "days": days, "estimates": estimates, "versions": versions()}
    print(json_text("study", 1, content).rstrip() if as_json else finding)
    if plot:
        from managed_lanes_bench.plots import studies

        style.save(getattr(studies, question)(finding), plot)
