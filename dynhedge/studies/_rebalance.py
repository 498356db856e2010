"""A hedge carried through one year: the new value, the gain and its causes, and the next trades."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dynhedge._base import checks
from dynhedge._base.errors import InputError, located, recorded_warnings, warn
from dynhedge._base.types import Floats, Mask, Progress
from dynhedge.calibration import Calibration, RateHistory
from dynhedge.data import PathLike, as_path, one_date
from dynhedge.dynamic import (
    Frictions,
    HedgingProblem,
    HeldYear,
    Strategy,
    instruments_of,
    with_costs_of,
)
from dynhedge.market import (
    RATES,
    InitialCurve,
    Instrument,
    Liability,
    Model,
    due_at_once,
    instrument_a_year_on,
    policies_a_year_on,
)
from dynhedge.report import (
    EXPERIENCE_TITLE,
    Part,
    Plot,
    Table,
    amount,
    calibration_sentence,
    experience_facts,
    experience_parts,
    folded,
    plot_waterfall,
)
from dynhedge.studies._history import History, rates_of
from dynhedge.studies._in_force import (
    BOOK_PART,
    FORMAT,
    RATES_PART,
    LastResult,
    MarketIn,
    RealDeaths,
    YearOfMortality,
    check_reach,
    entry_of,
    holding_of,
    parts_of,
    policies_from,
)
from dynhedge.studies._run import dynamic_spec_of, with_warnings
from dynhedge.studies._scenario import IN_FORCE, blank_scenario, with_content
from dynhedge.studies._study import Result
from dynhedge.studies.dynamic import (
    ROUNDING,
    DynamicSpec,
    Pricing,
    amount_in_words,
    instrument_from,
    level_sentence,
    trained,
    units_in_words,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CAUSES = (
    "time and cash flows",
    "rates",
    "the year's deaths",
    "the revised forecast",
    "changes of membership",
    "costs",
)
_OF_MORTALITY = CAUSES[2:4]
_AT_PAR = 1e-10  # a fresh forward's price is 0 but for rounding
_RESTATED = 1e-6  # a share of last year's value


def rebalance(
    result: PathLike,
    to: int,
    *,
    strategy: str | None = None,
    members: PathLike | None = None,
    changes: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
) -> "RebalanceResult":
    """Carry a hedge through one more year of data. docs/in-force.md has the method.

    Args:
        result: The result.json that `run` or `rebalance` saved a year before, or its folder.
        to: The year at whose end the hedge now stands.
        strategy: By default the first. After a run, it is the one that has been held since. After
            a rebalancing, it takes over from now on.
        members: A newer member file. Without one, the members age as their population did.
        changes: Keys of the scenario that are different now, such as a newer `rates.curve`. What
            they give is taken to be of the new date.
        progress: Called with a label, the work done and the work in all.
    """
    last, year = LastResult.load(result), checks.whole_number(to, "to", at_least=1000, at_most=2999)
    before = dynamic_spec_of(last.scenario)
    # Its own paths are now absolute, so those that the user gives can start where she is.
    scenario = with_content(blank_scenario("dynamic", str(last.path)), before.resolved)
    changes = dict(changes or {})
    given_in = last.stored.dated.get(BOOK_PART, last.stored.began) if last.stored else year - 1
    changes = _newer_members(before, members, year - given_in) | changes
    scenario = scenario.changed(changes)
    after = dynamic_spec_of(scenario)

    def compute() -> RebalanceResult:
        unused = "true_models", "worst_case", "breakdown", "pandemic", "simulation.continuous_bonds"
        after.warn_of_unused("a rebalancing", *unused)
        has_members = _has_newer_book(before, after, changes)
        (progress or (lambda *_: None))("Rebalancing", 0, 1)
        hedge = _last_year(last, before, year, strategy)
        return RebalanceResult(hedge, after, strategy, has_members, "horizon" in changes)

    return with_warnings(scenario, compute)


def _newer_members(spec: DynamicSpec, members: PathLike | None, years: int) -> dict[str, Any]:
    """`years` have passed since the scenario's own file."""
    if members is None:
        return {}
    if [entry.get("kind") for entry in spec.liabilities] != ["members"]:
        raise InputError(
            "it replaces a scenario's one member file; for another book, set the liabilities as "
            "they now are",
            "members",
        )
    entry = spec.liabilities[0] | {"file": str(as_path(members).absolute())}
    if written := entry.get("valuation_date"):
        day = one_date(written, entry.get("date_order"), "valuation_date")
        entry["valuation_date"] = str((pd.Timestamp(day) + pd.DateOffset(years=years)).date())
    return {"liabilities": [entry]}


