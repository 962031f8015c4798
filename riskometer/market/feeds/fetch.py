"""Ask the feeds for their bars: within each service's limit, with retries, and only while it answers."""

import logging
import pkgutil
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from time import monotonic

import pandas as pd

from riskometer.market.feeds.reply import Bars, FeedError, FeedRequest, FeedTimeoutError
from riskometer.market.sources import FEEDS, Source

log = logging.getLogger("riskometer")

_LONGEST_WAIT = 60.0  # seconds before a retry; a fallback is the better course after that
_MINUTE = 61.0  # seconds, with one to spare for the service's own clock
FAILURES_TO_GIVE_UP = 3  # series in a row; one or two may have troubles of their own
_CALLS_AT_ONCE = 4  # to a healthy service; enough to hide its latency without flooding it
_LARGEST_QUOTE = 1e30  # a larger number, or one below its inverse, could overflow in a return


class Services:
    """The services that one run calls, and what it has learnt of each. Threads may share it."""

    def __init__(self) -> None:
        self._by_scheme: dict[str, _Service] = {}
        self._replies: dict[str, str] = {}

    def fetch(self, source: Source, request: FeedRequest) -> Bars:
        """Return a feed's rows from `request.since` on, one for each date and in order, or raise FeedError.

        A close may be NaN. A number that can be no quote becomes infinity, which screening holds back.
        """
        service = self._by_scheme.setdefault(source.scheme, _Service(source.calls_per_minute))
        bars = service.ask(source, request._replace(replies=self._replies))
        rows = bars.rows.set_axis(bars.rows.index.normalize().as_unit("us"))
        sizes = rows.abs()
        rows = rows.mask(
            (sizes > _LARGEST_QUOTE) | ((sizes > 0) & (sizes < 1 / _LARGEST_QUOTE)), float("inf")
        )
        # Of several rows for one date, keep the last that has a close.
        rows = rows.sort_values("close", key=pd.notna, kind="stable")
        rows = rows[~rows.index.duplicated(keep="last")].sort_index()
        return replace(bars, rows=rows[rows.index >= pd.Timestamp(request.since)])

    def give_another_chance(self) -> None:
        """Ask again each service that was given up for a failure that may have been a few series' own."""
        for service in self._by_scheme.values():
            service.give_another_chance()


@dataclass
class _Call:
    """A call's place in the rate limit. It counts from its end, and until then from its start."""

    time: float


class _Service:
    """One service's rate limit and circuit breaker."""

    def __init__(self, calls_per_minute: int) -> None:
        self._calls_per_minute = calls_per_minute
        self._recent_calls: deque[_Call] = deque()
        self._rate_lock = threading.Lock()
        self._open_calls = 0
        self._call_ended = threading.Condition()
        self._is_healthy = False  # whether it has answered, and has not failed since
        self._failures = 0  # series in a row whose failure may have been the service's
        self._fatal_error: FeedError | None = None  # why it is asked no more

    def give_another_chance(self) -> None:
        """Allow more calls, without retries until one succeeds, unless the service itself refused."""
        error = self._fatal_error
        if error is None or error.affects != "service" or isinstance(error, FeedTimeoutError):
            self._fatal_error = None
            self._failures = min(self._failures, 1)

    def ask(self, source: Source, request: FeedRequest) -> Bars:
        """Return a source's bars, unless the service has been given up."""
        with self._slot():
            if self._fatal_error:
                raise FeedError(f"not asked, as the service failed earlier in this run: {self._fatal_error}")
            try:
                bars = self._ask_with_retries(source, request)
            except FeedError as error:
                self._failures = 0 if error.affects == "series" else self._failures + 1
                if error.affects == "service" or self._failures >= FAILURES_TO_GIVE_UP:
                    if source.definition and not self._fatal_error:
                        # A fallback would hide a wrong password until it failed too.
                        log.warning("The source %r failed: %s.", source.scheme, str(error).rstrip("."))
                    self._fatal_error = error
                raise
            self._failures = 0
            self._is_healthy = True
            return bars

    @contextmanager
    def _slot(self) -> Iterator[None]:
        """Wait until another call may be open. A service not known to be healthy gets one at a time."""
        with self._call_ended:
            self._call_ended.wait_for(lambda: self._open_calls < (_CALLS_AT_ONCE if self._is_healthy else 1))
            self._open_calls += 1
        try:
            yield
        finally:
            with self._call_ended:
                self._open_calls -= 1
                self._call_ended.notify_all()

    def _ask_with_retries(self, source: Source, request: FeedRequest) -> Bars:
        """Return the bars, retrying a transient failure unless the last series failed too."""
        settings = request.settings
        for attempt in range(0 if self._failures else settings.retries):
            try:
                return self._ask_once(source, request)
            except FeedError as error:
                if not error.transient or error.retry_after > _LONGEST_WAIT:
                    raise
                time.sleep(min(max(settings.backoff * 2**attempt, error.retry_after), _LONGEST_WAIT))
        return self._ask_once(source, request)

    def _ask_once(self, source: Source, request: FeedRequest) -> Bars:
        """Return the bars of one call, made as soon as the rate limit allows."""
        with self._rate_lock:
            if len(self._recent_calls) == self._calls_per_minute:
                time.sleep(max(self._recent_calls.popleft().time + _MINUTE - monotonic(), 0))
            call = _Call(monotonic())
            self._recent_calls.append(call)
        try:
            return _ask(source, request)
        except FeedError as error:
            if error.affects != "series":
                self._is_healthy = False
            raise
        finally:
            call.time = monotonic()


def _ask(source: Source, request: FeedRequest) -> Bars:
    """Return what the feed's reader gives, which is imported on its first use."""
    if source.definition:
        from riskometer.market.feeds.user_sources import read_user_source

        return read_user_source(source.definition, source.target, request)
    bars: Bars = pkgutil.resolve_name(FEEDS[source.scheme].reader)(source.target, request)
    return bars
