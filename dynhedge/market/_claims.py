"""Contracts as a short list of claims, each with one payment and a lognormal price."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.polynomial.legendre import legvander
from numpy.typing import ArrayLike

from dynhedge._errors import InputError
from dynhedge._quadrature import SAME_DATE, gauss_legendre, merged_dates, subdivided
from dynhedge._types import Floats, Ints
from dynhedge.market._contracts import Instrument, Liability, cohort_of, payment_schedule
from dynhedge.market._market import Model, curve_key, curves_of
from dynhedge.market._parts import Cohort

NODE_TOLERANCE = 1e-8
"""The relative error allowed in a liability's exposures and stressed values."""
_MOST_NODES = 48
_STRESS = 4.0  # standard deviations


@dataclass(frozen=True)
class Claims:
    """Claim c pays at `maturities[c]` in proportion to the survivors of `cohorts[c]`."""

    model: Model
    cohorts: tuple[Cohort | None, ...]  # None for a bond
    maturities: Floats
    values: Floats  # at time 0

    def __len__(self) -> int:
        return len(self.cohorts)

    def by_cohort(self) -> Iterator[tuple[Cohort | None, Ints]]:
        for cohort in dict.fromkeys(self.cohorts):
            yield cohort, np.flatnonzero([other == cohort for other in self.cohorts])

    def exposures(self, times: ArrayLike) -> Floats:
        """Each claim's volatility v(t), zero once it has paid: (..., claims, factors)."""
        dates = np.asarray(times, dtype=float)[..., None]
        table = np.empty((*dates.shape[:-1], len(self), len(self.model.price_of_risk)))
        for cohort, members in self.by_cohort():
            table[..., members, :] = self.model.exposure(cohort, dates, self.maturities[members])
        return table


def to_claims(
    model: Model,
    liabilities: Sequence[Liability],
    instruments: Sequence[Instrument],
    horizon: float,
) -> Claims:
    """The liabilities' claims, followed by one claim for a unit of each instrument."""
    streams = [(cohort_of(item), *_liability_claims(model, item, horizon)) for item in liabilities]
    for instrument in instruments:
        cohort, date = cohort_of(instrument), np.array([instrument.maturity], dtype=float)
        streams.append((cohort, date, _prices(model, cohort, date)))
    return Claims(
        model,
        tuple(cohort for cohort, dates, _ in streams for _ in dates),
        np.concatenate([dates for _, dates, _ in streams]),
        np.concatenate([values for _, _, values in streams]),
    )


def check_covered(model: Model, contract: Liability | Instrument) -> None:
    """Refuse a contract that the market's curves cannot price."""
    cohort = cohort_of(contract)
    if isinstance(contract, Liability):
        place = "end"
        continuous = contract.payments == "continuous"
        last = contract.end if continuous else payment_schedule(contract)[0][-1]
    else:
        place, last = "maturity", contract.maturity
    for curve in curves_of(cohort):
        check_curve(model, curve, last, place)


def check_curve(model: Model, cohort: Cohort | None, date: float, place: str) -> None:
    """Refuse a date that lies past the end of a curve, or past where its formula holds."""
    initial, key = model.process(cohort).initial, f"{curve_key(cohort)}.curve"
    if date > initial.end + SAME_DATE:
        whom = f" for age {cohort.age:g}" if cohort else ""
        raise InputError(
            f"{date:g} years is past the end of {key}, which reaches {initial.end:g} years{whom}",
            place,
        )
    dates = gauss_legendre(*_panels(merged_dates([initial.knots], 0, date)), 2)[0].ravel()
    rates = initial.rate(dates)
    if (broken := ~np.isfinite(rates)).any():
        raise InputError(f"{key} has no finite value near T = {dates[broken][0]:.2g}", place)
    if cohort and (rates < 0).any():
        raise InputError(f"{key} is negative near T = {dates[rates < 0][0]:.2g}", place)
    if not cohort and np.abs(rates).max() > 1:
        raise InputError(
            f"{key} reaches {rates[np.abs(rates).argmax()]:.3g}; write rates as fractions, "
            "0.03 for 3%",
            place,
        )


