import builtins
import math

import pytest
import sympy

from dynhedge import InputError
from dynhedge.market.formulas import check_parameters, formula_value, to_expression

VALUES = {"a": 2.0, "T": 3.0, "lambda": 0.5, "µ": 4.0, "E": 7.0}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1/2*a", 1),
        ("-a**2", -4),
        ("2*a^3", 16),
        ("2**-1", 0.5),
        ("a × T − 1", 5),
        ("lambda*µ + E", 9),
        ("  exp(-a*(T\n - 1))", math.exp(-4)),
        ("max(a, T) - min(a, T) + abs(-a) + sqrt(µ)", 5),
        ("1e20*1e20*a", 2e40),
    ],
)
def test_formulas_mean_what_they_say(text, expected):
    assert formula_value(to_expression(text, VALUES), VALUES) == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("__import__('os').getcwd()", "not allowed"),
        ("a.real", "not allowed"),
        ("[a][0]", "not allowed"),
        ("'text'", "not allowed"),
        ("a < 1", "not allowed"),
        ("1j", "not allowed"),
        ("0,03", "decimals with a point"),
        ("open(a)", "unknown function 'open'"),
        ("exp(a, T)", "takes 1 argument"),
        ("lamda", "did you mean 'lambda'"),
        ("x", "cohort's age"),
        ("2a", "write products with"),
        ("", "cannot read"),
        ("a # + T", "no meaning"),
        ("a/0", "no real value"),
        ("log(-1)", "no real value"),
        ("9**9**9", "too large"),
        ("exp(exp(exp(9)))", "too large"),
        ("1e999", "too large"),
        ("(((2*a)**99)**99)**99", "too large"),
        ("a**1000", "past the limit"),
        ("(" * 21 + "a" + ")" * 21, "nest more than 20"),
        ("a+" * 600 + "a", "limit is 1,000"),
        ("-" * 990 + "a", "nests too deeply|cannot read"),
    ],
)
def test_anything_else_is_refused_with_the_reason(text, reason):
    with pytest.raises(InputError, match=reason):
        to_expression(text, VALUES)


def test_text_never_reaches_an_evaluator(monkeypatch):
    def forbidden(*_, **__):
        raise AssertionError("text was evaluated")

    to_expression("a*exp(-2.5*T) + sqrt(a)", VALUES)  # let sympy finish its own imports
    with monkeypatch.context() as patch:
        patch.setattr(builtins, "eval", forbidden)
        patch.setattr(sympy.parsing.sympy_parser, "parse_expr", forbidden)
        expression = to_expression("a*exp(-3.5*T) + sqrt(a)", VALUES)
    assert expression.free_symbols == set(sympy.symbols("a T"))


def test_sympy_symbols_match_by_name_whatever_their_assumptions():
    a = sympy.Symbol("a", positive=True)
    assert to_expression(2 * a, VALUES) == 2 * sympy.Symbol("a")


@pytest.mark.parametrize(
    "parameters", [{"t": 1}, {"exp": 1}, {"a b": 1}, {"a": "1"}, {"a": math.nan}]
)
def test_bad_parameters_are_named(parameters):
    with pytest.raises(InputError, match=f"parameters.{next(iter(parameters))}"):
        check_parameters(parameters)


def test_a_keyword_is_quoted_as_it_was_written():
    with pytest.raises(InputError, match=r"'lambda\.x'"):
        to_expression("lambda.x", ["lambda"])
