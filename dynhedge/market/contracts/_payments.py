"""The payments that policies make, date by date."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dynhedge._base.errors import InputError
from dynhedge._base.quadrature import SAME_DATE, gauss_legendre, merged_dates, subdivided
from dynhedge._base.types import Floats, Ints
from dynhedge.market.contracts._claims import Claims
from dynhedge.market.contracts._contracts import (
    LAST_AGE,
    PAYMENTS_A_YEAR,
    Annuity,
    Insurance,
    Liability,
    cohort_of,
)
from dynhedge.market.model import Cohort, Model, curve_key, curves_of

_FEW_SURVIVORS = 0.005


class Payments(NamedTuple):
    """At each date, the amount times the share of the cohort alive at `observed`."""

    dates: Floats
    observed: Floats
    amounts: Floats


@dataclass(frozen=True)
class Book:
    """Every payment of one cohort's policies."""

    cohort: Cohort
    policies: Sequence[Liability]
    claims: Claims  # each pays 1
    amounts: Floats  # (policies, claims)
    stretch: Ints
    """For a sample of a continuous payment before the horizon, its stretch of time; else −1."""
    micro_variances: dict[Hashable, Floats] = field(default_factory=dict)
    """The risk of its members' own deaths, under each measure for which it has been found."""

    @property
    def netted(self) -> Claims:
        """The claims, each worth what all the policies pay on it."""
        return self.claims.worth(self.amounts.sum(axis=0) * self.claims.values)


def is_continuous(policy: Liability) -> bool:
    return isinstance(policy, Annuity) and policy.payments == "continuous"


def end_of(model: Model, policy: Liability) -> float:
    if policy.end is not None:
        return policy.end
    cohort = cohort_of(policy)
    initial, end = model.process(cohort).initial, LAST_AGE - policy.age
    if initial.end < end:
        end = initial.end
        if (alive := np.exp(-initial.integral(end))) > _FEW_SURVIVORS:
            raise InputError(
                f"it is for life, but {curve_key(cohort)}.curve stops at age {policy.age + end:g} "
                f"with {alive:.1%} alive; give an end, or give the curve extend_to = {LAST_AGE} "
                "(in a script, by a fit's projection or a table's extended)",
                "end",
            )
    if end < policy.start + 1e-4:
        raise InputError(f"it starts past age {policy.age + end:g}, where life ends", "start")
    return end


def separate_payments(model: Model, policy: Liability) -> Payments:
    """Those of any policy but a continuous annuity."""
    end = end_of(model, policy)
    period = 1 / PAYMENTS_A_YEAR[policy.payments] if isinstance(policy, Annuity) else 1.0
    count = np.ceil((end - policy.start - SAME_DATE) / period)
    edges = np.append(policy.start + period * np.arange(count), end)
    starts, ends = edges[:-1], edges[1:]
    if not isinstance(policy, Insurance):
        dates = starts if policy.timing == "advance" else ends
        return Payments(dates, dates, _indexed(policy, dates) * np.diff(edges))
    benefits = _indexed(policy, ends)
    spared = benefits.copy()  # deaths are those alive at the start less those alive at the end
    if policy.end is None:
        spared[-1] = 0
    return Payments(
        np.concatenate([ends, ends, starts]),
        np.concatenate([starts, ends, starts]),
        np.concatenate([benefits, -spared, -policy.premium * np.diff(edges)]),
    )


def book_of(model: Model, cohort: Cohort, policies: Sequence[Liability], horizon: float) -> Book:
    spans = np.array([(p.start, end_of(model, p)) for p in policies if is_continuous(p)])
    nodes, weights, cuts = _samples(model, cohort, spans, horizon)
    flows = []
    for policy in policies:
        if is_continuous(policy):
            inside = (nodes > policy.start) & (nodes < end_of(model, policy))
            dates = nodes[inside]
            flows.append(Payments(dates, dates, _indexed(policy, dates) * weights[inside]))
        else:
            flows.append(separate_payments(model, policy))
    dates, observed, amounts = map(np.concatenate, zip(*flows, strict=True))
    owner = np.repeat(np.arange(len(policies)), [len(flow.dates) for flow in flows])
    keys = np.round(dates / SAME_DATE) + 1j * np.round(observed / SAME_DATE)
    _, first, claim = np.unique(keys, return_index=True, return_inverse=True)
    table = np.zeros((len(policies), len(first)))
    np.add.at(table, (owner, claim), amounts)
    dates = dates[first]
    sampled = np.isin(dates, nodes) & (dates < horizon)
    stretch = np.where(sampled, np.searchsorted(cuts, dates), -1)
    claims = Claims.paying_one(model, cohort, dates, observed[first])
    return Book(cohort, policies, claims, table, stretch)


def _indexed(policy: Liability, dates: Floats) -> Floats:
    return policy.amount * (1 + policy.indexation) ** dates


def _samples(
    model: Model, cohort: Cohort, spans: Floats, horizon: float
) -> tuple[Floats, Floats, Floats]:
    """Quadrature nodes and weights that cover the spans, and the cuts before the horizon."""
    cuts = np.empty(0)
    if not len(spans):
        return cuts, cuts, cuts
    start, end = spans.min(), spans.max()
    if start < horizon - SAME_DATE:
        cuts = subdivided(np.array([start, min(end, horizon)]), min(0.5, (end - start) / 20))
    knots = [model.process(curve).initial.knots for curve in curves_of(cohort)]
    edges = subdivided(merged_dates([cuts, spans, *knots], start, end), 0.25)
    nodes, weights = gauss_legendre(edges[:-1], edges[1:], 4)
    return nodes.ravel(), weights.ravel(), cuts
