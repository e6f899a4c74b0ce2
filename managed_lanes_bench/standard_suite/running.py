"""Running the suite: which jobs are left, and keeping what each one gives."""

import functools
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from managed_lanes_bench.adapters.policy_adapter import imported, takes
from managed_lanes_bench.evaluation.results import versions
from managed_lanes_bench.standard_suite.budget import Uses
from managed_lanes_bench.standard_suite.fingerprint import fingerprint
from managed_lanes_bench.standard_suite.result import Run, SuiteResult
from managed_lanes_bench.standard_suite.scoring import play_reference
from managed_lanes_bench.standard_suite.tasks import (
    QUICK_SEEDS,
    SEEDS,
    TASKS,
    protocol_for,
    task_ids,
)
from managed_lanes_bench.standard_suite.training import Learner, train_and_score
from managed_lanes_env.utils import checks
from managed_lanes_env.utils.errors import InputError
from managed_lanes_env.utils.files import PathLike, check_writable, users_path
from managed_lanes_env.utils.importing import IMPORT_PATH
from managed_lanes_env.utils.jobs import JobsLostError, run_apart, run_jobs
from managed_lanes_env.utils.progress import progress
from managed_lanes_env.utils.supervision import supervised_by
from managed_lanes_env.utils.warning import warn

_MOST_SEEDS = 100


def suite(
    train: Learner | str,
    *,
    tasks: str | Iterable[str] | None = None,
    seeds: int | None = None,
    quick: bool = False,
    split: str | None = None,
    name: str | None = None,
    out: PathLike | None = None,
    resume: bool = False,
    jobs: int | None = None,
    cluster: str | None = None,
    show_progress: bool = True,
) -> SuiteResult:
    """Train a learner on the standard tasks within a fixed budget, and score what it returns.

    Args:
        train: A function `train(make_env, seed)`, or its `module:function`. `make_env` is an
            `EnvMaker`. It returns any policy that `benchmark` takes.
        tasks: The ids of the tasks to run. The default is all of them.
        seeds: How many times to train on each task, with the seeds 0, 1 and so on. The default is
            5, or 2 in a quick run.
        quick: Whether to use a tenth of the budget and of the days. Such a result is marked as not
            comparable.
        split: "test" to report a result, or "validation" to choose a learner's settings. The
            default is "test", or "validation" in a quick run.
        name: What tables and pictures call the learner.
        out: A .json file, in which the result is saved after each training.
        resume: Whether to keep the trainings that `out` already has. Failed ones are run again.
            If the learner's file or options have changed, the result is not comparable.
        jobs: How many trainings to run at once. The default is one for each core. With 1, they run
            in this process.
        cluster: The address of a running Dask scheduler to use instead of this computer.
        show_progress: Whether to show progress and errors on standard error.

    Returns:
        The scores. If a training fails, they have its error, and the other trainings go on.

    Raises:
        InputError: If an argument is not allowed, or `out` exists and cannot be resumed.

    Examples:
        >>> from managed_lanes_bench import suite
        >>> def train(make_env, seed):
        ...     return "myopic"
        >>> result = suite(train, tasks="ManagedLanes-EB-v0", quick=True, jobs=1)
        >>> 0.6 < result.score < 0.9, result.comparable
        (True, False)
    """
    protocol, asked = protocol_for(quick, split), task_ids(tasks)
    seeds = (QUICK_SEEDS if quick else SEEDS) if seeds is None else seeds
    uses = Uses()
    with supervised_by(uses):  # a module may load one of our policies as it is imported
        source = fingerprint(_function(train))
    result = SuiteResult(
        learner=str(name or _name_of(train)),
        protocol=protocol,
        tasks=asked,
        seeds=checks.whole("seeds", seeds, 1, _MOST_SEEDS),
        versions=versions(),
    )
    path = None if out is None else _checked_path(out)
    if path and path.exists():
        result = _resumed(result, path, resume, source)
    kept = "No result was saved" if path is None else f"The finished trainings are in {path}"
    where: dict[str, Any] = {"jobs": jobs, "cluster": cluster, "saved": lambda: kept}

    missing = [task for task in asked if task not in result.references]
    plays = [(TASKS[task], protocol.split, protocol.scored_days) for task in missing]
    with progress("Joint LAP", len(missing), show_progress and bool(missing)) as advance:
        for task, revenue in zip(missing, run_jobs(play_reference, plays, **where), strict=True):
            result = result.model_copy(update={"references": result.references | {task: revenue}})
            advance(1)

    left = _left(result, asked, seeds)
    calls = [(train, *each, protocol) for each in left]
    reported: set[str | None] = set()
    with progress(result.learner, len(calls), show_progress and bool(calls)) as advance:
        for index, run in run_apart(train_and_score, calls, **where):
            if isinstance(run, JobsLostError):
                run = Run(training=left[index][0], seed=left[index][1], error=str(run))
            if show_progress and run.error:
                _report(run, reported)
            marks = tuple(sorted({*run.marks, *uses.used}))
            result = result._with(run.model_copy(update={"source": source, "marks": marks}))
            if path:
                result.save(path)
            advance(1)
    if path:  # it may have gained a task that needed no training
        result.save(path)
    return result


