"""The keys of a robust scenario: annuities, survivor swaps, and doubt about the mortality law."""

from typing import Annotated, Literal

from pydantic import Field

from dynhedge._base import limits
from dynhedge._base.options import OptionKeys, options_of
from dynhedge._base.schema import Schema
from dynhedge.static import robust_hedge
from dynhedge.studies._forecasts import ForecastSpec
from dynhedge.studies._study import Age, Seed, StudySpec


class BookSpec(Schema):
    """Plat's model of the book: q_book = q_reference × (1 + weight × factor + residual).

    Attributes:
        mean, volatility: Those of the factor, which is drawn afresh each year.
        residual_volatility: That of the residual of each cohort and year.
        weight_ages: The attained ages between which the weight falls from 1 to 0. By default it
            falls from the youngest cohort of annuitants to the oldest.
    """

    mean: float = Field(0.0, ge=-1, le=10)
    volatility: float = Field(0.0, ge=0, le=10)
    residual_volatility: float = Field(0.0, ge=0, le=10)
    weight_ages: list[Age] | None = Field(None, min_length=2, max_length=2)


class AnnuitiesSpec(Schema):
    """The annuities: each cohort's age in the fit's last year, and its amount, by default 1."""

    ages: list[Age] = Field(min_length=1, max_length=limits.AGE)
    amounts: list[Annotated[float, Field(ge=-1e15, le=1e15)]] | None = None


class SwapsSpec(Schema):
    """The survivor swaps on offer.

    Attributes:
        ages: Those of the swaps' cohorts in the fit's last year.
        kinds: A customised swap follows the book, and a standardised one the reference.
        premiums: The fixed leg is the fair one times (1 + premium). Each is tried in turn.
    """

    ages: list[Age] = Field(min_length=1, max_length=limits.AGE)
    kinds: list[Literal["customised", "standardised"]] = Field(
        ["customised", "standardised"], min_length=1, max_length=2
    )
    premiums: list[Annotated[float, Field(ge=-0.5, le=0.5)]] = Field(min_length=1, max_length=100)


class OptimiserSpec(OptionKeys):
    """The options of `robust_hedge`, and the risks to try it with.

    Attributes:
        radius: That of the ball of laws. By default it is that of the χ² test at `confidence`.
    """

    risks: list[Literal["variance", "cvar"]] = Field(
        ["variance", "cvar"], min_length=1, max_length=2
    )
    aversion: float = options_of(robust_hedge)["aversion"]
    level: float = options_of(robust_hedge)["level"]
    confidence: float = 0.95
    radius: float | None = None
    budget: float | None = None
    cells: int | None = None


class MisspecificationSpec(Schema):
    """The other true laws under which each hedge is tried.

    Attributes:
        laws: How many are drawn. They fall into ten equal groups.
        variance_multiples: Each law is tried with its shocks' variance multiplied by each of these.
        paths: The number on which the objective is measured under one law.
    """

    laws: int = Field(200, ge=20, le=100_000, multiple_of=10)
    variance_multiples: list[Annotated[float, Field(gt=0, le=100)]] = Field(
        [1.0], min_length=1, max_length=20
    )
    paths: int = Field(5000, ge=100, le=1_000_000)


class RobustSimulationSpec(Schema):
    """The simulation of the fitted law. `age_noise` adds the fit's residuals to it."""

    paths: int = Field(50_000, ge=200, le=10_000_000)
    seed: Seed = 0
    age_noise: bool = False


class RobustSpec(StudySpec):
    """The keys of a robust scenario.

    Attributes:
        interest: The annual rate.
        term: The years of payments, for annuities and swaps alike.
        reference: The forecast of the population that the book's mortality is a multiple of.
    """

    interest: float = Field(gt=-0.5, lt=0.5)
    term: int = Field(ge=1, le=limits.AGE)
    reference: ForecastSpec
    book: BookSpec = Field(default_factory=BookSpec)
    annuities: AnnuitiesSpec
    swaps: SwapsSpec
    optimiser: OptimiserSpec = Field(default_factory=OptimiserSpec)
    misspecification: MisspecificationSpec | None = None
    simulation: RobustSimulationSpec = Field(default_factory=RobustSimulationSpec)
