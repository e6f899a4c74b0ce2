"""Notes in the results that a policy planned with forks, or may have seen the future."""

import contextlib
import threading
from collections.abc import Iterator
from typing import Any

from managed_lanes_bench.evaluation.rollouts import PolicySetup
from managed_lanes_env import ManagedLaneEnv
from managed_lanes_env.envs import wrappers
from managed_lanes_env.envs.watching import Use, watching
from managed_lanes_env.seam import settings_of

_FORKS = "policy {!r} planned with forks, which know the true traffic and the scenario's models"
_COPIES = (
    "policy {!r} copied or pickled an environment while it was scored, so it may have seen the "
    "future; to plan without that, use env.unwrapped.fork"
)
_OTHER_ENV = (
    "policy {!r} {} another environment than the one in which it is scored; to get that one, pass "
    "a function or class with a parameter named env"
)


class ForksItsOwnEnv(BaseException):
    """The policy must start again, in `env`. No `except Exception` of its own may stop that."""

    def __init__(self, env: ManagedLaneEnv) -> None:
        self.env = env


@contextlib.contextmanager
def noting_look_ahead(setup: PolicySetup, may_move: bool) -> Iterator[None]:
    """Watch the policy while it plays. If it `may_move`, it plays in what it forks."""
    name, how, thread = setup.name, setup.how, threading.get_ident()
    played = [] if setup.env is None else list(wrappers.layers(setup.env))
    forks_played = False

    def note(env: Any, use: Use) -> None:
        nonlocal forks_played
        is_played = any(env is each for each in played)
        if not is_played and threading.get_ident() != thread:
            return  # it may belong to another benchmark
        if use is Use.COPY:
            how.may_have_seen_future = True
            how.warn(_COPIES.format(name))
            if not played:
                how.warn(_OTHER_ENV.format(name, "copies"))
        elif may_move and not played and _can_play_in(env, setup):
            raise ForksItsOwnEnv(env)
        else:
            how.forks, forks_played = True, forks_played or is_played
            if not is_played:
                how.warn(_OTHER_ENV.format(name, "forks"))

    with watching(note):
        yield
    if forks_played and _FORKS.format(name) not in how.notes:
        how.notes.append(_FORKS.format(name))


def _can_play_in(env: Any, setup: PolicySetup) -> bool:
    is_plain = isinstance(env, ManagedLaneEnv) and not wrappers.changing_wrappers(env)
    return is_plain and settings_of(env) == setup.settings
