"""Liabilities and instruments, as users describe them."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from dynhedge import _checks, _limits
from dynhedge._quadrature import SAME_DATE
from dynhedge._types import Floats
from dynhedge.market._parts import Cohort

_PAYMENTS_A_YEAR = {"continuous": 0, "annual": 1, "semiannual": 2, "quarterly": 4, "monthly": 12}
SHORTEST_TERM = 1e-4  # years; under an hour


@dataclass(frozen=True, kw_only=True)
class Annuity:
    """Pays `amount` a year to each survivor of a cohort, per life alive at time 0.

    Attributes:
        population: The name of a population of the market.
        age: The cohort's age at time 0.
        start: When payments begin, in years from time 0.
        end: When they stop.
        payments: "continuous", "annual", "semiannual", "quarterly" or "monthly".
        timing: Separate payments fall at the start of each period ("advance") or at its end
            ("arrears"). A last period that is short is paid in proportion.
    """

    population: str
    age: float
    start: float = 0.0
    end: float
    amount: float = 1.0
    payments: str = "continuous"
    timing: str = "advance"

    def __post_init__(self) -> None:
        _check_cohort(self)
        _checks.number(self.start, "start", at_least=0)
        _checks.number(self.end, "end", above=self.start + SHORTEST_TERM, at_most=_limits.YEARS)
        _checks.number(self.amount, "amount", at_least=-1e18, at_most=1e18)
        _checks.one_of(self.payments, "payments", _PAYMENTS_A_YEAR)
        _checks.one_of(self.timing, "timing", ("advance", "arrears"))


@dataclass(frozen=True, kw_only=True)
class Bond:
    """Pays 1 at `maturity`. `name` labels it in results."""

    maturity: float
    name: str = ""

    def __post_init__(self) -> None:
        _check_instrument(self)


@dataclass(frozen=True, kw_only=True)
class LongevityBond:
    """Pays at `maturity` the fraction then alive of the cohort aged `age` at time 0."""

    population: str
    age: float
    maturity: float
    name: str = ""

    def __post_init__(self) -> None:
        _check_cohort(self)
        _check_instrument(self)


Liability: TypeAlias = Annuity
Instrument: TypeAlias = Bond | LongevityBond


def _check_cohort(contract: Annuity | LongevityBond) -> None:
    _checks.text(contract.population, "population")
    _checks.number(contract.age, "age", at_least=0, at_most=_limits.AGE)


def _check_instrument(instrument: Instrument) -> None:
    _checks.number(instrument.maturity, "maturity", above=SHORTEST_TERM, at_most=_limits.YEARS)
    _checks.text(instrument.name, "name", may_be_empty=True)


def cohort_of(contract: Liability | Instrument) -> Cohort | None:
    return None if isinstance(contract, Bond) else Cohort(contract.population, float(contract.age))


def instrument_label(instrument: Instrument) -> str:
    if instrument.name:
        return instrument.name
    if isinstance(instrument, Bond):
        return f"Bond {instrument.maturity:g}y"
    return f"Longevity bond {instrument.maturity:g}y ({instrument.population} {instrument.age:g})"


def payment_schedule(annuity: Annuity) -> tuple[Floats, Floats]:
    """The dates and amounts of an annuity that is not continuous."""
    period = 1 / _PAYMENTS_A_YEAR[annuity.payments]
    count = np.ceil((annuity.end - annuity.start - SAME_DATE) / period)
    edges = np.append(annuity.start + period * np.arange(count), annuity.end)
    return edges[:-1] if annuity.timing == "advance" else edges[1:], annuity.amount * np.diff(edges)
