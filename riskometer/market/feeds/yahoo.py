"""Yahoo Finance, through yfinance, with its requests bounded and its caches kept from doing harm."""

import contextlib
import functools
import json
import logging
import math
import re
import sqlite3
import threading
import time
from collections.abc import Iterator
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import Any
from urllib.parse import urljoin, urlsplit
from zoneinfo import ZoneInfo

import pandas as pd
import platformdirs
import yfinance
from curl_cffi.curl import CURL_WRITEFUNC_ERROR
from curl_cffi.requests import Session
from curl_cffi.requests.exceptions import RequestException, Timeout
from requests.utils import get_environ_proxies
from yfinance.exceptions import YFPricesMissingError

from riskometer.market.feeds import reply
from riskometer.market.feeds.reply import Bars, FeedError, FeedRequest
from riskometer.market.feeds.settings import FeedSettings

_TIMEOUTS_PER_CALL = 3  # shared by the requests of one call: cookie, crumb, time zone and chart
_MAX_REDIRECTS = 10  # more than a consent page takes
_LONGEST_SPAN = timedelta(days=99 * 365)  # Yahoo refuses to give more than a century of days at once.
_MOST_REPORTS = 100  # that Yahoo lists on one page, which are 25 years'
# What may be raised on taking apart JSON of any shape.
_MALFORMED = (ValueError, LookupError, TypeError, AttributeError, ArithmeticError, OSError, RecursionError)

# By calendar, Yahoo's names for the exchanges and the publishers of indices that keep its hours.
_EXCHANGES = {
    "XNYS": "NYQ NYS NMS NGM NCM NAS PCX ASE BTS PNK OQB OQX SNP DJI NIM WCB CGI CXI",
    "XTSE": "TOR VAN CNQ NEO",
    "XMEX": "MEX",
    "BVMF": "SAO",
    "XLON": "LSE IOB FGI",
    "XDUB": "ISE",
    "XETR": "GER",
    "XPAR": "PAR",
    "XAMS": "AMS",
    "XBRU": "BRU",
    "XLIS": "LIS",
    "XMAD": "MCE",
    "XMIL": "MIL",
    "XSWX": "EBS",
    "XWBO": "VIE",
    "XSTO": "STO",
    "XCSE": "CPH",
    "XHEL": "HEL",
    "XOSL": "OSL",
    "XWAR": "WSE",
    "XIST": "IST",
    "XTAE": "TLV",
    "XJSE": "JNB",
    "XBOM": "BSE NSI",
    "XSES": "SES",
    "XHKG": "HKG",
    "XSHG": "SHH SHZ",
    "XTAI": "TAI TWO",
    "XKRX": "KSC KOE",
    "XTKS": "JPX OSA",
    "XASX": "ASX",
    "XNZE": "NZE",
    "24/7": "CCC",
}

_session_lock = threading.Lock()  # yfinance has one session for the whole process.


class _UnexplainedError(FeedError):
    """yfinance failed, though the server did nothing wrong. What it has cached may be the cause."""


def read_yahoo(symbol: str, request: FeedRequest) -> Bars:
    """Return a symbol's daily bars and adjusted closes, with its splits and dividends."""
    with _session_lock:
        _prepare_cache()
        session = _session(request.settings.yahoo_url)
        try:
            return _history(symbol, request, session)
        except _UnexplainedError:
            _clear_cache()
            return _history(symbol, request, session)


