"""Finding a scenario of any model: by its name, its id or its TOML file."""

import contextlib
import functools
import os
import re
import tomllib
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import gymnasium as gym
from pydantic import Field

from managed_lanes_env.scenario.base import FORMAT_VERSION, MODELS, PAPER, BaseScenario
from managed_lanes_env.scenario.fields import Section, as_builtins, as_fraction, checked, up_to
from managed_lanes_env.scenario.road_list import (
    LIST_KEY,
    MAX_LIST_BYTES,
    MAX_ROADS,
    RoadList,
    check_count,
    joined,
)
from managed_lanes_env.scenario.spec import ScenarioSpec, arguments_of
from managed_lanes_env.utils import checks
from managed_lanes_env.utils.errors import InputError
from managed_lanes_env.utils.files import UNKNOWN, PathLike, check_version, read_text, users_path
from managed_lanes_env.utils.importing import IMPORT_PATH, imported_module
from managed_lanes_env.utils.warning import warn

ScenarioLike = BaseScenario | PathLike | Mapping[str, Any] | Sequence[Any]
_Files = dict[Path, dict[str, Any]]  # a file and its bases, as far as they have been read

NAME_BY_ID: dict[str, str] = {}
_REGISTERED: dict[str, BaseScenario | None] = {}  # by name; None for a built-in one
_IMPORT_PATHS: dict[str, str] = {}  # by name, the `module:id` that it was loaded as
_FINDERS: list[Callable[[str], BaseScenario | None]] = []  # of roads that are made from their names
_MAX_FILE_BYTES = 4_000_000  # the largest corridor, saved, must load again
_VOLUMES = re.compile(r"\b(\w{0,30}vehicles\w{0,30}) *= *(\[[\d\s.,]*\]|[\d.]+)")


class _ListFile(Section):
    name: Annotated[str, Field(strict=True, min_length=1, max_length=255)] | None = None
    scenarios: Annotated[tuple[str | dict[str, Any], ...], up_to(MAX_ROADS, least=1)]


def register(env_id: str, scenario: ScenarioLike) -> None:
    """Give a scenario a Gymnasium id. You can then refer to it by that id or by its name.

    Args:
        env_id: The new id, such as "MyRoad-v0".
        scenario: Anything that `load_scenario` accepts.

    Raises:
        InputError: If the scenario is not valid, or another id already has its name.
    """
    loaded = load_scenario(scenario)
    _register(env_id, loaded.name, loaded)


def register_built_in(env_id: str, name: str) -> None:
    """Its file is read when it is first needed."""
    _register(env_id, name, None)


def register_family(
    env_id: str, find: Callable[[str], BaseScenario | None], **arguments: Any
) -> None:
    """An id for many roads. `find` makes a road or a list of them from its name."""
    _FINDERS.append(find)
    _register_id(env_id, **arguments)


def is_built_in(source: object) -> bool:
    """Whether this is a name or an id that every installation knows."""
    if not isinstance(source, str):
        return False
    if _found(source):
        return True
    return any(source in known and not _REGISTERED[known[1]] for known in NAME_BY_ID.items())


def _register(env_id: str, name: str, scenario: BaseScenario | None) -> None:
    if name in _REGISTERED and NAME_BY_ID.get(env_id) != name:
        raise InputError(
            f"the name {name!r} is already in use; give the scenario of {env_id} another name"
        )
    _register_id(env_id, scenario=scenario or name)  # a worker knows only the built-in names
    NAME_BY_ID[env_id], _REGISTERED[name] = name, scenario


def _found(name: str) -> BaseScenario | None:
    return next(filter(None, (find(name) for find in _FINDERS)), None)


def _register_id(env_id: str, **arguments: Any) -> None:
    gym.register(
        env_id,
        entry_point="managed_lanes_env:ManagedLaneEnv",
        vector_entry_point="managed_lanes_env:ManagedLaneVectorEnv",
        # The passive checker breaks for good if the first reset is refused. Tests run the full one.
        disable_env_checker=True,
        kwargs=arguments,
    )
    if spec := gym.registry.get(env_id):  # inside `gym.namespace`, it has another id
        gym.registry[env_id] = ScenarioSpec(**arguments_of(spec))


