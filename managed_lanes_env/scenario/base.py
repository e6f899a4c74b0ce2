"""The seam's first half: what any model's scenario tells about its road."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, NamedTuple, Self

import numpy as np
import tomli_w
from numpy.typing import NDArray
from pydantic import Field, model_validator

from managed_lanes_env.scenario.demand import DEMAND_KINDS, Demand
from managed_lanes_env.scenario.fields import Section, as_builtins, checked
from managed_lanes_env.scenario.operator import Tolls
from managed_lanes_env.utils.arrays import MINUTES_A_DAY, Floats
from managed_lanes_env.utils.errors import InputError
from managed_lanes_env.utils.files import PathLike, write_text
from managed_lanes_env.utils.warning import warn

FORMAT_VERSION = 1
PAPER = "paper"  # the model of a file that names none
MODELS: dict[str, type["BaseScenario"]] = {}
_CHANGED = "-changed"


class Sketch(NamedTuple):
    """The layout of a road for pictures: free lanes beside managed lanes, in equal segments.

    A road with `entrances` is drawn as a corridor, and the later fields are used only then. Places
    are mileposts, in the order of the road.

    Attributes:
        lanes: The usual number of free lanes, and the number of managed lanes.
        length_miles: The length of the road.
        free_flow_mph: The speed on an empty road.
        jam_density: The vehicles per mile and lane on a full road.
        entrances: Where drivers can enter the managed lanes.
        exits: Where drivers can leave the managed lanes.
        signs: Where each of the scenario's `signs` stands.
        on_ramps: The name and the place of each on-ramp.
        off_ramps: The name and the place of each off-ramp.
        bottlenecks: Where each bottleneck begins and ends.
        free_lanes: The number of free lanes in each segment, if it varies.
        closure_places: Where lanes close, for each `segment` that an incident may name. By default
            they close at the end of that segment.
        classes: The name of each class of drivers, and its share of `arrivals`. If you give these,
            `info` must have `entries_by_class`, `revenue_by_class` and `diverted_by_class`.
    """

    lanes: tuple[int, int]
    length_miles: float
    free_flow_mph: float
    jam_density: float
    entrances: tuple[float, ...] = ()
    exits: tuple[float, ...] = ()
    signs: tuple[float, ...] = ()
    on_ramps: tuple[tuple[str, float], ...] = ()
    off_ramps: tuple[tuple[str, float], ...] = ()
    bottlenecks: tuple[tuple[float, float], ...] = ()
    free_lanes: tuple[int, ...] = ()
    closure_places: tuple[float, ...] = ()
    classes: tuple[tuple[str, float], ...] = ()


class BaseScenario(Section):
    """What the scenarios of all models share. They are checked, immutable and hashable.

    A model's subclass sets `model`, adds its own pydantic fields, and overrides the properties
    whose defaults do not hold for it.

    Attributes:
        model: The value of `model` in a file, and on the model's `Simulator`.
        vehicle_kinds: What the environment's argument `vehicles` may be.
        name: What tables and pictures call the road.
        tolls: The limits on tolls.
    """

    model: ClassVar[str]
    vehicle_kinds: ClassVar[tuple[str, ...]] = ("expected",)
    _shorthands: ClassVar[tuple[str, ...]] = ("base", "format_version", "model")
    _has_price_lock: ClassVar[bool] = False
    _has_sign_rows: ClassVar[bool] = False  # whether it offers observation="signs"
    _remarks: ClassVar[tuple[str, ...]] = ()  # keys that tell no two scenarios apart

    name: Annotated[str, Field(strict=True, min_length=1, max_length=255)] = "custom"
    tolls: Tolls = Tolls()

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        if isinstance(vars(cls).get("model"), str):
            MODELS[cls.model] = cls

    @model_validator(mode="after")
    def _price_lock_applies(self) -> Self:
        if self.tolls.price_lock_minutes and not self._has_price_lock:
            raise InputError(
                f"tolls.price_lock_minutes is only for corridors, and not for the {self.model} "
                "model; leave it out"
            )
        return self

    def __eq__(self, other: object) -> bool:
        if self._remarks and type(other) is type(self):
            return self._values() == other._values()
        return super().__eq__(other)

    def _values(self) -> tuple[Any, ...]:
        return tuple(getattr(self, it) for it in type(self).model_fields if it not in self._remarks)

    def __hash__(self) -> int:
        try:
            return hash(self._values())
        except TypeError:  # a model's own fields may hold lists
            return hash(self.name)

    @property
    def signs(self) -> tuple[str, ...]:
        """The names of the toll signs, in the order of an action. By default there is one."""
        return ("entrance",)

    @property
    def episode_minutes(self) -> range:
        """The minutes since midnight that an episode covers. The default is the whole day."""
        return range(MINUTES_A_DAY)

    @property
    def sensor_fields(self) -> tuple[str, ...]:
        """The names of the observation's fields after the time and the time savings, if any."""
        return ()

    def read_sensors(self, observation: Floats) -> dict[str, Floats]:
        """Convert the `sensor_fields` of an observation back to the road's units.

        Args:
            observation: A whole observation, or a batch with one in each row.

        Returns:
            The readings by name.
        """
        first = 1 + len(self.signs)
        return {name: observation[..., i] for i, name in enumerate(self.sensor_fields, first)}

    @property
    def days_differ(self) -> bool:
        """Whether days are random. If they are not, tuning plays only one day."""
        return True

    def peak_hours(self) -> NDArray[np.intp]:
        """Find the hours in which the speed of the managed lanes is judged.

        Returns:
            Hours of the day. By default they are all the hours of an episode. The built-in models
                return those with at least 85% of the busiest hour's mean demand.
        """
        return np.unique(np.array(self.episode_minutes) // 60)

    @property
    def sketch(self) -> Sketch | None:
        """The layout of the road for pictures, or None if the model has no pictures."""
        return None

    def replace(self, **changes: Any) -> Self:
        """Make a copy with some keys changed.

        Args:
            **changes: New values for top-level keys. For a section, give a dict with only the keys
                that change.

        Returns:
            The new scenario. Unless you give it a name, its name ends in "-changed".

        Raises:
            InputError: If a key is unknown, or a value is not allowed.

        Examples:
            >>> from managed_lanes_env import load_scenario
            >>> narrow = load_scenario("sr91-eastbound").replace(road={"free_lanes": 4})
            >>> narrow.name, narrow.road.free_lanes
            ('sr91-eastbound-changed', 4)
        """
        copy = checked(type(self), self._merged(as_builtins(changes), Path()))
        if changes.keys() - {"name"} and (doubts := copy._doubts()):
            known = self._doubts()
            for doubt in (each for each in doubts if each not in known):
                warn(f"{self.name}: {doubt}")
        if "name" in changes or copy == self or self.name.endswith(_CHANGED):
            return copy
        return copy.replace(name=self.name[:240] + _CHANGED)

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Any:
        """pydantic's own skips the checks."""
        return self.replace(**update or {})

    def to_toml(self) -> str:
        """Write the scenario as text.

        Returns:
            The text of a complete scenario file, which needs no base.
        """
        return tomli_w.dumps(self._content())

    def save(self, path: PathLike) -> None:
        """Write a complete scenario file, which needs no base.

        Args:
            path: The TOML file to write. An existing file is replaced.

        Raises:
            InputError: If the path is a folder, or its folder is missing or read-only.
        """
        write_text(path, self.to_toml())

    def fingerprint(self) -> str:
        """Compute the code by which tuned policies and agents recognize this scenario.

        Returns:
            A short digest of everything but the name.
        """
        # Defaults are left out, so that a key added in a later release changes no fingerprint.
        own = self.model_dump(exclude={"name", *self._remarks}, exclude_defaults=True)
        content = self._model_key() | own
        return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]

    def _model_key(self) -> dict[str, Any]:
        return {} if self.model == PAPER else {"model": self.model}

    def _content(self) -> dict[str, Any]:
        """A complete file's keys and values."""
        own = self.model_dump(exclude_none=True)
        return {"format_version": FORMAT_VERSION, **self._model_key(), **own}

    def _advice(self, files: list[dict[str, Any]]) -> list[str]:
        """Warnings for a user whose file and its bases, given as read, leave something unsaid."""
        return []

    def _doubts(self) -> list[str]:
        """Warnings of values that are allowed, but are more likely a slip in their unit."""
        return []

    @classmethod
    def _expanded(cls, content: dict[str, Any], folder: Path) -> dict[str, Any]:
        """Keys with their shorthands expanded, and the files in `folder` that they name read."""
        return content

    def _merged(self, changes: dict[str, Any], folder: Path) -> dict[str, Any]:
        """`changes` laid over this, key by key. A new kind of demand replaces the old kind."""
        if "base" in changes:
            raise InputError(
                "base can be used only in a file; call replace on the scenario that you want to "
                "start from"
            )
        if "model" in changes:
            raise InputError(f"model cannot change: {self.name!r} uses the model {self.model!r}")
        changes = self._expanded(changes, folder)
        demand = changes.get("demand") if isinstance(vars(self).get("demand"), Demand) else None
        if isinstance(demand, dict) and any(demand.get(kind) is not None for kind in DEMAND_KINDS):
            changes = changes | {"demand": dict.fromkeys(DEMAND_KINDS) | demand}
        return deep_merged(self.model_dump(), changes)


def deep_merged(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in changes.items():
        both_tables = isinstance(value, dict) and isinstance(base.get(key), dict)
        merged[key] = deep_merged(base[key], value) if both_tables else value
    return merged
