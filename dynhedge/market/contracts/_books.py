"""Liabilities as books of claims.

Members have a book for each cohort. Their spouses have one for all: a spouse is paid while she is
alive, less while both are, which is one claim on her cohort and one on the couple's.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from dynhedge._base import limits
from dynhedge._base.errors import InputError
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
from dynhedge.market.model import RATES, Cohort, Curve, Model

# Before the horizon, two claims stand for so many years of a continuous payment.
_STRETCH = 0.5
_STRETCH_OF_A_FUND = 1.0
_SHORT_TERM = 10  # years; a shorter payment gets shorter stretches
_LONGEST_PANEL = 0.25  # years, in the quadrature of a continuous payment
_NODES_A_PANEL = 4

_Lives: TypeAlias = tuple[tuple[Cohort, float], ...]
"""The lives that must all be alive for a payment, each as its cohort and its multiplier."""


class _OwnedPayments(NamedTuple):
    """Some payments, each with the place in its book of the policy that makes it."""

    owners: Ints
    dates: Floats
    amounts: Floats


@dataclass(frozen=True)
class Book:
    """Every payment to the members of one cohort who have one multiplier; or to all the spouses.

    Attributes:
        horizon: The date up to which the condensed claims must behave as the whole book does.
        policies: The liabilities that make the payments.
        rows: The policies' places among all the liabilities.
        claims: The distinct payments, each of 1.
        amounts: What each policy pays on each claim (policies, claims). The spouses' is sparse.
        sampling: How its continuous payments were turned into separate ones.
        is_of_spouses: Whether it is the one book of all the spouses.
        micro_variances: The risk of its members' own deaths, under each measure for which it has
            been found.
    """

    horizon: float
    policies: Sequence[Liability]
    rows: Ints
    claims: Claims
    amounts: Any
    sampling: Sampling
    is_of_spouses: bool = False
    micro_variances: dict[Hashable, Any] = field(default_factory=dict)

    @property
    def cohort(self) -> Cohort:
        """The members' cohort. The spouses' book has no single one."""
        return self.policies[0].cohort

    @property
    def multiplier(self) -> float:
        """The multiple of the cohort's force of mortality at which the members die."""
        return self.policies[0].multiplier

    @property
    def netted(self) -> Claims:
        """The claims, each worth what all the policies pay on it."""
        return self.claims.worth(self.amounts.sum(axis=0) * self.claims.values)

    @cached_property
    def expected(self) -> Floats:
        """The amount that the policies pay on each claim, on the best estimate: (claims,)."""
        shares = self.claims.expected_shares() * np.exp(self.claims.convexities(0.0))
        return self.amounts.sum(axis=0) * shares

    @cached_property
    def streams(self) -> list[Claims]:
        """The netted claims, in parts that each have one shape."""
        claims = with_few_couples(self.netted) if self.is_of_spouses else self.netted
        return [claims[members] for members in claims.by_shape.values()]

    @cached_property
    def condensed(self) -> Claims:
        """A few claims that behave as the netted ones do up to the horizon."""
        streams = [along_maturities(stream, self.horizon, self.sampling) for stream in self.streams]
        return Claims.joined(self.claims.model, streams)


def books_of(model: Model, liabilities: Sequence[Liability], horizon: float) -> list[Book]:
    """Return a book for each cohort and multiplier, and last one for any spouses."""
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

    married = [row for row, policy in enumerate(liabilities) if policy.spouses_pension]
    if married:
        books.append(_spouses_book(model, liabilities, married, horizon, stretch))
    return books


def liability_claims(model: Model, books: Sequence[Book], horizon: float) -> Claims:
    """Return a few claims that behave as all the books together do, up to the horizon."""
    with one_blas_thread:
        claims = Claims.joined(model, [book.condensed for book in books])
        return across_cohorts(claims, horizon)


def by_policy(books: Sequence[Book], of_claims: Callable[[Claims], Floats]) -> Floats:
    """Return each liability's total of some figure, its spouse's included: (liabilities, ...).

    Args:
        books: The books of all the liabilities.
        of_claims: A function that gives the figure of each unit payment: (claims, ...).
    """
    rows = np.concatenate([book.rows for book in books])
    figures = np.concatenate([book.amounts @ of_claims(book.claims) for book in books])
    totals = np.zeros((rows.max() + 1, *figures.shape[1:]))
    np.add.at(totals, rows, figures)
    return totals


def _members_book(
    model: Model, liabilities: Sequence[Liability], rows: list[int], horizon: float, stretch: float
) -> Book:
    """Return the book of the liabilities in these rows, which share a cohort and a multiplier."""
    policies = [liabilities[row] for row in rows]
    sampling = _sampling(model, policies, horizon, stretch)
    flows = [_payments(model, policy, sampling) for policy in policies]
    dates = np.concatenate([flow.dates for flow in flows])
    observed = np.concatenate([flow.observed for flow in flows])
    amounts = np.concatenate([flow.amounts for flow in flows])
    owners = np.repeat(np.arange(len(policies)), [len(flow.dates) for flow in flows])

    first_of_claim, claim_of_payment = _distinct_payments(dates, observed)
    table = np.zeros((len(policies), len(first_of_claim)))
    np.add.at(table, (owners, claim_of_payment), amounts)

    survival = (policies[0].cohort, observed[first_of_claim], policies[0].multiplier)
    claims = Claims.of(model, dates[first_of_claim], survival).paying_one()
    return Book(horizon, policies, np.array(rows), claims, table, sampling)


