"""A closed form, set out for reading as text or LaTeX."""

import textwrap
from collections.abc import Iterator
from typing import Any, NamedTuple

import sympy
from sympy.printing.latex import LatexPrinter
from sympy.printing.str import StrPrinter

from dynhedge.dynamic import ClosedForm, Outline, outline_of
from dynhedge.market import Decay, SymbolicCurve
from dynhedge.report._layout import TERMINAL_WIDTH
from dynhedge.report._markup import greek_name, render

_TEXT_WIDTH = 96
_LATEX_WIDTH = 75  # in characters of the text form


class _Equation(NamedTuple):
    left: sympy.Expr
    terms: list[sympy.Expr]  # lines may break between them
    in_exponent: bool = False


class _Section(NamedTuple):
    title: str
    text: str
    equations: list[_Equation]


class _Differential(sympy.Expr):
    """``_Differential(x, c)`` prints as c dx."""

    is_commutative = True


class _Partial(sympy.Expr):
    """∂G/∂x."""

    is_commutative = True


class _Text(StrPrinter):
    def __init__(self) -> None:
        super().__init__({"full_prec": False})

    def _print_Dummy(self, symbol: sympy.Dummy) -> str:
        return str(symbol.name)

    def _print_Derivative(self, derivative: sympy.Derivative) -> str:
        return f"{derivative.expr.func}'({derivative.variables[0]})"

    def _print__Differential(self, part: _Differential) -> str:
        variable, factor = part.args
        return f"{_scale(self, factor)} d{variable}".lstrip()

    def _print__Partial(self, part: _Partial) -> str:
        return f"∂G/∂{part.args[0]}"


class _Latex(LatexPrinter):
    def _print_Symbol(self, symbol: sympy.Symbol, style: str = "plain") -> str:
        name = "".join(f"{greek}" if (greek := greek_name(c)) else c for c in symbol.name)
        return str(self._deal_with_super_sub(name, style=style))

    def _print_Derivative(self, derivative: sympy.Derivative) -> str:
        return rf"\partial_t {self._print(derivative.expr)}"

    def _print__Differential(self, part: _Differential) -> str:
        variable, factor = part.args
        return rf"{_scale(self, factor)}\,\mathrm{{d}}{self._print(variable)}"

    def _print__Partial(self, part: _Partial) -> str:
        return rf"\partial G / \partial {self._print(part.args[0])}"


def _scale(printer: Any, factor: sympy.Expr) -> str:
    if factor == 1:
        return ""
    return f"({printer._print(factor)})" if factor.is_Add else str(printer._print(factor))


def derivation_text(form: ClosedForm) -> str:
    printer, blocks = _Text(), []
    for section in _sections(form):
        lines = [section.title, "-" * len(section.title), *textwrap.wrap(section.text, _TEXT_WIDTH)]
        lines += [""] * bool(section.equations)
        for equation in section.equations:
            left = f"  {printer.doprint(equation.left)} = {'exp(' * equation.in_exponent}"
            right = _broken(equation.terms, printer, _TEXT_WIDTH - len(left))
            text = left + ("\n" + " " * len(left)).join(right) + ")" * equation.in_exponent
            for line in text.splitlines():  # one term alone may be too long
                lines += textwrap.wrap(
                    line, TERMINAL_WIDTH, subsequent_indent=" " * 8, break_on_hyphens=False
                )
        blocks.append("\n".join(lines))
    return "\n\n".join(blocks) + "\n"


def derivation_latex(form: ClosedForm) -> str:
    """A document that compiles as it stands."""
    printer = _Latex({"mul_symbol": r"\,"})

    def typeset(equation: _Equation) -> str:
        right = " \\\\\n  &\\qquad ".join(_broken(equation.terms, printer, _LATEX_WIDTH))
        if equation.in_exponent:
            right = rf"\exp\bigl({right}\bigr)"
        return f"{printer.doprint(equation.left)} &= {right}"

    sections = [(s.title, s.text, list(map(typeset, s.equations))) for s in _sections(form)]
    return render("derivation.tex", sections=sections)


def _broken(terms: list[sympy.Expr], printer: Any, width: int) -> list[str]:
    lines: list[str] = []
    used = 0
    for term in terms or [sympy.Integer(0)]:
        text = printer.doprint(term)
        length = 3 + len(text if isinstance(printer, _Text) else _Text().doprint(term))
        signed = f"- {text[1:].lstrip()}" if text.startswith("-") else f"+ {text}"
        if lines and used + length <= width:
            lines[-1] += f" {signed}"
            used += length
        else:
            lines.append(signed if lines else text)
            used = length
    return lines


def _by_leg(price: sympy.Expr) -> sympy.Expr:
    """With a term for each, so that lines can break between them."""
    dates = (sympy.expand_mul(part, deep=False) for part in sympy.Add.make_args(price))
    return sympy.powsimp(sympy.Add(*dates), combine="exp")


def _equation(left: sympy.Expr, right: sympy.Expr) -> _Equation:
    in_exponent = isinstance(right, sympy.exp) and right.args[0].is_Add
    return _Equation(
        left, (right.args[0] if in_exponent else right).as_ordered_terms(), in_exponent
    )


