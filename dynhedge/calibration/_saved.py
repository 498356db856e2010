"""A calibration as a file. It holds estimates and totals only, and no cell of the data.

Format 1 holds Lee-Carter or CBD. Format 2 adds the keys that other models need: `link`, `indexes`
and each `cohort`. Format 3 adds each population's `cells`, and the pooled model. Format 4 adds the
rates' local shocks, the pooled model's cohort offsets and restlessness, and `funds`.
"""

import datetime
import json
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal

import numpy as np

from dynhedge._base import arrays, checks, limits
from dynhedge._base.errors import InputError, located, warn
from dynhedge._base.schema import Schema, check_format, from_table, validated
from dynhedge._base.types import Floats, Ints
from dynhedge._version import __version__
from dynhedge.calibration._rates import ObservedRates, RateCalibration, observed_rates
from dynhedge.calibration.mortality import (
    FEWEST_POOLED_AGES,
    Covariances,
    FittedEstimates,
    JointIndexes,
    MortalityCalibration,
    OwnDeaths,
    PooledEstimates,
    PooledPopulation,
    PooledPrior,
    PopulationIndexes,
    Prior,
    checked_trend_correlation,
    estimates_of,
    funds_of,
    index_names,
    polynomials,
)
from dynhedge.data import PathLike, read_json, write_file
from dynhedge.mortality import (
    FEWEST_COHORTS,
    LI_LEE,
    MODELS,
    AgePattern,
    Cells,
    CohortEffect,
    CohortOffsets,
    checked_arima,
    link_of,
)

FORMAT = 4
_PRIOR_OF_FORMAT_3 = {"cohort_spread": 0.0, "own_misses": 0.0}
_Matrix = list[list[float]]


@dataclass(frozen=True)
class Calibration:
    """The estimates of mortality, of rates, or of both."""

    mortality: MortalityCalibration | None = None
    rates: RateCalibration | None = None

    def __post_init__(self) -> None:
        for name, kind in (("mortality", MortalityCalibration), ("rates", RateCalibration)):
            if not isinstance(getattr(self, name), kind | None):
                raise InputError(f"expected the result of calibrate_{name}", name)

    def save(self, path: PathLike) -> None:
        """Write it as JSON, which a scenario can name as its `calibration`."""
        write_file(path, calibration_text(self))

    @classmethod
    def load(cls, path: PathLike) -> "Calibration":
        """Open what `save` or ``dynhedge calibrate`` wrote. Its warnings are given again."""
        content = read_json(path)
        with located(file=path):
            if content.get("content") != "calibration":
                raise InputError("expected a saved calibration, as dynhedge calibrate writes")
            check_format(content, FORMAT)
            saved = validated(_Saved, content)
            with located("mortality"):
                mortality = None
                if saved.mortality is not None:
                    mortality = _mortality_from(dict(saved.mortality), saved.format)
            with located("rates"):
                rates = saved.rates.build() if saved.rates else None
        for part in (mortality, rates):
            for message in part.warnings if part else ():
                warn(message)
        return cls(mortality, rates)


def _mortality_from(content: dict[str, Any], saved_format: int) -> MortalityCalibration:
    funds = validated(_SavedFunds, {"funds": content.pop("funds", {})}).funds
    if "trend_correlation" in content:
        if saved_format < 4 and isinstance(content.get("prior"), dict):
            # What the pooled model has gained since is turned off, so that the numbers stay.
            content["prior"] = content["prior"] | _PRIOR_OF_FORMAT_3
        calibration = validated(_SavedPooled, content).build()
    else:
        calibration = validated(_SavedMortality, content).build()

    own_deaths = {}
    for name, fund in funds.items():
        with located(f"funds.{name}"):
            checks.one_of(fund.risk_of, "risk_of", estimates_of(calibration).columns)
            own_deaths[name] = fund.build()
    return replace(calibration, _funds=own_deaths)


def calibration_text(calibration: Calibration) -> str:
    return _indented(contents_of(calibration)) + "\n"


def contents_of(calibration: Calibration) -> dict[str, Any]:
    mortality, rates = calibration.mortality, calibration.rates
    return {
        "format": FORMAT,
        "content": "calibration",
        "version": __version__,
        "mortality": _mortality_contents(mortality) if mortality else None,
        "rates": _SavedRates.contents(rates) if rates else None,
    }


