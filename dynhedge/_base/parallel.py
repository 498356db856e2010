"""Independent tasks on threads, or on any `concurrent.futures` executor."""

import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    Executor,
    Future,
    ThreadPoolExecutor,
    wait,
)
from functools import cache, partial
from itertools import islice
from typing import Any, TypeVar

from dynhedge import _version
from dynhedge._base import checks, limits
from dynhedge._base.errors import InputError, SolverError, warn

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

_IN_FLIGHT = 256  # on a user's executor: enough for a cluster, few enough to cancel at once
_PATIENCE = 2.0  # seconds with nothing finished, before looking whether anyone is at work


def thread_count(threads: int | None) -> int:
    """The number asked for, or else one for each core."""
    if threads is not None:
        return checks.whole_number(threads, "threads", at_least=1, at_most=limits.THREADS)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _OneBlasThread:
    """Our matrices are small, and a library's own threads would fight with ours over the cores.

    The setting belongs to the whole process, so the last one to leave puts it back.
    """

    def __init__(self) -> None:
        self._lock, self._inside = threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside:
                self._limits = _libraries("scipy.linalg" in sys.modules).limit(limits=1)
            self._inside += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                self._limits.restore_original_limits()


@cache
def _libraries(_with_scipy: bool) -> Any:
    """Those loaded so far. SciPy brings one of its own."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


one_blas_thread = _OneBlasThread()


def completed(
    work: Callable[[Task], Outcome],
    tasks: Iterable[Task],
    *,
    threads: int = 1,
    executor: Executor | None = None,
    if_lost: Callable[[SolverError], Outcome] | None = None,
) -> Iterator[tuple[Task, Outcome]]:
    """Each task with its outcome, as they finish. Leaving early cancels those not yet begun.

    A task that kills its worker has the outcome `if_lost` gives it, or else raises `SolverError`.
    """
    if executor is None and threads == 1:
        with one_blas_thread:
            yield from ((task, work(task)) for task in tasks)
        return
    if executor is None:
        pool = ThreadPoolExecutor(threads)
        try:
            with one_blas_thread:
                for task, done in _finished(pool, work, tasks, 4 * threads):
                    yield task, done.result()
        finally:
            pool.shutdown(wait=False)
        return

    remote, suspects = partial(_with_same_version, _version.__version__, work), []
    for task, future in _finished(executor, remote, tasks, _IN_FLIGHT):
        if _is_lost(future):
            suspects.append(task)
        else:
            yield task, future.result()
    # A worker's other tasks are lost with the one that kills it, so each gets a turn alone.
    for task, future in _finished(executor, remote, suspects, 1):
        if not _is_lost(future):
            yield task, future.result()
            continue
        error = SolverError("the worker that ran it died, perhaps for want of memory")
        if if_lost is None:
            raise error
        yield task, if_lost(error)


def _finished(
    pool: Executor, work: Callable[[Task], Outcome], tasks: Iterable[Task], at_once: int
) -> Iterator[tuple[Task, Future[Outcome]]]:
    waiting, warned = iter(tasks), False
    running: dict[Future[Outcome], Task] = {}
    try:
        while True:
            running |= {_submit(pool, work, t): t for t in islice(waiting, at_once - len(running))}
            if not running:
                return
            done = wait(running, _PATIENCE, FIRST_COMPLETED).done
            if not (done or warned) and (warned := _has_no_workers(pool)):
                warn("the cluster has no workers; waiting for one. Start one, or stop with Ctrl-C")
            for future in done:
                yield running.pop(future), future
    finally:
        for future in running:
            future.cancel()


def _submit(pool: Executor, work: Callable[[Task], Outcome], task: Task) -> Future[Outcome]:
    try:
        return pool.submit(work, task)
    except BrokenExecutor as error:  # a pool of processes takes nothing more once one has died
        failed: Future[Outcome] = Future()
        failed.set_exception(error)
        return failed


def _is_lost(future: Future[Outcome]) -> bool:
    error = future.exception()
    return isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker"  # Dask's


def _has_no_workers(pool: Executor) -> bool:
    client = getattr(pool, "_client", None)  # a Dask executor's
    return client is not None and not client.nthreads()


def _with_same_version(version: str, work: Callable[[Task], Outcome], task: Task) -> Outcome:
    check_version(_version.__version__, version)
    with one_blas_thread:
        return work(task)


def check_version(of_worker: str, ours: str) -> None:
    if of_worker != ours:
        raise InputError(
            f"a worker has dynhedge {of_worker} and this is {ours}, so its numbers could differ; "
            "install the same version on all"
        )
