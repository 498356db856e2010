"""A scenario on history: calibrate up to a past year, state a hedge's risk, and see what came."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtri

from dynhedge._base.errors import InputError, SolverError, located, recorded_warnings, warn
from dynhedge._base.parallel import completed
from dynhedge._base.paths import without_folders
from dynhedge._base.quadrature import SAME_DATE
from dynhedge._base.types import Floats, Ints
from dynhedge._base.words import joined
from dynhedge.calibration import (
    DeathsAsExpected,
    FundHistory,
    MortalityCalibration,
    MortalityHistory,
    RateHistory,
    Refit,
    estimates_of,
    month_ends_within,
    rates_from,
)
from dynhedge.data import MortalityData, YieldHistory
from dynhedge.dynamic import (
    BorrowingFeed,
    Frictions,
    HedgingProblem,
    MortalityFeed,
    Strategy,
    evaluate_on_grid,
    replay,
    simulate,
)
from dynhedge.market import RATES, InitialCurve, Market, Model, Rates, quoted_curve
from dynhedge.mortality import DEFAULT_YEARS
from dynhedge.report import BAND, share
from dynhedge.studies._study import Resources
from dynhedge.studies.dynamic import ROUNDING, DynamicSpec, calibration_of, trained

_MONTHS = 12


@dataclass(frozen=True)
class History:
    """What all the starts share.

    Attributes:
        lenders: For each fund, the population whose risk it has.
        window: The years that each start is calibrated on.
    """

    spec: DynamicSpec
    data: Mapping[str, MortalityData]
    lenders: Mapping[str, str]
    yields: YieldHistory | None
    window: int
    steps_per_year: float
    refit: bool

    @classmethod
    def of(cls, spec: DynamicSpec, *, refit: bool = False) -> "History":
        with located("mortality"):
            data = spec.mortality.read()
            lenders = spec.mortality.lenders()
        with located("rates.calibrate"):
            yields = spec.rates.yield_file().history() if spec.rates.calibrate else None
        method, steps = spec.mortality.calibrate, spec.simulation.steps_per_year
        years = method.years if method else None
        window = years[1] - years[0] + 1 if years else DEFAULT_YEARS
        steps = min(steps, _MONTHS) if yields else steps
        return cls(spec, data, lenders, yields, window, steps, refit)

    def over(self, horizon: float) -> "History":
        """The same scenario with another horizon."""
        return replace(self, spec=self.spec.model_copy(update={"horizon": horizon}))

    @property
    def years(self) -> int:
        """Of deaths that a start needs after it."""
        return math.ceil(self.spec.horizon - SAME_DATE)

    @property
    def nations(self) -> dict[str, MortalityData]:
        """The data that are calibrated on, which a fund's are not."""
        return {name: data for name, data in self.data.items() if name not in self.lenders}

    def funds_seen_after(self, start: int) -> dict[str, MortalityData]:
        """Return the data of each fund that has deaths of its own for all of a start's years."""
        needed = start + 1 + np.arange(self.years)
        funds = {name: data for name, data in self.data.items() if name in self.lenders}
        return {
            name: data for name, data in funds.items() if np.isin(needed, years_with(data)).all()
        }

    @property
    def cautions(self) -> list[str]:
        found, rates = [], self.spec.rates
        if rates.calibrate is None and rates.is_random:
            found.append(
                "rates are not calibrated, so in history they follow the initial curve; the stated "
                "standard deviations include a rate risk that the real errors cannot show"
            )
        if self.spec.mortality.calibrate is None and self.spec.mortality.is_random:
            found.append(
                "mortality is not calibrated on data, so in history it follows its curves; the "
                "stated figures include a longevity risk that the real errors cannot show"
            )
        if rates.has_curve_apart:
            found.append(
                "each start takes its yield curve from the file of rates.calibrate, and not from "
                "rates.curve"
            )
        curves = [population.curve for population in self.spec.mortality.own_curves().values()]
        is_calibrated = self.spec.mortality.calibrate is not None
        if is_calibrated and any(curve and not curve.only_adjusts for curve in curves):
            found.append(
                "the scenario's own tables were not known then, so calibrated forecasts stand in "
                "for them, with the same multiplier and age_shift"
            )
        entries = [*self.spec.instruments, *(self.spec.candidates or [])]
        if any(entry.get("roll_every") != entry.get("term") for entry in entries):
            found.append(
                "a forward that is rolled before it settles is closed at the model's price, so "
                "history cannot show the risk that a dealer would have quoted another"
            )
        return found

    def calibration(self, last_year: int) -> MortalityCalibration:
        mortality = self.spec.mortality
        years: dict[str, Any] = {"years": (last_year - self.window + 1, last_year)}
        return mortality.adjusted(calibration_of(self.data, mortality.calibration_options | years))

    def check(self, start: int) -> None:
        """Only a book that is short in the scenario's own window may be short in this one."""
        if self.spec.mortality.calibrate is None:
            return
        first, own = start - self.window + 1, self.spec.mortality.calibrate.years
        for name, data in self.nations.items():
            covered = years_with(data)
            is_short = covered[0] > (own[0] if own else covered[-1] - self.window + 1)
            if covered[0] > first and not (is_short and len(self.nations) > 1):
                raise InputError(
                    f"its window begins in {first}, but the data of {name} in {covered[0]}"
                )
            if len(missing := np.setdiff1d(start + np.arange(self.years + 1), covered)):
                raise InputError(
                    f"it runs to {start + self.years}, but {name} has no data for {missing[0]}"
                )

    def check_yields(self, start: int) -> None:
        """A quick look at their years. `Start` checks every month."""
        if self.yields and (method := self.spec.rates.calibrate):
            first, last = self.yields.dates[0].year, self.yields.dates[-1].year
            needed = start - (method.years[1] - method.years[0] if method.years else 2)
            if needed < first or start + self.years > last:
                raise InputError(
                    f"it needs yields of {needed}-{start + self.years}, and they cover "
                    f"{first}-{last}"
                )


