"""The keys of a life-settlements scenario."""

from typing import Annotated, Any, Literal

from pydantic import Field

from dynhedge._base import limits
from dynhedge._base.schema import Schema
from dynhedge.studies._sources import FitSpec
from dynhedge.studies._study import Age, Seed, StudySpec


class PolicySpec(Schema):
    """A life policy or an annuity that the insurer has sold."""

    name: str
    kind: Literal["insurance", "annuity"]
    population: str
    age: Age
    amount: float = Field(1.0, ge=-1e15, le=1e15)


class SettlementSpec(Schema):
    """A life settlement on offer, which pays 1 when someone in poor health dies.

    Attributes:
        life_expectancy: The years that this person is expected to live.
        price: By default, that of a bond which matures after those years.
    """

    name: str
    population: str
    age: Age
    life_expectancy: float
    price: float | None = Field(None, gt=0, le=1e3)


class ZeroBondSpec(Schema):
    """A bond on offer, which pays 1 at its maturity."""

    name: str
    maturity: int = Field(ge=1, le=limits.YEARS)


class HedgeSpec(Schema):
    """A hedge to find: its name, and the options of `hedge_profit` that are its own."""

    name: str
    objective: Literal["mean-variance", "var", "cte"]
    aversion: float = 1.0


class SettlementsSimulationSpec(Schema):
    """The simulation. The hedges are chosen on `paths`, and judged on as many others."""

    paths: int = Field(100_000, ge=200, le=5_000_000)
    seed: Seed = 0


class SettlementsSpec(StudySpec):
    """The keys of a life-settlements scenario.

    Attributes:
        interest, cir: A constant annual rate, or the arguments of `CIR`. A scenario has one.
        level: That of VaR and CTE.
        budget: The most that the assets may cost; "liabilities" stands for their value.
        populations: Fits by name, which end in the same year.
    """

    interest: Annotated[float, Field(gt=-0.5, lt=0.5)] | None = None
    cir: dict[str, Any] | None = None
    level: float = Field(0.95, gt=0, lt=1)
    budget: Annotated[float, Field(ge=0)] | Literal["liabilities"] | None = None
    populations: dict[str, FitSpec] = Field(min_length=1, max_length=20)
    liabilities: list[PolicySpec] = Field(min_length=1, max_length=limits.COHORTS)
    settlements: list[SettlementSpec] = Field(default_factory=list, max_length=limits.INSTRUMENTS)
    bonds: list[ZeroBondSpec] = Field(default_factory=list, max_length=limits.INSTRUMENTS)
    hedges: list[HedgeSpec] = Field(min_length=1, max_length=limits.STRATEGIES)
    simulation: SettlementsSimulationSpec = Field(default_factory=SettlementsSimulationSpec)

    @property
    def asset_names(self) -> list[str]:
        """The names of the settlements, and then of the bonds."""
        settlements = [settlement.name for settlement in self.settlements]
        bonds = [bond.name for bond in self.bonds]
        return settlements + bonds
