"""Prices in a world with forecasts of its own, from a feed of rates and a feed of mortality.

A claim is worth its discount factor, times the survival that the world now expects, times the
hedger's risk premium for the time still to come. The rules see the claims of Z at those prices.
Gains and liabilities use every real cash flow: condensed claims match a book in her model only.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import chain

import numpy as np

from dynhedge._base.quadrature import SAME_DATE, Mesh, merged_dates, subdivided
from dynhedge._base.types import Floats, Ints, Mask
from dynhedge.dynamic._worlds import MortalityFeed, TrueModel, feed_of
from dynhedge.dynamic.kernel import Stepper
from dynhedge.dynamic.portfolio import Portfolio
from dynhedge.dynamic.simulation._price_feeds import (
    CurveRecord,
    CurveTable,
    GaussianFeed,
    GaussianWorld,
    PriceFeed,
    Value,
)
from dynhedge.market import (
    RATES,
    Book,
    Claims,
    Cohort,
    Curve,
    CurveProcess,
    Model,
    deaths_put_off,
    state_names,
)


class RateFeed(ABC):
    """Interest rates on some paths, for the maturities of some `CashFlows`."""

    stepper: Stepper  # where the kernel steps them

    @abstractmethod
    def advance(self, steps: int = 1) -> None: ...

    @abstractmethod
    def log_discounts(self, columns: Ints) -> Floats:
        """Of 1 at these maturities, in money of time 0: (columns, paths)."""

    @abstractmethod
    def bank_account(self) -> Floats: ...

    @abstractmethod
    def short_rate(self) -> Floats: ...

    def negative_paths(self) -> int:
        return 0


class Flows:
    """Claims, with the tables that reprice them on each date."""

    def __init__(self, claims: Claims, dates: Floats, maturities: Floats) -> None:
        self.claims, self._dates = claims, dates
        self._gaps: dict[tuple[Model, int], Floats] = {}
        self._timings: dict[float, Floats] = {}
        self._on_rates = claims.on_rates()
        self._columns = np.searchsorted(maturities, claims.maturities)
        self._maturities = maturities
        self.unpaid = claims.maturities - dates[:, None] > SAME_DATE
        self.log_prices = claims.mean_log_prices(0.0)  # of unit payments, to the hedger at time 0
        # For each survival term: its cohort, its claims, and its power on each year's force.
        self.exposed = [
            (
                cohort,
                members,
                power * np.clip(ends[:, None] - np.arange(_years_to(ends.max())), 0, 1),
            )
            for cohort, members, ends, power in claims.survivals
        ]

    def log_discounts(self, rates: RateFeed, step: int) -> Floats:
        """Return the log price of each claim's terms on interest rates: (claims, paths)."""
        if not self.claims.has_more_rate_terms:  # the usual, quick case
            return rates.log_discounts(self._columns)
        logs = np.zeros((len(self.claims), len(rates.bank_account())))
        for _, members, dates, power in self._on_rates.terms:
            logs[members] += power * rates.log_discounts(np.searchsorted(self._maturities, dates))
        return logs + self._convexities_of_rates[step, :, None]

    @cached_property
    def _convexities_of_rates(self) -> Floats:
        """What the covariances of a claim's terms on rates add to it: (dates, claims)."""
        return self._on_rates.convexities(self._dates)

    @cached_property
    def premiums(self) -> Floats:
        """−∫ v·λ over the mortality factors, from each date on: (dates, claims)."""
        model, premiums = self.claims.model, np.zeros(self.unpaid.shape)
        for curve, members, dates, power in self.claims.survivals:
            if (price_of_risk := model.price_of_risk[model.factors(curve)]).any():
                end = max(dates.max(), self._dates[-1]) + 1
                mesh = Mesh(subdivided(merged_dates([self._dates], 0, end), 0.5), order=3)
                drift = model.process(curve).exposure(mesh.points[..., None], dates) @ price_of_risk
                premiums[:, members] -= power * mesh.to_end(drift)[mesh.panel_of(self._dates), 0]
        return premiums

    @cached_property
    def within_years(self) -> Floats:
        """What forces that are constant within years miss of her own prices: (dates, claims)."""
        model = self.claims.model
        convexities = self.claims.convexities(self._dates) - self._convexities_of_rates
        missed = self.log_prices - self._on_rates.mean_log_prices(0.0)
        for cohort, members, exposed in self.exposed:
            by_year = model.process(cohort).mean_log_price(0.0, np.arange(exposed.shape[1] + 1.0))
            missed[members] -= exposed @ np.diff(by_year)
        return missed + convexities - convexities[0]

    def priced_anew(self, model: Model, year: int, step: int) -> Floats:
        """As `premiums`, if prices are those of a model that was made after so many years."""
        if (model, year) not in self._gaps:
            is_open = self.claims.observed > year + SAME_DATE
            claims = self.claims[is_open].later(model, year)
            gaps = claims.mean_log_prices(0.0)
            gaps -= claims.on_rates().mean_log_prices(0.0)
            for cohort, members, dates, power in claims.survivals:
                years = np.arange(_years_to(dates.max()) + 1.0)
                integrals = model.process(cohort).initial.integral(years)
                gaps[members] += power * np.interp(dates, years, integrals)
            self._gaps[model, year] = np.zeros(len(is_open))
            self._gaps[model, year][is_open] = gaps
        then = np.searchsorted(self._dates, year - SAME_DATE)
        since = 0 if step == then else self.premiums[step] - self.premiums[then]
        if_open = self._gaps[model, year] + since + self._timing_of_deaths(until=year)
        # Once its deaths are all known, a claim pays what they give.
        is_open = self.claims.observed > self._dates[step] + SAME_DATE
        return np.where(is_open, if_open, self._timing_of_deaths(until=np.inf))

    def _timing_of_deaths(self, until: float) -> Floats:
        """What yearly forces miss of the log survivals that end within a year, up to this date.

        A year's data do not say when in it people died, so that is taken from the hedger's curve.
        """
        if until not in self._timings:
            missed = self._timings[until] = np.zeros(len(self.claims))
            for cohort, members, dates, power in self.claims.survivals:
                curve = self.claims.model.process(cohort).initial
                missed[members] += power * (dates <= until) * deaths_put_off(curve, dates)
        return self._timings[until]


