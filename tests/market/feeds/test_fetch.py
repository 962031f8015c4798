"""The real client libraries against recordings. `test_failure_N` is reported failure N of a price job."""

import logging
import subprocess
import sys
import traceback
from datetime import date

import pandas as pd
import pytest
from pydantic import ValidationError

from riskometer.market.feeds import fetch as fetching, tables
from riskometer.market.feeds.download import Download
from riskometer.market.feeds.reply import MAX_REPLY_BYTES, FeedError, FeedRequest
from riskometer.market.feeds.settings import FeedSettings
from riskometer.market.sources import parse_source
from tests.feed_server import YAHOO_CHART, FeedServer, Reply, yahoo_chart

CLOSES = pd.Series([100.5, 101.25, 99.75], index=pd.bdate_range("2026-07-06", periods=3))
EVERY_FEED = ["yahoo:SPX", "fred:SPX", "cboe:SPX", "ecb:USD"]


@pytest.fixture
def server(monkeypatch):
    monkeypatch.delenv("FRED_API_KEY", raising=False)
    with FeedServer() as server:
        server.series = {"SPX": CLOSES, "D.USD.EUR.SP00.A": CLOSES}
        yield server


@pytest.fixture
def fetch(server, tmp_path):
    def closes(source, **settings):
        request = FeedRequest(date(1900, 1, 1), date(2026, 12, 1), server.settings(**settings))
        return fetching.Services().fetch(parse_source(source, tmp_path), request).closes

    return closes


@pytest.mark.parametrize(
    ("source", "recording", "count", "day", "close"),
    [
        ("yahoo:^N225", "yahoo_n225_2018_holiday_nulls.json", 121, None, None),
        ("yahoo:MUV2.DE", "yahoo_xetra_stock_null_on_trading_day.json", 123, None, None),
        ("yahoo:^GSPC", "yahoo_gspc_1927_negative_timestamps.json", 7, "1927-12-30", 17.66),
        ("yahoo:SPY", "yahoo_spy_200_no_bars.json", 0, None, None),
        ("fred:SP500", "fred_sp500.csv", 287, "2026-07-08", 7482.71),
        ("cboe:SPX", "cboe_spx.csv", 35, "2026-04-06", 6611.83),
        ("cboe:DJX", "cboe_djx.csv", 25, "1997-10-27", 71.61),
        ("ecb:GBP", "ecb_exr_csvdata_four_currencies.csv", 4, "2024-10-03", 0.84258),
        ("ecb:EXR/D.PLN.EUR.SP00.A", "ecb_exr_csvdata_dataonly.csv", 1, "2026-08-07", 4.2983),
        ("ecb:EXR.D.PLN.EUR.SP00.A", "ecb_exr_csvdata_dataonly.csv", 1, "2026-08-07", 4.2983),
    ],
)
def test_recordings_read_as_their_recorders_say(server, fetch, shared, source, recording, count, day, close):
    server.replay(YAHOO_CHART if source.startswith("yahoo") else "/", shared / "replies" / recording)
    closes = fetch(source)
    assert len(closes) == count
    if day:
        assert closes[day] == pytest.approx(close, rel=1e-7)


def test_failure_5_a_doubled_last_day_counts_once(server, fetch, shared):
    server.replay(YAHOO_CHART, shared / "replies/yahoo_n225_null_then_duplicate_last.json")
    closes = fetch("yahoo:^N225")
    assert (len(closes), closes["2026-03-18"]) == (200, 55239.3984375)
    assert closes.iloc[-2] != closes.iloc[-1]


def test_failure_6_a_close_is_dated_at_its_exchange(server, fetch, shared):
    server.zones["^AXJO"] = "Australia/Sydney"
    for symbol, day in [("^GDAXI", "2021-07-01"), ("^AXJO", "2020-03-16")]:
        server.series[symbol] = pd.Series([100.0], index=pd.to_datetime([day]))
        assert fetch(f"yahoo:{symbol}").index.tolist() == [pd.Timestamp(day)]
    server.replay(YAHOO_CHART, shared / "replies/yahoo_sydney_stock_utc_day_before.json")
    closes = fetch("yahoo:ALL.AX")
    assert (len(closes), closes.index[0]) == (64, pd.Timestamp("2021-10-13"))


@pytest.mark.parametrize("source", EVERY_FEED)
@pytest.mark.parametrize("recording", ["stooq_200_get_apikey.txt", "stooq_200_browser_check.html"])
def test_failure_8_a_block_with_status_200_is_named_and_not_retried(server, fetch, shared, source, recording):
    part = YAHOO_CHART if source.startswith("yahoo") else "/"
    server.replay(part, shared / "replies" / recording)
    with pytest.raises(FeedError, match="captcha or browser check"):
        fetch(source)
    assert len(server.asked(part)) == 1
    server.restore()
    assert fetch(source).tolist() == CLOSES.tolist()


