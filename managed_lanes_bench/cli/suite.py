"""`managed-lanes suite`."""

import json
import re
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from managed_lanes_bench.cli import options
from managed_lanes_bench.standard_suite import running
from managed_lanes_bench.standard_suite.result import SuiteResult, check_alike
from managed_lanes_bench.standard_suite.tables import as_text, comparison_as_text
from managed_lanes_bench.standard_suite.tasks import TASKS, protocol_for
from managed_lanes_env.utils.errors import InputError
from managed_lanes_env.utils.importing import IMPORT_PATH

_FAILED = 1  # the exit status of an error in the user's own code


def suite(
    learner: Annotated[
        list[str],
        Argument(
            help="Your function train(make_env, seed), as module:function. Or give saved results: "
            "their .json files, or the names of those that ship, such as myopic. The first is "
            "compared with each of the others."
        ),
    ],
    task: Annotated[
        list[str] | None,
        Option(help=f"Run only this task. It may be repeated. The tasks are {', '.join(TASKS)}."),
    ] = None,
    seeds: Annotated[
        int | None,
        Option(help="How many times to train on each task. The default is 5, or 2 with --quick."),
    ] = None,
    quick: Annotated[
        bool,
        Option(
            "--quick",
            help="Use a tenth of the budget and of the days. The result is not comparable.",
        ),
    ] = False,
    split: Annotated[
        str | None,
        Option(
            help="Which days to score: test to report a result, or validation to choose your "
            "settings. The default is test, or validation with --quick."
        ),
    ] = None,
    name: Annotated[str | None, Option(help="What to call the learner in the result.")] = None,
    out: Annotated[
        Path | None,
        Option(help="The .json file to write. The default is named after the learner."),
    ] = None,
    resume: Annotated[
        bool,
        Option("--resume", help="Keep the trainings that the file has, and run the others."),
    ] = False,
    plot: Annotated[
        Path | None, Option(help="Draw the scores and learning curves in this picture file.")
    ] = None,
    jobs: options.JobsOption = None,
    cluster: options.ClusterOption = None,
    as_json: options.JsonOption = False,
) -> int:
    """Train your learner on the standard tasks and score it, or compare saved results."""
    train = learner[0] if _is_code(learner[0]) else None
    if any(map(_is_code, learner[1:])):
        raise InputError("only the first argument may be a learner; run each learner by itself")
    for_training = (task, seeds, split, name, out, jobs, cluster, quick or resume or None)
    if train is None and any(each is not None for each in for_training):
        raise InputError(
            f"{learner[0]} is not a learner in the form module:function, and saved results take no "
            "options but --plot and --json"
        )
    if plot:
        from managed_lanes_env.rendering.style import check_picture_path  # loads matplotlib

        check_picture_path(plot)
    results = [SuiteResult.load(each) for each in learner[bool(train) :]]
    if results:
        check_alike(results, protocol_for(quick, split) if train else None)
    if train:
        words = ["suite", name or train, *["quick"] * quick, *[split or ""]]
        out = out or Path(re.sub(r"\W+", "-", " ".join(words)[:100]).strip("-") + ".json")
        with options.playing():
            result = running.suite(
                train,
                tasks=task,
                seeds=seeds,
                quick=quick,
                split=split,
                name=name,
                out=out,
                resume=resume,
                jobs=jobs,
                cluster=cluster,
            )
        print(f"Wrote {out}", file=sys.stderr)
        results.insert(0, result)
    if len({each.learner for each in results}) < len(results):  # only their files tell them apart
        files = [str(out) if train else learner[0], *learner[1:]]
        results = [
            each.model_copy(update={"learner": file})
            for each, file in zip(results, files, strict=True)
        ]
    if plot:
        from managed_lanes_bench.plots.saving import save_or_say_why
        from managed_lanes_bench.plots.suite import suite_scores

        save_or_say_why(lambda: suite_scores(*results), plot)
    has_failed = bool(train) and any(run.error for run in results[0].runs)
    _show(results[:1] if has_failed else results, as_json)
    return _FAILED if has_failed else 0


def _is_code(text: str) -> bool:
    return bool(IMPORT_PATH.fullmatch(text)) and not Path(text).exists()


def _show(results: list[SuiteResult], as_json: bool) -> None:
    first, *others = results
    comparisons = [first.compare(other) for other in others]
    if as_json:
        content = json.loads(first.to_json())
        if others:
            content["comparisons"] = [
                {"learner": it.learner, **comparison, "summary": it.summary()}
                for it, comparison in zip(others, comparisons, strict=True)
            ]
        print(json.dumps(content, indent=1))
        return
    print(as_text(results) + "\n" * bool(others))
    for other, comparison in zip(others, comparisons, strict=True):
        print(comparison_as_text(first.learner, other.learner, comparison))
