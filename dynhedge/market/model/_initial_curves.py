"""Initial curves: forward rates or forward mortality as seen at time 0."""

import datetime
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np
import sympy
from numpy.typing import ArrayLike

from dynhedge._base import checks, limits
from dynhedge._base.errors import InputError, located
from dynhedge._base.quadrature import SAME_DATE, gauss_legendre, merged_dates
from dynhedge._base.types import Floats
from dynhedge.data import COMPOUNDINGS, Convention, Source, YieldOptions, name_of, read_yields
from dynhedge.market.formulas import formula_value


class InitialCurve(Protocol):
    """An instantaneous rate by maturity, from 0 to `end`, smooth between its `knots`."""

    @property
    def end(self) -> float: ...

    @property
    def knots(self) -> Floats: ...

    def rate(self, maturity: ArrayLike) -> Floats: ...

    def integral(self, maturity: ArrayLike) -> Floats: ...


def deaths_put_off(curve: InitialCurve, dates: ArrayLike) -> Floats:
    """How far the force's integral to these dates lies below that of level forces in each year."""
    years = np.arange(np.ceil(np.max(dates)) + 1)
    return np.interp(np.asarray(dates), years, curve.integral(years)) - curve.integral(dates)


class StepCurve:
    """A rate that is constant between knots, so that its integral is linear between them."""

    def __init__(self, maturities: ArrayLike, integrals: ArrayLike) -> None:
        self.knots: Floats = np.append(0.0, maturities)
        self.end = float(self.knots[-1])
        self._integrals = np.append(0.0, integrals)

    def rate(self, maturity: ArrayLike) -> Floats:
        rates = np.diff(self._integrals) / np.diff(self.knots)
        return rates[np.searchsorted(self.knots[1:-1], maturity, side="right")]

    def integral(self, maturity: ArrayLike) -> Floats:
        return np.interp(np.asarray(maturity, dtype=float), self.knots, self._integrals)


class UniformDeathsCurve(StepCurve):
    """A force of mortality that rises within each year, so that its deaths are spread evenly."""

    def rate(self, maturity: ArrayLike) -> Floats:
        _, deaths, passed = self._year_of(maturity)
        return deaths / (1 - passed * deaths)

    def integral(self, maturity: ArrayLike) -> Floats:
        earlier, deaths, passed = self._year_of(maturity)
        return earlier - np.log1p(-passed * deaths)

    def _year_of(self, maturity: ArrayLike) -> tuple[Floats, Floats, Floats]:
        """The integral up to its start, its death probability, and the share that has passed."""
        year = np.searchsorted(self.knots[1:-1], maturity, side="right")
        passed = np.clip(np.asarray(maturity, dtype=float) - year, 0, 1)
        return self._integrals[year], -np.expm1(-np.diff(self._integrals))[year], passed


class FormulaCurve:
    """A rate given by a formula in the maturity T."""

    end = float(limits.YEARS)
    knots: Floats = np.arange(0, end + SAME_DATE, 0.25)

    def __init__(self, expression: sympy.Expr, values: Mapping[str, float]) -> None:
        self._expression, self._values = expression, values
        with np.errstate(all="ignore"):  # a formula need only hold as far as it is used
            panels = self._between(self.knots[:-1], self.knots[1:])
            self._integrals = np.append(0.0, np.cumsum(panels))

    def rate(self, maturity: ArrayLike) -> Floats:
        rates = formula_value(self._expression, {**self._values, "T": maturity})
        return np.broadcast_to(rates, np.shape(maturity))

    def integral(self, maturity: ArrayLike) -> Floats:
        dates = np.asarray(maturity, dtype=float)
        last = np.searchsorted(self.knots, dates, side="right") - 1
        with np.errstate(all="ignore"):
            rest = self._between(self.knots[last], dates)
        return self._integrals[last] + np.where(dates > self.knots[last], rest, 0)

    def _between(self, start: Floats, end: Floats) -> Floats:
        nodes, weights = gauss_legendre(start, end, 8)
        return (self.rate(nodes) * weights).sum(axis=-1)


# --------------------------------------------------------------------------------------------------
# Discount factors from quoted yields.

