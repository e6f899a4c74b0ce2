"""Long jobs in parallel: on local cores through joblib, or on an existing Dask cluster."""

import contextlib
import functools
import logging
import multiprocessing
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, wait
from typing import Any, TypeVar

from managed_lanes_env.utils import checks
from managed_lanes_env.utils.errors import InputError

T = TypeVar("T")
_CONNECT_SECONDS = 10
_NO_WORKER_SECONDS = 60
_WATCH_SECONDS = 0.5
_POLL_SECONDS = 0.02
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_LOST = "the connection to the Dask scheduler at {} was lost"
_ANSWERED: set[str] = set()  # addresses; one command connects again for each batch of jobs


class JobsLostError(ConnectionError):
    """The scheduler or the workers went away before all jobs were done."""


def core_count() -> int:
    """The cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def run_jobs(
    function: Callable[..., T],
    arguments: Sequence[tuple[Any, ...]],
    *,
    jobs: int | None = None,
    cluster: str | None = None,
    saved: Callable[[], str] = lambda: "The unfinished work was not saved",
) -> Iterator[T]:
    """Yield `function(*each)` for each tuple of arguments, in order, as results come in.

    `jobs` is the number of local processes, all cores by default. `cluster` is the address of a
    Dask scheduler whose workers have this package installed. If workers are lost, `saved` tells
    the user what the caller has kept.
    """
    count = core_count() if jobs is None else checks.whole("jobs", jobs, 1, 1024)
    calls = [functools.partial(function, *each) for each in arguments]
    try:
        yield from _on_cores(calls, count) if cluster is None else _in_order(calls, cluster)
    except JobsLostError as error:
        raise JobsLostError(f"{error}. {saved()}") from None


def run_apart(
    function: Callable[..., T],
    arguments: Sequence[tuple[Any, ...]],
    *,
    jobs: int | None = None,
    cluster: str | None = None,
    saved: Callable[[], str],
) -> Iterator[tuple[int, T | JobsLostError]]:
    """Like `run_jobs`, for a user's code. Yield each job's index and result as soon as it ends.

    A job that kills its process has an error as its result, and the others go on. What local
    workers print goes to standard error. With `jobs=1`, the jobs run in this process.
    """
    count = core_count() if jobs is None else checks.whole("jobs", jobs, 1, 1024)
    calls = [functools.partial(function, *each) for each in arguments]
    try:
        if cluster is not None:
            yield from _on_cluster(calls, cluster)
        elif jobs == 1:
            yield from enumerate(call() for call in calls)
        else:
            yield from _in_own_processes(calls, min(count, len(calls)))
    except JobsLostError as error:
        raise JobsLostError(f"{error}. {saved()}") from None


def _in_own_processes(
    calls: Sequence[Callable[[], T]], processes: int
) -> Iterator[tuple[int, T | JobsLostError]]:
    """A pool breaks as a whole when a worker dies, so each worker has a pool to itself."""
    from joblib.externals.loky import ProcessPoolExecutor

    def new_pool() -> Any:
        threads = str(max(core_count() // processes, 1))
        limits = {name: os.environ.get(name, threads) for name in _THREAD_LIMITS}
        return ProcessPoolExecutor(1, initializer=_serve, initargs=(os.getpid(),), env=limits)

    pools, waiting = [new_pool() for _ in range(processes)], list(enumerate(calls))
    running: dict[Any, tuple[int, int]] = {}  # by future, its pool's place and its job's index
    try:
        while waiting or running:
            for place in {*range(processes)} - {place for place, _ in running.values()}:
                if waiting:
                    index, call = waiting.pop(0)
                    running[pools[place].submit(call)] = place, index
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                place, index = running.pop(future)
                if isinstance(error := future.exception(), BrokenExecutor) and not error.__cause__:
                    pools[place] = new_pool()
                    yield index, JobsLostError("its process died, perhaps for lack of memory")
                else:
                    yield index, future.result()
    finally:
        for pool in pools:
            pool.shutdown(kill_workers=bool(running))


def _serve(owner: int) -> None:
    _end_with(owner)
    os.dup2(2, 1)
    # The job may start processes of its own, which would fail on the name of joblib's method.
    multiprocessing.set_start_method(None, force=True)


def _on_cores(calls: Sequence[Callable[[], T]], cores: int) -> Iterator[T]:
    import joblib  # slow to import, and an environment has no need of it

    processes = max(min(cores, len(calls)), 1)
    watch = {"initializer": _end_with, "initargs": (os.getpid(),)}
    parallel = joblib.Parallel(processes, return_as="generator", batch_size=1, **watch)
    try:
        yield from parallel((call, (), {}) for call in calls)
    except BrokenExecutor as error:
        if error.__cause__:  # a job could not be sent, and the cause says why
            raise
        raise JobsLostError("a worker process was killed, perhaps for lack of memory") from None


def _in_order(calls: Sequence[Callable[[], T]], address: str) -> Iterator[T]:
    early: dict[int, T] = {}
    following = 0
    for index, result in _on_cluster(calls, address):
        if isinstance(result, JobsLostError):
            raise result
        early[index] = result
        while following in early:
            yield early.pop(following)
            following += 1


def _on_cluster(
    calls: Sequence[Callable[[], T]], address: str
) -> Iterator[tuple[int, T | JobsLostError]]:
    # Not through joblib, which would ignore a cluster with one thread and work locally.
    with _connected(address) as client:
        from distributed import KilledWorker

        future = None
        try:
            running = {index: client.submit(call, pure=False) for index, call in enumerate(calls)}
            while running:
                future = running.pop(index := _first_done(running, client, address))
                try:
                    result = future.result()
                except KilledWorker:
                    cause = "died several times in the same job, perhaps for lack of memory"
                    result = JobsLostError(f"the workers at {address} {cause}")
                yield index, result
        except JobsLostError:
            raise
        except Exception as error:
            is_lost = client.status != "running" or isinstance(error, OSError | CancelledError)
            if not is_lost or (future and future.status == "error"):  # the job's own error
                raise
            raise JobsLostError(_LOST.format(address)) from None


def _first_done(futures: dict[int, Any], client: Any, address: str) -> int:
    checked = had_workers = time.monotonic()
    while (done := next((index for index, it in futures.items() if it.done()), None)) is None:
        time.sleep(_POLL_SECONDS)
        if (now := time.monotonic()) - checked > _WATCH_SECONDS:
            checked, had_workers = now, now if client.nthreads() else had_workers
            if now - had_workers > _NO_WORKER_SECONDS:
                cause = f"had no workers for {_NO_WORKER_SECONDS} seconds"
                raise JobsLostError(f"the Dask scheduler at {address} {cause}")
    return done


def _end_with(owner: int) -> None:
    """Have this worker end when its owner does. A killed owner has no chance to stop it."""

    def watch() -> None:
        with contextlib.suppress(OSError):  # there is no such process any more
            _wait_for_end(owner)
        os._exit(1)

    threading.Thread(target=watch, name="owner-watch", daemon=True).start()


def _wait_for_end(process: int) -> None:
    if sys.platform == "win32":
        import _winapi

        handle = _winapi.OpenProcess(_winapi.SYNCHRONIZE, False, process)
        _winapi.WaitForSingleObject(handle, _winapi.INFINITE)
    else:
        parent = os.getppid()
        while os.getppid() == parent:  # an orphan gets a new parent
            os.kill(process, 0)  # sends nothing, but fails if it ended before we began to watch
            time.sleep(_WATCH_SECONDS)


@contextlib.contextmanager
def _connected(address: str) -> Iterator[Any]:
    try:
        import distributed
    except ImportError:
        raise InputError(checks.needs_extra("a Dask cluster", "cluster")) from None
    connect: Any = distributed.Client
    try:
        client = connect(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError):
        if address in _ANSWERED:
            raise JobsLostError(_LOST.format(address)) from None
        allowed = "the address of a running Dask scheduler"
        raise InputError(checks.refusal("cluster", address, allowed)) from None
    _ANSWERED.add(address)
    try:
        yield client
    finally:
        # A client that is trying to reconnect logs a traceback as it closes.
        logger = logging.getLogger("distributed.client")
        was_disabled, logger.disabled = logger.disabled, True
        client.close()
        logger.disabled = was_disabled
