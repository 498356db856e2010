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
    """Return the columns of `Evaluation.capital`, for units (holdings, instruments).

    The first holding is the baseline, against which the others free capital.
    """
    owed, of_a_unit = stress_changes(portfolio, fall)
    stress = owed - units @ of_a_unit
    freed = stress[0] - np.maximum(stress, 0)
    losses = _market_losses(portfolio, measure, units, paths, seed)
    losses -= _luck_in_a_year(portfolio, measure, units, paths, seed)
    pandemic = pandemic_for(portfolio, pandemic)
    if pandemic is not None:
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
        has_cover = any(
            policy.pays_on_deaths for book in portfolio.books for policy in book.policies
        )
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
        """Return the change in each claim's value: (claims, trial sizes)."""
        exposed = np.zeros(len(claims))  # the integrated force that the pandemic multiplies
        for cohort, members, dates, power in claims.survivals:
            if not pandemic.populations or cohort.population in pandemic.populations:
                curve = claims.model.process(cohort).initial
                exposed[members] += power * curve.integral(np.minimum(dates, pandemic.duration))
        return claims.values[:, None] * np.expm1(-np.outer(exposed, trial_sizes))

    owed, of_a_unit = value_changes(portfolio, changes)
    trial_losses = owed.sum(axis=0) - units @ of_a_unit
    return strikes * np.array([np.interp(sizes, trial_sizes, row) for row in trial_losses])


def has_basis_risk(portfolio: Portfolio, units: Floats) -> Mask:
    """Return whether each row of units holds anything on another population than the book's."""
    owed_to = {cohort.population for book in portfolio.books for cohort in book.claims.cohorts}
    is_on_others = [_is_on_others(instrument, owed_to) for instrument in portfolio.instruments]
    return (units != 0) @ np.array(is_on_others, dtype=bool)


def _is_on_others(instrument: Instrument, owed_to: set[str]) -> bool:
    """Return whether an instrument settles on a population other than the one that it hedges."""
    # A book swap may let one of the book's populations stand for another.
    if isinstance(instrument, BookSwap) and instrument.index is not None:
        index_of = instrument.index
        if not isinstance(index_of, Mapping):
            index_of = dict.fromkeys(owed_to, index_of)
        if any(index_of[population] != population for population in owed_to & index_of.keys()):
            return True
    return not instrument.indexes <= owed_to


def _market_losses(
    portfolio: Portfolio, measure: ShockMeasure, units: Floats, paths: int, seed: int
) -> Floats:
    """Return draws of the first year's loss in market value: (holdings, paths)."""
    drift, roots = _log_returns_in_a_year(portfolio, measure)
    net_owed = portfolio.initial - units @ portfolio.first_values
    generator = np.random.default_rng([seed, 2])
    losses = np.empty((len(units), paths))
    chunk_count = 1 + paths * portfolio.size // _NUMBERS_AT_ONCE
    for chunk in np.array_split(losses, chunk_count, axis=1):
        shocks = generator.standard_normal((chunk.shape[1], roots.shape[1]))
        chunk[:] = net_owed @ np.expm1(shocks @ roots.T + drift).T
    return losses


def _log_returns_in_a_year(portfolio: Portfolio, measure: ShockMeasure) -> tuple[Floats, Floats]:
    """Return the mean of the claims' log returns, and their loadings on standard normal shocks.

    Rates are still, as they are in the stress. The shapes are (size,) and (size, shocks).
    """
    claims = portfolio.claims
    blocks = portfolio.model.blocks
    kinks = merged_dates([claims.dates], 0, 1)
    mesh = Mesh(subdivided(kinks, 0.5), order=3)
    volatility = claims.exposures(mesh.points)
    volatility[..., blocks["rates"]] = 0

    roots_by_panel = mesh.roots(measure.scaled(volatility)[..., blocks["mortality"]])
    roots = np.hstack(list(roots_by_panel))
    returns = mesh.over_panels(measure.returns(volatility, mesh.points)).sum(axis=0)
    drift = returns - (roots**2).sum(axis=1) / 2

    directions, sizes, _ = np.linalg.svd(roots, full_matrices=False)
    matters = sizes > 1e-7 * sizes[0]  # few directions carry nearly all
    return drift, (directions * sizes)[:, matters]


def _luck_in_a_year(
    portfolio: Portfolio, measure: ShockMeasure, units: Floats, paths: int, seed: int
) -> Floats:
    """Return the gain from the members' own deaths and single ages' noise: (holdings, paths)."""
    luck = MicroRisk(replace(portfolio, horizon=1.0), replace(measure, horizon=1.0))
    draws = luck.draws(paths, seed)
    gains = np.zeros((len(units), paths))
    for row, held in zip(gains, units, strict=True):
        row += np.sqrt(luck.left(held).total) * luck.standardised(draws, held)
    return gains
