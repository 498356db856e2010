"""Events that nobody foresees: a pandemic, a lasting jump, or a break in the trend."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from dynhedge._base import checks, limits
from dynhedge._base.errors import InputError
from dynhedge._base.quadrature import SAME_DATE
from dynhedge._base.types import Floats, Ints
from dynhedge.dynamic._worlds._feeds import MortalityFeed
from dynhedge.dynamic._worlds._normals import normals_of
from dynhedge.market import Cohort

# A size must be above the first bound, and at most the second.
_SIZES_BY_KIND = {"pandemic": (-1, 100), "jump": (-1, 100), "trend-break": (-0.2, 0.2)}


@dataclass(frozen=True, kw_only=True)
class Shock:
    """An event in a `TrueModel`. Prices take it in just after its date's trades, and not before.

    Attributes:
        kind: A "pandemic" multiplies the force of mortality by 1 + size for `duration` years, and a
            "jump" does so for good. A "trend-break" adds `size` to its yearly rate of growth.
        size: Such as 0.2 for a fifth more deaths, or −0.01 for a point more improvement a year.
        date: When it strikes, in years.
        chance: In place of `date`, the probability that one strikes at the start of each year.
        size_std: Makes the size a normal variable with this standard deviation.
        duration: The years for which a pandemic lasts.
        populations: The populations that it strikes; by default all.
    """

    kind: str
    size: float
    date: float | None = None
    chance: float | None = None
    size_std: float = 0.0
    duration: float = 1.0
    populations: Sequence[str] | None = None

    def __post_init__(self) -> None:
        kind = checks.one_of(self.kind, "kind", _SIZES_BY_KIND)
        least, most = _SIZES_BY_KIND[kind]
        checks.number(self.size, "size", above=least, at_most=most)
        checks.number(self.size_std, "size_std", at_least=0, at_most=most)
        checks.number(self.duration, "duration", above=0, at_most=limits.YEARS)
        if self.duration != 1 and self.kind != "pandemic":
            raise InputError("only a pandemic ends", "duration")

        if (self.date is None) == (self.chance is None):
            raise InputError("give either date, or chance (of one in each year)", "date")
        if self.date is not None:
            checks.number(self.date, "date", at_least=0, at_most=limits.YEARS)
        else:
            checks.number(self.chance, "chance", at_least=0, at_most=1)

        if self.populations is not None:
            names = checks.listed(self.populations, "populations", str, limits.COHORTS)
            object.__setattr__(self, "populations", names)

    def _multiples(self, date: float, sizes: Floats, years: int) -> Floats:
        """Return each year's multiple of the force, if it strikes with these sizes: (years, paths).

        A year's force is a mean over the year, so the shock counts for the part that it covers.
        """
        time_since = np.maximum(np.arange(years + 1) - date, 0)[:, None]  # at each year's edge
        if self.kind == "trend-break":
            mean_time_since = np.diff(time_since**2 / 2, axis=0)
            return np.exp(mean_time_since * sizes)

        duration = self.duration if self.kind == "pandemic" else np.inf
        share_of_year = np.diff(np.minimum(time_since, duration), axis=0)
        return np.maximum(1 + share_of_year * sizes, 0)


class _Event(NamedTuple):
    """A date on which a shock may strike, with its size on each path: 0 where it does not."""

    date: float
    shock: Shock
    sizes: Floats


def _events_of(
    shock: Shock, horizon: float, paths: Ints, seed: int, stream: int
) -> Iterator[_Event]:
    """Yield an event for the shock's date, or for the start of each year before the horizon."""
    dates = np.arange(horizon) if shock.date is None else [shock.date]
    normals = normals_of(paths, seed, stream, len(dates), 2)
    for date, (luck, size_noise) in zip(dates, normals, strict=True):
        sizes = shock.size + shock.size_std * size_noise
        if shock.chance is not None:
            strikes = luck < ndtri(shock.chance)
            sizes = np.where(strikes, sizes, 0.0)
        yield _Event(date, shock, sizes)


class ShockedFeed(MortalityFeed):
    """Another feed, with its forces multiplied by those of the shocks so far."""

    def __init__(
        self, base: MortalityFeed, shocks: Sequence[Shock], horizon: float, paths: Ints, seed: int
    ) -> None:
        self._base = base
        self.is_hedgers_own = base.is_hedgers_own
        self._events: list[_Event] = []
        for stream, shock in enumerate(shocks, 1):
            self._events.extend(_events_of(shock, horizon, paths, seed, stream))
        self._past_events: list[_Event] = []
        self._multiples: dict[tuple[str, int], Floats] = {}  # by population and number of years

    def advance(self, time: float) -> bool:
        past_events = [event for event in self._events if event.date < time - SAME_DATE]
        has_new_event = len(past_events) > len(self._past_events)
        if has_new_event:
            self._past_events = past_events
            self._multiples = {}
        base_has_news = self._base.advance(time)
        return base_has_news or has_new_event

    def forces(self, cohort: Cohort, years: int) -> Floats:
        key = (cohort.population, years)
        if key not in self._multiples:
            self._multiples[key] = self._multiples_so_far(cohort.population, years)
        return self._base.forces(cohort, years) * self._multiples[key]

    def _multiples_so_far(self, population: str, years: int) -> Floats:
        """Return the product of the past events' multiples: (years, paths), or (years, 1)."""
        multiples = np.ones((years, 1))
        for date, shock, sizes in self._past_events:
            if not shock.populations or population in shock.populations:
                multiples = multiples * shock._multiples(date, sizes, years)
        return multiples
