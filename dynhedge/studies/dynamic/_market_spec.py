"""The keys that describe a market: volatilities as formulas, or a calibration that finds them."""

from collections.abc import Collection, Mapping
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from dynhedge._base import checks, limits
from dynhedge._base.errors import InputError, located, renamed, warn
from dynhedge._base.schema import Schema
from dynhedge.calibration import (
    POOLED,
    Calibration,
    MortalityCalibration,
    RateCalibration,
    check_factors,
    checked_data,
    estimates_of,
    funds_of,
    lenders_among,
    rates_from,
    usual_model,
)
from dynhedge.data import MortalityData
from dynhedge.market import Mortality, Population, Rates, VolatilityTable
from dynhedge.mortality import CalibratedCurve
from dynhedge.studies._forecasts import SurvivalCurveSpec
from dynhedge.studies._scenario import FileName, file_of, remembered
from dynhedge.studies._sources import DataSpec, RateCurveSpec, Span, Text, YieldFileSpec
from dynhedge.through_time import calibration_of

_MISSING = "this key is missing"
_Prices = Annotated[
    list[float], BeforeValidator(lambda value: [value] if type(value) in (int, float) else value)
]


class TableSpec(Schema):
    points: list[float]
    values: list[float] | list[list[float]]
    columns: list[float] | None = None


class RateMethodSpec(YieldFileSpec):
    years: Span | None = None
    factors: int | None = None
    model: str = "factors"


class RatesSpec(Schema):
    volatility: list[Text] | None = None
    price_of_risk: _Prices | None = None
    curve: RateCurveSpec
    tables: dict[str, TableSpec] | None = None
    local_volatility: float | None = None
    calibrate: RateMethodSpec | None = None
    calibration: FileName | None = None

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if one_of_keys(self, "volatility", "calibrate", "calibration") == "volatility":
            _require(self, "price_of_risk")
        elif self.tables or self.local_volatility is not None:
            key = "tables" if self.tables else "local_volatility"
            raise InputError("this key goes with volatility only", key)
        return self

    def build(self) -> Rates:
        with located("curve"):
            curve = self.curve.build()
        if calibration := self.calibrated():
            return calibration.to_rates(curve, self.price_of_risk or 0.0)
        return Rates(
            volatility=self.volatility or [],
            price_of_risk=self.price_of_risk or [],
            curve=curve,
            tables=_tables(self.tables),
            local_volatility=self.local_volatility or 0.0,
        )

    @property
    def is_random(self) -> bool:
        if self.volatility is None or self.local_volatility:
            return True
        return any(formula.strip("0. ") for formula in self.volatility)

    @property
    def has_curve_apart(self) -> bool:
        """Whether it is calibrated on a history that its curve is no part of."""
        return bool(self.calibrate and self.calibrate.file not in (None, self.curve.file))

    def calibrated(self) -> RateCalibration | None:
        if self.calibration is not None:
            return saved_calibration(self.calibration, "rates")
        if self.calibrate is None:
            return None
        with located("calibrate"):
            return self.model_copy(update={"price_of_risk": None})._fitted()

    def yield_file(self) -> YieldFileSpec:
        """The file to calibrate on: its own, or else the curve's."""
        assert self.calibrate is not None
        owners = [self.calibrate] if self.calibrate.file else [self.curve, self.calibrate]
        keys: dict[str, Any] = {}
        for owner in owners:
            keys |= owner.model_dump(include=set(YieldFileSpec.model_fields), exclude_none=True)
        if "file" not in keys:
            raise InputError(f"{_MISSING}, and the curve has no file either", "file")
        return YieldFileSpec.model_construct(**keys)

    @remembered
    def _fitted(self) -> RateCalibration:
        assert self.calibrate is not None
        method, source = self.calibrate, self.yield_file()
        history, today = source.history(), self.curve.quoted_on()
        if method.years is None and today and today > history.dates[0]:
            history = history.within(history.dates[0], today)
        return rates_from(history, source.file or "", method.years, method.factors, method.model)


class PopulationSpec(Schema):
    volatility: list[Text] | None = None
    curve: SurvivalCurveSpec | None = None
    tables: dict[str, TableSpec] | None = None
    data: DataSpec | None = None
    risk_of: str | None = None
    correlation: float | None = None
    doubt: float | None = None

    def build_curve(self, calibrated: Any = None) -> Any:
        assert self.curve is not None
        with located("curve"):
            return self.curve.build(calibrated)

    def check(self, source: str) -> None:
        """`source` is the key by which mortality is calibrated, if any."""
        given = self.model_dump(exclude_none=True)
        if not source:
            for key in given.keys() & {"risk_of", "correlation", "doubt"}:
                raise InputError("this key needs mortality.calibrate", key)
            if "data" in given and "volatility" not in given:
                raise InputError("this key needs mortality.calibrate", "data")
            _require(self, "volatility", "curve")
            return
        has_no_use_for_data = source == "calibration" and self.risk_of is None
        for key in given:
            if key in ("volatility", "tables") or (key == "data" and has_no_use_for_data):
                raise InputError(
                    f"found both {key} and mortality.{source}, which estimates the volatilities; "
                    "keep one",
                    key,
                )
        if source == "calibrate" and self.data is None and self.risk_of is None:
            raise InputError(f"{_MISSING}; or give risk_of", "data")


