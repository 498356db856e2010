"""The simulator's compiled loop. It knows no model: everything arrives as tables of numbers.

Each group of `WIDTH` paths runs from start to horizon in one small work array, which stays in
the cache. A table holds, for each step, sparse linear combinations of that array's rows.
"""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba import njit

from dynhedge._types import Floats, Ints
from dynhedge.dynamic._elementary import exp2
from dynhedge.dynamic._lanes import full, inlined, load, minimum, store
from dynhedge.dynamic._normals import STATE_WORDS, Words, normal_pair
from dynhedge.dynamic._program import Combinations, Program


@inlined
def _combine(table: Combinations, step: int, index: int, work: Floats) -> Any:
    line = step * table.per_step + index
    total = full(table.constants[line])
    for entry in range(table.starts[line], table.starts[line + 1]):
        total += table.coefficients[entry] * load(work, table.rows[entry])
    return total


@inlined
def _trade(program: Program, step: int, work: Floats) -> None:
    for i in range(program.trades.per_step):
        store(work, program.layout.held + i, _combine(program.trades, step, i, work))


@inlined
def _move_state(program: Program, step: int, work: Floats, generators: Words, row: int) -> None:
    layout = program.layout
    for i in range(layout.normals, layout.prices, 2):
        first, second = normal_pair(generators, row)
        store(work, i, first)
        store(work, i + 1, second)
    for i in range(program.moves.per_step):  # in place, since each entry needs only later ones
        store(work, i, _combine(program.moves, step, i, work))
    for i in range(program.spot_forces.per_step):
        force = _combine(program.spot_forces, step, i, work)
        store(work, layout.lowest_force, minimum(force, load(work, layout.lowest_force)))


@inlined
def _settle(program: Program, step: int, work: Floats) -> None:
    """Reprice every claim, and book the gains."""
    layout, liabilities = program.layout, len(program.liability_values)
    instruments = program.log_prices.per_step - liabilities
    liability_gain = full(0.0)
    for c in range(program.log_prices.per_step):
        old = new = load(work, layout.prices + c)
        if step < program.paid_by[c]:
            new = exp2(_combine(program.log_prices, step, c, work))
            store(work, layout.prices + c, new)
        gain = old * _combine(program.returns, step, c, work) if program.linear else new - old
        if c < liabilities:
            liability_gain += program.liability_values[c] * gain
        else:
            inverse = 1.0 / old
            store(work, layout.growth + c - liabilities, new * inverse)
            store(work, layout.returns + c - liabilities, gain * inverse)

    for s in range(layout.lowest_force - layout.errors):
        error = load(work, layout.errors + s) - liability_gain
        for i in range(instruments):
            held = load(work, layout.held + s * instruments + i)
            error += held * load(work, layout.returns + i)
            store(work, layout.carried + s * instruments + i, held * load(work, layout.growth + i))
        store(work, layout.errors + s, error)


def _compiled() -> Callable[..., None]:
    # numba watches this file alone, but it also keys its cache on the closure. So name the
    # other compiled sources there, or an edit to them would leave a stale kernel.
    helpers = [
        Path(__file__).with_stem(s) for s in ("_lanes", "_elementary", "_normals", "_program")
    ]
    sources = hashlib.sha256(b"".join(path.read_bytes() for path in helpers)).digest()[:7]
    fingerprint = int.from_bytes(sources)

    def run_groups(
        program: Program, generators: Words, work: Floats, dates: Ints, rows: Ints, out: Floats
    ) -> None:
        """Run each group, and copy `rows` after the trades of each of `dates` into `out`."""
        _ = fingerprint
        layout, steps, written = program.layout, program.steps, 0
        for row in range(0, len(generators), STATE_WORDS):
            for i in range(layout.size):
                store(work, i, full(1.0 if layout.prices <= i < layout.carried else 0.0))
            recorded = 0
            for step in range(steps + 1):
                if step < steps:
                    _trade(program, step, work)
                if recorded < len(dates) and dates[recorded] == step:
                    for i in range(len(rows)):
                        store(out, written + i, load(work, rows[i]))
                    written += len(rows)
                    recorded += 1
                if step < steps:
                    _move_state(program, step, work, generators, row)
                    _settle(program, step, work)

    options = {"nogil": True, "error_model": "numpy", "_nrt": False}
    try:
        return njit(cache=True, **options)(run_groups)
    except RuntimeError:  # nowhere to write a cache
        return njit(**options)(run_groups)


run_groups = _compiled()
