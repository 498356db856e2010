import cvxpy as cp
import numpy as np
import pytest
from scipy.special import expit

import dynhedge as dh

TABLE = dh.LifeTable([0.1, 0.5, 1.0], first_age=80)


def test_values_by_hand():
    assert TABLE.survival(80, 3) == pytest.approx([1, 0.9, 0.45, 0])
    assert TABLE.life_expectancy(80) == pytest.approx(0.9 + 0.45 + 0.5)
    assert TABLE.annuity(80, 0.25) == pytest.approx(1 + 0.9 * 0.8 + 0.45 * 0.64)
    assert TABLE.annuity(80, 0.25, term=1, timing="arrears") == pytest.approx(0.9 * 0.8)
    assert TABLE.annuity(80, 0.25, deferral=2) == pytest.approx(0.45 * 0.64)
    assert TABLE.insurance(80, 0.25, term=2) == pytest.approx(0.1 * 0.8 + 0.45 * 0.64)
    assert TABLE.insurance(80, 0.25) == pytest.approx(1 - 0.2 * TABLE.annuity(80, 0.25))
    assert TABLE.to_frame()["survivors"].tolist() == pytest.approx([1e5, 9e4, 4.5e4])


def test_a_table_that_stops_early_is_carried_on_or_refused():
    ages = np.arange(60, 121)
    whole = dh.LifeTable(-np.expm1(-1 / (1 + np.exp(-0.11 * (ages - 104)))), 60)  # Kannisto's law
    short = dh.LifeTable(whole.death_probabilities[:25], 60)
    for age in (65, 84, 95):
        assert short.annuity(age, 0.03) == pytest.approx(whole.annuity(age, 0.03))
    assert short.extended(84).life_expectancy(84) > 1.3 * whole.life_expectancy(84)

    working_ages = dh.LifeTable(whole.death_probabilities[:6], 60)
    assert working_ages.annuity(60, 0.03, term=5) == pytest.approx(whole.annuity(60, 0.03, term=5))
    with pytest.raises(dh.InputError, match="94% of those aged 60 outlive the table's last age"):
        working_ages.annuity(60, 0.03)
    assert dh.LifeTable([0.2], 70).life_expectancy(70) == pytest.approx(4.5)


def test_a_generational_table_is_carried_on_before_it_is_improved():
    ages = np.arange(60, 121)
    whole = dh.LifeTable(-np.expm1(-1 / (1 + np.exp(-0.11 * (ages - 104)))), 60)
    short = dh.LifeTable(whole.death_probabilities[:25], 60)
    found, wanted = (
        dh.GenerationalTable.from_base(base, 0.01, base_year=2020, year=2025)
        for base in (short, whole)
    )
    for age in (60, 83, 90):
        assert found.cohort_forces(age) == pytest.approx(wanted.cohort_forces(age))


def test_extension_continues_a_logistic_law():
    forces = expit(-10 + 0.1 * np.arange(60, 121))
    short = dh.LifeTable(-np.expm1(-forces[:30]), 60)
    assert short.extended(120).cohort_forces(60) == pytest.approx(forces)


def test_the_ssa_tables_own_columns(data_folder):
    table = dh.read_life_table(data_folder / "ssa/PerLifeTables_M_Hist_TR2020.csv", year=2017)
    assert table.annuity(65, 0.023) == pytest.approx(14.6344, abs=5e-5)
    assert table.insurance(65, 0.023) == pytest.approx(0.6710, abs=5e-5)
    assert table.life_expectancy(65) == pytest.approx(17.89, abs=5e-3)


def test_the_other_real_tables_open(data_folder):
    workbook = dh.read_life_table(data_folder / "ssa/PerLifeTables_M_Hist_TR2023.xlsx", year=2017)
    assert workbook.annuity(65, 0.023) == pytest.approx(14.634, abs=1e-3)
    statline = dh.read_life_table(data_folder / "tables/cbs_37360ned_unisex_2021-2026.csv")
    assert statline.ages[[0, -1]].tolist() == [20, 98]  # 99 is an open group
    table, rates = (
        dh.read_life_table(data_folder / f"hmd/NLD.{name}_1x1.txt", year=2010, sex="male")
        for name in ("mltper", "Mx")
    )
    assert table.life_expectancy(65) == pytest.approx(rates.life_expectancy(65), abs=0.02)


@pytest.mark.parametrize("expectancy", [0.7, 1.85, 2.3])
def test_a_tilted_table_is_the_nearest_with_that_life_expectancy(expectancy):
    chances = cp.Variable(3)
    divergence = cp.sum(cp.rel_entr(chances, [0.1, 0.45, 0.45]))
    cp.Problem(
        cp.Minimize(divergence), [cp.sum(chances) == 1, chances @ [0.5, 1.5, 2.5] == expectancy]
    ).solve()
    tilted = TABLE.tilted(80, expectancy)
    assert tilted.life_expectancy(80) == pytest.approx(expectancy)
    assert -np.diff(tilted.survival(80, 3)) == pytest.approx(chances.value, abs=1e-4)


@pytest.mark.parametrize("expectancy", [0.5, 2.5, 40, -1])
def test_an_impossible_life_expectancy_is_refused(expectancy):
    with pytest.raises(dh.InputError, match="allows only those between 0.5 and 2.5"):
        TABLE.tilted(80, expectancy)
