"""A calibration of mortality, and the market that follows from it.

With μ₀ the central forecast and β the loadings at the attained age, the forward force of mortality
has the volatility

    σ(t, T, x) = μ₀(T, x) β(x + T) · (the index model's terms in T − t).

The market gets μ₀ β as tables, one for each index; and μ₀ times the cells' noise as one more.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real

import numpy as np
import pandas as pd

from dynhedge._base import checks, limits
from dynhedge._base.display import Summarised
from dynhedge._base.errors import InputError, located, recorded_warnings
from dynhedge._base.quadrature import SAME_DATE
from dynhedge._base.types import Ints
from dynhedge.calibration.mortality._estimates import IndexEstimates
from dynhedge.calibration.mortality._pooled import checked_trend_correlation
from dynhedge.market import (
    FIRST_YEAR_TABLE,
    CalibratedPopulation,
    CellNoise,
    CohortForecast,
    Mortality,
    Population,
    TabulatedFormula,
    TabulatedTerm,
    VolatilityTable,
)
from dynhedge.mortality import (
    CalibratedCurve,
    Cells,
    HasIndexModel,
    IndexForecast,
    IndexModel,
    forces_of_any_cohort,
    rolled_on,
)


@dataclass(frozen=True, eq=False, repr=False)
class MortalityCalibration(Summarised, HasIndexModel):
    """The result of `calibrate_mortality`. Time 0 is the end of the last of its `years`."""

    model: str
    trend: str
    years: Ints
    warnings: tuple[str, ...]
    _estimates: IndexEstimates

    def to_mortality(
        self,
        price_of_risk: float | Sequence[float] = 0.0,
        *,
        curves: Mapping[str, CohortForecast] | None = None,
        risk_of: Mapping[str, str] | None = None,
    ) -> Mortality:
        """The curves and volatilities, for a `Market`. There is a factor for each index.

        Args:
            price_of_risk: Deaths say nothing of it. One number prices the first factor, which is
                what the populations have most in common; a positive one makes annuities dearer.
            curves: Best estimates of your own, such as a fund's basis, by population. Each keeps
                the calibrated volatility in proportion to its force of mortality.
            risk_of: For a population in `curves` that was not calibrated, the one that it moves
                with. There is then no basis risk between the two.
        """
        populations = dict(self._market_parts)
        for name in (risk_of or {}).keys() - (curves or {}).keys():
            raise InputError(f"{name!r} needs an entry in curves too", "risk_of")
        for name, curve in (curves or {}).items():
            with located(f"populations.{name}"):
                lender = checks.one_of(
                    (risk_of or {}).get(name, name), "risk_of", self._estimates.columns
                )
                populations[name] = _population(self._estimates, lender, curve)
        prices = first_priced(price_of_risk, len(self._estimates.labels))
        return Mortality(price_of_risk=prices, populations=populations)

    def with_trend_correlation(self, correlation: float) -> "MortalityCalibration":
        """The same calibration with another correlation of lasting news between its populations.

        For the pooled model, that is as if it had been calibrated with this `trend_correlation`.
        Any other but Li-Lee takes it for its shocks to the levels and the slopes.
        """
        if self._estimates.trend_correlation is None:
            raise InputError(
                "this calibration has no such correlation to change", "trend_correlation"
            )
        estimates = self._estimates.with_trend_correlation(checked_trend_correlation(correlation))
        return replace(self, _estimates=estimates)

    def summary(self) -> pd.DataFrame:
        """A row for each index: its data, its slope at time 0, and the size of a surprise.

        The pooled model has a row for each population, with the means over its ages.
        """
        return self._estimates.summary()

    def estimates(self) -> pd.DataFrame:
        """Each standard deviation and correlation, with its posterior standard deviation.

        Rows are the shocks to the level, the slope and the noise; and what they imply for a year's
        surprise, and for its news about mortality ten years on. `prior_share` is the part of an
        estimate's precision that the prior supplies: near 1, the data say little.
        """
        return self._estimates.figures()

    def indexes(self) -> pd.DataFrame:
        """By index and year: κ, its filtered level and slope, and its standardised surprise."""
        names = ("kappa", "used", "level", "slope", "surprise")
        columns = zip(names, self._estimates.filtered, strict=True)
        index = pd.MultiIndex.from_product(
            [self._estimates.labels, self.years], names=["index", "year"]
        )
        return pd.DataFrame({name: values.T.ravel() for name, values in columns}, index)

    def volatilities(self) -> pd.DataFrame:
        """At time 0, for a few cohorts: the forecast force by maturity, and its volatility ‖σ‖.

        That is of lasting news. Passing noise changes a year's deaths, and no forecast.
        """
        frames = []
        for name, forecast in self._index_model.forecasts.items():
            terms = self._index_model.terms(name, self._index_model.first_surprise)
            first, last = forecast.pattern.ages[[0, -1]].tolist()
            for age in range(first, last, 10 * -(-(last - first) // 40)):
                responses = forecast.cohort_responses(age)[: last - age + 1]
                maturities = np.arange(len(responses)) + 0.5
                sigma = sum(responses[:, [term.column]] * term.at(maturities) for term in terms)
                columns = {"population": name, "age": age, "maturity": maturities}
                columns["force"] = forecast.cohort_forces(age)[: len(responses)]
                frames.append(pd.DataFrame(columns | {"volatility": np.linalg.norm(sigma, axis=1)}))
        return pd.concat(frames, ignore_index=True)

    @property
    def _index_model(self) -> IndexModel:
        return self._estimates.index_model

    @cached_property
    def _market_parts(self) -> dict[str, Population]:
        return {name: _population(self._estimates, name, None) for name in self._estimates.columns}


def estimates_of(calibration: MortalityCalibration) -> IndexEstimates:
    return calibration._estimates


def first_priced(price_of_risk: float | Sequence[float], factors: int) -> list[float]:
    """A price for each factor, where one number is the first factor's."""
    given = [price_of_risk] if isinstance(price_of_risk, Real | str) else price_of_risk
    prices = checks.numbers(given, "price_of_risk")
    if len(prices) not in (1, factors):
        raise InputError(
            f"expected one number, or one for each of {factors} factors; found {len(prices)}",
            "price_of_risk",
        )
    return [*prices, *[0.0] * (factors - len(prices))]


