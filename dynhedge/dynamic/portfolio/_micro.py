"""Micro-longevity risk: members die one by one, and not as their cohort does on average.

The hedger hedges the cohort. Given the market's path, her members' deaths then add an error
of mean zero, which no instrument touches and which is uncorrelated with the rest. Its variance is
exact. A simulation draws it as

    deaths, drawn from the best estimate  ×  the path's *scale*,

where the scale follows the value of what those deaths gain or lose, which moves with rates.

A calibration's *cell noise* is of the same kind: the luck of one age in one year, in the population
as a whole. The part of it that no instrument settles on is added here, and is drawn as a normal.

That noise, and the indexes', holds the luck of the people in the data. Where the members are a
large part of those people, that much of their luck is not added again.

A third such risk is the *doubt about the level* of a fund's curve that its own deaths leave. It is
counted in full, as if the horizon settled it, and is drawn as a normal.

A book swap takes on some of these, so what is left depends on its units.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from dynhedge._base.quadrature import SAME_DATE, Mesh, merged_dates, subdivided
from dynhedge._base.types import Floats, Ints, Mask
from dynhedge.dynamic.portfolio._cover import covered_shares
from dynhedge.dynamic.portfolio._level_doubt import effects_of_doubt
from dynhedge.dynamic.portfolio._luck import weights_of_luck
from dynhedge.dynamic.portfolio._portfolio import Portfolio, ShockMeasure
from dynhedge.market import Book, Claims, Cohort, cell_noise_of

_DEATH_PERIODS = 40
_LATER_STEP = 2.0  # years between the dates that stand for spouses' payments past the horizon


class Left(NamedTuple):
    """Variances that no trade can touch."""

    deaths: Floats
    cells: Floats
    level: Floats

    @property
    def total(self) -> Floats:
        return self.deaths + self.cells + self.level


class MicroRisk:
    """Under a measure, as it is weighted. `units` are always those of every instrument at time 0.

    A world with mortality of its own draws its own cells, if it has any; `with_cells` is then off.
    If it has none, it lacks the luck of the people in the data; `in_calibrated_world` is then off.
    """

    def __init__(
        self,
        portfolio: Portfolio,
        measure: ShockMeasure,
        *,
        with_cells: bool = True,
        in_calibrated_world: bool = True,
    ) -> None:
        self._portfolio, self._measure = portfolio, measure
        self._mesh = Mesh(subdivided(np.array([0, portfolio.horizon]), 0.5), order=4)
        self._is_indemnity = np.array([i.is_indemnity for i in portfolio.instruments], dtype=bool)
        self._is_on_books = np.array([bool(i.books) for i in portfolio.instruments], dtype=bool)
        self._shares: list[tuple[Floats, Floats]] = []  # maturities, and the variance at each
        books = portfolio.books

        # Each policy's variance, and the share of it that an indemnity swap would take on.
        self._variances = np.zeros(sum(len(b.rows) for b in books if not b.is_of_spouses))
        self._covered = covered_shares(portfolio)
        counted = [book for book in books if any(policy.lives for policy in book.policies)]
        splits = [self._of_one_life(book) for book in counted]
        variances = [of_one_life.sum(axis=1) for _, of_one_life in splits]
        weights = weights_of_luck(counted, variances, in_calibrated_world=in_calibrated_world)
        for book, (maturities, of_one_life), weight in zip(counted, splits, weights, strict=True):
            self._variances[book.rows] += weight * of_one_life.sum(axis=1)
            self._shares.append((maturities, weight @ of_one_life))
        self._variances = np.maximum(self._variances, 0)

        # The covariance of the cells' noise in the liabilities, and in each book swap.
        sides = [books, *(item.books for item in portfolio.instruments if item.books)]
        self._cells = np.zeros((len(sides), len(sides)))
        if with_cells and books:
            name = tuple(map(id, sides[1:]))
            # The sides are kept with their figures, so that no others can come to have their ids.
            self._cells, shares, _ = self._remembered(
                books[0], name, lambda: (*self._of_cells(sides), sides)
            )
            self._shares += shares

        # What one standard deviation of each fund's level does to the uncovered and the covered.
        self._level = np.zeros((2, 0))
        if books:
            self._level, shares = self._of_levels()
            self._shares += shares
        self.variance = float(
            self._variances.sum() + np.trace(self._cells) + (self._level**2).sum()
        )

    def left(self, units: Floats) -> Left:
        """For units (..., instruments)."""
        squares = self._loadings(units) ** 2
        sources = np.split(squares, [2, 2 + len(self._cells)], axis=-1)
        return Left(*(each.sum(axis=-1) for each in sources))

    def linear_loadings(self, chosen: Mask) -> tuple[Floats, Floats]:
        """On the independent sources: with nothing held, and what a unit of each of these adds."""
        units = np.eye(len(chosen))[chosen]
        with_none = self._loadings(np.zeros(len(chosen)))
        return with_none, self._loadings(units) - with_none

    @cached_property
    def scale_weights(self) -> Floats:
        """The scale is these times the prices of Z's claims at the horizon.

        Each claim of the books has its share of the variance, put on the nearest maturities in Z.
        """
        portfolio, weights = self._portfolio, np.zeros(self._portfolio.size)
        owed = slice(portfolio.cash or portfolio.liabilities.stop)  # any cash comes last
        known, chosen = np.unique(portfolio.claims.maturities[owed], return_index=True)
        for maturities, shares in self._shares if self.variance and len(known) else []:
            position = np.interp(maturities, known, np.arange(len(known)))
            nearness = np.maximum(1 - np.abs(position[:, None] - np.arange(len(known))), 0)
            weights[chosen] += shares @ nearness / self.variance
        return weights

    def multipliers(self, weights: Floats, units: Floats) -> Floats:
        """What standardised draws times the scale with these weights need, for the variance."""
        used = weights != 0
        growth, roots = self._cumulative(self._portfolio.claims[used])
        mean_square = (
            weights[used] @ np.exp(np.add.outer(growth, growth) + roots @ roots.T) @ weights[used]
        )
        return np.sqrt(self.left(units).total / mean_square)

    def draws(self, paths: int, seed: int) -> dict[int, Floats]:
        """Of each independent source of this risk that there is. Their variance is 1."""
        groups: tuple[list[Lives], list[Lives]] = [], []
        for row, (lives, chances, costs) in self._outcomes():
            number, gains = max(round(lives), 1), chances @ costs - costs
            if (found := number * chances @ gains**2) > 0:
                covered = self._covered[row]
                for group, share in zip(groups, (1 - covered, covered), strict=True):
                    if variance := share * self._variances[row]:
                        scaled = gains * np.sqrt(variance / found)
                        group.append(Lives(number, chances, scaled, variance))
        seeds = [seed, 1], [seed, 4]
        drawn = {i: standardised_total(groups[i], paths, seeds[i]) for i in (0, 1) if groups[i]}
        if self._cells.any():
            normals = np.random.default_rng([seed, 3]).standard_normal((len(self._cells), paths))
            drawn |= dict(enumerate(normals, 2))
        of_levels = np.random.default_rng([seed, 5]).standard_normal((self._level.shape[1], paths))
        drawn |= dict(enumerate(of_levels, 2 + len(self._cells)))
        return drawn

    def standardised(self, draws: dict[int, Floats], units: Floats) -> Floats | float:
        """The gain that those make, before the scale. Its variance is 1."""
        loadings = self._loadings(units)
        return sum(loadings[i] * each for i, each in draws.items()) / (
            np.linalg.norm(loadings) or 1
        )

    def _loadings(self, units: Floats) -> Floats:
        """Return those on the sources: uncovered deaths, covered ones, the cells, the levels."""
        swaps, ones = units[..., self._is_on_books], np.ones((*units.shape[:-1], 1))
        uncovered = np.sqrt(self._variances @ (1 - self._covered))
        covered = np.sqrt(self._variances @ self._covered)
        kept = ones - units[..., self._is_indemnity].sum(axis=-1, keepdims=True)
        cells = np.concatenate([ones, -swaps], axis=-1) @ _lower_root(self._cells)
        levels = np.concatenate([ones, kept], axis=-1) @ self._level
        return np.concatenate([uncovered * ones, covered * kept, cells, levels], axis=-1)

    def _of_levels(self) -> tuple[Floats, list[tuple[Floats, Floats]]]:
        """Return the effects (uncovered and covered, funds), and dates with their variances."""
        portfolio = self._portfolio
        dates, effects = effects_of_doubt(portfolio.books, self._covered)
        if not len(effects):
            return np.zeros((2, 0)), []

        # Each effect is a sum of payments, whose values move with the rates up to the horizon.
        growth, roots = self._cumulative(Claims.of(portfolio.model, dates))
        second_moments = np.exp(np.add.outer(growth, growth) + roots @ roots.T)
        variances = effects @ second_moments * effects
        sizes = np.sign(effects.sum(axis=-1)) * np.sqrt(np.abs(variances.sum(axis=-1)))
        return sizes.T, [(dates, variances.sum(axis=(0, 1)))]

    def _remembered(self, book: Book, name: Hashable, find: Callable[[], Any]) -> Any:
        """Both engines ask, and so does each trial of a design."""
        measure = self._measure
        key = (
            name,
            self._portfolio.horizon,
            measure.shift.tobytes(),
            measure.scale.tobytes(),
            measure.power,
        )
        if key not in book.micro_variances:
            book.micro_variances[key] = find()
        return book.micro_variances[key]

    def _outcomes(self) -> Iterator[tuple[int, tuple[Any, ...]]]:
        """For each policy with a risk: its lives, and each outcome's chance and cost for one."""
        books, horizon = self._portfolio.books, self._portfolio.horizon
        married = {row: i for b in books if b.is_of_spouses for i, row in enumerate(b.rows)}
        for book in books:
            if book.is_of_spouses or not self._variances[book.rows].any():
                continue
            chances, costs = _by_time_of_death(book, horizon)
            for row, policy, own in zip(book.rows, book.policies, costs, strict=True):
                if self._variances[row]:
                    outcomes = (
                        self._couples.outcomes(married[row]) if row in married else (chances, own)
                    )
                    yield row, (policy.lives or 0, *outcomes)

    def _of_one_life(self, book: Book) -> tuple[Floats, Floats]:
        """Maturities, and each policy's variance if it were on one life, split over them."""
        split = self._of_spouses if book.is_of_spouses else self._of_members
        found: tuple[Floats, Floats] = self._remembered(book, "deaths", partial(split, book))
        return found

    def _of_members(self, book: Book) -> tuple[Floats, Floats]:
        values = book.amounts * book.claims.values
        return book.claims.maturities, values @ self._covariance(book) * values

    def _of_spouses(self, book: Book) -> tuple[Floats, Floats]:
        """What spouses add to the variance of one life.

        Payments that are made while the same lives last have the covariance of their values, times
        1/S − 1 for the chance S that those lives last to the earlier one. Here the values move with
        rates and the expected trend only, which leaves out a few parts in a thousand.
        """
        couples, model = self._couples, self._portfolio.model
        growth, roots = self._cumulative(Claims.of(model, couples.dates))
        second = np.exp(np.add.outer(growth, growth) + roots @ roots.T)
        later = np.triu(second) - np.diag(np.diag(second)) / 2

        def covariance(one: Floats, other: Floats, log_alive: Floats) -> Floats:
            excess = np.expm1(np.minimum(-log_alive, 600))
            return excess * (one * (other @ later.T) + other * (one @ later.T))

        him, her = couples.by_life(self._mortality_growth)
        member, spouse = couples.member * np.exp(him), couples.spouse * np.exp(her)
        both = couples.both * np.exp(him + her)
        he_lives, she_lives = couples.log_alive + np.array([him, her])[..., couples.observed]
        of_spouses = covariance(spouse, spouse - 2 * both, she_lives)
        of_spouses += covariance(both, both, he_lives + she_lives)
        crossed = -2 * covariance(member, both, he_lives)
        return couples.dates, of_spouses / couples.married[:, None] + crossed

    @cached_property
    def _couples(self) -> "_Couples":
        books, horizon = self._portfolio.books, self._portfolio.horizon
        if (key := ("couples", horizon)) not in books[-1].micro_variances:
            books[-1].micro_variances[key] = _Couples(books, horizon)
        couples: _Couples = books[-1].micro_variances[key]
        return couples

    def _mortality_growth(self, cohort: Cohort, dates: Floats) -> Floats:
        """The log of the mean, at the horizon, of each survival's price."""
        survival, mesh = Claims.of(self._portfolio.model, 0.0, (cohort, dates, 1)), self._mesh
        returns = self._measure.returns(survival.exposures(mesh.points), mesh.points)
        return mesh.over_panels(returns).sum(axis=0)

    def _of_cells(
        self, sides: Sequence[Sequence[Book]]
    ) -> tuple[Floats, list[tuple[Floats, Floats]]]:
        """The sides' covariance; and for each age, maturities and the variance at each."""
        model, by_age = self._portfolio.model, defaultdict(list)
        for side, books in enumerate(sides):
            for book in books:
                noisy = {
                    c for c in book.claims.cohorts if np.linalg.norm(model.unshared_noise(c)) > 1e-8
                }
                for cohort, power, claims in _by_cohort(book) if noisy else ():
                    if cohort in noisy:
                        by_age[cohort.age].append((side, cohort, power, claims))
        total, shares = np.zeros((len(sides), len(sides))), []
        for parts in by_age.values():
            claims = Claims.joined(model, [part[-1] for part in parts])
            owners = np.repeat(np.arange(len(parts)), [len(part[-1]) for part in parts])
            is_own = (
                np.array([side for side, *_ in parts])[owners] == np.arange(len(sides))[:, None]
            )
            values = claims.values * is_own
            weighted = values @ self._cell_covariance(claims, [p[1:3] for p in parts], owners)
            total += weighted @ values.T
            shares.append((claims.maturities, (weighted * values).sum(axis=0)))
        return total, shares

    def _cell_covariance(
        self, claims: Claims, lives: Sequence[tuple[Cohort, float]], owners: Ints
    ) -> Floats:
        """Of claims on one age, each worth 1. `owners` are their places in `lives`.

        The noise multiplies each claim by a lognormal with a mean of 1, which all else ignores.
        """
        model, horizon = self._portfolio.model, self._portfolio.horizon
        observed = np.minimum(claims.observed, horizon)
        mesh = Mesh(merged_dates([observed, np.arange(0, horizon, 0.5)], 0, horizon), order=2)
        mixes = [power * model.unshared_noise(cohort) for cohort, power in lives]
        sources = max(map(len, mixes))
        volatility = np.zeros((*mesh.points.shape, len(claims), sources))
        for place, ((cohort, _), mix) in enumerate(zip(lives, mixes, strict=True)):
            noise = cell_noise_of(model.part(cohort))
            assert noise is not None
            is_own = owners == place
            sizes = noise.exposures(cohort.age, mesh.points, claims.observed[is_own])
            volatility[:, :, is_own, : len(mix)] = sizes[..., None] * mix
        of_cells = np.hstack(list(mesh.roots(volatility)))
        of_cells *= self._measure.scale[model.trend_factors][0]
        growth, roots = self._cumulative(claims)
        return np.exp(np.add.outer(growth, growth) + roots @ roots.T) * np.expm1(
            of_cells @ of_cells.T
        )

    def _cumulative(self, claims: Claims) -> tuple[Floats, Floats]:
        """Up to the horizon: the log of each price's mean, and a root of the logs' covariance."""
        mesh, measure = self._mesh, self._measure
        volatility = claims.exposures(mesh.points)
        growth = mesh.over_panels(measure.returns(volatility, mesh.points)).sum(axis=0)
        return growth, np.hstack(list(mesh.roots(measure.scaled(volatility))))

    def _covariance(self, book: Book) -> Floats:
        """E[V_c V_d (1/S − 1)] for V(0) = 1, with S the survival to the earlier claim's date."""
        observed = np.minimum(book.claims.observed, self._portfolio.horizon)
        dates, index = np.unique(observed, return_inverse=True)
        # A claim that pays at time 0 has no rate risk.
        survival = Claims.of(book.claims.model, 0.0, (book.cohort, dates, book.multiplier))
        growth, roots = self._cumulative(book.claims)
        survival_growth, survival_roots = self._cumulative(survival)
        log_inverse = (
            (survival_roots**2).sum(axis=1) - survival_growth - survival.mean_log_prices(0.0)
        )
        earlier = np.minimum.outer(index, index)
        crossed = np.take_along_axis(roots @ survival_roots.T, earlier, axis=1)
        excess = np.expm1(np.minimum(log_inverse[earlier] - crossed - crossed.T, 600))
        return np.exp(np.add.outer(growth, growth) + roots @ roots.T) * excess


