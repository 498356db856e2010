"""A curve whose volatility depends on t and T apart, as one that grows with attained age does.

`formulas/_separable_derivation.py` has the mathematics. The profile h may be any formula or table,
so here quadrature does the integrals.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import sympy
from numpy.typing import ArrayLike

from dynhedge._base import limits
from dynhedge._base.errors import InputError
from dynhedge._base.quadrature import SAME_DATE, gauss_legendre, merged_dates, subdivided
from dynhedge._base.types import Floats
from dynhedge.market.formulas import Lookup, T, Term, components_of, evaluate, t
from dynhedge.market.model._component import CELL, NODES, NumericComponent
from dynhedge.market.model._curves import InitialCurve
from dynhedge.market.model._process import CurveProcess
from dynhedge.market.model._tables import extents

_ROUGHNESS = 1e-3  # the error allowed in integrating a formula over the cells
_MANY_STATES = 6


class SeparableProcess(CurveProcess):
    """The state runs: the spot's integral, then the η of each of the `components`."""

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
        self.components = components_of(volatility, values)
        self._parts = [NumericComponent(component, values) for component in self.components]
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
        shared = [
            (best_estimate, i, part.dynamics, n)
            for i, part in enumerate(self._parts)
            for n in range(part.size)
        ]
        self.state_keys = [object(), *shared]

    def check_up_to(self, date: float) -> None:
        edges = merged_dates([np.arange(0, date, CELL)], 0, date)
        for part in self._parts:
            for formula in (part.component.profile, *part.component.diffusion):
                if formula.has(t, T):
                    self._check_formula(formula, edges)

    def exposure(self, time: ArrayLike, maturity: ArrayLike) -> Floats:
        return -_times(self._integrals(time, maturity), self._diffusion(time))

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
        return self.initial.rate(time) + ((volatility * drift).sum(axis=-1) * weights).sum(axis=-1)

    def mean_integral(self, time: ArrayLike) -> Floats:
        before, weights, now = self._history(time)
        variance = ((self.exposure(before, now) ** 2).sum(axis=-1) * weights).sum(axis=-1)
        premium = 0 if self.best_estimate else self._premium(time)
        return self.initial.integral(time) + variance / 2 + premium

    def exact_step(self, edges: Floats) -> tuple[Floats, Floats, Floats]:
        starts, ends, lengths = edges[:-1], edges[1:], np.diff(edges)[:, None]
        nodes, weights = gauss_legendre(starts, ends, NODES)
        effects = self._transition(nodes, ends[:, None])[..., 1:] @ self._diffusion(nodes)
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
        return np.eye(size) + reversion * lengths, diffusion * np.sqrt(lengths)

    def _blocks(self) -> list[tuple[NumericComponent, slice]]:
        """Each component, and where its η lie in the state."""
        ends = 1 + np.cumsum([part.size for part in self._parts])
        return [(p, slice(end - p.size, end)) for p, end in zip(self._parts, ends, strict=True)]

    def _integrals(self, time: ArrayLike, maturity: ArrayLike) -> Floats:
        return np.concatenate([part.integrals(time, maturity) for part in self._parts], axis=-1)

    def _forward_loadings(self, time: ArrayLike, maturity: ArrayLike) -> Floats:
        left = np.subtract(maturity, time)
        loadings = [part.profile(maturity)[..., None] * part.shapes(left) for part in self._parts]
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
        return sum(part.premium(maturity, self._price_of_risk) for part in self._parts)  # type: ignore[return-value]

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

    def _check_formula(self, formula: sympy.Expr, edges: Floats) -> None:
        def at(dates: Floats) -> Floats:
            found = evaluate(formula, {**self.values, "t": dates, "T": dates})
            if not (finite := np.isfinite(found)).all():
                cause = f"has no finite value near {variable} = {dates[~finite].min():.3g}"
                raise InputError(f"{shown} {cause}{age}{extents(self.values)}", "volatility")
            return found

        variable, shown = "t" if formula.has(t) else "T", sympy.sstr(formula, full_prec=False)
        age = f" for age {self.values['x']:g}" if self.best_estimate else ""
        at(edges)
        rules = [gauss_legendre(edges[:-1], edges[1:], order) for order in (NODES, 2 * NODES + 1)]
        coarse, fine = ((at(nodes) * weights).sum(axis=-1) for nodes, weights in rules)
        if (errors := np.abs(coarse - fine)).sum() > _ROUGHNESS * np.abs(fine).sum():
            raise InputError(
                f"{shown} changes too fast to integrate near {variable} = "
                f"{edges[errors.argmax()]:.3g}{age}; it must be smooth within a quarter of a year",
                "volatility",
            )


def saves_states(volatility: Sequence[Sequence[Term]], values: Mapping[str, Any]) -> bool:
    """Whether a stationary volatility runs faster in this form: its factors share decay rates."""
    apart = sum(len(term.coefficients) for formula in volatility for term in formula)
    if apart < _MANY_STATES:
        return False
    components = components_of(volatility, values)
    fastest = max(abs(float(evaluate(component.decay, values))) for component in components)
    together = sum(component.diffusion.rows for component in components)
    return 2 * together <= apart and fastest <= 1 / CELL


def _times(rows: Floats, matrices: Floats) -> Floats:
    return rows @ matrices if matrices.ndim == 2 else (rows[..., None, :] @ matrices)[..., 0, :]
