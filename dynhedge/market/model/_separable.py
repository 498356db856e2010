"""A curve whose volatility depends on t and T apart, as one that grows with attained age does.

`formulas/_derivation.py` has the mathematics. The profile h may be any formula or table,
so here quadrature does the integrals.
"""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import groupby
from typing import Any, Self

import numpy as np
import sympy
from numpy.typing import ArrayLike

from dynhedge._base import limits
from dynhedge._base.errors import InputError
from dynhedge._base.quadrature import SAME_DATE, gauss_legendre, merged_dates, subdivided
from dynhedge._base.types import Floats
from dynhedge.market.formulas import (
    AT_ONCE,
    FIRST_YEAR_TABLE,
    Component,
    Lookup,
    T,
    Term,
    components_of,
    convolved_exponentials,
    formula_value,
    t,
    x,
)
from dynhedge.market.model._initial_curves import InitialCurve
from dynhedge.market.model._process import CurveProcess
from dynhedge.market.model._tables import SideBySide, extents

_ROUGHNESS = 1e-3  # the error allowed in integrating a formula over the cells
_MANY_STATES = 6


class SeparableProcess(CurveProcess):
    """The state runs: the spot's integral, then the η of each of the `components` that lasts."""

    def __init__(
        self,
        volatility: Sequence[Sequence[Term]],
        price_of_risk: Sequence[float],
        initial: InitialCurve,
        values: Mapping[str, Any],
        *,
        best_estimate: bool,
    ) -> None:
        self.initial, self.best_estimate, self.values = initial, best_estimate, values
        no_volatility = Component(
            sympy.S.One, sympy.S.Zero, sympy.ImmutableMatrix([[0] * len(volatility)])
        )
        self.components = components_of(volatility, values) or (no_volatility,)
        lasting = [part for part in self.components if part.decay != AT_ONCE]
        self._parts = NumericComponents.grouped(lasting, values)
        passing = [part for part in self.components if part.decay == AT_ONCE]
        self._passing = NumericComponents.grouped(passing, values)
        self.breaks = (1.0,) * (FIRST_YEAR_TABLE in values)
        self.has_tables = any(part.profile.has(Lookup) for part in self.components)
        self._price_of_risk = np.array(price_of_risk)
        self.fastest_decay = max(abs(part.decay) for part in self._parts)
        if not self.fastest_decay <= limits.SEPARABLE_DECAY:
            raise InputError(
                f"found a decay rate of {self.fastest_decay:g}; where a volatility depends on t or "
                f"T apart, the limit is {limits.SEPARABLE_DECAY}",
                "volatility",
            )
        # The number of each component keeps its η apart from those of a twin in the same curve.
        dynamics = [(each, part.size) for part in self._parts for each in part.dynamics]
        shared = [
            (best_estimate, i, each, n)
            for i, (each, size) in enumerate(dynamics)
            for n in range(size)
        ]
        self.state_keys = [object(), *shared]

    def check_up_to(self, date: float) -> None:
        edges = merged_dates([np.arange(0, date, CELL)], 0, date)
        rules = [gauss_legendre(edges[:-1], edges[1:], order) for order in (NODES, 2 * NODES + 1)]
        parts = [*self._parts, *self._passing]
        for formula in dict.fromkeys(formula for part in parts for formula in part.formulas):
            if formula.has(t, T):
                self._check_formula(formula, edges, rules)

    def exposure(self, time: ArrayLike, maturity: ArrayLike) -> Floats:
        exposure = -_times(self._integrals(time, maturity), self._diffusion(time))
        if self._passing:
            exposure -= self._at_once(time) * (np.subtract(maturity, time) > SAME_DATE)[..., None]
        return exposure

    def mean_log_price(self, time: ArrayLike, maturity: ArrayLike) -> Floats:
        log_price = -self.initial.integral(maturity)
        if self.best_estimate:  # it is an expectation under P, so the price adds the premium
            log_price = log_price + self._premium(maturity)
        return log_price + (
            self._log_growth(time, maturity) if np.any(time) else 0 * np.array(time)
        )

    def loadings(self, time: ArrayLike, maturity: ArrayLike) -> Floats:
        return -np.insert(self._integrals(time, maturity), 0, 1, axis=-1)

    def spot_loadings(self, time: ArrayLike) -> Floats:
        return np.insert(self._forward_loadings(time, time), 0, 0, axis=-1)

    def mean_spot(self, time: ArrayLike) -> Floats:
        before, weights, now = self._history(time)
        volatility = _times(self._forward_loadings(before, now), self._diffusion(before))
        drift = (not self.best_estimate) * self._price_of_risk - self.exposure(before, now)
        lasting, at_once = (
            ((volatility * drift).sum(axis=-1) * weights).sum(axis=-1),
            self._at_once(time),
        )
        passing = at_once * (at_once / 2 + (not self.best_estimate) * self._price_of_risk)
        return self.initial.rate(time) + lasting + passing.sum(axis=-1)

    def mean_integral(self, time: ArrayLike) -> Floats:
        before, weights, now = self._history(time)
        variance = ((self.exposure(before, now) ** 2).sum(axis=-1) * weights).sum(axis=-1)
        premium = 0 if self.best_estimate else self._premium(time)
        return self.initial.integral(time) + variance / 2 + premium

    def exact_step(self, edges: Floats) -> tuple[Floats, Floats, Floats]:
        starts, ends, lengths = edges[:-1], edges[1:], np.diff(edges)[:, None]
        nodes, weights = gauss_legendre(starts, ends, NODES)
        effects = self._transition(nodes, ends[:, None])[..., 1:] @ self._diffusion(nodes)
        effects[..., 0, :] += self._at_once(nodes)
        mean = weights / np.sqrt(lengths)
        trend = mean * np.sqrt(3) * (2 * (nodes - starts[:, None]) / lengths - 1)
        shock, trend_shock = (np.einsum("kq,kqsf->ksf", each, effects) for each in (mean, trend))
        return self._transition(starts, ends), shock, trend_shock

    def euler_step(self, edges: Floats) -> tuple[Floats, Floats]:
        starts, lengths, size = edges[:-1], np.diff(edges)[:, None, None], len(self.state_keys)
        reversion = np.zeros((len(starts), size, size))
        reversion[:, 0] = self.spot_loadings(starts)
        for part, own in self._blocks():
            reversion[:, own, own] = np.eye(part.size, k=1) - part.decay * np.eye(part.size)
        diffusion = np.insert(self._diffusion(starts), 0, 0, axis=-2)
        diffusion = diffusion + np.eye(size, 1) * self._at_once(starts)[:, None]
        return np.eye(size) + reversion * lengths, diffusion * np.sqrt(lengths)

    def _blocks(self) -> list[tuple["NumericComponents", slice]]:
        """For each component: its group, and where its η lie in the state."""
        groups = [part for part in self._parts for _ in part.components]
        ends = 1 + np.cumsum([part.size for part in groups])
        return [(p, slice(end - p.size, end)) for p, end in zip(groups, ends, strict=True)]

    def _at_once(self, time: ArrayLike) -> Floats:
        """g, which moves the spot's integral directly: (..., factors)."""
        total = np.zeros((*np.shape(time), len(self._price_of_risk)))
        for part in self._passing:
            total += _times(part.profiles(time), part.diffusion(time))
        return total

    def _integrals(self, time: ArrayLike, maturity: ArrayLike) -> Floats:
        return np.concatenate([part.integrals(time, maturity) for part in self._parts], axis=-1)

    def _forward_loadings(self, time: ArrayLike, maturity: ArrayLike) -> Floats:
        left = np.subtract(maturity, time)
        loadings = [
            _flat(part.profiles(maturity)[..., None] * part.shapes(left)[..., None, :])
            for part in self._parts
        ]
        return np.concatenate(loadings, axis=-1)

    def _diffusion(self, time: ArrayLike) -> Floats:
        """d of all the η: (..., η, factors), or with no first axes if it is constant."""
        tables = [part.diffusion(time) for part in self._parts]
        if all(table.ndim == 2 for table in tables):
            return np.vstack(tables)
        shape = np.broadcast_shapes(*(table.shape[:-2] for table in tables))
        return np.concatenate([np.broadcast_to(d, shape + d.shape[-2:]) for d in tables], axis=-2)

    def _transition(self, start: Floats, end: Floats) -> Floats:
        first_row = -self.loadings(start, end)
        matrix = np.zeros((*first_row.shape, first_row.shape[-1]))
        matrix[..., 0, :] = first_row
        for part, own in self._blocks():
            shapes = part.shapes(end - start)
            for n in range(part.size):
                matrix[..., own.start + n, own.start + n : own.stop] = shapes[..., : part.size - n]
        return matrix

    def _premium(self, maturity: ArrayLike) -> Floats:
        """−∫ v(s, T)·λ ds from 0 to T: the integral of the spot's drift between P and Q."""
        if not self._price_of_risk.any():
            return np.zeros(np.shape(maturity))
        parts = [*self._parts, *self._passing]
        return np.sum([part.premium(maturity, self._price_of_risk) for part in parts], axis=0)

    def _log_growth(self, time: ArrayLike, maturity: ArrayLike) -> Floats:
        """∫ (v·λ − ‖v‖² / 2) ds from 0 to each time."""
        times, maturities = np.broadcast_arrays(time, maturity)
        dates, columns = np.unique(maturities, return_inverse=True)
        width = min(part.cell for part in self._parts)
        edges = subdivided(merged_dates([times], 0, times.max()), width)
        nodes, weights = gauss_legendre(edges[:-1], edges[1:], NODES)
        exposure = self.exposure(nodes[..., None], dates)
        rates = exposure @ self._price_of_risk - (exposure**2).sum(axis=-1) / 2
        so_far = np.insert(np.einsum("kq,kqc->kc", weights, rates).cumsum(axis=0), 0, 0, axis=0)
        rows = np.searchsorted(edges, times - 2 * SAME_DATE)
        return so_far[rows, columns.reshape(times.shape)]

    def _history(self, time: ArrayLike) -> tuple[Floats, Floats, Floats]:
        """A quadrature rule from 0 to each time, and those times shaped to go with its nodes."""
        now = np.asarray(time, dtype=float)[..., None]
        panels = math.ceil(now.max(initial=1) * max(self.fastest_decay, 1))
        edges = np.linspace(0, 1, panels + 1)
        nodes, weights = gauss_legendre(edges[:-1], edges[1:], NODES)
        return now * nodes.ravel(), now * weights.ravel(), now

    def _check_formula(
        self, formula: sympy.Expr, edges: Floats, rules: Sequence[tuple[Floats, Floats]]
    ) -> None:
        """`rules` are a coarse and a fine one, on the cells between the edges."""
        dates = np.concatenate([edges, *(nodes.ravel() for nodes, _ in rules)])
        found = formula_value(formula, {**self.values, "t": dates, "T": dates})

        def refusal(what: str, date: float, advice: str) -> InputError:
            variable, shown = "t" if formula.has(t) else "T", sympy.sstr(formula, full_prec=False)
            age = f" for age {self.values['x']:g}" if self.best_estimate else ""
            cause = f"{shown} {what} near {variable} = {date:.3g}{age}{advice}"
            return InputError(cause, "volatility")

        if len(broken := np.flatnonzero(~np.isfinite(found))):
            raise refusal("has no finite value", dates[broken[0]], extents(self.values))
        at_nodes = np.split(found, [len(edges), len(edges) + rules[0][0].size])[1:]
        coarse, fine = (
            (values.reshape(weights.shape) * weights).sum(axis=-1)
            for values, (_, weights) in zip(at_nodes, rules, strict=True)
        )
        if (errors := np.abs(coarse - fine)).sum() > _ROUGHNESS * np.abs(fine).sum():
            advice = "; it must be smooth within a quarter of a year"
            raise refusal("changes too fast to integrate", edges[errors.argmax()], advice)


