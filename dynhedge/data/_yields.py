"""Quotes from a file of yields: one day's, or each month's."""

import datetime
import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dynhedge._base import checks, limits
from dynhedge._base.errors import option, remembered_by
from dynhedge._base.types import Floats, Mask
from dynhedge.data._files import fingerprint
from dynhedge.data._sheet import (
    ORDERS,
    Cell,
    NoTable,
    Sheet,
    as_told,
    is_number,
    is_percentage,
    no_such_column,
    normalised,
    one_date,
    order_in_doubt,
    picked,
    possible_orders,
    read_numbers,
    readings,
    sure_dates,
    the_only,
    unmarked,
)
from dynhedge.data._sources import Source, read_sheet
from dynhedge.data._yield_layouts import (
    COMPOUNDINGS,
    DATE_HEADING,
    MATURITY_HEADING,
    NO_DATE,
    QUOTES,
    UNITS_A_YEAR,
    Convention,
    DatedQuotes,
    compoundings_in,
    curves_by_date,
    curves_by_maturity,
    maturity_in,
    maturity_unit_in,
    quotes_in,
    units_in,
    with_habits,
    with_whole_dates,
)

# --------------------------------------------------------------------------------------------------
# What a curve's cells mean: the kind of quote, its compounding, and the units.

_SURELY_PERCENT = 0.3
_FAR_FROM_ZERO = 0.01  # if all shorter yields are above this, one of exactly 0 is none
_FILLER = -0.9  # below this, as -99 and -999 percent are, a yield stands for none
_LEAP = 50  # years between two rows, which a wrong century gives
_LONG, _LONGEST_PLAIN = 20, 60  # years


@dataclass(frozen=True)
class YieldOptions:
    """Those of `YieldCurve.from_file`, checked."""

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
            if getattr(self, name) is not None:
                checks.one_of(getattr(self, name), name, choices)


def convention_of(sheet: Sheet, curve: DatedQuotes, options: YieldOptions) -> Convention:
    """Under headings like the Treasury's, quotes that are not named are par yields, as its are."""
    stated = _nearest(quotes_in, sheet, curve)
    has_units = all(maturity_in(unmarked(q.maturity.text)) for q in curve.quotes[:1])
    usual = ["par"] if curve.has_dates_in_rows and has_units else [*QUOTES]
    quotes = _settled(sheet, "quotes", options.quotes, stated, usual, "what the rates are")

    stated = _nearest(compoundings_in, sheet, curve)
    usual = ["semiannual" if quotes == "par" else "continuous"]
    if quotes == "par" and any("swap" in text for text in _texts(sheet, curve)):
        usual = ["annual", "semiannual"]
    compounding = _settled(
        sheet, "compounding", options.compounding, stated, usual, "how they are compounded"
    )
    is_assumed = not (options.compounding or stated)
    if is_assumed and (
        quotes in ("zero", "forward") or (quotes == "par" and not curve.has_dates_in_rows)
    ):
        sheet.warn(
            f"the file does not say how its rates are compounded, so {compounding} is assumed; "
            f"if it is not, say so, as in {option('compounding', 'annual')}"
        )
    return Convention(quotes, compounding, curve.convergence_point)


def maturities_of(sheet: Sheet, curve: DatedQuotes, options: YieldOptions) -> dict[str, float]:
    """In years, for each label."""
    cells = {quote.maturity.text: quote.maturity for quote in curve.quotes}
    named = {text: maturity_in(unmarked(text)) for text in cells}
    years = {text: maturity.years for text, maturity in named.items() if maturity}
    if bare := [cell for text, cell in cells.items() if text not in years]:
        plain = [
            cell._replace(text=unmarked(cell.text)) if cell.text[-1] in "*)]†" else cell
            for cell in bare
        ]
        numbers = read_numbers(sheet, plain, options.decimal)
        unit = options.maturity_unit or _maturity_unit(sheet, curve, bare[0], numbers)
        years |= {
            c.text: n / UNITS_A_YEAR[unit] for c, n in zip(bare, numbers.tolist(), strict=True)
        }
    for text, value in years.items():
        if not 0 <= value <= limits.YEARS:
            raise sheet.unexpected(
                f"a maturity from 0 to {limits.YEARS} years", text, cells[text].line
            )
    # A spreadsheet that adds up twelfths ends just short of a whole year.
    return {
        text: round(12 * y) / 12 if abs(12 * y - round(12 * y)) < 1e-4 else y
        for text, y in years.items()
    }


