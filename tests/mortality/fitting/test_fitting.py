import json

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

import dynhedge as dh
from tests.cases import assert_within_errors

AGES, YEARS = np.arange(60, 80), np.arange(1990, 2020)
ALPHA, BETA = -4.5 + 0.1 * (AGES - 60), np.linspace(0.07, 0.03, 20)
KAPPA = np.cumsum(np.random.default_rng(0).normal(-0.4, 0.5, 30))
KAPPA -= KAPPA.mean()
PREDICTOR = ALPHA[:, None] + np.outer(BETA, KAPPA)
CBD_KAPPA = np.array([-3.5 + 0.05 * KAPPA, 0.1 + 0.001 * np.sin(YEARS)])
CBD_PREDICTOR = CBD_KAPPA[0] + np.outer(AGES - AGES.mean(), CBD_KAPPA[1])


def counts(rates, exposure=1e4, seed=None):
    exposures = np.full(rates.shape, exposure)
    deaths = rates * exposures
    if seed is not None:
        deaths = np.random.default_rng(seed).poisson(deaths)
    return dh.MortalityData.from_counts(AGES, YEARS, deaths, exposures)


def central(probabilities):
    return probabilities / (1 - probabilities / 2)


@pytest.mark.parametrize(
    ("method", "rates"),
    [
        ("svd", np.exp(PREDICTOR)),
        ("poisson", np.exp(PREDICTOR)),
        ("binomial", central(expit(PREDICTOR))),
    ],
)
def test_lee_carter_recovers_a_surface_without_noise(method, rates):
    fit = dh.fit_mortality(counts(rates), method=method)
    assert np.concatenate([fit.alpha, fit.beta, fit.kappa]) == pytest.approx(
        [*ALPHA, *BETA, *KAPPA], abs=1e-6
    )
    assert fit.drift == pytest.approx((KAPPA[-1] - KAPPA[0]) / 29)


@pytest.mark.parametrize("method", ["svd", "poisson", "binomial"])
def test_cbd_recovers_a_surface_without_noise(method):
    rates = (
        central(expit(CBD_PREDICTOR)) if method == "binomial" else np.logaddexp(0, CBD_PREDICTOR)
    )
    assert dh.fit_mortality(counts(rates), model="cbd", method=method).kappa == pytest.approx(
        CBD_KAPPA, abs=1e-7
    )


def test_poisson_takes_zero_deaths_and_gives_empty_cells_no_weight():
    data = counts(np.exp(PREDICTOR), exposure=150, seed=1)
    deaths, exposures = data.deaths.copy(), data.exposures.copy()
    deaths[3, 4], exposures[5, 6] = np.nan, 0
    data = dh.MortalityData.from_counts(AGES, YEARS, deaths, exposures)
    with pytest.warns(dh.InputWarning, match="2 empty or unexposed cells"):
        fit = dh.fit_mortality(data, method="poisson")
    expected, used = fit.fitted().to_numpy() * exposures, ~np.isnan(data.rates)
    assert (deaths == 0).any()
    assert (fit.observations, fit.parameters) == (598, 68)
    assert fit.log_likelihood == pytest.approx(
        stats.poisson.logpmf(deaths[used], expected[used]).sum()
    )
    score = np.where(used, deaths - expected, 0)
    assert np.abs([*score.sum(axis=1), *(score @ fit.kappa), *(fit.beta @ score)]).max() < 1e-4
    assert np.isnan(fit.residuals(data).to_numpy()).sum() == 2


def test_svd_names_the_cells_that_it_cannot_take():
    rates = np.exp(PREDICTOR)
    rates[2, 5], rates[7, 0] = 0, np.nan
    with pytest.raises(dh.InputError, match="age 62 in 1995, age 67 in 1990: SVD takes logarithms"):
        dh.fit_mortality(counts(rates))


def test_old_ages_without_deaths_are_left_out_with_a_warning():
    rates = np.exp(PREDICTOR) * (AGES < 78)[:, None]
    with pytest.warns(dh.InputWarning, match="ages above 77"):
        assert dh.fit_mortality(counts(rates), method="poisson").ages[-1] == 77


def test_kappa_is_reestimated_only_when_asked():
    data = counts(np.exp(PREDICTOR), seed=2)
    for asked in (False, True):
        fit = dh.fit_mortality(data, reestimate_kappa=asked)
        totals = (fit.fitted().to_numpy() * data.exposures).sum(axis=0)
        assert np.allclose(totals, data.deaths.sum(axis=0)) == asked
        assert (fit.beta.sum(), fit.kappa.sum()) == pytest.approx((1, 0), abs=1e-10)


