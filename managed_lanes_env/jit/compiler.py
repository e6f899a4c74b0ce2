"""How the simulator is compiled: numba, with a disk cache that is safe to rely on."""

import contextlib
import gc
import hashlib
import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

from managed_lanes_env.jit.cache_key import digest_of
from managed_lanes_env.utils.errors import InputError

F = TypeVar("F", bound=Callable[..., Any])

# No fast-math: with it, one day could round differently in the environment and in a tuner.
# No runtime: nothing may allocate, and numba counts no references, most of a short call's cost.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False}


class _InnerLibrary(JITCodeLibrary):  # type: ignore[misc]
    """Makes no machine code. Nothing would run it, as each kernel links in a copy of its own."""

    def _finalize_final_module(self) -> None:
        self._finalized = True
        if self._get_module_for_linking() is not self._final_module:
            for function in self._final_module.functions:
                if not function.is_declaration:
                    function.linkage = "available_externally"
        super()._finalize_final_module()


class _InnerCompiler(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _InnerLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


_INNER_OPTIONS = {
    **_OPTIONS,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "pipeline_class": _InnerCompiler,
}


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
    if numba.config.DISABLE_JIT:
        return cast(F, _refuse_to_interpret)
    dispatcher = numba.njit(no_cfunc_wrapper=True, **_OPTIONS)(function)
    with contextlib.suppress(RuntimeError):  # nowhere to write: compile in every process
        dispatcher._cache = _Cache(function)
    _NOTICE.kernels.add(dispatcher)
    return cast(F, dispatcher)


def _refuse_to_interpret(*arguments: Any) -> None:
    raise InputError("the simulator runs only as compiled code; unset NUMBA_DISABLE_JIT")


class _Cache(FunctionCache):  # type: ignore[misc]
    """numba's own notices edits to the kernel's file only, and fails with its files."""

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        """numba asks for the key just before it loads or saves, so this also chooses the files.

        Each key gets files of its own. numba numbers its files, with no lock, so two machines that
        share a folder could take the same number, and one would then run code for the other's CPU.
        """
        key = *super()._index_key(signature, codegen), digest_of(self._py_func, _Cache)
        tag = hashlib.sha256(repr((numba.__version__, key)).encode()).hexdigest()[:16]
        name, stamp = f"{self._impl.filename_base}.{tag}", self._impl.locator.get_source_stamp()
        self._cache_file = IndexDataCacheFile(self.cache_path, name, stamp)
        return key

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # a damaged pickle may raise anything; compile again
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except Exception as error:
            why = getattr(error, "strerror", None) or error
            what = f"cannot keep the compiled code in {self.cache_path} ({why})"
            _NOTICE.say(what, "set NUMBA_CACHE_DIR to another folder")


class _CompileNotice(event.Listener):  # type: ignore[misc]
    """Explains the pause, once a process, when a kernel is not in the cache."""

    def __init__(self) -> None:
        self.kernels: set[object] = set()
        self._said: set[str] = set()
        self._paused_for: object = None

    def say(self, what: str, more: str) -> None:
        if what not in self._said:
            self._said.add(what)
            print(f"managed-lanes: {what}; {more}.", file=sys.stderr, flush=True)

    def on_start(self, happening: Any) -> None:
        dispatcher = happening.data["dispatcher"]
        if dispatcher in self.kernels:
            cached = dispatcher.stats.cache_path is not None
            then = (
                "later runs start at once"
                if cached
                else "set NUMBA_CACHE_DIR to keep the compiled code"
            )
            self.say("compiling the simulator", then)
            # Collecting the compiler's many objects takes a tenth of its time, and frees little.
            if gc.isenabled():
                self._paused_for = dispatcher
                gc.disable()

    def on_end(self, happening: Any) -> None:
        if happening.data["dispatcher"] is self._paused_for:
            self._paused_for = None
            gc.enable()


_NOTICE = _CompileNotice()
event.register("numba:compile", _NOTICE)
