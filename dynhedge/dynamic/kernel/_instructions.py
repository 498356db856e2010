"""What the kernel runs: a straight list of instructions, each of which sets one row of an array.

    work[target] = operation( constant + Σ a work[i] + Σ b work[j] work[k] )

A row holds one quantity on `WIDTH` paths. A model, a strategy or a friction is thus data, and
compiles nothing. A program is one array of entries: an instruction's own, then one for each of its
terms and products.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dynhedge._base.types import Ints, Mask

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

Term = tuple[ArrayLike, ArrayLike]
"""Rows, and coefficients; both broadcast to (steps, targets, entries)."""
Product = tuple[ArrayLike, ArrayLike, ArrayLike]
"""Two sets of rows, and coefficients."""


class Program(NamedTuple):
    size: int  # rows of the work array, which starts at zero
    streams: int
    entries: NDArray[np.void]  # the last is an instruction that is never run
    stops: Ints  # for each date, the entries up to and including its trades


class Assembler:
    """Collects instructions for all steps at once. Within a step they run in the order of `add`."""

    def __init__(self, steps: int) -> None:
        self.steps, self._count, self._streams = steps, 0, 1
        self._size = 1  # row 0 stands for none
        self._traded = 0
        self._entries: list[NDArray[np.void]] = []
        self._places: list[Ints] = []  # of each entry: its step, and its instruction within a step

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
        self._collect(active, constant, operation, np.ravel(targets), operand)
        for rows, coefficients in terms:
            self._collect(_counting(active, coefficients, rows), coefficients, TERM, rows, 0)
        for left, right, coefficients in products:
            chosen = _counting(active, coefficients, left, right)
            self._collect(chosen, coefficients, PRODUCT, left, right)
        self._count += shape[1]

    def normals(self, count: int, *, stream: int = 0) -> Ints:
        """Rows that are drawn afresh at every step."""
        rows = self.rows(count + count % 2)
        self.add(rows[::2], operation=NORMALS, operand=stream)
        self._streams = max(self._streams, stream + 1)
        return rows[:count]

    def mark_trades_done(self) -> None:
        """The point within each step at which rows can be recorded."""
        self._traded = self._count

    def program(self) -> Program:
        step, instruction = np.concatenate(self._places, axis=1)
        keys = step.astype(np.int64) * self._count + instruction
        order = np.argsort(keys, kind="stable")
        entries = np.concatenate([*self._entries, np.zeros(1, ENTRY)])
        stops = np.arange(self.steps + 1) * self._count + self._traded
        return Program(
            size=self._size,
            streams=self._streams,
            entries=entries.take(np.append(order, len(order))),
            stops=np.searchsorted(keys, stops, sorter=order),
        )

    def _collect(self, chosen: Mask, *fields: ArrayLike) -> None:
        """An entry for each place in (steps, targets, ...) that is chosen."""
        step, target, *_ = np.nonzero(chosen)
        entries = np.empty(len(step), ENTRY)
        for name, values in zip(ENTRY.names or (), fields, strict=True):
            entries[name] = (
                np.broadcast_to(values, chosen.shape)[chosen] if np.ndim(values) else values
            )
        self._entries.append(entries)
        self._places.append(np.array([step, self._count + target], dtype=np.int32))


def _counting(active: Mask, coefficients: ArrayLike, *rows: ArrayLike) -> Mask:
    """Which terms add something."""
    return np.broadcast_arrays(active[..., None] & np.not_equal(coefficients, 0), *rows)[0]
