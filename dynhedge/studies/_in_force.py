"""A hedge in force: what is stored of it from year to year, and its market in any year."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import MISSING, asdict, dataclass, fields, is_dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field, TypeAdapter

from dynhedge._base import checks, limits
from dynhedge._base.errors import InputError, located
from dynhedge._base.schema import Schema, check_format, constructed, validated
from dynhedge._base.types import Floats
from dynhedge.calibration import (
    CORRELATION,
    Experience,
    MortalityCalibration,
    MortalityHistory,
    estimates_of,
)
from dynhedge.data import PathLike, as_path, read_text
from dynhedge.dynamic import YearlyFeed
from dynhedge.market import (
    BookSwapInForce,
    Cohort,
    InForce,
    InitialCurve,
    Instrument,
    Leg,
    Liability,
    Market,
    Model,
    Mortality,
    Rates,
    YieldCurve,
    is_apart,
    undated,
    valuation_dates_of,
)
from dynhedge.mortality import IndexForecast, LaterCurve, first_year_forces, rolled_on
from dynhedge.studies._history import History, rates_of, years_with
from dynhedge.studies._migrations import as_stored_by
from dynhedge.studies._scenario import IN_FORCE, Scenario, scenario_in
from dynhedge.studies.dynamic import DynamicSpec, instrument_from

# --------------------------------------------------------------------------------------------------
# The stored form. docs/in-force.md describes it.

FORMAT = 2  # which adds `time_zero` and `lag`
RATES_PART, BOOK_PART, _RATES_METHOD = "rates", "liabilities", "rates.calibrate"


class _Holding(Schema):
    name: str
    units: float
    rests: bool
    entry: dict[str, Any] | None = None  # of one that has not been held yet, or of a rolled forward
    payments: list[list[Any]] | None = None
    next_roll: float = 0.0
    index: dict[str, str] | None = None
    is_book_swap: bool = False
    policies: list[dict[str, Any]] | None = None

    def instrument(self) -> Instrument:
        fresh: Any = self.entry and instrument_from(self.entry)
        if self.payments is None and not fresh:
            raise InputError(f"{self.name!r} has neither payments nor an entry", "instruments")
        if self.payments is None:
            return replace(fresh, name=self.name)  # type: ignore[no-any-return]
        try:
            legs = TypeAdapter(tuple[Leg, ...]).validate_python(self.payments)
        except ValueError:
            raise InputError(
                "expected a date, an amount and survivals for each", "payments"
            ) from None
        if not self.is_book_swap:
            return InForce(name=self.name, payments=legs, then=fresh, next_roll=self.next_roll)
        policies = None if self.policies is None else tuple(policies_from(self.policies))
        return BookSwapInForce(name=self.name, index=self.index, payments=legs, policies=policies)


class Stored(Schema):
    """A hedge at the end of a year, before that day's trades.

    Attributes:
        began: The year at whose end the strategy began, from which its calendar counts.
        dated: The same for the book and each curve that the scenario gives, by their keys.
        window: The number of years that mortality is calibrated on.
        time_zero: The year at whose start its curves begin, if they or the members have a date.
        lag: The years by which the calibration's last lies before `year`.
        surplus: Wealth less liabilities.
        costs_due: Of the day's rolls, which count in the next year's gain.
    """

    format: int
    year: int
    horizon: float
    strategy: str
    began: int
    dated: dict[str, int]
    window: int | None = None
    time_zero: int | None = None
    lag: int = Field(0, ge=0, le=limits.YEARS)
    surplus: float
    costs_due: float
    liabilities: list[dict[str, Any]] = Field(max_length=limits.LIABILITIES)
    instruments: list[_Holding] = Field(max_length=limits.INSTRUMENTS)


def policies_from(entries: Sequence[Mapping[str, Any]]) -> list[Liability]:
    kinds, policies = checks.kinds_of(Liability), []
    for i, entry in enumerate(entries):
        with located(f"liabilities[{i}]"):
            policies.append(constructed(entry, "kind", kinds))
    return policies


def entry_of(contract: Any) -> dict[str, Any]:
    """As a scenario would have it, without the keys that have their defaults."""
    entry = {"kind": contract.kind}
    for field in fields(contract):
        value = getattr(contract, field.name)
        if field.default is MISSING or value != field.default:
            entry[field.name] = asdict(value) if is_dataclass(value) else value  # type: ignore[arg-type]
    return entry


def holding_of(item: Instrument, name: str, units: float, rests: bool) -> dict[str, Any]:
    holding: dict[str, Any] = {"name": name, "units": units, "rests": rests}
    if isinstance(item, InForce):
        holding |= {"payments": item.payments, "next_roll": item.next_roll}
        return holding | ({"entry": entry_of(item.then)} if item.then else {})
    if isinstance(item, BookSwapInForce):
        policies = item.policies and [*map(entry_of, item.policies)]
        return holding | {
            "payments": item.payments,
            "is_book_swap": True,
            "index": item.index,
            "policies": policies,
        }
    return holding | {"entry": entry_of(item)}


class _Facts(Schema, extra="ignore"):
    version: str = ""
    scenario: dict[str, Any]
    liability_value: float
    calibrated_on: list[int] | None = Field(None, min_length=2, max_length=2)
    in_force: dict[str, Any] | None = None


@dataclass(frozen=True)
class LastResult:
    """The JSON of a run, or of an earlier rebalancing."""

    path: Path
    scenario: Scenario
    liability_value: float
    calibrated_on: Sequence[int] | None
    stored: Stored | None

    @classmethod
    def load(cls, source: PathLike) -> "LastResult":
        path = as_path(source)
        path = path / "result.json" if path.is_dir() else path
        text = read_text(path)
        with located(file=path):
            try:
                facts = validated(_Facts, json.loads(text))
            except (ValueError, RecursionError):
                raise InputError(
                    "expected the result.json that rebalance, or a run of a dynamic scenario, "
                    "wrote with --out"
                ) from None
            stored = None
            if facts.in_force is not None:
                with located(IN_FORCE):
                    check_format(facts.in_force, FORMAT)
                    stored = validated(Stored, facts.in_force)
            scenario = scenario_in(as_stored_by(facts.version, facts.scenario), path)
            return cls(path, scenario, facts.liability_value, facts.calibrated_on, stored)


# --------------------------------------------------------------------------------------------------
# A scenario's market at the end of any year.
#
# What is calibrated is calibrated again, on a window of the same length. What the user wrote down
# keeps its volatilities, and its curves move along: next year's forwards are this year's.


@dataclass(frozen=True)
class MarketIn:
    """The market at the end of `year`. The other attributes are as in `Stored`."""

    history: History
    year: int
    dated: Mapping[str, int]
    time_zero: int | None
    lag: int

    def a_year_on(self, history: History, dated: Mapping[str, int]) -> "MarketIn":
        time_zero = None if self.time_zero is None else self.time_zero + 1
        return MarketIn(history, self.year + 1, dated, time_zero, self.lag)

    @cached_property
    def market(self) -> Market:
        return Market(self._rates(), self._mortality(), self.history.spec.parameters)

    @cached_property
    def calibration(self) -> MortalityCalibration | None:
        if self.history.spec.mortality.calibrate is None:
            return None
        return self.history.calibration(self.year - self.lag)

    @property
    def replays_rates(self) -> bool:
        """Whether its yield curve is the history's own."""
        return bool(self.history.yields) and not self.history.spec.rates.has_curve_apart

    def _rates(self) -> Rates:
        with located("rates"):
            given = self.history.spec.rates.build()
        years, curve = self.year - self.dated[RATES_PART], given.curve
        if not self.history.yields or (not years and self.dated.get(_RATES_METHOD) == self.year):
            rates = given
        else:
            rates = rates_of(self.history.over(0), self.year)[0]
        if years and self.replays_rates:
            return rates
        if years:
            curve = (
                curve.later(years) if isinstance(curve, YieldCurve) else _later(str(curve), years)
            )
        return replace(rates, curve=curve)

    def newer_book(self) -> list[Liability]:
        """The scenario's liabilities, which must be of this date."""
        liabilities = self.history.spec.build_liabilities()
        for day in valuation_dates_of(liabilities):
            if is_apart(day, self.year + 1):
                raise InputError(
                    f"the members are valued on {day}, but the hedge stands at the end of "
                    f"{self.year}; give them that valuation_date",
                    "liabilities",
                )
        return undated(liabilities)

    def _mortality(self) -> Mortality:
        spec, curves = self.history.spec.mortality, {}
        for name, own in spec.own_curves().items():
            assert own.curve is not None
            if own.curve.only_adjusts:
                continue
            with located(f"mortality.populations.{name}"):
                years = self.year - self.dated[f"mortality.populations.{name}"]
                curves[name] = self._aged(own.build_curve(), years, name)
        with located("mortality"):
            mortality = spec.build_on(self.calibration, curves)
        return mortality if self.time_zero is None else mortality.rolled_on(self.time_zero)

    def _aged(self, curve: Any, years: int, population: str) -> Any:
        """A curve of the user's own that was given so many years ago, as it is now."""
        if not years:
            if self.time_zero is not None:
                rolled_on(curve, self.time_zero)  # which refuses one of a later date
            return curve
        if isinstance(curve, str):
            return _later(curve, years)

        if self.time_zero is not None:
            curve = rolled_on(curve, self.time_zero - years)
        if not self.calibration:
            return LaterCurve(curve, years)

        spec = self.history.spec.mortality

        def forecast_at_end_of(year: int) -> IndexForecast:
            calibration = self.history.calibration(year - self.lag)
            return spec.forecast(calibration, population).forecast.rolled_on(year + 1)

        correlation = 1.0
        if population in self.history.lenders:
            given = spec.populations[population].correlation
            correlation = CORRELATION if given is None else given
        before = forecast_at_end_of(self.year - years)
        return LaterCurve(curve, years, before, forecast_at_end_of(self.year), correlation)


