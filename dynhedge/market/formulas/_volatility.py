"""Volatility formulas as sums of g(t) × h(T, x) × (polynomial × exponential) in T − t."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import sympy

from dynhedge._base import limits
from dynhedge._base.errors import InputError
from dynhedge._base.words import counted
from dynhedge.market.formulas._formula import Formula, Lookup, T, formula_value, t, to_expression, x

# --------------------------------------------------------------------------------------------------
# A formula multiplied out into monomials: coefficient × profile × uⁿ exp(−k u), u = T − t.
#
# The profile is whatever depends on T alone, and the coefficient may depend on t.

lag = sympy.Dummy("lag")  # u
ZERO, ONE = sympy.Integer(0), sympy.Integer(1)


class Shape(NamedTuple):
    """A monomial but for its coefficient."""

    decay: sympy.Expr = ZERO
    power: int = 0
    profile: sympy.Expr = ONE


Monomials: TypeAlias = dict[Shape, sympy.Expr]


def expand(part: sympy.Expr) -> Monomials:
    """Of a formula in t, T and `lag`. One that has no such form is refused, with the reason."""
    if part.has(T) and not _moves_with_time(shifted := part.xreplace({T: t + lag})):
        part = shifted.xreplace({t: ZERO})
    if not part.has(lag, T):
        return {} if part.is_Number and part.is_zero else {Shape(): part}
    if part == lag:
        return {Shape(power=1): ONE}
    if part.is_Mul:
        return _multiplied([expand(factor) for factor in part.args])
    if not part.has(lag, t):
        return {Shape(profile=part): ONE}
    if part.is_Add:
        return _collected([item for term in part.args for item in expand(term).items()])
    if isinstance(part, sympy.exp):
        return _exponential(part.args[0], part)
    if isinstance(part, sympy.sinh | sympy.cosh):
        return expand(part.rewrite(sympy.exp))
    if part.is_Pow:
        return _raised(part)
    raise _outside(f"{_shown(part)} is neither a polynomial nor an exponential")


def check_states(entries: int) -> None:
    if entries > limits.STATES_PER_FORMULA:
        raise InputError(f"it needs more than {limits.STATES_PER_FORMULA} state variables")


def _moves_with_time(shifted: sympy.Expr) -> bool:
    """Test at arbitrary points: expanding a formula to prove it could take without end."""
    if not shifted.has(t):
        return False
    # These can be flat in t at every point tried, and yet move elsewhere.
    if any(part.has(t) for part in shifted.atoms(Lookup, sympy.Min, sympy.Max, sympy.Abs)):
        return True
    generator = np.random.default_rng(0)
    shifted = shifted.xreplace({table: sympy.Dummy() for table in shifted.atoms(Lookup)})
    symbols = sorted(shifted.free_symbols - {t}, key=str)
    renamed = {symbol: sympy.Symbol(f"p{i}") for i, symbol in enumerate(symbols)}
    points = {s.name: generator.uniform(0.01, 1, 40) for s in renamed.values()}
    times = np.array([[0.0], [0.7], [3.1], [29.0], [149.0]])
    values = formula_value(shifted.xreplace(renamed), points | {"t": times})
    at_start = np.broadcast_to(values[0], values.shape)
    usable = np.isfinite(values) & np.isfinite(at_start) & (at_start != 0)
    if not usable[1:].any():
        return True
    return not np.allclose(values[usable], at_start[usable], rtol=1e-9, atol=0)


def _exponential(exponent: sympy.Expr, whole: sympy.Expr) -> Monomials:
    decay = of_maturity = of_time = ZERO
    for shape, coefficient in expand(exponent).items():
        if shape == Shape():
            of_time += coefficient
        elif shape == Shape(power=1) and not coefficient.has(t):
            decay -= coefficient
        elif shape == Shape(profile=shape.profile) and not coefficient.has(t):
            of_maturity += coefficient * shape.profile
        else:
            raise _outside(f"the exponent of {_shown(whole)} is not linear in T - t")
    # exp(k t) is exp(k T) exp(−k u). Written so, the state stays of a moderate size.
    if of_maturity != 0 and not (rate := of_time.diff(t)).has(t):
        decay, of_maturity, of_time = decay + rate, of_maturity + rate * T, of_time.subs(t, 0)
    return {Shape(decay, 0, sympy.exp(of_maturity)): sympy.exp(of_time)}


def _raised(part: sympy.Expr) -> Monomials:
    base, exponent = part.args
    if not base.has(lag, t, T):
        return _exponential(exponent * sympy.log(base), part)
    inner = expand(base)
    if len(inner) == 1 and not exponent.has(lag, t, T):
        [(shape, coefficient)] = inner.items()
        if shape.power == 0:
            return {
                Shape(shape.decay * exponent, 0, shape.profile**exponent): coefficient**exponent
            }
    if exponent.is_Number and exponent > 0 and float(exponent).is_integer():
        return _multiplied([inner] * min(int(exponent), limits.EXPONENT))
    raise _outside(f"the power in {_shown(part)} is not a positive whole number")


def _multiplied(factors: list[Monomials]) -> Monomials:
    total: Monomials = {Shape(): ONE}
    for factor in factors:
        total = _collected(
            [
                (Shape(a.decay + b.decay, a.power + b.power, a.profile * b.profile), c * d)
                for a, c in total.items()
                for b, d in factor.items()
            ]
        )
    return total


def _collected(items: list[tuple[Shape, sympy.Expr]]) -> Monomials:
    sums: Monomials = defaultdict(lambda: ZERO)
    for shape, coefficient in items:
        if shape.power > limits.POLYNOMIAL_DEGREE:
            raise InputError(f"a polynomial's degree is past the limit, {limits.POLYNOMIAL_DEGREE}")
        is_flat = shape.decay.is_Number and shape.decay.is_zero
        sums[shape._replace(decay=ZERO) if is_flat else shape] += coefficient
    total = {shape: c for shape, c in sums.items() if not (c.is_Number and c.is_zero)}
    check_states(len(total))
    return total


def _shown(part: sympy.Expr) -> str:
    return str(sympy.sstr(part.xreplace({lag: sympy.Symbol("(T - t)")}), full_prec=False))


def _outside(reason: str) -> InputError:
    return InputError(
        f"{reason}; a volatility must be a sum of g(t) × h(T, x) × (polynomial × exponential) in "
        "T - t, or the state would not be finite"
    )


# --------------------------------------------------------------------------------------------------
# Volatility formulas as sums of g(t) × h(T, x) × (polynomial × exponential) in T − t.

_CLOSE_RATES = 1e-4  # across 150 years, five terms of Taylor's series bridge such a gap
_BRIDGE_TERMS = 5

AT_ONCE = sympy.oo
"""The decay rate of news that changes this moment's deaths and no later ones, as a hard winter
does. Such a term is the limit of k exp(−k (T − t)) as k grows, and needs no state."""

FIRST_YEAR_TABLE = "first_year"
"""The name of a table in t that is 1 for a year, and then 0."""
_IN_FIRST_YEAR = Lookup(sympy.Symbol(FIRST_YEAR_TABLE), t)


@dataclass(frozen=True)
class Term:
    """profile × (c₀ + c₁ u + c₂ u² + ...) exp(−decay u), with u = T − t.

    The profile is h, a function of T. The coefficients may depend on t, and so hold g.
    """

    decay: sympy.Expr
    coefficients: tuple[sympy.Expr, ...]
    profile: sympy.Expr = ONE

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        """A calibration has hundreds of terms, which each cohort looks up."""
        return hash((self.decay, self.coefficients, self.profile))

    @cached_property
    def is_stationary(self) -> bool:
        """Whether it depends on t and T through T − t alone."""
        return self.profile == 1 and not any(c.has(t) for c in self.coefficients)


@dataclass(frozen=True)
class Component:
    """The terms of all factors that share a profile and a decay rate, and so share a state.

    `diffusion` has a row for each power n of T − t, with n! times each factor's coefficient.
    """

    profile: sympy.Expr
    decay: sympy.Expr
    diffusion: sympy.ImmutableMatrix


class TabulatedTerm(NamedTuple):
    """A table by (T, x), times a polynomial in T − t, times a decay.

    In the first year the polynomial's coefficients are `first`, and after it `later`.
    """

    table: str
    decay: float
    first: Sequence[float]
    later: Sequence[float]

    def term(self) -> Term:
        coefficients = [_by_year(a, b) for a, b in zip(self.first, self.later, strict=True)]
        while coefficients and coefficients[-1] is ZERO:
            coefficients.pop()
        return Term(_number(self.decay), tuple(coefficients), _profile(self.table))

    def text(self) -> str:
        """Formulas have no word for `AT_ONCE`, so a decay within weeks stands for it."""
        sizes = [
            repr(b) if a == b else f"({b!r} + {a - b!r}*{FIRST_YEAR_TABLE}(t))"
            for a, b in zip(self.first, self.later, strict=True)
        ]
        polynomial = " + ".join(size + "*(T - t)" * n for n, size in enumerate(sizes))
        fading = (
            "*24*exp(-24*(T - t))" if math.isinf(self.decay) else f"*exp(-{self.decay!r}*(T - t))"
        )
        return f"{self.table}(T, x)*({polynomial})" + fading * bool(self.decay)


def _number(value: float) -> sympy.Expr:
    return sympy.Float(value) if value else ZERO


def _by_year(first: float, later: float) -> sympy.Expr:
    """It is built as sympy would leave it, since evaluating thousands of these is slow."""
    if first == later:
        return _number(later)
    extra = sympy.Mul(sympy.Float(first - later), _IN_FIRST_YEAR, evaluate=False)
    return sympy.Add(sympy.Float(later), extra, evaluate=False) if later else extra


@lru_cache(maxsize=256)
def _profile(table: str) -> sympy.Expr:
    return Lookup(sympy.Symbol(table), T, x)


class TabulatedFormula(str):
    """A calibrated volatility. It comes with its `terms`, so that its text is for people only."""

    terms: tuple[Term, ...]
    tables: set[str]  # those that it calls

    @classmethod
    def of(cls, parts: Sequence[TabulatedTerm]) -> "TabulatedFormula":
        formula = cls(" + ".join(part.text() for part in parts))
        in_order = sorted(parts, key=lambda part: (part.decay, part.table))  # that of `_order`
        formula.terms = tuple(term for part in in_order if (term := part.term()).coefficients)
        formula.tables = {part.table for part in parts}
        return formula


def hull_white(volatility: Formula, mean_reversion: Formula) -> list[str]:
    """The one-factor Hull-White forward-rate volatility, β exp(−κ (T − t)); thesis (4.63).

    Each argument is a number or a formula in the market's parameters.

    >>> hull_white(0.0095, "kappa")
    ['(0.0095)*exp(-(kappa)*(T - t))']
    """
    return exponential_factors([volatility], [mean_reversion])


def exponential_factors(scales: Sequence[Formula], decays: Sequence[Formula]) -> list[str]:
    """One volatility c exp(−ω (T − t)) for each factor; thesis (4.64) has three.

    Scales and decays are numbers, or formulas in the parameters and the cohort's age ``x``.

    >>> exponential_factors([1e-4, "c*exp(0.05*x)"], [0.12, 0.08])
    ['(0.0001)*exp(-(0.12)*(T - t))', '(c*exp(0.05*x))*exp(-(0.08)*(T - t))']
    """
    if len(scales) != len(decays):
        raise InputError(f"found {len(decays)} for {counted(len(scales), 'scale')}", "decays")
    return [f"({c})*exp(-({w})*(T - t))" for c, w in zip(scales, decays, strict=True)]


def volatility_terms(
    formula: Formula, names: Sequence[str], tables: Mapping[str, int] | None = None
) -> tuple[Term, ...]:
    """Split a formula in t, T and `names` into terms, or say why it is outside the class."""
    if isinstance(formula, TabulatedFormula) and formula.tables <= set(tables or ()):
        return formula.terms
    return _split(to_expression(formula, ["t", "T", *names], tables))


def terms_at(
    volatility: Sequence[Sequence[Term]], values: Mapping[str, Any]
) -> list[tuple[int, Term]]:
    """Each factor's number with each of its terms, in a form that is safe at these values."""
    terms = [
        (factor, term)
        for factor, formula in enumerate(volatility)
        for term in _without_cancellation(formula, values)
    ]
    for factor, term in terms:
        for part in (term.decay, *term.coefficients):
            if (
                part is not AT_ONCE
                and not part.has(t)
                and not np.isfinite(formula_value(part, values))
            ):
                numbers = [s.name for s in part.free_symbols if not callable(values[s.name])]
                at = ", ".join(f"{name} = {values[name]:g}" for name in sorted(numbers))
                raise InputError(
                    f"{sympy.sstr(part, full_prec=False)} has no finite value at {at}",
                    f"volatility[{factor}]",
                )
    return terms


