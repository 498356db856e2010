"""Numbers as people write them: 12.3m, 0.0421, and 10.1m ± 0.6m.

No model of mortality is good to more than three digits, so an exact figure gets that many. A
simulated one gets those that its standard error supports. CSV and JSON keep them all.

A digit's place is its power of ten: 2 for hundreds, and −1 for tenths.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

DIGITS = 3
NOT_PRICED = "not priced"  # in place of a cost of 0, which would read as if a hedge were free

# Between these sizes a number is written with no exponent.
_SMALLEST_PLAIN = 1e-9
_LARGEST_PLAIN = 1e18

_SEPARATED_FROM = 1e4  # so that a year takes no separator
_SPARE_DIGITS = 2  # what a column's largest number may gain, so that its smallest keeps two
_NEGLIGIBLE_SHARE = 1e-9
_MOST_DECIMALS_OF_A_PERCENTAGE = 4


class _Unit(NamedTuple):
    """A power of ten, and the letters that stand for it after a number."""

    power: int
    suffix: str


_ONES = _Unit(0, "")
_LARGE_UNITS = (_Unit(12, "tn"), _Unit(9, "bn"), _Unit(6, "m"))


class _ColumnStyle(NamedTuple):
    """The way in which all the numbers of one column are written.

    Attributes:
        last_place: The place to which an exact figure is rounded.
        finest_error_place: The lowest place that any of the standard errors needs.
        digits: The significant digits of a number whose size calls for an exponent.
        separated: Whether commas separate the thousands.
    """

    unit: _Unit
    last_place: int
    finest_error_place: int
    digits: int
    separated: bool

    def text_of(self, value: float, error: float) -> str:
        """Return a figure as text, with its standard error unless that is 0."""
        if not _is_plain(_size_of(value, error)):
            text = f"{value + 0.0:.{self.digits}g}"  # adding 0 takes the sign off −0
            return f"{text} ± {error:.2g}" if error else text
        if not error:
            return self._rounded(value, self.last_place)
        # An error lines up with the column's others, but never shows more than two digits.
        place = max(self.finest_error_place, _leading_place(error) - 1)
        return f"{self._rounded(value, place)} ± {self._rounded(error, place)}"

    def _rounded(self, value: float, place: int) -> str:
        """Return a number as text in the column's unit, rounded to a multiple of 10^place."""
        in_units = round(value, -place) / 10**self.unit.power
        decimals = max(self.unit.power - place, 0)
        separator = "," if self.separated else ""
        return plain_number(in_units, f"{separator}.{decimals}f") + self.unit.suffix


def amount(value: float, error: float = 0.0, digits: int = DIGITS) -> str:
    """Return one number as text for a sentence, with its standard error if it has one."""
    [text] = in_a_column([value], [error], digits, separated=True)
    return text


def with_error(value: float, error: float) -> str:
    """Return a simulated figure as text, to the precision of its standard error."""
    [text] = in_a_column([value], [error], DIGITS)
    return text


def share(value: float, error: float = 0.0) -> str:
    """Return a share as a percentage, such as 23%, 0.54% or 99.6%.

    What is nearly all is never rounded up to all.
    """
    if error > _NEGLIGIBLE_SHARE:
        return f"{with_error(100 * value, 100 * error)}%"
    if not math.isfinite(value):
        return "an unknown share"

    gap_to_none_or_all = min(abs(value), abs(1 - value))
    if gap_to_none_or_all < _NEGLIGIBLE_SHARE:
        return f"{abs(value):.0%}"
    if abs(value) < 0.5:
        decimals_for_two_digits = max(-_leading_place(value) - 1, 0)
        decimals = min(decimals_for_two_digits, _MOST_DECIMALS_OF_A_PERCENTAGE)
        return plain_number(value, f".{decimals}%")
    if 0.9995 <= value < 1:
        return "over 99.9%"
    decimals = 1 if gap_to_none_or_all < 0.01 else 0
    return f"{value:,.{decimals}%}"


