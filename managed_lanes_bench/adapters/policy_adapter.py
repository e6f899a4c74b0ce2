"""One way to ask any policy for its actions: an SB3 model, a function or a torch module."""

import contextlib
import dataclasses
import functools
import inspect
import numbers
import sys
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import gymnasium as gym
import numpy as np

from managed_lanes_bench.adapters.observation_forms import (
    NEVER_OF_FORM,
    Form,
    each_array,
    forms_for,
    is_module,
    own_error,
)
from managed_lanes_bench.evaluation.rollouts import HowPlayed
from managed_lanes_env.seam import Settings
from managed_lanes_env.utils import checks, faults
from managed_lanes_env.utils.errors import InputError
from managed_lanes_env.utils.importing import imported_module
from managed_lanes_env.utils.warning import warn

_STATE_NAMES = ("state", "states", "hidden", "hidden_state", "lstm_state", "lstm_states", "hx")
_FORMS = (
    "an object with predict(), a function of one observation, or a function of `env` that returns "
    "one of these"
)
_LIBRARIES = {
    "ray.rllib.": ("RLlib", "the module's forward_inference"),
    "skrl.": ("skrl", "the agent's act"),
}


@dataclasses.dataclass(frozen=True)
class Function:
    """A function of one observation. It may keep state, so it plays one day after another."""

    act: Callable[[Any], Any]


def imported(text: str, what: str = "policy") -> Any:
    module, attributes = text.split(":")
    found = imported_module(module, f"{what} {text!r}")
    for attribute in attributes.split("."):
        if not hasattr(found, attribute):
            raise InputError(f"{what} {text!r} cannot be imported: {found!r} has no {attribute!r}")
        found = getattr(found, attribute)
    return found


def is_factory(policy: Any) -> bool:
    """Whether it makes a policy from an `env`."""
    return _may_be_called(policy) and takes(policy, env=None) and "env" in _parameters(policy)


def as_policy(name: str, policy: Any) -> Any:
    """Something with `predict`, or a `Function`."""
    needs_nothing = _may_be_called(policy) and takes(policy)
    if needs_nothing and (inspect.isclass(policy) or not takes(policy, None)):
        policy = policy()
    if inspect.ismethod(policy) and policy.__name__ == "predict":
        policy = policy.__self__
    if not inspect.isclass(policy):
        if hasattr(policy, "predict"):
            return policy
        _refuse_other_libraries(name, policy)
        if (
            is_module(policy)
            and getattr(policy.forward, "__name__", "") == "_forward_unimplemented"
        ):
            raise InputError(
                f"policy {name!r} is a torch module with no forward(); pass the method or a "
                "function that gives its action"
            )
        if callable(policy) and (takes(policy, None) or takes(policy, None, state=None)):
            return Function(policy)
    raise InputError(checks.refusal(f"policy {name!r}", policy, f"a name, a path, {_FORMS}"))


def _refuse_other_libraries(name: str, policy: Any) -> None:
    """Their objects may look like functions of an observation, but they take other arguments."""
    act = policy if inspect.ismethod(policy) else getattr(policy, "forward", policy)
    modules = [kind.__module__ for kind in type(owner_of(policy)).__mro__]
    is_users = inspect.ismethod(act) and not act.__module__.startswith((*_LIBRARIES, "torch."))
    if is_users or getattr(act, "__name__", "") == "compute_single_action":  # RLlib's old API
        return
    for prefix, (library, call) in _LIBRARIES.items():
        if any(module.startswith(prefix) for module in modules):
            raise InputError(
                f"policy {name!r} is an object of {library}, which does not take a plain "
                "observation. Pass a function from one observation to its action, which calls "
                f'{call}. The page "Other RL libraries" of the manual has these few lines'
            )


def owner_of(policy: Any) -> Any:
    """The object that holds a policy's state: itself, or the one whose method it is."""
    act = policy.act if isinstance(policy, Function) else policy
    act = act.func if isinstance(act, functools.partial) else act
    return act.__self__ if inspect.ismethod(act) else act


