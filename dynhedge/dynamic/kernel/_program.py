"""What the kernel runs: a straight list of instructions, each of which sets one row of an array.

    work[target] = operation( constant + Σ a work[i] + Σ b work[j] work[k] )

A row holds one quantity on `WIDTH` paths. A model, a strategy or a friction is thus data, and
compiles nothing. A program is one array of entries: an instruction's own, then one for each of its
terms and products.
"""

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dynhedge._base.arrays import as_index
from dynhedge._base.memory import check_memory
from dynhedge._base.parallel import completed
from dynhedge._base.types import Floats, Ints, Mask

WIDTH = 32
"""The paths in a row of the work array."""

# The operations. Those marked take the row `operand` as their second argument.
SET = 0
TIMES = 1  # operand
GROW = 2  # multiplies the target by 2 to the power of the sum; operand, unless 0, gets the change
INVERT = 3
MINIMUM = 4  # operand
CLIP = 5  # to ± operand
ABSOLUTE = 6
IS_NEGATIVE = 7  # 1 or 0
BEYOND = 8  # the part that lies beyond ± operand
COUNT = 9  # adds 1 to the target unless the sum is 0
NORMALS = 10  # ignores the sum, and fills two rows from the stream numbered `operand`
GROW_SLIGHTLY = 11  # as GROW, and faster, for a sum that never exceeds SLIGHT in size
TERM, PRODUCT = 12, 13  # the kinds of entry that follow an instruction

SLIGHT = 0.6
LARGEST_NORMAL = 8.5  # the length of a pair of them

ENTRY = np.dtype([("number", "f8"), ("kind", "u4"), ("row", "u4"), ("other", "u4")])
"""An instruction's constant, operation, target and operand; or a coefficient and its rows."""

_BYTES_AN_ENTRY = 2 * ENTRY.itemsize  # while they are put in order

Term = tuple[ArrayLike, ArrayLike]
"""Rows, and coefficients; both broadcast to (steps, targets, entries)."""
Product = tuple[ArrayLike, ArrayLike, ArrayLike]
"""Two sets of rows, and coefficients."""


class Program(NamedTuple):
    size: int  # rows of the work array, which starts at zero
    streams: int
    entries: NDArray[np.void]  # the last is an instruction that is never run
    stops: Ints  # for each date, the entries up to and including its trades


class _Runs(NamedTuple):
    """Entries in runs of these lengths: a run for each instruction, or for each step."""

    entries: NDArray[np.void]
    lengths: Ints


class Assembler:
    """Collects instructions for all steps at once. Within a step they run in the order of `add`."""

    def __init__(self, steps: int) -> None:
        self.steps, self._streams = steps, 1
        self._size = 1  # row 0 stands for none
        self._traded = self._length = 0
        self._added: list[_Runs] = []  # by step

    def rows(self, *shape: int) -> Ints:
        """New rows of the work array."""
        first, self._size = self._size, self._size + int(np.prod(shape))
        return np.arange(first, self._size).reshape(shape)

    def add(
        self,
        targets: ArrayLike,
        *terms: Term,
        constant: ArrayLike = 0.0,
        products: Sequence[Product] = (),
        operation: ArrayLike = SET,
        operand: ArrayLike = 0,
        when: ArrayLike = True,
    ) -> None:
        """An instruction for each target, where `when` holds; it broadcasts to (steps, targets)."""
        shape = (self.steps, np.size(targets))
        active = np.broadcast_to(when, shape)
        parts = [self._entries(active, constant, operation, np.ravel(targets), operand)]
        for rows, coefficients in terms:
            chosen = _counting(active, coefficients, rows)
            parts.append(self._entries(chosen, coefficients, TERM, rows, 0))
        for left, right, coefficients in products:
            chosen = _counting(active, coefficients, left, right)
            parts.append(self._entries(chosen, coefficients, PRODUCT, left, right))
        entries, lengths = _interleaved(parts)
        self._added.append(_Runs(entries, lengths.reshape(shape).sum(axis=1)))

    def normals(self, count: int, *, stream: int = 0, when: ArrayLike = True) -> Ints:
        """Rows that are drawn afresh at every step on which `when` holds."""
        rows = self.rows(count + count % 2)
        self.add(rows[::2], operation=NORMALS, operand=stream, when=when)
        self._streams = max(self._streams, stream + 1)
        return rows[:count]

    def mark_trades_done(self) -> None:
        """The point within each step at which rows can be recorded."""
        self._traded = len(self._added)

    def program(self) -> Program:
        """The assembler's last act, since it gives up its entries."""
        trades = sum(part.lengths for part in self._added[: self._traded])
        at_the_end = np.arange(self.steps) == self.steps - 1
        self._added.append(_Runs(np.zeros(1, ENTRY), at_the_end.astype(int)))
        entries, lengths = _interleaved(self._added)
        stops = np.append(lengths.cumsum() - lengths + trades, len(entries) - 1)
        return Program(self._size, self._streams, entries, stops)

    def _entries(self, chosen: Mask, *fields: ArrayLike) -> _Runs:
        """One for each place in (steps, targets, ...) that is chosen."""
        lengths = chosen.sum(axis=tuple(range(2, chosen.ndim))).ravel()
        self._length += int(lengths.sum())
        check_memory(
            _BYTES_AN_ENTRY * self._length,
            f"the simulator's instructions for {self.steps:,} steps",
            "lower steps_per_year, or take fewer strategies at a time",
        )
        entries = np.empty(lengths.sum(), ENTRY)
        for name, values in zip(ENTRY.names or (), fields, strict=True):
            entries[name] = (
                np.broadcast_to(values, chosen.shape)[chosen] if np.ndim(values) else values
            )
        return _Runs(entries, lengths)


