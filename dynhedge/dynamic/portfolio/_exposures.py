"""The volatilities of all claims on a mesh, and what the instruments span of them.

The bonds' volatilities span some directions of risk, and v⊥ is the part of v outside them. With Π
the projection on the span of all the instruments, a liability claim has the hedge-neutral weight

    m_j(t) = exp( ∫ v_j·(I − Π)λ du    from t to the horizon ).
"""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np

from dynhedge._base.errors import InputError
from dynhedge._base.memory import InBlocks
from dynhedge._base.quadrature import Mesh
from dynhedge._base.types import Floats, Ints, Mask
from dynhedge.dynamic.portfolio._portfolio import Portfolio, ShockMeasure
from dynhedge.market import Claims

NEGLIGIBLE = 1e-11
"""A direction of risk this small, beside an instrument's volatility, is rounding error."""
_LARGEST_LOG_VARIANCE = 50.0
_ALL = slice(None)


class Exposures:
    """Arrays whose first two axes are the mesh's panels and points.

    Attributes:
        volatility: v(t) of each entry of Z: (panels, points, size, factors). It is by far the
            largest table, so it comes in blocks of panels.
        returns, variances: v·λ and ‖v‖²: (panels, points, size).
        grid: The panels that start on a date of the trading grid; in continuous time, all.
        rule_points: The points at which a rule is worked out: on a grid, the left edges alone.
        solved: The tracking positions found so far, by their dates, for rules that share them.
    """

    def __init__(self, portfolio: Portfolio, mesh: Mesh, grid: Ints | None = None) -> None:
        self.portfolio, self.mesh = portfolio, mesh
        self.grid = np.arange(len(mesh)) if grid is None else grid
        self.rule_points = _ALL if grid is None else slice(0, 1)
        self.solved: dict[bytes, Any] = {}
        self.price_of_risk = portfolio.model.price_of_risk
        shape = *mesh.points.shape, portfolio.size
        self.volatility = InBlocks(
            partial(_volatility, portfolio.claims, mesh.points), (*shape, len(self.price_of_risk))
        )
        self.returns, self.variances = np.empty((2, *shape))
        with np.errstate(over="ignore", invalid="ignore"):
            for panels, volatility in self.volatility:
                self.returns[panels] = volatility @ self.price_of_risk
                self.variances[panels] = np.einsum("kqcf,kqcf->kqc", volatility, volatility)
            variance = mesh.over_panels(self.variances).sum(axis=0)
        if not (variance < _LARGEST_LOG_VARIANCE).all():
            raise InputError(
                f"a log price has a standard deviation of {np.sqrt(variance.max()):.3g} at the "
                "horizon; check the sizes of the volatilities and the signs of their decay rates",
                "volatility",
            )
        if mesh.over_panels(np.abs(self.returns)).sum(axis=0).max() > 50:
            raise InputError("it moves a log price by more than 50 by the horizon", "price_of_risk")

    def volatility_of(
        self, entries: Mask | slice = _ALL, points: slice = _ALL
    ) -> Iterator[tuple[slice, Floats]]:
        """As the blocks of `volatility`, with no work on other entries and points."""
        if self.volatility.is_whole:
            yield _ALL, self.volatility[:][:, points][:, :, entries]
            return
        claims = self.portfolio.claims[entries]
        for panels in self.volatility.blocks:
            yield panels, claims.exposures(self.mesh.points[panels, points])

    def along(self, vectors: Floats, entries: slice = _ALL) -> Floats:
        """v·x for a vector x at each point, and 0 for other entries: (panels, points, size)."""
        products = np.zeros(self.returns.shape)
        for panels, volatility in self.volatility_of(entries):
            products[panels, :, entries] = np.einsum("kqcf,kqf->kqc", volatility, vectors[panels])
        return products

    def returns_under(self, measure: ShockMeasure) -> Floats:
        if measure.is_hedgers_own:
            return self.returns
        times = self.mesh.points
        return np.concatenate([measure.returns(v, times[panels]) for panels, v in self.volatility])

    @cached_property
    def shares(self) -> Floats:
        """The money in each leg for 1 in its instrument: (panels, points, size).

        Money in a derivative means the value of its floating legs. A forward is struck at par,
        so its fixed leg is worth as much. A swap's mix is a random one, for which its mean stands
        here; at time 0 that is exact.
        """
        portfolio, owns = self.portfolio, self.portfolio.owns
        values, shape = portfolio.unit_values.sum(axis=0), self.returns.shape
        if portfolio.is_single_claim.all():
            return np.broadcast_to(owns.sum(axis=0), shape)
        to_come = self.mesh.to_end(self.returns)
        of_forwards = portfolio.is_forward @ owns > 0
        legs = np.where(of_forwards, np.sign(values), values * np.exp(to_come[0, 0] - to_come))
        legs[0, 0] = values  # which may be at a quote
        legs *= portfolio.in_force(self.mesh.points)
        floating = (legs * portfolio.is_floating) @ owns.T @ owns
        return np.divide(legs, floating, out=np.zeros(shape), where=floating != 0)

    @cached_property
    def of_bonds(self) -> Floats:
        """The volatility of 1 in each bond: (panels, points, bonds, factors)."""
        portfolio = self.portfolio
        legs = portfolio.is_bond_leg
        of_legs = np.concatenate([volatility for _, volatility in self.volatility_of(legs)])
        if portfolio.is_single_claim[portfolio.is_bond].all():
            return of_legs
        owns = portfolio.owns[portfolio.is_bond][:, legs]
        return owns @ (self.shares[..., legs, None] * of_legs)

    @cached_property
    def bond_hedge(self) -> Floats:
        """An exposure times this is the money in each bond that matches it best."""
        return _pseudo_inverse(self.of_bonds, self.of_bonds)

    @cached_property
    def in_bonds(self) -> Floats:
        """That money for 1 in each entry of Z: (panels, rule points, size, bonds)."""
        hedge, blocks = (
            self.bond_hedge[:, self.rule_points],
            self.volatility_of(points=self.rule_points),
        )
        return np.concatenate([volatility @ hedge[panels] for panels, volatility in blocks])

    def beyond_bonds(self, vectors: Floats, at: Any = ...) -> Floats:
        """v⊥: the part that the bonds do not span, of vectors at these panels and points."""
        return vectors - vectors @ self.bond_hedge[at] @ self.of_bonds[at]

    def of_each_instrument(self, amounts: Floats) -> Floats:
        """a⊥ of these amounts in the longevity legs: (panels, points, instruments, factors)."""
        legs = self.portfolio.is_longevity_leg
        owns = self.portfolio.owns[~self.portfolio.is_bond][:, legs]
        amounts = np.broadcast_to(amounts, self.returns.shape)
        parts = [
            owns @ (amounts[panels][..., legs, None] * volatility)
            for panels, volatility in self.volatility_of(legs)
        ]
        return self.beyond_bonds(np.concatenate(parts))

    @cached_property
    def longevity(self) -> Floats:
        """a⊥ of 1 in each longevity instrument."""
        return self.of_each_instrument(self.shares)

    @cached_property
    def longevity_hedge(self) -> Floats:
        """As `bond_hedge`, for the longevity instruments and exposures beyond the bonds."""
        floating = self.portfolio.is_longevity_leg & self.portfolio.is_floating
        return _pseudo_inverse(self.longevity, np.sqrt(self.variances[:, :, floating, None]))

    @cached_property
    def untraded_price_of_risk(self) -> Floats:
        """(I − Π)λ: the prices of risk that the hedge-neutral measure leaves out."""
        prices = self.price_of_risk[:, None]
        spanned = self.bond_hedge @ (self.of_bonds @ prices)
        spanned += self.longevity_hedge @ (self.longevity @ prices)
        return (prices - spanned)[..., 0]

    @cached_property
    def benchmark_weights(self) -> Floats:
        """m_j(t) for each liability claim, and 0 for the rest."""
        drift = self.along(self.untraded_price_of_risk, self.portfolio.liabilities)
        return np.exp(self.mesh.to_end(drift)) * (self.portfolio.signs < 0)


def _volatility(claims: Claims, times: Floats, panels: slice) -> Floats:
    return claims.exposures(times[panels])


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
