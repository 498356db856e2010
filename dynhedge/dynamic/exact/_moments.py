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

import numpy as np

from dynhedge._base.arrays import as_index
from dynhedge._base.memory import bands
from dynhedge._base.types import Floats, Ints, Mask
from dynhedge.dynamic.portfolio import ShockMeasure
from dynhedge.dynamic.strategies import Schedule

# Enough to spare NumPy's cost for each call, and few enough for the cache.
_NUMBERS_AT_ONCE = 50_000
_MANY_CLAIMS = 100  # from here on, it pays to pick out those that matter


@dataclass(frozen=True)
class ErrorMoments:
    """One entry for each strategy."""

    mean: Floats
    variance: Floats


def grid_moments(schedule: Schedule, measure: ShockMeasure) -> ErrorMoments:
    """When nothing trades between the mesh's edges."""
    portfolio, signs = schedule.portfolio, _signs(schedule)
    growth = np.exp(schedule.mesh.over_panels(schedule.exposures.returns_under(measure)))
    to_come = np.empty((len(growth), len(schedule.rules), 1, portfolio.size))  # s − signs
    slopes, at_once = np.zeros(to_come.shape[1:]), signs * (growth - 1)
    length = _run_length(schedule, portfolio.size)
    for first in reversed(range(0, len(growth), length)):
        matrices = schedule.trade_matrices[first : first + length][:, 0]
        legs, rows = as_index(trading := matrices.trading()), matrices.rows(trading)
        for k in reversed(range(first, first + len(rows))):
            to_come[k] = slopes = slopes * growth[k] + at_once[k]
            from_legs = slopes[..., legs] @ rows[k - first]
            slopes[..., legs] = 0
            slopes += from_legs

    variance = np.zeros(len(slopes))
    for steps, live, second, covariance in _second_moments(schedule, measure, growth):
        sensitivities = (to_come[steps] + signs[steps, None, None])[..., live]
        variance += (sensitivities @ (second * covariance) * sensitivities).sum(axis=(0, 2, 3))
    return ErrorMoments(
        slopes[:, 0] @ portfolio.initial + schedule.entry_gains, np.maximum(variance, 0)
    )


def continuous_moments(schedule: Schedule, measure: ShockMeasure) -> tuple[ErrorMoments, Floats]:
    """The true moments, and the variance by the thesis's formula (4.42), (4.85).

    An instrument that trades within a panel is a known multiple of the entries that do not, so
    those alone carry the state there. Arrays are (panels, points, strategies, size, ...).
    """
    portfolio, matrices = schedule.portfolio, schedule.trade_matrices
    returns = schedule.exposures.returns_under(measure)
    growth_in_panel = np.exp(schedule.mesh.within_panels(returns))[:, :, None]
    gain_to_come, initial_slopes = _gain_to_come(schedule, returns, growth_in_panel)

    sensitivities = np.stack([np.asarray(rule.sensitivities) for rule in schedule.rules], axis=2)
    signs = _signs(schedule)

    def loadings_in(k: int, volatility: Floats) -> Floats:
        """The true ones, then the formula's. A shock also changes what is expected to come."""
        volatility, growth = volatility[:, None].mT, growth_in_panel[k, :, :, None]
        weights = np.stack(np.broadcast_arrays(signs[k], sensitivities[k]))[..., None, :]
        loadings = matrices.row(k).before(weights * volatility) * growth
        loadings[0] += gain_to_come[k, :, :, None] * volatility
        return loadings.mT

    growth = np.exp(schedule.mesh.over_panels(returns))
    variance, formula = _integrated_variances(schedule, measure, growth, loadings_in)
    return ErrorMoments(
        initial_slopes @ portfolio.initial + schedule.entry_gains, variance
    ), formula


def moments_of(schedule: Schedule, measure: ShockMeasure, *, continuous: bool) -> ErrorMoments:
    return (
        continuous_moments(schedule, measure)[0] if continuous else grid_moments(schedule, measure)
    )


def mean_amounts(schedule: Schedule, measure: ShockMeasure) -> Floats:
    """E[Z] just after each date's trades: (panels, strategies, size)."""
    returns = schedule.mesh.over_panels(schedule.exposures.returns_under(measure))
    return np.array([means[:, 0] for means in _first_moments(schedule, returns[:, None])])


def mean_units(schedule: Schedule, measure: ShockMeasure) -> Floats:
    """The mean number of units after each date's trades: (panels, strategies, instruments)."""
    returns, volatility = schedule.exposures.returns_under(measure), schedule.exposures.volatility
    portfolio, values = schedule.portfolio, schedule.portfolio.claims.values
    # Units are counted on the floating leg that pays last, since no trade buys one that has paid.
    floating = portfolio.contracts & portfolio.is_floating
    legs = np.where(floating, portfolio.claims.maturities, -1).argmax(axis=1)

    def in_units(returns: Floats, roots: Floats) -> Floats:
        """By Itô's lemma, how Z grows in a panel when it is counted in units of each leg."""
        own = returns[legs] - (roots[legs] ** 2).sum(axis=1)
        return returns - own[:, None] - roots[legs] @ roots.T

    mesh = schedule.mesh
    growths = (
        in_units(each, mesh.roots_in(k, measure.scaled(volatility.row(k))))
        for k, each in enumerate(mesh.over_panels(returns))
    )
    own = np.s_[:, np.arange(len(legs)), legs]
    units = np.array([means[own] for means in _first_moments(schedule, growths)]) / values[legs]
    return np.take_along_axis(
        units, portfolio.current_contracts(schedule.mesh.edges[:-1, None]), axis=2
    )


