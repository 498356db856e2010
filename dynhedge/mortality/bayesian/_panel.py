"""The state-space form of Lee-Carter and CBD for several groups; thesis (2.2) to (2.5).

    y[t] = α + F κ[t] + ε[t],    κ[t] = κ[t − 1] + d + ω[t]

Each group, such as a sex, has indexes of its own, and κ holds them all, group after group. The
noise ε is independent between ages, and the shocks ω have the covariance Σ.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dynhedge._base import checks
from dynhedge._base.errors import InputError, located
from dynhedge._base.types import Floats, Ints
from dynhedge.data import MortalityData
from dynhedge.mortality.fitting import (
    MODELS,
    centred,
    form_of,
    least_squares,
    link_of,
    refuse_cells,
    scaled,
    to_predictor,
)

_MOST_GROUPS = 4
_FEWEST_AGES = 3
_LEAST_NOISE = 0.01  # at the start of a chain, as a share of the mean over all the ages


class State(NamedTuple):
    """One draw of the parameters or, with a first axis more, many.

    Attributes:
        alpha: α, as (groups, ages).
        loadings: Each group's block of F: (groups, indexes of a group, ages).
        noise: The variance of ε: (groups, ages).
        kappa: κ, as (years, indexes).
        drift: d, as (indexes,).
        covariance: Σ, as (indexes, indexes).
        deviance: Minus twice each group's log-likelihood, given κ: (groups,).
    """

    alpha: Floats
    loadings: Floats
    noise: Floats
    kappa: Floats
    drift: Floats
    covariance: Floats
    deviance: Floats

    def loaded(self, indexes: Floats) -> Floats:
        """Return F times some indexes (..., indexes), for each draw: (..., groups, ages)."""
        groups, per_group, _ = self.loadings.shape[-3:]
        by_group = indexes.reshape(*indexes.shape[:-1], groups, per_group, 1)
        return (self.loadings * by_group).sum(axis=-2)

    @property
    def level(self) -> Floats:
        """The level α + F κ in the last year, where a forecast starts: (..., groups, ages)."""
        return self.alpha + self.loaded(self.kappa[..., -1, :])

    @property
    def trend(self) -> Floats:
        """The trend F d, which is a forecast's change in a year: (..., groups, ages)."""
        return self.loaded(self.drift)

    @property
    def shock_variance(self) -> Floats:
        """The diagonal of F Σ F′, which a year adds to y's variance: (..., groups, ages)."""
        groups, per_group, _ = self.loadings.shape[-3:]
        draws = self.covariance.shape[:-2]
        blocks = self.covariance.reshape(*draws, groups, per_group, groups, per_group)
        within_groups = np.einsum("...gigj->...gij", blocks)
        return ((within_groups @ self.loadings) * self.loadings).sum(axis=-2)


@dataclass(frozen=True)
class Panel:
    """The data of several groups, as one of the two models sees them.

    Attributes:
        model: "lee-carter" or "cbd".
        groups: The groups' names.
        ages, years: Those that all the groups have.
        values: y, which is log m for Lee-Carter and logit q for CBD: (years, groups, ages).
    """

    model: str
    groups: tuple[str, ...]
    ages: Ints
    years: Ints
    values: Floats

    @classmethod
    def of(
        cls,
        data: Mapping[str, MortalityData],
        model: str,
        ages: tuple[int, int] | None,
        years: tuple[int, int] | None,
    ) -> "Panel":
        """Return the panel of these ages and years, or refuse data that the model cannot take."""
        checks.one_of(model, "model", ("lee-carter", "cbd"))
        if not isinstance(data, Mapping):
            raise InputError('expected data by name, as in {"male": ..., "female": ...}', "data")
        listed = checks.listed(data.values(), "data", MortalityData, _MOST_GROUPS)
        groups = [group.select(ages, years) for group in listed]

        link = link_of(MODELS[model], "svd")
        by_group = []
        for group in groups:
            observed = to_predictor(group.rates, link)
            with located(file=group.source):
                _check_group(group, groups[0], observed)
            by_group.append(observed)

        # The compiled sampler reads a year's ages one after another.
        values = np.ascontiguousarray(np.stack(by_group).transpose(2, 0, 1))
        return cls(model, tuple(data), groups[0].ages, groups[0].years, values)

    @property
    def link(self) -> str:
        """The meaning of y: the "log" of the force, or the "logit" of the death probability."""
        return link_of(MODELS[self.model], "svd")

    @property
    def fewest_years(self) -> int:
        """The fewest years for which the covariance of the shocks has a posterior."""
        index_count = len(self.groups) * len(MODELS[self.model].period)
        return index_count + 3

    def window(self, last: int, length: int) -> "Panel":
        """Return the `length` years up to `last`, or as many of them as there are."""
        is_inside = (self.years <= last) & (self.years > last - length)
        return replace(self, years=self.years[is_inside], values=self.values[is_inside])

    def least_squares(self) -> State:
        """Return each group's least-squares fit, as a state from which a chain can start."""
        form = form_of(MODELS[self.model], self.ages)
        by_group = self.values.transpose(1, 2, 0)
        fits = [scaled(least_squares(form, self.years, y), form) for y in by_group]
        if form.has_alpha:
            fits = [centred(fit) for fit in fits]

        residuals = by_group - [fit.predictor for fit in fits]
        noise = np.mean(residuals**2, axis=2)
        kappa = np.vstack([fit.kappa for fit in fits]).T
        changes = np.diff(kappa, axis=0)

        # The sampler divides by the variances, so even a perfect fit must leave them above 0.
        state = State(
            alpha=np.array([fit.alpha for fit in fits]),
            loadings=np.array([fit.beta.T for fit in fits]),
            noise=np.maximum(noise, _LEAST_NOISE * noise.mean() + 1e-12),
            kappa=kappa,
            drift=changes.mean(axis=0),
            covariance=np.diag(changes.var(axis=0) + 1e-14),
            deviance=np.zeros(len(fits)),
        )
        # numba would compile the sampler again for any other type or layout.
        return State(*(np.ascontiguousarray(array, dtype=float) for array in state))


def _check_group(group: MortalityData, first_group: MortalityData, observed: Floats) -> None:
    """Refuse a group whose cells differ from the first one's, are too few, or have no y."""
    has_same_ages = np.array_equal(group.ages, first_group.ages)
    has_same_years = np.array_equal(group.years, first_group.years)
    if not (has_same_ages and has_same_years):
        raise InputError("the groups differ in their ages or years; choose common ones")
    if len(group.ages) < _FEWEST_AGES:
        raise InputError(f"expected at least {_FEWEST_AGES}, found {len(group.ages)}", "ages")
    cause = "the model takes logarithms, so every cell needs deaths"
    refuse_cells(group, ~np.isfinite(observed), cause)
