"""Publishers' layouts of yield curves, and each kind of quote."""

from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import QuantLib as ql

import dynhedge as dh
from dynhedge.market.model._smith_wilson import SmithWilson
from tests.data.test_life_table_layouts import SAVED_AS

pytestmark = pytest.mark.filterwarnings("error::dynhedge.InputWarning")
DAY, DATES = "2024-03-14", [0.5, 1, 10]
PAR = dh.YieldCurve.from_par_yields(DATES, [0.05, 0.045, 0.04])
ZERO = dh.YieldCurve.from_zero_rates(DATES, [0.05, 0.045, 0.04])
ANNUAL = dh.YieldCurve.from_zero_rates(DATES, [0.05, 0.045, 0.04], "annual")
CONTINUOUS = "Zero-coupon rates (continuously compounded)\n"


def curve(text, date=DAY, **options):
    Path("curve.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    return dh.YieldCurve.from_file("curve.csv", date, **options)


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("save", SAVED_AS.values(), ids=SAVED_AS)
@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("Date,6 Mo,1 Yr,10 Yr*\n14 Mar 2024,5,4.5,4\n", {}, PAR),
        ("Date,6 Mo,1 Yr,10 Yr\n14 maart 2024,5,4.5,4\n", {}, PAR),
        ("observation_date,DGS10,DGS6MO,DGS1\n2024-03-13,.,.,.\n2024-03-14,4,5,4.5\n", {}, PAR),
        ("Date,1 Yr\n2023-03-14,1\nDate,6 Mo,1 Yr,10 Yr\n2024-03-14,5,4.5,4\n", {}, PAR),
        (
            "Date,1 Yr,,Date,6M,1Y,10Y\n2024-03-14,1,,2024-03-14,5,4.5,4\n",
            {"column": "curve 2"},
            PAR,
        ),
        (
            "Date,1Y par,6M spot,1Y spot,10Y spot\n2024-03-14,1,5,4.5,4\n",
            {"column": "spot", "compounding": "annual"},
            ANNUAL,
        ),
        (f"{CONTINUOUS}Date,6M,1Y,10Y\n2024-03-14,5,4.5,4\n", {}, ZERO),
        (
            ",UK nominal spot curve\nMaturity\nmonths:,6,12,120\n"
            "years:,0.5,1,10\n#VALUE!\n2024-03-14,5,4.5,4\n",
            {},
            ZERO,
        ),
        (f"{CONTINUOUS}Maturity,Rate\n0.5,5\n1,4.5\n10,4\n", {}, ZERO),
        (f"{CONTINUOUS}Maturity (months),Rate (%)\n6,5\n12,4.5\n120,4\n", {}, ZERO),
        (f"{CONTINUOUS}Tenor,2024-03-13,2024-03-14\n6M,1,5\n1Y,1,4.5\n10Y,1,4\n", {}, ZERO),
        (
            f"{CONTINUOUS}date,tenor,rate\n2024-03-13,1Y,1\n2024-03-14,6M,5\n"
            "2024-03-14,1Y,4.5\n2024-03-14,10Y,4\n",
            {},
            ZERO,
        ),
        (
            "Annually compounded spot rates\nTerm,EUR,USD\n0.5,1,5\n1,1,4.5\n10,1,4\n",
            {"column": "USD"},
            ANNUAL,
        ),
        (",Menu,Euro\n,LLP,20\n,UFR,3.45\n,0.5,0.05\n,1,0.045\n,10,0.04\n", {}, ANNUAL),
        ("Maturity,Discount factor\n0.5,0.9753099\n1,0.9559975\n10,0.67032\n", {}, ZERO),
    ],
)
def test_each_layout_however_it_is_saved(text, options, expected, save):
    assert curve(save(text), **options).discount(DATES) == pytest.approx(expected.discount(DATES))


@pytest.mark.parametrize(
    ("text", "message", "options"),
    [
        (
            "Maturity,Rate\n1,3\n",
            'what the rates are.*quotes = "par"',
            {"quotes": "par", "compounding": "annual"},
        ),
        (
            "Continuous forward rates\nDate,1Y\n2024-03-14,3\n",
            '"forward"., or instantaneous',
            {"quotes": "forward"},
        ),
        (
            "Swap rates\nDate,1Y\n2024-03-14,3\n",
            'compounding = "annual"',
            {"compounding": "annual"},
        ),
        (
            f"{CONTINUOUS}Date,3,6,12\n2024-03-14,3,3,3\n",
            'maturity_unit = "months"',
            {"maturity_unit": "months"},
        ),
        ("Date,DGS1,DFII1\n2024-03-14,3,1\n", "choose one with --column", {"column": "DGS"}),
    ],
)
def test_a_doubt_names_the_option_that_settles_it(text, message, options):
    with pytest.raises(dh.InputError, match=message):
        curve(text)
    assert curve(text, **options).discount(1) == pytest.approx(0.9707, abs=3e-4)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Date,1 Yr,Spread\n2024-03-14,3,1\n", "not used: the column 'Spread'"),
        ("Date,1 Yr,1 Yr real\n2024-03-14,3,1\n", "not used: the column '1 Yr real'"),
        ("Date,1 Yr\n2024-03-14,3\nAverage,1\n", "not used: line 3"),
        ("Spot rates\nDate,1 Yr\n2024-03-14,3\n", "continuous is assumed"),
        (f"{CONTINUOUS}Maturity,Rate\n1,0.03\n30,0.03\n", "read as fractions"),
    ],
)
def test_what_is_passed_over_or_assumed_is_named(text, message):
    with pytest.warns(dh.InputWarning, match=message):
        assert curve(text).discount(1) == pytest.approx(0.9707, abs=3e-4)


