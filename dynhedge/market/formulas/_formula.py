"""Users' formulas to sympy expressions, and sympy expressions to numbers.

Text is read into a syntax tree and rebuilt node by node from a whitelist. It never reaches
``eval``, ``sympify`` or ``parse_expr``.
"""

import ast
import keyword
import math
import operator
import re
import unicodedata
from collections.abc import Callable, Collection, Mapping
from functools import lru_cache
from itertools import accumulate
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import sympy
from sympy.core.function import AppliedUndef

from dynhedge._base import checks, limits
from dynhedge._base.errors import InputError, ignoring, suggestion
from dynhedge._base.types import Floats
from dynhedge._base.words import counted

Formula: TypeAlias = str | float | sympy.Expr

t, T, x = sympy.symbols("t T x")
_MEANINGS = {"t": "the current time", "T": "the maturity", "x": "a cohort's age at time 0"}

# Each function's symbolic form, and the form that folds constants within floating-point range.
_FUNCTIONS: dict[str, tuple[Callable[..., sympy.Expr], Callable[..., float]]] = {
    "exp": (sympy.exp, math.exp),
    "log": (sympy.log, math.log),
    "sqrt": (sympy.sqrt, math.sqrt),
    "sinh": (sympy.sinh, math.sinh),
    "cosh": (sympy.cosh, math.cosh),
    "tanh": (sympy.tanh, math.tanh),
    "abs": (lambda value: sympy.Abs(value, evaluate=False), abs),
    "min": (lambda *values: sympy.Min(*values, evaluate=False), min),
    "max": (lambda *values: sympy.Max(*values, evaluate=False), max),
}
_OPERATORS = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
}
_AS_TYPESET = str.maketrans({"−": "-", "–": "-", "×": "*", "·": "*", "^": "**"})
_DECIMAL_HINT = "write decimals with a point"
_KEYWORD = re.compile(rf"\b({'|'.join(keyword.kwlist)})\b")
_KEYWORD_MARK = "__"  # lets Python's grammar take a parameter called lambda


class Lookup(sympy.Function):
    """``Lookup(name, a, ...)`` is a table's value. The table is the value of the symbol `name`."""

    _imp_ = staticmethod(lambda table, *arguments: table(*arguments))  # what lambdify calls

    def _sympystr(self, printer: Any) -> str:
        name, *arguments = map(printer._print, self.args)
        return f"{name}({', '.join(arguments)})"


class _Scope(NamedTuple):
    """What a formula may name: numbers, and tables with their counts of arguments."""

    names: frozenset[str]
    tables: tuple[tuple[str, int], ...]


def check_parameters(parameters: Mapping[str, float]) -> dict[str, float]:
    """Named numbers that formulas may use."""
    checked = {}
    for key, value in parameters.items():
        name = key.name if isinstance(key, sympy.Symbol) else key
        place = f"parameters.{name}"
        checked[check_name(name, place)] = checks.number(value, place)
    return checked


def check_name(name: object, place: str) -> str:
    """Of a parameter or a table."""
    if not isinstance(name, str) or not name.isidentifier() or name.startswith("_"):
        raise InputError("a name is a letter followed by letters, digits or _", place)
    if name in _MEANINGS or name in _FUNCTIONS:
        meaning = _MEANINGS.get(name, "a function")
        raise InputError(f"in formulas {name} is {meaning}; choose another name", place)
    return name


def to_expression(
    formula: Formula, names: Collection[str], tables: Mapping[str, int] | None = None
) -> sympy.Expr:
    """Text, a number or a sympy expression, as an expression in plain symbols of these names.

    `tables` may be called, each with so many arguments.
    """
    scope = _Scope(frozenset(names), tuple((tables or {}).items()))
    if isinstance(formula, str):
        return _parse(formula, scope)
    if isinstance(formula, sympy.Expr):
        called = {call.name for call in formula.atoms(AppliedUndef)}
        if called - set(tables or {}) or formula.has(sympy.I):
            raise InputError(f"expected a real formula of known functions, found {formula}")
        # Match by name, so that the user's own assumptions on a symbol make no difference.
        plain = formula.xreplace({s: _symbol(s.name, names) for s in formula.free_symbols})
        return plain.replace(
            lambda part: isinstance(part, AppliedUndef),
            lambda call: _call(call.name, list(call.args), scope),
        )
    if isinstance(formula, Real):
        return _constant(checks.number(formula, ""))
    raise InputError(f"expected a formula as text or a sympy expression, found {formula!r}")


def formula_value(expression: sympy.Expr, values: Mapping[str, Any]) -> Floats:
    """The expression at the named values; NaN or infinite where it has no real value."""
    if expression.is_Float or expression.is_Integer:  # not worth compiling
        return np.array(float(expression))
    names, function = _compiled(expression)
    given = [values[name] for name in names]
    arguments = [value if callable(value) else np.asarray(value, dtype=float) for value in given]
    with np.errstate(all="ignore"):
        result = np.asarray(function(*arguments))
    if np.iscomplexobj(result):
        result = np.where(np.isreal(result), np.real(result), np.nan)
    return result.astype(float)


@lru_cache(maxsize=1024)
def _compiled(expression: sympy.Expr) -> tuple[list[str], Callable[..., Any]]:
    if expression.has(sympy.zoo, sympy.nan):
        return [], lambda: np.nan
    symbols = sorted(expression.free_symbols, key=str)
    # NumPy has no integers past 64 bits, and dummies keep users' names out of generated code.
    large = {n: sympy.Float(n) for n in expression.atoms(sympy.Rational) if abs(n.p) + n.q > 2**53}
    function = sympy.lambdify(
        symbols, expression.xreplace(large), "numpy", dummify=True, docstring_limit=0
    )
    return [symbol.name for symbol in symbols], function


