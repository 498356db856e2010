"""The compiled Gibbs sampler for y[t] = α + F κ[t] + ε[t], κ[t] = κ[t − 1] + d + ω[t].

The noise ε has the diagonal covariance R, and the shocks ω have the covariance Σ. Observations come
in groups (the sexes), each with its own indexes. So a year's data enter the filter only as a small
precision matrix and a vector, whatever the ages. A normal law's *precision* is the inverse of its
covariance, and its *information* is its precision times its mean.

Throughout, y is (years, groups, ages). The loops run over the year t, the group g, the age x, and
the indexes i, j and k.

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
    """Write L⁻¹ into `out`, where L is lower triangular and L L′ = matrix.

    The matrix's inverse is then out′ out.
    """
    size = len(matrix)
    # The first pass is Cholesky's. It keeps the reciprocals of L's diagonal, to save divisions.
    for i in range(size):
        for j in range(i + 1):
            total = matrix[i, j]
            for k in range(j):
                total -= out[i, k] * out[j, k]
            if j < i:
                out[i, j] = total * out[j, j]
                out[j, i] = 0.0
            else:
                out[i, i] = 1 / np.sqrt(total)

    # The second inverts L in place, since a row of L⁻¹ needs only the rows above it.
    for i in range(size):
        for j in range(i):
            total = 0.0
            for k in range(j, i):
                total -= out[i, k] * out[k, j]
            out[i, j] = total * out[i, i]


@_uncounted
def _product(left: Floats, right: Floats, out: Floats) -> None:
    """Write the product of two matrices into `out`."""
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
    """Write one contiguous array over another of the same size."""
    flat_source = source.reshape(-1)
    flat_target = target.reshape(-1)
    for i in range(len(flat_source)):
        flat_target[i] = flat_source[i]


@kernel
def draw_states(y: Floats, state: State, normals: Floats) -> float:
    """Draw every year's κ into the state, by forward filtering and backward sampling.

    The filter is in information form, and starts from a flat prior. With `normals` (years, indexes)
    of zero, this is the smoother.

    It returns the part of the log likelihood, with κ integrated out, that the filter finds.
    `_noise_log_density` has the rest.
    """
    years, groups, _ = y.shape
    per_group = state.loadings.shape[1]
    size = len(state.drift)

    data_precision = np.zeros((size, size))  # F′ R⁻¹ F
    data_information = np.zeros((years, size))  # F′ R⁻¹ (y[t] − α)
    for g in range(groups):
        first = g * per_group
        for i in range(per_group):
            weights = state.loadings[g, i] / state.noise[g]
            for j in range(per_group):
                data_precision[first + i, first + j] = _dot(weights, state.loadings[g, j])
            _weighted_gaps(weights, y, g, state.alpha[g], data_information[:, first + i])

    roots = np.zeros((years, size, size))
    shock_precision = np.empty((size, size))  # Σ⁻¹
    _inverse_root(state.covariance, roots[0])  # borrowed as scratch space, before the filter's use
    _product(roots[0].T, roots[0], shock_precision)
    drift_information = np.empty(size)  # Σ⁻¹ d
    for i in range(size):
        drift_information[i] = _dot(shock_precision[i], state.drift)

    links = np.empty((years, size, size))
    whitened = np.empty((years, size))
    scratch = (np.empty((size, size)), np.zeros((size, size)), np.zeros(size))
    _filter(
        data_precision,
        data_information,
        shock_precision,
        drift_information,
        roots,
        links,
        whitened,
        scratch,
    )

    explained_squares = _dot(whitened.ravel(), whitened.ravel())
    drift_squares = (years - 1) * _dot(drift_information, state.drift)
    log_likelihood = (explained_squares - drift_squares) / 2
    return _sample_backwards(roots, links, whitened, normals, state.kappa, log_likelihood)


@_uncounted
def _filter(
    data_precision: Floats,
    data_information: Floats,
    shock_precision: Floats,
    drift_information: Floats,
    roots: Floats,
    links: Floats,
    whitened: Floats,
    scratch: tuple[Floats, Floats, Floats],
) -> None:
    """Write the law of each κ[t], given the data up to t and κ[t + 1], into three arrays.

    Let that law have the precision L L′, and the information h + Σ⁻¹ κ[t + 1]. Then

        roots[t] = L⁻¹,    links[t] = L⁻¹ Σ⁻¹,    whitened[t] = L⁻¹ h.

    Args:
        scratch: Two matrices and a vector to work in, of which the last two start at zero.
    """
    years, size = data_information.shape
    precision, lost_precision, information = scratch
    for t in range(years):
        has_previous = t > 0
        has_next = t < years - 1
        neighbours = has_next + has_previous  # the shock to or from each adds Σ⁻¹
        is_settled = has_previous
        for i in range(size):
            information[i] += data_information[t, i] - has_next * drift_information[i]
            for j in range(size):
                entry = data_precision[i, j] - lost_precision[i, j]
                entry += neighbours * shock_precision[i, j]
                is_settled &= abs(entry - precision[i, j]) <= _ROUNDING * abs(entry)
                precision[i, j] = entry

        if is_settled:  # as it is after a few years, since it does not depend on the data
            for i in range(size):
                for j in range(size):
                    roots[t, i, j] = roots[t - 1, i, j]
                    links[t, i, j] = links[t - 1, i, j]
        else:
            _inverse_root(precision, roots[t])
            _product(roots[t], shock_precision, links[t])
            _product(links[t].T, links[t], lost_precision)  # next year's, as κ[t] is not known

        for i in range(size):
            whitened[t, i] = 0.0
            for j in range(i + 1):
                whitened[t, i] += roots[t, i, j] * information[j]

        # Next year starts with the information that the drift and this year's κ give it.
        for i in range(size):
            information[i] = drift_information[i]
            for j in range(size):
                information[i] += links[t, j, i] * whitened[t, j]


@_uncounted
def _sample_backwards(
    roots: Floats,
    links: Floats,
    whitened: Floats,
    normals: Floats,
    kappa: Floats,
    log_likelihood: float,
) -> float:
    """Write κ[t] = roots[t]′ (whitened[t] + normals[t] + links[t] κ[t + 1]), from the last year.

    It returns the log likelihood with the roots' log determinants added, and spoils `whitened`.
    """
    years, size = kappa.shape
    for t in range(years - 1, -1, -1):
        determinant = 1.0
        for i in range(size):
            determinant *= roots[t, i, i]
            whitened[t, i] += normals[t, i]
            if t < years - 1:
                for j in range(size):
                    whitened[t, i] += links[t, i, j] * kappa[t + 1, j]
        log_likelihood += np.log(determinant)

        for i in range(size):
            kappa[t, i] = 0.0
            for j in range(i, size):
                kappa[t, i] += roots[t, j, i] * whitened[t, j]
    return log_likelihood


@partial(kernel, _nrt=False, fastmath={"reassoc", "contract"})
def _weighted_gaps(weights: Floats, y: Floats, g: int, alpha: Floats, out: Floats) -> None:
    """Write weights · (y[t] − α), over the ages of group g, into `out` for each year t."""
    for t in range(len(y)):
        total = 0.0
        for x in range(len(weights)):
            total += weights[x] * (y[t, g, x] - alpha[x])
        out[t] = total


@kernel
def _draw_age_effects(
    y: Floats, means: Floats, state: State, generator: np.random.Generator
) -> None:
    """Draw Lee-Carter's α and β into the state, with Σκ = 0 and given Σβ = 1.

    β's direction has a uniform prior, drawn as a normal with a gamma precision. Under a flat
    prior on β itself, a chain on a weak trend runs off to β = ∞ and κ = 0.

    Args:
        means: The mean of y over the years: (groups, ages).
    """
    years, groups, ages = y.shape
    for g in range(groups):
        kappa = state.kappa[:, g]
        beta = state.loadings[g, 0]
        noise = state.noise[g]
        mean_kappa = kappa.mean()
        for t in range(years):
            kappa[t] -= mean_kappa  # α takes up the shift, and its prior is flat

        prior_precision = 2 * generator.standard_gamma(ages / 2) / _dot(beta, beta)
        beta_variance = np.empty(ages)
        kappa_squares = _dot(kappa, kappa)
        for x in range(ages):
            beta_variance[x] = noise[x] / (kappa_squares + prior_precision * noise[x])
            beta[x] = 0

        # β is about to be drawn anew, so its array first gathers Σ κ[t] (y[t] − the mean of y).
        for t in range(years):
            for x in range(ages):
                beta[x] += kappa[t] * (y[t, g, x] - means[g, x])
        for x in range(ages):
            alpha_error = np.sqrt(noise[x] / years) * generator.standard_normal()
            state.alpha[g, x] = means[g, x] + alpha_error
            beta_error = np.sqrt(beta_variance[x]) * generator.standard_normal()
            beta[x] = beta[x] * beta_variance[x] / noise[x] + beta_error

        # Given their sum, independent normals share its excess in proportion to their variances.
        excess = (beta.sum() - 1) / beta_variance.sum()
        for x in range(ages):
            beta[x] -= beta_variance[x] * excess


@kernel
def _draw_noise(y: Floats, state: State, prior: Floats, generator: np.random.Generator) -> None:
    """Draw each age's variance of ε from its inverse gamma, and write the deviance under it.

    Args:
        prior: What the prior adds to each sum of squared residuals: (groups, ages).
    """
    years, groups, ages = y.shape
    per_group = state.loadings.shape[1]
    residuals = np.empty(ages)
    for g in range(groups):
        squares = np.zeros(ages)
        for t in range(years):
            for x in range(ages):
                residuals[x] = y[t, g, x] - state.alpha[g, x]
            for i in range(per_group):
                kappa = state.kappa[t, g * per_group + i]
                for x in range(ages):
                    residuals[x] -= kappa * state.loadings[g, i, x]
            for x in range(ages):
                squares[x] += residuals[x] ** 2

        state.deviance[g] = 0
        for x in range(ages):
            chi_squared = 2 * generator.standard_gamma(years / 2)
            noise = (squares[x] + prior[g, x]) / chi_squared
            state.noise[g, x] = noise
            state.deviance[g] += years * np.log(2 * np.pi * noise) + squares[x] / noise


@kernel
def _draw_walk(state: State, prior: Floats, generator: np.random.Generator) -> None:
    """Draw Σ from its inverse Wishart, with the drift integrated out, and then d given Σ.

    Args:
        prior: What the prior adds to the shocks' sums of squares and products: (indexes, indexes).
    """
    kappa = state.kappa
    drift = state.drift
    steps = len(kappa) - 1
    size = len(drift)

    shocks = np.empty((steps, size))
    for i in range(size):
        drift[i] = (kappa[steps, i] - kappa[0, i]) / steps
        for t in range(steps):
            shocks[t, i] = kappa[t + 1, i] - kappa[t, i] - drift[i]
    squares = np.empty((size, size))
    _product(shocks.T, shocks, squares)
    for i in range(size):
        for j in range(size):
            squares[i, j] += prior[i, j]

    # Bartlett's triangle A gives a Wishart draw of Σ⁻¹ as (root′ A) (root′ A)′.
    root = np.zeros((size, size))
    _inverse_root(squares, root)
    bartlett = np.zeros((size, size))
    for i in range(size):
        bartlett[i, i] = np.sqrt(2 * generator.standard_gamma((steps - 1 - i) / 2))
        for j in range(i):
            bartlett[i, j] = generator.standard_normal()
    factor = np.empty((size, size))
    _product(root.T, bartlett, factor)
    precision = squares  # its array is free again
    _product(factor, factor.T, precision)
    _inverse_root(precision, root)
    _product(root.T, root, state.covariance)

    # The drift is normal about the mean change, with the covariance Σ / steps.
    for j in range(size):
        error = generator.standard_normal() / np.sqrt(steps)
        for i in range(size):
            drift[i] += root[j, i] * error


@kernel
def _noise_log_density(noise: Floats, squares: Floats, years: int) -> float:
    """Return the part of one group's log density, in its log noise, that the filter leaves out.

    Args:
        squares: Each age's sum of y² over the years, plus the prior's.
    """
    total = 0.0
    for x in range(len(noise)):
        total += years * np.log(noise[x]) + squares[x] / noise[x]
    return -total / 2


@kernel
def _nearest_peak(peaks: Floats, noise: Floats) -> int:
    """Return the position of the peak whose log noise is nearest to that of this noise."""
    distances = np.zeros(len(peaks))
    for x in range(len(noise)):
        log_noise = np.log(noise[x])
        for peak in range(len(peaks)):
            distances[peak] += (peaks[peak, x] - log_noise) ** 2

    nearest = 0
    for peak in range(len(peaks)):
        if distances[peak] < distances[nearest]:
            nearest = peak
    return nearest


@kernel
def _normals_like(kappa: Floats, generator: np.random.Generator) -> Floats:
    """Return a standard normal for each entry of κ."""
    normals = np.empty(kappa.size)
    for i in range(kappa.size):
        normals[i] = generator.standard_normal()
    return normals.reshape(kappa.shape)


@kernel
def _jump(
    y: Floats,
    state: State,
    g: int,
    peaks: Floats,
    squares: Floats,
    log_likelihood: float,
    generator: np.random.Generator,
) -> float:
    """Try to move a group's noise and drift to another peak, and draw κ there, by Metropolis.

    It returns the filter's log likelihood for the state that it leaves.

    Args:
        peaks: A row for each of the group's peaks: the log noise at every age, and then the drift.
        squares: As in `_noise_log_density`.
        log_likelihood: What `draw_states` returned for the state as it is.
    """
    old_noise = state.noise[g].copy()
    old_kappa = state.kappa.copy()
    old_drift = state.drift.copy()
    years = len(y)
    ages = len(old_noise)
    per_group = state.loadings.shape[1]

    here = _nearest_peak(peaks, old_noise)
    peaks_onward = 1 + int(generator.random() * (len(peaks) - 1))
    there = (here + peaks_onward) % len(peaks)
    new_noise = np.empty(ages)
    for x in range(ages):
        new_noise[x] = old_noise[x] * np.exp(peaks[there, x] - peaks[here, x])
    if _nearest_peak(peaks, new_noise) != there:  # there would be no way back
        return log_likelihood

    _copy(new_noise, state.noise[g])
    for i in range(per_group):
        state.drift[g * per_group + i] += peaks[there, ages + i] - peaks[here, ages + i]
    new_log_likelihood = draw_states(y, state, _normals_like(old_kappa, generator))
    noise_gain = _noise_log_density(new_noise, squares, years)
    noise_gain -= _noise_log_density(old_noise, squares, years)
    if np.log(generator.random()) < new_log_likelihood - log_likelihood + noise_gain:
        return new_log_likelihood

    _copy(old_noise, state.noise[g])
    _copy(old_kappa, state.kappa)
    _copy(old_drift, state.drift)
    return log_likelihood


@kernel
def run_chain(
    y: Floats,
    is_lee_carter: bool,
    state: State,
    noise_prior: Floats,
    walk_prior: Floats,
    peaks: Floats,
    peak_counts: Ints,
    warm_up: int,
    generator: np.random.Generator,
    draws: State,
) -> None:
    """Move `state` on through the warm-up, and then once for each row of `draws`, which it fills.

    Args:
        noise_prior, walk_prior: The priors of `_draw_noise` and of `_draw_walk`.
        peaks: The peaks of each group, as `_jump` takes them: (groups, most peaks, ...).
        peak_counts: How many of those rows each group has.
    """
    _, groups, ages = y.shape
    means = np.empty((groups, ages))
    squares = np.empty((groups, ages))
    for g in range(groups):
        for x in range(ages):
            means[g, x] = y[:, g, x].mean()
            squares[g, x] = _dot(y[:, g, x], y[:, g, x]) + noise_prior[g, x]

    for iteration in range(warm_up + len(draws.drift)):
        log_likelihood = draw_states(y, state, _normals_like(state.kappa, generator))
        for g, count in enumerate(peak_counts):
            if count > 1:
                log_likelihood = _jump(
                    y, state, g, peaks[g, :count], squares[g], log_likelihood, generator
                )
        if is_lee_carter:
            _draw_age_effects(y, means, state, generator)
        _draw_noise(y, state, noise_prior, generator)
        _draw_walk(state, walk_prior, generator)

        if iteration >= warm_up:
            row = iteration - warm_up
            _copy(state.alpha, draws.alpha[row])
            _copy(state.loadings, draws.loadings[row])
            _copy(state.noise, draws.noise[row])
            _copy(state.kappa, draws.kappa[row])
            _copy(state.drift, draws.drift[row])
            _copy(state.covariance, draws.covariance[row])
            _copy(state.deviance, draws.deviance[row])
