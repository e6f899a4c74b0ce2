"""What the single and the vector environment have in common."""

import dataclasses
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec
from numpy.typing import ArrayLike, NDArray

from managed_lanes_env._compat import upgraded
from managed_lanes_env.envs.renderer import Renderer
from managed_lanes_env.envs.spec import portable
from managed_lanes_env.models.settings import Settings
from managed_lanes_env.models.simulator import result_rows, simulator_for
from managed_lanes_env.rendering.scene import sketch_of
from managed_lanes_env.utils import checks
from managed_lanes_env.utils.warning import warn

PRICES = ("reward_scale", "delay_price", "slow_minute_price")
_WORDS = ("action", "observation", "vehicles")
_OWN = "_own_"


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


class BaseEnv:
    """An environment around a simulator of any model."""

    metadata: dict[str, Any]
    render_mode: str | None
    _spec: EnvSpec | None = None
    _step_limit: int | None = None
    scenario, toll_interval = _Argument(), _Argument()
    action, observation, vehicles = _Argument(), _Argument(), _Argument()
    reward_scale, delay_price, slow_minute_price = _Argument(), _Argument(), _Argument()

    def _set_up(
        self, settings: Settings, render_mode: str | None, size: int = 1, threads: int = 1
    ) -> None:
        checks.one_of("render_mode", render_mode, [None, *self.metadata["render_modes"]])
        if render_mode:
            sketch_of(settings.scenario)
        self._new_prices: dict[str, float] = {}  # set as attributes; the spec shares this dict
        self._settings, self._simulator = settings, simulator_for(settings, size, threads)
        self.render_mode, self._renderer = render_mode, Renderer(settings)
        self.metadata = self.metadata | {"render_fps": self._renderer.frames_a_second}
        if settings.scenario.sketch is None:
            self.metadata["render_modes"] = []
        self._derive()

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
        self._row_count, self._extra_rows = result_rows(self._simulator)
        self._sign_count, self._end_minute = len(self.signs), self.scenario.episode_minutes.stop
        for name in PRICES:
            if (own := getattr(self, name)) != (used := getattr(self._settings, name)):
                message = f"{name} is {own!r}, but the reward uses {used:g}; set it again"
                warn(f"{message} now that the environment is built")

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
        """The number of steps in an episode. `spec.max_episode_steps` reports it too."""
        steps = self._settings.steps_a_day
        return min(steps, self._step_limit or steps)

    @property
    def signs(self) -> tuple[str, ...]:
        """The name of each place with a toll of its own, in the order of an action."""
        return self._settings.scenario.signs

    @property
    def observation_fields(self) -> tuple[str, ...]:
        """The name of each entry of an observation."""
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
