"""Claims: single payments whose discounted prices are lognormal.

Each curve has a price P(t, T) = E^Q exp(−∫spot) up to any date T: a discount factor, or a
survival. A claim is a product of *terms* (curve, date, power), and its first term discounts it:

    bond             (rates, T, 1)
    longevity bond   (rates, T, 1) (men 65, T, 1)
    q-forward's leg  (rates, T, 1) (men 65, T, 1) (men 65, T − 1, −1)
    both alive       (rates, T, 1) (men 65, T, 1) (women 62, T, 1)
    at 90% of deaths (rates, T, 1) (men 65, T, 0.9)

Each P is a martingale under Q, but their product is not. So with v the volatility of a P, and p
its power, a claim's log price is

    Σ p log P + ∫ ½ (‖Σ p v‖² − Σ p ‖v‖²) ds    from t on.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from dynhedge._base.arrays import as_index
from dynhedge._base.errors import InputError
from dynhedge._base.quadrature import SAME_DATE, gauss_legendre, merged_dates
from dynhedge._base.types import Floats, Ints, Mask
from dynhedge.market.model import RATES, Cohort, Curve, Model

Shape: TypeAlias = tuple[tuple[Curve, float], ...]
"""A claim's curves and their powers, without the dates."""

_CERTAIN: Shape = ((RATES, 1),)
_NODES = 48  # for the integral of a covariance
_MANY = 256  # claims on one curve, which then share their dates


class SharedTerm(NamedTuple):
    """A curve and a power that some claims have in common, each with a date of its own."""

    curve: Curve
    members: Ints
    dates: Floats
    power: float


