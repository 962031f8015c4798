"""Backtests and rolling forecasts, as a notebook shows them."""

from typing import TYPE_CHECKING

import pandas as pd

from riskometer.display import notebook
from riskometer.display.charts import Chart
from riskometer.display.scale import Scale
from riskometer.errors import InputError
from riskometer.reports import backtest, backtest_tables, history_charts
from riskometer.studies.backtest import BacktestStudy
from riskometer.studies.cases import split, with_outcome

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

_PLOTTED = ("as_of", "date", "method", "horizon", "level", "var", "loss", "status")


def backtest_html(study: BacktestStudy) -> str:
    league = [backtest_tables.league(study.scoring)] if study.scoring.cases else []
    return notebook.html([*study.notes, " ".join(filter(None, study.recommendation[1:])), *league])


def backtest_figure(study: BacktestStudy) -> "Figure":
    return _figure(backtest.losses_chart(study))


def forecasts_figure(days: pd.DataFrame) -> "Figure":
    if not isinstance(days, pd.DataFrame) or not set(_PLOTTED) <= set(days):
        raise InputError(f"Pass the result of rolling_forecast(), with its columns {', '.join(_PLOTTED)}.")
    cases = {case: with_outcome(rows) for case, rows in split(days).items()}
    scale = Scale("log % for prices", "long", 2)
    return _figure(history_charts.losses_against_var(cases, scale) if cases else None)


def _figure(chart: Chart | None) -> "Figure":
    if chart is None:
        raise InputError(
            "There is nothing to plot: no forecast has a known outcome. Supply a longer history."
        )
    return notebook.figure(chart)
