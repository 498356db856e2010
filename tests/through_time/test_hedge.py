"""A hedge as an object: its step through a year, against sums by hand."""

import pickle

import numpy as np
import pandas as pd
import pytest

import dynhedge as dh

FORCE = 0.02
INTEREST = 0.03
FORWARD = dh.SForward(population="men", age=70, maturity=8, name="Forward")
SWAP = dh.BookSwap(name="Swap")
OWN_DEATHS = "the members' own deaths"


def market(curve=str(FORCE), rates=str(INTEREST)):
    populations = {
        name: dh.Population(volatility=["1e-3"], curve=curve) for name in ("men", "women")
    }
    return dh.Market(
        dh.Rates(volatility=["0"], price_of_risk=[0], curve=rates),
        dh.Mortality(price_of_risk=[0], populations=populations),
    )


def hedge_of(liabilities, instruments=(), strategy=None, **options):
    problem = dh.HedgingProblem(
        options.pop("market", None) or market(), liabilities, instruments, 5
    )
    return dh.Hedge(problem, strategy or dh.Static(), steps_per_year=2, **options)


def pension(**terms):
    return dh.Annuity(**{"population": "men", "age": 70, "end": 10, "payments": "annual"} | terms)


def annuity_value(years):
    """Of 1 a year in advance, but for the convexity of so small a volatility."""
    return np.exp(-(FORCE + INTEREST) * np.arange(years)).sum()


def members(rows, years, **options):
    frame = pd.DataFrame(rows, columns=["id", "population", "age", "amount", "status"])
    return dh.read_members(frame.assign(end=years), payments="annual", **options)


FIRST = [(f"m{i}", "men", 70, 100 * i, "pensioner") for i in range(1, 6)]
SECOND = [(key, "men", 71, amount, status) for key, _, _, amount, status in FIRST]


@pytest.mark.parametrize(
    "curves",
    [
        {"curve": "0.004*exp(0.1*(x + T - 55))", "rates": "0.01 + 0.002*T"},
        {
            "curve": lambda x, T: 0.004 * np.exp(0.1 * (x + T - 55)),
            "rates": lambda T: 0.01 + T / 500,
        },
        {
            "curve": 0.004 * np.exp(0.08 * (np.arange(100) - 55)),
            "rates": pd.Series([0.01, 0.02, 0.03], [1, 5, 30]),
        },
    ],
    ids=["formulas", "functions", "arrays"],
)
def test_when_nothing_happens_no_cause_gains_anything(curves):
    book = [pension(payments="monthly", indexation=0.02), pension(age=60, start=1.5)]
    hedge = hedge_of(book, [FORWARD, SWAP], dh.Hold(units=[3, 0.5]), market=market(**curves))
    for _ in range(2):
        hedge = hedge.a_year_on()
        assert hedge.attribution()["net"].to_numpy() == pytest.approx(0, abs=1e-7)


def test_the_loss_from_fewer_deaths_is_the_value_of_the_extra_survivors():
    later = hedge_of([pension()]).a_year_on({"men": 0.5})
    extra = np.exp(-FORCE / 2) - np.exp(-FORCE)
    assert later.gain == pytest.approx(-extra * annuity_value(9), rel=1e-3)
    assert later.attribution()["net"].abs().idxmax() == "the year's deaths"


def test_deaths_may_be_a_multiple_a_series_or_a_function():
    hedge = hedge_of([pension()], [FORWARD])
    forms = [{"men": 1.5}, {"men": pd.Series({70: 0.03})}, lambda population, age: 0.03]
    gains = [hedge.a_year_on(deaths).gain for deaths in forms]
    assert gains == pytest.approx([gains[0]] * 3)
    assert gains[0] != pytest.approx(0, abs=1e-4)


def test_the_surplus_earns_interest_and_a_hedge_survives_pickling():
    first = hedge_of([pension()]).a_year_on({"men": 2})
    second = pickle.loads(pickle.dumps(first)).a_year_on()
    assert second.surplus == pytest.approx(first.gain * np.exp(INTEREST), rel=1e-6)


def test_a_new_strategy_sells_what_it_may_not_hold_and_buys_a_swap_that_was_passed_over():
    hedge = hedge_of([pension()], [SWAP, FORWARD], dh.Static(instruments=["Forward"]))
    held = hedge.a_year_on()
    assert list(held.problem.prices) == ["Forward"]

    swapped = held.a_year_on(strategy=dh.Static(instruments=["Swap"]))
    assert swapped.trades()["wanted"].to_dict() == {"Swap": 1, "Forward": 0}
    assert swapped.a_year_on({"men": 0.2}).gain == pytest.approx(0, abs=1e-9)

    bare = swapped.a_year_on(strategy=dh.InterestOnly())
    assert bare.trades()["trade"].to_dict() == {"Swap": -1, "Forward": 0}
    unhedged = hedge_of(bare.problem.liabilities, market=bare.problem.market)
    assert bare.a_year_on({"men": 0.2}).gain == pytest.approx(unhedged.a_year_on({"men": 0.2}).gain)


