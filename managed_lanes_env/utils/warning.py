"""The project's one class of warning, raised at the user's own line."""

import sys
import warnings
from types import FrameType

# Our packages, and the libraries through which they call themselves.
_NOT_THE_USERS = {
    *("managed_lanes_env", "managed_lanes_baselines", "managed_lanes_agents"),
    *("managed_lanes_bench", "contextlib", "copy", "functools", "gymnasium", "pydantic"),
}


class ManagedLanesWarning(UserWarning):
    """The class of every warning from this project.

    To turn them all into errors, call `warnings.simplefilter("error", ManagedLanesWarning)`.
    """


def warn(message: str, category: type[ManagedLanesWarning] = ManagedLanesWarning) -> None:
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _NOT_THE_USERS:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)  # noqa: TID251
