"""A whole problem in symbols: the state, its dynamics, the prices, G(t) and ∂G/∂X."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import sympy

from dynhedge._base.quadrature import SAME_DATE
from dynhedge._base.types import Floats
from dynhedge._base.words import joined
from dynhedge.dynamic.portfolio import Exposures, Portfolio
from dynhedge.market import (
    RATES,
    Claims,
    Cohort,
    Curve,
    Liability,
    Model,
    Names,
    SymbolicCurve,
    T,
    covariances_in,
    numeric_function,
    symbolic_curves,
    t,
    unfold,
)

_MOST_NAMES = 12  # of the state's entries, at a prompt or in a notebook
_LONGEST_SHOWN = 300  # operations in G


@dataclass(frozen=True)
class Outline:
    """The closed form in short names, for printing. `definitions` unfolds them."""

    curves: list[SymbolicCurve]
    definitions: dict[Any, sympy.Lambda]
    prices: dict[str, sympy.Expr]
    G: sympy.Expr
    gradient: list[sympy.Expr]
    paid: sympy.Symbol | None
    price_of_risk: list[float]
    horizon: float


@dataclass(frozen=True)
class ClosedForm:
    """Sympy expressions in the time `t`, the `state`, the `accumulated` and the parameters.

    ``sympy.lambdify(..., "scipy")`` makes numbers of any of them: the initial curves, the
    weight m, the functions E and C, and tables with their integrals carry their own
    implementations. All but E's hold the market's parameter values fixed.

    Attributes:
        t: The time.
        T: The maturity, in `forward_drifts`.
        state: X: the short rate, each cohort's force of mortality, and the η that make them
            Markov. A curve whose volatility depends on t or T apart has its η alone.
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

    def __repr__(self) -> str:
        return f"<ClosedForm: G(t) in the state {joined(map(str, self.state), _MOST_NAMES)}>"

    def _repr_latex_(self) -> str:
        """Return the state and G in their short names, or the state alone if G is too long."""
        state = [sympy.latex(entry) for entry in self.state[:_MOST_NAMES]]
        if len(self.state) > _MOST_NAMES:
            state.append(r"\dots")
        lines = [rf"X &= \left({', '.join(state)}\right)"]

        if sympy.count_ops(self._outline.G) > _LONGEST_SHOWN:
            lines.append(r"G(t) &\quad \text{is too long to show; it is the attribute G}")
        else:
            lines.append(f"G(t) &= {sympy.latex(self._outline.G)}")
            for name, definition in self._outline.definitions.items():
                if self._outline.G.has(name):
                    left = sympy.latex(name(*definition.variables))
                    lines.append(f"{left} &= {sympy.latex(definition.expr)}")
        return r"$\displaystyle \begin{aligned}" + r" \\ ".join(lines) + r"\end{aligned}$"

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
        return self._unfolded(self._by_state("drift")).doit()

    @cached_property
    def diffusion(self) -> sympy.Matrix:
        """A row for each entry of `state`, and a column for each factor."""
        return self._by_state("diffusion")

    @cached_property
    def accumulated_diffusion(self) -> sympy.Matrix:
        """The same for `accumulated`. It is zero, but for a calibration's passing noise.

        That noise changes the survivors and no forecast, so G's exposure to it is ∂G/∂accumulated
        times this.
        """
        rows = [curve.at_once for curve in self._outline.curves]
        return sympy.Matrix.vstack(
            *rows, sympy.zeros(len(self.accumulated) - len(rows), rows[0].cols)
        )

    @cached_property
    def spots(self) -> dict[str, sympy.Expr]:
        """The short rate, and each cohort's force of mortality."""
        return {curve.title: self._unfolded(curve.spot) for curve in self._outline.curves}

    @cached_property
    def forward_drifts(self) -> dict[str, sympy.Expr]:
        """The no-arbitrage drift of the forward rates, and of each cohort's forward mortality."""
        return {c.title: self._unfolded(c.forward_drift) for c in self._outline.curves}

    @cached_property
    def prices(self) -> dict[str, sympy.Expr]:
        """Each instrument's price up to its first payment or observation, discounted to time 0."""
        return {name: self._unfolded(price) for name, price in self._outline.prices.items()}

    def _by_state(self, name: str) -> sympy.Matrix:
        rows = {
            entry: getattr(curve, name)[i, :]
            for curve in self._outline.curves
            for i, entry in enumerate(curve.state)
        }
        return sympy.Matrix.vstack(*(rows[entry] for entry in self.state))

    def _unfolded(self, expression: Any) -> Any:
        return unfold(expression, self._outline.definitions)


def outline_of(form: ClosedForm) -> Outline:
    return form._outline


