"""Keeping within memory: a check before work starts, and tables that come in blocks."""

import math
import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Generic, Protocol, Self, TypeVar

from dynhedge._base.errors import InputError

# These three count numbers, and not bytes.
_IN_A_BAND = 400_000  # as many as a processor's cache can hold
_IN_A_BLOCK = 3_000_000
_MOST_KEPT_WHOLE = 16_000_000


def check_memory(least_bytes: float, what: str, advice: str) -> None:
    """Refuse work that surely cannot fit in memory. A run that passes may still run out.

    Args:
        least_bytes: A lower bound on the memory that the work needs.
        what: The things that need it, in the plural.
        advice: What the user can do about it.
    """
    available = min(_memory_of_machine(), _memory_allowed_to_process())
    if least_bytes > available:
        raise InputError(
            f"{what} need at least {least_bytes / 1e9:.2g} GB of memory, and there are "
            f"{available / 1e9:.2g}; {advice}"
        )


@cache
def _memory_of_machine() -> float:
    """Return the bytes of the machine or its container; infinity if the system does not say."""
    ceilings = [math.inf]
    with suppress(AttributeError, ValueError, OSError):
        ceilings.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(ValueError, OSError):
        ceilings.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(ceilings)


def _memory_allowed_to_process() -> float:
    """Return the limit on this process's address space, in bytes; infinity if there is none."""
    try:
        import resource
    except ImportError:  # Windows has no such limit
        return math.inf
    soft_limit, _ = resource.getrlimit(resource.RLIMIT_AS)
    return soft_limit if soft_limit > 0 else math.inf


def bands(rows: int, numbers_a_row: int) -> list[slice]:
    """Return slices that cut a matrix's rows into bands, each of which fits in the cache."""
    rows_a_band = 1 + _IN_A_BAND // (numbers_a_row + 1)
    return _slices(rows, rows_a_band)


def _slices(rows: int, length: int) -> list[slice]:
    """Return slices of this length that cover so many rows. The last may reach past the end."""
    return [slice(first, first + length) for first in range(0, rows, length)]


class _Sliceable(Protocol):
    """Anything from which rows can be taken, as they can from an array."""

    def __getitem__(self, rows: slice | int, /) -> Self: ...


_Table = TypeVar("_Table", bound=_Sliceable)


@dataclass(frozen=True)
class _KeptRows(Generic[_Table]):
    """The rows of a table from `start` up to `stop`, which have been worked out."""

    start: int
    stop: int
    table: _Table


class InBlocks(Generic[_Table]):
    """A table whose rows are worked out when they are asked for, a block at a time.

    A small table is one block, and so is worked out once. A large one keeps only the blocks that
    were last asked for, so its memory does not grow with its rows.

    Args:
        find: Works out any slice of the rows.
        shape: The shape of the whole table.

    Attributes:
        is_whole: Whether the table is small enough to be kept whole.
        length: The number of rows in a block.
        blocks: The rows of each block.
    """

    def __init__(self, find: Callable[[slice], _Table], shape: tuple[int, ...]) -> None:
        self._find = find
        self._row_count = shape[0]
        self._kept: _KeptRows[_Table] | None = None

        self.is_whole = math.prod(shape) <= _MOST_KEPT_WHOLE
        if self.is_whole:
            self.length = self._row_count
        else:
            numbers_a_row = math.prod(shape[1:])
            self.length = max(_IN_A_BLOCK // numbers_a_row, 1)
        self.blocks = _slices(self._row_count, self.length)

    def __iter__(self) -> Iterator[tuple[slice, _Table]]:
        """Yield the slice of each block, and the table's rows there."""
        for rows in self.blocks:
            yield rows, self[rows]

    def row(self, number: int) -> _Table:
        """Return one row of the table."""
        return self[number : number + 1][0]

    def __getitem__(self, rows: slice) -> _Table:
        start, stop, _ = rows.indices(self._row_count)
        kept = self._kept
        if kept is None or start < kept.start or stop > kept.stop:
            kept = self._blocks_around(start, stop)
            self._kept = kept
        return kept.table[start - kept.start : stop - kept.start]

    def _blocks_around(self, start: int, stop: int) -> _KeptRows[_Table]:
        """Work out the whole blocks that hold the rows from `start` up to `stop`."""
        outer_start = start // self.length * self.length
        outer_stop = math.ceil(stop / self.length) * self.length
        return _KeptRows(outer_start, outer_stop, self._find(slice(outer_start, outer_stop)))
