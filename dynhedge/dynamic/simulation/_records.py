"""Single paths, retraced for a closer look: trajectories, ledgers and each path's own risk."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from dynhedge._base import limits
from dynhedge._base.errors import InputError
from dynhedge._base.quadrature import SAME_DATE
from dynhedge._base.types import Floats, Ints
from dynhedge.dynamic._problem import HedgingProblem, portfolio_of
from dynhedge.dynamic.portfolio import ShockMeasure
from dynhedge.dynamic.simulation._general_engine import Account, GeneralEngine
from dynhedge.dynamic.simulation._price_feeds import GaussianWorld, PriceFeed
from dynhedge.dynamic.simulation._stepping import Stepping
from dynhedge.dynamic.strategies import Benchmark, Strategy, on_grid
from dynhedge.market import RATES

# --------------------------------------------------------------------------------------------------
# Chosen quantities on chosen paths and dates.

QUANTITIES = (
    "state",
    "short_rate",
    "bank_account",
    "force",
    "survivors",
    "price",
    "units",
    "wealth",
    "liability",
)


_OF_STRATEGIES = ("units", "wealth")


def trajectories(
    engines: Sequence[GeneralEngine],
    strategies: Sequence[Strategy],
    paths: Ints,
    times: Floats,
    quantities: Sequence[str],
) -> pd.DataFrame:
    """Each engine runs some of the strategies, and the first also gives the market."""
    first, *others = engines
    of_strategies = [name for name in quantities if name in _OF_STRATEGIES]
    asked = {first: quantities} | dict.fromkeys(others if of_strategies else (), of_strategies)
    columns = sum(len(labels_of(engine, names)) for engine, names in asked.items())
    check_recorded(len(paths), len(times), columns)

    index = pd.MultiIndex.from_product([paths, times], names=["path", "time"])
    frames = []
    for engine, names in asked.items():
        labels, values = recorded(engine, paths, engine.schedule.mesh.panel_of(times), names)
        headings = pd.MultiIndex.from_tuples(labels, names=["quantity", "of"])
        frames.append(pd.DataFrame(values.reshape(len(index), -1), index, headings, copy=False))
    if len(frames) == 1:
        return frames[0]

    table = pd.concat(frames, axis="columns")
    names, instruments = [s.name for s in strategies], first.schedule.portfolio.instrument_names
    in_order = {"wealth": names, "units": [f"{s}: {i}" for s in names for i in instruments]}
    for quantity, label in table.columns:
        if quantity not in _OF_STRATEGIES:
            in_order.setdefault(quantity, []).append(label)
    return table[[(name, label) for name in quantities for label in in_order.get(name, ())]]


def labels_of(engine: GeneralEngine, quantities: Sequence[str]) -> list[tuple[str, str]]:
    first = next(engine.walk(np.zeros(1, dtype=np.int64)))
    return [(name, label) for name in quantities for label, _ in _read(name, engine, *first)]


def check_recorded(paths: int, dates: int, columns: int) -> None:
    if (numbers := paths * dates * columns) > limits.PATH_NUMBERS:
        raise InputError(
            f"{paths:,} paths, {dates:,} dates and {columns:,} columns make {numbers:,} numbers, "
            f"or {8e-9 * numbers:.3g} GB; the limit is {limits.PATH_NUMBERS:,}. Choose fewer "
            "paths, times or quantities"
        )


def recorded(
    engine: GeneralEngine, paths: Ints, steps: Ints, quantities: Sequence[str]
) -> tuple[list[tuple[str, str]], Floats]:
    """The columns' labels, and the values (paths, dates, columns). Paths and steps rise."""
    labels = labels_of(engine, quantities)
    check_recorded(len(paths), len(steps), len(labels))
    values, done = np.empty((len(paths), len(steps), len(labels))), 0
    positions = {step: i for i, step in enumerate(steps.tolist())}
    for chunk in engine.chunks(paths):
        for feed, accounts in engine.walk(chunk):
            if feed.step in positions:
                rows = (
                    row for name in quantities for _, row in _read(name, engine, feed, accounts)
                )
                for column, row in enumerate(rows):
                    values[done : done + len(chunk), positions[feed.step], column] = row
            if feed.step == steps[-1]:
                break
        done += len(chunk)
    return labels, values


