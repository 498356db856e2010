"""The estimates of η[x, t] = α[x] + Σ_i β[x, i] κ[i, t] + β₀[x] γ[t − x], and their forecast."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_toeplitz

from dynhedge._base.errors import InputError
from dynhedge._base.types import Floats, Ints
from dynhedge.mortality._index_series import IndexSeries
from dynhedge.mortality.fitting._statement import ModelForm

# --------------------------------------------------------------------------------------------------
# The time series that carries a cohort effect into the future.

_STEEPEST = 0.05  # a year


@dataclass(frozen=True, eq=False)
class CohortEffect:
    """loading[x] × γ[t − x]. After the last estimate, γ follows an ARIMA(p, d, 0) with a constant.

    Attributes:
        loading: By age.
        first: The year of birth of `gamma[0]`.
        gamma: NaN for a cohort with no estimate.
    """

    loading: Floats
    first: int
    gamma: Floats
    arima: tuple[int, ...]

    @property
    def births(self) -> Ints:
        return self.first + np.arange(len(self.gamma))

    @cached_property
    def last(self) -> int:
        """The youngest cohort with an estimate."""
        return int(self.births[np.isfinite(self.gamma)][-1])

    @property
    def is_steep(self) -> bool:
        """Whether γ has a trend that no mortality has, so that κ must have the opposite one."""
        slope = np.polyfit(np.arange(len(self._filled)), self._filled, 1)[0]
        return bool(abs(slope * self.loading.mean()) > _STEEPEST)

    def at(self, ages: Ints, years: Ints) -> Floats:
        return self.loading[:, None] * self.values(years - ages[:, None])

    def values(self, births: Ints) -> Floats:
        """γ: estimated, or forecast; for a cohort older than all, that of the oldest."""
        (constant, weights), known = self._recursion, self._filled.tolist()
        count = max(int(births.max()) - self.last, 0)
        series = np.array(_continued(known, constant, weights, count))
        return series[np.maximum(births - self.last + len(known) - 1, 0)]

    def responses(self, count: int) -> Floats:
        """What a shock of one standard deviation adds to its cohort's γ, and to the next ones."""
        weights = self._recursion[1]
        start = [0.0] * len(weights) + [float(np.sqrt(np.mean(self.shocks**2)))]
        return np.array(_continued(start, 0.0, weights, count)[len(weights) : -1])

    @cached_property
    def shocks(self) -> Floats:
        """The past ones, up to the cohort `last`."""
        constant, weights = self._recursion
        return np.convolve(self._filled, np.append(1, -weights), "valid") - constant

    @cached_property
    def _filled(self) -> Floats:
        births = self.births[known := np.isfinite(self.gamma)]
        return np.interp(np.arange(births[0], births[-1] + 1), births, self.gamma[known])

    @cached_property
    def _recursion(self) -> tuple[float, Floats]:
        """γ = constant + weights · the γs before it, nearest first.

        Yule and Walker's equations give them, since their solution never explodes.
        """
        order, differences, _ = self.arima
        series = np.diff(self._filled, differences)
        centred = series - series.mean()
        moments = np.correlate(centred, centred, "full")[len(series) - 1 :][: order + 1]
        weights = solve_toeplitz(moments[:-1], moments[1:]) if order and moments[0] else np.zeros(0)
        polynomial = np.convolve(np.append(1, -weights), [1, -1] if differences else [1])
        return float(series.mean() * (1 - weights.sum())), -polynomial[1:]


def _continued(series: list[float], constant: float, weights: Floats, count: int) -> list[float]:
    longer, factors = list(series), weights.tolist()
    for _ in range(count):
        longer.append(constant + sum(w * longer[-i] for i, w in enumerate(factors, 1)))
    return longer


