"""A fund's own basis: a base table with improvements, alone and with calibrated risk."""

import numpy as np
import pandas as pd
import pytest

import dynhedge as dh
from tests.cases import assert_within_errors

AGES = np.arange(50, 121)
BASE = pd.DataFrame({"age": AGES, "qx": -np.expm1(-0.003 * np.exp(0.1 * (AGES - 50)))})


def test_a_scale_by_age_and_year_by_hand():
    frame = pd.DataFrame({"age": [90, 91, 92], 2021: [0.1, -0.05, 0], "2022+": [0.03, 0.02, 0]})
    base, scale = dh.LifeTable([0.1, 0.2, 1], 90), dh.read_improvement_scale(frame)

    def cohort(base_year, year):
        basis = dh.GenerationalTable.from_base(base, scale, base_year=base_year, year=year)
        return basis.cohort_table(90).death_probabilities

    assert cohort(2020, 2022) == pytest.approx([0.1 * 0.9 * 0.97, 0.2 * 1.05 * 0.98**2, 1])
    assert cohort(2021, 2020) == pytest.approx([0.1 / 0.9, 0.2, 1])
    with pytest.raises(dh.InputError, match="starts in 2021, but is needed from 2013"):
        cohort(2012, 2021)


def test_a_scale_in_percent_must_say_so():
    frame = pd.DataFrame({"age": [65, 66], "improvement": [1.5, 1.4]})
    with pytest.raises(dh.InputError, match="too large.*--unit percent"):
        dh.read_improvement_scale(frame)
    assert dh.read_improvement_scale(frame, unit="percent").rates[0] == 0.015
    with pytest.raises(dh.InputError, match="holds probabilities"):
        dh.read_improvement_scale(BASE)


def test_tables_by_calendar_year_and_by_year_of_birth():
    by_year = pd.DataFrame({"age": [65, 66], 2020: [0.01, 0.02], 2021: [0.03, 0.04]})
    by_birth = pd.DataFrame(
        {"cohort": [1955, 1955, 1954], "age": [65, 66, 66], "qx": [0.01, 0.04, 0.02]}
    )
    for frame in (by_year, by_birth):
        table = dh.GenerationalTable.from_file(frame, 2020, kind="probabilities")
        assert table.cohort_table(65).death_probabilities == pytest.approx([0.01, 0.04])
        assert table.cohort_table(66).death_probabilities == pytest.approx([0.02])


def test_monthly_payments_by_hand():
    table = dh.LifeTable([1.0], 90)
    assert table.annuity(90, 0, payments="monthly") == pytest.approx(13 / 24)
    assert table.annuity(90, 0, payments="monthly", timing="arrears", term=1) == pytest.approx(
        11 / 24
    )


@pytest.mark.parametrize(
    ("table", "scale", "published", "with_uniform_deaths"),
    [(3534, 3610, 13.3508, 13.3460), (3533, 3609, 14.2154, 14.2107)],
)
def test_the_soas_annuity_values(data_folder, table, scale, published, with_uniform_deaths):
    """Table 1.1 of its report on scale MP-2021."""
    files = data_folder / f"soa/t{table}.xml", data_folder / f"soa/t{scale}.xml"
    curve = {"table": files[0], "improvement": files[1], "base_year": 2012, "year": 2021}
    annuity = {"kind": "annuity", "population": "book", "age": 65, "payments": "monthly"}
    changes = {
        "rates.curve": {"forward": "log(1.04)"},
        "mortality.price_of_risk": [0, 0, 0],
        "mortality.populations.book.curve": curve,
        "liabilities": [annuity],
        "simulation.steps_per_year": 1,
    }
    value = dh.run("starter", paths=0, changes=changes).problem.liability_value
    assert value == pytest.approx(published, rel=5e-4)
    assert value == pytest.approx(with_uniform_deaths, abs=1e-4)


def calibrated(tmp_path, name="book", share=1.0, **keys):
    BASE.assign(qx=share * BASE["qx"]).to_csv(tmp_path / "base.csv")
    curve = {"table": tmp_path / "base.csv", "improvement": 0.01, "base_year": 2005, "year": 2010}
    return {
        f"mortality.populations.{name}": {"curve": curve, **keys},
        "liabilities[0].population": name,
        "strategies": [{"rule": "static"}, {"rule": "interest-only"}],
        "simulation.steps_per_year": 4,
    }


def test_a_fund_keeps_its_basis_and_borrows_the_nations_risk(tmp_path):
    changes = calibrated(tmp_path, "fund", risk_of="index") | {"mortality.price_of_risk": 0}
    result = dh.run("calibrated", paths=4000, changes=changes)
    basis = dh.GenerationalTable.from_base(
        dh.read_life_table(BASE), 0.01, base_year=2005, year=2010
    )
    bonds = [dh.LongevityBond(population="fund", age=55, maturity=20), dh.Bond(maturity=20)]
    prices = dh.HedgingProblem(result.problem.market, result.problem.liabilities, bonds, 5).prices
    assert np.divide(*prices.values()) == pytest.approx(basis.cohort_table(55).survival(55)[20])
    exact, simulated = result.exact.summary(), result.simulation.summary()
    assert_within_errors(simulated["std"], simulated["std_error"], exact["std_grid"])
    assert exact["std"].iloc[0] < 0.75 * exact["std"].iloc[1]  # on another country it is 0.85


def test_the_volatility_is_in_proportion_to_the_funds_own_force():
    calibration = dh.calibrate("calibrated").calibration.mortality
    national = calibration.to_mortality().populations["book"]
    forces = national.curve.cohort_forces(60)
    half = dh.LifeTable(-np.expm1(-forces[:50] / 2), 60)
    own = calibration.to_mortality(curves={"book": half}).populations["book"]
    tables = [population.tables["response1"] for population in (own, national)]
    assert 2 * tables[0](10.5, 60) == pytest.approx(tables[1](10.5, 60))


def test_a_saved_calibration_keeps_the_funds_curve(tmp_path):
    changes = calibrated(tmp_path, share=0.8)
    dh.calibrate("calibrated", changes=changes).save(tmp_path / "out")
    again = dh.run(tmp_path / "out" / "scenario.toml", paths=0)
    pd.testing.assert_frame_equal(
        again.summary(), dh.run("calibrated", paths=0, changes=changes).summary()
    )