class CashFlows:
    """All of a problem's: the claims of Z, and the real ones behind its instruments and books.

    A book swap's floating payments are many, and it is never traded. So they are in `books`, under
    its number, and are priced only when they are asked for. The liabilities' are under None.
    """

    def __init__(self, portfolio: Portfolio, dates: Floats) -> None:
        self.dates, model, horizon = dates, portfolio.model, portfolio.horizon
        legs, books = [], dict[int | None, Sequence[Book]]({None: portfolio.books})
        for i, item in enumerate(portfolio.instruments):
            series = item.series(horizon).values()
            own = Claims.joined(
                model, [each.legs(model, horizon, condensed=False) for each in series]
            )
            legs.append(own[own.is_certain] if item.books else own)
            if item.books:
                books[i] = item.books
        streams = {id(each): [s for book in each for s in book.streams] for each in books.values()}
        groups = [portfolio.claims, Claims.joined(model, legs), *chain(*streams.values())]
        rate_dates = [term.dates for claims in groups for term in claims.on_rates().terms]
        self.due = due = np.unique(np.concatenate(rate_dates))
        self.maturities = np.union1d(due, np.arange(0, due.max(), 0.5))  # the state needs a curve
        self.fitter = StateFitter(portfolio)
        self.condensed, self.legs = (Flows(each, dates, self.maturities) for each in groups[:2])
        flows = {
            key: tuple(Flows(s, dates, self.maturities) for s in own)
            for key, own in streams.items()
        }
        self.books = {owner: flows[id(each)] for owner, each in books.items()}
        owners = np.repeat(np.arange(len(legs)), np.array([*map(len, legs)], dtype=int))
        self.instruments = replace(portfolio, claims=self.legs.claims, owners=owners)
        self.years_of: dict[Cohort, int] = {}
        for claims in groups:
            for cohort, last in claims.cohorts.items():
                self.years_of[cohort] = max(self.years_of.get(cohort, 0), _years_to(last))

    @cached_property
    def yearly_survival(self) -> dict[Cohort, Flows]:
        """Each cohort's survival to the end of each year, paid at once."""
        model, years_of = self.condensed.claims.model, self.years_of.items()
        claims = {c: Claims.of(model, 0.0, (c, np.arange(years + 1.0), 1)) for c, years in years_of}
        return {cohort: Flows(each, self.dates, self.maturities) for cohort, each in claims.items()}


