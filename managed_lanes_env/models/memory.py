"""The memory that a simulator holds, and its limit."""

import sys
from collections import deque
from collections.abc import Mapping
from types import ModuleType
from typing import Any

from managed_lanes_env.utils.errors import InputError

MAX_STATE_BYTES = 8 * 2**30


def check_state_size(days: int, pack_bytes: int, days_a_pack: int = 1) -> None:
    """Refuse a batch that is too large. Each `days_a_pack` of its days take `pack_bytes`."""
    if days > (most := days_a_pack * (MAX_STATE_BYTES // pack_bytes)):
        raise InputError(
            f"num_envs is {days:,}; it must be at most {most:,} for this scenario, to stay within "
            "the memory limit of 8 GiB"
        )


def held_bytes(owner: Any, *ignored: Any) -> int:
    """The size of the arrays and plain values that an object holds, however deeply."""
    total, seen, waiting = 0, set(map(id, ignored)), [owner]
    while waiting:
        if id(it := waiting.pop()) in seen or isinstance(it, type | ModuleType):
            continue
        seen.add(id(it))
        if isinstance(size := getattr(it, "nbytes", None), int):  # of numpy, torch or jax
            total += size
        elif isinstance(it, Mapping):
            waiting += it.values()
        elif isinstance(it, tuple | list | set | deque):
            waiting += it
        elif hasattr(it, "__dict__"):
            waiting += vars(it).values()
        elif isinstance(it, float | str | bytes | bytearray):
            total += sys.getsizeof(it)
    return total
