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
    IndexForecast,
    IndexModel,
    forces_of_any_cohort,
    rolled_on,
)


@dataclass(frozen=True, kw_only=True)
class PopulationRecipe:
    """The ingredients of one population of a market.

    Attributes:
        follows: Whose risk it has. A calibrated population follows itself, with a correlation of 1.
        curve: The user's best estimate, in place of the forecast.
        has_own_factors: Whether the market has a second set of factors, for its funds' basis risk.
        people: About how many lives the calibration's data count at each age.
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
        level_test = fund.deaths.test_of(curve, fund.doubt) if fund.deaths else None
        level = level_test.multiplier if level_test else 1.0
        forces = level * _forces_by_cohort(forecast, self.curve)

        tables = _response_tables(forecast, forces)
        volatility, has_larger_first_year = self._volatility()
        if has_larger_first_year:
            tables[FIRST_YEAR_TABLE] = _first_year_indicator()

        return _ModelledPopulation(
            volatility=volatility,
            curve=replace(curve, level=level),
            tables=tables,
            cell_noise=self._cell_noise(forces),
            risk_of=fund.risk_of,
            correlation=fund.correlation,
            level_test=level_test,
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
        factors = later_on[0].coefficients.shape[1]

        formulas = []
        for factor in range(factors):
            terms = [
                TabulatedTerm(
                    table=_response_name(later.column),
                    decay=later.decay,
                    first=first.coefficients[:, factor].tolist(),
                    later=later.coefficients[:, factor].tolist(),
                )
                for first, later in pairs
            ]
            formulas.append(TabulatedFormula.of(terms))
        differs = any((first.coefficients != later.coefficients).any() for first, later in pairs)
        return formulas, differs

    def _cell_noise(self, forces: Floats) -> CellNoise | None:
        """Return the noise of single ages at these forces (ages, years), if the model has any."""
        cells = self.model.cells.get(self.follows.risk_of)
        if cells is None:
            return None
        news = self.model.cell_news[self.follows.risk_of]

        # A revision that comes during a year acts on half of that year's deaths already.
        at_once = _table(forces * (news.surprises - news.revisions / 2))
        lasting = None
        if news.revisions.any():
            decay = -float(np.log(news.persistence))
            lasting = CohortNews(_table(news.revisions), _table(forces), decay)
        return CellNoise(at_once, lasting, tuple(cells.mix.tolist()), self.people)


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
    """Return how many lives of each age would give the data's yearly deaths, at today's rates."""
    forecast = estimates.index_model.forecasts[name]
    ages = forecast.pattern.ages.tolist()
    people = {}
    for age, deaths in zip(ages, estimates.yearly_deaths(name), strict=True):
        first_year_force = forecast.forces_of_any_cohort(age)[0]
        people[age] = deaths / first_year_force
    return people


def _forces_by_cohort(forecast: IndexForecast, curve: CohortForecast | None) -> Floats:
    """Return the best estimate (ages at time 0, years ahead), which is 0 past the oldest age."""
    table = np.zeros((limits.AGE + 1, limits.AGE + 1))
    for age in range(limits.AGE + 1):
        forces = forecast.forces_of_any_cohort(age)
        if curve is not None:
            # An age that the curve lacks is refused later, if it is used.
            with suppress(InputError, IndexError), recorded_warnings(quiet=True):
                forces = _with_length(forces_of_any_cohort(curve, age), len(forces))
        table[age, : len(forces)] = forces
    return table


def _with_length(forces: Floats, years: int) -> Floats:
    """Return so many years of these forces, in which the last one repeats if they run out."""
    return forces[np.minimum(np.arange(years), len(forces) - 1)]


def _response_tables(forecast: IndexForecast, forces: Floats) -> dict[str, VolatilityTable]:
    """Return a table of ∂μ/∂κ at these forces for each index, under the name that formulas use."""
    indexes = forecast.indexes.shape[1]
    responses = np.zeros((indexes, *forces.shape))
    for age, of_cohort in enumerate(forces):
        years_left = len(of_cohort) - age
        responses[:, age, :years_left] = forecast.cohort_responses(age, of_cohort[:years_left]).T
    return {_response_name(index): _table(responses[index]) for index in range(indexes)}


def _response_name(index: int) -> str:
    return f"response{index + 1}"


def _first_year_indicator() -> VolatilityTable:
    """Return a table that is 1 during the first year, and has fallen to 0 by that year's end."""
    times = [0, 1 - 2 * SAME_DATE, 1 - SAME_DATE, 2 * limits.YEARS]
    return VolatilityTable(times, [1, 1, 0, 0])


def _table(by_cohort: Floats) -> VolatilityTable:
    """Return values (ages, years) as a table by (time, age). A year's value holds at its middle."""
    by_year = by_cohort.T
    at_time_zero = 1.5 * by_year[0] - 0.5 * by_year[1]  # on the line through the first two years
    times = np.append(0, np.arange(len(by_year) + 1) + 0.5)
    values = np.vstack([at_time_zero, by_year, np.zeros(len(by_cohort))])
    return VolatilityTable(times, values, np.arange(len(by_cohort)))
