"""Chapter 2's results on Dutch and US data; thesis sections 2.3, 2.6 and 2.7.

As in the thesis, μ is the horizon of a forecast, and a is the prior weight of a window over that
of one a year shorter.
"""

import math
from itertools import product
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from dynhedge.data import MortalityData
from dynhedge.mortality import booth_ratios, fit_mortality, share_of_starts
from dynhedge.report import Heading, Part, Plot, Table, plot_lines, plot_window_posteriors
from dynhedge.studies._scenario import Scenario
from dynhedge.studies._window import WindowResult, data_of, mixing_note
from dynhedge.studies.papers._published import Published
from dynhedge.studies.papers._request import Request

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ResultsByModel = dict[str, WindowResult]


class _Country(NamedTuple):
    """A country's name, the last year of its data that is used, and those data by sex."""

    name: str
    last_year: int
    data: dict[str, MortalityData]


class _Finding(NamedTuple):
    """One of the thesis's findings, our figures for it, and whether they bear it out."""

    claim: str
    here: str
    verdict: str


_SEXES = ("male", "female")
_AGES = (21, 89)
_US_AGE_GROUPS = ((21, 40), (41, 60), (61, 90))
_HORIZONS = (1, 10, 20)
_SHORTEST_WINDOW, _LONGEST_WINDOW = 10, 40  # in Figure 2.1
_PRIOR_RATIOS = {"1/1.2": 1 / 1.2, "1/1.1": 1 / 1.1, "1": 1.0, "1.1": 1.1, "1.2": 1.2}

# The built-in scenario is Lee-Carter on Dutch data. These changes give the other three studies.
_CHANGES_BY_MODEL = {"Lee-Carter": {}, "CBD": {"model": "cbd", "ages": [60, 89]}}
_US_CHANGES = {
    "data.deaths": "data:hmd/USA.Deaths_1x1.txt",
    "data.exposures": "data:hmd/USA.Exposures_1x1.txt",
    "updates": [1991, 2010],
    "lengths": [10, 39],
    "test_years": 0,
}

# The first year's 5% quantile, mean and 95% quantile, by μ and a. We have only the rows that the
# thesis's text quotes.
_TABLE_2_1 = {
    (1, "1.2"): (1962, 1969, 1981),
    (1, "1/1.2"): (1977, 1987, 1990),
    (20, "1.2"): (1957, 1962, 1967),
    (20, "1/1.2"): (1964, 1968, 1971),
}
_COLUMNS_OF_TABLE_2_1 = {"5%": "lower_start", "mean": "mean_start", "95%": "upper_start"}

# The first year with the least DIC, by model and sex.
_TABLE_2_2 = {
    ("Lee-Carter", "male"): 1986,
    ("Lee-Carter", "female"): 1990,
    ("CBD", "male"): 1990,
    ("CBD", "female"): 1990,
}

# The percent by which life expectancy at 65 rises, from the longest window to the shortest.
_PUBLISHED_RISES = {
    ("United States", "male"): 7.2,
    ("Netherlands", "male"): 6.7,
    ("United States", "female"): 4.7,
    ("Netherlands", "female"): 2.7,
}


