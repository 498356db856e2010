"""What a data file holds, as the readers see it: the first thing to run on a new download."""

from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dynhedge._base.errors import InputError, recorded_warnings, warn
from dynhedge.data import (
    NO_YEAR,
    Found,
    NoTable,
    ReadingOptions,
    Several,
    YieldOptions,
    found_in,
    has_members,
    listing,
    read_every_date,
    read_member_rows,
    read_outcomes,
    statuses_in,
    still_owed,
)
from dynhedge.market import quoted_curve
from dynhedge.report import Plot, Report, Table, plot_columns

_KINDS = {  # what the file holds, and what is shown of it
    "probabilities": ("death probabilities", "Death probability"),
    "survival": ("survival probabilities", "Death probability"),
    "survivors": ("survivors", "Death probability"),
    "rates": ("central death rates", "Death rate"),
    "deaths and exposures": ("deaths and exposures", "Death rate"),
    "improvements": ("an improvement scale", "Yearly fall in mortality"),
    "deaths": ("deaths", "Deaths"),
    "exposures": ("exposures", "Person-years"),
    "population": ("head counts", "People"),
    None: ("numbers by age, of a kind that is not stated", "Value"),
}
_SHOWN = 7  # rows of values


class Inspection(NamedTuple):
    """`values` has a column for each of a few curves, and its index is named."""

    facts: dict[str, str]
    values: pd.DataFrame
    quantity: str
    is_logarithmic: bool = False
    warnings: Sequence[str] = ()

    @property
    def tables(self) -> list[Table]:
        facts = pd.DataFrame({"item": list(self.facts), "found": list(self.facts.values())})
        rows = np.unique(np.linspace(0, len(self.values) - 1, _SHOWN).round().astype(int))
        few = Table.by_name(
            "values", f"{self.quantity}: a few values", self.values.iloc[rows], ",.6g"
        )
        return [Table("found", "What was read", facts, labels={"found": "Found"}), few]

    def save(self, folder: Path, files: Sequence[Path], formats: Collection[str]) -> Path:
        draw = partial(plot_columns, self.values, self.quantity, logarithmic=self.is_logarithmic)
        facts, few = self.tables
        report = Report(files[0].name, [facts, Plot("values", self.quantity, draw), few])
        return report.with_warnings(self.warnings).write(folder, formats=formats, inputs=files)


def inspect(files: Sequence[Path], options: Mapping[str, Any]) -> Inspection:
    """Each reader tries in turn. Where a file has several tables, the likeliest is shown."""
    failures = []
    readers = {"members": _members, "a table by age": _mortality, "a yield curve": _yields}
    is_a_pair = len(files) > 1 or any(isinstance(value, list) for value in options.values())
    for what in ["a table by age"] if is_a_pair else readers:
        try:
            return _with_choices(partial(readers[what], files), options)
        except NoTable:
            continue
        except InputError as error:
            other = "; if it is by age, give --age-column" * (what == "a yield curve")
            cause = f"{error.cause} (it was read as {what}{other})"
            failures.append(InputError(cause, error.place, error.file))
    # A curve's maturities look like ages, and a table's years like maturities.
    is_of_yields = options.keys() & {"quotes", "compounding", "date_column", "maturity_column"}
    if failures:
        raise failures[-1 if is_of_yields else 0]
    if not is_a_pair:
        with suppress(InputError):
            return _with_choices(partial(_outcomes, files), options)
    raise InputError(
        "found no table by age, no yield curve and no members. To read any table, say where "
        "things are with --heading-row N; --age-column and --year-column, or --date-column and "
        "--maturity-column; and --column. Each column goes by its heading or its number",
        file=str(files[0]),
    )


def _with_choices(
    read: Callable[[Mapping[str, Any]], Inspection], options: Mapping[str, Any]
) -> Inspection:
    chosen, others = dict(options), {}
    while True:
        try:
            with recorded_warnings(quiet=True) as messages:
                found = read(chosen)
            break
        except Several as several:
            if several.option in chosen:
                raise
            chosen[several.option], *rest = several.choices
            others[several.option.capitalize()] = chosen[several.option]
            others[f"For --{several.option}"] = listing(rest)
    for message in messages:
        warn(message)
    return found._replace(facts=found.facts | others, warnings=messages)


def _for(kind: Any, options: Mapping[str, Any]) -> Any:
    return kind(**{f.name: options[f.name] for f in fields(kind) if f.name in options})