def _lower_root(covariance: Floats) -> Floats:
    """Cholesky's, for a matrix that may be singular: an indemnity swap has the book's own noise."""
    root, left = np.zeros(covariance.shape), covariance.copy()
    for i in range(len(root)):
        if left[i, i] > 1e-12 * covariance[i, i] > 0:
            root[i:, i] = left[i:, i] / np.sqrt(left[i, i])
            left -= np.outer(root[:, i], root[:, i])
    return root


def _by_cohort(book: Book) -> Iterator[tuple[Cohort, float, Claims]]:
    """Claims on one cohort each, with its power, that are exposed to single ages as the book is."""
    if not book.is_of_spouses:
        yield book.cohort, book.multiplier, book.condensed
        return
    claims = book.netted
    dates, places = _fewer_dates(claims.maturities, book.horizon)
    totals: dict[Cohort, Floats] = defaultdict(lambda: np.zeros(len(dates)))
    for cohort, members, _, power in claims.survivals:
        totals[cohort] += np.bincount(places[members], power * claims.values[members], len(dates))
    for cohort, values in totals.items():
        own = np.minimum(dates, claims.cohorts[cohort])
        yield cohort, 1.0, Claims.of(claims.model, own, (cohort, own, 1)).worth(values)[values != 0]


def _fewer_dates(dates: Floats, horizon: float) -> tuple[Floats, Ints]:
    """Some that stand for many, among them 0 and the horizon; and the place there of each."""
    early = merged_dates([np.unique(dates)], 0, horizon)
    if len(early) > _DEATH_PERIODS + 1:
        early = np.linspace(0, horizon, _DEATH_PERIODS + 1)
    fewer = np.append(
        early, np.arange(horizon + _LATER_STEP, dates.max() + _LATER_STEP, _LATER_STEP)
    )
    return fewer, np.round(np.interp(dates, fewer, np.arange(len(fewer)))).astype(int)


