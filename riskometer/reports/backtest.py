"""Show a backtest: as a report of its own, as part of an instrument's page, and in a notebook."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from riskometer.display import formats, notebook
from riskometer.display.charts import Chart
from riskometer.display.render import standalone
from riskometer.display.scale import Scale
from riskometer.errors import InputError
from riskometer.forecasting.methods import METHODS
from riskometer.reports import backtest_tables, history_charts
from riskometer.studies.backtest import BacktestStudy
from riskometer.studies.cases import scored_cases
from riskometer.studies.scoring import Scoring

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

_PLOTTED_COLUMNS = ("as_of", "date", "method", "horizon", "level", "var", "loss", "status")


def render(study: BacktestStudy) -> str:
    """Return the report as one HTML document that opens offline."""
    scoring = study.scoring
    scale = _scale(study)
    context: dict[str, Any] = {"study": study, "title": study.title, "scale": scale, "period": None}
    if scoring.cases:
        dates = [rows["date"][end] for rows in scoring.cases.values() for end in (0, -1)]
        context["period"] = {"first": min(dates), "last": max(dates), "days": scoring.ranking[0]["days"]}
        context["losses"] = _losses_chart(study)
        context["league"] = backtest_tables.league(scoring)
    return standalone("backtest_report.html", backtest=backtest_parts(scoring, scale), **context)


def backtest_parts(scoring: Scoring, scale: Scale) -> dict[str, Any]:
    """Return the verdicts, tables and charts for the macros in backtest.html.

    If no day was scored, there are only the verdicts.
    """
    records = scoring.records
    parts = {
        "verdicts": scoring.evaluation.verdicts,
        "descriptions": {name: method.description for name, method in METHODS.items()},
        "scored": bool(scoring.cases),
    }
    if not scoring.cases:
        return parts
    return parts | {
        "counts": backtest_tables.counts(records),
        "timing": backtest_tables.timing(records),
        "shortfall": backtest_tables.shortfall(records, scale),
        "ranking": backtest_tables.ranking(records, scale),
        "lights": history_charts.traffic_lights(scoring),
        "years": backtest_tables.by_year(scoring),
        "worst": backtest_tables.worst_breaches(scoring, scale),
        "root": backtest_tables.against_root(scoring, scale),
        "flagged": backtest_tables.flagged(scoring),
    }


def notebook_html(study: BacktestStudy) -> str:
    """Return the notes, the recommendation and the league table, as a notebook shows them."""
    league = [backtest_tables.league(study.scoring)] if study.scoring.cases else []
    basel = study.basel.sentences if study.basel else []
    return notebook.html([*study.notes, study.recommendation.paragraph, *league, *basel])


def backtest_figure(study: BacktestStudy) -> "Figure":
    """Return the report's chart of losses against VaR as a Plotly figure."""
    return _figure(_losses_chart(study))


def forecasts_figure(days: pd.DataFrame) -> "Figure":
    """Return the same chart for the result of `rolling_forecast`."""
    if not isinstance(days, pd.DataFrame) or not set(_PLOTTED_COLUMNS) <= set(days):
        raise InputError(
            f"Pass the result of rolling_forecast(), with its columns {', '.join(_PLOTTED_COLUMNS)}."
        )
    cases = scored_cases(days)
    scale = Scale("log % for prices", "long", 2)
    return _figure(history_charts.losses_against_var(cases, scale) if cases else None)


def _scale(study: BacktestStudy) -> Scale:
    """Return how to write the study's losses, with decimals that suit its usual VaR."""
    if not study.scoring.cases:
        return Scale(study.unit, study.side, 2)
    rows = next(iter(study.scoring.lead_cases.values()))
    return Scale(study.unit, study.side, formats.decimals_for(np.median(np.abs(rows["var"])), study.unit))


def _losses_chart(study: BacktestStudy) -> Chart | None:
    """Return the chart of losses against VaR, which opens on the recommended method."""
    cases = study.scoring.cases
    if not cases:
        return None
    recommended = study.recommendation.method
    ordered = {case: cases[case] for case in sorted(cases, key=lambda case: case[0] != recommended)}
    return history_charts.losses_against_var(ordered, _scale(study))


def _figure(chart: Chart | None) -> "Figure":
    if chart is None:
        raise InputError(
            "There is nothing to plot: no forecast has a known outcome. Supply a longer history."
        )
    return notebook.figure(chart)