_LOWEST_YIELD, _HIGHEST_YIELD = -0.15, 0.5  # anything beyond was meant as a percentage
_HALF_YEAR = 0.5


class YieldCurve(StepCurve):
    """Discount factors from quoted yields, with flat forward rates between them.

    Make one with a method whose name starts with `from_`. Maturities are in years and rates are
    fractions. The curve ends at its last maturity.

    >>> curve = YieldCurve.from_par_yields([1, 10], [0.04, 0.04])
    >>> round(float(curve.discount(10) * 1.02**20), 12)
    1.0
    """

    _convergence_point = 0.0  # if its file gives one

    @classmethod
    def from_par_yields(
        cls, maturities: Sequence[float], yields: Sequence[float], compounding: str = "semiannual"
    ) -> "YieldCurve":
        """Bootstrap bonds that cost par, and pay coupons as often as `compounding` says.

        Yields are interpolated linearly to every coupon date, and are flat before the first.
        Before the first coupon date a yield is simple interest.
        """
        quoted, rates = _quotes(maturities, yields, "par_yields")
        per_year = COMPOUNDINGS[checks.one_of(compounding, "compounding", COMPOUNDINGS)]
        if not per_year:  # monthly coupons of the same worth stand for continuous ones
            per_year, rates = 12, 12 * np.expm1(rates / 12)
        dates = merged_dates([quoted, np.arange(0, quoted[-1], 1 / per_year)], 0, quoted[-1])
        coupons = np.interp(dates[1:], quoted, rates)
        integrals = [0.0]
        annuities = {0: 0.0}  # the value of 1 a year, by its last date in units of SAME_DATE
        for date, coupon in zip(dates[1:].tolist(), coupons.tolist(), strict=True):
            period = min(date, 1 / per_year)
            if (earlier := annuities.get(round((date - period) / SAME_DATE))) is None:
                paid = np.arange(date - period, SAME_DATE, -period)[::-1]
                discounts = np.exp(-np.interp(paid, dates[: len(integrals)], integrals))
                earlier = float(np.diff(paid, prepend=0) @ discounts)
            discount = (1 - coupon * earlier) / (1 + coupon * period)
            annuities[round(date / SAME_DATE)] = earlier + period * discount
            if discount <= 0:
                raise InputError(
                    f"they imply a discount factor of {discount:.3g} at {date:g} years",
                    "par_yields",
                )
            integrals.append(-math.log(discount))
        return cls(dates[1:], integrals[1:])

    @classmethod
    def from_zero_rates(
        cls, maturities: Sequence[float], rates: Sequence[float], compounding: str = "continuous"
    ) -> "YieldCurve":
        """Compounded "continuous", "annual", "semiannual", "quarterly" or "monthly"."""
        dates, zero = _quotes(maturities, rates, "zero_rates")
        return cls(dates, _continuous(zero, compounding) * dates)

    @classmethod
    def from_forward_rates(
        cls,
        maturities: Sequence[float],
        rates: Sequence[float],
        compounding: str = "continuous",
        *,
        instantaneous: bool = False,
    ) -> "YieldCurve":
        """Each rate holds from the maturity before to its own.

        `instantaneous` ones hold at their maturities, and are linear between and flat before.
        """
        dates, quoted = _quotes(maturities, rates, "forward_rates", from_zero=instantaneous)
        forward = _continuous(quoted, compounding)
        if instantaneous:
            forward = (forward + np.append(forward[0], forward[:-1])) / 2
        integrals = np.cumsum(forward * np.diff(dates, prepend=0))
        return cls(dates[dates > 0], integrals[dates > 0])

    @classmethod
    def from_file(
        cls,
        path: Source,
        date: str | datetime.date | None = None,
        *,
        unit: str | None = None,
        date_order: str | None = None,
        decimal: str | None = None,
        sheet: str | None = None,
        column: str | None = None,
        quotes: str | None = None,
        compounding: str | None = None,
        maturity_unit: str | None = None,
        heading_row: int | None = None,
        date_column: str | int | None = None,
        maturity_column: str | int | None = None,
    ) -> "YieldCurve":
        """One date's curve, from a file or a frame with maturities in its columns or its rows.

        The options are needed only where the file leaves doubt.

        Args:
            path: Such as the US Treasury's, FRED's, EIOPA's or the Bank of England's.
            date: The day, if it has several.
            unit: "percent" or "fraction".
            date_order: "month-first" or "day-first".
            decimal: "point" or "comma".
            sheet: The sheet of a workbook.
            column: The curve, if it has several.
            quotes: "par", "zero", "forward", "instantaneous-forward" or "discount".
            compounding: As for `from_zero_rates`; of par yields, how often coupons fall.
            maturity_unit: Of bare numbers: "years", "months", "weeks" or "days".
            heading_row: The line or row of the headings, from 1; or 0 if there are none.
            date_column, maturity_column: Their headings, or their numbers from 1.
        """
        options = YieldOptions(
            unit,
            date_order,
            decimal,
            sheet,
            column,
            quotes,
            compounding,
            maturity_unit,
            heading_row,
            date_column,
            maturity_column,
        )
        found = read_yields(path, date, options)
        with located(file=name_of(path)):
            return quoted_curve(*found)

    def later(self, years: float) -> "YieldCurve":
        """The curve that this one's forward rates imply after so many years, and as long as it."""
        longer = self.extended(min(self.end + years, limits.YEARS))
        knots = longer.knots[longer.knots > years + SAME_DATE]
        return YieldCurve(knots - years, longer.integral(knots) - longer.integral(years))

    def extended(self, to_maturity: float) -> "YieldCurve":
        """With the last forward rate carried on to a longer maturity."""
        end = checks.number(to_maturity, "extend_to", above=0, at_most=limits.YEARS)
        if end <= self.end + SAME_DATE:
            return self
        integral = self._integrals[-1] + self.rate(self.end) * (end - self.end)
        return YieldCurve([*self.knots[1:], end], [*self._integrals[1:], integral])

    def smith_wilson(
        self,
        ultimate_rate: float,
        *,
        alpha: float | None = None,
        last_liquid: float | None = None,
        convergence: float | None = None,
    ) -> "YieldCurve":
        """Carried on to 150 years, with forward rates that tend to `ultimate_rate`.

        Args:
            ultimate_rate: Compounded annually, as EIOPA states it.
            alpha: The speed. By default EIOPA's: the least from 0.05 that comes within a basis
                point by the point of convergence.
            last_liquid: The last maturity that is kept; by default the curve's end.
            convergence: The years from then to that point. By default it is where EIOPA's file has
                it; or for any other curve 40 years on, or at 60 years if that is later.
        """
        rate = _quotes([1], [checks.number(ultimate_rate, "ultimate_rate")], "ultimate_rate")[1][0]
        if alpha is not None:
            alpha = checks.number(alpha, "alpha", at_least=0.01, at_most=2)
        last = self.end if last_liquid is None else last_liquid
        last = checks.number(last, "last_liquid", at_least=0.01, at_most=self.end + SAME_DATE)
        liquid = np.append(self.knots[1:][self.knots[1:] < last - SAME_DATE], last)
        later = np.arange(_HALF_YEAR, limits.YEARS + SAME_DATE, _HALF_YEAR)
        later, known = later[later > last + SAME_DATE], self.integral(liquid)
        point = self._convergence_point if self._convergence_point > last else max(last + 40, 60)
        if convergence is not None:
            point = last + checks.number(
                convergence, "convergence", at_least=1, at_most=limits.YEARS
            )
        fit = SmithWilson(liquid, known, float(np.log1p(rate)))
        beyond = fit.integrals(later, fit.least_alpha(point) if alpha is None else alpha)
        return YieldCurve(np.append(liquid, later), np.append(known, beyond))

    def discount(self, maturity: ArrayLike) -> Floats:
        """The price at time 0 of 1 paid at each maturity."""
        checks.numbers(np.ravel(maturity), "maturity", at_least=0, at_most=self.end)
        return np.exp(-self.integral(maturity))


