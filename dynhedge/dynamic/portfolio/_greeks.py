"""Greeks: what a claim's log price gains from each of some shocks.

A shock to one of the model's factors moves a price by its volatility. Any other shock adds to the
force of mortality from now on, and so takes its integral off each log survival. Such a shock is
sized on the best estimate, which makes its loadings the same on every path.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dynhedge._base import checks, limits
from dynhedge._base.errors import InputError
from dynhedge._base.quadrature import merged_dates
from dynhedge._base.types import Floats
from dynhedge.dynamic.portfolio._portfolio import Portfolio
from dynhedge.market import Claims, Cohort, Model

LEVEL, TREND = "level", "trend"


class Shocks(ABC):
    @property
    @abstractmethod
    def labels(self) -> pd.Index: ...

    @abstractmethod
    def loadings(self, claims: Claims, times: ArrayLike) -> Floats:
        """(..., claims, shocks)."""

    @property
    def are_the_models(self) -> bool:
        """If so, condensed claims have the loadings of the payments that they stand for."""
        return False


@dataclass(frozen=True)
class Factors(Shocks):
    """Shocks to some of the model's factors, or to the level and the trend of mortality.

    Attributes:
        names: The chosen shocks.
        of_the_model: Where each factor that has a name lies among all the model's.
    """

    names: tuple[str, ...]
    of_the_model: Mapping[str, int]

    @classmethod
    def of(cls, model: Model, chosen: Sequence[int | str] | None) -> "Factors":
        own = {}
        for block, factors in (("rates", model.smooth_factors), ("mortality", model.trend_factors)):
            for number, place in enumerate(range(factors.start, factors.stop), 1):
                own[f"{block} {number}"] = place
        names = [
            checks.one_of(
                f"mortality {each}" if isinstance(each, Integral) else each,
                "factors",
                [*own, LEVEL, TREND],
            )
            for each in (own if chosen is None else checked_factors(chosen))
        ]
        return cls(tuple(names), own)

    @property
    def labels(self) -> pd.Index:
        return pd.Index(self.names, name="factor")

    @property
    def are_the_models(self) -> bool:
        return {*self.names} <= {*self.of_the_model}

    def loadings(self, claims: Claims, times: ArrayLike) -> Floats:
        exposures = claims.exposures(times)
        columns = {name: exposures[..., place] for name, place in self.of_the_model.items()}
        if not self.are_the_models:

            def added(cohort: Cohort, edges: Floats) -> Floats:
                forces = np.diff(claims.model.process(cohort).initial.integral(edges))
                return np.column_stack([forces, forces * (edges[1:] + edges[:-1]) / 2])

            level, by_date = np.moveaxis(_from_now_on(claims, times, added, 2, 1 / 12), -1, 0)
            columns |= {LEVEL: level, TREND: by_date - np.asarray(times)[..., None] * level}
        return np.stack([columns[name] for name in self.names], axis=-1)


def checked_factors(chosen: object) -> tuple[Any, ...]:
    if isinstance(chosen, str | Integral):
        return (chosen,)
    return checks.listed(chosen, "factors", str | Integral, limits.POOLED_FACTORS + limits.FACTORS)


@dataclass(frozen=True)
class KeyAges(Shocks):
    ages: tuple[float, ...]

    @classmethod
    def of(cls, ages: Sequence[float]) -> "KeyAges":
        checked = checks.numbers(ages, "ages", at_least=0, at_most=limits.AGE)
        if len(checked) > limits.AGE:
            raise InputError(f"found {len(checked):,} key ages; the limit is {limits.AGE}", "ages")
        if not checked or (np.diff(checked) <= 0).any():
            raise InputError("expected one or more ages, each older than the last", "ages")
        return cls(checked)

    @property
    def labels(self) -> pd.Index:
        return pd.Index([int(age) if age.is_integer() else age for age in self.ages], name="age")

    def loadings(self, claims: Claims, times: ArrayLike) -> Floats:
        def added(cohort: Cohort, edges: Floats) -> Floats:
            """A rise in q adds 1/(1 − q) to the year's force."""
            lengths, ages = np.diff(edges), cohort.age + edges[:-1]
            forces = np.diff(claims.model.process(cohort).initial.integral(edges)) / lengths
            tents = [np.interp(ages, self.ages, peak) for peak in np.eye(len(self.ages))]
            return np.transpose(tents * lengths * np.exp(np.minimum(forces, 50)))

        return _from_now_on(claims, times, added, len(self.ages), 1.0)


def _from_now_on(
    claims: Claims,
    times: ArrayLike,
    added: Callable[[Cohort, Floats], Floats],
    shocks: int,
    step: float,
) -> Floats:
    """`added` gives what each shock adds to a cohort's integrated force between some edges."""
    now = np.asarray(times, dtype=float)[..., None]
    table = np.zeros((*now.shape[:-1], len(claims), shocks))
    for cohort, members, dates, power in claims.survivals:
        end = min(np.ceil(dates.max()) + step, claims.model.process(cohort).initial.end)
        edges = merged_dates([np.arange(0, end, step)], 0, end)
        totals = np.insert(added(cohort, edges).cumsum(axis=0), 0, 0, axis=0)
        for shock, total in enumerate(totals.T):
            ahead = np.interp(dates, edges, total) - np.interp(np.minimum(now, dates), edges, total)
            table[..., members, shock] -= power * ahead
    return table


def loadings_of(portfolio: Portfolio, shocks: Shocks, times: ArrayLike) -> Floats:
    """Of each entry of Z: (..., size, shocks).

    Condensed claims follow their book under the model's own shocks only. What they miss of another
    is spread over them, so that the total is the real payments' where prices are at their mean.
    """
    table = shocks.loadings(portfolio.claims, times)
    if shocks.are_the_models:
        return table
    payments = [
        each for book in portfolio.books or portfolio.condensed_from for each in book.streams
    ]
    real = sum(each.values @ shocks.loadings(each, times) for each in payments)
    owed = portfolio.initial * portfolio.outstanding(times)
    shares = np.sign(owed) / (np.abs(owed).sum(axis=-1, keepdims=True) + 1e-300)
    return table + shares[..., None] * (real - portfolio.initial @ table)[..., None, :]