def values_of(
    sheet: Sheet, curve: DatedQuotes, longest: float, quotes: str, options: YieldOptions
) -> Floats:
    """As fractions."""
    cells = [quote.value for quote in curve.quotes]
    values = read_numbers(sheet, cells, options.decimal)
    if np.isnan(values).all() or any(is_percentage(cell.text) for cell in cells):
        return values
    stated = _nearest(units_in, sheet, curve)
    unit = options.unit or (stated[0] if len(stated) == 1 else None)
    largest = np.abs(values[values > 100 * _FILLER]).max(initial=0)
    if quotes == "discount":
        return values / (100 if unit == "percent" else 1)
    if any(re.search(r"basis points|\(bps?\)", text) for text in _texts(sheet, curve)) and not unit:
        raise sheet.error(
            "the title speaks of basis points; if the rates are not in those, say "
            f"{option('unit', 'percent')}, or fraction"
        )
    if unit is None and largest < _SURELY_PERCENT:
        if curve.has_dates_in_rows or longest < _LONG or np.nanmin(values) < -0.02:
            raise sheet.error(
                f"no yield is above {np.nanmax(values):g}, so they may be percentages or "
                f"fractions; say which with {option('unit', 'percent')}, or fraction",
                cells[0].line,
            )
        sheet.warn(
            f"no rate is above {largest:g} in {longest:g} years, so they are read as fractions; "
            f"if not, say {option('unit', 'percent')}"
        )
        unit = "fraction"
    return values / (1 if unit == "fraction" else 100)


def _texts(sheet: Sheet, curve: DatedQuotes) -> list[str]:
    labels = [normalised(label) for label in curve.labels]
    return [*labels, with_habits(curve.title), normalised(sheet.name)]


def _nearest(read: Callable[[str], list[str]], sheet: Sheet, curve: DatedQuotes) -> list[str]:
    """A curve's own labels count before the title, and that before the name of the sheet."""
    return next(filter(None, map(read, _texts(sheet, curve))), [])


def _settled(
    sheet: Sheet,
    name: str,
    wanted: str | None,
    stated: Sequence[str],
    usual: Sequence[str],
    doubt: str,
) -> str:
    if wanted and stated and wanted not in stated:
        sheet.warn(f"{name} is {wanted}, though the file speaks of {' and '.join(stated)}")
    if wanted is None and len(choices := stated or usual) > 1:
        raise sheet.error(
            f"the file leaves in doubt {doubt}; say which with {option(name, choices[0])}, or "
            + " or ".join(choices[1:])
        )
    return wanted or choices[0]


def _maturity_unit(sheet: Sheet, curve: DatedQuotes, first: Cell, numbers: Floats) -> str:
    """Years, unless the file says otherwise, or the numbers look like months."""
    for text in (unmarked(first.column), *re.findall(r"maturit.{0,20}", curve.title)):
        if unit := maturity_unit_in(text):
            return unit
    is_whole, is_eiopa = (numbers % 1 == 0).all(), "llp" in curve.title.split("\n")
    by_half_years = 12 in numbers and (numbers[numbers > 12] % 6 == 0).all()
    like_months = by_half_years or (numbers % 3 == 0).all() or numbers.max() > _LONGEST_PLAIN
    if is_whole and like_months and not is_eiopa:
        raise sheet.error(
            f"maturities up to {numbers.max():g} may be in months or in years; say which with "
            f"{option('maturity_unit', 'months')}"
            + ", or years"
            * bool(numbers.max() <= limits.YEARS),
            first.line,
        )
    return "years"


# --------------------------------------------------------------------------------------------------
# The chosen curve as a grid by date and maturity, and the dates that are wanted from it.