def saves_states(volatility: Sequence[Sequence[Term]], values: Mapping[str, Any]) -> bool:
    """Whether a stationary volatility runs faster in this form: its factors share decay rates."""
    apart = sum(len(term.coefficients) for formula in volatility for term in formula)
    if apart < _MANY_STATES:
        return False
    components = components_of(volatility, values)
    fastest = max(abs(float(formula_value(component.decay, values))) for component in components)
    together = sum(component.diffusion.rows for component in components)
    return 2 * together <= apart and fastest <= 1 / CELL


def _times(rows: Floats, matrices: Floats) -> Floats:
    return rows @ matrices if matrices.ndim == 2 else (rows[..., None, :] @ matrices)[..., 0, :]


# --------------------------------------------------------------------------------------------------
# The integrals of the components of a separable volatility, by quadrature.
#
# B_n(t, T) is needed for every pair of a time and a maturity. It is found from one table of
# *tails*, the integrals from a date onwards, so the work grows with times + maturities and not
# their product. `formulas/_derivation.py` has the notation.

CELL, NODES = 0.25, 4  # years, and Gauss nodes in each; a table's yearly points fall on edges
_SAMPLES = (1 - np.cos(np.linspace(0, np.pi, 7))) / 2  # Chebyshev's points within a cell
_REACH_STEP = 30  # years; tails from much further than is needed would swamp the near part
_Function = Callable[[Floats], Floats]


