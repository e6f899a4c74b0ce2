"""Tuning a policy for a scenario: run each method as a job, and keep the best."""

import dataclasses
import functools
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from managed_lanes_baselines.catalog import catalog_for
from managed_lanes_baselines.registry import check_scenario
from managed_lanes_baselines.tuned_files import Tuned, read_tuned, scenario_argument, shipped
from managed_lanes_baselines.tuning.task import (
    Found,
    Method,
    Prices,
    Trial,
    Tuner,
    TuningTask,
    days_needed,
    run_method,
    unpriced,
)
from managed_lanes_env.envs.wrappers import warn_of_wrappers
from managed_lanes_env.models.interface import TOLL_INTERVALS
from managed_lanes_env.models.settings import refuse_list
from managed_lanes_env.seam import Settings, settings_of
from managed_lanes_env.utils import checks, shell, supervision
from managed_lanes_env.utils.errors import InputError
from managed_lanes_env.utils.files import PathLike, users_path
from managed_lanes_env.utils.jobs import core_count, run_jobs
from managed_lanes_env.utils.progress import progress
from managed_lanes_env.utils.warning import warn

MAX_EFFORT = 100
# A full search is run at one interval of each group, the first that is asked for. The others
# start from its result.
_GROUPS = ((5, 6, 4, 3, 2, 1, 10, 12, 15, 20), (60, 30))


def tune(
    policy: str,
    env: Any,
    *,
    aim: str | None = None,
    toll_intervals: Iterable[int] | None = None,
    base: PathLike | Tuned | None = None,
    effort: float = 1.0,
    seed: int = 0,
    jobs: int | None = None,
    cluster: str | None = None,
    show_progress: bool = True,
) -> Tuned:
    """Search for the best parameters of a scripted policy on an environment's scenario.

    Each method searches on tuning days. The results and their starting point are then played on
    validation days, and the best of them is kept.

    Args:
        policy: "time-of-use", "lap", "joint-lap", "fixed", "tuned-density" or "feedback".
        env: One of our environments, single or vector. Its wrappers are not used.
        aim: "revenue", which is the default, or "reward". The reward is the revenue less the
            environment's `delay_price` and `slow_minute_price`.
        toll_intervals: The intervals to tune for. The default is the environment's.
        base: A tuned simpler policy to start from, or its file. The default is the one that ships
            for the scenario and the aim. If none ships, one is tuned first. On a corridor, Joint
            LAP also accepts its own earlier result, and continues that search.
        effort: Multiplies the length of each search.
        seed: Fixes the result, whatever `jobs` and `cluster` are.
        jobs: How many cores to use. The default is all of them.
        cluster: The address of a running Dask scheduler to use instead of this computer.
        show_progress: Whether to show the share done and the time left on standard error.

    Returns:
        The parameters and how they were found. Pass it to `load`, or call its `save`.

    Raises:
        InputError: If the policy cannot be tuned on this model, an option is out of range, or
            `base` is the wrong policy or was tuned for another scenario.

    Examples:
        >>> import gymnasium as gym
        >>> from managed_lanes_baselines import load, tune
        >>> env = gym.make("ManagedLanes-Corridor-SR91-v1")
        >>> tuned = tune("fixed", env, effort=0.01, show_progress=False)
        >>> list(load(tuned, env).parameters)
        ['toll']
    """
    settings = _aimed(settings_of(env), aim)
    warn_of_wrappers("a tuned policy", env)
    session = Session(jobs, cluster, show_progress)
    return tune_in(session, policy, settings, toll_intervals, base, effort, seed)


class Session:
    """Where searches run, and what they found. Policies with one base then search for it once."""

    def __init__(self, jobs: int | None, cluster: str | None, show_progress: bool = True) -> None:
        self.cores = core_count() if jobs is None else checks.whole("jobs", jobs, 1, 1024)
        self.cluster, self.show_progress = cluster, show_progress
        self.found: dict[Hashable, Tuned] = {}


def tune_in(
    session: Session,
    policy: str,
    settings: Settings,
    toll_intervals: Iterable[int] | None = None,
    base: PathLike | Tuned | None = None,
    effort: float = 1.0,
    seed: int = 0,
) -> Tuned:
    """`tune`, for the reward of these settings."""
    refuse_list(settings, "tuning")
    supervision.note_use(supervision.TUNE)
    if settings.observation == "signs":  # the recorded command must repeat the search exactly
        settings = dataclasses.replace(settings, observation="sensors")
    catalog = catalog_for(settings.scenario.model)
    policy = _tuned_name(policy, catalog.tuners)
    intervals = _intervals(settings, toll_intervals)
    # The recorded command knows only these intervals, so no other may affect the result.
    settings = dataclasses.replace(settings, toll_interval=intervals[0])
    task = catalog.task(policy, settings, checks.whole("seed", seed, 0), check_effort(effort))
    given = None if base is None else read_base(base, settings, _bases(policy, catalog.tuners))
    tuned = _tune(task, intervals, given, session)
    return tuned.model_copy(update={"command": _command(task, intervals, base)})


