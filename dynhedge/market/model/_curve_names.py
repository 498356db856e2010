"""The names of a market's curves: the forward rates, and each cohort's forward mortality."""

from typing import NamedTuple, TypeAlias


class RateCurve(NamedTuple):
    """A curve of forward rates. Like a `Cohort`, it says where it stands in a market.

    Attributes:
        key: The scenario key, and the attribute of `Market`, that describes it.
        block: The factors that drive it.
        title: Its name in results.
    """

    key: str
    block: str
    title: str


class Cohort(NamedTuple):
    """The forward mortality of those in a population who are this age at time 0."""

    population: str
    age: float

    @property
    def key(self) -> str:
        """The scenario key that describes its population."""
        return f"mortality.populations.{self.population}"

    @property
    def block(self) -> str:
        """The name of the factors that drive it."""
        return "mortality"

    @property
    def title(self) -> str:
        """The cohort's name in results."""
        return f"{self.population}, age {self.age:g}"

    def later(self, years: int) -> "Cohort":
        """Return the same people, when time 0 is so many years on."""
        return Cohort(self.population, round(self.age + years, 9))


Curve: TypeAlias = RateCurve | Cohort
RATES = RateCurve(key="rates", block="rates", title="rates")
