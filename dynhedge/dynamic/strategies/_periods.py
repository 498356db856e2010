"""Rules that hold their longevity positions from one trading date to the next.

On the date t_i, the money h in those instruments minimises the risk that the bonds cannot hedge,

    E ∫ ‖Σ_c s_c Z_c v_c⊥‖² dt    up to t_(i+1),

where s are the sensitivities. Each E[Z_a Z_b] grows at a known rate from its value at t_i, so the
integral is a quadratic form in Z(t_i), and the best h is linear in the liabilities' values.
"""

import numpy as np

from dynhedge._base.types import Floats, Ints
from dynhedge.dynamic.portfolio import NEGLIGIBLE, Exposures
from dynhedge.dynamic.strategies._linear_rule import LinearRule, with_bonds


def tracking_rule(
    exposures: Exposures, dates: Floats, multiples: Floats | None = None
) -> LinearRule:
    """Proposition 2: each period on its own, with the benchmark's m_j.

    `multiples` scale its positions: (trades, instruments).
    """
    sensitivities = sensitivities_of(exposures, exposures.benchmark_weights)
    starts = exposures.mesh.panel_of(dates)
    if (key := starts.tobytes()) not in exposures.solved:
        exposures.solved[key] = _best_positions(exposures, sensitivities, starts)
    coefficients, leg_weights = exposures.solved[key]
    if multiples is not None:
        coefficients = coefficients * multiples[..., None]
    return held_rule(exposures, sensitivities, starts, coefficients, leg_weights)


def time_consistent_rule(exposures: Exposures, dates: Floats) -> LinearRule:
    """Theorem 2: the sensitivities allow for the drift of held positions, and of later trades."""
    mesh, portfolio = exposures.mesh, exposures.portfolio
    starts, held = mesh.panel_of(dates), portfolio.is_longevity_leg
    period = np.searchsorted(starts, np.arange(len(mesh)), "right")  # 0 before the first trade

    # A liability earns its unhedged premium up to the horizon, and a position until it is reset.
    premium_to_come = mesh.to_end(exposures.beyond_bonds @ exposures.price_of_risk)
    after_period = np.vstack([premium_to_come[starts, 0], np.zeros(portfolio.size)])[period]
    sensitivities = sensitivities_of(exposures, np.exp(premium_to_come))
    sensitivities[..., held] = np.exp(premium_to_come - after_period[:, None])[..., held]
    coefficients, leg_weights = _best_positions(exposures, sensitivities, starts)

    # Going back across a trade, m_j falls by k_j (e − 1). Positions are in proportion to m_j,
    # so each period's solution needs only scaling by the product of the later falls.
    mixes = exposures.composition[starts, 0][:, ~portfolio.is_bond]
    gains = (mixes * (sensitivities[starts, :1] - 1)).sum(axis=-1)
    falls = np.einsum("il,ilc->ic", gains, coefficients) / np.exp(premium_to_come[starts, 0])
    remaining = np.vstack([1 - falls, np.ones(portfolio.size)])
    scales = np.cumprod(remaining[::-1], axis=0)[::-1]
    sensitivities *= scales[period, None]
    return held_rule(exposures, sensitivities, starts, coefficients * scales[1:, None], leg_weights)


def sensitivities_of(exposures: Exposures, weights: Floats) -> Floats:
    """−m_j on the liabilities, and 1 on the money in instruments."""
    return np.where(exposures.portfolio.signs < 0, -weights, 1.0)


def held_rule(
    exposures: Exposures,
    sensitivities: Floats,
    starts: Ints,
    coefficients: Floats,
    leg_weights: Floats,
) -> LinearRule:
    """Trade as the panels `starts` begin. The last two arrays are (trades, instruments, size)."""
    panels, points = exposures.mesh.points.shape
    trades = np.zeros((panels, points, 1), dtype=bool)
    all_coefficients = np.zeros((panels, points, *coefficients.shape[1:]))
    all_leg_weights = np.ones((panels, *coefficients.shape[1:]))
    trades[starts, 0] = True
    all_coefficients[starts, 0] = coefficients
    all_leg_weights[starts] = leg_weights
    return with_bonds(exposures, sensitivities, trades, all_coefficients, all_leg_weights)


def _best_positions(
    exposures: Exposures, sensitivities: Floats, starts: Ints
) -> tuple[Floats, Floats]:
    """Each period's coefficients and leg weights, from its normal equations."""
    portfolio, mesh = exposures.portfolio, exposures.mesh
    held = portfolio.is_longevity_leg
    mixes = exposures.composition[starts, 0][:, ~portfolio.is_bond]
    if not mixes.size:
        return mixes, mixes
    slopes = mixes[..., held] @ _quadratic_forms(exposures, sensitivities, starts)
    gram = slopes @ mixes.mT

    # An instrument whose risk beyond the bonds is rounding error must not be bought.
    own_variance = mesh.over_panels(exposures.volatility[:, :, held] ** 2)
    scale = np.add.reduceat(own_variance, starts).sum(axis=(1, 2))
    spans_anything = np.einsum("ill->i", gram) > NEGLIGIBLE**2 * scale
    inverse = np.linalg.pinv(gram * spans_anything[:, None, None], rcond=1e-14, hermitian=True)
    return -inverse @ slopes * (portfolio.signs < 0), np.abs(slopes)


def _quadratic_forms(exposures: Exposures, sensitivities: Floats, starts: Ints) -> Floats:
    """The longevity legs' rows of each period's form in Z(t_i): (trades, legs, size)."""
    mesh, volatility = exposures.mesh, exposures.volatility
    held = exposures.portfolio.is_longevity_leg
    returns = volatility @ exposures.price_of_risk
    covariance = volatility[:, :, held] @ volatility.mT
    growth_to_come = mesh.to_end(returns[..., held, None] + returns[..., None, :] + covariance)

    period = np.searchsorted(starts, np.arange(len(mesh)), "right") - 1
    last_trade = starts[np.maximum(period, 0)]
    growth = np.exp(growth_to_come[last_trade, :1] - growth_to_come)  # of E[Z_a Z_b] since then
    unhedged = sensitivities[..., None] * exposures.beyond_bonds
    by_panel = mesh.over_panels(growth * (unhedged[:, :, held] @ unhedged.mT))
    return np.add.reduceat(by_panel, starts)
