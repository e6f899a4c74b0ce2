"""One policy's day, minute by minute, and its tolls as a schedule."""

import dataclasses
from collections.abc import Callable, Mapping
from contextlib import closing
from typing import Any, cast

import numpy as np

from managed_lanes_bench.adapters.playing import play
from managed_lanes_bench.adapters.policies import read_arguments, set_up_policy
from managed_lanes_bench.adapters.policy_spec import name_of
from managed_lanes_bench.evaluation.rollouts import PolicySetup
from managed_lanes_env import ManagedLaneEnv
from managed_lanes_env.envs.wrappers import simulator_of
from managed_lanes_env.models.settings import refuse_list
from managed_lanes_env.rendering.labels import clock
from managed_lanes_env.seam import Floats, ScenarioLike
from managed_lanes_env.utils import checks
from managed_lanes_env.utils.files import PathLike, csv_text
from managed_lanes_env.utils.progress import progress

FORMAT_VERSION = 1
_ROADS = ("free", "managed")
_MOST_SCHEDULE_DAYS = 1000


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Day:
    """What `simulate` returns: the true state of the road, with no detector faults.

    Attributes:
        policy: The policy's name.
        scenario: The scenario that was played.
        seed: The seed of the day.
        minutes: A row for each minute of each `info` key, and of each road's entrance queue and
            travel time. Row i is the minute that ends at `minutes["minute"][i]`. On a corridor,
            `ramp_queue` has each on-ramp's part of `free_queue`. Where drivers queue at the managed
            lanes' entrances, `entrance_queue` has each entrance's part of `managed_queue`.
        density: Vehicles a mile and lane, by minute, road (free, managed) and segment.
        mph: The mean speed of a segment's vehicles, queued ones included, in the same layout.
        incidents: The day's closures, as `reset`'s option takes them.
    """

    policy: str
    scenario: Any
    seed: int
    minutes: dict[str, Floats]
    density: Floats
    mph: Floats
    incidents: list[dict[str, int]]

    def __repr__(self) -> str:
        revenue = self.minutes["revenue"].sum()
        return f"<Day: {self.policy} on {self.scenario.name}, seed {self.seed}, ${revenue:,.0f}>"

    def to_csv(self) -> str:
        """Write the day as a table.

        Returns:
            CSV text with a row for each minute.
        """
        columns: dict[str, Floats] = {}
        for key, values in self.minutes.items():
            names = [f"{key}_{i + 1}" for i in range(values.shape[1])] if values.ndim > 1 else [key]
            columns |= dict(zip(names, np.atleast_2d(values.T), strict=True))
        minutes = columns.pop("minute").astype(int).tolist()
        for quantity, values in (("density", self.density), ("mph", self.mph)):
            for road, segment in np.ndindex(values.shape[1:]):
                if not np.isnan(self.mph[0, road, segment]):  # a corridor's managed road is shorter
                    columns[f"{_ROADS[road]}_{quantity}_{segment + 1}"] = values[:, road, segment]
        table = np.column_stack(list(columns.values())).round(6) + 0.0  # no "-0.0"
        rows = (
            [minute, f"{minute // 60:02}:{minute % 60:02}", *values, FORMAT_VERSION]
            for minute, values in zip(minutes, table.tolist(), strict=True)
        )
        return csv_text(["minute", "clock", *columns, "format_version"], rows)


def simulate(
    policy: Any = "myopic",
    scenario: Any = None,
    *,
    seed: int = 0,
    options: dict[str, Any] | None = None,
    tuned_for: ScenarioLike | None = None,
    wrapper: Callable[[Any], Any] | str | None = None,
    vec_normalize: PathLike | None = None,
    weekday: str | None = None,
    **env_arguments: Any,
) -> Day:
    """Play one day with one policy, and record the road minute by minute.

    Args:
        policy: Anything that `benchmark` takes as one policy.
        scenario: A scenario or an environment, as in `benchmark`.
        seed: The day, as in `reset(seed=seed)`. Test days begin at 1,000,000.
        options: The options of `reset`, such as `incidents`. With a list of roads, `scenario` must
            give the index of the one to play.
        tuned_for: Use a named policy that was made for this other scenario.
        wrapper: A function that wraps an environment as it was wrapped in training.
        vec_normalize: The file from `VecNormalize.save`. It is a pickle, and can run code.
        weekday: The day to play, such as "tue", if the policy is a schedule with several.
        **env_arguments: Arguments of `ManagedLaneEnv`, such as `toll_interval`.

    Returns:
        The day's tolls, revenue and traffic.

    Raises:
        InputError: If the policy cannot be loaded, or does not fit the environment.
        TypeError: If an argument is unknown.

    Examples:
        >>> from managed_lanes_bench import simulate
        >>> day = simulate("fixed=4", "sr91-eastbound", seed=0)
        >>> day.minutes["revenue"].shape
        (1440,)
    """
    others = {"wrapper": wrapper, "vec_normalize": vec_normalize, "weekday": weekday}
    setup, options = _set_up(
        policy, scenario, options, tuned_for=tuned_for, **others, **env_arguments
    )
    return record_day(setup, checks.whole("seed", seed, 0), options)