class MortalityMethodSpec(Schema):
    ages: Span | None = None
    years: Span | None = None
    model: str | dict[str, Any] | None = None
    trend: str | None = None
    exclude: list[int] | None = None
    prior: dict[str, float] | None = None
    trend_correlation: float | None = None

    @property
    def given(self) -> dict[str, Any]:
        return self.model_dump(exclude_none=True)

    def with_model(self) -> Self:
        """With its model named, so that a result's record means the same in any release."""
        return self.model_copy(update={"model": self.model or usual_model(self.trend, self.prior)})

    def changed_by(self, other: "MortalityMethodSpec") -> "MortalityMethodSpec":
        """The pooled model's keys mean nothing to the others, nor theirs to it, and are dropped."""
        model = other.model or (other.with_model().model if self.model == POOLED else self.model)
        changes = other.given | {"model": model}
        if (model == POOLED) != (self.model == POOLED):
            changes = dict.fromkeys(("trend", "prior", "trend_correlation")) | changes
        return self.model_copy(update=changes)


def _with_model(method: MortalityMethodSpec) -> MortalityMethodSpec:
    return method.with_model()


class MortalitySpec(Schema):
    price_of_risk: _Prices | None = None
    populations: dict[str, PopulationSpec] = Field(default_factory=dict)
    calibrate: Annotated[MortalityMethodSpec, AfterValidator(_with_model)] | None = None
    calibration: FileName | None = None
    trend_correlation: float | None = None

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        source = one_of_keys(self, "calibrate", "calibration", optional=True)
        for name, population in self.populations.items():
            with located(f"populations.{name}"):
                population.check(source)
        if not source:
            _require(self, "price_of_risk")
        if self.trend_correlation is not None:
            if not source:
                raise InputError("this key needs calibrate or calibration", "trend_correlation")
            if self.calibrate and self.calibrate.trend_correlation is not None:
                raise InputError("found it in calibrate too; keep one", "trend_correlation")
        if source != "calibration" and "populations" not in self.model_fields_set:
            raise InputError(_MISSING, "populations")
        if self.calibrate:
            count = sum(name not in self._named_lenders for name in self.populations)
            with renamed({key: f"calibrate.{key}" for key in ("model", "ages")}):
                check_factors(count, self.calibrate.model, self.calibrate.ages)
        elif not source and (count := len(self.price_of_risk or ())) > limits.FACTORS:
            raise InputError(
                f"found {count} factors; the limit is {limits.FACTORS}", "price_of_risk"
            )
        return self

    @property
    def is_random(self) -> bool:
        """Whether any population's mortality has a volatility."""
        if self.calibrate or self.calibration:
            return True
        formulas = [f for spec in self.populations.values() for f in spec.volatility or []]
        return any(formula.strip("0. ") for formula in formulas)

    def build(self) -> Mortality:
        return self.build_on(self.calibrated(), {})

    def build_on(
        self,
        calibration: MortalityCalibration | None,
        given: Mapping[str, Any],
        *,
        as_nations: Collection[str] = (),
    ) -> Mortality:
        """Return the mortality of this calibration, if it has one, with the `given` curves.

        The funds in `as_nations` have no basis risk, and their deaths do not test their level.
        """
        curves = dict(given)
        for name, spec in self.own_curves().items():
            with located(f"populations.{name}"):
                if name not in curves:
                    curves[name] = spec.build_curve(
                        calibration and self.forecast(calibration, name)
                    )
        if calibration:
            return self._calibrated_mortality(calibration, curves, as_nations)
        populations = {}
        for name, spec in self.populations.items():
            with located(f"populations.{name}"):
                populations[name] = Population(
                    volatility=spec.volatility or [],
                    curve=curves[name],
                    tables=_tables(spec.tables),
                )
        return Mortality(price_of_risk=self.price_of_risk or [], populations=populations)

    def _calibrated_mortality(
        self,
        calibration: MortalityCalibration,
        curves: Mapping[str, Any],
        as_nations: Collection[str],
    ) -> Mortality:
        # What was calibrated has its funds' deaths already; a saved calibration may lack them.
        data = self.read() if self.calibration is not None else {}
        doubts = self._by_population("doubt")
        for name in sorted(doubts.keys() - data.keys() - funds_of(calibration).keys()):
            warn(f"{name} has no data to test its level on, so its doubt is not counted")
        return calibration.to_mortality(
            self.price_of_risk or 0.0,
            curves=curves,
            risk_of=self._by_population("risk_of"),
            correlation=self._by_population("correlation") | dict.fromkeys(as_nations, 1.0),
            data=data,
            doubt=doubts | dict.fromkeys(as_nations, 0.0),
        )

    def forecast(self, calibration: MortalityCalibration, population: str) -> CalibratedCurve:
        """Return the calibrated forecast that a population follows: its own, or its nation's."""
        forecasts = estimates_of(calibration).index_model.forecasts
        lender = self.populations[population].risk_of or population
        if own_deaths := funds_of(calibration).get(population):
            lender = own_deaths.risk_of
        return CalibratedCurve(forecasts[checks.one_of(lender, "risk_of", forecasts)])

    def _by_population(self, key: str) -> dict[str, Any]:
        """Return the value of one key, for each population that gives it."""
        values = {name: getattr(spec, key) for name, spec in self.populations.items()}
        return {name: value for name, value in values.items() if value is not None}

    def own_curves(self) -> dict[str, PopulationSpec]:
        return {name: spec for name, spec in self.populations.items() if spec.curve}

    def calibrated(self) -> MortalityCalibration | None:
        if self.calibration is not None:
            calibration = saved_calibration(self.calibration, "mortality")
            known = [*estimates_of(calibration).columns, *funds_of(calibration)]
            for name in self.populations.keys() - self.own_curves() - self._named_lenders.keys():
                checks.one_of(name, f"populations.{name}", known)
            return self.adjusted(calibration)
        if self.calibrate is None:
            return None
        # What does not change the estimates must not cause another fit.
        data = {
            name: PopulationSpec(data=spec.data, risk_of=spec.risk_of)
            for name, spec in self.populations.items()
            if spec.data
        }
        same = {"price_of_risk": None, "trend_correlation": None, "populations": data}
        return self.adjusted(self.model_copy(update=same)._fitted())

    def adjusted(self, calibration: MortalityCalibration) -> MortalityCalibration:
        if self.trend_correlation is None:
            return calibration
        return calibration.with_trend_correlation(self.trend_correlation)

    def lenders(self) -> dict[str, str]:
        """Return, for each fund, the population whose risk it has. It calibrates nothing."""
        if self.calibrate is None:
            return self._named_lenders
        options = self.calibration_options
        small_books = lenders_among(
            checked_data(self.read()), options["risk_of"], options["model"], options.get("ages")
        )
        return self._named_lenders | small_books

    @property
    def calibration_options(self) -> dict[str, Any]:
        """The arguments of `calibrate_mortality`, but for the data."""
        assert self.calibrate is not None
        named = self._by_population("risk_of")
        with_data = {name: named[name] for name in named if self.populations[name].data}
        return self.calibrate.given | {"risk_of": with_data}

    @property
    def _named_lenders(self) -> dict[str, str]:
        named = self._by_population("risk_of")
        return {name: lender for name, lender in named.items() if lender != name}

    def read(self) -> dict[str, MortalityData]:
        data = {}
        for name, population in self.populations.items():
            if population.data is not None:
                with located(f"populations.{name}.data"):
                    data[name] = population.data.read()
        return data

    @remembered
    def _fitted(self) -> MortalityCalibration:
        data, options = self.read(), self.calibration_options
        with renamed({key: f"calibrate.{key}" for key in MortalityMethodSpec.model_fields}):
            return calibration_of(data, options)


