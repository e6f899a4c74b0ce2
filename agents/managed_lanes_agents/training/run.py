"""A run folder: its request, each seed's checkpoint, agent and curve, and the checks to resume."""

import dataclasses
import hashlib
import importlib.metadata
import itertools
import json
import math
import platform
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, NamedTuple, Self

from pydantic import Field, NonNegativeInt, TypeAdapter, ValidationError

from managed_lanes_agents.registry import AGENT_FILE, GENERAL, find, find_start
from managed_lanes_agents.training.recipe import Recipe, recipe_for
from managed_lanes_agents.weights import Description, Tensors, Weights, read_tensors, write_tensors
from managed_lanes_env import ManagedLanesWarning, load_scenario
from managed_lanes_env.envs import playing
from managed_lanes_env.scenario.loading import NAME_BY_ID, name_in_commands
from managed_lanes_env.seam import Settings
from managed_lanes_env.utils import checks, files, shell
from managed_lanes_env.utils.errors import InputError

FORMAT_VERSION = 1
RUN_FILE, SCENARIO_FILE = "run.json", "scenario.toml"
START_FILE = "start.safetensors"
CHECKPOINT_FILE, CURVE_FILE = "checkpoint.safetensors", "curve.json"
ARGUMENTS = ("toll_interval", "observation", "vehicles", "delay_price", "slow_minute_price")
_SEEDS = Annotated[tuple[NonNegativeInt, ...], Field(min_length=1)]
_LIBRARIES = ("managed-lanes-env", "stable-baselines3", "torch", "gymnasium", "numpy", "numba")


class Point(NamedTuple):
    """Where one seed stood at the end of a round. Dollars are a validation day's mean."""

    days: int
    steps: int
    seconds: float  # of CPU time, validation included
    training_interval: int
    validation_revenue: float
    validation_reward: float


@dataclasses.dataclass(frozen=True)
class Checkpoint:
    """All that the next round needs. Random numbers start afresh in each round."""

    policy: Tensors
    optimizer: Tensors
    reward_scale: float
    curve: list[Point]
    start: Point | None = None  # the score of the agent that is being fine-tuned

    @property
    def points(self) -> list[Point]:
        return [self.start, *self.curve] if self.start else self.curve

    @property
    def best(self) -> Point:
        return max(self.points, key=lambda point: point.validation_reward)


