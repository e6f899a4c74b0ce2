"""Lets the scoring of a policy know when that policy forks or copies an environment."""

import contextlib
import enum
from collections.abc import Callable, Iterator
from typing import Any


class Use(enum.Enum):
    FORK = enum.auto()
    COPY = enum.auto()  # or pickle


Watcher = Callable[[Any, Use], None]
_WATCHERS: list[Watcher] = []  # of the whole process, as a policy may hold any environment


@contextlib.contextmanager
def watching(watcher: Watcher) -> Iterator[None]:
    """Call `watcher` just before any environment is forked or copied, unless it is a fork."""
    _WATCHERS.append(watcher)
    try:
        yield
    finally:
        _WATCHERS.remove(watcher)


def announce(env: Any, use: Use) -> None:
    for watcher in tuple(_WATCHERS):
        watcher(env, use)
