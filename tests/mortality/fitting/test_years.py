"""Which years a fit uses: recent ones, and not the pandemic's."""

import numpy as np
import pytest

import dynhedge as dh
from tests.calibration import simulated

pytestmark = pytest.mark.filterwarnings("ignore:the fit leaves out")


def with_pandemic(last_year, years=40, seed=0):
    kappa = simulated.indexes(years, 1, seed, slope=(0, 0), noise=(0, 0))[0]
    is_struck = np.isin(np.arange(last_year - years, last_year) + 1, (2020, 2021, 2022))
    return simulated.population(kappa + 0.3 * is_struck, 1e7, last_year)


@pytest.mark.parametrize(("years", "first"), [(60, 1960), (61, 1970)])
def test_a_long_series_is_cut_to_its_last_fifty_years(years, first):
    data = with_pandemic(2019, years)
    assert dh.fit_mortality(data).years[0] == first
    assert len(dh.fit_mortality(data, years="all").years) == years


def test_a_pandemic_at_the_end_is_left_out_and_time_zero_stays():
    data = with_pandemic(2022)
    with pytest.warns(dh.InputWarning, match="the fit leaves out 2020, 2021, 2022 as a pandemic"):
        fit = dh.fit_mortality(data)
    before = dh.fit_mortality(data, years=(1983, 2019))
    assert fit.cohort_forces(65) == pytest.approx(before.cohort_forces(65, 2022))
    assert dh.fit_mortality(data, exclude=[]).cohort_forces(65)[0] > 1.3 * fit.cohort_forces(65)[0]


@pytest.mark.parametrize("method", ["svd", "poisson"])
def test_a_gap_gives_the_random_walks_own_estimates(method, tmp_path):
    data = with_pandemic(2025)
    fit = dh.fit_mortality(data, method=method, bootstrap=4)
    assert fit.excluded == (2020, 2021, 2022)

    # A change over g years has the mean g × drift, and the variance g σ².
    seen = ~np.isin(fit.years, fit.excluded)
    changes, gaps = np.diff(fit.kappa[seen]), np.diff(fit.years[seen])
    drift = changes.sum() / gaps.sum()
    variance = ((changes - gaps * drift) ** 2 / gaps).sum() / (len(gaps) - 1)
    assert (fit.drift, fit.covariance.item()) == pytest.approx((drift, variance))
    assert np.sqrt(variance) * np.linalg.norm(fit.beta) < 0.015 * np.sqrt(len(fit.ages))

    assert fit.residuals(data).isna().all().tolist() == (~seen).tolist()
    fit.save(tmp_path / "fit.json")
    assert dh.MortalityFit.load(tmp_path / "fit.json").covariance == pytest.approx(variance)


@pytest.mark.parametrize("model", ["cbd", "apc", "m7"])
def test_what_died_in_the_years_left_out_changes_nothing(model):
    data = with_pandemic(2025)
    deaths = np.where(np.isin(data.years, (2020, 2021, 2022)), 0, data.deaths)
    other = dh.MortalityData.from_counts(data.ages, data.years, deaths, data.exposures)
    one, two = (dh.fit_mortality(each, model=model).forecast(5) for each in (data, other))
    assert one.to_numpy() == pytest.approx(two.to_numpy())


def test_a_comparison_does_not_score_the_pandemic():
    scores = dh.compare_mortality(with_pandemic(2025), ["lee-carter"], hold_out=8)
    assert scores["held_out_rmse"].item() < 0.05


def test_the_command_takes_the_years_to_leave_out(command, tmp_path):
    simulated.write_counts(with_pandemic(2025), tmp_path / "d.csv")
    for flags, excluded in (
        (["--exclude", "none", "--years", "all"], ()),
        (["--exclude", "2003,2020-2021"], (2003, 2020, 2021)),
    ):
        assert command("fit", "d.csv", "--out", "fit.json", *flags).code == 0
        assert dh.MortalityFit.load("fit.json").excluded == excluded