@dataclasses.dataclass(frozen=True)
class Run:
    """One `managed-lanes train`: the same environment and recipe for each of some seeds."""

    folder: Path
    settings: Settings
    recipe: Recipe
    seeds: tuple[int, ...]
    start_from: str | None = None  # as typed: a built-in scenario, for its agent, or a path

    def create(self) -> None:
        folder = self.folder
        if (folder / RUN_FILE).exists():
            raise InputError(
                f"{folder} already holds a run; continue it with --resume, or choose another --out"
            )
        start = None if self.start_from is None else find_start(self.start_from, self.settings)
        if folder.exists() and not (
            folder.is_dir() and all(self._is_leftover(each, start) for each in folder.iterdir())
        ):
            raise InputError(f"{folder} is not an empty folder; choose another --out")
        files.make_folder(folder)
        new = [path for name in (START_FILE, SCENARIO_FILE) if not (path := folder / name).exists()]
        try:
            if start and folder / START_FILE in new:
                start.save(folder / START_FILE)
            self.settings.scenario.save(folder / SCENARIO_FILE)
            files.write_json(folder / RUN_FILE, "run", FORMAT_VERSION, self._record())
        except BaseException:  # half a run can be neither resumed nor replaced
            for path in new:
                path.unlink(missing_ok=True)
            raise

    def _is_leftover(self, path: Path, start: Weights | None) -> bool:
        """Whether `create` left this file when it was killed, so that nothing is lost with it."""
        if path.name == SCENARIO_FILE and path.is_file():
            return path.read_bytes() == self.settings.scenario.to_toml().encode()
        if path.name == START_FILE and start:
            return Weights.read(path).description == start.description
        return files.is_scratch(path)

    def _record(self) -> dict[str, Any]:
        versions = {name: importlib.metadata.version(name) for name in _LIBRARIES}
        content = {
            "scenario": self.settings.scenario.name,
            "fingerprint": self.settings.scenario.fingerprint(),
            "environment": {name: getattr(self.settings, name) for name in ARGUMENTS},
            "seeds": self.seeds,
            "start_from": self.start_from,
            "recipe": dataclasses.asdict(self.recipe),
            "versions": {"python": platform.python_version(), **versions},
        }
        return content | {"digest": digest(content)}

    @classmethod
    def open(cls, folder: Path) -> Self:
        path = folder / RUN_FILE
        if not path.is_file():
            raise InputError(f"{folder} holds no {RUN_FILE}, so there is no run to resume")
        content = files.read_json(path, "run", FORMAT_VERSION)
        # Advice on this file is of no use, as a run whose file was edited cannot resume.
        with warnings.catch_warnings(action="ignore", category=ManagedLanesWarning):
            scenario = load_scenario(_needed(folder / SCENARIO_FILE))
        if scenario.fingerprint() != content.get("fingerprint"):
            raise InputError(f"{folder / SCENARIO_FILE} is not the scenario that the run began on")
        recipe = _parsed(Recipe, content, "recipe", path)
        seeds = _parsed(_SEEDS, content, "seeds", path)
        if seeds != tuple(range(seeds[0], seeds[0] + len(seeds))):
            raise InputError(f"{path} is damaged: its seeds must be consecutive numbers")
        environment = _parsed(dict[str, Any], content, "environment", path)
        try:
            for name in environment:
                checks.one_of("a key", name, ARGUMENTS)
            settings = Settings(scenario, **environment)
        except (TypeError, InputError) as error:
            raise InputError(f"{path} is damaged: environment: {error}") from None
        return cls(
            folder, settings, recipe, seeds, _parsed(str | None, content, "start_from", path)
        )

    def seed_folder(self, seed: int) -> Path:
        return self.folder / f"seed-{seed}"

    def start(self) -> Weights:
        return find(_needed(self.folder / START_FILE), self.settings)

    def curve(self, seed: int) -> list[Point]:
        """The seed's scores so far, its start's first if it has one."""
        path = self.seed_folder(seed) / CURVE_FILE
        if not path.exists():
            return []
        content = files.read_json(path, "curve", FORMAT_VERSION)
        start = _parsed(Point | None, content, "start", path)
        return [*filter(None, [start]), *_parsed(list[Point], content, "points", path)]

    def checkpoint(self, seed: int) -> Checkpoint | None:
        """Where the seed stands. None if it has yet to finish a round."""
        path = self.seed_folder(seed) / CHECKPOINT_FILE
        if not path.exists():
            return None
        tensors, content = read_tensors(path, "checkpoint")
        policy, optimizer = (
            {k.removeprefix(part): v for k, v in tensors.items() if k.startswith(part)}
            for part in ("policy/", "optimizer/")
        )
        if _parsed(Recipe, content, "recipe", path) != self.recipe:
            raise InputError(f"{path} was not made with the recipe in {self.folder / RUN_FILE}")
        return Checkpoint(
            policy,
            optimizer,
            _parsed(float, content, "reward_scale", path),
            _parsed(Annotated[list[Point], Field(min_length=1)], content, "curve", path),
            _parsed(Point | None, content, "start", path),
        )

    def save(self, seed: int, checkpoint: Checkpoint) -> None:
        """Store a round. The checkpoint goes last, so a round that is cut short is run again."""
        if checkpoint.curve[-1] is checkpoint.best:
            self.save_agent(seed, checkpoint)
        self.save_curve(seed, checkpoint)
        tensors = {f"policy/{name}": each for name, each in checkpoint.policy.items()}
        tensors |= {f"optimizer/{name}": each for name, each in checkpoint.optimizer.items()}
        content = {
            "recipe": dataclasses.asdict(self.recipe),
            "reward_scale": checkpoint.reward_scale,
            "curve": checkpoint.curve,
            "start": checkpoint.start,
        }
        write_tensors(self.seed_folder(seed) / CHECKPOINT_FILE, "checkpoint", tensors, content)

    def save_agent(self, seed: int, checkpoint: Checkpoint) -> None:
        """Store the best agent, which must be the start or the latest round's."""
        description = Description.of(
            dataclasses.replace(self.settings, reward_scale=checkpoint.reward_scale),
            seed=seed,
            command=self.command(seed),
            **checkpoint.best._asdict(),
        )
        tensors = self.start().tensors if checkpoint.best is checkpoint.start else checkpoint.policy
        files.make_folder(self.seed_folder(seed))
        Weights(tensors, description).save(self.seed_folder(seed) / AGENT_FILE)

    def save_curve(self, seed: int, checkpoint: Checkpoint) -> None:
        curve = {
            "seed": seed,
            "validation_days": self.recipe.validation_days,
            "start": checkpoint.start and checkpoint.start._asdict(),
            "points": [point._asdict() for point in checkpoint.curve],
        }
        files.write_json(self.seed_folder(seed) / CURVE_FILE, "curve", FORMAT_VERSION, curve)

    def built_in_scenario(self) -> str | None:
        name = name_in_commands(scenario := self.settings.scenario)
        return name if name and scenario == load_scenario(name) else None

    def command(self, seed: int) -> str:
        """The command that trains this seed alone. It names no path outside the run folder."""
        flags: dict[str, object] = {"scenario": self.built_in_scenario() or SCENARIO_FILE}
        for name in ARGUMENTS:
            if getattr(self.settings, name) != getattr(Settings, name):
                flags[name] = getattr(self.settings, name)
        if self.start_from is not None:
            shipped = self.start_from in (GENERAL, *NAME_BY_ID.values())
            flags["start_from"] = self.start_from if shipped else START_FILE
        flags["days"] = self.recipe.days
        usual = recipe_for(self.settings.scenario, bool(self.start_from), self.settings.observation)
        if self.recipe.validation_days != usual.validation_days:
            flags["validation_days"] = self.recipe.validation_days
        words = ["managed-lanes", "train"]
        for name, value in (flags | {"seed": seed}).items():
            words += [f"--{name.replace('_', '-')}", str(value)]
        return shell.join(words)


