"""Errors that nobody expected: whose code they came from, and what to say if it is ours."""

import contextlib
import importlib.util
import os
import re
import sysconfig
import tempfile
import traceback
from collections.abc import Iterable
from pathlib import PurePath

PRINT_TRACEBACK = "MANAGED_LANES_TRACEBACK"
OUR_PACKAGES = {f"managed_lanes_{name}" for name in ("env", "baselines", "agents", "bench")}
_MARK = "_is_from_users_code"
_LIBRARY_FOLDER = re.compile(r"(site|dist)-packages|python3\.\d+t?")  # a worker's may lie anywhere


def our_bug(error: BaseException) -> str:
    """Say that the error is our bug. Its traceback is kept, as it may take hours to get again."""
    whole = "".join(traceback.format_exception(error))
    what = " ".join(f"{type(error).__name__}: {error}".split())[:300].removesuffix(":")
    said = f"this is a bug in managed-lanes-env ({what}). Please report it with"
    if not os.environ.get(PRINT_TRACEBACK):
        with contextlib.suppress(OSError):
            handle, path = tempfile.mkstemp(".txt", "managed-lanes-traceback-")
            with os.fdopen(handle, "w", encoding="utf-8", errors="replace") as file:
                file.write(whole)
            return f"{said} the traceback in {path}, or set {PRINT_TRACEBACK}=1 to print it"
    return f"{said} this traceback:\n{whole.rstrip()}"


def mark_as_users(error: BaseException) -> None:
    """Call this where a call of a user's object has failed. Our own code's errors are left alone.

    A traceback cannot show whose they are if the object is compiled, or takes other arguments.
    """
    _, *called = traceback.walk_tb(error.__traceback__)
    modules = (frame.f_globals.get("__name__", "") for frame, _ in called)
    if OUR_PACKAGES.isdisjoint(module.partition(".")[0] for module in modules):
        vars(error)[_MARK] = True


def is_marked_as_users(error: BaseException) -> bool:
    return _MARK in vars(error)


def passed_through(error: BaseException, modules: Iterable[str]) -> bool:
    """Whether the error, or one of its causes, passed through the package of one of these."""
    places: list[str] = []
    for package in {name.partition(".")[0] for name in modules} - OUR_PACKAGES:
        with contextlib.suppress(ValueError):  # it is loaded, but from no file
            if spec := importlib.util.find_spec(package):
                places += spec.submodule_search_locations or [str(spec.origin)]
    return any(file.is_relative_to(place) for file in _files(error) for place in places)


def passed_through_users_file(error: BaseException) -> bool:
    """Whether it passed through a file that is not ours, not Python's and not installed."""
    return not all(OUR_PACKAGES & set(file.parts) or _is_library(file) for file in _files(error))


def _files(error: BaseException) -> list[PurePath]:
    # Read from the text, because that is all that a worker process sends back of a traceback.
    text = "".join(traceback.format_exception(error))
    return list(map(PurePath, re.findall(r'^  File "(.+\.py)", line \d', text, re.MULTILINE)))


def _is_library(file: PurePath) -> bool:
    is_standard = file.is_relative_to(sysconfig.get_path("stdlib"))
    return is_standard or any(map(_LIBRARY_FOLDER.fullmatch, file.parts))