@dataclass(frozen=True)
class Claims:
    """Many claims side by side, since a fund has thousands."""

    model: Model
    shapes: tuple[Shape, ...]
    dates: Floats  # (claims, terms); 0 where a claim has fewer terms than another
    values: Floats  # at time 0

    @classmethod
    def of(
        cls, model: Model, maturities: ArrayLike, *terms: tuple[Curve, ArrayLike, float]
    ) -> "Claims":
        """One for each maturity, with these terms after its discount factor. Each is worth 1."""
        given = [maturities, *(dates for _, dates, _ in terms)]
        dates = np.column_stack(np.broadcast_arrays(*given)).astype(float)
        shape = _CERTAIN + tuple((curve, power) for curve, _, power in terms)
        return cls(model, (shape,) * len(dates), dates, np.ones(len(dates)))

    @classmethod
    def joined(cls, model: Model, parts: Sequence["Claims"]) -> "Claims":
        shapes = tuple(shape for part in parts for shape in part.shapes)
        dates, first = np.zeros((len(shapes), max(map(len, shapes), default=1))), 0
        for part in parts:
            own = part.dates[:, : dates.shape[1]]
            dates[first : first + len(part), : own.shape[1]] = own
            first += len(part)
        return cls(model, shapes, dates, np.concatenate([[], *(part.values for part in parts)]))

    def __len__(self) -> int:
        return len(self.shapes)

    def __getitem__(self, chosen: Ints | Mask | slice) -> "Claims":
        rows = np.arange(len(self))[chosen]
        shapes = tuple(self.shapes[i] for i in rows)
        return Claims(self.model, shapes, self.dates[rows], self.values[rows])

    def worth(self, values: Floats) -> "Claims":
        return replace(self, values=values)

    def later(self, model: Model, years: int) -> "Claims":
        """Return what is still to come of each claim, in a model whose time 0 is so many years on.

        The values stay as they are.
        """
        later_shapes = {
            shape: tuple((_curve_later(curve, years), power) for curve, power in shape)
            for shape in self.by_shape
        }
        shapes = tuple(later_shapes[shape] for shape in self.shapes)
        return Claims(model, shapes, np.maximum(self.dates - years, 0), self.values)

    def on_rates(self) -> "Claims":
        """Return the claims with their terms on interest rates alone."""
        if not self.has_more_rate_terms:
            return self.certain()
        shapes = list(self.shapes)
        dates = np.zeros_like(self.dates)
        for shape, members in self.by_shape.items():
            places = [place for place, (curve, _) in enumerate(shape) if curve == RATES]
            dates[members, : len(places)] = self.dates[members][:, places]
            for member in members:
                shapes[member] = tuple(shape[place] for place in places)
        return Claims(self.model, tuple(shapes), dates, self.values)

    def merged(self) -> "Claims":
        """With those that are the same claim as one."""
        numbers = np.empty(len(self))
        for number, members in enumerate(self.by_shape.values()):
            numbers[members] = number
        keys = [*np.round(self.dates / SAME_DATE).T[::-1], numbers]
        order = np.lexsort(keys)
        is_new = np.diff(np.array(keys)[:, order], prepend=-1).any(axis=0)
        return self[order[is_new]].worth(np.bincount(np.cumsum(is_new) - 1, self.values[order]))

    def paying_one(self) -> "Claims":
        """Each worth the price of a unit payment."""
        with np.errstate(over="ignore", invalid="ignore"):
            prices = np.exp(self.mean_log_prices(0.0))
            wild = ~(np.isfinite(prices) & (np.abs(self.exposures(0.0)).max(axis=-1) < 1e3))
        if wild.any():
            raise InputError(
                f"prices overflow by {self.maturities[wild][0]:.3g} years; check the sizes of "
                "the volatilities and the signs of their decay rates",
                "volatility",
            )
        return self.worth(prices)

    def priced_in(self, model: Model) -> "Claims":
        """Return claims that pay these values as their amounts, each worth its price in a model.

        A price belongs to one market, so a contract that outlives its market keeps amounts.
        """
        units = replace(self, model=model).paying_one()
        return units.worth(units.values * self.values)

    def certain(self) -> "Claims":
        """Sure payments on the same dates, and of the same worth."""
        return Claims.of(self.model, self.maturities).worth(self.values)

    @property
    def amounts(self) -> Floats:
        """What each claim pays for a product of terms of 1: its value over a unit payment's."""
        return self.values / self.paying_one().values

    @property
    def has_more_rate_terms(self) -> bool:
        """Whether any claim has a term on interest rates beside its discount factor."""
        return any(curve == RATES for shape in self.by_shape for curve, _ in shape[1:])

    @property
    def maturities(self) -> Floats:
        return self.dates[:, 0]

    @property
    def is_certain(self) -> Mask:
        return np.array([len(shape) == 1 for shape in self.shapes], dtype=bool)

    @property
    def observed(self) -> Floats:
        """When each one's amount becomes known."""
        return self.dates[:, 1:].max(axis=1, initial=0)

    @cached_property
    def terms(self) -> list[SharedTerm]:
        """Gathered across the claims, so that each takes one call to its curve's process."""
        groups: dict[tuple[int, Curve, float], list[Ints]] = {}
        for shape, members in self.by_shape.items():
            for place, (curve, power) in enumerate(shape):
                groups.setdefault((place, curve, power), []).append(members)
        terms = []
        for (place, curve, power), parts in groups.items():
            members = np.sort(np.concatenate(parts))
            terms.append(SharedTerm(curve, members, self.dates[members, place], power))
        return terms

    @cached_property
    def survivals(self) -> list[tuple[Cohort, Ints, Floats, float]]:
        """The terms that are on a cohort."""
        return [(curve, m, d, p) for curve, m, d, p in self.terms if isinstance(curve, Cohort)]

    @cached_property
    def cohorts(self) -> dict[Cohort, float]:
        """Each cohort, with the last date on which its survival matters."""
        last: dict[Cohort, float] = {}
        for cohort, _, dates, _ in self.survivals:
            last[cohort] = max(last.get(cohort, 0.0), float(dates.max()))
        return last

    def expected_shares(self, fall: float = 0.0) -> Floats:
        """Each one's survivals on the best estimate, with every year's q lower by this share."""
        logs = np.zeros(len(self))
        for cohort, members, dates, power in self.survivals:
            curve = self.model.process(cohort).initial
            integrals = curve.integral(dates)
            if fall and dates.max() > 0:
                end = min(np.ceil(dates.max() - SAME_DATE), curve.end)
                yearly = curve.integral(merged_dates([np.arange(end)], 0, end))
                lower = -np.log1p((1 - fall) * np.expm1(-np.diff(yearly)))
                integrals = np.interp(integrals, yearly, np.append(0, np.cumsum(lower)))
            logs[members] -= power * integrals
        return np.exp(logs)

    def discounts(self) -> Floats:
        """Return each claim's terms on interest rates, on the yield curve of time 0."""
        curve = self.model.process(RATES).initial
        logs = np.zeros(len(self))
        for _, members, dates, power in self.on_rates().terms:
            logs[members] -= power * curve.integral(dates)
        return np.exp(logs)

    def exposures(self, times: ArrayLike) -> Floats:
        """Each claim's volatility v(t), zero once it has paid: (..., claims, factors)."""
        now = np.asarray(times, dtype=float)[..., None]
        table = np.zeros((*now.shape[:-1], len(self), len(self.model.price_of_risk)))
        written = {block: np.zeros(len(self), dtype=bool) for block in self.model.blocks}
        for curve, members, dates, power in self.terms:
            process = self.model.process(curve)
            if len(self.cohorts) > 1 and (curve == RATES or len(dates) > _MANY):
                distinct, places = np.unique(dates, return_inverse=True)
                exposure = process.exposure(now, distinct).take(places, axis=-2)
            else:
                exposure = process.exposure(now, dates)
            own = ..., as_index(members), self.model.factors(curve)
            if power == 1 and not written[curve.block][members].any():  # the usual, quick case
                table[own] = exposure
            else:
                table[own] += power * exposure
            written[curve.block][members] = True
        return table

    def mean_log_prices(self, times: ArrayLike) -> Floats:
        """Of a unit payment, discounted to time 0, with the state at its P-mean: (..., claims)."""
        now = np.asarray(times, dtype=float)[..., None]
        table = self.convexities(times)
        for curve, members, dates, power in self.terms:
            process = self.model.process(curve)
            table[..., members] += power * process.mean_log_price(np.minimum(now, dates), dates)
        return table

    def convexities(self, times: ArrayLike) -> Floats:
        """What the terms' covariances still to come add to each log price: (..., claims)."""
        now = np.asarray(times, dtype=float)[..., None]
        table = np.zeros((*now.shape[:-1], len(self)))
        at_first = _FirstCovariances(self) if len(self) > _MANY and now.tolist() == [0] else None
        for shape, members in self.by_shape.items():
            for first, second, weight in covariances_in(shape):
                if at_first and np.array_equal(*self.dates[members].T[[first, second]]):
                    curves = shape[first][0], shape[second][0]
                    table[members] += weight * at_first.between(*curves, self.dates[members, first])
                    continue
                pair = {
                    place: (shape[place][0], self.dates[members, place])
                    for place in (first, second)
                }
                table[..., members] += weight * self._covariance(now, list(pair.values()))
        return table

    def _covariance(self, now: Floats, terms: list[tuple[Curve, Floats]]) -> Floats:
        """Still to come, between the log prices of two terms; or the variance of one."""
        end = np.minimum(terms[0][1], terms[-1][1])
        start = np.minimum(now, end)
        nodes, weights = gauss_legendre(start, np.broadcast_to(end, start.shape), _NODES)
        exposures = [self.model.process(c).exposure(nodes, dates[:, None]) for c, dates in terms]
        return ((exposures[0] * exposures[-1]).sum(axis=-1) * weights).sum(axis=-1)

    @cached_property
    def by_shape(self) -> dict[Shape, Ints]:
        members: dict[Shape, list[int]] = {}
        for i, shape in enumerate(self.shapes):
            members.setdefault(shape, []).append(i)
        return {shape: np.array(rows) for shape, rows in members.items()}


