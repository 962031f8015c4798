"""The parts of a Yahoo chart that are kept from yfinance, where a flaw in them would cost the closes."""

import contextlib
import json
import math
from collections.abc import Iterator
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

import pandas as pd

_FLAWS = (ValueError, LookupError, TypeError, AttributeError, ArithmeticError, OSError, RecursionError)


def prepared(chart: bytes) -> tuple[bytes, Any]:
    """The reply with whole columns beside the closes and without its events, and those events."""
    try:
        parsed = json.loads(chart)
        result = parsed["chart"]["result"][0]
        indicators, events = result["indicators"], result.pop("events", None)
        quote = indicators["quote"][0]
        for name in ("open", "high", "low", "volume"):
            quote[name] = _column(quote.get(name), len(quote["close"]))
        adjusted = None
        with contextlib.suppress(*_FLAWS):
            adjusted = indicators["adjclose"][0]["adjclose"]
        indicators["adjclose"] = [{"adjclose": _column(adjusted, len(quote["close"]))}]
        return json.dumps(parsed).encode(), events
    except _FLAWS:
        return chart, None


def _column(values: Any, length: int) -> list[float]:
    if not isinstance(values, list) or len(values) != length:
        return [math.nan] * length
    return [value if type(value) in (int, float) and 0 < abs(value) < 1e18 else math.nan for value in values]


def announcements(events: Any, zone: str, currency: Any) -> tuple[pd.Series, pd.Series]:
    """Splits, and cash paid out, by ex-date."""
    splits, cash = {}, {}
    for day, event in _dated(events, "splits", zone):
        with contextlib.suppress(*_FLAWS):
            splits[day] = float(event["numerator"]) / float(event["denominator"])
    for name in ("dividends", "capitalGains"):
        for day, event in _dated(events, name, zone):
            # Cash in another currency is left to the adjusted close, which has converted it.
            with contextlib.suppress(*_FLAWS):
                if event.get("currency") in (None, "", currency):
                    cash[day, name] = float(event["amount"])
    return _by_day(list(splits), list(splits.values())), _by_day(
        [day for day, _ in cash], list(cash.values())
    )


def _dated(events: Any, name: str, zone: str) -> Iterator[tuple[pd.Timestamp, Any]]:
    listed = events.get(name) if isinstance(events, dict) else None
    for event in listed.values() if isinstance(listed, dict) else ():
        with contextlib.suppress(*_FLAWS):
            yield pd.Timestamp(datetime.fromtimestamp(event["date"], ZoneInfo(zone)).date()), event


def _by_day(days: list[pd.Timestamp], values: list[float]) -> pd.Series:
    series = pd.Series(values, pd.DatetimeIndex(days).as_unit("us"), float)
    return series[series.between(1e-9, 1e9)].groupby(level=0).sum()
