"""The posterior of the calibration window, and what follows from it.

An axis of *estimates* has first the one from all the draws, and then one from each chain alone.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import softmax

from dynhedge._base import checks
from dynhedge._base.display import Summarised
from dynhedge._base.errors import InputError
from dynhedge._base.types import Floats, Ints
from dynhedge.mortality.bayesian._averaged import ALL_DRAWS, AveragedForecast, with_error
from dynhedge.mortality.bayesian._chains import Chains
from dynhedge.mortality.bayesian._panel import Panel, State

_DRAWS_KEPT = 250


@dataclass(frozen=True)
class FinalFit:
    """The part that is kept of a fit that ends in the last year.

    Attributes:
        draws: Some of its draws, with the last year's κ alone.
        level: The mean of α + F κ in the last year: (estimates, groups, ages).
        trend: The mean of F d: (estimates, groups, ages).
        dic: Each group's deviance information criterion, per observation.
    """

    draws: State
    level: Floats
    trend: Floats
    dic: Floats

    @classmethod
    def of(cls, chains: Chains) -> "FinalFit":
        """Return what forecasts need of these chains."""

        def means(values: Floats) -> Floats:
            by_chain = [chain.mean(axis=0) for chain in chains.by_chain(values)]
            return np.array([values.mean(axis=0), *by_chain])

        draws = chains.draws
        in_last_year = draws._replace(kappa=draws.kappa[:, -1])
        stride = math.ceil(len(draws.drift) / _DRAWS_KEPT)
        # A view would keep all the draws of every window in memory.
        thinned = State(*(array[::stride].copy() for array in in_last_year))
        return cls(thinned, means(draws.level), means(draws.trend), chains.dic())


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
        log_evidence: Floats,
        final_fits: list[FinalFit],
        mixing: pd.DataFrame,
    ) -> None:
        self._panel = panel
        self._lengths = lengths
        self._horizons = horizons
        self._log_evidence = log_evidence  # (lengths, horizons, estimates, groups, ages)
        self._final_fits = final_fits  # one for each length
        self._starts = panel.years[-1] - np.add.outer(lengths, horizons) + 1  # (lengths, horizons)
        self.mixing = mixing

    def probabilities(self, prior_ratio: float = 1) -> pd.DataFrame:
        """Return the posterior probability of each length, by horizon, group and age.

        The columns are length, horizon, group, age, start, probability and its standard error.
        """
        weights = self._weights(prior_ratio)
        panel = self._panel
        index = pd.MultiIndex.from_product(
            [self._lengths, self._horizons, panel.groups, panel.ages],
            names=["length", "horizon", "group", "age"],
        )
        columns = {"start": np.repeat(self._starts, len(panel.groups) * len(panel.ages))}
        columns |= with_error("probability", np.moveaxis(weights, 2, 0))
        return pd.DataFrame(columns, index).reset_index()

    def summary(self, prior_ratio: float = 1) -> pd.DataFrame:
        """Return the start's mean and its 5% and 95% quantiles, by horizon and group.

        They are those of the posterior averaged over ages.
        """
        # The longest window has the earliest start, so the lengths are reversed.
        weights = self._weights(prior_ratio).mean(axis=-1)[::-1]
        starts = self._starts[::-1]

        mean_starts = (weights * starts[:, :, None, None]).sum(axis=0)
        columns = with_error("mean_start", np.moveaxis(mean_starts, 1, 0))
        cumulative = np.cumsum(weights[:, :, ALL_DRAWS], axis=0)  # (starts, horizons, groups)
        for name, probability in (("lower_start", 0.05), ("upper_start", 0.95)):
            ranks = (cumulative < probability).sum(axis=0)
            columns[name] = np.take_along_axis(starts.T, ranks, axis=1).ravel()

        index = pd.MultiIndex.from_product(
            [self._horizons, self._panel.groups], names=["horizon", "group"]
        )
        return pd.DataFrame(columns, index)

    def dic(self) -> pd.DataFrame:
        """Return the DIC of each window that ends in the last year, by its first year and by group.

        It is divided by the number of observations, so that windows of all lengths compare.
        """
        first_years = pd.Index(self._panel.years[-1] - self._lengths + 1, name="start")
        criteria = [fit.dic for fit in self._final_fits]
        return pd.DataFrame(criteria, first_years, list(self._panel.groups))

    def forecast(
        self,
        group: str,
        *,
        horizon: int | None = None,
        length: int | None = None,
        prior_ratio: float = 1,
        extend_to: int | None = None,
    ) -> AveragedForecast:
        """Return one group's forecast, averaged over windows; thesis (2.15) to (2.19).

        It can be a population's curve.

        Args:
            group: The group's name.
            horizon: The μ whose posterior to use. By default each year ahead takes the nearest.
            length: One window to use, in place of the average.
            prior_ratio: The prior weight of a window over that of one a year shorter.
            extend_to: The age to which it is carried on, by default 120.
        """
        groups = self._panel.groups
        position = groups.index(checks.one_of(group, "group", groups))
        weights = self._weights(prior_ratio)[..., position, :]
        _check_among(horizon, self._horizons, "horizon")
        _check_among(length, self._lengths.tolist(), "length")

        if horizon is not None:
            at_horizon = weights[:, [self._horizons.index(horizon)]]
            weights = np.broadcast_to(at_horizon, weights.shape)
        if length is not None:
            all_on_one = (self._lengths == length).astype(float)
            weights = np.broadcast_to(all_on_one[:, None, None, None], weights.shape)

        return AveragedForecast(
            _panel=self._panel,
            _group=position,
            _lengths=self._lengths,
            _horizons=np.array(self._horizons),
            _weights=weights,
            _level=np.array([fit.level[:, position] for fit in self._final_fits]),
            _trend=np.array([fit.trend[:, position] for fit in self._final_fits]),
            _draws=[fit.draws for fit in self._final_fits],
            _extend_to=extend_to,
            first_year=int(self._panel.years[-1]),
        )

    def _weights(self, prior_ratio: float) -> Floats:
        """Return the posterior of the length: (lengths, horizons, estimates, groups, ages)."""
        prior_ratio = checks.number(prior_ratio, "prior_ratio", above=0)
        log_prior = self._lengths * np.log(prior_ratio)
        return softmax(self._log_evidence + log_prior[:, None, None, None, None], axis=0)


def share_of_starts(
    posterior: WindowPosterior, group: str, starts: tuple[int, int], youngest: int = 0
) -> pd.DataFrame:
    """Return the posterior weight on a span of starts, by horizon, under the uniform prior.

    Args:
        starts: The first and the last start of the span.
        youngest: The weight is averaged over the ages from this one on.
    """
    panel = posterior._panel
    weights = posterior._weights(prior_ratio=1)[..., panel.groups.index(group), :]
    averaged = weights[..., panel.ages >= youngest].mean(axis=-1)  # (lengths, horizons, estimates)

    first, last = starts
    is_inside = (posterior._starts >= first) & (posterior._starts <= last)
    shares = np.einsum("jh,jhe->eh", is_inside, averaged)
    return pd.DataFrame(with_error("share", shares), posterior._horizons)


def _check_among(value: int | None, choices: Sequence[int], place: str) -> None:
    """Refuse a horizon or a length that was not among those tried."""
    if value is not None and value not in choices:
        raise InputError(f"expected one of {', '.join(map(str, choices))}; found {value}", place)
