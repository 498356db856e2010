"""An index model's populations, as a market needs them.

With μ₀ the best estimate and β the loadings at the attained age, the forward force of mortality has
the volatility

    σ(t, T, x) = μ₀(T, x) β(x + T) · (the index model's terms in T − t).

The market gets μ₀ β as tables, one for each index; and further tables for the cells' noise.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from dynhedge._base import limits
from dynhedge._base.errors import InputError, recorded_warnings
from dynhedge._base.quadrature import SAME_DATE
from dynhedge._base.types import Floats
from dynhedge.calibration.mortality._estimates import IndexEstimates
from dynhedge.calibration.mortality._funds import Fund
from dynhedge.market import (
    FIRST_YEAR_TABLE,
    CalibratedPopulation,
    CellNoise,
    CohortForecast,
    CohortNews,
    Population,
    TabulatedFormula,
    TabulatedTerm,
    VolatilityTable,
)
from dynhedge.mortality import (
    CalibratedCurve,
    CellNews,
    Cells,
    IndexForecast,
    IndexModel,
    forces_of_any_cohort,
    rolled_on,
)


@dataclass(frozen=True, kw_only=True)
class PopulationRecipe:
    """All that makes one population of a market.

    Attributes:
        follows: Whose risk it has. A calibrated population follows itself, with a correlation of 1.
        curve: The user's best estimate, in place of the forecast.
        has_own_factors: Whether the market has a second set of factors, for its funds' basis risk.
        people: By age, about how many the calibration's data count.
        caution: What any result on it must warn of.
    """

    model: IndexModel
    follows: Fund
    curve: CohortForecast | None
    has_own_factors: bool
    people: Mapping[int, float]
    caution: str

    @classmethod
    def of(
        cls,
        estimates: IndexEstimates,
        follows: Fund,
        curve: CohortForecast | None,
        has_own_factors: bool,
    ) -> "PopulationRecipe":
        """Return the recipe of a population that follows one of these estimates'."""
        if not isinstance(curve, CohortForecast | None):
            raise InputError(
                "calibrated volatilities need a table or a forecast, not a formula", "curve"
            )
        model = estimates.index_model
        return cls(
            model=model,
            follows=follows,
            curve=curve,
            has_own_factors=has_own_factors,
            people=_people(estimates, follows.risk_of) if model.cells else {},
            caution=estimates.caution,
        )

    def population(self) -> Population:
        """Return the population, with its index model's news as volatilities."""
        fund = self.follows
        forecast = self.model.forecasts[fund.risk_of]
        curve = CalibratedCurve(forecast, self.curve)
        test = fund.deaths.test_of(curve, fund.doubt) if fund.deaths else None
        level = test.multiplier if test else 1.0

        forces = level * _forces_by_cohort(forecast, self.curve)
        tables = {f"response{i}": table for i, table in enumerate(_responses(forecast, forces), 1)}
        volatility, has_larger_first_year = self._volatility()
        if has_larger_first_year:
            step = [0, 1 - 2 * SAME_DATE, 1 - SAME_DATE, 2 * limits.YEARS]
            tables[FIRST_YEAR_TABLE] = VolatilityTable(step, [1, 1, 0, 0])
        noise = None
        if cells := self.model.cells.get(fund.risk_of):
            noise = _cell_noise(self.model.cell_news[fund.risk_of], forces, cells, self.people)

        return _ModelledPopulation(
            volatility=volatility,
            curve=replace(curve, level=level),
            tables=tables,
            cell_noise=noise,
            risk_of=fund.risk_of,
            correlation=fund.correlation,
            level_test=test,
            top_age=int(forecast.pattern.ages[-1]),
            caution=self.caution,
            recipe=self,
        )

    def _volatility(self) -> tuple[list[TabulatedFormula], bool]:
        """Return a formula for each factor, and whether the first year's news differs."""
        model = self.model
        correlation = self.follows.correlation if self.has_own_factors else None
        at_first = model.terms(self.follows.risk_of, model.first_surprise, correlation)
        later_on = model.terms(self.follows.risk_of, model.surprise, correlation)
        pairs = list(zip(at_first, later_on, strict=True))

        formulas = []
        for factor in range(later_on[0].coefficients.shape[1]):
            terms = [
                TabulatedTerm(
                    table=f"response{later.column + 1}",
                    decay=later.decay,
                    first=first.coefficients[:, factor].tolist(),
                    later=later.coefficients[:, factor].tolist(),
                )
                for first, later in pairs
            ]
            formulas.append(TabulatedFormula.of(terms))
        differs = any((first.coefficients != later.coefficients).any() for first, later in pairs)
        return formulas, differs


