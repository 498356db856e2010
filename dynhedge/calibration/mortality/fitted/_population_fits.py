"""Each population's pattern and indexes: its own, or for a small book, on a borrowed pattern."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from dynhedge._base.errors import InputError, located, warn
from dynhedge._base.types import Floats, Ints, Mask
from dynhedge._base.words import counted
from dynhedge.calibration.mortality._window import (
    FEWEST_BOOK_YEARS,
    FEWEST_YEARS,
    Window,
    years_text,
)
from dynhedge.calibration.mortality.fitted._indexes import (
    YearlyIndexes,
    li_lee_indexes,
    yearly_indexes,
)
from dynhedge.calibration.mortality.fitted._joint import (
    JointIndexes,
    PopulationIndexes,
    index_names,
)
from dynhedge.calibration.mortality.fitted._patterns import (
    borrowed_pattern,
    li_lee_patterns,
    own_pattern,
)
from dynhedge.mortality import LI_LEE, AgePattern, MortalityModel

ExcludedYears: TypeAlias = Mapping[str, tuple[int, ...]]
"""The years that each population leaves out."""

_FEWEST_COUNTED = FEWEST_YEARS - 3  # years that an own pattern needs, once some are left out


def joint_indexes(
    window: Window, owners: Mapping[str, Ints], model: MortalityModel, excluded: ExcludedYears
) -> JointIndexes:
    """Return every population's pattern and indexes under this model.

    Args:
        owners: The populations that fit a pattern of their own, each with the ages of that.
    """
    has_common = model.name == LI_LEE
    fitter = _Fitter(window, owners, excluded)
    if has_common:
        fitter.fit_with_common_trend()
    else:
        fitter.fit_separately(model)
    populations = dict(sorted(fitter.fitted.items()))
    return JointIndexes(populations, window.years, index_names(model), has_common)


class _Fitter:
    """The fits of a window's populations. The owners come first, so that the books can borrow.

    Attributes:
        fitted: The populations that have been fitted so far.
    """

    def __init__(self, window: Window, owners: Mapping[str, Ints], excluded: ExcludedYears) -> None:
        self._window = window
        self._owners = owners
        self._books = [name for name in window.data if name not in owners]
        self._excluded = {name: set(years) for name, years in excluded.items()}
        self.fitted: dict[str, PopulationIndexes] = {}

    def fit_separately(self, model: MortalityModel) -> None:
        """Fit each owner by itself, and then each book on the pattern of the nearest owner."""
        experiences = self._window.experiences
        for name, ages in self._owners.items():
            counted_experience = experiences[name].in_years(self._counted(name, _FEWEST_COUNTED))
            with located(f"populations.{name}"):
                pattern, needed_remedy = own_pattern(counted_experience.at_ages(ages), model)
            if needed_remedy:
                warn(
                    f"for {name}, the fit of {model.name} did not converge to a sensible trend, so "
                    "its cohort effect is held to no linear trend"
                )
            self._add(name, pattern, yearly_indexes(experiences[name], pattern))

        for book in self._books:
            lender = self._lender_of(book)
            kappa = _in_every_year(self.fitted[lender].kappa)
            pattern = self._borrowed(book, lender, self.fitted[lender].pattern, kappa)
            indexes = yearly_indexes(experiences[book], pattern, start=kappa)
            self._add(book, pattern, indexes, lender)

    def fit_with_common_trend(self) -> None:
        """Fit Li-Lee to the owners together, and then give each book a spread from their trend.

        A year that is left out for one population is left out for all. A book's spread takes the
        common loading.
        """
        experiences = self._window.experiences
        excluded_anywhere = set().union(*self._excluded.values())
        self._excluded = {name: excluded_anywhere.copy() for name in experiences}

        patterns = self._li_lee_patterns_of_owners()
        for name, indexes in li_lee_indexes(experiences, patterns, self._owners).items():
            self._add(name, patterns[name], indexes)

        for book in self._books:
            lender = self._lender_of(book)
            common_loading_twice = replace(patterns[lender], beta=patterns[lender].beta[:, [0, 0]])
            without_spread = _in_every_year(self.fitted[lender].kappa) * [1, 0]
            patterns[book] = self._borrowed(book, lender, common_loading_twice, without_spread)
            indexes = li_lee_indexes(experiences, patterns, self._owners)[book]
            self._add(book, patterns[book], indexes, lender)

    def _li_lee_patterns_of_owners(self) -> dict[str, AgePattern]:
        """Return the owners' patterns, from the ages and years that they all have."""
        owners = self._owners
        is_shared = np.all([self._counted(name, _FEWEST_COUNTED) for name in owners], axis=0)
        if is_shared.sum() < _FEWEST_COUNTED:
            raise InputError(
                f"{', '.join(owners)} have {counted(is_shared.sum(), 'year')} in common, "
                f"and a common trend needs {_FEWEST_COUNTED}",
                "populations",
            )
        shared_ages = min(owners.values(), key=len)  # all start at the window's youngest age
        experiences = self._window.experiences
        group = tuple(experiences[name].at_ages(shared_ages).in_years(is_shared) for name in owners)
        return dict(zip(owners, li_lee_patterns(group), strict=True))

    def _counted(self, name: str, fewest: int) -> Mask:
        """Return which years have data and are not left out, if there are enough of them."""
        excluded = self._excluded_with_data(name)
        observed = self._window.experiences[name].observed
        is_counted = observed & ~np.isin(self._window.years, excluded)
        if is_counted.sum() < fewest:
            raise InputError(
                f"without {years_text(excluded)} it has {counted(is_counted.sum(), 'year')}, and "
                f"needs {fewest}; use more years, or exclude fewer",
                f"populations.{name}",
            )
        return is_counted

    def _excluded_with_data(self, name: str) -> tuple[int, ...]:
        """Return the years that a population leaves out although it has data for them, in order."""
        observed_years = self._window.years[self._window.experiences[name].observed]
        return tuple(sorted(self._excluded[name] & set(observed_years.tolist())))

    def _borrowed(self, book: str, lender: str, pattern: AgePattern, kappa: Floats) -> AgePattern:
        """Return the lender's pattern, adjusted to a book. The book leaves out its years too."""
        self._excluded[book].update(self.fitted[lender].excluded)
        is_counted = self._counted(book, FEWEST_BOOK_YEARS)
        experience = self._window.experiences[book].in_years(is_counted)
        if not experience.at_ages(pattern.ages).deaths.any():
            raise InputError(
                "it has no deaths at the ages that a larger population covers",
                f"populations.{book}",
            )
        return borrowed_pattern(experience, pattern, kappa[is_counted])

    def _lender_of(self, book: str) -> str:
        """Return the owner whose mortality is nearest to a book's; of the same sex, if any is."""
        window = self._window

        def deviance(owner: str) -> float:
            pattern = self.fitted[owner].pattern
            predictor = pattern.predictor(_in_every_year(self.fitted[owner].kappa), window.years)
            experience = window.experiences[book].at_ages(pattern.ages)
            return experience.likelihood(pattern.link).deviance(predictor).sum()

        sex = window.data[book].sex
        candidates = [owner for owner in self._owners if window.data[owner].sex == sex]
        if not candidates:
            candidates = list(self._owners)
        return min(candidates, key=deviance)

    def _add(
        self, name: str, pattern: AgePattern, indexes: YearlyIndexes, lender: str | None = None
    ) -> None:
        """Record a population as fitted."""
        experience = self._window.experiences[name].at_ages(pattern.ages)
        self.fitted[name] = PopulationIndexes(
            pattern=pattern,
            kappa=indexes.kappa,
            sampling=indexes.sampling,
            excluded=self._excluded_with_data(name),
            lender=lender,
            deaths=float(experience.deaths.sum()),
            source=self._window.source(name),
        )


def _in_every_year(kappa: Floats) -> Floats:
    """Return indexes (years, indexes) with their missing years filled in by interpolation."""
    years = np.arange(len(kappa))
    is_known = ~np.isnan(kappa[:, 0])
    filled = [np.interp(years, years[is_known], index[is_known]) for index in kappa.T]
    return np.column_stack(filled)
