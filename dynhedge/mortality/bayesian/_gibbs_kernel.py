"""The compiled Gibbs sampler for y[t] = α + F κ[t] + ε[t], κ[t] = κ[t − 1] + d + ω[t].

Observations come in groups (the sexes), each with its own indexes, and ε is diagonal. So a
year's data enter the filter only as a small precision matrix and a vector, whatever the ages.
numba's linear algebra allocates on every call, and its sums along an axis and assignments to slices
take seconds to compile. Hence the plain loops.
"""

from functools import partial

import numpy as np

from dynhedge._base.compiling import kernel
from dynhedge._base.types import Floats, Ints
from dynhedge.mortality.bayesian._panel import State

# For loops that allocate nothing: counting references to their slices costs more than the sums.
_uncounted = partial(kernel, _nrt=False, forceinline=True)
_ROUNDING = 1e-13


@_uncounted
def _inverse_root(matrix: Floats, out: Floats) -> None:
    """out = L⁻¹, where L L' = matrix; so matrix⁻¹ = out' out."""
    size = len(matrix)
    for i in range(size):
        for j in range(i + 1):
            total = matrix[i, j]
            for k in range(j):
                total -= out[i, k] * out[j, k]
            out[i, j] = total * out[j, j] if j < i else 1 / np.sqrt(total)
            out[j, i] *= i == j
    for i in range(size):
        for j in range(i):
            total = 0.0
            for k in range(j, i):
                total -= out[i, k] * out[k, j]
            out[i, j] = total * out[i, i]


@_uncounted
def _product(left: Floats, right: Floats, out: Floats) -> None:
    for i in range(left.shape[0]):
        for j in range(right.shape[1]):
            total = 0.0
            for k in range(left.shape[1]):
                total += left[i, k] * right[k, j]
            out[i, j] = total


@_uncounted
def _dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@kernel
def _copy(source: Floats, target: Floats) -> None:
    flat, into = source.reshape(-1), target.reshape(-1)
    for i in range(len(flat)):
        into[i] = flat[i]


@kernel
def draw_states(y: Floats, state: State, normals: Floats) -> float:
    """Forward filtering and backward sampling, in information form and from a flat prior.

    With `normals` (years, indexes) of zero, this is the smoother. It returns the part of the log
    likelihood, with κ integrated out, that the filter finds; `_noise_density` has the rest.
    """
    years, groups, _ = y.shape
    each, size, drift = state.loadings.shape[1], len(state.drift), state.drift
    observed, evidence = np.zeros((size, size)), np.zeros((years, size))
    for g in range(groups):
        for i in range(each):
            weights = state.loadings[g, i] / state.noise[g]
            for j in range(each):
                observed[g * each + i, g * each + j] = _dot(weights, state.loadings[g, j])
            _weighted_gaps(weights, y, g, state.alpha[g], evidence[:, g * each + i])

    roots, shock_precision = np.zeros((years, size, size)), np.empty((size, size))
    _inverse_root(state.covariance, roots[0])
    _product(roots[0].T, roots[0], shock_precision)
    pull = np.empty(size)
    for i in range(size):
        pull[i] = _dot(shock_precision[i], drift)
    links, whitened = np.empty((years, size, size)), np.empty((years, size))
    work = np.empty((size, size)), np.zeros((size, size)), np.zeros(size)
    _filter(observed, evidence, shock_precision, pull, roots, links, whitened, work)
    explained = (_dot(whitened.ravel(), whitened.ravel()) - (years - 1) * _dot(pull, drift)) / 2
    return _sample_backwards(roots, links, whitened, normals, state.kappa, explained)


@_uncounted
def _filter(
    observed: Floats,
    evidence: Floats,
    shock_precision: Floats,
    pull: Floats,
    roots: Floats,
    links: Floats,
    whitened: Floats,
    work: tuple[Floats, Floats, Floats],
) -> None:
    """Fills `roots`, `links` and `whitened`."""
    (years, size), (precision, carried, information) = evidence.shape, work
    for t in range(years):
        # The precision and information of κ[t] given the data up to t, and given κ[t + 1].
        inner, is_settled = t < years - 1, t > 0
        for i in range(size):
            information[i] += evidence[t, i] - inner * pull[i]
            for j in range(size):
                entry = observed[i, j] - carried[i, j] + (inner + (t > 0)) * shock_precision[i, j]
                is_settled &= abs(entry - precision[i, j]) <= _ROUNDING * abs(entry)
                precision[i, j] = entry
        if is_settled:  # as it is after a few years, since it does not depend on the data
            for i in range(size):
                for j in range(size):
                    roots[t, i, j], links[t, i, j] = roots[t - 1, i, j], links[t - 1, i, j]
        else:
            _inverse_root(precision, roots[t])
            _product(roots[t], shock_precision, links[t])
            _product(links[t].T, links[t], carried)
        for i in range(size):
            whitened[t, i] = 0.0
            for j in range(i + 1):
                whitened[t, i] += roots[t, i, j] * information[j]
        for i in range(size):
            information[i] = pull[i]
            for j in range(size):
                information[i] += links[t, j, i] * whitened[t, j]


