"""Gather all that the page of one instrument or book shows."""

from dataclasses import replace
from typing import Any

from riskometer.display.scale import Scale
from riskometer.forecasting.settings import Settings
from riskometer.reports import book_tables, history_charts
from riskometer.reports.backtest import backtest_parts
from riskometer.reports.book_sensitivities import sensitivities
from riskometer.site import series_tables
from riskometer.site.context import context_parts
from riskometer.site.fit import fit_parts
from riskometer.site.front import view_of
from riskometer.studies.cases import HIGH
from riskometer.studies.series_state import Review, SeriesState
from riskometer.studies.summary_row import SummaryRow, summary_row

_LATEST_VIOLATIONS = 12  # about a year's at 95%; earlier ones are folded away
_YEARS_IN_VIEW = 3  # when the chart of losses opens; the reader can zoom out


def series_page(
    series: SeriesState, review: Review | None, settings: Settings
) -> tuple[SummaryRow, dict[str, Any]]:
    """Return the series' row of the summary, and the context of its page's template."""
    method = settings.methods[0]
    row = summary_row(series, method.name, review)
    view = view_of(row)
    context = {"subject": series, "row": row, "today": row["forecast"], "line": view, "method": method}
    if series.provenance:
        context["data"] = series_tables.provenance(series.provenance, series.unit)
    if series.breakdown:
        context["book"] = book_tables.book_tables(series.breakdown, series.unit, view.decimals)
        context["sensitivities"] = sensitivities(series.breakdown, series.unit, view.decimals)
    if review:
        context |= _forecast_parts(series, review, settings, view.scale)
    if row["forecast"]:
        context |= context_parts(row["forecast"], view.scale)
    return row, context


def _forecast_parts(series: SeriesState, review: Review, settings: Settings, scale: Scale) -> dict[str, Any]:
    """Return the tables and charts of a series that has a forecast, by their names in the template."""
    method = settings.methods[0].name
    headline_days = review.cases[method, 1, HIGH]
    as_of = headline_days["as_of"][-1]
    current = {case: days for case, days in review.cases.items() if days["as_of"][-1] == as_of}
    headline_cases = {case: days for case, days in current.items() if case[0] == method}
    violations = series_tables.violations(review.one_day, scale)
    parts = {
        "forecasts": series_tables.forecasts(headline_cases, series.intervals, scale),
        "losses": history_charts.losses_against_var(review.one_day, scale, _YEARS_IN_VIEW),
        "volatility": history_charts.volatility(headline_days, scale) if len(headline_days) > 1 else None,
        "fit": fit_parts(review.fit, method, scale) if review.fit else None,
        "backtest": backtest_parts(review.scoring, scale),
        "origins": series_tables.by_origin(review.by_origin, review.revised),
        "change": review.change,
        "others_live": review.others_live,
        "bases": review.bases,
        "simulated_to": review.simulated_to,
        "live": review.by_origin["live"][HIGH],
        "violations": replace(violations, rows=violations.rows[:_LATEST_VIOLATIONS]),
        "earlier_violations": replace(
            violations, caption="Earlier violations", rows=violations.rows[_LATEST_VIOLATIONS:]
        ),
    }
    tested = {verdict.method for verdict in review.scoring.evaluation.verdicts}
    rivals = [rival.name for rival in settings.methods if rival.name in tested]
    if len(rivals) > 1:
        parts["rivals"] = series_tables.side_by_side(current, rivals, review.scoring.records, scale)
        parts["rivals_chart"] = history_charts.challengers(review.cases, scale)
    return parts
