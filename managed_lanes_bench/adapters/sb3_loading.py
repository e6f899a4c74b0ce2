"""Opening a saved SB3 model, and what was saved with it by a checkpoint or by rl_zoo3."""

import dataclasses
import importlib
import re
from pathlib import Path
from typing import Any

import gymnasium as gym

from managed_lanes_agents.loading import require_training_extra
from managed_lanes_env import load_scenario
from managed_lanes_env.models.settings import refuse_unknown
from managed_lanes_env.scenario.loading import NAME_BY_ID
from managed_lanes_env.seam import Settings
from managed_lanes_env.utils.errors import InputError
from managed_lanes_env.utils.files import read_text
from managed_lanes_env.utils.warning import warn

_MAX_YAML_BYTES = 1_000_000


@dataclasses.dataclass(frozen=True)
class RunFiles:
    """What was saved with a model. `wrappers` are named there, and must be given as code."""

    settings: Settings | None = None
    statistics: Path | None = None
    frame_stack: int = 0
    wrappers: str = ""
    is_from_mid_run: bool = False


def open_policy(policy: Any) -> tuple[Any, RunFiles]:
    """Text is the path of an SB3 .zip. Any other policy is open already."""
    if not isinstance(policy, str):
        return policy, RunFiles()
    require_training_extra("an SB3 .zip", "stable_baselines3", "torch")
    from managed_lanes_agents.sb3_zip import SavedModel

    return SavedModel(Path(policy)), find_run_files(Path(policy))


def find_run_files(path: Path) -> RunFiles:
    checkpoint = path.with_name(re.sub(r"_(\d+_steps)\.zip$", r"_vecnormalize_\1.pkl", path.name))
    statistics = checkpoint if checkpoint != path and checkpoint.is_file() else None
    is_early = path.stem == "best_model" or (checkpoint != path and not statistics)
    zoo = _zoo_folder(path)
    if zoo is None or not (zoo / "args.yml").is_file():
        statistics = statistics or (zoo and zoo / "vecnormalize.pkl")
        return RunFiles(statistics=statistics, is_from_mid_run=is_early)
    arguments, config = _read_yaml(zoo / "args.yml"), _read_yaml(zoo / "config.yml")
    given = dict(arguments.get("env_kwargs") or config.get("env_kwargs") or {})
    given.pop("render_mode", None)
    try:
        settings = Settings(load_scenario(given.pop("scenario", None) or arguments["env"]))
        refuse_unknown({key: it for key, it in given.items() if key not in settings.arguments()})
        settings = dataclasses.replace(settings, **given)
    except (KeyError, TypeError, ValueError) as error:
        settings = None  # an id of the user's own, perhaps
        warn(
            f"{zoo / 'args.yml'} does not name a managed-lanes environment ({error}), so only the "
            "scenario and settings that you give are used"
        )
    named = [str(config[key]) for key in ("env_wrapper", "vec_env_wrapper") if config.get(key)]
    statistics = statistics or (zoo / "vecnormalize.pkl" if config.get("normalize") else None)
    frames = int(config.get("frame_stack") or 0)
    return RunFiles(settings, statistics, frames, " and ".join(named), is_early)


def _zoo_folder(path: Path) -> Path | None:
    """rl_zoo3 keeps a run's settings beside the .zip, in a folder named after the environment."""
    run = path.resolve().parent
    found = [
        it
        for it in sorted(run.glob("*-v[0-9]*"))
        if (it / "args.yml").is_file()
        or ((it / "vecnormalize.pkl").is_file() and (it.name in NAME_BY_ID or it.name in run.name))
    ]
    if len(found) > 1:
        raise InputError(
            f"{' and '.join(map(str, found))} each hold a run's settings, and {path} may belong to "
            "either; move it into a folder that holds only its own run's settings"
        )
    return found[0] if found else None


def with_sb3_wrappers(
    env: Any, settings: Settings, count: int, statistics: Path | None, frame_stack: int
) -> Any:
    """`env`, or else `count` new environments, under saved statistics and a stack of frames."""
    require_training_extra("a VecNormalize file", "stable_baselines3", "torch")
    from stable_baselines3.common import vec_env

    from managed_lanes_agents.sb3 import ManagedLaneVecEnv

    if env is None:
        env = ManagedLaneVecEnv(count, step_info=False, **settings.arguments())
    env = _normalized(env, statistics)
    return vec_env.VecFrameStack(env, frame_stack) if frame_stack else env


def load_statistics(path: Path, observation_space: gym.Space[Any]) -> Any:
    """A `VecNormalize` that is only asked to normalize observations."""
    require_training_extra("a VecNormalize file", "stable_baselines3", "torch")
    env: gym.Env[Any, Any] = gym.Env()
    env.observation_space = env.action_space = observation_space
    return _normalized(env, path)


def _normalized(env: Any, statistics: Path | None) -> Any:
    from stable_baselines3.common import vec_env

    envs = env if isinstance(env, vec_env.VecEnv) else vec_env.DummyVecEnv([lambda: env])
    if statistics is None:
        return envs
    if vec_env.is_vecenv_wrapped(envs, vec_env.VecNormalize):
        raise InputError(
            f"both {statistics} and the wrapper give a VecNormalize; leave out one of them"
        )
    try:
        return vec_env.VecNormalize.load(str(statistics), envs)
    except Exception as error:  # a pickle may raise anything
        reason = " ".join(str(error).split())
        raise InputError(
            f"{statistics} is not a VecNormalize file for this environment: {reason}"
        ) from error


def _read_yaml(path: Path) -> dict[str, Any]:
    """rl_zoo3 writes Python's tags. They are read as plain data, and nothing is run."""
    try:
        yaml = importlib.import_module("yaml")
    except ModuleNotFoundError:
        raise InputError(f"reading {path} needs PyYAML: run pip install pyyaml") from None

    def untagged(loader: Any, tag: str, node: Any) -> Any:
        if isinstance(node, yaml.SequenceNode):
            items = loader.construct_sequence(node, deep=True)
            return dict(*items) if tag.endswith("OrderedDict") else items
        return tag.partition(":")[2]

    loader: Any = type("Loader", (yaml.SafeLoader,), {})
    loader.add_multi_constructor("tag:yaml.org,2002:python/", untagged)
    text = read_text(path, _MAX_YAML_BYTES)
    try:
        if not isinstance(content := yaml.load(text, loader), dict):
            raise InputError("it holds no settings")
        return content
    except (yaml.YAMLError, TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged: {' '.join(str(error).split())}") from None
