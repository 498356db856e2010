"""Mortality by age and calendar year: a base table with an improvement scale, or a projection."""

from dataclasses import dataclass, replace

import numpy as np

from dynhedge._base import checks, limits
from dynhedge._base.errors import InputError, located, warn
from dynhedge._base.types import Floats, Ints
from dynhedge.data import NO_YEAR, MortalityData, ReadingOptions, Source, name_of, read_forces
from dynhedge.mortality._along_cohorts import row_of
from dynhedge.mortality._improvement_scale import ImprovementScale, improvements_at
from dynhedge.mortality._life_table import (
    LifeTable,
    chosen_end_of,
    death_probabilities_of,
    probabilities_for_life,
)
from dynhedge.mortality._life_table_files import by_calendar_year
from dynhedge.mortality._old_ages import checked_last_age, extended_forces

_FEW_SURVIVORS = 0.005  # a cohort may outlive the table's years by this share without a warning


@dataclass(frozen=True, eq=False, repr=False)
class GenerationalTable:
    """Death probabilities q(x, y) that change with the calendar year y.

    Make one with `from_base` or `from_file`. As a population's curve, it spreads each year's
    deaths evenly over that year, as pension valuations do.

    Attributes:
        year: The year on whose 1 January time 0 falls.
        ages: The ages of the table that it was made from.

    >>> base = LifeTable([0.1, 0.2, 1.0], first_age=90)
    >>> basis = GenerationalTable.from_base(base, 0.1, base_year=2020, year=2021)
    >>> basis.cohort_table(90).death_probabilities.round(3).tolist()
    [0.09, 0.162, 1.0]
    """

    year: int
    ages: Ints
    _probabilities: Floats  # (ages, years from `year` on); old ages may have been added
    _extend_to: int | None = None
    _original_last_year: int | None = None  # time 0 may be moved past it, so the move records it

    @classmethod
    def from_base(
        cls, table: LifeTable, scale: ImprovementScale | float, *, base_year: int, year: int
    ) -> "GenerationalTable":
        """Return a base table that is improved year by year: q(x, y) = q(x, y − 1) (1 − s(x, y)).

        Args:
            table: The death probabilities in `base_year`.
            scale: The improvements s. Past its ages and its last year, a scale keeps its nearest
                rates. One number serves for all ages and years.
            base_year: The year whose mortality the table gives.
            year: The year on whose 1 January time 0 falls.
        """
        if not isinstance(table, LifeTable):
            raise InputError(f"expected a LifeTable, found {type(table).__name__}", "table")
        base_year = _checked_year(base_year, "base_year")
        year = _checked_year(year, "year")
        if isinstance(scale, ImprovementScale):
            _warn_of_short_scale(scale, table)

        base = probabilities_for_life(table)[:, None]
        ages = table.ages[0] + np.arange(len(base))
        factors = _improvement_factors(scale, ages, base_year, year)
        improved = np.minimum(base * factors, 1)
        probabilities = np.where(base < 1, improved, 1)  # the age that closes a table still does
        return cls(year, table.ages, probabilities, chosen_end_of(table))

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
        """Read a table that is already projected: by age, and by calendar year or year of birth.

        Args:
            year: The year on whose 1 January time 0 falls.

        The other options are those of `read_life_table`.
        """
        options = ReadingOptions(
            sex=sex,
            kind=kind,
            unit=unit,
            decimal=decimal,
            sheet=sheet,
            column=column,
            year_of=year_of,
            heading_row=heading_row,
            age_column=age_column,
            year_column=year_column,
        )
        data, is_by_birth = read_forces(path, options)
        with located(file=name_of(path)):
            if data.years[0] == NO_YEAR:
                raise InputError("this table has no years; give it an improvement scale")
            covered, _ = by_calendar_year(data, is_by_birth)
            year = checks.whole_number(year, "year", at_least=covered[0], at_most=covered[-1])

        years, forces = by_calendar_year(_with_old_ages(data), is_by_birth)
        table = cls(year, data.ages, death_probabilities_of(forces[:, years >= year]))
        return table if extend_to is None else table.extended(extend_to)

    def cohort_table(self, age: int) -> LifeTable:
        """Return the life table of those who are this age at time 0."""
        probabilities = self._probabilities_of_cohort(age)
        if len(probabilities) == 0:
            raise InputError(f"the table has nothing for those aged {age} in {self.year}", "age")

        if len(probabilities) > self._year_count:
            survivors = np.prod(1 - probabilities[: self._year_count])
            if survivors > _FEW_SURVIVORS:
                last_year = self._last_year
                warn(f"the table ends in {last_year}, whose mortality is kept for later years")

        table = LifeTable(probabilities, int(age))
        return table if self._extend_to is None else table.extended(self._extend_to)

    def cohort_forces(self, age: int) -> Floats:
        """Return the mean force of mortality in each year from this age, while anyone survives."""
        return self.cohort_table(age).cohort_forces(age)

    def extended(self, to_age: int) -> "GenerationalTable":
        """Return the table with each cohort carried on to `to_age`, as by `LifeTable.extended`."""
        last_age = max(checked_last_age(to_age), self.ages[-1])
        kept = self._probabilities[: last_age - self.ages[0] + 1]
        return replace(self, _probabilities=kept, _extend_to=int(to_age))

    @property
    def _year_count(self) -> int:
        """The number of years for which it holds probabilities."""
        return int(self._probabilities.shape[1])

    @property
    def _last_year(self) -> int:
        """The last year that has mortality of its own."""
        if self._original_last_year is not None:
            return self._original_last_year
        return self.year + self._year_count - 1

    def _probabilities_of_cohort(self, age: int) -> Floats:
        """Return the death probabilities that a cohort meets, up to the first that is missing."""
        ages = self.ages[0] + np.arange(len(self._probabilities))
        rows = np.arange(row_of(age, ages), len(ages))
        columns = np.minimum(np.arange(len(rows)), self._year_count - 1)
        probabilities = self._probabilities[rows, columns]
        is_before_gap = np.logical_and.accumulate(np.isfinite(probabilities))
        return probabilities[is_before_gap]

    def __repr__(self) -> str:
        return f"<GenerationalTable of ages {self.ages[0]}-{self.ages[-1]}, from {self.year}>"


