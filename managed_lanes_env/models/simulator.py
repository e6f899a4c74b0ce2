"""The interface that the simulator of every traffic model has."""

import abc
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from managed_lanes_env.models.memory import check_state_size
from managed_lanes_env.models.settings import Settings, refuse_list
from managed_lanes_env.utils import checks
from managed_lanes_env.utils.arrays import Floats, Observation
from managed_lanes_env.utils.errors import InputError

# The rows of a step's results: `info`, the reward, and then the model's `extra_info`.
INFO_KEYS = (
    "minute",
    "revenue",
    "toll",
    "time_saving",
    "arrivals",
    "managed_share",
    "free_delay",
    "managed_delay",
    "throughput",
    "cost",
)
MINUTE, REVENUE, TOLL, TIME_SAVING, ARRIVALS, SHARE, DELAYS, _, THROUGHPUT, COST, REWARD = range(11)
EXTRA = REWARD + 1
TOLL_BY_SIGN, REVENUE_BY_SIGN = "toll_by_sign", "revenue_by_sign"

_SIMULATORS: dict[str, type["Simulator"]] = {}


class Snapshot(NamedTuple):
    """The true state of the road at one moment, from which pictures are drawn.

    The first axis of each array is the road: the free lanes, and then the managed lanes. The second
    axis, if there is one, is the segment.

    Attributes:
        minute: The minutes since midnight.
        mph: The mean speed of a segment's vehicles, including those in a queue. It is NaN where the
            road has no lanes.
        density: The vehicles per mile and lane.
        entrance_queue: The vehicles that wait to enter each road, including those on its ramps.
        travel_time: The minutes to drive each road. On a corridor, this is from the first entrance
            to the last exit.
        incidents: The day's closures, in the form of the `incidents` option of `reset`.
        ramp_queues: The vehicles that wait on each of the sketch's `on_ramps`.
        managed_queues: The vehicles that wait at each of the sketch's `entrances`, if entrances
            have queues of their own.
    """

    minute: int
    mph: Floats
    density: Floats
    entrance_queue: Floats
    travel_time: Floats
    incidents: Sequence[Mapping[str, int]]
    ramp_queues: Sequence[float] = ()
    managed_queues: Sequence[float] = ()


