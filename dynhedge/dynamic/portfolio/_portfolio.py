"""A hedging problem as the engines see it: one vector Z of lognormal amounts.

    Z = (the value of each liability claim, the money in each leg of each instrument)
    dZ_c / Z_c = v_c(t)·(dW + λ dt)    between trades

The hedging error is the sum of the gains in Z, with those of the liabilities counted as losses.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from dynhedge._base import limits
from dynhedge._base.errors import InputError
from dynhedge._base.quadrature import SAME_DATE, Mesh, merged_dates, subdivided
from dynhedge._base.types import Floats, Ints, Mask
from dynhedge._base.words import counted
from dynhedge.dynamic._worlds import TrueModel
from dynhedge.market import RATES, Book, Claims, Cohort, Curve, Instrument, Model

_WIDEST_PANEL, _NARROWEST_PANEL = 0.5, 0.02  # years


@dataclass(frozen=True)
class Portfolio:
    """The vector Z: the value of each liability claim, then the money in each instrument's legs.

    All amounts are discounted to time 0. Between trades, entry c moves as claim c does. A bond
    or a longevity bond has one leg; a derivative has floating and fixed ones. A rolled forward has
    two for each forward in its series, and only those of the *current* one earn anything.
    """

    claims: Claims
    owners: Ints  # the instrument of each leg
    books: Sequence[Book]
    horizon: float
    instruments: Sequence[Instrument]
    instrument_names: tuple[str, ...]
    other_dates: tuple[float, ...] = ()  # at which meshes break too, to share another's paths
    cash: int | None = None  # an entry that is always 1, for a rule with a constant term
    condensed_from: Sequence[Book] = ()  # its books, if `books` leaves them out to spare work
    resting: Mask | None = None  # in a hedge in force, the instruments that do not trade at time 0

    @property
    def model(self) -> Model:
        return self.claims.model

    @property
    def size(self) -> int:
        return len(self.claims)

    @property
    def liabilities(self) -> slice:
        return slice(0, self.size - len(self.owners))

    @property
    def legs(self) -> slice:
        return slice(self.size - len(self.owners), self.size)

    @cached_property
    def unit_values(self) -> Floats:
        """What a unit of each instrument puts into Z at time 0: (instruments, size)."""
        return self.owns * self.claims.values

    @cached_property
    def owns(self) -> Floats:
        """1 where an entry of Z is an instrument's leg: (instruments, size)."""
        table = np.zeros((len(self.instruments), self.size))
        table[self.owners, np.arange(self.size)[self.legs]] = 1
        return table

    @cached_property
    def is_floating(self) -> Mask:
        """Every leg but a derivative's fixed ones."""
        is_fixed = (self.is_derivative @ self.owns > 0) & self.claims.is_certain
        return (self.signs > 0) & ~is_fixed

    def floating_values(self, times: ArrayLike) -> Floats:
        """`unit_values` for the floating legs that are in force: (..., instruments, size)."""
        return self.unit_values * (self.is_floating & self.in_force(times))[..., None, :]

    @property
    def first_values(self) -> Floats:
        """`unit_values` without the forwards that are struck later."""
        return self.unit_values * self.current(0.0)

    @cached_property
    def entry_gains(self) -> Floats:
        """What a unit of each gains at time 0: one at a quote has a price, yet nothing is paid."""
        return self.first_values.sum(axis=1) * [item.is_quoted for item in self.instruments]

    def without_rounding(self, units: Floats) -> Floats:
        """With 0 for units (..., instruments) that are only the rounding error of larger sums."""
        money = units * (self.first_values @ self.is_floating)
        return np.where(np.abs(money) < 1e-12 * np.abs(self.initial).sum(), 0.0, units)

    @cached_property
    def is_bond(self) -> Mask:
        """Which instruments hedge interest rates."""
        return np.array([item.is_bond for item in self.instruments], dtype=bool)

    @cached_property
    def is_derivative(self) -> Mask:
        """Which instruments are struck at par, and not paid for."""
        return np.array([item.is_derivative for item in self.instruments], dtype=bool)

    @cached_property
    def is_traded(self) -> Mask:
        """Which instruments can be traded after time 0."""
        return np.array([item.is_traded for item in self.instruments], dtype=bool)

    @cached_property
    def is_single_claim(self) -> Mask:
        """Which instruments are paid for and pay once, so that their price is one claim's."""
        return ~self.is_derivative & (self.owns.sum(axis=1) <= 1)

    @cached_property
    def is_forward(self) -> Mask:
        """Which derivatives have one floating leg and one fixed, and can be traded.

        Each trade strikes the whole position afresh, so that the two legs are worth the same.
        """
        has_two_legs = np.count_nonzero(self.first_values, axis=1) == 2
        return self.is_derivative & self.is_traded & has_two_legs

    @cached_property
    def has_random_mix(self) -> Mask:
        """Which instruments have legs whose ratio is known at time 0 only, as a swap has.

        A later trade in one is not a fixed matrix applied to Z, so it has no exact moments.
        """
        return ~self.is_single_claim & ~self.is_forward

    @cached_property
    def has_zero_coupon_bonds_only(self) -> bool:
        """Whether each hedge of rates is one sure payment, which some shortcuts rely on."""
        pays_once = self.is_single_claim[self.is_bond].all()
        return bool(pays_once and self.claims.is_certain[self.is_bond_leg].all())

    # A forward's fixed leg is held in an amount of its own, which depends on when it was struck.
    # So a simulation holds *slots*: the instruments, and then those fixed legs.

    @cached_property
    def slot_owners(self) -> Ints:
        return np.append(np.arange(len(self.instruments)), np.flatnonzero(self.is_forward))

    @cached_property
    def slots(self) -> Ints:
        """That of each leg."""
        is_apart = self.is_forward[self.owners] & ~self.is_floating[self.legs]
        of_fixed_legs = len(self.instruments) + np.cumsum(self.is_forward) - 1
        return np.where(is_apart, of_fixed_legs[self.owners], self.owners)

    def slot_values(self, times: ArrayLike) -> Floats:
        """As `unit_values` for the slots, with the legs that are current: (..., slots, size)."""
        table = np.zeros((len(self.slot_owners), self.size))
        table[self.slots, np.arange(self.size)[self.legs]] = self.claims.values[self.legs]
        return table * self.current(times)[..., None, :]

    @cached_property
    def contracts(self) -> Mask:
        """The legs of each single contract, where a rolled forward is many: (contracts, size)."""
        keys = np.column_stack([self.owners, self._spans[0, self.legs]])
        distinct, number = np.unique(keys, axis=0, return_inverse=True)
        table = np.zeros((len(distinct), self.size), dtype=bool)
        table[number.ravel(), np.arange(self.size)[self.legs]] = True
        return table

    def current_contracts(self, times: ArrayLike) -> Ints:
        """The one that each instrument then is: (..., instruments)."""
        if not len(self.contracts):
            return np.zeros((*np.shape(times), 0), dtype=int)
        of_instrument = (self.unit_values != 0) @ self.contracts.T
        is_current = self.current(times) @ self.contracts.T
        return (of_instrument & is_current[..., None, :]).argmax(axis=-1)

    def current(self, times: ArrayLike) -> Mask:
        """All but the legs of forwards that have been rolled, or are still to be struck."""
        return self.is_struck(times) & (np.asarray(times)[..., None] < self._spans[1] - SAME_DATE)

    def is_struck(self, times: ArrayLike) -> Mask:
        return np.asarray(times)[..., None] > self._spans[0] - SAME_DATE

    def rolls(self, times: ArrayLike) -> Mask:
        """Which instruments are rolled just then: (..., instruments)."""
        struck = self._spans[0]
        is_now = (struck > 0) & (np.abs(np.asarray(times)[..., None] - struck) <= SAME_DATE)
        return is_now @ (self.unit_values != 0).T

    @cached_property
    def roll_dates(self) -> Floats:
        return np.unique(self._spans[0])[1:]

    @cached_property
    def _spans(self) -> Floats:
        """For each entry, when it is struck, and when the next takes its place: (2, size)."""
        spans = np.array([np.zeros(self.size), np.full(self.size, np.inf)])
        for item, values in zip(self.instruments, self.unit_values, strict=True):
            if values.any() and len(dates := list(item.series(self.horizon))) > 1:
                spans[:, values != 0] = np.repeat([dates, [*dates[1:], np.inf]], 2, axis=1)
        return spans

    def with_cash(self) -> "Portfolio":
        """With 1 owed and 1 due at time 0. They cancel, and the first is the constant."""
        pair = Claims.of(self.model, [0, 0]).worth(np.array([1.0, -1.0]))
        parts = self.claims[self.liabilities], pair, self.claims[self.legs]
        return replace(self, claims=Claims.joined(self.model, parts), cash=self.liabilities.stop)

    @cached_property
    def is_bond_leg(self) -> Mask:
        """Which entries of Z are money in a bond."""
        return np.any(self.unit_values[self.is_bond] != 0, axis=0)

    @cached_property
    def is_longevity_leg(self) -> Mask:
        """Which are money in any other instrument."""
        return np.any(self.unit_values[~self.is_bond] != 0, axis=0)

    @cached_property
    def signs(self) -> Floats:
        """How a gain in each entry counts in the hedging error."""
        return np.where(np.arange(self.size) < self.liabilities.stop, -1.0, 1.0)

    def signs_at(self, times: ArrayLike) -> Floats:
        return self.signs * self.current(times)

    @property
    def initial(self) -> Floats:
        """Z before the first trade."""
        return np.where(self.signs < 0, self.claims.values, 0.0)

    @cached_property
    def cohorts(self) -> list[Cohort]:
        """Those in use, in the market's order of populations."""
        order = list(self.model.mortality.populations)
        books = [*self.books, *(book for item in self.instruments for book in item.books)]
        cohorts = {*self.claims.cohorts, *(c for book in books for c in book.claims.cohorts)}
        return sorted(cohorts, key=lambda c: (order.index(c.population), c.age))

    @property
    def curves(self) -> list[Curve]:
        return [RATES, *self.cohorts]

    def outstanding(self, times: ArrayLike) -> Mask:
        """Which claims have yet to pay: (..., size)."""
        return self.claims.maturities - np.asarray(times)[..., None] > SAME_DATE

    def in_force(self, times: ArrayLike) -> Mask:
        return self.outstanding(times) & self.current(times)

    def running(self, times: ArrayLike) -> Mask:
        """Which instruments have yet to mature: (..., instruments)."""
        return (self.outstanding(times) & self.is_floating) @ self.owns.T > 0

    def mesh(self, dates: Iterable[ArrayLike], order: int, start: float = 0.0) -> Mesh:
        """Panels up to the horizon that break at these dates and wherever a claim changes."""
        fastest = max(self.model.process(curve).fastest_decay for curve in self.curves)
        widest = max(_WIDEST_PANEL / max(fastest, 1), _NARROWEST_PANEL)
        breaks = [self.model.process(curve).breaks for curve in self.curves]
        edges = merged_dates(
            [self.claims.dates, self.roll_dates, *breaks, self.other_dates, *dates],
            start,
            self.horizon,
        )
        if len(edges) - 1 > limits.STEPS:
            raise InputError(
                f"the grid and the trading dates make {len(edges) - 1:,} steps; "
                f"the limit is {limits.STEPS:,}"
            )
        return Mesh(subdivided(edges, widest), order)