def components_of(
    volatility: Sequence[Sequence[Term]], values: Mapping[str, Any]
) -> tuple[Component, ...]:
    """The same terms, gathered across the factors."""
    terms = tuple(map(tuple, volatility))
    # Cohorts mostly differ in their profiles alone, and then share this work.
    return _gathered(terms, tuple((name, values[name]) for name in _names_outside_profiles(terms)))


@lru_cache(maxsize=256)
def _names_outside_profiles(volatility: tuple[tuple[Term, ...], ...]) -> list[str]:
    parts = [
        part for terms in volatility for term in terms for part in (term.decay, *term.coefficients)
    ]
    return sorted({symbol.name for part in parts for symbol in part.free_symbols - {t}})


@lru_cache(maxsize=256)
def _gathered(
    volatility: tuple[tuple[Term, ...], ...], values: tuple[tuple[str, Any], ...]
) -> tuple[Component, ...]:
    entries: dict[tuple[sympy.Expr, sympy.Expr], dict[tuple[int, int], sympy.Expr]] = {}
    for factor, term in terms_at(volatility, dict(values)):
        for power, coefficient in enumerate(term.coefficients):
            if coefficient != ZERO:
                profile, rest = _with_age_in_profile(term.profile, coefficient)
                own = entries.setdefault((profile, term.decay), {})
                entry = math.factorial(power) * rest if power > 1 else rest
                own[power, factor] = own[power, factor] + entry if (power, factor) in own else entry
    components = []
    for (profile, decay), own in entries.items():
        shape = 1 + max(power for power, _ in own), len(volatility)
        diffusion = sympy.ImmutableMatrix(*shape, [own.get(at, ZERO) for at in np.ndindex(shape)])
        components.append(Component(profile, decay, diffusion))
    return tuple(components)