def _function(train: Any) -> Any:
    is_text = isinstance(train, str) and IMPORT_PATH.fullmatch(train)
    function = imported(train, "learner") if is_text else train
    if not callable(function) or not takes(function, None, 0):
        allowed = "a function train(make_env, seed), or its name in the form module:function"
        raise InputError(checks.refusal("learner", train, allowed))
    return function


def _name_of(train: Any) -> str:
    inner = train.func if isinstance(train, functools.partial) else train
    return inner if isinstance(inner, str) else getattr(inner, "__name__", type(inner).__name__)


def _checked_path(out: PathLike) -> Path:
    if (path := users_path(out)).suffix.lower() != ".json":
        raise InputError(f"out is {path}; its name must end in .json")
    return check_writable(path)


def _resumed(new: SuiteResult, path: Path, resume: bool, source: str) -> SuiteResult:
    old, other = SuiteResult.load(path), "name another file with --out or out="
    if not (sources := old._sources()):  # every training failed, so nothing can be lost
        return new
    if not resume:
        raise InputError(f"{path} exists; continue it with --resume or resume=True, or {other}")
    releases = (f"release {each.versions.get('managed-lanes-env')}" for each in (old, new))
    for before, now in ((old.learner, new.learner), (old.protocol, new.protocol), releases):
        if before != now:
            raise InputError(f"{path} was made with {before}, and not with {now}; {other}")
    tasks = task_ids([*old.tasks, *new.tasks])
    result = old.model_copy(update={"tasks": tasks, "seeds": max(old.seeds, new.seeds)})
    if source not in sources:
        changed = f"the code or the options of {new.learner} have changed since {path} was written"
        if not _left(result, new.tasks, new.seeds):
            raise InputError(f"{changed}, so its scores are those of the old learner; {other}")
        warn(f"{changed}, so the result will not be comparable; to start again, {other}")
    return result


def _left(result: SuiteResult, tasks: Iterable[str], seeds: int) -> list[tuple[str, int]]:
    done = {(run.training, run.seed) for run in result.runs if run.error is None}
    trainings = dict.fromkeys(TASKS[task].training for task in tasks)
    return [(it, seed) for seed in range(seeds) for it in trainings if (it, seed) not in done]


def _report(failed: Run, reported: set[str | None]) -> None:
    """Each error's traceback is shown once."""
    is_new = failed.error not in reported
    reported.add(failed.error)
    details = failed.traceback if is_new and failed.traceback else f"{failed.error}\n"
    print(f"{failed.training} failed with seed {failed.seed}:\n{details}", file=sys.stderr)
