"""Which closes an evening's run gets from its sources, and what it says of those that it does not."""

import sys

import numpy as np
import pytest
from sqlite_utils import Database

from riskometer.config.load import load_config
from riskometer.daily.context import RunContext
from tests.desk import assert_same_forecasts, at, simulated_closes
from tests.feed_server import YAHOO_CHART, FeedServer, Reply
from tests.postgres import PASSWORD, Postgres

CLOSES = simulated_closes(220)  # They end on Friday 28 June 2024.
CLOSED = "has already closed"


@pytest.fixture
def server(desk):
    with FeedServer() as server:
        desk.tables = server.toml(retries=0)
        yield server


def page(desk, name):
    (path,) = desk.site.glob(f"*/{name}.html")
    return path.read_text(encoding="utf-8")


def last_origin(desk, name):
    return desk.sql("SELECT origin FROM forecasts WHERE instrument = ? ORDER BY as_of DESC", name)[0][0]


@pytest.mark.parametrize(
    ("exchange", "kind", "hour", "last_day", "origin"),
    [
        ("NMS", "EQUITY", "22:30", 28, "live"),
        ("NMS", "EQUITY", "17:00", 27, "live"),
        ("NMS", "EQUITY", "20:30", 27, "backfill"),
        ("LSE", "ETF", "17:00", 28, "live"),
        ("NAS", "MUTUALFUND", "22:30", 27, "backfill"),
        ("ZZZ", "EQUITY", "22:30", 27, "backfill"),
        ("ZZZ", "EQUITY", "08:00", 27, "live"),
    ],
)
def test_the_stated_exchange_says_when_a_close_is_finished(
    desk, server, exchange, kind, hour, last_day, origin
):
    server.series["ACME"] = CLOSES
    server.charts["ACME"] = {"exchangeName": exchange, "instrumentType": kind}
    status = desk.add("a", sources=["yahoo:ACME"]).run(now=at(f"2024-06-28T{hour}"))["a"]
    assert (status.state, status.as_of, last_origin(desk, "a")) == ("ok", f"2024-06-{last_day}", origin)
    assert (CLOSED in page(desk, "a")) == (origin == "backfill")


@pytest.mark.parametrize(("source", "last_day"), [("ecb:USD", 28), ("fred:SPX", 27)])
def test_other_feeds_without_a_calendar(desk, server, source, last_day):
    server.series = {"SPX": CLOSES, "D.USD.EUR.SP00.A": CLOSES}
    assert desk.add("a", sources=[source]).run(now=at("2024-06-28T22:30"))["a"].as_of == f"2024-06-{last_day}"
    assert (CLOSED in page(desk, "a")) == (last_day == 27)


def test_what_a_feed_stated_outlasts_its_outage_but_not_its_removal(desk, server):
    def currency():
        context = RunContext(Database(desk.database), load_config(desk.write()), at("2024-06-29"), None)
        return context.stated_currency("a")

    server.series["ACME"] = CLOSES
    server.charts["ACME"] = {"exchangeName": "LSE", "currency": "GBp"}
    desk.add("a", sources=["yahoo:ACME", "fred:ACME"]).run(now=at("2024-06-27T22:30"))
    server.fail(YAHOO_CHART, 503)
    assert desk.run(now=at("2024-06-28T22:30"))["a"].as_of == "2024-06-28"
    assert currency() == "GBp"
    desk.add("a", sources=["fred:ACME"])
    assert currency() == ""


def test_a_new_unit_is_not_recorded_while_its_closes_are_held_back(desk, server):
    server.series["ACME"] = CLOSES
    server.charts["ACME"] = {"exchangeName": "LSE", "currency": "GBp"}
    desk.add("a", sources=["yahoo:ACME"]).run(now=at("2024-06-27T22:30"))
    server.series["ACME"] = CLOSES.mask(CLOSES.index == "2024-06-28", CLOSES / 100)
    server.charts["ACME"]["currency"] = "GBP"
    assert desk.run(now=at("2024-06-28T22:30"))["a"].state == "failed"
    assert desk.sql("SELECT currency FROM listings") == [("GBp",)]


