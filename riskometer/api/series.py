"""The library's public functions for one series: read it, forecast it and backtest it.

All of them raise InputError, a ValueError, for bad data or arguments. They share these arguments, in which
None stands for the default:

    prices    a pandas Series indexed by date, or a frame as from read_bars; a list is taken in order
    method    a name or several: "garch-evt"
    levels    0.95, 0.975 and 0.99
    horizons  1 and 10 days
    window    losses in each fit: 1,000, and 250 for "hs"
    paths     simulated paths for horizons beyond one day
    seed      of the simulation: 0
    kind      what the values are: "price", "return", "percent", "simple", "simple-percent", "level" or "loss"
    side      "long" or "short"

Only the method "pooled" reads the context, of which each part is optional:

    market    closes of the S&P 500, as a Series by date
    vix       closes of the VIX
    implied   closes of the series' own index of implied volatility, which takes the place of the VIX
    earnings  the dates of the firm's past and coming reports
"""

from collections.abc import Iterable
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from riskometer.api.progress import progress_if_slow
from riskometer.errors import InputError
from riskometer.forecasting.frames import DAY_FIELDS
from riskometer.forecasting.methods import STANDARD_RIVALS
from riskometer.forecasting.settings import check_confidence, make_settings
from riskometer.studies.series import checked_inputs, every_forecast, latest_forecast, loss_series

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

    from riskometer.api.tail import TailStudy
    from riskometer.studies.backtest import BacktestStudy


_Names = str | Iterable[str] | None
_Levels = float | Iterable[float] | None
_Horizons = int | Iterable[int] | None
_Day = str | date | None
_Days = Iterable[str | date] | _Day


def read_prices(
    path: str | Path,
    *,
    column: str | int | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    adjusted: bool = False,
) -> pd.Series:
    """Return the closes in a CSV, text or Excel file, by date, or by row number if it has no dates.

    They are the column as written or, if `adjusted`, allow for the splits and payouts that the file shows.
    The other options settle an ambiguous file. What was inferred or left out goes to the logger "riskometer".
    """
    options = {"date_order": date_order, "decimal": decimal, "encoding": encoding}
    return read_bars(path, column=column, sheet=sheet, adjusted=adjusted, **options)["close"]


def read_bars(
    path: str | Path,
    *,
    column: str | int | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    adjusted: bool = False,
) -> pd.DataFrame:
    """Return the columns open, high, low and close, as far as the file has them. A bad price is NaN.

    The options are those of `read_prices`.
    """
    from riskometer.market.files.options import ReadOptions
    from riskometer.studies.reading import bars_of, read_file

    reading = read_file(path, ReadOptions(column, date_order, decimal, encoding, sheet), adjusting=adjusted)
    return bars_of(path, reading, adjusted)


def forecast(
    prices: Any,
    method: _Names = "garch-evt",
    *,
    levels: _Levels = None,
    horizons: _Horizons = None,
    window: int | None = None,
    paths: int | None = None,
    seed: int | None = None,
    kind: str = "price",
    side: str = "long",
    as_of: _Day = None,
    confidence: float | None = None,
    market: pd.Series | None = None,
    vix: pd.Series | None = None,
    implied: pd.Series | None = None,
    earnings: _Days = None,
) -> pd.DataFrame:
    """Return VaR and ES after the last close, or after the last one up to `as_of`.

    There is a row for each method, horizon and level. For prices and returns, the figures are log losses in
    percent. A `confidence` such as 0.9 adds var_low, var_high, es_low and es_high to the one-day rows.
    Each part of the context adds a column such as vix_effect: the share by which it raised VaR, or NaN.
    """
    settings = make_settings(method, levels, horizons, window, paths, seed)
    if confidence is not None:
        confidence = check_confidence(confidence, settings.methods)
    inputs = checked_inputs(market, vix, implied, earnings)
    return latest_forecast(loss_series(prices, kind, side, as_of, inputs), settings, confidence)


