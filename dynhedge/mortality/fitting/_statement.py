"""A model of the age-period-cohort family, as a statement of its terms and constraints."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dynhedge._base import arrays, checks, limits
from dynhedge._base.errors import InputError, located
from dynhedge._base.schema import from_table
from dynhedge._base.types import Floats, Ints, Mask

Loading = str | Callable[[Ints], ArrayLike]

FREE = "free"
LI_LEE = "li-lee"
NO_COHORT_TREND = "sum(c*gamma) = 0"

_SHAPES: dict[str, Callable[[Ints], Floats]] = {
    FREE: lambda ages: np.full(len(ages), np.nan),
    "level": lambda ages: np.ones(len(ages)),
    "slope": lambda ages: ages - ages.mean(),
    "-slope": lambda ages: ages.mean() - ages,
    "curve": lambda ages: (ages - ages.mean()) ** 2 - ages.var(),
    "young": lambda ages: np.maximum(ages.mean() - ages, 0),
}
_CONSTRAINT = re.compile(
    r"""
    (?P<kind> sum | first | last )
    \(
        (?:                                            # a weight, as in c* or c^2* or c**2*
            (?P<variable> [xtc] )
            (?: (?: \^ | \*\* ) (?P<power> [2-4] ) )?
            \*
        )?
        (?P<parameter> \w+ )
    \)
    =0
    """,
    re.VERBOSE,
)
_LONGEST_MEMORY = 5  # the most earlier cohorts on which γ may depend


class Constraint(NamedTuple):
    """The rule that a weighted sum of α, of one κ or of γ is zero.

    Attributes:
        parameter: "alpha", "gamma", or the name of a κ.
        kind: "sum" for all its values, or "first" or "last" for that one alone.
        power: The power of the age, the year or the year of birth by which a sum is weighted.
    """

    parameter: str
    kind: str
    power: int

    def weights(self, labels: Ints) -> Floats:
        """Return the weight of the parameter's value at each of its ages, years or years of birth.

        In a sum, those labels count from their mean.
        """
        if self.kind == "sum":
            return (labels - labels.mean()) ** self.power
        chosen = labels[0] if self.kind == "first" else labels[-1]
        return (labels == chosen).astype(float)


class ModelForm(NamedTuple):
    """A statement as numbers, on given ages. A loading that is to be estimated is NaN.

    Attributes:
        period: β, the loading of each κ: (ages, indexes).
        cohort: β₀, the loading of γ by age, if there is a cohort effect.
    """

    ages: Ints
    has_alpha: bool
    period: Floats
    cohort: Floats | None
    constraints: tuple[Constraint, ...]
    cohort_arima: tuple[int, ...]

    @property
    def is_period_free(self) -> Mask:
        """The flag, for each κ, that says whether its loading is to be estimated."""
        return np.isnan(self.period[0])

    @property
    def is_cohort_free(self) -> bool:
        """Whether there is a γ whose loading is to be estimated."""
        return self.cohort is not None and bool(np.isnan(self.cohort[0]))


@dataclass(frozen=True, kw_only=True)
class MortalityModel:
    """A model of your own, for `fit_mortality`, `compare_mortality` and `calibrate_mortality`.

        η[x, t] = α[x] + Σ_i β_i[x] κ_i[t] + β_0[x] γ[t − x]

    Each β is a *loading*: "free" to estimate it, a function of the array of ages, or one of these
    shapes in d, the age less the mean age: "level" (1), "slope" (d), "-slope", "curve" (d² less its
    mean) and "young" (−d, but not below 0).

    Attributes:
        name: Its label in results.
        alpha: Whether it has α.
        period: The loading of each period index κ.
        cohort: The loading of the cohort effect γ, if it has one.
        constraints: The rules that identify it, such as "sum(kappa_2) = 0", "sum(c^2*gamma) = 0"
            or "last(kappa) = 0". The age x, the year t and the year of birth c count from their
            means. A free loading needs none: its scale is fixed for you.
        link: "log" of the force, or "logit" of the death probability. By default, the logit under
            the binomial method, and otherwise the log.
        cohort_arima: The order (p, d, 0) of the time series that forecasts γ, with a constant.

    >>> m6 = MortalityModel(
    ...     name="m6",
    ...     alpha=False,
    ...     period=["level", "slope"],
    ...     cohort="level",
    ...     constraints=["sum(gamma) = 0", "sum(c*gamma) = 0"],
    ...     link="logit",
    ... )
    >>> MortalityModel.named("apc").constraints
    ('sum(kappa) = 0', 'sum(gamma) = 0', 'sum(c*gamma) = 0')
    """

    name: str
    alpha: bool = True
    period: Sequence[Loading]
    cohort: Loading | None = None
    constraints: Sequence[str] = ()
    link: str | None = None
    cohort_arima: Sequence[int] = (1, 1, 0)

    def __post_init__(self) -> None:
        checks.text(self.name, "name")
        if not isinstance(self.alpha, bool):
            raise InputError(f"expected true or false, found {self.alpha!r}", "alpha")
        if self.link is not None:
            checks.one_of(self.link, "link", ("log", "logit"))

        # Lists become tuples, so that statements compare and hash by their contents.
        period = self.period if isinstance(self.period, list | tuple) else [self.period]
        constraints = checks.listed(
            self.constraints, "constraints", str, limits.FACTORS, may_be_empty=True
        )
        object.__setattr__(self, "period", tuple(period))
        object.__setattr__(self, "constraints", constraints)
        object.__setattr__(self, "cohort_arima", checked_arima(self.cohort_arima))

        if not 1 <= len(self.period) <= limits.FACTORS:
            raise InputError(f"expected 1 to {limits.FACTORS} loadings", "period")
        for place, loading in loadings_of(self).items():
            if not callable(loading):
                checks.one_of(loading, place, _SHAPES)
        _parsed_constraints(self)  # which refuses any that cannot be read

    @staticmethod
    def named(name: str) -> "MortalityModel":
        """Return a built-in model's statement.

        `dataclasses.replace` makes a variant of it, which needs another name.
        """
        return MODELS[checks.one_of(name, "model", MODELS)]


def statement_of(model: "str | MortalityModel | Mapping[str, Any]") -> MortalityModel:
    """Return the statement of a model given by name, as itself, or as a scenario's table."""
    with located("model"):
        statement = from_table(MortalityModel, model) if isinstance(model, Mapping) else model
    if not isinstance(statement, MortalityModel):
        return MortalityModel.named(statement)
    if statement.name in MODELS and statement != MODELS[statement.name]:
        raise InputError(f"{statement.name} is a built-in model; give yours another name", "model")
    return statement


