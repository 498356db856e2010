"""A whole problem in symbols: the state, its dynamics, the prices, G(t) and ∂G/∂X."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import sympy

from dynhedge._quadrature import SAME_DATE
from dynhedge.dynamic._exposures import Exposures
from dynhedge.dynamic._portfolio import Portfolio
from dynhedge.market import (
    Cohort,
    Liability,
    Names,
    SymbolicCurve,
    T,
    cohort_of,
    curves_of,
    numeric_function,
    payment_schedule,
    symbolic_curves,
    t,
    unfold,
)


@dataclass(frozen=True)
class Outline:
    """The closed form in short names, for printing. `definitions` unfolds them."""

    curves: list[SymbolicCurve]
    definitions: dict[Any, sympy.Lambda]
    prices: dict[str, sympy.Expr]
    exposures: dict[str, sympy.Matrix]
    G: sympy.Expr
    gradient: list[sympy.Expr]
    paid: sympy.Symbol | None
    price_of_risk: list[float]
    horizon: float


@dataclass(frozen=True)
class ClosedForm:
    """Sympy expressions in the time `t`, the `state`, the `accumulated` and the parameters.

    ``sympy.lambdify(..., "scipy")`` makes numbers of any of them: the initial curves, the
    weight m and the function E carry their own implementations. Those of the curves and of m
    hold the market's parameter values fixed.

    Attributes:
        t: The time.
        T: The maturity, in `forward_drifts`.
        state: X: the short rate, each cohort's force of mortality, and the η that make them
            Markov.
        accumulated: The integrals up to t of the short rate and of each force; and, if
            payments start before the horizon, the discounted payments made so far.
        initial: The values of `state` and `accumulated` at time 0.
        parameters: The market's parameters, by symbol.
    """

    t: sympy.Symbol
    T: sympy.Symbol
    state: tuple[sympy.Symbol, ...]
    accumulated: tuple[sympy.Symbol, ...]
    initial: Mapping[sympy.Symbol, float]
    parameters: Mapping[sympy.Symbol, float]
    _outline: Outline = field(repr=False)

    @cached_property
    def G(self) -> sympy.Expr:
        """Minus the liabilities' mean under the hedge-neutral measure, discounted to time 0."""
        return self._unfolded(self._outline.G)

    @cached_property
    def gradient(self) -> sympy.Matrix:
        """∂G/∂X, in the order of `state`."""
        return self._unfolded(sympy.Matrix(self._outline.gradient))

    @cached_property
    def drift(self) -> sympy.Matrix:
        """Under P, dX = drift dt + diffusion dW."""
        drifts = [entry for curve in self._outline.curves for entry in curve.drift]
        return self._unfolded(sympy.Matrix(drifts)).doit()

    @cached_property
    def diffusion(self) -> sympy.Matrix:
        """A row for each entry of `state`, and a column for each factor."""
        return sympy.Matrix.vstack(*(curve.diffusion for curve in self._outline.curves))

    @cached_property
    def forward_drifts(self) -> dict[str, sympy.Expr]:
        """The no-arbitrage drift of the forward rates, and of each cohort's forward mortality."""
        return {curve.title: curve.forward_drift for curve in self._outline.curves}

    @cached_property
    def prices(self) -> dict[str, sympy.Expr]:
        """Each instrument's price up to its maturity, discounted to time 0."""
        return {name: self._unfolded(price) for name, price in self._outline.prices.items()}

    def _unfolded(self, expression: Any) -> Any:
        return unfold(expression, self._outline.definitions)


def outline_of(form: ClosedForm) -> Outline:
    return form._outline


