"""How the suite learns what a learner uses, whichever way the learner came by it."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any

SHIPPED, TUNE = "shipped", "tune"


class Supervisor:
    """An environment keeps the one that it was made under, as do its copies and forks."""

    def on_simulator(self, simulator: Any) -> None:
        """One of those environments has a new simulator."""

    def on_use(self, what: str) -> None:
        """`SHIPPED` parameters or weights were loaded, or `TUNE` was called."""


_SUPERVISOR = ContextVar[Supervisor | None]("supervisor", default=None)


def current_supervisor() -> Supervisor | None:
    return _SUPERVISOR.get()


def note_use(what: str) -> None:
    if supervisor := current_supervisor():
        supervisor.on_use(what)


@contextlib.contextmanager
def supervised_by(supervisor: Supervisor | None) -> Iterator[None]:
    token = _SUPERVISOR.set(supervisor)
    try:
        yield
    finally:
        _SUPERVISOR.reset(token)
