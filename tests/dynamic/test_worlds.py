import json

import numpy as np
import pandas as pd
import pytest

import dynhedge as dh
from tests import cases
from tests.calibration import simulated
from tests.cases import assert_within_errors
from tests.dynamic.simulation.test_general_engine import BUSY

FORCE, RATE = 0.02, 0.03
NONE = dh.InterestOnly()


def flat_problem(liabilities=None, instruments=(), volatility="0"):
    """With a flat force and still rates, so that a test can price by hand."""
    population = dh.Population(volatility=[volatility], curve=FORCE)
    market = dh.Market(
        dh.Rates(volatility=["0"], price_of_risk=[0], curve=RATE),
        dh.Mortality(price_of_risk=[0], populations={"book": population, "other": population}),
    )
    payment = dh.Annuity(population="book", age=60, start=12, end=13, payments="annual")
    return dh.HedgingProblem(market, liabilities or [payment], instruments, 5)


def simulate(problem, rules=NONE, paths=2, steps_per_year=2, **world):
    options = {"paths": paths, "steps_per_year": steps_per_year, "seed": 3}
    return dh.simulate(problem, rules, true_model=dh.TrueModel(**world), **options)


@pytest.mark.parametrize(
    ("shock", "extra_years"),
    [
        ({"kind": "pandemic", "size": 0.5, "date": 2}, 0.5),
        ({"kind": "pandemic", "size": 0.5, "date": 1.5, "duration": 2.25}, 1.125),
        ({"kind": "jump", "size": -0.1, "date": 0}, -1.2),
        ({"kind": "trend-break", "size": -0.02, "date": 4}, (1 - np.exp(-0.16)) / 0.02 - 8),
        ({"kind": "jump", "size": 1, "date": 1, "populations": ["other"]}, 0),
    ],
)
def test_a_shock_moves_a_payment_as_by_hand_and_not_before_its_date(shock, extra_years):
    problem = flat_problem()
    simulation = simulate(problem, shocks=[dh.Shock(**shock)])
    expected = -problem.liability_value * np.expm1(-FORCE * extra_years)
    assert simulation.errors().iloc[0, 0] == pytest.approx(expected, rel=1e-3, abs=1e-12)
    books = simulation.ledger(NONE.name)
    assert books.loc[: shock["date"], "error"].to_numpy() == pytest.approx(0, abs=1e-12)
    after = books.loc[shock["date"] + 0.5]
    assert after["error"] / after["bank_account"] == pytest.approx(simulation.errors().iloc[0, 0])


def test_random_pandemics_come_as_often_as_they_should():
    problem, shock = flat_problem(), dh.Shock(kind="pandemic", size=1, size_std=0.2, chance=0.1)
    summary = simulate(problem, paths=20_000, shocks=[shock]).summary()
    each_year = 0.9 + 0.1 * np.exp(-FORCE + (0.2 * FORCE) ** 2 / 2)
    expected = problem.liability_value * (1 - each_year**5)
    assert_within_errors(summary["mean"], summary["mean_error"], expected)


def test_a_shock_of_no_size_leaves_the_hedgers_own_paths():
    rules = [dh.Benchmark(), dh.Static(), dh.Hold(units=[1, 2])]
    own = dh.simulate(BUSY, rules, paths=200, steps_per_year=4, seed=3).errors()
    found = simulate(BUSY, rules, 200, 4, shocks=[dh.Shock(kind="jump", size=0, date=1)]).errors()
    assert np.abs(found - own).to_numpy().max() < 0.02 * own["Hold"].std()


def test_another_world_gives_the_state_that_fits_its_prices():
    def state(problem, **world):
        options = {"paths": 5, "steps_per_year": 1, "true_model": dh.TrueModel(**world)}
        return dh.simulate(problem, NONE, **options).trajectories(5, [0, 4], "state")["state"]

    # Two cohorts' prices fix Lee-Carter's two factors. They cannot fix the pooled model's ten.
    changes = {"mortality": {"calibration": "builtin:calibration", "price_of_risk": 0.3}}
    changes["rates"] = {"volatility": ["0.01"], "price_of_risk": [0], "curve": {"forward": "0.03"}}
    changes["instruments"] = dh.Scenario.load("calibrated")["instruments"][2:4]
    calibrated = dh.run("calibrated", paths=0, changes=changes).problem
    for problem in (cases.problem(), calibrated):
        own, fitted = state(problem), state(problem, shocks=[dh.Shock(kind="jump", size=0, date=1)])
        assert list(fitted) == list(own)
        assert fitted.filter(regex="^(r|mu|eta_.$)").to_numpy() == pytest.approx(
            own.filter(regex="^(r|mu|eta_.$)").to_numpy(), abs=1e-6
        )
    fitted = dh.calibrate("calibrated", changes=changes).calibration.mortality
    unlinearised = state(calibrated, mortality=fitted)
    assert unlinearised.xs(0, level="time")["eta_1"].tolist() == pytest.approx([0] * 5, abs=1e-5)