@lru_cache(maxsize=1024)
def _parse(text: str, scope: _Scope) -> sympy.Expr:
    if len(text) > limits.FORMULA_LENGTH:
        raise InputError(
            f"the formula has {len(text):,} characters; the limit is {limits.FORMULA_LENGTH:,}"
        )
    if max(accumulate((c == "(") - (c == ")") for c in text), default=0) > limits.FORMULA_NESTING:
        raise InputError(f"brackets nest more than {limits.FORMULA_NESTING} deep")
    if "#" in text:  # Python would drop the rest as a comment
        raise InputError(f"cannot read {text!r}: '#' has no meaning in a formula")
    source = _KEYWORD.sub(rf"\1{_KEYWORD_MARK}", " ".join(text.translate(_AS_TYPESET).split()))
    try:
        with ignoring(module="<unknown>"):
            tree = ast.parse(source, mode="eval")
    except (SyntaxError, ValueError, MemoryError, RecursionError):
        hint = _DECIMAL_HINT if "," in text else "check the brackets, and write products with *"
        raise InputError(f"cannot read {text!r} as a formula; {hint}") from None
    try:
        return _build(tree.body, scope)
    except RecursionError:
        raise InputError("the formula nests too deeply") from None


def _build(node: ast.expr, scope: _Scope) -> sympy.Expr:
    try:
        result = _translate(node, scope)
        for constant in result.atoms(sympy.Number):
            if not math.isfinite(constant) or (constant.is_Rational and constant.q > 1e308):
                raise OverflowError
    except OverflowError:
        raise InputError(f"{_quoted(node)} is too large for floating point") from None
    except InputError:
        raise
    except (ValueError, ZeroDivisionError):
        raise InputError(f"{_quoted(node)} has no real value") from None
    return result


def _translate(node: ast.expr, scope: _Scope) -> sympy.Expr:
    match node:
        case ast.Constant(int(value) | float(value)) if not isinstance(value, bool):
            return _constant(float(value))
        case ast.Name(name):
            return _symbol(_unmarked(name), scope.names)
        case ast.UnaryOp(ast.USub(), operand):
            return -_build(operand, scope)
        case ast.UnaryOp(ast.UAdd(), operand):
            return _build(operand, scope)
        case ast.BinOp(left, ast.Pow(), right):
            return _power(_build(left, scope), _build(right, scope))
        case ast.BinOp(left, operation, right) if type(operation) in _OPERATORS:
            first, second = _build(left, scope), _build(right, scope)
            if isinstance(operation, ast.Div) and second.is_Number and second.is_zero:
                raise ZeroDivisionError
            return _OPERATORS[type(operation)](first, second)
        case ast.Call(ast.Name(name), arguments, []):
            return _call(
                _unmarked(name), [_build(argument, scope) for argument in arguments], scope
            )
    hint = f"; {_DECIMAL_HINT}" if isinstance(node, ast.Tuple) else ""
    raise InputError(
        f"{_quoted(node)} is not allowed: a formula has numbers, names, + - * / ** and the "
        f"functions {', '.join(_FUNCTIONS)}{hint}"
    )


def _constant(value: float) -> sympy.Expr:
    if not math.isfinite(value):
        raise OverflowError
    whole = value.is_integer() and abs(value) < 2**53
    return sympy.Integer(int(value)) if whole else sympy.Float(value)


def _symbol(name: str, names: Collection[str]) -> sympy.Symbol:
    for known in names:  # Python's parser folds look-alikes such as µ and μ
        if name in (known, unicodedata.normalize("NFKC", known)):
            return sympy.Symbol(known)
    if name in _MEANINGS:
        raise InputError(f"{name} is {_MEANINGS[name]}, on which this formula cannot depend")
    raise InputError(f"'{name}' is not among the parameters; {suggestion(name, sorted(names))}")


def _power(base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
    if base.is_Number and exponent.is_Number:
        return _constant(math.pow(base, exponent))
    if exponent.is_Number and abs(exponent) > limits.EXPONENT:
        raise InputError(f"the exponent {float(exponent):g} is past the limit, {limits.EXPONENT}")
    return base**exponent


def _call(name: str, arguments: list[sympy.Expr], scope: _Scope) -> sympy.Expr:
    tables = dict(scope.tables)
    if name not in _FUNCTIONS and name not in tables:
        known = ", ".join([*_FUNCTIONS, *tables])
        raise InputError(f"unknown function '{name}'; expected one of {known}")
    expected = tables.get(name, 2 if name in ("min", "max") else 1)
    if len(arguments) != expected:
        raise InputError(f"{name} takes {counted(expected, 'argument')}, found {len(arguments)}")
    if name in tables:
        return Lookup(sympy.Symbol(name), *arguments)
    symbolic, numeric = _FUNCTIONS[name]
    if all(argument.is_Number for argument in arguments):
        return _constant(numeric(*map(float, arguments)))
    return symbolic(*arguments)


def _unmarked(name: str) -> str:
    stem = name.removesuffix(_KEYWORD_MARK)
    return stem if keyword.iskeyword(stem) else name


def _quoted(node: ast.expr) -> str:
    return repr(ast.unparse(node)[:80])
