"""Our agents as Stable-Baselines3's PPO: fixed features, two small networks, and their weights."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from numpy.typing import NDArray
from stable_baselines3 import PPO
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor

from managed_lanes_agents import registry
from managed_lanes_agents.weights import Tensors, layer_names
from managed_lanes_env.envs.wrappers import warn_of_wrappers
from managed_lanes_env.models.settings import all_settings_of
from managed_lanes_env.seam import ScenarioLike, Settings
from managed_lanes_env.utils.errors import InputError
from managed_lanes_env.utils.files import PathLike
from managed_lanes_env.utils.scaling import TIME_OF_DAY

# A typical value of each field, and a factor that spreads it to about ±1. A number at a name's end
# does not count.
_CENTRE_AND_SCALE = {
    "time_of_day": (0.0, 1.0),
    "time_saving": (0.2, 4.0),
    "clock_sin": (0.0, 1.0),
    "clock_cos": (0.0, 1.0),
    "toll": (0.0, 1.5),
    "arrivals": (0.3, 6.0),
    "arrivals_surprise": (0.0, 3.0),
    "free_queue": (0.0, 4.0),
    "managed_queue": (0.0, 4.0),
    "free_density": (0.2, 5.0),
    "managed_density": (0.2, 5.0),
}
_ALIASES = ("pi_features_extractor.", "vf_features_extractor.")


class ClockFeatures(BaseFeaturesExtractor):
    """The observation, rescaled, and harmonics of the day. Nothing here is learned.

    The best toll changes tenfold within an hour, which a small network is slow to learn from a
    clock that runs from -1 to 1.
    """

    scale: torch.Tensor
    shift: torch.Tensor
    frequency: torch.Tensor
    phase: torch.Tensor

    def __init__(
        self, observation_space: spaces.Box, harmonics: int, names: Sequence[str] = ()
    ) -> None:
        (fields,) = observation_space.shape
        super().__init__(observation_space, fields + 2 * harmonics)
        # A .zip from an earlier release gives no names. Its stored buffers replace these.
        kinds = [name.rstrip("_0123456789") for name in names] or [""] * fields
        centre, scale = np.transpose([_CENTRE_AND_SCALE.get(kind, (0.0, 1.0)) for kind in kinds])
        for name, values in {
            "scale": scale,
            "shift": -centre * scale,
            "frequency": np.pi * np.repeat(np.arange(1, harmonics + 1), 2),
            "phase": np.tile([0, np.pi / 2], harmonics),
        }.items():
            self.register_buffer(name, torch.tensor(values, dtype=torch.float32))

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        clock = observations[:, TIME_OF_DAY, None]
        waves = torch.addcmul(self.phase, clock, self.frequency).sin()
        return torch.cat([torch.addcmul(self.shift, observations, self.scale), waves], dim=1)


def policy_arguments(
    settings: Settings, harmonics: int, actor: Sequence[int], critic: Sequence[int]
) -> dict[str, Any]:
    """PPO's `policy_kwargs`, for hidden layers of these widths."""
    return {
        "features_extractor_class": ClockFeatures,
        "features_extractor_kwargs": {"harmonics": harmonics, "names": settings.observation_fields},
        "net_arch": {"pi": list(actor), "vf": list(critic)},
        "activation_fn": torch.nn.ReLU,  # on a CPU, tanh costs more than the layer before it
    }


def tensors_of(model: PPO) -> Tensors:
    state = model.policy.state_dict()
    return {k: v.cpu().numpy().copy() for k, v in state.items() if not k.startswith(_ALIASES)}


def set_tensors(model: PPO, tensors: Mapping[str, NDArray[np.float32]]) -> None:
    for name, target in model.policy.state_dict().items():
        if not name.startswith(_ALIASES):
            target.copy_(torch.tensor(tensors[name]))


def load_ppo(
    name_or_path: PathLike, env: Any, *, trained_for: ScenarioLike | None = None, **arguments: Any
) -> PPO:
    """Load one of our agents as a Stable-Baselines3 `PPO` model that you can train further.

    Args:
        name_or_path: "ppo" for the agent that comes with the scenario, or the path of a run folder
            or an agent file. For a `.zip` file, use `PPO.load` instead.
        env: The environment to train in.
        trained_for: The scenario that the agent was trained for, if it is not that of `env`.
        **arguments: Arguments of `PPO`. They replace defaults that suit a trained agent: no
            discount, rollouts of whole episodes, and a learning rate of 3e-5.

    Returns:
        A model with the agent's actor and critic.

    Raises:
        InputError: If the agent cannot be found, or does not fit `env`.
    """
    settings, *others = all_settings_of(env)
    if any(each.reward_scale != settings.reward_scale for each in others):
        raise InputError("the environments inside this one need the same reward_scale")
    if registry.is_zip(name_or_path):
        raise InputError(f"{name_or_path} is a file in SB3's own format; open it with PPO.load")
    weights = registry.find_for_all(name_or_path, [settings, *others], trained_for)
    if weights.description.observation == "signs":
        raise InputError(
            f"the agent {name_or_path} is one network that all signs share, which SB3's PPO cannot "
            f"hold; train it further with managed-lanes train --start-from {name_or_path}"
        )
    warn_of_wrappers(f"the agent {name_or_path}", env)
    tensors = dict(weights.tensors)
    unit = np.float32(settings.reward_scale / weights.description.reward_scale)
    for name in ("value_net.weight", "value_net.bias"):
        tensors[name] = unit * tensors[name]

    def widths(layers: list[str]) -> list[int]:
        return [len(tensors[f"{layer}.bias"]) for layer in layers[:-1]]

    defaults: dict[str, Any] = {
        "gamma": 1.0,
        "gae_lambda": 1.0,
        "learning_rate": 3e-5,
        "n_steps": settings.steps_a_day,
        "batch_size": settings.steps_a_day * getattr(env, "num_envs", 1) // 4,
        "n_epochs": 2,
        "device": "cpu",
    }
    network = policy_arguments(
        settings,
        len(tensors["features_extractor.frequency"]) // 2,
        widths(layer_names(tensors, "actor")),
        widths(layer_names(tensors, "critic")),
    )
    model = PPO("MlpPolicy", env, policy_kwargs=network, **defaults | arguments)
    set_tensors(model, tensors)
    return model
