"""Learning how many years to fit, from how well each window has forecast; thesis section 2.4."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real

import numpy as np
import pandas as pd
from scipy.special import logsumexp, softmax

from dynhedge._base import checks, limits, sampling
from dynhedge._base.display import Summarised
from dynhedge._base.errors import InputError, renamed, warn
from dynhedge._base.parallel import completed, thread_count
from dynhedge._base.types import Floats, Ints, Progress
from dynhedge.data import MortalityData
from dynhedge.mortality._life_table import along_cohort, row_of
from dynhedge.mortality._old_ages import extended_forces
from dynhedge.mortality.bayesian._panel import Panel, State
from dynhedge.mortality.bayesian._posterior import UNMIXED, checked_iterations, sampled
from dynhedge.mortality.fitting import to_force, to_predictor

# --------------------------------------------------------------------------------------------------
# A forecast averaged over calibration windows.


@dataclass(frozen=True, eq=False, repr=False)
class AveragedForecast:
    """One group's forecast from `WindowPosterior.forecast`.

    As a population's curve, its time 0 is the start of `first_year`: as a rule, the last year
    learnt from.
    """

    _panel: Panel
    _group: int
    _lengths: Ints
    _horizons: Ints
    _weights: Floats  # (lengths, horizons, 1 + batches, ages)
    _level: Floats  # (lengths, 1 + batches, ages)
    _trend: Floats
    _draws: list[State]
    _extend_to: int | None
    first_year: int

    @property
    def ages(self) -> Ints:
        return self._panel.ages

    @property
    def last_year(self) -> int:
        return int(self._panel.years[-1])

    @property
    def indexes(self) -> int:
        """The number of period indexes that drive it."""
        return int(self._draws[0].loadings.shape[-2])

    @property
    def mean_length(self) -> float:
        """Of the window, over ages and horizons."""
        return float(self._lengths @ self._weights[:, :, 0].mean(axis=(1, 2)))

    def forecast(self, years: int) -> pd.DataFrame:
        """The force of mortality at the mean of log m or logit q, by age and coming year."""
        ahead = np.arange(1, checks.years(years) + 1)
        forces = to_force(self._means(ahead)[0], self._panel.link)
        return pd.DataFrame(
            forces, pd.Index(self.ages, name="age"), pd.Index(self.last_year + ahead, name="year")
        )

    def cohort_forces(self, age: int) -> Floats:
        """The force of mortality in each year ahead, for those of this age at time 0."""
        first = int(self.ages[0])
        ahead = self.first_year - self.last_year + np.arange(limits.AGE + 1)
        forces = to_force(self._means(ahead)[0], self._panel.link)
        return along_cohort(extended_forces(forces, first, self._extend_to), first, age)

    def squared_errors(self, data: MortalityData, years: int) -> pd.DataFrame:
        """(2.20): by age, the mean squared error in logit q over the coming years."""
        years = checks.years(years)
        outcome = data.select(
            tuple(self.ages[[0, -1]]), (self.last_year + 1, self.last_year + years)
        )
        forces = to_force(self._means(np.arange(1, years + 1)), self._panel.link)
        errors = ((to_predictor(forces, "logit") - to_predictor(outcome.rates, "logit")) ** 2).mean(
            axis=-1
        )
        columns = {"mse": errors[0], "mse_error": sampling.by_batches(errors[1:])}
        return pd.DataFrame(columns, pd.Index(self.ages, name="age"))

    def simulate(self, *, years: int, paths: int = 10_000, seed: int = 0) -> "AveragedPaths":
        """Draws from the predictive law, (2.15): of the window, the parameters and the shocks.

        On a path, one uniform number picks the window for every age and year, and all windows
        share the shocks. Each cell thus has its own mixture, and the path hangs together.
        """
        years = checks.years(years)
        paths = checks.whole_number(
            paths, "paths", at_least=1, at_most=limits.TABLE_ENTRIES // (10 * years)
        )
        generator = np.random.default_rng(checks.seed(seed))
        walks = np.cumsum(generator.standard_normal((paths, years, self.indexes)), axis=1)
        return AveragedPaths(
            self,
            generator.random(paths),
            generator.integers(len(self._draws[0].drift), size=paths),
            walks,
        )

    @cached_property
    def _stacked_draws(self) -> State:
        """With a first axis for the windows."""
        return State(*map(np.stack, zip(*self._draws, strict=True)))

    def _nearest(self, ahead: Ints) -> Ints:
        return np.abs(ahead[:, None] - self._horizons).argmin(axis=1)

    def _means(self, ahead: Ints) -> Floats:
        """(1 + batches, ages, years)."""
        level, trend = (
            np.einsum("jhbx,jbx->bxh", self._weights, part) for part in (self._level, self._trend)
        )
        return level[..., self._nearest(ahead)] + trend[..., self._nearest(ahead)] * ahead


@dataclass(frozen=True, eq=False)
class AveragedPaths:
    """Simulated futures, from the year after the last one learnt from."""

    _forecast: AveragedForecast
    _uniforms: Floats
    _draw: Ints
    _walks: Floats  # (paths, years, indexes), of standard normal steps

    def cohort_forces(self, age: int, shocks: Floats | None = None) -> Floats:
        """As `MortalityPaths.cohort_forces`."""
        forecast, g = self._forecast, self._forecast._group
        rows = np.arange(row_of(age, forecast.ages), len(forecast.ages))[: self._walks.shape[1]]
        each = self._walks.shape[2]
        own = slice(g * each, (g + 1) * each)
        draws = forecast._stacked_draws
        roots = np.linalg.cholesky(draws.covariance[..., own, own])
        predictors = np.empty((len(self._draw), len(rows)))
        for k, (x, h) in enumerate(
            zip(rows, forecast._nearest(np.arange(1, len(rows) + 1)), strict=True)
        ):
            cumulative = np.cumsum(forecast._weights[:, h, 0, x])
            chosen = np.searchsorted(cumulative[:-1], self._uniforms, "right"), self._draw
            kappa = draws.kappa[..., own][chosen] + (k + 1) * draws.drift[..., own][chosen]
            kappa += np.einsum("pij,pj->pi", roots[chosen], self._walks[:, k])
            predictors[:, k] = draws.alpha[..., g, x][chosen] + (
                draws.loadings[..., g, :, x][chosen] * kappa
            ).sum(axis=1)
            if shocks is not None:
                predictors[:, k] += np.sqrt(draws.noise[..., g, x][chosen]) * shocks[:, k]
        return to_force(np.minimum(predictors, 50), forecast._panel.link)


# --------------------------------------------------------------------------------------------------
# The posterior of the calibration window, and what follows from it.

CHAINS = 5  # of each fit; they are the batches behind every standard error
_DRAWS_KEPT = 250


@dataclass(frozen=True)
class FinalFit:
    """What is kept of a fit that ends in the last year."""

    draws: State  # thinned, and with the last year's κ alone
    level: Floats  # the mean of α + F κ: (1 + batches, groups, ages)
    trend: Floats  # and of F d
    dic: Floats

    @classmethod
    def of(cls, draws: State, dic: Floats) -> "FinalFit":
        def means(values: Floats) -> Floats:
            return np.array(
                [part.mean(axis=0) for part in (values, *np.array_split(values, CHAINS))]
            )

        last = draws._replace(kappa=draws.kappa[:, -1])
        thinned = State(*(part[:: -(-len(part) // _DRAWS_KEPT)].copy() for part in last))
        return cls(thinned, means(draws.level), means(draws.trend), dic)


class WindowPosterior(Summarised):
    """The result of `learn_window`.

    `prior_ratio`, wherever it appears, is the prior weight of a window over that of one a year
    shorter: 1 is the uniform prior, and others are geometric. A *start* is the first year of
    the window in the last update, as in the thesis: the last year − μ − J + 1.

    Attributes:
        mixing: Split R-hat and the effective sample size of each fit, at their worst over the
            forecast's level, trend and variance at the youngest, middle and oldest ages.
    """

    def __init__(
        self,
        panel: Panel,
        lengths: Ints,
        horizons: list[int],
        evidence: Floats,
        finals: list[FinalFit],
        mixing: pd.DataFrame,
    ) -> None:
        self._panel, self._lengths, self._horizons, self._finals = panel, lengths, horizons, finals
        self._evidence = evidence  # (lengths, horizons, 1 + batches, groups, ages)
        self._starts = panel.years[-1] - np.add.outer(lengths, horizons) + 1
        self.mixing = mixing

    def probabilities(self, prior_ratio: float = 1) -> pd.DataFrame:
        """Columns: length, horizon, group, age, start, probability and its standard error."""
        weights, panel = self._weights(prior_ratio), self._panel
        levels = [self._lengths, self._horizons, panel.groups, panel.ages]
        index = pd.MultiIndex.from_product(levels, names=["length", "horizon", "group", "age"])
        columns = {"start": np.repeat(self._starts, weights[0, 0, 0].size)}
        columns |= _estimated("probability", np.moveaxis(weights, 2, 0))
        return pd.DataFrame(columns, index).reset_index()

    def summary(self, prior_ratio: float = 1) -> pd.DataFrame:
        """The start's mean and its 5% and 95% quantiles, under the posterior averaged over ages."""
        weights = self._weights(prior_ratio).mean(axis=-1)[::-1]  # earliest start first
        starts = self._starts[::-1, :, None, None]
        columns = _estimated("mean_start", np.moveaxis((weights * starts).sum(axis=0), 1, 0))
        for name, level in (("lower_start", 0.05), ("upper_start", 0.95)):
            rank = (np.cumsum(weights[:, :, 0], axis=0) < level).sum(axis=0)
            columns[name] = np.take_along_axis(self._starts[::-1].T, rank, axis=1).ravel()
        index = pd.MultiIndex.from_product(
            [self._horizons, self._panel.groups], names=["horizon", "group"]
        )
        return pd.DataFrame(columns, index)

    def dic(self) -> pd.DataFrame:
        """The DIC of each window that ends in the last year, by its first year and by group.

        It is divided by the number of observations, so that windows of all lengths compare.
        """
        starts = pd.Index(self._panel.years[-1] - self._lengths + 1, name="start")
        return pd.DataFrame([final.dic for final in self._finals], starts, list(self._panel.groups))

    def forecast(
        self,
        group: str,
        *,
        horizon: int | None = None,
        length: int | None = None,
        prior_ratio: float = 1,
        extend_to: int | None = None,
    ) -> AveragedForecast:
        """The forecast averaged over windows, (2.15) to (2.19). It can be a population's curve.

        Args:
            horizon: Whose posterior to use. By default each year ahead takes the nearest μ's.
            length: Use this one window instead.
            extend_to: The age to which it is carried on, by default 120.
        """
        g = self._panel.groups.index(checks.one_of(group, "group", self._panel.groups))
        weights = self._weights(prior_ratio)[..., g, :]
        for name, value, known in (
            ("horizon", horizon, self._horizons),
            ("length", length, self._lengths.tolist()),
        ):
            if value not in (None, *known):
                raise InputError(
                    f"expected one of {', '.join(map(str, known))}; found {value}", name
                )
        if horizon is not None:
            weights = np.broadcast_to(weights[:, [self._horizons.index(horizon)]], weights.shape)
        if length is not None:
            weights = np.broadcast_to(
                1.0 * (self._lengths == length)[:, None, None, None], weights.shape
            )
        level, trend = (
            np.array([getattr(f, name)[:, g] for f in self._finals]) for name in ("level", "trend")
        )
        draws = [final.draws for final in self._finals]
        return AveragedForecast(
            self._panel,
            g,
            self._lengths,
            np.array(self._horizons),
            weights,
            level,
            trend,
            draws,
            extend_to,
            int(self._panel.years[-1]),
        )

    def _weights(self, prior_ratio: float) -> Floats:
        log_prior = self._lengths * np.log(checks.number(prior_ratio, "prior_ratio", above=0))
        return softmax(self._evidence + log_prior[:, None, None, None, None], axis=0)


