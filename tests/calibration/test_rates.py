import json

import numpy as np
import pandas as pd
import pytest

import dynhedge as dh

pytestmark = pytest.mark.filterwarnings("error::dynhedge.InputWarning")
MATURITIES = np.array([1, 2, 3, 5, 7, 10, 20, 30])


def history(exposures, months=600):
    """Month-end par yields, when a year's shocks move the log bond prices by `exposures(τ)`."""
    dates = np.arange(1, 61) / 2
    effects = np.atleast_2d(exposures(dates))
    shocks = np.random.default_rng(0).standard_normal((months, len(effects))) / np.sqrt(12)
    discounts = np.exp(-0.08 * dates - np.cumsum(shocks, axis=0) @ effects)
    par = 200 * (1 - discounts) / discounts.cumsum(axis=1)
    index = pd.date_range("1970-01-01", periods=months, freq="ME", name="Date")
    return pd.DataFrame(par[:, 2 * MATURITIES - 1], index, [f"{m} Yr" for m in MATURITIES])


def hull_white(dates):
    return 0.004 * (1 - np.exp(-0.15 * dates)) / 0.15


def calibrated(tmp_path, frame, **options):
    frame.to_csv(tmp_path / "yields.csv")
    return dh.calibrate_rates(tmp_path / "yields.csv", **options)


def bond_risk(rates, pays_at, bonds=()):
    """The yearly standard deviation of a sure payment's return, beyond what these bonds hedge."""
    nobody_dies = dh.Population(volatility=["0"], curve="0")
    market = dh.Market(rates, dh.Mortality(price_of_risk=[0], populations={"all": nobody_dies}))
    payment = dh.Annuity(population="all", age=0, start=pays_at, end=pays_at + 1, payments="annual")
    problem = dh.HedgingProblem(market, [payment], [dh.Bond(maturity=m) for m in bonds], 0.01)
    std = dh.evaluate(problem, dh.InterestOnly()).summary()["std"].item()
    return std / problem.liability_value / 0.1


@pytest.mark.parametrize(
    ("years", "decay", "local", "spreads", "beyond"),
    [
        ((1990, 2009), 0.05, 0.00840, [0.01065, 0.00981, 0.00832], 0.01936),
        ((2010, 2019), 0.1076, 0.00461, [0.00661, 0.00737, 0.00789], 0.01147),
    ],
)
def test_treasury_yields_give_the_values_of_a_separate_implementation(
    data_folder, years, decay, local, spreads, beyond
):
    file = data_folder / "treasury" / "yield-curve-rates-1990-2024.csv"
    calibration = dh.calibrate_rates(file, years=years)
    assert [calibration.decay, calibration.local_volatility] == pytest.approx([decay, local], 0.01)
    assert calibration.summary()["std_model"][[5, 10, 30]].tolist() == pytest.approx(spreads, 0.01)

    rates = calibration.to_rates("0.03")
    assert [bond_risk(rates, m) / m for m in (5, 10, 30)] == pytest.approx(spreads, 0.01)
    assert bond_risk(rates, 10, bonds=[5, 20]) == pytest.approx(beyond, 0.01)
    # Left to the fitted shapes, the first of these windows would give over twice that at 70 years.
    assert bond_risk(rates, 70) / 70 < 1.3 * spreads[-1]


def test_local_shocks_are_recovered(tmp_path):
    def exposures(dates):
        """A smooth factor, and white noise on each half year of maturity."""
        return [0.001 * dates, *(0.002 * np.sqrt(0.5) * (dates >= date) for date in dates)]

    calibration = calibrated(tmp_path, history(exposures))
    # The curve between quotes is interpolated, which smooths a little of the noise away.
    assert 0.8 * 0.002 < calibration.local_volatility < 1.05 * 0.002


def test_hull_white_is_recovered(tmp_path):
    calibration = calibrated(tmp_path, history(hull_white), model="hull-white")
    assert calibration.decay == pytest.approx(0.15, rel=0.05)
    assert calibration.loadings.ravel() == pytest.approx([0, 0.004, 0], rel=3.5 / np.sqrt(1200))


