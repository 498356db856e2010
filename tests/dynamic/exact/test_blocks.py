"""Large tables come in blocks, which must change no figure and must bound the memory."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import dynhedge as dh
from dynhedge._base import memory
from dynhedge.dynamic.strategies import _held_positions
from tests.dynamic.test_rolled_forwards import BUSY, RULES

pytestmark = pytest.mark.filterwarnings("ignore::dynhedge.InputWarning")
SWAP = dh.SurvivorSwap(population="men", age=70, maturity=7, payments="annual")


@pytest.fixture
def cut_small(monkeypatch):
    def cut(numbers):
        monkeypatch.setattr(memory, "_MOST_KEPT_WHOLE", 0)
        monkeypatch.setattr(memory, "_IN_A_BLOCK", numbers)
        monkeypatch.setattr(memory, "_IN_A_BAND", numbers // 20)
        monkeypatch.setattr(_held_positions, "_NUMBERS_AT_ONCE", 2 * numbers)

    return cut


@pytest.mark.parametrize(
    ("instruments", "rules"),
    [
        (BUSY.instruments, [dh.Benchmark(), *RULES]),
        ([dh.Bond(maturity=20), SWAP], [dh.Static(), dh.Hold(units=[0.5]), dh.InterestOnly()]),
    ],
    ids=["forwards", "swap"],
)
def test_blocks_give_the_figures_of_whole_tables(instruments, rules, cut_small):
    world = dh.TrueModel(trend_shift=0.2, variance_multiple=1.5)
    problem, options = replace(BUSY, instruments=instruments), {"true_model": world}

    def figures():
        exact = dh.evaluate(problem, rules, steps_per_year=3, **options)
        simulated = dh.simulate(problem, rules, paths=64, steps_per_year=3, **options)
        tables = exact.summary(discounted=False), exact.holdings(), simulated.summary()
        return len(exact._grid.exposures.volatility.blocks), tables

    count, whole = figures()
    assert count == 1
    cut_small(2000)
    count, in_blocks = figures()
    assert count > 2
    for found, expected in zip(in_blocks, whole, strict=True):
        pd.testing.assert_frame_equal(found, expected, rtol=1e-8, atol=1e-11)


def test_the_table_of_volatilities_is_never_whole(cut_small):
    factors = 20
    men = dh.Population(volatility=[f"{i + 1}e-5" for i in range(factors)], curve="0.02")
    mortality = dh.Mortality(price_of_risk=[0.01] * factors, populations={"men": men})
    market, swap = replace(BUSY.market, mortality=mortality), replace(SWAP, payments="quarterly")
    problem = replace(BUSY, market=market, instruments=[swap])
    cut_small(50_000)

    def peak_and_table(steps):
        tracemalloc.start()
        exposures = dh.evaluate(problem, dh.Static(), steps_per_year=steps)._grid.exposures
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return np.array([peak, exposures.volatility[:].nbytes])

    dh.evaluate(problem, dh.Static(), steps_per_year=1)  # so that the derivation is not counted
    more_memory, more_table = peak_and_table(40) - peak_and_table(10)
    assert more_memory < 0.6 * more_table


def test_any_run_of_rows_is_right_and_a_block_is_found_once_in_a_pass(cut_small):
    table, asked = np.arange(22.0).reshape(11, 2), []

    def find(rows):
        asked.append(rows)
        return table[rows]

    cut_small(6)
    blocks = memory.InBlocks(find, table.shape)
    assert [blocks.row(k)[0] for k in reversed(range(11))] == list(table[::-1, 0])
    assert len(asked) == 4
    for first in range(11):
        for last in range(first + 1, 14):
            np.testing.assert_array_equal(blocks[first:last], table[first:last])