def _distinct_payments(dates: Floats, observed: Floats) -> tuple[Ints, Ints]:
    """Return the first payment of each distinct claim, and the claim of each payment.

    Payments are of one claim if both their dates agree. The claims are in order of payment.
    """
    paid_keys = np.round(dates / SAME_DATE)
    observed_keys = np.round(observed / SAME_DATE)
    order = np.lexsort((observed_keys, paid_keys))  # np.unique is slow on the rows of a table
    is_new = np.ones(len(order), dtype=bool)
    is_new[1:] = (np.diff(paid_keys[order]) != 0) | (np.diff(observed_keys[order]) != 0)

    claim_of_payment = np.empty_like(order)
    claim_of_payment[order] = np.cumsum(is_new) - 1
    return order[is_new], claim_of_payment


def _spouses_book(
    model: Model, liabilities: Sequence[Liability], rows: list[int], horizon: float, stretch: float
) -> Book:
    """Return the book of the spouses of the liabilities in these rows."""
    from scipy.sparse import csr_array

    policies = [liabilities[row] for row in rows]
    pensions = [policy.spouses_pension for policy in policies if policy.spouses_pension]
    sampling = _sampling(model, [*policies, *pensions], horizon, stretch)

    streams = []
    amounts = []
    owners = []
    columns = []
    claim_count = 0
    for lives, flows in _spouses_payments(model, policies, pensions, sampling).items():
        dates = np.concatenate([flow.dates for flow in flows])
        _, first_of_claim, claim_of_payment = np.unique(
            np.round(dates / SAME_DATE), return_index=True, return_inverse=True
        )
        maturities = dates[first_of_claim]
        survivals = [(cohort, maturities, multiplier) for cohort, multiplier in lives]
        streams.append(Claims.of(model, maturities, *survivals))
        amounts += [flow.amounts for flow in flows]
        owners += [flow.owners for flow in flows]
        columns.append(claim_count + claim_of_payment)
        claim_count += len(maturities)

    cells = (np.concatenate(owners), np.concatenate(columns))
    table = csr_array((np.concatenate(amounts), cells), shape=(len(policies), claim_count))
    claims = Claims.joined(model, streams).paying_one()
    return Book(horizon, policies, np.array(rows), claims, table, sampling, is_of_spouses=True)


def _spouses_payments(
    model: Model, policies: Sequence[Liability], pensions: Sequence[Liability], sampling: Sampling
) -> dict[_Lives, list[_OwnedPayments]]:
    """Return the payments of the policies' spouses' pensions, by the lives that they depend on."""
    by_lives: dict[_Lives, list[_OwnedPayments]] = {}
    for owner, (policy, pension) in enumerate(zip(policies, pensions, strict=True)):
        member = (policy.cohort, policy.multiplier)
        spouse = (pension.cohort, 1.0)
        dates, _, amounts = _payments(model, pension, sampling)
        owners = np.full(len(dates), owner)
        by_lives.setdefault((spouse,), []).append(_OwnedPayments(owners, dates, amounts))

        overlaps = dates <= policy.end_date(model) + SAME_DATE
        withheld = _OwnedPayments(owners[overlaps], dates[overlaps], -amounts[overlaps])
        by_lives.setdefault((member, spouse), []).append(withheld)
    return by_lives


def _payments(model: Model, policy: Liability, sampling: Sampling) -> Payments:
    """Return a policy's separate payments, or the samples of its continuous one."""
    if not policy.is_continuous:
        return policy.separate_payments(model)
    is_inside = (sampling.nodes > policy.start) & (sampling.nodes < policy.end_date(model))
    dates = sampling.nodes[is_inside]
    return Payments(dates, dates, policy.indexed(dates, dates) * sampling.weights[is_inside])


def _sampling(
    model: Model, policies: Sequence[Liability], horizon: float, stretch: float
) -> Sampling:
    """Return the quadrature of any continuous payments, and their cuts before the horizon."""
    continuous = [policy for policy in policies if policy.is_continuous]
    if not continuous:
        return Sampling(np.empty(0), np.empty(0), np.empty(0))
    spans = np.array([(policy.start, policy.end_date(model)) for policy in continuous])
    start = spans.min()
    end = spans.max()

    cuts = np.empty(0)
    if start < horizon - SAME_DATE:
        longest = stretch * min((end - start) / _SHORT_TERM, 1)
        cuts = subdivided(np.array([start, min(end, horizon)]), longest)

    # Gauss's rule needs a smooth integrand, so panels break wherever a rate or an amount jumps.
    curves: set[Curve] = {RATES, *(policy.cohort for policy in continuous)}
    knots = [model.process(curve).initial.knots for curve in curves]
    if any(policy.increases == "yearly" for policy in continuous):
        knots.append(np.arange(end))
    edges = subdivided(merged_dates([cuts, spans, *knots], start, end), _LONGEST_PANEL)
    nodes, weights = gauss_legendre(edges[:-1], edges[1:], _NODES_A_PANEL)
    return Sampling(nodes.ravel(), weights.ravel(), cuts)
