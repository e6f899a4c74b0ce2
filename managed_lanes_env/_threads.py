"""Threads for kernels that release the GIL."""

import os
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any, TypeVar

T = TypeVar("T")


def core_count() -> int:
    """The cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Threads:
    """Splits a range of days among threads, the caller's included. Safe to copy and to fork."""

    def __init__(self, count: int) -> None:
        self.count = count
        self._pool: ThreadPoolExecutor | None = None
        self._process = 0

    def __reduce__(self) -> tuple[Any, ...]:
        return Threads, (self.count,)

    def split(self, work: Callable[[int, int], T], days: int, parts_each: int = 1) -> list[T]:
        """Call `work(first, last)` on parts of `range(days)`, and return the results in order.

        A thread takes the next part when it is free. With several parts each, a thread that wakes
        late or meets slow days holds nobody up.
        """
        if min(self.count, days) <= 1:
            return [work(0, days)]
        if self._pool is None or self._process != os.getpid():  # threads do not survive a fork
            self._pool, self._process = ThreadPoolExecutor(self.count - 1), os.getpid()
        parts = min(self.count * parts_each, days)
        waiting = deque(pairwise(days * part // parts for part in range(parts + 1)))
        results: dict[int, T] = {}

        def take_parts() -> None:
            while True:
                try:
                    first, last = waiting.popleft()
                except IndexError:
                    return
                results[first] = work(first, last)

        helpers = [self._pool.submit(take_parts) for _ in range(min(self.count, parts) - 1)]
        try:
            take_parts()
        finally:
            for helper in helpers:
                if not helper.cancel():
                    helper.result()
        return [results[first] for first in sorted(results)]

    def close(self) -> None:
        if self._pool is not None and self._process == os.getpid():
            self._pool.shutdown()
        self._pool = None
