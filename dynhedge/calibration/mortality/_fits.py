"""Each population's pattern and indexes: its own, or for a small book, on a borrowed pattern."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import PurePath

import numpy as np

from dynhedge._base.errors import InputError, located, warn
from dynhedge._base.types import Floats, Mask
from dynhedge.calibration.mortality._indexes import li_lee_indexes, yearly_indexes
from dynhedge.calibration.mortality._joint import JointIndexes, PopulationIndexes
from dynhedge.calibration.mortality._patterns import borrowed_pattern, li_lee_patterns, own_pattern
from dynhedge.calibration.mortality._window import FEWEST_BOOK_YEARS, FEWEST_YEARS, Window
from dynhedge.mortality import LI_LEE, AgePattern, MortalityModel

Excluded = Mapping[str, tuple[int, ...]]  # years, by population

_FEWEST_COUNTED = FEWEST_YEARS - 3
_INDEX_NAMES = {"level": "level", "slope": "age slope", "-slope": "age slope", "curve": "curve"}


def joint_indexes(window: Window, model: MortalityModel, excluded: Excluded) -> JointIndexes:
    fits = _Fits(window, excluded)
    if model.name == LI_LEE:
        fits.with_common_trend()
    else:
        fits.each_alone(model)
    parts = dict(sorted(fits.parts.items()))
    return JointIndexes(parts, window.years, index_names(model), model.name == LI_LEE)


def index_names(model: MortalityModel) -> tuple[str, ...]:
    if model.name == LI_LEE:
        return "common trend", "spread"
    return tuple(
        _INDEX_NAMES.get(str(each), f"index {i}") for i, each in enumerate(model.period, 1)
    )


class _Fits:
    """The large populations come first, so that the books can borrow from them."""

    def __init__(self, window: Window, excluded: Excluded) -> None:
        self._window, self._excluded = window, {n: set(years) for n, years in excluded.items()}
        self._books = [name for name in window.data if name not in window.own_ages]
        self.parts: dict[str, PopulationIndexes] = {}

    def each_alone(self, model: MortalityModel) -> None:
        experiences = self._window.experiences
        for name, ages in self._window.own_ages.items():
            counted = experiences[name].in_years(self._counted(name, _FEWEST_COUNTED))
            with located(f"populations.{name}"):
                pattern, is_sound = own_pattern(counted.at_ages(ages), model)
            if not is_sound:
                warn(
                    f"for {name}, the fit of {model.name} did not converge to a sensible trend, so "
                    "its cohort effect is held to no linear trend"
                )
            self._add(name, pattern, None, *yearly_indexes(experiences[name], pattern))
        for name in self._books:
            lender = self._lender(name)
            start = _in_every_year(self.parts[lender].kappa)
            pattern = self._borrowed(name, lender, self.parts[lender].pattern, start)
            self._add(name, pattern, lender, *yearly_indexes(experiences[name], pattern, start))

    def with_common_trend(self) -> None:
        """A year left out for one is left out for all. A book's spread loads as the trend does."""
        experiences, large = self._window.experiences, self._window.own_ages
        self._excluded = dict.fromkeys(experiences, set().union(*self._excluded.values()))
        shared = np.all([self._counted(name, _FEWEST_COUNTED) for name in large], axis=0)
        if shared.sum() < _FEWEST_COUNTED:
            raise InputError(
                f"{', '.join(large)} have {shared.sum()} year(s) in common, and a common trend "
                f"needs {_FEWEST_COUNTED}",
                "populations",
            )
        ages = min(large.values(), key=len)
        group = tuple(experiences[name].at_ages(ages).in_years(shared) for name in large)
        patterns = dict(zip(large, li_lee_patterns(group), strict=True))
        for name, found in li_lee_indexes(experiences, patterns, large).items():
            self._add(name, patterns[name], None, *found)
        for name in self._books:
            lender = self._lender(name)
            trend_twice = replace(patterns[lender], beta=patterns[lender].beta[:, [0, 0]])
            start = _in_every_year(self.parts[lender].kappa) * [1, 0]
            patterns[name] = self._borrowed(name, lender, trend_twice, start)
            found = li_lee_indexes(experiences, patterns, large)[name]
            self._add(name, patterns[name], lender, *found)

    def _counted(self, name: str, fewest: int) -> Mask:
        """The years that have data, and are not left out."""
        years, observed = self._window.years, self._window.experiences[name].observed
        self._excluded[name] = left_out = self._excluded[name] & set(years[observed].tolist())
        counted = observed & ~np.isin(years, list(left_out))
        if counted.sum() < fewest:
            raise InputError(
                f"without {', '.join(map(str, sorted(left_out)))} it has {counted.sum()} "
                f"year(s), and needs {fewest}; use more years, or exclude fewer",
                f"populations.{name}",
            )
        return counted

    def _borrowed(self, book: str, lender: str, pattern: AgePattern, kappa: Floats) -> AgePattern:
        self._excluded[book] = self._excluded[book] | self._excluded[lender]
        counted = self._counted(book, FEWEST_BOOK_YEARS)
        experience = self._window.experiences[book].in_years(counted)
        if not experience.at_ages(pattern.ages).deaths.any():
            raise InputError(
                "it has no deaths at the ages that a larger population covers",
                f"populations.{book}",
            )
        return borrowed_pattern(experience, pattern, kappa[counted])

    def _lender(self, book: str) -> str:
        """The large population whose mortality is nearest; of the same sex, if any is."""
        window = self._window

        def distance(name: str) -> tuple[bool, float]:
            pattern = self.parts[name].pattern
            experience = window.experiences[book].at_ages(pattern.ages)
            predictor = pattern.predictor(_in_every_year(self.parts[name].kappa), window.years)
            deviance = experience.likelihood(pattern.link).deviance(predictor).sum()
            return window.data[name].sex != window.data[book].sex, deviance

        return min(window.own_ages, key=distance)

    def _add(
        self, name: str, pattern: AgePattern, lender: str | None, kappa: Floats, sampling: Floats
    ) -> None:
        files = self._window.data[name].source.split(" and ")
        self.parts[name] = PopulationIndexes(
            pattern=pattern,
            kappa=kappa,
            sampling=sampling,
            excluded=tuple(sorted(self._excluded[name])),
            lender=lender,
            deaths=float(self._window.experiences[name].at_ages(pattern.ages).deaths.sum()),
            source=" and ".join(PurePath(file).name for file in files),
        )


def _in_every_year(kappa: Floats) -> Floats:
    years, known = np.arange(len(kappa)), ~np.isnan(kappa[:, 0])
    return np.column_stack([np.interp(years, years[known], index[known]) for index in kappa.T])