def fitted_to_memory(recipe: Recipe, settings: Settings) -> Recipe:
    """`recipe`, with fewer environments if its own would take more than `BATCH_BYTES`."""
    rounds = recipe.rounds(settings)
    observations = 4 * math.prod(settings.observation_shape) * max(it.steps_a_day for it in rounds)
    # SB3 keeps a rollout's observations, and copies them once. The signs' critic needs more.
    copies = 7 if settings.observation == "signs" else 2
    most = playing.BATCH_BYTES // (playing.bytes_per_day(settings) + copies * observations)
    if max(each.environments for each in rounds) <= most:
        return recipe
    return dataclasses.replace(recipe, environments=max(most // recipe.plays, 1) * recipe.plays)


def digest(record: Mapping[str, Any]) -> str:
    """Of all in a run.json that decides the weights, however the file is laid out."""
    keys = ("fingerprint", "environment", "seeds", "start_from", "recipe")
    values = json.loads(json.dumps([record.get(key) for key in keys]), parse_int=float)
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:16]


def _needed(path: Path) -> Path:
    if not path.is_file():
        raise InputError(f"{path} is missing; put it back, or start a new run with another --out")
    return path


def _parsed(kind: Any, content: dict[str, Any], key: str, path: Path) -> Any:
    try:
        return TypeAdapter(kind).validate_python(content.get(key))
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, (key, *first["loc"])))
        raise InputError(f"{path} is damaged: {place}: {first['msg']}") from None


def checked_checkpoints(run: Run) -> dict[int, Checkpoint]:
    """The checkpoint of each seed that has one, if all the files are of the same run."""
    stored = {seed: found for seed in run.seeds if (found := run.checkpoint(seed))}
    _check_record(run, begun=bool(stored))
    for seed in run.seeds:
        _check_seed(run, seed, stored.get(seed))
    return stored