def loadings_of(model: MortalityModel) -> dict[str, Loading]:
    """Return each κ's loading and then γ's, by the places that errors name, such as "period[0]"."""
    loadings = {f"period[{i}]": loading for i, loading in enumerate(model.period)}
    if model.cohort is not None:
        loadings["cohort"] = model.cohort
    return loadings


def has_age_parameters(model: MortalityModel) -> bool:
    """Say whether a model estimates anything age by age: an α, or a free loading."""
    return model.alpha or FREE in loadings_of(model).values()


def constraints_of(model: MortalityModel) -> str:
    """Return a model's constraints as text, after those that scale its free loadings."""
    if model.name == LI_LEE:
        return "sum(beta_1) = 1, sum(|beta_2|) = 1, sum(kappa_1) = 0, sum(kappa_2) = 0"

    constraints = []
    names = numbered("beta", len(model.period))
    for name, loading in zip(names, model.period, strict=True):
        if loading == FREE:
            summed = name if len(names) == 1 else f"|{name}|"
            constraints.append(f"sum({summed}) = 1")
    if model.cohort == FREE:
        constraints.append("mean(|cohort_beta|) = 1")
    constraints += model.constraints
    return ", ".join(constraints) if constraints else "none"


def link_of(model: MortalityModel, method: str) -> str:
    """Return what a model predicts under a method of fitting: the "log" or the "logit"."""
    if method == "binomial":
        if model.link == "log":
            raise InputError("the binomial method models the logit, and not the log", "method")
        return "logit"
    return "log" if model.link is None else model.link


def form_of(model: MortalityModel, ages: Ints) -> ModelForm:
    """Return a statement as numbers, on these ages."""
    with located("model"):
        loadings = {
            place: _loading_by_age(loading, ages, place)
            for place, loading in loadings_of(model).items()
        }
    cohort = loadings.pop("cohort", None)
    return ModelForm(
        ages=ages,
        has_alpha=model.alpha,
        period=np.column_stack(list(loadings.values())),
        cohort=cohort,
        constraints=_parsed_constraints(model),
        cohort_arima=tuple(model.cohort_arima),
    )


