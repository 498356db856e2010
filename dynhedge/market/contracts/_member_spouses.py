"""The spouses in a member file: those that its columns give, and those that are assumed."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dynhedge._base import checks
from dynhedge._base.errors import InputError
from dynhedge._base.schema import from_table
from dynhedge._base.types import Floats, Mask
from dynhedge.data import MemberRows, ignoring, mapping, sex_of
from dynhedge.market.contracts._liabilities import checked_share

_AGE_COLUMNS = ("spouse_age", "spouse_birth")
_SHARE_COLUMNS = ("spouse_fraction", "spouse_amount")
_SPOUSE_COLUMNS = (*_AGE_COLUMNS, *_SHARE_COLUMNS, "spouse_population", "married")
_YOUNGEST_SPOUSE = 16
_OTHER_SEX = {"male": "female", "female": "male"}
_WIDEST_GAP = 40  # years


@dataclass(frozen=True)
class AssumedSpouses:
    """The option `spouse` of `read_members`: what is assumed where the file does not say.

    Attributes:
        fraction: The spouse's share of the member's amount.
        married: The chance that a member has a spouse.
        age_gap: The man's age less the woman's; or by the members' population, the member's age
            less the spouse's.
        population: The spouses' population: one for all, or one for each population of members.
    """

    fraction: float | None = None
    married: float = 1.0
    age_gap: int | Mapping[str, int] | None = None
    population: str | Mapping[str, str] | None = None

    @classmethod
    def of(cls, keys: object) -> "AssumedSpouses":
        """Return the assumptions in a table of keys."""
        if not isinstance(keys, Mapping):
            raise InputError(f"expected keys such as fraction and age_gap; found {keys!r:.60}")
        assumed: AssumedSpouses = from_table(cls, keys)
        return assumed

    def __post_init__(self) -> None:
        checked_share(self.married, "married")
        if self.fraction is not None:
            checked_share(self.fraction, "fraction")
        for gap in _values_of(self.age_gap):
            checks.whole_number(gap, "age_gap", at_least=-_WIDEST_GAP, at_most=_WIDEST_GAP)
        for name in _values_of(self.population):
            checks.text(name, "population")

    def gap_for(self, population: str, sex: str | None) -> float:
        """Return the member's age less the spouse's, or NaN if that is not known."""
        if self.age_gap is None:
            return np.nan
        if isinstance(self.age_gap, Mapping):
            return self.age_gap.get(population, np.nan)
        if sex == "male":
            return self.age_gap
        if sex == "female" or self.age_gap == 0:
            return -self.age_gap
        return np.nan

    def population_for(self, population: str) -> str | None:
        """Return the population of the spouses of members of this one, if it is given."""
        if isinstance(self.population, Mapping):
            return self.population.get(population)
        return self.population


def _values_of(option: Any) -> list[Any]:
    """Return the values of an option that is absent, single, or given by population."""
    if option is None:
        return []
    if isinstance(option, Mapping):
        return list(option.values())
    return [option]


def spouses_in(
    rows: MemberRows,
    assumed: AssumedSpouses | None,
    labels: Sequence[str],
    population_of: Callable[[str], str],
    age: Floats,
    spouse_age: Floats,
    may_marry: Mask,
) -> dict[str, Any]:
    """Return the columns spouse_population, spouse_age, spouse_fraction and married.

    Where a member has no spouse, the population is empty and the numbers are 0.

    Args:
        rows: The file's rows.
        assumed: The option `spouse`, if it is given.
        labels: What each row says of its member's population.
        population_of: A function from such a label to the population's name.
        age: Each member's age.
        spouse_age: Each spouse's age, or NaN where the file has none.
        may_marry: The rows for which a spouse may be assumed.
    """
    if assumed is None:
        if not _has_ages_and_shares(rows, spouse_age):
            return _no_spouses(len(age))
        assumed = AssumedSpouses()
        may_marry = np.zeros_like(may_marry)
    is_age_given = ~np.isnan(spouse_age)
    _check_spouse_columns(rows, is_age_given)

    married = _chances_of_a_spouse(rows, assumed, is_age_given, may_marry)
    fraction = _fractions(rows)
    if assumed.fraction is not None:
        fraction = np.where(np.isnan(fraction), assumed.fraction, fraction)
    has_spouse = (married > 0) & (fraction != 0)
    _refuse_children(rows, has_spouse & (spouse_age < _YOUNGEST_SPOUSE))

    label_pairs = list(zip(labels, rows.text["spouse_population"], strict=True))
    kinds = {pair: _kind_of_spouse(assumed, population_of, *pair) for pair in set(label_pairs)}
    populations = np.array([kinds[pair].population for pair in label_pairs])
    age_gaps = [kinds[pair].age_gap for pair in label_pairs]
    spouse_age = np.where(is_age_given, spouse_age, age - age_gaps)

    _refuse_lack(
        rows,
        has_spouse & np.isnan(fraction),
        "spouse_fraction",
        "no fraction; give spouse = { fraction = 0.5 }",
    )
    _refuse_lack(
        rows,
        has_spouse & (populations == ""),
        "spouse_population",
        'no population; give spouse = { population = "..." }',
    )
    _refuse_lack(
        rows,
        has_spouse & np.isnan(spouse_age),
        "spouse_age",
        "no age; give spouse = { age_gap = 3 }, or a gap for each population if the members' "
        "sex is not known",
    )
    return {
        "spouse_population": np.where(has_spouse, populations, ""),
        "spouse_age": np.where(has_spouse, spouse_age, 0.0),
        "spouse_fraction": np.where(has_spouse, fraction, 0.0),
        "married": np.where(has_spouse, married, 0.0),
    }


def _no_spouses(count: int) -> dict[str, Any]:
    """Return the columns for so many members with no spouse, as views that take no memory."""
    zeros = np.broadcast_to(0.0, count)
    return {
        "spouse_population": np.broadcast_to("", count),
        "spouse_age": zeros,
        "spouse_fraction": zeros,
        "married": zeros,
    }


def _has_ages_and_shares(rows: MemberRows, spouse_age: Floats) -> bool:
    """Return whether the file says enough of spouses to value them. Refuse one that says half."""
    filled = [
        meaning
        for meaning in _SPOUSE_COLUMNS
        if meaning in rows.positions and rows.is_filled(rows.positions[meaning]).any()
    ]
    has_ages = any(meaning in filled for meaning in _AGE_COLUMNS)
    has_shares = any(meaning in filled for meaning in _SHARE_COLUMNS)
    if has_ages and has_shares:
        return True

    _refuse_children(rows, spouse_age < _YOUNGEST_SPOUSE)
    # A column of marital status may well say that nobody has a spouse.
    has_no_spouse = (rows.numbers["married"] == 0) | (_fractions(rows) == 0)
    if not filled or has_no_spouse.all():
        return False

    missing_keys = []
    if not has_shares:
        missing_keys.append("fraction = 0.5")
    if not has_ages:
        missing_keys.append("age_gap = 3")
    headings = [rows.heading(meaning) for meaning in filled]
    cause = (
        "a spouse's pension needs both an age and a fraction. Supply what the file lacks, as with "
        f"spouse = {{ {', '.join(missing_keys)} }}; or if spouses get nothing, say "
        f"{ignoring(*headings)}"
    )
    raise rows.table.sheet.error(cause, rows.table.header.line, headings[0])


def _check_spouse_columns(rows: MemberRows, is_age_given: Mask) -> None:
    """Refuse shares outside 0 to 1, and dates of birth that could not be turned into ages."""
    for meaning in ("spouse_fraction", "married"):
        shares = rows.numbers[meaning]
        is_wrong = (shares < 0) | (shares > 1)
        rows.refuse(is_wrong, meaning, "expected a share from 0 to 1, as 0.5 or 50%")
    if not is_age_given.any() and any(rows.text["spouse_birth"]):
        cause = "dates of birth give ages only on a day; name it with valuation_date = YYYY-MM-DD"
        raise rows.error(cause, 0, "spouse_birth")


def _chances_of_a_spouse(
    rows: MemberRows, assumed: AssumedSpouses, is_age_given: Mask, may_marry: Mask
) -> Floats:
    """Return each row's `married`: from its column, or 1 if a spouse has an age, or as assumed."""
    # In a file with spouses' ages, a blank means none, unless there is an age to assume.
    blank_means_none = is_age_given.any() and assumed.age_gap is None
    assumed_chance = 0.0 if blank_means_none else np.where(may_marry, assumed.married, 0.0)
    implied = np.where(is_age_given, 1.0, assumed_chance)
    stated = rows.numbers["married"]
    return np.where(np.isnan(stated), implied, stated)


