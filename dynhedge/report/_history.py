"""The reports on history: that of a backtest, and a design's evidence."""

from collections.abc import Sequence
from functools import partial

import pandas as pd

from dynhedge._base.words import counted, joined, sentence
from dynhedge.report._document import Part, Plot, folded
from dynhedge.report._hedging_plots import plot_backtest
from dynhedge.report._numbers import amount, share
from dynhedge.report._sentences import Pricing, amount_in_words
from dynhedge.report._table import Table
from dynhedge.through_time import Backtest, Evidence, independent_cases, scores

_SCORE_FORMATS = dict.fromkeys(("outside", "removed_stated", "removed_real"), ".0%")
_STATED_LABELS = {"std": "Stated risk", "mean": "Stated mean"}


def backtest_parts(backtest: Backtest, pricing: Pricing) -> list[Part]:
    """Return the report on a backtest, whose errors count this `pricing`."""
    labels = {"name": "Strategy", **_STATED_LABELS}
    summary = scores(backtest.cases, "name", backtest.baseline).reset_index()
    note = (
        "`std_stated` and `std_real` are root mean squares over the starts. The variance "
        f"removed is a share of that of {backtest.baseline}."
    )
    sections: dict[str, Sequence[Part]] = {
        "Single years": _one_year_tables(backtest),
        "The method, and each start": [
            _method(backtest),
            Table("cases", "Each start", backtest.cases, labels=labels),
        ],
    }

    costs = "The hedges' cost is not priced, so the errors count none."
    if any(pricing):
        costs = f"The errors count {pricing.in_words}."
    verdict = "No strategy's real errors are larger than chance allows, given the stated risk."
    if backtest.failures:
        verdict = " ".join(map(sentence, backtest.failures))
    return [
        _what_was_hedged(backtest),
        f"{_outcome(backtest)} {costs}",
        f"{verdict} {backtest_caution(backtest)}",
        Plot(
            "errors",
            "Real errors, and the bands of 95% that were stated at each start",
            partial(plot_backtest, backtest.cases),
        ),
        Table("backtest", "Stated and real risk", summary, note, _SCORE_FORMATS, labels),
        *folded(sections),
    ]


def backtest_caution(backtest: Backtest) -> str:
    """Return what any backtest cannot show."""
    starts = list(backtest.holdings)
    apart = independent_cases(starts, backtest.setting.horizon)
    return (
        f"Overlapping windows are not independent: of {counted(len(starts), 'start')}, {apart} can "
        "be counted separately. No market quotes longevity instruments, so their prices are the "
        "model's, on each year's deaths."
    )


def _what_was_hedged(backtest: Backtest) -> str:
    first = min(backtest.holdings)
    last = max(backtest.holdings)
    starts = f"{len(backtest.holdings)} starts, {first} to {last}" if last > first else str(first)
    values = backtest.cases["liability_value"]
    worth = " to ".join(dict.fromkeys([amount(values.min()), amount(values.max())]))
    held = joined(backtest.holdings[first]["instrument"].unique(), 4) or "nothing"
    return (
        f"In this backtest, liabilities worth {worth} were hedged with {held} for "
        f"{counted(backtest.setting.horizon, 'year')}, from {starts}."
    )


def _outcome(backtest: Backtest) -> str:
    """Return how the first strategy that hedges did. To pick the best would be hindsight."""
    baseline = backtest.baseline
    summary = scores(backtest.cases, "name", baseline)
    name = next((name for name in summary.index if name != baseline), baseline)
    row = summary.loc[name]
    typical_value = float((backtest.cases["liability_value"] ** 2).mean() ** 0.5)
    stated = amount_in_words(row, "std_stated", typical_value, " of the liabilities")
    real = amount_in_words(row, "std_real", typical_value)
    outcome = f"For {name} the stated risk was {stated}, and the real one {real}."
    if name == baseline:
        return outcome

    outcome += f" It {_stated_and_real(row)}."
    if backtest.setting.horizon > 1 and name in backtest.one_year_cases["name"].to_numpy():
        single = scores(backtest.one_year_cases, "name", baseline).loc[name]
        years = counted(single["starts"], "single year")
        outcome += f" Over {years}, it {_stated_and_real(single)}."
    return outcome


