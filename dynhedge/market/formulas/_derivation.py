"""From the form of one curve's volatilities to its state, drifts and prices, by sympy.

Forward rates and a cohort's forward mortality have the same mathematics, so this derives one
*curve*. It works with placeholders for the coefficients and decay rates: a form is derived
once, and then serves every cohort and every value of the parameters.

A volatility term p(u) exp(−a u), u = T − t, on the Brownian motion W has the state variables

    η_k(t) = ∫₀ᵗ p⁽ᵏ⁾(t − s) exp(−a (t − s)) dW(s),    k = 0, ..., degree of p.

The spot rate takes the place of the first η, as in the thesis's Proposition 4.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import sympy

from dynhedge._base.errors import InputError
from dynhedge.market.formulas._decay import Decay, integrate, simplify_repeated
from dynhedge.market.formulas._formula import T, t
from dynhedge.market.formulas._volatility import AT_ONCE, Component, expand, lag

u = sympy.Dummy("u")

# Short names for parts of the formulas; `Derivation.definitions` says what each stands for.
initial_rate, initial_integral = sympy.Function("f0"), sympy.Function("F0")
convexity, premium = sympy.Function("C"), sympy.Function("D")
mean_spot, intercept = sympy.Function("phi"), sympy.Function("A")


@dataclass(frozen=True)
class VolatilityForm:
    """What a derivation depends on."""

    factors: int
    terms: tuple[tuple[int, int], ...]  # the factor and the polynomial's degree of each term
    best_estimate: bool  # the initial curve is an expectation under P, not a market price


@dataclass(frozen=True)
class Derivation:
    """One curve in placeholders. Vectors over the state run: ∫spot, spot, then the other η."""

    placeholders: tuple[sympy.Symbol, ...]  # each term's decay and coefficients, then λ
    state: tuple[sympy.Symbol, ...]
    definitions: Mapping[Any, sympy.Lambda]
    volatility: sympy.Matrix  # σ(u), by factor
    forward_drift: sympy.Expr  # the no-arbitrage drift at u = T − t; thesis (4.15), (4.16)
    mean: sympy.Matrix  # of the state at t, under P
    reversion: sympy.Matrix  # dX = (mean′ + reversion (X − mean)) dt + diffusion dW
    diffusion: sympy.Matrix
    log_initial_price: sympy.Expr
    log_price: sympy.Expr  # of E^Q_t exp(−∫₀ᵀ spot), affine in the state
    exposure: sympy.Matrix  # that price's volatility at u = T − t, by factor
    # Over a step of length u: X − mean is multiplied by `transition`, and the mean of dW and
    # its linear trend, each scaled to a standard normal, add `shock` and `trend_shock`.
    transition: sympy.Matrix
    shock: sympy.Matrix
    trend_shock: sympy.Matrix


def unfold(expression: Any, definitions: Mapping[Any, sympy.Lambda]) -> Any:
    """Replace short names by what they stand for. A definition uses only earlier ones.

    A name that can compute its own numbers stays.
    """
    meanings = {name: each for name, each in definitions.items() if not hasattr(name, "_imp_")}
    return with_calls_replaced(expression, meanings, again=True)


def with_calls_replaced(
    expression: Any, functions: Mapping[Any, Callable[..., Any]], *, again: bool = False
) -> Any:
    """Each call of a key becomes a call of its value; with `again`, in the result of that too.

    Sympy's `replace` takes one function at a time, and goes over a part as often as it occurs.
    """
    done: dict[Any, Any] = {}

    def replaced(part: Any) -> Any:
        if not part.args:
            return part
        if part not in done:
            arguments = tuple(map(replaced, part.args))
            if part.func in functions:
                call = functions[part.func](*arguments)
                done[part] = replaced(call) if again else call
            else:
                done[part] = part if arguments == part.args else part.func(*arguments)
        return done[part]

    is_matrix = isinstance(expression, sympy.MatrixBase)
    return expression.applyfunc(replaced) if is_matrix else replaced(expression)


@lru_cache(maxsize=64)
def derive(form: VolatilityForm) -> Derivation:
    """Derive everything about a curve whose volatilities have this form."""
    decays = [sympy.Dummy("a") for _ in form.terms]
    coefficients = [[sympy.Dummy("c") for _ in range(degree + 1)] for _, degree in form.terms]
    price_of_risk = sympy.Matrix([sympy.Dummy("l") for _ in range(form.factors)])

    response, diffusion = _impulse_response(form, decays, coefficients)
    transition = response.applyfunc(simplify_repeated)
    volatility = (response[1, :] * diffusion).expand()
    integrated = volatility.applyfunc(lambda sigma: integrate(sigma, u))
    squared = sympy.Add(*(part**2 for part in integrated))
    risk_drift = integrated.dot(price_of_risk)

    # A market curve is a Q-expectation, so the spot drifts away from it under P. A best
    # estimate is a P-expectation, so it is the price that carries the premium.
    under_q = 0 if form.best_estimate else 1
    mean_integral = initial_integral(t) + convexity(t) / 2 + under_q * premium(t)
    log_initial_price = -initial_integral(T) + (1 - under_q) * premium(T)
    log_growth = premium(T - t) - premium(T) + (convexity(T - t) - convexity(T)) / 2

    state = sympy.Matrix([sympy.Dummy("X") for _ in range(transition.rows)])
    mean = sympy.Matrix([mean_integral, mean_spot(t), *[0] * (len(state) - 2)])
    loadings = transition[0, :].xreplace({u: T - t})
    log_price = intercept(t, T) - loadings.dot(state)
    gradient = sympy.Matrix([log_price]).jacobian(state).xreplace({T: t + u})

    once = response.applyfunc(lambda entry: integrate(entry, u))
    twice = once.applyfunc(lambda entry: integrate(entry, u))
    return Derivation(
        placeholders=(
            *(s for a, c in zip(decays, coefficients, strict=True) for s in (a, *c)),
            *price_of_risk,
        ),
        state=tuple(state),
        definitions={
            convexity: sympy.Lambda(u, integrate(squared, u)),
            premium: sympy.Lambda(u, integrate(risk_drift, u)),
            mean_spot: sympy.Lambda(u, initial_rate(u) + squared / 2 + under_q * risk_drift),
            intercept: sympy.Lambda((t, T), log_initial_price + log_growth + loadings.dot(mean)),
        },
        volatility=volatility.applyfunc(simplify_repeated),
        forward_drift=simplify_repeated(volatility.dot(integrated)),
        mean=mean,
        reversion=transition.diff(u).xreplace({u: sympy.Integer(0)}),
        diffusion=diffusion,
        log_initial_price=log_initial_price,
        log_price=log_price,
        exposure=(gradient * diffusion).expand(),  # Itô's lemma
        transition=transition,
        shock=once * diffusion / sympy.sqrt(u),
        trend_shock=(2 * twice / u - once) * diffusion * sympy.sqrt(3 / u),
    )


def _impulse_response(
    form: VolatilityForm,
    decays: Sequence[sympy.Symbol],
    coefficients: Sequence[Sequence[sympy.Symbol]],
) -> tuple[sympy.Matrix, sympy.Matrix]:
    """How a shift in the state moves it u years later, and how dW shifts it."""
    size = 1 + sum(degree + 1 for _, degree in form.terms)
    response, diffusion = sympy.zeros(size, size), sympy.zeros(size, form.factors)
    to_spot = sympy.eye(size)
    response[0, 0] = Decay(u, 0)
    first = 1
    for (factor, degree), decay, polynomial in zip(form.terms, decays, coefficients, strict=True):
        to_spot[1, first] = 1  # the spot rate moves with the sum of every η₀
        for k in range(degree + 1):
            diffusion[first + k, factor] = sympy.factorial(k) * polynomial[k]
            for j in range(k, degree + 1):
                response[first + k, first + j] = Decay(u, *[decay] * (j - k + 1))
            response[0, first + k] = integrate(response[first, first + k], u)
        first += degree + 1
    from_spot = 2 * sympy.eye(size) - to_spot
    return to_spot * response * from_spot, to_spot * diffusion


# --------------------------------------------------------------------------------------------------
# The state and the prices of a curve whose volatility depends on t and T apart, by sympy.
#
# Each *component* of the volatility has a profile h(T) and a decay rate k, and on factor f it is
#
#     h(T) Σ_n d_nf(t) φ_n(T − t),    where φ_n(u) = uⁿ exp(−k u) / n!.
#
# Its state variables follow dη_n = (η_(n+1) − k η_n) dt + d_n(t)·dW. They do not depend on h, so
# cohorts share them. The forward curve departs from its mean by h(T) Σ φ_n(T − t) η_n, and so a log
# price has the loadings
#
#     −B_n(t, T) = −∫ h(u) φ_n(u − t) du    from t to T.
#
# Where h and d are sums of polynomials times exponentials, every integral is a sum of E's.
# Otherwise it is left as it stands.
#
# A component that acts `AT_ONCE` has no η. It moves ∫spot itself, by g(t)·dW with g = h(t) d(t),
# and so takes g from the volatility of every price that has yet to mature.

_maturity, _s = sympy.Dummy("T"), sympy.Dummy("s")
_Integrand = Callable[[sympy.Matrix, sympy.Matrix], sympy.Expr]  # of the rows σ and v


@dataclass(frozen=True)
class SeparableDerivation:
    """One curve, for any age x. Vectors run over the η of each component in turn."""

    price_of_risk: tuple[sympy.Symbol, ...]  # placeholders
    accumulated: sympy.Symbol  # ∫spot
    state: tuple[sympy.Symbol, ...]
    loadings: tuple[Any, ...]  # the short name of each B
    definitions: Mapping[Any, sympy.Lambda]
    volatility: sympy.Matrix  # σ(t, T), by factor
    forward_drift: sympy.Expr
    spot: sympy.Expr
    drift: sympy.Matrix
    diffusion: sympy.Matrix
    at_once: sympy.Matrix  # g, by factor
    log_price: sympy.Expr
    exposure: sympy.Matrix


@lru_cache(maxsize=64)
def derive_separable(components: tuple[Component, ...], best_estimate: bool) -> SeparableDerivation:
    at_once = sympy.zeros(1, components[0].diffusion.cols)
    for part in components:
        if part.decay == AT_ONCE:
            at_once += part.profile.xreplace({T: t}) * part.diffusion
    components = tuple(part for part in components if part.decay != AT_ONCE)
    entries = [(part, n) for part in components for n in range(part.diffusion.rows)]
    state = sympy.Matrix([sympy.Dummy("eta") for _ in entries])
    accumulated = sympy.Dummy("M")
    names = [sympy.Function(f"B{i}") for i in range(1, len(entries) + 1)]
    diffusion = sympy.Matrix.vstack(*(sympy.Matrix(part.diffusion) for part in components))
    price_of_risk = sympy.Matrix([sympy.Dummy("l") for _ in range(diffusion.cols)])

    forward_loadings = sympy.Matrix(
        [[part.profile * _shape(part, n, T - t) for part, n in entries]]
    )
    loadings = sympy.Matrix([[name(t, T) for name in names]])
    volatility, exposure = forward_loadings * diffusion, -loadings * diffusion - at_once
    in_closed_form = None if any(at_once) else _in_time_left(entries, diffusion)

    def integral(integrand: _Integrand, start: Any, end: Any) -> sympy.Expr:
        """∫ integrand(σ(s, T), v(s, T)) ds."""
        if in_closed_form is None:
            at_s = integrand(volatility, exposure).xreplace({t: _s})
            return sympy.Integral(at_s, (_s, start, end)) if at_s != 0 else at_s
        primitive = integrate(integrand(*in_closed_form), u).xreplace({_maturity: T})
        return primitive.xreplace({u: T - start}) - primitive.xreplace({u: T - end})

    # As in `derive`: a best estimate's price carries the premium still to come, and a market
    # curve has drifted by the premium so far.
    under_q = 0 if best_estimate else 1
    period = (t, T) if best_estimate else (0, t)
    priced_risk = premium(t, T) if best_estimate else premium(t, t) - premium(t, T)
    at_mean = initial_integral(t) - initial_integral(T) + (convexity(t, t) - convexity(t, T)) / 2
    spot_drift = integral(lambda sigma, v: under_q * sigma.dot(price_of_risk) - sigma.dot(v), 0, t)
    spot_drift += at_once.dot(at_once / 2 + under_q * price_of_risk.T)
    meanings = {name: _loading(*entry) for name, entry in zip(names, entries, strict=True)}
    meanings[convexity] = integral(lambda _, v: sympy.Add(*(entry**2 for entry in v)), 0, t)
    meanings[premium] = integral(lambda _, v: -v.dot(price_of_risk), *period)
    definitions = {name: sympy.Lambda((t, T), meaning) for name, meaning in meanings.items()}
    definitions[mean_spot] = sympy.Lambda(t, initial_rate(t) + spot_drift.xreplace({T: t}))
    definitions[intercept] = sympy.Lambda((t, T), at_mean + priced_risk)

    drift = [
        (state[i + 1] if n + 1 < part.diffusion.rows else 0) - part.decay * state[i]
        for i, (part, n) in enumerate(entries)
    ]
    return SeparableDerivation(
        price_of_risk=tuple(price_of_risk),
        accumulated=accumulated,
        state=tuple(state),
        loadings=tuple(names),
        definitions=definitions,
        volatility=volatility,
        forward_drift=-volatility.dot(exposure),
        spot=mean_spot(t) + forward_loadings.xreplace({T: t}).dot(state),
        drift=sympy.Matrix(drift),
        diffusion=diffusion,
        at_once=at_once,
        log_price=intercept(t, T) - accumulated - loadings.dot(state),
        exposure=exposure,
    )


def _shape(part: Component, n: int, time_left: sympy.Expr) -> sympy.Expr:
    return time_left**n * sympy.exp(-part.decay * time_left) / math.factorial(n)


def _loading(part: Component, n: int) -> sympy.Expr:
    if (closed := _closed_loading(part, n)) is not None:
        return simplify_repeated(closed).xreplace({u: T - t, _maturity: T})
    return sympy.Integral(part.profile.xreplace({T: u}) * _shape(part, n, u - t), (u, t, T))


def _closed_loading(part: Component, n: int) -> sympy.Expr | None:
    """B_n is the convolution of φ_n with h, read backwards from the maturity."""
    return _backwards(part.profile, *[part.decay] * (n + 1))


def _in_time_left(
    entries: list[tuple[Component, int]], diffusion: sympy.Matrix
) -> tuple[sympy.Matrix, sympy.Matrix] | None:
    """The rows σ and v as sums of products of E(u), with u = T − t; None if they are not such."""
    loadings = [_closed_loading(*entry) for entry in entries]
    scales = [_backwards(entry) for entry in diffusion]
    if None in loadings or None in scales:
        return None
    forward_loadings = [
        part.profile.xreplace({T: _maturity}) * Decay(u, *[part.decay] * (n + 1))
        for part, n in entries
    ]
    matrix = sympy.Matrix(*diffusion.shape, scales)
    return sympy.Matrix([forward_loadings]) * matrix, -sympy.Matrix([loadings]) * matrix


def _backwards(formula: sympy.Expr, *rates: sympy.Expr) -> sympy.Expr | None:
    """A formula in t or T, at u before the maturity, as a sum of E(u) convolved with E[rates]."""
    try:
        monomials = expand(formula.xreplace(dict.fromkeys((t, T), _maturity - lag)))
    except InputError:
        return None
    return sympy.Add(
        *(
            coefficient
            * math.factorial(shape.power)
            * Decay(u, *[shape.decay] * (shape.power + 1), *rates)
            for shape, coefficient in monomials.items()
        )
    )