def empirical_parts(request: Request, scenario: Scenario, published: Published) -> list[Part]:
    """Run both models on both countries, and return the report's sections on them."""
    dutch = {}
    for model, changes in _CHANGES_BY_MODEL.items():
        dutch[model] = request.run(scenario, changes)
    american = {}
    for model, changes in _CHANGES_BY_MODEL.items():
        american[model] = request.run(scenario, changes | _US_CHANGES)

    netherlands = _Country("Netherlands", 2009, data_of(dutch["CBD"]))
    united_states = _Country("United States", 2010, data_of(american["CBD"]))
    countries = [netherlands, united_states]
    lifetimes = _life_expectancies(countries, published)
    errors = _forecast_errors(dutch)
    results = [*dutch.values(), *american.values()]
    mixing = pd.concat([result.posterior.mixing for result in results])

    return [
        Heading("Dutch and US data"),
        "Both sexes are fitted jointly: Lee-Carter at ages 21-89 and CBD at 60-89. Learning runs "
        "over 1980-1999 for the Netherlands and 1991-2010 for the United States. "
        f"{mixing_note(mixing)}",
        Plot(
            "figure-2.1",
            "Figure 2.1. Cohort life expectancy at 65, by Lee-Carter on windows that end in 2009 "
            "or 2010",
            lambda: plot_lines(lifetimes, "First year", "Years", line="country", panel="sex"),
        ),
        "The thesis does not say what it assumes above age 89. Here Kannisto's law carries "
        "mortality on to 120, so a steeper trend also lengthens those years; published.csv sets "
        "our rises beside the thesis's.",
        Plot(
            "figure-2.2",
            "Figure 2.2. Booth's ratio, ages 21-89",
            lambda: _plot_booth_by_country(countries),
        ),
        Plot(
            "figure-2.6",
            "Figure 2.6. The posterior of the first year, Dutch males",
            lambda: _plot_posteriors_of_males(dutch),
        ),
        Plot(
            "figure-2.7",
            "Figure 2.7. The posterior of the first year, US males",
            lambda: _plot_posteriors_of_males(american),
        ),
        Plot(
            "figure-2.8",
            "Figure 2.8. Booth's ratio for three US age groups",
            lambda: _plot_booth_by_age_group(united_states),
        ),
        _table_2_1(dutch["Lee-Carter"], published),
        _table_2_2(dutch, published),
        Plot(
            "figure-2.9",
            "Figure 2.9. The posterior beside the normalised DIC: Dutch males, Lee-Carter",
            lambda: _plot_posterior_beside_dic(dutch["Lee-Carter"]),
        ),
        Plot(
            "figure-2.10",
            "Figure 2.10. Mean squared errors in logit q of Dutch forecasts for 2000-2009",
            lambda: _plot_forecast_errors(errors),
        ),
        Heading("Which of the thesis's findings hold"),
        _findings_table(dutch, errors),
    ]


def _life_expectancies(countries: list[_Country], published: Published) -> pd.DataFrame:
    """Return the cohort life expectancy at 65, by country, sex and the window's first year."""
    rows = []
    for country, sex in product(countries, _SEXES):
        by_length = {}
        for length in range(_SHORTEST_WINDOW, _LONGEST_WINDOW + 1):
            first_year = country.last_year - length + 1
            window = (first_year, country.last_year)
            fit = fit_mortality(country.data[sex], ages=_AGES, years=window)
            by_length[length] = fit.cohort_table(65, extend_to=120).life_expectancy(65)
            rows.append((country.name, f"{sex.capitalize()}s", first_year, by_length[length]))

        rise = by_length[_SHORTEST_WINDOW] / by_length[_LONGEST_WINDOW] - 1
        published.add(
            "section 2.3.1",
            f"{country.name}, {sex}",
            "% rise from 40 years to 10",
            _PUBLISHED_RISES[country.name, sex],
            100 * rise,
        )
    return pd.DataFrame(rows, columns=["country", "sex", "First year", "Years"])


def _forecast_errors(results: ResultsByModel) -> pd.DataFrame:
    """Return each method's mean squared error out of sample, by model, sex, age and μ.

    Only the Bayesian forecast depends on μ. The rivals' errors are repeated for each.
    """
    rows = []
    for model, result in results.items():
        errors = result.forecast_errors().sort_index()
        for sex, age, horizon in product(_SEXES, (65, 75, 85), _HORIZONS):
            methods = {"Bayesian": f"Bayesian, μ = {horizon}", "DIC": "DIC", "Booth": "Booth"}
            for method, name_in_result in methods.items():
                ours = errors.loc[(sex, name_in_result, age)]
                row = {
                    "model": model,
                    "method": method,
                    "line": f"{model}, {method}",
                    "panel": f"{sex.capitalize()}s aged {age}",
                    "μ": horizon,
                    "MSE": ours["mse"],
                    "MSE_error": ours["mse_error"],
                }
                rows.append(row)
    return pd.DataFrame(rows)


