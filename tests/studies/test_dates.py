"""Members meet the mortality of their own years: a forecast is rolled on, and never back."""

import json

import numpy as np
import pytest

import dynhedge as dh
from dynhedge.calibration import estimates_of
from tests.calibration import simulated

pytestmark = pytest.mark.filterwarnings("ignore:time 0 is the end of")

RATES = dh.Rates(volatility=["0"], price_of_risk=[0], curve="0.03")
DATA = simulated.populations(30)["book"]  # up to 2019
PENSION = {"population": "book", "age": 65, "end": 20, "payments": "annual"}


@pytest.fixture(scope="module")
def calibration():
    return dh.calibrate_mortality({"book": DATA}, ages=(55, 85), years=(1990, 2011))


def problem(mortality, valuation_date=None, horizon=5):
    pension = dh.Annuity(**PENSION, valuation_date=valuation_date)
    return dh.HedgingProblem(dh.Market(RATES, mortality), [pension], [], horizon)


def on_curve(curve, **others):
    curves = {"book": curve} | others
    populations = {name: dh.Population(volatility=["0"], curve=c) for name, c in curves.items()}
    return dh.Mortality(price_of_risk=[0], populations=populations)


def by_hand(forces):
    return np.exp(-np.append(0, np.cumsum(forces[:19])) - 0.03 * np.arange(20)).sum()


def test_a_calibration_is_rolled_on_to_the_members(calibration):
    mortality = calibration.to_mortality()
    with pytest.warns(dh.InputWarning, match="from the end of 2011 is forecast 8 years on"):
        later = problem(mortality, "2019-12-31")
    forces = mortality.populations["book"].curve.cohort_forces(57)[8:]
    assert later.liability_value == pytest.approx(by_hand(forces))
    assert later.liability_value > 1.003 * problem(mortality).liability_value
    assert problem(later.market.mortality, "2019-12-31").market.mortality is later.market.mortality


def test_each_kind_of_dated_curve_is_rolled_on():
    fit = dh.fit_mortality(DATA)
    base = fit.period_table()

    def improving(year):
        return dh.GenerationalTable.from_base(base, 0.02, base_year=2019, year=year)

    for curve, wanted in (
        (fit, fit.projection(2025)),
        (improving(2020), improving(2025)),
        (dh.AdjustedTable(fit, 0.8), dh.AdjustedTable(fit.projection(2025), 0.8)),
        (base, base),
    ):
        value = problem(on_curve(curve), "2025-03-31").liability_value
        assert value == pytest.approx(problem(on_curve(wanted)).liability_value)
    beside_a_later_one = problem(on_curve(fit, other=improving(2025)))
    assert beside_a_later_one.liability_value == pytest.approx(by_hand(fit.cohort_forces(65, 2025)))


def test_members_before_the_mortality_or_of_two_dates_are_refused(calibration):
    mortality = calibration.to_mortality()
    assert problem(mortality, "2011-07-31").market.mortality is mortality
    with pytest.raises(dh.InputError, match="valued on 2010-12-31, but .* years up to 2010"):
        problem(mortality, "2010-12-31")
    two = [dh.Annuity(**PENSION, valuation_date=f"{year}-12-31") for year in (2015, 2016)]
    with pytest.raises(dh.InputError, match="on 2015-12-31 and others on 2016-12-31"):
        dh.HedgingProblem(dh.Market(RATES, mortality), two, [], 5)


def test_the_first_years_surprise_holds_those_of_the_years_that_nobody_saw(calibration):
    model, years = estimates_of(calibration).index_model, 8
    series, size = model.series, len(model.series)
    generator, state = np.random.default_rng(0), np.zeros((2 * size, 200_000))
    for root, gain in (model.first_surprise, *[model.surprise] * years):
        state = series.transition @ state
        surprise = root @ generator.standard_normal((size, state.shape[1]))
        miss, state = state[:size] + surprise, state + gain @ surprise

    root, gain = model.rolled_on(2020, years).first_surprise
    covariance = np.cov(np.vstack([miss, state]))
    assert root @ root.T == pytest.approx(covariance[:size, :size], abs=0.02 * covariance.max())
    with_state = gain @ root @ root.T
    assert with_state == pytest.approx(covariance[size:, :size], abs=0.02 * covariance.max())


