"""The headings of a file of members: what each column means, and in what unit it is."""

import json
import re
from collections.abc import Collection, Mapping
from functools import lru_cache

from dynhedge._base.errors import suggestion
from dynhedge.data._sheet import is_number, normalised, unmarked
from dynhedge.data._sources import Columns

_SPOUSE = r"(spouse|partner|dependant)(['’]?s)?"
_NO_HEADING = r"(?!)"  # only the option `columns` gives such a meaning
# For each meaning: its own headings, and others that count only where none of those stands.
TEXTS = {
    "id": (
        r"(member|person|life|participant|employee) (id|number|no\.?|nr\.?)|member",
        r"id",
    ),
    "death": (_NO_HEADING, _NO_HEADING),
    "population": (r"population|sex|gender|geslacht", r"(member|policyholder) (sex|gender)"),
    "kind": (r"kind|type|product", r"(product|policy|benefit) type"),
    "payments": (r"payments|frequency", r"(payment|annuity) frequency"),
    "timing": (r"timing", r"payment timing"),
    "status": (r"status", r"member(ship)? status"),
    "birth": (r"(date|year) of birth|birth ?(date|year)?|dob|born|geboortedatum", r"d\.o\.b\.?"),
    "spouse_birth": (
        rf"{_SPOUSE} ((date|year) of birth|birth ?(date|year)?|dob|born)",
        rf"(dob|date of birth) {_SPOUSE}",
    ),
    "spouse_population": (rf"{_SPOUSE} population", rf"{_SPOUSE} (sex|gender)"),
    "married": (r"married", r"marital status|(proportion|share) married"),
}
NUMBERS = {
    "age": (r"age|leeftijd", r"(attained|current|member) age|age (now|at valuation|attained)"),
    "amount": (
        r"(annual )?(amount|pension|benefit)|sum (assured|insured)",
        r"(face|annuity|pension|benefit) amount|(annual )?annuity|death benefit|accrued pension",
    ),
    "start": (r"start|deferral", r"defer(red|ment|ral) period"),
    "start_age": (r"(start|retirement|pension) age", r"normal (retirement|pension) age|nra"),
    "end": (r"end", r"(remaining|outstanding) term|term remaining"),
    "end_age": (r"end age", r"(expiry|maturity) age"),
    "term": (r"term", r"(policy|pol|cover) term( y)?"),
    "indexation": (r"indexation", r"(indexation|escalation)( rate)?|pension increase|cola"),
    "deferred_indexation": (
        r"deferred indexation",
        r"revaluation( rate)?|(increase|indexation) in deferment",
    ),
    "multiplier": (r"multiplier", r"mortality (multiplier|rating|factor|loading)"),
    "spouse_age": (rf"{_SPOUSE} age", rf"age (of)? {_SPOUSE}"),
    "spouse_fraction": (
        rf"{_SPOUSE} fraction",
        rf"{_SPOUSE} (share|proportion|percent(age)?|pct|%)|reversion",
    ),
    "spouse_amount": (rf"{_SPOUSE} (annual )?(amount|pension|benefit|annuity)", _NO_HEADING),
    "premium": (r"(annual )?premium", r"annual prem"),
    "lives": (r"lives|count", r"(policy|pol) count|(number|no\.?) of (lives|policies|members)"),
    "entry_age": (r"entry age", r"age at (entry|issue)|issue age"),
    "elapsed": (r"elapsed", r"(duration|years) in force|duration (y|yrs?|years?)"),
    "elapsed_months": (r"elapsed months", r"months in force|duration ?(if )?(m|mths?|months?)"),
}
MEANINGS = TEXTS | NUMBERS
AGES = ("age", "birth", "entry_age")
_IDENTIFIERS = (
    r"((member|policy|point|first|last) ?)?(id|name|number|no\.?|nr\.?)|member|policy|notes?"
)
_CURRENCY = r"\((years?|eur|usd|gbp|[€$£])\)"
_PERCENT = re.compile(r"[(\[]? ?(in )?(%|\bpct\b|\bper ?cent(age)?\b) ?[)\]]?")
_PERIODS = {  # by how many make a year
    12: re.compile(r"\(?(\bmonthly|(\bper |\ba |/ ?)month|\bp\.?m\b\.?)\)?"),
    4: re.compile(r"\(?(\bquarterly|(\bper |\ba |/ ?)quarter)\)?"),
    52: re.compile(r"\(?(\bweekly|(\bper |\ba |/ ?)week)\)?"),
}
_SHARES = ("indexation", "deferred_indexation", "multiplier", "spouse_fraction", "married")
_SUMS = ("amount", "spouse_amount", "premium")