class _SavedSpec(Schema):
    file: str
    part: str

    @remembered
    def load(self) -> Any:
        if (found := getattr(Calibration.load(file_of(self.file)), self.part)) is None:
            raise InputError(f"it has no calibration of {self.part}", file=self.file)
        return found


def saved_calibration(file: str, part: str) -> Any:
    with located("calibration"):
        return _SavedSpec(file=file, part=part).load()


def _tables(specs: Mapping[str, TableSpec] | None) -> dict[str, VolatilityTable]:
    tables = {}
    for name, spec in (specs or {}).items():
        with located(f"tables.{name}"):
            tables[name] = VolatilityTable(**spec.model_dump())
    return tables


def one_of_keys(spec: Schema, *keys: str, optional: bool = False) -> str:
    """The one of these keys that is given."""
    given = [key for key in keys if getattr(spec, key) is not None]
    if len(given) > 1:
        raise InputError(f"found both {given[0]} and {given[1]}; keep one", given[0])
    if not (given or optional):
        raise InputError(f"{_MISSING}; or give {' or '.join(keys[1:])}", keys[0])
    return given[0] if given else ""


def _require(spec: Schema, *keys: str) -> None:
    for key in keys:
        if getattr(spec, key) is None:
            raise InputError(_MISSING, key)