def from_a_later_year(table: GenerationalTable, years: int) -> GenerationalTable:
    """Return the table with its time 0 so many years on. Past its end, its last year is kept."""
    dropped = min(years, table._year_count - 1)
    return replace(
        table,
        year=table.year + years,
        _probabilities=table._probabilities[:, dropped:],
        _original_last_year=table._last_year,
    )


def _improvement_factors(
    scale: ImprovementScale | float, ages: Ints, base_year: int, year: int
) -> Floats:
    """Return q(x, y) / q(x, base year), from `year` until the youngest have passed the last age.

    The result is (ages, years). Time 0 may lie before the base year, or after it.
    """
    first_year = min(base_year, year)
    last_year = max(base_year, year + len(ages))
    years = np.arange(first_year, last_year + 1)

    yearly_log_changes = np.log1p(-improvements_at(scale, ages, years[1:]))
    log_changes = np.zeros((len(ages), len(years)))  # since the first year
    log_changes[:, 1:] = np.cumsum(yearly_log_changes, axis=1)
    return np.exp(log_changes[:, years >= year] - log_changes[:, years == base_year])


def _with_old_ages(data: MortalityData) -> MortalityData:
    """Return the data with each column, of one year or one cohort, carried on where it can be."""
    first_age = int(data.ages[0])
    forces = np.full((limits.AGE + 1 - first_age, len(data.years)), np.nan)
    forces[: len(data.ages)] = data.rates
    for column in forces.T:
        known_rows = np.flatnonzero(~np.isnan(column))
        if len(known_rows):
            longer = extended_forces(column[: known_rows[-1] + 1], first_age)
            column[: len(longer)] = longer

    filled_rows = np.flatnonzero(~np.isnan(forces).all(axis=1))
    age_count = max(filled_rows[-1] + 1, len(data.ages))
    return MortalityData(first_age + np.arange(age_count), data.years, forces[:age_count])


def _checked_year(year: int, place: str) -> int:
    return checks.whole_number(year, place, at_least=1800, at_most=2300)


def _warn_of_short_scale(scale: ImprovementScale, table: LifeTable) -> None:
    """Warn if the scale stops before the table's last age while it still has an effect."""
    if scale.ages[-1] < table.ages[-1] and scale.rates[-1].any():
        warn(f"the scale ends at age {scale.ages[-1]}, whose rates are kept for older ages")
