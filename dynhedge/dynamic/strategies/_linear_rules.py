"""The one form that every built-in strategy takes: deterministic coefficients on Z.

When instrument i trades at t, the money in it becomes

    h_i = K_i(t)·Z(t).

A trade is thus a matrix applied to Z, which is why the error's moments are exact and why one
kernel runs every rule. docs/exact-engine.md has the mathematics.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from dynhedge._base.errors import InputError
from dynhedge._base.memory import bands
from dynhedge._base.types import Floats, Ints, Mask
from dynhedge.dynamic.portfolio import NEGLIGIBLE, Exposures, Portfolio, Shocks, loadings_of


class Objective(NamedTuple):
    """The mean loss plus `aversion` times its variance, for any Z before the first trade.

    The error's mean is slopes·Z, and its variance is Z' form Z.
    """

    aversion: float
    slopes: Floats
    form: Floats


@dataclass(frozen=True)
class LinearRule:
    """A rule at the `rule_points` of a mesh. Longevity instruments trade first, and then bonds.

    Attributes:
        trades: Where each instrument trades: (panels, points, instruments).
        coefficients: K: (panels, points, instruments, size).
        leg_weights: How much each floating leg of a derivative counts when the simulator turns
            money into units: (panels, size).
        sensitivities: What a gain in each entry of Z adds to the final error, as the rule's own
            theory has it: −m_j for a liability claim. (panels, points, size), or None on a grid.
        keeps_units: Whether a rolled forward keeps its units. Its later forwards then get their
            money at time 0, where it follows their prices, and earns nothing until they are struck.
        swap_units: Of the book swaps, which it buys at time 0: (instruments,).
        carried: Where the bonds only offset a longevity trade, the rest of their money, as
            coefficients on Z before that trade: (panels, bonds, size). None if they never do.
        objective: What it minimises, if it weighs the mean against the variance.
    """

    trades: Mask
    coefficients: Floats
    leg_weights: Floats
    sensitivities: Floats | None
    keeps_units: bool = False
    swap_units: Floats | None = None
    carried: Floats | None = None
    objective: Objective | None = None


def with_bonds(exposures: Exposures, sensitivities: Floats, rule: LinearRule) -> LinearRule:
    """Complete a rule for the longevity instruments with bonds, which trade all the time.

    The bonds offset what they can of the exposure Σ sensitivity_c Z_c v_c of everything else.
    """
    portfolio, at = exposures.portfolio, np.s_[:, exposures.rule_points]
    to_hedge = (sensitivities[at] * ~portfolio.is_bond_leg)[..., None]
    rule.trades[:, :, portfolio.is_bond] = True
    rule.coefficients[:, :, portfolio.is_bond] = -(to_hedge * exposures.in_bonds).mT
    return replace(rule, sensitivities=None if exposures.rule_points.stop else sensitivities)


def idle_rule(exposures: Exposures) -> LinearRule:
    """One that never trades, for others to fill in."""
    shape = *exposures.mesh.points[:, exposures.rule_points].shape, *exposures.portfolio.owns.shape
    return LinearRule(
        np.zeros(shape[:-1], dtype=bool), np.zeros(shape), np.ones((shape[0], shape[-1])), None
    )


def worth_one(portfolio: Portfolio) -> Floats:
    """Coefficients whose product with Z(0) is 1.

    A linear rule has no constant term. But Z(0) is known, so these serve as one at time 0.
    """
    owed = portfolio.initial * portfolio.in_force(0.0)
    if not owed.any():
        raise InputError("the liabilities have no payments to hedge", "units")
    return owed / (owed @ owed)


@dataclass(frozen=True)
class TradeMatrices:
    """The matrices A by which trades multiply Z, in factors, since a swap has hundreds of legs.

    An entry that is `kept` stays as it is. Any other gets its share of its instrument's money.
    The first axes are those of the matrices, and indexing picks among them.
    """

    kept: Floats  # 1 or 0: (..., size)
    shares: Floats  # (..., size)
    money: Floats  # (..., instruments, size)
    owns: Floats

    @classmethod
    def of(
        cls, rules: Sequence[LinearRule], exposures: Exposures, panels: slice
    ) -> "TradeMatrices":
        """(panels, points, strategies)."""
        portfolio, at = exposures.portfolio, (panels, exposures.rule_points)
        owns, is_bond = portfolio.owns, portfolio.is_bond
        traded = np.stack([rule.trades[panels] for rule in rules], axis=2) @ owns
        traded *= portfolio.is_struck(exposures.mesh.points[at])[:, :, None]
        shares = exposures.shares[at][:, :, None] * traded
        for s in [s for s, rule in enumerate(rules) if rule.keeps_units and panels.start == 0]:
            later = ~portfolio.is_struck(0.0) & (rules[s].trades[0, 0] @ owns > 0)
            first = portfolio.first_values.max(axis=1) @ owns
            shares[0, 0, s, later] = portfolio.claims.values[later] / first[later]
            traded[0, 0, s, later] = 1
        money = np.stack([rule.coefficients[panels] for rule in rules], axis=2)

        # Bonds trade second, so their coefficients on the longevity legs act on the new positions.
        first_stage = traded * portfolio.is_longevity_leg
        longevity = cls(1 - first_stage, shares * first_stage, money, owns)
        money[..., is_bond, :] = longevity.before(money[..., is_bond, :])
        for s, rule in enumerate(rules):
            if rule.carried is not None:
                money[:, 0, s, is_bond] += rule.carried[panels]
        return cls(1 - traded, shares, money, owns)

    def __getitem__(self, index: Any) -> "TradeMatrices":
        return TradeMatrices(self.kept[index], self.shares[index], self.money[index], self.owns)

    def after(self, amounts: Floats) -> Floats:
        """A Z, for rows Z: (..., n, size)."""
        placed = amounts @ self.money.mT @ self.owns
        return amounts * self.kept[..., None, :] + placed * self.shares[..., None, :]

    def before(self, slopes: Floats) -> Floats:
        """A' q, for rows q: (..., n, size)."""
        on_money = (slopes * self.shares[..., None, :]) @ self.owns.T
        return slopes * self.kept[..., None, :] + on_money @ self.money

    def trading(self) -> Ints:
        """The entries of Z that any of them changes."""
        return np.flatnonzero(~self.kept.all(axis=tuple(range(self.kept.ndim - 1))))

    def rows(self, entries: Ints) -> Floats:
        """Those of A for some entries of Z: (..., entries, size)."""
        rows = self.shares[..., entries, None] * (self.owns.T[entries] @ self.money)
        rows[..., np.arange(len(entries)), entries] += self.kept[..., entries]
        return rows