@dataclass(frozen=True, kw_only=True)
class _ModelledPopulation(CalibratedPopulation):
    """A calibrated population that keeps its index model, so that it can be rolled on."""

    index_model: IndexModel = field(repr=False, compare=False)

    def _rolled_on(self, year: int, unseen_years: int) -> Population:
        curve = rolled_on(self.curve, year)
        if curve is self.curve:
            return self
        model = self.index_model.rolled_on(year, unseen_years)
        people = self.cell_noise.people if self.cell_noise else {}
        return _population_in(model, self.risk_of, curve.own, people, self.caution)


def _population(estimates: IndexEstimates, name: str, curve: CohortForecast | None) -> Population:
    """A population for a market: on its own forecast, or on the user's curve."""
    if not isinstance(curve, CohortForecast | None):
        raise InputError(
            "calibrated volatilities need a table or a forecast, not a formula", "curve"
        )
    model = estimates.index_model
    people = _people(estimates, name) if name in model.cells else {}
    return _population_in(model, name, curve, people, estimates.caution)


def _population_in(
    model: IndexModel,
    name: str,
    curve: CohortForecast | None,
    people: Mapping[int, float],
    caution: str,
) -> Population:
    """One of an index model's populations, with its news as volatilities."""
    forecast, cells = model.forecasts[name], model.cells.get(name)
    *responses, of_cells = _response_tables(forecast, curve, cells)
    tables = {f"response{i}": table for i, table in enumerate(responses, 1)}
    pairs = list(
        zip(model.terms(name, model.first_surprise), model.terms(name, model.surprise), strict=True)
    )
    if any((first.coefficients != later.coefficients).any() for first, later in pairs):
        step = [0, 1 - 2 * SAME_DATE, 1 - SAME_DATE, 2 * limits.YEARS]
        tables[FIRST_YEAR_TABLE] = VolatilityTable(step, [1, 1, 0, 0])
    volatility = [
        TabulatedFormula.of(
            [
                TabulatedTerm(
                    f"response{column + 1}", decay, first[:, f].tolist(), later[:, f].tolist()
                )
                for (column, decay, first), (_, _, later) in pairs
            ]
        )
        for f in range(len(model.series))
    ]
    noise = None
    if cells:
        noise = CellNoise(of_cells, tuple(cells.mix.tolist()), people)
    return _ModelledPopulation(
        volatility=volatility,
        curve=CalibratedCurve(forecast, curve),
        risk_of=name,
        tables=tables,
        cell_noise=noise,
        top_age=int(forecast.pattern.ages[-1]),
        caution=caution,
        index_model=model,
    )


def _people(estimates: IndexEstimates, name: str) -> dict[int, float]:
    """By age, how many would give the deaths that a year of the data has, at today's mortality."""
    forecast = estimates.index_model.forecasts[name]
    pairs = zip(forecast.pattern.ages.tolist(), estimates.yearly_deaths(name), strict=True)
    return {age: deaths / forecast.forces_of_any_cohort(age)[0] for age, deaths in pairs}


def _response_tables(
    forecast: IndexForecast, curve: CohortForecast | None, cells: Cells | None
) -> list[VolatilityTable]:
    """By maturity T and age x: ∂μ/∂κ for each index, and last the size of the cells' noise.

    A year's value holds at its middle.
    """
    ages = np.arange(limits.AGE + 1)
    responses = np.zeros((forecast.indexes.shape[1] + 1, len(ages) + 2, len(ages)))
    noise = forecast.along_cohort(cells.sizes, 0) if cells else np.zeros(len(ages))
    for column, age in enumerate(ages.tolist()):
        forces = forecast.forces_of_any_cohort(age)
        if curve is not None:
            # An age that the curve lacks is refused later, if it is used.
            with suppress(InputError, IndexError), recorded_warnings(quiet=True):
                own = forces_of_any_cohort(curve, age)
                forces = own[np.minimum(np.arange(len(forces)), len(own) - 1)]
        years = slice(1, len(forces) + 1)
        responses[:-1, years, column] = forecast.cohort_responses(age, forces).T
        responses[-1, years, column] = forces * noise[age:]
    responses[:, 0] = 1.5 * responses[:, 1] - 0.5 * responses[:, 2]
    maturities = np.append(0, np.arange(len(ages) + 1) + 0.5)
    return [VolatilityTable(maturities, response, ages) for response in responses]
