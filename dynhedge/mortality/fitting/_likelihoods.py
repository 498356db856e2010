"""How deaths scatter about a model's predictor η, for each method of fitting."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.special import expit, gammaln, xlogy

from dynhedge._base.types import Floats, Mask
from dynhedge.data import MortalityData


def to_force(predictor: Floats, link: str) -> Floats:
    """η is the log of the force of mortality, or the logit of the death probability."""
    return np.exp(predictor) if link == "log" else np.logaddexp(0, predictor)


def to_predictor(force: Floats, link: str) -> Floats:
    with np.errstate(divide="ignore", over="ignore"):
        return np.log(force if link == "log" else np.expm1(force))


class Likelihood(ABC):
    """Arrays are (ages, years). A cell with no exposure and no deaths adds nothing."""

    def __init__(self, deaths: Floats, exposures: Floats, link: str) -> None:
        self.deaths, self.exposures, self.link = deaths, exposures, link

    @classmethod
    def of(cls, data: MortalityData, used: Mask, link: str) -> "Likelihood":
        """Rates alone count as the deaths of one person-year."""
        deaths, exposures = data.deaths, data.exposures
        if deaths is None or exposures is None:
            deaths, exposures = data.rates, np.ones(data.rates.shape)
        return cls(np.where(used, deaths, 0), np.where(used, exposures, 0), link)

    def in_years(self, chosen: Mask) -> "Likelihood":
        """The likelihood of some of its years alone."""
        return type(self)(self.deaths[:, chosen], self.exposures[:, chosen], self.link)

    @staticmethod
    def pooled(parts: Sequence["Likelihood"]) -> "Likelihood":
        """Of several populations together, in the cells that all of them have."""
        shared = np.all([part.exposures > 0 for part in parts], axis=0)
        deaths, exposures = np.sum([(part.deaths, part.exposures) for part in parts], axis=0)
        return type(parts[0])(deaths * shared, exposures * shared, parts[0].link)

    @abstractmethod
    def deviance(self, predictor: Floats) -> Floats:
        """Twice the shortfall of each cell's log-likelihood from its highest."""

    @abstractmethod
    def at(self, predictor: Floats) -> float:
        """The log-likelihood."""

    @abstractmethod
    def derivatives(self, predictor: Floats) -> tuple[Floats, Floats]:
        """Each cell's score and Fisher information in η."""

    def residuals(self, predictor: Floats) -> Floats:
        return np.sign(self.derivatives(predictor)[0]) * np.sqrt(np.abs(self.deviance(predictor)))

    def rough_predictor(self) -> Floats:
        """The rates, pulled a little towards each age's average so that all have a logarithm."""
        pooled = (self.deaths.sum(axis=1) + 0.5) / (self.exposures.sum(axis=1) + 1)
        rates = (self.deaths + 5) / (self.exposures + 5 / pooled[:, None])
        return to_predictor(np.minimum(rates, 10), self.link)

    @abstractmethod
    def redrawn(
        self, predictor: Floats, parameters: int, generator: np.random.Generator
    ) -> "Likelihood":
        """With other deaths, which scatter about a fit as much as the real ones do."""

    def with_misfit_of(self, real: "Likelihood", predictor: Floats) -> "Likelihood":
        """Deaths that were drawn about a fit, moved to scatter about the real ones instead."""
        fitted = real.exposures * to_force(predictor, self.link)
        multiples = np.divide(real.deaths, fitted, out=np.ones(fitted.shape), where=fitted > 0)
        return type(self)(self.deaths * multiples, self.exposures, self.link)

    def _counts(
        self, expected: Floats, variances: Floats, parameters: int, generator: np.random.Generator
    ) -> Floats:
        """Poisson counts, scaled to these variances times the overdispersion of the real deaths."""
        used = self.exposures > 0
        squares = ((self.deaths - expected)[used] ** 2 / variances[used]).sum()
        dispersion = max(squares / max(used.sum() - parameters, 1), 1)
        unit = dispersion * np.divide(variances, expected, out=np.ones(used.shape), where=used)
        return unit * generator.poisson(expected / unit)


