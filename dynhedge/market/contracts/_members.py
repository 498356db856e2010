"""A file of members, grouped into liabilities."""

import datetime
import math
import re
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dynhedge._base import checks, limits
from dynhedge._base.errors import InputError, located, suggestion
from dynhedge._base.types import Floats, Ints, Mask
from dynhedge.data import (
    MemberRows,
    Source,
    Status,
    name_of,
    normalised,
    one_date,
    read_member_rows,
    refuse_doubtful_lives,
    sex_of,
    statuses_in,
    still_owed,
)
from dynhedge.market.contracts._liabilities import (
    INCREASES,
    LAST_AGE,
    PAYMENTS_A_YEAR,
    Annuity,
    Insurance,
    Liability,
)
from dynhedge.market.contracts._member_spouses import AssumedSpouses, spouses_in
from dynhedge.market.contracts._member_terms import ages_of, ends_of, lives_of, starts_of, sums_of
from dynhedge.market.contracts._roster import Roster

_KINDS: dict[str, type[Liability]] = {
    **dict.fromkeys(("annuity", "pension", "deferred annuity"), Annuity),
    **dict.fromkeys(("insurance", "term", "term life", "term insurance", "whole life"), Insurance),
}
_AGES_AT = ("nearest-birthday", "last-birthday")
_TOTALS = {"amount": "sum", "squares": "sum", "premium": "sum", "row": "min"}
_LARGEST_SUMS = 100
_ROWS_AT_ONCE = 500_000


def read_members(
    path: Source,
    *,
    population: str | Mapping[str, str] | None = None,
    payments: str | None = None,
    micro_risk: bool = True,
    round_ages: bool = False,
    decimal: str | None = None,
    sheet: str | None = None,
    columns: Mapping[str, str] | None = None,
    valuation_date: str | datetime.date | None = None,
    age_at: str = "nearest-birthday",
    date_order: str | None = None,
    increases: str | None = None,
    spouse: Mapping[str, Any] | None = None,
    statuses: Mapping[str, str] | None = None,
    start_age: float | None = None,
    amount_of: str | None = None,
    blank: Mapping[str, str] | None = None,
    ignore: Sequence[str] | None = None,
) -> list[Liability]:
    """Read a file or a frame with a row for each member, and group those with the same terms.

    It needs the columns ``age`` and ``amount``; docs/books.md lists the others. Those who have died
    or left are left out, and a row whose meaning is in doubt is refused.

    Args:
        path: The file.
        population: The market's population for all members, or for each value of the file's
            ``population`` or ``sex`` column. By default those values are the names,
            with a sex spelt male or female.
        payments: How often annuities pay, where the file does not say. By default they pay all the
            time, as an `Annuity` does.
        micro_risk: Whether the members die by chance, so that their own deaths add risk.
        round_ages: Round to the nearest age; otherwise an age must be whole.
        decimal: The decimal mark, "point" or "comma", where the file leaves doubt.
        sheet: The sheet of a workbook.
        columns: Headings that are not recognised, by their meaning: ``{"amount": "Pay"}``.
        valuation_date: Time 0. Dates of birth need it, and mortality is rolled on to it.
        age_at: How such ages, and those from an age at entry, are made whole:
            "nearest-birthday" or "last-birthday".
        date_order: "month-first" or "day-first", where the dates leave doubt.
        increases: "yearly" for increases once a year, as in `Annuity`.
        spouse: What to assume of spouses where the file does not say: their `fraction`, the share
            `married`, the `age_gap` by which a man is older than his wife, and their `population`,
            which by default is the other sex's. The last two may be given for each population of
            members; a gap is then the member's age less the spouse's.
        statuses: What the file's own words for a status mean: "pensioner", "dependant", "deferred",
            "active" or "gone".
        start_age: That of an active or deferred member whose row has no start.
        amount_of: Where a row stands for many members, whether its sums are those of one "member"
            or of the whole "row".
        blank: For a column, by its meaning, a text that stands for no value: ``{"end_age": "0"}``.
        ignore: The headings of columns that are not to be used.
    """
    increases = checks.one_of(increases or INCREASES[0], "increases", INCREASES)
    if payments is not None:
        checks.one_of(payments, "payments", PAYMENTS_A_YEAR)
    if start_age is not None:
        checks.number(start_age, "start_age", above=0, below=LAST_AGE)
    with located("spouse"):
        assumed = None if spouse is None else AssumedSpouses.of(spouse)
    is_nearest = checks.one_of(age_at, "age_at", _AGES_AT) == _AGES_AT[0]
    day = None if valuation_date is None else one_date(valuation_date, date_order, "valuation_date")

    rows = read_member_rows(
        path,
        has_date=bool(day),
        columns=columns,
        ignore=ignore,
        blank=blank,
        decimal=decimal,
        date_order=date_order,
        sheet=sheet,
    )
    rows, status = still_owed(rows, statuses_in(rows, statuses), day)
    refuse_doubtful_lives(rows, status)

    kinds, is_annuity = _kinds(rows)
    labels = _population_labels(rows, is_mapped=population is not None)
    age, spouse_age = ages_of(rows, day, is_nearest=is_nearest, round_ages=round_ages)
    amount, premium = sums_of(rows, is_annuity, amount_of)
    start = starts_of(rows, age, status, is_annuity, start_age)
    population_of = partial(_population, choice=population)
    may_marry = is_annuity & (status != Status.DEPENDANT)
    terms = {
        "kind": kinds,
        "population": labels,
        "age": age,
        "start": start,
        "end": ends_of(rows, age, start),
        "indexation": np.nan_to_num(rows.numbers["indexation"]),
        "deferred_indexation": np.where(start > 0, rows.numbers["deferred_indexation"], np.nan),
        "multiplier": np.nan_to_num(rows.numbers["multiplier"], nan=1),
        "payments": rows.text["payments"],
        "timing": rows.text["timing"],
        **spouses_in(rows, assumed, labels, population_of, age, spouse_age, may_marry),
    }
    rows.table.sheet.warn_of_unused(list(rows.unused.values()), rows.table.notes)

    at_stake = _at_stake(rows, amount, [labels, age, is_annuity])
    if micro_risk:
        terms |= {"size": _size_classes(at_stake), "loading": _loading_bands(amount, premium)}
    lives = lives_of(rows)
    totals = {
        "amount": lives * amount,
        "squares": lives * amount * at_stake * micro_risk,
        "premium": lives * premium,
        "row": range(len(rows)),
    }

    liabilities = []
    groups, group_of_row = _grouped(rows, terms, totals)
    rosters = _rosters(rows, group_of_row, amount, status == Status.DEPENDANT)
    for group, roster in zip(groups.to_dict("records"), rosters, strict=True):
        try:
            group["_roster"] = roster
            group["population"] = population_of(group["population"])
            group["name"] = f"{Path(name_of(path)).name[-100:]}, {rows.place(group['row'])}"
            group |= {"increases": increases, "valuation_date": day}
            liabilities.append(_liability(group, payments))
        except InputError as error:
            cause = error.cause if error.place in rows.positions else str(error)
            raise rows.error(cause, group["row"], error.place) from None
    return liabilities