def _has_newer_book(before: DynamicSpec, after: DynamicSpec, changes: Mapping[str, Any]) -> bool:
    """The scenario's own book has aged, so one of its keys cannot simply be changed."""
    if BOOK_PART in changes or after.liabilities == before.liabilities:
        return BOOK_PART in changes
    for i, (old, new) in enumerate(zip(before.liabilities, after.liabilities, strict=False)):
        if all(old.get(key) == new.get(key) for key in ("age", "file", "valuation_date")):
            raise InputError(
                "the book has aged since this was written. To change it, give it as it now is: a "
                "newer file with --members, or all the liabilities with --set liabilities=[...]",
                f"liabilities[{i}]",
            )
    return True


@dataclass(frozen=True)
class _Hedge:
    """At the end of a year, before that day's trades. `resting` is None before the first."""

    dated: MarketIn
    problem: HedgingProblem
    name: str  # of the strategy
    began: int
    units: Floats
    resting: Mask | None = None
    surplus: float = 0.0
    costs_due: float = 0.0

    @cached_property
    def rule(self) -> Strategy:
        """As it is from this date on."""
        spec = self.dated.history.spec
        options = spec.simulation.model_dump(include={"steps_per_year", "seed"}) | {"threads": 1}
        [rule], _ = trained([_rules_by_name(spec)[self.name]], self.problem, options)
        if not (years := self.dated.year - self.began):
            return rule
        is_bond = np.array([item.is_bond for item in self.problem.instruments], dtype=bool)
        return rule.after(years, self.problem.horizon, self.units[~is_bond].tolist())

    @cached_property
    def held(self) -> HeldYear:
        history = self.dated.history
        return HeldYear(
            self.problem,
            self.rule,
            self.units,
            self.resting,
            steps_per_year=history.steps_per_year,
            frictions=self._frictions,
            seed=history.spec.simulation.seed + self.dated.year - self.began,
        )

    @property
    def _frictions(self) -> Frictions | None:
        """Without the costs of instruments that have gone."""
        spec = self.dated.history.spec
        if not (frictions := spec.build_frictions()) or not frictions.costs:
            return frictions
        gone = {instrument_from(entry).label for entry in spec.instruments} - {*self.problem.prices}
        return with_costs_of(frictions, frictions.costs.keys() - gone)

    @property
    def model(self) -> Model:
        return Model.of(self.problem.market)

    @property
    def unchanged_rates(self) -> Any:
        return partial(RateHistory, np.zeros(1), [self.model.process(RATES).initial])


def _rules_by_name(spec: DynamicSpec) -> dict[str, Any]:
    return {rule.name or getattr(rule, "label", ""): rule for rule in spec.build_strategies()}


