"""A history of yield curves to the volatilities of forward rates.

Free exponentials fit badly: two decay rates merge while their loadings grow without bound. So
the forward volatilities are combinations of three shapes with one decay rate,

    1,    exp(−k τ),    τ exp(−k τ),    where τ = T − t.

Each month's change in forward rates is regressed on them. What they leave is the *local shocks*,
which are white noise in maturity, of size ε. The decay k minimises ε, and the smooth factors are
the principal components of the fitted changes.
"""

import datetime
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import exprel

from dynhedge._base import checks
from dynhedge._base.display import Summarised
from dynhedge._base.errors import InputError, SolverError, located, recorded_warnings, warn
from dynhedge._base.quadrature import SAME_DATE
from dynhedge._base.types import Floats
from dynhedge._base.words import counted
from dynhedge.calibration._rate_shapes import SmoothFactors, zero_rate_shapes
from dynhedge.calibration.mortality import first_priced
from dynhedge.data import (
    PathLike,
    Source,
    YieldHistory,
    YieldOptions,
    as_path,
    name_of,
    read_month_ends,
)
from dynhedge.market import Rates, YieldCurve, quoted_curve

RATE_MODELS = ("factors", "hull-white")
_FEWEST_CHANGES = 24
_SHORTEST_MATURITY = 1.0  # shorter rates follow the central bank, and matter little to a pension
_DECAYS = {"factors": (0.05, 3.0), "hull-white": (-0.1, 3.0)}  # the range of the search
_POOR_FIT = 0.25  # the share of a zero rate's volatility that the model lacks
# Forward rates are measured between these maturities, whichever ones the file quotes.
_LADDER = np.array([1.0, 2, 3, 5, 7, 10, 15, 20, 25, 30, 40, 50])


class ObservedRates(NamedTuple):
    maturities: Floats
    changes: Floats  # how many were seen at each
    covariance: Floats  # of a year's change in zero rates


@dataclass(frozen=True, eq=False, repr=False)
class RateCalibration(Summarised):
    """The result of `calibrate_rates`.

    Attributes:
        decay: k.
        loadings: Each smooth factor's weights on the three shapes: (3, factors).
        local_volatility: ε, the size of the shocks that each maturity has to itself.
    """

    model: str
    decay: float
    loadings: Floats
    local_volatility: float
    first_date: datetime.date
    last_date: datetime.date
    source: str
    warnings: tuple[str, ...]
    _observed: ObservedRates

    @property
    def volatility(self) -> list[str]:
        """A formula for each smooth factor. Past the data's longest maturity it levels off."""
        return self._smooth.formulas()

    def to_rates(
        self, curve: YieldCurve | str | float, price_of_risk: float | Sequence[float] = 0.0
    ) -> Rates:
        """With today's curve, for a `Market`. One price of risk is the first factor's."""
        prices = first_priced(price_of_risk, self.loadings.shape[1])
        if self.model == "factors" and not self.local_volatility:
            warn(
                "these rates were calibrated by an earlier release, and lack local shocks. A few "
                "bonds then look perfect, which they are not; calibrate again"
            )
        return Rates(
            volatility=self.volatility,
            price_of_risk=prices,
            curve=curve,
            local_volatility=self.local_volatility,
        )

    def summary(self) -> pd.DataFrame:
        """By maturity, observed and modelled: the standard deviation of a year's change in the zero
        rate, and its correlation with the change at the longest maturity.
        """
        maturities = self._observed.maturities
        effects = self._smooth.on_zero_rates(maturities)
        # Log prices share ε² min(τ, τ*), and a zero rate is a log price over its maturity.
        local = self.local_volatility**2 / np.maximum.outer(maturities, maturities)
        modelled = effects @ effects.T + local
        columns = {"changes": self._observed.changes}
        for name, covariance in (
            ("observed", self._observed.covariance),
            ("model", modelled),
        ):
            spreads = np.sqrt(np.diag(covariance))
            columns[f"std_{name}"] = spreads
            columns[f"correlation_{name}"] = covariance[-1] / (spreads * spreads[-1] + 1e-300)
        order = ["changes", *sorted(list(columns)[1:], reverse=True)]
        return pd.DataFrame(columns, pd.Index(self._observed.maturities, name="maturity"))[order]

    @cached_property
    def _smooth(self) -> SmoothFactors:
        fitted = SmoothFactors(self.decay, self.loadings)
        if not self.local_volatility:  # without them, the decay is fast enough
            return fitted
        return fitted.levelled_past(min(self._observed.maturities[-1], _LADDER[-1]))


def observed_rates(calibration: RateCalibration) -> ObservedRates:
    return calibration._observed


