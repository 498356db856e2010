"""The ways in which a scenario gives a yield curve, mortality data or a fitted model.

Each class is a table of keys. docs/scenarios.md says what the keys mean.
"""

import datetime
from collections.abc import Callable
from pathlib import Path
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

_LISTS_OF_RATES = ("par_yields", "zero_rates", "forward_rates")
_SMITH_WILSON_KEYS = ("alpha", "last_liquid", "convergence")
_EXTRAPOLATION_KEYS = ("extend_to", "ultimate_rate", *_SMITH_WILSON_KEYS)


def _as_text(value: object) -> object:
    """Return a number or a date as text, and anything else as it is."""
    if isinstance(value, int | float | datetime.date) and not isinstance(value, bool):
        return str(value)
    return value


def _as_span(value: object) -> object:
    """Return text such as "55-89" as [55, 89], and refuse a list that is not a pair."""
    if isinstance(value, str):
        return list(checks.span(value, ""))
    if isinstance(value, list) and len(value) != 2:
        raise InputError(f"expected the first and the last, as in [55, 89]; found {value[:9]}")
    return value


def _as_span_or_all_years(value: object, check_list: Callable[[object], object]) -> object:
    """Return the word for all years as it is, and anything else as a checked span."""
    if value == ALL_YEARS:
        return value
    return check_list(_as_span(value))


Text = Annotated[str, BeforeValidator(_as_text)]
"""A formula or a date, which TOML lets a user write without quotes if it is a plain one."""

Span = Annotated[list[int], BeforeValidator(_as_span)]
"""The first and the last age or year, written as [55, 89] or as "55-89"."""

_FittedYears = Annotated[
    list[int],
    WrapValidator(_as_span_or_all_years),
    PlainSerializer(lambda value: value),  # a list's own serialiser does not expect the word
]


class Alternatives(OptionKeys):
    """A table in which one key names the source, and decides which others may stand by it.

    Attributes:
        sources: For each key that names a source, the other keys that go with it.
    """

    sources: ClassVar[dict[str, tuple[str, ...]]]

    def source(self) -> str:
        """Return the key that names the source, and refuse any key that does not go with it."""
        given = self.model_dump(exclude_none=True)
        named_sources = [key for key in self.sources if key in given]
        if len(named_sources) != 1:
            listed = " and ".join(named_sources) if named_sources else "none"
            raise InputError(f"expected one of the keys {', '.join(self.sources)}; found {listed}")

        [source] = named_sources
        for key in given:
            if key != source and key not in self.sources[source]:
                raise InputError(f"this key does not go with {source}", key)
        return source


@with_options(YieldCurve.from_file, sheet=Text, column=Text)
class YieldFileSpec(OptionKeys):
    """A file of yields, and the options that settle what it leaves in doubt."""

    file: FileName | None = None

    @property
    def options(self) -> YieldOptions:
        """The options with which the file is read."""
        return YieldOptions(**self.options_for(YieldCurve.from_file))

    @remembered
    def history(self) -> YieldHistory:
        """Return the file's curves at the ends of months."""
        return read_month_ends(self._path(), self.options)

    def _path(self) -> Path:
        return file_of(self.file or "")