@lru_cache(maxsize=1024)  # `inspect` tries every cell near the top of a file as a heading
def meaning_of(heading: str) -> tuple[str | None, int]:
    """What a heading means, and its rank: of two with one meaning, the lower rank is used."""
    text = unmarked(re.sub(_CURRENCY, "", unmarked(heading)))
    if found := _plain_meaning(text):
        return found
    if found := _plain_meaning(_PERCENT.sub("", text)):
        name = "spouse_fraction" if found[0] == "spouse_amount" else found[0]
        return (name, found[1]) if name in _SHARES else (None, 0)
    for period in _PERIODS.values():
        if (found := _plain_meaning(period.sub("", text))) and found[0] in _SUMS:
            return found[0], 2
    return None, 0


def _plain_meaning(text: str) -> tuple[str, int] | None:
    """With 0 for one of its own headings, and 1 for another. Blanks do not count."""
    for rank in (0, 1):
        for name, words in MEANINGS.items():
            if re.fullmatch(re.sub(r" \??", "", words[rank]), re.sub("[ -]", "", text)):
                return name, rank
    return None


def is_in_percent(meaning: str, heading: str) -> bool:
    return meaning in _SHARES and bool(_PERCENT.search(normalised(heading)))


def times_a_year(meaning: str, heading: str) -> int:
    """How many of the column's sums make a year's."""
    periods = _PERIODS.items() if meaning in _SUMS else ()
    return next((count for count, period in periods if period.search(normalised(heading))), 1)


def position_of(table: Columns, heading: str) -> int:
    """That of the column which an option names."""
    headings = table.header.cells
    found = [i for i, cell in enumerate(headings) if normalised(cell) == normalised(heading)]
    if len(found) == 1:
        return found[0]
    if found:
        raise table.sheet.error(f"{len(found)} columns are called {heading!r}", table.header.line)
    hint = suggestion(heading, filter(None, headings))
    raise table.sheet.error(f"found no column {heading!r}; {hint}", table.header.line)


def positions_in(
    table: Columns, mapped: Mapping[str, str], ignored: Collection[int]
) -> dict[str, int]:
    """The column of each meaning that the table has. `mapped` are the user's own headings."""
    headings = table.header.cells
    positions = {meaning: position_of(table, heading) for meaning, heading in mapped.items()}
    ranked: dict[str, list[tuple[int, int]]] = {}
    for i, heading in enumerate(headings):
        meaning, rank = meaning_of(heading)
        if meaning and meaning not in mapped and i not in (*positions.values(), *ignored):
            # Beside a column "population", the sex is a mere detail.
            rank = -1 if unmarked(heading) == "population" else rank
            ranked.setdefault(meaning, []).append((rank, i))

    for meaning, ranks in ranked.items():
        (rank, first), *others = sorted(ranks)
        if others and others[0][0] == rank and meaning != "id":  # any id tells the lives apart
            second = headings[others[0][1]]
            advice = f"; choose one with {mapping(meaning, headings[first])}"
            is_same = normalised(headings[first]) == normalised(second)
            cause = f"two columns give the {meaning}" + advice * (not is_same)
            raise table.sheet.error(cause, table.header.line, second)
        positions[meaning] = first
    return positions


def keep_one_age(table: Columns, positions: dict[str, int], has_date: bool) -> None:
    """Keep the column that best gives the age: of birth, of the age now, or of that at entry."""

    def refuse(cause: str) -> None:
        raise table.sheet.error(cause, table.header.line)

    by_birth = has_date and "birth" in positions
    if not by_birth and "age" not in positions:
        if "birth" in positions:
            refuse(
                "dates of birth give ages only on a day; name it with valuation_date = YYYY-MM-DD"
            )
        if "entry_age" not in positions:
            meaning = "birth" if has_date else "age"
            refuse(
                f"expected a column {meaning!r}; or name the one that holds it, with "
                f"{mapping(meaning)}"
            )
        if not {"elapsed", "elapsed_months"} & set(positions):
            as_age = mapping("age", table.header.cells[positions["entry_age"]])
            refuse(
                "an age at entry needs the years since; name their column with "
                f"{mapping('elapsed')}, or for new policies say {as_age}"
            )
    kept = "birth" if by_birth else next(name for name in AGES if name in positions)
    for name in {*AGES} - {kept}:
        positions.pop(name, None)
    if "elapsed_months" in positions:
        positions.pop("elapsed", None)


def mapping(meaning: str, heading: str = "...") -> str:
    """The option that gives a column this meaning, as a message names it."""
    return f"columns = {{ {meaning} = {json.dumps(heading, ensure_ascii=False)} }}"


def ignoring(*headings: str) -> str:
    """Likewise, the option that leaves these columns unused."""
    return f"ignore = {json.dumps(headings, ensure_ascii=False)}"


def unused_columns(table: Columns, used: Collection[int]) -> dict[int, str]:
    """Their headings, by position. A first column with none holds R's or pandas's row names."""
    unused = {}
    for i, heading in enumerate(table.header.cells):
        if i in used or re.fullmatch(_IDENTIFIERS, unmarked(heading)):
            continue
        if heading or (i and any(is_number(row.cell(i)) for row in table.rows)):
            unused[i] = heading or f"column {i + 1}"
    return unused