def _tune(task: TuningTask, intervals: list[int], base: Tuned | None, session: Session) -> Tuned:
    tuned = _search(
        _on_its_base(task, base, session), _searched_intervals(task, intervals), session
    )
    if base is None:
        session.found[_key(task, intervals)] = tuned
    return tuned


def _key(task: TuningTask, intervals: list[int]) -> Hashable:
    return task.policy, task.settings, task.seed, task.effort, *intervals


def _on_its_base(task: TuningTask, base: Tuned | None, session: Session) -> TuningTask:
    """The task, with the tuned parameters of the simpler policy that it builds on, if any."""
    settings, tuner = task.settings, _tuner(task)
    if tuner.builds_on is None:
        return task
    earlier, intervals = dataclasses.replace(task, policy=tuner.builds_on), [settings.toll_interval]
    base = base or shipped(earlier.policy, settings.scenario, Prices.of(settings))
    base = base or session.found.get(_key(earlier, intervals))
    if base is None or base.policy not in (earlier.policy, task.policy):
        base = _tune(earlier, intervals, base, session)
    task = dataclasses.replace(task, base=base._nearest_parameters(settings.toll_interval))
    return dataclasses.replace(task, shared=tuner.shared(task)) if tuner.shared else task


def _search(task: TuningTask, intervals: list[int], session: Session) -> Tuned:
    policy, settings, tuner = task.policy, task.settings, _tuner(task)
    prices, command = Prices.of(settings), _command(task, intervals, None)
    groups = [[each for each in group if each in intervals] for group in _GROUPS]
    methods = [*[_starting_point] * bool(tuner.start), *tuner.methods]
    leaders = [(method, group[0]) for group in filter(None, groups) for method in methods]
    trials = _run(f"Tuning {policy}", task, leaders, session)
    followers: list[tuple[Method, int]] = [
        (functools.partial(_adapted, _best(trials, group[0])), interval)
        for group in groups
        for interval in group[1:]
    ]
    trials += _run(f"Tuning {policy} for the other toll intervals", task, followers, session)

    def marked(trial: Trial) -> Trial:
        chosen = trial is _best(trials, trial.toll_interval)
        interval = trial.toll_interval if tuner.adapt else None
        return trial.model_copy(update={"chosen": chosen, "toll_interval": interval})

    return Tuned(
        policy=policy,
        model=settings.scenario.model,
        scenario=settings.scenario.name,
        fingerprint=settings.scenario.fingerprint(),
        delay_price=prices.delay_price,
        slow_minute_price=prices.slow_minute_price,
        command=command,
        seed=task.seed,
        shared_parameters=task.shared,
        trials=tuple(map(marked, sorted(trials, key=lambda trial: trial.toll_interval or 0))),
    )


def _tuner(task: TuningTask) -> Tuner:
    return catalog_for(task.settings.scenario.model).tuners[task.policy]


def in_stages(policies: Iterable[str], model: str) -> list[str]:
    """Each policy once, and after any that it builds on."""
    tuners = catalog_for(model).tuners
    names = dict.fromkeys(_tuned_name(each, tuners) for each in policies)
    return sorted(names, key=lambda name: len(_chain(name, tuners)))


def _tuned_name(policy: str, tuners: Mapping[str, Tuner]) -> str:
    policy = "tuned-density" if policy == "density" else policy
    checks.one_of("policy", policy, tuners)
    return policy


def _chain(policy: str, tuners: Mapping[str, Tuner]) -> list[str]:
    earlier = tuners[policy].builds_on
    return [policy, *(_chain(earlier, tuners) if earlier else [])]


def _bases(policy: str, tuners: Mapping[str, Tuner]) -> list[str]:
    """The policies whose tuned files its search can start from."""
    chain = _chain(policy, tuners)
    if len(chain) == 1:
        later = ", ".join(name for name, tuner in tuners.items() if tuner.builds_on)
        raise InputError(
            f"{policy} builds on no other policy, so it cannot start from a tuned file; base is "
            f"only for {later}"
        )
    return chain if tuners[policy].resumes else chain[1:]