def test_two_factors_are_recovered(tmp_path):
    def exposures(dates):
        return [0.001 * dates, 0.005 * (1 - np.exp(-0.5 * dates)) / 0.5]

    calibration = calibrated(tmp_path, history(exposures), factors=2)
    expected = np.linalg.norm(exposures(MATURITIES), axis=0) / MATURITIES
    assert calibration.decay == pytest.approx(0.5, rel=0.25)
    assert calibration.summary()["std_model"].to_numpy() == pytest.approx(expected, rel=0.1)


def test_a_maturity_that_comes_and_goes_causes_no_jump(tmp_path):
    whole = history(hull_white, 120)
    whole["20 Yr"] += 0.3  # so that to interpolate it would be far off
    holed = whole.copy()
    holed.loc["1973":"1975", "20 Yr"] = np.nan
    expected, found = (
        calibrated(tmp_path, f, model="hull-white").summary() for f in (whole, holed)
    )
    assert found["changes"].tolist() == [119] * 6 + [82, 119]
    assert found["std_observed"].tolist() == pytest.approx(
        expected["std_observed"].tolist(), rel=0.1
    )


def test_daily_rows_in_any_order_give_the_month_ends(tmp_path):
    monthly = history(hull_white, 60)
    earlier = (monthly + 1).set_axis(monthly.index - pd.Timedelta(days=9))
    shuffled = pd.concat([monthly, earlier]).sample(frac=1, random_state=0)
    expected, found = (calibrated(tmp_path, f, model="hull-white") for f in (monthly, shuffled))
    assert found.volatility == expected.volatility


SHORT = history(hull_white, 96)


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (SHORT.drop(SHORT.index[40:43]), {}, "gap: no quotes between 1973-04-30 and 1973-08-31"),
        (SHORT, {"years": (1971, 1972)}, "24 month.*too few"),
        (SHORT, {"years": (1960, 1975)}, "years: 1960-1975 is not within .*covers 1970-1977"),
        (SHORT.iloc[:, :3], {}, "found 3 maturities .* needs 4"),
        (SHORT, {"factors": 4}, "factors: expected a whole number from 1 to 3"),
        (SHORT, {"factors": 2, "model": "hull-white"}, "factors: .*from 1 to 1"),
        (SHORT * 0 + 3, {}, "never changes"),
        (pd.concat([SHORT, SHORT[:1] + 1]), {}, "line 98: 1970-01-31 is also on line 2"),
        (SHORT.mask(SHORT.iloc[5, 2] == SHORT, 99), {}, "1970-06-30.*found 0.99"),
    ],
)
def test_bad_histories_are_refused(tmp_path, frame, options, message):
    with pytest.raises(dh.InputError, match=message):
        calibrated(tmp_path, frame, **options)


def test_a_gap_outside_the_years_does_no_harm(tmp_path):
    options = {"years": (1974, 1977), "model": "hull-white"}
    frames = SHORT.drop(SHORT.index[40:43]), SHORT
    found, whole = (calibrated(tmp_path, frame, **options) for frame in frames)
    assert found.volatility == whole.volatility


def test_dates_that_read_both_ways_are_not_guessed(tmp_path):
    firsts = SHORT.set_axis(pd.Index(SHORT.index.strftime("01/%m/%Y"), name="Date"))
    with pytest.raises(dh.InputError, match="line 3: .*date_order"):
        calibrated(tmp_path, firsts)
    found = calibrated(tmp_path, firsts, date_order="day-first", model="hull-white")
    plain = firsts.set_axis(pd.Index(SHORT.index.strftime("%Y-%m-01"), name="Date"))
    assert found.volatility == calibrated(tmp_path, plain, model="hull-white").volatility


@pytest.mark.parametrize("key", ["first_date", "last_date"])
def test_a_bad_saved_date_is_reported_under_its_own_key(tmp_path, key):
    file = tmp_path / "saved.json"
    dh.Calibration(rates=calibrated(tmp_path, history(hull_white, months=120))).save(file)
    content = json.loads(file.read_text())
    content["rates"][key] = "soon"
    file.write_text(json.dumps(content))
    with pytest.raises(dh.InputError, match=f"{key}: expected dates"):
        dh.Calibration.load(file)
