"""Runs the kernel over many paths, on threads or on any executor."""

from collections.abc import Iterator
from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dynhedge._base.parallel import completed
from dynhedge._base.types import Floats, Ints
from dynhedge.dynamic.kernel._instructions import WIDTH, Program

_TASK_ENTRIES = 3_000_000  # some tens of milliseconds: long enough to share, short enough to stop
_REMOTE_TASK_ENTRIES = 200_000_000  # long enough to be worth sending the program
_CACHE_LINE = 64


def run_paths(
    program: Program,
    seed: int,
    paths: range,
    dates: ArrayLike,
    rows: ArrayLike,
    *,
    threads: int = 1,
    executor: Executor | None = None,
) -> Iterator[tuple[slice, Floats]]:
    """Parts of `paths`, in any order, with these rows on these dates: (dates, rows, paths)."""
    groups = range(paths.start // WIDTH, -(-paths.stop // WIDTH))
    longest = (_REMOTE_TASK_ENTRIES if executor else _TASK_ENTRIES) // len(program.entries)
    size = max(1, min(longest, len(groups) // (8 * threads)))
    tasks = [groups[first : first + size] for first in range(0, len(groups), size)]
    stops = program.stops[np.asarray(dates, dtype=int)]
    work = partial(_run_groups, program, seed, stops, np.array(rows, dtype=np.int64))
    for task, record in completed(work, tasks, threads=threads, executor=executor):
        first, last = max(task.start * WIDTH, paths.start), min(task.stop * WIDTH, paths.stop)
        part = record[..., first - task.start * WIDTH : last - task.start * WIDTH]
        yield slice(first - paths.start, last - paths.start), part


def _run_groups(program: Program, seed: int, stops: Ints, rows: Ints, groups: range) -> Floats:
    # numba takes long to import, and exact figures do without it.
    from dynhedge.dynamic.kernel._loop import run_groups
    from dynhedge.dynamic.kernel._normals import path_generators

    out = np.empty((len(groups), len(stops), len(rows), WIDTH))
    generators = aligned(path_generators(seed, groups, program.streams))
    work = aligned(np.empty((program.size, WIDTH)))
    # Arrays that came through a network are read-only, which would compile a second kernel.
    own = Program(*map(writable, program))
    run_groups(own, generators, work, writable(stops), writable(rows), out.reshape(-1, WIDTH), 0, 0)
    return np.moveaxis(out, 0, 2).reshape(len(stops), len(rows), len(groups) * WIDTH)


def writable(part: Any) -> Any:
    return np.require(part, requirements=("C", "A", "W")) if isinstance(part, np.ndarray) else part


def aligned(array: np.ndarray) -> np.ndarray:
    """A copy that starts on a cache line, so that no vector straddles two."""
    buffer = np.empty(array.nbytes + _CACHE_LINE, dtype=np.uint8)
    start = -buffer.ctypes.data % _CACHE_LINE
    copy = buffer[start : start + array.nbytes].view(array.dtype).reshape(array.shape)
    copy[...] = array
    return copy
