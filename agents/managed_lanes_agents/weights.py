"""The file of a trained agent: safetensors, with a description of what it was trained for."""

import dataclasses
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeAlias

import numpy as np
import safetensors
import safetensors.numpy
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from managed_lanes_agents.sign_network import CRITIC_INPUT_COUNT, FEATURE_COUNT
from managed_lanes_env.scenario.sign_columns import FIXED_FACTS
from managed_lanes_env.seam import Settings
from managed_lanes_env.utils import files
from managed_lanes_env.utils.errors import InputError

Tensors: TypeAlias = dict[str, NDArray[np.float32]]

FORMAT_VERSION = 1
RANGE = "trained_range"  # of an agent for "signs": the lowest and highest of each fixed fact
_MAX_FILE_BYTES = 100_000_000
_METADATA_KEY = "managed-lanes"


class Description(BaseModel):
    """What an agent was trained for, and how far it got."""

    model_config = ConfigDict(frozen=True, strict=True, allow_inf_nan=False)

    scenario: str
    fingerprint: str
    toll_interval: int
    observation: Literal["sensors", "paper", "signs"]
    observation_fields: list[str]
    action: Literal["normalized"]
    max_toll: float
    vehicles: str
    delay_price: float
    slow_minute_price: float
    reward_scale: Annotated[float, Field(gt=0)]  # the critic's unit, for each dollar
    seed: int
    days: int  # of training, up to these weights
    steps: int
    validation_revenue: float  # dollars a day
    validation_reward: float  # the same, less the prices of delay and of slow minutes
    command: str
    first_road: str | None = None  # the fingerprint of a list's, whose scales its sensors have

    @classmethod
    def of(cls, settings: Settings, **training: Any) -> Self:
        arguments = settings.arguments()
        arguments["scenario"] = settings.scenario.name
        has_shared_scales = settings.is_list and settings.observation == "sensors"
        return cls(
            **arguments,
            fingerprint=settings.scenario.fingerprint(),
            observation_fields=list(settings.observation_fields),
            first_road=settings.roads[0].fingerprint() if has_shared_scales else None,
            max_toll=float(settings.highest_toll),
            **training,
        )


@dataclasses.dataclass(frozen=True)
class Weights:
    """An actor and any critic, under the names that SB3 gives their tensors."""

    tensors: Tensors
    description: Description

    def save(self, path: Path) -> None:
        write_tensors(path, "agent", self.tensors, self.description.model_dump())

    @classmethod
    def read(cls, path: Path) -> Self:
        tensors, content = read_tensors(path, "agent")
        try:
            description = Description.model_validate(content)
        except ValidationError as error:
            first = error.errors()[0]
            raise InputError(f"{path} is damaged: {first['loc'][0]}: {first['msg']}") from None
        _check_shapes(tensors, description, path)
        return cls(tensors, description)


def layer_names(tensors: Mapping[str, Any], network: Literal["actor", "critic"]) -> list[str]:
    """A network's linear layers, from first to last."""
    body, head = ("policy_net", "action_net") if network == "actor" else ("value_net", "value_net")
    names: list[str] = []
    while f"{(name := f'mlp_extractor.{body}.{2 * len(names)}')}.weight" in tensors:
        names.append(name)
    return [*names, head]


def write_tensors(path: Path, kind: str, tensors: Tensors, content: Mapping[str, Any]) -> None:
    metadata = {_METADATA_KEY: files.json_text(kind, FORMAT_VERSION, content)}
    with files.atomic_path(path) as scratch:
        scratch.write_bytes(safetensors.numpy.save(tensors, metadata))


def read_tensors(path: Path, kind: str) -> tuple[Tensors, dict[str, Any]]:
    """Read what `write_tensors` wrote, refusing another kind of file or a newer format."""
    if path.stat().st_size > _MAX_FILE_BYTES:
        raise InputError(f"{path} is larger than the limit of {_MAX_FILE_BYTES:,} bytes")
    try:
        with safetensors.safe_open(path, "numpy") as file:
            content = json.loads((file.metadata() or {}).get(_METADATA_KEY, "{}"))
            if not isinstance(content, dict) or content.get("format") != f"managed-lanes-{kind}":
                raise InputError(f"{path} is not the {kind} file of a `managed-lanes train` run")
            files.check_version(content.get("format_version"), FORMAT_VERSION, path)
            tensors = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
    except (safetensors.SafetensorError, json.JSONDecodeError, TypeError) as error:
        raise InputError(f"{path} is damaged, or is not a safetensors file: {error}") from None
    for name, tensor in tensors.items():
        if tensor.dtype != np.float32 or not np.isfinite(tensor).all():
            raise InputError(f"{path} is damaged: {name} must hold finite float32 numbers")
    return tensors, content


def _check_shapes(tensors: Tensors, description: Description, path: Path) -> None:
    def size(name: str) -> int:
        return tensors[name].size if name in tensors else 0

    waves, signs = size("features_extractor.frequency"), max(size("log_std"), 1)
    fields, shapes = len(description.observation_fields), dict[str, tuple[int, ...]]()
    if description.observation == "signs":
        fields, shapes[RANGE] = FEATURE_COUNT, (2, len(FIXED_FACTS))
        critic_inputs = CRITIC_INPUT_COUNT
    else:
        shapes["features_extractor.frequency"] = shapes["features_extractor.phase"] = (waves,)
        critic_inputs = fields + waves
    shapes["features_extractor.scale"] = shapes["features_extractor.shift"] = (fields,)
    shapes["log_std"] = (signs,)
    networks = [(layer_names(tensors, "actor"), fields + waves, signs)]
    if description.observation != "signs" or "value_net.bias" in tensors:
        networks.append((layer_names(tensors, "critic"), critic_inputs, 1))
    for (*hidden, head), inputs, last in networks:
        for name, outputs in [*((name, size(f"{name}.bias")) for name in hidden), (head, last)]:
            shapes |= {f"{name}.weight": (outputs, inputs), f"{name}.bias": (outputs,)}
            inputs = outputs
    for name in sorted(shapes.keys() | tensors.keys()):
        found, due = tensors[name].shape if name in tensors else None, shapes.get(name)
        if found != due:
            raise InputError(
                f"{path} is damaged: the shape of {name} is {found}, but it must be {due}"
            )