def _mortality_contents(mortality: MortalityCalibration) -> dict[str, Any]:
    content = {name: getattr(mortality, name) for name in ("model", "trend", "warnings")}
    content["years"] = mortality.years[[0, -1]].tolist()
    if funds := funds_of(mortality):
        content["funds"] = {name: _SavedFund.contents(own) for name, own in funds.items()}
    if isinstance(estimates := estimates_of(mortality), PooledEstimates):
        return content | _SavedPooled.contents(estimates)
    assert isinstance(estimates, FittedEstimates)
    return content | _SavedMortality.contents(estimates)


class _SavedFund(Schema):
    """A fund's deaths, as totals by age and by year. One cell's might point to one member."""

    risk_of: str
    ages: list[int]
    years: list[int]
    actual_by_age: list[float]
    actual_by_year: list[float]
    expected_by_age: list[float]
    expected_by_year: list[float]

    @staticmethod
    def contents(own: OwnDeaths) -> dict[str, Any]:
        content: dict[str, Any] = {"risk_of": own.risk_of}
        content["ages"] = own.ages[[0, -1]].tolist()
        content["years"] = own.years[[0, -1]].tolist()
        comparable = own.actual * (own.at_nations_rates > 0)
        for name, deaths in (("actual", comparable), ("expected", own.at_nations_rates)):
            content[f"{name}_by_age"] = deaths.sum(axis=1).tolist()
            content[f"{name}_by_year"] = deaths.sum(axis=0).tolist()
        return content

    def build(self) -> OwnDeaths:
        ages = _run(self.ages, "ages", 1, limits.AGE)
        years = _run(self.years, "years", 1, 2999)

        def table(name: str) -> Floats:
            """Return the cells in proportion to both totals."""
            by_age = self._totals(f"{name}_by_age", len(ages))
            by_year = self._totals(f"{name}_by_year", len(years))
            return np.outer(by_age, by_year) / (by_year.sum() or 1)

        return OwnDeaths(self.risk_of, ages, years, table("actual"), table("expected"))

    def _totals(self, key: str, count: int) -> Floats:
        return _shaped(checks.numbers(getattr(self, key), key, at_least=0), key, count)


class _SavedFunds(Schema):
    funds: dict[str, _SavedFund]


class _SavedCohort(Schema):
    loading: list[float]
    first: int
    gamma: list[float | None]
    arima: list[int]

    @staticmethod
    def contents(effect: CohortEffect) -> dict[str, Any]:
        gamma = _with_nulls(effect.gamma)
        content = {"loading": effect.loading.tolist(), "first": effect.first}
        return content | {"gamma": gamma, "arima": list(effect.arima)}

    def build(self, ages: Ints, years: Ints) -> CohortEffect:
        gamma, oldest = np.array(self.gamma, dtype=float), int(years[0] - ages[-1])
        if np.isfinite(gamma).sum() < FEWEST_COHORTS:
            raise InputError(f"expected values for {FEWEST_COHORTS} cohorts at least", "gamma")
        latest = int(years[-1] - ages[0]) + 1 - len(gamma)
        first = checks.whole_number(self.first, "first", at_least=oldest, at_most=latest)
        loading = _shaped(self.loading, "loading", len(ages))
        return CohortEffect(loading, first, gamma, checked_arima(self.arima))


class _SavedCells(Schema):
    sizes: list[float]
    mix: list[float]
    lives: float

    def build(self, ages: int, populations: int) -> Cells:
        sizes, mix = _shaped(self.sizes, "sizes", ages), _shaped(self.mix, "mix", populations)
        if not np.isclose(mix @ mix, 1):
            raise InputError("expected numbers whose squares sum to 1", "mix")
        return Cells(sizes, mix, self.lives)


