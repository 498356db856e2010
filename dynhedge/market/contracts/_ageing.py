"""Contracts a year on: what is still owed, and to whom, once the year's deaths are known."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from dynhedge._base.errors import InputError
from dynhedge._base.quadrature import SAME_DATE
from dynhedge.market.contracts._book_swap import BookSwap
from dynhedge.market.contracts._books import Book
from dynhedge.market.contracts._claims import Claims
from dynhedge.market.contracts._condensing import along_maturities
from dynhedge.market.contracts._contracts import SHORTEST_TERM
from dynhedge.market.contracts._instruments import Forward, Instrument
from dynhedge.market.contracts._liabilities import PAYMENTS_A_YEAR, Annuity, Insurance, Liability
from dynhedge.market.model import Cohort, Model, deaths_put_off

Deaths = Callable[[Cohort], float]
"""A cohort's force of mortality in the year that has passed."""

_WIDOWED = "Spouses in payment"


def policies_a_year_on(
    policies: Sequence[Liability], model: Model, deaths: Deaths
) -> list[Liability]:
    """`model` is last year's. A payment in advance on the new time 0 is still owed."""
    found: list[Liability] = []
    widowed: dict[Liability, list[Liability]] = {}
    for policy in policies:
        alive, pension = (
            math.exp(-policy.multiplier * deaths(policy.cohort)),
            policy.spouses_pension,
        )
        member, spouse = _a_year_on(policy, model, alive), None
        if pension and isinstance(policy, Annuity) and policy.spouse:
            she_lives = math.exp(-deaths(pension.cohort))
            share = she_lives * (1 - alive if member else 1)
            if widow := _a_year_on(replace(pension, name=_WIDOWED), model, share):
                widowed.setdefault(replace(widow, amount=1, lives=widow.lives and 1), []).append(
                    widow
                )
                married = policy.spouse.married * she_lives
                spouse = replace(policy.spouse, age=widow.age, married=married)
        if member and member.name == _WIDOWED:
            widowed.setdefault(replace(member, amount=1, lives=member.lives and 1), []).append(
                member
            )
        elif member:
            found.append(replace(member, spouse=spouse) if isinstance(member, Annuity) else member)
    for terms, group in widowed.items():
        amount = sum(each.amount for each in group)
        # As many equal lives as have the same variance.
        squares = sum(each.amount**2 / each.lives for each in group if each.lives)
        if amount:
            found.append(
                replace(
                    terms, amount=amount, lives=max(amount**2 / squares, 1e-6) if squares else None
                )
            )
    return found


def due_at_once(policies: Sequence[Liability], model: Model) -> float:
    """What they pay at time 0, less the premiums that come in then."""
    flows = [p.separate_payments(model) for p in policies if not (p.is_continuous or p.start)]
    return float(sum(amounts[dates < SAME_DATE].sum() for dates, _, amounts in flows))


def _a_year_on(policy: Liability, model: Model, alive: float) -> Liability | None:
    start = _next_start(policy)
    if policy.end_date(model) - 1 <= start + SHORTEST_TERM:
        return None
    own = {"premium": policy.premium * alive} if isinstance(policy, Insurance) else {"spouse": None}
    return replace(
        policy,
        age=policy.cohort.later(1).age,
        start=start,
        end=policy.end and policy.end - 1,
        amount=policy.indexed_from_zero * (1 + policy.indexation) * alive,
        deferred_indexation=None,
        lives=policy.lives and max(policy.lives * alive, 1e-6),
        **own,  # type: ignore[arg-type]
    )


def _next_start(policy: Liability) -> float:
    """That of its first period from the new time 0 on."""
    if policy.start > 1 - SAME_DATE or policy.is_continuous:
        return max(policy.start - 1, 0)
    is_annuity = isinstance(policy, Annuity)
    period = 1 / PAYMENTS_A_YEAR[policy.payments] if isinstance(policy, Annuity) else 1
    if (start := (policy.start + SAME_DATE) % period - SAME_DATE) < SAME_DATE:
        return 0.0
    if not (is_annuity and getattr(policy, "timing", "") == "advance"):
        raise InputError(
            f"{policy.label} starts at {policy.start:g}, so the year ends within a period that is "
            "paid at its end; round its start to a whole number of periods",
            "liabilities",
        )
    return start


# --------------------------------------------------------------------------------------------------
# Instruments. One that has been held for a year is no longer a fresh one: a longevity bond pays on
# those who are left, and a forward's fixed leg stays as it was struck. So it is kept as its legs.


class Leg(NamedTuple):
    """On its date it pays the amount, times each survival (population, age, date, power)."""

    date: float
    amount: float
    survivals: tuple[tuple[str, float, float, float], ...]