def loaded_for(policy: Any) -> tuple[Settings, ...]:
    """The settings that a policy from one of our `load`s works in. Any other policy has none."""
    found = getattr(owner_of(policy), "loaded_for", ())  # a user's class may pass ours on
    is_ours = isinstance(found, tuple) and all(isinstance(each, Settings) for each in found)
    return found if is_ours else ()


def has_reset(policy: Any) -> bool:
    owner = owner_of(policy)
    is_env = isinstance(owner, gym.Env | gym.vector.VectorEnv)
    return not is_env and callable(getattr(owner, "reset", None))


def needs_single_env(policy: Any) -> bool:
    """Whether it may keep one day's state, and so cannot play days side by side."""
    says_so = getattr(policy, "needs_single_env", None) is True
    return isinstance(policy, Function) or has_reset(policy) or says_so


def takes(function: Callable[..., Any], *arguments: Any, **keywords: Any) -> bool:
    try:
        inspect.signature(function).bind(*arguments, **keywords)
    except TypeError:
        return False
    except ValueError:  # compiled code may have no signature
        return not keywords
    return True


def _may_be_called(policy: Any) -> bool:
    return callable(policy) and (inspect.isclass(policy) or not hasattr(policy, "predict"))


class PolicyAdapter:
    """A policy at play: it keeps the policy's state, and gives its actions their shape.

    `days` is the size of a batch, or None for one day with no batch axis.
    """

    def __init__(
        self, name: str, policy: Any, space: gym.Space[Any], days: int | None, how: HowPlayed
    ) -> None:
        self._name, self._owner, self._days, self._how = name, owner_of(policy), days, how
        self._act = policy.act if isinstance(policy, Function) else policy.predict
        batch = (days,) if days else ()
        self._shape = None if space.shape is None else (*batch, *space.shape)
        self._size = int(np.prod(space.shape or ()))
        self._resets = has_reset(policy)
        if self._resets and not takes(self._owner.reset):
            self._resets = False
            warn(f"reset() of {name!r} needs arguments, so it is not called")

        accepted = _parameters(self._act)
        predicts = not isinstance(policy, Function)
        if predicts and any(each.kind is each.VAR_KEYWORD for each in accepted.values()):
            for key in ("state", "episode_start", "deterministic"):
                accepted.setdefault(key, None)
        _, *further = accepted or [""]
        self._state_name = next((each for each in _STATE_NAMES if each in further), None)
        self._constants: dict[str, Any] = {}
        if predicts and "deterministic" in further:
            self._constants["deterministic"] = True
        if self._state_name:  # a default of the policy's own is its first state
            default = getattr(accepted[self._state_name], "default", None)
            self._constants[self._state_name] = (
                None if default is inspect.Parameter.empty else default
            )
        self._takes_starts = "episode_start" in further
        self.takes_masks = "action_masks" in further
        known = ("deterministic", "episode_start", "action_masks", "args", "kwargs")
        self._unfilled = [] if self._state_name else [it for it in further if it not in known]
        self._form: Form | None = None
        self._state: Any = None
        self._last_seen: Any = None
        self._is_first = True

    @contextlib.contextmanager
    def evaluating(self) -> Iterator[None]:
        """Turn off a torch module's dropout, running statistics and gradients for a while."""
        if not is_module(self._owner):
            yield
            return
        modes = [(module, module.training) for module in self._owner.modules()]
        self._owner.eval()
        try:
            with sys.modules["torch"].no_grad():
                yield
        finally:
            for module, training in modes:
                module.training = training

    def begin(self) -> None:
        """Start a day, or a batch of them."""
        self._state, self._is_first = None, True
        if self._resets:
            self._owner.reset()

    def __call__(self, seen: Any, masks: Any = None) -> Any:
        """Actions of the right shape. Their values are left for the environment to check."""
        self._last_seen = seen
        failures: list[tuple[Form, Exception]] = []
        for form in [self._form] if self._form else forms_for(self._owner, self._days is None):
            if failures:
                self.begin()
            try:
                quiet = warnings.catch_warnings(action="ignore") if failures else None
                with quiet or contextlib.nullcontext():  # of a form that is only a guess
                    actions = self._ask(form(seen), masks)
            except Exception as error:  # it is raised below, unless another form works
                failures.append((form, error))
                if isinstance(error, NEVER_OF_FORM):
                    break
            else:
                if self._form is None:
                    self._settle_on(form, failures)
                return actions
        raise own_error(self._name, self._act, failures)

    def _settle_on(self, form: Form, failures: list[tuple[Form, Exception]]) -> None:
        self._form = form
        if failures and not is_module(self._act):
            note = (
                f"policy {self._name!r} raised {type(failures[0][1]).__name__} on a plain "
                f"observation, so it is given {form}"
            )
            self._how.notes += [note] * (note not in self._how.notes)
        if self._state is not None and self._unfilled:
            warn(
                f"policy {self._name!r} returns a second value, which is not passed back to it; if "
                f"that value is its state, name its parameter `state`, not `{self._unfilled[0]}`"
            )

    def check(self, actions: Any) -> None:
        """Refuse actions that are not finite, and name the policy."""
        if self._shape is not None:
            self._check(actions)

    def check_axes(self) -> None:
        """With as many days as signs, ask for one more day to see which axis is which.

        Call it after the last step, because the policy may count its calls.
        """
        signs = self._size
        if signs < 2 or self._shape != (signs, signs) or self._form is None:
            return
        seen = each_array(lambda part: part[[*range(signs), 0]], self._last_seen)
        keywords = dict(self._constants)
        if self._takes_starts:
            keywords["episode_start"] = np.full(signs + 1, True)
        try:
            answer = self._act(self._form(seen), **keywords)
            shape = np.shape(_detached(answer[0] if isinstance(answer, tuple) else answer))
        except NEVER_OF_FORM:
            raise
        except Exception:  # it may take only batches of one size
            shape = ()
        if _squeezed(shape) == [signs, signs + 1]:
            raise InputError(
                f"the action of {self._name!r} has a row for each sign; it must have a row for "
                "each day and a column for each sign, so transpose it"
            )
        if _squeezed(shape) != [signs + 1, signs]:
            warn(
                f"policy {self._name!r} plays {signs} days at once on {signs} signs, and each row "
                "of its action is assumed to be one day"
            )

    def _ask(self, seen: Any, masks: Any) -> Any:
        keywords = dict(self._constants)
        if self._state_name and self._state is not None:
            keywords[self._state_name] = self._state
        if self._takes_starts:
            keywords["episode_start"] = np.full(self._days or 1, self._is_first)
        if masks is not None:
            keywords["action_masks"] = masks
        try:
            answer = self._act(seen, **keywords)
        except Exception as error:
            faults.mark_as_users(error)
            raise
        self._is_first = False
        is_pair = isinstance(answer, tuple) and len(answer) == 2
        if is_pair and not (self._size == 2 and all(isinstance(it, numbers.Real) for it in answer)):
            answer, self._state = answer
        return self._shaped(answer)

    def _shaped(self, answer: Any) -> Any:
        if type(answer) is np.ndarray and answer.shape == self._shape:
            return answer if answer.ndim else answer[()]
        if self._shape is None:  # a dict or a tuple, for a wrapper to read
            return each_array(_detached, answer)
        answer = [*map(_detached, answer)] if type(answer) in (list, tuple) else _detached(answer)
        with contextlib.suppress(ValueError):  # ragged
            array = np.asarray(answer)
            if array.dtype.kind in "fiu" and _squeezed(array.shape) == _squeezed(self._shape):
                return array.reshape(self._shape)[()]
        return self._check(answer)

    def _check(self, actions: Any) -> Any:
        allowed = f"{self._size} numbers" if self._size > 1 else "one number"
        if self._days and self._days > 1:
            allowed += f" for each of {self._days} days"
        try:
            field = f"the action of {self._name!r}"
            return checks.finite_array(field, actions, [self._shape or ()], allowed)
        except TypeError as error:  # the caller's arguments were right; the policy is wrong
            raise InputError(str(error)) from None


def _parameters(act: Any) -> dict[str, Any]:
    try:
        return dict(inspect.signature(act.forward if is_module(act) else act).parameters)
    except ValueError:  # compiled code may have no signature
        return {}


def _detached(value: Any) -> Any:
    return value.detach().cpu().numpy() if hasattr(value, "detach") else value


def _squeezed(shape: tuple[int, ...]) -> list[int]:
    return [length for length in shape if length != 1]
