"""One instrument's or book's row of the day's summary, which the front page, the downloads and alerts read.

The archive keeps these records for ever and renders them with today's templates. So a field may be added,
with a default for old records, but changing or dropping one needs a new format (see site/summary.py).
"""

from typing import Any, NotRequired, TypedDict

import pandas as pd

from riskometer.display.records import json_value
from riskometer.forecasting.status import MEANINGS
from riskometer.studies.cases import HIGH, Cases
from riskometer.studies.context_use import ContextUse, NearReport
from riskometer.studies.report import Report, report_of
from riskometer.studies.series_state import Review, SeriesState

RECENT_DAYS = 60  # of the trend beside each row: about a quarter
_BACKTEST_FIELDS = ["horizon", "level", "days", "expected", "violations", "binomial_p"]


class Figure(TypedDict):
    """VaR and ES at one horizon and level, in the row's unit."""

    horizon: int
    level: float
    var: float
    es: float | None  # None if infinite
    status: str


class DayOutcome(TypedDict):
    """One day's loss, against the one-day VaR that was forecast for it."""

    date: str
    loss: float
    var: float  # at 99%
    violated_level: float | None  # the highest level whose VaR the loss exceeded
    violated_var: float | None


class LatestForecast(TypedDict):
    """The headline method's last forecast. Change, rank and traffic light are of the one-day 99% VaR."""

    as_of: str
    session: str | None
    status: str
    volatility: float
    figures: list[Figure]
    change: float | None
    status_before: NotRequired[str | None]  # of the figure that the change is from
    rank: float | None  # the share of past days on which VaR was lower
    recent_var: list[float]
    last: DayOutcome | None
    traffic_light: str | None
    traffic_light_violations: int
    limit: float | None
    proxied: NotRequired[list[str]]  # of a book: a sentence for each position that lacks closes
    old_file: NotRequired[str]  # of a book: a sentence, if its positions are dated before its last close
    breaches: NotRequired[list[tuple[str, float, float]]]  # its sub-books over their limit: name, VaR, limit
    report: NotRequired[Report]  # its morning report
    earnings: NotRequired[list[NearReport]]  # its own, or a book's holdings'
    context: NotRequired[list[ContextUse]]  # of each trained method, be it the headline or not
    method: NotRequired[str]  # the headline, beside either of those two
    grade: str
    verdict: str
    simulated_to: NotRequired[str]  # the last outcome that the simulated tests saw, unless they saw all
    backtest: list[dict[str, Any]]


class SummaryRow(TypedDict):
    id: str
    name: str
    group: str
    kind: str  # "instrument" or "book"
    unit: str
    side: str
    state: str
    message: str
    forecast: LatestForecast | None
    book: NotRequired[str]  # of an instrument that only a positions file names: the id of that book


def summary_row(series: SeriesState, method: str, review: Review | None) -> SummaryRow:
    """Return the series' row by the headline `method`. Without a review, it has no forecast."""
    return SummaryRow(
        id=series.id,
        name=series.name,
        group=series.group,
        kind="book" if series.is_book else "instrument",
        unit=series.unit,
        side=series.side,
        state=series.state,
        message=series.message,
        forecast=_latest_forecast(series, method, review) if review else None,
    )


def figure_at(forecast: LatestForecast, horizon: int, level: float) -> Figure | None:
    """Return the figure at this horizon and level, or None if it was not forecast on the last day."""
    for figure in forecast["figures"]:
        if (figure["horizon"], figure["level"]) == (horizon, level):
            return figure
    return None


def headline_figure(forecast: LatestForecast) -> Figure:
    """Return the one-day 99% figure, which every summarised forecast has."""
    figure = figure_at(forecast, 1, HIGH)
    assert figure is not None
    return figure


def _latest_forecast(series: SeriesState, method: str, review: Review) -> LatestForecast:
    evaluation = review.scoring.evaluation
    days = review.cases[method, 1, HIGH]
    var, as_of = days["var"], days["as_of"][-1]
    has_past = len(var) > 1
    figures = _latest_figures(review.cases, method, as_of)
    statuses = {figure["status"] for figure in figures}
    zone, violations = review.traffic_light
    verdict = next(verdict for verdict in evaluation.verdicts if verdict.method == method)
    forecast = LatestForecast(
        as_of=json_value(as_of),
        session=json_value(series.next_session),
        status=next((word for word in MEANINGS if word in statuses), "ok"),
        volatility=float(days["volatility"][-1]),
        figures=figures,
        change=float(var[-1] - var[-2]) if has_past else None,
        status_before=str(days["status"][-2]) if has_past else None,
        rank=float((var[:-1] < var[-1]).mean()) if has_past else None,
        recent_var=[float(f"{value:.4g}") for value in var[-RECENT_DAYS:]],
        last=_last_outcome(review.cases, method, as_of),
        traffic_light=zone,
        traffic_light_violations=violations,
        limit=series.breakdown.limit if series.breakdown else None,
        grade=verdict.grade,
        verdict=verdict.headline,
        backtest=[
            {field: json_value(record[field]) for field in _BACKTEST_FIELDS}
            for record in evaluation.records
            if record["method"] == method
        ],
    )
    if review.simulated_to:
        forecast["simulated_to"] = review.simulated_to.isoformat()
    if review.near_reports or review.context_uses:
        forecast |= {"earnings": review.near_reports, "context": review.context_uses, "method": method}
    if series.breakdown:
        forecast["proxied"] = list(series.breakdown.flags)
        if series.breakdown.old_file:
            forecast["old_file"] = " ".join(series.breakdown.old_file)
        forecast["breaches"] = list(series.breakdown.breaches)
    if series.breakdown and series.breakdown.record:
        today = pd.DataFrame(figures).assign(as_of=as_of, method=method)
        forecast["report"] = report_of(series.breakdown, today)
    return forecast


def _latest_figures(cases: Cases, method: str, as_of: pd.Timestamp) -> list[Figure]:
    """Return the figures as of that day. A case whose forecasts stop earlier has none, not an old one."""
    return [
        Figure(
            horizon=horizon,
            level=level,
            var=float(days["var"][-1]),
            es=json_value(days["es"][-1]),
            status=str(days["status"][-1]),
        )
        for (case_method, horizon, level), days in cases.items()
        if case_method == method and days["as_of"][-1] == as_of
    ]


def _last_outcome(cases: Cases, method: str, as_of: pd.Timestamp) -> DayOutcome | None:
    """Return the loss on `as_of` against the day before's forecast, or None if there was no such forecast."""
    var_by_level = {}
    loss = 0.0
    for (case_method, horizon, level), days in cases.items():
        if (case_method, horizon) == (method, 1) and len(days) > 1 and days["date"][-2] == as_of:
            var_by_level[level] = float(days["var"][-2])
            loss = float(days["loss"][-2])
    if HIGH not in var_by_level:
        return None
    violated_level = max((level for level, var in var_by_level.items() if loss > var), default=None)
    return DayOutcome(
        date=json_value(as_of),
        loss=loss,
        var=var_by_level[HIGH],
        violated_level=violated_level,
        violated_var=var_by_level[violated_level] if violated_level else None,
    )
