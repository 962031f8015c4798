"""Tell a webhook what changed. Alerts wait in the database until it has taken them, so each goes once."""

import logging
from typing import Any, NamedTuple

import pandas as pd
from sqlite_utils import Database

from riskometer.backtesting.traffic_light import WINDOW, traffic_light
from riskometer.store.journal import Standing, mark_sent, unsent_alerts
from riskometer.studies.cases import HIGH, headline_days
from riskometer.studies.subject import Subject

log = logging.getLogger("riskometer")

_TIMEOUT_SECONDS = 10


class Alert(NamedTuple):
    key: str  # alerts with the same key are one
    payload: dict[str, Any]


def find(subject: Subject, method: str, before: Standing | None, run: int) -> tuple[Standing, list[Alert]]:
    """How the subject stands now, and what is new since `before`."""
    days = headline_days(subject.days, method)
    scored = days[days["loss"].notna()]
    light, count = traffic_light(scored["loss"] > scored["var"], HIGH)
    as_of = f"{days['as_of'].iloc[-1]:%Y-%m-%d}" if len(days) else None
    standing, alerts = Standing(subject.id, subject.state, subject.message, as_of, light), []

    def add(event: str, occasion: object, day: str | None, text: str, **figures: object) -> None:
        payload = {"event": event, "instrument": subject.id, "date": day, "text": f"{subject.name}: {text}"}
        alerts.append(Alert(f"{event} {subject.id} {occasion}", payload | figures))

    if subject.state != "ok" and (before is None or before.state != subject.state):
        add(subject.state, f"run {run}", as_of, f"{subject.state}. {subject.message}")
    # A backfill's old violations are no news. The last day seen counts again, in case its close was revised.
    since = pd.Timestamp(before.as_of if before and before.as_of else as_of)
    for row in scored[(scored["loss"] > scored["var"]) & (scored["date"] >= since)].itertuples():
        day, loss, var = f"{row.date:%Y-%m-%d}", _amount(row.loss, subject), _amount(row.var, subject)
        text = f"the loss of {loss} on {day} exceeded the {HIGH:.0%} VaR of {var}."
        add("violation", day, day, text, loss=row.loss, var=row.var)
    if light and before and before.traffic_light not in (None, light):
        change = f"from {before.traffic_light} to {light}"
        text = f"the traffic light went {change}, with {count} violations in {WINDOW} days."
        add("traffic-light", f"run {run}", as_of, text, light=light)
    if (book := subject.breakdown) and book.limit is not None and book.var > book.limit:
        var, limit = _amount(book.var, subject), _amount(book.limit, subject)
        text = f"the {book.level:.0%} VaR of {var} is over its limit of {limit}."
        add("limit", as_of, as_of, text, var=book.var, limit=book.limit)
    return standing, alerts


def run_failure(message: str, last_good_run: int) -> Alert:
    payload = {"event": "run-failed", "instrument": None, "date": None, "text": f"The run failed. {message}"}
    return Alert(f"run-failed after {last_good_run}", payload)


def _amount(value: float, subject: Subject) -> str:
    if subject.is_book:
        return f"{value:,.0f} {subject.unit}"
    return f"{value:.2f}%" if subject.unit else f"{value:.4g}"


def deliver(db: Database, url: str, run: int) -> None:
    for alert, payload in unsent_alerts(db):
        if not post(url, payload):
            return
        mark_sent(db, alert, run)


def post(url: str, payload: str) -> bool:
    import requests

    headers = {"Content-Type": "application/json"}
    try:
        # A redirect would turn the POST into a GET, and the reply's body is not needed.
        with requests.post(
            url, payload, headers=headers, timeout=_TIMEOUT_SECONDS, allow_redirects=False, stream=True
        ) as response:
            if 200 <= response.status_code < 300:
                return True
            cause = f"HTTP {response.status_code}"
    except (requests.RequestException, ValueError) as error:
        cause = type(error).__name__  # Its text would give the URL away.
    log.warning("The webhook did not take an alert (%s). The next run will try again.", cause)
    return False