class _SavedPopulation(Schema):
    source: str
    deaths: float
    lender: str | None
    excluded: list[int]
    ages: list[int]
    alpha: list[float]
    beta: _Matrix
    kappa: list[list[float] | None]
    sampling: list[_Matrix]
    cohort: _SavedCohort | None = None
    cells: _SavedCells | None = None

    @staticmethod
    def contents(part: PopulationIndexes) -> dict[str, Any]:
        content = {name: getattr(part, name) for name in ("source", "deaths", "lender", "excluded")}
        content["ages"] = part.pattern.ages[[0, -1]].tolist()
        content |= {"alpha": part.pattern.alpha.tolist(), "beta": part.pattern.beta.tolist()}
        content["kappa"] = [None if np.isnan(row[0]) else row for row in part.kappa.tolist()]
        if part.pattern.cohort:
            content["cohort"] = _SavedCohort.contents(part.pattern.cohort)
        return content | {"sampling": part.sampling.tolist()}

    def build(self, link: str, indexes: int, years: Ints) -> PopulationIndexes:
        ages = _run(self.ages, "ages", 5, limits.AGE)
        with located("cohort"):
            cohort = self.cohort.build(ages, years) if self.cohort else None
        alpha = _shaped(self.alpha, "alpha", len(ages))
        beta = _shaped(self.beta, "beta", len(ages), indexes)
        kappa = _shaped([row or [0] * indexes for row in self.kappa], "kappa", len(years), indexes)
        kappa[[row is None for row in self.kappa]] = np.nan
        if (np.isfinite(kappa[:, 0]) & ~np.isin(years, self.excluded)).sum() < 3:
            raise InputError("expected values for three years at least", "kappa")
        return PopulationIndexes(
            pattern=AgePattern(ages, alpha, beta, link, cohort),
            kappa=kappa,
            sampling=_covariance(self.sampling, "sampling", len(years), indexes, indexes),
            excluded=tuple(self.excluded),
            lender=self.lender,
            deaths=self.deaths,
            source=self.source,
        )


class _SavedMortality(Schema):
    model: str
    link: Literal["log", "logit"] | None = None
    indexes: list[str] | None = None
    trend: Literal["moving", "fixed"]
    years: list[int]
    warnings: list[str]
    prior: dict[str, float]
    level: _Matrix
    slope: _Matrix
    noise: _Matrix
    populations: dict[str, _SavedPopulation]

    @staticmethod
    def contents(found: FittedEstimates) -> dict[str, Any]:
        content: dict[str, Any] = {"prior": asdict(found.prior)}
        content |= {name: matrix.tolist() for name, matrix in found.covariances._asdict().items()}
        [link] = {pattern.link for pattern in found.patterns.values()}
        content |= {"link": link, "indexes": found.joint.names}
        parts = {
            name: _SavedPopulation.contents(part) for name, part in found.joint.populations.items()
        }
        for name, (sizes, mix, lives) in found.cells.items():
            parts[name]["cells"] = {"sizes": sizes.tolist(), "mix": mix.tolist(), "lives": lives}
        return content | {"populations": parts}

    def build(self) -> MortalityCalibration:
        years, parts = _run(self.years, "years", 3, 2999), {}
        checks.whole_number(
            len(self.populations), "populations", at_least=1, at_most=limits.FACTORS
        )
        link, names = str(self.link or ""), tuple(self.indexes or ())
        if self.model in MODELS or not (link and names):
            model = MODELS[checks.one_of(self.model, "model", MODELS)]
            link, names = link_of(model, "poisson"), index_names(model)
        cells, has_cells = {}, any(saved.cells for saved in self.populations.values())
        for name, saved in sorted(self.populations.items()):  # as the matrices are
            with located(f"populations.{name}"):
                parts[name] = saved.build(link, len(names), years)
                if has_cells:
                    with located("cells"):
                        if saved.cells is None:
                            raise InputError("this key is missing")
                        cells[name] = saved.cells.build(len(saved.alpha), len(self.populations))
                if saved.lender is not None:
                    checks.one_of(saved.lender, "lender", self.populations.keys() - {name})
        joint = JointIndexes(parts, years, names, self.model == LI_LEE)
        size = len(joint.labels)
        matrices = [_covariance(getattr(self, n), n, size, size) for n in Covariances._fields]
        with located("prior"):
            prior = from_table(Prior, self.prior)
        estimates = FittedEstimates(years, self.trend, prior, joint, Covariances(*matrices), cells)
        return MortalityCalibration(self.model, self.trend, years, tuple(self.warnings), estimates)


