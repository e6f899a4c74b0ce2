"""Saving a figure at the end of a long job."""

import sys
from collections.abc import Callable
from pathlib import Path

from matplotlib.figure import Figure

from managed_lanes_env.rendering.style import save
from managed_lanes_env.utils.errors import InputError
from managed_lanes_env.utils.faults import our_bug


def save_or_say_why(draw: Callable[[], Figure], path: Path) -> None:
    """The job's results are stored by now, and no fault in a figure may make it look failed."""
    try:
        save(draw(), path)
    except Exception as error:
        why = error if isinstance(error, InputError | OSError) else our_bug(error)
        print(f"managed-lanes: {path} was not drawn: {why}", file=sys.stderr)
    else:
        print(f"Drew {path}", file=sys.stderr)
