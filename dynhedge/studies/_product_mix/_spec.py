"""The keys of a product-mix scenario."""

from typing import Annotated, Literal

from pydantic import Field

from dynhedge._base import limits
from dynhedge._base.options import OptionKeys, with_options
from dynhedge._base.schema import Schema
from dynhedge.data import read_outcomes
from dynhedge.studies._scenario import FileName
from dynhedge.studies._sources import DataSpec, Span
from dynhedge.studies._study import Age, StudySpec


@with_options(read_outcomes)
class MarginsFileSpec(OptionKeys):
    """A file of margins, with a column for each line and a row for each year."""

    file: FileName


class LineSpec(Schema):
    """A line of business: its policies are sold at one age, and last for a term or for life."""

    name: str
    kind: Literal["insurance", "annuity"]
    age: Age
    term: int | None = Field(None, ge=1, le=limits.AGE)


class ExperienceSpec(Schema):
    """Single-premium lines, priced on Renshaw's model and paid on the mortality that came.

    With r = premium / cost − 1, a year's margin is loading + distress_cost × E[r²] / 2 + r.

    Attributes:
        age_bands, degrees: Renshaw's model is fitted to each band, with these degrees.
        adjust_1918: Whether to give the old, in 1917 and 1918, the rise that working ages had.
    """

    data: DataSpec
    years: Span
    age_bands: list[Span] = Field(min_length=1)
    degrees: list[int] = Field([3, 1, 1], min_length=3, max_length=3)
    interest: float
    loading: float = Field(0.0, ge=-1, le=100)
    distress_cost: float = Field(0.0, ge=0, le=1e4)
    adjust_1918: bool = False
    lines: list[LineSpec] = Field(min_length=1, max_length=limits.HEDGES)


class ProductMixSpec(StudySpec):
    """The keys of a product-mix scenario.

    Attributes:
        margins, experience: The two sources of margins, of which a scenario has one.
        lines: The names of the lines to use; by default all.
        weights: Today's mix; by default equal shares.
        target: The mean margin to reach; by default today's.
        cvar_floor: The least CVaR that the mix MV+CVaR may have.
        cvar_gain: Without that floor, the share by which today's CVaR is raised, if it can be.
        tail: The share of outcomes in CVaR.
        moments: How many of them the bounds on VaR rest on.
    """

    margins: MarginsFileSpec | None = None
    experience: ExperienceSpec | None = None
    lines: list[str] | None = Field(None, min_length=1)
    weights: list[Annotated[float, Field(ge=0)]] | None = None
    target: float | None = None
    cvar_floor: float | None = None
    cvar_gain: float = Field(0.05, ge=0)
    tail: float = Field(0.05, ge=1e-6, lt=1)
    moments: int = Field(4, ge=2, le=8)
    frontier_points: int = Field(20, ge=2, le=1000)
