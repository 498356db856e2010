"""What each row of a file of members is owed, and from when until when."""

import datetime
import re
from collections.abc import Mapping

import numpy as np

from dynhedge._base import checks
from dynhedge._base.types import Floats, Ints, Mask
from dynhedge._base.words import counted
from dynhedge.data import MemberRows, Status, ignoring, mapping, normalised

_EARLIEST_RETIREMENT = 55
_RETIREMENT_HEADING = re.compile(
    r"\b(n[pr][ad]|spa)\b|\bret(ire\w*|\.)?\W*(age|date|year)|(age|date|year).*retire|\bret(ire\w*)$"
    r"|(pension\w*|vesting|commencement|start)\W*(age|date)|pensioen\w*(leeftijd|datum)|aow"
    r"|renten\w*(alter|beginn)|retraite"
)
AMOUNTS_OF = ("member", "row")
_UNLIKELY_PENSION = 1e6  # a year, for each of many members
_ENOUGH_ROWS = 8  # to tell whether their amounts go with their counts


def ages_of(
    rows: MemberRows, day: datetime.date | None, *, is_nearest: bool, round_ages: bool
) -> tuple[Floats, Floats]:
    """The whole ages at time 0 of the members, and of their spouses where the file has those."""
    numbers = rows.numbers

    def given(meaning: str) -> Floats:
        age = np.floor(numbers[meaning] + 0.5) if round_ages else numbers[meaning]
        rows.refuse(age % 1 > 0, meaning, "expected a whole age, or the option round_ages")
        return age

    def at_birthday(exact: Floats) -> Floats:
        return np.floor(exact + 0.5 * is_nearest)

    if "age" in rows.positions:
        age = given("age")
    elif day and "birth" in rows.positions:
        age = at_birthday(rows.ages_on(day))
    else:
        age = at_birthday(numbers["entry_age"] + years_in_force(rows))
    if day and "spouse_birth" in rows.positions:
        return age, at_birthday(rows.ages_on(day, "spouse_birth"))
    return age, given("spouse_age")


def years_in_force(rows: MemberRows) -> Floats:
    for name in ("elapsed", "elapsed_months"):
        rows.refuse(rows.numbers[name] < 0, name, "expected a policy that is in force")
    return np.nan_to_num(np.fmax(rows.numbers["elapsed"], rows.numbers["elapsed_months"] / 12))


def starts_of(
    rows: MemberRows, age: Floats, statuses: Ints, is_annuity: Mask, usual_age: float | None
) -> Floats:
    """In years from time 0. `usual_age` is the option `start_age`, for those who wait for one."""
    is_paid = np.isin(statuses, (Status.PENSIONER, Status.DEPENDANT))
    is_waiting = (statuses == Status.DEFERRED) | ((statuses == Status.ACTIVE) & is_annuity)
    rows.refuse(
        is_paid & (rows.numbers["start"] > 0), "start", "expected none for a pension in payment"
    )
    _refuse_placeholders(rows, age, is_annuity & ~is_paid, is_waiting)

    start = _from_either(rows, {"start": 0, "start_age": -age})
    has_none = np.isnan(start)
    _refuse_unused_retirement_ages(rows, has_none & is_annuity & ~is_paid)
    if usual_age is None:
        cause = (
            "an active or deferred member needs a start_age or a start. Give those who have none "
            "one, as with start_age = 65; or if they are being paid, say so with "
            'statuses = { "..." = "pensioner" }'
        )
        rows.refuse_rows(is_waiting & has_none, "status", cause)
    else:
        start = np.where(is_waiting & has_none, usual_age - age, start)

    is_by_age = np.isnan(rows.numbers["start"])
    start = np.where(is_by_age, np.fmax(start, 0), start)
    if "status" not in rows.positions:
        _warn_of_early_retirements(rows, int(np.count_nonzero(start * is_by_age)))
    return np.where(is_paid, 0, start)  # whatever the scheme's retirement age


def ends_of(rows: MemberRows, age: Floats, start: Floats) -> Floats:
    """In years from time 0, with NaN for a policy that runs for life."""
    for meaning in ("end", "end_age", "term"):
        _refuse_zero(rows, meaning, rows.numbers[meaning] == 0, "which ends nothing")
    elapsed = years_in_force(rows)
    end = _from_either(rows, {"end": 0, "end_age": -age, "term": start - elapsed})
    rows.refuse((elapsed > 0) & (end <= 0), "term", "expected more than the time in force")
    is_early = (end <= start) & ~np.isnan(rows.numbers["end_age"])
    rows.refuse(is_early, "end_age", "expected an age past the member's own, and past the start")
    return end


