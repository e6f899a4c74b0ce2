"""What earlier releases stored, and the tricks on which their behaviour depends.

A pickle or an SB3 zip names the module of each class in it. Once this module is imported, those
former names can be imported again. Whatever else depends on who calls it is here too, with its
reason. Only `utils/importing.py`, which lies below this module, keeps a trick of its own.
"""

import importlib
import sys
import traceback
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder
from multiprocessing import current_process
from types import ModuleType
from typing import Any

from managed_lanes_env.models.paper.upgrade import repacked

# For each former module of each package, the modules that now hold its classes and functions.
_MOVED = {
    "managed_lanes_env": {
        "_array_simulator": ["models.array_simulator"],
        "_base_env": ["envs.base"],
        "_batch": ["models.paper.simulator"],
        "_compiled.threads": ["jit.threads"],
        "_corridor.scenario.road": ["models.corridor.scenario.road"],
        "_corridor.scenario.scenario": ["models.corridor.scenario.scenario"],
        "_corridor.scenario.trips": [
            "models.corridor.scenario.trips",
            "models.corridor.scenario.drivers",
        ],
        "_corridor.simulator": ["models.corridor.simulator"],
        "_env": ["envs.single"],
        "_model.layout": ["models.paper.layout"],
        "_paper.kernel.layout": ["models.paper.layout"],
        "_paper.scenario.choice": ["models.paper.scenario.choice"],
        "_paper.scenario.road": ["models.paper.scenario.road"],
        "_paper.scenario.scenario": ["models.paper.scenario.scenario"],
        "_paper.simulator": ["models.paper.simulator"],
        "_parts.script": ["models.common.reset_options"],
        "_pictures.window": ["rendering.window"],
        "_rendering": ["envs.renderer"],
        "_scenario.base": ["scenario.base"],
        "_scenario.choice": ["models.paper.scenario.choice"],
        "_scenario.demand": ["scenario.demand"],
        "_scenario.fields": ["scenario.fields"],
        "_scenario.incidents": ["scenario.incidents"],
        "_scenario.loading": ["scenario.loading"],
        "_scenario.operator": ["scenario.operator"],
        "_scenario.road": ["models.paper.scenario.road", "scenario.incidents"],
        "_scenario.scenario": ["models.paper.scenario.scenario"],
        "_settings": ["models.settings"],
        "_simulator": ["models.simulator"],
        "_spec": ["envs.spec"],
        "_threads": ["jit.threads"],
        "_vector": ["envs.vector"],
        "calibration._choice": ["calibration.choice"],
        "calibration._demand": ["calibration.demand"],
        "calibration._speed": ["calibration.speed"],
    },
    "managed_lanes_baselines": {
        "_bound": ["foresight"],
        "_catalog": ["registry"],
        "_corridor.forms": ["policies.corridor.rules"],
        "_corridor.rules": ["policies.corridor.rules"],
        "_paper.forms": ["policies.paper.rules"],
        "_paper.rules": ["policies.paper.rules"],
        "_policies": ["policies.base", "policies.paper.rules"],
        "_policy": ["policies.base"],
        "_rules": ["policies.paper.rules"],
        "_tune": ["tuner"],
        "_tuned": ["tuned_files"],
        "_tuning.problem": ["tuning.task"],
    },
    "managed_lanes_agents": {
        "_advantages": ["training.advantages"],
        "_agent": ["agent"],
        "_loading": ["loading"],
        "_ppo": ["training.ppo"],
        "_vec_env": ["training.vec_env"],
        "_weights": ["weights"],
        "_zip": ["sb3_zip"],
    },
    "managed_lanes_bench": {
        "_benchmark": ["benchmarking"],
        "_cli": ["cli"],
        "_contestants": ["evaluation.rollouts"],
        "_figures.animation": ["plots.animation"],
        "_figures.comparison": ["plots.comparison"],
        "_figures.days": ["plots.days"],
        "_learning_curve": ["plots.training"],
        "_own_policies": ["adapters.policy_adapter"],
        "_play": ["evaluation.rollouts"],
        "_reproduce.figures": ["plots.paper_figures"],
        "_results": ["benchmarking"],
        "_simulate": ["simulation"],
        "calibration.freeway.fit": ["calibration.result"],
        "evaluation.multi_agent": ["adapters.multi_agent"],
        "evaluation.policy_adapter": ["adapters.policy_adapter"],
        "evaluation.policy_spec": ["adapters.policy_spec", "evaluation.rollouts"],
        "evaluation.simulation": ["simulation"],
    },
}
_RENAMED_CLASSES = {
    "Batch": "PaperSimulator",
    "Contestant": "PolicySetup",
    "Played": "Rollouts",
    "Outcome": "Calibration",
}
_RENAMED_ATTRIBUTES = {"_batch": "_simulator", "spec": "_spec"}


