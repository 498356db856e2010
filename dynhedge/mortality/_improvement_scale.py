"""Improvement scales: the share by which mortality falls each year, by age and perhaps by year."""

from dataclasses import dataclass

import numpy as np

from dynhedge._base import checks
from dynhedge._base.errors import InputError
from dynhedge._base.types import Floats, Ints
from dynhedge.data import NO_YEAR, ReadingOptions, Source, name_of, read_improvements


@dataclass(frozen=True, eq=False, repr=False)
class ImprovementScale:
    """The share s(x, y) by which mortality at age x falls from the year y − 1 to the year y.

    Attributes:
        ages: The consecutive ages x.
        years: The consecutive years y, or None for a scale by age alone.
        rates: s, as (ages, years). A scale by age alone has one column.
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
    """Read an improvement scale by age, or by age and year.

    Args:
        negative: What a negative rate means: "worsening" as a rule, or "improvement" in a scale of
            yearly changes.

    The other options are those of `read_mortality`.
    """
    options = ReadingOptions(
        sex=sex,
        unit=unit,
        decimal=decimal,
        sheet=sheet,
        column=column,
        heading_row=heading_row,
        age_column=age_column,
        year_column=year_column,
    )
    ages, years, improvements = read_improvements(path, options, negative)
    rows_with_values = np.flatnonzero(np.isfinite(improvements).any(axis=1))
    kept = slice(rows_with_values[0], rows_with_values[-1] + 1)
    ages = ages[kept]
    improvements = improvements[kept]

    _refuse_gaps(ages, years, improvements, name_of(path))
    has_years = years[0] != NO_YEAR
    return ImprovementScale(ages, years if has_years else None, improvements)


def improvements_at(scale: ImprovementScale | float, ages: Ints, years: Ints) -> Floats:
    """Return s(x, y) at these ages and years: (ages, years).

    Past its ages and its last year, a scale keeps its nearest rates. One number serves for all.
    """
    if not isinstance(scale, ImprovementScale):
        improvement = checks.number(scale, "improvement", above=-0.2, below=0.2)
        return np.full((len(ages), len(years)), improvement)

    rows = np.clip(ages - scale.ages[0], 0, len(scale.ages) - 1)
    if scale.years is None:
        return np.repeat(scale.rates[rows], len(years), axis=1)

    if years[0] < scale.years[0]:
        cause = f"the scale starts in {scale.years[0]}, but is needed from {years[0]}"
        raise InputError(cause, "base_year")
    columns = np.minimum(years - scale.years[0], len(scale.years) - 1)
    return scale.rates[np.ix_(rows, columns)]


def _refuse_gaps(ages: Ints, years: Ints, improvements: Floats, file: str) -> None:
    """Refuse a scale that has a cell with no value, and name the first such cell."""
    gaps = np.argwhere(np.isnan(improvements))
    if len(gaps) == 0:
        return
    row, column = gaps[0]
    place = f"age {ages[row]}"
    if years[column] != NO_YEAR:
        place += f" in {years[column]}"
    raise InputError("it has no value", place, file)
