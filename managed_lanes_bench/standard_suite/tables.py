"""Results of the suite as text."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

from managed_lanes_bench.standard_suite.tasks import GROUPS, TASKS
from managed_lanes_bench.text_table import one_line, table

OVERALL = "Interquartile mean"
Column = dict[str, dict[str, Any]]  # a score and its interval, by the name of the row
_MEANINGS = {
    "forks": "plans with forks",
    "copies": "copied its environment while it was scored, and may have seen the future",
    "shipped": "uses parameters or weights that ship with the package, which had a larger budget",
    "tune": "called tune, whose days the budget does not count",
}
_MOST_LETTERS = 400  # of an error


def as_text(results: Sequence[Any]) -> str:
    """`results` are `SuiteResult`s with one protocol. Marked ones get a table of their own."""
    protocol, summaries = results[0].protocol, [each.summary() for each in results]
    parts = [
        f"Suite version {protocol.version}, with {protocol}.\n"
        "A score is revenue over that of Joint LAP. The 95% intervals are over the training seeds."
    ]
    columns = list(zip(results, summaries, columns_of(results, summaries), strict=True))
    for is_marked in (False, True):
        shown = [(it.learner, rows) for it, its, rows in columns if bool(its["marks"]) == is_marked]
        if shown:
            parts += ["Listed apart:"] * is_marked + [_table(shown)]
    remarks = itertools.chain(*map(_remarks, results, summaries))
    return "\n\n".join(filter(None, [*parts, "\n".join(map(one_line, remarks))]))


def overview(results: Sequence[Any]) -> str:
    """A row for each result of the whole suite, with its groups' scores."""
    rows = []
    for result in results:
        summary = result.summary()
        name = result.learner + "".join(f" ({mark})" for mark in summary["marks"])
        groups = (f"{each['score']:.2f}" for each in summary["group_scores"].values())
        rows.append([name, *groups, _figure(summary, "score")])
    return table(["Learner", *map(str.capitalize, GROUPS), OVERALL], rows)


def comparison_as_text(first: str, second: str, comparison: dict[str, Any]) -> str:
    count, figure = len(comparison["tasks"]), _figure(comparison, "probability")
    where = "the one task that both have" if count == 1 else f"a task, over {count} tasks,"
    return one_line(f"The probability that {first} beats {second} on {where} is {figure}.")


def columns_of(results: Sequence[Any], summaries: Sequence[dict[str, Any]]) -> list[Column]:
    """The overall scores stand side by side, so they are over the tasks that all results have."""
    shared = [task for task in TASKS if all(task in each.tasks for each in results)]
    part = f" of {len(shared)} task{'s' * (len(shared) > 1)}" * (len(shared) < len(TASKS))
    return [
        summary["task_scores"]
        | {f"Group: {name}": each for name, each in summary["group_scores"].items()}
        | ({OVERALL + part: result._overall(shared)} if shared else {})
        for result, summary in zip(results, summaries, strict=True)
    ]


def rows_of(columns: Sequence[Column]) -> list[str]:
    order = [*TASKS, *(f"Group: {name}" for name in GROUPS)]
    rows = {row for column in columns for row in column}
    return [*(row for row in order if row in rows), *rows.difference(order)]


def _table(named: Sequence[tuple[str, Column]]) -> str:
    names, columns = zip(*named, strict=True)
    rows = [
        [row, *(_figure(column[row], "score") if row in column else "" for column in columns)]
        for row in rows_of(columns)
    ]
    return table(["Task", *names], rows)


def _figure(estimate: dict[str, Any], key: str) -> str:
    if estimate[key] is None:
        return "incomplete"
    interval = estimate["interval"]
    return f"{estimate[key]:.3f}" + (" ({:.3f} to {:.3f})".format(*interval) if interval else "")


def _remarks(result: Any, summary: dict[str, Any]) -> Iterator[str]:
    name, finished = result.learner, [run for run in result.runs if run.error is None]
    for mark in summary["marks"]:
        yield f"{name} {_MEANINGS[mark]}."
    if reasons := summary["not_comparable"]:
        yield f"{name} is not comparable with full results: {'; '.join(reasons)}."
    if finished:
        fewest, most = (f"{it(run.days_used or 0 for run in finished):,.0f}" for it in (min, max))
        minutes = sum(run.cpu_seconds or 0 for run in finished) / 60
        days = most if fewest == most else f"{fewest} to {most}"
        yield f"{name} simulated {days} days in each training, and took {minutes:,.1f} CPU minutes."
    for note in dict.fromkeys(note for run in finished for note in run.notes):
        yield f"{name}: {note}"
    failures: dict[tuple[str, str], list[str]] = {}
    for run in (run for run in result.runs if run.error is not None):
        failures.setdefault((run.training, run.error), []).append(str(run.seed))
    for (training, error), seeds in failures.items():
        which = f"seed{'s' * (len(seeds) > 1)} {', '.join(seeds)}"
        yield f"{name} failed on {training} with {which}: {error[:_MOST_LETTERS]}"
