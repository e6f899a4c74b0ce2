"""A result of the suite: what is stored, and the scores that follow from it."""

import itertools
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from managed_lanes_baselines.tuned_files import one_line_lists
from managed_lanes_bench.evaluation import statistics
from managed_lanes_bench.standard_suite.tables import as_text
from managed_lanes_bench.standard_suite.tasks import GROUPS, SEEDS, TASKS, Protocol, task_ids
from managed_lanes_env.scenario.fields import Number, Section, Whole, checked
from managed_lanes_env.seam import Floats
from managed_lanes_env.utils import files
from managed_lanes_env.utils.errors import InputError

FORKS, COPIES = "forks", "copies"
SHIPPED_FOLDER = Path(__file__).with_name("results")
_KIND, _FORMAT_VERSION = "suite", 1
_SAME_REVENUE = 1e-4  # processors differ in the last digits, which a jam can enlarge
Summary = dict[str, Any]
_ByRoad = Annotated[tuple[Annotated[Number, Field(gt=0)], ...], Field(min_length=1)]


class Run(Section):
    """One training with one seed. It has an `error`, or the `revenue` of each of its tasks."""

    training: str
    seed: Whole
    source: str | None = None  # the learner's fingerprint
    days_used: Number | None = None
    cpu_seconds: Number | None = None
    revenue: dict[str, tuple[Number, ...]] = {}  # noqa: RUF012 (pydantic copies it)
    curve: tuple[tuple[Number, Number], ...] = ()  # the days of training, and the score
    played: dict[str, Any] = {}  # noqa: RUF012
    marks: tuple[Literal["copies", "forks", "shipped", "tune"], ...] = ()
    notes: tuple[str, ...] = ()
    error: str | None = None
    traceback: str | None = None