@_uncounted
def _sample_backwards(
    roots: Floats, links: Floats, whitened: Floats, normals: Floats, kappa: Floats, explained: float
) -> float:
    years, size = kappa.shape
    for t in range(years - 1, -1, -1):
        determinant = 1.0
        for i in range(size):
            determinant *= roots[t, i, i]
            whitened[t, i] += normals[t, i]
            for j in range(size if t < years - 1 else 0):
                whitened[t, i] += links[t, i, j] * kappa[t + 1, j]
        explained += np.log(determinant)
        for i in range(size):
            kappa[t, i] = 0.0
            for j in range(i, size):
                kappa[t, i] += roots[t, j, i] * whitened[t, j]
    return explained


@partial(kernel, _nrt=False, fastmath={"reassoc", "contract"})
def _weighted_gaps(weights: Floats, y: Floats, g: int, centre: Floats, out: Floats) -> None:
    for t in range(len(y)):
        total = 0.0
        for x in range(len(weights)):
            total += weights[x] * (y[t, g, x] - centre[x])
        out[t] = total


@kernel
def _draw_age_effects(
    y: Floats, means: Floats, state: State, generator: np.random.Generator
) -> None:
    """Lee-Carter's α and β, with Σκ = 0 and given Σβ = 1.

    β's direction has a uniform prior, drawn as a normal with a gamma precision. Under a flat
    prior on β itself, a chain on a weak trend runs off to β = ∞ and κ = 0.
    """
    years, groups, ages = y.shape
    for g in range(groups):
        kappa, beta, noise = state.kappa[:, g], state.loadings[g, 0], state.noise[g]
        mean = kappa.mean()
        for t in range(years):
            kappa[t] -= mean  # α takes up the shift, and its prior is flat
        prior_precision = 2 * generator.standard_gamma(ages / 2) / _dot(beta, beta)
        variance, squares = np.empty(ages), _dot(kappa, kappa)
        for x in range(ages):
            variance[x], beta[x] = noise[x] / (squares + prior_precision * noise[x]), 0
        for t in range(years):
            for x in range(ages):
                beta[x] += kappa[t] * (y[t, g, x] - means[g, x])
        for x in range(ages):
            shock = np.sqrt(noise[x] / years) * generator.standard_normal()
            state.alpha[g, x] = means[g, x] + shock
            shock = np.sqrt(variance[x]) * generator.standard_normal()
            beta[x] = beta[x] * variance[x] / noise[x] + shock
        excess = (beta.sum() - 1) / variance.sum()
        for x in range(ages):
            beta[x] -= variance[x] * excess


@kernel
def _draw_noise(y: Floats, state: State, prior: Floats, generator: np.random.Generator) -> None:
    years, groups, ages = y.shape
    each, residuals = state.loadings.shape[1], np.empty(ages)
    for g in range(groups):
        squares = np.zeros(ages)
        for t in range(years):
            for x in range(ages):
                residuals[x] = y[t, g, x] - state.alpha[g, x]
            for i in range(each):
                index = state.kappa[t, g * each + i]
                for x in range(ages):
                    residuals[x] -= index * state.loadings[g, i, x]
            for x in range(ages):
                squares[x] += residuals[x] ** 2
        state.deviance[g] = 0
        for x in range(ages):
            noise = (squares[x] + prior[g, x]) / (2 * generator.standard_gamma(years / 2))
            state.noise[g, x] = noise
            state.deviance[g] += years * np.log(2 * np.pi * noise) + squares[x] / noise


@kernel
def _draw_walk(state: State, prior: Floats, generator: np.random.Generator) -> None:
    """The covariance from its inverse Wishart with the drift integrated out; then the drift."""
    steps, size = len(state.kappa) - 1, len(state.drift)
    kappa, drift, changes = state.kappa, state.drift, np.empty((steps, size))
    for i in range(size):
        drift[i] = (kappa[steps, i] - kappa[0, i]) / steps
        for t in range(steps):
            changes[t, i] = kappa[t + 1, i] - kappa[t, i] - drift[i]
    scale, root, bartlett = np.empty((size, size)), np.zeros((size, size)), np.zeros((size, size))
    _product(changes.T, changes, scale)
    for i in range(size):
        for j in range(size):
            scale[i, j] += prior[i, j]
    _inverse_root(scale, root)
    for i in range(size):
        bartlett[i, i] = np.sqrt(2 * generator.standard_gamma((steps - 1 - i) / 2))
        for j in range(i):
            bartlett[i, j] = generator.standard_normal()
    factor = np.empty((size, size))
    _product(root.T, bartlett, factor)
    _product(factor, factor.T, scale)  # a Wishart draw of the precision
    _inverse_root(scale, root)
    _product(root.T, root, state.covariance)
    for j in range(size):
        shock = generator.standard_normal() / np.sqrt(steps)
        for i in range(size):
            drift[i] += root[j, i] * shock