def _last_market(last: LastResult, spec: DynamicSpec, next_year: int) -> MarketIn:
    """The market in which the last result stands."""
    history = History.of(spec, refit=True)
    if stored := last.stored:
        history = replace(history, window=stored.window or history.window)
        return MarketIn(history, stored.year, stored.dated, stored.time_zero, stored.lag)

    method = spec.mortality.calibrate
    calibrated_on = last.calibrated_on or (method and method.years)
    if calibrated_on:
        history = replace(history, window=calibrated_on[1] - calibrated_on[0] + 1)
    with recorded_warnings(quiet=True), located("mortality"):  # the run has given them
        calibration = history.calibration(calibrated_on[1]) if method and calibrated_on else None
        mortality = spec.mortality.build_on(calibration or spec.mortality.calibrated(), {})
    time_zero = spec.time_zero(mortality)

    year = next_year - 1
    if time_zero and (calibrated_on or _is_tied_to_a_year(history, next_year - time_zero)):
        year = time_zero - 1
    lag = year - calibrated_on[1] if calibrated_on else 0
    return MarketIn(history, year, dict.fromkeys(parts_of(spec), year), time_zero, lag)


def _is_tied_to_a_year(history: History, years_apart: int) -> bool:
    """Whether the year of a run with no calibration is more than a label that the user may choose.

    `years_apart` is by how many years she would have it later than the run's own time 0.
    """
    spec = history.spec
    if any(entry.get("valuation_date") for entry in spec.liabilities):
        return True
    # A fit starts with the last year of its data, so the next deaths to come are a year later.
    curves = [population.curve for population in spec.mortality.own_curves().values()]
    has_tables = any(curve and (curve.table or curve.generational) for curve in curves)
    return bool(history.data) and (has_tables or years_apart != 1)


def _last_year(last: LastResult, spec: DynamicSpec, year: int, strategy: str | None) -> _Hedge:
    stored = last.stored
    dated = _last_market(last, spec, year)
    if year != (previous := dated.year) + 1:
        raise InputError(
            f"the result stands at the end of {previous}, so the next year is {previous + 1}"
            + "; go one year at a time" * (year > previous),
            "to",
        )
    if spec.mortality.calibration is not None:
        check_reach(dated.history, year, dated.lag)
    with recorded_warnings(quiet=True):  # last year's result has given them
        if stored is None:
            for_a_year = spec.model_copy(update={"horizon": max(spec.horizon, 1)})
            problem = for_a_year.build_problem_as_of(dated.market)
            name = checks.one_of(
                strategy or next(iter(_rules_by_name(spec))), "strategy", _rules_by_name(spec)
            )
            hedge = _Hedge(dated, problem, name, previous, np.zeros(len(problem.instruments)))
        else:
            with located(IN_FORCE):
                items = [holding.instrument() for holding in stored.instruments]
                problem = HedgingProblem(
                    dated.market, policies_from(stored.liabilities), items, stored.horizon
                )
                name = checks.one_of(stored.strategy, "strategy", _rules_by_name(spec))
            units = np.array([holding.units for holding in stored.instruments])
            resting = np.array([holding.rests for holding in stored.instruments], dtype=bool)
            hedge = _Hedge(
                dated, problem, name, stored.began, units, resting, stored.surplus, stored.costs_due
            )
    if abs(problem.liability_value - last.liability_value) > _RESTATED * abs(last.liability_value):
        warn(
            f"last year's files now give a value of {problem.liability_value:,.6g}, and its result "
            f"has {last.liability_value:,.6g}; so one of them has been revised. The gain and "
            "a run's holdings go by the first figure"
        )
    return hedge


