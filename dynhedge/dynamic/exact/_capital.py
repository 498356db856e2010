"""What time 0's holdings lose in a stress of mortality, and in a bad year of the model."""

import numpy as np

from dynhedge._base import sampling
from dynhedge._base.quadrature import Mesh, merged_dates, subdivided
from dynhedge._base.types import Floats
from dynhedge.dynamic.portfolio import Portfolio, stress_changes
from dynhedge.market import Cohort

_LEVEL = 0.995
_NUMBERS_AT_ONCE = 2_000_000


def capital_figures(
    portfolio: Portfolio, units: Floats, fall: float, paths: int, seed: int
) -> dict[str, Floats]:
    """For each row of units. The first row's are those that the others are set against."""
    owed, of_a_unit = stress_changes(portfolio, fall)
    stress = owed - units @ of_a_unit
    losses = _losses_in_a_year(portfolio, units, paths, seed)
    one_year = sampling.quantile(losses, _LEVEL, reorder=True)
    return {
        "stress_loss": stress,
        "stress_freed": stress[0] - np.maximum(stress, 0),
        **sampling.with_errors({"one_year_loss": one_year}),
    }


def _losses_in_a_year(portfolio: Portfolio, units: Floats, paths: int, seed: int) -> Floats:
    """With rates still, as they are in the stress: (holdings, paths). Each price is lognormal."""
    claims, model = portfolio.claims, portfolio.model
    mortality = model.factors(Cohort("", 0))
    kinks = merged_dates([claims.maturities, claims.observed, claims.since], 0, 1)
    mesh = Mesh(subdivided(kinks, 0.5), order=3)
    volatility = claims.exposures(mesh.points)[..., mortality]
    roots = np.hstack(list(mesh.roots(volatility)))
    returns = mesh.over_panels(volatility @ model.price_of_risk[mortality]).sum(axis=0)
    drift = returns - (roots**2).sum(axis=1) / 2
    left, sizes, _ = np.linalg.svd(roots, full_matrices=False)
    roots = (left * sizes)[:, sizes > 1e-7 * sizes[0]]  # few directions carry nearly all

    owed = portfolio.initial - units @ portfolio.unit_values
    generator, losses = np.random.default_rng([seed, 2]), np.empty((len(units), paths))
    for part in np.array_split(losses, 1 + paths * len(claims) // _NUMBERS_AT_ONCE, axis=1):
        shocks = generator.standard_normal((part.shape[1], roots.shape[1]))
        part[:] = owed @ np.expm1(shocks @ roots.T + drift).T
    return losses
