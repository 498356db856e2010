"""The life-settlements study: hedge an insurer's surplus, and judge it on fresh paths."""

from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from dynhedge._base import checks, limits, sampling
from dynhedge._base.errors import InputError, located, renamed
from dynhedge._base.sampling import chunk_sizes
from dynhedge._base.schema import Schema, from_table
from dynhedge._base.types import Floats
from dynhedge.market import CIR
from dynhedge.mortality import (
    LifeTable,
    MortalityFit,
    annuity_value,
    insurance_value,
    simulate_mortality,
)
from dynhedge.report import Part, Plot, Table, densities, plot_lines
from dynhedge.static import hedge_profit
from dynhedge.studies._sources import FitSpec
from dynhedge.studies._study import Age, Resources, Result, Seed, StudySpec

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# --------------------------------------------------------------------------------------------------
# The keys of a life-settlements scenario.


class PolicySpec(Schema):
    name: str
    kind: Literal["insurance", "annuity"]
    population: str
    age: Age
    amount: float = Field(1.0, ge=-1e15, le=1e15)


class SettlementSpec(Schema):
    name: str
    population: str
    age: Age
    life_expectancy: float
    price: float | None = Field(None, gt=0, le=1e3)


class ZeroBondSpec(Schema):
    name: str
    maturity: int = Field(ge=1, le=limits.YEARS)


class HedgeSpec(Schema):
    name: str
    objective: Literal["mean-variance", "var", "cte"]
    aversion: float = 1.0


class SettlementsSimulationSpec(Schema):
    paths: int = Field(100_000, ge=200, le=5_000_000)
    seed: Seed = 0


class SettlementsSpec(StudySpec):
    interest: Annotated[float, Field(gt=-0.5, lt=0.5)] | None = None
    cir: dict[str, Any] | None = None
    level: float = Field(0.95, gt=0, lt=1)
    budget: Annotated[float, Field(ge=0)] | Literal["liabilities"] | None = None
    populations: dict[str, FitSpec] = Field(min_length=1, max_length=20)
    liabilities: list[PolicySpec] = Field(min_length=1, max_length=limits.COHORTS)
    settlements: list[SettlementSpec] = Field(default_factory=list, max_length=limits.INSTRUMENTS)
    bonds: list[ZeroBondSpec] = Field(default_factory=list, max_length=limits.INSTRUMENTS)
    hedges: list[HedgeSpec] = Field(min_length=1, max_length=limits.STRATEGIES)
    simulation: SettlementsSimulationSpec = Field(default_factory=SettlementsSimulationSpec)


# --------------------------------------------------------------------------------------------------
# Simulated profits of life policies, annuities, life settlements and bonds.
#
# Each is its present value on a path, less its value on the static basis: the last fitted year's
# mortality, and time 0's bond prices. A settlement pays 1 at death, which is taken as the middle of
# its year. Unless its price is given, it costs what a bond does that matures at its life
# expectancy.

_PATHS_AT_ONCE = 10_000


