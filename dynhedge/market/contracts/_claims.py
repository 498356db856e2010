"""Claims: single payments whose discounted prices are lognormal."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from dynhedge._base.errors import InputError
from dynhedge._base.quadrature import gauss_legendre
from dynhedge._base.types import Floats, Ints, Mask
from dynhedge.market.model import Cohort, Model


@dataclass(frozen=True)
class Claims:
    """Claim c pays at `maturities[c]` in proportion to a cohort's survival over an interval.

    The interval runs from `since[c]`, which is 0 but for a q-forward, to `observed[c]`.
    """

    model: Model
    cohorts: tuple[Cohort | None, ...]  # None for a bond
    maturities: Floats
    observed: Floats
    since: Floats
    values: Floats  # at time 0

    @classmethod
    def paying_one(
        cls,
        model: Model,
        cohort: Cohort | None,
        maturities: ArrayLike,
        observed: ArrayLike | None = None,
        since: ArrayLike = 0.0,
    ) -> "Claims":
        given = (maturities, maturities if observed is None else observed, since)
        paid, seen, start = np.broadcast_arrays(
            *(np.atleast_1d(np.asarray(d, float)) for d in given)
        )
        claims = cls(model, (cohort,) * len(paid), paid, seen, start, np.ones(len(paid)))
        with np.errstate(over="ignore", invalid="ignore"):
            prices = np.exp(claims.mean_log_prices(0.0))
            wild = ~(np.isfinite(prices) & (np.abs(claims.exposures(0.0)).max(axis=-1) < 1e3))
        if wild.any():
            raise InputError(
                f"prices overflow by {paid[wild][0]:.3g} years; check the sizes of "
                "the volatilities and the signs of their decay rates",
                "volatility",
            )
        return claims.worth(prices)

    @classmethod
    def joined(cls, model: Model, parts: Sequence["Claims"]) -> "Claims":
        names = ("maturities", "observed", "since", "values")
        arrays = [np.concatenate([[], *(getattr(part, name) for part in parts)]) for name in names]
        return cls(model, tuple(cohort for part in parts for cohort in part.cohorts), *arrays)

    def __len__(self) -> int:
        return len(self.cohorts)

    def __getitem__(self, chosen: Ints | Mask) -> "Claims":
        rows = np.arange(len(self))[chosen]
        arrays = (self.maturities, self.observed, self.since, self.values)
        return Claims(self.model, tuple(self.cohorts[i] for i in rows), *(a[rows] for a in arrays))

    def worth(self, values: Floats) -> "Claims":
        return replace(self, values=values)

    @cached_property
    def by_cohort(self) -> dict[Cohort, Ints]:
        members: dict[Cohort, list[int]] = {}
        for i, cohort in enumerate(self.cohorts):
            if cohort:
                members.setdefault(cohort, []).append(i)
        return {cohort: np.array(rows) for cohort, rows in members.items()}

    def factors(self) -> Iterator[tuple[Cohort | None, Ints, Floats, int]]:
        """Prices as products of powers of E^Q exp(−∫spot): curve, claims, dates and power."""
        yield None, np.arange(len(self)), self.maturities, 1
        for cohort, members in self.by_cohort.items():
            yield cohort, members, self.observed[members], 1
            if len(ratios := members[self.since[members] > 0]):
                yield cohort, ratios, self.since[ratios], -1

    def exposures(self, times: ArrayLike) -> Floats:
        """Each claim's volatility v(t), zero once it has paid: (..., claims, factors)."""
        now = np.asarray(times, dtype=float)[..., None]
        table = np.zeros((*now.shape[:-1], len(self), len(self.model.price_of_risk)))
        for curve, members, dates, power in self.factors():
            exposure, own = self._exposure(curve, now, dates), self.model.factors(curve)
            chosen = slice(None) if len(members) == len(self) else members
            if power > 0:
                table[..., chosen, own] = exposure
            else:
                table[..., chosen, own] -= exposure
        return table

    def _exposure(self, curve: Cohort | None, now: Floats, dates: Floats) -> Floats:
        if curve is None and len(self.by_cohort) > 1:  # cohorts are mostly paid on the same dates
            distinct, places = np.unique(dates, return_inverse=True)
            return self.model.process(None).exposure(now, distinct).take(places, axis=-2)
        return self.model.process(curve).exposure(now, dates)

    def mean_log_prices(self, times: ArrayLike) -> Floats:
        """Of a unit payment, discounted to time 0, with the state at its P-mean: (..., claims)."""
        now = np.asarray(times, dtype=float)[..., None]
        table = np.zeros((*now.shape[:-1], len(self)))
        for curve, members, dates, power in self.factors():
            process, until = self.model.process(curve), np.minimum(now, dates)
            table[..., members] += power * process.mean_log_price(until, dates)
            if power < 0:  # a ratio of two martingales has a drift, which its price takes out
                nodes, weights = gauss_legendre(until, np.broadcast_to(dates, until.shape), 48)
                earlier = process.exposure(nodes, dates[:, None])
                later = process.exposure(nodes, self.observed[members, None])
                drift = (earlier * (earlier - later)).sum(axis=-1)
                table[..., members] += (drift * weights).sum(axis=-1)
        return table