def calibrate_rates(
    file: Source,
    *,
    years: tuple[int, int] | None = None,
    factors: int | None = None,
    model: str = "factors",
    unit: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    column: str | None = None,
    quotes: str | None = None,
    compounding: str | None = None,
    maturity_unit: str | None = None,
    heading_row: int | None = None,
    date_column: str | int | None = None,
    maturity_column: str | int | None = None,
) -> RateCalibration:
    """Estimate the volatilities of forward rates from month-end curves.

    Args:
        file: Par, zero or forward rates by date and maturity; a file or a frame.
        years: The first and the last year to use; by default all.
        factors: The number of smooth factors: 1, 2 or 3, the default.
        model: "factors", which has local shocks beside those; or "hull-white" for the one factor
            β exp(−κ (T − t)), and nothing else.

    The other options are those of `YieldCurve.from_file`.
    """
    options = YieldOptions(
        unit,
        date_order,
        decimal,
        sheet,
        column,
        quotes,
        compounding,
        maturity_unit,
        heading_row,
        date_column,
        maturity_column,
    )
    return rates_from(read_month_ends(file, options), name_of(file), years, factors, model)


def rates_from(
    history: YieldHistory,
    file: PathLike,
    years: Sequence[int] | None,
    factors: int | None,
    model: str,
) -> RateCalibration:
    most = 1 if checks.one_of(model, "model", RATE_MODELS) == "hull-white" else 3
    count = checks.whole_number(
        most if factors is None else factors, "factors", at_least=1, at_most=most
    )
    history = month_ends_within(history, years, file)
    if len(history.dates) <= _FEWEST_CHANGES:
        raise InputError(
            f"those years have curves for {counted(len(history.dates), 'month')}, "
            f"which is too few; a calibration needs {_FEWEST_CHANGES + 1}",
            file=str(file),
        )
    with located(file=file), recorded_warnings() as messages:
        quoted_changes, ladder_changes = _zero_rate_changes(history)
        maturities, changes = _usable(history.maturities, quoted_changes, model)
        covariance = pd.DataFrame(changes).cov().to_numpy()
        if model == "hull-white":
            decay, loadings = _hull_white(maturities, np.sqrt(np.diag(covariance)))
            local = 0.0
        else:
            decay, of_weights, local = _smooth_and_local(ladder_changes)
            loadings = _principal_components(decay, of_weights, maturities, count)
        observed = ObservedRates(
            maturities, np.isfinite(changes).sum(axis=0), np.nan_to_num(covariance)
        )
        calibration = RateCalibration(
            model=model,
            decay=decay,
            loadings=loadings,
            local_volatility=local,
            first_date=history.dates[0],
            last_date=history.dates[-1],
            source=as_path(file).name,
            warnings=(),
            _observed=observed,
        )
        _warn_of_missed_risk(calibration)
    return replace(calibration, warnings=tuple(messages))


def _warn_of_missed_risk(calibration: RateCalibration) -> None:
    """Warn if the model has much less of some zero rate's volatility than the data show."""
    summary = calibration.summary()
    shortfalls = 1 - summary["std_model"] / summary["std_observed"]
    if shortfalls.max() > _POOR_FIT:
        advice = "; try three factors" if calibration.loadings.shape[1] < 3 else ""
        warn(
            f"the model's volatility of the {shortfalls.idxmax():g}-year rate is "
            f"{shortfalls.max():.0%} below that in the data{advice}"
        )


def _zero_rate_changes(history: YieldHistory) -> tuple[Floats, Floats]:
    """Return the changes from each date to the next: at the quoted maturities, and on the ladder.

    They are scaled to a year, and are NaN where a curve has no quote or does not reach. Both
    curves are bootstrapped from the maturities that both dates quote, so that one that comes or
    goes, as the Treasury's 30 years did, causes no jump.
    """
    quoted_count = len(history.maturities)
    maturities = np.append(history.maturities, _LADDER)

    @cache
    def zero_rates(row: int, columns: tuple[int, ...]) -> Floats:
        quoted = history.maturities[[*columns]]
        with located(str(history.dates[row])):
            curve = quoted_curve(quoted, history.yields[row, [*columns]], history.convention)
        reached = quoted_count + np.flatnonzero(quoted[-1] + SAME_DATE >= _LADDER)
        known = [*columns, *reached]
        rates = np.full(len(maturities), np.nan)
        rates[known] = curve.integral(maturities[known]) / np.maximum(maturities[known], 1e-9)
        return rates

    changes = np.full((len(history.dates) - 1, len(maturities)), np.nan)
    for row, (before, after) in enumerate(pairwise(history.dates)):
        if both := tuple(np.flatnonzero(np.isfinite(history.yields[row : row + 2]).all(axis=0))):
            change = zero_rates(row + 1, both) - zero_rates(row, both)
            changes[row] = change / np.sqrt((after - before).days / 365.25)
    return changes[:, :quoted_count], changes[:, quoted_count:]


