"""Life tables, and the values of life contracts."""

from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import softmax

from dynhedge._base import checks, limits
from dynhedge._base.errors import InputError, located, option, warn
from dynhedge._base.types import Floats, Ints
from dynhedge.data import NO_YEAR, MortalityData, ReadingOptions, Source, name_of, read_forces
from dynhedge.mortality._old_ages import USUAL_LAST_AGE, extended_forces

_LAST_AGE = 200  # where the open age group is cut off
_SPIKE, _STILL_MATTER = 2.0, 0.01  # a multiple of both neighbours; a share that is still alive
_MANY_SURVIVORS = 0.05
_OLD_ENOUGH = 105  # past this age, mortality is about level
_PAYMENTS = {"annual": 1, "semiannual": 2, "quarterly": 4, "monthly": 12}


class LifeTable:
    """One-year death probabilities for consecutive ages.

    A table that stops while some are still alive is carried on to age 120, as by `extended`. If it
    has too few old ages for that, its last probability holds for the rest of life; and a value that
    would lean on that for more than 5% of lives is refused.

    >>> table = LifeTable([0.5, 1.0], first_age=90)
    >>> table.annuity(90, interest=0.25), table.life_expectancy(90)
    (1.4, 1.0)
    """

    def __init__(self, death_probabilities: ArrayLike, first_age: int = 0) -> None:
        given = np.ravel(death_probabilities)
        self.death_probabilities: Floats = np.array(
            checks.numbers(given, "death_probabilities", at_least=0, at_most=1)
        )
        checks.whole_number(len(given), "the number of ages", at_least=1, at_most=limits.AGE + 1)
        first_age = checks.whole_number(first_age, "first_age", at_least=0, at_most=limits.AGE)
        self.ages = np.arange(first_age, first_age + len(given))
        self._has_chosen_end = False

    def survival(self, age: int, years: int | None = None) -> Floats:
        """The probabilities of living 0, 1, ..., `years` more years; by default, for life."""
        ahead = self._probabilities_from(age)
        if years is None:
            years = _LAST_AGE - age
        years = checks.whole_number(years, "years", at_least=0, at_most=2 * _LAST_AGE)
        if years > len(ahead) and self._stops_too_early_for(age):
            raise InputError(
                f"{np.prod(1 - ahead):.0%} of those aged {age} outlive the table's last age, "
                f"{self.ages[-1]}, and it has too few old ages to be carried on. Give a term, or "
                f"a longer table; or insist with extended({USUAL_LAST_AGE})"
            )
        deaths = np.pad(ahead, (0, max(years - len(ahead), 0)), mode="edge")[:years]
        return np.cumprod(np.append(1.0, 1 - deaths))

    def life_expectancy(self, age: int) -> float:
        """The complete expectation of life, with deaths spread evenly over each year."""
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
        """The value of 1 a year while alive, for `term` years after `deferral`, or for life.

        `timing` is "advance" (an annuity-due) or "arrears". `interest` is an annual fraction.
        With "semiannual", "quarterly" or "monthly" `payments`, deaths are even within each year.
        """
        per_year = _PAYMENTS[checks.one_of(payments, "payments", _PAYMENTS)]
        first = per_year * checks.whole_number(deferral, "deferral", at_least=0, at_most=limits.AGE)
        first += checks.one_of(timing, "timing", ("advance", "arrears")) == "arrears"
        last = None if term is None else first + per_year * checks.years(term, "term") - 1
        yearly = self.survival(age, None if last is None else -(-last // per_year))
        dates = (
            np.arange(first, 1 + (per_year * (len(yearly) - 1) if last is None else last))
            / per_year
        )
        survival = np.interp(dates, np.arange(len(yearly)), yearly)
        return float(annuity_value(survival, _discount(interest, dates))) / per_year

    def insurance(self, age: int, interest: float, *, term: int | None = None) -> float:
        """The value of 1 at the end of the year of death: within `term` years, or whenever."""
        survival = self.survival(age, term)
        return float(insurance_value(survival, _discount(interest, np.arange(1.0, len(survival)))))

    def extended(self, to_age: int) -> "LifeTable":
        """The table with ages up to `to_age`, by Kannisto's logistic law fitted to its last 15.

        It is carried on no further: the last probability holds for all older ages.
        """
        first_age = int(self.ages[0])
        forces = extended_forces(_forces_of(self.death_probabilities), first_age, to_age)
        table = LifeTable(-np.expm1(-forces), first_age)
        table._has_chosen_end = True
        return table

    def tilted(self, age: int, life_expectancy: float) -> "LifeTable":
        """The table from `age` on that is nearest, in Kullback-Leibler divergence, to this one
        among those with the given life expectancy (Brockett, 1991).

        The chance of dying in year k is multiplied by exp(−θ k), and rescaled.
        """
        from scipy.optimize import brentq

        target = checks.number(life_expectancy, "life_expectancy") - 0.5
        chances = -np.diff(self.survival(age, limits.AGE - age), append=0)
        years = np.flatnonzero(chances > 0)
        if not years[0] < target < years[-1]:
            low, high = years[[0, -1]] + 0.5
            raise InputError(
                f"found {life_expectancy:g}, but at age {age} this table allows only those between "
                f"{low:g} and {high:g}",
                "life_expectancy",
            )
        logs, tilted = np.log(chances[years]), np.zeros(years[-1] + 1)
        theta = brentq(
            lambda at: softmax(logs - at * years) @ years - target, -2000, 2000, xtol=1e-14
        )
        tilted[years] = softmax(logs - theta * years)
        alive = np.cumsum(tilted[::-1])[::-1]
        return LifeTable(np.divide(tilted, alive, out=np.ones_like(alive), where=alive > 0), age)

    def cohort_forces(self, age: int) -> Floats:
        """The force of mortality in each year from this age, while anyone survives."""
        return _forces_of(self._probabilities_from(age))

    def to_frame(self) -> pd.DataFrame:
        """By age: the death probability, survivors of 100,000, and the life expectancy."""
        expectancies = [
            np.nan if self._stops_too_early_for(age) else self.life_expectancy(age)
            for age in self.ages.tolist()
        ]
        columns = {
            "death_probability": self.death_probabilities,
            "survivors": 1e5 * self.survival(self.ages[0], len(self.ages) - 1),
            "life_expectancy": expectancies,
        }
        return pd.DataFrame(columns, index=pd.Index(self.ages, name="age"))

    @cached_property
    def _for_life(self) -> Floats:
        """The death probabilities from the first age, with those of old age added if need be."""
        given = self.death_probabilities
        if self._has_chosen_end or (given == 1).any():
            return given
        forces = extended_forces(_forces_of(given), int(self.ages[0]))
        return np.append(given, -np.expm1(-forces[len(given) :]))

    def _probabilities_from(self, age: int) -> Floats:
        ages = self.ages[0] + np.arange(len(self._for_life))
        return self._for_life[row_of(age, ages) :]

    def _stops_too_early_for(self, age: int) -> bool:
        """Whether many of this age would live on with a last probability that is too low."""
        is_level = np.ptp(self.death_probabilities) == 0  # so the last one is right at any age
        reaches_old_age = self.ages[0] + len(self._for_life) > _OLD_ENOUGH
        if self._has_chosen_end or is_level or reaches_old_age:
            return False
        return bool(np.prod(1 - self._probabilities_from(age)) > _MANY_SURVIVORS)

    def __repr__(self) -> str:
        return f"<LifeTable of ages {self.ages[0]}-{self.ages[-1]}>"


def probabilities_for_life(table: LifeTable) -> Floats:
    """A table's death probabilities from its first age, as far as its values use them."""
    return table._for_life


def chosen_end_of(table: LifeTable) -> int | None:
    """The age to which the user has extended a table, if she has."""
    return int(table.ages[-1]) if table._has_chosen_end else None


def _forces_of(probabilities: Floats) -> Floats:
    """The force of mortality at each age, up to one at which all die."""
    has_survivors = np.logical_and.accumulate(probabilities < 1)
    return -np.log1p(-probabilities[has_survivors])


def read_life_table(
    path: Source,
    *,
    year: int | None = None,
    sex: str | None = None,
    kind: str | None = None,
    unit: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    column: str | None = None,
    birth_year: int | None = None,
    year_of: str | None = None,
    heading_row: int | None = None,
    age_column: str | int | None = None,
    year_column: str | int | None = None,
    extend_to: int | None = None,
) -> LifeTable:
    """Read a life table: the HMD's, the SOA's, a statistical office's, or any table by age.

    From a file of many, `year` picks a period and `birth_year` a cohort. An open age group, such
    as 85+, is dropped, and the table is carried on from the age before. `extend_to` is as in
    `LifeTable.extended`. The other options are those of `read_mortality`.
    """
    options = ReadingOptions(
        sex,
        kind,
        unit,
        "central",
        decimal,
        sheet,
        column,
        year_of,
        heading_row,
        age_column,
        year_column,
    )
    data, by_birth = read_forces(path, options)
    with located(file=name_of(path)):
        forces = _one_table(data, by_birth, year, birth_year)
        known = np.flatnonzero(~np.isnan(forces))
        if (gaps := np.diff(known) > 1).any():
            raise InputError("it has no value", f"age {data.ages[known[gaps.argmax()] + 1]}")
    # Zeros that fill a table up would let its last survivors live on for decades.
    filled = known[known > np.flatnonzero(forces > 0).max(initial=-1)]
    if 2 < len(filled) < len(known) and data.ages[filled[0]] > 60 and forces[known].max() < 5:
        warn(f"{name_of(path)}: not used: the zeros from age {data.ages[filled[0]]} on")
        known = known[: -len(filled)]
    table = LifeTable(-np.expm1(-forces[known]), int(data.ages[known[0]]))
    return table if extend_to is None else table.extended(extend_to)


def _one_table(
    data: MortalityData, by_birth: bool, year: int | None, birth_year: int | None
) -> Floats:
    """The force at each of the data's ages, in one period or along one cohort."""
    if data.years[0] == NO_YEAR:
        return data.rates[:, 0]
    present = data.years[~np.isnan(data.rates).all(axis=0)].tolist()
    span = f"{present[0]}-{present[-1]}" if len(present) > 1 else str(present[0])
    if by_birth and birth_year is None:
        raise InputError(
            f"this file is by year of birth, {span}; choose a cohort with birth_year = "
            f"{present[-1]} and no year. If its years are calendar years, say "
            f"{option('year_of', 'death')}"
        )
    if birth_year is not None:
        if year is not None:
            raise InputError("give either year or birth_year", "year")
        born = checks.whole_number(birth_year, "birth_year", at_least=1000, at_most=2999)
        years, forces = by_calendar_year(data, by_birth)
        is_cohort = years == born + data.ages[:, None]
        along = np.fmax.reduce(np.where(is_cohort, forces, np.nan), axis=1)
        if np.isnan(along).all():
            raise InputError(
                f"found nothing for {birth_year}; the file covers {span}", "birth_year"
            )
        return along
    if year is None and len(present) > 1:
        raise InputError(f"the file covers {span}; choose one with year = {present[-1]}")
    if year is not None and year not in present:
        raise InputError(f"found nothing for {year}; the file covers {span}", "year")
    return data.rates[:, int(year or present[0]) - data.years[0]]


def by_calendar_year(data: MortalityData, by_birth: bool) -> tuple[Ints, Floats]:
    """The years, and the forces (ages, years). Those born in b are x years old in b + x."""
    if not by_birth:
        return data.years, data.rates
    count = len(data.ages)
    forces = [
        np.pad(row, (i, count - 1 - i), constant_values=np.nan) for i, row in enumerate(data.rates)
    ]
    return data.years[0] + data.ages[0] + np.arange(len(forces[0])), np.array(forces)


def annuity_value(survival: Floats, discounts: Floats) -> Floats:
    """Of 1 to those alive on each date. Dates lie on the last axis."""
    return (survival * discounts).sum(axis=-1)


def insurance_value(survival: Floats, discounts: Floats) -> Floats:
    """Of 1 at death: `survival` is at the periods' edges, and `discounts` is by period."""
    return (-np.diff(survival) * discounts).sum(axis=-1)


def row_of(age: int, ages: Ints) -> int:
    """Where an age lies among consecutive ones."""
    first, last = map(int, ages[[0, -1]])
    return checks.whole_number(age, "age", at_least=first, at_most=last) - first


def along_cohort(forces: Floats, first_age: int, age: int) -> Floats:
    """From forces (ages, years), those that a cohort meets if it is `age` in the first year."""
    return forces[row_of(age, first_age + np.arange(len(forces))) :].diagonal().copy()


def warn_of_spikes(forces: Floats, age: int) -> None:
    """In a cohort's forecast. Each age has a trend of its own, which a few odd years can set."""
    neighbours = np.array([forces[:-2], forces[2:]])
    is_odd = (forces[1:-1] > _SPIKE * neighbours.max(axis=0)) | (
        _SPIKE * forces[1:-1] < neighbours.min(axis=0)
    )
    ages = age + 1 + np.arange(len(is_odd))
    if (is_odd := is_odd & (ages >= 40) & (np.cumsum(forces[:-2]) < -np.log(_STILL_MATTER))).any():
        odd = ages[is_odd][0]
        warn(
            f"the forecast has a spike at age {odd}, so that age's trend is noise. Fit more years; "
            f"or ages up to {odd - 1} only; or the smooth model cbd"
        )


def _discount(interest: float, dates: Floats) -> Floats:
    return (1 + checks.number(interest, "interest", above=-0.5, below=0.5)) ** -dates
