"""Life tables, and the values of life contracts."""

import math
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import softmax

from dynhedge._base import checks, limits
from dynhedge._base.errors import InputError
from dynhedge._base.types import Floats
from dynhedge.mortality._along_cohorts import row_of
from dynhedge.mortality._old_ages import USUAL_LAST_AGE, extended_forces

_LAST_AGE = 200  # where the open age group is cut off
_MANY_SURVIVORS = 0.05
_OLD_ENOUGH = 105  # past this age, mortality is about level
_RADIX = 1e5  # the lives with which a printed table starts
_STEEPEST_TILT = 2000
_PAYMENTS_A_YEAR = {"annual": 1, "semiannual": 2, "quarterly": 4, "monthly": 12}


class LifeTable:
    """One-year death probabilities for consecutive ages.

    A table that stops while some are still alive is carried on to age 120, as by `extended`. If it
    has too few old ages for that, its last probability holds for the rest of life; and a value that
    would lean on that for more than 5% of lives is refused.

    Args:
        death_probabilities: q(x), the chance that someone of age x dies within a year.
        first_age: The age of the first probability.

    >>> table = LifeTable([0.5, 1.0], first_age=90)
    >>> table.annuity(90, interest=0.25), table.life_expectancy(90)
    (1.4, 1.0)
    """

    def __init__(self, death_probabilities: ArrayLike, first_age: int = 0) -> None:
        given = np.ravel(death_probabilities)
        probabilities = checks.numbers(given, "death_probabilities", at_least=0, at_most=1)
        checks.whole_number(len(given), "the number of ages", at_least=1, at_most=limits.AGE + 1)
        first_age = checks.whole_number(first_age, "first_age", at_least=0, at_most=limits.AGE)

        self.death_probabilities: Floats = np.array(probabilities)
        self.ages = np.arange(first_age, first_age + len(given))
        self._has_chosen_end = False

    def survival(self, age: int, years: int | None = None) -> Floats:
        """Return the probabilities of living 0, 1, ..., `years` more years; by default, for life.

        For k years from the age x, it is p(k) = (1 − q(x)) × ... × (1 − q(x + k − 1)).
        """
        probabilities = self._probabilities_from(age)
        if years is None:
            years = _LAST_AGE - age
        years = checks.whole_number(years, "years", at_least=0, at_most=2 * _LAST_AGE)

        years_past_the_end = max(years - len(probabilities), 0)
        if years_past_the_end and self._stops_too_early_for(age):
            survivors = np.prod(1 - probabilities)
            raise InputError(
                f"{survivors:.0%} of those aged {age} outlive the table's last age, "
                f"{self.ages[-1]}, and it has too few old ages to be carried on. Give a term, or "
                f"a longer table; or insist with extended({USUAL_LAST_AGE})"
            )
        probabilities = np.pad(probabilities, (0, years_past_the_end), mode="edge")
        return np.cumprod(np.append(1.0, 1 - probabilities[:years]))

    def life_expectancy(self, age: int) -> float:
        """Return the complete expectation of life, with deaths spread evenly over each year.

        It is ½ + p(1) + p(2) + ..., where p(k) is the probability of living k more years.
        """
        return float(self.survival(age).sum() - 0.5)

    def annuity(
        self,
        age: int,
        interest: float,
        *,
        term: int | None = None,
        deferral: int = 0,
        timing: str = "advance",
        payments: str = "annual",
    ) -> float:
        """Return the value of 1 a year, paid while someone of this age is alive.

        With m payments a year, it is the sum over their dates t of p(t) (1 + interest)^−t / m,
        where p(t) is the probability of living t more years.

        Args:
            age: The age now.
            interest: The annual rate, as a fraction.
            term: The most years for which it pays; by default, it pays for life.
            deferral: The years before it starts.
            timing: "advance" (an annuity-due) or "arrears".
            payments: "annual", "semiannual", "quarterly" or "monthly". Deaths are spread evenly
                within each year.
        """
        per_year = _PAYMENTS_A_YEAR[checks.one_of(payments, "payments", _PAYMENTS_A_YEAR)]
        deferral = checks.whole_number(deferral, "deferral", at_least=0, at_most=limits.AGE)
        timing = checks.one_of(timing, "timing", ("advance", "arrears"))

        # Payments are numbered from time 0, so that their dates gather no rounding error.
        first_payment = per_year * deferral
        if timing == "arrears":
            first_payment += 1
        if term is None:
            yearly_survival = self.survival(age)
            last_payment = per_year * (len(yearly_survival) - 1)
        else:
            last_payment = first_payment + per_year * checks.years(term, "term") - 1
            yearly_survival = self.survival(age, math.ceil(last_payment / per_year))

        dates = np.arange(first_payment, last_payment + 1) / per_year
        survival = np.interp(dates, np.arange(len(yearly_survival)), yearly_survival)
        discounts = _discount_factors(interest, dates)
        return float(annuity_value(survival, discounts)) / per_year

    def insurance(self, age: int, interest: float, *, term: int | None = None) -> float:
        """Return the value of 1, paid at the end of the year in which someone of this age dies.

        It is the sum over the years k of (p(k − 1) − p(k)) (1 + interest)^−k, where p(k) is the
        probability of living k more years.

        Args:
            age: The age now.
            interest: The annual rate, as a fraction.
            term: The years of cover; by default, the cover is for life.
        """
        survival = self.survival(age, term)
        year_ends = np.arange(1.0, len(survival))
        return float(insurance_value(survival, _discount_factors(interest, year_ends)))

    def extended(self, to_age: int) -> "LifeTable":
        """Return the table with ages up to `to_age`, by Kannisto's law fitted to its last 15.

        That law has the logit of the force of mortality linear in age. The new table is carried on
        no further: its last probability holds for all older ages.
        """
        first_age = int(self.ages[0])
        forces = extended_forces(_forces_of(self.death_probabilities), first_age, to_age)
        table = LifeTable(death_probabilities_of(forces), first_age)
        table._has_chosen_end = True
        return table

    def tilted(self, age: int, life_expectancy: float) -> "LifeTable":
        """Return the nearest table from `age` on that has the given life expectancy.

        Nearness is Kullback-Leibler divergence (Brockett, 1991). The chance of dying in year k is
        then multiplied by exp(−θ k), and rescaled.
        """
        from scipy.optimize import brentq

        # The mean of k counts whole years only, and so leaves out half of the year of death.
        wanted_mean = checks.number(life_expectancy, "life_expectancy") - 0.5
        chances = -np.diff(self.survival(age, limits.AGE - age), append=0)
        years = np.flatnonzero(chances > 0)
        if not years[0] < wanted_mean < years[-1]:
            raise InputError(
                f"found {life_expectancy:g}, but at age {age} this table allows only those between "
                f"{years[0] + 0.5:g} and {years[-1] + 0.5:g}",
                "life_expectancy",
            )
        log_chances = np.log(chances[years])

        def tilted_by(theta: float) -> Floats:
            return softmax(log_chances - theta * years)

        def excess_mean(theta: float) -> float:
            return float(tilted_by(theta) @ years - wanted_mean)

        theta = brentq(excess_mean, -_STEEPEST_TILT, _STEEPEST_TILT, xtol=1e-14)
        deaths = np.zeros(years[-1] + 1)
        deaths[years] = tilted_by(theta)
        alive = np.cumsum(deaths[::-1])[::-1]
        probabilities = np.divide(deaths, alive, out=np.ones_like(alive), where=alive > 0)
        return LifeTable(probabilities, age)

    def cohort_forces(self, age: int) -> Floats:
        """Return the force of mortality, −log(1 − q), in each year from this age while any live."""
        return _forces_of(self._probabilities_from(age))

    def to_frame(self) -> pd.DataFrame:
        """Return the death probability, the survivors of 100,000 and the life expectancy by age."""
        expectancies = [
            np.nan if self._stops_too_early_for(age) else self.life_expectancy(age)
            for age in self.ages.tolist()
        ]
        columns = {
            "death_probability": self.death_probabilities,
            "survivors": _RADIX * self.survival(self.ages[0], len(self.ages) - 1),
            "life_expectancy": expectancies,
        }
        return pd.DataFrame(columns, index=pd.Index(self.ages, name="age"))

    @cached_property
    def _probabilities_for_life(self) -> Floats:
        """The death probabilities from the first age, with those of old age added if need be."""
        given = self.death_probabilities
        if self._has_chosen_end or (given == 1).any():
            return given
        forces = extended_forces(_forces_of(given), int(self.ages[0]))
        added_forces = forces[len(given) :]
        return np.append(given, death_probabilities_of(added_forces))

    def _probabilities_from(self, age: int) -> Floats:
        """Return the death probabilities from this age on, with any that were added."""
        probabilities = self._probabilities_for_life
        ages = self.ages[0] + np.arange(len(probabilities))
        return probabilities[row_of(age, ages) :]

    def _stops_too_early_for(self, age: int) -> bool:
        """Say whether many of this age would live on with a last probability that is too low."""
        is_level = np.ptp(self.death_probabilities) == 0  # so the last one is right at any age
        reaches_old_age = self.ages[0] + len(self._probabilities_for_life) > _OLD_ENOUGH
        if self._has_chosen_end or is_level or reaches_old_age:
            return False
        survivors = np.prod(1 - self._probabilities_from(age))
        return bool(survivors > _MANY_SURVIVORS)

    def __repr__(self) -> str:
        return f"<LifeTable of ages {self.ages[0]}-{self.ages[-1]}>"