class _SavedPooledPopulation(Schema):
    source: str
    deaths: float
    lives: float
    excluded: list[int]
    ages: list[int]
    winter: float
    usual: list[float]
    spreads: list[float]
    restlessness: float = 1.0
    offsets: list[float] | None = None
    offset_variances: list[float] | None = None

    @staticmethod
    def contents(part: PooledPopulation) -> dict[str, Any]:
        plain = "source", "deaths", "lives", "excluded", "winter", "restlessness"
        content = {key: getattr(part, key) for key in plain}
        content["ages"] = part.ages[[0, -1]].tolist()
        content["usual"] = part.usual.tolist()
        content["spreads"] = part.spreads.tolist()
        if part.offsets:
            content["offsets"] = part.offsets.means.tolist()
            content["offset_variances"] = part.offsets.variances.tolist()
        return content

    def build(self, all_ages: Ints, prior: PooledPrior) -> PooledPopulation:
        checks.span_within(self.ages, "ages", all_ages[0], all_ages[-1], "the calibration's ages")
        ages = _run(
            self.ages, "ages", max(FEWEST_POOLED_AGES, polynomials(all_ages).shape[1]), limits.AGE
        )
        usual, spreads = (
            _shaped(checks.numbers(getattr(self, name), name, above=0), name, len(ages))
            for name in ("usual", "spreads")
        )
        return PooledPopulation(
            ages=ages,
            usual=usual,
            spreads=spreads,
            winter=checks.number(self.winter, "winter", at_least=0, at_most=10),
            excluded=tuple(self.excluded),
            deaths=self.deaths,
            lives=self.lives,
            source=self.source,
            restlessness=checks.number(self.restlessness, "restlessness", at_least=1, at_most=100),
            offsets=self._offsets(prior) if prior.cohort_spread else None,
        )

    def _offsets(self, prior: PooledPrior) -> CohortOffsets:
        means = checks.numbers(self.offsets or [], "offsets", at_least=-10, at_most=10)
        variances = checks.numbers(
            self.offset_variances or [], "offset_variances", at_least=0, at_most=1
        )
        return CohortOffsets(
            prior.cohort_spread,
            prior.cohort_persistence,
            _shaped(means, "offsets", limits.AGE + 1),
            _shaped(variances, "offset_variances", limits.AGE + 1),
        )