@kernel
def _noise_density(noise: Floats, squares: Floats, years: int) -> float:
    """In log noise. `squares` are the data's sums of squares, plus the prior's."""
    total = 0.0
    for x in range(len(noise)):
        total += years * np.log(noise[x]) + squares[x] / noise[x]
    return -total / 2


@kernel
def _nearest(modes: Floats, noise: Floats) -> int:
    distances, nearest = np.zeros(len(modes)), 0
    for x in range(len(noise)):
        log_noise = np.log(noise[x])
        for m in range(len(modes)):
            distances[m] += (modes[m, x] - log_noise) ** 2
    for m in range(len(modes)):
        nearest = m if distances[m] < distances[nearest] else nearest
    return nearest


@kernel
def _normals(kappa: Floats, generator: np.random.Generator) -> Floats:
    """One for each entry of κ."""
    normals = np.empty(kappa.size)
    for i in range(kappa.size):
        normals[i] = generator.standard_normal()
    return normals.reshape(kappa.shape)


@kernel
def _jump(
    y: Floats,
    state: State,
    g: int,
    modes: Floats,
    squares: Floats,
    explained: float,
    generator: np.random.Generator,
) -> float:
    """A Metropolis step that moves a group's noise and drift to another peak, and draws κ there.

    Each of `modes` has the log noise at every age, and then the drift.
    """
    noise, kappa, drift = state.noise[g].copy(), state.kappa.copy(), state.drift.copy()
    ages, each = len(noise), state.loadings.shape[1]
    here = _nearest(modes, noise)
    there = (here + 1 + int(generator.random() * (len(modes) - 1))) % len(modes)
    proposed = np.empty(ages)
    for x in range(ages):
        proposed[x] = noise[x] * np.exp(modes[there, x] - modes[here, x])
    if _nearest(modes, proposed) != there:  # there would be no way back
        return explained
    _copy(proposed, state.noise[g])
    for i in range(each):
        state.drift[g * each + i] += modes[there, ages + i] - modes[here, ages + i]
    found = draw_states(y, state, _normals(kappa, generator))
    gain = _noise_density(proposed, squares, len(y)) - _noise_density(noise, squares, len(y))
    if np.log(generator.random()) < found - explained + gain:
        return found
    _copy(noise, state.noise[g])
    _copy(kappa, state.kappa)
    _copy(drift, state.drift)
    return explained


@kernel
def run_chain(
    y: Floats,
    lee_carter: bool,
    state: State,
    noise_prior: Floats,
    walk_prior: Floats,
    modes: Floats,
    mode_counts: Ints,
    warm_up: int,
    generator: np.random.Generator,
    draws: State,
) -> None:
    """Move `state` on through the warm-up, and then once for each row of `draws`.

    Group g has its first `mode_counts[g]` of `modes` (groups, peaks, ...) to jump between.
    """
    means, squares = np.empty(noise_prior.shape), np.empty(noise_prior.shape)
    for g in range(y.shape[1]):
        for x in range(y.shape[2]):
            means[g, x] = y[:, g, x].mean()
            squares[g, x] = _dot(y[:, g, x], y[:, g, x]) + noise_prior[g, x]
    for i in range(-warm_up, len(draws.drift)):
        explained = draw_states(y, state, _normals(state.kappa, generator))
        for g, count in enumerate(mode_counts):
            if count > 1:
                explained = _jump(y, state, g, modes[g, :count], squares[g], explained, generator)
        if lee_carter:
            _draw_age_effects(y, means, state, generator)
        _draw_noise(y, state, noise_prior, generator)
        _draw_walk(state, walk_prior, generator)
        if i >= 0:
            _copy(state.alpha, draws.alpha[i])
            _copy(state.loadings, draws.loadings[i])
            _copy(state.noise, draws.noise[i])
            _copy(state.kappa, draws.kappa[i])
            _copy(state.drift, draws.drift[i])
            _copy(state.covariance, draws.covariance[i])
            _copy(state.deviance, draws.deviance[i])
