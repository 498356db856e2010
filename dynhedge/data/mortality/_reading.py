"""Deaths and exposures, rates, probabilities or improvements, from the files that users have."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dynhedge._base import checks
from dynhedge._base.errors import InputError, option, warn
from dynhedge._base.types import Floats, Ints, Mask
from dynhedge.data._sheet import Several, Sheet, no_such_column, normalised, picked
from dynhedge.data._sources import Source, read_sheet
from dynhedge.data.mortality import _words
from dynhedge.data.mortality._clean import clean_sheet
from dynhedge.data.mortality._layout import NO_YEAR, in_plain_layout
from dynhedge.data.mortality._mortality_data import MortalityData
from dynhedge.data.mortality._series import (
    RATIOS,
    AgeYearTable,
    Series,
    as_table,
    chosen,
    in_the_running,
    series_of,
    warn_of_the_rest,
)
from dynhedge.data.mortality._words import UNITS, WEAK, is_at_year_start, kind_in, meaning_of

_DEATHS, _EXPOSURES = ("deaths",), ("exposures", "population")
_NEARLY_ALL, _HIGH_IMPROVEMENT = 0.85, 0.05
_LARGEST_IMPROVEMENT = 0.5  # a year; wars and pandemics aside, none passes 0.1


@dataclass(frozen=True)
class ReadingOptions:
    """Those of `read_mortality`, checked."""

    sex: str | None = None
    kind: str | None = None
    unit: str | None = None
    exposure: str = "central"
    decimal: str | None = None
    sheet: str | Sequence[str] | None = None
    column: str | Sequence[str] | None = None
    year_of: str | None = None
    heading_row: int | None = None
    age_column: str | int | None = None
    year_column: str | int | None = None

    def __post_init__(self) -> None:
        if self.sex is not None:
            object.__setattr__(self, "sex", _words.sex_of(str(self.sex)) or self.sex)
        for name, choices in (
            ("sex", _words.SEXES),
            ("kind", KINDS),
            ("unit", UNITS),
            ("exposure", ("central", "initial")),
            ("year_of", ("death", "birth")),
        ):
            if getattr(self, name) is not None:
                checks.one_of(getattr(self, name), name, choices)
        for name, given in (("column", self.columns), ("sheet", self.sheets)):
            if len(given) > 2:
                raise InputError("expected one name, or the deaths' and the exposures'", name)

    @property
    def columns(self) -> list[str]:
        return _names(self.column)

    @property
    def sheets(self) -> list[str]:
        return _names(self.sheet)

    @property
    def layout(self) -> tuple[int | None, str | int | None, str | int | None]:
        return self.heading_row, self.age_column, self.year_column


def _names(given: object) -> list[str]:
    return [
        str(name)
        for name in (given if isinstance(given, list | tuple) else [given])
        if name is not None
    ]


def read_mortality(
    path: Source,
    exposures: "Source | None" = None,
    *,
    sex: str | None = None,
    kind: str | None = None,
    unit: str | None = None,
    exposure: str = "central",
    decimal: str | None = None,
    sheet: str | Sequence[str] | None = None,
    column: str | Sequence[str] | None = None,
    year_of: str | None = None,
    heading_row: int | None = None,
    age_column: str | int | None = None,
    year_column: str | int | None = None,
) -> MortalityData:
    """Read deaths and exposures, or one file of both, of rates or of probabilities.

    Files may be the HMD's or Eurostat's, or any table by age and year, long or wide. A pandas
    frame serves as a file. Two files are cut to the ages and years that they share. The options
    are needed only where a file leaves doubt.

    Args:
        path: The deaths, or the one file.
        exposures: The exposures, if in a file of their own.
        sex: "male", "female" or "total".
        kind: What one file holds: "rates", "probabilities" or "survivors".
        unit: Of those: "fraction", "percent", "per-mille" or "per-100000".
        exposure: Whether exposures are "central" (as the HMD's) or "initial".
        decimal: The decimal mark: "point" or "comma".
        sheet: The sheet of a workbook, or the file in a zip archive. Two are the deaths' and the
            exposures'.
        column: A heading, or a label such as a country's code. Two name the deaths' and the
            exposures'.
        year_of: "death", if the years are calendar years though the title speaks of cohorts.
        heading_row: The line or row of the headings, from 1; or 0 if there are none.
        age_column, year_column: Their headings, or their numbers from 1.
    """
    options = ReadingOptions(
        sex,
        kind,
        unit,
        exposure,
        decimal,
        sheet,
        column,
        year_of,
        heading_row,
        age_column,
        year_column,
    )
    tables = _tables([path] if exposures is None else [path, exposures], "rates", options)
    for table in tables:
        if _is_by_birth(table, options):
            raise table.sheet.error(
                "this file is by year of birth; expected period data. If its years are calendar "
                f"years, say {option('year_of', 'death')}",
                table.sheet.rows[0].line,
            )
        _check_periods(table)
        if len(groups := table.ages[np.isfinite(table.open_groups).any(axis=1)]):
            table.sheet.warn(f"not used: the group {groups[0]} and over, since older ages follow")
    data = _as_data(tables, options)
    return replace(data, ends_open=tables[0].is_open and bool(data.ages[-1] == tables[0].ages[-1]))


def read_forces(path: Source, options: ReadingOptions) -> tuple[MortalityData, bool]:
    """For life tables: the data, and whether their years are years of birth.

    Where a table ends in an open age group, that group's cells are empty: they say nothing of the
    group's first age, and would have all who reach it die too soon.
    """
    data, table = _forces_as_written(path, options)
    is_group = _closings(data)
    is_group[-1] |= table.is_open and _OLD <= data.ages[-1] == table.ages[-1] < _VERY_OLD
    is_group[:_RUN] = False  # so short a table cannot be carried on, and is taken at its word
    is_past_the_end = np.logical_or.accumulate(is_group)
    rates = np.where(is_past_the_end, np.nan, data.rates)
    return replace(data, rates=rates), _is_by_birth(table, options)


def _forces_as_written(path: Source, options: ReadingOptions) -> tuple[MortalityData, AgeYearTable]:
    """A life table's forces, and where they stand. Its probabilities go before its rates."""
    tables = [_with_open_groups(table) for table in _tables([path], "probabilities", options)]
    return _as_data(tables, options), tables[0]


def _with_open_groups(table: AgeYearTable) -> AgeYearTable:
    return replace(table, values=np.where(np.isnan(table.values), table.open_groups, table.values))


def read_improvements(
    path: Source, options: ReadingOptions, negative: str | None = None
) -> tuple[Ints, Ints, Floats]:
    """Ages, years, and the yearly fall in mortality as a fraction."""
    sheet, everything = _opened([path], options)[0]
    series = chosen(
        sheet, everything, ["improvements"], options.sex, next(iter(options.columns), None)
    )
    is_picked = options.columns or series.named_kind == "rates"
    if series.kind not in (None, "improvements") and not is_picked:
        raise sheet.error(
            f"expected improvement rates, but the file says that it holds {series.kind}"
        )
    table = as_table(sheet, series, options.decimal)
    if _is_by_birth(table, options):
        raise sheet.error("this scale is by year of birth; expected calendar years")
    warn_of_the_rest(sheet, everything, [series], options.columns)
    rates = table.values / UNITS[options.unit or table.unit or "fraction"]
    if np.nanmax(np.abs(rates)) > _LARGEST_IMPROVEMENT or np.nanmedian(np.abs(rates)) > 0.1:
        age, year = np.argwhere(np.abs(rates) == np.nanmax(np.abs(rates)))[0]
        advice = (
            ""
            if options.unit or table.unit
            else f"; if they are percentages, say {option('unit', 'percent')}"
        )
        if 0.9 < np.nanmedian(rates) < 1:
            advice = f". If they multiply mortality, give 1 minus each{advice}"
        raise sheet.error(
            f"{table.values[age, year]:g} at age {table.ages[age]} is too large for a year's "
            f"improvement{advice}",
            int(table.lines[age, year]),
        )
    if (old := rates[table.ages >= 85]).size and (old > _HIGH_IMPROVEMENT).mean() > _NEARLY_ALL:
        sheet.warn(
            f"from age 85 the rates are above {_HIGH_IMPROVEMENT:.0%} a year, as mortality is and "
            "its improvement is not. Check what the file holds; column and unit say how to read it"
        )
    share = (rates < 0).sum() / max((np.abs(rates) > 0).sum(), 1)
    flip = option("negative", "improvement")
    advice = f"If they are yearly changes, say {flip}; if it does rise, worsening"
    if negative is not None:
        checks.one_of(negative, "negative", ("improvement", "worsening"))
    elif share > _NEARLY_ALL:
        raise sheet.error(
            f"nearly every rate is negative, so mortality would rise at every age. {advice}"
        )
    elif share > 0.5:
        sheet.warn(f"most rates are negative, so mortality rises at most ages. {advice}")
    return table.ages, table.years, -rates if negative == "improvement" else rates


class Found(NamedTuple):
    """What a file holds, whatever it is. `values` are (ages, years), and ratios are fractions."""

    kind: str | None
    sex: str | None
    unit: str | None
    ages: Ints
    years: Ints
    values: Floats
    is_by_birth: bool
    others: list[str]  # the other quantities that it has


def found_in(sources: Sequence[Source], options: ReadingOptions, negative: str | None) -> Found:
    """It is read as its kind would be, with the same checks."""
    first, *exposures = _tables(sources, "probabilities", options)
    kind, by_birth = options.kind or first.series.kind, _is_by_birth(first, options)
    ages, years, values = first.ages, first.years, on_one_territory(first)
    if exposures:
        data, kind = _as_data([first, *exposures], options), "deaths and exposures"
        ages, years, values = data.ages, data.years, data.rates
    elif kind == "improvements":
        ages, years, values = read_improvements(sources[0], options, negative)
    elif kind is None:
        first.sheet.warn(
            f"it does not say what it holds. If that is mortality, say {option('kind', 'rates')}, "
            "or probabilities or survivors; if it is deaths, add the exposures"
        )
    elif kind not in (*_DEATHS, *_EXPOSURES):
        data, _ = _forces_as_written(sources[0], options)
        ages, values = data.ages, data.rates if kind == "rates" else -np.expm1(-data.rates)
    headings = [c.heading for c in first.series.context.body.values if not c.is_wide]
    used = {column.heading for table in (first, *exposures) for column in table.series.columns}
    others = [
        heading
        for heading in headings
        if heading and heading not in used and not _words.sex_of(heading)
    ]
    return Found(
        kind,
        first.series.sex,
        options.unit or first.unit,
        ages,
        years,
        values,
        by_birth,
        others,
    )


def _opened(sources: Sequence[Source], options: ReadingOptions) -> list[tuple[Sheet, list[Series]]]:
    sheets = [in_plain_layout(sheet, *options.layout) for sheet in _sheets(sources, options)]
    opened = [(sheet, series_of(sheet)) for sheet in sheets]
    for i, column in enumerate(options.columns):
        own = opened if len(options.columns) == 1 else [opened[-i]]
        if not any(picked(everything, column) for _, everything in own):
            raise no_such_column(*own[0], column)
    return opened


def _sheets(sources: Sequence[Source], options: ReadingOptions) -> list[Sheet]:
    """One; or the deaths' and the exposures'. Among several, their names may settle which."""
    if len(names := options.sheets) == 2:
        return [read_sheet(sources[-i], name) for i, name in enumerate(names)]
    is_usual = options.layout == (None,) * 3 and options.decimal != "comma"
    sheets = []
    for i, source in enumerate(sources):
        try:
            sheets.append((is_usual and clean_sheet(source)) or read_sheet(source, *names))
        except Several as several:
            own = [n for n in several.choices if _words.sex_in(n) in (None, options.sex)]
            counts = [
                [n for n in own if kind_in(normalised(n)) in kinds]
                for kinds in (_DEATHS, _EXPOSURES)
            ]
            if [*map(len, counts)] == [1, 1] and options.kind is None:
                own = counts[i] if len(sources) == 2 else [*counts[0], *counts[1]]
            elif len(own) != 1 or not _words.sex_in(own[0]):
                raise
            sheets += [read_sheet(source, name) for name in own]
    return sheets


def _tables(
    sources: Sequence[Source], preferred: str, options: ReadingOptions
) -> list[AgeYearTable]:
    """The deaths and the exposures; or one table of ratios."""
    opened, columns = _opened(sources, options), options.columns or [""]
    kinds = {series.kind for series in in_the_running(opened[0][1], columns[0])}
    present = {series.kind for series in opened[0][1] if series.is_recognised}
    has_counts = "deaths" in kinds and (
        "exposures" in present or ("population" in present and not kinds & {*RATIOS})
    )
    wanted: list[Sequence[str]] = [(options.kind or preferred, *RATIOS, "survivors")]
    if len(opened) == 2 or len(columns) == 2 or (has_counts and options.kind is None):
        wanted = [_DEATHS, _EXPOSURES]

    tables = []
    for i, own_kinds in enumerate(wanted):
        (sheet, everything), column = opened[-i], columns[-i]
        names_deaths = all(series.kind == "deaths" for series in picked(everything, column))
        column = "" if i and len(columns) == 1 and names_deaths else column
        series = chosen(sheet, everything, own_kinds, options.sex, column)
        tables.append(as_table(sheet, series, options.decimal))
    for sheet, everything in opened:
        used = [table.series for table in tables if table.sheet is sheet]
        warn_of_the_rest(sheet, everything, used, options.columns)
        named = _words.sex_in(Path(sheet.file).stem)
        if options.sex and not used[0].sex and named not in (None, "total", options.sex):
            sheet.warn(f"the sex asked for is {options.sex}, but the file's name says {named}")
    if len(tables) == 1 and options.sex in ("male", "female") and not tables[0].series.sex:
        _check_sex_by_level(tables[0], opened[0][1], options)
    return tables


def _check_sex_by_level(
    table: AgeYearTable, everything: list[Series], options: ReadingOptions
) -> None:
    """Of two series that name no sex, the one with the higher mortality is the men's."""
    own = table.series
    others = [s for s in everything if s is not own and s.kind == own.kind and not s.sex]
    if len(others) != 1 or own.kind == "improvements":
        return
    with suppress(InputError, ValueError):  # the other may have no numbers, or other ages
        gaps = table.values - as_table(table.sheet, others[0], options.decimal).values
        gaps *= -1 if (options.kind or own.kind) in ("survivors", "survival") else 1
        higher, lower = (gaps > 0).sum(), (gaps < 0).sum()
        if higher > 4 * lower if options.sex == "female" else lower > 4 * higher:
            name = next((each for each in others[0].labels if each not in own.labels), "")
            table.sheet.warn(
                f"nothing says which values are {options.sex}. If the file has both sexes, their "
                f"levels say {option('column', name or others[0].places[-1])}"
            )


def _as_data(tables: list[AgeYearTable], options: ReadingOptions) -> MortalityData:
    for table in tables:
        if table.series.kind != "improvements" or options.kind:
            _refuse_negatives(table)
    if len(tables) == 2:
        data = from_counts(tables[0], tables[1], options.exposure)
    else:
        [table] = tables
        forces = forces_from(table, on_one_territory(table), options.kind, options.unit)
        if np.isnan(forces).all():
            raise table.sheet.error("survivors need two ages in a row")
        ages = slice(
            -1 if np.isnan(forces[-1]).all() and np.isfinite(table.values[-1]).any() else None
        )
        data = MortalityData(
            table.ages[ages],
            table.years,
            forces[ages],
            sex=table.series.sex,
            source=table.sheet.file,
        )
    if options.unit is None:
        _refuse_wrong_level(data)
    _warn_of_odd_shape(data)
    return data


def _refuse_negatives(table: AgeYearTable) -> None:
    lowest = np.fmin(table.values, table.before_change)
    if len(negative := np.argwhere(lowest < 0)):
        age, year = negative[0]
        heading = table.series.heading if len(table.series.columns) == 1 else ""
        cause = f"found {lowest[age, year]:g}, which is negative"
        raise table.sheet.error(cause, int(table.lines[age, year]), heading)


def _is_by_birth(table: AgeYearTable, options: ReadingOptions) -> bool:
    if table.years[0] == NO_YEAR:
        return False
    stated = {options.year_of} if options.year_of else table.series.context.years_of
    if len(stated) > 1:
        raise table.sheet.error(
            "its years may be calendar years or years of birth; say which with "
            f"{option('year_of', 'death')}, or birth"
        )
    return stated == {"birth"}


def _check_periods(table: AgeYearTable) -> None:
    if len(table.periods) < 2:
        return
    step = int(np.diff(sorted(_words.year_of(label) or 0 for label in table.periods)).min())
    if step > 1:
        length = {2: "two", 3: "three", 5: "five", 10: "ten"}.get(step, step)
        raise table.sheet.error(
            f"the data are {length}-year periods, such as {table.periods[0]}; expected single "
            "years (1x1)"
        )
    table.sheet.warn(f"a period such as {table.periods[0]} stands for its first year")


# --------------------------------------------------------------------------------------------------
# Deaths and exposures, checked against each other.


def from_counts(deaths: AgeYearTable, exposures: AgeYearTable, exposure: str) -> MortalityData:
    source = " and ".join(dict.fromkeys([deaths.sheet.file, exposures.sheet.file]))
    _check_kind(deaths, "deaths")
    _check_kind(exposures, "exposures", "population")
    sexes = deaths.series.sex, exposures.series.sex
    if all(sexes) and sexes[0] != sexes[1]:
        raise InputError(f"the deaths are {sexes[0]}, the exposures {sexes[1]}", file=source)
    countries = [_words.country_in(table.sheet.rows[0].cells) for table in (deaths, exposures)]
    if all(countries) and not _words.is_same_country(*map(str, countries)):
        cause = f"the deaths are of {countries[0]}, the exposures of {countries[1]}"
        raise InputError(f"{cause}; give both files of one country", file=source)
    ages, *rows = np.intersect1d(deaths.ages, exposures.ages, return_indices=True)
    years, *columns = np.intersect1d(deaths.years, exposures.years, return_indices=True)
    if not (len(ages) and len(years)):
        raise InputError(f"they have no {'year' if len(ages) else 'age'} in common", file=source)
    died = on_one_territory(deaths)[np.ix_(rows[0], columns[0])]
    exposed = _person_years(exposures, exposure)[np.ix_(rows[1], columns[1])]

    excess = (died >= exposed) & (died > 0)
    if excess.sum() > (died < exposed).sum():
        age, year = np.argwhere(excess)[0]
        raise deaths.sheet.error(
            f"{died[age, year]:g} deaths at age {ages[age]} against an exposure of "
            f"{exposed[age, year]:g} in {exposures.sheet.file}, and most cells are alike; "
            "deaths and exposures look swapped, or are the same file",
            int(deaths.lines[rows[0][age], columns[0][year]]),
        )
    if exposure == "initial":
        exposed = np.maximum(exposed - died / 2, 0)
    data = MortalityData.from_counts(ages, years, died, exposed)
    if np.isnan(data.rates).all():
        raise InputError("no cell has both deaths and an exposure", file=source)
    return replace(data, sex=sexes[0] or sexes[1], source=source)


def on_one_territory(table: AgeYearTable) -> Floats:
    """A year belongs to the territory that held during it, where the file has that."""
    if changes := _years_of_change(table):
        table.sheet.warn(
            f"the territory changed in {changes}; of a year that is given twice, the rows "
            "marked - are not used"
        )
    return np.where(np.isnan(table.values), table.before_change, table.values)


def _years_of_change(table: AgeYearTable) -> str:
    return ", ".join(map(str, table.years[np.isfinite(table.before_change).any(axis=0)]))


def _check_kind(table: AgeYearTable, *expected: str) -> None:
    kind = table.series.kind
    if kind in (None, *expected) or (kind in WEAK and not table.series.named_kind):
        return
    swapped = "; the files look swapped" if kind in ("deaths", "exposures", "population") else ""
    raise table.sheet.error(
        f"expected {expected[0]}, but the file says that it holds {kind}{swapped}: "
        "give deaths first, then exposures",
        table.sheet.rows[0].line,
    )


def _person_years(table: AgeYearTable, exposure: str) -> Floats:
    """Counts on 1 January give a year's exposure as the mean of its first and the next one's."""
    if table.series.kind != "population":
        return on_one_territory(table)
    message = "this is a head count, which stands for the exposure"
    if exposure == "initial" or not is_at_year_start(table.series.words):
        table.sheet.warn(
            f"{message}; that holds only if it is of mid-year" if exposure == "central" else message
        )
        return on_one_territory(table)
    message += ", as the mean of the counts at a year's start and, where it is given, at its end"
    if changes := _years_of_change(table):
        message += f". The territory changed in {changes}; each year keeps its own"
    table.sheet.warn(message)
    at_end = np.where(np.isnan(table.before_change), table.values, table.before_change)
    at_end = np.pad(at_end[:, 1:], ((0, 0), (0, 1)), constant_values=np.nan)
    return np.where(np.isnan(at_end), table.values, (table.values + at_end) / 2)


# --------------------------------------------------------------------------------------------------
# Rates, probabilities or survivors as forces of mortality, and whether those are plausible.

KINDS = ("rates", "probabilities", "survivors")
_HIGHEST = 0.25  # no population loses more than this a year at ages 5 to 75
_LOWEST_WHEN_OLD, _LOWEST = 5e-4, 2e-5  # nor less than this, at ages over 60 and at any
_OLD, _VERY_OLD = 50, 100
_RUN, _FALL, _ENOUGH_DEATHS = 5, 0.75, 50  # ages that are pooled; a share of an earlier run's rate
_SPIKE = 3  # times both neighbours, or that many times less
_NAMES = {"improvements": "improvement rates", "other functions": "other life table functions"}


def forces_from(table: AgeYearTable, values: Floats, kind: str | None, unit: str | None) -> Floats:
    kind = _settled_kind(table, values, kind)
    if kind == "survivors" or (kind == "survival" and (values[0] == 1).all()):
        return _from_survivors(table, values)
    has_lx = any(meaning_of(c.heading)[0] == "survivors" for c in table.series.context.body.values)
    if has_lx and table.unit == "per-100000" and np.nanmax(values) <= 1:  # that is lx's radix
        table = replace(table, unit=None)
    values = values / UNITS[unit or table.unit or "fraction"]
    if kind == "survival":
        values, kind = np.abs(1 - values), "probabilities"
    too_high = values > 1 if kind == "probabilities" else np.zeros(values.shape, bool)
    if not unit and _is_too_high(table.ages, values):
        too_high = values == np.nanmax(values)
    if too_high.any():
        raise _wrong_unit(table, too_high, f"too high for {kind}", unit)
    if not unit and table.unit not in (None, "fraction") and _is_too_low(table.ages, values):
        raise _wrong_unit(table, values == np.nanmax(values), f"too low for {kind}", unit)
    with np.errstate(divide="ignore"):
        return values if kind == "rates" else -np.log1p(-values)


def _refuse_wrong_level(data: MortalityData) -> None:
    """Refuse mortality that no population has, which comes of a file in another unit."""
    if data.deaths is None:
        advice = f"name its unit, as with {option('unit', 'fraction')}"
    else:
        advice = "give deaths and exposures in one unit, and not one of them in thousands"
    if _is_too_low(data.ages, data.rates):
        trouble = "lower"
    elif data.deaths is not None and _is_too_high(data.ages, _by_age(data)[:, None]):
        trouble = "higher"
    else:
        return
    cause = f"this mortality is far {trouble} than any population's; {advice}"
    raise InputError(cause, file=data.source)


def _warn_of_odd_shape(data: MortalityData) -> None:
    if age := _spike(data):
        warn(f"{data.source}: mortality at age {age} is far from both neighbours'; check that row")
    elif fall := _fall_with_age(data):
        warn(
            f"{data.source}: this mortality does not rise with age: {fall}. Check what the file "
            "holds; kind and column say how to read it"
        )


def _by_age(data: MortalityData) -> Floats:
    """Against noise, the years are pooled, and an age with few deaths is NaN."""
    is_known = np.isfinite(data.rates)
    counts = is_known.sum(axis=1)
    if data.deaths is not None:
        counts *= np.nansum(data.deaths, axis=1) >= _ENOUGH_DEATHS
    return np.where(is_known, data.rates, 0).sum(axis=1) / np.where(counts, counts, np.nan)


def _spike(data: MortalityData) -> int | None:
    """The first old age that is out of line, as a slip of a digit makes it."""
    rates = _by_age(data)
    own, sides, ages = rates[1:-1], np.array([rates[:-2], rates[2:]]), data.ages[1:-1]
    is_odd = (own > _SPIKE * sides.max(axis=0)) | (_SPIKE * own < sides.min(axis=0))
    is_odd &= (ages > _OLD + _RUN) & (ages < _VERY_OLD - _RUN) & (own * sides.min(axis=0) > 0)
    return int(ages[is_odd][0]) if is_odd.any() else None


def _fall_with_age(data: MortalityData) -> str:
    """In words, if it has one at old ages, in runs of them."""
    by_age = _by_age(data)
    is_used = (data.ages >= _OLD) & (data.ages <= _VERY_OLD) & ~np.isnan(by_age)
    if is_used.sum() < 2 * _RUN:
        return ""
    ages, by_age = data.ages[is_used], by_age[is_used]
    if not by_age[:_RUN].any():
        return f"it is 0 from age {ages[0]} to {ages[(by_age > 0).argmax() - 1]}"
    runs = np.convolve(by_age, np.ones(_RUN) / _RUN, "valid")
    falls = runs / (np.maximum.accumulate(runs) + 1e-300)
    if falls.min() < _FALL:
        low = int(falls.argmin())
        high = int(runs[: low + 1].argmax())
    elif len(ages) >= 4 * _RUN and runs[-1] <= runs[0]:
        high, low = 0, len(runs) - 1
    else:
        return ""
    middles = ages[_RUN // 2 :]
    return "it goes from " + " to ".join(
        f"{runs[i]:.3g} near age {middles[i]}" for i in (high, low)
    )


def _closings(data: MortalityData) -> Mask:
    """Where a year's table ends by killing most of those alive, while many still are."""
    deaths = -np.expm1(-data.rates)
    before = np.pad(deaths[:-1], ((1, 0), (0, 0)), constant_values=np.nan)
    ages = data.ages[:, None]
    is_end = ((deaths == 1) | (ages == ages[-1])) & (ages >= _OLD) & (ages <= _VERY_OLD + 5)
    return np.asarray(is_end & (deaths > 0.8) & (deaths > 2.2 * before))


def _settled_kind(table: AgeYearTable, values: Floats, wanted: str | None) -> str:
    """The user's word overrides a title's that may be about something else."""
    sheet, series, stated = table.sheet, table.series, table.series.kind
    is_overridden = wanted and not series.named_kind and stated in (*WEAK, "improvements")
    is_in_doubt = "improvements" in map(kind_in, series.context.titles) and not any(
        "improv" in column.heading.lower() for column in series.context.body.values
    )
    if is_in_doubt and (is_overridden or stated in KINDS):
        sheet.warn(f"the title speaks of improvements, but it is read as {wanted or stated}")
    if wanted and (is_overridden or stated in (None, wanted)):
        return wanted
    if stated in ("deaths", "exposures", "population"):
        cause = f"these are {'head counts' if stated == 'population' else stated}"
        if stated != "population" or series.named_kind or np.nanmedian(values) > 1:
            raise sheet.error(f"{cause}; give deaths and exposures together", sheet.rows[0].line)
        stated = None
    if stated in _NAMES:
        advice = "; a scale goes with a base table" if stated == "improvements" else ""
        raise sheet.error(
            f"it holds {_NAMES[stated]}, and not mortality{advice}", sheet.rows[0].line
        )
    if wanted:
        raise sheet.error(f"kind is {wanted}, but the file says that it holds {stated}")
    if stated is None:
        falls = (
            len(values) > 1
            and not (np.diff(values, axis=0) > 0).any()
            and np.nanmin(values[0], initial=1) >= 1
        )
        # A single table of many ages is an actuary's, and those hold probabilities.
        is_single = values.shape[1] == 1 and len(values) > 2 * _RUN
        likely, other = ("probabilities", "rates") if is_single else KINDS[:2]
        advice = (
            f"if they are survivors, say {option('kind', 'survivors')}"
            if falls
            else f"say which with {option('kind', likely)}, or {other}"
        )
        raise sheet.error(
            f"the file does not say whether it holds rates or probabilities; {advice}. If it "
            'holds deaths, add the exposures, or name both with column = ["...", "..."]'
        )
    return stated


def _from_survivors(table: AgeYearTable, alive: Floats) -> Floats:
    """The last age has no probability, since the file does not say who outlives it."""
    if len(rises := np.argwhere(np.diff(alive, axis=0) > 0)):
        age, year = rises[0]
        raise table.sheet.error(
            f"there are more survivors at age {table.ages[age + 1]} than a year younger",
            int(table.lines[age + 1, year]),
        )
    with np.errstate(divide="ignore", invalid="ignore"):
        return -np.diff(np.log(alive), axis=0, append=np.nan) + 0.0


def _is_too_high(ages: Ints, values: Floats) -> bool:
    if len(ages) > 2 and (values[-1] == 1).all():  # an open age group that closes the table
        ages, values = ages[:-1], values[:-1]
    younger = values[(ages >= 5) & (ages <= 75)]
    known = values[~np.isnan(values)]
    is_high = known.size and np.median(known) > 1
    return bool(is_high or (younger > _HIGHEST).sum() > 0.05 * younger.size)


def _is_too_low(ages: Ints, values: Floats) -> bool:
    """Zeros are left out, since a small book has many."""
    old, positive = (part[part > 0] for part in (values[ages >= 60], values))
    if len(old):
        return bool(np.median(old) < _LOWEST_WHEN_OLD)
    return bool(len(positive) and np.median(positive) < _LOWEST)


def _wrong_unit(table: AgeYearTable, wrong: Mask, trouble: str, unit: str | None) -> InputError:
    def fits(name: str) -> bool:
        values = table.values / UNITS[name]
        return not (_is_too_high(table.ages, values) or _is_too_low(table.ages, values))

    def distance(name: str) -> float:
        """From a usual level, which is 1.5% at age 65 and rises by a tenth with each year."""
        usual = np.clip(0.015 * 1.1 ** (table.ages[:, None] - 65), 5e-4, 0.5)
        return float(abs(np.log(np.nanmedian(table.values / usual) / UNITS[name] + 1e-300)))

    age, year = np.argwhere(wrong)[0]
    used = unit or table.unit or "fraction"
    units = sorted((name for name in UNITS if name != used and fits(name)), key=distance)
    advice = "no unit makes them plausible"
    if table.unit == "fraction" and not unit:
        advice = "the file must hold something else"
    elif units:
        advice = f"name their unit with {option('unit', units[0])}" + "".join(
            f", or {name}" for name in units[1:]
        )
    return table.sheet.error(
        f"{table.values[age, year]:g} at age {table.ages[age]} is {trouble} in the unit {used}; "
        f"{advice}",
        int(table.lines[age, year]),
    )
