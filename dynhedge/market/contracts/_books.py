"""Liabilities as books of claims.

Members have a book for each cohort. Their spouses have one for all: a spouse is paid while she is
alive, less while both are, which is one claim on her cohort and one on the couple's.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from dynhedge._base import limits
from dynhedge._base.errors import InputError, warn
from dynhedge._base.parallel import one_blas_thread
from dynhedge._base.quadrature import SAME_DATE, gauss_legendre, merged_dates, subdivided
from dynhedge._base.types import Floats, Ints
from dynhedge.market.contracts._claims import Claims
from dynhedge.market.contracts._condensing import (
    MANY_COHORTS,
    Sampling,
    across_cohorts,
    along_maturities,
    with_few_couples,
)
from dynhedge.market.contracts._liabilities import Liability, Payments
from dynhedge.market.model import RATES, CalibratedPopulation, Cohort, Curve, Model

# Before the horizon, two claims stand for so many years of a continuous payment.
_STRETCH, _STRETCH_OF_A_FUND = 0.5, 1.0
_SHORT_TERM = 10  # years; a shorter payment gets shorter stretches


@dataclass(frozen=True)
class Book:
    """Every payment to the members of one cohort who have one multiplier; or to all the spouses."""

    horizon: float
    policies: Sequence[Liability]
    rows: Ints  # the policies' places among all the liabilities
    claims: Claims  # each pays 1
    amounts: Any  # (policies, claims); the spouses' is a sparse array
    sampling: Sampling
    is_of_spouses: bool = False
    micro_variances: dict[Hashable, Any] = field(default_factory=dict)
    """The risk of its members' own deaths, under each measure for which it has been found."""

    @property
    def cohort(self) -> Cohort:
        """Of a book of members."""
        return self.policies[0].cohort

    @property
    def multiplier(self) -> float:
        return self.policies[0].multiplier

    @property
    def netted(self) -> Claims:
        """The claims, each worth what all the policies pay on it."""
        return self.claims.worth(self.amounts.sum(axis=0) * self.claims.values)

    @cached_property
    def expected(self) -> Floats:
        """What they pay on each claim, on the best estimate."""
        shares = self.claims.expected_shares() * np.exp(self.claims.convexities(0.0))
        return self.amounts.sum(axis=0) * shares

    @cached_property
    def streams(self) -> list[Claims]:
        """The netted claims, in parts that each have one shape."""
        claims = with_few_couples(self.netted) if self.is_of_spouses else self.netted
        return [claims[members] for members in claims.by_shape.values()]

    @cached_property
    def condensed(self) -> Claims:
        """A few claims that behave as those do up to the horizon."""
        parts = [along_maturities(each, self.horizon, self.sampling) for each in self.streams]
        return Claims.joined(self.claims.model, parts)


def books_of(model: Model, liabilities: Sequence[Liability], horizon: float) -> list[Book]:
    groups: dict[tuple[Cohort, float], list[int]] = {}
    for row, policy in enumerate(liabilities):
        groups.setdefault((policy.cohort, policy.multiplier), []).append(row)
    if len(groups) > limits.BOOKS:
        raise InputError(
            f"they have {len(groups):,} pairs of a cohort and a multiplier; the limit is "
            f"{limits.BOOKS:,}. Round the multipliers, as to the nearest 0.05",
            "liabilities",
        )
    # The engines' work grows with the cube of the stretches, so a fund gets longer ones.
    is_fund = len({cohort for cohort, _ in groups}) >= MANY_COHORTS
    stretch = _STRETCH_OF_A_FUND if is_fund else _STRETCH
    books = [_members_book(model, liabilities, rows, horizon, stretch) for rows in groups.values()]
    if married := [row for row, policy in enumerate(liabilities) if policy.spouses_pension]:
        books.append(_spouses_book(model, liabilities, married, horizon, stretch))
    return books


def liability_claims(model: Model, books: Sequence[Book], horizon: float) -> Claims:
    with one_blas_thread:
        claims = Claims.joined(model, [book.condensed for book in books])
        return across_cohorts(claims, horizon)


def by_policy(books: Sequence[Book], of_claims: Callable[[Claims], Floats]) -> Floats:
    """For each liability, with its spouse: the sum of a figure that each unit payment has."""
    rows = np.concatenate([book.rows for book in books])
    parts = np.concatenate([book.amounts @ of_claims(book.claims) for book in books])
    totals = np.zeros((rows.max() + 1, *parts.shape[1:]))
    np.add.at(totals, rows, parts)
    return totals


def _members_book(
    model: Model, liabilities: Sequence[Liability], rows: list[int], horizon: float, stretch: float
) -> Book:
    policies = [liabilities[row] for row in rows]
    sampling = _sampling(model, policies, horizon, stretch)
    flows = [_payments(model, policy, sampling) for policy in policies]
    dates, observed, amounts = map(np.concatenate, zip(*flows, strict=True))
    owner = np.repeat(np.arange(len(policies)), [len(flow.dates) for flow in flows])
    keys = np.round(dates / SAME_DATE) + 1j * np.round(observed / SAME_DATE)
    _, first, claim = np.unique(keys, return_index=True, return_inverse=True)
    table = np.zeros((len(policies), len(first)))
    np.add.at(table, (owner, claim), amounts)
    alive = policies[0].cohort, observed[first], policies[0].multiplier
    claims = Claims.of(model, dates[first], alive).paying_one()
    return Book(horizon, policies, np.array(rows), claims, table, sampling)