@dataclass(frozen=True, kw_only=True)
class InForce(Instrument):
    """A unit of an instrument that was bought in an earlier year.

    Attributes:
        then: For a rolled forward: what takes its place, from `next_roll` on.
    """

    name: str
    payments: tuple[Leg, ...]
    then: Forward | None = None
    next_roll: float = 0.0

    @property
    def is_derivative(self) -> bool:  # type: ignore[override]
        return bool(self.then or (self.cohorts and not all(leg.survivals for leg in self.payments)))

    @property
    def pays_on_deaths(self) -> bool:  # type: ignore[override]
        return (
            self.then.pays_on_deaths if self.then else self.first_date() > 0 or self._is_last_year
        )

    @property
    def cohorts(self) -> tuple[Cohort, ...]:
        own = (Cohort(*each[:2]) for leg in self.payments for each in leg.survivals)
        return tuple(dict.fromkeys(own)) or (self.then.cohorts if self.then else ())

    @property
    def label(self) -> str:
        return self.name

    @property
    def rolling(self) -> tuple[Forward, float] | None:
        return (self.then, self.next_roll) if self.then else None

    def first_date(self) -> float:
        return max(
            (date for leg in self.payments for *_, date, power in leg.survivals if power < 0),
            default=0.0,
        )

    def exposed_from(self) -> float:
        return self.first_date()

    def last_date(self, model: Model) -> float:
        return max(leg.date for leg in self.payments)

    def series(self, horizon: float) -> dict[float, Instrument]:
        later = self.then.struck_from(self.next_roll, horizon) if self.then else {}
        return {0.0: replace(self, then=None)} | later

    def legs(self, model: Model, horizon: float, *, condensed: bool = True) -> Claims:
        claims = claims_of(self.payments, model)
        if not condensed or len(claims) <= 2:
            return claims
        # Those of a swap, which may be the samples of a continuous payment.
        parts = [claims[members] for members in claims.by_shape.values()]
        return Claims.joined(model, [along_maturities(p, horizon) for p in parts])

    def floating_legs(self, model: Model, horizon: float, *, condensed: bool) -> Claims:
        legs = self.legs(model, horizon, condensed=condensed)
        return legs[~legs.is_certain] if self.is_derivative else legs

    @property
    def _is_last_year(self) -> bool:
        """Of a q-forward, whose year of deaths has begun."""
        return any(len(leg.survivals) > 1 for leg in self.payments)


@dataclass(frozen=True, kw_only=True)
class BookSwapInForce(BookSwap):
    """With its fixed `payments` as they were struck. On an index, it has `policies` of its own."""

    payments: tuple[Leg, ...]
    policies: tuple[Liability, ...] | None

    @property
    def is_indemnity(self) -> bool:
        return self.policies is None

    def covered(self, annuities: Sequence[Liability], model: Model) -> Sequence[Liability]:
        return annuities if self.policies is None else self.policies

    def written_on(self, books: Sequence[Book], owed: Claims) -> Instrument:
        struck = claims_of(self.payments, owed.model)
        return replace(super().written_on(books, owed), struck=struck.worth(-struck.values))  # type: ignore[type-var]


def claims_of(legs: Sequence[Leg], model: Model) -> Claims:
    parts = [
        Claims.of(
            model,
            leg.date,
            *((Cohort(name, age), date, power) for name, age, date, power in leg.survivals),
        )
        for leg in legs
    ]
    claims = Claims.joined(model, parts)
    return (
        claims.worth(claims.paying_one().values * [leg.amount for leg in legs]) if legs else claims
    )


def instrument_a_year_on(
    item: Instrument, name: str, model: Model, deaths: Deaths, strike: float
) -> Instrument | None:
    """None if it has matured. `strike` multiplies a forward's fixed leg, as its last trade did."""
    current = [*item.series(1.0).values()][-1]
    claims = current.legs(model, 1.0, condensed=False)
    if item.is_book_swap:
        own = [policy for book in item.books if not book.is_of_spouses for policy in book.policies]
        aged = tuple(policies_a_year_on(own, model, deaths))
        payments = _legs_a_year_on(claims[claims.is_certain], deaths, 1.0)
        index = None if item.is_indemnity else {each: each for each in sorted(item.indexes)}
        policies = None if item.is_indemnity else aged
        swap = BookSwapInForce(name=name, index=index, payments=payments, policies=policies)
        return swap if aged else None
    payments = _legs_a_year_on(claims, deaths, strike if item.is_derivative else 1.0)
    if item.rolling is None:
        return InForce(name=name, payments=payments) if payments else None
    forward, first = item.rolling
    assert forward.roll_every is not None
    rolls = max(math.ceil((1 - first - SAME_DATE) / forward.roll_every), 0)
    next_roll = max(round(first + rolls * forward.roll_every - 1, 9), 0.0)
    then = forward if forward.age is None else replace(forward, age=forward.age + 1)
    return InForce(
        name=name, payments=payments if next_roll else (), then=then, next_roll=next_roll
    )


def _legs_a_year_on(claims: Claims, deaths: Deaths, strike: float) -> tuple[Leg, ...]:
    legs = []
    for shape, dates, amount in zip(
        claims.shapes,
        claims.dates.tolist(),
        (claims.values / claims.paying_one().values).tolist(),
        strict=True,
    ):
        terms = [
            (c, date, power)
            for (c, power), date in zip(shape, dates, strict=False)
            if isinstance(c, Cohort)
        ]
        passed = sum(
            power * _force_so_far(claims.model, deaths, cohort, min(date, 1))
            for cohort, date, power in terms
        )
        survivals = tuple(
            (*cohort.later(1), max(date - 1, 0), power) for cohort, date, power in terms
        )
        if dates[0] > 1 + SAME_DATE:
            legs.append(
                Leg(dates[0] - 1, amount * (math.exp(-passed) if terms else strike), survivals)
            )
    return tuple(legs)


def _force_so_far(model: Model, deaths: Deaths, cohort: Cohort, date: float) -> float:
    """The integral of the real force up to a date within the year that has passed."""
    put_off = deaths_put_off(model.process(cohort).initial, date)
    return date * deaths(cohort) - float(put_off)
