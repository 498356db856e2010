"""A file of members or policies, as checked columns."""

import datetime
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from dynhedge._base import checks
from dynhedge._base.errors import InputError, suggestion
from dynhedge._base.types import Floats, Mask
from dynhedge.data._sheet import (
    TITLE_ROWS,
    Cell,
    Row,
    Uncalculated,
    is_number,
    normalised,
    readings,
    sure_dates,
    unmarked,
)
from dynhedge.data._sources import Columns, Source, read_columns, read_sheet

_SPOUSE = r"(spouse|partner|dependant)(['’]?s)?"
# For each meaning: its own headings, and others that count only where none of those stands.
_TEXT = {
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
_NUMBERS = {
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
    "premium": (r"(annual )?premium", r"annual prem"),
    "lives": (r"lives|count", r"(policy|pol) count|(number|no\.?) of (lives|policies|members)"),
    "entry_age": (r"entry age", r"age at (entry|issue)|issue age"),
    "elapsed": (r"elapsed", r"(duration|years) in force|duration (y|yrs?|years?)"),
    "elapsed_months": (r"elapsed months", r"months in force|duration ?(if )?(m|mths?|months?)"),
}
_MEANINGS = _TEXT | _NUMBERS
_AGES = ("age", "birth", "entry_age")
_IDENTIFIERS = (
    r"((member|policy|point|first|last) ?)?(id|name|number|no\.?|nr\.?)|member|policy|notes?"
)
_MARRIED = {
    1.0: r"y(es)?|true|m(arried)?|partner(ed)?|civil partner(ship)?",
    0.0: r"no?|false|s(ingle)?|unmarried|w(idow(ed|er)?)?|d(ivorced)?",
}
_CURRENCY = r"\((years?|eur|usd|gbp|[€$£])\)"
_YOUNGEST_BY_TWO_DIGITS = 16  # or the birth could as well be a century earlier


@dataclass(frozen=True)
class MemberRows:
    """Columns by their meaning. An absent or empty cell is NaN among numbers, and "" in text."""

    table: Columns
    positions: dict[str, int]
    numbers: dict[str, Floats]
    text: dict[str, list[str]]

    def place(self, row: int) -> str:
        return self.table.sheet.place(self.table.rows[row].line)

    def heading(self, meaning: str) -> str:
        return self.table.header.cell(self.positions[meaning]) if meaning in self.positions else ""

    def error(self, cause: str, row: int, meaning: str = "") -> InputError:
        return self.table.sheet.error(cause, self.table.rows[row].line, self.heading(meaning))

    def refuse(self, wrong: Mask, meaning: str, expected: str) -> None:
        """Name the first row with a wrong number in this column, if there is one."""
        if wrong.any():
            row = int(wrong.argmax())
            others = f" ({wrong.sum() - 1:,} more rows are alike)" if wrong.sum() > 1 else ""
            raise self.error(
                f"found {self.numbers[meaning][row]:g}; {expected}{others}", row, meaning
            )

    def ages_on(self, day: datetime.date, date_order: str | None, meaning: str = "birth") -> Floats:
        """From dates of birth, in years with their fraction. A year alone means its middle."""
        heading, texts = self.heading(meaning), self.text[meaning]
        lines = dict(zip(texts[::-1], (row.line for row in self.table.rows[::-1]), strict=True))
        is_needed = meaning == "birth"
        cells = {
            text: Cell(text, line, heading) for text, line in lines.items() if text or is_needed
        }
        dated = [
            (cell, readings(f"{text}-07-02" if re.fullmatch(r"\d{4}", text) else text))
            for text, cell in reversed(cells.items())
        ]
        births = sure_dates(self.table.sheet, dated, date_order)
        ages = {
            c.text: self._age(c, birth, day) for (c, _), birth in zip(dated, births, strict=True)
        }
        return np.array([ages.get(text, np.nan) for text in texts])

    def _age(self, cell: Cell, birth: datetime.date, day: datetime.date) -> float:
        def in_the_year(date: datetime.date) -> float:
            return (date.replace(year=2000) - datetime.date(2000, 1, 1)).days / 366

        age = day.year - birth.year + (in_the_year(day) - in_the_year(birth))
        if not re.search(r"\d{4}", cell.text) and (age := age % 100) < _YOUNGEST_BY_TWO_DIGITS:
            cause = f"{cell.text} could be in either century; write its year in full"
            raise self.table.sheet.error(cause, *cell[1:])
        if age < 0:
            raise self.table.sheet.error(f"{cell.text} is after the valuation date", *cell[1:])
        return age


def has_members(path: Source, sheet: str | None) -> bool:
    """Whether some row of headings names an age and an amount."""
    top = (
        {_meaning(cell)[0] for cell in row.cells}
        for row in read_sheet(path, sheet).rows[:TITLE_ROWS]
    )
    return any("amount" in meanings and meanings & {*_AGES} for meanings in top)


def read_member_rows(
    path: Source,
    *,
    columns: Mapping[str, str] | None,
    by_birth: bool,
    decimal: str | None,
    sheet: str | None,
) -> MemberRows:
    """`columns` gives headings for meanings. With `by_birth`, ages come from dates of birth."""
    if not isinstance(columns, Mapping | None):
        raise InputError('expected a heading for each meaning, as in {"amount": "Pay"}', "columns")
    mapped = {checks.one_of(m, "columns", _MEANINGS): str(h) for m, h in (columns or {}).items()}
    own = {normalised(heading) for heading in mapped.values()}

    def is_header(row: Row, _: Row) -> bool:
        is_known = (normalised(cell) in own or _meaning(cell)[0] in _AGES for cell in row.cells)
        return len(row.cells) > 1 and any(is_known)

    expected = f"at least the columns age and amount, or the option {_mapping('age')}"
    table = read_columns(path, sheet, is_header, expected)
    positions = _positions(table, mapped)
    if by_birth and "spouse_birth" in positions:
        positions.pop("spouse_age", None)
        by_birth = "birth" in positions
    elif "spouse_age" in positions:
        positions.pop("spouse_birth", None)
    _keep_one_age(table, positions, by_birth)
    if "amount" not in positions:
        cause = "expected a column 'amount'; or name the one that holds it, with "
        raise table.sheet.error(cause + _mapping("amount"), table.header.line)
    table.sheet.warn_of_unused(_unused(table, positions), table.notes)

    present = [name for name in _NUMBERS if name in positions]
    values = dict(
        zip(present, table.numbers([positions[n] for n in present], decimal).T, strict=True)
    )
    for name in [name for name in present if name in (*_AGES, "amount") or "elapsed" in name]:
        table.require(values[name][:, None], [positions[name]])
    numbers = dict.fromkeys(_NUMBERS, np.broadcast_to(np.nan, len(table.rows))) | values
    numbers["married"] = (
        _married(table, positions["married"], decimal)
        if "married" in positions
        else numbers["spouse_age"] * np.nan
    )
    blank = [""] * len(table.rows)
    text = {name: _texts(table, positions[name]) if name in positions else blank for name in _TEXT}
    return MemberRows(table, positions, numbers, text)


def _married(table: Columns, position: int, decimal: str | None) -> Floats:
    """Shares, or words for yes and no."""
    texts = _texts(table, position)
    if any(is_number(text.rstrip("% ")) for text in set(texts)):
        return table.numbers([position], decimal)[:, 0]
    shares = {"": np.nan}
    for text in set(texts) - {""}:
        found = [
            share for share, words in _MARRIED.items() if re.fullmatch(words, normalised(text))
        ]
        shares[text] = found[0] if found else -1
    if (is_unknown := np.array([shares[text] < 0 for text in texts])).any():
        row = table.rows[int(is_unknown.argmax())]
        raise table.sheet.unexpected(
            "yes, no or a share", row.cell(position), row.line, table.header.cell(position)
        )
    return np.array([shares[text] for text in texts])


@lru_cache(maxsize=1024)  # `inspect` tries every cell near the top of a file as a heading
def _meaning(heading: str) -> tuple[str | None, int]:
    """With 0 for one of its own headings, and 1 for another. Blanks do not count."""
    text = unmarked(re.sub(_CURRENCY, "", unmarked(heading)))
    for rank in (0, 1):
        for name, words in _MEANINGS.items():
            if re.fullmatch(re.sub(r" \??", "", words[rank]), re.sub("[ -]", "", text)):
                return name, rank
    return None, 0


def _positions(table: Columns, mapped: dict[str, str]) -> dict[str, int]:
    headings, line = table.header.cells, table.header.line
    positions = {}
    for meaning, heading in mapped.items():
        found = [i for i, cell in enumerate(headings) if normalised(cell) == normalised(heading)]
        if len(found) != 1:
            cause = (
                f"{len(found)} columns are called {heading!r}"
                if found
                else f"found no column {heading!r}; {suggestion(heading, filter(None, headings))}"
            )
            raise table.sheet.error(cause, line)
        positions[meaning] = found[0]
    ranked: dict[str, list[tuple[int, int]]] = {}
    for i, heading in enumerate(headings):
        name, rank = _meaning(heading)
        if name and name not in mapped and i not in positions.values():
            # Beside a column "population", the sex is a mere detail.
            ranked.setdefault(name, []).append(
                (-1 if unmarked(heading) == "population" else rank, i)
            )
    for meaning, ranks in ranked.items():
        (rank, first), *others = sorted(ranks)
        if others and others[0][0] == rank:
            advice = f"; choose one with {_mapping(meaning, headings[first])}"
            is_same = normalised(headings[first]) == normalised(headings[others[0][1]])
            cause = f"two columns give the {meaning}" + advice * (not is_same)
            raise table.sheet.error(cause, line, headings[others[0][1]])
        positions[meaning] = first
    return positions


def _keep_one_age(table: Columns, positions: dict[str, int], by_birth: bool) -> None:
    """The age now, the date of birth, or the age at entry with the time since."""

    def refuse(cause: str) -> None:
        raise table.sheet.error(cause, table.header.line)

    if by_birth and "birth" not in positions:
        refuse(f"valuation_date needs dates of birth; name their column with {_mapping('birth')}")
    if not by_birth and "age" not in positions:
        if "birth" in positions:
            refuse(
                "dates of birth give ages only on a day; name it with valuation_date = YYYY-MM-DD"
            )
        if "entry_age" not in positions:
            refuse(
                f"expected a column 'age'; or name the one that holds it, with {_mapping('age')}"
            )
        if not {"elapsed", "elapsed_months"} & set(positions):
            as_age = _mapping("age", table.header.cells[positions["entry_age"]])
            refuse(
                "an age at entry needs the years since; name their column with "
                f"{_mapping('elapsed')}, or for new policies say {as_age}"
            )
    kept = "birth" if by_birth else next(name for name in _AGES if name in positions)
    for name in {*_AGES} - {kept}:
        positions.pop(name, None)
    if "elapsed_months" in positions:
        positions.pop("elapsed", None)


def _mapping(meaning: str, heading: str = "...") -> str:
    return f'columns = {{ {meaning} = "{heading}" }}'


def _unused(table: Columns, positions: dict[str, int]) -> list[str]:
    """The first column, if it has no heading, holds R's or pandas's row names."""
    unused = []
    for i, heading in enumerate(table.header.cells):
        if i in positions.values() or re.fullmatch(_IDENTIFIERS, unmarked(heading)):
            continue
        if heading or (i and any(is_number(row.cell(i)) for row in table.rows)):
            unused.append(heading or f"column {i + 1}")
    return unused


def _texts(table: Columns, position: int) -> list[str]:
    for row in table.rows:
        if isinstance(cell := row.cell(position), Uncalculated):
            raise table.sheet.unexpected("text", cell, row.line, table.header.cell(position))
    return [row.cell(position) for row in table.rows]
