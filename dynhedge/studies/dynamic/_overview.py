"""What a reader wants first: what is owed, how much risk goes, at what cost, and how surely.

The sentences here also open the reports of a design, a backtest and a rebalancing.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dynhedge._base import sampling
from dynhedge._base.sampling import Estimate, Influence
from dynhedge._base.words import counted, joined
from dynhedge.calibration import POOLED, MortalityCalibration, estimates_of
from dynhedge.dynamic import Frictions, HedgingProblem, InterestOnly, Strategy, by_place
from dynhedge.market import Annuity
from dynhedge.report import NOT_PRICED, Plot, Table, amount, level_sentences, plot_risk_left, share
from dynhedge.studies.dynamic._basis import Basis
from dynhedge.studies.dynamic._spec import DynamicSpec

ROUNDING = 1e-7  # an amount, as a share of the liabilities' value
REMOVED_FORMATS = dict.fromkeys(("variance_removed", "removed_low", "removed_high"), ".1%")
REMOVED_FORMATS |= dict.fromkeys(("risk_share", "cost_share"), ".2%")
_MOSTLY = 0.5  # of the variance left
_HOW_OFTEN = {"annual": "yearly", "semiannual": "half-yearly"}

# --------------------------------------------------------------------------------------------------
# Each strategy against hedging interest rates alone.


def baseline_of(rules: Sequence[Strategy]) -> Strategy:
    """The first that hedges interest rates alone; or else a new one, under a name that is free."""
    listed = (rule for rule in rules if not rule.holds_longevity)
    taken = InterestOnly.name in [rule.name for rule in rules]
    return next(listed, InterestOnly(name="No longevity hedge") if taken else InterestOnly())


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


def with_share(frame: pd.DataFrame, key: str, share_key: str, value: float) -> pd.DataFrame:
    """With a column of amounts also as a share of the liabilities' value, just after it."""
    frame = frame.copy()
    frame.insert(list(frame).index(key) + 1, share_key, frame[key] / (abs(value) or np.nan))
    return frame


# --------------------------------------------------------------------------------------------------
# Sentences. Each takes a row in which a figure `x` may have its standard error as `x_error`.


def owed_sentence(problem: HedgingProblem) -> str:
    policies = problem.liabilities
    kinds = {"life cover" if policy.pays_on_deaths else "pensions" for policy in policies}
    ages = sorted({policy.age for policy in policies})
    whom = f"those aged {ages[0]:g}" + f" to {ages[-1]:g}" * (len(ages) > 1)
    what = " and ".join(sorted(kinds, reverse=True))
    worth = f"The liabilities, {what} for {whom}, are worth {amount(problem.liability_value)}."
    annuities = [policy for policy in policies if isinstance(policy, Annuity)]
    ways = dict.fromkeys(map(_how_paid, annuities))
    return f"{worth} Pensions are paid {joined(ways)}." if ways else worth


def _how_paid(annuity: Annuity) -> str:
    if annuity.is_continuous:
        return "continuously"
    return f"{_HOW_OFTEN.get(annuity.payments, annuity.payments)} in {annuity.timing}"


def amount_in_words(row: Mapping[str, Any], key: str, value: float, of: str = "") -> str:
    """As in "4.17m (0.96% of the liabilities)"."""
    figure, error = abs(row[key]), row.get(f"{key}_error", 0.0)
    if figure < ROUNDING * abs(value):
        return "0"
    return amount(figure, error) + (f" ({share(figure / abs(value))}{of})" if value else "")


def units_in_words(units: Mapping[str, float], most: int = 3) -> str:
    """As in "158 units of Men and 1 unit of Swap". Those not held are left out."""
    texts = {name: amount(count) for name, count in units.items() if count}
    return joined(
        [f"{'1 unit' if n == amount(1) else n + ' units'} of {name}" for name, n in texts.items()],
        most,
    )


def removed_clause(row: Mapping[str, Any]) -> str:
    removed, error = row["variance_removed"], row.get("variance_removed_error", 0.0)
    if np.isnan(removed):
        return ""
    if removed < 0:
        return f", and so adds {share(-removed, error)} to the variance"
    return f", and so removes {share(removed, error)} of the variance"


def basis_sentence(basis: Basis, row: Mapping[str, Any]) -> str:
    if not basis.has_range or np.isnan(row["removed_low"]):
        return basis.note
    low, high = (share(row[key]) for key in ("removed_low", "removed_high"))
    if low == high:  # this hedge does not rest on it, though another in the table does
        return ""
    return f"{basis.note} Over the plausible ones, the variance removed runs from {low} to {high}."


def level_sentence(problem: HedgingProblem) -> str:
    """Return what the level of the members' mortality rests on, if they are a fund's."""
    owed_to = dict.fromkeys(policy.population for _, policy in by_place(problem.liabilities, []))
    return " ".join(level_sentences(problem.market.mortality, owed_to))


def model_sentence(calibration: MortalityCalibration | None) -> str:
    """How far the risk that a model states can be trusted."""
    if calibration is None:
        return "The volatilities were written by hand, and nothing here tests them on history."
    if calibration.model != POOLED:
        return "On history, that kind of mortality model often understated the risk."
    if not estimates_of(calibration).was_tried_on_history:
        return "The pooled model has unusual constants, so only a backtest can vouch for it."
    return "The pooled model's risk held on history over many countries, but one can be far off."


class Pricing(NamedTuple):
    """What an expected cost counts."""

    premium: bool
    quotes: bool
    trading: bool

    @classmethod
    def of(cls, spec: DynamicSpec, frictions: Frictions | None, *, quotes: bool) -> "Pricing":
        trading = frictions and (frictions.cost or frictions.bond_cost or frictions.costs)
        return cls(any(spec.mortality.price_of_risk or ()), quotes, bool(trading))

    @property
    def in_words(self) -> str:
        """As in "the risk premium, but no trading costs"."""
        words = "the risk premium", "the quotes and fees", "the trading costs"
        missing = ["risk premium"] * (not (self.premium or self.quotes))
        missing += ["trading costs"] * (not self.trading)
        counts = joined(text for text, is_priced in zip(words, self, strict=True) if is_priced)
        return f"{counts}, but no {joined(missing)}" if missing else counts

    def sentence(self, row: Mapping[str, Any], value: float) -> str:
        if not any(self):
            return (
                "Its cost is not priced, and it is not free: no price of risk, quote or trading "
                "cost is counted."
            )
        verb = "cost" if row["expected_cost"] >= -ROUNDING * abs(value) else "gain"
        size = amount_in_words(row, "expected_cost", value)
        return f"It is expected to {verb} {size}. That counts {self.in_words}."


def where_priced(frame: pd.DataFrame, is_priced: Sequence[bool]) -> pd.DataFrame:
    """For people: with words in place of each expected cost that counts nothing."""
    frame, unpriced = frame.copy(), ~np.array(is_priced, dtype=bool)
    frame.loc[unpriced, frame.filter(regex="^(expected_cost|cost_share)").columns] = np.nan
    frame["expected_cost"] = frame["expected_cost"].astype(object).mask(unpriced, NOT_PRICED)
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
        return Pricing.of(self.spec, self.frictions, quotes=self.units.loc[strategy, quoted].any())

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

    def _doubts(self, strategy: str) -> list[str]:
        """What the risk left is made of, and what would change it."""
        own, *_ = (summary.loc[strategy] for summary in self.summaries.values())
        row, continuous = self.figures.loc[strategy], self.spec.simulation.continuous_bonds
        found = [basis_sentence(self.basis, row)]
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