def toll_schedule(
    policy: Any, scenario: Any = None, *, days: int = 1, seed: int = 0, **arguments: Any
) -> str:
    """Write the tolls that a policy posts as a schedule, which is itself a policy.

    Args:
        policy: Anything that `benchmark` takes as one policy.
        scenario: A scenario or an environment, as in `benchmark`.
        days: How many days to play, up to 1,000. Each toll is the median over those days.
        seed: The first day.
        **arguments: Other arguments of `simulate`.

    Returns:
        CSV text with a column for each sign, and a row for each time at which a toll changes.

    Raises:
        InputError: If the policy cannot be loaded, or does not fit the environment.

    Examples:
        >>> from managed_lanes_bench import toll_schedule
        >>> print(toll_schedule("posted", "sr91-eastbound").splitlines()[:3])
        ['time,toll', '00:00,1.85', '06:00,2.80']
    """
    setup, options = _set_up(policy, scenario, **arguments)
    first, road = checks.whole("seed", seed, 0), setup.road
    seeds = range(first, first + checks.whole("days", days, 1, _MOST_SCHEDULE_DAYS))
    with progress("simulate", days) as advance:
        posted = cast(Floats, play(setup, seeds, advance, options, keep_tolls=True).tolls)
    cents = np.minimum(
        np.round(100 * np.median(posted, axis=0)), int(100 * road.tolls.max_dollars + 1e-6)
    )
    changes = np.flatnonzero(np.diff(cents, axis=0, prepend=-1).any(axis=1))
    minutes = road.episode_minutes[:: setup.settings.toll_interval]
    rows = ([clock(minutes[at]), *(f"{each / 100:.2f}" for each in cents[at])] for at in changes)
    return csv_text(["time", *(road.signs if len(road.signs) > 1 else ["toll"])], rows)


def _set_up(
    policy: Any, scenario: Any, options: dict[str, Any] | None = None, **arguments: Any
) -> tuple[PolicySetup, dict[str, Any] | None]:
    """The policy on one road, and the options that are left once that road is chosen."""
    own = ("tuned_for", "wrapper", "vec_normalize", "weekday")
    others = {key: arguments.pop(key, None) for key in own}
    given = read_arguments([policy], scenario, arguments, None, **others)
    if given.settings.is_list and isinstance(options, Mapping) and "scenario" in options:
        options, roads = dict(options), given.settings.roads
        index = checks.whole("the option scenario", options.pop("scenario"), 0, len(roads) - 1)
        given = given.on_road(roads[index])
    refuse_list(given.settings, "simulate")
    return set_up_policy(name_of(policy), policy, given), options


def record_day(
    setup: PolicySetup,
    seed: int,
    options: dict[str, Any] | None = None,
    tolls: Floats | None = None,
) -> Day:
    """`tolls`, by step and sign, are those that the setup has already posted on this day."""
    # The policy sets tolls at its own interval. Replaying them minute by minute is the same day.
    if tolls is None:
        tolls = cast(Floats, play(setup, [seed], options=options, keep_tolls=True).tolls)[0]
    plain: dict[str, Any] = {"toll_interval": 1, "action": "dollars", "observation": "sensors"}
    settings = dataclasses.replace(setup.settings, scenario=setup.road, **plain)
    infos, moments = [], []
    with closing(ManagedLaneEnv(**settings.arguments())) as env:
        env.reset(seed=seed, options=options)
        for toll in np.repeat(tolls, setup.settings.toll_interval, axis=0):
            infos.append(env.step(toll)[4])
            moments += [simulator_of(env).snapshot(0)] if settings.scenario.sketch else []

    minutes = {key: np.array([info[key] for info in infos]) for key in infos[0]}
    if not moments:
        nothing = np.empty((len(infos), len(_ROADS), 0))
        return Day(setup.name, settings.scenario, seed, minutes, nothing, nothing, [])
    mph, density, queues, travel_times = (
        np.array([getattr(each, field) for each in moments])
        for field in ("mph", "density", "entrance_queue", "travel_time")
    )
    for key, field in (("ramp_queue", "ramp_queues"), ("entrance_queue", "managed_queues")):
        if len(getattr(moments[0], field)):
            minutes[key] = np.array([getattr(each, field) for each in moments])
    for index, road in enumerate(_ROADS):
        minutes[f"{road}_queue"] = queues[:, index]
        minutes[f"{road}_travel_time"] = travel_times[:, index]
    incidents = list(map(dict, moments[-1].incidents))
    return Day(setup.name, settings.scenario, seed, minutes, density, mph, incidents)
