"""The Gaussian HJM market: forward rates and the forward mortality of any number of cohorts."""

import copy
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol, TypeAlias, runtime_checkable

import numpy as np
import pandas as pd
import sympy

from dynhedge._base import checks, limits
from dynhedge._base.errors import InputError, located
from dynhedge._base.types import Floats
from dynhedge._base.words import counted
from dynhedge.market.formulas import (
    Formula,
    Term,
    check_parameters,
    to_expression,
    volatility_terms,
)
from dynhedge.market.model._cell_noise import CellNoise
from dynhedge.market.model._initial_curves import (
    FormulaCurve,
    InitialCurve,
    StepCurve,
    UniformDeathsCurve,
    YieldCurve,
)
from dynhedge.market.model._local_shocks import Buckets, RatesWithLocalShocks
from dynhedge.market.model._process import CurveProcess, StationaryProcess
from dynhedge.market.model._separable import SeparableProcess, saves_states
from dynhedge.market.model._tables import VolatilityTable, arguments_of
from dynhedge.mortality import (
    LevelTest,
    first_age_of,
    forces_of_any_cohort,
    has_uniform_deaths,
    rolled_on,
    time_zero_of,
)

# --------------------------------------------------------------------------------------------------
# The parts of a market, as users describe them.


@runtime_checkable
class CohortForecast(Protocol):
    """A life table or a fitted mortality model."""

    def cohort_forces(self, age: int) -> Floats:
        """The force of mortality in each year ahead, for those of this age at time 0."""


class RateCurve(NamedTuple):
    """A curve of forward rates. Like a `Cohort`, it says where it stands in a market.

    Attributes:
        key: The scenario key, and the attribute of `Market`, that describes it.
        block: The factors that drive it.
        title: Its name in results.
    """

    key: str
    block: str
    title: str


class Cohort(NamedTuple):
    """The forward mortality of those who are this age at time 0."""

    population: str
    age: float

    @property
    def key(self) -> str:
        return f"mortality.populations.{self.population}"

    @property
    def block(self) -> str:
        return "mortality"

    @property
    def title(self) -> str:
        return f"{self.population}, age {self.age:g}"

    def later(self, years: int) -> "Cohort":
        """The same people, when time 0 is so many years on."""
        return Cohort(self.population, round(self.age + years, 9))


Curve: TypeAlias = RateCurve | Cohort
_LONGEST_ROLL = 100  # years
_MOST_LOCAL = 0.1  # over ten times what Treasury curves show
RATES = RateCurve(key="rates", block="rates", title="rates")


@dataclass(frozen=True, kw_only=True)
class Rates:
    """Forward interest rates: df(t, T) = (no-arbitrage drift) dt + σ(t, T)·dW^Q.

    Attributes:
        volatility: σ, as one formula in ``t`` and ``T`` for each factor.
        price_of_risk: λ for each factor, with dW^Q = dW + λ dt.
        curve: A `YieldCurve`, or a formula in ``T`` for the forward rate f(0, T).
        tables: What the volatilities may call, by name.
        local_volatility: ε, the size of shocks that each maturity has to itself. They add
            ε² min(τ, τ*) to the yearly covariance of the log returns of bonds with τ and τ* years
            to run, so that no few bonds hedge perfectly. They have no price of risk.
    """

    volatility: Sequence[Formula]
    price_of_risk: Sequence[float]
    curve: YieldCurve | Formula
    tables: Mapping[str, VolatilityTable] | None = None
    local_volatility: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Population:
    """One population's forward force of mortality.

    Attributes:
        volatility: One formula in ``t`` and ``T`` for each mortality factor. It may use ``x``,
            the cohort's age at time 0.
        curve: The best estimate: a fitted model, a life table, or a formula in ``x`` and ``T``.
        tables: What the volatilities may call, by name.
    """

    volatility: Sequence[Formula]
    curve: CohortForecast | Formula
    tables: Mapping[str, VolatilityTable] | None = None

    def _rolled_on(self, year: int, unseen_years: int) -> "Population":
        """The population with time 0 at the start of that year. Formulas stay as they are."""
        curve = rolled_on(self.curve, year)
        return self if curve is self.curve else replace(self, curve=curve)


@dataclass(frozen=True, kw_only=True)
class CalibratedPopulation(Population):
    """One from a calibration, which knows more than its formulas say.

    Attributes:
        risk_of: The calibrated population that it moves with: as a rule, itself.
        correlation: Of its lasting news with that one's.
        level_test: If it is a fund with deaths of its own, what those say of its curve's level.
        top_age: The oldest in its data.
        caution: What any result on it must warn of.
    """

    cell_noise: CellNoise | None
    risk_of: str
    correlation: float
    level_test: LevelTest | None
    top_age: int
    caution: str


