"""The exact mean and variance of the hedging error.

Z is a linear system with independent lognormal multipliers, so its second moments propagate
forwards exactly. The expected final error is affine in Z, with slopes q that propagate
backwards. The variance is the sum of the variances of the surprises in that expectation.

`drift` is the drift of dW^Q at the mesh's points: the price of risk, or that plus a tilt.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dynhedge._types import Floats
from dynhedge.dynamic._schedule import Schedule


@dataclass(frozen=True)
class Moments:
    """One entry for each strategy."""

    mean: Floats
    variance: Floats


def grid_moments(schedule: Schedule, drift: Floats) -> Moments:
    """When nothing trades between the mesh's edges."""
    portfolio, signs = schedule.portfolio, schedule.portfolio.signs
    growth = np.exp(schedule.mesh.over_panels(_expected_returns(schedule, drift)))
    stakes = np.empty((len(growth), schedule.tables.shape[2], portfolio.size))
    slopes = np.zeros_like(stakes[0])
    for k in reversed(range(len(growth))):
        stakes[k] = signs + slopes  # what a surprise in each entry adds to the final error
        slopes = _before_trade(schedule.tables[k, 0], stakes[k] * growth[k] - signs)

    variance = np.zeros(len(slopes))
    for stake, (second, covariance) in zip(
        stakes * growth[:, None], _second_moments(schedule, growth), strict=True
    ):
        variance += np.einsum("sa,sab,sb->s", stake, second * covariance, stake)
    return Moments(slopes @ portfolio.initial, np.maximum(variance, 0))


def continuous_moments(schedule: Schedule, drift: Floats) -> tuple[Moments, Floats]:
    """The true moments, and the variance by the thesis's formula (4.42), (4.85)."""
    mesh, portfolio = schedule.mesh, schedule.portfolio
    volatility = schedule.exposures.volatility[:, :, None]
    returns = _expected_returns(schedule, drift)
    within, growth = mesh.within_panels(returns), np.exp(mesh.over_panels(returns))

    # The error moves by Z·unhedged·dW^Q. The formula puts G in the liability's place.
    tables = schedule.tables
    positions = tables.mT @ volatility[..., portfolio.instruments, :]
    unhedged = positions - (portfolio.signs < 0)[:, None] * volatility
    by_formula = positions - schedule.weights[..., None] * volatility

    gains = np.einsum("kqscf,kqf->kqsc", unhedged, drift) * np.exp(within)[:, :, None]
    to_come = mesh.over_panels(gains)[:, None] - mesh.within_panels(gains)
    slopes = np.zeros_like(to_come[0, 0])
    for k in reversed(range(len(mesh))):
        to_come[k] += growth[k] * slopes
        slopes = _before_trade(tables[k, 0], to_come[k, 0])
    surprise = unhedged + (to_come * np.exp(-within)[:, :, None])[..., None] * volatility

    loadings = np.stack([surprise, by_formula]) * np.exp(within)[:, :, None, :, None]
    variances = np.zeros((2, len(slopes)))
    for k, (second, _) in enumerate(_second_moments(schedule, growth)):
        rates = volatility[k, :, 0] @ volatility[k, :, 0].mT
        covariance = np.tensordot(mesh.widths[k] * mesh.running_weights, rates, axes=1)
        at_points = second * np.exp(covariance)[:, None]
        weighted = at_points @ loadings[:, k] * loadings[:, k]
        variances += np.einsum("q,mqscf->ms", mesh.weights[k], weighted)
    true, formula = np.maximum(variances, 0)
    return Moments(slopes @ portfolio.initial, true), formula


def mean_amounts(schedule: Schedule) -> Floats:
    """E[Z] just after each date's trades: (panels, strategies, size)."""
    exposures = schedule.exposures
    rate = exposures.volatility @ exposures.price_of_risk
    return _first_moments(schedule, rate[:, :, None])[:, :, 0]


def mean_units(schedule: Schedule) -> Floats:
    """The mean number of units after each date's trades: (panels, strategies, instruments)."""
    portfolio, volatility = schedule.portfolio, schedule.exposures.volatility
    own = volatility[:, :, portfolio.instruments, None]
    # By Itô's lemma, Z over an instrument's price grows at (v − a)·(λ − a).
    relative = (volatility[:, :, None] - own) * (schedule.exposures.price_of_risk - own)
    means = _first_moments(schedule, relative.sum(axis=-1))[..., portfolio.instruments]
    return np.einsum("kspp->ksp", means) / portfolio.prices


def _expected_returns(schedule: Schedule, drift: Floats) -> Floats:
    return np.einsum("kqcf,kqf->kqc", schedule.exposures.volatility, drift)


def _before_trade(table: Floats, slopes: Floats) -> Floats:
    """Slopes in Z before a trade, from those in Z after it."""
    first = table.shape[2] - table.shape[1]
    result = (slopes[:, None, first:] @ table)[:, 0]
    result[:, :first] += slopes[:, :first]
    return result


def _first_moments(schedule: Schedule, rates: Floats) -> Floats:
    """Carry Z through the trades at each of several growth rates (panels, points, n, size)."""
    portfolio, growth = schedule.portfolio, np.exp(schedule.mesh.over_panels(rates))
    means = np.empty((len(growth), schedule.tables.shape[2], *growth.shape[1:]))
    carried = portfolio.initial
    for k, table in enumerate(schedule.tables[:, 0]):
        means[k] = carried
        means[k, :, :, portfolio.instruments] = means[k] @ table.mT
        carried = means[k] * growth[k]
    return means


def _second_moments(schedule: Schedule, growth: Floats) -> Iterator[tuple[Floats, Floats]]:
    """For each panel: E[Z Z'] after its trades, and the covariance of its scaled multipliers."""
    portfolio, mesh = schedule.portfolio, schedule.mesh
    held = portfolio.instruments
    roots = schedule.exposures.volatility * np.sqrt(mesh.weights)[:, :, None, None]
    roots = roots.swapaxes(1, 2).reshape(len(mesh), portfolio.size, -1)
    second = np.tile(
        np.outer(portfolio.initial, portfolio.initial), (schedule.tables.shape[2], 1, 1)
    )
    for table, root, mean in zip(schedule.tables[:, 0], roots, growth, strict=True):
        second[:, held] = table @ second
        second[:, :, held] = second @ table.mT
        covariance = np.expm1(root @ root.T)
        yield second, covariance
        second *= (1 + covariance) * mean * mean[:, None]