class _Couples:
    """The policies with spouses. Tables are (policies, dates), and hold the values of payments.

    Attributes:
        member, spouse, both: A policy pays the first two while each is alive, less the third.
        observed: For each date, the place of the earlier of it and the horizon.
        log_alive: The member's and the spouse's log survival to then, on the best estimate.
    """

    def __init__(self, books: Sequence[Book], horizon: float) -> None:
        from scipy.sparse import csr_array

        *of_members, self._book = books
        book, model = self._book, self._book.claims.model
        claims = Claims.joined(model, [each.claims for each in books])
        self.dates, places = _fewer_dates(claims.maturities, horizon)
        *own_places, spouses_places = np.split(
            places, np.cumsum([len(b.claims) for b in of_members])
        )

        def by_date(each: Book, values: Floats, columns: Ints) -> Any:
            entries = values, (np.arange(len(values)), columns)
            return each.amounts @ csr_array(entries, (len(values), len(self.dates)))

        tables = [
            by_date(b, b.claims.values, p) for b, p in zip(of_members, own_places, strict=True)
        ]
        order = np.argsort(np.concatenate([each.rows for each in of_members]))
        self.member: Floats = np.vstack(tables)[order[book.rows]]
        is_joint = np.array([len(shape) == 3 for shape in book.claims.shapes])
        self.spouse, self.both = (
            by_date(book, book.claims.values * signs, spouses_places).toarray()
            for signs in (1.0 * ~is_joint, -1.0 * is_joint)
        )
        self._spouses: list[Any] = [getattr(policy, "spouse") for policy in book.policies]  # noqa: B009
        self.married = np.array([spouse.married for spouse in self._spouses])
        self._last = int(np.searchsorted(self.dates, horizon - SAME_DATE))
        self.observed = np.minimum(np.arange(len(self.dates)), self._last)
        integrals = self.by_life(
            lambda cohort, dates: model.process(cohort).initial.integral(dates)
        )
        self.log_alive = -integrals[..., self.observed]

    def by_life(self, of_cohort: Callable[[Cohort, Floats], Floats]) -> Floats:
        """A figure in proportion to the force of mortality: (the two lives, policies, dates)."""
        book = self._book
        tables = {
            c: of_cohort(c, np.minimum(self.dates, last)) for c, last in book.claims.cohorts.items()
        }
        members = [policy.multiplier * tables[policy.cohort] for policy in book.policies]
        return np.array([members, [tables[Cohort(s.population, s.age)] for s in self._spouses]])

    def outcomes(self, i: int) -> tuple[Floats, Floats]:
        """One policy's chances and costs, by when each of the two dies, pooled by their cost."""
        (his, hers), count = np.maximum(self.log_alive[:, i], -300), self._last + 1
        married = self.married[i]

        def up_to_each_death(values: Floats, log_alive: Floats) -> Floats:
            return np.bincount(self.observed, values * np.exp(-log_alive)).cumsum()

        member, first = up_to_each_death(self.member[i], his), np.arange(count)
        spouse = up_to_each_death(self.spouse[i], hers)
        both = up_to_each_death(self.both[i], his + hers)[np.minimum.outer(first, first)]
        he_dies, she_dies = (-np.diff(np.exp(logs[:count]), append=0) for logs in (his, hers))
        pairs, costs = (
            np.outer(he_dies, she_dies).ravel(),
            (member[:, None] + (spouse - both) / married).ravel(),
        )
        # Who is married is known, so that adds no risk.
        costs = np.append(costs - pairs @ costs, member - he_dies @ member)
        chances = np.maximum(np.append(married * pairs, (1 - married) * he_dies), 0)
        pools = ((costs - costs.min()) * _DEATH_PERIODS / (np.ptp(costs) or 1)).astype(int)
        totals, weighted = np.bincount(pools, chances), np.bincount(pools, chances * costs)
        return totals[totals > 0] / totals.sum(), weighted[totals > 0] / totals[totals > 0]