def test_a_world_is_rolled_on_with_the_hedger_and_a_later_one_is_refused(calibration):
    later, rule = problem(calibration.to_mortality(), "2019-12-31"), dh.InterestOnly()
    stated = dh.evaluate(later, rule, steps_per_year=1).summary()["std_grid"].item()
    unrolled = dh.evaluate(problem(calibration.to_mortality()), rule, steps_per_year=1).summary()
    assert stated > 1.3 * unrolled["std_grid"].item()

    options = {"steps_per_year": 1, "paths": 10_000}
    world = dh.TrueModel(mortality=calibration)
    real = dh.simulate(later, rule, true_model=world, **options).summary()
    assert real["std"].item() == pytest.approx(stated, rel=0.05)

    newer = dh.TrueModel(mortality=dh.calibrate_mortality({"book": DATA}), name="Newer")
    with pytest.raises(dh.InputError, match="'Newer' is the end of 2019, which is after the hedg"):
        dh.simulate(problem(calibration.to_mortality()), rule, true_model=newer, **options)


@pytest.fixture
def scenario(tmp_path):
    simulated.write_counts(DATA, tmp_path / "book.csv")
    (tmp_path / "members.csv").write_text("age,pension,end\n65,1,20\n")
    (tmp_path / "s.toml").write_text("format = 1")
    members = {"kind": "members", "file": "members.csv", "population": "book", "micro_risk": False}
    keys = {
        "study": "dynamic",
        "horizon": 3,
        "rates": {"volatility": ["0"], "price_of_risk": [0], "curve": {"forward": "0.03"}},
        "mortality": {
            "calibrate": {"ages": [55, 85], "years": [2003, 2017]},
            "populations": {"book": {"data": {"file": "book.csv"}}},
        },
        "liabilities": [members | {"valuation_date": "2018-12-31", "payments": "annual"}],
        "strategies": [{"rule": "interest-only"}],
        "simulation": {"paths": 0, "steps_per_year": 1},
    }
    return dh.Scenario.load(tmp_path / "s.toml").changed(keys)


def test_a_hedge_goes_on_with_data_that_lag_a_year_behind(scenario, tmp_path):
    dh.run(scenario).save(tmp_path / "2018", formats="json")
    with pytest.raises(dh.InputError, match="stands at the end of 2018"):
        dh.rebalance(tmp_path / "2018", 2018)

    first = dh.rebalance(tmp_path / "2018", 2019)
    assert first.warnings == ()
    deaths = first.summary().loc["the year's deaths", "liabilities"]
    assert (deaths != 0, first.problem.market.mortality.time_zero) == (True, 2020)
    afresh = {
        "mortality.calibrate.years": [2004, 2018],
        "liabilities": [PENSION | {"kind": "annuity", "age": 66, "end": 19}],
        "liabilities[0].valuation_date": "2019-12-31",
        "liabilities[0].amount": np.exp(-DATA.rates[10, -1]),
    }
    wanted = dh.run(scenario, changes=afresh)
    assert first.problem.liability_value == pytest.approx(wanted.problem.liability_value)
    assert json.loads(wanted.to_json())["scenario"]["liabilities"][0]["valuation_date"]

    first.save(tmp_path / "2019", formats="json")
    second = dh.rebalance(tmp_path / "2019", 2020)  # for which there are no deaths yet
    assert second.warnings == ()
    assert second.summary().loc["the year's deaths", "liabilities"] == 0
    assert second.summary().loc["the revised forecast", "liabilities"] != 0


def test_a_backtest_moves_the_members_to_each_start_and_keeps_a_funds_multiplier(scenario):
    def case(multiplier):
        fund = {"risk_of": "book", "correlation": 1, "curve": {"multiplier": multiplier}}
        changes = {"mortality.populations.fund": fund, "liabilities[0].population": "fund"}
        return dh.backtest(scenario, 2012, changes=changes, one_year=False).cases.iloc[0], changes

    (plain, _), (healthy, changes) = case(1), case(0.5)
    then = {"mortality.calibrate.years": [1998, 2012], "liabilities[0].valuation_date": None}
    run = dh.run(scenario, changes=changes | then)
    assert healthy["liability_value"] == pytest.approx(run.problem.liability_value)
    assert healthy["std"] == pytest.approx(run.summary()["std_grid"].item())
    assert 0.5 < healthy["error"] / plain["error"] < 0.7
