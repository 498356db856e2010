"""Chapter 4's frequency table, under the thesis's volatilities and under calibrated ones."""

from dataclasses import replace

import pandas as pd

import dynhedge as dh

from figures import new_axes, save


def main() -> None:
    thesis, calibrated = dh.run("chapter4", paths=0).exact, dh.run("calibrated", paths=0).problem
    given, rules = thesis.problem, thesis.strategies
    bond, longevity_bond = given.instruments
    on_index, on_book = (replace(longevity_bond, population=name) for name in ("index", "book"))
    mortality = replace(given.market, mortality=calibrated.market.mortality)
    rates = replace(calibrated.market.rates, curve=given.market.rates.curve)
    ladder = [item for item in calibrated.instruments if isinstance(item, dh.Bond)]
    problems = {
        "Thesis's volatilities": given,
        "Mortality calibrated": replace(given, market=mortality, instruments=[bond, on_index]),
        "Rates too, with six bonds": replace(
            given,
            market=replace(mortality, rates=rates),
            instruments=[*ladder, on_index],
        ),
        "Mortality calibrated, no basis risk": replace(
            given, market=mortality, instruments=[bond, on_book]
        ),
    }
    std = pd.DataFrame({n: dh.evaluate(p, rules).summary()["std"] for n, p in problems.items()})
    removed = 100 * (1 - (std / std.loc["Interest-only"]) ** 2)
    table = pd.concat({"std": std, "variance removed (%)": removed}, names=["figure"])

    ax = new_axes()
    (100 * std / std.loc["Interest-only"]).drop("Interest-only").plot(ax=ax, ylim=(-3, 100))
    ax.set(xlabel="Trading in the longevity bond", ylabel="Standard deviation (% of interest-only)")
    ax.legend(loc="center", bbox_to_anchor=(0.5, 0.67))
    save(ax, "calibrated-frequency", table)


if __name__ == "__main__":
    main()
