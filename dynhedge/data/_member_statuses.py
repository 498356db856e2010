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
from dynhedge._base.types import Ints
from dynhedge._base.words import counted, joined
from dynhedge.data._member_headings import ignoring, mapping
from dynhedge.data._member_rows import MemberRows
from dynhedge.data._sheet import normalised


class Status(IntEnum):
    NOT_GIVEN = 0  # the row's other columns say when it pays
    PENSIONER = 1
    DEPENDANT = 2
    DEFERRED = 3
    ACTIVE = 4
    GONE = 5
    UNKNOWN = 6


_WORDS = {
    Status.NOT_GIVEN: r"|in ?force",
    Status.PENSIONER: r"pensioner|retire[de]e?|in payment|annuitant|p",
    Status.DEPENDANT: r"depend[ae]nt( pensioner)?|widow(er)?|spouse|survivor|beneficiary",
    Status.DEFERRED: r"deferred( member| pensioner)?|preserved|(terminated )?vested",
    Status.ACTIVE: r"active( member)?|a",
    Status.GONE: (
        r"dead|deceased|died|death|lapsed?|surrender(ed)?|cancell?ed|expired|matured|commuted"
        r"|refunded|transferred( out)?|transfer out|no liability"
    ),
}
_BY_NAME = {status.name.lower(): status for status in _WORDS if status != Status.NOT_GIVEN}
_DEATH_HEADING = re.compile(
    r"(date|year|day).*(death|deceas|died)|(death|deceas).*(date|year)|^d\.?o\.?d\b"
    r"|^(died|dead|deceased)\b|overl(ijd|eden)|sterbedatum|todes(datum|tag)|deces"
)


def statuses_in(rows: MemberRows, given: Mapping[str, str] | None = None) -> Ints:
    """Each row's `Status`. `given` is the option `statuses` of `read_members`."""
    if not isinstance(given, Mapping | None):
        raise InputError('expected a status for each word, as in {"D": "deferred"}', "statuses")
    own = {
        _plain(str(word)): _BY_NAME[checks.one_of(name, f"statuses.{word}", _BY_NAME)]
        for word, name in (given or {}).items()
    }
    if "status" not in rows.positions:
        return np.broadcast_to(Status.NOT_GIVEN, len(rows))
    texts = rows.cells("status")
    known = {text: own.get(_plain(text), _usual_status(text)) for text in set(texts)}
    return np.array([known[text] for text in texts], dtype=np.int8)


def still_owed(
    rows: MemberRows, statuses: Ints, day: datetime.date | None
) -> tuple[MemberRows, Ints]:
    """The rows and the statuses of those who have not died or left. A warning counts the others."""
    has_left = statuses == Status.GONE
    is_gone = has_left | rows.has_died_by(day)
    if is_gone.all():
        raise rows.table.sheet.error("all its members have died or left, so nothing is owed")
    if is_gone.any():
        texts = rows.cells("status") if has_left.any() else []
        reasons = Counter(
            _plain(texts[row])[:40] if has_left[row] else "with a date of death"
            for row in np.flatnonzero(is_gone)
        )
        counts = joined(f"{count:,} {reason}" for reason, count in reasons.most_common())
        rows.table.sheet.warn(
            f"left out {counted(int(is_gone.sum()), 'member')} of {len(rows):,}: {counts}"
        )
    return rows.only(~is_gone), statuses[~is_gone]


def refuse_doubtful_lives(rows: MemberRows, statuses: Ints) -> None:
    """Refuse a row that may be of someone who is no longer owed anything."""
    if (is_unknown := statuses == Status.UNKNOWN).any():
        word = json.dumps(rows.cells("status")[int(is_unknown.argmax())][:40], ensure_ascii=False)
        cause = (
            f"the status {word} is not known; say what it means with statuses = {{ {word} = "
            f'"..." }}, which is one of {", ".join(_BY_NAME)}'
        )
        rows.refuse_rows(is_unknown, "status", cause)
    for position, heading in rows.unused.items():
        if _DEATH_HEADING.search(normalised(heading)):
            cause = (
                f"the column {heading!r} looks like a date of death. To leave out those who have "
                f"one, say {mapping('death', heading)}; or else {ignoring(heading)}"
            )
            rows.refuse_rows(rows.is_filled(position), "", cause)


def _usual_status(text: str) -> Status:
    matching = (status for status, words in _WORDS.items() if re.fullmatch(words, _plain(text)))
    return next(matching, Status.UNKNOWN)


def _plain(text: str) -> str:
    return normalised(text.replace("-", " "))
