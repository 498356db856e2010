"""The life-settlements study: hedge an insurer's surplus, and judge it on fresh paths."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dynhedge._base import sampling
from dynhedge._base.errors import InputError, located, renamed
from dynhedge._base.types import Floats
from dynhedge.report import Plot, Table, densities, plot_lines
from dynhedge.static import hedge_profit
from dynhedge.studies._study import Resources, Result
from dynhedge.studies.settlements._model import SettlementsModel
from dynhedge.studies.settlements._spec import SettlementsSpec

if TYPE_CHECKING:
    from matplotlib.figure import Figure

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

    @property
    def _weights(self) -> pd.DataFrame:
        """What each asset costs, as a share of the liabilities' value."""
        return self.units * self._model.prices / self._model.values.sum()

    def _facts(self) -> dict[str, Any]:
        return {"liability_value": self._model.values.sum(), "prices": self._model.prices.to_dict()}

    def _records(self) -> list[dict[str, Any]]:
        tables = {"units": self.units, "units_error": self.unit_errors}
        return [
            row | {k: t.loc[row["name"]].to_dict() for k, t in tables.items()}
            for row in super()._records()
        ]

    def _parts(self) -> list[str | Table | Plot]:
        columns = {"units": self.units, "units_error": self.unit_errors, "weight": self._weights}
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
