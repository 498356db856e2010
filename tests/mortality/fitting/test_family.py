"""The age-period-cohort family: its fitter, its statements, and its cohort forecasts."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize
from statsmodels.regression.linear_model import yule_walker
from statsmodels.tsa.arima.model import ARIMA

import dynhedge as dh
from dynhedge.mortality import CohortEffect
from tests.cases import assert_within_errors
from tests.mortality.fitting.made_up import (
    AGES,
    COHORT_MODELS,
    YEARS,
    from_predictor,
    with_cohorts,
)
from tests.yardsticks.plain_glm import plain_glm

pytestmark = pytest.mark.filterwarnings("error::dynhedge.InputWarning")
DATA = with_cohorts()


def variant(name, **changes):
    return replace(dh.MortalityModel.named(name), name="mine", **changes)


@pytest.mark.parametrize(
    ("model", "method"),
    [
        *((m, "binomial") for m in ("cbd", "apc", "m7", "plat")),
        ("apc", "poisson"),
        ("plat", "poisson"),
    ],
)
def test_the_linear_models_agree_with_statsmodels(model, method):
    glm, used = plain_glm(DATA, model, method, clip=2)
    fit, predictor = (
        dh.fit_mortality(DATA, model=model, method=method, clip=2),
        glm.fit().params @ glm.exog.T,
    )
    force = np.exp(predictor) if method == "poisson" else np.log1p(np.exp(predictor))
    assert fit.fitted().to_numpy()[used] == pytest.approx(force, rel=1e-7)
    assert (fit.parameters, fit.observations) == glm.exog.shape[::-1]


def test_no_general_optimiser_improves_on_renshaw_haberman():
    fit = dh.fit_mortality(DATA, model="renshaw-haberman")
    births, parts = (
        YEARS - AGES[:, None] - fit.cohorts[0],
        [fit.alpha, fit.beta, fit.kappa, fit.gamma],
    )

    def loss(vector):
        alpha, beta, kappa, gamma = np.split(vector, np.cumsum([len(p) for p in parts[:-1]]))
        expected = DATA.exposures * np.exp(alpha[:, None] + np.outer(beta, kappa) + gamma[births])
        return (expected - DATA.deaths - DATA.deaths * np.log(expected / DATA.deaths)).sum()

    start = np.concatenate(parts)
    assert minimize(loss, start, options={"maxiter": 5}).fun == pytest.approx(loss(start), abs=1e-6)
    assert fit.converged
    assert [fit.beta.sum(), fit.kappa.sum(), fit.gamma.sum()] == pytest.approx([1, 0, 0], abs=1e-9)


def test_a_fit_that_does_not_converge_gives_no_forecast_and_the_remedy_works(hmd, tmp_path):
    options = {"ages": (55, 95), "years": (1975, 2009), "clip": 3}
    with pytest.warns(dh.InputWarning, match="renshaw-haberman did not converge"):
        fit = dh.fit_mortality(hmd("SWE"), model="renshaw-haberman", **options)
    assert not fit.summary()["converged"]
    fit.save(tmp_path / "fit.json")
    loaded = dh.MortalityFit.load(tmp_path / "fit.json")
    assert loaded.period_table().annuity(65, 0.03) > 10
    for forecast in (
        loaded.projection,
        lambda: loaded.forecast(1),
        lambda: loaded.cohort_table(65),
        lambda: dh.simulate_mortality([loaded], years=1),
        lambda: dh.TrueModel(mortality={"men": loaded}),
    ):
        with pytest.raises(dh.InputError, match="did not converge"):
            forecast()
    held = variant("renshaw-haberman", constraints=dh.MortalityModel.named("apc").constraints)
    remedied = dh.fit_mortality(hmd("SWE"), model=held, **options)
    assert (remedied.converged, remedied.parameters) == (True, fit.parameters - 1)


@pytest.mark.parametrize(
    ("model", "constraints"),
    [
        ("apc", ["first(kappa) = 0", "last(kappa) = 0", "last(gamma) = 0"]),
        ("renshaw-haberman", ["last(kappa) = 0", "first(gamma) = 0"]),
        ("m7", ["first(gamma) = 0", "last(gamma) = 0", "sum(t*kappa_2) = 0"]),
        (
            "plat",
            [
                "sum(x*alpha)=0",
                "sum(alpha)=0",
                "sum(t^2*kappa_1)=0",
                "sum(t*kappa_1)=0",
                "last(gamma)=0",
            ],
        ),
    ],
)
def test_forecasts_do_not_depend_on_the_identifying_constraints(model, constraints):
    usual, other = (
        dh.fit_mortality(DATA, model=each, clip=3)
        for each in (model, variant(model, constraints=constraints))
    )
    assert np.nanmax(np.abs(usual.gamma - other.gamma)) > 0.01
    assert other.aic == pytest.approx(usual.aic, abs=1e-5)
    assert other.forecast(40).to_numpy() == pytest.approx(usual.forecast(40).to_numpy(), rel=1e-6)
    first, second = (dh.simulate_mortality([fit], years=20, paths=9)[0] for fit in (usual, other))
    assert second.forces(62) == pytest.approx(first.forces(62), rel=1e-6)


@pytest.mark.parametrize("order", [(1, 1, 0), (2, 0, 0), (0, 1, 0)])
def test_the_cohort_series_agrees_with_statsmodels(order):
    gamma = np.cumsum(np.random.default_rng(0).normal(0.002, 0.02, 80))
    effect = CohortEffect(np.ones(1), 1900, np.append(gamma, np.nan), order)
    series = np.diff(gamma, order[1])
    weights = yule_walker(series, order[0], method="mle")[0] if order[0] else []
    model = ARIMA(gamma, order=order, trend="t" if order[1] else "c")
    forecast = model.filter([series.mean(), *weights, np.mean(effect.shocks**2)]).get_forecast(20)
    assert effect.values(np.arange(1980, 2000)) == pytest.approx(forecast.predicted_mean, abs=1e-7)
    assert np.cumsum(effect.responses(20) ** 2) == pytest.approx(forecast.var_pred_mean, rel=1e-5)


def test_paths_carry_the_risk_of_cohorts_not_yet_seen_and_its_correlation():
    alike = from_predictor(np.log(DATA.rates), seed=5, lives=3e4)
    fits = [dh.fit_mortality(each, model="apc", clip=2) for each in (DATA, alike)]
    first, second = dh.simulate_mortality(fits, years=10, paths=20_000)
    effects, logs = [fit._outlook.terms.cohort for fit in fits], np.log(first.forces(60))
    assert_within_errors(logs.mean(0), logs.std(0) / 141, np.log(fits[0].forecast(10).loc[60]))
    of_period = fits[0].covariance[0, 0] * np.arange(1, 11)
    of_cohort = np.cumsum(effects[0].responses(12) ** 2)[2:]
    assert logs.var(axis=0) == pytest.approx(of_period + of_cohort, rel=0.04)
    assert np.log(first.forces(80)).var(axis=0) == pytest.approx(of_period, rel=0.04)
    new = first.cohorts == effects[0].last + 1
    found = np.corrcoef(first.gamma[:, new].T, second.gamma[:, new].T)[0, 1]
    assert found == pytest.approx(np.corrcoef([each.shocks for each in effects])[0, 1], abs=0.02)


@pytest.mark.parametrize(
    ("statement", "parameters"),
    [
        ({"period": ["free", "free"], "constraints": ["sum(kappa_1)=0", "sum(kappa_2)=0"]}, 149),
        ({"period": ["level", lambda ages: (ages - 70.0) ** 3], "alpha": False}, 80),
        (
            {"period": "free", "cohort": "free", "constraints": ["sum(kappa)=0", "sum(gamma)=0"]},
            175,
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:.*(converge|opposite trends)")
def test_a_model_of_ones_own_fits_and_is_saved(statement, parameters, tmp_path):
    fit = dh.fit_mortality(DATA, model=dh.MortalityModel(name="mine", **statement))
    assert fit.parameters == parameters
    if "alpha" not in statement:
        assert fit.log_likelihood > dh.fit_mortality(DATA, method="poisson").log_likelihood
    fit.save(tmp_path / "fit.json")
    assert dh.MortalityFit.load(tmp_path / "fit.json").forecast(9).equals(fit.forecast(9))
    assert dh.plot_parameters(fit).axes


@pytest.mark.parametrize("model", COHORT_MODELS)
def test_a_saved_fit_opens_whole_and_starts_from_the_observed_rates(model, tmp_path):
    fit = dh.fit_mortality(DATA, model=model, clip=3, jump_off="observed", bootstrap=3)
    fit.save(tmp_path / "fit.json")
    opened = dh.MortalityFit.load(tmp_path / "fit.json")
    assert opened.to_json() == fit.to_json()
    assert json.loads(fit.to_json())["gamma"][:3] == [None] * 3
    first, second = (dh.simulate_mortality([f], years=5, paths=9)[0] for f in (fit, opened))
    assert second.forces(60) == pytest.approx(first.forces(60), rel=1e-12)
    for outlook in (opened._outlook, *opened._samples):
        start = outlook.predictor(YEARS[-1:])[:, 0]
        force = np.exp(start) if fit.link == "log" else np.log1p(np.exp(start))
        assert force == pytest.approx(DATA.rates[:, -1])


def test_a_cohort_with_no_deaths_gets_no_weight_and_a_warning():
    deaths = DATA.deaths * (YEARS - AGES[:, None] != 1959)
    data = dh.MortalityData.from_counts(AGES, YEARS, deaths, DATA.exposures)
    with pytest.warns(dh.InputWarning, match="born in 1959 have no deaths"):
        fit = dh.fit_mortality(data, model="apc")
    assert np.isnan(fit.gamma).tolist() == [False] * 63 + [True]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "m7", "ages": (60, 62)}, "3 age.*m7 needs at least 4 ages"),
        ({"model": "plat", "years": (2000, 2001)}, "2 year.*3 years"),
        ({"model": "apc", "ages": (60, 64), "years": (2000, 2004)}, "9 cohort.*at least 10"),
        ({"model": "apc", "clip": 30}, "4 cohort"),
        ({"model": "apc", "method": "svd"}, "method: a cohort effect needs"),
        ({"model": "m8"}, "model: found 'm8'"),
        ({"model": "li-lee"}, "two or more populations"),
        ({"model": variant("apc", constraints=[])}, "not identified.* 3 direction"),
        ({"model": variant("apc", link="log"), "method": "binomial"}, "models the logit"),
        (
            {"model": variant("apc", period=[lambda ages: ages[1:]])},
            r"model.period\[0\]: expected a",
        ),
        ({"model": replace(dh.MortalityModel.named("apc"), link="log")}, "another name"),
        ({"bootstrap": 10**5}, "bootstrap: .*the limit is"),
    ],
)
def test_what_cannot_be_fitted_is_a_clear_error(options, message):
    with pytest.raises(dh.InputError, match=message):
        dh.fit_mortality(DATA, **options)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"period": ["levle"]}, r"period\[0\]: .*did you mean 'level'"),
        ({"constraints": ["sum(kappa) = 1"]}, r"constraints\[0\]: expected a sum"),
        ({"constraints": ["sum(kappa_2) = 0"]}, "did you mean 'kappa'"),
        ({"constraints": ["sum(c*kappa) = 0"]}, "kappa runs over t, not c"),
        ({"cohort_arima": (1, 1, 1)}, r"cohort_arima: expected \(p, d, 0\)"),
    ],
)
def test_a_wrong_statement_is_refused(changes, message):
    with pytest.raises(dh.InputError, match=message):
        variant("apc", **changes)


def test_a_comparison_finds_the_true_model_and_scores_the_years_held_out():
    table = dh.compare_mortality(DATA, clip=3, hold_out=5)
    assert table["bic"].idxmin() == "renshaw-haberman"
    fit = dh.fit_mortality(DATA, model="m7", method="poisson", clip=3, years=(1980, 2014))
    errors = np.log(DATA.rates[:, -5:] / fit.forecast(5).to_numpy())
    found = table.loc["m7", ["held_out_rmse", "held_out_bias"]].tolist()
    assert found == pytest.approx([np.sqrt(np.mean(errors**2)), errors.mean()])
    with pytest.warns(dh.InputWarning, match="m7 could not be fitted: .*4 ages"):
        table = dh.compare_mortality(DATA, ["cbd", "m7"], ages=(60, 62))
    assert table["aic"].isna().tolist() == [False, True]


def test_the_plots_show_the_cohort_effect_that_a_model_misses():
    plain, full = (dh.fit_mortality(DATA, model=m, method="poisson") for m in ("lee-carter", "apc"))
    means = [dh.plot_cohort_residuals(f, DATA).axes[0].lines[1].get_ydata() for f in (plain, full)]
    assert np.std(means[0]) > 2 * np.std(means[1])
    assert dh.plot_cohort_effect(full).axes[0].lines[0].get_ydata() == pytest.approx(full.gamma)
    with pytest.raises(dh.InputError, match="no cohort effect"):
        dh.plot_cohort_effect(plain)
