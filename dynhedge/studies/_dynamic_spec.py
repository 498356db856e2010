"""The keys of a dynamic scenario, and the objects that they describe."""

from collections.abc import Mapping
from typing import Any

from pydantic import Field

from dynhedge._errors import located
from dynhedge._schema import Schema, constructed
from dynhedge.dynamic import Benchmark, Constrained, HedgingProblem, InterestOnly, Static, Strategy
from dynhedge.market import Annuity, Bond, LongevityBond, Market, Mortality, Population, Rates
from dynhedge.studies._curve_specs import RateCurveSpec, SurvivalCurveSpec, Text
from dynhedge.studies._result import StudySpec

_LIABILITIES = {"annuity": Annuity}
_INSTRUMENTS = {"bond": Bond, "longevity-bond": LongevityBond}
_RULES = {
    "benchmark": Benchmark,
    "constrained": Constrained,
    "static": Static,
    "interest-only": InterestOnly,
}


class RatesSpec(Schema):
    volatility: list[Text]
    price_of_risk: list[float]
    curve: RateCurveSpec


class PopulationSpec(Schema):
    volatility: list[Text]
    curve: SurvivalCurveSpec


class MortalitySpec(Schema):
    price_of_risk: list[float]
    populations: dict[str, PopulationSpec]


class SimulationSpec(Schema):
    paths: int | float = 10_000
    steps_per_year: int | float = 52
    seed: int = 0
    continuous_bonds: bool = False
    scheme: str = "exponential"
    level: float = Field(0.95, gt=0, lt=1)


class DynamicSpec(StudySpec):
    horizon: float
    discounted: bool = True
    parameters: dict[str, float] = Field(default_factory=dict)
    rates: RatesSpec
    mortality: MortalitySpec
    liabilities: list[dict[str, Any]]
    instruments: list[dict[str, Any]] = Field(default_factory=list)
    strategies: list[dict[str, Any]]
    simulation: SimulationSpec = Field(default_factory=SimulationSpec)

    def build_market(self) -> Market:
        with located("rates.curve"):
            curve = self.rates.curve.build()
        populations = {}
        for name, spec in self.mortality.populations.items():
            with located(f"mortality.populations.{name}.curve"):
                populations[name] = Population(volatility=spec.volatility, curve=spec.curve.build())
        return Market(
            Rates(
                volatility=self.rates.volatility,
                price_of_risk=self.rates.price_of_risk,
                curve=curve,
            ),
            Mortality(price_of_risk=self.mortality.price_of_risk, populations=populations),
            self.parameters,
        )

    def build_problem(self) -> HedgingProblem:
        liabilities = self._entries("liabilities", "kind", _LIABILITIES)
        instruments = self._entries("instruments", "kind", _INSTRUMENTS)
        return HedgingProblem(self.build_market(), liabilities, instruments, self.horizon)

    def build_strategies(self) -> list[Strategy]:
        return self._entries("strategies", "rule", _RULES)

    def _entries(self, key: str, tag: str, classes: Mapping[str, type]) -> list[Any]:
        built = []
        for i, entry in enumerate(getattr(self, key)):
            with located(f"{key}[{i}]"):
                built.append(constructed(entry, tag, classes))
        return built
