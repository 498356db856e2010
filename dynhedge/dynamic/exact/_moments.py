"""The exact mean and variance of the hedging error.

A trade multiplies Z by a matrix A, and a step multiplies each entry by a lognormal with the mean
g and the relative covariance C. Two recursions follow:

    forwards,  M = E[Z Z']:                     M ← g g' ∘ (1 + C) ∘ (A M A')
    backwards, the expected gain to come q·Z:   s = g ∘ (signs + q),    q ← A'(s − signs)

The expected final error is a martingale, and a step's surprise in it is Σ s_c Z_c (multiplier_c /
g_c − 1). Surprises are uncorrelated, so the variance is the sum of s'(M ∘ C)s over the steps.
docs/exact-engine.md derives this, and its limit in continuous time.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dynhedge._base.arrays import as_index
from dynhedge._base.memory import bands
from dynhedge._base.quadrature import Mesh
from dynhedge._base.types import Floats, Ints, Mask
from dynhedge.dynamic.portfolio import ShockMeasure
from dynhedge.dynamic.strategies import Schedule

# Enough to spare NumPy's cost for each call, and few enough for the cache.
_NUMBERS_AT_ONCE = 50_000
_MANY_CLAIMS = 100  # from here on, it pays to pick out those that matter


@dataclass(frozen=True)
class ErrorMoments:
    """The mean and the variance of the hedging error, with one entry for each strategy."""

    mean: Floats
    variance: Floats


class _Run(NamedTuple):
    """The second moments in a run of panels, for the entries of Z that still matter.

    Attributes:
        panels: The panels of the run.
        live: Those entries.
        second: M just after each date's trades: (panels, strategies, entries, entries).
        covariance: C of each panel: (panels, 1, entries, entries).
    """

    panels: slice
    live: Ints
    second: Floats
    covariance: Floats


def moments_of(schedule: Schedule, measure: ShockMeasure, *, continuous: bool) -> ErrorMoments:
    """Return the error's true moments, in continuous time or on the grid."""
    if not continuous:
        return grid_moments(schedule, measure)
    moments, _ = continuous_moments(schedule, measure)
    return moments


def grid_moments(schedule: Schedule, measure: ShockMeasure) -> ErrorMoments:
    """Return the error's moments when nothing trades between the mesh's edges."""
    portfolio = schedule.portfolio
    panel_count = len(schedule.mesh)
    signs = _signs_by_panel(schedule)
    growth = np.exp(schedule.mesh.over_panels(schedule.exposures.returns_under(measure)))
    gain_in_step = signs * (growth - 1)

    slopes = np.zeros((len(schedule.rules), 1, portfolio.size))  # q
    to_come = np.empty((panel_count, *slopes.shape))  # s − signs
    run_length = _run_length(schedule, portfolio.size)
    for first in reversed(range(0, panel_count, run_length)):
        matrices = schedule.trade_matrices[first : first + run_length][:, 0]
        trading = matrices.trading()
        legs = as_index(trading)
        rows = matrices.rows(trading)
        for k in reversed(range(first, first + len(rows))):
            slopes = slopes * growth[k] + gain_in_step[k]
            to_come[k] = slopes
            # A differs from the identity in the rows of the legs that trade, so only they count.
            from_legs = slopes[..., legs] @ rows[k - first]
            slopes[..., legs] = 0
            slopes += from_legs
    mean = slopes[:, 0] @ portfolio.initial + schedule.entry_gains

    variance = np.zeros(len(schedule.rules))
    for panels, live, second, covariance in _second_moments(schedule, measure, growth):
        sensitivities = (to_come[panels] + signs[panels, None, None])[..., live]
        variance += (sensitivities @ (second * covariance) * sensitivities).sum(axis=(0, 2, 3))
    return ErrorMoments(mean, np.maximum(variance, 0))


def continuous_moments(schedule: Schedule, measure: ShockMeasure) -> tuple[ErrorMoments, Floats]:
    """Return the true moments, and the variance by the thesis's formula (4.42), (4.85).

    An instrument that trades within a panel is a known multiple of the entries that do not, so
    those alone carry the state there. Arrays are (panels, points, strategies, size, ...).
    """
    returns = schedule.exposures.returns_under(measure)
    growth_in_panel = np.exp(schedule.mesh.within_panels(returns))[:, :, None]
    gain_to_come, initial_slopes = _gain_to_come(schedule, returns, growth_in_panel)
    sensitivities = np.stack([np.asarray(rule.sensitivities) for rule in schedule.rules], axis=2)
    signs = _signs_by_panel(schedule)

    def loadings_in(k: int, volatility: Floats) -> Floats:
        """Return the true loadings ℓ in panel k, and then those of the thesis's formula."""
        by_factor = volatility[:, None].mT
        weights = np.stack(np.broadcast_arrays(signs[k], sensitivities[k]))[..., None, :]
        at_once = schedule.trade_matrices.row(k).before(weights * by_factor)
        loadings = at_once * growth_in_panel[k, :, :, None]
        # In truth, a shock also changes what is expected to come.
        loadings[0] += gain_to_come[k, :, :, None] * by_factor
        return loadings.mT

    growth = np.exp(schedule.mesh.over_panels(returns))
    variance, by_formula = _integrated_variances(schedule, measure, growth, loadings_in)
    mean = initial_slopes @ schedule.portfolio.initial + schedule.entry_gains
    return ErrorMoments(mean, variance), by_formula