class SuiteResult(Section):
    """What `suite` returns. Printing it gives the table.

    Attributes:
        learner: The learner's name.
        protocol: The suite's `version`, the `budget_days`, and which days were scored.
        tasks: The ids of the tasks that were asked for.
        seeds: The number of seeds that were asked for.
        versions: Those of this package and of its main libraries.
        references: For each task, Joint LAP's mean revenue on each road.
        runs: For each training and seed, its `revenue`, `curve` and `days_used`, or its `error`.
    """

    learner: str
    protocol: Protocol
    tasks: tuple[str, ...]
    seeds: Annotated[Whole, Field(ge=1, le=1000)]
    versions: dict[str, str]
    references: dict[str, _ByRoad] = {}  # noqa: RUF012
    runs: tuple[Run, ...] = ()

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        task_ids(self.tasks)
        for run in self.runs:
            for task in (task for task in self.tasks if task in run.revenue):
                if task not in self.references or len(self.references[task]) != len(
                    run.revenue[task]
                ):
                    raise InputError(f"references must have a revenue for each road of {task}")
        return self

    @classmethod
    def load(cls, source: files.PathLike) -> Self:
        """Read a saved result.

        Args:
            source: Its file, or the name of a result that ships, such as "myopic".

        Returns:
            The result.

        Raises:
            InputError: If there is no such result, or the file is of another kind.
        """
        shipped = {path.stem: path for path in sorted(SHIPPED_FOLDER.glob("*.json"))}
        path = shipped.get(str(source)) or files.users_path(source)
        if not path.suffix and not path.exists():
            raise InputError(
                f"there is no result {str(source)!r}; name a .json file, or one of "
                f"{', '.join(shipped)}. A learner has the form module:function"
            )
        content = files.read_json(path, _KIND, _FORMAT_VERSION)
        return checked(cls, {key: content[key] for key in cls.model_fields if key in content}, path)

    @property
    def score(self) -> float | None:
        """The interquartile mean over the tasks and seeds. None if a training is missing."""
        score: float | None = self._overall(self.tasks)["score"]
        return score

    @property
    def comparable(self) -> bool:
        """Whether the whole suite was run as it is defined, so that `score` can be reported."""
        return not self._departures()

    def summary(self) -> Summary:
        """Give the figures of the table.

        Returns:
            The `score`, its 95% `interval`, and the same for each of the `task_scores`, and for the
            `group_scores` of whole groups. `not_comparable` has any reasons, and `marks` has
            "forks", "copies", "shipped" or "tune" if the learner used more than its own training.
        """
        groups = {name: [it for it in TASKS if TASKS[it].group == name] for name in GROUPS}
        whole = {name: its for name, its in groups.items() if set(its) <= set(self.tasks)}
        return {
            **self._overall(self.tasks),
            "comparable": self.comparable,
            "not_comparable": self._departures(),
            "marks": sorted({mark for run in self.runs for mark in run.marks}),
            "group_scores": {name: self._estimate(its) for name, its in whole.items()},
            "task_scores": {
                task: self._estimate([task]) | {"by_seed": self._by_seed(task)}
                for task in self.tasks
            },
        }

    def compare(self, other: "SuiteResult") -> Summary:
        """Find the probability that a run of this learner beats one of the other on a task.

        Args:
            other: A result with the same protocol.

        Returns:
            The `probability`, which is a mean over the `tasks` that both have finished, and its
            95% `interval`. A tie counts as half. If a learner trained with only one seed, there is
            no interval.

        Raises:
            InputError: If the protocols or the references differ, or they share no finished task.
        """
        check_alike([self, other])
        tasks = [it for it in self.tasks if self._is_complete([it]) and other._is_complete([it])]
        if not tasks:
            raise InputError(
                f"{self.learner} and {other.learner} cannot be compared, because there is no task "
                "that both have finished"
            )
        strata = self._strata(tasks), other._strata(tasks)
        probability, interval = statistics.stratified_bootstrap(statistics.chance_to_beat, *strata)
        if any(each.seeds == 1 and each._trains() for each in (self, other)):
            interval = None  # it would leave out that learner's spread
        return {"probability": probability, "interval": interval, "tasks": tasks}

    def curves(self) -> dict[str, list[Floats]]:
        """Give the learning curves that the learner recorded.

        Returns:
            For each task, an array for each seed that has a curve. Its rows are the days of
            training, and the score on validation days.
        """
        curves: dict[str, list[Floats]] = {}
        for run in self.runs:
            if run.curve:
                curves.setdefault(run.training, []).append(np.transpose(run.curve))
        return curves

    def to_json(self) -> str:
        """Write the result as JSON.

        Returns:
            The text that `save` writes, with the `summary` and all the attributes.
        """
        content = {"learner": self.learner, **self.summary(), **self.model_dump()}
        return one_line_lists(files.json_text(_KIND, _FORMAT_VERSION, content))

    def save(self, path: files.PathLike) -> None:
        """Write a file that `load` reads.

        Args:
            path: The file to write.

        Raises:
            InputError: If the file cannot be written there.
        """
        files.write_text(files.users_path(path), self.to_json())

    def __str__(self) -> str:
        return as_text([self])

    __repr__ = __str__

    def _with(self, new: Run) -> Self:
        runs = {(run.training, run.seed): run for run in (*self.runs, new)}
        return self.model_copy(update={"runs": tuple(runs[key] for key in sorted(runs))})

    def _by_seed(self, task: str) -> list[float | None]:
        earned = {run.seed: run.revenue[task] for run in self.runs if task in run.revenue}
        return [
            mean_ratio(earned[seed], self.references[task]) if seed in earned else None
            for seed in range(self.seeds)
        ]

    def _is_complete(self, tasks: Sequence[str]) -> bool:
        return all(task in self.tasks and None not in self._by_seed(task) for task in tasks)

    def _strata(self, tasks: Sequence[str]) -> list[Floats]:
        """Scores by task and seed. Tasks that share their trainings are drawn again together."""
        trainings = dict.fromkeys(TASKS[task].training for task in tasks)
        return [
            np.array([self._by_seed(task) for task in tasks if TASKS[task].training == training])
            for training in trainings
        ]

    def _estimate(
        self, tasks: Sequence[str], statistic: Callable[[Floats], Floats] = statistics.plain_mean
    ) -> Summary:
        """Leaving out a failed training would flatter the learner, so then there is no score."""
        if not self._is_complete(tasks):
            return {"score": None, "interval": None}
        score, interval = statistics.stratified_bootstrap(statistic, self._strata(tasks))
        return {"score": score, "interval": interval}

    def _overall(self, tasks: Sequence[str]) -> Summary:
        return self._estimate(tasks, statistics.interquartile_mean)

    def _trains(self) -> bool:
        return any(run.days_used for run in self.runs)

    def _sources(self) -> set[str | None]:
        return {run.source for run in self.runs if run.error is None}

    def _departures(self) -> list[str]:
        departures = {
            "it is a quick run": self.protocol.quick,
            "it was scored on validation days": self.protocol.split != "test",
            f"it has {len(self.tasks)} of the {len(TASKS)} tasks": len(self.tasks) < len(TASKS),
            f"it has fewer than {SEEDS} seeds": self.seeds < SEEDS and self._trains(),
            "its code or options changed between its trainings": len(self._sources()) > 1,
            "some trainings failed or have not been run": not self._is_complete(self.tasks),
        }
        return [reason for reason, applies in departures.items() if applies]


def check_alike(results: Sequence[SuiteResult], protocol: Protocol | None = None) -> None:
    """Refuse results whose references differ, or that lack this protocol, or else the first's."""
    if not results:
        raise InputError("there are no results; give at least one")
    protocol = protocol or results[0].protocol
    for each in results:
        if each.protocol != protocol:
            raise InputError(
                f"{each.learner} had {each.protocol}. It cannot be compared with a result that has "
                f"{protocol}"
            )
    for one, other in itertools.combinations(results, 2):
        for task in (task for task in one.references if task in other.references):
            earned = (sum(each.references[task]) for each in (one, other))
            if not math.isclose(*earned, rel_tol=_SAME_REVENUE):
                raise InputError(
                    f"{one.learner} and {other.learner} cannot be compared, because Joint LAP "
                    f"earned different amounts on {task}; run both with one release"
                )


def mean_ratio(revenue: Sequence[float], reference: Sequence[float]) -> float:
    return float(np.mean(np.divide(revenue, reference)))
