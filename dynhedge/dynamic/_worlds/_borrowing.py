"""Mortality for a fund that a world lacks, which borrows the news of the nation that it follows."""

import numpy as np

from dynhedge._base.types import Floats
from dynhedge.dynamic._worlds._feeds import MortalityFeed
from dynhedge.dynamic._worlds._index_feeds import IndexFeed, whole_age
from dynhedge.market import CalibratedPopulation, Cohort, Model
from dynhedge.mortality import IndexModel


class BorrowingFeed(MortalityFeed):
    """A feed that gives a fund which the world lacks its own curve, moved as its nation's is.

    With the correlation ρ, the fund's lasting news is

        ρ × the nation's  +  √(1 − ρ²) × the same nation's in the twin.

    Args:
        base: The feed of the world's own populations.
        source: The index model behind that feed.
        model: The hedger's model, which has the fund's curve and its correlation.
        twin: An independent run of the same world. Without one, the second term is 0, which is
            what is to be expected of it.
    """

    def __init__(
        self, base: IndexFeed, source: IndexModel, model: Model, twin: IndexFeed | None = None
    ) -> None:
        self._base = base
        self._source = source
        self._model = model
        self._twin = twin

    def advance(self, time: float) -> bool:
        if self._twin:
            self._twin.advance(time)
        return self._base.advance(time)

    def pricing(self) -> tuple[Model, int] | None:
        return self._base.pricing()

    def forces(self, cohort: Cohort, years: int) -> Floats:
        lender = lender_of(cohort, self._source, self._model)
        if lender == cohort:
            return self._base.forces(cohort, years)

        multiples = self._multiples_at_start(cohort, lender, years)
        forces = self._base.forces(lender, years) * multiples[:, None]

        fund = self._model.part(cohort)
        assert isinstance(fund, CalibratedPopulation)
        if fund.correlation < 1 and self._base.year:
            gap = self._gap_to_lender(lender, fund.correlation, years)
            forces *= np.exp(gap, out=gap)
        return forces

    def _multiples_at_start(self, cohort: Cohort, lender: Cohort, years: int) -> Floats:
        """Return the fund's force over its lender's, as both are forecast at time 0: (years,)."""
        curve = self._model.process(cohort).initial
        edges = np.minimum(np.arange(years + 1.0), curve.end)
        of_fund = np.diff(curve.integral(edges))
        forecast = self._source.forecasts[lender.population]
        of_lender = forecast.forces_of_any_cohort(whole_age(cohort))
        return of_fund / np.pad(of_lender, (0, years), "edge")[:years]

    def _gap_to_lender(self, lender: Cohort, correlation: float, years: int) -> Floats:
        """Return the fund's lasting news less its lender's: (years, paths)."""
        gap = (correlation - 1) * self._base.lasting_change(lender, years)
        if self._twin:
            gap += np.sqrt(1 - correlation**2) * self._twin.lasting_change(lender, years)
        return gap


def lender_of(cohort: Cohort, source: IndexModel, model: Model) -> Cohort:
    """Return the cohort whose news this one takes: itself, unless the world lacks its fund."""
    if cohort.population in source.forecasts:
        return cohort
    population = model.part(cohort)
    if isinstance(population, CalibratedPopulation):
        return cohort._replace(population=population.risk_of)
    return cohort


def has_basis_risk(model: Model) -> bool:
    """Return whether any fund has news that its nation has not."""
    return any(
        isinstance(population, CalibratedPopulation) and population.correlation < 1
        for population in model.mortality.populations.values()
    )