class RebalanceResult(Result):
    """The result of `rebalance`. Money is of the new date.

    Attributes:
        year: At whose end it stands.
        problem: The `HedgingProblem` as it now is.
        gain: The change in wealth less liabilities, without the interest on an earlier surplus.
        surplus: Wealth less liabilities: all the gains so far, with interest.
        sources: What was taken from where, in sentences.
    """

    _title, _rows = "A hedge in force", "attribution"
    _spec: DynamicSpec

    def __init__(
        self,
        last: _Hedge,
        spec: DynamicSpec,
        strategy: str | None,
        has_members: bool,
        has_horizon: bool,
    ) -> None:
        super().__init__(spec)
        self._last, self._has_members, self.year = last, has_members, last.dated.year + 1
        history = self._history(spec)
        check_reach(history, self.year, last.dated.lag)
        old, new = parts_of(last.dated.history.spec), parts_of(spec)
        dated = {
            key: last.dated.dated.get(key, last.began) if old.get(key) == new[key] else self.year
            for key in new
        }
        dated |= {BOOK_PART: self.year} if has_members else {}
        self._dated = last.dated.a_year_on(history, dated)
        if dated[RATES_PART] == self.year:
            spec.warn_of_the_yields_date(self.year + 1)
        self._deaths, model = RealDeaths(last.dated, history), Model.of(self._dated.market)

        self._rates = partial(RateHistory, *self._curves())
        with recorded_warnings(quiet=True):
            self._walk = last.held.through(
                self._rates, YearOfMortality(last.model, self._deaths, model)
            )
        self._aged = policies_a_year_on(last.problem.liabilities, last.model, self._deaths)
        if not self._aged and not has_members:
            raise InputError(
                f"nothing is owed after {self.year}, so there is no hedge to carry on", "to"
            )
        self._now = self._this_year(strategy, has_horizon)
        self.problem: HedgingProblem = self._now.problem
        self._attribution = self._attributed()
        self.gain = float(self._attribution["net"].sum())
        self.surplus: float = last.surplus * self._walk.bank_account + self.gain
        self._trades = self._wanted()
        self._now.held.warn_of_geared_positions()
        self.sources: list[str] = self._sources()

    def summary(self) -> pd.DataFrame:
        """By cause: the change in the `liabilities`, in the `assets` that back them, and the `net`.

        Causes are taken in turn, with the holdings as they really were.
        """
        return self._attribution.copy()

    def trades(self) -> pd.DataFrame:
        """By instrument: the units `held` and `wanted`, the `trade`, a unit's `price`, and the
        trade's `value`. A forward that is rolled today is held as a fresh one."""
        return self._trades.copy()

    def plot_attribution(self, *, ax: Any = None) -> "Figure":
        """The causes as a waterfall, from nothing to the gain."""
        net = self._attribution["net"]
        return plot_waterfall(net.mask(net.abs() < self._negligible, 0.0), "Gain", ax=ax)

    @property
    def _negligible(self) -> float:
        return ROUNDING * abs(self.problem.liability_value)

    def _history(self, spec: DynamicSpec) -> History:
        history, before = History.of(spec, refit=True), self._last.dated.history
        years = [
            (each.calibrate and each.calibrate.years)
            for each in (spec.mortality, before.spec.mortality)
        ]
        return replace(history, window=before.window) if years[0] == years[1] else history

    def _curves(self) -> tuple[Floats, list[InitialCurve]]:
        """Those of the year, with their times. The first and the last are the two markets'."""
        first, last = (
            Model.of(each.market).process(RATES).initial for each in (self._last.dated, self._dated)
        )
        if not self._dated.replays_rates:
            return np.array([0.0, 1.0]), [first, last]
        _, times, curves = rates_of(self._dated.history.over(1), self.year - 1)
        return times, [first, *curves[1:-1], last]

    def _this_year(self, strategy: str | None, has_horizon: bool) -> _Hedge:
        last, spec, before = self._last, self._spec, self._last.dated.history.spec
        name = checks.one_of(strategy or last.name, "strategy", _rules_by_name(spec))
        is_same = _rules_by_name(spec)[name] == _rules_by_name(before)[last.name]
        years = self.year - last.began
        rule = _rules_by_name(before)[last.name]
        kept: list[tuple[Instrument, float, bool]] = []
        self._matured = []
        for i, (label, item) in enumerate(
            zip(last.problem.prices, instruments_of(last.problem), strict=True)
        ):
            if item.is_book_swap and not self._walk.units[i]:
                continue  # it was on offer at time 0 only
            aged = instrument_a_year_on(
                item, label, last.held.model, self._deaths, self._walk.strikes[i]
            )
            if aged is None:
                self._matured.append(label)
                continue
            rolls_now = aged.rolling is not None and not aged.rolling[1]
            is_due = not is_same or rule.is_due(years, label, item.is_bond, rolls_now)
            kept.append((aged, self._walk.units[i], item.is_book_swap or not is_due))
        if spec.instruments[: len(before.instruments)] != before.instruments:
            raise InputError(
                "those that are held stay as they are; add new ones after them", "instruments"
            )
        for i, entry in list(enumerate(spec.instruments))[len(before.instruments) :]:
            with located(f"instruments[{i}]"):
                kept.append((instrument_from(entry), 0.0, False))
        horizon = spec.horizon if has_horizon else last.problem.horizon - 1
        liabilities = self._dated.newer_book() if self._has_members else self._aged
        problem = HedgingProblem(
            self._dated.market, liabilities, [each[0] for each in kept], max(horizon, 1)
        )
        units, resting = (
            np.array([each[1] for each in kept]),
            np.array([each[2] for each in kept], dtype=bool),
        )
        return _Hedge(
            self._dated, problem, name, last.began if is_same else self.year, units, resting
        )

    def _attributed(self) -> pd.DataFrame:
        """Each world differs from the one before by one cause. All have the real holdings."""
        last, walk, model = self._last, self._walk, self._now.model
        as_expected = policies_a_year_on(
            last.problem.liabilities, last.model, self._deaths.expected
        )
        due_if_expected, due = (due_at_once(each, model) for each in (as_expected, self._aged))
        worlds = [
            (last.unchanged_rates, self._deaths.expected, None, due_if_expected),
            (self._rates, self._deaths.expected, None, due_if_expected),
            (self._rates, self._deaths, None, due),
            (self._rates, self._deaths, model, due),
        ]
        so_far = [(last.problem.liability_value, 0.0)]  # the liabilities' value, and the gain
        for rates, deaths, after, owed_now in worlds:
            outstanding, gain = last.held.revalued(
                walk, rates, YearOfMortality(last.model, deaths, after)
            )
            so_far.append((outstanding + owed_now, gain))
        liabilities, gain = so_far[-1]
        if self._has_members:
            gain += self._gain_from_members()
        else:  # the same but for rounding
            so_far[-1] = self.problem.liability_value, gain
        costs = walk.gain - so_far[-1][1] - last.costs_due * walk.bank_account
        so_far += [
            (self.problem.liability_value, gain),
            (self.problem.liability_value, gain + costs),
        ]
        changes, net = np.diff(so_far, axis=0).T
        rounding = 1e-11 * abs(liabilities)
        changes, net = (np.where(np.abs(each) > rounding, each, 0.0) for each in (changes, net))
        assets = np.where(np.abs(changes + net) > rounding, changes + net, 0.0)
        columns = {"liabilities": changes, "assets": assets, "net": net}
        return pd.DataFrame(columns, pd.Index(CAUSES, name="cause"))

    def _gain_from_members(self) -> float:
        """An indemnity swap pays on the members themselves, so it takes its share of the change."""

        def value_of(policies: Sequence[Liability]) -> float:
            with recorded_warnings(quiet=True):
                return (
                    replace(self.problem, liabilities=policies, instruments=[]).liability_value
                    if policies
                    else 0.0
                )

        def annuities_in(policies: Sequence[Liability]) -> float:
            return value_of([policy for policy in policies if not policy.pays_on_deaths])

        gain = value_of(self._aged) - self.problem.liability_value
        pairs = zip(self.problem.instruments, self._now.units, strict=True)
        if covered := sum(units for item, units in pairs if item.is_indemnity):
            last = self._last
            if_none_died = policies_a_year_on(last.problem.liabilities, last.model, lambda _: 0.0)
            new = annuities_in(self.problem.liabilities)
            if new > (1 + _RESTATED) * annuities_in(if_none_died):
                raise InputError(
                    "the newer annuities are worth more than last year's would be if nobody had "
                    "died, so some have joined or been raised, and the indemnity swap does not "
                    "cover those. Give the file of the members and pensions that it does cover",
                    "members",
                )
            gain += covered * (new - annuities_in(self._aged))
            warn(
                "a newer member file cannot tell joiners from survivors, so the indemnity swap is "
                "taken to cover all its annuities"
            )
        return float(gain)

    def _wanted(self) -> pd.DataFrame:
        now = self._now
        wanted, prices = now.held.first_trades(
            now.unchanged_rates, YearOfMortality(now.model, None)
        )
        trade = np.where(np.isclose(wanted, now.units, rtol=1e-9, atol=0), 0.0, wanted - now.units)
        columns = {
            "held": now.units,
            "wanted": wanted,
            "trade": trade,
            "price": prices,
            "value": trade * prices + 0.0,
        }
        return pd.DataFrame(columns, pd.Index(list(self.problem.prices), name="instrument"))

    def _sources(self) -> list[str]:
        spec, dated, year = self._spec, self._dated, self.year
        found = (
            [calibration_sentence(Calibration(dated.calibration, None))]
            if dated.calibration
            else []
        )
        for name, population in spec.mortality.populations.items():
            source = dated.history.lenders.get(name, name)
            if source != name and self._deaths.has_data(name):
                deaths = "are in proportion to its curve, and add up to those in its own data"
            elif not self._deaths.has_data(source):
                deaths = "have no data, and are taken to be as expected"
            elif source != name or (population.curve and dated.calibration):
                deaths = f"follow the data of {source}, in proportion to its own curve"
            else:
                deaths = "are from its data"
            forecast = ""
            if population.curve:
                forecast = (
                    " Its curve is the newer one that was given."
                    if dated.dated[f"mortality.populations.{name}"] == year
                    else " Its curve moves as the calibrated forecast does."
                    if dated.calibration
                    else " Its curve is last year's, a year on, and is not revised."
                )
            found.append(f"The deaths of {name} in {year} {deaths}.{forecast}")
        if level := level_sentence(self.problem):
            found.append(level)
        if dated.replays_rates:
            found.append(f"Rates replay the month ends of {year}, and are calibrated again.")
        elif dated.history.yields:
            found.append("The rates' volatilities are calibrated again.")
        if dated.dated[RATES_PART] == year:
            found.append("The yield curve is the newer one that was given.")
        elif not dated.replays_rates:
            found.append(
                "No newer yield curve was given, so rates follow last year's forward rates."
            )
        found.append(
            "The members are those now given."
            if self._has_members
            else "The members age as their populations did."
        )
        if self._matured:
            found.append(f"Matured in the year: {', '.join(self._matured)}.")
        years = "a year" if self.problem.horizon == 1 else f"{self.problem.horizon:g} years"
        return [*found, f"Amounts are in money of the new date, and the horizon is {years} away."]

    def _facts(self) -> dict[str, Any]:
        return {
            "study": "rebalance",
            "year": self.year,
            "strategy": self._now.name,
            "liability_value": self.problem.liability_value,
            "last_liability_value": self._last.problem.liability_value,
            "gain": self.gain,
            "surplus": self.surplus,
            "trades": self._trades.reset_index().to_dict("records"),
            "sources": self.sources,
            **experience_facts(self.problem.market.mortality),
            IN_FORCE: self._stored(),
        }

    def _record(self, folder: Path) -> str:
        """Its book and its curves are of earlier years, so it must not run as if they were not."""
        return f"{super()._record(folder)}\n[{IN_FORCE}]\nyear = {self.year}\n"

    def _stored(self) -> dict[str, Any]:
        now = self._now
        assert now.resting is not None
        rows = zip(
            self.problem.instruments, self.problem.prices, now.units, now.resting, strict=True
        )
        return {
            "format": FORMAT,
            "year": self.year,
            "horizon": self.problem.horizon,
            "strategy": now.name,
            "began": now.began,
            "dated": dict(self._dated.dated),
            "window": self._dated.history.window,
            "time_zero": self._dated.time_zero,
            "lag": self._dated.lag,
            "surplus": self.surplus,
            "costs_due": self._costs_of_rolls(),
            "liabilities": [entry_of(policy) for policy in self.problem.liabilities],
            "instruments": [holding_of(*row) for row in rows],
        }

    def _costs_of_rolls(self) -> float:
        """Of closing each forward that is rolled today, and of striking as many fresh ones."""
        now, closing = (
            self._now,
            dict(zip(self._last.problem.prices, self._walk.closing_costs, strict=True)),
        )
        rows = zip(
            self.problem.prices,
            self.problem.instruments,
            now.units,
            now.held.striking_costs(),
            strict=True,
        )
        return float(
            sum(
                abs(units) * (closing.get(name, 0) + striking)
                for name, item, units, striking in rows
                if item.rolling and not item.rolling[1]
            )
        )

    def _sentences(self) -> list[str]:
        last, value, changes = self._last, self.problem.liability_value, self._attribution
        result = "gain" if self.gain >= 0 else "loss"
        size = amount_in_words({"gain": self.gain}, "gain", value, " of the liabilities")
        year = f"Under {last.name}, the year brought a {result} of {size}."
        if last.surplus:
            year += f" Since the start, wealth less liabilities stands at {amount(self.surplus)}."
        owed, assets = changes.loc[list(_OF_MORTALITY), ["liabilities", "assets"]].sum()
        if owed:
            year += (
                f" Deaths and the new forecast {_moved(owed, 'the liabilities')}, and "
                f"{_moved(assets, 'the assets')}."
            )
        trades = self._trades["trade"]
        orders = [
            f"to {verb} {text}"
            for verb, units in (("buy", trades[trades > 0]), ("sell", -trades[trades < 0]))
            if (text := units_in_words(units.to_dict()))
        ]
        pricing = Pricing.of(self._spec, self._spec.build_frictions(), quotes=False)
        costs = (
            f"The year's costs were {amount(-changes.loc['costs', 'net'])}."
            if pricing.trading or changes.loc["costs", "net"]
            else "Trading is not priced, so the gain counts no cost for it."
        )
        return [
            f"At the end of {self.year} the liabilities are worth {amount(value)}, against "
            f"{amount(last.problem.liability_value)} a year before. {year}",
            f"{self._now.name} now wants {', and '.join(orders) or 'no trade'}. {costs}",
            "No market quotes longevity instruments, so their prices are the model's. One year "
            "cannot show whether a hedge works; a backtest has more.",
        ]

    def _parts(self) -> list[Part]:
        total = self._attribution.sum().to_frame("total").T.rename_axis("cause")
        attribution = Table(
            "attribution",
            "The year's changes, by cause",
            pd.concat([self._attribution, total]).reset_index(),
            "Causes are taken in turn, so another order would split the gain a little otherwise. "
            "Payments to members come off both sides.",
            negligible=self._negligible,
        )
        trades = self._trades.reset_index()
        is_at_par = trades["price"].abs() < _AT_PAR
        sections: dict[str, Sequence[Part]] = {
            "The gain by cause": [attribution],
            EXPERIENCE_TITLE: experience_parts(self.problem.market.mortality),
            "What was taken from where": [" ".join(self.sources)],
        }
        return [
            *self._sentences(),
            Plot("waterfall", f"Where the gain of {self.year} came from", self.plot_attribution),
            Table(
                "trades",
                f"The trades that {self._now.name} now wants",
                trades,
                "Their costs will count in next year's gain.",
                shown=trades.assign(**trades[["price", "value"]].mask(is_at_par, 0.0)),
                digits=4,
            ),
            *folded(sections),
        ]


def _moved(change: float, what: str) -> str:
    return f"{'raised' if change >= 0 else 'lowered'} {what} by {amount(abs(change))}"