def _history(symbol: str, request: FeedRequest, session: "_BoundedSession") -> Bars:
    """Return the bars of one call to yfinance."""
    timeout = request.settings.timeout
    session.begin_call(timeout)
    try:
        ticker = yfinance.Ticker(symbol, session=session)
        frame = ticker.history(
            start=str(max(request.since, request.today - _LONGEST_SPAN)),
            end=str(request.today + timedelta(days=3)),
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
        if isinstance(error, YFPricesMissingError) and _metadata(session.last_chart):
            return Bars(reply.empty_series().to_frame("close"), "UTC")
        raise _feed_error(error, session.last_chart, timeout) from None
    metadata = _metadata(session.last_chart)
    _check_identity(metadata, ticker.ticker)
    currency = str(metadata.get("currency"))
    return Bars(
        # The index is midnight at the exchange. In UTC, Frankfurt and Tokyo would move a day back.
        rows.tz_localize(None),
        zone,
        splits=_splits(session.events, zone),
        dividends=_cash(session.events, "dividends", zone, currency),
        capital_gains=_cash(session.events, "capitalGains", zone, currency),
        is_index=metadata.get("instrumentType") == "INDEX",
        currency=currency if re.fullmatch(r"[A-Z]{2}[A-Za-z]|USDT|USDC", currency) else "",
        calendar=_calendar(metadata),
    )


def read_earnings_dates(symbol: str, zone: str, settings: FeedSettings) -> list[date]:
    """Return the past and coming dates of a firm's reports in order, at least one, or raise FeedError.

    They are dates in the time `zone` of its exchange, which costs a further request if it is "".
    """
    with _session_lock:
        _prepare_cache()
        session = _session(settings.yahoo_url)
        session.begin_call(settings.timeout)
        try:
            ticker = yfinance.Ticker(symbol, session=session)
            table = ticker.get_earnings_dates(limit=_MOST_REPORTS)
            if table is None or table.empty:
                raise LookupError
            # Yahoo gives New York's time, in which a morning in Sydney is the day before.
            zone = zone or str(ticker.history(period="5d", timeout=settings.timeout).index.tz)
            # Midnight stands for a time that is not known.
            return sorted({(when.tz_convert(zone) if when.hour else when).date() for when in table.index})
        except FeedError:
            raise
        except Exception as error:
            page = session.last_page
            if page is not None and page.status_code != 200:
                raise reply.status_error(page.status_code) from None
            if type(error) is LookupError:
                raise FeedError("it lists no earnings dates") from None
            raise _feed_error(error, session.last_chart, settings.timeout) from None


def _metadata(response: Any) -> dict[str, Any]:
    """Return what a chart states about its series, or nothing if the response is no chart."""
    try:
        return dict(response.json()["chart"]["result"][0]["meta"])
    except _MALFORMED:
        return {}


def _calendar(metadata: dict[str, Any]) -> str:
    """Return the calendar of the exchange that a chart names, or "" if its close does not end the day's bar.

    A mutual fund is valued hours after the close, and futures and currencies trade on through the evening.
    """
    if metadata.get("instrumentType") not in ("EQUITY", "ETF", "INDEX", "CRYPTOCURRENCY"):
        return ""
    exchange = metadata.get("exchangeName")
    return next((code for code, names in _EXCHANGES.items() if exchange in names.split()), "")


def _check_identity(metadata: dict[str, Any], symbol: str) -> None:
    """Raise FeedError unless the chart has daily bars of the symbol that was asked for."""
    if metadata.get("dataGranularity") != "1d":
        raise FeedError(f"the reply has bars of {str(metadata.get('dataGranularity'))[:10]}, not daily ones")
    answered = str(metadata.get("symbol")).upper()
    # USDJPY=X and JPY=X are one series.
    if symbol != answered and not (symbol.endswith("=X") and symbol == f"USD{answered}"):
        raise FeedError(f"the reply is for {answered[:20]}, not {symbol}")


def _feed_error(error: Exception, response: Any, timeout: float) -> FeedError:
    """Return the cause by the server's last response, as yfinance's exceptions vary with its caches."""
    if response is not None and response.status_code != 200:
        return reply.status_error(response.status_code, response.headers.get("Retry-After", ""))
    if response is not None and not _metadata(response):
        if "Will be right back" in response.text:
            return FeedError("Yahoo Finance is down", transient=True, affects="service")
        return reply.content_error(response.text)
    if isinstance(error, Timeout):
        return reply.timeout_error(timeout)
    if isinstance(error, RequestException):
        return reply.connection_error(error)
    return _UnexplainedError(
        f"yfinance could not read the reply ({type(error).__name__}), so if this lasts, upgrade it"
    )


# The HTTP session


class _BoundedSession(Session):  # type: ignore[misc]
    """A session that bounds each reply in time and size, and sends every request to the mirror, if any."""

    def __init__(self, mirror: str | None) -> None:
        super().__init__(impersonate="chrome")
        self.mirror = mirror
        self.deadline = 0.0  # on the monotonic clock
        self.last_chart: Any = None  # the response to the latest request for a chart
        self.events: Any = None  # the splits and dividends that were taken out of it
        self.last_page: Any = None  # the response to the latest request for earnings dates

    def begin_call(self, timeout: float) -> None:
        """Start the clock of one call to yfinance, and forget the replies to the last."""
        self.deadline = time.monotonic() + _TIMEOUTS_PER_CALL * timeout
        self.last_chart = self.last_page = None
        # yfinance would replay a bad reply to a retry. The name is private, and only retries need it.
        with contextlib.suppress(AttributeError):
            yfinance.data.YfData.cache_get.cache_clear()

    def request(self, method: str, url: str, **options: Any) -> Any:
        """Return the response. Redirects are followed here, since curl would follow them past the mirror."""
        is_chart, is_page = "/finance/chart/" in url, "/calendar/earnings" in url
        for _ in range(_MAX_REDIRECTS):
            url = self._mirrored(url)
            response = self._send(method, url, options)
            if response.status_code not in (301, 302, 303, 307, 308):
                if is_chart:
                    response.content, self.events = _separate_events(response.content)
                    self.last_chart = response
                if is_page:
                    self.last_page = response
                return response
            url = urljoin(url, response.headers.get("Location", ""))
            if response.status_code < 307:  # Only 307 and 308 keep the method and the body.
                method = "GET"
                options = {"timeout": options["timeout"]}
            options = {**options, "params": None}
        raise FeedError("too many redirects")

    def _mirrored(self, url: str) -> str:
        if self.mirror is None or url.startswith(f"{self.mirror}/"):
            return url
        parts = urlsplit(url)
        return f"{self.mirror}/{parts.path.lstrip('/')}{'?' if parts.query else ''}{parts.query}"

    def _send(self, method: str, url: str, options: dict[str, Any]) -> Any:
        """Return the response to a single request, within the deadline and the limit on size."""
        timeout = min(options["timeout"], self.deadline - time.monotonic())
        if timeout < 0.001:  # curl takes 0 ms as "no limit".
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
                raise reply.size_error() from None
            raise
        response.content = bytes(body)
        return response


@functools.cache
def _session(mirror: str | None) -> _BoundedSession:
    yfinance.config.debug.hide_exceptions = False
    # Its warnings about cookies are noise. What matters comes back as an exception.
    logging.getLogger("yfinance").setLevel(logging.ERROR)
    return _BoundedSession(mirror)


# The parts of a chart that are read here, because in yfinance a flaw in them would cost the closes


def _separate_events(chart: bytes) -> tuple[bytes, Any]:
    """Return the chart with sound columns beside its closes and without its events, and those events."""
    try:
        parsed = json.loads(chart)
        result = parsed["chart"]["result"][0]
        indicators = result["indicators"]
        events = result.pop("events", None)
        quote = indicators["quote"][0]
        length = len(quote["close"])
        for name in (*reply.RANGES, "volume"):
            quote[name] = _sound_column(quote.get(name), length)
        adjusted = None
        with contextlib.suppress(*_MALFORMED):
            adjusted = indicators["adjclose"][0]["adjclose"]
        indicators["adjclose"] = [{"adjclose": _sound_column(adjusted, length)}]
        return json.dumps(parsed).encode(), events
    except _MALFORMED:
        return chart, None


def _sound_column(values: Any, length: int) -> list[float]:
    """Return `length` numbers, with NaN for any that is zero, no number, or too large for a 64-bit volume."""
    if not isinstance(values, list) or len(values) != length:
        return [math.nan] * length
    return [value if type(value) in (int, float) and 0 < abs(value) < 1e18 else math.nan for value in values]


def _splits(events: Any, zone: str) -> pd.Series:
    """Return the new shares for each old one, by ex-date."""
    ratios = {}
    for day, event in _dated_events(events, "splits", zone):
        with contextlib.suppress(*_MALFORMED):
            ratios[day] = float(event["numerator"]) / float(event["denominator"])
    return _sum_by_day(list(ratios), list(ratios.values()))


def _cash(events: Any, name: str, zone: str, currency: str) -> pd.Series:
    """Return the cash for each share from one type of event, by ex-date."""
    cash = {}
    for day, event in _dated_events(events, name, zone):
        # Cash in another currency is left to the adjusted close, which has converted it.
        with contextlib.suppress(*_MALFORMED):
            if event.get("currency") in (None, "", currency):
                cash[day] = float(event["amount"])
    return _sum_by_day(list(cash), list(cash.values()))


def _dated_events(events: Any, name: str, zone: str) -> Iterator[tuple[pd.Timestamp, Any]]:
    """Yield each event of one type that has a date, with that date at the exchange."""
    if not isinstance(events, dict) or not isinstance(events.get(name), dict):
        return
    for event in events[name].values():
        with contextlib.suppress(*_MALFORMED):
            yield pd.Timestamp(datetime.fromtimestamp(event["date"], ZoneInfo(zone)).date()), event


def _sum_by_day(days: list[pd.Timestamp], values: list[float]) -> pd.Series:
    """Return each day's sum, without values that can be no ratio or payout."""
    series = pd.Series(values, pd.DatetimeIndex(days).as_unit("us"), float)
    return series[series.between(1e-9, 1e9)].groupby(level=0).sum()


# yfinance's cache of cookies and time zones, none of which is precious


def _cache_folder() -> Path:
    return platformdirs.user_cache_path("riskometer") / "yfinance"


@functools.cache
def _prepare_cache() -> None:
    """Remove damaged files, and point yfinance at the folder."""
    folder = _cache_folder()
    for database in filter(_is_damaged, folder.glob("*.db")):
        for path in folder.glob(f"{database.name}*"):
            with contextlib.suppress(OSError):  # yfinance does without a cache that it cannot write.
                path.unlink()
    yfinance.set_tz_cache_location(str(folder))


def _is_damaged(database: Path) -> bool:
    try:
        with contextlib.closing(sqlite3.connect(database)) as db:
            return bool(db.execute("PRAGMA quick_check").fetchone() != ("ok",))
    except sqlite3.OperationalError:  # Another run is using it.
        return False
    except sqlite3.DatabaseError:
        return True


def _clear_cache() -> None:
    """Empty every table. The files stay, since yfinance has them open."""
    for database in _cache_folder().glob("*.db"):
        with contextlib.suppress(sqlite3.Error), contextlib.closing(sqlite3.connect(database)) as db, db:
            for (table,) in db.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall():
                db.execute(f'DELETE FROM "{table}"')
