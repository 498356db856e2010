"""Simulated profits of life policies, annuities, life settlements and bonds.

Each is its present value on a path, less its value on the static basis: the last fitted year's
mortality, and time 0's bond prices. A settlement pays 1 at death, which is taken as the middle of
its year. Unless its price is given, it costs what a bond does that matures at its life expectancy.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from dynhedge._base import checks
from dynhedge._base.errors import InputError, located, renamed
from dynhedge._base.sampling import chunk_sizes
from dynhedge._base.schema import from_table
from dynhedge._base.types import Floats
from dynhedge.market import CIR
from dynhedge.mortality import (
    LifeTable,
    MortalityFit,
    MortalityPaths,
    annuity_value,
    insurance_value,
    simulate_mortality,
)
from dynhedge.studies._settlements._spec import PolicySpec, SettlementSpec, SettlementsSpec

_PATHS_AT_ONCE = 10_000
_FORCE_OF_CERTAIN_DEATH = 50


class _Discounts(NamedTuple):
    """The discount factors to the middle and to the end of each year: (paths, years) each."""

    mid_year: Floats
    year_end: Floats


class SettlementsModel:
    """The contracts of a life-settlements scenario, and the mortality and rates behind them.

    Time 0 is the end of the fits' last year. Nobody outlives a fit's last age.

    Attributes:
        asset_prices: The price of each settlement and bond, by name.
        liability_values: The value of each liability on the static basis, by name.
    """

    def __init__(self, spec: SettlementsSpec) -> None:
        if (spec.interest is None) == (spec.cir is None):
            raise InputError("expected one of the keys interest and cir")
        self._spec = spec

        self._cir: CIR | None = None
        if spec.cir is not None:
            with located("cir"):
                self._cir = from_table(CIR, spec.cir)

        self._fits: dict[str, MortalityFit] = {}
        for name, source in spec.populations.items():
            with located(f"populations.{name}"):
                self._fits[name] = source.fitted()

        names = [policy.name for policy in spec.liabilities] + spec.asset_names
        if len(set(names)) < len(names) or not spec.asset_names:
            raise InputError("expected at least one settlement or bond, and no name twice")

        self.liability_values = self._static_values_of_liabilities()
        self._frailties = []
        for i, settlement in enumerate(spec.settlements):
            with located(f"settlements[{i}]"):
                self._frailties.append(self._frailty(settlement))
        self.asset_prices = self._prices_of_assets()

    def profits(self, paths: int, generator: np.random.Generator) -> pd.DataFrame:
        """Return each asset's profit, and then each liability's excess cost, on new paths."""
        counts = chunk_sizes(paths, _PATHS_AT_ONCE)
        present_values = np.vstack([self._present_values(count, generator) for count in counts])
        static_values = pd.concat([self.asset_prices, self.liability_values])
        profits = pd.DataFrame(present_values, columns=static_values.index) - static_values

        # A riskless asset's rounding error must not pass for something to hedge with.
        is_more_than_rounding = profits.abs() > 1e-12 * static_values.abs()
        return profits.where(is_more_than_rounding, 0.0)

    def _fit_of(self, life: PolicySpec | SettlementSpec) -> MortalityFit:
        """Return the fit of a contract's population, and refuse a name that is unknown."""
        return self._fits[checks.one_of(life.population, "population", self._fits)]

    def _bond_prices(self, maturities: Floats) -> Floats:
        """Return the prices at time 0 of bonds that pay 1."""
        if self._cir is not None:
            return self._cir.bond_price(maturities)
        assert self._spec.interest is not None
        return (1.0 + self._spec.interest) ** -maturities

    def _static_values_of_liabilities(self) -> pd.Series:
        values = {}
        for i, policy in enumerate(self._spec.liabilities):
            with located(f"liabilities[{i}]"):
                fit = self._fit_of(policy)
                # The simulated futures stop at the fit's last age, and the value must match them.
                table = fit.period_table(extend_to=int(fit.ages[-1]))
                forces = table.cohort_forces(policy.age)
            discounts = self._bond_prices(np.arange(1, len(forces) + 1))
            values[policy.name] = policy.amount * _present_value(policy.kind, forces, discounts)
        return pd.Series(values, dtype=float)

    def _prices_of_assets(self) -> pd.Series:
        spec = self._spec
        terms = [settlement.life_expectancy for settlement in spec.settlements]
        terms += [bond.maturity for bond in spec.bonds]
        prices = pd.Series(self._bond_prices(np.array(terms)), spec.asset_names)
        for settlement in spec.settlements:
            if settlement.price is not None:
                prices[settlement.name] = settlement.price
        return prices

    def _frailty(self, settlement: SettlementSpec) -> Floats:
        """Return the settlement's force of mortality over its cohort's, for each year ahead.

        Its table is the cohort's forecast, tilted to its life expectancy. Every path then keeps
        this ratio.
        """
        fit = self._fit_of(settlement)
        age = settlement.age
        forecast_forces = fit.cohort_forces(age, int(fit.years[-1]) + 1)

        death_probabilities = -np.expm1(-forecast_forces)
        death_probabilities[-1] = 1  # nobody outlives the last age
        tilted_table = LifeTable(death_probabilities, age).tilted(age, settlement.life_expectancy)
        tilted_forces = tilted_table.cohort_forces(age)

        years_short = len(forecast_forces) - len(tilted_forces)
        padded = np.pad(tilted_forces, (0, years_short), constant_values=_FORCE_OF_CERTAIN_DEATH)
        return padded / forecast_forces

    def _present_values(self, paths: int, generator: np.random.Generator) -> Floats:
        """Return the values of the settlements, bonds and liabilities: (paths, contracts)."""
        spec = self._spec
        mortality_seed, rates_seed = generator.integers(2**62, size=2).tolist()
        years = self._years_to_last_payment()
        futures = self._simulate_populations(years, paths, mortality_seed)
        discounts = self._simulate_discounts(years, paths, rates_seed)

        columns = []
        for settlement, frailty in zip(spec.settlements, self._frailties, strict=True):
            forces = frailty * futures[settlement.population].cohort_forces(settlement.age)
            columns.append(_present_value("insurance", forces, discounts.mid_year))
        for bond in spec.bonds:
            columns.append(discounts.year_end[:, bond.maturity - 1])
        for policy in spec.liabilities:
            forces = futures[policy.population].cohort_forces(policy.age)
            columns.append(policy.amount * _present_value(policy.kind, forces, discounts.year_end))
        return np.column_stack(columns)

    def _years_to_last_payment(self) -> int:
        spec = self._spec
        lives: list[PolicySpec | SettlementSpec] = [*spec.liabilities, *spec.settlements]
        lifetimes = [int(self._fit_of(life).ages[-1]) - life.age + 1 for life in lives]
        maturities = [bond.maturity for bond in spec.bonds]
        return max(lifetimes + maturities)

    def _simulate_populations(self, years: int, paths: int, seed: int) -> dict[str, MortalityPaths]:
        """Return the correlated futures of the populations, by name."""
        fits = list(self._fits.values())
        with renamed({"fits": "populations"}):
            futures = simulate_mortality(fits, years=years, paths=paths, seed=seed)
        return dict(zip(self._fits, futures, strict=True))

    def _simulate_discounts(self, years: int, paths: int, seed: int) -> _Discounts:
        if self._cir is None:
            half_years = np.arange(1, 2 * years + 1) / 2
            half_yearly = np.tile(self._bond_prices(half_years), (paths, 1))
        else:
            rates = self._cir.sample(years, paths=paths, seed=seed, steps_per_year=4)
            # A trapezoid is half the sum of its two sides, times a quarter of a year.
            quarterly_integrals = np.cumsum(rates[:, 1:] + rates[:, :-1], axis=1) / 8
            half_yearly = np.exp(-quarterly_integrals[:, 1::2])
        return _Discounts(mid_year=half_yearly[:, ::2], year_end=half_yearly[:, 1::2])


def _present_value(kind: str, forces: Floats, discounts: Floats) -> Floats:
    """Return the value of 1 in the year of death for "insurance", or else for each year survived.

    Years lie on the last axis of the forces and of the discounts.
    """
    alive = np.exp(-np.cumsum(np.insert(forces, 0, 0, axis=-1), axis=-1))  # from time 0 on
    alive[..., -1] = 0  # nobody outlives the last age
    years = forces.shape[-1]
    if kind == "insurance":
        return insurance_value(alive, discounts[..., :years])
    return annuity_value(alive[..., 1:], discounts[..., :years])