def month_ends_within(
    history: YieldHistory, years: Sequence[int] | None, file: PathLike
) -> YieldHistory:
    """Those of some years, which must have no gap."""
    covered = history.dates[0].year, history.dates[-1].year
    first, last = checks.span_within(
        years or covered, "years", *covered, f"{file}, which covers {covered[0]}-{covered[1]}"
    )
    months = np.array([12 * date.year + date.month - 1 for date in history.dates])
    usual = np.median(np.diff(months)) if len(months) > 1 else 1
    for (before, after), step in zip(pairwise(history.dates), np.diff(months), strict=True):
        skipped = 12 * before.year + before.month, 12 * after.year + after.month - 2
        if step > usual and skipped[0] // 12 <= last and skipped[1] // 12 >= first:
            raise InputError(
                f"there is a gap: no quotes between {before} and {after}; fill it, or choose "
                "years on one side of it",
                file=str(file),
            )
    return history.within(datetime.date(first, 1, 1), datetime.date(last, 12, 31))


def _usable(maturities: Floats, changes: Floats, model: str) -> tuple[Floats, Floats]:
    """Maturities with enough changes; the short ones only if the model needs them."""
    enough, needed = (
        np.isfinite(changes).sum(axis=0) >= _FEWEST_CHANGES,
        2 + 2 * (model == "factors"),
    )
    if (long := enough & (maturities >= _SHORTEST_MATURITY)).sum() >= needed:
        enough = long
    if enough.sum() < needed:
        raise InputError(
            f"found {enough.sum()} maturities with {_FEWEST_CHANGES} monthly changes; the model "
            f"{model!r} needs {needed}"
        )
    if not np.nanstd(changes[:, enough], axis=0).min() > 1e-9:
        raise InputError("the yield at some maturity never changes")
    return maturities[enough], changes[:, enough]


def _whitened(log_prices: Floats) -> Floats:
    """Return the steps up the ladder (..., rungs), scaled so that local shocks are alike in all."""
    gaps = np.diff(_LADDER, prepend=0)
    return np.diff(log_prices, prepend=0) / np.sqrt(gaps)


def _smooth_and_local(ladder_changes: Floats) -> tuple[float, Floats, float]:
    """Return k, the covariance of the three shapes' weights, and ε."""
    changes = pd.DataFrame(ladder_changes)
    steps = _whitened((changes - changes.mean()).to_numpy() * _LADDER)
    rungs = np.isfinite(steps).sum(axis=1)
    if (rungs > 3).sum() < _FEWEST_CHANGES:
        raise InputError(
            f"the model 'factors' needs {_FEWEST_CHANGES} monthly changes of curves that reach "
            f"{_LADDER[3]:g} years"
        )

    def regression(decay: float) -> tuple[Floats, float]:
        """Return each month's weights, and the variance of the residuals."""
        shapes = _whitened(zero_rate_shapes(decay, _LADDER).T * _LADDER).T
        weights = []
        squares = 0.0
        for reach in np.unique(rungs[rungs > 3]):
            observed = steps[rungs == reach, :reach].T
            weights.append(np.linalg.lstsq(shapes[:reach], observed)[0])
            squares += ((observed - shapes[:reach] @ weights[-1]) ** 2).sum()
        return np.hstack(weights), squares / (rungs[rungs > 3] - 3).sum()

    decay = _best_decay(lambda trial: regression(trial)[1], "factors")
    weights, variance = regression(decay)
    return decay, np.cov(weights), float(np.sqrt(variance))


def _principal_components(
    decay: float, of_weights: Floats, maturities: Floats, count: int
) -> Floats:
    """Return the loadings of the factors that move these zero rates most: (3, count)."""
    shapes = zero_rate_shapes(decay, maturities)
    values, vectors = np.linalg.eigh(shapes @ of_weights @ shapes.T)
    effects = (vectors * np.sqrt(np.maximum(values, 0)))[:, ::-1][:, :count]
    raising_long_rates = effects * np.copysign(1, effects[-1])
    return np.linalg.lstsq(shapes, raising_long_rates)[0]


def _hull_white(maturities: Floats, spreads: Floats) -> tuple[float, Floats]:
    """By least squares on the zero rates' standard deviations."""

    def fit(decay: float) -> tuple[float, float]:
        shape = exprel(-decay * maturities)
        scale = shape @ spreads / (shape @ shape)
        return scale, ((scale * shape - spreads) ** 2).sum()

    decay = _best_decay(lambda trial: fit(trial)[1], "hull-white")
    return decay, np.array([[0], [fit(decay)[0]], [0]])


def _best_decay(squares: Callable[[float], float], model: str) -> float:
    from scipy.optimize import minimize_scalar

    low, high = _DECAYS[model]
    grid = low + (high - low) * np.linspace(0, 1, 41) ** 2
    best = int(np.argmin([squares(decay) for decay in grid]))
    # With local shocks beside them, the three shapes often do best with the slowest decay.
    if best == len(grid) - 1 or (best == 0 and model == "hull-white"):
        warn(f"the rates' decay is best at {grid[best]:g}, the end of the range that is searched")
    bounds = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    result = minimize_scalar(squares, bounds=bounds, options={"xatol": 1e-7})
    if not result.success:
        raise SolverError("the search for the rates' decay did not converge")
    return float(result.x)
