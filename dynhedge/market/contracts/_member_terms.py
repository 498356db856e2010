"""What each row of a file of members is owed, and from when until when.

Arrays have an entry for each row. A *meaning* is what a column holds, such as "start_age", and a
blank cell is NaN.
"""

import datetime
import re
from collections.abc import Mapping

import numpy as np

from dynhedge._base import checks
from dynhedge._base.types import Floats, Ints, Mask
from dynhedge._base.words import counted
from dynhedge.data import MemberRows, Status, ignoring, mapping, normalised

AMOUNTS_OF = ("member", "row")

_EARLIEST_RETIREMENT = 55
_END_MEANINGS = ("end", "end_age", "term")
_RETIREMENT_HEADING = re.compile(
    r"""
    \b(n[pr][ad]|spa)\b                     # normal pension or retirement age or date; state's
    | \bret(ire\w*|\.)?\W*(age|date|year)
    | (age|date|year).*retire
    | \bret(ire\w*)$
    | (pension\w*|vesting|commencement|start)\W*(age|date)
    | pensioen\w*(leeftijd|datum) | aow     # Dutch
    | renten\w*(alter|beginn)               # German
    | retraite                              # French
    """,
    re.VERBOSE,
)
_NORMAL_AGE_HEADING = re.compile("n[pr]a|normal")

_UNLIKELY_PENSION = 1e6  # a year, for each of many members
# It takes this many rows, and this variance of the logarithms of their counts of members, to tell
# whether the amounts go with the counts.
_ENOUGH_ROWS = 8
_ENOUGH_VARIANCE = 0.1
_VARIANCE_LEFT_BY_SHARING = 0.75


def ages_of(
    rows: MemberRows, day: datetime.date | None, *, is_nearest: bool, round_ages: bool
) -> tuple[Floats, Floats]:
    """Return the whole ages at time 0 of the members, and of their spouses where those are given.

    Args:
        rows: The file's rows.
        day: The valuation date, on which dates of birth become ages.
        is_nearest: Whether an age that is worked out is at the nearest birthday, or the last.
        round_ages: Whether an age that the file gives with a fraction is rounded, or refused.
    """

    def given_age(meaning: str) -> Floats:
        age = rows.numbers[meaning]
        if round_ages:
            age = np.floor(age + 0.5)
        rows.refuse(age % 1 > 0, meaning, "expected a whole age, or the option round_ages")
        return age

    def at_birthday(exact_age: Floats) -> Floats:
        return np.floor(exact_age + 0.5) if is_nearest else np.floor(exact_age)

    if "age" in rows.positions:
        age = given_age("age")
    elif day and "birth" in rows.positions:
        age = at_birthday(rows.ages_on(day))
    else:
        age = at_birthday(rows.numbers["entry_age"] + years_in_force(rows))

    if day and "spouse_birth" in rows.positions:
        spouse_age = at_birthday(rows.ages_on(day, "spouse_birth"))
    else:
        spouse_age = given_age("spouse_age")
    return age, spouse_age


def years_in_force(rows: MemberRows) -> Floats:
    """Return the years since each policy began, or 0 where the file does not say."""
    for meaning in ("elapsed", "elapsed_months"):
        rows.refuse(rows.numbers[meaning] < 0, meaning, "expected a policy that is in force")
    years = np.fmax(rows.numbers["elapsed"], rows.numbers["elapsed_months"] / 12)
    return np.nan_to_num(years)


def starts_of(
    rows: MemberRows, age: Floats, statuses: Ints, is_annuity: Mask, usual_age: float | None
) -> Floats:
    """Return the years from time 0 until each policy starts.

    `usual_age` is the option `start_age`. It serves those who wait for a pension, and whose rows
    do not say until when.
    """
    is_paid = np.isin(statuses, (Status.PENSIONER, Status.DEPENDANT))
    is_waiting = (statuses == Status.DEFERRED) | ((statuses == Status.ACTIVE) & is_annuity)
    may_wait = is_annuity & ~is_paid
    starts_later = rows.numbers["start"] > 0
    rows.refuse(is_paid & starts_later, "start", "expected none for a pension in payment")
    _refuse_placeholders(rows, age, may_wait, is_waiting)

    start = _years_from_any(rows, {"start": 0, "start_age": -age})
    has_no_start = np.isnan(start)
    _refuse_unused_retirement_ages(rows, has_no_start & may_wait)
    if usual_age is None:
        cause = (
            "an active or deferred member needs a start_age or a start. Give those who have none "
            "one, as with start_age = 65; or if they are being paid, say so with "
            'statuses = { "..." = "pensioner" }'
        )
        rows.refuse_rows(is_waiting & has_no_start, "status", cause)
    else:
        start = np.where(is_waiting & has_no_start, usual_age - age, start)

    # A policy with no start, or whose member is past its start_age, starts at once.
    is_by_age = np.isnan(rows.numbers["start"])
    start = np.where(is_by_age, np.fmax(start, 0), start)
    if "status" not in rows.positions:
        _warn_of_early_retirements(rows, int(np.count_nonzero(start[is_by_age])))
    return np.where(is_paid, 0, start)  # whatever the scheme's retirement age


def ends_of(rows: MemberRows, age: Floats, start: Floats) -> Floats:
    """Return the years from time 0 until each policy ends, or NaN if it runs for life."""
    for meaning in _END_MEANINGS:
        _refuse_zero(rows, meaning, rows.numbers[meaning] == 0, "which ends nothing")
    elapsed = years_in_force(rows)
    end = _years_from_any(rows, {"end": 0, "end_age": -age, "term": start - elapsed})
    rows.refuse((elapsed > 0) & (end <= 0), "term", "expected more than the time in force")
    is_early = (end <= start) & ~np.isnan(rows.numbers["end_age"])
    rows.refuse(is_early, "end_age", "expected an age past the member's own, and past the start")
    return end