class _SavedPooled(Schema):
    model: Literal["pooled"]
    trend: Literal["moving"]
    warnings: list[str]
    years: list[int]
    ages: list[int]
    prior: dict[str, float]
    trend_correlation: float
    trend_correlation_error: float | None = None
    winter_correlation: list[list[float | None]]
    cell_correlation: _Matrix
    populations: dict[str, _SavedPooledPopulation]
    kappa: list[list[float | None]]
    sampling: list[_Matrix]

    @staticmethod
    def contents(found: PooledEstimates) -> dict[str, Any]:
        parts = {
            name: _SavedPooledPopulation.contents(part) for name, part in found.populations.items()
        }
        return {
            "ages": found.ages[[0, -1]].tolist(),
            "prior": asdict(found.prior),
            "trend_correlation": found.correlation,
            "trend_correlation_error": found.correlation_error,
            "winter_correlation": _with_nulls(found.winter_correlation),
            "cell_correlation": found.cell_correlation.tolist(),
            "populations": parts,
            "kappa": _with_nulls(found.kappa),
            "sampling": found.sampling.tolist(),
        }

    def build(self) -> MortalityCalibration:
        years = _run(self.years, "years", 3, 2999)
        ages, count = _run(self.ages, "ages", FEWEST_POOLED_AGES, limits.AGE), len(self.populations)
        each = polynomials(ages).shape[1]
        checks.whole_number(count, "populations", at_least=1, at_most=limits.POOLED_FACTORS // each)
        kappa = _with_gaps(self.kappa, "kappa", len(years), count * each)
        with located("prior"):
            prior = from_table(PooledPrior, self.prior)
        parts = {}
        for (name, saved), own in zip(
            sorted(self.populations.items()), np.split(kappa, count, axis=1), strict=True
        ):
            with located(f"populations.{name}"):
                parts[name] = saved.build(ages, prior)
            if (np.isfinite(own).all(axis=1) & ~np.isin(years, saved.excluded)).sum() < 3:
                raise InputError(f"expected values of {name} for three years at least", "kappa")
        winters = _with_gaps(self.winter_correlation, "winter_correlation", count, count)
        checks.numbers(
            winters[np.isfinite(winters)], "winter_correlation", at_least=-1.001, at_most=1.001
        )
        cells = _covariance(self.cell_correlation, "cell_correlation", count, count)
        if not np.allclose(np.diag(cells), 1) or np.linalg.eigvalsh(cells)[0] < 1e-6:
            raise InputError(
                "expected a correlation matrix that can be inverted", "cell_correlation"
            )
        estimates = PooledEstimates(
            years=years,
            ages=ages,
            prior=prior,
            correlation=checked_trend_correlation(self.trend_correlation),
            correlation_error=self.trend_correlation_error,
            populations=parts,
            winter_correlation=winters,
            cell_correlation=cells,
            kappa=kappa,
            sampling=_covariance(self.sampling, "sampling", len(years), count * each, count * each),
        )
        return MortalityCalibration(self.model, self.trend, years, tuple(self.warnings), estimates)


class _SavedRates(Schema):
    model: Literal["factors", "hull-white"]
    source: str
    first_date: str
    last_date: str
    warnings: list[str]
    decay: float
    loadings: _Matrix
    local_volatility: float = 0.0
    maturities: list[float]
    changes: list[int]
    covariance: _Matrix

    @staticmethod
    def contents(found: RateCalibration) -> dict[str, Any]:
        content = {name: getattr(found, name) for name in ("model", "source", "warnings", "decay")}
        content |= {name: str(getattr(found, name)) for name in ("first_date", "last_date")}
        content["loadings"] = found.loadings.tolist()
        content["local_volatility"] = found.local_volatility
        return content | {
            name: part.tolist() for name, part in observed_rates(found)._asdict().items()
        }

    def build(self) -> RateCalibration:
        count, factors = len(self.maturities), len(self.loadings[0]) if self.loadings else 0
        try:
            first, last = map(datetime.date.fromisoformat, (self.first_date, self.last_date))
        except ValueError:
            raise InputError("expected dates as YYYY-MM-DD", "first_date") from None
        return RateCalibration(
            model=self.model,
            decay=checks.number(self.decay, "decay", at_least=-1, at_most=100),
            loadings=_shaped(self.loadings, "loadings", 3, factors),
            local_volatility=checks.number(self.local_volatility, "local_volatility", at_least=0),
            first_date=first,
            last_date=last,
            source=self.source,
            warnings=tuple(self.warnings),
            _observed=ObservedRates(
                np.array(checks.numbers(self.maturities, "maturities", above=0)),
                _shaped(self.changes, "changes", count).astype(int),
                _shaped(self.covariance, "covariance", count, count),
            ),
        )


class _Saved(Schema):
    format: int
    content: str
    version: str
    mortality: dict[str, Any] | None
    rates: _SavedRates | None


def _run(ends: list[int], place: str, fewest: int, most: int) -> Ints:
    first, last = checks.span_within(ends, place, 0, most, f"0-{most}")
    if last - first + 1 < fewest:
        raise InputError(f"expected {fewest} or more", place)
    return np.arange(first, last + 1)


def _shaped(values: Any, place: str, *shape: int) -> Floats:
    array = arrays.array(values, place, dimensions=(len(shape),))
    if array.shape != shape:
        raise InputError(f"expected {' × '.join(map(str, shape))} numbers", place)
    return array


def _with_nulls(values: Floats) -> Any:
    """As JSON has a missing value."""
    return np.where(np.isnan(values), np.array(None), values).tolist()


def _with_gaps(rows: list[list[float | None]], place: str, *shape: int) -> Floats:
    """The reverse."""
    _shaped([[value or 0 for value in row] for row in rows], place, *shape)
    return np.array(rows, dtype=float)


def _covariance(values: Any, place: str, *shape: int) -> Floats:
    matrix = _shaped(values, place, *shape)
    rounding = 1e-12 * max(np.abs(matrix).max(), 1)
    if not np.allclose(matrix, matrix.mT) or np.linalg.eigvalsh(matrix).min() < -rounding:
        raise InputError("expected a covariance matrix: symmetric, and never negative", place)
    return matrix


def _indented(content: Any, margin: str = "") -> str:
    """JSON with a line for each key, and each array on one line."""
    if not isinstance(content, dict):
        return json.dumps(content)
    inner = margin + "  "
    lines = [f"{inner}{json.dumps(key)}: {_indented(v, inner)}" for key, v in content.items()]
    return "{\n" + ",\n".join(lines) + f"\n{margin}}}"
