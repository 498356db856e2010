"""Who in a file of members is being paid, who is waiting, and who is owed nothing any more."""

import datetime
import json
import re
from collections import Counter
from collections.abc import Mapping
from enum import IntEnum

import numpy as np

from dynhedge._base import checks
from dynhedge._base.errors import InputError
from dynhedge._base.types import Ints, Mask
from dynhedge._base.words import counted, joined
from dynhedge.data._member_headings import ignoring, mapping
from dynhedge.data._member_rows import MemberRows
from dynhedge.data._sheet import normalised


class Status(IntEnum):
    """The standing of a member, as the column `status` gives it.

    Attributes:
        NOT_GIVEN: The row's other columns say when it pays.
        PENSIONER: A member whose pension is in payment.
        DEPENDANT: A member's survivor, whose pension is in payment.
        DEFERRED: A member who has left service, and whose pension has yet to start.
        ACTIVE: A member who is still in service.
        GONE: Someone who has died or left, and is owed nothing.
        UNKNOWN: The file has a word whose meaning the user must give.
    """

    NOT_GIVEN = 0
    PENSIONER = 1
    DEPENDANT = 2
    DEFERRED = 3
    ACTIVE = 4
    GONE = 5
    UNKNOWN = 6


_USUAL_WORDS = {
    Status.NOT_GIVEN: r"(in ?force)?",  # an empty cell too
    Status.PENSIONER: r"pensioner|retire[de]e?|in payment|annuitant|p",
    Status.DEPENDANT: r"depend[ae]nt( pensioner)?|widow(er)?|spouse|survivor|beneficiary",
    Status.DEFERRED: r"deferred( member| pensioner)?|preserved|(terminated )?vested",
    Status.ACTIVE: r"active( member)?|a",
    Status.GONE: (
        r"dead|deceased|died|death|lapsed?|surrender(ed)?|cancell?ed|expired|matured|commuted"
        r"|refunded|transferred( out)?|transfer out|no liability"
    ),
}
# The meanings that the option `statuses` may give to a word.
_STATUS_BY_NAME = {
    status.name.lower(): status for status in _USUAL_WORDS if status != Status.NOT_GIVEN
}
_DATE_OF_DEATH_HEADING = re.compile(
    r"(date|year|day).*(death|deceas|died)"
    r"|(death|deceas).*(date|year)"
    r"|^d\.?o\.?d\b"
    r"|^(died|dead|deceased)\b"
    r"|overl(ijd|eden)|sterbedatum|todes(datum|tag)|deces"  # Dutch, German and French
)


def statuses_in(rows: MemberRows, given: Mapping[str, str] | None = None) -> Ints:
    """Return the `Status` of each row.

    Args:
        rows: The file of members.
        given: The option `statuses` of `read_members`: what the user's own words mean.
    """
    if not isinstance(given, Mapping | None):
        raise InputError('expected a status for each word, as in {"D": "deferred"}', "statuses")
    users_words = {}
    for word, name in (given or {}).items():
        checked_name = checks.one_of(name, f"statuses.{word}", _STATUS_BY_NAME)
        users_words[_plain(str(word))] = _STATUS_BY_NAME[checked_name]

    if "status" not in rows.positions:
        return np.broadcast_to(Status.NOT_GIVEN, len(rows))
    texts = rows.cells("status")
    status_by_text = {text: _status_of(text, users_words) for text in set(texts)}
    return np.array([status_by_text[text] for text in texts], dtype=np.int8)


def still_owed(
    rows: MemberRows, statuses: Ints, day: datetime.date | None
) -> tuple[MemberRows, Ints]:
    """Return the rows and the statuses of those who have not died or left by the valuation day.

    A warning counts the others. With no day, any date of death has passed.
    """
    is_gone_by_status = statuses == Status.GONE
    is_gone = is_gone_by_status | rows.has_died_by(day)
    if is_gone.all():
        raise rows.table.sheet.error("all its members have died or left, so nothing is owed")
    if is_gone.any():
        _warn_of_those_gone(rows, is_gone, is_gone_by_status)
    return rows.only(~is_gone), statuses[~is_gone]


def refuse_doubtful_lives(rows: MemberRows, statuses: Ints) -> None:
    """Refuse a row that may be of someone who is no longer owed anything.

    Such a row has a status that is not known, or a value in an unused column that looks like a date
    of death.
    """
    is_unknown = statuses == Status.UNKNOWN
    if is_unknown.any():
        first_unknown = rows.cells("status")[int(is_unknown.argmax())]
        word = json.dumps(first_unknown[:40], ensure_ascii=False)
        cause = (
            f"the status {word} is not known; say what it means with statuses = {{ {word} = "
            f'"..." }}, which is one of {", ".join(_STATUS_BY_NAME)}'
        )
        rows.refuse_rows(is_unknown, "status", cause)

    for position, heading in rows.unused.items():
        if _DATE_OF_DEATH_HEADING.search(normalised(heading)):
            cause = (
                f"the column {heading!r} looks like a date of death. To leave out those who have "
                f"one, say {mapping('death', heading)}; or else {ignoring(heading)}"
            )
            rows.refuse_rows(rows.is_filled(position), "", cause)


def _warn_of_those_gone(rows: MemberRows, is_gone: Mask, is_gone_by_status: Mask) -> None:
    """Give a warning that counts the members who are left out, by the file's reason for each."""
    status_texts = rows.cells("status") if is_gone_by_status.any() else []
    reasons: Counter[str] = Counter()
    for row in np.flatnonzero(is_gone):
        if is_gone_by_status[row]:
            reasons[_plain(status_texts[row])[:40]] += 1
        else:
            reasons["with a date of death"] += 1

    members = counted(int(is_gone.sum()), "member")
    by_reason = joined(f"{count:,} {reason}" for reason, count in reasons.most_common())
    rows.table.sheet.warn(f"left out {members} of {len(rows):,}: {by_reason}")


def _status_of(text: str, users_words: Mapping[str, Status]) -> Status:
    """Return what a cell means. The user's own words count before the usual ones."""
    word = _plain(text)
    if word in users_words:
        return users_words[word]
    for status, pattern in _USUAL_WORDS.items():
        if re.fullmatch(pattern, word):
            return status
    return Status.UNKNOWN


def _plain(text: str) -> str:
    """Return a status normalised, with a blank for a hyphen, as in "in-force"."""
    return normalised(text.replace("-", " "))
