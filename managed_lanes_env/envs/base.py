"""What the single and the vector environment have in common."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any, SupportsIndex, TypeVar, cast

import numpy as np
from gymnasium.envs.registration import EnvSpec
from numpy.typing import ArrayLike, NDArray

from managed_lanes_env._compat import upgraded
from managed_lanes_env.envs.renderer import Renderer
from managed_lanes_env.envs.spec import portable
from managed_lanes_env.envs.watching import Use, announce
from managed_lanes_env.models.common.reset_options import chosen_roads
from managed_lanes_env.models.settings import Settings
from managed_lanes_env.models.simulator import result_rows, simulator_for
from managed_lanes_env.rendering.scene import sketch_of
from managed_lanes_env.scenario.base import BaseScenario
from managed_lanes_env.scenario.road_list import periods_of
from managed_lanes_env.utils import checks
from managed_lanes_env.utils.arrays import Floats, Observation
from managed_lanes_env.utils.supervision import Supervisor, current_supervisor
from managed_lanes_env.utils.warning import warn

PRICES = ("reward_scale", "delay_price", "slow_minute_price")
_WORDS = ("action", "observation", "vehicles")
_OWN = "_own_"
Init = TypeVar("Init", bound=Callable[..., None])


class _Argument:
    """One of the environment's arguments, as an attribute.

    A subclass may have its own of that name: its last action, say, or a price that it keeps before
    it calls `__init__`. That is kept in an attribute of another name, and never through
    `vars(env)`, after which Python 3.11 reads all of the environment's attributes more slowly.
    """

    def __set_name__(self, owner: type, name: str) -> None:
        self._name, self._own_name = name, _OWN + name

    def __get__(self, env: "BaseEnv | None", owner: type) -> Any:
        if env is None:
            return self
        if hasattr(env, self._own_name):
            return getattr(env, self._own_name)
        return getattr(env._settings, self._name)

    def __set__(self, env: "BaseEnv", value: Any) -> None:
        name, is_early = self._name, not hasattr(env, "_settings")
        is_no_word = name in _WORDS and not isinstance(value, str)
        if is_no_word or (is_early and name in _WORDS + PRICES):
            setattr(env, self._own_name, value)
            return
        if name in PRICES:
            settings = dataclasses.replace(env._settings, **{name: value})
            env._simulator.reprice(settings)
            env._settings, env._new_prices[name] = settings, getattr(settings, name)
        elif is_early or value != getattr(env._settings, name):
            raise AttributeError(fixed_argument(name))
        if hasattr(env, self._own_name):
            delattr(env, self._own_name)


def fixed_argument(name: str) -> str:
    return f"cannot set {name}, because only {', '.join(PRICES)} may change; make a new environment"


def taking_env_config(init: Init) -> Init:
    """RLlib passes a class its `env_config` as one dict. No scenario has only such keys."""
    names = inspect.signature(init).parameters.keys()

    @functools.wraps(init)
    def either_way(self: Any, *arguments: Any, **keywords: Any) -> None:
        config = arguments[0] if len(arguments) == 1 else None
        if isinstance(config, Mapping) and (
            hasattr(config, "worker_index") or config.keys() <= names
        ):
            arguments, keywords = (), {**keywords, **config}
        init(self, *arguments, **keywords)

    return cast(Init, either_way)


class BaseEnv:
    """An environment around a simulator of any model."""

    metadata: dict[str, Any]
    render_mode: str | None
    _spec: EnvSpec | None = None
    _step_limit: int | None = None
    _road_indices: NDArray[np.intp] | None = None  # of each day, on a list of roads
    _fork_depth = 0  # 1 for forks, 2 for their forks, and so on
    _supervisor: Supervisor | None = None  # the suite's, while a learner trains
    scenario, toll_interval = _Argument(), _Argument()
    action, observation, vehicles = _Argument(), _Argument(), _Argument()
    reward_scale, delay_price, slow_minute_price = _Argument(), _Argument(), _Argument()

    def _set_up(
        self, settings: Settings, render_mode: str | None, size: int = 1, threads: int = 1
    ) -> None:
        checks.one_of("render_mode", render_mode, [None, *self.metadata["render_modes"]])
        if render_mode:
            sketch_of(settings.roads[0])
        self._new_prices: dict[str, float] = {}  # set as attributes; the spec shares this dict
        self._settings, self._simulator = settings, simulator_for(settings, size, threads)
        self.render_mode, self._renderer = render_mode, Renderer(settings)
        self.metadata = self.metadata | {"render_fps": self._renderer.frames_a_second}
        if settings.roads[0].sketch is None:
            self.metadata["render_modes"] = []
        self._road_indices = np.zeros(size, np.intp) if settings.is_list else None
        cap, highest = settings.scenario.tolls.max_dollars, settings.highest_toll
        if cap > highest:
            warn(
                f"{settings.scenario.name!r} allows tolls up to ${cap:g}, but with "
                f'observation="signs" actions and observations reach only ${highest:g}'
            )
        self._supervisor = current_supervisor()
        self._derive()

    def __reduce_ex__(self, protocol: SupportsIndex) -> str | tuple[Any, ...]:
        self._announce(Use.COPY)
        return super().__reduce_ex__(protocol)

    def _announce(self, use: Use) -> None:
        if not self._fork_depth:
            announce(self, use)

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        self._new_prices = {}  # earlier releases kept none
        for name, value in upgraded(attributes).items():
            # Earlier releases kept a subclass's own value under the argument's name.
            is_own = isinstance(getattr(type(self), name, None), _Argument)
            object.__setattr__(self, _OWN * is_own + name, value)
        self._derive()
        self._keep_spec(self._spec)  # earlier releases left the episode's length out of it

    def _derive(self) -> None:
        """Keep at hand what every step needs, and warn of a price that has no effect."""
        if self._supervisor:
            self._supervisor.on_simulator(self._simulator)
        self._row_count, self._extra_rows = result_rows(self._simulator)
        self._sign_count, self._shape = len(self.signs), self._settings.observation_shape
        self._periods = np.array([(it.start, it.stop) for it in periods_of(self.scenario)])
        self._find_periods()
        for name in PRICES:
            if (own := getattr(self, name)) != (used := getattr(self._settings, name)):
                message = f"{name} is {own!r}, but the reward uses {used:g}; set it again"
                warn(f"{message} now that the environment is built")

    def _find_periods(self) -> None:
        """When each day begins and ends. One day, or one road, has plain numbers."""
        indices = self._road_indices
        periods = self._periods if indices is None else self._periods[indices]
        self._first_minute, self._end_minute = (
            periods.T if len(periods) > 1 else periods[0].tolist()
        )

    def _begin_days(
        self,
        which: NDArray[np.intp],
        keys: NDArray[np.uint64],
        observations: Observation,
        results: Floats,
        chosen: NDArray[np.intp] | None = None,
    ) -> None:
        """On a list, a day's key also draws its road, unless `chosen` has an index for it."""
        if self._road_indices is not None:
            roads = (keys % np.uint64(len(self._periods))).astype(np.intp)
            if chosen is not None:
                roads = np.where(chosen[which] < 0, roads, chosen[which])
            self._simulator._choose_roads(which, roads)
            self._road_indices[which] = roads
            self._find_periods()
        self._simulator.begin(which, keys, observations, results)

    def _chosen_roads(self, options: Any, num_envs: int | None = None) -> NDArray[np.intp] | None:
        is_list = self._road_indices is not None
        return chosen_roads(self._settings, options, num_envs) if is_list else None

    def _frames(self, has_begun: bool) -> tuple[Any, ...]:
        return self._renderer.frames(
            self.render_mode, self._simulator, has_begun, self._road_indices
        )

    @property
    def scenarios(self) -> tuple[BaseScenario, ...]:
        """Each road of a list, or else the one road. `info["scenario"]` is an index into them."""
        return self._settings.roads

    @property
    def spec(self) -> EnvSpec | None:
        """How `gym.make` can make this environment again, with the prices that it has now."""
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        self._new_prices = {}  # any so far are the entry point's, which will set them again
        self._keep_spec(spec)

    def _keep_spec(self, spec: EnvSpec | None) -> None:
        self._spec = spec and portable(spec, self.scenario, self.episode_steps, self._new_prices)

    def _release(self) -> None:
        self._renderer.close()
        self._simulator.close()

    @property
    def episode_steps(self) -> int:
        """The number of steps in the longest episode. `spec.max_episode_steps` reports it too."""
        steps = self._settings.steps_a_day
        return min(steps, self._step_limit or steps)

    @property
    def signs(self) -> tuple[str, ...]:
        """The name of each place with a toll of its own, in the order of an action."""
        return self._settings.scenario.signs

    @property
    def observation_fields(self) -> tuple[str, ...]:
        """The name of each entry of an observation, or of each column if it has rows."""
        return self._settings.observation_fields

    def read_observation(self, observation: ArrayLike) -> dict[str, NDArray[Any]]:
        """Convert observations to minutes, dollars and vehicles.

        Args:
            observation: One observation, or a batch of them.

        Returns:
            An array for each quantity, such as `minute`, `time_saving` and `toll`.

        Raises:
            InputError: If the observation has the wrong shape or is not finite.
        """
        return self._settings.read_observation(observation)

    def toll_to_action(self, dollars: ArrayLike) -> NDArray[np.float32]:
        """Convert tolls to the actions that ask for them.

        Args:
            dollars: One toll for all signs, or an array of tolls. If there are several signs, the
                array's last axis must have one toll for each.

        Returns:
            An action of shape (signs,), or a batch of them.

        Raises:
            InputError: If a toll is NaN, or the array has the wrong shape.
        """
        return self._settings.toll_to_action(dollars)