def tables_of(part: Rates | Population) -> dict[str, VolatilityTable]:
    """All that its volatilities may call."""
    noise = cell_noise_of(part)
    return {**(part.tables or {}), **(noise.tables if noise else {})}


def level_test_of(part: Rates | Population) -> LevelTest | None:
    """Return the test of a fund's curve on its own deaths, if it has any."""
    return part.level_test if isinstance(part, CalibratedPopulation) else None


def cell_noise_of(part: Rates | Population | None) -> CellNoise | None:
    return part.cell_noise if isinstance(part, CalibratedPopulation) else None


@dataclass(frozen=True, kw_only=True)
class Mortality:
    """Populations by name, and the price of risk of each factor that they share.

    Attributes:
        unseen_years: If it has been rolled on: the years from its latest curve's date to time 0.
    """

    price_of_risk: Sequence[float]
    populations: Mapping[str, Population]
    unseen_years: int = field(default=0, init=False, repr=False)

    @property
    def time_zero(self) -> int | None:
        """The year at whose start its latest curve begins, or None if no curve has a date."""
        years = [time_zero_of(population.curve) for population in self.populations.values()]
        return max(filter(None, years), default=None)

    def actual_and_expected(self) -> pd.DataFrame:
        """Return each fund's own deaths before time 0, against those expected on its curve.

        There is a row for each band of age, for each year, and for all together. `ratio` is actual
        over expected, and `ratio_low` and `ratio_high` are its 95% interval. The curve is the one
        that was given, before these deaths multiplied it.
        """
        tests = {name: level_test_of(each) for name, each in self.populations.items()}
        tables = {name: test.table() for name, test in tests.items() if test}
        if not tables:
            raise InputError("no population has both risk_of and data of its own", "populations")
        return pd.concat(tables, names=["population"])

    def rolled_on(self, year: int) -> "Mortality":
        """The same forecasts with time 0 at the start of this year, and ages counted from then.

        A calibration's first year then brings the news of the years that no curve has seen, too.
        """
        year = checks.whole_number(year, "year", at_least=1000, at_most=2999)
        if (latest := self.time_zero) is None:
            return self
        unseen_years = checks.whole_number(
            year - latest, "the years from mortality's time 0", at_least=0, at_most=_LONGEST_ROLL
        )
        populations = {}
        for name, population in self.populations.items():
            with located(f"mortality.populations.{name}"):
                populations[name] = population._rolled_on(year, unseen_years)
        if all(populations[name] is each for name, each in self.populations.items()):
            return self
        later = replace(self, populations=populations)
        object.__setattr__(later, "unseen_years", self.unseen_years + unseen_years)
        return later


# --------------------------------------------------------------------------------------------------
# The Gaussian HJM market: forward rates and the forward mortality of any number of cohorts.


@dataclass(frozen=True)
class Market:
    """Rates and mortality, driven by independent factors, rate factors first.

    `parameters` names numbers that any formula may use. They stay symbols in the closed form.

    Rates of 3% that move as in Hull and White's model, and men whose mortality rises 9% a year
    with age. The price of a 20-year longevity bond on those aged 65 is then:

    >>> import dynhedge as dh
    >>> rates = dh.Rates(volatility=["0.01*exp(-0.03*(T - t))"], price_of_risk=[0], curve="0.03")
    >>> men = dh.Population(volatility=["3e-4"], curve="0.004*exp(0.09*(x + T - 55))")
    >>> market = dh.Market(rates, dh.Mortality(price_of_risk=[0.3], populations={"men": men}))
    >>> bond = dh.LongevityBond(population="men", age=65, maturity=20, name="Bond")
    >>> pension = dh.Annuity(population="men", age=65)
    >>> round(dh.HedgingProblem(market, [pension], [bond], horizon=5).prices["Bond"], 3)
    0.322
    """

    rates: Rates
    mortality: Mortality
    parameters: Mapping[str, float] = field(default_factory=dict)
    _model: "Model" = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "_model", Model(self.rates, self.mortality, self.parameters))


