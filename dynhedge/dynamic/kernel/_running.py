"""Running a program on many paths from start to horizon, on threads or on any executor."""

import math
from collections.abc import Iterator
from concurrent.futures import Executor
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from dynhedge._base.parallel import completed
from dynhedge._base.types import Floats, Ints
from dynhedge.dynamic.kernel._buffers import aligned, with_writable_arrays, writable
from dynhedge.dynamic.kernel._program import WIDTH, Program

# The most entries that one task runs, over all its groups of paths.
_TASK_ENTRIES = 3_000_000  # some tens of milliseconds: long enough to share, short enough to stop
_REMOTE_TASK_ENTRIES = 200_000_000  # long enough to be worth sending the program

_FEWEST_TASKS_A_THREAD = 8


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
    """Run a program on some paths, and yield what it records, a batch at a time and in any order.

    Args:
        program: The instructions.
        seed: The seed, which with a path's number determines that path's normals.
        paths: The numbers of the paths.
        dates: The numbers of the dates on which to record, in rising order.
        rows: The rows of the work array to record.
        threads, executor: Where the work is done.

    Yields:
        A batch's place among `paths`, and its values: (dates, rows, paths of the batch).
    """
    groups = range(paths.start // WIDTH, math.ceil(paths.stop / WIDTH))
    most_entries = _REMOTE_TASK_ENTRIES if executor else _TASK_ENTRIES
    tasks = _cut_into_tasks(groups, most_entries // len(program.entries), threads)
    stops = program.stops[np.asarray(dates, dtype=int)]
    run_task = partial(_record_groups, program, seed, stops, np.array(rows, dtype=np.int64))

    for task, record in completed(run_task, tasks, threads=threads, executor=executor):
        # The kernel runs whole groups, so the first and the last may hold paths to spare.
        first_of_task = task.start * WIDTH
        start = max(first_of_task, paths.start)
        stop = min(task.stop * WIDTH, paths.stop)
        values = record[..., start - first_of_task : stop - first_of_task]
        yield slice(start - paths.start, stop - paths.start), values


def _cut_into_tasks(groups: range, most_groups: int, threads: int) -> list[range]:
    """Return the groups in ranges of at most `most_groups`, with several for each thread."""
    fair_share = len(groups) // (_FEWEST_TASKS_A_THREAD * threads)
    size = max(1, min(most_groups, fair_share))
    return [groups[first : first + size] for first in range(0, len(groups), size)]


def _record_groups(program: Program, seed: int, stops: Ints, rows: Ints, groups: range) -> Floats:
    """Return these rows at these stops, on every path of some groups: (stops, rows, paths)."""
    # numba takes long to import, and exact figures do without it.
    from dynhedge.dynamic.kernel._loop import run_groups
    from dynhedge.dynamic.kernel._normals import path_generators

    record = np.empty((len(groups), len(stops), len(rows), WIDTH))
    generators = aligned(path_generators(seed, groups, program.streams))
    work = aligned(np.empty((program.size, WIDTH)))
    first_entry = 0
    stride = 0  # the groups take turns in one work array
    run_groups(
        with_writable_arrays(program),
        generators,
        work,
        writable(stops),
        writable(rows),
        record.reshape(-1, WIDTH),
        first_entry,
        stride,
    )
    with_paths_last = np.moveaxis(record, 0, 2)
    return with_paths_last.reshape(len(stops), len(rows), len(groups) * WIDTH)