def _signs(schedule: Schedule) -> Floats:
    """By panel."""
    return schedule.portfolio.signs_at(schedule.mesh.edges[:-1])


def _run_length(schedule: Schedule, entries: int) -> int:
    """How many panels to take together, with a matrix over so many entries of Z for each rule."""
    length = 1 + _NUMBERS_AT_ONCE // (len(schedule.rules) * entries**2 + 1)
    return min(length, schedule.trade_matrices.length, schedule.exposures.volatility.length)


def _gain_to_come(
    schedule: Schedule, returns: Floats, growth_in_panel: Floats
) -> tuple[Floats, Floats]:
    """The expected gain after each point, as slopes in Z at its panel's edge; and q at time 0."""
    mesh, matrices = schedule.mesh, schedule.trade_matrices
    signed_returns = (_signs(schedule)[:, None] * returns)[:, :, None, None]
    by_block = [block.before(signed_returns[panels]) for panels, block in matrices]
    rate_of_gain = np.concatenate(by_block)[..., 0, :] * growth_in_panel
    to_come = mesh.over_panels(rate_of_gain)[:, None] - mesh.within_panels(rate_of_gain)

    growth = np.exp(mesh.over_panels(returns))
    slopes = np.zeros_like(to_come[0, 0])
    for k in reversed(range(len(mesh))):
        to_come[k] += growth[k] * slopes
        slopes = matrices.row(k)[0].before(to_come[k, 0, :, None])[:, 0]
    return to_come, slopes


def _integrated_variances(
    schedule: Schedule,
    measure: ShockMeasure,
    growth: Floats,
    loadings_in: Callable[[int, Floats], Floats],
) -> Floats:
    """∫ E‖Σ_c Z_c loading_c‖² dt, for loadings (2, points, strategies, size, factors)."""
    mesh, variances = schedule.mesh, np.zeros((2, len(schedule.rules)))
    runs = _second_moments(schedule, measure, growth)
    panels = ((live, each) for _, live, run, _ in runs for each in run)
    for k, (live, second) in enumerate(panels):
        volatility = measure.scaled(schedule.exposures.volatility.row(k))
        # A panel's left edge has no weight.
        loadings = loadings_in(k, volatility)[:, 1:][..., live, :]
        volatility, weights = volatility[1:, live], mesh.widths[k] * mesh.running_weights[1:, 1:]
        for rules, held in _held_entries(second):
            moves, own = volatility[:, held], loadings[:, :, rules][..., held, :]
            moments = second[rules][:, held][..., held]
            for band in bands(moves.shape[1], len(moves) * moments[:, :1].size):
                rates = moves[:, band] @ moves.mT
                within = np.exp(weights @ rates.reshape(len(rates), -1)).reshape(rates.shape)
                terms = moments[:, band] * within[:, None] @ own * own[..., band, :]
                variances[:, rules] += np.einsum("q,mqscf->ms", mesh.weights[k, 1:], terms)
    return np.maximum(variances, 0)


def _held_entries(second: Floats) -> Iterator[tuple[slice, Mask | slice]]:
    """Strategies, and the entries of Z in which they have anything."""
    is_held = np.einsum("scc->sc", second) != 0
    if second.shape[-1] < _MANY_CLAIMS or is_held.mean() > 0.9:
        yield slice(None), slice(None)
    else:
        yield from ((slice(s, s + 1), held) for s, held in enumerate(is_held))


def _first_moments(schedule: Schedule, log_growths: Iterable[Floats]) -> Iterator[Floats]:
    """Z after each date's trades (strategies, n, size), for n ways to grow in each panel."""
    means, matrices = schedule.portfolio.initial, schedule.trade_matrices
    for k, log_growth in enumerate(log_growths):
        means = matrices.row(k)[0].after(means * np.ones(log_growth.shape))
        yield means
        means = means * np.exp(log_growth)


def _second_moments(
    schedule: Schedule, measure: ShockMeasure, growth: Floats
) -> Iterator[tuple[slice, Ints, Floats, Floats]]:
    """For runs of panels: the entries of Z that still matter, and for those M after the trades
    (panels, strategies, entries, entries), and C likewise."""
    matters = schedule.exposures.variances.any(axis=1)
    for rule in schedule.rules:
        matters |= rule.coefficients.any(axis=(1, 2))
    matters = np.logical_or.accumulate(matters[::-1])[::-1]
    live, first = np.arange(schedule.portfolio.size), 0
    before = np.outer(schedule.portfolio.initial, schedule.portfolio.initial)
    while first < len(growth):
        if not (stay := matters[first, live]).all():
            live, before = live[stay], before[..., stay, :][..., stay]
        steps = slice(first, first + _run_length(schedule, len(live)))
        volatility = measure.scaled(schedule.exposures.volatility[steps][:, :, live])
        roots, means = schedule.mesh.part(steps).roots(volatility), growth[steps][:, live]
        covariance = roots @ roots.mT
        np.expm1(covariance, out=covariance)
        factors = 1 + covariance
        factors *= means[:, None]
        factors *= means[:, :, None]

        matrices = schedule.trade_matrices[steps][:, 0]
        trading = np.flatnonzero(np.isin(live, matrices.trading(), kind="table"))
        legs, rows = as_index(trading), matrices.rows(live[trading])[..., live]
        run = np.empty((len(factors), len(schedule.rules), *covariance.shape[1:]))
        for second, matrix, factor in zip(run, rows, factors, strict=True):
            second[...] = before
            second[:, legs] = matrix @ second
            second[:, :, legs] = second @ matrix.mT
            before = second * factor
        yield steps, live, run, covariance[:, None]
        first = steps.stop
