"""What the user says about a policy."""

import dataclasses
import os
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from managed_lanes_agents import Agent
from managed_lanes_baselines import Policy
from managed_lanes_bench.adapters.policy_adapter import imported
from managed_lanes_bench.evaluation.rollouts import INTERFACE
from managed_lanes_env.envs.base import PRICES
from managed_lanes_env.models.settings import all_settings_of
from managed_lanes_env.scenario.road_list import RoadList
from managed_lanes_env.seam import BaseScenario, ScenarioLike, Settings
from managed_lanes_env.utils import checks, faults
from managed_lanes_env.utils.errors import InputError
from managed_lanes_env.utils.files import PathLike
from managed_lanes_env.utils.importing import IMPORT_PATH

_OPTIONS = ("name", "env", "wrapper", "vec_normalize", *INTERFACE, "weekday")
_SIGN_OPTIONS = ("each_sign", "sign_code", "view")
_KEY = "|".join([*_OPTIONS, *_SIGN_OPTIONS, r"sign_\d+"]).replace("_", "[-_]")


@dataclasses.dataclass(frozen=True)
class PolicySpec:
    """One policy for `benchmark` or `simulate`, with settings that apply to it alone.

    What you leave out comes from the arguments of the call, or else from the policy itself. On the
    command line, write the same settings after the policy: `model.zip,toll_interval=60`.

    Args:
        policy: Anything that `benchmark` takes as a policy.
        name: Its name in the results.
        env: The environment that it was trained in. It gives the wrappers, the toll interval, the
            observation and the action. The policy still plays the same days as the others.
        wrapper: A function that takes an environment and returns it wrapped, or `module:function`.
        vec_normalize: The file from `VecNormalize.save`. It is a pickle, and can run code.
        toll_interval: The minutes between its tolls.
        observation: "sensors", "paper" or "signs".
        action: "normalized" or "dollars".
        weekday: The day to play, such as "tue", if the policy is a schedule with several.

    Examples:
        >>> from managed_lanes_bench import PolicySpec, benchmark
        >>> hourly = PolicySpec(lambda _: 4.0, name="mine", action="dollars", toll_interval=60)
        >>> benchmark(hourly, days=1).summary()["mine"]["toll_interval"]
        60
    """

    policy: Any
    _: dataclasses.KW_ONLY
    name: str | None = None
    env: Any = None
    wrapper: Callable[[Any], Any] | str | None = None
    vec_normalize: PathLike | None = None
    toll_interval: int | None = None
    observation: str | None = None
    action: str | None = None
    weekday: str | None = None


@dataclasses.dataclass(frozen=True)
class PerSignPolicy:
    """A policy made of agents that each set the toll at one sign, as in the PettingZoo environment.

    An SB3 model that still holds its SuperSuit environment is played with that environment's
    settings and wrappers. For other agents, give them here, or with a `PolicySpec` around this.

    Args:
        policies: One policy that all signs share, a list with one for each sign, or a dict with
            the keys `sign_1`, `sign_2` and so on. A named policy, such as "myopic", observes the
            whole road, and only its toll for that sign is used.
        sign_code: Whether an agent's observation ends with its sign's one-hot code.
        view: "whole" or "local", as in `ManagedLaneParallelEnv`.

    Examples:
        >>> from managed_lanes_bench import PerSignPolicy, benchmark
        >>> signs = PerSignPolicy(["fixed=2", "fixed=3", "myopic", "fixed=3", "fixed=2"])
        >>> results = benchmark({"mine": signs}, "corridor-metro-v1", days=1)
        >>> results.revenue_by_sign["mine"].shape
        (1, 5)
    """

    policies: Any
    _: dataclasses.KW_ONLY
    sign_code: bool | None = None
    view: str | None = None

    @property
    def is_shared(self) -> bool:
        """Whether one policy plays every sign."""
        return isinstance(self.policies, str) or not isinstance(self.policies, Mapping | Sequence)


@dataclasses.dataclass(frozen=True)
class UserChoices:
    """What the user said for a whole call, or for one of its policies.

    Attributes:
        stated: The names of the settings that are not defaults.
        own: The settings that were stated for this policy alone.
        shared: Those of `env`, `wrapper` and `vec_normalize` that reach other policies too.
        scales: The list in whose scales a user's policy plays, unless it records one of its own.
    """

    settings: Settings
    stated: frozenset[str] = frozenset()
    tuned_for: ScenarioLike | None = None
    env: Any = None
    wrapper: Any = None
    vec_normalize: PathLike | None = None
    weekday: str | None = None
    own: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    shared: frozenset[str] = frozenset()
    scales: RoadList | None = None

    def on_road(self, road: BaseScenario) -> "UserChoices":
        return dataclasses.replace(self, settings=dataclasses.replace(self.settings, scenario=road))

    def among(self, name: str, trained: Sequence[Settings]) -> Settings:
        """Of the settings that a policy was made with, those that come closest to these choices."""
        road = self.settings.scenario.fingerprint()
        closest = [each for each in trained if each.scenario.fingerprint() == road] or trained
        for key in INTERFACE:
            if len(values := sorted({getattr(each, key) for each in closest})) == 1:
                continue
            if key not in self.stated:
                raise InputError(
                    f"policy {name!r} was made with several values of {key}, which are "
                    f"{' and '.join(map(repr, values))}; give the one to play with"
                )
            wanted = getattr(self.settings, key)
            closest = [each for each in closest if getattr(each, key) == wanted] or closest
        return closest[0]

    def with_spec(self, spec: PolicySpec) -> "UserChoices":
        """These choices, with one policy's own in their place."""
        settings, stated = self.settings, self.stated
        own, changes = _given(spec, INTERFACE), _given(spec, ("env", "wrapper", "vec_normalize"))
        if spec.env is not None:
            said = dataclasses.replace(
                self, settings=dataclasses.replace(settings, **own), stated=stated.union(own)
            )
            trained = said.among(name_of(spec), all_settings_of(spec.env))
            of_env = {key: getattr(trained, key) for key in (*INTERFACE, *PRICES)}
            settings, stated = (
                dataclasses.replace(settings, **of_env),
                stated | {"scenario", *PRICES},
            )
            own = {key: of_env[key] for key in INTERFACE} | own
            changes = {"wrapper": None, "vec_normalize": None} | changes
        elif spec.wrapper is not None:
            changes["env"] = None
        return dataclasses.replace(
            self,
            settings=dataclasses.replace(settings, **own),
            stated=stated.union(own),
            weekday=spec.weekday or self.weekday,
            own=own,
            shared=self.shared.difference(changes),
            **changes,
        )


