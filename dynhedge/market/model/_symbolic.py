"""A derived curve in the user's own symbols."""

import re
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import sympy
from sympy.utilities.lambdify import implemented_function

from dynhedge._base.types import Floats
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
from dynhedge.market.model._curve_names import Cohort, Curve
from dynhedge.market.model._local_shocks import Buckets, RatesWithLocalShocks
from dynhedge.market.model._market import Model
from dynhedge.market.model._parts import tables_of
from dynhedge.market.model._process import CurveProcess
from dynhedge.market.model._separable import SeparableProcess
from dynhedge.market.model._stationary import StationaryProcess

_RATES_LABEL = "r"


class Names:
    """A source of names that no parameter and no earlier symbol has."""

    def __init__(self, taken: Iterable[str]) -> None:
        self._taken = set(taken)

    def fresh(self, name: str) -> str:
        """Take this name and return it, with zeros added if it was taken already."""
        while name in self._taken:
            name += "0"
        self._taken.add(name)
        return name

    def symbol(self, name: str) -> sympy.Symbol:
        """Return a symbol with a fresh name."""
        return sympy.Symbol(self.fresh(name))


@dataclass(frozen=True)
class SymbolicCurve:
    """A derivation with the formulas put in. Rows over factors cover all the market's.

    Attributes:
        title: The curve's name in results.
        label: The suffix of its symbols.
        is_mortality: Whether it is a cohort's curve.
        accumulated: The integral of the spot rate from 0.
        state: Its other state variables. Other cohorts may share some.
        spot: The spot rate.
        definitions: What each short name in its expressions stands for.
        volatility: The volatility of the forward rate, by factor.
        forward_drift: The no-arbitrage drift of the forward rate.
        drift: The drift of each variable in `state`.
        diffusion: Their diffusion, by variable and factor.
        at_once: The diffusion of `accumulated`, by factor.
        log_price: The logarithm of E^Q exp(−∫spot) from 0 to T, as it is known at t.
        exposure: The volatility of that price, by factor.
        note: What a reader must be told of its short names.
    """

    title: str
    label: str
    is_mortality: bool
    accumulated: sympy.Symbol
    state: tuple[sympy.Symbol, ...]
    spot: sympy.Expr
    definitions: dict[Any, sympy.Lambda]
    volatility: sympy.Matrix
    forward_drift: sympy.Expr
    drift: sympy.Matrix
    diffusion: sympy.Matrix
    at_once: sympy.Matrix
    log_price: sympy.Expr
    exposure: sympy.Matrix
    note: str = ""


def numeric_function(name: str, function: Callable[..., Any]) -> Any:
    """Return a sympy function that `lambdify` and `evalf` compute by calling this one on floats."""

    def on_floats(*arguments: Any) -> Any:
        arrays = [np.asarray(argument, dtype=float) for argument in arguments]
        return np.asarray(function(*arrays))[()]  # a plain number, if it has no axes

    return implemented_function(name, on_floats)


def symbolic_curves(
    model: Model, curves: Sequence[Curve], names: Names
) -> dict[Curve, SymbolicCurve]:
    """Return each curve's derivation in the user's own symbols."""
    derived = {}
    for curve, (process, naming, state) in _named_processes(model, curves, names).items():
        if isinstance(process, RatesWithLocalShocks):
            derived[curve] = _with_local_shocks(process, naming, state)
        elif isinstance(process, SeparableProcess):
            derived[curve] = _separable(process, naming, state)
        else:
            assert isinstance(process, StationaryProcess)
            derived[curve] = _stationary(process, naming, state)
    return derived


def state_names(model: Model, curves: Sequence[Curve]) -> dict[Curve, tuple[list[str], str]]:
    """Return the names of each curve's entries in the closed form's state, and of its spot rate.

    The spot rate's name is empty if it is no entry of the state.
    """
    names_by_curve = {}
    for curve, named in _named_processes(model, curves, Names(model.parameters)).items():
        entries = [str(symbol) for symbol in named.state]
        spot = entries[0] if isinstance(named.process, StationaryProcess) else ""
        names_by_curve[curve] = (entries, spot)
    return names_by_curve


@dataclass
class _Shared:
    """What several curves may have in common, so that it is named once.

    Attributes:
        states: The symbol of each η, by a key to its dynamics.
        tables: The function of each table, by its name and its population; None for the rates.
    """

    states: dict[Hashable, sympy.Symbol] = field(default_factory=dict)
    tables: dict[tuple[sympy.Symbol, str | None], Any] = field(default_factory=dict)


