"""How deaths scatter about a model's predictor η, for each method of fitting."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import expit, gammaln, xlogy

from dynhedge._base.types import Floats, Mask
from dynhedge.data import MortalityData

_PRIOR_DEATHS = 5  # the weight of an age's average in a rough rate
_HIGHEST_ROUGH_RATE = 10


def to_force(predictor: Floats, link: str) -> Floats:
    """Return the force of mortality μ that a predictor η stands for.

    Under the link "log", η = log μ. Under "logit", η is the logit of the death probability
    1 − exp(−μ), so μ = log(1 + exp η).
    """
    return np.exp(predictor) if link == "log" else np.logaddexp(0, predictor)


def to_predictor(force: Floats, link: str) -> Floats:
    """Return the predictor η that stands for a force of mortality: the inverse of `to_force`."""
    with np.errstate(divide="ignore", over="ignore"):
        return np.log(force if link == "log" else np.expm1(force))


class Derivatives(NamedTuple):
    """The derivatives in η of each cell's log-likelihood: (ages, years).

    Attributes:
        score: The first derivative.
        information: Fisher's information, which is minus the expected second derivative.
    """

    score: Floats
    information: Floats


class Likelihood(ABC):
    """One population's deaths, with the law by which they scatter about a predictor η.

    Arrays are (ages, years). A cell with no exposure and no deaths adds nothing.

    Attributes:
        deaths: The deaths in each cell.
        exposures: The years lived in each cell.
        link: What η is: the "log" of the force, or the "logit" of the death probability.
    """

    def __init__(self, deaths: Floats, exposures: Floats, link: str) -> None:
        self.deaths = deaths
        self.exposures = exposures
        self.link = link

    @classmethod
    def of(cls, data: MortalityData, used: Mask, link: str) -> "Likelihood":
        """Return the likelihood of the data's `used` cells.

        Rates alone count as the deaths of one person-year.
        """
        deaths = data.deaths
        exposures = data.exposures
        if deaths is None or exposures is None:
            deaths = data.rates
            exposures = np.ones(data.rates.shape)
        return cls(np.where(used, deaths, 0), np.where(used, exposures, 0), link)

    @staticmethod
    def pooled(populations: Sequence["Likelihood"]) -> "Likelihood":
        """Return the likelihood of several populations as one, in the cells that all have."""
        is_shared = np.all([population.exposures > 0 for population in populations], axis=0)
        deaths = np.sum([population.deaths for population in populations], axis=0)
        exposures = np.sum([population.exposures for population in populations], axis=0)
        return populations[0]._with_counts(deaths * is_shared, exposures * is_shared)

    def in_years(self, chosen: Mask) -> "Likelihood":
        """Return the likelihood of some of its years alone."""
        return self._with_counts(self.deaths[:, chosen], self.exposures[:, chosen])

    @abstractmethod
    def deviance(self, predictor: Floats) -> Floats:
        """Return twice the shortfall of each cell's log-likelihood from its highest."""

    @abstractmethod
    def log_likelihood(self, predictor: Floats) -> float:
        """Return the log-likelihood of all the cells together."""

    @abstractmethod
    def derivatives(self, predictor: Floats) -> Derivatives:
        """Return each cell's score and Fisher information in η."""

    @abstractmethod
    def redrawn(
        self, predictor: Floats, parameters: int, generator: np.random.Generator
    ) -> "Likelihood":
        """Return the likelihood of new deaths, which scatter about a fit as the real ones do.

        Args:
            predictor: The fit's η.
            parameters: The number of its free parameters.
        """

    def residuals(self, predictor: Floats) -> Floats:
        """Return the root of each cell's deviance, with a plus where deaths exceed the fit's."""
        signs = np.sign(self.derivatives(predictor).score)
        return signs * np.sqrt(np.abs(self.deviance(predictor)))

    def rough_predictor(self) -> Floats:
        """Return an η that is near the data, from which a search can start.

        The rates are pulled a little towards each age's average, so that all have a logarithm.
        """
        average_rates = (self.deaths.sum(axis=1) + 0.5) / (self.exposures.sum(axis=1) + 1)
        prior_exposures = _PRIOR_DEATHS / average_rates[:, None]
        rates = (self.deaths + _PRIOR_DEATHS) / (self.exposures + prior_exposures)
        return to_predictor(np.minimum(rates, _HIGHEST_ROUGH_RATE), self.link)

    def with_misfit_of(self, real: "Likelihood", predictor: Floats) -> "Likelihood":
        """Return these deaths, which were drawn about a fit, moved to scatter about `real` ones."""
        fitted = real.exposures * to_force(predictor, self.link)
        multiples = np.divide(real.deaths, fitted, out=np.ones(fitted.shape), where=fitted > 0)
        return self._with_counts(self.deaths * multiples, self.exposures)

    def _with_counts(self, deaths: Floats, exposures: Floats) -> "Likelihood":
        """Return a likelihood of the same kind and link, for other data."""
        return type(self)(deaths, exposures, self.link)

    def _drawn_deaths(
        self, expected: Floats, variances: Floats, parameters: int, generator: np.random.Generator
    ) -> Floats:
        """Draw deaths with these means, and these variances times the real deaths' overdispersion.

        They are Poisson counts of clumps of deaths: a clump of u makes the variance u × the mean.
        """
        used = self.exposures > 0
        errors = (self.deaths - expected)[used]
        chi_squared = (errors**2 / variances[used]).sum()
        degrees_of_freedom = max(used.sum() - parameters, 1)
        overdispersion = max(chi_squared / degrees_of_freedom, 1)

        variance_over_mean = np.divide(variances, expected, out=np.ones(used.shape), where=used)
        clump = overdispersion * variance_over_mean
        return clump * generator.poisson(expected / clump)


