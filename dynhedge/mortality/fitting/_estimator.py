"""From checked data to estimates, for one population or for a group under Li and Lee's model."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dynhedge._base.errors import InputError
from dynhedge._base.types import Floats, Ints
from dynhedge.mortality.fitting._likelihoods import Likelihood
from dynhedge.mortality.fitting._newton import Optimum, maximum_likelihood
from dynhedge.mortality.fitting._predictor_terms import Terms, centred, scaled
from dynhedge.mortality.fitting._statement import ModelForm

_MATCHED = 1e-8  # the most by which the log of a year's fitted deaths may miss that of the real


@dataclass(frozen=True)
class Estimator:
    """The way in which a model is estimated, on any deaths at its ages and years.

    It holds numbers only, so that it can travel to a cluster's workers.

    Attributes:
        form: The model, on its ages.
        years: The years that have weight.
        is_li_lee: Whether the form is fitted twice: to a group as one, and then to what is left of
            each population.
        reestimate_kappa: Whether each year's κ is then chosen to give that year's total deaths.
    """

    form: ModelForm
    years: Ints
    is_li_lee: bool = False
    reestimate_kappa: bool = False

    def estimates(
        self, likelihoods: Sequence[Likelihood], starts: Sequence[Terms] | None = None
    ) -> list[Optimum]:
        """Return each population's estimates, with free loadings at their standard scale.

        Args:
            likelihoods: Each population's deaths. Only Li and Lee's model takes more than one.
            starts: Each population's earlier estimates, from like data.
        """
        if self.is_li_lee:
            return self._with_common_trend(likelihoods, starts)

        [likelihood] = likelihoods
        start = starts[0] if starts else None
        optimum = maximum_likelihood(self.form, likelihood, self.years, start=start)
        terms = optimum.terms
        if self.reestimate_kappa:
            terms = _matched_to_deaths(terms, likelihood)
        return [optimum._replace(terms=scaled(terms, self.form))]

    def _with_common_trend(
        self, likelihoods: Sequence[Likelihood], starts: Sequence[Terms] | None
    ) -> list[Optimum]:
        """Return each population's α + B K + b k, where B K is fitted to their pooled deaths."""
        pooled = maximum_likelihood(self.form, Likelihood.pooled(likelihoods), self.years)
        common = scaled(pooled.terms, self.form)
        # The pooled α is not kept, since each population has its own.
        common_parameters = pooled.parameters - len(self.form.ages)

        estimates = []
        for population, likelihood in enumerate(likelihoods):
            start = starts[population] if starts else None
            spread, spread_parameters = self._spread_about(common, likelihood, start)
            terms = spread._replace(
                beta=np.hstack([common.beta, spread.beta]),
                kappa=np.vstack([common.kappa, spread.kappa]),
            )
            estimates.append(Optimum(terms, spread_parameters + common_parameters, converged=True))
        return estimates

    def _spread_about(
        self, common: Terms, likelihood: Likelihood, start: Terms | None
    ) -> tuple[Terms, int]:
        """Return one population's α + b k about the common trend, and its number of parameters.

        Args:
            start: Its earlier estimates, with the common loading B and then its own b.
        """
        if start is not None:
            start = start._replace(beta=start.beta[:, 1:])
        common_trend = common.beta @ common.kappa
        optimum = maximum_likelihood(self.form, likelihood, self.years, common_trend, start)
        spread = scaled(optimum.terms, self.form, is_spread=True)

        # Both signs give one surface, and that of the earlier estimates lets the two be compared.
        if start is not None and spread.beta[:, 0] @ start.beta[:, 0] < 0:
            spread = spread._replace(beta=-spread.beta, kappa=-spread.kappa)
        return spread, optimum.parameters


def _matched_to_deaths(terms: Terms, likelihood: Likelihood) -> Terms:
    """Return the terms with the κ that gives each year's total deaths.

    This is Lee and Carter's second stage.
    """
    from scipy.optimize import newton

    def log_excess(kappa: Floats) -> Floats:
        expected = likelihood.exposures * np.exp(terms.with_single_index(kappa).predictor)
        return np.log(expected.sum(axis=0) / likelihood.deaths.sum(axis=0))

    with np.errstate(all="ignore"):
        kappa = newton(log_excess, terms.kappa[0], tol=1e-11, maxiter=200, full_output=True).root
    is_matched = np.abs(log_excess(kappa)).max() < _MATCHED
    if not is_matched:
        raise InputError("in some year no κ gives the observed deaths", "reestimate_kappa")
    return centred(terms.with_single_index(kappa))