class _Naming:
    """One curve's own symbols, functions and tables, which it puts into a derivation.

    Attributes:
        factors: Where the derivation's factors lie among the market's.
        symbols: What takes the place of each of the derivation's symbols.
        functions: What takes the place of each of its short names.
    """

    def __init__(
        self, model: Model, curve: Curve, label: str, names: Names, shared: _Shared
    ) -> None:
        self._model = model
        self._curve = curve
        self.label = label
        self.names = names
        self.shared = shared

        self.symbols: dict[sympy.Symbol, sympy.Expr] = {}
        self.cohort = curve if isinstance(curve, Cohort) else None
        if self.cohort:
            self.factors = model.factors(curve)
            self.accumulated = names.symbol(f"M_{label}")
            self.symbols[x] = sympy.nsimplify(self.cohort.age, rational=True)
        else:
            self.factors = model.smooth_factors
            self.accumulated = names.symbol("R")
        self.price_of_risk = [sympy.Float(price) for price in model.price_of_risk[self.factors]]

        initial = model.process(curve).initial
        self.functions = {
            initial_rate: numeric_function(f"f0_{label}", initial.rate),
            initial_integral: numeric_function(f"F0_{label}", initial.integral),
        }

    def named(self, expression: Any, time_left: sympy.Expr = T - t) -> Any:
        """Return an expression of the derivation in this curve's symbols, with u as `time_left`."""
        expression = with_calls_replaced(expression, self.functions | {Lookup: self._table_call})
        return expression.xreplace(self.symbols | {u: time_left})

    def symbolic_curve(
        self,
        derivation: Any,
        state: Iterable[sympy.Symbol],
        *,
        named_spot: sympy.Expr,
        named_drift: sympy.Matrix,
        diffusion: sympy.Matrix,
        at_once: sympy.Matrix,
    ) -> SymbolicCurve:
        """Return the whole curve. The keywords are the parts in which the two forms differ."""
        lag = sympy.Symbol("lag_u" if "u" in self._model.parameters else "u")
        definitions = {}
        for short_name, meaning in derivation.definitions.items():
            variables, expression = self.named(sympy.Tuple(*meaning.args), lag)
            definitions[self.functions[short_name]] = sympy.Lambda(variables, expression)
        return SymbolicCurve(
            title=self._curve.title,
            label=self.label,
            is_mortality=self.cohort is not None,
            accumulated=self.accumulated,
            state=tuple(state),
            spot=named_spot,
            definitions=definitions,
            volatility=self._over_all_factors(derivation.volatility),
            forward_drift=self.named(derivation.forward_drift),
            drift=named_drift,
            diffusion=self._over_all_factors(diffusion),
            at_once=self._over_all_factors(at_once),
            log_price=self.named(derivation.log_price),
            exposure=self._over_all_factors(derivation.exposure),
        )

    def add_functions(self, short_names: Iterable[Any], numeric: Mapping[Any, Any]) -> None:
        """Give each short name this curve's label. Those in `numeric` compute their own values."""
        for short_name in short_names:
            labelled = f"{short_name}_{self.label}"
            if short_name in numeric:
                self.functions[short_name] = numeric_function(labelled, numeric[short_name])
            else:
                self.functions[short_name] = sympy.Function(labelled)

    def _over_all_factors(self, block: sympy.Matrix) -> sympy.Matrix:
        """Return the block in this curve's symbols, with zeros for the market's other factors."""
        matrix = sympy.zeros(block.rows, len(self._model.price_of_risk))
        matrix[:, self.factors] = self.named(block)
        return matrix

    def _table_call(self, name: sympy.Symbol, *arguments: sympy.Expr) -> sympy.Expr:
        """Return a lookup as a call of a function, which a population's cohorts share."""
        population = self.cohort.population if self.cohort else None
        key = (name, population)
        if key not in self.shared.tables:
            table = tables_of(self._model.part(self._curve))[name.name]
            suffix = _plain(population) if population else _RATES_LABEL
            self.shared.tables[key] = numeric_function(self.names.fresh(f"{name}_{suffix}"), table)
        return self.shared.tables[key](*arguments)


class _NamedProcess(NamedTuple):
    """A curve's process, its naming, and the symbols of its state but for the spot's integral."""

    process: CurveProcess
    naming: _Naming
    state: list[sympy.Symbol]