def _kinds(rows: MemberRows) -> tuple[list[str], Mask]:
    """Each row's kind as the file words it, and whether that is an annuity."""
    is_cover = re.match("sum|face|death", normalised(rows.heading("amount")))
    kinds = [kind or ("insurance" if is_cover else "annuity") for kind in rows.text["kind"]]
    is_annuity = {kind: _KINDS.get(_plain_kind(kind)) is Annuity for kind in set(kinds)}
    return kinds, np.array([is_annuity[kind] for kind in kinds], dtype=bool)


def _population_labels(rows: MemberRows, *, is_mapped: bool) -> list[str]:
    """As the file has them; but a sex that must serve as a name is spelt male or female."""
    labels = rows.text["population"]
    if is_mapped or normalised(rows.heading("population")) == "population":
        return labels
    sexes = {label: sex_of(label) or label for label in set(labels)}
    return [sexes[label] for label in labels]


def _at_stake(rows: MemberRows, amount: Floats, details: Sequence[Any]) -> Floats:
    """For each row, all that stops or falls due with the same death.

    Rows are of one life if they have the same id and the same `details`: a dependant may be listed
    under the member's id.
    """
    ids = np.array(rows.text["id"], dtype=object)
    if "id" not in rows.positions or len(set(ids)) == len(ids):
        return amount
    of_one_life = pd.Series(amount).groupby([ids, *map(np.asarray, details)]).transform("sum")
    return np.where(rows.is_filled(rows.positions["id"]), of_one_life, amount)


def _size_classes(amounts: Floats) -> Floats:
    """A group stands for equal lives, so its members' sums must be alike, or the tail is lost.

    The largest sums make the tail, and each is a class. The others' are within a factor of two.
    """
    distinct = np.unique(amounts)
    is_large = amounts >= distinct[-min(_LARGEST_SUMS, len(distinct))]
    return np.where(is_large, amounts, 2 ** np.floor(np.log2(amounts + 1e-300)))


