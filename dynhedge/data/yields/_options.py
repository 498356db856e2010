"""The options with which a user settles what a file of yields leaves in doubt."""

from dataclasses import dataclass

from dynhedge._base import checks
from dynhedge.data.yields._words import COMPOUNDINGS, QUOTES, UNITS_A_YEAR


@dataclass(frozen=True)
class YieldOptions:
    """The options of `YieldCurve.from_file`, checked. Each is None where the user does not say.

    Attributes:
        unit: "percent" or "fraction".
        date_order: "month-first" or "day-first".
        decimal: The decimal mark: "point" or "comma".
        sheet: The sheet of a workbook, or the file in a zip archive.
        column: A heading, a label or a place, which picks one of several curves.
        quotes: What the numbers are: "par", "zero", "forward", "instantaneous-forward" or
            "discount".
        compounding: How the rates are compounded. For par yields, how often coupons fall.
        maturity_unit: The unit of maturities that are bare numbers.
        heading_row: The line or row of the headings, from 1; or 0 if there are none.
        date_column, maturity_column: Their headings, or their numbers from 1.
    """

    unit: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    column: str | None = None
    quotes: str | None = None
    compounding: str | None = None
    maturity_unit: str | None = None
    heading_row: int | None = None
    date_column: str | int | None = None
    maturity_column: str | int | None = None

    def __post_init__(self) -> None:
        for name, choices in (
            ("unit", ("percent", "fraction")),
            ("quotes", QUOTES),
            ("compounding", COMPOUNDINGS),
            ("maturity_unit", UNITS_A_YEAR),
        ):
            value = getattr(self, name)
            if value is not None:
                checks.one_of(value, name, choices)
