"""Which cells of the data a model can be fitted to, and the errors for too few.

A *cell* is one age in one year. Masks of cells are (ages, years).
"""

from collections.abc import Mapping, Sequence

import numpy as np

from dynhedge._base import checks, limits
from dynhedge._base.errors import InputError, warn
from dynhedge._base.types import Ints, Mask
from dynhedge._base.words import counted
from dynhedge.data import MortalityData
from dynhedge.mortality.fitting._likelihoods import LIKELIHOODS, Likelihood, to_predictor
from dynhedge.mortality.fitting._statement import FREE, LI_LEE, MortalityModel, link_of, loadings_of

FEWEST_COHORTS = 10  # for the time series of γ
_FEWEST_YEARS = 3
_FEWEST_YEARS_OF_SPREAD = 5
_HIGHEST_BINOMIAL_RATE = 2  # above it, the deaths exceed the central exposure plus half the deaths

# A message names at most so many cells, or so many ages or years.
_CELLS_NAMED = 5
_LABELS_NAMED = 20


def checked_data(data: object, place: str = "data") -> MortalityData:
    """Return one population's data, or refuse anything else."""
    if not isinstance(data, MortalityData):
        raise InputError("expected MortalityData, as read_mortality gives", place)
    return data


def checked_group(data: object) -> list[MortalityData]:
    """Return the data of one population, or of several that are given by name, as a list."""
    if not isinstance(data, Mapping):
        return [checked_data(data)]
    if not 1 <= len(data) <= limits.FACTORS:
        raise InputError(f"expected 1 to {limits.FACTORS} populations, by name", "data")

    group = []
    for name, population in data.items():
        checks.text(name, "data")
        group.append(checked_data(population, f"data.{name}"))
    return group


def has_counts(data: MortalityData) -> bool:
    """Say whether the data have deaths and exposures, and not only rates."""
    return data.deaths is not None and data.exposures is not None


def on_shared_cells(group: Sequence[MortalityData]) -> list[MortalityData]:
    """Return each population's data at the ages and the years that all of them have."""
    ages = _shared_span([data.ages for data in group], "ages")
    years = _shared_span([data.years for data in group], "years")
    return [data.select(ages, years) for data in group]


def without_sparse_old_ages(data: MortalityData) -> MortalityData:
    """Return the data up to the oldest age at which two cells have deaths: α and β need those."""
    years_with_deaths = (data.rates > 0).sum(axis=1)
    fittable_ages = data.ages[years_with_deaths >= 2]
    if len(fittable_ages) == 0 or fittable_ages[-1] == data.ages[-1]:
        return data
    warn(f"ages above {fittable_ages[-1]} have too few deaths to fit, and are left out")
    return data.select(ages=(data.ages[0], fittable_ages[-1]))


def clipped(ages: Ints, years: Ints, clip: int) -> Mask:
    """Return the cells of the `clip` oldest cohorts, and of as many of the youngest."""
    births = _births(ages, years)
    return (births < births.min() + clip) | (births > births.max() - clip)


def in_deathless_cohorts(ages: Ints, years: Ints, has_deaths: Mask) -> Mask:
    """Return the cells of the cohorts with no deaths at all, whose γ would be −∞."""
    births = _births(ages, years)
    return ~np.isin(births, births[has_deaths])


def used_cells(
    data: MortalityData, clip: int, excluded: Sequence[int], *, has_cohorts: bool
) -> Mask:
    """Return the cells that have weight in a fit."""
    used = ~np.isnan(data.rates)
    used &= ~clipped(data.ages, data.years, clip)
    used &= ~np.isin(data.years, excluded)
    if has_cohorts:
        used &= ~in_deathless_cohorts(data.ages, data.years, used & (data.rates > 0))
    return used


def likelihood_for(
    data: MortalityData, model: MortalityModel, method: str, clip: int, excluded: Sequence[int]
) -> Likelihood:
    """Return the likelihood of the years that are not excluded, if those can carry the model."""
    link = link_of(model, method)
    used = used_cells(data, clip, excluded, has_cohorts=model.cohort is not None)
    is_kept_year = ~np.isin(data.years, excluded)
    kept_years = data.years[is_kept_year]

    check_extent(model, data.ages, kept_years, used[:, is_kept_year])
    _check_cells_suit_method(data, method, link, used, is_kept_year)
    has_deaths = used & (data.rates > 0)
    _check_enough_deaths(model, data.ages, kept_years, has_deaths[:, is_kept_year])

    _warn_of_empty_cells(data)
    is_deathless = used_cells(data, clip, excluded, has_cohorts=False) & ~used
    _warn_of_deathless_cohorts(data, is_deathless)
    return LIKELIHOODS[method].of(data, used, link).in_years(is_kept_year)