def _table_2_1(result: WindowResult, published: Published) -> Table:
    """Return the posterior of the first year for males, by horizon and prior."""
    rows = []
    for horizon, (prior, ratio) in product(_HORIZONS, _PRIOR_RATIOS.items()):
        ours = result.posterior.summary(ratio).loc[(horizon, "male")]
        quoted_years = _TABLE_2_1.get((horizon, prior), ())
        if quoted_years:
            case = f"μ = {horizon}, a = {prior}"
            columns = _COLUMNS_OF_TABLE_2_1.items()
            for (heading, column), year in zip(columns, quoted_years, strict=True):
                error = ours.get(f"{column}_error", math.nan)
                published.add("2.1", case, heading, year, ours[column], error)

        row = {
            "μ": horizon,
            "a": prior,
            "5%": int(ours["lower_start"]),
            "mean": ours["mean_start"],
            "mean_error": ours["mean_start_error"],
            "95%": int(ours["upper_start"]),
            "published": ", ".join(map(str, quoted_years)),
        }
        rows.append(row)

    return Table(
        "table-2.1",
        "Table 2.1. The first year under geometric priors: Dutch males, Lee-Carter",
        pd.DataFrame(rows),
        "a is the prior weight of a window over that of one a year shorter. The published "
        "figures are those that the thesis's text quotes. It gives the earlier years to a = "
        "1/1.2, which by its own definition favours short windows; they are shown here against a "
        "= 1.2.",
    )


def _table_2_2(results: ResultsByModel, published: Published) -> Table:
    """Return the first year that DIC chooses, by model and sex."""
    for (model, sex), published_year in _TABLE_2_2.items():
        published.add("2.2", model, sex, published_year, _first_year_by_dic(results[model], sex))
    return Table(
        "table-2.2",
        "Table 2.2. The first year with the least DIC, Dutch data",
        published.side_by_side("2.2", "Model"),
        "The DIC is conditional on κ, and divided by the number of observations so that windows "
        "compare.",
        formats=dict.fromkeys(_SEXES, ".0f"),
    )


def _first_year_by_dic(result: WindowResult, sex: str) -> int:
    return int(result.rivals().loc[sex, "DIC"])


def _findings_table(results: ResultsByModel, errors: pd.DataFrame) -> Table:
    findings = []
    share_errors = []
    for model, result in results.items():
        early = share_of_starts(result.posterior, "male", (0, 1964))
        claim = f"{model}: under 10% before 1965"
        findings.append(_finding_on_weights(claim, early["share"], holds=early["share"] < 0.1))
        share_errors.append(early["share_error"].max())

    youngest_age_by_claim = {
        "CBD: over half on 1965-1970": 0,
        "CBD: over half on 1965-1970, at ages 70-89 alone": 70,
    }
    for claim, youngest_age in youngest_age_by_claim.items():
        middle = share_of_starts(results["CBD"].posterior, "male", (1965, 1970), youngest_age)
        findings.append(_finding_on_weights(claim, middle["share"], holds=middle["share"] > 0.5))
        share_errors.append(middle["share_error"].max())

    findings.append(_finding_on_dic(results))
    findings.append(_finding_on_forecasts(errors))
    return Table(
        "findings",
        "The thesis's findings beside ours",
        pd.DataFrame(findings, columns=["Finding", "Here", "Verdict"]),
        "Weights are for Dutch males, averaged over ages, at μ = 1, 5, 10, 15 and 20. Their "
        f"standard errors are at most {100 * max(share_errors):.1f} points. The thesis reads its "
        "findings off heat maps; the thresholds are ours.",
    )


