"""Notes in the results that a policy planned with forks, or may have seen the future."""

import contextlib
import threading
from typing import Any

from managed_lanes_bench.evaluation.rollouts import PolicySetup
from managed_lanes_env import ManagedLaneEnv
from managed_lanes_env.envs import wrappers
from managed_lanes_env.envs.watching import Use, watching
from managed_lanes_env.seam import settings_of

_FORKS = "policy {!r} planned with forks, which know the true traffic and the scenario's models"


class ForksItsOwnEnv(BaseException):
    """The policy must start again, in `env`. No `except Exception` of its own may stop that."""

    def __init__(self, env: ManagedLaneEnv) -> None:
        self.env = env


def noting_look_ahead(setup: PolicySetup) -> contextlib.AbstractContextManager[None]:
    """Watch the policy for as long as it plays."""
    name, how, thread = setup.name, setup.how, threading.get_ident()
    played = [] if setup.env is None else list(wrappers.layers(setup.env))

    def note(env: Any, use: Use) -> None:
        is_played = any(env is each for each in played)
        if not is_played and threading.get_ident() != thread:
            return  # it may belong to another benchmark
        if use is Use.COPY:
            how.may_have_seen_future = True
            how.warn(
                f"policy {name!r} copied or pickled an environment while it was scored, so it may "
                "have seen the future; to plan without that, use env.unwrapped.fork"
            )
        elif is_played:
            how.notes += [_FORKS.format(name)] * (not how.forks)
            how.forks = True
        else:
            if setup.env is None and _can_play_in(env, setup):
                raise ForksItsOwnEnv(env)
            how.forks = True
            how.warn(
                f"policy {name!r} forks another environment than the one in which it is scored; "
                "to fork that one, pass a function or class with a parameter named env"
            )

    return watching(note)


def _can_play_in(env: Any, setup: PolicySetup) -> bool:
    is_plain = isinstance(env, ManagedLaneEnv) and not wrappers.changing_wrappers(env)
    return is_plain and settings_of(env) == setup.settings