def _spouses_book(
    model: Model, liabilities: Sequence[Liability], rows: list[int], horizon: float, stretch: float
) -> Book:
    from scipy.sparse import csr_array

    policies = [liabilities[row] for row in rows]
    pensions = [pension for policy in policies if (pension := policy.spouses_pension)]
    sampling = _sampling(model, [*policies, *pensions], horizon, stretch)
    # For each set of lives that must be alive: the payments of each policy.
    by_lives: dict[tuple[tuple[Cohort, float], ...], list[tuple[Ints, Floats, Floats]]] = {}
    for owner, (policy, pension) in enumerate(zip(policies, pensions, strict=True)):
        dates, _, amounts = _payments(model, pension, sampling)
        owners, spouse = np.full(len(dates), owner), (pension.cohort, 1.0)
        by_lives.setdefault((spouse,), []).append((owners, dates, amounts))
        both = dates <= policy.end_date(model) + SAME_DATE
        couple = by_lives.setdefault(((policy.cohort, policy.multiplier), spouse), [])
        couple.append((owners[both], dates[both], -amounts[both]))

    parts, entries, count = [], [], 0
    for lives, flows in by_lives.items():
        owners, dates, amounts = map(np.concatenate, zip(*flows, strict=True))
        _, first, claim = np.unique(np.round(dates / SAME_DATE), True, True)
        terms = [(cohort, dates[first], power) for cohort, power in lives]
        parts.append(Claims.of(model, dates[first], *terms))
        entries.append((amounts, owners, count + claim))
        count += len(first)
    amounts, owners, claim = map(np.concatenate, zip(*entries, strict=True))
    table = csr_array((amounts, (owners, claim)), (len(policies), count))
    claims = Claims.joined(model, parts).paying_one()
    return Book(horizon, policies, np.array(rows), claims, table, sampling, is_of_spouses=True)


def _payments(model: Model, policy: Liability, sampling: Sampling) -> Payments:
    if not policy.is_continuous:
        return policy.separate_payments(model)
    nodes, weights, _ = sampling
    inside = (nodes > policy.start) & (nodes < policy.end_date(model))
    dates = nodes[inside]
    return Payments(dates, dates, policy.indexed(dates, dates) * weights[inside])


def _sampling(
    model: Model, policies: Sequence[Liability], horizon: float, stretch: float
) -> Sampling:
    """Quadrature nodes and weights for continuous payments, and the cuts before the horizon."""
    policies, cuts = [policy for policy in policies if policy.is_continuous], np.empty(0)
    spans = np.array([(policy.start, policy.end_date(model)) for policy in policies])
    if not len(spans):
        return Sampling(cuts, cuts, cuts)
    start, end = spans.min(), spans.max()
    if start < horizon - SAME_DATE:
        longest = stretch * min((end - start) / _SHORT_TERM, 1)
        cuts = subdivided(np.array([start, min(end, horizon)]), longest)
    curves: set[Curve] = {RATES, *(policy.cohort for policy in policies)}
    knots = [model.process(curve).initial.knots for curve in curves]
    if any(policy.increases == "yearly" for policy in policies):
        knots.append(np.arange(end))
    edges = subdivided(merged_dates([cuts, spans, *knots], start, end), 0.25)
    nodes, weights = gauss_legendre(edges[:-1], edges[1:], 4)
    return Sampling(nodes.ravel(), weights.ravel(), cuts)


_YOUNGEST_COVER = 40
_NOTABLE = 0.2  # a share of the liabilities


def warn_of_calibration(model: Model, books: Sequence[Book]) -> None:
    """Of books whose risk a calibration is known to misstate."""
    books = [book for book in books if not book.is_of_spouses]
    sizes = [np.abs(book.netted.values).sum() for book in books]
    for name, population in model.mortality.populations.items():
        own = [
            (b, size) for b, size in zip(books, sizes, strict=True) if b.cohort.population == name
        ]
        if not (own and isinstance(population, CalibratedPopulation)):
            continue
        if population.caution:
            warn(population.caution)
        if sum(size for b, size in own if b.cohort.age > population.top_age) > _NOTABLE * sum(
            sizes
        ):
            warn(
                f"much of the book is older than the data of {name}, which end at age "
                f"{population.top_age}. Its risk there is extrapolated, and may be understated; "
                "calibrate up to an older age"
            )
        policies = [policy for book, _ in own for policy in book.policies]
        if any(p.pays_on_deaths and p.age + p.start < _YOUNGEST_COVER for p in policies):
            warn(
                f"the book has cover below age {_YOUNGEST_COVER}, where mortality follows "
                "accidents and epidemics. The model's constants are of older ages, so its risk "
                "may be understated"
            )