def _finding_on_weights(claim: str, shares: pd.Series, holds: pd.Series) -> _Finding:
    """Return a finding on the posterior, from its shares and whether it holds, both by horizon."""
    if holds.all():
        verdict = "holds"
    elif holds.any():
        horizons = ", ".join(map(str, holds.index[holds]))
        verdict = f"holds for μ = {horizons} only"
    else:
        verdict = "does not hold"
    return _Finding(claim, ", ".join(f"{share:.0%}" for share in shares), verdict)


def _finding_on_dic(results: ResultsByModel) -> _Finding:
    """Return how many of DIC's first years are near those of Table 2.2."""
    our_years = []
    near = 0
    for (model, sex), published_year in _TABLE_2_2.items():
        year = _first_year_by_dic(results[model], sex)
        our_years.append(str(year))
        if abs(year - published_year) <= 3:
            near += 1
    claim = "DIC starts: 1986, 1990, 1990, 1990"
    return _Finding(claim, ", ".join(our_years), f"{near} of 4 within three years")


def _finding_on_forecasts(errors: pd.DataFrame) -> _Finding:
    """Return how often the Bayesian forecast has a smaller error than DIC's."""
    by_method = errors.pivot(index=["model", "panel", "μ"], columns="method", values="MSE")
    wins = by_method["Bayesian"] < by_method["DIC"]
    here = f"{wins.sum()} of {len(wins)} cases"
    verdict = "holds" if wins.mean() > 0.5 else "does not hold"
    return _Finding("Bayesian forecasts mostly beat DIC's", here, verdict)


def _booth_ratios(country: _Country, ages: tuple[int, int]) -> pd.Series:
    """Return Booth's ratio by sex and first year, from 1950 on."""
    years = (1950, country.last_year)
    by_sex = {sex: booth_ratios(country.data[sex], ages=ages, years=years) for sex in _SEXES}
    return pd.concat(by_sex)


def _plot_booth_by_country(countries: list[_Country]) -> "Figure":
    return _plot_booth({country.name: _booth_ratios(country, _AGES) for country in countries})


def _plot_booth_by_age_group(country: _Country) -> "Figure":
    ratios_by_panel = {}
    for youngest, oldest in _US_AGE_GROUPS:
        ratios_by_panel[f"Ages {youngest}-{oldest}"] = _booth_ratios(country, (youngest, oldest))
    return _plot_booth(ratios_by_panel)


def _plot_booth(ratios_by_panel: dict[str, pd.Series]) -> "Figure":
    ratios = pd.concat(ratios_by_panel, names=["panel", "sex", "First year"])
    table = ratios.rename("Ratio").reset_index()
    return plot_lines(table, "First year", "Ratio", line="sex", panel="panel", columns=3)


def _posterior_of_males(result: WindowResult) -> pd.DataFrame:
    return result.posterior.probabilities().query("group == 'male'")


def _plot_posteriors_of_males(results: ResultsByModel) -> "Figure":
    by_model = {model: _posterior_of_males(result) for model, result in results.items()}
    return plot_window_posteriors(by_model)


def _plot_posterior_beside_dic(result: WindowResult) -> "Figure":
    """Draw each length's posterior for males, averaged over ages, and its share of all DICs."""
    dic = result.posterior.dic()["male"].to_numpy()
    probabilities = _posterior_of_males(result)

    curves = []
    for horizon in _HORIZONS:
        at_horizon = probabilities[probabilities["horizon"] == horizon]
        posterior = at_horizon.groupby("length")["probability"].mean()
        weights_by_line = {"Posterior": posterior.to_numpy(), "Normalised DIC": dic / dic.sum()}
        for line, weights in weights_by_line.items():
            curve = pd.DataFrame({"Length (years)": posterior.index, "Weight": weights})
            curves.append(curve.assign(line=line, panel=f"μ = {horizon}"))

    table = pd.concat(curves)
    return plot_lines(
        table, "Length (years)", "Weight", line="line", panel="panel", columns=3, share_y=True
    )


def _plot_forecast_errors(errors: pd.DataFrame) -> "Figure":
    return plot_lines(
        errors, "μ", "MSE", line="line", panel="panel", columns=3, markers=True, log="y"
    )
