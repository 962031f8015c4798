"""Yahoo Finance, through yfinance."""

import functools
import logging
import threading
import time
from datetime import date, timedelta
from typing import Any
from urllib.parse import urljoin, urlsplit
from zoneinfo import ZoneInfo

import yfinance
from curl_cffi.curl import CURL_WRITEFUNC_ERROR
from curl_cffi.requests import Session
from curl_cffi.requests.exceptions import RequestException, Timeout
from requests.utils import get_environ_proxies
from yfinance.exceptions import YFPricesMissingError

from riskometer.market.feeds import chart, reply, yahoo_cache
from riskometer.market.feeds.reply import Bars, FeedError
from riskometer.market.feeds.settings import FeedSettings

# One call makes several requests (cookie, crumb, time zone, chart). Together they get this many time-outs.
_TIMEOUTS_PER_CALL = 3
_MAX_REDIRECTS = 10
# Yahoo refuses to give more than a century of days at once.
_LONGEST_SPAN = timedelta(days=99 * 365)

# yfinance has one session for the whole process.
_one_at_a_time = threading.Lock()


class _BoundedSession(Session):  # type: ignore[misc]
    """Bounds each reply in time and size, and sends every request to the mirror if there is one."""

    def __init__(self, mirror: str | None) -> None:
        super().__init__(impersonate="chrome")
        self.mirror = mirror
        self.deadline = 0.0
        self.last_chart: Any = None
        self.events: Any = None

    def request(self, method: str, url: str, **options: Any) -> Any:
        is_chart = "/finance/chart/" in url
        # Redirects are followed here, since curl would follow them past the mirror.
        for _ in range(_MAX_REDIRECTS):
            url = self._mirrored(url)
            response = self._send(method, url, options)
            if response.status_code not in (301, 302, 303, 307, 308):
                if is_chart:
                    response.content, self.events = chart.prepared(response.content)
                    self.last_chart = response
                return response
            url = urljoin(url, response.headers.get("Location", ""))
            if response.status_code < 307:
                method, options = "GET", {"timeout": options["timeout"]}
            options = {**options, "params": None}
        raise FeedError("too many redirects")

    def _mirrored(self, url: str) -> str:
        if self.mirror is None or url.startswith(f"{self.mirror}/"):
            return url
        parts = urlsplit(url)
        return f"{self.mirror}/{parts.path.lstrip('/')}{'?' if parts.query else ''}{parts.query}"

    def _send(self, method: str, url: str, options: dict[str, Any]) -> Any:
        timeout = min(options["timeout"], self.deadline - time.monotonic())
        if timeout < 0.001:  # curl takes 0 ms as "no limit"
            raise Timeout("deadline passed")
        body = bytearray()

        def collect(chunk: bytes) -> int:
            body.extend(chunk)
            return len(chunk) if len(body) <= reply.MAX_REPLY_BYTES else int(CURL_WRITEFUNC_ERROR)

        bounds = {"timeout": timeout, "allow_redirects": False, "content_callback": collect}
        try:
            # curl alone would ignore an upper-case HTTP_PROXY, which the other feeds honour.
            response = super().request(method, url, **options | bounds, proxies=get_environ_proxies(url))
        except RequestException:
            if len(body) > reply.MAX_REPLY_BYTES:
                raise reply.too_large() from None
            raise
        response.content = bytes(body)
        return response


@functools.cache
def _session(mirror: str | None) -> _BoundedSession:
    yfinance.config.debug.hide_exceptions = False
    # Its warnings about cookies are noise; what matters comes back as an exception.
    logging.getLogger("yfinance").setLevel(logging.ERROR)
    return _BoundedSession(mirror)


def yahoo(symbol: str, since: date, today: date, settings: FeedSettings) -> Bars:
    with _one_at_a_time:
        yahoo_cache.prepare()
        session = _session(settings.yahoo_url)
        try:
            return _history(symbol, since, today, session, settings.timeout)
        except _Unexplained:
            yahoo_cache.empty()
            return _history(symbol, since, today, session, settings.timeout)


class _Unexplained(FeedError):
    """yfinance failed, though the server did nothing wrong. What it has cached may be the cause."""


def _history(symbol: str, since: date, today: date, session: _BoundedSession, timeout: float) -> Bars:
    session.deadline = time.monotonic() + _TIMEOUTS_PER_CALL * timeout
    session.last_chart = None
    yahoo_cache.forget_replies()
    try:
        ticker = yfinance.Ticker(symbol, session=session)
        frame = ticker.history(
            start=str(max(since, today - _LONGEST_SPAN)),
            end=str(today + timedelta(days=3)),
            interval="1d",
            auto_adjust=False,
            actions=False,
            keepna=True,
            timeout=timeout,
        )
        rows = frame.rename(columns=str.lower)[["close", *reply.RANGES, "adj close"]].astype(float)
        zone = str(ZoneInfo(str(frame.index.tz)))
    except FeedError:
        raise
    except Exception as error:
        if isinstance(error, YFPricesMissingError) and _meta(session.last_chart):
            return Bars(reply.no_events().to_frame("close"), "UTC")
        raise _explain(error, session.last_chart, timeout) from None
    meta = _meta(session.last_chart)
    _check_identity(meta, ticker.ticker)
    splits, dividends = chart.announcements(session.events, zone, meta.get("currency"))
    # The index is midnight at the exchange. Converting it to UTC would move Frankfurt and Tokyo a day back.
    return Bars(rows.tz_localize(None), zone, splits, dividends, meta.get("instrumentType") == "INDEX")


def _meta(answer: Any) -> dict[str, Any]:
    try:
        return dict(answer.json()["chart"]["result"][0]["meta"])
    except (AttributeError, ValueError, LookupError, TypeError, RecursionError):
        return {}


def _check_identity(meta: dict[str, Any], symbol: str) -> None:
    if meta.get("dataGranularity") != "1d":
        raise FeedError(f"the reply has bars of {str(meta.get('dataGranularity'))[:10]}, not daily ones")
    answered = str(meta.get("symbol")).upper()
    # USDJPY=X and JPY=X are one series.
    if symbol != answered and not (symbol.endswith("=X") and symbol == f"USD{answered}"):
        raise FeedError(f"the reply is for {answered[:20]}, not {symbol}")


def _explain(error: Exception, answer: Any, timeout: float) -> FeedError:
    """yfinance's exceptions vary with the state of its caches, so go by what the server last said."""
    if answer is not None and answer.status_code != 200:
        return reply.status_error(answer.status_code, answer.headers.get("Retry-After", ""))
    if answer is not None and not _meta(answer):
        if "Will be right back" in answer.text:
            return FeedError("Yahoo Finance is down", transient=True, reach="service")
        return reply.not_prices(answer.text)
    if isinstance(error, Timeout):
        return reply.timed_out(timeout)
    if isinstance(error, RequestException):
        return reply.unreachable(error)
    return _Unexplained(
        f"yfinance could not read the reply ({type(error).__name__}), so if this lasts, upgrade it"
    )