def _later(formula: str, years: int) -> str:
    return re.sub(
        r"\b[xT]\b", lambda name: f"({name[0]} {'+' if name[0] == 'T' else '-'} {years})", formula
    )


def parts_of(spec: DynamicSpec) -> dict[str, Any]:
    """What a scenario gives as of one date, by the keys of `Stored.dated`."""
    parts = {RATES_PART: spec.rates.curve, _RATES_METHOD: spec.rates.calibrate}
    curves = {f"mortality.populations.{n}": p.curve for n, p in spec.mortality.own_curves().items()}
    return parts | curves | {BOOK_PART: spec.liabilities}


def check_reach(history: History, year: int, lag: int) -> None:
    """Refuse a year that the data do not reach. Deaths may lag behind it as they did at first."""
    if history.spec.mortality.calibration is not None:
        raise InputError(
            "a saved calibration has no data for a new year; run the scenario with calibrate and "
            "each population's data (for a built-in one, --data DIR)",
            "mortality.calibration",
        )
    for name, data in history.nations.items():
        if year - lag not in (covered := years_with(data)):
            raise InputError(
                f"the data of {name} do not reach {year - lag}; they end in {covered[-1]}", "to"
            )
    if history.yields and (last := history.yields.dates[-1]).timetuple()[:2] < (year, 12):
        raise InputError(f"the yields do not reach December {year}; they end on {last}", "to")


