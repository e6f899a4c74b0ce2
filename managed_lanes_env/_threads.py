"""Threads for kernels that release the GIL."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, TypeVar

T = TypeVar("T")


def core_count() -> int:
    """The cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Threads:
    """A number of threads, the caller's included. Safe to copy and to fork."""

    def __init__(self, count: int) -> None:
        self.count = count
        self._pool: ThreadPoolExecutor | None = None
        self._process = 0

    def __reduce__(self) -> tuple[Any, ...]:
        return Threads, (self.count,)

    def each(self, work: Callable[[int], T]) -> list[T]:
        """Call `work(thread)` on each thread, and return the results in order.

        The caller is thread 0. It also makes the calls that have not begun when its own is done.
        """
        if self.count == 1:
            return [work(0)]
        if self._pool is None or self._process != os.getpid():  # threads do not survive a fork
            self._pool, self._process = ThreadPoolExecutor(self.count - 1), os.getpid()
        calls = [self._pool.submit(work, thread) for thread in range(1, self.count)]
        try:
            results = [work(0)]
            for thread, call in enumerate(calls, 1):
                results.append(work(thread) if call.cancel() else call.result())
            return results
        except BaseException:
            wait([call for call in calls if not call.cancel()])  # they write to the caller's arrays
            raise

    def split(self, work: Callable[[int, int], None], count: int) -> None:
        """Call `work(first, last)` on a part of `range(count)` for each thread."""
        parts = min(self.count, count)

        def do_part(part: int) -> None:
            if part < parts:
                work(count * part // parts, count * (part + 1) // parts)

        if parts == 1:
            work(0, count)
        else:
            self.each(do_part)

    def close(self) -> None:
        if self._pool is not None and self._process == os.getpid():
            self._pool.shutdown()
        self._pool = None
