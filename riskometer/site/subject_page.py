"""All that the page of one instrument or book shows."""

from dataclasses import replace
from typing import Any

from riskometer.display.scale import Scale
from riskometer.reports import book_tables, history_charts
from riskometer.reports.backtest import backtest_parts
from riskometer.site import data_tables, subject_tables
from riskometer.site.fit import fit_parts
from riskometer.site.front import line_of
from riskometer.site.summary import SummaryRow, entry_of
from riskometer.studies.cases import HIGH
from riskometer.studies.series_state import Review, SeriesState
from riskometer.studies.terms import Settings

_LATEST_VIOLATIONS = 12
_YEARS_AT_FIRST = 3


def subject_page(
    subject: SeriesState, review: Review | None, settings: Settings
) -> tuple[SummaryRow, dict[str, Any]]:
    """Its row of the summary, and the context of its template."""
    method = settings.methods[0]
    row = entry_of(subject, method.name, review)
    line = line_of(row)
    context = {"subject": subject, "row": row, "today": row["forecast"], "line": line, "method": method}
    if subject.provenance:
        context["data"] = data_tables.provenance(subject.provenance, subject.unit)
    if subject.breakdown:
        context["book"] = book_tables.breakdown(subject.breakdown, subject.unit, line.decimals)
    if review:
        context |= _forecast_parts(subject, review, settings, line.scale)
    return row, context


def _forecast_parts(subject: SeriesState, review: Review, settings: Settings, scale: Scale) -> dict[str, Any]:
    name, cases, one_day = settings.methods[0].name, review.cases, review.one_day
    lead = cases[name, 1, HIGH]
    current = {case: rows for case, rows in cases.items() if rows["as_of"].iat[-1] == lead["as_of"].iat[-1]}
    own = {case: rows for case, rows in current.items() if case[0] == name}
    listed = subject_tables.violations(one_day, scale)
    parts = {
        "forecasts": subject_tables.forecasts(own, subject.intervals, scale),
        "losses": history_charts.losses_against_var(one_day, scale, _YEARS_AT_FIRST),
        "volatility": history_charts.volatility(lead, scale) if len(lead) > 1 else None,
        "fit": review.fit and fit_parts(review.fit, name, scale),
        "backtest": backtest_parts(review.scoring, scale),
        "origins": subject_tables.by_origin(review.by_origin, review.revised),
        "change": review.change,
        "others_live": review.others_live,
        "bases": review.bases,
        "simulated_to": review.simulated_to,
        "live": review.by_origin["live"][HIGH],
        "violations": replace(listed, rows=listed.rows[:_LATEST_VIOLATIONS]),
        "earlier_violations": replace(
            listed, caption="Earlier violations", rows=listed.rows[_LATEST_VIOLATIONS:]
        ),
    }
    judged = [verdict.method for verdict in review.scoring.evaluation.verdicts]
    methods = [method.name for method in settings.methods if method.name in judged]
    if methods[1:]:
        parts["rivals"] = subject_tables.side_by_side(current, methods, review.scoring.records, scale)
        parts["rivals_chart"] = history_charts.challengers(cases, scale)
    return parts
