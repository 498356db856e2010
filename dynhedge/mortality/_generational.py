"""Mortality by age and calendar year: a base table with an improvement scale, or a projection."""

from dataclasses import dataclass, replace

import numpy as np

from dynhedge._base import checks, limits
from dynhedge._base.errors import InputError, located, warn
from dynhedge._base.types import Floats, Ints
from dynhedge.data import (
    NO_YEAR,
    MortalityData,
    ReadingOptions,
    Source,
    name_of,
    read_forces,
    read_improvements,
)
from dynhedge.mortality._life_table import (
    LifeTable,
    by_calendar_year,
    chosen_end_of,
    probabilities_for_life,
    row_of,
)
from dynhedge.mortality._old_ages import checked_last_age, extended_forces

_FEW_SURVIVORS = 0.005


@dataclass(frozen=True, eq=False, repr=False)
class ImprovementScale:
    """The share by which mortality falls from the year before: `rates` is (ages, years).

    A scale by age alone has one column, and `years` is None.
    """

    ages: Ints
    years: Ints | None
    rates: Floats

    def __repr__(self) -> str:
        years = "" if self.years is None else f", {self.years[0]}-{self.years[-1]}"
        return f"<Improvement scale of ages {self.ages[0]}-{self.ages[-1]}{years}>"


def read_improvement_scale(
    path: Source,
    *,
    sex: str | None = None,
    unit: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    column: str | None = None,
    negative: str | None = None,
    heading_row: int | None = None,
    age_column: str | int | None = None,
    year_column: str | int | None = None,
) -> ImprovementScale:
    """Read a scale by age, or by age and year.

    `negative` says what such a rate means: "worsening" as a rule, or "improvement" in a scale of
    yearly changes. The other options are those of `read_mortality`.
    """
    options = ReadingOptions(
        sex,
        None,
        unit,
        "central",
        decimal,
        sheet,
        column,
        None,
        heading_row,
        age_column,
        year_column,
    )
    ages, years, rates = read_improvements(path, options, negative)
    known = np.flatnonzero(np.isfinite(rates).any(axis=1))
    ages, rates = ages[known[0] : known[-1] + 1], rates[known[0] : known[-1] + 1]
    if len(gaps := np.argwhere(np.isnan(rates))):
        age, year = ages[gaps[0, 0]], years[gaps[0, 1]]
        place = f"age {age}" + f" in {year}" * bool(year)
        raise InputError("it has no value", place, name_of(path))
    return ImprovementScale(ages, None if years[0] == NO_YEAR else years, rates)


