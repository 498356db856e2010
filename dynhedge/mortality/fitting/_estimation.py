"""From checked data to estimates, for one population or for a group under Li and Lee's model."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dynhedge._base.errors import InputError
from dynhedge._base.types import Floats, Ints
from dynhedge.mortality.fitting._likelihoods import Likelihood
from dynhedge.mortality.fitting._newton import Estimate, maximum_likelihood
from dynhedge.mortality.fitting._statement import Form
from dynhedge.mortality.fitting._terms import Terms, centred, scaled


@dataclass(frozen=True)
class Estimator:
    """It holds numbers only, so that it can travel to a cluster's workers."""

    form: Form
    years: Ints
    is_li_lee: bool = False
    reestimate_kappa: bool = False

    def estimates(
        self, likelihoods: Sequence[Likelihood], starts: Sequence[Terms] | None = None
    ) -> list[Estimate]:
        """One for each population. `starts` are earlier estimates from like data."""
        if self.is_li_lee:
            return self._with_common_trend(likelihoods, starts)
        [likelihood] = likelihoods
        found = maximum_likelihood(
            self.form, likelihood, self.years, start=starts[0] if starts else None
        )
        terms = (
            _matched_to_deaths(found.terms, likelihood) if self.reestimate_kappa else found.terms
        )
        return [found._replace(terms=scaled(terms, self.form))]

    def _with_common_trend(
        self, likelihoods: Sequence[Likelihood], starts: Sequence[Terms] | None
    ) -> list[Estimate]:
        pooled = maximum_likelihood(self.form, Likelihood.pooled(likelihoods), self.years)
        common, estimates = scaled(pooled.terms, self.form), []
        for i, likelihood in enumerate(likelihoods):
            start = starts[i]._replace(beta=starts[i].beta[:, 1:]) if starts else None
            found = maximum_likelihood(
                self.form, likelihood, self.years, common.beta @ common.kappa, start
            )
            spread = scaled(found.terms, self.form, alone=False)
            if start is not None and spread.beta[:, 0] @ start.beta[:, 0] < 0:
                spread = spread._replace(beta=-spread.beta, kappa=-spread.kappa)
            terms = spread._replace(
                beta=np.hstack([common.beta, spread.beta]),
                kappa=np.vstack([common.kappa, spread.kappa]),
            )
            parameters = found.parameters + pooled.parameters - len(self.form.ages)
            estimates.append(Estimate(terms, parameters, converged=True))
        return estimates


def _matched_to_deaths(terms: Terms, likelihood: Likelihood) -> Terms:
    """Lee and Carter's second stage: each year's κ gives that year's total deaths."""
    from scipy.optimize import newton

    def excess(kappa: Floats) -> Floats:
        expected = likelihood.exposures * np.exp(terms._replace(kappa=kappa[None]).predictor)
        return np.log(expected.sum(axis=0) / likelihood.deaths.sum(axis=0))

    with np.errstate(all="ignore"):
        result = newton(excess, terms.kappa[0], tol=1e-11, maxiter=200, full_output=True)
    if not np.abs(excess(result.root)).max() < 1e-8:
        raise InputError("in some year no κ gives the observed deaths", "reestimate_kappa")
    return centred(terms._replace(kappa=result.root[None]))
