"""A derived curve in the user's own symbols."""

import re
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy
from sympy.utilities.lambdify import implemented_function

from dynhedge.market.formulas import (
    AT_ONCE,
    Lookup,
    T,
    derive_separable,
    initial_integral,
    initial_rate,
    intercept,
    mean_spot,
    t,
    u,
    with_calls_replaced,
    x,
)
from dynhedge.market.model._local_shocks import RatesWithLocalShocks
from dynhedge.market.model._market import Cohort, Curve, Model, tables_of
from dynhedge.market.model._process import StationaryProcess
from dynhedge.market.model._separable import SeparableProcess


class Names:
    """Hands out names that no parameter and no earlier symbol has."""

    def __init__(self, taken: Iterable[str]) -> None:
        self._taken = set(taken)

    def fresh(self, name: str) -> str:
        while name in self._taken:
            name += "0"
        self._taken.add(name)
        return name

    def symbol(self, name: str) -> sympy.Symbol:
        return sympy.Symbol(self.fresh(name))


@dataclass(frozen=True)
class SymbolicCurve:
    """A derivation with the formulas put in. Rows over factors cover all the market's."""

    title: str
    label: str  # the suffix of its symbols
    is_mortality: bool
    accumulated: sympy.Symbol
    state: tuple[sympy.Symbol, ...]  # other cohorts may share some
    spot: sympy.Expr
    definitions: dict[Any, sympy.Lambda]
    volatility: sympy.Matrix
    forward_drift: sympy.Expr
    drift: sympy.Matrix
    diffusion: sympy.Matrix
    at_once: sympy.Matrix  # the diffusion of `accumulated`
    log_price: sympy.Expr
    exposure: sympy.Matrix
    note: str = ""  # what a reader must be told of its short names


def numeric_function(name: str, function: Callable[..., Any]) -> Any:
    """A sympy function that `lambdify` and `evalf` compute by calling `function` on floats."""
    return implemented_function(
        name, lambda *args: np.asarray(function(*(np.asarray(a, dtype=float) for a in args)))[()]
    )


def symbolic_curves(
    model: Model, curves: Sequence[Curve], names: Names
) -> dict[Curve, SymbolicCurve]:
    """Return each curve's derivation in the user's own symbols."""
    derived = {}
    for curve, (process, naming, state) in _named_states(model, curves, names).items():
        if isinstance(process, RatesWithLocalShocks):
            derived[curve] = _with_local_shocks(process, naming, state)
        elif isinstance(process, SeparableProcess):
            derived[curve] = _separable(process, naming, state)
        else:
            derived[curve] = _stationary(process, naming, state)
    return derived


def _named_states(
    model: Model, curves: Sequence[Curve], names: Names
) -> dict[Curve, tuple[Any, "_Naming", list[sympy.Symbol]]]:
    """Each curve's process, its naming, and the symbols of its state. This derives nothing."""
    populations = [curve.population for curve in curves if isinstance(curve, Cohort)]
    labels, result = Names(["r"]), {}
    shared: dict[Hashable, Any] = {}
    for curve in curves:
        label = "r"
        if isinstance(curve, Cohort):
            age = f"{curve.age:g}" if populations.count(curve.population) > 1 else ""
            label = labels.fresh(_plain(curve.population + age))
        naming = _Naming(model, curve, label, names, shared)
        process = model.process_in_symbols(curve)
        if isinstance(process, RatesWithLocalShocks):
            local = [names.symbol(f"xi_{k + 1}") for k in range(process.buckets.factors)]
            state = [*_shared_state(process.smooth, naming), *local]
        elif isinstance(process, SeparableProcess):
            state = _shared_state(process, naming)
        else:
            spot = names.symbol(f"mu_{label}" if naming.cohort else "r")
            others = range(2, len(process.state_keys))
            state = [spot, *(names.symbol(f"eta_{label}_{i}") for i in others)]
        result[curve] = process, naming, state
    return result


def _plain(name: str) -> str:
    """Letters and digits only, so that a symbol is valid in Python and in LaTeX."""
    return re.sub("[^A-Za-z0-9]", "", name) or "cohort"