@pytest.mark.parametrize("header", ["observation_date", "DATE"])
@pytest.mark.parametrize("holiday", ["", "."])
def test_failure_9_fred_headers_and_holidays(server, fetch, header, holiday):
    server.answer("/fred", Reply(f"{header},DJIA\r\n2016-12-30,19762.60\r\n2017-01-02,{holiday}\r\n"))
    assert fetch("fred:DJIA").to_dict() == {pd.Timestamp("2016-12-30"): 19762.60}
    assert server.requests[0].headers["User-Agent"].startswith("python-requests")


def test_failure_10_yahoo_is_asked_by_dates_and_monthly_bars_are_refused(server, fetch):
    server.answer(YAHOO_CHART, Reply(yahoo_chart("SPX", CLOSES, "America/New_York", dataGranularity="1mo")))
    with pytest.raises(FeedError, match="1mo, not daily"):
        fetch("yahoo:SPX")
    query = server.requests[-1].query
    assert (query["interval"], "period1" in query, "range" in query) == ("1d", True, False)


@pytest.mark.parametrize(
    "reply",
    [
        Reply('{"error_code":403,"error_message":"api_key=TESTKEY is refused"}', 403),
        Reply("TESTKEY"),
        Reply('{"observations":[{"date":"2026-01-02","value":"TESTKEY"}]}'),
        Reply("x", headers={"Bad\r\nHeader": "1"}),
        Reply("x", headers={"Content-Length": 99}),
        None,
    ],
)
def test_failure_11_the_fred_key_is_never_shown(server, fetch, monkeypatch, caplog, reply):
    monkeypatch.setenv("FRED_API_KEY", "TESTKEY")
    caplog.set_level(logging.DEBUG)
    with FeedServer() as closed:
        pass
    server.answer("/fredapi", reply)
    with pytest.raises(FeedError) as caught:
        fetch("fred:SPX", **{} if reply else {"fred_api_url": closed.url})
    assert (caught.value.__cause__, caught.value.__context__) == (None, None)
    assert "TESTKEY" not in caplog.text + "".join(traceback.format_exception_only(caught.value))
    assert "api_key=***" in caplog.text or reply is None


def test_the_fred_key_is_read_from_the_named_variable(server, fetch, monkeypatch, shared):
    monkeypatch.setenv("DESK_KEY", "abc")
    assert fetch("fred:SPX", fred_key_env="DESK_KEY").tolist() == CLOSES.tolist()
    assert server.requests[0].query["api_key"] == "abc"
    server.replay("/fredapi", shared / "replies/fred_api_400_no_key.json", 400)
    with pytest.raises(FeedError, match="check the key in DESK_KEY"):
        fetch("fred:SPX", fred_key_env="DESK_KEY")


def test_a_key_does_not_lead_past_a_keyless_mirror(server, monkeypatch):
    urls = []
    monkeypatch.setenv("FRED_API_KEY", "abc")
    monkeypatch.setattr(tables, "download", lambda url, *_: urls.append(url) or Download(200, "DATE,SPX", ""))
    tables.read_fred(
        "SPX", FeedRequest(date(2026, 1, 1), date(2026, 12, 1), FeedSettings(fred_url=server.url))
    )
    assert urls == [f"{server.url}/graph/fredgraph.csv"]


def test_failure_15_the_plain_close_is_taken_not_the_adjusted(fetch):
    assert fetch("yahoo:SPX").tolist() == CLOSES.tolist()


@pytest.mark.parametrize(
    ("source", "recording"),
    [("yahoo:NOSUCH", "yahoo_404_not_found.json"), ("ecb:XXX", "ecb_404_no_results.json")],
)
def test_an_unknown_series_is_named(server, fetch, shared, source, recording):
    server.replay("/", shared / "replies" / recording, 404)
    with pytest.raises(FeedError, match="no such series"):
        fetch(source)


