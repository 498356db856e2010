"""What liabilities and instruments have in common, and the check that a market covers them."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from dynhedge._base import checks, limits
from dynhedge._base.errors import InputError, located, suggestion, warn
from dynhedge._base.quadrature import SAME_DATE, gauss_legendre, merged_dates
from dynhedge.market.model import RATES, Cohort, Curve, Model

SHORTEST_TERM = 1e-4  # years; under an hour


class Contract(ABC):
    """What the engines may ask of any contract. These members are not for users' programs.

    Attributes:
        kind: Its name in a scenario, which thereby knows it.
        end_key: The key that sets its last date, for messages.
        pays_on_deaths: Whether it is about a year's deaths, and not about those still alive.
    """

    name: str

    kind: ClassVar[str]
    end_key: ClassVar[str]
    pays_on_deaths: ClassVar[bool] = False

    @property
    @abstractmethod
    def cohorts(self) -> tuple[Cohort, ...]:
        """The cohorts on whose survival it depends."""

    def first_date(self) -> float:
        """When its cover or its payments begin."""
        return 0.0

    def exposed_from(self) -> float:
        """When deaths in its cohorts begin to count."""
        return 0.0

    @abstractmethod
    def last_date(self, model: Model) -> float:
        """When it last pays."""


@dataclass(frozen=True, kw_only=True)
class OnCohort(Contract):
    population: str
    age: float
    name: str = ""

    def __post_init__(self) -> None:
        checks.text(self.population, "population")
        checks.number(self.age, "age", at_least=0, at_most=limits.AGE)
        checks.text(self.name, "name", may_be_empty=True)

    @property
    def cohort(self) -> Cohort:
        return Cohort(self.population, float(self.age))

    @property
    def cohorts(self) -> tuple[Cohort, ...]:
        return (self.cohort,)


def check_contracts(model: Model, contracts: Sequence[tuple[str, Contract]]) -> None:
    """That the market covers each one. Each comes with the place that an error names."""
    cohorts = {cohort for _, item in contracts for cohort in item.cohorts}
    if len(cohorts) > limits.COHORTS:
        key = re.split(r"[ .\[]", contracts[0][0])[0]
        raise InputError(f"found {len(cohorts):,} cohorts; the limit is {limits.COHORTS}", key)
    check_cohorts(model, contracts)
    checked = dict[Curve, float]()
    for place, item in contracts:
        for cohort in item.cohorts:
            try:
                model.process(cohort)
            except InputError as error:  # it names a key of the market, which stays in front
                raise InputError(f"{error.cause}, for {place}", error.place) from None
        with located(place):
            date = item.last_date(model)
            curves: list[Curve] = [RATES, *item.cohorts]
            for curve in curves:
                if date > checked.get(curve, 0):
                    check_curve(model, curve, date, item.end_key)
                    checked[curve] = date


def check_cohorts(model: Model, contracts: Sequence[tuple[str, Contract]]) -> None:
    """That each population exists, and has the ages that count.

    Of those that are too young, the youngest is named, so that the advice serves them all.
    """
    populations, too_young = model.mortality.populations, []
    for place, item in contracts:
        for cohort in item.cohorts:
            if cohort.population not in populations:
                raise InputError(
                    f"there is no population {cohort.population!r}; "
                    f"{suggestion(cohort.population, populations)}",
                    f"{place}.population",
                )
            if model.known_from(cohort) > item.exposed_from() + SAME_DATE:
                too_young.append((int(cohort.age + item.exposed_from()), place, cohort))
    if too_young:
        age, place, cohort = min(too_young, key=lambda each: each[0])
        curve: Any = model.part(cohort).curve
        try:
            with located(f"{cohort.key}.curve"):
                curve.cohort_forces(age)
        except InputError as error:  # each kind of curve says in its own words what it lacks
            raise InputError(f"{error.cause}, for {place}", error.place) from None


def check_curve(model: Model, curve: Curve, date: float, place: str) -> None:
    """Refuse a date past the end of a curve, or past where its formulas hold."""
    cohort = curve if isinstance(curve, Cohort) else None
    initial, key = model.process(curve).initial, f"{curve.key}.curve"
    if date > initial.end + SAME_DATE:
        whom = f" for age {cohort.age:g}" if cohort else ""
        raise InputError(
            f"{date:g} years is past the end of {key}, which reaches {initial.end:g} "
            f"years{whom}; extend_to lengthens a curve",
            place,
        )
    try:
        model.process(curve).check_up_to(date)
    except InputError as error:
        raise InputError(f"in {curve.key}.volatility, {error.cause}", place) from None
    edges = merged_dates([initial.knots], 0, date)
    dates = gauss_legendre(edges[:-1], edges[1:], 2)[0].ravel()
    rates = initial.rate(dates)
    if (broken := ~np.isfinite(rates)).any():
        raise InputError(f"{key} has no finite value near T = {dates[broken][0]:.2g}", place)
    if cohort and (rates < 0).any():
        raise InputError(f"{key} is negative near T = {dates[rates < 0][0]:.2g}", place)
    if not cohort and np.abs(rates).max(initial=0) > 1:
        raise InputError(
            f"{key} reaches {rates[np.abs(rates).argmax()]:.3g}; write rates as fractions, "
            "0.03 for 3%",
            place,
        )


def warn_of_excess_premium(model: Model, contracts: Iterable[Contract]) -> None:
    """A Gaussian risk premium does not shrink with the force, so at young ages it can exceed it.

    That shows as a year's cover with a negative price, or a survival priced above certainty.
    """
    if not model.price_of_risk[model.blocks["mortality"]].any():
        return
    spans: dict[tuple[Cohort, bool], list[float]] = {}
    for contract in contracts:
        for cohort in contract.cohorts:
            ends = spans.setdefault((cohort, contract.pays_on_deaths), [])
            ends += [contract.first_date(), contract.last_date(model)]
    struck = set()
    for (cohort, on_deaths), ends in spans.items():
        dates = merged_dates([np.arange(min(ends), max(ends))], min(ends), max(ends))
        log_survival = model.process(cohort).mean_log_price(0.0, dates)
        if ((np.diff(log_survival) if on_deaths else log_survival) > 1e-9).any():
            struck.add(cohort)
    for population in sorted({cohort.population for cohort in struck}):
        ages = sorted(cohort.age for cohort in struck if cohort.population == population)
        warn(
            f"for {population} aged {ages[0]:g}" + f" to {ages[-1]:g}" * (len(ages) > 1) + ", the "
            "risk premium exceeds the force of mortality, so cover can have a negative price and "
            "survival one above certainty. Lower mortality.price_of_risk, or use a volatility that "
            "is in proportion to the force, as a calibrated one is"
        )