def as_spec(policy: Any) -> PolicySpec:
    """Any form of a policy, with its text parsed and its code imported."""
    spec = policy if isinstance(policy, PolicySpec) else PolicySpec(policy)
    inner = spec.policy
    if isinstance(inner, str | os.PathLike):
        spec = dataclasses.replace(_parsed(str(os.fspath(inner))), **_given(spec, _OPTIONS))
    if isinstance(spec.policy, PolicySpec):
        spec = dataclasses.replace(as_spec(spec.policy), **_given(spec, _OPTIONS))
    return dataclasses.replace(spec, env=_as_env(spec.env), wrapper=as_wrapper(spec.wrapper))


def name_of(policy: Any) -> str:
    """A policy's name in the results. Text is its own name, unless it has a `name=`."""
    if isinstance(policy, PolicySpec):
        return str(policy.name or name_of(policy.policy))
    if isinstance(policy, str | os.PathLike):
        return str(_parsed(text := str(os.fspath(policy))).name or text)
    if isinstance(policy, Policy | Agent):
        return policy.name
    return str(getattr(policy, "__name__", type(policy).__name__))


def as_wrapper(wrapper: Any) -> Any:
    if isinstance(wrapper, str) and IMPORT_PATH.fullmatch(wrapper):
        wrapper = imported(wrapper, "wrapper")
    if not (wrapper is None or callable(wrapper)):
        allowed = "a function that wraps an environment, or module:function"
        raise InputError(checks.refusal("wrapper", wrapper, allowed))
    return wrapper


def files_in(text: str) -> list[Path]:
    """The paths that a policy's text may name."""
    parts = [text, *re.split(rf"(?:^|,)\s*(?:{_KEY})=", text)]
    return [Path(re.sub(r"^mpc=|@\d+$", "", part)) for part in parts if part]


def _given(spec: PolicySpec, keys: Sequence[str]) -> dict[str, Any]:
    return {key: getattr(spec, key) for key in keys if getattr(spec, key) is not None}


def _as_env(env: Any) -> Any:
    if isinstance(env, str) and IMPORT_PATH.fullmatch(env):
        env = imported(env, "env")
        try:
            env = env() if callable(env) else env
        except Exception as error:
            faults.mark_as_users(error)
            raise
    try:
        return env if env is None or all_settings_of(env) else None
    except TypeError:
        allowed = (
            "a managed-lanes environment, or module:name of one or of a function that makes one"
        )
        raise InputError(checks.refusal("env", env, allowed)) from None


def _parsed(text: str) -> PolicySpec:
    """`POLICY[@MINUTES][,KEY=VALUE]...`. A path that exists is taken whole."""
    if os.path.exists(text):  # noqa: PTH110 (Path.exists raises on an overlong name)
        return PolicySpec(text)
    head, *pairs = re.split(rf"(?:^|,)\s*({_KEY})=", text)
    keys, values = [key.replace("-", "_") for key in pairs[::2]], pairs[1::2]
    if (match := re.fullmatch(r"(.+)@(\d+)", head)) and not os.path.exists(head):  # noqa: PTH110
        head, keys, values = match[1], [*keys, "toll_interval"], [*values, match[2]]
    for part in (head, *values):
        if (match := re.search(r",\s*([\w-]+)=", part)) and not os.path.exists(part):  # noqa: PTH110
            known = ", ".join([*_OPTIONS, *_SIGN_OPTIONS, "sign_1, sign_2 and so on"])
            raise InputError(
                f"policy {text!r} has no setting {match[1]!r}; the settings are {known}"
            )
    for key, value in zip(keys, values, strict=True):
        if keys.count(key) > 1 or not value:
            raise InputError(f"policy {text!r} must give {key} exactly one value")
    given: dict[str, Any] = dict(zip(keys, values, strict=True))
    if given.get("toll_interval", "").strip().isdecimal():
        given["toll_interval"] = int(given["toll_interval"])
    options = {key: given.pop(key) for key in _OPTIONS if key in given}
    if given:
        return PolicySpec(_per_sign(text, head, given), **options)
    is_code = IMPORT_PATH.fullmatch(head) and not Path(head).exists()
    return PolicySpec(imported(head) if is_code else head, **options)


def _per_sign(text: str, head: str, given: dict[str, Any]) -> PerSignPolicy:
    code, view = given.pop("sign_code", None), given.pop("view", None)
    if code is not None:
        checks.one_of("sign_code", code.lower(), ("true", "false"))
    if head or not given or ("each_sign" in given and len(given) > 1):
        raise InputError(
            f"policy {text!r} must begin either with each_sign=POLICY, or with "
            "sign_1=POLICY,sign_2=POLICY and so on"
        )
    sign_code = None if code is None else code.lower() == "true"
    return PerSignPolicy(given.get("each_sign", given), sign_code=sign_code, view=view)