class Gaussian(Likelihood):
    """The likelihood of least squares on η, which the singular value decomposition solves."""

    _PRECISION = 1e4  # any would do; with errors of 1%, steps are measured as for the others

    def deviance(self, predictor: Floats) -> Floats:
        return self._PRECISION * self.residuals(predictor) ** 2

    def log_likelihood(self, predictor: Floats) -> float:
        mean_square = float(np.mean(self.residuals(predictor) ** 2))
        variance = max(mean_square, 1e-300)  # a perfect fit must still have a logarithm
        return float(-predictor.size / 2 * (np.log(2 * np.pi * variance) + 1))

    def derivatives(self, predictor: Floats) -> Derivatives:
        information = np.full(predictor.shape, self._PRECISION)
        return Derivatives(information * self.residuals(predictor), information)

    def redrawn(
        self, predictor: Floats, parameters: int, generator: np.random.Generator
    ) -> "Gaussian":
        degrees_of_freedom = max(predictor.size - parameters, 1)
        variances_by_age = np.mean(self.residuals(predictor) ** 2, axis=1, keepdims=True)
        variances_by_age *= predictor.size / degrees_of_freedom
        drawn = generator.normal(predictor, np.sqrt(variances_by_age))
        deaths = to_force(drawn, self.link) * self.exposures
        return Gaussian(deaths, self.exposures, self.link)

    def residuals(self, predictor: Floats) -> Floats:
        """Return each cell's observed η less the fit's."""
        return self._observed - predictor

    def rough_predictor(self) -> Floats:
        """Return the observed η itself, since this method takes no cell that lacks one."""
        return self._observed

    @cached_property
    def _observed(self) -> Floats:
        """The η of each cell's observed rate."""
        with np.errstate(invalid="ignore"):
            return to_predictor(self.deaths / self.exposures, self.link)


class Poisson(Likelihood):
    """The likelihood of Poisson deaths, whose mean is the central exposure × the force.

    This is the model of Brouhns, Denuit and Vermunt.
    """

    def deviance(self, predictor: Floats) -> Floats:
        expected = self.exposures * to_force(predictor, self.link)
        return 2 * _divergence(self.deaths, expected)

    def log_likelihood(self, predictor: Floats) -> float:
        highest = xlogy(self.deaths, self.deaths) - self.deaths - gammaln(self.deaths + 1)
        return float((highest - self.deviance(predictor) / 2).sum())

    def derivatives(self, predictor: Floats) -> Derivatives:
        force = to_force(predictor, self.link)
        log_force_slope = 1.0 if self.link == "log" else expit(predictor) / force  # ∂ log μ / ∂η
        expected = self.exposures * force
        return Derivatives(
            score=(self.deaths - expected) * log_force_slope,
            information=expected * log_force_slope**2,
        )

    def redrawn(
        self, predictor: Floats, parameters: int, generator: np.random.Generator
    ) -> "Poisson":
        expected = self.exposures * to_force(predictor, self.link)
        deaths = self._drawn_deaths(expected, expected, parameters, generator)
        return Poisson(deaths, self.exposures, self.link)


class Binomial(Likelihood):
    """The likelihood of binomial deaths, out of the lives at the start of each year."""

    @property
    def lives(self) -> Floats:
        """The initial exposure: the central one, plus half the deaths."""
        return self.exposures + self.deaths / 2

    def deviance(self, predictor: Floats) -> Floats:
        lives = self.lives
        of_deaths = _divergence(self.deaths, lives * expit(predictor))
        of_survivors = _divergence(lives - self.deaths, lives * expit(-predictor))
        return 2 * (of_deaths + of_survivors)

    def log_likelihood(self, predictor: Floats) -> float:
        lives = self.lives
        deaths = self.deaths
        survivors = lives - deaths
        log_chance = xlogy(deaths, deaths) + xlogy(survivors, survivors) - xlogy(lives, lives)

        # The binomial coefficient has rounded counts, as StMoMo's has, so that AIC and BIC compare.
        n = np.round(lives)
        k = np.round(deaths)
        highest = log_chance + gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)
        return float((highest - self.deviance(predictor) / 2).sum())

    def derivatives(self, predictor: Floats) -> Derivatives:
        expected = self.lives * expit(predictor)
        return Derivatives(score=self.deaths - expected, information=expected * expit(-predictor))

    def redrawn(
        self, predictor: Floats, parameters: int, generator: np.random.Generator
    ) -> "Binomial":
        lives = self.lives
        expected = lives * expit(predictor)
        variances = expected * expit(-predictor)
        deaths = np.minimum(self._drawn_deaths(expected, variances, parameters, generator), lives)
        # The small excess stops rounding from leaving fewer lives than deaths where all die.
        exposures = lives - deaths / 2 + 1e-12 * deaths
        return Binomial(deaths, exposures, self.link)


LIKELIHOODS: dict[str, type[Likelihood]] = {
    "svd": Gaussian,
    "poisson": Poisson,
    "binomial": Binomial,
}


def _divergence(observed: Floats, expected: Floats) -> Floats:
    """Return O log(O / E) − O + E, for observed counts O and expected ones E."""
    ratio = np.divide(observed, expected, out=np.ones_like(expected), where=observed > 0)
    return xlogy(observed, ratio) - observed + expected
