"""The spouses in a member file: those that its columns give, and those that are assumed."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from dynhedge._base import checks
from dynhedge._base.errors import InputError
from dynhedge._base.schema import from_table
from dynhedge._base.types import Floats, Mask
from dynhedge.data import MemberRows, ignoring, mapping, sex_of
from dynhedge.market.contracts._liabilities import checked_share

_AGES = ("spouse_age", "spouse_birth")
_SHARES = ("spouse_fraction", "spouse_amount")
_COLUMNS = (*_AGES, *_SHARES, "spouse_population", "married")
_YOUNGEST = 16
_OTHER_SEX = {"male": "female", "female": "male"}
_WIDEST_GAP = 40


@dataclass(frozen=True)
class AssumedSpouses:
    """The option `spouse` of `read_members`."""

    fraction: float | None = None
    married: float = 1.0
    age_gap: int | Mapping[str, int] | None = None
    population: str | Mapping[str, str] | None = None

    @classmethod
    def of(cls, keys: object) -> "AssumedSpouses":
        if not isinstance(keys, Mapping):
            raise InputError(f"expected keys such as fraction and age_gap; found {keys!r:.60}")
        assumed: AssumedSpouses = from_table(cls, keys)
        return assumed

    def __post_init__(self) -> None:
        checked_share(self.married, "married")
        if self.fraction is not None:
            checked_share(self.fraction, "fraction")
        for gap in _entries(self.age_gap):
            checks.whole_number(gap, "age_gap", at_least=-_WIDEST_GAP, at_most=_WIDEST_GAP)
        for name in _entries(self.population):
            checks.text(name, "population")

    def gap_for(self, population: str, sex: str | None) -> float:
        """The member's age less the spouse's, or NaN if that is not known."""
        if isinstance(self.age_gap, Mapping):
            return self.age_gap.get(population, np.nan)
        if self.age_gap is None or (self.age_gap and sex not in _OTHER_SEX):
            return np.nan
        return self.age_gap if sex == "male" else -self.age_gap

    def population_for(self, population: str) -> str:
        given = self.population
        return (given.get(population) if isinstance(given, Mapping) else given) or ""


def spouses_in(
    rows: MemberRows,
    assumed: AssumedSpouses | None,
    labels: Sequence[str],
    population_of: Callable[[str], str],
    age: Floats,
    spouse_age: Floats,
    may_marry: Mask,
) -> dict[str, Any]:
    """Columns of each member's spouse. Where there is none, `married` is 0.

    `population_of` takes the `labels` of the file. A spouse is assumed only where `may_marry`.
    """
    none = {"spouse_population": np.broadcast_to("", len(age))}
    none |= dict.fromkeys(
        ("spouse_age", "spouse_fraction", "married"), np.broadcast_to(0.0, len(age))
    )
    is_known = ~np.isnan(spouse_age)
    if assumed is None and not _has_ages_and_shares(rows, spouse_age):
        return none
    is_assumed, assumed = may_marry & (assumed is not None), assumed or AssumedSpouses()
    numbers = rows.numbers
    for name in ("spouse_fraction", "married"):
        is_wrong = (numbers[name] < 0) | (numbers[name] > 1)
        rows.refuse(is_wrong, name, "expected a share from 0 to 1, as 0.5 or 50%")
    if not is_known.any() and any(rows.text["spouse_birth"]):
        cause = "dates of birth give ages only on a day; name it with valuation_date = YYYY-MM-DD"
        raise rows.error(cause, 0, "spouse_birth")

    # In a file with spouses' ages, a blank means none, unless there is an age to assume.
    if is_known.any() and assumed.age_gap is None:
        is_assumed = np.zeros_like(is_assumed)
    married = np.where(is_known, 1.0, assumed.married * is_assumed)
    married = np.where(np.isnan(numbers["married"]), married, numbers["married"])
    fraction = _fractions(rows)
    fraction = np.where(np.isnan(fraction), np.array(assumed.fraction, float), fraction)
    has_spouse = (married > 0) & (fraction != 0)
    _refuse_children(rows, has_spouse & (spouse_age < _YOUNGEST))

    pairs = list(zip(labels, rows.text["spouse_population"], strict=True))
    found = {pair: _population_and_gap(assumed, population_of, *pair) for pair in set(pairs)}
    populations = np.array([found[pair][0] for pair in pairs])
    spouse_age = np.where(is_known, spouse_age, age - [found[pair][1] for pair in pairs])
    for lacking, column, cause in (
        (np.isnan(fraction), "spouse_fraction", "no fraction; give spouse = { fraction = 0.5 }"),
        (
            populations == "",
            "spouse_population",
            'no population; give spouse = { population = "..." }',
        ),
        (
            np.isnan(spouse_age),
            "spouse_age",
            "no age; give spouse = { age_gap = 3 }, or a gap for each population if the members' "
            "sex is not known",
        ),
    ):
        if (lacking & has_spouse).any():
            raise rows.error(
                f"this spouse has {cause}", int((lacking & has_spouse).argmax()), column
            )
    columns = populations, spouse_age, fraction, married
    return {
        name: np.where(has_spouse, column, none[name])
        for name, column in zip(none, columns, strict=True)
    }


def _has_ages_and_shares(rows: MemberRows, spouse_age: Floats) -> bool:
    """Whether the file says enough of spouses to value them. One that says half is refused."""
    given = [n for n in _COLUMNS if n in rows.positions and rows.is_filled(rows.positions[n]).any()]
    has_ages, has_shares = (not set(given).isdisjoint(names) for names in (_AGES, _SHARES))
    if has_ages and has_shares:
        return True
    _refuse_children(rows, spouse_age < _YOUNGEST)
    # A column of marital status may well say that nobody has a spouse.
    has_none = (rows.numbers["married"] == 0) | (_fractions(rows) == 0)
    if not given or has_none.all():
        return False
    keys = ["fraction = 0.5"] * (not has_shares) + ["age_gap = 3"] * (not has_ages)
    headings = [rows.heading(name) for name in given]
    cause = (
        "a spouse's pension needs both an age and a fraction. Supply what the file lacks, as with "
        f"spouse = {{ {', '.join(keys)} }}; or if spouses get nothing, say {ignoring(*headings)}"
    )
    raise rows.table.sheet.error(cause, rows.table.header.line, headings[0])


def _fractions(rows: MemberRows) -> Floats:
    """Each spouse's share of the member's amount: as it is given, or from her own amount."""
    fraction, own, amount = (rows.numbers[name] for name in (*_SHARES, "amount"))
    if not (own > 0).any():
        return np.where(np.isnan(fraction), own, fraction)
    from_amounts = np.divide(own, amount, out=own * 0, where=amount > 0)
    if np.nanmax(own) <= 100 and np.nanmax(from_amounts) < 0.1:
        as_share = mapping("spouse_fraction", rows.heading("spouse_amount"))
        cause = f"these look like shares; write them as 0.5 or 50%, and say {as_share}"
        rows.refuse_rows(own > 0, "spouse_amount", cause)
    is_wrong = (own < 0) | (own > amount)
    rows.refuse(is_wrong, "spouse_amount", "expected an amount from 0 to the member's own")
    # Amounts are rounded, so equal shares would otherwise differ, and no members could be grouped.
    return np.where(np.isnan(fraction), np.round(from_amounts, 4), fraction)


def _refuse_children(rows: MemberRows, is_child: Mask) -> None:
    if is_child.any():
        column = next(name for name in _AGES if name in rows.positions)
        option = rows.as_blank(column, int(is_child.argmax()))
        cause = f"this spouse is under {_YOUNGEST}; if that means no spouse, say {option}"
        rows.refuse_rows(is_child, column, cause)


def _population_and_gap(
    assumed: AssumedSpouses, population_of: Callable[[str], str], label: str, spouses_label: str
) -> tuple[str, float]:
    """For members with this label. The population is "" if nothing gives it."""
    try:
        own = population_of(label)
    except InputError:
        return "?", 0  # the member's own row is refused later, with the reason
    sex = sex_of(label) or sex_of(own)
    population = assumed.population_for(own)
    with suppress(InputError):
        if spouses_label:
            population = ""
            population = population_of(sex_of(spouses_label) or spouses_label)
        elif (
            not population
            and sex in _OTHER_SEX
            and (other := population_of(_OTHER_SEX[sex])) != own
        ):
            population = other
    return population, assumed.gap_for(own, sex)


def _entries(value: Any) -> list[Any]:
    return list(value.values()) if isinstance(value, Mapping) else [value] * (value is not None)