# --------------------------------------------------------------------------------------------------
# Mortality in the year between two of those markets.


class RealDeaths:
    """Each cohort's force in the year after a market's. With no data, it is as was expected."""

    def __init__(self, before: MarketIn, after: History) -> None:
        self._model, self._year = Model.of(before.market), before.year + 1
        self._data = {name: each.select() for name, each in after.data.items()}  # no open groups
        self._spec, self._calibration = before.history.spec.mortality, before.calibration
        self._lenders = before.history.lenders
        self._known: dict[Cohort, float] = {}
        self._ratios: dict[str, float] = {}
        self._history: MortalityHistory | None = None
        if self._calibration and self._spec.calibrate and not before.lag:
            exclude = self._spec.calibrate.exclude
            self._history = MortalityHistory(self._calibration, self._data, 1, exclude)
            self._history.advance(1.0)

    def __call__(self, cohort: Cohort) -> float:
        if cohort not in self._known:
            self._known[cohort] = self._force(cohort)
        return self._known[cohort]

    def expected(self, cohort: Cohort) -> float:
        return float(self._model.process(cohort).initial.integral(1.0))

    def has_data(self, population: str) -> bool:
        """Whether the year's deaths of this population are known."""
        return population in self._data and self._year in years_with(self._data[population])

    def _force(self, cohort: Cohort) -> float:
        name = cohort.population
        if name in self._lenders and self.has_data(name):
            return self.expected(cohort) * self._actual_over_expected(name)
        lender = cohort._replace(population=self._lenders.get(name, name))
        if not np.isfinite(real := self._observed(lender)):
            return self.expected(cohort)
        if not self._calibration:
            return real
        # A curve of the user's own moves in proportion to the population whose risk it has.
        forecast = estimates_of(self._calibration).index_model.forecasts[lender.population]
        central = forecast.rolled_on(self._year).forces_of_any_cohort(int(cohort.age))[0]
        return self.expected(cohort) * real / central

    def _actual_over_expected(self, fund: str) -> float:
        """Return a fund's ratio for the year. Its single ages have too few deaths to go by."""
        if fund not in self._ratios:
            data = self._data[fund]
            forces = first_year_forces(self._model.mortality.populations[fund].curve, data.ages)
            known = np.isfinite(forces)
            year = Experience.of(data, data.ages[known], np.array([self._year]))
            expected = forces[known] @ year.exposures[:, 0]
            self._ratios[fund] = float(year.deaths.sum() / expected) if expected else 1.0
        return self._ratios[fund]

    def _observed(self, cohort: Cohort) -> float:
        """The cohort's force in the year, or NaN if nothing tells it."""
        if self._history:  # its filter serves the ages that have no data, too
            return float(self._history.forces(cohort, 1)[0, 0])
        if not self.has_data(cohort.population):
            return np.nan
        data, age = self._data[cohort.population], int(cohort.age)
        if age not in data.ages:
            return np.nan
        return float(data.rates[age - data.ages[0], self._year - data.years[0]])


class YearOfMortality(YearlyFeed):
    """At its end it has these deaths; and the forecasts and prices of `after`, if that is given."""

    def __init__(self, before: Model, deaths: Any, after: Model | None = None) -> None:
        self._before, self._deaths, self._after = before, deaths, after

    def forces(self, cohort: Cohort, years: int) -> Floats:
        forces = _yearly(self._before.process(cohort).initial, years)
        if self.year:
            forces[0] = self._deaths(cohort)
            if self._after and years > 1:
                forces[1:] = _yearly(self._after.process(cohort.later(1)).initial, years - 1)
        return forces[:, None]

    def pricing(self) -> tuple[Model, int]:
        return (self._after, 1) if self.year and self._after else (self._before, 0)


def _yearly(curve: InitialCurve, years: int) -> Floats:
    return np.diff(curve.integral(np.arange(years + 1.0)))
