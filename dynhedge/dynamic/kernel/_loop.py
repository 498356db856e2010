"""The simulator's compiled loop, which runs a `Program` on `WIDTH` paths at a time.

Each group of paths goes from start to horizon in one small work array, which stays in cache.
Values that are annotated `Any` are the vectors of `_vectors`, with a number for each path.
"""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba import uint64

from dynhedge._base.compiling import kernel
from dynhedge._base.types import Floats, Ints
from dynhedge.dynamic.kernel._elementary import exp2, exp2_near_zero
from dynhedge.dynamic.kernel._normals import STATE_WORDS, Words, normal_pair
from dynhedge.dynamic.kernel._program import (
    ABSOLUTE,
    BEYOND,
    CLIP,
    GROW,
    GROW_SLIGHTLY,
    INVERT,
    IS_NEGATIVE,
    MINIMUM,
    NORMALS,
    PRODUCT,
    SET,
    TERM,
    TIMES,
    Program,
)
from dynhedge.dynamic.kernel._vectors import full, inlined, is_less, load, minimum, store

# The other modules whose code or constants are compiled into the loop.
_COMPILED_IN = ("_vectors", "_elementary", "_normals", "_program")


@inlined
def _clipped(value: Any, limit: Any) -> Any:
    """Return the value clipped to ± limit. Vectors have no maximum, and no unary minus."""
    capped = minimum(value, limit)
    return 0.0 - minimum(0.0 - capped, limit)


@inlined
def _grow(work: Floats, target: int, factor: Any, change_row: int) -> None:
    """Multiply the target by a factor, and write the change to `change_row` unless that is 0."""
    before = load(work, target)
    store(work, target, before * factor)
    if change_row:
        store(work, change_row, before * factor - before)


@inlined
def _apply(operation: int, total: Any, work: Floats, target: int, operand: int) -> None:
    """Apply an instruction's operation to its sum, and write the result to the target."""
    if operation == SET:
        store(work, target, total)
    elif operation == GROW_SLIGHTLY:
        _grow(work, target, exp2_near_zero(total), operand)
    elif operation == GROW:
        _grow(work, target, exp2(total), operand)
    elif operation == TIMES:
        store(work, target, total * load(work, operand))
    elif operation == INVERT:
        store(work, target, 1.0 / total)
    elif operation == MINIMUM:
        store(work, target, minimum(total, load(work, operand)))
    elif operation == CLIP:
        store(work, target, _clipped(total, load(work, operand)))
    elif operation == BEYOND:
        store(work, target, total - _clipped(total, load(work, operand)))
    elif operation == ABSOLUTE:
        minus_size = minimum(total, 0.0 - total)
        store(work, target, 0.0 - minus_size)
    elif operation == IS_NEGATIVE:
        store(work, target, is_less(total, 0.0))
    else:  # COUNT
        count = load(work, target)
        minus_size = minimum(total, 0.0 - total)
        store(work, target, count + is_less(minus_size, 0.0))


@inlined
def _run_entries(entries: Any, start: int, stop: int, generators: Words, work: Floats) -> None:
    """Run the entries from `start` up to `stop` on one group of paths.

    Each inner loop ends on the kind of the next entry, which costs less than counting.
    """
    # These are unsigned, so that indexing needs no check of the sign.
    i = uint64(start)
    one = uint64(1)
    while i < uint64(stop):
        instruction = entries[i]
        i += one
        if instruction.kind == NORMALS:
            first, second = normal_pair(generators, STATE_WORDS * instruction.other)
            store(work, instruction.row, first)
            store(work, instruction.row + 1, second)
            continue

        total = full(instruction.number)
        while entries[i].kind == TERM:
            total += entries[i].number * load(work, entries[i].row)
            i += one
        while entries[i].kind == PRODUCT:
            total += entries[i].number * load(work, entries[i].row) * load(work, entries[i].other)
            i += one
        _apply(instruction.kind, total, work, instruction.row, instruction.other)


def _fingerprint_of_sources() -> int:
    """Return a number that changes with the text of any other module that is compiled in."""
    sources = b"".join(Path(__file__).with_stem(stem).read_bytes() for stem in _COMPILED_IN)
    digest = hashlib.sha256(sources).digest()
    return int.from_bytes(digest[:7])  # short enough for a signed 64-bit integer


def _compiled_loop() -> Callable[..., None]:
    """Return the kernel `run_groups`.

    numba watches this file alone for changes, but it also keys its cache on a function's closure.
    So the closure holds a fingerprint of the other sources. Otherwise an edit to them would leave
    a stale kernel.
    """
    fingerprint = _fingerprint_of_sources()

    def run_groups(
        program: Program,
        generators: Words,
        work: Floats,
        stops: Ints,
        rows: Ints,
        record: Floats,
        first_entry: int,
        stride: int,
    ) -> None:
        """Run each group of paths up to the last of the stops, recording some rows at each stop.

        Args:
            program: The instructions.
            generators: The groups' generators, as `path_generators` gives them.
            work: The work arrays: (rows, WIDTH).
            stops: The numbers of entries after which to record, in rising order.
            rows: The rows to record.
            record: The array to fill: (groups × stops × rows, WIDTH).
            first_entry: The entry at which to start. At 0, each work array is cleared first.
            stride: The number of rows from one group's work array to the next. At 0, the groups
                use the same one in turn.
        """
        _ = fingerprint  # puts it in the closure
        words_a_group = STATE_WORDS * program.streams
        for group in range(len(generators) // words_a_group):
            group_work = work[group * stride :]
            group_generators = generators[group * words_a_group :]
            rows_to_clear = 0 if first_entry else program.size
            for row in range(rows_to_clear):
                store(group_work, row, full(0.0))

            for date in range(len(stops)):
                entries = program.entries
                start = stops[date - 1] if date else first_entry
                _run_entries(entries, start, stops[date], group_generators, group_work)
                for i in range(len(rows)):
                    row_of_record = (group * len(stops) + date) * len(rows) + i
                    store(record, row_of_record, load(group_work, rows[i]))

    return kernel(run_groups, _nrt=False)


run_groups = _compiled_loop()
