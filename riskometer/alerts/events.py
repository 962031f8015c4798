"""What is news after a run, and the words for it."""

from typing import Any, NamedTuple

import pandas as pd

from riskometer.backtesting.traffic_light import WINDOW
from riskometer.display import formats
from riskometer.display.scale import Scale
from riskometer.forecasting.status import DOUBTFUL, MEANINGS
from riskometer.store.journal import StatusRow
from riskometer.studies.cases import HIGH, violated
from riskometer.studies.series_state import Review, SeriesState


class Alert(NamedTuple):
    key: str  # alerts with the same key are one
    payload: dict[str, Any]


def find(
    subject: SeriesState, review: Review | None, method: str, before: StatusRow | None, run: int
) -> tuple[StatusRow, list[Alert]]:
    """How the subject stands now, and what is new since `before`."""
    days = review.cases[method, 1, HIGH] if review else None
    light, count = review.traffic_light if review else (None, 0)
    as_of = None if days is None else f"{days['as_of'].iat[-1]:%Y-%m-%d}"
    standing, alerts = StatusRow(subject.id, subject.state, subject.message, as_of, light), []

    def add(event: str, occasion: object, day: str | None, text: str, **fields: object) -> None:
        payload = _payload(event, f"{subject.name}: {text}", subject.id, day)
        alerts.append(Alert(f"{event} {subject.id} {occasion}", payload | fields))

    if subject.state != "ok" and (before is None or before.state != subject.state):
        add(subject.state, f"run {run}", as_of, f"{subject.state}. {subject.message}")
    if days is None:
        return standing, alerts
    # A backfill's old violations are no news. The last day seen counts again, in case its close was revised.
    since = pd.Timestamp(before.as_of if before and before.as_of else as_of)
    new = violated(days) & (days["date"].to_numpy() >= since.to_datetime64())
    for row in days[new].itertuples() if new.any() else ():
        day = f"{row.date:%Y-%m-%d}"
        text = _violation(subject, day, row.loss, row.var) + _flag(row.status)
        add("violation", day, day, text, loss=row.loss, var=row.var)
    if light and before and before.traffic_light not in (None, light):
        change = f"from {before.traffic_light} to {light}"
        text = f"the traffic light went {change}, with {count} violations in {WINDOW} days."
        add("traffic-light", f"run {run}", as_of, text, light=light)
    if (book := subject.breakdown) is None:
        return standing, alerts
    if book.limit is not None and book.var > book.limit:
        text = _breach(subject, as_of, book.var, book.limit) + _flag(days["status"].iat[-1])
        add("limit", as_of, as_of, text, var=book.var, limit=book.limit)
    for name, var, limit in book.breaches:
        breach = _breach(subject, as_of, var, limit) + _flag(book.sub_books.at[name, "status"])
        add("limit", f"{as_of} {name}", as_of, f"in {name}, {breach}", var=var, limit=limit, sub_book=name)
    return standing, alerts


def run_failure(outcome: str, message: str, last_good_run: int, which: str = "The run") -> Alert:
    """Runs that keep ending in the same way make one alert."""
    text = f"{which} {'failed' if outcome == 'failed' else 'was interrupted'}. {message}"
    return Alert(f"run-failed after {last_good_run}: {message}", _payload("run-failed", text))


def trial() -> dict[str, Any]:
    return _payload("test", "This is a test. Riskometer's alerts reach you here.")


def _payload(event: str, text: str, instrument: str | None = None, day: str | None = None) -> dict[str, Any]:
    return {"event": event, "instrument": instrument, "date": day, "text": " ".join(text.split())}


def _violation(subject: SeriesState, day: str, loss: float, var: float) -> str:
    scale = Scale(subject.unit, subject.side, formats.decimals_for(var, subject.unit))
    return f"{scale.lost(loss)} on {day}, which exceeded the {HIGH:.0%} VaR of {scale.in_true_terms(var)}."


def _breach(subject: SeriesState, day: str | None, var: float, limit: float) -> str:
    decimals = formats.decimals_for(limit)
    risk, allowed = (formats.amount(value, subject.unit, decimals) for value in (var, limit))
    return f"the {HIGH:.0%} VaR of {risk} as of {day} is over its limit of {allowed}."


def _flag(status: str) -> str:
    if status == "ok":
        return ""
    return f" This VaR is flagged ({status}). {MEANINGS[status] if status in DOUBTFUL else ''}"