def _searched_intervals(task: TuningTask, intervals: list[int]) -> list[int]:
    return intervals if _tuner(task).adapt else [task.at(intervals[0]).interval_for_all()]


def _starting_point(task: TuningTask) -> Found:
    start = _tuner(task).start
    return [("the starting point", start(task))] if start else []


def check_effort(effort: float) -> float:
    if checks.amount("effort", effort, positive=True) > MAX_EFFORT:
        raise InputError(checks.refusal("effort", effort, f"at most {MAX_EFFORT}"))
    return float(effort)


def read_base(source: PathLike | Tuned, settings: Settings, policies: Collection[str]) -> Tuned:
    allowed = f"it must be a tuned {' or '.join(policies)}, or its .json file"
    if not isinstance(source, Tuned):
        path = users_path(source)
        if not path.is_file():
            raise InputError(f"base is {source}, which is not a file; {allowed}")
        if path.suffix.lower() != ".json":
            raise InputError(f"base is {source}; {allowed}")
        source = read_tuned(path)
    if source.policy not in policies:
        raise InputError(f"base is {source.policy}; {allowed}")
    check_scenario(source, settings.scenario)
    return source


def common_flags(settings: Settings, effort: float, base: PathLike | Tuned | None) -> str:
    """The part of a recorded command that says what was tuned for."""
    flags = f"--scenario {scenario_argument(settings.scenario)}"
    flags += " --vehicles sampled" * (settings.vehicles == "sampled")
    flags += Prices.of(settings).flags()
    if base is not None:
        name = f"{base.policy}.json" if isinstance(base, Tuned) else Path(base).name
        flags += f" --base {shell.quote(name)}"
    return flags + f" --effort {effort:g}" * (effort != 1)


def _aimed(settings: Settings, aim: str | None) -> Settings:
    """The settings, with only those prices that the search is to count."""
    if aim is not None:
        checks.one_of("aim", aim, ("revenue", "reward"))
    elif any(Prices.of(settings)):
        warn(
            "tune maximizes revenue, and ignores the prices in this environment's reward; pass "
            'aim="reward" to count them, or aim="revenue" to confirm that you want revenue alone'
        )
    return settings if aim == "reward" else unpriced(settings)


def _intervals(settings: Settings, asked: Iterable[int] | None) -> list[int]:
    asked = [settings.toll_interval] if asked is None else asked
    checked = sorted({Settings(settings.scenario, each).toll_interval for each in asked})
    if not checked:
        raise InputError("toll_intervals is empty; it must hold at least one interval")
    return checked


def _command(task: TuningTask, intervals: list[int], base: PathLike | Tuned | None) -> str:
    flags = common_flags(task.settings, task.effort, base)
    intervals = _searched_intervals(task, intervals)
    if intervals == list(TOLL_INTERVALS):
        flags += " --all-intervals"
    else:
        flags += "".join(f" --toll-interval {interval}" for interval in intervals)
    return f"managed-lanes tune {task.policy} {flags} --seed {task.seed}"


def _run(
    label: str, task: TuningTask, jobs: Sequence[tuple[Method, int]], session: Session
) -> list[Trial]:
    if not jobs:
        return []
    cores, cluster, show = session.cores, session.cluster, session.show_progress
    calls = [(method, task.at(interval)) for method, interval in jobs]
    sizes = [days_needed(*call) if show and task.counts_days else 1 for call in calls]
    trials: list[Trial] = []
    with progress(label, sum(sizes), show) as advance:
        if task.counts_days and cluster is None:
            # One search can take an hour, so it runs here, where it can report each step.
            for method, each in calls:
                reporting = dataclasses.replace(each, threads=cores, advance=advance)
                trials += run_method(method, reporting)
            return trials
        # Cores that no job has are given to the jobs' rollouts.
        searches = max(sum(method is not _starting_point for method, _ in calls), 1)
        threads = 1 if cluster else max(cores // searches, 1)
        calls = [(method, dataclasses.replace(each, threads=threads)) for method, each in calls]
        for index, found in enumerate(run_jobs(run_method, calls, jobs=cores, cluster=cluster)):
            trials += found
            advance(sizes[index])
    return trials


def _adapted(leader: Trial, task: TuningTask) -> Found:
    kept, adapt = (f"as at {leader.toll_interval} minutes", leader.parameters), _tuner(task).adapt
    return [kept, *(adapt(task, leader.parameters) if adapt else [])]


def _best(trials: Iterable[Trial], toll_interval: int | None) -> Trial:
    rivals = (trial for trial in trials if trial.toll_interval == toll_interval)
    return max(rivals, key=Trial.score)
