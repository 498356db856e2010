"""A market that can price any contract, so that a contract's legs can be read without a market."""

from functools import cache

from dynhedge.market.model import Model, Mortality, Population, Rates


class _EveryPopulation(dict[str, Population]):
    """Populations that all have the same sure force of mortality, whatever name is asked for."""

    def __missing__(self, name: str) -> Population:
        return Population(volatility=["0"], curve="0.01")


@cache
def model_of_any_population() -> Model:
    """Return a model with no risk, in which every population and every age exists."""
    rates = Rates(volatility=["0"], price_of_risk=[0], curve="0")
    mortality = Mortality(price_of_risk=[0], populations=_EveryPopulation())
    return Model(rates, mortality, {})