def restore(run: Run, seed: int, checkpoint: Checkpoint) -> None:
    """Write again what the checkpoint holds and the folder has lost."""
    if not (run.seed_folder(seed) / AGENT_FILE).exists():
        run.save_agent(seed, checkpoint)
    try:
        whole = run.curve(seed) == checkpoint.points
    except InputError:
        whole = False
    if not whole:
        run.save_curve(seed, checkpoint)


def _check_record(run: Run, begun: bool) -> None:
    path = run.folder / RUN_FILE
    content = files.read_json(path, "run", FORMAT_VERSION)
    own = {run.seed_folder(seed) for seed in run.seeds}
    if strays := sorted({each.parent for each in run.folder.glob(f"seed-*/{AGENT_FILE}")} - own):
        raise _edited(path, f"its seeds leave out {strays[0]}")
    if run.start_from is None and (run.folder / START_FILE).exists():
        raise _edited(path, f"it has no start_from, and the folder holds a {START_FILE}")
    if "digest" in content:
        if content["digest"] != digest(content):
            raise _edited(path, "its environment, seeds, start_from or recipe has changed")
    elif not begun:  # an early run has no digest, and as yet no checkpoint vouches for its recipe
        usual = recipe_for(run.settings.scenario, fine_tuning=run.start_from is not None)
        days, validation_days = run.recipe.days, run.recipe.validation_days
        if run.recipe != dataclasses.replace(usual, days=days, validation_days=validation_days):
            raise _edited(path, "its recipe is not one that managed-lanes train writes")


def _check_seed(run: Run, seed: int, checkpoint: Checkpoint | None) -> None:
    folder = run.seed_folder(seed)
    agent_path, checkpoint_path = folder / AGENT_FILE, folder / CHECKPOINT_FILE
    way_out = f"put it back, or delete {folder} to train that seed again"
    if not agent_path.exists() and not checkpoint:
        return
    if agent_path.exists():
        agent = Weights.read(agent_path)
        _check_agent(run, seed, agent, agent_path)
    elif checkpoint and checkpoint.best not in (checkpoint.start, checkpoint.curve[-1]):
        raise InputError(f"{agent_path} is missing, and no other file has its weights; {way_out}")
    else:
        agent = None

    if not checkpoint:
        # A first round that was cut short leaves an agent alone, and gives the same one again.
        if agent and agent.description.days > _days_by_round(run)[0]:
            raise InputError(f"{checkpoint_path} is missing; {way_out}")
        return
    days = [point.days for point in checkpoint.curve]
    if days != _days_by_round(run)[: len(days)]:
        raise InputError(f"{checkpoint_path} does not hold the rounds of this run; {way_out}")
    if agent and not _belong_together(agent, checkpoint):
        raise InputError(
            f"{agent_path} is not the best agent recorded in {checkpoint_path}; {way_out}"
        )


def _check_agent(run: Run, seed: int, agent: Weights, path: Path) -> None:
    due = {name: getattr(run.settings, name) for name in ARGUMENTS}
    due |= {"fingerprint": run.settings.scenario.fingerprint(), "seed": seed}
    for name, value in due.items():
        if (found := getattr(agent.description, name)) != value:
            raise InputError(
                f"{path} was trained with {name} {found}, and {run.folder / RUN_FILE} has {value}; "
                "undo the change, or start a new run with another --out"
            )
    # The command is a stored fact, and this flag is part of its format.
    if ("--start-from" in agent.description.command.split()) != (run.start_from is not None):
        raise _edited(run.folder / RUN_FILE, f"its start_from does not match {path}")


def _belong_together(agent: Weights, checkpoint: Checkpoint) -> bool:
    own, other = ({k: v.shape for k, v in t.items()} for t in (agent.tensors, checkpoint.policy))
    return (
        own == other
        and agent.description.reward_scale == checkpoint.reward_scale
        # The agent is written first, so it may be a round ahead.
        and agent.description.validation_reward >= checkpoint.best.validation_reward
    )


def _days_by_round(run: Run) -> list[int]:
    rounds = run.recipe.rounds(run.settings)
    return list(itertools.accumulate(each.days for each in rounds))


def _edited(path: Path, sign: str) -> InputError:
    return InputError(
        f"{path} was edited ({sign}); undo that, or start a new run with another --out"
    )