@dataclass(frozen=True)
class YieldHistory:
    """Yields as fractions: (dates, maturities), with NaN where there is no quote."""

    dates: list[datetime.date]
    maturities: Floats
    yields: Floats
    convention: Convention

    def within(self, first: datetime.date, last: datetime.date) -> "YieldHistory":
        rows = [i for i, date in enumerate(self.dates) if first <= date <= last]
        return replace(self, dates=[self.dates[i] for i in rows], yields=self.yields[rows])


@dataclass(frozen=True)
class _Grid:
    """`dates` has a cell for each row of `yields`; a date may come twice."""

    sheet: Sheet
    dates: list[Cell]
    maturities: Floats
    yields: Floats
    convention: Convention


def read_yields(
    path: Source, date: str | datetime.date | None, options: YieldOptions
) -> tuple[Floats, Floats, Convention]:
    """The maturities in years, and the yields as fractions, that are quoted on a date."""
    grid = _grid(path, options)
    row = _row_for(grid, date, options.date_order)
    if not (quoted := ~np.isnan(grid.yields[row])).any():
        text, line, _ = grid.dates[row]
        raise grid.sheet.error("there are no quotes" + f" on {text}" * bool(text), line)
    return grid.maturities[quoted], grid.yields[row, quoted], grid.convention


def read_every_date(path: Source, options: YieldOptions) -> YieldHistory:
    """In the file's order. One curve with no date has no `dates`."""
    grid = _grid(path, options)
    dated = [(cell, _readings(grid.sheet, cell)) for cell in grid.dates if cell != NO_DATE]
    return YieldHistory(
        sure_dates(grid.sheet, dated, options.date_order),
        grid.maturities,
        grid.yields,
        grid.convention,
    )


def date_of_only_curve(path: Source, options: YieldOptions) -> datetime.date | None:
    """Of a file with one curve, if it says."""
    grid = _grid(path, options)
    found = _readings(grid.sheet, grid.dates[0])
    return found.get(options.date_order or "") or next(iter(found.values()), None)


def read_month_ends(path: Source, options: YieldOptions) -> YieldHistory:
    """The last date with quotes in each month, oldest first."""
    grid = _grid(path, options)
    if grid.dates == [NO_DATE]:
        raise grid.sheet.error("this is one curve without a date; expected a history of curves")
    dated = [(cell, _readings(grid.sheet, cell)) for cell in grid.dates]
    rows: dict[datetime.date, int] = {}
    for i, date in enumerate(sure_dates(grid.sheet, dated, options.date_order)):
        if not np.isnan(grid.yields[i]).all():
            earlier = rows.setdefault(date, i)
            if not np.array_equal(grid.yields[earlier], grid.yields[i], equal_nan=True):
                place = grid.sheet.place(grid.dates[earlier].line)
                cause = f"{date} is also on {place}, with other yields"
                raise grid.sheet.error(cause, grid.dates[i].line)
    month_ends = list({(date.year, date.month): date for date in sorted(rows)}.values())
    if not month_ends:
        raise grid.sheet.error("found no quotes under the headings")
    chosen = grid.yields[[rows[date] for date in month_ends]]
    return YieldHistory(month_ends, grid.maturities, chosen, grid.convention)


def _contents_of(path: Source, options: YieldOptions) -> tuple[str, ...] | None:
    is_file = isinstance(path, str | os.PathLike) and os.path.isfile(path)  # noqa: PTH113
    return (str(path), fingerprint(path), repr(options)) if is_file else None


