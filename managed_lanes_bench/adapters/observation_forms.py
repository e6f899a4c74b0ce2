"""The forms in which a policy may want its observation, and its own error if none will do."""

import itertools
import sys
import traceback
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from managed_lanes_env.utils.errors import InputError

# No wrong form of an observation causes these. Libraries have classes of their own for that.
NEVER_OF_FORM = (NameError, KeyError, ArithmeticError, ImportError, OSError, MemoryError)


class Form(NamedTuple):
    """A way to pass an observation. `weight` is a tensor whose device and type it must have."""

    as_batch: bool = False
    as_tensor: bool = False
    weight: Any = None

    def __call__(self, seen: Any) -> Any:
        return each_array(self._convert, seen) if self.as_batch or self.as_tensor else seen

    def __str__(self) -> str:
        kind = "a torch tensor" if self.as_tensor else "an array"
        return kind + " with a batch axis" * self.as_batch

    def _convert(self, part: Any) -> Any:
        part = np.asarray(part)[None] if self.as_batch else part
        if not self.as_tensor:
            return part
        tensor = sys.modules["torch"].as_tensor(part, device=getattr(self.weight, "device", None))
        follows = self.weight is not None and tensor.is_floating_point()
        return tensor.to(self.weight) if follows else tensor


def forms_for(owner: Any, is_one_day: bool) -> list[Form]:
    """The forms to try, in order. The first is the environment's own."""
    weight = next(owner.parameters(), None) if is_module(owner) else None
    tensors = [False, True] if "torch" in sys.modules else [False]
    batches = [False, True] if is_one_day else [False]
    return [Form(as_batch, as_tensor, weight) for as_batch in batches for as_tensor in tensors]


def each_array(change: Callable[[Any], Any], seen: Any) -> Any:
    """Apply `change` to an observation, or to each part of a dict or tuple of them."""
    if isinstance(seen, Mapping):
        return {key: each_array(change, part) for key, part in seen.items()}
    if isinstance(seen, tuple):
        return tuple(each_array(change, part) for part in seen)
    return change(seen)


def is_module(policy: Any) -> bool:
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(policy, torch.nn.Module)


def own_error(name: str, act: Any, failures: Sequence[tuple[Form, Exception]]) -> Exception:
    """The error of the form with which the policy got furthest. Its notes give the others."""
    stacks = [_stack(error) for _, error in failures]
    levels = ({each.tb_frame.f_code for each in level} for level in zip(*stacks, strict=False))
    shared = len(list(itertools.takewhile(lambda codes: len(codes) == 1, levels)))

    def progress(failure: tuple[Form, Exception]) -> tuple[bool, list[int], bool]:
        form, error = failure
        places = [each.tb_lasti for each in _stack(error)[:shared]]
        return isinstance(error, NEVER_OF_FORM), places, form.as_tensor and is_module(act)

    chosen = max(failures, key=progress)
    error = chosen[1]
    modules = {each.tb_frame.f_globals.get("__name__", "") for each in _stack(error)}
    is_stock = all(each.startswith(("torch.", __package__)) for each in modules)
    if is_module(act) and is_stock and isinstance(error, RuntimeError):  # no line is the user's
        refusal = InputError(f"policy {name!r} failed in {type(act).__name__}.forward: {error}")
        refusal.__cause__ = error
        return refusal
    noted = set()
    for form, each in (chosen, *failures):
        if (where := _users_line(each)) and (where, type(each)) not in noted:
            noted.add((where, type(each)))
            raised = "this" if each is error else repr(each)
            error.add_note(f"policy {name!r} failed in {where}: given {form}, it raised {raised}")
    return error


def _stack(error: Exception) -> list[Any]:
    entries, entry = [], error.__traceback__
    while entry:
        entries.append(entry)
        entry = entry.tb_next
    return entries


def _users_line(error: Exception) -> str | None:
    for frame, line in traceback.walk_tb(error.__traceback__):
        if not frame.f_globals.get("__name__", "").startswith(("managed_lanes_", "torch.")):
            return f"{frame.f_code.co_filename}, line {line}"
    return None