@dataclass(frozen=True)
class NumericComponents:
    """Components that differ in their profiles and diffusions alone, as numbers for one cohort.

    A calibration has one for each age pattern, and they are far quicker side by side.
    """

    components: tuple[Component, ...]
    values: Mapping[str, Any]

    @classmethod
    def grouped(cls, components: Sequence[Component], values: Mapping[str, Any]) -> list[Self]:
        runs = groupby(components, key=lambda part: (part.decay, part.diffusion.rows))
        return [cls(tuple(run), values) for _, run in runs]

    @cached_property
    def decay(self) -> float:
        return float(formula_value(self.components[0].decay, self.values))

    @cached_property
    def size(self) -> int:
        """The number of each one's η."""
        return int(self.components[0].diffusion.rows)

    @cached_property
    def cell(self) -> float:
        return (
            CELL if np.isinf(self.decay) else CELL / max(math.ceil(2 * CELL * abs(self.decay)), 1)
        )

    @property
    def formulas(self) -> list[sympy.Expr]:
        return [*(part.profile for part in self.components), *self._by_formula]

    @property
    def dynamics(self) -> list[Hashable]:
        """Of each one's η, which other cohorts may share."""
        used = sorted({s.name for formula in self._by_formula for s in formula.free_symbols - {t}})
        numbers = tuple(self.values[name] for name in used)
        return [(self.decay, part.diffusion, numbers) for part in self.components]

    def profiles(self, maturity: ArrayLike) -> Floats:
        """h: (..., components)."""
        if self._side_by_side:
            return self._side_by_side(maturity)
        table = np.empty((*np.shape(maturity), len(self.components)))
        for i, part in enumerate(self.components):
            table[..., i] = formula_value(part.profile, {**self.values, "T": maturity})
        return table

    def diffusion(self, time: ArrayLike) -> Floats:
        """d: (..., η, factors), or with no first axes if it is constant."""
        constant = self._constant_diffusion
        return self._diffusion_at(time) if constant is None else constant

    def shapes(self, left: Floats) -> Floats:
        """φ_n: (..., size)."""
        shapes = np.empty((*np.shape(left), self.size))
        shapes[..., 0] = np.exp(-self.decay * left) if self.decay else 1
        for n in range(1, self.size):
            shapes[..., n] = shapes[..., n - 1] * left / n
        return shapes

    def integrals(self, time: ArrayLike, maturity: ArrayLike) -> Floats:
        """B_n(t, T), as the integral from t onwards less the part that lies past T."""
        now, due = np.asarray(time, dtype=float), np.asarray(maturity, dtype=float)
        reach = _REACH_STEP * max(math.ceil(due.max(initial=0) / _REACH_STEP), 1)
        if reach not in self._tables:
            self._tables[reach] = self._tail_table(reach)
        tails, left = self._tables[reach], np.maximum(due - now, 0)
        past_maturity = self._delayed(tails(due), left)
        integrals = _flat(tails(np.minimum(now, reach))) - _flat(past_maturity)
        integrals *= (left > SAME_DATE)[..., None]
        return integrals

    def premium(self, maturity: ArrayLike, price_of_risk: Floats) -> Floats:
        """∫ h(u) Σ_n ∫ d_n(s)·λ φ_n(u − s) ds du, for s from 0 to u and u from 0 to T."""
        dates = np.asarray(maturity, dtype=float)
        last = dates.max(initial=0)
        edges = merged_dates([dates, np.arange(0, last, self.cell)], 0, last)
        nodes, weights = gauss_legendre(edges[:-1], edges[1:], NODES)
        drift = sum(self._drift(nodes, n, price_of_risk) for n in range(self.size))
        by_cell = ((self.profiles(nodes) * drift).sum(axis=-1) * weights).sum(axis=-1)
        return np.append(0, by_cell.cumsum())[np.searchsorted(edges, dates - 2 * SAME_DATE)]

    def _drift(self, dates: Floats, n: int, price_of_risk: Floats) -> Floats:
        """∫ d_n(s)·λ φ_n(u − s) ds from 0 to each date u: (..., components)."""

        def priced(time: Floats) -> Floats:
            return self.diffusion(time)[..., n :: self.size, :] @ price_of_risk

        if np.isinf(self.decay):
            return priced(dates)
        if self._constant_diffusion is not None:
            rates = [self.decay] * (n + 1)
            return priced(dates) * convolved_exponentials(dates, 0, *rates)[..., None]
        # With time reversed, the integral is a tail too.
        last = dates.max(initial=0)
        tails = self._tails(lambda back: priced(np.minimum(-back, last)), -dates.ravel(), 0)
        return tails[..., n].reshape(*dates.shape, -1)

    def _tail_table(self, reach: float) -> _Function:
        """The tails up to `reach`, as a polynomial on each cell."""
        from scipy.interpolate import PPoly

        def profile(maturity: Floats) -> Floats:  # it need not exist past the last payment
            return np.nan_to_num(self.profiles(maturity), posinf=0, neginf=0)

        cells = round(reach / self.cell)
        edges = self.cell * np.arange(cells + 1)
        starts = edges[:-1] + self.cell * _SAMPLES[:, None]
        tails = self._tails(profile, starts.ravel(), cells).reshape(len(_SAMPLES), -1)
        powers = np.arange(len(_SAMPLES))[::-1, None]
        coefficients = np.linalg.solve(np.vander(_SAMPLES), tails) / self.cell**powers
        return PPoly.construct_fast(
            coefficients.reshape(len(_SAMPLES), cells, -1, self.size), edges
        )

    def _tails(self, function: _Function, starts: Floats, last_edge: int) -> Floats:
        """∫ function(u) φ_n(u − start) du, from each start to the edge with that number."""
        cells = np.minimum(np.floor(starts / self.cell), last_edge).astype(int)
        first_edge = cells.min(initial=last_edge)
        edges = self.cell * np.arange(first_edge, last_edge + 1)

        # Each whole cell, and the part of its own cell that lies before each start.
        lefts = np.append(edges[:-1], self.cell * cells)
        nodes, weights = gauss_legendre(lefts, np.append(edges[1:], starts), NODES)
        shapes = self.shapes(nodes - lefts[:, None])
        pieces = (function(nodes) * weights[..., None]).mT @ shapes
        from_edges = np.concatenate([pieces[: len(edges) - 1], np.zeros((1, *pieces.shape[1:]))])
        for span in 2 ** np.arange(len(edges).bit_length()):  # a running sum, by doubling
            from_edges[:-span] += self._delayed(from_edges[span:], np.array(span * self.cell))
        from_starts = from_edges[cells - first_edge] - pieces[len(edges) - 1 :]
        return self._delayed(from_starts, self.cell * cells - starts)

    def _delayed(self, integrals: Floats, delay: Floats) -> Floats:
        """Integrals against φ_n(u), as seen `delay` earlier: φ_n(a + b) = Σ φ_j(a) φ_(n−j)(b)."""
        if self.size == 1 and not self.decay:  # φ is 1
            return integrals
        shapes = self.shapes(delay)[..., None, :]
        result = shapes[..., :1] * integrals
        for j in range(1, self.size):
            result[..., j:] += shapes[..., j, None] * integrals[..., :-j]
        return result

    @cached_property
    def _tables(self) -> dict[float, _Function]:
        """Of the tails, by their reach."""
        profiles = tuple(part.profile for part in self.components)
        used = {symbol.name for profile in profiles for symbol in profile.free_symbols - {T}}
        values = tuple((name, self.values[name]) for name in sorted(used))
        return shared_tail_tables((profiles, values, self.decay, self.size))

    @cached_property
    def _side_by_side(self) -> SideBySide | None:
        """If each profile is a number times a table by (T, x), as a calibration's are."""
        sizes, lookups = zip(
            *(part.profile.as_coeff_Mul() for part in self.components), strict=True
        )
        if not all(isinstance(each, Lookup) and each.args[1:] == (T, x) for each in lookups):
            return None
        tables = [self.values[each.args[0].name] for each in lookups]
        return (
            SideBySide(tables, self.values["x"], [*map(float, sizes)])
            if SideBySide.serves(tables)
            else None
        )

    @cached_property
    def _by_formula(self) -> dict[sympy.Expr, Floats]:
        return _by_formula(tuple(part.diffusion for part in self.components))

    @cached_property
    def _constant_diffusion(self) -> Floats | None:
        return (
            None if any(formula.has(t) for formula in self._by_formula) else self._diffusion_at(0.0)
        )

    def _diffusion_at(self, time: ArrayLike) -> Floats:
        values, matrices = {**self.values, "t": time}, np.array(list(self._by_formula.values()))
        sizes = [
            np.broadcast_to(formula_value(f, values), np.shape(time)) for f in self._by_formula
        ]
        return np.tensordot(np.stack(sizes, axis=-1), matrices, axes=1)


@lru_cache(maxsize=128)
def shared_tail_tables(_key: Hashable) -> dict[float, _Function]:
    """Sweeps, designs and backtests build one market after another on the same volatilities."""
    return {}


@lru_cache(maxsize=1024)
def _by_formula(blocks: tuple[sympy.ImmutableMatrix, ...]) -> dict[sympy.Expr, Floats]:
    """Their rows together, as a sum of a few formulas that each multiply a matrix of numbers."""
    rows = [row for block in blocks for row in block.tolist()]
    matrices: dict[sympy.Expr, Floats] = {}
    for i, j in np.ndindex(len(rows), len(rows[0])):
        for formula, number in rows[i][j].as_coefficients_dict().items():
            matrices.setdefault(formula, np.zeros((len(rows), len(rows[0]))))[i, j] += float(number)
    return matrices


def _flat(by_component: Floats) -> Floats:
    """From (..., components, size) to (..., η)."""
    return by_component.reshape(*by_component.shape[:-2], math.prod(by_component.shape[-2:]))