class _Naming:
    """Puts one curve's own symbols, functions and tables into a derivation."""

    def __init__(
        self,
        model: Model,
        curve: Curve,
        label: str,
        names: Names,
        shared: dict[Hashable, Any],
    ) -> None:
        self.label, self.names, self.shared = label, names, shared
        self._curve = curve
        self.cohort = cohort = curve if isinstance(curve, Cohort) else None
        self._model, initial = model, model.process(curve).initial
        self.factors = model.factors(curve) if cohort else model.smooth_factors
        self.price_of_risk = [*map(sympy.Float, model.price_of_risk[self.factors])]
        self.accumulated = names.symbol(f"M_{label}" if cohort else "R")
        self.symbols = {x: sympy.nsimplify(cohort.age, rational=True)} if cohort else {}
        self.functions = {
            initial_rate: numeric_function(f"f0_{label}", initial.rate),
            initial_integral: numeric_function(f"F0_{label}", initial.integral),
        }

    def named(self, expression: Any, time_left: sympy.Expr = T - t) -> Any:
        expression = with_calls_replaced(expression, self.functions | {Lookup: self._table})
        return expression.xreplace(self.symbols | {u: time_left})

    def curve(
        self, derivation: Any, state: Iterable[sympy.Symbol], **parts: sympy.Expr
    ) -> SymbolicCurve:
        """`parts` are the spot, the drift, the diffusion and any `at_once`.

        The first two are named already.
        """
        lag = sympy.Symbol("lag_u" if "u" in self._model.parameters else "u")
        return SymbolicCurve(
            title=self._curve.title,
            label=self.label,
            is_mortality=self.cohort is not None,
            accumulated=self.accumulated,
            state=tuple(state),
            spot=parts["spot"],
            definitions={
                self.functions[name]: sympy.Lambda(*self.named(sympy.Tuple(*meaning.args), lag))
                for name, meaning in derivation.definitions.items()
            },
            volatility=self._over_all_factors(derivation.volatility),
            forward_drift=self.named(derivation.forward_drift),
            drift=parts["drift"],
            diffusion=self._over_all_factors(parts["diffusion"]),
            at_once=self._over_all_factors(parts.get("at_once", 0 * derivation.volatility)),
            log_price=self.named(derivation.log_price),
            exposure=self._over_all_factors(derivation.exposure),
        )

    def add_functions(self, names: Iterable[Any], numeric: Mapping[Any, Any]) -> None:
        for name in names:
            own = f"{name}_{self.label}"
            self.functions[name] = (
                numeric_function(own, numeric[name]) if name in numeric else sympy.Function(own)
            )

    def _over_all_factors(self, block: sympy.Matrix) -> sympy.Matrix:
        matrix = sympy.zeros(block.rows, len(self._model.price_of_risk))
        matrix[:, self.factors] = self.named(block)
        return matrix

    def _table(self, name: sympy.Symbol, *arguments: sympy.Expr) -> sympy.Expr:
        owner = self.cohort.population if self.cohort else None
        if (name, owner) not in self.shared:
            part = self._model.part(self._curve)
            own = self.names.fresh(f"{name}_{_plain(owner or 'r')}")
            self.shared[name, owner] = numeric_function(own, tables_of(part)[name.name])
        return self.shared[name, owner](*arguments)


def _stationary(
    process: StationaryProcess, naming: _Naming, symbols: Sequence[sympy.Symbol]
) -> SymbolicCurve:
    derivation, spot = process.derivation, symbols[0]
    state = sympy.Matrix([naming.accumulated, *symbols])

    meanings = [*map(naming.named, process.formulas), *naming.price_of_risk]
    naming.symbols |= dict(zip(derivation.placeholders, meanings, strict=True))
    naming.symbols |= dict(zip(derivation.state, state, strict=True))
    naming.add_functions(derivation.definitions, {})
    mean = naming.named(derivation.mean)
    drift = mean[1:, :].diff(t) + (naming.named(derivation.reversion) * (state - mean))[1:, :]
    diffusion = derivation.diffusion[1:, :]
    return naming.curve(derivation, state[1:], spot=spot, drift=drift, diffusion=diffusion)


def _shared_state(process: SeparableProcess, naming: _Naming) -> list[sympy.Symbol]:
    state = []
    for i, part in enumerate(part for part in process.components if part.decay != AT_ONCE):
        dynamics = naming.named(part.decay), naming.named(part.diffusion)
        for n in range(part.diffusion.rows):
            if (key := (process.best_estimate, i, dynamics, n)) not in naming.shared:
                count = sum(isinstance(each, sympy.Symbol) for each in naming.shared.values())
                naming.shared[key] = naming.names.symbol(f"eta_{count + 1}")
            state.append(naming.shared[key])
    return state


