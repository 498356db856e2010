"""What a reader wants first: what is owed, how much risk goes, at what cost, and how surely."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dynhedge._base import sampling
from dynhedge._base.sampling import Estimate, Influence
from dynhedge._base.words import counted
from dynhedge.calibration import MortalityCalibration
from dynhedge.dynamic import ROUNDING, Frictions, HedgingProblem
from dynhedge.report import (
    REMOVED_FORMATS,
    Plot,
    Pricing,
    Table,
    amount,
    amount_in_words,
    level_sentence,
    model_sentence,
    owed_sentence,
    plot_risk_left,
    removed_clause,
    share,
    units_in_words,
    where_priced,
    with_share,
)
from dynhedge.studies.dynamic._basis import Basis
from dynhedge.studies.dynamic._spec import DynamicSpec

_MOSTLY = 0.5  # of the variance left

# --------------------------------------------------------------------------------------------------
# Each strategy against hedging interest rates alone.


def removed_exactly(figures: pd.Series, unhedged: pd.Series) -> dict[str, float]:
    """From the `std` and the `mean` of a strategy, and of hedging rates alone."""
    return {
        "variance_removed": 1 - (figures["std"] / (unhedged["std"] or np.nan)) ** 2,
        "risk_left": figures["std"],
        "expected_cost": unhedged["mean"] - figures["mean"],
    }


def removed_on_paths(errors: pd.Series, unhedged: pd.Series) -> dict[str, Any]:
    """The same from their errors, with the standard errors of the pair."""
    own, base = errors.to_numpy(), unhedged.to_numpy()
    ratio, error = Influence.of_std(own).over(Influence.of_std(base))
    estimates = {
        "variance_removed": Estimate(1 - ratio**2, 2 * ratio * error),
        "risk_left": sampling.standard_deviation(own),
        "expected_cost": Influence.of_mean(base).less(Influence.of_mean(own)),
    }
    return {name: float(value) for name, value in sampling.with_errors(estimates).items()}


def risk_removed(
    rows: Mapping[Any, Mapping[str, float]], unhedged_std: float, liability_value: float
) -> pd.DataFrame:
    columns = max((list(row) for row in rows.values()), key=len)
    frame = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="name"), columns)
    if unhedged_std <= ROUNDING * abs(liability_value):
        frame[frame.filter(like="variance_removed").columns] = np.nan
    for name in frame.filter(like="expected_cost"):
        scaled = 1e4 * frame[name] / (abs(liability_value) or np.nan)
        frame[str(name).replace("expected_cost", "cost_per_10000")] = scaled
    return frame


# --------------------------------------------------------------------------------------------------
# The first screen of a run's report.


@dataclass(frozen=True, kw_only=True)
class Overview:
    """Frames have a row for each strategy.

    Attributes:
        figures: Those of the result's `overview`.
        unhedged: The `risk_left` of hedging interest rates alone, under that strategy's name.
        units: Of each longevity instrument, at time 0.
        summaries: The result's `summary` under the hedger's model, and then in each world.
        origin: A sentence on what was calibrated.
    """

    spec: DynamicSpec
    problem: HedgingProblem
    figures: pd.DataFrame
    unhedged: pd.Series
    units: pd.DataFrame
    summaries: Mapping[str, pd.DataFrame]
    frictions: Frictions | None
    basis: Basis
    calibration: MortalityCalibration | None
    origin: str

    def sentences(self) -> list[str]:
        horizon, value = counted(self.problem.horizon, "year"), self.problem.liability_value
        risk = amount_in_words(self.unhedged, "risk_left", value, " of that value")
        bonds = any(item.is_bond for item in self.problem.instruments)
        owed = (
            f"{owed_sentence(self.problem)} With {'only rates' if bonds else 'nothing'} hedged, "
            f"the risk over {horizon} is {risk}."
        )
        trust = [self.origin, model_sentence(self.calibration), level_sentence(self.problem)]
        hedges = self.figures["risk_left"].drop(self.unhedged.name, errors="ignore")
        if self.units.empty or hedges.empty:
            hedge = "No longevity instrument is held."
        elif self.unhedged["risk_left"] <= self.negligible:
            hedge = "So there is nothing to hedge."
        elif hedges.isna().all():
            hedge = "The hedges have no exact figures; set simulation.paths to simulate them."
        else:
            hedge = self._hedge(best := hedges.idxmin(), hedges.count())
            trust += self._doubts(best)
        return [owed, hedge, " ".join(filter(None, trust))]

    def plot(self) -> Plot:
        risks = self.figures.filter(like="risk_left")
        if self.unhedged.name not in risks.index:
            risks = pd.concat([risks, self.unhedged.to_frame().T])
        risks = risks.mask(risks < self.negligible, 0.0)
        return Plot(
            "risk-left",
            "The risk that each strategy leaves",
            lambda: plot_risk_left(risks, self.unhedged.name, self.problem.liability_value),
        )

    def table(self) -> Table:
        value = self.problem.liability_value
        shown = self.figures.drop(columns=self.figures.filter(like="cost_per_10000").columns)
        shown = with_share(shown, "risk_left", "risk_share", value)
        shown = self.priced(with_share(shown, "expected_cost", "cost_share", value))
        continuous = self.spec.simulation.continuous_bonds
        notes = [
            "Risk is the standard deviation of wealth less liabilities at the horizon, with bonds "
            + ("traded continuously." if continuous else "traded on the grid's dates."),
            "The variance removed and the cost, which is the mean wealth given up, are against "
            "hedging interest rates alone.",
        ]
        if self.basis.has_range:
            notes.append(self.basis.range_note)
        if "quote_cost" in shown:
            notes.append("The cost includes `quote_cost`, against the model's rates.")
        if "variance_removed_error" in shown:
            notes.append("Figures with ± one standard error are simulated, as is their baseline.")
        return Table(
            "overview",
            "How much risk each strategy removes, and at what cost",
            self.figures.reset_index(),
            " ".join(notes),
            REMOVED_FORMATS,
            {"name": "Strategy"},
            shown=shown.reset_index(),
        )

    def priced(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The baseline costs 0 against itself, which is worth saying if any other has a cost."""
        is_priced = pd.Series([any(self._pricing(name)) for name in frame.index])
        return where_priced(
            frame, is_priced | (is_priced.any() & (frame.index == self.unhedged.name))
        )

    @property
    def negligible(self) -> float:
        return ROUNDING * abs(self.problem.liability_value)

    def _pricing(self, strategy: str) -> Pricing:
        pairs = zip(self.problem.prices, self.problem.instruments, strict=True)
        quoted = [name for name, item in pairs if item.is_quoted]
        has_quotes = self.units.loc[strategy, quoted].any()
        return Pricing.of(
            self.problem.market.mortality.price_of_risk, self.frictions, quotes=has_quotes
        )

    def _hedge(self, strategy: str, rivals: int) -> str:
        row, value = self.figures.loc[strategy], self.problem.liability_value
        held = units_in_words(self.units.loc[strategy].to_dict()) or "no longevity instrument"
        risk = amount_in_words(row, "risk_left", value)
        lead = f"The safest of {rivals} hedges is" if rivals > 1 else "The hedge is"
        return (
            f"{lead} {strategy}, which starts with {held}. "
            f"It leaves a risk of {risk}{removed_clause(row)}. "
            + self._pricing(strategy).sentence(row, value)
        )

    def _basis_sentence(self, strategy: str) -> str:
        """Return the range of this hedge's share; or if it has none, of the safest that has one."""
        if sentence := self.basis.sentence(self.figures.loc[strategy]):
            return sentence
        by_safety = self.figures.sort_values("risk_left").iterrows()
        sentences = (self.basis.sentence(row, str(name)) for name, row in by_safety)
        return next(filter(None, sentences), "")

    def _doubts(self, strategy: str) -> list[str]:
        """What the risk left is made of, and what would change it."""
        own, *_ = (summary.loc[strategy] for summary in self.summaries.values())
        row, continuous = self.figures.loc[strategy], self.spec.simulation.continuous_bonds
        found = [self._basis_sentence(strategy)]
        if not row["risk_left"] > self.negligible:
            return found
        if "std_micro" not in own:
            found.append("The members' own deaths are left out.")
        elif (luck := (own["std_micro"] / row["risk_left"]) ** 2) > _MOSTLY:
            found.append(
                f"The members' own deaths make {share(min(luck, 1))} of the variance left."
            )
        if (doubt := (own.get("std_level", 0) / row["risk_left"]) ** 2) > _MOSTLY:
            found.append(
                f"Doubt about the level makes {share(min(doubt, 1))} of the variance left."
            )
        if not continuous and own["std"] < _MOSTLY * own["std_grid"]:
            found.append(
                "Much of the risk left comes from prices that move between the grid's dates; "
                "another bond, or a finer grid, may remove it."
            )
        key = "std_simulated" if "std_simulated" in own else "std" if continuous else "std_grid"
        worlds = pd.DataFrame({name: each.loc[strategy] for name, each in self.summaries.items()})
        if (risks := worlds.loc[key].iloc[1:].dropna()).size:
            worst = worlds[risks.idxmax()]
            risk = amount(worst[key], worst.get(f"{key}_error", 0.0))
            found.append(
                f"Of the other worlds, the one called {worst.name} leaves most risk: {risk}."
            )
        return found