def _by_time_of_death(book: Book, horizon: float) -> tuple[Floats, Floats]:
    """The chance of dying in each period or not at all, and what each policy is then worth."""
    initial = book.claims.model.process(book.cohort).initial
    observed = np.minimum(book.claims.observed, horizon)
    edges = np.union1d(0, observed)
    if len(edges) > _DEATH_PERIODS + 1:
        edges = np.linspace(0, edges[-1], _DEATH_PERIODS + 1)
    alive = np.exp(-book.multiplier * initial.integral(edges))
    deaths = np.append((edges[1:] + edges[:-1]) / 2, np.inf)
    if_alive = (
        book.amounts
        * book.claims.values
        * np.exp(np.minimum(book.multiplier * initial.integral(observed), 600))
    )
    return -np.diff(alive, append=0), if_alive @ (observed[:, None] <= deaths + SAME_DATE)


# --------------------------------------------------------------------------------------------------
# Draws of the total gain from many independent lives, with its true tails.
#
# The work for each path does not grow with the lives. They fall into three sets:
#
# - The riskiest groups draw their numbers of deaths.
# - Lives that each matter little add up to a gamma variable with their variance and skewness.
# - The others' total gets its whole law, by Fourier transforms, and is drawn from that.

_DRAWN_GROUPS = 20
_SLIGHT = 1 / 30  # of the total's standard deviation: a death that matters little
_GRID = 2**16
_POOLING = 1.2  # lives whose chances and sizes lie within this factor share a transform


