"""Chosen quantities on chosen paths and dates, which are retraced for a closer look."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from dynhedge._base import limits
from dynhedge._base.errors import InputError
from dynhedge._base.quadrature import SAME_DATE
from dynhedge._base.types import Floats, Ints
from dynhedge.dynamic.simulation._account import Account
from dynhedge.dynamic.simulation._general_engine import GeneralEngine
from dynhedge.dynamic.simulation._price_feeds import PriceFeed
from dynhedge.dynamic.strategies import Strategy
from dynhedge.market import RATES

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
_OF_STRATEGIES = ("units", "wealth")  # the others are the market's, and the same for all


def trajectories(
    engines: Sequence[GeneralEngine],
    strategies: Sequence[Strategy],
    paths: Ints,
    times: Floats,
    quantities: Sequence[str],
) -> pd.DataFrame:
    """Return a table of some quantities, with a row for each path and time.

    Each engine runs some of the strategies, and the first also gives the market.
    """
    first, *others = engines
    asked_of = {first: quantities}
    of_strategies = [quantity for quantity in quantities if quantity in _OF_STRATEGIES]
    if of_strategies:
        asked_of |= dict.fromkeys(others, of_strategies)
    column_count = sum(len(_headings(engine, asked)) for engine, asked in asked_of.items())
    check_recorded(len(paths), len(times), column_count)

    index = pd.MultiIndex.from_product([paths, times], names=["path", "time"])
    frames = []
    for engine, asked in asked_of.items():
        steps = engine.schedule.mesh.panel_of(times)
        headings, values = recorded(engine, paths, steps, asked)
        columns = pd.MultiIndex.from_tuples(headings, names=["quantity", "of"])
        frames.append(pd.DataFrame(values.reshape(len(index), -1), index, columns, copy=False))
    if len(frames) == 1:
        return frames[0]

    table = pd.concat(frames, axis="columns")
    return _in_order(table, quantities, strategies, first.schedule.portfolio.instrument_names)


def _in_order(
    table: pd.DataFrame,
    quantities: Sequence[str],
    strategies: Sequence[Strategy],
    instruments: Sequence[str],
) -> pd.DataFrame:
    """Return the table with its columns in the order of the quantities, and then the strategies."""
    names = [strategy.name for strategy in strategies]
    labels = {
        "wealth": names,
        "units": [f"{name}: {instrument}" for name in names for instrument in instruments],
    }
    for quantity, label in table.columns:
        if quantity not in _OF_STRATEGIES:
            labels.setdefault(quantity, []).append(label)
    headings = [(quantity, label) for quantity in quantities for label in labels.get(quantity, ())]
    return table[headings]


def check_recorded(paths: int, dates: int, columns: int) -> None:
    """Refuse a record of so many paths, dates and columns if it is too large."""
    numbers = paths * dates * columns
    if numbers > limits.PATH_NUMBERS:
        raise InputError(
            f"{paths:,} paths, {dates:,} dates and {columns:,} columns make {numbers:,} numbers, "
            f"or {8e-9 * numbers:.3g} GB; the limit is {limits.PATH_NUMBERS:,}. Choose fewer "
            "paths, times or quantities"
        )


def recorded(
    engine: GeneralEngine, paths: Ints, steps: Ints, quantities: Sequence[str]
) -> tuple[list[tuple[str, str]], Floats]:
    """Return the columns' headings, and the values: (paths, steps, columns).

    The paths and the steps must be in rising order.
    """
    headings = _headings(engine, quantities)
    check_recorded(len(paths), len(steps), len(headings))
    values = np.empty((len(paths), len(steps), len(headings)))
    place_of_step = {step: place for place, step in enumerate(steps.tolist())}

    done = 0
    for chunk in engine.chunks(paths):
        of_chunk = values[done : done + len(chunk)]
        for feed, accounts in engine.walk(chunk):
            if feed.step in place_of_step:
                columns = _columns(quantities, engine, feed, accounts)
                for column, (_, by_path) in enumerate(columns):
                    of_chunk[:, place_of_step[feed.step], column] = by_path
            if feed.step == steps[-1]:
                break
        done += len(chunk)
    return headings, values


def _headings(engine: GeneralEngine, quantities: Sequence[str]) -> list[tuple[str, str]]:
    """Return each column's quantity and label, as they are read on one path at time 0."""
    feed, accounts = next(engine.walk(np.zeros(1, dtype=np.int64)))
    return [heading for heading, _ in _columns(quantities, engine, feed, accounts)]


def _columns(
    quantities: Sequence[str], engine: GeneralEngine, feed: PriceFeed, accounts: list[Account]
) -> Iterator[tuple[tuple[str, str], Floats]]:
    """Yield each column's heading, and its values by path on the feed's date."""
    for quantity in quantities:
        for label, by_path in _read(quantity, engine, feed, accounts):
            yield (quantity, label), by_path


def _read(
    quantity: str, engine: GeneralEngine, feed: PriceFeed, accounts: list[Account]
) -> Iterator[tuple[str, Floats]]:
    """Yield the label of each of one quantity's columns, and its values by path."""
    portfolio = engine.schedule.portfolio
    time = engine.schedule.mesh.edges[feed.step]
    match quantity:
        case "state":
            yield from feed.state().items()
        case "short_rate":
            yield "", feed.spot(RATES)
        case "bank_account":
            yield "", feed.bank_account()
        case "force" | "survivors":
            read = feed.spot if quantity == "force" else feed.survivors
            needed_since = time if quantity == "force" else 0
            for cohort in portfolio.cohorts:
                by_path = read(cohort)
                if portfolio.model.known_from(cohort) > needed_since + SAME_DATE:
                    by_path = np.full_like(by_path, np.nan)
                yield f"{cohort.population} {cohort.age:g}", by_path
        case "price":
            prices = accounts[0].unit_values().outstanding * feed.bank_account()
            yield from zip(portfolio.instrument_names, prices, strict=True)
        case "units":
            is_running = portfolio.running(time)[:, None]
            for strategy, account in zip(engine.strategies, accounts, strict=True):
                labels = [f"{strategy.name}: {name}" for name in portfolio.instrument_names]
                yield from zip(labels, account.units * is_running, strict=True)
        case "wealth":
            before_gains = feed.liabilities().outstanding - feed.liability_change()
            for strategy, account in zip(engine.strategies, accounts, strict=True):
                discounted_wealth = before_gains + account.gains - account.costs
                yield strategy.name, discounted_wealth * feed.bank_account()
        case "liability":
            yield "", feed.liabilities().outstanding * feed.bank_account()