def rolling_forecast(
    prices: Any,
    method: _Names = "garch-evt",
    *,
    levels: _Levels = None,
    horizons: _Horizons = None,
    window: int | None = None,
    paths: int | None = None,
    seed: int | None = None,
    kind: str = "price",
    side: str = "long",
    market: pd.Series | None = None,
    vix: pd.Series | None = None,
    implied: pd.Series | None = None,
    earnings: _Days = None,
) -> pd.DataFrame:
    """Return the forecast of every day, refitted daily, beside the loss that followed.

    In the last rows the outcome is not known yet, and `date`, `loss` and `violation` are empty. The context
    adds the same columns as to `forecast`.
    """
    settings = make_settings(method, levels, horizons, window, paths, seed)
    inputs = checked_inputs(market, vix, implied, earnings)
    with progress_if_slow("Forecasting", settings) as advance:
        return every_forecast(loss_series(prices, kind, side, inputs=inputs), settings, advance)


def plot_forecasts(days: pd.DataFrame) -> "Figure":
    """Return a Plotly figure of losses against VaR, from all or some rows of `rolling_forecast`."""
    from riskometer.reports.backtest import forecasts_figure

    return forecasts_figure(days)


class Backtest:
    """The result of a backtest, as three DataFrames.

    summary   tests and scores, a row for each method, horizon and level
    days      the forecasts that were scored, with their outcomes
    verdicts  method, grade and headline
    """

    def __init__(self, study: "BacktestStudy") -> None:
        self._study = study
        self.summary: pd.DataFrame = study.summary
        self.verdicts: pd.DataFrame = pd.DataFrame(
            [(verdict.method, verdict.grade, verdict.headline) for verdict in study.evaluation.verdicts],
            columns=["method", "grade", "headline"],
        )

    @cached_property
    def days(self) -> pd.DataFrame:
        return self._study.evaluation.days[DAY_FIELDS]

    def plot(self) -> "Figure":
        """Return a Plotly figure of losses against VaR."""
        from riskometer.reports.backtest import backtest_figure

        return backtest_figure(self._study)

    def _report(self) -> str:
        from riskometer.reports.backtest import render

        return render(self._study)

    def _repr_html_(self) -> str:
        from riskometer.reports.backtest import notebook_html

        return notebook_html(self._study)

    def __repr__(self) -> str:
        verdicts = self._study.evaluation.verdicts
        lines = [f"{verdict.method}: {verdict.grade}. {verdict.headline}" for verdict in verdicts]
        return "\n".join(lines + (self._study.basel.sentences if self._study.basel else []))


def backtest(
    prices: Any,
    method: _Names = None,
    *,
    levels: _Levels = None,
    horizons: _Horizons = None,
    window: int | None = None,
    paths: int | None = None,
    seed: int | None = None,
    kind: str = "price",
    side: str = "long",
    start: _Day = None,
    end: _Day = None,
    market: pd.Series | None = None,
    vix: pd.Series | None = None,
    implied: pd.Series | None = None,
    earnings: _Days = None,
) -> Backtest:
    """Return the tests, scores and verdicts of methods on the same days.

    The methods are by default garch-evt and its standard rivals. The periods scored lie between `start` and
    `end`. Earlier data are still used for fitting.
    """
    from riskometer.studies.backtest import study_series

    methods = STANDARD_RIVALS if method is None else method
    settings = make_settings(methods, levels, horizons, window, paths, seed)
    inputs = checked_inputs(market, vix, implied, earnings)
    with progress_if_slow("Backtesting", settings) as advance:
        return Backtest(
            study_series(prices, settings, kind, side, start, end, progress=advance, inputs=inputs)
        )


def backtest_forecasts(
    table: pd.DataFrame, *, level: float, horizon: int = 1, name: str = "outside", seed: int = 0
) -> Backtest:
    """Return the tests, scores and verdict of forecasts made elsewhere.

    A row of `table` holds the loss or P&L of the period that ends at its label, and the VaR and optionally ES
    that were forecast for it. Headers such as "PnL", "VaR 99%" and "CVaR" are understood, and how they were
    read goes to the logger "riskometer". The summary ends with the results of Basel's tests.
    """
    from riskometer.studies.backtest import study_forecasts

    return Backtest(study_forecasts(table, level, horizon, name, seed))


def write_report(result: "Backtest | TailStudy", path: str | Path) -> None:
    """Write a backtest or a tail study as one HTML file that opens offline."""
    if not hasattr(result, "_report"):
        raise InputError(
            f"write_report got a {type(result).__name__}. Pass the result of backtest() or tail_study()."
        )
    Path(path).write_text(result._report(), encoding="utf-8")