def quoted_curve(maturities: Floats, values: Floats, convention: Convention) -> YieldCurve:
    """From quotes of any kind."""
    curve = _from_quotes(maturities, values, convention.quotes, convention.compounding)
    curve._convergence_point = convention.convergence_point or 0.0
    return curve


def _from_quotes(maturities: Floats, values: Floats, quotes: str, compounding: str) -> YieldCurve:
    dates, rates = maturities.tolist(), values.tolist()
    if quotes == "par":
        return YieldCurve.from_par_yields(dates, rates, compounding)
    if quotes == "zero":
        return YieldCurve.from_zero_rates(dates, rates, compounding)
    if quotes == "discount":
        factors = checks.numbers(rates, "discount factors", above=0, at_most=2)
        return YieldCurve.from_zero_rates(dates, (-np.log(factors) / maturities).tolist())
    return YieldCurve.from_forward_rates(
        dates, rates, compounding, instantaneous=quotes != "forward"
    )


def _continuous(rates: Floats, compounding: str) -> Floats:
    per_year = COMPOUNDINGS[checks.one_of(compounding, "compounding", COMPOUNDINGS)]
    return per_year * np.log1p(rates / per_year) if per_year else rates


def _quotes(
    maturities: Sequence[float], rates: Sequence[float], name: str, *, from_zero: bool = False
) -> tuple[Floats, Floats]:
    dates = np.array(
        checks.numbers(
            maturities, "maturities", above=-SAME_DATE if from_zero else 1e-4, at_most=limits.YEARS
        )
    )
    values = np.array(checks.numbers(rates, name))
    if len(dates) != len(values) or not dates.any():
        raise InputError(
            f"expected a rate for each maturity; found {len(values)} for {len(dates)}", name
        )
    if (np.diff(dates) <= SAME_DATE).any():
        raise InputError("expected each maturity to be longer than the one before", "maturities")
    if len(odd := values[(values < _LOWEST_YIELD) | (values > _HIGHEST_YIELD)]):
        raise InputError(
            f"found {max(odd, key=abs):g}; write rates as fractions, 0.03 for 3%", name
        )
    return dates, values