class Gaussian(Likelihood):
    """Least squares on η, which the singular value decomposition solves."""

    _PRECISION = 1e4  # any would do; with errors of 1%, steps are measured as for the others

    def deviance(self, predictor: Floats) -> Floats:
        return self._PRECISION * self.residuals(predictor) ** 2

    def at(self, predictor: Floats) -> float:
        variance = max(float(np.mean(self.residuals(predictor) ** 2)), 1e-300)
        return float(-predictor.size / 2 * (np.log(2 * np.pi * variance) + 1))

    def derivatives(self, predictor: Floats) -> tuple[Floats, Floats]:
        information = np.full(predictor.shape, self._PRECISION)
        return information * self.residuals(predictor), information

    def residuals(self, predictor: Floats) -> Floats:
        return self._observed - predictor

    def rough_predictor(self) -> Floats:
        return self._observed

    def redrawn(
        self, predictor: Floats, parameters: int, generator: np.random.Generator
    ) -> "Gaussian":
        variances = np.mean(self.residuals(predictor) ** 2, axis=1, keepdims=True)
        variances *= predictor.size / max(predictor.size - parameters, 1)
        rates = to_force(generator.normal(predictor, np.sqrt(variances)), self.link)
        return Gaussian(rates * self.exposures, self.exposures, self.link)

    @cached_property
    def _observed(self) -> Floats:
        with np.errstate(invalid="ignore"):
            return to_predictor(self.deaths / self.exposures, self.link)


class Poisson(Likelihood):
    """Deaths are Poisson with mean central exposure × force (Brouhns, Denuit and Vermunt)."""

    def deviance(self, predictor: Floats) -> Floats:
        return 2 * _divergence(self.deaths, self.exposures * to_force(predictor, self.link))

    def at(self, predictor: Floats) -> float:
        highest = xlogy(self.deaths, self.deaths) - self.deaths - gammaln(self.deaths + 1)
        return float((highest - self.deviance(predictor) / 2).sum())

    def derivatives(self, predictor: Floats) -> tuple[Floats, Floats]:
        force = to_force(predictor, self.link)
        elasticity = 1.0 if self.link == "log" else expit(predictor) / force
        expected = self.exposures * force
        return (self.deaths - expected) * elasticity, expected * elasticity**2

    def redrawn(
        self, predictor: Floats, parameters: int, generator: np.random.Generator
    ) -> "Poisson":
        expected = self.exposures * to_force(predictor, self.link)
        deaths = self._counts(expected, expected, parameters, generator)
        return Poisson(deaths, self.exposures, self.link)


class Binomial(Likelihood):
    """Deaths are binomial out of the initial exposure: the central one plus half the deaths."""

    @property
    def lives(self) -> Floats:
        return self.exposures + self.deaths / 2

    def deviance(self, predictor: Floats) -> Floats:
        died = _divergence(self.deaths, self.lives * expit(predictor))
        return 2 * (died + _divergence(self.lives - self.deaths, self.lives * expit(-predictor)))

    def at(self, predictor: Floats) -> float:
        lives, deaths = self.lives, self.deaths
        kernel = xlogy(deaths, deaths) + xlogy(lives - deaths, lives - deaths) - xlogy(lives, lives)
        n, k = np.round(lives), np.round(deaths)  # as StMoMo, so that AIC and BIC compare
        highest = kernel + gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)
        return float((highest - self.deviance(predictor) / 2).sum())

    def derivatives(self, predictor: Floats) -> tuple[Floats, Floats]:
        expected = self.lives * expit(predictor)
        return self.deaths - expected, expected * expit(-predictor)

    def redrawn(
        self, predictor: Floats, parameters: int, generator: np.random.Generator
    ) -> "Binomial":
        expected, variances = self.lives * expit(predictor), self.derivatives(predictor)[1]
        deaths = np.minimum(self._counts(expected, variances, parameters, generator), self.lives)
        return Binomial(deaths, self.lives - deaths / 2 + 1e-12 * deaths, self.link)


LIKELIHOODS: dict[str, type[Likelihood]] = {
    "svd": Gaussian,
    "poisson": Poisson,
    "binomial": Binomial,
}


def _divergence(observed: Floats, expected: Floats) -> Floats:
    ratio = np.divide(observed, expected, out=np.ones_like(expected), where=observed > 0)
    return xlogy(observed, ratio) - observed + expected
