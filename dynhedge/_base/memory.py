"""Keeping within memory: a check before work starts, and tables that come in blocks."""

import math
import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Generic, Protocol, Self, TypeVar

from dynhedge._base.errors import InputError


def check_memory(least_bytes: float, what: str, advice: str) -> None:
    """It refuses only what surely cannot fit, so a run that passes may still run out."""
    if least_bytes > (most := min(_of_the_machine(), _of_the_process())):
        raise InputError(
            f"{what} need at least {least_bytes / 1e9:.2g} GB of memory, and there are "
            f"{most / 1e9:.2g}; {advice}"
        )


@cache
def _of_the_machine() -> float:
    """Or of its container. Infinite where the system does not say."""
    found = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):
        found.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(ValueError, OSError):
        found.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(found)


def _of_the_process() -> float:
    with suppress(ImportError):  # Windows has no such limit
        import resource

        if (most := resource.getrlimit(resource.RLIMIT_AS)[0]) > 0:
            return most
    return float("inf")


_IN_A_BAND = 400_000  # numbers, which a processor's cache can hold


def bands(rows: int, numbers_a_row: int) -> list[slice]:
    """The rows of a matrix, a few at a time."""
    length = 1 + _IN_A_BAND // (numbers_a_row + 1)
    return [slice(first, first + length) for first in range(0, rows, length)]


class _Sliceable(Protocol):
    def __getitem__(self, rows: slice | int, /) -> Self: ...


_Table = TypeVar("_Table", bound=_Sliceable)
_MOST_KEPT_WHOLE, _IN_A_BLOCK = 16_000_000, 3_000_000  # numbers


class InBlocks(Generic[_Table]):
    """A table of this shape, of which `find` works out any run of rows.

    A small one is worked out once. Of a large one only the last block is kept, so that its memory
    does not grow with its rows. Iterating gives each block, after its rows.
    """

    def __init__(self, find: Callable[[slice], _Table], shape: tuple[int, ...]) -> None:
        self._find, self._rows = find, shape[0]
        self.is_whole = math.prod(shape) <= _MOST_KEPT_WHOLE
        self.length = self._rows if self.is_whole else max(_IN_A_BLOCK // math.prod(shape[1:]), 1)
        self.blocks = [slice(i, i + self.length) for i in range(0, self._rows, self.length)]
        self._kept: tuple[int, int, _Table] | None = None

    def __iter__(self) -> Iterator[tuple[slice, _Table]]:
        return ((rows, self[rows]) for rows in self.blocks)

    def row(self, number: int) -> _Table:
        return self[number : number + 1][0]

    def __getitem__(self, rows: slice) -> _Table:
        first, last, _ = rows.indices(self._rows)
        kept = self._kept
        if kept is None or first < kept[0] or last > kept[1]:
            start, end = first - first % self.length, last + -last % self.length
            kept = self._kept = start, end, self._find(slice(start, end))
        return kept[2][first - kept[0] : last - kept[0]]
