"""The project's one class of warning, raised at the user's own line."""

import contextlib
import sys
import warnings
from collections.abc import Iterator
from contextvars import ContextVar
from types import FrameType

# Our packages, and the libraries through which they call themselves.
_NOT_THE_USERS = {
    *("managed_lanes_env", "managed_lanes_baselines", "managed_lanes_agents"),
    *("managed_lanes_bench", "contextlib", "copy", "functools", "gymnasium", "pydantic"),
}
_keepers: ContextVar[tuple[list[str], ...]] = ContextVar("keepers", default=())


class ManagedLanesWarning(UserWarning):
    """The class of every warning from this project.

    To turn them all into errors, call `warnings.simplefilter("error", ManagedLanesWarning)`.
    """


def warn(message: str, category: type[ManagedLanesWarning] = ManagedLanesWarning) -> None:
    for kept in _keepers.get():
        kept += [message] * (message not in kept)
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _NOT_THE_USERS:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)  # noqa: TID251


@contextlib.contextmanager
def keeping_warnings(kept: list[str]) -> Iterator[None]:
    """Add each of our warnings to `kept` as well, so that a report can repeat it."""
    token = _keepers.set((*_keepers.get(), kept))
    try:
        yield
    finally:
        _keepers.reset(token)