def _separable(
    process: SeparableProcess, naming: _Naming, state: Sequence[sympy.Symbol]
) -> SymbolicCurve:
    derivation = derive_separable(process.components, process.best_estimate)
    naming.symbols |= dict(zip(derivation.price_of_risk, naming.price_of_risk, strict=True))
    naming.symbols |= dict(zip(derivation.state, state, strict=True))
    naming.symbols[derivation.accumulated] = naming.accumulated

    # Nested integrals of a table have too many kinks for an adaptive rule, so their short names
    # stay, and take their numbers from the process.
    numeric: dict[Any, Callable[..., Any]] = {}
    if derivation.volatility.has(Lookup):
        for i, name in enumerate(derivation.loadings, 1):
            numeric[name] = lambda now, due, i=i: -process.loadings(now, due)[..., i]
        numeric[mean_spot] = process.mean_spot
        numeric[intercept] = lambda now, due: (
            process.mean_log_price(now, due) + process.mean_integral(now)
        )
    naming.add_functions(derivation.definitions, numeric)
    spot, drift = naming.named(derivation.spot), naming.named(derivation.drift)
    return naming.curve(
        derivation,
        state,
        spot=spot,
        drift=drift,
        diffusion=derivation.diffusion,
        at_once=derivation.at_once,
    )


def _with_local_shocks(
    process: RatesWithLocalShocks, naming: _Naming, state: Sequence[sympy.Symbol]
) -> SymbolicCurve:
    """Return the smooth rates' derivation, with the terms of the local shocks added to it."""
    buckets = process.buckets
    count = buckets.factors
    smooth = _separable(process.smooth, naming, state[:-count])
    motions = sympy.Matrix(state[-count:])

    def of_one_factor(of_all: Callable[[float], Any]) -> Callable[..., Any]:
        return np.vectorize(lambda k, date: of_all(date)[int(k) - 1], otypes=[float])

    def convexity(now: Any, due: Any) -> Any:
        return (buckets.variance(now, now) - buckets.variance(now, due)) / 2

    h = numeric_function("h", of_one_factor(buckets.volatility))
    H = numeric_function("H", of_one_factor(buckets.integrals))
    intercept = numeric_function("A_local", convexity)
    mean = numeric_function("phi_local", buckets.spot_drift)

    numbers = range(1, count + 1)
    volatility = sympy.Matrix([[h(k, T) for k in numbers]])
    loadings = sympy.Matrix([[H(k, T) - H(k, t) for k in numbers]])
    local = slice(naming.factors.stop, naming.factors.stop + count)

    def with_local(smooth_part: sympy.Matrix, local_part: sympy.Matrix) -> sympy.Matrix:
        both = smooth_part.copy()
        both[:, local] = local_part
        return both

    own_motions = with_local(sympy.zeros(count, smooth.diffusion.cols), sympy.eye(count))
    k, s = sympy.Dummy("k"), sympy.Dummy("s")

    def so_far(integrand: sympy.Expr) -> sympy.Expr:
        return sympy.Integral(sympy.Sum(integrand, (k, 1, count)), (s, 0, t))

    to_now, to_maturity = H(k, t) - H(k, s), H(k, T) - H(k, s)
    edges = ", ".join(f"{edge:.4g}" for edge in buckets.edges)
    return replace(
        smooth,
        state=tuple(state),
        spot=smooth.spot + mean(t) + volatility.xreplace({T: t}).dot(motions),
        definitions=smooth.definitions
        | {
            H: sympy.Lambda((k, T), sympy.Integral(h(k, s), (s, 0, T))),
            mean: sympy.Lambda(t, so_far(h(k, t) * to_now)),
            intercept: sympy.Lambda((t, T), so_far(to_now**2 - to_maturity**2) / 2),
        },
        volatility=with_local(smooth.volatility, volatility),
        forward_drift=smooth.forward_drift + volatility.dot(loadings),
        drift=sympy.Matrix.vstack(sympy.Matrix(smooth.drift), sympy.zeros(count, 1)),
        diffusion=sympy.Matrix.vstack(smooth.diffusion, own_motions),
        log_price=smooth.log_price + intercept(t, T) - loadings.dot(motions),
        exposure=with_local(smooth.exposure, -loadings),
        note=(
            f"The xi are local shocks of size ε = {buckets.size:.4g}, in {count // 2} buckets of "
            f"maturity with the edges {edges}. In bucket k, of width w, h(k, T) is ε/√w, and "
            f"h(k + {count // 2}, T) is that times a line from −√3 to √3. Elsewhere both are 0."
        ),
    )


def state_names(model: Model, curves: Sequence[Curve]) -> dict[Curve, tuple[list[str], str]]:
    """Of each curve's entries in the closed form's state, and of its spot rate if that is one."""
    named = _named_states(model, curves, Names(model.parameters))
    return {
        curve: ([*map(str, state)], str(state[0]) if isinstance(process, StationaryProcess) else "")
        for curve, (process, _, state) in named.items()
    }