class RateCurveSpec(YieldFileSpec, Alternatives):
    """The initial yield curve: a formula, a list of quotes, or a file and a date."""

    sources: ClassVar = {
        "forward": (),
        **dict.fromkeys(
            _LISTS_OF_RATES, ("maturities", "unit", "compounding", *_EXTRAPOLATION_KEYS)
        ),
        "file": ("date", *options_of(YieldCurve.from_file), *_EXTRAPOLATION_KEYS),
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
        """Return the curve, or the formula of its forward rate."""
        source = self.source()
        if self.forward is not None:
            return self.forward
        if source == "file":
            options = self.options_for(YieldCurve.from_file)
            curve = YieldCurve.from_file(self._path(), self.date, **options)
        else:
            curve = self._curve_from_list(source)
        return self.extrapolated(curve)

    def extrapolated(self, curve: YieldCurve) -> YieldCurve:
        """Return a curve carried on past its last maturity, if and as these keys ask."""
        smith_wilson_options = self.given(*_SMITH_WILSON_KEYS)
        if self.ultimate_rate is not None:
            return curve.smith_wilson(self.ultimate_rate, **smith_wilson_options)
        if smith_wilson_options:
            first_key = next(iter(smith_wilson_options))
            raise InputError("this key goes with ultimate_rate", first_key)
        if self.extend_to is not None:
            return curve.extended(self.extend_to)
        return curve

    @remembered
    def quoted_on(self) -> datetime.date | None:
        """Return the day of the curve's quotes, or None if it is not known."""
        if self.date is None:
            if self.file is None:
                return None
            return date_of_only_curve(self._path(), self.options)

        day_by_order = readings(self.date, months=True)
        if self.date_order in day_by_order:
            return day_by_order[self.date_order]
        return next(iter(day_by_order.values()), None)

    def without_file(self) -> dict[str, Any]:
        """Return keys that give the same curve as the file does."""
        maturities, yields, convention = read_yields(self._path(), self.date, self.options)
        keys: dict[str, Any]
        if convention.quotes == "par":
            keys = {"maturities": maturities.tolist(), "par_yields": yields.tolist()}
            if convention.compounding != "semiannual":
                keys["compounding"] = convention.compounding
        else:
            curve = quoted_curve(maturities, yields, convention)
            positive_maturities = maturities[maturities > 0]
            zero_rates = curve.integral(positive_maturities) / positive_maturities
            keys = {"maturities": positive_maturities.tolist(), "zero_rates": zero_rates.tolist()}

        if self.ultimate_rate is not None and convention.convergence_point:
            last_liquid = self.last_liquid or maturities[-1]
            if convention.convergence_point > last_liquid:
                keys["convergence"] = convention.convergence_point - last_liquid
        return keys | self.given(*_EXTRAPOLATION_KEYS)

    def _curve_from_list(self, key: str) -> YieldCurve:
        """Return the curve through the par yields, zero rates or forward rates under this key."""
        if self.maturities is None:
            raise InputError("this key is missing", "maturities")
        unit = checks.one_of(self.unit or "fraction", "unit", ("fraction", "percent"))
        divisor = 100 if unit == "percent" else 1
        rates = [rate / divisor for rate in getattr(self, key)]
        constructor = getattr(YieldCurve, f"from_{key}")
        return constructor(self.maturities, rates, **self.given("compounding"))


@with_options(read_mortality, sheet=Text | list[str], column=Text | list[str])
class DataSpec(Alternatives):
    """Mortality data: deaths and exposures, or one file of both, of rates or of probabilities."""

    sources: ClassVar = {
        "deaths": ("exposures", *options_of(read_mortality)),
        "file": tuple(options_of(read_mortality)),
    }
    deaths: FileName | None = None
    exposures: FileName | None = None
    file: FileName | None = None

    @remembered
    def read(self) -> MortalityData:
        """Return the data, with all the ages and years of the files."""
        if self.source() == "deaths" and self.exposures is None:
            raise InputError("this key is missing", "exposures")
        paths = [file_of(name) for name in (self.deaths, self.exposures, self.file) if name]
        return read_mortality(*paths, **self.options_for(read_mortality))


@with_options(
    fit_mortality, model=str | dict[str, Any], ages=Span, years=_FittedYears, exclude=list[int]
)
class _OnePopulationSpec(DataSpec):
    """The keys of a fit, but for the other populations of a group."""

    fit: FileName | None = None


class FitSpec(_OnePopulationSpec):
    """A fitted mortality model: a saved fit, or the files to fit."""

    sources: ClassVar = {"fit": ()} | {
        source: (*data_keys, "group", *options_of(fit_mortality))
        for source, data_keys in DataSpec.sources.items()
    }
    group: dict[str, DataSpec] | None = None

    @remembered
    def fitted(self) -> MortalityFit:
        """Return the saved fit, or a new fit to the data."""
        if self.source() == "fit":
            assert self.fit is not None
            return MortalityFit.load(file_of(self.fit))
        if self.group is None:
            return fit_mortality(self.read(), **self.options_for(fit_mortality))
        return self._fitted_with_group(self.group)

    def _fitted_with_group(self, group: dict[str, DataSpec]) -> MortalityFit:
        """Return this population's part of a Li-Lee fit to it and the group together."""
        if self.model != LI_LEE:
            raise InputError(f"this key goes with the model {LI_LEE}", "group")
        others = {}
        for name, data_spec in group.items():
            with located(f"group.{name}"):
                others[name] = data_spec.read()

        # This population needs a name that the user has given to no other, and warnings quote it.
        own_name = "this population"
        if own_name in others:
            own_name += " "
        fits = fit_mortality({own_name: self.read()} | others, **self.options_for(fit_mortality))
        return fits[own_name]