class _FormerModule(ModuleType):
    def __getattr__(self, name: str) -> Any:
        package, _, former = self.__name__.partition(".")
        for place in [] if name.startswith("__") else _MOVED[package].get(former, []):
            module = importlib.import_module(f"{package}.{place}")
            if found := getattr(module, _RENAMED_CLASSES.get(name, name), None):
                return found
        raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")


class _FormerModuleFinder:
    """Makes a former module, or one of its former folders, when it is imported."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        package, _, former = name.partition(".")
        if not any(f"{each}.".startswith(f"{former}.") for each in _MOVED.get(package, ())):
            return None
        real = PathFinder.find_spec(name, path)
        if real and real.origin:  # an old folder that holds only a cache has no origin
            return None
        return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        return _FormerModule(spec.name)

    def exec_module(self, module: ModuleType) -> None:
        pass


sys.meta_path.insert(0, _FormerModuleFinder())


def upgraded(attributes: dict[str, Any]) -> dict[str, Any]:
    """An unpickled environment's attributes, as they are named and laid out now."""
    if "_simulator" in attributes:  # any former name in it is a subclass's own
        return attributes
    return {_RENAMED_ATTRIBUTES.get(name, name): it for name, it in repacked(attributes).items()}


def is_read_to_make_an_environment() -> bool:
    """Whether Gymnasium or `dataclasses` is reading the property that calls this.

    Libraries find an episode's length in `spec.max_episode_steps`. But `gym.make(spec)` would add a
    `TimeLimit` for it, which marks the last step as truncated, and cuts short a copy with a shorter
    toll interval. Only the reader tells the two uses apart.
    """
    reader = sys._getframe(2).f_globals.get("__name__")
    return reader in ("gymnasium.envs.registration", "dataclasses")


def is_called_by_torchrl() -> bool:
    """Whether TorchRL is making the environment.

    It can only read an `info` of NumPy scalars, and `GymEnv(id)` passes no argument that says so.
    """
    modules = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(None))
    return any(module.partition(".")[0] == "torchrl" for module in modules)


def state_for_a_copy(env: Any) -> dict[str, Any]:
    """A PettingZoo environment's state, with a key that no other copy of it has.

    SuperSuit makes its parallel environments by pickling one many times, in forked processes too,
    and seeds none of them. They would all play the same days, unless the original counts them.
    """
    env._copies_made += 1
    key = (*env._copy_key, env._copies_made, *current_process().name.encode())
    return {**vars(env), "_copies_made": 0, "_copy_key": key}


class _ResetInfo(dict[str, Any]):
    """An empty dict in which the first minute's `info` can still be looked up by key.

    SuperSuit lays `reset`'s info over that of the episode's last step, so it must list nothing.
    """

    def __init__(self, info: dict[str, Any]) -> None:
        self._info = info

    def __missing__(self, key: str) -> Any:
        return self._info[key]

    def __contains__(self, key: object) -> bool:
        return super().__contains__(key) or key in self._info

    def get(self, key: str, default: Any = None) -> Any:
        return super().get(key, self._info.get(key, default))

    def whole(self) -> dict[str, Any]:
        return self._info | self


class _Seedable:
    """What `sb3_vec_env` once put around SuperSuit's vector environment. Pickles may hold one."""

    def __init__(self, envs: Any) -> None:
        self._envs = envs
        self._seed: int | None = None

    def __getattr__(self, name: str) -> Any:
        if name == "_envs":  # not set yet in a copy
            raise AttributeError(name)
        return getattr(self._envs, name)

    def seed(self, seed: int | None = None) -> list[int | None]:
        self._seed = seed
        return [
            None if seed is None else seed + i
            for i, copy in enumerate(self._envs.vec_envs)
            for _ in range(copy.num_envs)
        ]

    def reset(self) -> Any:
        seed, self._seed = self._seed, None
        return self._envs.reset(seed=seed)

    def get_attr(self, name: str) -> Any:
        copies = self._envs.vec_envs
        values = [getattr(it.par_env.unwrapped, name) for it in copies for _ in range(it.num_envs)]
        return values[0] if name == "render_mode" else values  # SuperSuit repeats that one itself
