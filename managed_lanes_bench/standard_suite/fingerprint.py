"""A learner's fingerprint, by which a resumed result tells that the learner has been changed."""

import ast
import contextlib
import dataclasses
import functools
import hashlib
import inspect
import numbers
from argparse import Namespace
from collections.abc import Mapping
from pathlib import Path
from types import CodeType
from typing import Any

_DEEPEST = 8  # functions may refer to each other in a circle


def fingerprint(learner: Any) -> str:
    """It covers the learner's file and the options that it holds, but not what it imports."""
    function = inspect.unwrap(learner.func if isinstance(learner, functools.partial) else learner)
    try:
        file = inspect.getfile(function if inspect.isroutine(function) else type(function))
        code = ast.unparse(ast.parse(Path(file).read_bytes()))  # without comments and layout
    except (TypeError, OSError, SyntaxError, ValueError):  # it is in a notebook, say
        code = ""
    described = _described(learner, getattr(function, "__module__", ""), _DEEPEST)
    return hashlib.sha256(repr([code, described]).encode()).hexdigest()[:16]


def _described(value: Any, module: str, depth: int) -> Any:
    """The same in every process, so it has no address, and no set in an order of its own."""
    if value is None or isinstance(value, str | bytes | numbers.Number):
        return repr(value)
    if inspect.isclass(value):
        return value.__qualname__
    parts = _parts(value, module) if depth else []
    return [type(value).__name__, *(_described(part, module, depth - 1) for part in parts)]


def _parts(value: Any, module: str) -> list[Any]:
    if isinstance(value, functools.partial):
        return [value.func, *value.args, value.keywords]
    if inspect.ismethod(value):
        return [value.__func__, getattr(value.__self__, "__dict__", None)]
    if inspect.isfunction(value):
        if value.__module__ != module:  # a library's globals hold caches, which change as it runs
            return [value.__qualname__, getattr(value, "__wrapped__", None)]
        return [value.__code__, value.__defaults__, value.__kwdefaults__, _outer_values(value)]
    if isinstance(value, CodeType):
        return [value.co_code, value.co_names, value.co_consts]
    if isinstance(value, Mapping):
        return [part for key in sorted(value, key=str) for part in (str(key), value[key])]
    if isinstance(value, tuple | list):
        return list(value)
    has_options = isinstance(value, Namespace) or dataclasses.is_dataclass(value) or callable(value)
    return [getattr(value, "__dict__", None)] if has_options else []


def _outer_values(function: Any) -> dict[str, Any]:
    with contextlib.suppress(ValueError):  # a name in its closure has no value yet
        held = inspect.getclosurevars(function)
        return {**held.globals, **held.nonlocals}
    return {}
