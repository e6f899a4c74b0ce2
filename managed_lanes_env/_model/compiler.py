"""How the simulator is compiled: numba, with a disk cache that is safe to rely on."""

import contextlib
import functools
import hashlib
import inspect
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

F = TypeVar("F", bound=Callable[..., Any])

# No fast-math: with it, one day could round differently in the environment and in a tuner.
# No runtime: nothing may allocate, and numba counts no references, most of a short call's cost.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False}
_INNER_OPTIONS = {**_OPTIONS, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def inlined(function: F) -> F:
    """Compile a small function into its compiled callers."""
    return cast(F, numba.njit(forceinline=True, **_INNER_OPTIONS)(function))


def inner(function: F) -> F:
    """Compile a large or rarely needed function for compiled callers."""
    return cast(F, numba.njit(**_INNER_OPTIONS)(function))


def merged(function: F) -> F:
    """Compile a function only as part of its caller.

    For those that enclose the traffic module, which each of them would otherwise compile again.
    """
    return cast(F, numba.njit(inline="always", **_INNER_OPTIONS)(function))


def kernel(function: F) -> F:
    """Compile a function that Python calls. It releases the GIL, and is cached on disk."""
    # numba notices edits to the kernel's own file only. It names its cache files after the
    # function, so a digest in the name makes it notice the files that the kernel calls into.
    folders = {Path(__file__).parent, Path(inspect.getfile(function)).parent}
    function.__qualname__ += "".join(f"_{digest}" for digest in sorted(map(_digest, folders)))
    dispatcher = numba.njit(no_cfunc_wrapper=True, **_OPTIONS)(function)
    with contextlib.suppress(RuntimeError):  # nowhere to write: compile in every process
        dispatcher.enable_caching()
    _NOTICE.kernels.add(dispatcher)
    return cast(F, dispatcher)


@functools.cache
def _digest(folder: Path) -> str:
    sources = (path.read_bytes() for path in sorted(folder.glob("*.py")))
    compiled = b"".join(
        source for source in sources if b"_model.compiler" in source or b"llvmlite" in source
    )
    layout = Path(__file__).with_name("layout.py").read_bytes()
    return hashlib.sha256(compiled + layout + Path(__file__).read_bytes()).hexdigest()[:8]


class _CompileNotice(event.Listener):  # type: ignore[misc]
    """Explains the pause, once a process, when a kernel is not in the cache."""

    def __init__(self) -> None:
        self.kernels: set[object] = set()
        self.given = False

    def on_start(self, happening: Any) -> None:
        dispatcher = happening.data["dispatcher"]
        if dispatcher in self.kernels and not self.given:
            self.given = True
            cached = dispatcher.stats.cache_path is not None
            then = "later runs start at once" if cached else "set NUMBA_CACHE_DIR to keep it"
            print(f"managed-lanes: compiling the simulator; {then}.", file=sys.stderr, flush=True)

    def on_end(self, happening: Any) -> None:
        pass


_NOTICE = _CompileNotice()
event.register("numba:compile", _NOTICE)
