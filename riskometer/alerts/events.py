"""Find what a reader must not miss about an instrument or a book.

This is the only place that decides what counts as an event. The front page shows all of today's
(site/notices.py), and those that are new since the last run are sent as alerts (alerts/news.py).
"""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from riskometer.backtesting.days import Days
from riskometer.forecasting.status import DOUBTFUL
from riskometer.reports.morning import overshootings_text, rule_breaches
from riskometer.studies.cases import HIGH
from riskometer.studies.summary_row import LatestForecast, SummaryRow, headline_figure

EventKind = Literal[
    "rule",  # a fund is in breach of its rule
    "overshootings",  # it has had more violations than its rule lets pass unreported
    "booked violation",  # its latest booked loss exceeded VaR, and the hypothetical one did not
    "limit",  # the book's one-day 99% VaR is over its limit
    "sub-book",  # the same for one of its sub-books
    "violation",  # a loss exceeded the 99% VaR
    "lesser violation",  # it exceeded the VaR at a lower level only
    "failed",
    "stale",
    "light",  # the traffic light is red, or has changed since the last run
    "proxied",  # some of a book's positions lack closes of their own
    "flag",  # the forecast has a status other than ok
    "lasting",  # a sound forecast has the same flag as on the day before
]


class Event(NamedTuple):
    """Something that happened on `day`. In a breach or a violation, `value` has exceeded `bound`."""

    kind: EventKind
    day: str | None
    value: float = 0.0  # the VaR that is over its limit, or the loss that is over its VaR
    bound: float = 0.0
    level: float = HIGH  # of that VaR
    status: str = "ok"  # of that VaR, or the flag itself
    sub_book: str = ""


def find_events(row: SummaryRow, light_before: str | None = None) -> list[Event]:
    """Return the events of the row's last close. `light_before` is the traffic light of the last run."""
    forecast = row["forecast"]
    events = []
    if row["state"] != "ok":
        events.append(Event("failed" if row["state"] == "failed" else "stale", _as_of(forecast)))
    if forecast:
        events += _violations(forecast)
        light = forecast["traffic_light"]
        if light == "red" or (light and light_before not in (None, light)):
            events.append(Event("light", forecast["as_of"]))
        events += _breaches(forecast)
        events += _fund_events(forecast)
        events += _flags(forecast)
    return events


def missed_violations(days: Days, last_seen: str) -> list[Event]:
    """Return the violations from the last run's close up to, but not including, today's.

    `days` has the one-day 99% forecasts. The last close seen counts again, since it may have been revised.
    """
    dates, today = np.asarray(days["date"]), np.asarray(days["as_of"])[-1]
    missed = np.flatnonzero(days.violated & (dates >= np.datetime64(last_seen)) & (dates < today))
    columns = (days[name][missed].tolist() for name in ("date", "loss", "var", "status"))
    return [
        Event("violation", f"{day:%Y-%m-%d}", loss, var, status=status)
        for day, loss, var, status in zip(*columns, strict=True)
    ]


def _as_of(forecast: LatestForecast | None) -> str | None:
    return forecast["as_of"] if forecast else None


def _violations(forecast: LatestForecast) -> Iterator[Event]:
    """Yield the violation at the highest level that the last loss exceeded, and at 99% if that is lower."""
    last = forecast["last"]
    if not last or not last["violated_level"] or last["violated_var"] is None:
        return
    level, status = last["violated_level"], forecast.get("status_before") or "ok"
    kind: EventKind = "violation" if level >= HIGH else "lesser violation"
    yield Event(kind, last["date"], last["loss"], last["violated_var"], level, status)
    if level > HIGH:
        yield Event("violation", last["date"], last["loss"], last["var"], HIGH, status)


def _breaches(forecast: LatestForecast) -> Iterator[Event]:
    figure, limit = headline_figure(forecast), forecast["limit"]
    if limit is not None and figure["var"] > limit:
        yield Event("limit", forecast["as_of"], figure["var"], limit, status=figure["status"])
    for name, var, sub_book_limit in forecast.get("breaches", ()):
        yield Event("sub-book", forecast["as_of"], var, sub_book_limit, sub_book=name)


def _fund_events(forecast: LatestForecast) -> Iterator[Event]:
    report = forecast.get("report")
    if not report:
        return
    if breaches := rule_breaches(report):
        worst = max(breaches, key=lambda test: test["value"])
        limit = worst["var"] * worst["limit"] / worst["value"]
        yield Event("rule", forecast["as_of"], worst["var"], limit, status=worst["status"])
    if overshootings_text(report):
        yield Event("overshootings", forecast["as_of"])
    for day in report["overshootings"]:
        if day["date"] == report["booked_to"] and day["loss"] <= day["var"]:
            yield Event("booked violation", day["date"], day["booked_loss"], day["var"])


def _flags(forecast: LatestForecast) -> Iterator[Event]:
    if forecast.get("proxied"):
        yield Event("proxied", forecast["as_of"])
    status = forecast["status"]
    if status != "ok":
        # A flag on a sound figure can last for years, and needs attention on its first day only.
        is_lasting = status not in DOUBTFUL and status == forecast.get("status_before")
        yield Event("lasting" if is_lasting else "flag", forecast["as_of"], status=status)