# One scenario may ask the same long history for a day's curve, for its date and for its months.
@remembered_by(_contents_of, size=2)
def _grid(path: Source, options: YieldOptions) -> _Grid:
    keys = {"date": options.date_column, "maturity": options.maturity_column}
    sheet = as_told(read_sheet(path, options.sheet), options.heading_row, keys, _key_of)
    curve = _chosen_curve(with_whole_dates(sheet), options.column)
    convention = convention_of(sheet, curve, options)
    years = maturities_of(sheet, curve, options)
    maturities = sorted(set(years.values()))
    values = values_of(sheet, curve, maturities[-1], convention.quotes, options)

    dates: dict[object, tuple[int, Cell]] = {}
    columns = {text: maturities.index(value) for text, value in years.items()}
    lines: dict[tuple[int, int], int] = {}
    for date, maturity, value in curve.quotes:
        row = dates.setdefault(date if curve.has_dates_in_rows else date.text, (len(dates), date))[
            0
        ]
        if (key := (row, columns[maturity.text])) in lines:
            if curve.has_dates_in_rows:
                raise sheet.error("two columns have the same maturity", maturity.line)
            cause = f"the maturity {maturity.text} is also on {sheet.place(lines[key])}"
            raise sheet.error(cause, value.line)
        lines[key] = value.line
    yields = np.full((len(dates), len(maturities)), np.nan)
    yields[tuple(np.array(list(lines)).T)] = values

    if maturities[0] == 0 and convention.quotes == "forward":
        raise sheet.error(
            "a forward rate is for the period that ends at its maturity, so none has maturity 0"
        )
    if skipped := int(maturities[0] == 0 and convention.quotes != "instantaneous-forward"):
        sheet.warn("not used: the maturity 0")
    cells = [cell for _, cell in dates.values()]
    _check_dates(sheet, cells, options.date_order)
    grid = _Grid(sheet, cells, np.array(maturities[skipped:]), yields[:, skipped:], convention)
    if convention.quotes != "discount" and options.quotes is None:
        _check_not_discounts(grid)
    return _without_fillers(grid)


def _readings(sheet: Sheet, cell: Cell) -> Mapping[str, datetime.date]:
    """A date by each order in which it can be read. A month stands for its last day."""
    return readings(cell.text, months=True, epoch=sheet.epoch)


def _check_not_discounts(grid: _Grid) -> None:
    """Read as percentages, discount factors would pass for low yields."""
    numbers = 100 * grid.yields[np.isfinite(grid.yields).all(axis=1)]
    if not numbers.size or numbers.shape[1] < 3 or (np.diff(numbers) >= 0).any():
        return
    if ((numbers[:, 0] > 0.8) & (numbers[:, 0] <= 1) & (numbers[:, -1] > 0)).all():
        quotes = grid.convention.quotes
        raise grid.sheet.error(
            "the values fall from near 1, as discount factors do, and nothing says that they are; "
            f"settle it with {option('quotes', 'discount')}, or {quotes} if they are rates"
        )


def _without_fillers(grid: _Grid) -> _Grid:
    """Some files have 0 or −999 where a maturity was not quoted."""
    lowest = np.fmin.accumulate(np.where(grid.yields == 0, np.nan, grid.yields), axis=1)
    is_filler = (grid.yields < _FILLER) | ((grid.yields == 0) & (lowest > _FAR_FROM_ZERO))
    for row, column in np.argwhere(is_filler)[:1]:
        grid.sheet.warn(
            f"not used: quotes of 0 or of about -999 that stand for none, as at maturity "
            f"{grid.maturities[column]:.3g}"
            + f" on {grid.dates[row].text}"
            * bool(grid.dates[row].text)
        )
    return replace(grid, yields=np.where(is_filler, np.nan, grid.yields))


def _key_of(heading: str) -> str | None:
    text = unmarked(heading)
    return (
        "date"
        if DATE_HEADING.fullmatch(text)
        else "maturity"
        if MATURITY_HEADING.fullmatch(text)
        else None
    )


def _check_dates(sheet: Sheet, cells: list[Cell], date_order: str | None) -> None:
    """None lies ahead, and those that read two ways fit in. Yearly files may come in any order."""
    found = [_readings(sheet, cell) for cell in cells]
    orders = [o for o in ORDERS if date_order in (None, o) and all(o in each for each in found)]
    two_orders = np.array([len({*each.values()}) > 1 for each in found])
    two_digits = np.array([not re.search(r"\d{4}", cell.text) for cell in cells])
    complaints = [_odd_date([each[o] for each in found], two_orders, two_digits) for o in orders]
    if complaints and all(complaints):
        place, trouble = complaints[0] or (0, "")
        sheet.warn(
            f"{sheet.place(cells[place].line)}: {cells[place].text} is read as "
            f"{found[place][orders[0]]}, which {trouble}. Check the date; date_order says whether "
            "the day or the month comes first, and a year in four digits settles the century"
        )