def _named_processes(
    model: Model, curves: Sequence[Curve], names: Names
) -> dict[Curve, _NamedProcess]:
    """Return each curve's process with names for its state. This derives nothing."""
    populations = [curve.population for curve in curves if isinstance(curve, Cohort)]
    labels = Names([_RATES_LABEL])
    shared = _Shared()
    named = {}
    for curve in curves:
        if isinstance(curve, Cohort):
            has_other_cohorts = populations.count(curve.population) > 1
            age = f"{curve.age:g}" if has_other_cohorts else ""
            label = labels.fresh(_plain(curve.population + age))
        else:
            label = _RATES_LABEL
        naming = _Naming(model, curve, label, names, shared)
        process = model.process_in_symbols(curve)
        named[curve] = _NamedProcess(process, naming, _state_symbols(process, naming))
    return named


def _plain(name: str) -> str:
    """Return a name's letters and digits only, so that it is valid in Python and in LaTeX."""
    letters_and_digits = re.sub("[^A-Za-z0-9]", "", name)
    return letters_and_digits if letters_and_digits else "cohort"


def _state_symbols(process: CurveProcess, naming: _Naming) -> list[sympy.Symbol]:
    """Return a symbol for each entry of the state after the spot's integral."""
    names = naming.names
    if isinstance(process, RatesWithLocalShocks):
        local = [names.symbol(f"xi_{k + 1}") for k in range(process.buckets.factors)]
        return [*_shared_state(process.smooth, naming), *local]
    if isinstance(process, SeparableProcess):
        return _shared_state(process, naming)
    spot = names.symbol(f"mu_{naming.label}" if naming.cohort else "r")
    others = [names.symbol(f"eta_{naming.label}_{i}") for i in range(2, len(process.state_keys))]
    return [spot, *others]


def _shared_state(process: SeparableProcess, naming: _Naming) -> list[sympy.Symbol]:
    """Return the symbols of a separable process's η. One with known dynamics keeps its symbol."""
    known = naming.shared.states
    lasting = [component for component in process.components if component.decay != AT_ONCE]
    state = []
    for number, component in enumerate(lasting):
        dynamics = (naming.named(component.decay), naming.named(component.diffusion))
        for n in range(component.diffusion.rows):
            key = (process.best_estimate, number, dynamics, n)
            if key not in known:
                known[key] = naming.names.symbol(f"eta_{len(known) + 1}")
            state.append(known[key])
    return state


def _stationary(
    process: StationaryProcess, naming: _Naming, state: Sequence[sympy.Symbol]
) -> SymbolicCurve:
    """Return a stationary process's derivation. Its `state` starts with the spot rate."""
    derivation = process.derivation
    whole_state = sympy.Matrix([naming.accumulated, *state])

    formulas = [naming.named(formula) for formula in process.formulas]
    meanings = [*formulas, *naming.price_of_risk]
    naming.symbols |= dict(zip(derivation.placeholders, meanings, strict=True))
    naming.symbols |= dict(zip(derivation.state, whole_state, strict=True))
    naming.add_functions(derivation.definitions, {})

    mean = naming.named(derivation.mean)
    reversion = naming.named(derivation.reversion) * (whole_state - mean)
    return naming.symbolic_curve(
        derivation,
        state,
        named_spot=state[0],
        named_drift=mean[1:, :].diff(t) + reversion[1:, :],
        diffusion=derivation.diffusion[1:, :],
        at_once=sympy.zeros(*derivation.volatility.shape),
    )


def _separable(
    process: SeparableProcess, naming: _Naming, state: Sequence[sympy.Symbol]
) -> SymbolicCurve:
    """Return a separable process's derivation."""
    derivation = derive_separable(process.components, process.best_estimate)
    naming.symbols |= dict(zip(derivation.price_of_risk, naming.price_of_risk, strict=True))
    naming.symbols |= dict(zip(derivation.state, state, strict=True))
    naming.symbols[derivation.accumulated] = naming.accumulated

    def loading_of(entry: int, time: Floats, maturity: Floats) -> Floats:
        return -process.loadings(time, maturity)[..., entry]

    def intercept_at(time: Floats, maturity: Floats) -> Floats:
        return process.mean_log_price(time, maturity) + process.mean_integral(time)

    # Nested integrals of a table have too many kinks for an adaptive rule, so their short names
    # stay, and take their numbers from the process.
    numeric: dict[Any, Callable[..., Any]] = {}
    if derivation.volatility.has(Lookup):
        for entry, short_name in enumerate(derivation.loadings, 1):
            numeric[short_name] = partial(loading_of, entry)
        numeric[mean_spot] = process.mean_spot
        numeric[intercept] = intercept_at
    naming.add_functions(derivation.definitions, numeric)

    return naming.symbolic_curve(
        derivation,
        state,
        named_spot=naming.named(derivation.spot),
        named_drift=naming.named(derivation.drift),
        diffusion=derivation.diffusion,
        at_once=derivation.at_once,
    )