class RepricedFeed(PriceFeed):
    def __init__(self, flows: CashFlows, rates: RateFeed, mortality: MortalityFeed) -> None:
        self._flows, self._rates, self._mortality = flows, rates, mortality
        self._forces: dict[Cohort, Floats] = {}
        self._log_survival: dict[Flows, Floats] = {}
        self._of_books: dict[tuple[Flows, ...], Value] = {}
        self.step = 0
        self._reprice()
        self.changes = np.zeros((len(flows.instruments.slot_owners), self.prices.shape[1]))
        self._first = {owner: np.add(*self._books(owner)) for owner in flows.books}

    @property
    def stepper(self) -> Stepper:
        return self._rates.stepper

    def advance(self, steps: int = 1) -> None:
        values, before = self._slot_values, self._leg_prices
        self.step += steps
        self._rates.advance(steps)
        if self._mortality.advance(self._flows.dates[self.step]):
            self._forces, self._log_survival = {}, {}
        self._reprice()
        self.changes = values @ (self._leg_prices - before)

    def slots(self) -> Value:
        values = self._split(self._flows.legs, self._slot_values, self._leg_prices)
        for swap in self._flows.books.keys() - {None}:
            for of_slots, floating in zip(values, self._books(swap), strict=True):
                of_slots[swap] += floating
        return values

    def liabilities(self) -> Value:
        return self._books(None)

    def liability_change(self) -> Floats:
        return np.add(*self.liabilities()) - self._first[None]

    def unbooked(self) -> dict[int, Floats]:
        return {
            i: np.add(*self._books(i)) - first for i, first in self._first.items() if i is not None
        }

    def bank_account(self) -> Floats:
        return self._rates.bank_account()

    def spot(self, curve: Curve) -> Floats:
        if not isinstance(curve, Cohort):
            return self._rates.short_rate()
        forces = self._forces_of(curve)
        return forces[min(int(self._flows.dates[self.step] + SAME_DATE), len(forces) - 1)]

    def survivors(self, cohort: Cohort) -> Floats:
        forces = self._forces_of(cohort)
        return np.exp(
            -np.clip(self._flows.dates[self.step] - np.arange(len(forces)), 0, 1) @ forces
        )

    def state(self) -> dict[str, Floats]:
        flows, time = self._flows, self._flows.dates[self.step]
        ahead = np.flatnonzero(flows.maturities >= time)
        log_prices: dict[Curve, tuple[Floats, Floats]] = {
            RATES: (flows.maturities[ahead], self._rates.log_discounts(ahead))
        }
        for cohort, survival in flows.yearly_survival.items():
            logs = self._survival(survival, keep=False) + self._adjustment(survival)[:, None]
            later = survival.claims.observed >= time - SAME_DATE
            log_prices[cohort] = survival.claims.observed[later], logs[later]
        return flows.fitter.state(time, log_prices)

    def negative_paths(self) -> int:
        return self._rates.negative_paths()

    @property
    def _slot_values(self) -> Floats:
        return self._flows.instruments.slot_values(self._flows.dates[self.step])

    def _books(self, owner: int | None) -> Value:
        if (streams := self._flows.books[owner]) not in self._of_books:
            total = np.zeros((2, self.prices.shape[1]))
            for stream in streams:  # one at a time, and not kept, to save memory
                prices = self._prices(stream, self._survival(stream, keep=False))
                total += self._split(stream, stream.claims.values, prices)
            self._of_books[streams] = Value(*total)
        return self._of_books[streams]

    def _reprice(self) -> None:
        self._of_books = {}
        for flows in (self._flows.condensed, self._flows.legs):
            if flows not in self._log_survival:
                self._log_survival[flows] = self._survival(flows)
        self.prices, self._leg_prices = (self._prices(*each) for each in self._log_survival.items())

    def _survival(self, flows: Flows, *, keep: bool = True) -> Floats:
        logs = np.zeros((len(flows.claims), len(self._rates.bank_account())))
        for cohort, members, exposed in flows.exposed:
            forces = self._forces_of(cohort, keep=keep)
            logs[members] -= exposed @ forces[: exposed.shape[1]]
        return logs

    def _prices(self, flows: Flows, log_survival: Floats) -> Floats:
        logs = flows.log_discounts(self._rates, self.step) + log_survival
        logs += (self._adjustment(flows) - flows.log_prices)[:, None]
        return np.exp(logs, out=logs)

    def _adjustment(self, flows: Flows) -> Floats:
        """From the survival that yearly forces give to its price, in logarithms."""
        if pricing := self._mortality.pricing():
            return flows.priced_anew(*pricing, self.step)
        return (flows.within_years if self._mortality.is_hedgers_own else flows.premiums)[self.step]

    def _forces_of(self, cohort: Cohort, *, keep: bool = False) -> Floats:
        if (forces := self._forces.get(cohort)) is None:
            forces = self._mortality.forces(cohort, self._flows.years_of[cohort])
        if keep:
            self._forces[cohort] = forces
        return forces

    def _split(self, flows: Flows, values: Floats, prices: Floats) -> Value:
        unpaid = flows.unpaid[self.step]
        return Value((values * unpaid) @ prices, (values * ~unpaid) @ prices)


