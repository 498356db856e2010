"""The nominal and the robust hedges with survivor swaps, optimised under the fitted law."""

from itertools import product
from typing import NamedTuple

import numpy as np

from dynhedge._base import sampling
from dynhedge._base.types import Floats
from dynhedge.static import hedges_by_batch, mean_plus_risk, robust_hedge
from dynhedge.studies._robust._model import PresentValues
from dynhedge.studies._robust._spec import OptimiserSpec, RobustSpec

BATCHES = 10  # `hedges_by_batch` cuts a sample into as many
HEDGES = ("nominal", "robust")


class Case(NamedTuple):
    """One hedge to optimise: its measure of risk, its swaps, and which of `HEDGES` it is."""

    risk: str
    swap: str
    premium: float
    hedge: str


class OnePeriodHedge(NamedTuple):
    """The best holdings in one case.

    Attributes:
        units, unit_errors: The holding of each swap, and its standard error: (swaps,).
        resampled_units: Holdings as other samples of the same size might give: (batches, swaps).
        objective, objective_error: The objective under the fitted law, and its standard error.
    """

    case: Case
    units: Floats
    unit_errors: Floats
    resampled_units: Floats
    objective: float
    objective_error: Floats


def cases_of(spec: RobustSpec) -> list[Case]:
    """Return each distinct case, with every nominal hedge just before its robust one."""
    grid = product(spec.optimiser.risks, spec.swaps.kinds, spec.swaps.premiums, HEDGES)
    return [Case(*entry) for entry in dict.fromkeys(grid)]


class Hedger:
    """The swaps' buyer, who pays fixed legs that are priced on her simulation of the fitted law.

    Args:
        nominal: The present values in that simulation.
        radii: For each kind of swap, the radius of the robust hedge's ball of laws.
    """

    def __init__(
        self, settings: OptimiserSpec, nominal: PresentValues, radii: dict[str, float]
    ) -> None:
        self._settings = settings
        self._nominal = nominal
        self._radii = radii
        self._fair_legs = {kind: legs.mean(axis=0) for kind, legs in nominal.floating.items()}

    def net_costs(self, values: PresentValues, case: Case) -> Floats:
        """Return each swap's fixed leg less its floating leg: (paths, swaps)."""
        fixed_legs = (1 + case.premium) * self._fair_legs[case.swap]
        return fixed_legs - values.floating[case.swap]

    def objective(self, losses: Floats, risk: str) -> float:
        """Return mean + aversion × risk, for losses that are equally likely."""
        probabilities = np.full(len(losses), 1 / len(losses))
        settings = self._settings
        return mean_plus_risk(losses, probabilities, risk, settings.aversion, settings.level)

    def optimise(self, case: Case) -> OnePeriodHedge:
        """Return the best holdings in a case, with their objective and their standard errors."""
        liability = self._nominal.liability
        costs = self.net_costs(self._nominal, case)
        options = self._settings.options_for(robust_hedge)
        options["risk"] = case.risk
        options["radius"] = self._radii[case.swap] if case.hedge == "robust" else 0.0

        units = robust_hedge(liability, costs, **options).holdings
        units_by_batch = hedges_by_batch(liability, costs, **options)
        # Scaled so that the batches scatter as hedges from whole samples would.
        scatter = (units_by_batch - units_by_batch.mean(axis=0)) / np.sqrt(BATCHES - 1)
        return OnePeriodHedge(
            case=case,
            units=units,
            unit_errors=sampling.by_batches(units_by_batch),
            resampled_units=units + scatter,
            objective=self.objective(liability + costs @ units, case.risk),
            objective_error=self._objective_error(costs, units, case.risk),
        )

    def _objective_error(self, costs: Floats, units: Floats, risk: str) -> Floats:
        """Return the standard error of the objective, from its value on each batch of paths."""
        mean_costs = costs.mean(axis=0)
        liability_batches = np.array_split(self._nominal.liability, BATCHES)
        cost_batches = np.array_split(costs, BATCHES)
        objectives = []
        for liability, batch_costs in zip(liability_batches, cost_batches, strict=True):
            # Each batch prices its own fixed leg, as the whole did, or its error would be left out.
            repriced_costs = batch_costs - batch_costs.mean(axis=0) + mean_costs
            objectives.append(self.objective(liability + repriced_costs @ units, risk))
        return sampling.by_batches(np.array(objectives))
