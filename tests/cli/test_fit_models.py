"""The newer mortality models, from the command line and from scenarios."""

import io
import json
from pathlib import Path

import pandas as pd
import pytest

import dynhedge as dh
from tests.mortality.fitting import made_up

pytestmark = pytest.mark.filterwarnings("ignore::dynhedge.InputWarning")
GROUP = made_up.coherent(0.5, 30)
FILES = [f"{name}.{kind}.csv" for name in GROUP for kind in ("deaths", "exposures")]
DATA = {
    name: {"deaths": FILES[2 * i], "exposures": FILES[2 * i + 1]} for i, name in enumerate(GROUP)
}
HEDGE = {
    "horizon": 3,
    "rates": {"volatility": ["0"], "price_of_risk": [0], "curve": {"forward": "0.03"}},
    "liabilities": [{"kind": "annuity", "population": "book", "age": 70, "end": 10}],
    "instruments": [{"kind": "longevity-bond", "population": "index", "age": 70, "maturity": 10}],
    "strategies": [{"rule": "static"}],
    "simulation": {"steps_per_year": 1, "paths": 500},
}


@pytest.fixture(autouse=True)
def _files(command):
    for file in FILES:
        name, kind, _ = file.split(".")
        data = GROUP[name]
        pd.DataFrame(getattr(data, kind), pd.Index(data.ages, name="age"), data.years).to_csv(file)


def test_fit_writes_a_cohort_model_with_its_errors_and_plots(command):
    flags = ["--model", "plat", "--bootstrap", 4, "--plots", "page", "--format", "csv"]
    outcome = command("fit", *FILES[:2], *flags)
    assert outcome.out.startswith("parameter,age_or_year,value,value_error\n")
    assert "\ngamma,1959," in outcome.out
    fit = dh.fit_mortality(dh.read_mortality(*FILES[:2]), model="plat", bootstrap=4)
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(outcome.out)), fit.estimates())
    assert {"cohort-effect.png", "cohort-residuals.png"} <= {f.name for f in Path("page").iterdir()}


def test_fit_takes_a_group_and_compares_models(command):
    outcome = command("fit", *FILES, "--model", "li-lee", "--out", "fits", "--format", "json")
    assert json.loads(outcome.out)["book"] == json.loads(Path("fits/book.json").read_text())
    assert "two or more populations" in command("fit", *FILES[:2], "--model", "li-lee").err
    outcome = command("fit", *FILES, "--model", "cbd,li-lee", "--hold-out", 4, "--format", "json")
    wanted = dh.compare_mortality(GROUP, ["cbd", "li-lee"], hold_out=4)["held_out_rmse"].tolist()
    assert [row["held_out_rmse"] for row in json.loads(outcome.out)] == pytest.approx(wanted)


def test_a_scenario_takes_li_lee_fits_as_curves_and_as_a_world():
    fits = {
        name: DATA[name] | {"model": "li-lee", "group": {other: DATA[other]}}
        for name, other in (("book", "index"), ("index", "book"))
    }
    populations = {name: {"volatility": ["1e-4"], "curve": fit} for name, fit in fits.items()}
    mortality = {"price_of_risk": [0], "populations": populations}
    result = dh.run(
        "starter", changes=HEDGE | {"mortality": mortality, "true_models": [{"fits": fits}]}
    )
    curve = result.problem.market.mortality.populations["book"].curve
    wanted = dh.fit_mortality(GROUP, model="li-lee")["book"]
    assert curve.cohort_forces(70) == pytest.approx(wanted.projection().cohort_forces(70))
    assert len(result.comparison()) == 2


@pytest.mark.parametrize(
    "model",
    [
        "apc",
        "m7",
        "li-lee",
        {"name": "mine", "period": ["level"], "constraints": ["last(kappa) = 0"]},
    ],
)
def test_a_backtest_takes_the_model_and_its_errors_are_of_the_stated_size(model):
    populations = {name: {"data": data} for name, data in DATA.items()}
    method = {"model": model, "years": [1990, 2009], "exclude": [], "ages": [60, 84]}
    changes = HEDGE | {"mortality": {"calibrate": method, "populations": populations}}
    cases = dh.backtest("starter", [2010, 2015], changes=changes).cases
    assert len(cases) == 4
    assert (cases["error"].abs() / cases["std"]).between(1e-4, 5).all()
