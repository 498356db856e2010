"""Users' rules, bands and trajectories; and the general engine against the kernel."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import sympy

import dynhedge as dh
from dynhedge.dynamic.simulation import _leaps
from tests import cases

LONGEVITY = "Longevity bond 30y (reference 55)"
BUILT_IN = [
    *cases.FOUR,
    dh.ConstrainedExact(dates=[0.3, 2]),
    dh.GridOptimal(every=1, bonds_every=0.5),
    dh.Band(width=0.1),
    dh.Band(width=0.05, trade_to="target"),
]
FRICTIONS = dh.Frictions(cost=0.01, bond_cost=0.001, trade_limit=9, arrival_rate=3)
PROBLEM = cases.problem()
BUSY = cases.problem(
    [
        dh.Annuity(population="book", age=60, end=20, payments="quarterly"),
        dh.Insurance(population="reference", age=55, end=12, amount=4, premium=0.02),
    ],
    [
        dh.Bond(maturity=3),
        cases.BOND,
        dh.SurvivorSwap(population="reference", age=60, maturity=15),
        dh.QForward(population="book", age=70, maturity=4),
    ],
    horizon=5,
)
IDLE = dh.Rule(lambda date: 0, name="Idle")


def simulate(rules, problem=PROBLEM, **options):
    return dh.simulate(problem, rules, **{"paths": 100, "seed": 1, "steps_per_year": 4} | options)


@pytest.mark.parametrize("problem", [PROBLEM, BUSY])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"frictions": FRICTIONS},
        {"scheme": "euler", "true_model": dh.TrueModel(trend_shift=-0.5, variance_multiple=2)},
        {"continuous_bonds": True},
    ],
)
def test_the_engines_agree_on_every_built_in_rule(problem, options):
    rules = [
        rule for rule in BUILT_IN if rule.in_continuous_time or "continuous_bonds" not in options
    ]
    rules.append(dh.Hold(units=[20, -3][: len(problem.prices) // 2]))
    kernel, general = (simulate(each, problem, **options) for each in (rules, [*rules, IDLE]))
    errors = general.errors().drop(columns="Idle")
    assert errors.to_numpy() == pytest.approx(kernel.errors().to_numpy(), abs=1e-9)
    if problem is PROBLEM:  # a swap that is held one for one trades amounts that are all rounding
        pd.testing.assert_frame_equal(general.summary().drop("Idle"), kernel.summary(), atol=1e-9)


@pytest.mark.parametrize("trades_bonds", [False, True])
@pytest.mark.parametrize("guide", BUILT_IN, ids=lambda rule: rule.name)
def test_a_rule_that_follows_its_guide_is_that_guide(guide, trades_bonds):
    follower = dh.Rule(lambda date: date.target, guide=guide, trades_bonds=trades_bonds)
    errors = simulate([guide, follower]).errors()
    assert errors["Rule"].to_numpy() == pytest.approx(errors[guide.name].to_numpy(), abs=1e-12)


def test_a_band_written_by_hand_is_the_kernels():
    def by_hand(date):
        reach = 0.1 * abs(date.target) * (date.time > 0)
        return np.clip(date.held, date.target - reach, date.target + reach)

    kernel, own = (
        simulate(rule, frictions=dh.Frictions(cost=0.01))
        for rule in (dh.Band(width=0.1), dh.Rule(by_hand))
    )
    assert own.errors()["by_hand"].to_numpy() == pytest.approx(
        kernel.errors()["10% band"].to_numpy()
    )
    assert own.summary()["trades"].item() == kernel.summary()["trades"].item()


def test_a_band_stays_within_its_edges_and_one_of_no_width_is_the_benchmark():
    rules = [
        dh.Benchmark(),
        dh.Band(width=0),
        dh.Band(width=0.1),
        dh.Band(width=0.1, trade_to="target"),
    ]
    simulation = simulate(rules)
    frame = simulation.trajectories(100, np.arange(0, 10, 0.25), ["units"]).filter(like=LONGEVITY)
    benchmark, none, edge, target = (frame[column].unstack().to_numpy() for column in frame)
    assert none == pytest.approx(benchmark)
    for units, miss in ((edge, 0.1), (target, 0)):
        off, traded = np.abs(units / benchmark - 1), np.diff(units) != 0
        assert off[:, 0] == pytest.approx(0)
        assert off.max() < 0.1 + 1e-12
        assert off[:, 1:][traded] == pytest.approx(miss)
    expected = [40, 40, *(1 + (np.diff(units) != 0).sum(axis=1).mean() for units in (edge, target))]
    assert simulation.summary()["trades"].tolist() == pytest.approx(expected)
    exact = dh.evaluate(PROBLEM, [*rules, IDLE], steps_per_year=1)
    assert exact.needs_simulation == ["0% band", "10% band", "10% band, to target", "Idle"]
    assert exact.summary()[1:].isna().all(axis=None)


def test_a_rule_sees_what_the_trajectories_and_the_ledger_record():
    seen = {}

    def watcher(date):
        date.memory["calls"] = date.memory.get("calls", 0) + 1
        seen[date.time] = [
            date.short_rate,
            date.force("book", 55),
            date.survivors("book", 55),
            date.prices[:, 0],
            date.price("Bond 30y"),
            date.liability,
            date.wealth,
            date.state["eta_book_2"],
        ]
        assert date.instruments == [LONGEVITY]
        return date.memory["calls"]

    simulation = simulate(dh.Rule(watcher, every=2.5))
    assert list(seen) == [0, 2.5, 5, 7.5]
    at_five = np.array(seen[5])
    frame = simulation.trajectories([3, 70], [5])
    columns = [
        ("short_rate", ""),
        ("force", "book 55"),
        ("survivors", "book 55"),
        ("price", LONGEVITY),
        ("price", "Bond 30y"),
        ("liability", ""),
        ("wealth", "watcher"),
        ("state", "eta_book_2"),
    ]
    assert frame[columns].to_numpy() == pytest.approx(at_five[:, [3, 70]].T)
    assert frame["units", f"watcher: {LONGEVITY}"].tolist() == [3, 3]
    books = simulation.ledger("watcher", 70)
    assert books.loc[5, "wealth"] == pytest.approx(at_five[6, 70])
    final = books.iloc[-1]
    assert final["error"] / final["bank_account"] == pytest.approx(
        simulation.errors()["watcher"][70]
    )


@pytest.mark.parametrize("problem", [PROBLEM, "calibrated"])
def test_the_recorded_state_gives_the_closed_forms_prices(problem):
    problem = dh.run(problem, paths=0).problem if isinstance(problem, str) else problem
    row = simulate(dh.Static(), problem).trajectories([37], [6.25]).iloc[0]
    form = problem.closed_form()
    assert list(row["state"].index) == [str(symbol) for symbol in form.state]
    accumulated = np.log([row["bank_account", ""], *1 / row["survivors"]])
    variables = [form.t, *form.state, *form.accumulated]
    prices = sympy.lambdify(variables, [*form.prices.values()], "scipy", docstring_limit=0)
    expected = row["price"] / row["bank_account", ""]
    assert prices(6.25, *row["state"], *accumulated) == pytest.approx(expected.tolist(), rel=1e-7)


def test_chunks_threads_and_executors_change_nothing():
    rule = dh.Rule(lambda date: date.target * (1 + date.short_rate[:, None]))
    options = {"paths": 9000, "steps_per_year": 1}
    expected = simulate(rule, **options).errors()
    with ThreadPoolExecutor(2) as executor:
        assert simulate(rule, executor=executor, **options).errors().equals(expected)
    assert simulate(rule, threads=2, **options).errors().equals(expected)
    assert simulate(rule, steps_per_year=1).errors().to_numpy() == pytest.approx(
        expected[:100].to_numpy()
    )


def test_a_rule_cannot_change_the_books_or_keep_a_date():
    def meddler(date):
        wanted = date.target.copy()
        date.held[:] = date.target[:] = date.prices[:] = date.short_rate[:] = 0
        return wanted

    errors = simulate([dh.Rule(meddler), dh.Benchmark()]).errors()
    assert errors["meddler"].to_numpy() == pytest.approx(errors["Benchmark"].to_numpy())
    with pytest.raises(dh.InputError, match="at time 0.25: time 0 has passed"):
        simulate(
            dh.Rule(
                lambda date: (
                    date.memory.setdefault("first", date).price(LONGEVITY)
                    + date.memory["first"].force("book", 55)
                )
            )
        )


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (
            lambda date: np.zeros((3, 3)),
            r"at time 0: it returned the shape \(3, 3\); expected \(100, 1\)",
        ),
        (
            lambda date: np.nan if date.time > 2 else 1,
            "at time 2.25: it returned nan for Longevity",
        ),
        (lambda date: None, "at time 0: expected units, but it returned None"),
        (lambda date: "many", "at time 0: expected units"),
        (
            lambda date: date.force("book", 60),
            "at time 0: no liability or instrument is on 'book' aged 60",
        ),
    ],
)
def test_a_faulty_rule_is_named_with_the_date(function, message):
    with pytest.raises(dh.InputError, match=f"the rule 'Mine' {message}"):
        simulate(dh.Rule(function, name="Mine"))


def test_a_rules_own_error_keeps_its_type_and_gains_the_date():
    with pytest.raises(ZeroDivisionError, match="the rule 'Mine' at time 0"):
        simulate(dh.Rule(lambda date: 1 / date.time, name="Mine"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"paths": [100]}, "paths: expected whole numbers from 0 to 99"),
        ({"paths": [0.5]}, "paths: expected whole numbers"),
        ({"times": [0.3]}, "times: 0.3 is not a date of the grid; the nearest is 0.25"),
        ({"quantities": ["prices"]}, "did you mean 'price'"),
        ({"paths": range(10**12)}, "GB; the limit is"),
    ],
)
def test_trajectories_that_cannot_be_had_are_refused(arguments, message):
    with pytest.raises(dh.InputError, match=message):
        simulate(dh.Static()).trajectories(**arguments)


@pytest.mark.filterwarnings("ignore::dynhedge.InputWarning")
@pytest.mark.parametrize(
    "frictions", [None, dh.Frictions(cost=0.01, bond_cost=0.002, trade_limit=5)]
)
@pytest.mark.parametrize("in_its_own_world", [True, False])
def test_leaps_give_what_a_stop_on_every_date_does(monkeypatch, frictions, in_its_own_world):
    result = dh.run("calibrated", paths=0, changes={"mortality.price_of_risk": 0.2, "horizon": 4})
    book = [dh.Annuity(population="book", age=65, start=0.3, end=20, payments="annual", lives=100)]
    rolled = dh.QForward(population="book", attained_age=75, term=5, roll_every=2)
    problem = replace(
        result.problem, liabilities=book, instruments=[*result.problem.instruments, rolled]
    )

    def wary(date):
        return (
            date.target * (date.survivors("book", 65) + date.wealth / date.liability)[:, None] / 2
        )

    rules = [dh.Rule(wary, every=1, guide=dh.Constrained(every=2)), dh.Static(), dh.InterestOnly()]
    jump = dh.Shock(kind="jump", size=-0.1, date=1.6)
    other = dh.TrueModel(mortality=dh.calibrate("calibrated").calibration.mortality, shocks=[jump])
    options = {"paths": 70, "steps_per_year": 12, "frictions": frictions}
    options["true_model"] = None if in_its_own_world else other
    leaping = dh.simulate(problem, rules, **options)
    assert len(leaping._runs[0].engines._leaps.stops) < 20
    monkeypatch.setattr(_leaps, "_WORTH_IT", 0)
    stepping = dh.simulate(problem, rules, **options)
    assert leaping.errors().to_numpy() == pytest.approx(stepping.errors().to_numpy(), abs=1e-9)
    pd.testing.assert_frame_equal(leaping.summary(), stepping.summary(), rtol=1e-6)