def load_scenario(source: ScenarioLike) -> Any:
    """Load and check a scenario.

    A value that is allowed but is probably a mistake, such as a daily volume given as an hourly
    one, gives a `ManagedLanesWarning`.

    Args:
        source: A built-in name, an environment id, the path of a TOML file, or the content of such
            a file as a dict. `module:id` first imports the module that registers the id. A
            list of these gives a list of roads.

    Returns:
        A `Scenario`, a `Corridor`, or the scenario of a model that you have added. A list of roads
        has them in its attribute `roads`.

    Raises:
        InputError: If the scenario cannot be found, or has a key or value that is not allowed.
        TypeError: If `source` has none of these forms.

    Examples:
        >>> from managed_lanes_env import load_scenario
        >>> load_scenario("corridor-sr91-v1").signs
        ('entrance at mile 1',)
        >>> load_scenario({"base": "sr91-eastbound", "road": {"free_lanes": 4}}).road.free_lanes
        4
    """
    if isinstance(source, BaseScenario):
        return source
    if isinstance(source, list | tuple):
        check_count(len(source))
        return joined([load_scenario(each) for each in source])
    if isinstance(source, Mapping):
        scenario = _from_content(as_builtins(source), "scenario", Path(), {})
        for doubt in scenario._doubts():
            warn(f"scenario: {doubt}")
        return scenario
    if not isinstance(source, str | os.PathLike):
        raise TypeError(
            f"scenario is {source!r}; it must be a built-in name, a TOML path, a Scenario, "
            "or a list of these"
        )
    if isinstance(source, str) and (parts := IMPORT_PATH.match(source)) and not _is_file(source):
        imported_module(parts["module"], f"scenario {source!r}")  # never for a file's `base`
        path, source = source, source.partition(":")[2]
        _IMPORT_PATHS[NAME_BY_ID.get(source, source)] = path
    files: _Files = {}
    scenario = _load(source, "scenario", Path(), files)
    if files and not is_built_in(source):
        for message in (*scenario._doubts(), *scenario._advice([*files.values()])):
            warn(f"{os.fspath(source)}: {message}")
    return scenario


def registered_name(scenario: BaseScenario) -> str | None:
    """The name of the registered scenario that equals this one, whatever this one is called."""
    fingerprint = scenario.fingerprint()
    return next((n for n in _REGISTERED if load_scenario(n).fingerprint() == fingerprint), None)


def name_in_commands(scenario: BaseScenario) -> str | None:
    """What a new process knows the scenario as, if it needs no file."""
    if _found(scenario.name) == scenario:
        return scenario.name
    name = registered_name(scenario)
    return name if is_built_in(name) else _IMPORT_PATHS.get(name or "")


def _load(source: PathLike, field: str, folder: Path, files: _Files) -> BaseScenario:
    if isinstance(source, str) and (name := NAME_BY_ID.get(source, source)) in _REGISTERED:
        if registered := _REGISTERED[name]:
            return registered
        scenario, its_files = _built_in(name)
        files.update(its_files)
        return scenario
    if isinstance(source, str) and (generated := _found(source)):
        return generated
    path = folder / users_path(source)
    if not _is_file(path):
        raise InputError(
            f"{field} is {os.fspath(source)!r}; it must be the path of a TOML file or one of "
            f"{', '.join(_REGISTERED)}"
        )
    if path.resolve() in files:
        raise InputError(f"{field} is {os.fspath(source)!r}, which leads back to this file")
    return _read(path, files)


_is_file = os.path.isfile  # Path.is_file raises on an overlong name


@functools.cache
def _built_in(name: str) -> tuple[BaseScenario, _Files]:
    files: _Files = {}
    return _read(Path(__file__).with_name("built_in") / f"{name}.toml", files), files


