"""Which cells of the data a model can be fitted to, and the errors for too few."""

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
_FEWEST_YEARS, _FEWEST_YEARS_OF_SPREAD = 3, 5
_NAMED = 5


def check_data(data: object, place: str = "data") -> None:
    if not isinstance(data, MortalityData):
        raise InputError("expected MortalityData, as read_mortality gives", place)


def checked_group(data: object) -> dict[str, MortalityData]:
    """Populations by name. One alone has an empty name."""
    if not isinstance(data, Mapping):
        check_data(data)
        return {"": data}  # type: ignore[dict-item]
    if not 1 <= len(data) <= limits.FACTORS:
        raise InputError(f"expected 1 to {limits.FACTORS} populations, by name", "data")
    for name, each in data.items():
        check_data(each, f"data.{checks.text(name, 'data')}")
    return dict(data)


def on_shared_cells(group: Sequence[MortalityData]) -> list[MortalityData]:
    """The ages and the years that all have."""
    spans = {}
    for name in ("ages", "years"):
        ends = np.array([getattr(data, name)[[0, -1]] for data in group])
        first, last = spans[name] = int(ends[:, 0].max()), int(ends[:, 1].min())
        if first > last:
            raise InputError(f"the populations have no {name} in common", "data")
        if (ends != ends[0]).any():
            warn(f"the populations share the {name} {first}-{last}, and only those are fitted")
    return [data.select(**spans) for data in group]


def fittable(data: MortalityData) -> MortalityData:
    """Without the oldest ages, unless two of their cells have deaths: α and β need those."""
    enough = data.ages[(data.rates > 0).sum(axis=1) >= 2]
    if not len(enough) or enough[-1] == data.ages[-1]:
        return data
    warn(f"ages above {enough[-1]} have too few deaths to fit, and are left out")
    return data.select(ages=(data.ages[0], enough[-1]))


def clipped(ages: Ints, years: Ints, clip: int) -> Mask:
    """The cells of the oldest and the youngest cohorts."""
    births = years - ages[:, None]
    return (births < births.min() + clip) | (births > births.max() - clip)


def in_deathless_cohorts(ages: Ints, years: Ints, has_deaths: Mask) -> Mask:
    """The cells of cohorts whose γ would be −∞."""
    births = years - ages[:, None]
    return ~np.isin(births, births[has_deaths])


def used_cells(
    data: MortalityData, clip: int, excluded: Sequence[int], *, has_cohorts: bool
) -> Mask:
    """The cells that have weight in a fit."""
    used = ~clipped(data.ages, data.years, clip) & ~np.isnan(data.rates)
    used &= ~np.isin(data.years, excluded)
    if has_cohorts:
        return used & ~in_deathless_cohorts(data.ages, data.years, used & (data.rates > 0))
    return used


def likelihood_for(
    data: MortalityData, model: MortalityModel, method: str, clip: int, excluded: Sequence[int]
) -> Likelihood:
    """The likelihood of the years that are not excluded, if those can carry the model."""
    link = link_of(model, method)
    used = used_cells(data, clip, excluded, has_cohorts=model.cohort is not None)
    is_kept = ~np.isin(data.years, excluded)
    check_extent(model, data.ages, data.years[is_kept], used[:, is_kept])
    or_poisson = "" if data.deaths is None else ", or choose the method poisson"
    if method == "svd":
        refuse_cells(
            data,
            is_kept & ~np.isfinite(to_predictor(data.rates, link)),
            "SVD takes logarithms, so it cannot take a cell that is empty, has no deaths or has no "
            "survivors; narrow the ages or years" + or_poisson,
        )
    if method == "binomial":
        cause = "deaths exceed the initial exposure; narrow the ages"
        refuse_cells(data, used & (data.rates > 2), cause + or_poisson)
    has_deaths = (used & (data.rates > 0))[:, is_kept]
    of_an_age = model.alpha + list(loadings_of(model).values()).count(FREE)
    for name, labels, axis, least in (
        ("year", data.years[is_kept], 0, len(model.period)),
        ("age", data.ages, 1, of_an_age),
    ):
        if (thin := has_deaths.sum(axis=axis) < least).any():
            raise InputError(
                f"too few cells have deaths to fit {name} "
                f"{', '.join(map(str, labels[thin][:20]))}; narrow the {name}s"
            )
    if empty := int(np.isnan(data.rates).sum()):
        warn(f"no weight is given to {counted(empty, 'empty or unexposed cell')}")
    is_deathless = used_cells(data, clip, excluded, has_cohorts=False) & ~used
    deathless = np.unique((data.years - data.ages[:, None])[is_deathless])
    if len(deathless):
        warn(
            f"those born in {', '.join(map(str, deathless[:20]))} have no deaths, so they get no "
            "weight and no cohort effect of their own"
        )
    return LIKELIHOODS[method].of(data, used, link).in_years(is_kept)


def check_extent(model: MortalityModel, ages: Ints, years: Ints, used: Mask) -> None:
    """That there are enough ages, years and cohorts."""
    has_cohorts = model.cohort is not None
    fewest_ages = max(2, len(model.period) + has_cohorts) + (model.name == LI_LEE)
    fewest_years = _FEWEST_YEARS_OF_SPREAD if model.name == LI_LEE else _FEWEST_YEARS
    fewest_years = max(fewest_years, 1 + list(model.period).count(FREE))
    if len(ages) < fewest_ages or len(years) < fewest_years:
        raise InputError(
            f"found {counted(len(ages), 'age')} and {counted(len(years), 'year')}; "
            f"a fit of {model.name} needs at least {fewest_ages} ages and {fewest_years} years"
        )
    if has_cohorts and (found := len(np.unique((years - ages[:, None])[used]))) < FEWEST_COHORTS:
        raise InputError(
            f"found {counted(found, 'cohort')} with deaths; {model.name} needs at least "
            f"{FEWEST_COHORTS}, so use more ages or years, or clip fewer"
        )


def refuse_cells(data: MortalityData, cells: Mask, cause: str) -> None:
    if cells.any():
        named = [f"age {data.ages[x]} in {data.years[t]}" for x, t in np.argwhere(cells)]
        more = f" and {len(named) - _NAMED} more" if len(named) > _NAMED else ""
        raise InputError(cause, ", ".join(named[:_NAMED]) + more)
