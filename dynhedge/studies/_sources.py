"""The ways in which a scenario gives a yield curve, mortality data or a fitted model."""

import datetime
from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator, PlainSerializer, WrapValidator

from dynhedge._base import checks
from dynhedge._base.errors import InputError, located
from dynhedge._base.options import OptionKeys, options_of, with_options
from dynhedge.data import (
    MortalityData,
    YieldHistory,
    YieldOptions,
    date_of_only_curve,
    read_month_ends,
    read_mortality,
    read_yields,
    readings,
)
from dynhedge.market import YieldCurve, quoted_curve
from dynhedge.mortality import ALL_YEARS, LI_LEE, MortalityFit, fit_mortality
from dynhedge.studies._scenario import FileName, file_of, remembered

_LISTS = ("par_yields", "zero_rates", "forward_rates")
_EXTRAPOLATION = ("extend_to", "ultimate_rate", "alpha", "last_liquid", "convergence")


def _as_text(value: object) -> object:
    plain = isinstance(value, int | float | datetime.date) and not isinstance(value, bool)
    return str(value) if plain else value


def _as_span(value: object) -> object:
    if isinstance(value, list) and len(value) != 2:
        raise InputError(f"expected the first and the last, as in [55, 89]; found {value[:9]}")
    return list(checks.span(value, "")) if isinstance(value, str) else value


Text = Annotated[str, BeforeValidator(_as_text)]
"""A formula or a date, which TOML lets a user write without quotes if it is a plain one."""
Span = Annotated[list[int], BeforeValidator(_as_span)]
_FittedYears = Annotated[
    list[int],
    WrapValidator(lambda value, as_span: value if value == ALL_YEARS else as_span(_as_span(value))),
    PlainSerializer(lambda value: value),
]


class Alternatives(OptionKeys):
    """A table in which one key names the source, and decides which others may stand by it."""

    sources: ClassVar[dict[str, tuple[str, ...]]]

    def source(self) -> str:
        given = self.model_dump(exclude_none=True)
        chosen = [key for key in self.sources if key in given]
        if len(chosen) != 1:
            found = " and ".join(chosen) or "none"
            raise InputError(f"expected one of the keys {', '.join(self.sources)}; found {found}")
        for key in given:
            if key not in (chosen[0], *self.sources[chosen[0]]):
                raise InputError(f"this key does not go with {chosen[0]}", key)
        return chosen[0]


@with_options(YieldCurve.from_file, sheet=Text, column=Text)
class YieldFileSpec(OptionKeys):
    """A file of yields, and the options that settle what it leaves in doubt."""

    file: FileName | None = None

    @property
    def options(self) -> YieldOptions:
        return YieldOptions(**self.options_for(YieldCurve.from_file))

    @remembered
    def history(self) -> YieldHistory:
        return read_month_ends(file_of(self.file or ""), self.options)


