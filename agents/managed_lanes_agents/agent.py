"""A trained actor, run with numpy."""

import abc
import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from managed_lanes_agents import sign_network
from managed_lanes_agents.weights import RANGE, Tensors, layer_names
from managed_lanes_env.multi_agent import sign_rows
from managed_lanes_env.scenario.sign_columns import IS_REAL, LOG_HIGHEST_TOLL
from managed_lanes_env.seam import Floats, Settings
from managed_lanes_env.utils.scaling import TIME_OF_DAY


class Agent(abc.ABC):
    """A trained toll policy. Get one from `load`.

    Args:
        name: What tables and pictures call the agent. It is kept in the attribute `name`.
        settings: The settings of the environment in which it acts.

    Examples:
        >>> import gymnasium as gym
        >>> import managed_lanes_agents
        >>> env = gym.make("ManagedLanes-EB-v0")
        >>> agent = managed_lanes_agents.load("ppo", env)
        >>> observation, info = env.reset(seed=0)
        >>> action, _ = agent.predict(observation)
        >>> action in env.action_space
        True
    """

    def __init__(self, name: str, settings: Settings) -> None:
        self.name = name
        self._settings = settings

    @functools.cached_property
    def loaded_for(self) -> tuple[Settings, ...]:
        """The settings of its environment, or of each different one inside a vector environment."""
        return (self._settings,)

    @abc.abstractmethod
    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[NDArray[np.float32], Any]:
        """Choose the tolls. This method has the same form as in Stable-Baselines3.

        Args:
            observation: One observation, or a batch with one in each row.
            state: The state that a recurrent agent returned last time. Other agents ignore it.
            episode_start: For a recurrent agent, whether each observation begins an episode.
            deterministic: False adds the noise with which the agent explored in training.

        Returns:
            The action, or a batch of actions, and the next state. The state is None unless the
                agent is recurrent.

        Raises:
            InputError: If the observation does not have the environment's shape.
        """

    def __repr__(self) -> str:
        return f"<Agent {self.name!r} for {self._settings.scenario.name!r}>"


class NumpyAgent(Agent):
    """The actor of our PPO policy. It works in float64, so that a batch's size has no effect."""

    def __init__(self, name: str, settings: Settings, tensors: Tensors) -> None:
        super().__init__(name, settings)
        exact = {key: tensor.astype(np.float64) for key, tensor in tensors.items()}
        self._scale, self._shift, self._frequency, self._phase = (
            exact.get(f"features_extractor.{key}", np.zeros(0))
            for key in ("scale", "shift", "frequency", "phase")
        )
        self._layers = [
            (exact[f"{layer}.weight"].T.copy(), exact[f"{layer}.bias"])
            for layer in layer_names(tensors, "actor")
        ]
        self._deviation = np.exp(exact["log_std"])
        self._generator = np.random.default_rng(0)

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[NDArray[np.float32], None]:
        fields = self._settings.check_observation(observation)
        clock = fields[..., TIME_OF_DAY, np.newaxis]
        if clock.size > 1 and (clock == clock[0]).all():  # usual, and sines are slow
            clock = clock[:1]
        waves = np.sin(clock * self._frequency + self._phase)
        weight, bias = self._layers[0]
        count = fields.shape[-1]
        values = (fields * self._scale + self._shift) @ weight[:count]
        values += waves @ weight[count:] + bias
        return self._actions(values, deterministic).astype(np.float32), None

    def _actions(self, values: Floats, deterministic: bool, guess: Any = 0) -> Floats:
        """From the first layer's outputs."""
        for weight, bias in self._layers[1:]:
            values = np.maximum(values, 0, out=values) @ weight
            values += bias
        if not deterministic:
            values += self._deviation * self._generator.standard_normal(values.shape)
        return np.asarray(np.clip(values + guess, -1, 1))


class SignAgent(NumpyAgent):
    """One network that sets the toll at each sign of any corridor, from that sign's row."""

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[NDArray[np.float32], None]:
        rows = sign_rows(self._settings, observation)
        is_real, (weight, bias) = rows[..., IS_REAL] > 0, self._layers[0]
        features = sign_network.features_of(rows[is_real])
        values = (features * self._scale + self._shift) @ weight + bias
        actions = self._actions(values, deterministic, sign_network.first_guess(features)[:, None])
        tolls = np.zeros(is_real.shape)
        tolls[is_real] = np.expm1((actions[:, 0] + 1) / 2 * LOG_HIGHEST_TOLL)
        return self._settings.toll_to_action(
            tolls if len(self._settings.scenario.signs) > 1 else tolls[..., 0]
        ), None


def agent_for(name: str, settings: Settings, tensors: Tensors) -> NumpyAgent:
    return (SignAgent if RANGE in tensors else NumpyAgent)(name, settings, tensors)