def probabilities_for_life(table: LifeTable) -> Floats:
    """Return a table's death probabilities from its first age, as far as its values use them."""
    return table._probabilities_for_life


def chosen_end_of(table: LifeTable) -> int | None:
    """Return the age to which the user has extended a table, or None if she has not."""
    return int(table.ages[-1]) if table._has_chosen_end else None


def death_probabilities_of(forces: Floats) -> Floats:
    """Return q = 1 − exp(−μ), the chance of dying within a year under each force μ."""
    return -np.expm1(-forces)


def annuity_value(survival: Floats, discounts: Floats) -> Floats:
    """Return the value of 1 paid on each date to those who are then alive.

    Args:
        survival: The probability of being alive on each date: (..., dates).
        discounts: The discount factor to each date: (..., dates).
    """
    return (survival * discounts).sum(axis=-1)


def insurance_value(survival: Floats, discounts: Floats) -> Floats:
    """Return the value of 1 paid on death in any of several periods.

    Args:
        survival: The probability of being alive at each edge of a period: (..., periods + 1).
        discounts: The discount factor of a payment for a death in each period: (..., periods).
    """
    deaths = -np.diff(survival)
    return (deaths * discounts).sum(axis=-1)


def _forces_of(probabilities: Floats) -> Floats:
    """Return the force of mortality at each age before the first at which all die."""
    has_survivors = np.logical_and.accumulate(probabilities < 1)
    return -np.log1p(-probabilities[has_survivors])


def _discount_factors(interest: float, dates: Floats) -> Floats:
    rate = checks.number(interest, "interest", above=-0.5, below=0.5)
    return (1 + rate) ** -dates