class _FirstCovariances:
    """At time 0, of two survivals up to the same date.

    A scheme has far more couples than cohorts, so each cohort's volatility is tabulated once, for
    whole years. Between those, a covariance over the date's square is interpolated.
    """

    def __init__(self, claims: Claims) -> None:
        self._claims, self._roots = claims, dict[Curve, Floats]()

    def between(self, first: Curve, second: Curve, dates: Floats) -> Floats:
        years = np.arange(1, max(np.ceil(dates.max() - SAME_DATE), 1) + 1)
        one, other = (self._roots_of(curve)[: len(years)] for curve in (first, second))
        return dates**2 * np.interp(dates, years, np.einsum("yn,yn->y", one, other) / years**2)

    def _roots_of(self, curve: Curve) -> Floats:
        if curve not in self._roots:
            assert isinstance(curve, Cohort)
            years = np.arange(1, np.ceil(self._claims.cohorts[curve]) + 2)
            nodes, weights = gauss_legendre(0 * years, years, _NODES // 2)
            exposure = self._claims.model.process(curve).exposure(nodes, years[:, None])
            roots = np.nan_to_num(exposure) * np.sqrt(weights)[..., None]
            self._roots[curve] = roots.reshape(len(years), -1)
        return self._roots[curve]


def _curve_later(curve: Curve, years: int) -> Curve:
    """Return a curve's name when time 0 is so many years on. Only a cohort's changes."""
    return curve.later(years) if isinstance(curve, Cohort) else curve


def covariances_in(shape: Shape) -> Iterator[tuple[int, int, float]]:
    """The places of each two terms whose covariance counts in a claim's price, and its weight."""
    for i, j in combinations_with_replacement(range(len(shape)), 2):
        (first, p), (second, q) = shape[i], shape[j]
        weight = p * (p - 1) / 2 if i == j else p * q
        if weight and first.block == second.block:
            yield i, j, weight
