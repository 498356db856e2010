"""The volatilities of all claims on a mesh, and what the instruments span of them.

The bonds' volatilities span some directions of risk, and v⊥ is the part of v outside them. With Π
the projection on the span of all the instruments, a liability claim has the hedge-neutral weight

    m_j(t) = exp( ∫ v_j·(I − Π)λ du    from t to the horizon ).
"""

from functools import cached_property

import numpy as np

from dynhedge._base.errors import InputError
from dynhedge._base.quadrature import Mesh
from dynhedge._base.types import Floats, Ints
from dynhedge.dynamic.portfolio._portfolio import Portfolio

NEGLIGIBLE = 1e-11
"""A direction of risk this small, beside an instrument's volatility, is rounding error."""
_LARGEST_LOG_VARIANCE = 50.0


class Exposures:
    """Arrays whose first two axes are the mesh's panels and points.

    Attributes:
        volatility: v(t) of each entry of Z: (panels, points, size, factors).
        grid: The panels that start on a date of the trading grid; in continuous time, all.
        solved: The tracking positions found so far, by their dates, for rules that share them.
    """

    def __init__(self, portfolio: Portfolio, mesh: Mesh, grid: Ints | None = None) -> None:
        self.portfolio, self.mesh = portfolio, mesh
        self.grid = np.arange(len(mesh)) if grid is None else grid
        self.solved: dict[bytes, tuple[Floats, Floats]] = {}
        self.price_of_risk = portfolio.model.price_of_risk
        self.volatility = portfolio.claims.exposures(mesh.points)
        with np.errstate(over="ignore", invalid="ignore"):
            variance = mesh.over_panels((self.volatility**2).sum(axis=-1)).sum(axis=0)
        if not (variance < _LARGEST_LOG_VARIANCE).all():
            raise InputError(
                f"a log price has a standard deviation of {np.sqrt(variance.max()):.3g} at the "
                "horizon; check the sizes of the volatilities and the signs of their decay rates",
                "volatility",
            )
        if mesh.over_panels(np.abs(self.volatility @ self.price_of_risk)).sum(axis=0).max() > 50:
            raise InputError("it moves a log price by more than 50 by the horizon", "price_of_risk")

    @cached_property
    def composition(self) -> Floats:
        """The money in each leg for 1 in an instrument: (panels, points, instruments, size).

        Money in a derivative means the value of its floating legs. Their mix is a random one,
        for which its mean stands here; at time 0 that is exact.
        """
        portfolio = self.portfolio
        shape = (*self.mesh.points.shape, *portfolio.unit_values.shape)
        if not portfolio.is_derivative.any():
            return np.broadcast_to(1.0 * (portfolio.unit_values > 0), shape)
        to_come = self.mesh.to_end(self.volatility @ self.price_of_risk)
        growth = np.exp(to_come[0, 0] - to_come) * portfolio.outstanding(self.mesh.points)
        legs = portfolio.unit_values * growth[:, :, None]
        floating = np.maximum(legs, 0).sum(axis=-1, keepdims=True)
        return np.divide(legs, floating, out=np.zeros(shape), where=floating > 0)

    @cached_property
    def bond_hedge(self) -> Floats:
        """An exposure times this is the money in each bond that matches it best."""
        return _pseudo_inverse(self._bonds, self._bonds)

    @cached_property
    def beyond_bonds(self) -> Floats:
        """v⊥: the part of each volatility that the bonds do not span."""
        return self.volatility - self.volatility @ (self.bond_hedge @ self._bonds)

    @cached_property
    def longevity(self) -> Floats:
        """a⊥ of each longevity instrument."""
        return self.composition[:, :, ~self.portfolio.is_bond] @ self.beyond_bonds

    @cached_property
    def longevity_hedge(self) -> Floats:
        """As `bond_hedge`, for the longevity instruments and exposures beyond the bonds."""
        floating = self.portfolio.unit_values[~self.portfolio.is_bond].max(axis=0, initial=0) > 0
        return _pseudo_inverse(self.longevity, self.volatility[:, :, floating])

    @cached_property
    def untraded_price_of_risk(self) -> Floats:
        """(I − Π)λ: the prices of risk that the hedge-neutral measure leaves out."""
        spanned = self.bond_hedge @ self._bonds + self.longevity_hedge @ self.longevity
        return self.price_of_risk - spanned @ self.price_of_risk

    @cached_property
    def _bonds(self) -> Floats:
        return self.volatility[:, :, self.portfolio.is_bond_leg]

    @cached_property
    def benchmark_weights(self) -> Floats:
        drift = np.einsum("kqcf,kqf->kqc", self.volatility, self.untraded_price_of_risk)
        return self.hedge_neutral_weights(drift)

    def hedge_neutral_weights(self, drift: Floats) -> Floats:
        """m_j(t) = exp(∫ drift up to the horizon) for each liability claim, 0 for the rest."""
        return np.exp(self.mesh.to_end(drift)) * (self.portfolio.signs < 0)


def _pseudo_inverse(rows: Floats, scale: Floats) -> Floats:
    """As `numpy.linalg.pinv`, with the cut-off set by `scale`, since `rows` may be all noise."""
    cutoff = NEGLIGIBLE * np.abs(scale).max(axis=(-2, -1), initial=1e-200)[..., None]
    if rows.shape[-2] == 1:  # the usual case, which needs no decomposition
        square = (rows**2).sum(axis=-1, keepdims=True)
        return np.divide(
            rows, square, out=np.zeros(rows.shape), where=square > cutoff[..., None] ** 2
        ).mT
    left, singular, right = np.linalg.svd(rows, full_matrices=False)
    inverse = np.divide(1, singular, out=np.zeros_like(singular), where=singular > cutoff)
    return right.mT @ (inverse[..., None] * left.mT)