def is_linear(rule: LinearRule, exposures: Exposures) -> bool:
    """Whether its `TradeMatrices` are exact: a swap's legs are in a known ratio at time 0 only."""
    return not rule.trades[:, :, exposures.portfolio.has_random_mix].any(axis=-1).ravel()[1:].any()


# --------------------------------------------------------------------------------------------------
# Rules that hold their longevity positions from one trading date to the next.
#
# On the date t_i, the money h in those instruments minimises the risk that the bonds cannot hedge,
#
#     E ∫ ‖Σ_c s_c Z_c v_c⊥‖² dt    up to t_(i+1),
#
# where s are the sensitivities. Each E[Z_a Z_b] grows at a known rate from its value at t_i, so the
# integral is a quadratic form in Z(t_i), and the best h is linear in the liabilities' values.
#
# A rolled forward is also sized afresh whenever it is rolled. The other instruments are then taken
# as they stand, and the forwards still to be struck before t_(i+1) as free.

_NUMBERS_AT_ONCE, _MANY_PAIRS = 2_000_000, 20_000


class Trades(NamedTuple):
    """When a rule trades its longevity instruments.

    Attributes:
        starts: The panels at whose edge it trades any.
        which: Those that it then trades: (starts, instruments).
        periods: For each start, the number of the last of the rule's own dates.
    """

    starts: Ints
    which: Mask
    periods: Ints

    @classmethod
    def of(cls, exposures: Exposures, dates: Floats) -> "Trades":
        """On these dates, and on every roll after the first of them."""
        portfolio, mesh = exposures.portfolio, exposures.mesh
        own, which = mesh.panel_of(dates), portfolio.rolls(mesh.edges[:-1])[:, ~portfolio.is_bond]
        which[: own[0] if len(own) else None] = False
        starts = np.union1d(own, np.flatnonzero(which.any(axis=1)))
        which[own] = True
        if portfolio.resting is not None:
            which[0] &= ~portfolio.resting[~portfolio.is_bond]
        return cls(starts, which[starts], np.searchsorted(own, starts, "right") - 1)

    def mixes(self, exposures: Exposures) -> Floats:
        """The money in each leg for 1 in each that trades: (starts, instruments, size)."""
        owns = exposures.portfolio.owns[~exposures.portfolio.is_bond]
        return exposures.shares[self.starts, :1] * owns * self.which[..., None]

    def given(self, exposures: Exposures) -> Mask:
        """The entries of Z that a trade must hedge: liabilities, and longevity legs that stay."""
        portfolio = exposures.portfolio
        stay = ~self.which @ (portfolio.unit_values[~portfolio.is_bond] != 0)
        return (portfolio.signs < 0) | (stay & portfolio.current(exposures.mesh.edges[self.starts]))