def _fractions(rows: MemberRows) -> Floats:
    """Return each spouse's share of the member's amount: as given, or from the spouse's amount."""
    fraction = rows.numbers["spouse_fraction"]
    spouse_amount = rows.numbers["spouse_amount"]
    member_amount = rows.numbers["amount"]
    if not (spouse_amount > 0).any():
        return np.where(np.isnan(fraction), spouse_amount, fraction)

    zero_unless_blank = spouse_amount * 0
    ratios = np.divide(spouse_amount, member_amount, out=zero_unless_blank, where=member_amount > 0)
    if np.nanmax(spouse_amount) <= 100 and np.nanmax(ratios) < 0.1:
        as_share = mapping("spouse_fraction", rows.heading("spouse_amount"))
        cause = f"these look like shares; write them as 0.5 or 50%, and say {as_share}"
        rows.refuse_rows(spouse_amount > 0, "spouse_amount", cause)
    is_wrong = (spouse_amount < 0) | (spouse_amount > member_amount)
    rows.refuse(is_wrong, "spouse_amount", "expected an amount from 0 to the member's own")
    # Amounts are rounded, so equal shares would otherwise differ, and no members could be grouped.
    return np.where(np.isnan(fraction), np.round(ratios, 4), fraction)


def _refuse_children(rows: MemberRows, is_child: Mask) -> None:
    """Refuse spouses who are too young, and name the option that would read that as a blank."""
    if is_child.any():
        column = next(meaning for meaning in _AGE_COLUMNS if meaning in rows.positions)
        option = rows.as_blank(column, int(is_child.argmax()))
        cause = f"this spouse is under {_YOUNGEST_SPOUSE}; if that means no spouse, say {option}"
        rows.refuse_rows(is_child, column, cause)