def _mortality(files: Sequence[Path], options: Mapping[str, Any]) -> Inspection:
    def read(**sex: str) -> Found:
        return found_in(files, _for(ReadingOptions, {**options, **sex}), options.get("negative"))

    try:
        tables = [read()]
    except Several as several:
        if several.option != "sex":
            raise
        tables = [read(sex=sex) for sex in several.choices]
    first, curves = tables[0], {}
    for table in tables:
        known = np.flatnonzero(~np.isnan(table.values).all(axis=0))
        for at in dict.fromkeys(known[[0, -1]]):
            name = " ".join(filter(None, [table.sex, str(table.years[at] or "")])) or "value"
            curves[name] = pd.Series(table.values[:, at], table.ages)
    others = [name for name in dict.fromkeys(first.others) if all(name in t.others for t in tables)]
    kind, quantity = _KINDS[first.kind]
    is_count = quantity in ("Deaths", "Person-years", "People")
    facts = {
        "Kind": kind,
        "Sex": ", ".join(table.sex or "not stated" for table in tables),
        "Ages": f"{first.ages[0]} to {first.ages[-1]}",
        "Years of birth" if first.is_by_birth else "Years": "none"
        if first.years[0] == NO_YEAR
        else _span(first.years[0], first.years[-1]),
        "Unit in the file": "counts"
        if is_count or kind.startswith(("deaths", "survivors"))
        else first.unit or ("fraction" if first.kind else "not stated"),
        "Empty cells": f"{np.isnan(first.values).sum():,} of {first.values.size:,}",
        "Other columns, not used": listing(others) or "none",
    }
    values = pd.DataFrame(curves).dropna(how="all").rename_axis("age")
    return Inspection(facts, values, quantity, is_logarithmic=quantity.startswith("Death "))


def _yields(files: Sequence[Path], options: Mapping[str, Any]) -> Inspection:
    history = read_every_date(files[0], _for(YieldOptions, options))
    (quotes, compounding, point), (shortest, longest) = (
        history.convention,
        history.maturities[[0, -1]],
    )
    if not len(rows := np.flatnonzero(np.isfinite(history.yields).any(axis=1))):
        raise InputError("there are no quotes", file=str(files[0]))
    dates = [str(date) for date in history.dates] or ["no date"]
    ends = dict.fromkeys([min(rows, key=dates.__getitem__), max(rows, key=dates.__getitem__)])
    for row in ends:  # for its checks
        is_quoted = np.isfinite(history.yields[row])
        quoted_curve(
            history.maturities[is_quoted], history.yields[row, is_quoted], history.convention
        )
    facts = {
        "Kind": "discount factors" if quotes == "discount" else f"{quotes} rates, {compounding}",
        "Dates": _span(*(dates[row] for row in ends))
        + f" ({len(rows):,} with quotes)" * (len(rows) > 1),
        "Maturities": f"{len(history.maturities)}, of {shortest:.3g} to {longest:.3g} years",
        "Empty cells": f"{np.isnan(history.yields).sum():,} of {history.yields.size:,}",
    } | ({"Point of convergence": f"{point:g} years"} if point else {})
    scale, quantity = (1, "Discount factor") if quotes == "discount" else (100, "Rate (%)")
    curves = {dates[row]: scale * history.yields[row] for row in ends}
    return Inspection(
        facts, pd.DataFrame(curves, pd.Index(history.maturities, name="maturity")), quantity
    )


def _members(files: Sequence[Path], options: Mapping[str, Any]) -> Inspection:
    if not has_members(files[0], options.get("sheet")):
        raise NoTable("it has no members")
    read = partial(
        read_member_rows,
        files[0],
        date_order=options.get("date_order"),
        decimal=options.get("decimal"),
        sheet=options.get("sheet"),
    )
    try:
        rows = read(has_date=False)
    except InputError as error:
        if "valuation_date" not in error.cause:
            raise
        rows = read(has_date=True)
    rows.table.sheet.warn_of_unused(list(rows.unused.values()), rows.table.notes)
    rows, _ = still_owed(rows, statuses_in(rows), None)
    amounts = pd.Series(rows.numbers["amount"] * np.nan_to_num(rows.numbers["lives"], nan=1))
    facts = {
        "Kind": "members",
        "Rows": f"{len(amounts):,}",
        "Total amount": f"{amounts.sum():,.2f}",
    }
    facts |= {
        f"Column {rows.heading(meaning)!r}": f"read as {meaning}" for meaning in rows.positions
    }
    if "birth" in rows.positions:
        ages = np.floor(rows.ages_on(pd.Timestamp.today().date()))
    else:
        ages = np.floor(rows.numbers["age" if "age" in rows.positions else "entry_age"])
    facts["Ages" + " today" * ("birth" in rows.positions)] = f"{ages.min():g} to {ages.max():g}"
    labels = [label or "all" for label in rows.text["population"]]
    by_age = amounts.groupby([ages.astype(int), np.array(labels)]).sum().unstack()
    return Inspection(facts, by_age.iloc[:, :_SHOWN].rename_axis("age"), "Total amount")


def _outcomes(files: Sequence[Path], options: Mapping[str, Any]) -> Inspection:
    headings, values = read_outcomes(
        files[0], decimal=options.get("decimal"), sheet=options.get("sheet")
    )
    warn(
        f"{files[0]}: found no ages, dates or maturities. If it has some, name their column with "
        "--age-column, --date-column or --maturity-column"
    )
    facts = {
        "Kind": "plain numbers, as of outcomes or margins",
        "Rows": f"{len(values):,}",
        "Columns": listing(headings),
    }
    frame = pd.DataFrame(values, pd.RangeIndex(1, len(values) + 1, name="row"), headings)
    return Inspection(facts, frame.iloc[:, :_SHOWN], "Value")


def _span(*ends: object) -> str:
    return " to ".join(dict.fromkeys(map(str, ends)))