def _with_age_in_profile(profile: sympy.Expr, coefficient: sympy.Expr) -> tuple[Any, Any]:
    """With the cohort's age moved from the second to the first, all cohorts can share a state."""
    if x in coefficient.free_symbols:
        rest, of_age = coefficient.as_independent(x, as_Add=False)
        if not of_age.has(t):
            return profile * of_age, rest
    return profile, coefficient


def _without_cancellation(terms: Sequence[Term], values: Mapping[str, Any]) -> tuple[Term, ...]:
    """Merge terms that all but cancel at these values, as (1 − exp(−k u)) / k does for tiny k."""
    kept: list[Term] = []
    for term in terms:
        for i, earlier in enumerate(kept):
            if earlier.profile == term.profile and _cancel(earlier, term, {**values, "t": 1.0}):
                kept[i] = _merged(earlier, term)
                break
        else:
            kept.append(term)
    return tuple(kept)


def _cancel(first: Term, second: Term, values: Mapping[str, Any]) -> bool:
    if not abs(formula_value(first.decay - second.decay, values)) < _CLOSE_RATES:
        return False
    a, b = (float(formula_value(term.coefficients[-1], values)) for term in (first, second))
    return not math.isfinite(a + b) or abs(a + b) < 1e-3 * abs(a)