def in_a_column(
    values: Sequence[float], errors: Sequence[float], digits: int, *, separated: bool = False
) -> list[str]:
    """Return numbers as text, all in one unit and rounded to the same place.

    If their sizes are too far apart for that, each is written as it would be alone.

    Args:
        errors: The standard error of each value. An error of 0 or NaN means none.
        digits: The significant digits of the largest value.
        separated: Whether commas separate the thousands even of numbers below 10,000.
    """
    errors = [
        error if is_error(value, error) else 0.0
        for value, error in zip(values, errors, strict=True)
    ]
    figures = list(zip(values, errors, strict=True))
    sizes = [_size_of(value, error) for value, error in figures]
    plain_sizes = [size for size in sizes if _is_plain(size)]
    smallest = min(plain_sizes, default=1.0)
    largest = max(plain_sizes, default=1.0)
    largest = float(f"{largest:.{digits}g}")  # rounded first, so that 999,700 is 1.00m
    if largest >= _SEPARATED_FROM:
        separated = True

    place_for_largest = _leading_place(largest) - digits + 1
    place_for_smallest = _leading_place(smallest) - 1
    last_place = min(place_for_largest, place_for_smallest)
    if last_place < place_for_largest - _SPARE_DIGITS:
        texts = []
        for value, error in figures:
            texts += in_a_column([value], [error], digits, separated=separated)
        return texts
    if largest < _SEPARATED_FROM:
        last_place = min(last_place, 0)  # so that a year is not rounded to tens

    error_places = [_last_place_of_error(error) for error in errors if error]
    style = _ColumnStyle(
        unit=_unit_of(largest),
        last_place=last_place,
        finest_error_place=min(error_places, default=0),
        digits=digits,
        separated=separated,
    )
    return [style.text_of(value, error) for value, error in figures]


def is_error(value: float, error: float) -> bool:
    """Return whether a value's standard error is finite, and more than rounding."""
    rounding = 1e-12 * max(abs(value), 1e-3)
    return rounding < error < math.inf


def plain_number(value: float, form: str) -> str:
    """Return a number in the format `form`, but with no exponent and no sign on a zero.

    A number of extreme size keeps its exponent.
    """
    text = format(value, form).rstrip(".")
    if "e" in text and _is_plain(abs(value)):
        rounded = float(text)
        if abs(value) > 1:
            return f"{rounded:,.0f}"
        return np.format_float_positional(rounded)
    reads_as_zero = not text.strip("-0.,%")
    return text.removeprefix("-") if reads_as_zero else text


def tick_label(largest: float, value: float, _position: object = None) -> str:
    """Return the label of the tick at `value`, on an axis that reaches as far as `largest`.

    matplotlib also hands a formatter the tick's position, which is not needed.
    """
    if abs(value) < 1e-9 * largest:
        return "0"
    unit = _unit_of(largest)
    text = plain_number(value / 10**unit.power, ",.10g") + unit.suffix
    return text.replace("-", "−")


def _size_of(value: float, error: float) -> float:
    return max(abs(value), error)


def _is_plain(size: float) -> bool:
    """Return whether a number of this size is written with no exponent."""
    return _SMALLEST_PLAIN <= size < _LARGEST_PLAIN


def _leading_place(value: float) -> int:
    """Return the place of a number's first digit."""
    return math.floor(math.log10(abs(value)))


def _last_place_of_error(error: float) -> int:
    """Return the place to which a standard error is rounded.

    It keeps one digit; or two if the first is 1 or 2, where rounding would change it much.
    """
    place = _leading_place(error)
    if error < 2.95 * 10.0**place:
        return place - 1
    return place


def _unit_of(size: float) -> _Unit:
    """Return the largest unit that a number of this size reaches."""
    for unit in _LARGE_UNITS:
        if size >= 10**unit.power:
            return unit
    return _ONES