class RateCurveSpec(YieldFileSpec, Alternatives):
    sources: ClassVar = {
        "forward": (),
        **dict.fromkeys(_LISTS, ("maturities", "unit", "compounding", *_EXTRAPOLATION)),
        "file": ("date", *options_of(YieldCurve.from_file), *_EXTRAPOLATION),
    }
    forward: Text | None = None
    maturities: list[float] | None = None
    par_yields: list[float] | None = None
    zero_rates: list[float] | None = None
    forward_rates: list[float] | None = None
    date: Text | None = None
    extend_to: float | None = None
    ultimate_rate: float | None = None
    alpha: float | None = None
    last_liquid: float | None = None
    convergence: float | None = None

    @remembered
    def build(self) -> YieldCurve | str:
        source = self.source()
        return self.extrapolated(self._quoted(source)) if self.forward is None else self.forward

    def extrapolated(self, curve: YieldCurve) -> YieldCurve:
        if self.ultimate_rate is not None:
            return curve.smith_wilson(
                self.ultimate_rate, **self.given("alpha", "last_liquid", "convergence")
            )
        for key in self.given("alpha", "last_liquid", "convergence"):
            raise InputError("this key goes with ultimate_rate", key)
        return curve if self.extend_to is None else curve.extended(self.extend_to)

    @remembered
    def quoted_on(self) -> datetime.date | None:
        if self.file is not None and self.date is None:
            return date_of_only_curve(file_of(self.file), self.options)
        found = readings(self.date or "", months=True)
        return found.get(self.date_order or "") or next(iter(found.values()), None)

    def without_file(self) -> dict[str, Any]:
        """Keys that give the same curve as the file does."""
        maturities, yields, convention = read_yields(
            file_of(self.file or ""), self.date, self.options
        )
        keys: dict[str, Any] = {"maturities": maturities.tolist(), "par_yields": yields.tolist()}
        if convention.quotes != "par":
            curve, dates = quoted_curve(maturities, yields, convention), maturities[maturities > 0]
            keys = {
                "maturities": dates.tolist(),
                "zero_rates": (curve.integral(dates) / dates).tolist(),
            }
        elif convention.compounding != "semiannual":
            keys["compounding"] = convention.compounding
        if self.ultimate_rate is not None and (point := convention.convergence_point):
            last = self.last_liquid or maturities[-1]
            keys |= {"convergence": point - last} if point > last else {}
        return keys | self.given(*_EXTRAPOLATION)

    def _quoted(self, source: str) -> YieldCurve:
        if self.file is not None:
            options = self.options_for(YieldCurve.from_file)
            return YieldCurve.from_file(file_of(self.file), self.date, **options)
        if self.maturities is None:
            raise InputError("this key is missing", "maturities")
        unit = checks.one_of(self.unit or "fraction", "unit", ("fraction", "percent"))
        rates = [rate / (100 if unit == "percent" else 1) for rate in getattr(self, source)]
        build = getattr(YieldCurve, f"from_{source}")
        return build(self.maturities, rates, **self.given("compounding"))


@with_options(read_mortality, sheet=Text | list[str], column=Text | list[str])
class DataSpec(Alternatives):
    """Deaths and exposures, or one file of both, of rates or of probabilities."""

    sources: ClassVar = {
        "deaths": ("exposures", *options_of(read_mortality)),
        "file": tuple(options_of(read_mortality)),
    }
    deaths: FileName | None = None
    exposures: FileName | None = None
    file: FileName | None = None

    @remembered
    def read(self) -> MortalityData:
        if self.source() == "deaths" and self.exposures is None:
            raise InputError("this key is missing", "exposures")
        files = map(file_of, filter(None, [self.deaths, self.exposures, self.file]))
        return read_mortality(*files, **self.options_for(read_mortality))


@with_options(
    fit_mortality, model=str | dict[str, Any], ages=Span, years=_FittedYears, exclude=list[int]
)
class _OnePopulationSpec(DataSpec):
    fit: FileName | None = None


class FitSpec(_OnePopulationSpec):
    """A saved fit, or the files to fit."""

    sources: ClassVar = {"fit": ()} | {
        key: (*others, "group", *options_of(fit_mortality))
        for key, others in DataSpec.sources.items()
    }
    group: dict[str, DataSpec] | None = None

    @remembered
    def fitted(self) -> MortalityFit:
        if self.source() == "fit":
            return MortalityFit.load(file_of(self.fit or ""))
        options = self.options_for(fit_mortality)
        if self.group is None:
            return fit_mortality(self.read(), **options)
        if self.model != LI_LEE:
            raise InputError(f"this key goes with the model {LI_LEE}", "group")
        # This population needs a name that the user has given to no other.
        group, own = {}, "this population" + " " * ("this population" in self.group)
        for name, spec in self.group.items():
            with located(f"group.{name}"):
                group[name] = spec.read()
        return fit_mortality({own: self.read()} | group, **options)[own]