def cohort_noise(effects: Sequence[CohortEffect], youngest: int) -> list[Floats]:
    """For several populations: how γ departs from its forecast, as weights on standard normals.

    Each is (the cohorts after its `last` up to `youngest`, normals). One cohort's shocks are
    correlated as those of the past cohorts that all the populations share.
    """
    oldest = min(effect.last for effect in effects)
    shared = [each.shocks[: len(each.shocks) - (each.last - oldest)] for each in effects]
    root, count = symmetric_root(correlation_of(shared)), max(youngest - oldest, 0)
    lags = np.subtract.outer(np.arange(count), np.arange(count))
    noises = []
    for effect, mix in zip(effects, root, strict=True):
        known = effect.last - oldest
        in_time = np.tril(effect.responses(count)[lags]) * (np.arange(count) >= known)
        noises.append(np.kron(in_time[known:], mix))
    return noises


def correlation_of(series: Sequence[Floats]) -> Floats:
    """Over the last values, as many as the shortest has."""
    if (shared := min(map(len, series))) < 2:
        return np.eye(len(series))
    covariance = np.atleast_2d(np.cov([each[-shared:] for each in series]))
    spreads = np.sqrt(np.diag(covariance))
    scale = np.divide(1, spreads, out=np.zeros_like(spreads), where=spreads > 0)
    matrix = covariance * np.outer(scale, scale)
    np.fill_diagonal(matrix, 1)
    return matrix