def closed_form(portfolio: Portfolio, liabilities: Sequence[Liability]) -> ClosedForm:
    claims, model = portfolio.claims, portfolio.claims.model
    names = Names(model.parameters)
    owed = list(dict.fromkeys(map(cohort_of, liabilities)))
    curves = symbolic_curves(model, list(dict.fromkeys([*portfolio.curves, *owed])), names)
    state = [symbol for curve in curves.values() for symbol in curve.state]

    def price(cohort: Cohort | None, maturity: Any) -> sympy.Expr:
        legs = [curves[curve].log_price.xreplace({T: maturity}) for curve in curves_of(cohort)]
        return sympy.exp(sympy.Add(*legs))

    definitions = {n: d for curve in curves.values() for n, d in curve.definitions.items()}
    value, weight = {}, {}
    for cohort in owed:
        value[cohort] = sympy.Function(f"V_{curves[cohort].label}")
        weight[cohort] = _weight(portfolio, cohort, f"m_{curves[cohort].label}")
        definitions[value[cohort]] = sympy.Lambda((t, T), price(cohort, T))

    def total(factor: Mapping[Cohort | None, sympy.Expr]) -> sympy.Expr:
        """Σ m V × factor over the payments to come."""
        terms = [
            _over_payments(item, portfolio, factor[c] * weight[c](t, T) * value[c](t, T))
            for item in liabilities
            if factor[c := cohort_of(item)] != 0
        ]
        return sympy.Add(*terms)

    log_values = {cohort: price(cohort, T).args[0] for cohort in owed}
    early = any(item.start < portfolio.horizon for item in liabilities)
    paid = names.symbol("paid") if early else None
    traded = {
        name: (claims.cohorts[c], _number(claims.maturities[c]))
        for c, name in enumerate(portfolio.instrument_names, portfolio.instruments.start)
    }
    outline = Outline(
        curves=list(curves.values()),
        definitions=definitions,
        prices={name: price(*claim) for name, claim in traded.items()},
        exposures={
            name: sum(
                (curves[curve].exposure.xreplace({T: date}) for curve in curves_of(cohort)[1:]),
                curves[None].exposure.xreplace({T: date}),
            )
            for name, (cohort, date) in traded.items()
        },
        G=-total(dict.fromkeys(owed, 1)) - (paid or 0),
        gradient=[total({c: -log_values[c].diff(entry) for c in owed}) for entry in state],
        paid=paid,
        price_of_risk=model.price_of_risk.tolist(),
        horizon=portfolio.horizon,
    )
    accumulated = [curve.accumulated for curve in curves.values()] + ([paid] if paid else [])
    spots = {c.state[0]: float(model.process(curve).mean_spot(0.0)) for curve, c in curves.items()}
    return ClosedForm(
        t=t,
        T=T,
        state=tuple(state),
        accumulated=tuple(accumulated),
        initial=dict.fromkeys([*state, *accumulated], 0.0) | spots,
        parameters={sympy.Symbol(name): number for name, number in model.parameters.items()},
        _outline=outline,
    )


def _over_payments(item: Liability, portfolio: Portfolio, term: sympy.Expr) -> sympy.Expr:
    """The integral or sum of a term in T over a liability's payments from t onwards."""
    start, end = _number(item.start), _number(item.end)
    if item.payments == "continuous":
        if item.start < portfolio.horizon:
            start = sympy.Max(start, t if item.end >= portfolio.horizon else sympy.Min(t, end))
        return _number(item.amount) * sympy.Integral(term, (T, start, end))

    def payment(date: sympy.Expr) -> sympy.Expr:
        due = term.xreplace({T: date})
        return (
            due if item.start >= portfolio.horizon else sympy.Piecewise((due, date >= t), (0, True))
        )

    dates, amounts = payment_schedule(item)
    regular = int(np.isclose(amounts, amounts[0]).sum())  # all but a short last period
    k = sympy.Dummy("k", integer=True)
    period = _number(dates[1] - dates[0]) if regular > 1 else 0
    level = sympy.Sum(payment(_number(dates[0]) + period * k), (k, 0, regular - 1))
    last = _number(amounts[-1]) * payment(_number(dates[-1])) if regular < len(dates) else 0
    return _number(amounts[0]) * level + last


def _number(value: float) -> sympy.Expr:
    """Exact where it is a whole number of months, as dates and amounts mostly are."""
    months = round(12 * value)
    exact = abs(12 * value - months) < SAME_DATE * min(1, abs(value))
    return sympy.Rational(months, 12) if exact or not value else sympy.Float(value)


def _weight(portfolio: Portfolio, cohort: Cohort | None, name: str) -> Any:
    """m(t, T) = exp(∫ v·(I − Π)λ from t to the horizon), which only quadrature can give."""

    def numeric(time: float, maturity: float) -> float:
        if time > portfolio.horizon - 2 * SAME_DATE:
            return 1.0
        mesh = portfolio.mesh([[maturity]], order=6, start=time)
        volatility = portfolio.claims.model.exposure(cohort, mesh.points, maturity)
        drift = (volatility * Exposures(portfolio, mesh).untraded_price_of_risk).sum(axis=-1)
        return float(np.exp(mesh.over_panels(drift).sum()))

    return numeric_function(name, np.vectorize(numeric, otypes=[float]))
