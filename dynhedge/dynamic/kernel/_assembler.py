"""The assembler, which turns arrays of rows and coefficients into a `Program`.

A caller adds an instruction for all steps at once, while the kernel runs the steps one after
another. So most of the work here is to put entries in the kernel's order, with no loop over steps.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dynhedge._base.memory import check_memory
from dynhedge._base.types import Ints, Mask
from dynhedge.dynamic.kernel._program import ENTRY, NORMALS, PRODUCT, SET, TERM, Program

_BYTES_AN_ENTRY = 2 * ENTRY.itemsize  # there are two copies while they are put in order

SumTerm = tuple[ArrayLike, ArrayLike]
"""Rows, and their coefficients. Both broadcast to (steps, targets, entries)."""

Product = tuple[ArrayLike, ArrayLike, ArrayLike]
"""Two sets of rows to multiply, and the coefficients. They broadcast as a `SumTerm`'s do."""


class _Runs(NamedTuple):
    """Entries that fall into consecutive runs: one for each instruction, or one for each step.

    Attributes:
        entries: The entries of all the runs, end to end.
        lengths: The number of entries in each run, which may be 0.
    """

    entries: NDArray[np.void]
    lengths: Ints


class Assembler:
    """A collector of instructions, for all steps at once.

    Within a step, the instructions run in the order in which they were added.

    Attributes:
        steps: The number of steps.
    """

    def __init__(self, steps: int) -> None:
        self.steps = steps
        self._stream_count = 1
        self._row_count = 1  # row 0 stands for none
        self._entry_count = 0
        self._additions: list[_Runs] = []  # one for each call of `add`, with a run for each step
        self._additions_up_to_trades = 0

    def rows(self, *shape: int) -> Ints:
        """Return the numbers of new rows of the work array, in an array of this shape."""
        first = self._row_count
        self._row_count += int(np.prod(shape))
        return np.arange(first, self._row_count).reshape(shape)

    def add(
        self,
        targets: ArrayLike,
        *terms: SumTerm,
        constant: ArrayLike = 0.0,
        products: Sequence[Product] = (),
        operation: ArrayLike = SET,
        operand: ArrayLike = 0,
        when: ArrayLike = True,
    ) -> None:
        """Add an instruction for each target, on each step.

        The constant, the operation, the operand and `when` broadcast to (steps, targets). A term or
        a product whose coefficient is 0 is left out.

        Args:
            targets: The rows to set.
            terms: The rows in the sum, with their coefficients.
            constant: The number from which the sum starts.
            products: The products of two rows in the sum, with their coefficients.
            operation: What to do with the sum; `_program` lists the choices.
            operand: The second row, for an operation that takes one.
            when: Whether the instruction is run.
        """
        shape = (self.steps, np.size(targets))
        is_run = np.broadcast_to(when, shape)

        pieces = [self._entries(is_run, constant, operation, np.ravel(targets), operand)]
        for rows, coefficients in terms:
            is_needed = _adds_something(is_run, coefficients, rows)
            pieces.append(self._entries(is_needed, coefficients, TERM, rows, 0))
        for left, right, coefficients in products:
            is_needed = _adds_something(is_run, coefficients, left, right)
            pieces.append(self._entries(is_needed, coefficients, PRODUCT, left, right))

        by_instruction = _interleaved(pieces)
        step_lengths = by_instruction.lengths.reshape(shape).sum(axis=1)
        self._additions.append(_Runs(by_instruction.entries, step_lengths))

    def normals(self, count: int, *, stream: int = 0, when: ArrayLike = True) -> Ints:
        """Return new rows that get fresh standard normals at every step on which `when` holds.

        Each `stream` has generators of its own, so drawing from one leaves the others as they are.
        """
        rows = self.rows(count + count % 2)  # normals come in pairs
        self.add(rows[::2], operation=NORMALS, operand=stream, when=when)
        self._stream_count = max(self._stream_count, stream + 1)
        return rows[:count]

    def mark_trades_done(self) -> None:
        """Mark the point within each step at which the kernel can stop, and rows can be read."""
        self._additions_up_to_trades = len(self._additions)

    def program(self) -> Program:
        """Return the program. The assembler gives up its entries, and cannot be used again."""
        lengths_up_to_trades = sum(
            addition.lengths for addition in self._additions[: self._additions_up_to_trades]
        )
        self._additions.append(self._end_marker())
        entries, step_lengths = _interleaved(self._additions)

        step_starts = step_lengths.cumsum() - step_lengths
        stop_at_horizon = len(entries) - 1
        stops = np.append(step_starts + lengths_up_to_trades, stop_at_horizon)
        return Program(self._row_count, self._stream_count, entries, stops)

    def _end_marker(self) -> _Runs:
        """Return the instruction that follows the last step, and is never run."""
        is_last_step = np.arange(self.steps) == self.steps - 1
        return _Runs(np.zeros(1, ENTRY), is_last_step.astype(int))

    def _entries(
        self, is_needed: Mask, number: ArrayLike, kind: ArrayLike, row: ArrayLike, other: ArrayLike
    ) -> _Runs:
        """Return an entry with these fields wherever one is needed: a run for each instruction.

        The mask has the shape (steps, targets, ...), to which the fields broadcast.
        """
        axes_within_instruction = tuple(range(2, is_needed.ndim))
        lengths = is_needed.sum(axis=axes_within_instruction).ravel()
        count = int(lengths.sum())
        self._entry_count += count
        check_memory(
            _BYTES_AN_ENTRY * self._entry_count,
            f"the simulator's instructions for {self.steps:,} steps",
            "lower steps_per_year, or take fewer strategies at a time",
        )

        entries = np.empty(count, ENTRY)
        entries["number"] = _picked(number, is_needed)
        entries["kind"] = _picked(kind, is_needed)
        entries["row"] = _picked(row, is_needed)
        entries["other"] = _picked(other, is_needed)
        return _Runs(entries, lengths)


def _adds_something(is_run: Mask, coefficients: ArrayLike, *rows: ArrayLike) -> Mask:
    """Return which terms are run and have a coefficient other than 0: (steps, targets, entries)."""
    is_needed = is_run[..., None] & np.not_equal(coefficients, 0)
    in_full_shape, *_ = np.broadcast_arrays(is_needed, *rows)
    return in_full_shape


def _picked(values: ArrayLike, mask: Mask) -> ArrayLike:
    """Return the values where the mask holds. A single value serves for all, and stays as it is."""
    if np.ndim(values) == 0:
        return values
    return np.broadcast_to(values, mask.shape)[mask]


def _interleaved(pieces: list[_Runs]) -> _Runs:
    """Return runs of which the first joins every piece's first run, the second their second, etc.

    This empties the list, so that each piece is freed as soon as it is copied.
    """
    lengths = np.sum([piece.lengths for piece in pieces], axis=0)
    entries = np.empty(lengths.sum(), ENTRY)

    # The last piece is taken first, so each joined run is filled from its end backwards.
    free_ends = lengths.cumsum()
    while pieces:
        piece = pieces.pop()
        shifts = free_ends - piece.lengths.cumsum()
        places = np.repeat(shifts, piece.lengths)
        places += np.arange(len(places))
        entries.put(places, piece.entries)
        free_ends -= piece.lengths
    return _Runs(entries, lengths)