def _years_to(date: float) -> int:
    return max(math.ceil(date - SAME_DATE), 1)


# --------------------------------------------------------------------------------------------------
# The hedger's state in a world that has none: the one that best fits that world's prices.
#
# In her model a log price is its mean, less the spot's integral so far, plus loadings·state. So the
# state follows by least squares from log prices at many maturities. A rule that reads the state can
# then run in any world.

_RESOLUTION = 1e-7  # a direction of the state that moves prices this little is taken as zero


class StateFitter:
    def __init__(self, portfolio: Portfolio) -> None:
        self._portfolio = portfolio

    def state(
        self, time: float, log_prices: Mapping[Curve, tuple[Floats, Floats]]
    ) -> dict[str, Floats]:
        """From each curve's maturities ahead, and their log prices (maturities, paths)."""
        names = list(dict.fromkeys(name for own, _ in self._names.values() for name in own))
        loadings, departures = [], []
        for curve, (maturities, logs) in log_prices.items():
            process, rows = self._processes[curve], np.zeros((len(maturities), len(names)))
            columns = [names.index(name) for name in self._names[curve][0]]
            rows[:, columns] = process.loadings(time, maturities)[:, 1:]
            # Differences between maturities are free of the spot's integral.
            loadings.append(np.diff(rows, axis=0))
            departures.append(
                np.diff(logs - process.mean_log_price(time, maturities)[:, None], axis=0)
            )
        matrix = np.vstack(loadings)
        sizes = np.linalg.norm(matrix, axis=0) + 1e-300
        fitted = np.linalg.pinv(matrix / sizes, rcond=_RESOLUTION) @ np.vstack(departures)
        state = dict(zip(names, fitted / sizes[:, None], strict=True))
        for curve, (_, spot) in self._names.items():
            if spot:
                state[spot] += self._processes[curve].mean_spot(time)
        return state

    @cached_property
    def _names(self) -> dict[Curve, tuple[list[str], str]]:
        return state_names(self._portfolio.model, self._portfolio.curves)

    @cached_property
    def _processes(self) -> dict[Curve, CurveProcess]:
        return {curve: self._portfolio.model.process_in_symbols(curve) for curve in self._names}