def _interleaved(parts: list[_Runs]) -> _Runs:
    """Every part's first run, then every part's second, and so on. It empties the list."""
    lengths = np.sum([part.lengths for part in parts], axis=0)
    entries, ends = np.empty(lengths.sum(), ENTRY), lengths.cumsum()
    while parts:  # each is freed as soon as it is copied
        part = parts.pop()
        places = np.repeat(ends - part.lengths.cumsum(), part.lengths)
        places += np.arange(len(places))
        entries.put(places, part.entries)
        ends -= part.lengths
    return _Runs(entries, lengths)


def _counting(active: Mask, coefficients: ArrayLike, *rows: ArrayLike) -> Mask:
    """Which terms add something."""
    return np.broadcast_arrays(active[..., None] & np.not_equal(coefficients, 0), *rows)[0]


# --------------------------------------------------------------------------------------------------
# Runs the kernel over many paths, on threads or on any executor.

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


# --------------------------------------------------------------------------------------------------
# Runs a program from date to date, for a caller that looks at its rows on the way.


class Stepper:
    """These paths, in rising order, at the date numbered `step`. They are `run_paths`'s own."""

    def __init__(self, program: Program, seed: int, paths: Ints) -> None:
        from dynhedge.dynamic.kernel._normals import path_generators

        groups, position = np.unique(paths // WIDTH, return_inverse=True)
        runs = np.split(groups, np.flatnonzero(np.diff(groups) > 1) + 1)
        states = [path_generators(seed, range(r[0], r[-1] + 1), program.streams) for r in runs]
        self._program, self._generators = (
            Program(*map(writable, program)),
            aligned(np.vstack(states)),
        )
        self._work = aligned(np.zeros((len(groups), program.size, WIDTH)))
        self._columns = as_index(position * WIDTH + paths % WIDTH)
        self.step = -1
        self.advance()

    def advance(self, steps: int = 1) -> None:
        from dynhedge.dynamic.kernel._loop import run_groups

        start = int(self._program.stops[self.step]) if self.step >= 0 else 0
        self.step += steps
        program, work = self._program, self._work.reshape(-1, WIDTH)
        stops, nothing = program.stops[self.step : self.step + 1], program.stops[:0]
        run_groups(program, self._generators, work, stops, nothing, work, start, program.size)

    def __getitem__(self, rows: Ints) -> Floats:
        """A copy of these rows: (rows, paths)."""
        chosen = self._work.swapaxes(0, 1)[rows]
        return chosen.reshape(len(rows), len(self._work) * WIDTH)[:, self._columns]

    def __setitem__(self, rows: Ints, values: Floats) -> None:
        whole = np.zeros((len(rows), len(self._work) * WIDTH))
        whole[:, self._columns] = values
        self._work.swapaxes(0, 1)[rows] = whole.reshape(len(rows), len(self._work), WIDTH)