def mean_amounts(schedule: Schedule, measure: ShockMeasure) -> Floats:
    """Return E[Z] just after each date's trades: (panels, strategies, size)."""
    returns = schedule.mesh.over_panels(schedule.exposures.returns_under(measure))
    return np.array([means[:, 0] for means in _first_moments(schedule, returns[:, None])])


def mean_units(schedule: Schedule, measure: ShockMeasure) -> Floats:
    """Return the mean units after each date's trades: (panels, strategies, instruments)."""
    portfolio = schedule.portfolio
    mesh = schedule.mesh
    returns = mesh.over_panels(schedule.exposures.returns_under(measure))
    # Units are counted on the floating leg that pays last, since no trade buys one that has paid.
    floating = portfolio.contracts & portfolio.is_floating
    legs = np.where(floating, portfolio.claims.maturities, -1).argmax(axis=1)

    def log_growth_in_units(k: int) -> Floats:
        """Return how Z grows in panel k, counted in units of each leg, by Itô's lemma."""
        roots = mesh.roots_in(k, measure.scaled(schedule.exposures.volatility.row(k)))
        of_legs = returns[k, legs] - (roots[legs] ** 2).sum(axis=1)
        return returns[k] - of_legs[:, None] - roots[legs] @ roots.T

    log_growths = map(log_growth_in_units, range(len(mesh)))
    contracts = np.arange(len(legs))
    amounts = [means[:, contracts, legs] for means in _first_moments(schedule, log_growths)]
    units_of_contracts = np.array(amounts) / portfolio.claims.values[legs]
    current = portfolio.current_contracts(mesh.edges[:-1, None])
    return np.take_along_axis(units_of_contracts, current, axis=2)


def _signs_by_panel(schedule: Schedule) -> Floats:
    """Return how a gain in each entry of Z counts in the error: (panels, size)."""
    return schedule.portfolio.signs_at(schedule.mesh.edges[:-1])


def _run_length(schedule: Schedule, entries: int) -> int:
    """Return how many panels to take together, if each rule has a matrix over so many entries."""
    length = 1 + _NUMBERS_AT_ONCE // (len(schedule.rules) * entries**2 + 1)
    return min(length, schedule.trade_matrices.length, schedule.exposures.volatility.length)


def _gain_to_come(
    schedule: Schedule, returns: Floats, growth_in_panel: Floats
) -> tuple[Floats, Floats]:
    """Return the expected gain after each point, and q at time 0.

    The gain comes as slopes in Z at the left edge of the point's panel.
    """
    mesh = schedule.mesh
    matrices = schedule.trade_matrices
    signed_returns = (_signs_by_panel(schedule)[:, None] * returns)[:, :, None, None]
    by_block = [block.before(signed_returns[panels]) for panels, block in matrices]
    rate_of_gain = np.concatenate(by_block)[..., 0, :] * growth_in_panel
    to_come = mesh.over_panels(rate_of_gain)[:, None] - mesh.within_panels(rate_of_gain)

    growth = np.exp(mesh.over_panels(returns))
    slopes = np.zeros_like(to_come[0, 0])
    for k in reversed(range(len(mesh))):
        to_come[k] += growth[k] * slopes
        trades_at_edge = matrices.row(k)[0]
        slopes = trades_at_edge.before(to_come[k, 0, :, None])[:, 0]
    return to_come, slopes


def _integrated_variances(
    schedule: Schedule,
    measure: ShockMeasure,
    growth: Floats,
    loadings_in: Callable[[int, Floats], Floats],
) -> Floats:
    """Return ∫ E‖Σ_c Z_c ℓ_c‖² dt for two sets of loadings ℓ: (2, strategies).

    `loadings_in` gives those of one panel: (2, points, strategies, size, factors).
    """
    mesh = schedule.mesh
    variances = np.zeros((2, len(schedule.rules)))
    for run in _second_moments(schedule, measure, growth):
        for k, second in enumerate(run.second, start=run.panels.start):
            volatility = measure.scaled(schedule.exposures.volatility.row(k))
            # A panel's left edge has no weight.
            loadings = loadings_in(k, volatility)[:, 1:][..., run.live, :]
            volatility = volatility[1:, run.live]
            for rules, held in _held_entries(second):
                variances[:, rules] += _variances_in_panel(
                    mesh,
                    k,
                    second=second[rules][:, held][..., held],
                    volatility=volatility[:, held],
                    loadings=loadings[:, :, rules][..., held, :],
                )
    return np.maximum(variances, 0)


