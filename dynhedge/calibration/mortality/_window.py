"""The ages and years to calibrate on, and each population's data in them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import combinations
from pathlib import PurePath

import numpy as np

from dynhedge._base import checks
from dynhedge._base.errors import InputError, located, warn
from dynhedge._base.types import Ints
from dynhedge._base.words import counted
from dynhedge.calibration.mortality._experience import Experience
from dynhedge.data import MortalityData
from dynhedge.mortality import DEFAULT_YEARS

DEFAULT_AGES = (55, 95)
FEWEST_AGES = 5
FEWEST_YEARS = 10  # in the window
FEWEST_BOOK_YEARS = 3  # with data, in any one population


@dataclass(frozen=True)
class Window:
    """The data that a calibration uses.

    The populations are in the order of their names, so that no result depends on the order in
    which they were given.

    Attributes:
        data: Each population's data at all its ages and years, but without an open age group.
        experiences: Each population's deaths and exposures at the window's ages and years.
    """

    ages: Ints
    years: Ints
    data: Mapping[str, MortalityData]
    experiences: Mapping[str, Experience]

    @classmethod
    def of(
        cls,
        populations: Mapping[str, MortalityData],
        ages: tuple[int, int] | None,
        years: tuple[int, int] | None,
        fewest_ages: int = FEWEST_AGES,
    ) -> "Window":
        """Return the window between these first and last ages and years, or else the usual ones."""
        with_open_groups = checked_data(populations)
        closed = {name: data.select() for name, data in with_open_groups.items()}

        chosen_years = _chosen_years(closed, years)
        chosen_ages = _chosen_ages(with_open_groups, ages, fewest_ages)
        oldest_single_age = max(data.ages[-1] for data in closed.values())
        chosen_ages = chosen_ages[chosen_ages <= oldest_single_age]

        experiences = {
            name: Experience.of(data, chosen_ages, chosen_years) for name, data in closed.items()
        }
        window = cls(chosen_ages, chosen_years, closed, experiences)
        for name in experiences:
            window._check_years_of(name)
        window._refuse_duplicates()
        return window

    def source(self, population: str) -> str:
        """Return the names of a population's files, without their folders."""
        files = self.data[population].source.split(" and ")
        return " and ".join(PurePath(file).name for file in files)

    def _check_years_of(self, name: str) -> None:
        """Refuse a population with hardly any data here, and warn of one whose data end early."""
        experience = self.experiences[name]
        observed_years = self.years[experience.observed]
        if len(observed_years) < FEWEST_BOOK_YEARS or not experience.deaths.any():
            data = self.data[name]
            raise InputError(
                f"found {counted(len(observed_years), 'year')} and {experience.deaths.sum():g} "
                f"deaths in {span_text(self.years)} at ages {span_text(self.ages)}, and its data "
                f"cover {span_text(data.years)} at ages {span_text(data.ages)}; it needs "
                f"{FEWEST_BOOK_YEARS} years with deaths",
                f"populations.{name}",
            )
        last_year = observed_years[-1]
        if last_year < self.years[-1]:
            warn(f"the data of {name} end in {last_year}, so it is forecast to {self.years[-1]}")

    def _refuse_duplicates(self) -> None:
        for first, second in combinations(self.experiences, 2):
            if np.array_equal(self.experiences[first].deaths, self.experiences[second].deaths):
                raise InputError(
                    f"{first} and {second} have the same deaths; use one population for both"
                )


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


def span_text(labels: Ints) -> str:
    """Return the first and the last of some ages or years, as in "55-95"."""
    return f"{labels[0]}-{labels[-1]}"


def years_text(years: Iterable[int]) -> str:
    """Return every one of some years, as in "2020, 2021"."""
    return ", ".join(str(year) for year in years)


def _chosen_years(populations: Mapping[str, MortalityData], wanted: tuple[int, int] | None) -> Ints:
    """Return the wanted years; by default the latest ones up to the last that all data cover."""
    covered = {}
    for name, data in populations.items():
        is_empty = np.isnan(data.rates).all(axis=0)
        covered[name] = data.years[~is_empty]
    starts = [years[0] for years in covered.values()]
    ends = [years[-1] for years in covered.values()]
    coverage = _coverage_text(covered)
    if max(starts) > min(ends):
        raise InputError(f"they have no years in common: {coverage}", "populations")

    if wanted is None:
        last_shared = min(ends)
        wanted = (max(min(starts), last_shared - DEFAULT_YEARS + 1), last_shared)
    first, last = checks.span_within(
        wanted, "years", min(starts), max(ends), f"the data: {coverage}"
    )
    chosen = np.arange(first, last + 1)
    if len(chosen) < FEWEST_YEARS:
        raise InputError(
            f"{span_text(chosen)} is too few years; a calibration needs {FEWEST_YEARS} at least",
            "years",
        )
    return chosen


def _chosen_ages(
    populations: Mapping[str, MortalityData], wanted: tuple[int, int] | None, fewest: int
) -> Ints:
    """Return the wanted ages; by default as many of the usual ones as any data cover."""
    covered = {name: data.ages for name, data in populations.items()}
    youngest = min(ages[0] for ages in covered.values())
    oldest = max(ages[-1] for ages in covered.values())

    if wanted is None:
        usual_first, usual_last = DEFAULT_AGES
        wanted = (max(usual_first, youngest), min(usual_last, oldest))
    first, last = checks.span_within(
        wanted, "ages", youngest, oldest, f"the data: {_coverage_text(covered)}"
    )
    chosen = np.arange(first, last + 1)
    if len(chosen) < fewest:
        raise InputError(f"{span_text(chosen)} is too few ages; it takes {fewest} at least", "ages")
    return chosen


def _coverage_text(covered: Mapping[str, Ints]) -> str:
    return "; ".join(f"{name} covers {span_text(labels)}" for name, labels in covered.items())
