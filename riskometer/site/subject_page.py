"""All that the page of one instrument or book shows."""

from dataclasses import replace
from typing import Any

from riskometer.backtesting.evaluate import Evaluation, evaluate
from riskometer.backtesting.summary import records_of
from riskometer.forecasting.settings import Settings
from riskometer.site import history_charts, subject_tables
from riskometer.site.backtest_report import backtest_parts
from riskometer.site.cases import HIGH, Cases, split, with_outcome
from riskometer.site.content import Subject
from riskometer.site.fit import todays_fit
from riskometer.site.front import line_of
from riskometer.site.summary import Entry, Today, entry_of

_LATEST_VIOLATIONS = 12
_YEARS_AT_FIRST = 3


def subject_page(subject: Subject, settings: Settings) -> tuple[Entry, dict[str, Any]]:
    """Its row of the summary, and the context of its template."""
    method, cases = settings.methods[0], split(subject.days)
    evaluation = evaluate(subject.days, seed=settings.seed) if (method.name, 1, HIGH) in cases else None
    row = entry_of(subject, method.name, cases, evaluation)
    line = line_of(row)
    context = {"subject": subject, "row": row, "today": row["forecast"], "line": line, "method": method}
    if subject.provenance:
        context["data"] = subject_tables.provenance(subject.provenance, subject.unit)
    if subject.breakdown:
        context["book"] = subject_tables.breakdown(subject.breakdown, subject.unit, line.decimals)
    if evaluation and row["forecast"]:
        context |= _forecast_parts(subject, settings, row["forecast"], cases, evaluation, line.decimals)
    return row, context


def _forecast_parts(
    subject: Subject, settings: Settings, today: Today, cases: Cases, evaluation: Evaluation, decimals: int
) -> dict[str, Any]:
    name, unit = settings.methods[0].name, subject.unit
    lead = cases[name, 1, HIGH]
    current = {case: rows for case, rows in cases.items() if rows["as_of"].iat[-1] == lead["as_of"].iat[-1]}
    own = {case: rows for case, rows in current.items() if case[0] == name}
    known = {case: with_outcome(rows) for case, rows in cases.items() if case[0] == name}
    one_day = {case: rows for case, rows in known.items() if case[1] == 1}
    # Rivals are scored on the days that they share, and a lone method on all its own.
    scored = split(evaluation.days) if evaluation.verdicts[1:] else {c: r for c, r in known.items() if len(r)}
    listed = subject_tables.violations(one_day, unit, decimals)
    moving = today["status"] != "constant"
    parts = {
        "forecasts": subject_tables.forecasts(own, subject.intervals, unit, decimals),
        "losses": history_charts.losses_against_var(one_day, unit, decimals, _YEARS_AT_FIRST),
        "volatility": history_charts.volatility(lead, unit, decimals) if len(lead) > 1 else None,
        "fit": todays_fit(subject, settings, today["figures"], decimals) if moving else None,
        "backtest": backtest_parts(evaluation, scored, unit, decimals),
        "origins": subject_tables.by_origin(one_day),
        "violations": replace(listed, rows=listed.rows[:_LATEST_VIOLATIONS]),
        "earlier_violations": replace(
            listed, caption="Earlier violations", rows=listed.rows[_LATEST_VIOLATIONS:]
        ),
    }
    judged = [verdict.method for verdict in evaluation.verdicts]
    methods = [method.name for method in settings.methods if method.name in judged]
    if methods[1:]:
        records = records_of(evaluation.summary)
        parts["rivals"] = subject_tables.side_by_side(current, methods, records, unit, decimals)
        parts["rivals_chart"] = history_charts.challengers(cases, unit, decimals)
    return parts
