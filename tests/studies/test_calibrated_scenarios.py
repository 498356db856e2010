import json
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest

import dynhedge as dh
from dynhedge.calibration.mortality.fitted import _patterns
from dynhedge.studies._run import dynamic_spec_of, prepared
from dynhedge.studies.dynamic import _mortality_spec, _rates_spec
from tests.calibration import simulated
from tests.calibration.test_rates import history, hull_white

SCENARIO = """
format = 1
study = "dynamic"
horizon = 5
liabilities = [{ kind = "annuity", population = "book", age = 60, end = 25 }]
instruments = [
    { kind = "bond", maturity = 25 },
    { kind = "longevity-bond", population = "index", age = 60, maturity = 25 },
]
strategies = [{ rule = "static" }, { rule = "interest-only" }]
simulation = { paths = 200, steps_per_year = 4 }

[rates]
curve = { file = "yields.csv", date = 2019-12-31 }
calibrate = { years = [2015, 2019], model = "hull-white" }

[mortality]
calibrate = { model = "lee-carter" }
price_of_risk = 0.1
populations.index.data = { file = "index.csv" }
populations.book.data = { file = "book.csv" }
"""


@pytest.fixture
def scenario(tmp_path):
    folder = tmp_path / "raw"
    folder.mkdir()
    kappa = simulated.indexes(30)
    kappa[0, 17] += 0.3
    for i, name in enumerate(("index", "book")):
        data = simulated.population(kappa[i], seed=i)
        simulated.write_counts(data, folder / f"{name}.csv")
    history(hull_white).to_csv(folder / "yields.csv")
    (folder / "hedge.toml").write_text(SCENARIO)
    return folder / "hedge.toml"


def test_calibrate_writes_a_scenario_that_needs_no_data_and_keeps_its_warning(scenario, command):
    before = command("run", scenario, "--format", "json")
    written = command("calibrate", scenario, "--out", "saved")
    assert written.code == 0
    assert "Prior's share" in written.out
    assert "Warning: for index, 2007" in Path("saved/report.html").read_text()
    shutil.rmtree(scenario.parent)
    shutil.move("saved", "moved")
    after = command("run", "moved/scenario.toml", "--format", "json")
    assert json.loads(after.out)["strategies"] == json.loads(before.out)["strategies"]
    assert "2007 is a surprise" in after.err
    assert "2007 is a surprise" in json.loads(after.out)["warnings"][0]
    assert command("calibrate", "moved/scenario.toml").out == written.out
    assert "∂G/∂eta_1" in command("derive", "moved/scenario.toml").out


@pytest.mark.filterwarnings("ignore::dynhedge.InputWarning")
def test_fitted_curves_are_saved_when_only_the_rates_are_calibrated(scenario, tmp_path):
    population = {"volatility": ["1e-4"], "curve": {"file": "book.csv", "extend_to": 110}}
    mortality = {"price_of_risk": [0], "populations": {"book": population, "index": population}}
    expected = dh.run(scenario, changes={"mortality": mortality}).summary()
    dh.calibrate(scenario, changes={"mortality": mortality}).save(tmp_path / "saved")
    shutil.rmtree(scenario.parent)
    pd.testing.assert_frame_equal(dh.run(tmp_path / "saved/scenario.toml").summary(), expected)


def test_calibrate_does_not_overwrite_a_users_scenario(scenario, command):
    mine = shutil.copy(scenario, scenario.with_name("scenario.toml"))
    outcome = command("calibrate", mine, "--out", scenario.parent)
    assert outcome.code == 2
    assert Path(mine).read_text() == SCENARIO