def closed_form(portfolio: Portfolio, liabilities: Sequence[Liability]) -> ClosedForm:
    model, names = portfolio.model, Names(portfolio.model.parameters)
    curves = symbolic_curves(model, portfolio.curves, names)
    state = list(dict.fromkeys(symbol for curve in curves.values() for symbol in curve.state))
    pricer = SymbolicPrices(portfolio, curves)
    early = any(policy.start < portfolio.horizon for policy in liabilities)
    paid = names.symbol("paid") if early else None
    prices = [pricer.instrument(legs) for legs in portfolio.first_values]
    G = -pricer.liabilities(liabilities, None) - (paid or 0)
    outline = Outline(
        curves=list(curves.values()),
        definitions={n: d for c in curves.values() for n, d in c.definitions.items()}
        | pricer.values,
        prices=dict(zip(portfolio.instrument_names, prices, strict=True)),
        G=G,
        gradient=[pricer.liabilities(liabilities, entry) for entry in state],
        paid=paid,
        price_of_risk=model.price_of_risk.tolist(),
        horizon=portfolio.horizon,
    )
    accumulated = [curve.accumulated for curve in curves.values()] + ([paid] if paid else [])
    spots = {
        symbolic.spot: float(model.process(curve).mean_spot(0.0))
        for curve, symbolic in curves.items()
        if symbolic.spot in state
    }
    return ClosedForm(
        t=t,
        T=T,
        state=tuple(state),
        accumulated=tuple(accumulated),
        initial=dict.fromkeys([*state, *accumulated], 0.0) | spots,
        parameters={sympy.Symbol(name): number for name, number in model.parameters.items()},
        _outline=outline,
    )


# --------------------------------------------------------------------------------------------------
# Instruments and liabilities as sympy expressions in the state.

_S = sympy.Dummy("S")
_Lives = tuple[tuple[Cohort, float], ...]  # those who must be alive, with their multipliers


