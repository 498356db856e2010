"""The dynamic study: exact figures for each strategy and, if asked, a simulation."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dynhedge._base import checks
from dynhedge._base.errors import InputError, located, recorded_warnings, renamed, warn
from dynhedge._base.words import sentence
from dynhedge.dynamic import (
    SCHEMES,
    Evaluation,
    Frictions,
    HedgingProblem,
    Simulation,
    Strategy,
    TrueModel,
    Valuation,
    baseline_of,
    changes_anything,
    evaluate,
    evaluate_on_grid,
    gain_at_quotes,
    instruments_of,
    is_gaussian,
    limits_trades,
    pandemic_for,
    portfolio_of,
    robust_positions,
    simulate,
    trained,
)
from dynhedge.report import (
    EXPERIENCE_TITLE,
    MEASURE_LABELS,
    Part,
    Plot,
    Table,
    amount,
    breakdown_table,
    calibration_sentence,
    capital_table,
    cash_flow_table,
    exact_table,
    experience_facts,
    experience_parts,
    fees_table,
    fixed_leg_tables,
    folded,
    pairs_table,
    pandemic_note,
    plot_cash_flows,
    plot_comparison,
    plot_errors,
    plot_frontier,
    plot_holdings,
    positions_table,
    quantile_table,
    simulated_tables,
    valuation_table,
    worst_case_table,
)
from dynhedge.studies._study import Resources, Result
from dynhedge.studies.dynamic._basis import Basis
from dynhedge.studies.dynamic._overview import (
    Overview,
    removed_exactly,
    removed_on_paths,
    risk_removed,
)
from dynhedge.studies.dynamic._spec import DynamicSpec, SimulationSpec

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_OWN_MODEL = "Hedger's model"
_OF_RISK = ("overview", "fees-and-risk", "exact", "simulated", "quantiles", "comparison", "capital")
_SIMULATED = {
    f"{n}{suffix}": f"{n}_simulated{suffix}" for n in ("mean", "std") for suffix in ("", "_error")
}


class DynamicResult(Result):
    """A dynamic scenario's result.

    Attributes:
        problem: The `HedgingProblem` that the scenario describes.
        exact: Its `Evaluation`.
        simulation: Its `Simulation`; None if the scenario has neither paths nor frictions.
    """

    _title, _rows = "Dynamic hedge", "strategies"
    _spec: DynamicSpec

    def __init__(self, spec: DynamicSpec, resources: Resources) -> None:
        super().__init__(spec)
        rules = spec.build_strategies()
        worlds = spec.build_true_models()
        frictions = spec.build_frictions()
        self.problem: HedgingProblem = spec.build_problem()
        self._pandemic = pandemic_for(portfolio_of(self.problem), spec.build_pandemic())
        self._calibration = spec.calibration()
        self._spec = spec.with_years_of(self._calibration.mortality)
        self._origin = calibration_sentence(self._calibration)
        self._options = spec.simulation.model_dump(exclude={"level"}) | vars(resources)
        with renamed({key: f"simulation.{key}" for key in SimulationSpec.model_fields}):
            checks.one_of(spec.simulation.scheme, "scheme", SCHEMES)
            strategies = list(trained(rules, self.problem, self._options))
            self._positions = robust_positions(self.problem, strategies)
            self._options["frictions"] = frictions
            if changes_anything(frictions):  # which no exact figure can count
                self._options["paths"] = spec.paths_where_needed
            self.exact = self._evaluate(strategies, None)
            self.simulation = self._simulate(strategies, None)
            self._worst_case = self._find_worst_case()
            if self._shows_frontier:
                _ = self._frontier  # now, so that the result has its warnings
            self._worlds = {_OWN_MODEL: self.summary()} if worlds else {}
            for i, world in enumerate(worlds):
                with located(f"true_models[{i}]"):
                    if world.name in self._worlds:
                        raise InputError(f"two models are called {world.name!r}", "name")
                    self._worlds[world.name] = self._in_world(strategies, world)
        unserved = self.exact.needs_simulation + [w.name for w in worlds if not is_gaussian(w)]
        if unserved and self.simulation is None:
            message = f"only the simulator serves {', '.join(unserved)}; set simulation.paths"
            warn(message)

    def summary(self, *, discounted: bool | None = None) -> pd.DataFrame:
        """A row for each strategy: the exact figures, then any simulated ones.

        `discounted` overrides the scenario's key of that name.
        """
        return self._summary(self.exact, self.simulation, discounted)

    def overview(self) -> pd.DataFrame:
        """The report's headline: what each strategy removes of the interest-only variance.

        Where a calibrated book and its index differ, `removed_low` and `removed_high` are that
        share over the plausible correlations of their trends. With quoted rates, `quote_cost` is
        their part of the `expected_cost`.
        """
        shares = self._removed.filter(like="variance_removed")
        parts = [shares, self._basis_range, self._removed.drop(columns=shares.columns)]
        table = pd.concat(parts, axis="columns")
        return table.assign(quote_cost=self._quote_costs) if self._has_quotes else table

    def actual_and_expected(self) -> pd.DataFrame:
        """Return each fund's own deaths against those expected, as `Mortality` gives them."""
        return self.problem.market.mortality.actual_and_expected()

    def fees_and_risk(self) -> pd.DataFrame:
        """What each strategy pays, beside the risk and the capital that it removes.

        `fee_value` is the present value of its book swaps' fees, and a part of its `expected_cost`.
        `one_year_freed` is what it takes off the unhedged `one_year_loss`. The other columns are
        those of `overview` and of the exact engine's `capital`.
        """
        capital = self._capital.set_index("name")
        losses = capital["one_year_loss"]
        table = self._removed.filter(regex="expected_cost|risk_left|variance_removed")
        table.insert(0, "fee_value", self._of_first_units(self._valuation.fees()["fee_value"]))
        table = table.join(capital[["stress_freed", "one_year_loss", "one_year_loss_error"]])
        # The two quantiles share their draws, so this error is on the safe side.
        errors = np.hypot(capital["one_year_loss_error"], capital["one_year_loss_error"].iloc[0])
        freed = losses.iloc[0] - losses
        errors = pd.Series(errors).mask(freed == 0, 0.0)  # the same draws give the same quantile
        return table.assign(one_year_freed=freed, one_year_freed_error=errors)

    def comparison(self) -> pd.DataFrame:
        """`summary` under the hedger's model and under each of the scenario's true models."""
        return pd.concat(self._worlds or {_OWN_MODEL: self.summary()}, names=["true_model"])

    def plot_holdings(self, *, bands: bool = False, ax: Any = None, **options: Any) -> "Figure":
        """Mean units held; with `bands`, the simulated 90% ranges. See `dynhedge.plot_holdings`."""
        return plot_holdings(self._simulated() if bands else self.exact, ax=ax, **options)

    def plot_errors(self, *, ax: Any = None, **options: Any) -> "Figure":
        """The simulated densities of the errors. See `dynhedge.plot_errors`."""
        return plot_errors(self._simulated(), ax=ax, **options)

    def plot_comparison(self, *, ax: Any = None) -> "Figure":
        """The simulated mean, standard deviation and CVaR under each model, on three axes."""
        self._simulated()
        return plot_comparison(self.comparison(), ax=ax)

    def plot_frontier(self, *, ax: Any = None) -> "Figure":
        """The least expected cost for each risk, and where each strategy lies. It is discounted."""
        figures, frontier = self.exact.summary(), self._frontier
        unhedged = (frontier["mean_grid"] + frontier["expected_cost"]).iloc[0]
        points = figures[["std_grid"]].assign(expected_cost=unhedged - figures["mean_grid"])
        return plot_frontier(frontier, points, ax=ax)

    def plot_cash_flows(self, *, ax: Any = None) -> "Figure":
        """The liabilities' expected payments by year, and their present value."""
        return plot_cash_flows(self._valuation.cash_flows(), ax=ax)

    @cached_property
    def _valuation(self) -> Valuation:
        return self.problem.valuation()

    @cached_property
    def _frontier(self) -> pd.DataFrame:
        return self.exact.frontier()

    @property
    def _shows_frontier(self) -> bool:
        if changes_anything(self._options["frictions"]):  # it would not be the best under them
            return False
        simulated = self.exact.needs_simulation
        first = [rule for rule in self.exact.strategies if not rule.in_continuous_time][:1]
        return any(s.needs_cash for s in self.exact.strategies) and first[0].name not in simulated

    @cached_property
    def _pairs(self) -> pd.DataFrame | None:
        if self.simulation is None or len(self.simulation.strategies) < 2:
            return None
        options: dict[str, Any] = {
            "level": self._spec.simulation.level,
            "discounted": self._spec.discounted,
        }
        pairs = self.simulation.compare(self.simulation.strategies[0].name, **options)
        return pairs.query("figure in ('mean', 'std', 'cvar', 'cost')")

    @cached_property
    def _quote_costs(self) -> pd.Series:
        """By strategy, of the units that it buys at time 0."""
        pairs = zip(self.problem.prices.items(), self.problem.instruments, strict=True)
        return self._of_first_units(
            pd.Series({name: -price for (name, price), item in pairs if item.is_quoted})
        )

    def _of_first_units(self, by_instrument: pd.Series) -> pd.Series:
        """What each strategy pays at time 0, given what a buyer pays for a unit of each."""
        units = self._units_bought[by_instrument.index]
        gains = gain_at_quotes(units.to_numpy(float), -by_instrument.to_numpy(float))
        return pd.Series(0.0 - gains.sum(axis=1), units.index)

    @property
    def _units_bought(self) -> pd.DataFrame:
        """At time 0. It serves the longevity instruments, which alone have a trade limit."""
        limit = (self._options["frictions"] or Frictions()).trade_limit
        return self._initial_units if limit is None else self._initial_units.clip(-limit, limit)

    @property
    def _has_quotes(self) -> bool:
        return any(item.is_quoted for item in self.problem.instruments)

    @property
    def _has_book_swaps(self) -> bool:
        return any(item.books for item in instruments_of(self.problem))

    @property
    def _capital(self) -> pd.DataFrame:
        return self._capital_and_blanks[0]

    @cached_property
    def _capital_and_blanks(self) -> tuple[pd.DataFrame, str]:
        """The table of capital, and sentences that say why any figure in it is blank."""
        frictions = self._options["frictions"]
        limit = frictions and frictions.trade_limit
        with recorded_warnings(quiet=True) as reasons:
            table = self.exact.capital(
                seed=self._spec.simulation.seed,
                trade_limit=limit,
                pandemic=self._spec.build_pandemic(),
            )
        return table.reset_index(), " ".join(map(sentence, reasons))

    @cached_property
    def _notes(self) -> dict[str, str]:
        """For each table, what a reader of this scenario might expect of it, and will not find."""
        spec, blanks = self._spec, self._capital_and_blanks[1]
        own_model = "These figures are under the hedger's own model." * bool(spec.true_models)
        discounted = "They are discounted to time 0." * (not spec.discounted)
        has_frictions = changes_anything(self._options["frictions"])
        wanted = "These are the units wanted, before any frictions." * has_frictions
        notes = {
            "exact": [
                "These are without the frictions, which only paths can show." * has_frictions
            ],
            "capital": [pandemic_note(self._pandemic), blanks, own_model],
            "fees-and-risk": [blanks],
            "positions": [wanted],
            **{name: [own_model, discounted] for name in ("worst-case", "breakdown", "frontier")},
        }
        return {name: " ".join(filter(None, parts)) for name, parts in notes.items() if any(parts)}

    def _noted(self, parts: list[Any]) -> list[Any]:
        """Tables get their notes, and those of risk show a perfect hedge's as 0."""

        def noted(table: Table) -> Table:
            negligible = self._overview.negligible * (table.name in _OF_RISK)
            note = " ".join(filter(None, [table.note, self._notes.get(table.name)]))
            return replace(table, note=note, negligible=negligible)

        return [noted(part) if isinstance(part, Table) else part for part in parts]

    def _find_worst_case(self) -> pd.DataFrame | None:
        if (keys := self._spec.worst_case) is None:
            return None
        with located("worst_case"):
            continuous = self._spec.simulation.continuous_bonds
            figures = self.exact.worst_case(**keys.model_dump(), continuous_bonds=continuous)
        frictions = self._options["frictions"]
        if limits_trades(frictions):
            warn("the worst case needs exact figures, so it is blank where frictions limit trades")
            figures.loc[:, :] = np.nan
        elif changes_anything(frictions):
            # A shift of the trend hardly changes what is traded, so the mean cost serves for all.
            costs = self._simulated().summary()[["cost", "cost_error"]]
            for name in ("mean", "worst_mean"):
                figures[name] -= costs["cost"]
            for name in ("objective", "worst_objective"):
                figures[name] += costs["cost"]
            figures = figures.join(costs)
        return figures.reset_index()

    def _evaluate(self, strategies: list[Strategy], world: TrueModel | None) -> Evaluation:
        steps = self._spec.simulation.steps_per_year
        return evaluate(self.problem, strategies, steps_per_year=steps, true_model=world)

    def _simulate(self, strategies: list[Strategy], world: TrueModel | None) -> Simulation | None:
        if not self._options["paths"]:
            return None
        return simulate(self.problem, strategies, true_model=world, **self._options)

    def _in_world(self, strategies: list[Strategy], world: TrueModel) -> pd.DataFrame:
        """The summary, whose exact figures are blank where the world has none."""
        exact = self._evaluate(strategies, world) if is_gaussian(world) else self.exact
        summary = self._summary(exact, self._simulate(strategies, world))
        if not is_gaussian(world):
            summary[exact.summary().columns] = float("nan")
        return summary

    def _summary(
        self, exact: Evaluation, simulation: Simulation | None, discounted: bool | None = None
    ) -> pd.DataFrame:
        discounted = self._spec.discounted if discounted is None else discounted
        summary = exact.summary(discounted=discounted)
        if simulation is None:
            return summary
        simulated = simulation.summary(level=self._spec.simulation.level, discounted=discounted)
        return summary.join(simulated.rename(columns=_SIMULATED))

    def _simulated(self) -> Simulation:
        if self.simulation is None:
            raise InputError("this needs a simulation, and there were no paths", "simulation.paths")
        return self.simulation

    def _facts(self) -> dict[str, Any]:
        facts: dict[str, Any] = {"liability_value": self.problem.liability_value}
        facts |= {"prices": self.problem.prices, "discounted": self._spec.discounted}
        valuation = self._valuation
        facts |= valuation.summary().drop(columns="market_value").iloc[0].to_dict()
        facts["cash_flows"] = valuation.cash_flows().reset_index().to_dict("records")
        facts["fixed_rates"] = valuation.fixed_rates()["fixed_rate"].to_dict()
        facts["stress"] = self._capital.to_dict("records")
        facts["overview"] = self.overview().reset_index().to_dict("records")
        if calibration := self._calibration.mortality:
            facts["calibrated_on"] = calibration.years[[0, -1]]
        if self._has_book_swaps:
            facts["fees"] = valuation.fees().reset_index().to_dict("records")
            facts["fees_and_risk"] = self.fees_and_risk().reset_index().to_dict("records")
        if self._basis.of_trends is not None:
            facts["trend_correlation"] = self._basis.of_trends
        facts |= experience_facts(self.problem.market.mortality)
        if self._worst_case is not None:
            facts["worst_case"] = self._worst_case.to_dict("records")
        if self.simulation:
            names = ("paths", "seed", "negative_mortality", "negative_mortality_error")
            facts |= {name: getattr(self.simulation, name) for name in names}
        if self._pairs is not None:
            facts["pairs"] = self._pairs.reset_index().to_dict("records")
        if self._shows_frontier:
            facts["frontier"] = self._frontier.reset_index().to_dict("records")
        if self._spec.breakdown:
            facts["breakdown"] = self._breakdown.to_dict("records")
        tables = {"stress": "capital", "worst_case": "worst-case", "breakdown": "breakdown"}
        facts["notes"] = {
            k: self._notes[t] for k, t in tables.items() if k in facts and t in self._notes
        }
        if self._worlds:
            facts["comparison"] = self.comparison().reset_index().to_dict("records")
        return facts

    def _figures(self) -> pd.DataFrame:
        frames = [self.summary()]
        frames += [each.add_suffix(f" ({name})") for name, each in list(self._worlds.items())[1:]]
        if self._has_quotes:
            frames.append(self._quote_costs.to_frame("quote_cost"))
        if self._worst_case is not None:
            frames.append(
                self._worst_case.set_index("name")[["worst_mean", "objective", "worst_objective"]]
            )
        if self._spec.breakdown:
            frames.append(self._breakdown.set_index("name").add_prefix("variance_"))
        return pd.concat(frames, axis="columns")

    def _records(self) -> list[dict[str, Any]]:
        units, simulated_only = self._initial_units.to_dict("index"), self.exact.needs_simulation
        return [
            row
            | {"engine": "simulator" if row["name"] in simulated_only else "exact"}
            | {"initial_units": units[row["name"]]}
            for row in super()._records()
        ]

    @cached_property
    def _breakdown(self) -> pd.DataFrame:
        parts = self.exact.breakdown()
        if changes_anything(self._options["frictions"]):
            simulated = self._simulated().summary()
            exact = parts.pop("total")
            variance = simulated["std"] ** 2
            error = 2 * simulated["std"] * simulated["std_error"]
            if self._spec.simulation.continuous_bonds:  # its paths lack what the grid adds
                variance += parts["convexity"]
            parts = parts.assign(frictions=variance - exact, frictions_error=error)
            parts = parts.assign(total=variance, total_error=error)
        return parts.reset_index()

    @cached_property
    def _initial_units(self) -> pd.DataFrame:
        first = self.exact.holdings().query("time == 0")
        units = first.pivot(index="strategy", columns="instrument", values="units")
        names = [strategy.name for strategy in self.exact.strategies]
        return units.reindex(index=names, columns=list(self.problem.prices))

    @cached_property
    def _baseline(self) -> Strategy:
        return baseline_of(self.exact.strategies)

    @cached_property
    def _unhedged(self) -> pd.Series:
        simulation = self._spec.simulation
        if self._baseline in self.exact.strategies:
            exact = self.exact
        elif simulation.continuous_bonds:
            exact = self._evaluate([self._baseline], None)
        else:
            exact = evaluate_on_grid(self.problem, [self._baseline], simulation.steps_per_year)
        return self._moments(exact).loc[self._baseline.name]

    def _moments(self, exact: Evaluation) -> pd.DataFrame:
        """The `std` and the `mean` that the scenario's simulation estimates."""
        spec, names = self._spec, ["std", "mean"]
        columns = names if spec.simulation.continuous_bonds else ["std_grid", "mean_grid"]
        return exact.summary(discounted=spec.discounted)[columns].set_axis(names, axis="columns")

    @cached_property
    def _removed(self) -> pd.DataFrame:
        """A simulated figure is set against a baseline on the same paths."""
        spec, baseline, exact = self._spec, self._baseline, self._moments(self.exact)
        rows = {name: removed_exactly(row, self._unhedged) for name, row in exact.iterrows()}
        simulated = exact.index[exact["std"].isna() | bool(spec.frictions)]
        if self.simulation and len(simulated):
            is_listed = baseline in self.exact.strategies
            of_baseline = self.simulation if is_listed else self._simulate([baseline], None)
            assert of_baseline is not None
            errors = self.simulation.errors(discounted=spec.discounted)
            baseline_errors = of_baseline.errors(discounted=spec.discounted)[baseline.name]
            rows |= {name: removed_on_paths(errors[name], baseline_errors) for name in simulated}
        return risk_removed(rows, self._unhedged["std"], self.problem.liability_value)

    @cached_property
    def _basis(self) -> Basis:
        named = dict(zip(self.problem.prices, self.problem.instruments, strict=True))
        held = (getattr(rule, "instruments", None) or named for rule in self.exact.strategies)
        return Basis.of(self._spec, self.problem, [[named[n] for n in names] for names in held])

    @cached_property
    def _basis_range(self) -> pd.DataFrame:
        def again(spec: DynamicSpec) -> pd.DataFrame:
            paths = spec.simulation.paths if "variance_removed_error" in self._removed else 0
            simulation = spec.simulation.model_copy(update={"paths": paths})
            plain = spec.model_copy(
                update={"true_models": [], "worst_case": None, "simulation": simulation}
            )
            return DynamicResult(plain, Resources(self._options["threads"]))._removed

        return self._basis.range_of(self._removed, again)

    def _comparison_table(self) -> Table:
        simulated = [
            f"{n}{e}" for n in ("mean_simulated", "std_simulated", "cvar") for e in ("", "_error")
        ]
        columns = simulated if self.simulation else ["mean", "std", "mean_grid", "std_grid"]
        return Table(
            "comparison",
            "The same strategies when the hedger's mortality model is wrong",
            self.comparison()[columns].reset_index(),
            "Her model sets her holdings in every world. It also gives the prices, unless the "
            "world has mortality or shocks of its own. All rows share their paths of rates.",
            labels=MEASURE_LABELS | {"name": "Strategy"},
        )

    @cached_property
    def _overview(self) -> Overview:
        figures, name = self.overview(), self._baseline.name
        unhedged = pd.Series({"risk_left": self._unhedged["std"]}, name=name)
        is_bond = np.array([item.is_bond for item in self.problem.instruments], dtype=bool)
        return Overview(
            spec=self._spec,
            problem=self.problem,
            figures=figures,
            unhedged=figures.filter(like="risk_left").T.get(name, unhedged),
            units=self._units_bought.loc[:, ~is_bond],
            summaries=self._worlds or {_OWN_MODEL: self.summary()},
            frictions=self._options["frictions"],
            basis=self._basis,
            calibration=self._calibration.mortality,
            origin=self._origin,
        )

    def _brief(self) -> list[str | Table]:
        return self._noted(
            [
                *self._overview.sentences(),
                self._overview.table(),
                *self._fee_tables(),
                *self._prices(),
                *self._risk_tables(),
                *self._wrong_model_tables(),
            ]
        )

    def _parts(self) -> list[Part]:
        overview, valuation = self._overview, self._valuation
        is_priced = any(self._spec.mortality.price_of_risk or ())
        sections: dict[str, list[Any]] = {
            "Fees": self._fee_tables(),
            "The risk in detail": [*self._risk_tables(), *self._distribution_parts()],
            "If the model is wrong": self._wrong_model_tables(),
            "Cost against risk": self._frontier_parts() if self._shows_frontier else [],
            "What is held": self._holding_parts() if self.problem.instruments else [],
            "What is owed": [
                valuation_table(valuation, is_priced),
                Plot("cash-flows", "Expected payments by year", self.plot_cash_flows),
                cash_flow_table(valuation),
            ],
            EXPERIENCE_TITLE: experience_parts(self.problem.market.mortality),
            "Capital": [capital_table(self._capital)],
        }
        if self.simulation and self._worlds:
            caption = "Each strategy under each model, with bars of two standard errors"
            sections["If the model is wrong"].append(
                Plot("comparison", caption, self.plot_comparison)
            )
        first_screen = [*overview.sentences(), overview.plot(), overview.table()]
        return self._noted([*first_screen, *folded(sections)])

    def _fee_tables(self) -> list[Table]:
        if not self._has_book_swaps:
            return []
        figures = self.fees_and_risk()
        return [fees_table(figures, self._overview.priced(figures))]

    def _prices(self) -> list[str]:
        rates, fees = self._valuation.fixed_rates(), self._valuation.fees()
        sentences = [
            f"{name} has a fair fixed rate of {rates['fixed_rate'][name]:.5g}."
            if name in rates.index
            else f"{name} has a fair fee of {fees['fair_fee'][name]:.2%}."
            if name in fees.index
            else f"A unit of {name} costs {amount(price, digits=4)}."
            for name, price in self.problem.prices.items()
        ]
        return [" ".join(sentences)] if sentences else []

    def _risk_tables(self) -> list[Table]:
        spec = self._spec
        tables = [exact_table(self.exact, spec.discounted, spec.simulation.steps_per_year)]
        if self.simulation:
            tables += simulated_tables(self.simulation, spec.simulation.level, spec.discounted)
        if spec.breakdown:
            tables.append(breakdown_table(self._breakdown, self._overview.negligible))
        return tables

    def _distribution_parts(self) -> list[Part]:
        if not self.simulation:
            return []
        quantiles = self.simulation.quantiles(discounted=self._spec.discounted)
        parts: list[Part] = [
            Plot("errors", "Simulated hedging errors", self.plot_errors),
            quantile_table(quantiles),
        ]
        if self._pairs is not None:
            parts.append(pairs_table(self._pairs, self.exact.strategies[0].name))
        return parts

    def _wrong_model_tables(self) -> list[Table]:
        tables = [positions_table(pd.concat(self._positions))] if self._positions else []
        if self._worst_case is not None and (keys := self._spec.worst_case):
            tables.append(worst_case_table(self._worst_case, **keys.model_dump()))
        return [*tables, self._comparison_table()] if self._worlds else tables

    def _frontier_parts(self) -> list[Part]:
        caption = "The least expected cost for each risk"
        note = "Each row is the rule grid-optimal with that aversion; the last has none."
        return [
            Table("frontier", caption, self._frontier.reset_index(), note),
            Plot("cost-and-risk", caption, self.plot_frontier),
        ]

    def _holding_parts(self) -> list[Part]:
        bands = bool(self.simulation and (self.exact.needs_simulation or self._spec.frictions))
        caption = "Mean holdings, " + ("simulated, with 90% bands" if bands else "exact")
        return [
            *self._prices(),
            Table.by_name("initial-units", "Units wanted at time 0", self._initial_units),
            Plot("holdings", caption, lambda: self.plot_holdings(bands=bands)),
            *fixed_leg_tables(self._valuation),
        ]
