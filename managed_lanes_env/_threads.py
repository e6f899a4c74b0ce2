"""Threads for kernels that release the GIL."""

import os
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from itertools import pairwise
from typing import Any

import numpy as np

from managed_lanes_env._model import teamwork

_LOOKS = 500_000  # a millisecond or two
_SHORT_PAUSE = 1e-3  # seconds

# Takes its own arguments, then a tally, the latest step and the thread, as `teamwork` has them.
SharedKernel = Callable[..., tuple[bool, bool, int]]


def core_count() -> int:
    """The cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Threads:
    """So many threads, the caller's included. Safe to copy and to fork."""

    def __init__(self, count: int) -> None:
        self.count = count
        self._looks = _LOOKS if count <= core_count() else 0  # watching would take another's core
        self._latest_step = np.zeros(1, np.int64)
        self._alone = teamwork.new_tally(1), self._latest_step, 0
        self._last_step_ended = 0.0
        self._step: tuple[SharedKernel, tuple[Any, ...]] | None = None
        self._helpers: dict[int, Future[None]] = {}
        self._pool: ThreadPoolExecutor | None = None
        self._process = 0

    def __reduce__(self) -> tuple[Any, ...]:
        return Threads, (self.count,)

    def split(self, work: Callable[[int, int], None], count: int) -> None:
        """Call `work(first, last)` on a part of `range(count)` in each thread."""
        parts = max(min(self.count, count), 1)
        own, *others = pairwise(count * part // parts for part in range(parts + 1))
        calls = [self._started().submit(work, *part) for part in others]
        try:
            work(*own)
        finally:
            wait(calls)
        for call in calls:
            call.result()

    def share(self, kernel: SharedKernel, arguments: tuple[Any, ...]) -> tuple[bool, bool, int]:
        """Take one step together. The caller does what the others do not come for in time."""
        if self.count == 1:
            return kernel(*(arguments + self._alone))
        pool = self._started()
        # A caller who works between steps, as a learner does, needs the cores for that.
        is_hurried = time.perf_counter() - self._last_step_ended < _SHORT_PAUSE
        step = self._latest_step[0] + 1
        tally = teamwork.new_tally(self.count, step, self._looks, self._looks * is_hurried)
        arguments += tally, self._latest_step
        self._step = kernel, arguments
        try:
            for thread in range(1, self.count):
                if thread not in self._helpers or self._helpers[thread].done():
                    self._helpers[thread] = pool.submit(self._help, thread)
            while not (outcome := kernel(*arguments, 0))[0]:
                time.sleep(1e-5)
                for helper in filter(Future.done, self._helpers.values()):
                    helper.result()  # one that failed will never hand in its packs
            return outcome
        finally:
            self._step, self._last_step_ended = None, time.perf_counter()

    def close(self) -> None:
        if self._pool is not None and self._process == os.getpid():
            self._pool.shutdown()
        self._pool = None

    def _help(self, thread: int) -> None:
        while (step := self._step) and step[0](*step[1], thread)[0]:
            pass

    def _started(self) -> ThreadPoolExecutor:
        if self._pool is None or self._process != os.getpid():  # threads do not survive a fork
            self._pool, self._process = ThreadPoolExecutor(self.count - 1), os.getpid()
            self._helpers = {}
        return self._pool