def test_a_small_quota_reaches_every_instrument_in_turn(desk, server):
    names = [f"s{number}" for number in range(7)]
    for name in names:
        server.series[name.upper()] = CLOSES
        desk.add(name, sources=[f"fred:{name}"], calendar="XNYS")
    covered = []
    for day in (25, 26, 27, 28):
        server.restore()
        server.fail("/fred", 429)
        server.answer("/fred", None, times=2)
        statuses = desk.run(now=at(f"2024-06-{day}T22:30"))
        covered.append(desk.sql("SELECT count(DISTINCT instrument) FROM prices")[0][0])
        assert list(statuses) == names
    assert covered == [2, 4, 6, 7]


@pytest.mark.parametrize("fault", [Reply("", 403), Reply("x" * 1000, trickle=True)])
def test_series_that_always_fail_do_not_starve_the_others_by_going_first(desk, server, fault):
    desk.tables = server.toml(retries=0, timeout=0.5 if fault.trickle else 30)
    desk.tables += f'[sources.own]\nurl = "{server.url}/vendor/{{symbol}}?from={{start}}"\n'
    server.series["GOOD"] = CLOSES
    desk.add("good", sources=["own:GOOD"], calendar="XNYS").run(now=at("2024-06-26T22:30"))
    server.answer("/BAD", fault)
    for number in range(4):
        desk.add(f"bad{number}", sources=[f"own:BAD{number}"], calendar="XNYS")
    desk.run(now=at("2024-06-27T22:30"))
    good = desk.run(now=at("2024-06-28T22:30"))["good"]
    assert (good.state, good.as_of) == ("ok", "2024-06-28")


def test_a_doubtful_move_before_the_window_does_not_stop_todays_figure(desk):
    closes = simulated_closes(260)
    fall, misprint = closes.index[40], closes.index[25]
    doubtful = closes.mask(closes.index >= fall, closes * 0.45).mask(closes.index == misprint, closes * 100)
    desk.add("a", doubtful).add("clean", closes).add("recent", doubtful.iloc[:230])
    for _ in range(2):
        statuses = desk.run()
        assert [status.state for status in statuses.values()] == ["ok", "ok", "failed"]
        assert f"accept = [{fall.date()}]" in page(desk, "a")
        assert f"left out {misprint.date()}" in page(desk, "a")
        for section in ("trust", "forecast", "backtest"):
            assert (
                "In doubt"
                in page(desk, "a")
                .partition(f'id="{section}"')[2]
                .partition("</section>")[0]
                .partition("<section")[0]
            )
    assert_same_forecasts(desk.export("a").tail(1).reset_index(), desk.export("clean").tail(1).reset_index())
    desk.instruments["a"] |= {"accept": [str(fall.date())], "exclude": [str(misprint.date())]}
    assert desk.run()["a"].state == "ok"
    assert "reach back" not in page(desk, "a")
    assert "In doubt" not in page(desk, "a")


def test_an_old_fall_that_is_slowly_made_good_is_kept_but_a_run_of_bad_prints_is_not(desk):
    closes = simulated_closes(300)
    factors = np.ones(len(closes))
    factors[20:60] = np.geomspace(0.45, 1, 40)
    factors[70:85] = 100
    desk.add("a", closes * factors)
    assert desk.run()["a"].state == "ok"
    stored = [day for (day,) in desk.sql("SELECT date FROM prices ORDER BY date")]
    assert stored == closes.index[factors != 100].strftime("%Y-%m-%d").tolist()
    assert f"accept = [{closes.index[20].date()}]" in page(desk, "a")