class SettlementsModel:
    """Time 0 is the end of the fits' last year. Nobody outlives a fit's last age.

    Attributes:
        prices: Of each asset, by name.
        values: Of each liability on the static basis, by name.
    """

    def __init__(self, spec: SettlementsSpec) -> None:
        if (spec.interest is None) == (spec.cir is None):
            raise InputError("expected one of the keys interest and cir")
        self._spec = spec
        with located("cir"):
            self._cir: CIR | None = None if spec.cir is None else from_table(CIR, spec.cir)
        self._fits: dict[str, MortalityFit] = {}
        for name, source in spec.populations.items():
            with located(f"populations.{name}"):
                self._fits[name] = source.fitted()
        names = [
            item.name
            for key in ("liabilities", "settlements", "bonds")
            for item in getattr(spec, key)
        ]
        if len(set(names)) < len(names) or not (spec.settlements or spec.bonds):
            raise InputError("expected at least one settlement or bond, and no name twice")

        self.values, self._frailties = pd.Series(dtype=float), []
        for i, policy in enumerate(spec.liabilities):
            with located(f"liabilities[{i}]"):
                fit = self._fit(policy)
                # The simulated futures stop at the fit's last age, and the value must match them.
                table = fit.period_table(extend_to=int(fit.ages[-1]))
                forces = table.cohort_forces(policy.age)
            discounts = self._bond_prices(np.arange(1, len(forces) + 1))
            value = _present_value(policy.kind, forces, discounts)
            self.values[policy.name] = policy.amount * value
        for i, settlement in enumerate(spec.settlements):
            with located(f"settlements[{i}]"):
                self._frailties.append(self._frailty(settlement))
        terms = [s.life_expectancy for s in spec.settlements] + [b.maturity for b in spec.bonds]
        self.prices = pd.Series(self._bond_prices(np.array(terms)), names[len(spec.liabilities) :])
        self.prices.update({s.name: s.price for s in spec.settlements if s.price})

    def profits(self, paths: int, generator: np.random.Generator) -> pd.DataFrame:
        """A column for each asset, and then for each liability the excess of its cost."""
        counts = chunk_sizes(paths, _PATHS_AT_ONCE)
        costs = np.vstack([self._present_values(count, generator) for count in counts])
        basis = pd.concat([self.prices, self.values])
        profits = pd.DataFrame(costs, columns=basis.index) - basis
        # A riskless asset's rounding error must not pass for something to hedge with.
        return profits.where(profits.abs() > 1e-12 * basis.abs(), 0.0)

    def _fit(self, item: PolicySpec | SettlementSpec) -> MortalityFit:
        return self._fits[checks.one_of(item.population, "population", self._fits)]

    def _bond_prices(self, maturities: Floats) -> Floats:
        if self._cir:
            return self._cir.bond_price(maturities)
        return (1.0 + (self._spec.interest or 0)) ** -maturities

    def _frailty(self, settlement: SettlementSpec) -> Floats:
        """By year ahead, the tilted force over the forecast one, which every path then keeps."""
        fit, age = self._fit(settlement), settlement.age
        standard = fit.cohort_forces(age, int(fit.years[-1]) + 1)
        closed = LifeTable(np.append(-np.expm1(-standard[:-1]), 1), age)
        forces = closed.tilted(age, settlement.life_expectancy).cohort_forces(age)
        return np.pad(forces, (0, len(standard) - len(forces)), constant_values=50) / standard

    def _discounts(self, years: int, paths: int, seed: int) -> tuple[Floats, Floats]:
        """To the middle and to the end of each year: (paths, years) each."""
        if self._cir:
            rates = self._cir.sample(years, paths=paths, seed=seed, steps_per_year=4)
            integrals = np.cumsum(rates[:, 1:] + rates[:, :-1], axis=1) / 8  # by trapezoids
            halves = np.exp(-integrals[:, 1::2])
        else:
            halves = np.tile(self._bond_prices(np.arange(1, 2 * years + 1) / 2), (paths, 1))
        return halves[:, ::2], halves[:, 1::2]

    def _present_values(self, paths: int, generator: np.random.Generator) -> Floats:
        spec, seeds = self._spec, generator.integers(2**62, size=2).tolist()
        lives: list[PolicySpec | SettlementSpec] = [*spec.liabilities, *spec.settlements]
        terms = [int(self._fit(life).ages[-1]) - life.age + 1 for life in lives]
        years = max(terms + [bond.maturity for bond in spec.bonds])
        with renamed({"fits": "populations"}):
            fits = list(self._fits.values())
            futures = simulate_mortality(fits, years=years, paths=paths, seed=seeds[0])
        by_population = dict(zip(self._fits, futures, strict=True))
        middles, ends = self._discounts(years, paths, seeds[1])

        def forces(life: PolicySpec | SettlementSpec) -> Floats:
            return by_population[life.population].cohort_forces(life.age)

        columns = [
            _present_value("insurance", frailty * forces(settlement), middles)
            for settlement, frailty in zip(spec.settlements, self._frailties, strict=True)
        ]
        columns += [ends[:, bond.maturity - 1] for bond in spec.bonds]
        columns += [p.amount * _present_value(p.kind, forces(p), ends) for p in spec.liabilities]
        return np.column_stack(columns)


def _present_value(kind: str, forces: Floats, discounts: Floats) -> Floats:
    """Of 1 in the year of death, or for each year survived; years come last."""
    alive = np.exp(-np.cumsum(np.insert(forces, 0, 0, axis=-1), axis=-1))
    alive[..., -1] = 0
    discounts = discounts[..., : forces.shape[-1]]
    if kind == "insurance":
        return insurance_value(alive, discounts)
    return annuity_value(alive[..., 1:], discounts)


# --------------------------------------------------------------------------------------------------
# The hedges: chosen on one set of paths, and judged on another.

_UNHEDGED = "Unhedged"
_SOLVER_NOISE = 1e-6


