"""Threads for kernels that release the GIL."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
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

    def split(self, work: Callable[[int, int], T], days: int) -> list[T]:
        """Call `work(first, last)` on each thread's part of `range(days)`."""
        parts = min(self.count, days)
        if parts <= 1:
            return [work(0, days)]
        if self._pool is None or self._process != os.getpid():  # threads do not survive a fork
            self._pool, self._process = ThreadPoolExecutor(self.count - 1), os.getpid()
        own, *others = pairwise(days * part // parts for part in range(parts + 1))
        futures = [self._pool.submit(work, *bounds) for bounds in others]
        try:
            return [work(*own), *(future.result() for future in futures)]
        except BaseException:
            wait(futures)
            raise

    def close(self) -> None:
        if self._pool is not None and self._process == os.getpid():
            self._pool.shutdown()
        self._pool = None