def _one_year_tables(backtest: Backtest) -> list[Table]:
    if backtest.one_year_cases.empty or backtest.setting.horizon <= 1:
        return []
    summary = scores(backtest.one_year_cases, "name", backtest.baseline)
    note = (
        "The same book and instruments, hedged for one year from the end of each year. These "
        "errors do not overlap, so they test the stated risk far better than the long ones."
    )
    if missing := [name for name in backtest.cases["name"].unique() if name not in summary.index]:
        note += f" {', '.join(missing)} has later dates of its own, and is left out."
    caption = "Stated and real risk over one year"
    labels = {"name": "Strategy"}
    return [Table("one-year", caption, summary.reset_index(), note, _SCORE_FORMATS, labels)]


def _method(backtest: Backtest) -> str:
    setting = backtest.setting
    run = (
        f"runs for {counted(setting.horizon, 'year')} on a grid of "
        f"{counted(setting.grid, 'step')} a year"
    )
    if not setting.past.calibrates_mortality:
        return (
            f"Each hedge has its rates calibrated up to the end of its start year, and {run}. "
            "Rates replay their month ends, and deaths are as expected."
        )
    news = "Each year's deaths update the forecasts."
    if setting.refit:
        news = "A new calibration follows each year."
    rates = "replay their month ends" if setting.past.yields else "follow the initial curve"
    return (
        f"Each hedge is calibrated on the {setting.past.window} years up to the end of its start "
        f"year, and {run}. {news} Rates {rates}."
    )


def evidence_sentence(evidence: Evidence, size: int) -> str:
    """Return how a design's choices of this size did in past years."""
    summary = evidence.summary()
    if size not in summary.index:
        return "No past year had a choice of this size."
    row = summary.loc[size]
    return (
        f"In past years, the same procedure {_stated_and_real(row)}. But that is only "
        f"{counted(row['independent'], 'independent case')}."
    )


def evidence_tables(evidence: Evidence, method: str) -> list[Table]:
    """Return the summary of a design's evidence, with its `method`; and then each case."""
    summary = evidence.summary().drop(columns="mean_real").reset_index()
    return [
        Table("history", "The same procedure in past years", summary, method, _SCORE_FORMATS),
        Table("history-cases", "What each past year chose", evidence.cases, labels=_STATED_LABELS),
    ]


def evidence_method(evidence: Evidence, cautions: Sequence[str]) -> str:
    """Return how a design's evidence was found, and what it leaves out."""
    setting = evidence.setting
    past = setting.past
    starts = evidence.cases["start"].unique().tolist()
    apart = independent_cases(starts, setting.horizon)
    sentences = [
        f"At the end of {', '.join(map(str, starts))}, it calibrated on the {past.window} years "
        "before, chose afresh, and settled on the real deaths. Size 0 buys none of the candidates. "
        f"The starts overlap, so they make only {counted(apart, 'independent case')}: "
        "enough to expose a gross error, and not to confirm a figure."
    ]

    always_seen = set(past.lenders)
    for start in starts:
        always_seen &= past.funds_seen(start, setting.years).keys()
    if any(p.lives is not None and p.population not in always_seen for p in setting.liabilities):
        sentences.append("The members' own deaths are left out.")
    if past.lenders.keys() - always_seen:
        sentences.append(
            "Where a fund has no deaths of its own, its basis risk is left out of both figures, so "
            "the variance removed is the most that it could have been."
        )
    sentences += map(sentence, cautions)
    if evidence.failed:
        sentences.append(f"{len(evidence.failed)} more could not be run: {evidence.failed[0]}.")
    return " ".join(sentences)


def _stated_and_real(row: pd.Series) -> str:
    """Return a row of `scores` as a clause."""
    stated = row["removed_stated"]
    real = row["removed_real"]
    claim = f"{'remove' if stated >= 0 else 'add'} {share(abs(stated))}"
    outcome = f"{'removed' if real >= 0 else 'added'} {share(abs(real))}"
    return f"was stated to {claim} of the variance, and really {outcome}"
