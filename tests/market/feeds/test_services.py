"""How a run treats a service as a whole: its pace, its failures, and what yfinance has cached of it."""

import os
import subprocess
import sys
from datetime import UTC, date, datetime
from pathlib import Path

import pandas as pd
import pytest
import yfinance

from riskometer.market.feeds import fetch as fetching
from riskometer.market.feeds.reply import Bars, FeedError, FeedRequest
from riskometer.market.fetch_window import PriceSpec
from riskometer.market.sources import FEEDS, Feed, parse_source
from riskometer.market.update import update_prices
from tests.feed_server import YAHOO_CHART, FeedServer, Reply

CLOSES = pd.Series([100.5, 101.25, 99.75], index=pd.bdate_range("2026-07-06", periods=3))


@pytest.fixture
def server(monkeypatch):
    monkeypatch.delenv("FRED_API_KEY", raising=False)
    with FeedServer() as server:
        server.series = {"SPX": CLOSES}
        yield server


@pytest.fixture
def ask(server):
    services = fetching.Services()

    def outcome(source, **settings):
        request = FeedRequest(date(2026, 1, 1), date(2026, 12, 1), server.settings(**settings))
        try:
            return len(services.fetch(parse_source(source, Path()), request).closes)
        except FeedError as error:
            return str(error)

    return outcome


@pytest.mark.parametrize(
    ("reply", "requests", "cause"),
    [
        (Reply("", 429), 3, "rate limited"),
        (Reply("x" * 1000, trickle=True), 3, "timed out"),
        (Reply("<html>captcha"), 1, "captcha"),
        (Reply("", 503), 3 + 2, "HTTP 503"),
        (Reply("", 403), 3, "HTTP 403"),
    ],
)
def test_200_instruments_behind_a_dead_feed_cost_about_as_much_as_one(server, ask, reply, requests, cause):
    server.answer("/fred", reply)
    assert all(cause in ask(f"fred:S{n}", timeout=0.3 if reply.trickle else 30) for n in range(200))
    assert len(server.requests) <= requests
    assert ask("cboe:SPX") == 3


def test_the_trouble_of_single_series_does_not_stop_the_others(server, ask):
    server.fail("/BROKEN", 500)
    for source in ["cboe:NONE"] * 5 + ["cboe:BROKEN", "cboe:BROKEN", "cboe:SPX"] * 2:
        assert (ask(source) == 3) == (source == "cboe:SPX")


def test_fred_gets_at_most_120_calls_in_any_minute(server, ask, monkeypatch):
    now, calls = [0.0], []
    monkeypatch.setattr(fetching, "monotonic", lambda: now[0])
    monkeypatch.setattr(
        fetching, "time", type("Clock", (), {"sleep": lambda wait: now.insert(0, now[0] + wait)})
    )
    for _ in range(250):
        ask("fred:NONE")
        calls.append(now[0])
        now[0] += 0.01
    assert min(later - first for first, later in zip(calls, calls[120:], strict=False)) > 60
    assert calls[-1] < 130


def read_desk_feed(symbol, request):
    return Bars(CLOSES.to_frame("close"), "UTC")


def test_a_new_feed_needs_only_an_entry_and_a_reader(server, monkeypatch):
    monkeypatch.setitem(FEEDS, "desk", Feed(f"{__name__}:read_desk_feed", r"\w+", "desk:ACME"))
    spec = PriceSpec((parse_source("desk:ACME", Path()),))
    now = datetime(2026, 7, 9, 12, tzinfo=UTC)
    update = update_prices(spec, CLOSES[:1], now=now, offline=False, feeds=server.settings())
    assert update.status.state == "ok"
    assert update.closes.to_numpy().tolist() == [[101.25, "desk:ACME"], [99.75, "desk:ACME"]]


_FETCH = """
import datetime, sys
from riskometer.market.feeds import reply, yahoo
from riskometer.market.feeds.settings import FeedSettings
from yfinance import cache
from curl_cffi.requests import Cookies

yahoo._prepare_cache()
jar = Cookies()
jar.set("B", "not the cookie that is looked for", domain=".yahoo.com")
cache.get_cookie_cache().store("curlCffi", jar.jar._cookies)
days = datetime.date(2026, 1, 1), datetime.date(2026, 12, 1)
request = reply.FeedRequest(*days, FeedSettings(yahoo_url=sys.argv[1], retries=0))
print(len(yahoo.read_yahoo("SPX", request).closes))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="moves the cache by XDG_CACHE_HOME")
def test_a_damaged_cache_file_and_a_bad_cookie_heal(server, tmp_path):
    folder = tmp_path / "riskometer" / "yfinance"
    folder.mkdir(parents=True)
    for name in ("tkr-tz.db", "cookies.db"):
        (folder / name).write_bytes(b"no database" * 100)
    command = [sys.executable, "-c", _FETCH, f"{server.url}/yahoo"]
    assert (
        subprocess.check_output(command, env=os.environ | {"XDG_CACHE_HOME": str(tmp_path)}).strip() == b"3"
    )


def test_yahoo_works_without_the_private_name_of_yfinance(server, ask, monkeypatch):
    monkeypatch.setattr(yfinance.data.YfData, "cache_get", yfinance.data.YfData.get)
    assert ask("yahoo:SPX") == 3
    assert server.asked(YAHOO_CHART)