def test_a_week_from_postgresql_with_a_keyed_url_behind_it(desk, server, monkeypatch):
    key = "vendor-key-4711"
    history, week = CLOSES.iloc[:-5], CLOSES.iloc[-5:]
    outages = [(), ("database",), (), ("vendor",), ("database", "vendor")]
    insert = "insert into prices values ('ACME', %s, %s)"
    with Postgres() as postgres:
        monkeypatch.setenv("WAREHOUSE_URL", postgres.url)
        monkeypatch.setenv("VENDOR_KEY", key)
        desk.add("acme", sources=["warehouse:ACME", "vendor:ACME"], calendar="XNYS")
        desk.tables += (
            '[sources.warehouse]\ndatabase = "${WAREHOUSE_URL}"\n'
            'query = "select day, close from prices where ticker = :symbol and day >= :start"\n'
            f'[sources.vendor]\nurl = "{server.url}/vendor/{{symbol}}?from={{start}}&token=${{VENDOR_KEY}}"\n'
        )
        copy = "import sys; print(open(sys.argv[1]).read(), file=open('published.txt', 'a'))"
        desk.tables += f"[publish]\ncommand = {[sys.executable, '-c', copy, '{site}/latest.csv']}\n"
        postgres.execute("create table prices (ticker text, day date, close numeric)")
        postgres.execute(insert, [(day.date(), close) for day, close in history.items()])
        states = []
        for (day, close), down in zip(week.items(), outages, strict=True):
            postgres.execute(insert, [(day.date(), close)])
            server.series["ACME"] = CLOSES[:day]
            server.restore()
            if "vendor" in down:
                server.fail("/vendor", 503)
            if "database" in down:
                postgres.stop()
            status = desk.run(now=at(f"{day.date()}T22:30"))["acme"]
            states.append((status.state, int(status.as_of[-2:])))
            if "database" in down:
                postgres.start()
        assert "cannot be reached" in status.message and "HTTP 503" in status.message
        assert desk.run(now=at("2024-06-28T23:30"))["acme"].state == "ok"

    assert states == [("ok", 24), ("ok", 25), ("ok", 26), ("ok", 27), ("stale", 27)]
    assert [request.query["token"] for request in server.requests] == [key, key]
    stored = desk.sql("SELECT close, source FROM prices WHERE date >= '2024-06-24' ORDER BY date")
    assert [close for close, _ in stored] == week.tolist()
    assert [source.split(":")[0] for _, source in stored] == ["warehouse", "vendor", *3 * ["warehouse"]]
    assert desk.sql("SELECT count(DISTINCT as_of) FROM forecasts WHERE origin = 'live'") == [(5,)]
    published = (desk.folder / "published.txt").read_text().strip().split("\n\n")
    assert [
        f"2024-06-{day}" in text for day, text in zip([24, 25, 26, 27, 27, 28], published, strict=True)
    ] == 6 * [True]
    written = b"".join(path.read_bytes() for path in desk.folder.rglob("*") if path.is_file())
    assert [secret for secret in (key, PASSWORD) if secret.encode() in written] == []


def file_book(desk, source, rows):
    (desk.folder / "held.csv").write_text(f"instrument,name,amount,currency,source\n{rows}")
    desk.tables += f'[[book]]\nid = "fund"\ncurrency = "USD"\npositions = "held.csv"\nsource = "{source}"\n'


@pytest.mark.parametrize(("exchange", "last_day", "origin"), [("NYQ", 28, "live"), ("ZZZ", 27, "backfill")])
def test_a_book_that_names_no_calendars_gets_that_evenings_close(desk, server, exchange, last_day, origin):
    server.series = {"ACME": CLOSES, "D.USD.EUR.SP00.A": (simulated_closes(220, seed=1) / 1000).round(4)}
    server.charts["ACME"] = {"exchangeName": exchange, "instrumentType": "EQUITY"}
    file_book(desk, "yahoo:{id}", "ACME,Acme,1e6,USD,\n" + "EURUSD,,0,,ecb:USD\n")
    status = desk.run(now=at("2024-06-28T22:30"))["fund"]
    assert (status.state, status.as_of, last_origin(desk, "fund")) == ("ok", f"2024-06-{last_day}", origin)
    assert (CLOSED in page(desk, "fund")) == (origin == "backfill")


def test_a_book_takes_a_users_source_and_settling_a_move_keeps_the_rows_name(desk, server):
    fall = CLOSES.index[-30]
    server.series["ACME"] = CLOSES.mask(CLOSES.index >= fall, CLOSES * 0.45)
    desk.tables += f'[sources.vendor]\nurl = "{server.url}/vendor/{{symbol}}?from={{start}}"\n'
    file_book(desk, "vendor:{id}", "ACME,Acme Corp,1e6,USD,\n")
    assert desk.run(now=at("2024-06-28T22:30"))["ACME"].state == "failed"
    statuses = desk.add("ACME", sources=["vendor:ACME"], accept=[str(fall.date())]).run(
        now=at("2024-06-28T22:30")
    )
    assert {(status.state, status.as_of) for status in statuses.values()} == {("ok", "2024-06-28")}
    listed = (desk.site / "latest.json").read_text()
    assert ('"Acme Corp"' in listed, '"group":"fund"' in listed) == (True, True)
