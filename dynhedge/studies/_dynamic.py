"""The dynamic study: exact figures for each strategy and, if asked, a simulation."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from dynhedge import _checks
from dynhedge._errors import InputError, renamed
from dynhedge.dynamic import SCHEMES, Evaluation, HedgingProblem, Simulation, evaluate, simulate
from dynhedge.report import Plot, Table, plot_errors, plot_holdings, with_error
from dynhedge.studies._dynamic_spec import DynamicSpec, SimulationSpec
from dynhedge.studies._result import Resources, Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MEASURES = (
    "std: the true standard deviation when bonds trade continuously. std_formula: the thesis's "
    "integral, which misses the random drift of a stale position. std_grid: the true standard "
    "deviation when nothing trades between grid dates."
)
_SIMULATED = {
    "mean": "mean_simulated",
    "mean_error": "mean_simulated_error",
    "std": "std_simulated",
    "std_error": "std_simulated_error",
}


class DynamicResult(Result):
    """A dynamic scenario's result.

    Attributes:
        problem: The `HedgingProblem` that the scenario describes.
        exact: Its `Evaluation`.
        simulation: Its `Simulation`; None if the scenario has no paths.
    """

    _title, _rows = "Dynamic hedge", "strategies"
    _spec: DynamicSpec

    def __init__(self, spec: DynamicSpec, resources: Resources) -> None:
        super().__init__(spec)
        strategies, settings = spec.build_strategies(), spec.simulation
        self.problem: HedgingProblem = spec.build_problem()
        self.simulation: Simulation | None = None
        with renamed({key: f"simulation.{key}" for key in SimulationSpec.model_fields}):
            _checks.one_of(settings.scheme, "scheme", SCHEMES)
            self.exact: Evaluation = evaluate(
                self.problem, strategies, steps_per_year=settings.steps_per_year
            )
            if settings.paths:
                self.simulation = simulate(
                    self.problem,
                    strategies,
                    **settings.model_dump(exclude={"level"}),
                    threads=resources.threads,
                    progress=resources.progress,
                )

    def summary(self, *, discounted: bool | None = None) -> pd.DataFrame:
        """A row for each strategy: the exact figures, then any simulated ones.

        `discounted` overrides the scenario's key of that name.
        """
        discounted = self._spec.discounted if discounted is None else discounted
        summary = self.exact.summary(discounted=discounted)
        if self.simulation is None:
            return summary
        simulated = self.simulation.summary(
            level=self._spec.simulation.level, discounted=discounted
        )
        return summary.join(simulated.rename(columns=_SIMULATED))

    def plot_holdings(self, *, bands: bool = False, ax: Any = None, **options: Any) -> "Figure":
        """Mean units held; with `bands`, the simulated 90% ranges. See `dynhedge.plot_holdings`."""
        return plot_holdings(self._simulated() if bands else self.exact, ax=ax, **options)

    def plot_errors(self, *, ax: Any = None, **options: Any) -> "Figure":
        """The simulated densities of the errors. See `dynhedge.plot_errors`."""
        return plot_errors(self._simulated(), ax=ax, **options)

    def _simulated(self) -> Simulation:
        if self.simulation is None:
            raise InputError("this needs a simulation, and there were no paths", "simulation.paths")
        return self.simulation

    def _facts(self) -> dict[str, Any]:
        facts: dict[str, Any] = {"liability_value": self.problem.liability_value}
        facts |= {"prices": self.problem.prices, "discounted": self._spec.discounted}
        if self.simulation:
            names = ("paths", "seed", "negative_mortality", "negative_mortality_error")
            facts |= {name: getattr(self.simulation, name) for name in names}
        return facts

    def _records(self) -> list[dict[str, Any]]:
        units = self._initial_units().to_dict("index")
        return [row | {"initial_units": units[row["name"]]} for row in super()._records()]

    def _initial_units(self) -> pd.DataFrame:
        first = self.exact.holdings().query("time == 0")
        units = first.pivot(index="strategy", columns="instrument", values="units")
        names = [strategy.name for strategy in self.exact.strategies]
        return units.reindex(index=names, columns=list(self.problem.prices))

    def _brief(self) -> list[str | Table]:
        summary, settings = self.summary().reset_index(), self._spec.simulation
        exact = ["name", *self.exact.summary().columns]
        money = "discounted to time 0" if self._spec.discounted else "not discounted"
        prices = "".join(
            f" {name} costs {price:.6g}." for name, price in self.problem.prices.items()
        )
        parts: list[str | Table] = [
            f"The liabilities are worth {self.problem.liability_value:,.7g}.{prices}",
            Table(
                "exact",
                f"Hedging error after {self.problem.horizon:g} years (wealth less liabilities, "
                f"{money}): exact",
                summary[exact],
                f"{MEASURES} The grid has {settings.steps_per_year:g} steps a year.",
            ),
        ]
        if simulation := self.simulation:
            share, error = simulation.negative_mortality, simulation.negative_mortality_error
            negative = f"{with_error(100 * share, 100 * error)}%" if share else "none"
            parts.append(
                Table(
                    "simulated",
                    f"The same from {simulation.paths:,} paths with seed {simulation.seed}, "
                    "± one standard error",
                    summary.drop(columns=exact[1:]),
                    "std_simulated estimates "
                    f"{'std' if settings.continuous_bonds else 'std_grid'}. value_at_risk and "
                    f"cvar are of the loss, at {100 * settings.level:g}%. A force of mortality "
                    f"went negative on {negative} of the paths.",
                )
            )
        return parts

    def _parts(self) -> list[str | Table | Plot]:
        parts: list[str | Table | Plot] = [*self._brief()]
        if self.simulation:
            quantiles = self.simulation.quantiles(discounted=self._spec.discounted)
            parts.append(
                Table("quantiles", "Quantiles of the error", quantiles, formats={"level": "g"})
            )
            parts.append(Plot("errors", "Simulated hedging errors", self.plot_errors))
        if self.problem.instruments:
            units = self._initial_units().reset_index(allow_duplicates=True)
            parts.append(Table("initial-units", "Units bought at time 0", units))
            parts.append(Plot("holdings", "Mean holdings, exact", self.plot_holdings))
        return parts