def check_extent(model: MortalityModel, ages: Ints, years: Ints, used: Mask) -> None:
    """Refuse too few ages, years or cohorts for this model."""
    has_cohorts = model.cohort is not None
    fewest_ages = max(2, len(loadings_of(model)))
    fewest_years = _FEWEST_YEARS
    if model.name == LI_LEE:
        fewest_ages += 1
        fewest_years = _FEWEST_YEARS_OF_SPREAD
    fewest_years = max(fewest_years, 1 + list(model.period).count(FREE))
    if len(ages) < fewest_ages or len(years) < fewest_years:
        raise InputError(
            f"found {counted(len(ages), 'age')} and {counted(len(years), 'year')}; "
            f"a fit of {model.name} needs at least {fewest_ages} ages and {fewest_years} years"
        )

    if has_cohorts:
        cohort_count = len(np.unique(_births(ages, years)[used]))
        if cohort_count < FEWEST_COHORTS:
            raise InputError(
                f"found {counted(cohort_count, 'cohort')} with deaths; {model.name} needs at least "
                f"{FEWEST_COHORTS}, so use more ages or years, or clip fewer"
            )


def refuse_cells(data: MortalityData, cells: Mask, cause: str) -> None:
    """Refuse the data for this cause if there are any such `cells`, and name the first few."""
    if not cells.any():
        return
    names = [f"age {data.ages[row]} in {data.years[column]}" for row, column in np.argwhere(cells)]
    place = ", ".join(names[:_CELLS_NAMED])
    if len(names) > _CELLS_NAMED:
        place += f" and {len(names) - _CELLS_NAMED} more"
    raise InputError(cause, place)


def _births(ages: Ints, years: Ints) -> Ints:
    """Return the year of birth of each cell: (ages, years)."""
    return years - ages[:, None]


def _shared_span(labels_by_population: Sequence[Ints], name: str) -> tuple[int, int]:
    """Return the first and the last of the ages or years that all have, and warn if any is cut."""
    firsts = {int(labels[0]) for labels in labels_by_population}
    lasts = {int(labels[-1]) for labels in labels_by_population}
    first = max(firsts)
    last = min(lasts)
    if first > last:
        raise InputError(f"the populations have no {name} in common", "data")
    if len(firsts) > 1 or len(lasts) > 1:
        warn(f"the populations share the {name} {first}-{last}, and only those are fitted")
    return first, last


def _check_cells_suit_method(
    data: MortalityData, method: str, link: str, used: Mask, is_kept_year: Mask
) -> None:
    """Refuse cells that least squares, or the binomial likelihood, cannot take."""
    or_poisson = "" if data.deaths is None else ", or choose the method poisson"
    if method == "svd":
        has_predictor = np.isfinite(to_predictor(data.rates, link))
        cause = (
            "SVD takes logarithms, so it cannot take a cell that is empty, has no deaths or has no "
            "survivors; narrow the ages or years"
        )
        refuse_cells(data, is_kept_year & ~has_predictor, cause + or_poisson)
    if method == "binomial":
        cause = "deaths exceed the initial exposure; narrow the ages"
        refuse_cells(data, used & (data.rates > _HIGHEST_BINOMIAL_RATE), cause + or_poisson)


def _check_enough_deaths(model: MortalityModel, ages: Ints, years: Ints, has_deaths: Mask) -> None:
    """Refuse a year or an age that has fewer cells with deaths than it has parameters."""
    parameters_of_a_year = len(model.period)
    _refuse_sparse("year", years[has_deaths.sum(axis=0) < parameters_of_a_year])

    parameters_of_an_age = list(loadings_of(model).values()).count(FREE)
    if model.alpha:
        parameters_of_an_age += 1
    _refuse_sparse("age", ages[has_deaths.sum(axis=1) < parameters_of_an_age])


def _refuse_sparse(name: str, labels: Ints) -> None:
    """Refuse these ages or years, if there are any, for having too few deaths."""
    if len(labels):
        raise InputError(
            f"too few cells have deaths to fit {name} {_first_few(labels)}; narrow the {name}s"
        )


def _warn_of_empty_cells(data: MortalityData) -> None:
    if empty_count := int(np.isnan(data.rates).sum()):
        warn(f"no weight is given to {counted(empty_count, 'empty or unexposed cell')}")


def _warn_of_deathless_cohorts(data: MortalityData, is_deathless: Mask) -> None:
    births = np.unique(_births(data.ages, data.years)[is_deathless])
    if len(births):
        warn(
            f"those born in {_first_few(births)} have no deaths, so they get no weight and no "
            "cohort effect of their own"
        )


def _first_few(labels: Ints) -> str:
    """Return some ages or years as a list for a message."""
    return ", ".join(map(str, labels[:_LABELS_NAMED]))
