"""Ask the live sources for their bars: within each service's limit, and no longer than it answers."""

import threading
import time
from collections import Counter, defaultdict, deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from time import monotonic

import pandas as pd

from riskometer.market.feeds.reply import Bars, FeedError
from riskometer.market.feeds.settings import FeedSettings
from riskometer.market.sources import Source

_LONGEST_WAIT, _LARGEST = 60.0, 1e30
# Calls in any minute. FRED allows 120, and no figure is known for the others.
_MINUTE, _FRED_CALLS, _OTHER_CALLS = 61.0, 120, 300
# A failure that may concern one series only is the service's once so many in a row have had one.
_STRIKES = 3
_AT_ONCE = 4  # calls to a service whose last one went well; to any other, one


class Services:
    """What one run has learnt of the services. Threads may share it."""

    def __init__(self) -> None:
        self._calls: dict[str, deque[list[float]]] = defaultdict(deque)
        self._strikes: Counter[str] = Counter()
        self._given_up: dict[str, str] = {}
        self._sound: set[str] = set()
        self._open: Counter[str] = Counter()
        self._changed = threading.Condition()
        self._pacing: dict[str, threading.Lock] = {}

    def ask(self, source: Source, since: date, today: date, settings: FeedSettings) -> Bars:
        with self._place(source.scheme):
            return self._ask_if_alive(source, since, today, settings)

    @contextmanager
    def _place(self, service: str) -> Iterator[None]:
        with self._changed:
            self._changed.wait_for(lambda: self._open[service] < (_AT_ONCE if service in self._sound else 1))
            self._open[service] += 1
        try:
            yield
        finally:
            with self._changed:
                self._open[service] -= 1
                self._changed.notify_all()

    def _ask_if_alive(self, source: Source, since: date, today: date, settings: FeedSettings) -> Bars:
        service = source.scheme
        if service in self._given_up:
            raise FeedError(
                f"not asked, as the service failed earlier in this run: {self._given_up[service]}"
            )
        try:
            bars = self._ask_with_retries(source, since, today, settings)
        except FeedError as error:
            self._strikes[service] = 0 if error.reach == "series" else self._strikes[service] + 1
            if error.reach != "series":
                self._sound.discard(service)
            if error.reach == "service" or self._strikes[service] >= _STRIKES:
                self._given_up[service] = str(error)
            raise
        self._strikes[service] = 0
        self._sound.add(service)
        return bars

    def _ask_with_retries(self, source: Source, since: date, today: date, settings: FeedSettings) -> Bars:
        for attempt in range(0 if self._strikes[source.scheme] else settings.retries):
            try:
                return self._ask_in_turn(source, since, today, settings)
            except FeedError as error:
                if error.reach != "series":
                    self._sound.discard(source.scheme)
                if not error.transient or error.retry_after > _LONGEST_WAIT:
                    raise
                time.sleep(min(max(settings.backoff * 2**attempt, error.retry_after), _LONGEST_WAIT))
        return self._ask_in_turn(source, since, today, settings)

    def _ask_in_turn(self, source: Source, since: date, today: date, settings: FeedSettings) -> Bars:
        """A call counts from its end, and until then from its start."""
        service, call = source.scheme, [0.0]
        with self._pacing.setdefault(service, threading.Lock()):
            calls = self._calls[service]
            if len(calls) == (_FRED_CALLS if service == "fred" else _OTHER_CALLS):
                time.sleep(max(calls.popleft()[0] + _MINUTE - monotonic(), 0))
            call[0] = monotonic()
            calls.append(call)
        try:
            return _ask(source, since, today, settings)
        finally:
            call[0] = monotonic()


def fetch(
    source: Source, since: date, today: date, settings: FeedSettings, services: Services | None = None
) -> Bars:
    """The source's rows from `since` on: one for each date, in order. Its close may be empty."""
    bars = (services or Services()).ask(source, since, today, settings)
    rows = bars.rows.set_axis(bars.rows.index.normalize().as_unit("us"))
    # Such a number is no quote, and would overflow in a return. As infinity it is held back.
    rows = rows.mask((rows.abs() > _LARGEST) | ((rows != 0) & (rows.abs() < 1 / _LARGEST)), float("inf"))
    rows = rows.sort_values("close", key=pd.notna, kind="stable")
    rows = rows[~rows.index.duplicated(keep="last")].sort_index()
    return replace(bars, rows=rows[rows.index >= pd.Timestamp(since)])


def _ask(source: Source, since: date, today: date, settings: FeedSettings) -> Bars:
    if source.scheme == "yahoo":
        from riskometer.market.feeds.yahoo import yahoo

        return yahoo(source.target, since, today, settings)
    from riskometer.market.feeds.tables import cboe, ecb, fred

    return {"fred": fred, "cboe": cboe, "ecb": ecb}[source.scheme](source.target, since, settings)