def _odd_date(
    dates: list[datetime.date], two_orders: Mask, two_digits: Mask
) -> tuple[int, str] | None:
    days, years = np.array([(date.toordinal(), date.year) for date in dates]).T
    if (is_ahead := days > datetime.date.today().toordinal() + 31).any():  # a month means its end
        return int(is_ahead.argmax()), "lies in the future"
    steps, leaps = np.sign(np.diff(days)), np.diff(years)
    turns = (steps == (-1 if steps[leaps == 0].sum() > 0 else 1)) & (leaps == 0)
    jumps = (np.abs(leaps) > _LEAP) & (leaps > 0).any() & (leaps < 0).any()
    # A date that reads only one way cannot have been misread, wherever it stands.
    for ends, shift in ((slice(1, None), 1), (slice(-1), 0)):
        if (is_odd := (turns & two_orders[ends]) | (jumps & two_digits[ends])).any():
            return int(is_odd.argmax()) + shift, "is out of order"
    return None


def _chosen_curve(sheet: Sheet, column: str | None) -> DatedQuotes:
    """Headings that name only a maturity go before others, such as "10 Yr real"."""
    found = curves_by_date(sheet)
    found = found if found.curves else curves_by_maturity(sheet)
    if not (curves := list(found.curves.values())):
        raise NoTable(
            "found no row of headings; expected 'Date' beside '1 Mo', '10 Yr' and so on, or "
            "'Maturity' beside the rates. To read any table, say where things are with "
            "heading_row, date_column, maturity_column and column (on the command line, "
            "--heading-row and so on). A number may stand for a column's name",
            file=sheet.file,
        )
    plain = [curve for curve in curves if not curve.labels and curve.has_dates_in_rows]
    running = (plain or curves) if column is None else picked(curves, str(column))
    if not running:
        raise no_such_column(sheet, curves, str(column))
    chosen = the_only(sheet, running, curves)
    passed_over = [
        quote.value
        for curve in curves
        if curve is not chosen and column is None
        for quote in curve.quotes
    ]
    unused = [*found.unused, *(cell.column for cell in passed_over if is_number(cell.text))]
    sheet.warn_of_unused(unused, found.strays)
    return chosen


def _row_for(grid: _Grid, date: str | datetime.date | None, date_order: str | None) -> int:
    sheet, cells = grid.sheet, grid.dates
    if cells == [NO_DATE]:
        return 0
    dated = [(cell, _readings(sheet, cell)) for cell in cells]
    orders = possible_orders(sheet, dated, date_order)
    if date is None:
        if len(dated) > 1:
            raise sheet.error(f"the file has {len(dated)} dates; choose one with date = YYYY-MM-DD")
        return 0

    matches = [i for i, cell in enumerate(cells) if cell.text == date]
    if not matches:
        wanted = one_date(date, date_order, "date")
        by_order = [[i for i, (_, found) in enumerate(dated) if found[o] == wanted] for o in orders]
        if by_order[0] != by_order[-1]:
            raise order_in_doubt(sheet, cells[(by_order[0] or by_order[-1])[0]])
        if not (matches := by_order[0]):
            quoted = [
                each for each, row in zip(dated, grid.yields, strict=True) if np.isfinite(row).any()
            ]
            cell, found = min(quoted or dated, key=lambda item: abs(item[1][orders[0]] - wanted))
            raise sheet.error(
                f"there are no quotes on {wanted}; the nearest date is {found[orders[0]]}, "
                f"on {sheet.place(cell.line)}"
            )
    if len(matches) > 1:
        first, second = (cells[i].line for i in matches[:2])
        raise sheet.error(f"{date} is also on {sheet.place(first)}", second)
    return matches[0]
