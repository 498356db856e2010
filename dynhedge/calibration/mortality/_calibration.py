"""A calibration of mortality, and the mortality of a market that follows from it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from dynhedge._base import checks
from dynhedge._base.display import Summarised
from dynhedge._base.errors import InputError, located
from dynhedge._base.types import Ints
from dynhedge.calibration.mortality._estimates import IndexEstimates
from dynhedge.calibration.mortality._funds import Fund, OwnDeaths
from dynhedge.calibration.mortality._pooled import checked_trend_correlation
from dynhedge.calibration.mortality._populations import PopulationRecipe
from dynhedge.calibration.mortality._window import checked_data
from dynhedge.data import MortalityData
from dynhedge.market import CohortForecast, Mortality, Population
from dynhedge.mortality import HasIndexModel, IndexModel


@dataclass(frozen=True, eq=False, repr=False)
class MortalityCalibration(Summarised, HasIndexModel):
    """The result of `calibrate_mortality`. Time 0 is the end of the last of its `years`."""

    model: str
    trend: str
    years: Ints
    warnings: tuple[str, ...]
    _estimates: IndexEstimates
    _funds: Mapping[str, OwnDeaths] = field(default_factory=dict)

    def to_mortality(
        self,
        price_of_risk: float | Sequence[float] = 0.0,
        *,
        curves: Mapping[str, CohortForecast] | None = None,
        risk_of: Mapping[str, str] | None = None,
        correlation: float | Mapping[str, float] | None = None,
        data: Mapping[str, MortalityData] | None = None,
        doubt: float | Mapping[str, float] | None = None,
    ) -> Mortality:
        """Return the curves and volatilities, for a `Market`.

        There is a factor for each index, and as many again if a fund has basis risk. A *fund* is a
        population that has another's risk: one in `risk_of`, or a small book of the calibration.

        Args:
            price_of_risk: Deaths say nothing of it. One number prices the first factor, which is
                what the populations have most in common; a positive one makes annuities dearer.
            curves: Best estimates of your own, such as a fund's basis, by population. Each keeps
                the calibrated volatility in proportion to its force of mortality.
            risk_of: For each fund, the calibrated population that it follows.
            correlation: Of a fund's lasting news with that population's: one number, or one for
                each fund by name. The default is 0.85, and 1 gives no basis risk.
            data: A fund's own deaths and exposures, by its name. They correct its curve's level.
            doubt: How far off that level may be before those data, likewise; by default 0.1.
        """
        curves = curves or {}
        funds = self._funds_with(risk_of or {}, data or {})
        funds = _with_option(funds, "correlation", correlation)
        funds = _with_option(funds, "doubt", doubt)
        has_own_factors = any(fund.correlation < 1 for fund in funds.values())

        populations = {}
        for name in dict.fromkeys([*self._estimates.columns, *funds, *curves]):
            with located(f"populations.{name}"):
                if name not in funds:
                    checks.one_of(name, "risk_of", self._estimates.columns)
                follows = funds.get(name, Fund(name, correlation=1.0))
                populations[name] = self._population(follows, curves.get(name), has_own_factors)

        factors = len(self._estimates.labels)
        prices = first_priced(price_of_risk, factors)
        if has_own_factors:  # no market trades a fund's own news, so nothing gives it a price
            prices += [0.0] * factors
        return Mortality(price_of_risk=prices, populations=populations)

    def _funds_with(
        self, risk_of: Mapping[str, str], data: Mapping[str, MortalityData]
    ) -> dict[str, Fund]:
        """Return its own funds and these, by name."""
        funds = {name: Fund(own.risk_of, deaths=own) for name, own in self._funds.items()}
        for name, lender in risk_of.items():
            place = f"populations.{name}.risk_of"
            if name in self._funds:
                checks.one_of(lender, place, [self._funds[name].risk_of])
            elif checks.one_of(lender, place, self._estimates.columns) != name:
                funds[name] = Fund(lender)
        for name, own in (checked_data(data) if data else {}).items():
            if name not in funds:
                raise InputError("this goes with risk_of", f"populations.{name}.data")
            deaths = OwnDeaths.of(own, self._estimates, funds[name].risk_of)
            funds[name] = replace(funds[name], deaths=deaths)
        return funds

    def _population(
        self, follows: Fund, curve: CohortForecast | None, has_own_factors: bool
    ) -> Population:
        """Return a population. Those on their own forecast are kept, as sweeps ask many times."""
        recipe = partial(PopulationRecipe.of, self._estimates, follows, curve, has_own_factors)
        if curve is not None or follows.deaths:
            return recipe().population()
        if (key := (follows, has_own_factors)) not in self._populations:
            self._populations[key] = recipe().population()
        return self._populations[key]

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
    def _populations(self) -> dict[tuple[Fund, bool], Population]:
        return {}


def _with_option(
    funds: Mapping[str, Fund], key: str, given: float | Mapping[str, float] | None
) -> dict[str, Fund]:
    """Return the funds with this option set: for all, or for those that it names."""
    if given is None:
        return dict(funds)
    changed = dict(funds)
    by_name = given if isinstance(given, Mapping) else dict.fromkeys(funds, given)
    for name, value in by_name.items():
        with located(f"populations.{name}"):
            if name not in funds:
                raise InputError("this goes with risk_of, which names another population", key)
            option: dict[str, Any] = {key: value}
            changed[name] = replace(funds[name], **option)
    return changed


def estimates_of(calibration: MortalityCalibration) -> IndexEstimates:
    return calibration._estimates


def funds_of(calibration: MortalityCalibration) -> Mapping[str, OwnDeaths]:
    """Return the deaths of each fund that was calibrated beside its nation."""
    return calibration._funds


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
