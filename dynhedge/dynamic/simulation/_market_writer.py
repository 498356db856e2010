"""Writes the kernel's instructions that move the claims' prices, and the state if it is needed.

With X the state less its mean under P, and ξ standard normal,

    X ← transition X + shock ξ,    log price = its value at the mean + loadings·X.

Each curve's process gives these tables, so the kernel needs to know nothing of the model. A
discounted price does not follow the state's own drift, so under the exponential scheme a step
changes its logarithm by a multiple of ξ alone. The state is then stepped only for a caller who
looks at it, or to see whether a force of mortality falls below zero.
"""

from collections.abc import Collection, Hashable
from typing import NamedTuple

import numpy as np

from dynhedge._base.errors import InputError
from dynhedge._base.quadrature import SAME_DATE
from dynhedge._base.types import Floats, Ints, Mask
from dynhedge.dynamic.kernel import (
    GROW,
    GROW_SLIGHTLY,
    LARGEST_NORMAL,
    MINIMUM,
    SLIGHT,
    Assembler,
    Term,
)
from dynhedge.dynamic.portfolio import ShockMeasure
from dynhedge.dynamic.simulation._stepping import Stepping
from dynhedge.dynamic.strategies import Schedule
from dynhedge.market import RATES, Cohort, Curve

_OUT_OF_REACH = 7.5  # standard deviations: once in 3e13 draws
_ROUNDING = 1e-12


class _Step(NamedTuple):
    """One curve's X ← transition X + shock ξ + drift, for each step; ξ is all the normals."""

    transition: Floats
    shock: Floats
    drift: Floats

    def lowest(self, loadings: Floats) -> Floats:
        """How far below zero loadings·X can ever be after each step.

        Its moments come from composing the steps two, four and so on at a time.
        """
        transition, mean = self.transition.copy(), self.drift[..., None].copy()
        covariance = self.shock @ self.shock.mT
        for span in 2 ** np.arange(len(mean).bit_length()):
            later = transition[span:]
            mean[span:] += later @ mean[:-span]
            covariance[span:] += later @ covariance[:-span] @ later.mT
            transition[span:] = later @ transition[:-span]
        variance = np.einsum("ki,kij,kj->k", loadings, covariance, loadings)
        return (loadings * mean[..., 0]).sum(axis=1) - _OUT_OF_REACH * np.sqrt(np.abs(variance))


def _side_by_side(parts: list[tuple[Ints, Ints, Floats]], claims: int) -> Term:
    """One term for all the claims, from those of some: which claims, the rows, the coefficients."""
    used = np.zeros(claims, dtype=int)
    for members, rows, _ in parts:
        used[members] += len(rows)
    all_rows = np.zeros((claims, used.max()), dtype=int)
    table, used = np.zeros((len(parts[0][2]), *all_rows.shape)), 0 * used
    for members, rows, coefficients in parts:
        places = members[:, None], used[members, None] + np.arange(len(rows))
        all_rows[places], table[:, *places] = rows, coefficients
        used[members] += len(rows)
    return all_rows, table


