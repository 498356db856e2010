"""The headings of a file of members: what each column means, and in what unit it is."""

import json
import re
from collections import defaultdict
from collections.abc import Collection, Mapping
from functools import lru_cache
from typing import NamedTuple

from dynhedge._base.errors import suggestion
from dynhedge.data._sheet import is_number, normalised, unmarked
from dynhedge.data._sources import Columns


class _Headings(NamedTuple):
    """The patterns of the headings that have one meaning. Blanks and hyphens do not count.

    A meaning with neither pattern is given only by the option `columns`.

    Attributes:
        usual: The meaning's own headings.
        fallback: Others, which count only where none of those stands.
    """

    usual: str | None = None
    fallback: str | None = None


_SPOUSE = r"(spouse|partner|dependant)(['’]?s)?"
# The meanings of the columns that are read as text.
TEXTS = {
    "id": _Headings(
        usual=r"(member|person|life|participant|employee) (id|number|no\.?|nr\.?)|member",
        fallback=r"id",
    ),
    "death": _Headings(),
    "population": _Headings(
        usual=r"population|sex|gender|geslacht",
        fallback=r"(member|policyholder) (sex|gender)",
    ),
    "kind": _Headings(usual=r"kind|type|product", fallback=r"(product|policy|benefit) type"),
    "payments": _Headings(usual=r"payments|frequency", fallback=r"(payment|annuity) frequency"),
    "timing": _Headings(usual=r"timing", fallback=r"payment timing"),
    "status": _Headings(usual=r"status", fallback=r"member(ship)? status"),
    "birth": _Headings(
        usual=r"(date|year) of birth|birth ?(date|year)?|dob|born|geboortedatum",
        fallback=r"d\.o\.b\.?",
    ),
    "spouse_birth": _Headings(
        usual=rf"{_SPOUSE} ((date|year) of birth|birth ?(date|year)?|dob|born)",
        fallback=rf"(dob|date of birth) {_SPOUSE}",
    ),
    "spouse_population": _Headings(
        usual=rf"{_SPOUSE} population",
        fallback=rf"{_SPOUSE} (sex|gender)",
    ),
    "married": _Headings(usual=r"married", fallback=r"marital status|(proportion|share) married"),
}
# The meanings of the columns that are read as numbers. Headings such as "policy_term",
# "policy_count", "age_at_entry" and "duration_mth" are those of insurers' model points.
NUMBERS = {
    "age": _Headings(
        usual=r"age|leeftijd",
        fallback=r"(attained|current|member) age|age (now|at valuation|attained)",
    ),
    "amount": _Headings(
        usual=r"(annual )?(amount|pension|benefit)|sum (assured|insured)",
        fallback=(
            r"(face|annuity|pension|benefit) amount|(annual )?annuity|death benefit|accrued pension"
        ),
    ),
    "start": _Headings(usual=r"start|deferral", fallback=r"defer(red|ment|ral) period"),
    "start_age": _Headings(
        usual=r"(start|retirement|pension) age",
        fallback=r"normal (retirement|pension) age|nra",
    ),
    "end": _Headings(usual=r"end", fallback=r"(remaining|outstanding) term|term remaining"),
    "end_age": _Headings(usual=r"end age", fallback=r"(expiry|maturity) age"),
    "term": _Headings(usual=r"term", fallback=r"(policy|pol|cover) term( y)?"),
    "indexation": _Headings(
        usual=r"indexation",
        fallback=r"(indexation|escalation)( rate)?|pension increase|cola",
    ),
    "deferred_indexation": _Headings(
        usual=r"deferred indexation",
        fallback=r"revaluation( rate)?|(increase|indexation) in deferment",
    ),
    "multiplier": _Headings(
        usual=r"multiplier",
        fallback=r"mortality (multiplier|rating|factor|loading)",
    ),
    "spouse_age": _Headings(usual=rf"{_SPOUSE} age", fallback=rf"age (of)? {_SPOUSE}"),
    "spouse_fraction": _Headings(
        usual=rf"{_SPOUSE} fraction",
        fallback=rf"{_SPOUSE} (share|proportion|percent(age)?|pct|%)|reversion",
    ),
    "spouse_amount": _Headings(usual=rf"{_SPOUSE} (annual )?(amount|pension|benefit|annuity)"),
    "premium": _Headings(usual=r"(annual )?premium", fallback=r"annual prem"),
    "lives": _Headings(
        usual=r"lives|count",
        fallback=r"(policy|pol) count|(number|no\.?) of (lives|policies|members)",
    ),
    "entry_age": _Headings(usual=r"entry age", fallback=r"age at (entry|issue)|issue age"),
    "elapsed": _Headings(
        usual=r"elapsed",
        fallback=r"(duration|years) in force|duration (y|yrs?|years?)",
    ),
    "elapsed_months": _Headings(
        usual=r"elapsed months",
        fallback=r"months in force|duration ?(if )?(m|mths?|months?)",
    ),
}
MEANINGS = TEXTS | NUMBERS
AGES = ("age", "birth", "entry_age")  # the meanings from which an age can come