class Lives(NamedTuple):
    """Each of `number` lives has one of the `gains`, which have mean zero; `variance` is of all."""

    number: int
    chances: Floats
    gains: Floats
    variance: float

    @property
    def unusual(self) -> float:
        """The chance of any outcome but the likeliest."""
        return float(max(1 - self.chances.max(), 1e-300))

    @property
    def size(self) -> float:
        """How much such an outcome typically matters."""
        return float(np.sqrt(self.variance / self.number / self.unusual))


def standardised_total(groups: Sequence[Lives], paths: int, seed: Sequence[int]) -> Floats:
    """Scaled to variance 1."""
    groups = sorted(groups, key=lambda group: -group.variance)
    generators = np.random.default_rng(seed).spawn(_DRAWN_GROUPS + 2)
    total, spread = np.zeros(paths), np.sqrt(sum(group.variance for group in groups))
    for group, generator in zip(groups[:_DRAWN_GROUPS], generators, strict=False):
        for part in np.array_split(total, 1 + paths // 100_000):
            part += generator.multinomial(group.number, group.chances, len(part)) @ group.gains
    rest = groups[_DRAWN_GROUPS:]
    if slight := [group for group in rest if group.size < _SLIGHT * spread]:
        total += _as_gamma(slight, generators[-2], paths)
    if others := [group for group in rest if group.size >= _SLIGHT * spread]:
        values, chances = _law_of_total(others)
        total += values[np.searchsorted(chances.cumsum()[:-1], generators[-1].random(paths))]
    return total / (spread or 1)


def _as_gamma(groups: Sequence[Lives], generator: np.random.Generator, paths: int) -> Floats:
    spread = np.sqrt(sum(group.variance for group in groups))
    skewness = sum(group.number * group.chances @ (group.gains / spread) ** 3 for group in groups)
    shape = 4 / max(skewness**2, 1e-10)
    standard = (generator.standard_gamma(shape, paths) - shape) / np.sqrt(shape)
    return np.copysign(spread, skewness) * standard


def _law_of_total(groups: Sequence[Lives]) -> tuple[Floats, Floats]:
    """Its values on a grid, and their chances.

    Similar lives are pooled, as if each were drawn from their mixture. Gains count from each
    life's likeliest outcome, so that pooling does not blur the case in which nobody dies.
    """
    variance = sum(group.variance for group in groups)
    reach = 12 * np.sqrt(variance) + 4 * max(np.abs(group.gains).max() for group in groups)
    step, pools, mean = 2 * reach / _GRID, defaultdict(list), 0.0
    for group in groups:
        likeliest = group.gains[group.chances.argmax()]
        kind = likeliest > 0, *(np.log([group.unusual, group.size]) // np.log(_POOLING))
        pools[kind].append(group._replace(gains=group.gains - likeliest))
        mean -= group.number * likeliest

    transform = np.ones(_GRID // 2 + 1, dtype=complex)
    for pool in pools.values():
        count = sum(group.number for group in pool)
        chances = np.concatenate([group.chances * group.number / count for group in pool])
        below, share = np.divmod(np.concatenate([group.gains for group in pool]) / step, 1)
        cells = np.append(below, below + 1).astype(int) % _GRID
        one_life = np.bincount(cells, np.append(chances * (1 - share), chances * share), _GRID)
        transform *= np.fft.rfft(one_life) ** count
    # The grid is a circle, which we turn until the mean is in the middle.
    chances = np.maximum(np.roll(np.fft.irfft(transform), _GRID // 2 - round(mean / step)), 0)
    values, chances = step * np.arange(_GRID), chances / chances.sum()
    values -= chances @ values
    return values * np.sqrt(variance / (chances @ values**2)), chances  # the grid adds a little
