"""The ways in which a scenario gives future mortality. One of them is to run a window study."""

import re
from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator

from dynhedge._base.errors import InputError, located
from dynhedge._base.options import options_of, with_options
from dynhedge.market import CohortForecast
from dynhedge.mortality import (
    AdjustedTable,
    AveragedForecast,
    GenerationalTable,
    ImprovementScale,
    LifeTable,
    MortalityFit,
    checked_multiplier,
    read_improvement_scale,
    read_life_table,
)
from dynhedge.studies._scenario import FileName, file_of, remembered
from dynhedge.studies._sources import Alternatives, FitSpec, Text
from dynhedge.studies._window import averaged_forecast


class ForecastSpec(FitSpec):
    """Those, or a window scenario whose averaged forecast is wanted."""

    sources: ClassVar = FitSpec.sources | {"window": ("sex", "horizon", "length")}
    window: FileName | None = None
    horizon: int | None = None
    length: int | None = None

    def forecast(self) -> MortalityFit | AveragedForecast:
        if self.source() != "window":
            return self.fitted()
        return averaged_forecast(
            file_of(self.window or ""), **self.given("sex", "horizon", "length", "extend_to")
        )


@with_options(read_improvement_scale, sheet=Text, column=Text)
class ScaleSpec(Alternatives):
    sources: ClassVar = {"rate": (), "file": tuple(options_of(read_improvement_scale))}
    rate: float | None = None
    file: FileName | None = None


def _as_scale(value: object) -> object:
    """A plain name is the file, and a plain number the rate."""
    key = {str: "file", int: "rate", float: "rate"}.get(type(value))
    return {key: value} if key else value


_ADJUSTMENTS = ("multiplier", "age_shift")
_OF_TABLES = ("extend_to", *_ADJUSTMENTS)


class SurvivalCurveSpec(ForecastSpec):
    sources: ClassVar = {
        "force": _ADJUSTMENTS,
        "window": (*ForecastSpec.sources["window"], *_OF_TABLES),
        "table": ("improvement", "base_year", *_OF_TABLES, *options_of(read_life_table)),
        "generational": ("year", *_OF_TABLES, *options_of(GenerationalTable.from_file)),
        **{key: (*others, "year", *_OF_TABLES) for key, others in FitSpec.sources.items()},
    }
    force: Text | None = None
    table: FileName | None = None
    generational: FileName | None = None
    improvement: Annotated[ScaleSpec | None, BeforeValidator(_as_scale)] = None
    base_year: int | None = None
    year: int | None = None
    birth_year: int | None = None
    extend_to: int | None = None
    multiplier: float | None = None
    age_shift: int | None = None

    @property
    def only_adjusts(self) -> bool:
        return set() < self.model_dump(exclude_none=True).keys() <= set(_ADJUSTMENTS)

    def build(self, calibrated: CohortForecast | None = None) -> CohortForecast | str:
        """With no source of its own, it adjusts the `calibrated` one."""
        return self.adjusted(calibrated if calibrated and self.only_adjusts else self._unadjusted())

    def adjusted(self, curve: CohortForecast | str) -> CohortForecast | str:
        """Any table, forecast or formula, with this one's multiplier and age shift."""
        adjustments = self.given(*_ADJUSTMENTS)
        if not adjustments:
            return curve
        if not isinstance(curve, str):
            return AdjustedTable(curve, **adjustments)
        shifted = re.sub(r"\bx\b", f"(x + {self.age_shift or 0})", curve)
        return f"{checked_multiplier(adjustments.get('multiplier', 1))!r}*({shifted})"

    def _unadjusted(self) -> CohortForecast | str:
        source = self.source()
        if self.force is not None:
            return self.force
        if source in ("table", "generational"):
            return self._from_tables()
        if source == "window":
            return self.forecast()
        return self.fitted().projection(self.year, extend_to=self.extend_to)

    @remembered
    def _from_tables(self) -> LifeTable | GenerationalTable:
        if self.generational is not None:
            options = self.options_for(GenerationalTable.from_file)
            return GenerationalTable.from_file(
                file_of(self.generational), self._needed("year"), **options
            )
        if self.improvement is None:
            if self.base_year is not None:
                raise InputError("this key goes with improvement", "base_year")
            return self._life_table(self.year)
        base_year, year = self._needed("base_year"), self._needed("year")
        return GenerationalTable.from_base(
            self._life_table(base_year), self._scale(), base_year=base_year, year=year
        )

    def _life_table(self, year: int | None) -> LifeTable:
        options: dict[str, Any] = self.options_for(read_life_table) | {"year": year}
        return read_life_table(file_of(self.table or ""), **options)

    def _scale(self) -> ImprovementScale | float:
        """A scale's file is of the table's sex, unless it has a key of its own."""
        assert self.improvement is not None
        with located("improvement"):
            if self.improvement.source() == "rate":
                return self.improvement.rate or 0.0
            options = self.given("sex") | self.improvement.options_for(read_improvement_scale)
            return read_improvement_scale(file_of(self.improvement.file or ""), **options)

    def _needed(self, key: str) -> int:
        if getattr(self, key) is None:
            meaning = "starts at time 0" if key == "year" else "the base table is for"
            raise InputError(f"this key is missing; it is the year that {meaning}", key)
        return int(getattr(self, key))