@pytest.mark.filterwarnings("ignore::dynhedge.InputWarning")
def test_a_sweep_refits_only_what_changed(scenario, monkeypatch):
    calls = []

    def counted(module, name):
        function = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *a, **k: calls.append(name) or function(*a, **k))

    counted(_mortality_spec, "calibration_of")
    counted(_rates_spec, "rates_from")
    counted(_patterns, "Estimator")
    _patterns.own_pattern.cache_clear()
    vary = {"mortality.calibrate.trend": ["moving", "fixed"], "mortality.price_of_risk": [0, 0.2]}
    changes = {"mortality.calibrate.exclude": [2007]}
    table = dh.sweep(scenario, vary | {"horizon": [3, 5]}, changes=changes, paths=0)
    assert table["std"].nunique() == 16
    assert sorted(calls) == [
        *["Estimator"] * 2,
        *["calibration_of"] * 2,
        "rates_from",
    ]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ('rates.volatility=["0.01"]', "rates.volatility: found both volatility and calibrate"),
        (
            'mortality.populations.book.volatility=["0"]',
            "mortality.populations.book.volatility: found both volatility and mortality.calibrate",
        ),
        (
            "mortality.calibration=x.json",
            "mortality.calibrate: found both calibrate and calibration",
        ),
        (
            "mortality.calibrate.years=[2015, 2019]",
            "mortality.calibrate.years: 2015-2019 is too few",
        ),
        ("mortality.calibrate.prior.slop=1", "mortality.calibrate.prior.slop: unknown key"),
        ("mortality.price_of_risk=[1, 2, 3]", "mortality.price_of_risk: expected one number"),
        ("mortality.populations.book.data.file=no.csv", "populations.book.data: .*no.csv: cannot"),
        ("rates.curve={forward = 0.03}", "rates.calibrate.file: this key is missing"),
        ("liabilities[0].age=40", "age 40 is younger than the calibrated ages"),
    ],
)
def test_bad_keys_are_named(scenario, command, change, message):
    outcome = command("run", scenario, "--set", change)
    assert outcome.code == 2
    assert re.search(f"hedge.toml: .*{message}", outcome.err), outcome.err


def test_a_yield_curve_of_another_year_gets_a_warning(scenario, command):
    outcome = command("run", scenario, "--set", "rates.curve.date=2015-12-31")
    assert "curve is of 2015-12-31, but time 0 is the end of 2019" in outcome.err


def test_a_scenario_with_nothing_to_calibrate_says_so(command):
    assert "there is nothing to calibrate" in command("calibrate", "starter").err


def test_the_built_in_estimates_are_those_of_the_raw_files(data_folder):
    saved, fresh = (dh.run("calibrated", paths=0, data=d).summary() for d in (None, data_folder))
    pd.testing.assert_frame_equal(saved, fresh, rtol=1e-4)


@pytest.mark.parametrize(
    ("name", "path", "value", "message"),
    [
        ("pooled", ["format"], 9, "format: .*newer format 9"),
        ("pooled", ["content"], "fit", "expected a saved calibration"),
        ("pooled", ["rates", "loadings"], [[1]], "rates.loadings: expected 3 × 1"),
        ("pooled", ["mortality", "kappa"], [[1]], "mortality.kappa: expected 45 × 10"),
        ("pooled", ["mortality", "prior", "damping"], 1, "mortality.prior.damping"),
        ("pooled", ["mortality", "cell_correlation"], [[1, 2], [2, 1]], "cell_correlation"),
        ("pooled", ["mortality", "populations", "book", "usual"], [1], "usual: expected 41"),
        ("calibration", ["mortality", "level"], [[1, 2], [2, 1]], "level: expected a covariance"),
        ("calibration", ["mortality", "populations", "book", "alpha"], [1], "alpha: expected 41"),
    ],
)
def test_a_damaged_calibration_is_refused(tmp_path, name, path, value, message):
    changes = {"mortality.calibration": f"builtin:{name}"}
    dh.calibrate("calibrated", changes=changes).calibration.save(tmp_path / "saved.json")
    holder = content = json.loads((tmp_path / "saved.json").read_text())
    for key in path[:-1]:
        holder = holder[key]
    holder[path[-1]] = value
    (tmp_path / "saved.json").write_text(json.dumps(content))
    with pytest.raises(dh.InputError, match=f"saved.json: .*{message}"):
        dh.Calibration.load(tmp_path / "saved.json")


def test_a_world_of_the_same_family_keeps_the_scenarios_trend_correlation(data_folder):
    changes = {
        "mortality.trend_correlation": 0.9,
        "true_models": [{"calibrate": {"model": "pooled"}}],
    }
    spec = dynamic_spec_of(prepared("calibrated", changes, data=data_folder))
    [world] = spec.build_true_models()
    pd.testing.assert_frame_equal(
        world.mortality.estimates(), spec.calibration().mortality.estimates()
    )
