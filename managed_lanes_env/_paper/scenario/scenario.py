"""The scenario as a whole, and its TOML files."""

import functools
import hashlib
import json
import math
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

import tomli_w
from pydantic import Field, model_validator

from managed_lanes_env._common.files import UNKNOWN, PathLike, check_version, read_text, write_text
from managed_lanes_env._paper.scenario.choice import Choice, expand_model
from managed_lanes_env._paper.scenario.road import Road, SpeedCurve, check_closure_fits
from managed_lanes_env._scenario.demand import DEMAND_KINDS, Demand
from managed_lanes_env._scenario.fields import Section, as_builtins, checked
from managed_lanes_env._scenario.incidents import Incidents
from managed_lanes_env._scenario.operator import Detectors, Tolls

FORMAT_VERSION = 1
BUILT_IN_BY_ID = {
    "ManagedLanes-EB-v0": "sr91-eastbound",
    "ManagedLanes-WB-v0": "sr91-westbound",
    "ManagedLanes-Stylized-v0": "stylized",
    "ManagedLanes-EB-Incidents-v0": "sr91-eastbound-incidents",
}
_BUILT_IN_FOLDER = Path(__file__).parents[2] / "scenarios"
_CHANGED = "-changed"
_MAX_FILE_BYTES = 1_000_000


class Scenario(Section):
    """A road, its demand, its drivers and its contract: checked, immutable and hashable.

    Get one from `load_scenario`, and vary it with `replace`.
    """

    _shorthands: ClassVar[tuple[str, ...]] = ("base", "format_version")

    name: Annotated[str, Field(strict=True, min_length=1, max_length=255)] = "custom"
    demand: Demand
    choice: Choice
    road: Road = Road()
    speed: SpeedCurve = SpeedCurve()
    tolls: Tolls = Tolls()
    incidents: Incidents = Incidents()
    detectors: Detectors = Detectors()

    @model_validator(mode="after")
    def _sections_agree(self) -> Self:
        shortest = self.speed.free_flow_mph / 60
        if self.segment_miles < shortest:
            raise ValueError(
                f"road.segment_miles is {self.segment_miles:g}; it must be at least one minute's "
                f"travel at speed.free_flow_mph, {math.ceil(shortest * 1e4) / 1e4:g}"
            )
        if self.incidents.rate_per_day:
            segment = max(self.incidents.segment or (1,))
            check_closure_fits(self.road, segment, max(self.incidents.lanes_lost), "incidents")
        return self

    @property
    def segment_miles(self) -> float:
        return self.road.segment_miles or self.speed.free_flow_mph / 60

    @property
    def length_miles(self) -> float:
        return self.road.segments * self.segment_miles

    def replace(self, **changes: Any) -> "Scenario":
        """A checked copy with some keys changed: `scenario.replace(road={"free_lanes": 4})`.

        Unless it is given a name, its name says that it was changed.
        """
        copy = checked(Scenario, _merged(self.model_dump(), as_builtins(changes)))
        if "name" in changes or copy == self or self.name.endswith(_CHANGED):
            return copy
        return copy.replace(name=self.name[:240] + _CHANGED)

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Any:
        """pydantic's own skips the checks."""
        return self.replace(**update or {})

    def to_toml(self) -> str:
        """The text of a complete scenario file, which needs no base."""
        content = {"format_version": FORMAT_VERSION, **self.model_dump(exclude_none=True)}
        return tomli_w.dumps(content)

    def save(self, path: PathLike) -> None:
        write_text(path, self.to_toml())

    def fingerprint(self) -> str:
        """A short digest of everything but the name, by which stored files know their scenario."""
        # Defaults are left out, so that a key added in a later release changes no fingerprint.
        content = self.model_dump(exclude={"name"}, exclude_defaults=True)
        return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]


ScenarioLike = Scenario | PathLike


def load_scenario(source: ScenarioLike) -> Scenario:
    """The scenario for a built-in name, an environment id or the path of a TOML file."""
    if isinstance(source, Scenario):
        return source
    if not isinstance(source, str | os.PathLike):
        raise TypeError(
            f"scenario is {source!r}; it must be a built-in name, a TOML path or a Scenario"
        )
    return _load(source, "scenario", Path(), ())


def _load(source: PathLike, field: str, folder: Path, children: tuple[Path, ...]) -> Scenario:
    if isinstance(source, str):
        name = BUILT_IN_BY_ID.get(source, source)
        if name in BUILT_IN_BY_ID.values():
            return _built_in(name)
    path = folder / Path(source).expanduser()
    if not os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises on an overlong name)
        raise ValueError(
            f"{field} is {os.fspath(source)!r}; it must be the path of a TOML file or one of "
            f"{', '.join(BUILT_IN_BY_ID.values())}"
        )
    if path.resolve() in children:
        raise ValueError(f"{field} is {os.fspath(source)!r}, which leads back to this file")
    return _read(path, children)


@functools.cache
def _built_in(name: str) -> Scenario:
    return _read(_BUILT_IN_FOLDER / f"{name}.toml", ())


def _read(path: Path, children: tuple[Path, ...]) -> Scenario:
    text = read_text(path, _MAX_FILE_BYTES)
    try:
        content = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        # Quoting the line in ASCII shows up curly quotes and non-breaking spaces.
        place = re.search(r"at line (\d+)", str(error))
        line = ": " + ascii(text.split("\n")[int(place[1]) - 1][:80]) if place else ""
        raise ValueError(f"{path} is not valid TOML: {error}{line}") from None
    if UNKNOWN in str(content):
        raise ValueError(f"{path} has a name or key that is not UTF-8 text; save it as UTF-8")
    check_version(content.pop("format_version", 1), FORMAT_VERSION, path)
    content.setdefault("name", path.stem)
    if "base" in content:
        base = _load(
            str(content.pop("base")), f"{path}: base", path.parent, (*children, path.resolve())
        )
        try:
            content = _merged(base.model_dump(), content)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None
    return checked(Scenario, content, path)


def _merged(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """`changes` laid over `base`, key by key. A new kind of demand replaces the base's kind."""
    if "base" in changes:
        raise ValueError("base is for files; call replace on the scenario that you start from")
    if "choice" in changes:
        changes = changes | {"choice": expand_model(changes["choice"])}
    demand = changes.get("demand")
    if isinstance(demand, dict) and any(demand.get(kind) is not None for kind in DEMAND_KINDS):
        changes = changes | {"demand": dict.fromkeys(DEMAND_KINDS) | demand}
    return _overlaid(base, changes)


def _overlaid(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in changes.items():
        both_tables = isinstance(value, dict) and isinstance(base.get(key), dict)
        merged[key] = _overlaid(base[key], value) if both_tables else value
    return merged
