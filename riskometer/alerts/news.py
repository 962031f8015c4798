"""Turn the events that are new since the last run into alerts, each with its text and its JSON fields."""

from typing import Any, NamedTuple

from riskometer.alerts.events import Event, find_events, missed_violations
from riskometer.backtesting.traffic_light import WINDOW
from riskometer.display import formats
from riskometer.display.scale import Scale
from riskometer.forecasting.status import DOUBTFUL, MEANINGS
from riskometer.reports.morning import breach_text, overshootings_text, rule_breaches
from riskometer.store.journal import StatusRow
from riskometer.studies.cases import HIGH
from riskometer.studies.series_state import Review, SeriesState
from riskometer.studies.summary_row import SummaryRow


class Alert(NamedTuple):
    key: str  # An alert whose key is on record is not sent again.
    payload: dict[str, Any]  # what the webhook receives


def find_news(
    row: SummaryRow,
    series: SeriesState,
    review: Review | None,
    method: str,
    before: StatusRow | None,
    run: int,
) -> tuple[StatusRow, list[Alert]]:
    """Return how the series stands after this run, and the alerts for what is new since `before`.

    `row` is the summary that its page was drawn from.
    """
    forecast = row["forecast"]
    events = find_events(row, before.traffic_light if before else None)
    # On a first run there is no last close seen, so a backfill's old violations are no news.
    if review and before and before.as_of:
        events[:0] = missed_violations(review.cases[method, 1, HIGH], before.as_of)
    alerts = [_alert(_with_sub_book_status(event, series), row, before, run) for event in events]
    as_of, light = (forecast["as_of"], forecast["traffic_light"]) if forecast else (None, None)
    return StatusRow(series.id, series.state, series.message, as_of, light), list(filter(None, alerts))


def run_failure(outcome: str, message: str, last_good_run: int, which: str = "The run") -> Alert:
    """Return the alert for a run that ended early. Runs that keep ending in the same way share its key."""
    text = f"{which} {'failed' if outcome == 'failed' else 'was interrupted'}. {message}"
    return Alert(f"run-failed after {last_good_run}: {message}", _payload("run-failed", text))


def trial_payload() -> dict[str, Any]:
    """Return what `riskometer test-alert` sends."""
    return _payload("test", "This is a test. Riskometer's alerts reach you here.")


def _with_sub_book_status(event: Event, series: SeriesState) -> Event:
    """Return the event, with the status of its sub-book's VaR, which the summary does not hold."""
    if event.kind == "sub-book" and series.breakdown:
        return event._replace(status=series.breakdown.sub_books.at[event.sub_book, "status"])
    return event


def _alert(event: Event, row: SummaryRow, before: StatusRow | None, run: int) -> Alert | None:
    """Return the event's alert, or None if it is no news, or of a kind that only the page shows."""

    def alert(name: str, occasion: object, text: str, **fields: object) -> Alert:
        payload = _payload(name, f"{row['name']}: {text}", row["id"], event.day)
        return Alert(f"{name} {row['id']} {occasion}", payload | fields)

    forecast = row["forecast"]
    match event.kind:
        case "failed" | "stale" if before is None or before.state != event.kind:
            return alert(event.kind, f"run {run}", f"{event.kind}. {row['message']}")
        case "violation" if event.level == HIGH and not _is_looking_back(event, before):
            report = forecast.get("report") if forecast else None
            text = f"{_violation(event, row)} {overshootings_text(report) if report else ''}"
            return alert("violation", event.day, text, loss=event.value, var=event.bound)
        case "light" if forecast and before and before.traffic_light not in (None, forecast["traffic_light"]):
            light = forecast["traffic_light"]
            text = (
                f"the traffic light went from {before.traffic_light} to {light}, with "
                f"{forecast['traffic_light_violations']} violations in {WINDOW} days."
            )
            return alert("traffic-light", f"run {run}", text, light=light)
        case "rule" if forecast:
            report = forecast["report"]
            text = f"in breach as of {event.day}. {breach_text(report)}"
            days = max(test["days_in_breach"] for test in rule_breaches(report))
            fields = {
                "var": event.value,
                "limit": event.bound,
                "rule": report["rule"],
                "days_in_breach": days,
            }
            return alert("limit", f"{event.day} rule {report['rule']}", text, **fields)
        case "booked violation" if forecast:
            text = f"on booked profit, it {_violation(event, row)} {overshootings_text(forecast['report'])}"
            return alert(
                "violation", f"{event.day} booked", text, loss=event.value, var=event.bound, booked=True
            )
        case "limit":
            return alert("limit", event.day, _breach(event, row), var=event.value, limit=event.bound)
        case "sub-book":
            name = event.sub_book
            text = f"in {name}, {_breach(event, row)}"
            return alert(
                "limit", f"{event.day} {name}", text, var=event.value, limit=event.bound, sub_book=name
            )
    return None


def _is_looking_back(event: Event, before: StatusRow | None) -> bool:
    """Return whether the event lies before the last close seen, as it does after closes were withdrawn."""
    return bool(before and before.as_of and event.day and event.day < before.as_of)


def _payload(event: str, text: str, instrument: str | None = None, day: str | None = None) -> dict[str, Any]:
    return {"event": event, "instrument": instrument, "date": day, "text": " ".join(text.split())}


def _violation(event: Event, row: SummaryRow) -> str:
    scale = Scale(row["unit"], row["side"], formats.decimals_for(event.bound, row["unit"]))
    return (
        f"{scale.lost(event.value)} on {event.day}, which exceeded the {HIGH:.0%} VaR of "
        f"{scale.in_true_terms(event.bound)}.{_flag(event.status)}"
    )


def _breach(event: Event, row: SummaryRow) -> str:
    decimals = formats.decimals_for(event.bound)
    var = formats.amount(event.value, row["unit"], decimals)
    limit = formats.amount(event.bound, row["unit"], decimals)
    return f"the {HIGH:.0%} VaR of {var} as of {event.day} is over its limit of {limit}.{_flag(event.status)}"


def _flag(status: str) -> str:
    if status == "ok":
        return ""
    meaning = MEANINGS[status] if status in DOUBTFUL else ""
    return f" This VaR is flagged ({status}). {meaning}"