def symmetric_root(matrix: Floats) -> Floats:
    """Unlike Cholesky's, it serves singular matrices too."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T


# --------------------------------------------------------------------------------------------------
# The estimates of η[x, t] = α[x] + Σ_i β[x, i] κ[i, t] + β₀[x] γ[t − x], and their forecast.

_HIGHEST_TREND = 4  # the degree of a polynomial in the year of birth


class Terms(NamedTuple):
    ages: Ints
    years: Ints
    alpha: Floats
    beta: Floats  # (ages, indexes)
    kappa: Floats  # (indexes, years)
    cohort: CohortEffect | None = None

    @property
    def predictor(self) -> Floats:
        predictor = self.alpha[:, None] + self.beta @ self.kappa
        return predictor + self.cohort.at(self.ages, self.years) if self.cohort else predictor

    def in_years(self, years: Ints) -> "Terms":
        """The same terms in other years of their span. Across a gap, each κ is a straight line."""
        kappa = np.array([np.interp(years, self.years, index) for index in self.kappa])
        return self._replace(years=years, kappa=kappa)


def least_squares(form: ModelForm, years: Ints, observed: Floats) -> Terms:
    """With no cohort effect. The free loadings are the singular vectors of what the rest leave."""
    free = np.isnan(form.period[0])
    alpha = observed.mean(axis=1) * form.has_alpha
    beta, kappa = form.period.copy(), np.empty((len(free), len(years)))
    left_over = observed - alpha[:, None]
    kappa[~free] = np.linalg.lstsq(beta[:, ~free], left_over)[0]
    if count := free.sum():
        left_over = left_over - beta[:, ~free] @ kappa[~free]
        left, singular, right = np.linalg.svd(left_over, full_matrices=False)
        beta[:, free], kappa[free] = left[:, :count], singular[:count, None] * right[:count]
    return Terms(form.ages, years, alpha, beta, kappa)


def scaled(terms: Terms, form: ModelForm, *, alone: bool = True) -> Terms:
    """The same surface, with Σβ = 1 for a free loading that is alone, and else with Σ|β| = 1."""
    sums, sizes = terms.beta.sum(axis=0), np.abs(terms.beta).sum(axis=0)
    scales = sums if alone and len(sums) == 1 else np.copysign(sizes, sums)
    scales = np.where(np.isnan(form.period[0]), scales, 1)
    if (np.abs(scales) < 1e-8 * sizes)[np.isnan(form.period[0])].any():
        raise InputError("mortality rises at some ages as it falls at others, so Σβ cannot be 1")
    if (cohort := terms.cohort) and form.cohort is not None and np.isnan(form.cohort[0]):
        scale = np.copysign(np.abs(cohort.loading).mean(), cohort.loading.sum())
        cohort = replace(cohort, loading=cohort.loading / scale, gamma=cohort.gamma * scale)
    return terms._replace(
        beta=terms.beta / scales, kappa=terms.kappa * scales[:, None], cohort=cohort
    )


def centred(terms: Terms) -> Terms:
    """The same surface with Σκ = 0."""
    level = terms.kappa.mean(axis=1)
    return terms._replace(
        alpha=terms.alpha + terms.beta @ level, kappa=terms.kappa - level[:, None]
    )


def without_cohort_trend(terms: Terms, has_alpha: bool) -> Terms:
    """The same surface, with every trend in γ that the other terms can take moved into them.

    No data can say to which terms such a trend belongs, and constraints settle it at will.
    Forecasts start from this one split, so they do not depend on the constraints.
    """
    if (cohort := terms.cohort) is None:
        return terms
    known = np.isfinite(cohort.gamma)
    middle, reach = cohort.births[known].mean(), len(cohort.gamma) / 2
    others = ModelForm(terms.ages, has_alpha, terms.beta, None, (), ())
    trends, takers = [], []
    for degree in range(_HIGHEST_TREND + 1):
        births = terms.years - terms.ages[:, None]
        surface = cohort.loading[:, None] * ((births - middle) / reach) ** degree
        taker = least_squares(others, terms.years, surface)
        if np.abs(taker.predictor - surface).max() > 1e-10 * np.abs(surface).max():
            break
        trends.append(((cohort.births - middle) / reach) ** degree)
        takers.append(taker)
    if not trends:
        return terms
    sizes = np.linalg.lstsq(np.transpose(trends)[known], cohort.gamma[known])[0]
    return terms._replace(
        alpha=terms.alpha + sizes @ [taker.alpha for taker in takers],
        kappa=terms.kappa + np.tensordot(sizes, [taker.kappa for taker in takers], 1),
        cohort=replace(cohort, gamma=cohort.gamma - sizes @ trends),
    )


@dataclass(frozen=True, eq=False)
class Outlook:
    """One set of estimates, with what it takes to forecast: a fit's own, or a bootstrap sample's.

    Attributes:
        stated: Under the model's constraints.
        jump_off_shift: By age, what forecasts add to the predictor.
        excluded: The years that had no weight, in which κ is a straight line.
        redrawn: A bootstrap sample's series, in place of the one that its indexes give.
    """

    stated: Terms
    has_alpha: bool
    has_spread: bool
    jump_off_shift: Floats
    excluded: tuple[int, ...] = ()
    redrawn: IndexSeries | None = None

    @cached_property
    def terms(self) -> Terms:
        return without_cohort_trend(self.stated, self.has_alpha)

    @cached_property
    def series(self) -> IndexSeries:
        if self.redrawn:
            return self.redrawn
        series = IndexSeries.of(self.terms.kappa, self.has_spread)
        return replace(series, covariance=series.covariance * self._gap_factor)

    @property
    def past_shocks(self) -> Floats:
        """The indexes' yearly shocks, (indexes, years), at the scale that the series gives them."""
        return self.series.shocks(self.terms.kappa) * np.sqrt(self._gap_factor)

    @property
    def _gap_factor(self) -> float:
        """A straight line over a gap has the right sum of squared shocks, but counts too many."""
        freedom = len(self.terms.years) - 2
        return freedom / (freedom - len(self.excluded))

    def indexes(self, years: Ints) -> Floats:
        """(indexes, years): fitted within the sample, and then expected."""
        kappa, ahead = self.terms.kappa, years - self.terms.years[-1]
        expected = self.series.expected(kappa[:, -1], np.maximum(ahead, 0))
        return np.where(ahead > 0, expected.T, kappa[:, np.minimum(ahead, 0) - 1])

    def predictor(self, years: Ints) -> Floats:
        """(ages, years). The jump-off counts from the last year of the sample on."""
        predictor = self.terms._replace(years=years, kappa=self.indexes(years)).predictor
        return predictor + np.outer(self.jump_off_shift, years >= self.terms.years[-1])