def lives_of(rows: MemberRows) -> Floats:
    """How many members each row stands for."""
    lives = np.nan_to_num(rows.numbers["lives"], nan=1)
    rows.refuse(lives <= 0, "lives", "expected a number above 0")
    return lives


def sums_of(rows: MemberRows, is_annuity: Mask, amount_of: str | None) -> tuple[Floats, Floats]:
    """One member's amount and premium in each row."""
    amount, lives = rows.numbers["amount"], lives_of(rows)
    premium = np.nan_to_num(rows.numbers["premium"])
    rows.refuse(amount < 0, "amount", "expected no negative amount")
    rows.refuse((amount == 0) & (premium != 0), "premium", "a premium needs an amount")
    if amount_of is not None:
        sharing = lives if checks.one_of(amount_of, "amount_of", AMOUNTS_OF) == "row" else 1
        return amount / sharing, premium / sharing

    if _may_be_totals(rows, is_annuity):
        cause = (
            'this may be the total for all the row\'s members. If it is, say amount_of = "row"; '
            'if each of them gets it, amount_of = "member"'
        )
        raise rows.error(cause, int((lives > 1).argmax()), "amount")
    return amount, premium


def _may_be_totals(rows: MemberRows, is_annuity: Mask) -> bool:
    """By their heading, by their size, or because they rise with the count of members."""
    amount, lives = rows.numbers["amount"], lives_of(rows)
    if not (is_shared := lives > 1).any():
        return False
    if "total" in normalised(rows.heading("amount")):
        return True
    pensions = amount[is_shared & is_annuity]
    if len(pensions) and np.median(pensions) >= _UNLIKELY_PENSION:
        return True
    sums, counts = np.log(amount[amount > 0]), np.log(lives[amount > 0])
    if len(sums) < _ENOUGH_ROWS or counts.var() < 0.1:
        return False
    return bool((sums - counts).var() < 0.75 * sums.var())


def _refuse_placeholders(rows: MemberRows, age: Floats, may_wait: Mask, is_waiting: Mask) -> None:
    """Exports write 0 where they have no value, and it would start a pension at once."""
    _refuse_zero(
        rows,
        "start_age",
        may_wait & (rows.numbers["start_age"] == 0),
        "which is no age to retire at",
    )
    is_too_soon = is_waiting & (rows.numbers["start"] == 0) & (age < _EARLIEST_RETIREMENT)
    _refuse_zero(rows, "start", is_too_soon, "which is too soon to retire")
    is_for_life = np.isnan([rows.numbers[name] for name in ("end", "end_age", "term")]).all(axis=0)
    is_unborn = may_wait & is_for_life & (rows.numbers["age"] == 0)
    rows.refuse(is_unborn, "age", "expected the member's age; a child's pension needs an end")


def _refuse_zero(rows: MemberRows, meaning: str, wrong: Mask, reason: str) -> None:
    if wrong.any():
        option = rows.as_blank(meaning, int(wrong.argmax()))
        rows.refuse_rows(wrong, meaning, f"found 0, {reason}; if it means no value, say {option}")


def _refuse_unused_retirement_ages(rows: MemberRows, is_paid_for_want_of_one: Mask) -> None:
    for position, heading in rows.unused.items():
        if _RETIREMENT_HEADING.search(normalised(heading)):
            cause = (
                f"the column {heading!r} may say when this pension starts. If it holds ages, say "
                f"{mapping('start_age', heading)}; if not, {ignoring(heading)}"
            )
            rows.refuse_rows(is_paid_for_want_of_one & rows.is_filled(position), "", cause)


def _warn_of_early_retirements(rows: MemberRows, waiting: int) -> None:
    heading = rows.heading("start_age")
    if waiting and re.search("n[pr]a|normal", normalised(heading)):
        rows.table.sheet.warn(
            f"for {counted(waiting, 'member')} under the age in {heading!r}, the pension is taken "
            "to start then. If some have retired early, add a column status"
        )


def _from_either(rows: MemberRows, offsets: Mapping[str, Floats | int]) -> Floats:
    """Years from time 0, from whichever of these columns a row fills."""
    result = np.full(len(rows), np.nan)
    for meaning, offset in offsets.items():
        given = ~np.isnan(rows.numbers[meaning])
        rows.refuse(given & ~np.isnan(result), meaning, f"expected one of {', '.join(offsets)}")
        result = np.where(given, rows.numbers[meaning] + offset, result)
    return result