_SHARES = ("indexation", "deferred_indexation", "multiplier", "spouse_fraction", "married")
_SUMS = ("amount", "spouse_amount", "premium")

# Of two columns with one meaning, that of the lower rank is used.
_POPULATION_RANK = -1  # beside a column "population", the sex is a mere detail
_USUAL_RANK = 0
_FALLBACK_RANK = 1
_PART_OF_A_YEAR_RANK = 2  # as of a "monthly pension"

# These columns only say who a row is of, so that it needs no warning if they are not used.
_IDENTIFIER = re.compile(
    r"((member|policy|point|first|last) ?)?(id|name|number|no\.?|nr\.?)|member|policy|notes?"
)
_YEARS_OR_CURRENCY = re.compile(r"\((years?|eur|usd|gbp|[€$£])\)")
_PERCENT = re.compile(r"[(\[]? ?(in )?(%|\bpct\b|\bper ?cent(age)?\b) ?[)\]]?")
_PERIOD_BY_TIMES_A_YEAR = {
    12: re.compile(r"\(?(\bmonthly|(\bper |\ba |/ ?)month|\bp\.?m\b\.?)\)?"),
    4: re.compile(r"\(?(\bquarterly|(\bper |\ba |/ ?)quarter)\)?"),
    52: re.compile(r"\(?(\bweekly|(\bper |\ba |/ ?)week)\)?"),
}


class HeadingMeaning(NamedTuple):
    """The meaning of a heading, if it has one, and its rank among headings with that meaning."""

    meaning: str | None
    rank: int


class _Candidate(NamedTuple):
    """A column that has some meaning. The best one sorts first."""

    rank: int
    position: int


_NO_MEANING = HeadingMeaning(None, _USUAL_RANK)


@lru_cache(maxsize=1024)  # `inspect` tries every cell near the top of a file as a heading
def meaning_of(heading: str) -> HeadingMeaning:
    """Return what a heading means. A share's may add a percent sign, and a sum's a period."""
    text = unmarked(_YEARS_OR_CURRENCY.sub("", unmarked(heading)))
    as_written = _look_up(text)
    if as_written.meaning:
        return as_written

    without_percent = _look_up(_PERCENT.sub("", text))
    if without_percent.meaning == "spouse_amount":  # in percent, it is a share of the member's
        return HeadingMeaning("spouse_fraction", without_percent.rank)
    if without_percent.meaning:
        return without_percent if without_percent.meaning in _SHARES else _NO_MEANING

    for period in _PERIOD_BY_TIMES_A_YEAR.values():
        without_period = _look_up(period.sub("", text))
        if without_period.meaning in _SUMS:
            return HeadingMeaning(without_period.meaning, _PART_OF_A_YEAR_RANK)
    return _NO_MEANING


def _look_up(text: str) -> HeadingMeaning:
    """Return the meaning of a heading that names no unit. All the usual headings go first."""
    run_together = text.replace(" ", "").replace("-", "")  # so that "PolicyTerm" is known too
    for meaning, headings in MEANINGS.items():
        if _matches_without_blanks(headings.usual, run_together):
            return HeadingMeaning(meaning, _USUAL_RANK)
    for meaning, headings in MEANINGS.items():
        if _matches_without_blanks(headings.fallback, run_together):
            return HeadingMeaning(meaning, _FALLBACK_RANK)
    return _NO_MEANING


def _matches_without_blanks(pattern: str | None, run_together: str) -> bool:
    """Return whether a text matches a pattern, once that has lost its blanks, optional or not."""
    if pattern is None:
        return False
    without_blanks = pattern.replace(" ?", "").replace(" ", "")
    return bool(re.fullmatch(without_blanks, run_together))


def is_in_percent(meaning: str, heading: str) -> bool:
    """Return whether a column holds shares, under a heading by which 2.5 means 2.5%."""
    return meaning in _SHARES and bool(_PERCENT.search(normalised(heading)))


def times_a_year(meaning: str, heading: str) -> int:
    """Return how many of a column's sums make a year's: 12 for a "monthly pension"."""
    if meaning in _SUMS:
        for times, period in _PERIOD_BY_TIMES_A_YEAR.items():
            if period.search(normalised(heading)):
                return times
    return 1


