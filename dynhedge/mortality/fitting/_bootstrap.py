"""Parameter uncertainty: the model fitted again to deaths, and to index shocks, drawn anew."""

import zlib
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dynhedge._base import checks, limits
from dynhedge._base.errors import InputError, SolverError, warn
from dynhedge._base.parallel import completed, thread_count
from dynhedge._base.types import Floats, Ints, Progress
from dynhedge.mortality._index_series import IndexSeries
from dynhedge.mortality.fitting._likelihoods import Likelihood
from dynhedge.mortality.fitting._newton import Estimator
from dynhedge.mortality.fitting._terms import Outlook

_BATCH = 10  # samples in a task


@dataclass(frozen=True)
class Fitted:
    """One population's fit, and the data behind it."""

    outlook: Outlook
    likelihood: Likelihood
    parameters: int


@dataclass(frozen=True)
class Bootstrap:
    samples: int
    seed: int
    threads: int | None
    executor: Executor | None
    progress: Progress | None

    def __post_init__(self) -> None:
        samples = checks.whole_number(
            self.samples, "bootstrap", at_least=0, at_most=limits.BOOTSTRAP_NUMBERS
        )
        if samples == 1:
            raise InputError("one sample shows no uncertainty; a few hundred is usual", "bootstrap")
        object.__setattr__(self, "samples", samples)
        object.__setattr__(self, "seed", checks.seed(self.seed))
        thread_count(self.threads)

    def of(self, estimator: Estimator, group: Sequence[Fitted]) -> list[tuple[Outlook, ...]]:
        """The samples of each population. Each depends on the seed and its own number alone."""
        terms = group[0].outlook.stated
        numbers = self.samples * (len(terms.kappa) + 2) * (len(terms.ages) + len(terms.years))
        if numbers > limits.BOOTSTRAP_NUMBERS:
            raise InputError(
                f"they would hold {numbers:,} numbers; the limit is {limits.BOOTSTRAP_NUMBERS:,}",
                "bootstrap",
            )
        batches = [range(i, min(i + _BATCH, self.samples)) for i in range(0, self.samples, _BATCH)]
        work, threads = partial(_batch, estimator, group, self.seed), thread_count(self.threads)
        found: dict[int, list[Outlook]] = {}
        for batch, outcomes in completed(work, batches, threads=threads, executor=self.executor):
            found |= dict(zip(batch, outcomes, strict=True))
            if self.progress:
                self.progress("Bootstrapping", len(found), self.samples)
        kept = [sample for _, sample in sorted(found.items()) if sample]
        failures = f"{self.samples - len(kept)} of {self.samples} bootstrap fits did not converge"
        if len(kept) < max(self.samples / 2, 2):
            raise SolverError(f"{failures}; narrow the ages, or choose a simpler model")
        if len(kept) < self.samples:
            warn(f"{failures} and are left out, so the uncertainty may be understated")
        return list(zip(*kept, strict=True))


def _batch(
    estimator: Estimator, group: Sequence[Fitted], seed: int, numbers: range
) -> list[list[Outlook]]:
    return [_sample(estimator, group, seed, number) for number in numbers]


def _sample(estimator: Estimator, group: Sequence[Fitted], seed: int, number: int) -> list[Outlook]:
    """Empty if the fit fails."""
    likelihoods = []
    for each in group:
        # Under one seed, two populations draw the same years, but not the same luck in deaths.
        generator = np.random.default_rng(
            [seed, number, zlib.crc32(each.likelihood.deaths.tobytes())]
        )
        predictor = each.outlook.stated.in_years(estimator.years).predictor
        drawn = each.likelihood.redrawn(predictor, each.parameters, generator)
        # Li-Lee's two steps do not give back a fit from its own deaths: the common trend would
        # take up a part of the spreads again.
        if estimator.is_li_lee:
            drawn = drawn.with_misfit_of(each.likelihood, predictor)
        likelihoods.append(drawn)
    try:
        estimates = estimator.estimates(likelihoods, [each.outlook.stated for each in group])
    except InputError:
        return []
    if not all(estimate.converged for estimate in estimates):
        return []
    every_year = group[0].outlook.stated.years
    changes = len(every_year) - 1
    years, samples = np.random.default_rng([seed, number]).integers(changes, size=changes), []
    for estimate, each in zip(estimates, group, strict=True):
        own = each.outlook
        sample, last = replace(own, stated=estimate.terms.in_years(every_year)), every_year[-1:]
        if own.jump_off_shift.any():  # so that it starts from the same observed rates
            moved = (own.predictor(last) - sample.predictor(last))[:, 0]
            sample = replace(sample, jump_off_shift=own.jump_off_shift + moved)
        samples.append(replace(sample, redrawn=_redrawn_series(sample, own.past_shocks, years)))
    return samples


def _redrawn_series(sample: Outlook, shocks: Floats, years: Ints) -> IndexSeries:
    """As estimated from another history, whose shocks are the real ones of these years.

    The estimate's error is reflected, so that its bias is undone and not doubled.
    """
    series, first = sample.series, sample.terms.kappa[:, 0]
    history = np.column_stack([first, series.run(first, shocks[:, years])])
    found = IndexSeries.of(history, sample.has_spread)
    reflected = 2 * series.persistence - found.persistence
    persistence = np.clip(reflected, 0, 1)
    # A drift is an intercept, which means nothing apart from its own persistence. So where that is
    # cut off, the drift is fitted again.
    kappa = sample.terms.kappa
    refitted = (kappa[:, 1:] - persistence[:, None] * kappa[:, :-1] - shocks[:, years]).mean(axis=1)
    drift = np.where(reflected == persistence, 2 * series.drift - found.drift, refitted)
    return IndexSeries(drift, persistence, found.covariance)