def gain_at_quotes(units: Floats, gains_of_a_unit: Floats) -> Floats:
    """What trading these units at time 0 gains at once, instrument by instrument.

    A quote is a dealer's price for a buyer. A seller gets no more than that, nor than the model's.
    """
    gains = units * gains_of_a_unit
    return np.where(units > 0, gains, np.minimum(gains, 0))


# --------------------------------------------------------------------------------------------------
# The measure under which moments are taken, which need not be the hedger's P.
#
#     dW = shift dt + scale dW̃
#
# A true model shifts and scales the mortality shocks. Undiscounted figures weight each path by a
# power n of the bank account at the horizon, which by Girsanov's theorem adds −n v to the shift,
# where v is the volatility of the bond that matures then.


@dataclass(frozen=True)
class ShockMeasure:
    """`shift` and `scale` are by factor, and `power` is that of the bank account.

    For the exact engine, `shift` may have a row for each of some equal periods up to the horizon.
    """

    model: Model
    horizon: float
    shift: Floats
    scale: Floats
    power: int = 0

    @classmethod
    def of(cls, model: Model, horizon: float, true_model: TrueModel | None) -> "ShockMeasure":
        shift, scale = np.zeros_like(model.price_of_risk), np.ones_like(model.price_of_risk)
        if true_model is not None:
            if not isinstance(true_model, TrueModel):
                raise InputError(f"expected a TrueModel, found {true_model!r}", "true_model")
            mortality, found = model.trend_factors, np.size(true_model.trend_shift)
            if np.ndim(true_model.trend_shift) and found != len(shift[mortality]):
                raise InputError(
                    f"found {found} for {counted(len(shift[mortality]), 'factor')}", "trend_shift"
                )
            shift[mortality] = true_model.trend_shift
            scale[model.blocks["mortality"]] = np.sqrt(true_model.variance_multiple)
        return cls(model, horizon, shift, scale)

    def with_trend(self, point: Floats) -> "ShockMeasure":
        """With mortality's trend shifted, at a Kullback-Leibler divergence of ½ ‖point‖².

        The point has an entry for each mortality factor in each period.
        """
        rows = point.reshape(-1, self.mortality_factors)
        shift = np.zeros((len(rows), len(self.scale)))
        shift[:, self.model.trend_factors] = rows * np.sqrt(len(rows) / self.horizon)
        return replace(self, shift=shift)

    @property
    def mortality_factors(self) -> int:
        return len(self.scale[self.model.trend_factors])

    @property
    def is_hedgers_own(self) -> bool:
        return not (self.power or self.shift.any() or (self.scale != 1).any())

    def scaled(self, volatility: Floats) -> Floats:
        """On W̃, of prices with this volatility (..., claims, factors) in the hedger's model."""
        return volatility if (self.scale == 1).all() else volatility * self.scale

    def returns(self, volatility: Floats, times: Floats) -> Floats:
        """Of those prices: dV / V = returns dt + the scaled volatility·dW̃."""
        shifts = np.atleast_2d(self.shift)
        period = np.minimum(times * len(shifts) // self.horizon, len(shifts) - 1).astype(int)
        drift = self.model.price_of_risk + shifts[period]
        if self.power:  # Girsanov's theorem
            drift = drift - self.power * self._bond(times)
        returns = np.einsum("...cf,...f->...c", volatility, drift)
        if (self.scale == 1).all():
            return returns
        return returns + volatility**2 @ (self.scale**2 - 1) / 2

    def mean_weight(self, times: Floats, weights: Floats) -> float:
        """E[B^power] for the bank account B at the horizon, by this quadrature rule."""
        if not self.power:
            return 1.0
        variance = (weights[..., None] * self._bond(times) ** 2).sum()
        mean = self.model.process(RATES).mean_integral(self.horizon)
        return float(np.exp(self.power * mean + self.power**2 * variance / 2))

    def _bond(self, times: Floats) -> Floats:
        return Claims.of(self.model, self.horizon).exposures(times)[..., 0, :]


def undiscounted_aversion(aversion: float, portfolio: Portfolio) -> float:
    """The aversion to the discounted error that stands for this one to the undiscounted error.

    The bank account B at the horizon multiplies the mean by E[B], and the variance by E[B²].
    That is exact if rates are sure, and leaves out how B moves with the error if they are not.
    """
    measure = ShockMeasure.of(portfolio.model, portfolio.horizon, None)
    mesh = portfolio.mesh([], order=3)
    of_mean, of_variance = (
        replace(measure, power=power).mean_weight(mesh.points, mesh.weights) for power in (1, 2)
    )
    return aversion * of_variance / of_mean
