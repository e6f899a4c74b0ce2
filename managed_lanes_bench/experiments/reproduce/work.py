"""The costly parts of a reproduction. Each is kept on disk, so a killed run resumes."""

import contextlib
import dataclasses
import functools
import hashlib
import json
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import managed_lanes_baselines
import managed_lanes_env
from managed_lanes_baselines.foresight import stored_bound
from managed_lanes_baselines.tuned_files import Tuned, shipped
from managed_lanes_bench.adapters.playing import play
from managed_lanes_bench.evaluation.rollouts import PolicySetup
from managed_lanes_env import Scenario, load_scenario
from managed_lanes_env.seam import Floats, Settings
from managed_lanes_env.utils import files
from managed_lanes_env.utils.errors import InputError
from managed_lanes_env.utils.jobs import run_jobs
from managed_lanes_env.utils.progress import progress
from managed_lanes_env.utils.seeds import seeds_for

_KIND, _FORMAT_VERSION = "reproduction-part", 1
_BOUND_DAYS_A_PART = 5


@dataclasses.dataclass(frozen=True)
class Case:
    """One policy on the test days."""

    policy: str
    scenario: str
    toll_interval: int = 60
    parameters: dict[str, Any] = dataclasses.field(default_factory=dict)
    demand_scale: float = 1.0
    residual_scale: float = 1.0

    def road(self) -> Scenario:
        scenario: Scenario = load_scenario(self.scenario)
        scenario = scenario.replace(demand={"scale": self.demand_scale})
        if self.residual_scale != 1 and (fit := scenario.demand.autoregressive):
            scaled = [self.residual_scale * each for each in fit.residual_sd_vehicles]
            scenario = scenario.replace(demand={"autoregressive": {"residual_sd_vehicles": scaled}})
        return scenario

    def settings(self) -> Settings:
        return Settings(self.road(), self.toll_interval, observation="paper")


@dataclasses.dataclass(frozen=True)
class Work:
    folder: Path
    quick: bool = False
    recompute_bound: bool = False
    jobs: int | None = None
    cluster: str | None = None
    unwritten: list[OSError] = dataclasses.field(default_factory=list)

    @property
    def days(self) -> int:
        return 200 if self.quick else 1000

    @property
    def effort(self) -> float:
        return 0.05 if self.quick else 1.0

    def keep(self, path: Path, kind: str, version: int, content: Mapping[str, Any]) -> None:
        """Write a file if the disk allows. If not, the tables can still be finished and shown."""
        try:
            files.make_folder(path.parent)
            files.write_json(path, kind, version, content)
        except OSError as error:
            self.unwritten.append(error)

    def results(
        self, label: str, function: Callable[..., Any], calls: Sequence[tuple[Any, ...]]
    ) -> list[Any]:
        """`function(*call)` for each call, from disk or as parallel jobs."""
        paths = [self._path(function.__name__, call) for call in calls]
        found = {path: _read(path) for path in paths}
        missing = {p: call for p, call in zip(paths, calls, strict=True) if found[p] is None}
        if missing:
            done = run_jobs(function, list(missing.values()), jobs=self.jobs, cluster=self.cluster)
            with progress(label, len(missing)) as advance:
                for path, result in zip(missing, done, strict=True):
                    found[path] = self._kept(path, result)
                    advance(1)
        return [found[path] for path in paths]

    def tuned(self, case: Case, policies: Sequence[str]) -> list[Tuned]:
        """Each policy tuned for the case's road. The first is the base of the others."""
        if case.demand_scale == case.residual_scale == 1:
            return [shipped_for(policy, case.scenario) for policy in policies]
        found: list[Tuned] = []
        for policy in policies:
            path = self._path(policy, (case, self.effort))
            content = _read(path)
            if content is None:
                tuned = managed_lanes_baselines.tune(
                    policy,
                    case.settings(),
                    base=found[0] if found else None,
                    effort=self.effort,
                    jobs=self.jobs,
                    cluster=self.cluster,
                )
                content = self._kept(path, tuned.model_dump())
            found.append(Tuned.model_validate(content))
        return found

    def played(self, label: str, cases: Sequence[Case]) -> list[dict[str, Floats]]:
        """For each case: `revenue` by day, and `mean_toll` and others by hour."""
        results = self.results(label, _played, [(case, self.days) for case in cases])
        return [{key: np.array(value) for key, value in each.items()} for each in results]

    def revenues(self, label: str, cases: Sequence[Case]) -> list[Floats]:
        return [each["revenue"] for each in self.played(label, cases)]

    def bound(self, scenario: str, days: int, effort: float = 1.0) -> Floats:
        seeds, settings = seeds_for("test", days), Settings(load_scenario(scenario))
        stored = None if self.recompute_bound or effort != 1 else stored_bound(settings, seeds)
        if stored is not None:
            return stored
        return self.searched_bound(Case("bound", scenario, settings.toll_interval), days, effort)

    def searched_bound(
        self, case: Case, days: int, effort: float, base: Tuned | None = None
    ) -> Floats:
        seeds, content = seeds_for("test", days), base.model_dump() if base else None
        parts = (seeds[i : i + _BOUND_DAYS_A_PART] for i in range(0, days, _BOUND_DAYS_A_PART))
        calls = [(case, list(part), effort, content) for part in parts]
        return np.concatenate(self.results(f"Bound for {case.scenario}", _bound, calls))

    def _kept(self, path: Path, result: Any) -> Any:
        self.keep(path, _KIND, _FORMAT_VERSION, {"result": result})
        return result

    def _path(self, name: str, call: tuple[Any, ...]) -> Path:
        identity = json.dumps([_source_digest(), call], default=dataclasses.asdict)
        digest = hashlib.sha256(identity.encode()).hexdigest()[:16]
        return self.folder / "parts" / f"{name.strip('_')}-{digest}.json"