def _panels(edges: Floats) -> tuple[Floats, Floats]:
    return edges[:-1], edges[1:]


def _prices(model: Model, cohort: Cohort | None, dates: Floats) -> Floats:
    with np.errstate(over="ignore", invalid="ignore"):
        prices = np.exp(model.mean_log_price(cohort, 0.0, dates))
    if not np.isfinite(prices).all():
        raise InputError(
            f"prices overflow by {dates[~np.isfinite(prices)][0]:.3g} years; check the sizes of "
            "the volatilities and the signs of their decay rates",
            f"{curve_key(cohort)}.volatility",
        )
    return prices


def _liability_claims(model: Model, item: Liability, horizon: float) -> tuple[Floats, Floats]:
    """The dates and values of claims that stand for all of a liability's payments."""
    cohort = cohort_of(item)
    if item.payments == "continuous":
        # A payment's volatility has a kink when it falls due, so before the horizon no one
        # polynomial serves: short stretches get two claims each.
        cuts = np.empty(0)
        if item.start < horizon - SAME_DATE:
            early = np.array([item.start, min(item.end, horizon)])
            cuts = subdivided(early, min(0.5, (item.end - item.start) / 20))
        knots = [model.process(curve).initial.knots for curve in curves_of(cohort)]
        edges = subdivided(merged_dates([cuts, *knots], item.start, item.end), 0.25)
        dates, amounts = map(np.ravel, gauss_legendre(*_panels(edges), 6))
        values = item.amount * amounts * _prices(model, cohort, dates)
        stretches = [(dates > start) & (dates < end) for start, end in pairwise(cuts)]
        parts = [_gauss_rule(dates[inside], values[inside], 2) for inside in stretches]
    else:
        dates, amounts = payment_schedule(item)
        values = amounts * _prices(model, cohort, dates)
        parts = [(dates[dates <= horizon], values[dates <= horizon])]
    later = dates > horizon
    parts.append(_condensed(model, cohort, dates[later], values[later], horizon))
    return np.concatenate([p[0] for p in parts]), np.concatenate([p[1] for p in parts])


def _condensed(
    model: Model, cohort: Cohort | None, dates: Floats, values: Floats, horizon: float
) -> tuple[Floats, Floats]:
    """The fewest claims that behave as these payments, all past the horizon, do."""
    if not values.any():
        return dates[:0], values[:0]

    def exposures(maturities: Floats) -> Floats:
        at_ends = [model.exposure(cohort, time, maturities) for time in (0.0, horizon)]
        return np.concatenate(at_ends, axis=-1)

    def probes(maturities: Floats) -> Floats:
        exposure = exposures(maturities)
        stress = np.clip(_STRESS * np.sqrt(horizon) * exposure, -50, 50)
        return np.concatenate([exposure, np.exp(stress), np.exp(-stress)], axis=-1)

    exact = probes(dates)
    target, allowed = values @ exact, NODE_TOLERANCE * np.abs(values) @ np.abs(exact)
    for count in range(2, _MOST_NODES + 1):
        nodes, weights = _gauss_rule(dates, values, count)
        if (np.abs(weights @ probes(nodes) - target) <= allowed).all():
            break
    return nodes, weights


def _gauss_rule(dates: Floats, values: Floats, count: int) -> tuple[Floats, Floats]:
    """Gauss's rule for the weights `values`, all of one sign, by Golub and Welsch.

    The kinks of the initial curves lie in the weights, so they cost no accuracy.
    """
    dates, values = dates[values != 0], values[values != 0]
    if len(dates) <= count:
        return dates, values
    scaled = 2 * (dates - dates[0]) / (dates[-1] - dates[0]) - 1
    weighted = np.sqrt(values / values.sum())[:, None] * legvander(scaled, count - 1)
    orthonormal = np.linalg.qr(weighted).Q
    nodes, vectors = np.linalg.eigh(orthonormal.T @ (dates[:, None] * orthonormal))
    return nodes, values.sum() * vectors[0] ** 2
