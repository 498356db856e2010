"""What a backtest found."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dynhedge.report import BAND, Plot, Table, plot_backtest
from dynhedge.studies._study import Result
from dynhedge.studies.backtests._case import Case, Settings
from dynhedge.studies.dynamic import DynamicSpec

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class BacktestResult(Result):
    """The result of `backtest`.

    Attributes:
        cases: A row for each start and strategy: the real `error`, the `std` and `mean` that were
            stated at the start, and the liabilities' value then.
        skipped: Why each other start could not be run.
    """

    _title, _rows = "Backtest", "strategies"
    _spec: DynamicSpec

    def __init__(
        self,
        spec: DynamicSpec,
        settings: Settings,
        cases: Mapping[int, Case],
        skipped: dict[int, str],
    ) -> None:
        super().__init__(spec)
        figures = {start: case.figures for start, case in cases.items()}
        self.cases: pd.DataFrame = pd.concat(figures, names=["start"]).reset_index()
        self.skipped, self._cases = skipped, cases
        self._unhedged = next(iter(cases.values())).unhedged
        self._method = _method(settings)

    def summary(self) -> pd.DataFrame:
        """A row for each strategy. Sizes are root mean squares over the starts.

        Columns:
            std_stated, std_real: The stated std, and the real error less its stated mean.
            mean_real: The mean of the real errors.
            outside: The share of them outside the stated 95% band.
            removed_stated, removed_real: The share of the interest-only variance that is removed.
        """
        cases = self.cases.assign(miss=self.cases["error"] - self.cases["mean"])
        squares = (cases.set_index("name")[["std", "miss"]] ** 2).groupby("name", sort=False).mean()
        removed = 1 - squares / squares.loc[self._unhedged]
        outside = cases["miss"].abs() > BAND * cases["std"]
        return pd.DataFrame(
            {
                "starts": len(self._cases),
                "std_stated": np.sqrt(squares["std"]),
                "std_real": np.sqrt(squares["miss"]),
                "mean_real": cases.groupby("name", sort=False)["error"].mean(),
                "outside": outside.groupby(cases["name"], sort=False).mean(),
                "removed_stated": removed["std"],
                "removed_real": removed["miss"],
            }
        )

    def holdings(self) -> pd.DataFrame:
        """The units really held. Columns: start, strategy, instrument, time, units."""
        frames = {start: case.holdings for start, case in self._cases.items()}
        return pd.concat(frames, names=["start"]).reset_index("start").reset_index(drop=True)

    def plot_errors(self, *, ax: Any = None) -> "Figure":
        """Each strategy's errors by start, within their stated bands."""
        return plot_backtest(self.cases, ax=ax)

    def _facts(self) -> dict[str, Any]:
        return {
            "cases": self.cases.to_dict("records"),
            "skipped": [{"start": start, "reason": why} for start, why in self.skipped.items()],
            "note": self._caution,
        }

    @property
    def _caution(self) -> str:
        apart, free_from = 0, -np.inf
        for start in self._cases:
            if start >= free_from:
                apart, free_from = apart + 1, start + self._spec.horizon
        return (
            f"Overlapping windows are not independent: of these {len(self._cases)} starts, at most "
            f"{apart} can be counted separately. No market quotes longevity "
            "instruments, so their prices are the model's, on each year's real deaths."
        )

    def _parts(self) -> list[str | Table | Plot]:
        shares = dict.fromkeys(("outside", "removed_stated", "removed_real"), ".0%")
        note = (
            "`std_stated` and `std_real` are root mean squares over the starts. The variance "
            f"removed is a share of that of {self._unhedged}. {self._caution}"
        )
        caption = "Real errors, and the bands of 95% that were stated at each start"
        return [
            self._method,
            Table(
                "backtest",
                "Stated and real risk",
                self.summary().reset_index(),
                note,
                shares,
                {"name": "Strategy"},
            ),
            Plot("errors", caption, self.plot_errors),
            Table(
                "cases",
                "Each start",
                self.cases,
                labels={"name": "Strategy", "std": "Stated risk", "mean": "Stated mean"},
            ),
        ]


def _method(settings: Settings) -> str:
    news = (
        "A new calibration follows each year."
        if settings.refit
        else "Each year's deaths update the forecasts."
    )
    rates = "replay their month ends" if settings.yields else "follow the initial curve"
    return (
        f"Each hedge is calibrated on the {settings.window} years up to the end of its start year, "
        f"and runs for {settings.spec.horizon:g} years on a grid of {settings.steps_per_year:g} "
        f"steps a year. {news} Rates {rates}."
    )