@pytest.mark.parametrize(
    ("compounding", "frequency"), [("annual", 1), ("quarterly", 4), ("monthly", 12)]
)
def test_each_compounding_against_quantlib(compounding, frequency):
    flat = ql.InterestRate(0.04, ql.Actual365Fixed(), ql.Compounded, frequency).discountFactor(7.0)
    for kind in ("par_yields", "zero_rates", "forward_rates"):
        build = getattr(dh.YieldCurve, f"from_{kind}")
        assert build([1, 7], [0.04, 0.04], compounding).discount(7) == pytest.approx(flat)


def test_forward_rates_by_hand():
    quotes = [1, 3], [0.02, 0.04]
    assert dh.YieldCurve.from_forward_rates(*quotes).integral(3) == pytest.approx(0.1)
    assert dh.YieldCurve.from_forward_rates(*quotes, instantaneous=True).integral(
        3
    ) == pytest.approx(0.08)


def test_histories_of_par_zero_and_forward_rates_give_one_calibration():
    years, generator = np.arange(1.0, 11), np.random.default_rng(0)
    shapes = np.array([years**0, np.exp(-years / 3), years * np.exp(-years / 3)])
    forward = 0.04 + 0.002 * generator.standard_normal((60, 3)).cumsum(axis=0) @ shapes
    discounts = np.exp(-forward.cumsum(axis=1))
    histories = {
        ("forward", "continuous"): forward,
        ("zero", "annual"): discounts ** (-1 / years) - 1,
        ("par", "annual"): (1 - discounts) / discounts.cumsum(axis=1),
    }
    months, found = pd.date_range("2010-01-31", periods=60, freq="ME"), []
    for (quotes, compounding), rates in histories.items():
        frame = pd.DataFrame(100 * rates, months, years)
        fit = dh.calibrate_rates(frame, quotes=quotes, compounding=compounding)
        found.append(fit.summary()["std_model"].to_numpy())
    assert np.array(found) == pytest.approx(np.array([found[0]] * 3), rel=1e-5)


def test_smith_wilson_keeps_the_liquid_curve_and_reaches_the_ultimate_rate():
    longer = ZERO.smith_wilson(0.033)
    assert longer.discount([0.7, 10]) == pytest.approx(ZERO.discount([0.7, 10]))
    assert abs(longer.rate(60) - np.log(1.033)) == pytest.approx(1e-4, rel=0.05)
    flat = dh.YieldCurve.from_zero_rates([5, 20], [0.033] * 2, "annual").smith_wilson(0.033)
    assert flat.discount(150) == pytest.approx(1.033**-150)
    with pytest.raises(dh.InputError, match="ultimate_rate: found 3.3; write rates as fractions"):
        ZERO.smith_wilson(3.3)


def test_eiopas_workbook_and_its_extrapolation(data_folder):
    file = data_folder / "curves" / "EIOPA_RFR_20221231_Term_Structures.xlsx"
    euro = dh.YieldCurve.from_file(file, "2022-12-31", sheet="RFR_spot_no_VA", column="Euro")
    years = np.arange(1, 151)
    published = euro.discount(years) ** (-1 / years) - 1
    assert published[[9, 59]] == pytest.approx([0.03092, 0.03037])
    for alpha in (0.120275, None):
        ours = euro.smith_wilson(0.0345, alpha=alpha, last_liquid=20)
        assert ours.discount(years) ** (-1 / years) - 1 == pytest.approx(published, abs=0.15e-4)


def test_alpha_is_eiopas_for_every_currency_and_sweden_converges_early(data_folder):
    file = data_folder / "curves" / "EIOPA_RFR_20221231_Term_Structures.xlsx"
    rows = list(
        openpyxl.load_workbook(file, read_only=True, data_only=True)["RFR_spot_no_VA"].values
    )
    columns = [column for column in zip(*rows, strict=True) if isinstance(column[4], int)]
    years, gaps = np.arange(1.0, 151), {}
    for _, name, _, _, last, convergence, ultimate, alpha, _, _, *rates in columns:
        published = np.array(rates[:150])
        fit = SmithWilson(
            years[:last], (years * np.log1p(published))[:last], np.log1p(ultimate / 100)
        )
        ours = fit.least_alpha(last + convergence)
        gaps[name] = abs(ours - alpha)
        assert np.expm1(fit.integrals(years, ours) / years) == pytest.approx(published, abs=1e-4)
    # EIOPA fits its own few instruments, and we fit the rounded rates of every year.
    assert len(gaps) == 53
    assert {name for name, gap in gaps.items() if gap > 1e-3} == {
        "Canada",
        "United Kingdom",
        "United States",
    }

    sweden = dh.YieldCurve.from_file(file, sheet="RFR_spot_no_VA", column="Sweden")
    by_hand = dh.YieldCurve.from_zero_rates(years, sweden.integral(years) / years)
    for curve, keys in ((sweden, {}), (by_hand, {"convergence": 10})):
        ours = curve.smith_wilson(0.0345, last_liquid=10, **keys)
        assert ours.integral(years) / years == pytest.approx(
            sweden.integral(years) / years, abs=0.2e-4
        )


def test_the_bank_of_englands_workbook(data_folder):
    file = data_folder / "curves" / "GLC_Nominal_daily.xlsx"
    spot, forward = (
        dh.YieldCurve.from_file(file, "2026-05-01", sheet=sheet)
        for sheet in ("4. spot curve", "2. fwd curve")
    )
    assert spot.integral(10) / 10 == pytest.approx(0.0501567, abs=1e-7)
    from_1_to_30 = [np.diff(each.integral([1, 30])).item() for each in (spot, forward)]
    assert from_1_to_30[0] == pytest.approx(from_1_to_30[1], abs=2e-4)
