"""What is to be hedged, with what, and until when."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dynhedge import _checks, _limits
from dynhedge._errors import InputError, located, suggestion
from dynhedge.dynamic._closed_form import ClosedForm, closed_form
from dynhedge.dynamic._portfolio import Portfolio
from dynhedge.market import (
    Bond,
    Instrument,
    Liability,
    Market,
    Model,
    check_covered,
    check_curve,
    cohort_of,
    instrument_label,
    to_claims,
)


@dataclass(frozen=True)
class HedgingProblem:
    """Liabilities, and the instruments that may hedge them.

    The hedger starts with the liabilities' market value. The hedging error is her wealth less
    the liabilities' value at `horizon`, in years. Payments that fall due earlier come out of
    her wealth.
    """

    market: Market
    liabilities: Sequence[Liability]
    instruments: Sequence[Instrument]
    horizon: float
    _portfolio: Portfolio = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        model = Model.of(self.market)
        horizon = _checks.number(self.horizon, "horizon", at_least=1e-3, at_most=_limits.YEARS)
        liabilities = _checks.listed(self.liabilities, "liabilities", Liability, _limits.CLAIMS)
        instruments = _checks.listed(
            self.instruments, "instruments", Instrument, _limits.INSTRUMENTS, may_be_empty=True
        )
        _check_contracts(model, {"liabilities": liabilities, "instruments": instruments})
        check_curve(model, None, horizon, "horizon")
        names = [instrument_label(instrument) for instrument in instruments]
        portfolio = Portfolio(
            claims=to_claims(model, liabilities, instruments, horizon),
            horizon=horizon,
            instrument_names=tuple(
                f"{name} #{names[: i + 1].count(name)}" if names.count(name) > 1 else name
                for i, name in enumerate(names)
            ),
            is_bond=np.array([isinstance(item, Bond) for item in instruments], dtype=bool),
        )
        if (worthless := ~(portfolio.prices > 1e-100)).any():
            place = f"instruments[{worthless.argmax()}].maturity"
            raise InputError("the instrument is worth nothing, so it cannot be traded", place)
        object.__setattr__(self, "liabilities", liabilities)
        object.__setattr__(self, "instruments", instruments)
        object.__setattr__(self, "_portfolio", portfolio)

    @property
    def liability_value(self) -> float:
        """Y(0), the market value of the liabilities."""
        return float(self._portfolio.initial.sum())

    @property
    def prices(self) -> dict[str, float]:
        """The price of each instrument at time 0, by name."""
        portfolio = self._portfolio
        return dict(zip(portfolio.instrument_names, portfolio.prices.tolist(), strict=True))

    def closed_form(self) -> ClosedForm:
        """The state, its dynamics, the prices, G(t) and ∂G/∂X as sympy expressions."""
        return closed_form(self._portfolio, self.liabilities)


def portfolio_of(problem: HedgingProblem) -> Portfolio:
    if not isinstance(problem, HedgingProblem):
        raise InputError(f"expected a HedgingProblem, found {type(problem).__name__}", "problem")
    return problem._portfolio


def _check_contracts(model: Model, contracts: dict[str, tuple[Any, ...]]) -> None:
    cohorts = {cohort_of(item) for items in contracts.values() for item in items} - {None}
    if len(cohorts) > _limits.COHORTS:
        raise InputError(
            f"found {len(cohorts):,} cohorts; the limit is {_limits.COHORTS}", "liabilities"
        )
    populations = model.mortality.populations
    for key, items in contracts.items():
        for i, item in enumerate(items):
            cohort = cohort_of(item)
            if cohort and cohort.population not in populations:
                raise InputError(
                    f"there is no population {cohort.population!r}; "
                    f"{suggestion(str(cohort.population), populations)}",
                    f"{key}[{i}].population",
                )
            model.process(cohort)  # its errors name keys of the market, not of the contract
            with located(f"{key}[{i}]"):
                check_covered(model, item)