def shipped_for(policy: str, scenario: str) -> Tuned:
    found = shipped(policy, load_scenario(scenario))
    if found is None:
        raise InputError(f"{policy}'s parameters for {scenario} are missing; reinstall the package")
    return found


def _played(case: Case, days: int) -> dict[str, list[float]]:
    settings = case.settings()
    policy = managed_lanes_baselines.load(case.policy, settings, **case.parameters)
    hourly = play(PolicySetup(case.policy, policy, settings), seeds_for("test", days)).hourly
    share = hourly["managed_vehicles"].sum(axis=0) / hourly["arrivals"].sum(axis=0)
    means = ("toll", "time_saving", "revenue", "arrivals")
    return {
        "revenue": hourly["revenue"].sum(axis=1).tolist(),
        "managed_share": share.tolist(),
        **{f"mean_{key}": hourly[key].mean(axis=0).tolist() for key in means},
    }


def _bound(case: Case, seeds: list[int], effort: float, base: dict[str, Any] | None) -> list[float]:
    schedule = Tuned.model_validate(base) if base else None
    bounds = managed_lanes_baselines.foresight_bound(
        case.settings(), seeds, base=schedule, effort=effort, jobs=1, show_progress=False
    )
    return [float(each) for each in bounds]


def _read(path: Path) -> Any:
    """None if the part is missing or damaged, so that it is computed again."""
    with contextlib.suppress(InputError):
        return files.read_json(path, _KIND, _FORMAT_VERSION).get("result")
    return None


@functools.cache
def _source_digest() -> str:
    """Parts are never reused once any code, scenario or tuned policy has changed."""
    packages = (
        managed_lanes_env.__file__,
        managed_lanes_baselines.__file__,
        Path(__file__).parents[1],
    )
    paths = (path for file in packages for path in sorted(Path(file).parent.rglob("*.*")))
    sources = (path.read_bytes() for path in paths if path.suffix in (".py", ".toml", ".json"))
    return hashlib.sha256(b"".join(sources)).hexdigest()
