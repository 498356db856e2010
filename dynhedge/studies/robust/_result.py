"""The robust study: nominal and robust swap holdings, and how they fare under wrong laws."""

from itertools import product
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from dynhedge._base import sampling
from dynhedge._base.errors import InputError, located
from dynhedge._base.parallel import completed
from dynhedge._base.types import Floats
from dynhedge.report import Plot, Table, plot_lines
from dynhedge.static import hedges_by_batch, kl_radius, mean_plus_risk, robust_hedge
from dynhedge.studies._study import Resources, Result
from dynhedge.studies.robust._model import SwapModel, Values
from dynhedge.studies.robust._spec import RobustSpec

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BATCHES = 10
RISK_NAMES = {"variance": "Mean-variance", "cvar": "Mean-CVaR"}


class _Case(NamedTuple):
    risk: str
    swap: str
    premium: float
    hedge: str  # "nominal" or "robust"


class RobustResult(Result):
    """A robust scenario's result. The swap's holder pays fixed and receives floating.

    Attributes:
        radii: The ball's radius for each kind of swap.
    """

    _title, _rows = "Static robust hedge", "hedges"
    _spec: RobustSpec

    def __init__(self, spec: RobustSpec, resources: Resources) -> None:
        super().__init__(spec)
        self._model, self._resources, settings = SwapModel(spec), resources, spec.optimiser
        self._nominal = self._model.nominal(
            spec.simulation.paths, np.random.default_rng(spec.simulation.seed)
        )
        self._fair = {kind: legs.mean(axis=0) for kind, legs in self._nominal.floating.items()}
        parameters, years = self._model.doubt  # basis risk adds the factor's mean
        doubtful = {"customised": parameters, "standardised": parameters + 1}
        with located("optimiser"):
            self.radii: dict[str, float] = {
                kind: kl_radius(doubtful[kind], years, settings.confidence)
                if settings.radius is None
                else settings.radius
                for kind in spec.swaps.kinds
            }
            grid = product(
                settings.risks, spec.swaps.kinds, spec.swaps.premiums, ("nominal", "robust")
            )
            self._cases = [_Case(*case) for case in dict.fromkeys(grid)]
            self._holdings: dict[_Case, Floats] = {}
            self._other_holdings: dict[_Case, Floats] = {}  # as other samples might give them
            self._summary = pd.DataFrame([self._optimised(i) for i in range(len(self._cases))])
        self._by_law = self._under_other_laws() if spec.misspecification else None

    def summary(self) -> pd.DataFrame:
        """By risk, swap, premium and hedge: the units of each swap, and the nominal objective."""
        return self._summary.set_index(list(_Case._fields))

    def misspecification(self) -> pd.DataFrame:
        """The mean and the standard deviation of the objective over hypothetical true laws.

        `mean_change` and `std_change` are the robust hedge's, in percent of the nominal one's.
        Standard errors are by jackknife over ten groups of laws, each with its own paths, and
        include the sampling error of the holdings.
        """
        if self._by_law is None or self._spec.misspecification is None:
            raise InputError("the scenario has no such table", "misspecification")

        def levels(objectives: Floats) -> Floats:
            by_law = objectives.reshape(-1, *objectives.shape[2:-1], len(self._cases) // 2, 2)
            return np.stack([by_law.mean(axis=0), by_law.std(axis=0, ddof=1)])

        def figures(found: Floats) -> Floats:
            nominal, robust = found[..., 0], found[..., 1]
            return np.concatenate(
                [nominal, robust, 100 * (robust - nominal) / (np.abs(nominal) + 1e-300)]
            )

        held, moved = self._by_law
        whole, groups = levels(held), range(_BATCHES)
        left_out = np.array([figures(levels(np.delete(held, i, axis=0))) for i in groups])
        shifted = np.array(
            [figures(whole + levels(moved[[i]]) - levels(held[[i]])) for i in groups]
        )
        variances = (_BATCHES - 1) * left_out.var(axis=0) + shifted.var(axis=0)
        estimates = zip(figures(whole), np.sqrt(variances), strict=True)
        names = [
            f"{figure}_{of}" for of in ("nominal", "robust", "change") for figure in ("mean", "std")
        ]
        columns = sampling.with_errors(
            {
                n: sampling.Estimate(v.ravel(), e.ravel())
                for n, (v, e) in zip(names, estimates, strict=True)
            }
        )
        multiples = self._spec.misspecification.variance_multiples
        rows = [(multiple, *case[:3]) for multiple in multiples for case in self._cases[::2]]
        index = pd.MultiIndex.from_tuples(rows, names=["variance_multiple", *_Case._fields[:3]])
        return pd.DataFrame(columns, index)

    def plot_holdings(self, *, ax: Any = None) -> "Figure":
        """The units of all swaps together against the premium, for each risk and kind of swap."""
        units = self._summary.filter(regex=r"^units_\d+$")
        table = labelled(self._summary).assign(**{"Units of swap": units.sum(axis=1)})
        if units.shape[1] == 1:
            table["Units of swap_error"] = self._summary[f"{units.columns[0]}_error"]
        return plot_lines(
            table,
            "Risk premium (basis points)",
            "Units of swap",
            line="hedge",
            panel="panel",
            markers=True,
            ax=ax,
        )

    def _costs(self, values: Values, case: _Case) -> Floats:
        return (1 + case.premium) * self._fair[case.swap] - values.floating[case.swap]

    def _objective(self, losses: Floats, risk: str) -> float:
        settings, alike = self._spec.optimiser, np.full(len(losses), 1 / len(losses))
        return mean_plus_risk(losses, alike, risk, settings.aversion, settings.level)

    def _optimised(self, index: int) -> dict[str, Any]:
        self._resources.step("Optimising", index, len(self._cases))
        case, liability = self._cases[index], self._nominal.liability
        options = self._spec.optimiser.model_dump(include={"aversion", "level", "budget", "cells"})
        options |= {"risk": case.risk, "radius": self.radii[case.swap] * (case.hedge == "robust")}
        costs = self._costs(self._nominal, case)
        units = self._holdings[case] = robust_hedge(liability, costs, **options).holdings
        tenths = hedges_by_batch(liability, costs, **options)
        errors = sampling.by_batches(tenths)
        scatter = (tenths - tenths.mean(axis=0)) / np.sqrt(_BATCHES - 1)
        self._other_holdings[case] = units + scatter
        # Each part prices its own fixed leg, as the whole did, or its error would be left out.
        parts = zip(
            np.array_split(liability, _BATCHES), np.array_split(costs, _BATCHES), strict=True
        )
        objectives = [
            self._objective(own + (c - c.mean(axis=0) + costs.mean(axis=0)) @ units, case.risk)
            for own, c in parts
        ]
        row: dict[str, Any] = case._asdict()
        for age, value, error in zip(self._spec.swaps.ages, units, errors, strict=True):
            row |= {f"units_{age}": value, f"units_{age}_error": error}
        objective = self._objective(liability + costs @ units, case.risk)
        return row | {
            "objective": objective,
            "objective_error": sampling.by_batches(np.array(objectives)),
        }

    def _under_other_laws(self) -> Floats:
        """The objectives: (2, groups, laws, variance multiples, cases).

        The first are those of the holdings, and the second of each group's `_other_holdings`.
        """
        spec, model = self._spec.misspecification, self._model
        assert spec is not None

        def group(number: int) -> list[list[Floats]]:
            generator = np.random.default_rng([self._spec.simulation.seed, 1 + number])
            shocks = model.draw(spec.paths, generator)
            laws = [model.estimation_errors(generator) for _ in range(spec.laws // _BATCHES)]
            return [
                [objectives(model.values(shocks, law, b), number) for b in spec.variance_multiples]
                for law in laws
            ]

        def objectives(values: Values, number: int) -> Floats:
            found = np.empty((len(self._cases), 2))
            for i, case in enumerate(self._cases):
                units = np.stack([self._holdings[case], self._other_holdings[case][number]])
                losses = values.liability + units @ self._costs(values, case).T
                found[i] = [self._objective(each, case.risk) for each in losses]
            return found

        done = {}
        for number, outcome in completed(group, range(_BATCHES), threads=self._resources.threads):
            done[number] = outcome
            self._resources.step("Trying other laws", len(done), _BATCHES)
        return np.moveaxis(np.array([done[number] for number in range(_BATCHES)]), -1, 0)

    def _facts(self) -> dict[str, Any]:
        mean, error = sampling.mean(self._nominal.liability)
        facts = {"liability_value": mean, "liability_value_error": error, "radii": self.radii}
        if self._spec.misspecification:
            facts["misspecification"] = self.misspecification().reset_index().to_dict("records")
        return facts

    def _parts(self) -> list[str | Table | Plot]:
        radii = " and ".join(
            f"{radius:.4f} for {kind} swaps" for kind, radius in self.radii.items()
        )
        formats = {"premium": "g", "variance_multiple": "g"}
        parts: list[str | Table | Plot] = [
            Table(
                "hedges",
                "Units of swap, and the objective under the fitted law",
                self._summary,
                f"From {self._spec.simulation.paths:,} paths, ± one standard error. The radius is "
                f"{radii}.",
                formats,
            ),
            Plot("holdings", "Units of swap, with bars of two standard errors", self.plot_holdings),
        ]
        if settings := self._spec.misspecification:
            caption = (
                f"The robust objective over {settings.laws} true laws, in percent of the "
                "nominal one"
            )
            frame = self.misspecification().filter(like="change").reset_index()
            parts.append(
                Table(
                    "misspecification",
                    caption,
                    frame,
                    "Below zero, the robust hedge does better.",
                    formats,
                )
            )
        return parts


def labelled(table: pd.DataFrame) -> pd.DataFrame:
    """With the columns that a plot by risk, kind of swap and premium needs."""
    panel = table["risk"].map(RISK_NAMES) + ", " + table["swap"]
    return table.assign(**{"panel": panel, "Risk premium (basis points)": 1e4 * table["premium"]})