def share_of_starts(
    posterior: WindowPosterior, group: str, starts: tuple[int, int], youngest: int = 0
) -> pd.DataFrame:
    """By horizon, the weight on a span of starts, averaged over the ages from `youngest`."""
    weights = posterior._weights(1)[..., posterior._panel.groups.index(group), :]
    inside = (posterior._starts >= starts[0]) & (posterior._starts <= starts[1])
    averaged = weights[..., posterior._panel.ages >= youngest].mean(axis=-1)
    shares = np.einsum("jh,jhb->bh", inside, averaged)
    return pd.DataFrame(_estimated("share", shares), posterior._horizons)


def _estimated(name: str, values: Floats) -> dict[str, Floats]:
    """Columns from an array whose first row uses all the draws, and each other row a batch."""
    return {name: values[0].ravel(), f"{name}_error": sampling.by_batches(values[1:]).ravel()}


# --------------------------------------------------------------------------------------------------
# Fitting every window, and weighing it by its forecasts.

_LENGTHENINGS = (1, 4, 16)  # of chains that disagree


def learn_window(
    data: Mapping[str, MortalityData],
    *,
    updates: tuple[int, int],
    lengths: Sequence[int] = range(10, 51),
    horizons: Sequence[int] = (1, 5, 10, 15, 20),
    model: str = "lee-carter",
    ages: tuple[int, int] | None = None,
    iterations: int = 2000,
    seed: int = 0,
    threads: int | None = None,
    progress: Progress | None = None,
) -> WindowPosterior:
    """The posterior of the window's length J, by group, age and forecast horizon μ.

    In each year t of `updates`, the weight of J is multiplied by the density that the fit to
    the J years up to t − μ gave to what happened in t; thesis (2.8) to (2.12). A window that
    would start before the data is cut short there.

    Args:
        data: Up to four groups by name, as for `sample_posterior`.
        updates: The first and the last year of learning. Forecasts start from the last.
        lengths: The candidates for J.
        horizons: The values of μ.
        iterations: Of each fit, shared among five chains. If those disagree, they are run again,
            up to 16 times as long. Standard errors come from the spread between them.
    """
    iterations = checked_iterations(iterations)
    seed = checks.seed(seed)
    lengths, horizons = _distinct(lengths, "lengths"), _distinct(horizons, "horizons")
    panel, years = _panel_for(data, model, ages, updates, lengths, horizons)

    # A fit depends on its last year and its length alone, so many updates share it.
    needed: dict[tuple[int, int], set[int]] = defaultdict(set)
    for last in {*(year - ahead for year in years for ahead in horizons), years[-1]}:
        for j, length in enumerate(lengths):
            needed[last, min(length, last - int(panel.years[0]) + 1)].add(j)

    def fit(task: tuple[int, int]) -> tuple[Floats, tuple[float, float], FinalFit | None]:
        seeds = [[seed, *task, chain] for chain in range(CHAINS)]
        for multiple in _LENGTHENINGS:
            length = min(max(iterations // CHAINS, 20) * multiple, limits.ITERATIONS)
            chains = sampled(panel.window(*task), length, seeds)
            if (diagnostics := chains.mixing())[0] <= UNMIXED:
                break
        outcomes = {
            h: panel.values[task[0] + h - panel.years[0]] for h in horizons if task[0] + h in years
        }
        densities = np.zeros((len(horizons), 1 + CHAINS, *panel.values.shape[1:]))
        if outcomes:
            parts = chains.log_densities(outcomes, CHAINS)
            whole = logsumexp(parts, axis=1, keepdims=True) - np.log(CHAINS)
            densities[np.isin(horizons, list(outcomes))] = np.concatenate([whole, parts], axis=1)
        final = FinalFit.of(chains.draws, chains.dic()) if task[0] == years[-1] else None
        return densities, diagnostics, final

    terms, mixing = {}, []
    finals: dict[int, FinalFit] = {}
    for task, (densities, diagnostics, final) in completed(
        fit, sorted(needed), threads=thread_count(threads)
    ):
        terms[task] = densities
        mixing.append((*task, *diagnostics))
        finals |= dict.fromkeys(needed[task], final) if final else {}
        if progress:
            progress("Fitting windows", len(terms), len(needed))
    evidence = np.zeros((len(lengths), *densities.shape))
    for task in sorted(terms):  # in a fixed order, so that threads do not change the rounding
        evidence[list(needed[task])] += terms[task]
    table = pd.DataFrame(sorted(mixing), columns=["last_year", "length", "r_hat", "effective_size"])
    if unmixed := (table["r_hat"] > UNMIXED).sum():
        warn(
            f"the chains of {unmixed} of {len(table):,} fits disagree, with an R-hat up to "
            f"{table['r_hat'].max():.2f}. The standard errors include that spread; for smaller "
            "ones, raise iterations"
        )
    return WindowPosterior(
        panel,
        np.array(lengths),
        horizons,
        evidence,
        [finals[j] for j in range(len(lengths))],
        table,
    )


def _distinct(values: Sequence[int], place: str) -> list[int]:
    checked = checks.listed(values, place, Real, limits.YEARS)
    return sorted({checks.years(v, place) for v in checked})


def _panel_for(
    data: Mapping[str, MortalityData],
    model: str,
    ages: tuple[int, int] | None,
    updates: tuple[int, int],
    lengths: list[int],
    horizons: list[int],
) -> tuple[Panel, range]:
    """The years that the fits need, and those of the updates."""
    with renamed({"years": "updates"}):
        first, last = map(int, Panel.of(data, model, ages, updates).years[[0, -1]])
    earliest = max(int(each.years[0]) for each in data.values())
    panel = Panel.of(
        data, model, ages, (max(first - horizons[-1] - lengths[-1] + 1, earliest), last)
    )
    if lengths[0] < panel.shortest:
        raise InputError(
            f"this model needs at least {panel.shortest} years, found {lengths[0]}", "lengths"
        )
    if (needs := first - horizons[-1] - lengths[0] + 1) < earliest:
        raise InputError(
            f"to forecast {first} from {horizons[-1]} years before, the shortest window needs data "
            f"from {needs}, but they start in {earliest}",
            "updates",
        )
    return panel, range(first, last + 1)
