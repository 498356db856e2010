"""The risk of any static hedge from a menu, as a few small matrix products.

Let each claim carry its own hedge in bonds. A static hedge's error is then a fixed sum of those
hedged claims' gains, so one covariance V of the liabilities (0) and all the instruments serves
every choice S. `Static` picks its units from a like matrix G, of the risks beyond the bonds:

    a = G_SS⁻¹ G_S0,    variance = V_00 − 2 a·V_S0 + a' V_SS a.

This takes the hedge-neutral weights as 1, and samples the steps of a fine grid. So it only ranks
choices, and the best of them are then judged in full.
"""

import numpy as np

from dynhedge._base.quadrature import Mesh
from dynhedge._base.types import Floats, Ints
from dynhedge.dynamic.design._menu import Menu
from dynhedge.dynamic.portfolio import Exposures
from dynhedge.dynamic.strategies import dates_of
from dynhedge.market import Bond, Claims

_MOST_CLAIMS, _MOST_NUMBERS = 2500, 20_000_000
_FEWEST_SAMPLES, _SAMPLES_A_YEAR = 40, 4
_ROUNDING = 1e-13


class Screen:
    def __init__(self, menu: Menu, claims: Claims, amounts: Floats, steps_per_year: float) -> None:
        """`amounts` of the claims: a row for the liabilities, then one for each instrument."""
        horizon, factors = menu.held.horizon, len(claims.model.price_of_risk)
        affordable = _MOST_NUMBERS / (4 * len(claims) * factors * horizon)
        dates = dates_of(1 / min(steps_per_year, affordable), horizon, "steps_per_year")
        bonds = Exposures(menu.held, Mesh(np.append(dates, horizon), order=3))
        self._covariance, self._gram = (
            amounts @ part @ amounts.T for part in _by_claim(claims, bonds)
        )
        self._held = np.arange(1, len(amounts) - len(menu))

    @classmethod
    def of(cls, menu: Menu, steps_per_year: float) -> "Screen | None":
        """None if a choice would change the bonds, or if there are too many claims."""
        if any(isinstance(item, Bond) for item in menu.candidates):
            return None
        held = [
            legs for legs, bond in zip(menu.held_legs, menu.held.is_bond, strict=True) if not bond
        ]
        parts = [menu.owed, *held, *menu.legs]
        claims = Claims.joined(menu.held.model, parts)
        keys = list(
            zip(claims.cohorts, claims.maturities, claims.observed, claims.since, strict=True)
        )
        places = {key: i for i, key in enumerate(keys)}  # many instruments share a leg
        if len(places) > _MOST_CLAIMS:
            return None
        kept, columns = np.unique([places[key] for key in keys], return_inverse=True)
        amounts = np.zeros((len(parts), len(kept)))
        np.add.at(
            amounts, (np.repeat(range(len(parts)), [*map(len, parts)]), columns), claims.values
        )
        return cls(menu, claims[kept], amounts, steps_per_year)

    def figures(self, choices: Ints) -> tuple[Floats, Floats]:
        """For each row of places in the menu: the variance, and the most units of a chosen one."""
        held = np.broadcast_to(self._held, (len(choices), len(self._held)))
        rows = np.hstack([held, choices + 1 + len(self._held)])
        pairs = rows[:, :, None], rows[:, None]
        sizes = np.sqrt(np.maximum(np.diag(self._gram), 1e-22 * self._gram[0, 0]) + 1e-100)[rows]
        gram = self._gram[pairs] / sizes[:, :, None] / sizes[:, None] + _ROUNDING * np.eye(
            rows.shape[1]
        )
        units = np.linalg.solve(gram, (self._gram[rows, 0] / sizes)[..., None])[..., 0] / sizes

        own = self._covariance[pairs]
        variance = self._covariance[0, 0] - 2 * (units * self._covariance[rows, 0]).sum(axis=1)
        variance += np.einsum("ci,cij,cj->c", units, own, units)
        # Huge opposite positions cancel to rounding error, which must not pass for a good hedge.
        variance += 100 * _ROUNDING * np.einsum("ci,cii->c", units**2, np.abs(own))
        return variance, np.abs(units[:, len(self._held) :]).max(axis=1, initial=0)


def _by_claim(claims: Claims, bonds: Exposures) -> tuple[Floats, Floats]:
    """V and G for claims that are each worth 1, by the recursions of docs/exact-engine.md."""
    mesh, price_of_risk = bonds.mesh, bonds.price_of_risk
    volatility = claims.exposures(mesh.points)
    of_bonds = bonds.volatility[:, :, bonds.portfolio.is_bond_leg]
    returns = mesh.over_panels(volatility @ price_of_risk)
    bond_growth = np.exp(mesh.over_panels(of_bonds @ price_of_risk))
    # The money sold short: (panels, claims, bonds).
    in_bonds = volatility[:, 0] @ bonds.bond_hedge[:, 0]
    sensitivities, to_come = np.empty_like(returns), np.zeros(len(claims))
    for k in reversed(range(len(mesh))):
        sensitivities[k] = np.exp(returns[k]) * (1 + to_come)
        to_come = sensitivities[k] - 1 - in_bonds[k] @ (bond_growth[k] - 1)

    roots, bond_roots = mesh.roots(volatility), mesh.roots(of_bonds)
    volatility -= volatility @ (bonds.bond_hedge @ of_bonds)
    beyond = mesh.roots(volatility)

    def log_growth(steps: Ints) -> Floats:
        """Of E[Z Z'] over these steps."""
        side_by_side, mean = (
            np.hstack([*roots[steps], np.empty((len(claims), 0))]),
            returns[steps].sum(axis=0),
        )
        return side_by_side @ side_by_side.T + mean + mean[:, None]

    covariance, gram, log_second = np.zeros((3, len(claims), len(claims)))
    samples = max(_FEWEST_SAMPLES, int(_SAMPLES_A_YEAR * mesh.edges[-1]))
    for block in np.array_split(np.arange(len(mesh)), min(len(mesh), samples)):
        k = block[len(block) // 2]
        second = np.exp(log_second + log_growth(block[block < k]))
        step = _step_covariance(
            roots[k], bond_roots[k], sensitivities[k], in_bonds[k] * bond_growth[k]
        )
        covariance += second * step * (mesh.widths[block].sum() / mesh.widths[k])
        growth, unhedged = log_growth(block), np.hstack(list(beyond[block]))
        gram += np.exp(log_second + growth / 2) * (unhedged @ unhedged.T)
        log_second += growth
    return covariance, gram


def _step_covariance(
    roots: Floats, bond_roots: Floats, sensitivities: Floats, short: Floats
) -> Floats:
    """Of the claims' surprises in one step, each less that of its bonds."""
    crossed = sensitivities[:, None] * np.expm1(roots @ bond_roots.T) @ short.T
    own = np.outer(sensitivities, sensitivities) * np.expm1(roots @ roots.T)
    return own - crossed - crossed.T + short @ np.expm1(bond_roots @ bond_roots.T) @ short.T