def years_with(data: MortalityData) -> Ints:
    """Return the years in which any age has data."""
    return data.years[~np.isnan(data.rates).all(axis=0)]


class Start:
    """The scenario's `problem`, as it would have stood at the end of a past year.

    Risk that history cannot show is left out of the stated figures too. That is the luck and the
    basis risk of a fund whose own deaths in those years are not known.
    """

    def __init__(self, history: History, year: int) -> None:
        history.check(year)
        self._history = history
        self._year = year
        self._rates, self._times, self._curves = rates_of(history, year)
        self._calibration = history.calibration(year) if history.spec.mortality.calibrate else None
        self._funds_seen = history.funds_seen_after(year)
        self._funds_unseen = sorted(history.lenders.keys() - self._funds_seen.keys())
        if self._funds_unseen:
            warn(
                f"history has no deaths of {joined(self._funds_unseen)} for those years, so basis "
                "risk and any doubt about the level are left out of both figures"
            )
        problem = history.spec.build_problem_as_of(self._market(self._calibration))
        self.problem = self._with_the_luck_that_is_seen(problem)

    def _with_the_luck_that_is_seen(self, problem: HedgingProblem) -> HedgingProblem:
        """Return the problem with `lives` only for members whose own deaths history has."""
        policies = [
            policy if policy.population in self._funds_seen else replace(policy, lives=None)
            for policy in problem.liabilities
        ]
        if any(p.lives is None for p in policies if p.population in self._funds_seen):
            warn(
                "a fund's real deaths hold its members' luck, but the stated risk does so only for "
                "liabilities with lives"
            )
        if [p.lives for p in policies] == [p.lives for p in problem.liabilities]:
            return problem
        warn(
            "history has the populations' deaths, so the members' own are left out of both figures"
        )
        return replace(problem, liabilities=policies)

    def _market(self, calibration: MortalityCalibration | None) -> Market:
        spec = self._history.spec
        with located("mortality"):
            if calibration is None:
                return Market(self._rates, spec.mortality.build(), spec.parameters)
            curves = {}
            for name, own in spec.mortality.own_curves().items():
                assert own.curve is not None
                with located(f"populations.{name}"):
                    curves[name] = own.curve.adjusted(spec.mortality.forecast(calibration, name))
            mortality = spec.mortality.build_on(calibration, curves, as_nations=self._funds_unseen)
        return Market(self._rates, mortality, spec.parameters)

    def _deaths(self) -> MortalityFeed:
        """Return what happened. A fund with no data keeps its proportion to its nation."""
        history = self._history
        method = history.spec.mortality.calibrate
        model = Model.of(self.problem.market)
        if self._calibration is None or method is None:
            return DeathsAsExpected(model)
        refit = Refit(history.calibration, self._market) if history.refit else None
        nations = MortalityHistory(
            self._calibration, history.nations, history.years, method.exclude, refit
        )
        in_proportion = BorrowingFeed(nations, estimates_of(self._calibration).index_model, model)
        return FundHistory(in_proportion, model, self._funds_seen, self._year)

    def walk(
        self, problem: HedgingProblem, rules: Sequence[Any], frictions: Frictions | None
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Through what happened: each rule's real and stated figures, and its holdings."""
        history, spec = self._history, self._history.spec
        options: dict[str, Any] = {
            "steps_per_year": history.steps_per_year,
            "seed": spec.simulation.seed,
        }
        strategies, _ = trained(rules, problem, options | {"threads": 1})
        options["frictions"] = frictions
        curves = self._curves or [Model.of(problem.market).process(RATES).initial]
        walk = replay(
            problem, strategies, partial(RateHistory, self._times, curves), self._deaths, **options
        )

        figures = _stated(spec, problem, strategies, options)
        figures.insert(0, "error", walk.errors * (1 if spec.discounted else walk.bank_account))
        figures["liability_value"] = problem.liability_value
        return figures, walk.holdings


def rates_of(past: History, start: int) -> tuple[Rates, Floats, list[InitialCurve]]:
    """The hedger's rates at the start; and the later curves with their times, if rates replay."""
    spec, history = past.spec.rates, past.yields
    if history is None or spec.calibrate is None:
        with located("rates"):
            return spec.build(), np.zeros(1), []

    method, file = spec.calibrate, spec.yield_file().file or ""
    first = start - (method.years[1] - method.years[0]) if method.years else history.dates[0].year
    calibration = rates_from(
        history, file, (min(first, start), start), method.factors, method.model
    )
    months = math.floor(_MONTHS * past.spec.horizon + SAME_DATE)
    later = month_ends_within(history, (start, start - (-months // _MONTHS)), file)
    since = np.array([_MONTHS * (date.year - start - 1) + date.month for date in later.dates])
    if 0 not in since or since[-1] < months:
        raise InputError(
            f"the yields do not cover {months} months from December {start}", file=file
        )

    longest, curves = history.maturities[np.isfinite(history.yields).any(axis=0)][-1], []
    for quotes in later.yields[(since >= 0) & (since <= months)]:
        quoted = np.isfinite(quotes)
        curve = quoted_curve(history.maturities[quoted], quotes[quoted], history.convention)
        if curve.end < longest and spec.curve.ultimate_rate is None:
            warn(
                f"where the {longest:g}-year yield is missing, the last forward rate is carried on"
            )
        curves.append(spec.curve.extrapolated(curve).extended(longest))
    times = since[(since >= 0) & (since <= months)] / _MONTHS
    with located("rates"):
        return calibration.to_rates(curves[0], spec.price_of_risk or 0.0), times, list(curves)


def _stated(
    spec: DynamicSpec, problem: HedgingProblem, strategies: list[Strategy], options: dict[str, Any]
) -> pd.DataFrame:
    """The mean and the standard deviation that the model gives for the dates that are traded."""
    exact = evaluate_on_grid(problem, strategies, options["steps_per_year"])
    figures = exact.summary(discounted=spec.discounted)[["std_grid", "mean_grid"]]
    figures = figures.set_axis(["std", "mean"], axis="columns")
    unserved = [s for s in strategies if options["frictions"] or s.name in exact.needs_simulation]
    if not unserved:
        return figures
    simulation = simulate(problem, unserved, paths=spec.paths_where_needed, threads=1, **options)
    simulated = simulation.summary(discounted=spec.discounted)
    figures.update(simulated[["std", "mean"]])
    return figures.join(simulated[["std_error", "mean_error"]])


class Attempt(NamedTuple):
    """What came of one start: its outcome, or else the reason that it has none."""

    outcome: Any
    failure: str
    warnings: list[str]


def attempted(
    work: Callable[[int], Any],
    starts: Sequence[int],
    label: str,
    resources: Resources,
) -> dict[int, Attempt]:
    """In the order of the starts. One that fails costs the others nothing."""
    attempts = {}
    for start, attempt in completed(
        partial(_attempt, work),
        starts,
        threads=resources.threads,
        executor=resources.executor,
        if_lost=lambda error: Attempt(None, without_folders(str(error)), []),
    ):
        attempts[start] = attempt
        resources.step(label, len(attempts), len(starts))
    return dict(sorted(attempts.items()))


def _attempt(work: Callable[[int], Any], start: int) -> Attempt:
    with recorded_warnings(quiet=True) as messages:
        try:
            return Attempt(work(start), "", messages)
        except (InputError, SolverError) as error:
            return Attempt(None, without_folders(str(error)), [])


# --------------------------------------------------------------------------------------------------
# Stated risk against real risk, over some cases. Each has a `start`, and a real `error` beside the
# `mean` and the `std` that were stated.

_RESOLUTION = 2e-4  # of the liabilities' value
_CHANCE = 0.01  # of calling a sound model a failure
_WORTH_SAYING = 1.25  # real errors in multiples of the stated risk


def scores(cases: pd.DataFrame, key: str, baseline: object) -> pd.DataFrame:
    """A row for each value of the column `key`. The variance removed is a share of `baseline`'s."""
    groups, misses = cases[key], cases["error"] - cases["mean"]
    squares = (
        (pd.DataFrame({"stated": cases["std"], "real": misses}) ** 2)
        .groupby(groups, sort=False)
        .mean()
    )
    removed = 1 - squares / squares.loc[baseline]
    return pd.DataFrame(
        {
            "starts": groups.groupby(groups, sort=False).size(),
            "std_stated": np.sqrt(squares["stated"]),
            "std_real": np.sqrt(squares["real"]),
            "mean_real": cases["error"].groupby(groups, sort=False).mean(),
            "outside": (misses.abs() > BAND * _to_judge_by(cases))
            .groupby(groups, sort=False)
            .mean(),
            "removed_stated": removed["stated"],
            "removed_real": removed["real"],
        }
    )


def _to_judge_by(cases: pd.DataFrame) -> pd.Series:
    """The stated risk. A perfect hedge states none, and is held to what history can resolve.

    History's forces are level within a year, and have no covariances. So it values a book a little
    otherwise than the model does, and a swap's fee with it.
    """
    size = cases["liability_value"].abs()
    return cases["std"].where(cases["std"] > ROUNDING * size, _RESOLUTION * size)


def stated_and_real(row: pd.Series) -> str:
    """A row of `scores`, as a clause."""
    stated, real = row["removed_stated"], row["removed_real"]
    claim = f"{'remove' if stated >= 0 else 'add'} {share(abs(stated))}"
    outcome = f"{'removed' if real >= 0 else 'added'} {share(abs(real))}"
    return f"was stated to {claim} of the variance, and really {outcome}"


def independent_cases(starts: Iterable[int], horizon: float) -> int:
    """The most of these starts whose years do not overlap."""
    count, free_from = 0, -np.inf
    for start in sorted(set(starts)):
        if start >= free_from:
            count, free_from = count + 1, start + horizon
    return count


def failures(cases: pd.DataFrame, key: str, horizon: float) -> dict[Any, float]:
    """Those whose real errors are too large for chance, with their multiple of the stated risk.

    In a sound model the squares of independent errors, in stated standard deviations, add up to a
    χ². Overlapping cases are given only the degrees of freedom of the independent ones.
    """
    found = {}
    for name, rows in cases.groupby(key, sort=False):
        count = independent_cases(rows["start"], horizon)
        ratio = np.sqrt(
            ((rows["error"] - rows["mean"]) ** 2).sum() / (_to_judge_by(rows) ** 2).sum()
        )
        if ratio > max(np.sqrt(chdtri(count, _CHANCE) / count), _WORTH_SAYING):
            found[name] = float(ratio)
    return found


SCORE_FORMATS = dict.fromkeys(("outside", "removed_stated", "removed_real"), ".0%")