def test_a_swap_on_the_book_hedges_it_in_any_world():
    terms = {"population": "book", "age": 60, "payments": "quarterly"}
    problem = flat_problem(
        [dh.Annuity(end=25, **terms)], [dh.SurvivorSwap(maturity=25, **terms)], "1e-3"
    )
    shocks = [dh.Shock(kind=kind, size=0.1, chance=0.3) for kind in ("pandemic", "trend-break")]
    summary = simulate(problem, [dh.Static(), NONE], 200, shocks=shocks).summary()
    assert summary.loc["Static", "std"] < 1e-8 * summary.loc[NONE.name, "std"]


@pytest.mark.parametrize("model", ["lee-carter", "cbd"])
def test_a_calibrated_model_as_it_is_has_nearly_its_gaussian_forms_risk(model):
    calibration = dh.calibrate_mortality(simulated.populations(), model=model)
    problem, rules = simulated.problem(calibration, 0.2), [dh.Constrained(every=1), NONE]
    exact = dh.evaluate(problem, rules, steps_per_year=1).summary()
    found = simulate(problem, rules, 20_000, 1, mortality=calibration).summary()
    assert found["std"].tolist() == pytest.approx(exact["std_grid"].tolist(), rel=0.03)
    assert np.abs(found["mean"] - exact["mean_grid"]).max() < 0.1 * exact["std_grid"].min()


def test_a_fit_as_a_world_is_its_random_walk():
    fit = dh.fit_mortality(simulated.populations()["book"], method="poisson")
    population = dh.Population(volatility=["1e-4"], curve=fit)
    market = dh.Market(
        flat_problem().market.rates,
        dh.Mortality(price_of_risk=[0], populations={"book": population}),
    )
    payment = dh.Annuity(population="book", age=70, start=8, end=9, payments="annual")
    problem = dh.HedgingProblem(market, [payment], [], 8)
    simulation = simulate(problem, paths=20_000, steps_per_year=1, mortality={"book": fit})
    assert simulation.ledger(NONE.name).loc[0, "liability"] == pytest.approx(
        problem.liability_value
    )

    [future] = dh.simulate_mortality([fit], years=8, paths=20_000)
    forces = future.cohort_forces(70) * np.exp(-fit.beta[15:23] * fit.drift)  # it starts a year on
    errors = problem.liability_value - np.exp(-8 * RATE - forces.sum(axis=1))
    summary = simulation.summary().iloc[0]
    assert_within_errors(summary["std"], np.sqrt(2) * summary["std_error"], errors.std())
    assert_within_errors(summary["mean"], np.sqrt(2) * summary["mean_error"], errors.mean())


def own_curves(paths=300):
    """The force takes a random step each year, and is expected to stay there."""
    steps = np.random.default_rng(0).normal(0, 1e-3, (paths, 6)) * (np.arange(6) > 0)
    levels = 0.025 + steps.cumsum(axis=1)
    known = np.minimum(np.arange(6)[:, None], np.arange(1, 21))
    return levels[:, known]


def test_users_own_curves_give_the_errors_of_a_plain_loop():
    forces, bond = own_curves(), dh.LongevityBond(population="book", age=60, maturity=20)
    world = dh.CurvePaths({("book", 60): forces})
    rules = [dh.Hold(units=[0.7]), dh.Rule(lambda date: date.time)]
    simulation = simulate(
        flat_problem(instruments=[bond], volatility="1e-3"), rules, 300, 1, mortality=world
    )
    price, owed = (np.exp(-RATE * T - forces[..., :T].sum(axis=-1)) for T in (20, 12))
    gains = np.diff(price) @ np.column_stack([np.full(5, 0.7), np.arange(5)])
    assert simulation.errors().to_numpy() == pytest.approx(gains - (owed[:, -1:] - owed[:, :1]))
    survivors = simulation.trajectories([299], [3], "survivors").iloc[0, 0]
    assert survivors == pytest.approx(np.exp(-forces[299, 3, :3].sum()))


