"""The keys of a dynamic scenario, and the objects that they describe."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from operator import attrgetter
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, ValidationInfo, model_validator

from dynhedge._base import checks, limits
from dynhedge._base.errors import InputError, located, warn
from dynhedge._base.options import OptionKeys, with_options
from dynhedge._base.schema import Schema, constructed, from_table, validated
from dynhedge.calibration import POOLED, Calibration, MortalityCalibration
from dynhedge.data import one_date, read_cohort_arrays
from dynhedge.dynamic import (
    USUAL_PANDEMIC,
    USUAL_PATHS,
    WEEKLY,
    CurvePaths,
    Frictions,
    HedgingProblem,
    Shock,
    Strategy,
    TrueModel,
    checked_ball,
    checked_paths,
    grid_dates,
)
from dynhedge.market import (
    Instrument,
    Liability,
    Market,
    Mortality,
    common_time_zero,
    is_apart,
    read_members,
)
from dynhedge.mortality import LI_LEE, time_zero_in_words
from dynhedge.studies._scenario import FileName, file_of, remembered
from dynhedge.studies._sources import FitSpec, Text
from dynhedge.studies._study import StudySpec
from dynhedge.studies.dynamic._market_spec import (
    MortalityMethodSpec,
    MortalitySpec,
    RatesSpec,
    one_of_keys,
    saved_calibration,
)

# --------------------------------------------------------------------------------------------------
# The keys of an entry of `true_models`.


class WorldSpec(Schema):
    name: str | None = None
    trend_shift: Any = None
    variance_multiple: Any = None
    shocks: list[dict[str, Any]] | None = None
    calibrate: MortalityMethodSpec | None = None
    calibration: FileName | None = None
    fits: dict[str, FitSpec] | None = Field(None, min_length=1)
    curves: FileName | None = None

    def build(self, hedgers: MortalitySpec) -> TrueModel:
        shocks = []
        for i, entry in enumerate(self.shocks or []):
            with located(f"shocks[{i}]"):
                shocks.append(from_table(Shock, entry))
        plain = self.model_dump(
            include={"name", "trend_shift", "variance_multiple"}, exclude_none=True
        )
        return TrueModel(**plain, shocks=shocks, mortality=self.mortality(hedgers))

    def mortality(self, hedgers: MortalitySpec) -> Any:
        one_of_keys(self, "calibrate", "calibration", "fits", "curves", optional=True)
        if self.calibrate is not None:
            if hedgers.calibrate is None:
                raise InputError("this changes mortality.calibrate, which is missing", "calibrate")
            method = hedgers.calibrate.changed_by(self.calibrate)
            changes: dict[str, Any] = {"calibrate": method}
            is_own = self.calibrate.trend_correlation is not None or method.model == LI_LEE
            if is_own or (method.model == POOLED) != (hedgers.calibrate.model == POOLED):
                changes["trend_correlation"] = None
            return hedgers.model_copy(update=changes).calibrated()
        if self.calibration is not None:
            return saved_calibration(self.calibration, "mortality")
        if self.curves is not None:
            with located("curves"):
                forces = read_cohort_arrays(file_of(self.curves))
                with located(file=self.curves):
                    return CurvePaths(forces)
        fits = {}
        for name, fit in (self.fits or {}).items():
            with located(f"fits.{name}"):
                fits[name] = fit.fitted()
        return fits or None


# --------------------------------------------------------------------------------------------------
# The keys of a dynamic scenario, and the objects that they describe.

_MEMBERS = "members"
_KEYS_FOR_A_RUN = (
    "true_models",
    "worst_case",
    "breakdown",
    "pandemic",
    "simulation.continuous_bonds",
)


def instrument_from(entry: Mapping[str, Any]) -> Instrument:
    instrument: Instrument = constructed(entry, "kind", checks.kinds_of(Instrument))
    return instrument


@with_options(
    read_members,
    filled_in=True,
    population=str | dict[str, str],
    columns=dict[str, str],
    spouse=dict[str, Any],
    valuation_date=Text,
    age_at=str | None,
    statuses=dict[str, str],
    blank=dict[str, Text],
    ignore=list[str],
)
class MembersSpec(OptionKeys):
    kind: str
    file: FileName

    @remembered
    def build(self) -> list[Liability]:
        return read_members(file_of(self.file), **self.options_for(read_members))


def _with_members_resolved(entry: dict[str, Any], info: ValidationInfo) -> dict[str, Any]:
    if entry.get("kind") != _MEMBERS:
        return entry
    return validated(MembersSpec, entry, info.context).model_dump(exclude_none=True)


class SimulationSpec(Schema):
    paths: int | float = USUAL_PATHS
    steps_per_year: int | float = WEEKLY
    seed: int = 0
    continuous_bonds: bool = False
    scheme: str = "exponential"
    level: float = Field(0.95, gt=0, lt=1)


class WorstCaseSpec(Schema):
    radius: float = 0.1
    aversion: float = 5.0
    periods: int = 1


class PandemicSpec(Schema):
    """Changes to the pandemic that the one-year capital draws."""

    chance: float | None = None
    size: float | None = None
    size_std: float | None = None
    duration: float | None = None
    populations: list[str] | None = None


class DynamicSpec(StudySpec):
    horizon: float
    discounted: bool = True
    breakdown: bool = False
    parameters: dict[str, float] = Field(default_factory=dict)
    rates: RatesSpec
    mortality: MortalitySpec
    liabilities: list[Annotated[dict[str, Any], AfterValidator(_with_members_resolved)]]
    instruments: list[dict[str, Any]] = Field(default_factory=list)
    candidates: list[dict[str, Any]] | None = None
    strategies: list[dict[str, Any]]
    worst_case: WorstCaseSpec | None = None
    frictions: dict[str, Any] | None = None
    pandemic: PandemicSpec | None = None
    true_models: list[WorldSpec] = Field(default_factory=list, max_length=20)
    simulation: SimulationSpec = Field(default_factory=SimulationSpec)

    @model_validator(mode="after")
    def _keeps_to_the_limits(self) -> Self:
        """The engines check these too, but only after the data have been read and calibrated."""
        for key, most in (("instruments", limits.INSTRUMENTS), ("strategies", limits.STRATEGIES)):
            checks.listed(getattr(self, key), key, dict, most, may_be_empty=True)
        horizon = checks.number(self.horizon, "horizon", at_least=1e-3, at_most=limits.YEARS)
        with located("simulation"):
            grid_dates(self.simulation.steps_per_year, horizon)
            if self.simulation.paths:
                checked_paths(self.simulation.paths, len(self.strategies) or 1)
        if self.worst_case:
            with located("worst_case"):
                checked_ball(**self.worst_case.model_dump())
        return self

    def calibration(self) -> Calibration:
        with located("rates"):
            rates = self.rates.calibrated()
        with located("mortality"):
            return Calibration(self.mortality.calibrated(), rates)

    def build_market(self) -> Market:
        with located("rates"):
            rates = self.rates.build()
        with located("mortality"):
            mortality = self.mortality.build()
        if time_zero := self.time_zero(mortality):
            self.warn_of_the_yields_date(time_zero)
        return Market(rates, mortality, self.parameters)

    def warn_of_keys_for_a_run(self, command: str) -> None:
        """Warn that another command does not use those of its keys that only a run does."""
        if given := [key for key in _KEYS_FOR_A_RUN if attrgetter(key)(self)]:
            warn(f"{command} does not use {', '.join(given)}")

    def time_zero(self, mortality: Mortality) -> int | None:
        """The year at whose start the book and this mortality stand, if either has a date."""
        days = []
        for i, entry in enumerate(self.liabilities):
            if written := entry.get("valuation_date"):
                with located(f"liabilities[{i}]"):
                    days.append(one_date(written, entry.get("date_order"), "valuation_date"))
        return common_time_zero(mortality, days)

    def warn_of_the_yields_date(self, time_zero: int) -> None:
        if (day := self.rates.curve.quoted_on()) and is_apart(day, time_zero):
            warn(f"the yield curve is of {day}, but time 0 is {time_zero_in_words(time_zero)}")

    def with_years_of(self, calibration: MortalityCalibration | None) -> Self:
        """For the record. By default the years are the data's last, which move as the data grow."""
        method = self.mortality.calibrate
        if not (method and calibration) or method.years:
            return self
        method = method.model_copy(update={"years": calibration.years[[0, -1]].tolist()})
        mortality = self.mortality.model_copy(update={"calibrate": method})
        return self.model_copy(update={"mortality": mortality})

    def build_liabilities(self) -> list[Liability]:
        groups = self._entries("liabilities", _liabilities)
        groups.sort(key=lambda group: len(group) > 1)  # members last: they go by line, not number
        return [policy for group in groups for policy in group]

    def build_instruments(self) -> list[Instrument]:
        return self._entries("instruments", instrument_from)

    def build_problem(self, market: Market | None = None) -> HedgingProblem:
        liabilities = self.build_liabilities()
        instruments = self.build_instruments()
        return HedgingProblem(market or self.build_market(), liabilities, instruments, self.horizon)

    @property
    def has_member_file(self) -> bool:
        """Whether any of its liabilities come from a file of members."""
        return any(entry.get("kind") == _MEMBERS for entry in self.liabilities)

    def build_strategies(self) -> list[Strategy]:
        return self._entries("strategies", self._strategy)

    def _strategy(self, entry: Mapping[str, Any]) -> Any:
        """A rule that has an aversion weighs the error that the scenario reports."""
        if "discounted" in entry:
            raise InputError("this key belongs at the top, for the whole scenario", "discounted")
        rule = constructed(entry, "rule", checks.kinds_of(Strategy, "rule"))
        return replace(rule, discounted=self.discounted) if hasattr(rule, "discounted") else rule

    def build_true_models(self) -> list[TrueModel]:
        return self._entries("true_models", lambda entry: entry.build(self.mortality))

    def build_pandemic(self) -> Shock | None:
        if self.pandemic is None:
            return None
        with located("pandemic"):
            return replace(USUAL_PANDEMIC, **self.pandemic.model_dump(exclude_none=True))

    def build_frictions(self) -> Frictions | None:
        with located("frictions"):
            return None if self.frictions is None else from_table(Frictions, self.frictions)

    @property
    def paths_where_needed(self) -> int:
        """For a figure that only the simulator can give, even if the scenario asks for no paths."""
        return int(self.simulation.paths or USUAL_PATHS)

    def _entries(self, key: str, build: Callable[[Any], Any]) -> list[Any]:
        built = []
        for i, entry in enumerate(getattr(self, key)):
            with located(f"{key}[{i}]"):
                built.append(build(entry))
        return built


def _liabilities(entry: Mapping[str, Any]) -> list[Liability]:
    kinds = checks.kinds_of(Liability)
    if "kind" in entry and checks.one_of(entry["kind"], "kind", [*kinds, _MEMBERS]) == _MEMBERS:
        return MembersSpec.model_construct(**entry).build()
    return [constructed(entry, "kind", kinds)]