def tracking_rule(
    exposures: Exposures, dates: Floats, multiples: Floats | None = None
) -> LinearRule:
    """Proposition 2: each period on its own, with the benchmark's m_j.

    `multiples` scale its positions: (dates, instruments).
    """
    sensitivities = sensitivities_of(exposures, exposures.benchmark_weights)
    trades = Trades.of(exposures, dates)
    if (key := dates.tobytes()) not in exposures.solved:
        own = _with_few_panels(exposures, dates)
        weights = (
            sensitivities if own is exposures else sensitivities_of(own, own.benchmark_weights)
        )
        exposures.solved[key] = _best_positions(own, weights, Trades.of(own, dates))
    coefficients, leg_weights = exposures.solved[key]
    if multiples is not None:
        coefficients = coefficients * multiples[trades.periods, :, None]
    return held_rule(exposures, sensitivities, trades, coefficients, leg_weights)


def _with_few_panels(exposures: Exposures, dates: Floats) -> Exposures:
    """Positions do not depend on the grid. With many legs, it pays to find them without it."""
    portfolio = exposures.portfolio
    if portfolio.is_longevity_leg.sum() * portfolio.size < _MANY_PAIRS:
        return exposures
    mesh = portfolio.mesh([dates], order=4)
    return Exposures(portfolio, mesh) if 2 * len(mesh) < len(exposures.mesh) else exposures


def time_consistent_rule(exposures: Exposures, dates: Floats) -> LinearRule:
    """Theorem 2: the sensitivities allow for the drift of held positions, and of later trades."""
    mesh, portfolio, trades = exposures.mesh, exposures.portfolio, Trades.of(exposures, dates)
    own, held, panels = mesh.panel_of(dates), portfolio.is_longevity_leg, np.arange(len(mesh))
    current, starts = portfolio.current(mesh.points), trades.starts

    # A liability earns its unhedged premium up to the horizon, and a position until it is reset.
    unhedged = exposures.beyond_bonds(exposures.price_of_risk[None])[:, :, 0]
    premium_to_come = mesh.to_end(exposures.along(unhedged) * current)
    period = np.searchsorted(own, panels, "right")  # 0 before the first trade
    after_period = np.vstack([premium_to_come[own, 0], np.zeros(portfolio.size)])[period]
    sensitivities = sensitivities_of(exposures, np.exp(premium_to_come))
    sensitivities[..., held] *= np.exp(premium_to_come - after_period[:, None])[..., held]
    coefficients, leg_weights = _best_positions(exposures, sensitivities, trades)

    # Going back across a trade, m_j falls by k_j (e − 1). Positions are in proportion to m_j,
    # so each period's solution needs only scaling by the product of the later falls.
    gains = (trades.mixes(exposures) * (sensitivities[starts, :1] - 1)).sum(axis=-1)
    falls = np.einsum("il,ilc->ic", gains, coefficients) / np.exp(premium_to_come[starts, 0])
    remaining = np.vstack([1 - falls * (portfolio.signs < 0), np.ones(portfolio.size)])
    scales = np.cumprod(remaining[::-1], axis=0)[::-1]
    sensitivities *= scales[np.searchsorted(starts, panels, "right"), None]
    return held_rule(exposures, sensitivities, trades, coefficients * scales[1:, None], leg_weights)