def _variances_in_panel(
    mesh: Mesh, k: int, second: Floats, volatility: Floats, loadings: Floats
) -> Floats:
    """Return the integral of Σ M_cd ℓ_c·ℓ_d over panel k: (2, strategies).

    Args:
        second: M at the panel's left edge: (strategies, entries, entries).
        volatility: v at its Gauss nodes: (nodes, entries, factors).
        loadings: ℓ there, with Z's mean growth: (2, nodes, strategies, entries, factors).
    """
    nodes, entries, _ = volatility.shape
    running_weights = mesh.widths[k] * mesh.running_weights[1:, 1:]
    variances = np.zeros((2, len(second)))
    for band in bands(entries, nodes * second[:, :1].size):
        rates = volatility[:, band] @ volatility.mT
        growth = np.exp(running_weights @ rates.reshape(nodes, -1)).reshape(rates.shape)
        terms = second[:, band] * growth[:, None] @ loadings * loadings[..., band, :]
        variances += np.einsum("q,mqscf->ms", mesh.weights[k, 1:], terms)
    return variances


def _held_entries(second: Floats) -> Iterator[tuple[slice, Mask | slice]]:
    """Yield groups of strategies, each with the entries of Z in which it has anything."""
    is_held = np.einsum("scc->sc", second) != 0
    if second.shape[-1] < _MANY_CLAIMS or is_held.mean() > 0.9:
        yield slice(None), slice(None)
        return
    for place, held in enumerate(is_held):
        yield slice(place, place + 1), held


def _first_moments(schedule: Schedule, log_growths: Iterable[Floats]) -> Iterator[Floats]:
    """Yield E[Z] after each date's trades (strategies, n, size), for n ways to grow in a panel."""
    means = schedule.portfolio.initial
    for k, log_growth in enumerate(log_growths):
        trades_at_edge = schedule.trade_matrices.row(k)[0]
        means = trades_at_edge.after(means * np.ones(log_growth.shape))
        yield means
        means = means * np.exp(log_growth)


def _entries_that_matter(schedule: Schedule) -> Mask:
    """Return which entries of Z move or enter a rule, in each panel or later: (panels, size)."""
    matters = schedule.exposures.variances.any(axis=1)
    for rule in schedule.rules:
        matters |= rule.coefficients.any(axis=(1, 2))
    return np.logical_or.accumulate(matters[::-1])[::-1]


def _second_moments(schedule: Schedule, measure: ShockMeasure, growth: Floats) -> Iterator[_Run]:
    """Yield M and C from time 0 on, for a run of panels at a time. `growth` is g."""
    initial = schedule.portfolio.initial
    matters = _entries_that_matter(schedule)
    live = np.arange(len(initial))
    before_trades = np.outer(initial, initial)
    first = 0
    while first < len(growth):
        stays = matters[first, live]
        if not stays.all():
            live = live[stays]
            before_trades = before_trades[..., stays, :][..., stays]
        panels = slice(first, first + _run_length(schedule, len(live)))

        volatility = measure.scaled(schedule.exposures.volatility[panels][:, :, live])
        roots = schedule.mesh.part(panels).roots(volatility)
        covariance = roots @ roots.mT
        np.expm1(covariance, out=covariance)
        live_growth = growth[panels][:, live]
        multipliers = 1 + covariance
        multipliers *= live_growth[:, None]
        multipliers *= live_growth[:, :, None]

        matrices = schedule.trade_matrices[panels][:, 0]
        trading = np.flatnonzero(np.isin(live, matrices.trading(), kind="table"))
        legs = as_index(trading)
        rows_by_panel = matrices.rows(live[trading])[..., live]
        seconds = np.empty((len(multipliers), len(schedule.rules), len(live), len(live)))
        for second, rows, multiplier in zip(seconds, rows_by_panel, multipliers, strict=True):
            # A M A' differs from M only in the rows and the columns of the legs that trade.
            second[...] = before_trades
            second[:, legs] = rows @ second
            second[:, :, legs] = second @ rows.mT
            before_trades = second * multiplier
        yield _Run(panels, live, seconds, covariance[:, None])
        first = panels.stop