def _merged(first: Term, second: Term) -> Term:
    gap = sympy.Add(first.decay, -second.decay)
    sums: dict[int, sympy.Expr] = defaultdict(lambda: ZERO, enumerate(first.coefficients))
    for power, coefficient in enumerate(second.coefficients):
        for k in range(_BRIDGE_TERMS):
            sums[power + k] += coefficient * gap**k / math.factorial(k)
    coefficients = tuple(sympy.signsimp(sums[power]) for power in range(max(sums) + 1))
    return Term(first.decay, coefficients, first.profile)


@lru_cache(maxsize=1024)
def _split(expression: sympy.Expr) -> tuple[Term, ...]:
    polynomials: dict[tuple[sympy.Expr, sympy.Expr], dict[int, sympy.Expr]] = defaultdict(dict)
    for shape, coefficient in expand(expression).items():
        polynomials[shape.decay, shape.profile][shape.power] = coefficient
    terms = []
    for decay, profile in sorted(polynomials, key=lambda pair: _order(*pair)):
        powers = polynomials[decay, profile]
        coefficients = tuple(powers.get(n, ZERO) for n in range(max(powers) + 1))
        terms.append(Term(decay, coefficients, profile))
    check_states(sum(len(term.coefficients) for term in terms))
    return tuple(terms)


def _order(decay: sympy.Expr, profile: sympy.Expr) -> list[Any]:
    """Of terms, and so of the state's entries."""
    return [*map(sympy.default_sort_key, (decay, profile))]
