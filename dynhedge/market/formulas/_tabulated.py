"""Calibrated volatilities, whose terms are built directly and are never read from text."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import sympy

from dynhedge.market.formulas._formula import Lookup, T, t, x
from dynhedge.market.formulas._monomials import ZERO
from dynhedge.market.formulas._term import Term

FIRST_YEAR_TABLE = "first_year"
"""The name of a table in t that is 1 for a year, and then 0."""

_IN_FIRST_YEAR = Lookup(sympy.Symbol(FIRST_YEAR_TABLE), t)


class TabulatedTerm(NamedTuple):
    """A table by (T, x), times a polynomial in T − t, times exp(−decay (T − t)).

    Attributes:
        table: The name of the table.
        decay: The decay rate. Infinity stands for `AT_ONCE`.
        first: The polynomial's coefficients in the first year, from the lowest power up.
        later: Its coefficients after that year.
    """

    table: str
    decay: float
    first: Sequence[float]
    later: Sequence[float]

    def term(self) -> Term:
        """Return this term in sympy's expressions, without any highest coefficients that are 0."""
        coefficients = [
            _coefficient(first, later) for first, later in zip(self.first, self.later, strict=True)
        ]
        while coefficients and coefficients[-1] is ZERO:
            coefficients.pop()
        return Term(_number(self.decay), tuple(coefficients), _profile(self.table))

    def text(self) -> str:
        """Return this term as the text of a formula."""
        monomials = []
        for power, (first, later) in enumerate(zip(self.first, self.later, strict=True)):
            monomials.append(_coefficient_text(first, later) + "*(T - t)" * power)
        return f"{self.table}(T, x)*({' + '.join(monomials)}){_decay_text(self.decay)}"


class TabulatedFormula(str):
    """The text of a calibrated volatility. It comes with its terms, so the text is for people only.

    Attributes:
        terms: The terms that reading the text would give.
        tables: The names of the tables that are its terms' profiles.
    """

    terms: tuple[Term, ...]
    tables: set[str]

    @classmethod
    def of(cls, parts: Sequence[TabulatedTerm]) -> "TabulatedFormula":
        """Return the formula that is the sum of these tabulated terms."""
        formula = cls(" + ".join(tabulated.text() for tabulated in parts))
        # This is the order in which `volatility_terms` puts the terms of any other formula.
        in_order = sorted(parts, key=lambda tabulated: (tabulated.decay, tabulated.table))
        terms = [tabulated.term() for tabulated in in_order]
        formula.terms = tuple(term for term in terms if term.coefficients)
        formula.tables = {tabulated.table for tabulated in parts}
        return formula


def _number(value: float) -> sympy.Expr:
    """Return a float as a sympy number, with 0 as the exact `ZERO`."""
    return ZERO if value == 0 else sympy.Float(value)


def _coefficient(first: float, later: float) -> sympy.Expr:
    """Return a coefficient that is `first` for a year, and `later` from then on.

    It is built as sympy would leave it, since evaluating thousands of these is slow.
    """
    if first == later:
        return _number(later)
    extra_at_first = sympy.Mul(sympy.Float(first - later), _IN_FIRST_YEAR, evaluate=False)
    if later == 0:
        return extra_at_first
    return sympy.Add(sympy.Float(later), extra_at_first, evaluate=False)


@lru_cache(maxsize=256)
def _profile(table: str) -> sympy.Expr:
    return Lookup(sympy.Symbol(table), T, x)


def _coefficient_text(first: float, later: float) -> str:
    if first == later:
        return repr(later)
    return f"({later!r} + {first - later!r}*{FIRST_YEAR_TABLE}(t))"


def _decay_text(decay: float) -> str:
    """Return the text that multiplies a term by its decay, or nothing if it has none."""
    if decay == 0:
        return ""
    if math.isinf(decay):  # formulas have no word for `AT_ONCE`, so a decay within weeks serves
        return "*24*exp(-24*(T - t))"
    return f"*exp(-{decay!r}*(T - t))"
