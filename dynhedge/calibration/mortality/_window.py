"""Which ages and years to calibrate on, and which populations are too small to stand alone."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import combinations
from pathlib import PurePath

import numpy as np

from dynhedge._base import checks, limits
from dynhedge._base.errors import InputError, located, warn
from dynhedge._base.types import Floats, Ints, Mask
from dynhedge._base.words import counted
from dynhedge.data import MortalityData
from dynhedge.mortality import DEFAULT_YEARS, LI_LEE, MortalityModel, Poisson

# --------------------------------------------------------------------------------------------------
# One population's deaths and exposures on the calibration's grid.


@dataclass(frozen=True, eq=False)
class Experience:
    """Deaths and exposures (ages, years); 0 where nothing is known. Like numbers compare equal."""

    ages: Ints
    years: Ints
    deaths: Floats
    exposures: Floats

    @classmethod
    def of(cls, data: MortalityData, ages: Ints, years: Ints) -> "Experience":
        assert data.deaths is not None
        assert data.exposures is not None
        given = np.ix_(np.isin(data.ages, ages), np.isin(data.years, years))
        place = np.ix_(np.isin(ages, data.ages), np.isin(years, data.years))
        deaths, exposures = np.zeros((2, len(ages), len(years)))
        known = ~np.isnan(data.rates[given])
        deaths[place] = np.where(known, data.deaths[given], 0)
        exposures[place] = np.where(known, data.exposures[given], 0)
        return cls(ages, years, deaths, exposures)

    @property
    def observed(self) -> Mask:
        """By year."""
        return self.exposures.sum(axis=0) > 0

    def at_ages(self, ages: Ints) -> "Experience":
        rows = np.isin(self.ages, ages)
        return Experience(self.ages[rows], self.years, self.deaths[rows], self.exposures[rows])

    def in_years(self, chosen: Mask) -> "Experience":
        return Experience(
            self.ages, self.years[chosen], self.deaths[:, chosen], self.exposures[:, chosen]
        )

    def in_cells(self, chosen: Mask) -> "Experience":
        return replace(self, deaths=self.deaths * chosen, exposures=self.exposures * chosen)

    def __hash__(self) -> int:
        return hash(self._numbers)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Experience) and self._numbers == other._numbers

    @property
    def _numbers(self) -> tuple[bytes, ...]:
        return tuple(a.tobytes() for a in (self.ages, self.years, self.deaths, self.exposures))

    def likelihood(self, link: str) -> Poisson:
        return Poisson(self.deaths, self.exposures, link)


# --------------------------------------------------------------------------------------------------
# Which ages and years to calibrate on, and which populations are too small to stand alone.

DEFAULT_AGES = (55, 95)
FEWEST_AGES, FEWEST_YEARS, FEWEST_BOOK_YEARS = 5, 10, 3
_OWN_YEARS, OWN_DEATHS = 15, 100_000  # what a population needs for an age pattern of its own
_DEATHS_AT_AN_AGE = 30  # over all years, for that age to be fitted
_OLD_AGE = 85


@dataclass(frozen=True)
class Window:
    """The data of each population, in the order of their names, so that no result depends on it.

    Attributes:
        own_ages: For each population that is large enough, the ages of its own pattern.
    """

    years: Ints
    data: Mapping[str, MortalityData]
    experiences: Mapping[str, Experience]
    own_ages: Mapping[str, Ints]

    @classmethod
    def of(
        cls,
        populations: Mapping[str, MortalityData],
        ages: tuple[int, int] | None,
        years: tuple[int, int] | None,
        fewest_ages: int = FEWEST_AGES,
    ) -> "Window":
        given = checked_data(populations)
        data = {name: each.select() for name, each in given.items()}  # without open age groups
        chosen_years = _years(data, years)
        chosen_ages = _ages(given, ages, fewest_ages)
        chosen_ages = chosen_ages[chosen_ages <= max(each.ages[-1] for each in data.values())]
        experiences = {
            n: Experience.of(each, chosen_ages, chosen_years) for n, each in data.items()
        }
        window = cls(chosen_years, data, experiences, _own_ages(experiences))
        window._check()
        return window

    def source(self, population: str) -> str:
        """The names of its files, without their folders."""
        return " and ".join(
            PurePath(file).name for file in self.data[population].source.split(" and ")
        )

    def _check(self) -> None:
        for name, experience in self.experiences.items():
            found = self.years[experience.observed]
            if len(found) < FEWEST_BOOK_YEARS or not experience.deaths.any():
                raise InputError(
                    f"found {counted(len(found), 'year')} and {experience.deaths.sum():g} deaths "
                    f"in {span_text(self.years)} at ages {span_text(experience.ages)}, and its "
                    f"data cover {_coverage(self.data[name])}; it needs {FEWEST_BOOK_YEARS} years "
                    "with deaths",
                    f"populations.{name}",
                )
            if found[-1] < self.years[-1]:
                warn(
                    f"the data of {name} end in {found[-1]}, so it is forecast to {self.years[-1]}"
                )
        for (a, first), (b, second) in combinations(self.experiences.items(), 2):
            if np.array_equal(first.deaths, second.deaths):
                raise InputError(f"{a} and {b} have the same deaths; use one population for both")

    def check_lenders(self) -> None:
        """That some population can fit an age pattern of its own, and the others can borrow it."""
        if not self.own_ages:
            raise InputError(
                f"no population has {FEWEST_YEARS} years of data in {span_text(self.years)}, with "
                f"{_DEATHS_AT_AN_AGE} deaths at each of its first {FEWEST_AGES} ages; use more "
                "years or other ages, or add a national population"
            )
        for name, experience in self.experiences.items():
            others = [self.experiences[n].observed for n in self.own_ages if n != name]
            shared = (np.any(others, axis=0) & experience.observed).sum()
            if others and shared < FEWEST_BOOK_YEARS:
                raise InputError(
                    f"it has {counted(shared, 'year') if shared else 'no years'} in common with "
                    f"{', '.join(n for n in self.own_ages if n != name)}; to measure how they move "
                    f"together takes {FEWEST_BOOK_YEARS} at least",
                    f"populations.{name}",
                )
        for name, ages in self.own_ages.items():
            if ages[-1] < max(_OLD_AGE, self.experiences[name].ages[-1]):
                warn(f"{name} is fitted up to age {ages[-1]} only, and older ages are extrapolated")


def checked_data(populations: Mapping[str, MortalityData]) -> dict[str, MortalityData]:
    """Return the data in the order of their names, if each has deaths and exposures."""
    if not isinstance(populations, Mapping) or not populations:
        raise InputError("expected the data of one or more populations, by name", "populations")
    for name, data in populations.items():
        with located(f"populations.{name}"):
            checks.text(name, "")
            if not isinstance(data, MortalityData):
                raise InputError("expected MortalityData, as read_mortality gives")
            if data.deaths is None or data.exposures is None:
                raise InputError("rates do not say how noisy they are; give deaths and exposures")
            if np.isnan(data.rates).all():
                raise InputError("no cell has both deaths and an exposure")
    return dict(sorted(populations.items()))


def _years(data: Mapping[str, MortalityData], wanted: tuple[int, int] | None) -> Ints:
    covered = {name: each.years[~np.isnan(each.rates).all(axis=0)] for name, each in data.items()}
    listed = "; ".join(f"{name} covers {span_text(years)}" for name, years in covered.items())
    earliest, ends = min(years[0] for years in covered.values()), [y[-1] for y in covered.values()]
    if max(years[0] for years in covered.values()) > min(ends):
        raise InputError(f"they have no years in common: {listed}", "populations")
    if wanted is None:
        wanted = max(earliest, min(ends) - DEFAULT_YEARS + 1), min(ends)
    years = _within(wanted, earliest, max(ends), "years", listed)
    if len(years) < FEWEST_YEARS:
        raise InputError(
            f"{span_text(years)} is too few years; a calibration needs {FEWEST_YEARS} at least",
            "years",
        )
    return years


def _ages(data: Mapping[str, MortalityData], wanted: tuple[int, int] | None, fewest: int) -> Ints:
    listed = "; ".join(f"{name} covers {span_text(each.ages)}" for name, each in data.items())
    youngest = min(each.ages[0] for each in data.values())
    oldest = max(each.ages[-1] for each in data.values())
    if wanted is None:
        wanted = max(DEFAULT_AGES[0], youngest), min(DEFAULT_AGES[1], oldest)
    ages = _within(wanted, youngest, oldest, "ages", listed)
    if len(ages) < fewest:
        raise InputError(f"{span_text(ages)} is too few ages; it takes {fewest} at least", "ages")
    return ages


def _within(wanted: object, least: int, most: int, place: str, listed: str) -> Ints:
    first, last = checks.span_within(wanted, place, least, most, f"the data: {listed}")
    return np.arange(first, last + 1)


def _own_ages(experiences: Mapping[str, Experience]) -> dict[str, Ints]:
    """The large populations; or failing those, the largest that can be fitted at all."""
    able = {}
    for name, each in experiences.items():
        fittable = (each.deaths.sum(axis=1) >= _DEATHS_AT_AN_AGE) & (
            (each.deaths > 0).sum(axis=1) > 2
        )
        ages = each.ages[np.logical_and.accumulate(fittable)]
        if len(ages) >= FEWEST_AGES and each.observed.sum() >= FEWEST_YEARS:
            able[name] = ages
    if not able:
        return {}
    deaths = {name: experiences[name].deaths.sum() for name in able}
    largest = max(able, key=lambda name: deaths[name])
    years, reach = (
        min(_OWN_YEARS, experiences[largest].observed.sum()),
        min(_OLD_AGE, able[largest][-1]),
    )
    large = {
        name: ages
        for name, ages in able.items()
        if deaths[name] >= OWN_DEATHS
        and experiences[name].observed.sum() >= years
        and ages[-1] >= reach
    }
    return large or {largest: able[largest]}


def _coverage(data: MortalityData) -> str:
    return f"{span_text(data.years)} at ages {span_text(data.ages)}"


def check_index_values(window: Window, model: MortalityModel) -> None:
    own, shared = len(model.period), int(model.name == LI_LEE)
    if shared and len(window.data) < 2:
        raise InputError("li-lee needs two or more populations", "model")
    values = own * sum(int(each.observed.sum()) for each in window.experiences.values())
    if (values := values + shared * len(window.years)) > limits.INDEX_VALUES:
        raise InputError(
            f"they make {values:,} index values; the limit is {limits.INDEX_VALUES:,}",
            "populations",
        )


def span_text(labels: Ints) -> str:
    return f"{labels[0]}-{labels[-1]}"
