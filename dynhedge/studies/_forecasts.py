"""The ways in which a scenario gives future mortality. One of them is to run a window study.

Each class is a table of keys. docs/scenarios.md says what the keys mean.
"""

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

_ADJUSTMENT_KEYS = ("multiplier", "age_shift")
_TABLE_KEYS = ("extend_to", *_ADJUSTMENT_KEYS)  # these go with every source but a formula
_MEANING_OF_YEAR = {"year": "starts at time 0", "base_year": "the base table is for"}


class ForecastSpec(FitSpec):
    """A forecast of mortality: a fit, or a window scenario whose averaged forecast is wanted."""

    sources: ClassVar = FitSpec.sources | {"window": ("sex", "horizon", "length")}
    window: FileName | None = None
    horizon: int | None = None
    length: int | None = None

    def forecast(self) -> MortalityFit | AveragedForecast:
        """Return the fit, or the window scenario's averaged forecast."""
        if self.source() != "window":
            return self.fitted()
        assert self.window is not None
        options = self.given("sex", "horizon", "length", "extend_to")
        return averaged_forecast(file_of(self.window), **options)


@with_options(read_improvement_scale, sheet=Text, column=Text)
class ScaleSpec(Alternatives):
    """The yearly improvements of a base table: one rate, or a file of them."""

    sources: ClassVar = {"rate": (), "file": tuple(options_of(read_improvement_scale))}
    rate: float | None = None
    file: FileName | None = None


def _as_scale_keys(value: object) -> object:
    """Return a plain name as the keys of a file, and a plain number as those of a rate."""
    if type(value) is str:
        return {"file": value}
    if type(value) in (int, float):  # `isinstance` would take a Boolean for a number
        return {"rate": value}
    return value


class SurvivalCurveSpec(ForecastSpec):
    """A population's best estimate: a formula, a table or a forecast, and any adjustments to it."""

    sources: ClassVar = {
        "force": _ADJUSTMENT_KEYS,
        "window": (*ForecastSpec.sources["window"], *_TABLE_KEYS),
        "table": ("improvement", "base_year", *_TABLE_KEYS, *options_of(read_life_table)),
        "generational": ("year", *_TABLE_KEYS, *options_of(GenerationalTable.from_file)),
        **{source: (*keys, "year", *_TABLE_KEYS) for source, keys in FitSpec.sources.items()},
    }
    force: Text | None = None
    table: FileName | None = None
    generational: FileName | None = None
    improvement: Annotated[ScaleSpec | None, BeforeValidator(_as_scale_keys)] = None
    base_year: int | None = None
    year: int | None = None
    birth_year: int | None = None
    extend_to: int | None = None
    multiplier: float | None = None
    age_shift: int | None = None

    @property
    def only_adjusts(self) -> bool:
        """Whether the table has a multiplier or an age shift, and no other key."""
        given = self.model_dump(exclude_none=True)
        return bool(given) and all(key in _ADJUSTMENT_KEYS for key in given)

    def build(self, calibrated: CohortForecast | None = None) -> CohortForecast | str:
        """Return the curve, or the formula of its force of mortality.

        Args:
            calibrated: The curve to adjust, if these keys name no source of their own.
        """
        if calibrated and self.only_adjusts:
            return self.adjusted(calibrated)
        return self.adjusted(self._unadjusted())

    def adjusted(self, curve: CohortForecast | str) -> CohortForecast | str:
        """Return any table, forecast or formula with this one's multiplier and age shift."""
        adjustments = self.given(*_ADJUSTMENT_KEYS)
        if not adjustments:
            return curve
        if not isinstance(curve, str):
            return AdjustedTable(curve, **adjustments)

        age_shift = adjustments.get("age_shift", 0)
        multiplier = checked_multiplier(adjustments.get("multiplier", 1))
        shifted_formula = re.sub(r"\bx\b", f"(x + {age_shift})", curve)
        return f"{multiplier!r}*({shifted_formula})"

    def _unadjusted(self) -> CohortForecast | str:
        """Return the curve or the formula as its source gives it."""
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
        """Return a table by age and year, a life table, or a base table with its improvements."""
        if self.generational is not None:
            path = file_of(self.generational)
            options = self.options_for(GenerationalTable.from_file)
            return GenerationalTable.from_file(path, self._required_year("year"), **options)

        if self.improvement is None:
            if self.base_year is not None:
                raise InputError("this key goes with improvement", "base_year")
            return self._life_table(self.year)

        base_year = self._required_year("base_year")
        year = self._required_year("year")
        base_table = self._life_table(base_year)
        scale = self._improvement_scale(self.improvement)
        return GenerationalTable.from_base(base_table, scale, base_year=base_year, year=year)

    def _life_table(self, year: int | None) -> LifeTable:
        """Return the life table that the file has for this year."""
        assert self.table is not None
        options: dict[str, Any] = self.options_for(read_life_table) | {"year": year}
        return read_life_table(file_of(self.table), **options)

    def _improvement_scale(self, improvement: ScaleSpec) -> ImprovementScale | float:
        """Return the rate, or the file's scale: for the table's sex, unless it names its own."""
        with located("improvement"):
            if improvement.source() == "rate":
                assert improvement.rate is not None
                return improvement.rate
            assert improvement.file is not None
            options = self.given("sex") | improvement.options_for(read_improvement_scale)
            return read_improvement_scale(file_of(improvement.file), **options)

    def _required_year(self, key: str) -> int:
        """Return the key `year` or `base_year`, and refuse a table that lacks it."""
        year = getattr(self, key)
        if year is None:
            meaning = _MEANING_OF_YEAR[key]
            raise InputError(f"this key is missing; it is the year that {meaning}", key)
        return int(year)