class Model:
    """A market's curves, derived as they are needed.

    Attributes:
        price_of_risk: Of every factor.
        blocks: Where the factors of each kind of curve lie among all. Blocks are independent.
        smooth_factors: The rate factors that the user gave. In a model from `with_buckets`, those
            of the local shocks follow them in the same block.
        trend_factors: The mortality factors that the user gave. In a model from `settling_on`,
            those of single cohorts follow them in the same block.
    """

    @staticmethod
    def of(market: Market) -> "Model":
        if not isinstance(market, Market):
            raise InputError(f"expected a Market, found {type(market).__name__}", "market")
        return market._model

    def __init__(self, rates: Rates, mortality: Mortality, parameters: Mapping[str, float]) -> None:
        self.rates, self.mortality = rates, mortality
        self.parameters = check_parameters(parameters)
        self._processes: dict[Curve, CurveProcess] = {}
        self.price_of_risk = np.empty(0)
        self.blocks: dict[str, slice] = {}
        for name, part in (("rates", self.rates), ("mortality", self.mortality)):
            place = f"{name}.price_of_risk"
            prices = checks.numbers(part.price_of_risk, place, at_least=-100, at_most=100)
            # Sympy's work grows fast with the factors, but a calibration's come ready as terms.
            parts = self.mortality.populations.values()
            is_calibrated = name == "mortality" and all(
                isinstance(p, CalibratedPopulation) for p in parts
            )
            # A fund with basis risk doubles them.
            most = 2 * limits.POOLED_FACTORS if is_calibrated else limits.FACTORS
            if not 1 <= len(prices) <= most:
                raise InputError(
                    f"expected 1 to {most} factors, found {len(prices)}; "
                    'for no risk, give one factor the volatility "0"',
                    place,
                )
            self._add_block(name, prices)

        checks.number(
            rates.local_volatility, "rates.local_volatility", at_least=0, at_most=_MOST_LOCAL
        )
        self.smooth_factors = self.blocks["rates"]
        self.trend_factors = self.blocks["mortality"]
        self._local_rates: RatesWithLocalShocks | None = None
        self._cell_factors: list[tuple[float, Floats]] = []  # each one's age, and its unit mix
        self._settled: tuple[tuple[Cohort, ...], Model] | None = None  # the last one asked for

        self.process(RATES)
        for name, population in self.mortality.populations.items():
            with located(f"mortality.populations.{name}"):
                self._terms(population)
                if not isinstance(population.curve, CohortForecast):
                    self._curve_formula(population)

    def settling_on(self, cohorts: Iterable[Cohort]) -> "Model":
        """With a factor for the cell noise of each of these, on which instruments settle.

        A factor for every cohort would not scale to a fund. Nor is one needed: the noise that no
        instrument touches is independent of all else, so its variance can simply be added.
        """
        populations = self.mortality.populations
        noisy = tuple(sorted({c for c in cohorts if cell_noise_of(populations.get(c.population))}))
        if not noisy:
            return self
        if (settled := self._settled) and settled[0] == noisy:
            return settled[1]
        model = copy.copy(self)
        model._processes, model._cell_factors, model._settled = (
            {RATES: self.process(RATES)},
            [],
            None,
        )
        for cohort in noisy:  # by Gram and Schmidt's method, at each age
            left = model.unshared_noise(cohort)
            if (length := np.linalg.norm(left)) > 1e-8:
                model._cell_factors.append((cohort.age, left / length))
        # No data could give such luck a price.
        model.price_of_risk = np.pad(self.price_of_risk, (0, len(model._cell_factors)))
        model.blocks = self.blocks | {
            "mortality": slice(self.trend_factors.start, len(model.price_of_risk))
        }
        self._settled = noisy, model
        return model

    def with_buckets(self, dates: Iterable[float], horizon: float, last: float) -> "Model":
        """Return the model with factors for the rates' local shocks, up to the `last` maturity.

        Their buckets have an edge at each of the dates, which is why the market alone has none.
        No price at time 0 changes.
        """
        buckets = Buckets.around(dates, horizon, last, float(self.rates.local_volatility))
        smooth = self.process(RATES)
        assert isinstance(smooth, SeparableProcess)

        def shifted(factors: slice) -> slice:
            return slice(factors.start + buckets.factors, factors.stop + buckets.factors)

        model = copy.copy(self)  # which shares the cohorts' processes
        model._local_rates = RatesWithLocalShocks(smooth, buckets)
        first_local = self.smooth_factors.stop
        model.price_of_risk = np.insert(self.price_of_risk, first_local, np.zeros(buckets.factors))
        model.trend_factors = shifted(self.trend_factors)
        model.blocks = {
            "rates": slice(0, first_local + buckets.factors),
            "mortality": shifted(self.blocks["mortality"]),
        }
        return model

    @property
    def bucket_edges(self) -> Floats:
        """The maturities at which the rates' volatility jumps; none without local shocks."""
        return self._local_rates.buckets.edges if self._local_rates else np.empty(0)

    def unshared_noise(self, cohort: Cohort) -> Floats:
        """The part of its cell noise's mix that no factor carries."""
        noise = cell_noise_of(self.part(cohort))
        left = np.array(noise.mix if noise else ())
        for loading, (_, mix) in zip(self._cell_loadings(cohort), self._cell_factors, strict=True):
            left = left - loading * mix if loading else left
        return left

    def factors(self, curve: Curve) -> slice:
        """Where those that drive a curve lie among all."""
        return self.blocks[curve.block]

    def part(self, curve: Curve) -> Rates | Population:
        """The user's description of it."""
        return (
            self.mortality.populations[curve.population]
            if isinstance(curve, Cohort)
            else self.rates
        )

    def known_from(self, cohort: Cohort) -> float:
        """When it reaches its curve's first age. Its forces before that are mere stand-ins."""
        return max(first_age_of(self.part(cohort).curve) - cohort.age, 0)

    def process(self, curve: Curve) -> CurveProcess:
        if curve == RATES and self._local_rates:
            return self._local_rates
        if curve not in self._processes:
            self._processes[curve] = self._new_process(curve, compact=True)
        return self._processes[curve]

    def process_in_symbols(self, curve: Curve) -> CurveProcess:
        """The same process, with the spot rate in its state where that can be."""
        process = self.process(curve)
        separable = isinstance(process, SeparableProcess) and not process.has_tables
        return self._new_process(curve, compact=False) if separable else process

    def _add_block(self, name: str, prices: Sequence[float]) -> None:
        first = len(self.price_of_risk)
        self.blocks[name] = slice(first, first + len(prices))
        self.price_of_risk = np.append(self.price_of_risk, prices)

    def _new_process(self, curve: Curve, *, compact: bool) -> CurveProcess:
        part = self.part(curve)
        numbers = {**self.parameters, "x": curve.age if isinstance(curve, Cohort) else 0.0}
        values = {**numbers, **tables_of(part)}
        with located(curve.key):
            terms = self._terms(part)
            if isinstance(curve, Cohort):
                noise = cell_noise_of(part)
                for loading in self._cell_loadings(curve):
                    terms.append(noise.terms(loading) if noise and loading else ())
            is_stationary = all(term.is_stationary for formula in terms for term in formula)
            # With local shocks the short rate is no entry of the state, as it is in the other form.
            has_local_shocks = isinstance(part, Rates) and part.local_volatility > 0
            separable = (
                not is_stationary or has_local_shocks or (compact and saves_states(terms, values))
            )
            return (SeparableProcess if separable else StationaryProcess)(
                terms,
                self.price_of_risk[self.factors(curve)].tolist(),
                self._initial_curve(part, numbers),
                values,
                best_estimate=isinstance(part, Population),
            )

    def _cell_loadings(self, cohort: Cohort) -> list[float]:
        """Of its noise, on each factor of a single cohort."""
        noise = cell_noise_of(self.part(cohort))
        return [
            float(mix @ noise.mix)
            if noise and (age, len(mix)) == (cohort.age, len(noise.mix))
            else 0.0
            for age, mix in self._cell_factors
        ]

    def _terms(self, part: Rates | Population) -> list[tuple[Term, ...]]:
        owner = "rates" if isinstance(part, Rates) else "mortality"
        factors = len(getattr(self, owner).price_of_risk)
        if isinstance(part.volatility, str) or not hasattr(part.volatility, "__len__"):
            raise InputError("expected a list, with one formula for each factor", "volatility")
        if len(part.volatility) != factors:
            raise InputError(
                f"found {counted(len(part.volatility), 'formula')}, but {owner}.price_of_risk has "
                f"{counted(factors, 'factor')}; each factor needs one of each",
                "volatility",
            )
        terms, tables = [], arguments_of(part.tables or {}, self.parameters)
        for i, formula in enumerate(part.volatility):
            with located(f"volatility[{i}]"):
                terms.append(volatility_terms(formula, self._names(part), tables))
        return terms

    def _initial_curve(self, part: Rates | Population, values: Mapping[str, float]) -> InitialCurve:
        if isinstance(part, Rates) and isinstance(part.curve, YieldCurve):
            return part.curve
        if isinstance(part, Population) and isinstance(part.curve, CohortForecast):
            with located("curve"):
                if not float(values["x"]).is_integer():
                    raise InputError(
                        f"a table has whole ages only, found {values['x']:g} (a forward with an "
                        "attained_age must mature after whole years)"
                    )
                forces = forces_of_any_cohort(part.curve, int(values["x"]))
            return (UniformDeathsCurve if has_uniform_deaths(part.curve) else StepCurve)(
                np.arange(1, len(forces) + 1), np.cumsum(forces)
            )
        return FormulaCurve(self._curve_formula(part), values)

    def _curve_formula(self, part: Rates | Population) -> sympy.Expr:
        with located("curve"):
            return to_expression(part.curve, ["T", *self._names(part)])

    def _names(self, part: Rates | Population) -> list[str]:
        return [*self.parameters, *(["x"] if isinstance(part, Population) else [])]