# --------------------------------------------------------------------------------------------------
# Smith and Wilson's extrapolation of discount factors, as EIOPA uses it.
#
# With ω the ultimate forward rate and u the liquid maturities,
#
#     P(t) = exp(−ω t) (1 + Σ b_j H(t, u_j)),
#     H(t, u) = α min(t, u) − exp(−α max(t, u)) sinh(α min(t, u)),
#
# and the b_j fit the liquid prices exactly.

_SLOWEST, _FASTEST = 0.05, 2.0
_NEAR = 1e-4  # to the ultimate rate, at the point of convergence


class SmithWilson(NamedTuple):
    """`known` is −log P at the liquid maturities."""

    liquid: Floats
    known: Floats
    ultimate: float

    def integrals(self, dates: Floats, alpha: float) -> Floats:
        if ((found := self._corrections(dates, alpha)) <= 0).any():
            raise InputError(
                "the last forward rate is so far above the ultimate one that discount factors "
                "turn negative; raise it",
                "alpha",
            )
        return self.ultimate * dates - np.log(found)

    def least_alpha(self, convergence_point: float) -> float:
        from scipy.optimize import brentq

        def excess_gap(alpha: float) -> float:
            before, after = self._corrections(convergence_point + np.array([-0.005, 0.005]), alpha)
            return float(abs(after / before - 1) / 0.01 - _NEAR) if min(before, after) > 0 else 1.0

        speeds = np.arange(_SLOWEST, _FASTEST, 0.05)
        enough = next((i for i, speed in enumerate(speeds) if excess_gap(speed) <= 0), -1)
        return float(
            brentq(excess_gap, *speeds[enough - 1 : enough + 1]) if enough > 0 else speeds[enough]
        )

    def _corrections(self, dates: Floats, alpha: float) -> Floats:
        gaps = np.expm1(self.ultimate * self.liquid - self.known)
        weights = np.linalg.solve(_kernel(self.liquid, self.liquid, alpha), gaps)
        return 1 + _kernel(dates, self.liquid, alpha) @ weights


def _kernel(dates: Floats, liquid: Floats, alpha: float) -> Floats:
    low, high = alpha * np.minimum.outer(dates, liquid), alpha * np.maximum.outer(dates, liquid)
    return low - (np.exp(low - high) - np.exp(-low - high)) / 2
