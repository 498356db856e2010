import json
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit

import dynhedge as dh
from dynhedge.studies.papers import _chapter2, _chapter2_empirical, _chapter2_simulated

SCENARIO = """
format = 1
study = "window"
updates = [1996, 2000]
lengths = [10, 20]
length_step = 5
horizons = [1, 5]
test_years = 3
data = { file = "mortality.csv" }
simulation = { iterations = 100 }
"""


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    """On a user's own file, of deaths and exposures for both sexes."""
    folder, generator = tmp_path_factory.mktemp("window"), np.random.default_rng(0)
    levels = [["male", "female"], range(55, 101), range(1970, 2004)]
    table = pd.MultiIndex.from_product(levels, names=["sex", "age", "year"]).to_frame(index=False)
    logs = 0.1 * table["age"] - 10.5 - 0.015 * (table["year"] - 1970) - 0.4 * (table["sex"] < "m")
    table = table.assign(deaths=generator.poisson(1e5 * np.exp(logs)), exposure=1e5)
    table.to_csv(folder / "mortality.csv", index=False)
    (folder / "window.toml").write_text(SCENARIO)
    return folder / "window.toml"


def test_a_scenario_reports_the_posterior_its_rivals_and_their_errors(scenario, command, tmp_path):
    content = json.loads(command("run", scenario, "--format", "json", "--out", "out").out)
    assert [(row["horizon"], row["group"]) for row in content["windows"]][1] == (1, "female")
    assert {*content["rivals"][0]} == {"sex", "DIC", "Booth"}
    errors = pd.DataFrame(content["forecast_errors"])
    assert errors["method"].nunique() == 4
    assert errors["mse"].mean() < 0.05**2  # the Poisson noise at the youngest age
    assert (tmp_path / "out" / "posterior.png").exists()


def test_the_averaged_forecast_is_a_populations_curve(scenario):
    key, changes = "mortality.populations.book.curve", {"simulation.steps_per_year": 1}
    curves = {"window": scenario, "sex": "male"}, {"force": "exp(0.1*(x + T) - 10.9925 - 0.015*T)"}
    learnt, true = (dh.run("starter", paths=0, changes=changes | {key: c}) for c in curves)
    assert learnt.problem.liability_value == pytest.approx(true.problem.liability_value, rel=0.005)


def test_its_draws_are_the_nominal_law_of_the_robust_hedge(scenario):
    changes = {
        "reference": {"window": scenario, "sex": "male"},
        "book": {},
        "annuities.ages": [64],
        "swaps": {"ages": [64], "premiums": [0], "kinds": ["standardised"]},
        "optimiser.risks": ["variance"],
        "misspecification": None,
    }
    result = dh.run("chapter3", paths=500, changes=changes)
    years = np.arange(1, 31)
    survival = np.exp(-np.cumsum(np.exp(0.1 * (64 + years) - 10.95 - 0.015 * years)))
    value = json.loads(result.to_json())["liability_value"]
    assert value == pytest.approx(survival @ 1.04**-years, rel=0.005)
    assert result.summary()["units_64"].tolist() == pytest.approx([1, 1], abs=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"changes": {"test_years": 9}}, "test_years: 2000-2009 is not within the data"),
        ({"changes": {"data.sex": "male"}}, "data.sex: name the sexes"),
        ({"changes": {"simulation.iterations": 5}}, "simulation.iterations: expected"),
        ({"paths": 100}, "paths: this study has no use for it"),
    ],
)
def test_bad_keys(scenario, options, message):
    with pytest.raises(dh.InputError, match=f"window.toml: .*{message}"):
        dh.run(scenario, **options)


def lifetime_at_65(data, years):
    """Lee-Carter by SVD on ages 21-89, with the logit of the force carried on linearly to 120."""
    logs = np.log(data.select((21, 89), years).rates)
    alpha = logs.mean(axis=1)
    left, singular, right = np.linalg.svd(logs - alpha[:, None])
    kappa = right[0, -1] + np.diff(right[0]).mean() * np.arange(56)
    forces = np.exp(alpha[:, None] + singular[0] * np.outer(left[:, 0], kappa))
    slope, level = np.polyfit(np.arange(75, 90), logit(forces[-15:]), 1)
    forces = np.vstack([forces[65 - 21 :], expit(level + slope * np.arange(90, 121)[:, None])])
    return 0.5 + np.exp(-np.diag(forces).cumsum()).sum()


def test_the_quick_report_is_whole_and_says_that_it_is_quick(
    tmp_path, data_folder, hmd, monkeypatch
):
    monkeypatch.setattr(_chapter2, "_QUICK_STEP", 40)
    monkeypatch.setattr(_chapter2, "_QUICK_ITERATIONS", 40)
    monkeypatch.setattr("dynhedge.mortality.bayesian._windows._LENGTHENINGS", (1,))
    for module in (_chapter2_empirical, _chapter2_simulated):
        monkeypatch.setattr(module, "booth_ratios", partial(dh.booth_ratios, shortest=50))
    monkeypatch.setattr("dynhedge.mortality.bayesian._noise_peaks._EM_STEPS", 5)
    [page] = dh.reproduce("chapter2", tmp_path, data=data_folder, quick=True)
    assert "This is a quick run" in page.read_text(encoding="utf-8")
    figures = {f"figure-2.{n}" for n in (1, 2, *range(4, 11))}
    assert {path.stem for path in tmp_path.glob("*.png")} == figures
    computed = pd.read_csv(tmp_path / "published.csv", index_col="row")["computed"]
    assert np.isfinite(computed).all()
    for row, data, last in (
        ("Netherlands, male", hmd("NLD"), 2009),
        ("United States, female", hmd("USA", "female"), 2010),
    ):
        short, long = (lifetime_at_65(data, (last - n + 1, last)) for n in (10, 40))
        assert computed[row] == pytest.approx(100 * (short / long - 1), abs=0.01)
    assert '"data:hmd/NLD.Deaths_1x1.txt"' in (tmp_path / "scenario.resolved.toml").read_text()