@dataclass(frozen=True, eq=False, repr=False)
class GenerationalTable:
    """Death probabilities that change with the years. Time 0 is 1 January of `year`.

    Make one with `from_base` or `from_file`. As a population's curve, it spreads each year's
    deaths evenly over that year, as pension valuations do.

    >>> base = LifeTable([0.1, 0.2, 1.0], first_age=90)
    >>> basis = GenerationalTable.from_base(base, 0.1, base_year=2020, year=2021)
    >>> basis.cohort_table(90).death_probabilities.round(3).tolist()
    [0.09, 0.162, 1.0]
    """

    year: int
    ages: Ints
    _probabilities: Floats  # (ages, years from `year` on); old ages may have been added
    _extend_to: int | None = None
    _last_year: int | None = None  # with mortality of its own, if time 0 has been moved

    @classmethod
    def from_base(
        cls, table: LifeTable, scale: ImprovementScale | float, *, base_year: int, year: int
    ) -> "GenerationalTable":
        """q(x, y) = q(x, y − 1) × (1 − the scale's rate for age x in year y), from `base_year` on.

        Past its ages and its last year, a scale keeps its nearest rates. One number serves for all.
        """
        if not isinstance(table, LifeTable):
            raise InputError(f"expected a LifeTable, found {type(table).__name__}", "table")
        base_year, year = _year(base_year, "base_year"), _year(year, "year")
        if isinstance(scale, ImprovementScale):
            _warn_of_short_scale(scale, table)

        base = probabilities_for_life(table)[:, None]
        ages = table.ages[0] + np.arange(len(base))
        years = np.arange(min(base_year, year), max(base_year, year + len(ages)) + 1)
        falls = np.cumsum(np.log1p(-_rates_at(scale, ages, years[1:])), axis=1)
        falls = np.pad(falls, ((0, 0), (1, 0)))
        factors = np.exp(falls[:, years >= year] - falls[:, years == base_year])
        improved = np.where(base < 1, np.minimum(base * factors, 1), 1)
        return cls(year, table.ages, improved, chosen_end_of(table))

    @classmethod
    def from_file(
        cls,
        path: Source,
        year: int,
        *,
        sex: str | None = None,
        kind: str | None = None,
        unit: str | None = None,
        decimal: str | None = None,
        sheet: str | None = None,
        column: str | None = None,
        year_of: str | None = None,
        heading_row: int | None = None,
        age_column: str | int | None = None,
        year_column: str | int | None = None,
        extend_to: int | None = None,
    ) -> "GenerationalTable":
        """From a table by age and calendar year, or by age and year of birth.

        The options are those of `read_life_table`.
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
            if data.years[0] == NO_YEAR:
                raise InputError("this table has no years; give it an improvement scale")
            years, _ = by_calendar_year(data, by_birth)
            year = checks.whole_number(year, "year", at_least=years[0], at_most=years[-1])
        years, forces = by_calendar_year(_with_old_ages(data), by_birth)
        table = cls(year, data.ages, -np.expm1(-forces[:, years >= year]))
        return table if extend_to is None else table.extended(extend_to)

    def cohort_table(self, age: int) -> LifeTable:
        """The life table of those who are this age at time 0."""
        ages = self.ages[0] + np.arange(len(self._probabilities))
        rows = np.arange(row_of(age, ages), len(ages))
        last = self._probabilities.shape[1] - 1
        along = self._probabilities[rows, np.minimum(np.arange(len(rows)), last)]
        along = along[np.cumprod(np.isfinite(along)).astype(bool)]
        if not len(along):
            raise InputError(f"the table has nothing for those aged {age} in {self.year}", "age")
        if len(along) > last + 1 and np.prod(1 - along[: last + 1]) > _FEW_SURVIVORS:
            last_year = self._last_year or self.year + last
            warn(f"the table ends in {last_year}, whose mortality is kept for later years")
        table = LifeTable(along, int(age))
        return table if self._extend_to is None else table.extended(self._extend_to)

    def cohort_forces(self, age: int) -> Floats:
        """The mean force of mortality in each year from this age, while anyone survives."""
        return self.cohort_table(age).cohort_forces(age)

    def extended(self, to_age: int) -> "GenerationalTable":
        """With older ages added to each cohort's table, as by `LifeTable.extended`."""
        last_age = max(checked_last_age(to_age), self.ages[-1])
        kept = self._probabilities[: last_age - self.ages[0] + 1]
        return replace(self, _probabilities=kept, _extend_to=int(to_age))

    def __repr__(self) -> str:
        return f"<GenerationalTable of ages {self.ages[0]}-{self.ages[-1]}, from {self.year}>"


def _with_old_ages(data: MortalityData) -> MortalityData:
    """The data with each of its tables, of one year or one cohort, carried on where it can be."""
    first_age = int(data.ages[0])
    rates = np.full((limits.AGE + 1 - first_age, len(data.years)), np.nan)
    rates[: len(data.ages)] = data.rates
    for table in rates.T:
        if len(known := np.flatnonzero(~np.isnan(table))):
            longer = extended_forces(table[: known[-1] + 1], first_age)
            table[: len(longer)] = longer
    count = max(np.flatnonzero(~np.isnan(rates).all(axis=1))[-1] + 1, len(data.ages))
    return MortalityData(first_age + np.arange(count), data.years, rates[:count])


def from_a_later_year(table: GenerationalTable, years: int) -> GenerationalTable:
    """The same table with its time 0 so many years on. Past its end, its last year is kept."""
    dropped = min(years, table._probabilities.shape[1] - 1)
    kept = table._probabilities[:, dropped:]
    last_year = table._last_year or table.year + table._probabilities.shape[1] - 1
    return replace(table, year=table.year + years, _probabilities=kept, _last_year=last_year)


def _year(year: int, name: str) -> int:
    return checks.whole_number(year, name, at_least=1800, at_most=2300)


def _warn_of_short_scale(scale: ImprovementScale, table: LifeTable) -> None:
    if scale.ages[-1] < table.ages[-1] and scale.rates[-1].any():
        warn(f"the scale ends at age {scale.ages[-1]}, whose rates are kept for older ages")


def _rates_at(scale: ImprovementScale | float, ages: Ints, years: Ints) -> Floats:
    if not isinstance(scale, ImprovementScale):
        rate = checks.number(scale, "improvement", above=-0.2, below=0.2)
        return np.full((len(ages), len(years)), rate)
    rows = np.clip(ages - scale.ages[0], 0, len(scale.ages) - 1)
    if scale.years is None:
        return np.repeat(scale.rates[rows], len(years), axis=1)
    if years[0] < scale.years[0]:
        cause = f"the scale starts in {scale.years[0]}, but is needed from {years[0]}"
        raise InputError(cause, "base_year")
    return scale.rates[np.ix_(rows, np.minimum(years - scale.years[0], len(scale.years) - 1))]
