"""A day's summary: the rows of the front page, of latest.json and of the archive.

The archive keeps these records for ever and sets them with today's templates. So a field may be added, with
a default for old records, but changing or dropping one needs a new FORMAT and a reader for the old.
"""

import json
from collections.abc import Sequence
from typing import Any, NotRequired, TypedDict

import pandas as pd

from riskometer.display.records import json_value
from riskometer.errors import InputError
from riskometer.site.content import Edition
from riskometer.studies.cases import HIGH, Cases
from riskometer.studies.series_state import Review, SeriesState
from riskometer.studies.terms import MEANINGS

FORMAT = 1
RECENT_DAYS = 60
_TALLY = ["horizon", "level", "days", "expected", "violations", "binomial_p"]


class Figure(TypedDict):
    horizon: int
    level: float
    var: float
    es: float | None  # None if infinite
    status: str


class Outcome(TypedDict):
    """The last loss, against the one-day VaR that was forecast for it."""

    date: str
    loss: float
    var: float  # at 99%
    violated_level: float | None  # the highest
    violated_var: float | None


class Today(TypedDict):
    """What is known of a subject that has a forecast. Change, rank and light are of the one-day 99% VaR."""

    as_of: str
    session: str | None
    status: str
    volatility: float
    figures: list[Figure]
    change: float | None
    status_before: NotRequired[str | None]  # of the figure that the change is from
    rank: float | None
    recent_var: list[float]
    last: Outcome | None
    traffic_light: str | None
    traffic_light_violations: int
    limit: float | None
    proxied: NotRequired[list[str]]  # of a book: a sentence for each position that lacks closes
    breaches: NotRequired[list[tuple[str, float, float]]]  # its sub-books over their limit: name, VaR, limit
    grade: str
    verdict: str
    simulated_to: NotRequired[str]  # the last outcome that the simulated tests saw, unless they saw all
    backtest: list[dict[str, Any]]


class SummaryRow(TypedDict):
    id: str
    name: str
    group: str
    kind: str
    unit: str
    side: str
    state: str
    message: str
    forecast: Today | None


class Summary(TypedDict):
    format: int
    title: str
    notice: str
    method: str
    as_of: str | None
    rows: list[SummaryRow]


def entry_of(subject: SeriesState, method: str, review: Review | None) -> SummaryRow:
    return SummaryRow(
        id=subject.id,
        name=subject.name,
        group=subject.group,
        kind="book" if subject.is_book else "instrument",
        unit=subject.unit,
        side=subject.side,
        state=subject.state,
        message=subject.message,
        forecast=_today(subject, method, review) if review else None,
    )


def summary_of(edition: Edition, rows: Sequence[SummaryRow]) -> Summary:
    return Summary(
        format=FORMAT,
        title=edition.title,
        notice=edition.notice,
        method=edition.settings.methods[0].name,
        as_of=max((row["forecast"]["as_of"] for row in rows if row["forecast"]), default=None),
        rows=list(rows),
    )


def dump(record: Any) -> str:
    return json.dumps(record, separators=(",", ":"), ensure_ascii=False, allow_nan=False)


def load(text: str) -> Summary:
    summary: Summary = json.loads(text)
    if summary["format"] > FORMAT:
        raise InputError("The database holds a summary published by a later version. Upgrade riskometer.")
    return summary


def figure(today: Today, horizon: int, level: float) -> Figure | None:
    return next((one for one in today["figures"] if (one["horizon"], one["level"]) == (horizon, level)), None)


def _latest_figures(cases: Cases, method: str, as_of: pd.Timestamp) -> list[Figure]:
    """A case whose forecasts stop before `as_of` has no figure, rather than an old one."""
    return [
        Figure(
            horizon=horizon,
            level=level,
            var=float(rows["var"].iat[-1]),
            es=json_value(rows["es"].iat[-1]),
            status=str(rows["status"].iat[-1]),
        )
        for (own, horizon, level), rows in cases.items()
        if own == method and rows["as_of"].iat[-1] == as_of
    ]


def _today(subject: SeriesState, method: str, review: Review) -> Today:
    cases, evaluation = review.cases, review.scoring.evaluation
    rows = cases[method, 1, HIGH]
    var, as_of = rows["var"].to_numpy(), rows["as_of"].iat[-1]
    figures = _latest_figures(cases, method, as_of)
    statuses = {one["status"] for one in figures}
    zone, count = review.traffic_light
    verdict = next(verdict for verdict in evaluation.verdicts if verdict.method == method)
    tallies = [one for one in evaluation.records if one["method"] == method]
    today = Today(
        as_of=json_value(as_of),
        session=json_value(subject.next_session),
        status=next((word for word in MEANINGS if word in statuses), "ok"),
        volatility=float(rows["volatility"].iat[-1]),
        figures=figures,
        change=float(var[-1] - var[-2]) if len(var) > 1 else None,
        status_before=str(rows["status"].iat[-2]) if len(var) > 1 else None,
        rank=float((var[:-1] < var[-1]).mean()) if len(var) > 1 else None,
        recent_var=[float(f"{value:.4g}") for value in var[-RECENT_DAYS:]],
        last=_last_outcome(cases, method, as_of),
        traffic_light=zone,
        traffic_light_violations=count,
        limit=subject.breakdown.limit if subject.breakdown else None,
        grade=verdict.grade,
        verdict=verdict.headline,
        backtest=[{name: json_value(tally[name]) for name in _TALLY} for tally in tallies],
    )
    if review.simulated_to:
        today["simulated_to"] = review.simulated_to.isoformat()
    if book := subject.breakdown:
        today["proxied"], today["breaches"] = list(book.flags), list(book.breaches)
    return today


def _last_outcome(cases: Cases, method: str, as_of: pd.Timestamp) -> Outcome | None:
    forecasts, loss = {}, 0.0
    for (own, horizon, level), rows in cases.items():
        if (own, horizon) == (method, 1) and len(rows) > 1 and rows["date"].iat[-2] == as_of:
            forecasts[level], loss = float(rows["var"].iat[-2]), float(rows["loss"].iat[-2])
    if HIGH not in forecasts:
        return None
    passed = max((level for level, var in forecasts.items() if loss > var), default=None)
    return Outcome(
        date=json_value(as_of),
        loss=loss,
        var=forecasts[HIGH],
        violated_level=passed,
        violated_var=forecasts[passed] if passed else None,
    )