def position_of(table: Columns, heading: str) -> int:
    """Return the position of the one column that has the heading which an option names."""
    headings = table.header.cells
    wanted = normalised(heading)
    matches = [position for position, cell in enumerate(headings) if normalised(cell) == wanted]
    if len(matches) == 1:
        return matches[0]
    if matches:
        cause = f"{len(matches)} columns are called {heading!r}"
    else:
        cause = f"found no column {heading!r}; {suggestion(heading, table.header.filled_cells)}"
    raise table.sheet.error(cause, table.header.line)


def positions_in(
    table: Columns, mapped: Mapping[str, str], ignored: Collection[int]
) -> dict[str, int]:
    """Return the position of the column of each meaning that the table has.

    Args:
        table: The file of members.
        mapped: The option `columns`: the user's own heading for some meanings.
        ignored: The positions of the columns that the user wants left unused.
    """
    positions = {meaning: position_of(table, heading) for meaning, heading in mapped.items()}
    taken = {*positions.values(), *ignored}

    candidates: dict[str, list[_Candidate]] = defaultdict(list)
    for position, heading in enumerate(table.header.cells):
        meaning, rank = meaning_of(heading)
        if meaning is None or meaning in mapped or position in taken:
            continue
        if unmarked(heading) == "population":
            rank = _POPULATION_RANK
        candidates[meaning].append(_Candidate(rank, position))

    for meaning, rivals in candidates.items():
        positions[meaning] = _best_position(table, meaning, rivals)
    return positions


def _best_position(table: Columns, meaning: str, rivals: list[_Candidate]) -> int:
    """Return the position of the best of the columns with one meaning, and refuse a tie."""
    best, *others = sorted(rivals)
    is_tie = bool(others) and others[0].rank == best.rank
    if not is_tie or meaning == "id":  # any id tells the lives apart
        return best.position

    first_heading = table.header.cells[best.position]
    second_heading = table.header.cells[others[0].position]
    cause = f"two columns give the {meaning}"
    if normalised(first_heading) != normalised(second_heading):  # or no option could pick one
        cause += f"; choose one with {mapping(meaning, first_heading)}"
    raise table.sheet.error(cause, table.header.line, second_heading)


def keep_one_age(table: Columns, positions: dict[str, int], has_date: bool) -> None:
    """Remove from `positions` all but the column that best gives the age.

    A date of birth is best, if there is a valuation date. Next comes the age itself, and last the
    age at entry with the time since. Of that time, months go before years.
    """
    if has_date and "birth" in positions:
        kept = "birth"
    elif "age" in positions:
        kept = "age"
    else:
        _require_entry_age(table, positions, has_date)
        kept = "entry_age"

    for meaning in AGES:
        if meaning != kept:
            positions.pop(meaning, None)
    if "elapsed_months" in positions:
        positions.pop("elapsed", None)


def _require_entry_age(table: Columns, positions: Mapping[str, int], has_date: bool) -> None:
    """Refuse a table with no other age, unless it has the age at entry and the time since."""
    if "birth" in positions:
        cause = "dates of birth give ages only on a day; name it with valuation_date = YYYY-MM-DD"
    elif "entry_age" not in positions:
        meaning = "birth" if has_date else "age"
        cause = (
            f"expected a column {meaning!r}; or name the one that holds it, with {mapping(meaning)}"
        )
    elif "elapsed" not in positions and "elapsed_months" not in positions:
        entry_heading = table.header.cells[positions["entry_age"]]
        cause = (
            "an age at entry needs the years since; name their column with "
            f"{mapping('elapsed')}, or for new policies say {mapping('age', entry_heading)}"
        )
    else:
        return
    raise table.sheet.error(cause, table.header.line)


def mapping(meaning: str, heading: str = "...") -> str:
    """Return the option that gives a column this meaning, as a message names it."""
    return f"columns = {{ {meaning} = {json.dumps(heading, ensure_ascii=False)} }}"


def ignoring(*headings: str) -> str:
    """Return the option that leaves these columns unused, as a message names it."""
    return f"ignore = {json.dumps(headings, ensure_ascii=False)}"


def unused_columns(table: Columns, used: Collection[int]) -> dict[int, str]:
    """Return, by position, the names of the unused columns that the user should be told of."""
    unused = {}
    for position, heading in enumerate(table.header.cells):
        if position in used or _IDENTIFIER.fullmatch(unmarked(heading)):
            continue
        if heading:
            unused[position] = heading
        # A first column with no heading holds R's or pandas's row names.
        elif position > 0 and any(is_number(row.cell(position)) for row in table.rows):
            unused[position] = f"column {position + 1}"
    return unused
