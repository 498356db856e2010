"""Runs the kernel over many paths, on threads."""

import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numpy.typing import ArrayLike

from dynhedge._types import Floats, Progress
from dynhedge.dynamic._program import Program

_TASK_SIZE = 20_000_000  # multiply-adds for one lane: long enough to share, short enough to stop
_CACHE_LINE = 64


def available_threads() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def run_paths(
    program: Program,
    seed: int,
    paths: range,
    dates: ArrayLike,
    rows: ArrayLike,
    *,
    threads: int = 1,
    progress: Progress | None = None,
) -> Floats:
    """These rows of the work array, after these numbers of steps: (dates, rows, paths)."""
    # numba takes long to import, and exact figures do without it.
    from dynhedge.dynamic._kernel import run_groups
    from dynhedge.dynamic._lanes import WIDTH
    from dynhedge.dynamic._normals import path_generators

    steps, kept = np.array(dates, dtype=np.int64), np.array(rows, dtype=np.int64)
    groups = range(paths.start // WIDTH, -(-paths.stop // WIDTH))
    result = np.empty((len(steps), len(kept), len(groups), WIDTH))
    cost = program.steps * program.layout.size * 50
    per_task = max(1, min(_TASK_SIZE // cost, len(groups) // (8 * threads)))

    def run(first: int) -> int:
        count = min(per_task, len(groups) - first)
        out = np.empty((count, len(steps), len(kept), WIDTH))
        generators = _aligned(path_generators(seed, groups[first], count))
        work = _aligned(np.empty((program.layout.size, WIDTH)))
        run_groups(program, generators, work, steps, kept, out.reshape(-1, WIDTH))
        result[:, :, first : first + count] = np.moveaxis(out, 0, 2)
        return min((first + count) * WIDTH, len(paths))

    report = progress or (lambda *_: None)
    report("Simulating", 0, len(paths))
    pool = ThreadPoolExecutor(threads)
    try:
        for done in pool.map(run, range(0, len(groups), per_task)):
            report("Simulating", done, len(paths))
    finally:
        pool.shutdown(cancel_futures=True)
    skipped = paths.start % WIDTH
    return result.reshape(len(steps), len(kept), len(groups) * WIDTH)[..., skipped:][
        ..., : len(paths)
    ]


def _aligned(array: np.ndarray) -> np.ndarray:
    """A copy that starts on a cache line, so that no vector straddles two."""
    buffer = np.empty(array.nbytes + _CACHE_LINE, dtype=np.uint8)
    start = -buffer.ctypes.data % _CACHE_LINE
    copy = buffer[start : start + array.nbytes].view(array.dtype).reshape(array.shape)
    copy[...] = array
    return copy