class MarketWriter:
    """Rows of the work array, and the instructions that move them on by one step.

    Attributes:
        states: Each curve's state less its P-mean; its first row is the spot's integral.
        prices: Each claim's discounted price, relative to time 0.
        changes, change_sizes: Their product is what a unit of each slot gained in the last step.
        liability_change: The liabilities' change in value. It is kept up to date only in
            continuous trading, and otherwise set at the horizon.
        lowest_force: The lowest force of mortality so far, or 0.

    It watches the cohorts that a claim needs, and each population's youngest. For the curves in
    `state_of` it steps the closed form's whole state. With `rates_only`, it leaves mortality out,
    and a price is that of a sure payment. The paths are the same whichever it does.
    """

    def __init__(
        self,
        assembler: Assembler,
        schedule: Schedule,
        measure: ShockMeasure,
        *,
        state_of: Collection[Curve] = (),
        rates_only: bool = False,
    ) -> None:
        self._assembler, self._schedule, self._measure = assembler, schedule, measure
        self._state_of, portfolio, model = state_of, schedule.portfolio, schedule.portfolio.model
        self._claims = portfolio.claims.certain() if rates_only else portfolio.claims
        self.processes = {
            curve: model.process_in_symbols(curve) if curve in state_of else model.process(curve)
            for curve in portfolio.curves
        }
        owed = [cohort for book in portfolio.books for cohort in book.claims.cohorts]
        youngest = {cohort.population: cohort for cohort in sorted(owed, key=lambda c: -c.age)}
        needed = {RATES, *portfolio.claims.cohorts, *youngest.values()}
        carried = {RATES} if rates_only else needed | set(state_of)
        shared: dict[Hashable, int] = {}  # cohorts with the same volatilities share their rows
        for curve in filter(carried.__contains__, portfolio.curves):
            for key in self.processes[curve].state_keys:
                if key not in shared:
                    shared[key] = int(assembler.rows())
        self.states: dict[Curve, Ints] = {}
        for curve in portfolio.curves:
            if (keys := self.processes[curve].state_keys)[0] in shared:
                self.states[curve] = np.array([shared[key] for key in keys])
        self.prices, self.lowest_force = assembler.rows(portfolio.size), int(assembler.rows())
        self.changes = assembler.rows(len(portfolio.slot_owners))
        sizes = np.where(portfolio.is_single_claim, portfolio.unit_values.sum(axis=1), 1)
        self.change_sizes = sizes[portfolio.slot_owners]
        self.liability_change = int(assembler.rows())
        assembler.add(self.prices, constant=1.0, when=np.arange(assembler.steps)[:, None] == 0)

    def move(self, stepping: Stepping) -> None:
        """One step. If trading is continuous, values change by Σ V (returns Δt + v·ΔW)."""
        portfolio, assembler = self._schedule.portfolio, self._assembler
        prices, changes = self.prices, self.changes
        values = portfolio.slot_values(self._schedule.mesh.edges[:-1]) / self.change_sizes[:, None]
        factors = len(self._measure.scale)
        normals = stepping.normals(assembler, self._schedule.mesh, factors)
        steps = self._steps(stepping.scheme, len(normals))
        if stepping.continuous:
            mesh = self._schedule.mesh
            volatility = portfolio.claims.exposures(mesh.edges[:-1])
            returns = self._measure.returns(volatility, mesh.edges[:-1])
            volatility = self._measure.scaled(volatility)
            both = np.insert(values, len(changes), portfolio.initial, axis=1)
            lengths = mesh.widths[:, None, None]
            assembler.add(
                [*changes, self.liability_change],
                (prices, both * returns[:, None] * lengths),
                ([self.liability_change], np.arange(len(changes) + 1)[:, None] == len(changes)),
                products=[
                    (prices, row, both * volatility[:, None, :, f] * np.sqrt(lengths))
                    for f, row in enumerate(normals[:factors])
                ],
            )
            read = self._reprice(normals, steps, 0)
        else:
            # An instrument with one leg gets its change with its price, until it has matured.
            summed = ~portfolio.is_single_claim[portfolio.slot_owners]
            running = portfolio.running(self._schedule.mesh.edges)[:, portfolio.slot_owners]
            matured = np.diff(running[:-1], axis=0, prepend=True)
            assembler.add(changes, (prices, -values * summed[:, None]), when=summed | matured)
            read = self._reprice(normals, steps, (changes * ~summed) @ (values[0] != 0))
            assembler.add(changes, (changes[:, None], 1.0), (prices, values), when=summed)
            last = np.arange(assembler.steps)[:, None] == assembler.steps - 1
            assembler.add(
                self.liability_change,
                (prices, portfolio.initial),
                constant=-portfolio.initial.sum(),
                when=last,
            )
        watches = self._watches(steps)
        for cohort, means in watches.items():
            watched = (
                self.processes[cohort].spot_loadings(self._schedule.mesh.edges[1:]).any(axis=0)
            )
            read[np.ix_(np.isfinite(means), self.states[cohort][watched])] = True
        for curve in self._state_of:
            read[:, self.states[curve]] = True
        self._move_state(normals, steps, read)
        for cohort, means in watches.items():
            loadings = self.processes[cohort].spot_loadings(self._schedule.mesh.edges[1:])
            assembler.add(
                self.lowest_force,
                (self.states[cohort], loadings[:, None]),
                constant=means[:, None],
                operation=MINIMUM,
                operand=self.lowest_force,
                when=np.isfinite(means)[:, None],
            )

    def _steps(self, scheme: str, normals: int) -> dict[Curve, _Step]:
        measure, mesh = self._measure, self._schedule.mesh
        by_first_row: dict[int, _Step] = {}
        for curve, rows in self.states.items():
            process, own = self.processes[curve], measure.model.factors(curve)
            if scheme == "euler" and process.fastest_decay * mesh.widths.max() >= 2:
                raise InputError(
                    f"plain Euler is unstable at a decay rate of {process.fastest_decay:g} unless "
                    'steps_per_year is above half of that; or choose "exponential"',
                    "scheme",
                )
            if rows[0] not in by_first_row:
                step = process.euler_step if scheme == "euler" else process.exact_step
                transition, *shocks = step(mesh.edges)
                shock = np.zeros((len(mesh), len(rows), normals))
                for columns, part in zip(
                    np.arange(normals).reshape(-1, len(measure.scale)), shocks, strict=False
                ):
                    shock[..., columns[own]] = part * measure.scale[own]
                drift = shocks[0] @ measure.shift[own] * np.sqrt(mesh.widths)[:, None]
                by_first_row[rows[0]] = _Step(transition, shock, drift)
        return {curve: by_first_row[rows[0]] for curve, rows in self.states.items()}

    def _reprice(self, normals: Ints, steps: dict[Curve, _Step], changes: Ints | int) -> Mask:
        """Before the state moves. Returns which of its rows this reads: (steps, rows)."""
        portfolio, edges = self._schedule.portfolio, self._schedule.mesh.edges
        claims, size = self._claims, 1 + max(rows.max() for rows in self.states.values())
        constants = np.diff(claims.mean_log_prices(edges), axis=0)
        on_normals = np.zeros((*constants.shape, len(normals)))
        left_overs, read = [], np.zeros((len(constants), size), dtype=bool)
        for curve, members, dates, power in claims.terms:
            table = power * self.processes[curve].loadings(np.minimum(edges[:, None], dates), dates)
            moving = (dates > edges[:-1, None] + SAME_DATE)[..., None]
            before, after, step = table[:-1] * moving, table[1:] * moving, steps[curve]
            on_normals[:, members] += after @ step.shock
            constants[:, members] += (after @ step.drift[..., None])[..., 0]
            left_over = after @ step.transition - before
            if (np.abs(left_over) > _ROUNDING * (np.abs(after) @ np.abs(step.transition))).any():
                left_overs.append((members, self.states[curve], left_over / np.log(2)))
                read[:, self.states[curve]] = True
        on_normals, constants = on_normals / np.log(2), constants / np.log(2)
        on_states = [_side_by_side(left_overs, len(claims))] if left_overs else []
        # Box and Muller's method bounds the length of each pair of normals.
        firsts = np.flatnonzero((normals - normals[0]) % 2 == 0)
        pairs = np.add.reduceat(on_normals**2, firsts, axis=-1)
        reach = np.abs(constants) + LARGEST_NORMAL * np.sqrt(pairs).sum(axis=-1)
        self._assembler.add(
            self.prices,
            (normals, on_normals),
            *on_states,
            constant=constants,
            operation=GROW if on_states else np.where(reach < SLIGHT, GROW_SLIGHTLY, GROW),
            operand=changes,
            when=portfolio.outstanding(edges[:-1]),
        )
        return read

    def _move_state(self, normals: Ints, steps: dict[Curve, _Step], read: Mask) -> None:
        """Each row moves for as long as it, or an earlier entry of its curve, will be read."""
        needed = np.logical_or.accumulate(read[::-1])[::-1]
        curves = {
            int(rows[0]): (rows, steps[curve]) for curve, rows in self.states.items()
        }.values()
        for rows, _ in curves:
            needed[:, rows] = np.logical_or.accumulate(needed[:, rows], axis=1)
        # An entry needs the later ones as they were. So every spot's integral moves first, and
        # then the entries that curves may share, once each.
        for entries in (slice(0, 1), slice(1, None)):
            for rows, (transition, shock, drift) in curves:
                if (when := needed[:, rows[entries]]).any():
                    terms = (rows, transition[:, entries]), (normals, shock[:, entries])
                    self._assembler.add(
                        rows[entries], *terms, constant=drift[:, entries], when=when
                    )
                    needed[:, rows[entries]] = False

    def _watches(self, steps: dict[Curve, _Step]) -> dict[Cohort, Floats]:
        """A cohort's mean force after each step, or infinity where there is no need to look.

        It matters for as long as a payment depends on it, and only where it could be negative.
        """
        portfolio, edges = self._schedule.portfolio, self._schedule.mesh.edges
        lowest: dict[int, tuple[Cohort, Floats]] = {}  # of the means of cohorts that share rows
        for claims in (portfolio.claims, *(book.claims for book in portfolio.books)):
            for cohort, last in claims.cohorts.items():
                if cohort in self.states:
                    matters = edges[:-1] < last - SAME_DATE
                    unwatched = cohort, np.full(len(matters), np.inf)
                    _, means = lowest.setdefault(self.states[cohort][0], unwatched)
                    spots = self.processes[cohort].mean_spot(edges[1:][matters])
                    means[matters] = np.minimum(means[matters], spots)
        for cohort, means in lowest.values():
            loadings = self.processes[cohort].spot_loadings(edges[1:])
            means[means + steps[cohort].lowest(loadings) > 0] = np.inf
        return {cohort: means for cohort, means in lowest.values() if np.isfinite(means).any()}