class Simulator(abc.ABC):
    """Runs several days on one road, one step at a time for all of them together.

    For a model in plain numpy, subclass `ArraySimulator` instead, which needs less code. A
    simulator must still work after `pickle` or `deepcopy`.

    The methods write into two arrays that they are given. `observations` has a row for each day.
    `results` has a column for each day. It has a row for each of `INFO_KEYS`, then a row for the
    reward, and then a row for each number of `extra_info`.

    Args:
        settings: The environment's arguments. They are kept in the attribute `settings`.
        size: The number of days. It is kept in the attribute `size`.
        threads: The number of threads that a step may use. A simulator may ignore it.

    Attributes:
        model: The `model` of the scenarios that this class runs.
        options: The names of the options that `reset` accepts.
    """

    model: ClassVar[str]
    options: ClassVar[tuple[str, ...]] = ()
    _plays_lists: ClassVar[bool] = False  # if so, it defines `_choose_roads`
    _makes_forks: ClassVar[bool] = False  # if so, it defines `_take_over`

    def __init_subclass__(cls) -> None:
        if "model" in vars(cls):
            _SIMULATORS[cls.model] = cls

    def __init__(self, settings: Settings, size: int, threads: int = 1) -> None:
        self.settings, self.size = settings, size

    @classmethod
    def bytes_per_day(cls, settings: Settings) -> int | None:
        """Declare the memory that one day takes, so that batches of days can be sized to fit.

        By default, the arrays and values that a new simulator holds are measured. Define this
        method if the state grows during a day, or lives in another library or process.

        Args:
            settings: The environment's arguments.

        Returns:
            The most bytes that one day takes, or None to have them measured.
        """
        return None

    @property
    def extra_info(self) -> dict[str, int | None]:
        """The model's own keys in `info`, each with its array's length, or None for one number.

        A road with several toll signs must have the key `toll_by_sign`.
        """
        signs = len(self.settings.scenario.signs)
        return {TOLL_BY_SIGN: signs} if signs > 1 else {}

    def _choose_roads(self, which: NDArray[np.intp], roads: NDArray[np.intp]) -> None:
        """Say on which of `settings.roads` each of these days is about to begin."""
        raise NotImplementedError

    def _take_over(self, real: Self, sources: NDArray[np.intp]) -> None:
        """Make each day, which has just begun, a fork of the day of `real` that `sources` names."""
        raise NotImplementedError

    @abc.abstractmethod
    def begin(
        self,
        which: NDArray[np.intp],
        keys: NDArray[np.uint64],
        observations: Observation,
        results: Floats,
    ) -> None:
        """Start some of the days.

        Args:
            which: The indices of the days to start.
            keys: A random key for each of those days. It must determine all that is random in it.
            observations: The array in which to write the observations.
            results: The array in which to write `info` and the reward.
        """

    @abc.abstractmethod
    def step(self, actions: Floats, observations: Observation, results: Floats) -> bool:
        """Run every day for one toll interval.

        A day that had already ended is started again right after this call, so it does not matter
        what is written for it.

        Args:
            actions: A flat array with the first day's action for each sign, then the second day's,
                and so on.
            observations: The array in which to write the observations.
            results: The array in which to write `info` and the reward.

        Returns:
            Whether any day has just ended.
        """

    @abc.abstractmethod
    def observe(self, observations: Observation) -> None:
        """Write the current observation of each day again.

        Args:
            observations: The array in which to write the observations.
        """

    def reprice(self, settings: Settings) -> None:
        """Continue with a different reward.

        Args:
            settings: Settings that differ only in the reward's scale and prices.
        """
        self.settings = settings

    def read_options(self, options: Mapping[str, Any], num_envs: int | None) -> Any:
        """Check the options of `reset`, before anything is changed.

        Args:
            options: The options that the user gave.
            num_envs: The size of the vector environment, or None for a single environment.

        Returns:
            The options, in the form that `script` takes.

        Raises:
            ValueError: A subclass raises this if it cannot use an option's value.
        """
        return options

    def script(self, options: Any, which: NDArray[np.intp]) -> None:  # noqa: B027
        """Apply the options of `reset` to days that `begin` has just started and observed.

        Args:
            options: What `read_options` returned.
            which: The indices of those days.
        """

    def snapshot(self, day: int) -> Snapshot:
        """Describe the road for a picture. This is only called if the scenario has a `sketch`.

        Args:
            day: The index of the day.

        Returns:
            The true state of the road on that day.

        Raises:
            NotImplementedError: If the subclass does not define this method.
        """
        raise NotImplementedError(
            f"the model {self.model!r} has a sketch, so its simulator must define snapshot()"
        )

    def close(self) -> None:  # noqa: B027
        """Stop any threads that the simulator has started."""


def simulator_for(settings: Settings, size: int, threads: int = 1) -> Simulator:
    if day_bytes := declared_bytes(settings):
        check_state_size(size, day_bytes)
    return _class_for(settings)(settings, size, threads)


def declared_bytes(settings: Settings) -> int | None:
    day_bytes = _class_for(settings).bytes_per_day(settings)
    return None if day_bytes is None else checks.whole("bytes_per_day()", day_bytes, 1)


def _class_for(settings: Settings) -> type[Simulator]:
    model = settings.scenario.model
    if model not in _SIMULATORS:
        raise InputError(f"the model {model!r} has no Simulator; import the module that defines it")
    if not _SIMULATORS[model]._plays_lists:
        refuse_list(settings, f"the model {model!r}")
    return _SIMULATORS[model]


def result_rows(simulator: Simulator) -> tuple[int, dict[str, int | slice]]:
    """How many rows the results have, and which of them hold each key of `extra_info`."""
    count, rows = EXTRA, dict[str, int | slice]()
    for key, length in simulator.extra_info.items():
        rows[key] = count if length is None else slice(count, count + length)
        count += 1 if length is None else length
    return count, rows


def checked_options(simulator: Simulator, options: Any, num_envs: int | None = None) -> Any:
    """What `script` takes. The options `reset_mask` and `scenario` are left to the caller."""
    options = {} if options is None else options
    allowed = simulator.options + (("reset_mask",) if num_envs else ())
    allowed += ("scenario",) * simulator.settings.is_list
    if not isinstance(options, Mapping):
        raise TypeError(checks.refusal("options", options, f"a dict with keys among {allowed}"))
    for name in options:
        if name not in allowed:
            known = ", ".join(allowed) or "none"
            raise InputError(f"unknown option {name!r}; the options are {known}")
    return simulator.read_options(options, num_envs)