def lives_of(rows: MemberRows) -> Floats:
    """Return how many members each row stands for."""
    lives = np.nan_to_num(rows.numbers["lives"], nan=1)
    rows.refuse(lives <= 0, "lives", "expected a number above 0")
    return lives


def sums_of(rows: MemberRows, is_annuity: Mask, amount_of: str | None) -> tuple[Floats, Floats]:
    """Return one member's amount and premium in each row.

    `amount_of` says whether the file gives those of one "member" or of the whole "row". Without
    it they are one member's, and a file whose amounts look like totals is refused.
    """
    amount = rows.numbers["amount"]
    lives = lives_of(rows)
    premium = np.nan_to_num(rows.numbers["premium"])
    rows.refuse(amount < 0, "amount", "expected no negative amount")
    rows.refuse((amount == 0) & (premium != 0), "premium", "a premium needs an amount")

    if amount_of is not None:
        is_total = checks.one_of(amount_of, "amount_of", AMOUNTS_OF) == "row"
        sharing = lives if is_total else 1
        return amount / sharing, premium / sharing

    if _may_be_totals(rows, is_annuity):
        cause = (
            'this may be the total for all the row\'s members. If it is, say amount_of = "row"; '
            'if each of them gets it, amount_of = "member"'
        )
        first_shared_row = int((lives > 1).argmax())
        raise rows.error(cause, first_shared_row, "amount")
    return amount, premium


def _may_be_totals(rows: MemberRows, is_annuity: Mask) -> bool:
    """Return whether the amounts look like the totals of rows that have several members.

    They may do so by their heading, by their size, or because they rise with the count of members.
    """
    amount = rows.numbers["amount"]
    lives = lives_of(rows)
    is_shared = lives > 1
    if not is_shared.any():
        return False
    if "total" in normalised(rows.heading("amount")):
        return True

    pensions = amount[is_shared & is_annuity]
    if len(pensions) and np.median(pensions) >= _UNLIKELY_PENSION:
        return True

    log_amounts = np.log(amount[amount > 0])
    log_lives = np.log(lives[amount > 0])
    if len(log_amounts) < _ENOUGH_ROWS or log_lives.var() < _ENOUGH_VARIANCE:
        return False
    log_shares = log_amounts - log_lives
    return bool(log_shares.var() < _VARIANCE_LEFT_BY_SHARING * log_amounts.var())


def _refuse_placeholders(rows: MemberRows, age: Floats, may_wait: Mask, is_waiting: Mask) -> None:
    """Refuse a 0 that an export wrote for want of a value, and that would start a pension now."""
    starts_at_birth = may_wait & (rows.numbers["start_age"] == 0)
    _refuse_zero(rows, "start_age", starts_at_birth, "which is no age to retire at")

    is_too_soon = is_waiting & (rows.numbers["start"] == 0) & (age < _EARLIEST_RETIREMENT)
    _refuse_zero(rows, "start", is_too_soon, "which is too soon to retire")

    is_for_life = np.isnan([rows.numbers[meaning] for meaning in _END_MEANINGS]).all(axis=0)
    is_unborn = may_wait & is_for_life & (rows.numbers["age"] == 0)
    rows.refuse(is_unborn, "age", "expected the member's age; a child's pension needs an end")


def _refuse_zero(rows: MemberRows, meaning: str, is_wrong: Mask, reason: str) -> None:
    """Refuse these rows for their 0, and name the option that would read it as a blank."""
    if is_wrong.any():
        option = rows.as_blank(meaning, int(is_wrong.argmax()))
        cause = f"found 0, {reason}; if it means no value, say {option}"
        rows.refuse_rows(is_wrong, meaning, cause)


def _refuse_unused_retirement_ages(rows: MemberRows, lacks_start: Mask) -> None:
    """Refuse a pension that would start at once, while an unused column may say when it starts."""
    for position, heading in rows.unused.items():
        if _RETIREMENT_HEADING.search(normalised(heading)):
            cause = (
                f"the column {heading!r} may say when this pension starts. If it holds ages, say "
                f"{mapping('start_age', heading)}; if not, {ignoring(heading)}"
            )
            rows.refuse_rows(lacks_start & rows.is_filled(position), "", cause)


def _warn_of_early_retirements(rows: MemberRows, members_waiting: int) -> None:
    """Warn that members under a normal retirement age may be drawing their pensions already."""
    heading = rows.heading("start_age")
    if members_waiting and _NORMAL_AGE_HEADING.search(normalised(heading)):
        rows.table.sheet.warn(
            f"for {counted(members_waiting, 'member')} under the age in {heading!r}, the pension "
            "is taken to start then. If some have retired early, add a column status"
        )


def _years_from_any(rows: MemberRows, offsets: Mapping[str, Floats | int]) -> Floats:
    """Return the years from time 0, from whichever one of these columns a row fills; or NaN.

    `offsets` has, for each meaning, what must be added to its column to give those years.
    """
    years = np.full(len(rows), np.nan)
    for meaning, offset in offsets.items():
        is_given = ~np.isnan(rows.numbers[meaning])
        is_given_twice = is_given & ~np.isnan(years)
        rows.refuse(is_given_twice, meaning, f"expected one of {', '.join(offsets)}")
        years = np.where(is_given, rows.numbers[meaning] + offset, years)
    return years
