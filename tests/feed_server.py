"""A loopback server that stands in for Yahoo, FRED, Cboe, the ECB and a webhook.

    with FeedServer() as server:
        server.series["^GSPC"] = closes               # any feed answers for this name; change it at will
        server.fail("/yahoo", 429, times=3)           # times=None: until server.restore()
        server.replay("/cboe", path_of_a_recording)
        update_prices(..., feeds=server.settings())   # or put server.toml() into a configuration
        server.requests, server.posts

Each feed lives under its own path: /yahoo, /fred, /fredapi, /cboe, /ecb, and /vendor/SYMBOL?from=DATE
for a source of the user's own. Any POST is answered 200.
"""

import contextlib
import json
import threading
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qsl, unquote, urlsplit

import numpy as np
import pandas as pd

from riskometer.market.feeds.settings import FeedSettings

YAHOO_CHART = "/yahoo/v8/finance/chart"
YAHOO_EARNINGS = "/yahoo/calendar/earnings"


@dataclass
class Request:
    method: str
    path: str
    query: dict
    headers: dict
    body: bytes


@dataclass
class Reply:
    body: bytes | str = b""
    status: int = 200
    headers: dict = field(default_factory=dict)
    trickle: bool = False  # one byte of the reply, headers included, every 20 ms


class FeedServer:
    def __init__(self):
        self.series = {}  # by symbol; NaN is a null bar or a blank row
        self.charts = {}  # by symbol, further arguments of yahoo_chart
        self.earnings = {}  # by symbol, the times of its reports in New York
        self.zones = {"^GDAXI": "Europe/Berlin", "^FTSE": "Europe/London", "^N225": "Asia/Tokyo"}
        self.requests = []
        self._rules = []
        self._closing = threading.Event()
        self._http = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._http.feeds = self
        self.url = f"http://127.0.0.1:{self._http.server_port}"

    def __enter__(self):
        threading.Thread(target=self._http.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._closing.set()
        self._http.shutdown()
        self._http.server_close()

    def settings(self, **changes):
        """Return the settings that point every feed here, with no wait between retries."""
        urls = {f"{feed}_url": f"{self.url}/{feed}" for feed in ("yahoo", "fred", "cboe", "ecb", "treasury")}
        return FeedSettings(**{**urls, "fred_api_url": f"{self.url}/fredapi", "backoff": 0, **changes})

    def toml(self, **changes):
        """Return the `[feeds]` table that points every feed here."""
        values = self.settings(**changes).model_dump()
        return "[feeds]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in values.items())

    def answer(self, part, reply, times=None):
        """Give `reply` (None: the usual one) to requests whose path holds `part`. The newest rule wins."""
        self._rules.insert(0, [part, reply, times])

    def fail(self, part, status=429, times=None):
        """Refuse requests whose path holds `part`. yfinance repeats each once, which counts in `times`."""
        self.answer(part, Reply("Too Many Requests" if status == 429 else "Error", status), times)

    def replay(self, part, recording, status=200):
        self.answer(part, Reply(Path(recording).read_bytes(), status))

    def restore(self):
        self._rules.clear()

    def asked(self, part):
        """Return the requests whose path holds `part`."""
        return [request for request in self.requests if part in request.path]

    @property
    def posts(self):
        return [request.body for request in self.requests if request.method == "POST"]

    def _reply(self, request):
        """Record the request, and return the reply of the newest rule for it, or else of its feed."""
        self.requests.append(request)
        for rule in self._rules:
            part, reply, times = rule
            if part in request.path and times != 0:
                rule[2] = None if times is None else times - 1
                if reply is None:
                    break
                return reply
        if request.method == "POST":
            return Reply("ok")
        feed = request.path.split("/")[1]
        name = request.path.rsplit("/", 1)[1]
        query = request.query
        if request.path == YAHOO_EARNINGS:
            return Reply(yahoo_earnings(query["symbol"], self.earnings.get(query["symbol"], []), query))
        if feed == "yahoo" and YAHOO_CHART not in request.path:
            return Reply("crumb")
        name = query.get("id") or query.get("series_id") or name.removesuffix("_History.csv")
        if name not in self.series:
            return Reply('{"chart":{"result":null,"error":{"code":"Not Found","description":"None"}}}', 404)
        closes = self.series[name]
        if feed == "yahoo":
            zone = self.zones.get(name, "America/New_York")
            return Reply(yahoo_chart(name, closes, zone, query, **self.charts.get(name, {})))
        since = query.get("cosd") or query.get("observation_start") or query.get("startPeriod")
        if feed == "vendor":
            return Reply(closes[query.get("from") :].to_csv(header=["close"], index_label="date"))
        return Reply(_table(feed, name, closes[since:]))


def yahoo_chart(
    symbol, closes, zone, query=None, *, beside=None, splits=None, dividends=None, gains=None, **meta
):
    """Return bars as Yahoo sends them: stamped at the open, with prices rounded to float32.

    `beside` has any of the columns open, high, low and adjclose. Splits, dividends and gains are by ex-date.
    """
    query = query or {}
    opens = (closes.index + pd.Timedelta(hours=9, minutes=30)).tz_localize(zone).as_unit("s").asi8
    wanted = (opens >= float(query.get("period1", "-inf"))) & (opens < float(query.get("period2", "inf")))
    if "range" in query:
        wanted[:-1] = False

    def column(values):
        return [None if np.isnan(value) else float(np.float32(value)) for value in values[wanted]]

    def events(given, fields):
        stamps = {day: int(pd.Timestamp(f"{day:%Y-%m-%d} 09:30", tz=zone).timestamp()) for day in given or {}}
        asked = [day for day in stamps if stamps[day] >= float(query.get("period1", "inf"))]
        return {str(stamps[day]): {"date": stamps[day], **fields(given[day])} for day in asked}

    prices = column(closes)
    meta = {
        "symbol": symbol,
        "currency": "USD",
        "instrumentType": "INDEX",
        "exchangeTimezoneName": zone,
        "dataGranularity": "1d",
        "validRanges": ["1d", "max"],
        **meta,
    }
    result = {"meta": meta, "indicators": {"quote": [{}], "adjclose": [{}]}}
    if prices:
        quote = dict.fromkeys(("open", "high", "low", "close"), prices) | {"volume": [6527] * len(prices)}
        # Unlike the close, so that a reader of the wrong column is found out.
        adjusted = [None if price is None else price * 0.9 for price in prices]
        if beside is not None:
            quote |= {name: column(beside[name].reindex(closes.index)) for name in beside}
            adjusted = quote.pop("adjclose", adjusted)
        if splits or dividends or gains:
            result["events"] = {
                "splits": events(splits, lambda ratio: {"numerator": 2 * ratio, "denominator": 2}),
                "dividends": events(dividends, lambda cash: {"amount": round(cash, 6)}),
                "capitalGains": events(gains, lambda cash: {"amount": round(cash, 6)}),
            }
        result["timestamp"] = opens[wanted].tolist()
        result["indicators"] = {"quote": [quote], "adjclose": [{"adjclose": adjusted}]}
    return json.dumps({"chart": {"result": [result], "error": None}})


def yahoo_earnings(symbol, times, query):
    """Return the page that yfinance scrapes for a firm's reports. Without any, it has no table."""
    times = sorted((pd.Timestamp(time, tz="America/New_York") for time in times), reverse=True)
    head = ["Symbol", "Company", "Earnings Date", "EPS Estimate", "Reported EPS", "Surprise (%)"]
    rows = [[symbol, "A firm", f"{time:%B %d, %Y at %I %p %Z}", "1.25", "-", "-"] for time in times]
    table = pd.DataFrame(rows[: int(query["size"])], columns=head).to_html(index=False) if rows else ""
    return f"<!doctype html><html><body><h1>Earnings calendar</h1>{table}</body></html>"


def _table(feed, name, closes):
    """Return the closes in the layout of Cboe, FRED, FRED's API or the ECB."""
    if feed == "cboe":
        return closes.dropna().to_csv(header=[name], index_label="DATE", date_format="%m/%d/%Y")
    if feed == "fred":
        return closes.to_csv(header=[name], index_label="observation_date")
    rows = [(str(day.date()), "." if np.isnan(close) else repr(close)) for day, close in closes.items()]
    if feed == "fredapi":
        return json.dumps({"observations": [{"date": day, "value": close} for day, close in rows]})
    return "KEY,TIME_PERIOD,OBS_VALUE\n" + "".join(f"EXR.{name},{day},{close}\n" for day, close in rows)


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        feeds = self.server.feeds
        url = urlsplit(self.path)
        sent = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        request = Request(
            self.command, unquote(url.path), dict(parse_qsl(url.query)), dict(self.headers), sent
        )
        reply = feeds._reply(request)
        body = reply.body.encode() if isinstance(reply.body, str) else reply.body
        headers = {"Content-Length": len(body), "Connection": "close", **reply.headers}
        head = f"HTTP/1.1 {reply.status} Reply\r\n" + "".join(f"{k}: {v}\r\n" for k, v in headers.items())
        message = f"{head}\r\n".encode() + body
        with contextlib.suppress(ConnectionError):  # A client may hang up on a slow or huge reply.
            while reply.trickle and message and not feeds._closing.wait(0.02):
                self.wfile.write(message[:1])
                message = message[1:]
            self.wfile.write(message)

    do_POST = do_GET

    def log_message(self, *_):
        pass