def test_a_paths_shocks_depend_on_its_number_alone():
    shocks = [dh.Shock(kind="jump", size=0, size_std=0.1, chance=0.5)]
    few, many = (simulate(flat_problem(), paths=paths, shocks=shocks) for paths in (300, 5000))
    assert few.errors().to_numpy() == pytest.approx(many.errors().to_numpy()[:300])
    final = many.ledger(NONE.name, 4500).iloc[-1]
    assert final["error"] / final["bank_account"] == pytest.approx(many.errors().iloc[4500, 0])


JUMP = {"kind": "jump", "size": 0.1}


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: {"shocks": [dh.Shock(**JUMP)]}, "give either date, or chance"),
        (
            lambda: {"shocks": [dh.Shock(**JUMP, date=5)]},
            r"shocks\[0\].date: 5 is not before the horizon",
        ),
        (
            lambda: {"shocks": [dh.Shock(**JUMP, date=1, populations=["bok"])]},
            "did you mean 'book'",
        ),
        (lambda: {"mortality": "cbd"}, "mortality: expected a calibration"),
        (lambda: {"mortality": dh.CurvePaths({("book", 60): own_curves(1)})}, "it has 1 paths"),
        (
            lambda: {"mortality": dh.CurvePaths({("book", 61): own_curves()})},
            "book aged 60 needs 12 years",
        ),
        (
            lambda: {"mortality": dh.CurvePaths({("book", 60): own_curves()[:, :5]})},
            "times 0 to 4, but",
        ),
        (lambda: {"mortality": dh.CurvePaths({("book", 60): own_curves() * np.nan})}, "finite"),
        (
            lambda: {"mortality": dh.CurvePaths({("book", 60): own_curves()}), "trend_shift": 1},
            "do not go",
        ),
        (
            lambda: {"mortality": dh.calibrate_mortality(simulated.populations(20, "ab"))},
            "no population 'book'",
        ),
    ],
)
def test_a_world_that_cannot_serve_is_refused(make, message):
    with pytest.raises(dh.InputError, match=message):
        simulate(flat_problem(), **make())


def test_the_exact_engine_says_that_it_cannot_serve_such_a_world():
    world = dh.TrueModel(shocks=[dh.Shock(**JUMP, date=1)])
    with pytest.raises(dh.InputError, match="no exact figures; simulate it"):
        dh.evaluate(cases.problem(), NONE, true_model=world)
    with pytest.raises(dh.InputError, match="continuous_bonds"):
        dh.simulate(cases.problem(), NONE, true_model=world, continuous_bonds=True)


def test_a_scenario_compares_every_rule_in_every_kind_of_world(command, tmp_path):
    flat = np.full((50, 11, 30), 0.02)
    np.savez("curves.npz", **{"book 55": flat, "index 55": flat})
    worlds = """true_models=[
        {name = "Unlinearised", calibration = "builtin:calibration"},
        {name = "Fits", fits.book.fit = "builtin:us-males", fits.index.fit = "builtin:us-females"},
        {name = "Pandemics", shocks = [{kind = "pandemic", size = 0.3, chance = 0.05}]},
        {name = "Own", curves = "curves.npz"},
        {name = "Shifted", trend_shift = -0.3}]"""
    flags = ["--set", worlds, "--set", "strategies[1]={rule = 'band', width = 0.1}"]
    outcome = command(
        "run", "calibrated", "--paths", 50, "--format", "json", "--out", "out", *flags
    )
    rows = json.loads(outcome.out)["comparison"]
    assert len(rows) == 6 * 4
    assert all(row["std_simulated"] > 0 for row in rows)
    both = pd.DataFrame(rows).dropna(subset="std")
    assert_within_errors(both["mean_simulated"], both["mean_simulated_error"], both["mean"])
    assert both["std_simulated"].tolist() == pytest.approx(both["std"].tolist(), rel=0.4)
    assert {row["true_model"] for row in rows if row["std"]} == {"Hedger's model", "Shifted"}
    assert (tmp_path / "out" / "comparison.png").exists()
    assert (
        "only the simulator serves 10% band, Unlinearised"
        in command("run", "calibrated", "--paths", 0, *flags).err
    )


def test_a_shock_of_no_size_leaves_the_mean_of_a_rule_that_trades_forwards():
    """A q-forward's price has a convexity, which runs off with time."""
    forward = dh.QForward(population="book", age=65, maturity=12)
    problem = cases.problem(instruments=[cases.BOND, forward], horizon=6)
    rules, nothing = [dh.Constrained(every=1)], [dh.Shock(kind="jump", size=0, date=0)]
    own = dh.simulate(problem, rules, paths=200, steps_per_year=1, seed=3).errors()
    found = simulate(problem, rules, 200, 1, shocks=nothing).errors()
    assert np.abs(found - own).to_numpy().max() < 1e-3 * own.std().item()