class SettlementsResult(Result):
    """A life-settlements scenario's result.

    Attributes:
        profits: The paths that the hedges were chosen on: a column for each asset and liability.
        units: A row for each hedge, and a column for each asset.
        unit_errors: Their standard errors.
    """

    _title, _rows = "Hedging with life settlements", "hedges"
    _spec: SettlementsSpec

    def __init__(self, spec: SettlementsSpec, resources: Resources) -> None:
        super().__init__(spec)
        self._model = model = SettlementsModel(spec)
        generators = np.random.default_rng(spec.simulation.seed).spawn(2)
        self.profits, fresh = (model.profits(spec.simulation.paths, each) for each in generators)
        budget = model.values.sum() if spec.budget == "liabilities" else spec.budget
        units = {_UNHEDGED: np.zeros(len(model.prices))}
        errors = units.copy()
        shared = {"level": spec.level, "budget": budget, "prices": model.prices}
        for i, hedge in enumerate(spec.hedges):
            resources.step("Optimising", i, len(spec.hedges))
            options: dict[str, Any] = hedge.model_dump(exclude={"name"}) | shared
            with located(f"hedges[{i}]"), renamed({"assets": ""}):
                if hedge.name in units:
                    raise InputError(f"there is another called {hedge.name!r}", "name")
                best = hedge_profit(*self._split(self.profits), **options)
                units[hedge.name] = best * (best > _SOLVER_NOISE * best.max())
                tenths = [
                    hedge_profit(*self._split(self.profits[k::10]), **options) for k in range(10)
                ]
                spread = sampling.by_batches(np.array(tenths))
                errors[hedge.name] = spread * (spread > _SOLVER_NOISE * best.max())
        self.units, self.unit_errors = (
            pd.DataFrame(each, model.prices.index).T.rename_axis("name") for each in (units, errors)
        )
        surplus, assets = self._split(fresh)
        self._outcomes = {name: surplus + assets @ held for name, held in units.items()}

    def summary(self) -> pd.DataFrame:
        """A row for each hedge: the profit's mean and std, and the loss's VaR and CTE.

        They are measured on fresh paths, and each has its standard error.
        """
        rows = {
            name: sampling.with_errors(
                {
                    "mean": sampling.mean(profits),
                    "std": sampling.standard_deviation(profits),
                    "value_at_risk": sampling.quantile(-profits, self._spec.level),
                    "cte": sampling.cvar(-profits, self._spec.level),
                }
            )
            for name, profits in self._outcomes.items()
        }
        return pd.DataFrame(rows, dtype=float).T.rename_axis("name")

    def outcomes(self) -> pd.DataFrame:
        """The profit on those fresh paths, with a column for each hedge."""
        return pd.DataFrame(self._outcomes)

    def plot_profits(self, *, ax: Any = None) -> "Figure":
        """The profit's density before and after each hedge."""
        unhedged, *hedges = self._outcomes
        pairs = [
            {"Before": self._outcomes[unhedged], "After": self._outcomes[name]} for name in hedges
        ]
        tables = [
            densities(pair, "Profit").assign(panel=name)
            for name, pair in zip(hedges, pairs, strict=True)
        ]
        return plot_lines(pd.concat(tables), "Profit", "Density", line="line", panel="panel", ax=ax)

    def _split(self, profits: pd.DataFrame) -> tuple[Floats, Floats]:
        values, assets = profits.to_numpy(), len(self._model.prices)
        return -values[:, assets:].sum(axis=1), values[:, :assets]

    def _facts(self) -> dict[str, Any]:
        return {"liability_value": self._model.values.sum(), "prices": self._model.prices.to_dict()}

    def _records(self) -> list[dict[str, Any]]:
        tables = {"units": self.units, "units_error": self.unit_errors}
        return [
            row | {k: t.loc[row["name"]].to_dict() for k, t in tables.items()}
            for row in super()._records()
        ]

    def _parts(self) -> list[Part]:
        columns = {
            "units": self.units,
            "units_error": self.unit_errors,
            "weight": cost_shares(self),
        }
        held = pd.DataFrame(
            {
                name: table.iloc[1:].rename_axis(columns="asset").stack()
                for name, table in columns.items()
            }
        )
        level, paths = f"{100 * self._spec.level:g}%", f"{self._spec.simulation.paths:,}"
        return [
            Table(
                "units",
                "Assets bought",
                held.reset_index(),
                "weight is their cost over the liabilities' value. ± one standard error, of which "
                "there is none where a constraint fixes the units.",
                {"weight": ".4f"},
            ),
            Table(
                "hedges",
                f"The profit on {paths} fresh paths, ± one standard error",
                self.summary().reset_index(),
                f"`value_at_risk` and `cte` are of the loss, at {level}.",
                labels={"name": "Hedge"},
            ),
            Plot("profits", "The profit before and after each hedge", self.plot_profits),
        ]


def cost_shares(result: SettlementsResult) -> pd.DataFrame:
    """What each asset costs, as a share of the liabilities' value."""
    return result.units * result._model.prices / result._model.values.sum()
