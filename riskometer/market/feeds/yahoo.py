"""Yahoo Finance, through yfinance."""

import functools
import json
import logging
import threading
import time
from datetime import date, timedelta
from typing import Any
from urllib.parse import urljoin, urlsplit

import pandas as pd
import platformdirs
import yfinance
from curl_cffi.curl import CURL_WRITEFUNC_ERROR
from curl_cffi.requests import Session
from curl_cffi.requests.exceptions import RequestException, Timeout
from requests.utils import get_environ_proxies
from yfinance.data import YfData
from yfinance.exceptions import YFPricesMissingError

from riskometer.market.feeds import reply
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

    def request(self, method: str, url: str, **options: Any) -> Any:
        is_chart = "/finance/chart/" in url
        # Redirects are followed here, since curl would follow them past the mirror.
        for _ in range(_MAX_REDIRECTS):
            url = self._mirrored(url)
            response = self._send(method, url, options)
            if response.status_code not in (301, 302, 303, 307, 308):
                if is_chart:
                    response.content = _with_whole_bars(response.content)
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


def _with_whole_bars(chart: bytes) -> bytes:
    """yfinance cannot read a reply that has only closes, which is all that a mirror needs to keep."""
    try:
        parsed = json.loads(chart)
        quote = parsed["chart"]["result"][0]["indicators"]["quote"][0]
        for column in ("open", "high", "low", "volume"):
            quote.setdefault(column, [0] * len(quote["close"]))
    except (ValueError, LookupError, TypeError, AttributeError):
        return chart
    return json.dumps(parsed).encode()


@functools.cache
def _session(mirror: str | None) -> _BoundedSession:
    yfinance.config.debug.hide_exceptions = False
    yfinance.set_tz_cache_location(str(platformdirs.user_cache_path("riskometer") / "yfinance"))
    # Its warnings about cookies are noise; what matters comes back as an exception.
    logging.getLogger("yfinance").setLevel(logging.ERROR)
    return _BoundedSession(mirror)


def yahoo(symbol: str, since: date, today: date, settings: FeedSettings) -> Bars:
    with _one_at_a_time:
        session = _session(settings.yahoo_url)
        session.deadline = time.monotonic() + _TIMEOUTS_PER_CALL * settings.timeout
        session.last_chart = None
        # yfinance remembers replies, bad ones too, and would replay them to a retry.
        YfData.cache_get.cache_clear()
        try:
            ticker = yfinance.Ticker(symbol, session=session)
            frame = ticker.history(
                start=str(max(since, today - _LONGEST_SPAN)),
                end=str(today + timedelta(days=3)),
                interval="1d",
                auto_adjust=False,
                actions=False,
                keepna=True,
                timeout=settings.timeout,
            )
        except FeedError:
            raise
        except Exception as error:
            if isinstance(error, YFPricesMissingError) and _meta(session.last_chart):
                return Bars(pd.Series(index=pd.DatetimeIndex([]), dtype=float), "UTC")
            raise _explain(error, session.last_chart, settings.timeout) from None
        _check_identity(_meta(session.last_chart), ticker.ticker)
    # The index is midnight at the exchange. Converting it to UTC would move Frankfurt and Tokyo a day back.
    return Bars(frame["Close"].tz_localize(None).astype(float), str(frame.index.tz))


def _meta(chart: Any) -> dict[str, Any]:
    try:
        return dict(chart.json()["chart"]["result"][0]["meta"])
    except (AttributeError, ValueError, LookupError, TypeError):
        return {}


def _check_identity(meta: dict[str, Any], symbol: str) -> None:
    if meta.get("dataGranularity") != "1d":
        raise FeedError(f"the reply has bars of {str(meta.get('dataGranularity'))[:10]}, not daily ones")
    answered = str(meta.get("symbol")).upper()
    # USDJPY=X and JPY=X are one series.
    if symbol != answered and not (symbol.endswith("=X") and symbol == f"USD{answered}"):
        raise FeedError(f"the reply is for {answered[:20]}, not {symbol}")


def _explain(error: Exception, chart: Any, timeout: float) -> FeedError:
    """yfinance's exceptions vary with the state of its caches, so go by what the server last said."""
    if chart is not None and chart.status_code != 200:
        return reply.status_error(chart.status_code, chart.headers.get("Retry-After", ""))
    if chart is not None and not _meta(chart):
        if "Will be right back" in chart.text:
            return FeedError("Yahoo Finance is down", transient=True)
        return reply.not_prices(chart.text)
    if isinstance(error, Timeout):
        return reply.timed_out(timeout)
    if isinstance(error, RequestException):
        return reply.unreachable(error)
    return FeedError(f"yfinance failed ({type(error).__name__}), so try upgrading it")