def _read(
    quantity: str, engine: GeneralEngine, feed: PriceFeed, accounts: list[Account]
) -> Iterator[tuple[str, Floats]]:
    portfolio = engine.schedule.portfolio
    named_accounts = zip((strategy.name for strategy in engine.strategies), accounts, strict=True)
    match quantity:
        case "state":
            yield from feed.state().items()
        case "short_rate":
            yield "", feed.spot(RATES)
        case "bank_account":
            yield "", feed.bank_account()
        case "force" | "survivors":
            read = feed.spot if quantity == "force" else feed.survivors
            since = engine.schedule.mesh.edges[feed.step] if quantity == "force" else 0
            for cohort in portfolio.cohorts:
                is_known = portfolio.model.known_from(cohort) <= since + SAME_DATE
                yield (
                    f"{cohort.population} {cohort.age:g}",
                    read(cohort) * (1 if is_known else np.nan),
                )
        case "price":
            prices = accounts[0].unit_values().outstanding * feed.bank_account()
            yield from zip(portfolio.instrument_names, prices, strict=True)
        case "units":
            running = portfolio.running(engine.schedule.mesh.edges[feed.step])[:, None]
            for name, account in named_accounts:
                labels = (f"{name}: {instrument}" for instrument in portfolio.instrument_names)
                yield from zip(labels, account.units * running, strict=True)
        case "wealth":
            before_gains = feed.liabilities().outstanding - feed.liability_change()
            for name, account in named_accounts:
                yield name, (before_gains + account.gains - account.costs) * feed.bank_account()
        case "liability":
            yield "", feed.liabilities().outstanding * feed.bank_account()


# --------------------------------------------------------------------------------------------------
# One strategy on one path, written up as a book of trades.
#
# error = gains − costs − the liabilities' change in value,
# wealth = liability + error,    cash = wealth − Σ units × price.


_DIGITS = 12  # of the largest amount; beyond them an income is rounding error


def ledger(engine: GeneralEngine, strategy: int, path: int) -> pd.DataFrame:
    portfolio, dates = engine.schedule.portfolio, engine.schedule.mesh.edges
    records = []
    for feed, accounts in engine.walk(np.array([path])):
        account = accounts[strategy]
        error = account.gains - account.costs - feed.liability_change()
        parts = (
            account.unit_values(as_held=True).outstanding,
            account.gains,
            *feed.liabilities(),
            feed.bank_account(),
        )
        records.append(
            [part[..., 0].copy() for part in (*parts, account.units, account.costs, error)]
        )
    prices, gains, liability, paid, bank_account, after_trade, costs, error = (
        np.array(column) for column in zip(*records, strict=True)
    )

    traded = np.diff(after_trade, axis=0, prepend=0)
    units = after_trade * portfolio.running(dates)
    # What the instruments gained and no longer hold, they have paid out or been settled for.
    revalued = ((after_trade - traded) * np.diff(prices, axis=0, prepend=0)).sum(axis=1)
    wealth = liability + error
    digits = int(np.log10(np.abs(units * prices).max(initial=0) + np.abs(liability).max() + 1e-300))
    columns = {}
    for i, name in enumerate(portfolio.instrument_names):
        columns[f"price: {name}"] = prices[:, i] * bank_account
        columns[f"traded: {name}"] = traded[:, i]
        columns[f"units: {name}"] = units[:, i]
    discounted = {
        "income": np.round(np.diff(gains, prepend=0) - revalued, _DIGITS - digits) + 0.0,
        "cost": np.diff(costs, prepend=0),
        "payment": np.diff(paid, prepend=0),
        "cash": wealth - (units * prices).sum(axis=1),
        "wealth": wealth,
        "liability": liability,
        "error": error,
    }
    columns |= {name: amount * bank_account for name, amount in discounted.items()}
    columns["bank_account"] = bank_account
    return pd.DataFrame(columns, index=pd.Index(dates, name="time"))


# --------------------------------------------------------------------------------------------------
# The thesis's measure of the benchmark's risk on single paths, as in its footnote 52.

_PATHS_AT_ONCE = 4096


def benchmark_risk_by_path(
    problem: HedgingProblem, paths: int, seed: int, steps_per_year: float
) -> Floats:
    """The root of ∫ ‖unhedged diffusion‖² dt on each path. Its mean square is `std_formula`²."""
    portfolio = portfolio_of(problem)
    schedule = on_grid(portfolio, [Benchmark()], steps_per_year)
    exposures, measure = schedule.exposures, ShockMeasure.of(portfolio.model, problem.horizon, None)
    weights = np.where(portfolio.signs < 0, -exposures.benchmark_weights[:, 0], 1.0)
    diffusion = (weights[..., None] * exposures.volatility[:][:, 0]).mT  # of 1 in each entry of Z
    unhedged = schedule.trade_matrices[:][:, 0, 0].before(diffusion)
    on_prices = unhedged * portfolio.initial * np.sqrt(schedule.mesh.widths)[:, None, None]

    world = GaussianWorld(schedule, measure, Stepping.of(exposures, steps_per_year))
    variances = np.zeros(paths)
    for chunk in np.array_split(np.arange(paths), -(-paths // _PATHS_AT_ONCE)):
        feed = world.feed(chunk, seed)
        for table in on_prices:
            variances[chunk] += ((table @ feed.prices) ** 2).sum(axis=0)
            feed.advance()
    return np.sqrt(variances)