# --------------------------------------------------------------------------------------------------
# A `TrueModel` with mortality or shocks of its own. Rates follow the hedger's model.


def dates_of_news(flows: CashFlows, true_model: TrueModel) -> Mask:
    """Those on which a world with mortality of its own changes, or must record a payment."""
    shocks = [np.arange(flows.dates[-1]) if s.date is None else [s.date] for s in true_model.shocks]
    marked = np.zeros(len(flows.dates) + 1, dtype=bool)
    marked[np.searchsorted(flows.dates, np.arange(1, flows.dates[-1]) - SAME_DATE)] = True
    marked[np.searchsorted(flows.dates, np.concatenate([[], *shocks]) + SAME_DATE)] = True
    marked[np.searchsorted(flows.dates, flows.due - SAME_DATE)] = True
    marked[np.searchsorted(flows.dates, flows.due + SAME_DATE) - 1] = True
    return marked[:-1]


class OtherWorld:
    def __init__(self, flows: CashFlows, gaussian: GaussianWorld, true_model: TrueModel) -> None:
        portfolio, self._gaussian, self._true_model = gaussian.portfolio, gaussian, true_model
        self._flows = flows
        self._rates = CurveTable(gaussian, RATES, flows.maturities)
        kept_years = sum(flows.years_of[cohort] for cohort in portfolio.claims.cohorts)
        self.rows = gaussian.rows + len(flows.maturities) + kept_years + 10 * len(flows.years_of)

    def feed(self, paths: Ints, seed: int) -> RepricedFeed:
        gaussian, keeps_mortality = (
            self._gaussian.feed(paths, seed),
            self._true_model.mortality is None,
        )
        own = _GaussianMortality(gaussian, self._cohorts if keeps_mortality else {})
        portfolio = self._gaussian.portfolio
        mortality = feed_of(self._true_model, own, portfolio.model, portfolio.horizon, paths, seed)
        rates = _GaussianRates(gaussian, self._rates, keeps_mortality)
        return RepricedFeed(self._flows, rates, mortality)

    @cached_property
    def _cohorts(self) -> dict[Cohort, CurveTable]:
        years_of = self._flows.years_of.items()
        return {c: CurveTable(self._gaussian, c, np.arange(years + 1.0)) for c, years in years_of}


class _GaussianRates(RateFeed):
    """It moves the Gaussian feed on, which the hedger's own mortality then reads."""

    def __init__(self, feed: GaussianFeed, table: CurveTable, with_mortality: bool) -> None:
        self._feed, self._record, self._with_mortality = (
            feed,
            CurveRecord(table, feed),
            with_mortality,
        )
        self.stepper = feed.stepper

    def advance(self, steps: int = 1) -> None:
        self._feed.advance(steps)
        self._record.update()

    def log_discounts(self, columns: Ints) -> Floats:
        return self._record.log_prices(columns)

    def bank_account(self) -> Floats:
        return self._feed.bank_account()

    def short_rate(self) -> Floats:
        return self._feed.spot(RATES)

    def negative_paths(self) -> int:
        return self._feed.negative_paths() if self._with_mortality else 0


class _GaussianMortality(MortalityFeed):
    is_hedgers_own = True

    def __init__(self, feed: GaussianFeed, tables: dict[Cohort, CurveTable]) -> None:
        self._records = {cohort: CurveRecord(table, feed) for cohort, table in tables.items()}

    def advance(self, time: float) -> bool:
        for record in self._records.values():
            record.update()
        return True

    def forces(self, cohort: Cohort, years: int) -> Floats:
        return -np.diff(self._records[cohort].log_prices(np.arange(years + 1)), axis=0)