class SymbolicPrices:
    """`values` defines the short names V and U that the liabilities' expressions have used."""

    def __init__(self, portfolio: Portfolio, curves: Mapping[Curve, SymbolicCurve]) -> None:
        self._portfolio, self._curves = portfolio, curves
        self.values: dict[Any, sympy.Lambda] = {}
        self._weights: dict[_Lives, Any] = {}
        self._convexities: dict[Any, Any] = {}

    def instrument(self, unit_values: Floats) -> sympy.Expr:
        """The sum of an instrument's legs. A swap's are the nodes that stand for its payments."""
        legs = self._portfolio.claims[unit_values != 0]
        amounts, by_date = legs.values / np.exp(legs.mean_log_prices(0.0)), defaultdict(list)
        for shape, dates, amount in zip(legs.shapes, legs.dates, amounts, strict=True):
            exact = [*map(_number, dates)]
            by_date[exact[0]].append((_number(amount), self._log_price(shape, exact)))
        terms = []
        for date, due in by_date.items():
            # Legs that pay together share their discount factor, which is most of each.
            shared = self._log_price(((RATES, 1),), [date]) if len(due) > 1 else sympy.Integer(0)
            paid = sympy.Add(*(amount * sympy.exp(log - shared) for amount, log in due))
            terms.append(sympy.exp(shared) * paid)
        return sympy.Add(*terms)

    def liabilities(self, policies: Sequence[Liability], entry: sympy.Symbol | None) -> sympy.Expr:
        """Σ m V over the payments to come; or minus its derivative in an entry of the state."""
        model, terms = self._portfolio.model, []
        for policy in policies:
            member = (policy.cohort, policy.multiplier)
            streams: list[tuple[Liability, _Lives]] = [(policy, (member,))]
            if pension := policy.spouses_pension:
                spouse, end = (
                    (pension.cohort, 1.0),
                    min(p.end_date(model) for p in (policy, pension)),
                )
                while_both = replace(pension, amount=-pension.amount, end=end)
                streams += [(pension, (spouse,)), (while_both, (member, spouse))]
            for stream, lives in streams:
                curves = [self._curves[RATES], *(self._curves[cohort] for cohort, _ in lives)]
                if entry is None or any(entry in curve.state for curve in curves):
                    terms.append(self._policy(stream, lives, entry))
        return sympy.Add(*terms)

    def _policy(self, policy: Liability, lives: _Lives, entry: sympy.Symbol | None) -> sympy.Expr:
        model, horizon = self._portfolio.model, self._portfolio.horizon
        start, end = _number(policy.start), _number(policy.end_date(model))
        amount = _number(policy.indexed_from_zero)

        def growth(date: sympy.Expr, period: sympy.Expr) -> sympy.Expr:
            years = sympy.floor(period) if policy.increases == "yearly" else date
            return (
                sympy.Float(1 + policy.indexation) ** years
                if policy.indexation
                else sympy.Integer(1)
            )

        if policy.is_continuous:
            if start < horizon:
                start = sympy.Max(start, t if end >= horizon else sympy.Min(t, end))
            return amount * sympy.Integral(
                growth(T, T) * self._payment(lives, T, T, entry), (T, start, end)
            )

        def payment(date: sympy.Expr, observed: sympy.Expr) -> sympy.Expr:
            due = self._payment(lives, date, observed, entry)
            return due if start >= horizon else sympy.Piecewise((due, date >= t), (0, True))

        dates, observed, amounts = policy.separate_payments(model)
        total, regular = sympy.Integer(0), 0
        if not policy.pays_on_deaths and len(dates) > 2:  # only the last period can be short
            k, period = sympy.Dummy("k", integer=True), _number(dates[1] - dates[0])
            regular = int(float((end - start) / period) + SAME_DATE)
            date = _number(dates[0]) + period * k
            term = growth(date, start + period * k) * payment(date, date)
            total = amount * period * sympy.Sum(term, (k, 0, regular - 1))
        others = zip(dates[regular:], observed[regular:], amounts[regular:], strict=True)
        return total + sympy.Add(
            *(_number(a) * payment(_number(d), _number(s)) for d, s, a in others)
        )

    def _payment(self, lives: _Lives, date: Any, observed: Any, entry: sympy.Symbol | None) -> Any:
        label = "_".join(
            self._curves[cohort].label + f"_{power:g}".replace(".", "p") * (power != 1)
            for cohort, power in lives
        )
        lagged = date != observed
        variables, arguments = ((T, _S), (date, observed)) if lagged else ((T,), (date,))
        name = sympy.Function(f"{'U' if lagged else 'V'}_{label}")
        log_price = self._log_price(((RATES, 1), *lives), [T, *[variables[-1]] * len(lives)])
        if name not in self.values:
            self.values[name] = sympy.Lambda((t, *variables), sympy.exp(log_price))
        if lives not in self._weights:
            self._weights[lives] = numeric_function(f"m_{label}", _weight(self._portfolio, lives))
        slope = -log_price.diff(entry).xreplace({T: date, _S: observed}) if entry else 1
        return slope * self._weights[lives](t, *arguments) * name(t, *arguments)

    def _log_price(
        self, shape: tuple[tuple[Curve, float], ...], dates: Sequence[Any]
    ) -> sympy.Expr:
        curves, log_price = [self._curves[curve] for curve, _ in shape], sympy.Integer(0)
        for curve, date, (_, power) in zip(curves, dates, shape, strict=False):
            if date != 0 or not curve.is_mortality:  # survival up to time 0 is 1
                log_price += _number(power) * curve.log_price.xreplace({T: date})
        model = self._portfolio.model
        if any(covariances_in(shape)) and any(model.process(c).has_tables for c, _ in shape[1:]):
            # An adaptive rule would be slow on a table's kinks, so these bring their own numbers.
            if shape not in self._convexities:
                name = f"C_{len(self._convexities) + 1}"
                self._convexities[shape] = numeric_function(name, _convexity(model, shape))
            return log_price + self._convexities[shape](t, *dates[: len(shape)])
        covariances: dict[sympy.Expr, sympy.Expr] = defaultdict(int)  # by when they end
        s = sympy.Dummy("s")
        for i, j, weight in covariances_in(shape):
            first, second = (curves[k].exposure.xreplace({t: s, T: dates[k]}) for k in (i, j))
            covariances[sympy.Min(dates[i], dates[j])] += _number(weight) * first.dot(second)
        return log_price + sum(
            sympy.Integral(c, (s, t, end)) for end, c in covariances.items() if end != 0
        )


def _number(value: float) -> sympy.Expr:
    """Exact where it is a whole number of twelfths, as dates and amounts mostly are."""
    twelfths = round(12 * value)
    exact = abs(12 * value - twelfths) <= SAME_DATE * min(1, abs(value))
    return sympy.Rational(twelfths, 12) if exact else sympy.Float(value)


def _convexity(model: Model, shape: tuple[tuple[Curve, float], ...]) -> Any:
    """C(t, dates): what the covariances still to come add to such a claim's log price."""

    def convexity(time: float, *dates: float) -> float:
        return float(Claims(model, (shape,), np.array([dates]), np.ones(1)).convexities(time)[0])

    return np.vectorize(convexity, otypes=[float])


def _weight(portfolio: Portfolio, lives: _Lives) -> Any:
    """m(t, T) = exp(∫ v·(I − Π)λ from t to the horizon), which only quadrature can give."""

    @lru_cache(maxsize=8)
    def untraded(time: float) -> tuple[Floats, Floats]:
        mesh = portfolio.mesh([], order=8, start=time)
        return mesh.points, mesh.weights[..., None] * Exposures(
            portfolio, mesh
        ).untraded_price_of_risk

    def weight(time: float, *dates: float) -> float:
        if time > portfolio.horizon - 2 * SAME_DATE:
            return 1.0
        points, prices_of_risk = untraded(float(time))
        claim = Claims.of(portfolio.model, dates[0], *((c, dates[-1], power) for c, power in lives))
        return float(np.exp((claim.exposures(points)[:, :, 0] * prices_of_risk).sum()))

    return np.vectorize(weight, otypes=[float])
