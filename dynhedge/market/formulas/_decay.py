"""The one special function of the derivation: a convolution of exponentials.

    E[a](u) = exp(−a u),    E[b, a, ...](u) = ∫₀ᵘ exp(−b (u − s)) E[a, ...](s) ds

So E[0, a](u) = (1 − exp(−a u)) / a and E[a, a](u) = u exp(−a u). Integrals and products of
E are sums of E, with no division. The closed forms therefore hold as they stand when a rate is
zero, when two are equal and when two sum to zero, where the elementary forms read 0/0.
"""

import math
from collections import Counter
from functools import cache, lru_cache
from typing import Any

import numpy as np
import sympy
from numpy.typing import ArrayLike
from scipy.special import exprel, gamma

from dynhedge._base.types import Floats

_SERIES_REACH = 8.0  # rates further apart than this, times u, are safe to divide by
_FEW_TIMES = 300
_Rates = tuple[sympy.Expr, ...]


def convolved_exponentials(u: ArrayLike, *rates: float) -> Floats:
    """E[rates](u) for u ≥ 0, accurate however close the rates are."""
    return _between(np.asarray(u, dtype=float), tuple(sorted(map(float, rates))), {})


def _between(times: Floats, ordered: tuple[float, ...], known: dict[Any, Floats]) -> Floats:
    """`known` keeps the shorter lists of rates, which the recurrence meets many times."""
    spread, order = ordered[-1] - ordered[0], len(ordered) - 1
    if spread == 0:
        return times**order * np.exp(-ordered[0] * times) / math.factorial(order)
    if order == 1:
        return times * np.exp(-ordered[0] * times) * exprel(-spread * times)
    if ordered not in known:
        near = spread * times <= _SERIES_REACH + order
        if near.all():
            known[ordered] = _series(times, ordered)
        else:
            gap = _between(times, ordered[:-1], known) - _between(times, ordered[1:], known)
            known[ordered] = np.where(near, _series(times * near, ordered), gap / spread)
    return known[ordered]


def _series(times: Floats, ordered: tuple[float, ...]) -> Floats:
    """Taylor's series about the fastest rate, in which every term is positive."""
    scaled = (ordered[-1] - ordered[0]) * times
    coefficients = _coefficients(ordered, 20 + int(3 * scaled.max(initial=0)))
    total: Floats
    if times.size < _FEW_TIMES:  # then Horner's loop would cost more than all the powers
        powers = np.vander(scaled.ravel(), len(coefficients), increasing=True)
        total = (powers @ coefficients).reshape(times.shape)
    else:  # as `polyval`, without its two new arrays for each term
        total = np.zeros(times.shape)
        for coefficient in coefficients[::-1].tolist():
            total *= scaled
            total += coefficient
    return total * times ** (len(ordered) - 1) * np.exp(-ordered[-1] * times)


@lru_cache(maxsize=4096)
def _coefficients(ordered: tuple[float, ...], count: int) -> Floats:
    powers, homogeneous = np.arange(count), np.ones(1)
    for rate in ordered[:-1]:
        geometric = ((ordered[-1] - rate) / (ordered[-1] - ordered[0])) ** powers
        homogeneous = np.convolve(homogeneous, geometric)[:count]
    return homogeneous / gamma(powers + len(ordered))


class Decay(sympy.Function):
    """``Decay(u, a, b, ...)`` is E[a, b, ...](u). ``rewrite(exp)`` gives its elementary form."""

    _imp_ = staticmethod(convolved_exponentials)  # what lambdify calls

    @classmethod
    def eval(cls, u: sympy.Expr, *rates: sympy.Expr) -> sympy.Expr | None:
        if u == 0:
            return sympy.Integer(len(rates) == 1)
        ordered = _in_order(rates)
        return None if ordered == rates else cls(u, *ordered)

    @property
    def rates(self) -> _Rates:
        return tuple(self.args[1:])

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        u, *rates = self.args
        if argindex > 1:
            return -Decay(u, *rates, self.args[argindex - 1])
        return -rates[0] * self + (Decay(u, *rates[1:]) if rates[1:] else 0)

    def _eval_rewrite_as_exp(self, u: sympy.Expr, *rates: sympy.Expr, **_: Any) -> sympy.Expr:
        first, last, order = rates[0], rates[-1], len(rates) - 1
        if first == last:
            return u**order * sympy.exp(-first * u) / sympy.factorial(order)
        difference = Decay(u, *rates[:-1]) - Decay(u, *rates[1:])
        return difference.rewrite(sympy.exp) / (last - first)

    def _eval_evalf(self, prec: int) -> sympy.Expr | None:
        if not all(argument.is_number for argument in self.args):
            return None
        return sympy.Float(float(convolved_exponentials(*map(float, self.args))))

    def _sympystr(self, printer: Any) -> str:
        u, *rates = map(printer._print, self.args)
        return f"E[{', '.join(rates)}]({u})"

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        u, *rates = map(printer._print, self.args)
        power = f"^{{{exp}}}" if exp else ""
        return rf"E_{{[{', '.join(rates)}]}}{power}\left({u}\right)"


@lru_cache(maxsize=4096)
def _in_order(rates: _Rates) -> _Rates:
    return tuple(sorted(rates, key=lambda rate: (rate != 0, sympy.default_sort_key(rate))))


def integrate(expression: sympy.Expr, u: sympy.Symbol) -> sympy.Expr:
    """∫₀ᵘ of a sum of terms, each a constant times one or more E(u)."""
    terms = []
    for term in sympy.Add.make_args(sympy.expand_mul(sympy.expand_multinomial(expression))):
        if term == 0:
            continue
        constant, varying = term.as_independent(u, as_Add=False)
        factors = [f.rates for f, power in varying.as_powers_dict().items() for _ in range(power)]
        products = Counter({factors[0]: 1})
        for factor in factors[1:]:
            products = _times(products, factor)
        terms += [count * constant * Decay(u, 0, *rates) for rates, count in products.items()]
    return sympy.Add(*terms)


def simplify_repeated(expression: sympy.Expr) -> sympy.Expr:
    """Write each E whose rates are all alike as the power times exponential that it is."""
    return expression.replace(
        lambda part: isinstance(part, Decay) and len(set(part.rates)) == 1,
        lambda part: part.rewrite(sympy.exp),
    )


def _times(terms: Counter[_Rates], factor: _Rates) -> Counter[_Rates]:
    total: Counter[_Rates] = Counter()
    for rates, count in terms.items():
        total.update({key: count * n for key, n in _product(rates, factor).items()})
    return total


@cache
def _product(left: _Rates, right: _Rates) -> Counter[_Rates]:
    """E[left] E[right] as counts of E: the product rule, solved as a linear equation."""
    forcing: Counter[_Rates] = Counter() if len(left) + len(right) > 2 else Counter({(): 1})
    if left[1:]:
        forcing.update(_product(left[1:], right))
    if right[1:]:
        forcing.update(_product(left, right[1:]))
    total: Counter[_Rates] = Counter()
    for rates, count in forcing.items():
        total[tuple(sorted((left[0] + right[0], *rates), key=sympy.default_sort_key))] += count
    return total
