"""The spec of a built environment: it tells an episode's length, and keeps up with the prices."""

import copy
import inspect
from typing import Any

from gymnasium.envs.registration import EnvSpec, load_env_creator

from managed_lanes_env._compat import is_read_to_make_an_environment
from managed_lanes_env.scenario.base import BaseScenario
from managed_lanes_env.scenario.loading import is_built_in
from managed_lanes_env.scenario.spec import ScenarioSpec, arguments_of
from managed_lanes_env.utils.warning import warn

_SET_BY_WRAPPERS = (
    "additional_wrappers",
    "disable_env_checker",
    "max_episode_steps",
    "order_enforce",
)


class _PortableSpec(ScenarioSpec):
    """The spec of an environment that has been built.

    A Gymnasium wrapper copies the spec once, sets one of its fields, and keeps it for good. Such a
    copy must show a price that is set later. Any other copy keeps the prices that it was made with.

    Attributes:
        episode_steps: What `max_episode_steps` reports while no limit is set.
        new_prices: The environment's own record of the prices that were set as attributes.
        is_live: Whether `kwargs` keeps up with `new_prices`.
    """

    episode_steps: int | None = None
    new_prices: dict[str, float] | None = None
    is_live = False

    @property
    def max_episode_steps(self) -> int | None:  # type: ignore[override]  # __setattr__ sets it
        limit: int | None = vars(self)["max_episode_steps"]
        return limit if limit or is_read_to_make_an_environment() else self.episode_steps

    @property
    def kwargs(self) -> dict[str, Any]:  # type: ignore[override]
        kwargs: dict[str, Any] = vars(self)["kwargs"]
        for name, price in (self.new_prices or {}).items() if self.is_live else ():
            if self._takes(name):
                kwargs[name] = price
            else:
                warn(f"the spec of {self.id} leaves out {name}, which its entry point cannot take")
        return kwargs

    def __setattr__(self, name: str, value: Any) -> None:
        vars(self)[name] = value
        if name in _SET_BY_WRAPPERS:
            self.is_live = True
        elif name == "kwargs":  # as in `gym.make_vec(spec, ...)`: it is now another environment's
            self.new_prices = None

    def __deepcopy__(self, memo: dict[int, Any]) -> "_PortableSpec":
        twin = object.__new__(type(self))
        state = vars(self) | {"kwargs": self.kwargs, "new_prices": None, "is_live": False}
        vars(twin).update(copy.deepcopy(state, memo))
        if self.is_live:  # if the environment is copied too, the twin belongs to that copy
            twin.is_live = id(self.new_prices) in memo
            twin.new_prices = memo.get(id(self.new_prices), self.new_prices)
        return twin

    def _takes(self, name: str) -> bool:
        make = self.entry_point or self.vector_entry_point
        assert make is not None
        signature = inspect.signature(load_env_creator(make) if isinstance(make, str) else make)
        return any(
            it.name == name or it.kind is it.VAR_KEYWORD for it in signature.parameters.values()
        )


def portable(
    spec: EnvSpec, scenario: BaseScenario, episode_steps: int, new_prices: dict[str, float]
) -> EnvSpec:
    """A copy of `spec` whose JSON is enough to make the environment on any machine."""
    ours = _PortableSpec(**arguments_of(spec))
    vars(ours)["kwargs"] = dict(spec.kwargs)  # new prices must not reach the original
    ours.episode_steps, ours.new_prices = episode_steps, new_prices
    if "scenario" in spec.kwargs and not is_built_in(spec.kwargs["scenario"]):
        ours.scenario, ours.source = scenario, spec.kwargs["scenario"]
    return ours
