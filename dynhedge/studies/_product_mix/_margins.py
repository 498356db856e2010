"""The yearly margins of lines of business: read from a file, or computed from mortality."""

import re
from itertools import pairwise

import numpy as np
import pandas as pd

from dynhedge._base import checks
from dynhedge._base.errors import InputError, located
from dynhedge._base.types import Floats
from dynhedge.data import MortalityData, counts_up, normalised, read_outcomes
from dynhedge.mortality import LifeTable, RenshawFit, fit_renshaw
from dynhedge.studies._product_mix._spec import (
    ExperienceSpec,
    LineSpec,
    MarginsFileSpec,
    ProductMixSpec,
)
from dynhedge.studies._scenario import file_of

_HEADING_OF_DATES = re.compile(r"\b(year|period)$|^t$")
_PANDEMIC_YEARS = (1917, 1918)
_FIRST_WORKING_AGE, _LAST_WORKING_AGE = 25, 60


def margins_and_fits(spec: ProductMixSpec) -> tuple[pd.DataFrame, list[RenshawFit]]:
    """Return the chosen lines' margins (years, lines), and any fits that they were priced on."""
    fits: list[RenshawFit] = []
    if spec.margins is not None and spec.experience is None:
        with located("margins"):
            margins = _read_margins(spec.margins)
    elif spec.experience is not None and spec.margins is None:
        with located("experience"):
            data, fits = _fit_each_band(spec.experience)
            margins = _margins_by_year_of_issue(spec.experience, data, fits)
    else:
        raise InputError("expected one of the tables margins and experience")

    all_lines = list(margins.columns)
    wanted = all_lines if spec.lines is None else spec.lines
    chosen = [checks.one_of(name, "lines", all_lines) for name in wanted]
    distinct = list(dict.fromkeys(chosen))
    return margins[distinct], fits


def _read_margins(spec: MarginsFileSpec) -> pd.DataFrame:
    """Return a file's margins, without a first column that only dates the rows."""
    headings, values = read_outcomes(file_of(spec.file), **spec.options_for(read_outcomes))
    if len(set(headings)) < len(headings):
        raise InputError("two columns have the same heading", file=spec.file)

    margins = pd.DataFrame(values, columns=headings)
    if counts_up(values[:, 0]) or _HEADING_OF_DATES.search(normalised(headings[0])):
        return margins.iloc[:, 1:]
    return margins


def _fit_each_band(spec: ExperienceSpec) -> tuple[MortalityData, list[RenshawFit]]:
    """Return the data on the fitted ages and years, and Renshaw's model for each band of ages."""
    with located("data"):
        data = spec.data.read()
    options = spec.model_dump(include={"years", "degrees"})
    fits = [fit_renshaw(data, ages=(first, last), **options) for first, last in spec.age_bands]

    for younger, older in pairwise(fits):
        if older.ages[0] != younger.ages[-1] + 1:
            raise InputError("expected each band to start where the last one stopped", "age_bands")
    all_ages = (fits[0].ages[0], fits[-1].ages[-1])
    return data.select(all_ages, fits[0].years), fits


def _margins_by_year_of_issue(
    spec: ExperienceSpec, data: MortalityData, fits: list[RenshawFit]
) -> pd.DataFrame:
    """Return loading + distress_cost × E[r²] / 2 + r, where r = premium / cost − 1."""
    expected_forces = _fitted_forces(fits, data)
    realised_forces = _with_even_pandemic(data) if spec.adjust_1918 else data.rates

    terms = [_years_in_force(line, data) for line in spec.lines]
    issues = np.arange(len(data.years) - max(terms) + 1)  # those that run off within the data
    if len(issues) < 2:
        raise InputError(f"the longest line lasts {max(terms)} years; give more than that", "years")

    pure_by_line = {}
    for i, (line, term) in enumerate(zip(spec.lines, terms, strict=True)):
        first_row = line.age - data.ages[0]
        is_within_bands = term > 0 and first_row >= 0 and first_row + term <= len(data.ages)
        if not is_within_bands or line.name in pure_by_line:
            raise InputError("expected a name of its own, and ages within age_bands", f"lines[{i}]")

        # A policyholder ages along a diagonal of the table by age and year.
        rows = first_row + np.arange(term)
        columns = issues[:, None] + np.arange(term)
        premiums = _present_values(line, expected_forces[rows, columns], spec.interest)
        costs = _present_values(line, realised_forces[rows, columns], spec.interest)
        pure_by_line[line.name] = premiums / costs - 1

    pure_margins = pd.DataFrame(pure_by_line, pd.Index(data.years[issues], name="year"))
    distress_loading = spec.distress_cost / 2 * (pure_margins**2).mean()
    return pure_margins + spec.loading + distress_loading


def _fitted_forces(fits: list[RenshawFit], data: MortalityData) -> Floats:
    """Return the model's forces of mortality, band after band: (ages, years)."""
    by_band = []
    for fit in fits:
        first_age, last_age = fit.ages
        ages = np.arange(first_age, last_age + 1)
        by_band.append(fit.forces(ages[:, None], data.years))
    return np.vstack(by_band)


def _years_in_force(line: LineSpec, data: MortalityData) -> int:
    """Return a line's term. One for life lasts through the data's last age."""
    if line.term is not None:
        return line.term
    return data.ages[-1] - line.age + 1


def _present_values(line: LineSpec, forces_by_issue: Floats, interest: float) -> Floats:
    """Return a policy's value in each year of issue, from its forces (issues, years in force)."""
    values = []
    for forces in forces_by_issue:
        death_probabilities = -np.expm1(-forces)
        if line.term is None:
            death_probabilities[-1] = 1  # nobody outlives the last age
        table = LifeTable(death_probabilities, line.age)
        if line.kind == "insurance":
            values.append(table.insurance(line.age, interest, term=line.term))
        else:
            values.append(table.annuity(line.age, interest, term=line.term, timing="arrears"))
    return np.array(values)


def _with_even_pandemic(data: MortalityData) -> Floats:
    """Return the forces of mortality (ages, years), as if the influenza had not spared the old.

    In each of its years, their death probabilities rise by the mean factor of the working ages.
    """
    death_probabilities = -np.expm1(-data.rates)
    working = (data.ages >= _FIRST_WORKING_AGE) & (data.ages <= _LAST_WORKING_AGE)
    old = data.ages > _LAST_WORKING_AGE

    for column in range(1, len(data.years)):
        if data.years[column] in _PANDEMIC_YEARS and working.any():
            this_year = death_probabilities[:, column]
            year_before = death_probabilities[:, column - 1]
            rise = np.mean(this_year[working] / year_before[working])
            death_probabilities[old, column] = np.minimum(year_before[old] * rise, 1 - 1e-12)
    return -np.log1p(-death_probabilities)