@dataclass(frozen=True, kw_only=True)
class _ModelledPopulation(CalibratedPopulation):
    """A calibrated population that keeps its recipe, so that it can be rolled on."""

    recipe: PopulationRecipe = field(repr=False, compare=False)

    def _rolled_on(self, year: int, unseen_years: int) -> Population:
        curve = rolled_on(self.curve, year)
        if curve is self.curve:
            return self
        model = self.recipe.model.rolled_on(year, unseen_years)
        return replace(self.recipe, model=model, curve=curve.own).population()


def _people(estimates: IndexEstimates, name: str) -> dict[int, float]:
    """By age, how many would give the deaths that a year of the data has, at today's mortality."""
    forecast = estimates.index_model.forecasts[name]
    pairs = zip(forecast.pattern.ages.tolist(), estimates.yearly_deaths(name), strict=True)
    return {age: deaths / forecast.forces_of_any_cohort(age)[0] for age, deaths in pairs}


def _forces_by_cohort(forecast: IndexForecast, curve: CohortForecast | None) -> Floats:
    """Return the best estimate (ages at time 0, years ahead), which is 0 past the oldest age."""
    table = np.zeros((limits.AGE + 1, limits.AGE + 1))
    for age, row in enumerate(table):
        forces = forecast.forces_of_any_cohort(age)
        if curve is not None:
            # An age that the curve lacks is refused later, if it is used.
            with suppress(InputError, IndexError), recorded_warnings(quiet=True):
                own = forces_of_any_cohort(curve, age)
                forces = own[np.minimum(np.arange(len(forces)), len(own) - 1)]
        row[: len(forces)] = forces
    return table


def _responses(forecast: IndexForecast, forces: Floats) -> list[VolatilityTable]:
    """Return ∂μ/∂κ at these forces, for each index."""
    responses = np.zeros((forecast.indexes.shape[1], *forces.shape))
    for age, own in enumerate(forces):
        years = len(own) - age
        responses[:, age, :years] = forecast.cohort_responses(age, own[:years]).T
    return [_table(response) for response in responses]


def _cell_noise(
    news: CellNews, forces: Floats, cells: Cells, people: Mapping[int, float]
) -> CellNoise:
    # A revision that comes during a year acts on half of that year's deaths already.
    at_once = _table(forces * (news.surprises - news.revisions / 2))
    lasting = None
    if news.revisions.any():
        decay = -float(np.log(news.persistence))
        lasting = CohortNews(_table(news.revisions), _table(forces), decay)
    return CellNoise(at_once, lasting, tuple(cells.mix.tolist()), people)


def _table(by_cohort: Floats) -> VolatilityTable:
    """Return values (ages, years) as a table by (time, age). A year's value holds at its middle."""
    by_year = by_cohort.T
    at_time_zero = 1.5 * by_year[0] - 0.5 * by_year[1]
    times = np.append(0, np.arange(len(by_year) + 1) + 0.5)
    values = np.vstack([at_time_zero, by_year, np.zeros(len(by_cohort))])
    return VolatilityTable(times, values, np.arange(len(by_cohort)))