def _refuse_lack(rows: MemberRows, is_lacking: Mask, column: str, lack: str) -> None:
    """Refuse the first row whose spouse lacks what this column would give."""
    if is_lacking.any():
        raise rows.error(f"this spouse has {lack}", int(is_lacking.argmax()), column)


class _KindOfSpouse(NamedTuple):
    """What a row's labels and the assumptions say of its spouse.

    Attributes:
        population: The spouse's population, which is empty if nothing gives it.
        age_gap: The member's age less the spouse's, or NaN if nothing gives it.
    """

    population: str
    age_gap: float


def _kind_of_spouse(
    assumed: AssumedSpouses,
    population_of: Callable[[str], str],
    member_label: str,
    spouse_label: str,
) -> _KindOfSpouse:
    """Return the population and the age gap of the spouses in rows with these labels."""

    def population_if_known(label: str) -> str | None:
        try:
            return population_of(label)
        except InputError:
            return None

    member_population = population_if_known(member_label)
    if member_population is None:
        # The member's own row is refused later, with the reason. Any stand-in lets it get there.
        return _KindOfSpouse("?", 0)
    sex = sex_of(member_label) or sex_of(member_population)

    if spouse_label:
        population = population_if_known(sex_of(spouse_label) or spouse_label)
    else:
        population = assumed.population_for(member_population)
        if not population and sex in _OTHER_SEX:
            of_other_sex = population_if_known(_OTHER_SEX[sex])
            if of_other_sex != member_population:
                population = of_other_sex
    return _KindOfSpouse(population or "", assumed.gap_for(member_population, sex))