def test_a_rule_of_ones_own_keeps_its_swap_and_its_calendar():
    doubling = dh.Rule(lambda date: date.held + 1, every=2, guide=dh.Static())
    hedge = hedge_of([pension()], [FORWARD, SWAP], doubling)
    wanted = []
    for _ in range(3):
        wanted.append(hedge.trades()["wanted"].tolist())
        hedge = hedge.a_year_on()
    assert wanted == [[1, 1], [1, 1], [2, 1]]


def test_with_ids_own_deaths_are_a_cause_and_the_swap_covers_nothing_else():
    # The largest pension ends, a widow's begins, one is raised by 30, and 70 joins.
    newer = [*SECOND[:3], ("m4", "men", 71, 430, "pensioner"), ("new", "men", 71, 70, "pensioner")]
    newer.append(("m5", "women", 68, 250, "dependant"))
    hedge = hedge_of(members(FIRST, 10), [SWAP])
    later = hedge.a_year_on(members=members(newer, 9))

    table = later.attribution() / annuity_value(9)
    real_less_expected = 1000 + 250 - 1500 * np.exp(-FORCE)
    assert table.loc[OWN_DEATHS].tolist() == pytest.approx([real_less_expected] * 2 + [0], rel=1e-3)
    assert table.loc["changes of membership"].tolist() == pytest.approx([100, 0, -100], rel=1e-3)

    # A year later the joiner and the raised member die, and only the covered 400 is the swap's.
    third = [(key, population, age + 1, *rest) for key, population, age, *rest in newer]
    last = later.a_year_on(members=members([*third[:3], third[5]], 8))
    uncovered_saving = 100 * np.exp(-FORCE) * annuity_value(8)
    assert last.gain == pytest.approx(uncovered_saving, rel=1e-3)


def test_the_luck_of_joiners_is_not_hedged_by_an_old_swap():
    joiners = [(f"j{i}", "men", 60, 300, "pensioner") for i in range(4)]
    later = hedge_of(members(FIRST, 10), [SWAP]).a_year_on(members=members(SECOND + joiners, 9))
    alone = dh.HedgingProblem(market(), members(joiners, 9), [], 4)
    luck = [
        dh.evaluate(problem, [rule], steps_per_year=1).summary()["std_micro"].iloc[0]
        for problem, rule in ((later.problem, dh.Hold(units=[1])), (alone, dh.InterestOnly()))
    ]
    assert luck[0] == pytest.approx(luck[1], rel=1e-6)


def test_without_ids_a_general_increase_is_still_not_covered():
    raised = [(key, "men", 71, 1.1 * amount, status) for key, _, _, amount, status in FIRST]
    del raised[2]
    hedge = hedge_of(members(FIRST, 10, ignore=["id"]), [SWAP])
    with pytest.warns(dh.InputWarning, match="without ids"):
        later = hedge.a_year_on(members=members(raised, 9, ignore=["id"]))
    assert OWN_DEATHS not in later.attribution().index
    assert later.gain == pytest.approx(-0.1 * 1200 * annuity_value(9), rel=1e-3)


def test_ids_that_have_all_changed_are_not_taken_for_deaths():
    many = [(f"a{i}", "men", 70, 100, "pensioner") for i in range(20)]
    renumbered = [(f"b{i}", "men", 71, 100, "pensioner") for i in range(20)]
    with pytest.raises(dh.InputError, match="only 0 of last year's 20 members"):
        hedge_of(members(many, 10)).a_year_on(members=members(renumbered, 9))


def test_a_liability_keeps_its_spouse_whatever_it_is_called():
    wife = dh.Spouse(population="women", age=67, fraction=0.5)
    values = [
        hedge_of([pension(spouse=wife, name=name)]).a_year_on().problem.liability_value
        for name in ("Pensions", "Spouses in payment")
    ]
    assert values[0] == values[1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"deaths": {"mne": 1}}, "deaths.mne"),
        ({"deaths": {"men": pd.Series({60: 0.01})}}, "no force for age 70"),
        ({"deaths": lambda population, age: np.nan}, "expected a force of mortality for men"),
        ({"deaths": 0.9}, "expected a function"),
        ({"market": "later"}, "expected a Market"),
        ({"strategy": "Static"}, "expected one strategy"),
        ({"strategy": dh.Static(instruments=["Froward"])}, "strategy.instruments"),
        ({"yield_curves": {1.5: None}}, "yield_curves"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(dh.InputError, match=message):
        hedge_of([pension()], [FORWARD]).a_year_on(**arguments)


def test_a_hedge_that_has_just_begun_has_no_gain_to_tell():
    with pytest.raises(dh.InputError, match="no year behind it"):
        hedge_of([pension()]).attribution()