class _LocalFunctions(NamedTuple):
    """The short names of the local shocks, as sympy functions that compute their own values.

    Attributes:
        h: h(k, T), the volatility of the forward rate on the local factor k, from 1.
        H: H(k, T), the integral of h from 0 to T.
        intercept: What the shocks add to the intercept of a log price, at (t, T).
        mean: What their no-arbitrage drift has added to the short rate by t.
    """

    h: Any
    H: Any
    intercept: Any
    mean: Any

    @classmethod
    def of(cls, buckets: Buckets) -> "_LocalFunctions":
        """Return the functions of these buckets."""

        def of_one_factor(of_all: Callable[[float], Any]) -> Callable[..., Any]:
            return np.vectorize(lambda k, date: of_all(date)[int(k) - 1], otypes=[float])

        def convexity(time: Floats, maturity: Floats) -> Floats:
            return (buckets.variance(time, time) - buckets.variance(time, maturity)) / 2

        return cls(
            h=numeric_function("h", of_one_factor(buckets.volatility)),
            H=numeric_function("H", of_one_factor(buckets.integrals)),
            intercept=numeric_function("A_local", convexity),
            mean=numeric_function("phi_local", buckets.spot_drift),
        )

    def definitions(self, factors: int) -> dict[Any, sympy.Lambda]:
        """Return what the other names stand for, in terms of h."""
        k = sympy.Dummy("k")
        s = sympy.Dummy("s")

        def so_far(integrand: sympy.Expr) -> sympy.Expr:
            return sympy.Integral(sympy.Sum(integrand, (k, 1, factors)), (s, 0, t))

        to_now = self.H(k, t) - self.H(k, s)
        to_maturity = self.H(k, T) - self.H(k, s)
        return {
            self.H: sympy.Lambda((k, T), sympy.Integral(self.h(k, s), (s, 0, T))),
            self.mean: sympy.Lambda(t, so_far(self.h(k, t) * to_now)),
            self.intercept: sympy.Lambda((t, T), so_far(to_now**2 - to_maturity**2) / 2),
        }


def _with_local_shocks(
    process: RatesWithLocalShocks, naming: _Naming, state: Sequence[sympy.Symbol]
) -> SymbolicCurve:
    """Return the smooth rates' derivation, with the terms of the local shocks added to it."""
    count = process.buckets.factors
    first_motion = len(state) - count
    smooth = _separable(process.smooth, naming, state[:first_motion])
    motions = sympy.Matrix(state[first_motion:])

    local = _LocalFunctions.of(process.buckets)
    numbers = range(1, count + 1)
    volatility = sympy.Matrix([[local.h(k, T) for k in numbers]])
    loadings = sympy.Matrix([[local.H(k, T) - local.H(k, t) for k in numbers]])
    local_factors = slice(naming.factors.stop, naming.factors.stop + count)

    def with_local(smooth_part: sympy.Matrix, local_part: sympy.Matrix) -> sympy.Matrix:
        both = smooth_part.copy()
        both[:, local_factors] = local_part
        return both

    diffusion_of_motions = with_local(sympy.zeros(count, smooth.diffusion.cols), sympy.eye(count))
    return replace(
        smooth,
        state=tuple(state),
        spot=smooth.spot + local.mean(t) + volatility.xreplace({T: t}).dot(motions),
        definitions=smooth.definitions | local.definitions(count),
        volatility=with_local(smooth.volatility, volatility),
        forward_drift=smooth.forward_drift + volatility.dot(loadings),
        drift=sympy.Matrix.vstack(sympy.Matrix(smooth.drift), sympy.zeros(count, 1)),
        diffusion=sympy.Matrix.vstack(smooth.diffusion, diffusion_of_motions),
        log_price=smooth.log_price + local.intercept(t, T) - loadings.dot(motions),
        exposure=with_local(smooth.exposure, -loadings),
        note=_note_on(process.buckets),
    )


def _note_on(buckets: Buckets) -> str:
    """Return the sentences that tell a reader what h is."""
    count = buckets.factors // 2
    edges = ", ".join(f"{edge:.4g}" for edge in buckets.edges)
    return (
        f"The xi are local shocks of size ε = {buckets.size:.4g}, in {count} buckets of "
        f"maturity with the edges {edges}. In bucket k, of width w, h(k, T) is ε/√w, and "
        f"h(k + {count}, T) is that times a line from −√3 to √3. Elsewhere both are 0."
    )
