import numpy as np
import pytest
from statsmodels.tsa.stattools import adfuller

import dynhedge as dh
from dynhedge.mortality import Reversion
from tests.mortality.fitting.made_up import BETA, coherent

pytestmark = pytest.mark.filterwarnings("error::dynhedge.InputWarning")


@pytest.mark.parametrize("method", ["svd", "poisson", "binomial"])
def test_it_recovers_the_common_trend_and_the_reversion(method):
    book, index = dh.fit_mortality(
        coherent(0.6, 150), model="li-lee", years="all", method=method
    ).values()
    assert np.array_equal(book.kappa[0], index.kappa[0])
    assert book.beta[0] == pytest.approx(BETA / BETA.sum(), abs=0.003)
    assert np.corrcoef(book.kappa[1], index.kappa[1])[0, 1] < -0.8
    assert book.persistence == pytest.approx([1, 0.6], abs=0.15)


def test_the_populations_stay_together_where_separate_fits_drift_apart():
    def gap_variances(model):
        fits = dh.fit_mortality(coherent(0.5), model=model, years="all", method="poisson")
        book, index = dh.simulate_mortality(fits, years=60, paths=4000)
        assert np.median(book.forces(70), axis=0) == pytest.approx(
            fits["book"].forecast(60).loc[70].to_numpy(), rel=0.015
        )
        return np.log(book.forces(70) / index.forces(70)).var(axis=0)[[19, 59]]

    (early, late), (first, last) = gap_variances("li-lee"), gap_variances("lee-carter")
    assert [late / early, last / first] == pytest.approx([1, 3], rel=0.1)
    assert late == pytest.approx(4 * 0.01**2 / (1 - 0.5**2), rel=0.35)


@pytest.mark.parametrize(
    ("persistence", "message"),
    [(1.03, "spread of (book|index) does not revert"), (1.0, "does not revert")],
)
def test_a_spread_that_does_not_revert_is_named(persistence, message):
    with pytest.warns(dh.InputWarning, match=message):
        dh.fit_mortality(coherent(persistence), model="li-lee")


def test_the_test_of_reversion_is_dickey_and_fullers():
    for seed in range(40):
        spread = [0.0]
        for shock in np.random.default_rng(seed).standard_normal(40):
            spread.append(0.75 * spread[-1] + shock)
        statistic, *_, critical = adfuller(spread, maxlag=0, autolag=None)
        assert Reversion.of(np.array(spread)).is_proven == (statistic < critical["5%"])


def test_only_the_shared_years_are_fitted_and_a_comparison_counts_the_common_trend_once(tmp_path):
    group = coherent(0.5)
    group["book"] = group["book"].select(years=(1970, 2019))
    with pytest.warns(dh.InputWarning, match="share the years 1970-2019"):
        table = dh.compare_mortality(group, ["lee-carter", "li-lee"], hold_out=0)
    assert table["parameters"].tolist() == [2 * 98, 2 * 98 + 73]


def test_a_bootstrap_keeps_the_trend_common_and_is_saved(tmp_path):
    fits = dh.fit_mortality(coherent(0.5), model="li-lee", bootstrap=10)
    fits["book"].save(tmp_path / "book.json")
    fits["book"] = dh.MortalityFit.load(tmp_path / "book.json")
    book, index = dh.simulate_mortality(fits, years=30, paths=50)
    assert book.kappa[:, 0] == pytest.approx(index.kappa[:, 0], abs=1e-5)


def test_the_bootstrap_of_spreads_that_do_not_revert_keeps_the_forecasts_centre(hmd):
    data = {country: hmd(country) for country in ("USA", "GBR_NP")}
    options = {"model": "li-lee", "ages": (55, 89), "years": (1970, 2009)}
    with pytest.warns(dh.InputWarning, match="does not revert"):
        fits = [dh.fit_mortality(data, bootstrap=samples, **options) for samples in (0, 100)]
    plain, drawn = (dh.simulate_mortality(each, years=30, paths=6000) for each in fits)
    for one, other in zip(plain, drawn, strict=True):
        without, with_samples = (np.log(paths.forces(75)[:, -1]) for paths in (one, other))
        assert with_samples.mean() == pytest.approx(without.mean(), abs=0.025)
        assert with_samples.var() / without.var() == pytest.approx(1 + 30 / 39, rel=0.25)