def _loading_bands(amount: Floats, premium: Floats) -> Floats:
    """Micro risk depends on premium ÷ amount, but so little that bands of 10% serve."""
    loading = np.divide(premium, amount, out=np.zeros(len(amount)), where=amount != 0)
    return np.round(10 * np.log(np.abs(loading) + 1e-9))


def _grouped(
    rows: MemberRows, terms: Mapping[str, Any], totals: Mapping[str, Any]
) -> tuple[pd.DataFrame, Ints]:
    """Return a row for each distinct set of terms, with its totals; and each member's row there.

    A large file goes a part at a time.
    """
    groups: Any = None
    group_of_row = np.empty(len(rows), dtype=np.int64)
    for first in range(0, len(rows), _ROWS_AT_ONCE):
        part = slice(first, first + _ROWS_AT_ONCE)
        members = pd.DataFrame({name: column[part] for name, column in {**terms, **totals}.items()})
        by_terms = pd.concat([groups, members]).groupby(list(terms), sort=False, dropna=False)
        # Groups are numbered as they first appear, so the earlier parts' numbers still hold.
        group_of_row[part] = by_terms.ngroup().to_numpy()[-len(members) :]
        groups = by_terms.agg(_TOTALS).reset_index()
        if len(groups) > limits.LIABILITIES:
            raise rows.table.sheet.error(
                f"its members have over {limits.LIABILITIES:,} different sets of terms, which is "
                "the limit; round their starts, ends or rates of increase"
            )
    return groups, group_of_row


def _rosters(
    rows: MemberRows, group_of_row: Ints, amount: Floats, is_dependant: Mask
) -> list[Roster]:
    """Return the rows of each group."""
    ids = np.array(rows.text["id"], dtype=object)
    heads = lives_of(rows)
    in_order = np.argsort(group_of_row, kind="stable")
    by_group = np.split(in_order, np.cumsum(np.bincount(group_of_row))[:-1])
    return [Roster(ids[own], heads[own], amount[own], is_dependant[own]) for own in by_group]


def _population(label: str, choice: str | Mapping[str, str] | None) -> str:
    if isinstance(choice, str):
        return choice
    if not label:
        raise InputError("none is given, here or in the option population", "population")
    if choice is None:
        return label
    for key, name in choice.items():
        if (sex_of(str(key)) or normalised(str(key))) == (sex_of(label) or normalised(label)):
            return name
    raise InputError(f"found {label!r}; {suggestion(label, choice)}", "population")


def _plain_kind(kind: str) -> str:
    return normalised(kind).replace("-", " ")


def _liability(group: dict[str, Any], payments: str | None) -> Liability:
    kind = _plain_kind(group["kind"])
    if kind not in _KINDS:
        raise InputError(f"found {group['kind']!r}; {suggestion(kind, _KINDS)}", "kind")
    shared = (
        "population",
        "age",
        "start",
        "amount",
        "indexation",
        "increases",
        "multiplier",
        "name",
        "valuation_date",
        "_roster",
    )
    terms = {key: group[key] for key in shared}
    terms |= {
        key: None if math.isnan(group[key]) else group[key]
        for key in ("end", "deferred_indexation")
    }
    if kind.startswith(("term", "whole")) and (terms["end"] is None) != (kind == "whole life"):
        raise InputError("term insurance has an end, and whole life has none", "kind")
    if group["squares"]:  # as many equal lives as have the same variance
        terms["lives"] = group["amount"] ** 2 / group["squares"]
    if group["married"]:
        if _KINDS[kind] is Insurance:
            raise InputError("only an annuity has a spouse", "kind")
        keys = {key: group[f"spouse_{key}"] for key in ("population", "age", "fraction")}
        terms["spouse"] = keys | {"married": group["married"]}
    if _KINDS[kind] is Insurance:
        return Insurance(**terms, premium=group["premium"])
    if group["premium"]:
        raise InputError("only insurance has a premium", "premium")
    frequency, timing = normalised(group["payments"]) or payments, normalised(group["timing"])
    if timing and not frequency:
        cause = 'a timing needs separate payments; say how often, as with payments = "monthly"'
        raise InputError(cause, "timing")
    return Annuity(**terms, payments=frequency or Annuity.payments, timing=timing or Annuity.timing)
