"""Deriving a curve's state, drifts and prices by sympy, when its volatility is in T − t alone.

Forward rates and a cohort's forward mortality have the same mathematics, so this derives one
*curve*. It works with placeholders for the coefficients and decay rates: a form is derived
once, and then serves every cohort and every value of the parameters.

A volatility term p(u) exp(−a u), u = T − t, on the Brownian motion W has the state variables

    η_k(t) = ∫₀ᵗ p⁽ᵏ⁾(t − s) exp(−a (t − s)) dW(s),    k = 0, ..., degree of p.

The spot rate takes the place of the first η, as in the thesis's Proposition 4.

`_separable_derivation.py` has the mathematics of a volatility that depends on t and T apart.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import sympy

from dynhedge.market.formulas._decay import Decay, integrate, simplify_repeated
from dynhedge.market.formulas._formula import T, t
from dynhedge.market.formulas._short_names import (
    convexity,
    initial_integral,
    initial_rate,
    intercept,
    mean_spot,
    premium,
    u,
)

# The first two entries of the state.
_SPOT_INTEGRAL = 0
_SPOT = 1


@dataclass(frozen=True)
class VolatilityForm:
    """The facts about a curve on which its derivation depends.

    Attributes:
        factors: The number of factors.
        terms: The number of each term's factor, with the degree of its polynomial.
        best_estimate: Whether the initial curve is an expectation under P, and not a market price.
    """

    factors: int
    terms: tuple[tuple[int, int], ...]
    best_estimate: bool


@dataclass(frozen=True)
class Derivation:
    """The formulas of one curve, in placeholders.

    The state X is ∫spot, then the spot rate, and then the other η. It follows

        dX = (mean′ + reversion (X − mean)) dt + diffusion dW.

    Attributes:
        placeholders: Each term's decay rate and coefficients in turn, and then the prices of risk.
        state: The symbols of X.
        definitions: What each short name stands for.
        volatility: The forward volatility σ(u): (1, factors).
        forward_drift: The no-arbitrage drift at u = T − t; thesis (4.15) and (4.16).
        mean: The mean of X at t, under P: (state, 1).
        reversion: The matrix in the drift of X: (state, state).
        diffusion: The volatility of X: (state, factors).
        log_initial_price: The log price at time 0 of the claim that matures at T.
        log_price: Its log price at t, log E^Q_t exp(−∫₀ᵀ spot), which is affine in X.
        exposure: That price's volatility at u = T − t: (1, factors).
        transition: What multiplies X − mean over a step of length u: (state, state).
        shock: What the mean of dW over that step adds to X, when it is scaled to a standard
            normal: (state, factors).
        trend_shock: What the linear trend of dW adds, scaled likewise: (state, factors).
    """

    placeholders: tuple[sympy.Symbol, ...]
    state: tuple[sympy.Symbol, ...]
    definitions: Mapping[Any, sympy.Lambda]
    volatility: sympy.Matrix
    forward_drift: sympy.Expr
    mean: sympy.Matrix
    reversion: sympy.Matrix
    diffusion: sympy.Matrix
    log_initial_price: sympy.Expr
    log_price: sympy.Expr
    exposure: sympy.Matrix
    transition: sympy.Matrix
    shock: sympy.Matrix
    trend_shock: sympy.Matrix


class _PlaceholderTerm(NamedTuple):
    """A term (c₀ + c₁ u + ...) exp(−decay u) on one factor, with a symbol for each number."""

    factor: int
    decay: sympy.Symbol
    coefficients: list[sympy.Symbol]


class _Expectations(NamedTuple):
    """The formulas that depend on whether the initial curve is a best estimate or a market's.

    Attributes:
        mean_spot: The mean of the spot rate at the time u, under P.
        mean_integral: The mean of ∫spot at the time t, under P.
        log_initial_price: The log price at time 0 of the claim that matures at T.
    """

    mean_spot: sympy.Expr
    mean_integral: sympy.Expr
    log_initial_price: sympy.Expr


@lru_cache(maxsize=64)
def derive(form: VolatilityForm) -> Derivation:
    """Derive everything about a curve whose volatilities have this form."""
    terms = [_placeholder_term(factor, degree) for factor, degree in form.terms]
    price_of_risk = sympy.Matrix([sympy.Dummy("l") for _ in range(form.factors)])
    response, diffusion = _impulse_response(terms, form.factors)
    transition = response.applyfunc(simplify_repeated)

    # A shock moves the forward rate at u as it will move the spot rate u years later.
    volatility = (response[_SPOT, :] * diffusion).expand()
    integrated_volatility = _integrated(volatility)
    price_variance = sympy.Add(*(entry**2 for entry in integrated_volatility))
    risk_drift = integrated_volatility.dot(price_of_risk)
    expected = _expectations(price_variance, risk_drift, form.best_estimate)

    state = sympy.Matrix([sympy.Dummy("X") for _ in range(transition.rows)])
    mean = sympy.zeros(len(state), 1)
    mean[_SPOT_INTEGRAL] = expected.mean_integral
    mean[_SPOT] = mean_spot(t)

    loadings = transition[_SPOT_INTEGRAL, :].xreplace({u: T - t})
    log_price = intercept(t, T) - loadings.dot(state)
    mean_log_growth = premium(T - t) - premium(T) + (convexity(T - t) - convexity(T)) / 2
    log_price_at_zero_state = expected.log_initial_price + mean_log_growth + loadings.dot(mean)
    log_price_gradient = sympy.Matrix([log_price]).jacobian(state).xreplace({T: t + u})

    shock, trend_shock = _shocks_of_step(response, diffusion)
    return Derivation(
        placeholders=_all_placeholders(terms, price_of_risk),
        state=tuple(state),
        definitions={
            convexity: sympy.Lambda(u, integrate(price_variance, u)),
            premium: sympy.Lambda(u, integrate(risk_drift, u)),
            mean_spot: sympy.Lambda(u, expected.mean_spot),
            intercept: sympy.Lambda((t, T), log_price_at_zero_state),
        },
        volatility=volatility.applyfunc(simplify_repeated),
        forward_drift=simplify_repeated(volatility.dot(integrated_volatility)),
        mean=mean,
        reversion=transition.diff(u).xreplace({u: sympy.Integer(0)}),
        diffusion=diffusion,
        log_initial_price=expected.log_initial_price,
        log_price=log_price,
        exposure=(log_price_gradient * diffusion).expand(),  # Itô's lemma
        transition=transition,
        shock=shock,
        trend_shock=trend_shock,
    )


def _placeholder_term(factor: int, degree: int) -> _PlaceholderTerm:
    coefficients = [sympy.Dummy("c") for _ in range(degree + 1)]
    return _PlaceholderTerm(factor, sympy.Dummy("a"), coefficients)


def _all_placeholders(
    terms: Sequence[_PlaceholderTerm], price_of_risk: sympy.Matrix
) -> tuple[sympy.Symbol, ...]:
    """Return the placeholders in the order that `Derivation` states."""
    of_terms = []
    for term in terms:
        of_terms += [term.decay, *term.coefficients]
    return (*of_terms, *price_of_risk)


def _integrated(matrix: sympy.Matrix) -> sympy.Matrix:
    """Return the integral of each entry from 0 to u."""
    return matrix.applyfunc(lambda entry: integrate(entry, u))


def _impulse_response(
    terms: Sequence[_PlaceholderTerm], factors: int
) -> tuple[sympy.Matrix, sympy.Matrix]:
    """Return how a shift in the state moves it u years later, and how dW shifts it.

    Both are first written for ∫spot and the η themselves, where dη_k = (η_(k+1) − a η_k) dt +
    k! c_k dW. A change of basis then puts the spot rate in the place of the first η.

    Returns:
        The response (state, state), and the diffusion (state, factors).
    """
    size = 1 + sum(len(term.coefficients) for term in terms)
    response = sympy.zeros(size, size)
    diffusion = sympy.zeros(size, factors)
    to_spot = sympy.eye(size)
    response[_SPOT_INTEGRAL, _SPOT_INTEGRAL] = Decay(u, 0)  # 1, in the form that `integrate` takes

    first = 1  # the place of a term's η₀ in the state
    for term in terms:
        count = len(term.coefficients)
        to_spot[_SPOT, first] = 1  # the spot rate moves with the sum of every η₀
        for k, coefficient in enumerate(term.coefficients):
            diffusion[first + k, term.factor] = sympy.factorial(k) * coefficient
            for j in range(k, count):
                repeated_decay = [term.decay] * (j - k + 1)
                response[first + k, first + j] = Decay(u, *repeated_decay)
            response[_SPOT_INTEGRAL, first + k] = integrate(response[first, first + k], u)
        first += count

    from_spot = 2 * sympy.eye(size) - to_spot  # the inverse takes away what `to_spot` adds
    return to_spot * response * from_spot, to_spot * diffusion


def _expectations(
    price_variance: sympy.Expr, risk_drift: sympy.Expr, best_estimate: bool
) -> _Expectations:
    """Return the means under P and the initial price, with the risk premium where it belongs.

    A best estimate is an expectation under P, so it is the price that carries the premium. A market
    curve is an expectation under Q, so the spot rate drifts away from it under P.

    Args:
        price_variance: ‖∫₀ᵘ σ‖², whose integral is the short name `convexity`.
        risk_drift: ∫₀ᵘ σ · λ, whose integral is the short name `premium`.
        best_estimate: Whether the initial curve is a best estimate.
    """
    spot = initial_rate(u) + price_variance / 2
    spot_integral = initial_integral(t) + convexity(t) / 2
    log_initial_price = -initial_integral(T)
    if best_estimate:
        log_initial_price += premium(T)
    else:
        spot += risk_drift
        spot_integral += premium(t)
    return _Expectations(spot, spot_integral, log_initial_price)


def _shocks_of_step(
    response: sympy.Matrix, diffusion: sympy.Matrix
) -> tuple[sympy.Matrix, sympy.Matrix]:
    """Return what the mean of dW, and its trend, add to the state over a step of length u.

    They are the integrals of the response against the first two orthonormal polynomials on the
    step: 1 / √u, and √(3 / u) (2 s / u − 1) at the time s into it.
    """
    once = _integrated(response)
    twice = _integrated(once)
    of_mean = once * diffusion / sympy.sqrt(u)
    of_trend = (2 * twice / u - once) * diffusion * sympy.sqrt(3 / u)
    return of_mean, of_trend