def test_forecasts_follow_the_drift_from_the_stated_jump_off():
    data = counts(np.exp(PREDICTOR), seed=2)
    fitted, observed = (dh.fit_mortality(data, jump_off=start) for start in ("fitted", "observed"))
    decline = np.exp(fitted.beta * fitted.drift * 3)
    assert fitted.forecast(3)[2022].to_numpy() == pytest.approx(
        fitted.fitted()[2019].to_numpy() * decline
    )
    assert observed.forecast(3)[2022].to_numpy() == pytest.approx(data.rates[:, -1] * decline)
    assert fitted.cohort_table(65).cohort_forces(68)[0] == pytest.approx(
        fitted.forecast(3).loc[68, 2022]
    )
    assert fitted.period_table(2000).cohort_forces(60)[:20] == pytest.approx(
        fitted.fitted()[2000].to_numpy()
    )
    assert len(fitted.projection(2025, extend_to=110).cohort_forces(65)) == 46


def test_joint_simulation_has_the_fitted_drifts_and_correlations():
    fits = [
        dh.fit_mortality(counts(np.exp(PREDICTOR), 500, seed), method="poisson") for seed in (1, 2)
    ]
    fits.append(dh.fit_mortality(counts(np.exp(PREDICTOR), seed=3), model="cbd"))
    paths = dh.simulate_mortality(fits, years=4, paths=40_000, seed=1)
    history = np.vstack([fit.kappa for fit in fits])
    change = np.concatenate([each.kappa[:, :, -1] for each in paths], axis=1) - history[:, -1]
    assert_within_errors(
        change.mean(axis=0), change.std(axis=0) / 200, 4 * np.diff(history).mean(axis=1)
    )
    assert np.corrcoef(change.T) == pytest.approx(np.corrcoef(np.diff(history)), abs=0.02)
    assert change.std(axis=0) == pytest.approx(2 * np.diff(history).std(axis=1, ddof=1), rel=0.02)
    assert np.median(paths[0].forces(70), axis=0) == pytest.approx(
        fits[0].forecast(4).loc[70].to_numpy(), rel=3e-3
    )
    assert paths[0].cohort_survival(70)[:, 1] == pytest.approx(
        np.exp(-paths[0].forces(70)[:, 0] - paths[0].forces(71)[:, 1])
    )
    assert np.array_equal(
        dh.simulate_mortality(fits, years=4, paths=40_000, seed=1)[2].kappa, paths[2].kappa
    )


@pytest.mark.parametrize("model", ["lee-carter", "cbd"])
def test_a_saved_fit_opens_whole(tmp_path, model):
    fit = dh.fit_mortality(counts(np.exp(PREDICTOR), seed=2), model=model, jump_off="observed")
    fit.save(tmp_path / "fit.json")
    opened = dh.MortalityFit.load(tmp_path / "fit.json")
    assert opened.to_json() == fit.to_json()
    assert opened.forecast(5).equals(fit.forecast(5))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": 4}, "format: this file has the newer format 4"),
        ({"excluded": [2019]}, "excluded: expected some of the years between"),
        ({"beta": [1.0]}, "beta: expected 20 numbers"),
        ({"drift": 5.0}, "drift: it is not the mean change in kappa"),
        ({"drift": [1.0, [2.0]]}, "drift: expected an array of numbers"),
        ({"alhpa": []}, "alhpa: unknown key; did you mean 'alpha'"),
    ],
)
def test_a_damaged_fit_is_refused(tmp_path, change, message):
    content = json.loads(dh.fit_mortality(counts(np.exp(PREDICTOR))).to_json()) | change
    (tmp_path / "fit.json").write_text(json.dumps(content))
    with pytest.raises(dh.InputError, match=f"fit.json: {message}"):
        dh.MortalityFit.load(tmp_path / "fit.json")


@pytest.mark.parametrize(
    ("model", "parameters", "aic", "bic", "digit"),
    [
        ("cbd", 102, 34697.82, 35256.83, 0.005),
        ("lee-carter", 119, 29866, 30518, 0.5),
        ("apc", 162, 24469, 25357, 0.5),
        ("renshaw-haberman", 197, 21779, 22859, 0.5),
        ("m7", 229, 21406, 22661, 0.5),
        ("plat", 211, 21624, 22780, 0.5),
    ],
)
def test_stmomos_published_figures(data_folder, model, parameters, aic, bic, digit):
    data = dh.read_mortality(
        *(data_folder / f"tables/EWMale_{n}_wide.csv" for n in ("deaths", "exposures"))
    )
    fit = dh.fit_mortality(data, model=model, method="binomial", ages=(55, 89), clip=3)
    assert (fit.parameters, fit.aic, fit.bic) == pytest.approx((parameters, aic, bic), abs=digit)


def test_the_dutch_drift(data_folder):
    data = dh.read_mortality(
        *(data_folder / f"hmd/NLD.{n}_1x1.txt" for n in ("Deaths", "Exposures")), sex="male"
    )
    assert dh.fit_mortality(data, ages=(0, 100), years=(1980, 2009)).drift == pytest.approx(
        -2.0519, abs=5e-5
    )