def matching_rule(exposures: Exposures, dates: Floats, shocks: Shocks) -> LinearRule:
    """Positions whose Greeks are the liabilities' on each trade, or as near as can be."""
    trades = Trades.of(exposures, dates)
    loadings = loadings_of(exposures.portfolio, shocks, exposures.mesh.edges[trades.starts])
    to_match = -(exposures.portfolio.signs * trades.given(exposures))[..., None] * loadings
    coefficients = (to_match @ np.linalg.pinv(trades.mixes(exposures) @ loadings, rcond=1e-10)).mT
    sensitivities = sensitivities_of(exposures, np.ones(exposures.portfolio.size))
    return held_rule(exposures, sensitivities, trades, coefficients, np.ones_like(coefficients))


def sensitivities_of(exposures: Exposures, weights: Floats) -> Floats:
    """−m_j on the liabilities, and 1 on the money in instruments that are current."""
    signs = exposures.portfolio.signs_at(exposures.mesh.points)
    return np.where(signs < 0, -weights, signs)


def held_rule(
    exposures: Exposures,
    sensitivities: Floats,
    trades: Trades,
    coefficients: Floats,
    leg_weights: Floats,
) -> LinearRule:
    """The last two arrays are (starts, instruments, size)."""
    rule, is_bond = idle_rule(exposures), exposures.portfolio.is_bond
    chosen = trades.starts[:, None], 0, np.flatnonzero(~is_bond)
    rule.trades[chosen], rule.coefficients[chosen] = trades.which, coefficients
    rule.leg_weights[trades.starts] = (leg_weights * exposures.portfolio.owns[~is_bond]).sum(axis=1)
    return with_bonds(exposures, sensitivities, rule)


def _best_positions(
    exposures: Exposures, sensitivities: Floats, trades: Trades
) -> tuple[Floats, Floats]:
    """Each trade's coefficients and leg weights, from its normal equations."""
    portfolio, mesh = exposures.portfolio, exposures.mesh
    held, times, traded = (
        portfolio.is_longevity_leg,
        mesh.edges[trades.starts],
        trades.mixes(exposures),
    )
    if not (traded.size and held.any()):
        return traded, traded
    # The unknowns are the money in each contract that trades now, or is still to be struck.
    later = np.sign(portfolio.claims.values) * ~portfolio.is_struck(times)
    mixes = (traded.sum(axis=1) + later)[:, None] * portfolio.contracts
    slopes = mixes[..., held] @ _quadratic_forms(exposures, sensitivities, trades)
    gram = slopes @ mixes.mT

    # An instrument whose risk beyond the bonds is rounding error must not be bought.
    own_variance = mesh.over_panels(exposures.variances[:, :, held])
    scale = np.add.reduceat(own_variance, trades.starts).sum(axis=1)
    spans_anything = np.einsum("ill->i", gram) > NEGLIGIBLE**2 * scale
    inverse = np.linalg.pinv(gram * spans_anything[:, None, None], rcond=1e-14, hermitian=True)
    now = np.arange(len(times))[:, None], portfolio.current_contracts(times)[:, ~portfolio.is_bond]
    return -inverse[now] @ slopes * trades.given(exposures)[:, None], np.abs(slopes[now])