def _sections(form: ClosedForm) -> Iterator[_Section]:
    outline, t, T = outline_of(form), form.t, form.T
    prices_of_risk = [
        _equation(sympy.Symbol(f"lambda_{i}"), sympy.Float(value))
        for i, value in enumerate(outline.price_of_risk, 1)
    ]
    yield _Section(
        "Parameters",
        f"W is a Brownian motion under P with {len(prices_of_risk)} factors, rate factors first. "
        "Under Q it gains the drift λ. The time is t and the maturity T.",
        [_equation(name, sympy.Float(value)) for name, value in form.parameters.items()]
        + prices_of_risk,
    )
    yield _function_section()
    owners = "; ".join(f"{', '.join(map(str, c.state))} ({c.title})" for c in outline.curves)
    yield _Section(
        "State",
        f"X has {len(form.state)} entries: {owners}. r and mu are spot rates, and the eta make "
        f"them Markov. {', '.join(str(c.accumulated) for c in outline.curves)} are the integrals "
        "of the spot rates from 0 to t. Each curve below has, in order: the forward curve's "
        "volatilities sigma, those of prices v, the no-arbitrage drift alpha, the dynamics under P "
        "of the state that it adds, and its short names. Those are C for convexity, D for the risk "
        "premium, phi for the mean spot rate, A for the intercept of log prices, and any B for "
        "their loadings on the eta. A curve's f0 is its initial forward rate, or its best-estimate "
        "force of mortality, and F0 is the integral of that.",
        [],
    )
    shown: set[sympy.Symbol] = set()
    for curve in outline.curves:
        yield _curve_section(curve, shown, t, T)
        shown.update(curve.state)
    prices = list(enumerate(outline.prices, 1))
    yield _Section(
        "Prices, discounted to time 0",
        " ".join(f"P_{i} is {name}." for i, name in prices)
        + " V(t, T) is the value of a unit paid at T to the survivors of a cohort, and "
        "U(t, T, S) of one paid at T to those alive at S.",
        [
            _equation(sympy.Function(f"P_{i}")(t), _by_leg(outline.prices[name]))
            for i, name in prices
        ]
        + [
            _equation(name(*value.variables), value.expr)
            for name, value in _claim_values(outline).items()
        ],
    )
    yield _Section(
        "G and its gradient",
        "G is minus the liabilities' mean under the hedge-neutral measure. The weight m(t, T) is "
        f"the exponential of the integral of v·(I − Π)λ from t to {outline.horizon:g}, where v is "
        "the volatility of V and Π projects on the span of the volatilities of the P_i. That "
        "integral and the one over T have no elementary form."
        + (f" The discounted payments made so far are {outline.paid}." if outline.paid else ""),
        [_equation(sympy.Function("G")(t), outline.G)]
        + [_equation(_Partial(x), g) for x, g in zip(form.state, outline.gradient, strict=True)],
    )


def _function_section() -> _Section:
    u, a = sympy.symbols("u a")
    examples = (Decay(u, 0, a), Decay(u, 0, 0, a), Decay(u, 0, 0, a, 2 * a))
    return _Section(
        "The function E",
        "E is the convolution of one exponential exp(−a u) for each of its rates a, so each rate 0 "
        "integrates once from 0 to u. It stays finite when rates are zero or equal, where the "
        "elementary forms read 0/0.",
        [_equation(part, part.rewrite(sympy.exp).expand()) for part in examples],
    )


def _claim_values(outline: Outline) -> dict[Any, sympy.Lambda]:
    of_curves = {name for curve in outline.curves for name in curve.definitions}
    return {name: value for name, value in outline.definitions.items() if name not in of_curves}


def _curve_section(
    curve: SymbolicCurve, shown: set[sympy.Symbol], t: sympy.Symbol, T: sympy.Symbol
) -> _Section:
    equations = [
        _equation(sympy.Function(f"sigma_{curve.label}_{j}")(t, T), entry)
        for j, entry in enumerate(curve.volatility, 1)
        if entry != 0
    ]
    equations += [
        _equation(sympy.Function(f"v_{curve.label}_{j}")(t, T), entry)
        for j, entry in enumerate(curve.exposure, 1)
        if entry != 0
    ]
    equations.append(_equation(sympy.Function(f"alpha_{curve.label}")(t, T), curve.forward_drift))
    for i, entry in enumerate(curve.state):
        if entry in shown:
            continue
        noise = [
            _Differential(sympy.Symbol(f"W_{j}"), scale)
            for j, scale in enumerate(curve.diffusion[i, :], 1)
            if scale != 0
        ]
        drift = [_Differential(t, term) for term in curve.drift[i].as_ordered_terms() if term != 0]
        equations.append(_Equation(_Differential(entry, sympy.Integer(1)), drift + noise))
    if at_once := [(j, scale) for j, scale in enumerate(curve.at_once, 1) if scale != 0]:
        # A calibration's passing noise, which changes the survivors and no forecast.
        terms = [_Differential(t, sympy.Function(f"mu_{curve.label}")(t))]
        terms += [_Differential(sympy.Symbol(f"W_{j}"), scale) for j, scale in at_once]
        equations.append(_Equation(_Differential(curve.accumulated, sympy.Integer(1)), terms))
    if curve.spot not in curve.state:
        spot = f"mu_{curve.label}" if curve.is_mortality else "r"
        equations.append(_equation(sympy.Function(spot)(t), curve.spot))
    equations += [_equation(name(*d.variables), d.expr) for name, d in curve.definitions.items()]
    title = f"Mortality: {curve.title}" if curve.is_mortality else "Interest rates"
    return _Section(title, curve.note, equations)