def _read(path: Path, files: _Files) -> BaseScenario:
    text = read_text(path, MAX_LIST_BYTES if _is_saved_list(path) else _MAX_FILE_BYTES)
    try:
        content = tomllib.loads(text)
    except (ValueError, RecursionError) as error:  # a number may also be too long for Python
        # Quoting the line in ASCII shows up curly quotes and non-breaking spaces.
        place = re.search(r"at line (\d+)", str(error))
        line = ": " + ascii(text.split("\n")[int(place[1]) - 1][:80]) if place else ""
        if re.search(r"\d[, ']\d{3}\b", line):
            line += ". Write numbers without thousands separators"
        elif percent := re.search(r"(\d+\.?\d*) ?%", line):
            line += f". {as_fraction(float(percent[1]))}"
        raise InputError(f"{path} is not valid TOML: {error}{line}") from None
    _warn_of_separators(path, text)
    if UNKNOWN in str(content):
        raise InputError(f"{path} has a name or key that is not UTF-8 text; save it as UTF-8")
    content.setdefault("name", path.stem)
    files[path.resolve()] = content
    return _from_content(dict(content), path, path.parent, files)


def _is_saved_list(path: Path) -> bool:
    """A list holds all its roads, so it may be larger than one road's file."""
    with contextlib.suppress(OSError), path.open("rb") as file:  # reading it will name the fault
        return f"[[{LIST_KEY}]]".encode() in file.read(2000)
    return False


def _warn_of_separators(path: Path, text: str) -> None:
    """To TOML, [4,200] is two numbers, and 4.200 is a little more than four."""
    for key, value in _VOLUMES.findall(re.sub(r"#.*", "", text)):
        numbers = re.findall(r"[\d.]+", value)
        pairs = re.findall(r"(?<![\d.])[1-9]\d?,\d{3}\b", value)
        # Where no comma has a space after it, [20,300] may well be two numbers.
        short = sum(len(pair) == 5 for pair in pairs)
        if pairs and (re.search(r"\d, +\d", value) or short > 1 or 2 * short == len(numbers)):
            found, reading = pairs[0], "two numbers"
        elif (dotted := [it for it in numbers if "." in it]) and all(
            re.fullmatch(r"[1-9]\d?\.\d{3}", it) for it in dotted
        ):
            # A program that writes three decimals leaves out a last 0.
            found = next((it for it in dotted if it.endswith("0")), "")
            reading = f"{float(found or 0):g} vehicles"
        else:
            continue
        if found:
            number = re.sub("[.,]", "", found)
            warn(
                f"{path}: {key} has {found}, which is read as {reading}. "
                f"If you mean {number}, write it without a thousands separator"
            )
            return


def _from_content(
    content: dict[str, Any], source: object, folder: Path, files: _Files
) -> BaseScenario:
    check_version(content.pop("format_version", 1), FORMAT_VERSION, source)
    if LIST_KEY in content:
        return _list_from_content(content, source, folder, files)
    base = None
    if "base" in content:
        base = _load(str(content.pop("base")), f"{source}: base", folder, files)
    if isinstance(base, RoadList):
        raise InputError(f"{source}: base is a list of roads; it must be one road")
    try:
        if base is None and "model" not in content:
            _refuse_other_models_keys(content)
        model = content.pop("model", base.model if base else PAPER)
        checks.one_of("model", model, [base.model] if base else MODELS)
        kind = MODELS[model]
        content = base._merged(content, folder) if base else kind._expanded(content, folder)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    return checked(kind, content, source)


def _list_from_content(
    content: dict[str, Any], source: object, folder: Path, files: _Files
) -> BaseScenario:
    """A list's file has a name, and an entry for each road: its name, its file or its keys."""
    listed = checked(_ListFile, content, source)
    roads = []
    for index, entry in enumerate(listed.scenarios):
        field, chain = f"{source}: {LIST_KEY}[{index}]", dict(files)  # roads may share a base
        if isinstance(entry, str):
            roads.append(road := _load(entry, field, folder, chain))
        else:
            roads.append(road := _from_content(dict(entry), field, folder, chain))
            chain = {Path(): entry} | chain
        if not is_built_in(entry):
            for message in (*road._doubts(), *road._advice([*chain.values()])):
                warn(f"{field}: {message}")
    return joined(roads, listed.name)


def _refuse_other_models_keys(content: dict[str, Any]) -> None:
    strange = content.keys() - MODELS[PAPER].model_fields.keys()
    for model, kind in MODELS.items():
        if own := strange & kind.model_fields.keys():
            raise InputError(f'{min(own)} is a key of a {model}; add model = "{model}" at the top')