@pytest.mark.parametrize(
    ("source", "body", "cause"),
    [
        ("yahoo:SPX", yahoo_chart("DJI", CLOSES, "America/New_York"), "is for DJI, not SPX"),
        ("yahoo:SPX", "<html>Will be right back</html>", "is down"),
        ("fred:SPX", "observation_date,DJIA\n2026-01-02,1\n", "does not hold the series"),
        ("fred:SPX", "", "empty"),
        ("cboe:SPX", "DATE,SPX\n01/02/2026,1\n01/0", "cut short"),
        ("ecb:USD", "KEY,TIME_PERIOD,OBS_VALUE\nEXR.D.PLN.EUR.SP00.A,2026-01-02,4\n", "does not hold"),
        ("ecb:EXR/M.USD.EUR", "KEY,TIME_PERIOD,OBS_VALUE\nEXR.M.USD.EUR,2026-01,1\n", "only daily"),
    ],
    ids=range(7),
)
def test_status_200_proves_nothing(server, fetch, source, body, cause):
    server.answer(YAHOO_CHART if source.startswith("yahoo") else "/", Reply(body))
    with pytest.raises(FeedError, match=cause):
        fetch(source)


def test_cboe_bars_give_their_close(server, fetch):
    server.answer("/cboe", Reply("DATE,OPEN,HIGH,LOW,CLOSE\n01/02/2026,15.1,16.2,14.3,15.4\n"))
    assert fetch("cboe:VIX").to_dict() == {pd.Timestamp("2026-01-02"): 15.4}


@pytest.mark.parametrize("source", EVERY_FEED)
@pytest.mark.parametrize("status", [429, 503])
def test_a_passing_fault_is_retried(server, fetch, source, status):
    server.fail(YAHOO_CHART if source.startswith("yahoo") else "/", status, times=2)
    assert fetch(source).tolist() == CLOSES.tolist()


def test_retries_are_bounded_and_back_off(server, fetch, monkeypatch):
    waits = []
    monkeypatch.setattr(fetching, "time", type("Clock", (), {"sleep": waits.append}))
    for retry_after, expected in [("", [2, 4, 8]), ("5", [5, 5, 8]), ("3600", [])]:
        waits.clear()
        server.answer("/fred", Reply("", 429, {"Retry-After": retry_after}))
        with pytest.raises(FeedError, match="rate limited"):
            fetch("fred:SPX", retries=3, backoff=2)
        assert waits == expected


@pytest.mark.parametrize("source", ["yahoo:SPX", "fred:SPX"])
def test_a_trickling_or_huge_reply_is_cut_off(server, fetch, source):
    part = YAHOO_CHART if source.startswith("yahoo") else "/"
    server.answer(part, Reply("x" * 100_000, trickle=True))
    with pytest.raises(FeedError, match="timed out"):
        fetch(source, timeout=0.3, retries=0)
    server.answer(part, Reply(b"x" * (MAX_REPLY_BYTES + 1)))
    with pytest.raises(FeedError, match="over the limit"):
        fetch(source)


def test_yahoo_redirects_stay_on_the_mirror(server, fetch):
    with FeedServer() as elsewhere:
        server.answer("/getcrumb", Reply("", 302, {"Location": f"{elsewhere.url}/moved"}))
        server.fail(YAHOO_CHART, 401, times=1)  # makes yfinance fetch a new crumb
        assert fetch("yahoo:SPX").tolist() == CLOSES.tolist()
    assert elsewhere.requests == []
    assert server.asked("/yahoo/moved")


@pytest.mark.parametrize("source", EVERY_FEED)
def test_a_proxy_from_the_environment_is_used(server, fetch, monkeypatch, source):
    for name in ("no_proxy", "NO_PROXY", "http_proxy"):
        monkeypatch.delenv(name, raising=False)
    with FeedServer() as proxy:
        proxy.series = {name: closes * 2 for name, closes in server.series.items()}
        monkeypatch.setenv("HTTP_PROXY", proxy.url)
        assert fetch(source).tolist() == (CLOSES * 2).tolist()
        assert server.requests == []
        monkeypatch.setenv("NO_PROXY", "127.0.0.1")
        assert fetch(source).tolist() == CLOSES.tolist()


@pytest.mark.parametrize(
    "bad",
    [{"timeout": 0}, {"retries": -1}, {"cboe_url": "mirror"}, {"proxy": "x"}, {"fred_key_env": "ab12" * 8}],
)
def test_bad_settings_are_refused_without_being_echoed(bad):
    with pytest.raises(ValidationError, match=next(iter(bad))) as caught:
        FeedSettings(**bad)
    assert "ab12" not in str(caught.value)


def test_settings_and_sources_load_no_heavy_library():
    code = (
        "import sys, riskometer.market.sources, riskometer.market.feeds.settings as f;"
        "import riskometer.daily.scheduler as s; f.FeedSettings(); s.ScheduleSettings();"
        "print({'pandas', 'numpy', 'requests', 'yfinance', 'apscheduler'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