def numbered(name: str, count: int) -> list[str]:
    """Return names such as kappa_1 and kappa_2, or the plain name if there is only one."""
    if count == 1:
        return [name]
    return [f"{name}_{number}" for number in range(1, count + 1)]


def checked_arima(order: object) -> tuple[int, ...]:
    """Return the order (p, d, 0) of γ's time series as whole numbers, or refuse it."""
    numbers = checks.numbers(order, "cohort_arima")
    allowed = [(p, d, 0) for p in range(_LONGEST_MEMORY + 1) for d in (0, 1)]
    if numbers not in allowed:
        raise InputError(
            f"expected (p, d, 0), with p up to {_LONGEST_MEMORY} and d of 0 or 1; found {order}",
            "cohort_arima",
        )
    return tuple(map(int, numbers))


def _loading_by_age(loading: Loading, ages: Ints, place: str) -> Floats:
    """Return a loading's value at each age; NaN if it is free."""
    if isinstance(loading, str):
        return _SHAPES[loading](ages)
    # The user's function gets a copy, since it might change its argument.
    values = arrays.array(loading(ages.copy()), place, dimensions=(0, 1))
    if values.size not in (1, len(ages)) or not values.any():
        raise InputError(f"expected a number for each of {len(ages)} ages, not all 0", place)
    return values * np.ones(len(ages))


def _parsed_constraints(model: MortalityModel) -> tuple[Constraint, ...]:
    """Return a model's constraints, read from their text."""
    runs_over = dict.fromkeys(numbered("kappa", len(model.period)), "t")
    if model.alpha:
        runs_over["alpha"] = "x"
    if model.cohort is not None:
        runs_over["gamma"] = "c"
    return tuple(
        _parsed_constraint(text, runs_over, f"constraints[{i}]")
        for i, text in enumerate(model.constraints)
    )


def _parsed_constraint(text: str, runs_over: Mapping[str, str], place: str) -> Constraint:
    """Return one constraint, read from its text.

    Args:
        runs_over: The variable of each of the model's parameters: "x", "t" or "c".
    """
    match = _CONSTRAINT.fullmatch("".join(text.split()))
    if match is None or (match["variable"] and match["kind"] != "sum"):
        raise InputError(
            'expected a sum, a first or a last value that is 0, as in "sum(c^2*gamma) = 0" '
            f'or "last(kappa) = 0"; found {text!r}. A free loading needs no constraint',
            place,
        )

    parameter = checks.one_of(match["parameter"], place, runs_over)
    variable = match["variable"]
    if variable is None:
        return Constraint(parameter, match["kind"], power=0)
    if variable != runs_over[parameter]:
        raise InputError(f"{parameter} runs over {runs_over[parameter]}, not {variable}", place)
    power = 1 if match["power"] is None else int(match["power"])
    return Constraint(parameter, match["kind"], power)


_NO_QUADRATIC_TREND = ("sum(gamma) = 0", "sum(c*gamma) = 0", "sum(c^2*gamma) = 0")
_STATEMENTS = [
    MortalityModel(name="lee-carter", period=[FREE], constraints=["sum(kappa) = 0"]),
    MortalityModel(name="cbd", alpha=False, period=["level", "slope"], link="logit"),
    MortalityModel(
        name="apc",
        period=["level"],
        cohort="level",
        constraints=["sum(kappa) = 0", "sum(gamma) = 0", "sum(c*gamma) = 0"],
    ),
    MortalityModel(
        name="renshaw-haberman",
        period=[FREE],
        cohort="level",
        constraints=["sum(kappa) = 0", "sum(gamma) = 0"],
    ),
    MortalityModel(
        name="m7",
        alpha=False,
        period=["level", "slope", "curve"],
        cohort="level",
        constraints=_NO_QUADRATIC_TREND,
        link="logit",
        cohort_arima=(2, 0, 0),
    ),
    MortalityModel(
        name="plat",
        period=["level", "-slope"],
        cohort="level",
        constraints=["sum(kappa_1) = 0", "sum(kappa_2) = 0", *_NO_QUADRATIC_TREND],
        cohort_arima=(2, 0, 0),
    ),
    # Lee-Carter's terms, fitted twice: to the populations together, then to what is left of each.
    MortalityModel(name=LI_LEE, period=[FREE], constraints=["sum(kappa) = 0"]),
]
MODELS = {statement.name: statement for statement in _STATEMENTS}
