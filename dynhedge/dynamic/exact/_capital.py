"""What time 0's holdings lose in a stress of mortality, and in a bad year of the model."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from dynhedge._base import checks, sampling
from dynhedge._base.errors import InputError
from dynhedge._base.quadrature import Mesh, merged_dates, subdivided
from dynhedge._base.types import Floats, Mask
from dynhedge.dynamic._worlds import Shock
from dynhedge.dynamic.portfolio import (
    MicroRisk,
    Portfolio,
    ShockMeasure,
    stress_changes,
    value_changes,
)
from dynhedge.market import BookSwap, Claims, Instrument

_LEVEL = 0.995
_NUMBERS_AT_ONCE = 2_000_000
_PANDEMIC_SIZES = 9  # the book is valued at so many, and interpolated between them

USUAL_PANDEMIC = Shock(kind="pandemic", chance=0.035, size=0.152, size_std=0.044)
"""The epidemics of four long series from 1850 to 2019, as analytics/pandemics.py finds them."""


def capital_figures(
    portfolio: Portfolio,
    measure: ShockMeasure,
    units: Floats,
    *,
    fall: float,
    pandemic: Shock | None,
    paths: int,
    seed: int,
) -> dict[str, Floats]:
    """Return the figures for each row of units. The first row's are the baseline of the others."""
    owed, of_a_unit = stress_changes(portfolio, fall)
    stress = owed - units @ of_a_unit
    freed = stress[0] - np.maximum(stress, 0)
    losses = _market_losses(portfolio, measure, units, paths, seed)
    losses -= _luck_in_a_year(portfolio, measure, units, paths, seed)
    if pandemic := pandemic_for(portfolio, pandemic):
        losses += _pandemic_losses(portfolio, pandemic, units, paths, seed)
    one_year = sampling.quantile(losses, _LEVEL, reorder=True)
    return {
        "stress_loss": stress,
        "stress_freed": np.where(has_basis_risk(portfolio, units), np.nan, freed),
        **sampling.with_errors({"one_year_loss": one_year}),
    }


def pandemic_for(portfolio: Portfolio, given: Shock | None) -> Shock | None:
    """Return the pandemic that the one-year capital draws: by default the usual one, for cover.

    A calibration leaves pandemics out, which is prudent for annuities and not for life cover.
    """
    if given is None:
        has_cover = any(p.pays_on_deaths for book in portfolio.books for p in book.policies)
        return USUAL_PANDEMIC if has_cover else None
    if not (isinstance(given, Shock) and given.kind == "pandemic" and given.chance is not None):
        raise InputError('expected a Shock of the kind "pandemic", with a chance', "pandemic")
    for name in given.populations or ():
        checks.one_of(name, "pandemic.populations", portfolio.model.mortality.populations)
    return given if given.chance else None


def _pandemic_losses(
    portfolio: Portfolio, pandemic: Shock, units: Floats, paths: int, seed: int
) -> Floats:
    """Return what a pandemic costs on the paths on which one strikes: (holdings, paths)."""
    generator = np.random.default_rng([seed, 6])
    strikes = generator.random(paths) < (pandemic.chance or 0)
    sizes = np.maximum(generator.normal(pandemic.size, pandemic.size_std, paths), -1)
    trial_sizes = np.linspace(sizes.min(), sizes.max(), _PANDEMIC_SIZES)

    def changes(claims: Claims) -> Floats:
        exposed = np.zeros(len(claims))  # the integrated force that the pandemic multiplies
        for cohort, members, dates, power in claims.survivals:
            if cohort.population in (pandemic.populations or [cohort.population]):
                curve = claims.model.process(cohort).initial
                exposed[members] += power * curve.integral(np.minimum(dates, pandemic.duration))
        return claims.values[:, None] * np.expm1(-np.outer(exposed, trial_sizes))

    owed, of_a_unit = value_changes(portfolio, changes)
    trial_losses = owed.sum(axis=0) - units @ of_a_unit
    return strikes * np.array([np.interp(sizes, trial_sizes, row) for row in trial_losses])


def has_basis_risk(portfolio: Portfolio, units: Floats) -> Mask:
    """For each row of units, whether it holds anything on another population than the book's."""
    owed_to = {cohort.population for book in portfolio.books for cohort in book.claims.cohorts}
    is_on_others = np.array([_is_on_others(item, owed_to) for item in portfolio.instruments], bool)
    return (units != 0) @ is_on_others


def _is_on_others(item: Instrument, owed_to: set[str]) -> bool:
    """A book swap may let one of the book's populations stand for another."""
    if isinstance(item, BookSwap) and item.index is not None:
        index = (
            item.index if isinstance(item.index, Mapping) else dict.fromkeys(owed_to, item.index)
        )
        if any(own != other for own, other in index.items() if own in owed_to):
            return True
    return not item.indexes <= owed_to


def _market_losses(
    portfolio: Portfolio, measure: ShockMeasure, units: Floats, paths: int, seed: int
) -> Floats:
    """With rates still, as they are in the stress: (holdings, paths). Each price is lognormal."""
    claims, mortality = portfolio.claims, portfolio.model.blocks["mortality"]
    kinks = merged_dates([claims.dates], 0, 1)
    mesh = Mesh(subdivided(kinks, 0.5), order=3)
    volatility = claims.exposures(mesh.points)
    volatility[..., portfolio.model.blocks["rates"]] = 0
    roots = np.hstack(list(mesh.roots(measure.scaled(volatility)[..., mortality])))
    returns = mesh.over_panels(measure.returns(volatility, mesh.points)).sum(axis=0)
    drift = returns - (roots**2).sum(axis=1) / 2
    left, sizes, _ = np.linalg.svd(roots, full_matrices=False)
    roots = (left * sizes)[:, sizes > 1e-7 * sizes[0]]  # few directions carry nearly all

    owed = portfolio.initial - units @ portfolio.first_values
    generator, losses = np.random.default_rng([seed, 2]), np.empty((len(units), paths))
    for part in np.array_split(losses, 1 + paths * len(claims) // _NUMBERS_AT_ONCE, axis=1):
        shocks = generator.standard_normal((part.shape[1], roots.shape[1]))
        part[:] = owed @ np.expm1(shocks @ roots.T + drift).T
    return losses


def _luck_in_a_year(
    portfolio: Portfolio, measure: ShockMeasure, units: Floats, paths: int, seed: int
) -> Floats:
    """What the members' own deaths and the noise of single ages gain: (holdings, paths)."""
    luck = MicroRisk(replace(portfolio, horizon=1.0), replace(measure, horizon=1.0))
    draws, gains = luck.draws(paths, seed), np.zeros((len(units), paths))
    for row, held in zip(gains, units, strict=True):
        row += np.sqrt(luck.left(held).total) * luck.standardised(draws, held)
    return gains