def _quadratic_forms(exposures: Exposures, sensitivities: Floats, trades: Trades) -> Floats:
    """The longevity legs' rows of the form in Z at each start, up to the rule's next own date.

    It is (starts, legs, size). It is a running sum from the horizon back, a few panels at a time.
    """
    portfolio, mesh, starts = exposures.portfolio, exposures.mesh, trades.starts
    held = portfolio.is_longevity_leg
    forms = np.zeros((len(starts), held.sum(), len(held)))
    ends_a_period = np.arange(len(mesh) + 1) == len(mesh)  # by edge
    ends_a_period[starts] = np.diff(trades.periods, prepend=-1) > 0
    form, widest = np.zeros(forms.shape[1:]), max(held.sum(), len(exposures.price_of_risk))
    length = 1 + _NUMBERS_AT_ONCE // (8 * widest * len(held))
    for first in reversed(range(0, len(mesh), length)):
        last = min(first + length, len(mesh))
        live = portfolio.outstanding(mesh.edges[first])  # an entry that has paid adds nothing
        if length < len(mesh):
            risks, growths = _by_panel(exposures, sensitivities, slice(first, last), live)
        else:  # rules that differ in their dates alone share these
            if (key := b"by panel" + sensitivities.tobytes()) not in exposures.solved:
                exposures.solved[key] = _by_panel(exposures, sensitivities, slice(0, last), live)
            risks, growths = map(np.copy, exposures.solved[key])

        # The starts cut these panels into stretches, each of which is summed from its own edge.
        places = np.flatnonzero((starts >= first) & (starts < last))
        edges = np.union1d([first, last], starts[places])
        if len(edges) <= len(risks):
            cuts, so_far = edges[:-1] - first, np.cumsum(growths, axis=0) - growths
            risks *= np.exp(so_far - np.repeat(so_far[cuts], np.diff(edges), axis=0))
            risks, growths = np.add.reduceat(risks, cuts), np.add.reduceat(growths, cuts)
        own: Any = np.ix_(live[held], live)
        for i in reversed(np.flatnonzero(~ends_a_period[edges[1:]])):
            risks[i] += np.exp(growths[i]) * (risks[i + 1] if i + 1 < len(risks) else form[own])
        forms[places[:, None, None], *own] = risks[len(risks) - len(places) :]
        form[own] = risks[0]
    return forms


def _by_panel(
    exposures: Exposures, sensitivities: Floats, panels: slice, live: Mask
) -> tuple[Floats, Floats]:
    """Each panel's own form, and the log of the growth of E[Z_a Z_b] over it.

    Both are (panels, longevity legs, entries), for the entries that are `live`.
    """
    mesh = exposures.mesh.part(panels)
    rows = np.flatnonzero(exposures.portfolio.is_longevity_leg[live])
    volatility = exposures.volatility[panels][:, :, live]
    returns = exposures.returns[panels][..., live]
    sizes = sensitivities[panels][..., live] * np.exp(mesh.within_panels(returns))
    # A left edge has no weight.
    unhedged = (sizes[..., None] * exposures.beyond_bonds(volatility, panels))[:, 1:]
    volatility, weights = volatility[:, 1:], mesh.weights[:, None, 1:]
    running_weights = mesh.widths[:, None, None] * mesh.running_weights[1:, 1:]
    risks, growths = np.empty((2, len(mesh), len(rows), live.sum()))
    for band in bands(len(rows), mesh.points.size * live.sum()):
        # E[Z_a Z_b] grows at the two returns and this rate.
        rates = (volatility[:, :, rows[band]] @ volatility.mT).reshape(*volatility.shape[:2], -1)
        within = np.exp(running_weights @ rates)
        within *= (unhedged[:, :, rows[band]] @ unhedged.mT).reshape(rates.shape)
        for table, values in ((risks, within), (growths, rates)):
            table[:, band] = (weights @ values).reshape(table[:, band].shape)
    means = mesh.over_panels(returns)
    growths += means[:, rows, None] + means[:, None]
    return risks, growths
