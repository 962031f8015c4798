"""A user's own URL or database as a source, from the configuration to the closes."""

import contextlib
import json
import logging
import sqlite3

import numpy as np
import pandas as pd
import pytest

from riskometer.config.load import load_config
from riskometer.errors import InputError
from riskometer.market.ledger import total_return_prices
from riskometer.market.update import update_prices
from riskometer.redaction import without_secrets
from tests.desk import at, simulated_closes
from tests.feed_server import FeedServer, Reply
from tests.market.share import Share
from tests.postgres import PASSWORD, Postgres

KEY = "k3y+Of/The&Vendor=7Zq"
CLOSES = simulated_closes(120)
QUERY = "select day, close from prices where ticker = :symbol and day >= :start"
EVENING = "2024-06-28T22:30"


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("VENDOR_KEY", KEY)
    with FeedServer() as server:
        server.series["ACME"] = CLOSES
        yield server


@pytest.fixture
def update(tmp_path):
    """Return a function that updates the instrument own:ACME, given the keys of [sources.own]."""

    def run(keys, stored=CLOSES[:0], instrument='sources = ["own:ACME"]', now=EVENING, timeout=10):
        path = tmp_path / "c.toml"
        feeds = f"[feeds]\nbackoff = 0\ntimeout = {timeout}"
        path.write_text(f'[[instrument]]\nid = "a"\n{instrument}\n{feeds}\n[sources.own]\n{keys}')
        config = load_config(path)
        return update_prices(
            config.instrument[0].spec, stored, now=at(now), offline=False, feeds=config.feeds
        )

    return run


def url(server, query="from={start}&token=${VENDOR_KEY}"):
    return f'url = "{server.url}/vendor/{{symbol}}?{query}"\nheaders = {{ X-Key = "Token ${{VENDOR_KEY}}" }}'


def sql(database, query=QUERY):
    return f"database = {json.dumps(database)}\nquery = {json.dumps(query)}"


def test_a_url_gets_its_key_and_is_asked_only_for_what_is_new(server, update):
    result = update(url(server), CLOSES[:-1])
    assert result.closes.to_dict("index") == {
        CLOSES.index[-1]: {"close": CLOSES.iloc[-1], "source": "own:ACME"}
    }
    (request,) = server.requests
    assert request.query == {"from": "2024-05-28", "token": KEY}
    assert request.headers["X-Key"] == f"Token {KEY}"


@pytest.mark.parametrize("form", ["csv", "records", "wrapped", "by date"])
def test_bars_splits_and_dividends_are_read_as_from_a_file(server, update, form):
    share = Share(CLOSES, {CLOSES.index[50]: 4}, {CLOSES.index[80]: 3.0})
    table = pd.DataFrame({"close": share.quoted, "high": share.quoted + 1, "low": share.quoted - 1})
    table["splitFactor"], table["divCash"] = pd.Series(share.splits), pd.Series(share.dividends)
    table = table.rename_axis("date").reset_index()[::-1]
    records = table.to_json(orient="records", date_format="iso")
    bodies = {"csv": table.to_csv(index=False), "records": records}
    numbered = table.set_index(table.pop("date").astype(str))
    numbered.columns = ["1. close", "2. high", "3. low", "4. split coefficient", "5. dividend amount"]
    bodies["by date"] = (
        f'{{"Meta Data": {{"1. Symbol": "ACME"}}, "Daily": {numbered.to_json(orient="index")}}}'
    )
    server.answer("/vendor", Reply(bodies.get(form, f'{{"meta": {{"errors": []}}, "values": {records}}}')))
    result = update(url(server))
    prices = total_return_prices(result.closes["close"], result.details.ledger)
    np.testing.assert_allclose(prices / prices.iloc[0], share.holding)
    np.testing.assert_allclose(result.details.ranges["high"], share.quoted + 1)


@pytest.mark.parametrize("body", ["Date,Close\r\n", "[]", '{"values": []}'])
def test_a_table_without_rows_is_no_error(server, update, body):
    server.answer("/vendor", Reply(body))
    assert update(url(server), CLOSES).notes == ("own:ACME: no new rows.",)


@pytest.mark.parametrize(
    ("body", "words", "is_quota"),
    [
        (
            json.dumps({"Information": f"For the key {KEY} the rate limit is 25."}),
            "key *** the rate limit",
            True,
        ),
        ("You have run over your 500 symbols for this month.", "run over your 500 symbols", True),
        ('{"code": 400, "message": "Symbol not found", "status": "error"}', 'said "Symbol not found"', False),
    ],
)
def test_a_message_in_place_of_prices_is_quoted(server, update, caplog, body, words, is_quota):
    server.answer("/vendor", Reply(body))
    assert words in update(url(server)).status.message
    assert (words in caplog.text) == is_quota  # The source is given up for the run.


def test_a_note_that_resembles_a_key_is_masked_and_not_lost(server, update):
    table = CLOSES.to_frame("close").assign(dividend=0.0)
    table.iloc[60, 1] = 1e6
    table["adj close"] = table["close"].mask(table.index < table.index[30], table["close"] * 0.99)
    server.answer("/vendor", Reply(table.to_csv(index_label="date")))
    plain = update(url(server)).notes
    assert any(str(table.index[60].date()) in note for note in plain)
    masked = update(url(server, f"account={table.index[60].date()}")).notes
    assert masked == tuple(note.replace(str(table.index[60].date()), "***") for note in plain)


def test_a_column_is_picked_by_its_key_or_by_the_symbol_of_a_shared_table(server, update):
    wide = pd.DataFrame({"2Y": CLOSES / 400, "10Y": CLOSES / 300}).round(3)
    server.answer("/vendor", Reply(wide.to_csv(index_label="Date")))
    by_key = update(url(server), instrument='sources = ["own:USD"]\ncolumn = "10Y"\nkind = "level"')
    by_symbol = update(
        f'url = "{server.url}/vendor/curve"', instrument='sources = ["own:2Y"]\nkind = "level"'
    )
    assert (by_key.closes["close"].tolist(), by_key.warnings) == (wide["10Y"].tolist(), ())
    assert by_symbol.closes["close"].tolist() == wide["2Y"].tolist()


@pytest.mark.parametrize(
    ("now", "calendar", "last"),
    [("T17:00", "", 27), ("T22:30", "", 28), ("T17:00", "XETR", 28), ("T17:00", "XNYS", 27)],
)
def test_an_unfinished_close_waits(server, update, now, calendar, last):
    instrument = 'sources = ["own:ACME"]\n' + (f'calendar = "{calendar}"' if calendar else "")
    assert update(url(server), instrument=instrument, now=f"2024-06-28{now}").closes.index[-1].day == last


def test_a_passing_failure_is_retried_and_the_calls_are_paced(server, update, monkeypatch):
    waits = []
    monkeypatch.setattr("riskometer.market.feeds.fetch.time.sleep", waits.append)
    server.fail("/vendor", 503, times=2)
    assert update(f"{url(server)}\ncalls_per_minute = 2").status.state == "ok"
    assert len(server.requests) == 3
    assert [wait > 50 for wait in waits if wait] == [True]


@pytest.mark.parametrize("query", ["", f"?token={KEY.replace('&', '%26')}"])
def test_a_key_does_not_follow_a_redirect_to_another_host(server, update, query):
    with FeedServer() as other:
        other.series["ACME"] = CLOSES
        server.answer("/vendor", Reply(status=302, headers={"Location": f"{other.url}/vendor/ACME{query}"}))
        status = update(url(server)).status
    if query:
        assert ("redirects to another host" in status.message, other.requests) == (True, [])
    else:
        assert (status.state, "X-Key" in other.requests[0].headers) == ("ok", False)


def test_a_key_follows_a_redirect_within_its_host(server, update):
    server.answer("/vendor", Reply(status=302, headers={"Location": "/vendor/ACME?moved=1"}), times=1)
    assert update(url(server)).status.state == "ok"
    assert "X-Key" in server.requests[1].headers


@pytest.mark.parametrize(
    "reply",
    [
        Reply(f"Bad key {KEY}", 401),
        Reply(f"Bad key {KEY}"),
        Reply(f"{'The key is not valid. ' * 2}{KEY} and WRITTEN-in-4711"),
        Reply(f"date,{KEY},WRITTEN-in-4711\n2024-06-27,1.5,2.5\n2024-06-28,1.6,2.6\n"),
        Reply(f"date,close,{KEY}\n2024-06-27,1.5,2.5\n2024-06-28,1.6,2.6\n"),
        Reply(json.dumps({"error": KEY})),
        Reply(json.dumps({"errors": [{"message": KEY}]})),
        Reply(f"<html>{KEY}"),
        Reply("x", headers={"Bad\r\nHeader": "1"}),
    ],
)
def test_no_key_is_shown_though_the_server_repeats_it(server, update, caplog, reply):
    caplog.set_level(logging.DEBUG)
    server.answer("/vendor", reply)
    result = update(url(server, "token=${VENDOR_KEY}&second=WRITTEN-in-4711"))
    shown = f"{result.status} {result.notes} {result.warnings} {caplog.text}"
    assert server.requests
    assert [part for part in ("k3y", "WRITTEN", "token=") if part in shown] == []


def test_a_missing_variable_is_named_and_the_fallback_is_used(server, update, monkeypatch, tmp_path, caplog):
    monkeypatch.delenv("VENDOR_KEY")
    CLOSES.to_csv(tmp_path / "a.csv", index_label="date")
    result = update(url(server), instrument='sources = ["own:ACME", "file:a.csv"]')
    assert (result.status.state, server.requests) == ("ok", [])
    assert "variable VENDOR_KEY is not set" in result.notes[0]
    assert "The source 'own' failed: the environment variable VENDOR_KEY" in caplog.text


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("", "give either `url`"),
        ('url = "ftp://127.0.0.1/?key=SECRET"', "must start with https"),
        ('url = "http://127.0.0.1/{ticker}?key=SECRET"', "only {symbol}"),
        ('url = "http://127.0.0.1/?key=SECRET"\nheader = {}', "Did you mean 'headers'"),
        ('url = "http://127.0.0.1/?key=SECRET"\n[sources.yahoo]\nurl = "http://127.0.0.1"', "built in"),
        (sql("sqlite:///SECRET", "delete from prices"), "only reads"),
        (sql("sqlite:///SECRET", "select 1; drop table prices"), "only reads"),
        (sql("sqlite:///SECRET", "select * from p where t = :ticker"), "only parameters"),
        (sql("sqlite:///SECRET", "select * from p where t = '{symbol}'"), "without braces"),
    ],
)
def test_a_faulty_table_is_explained_without_its_values(update, keys, words):
    with pytest.raises(InputError, match=words) as caught:
        update(keys)
    assert "SECRET" not in str(caught.value)


def test_a_source_with_a_query_is_refused_without_repeating_it(server, update):
    with pytest.raises(InputError, match="cannot be a URL") as caught:
        update(url(server), instrument='sources = ["own:ACME?token=SECRET"]')
    assert "SECRET" not in str(caught.value)


ROWS = [
    (ticker, str(day.date()), close * size)
    for day, close in CLOSES.items()
    for ticker, size in (("ACME", 1), ("O'X", 2))
]


@pytest.fixture(scope="module")
def postgres():
    with Postgres() as postgres:
        postgres.execute("create table prices (ticker text, day date, close numeric)")
        postgres.execute("insert into prices values (%s, %s, %s)", ROWS)
        yield postgres


@pytest.fixture(params=["sqlite", "postgres"])
def database(request, tmp_path):
    """Return the URL of a database with the table `prices`."""
    pytest.importorskip("sqlalchemy")
    if request.param == "postgres":
        return request.getfixturevalue("postgres").url
    with contextlib.closing(sqlite3.connect(tmp_path / "my prices.db")) as connection, connection:
        connection.execute("create table prices (ticker text, day text, close real)")
        connection.executemany("insert into prices values (?, ?, ?)", ROWS)
    return "sqlite:///my prices.db"


def test_a_query_has_its_symbol_and_start_bound(database, update):
    result = update(sql(database), instrument='sources = ["own:O\'X"]\nstart = 2024-06-03')
    assert result.closes["close"].to_dict() == (2 * CLOSES["2024-06-03":]).to_dict()
    assert "There are no closes" in update(sql(database), instrument='sources = ["own:NONE"]').status.message


def test_a_variable_may_hold_the_start_of_a_database_url(postgres, update, monkeypatch):
    monkeypatch.setenv("SERVER", postgres.url.removesuffix("/postgres"))
    assert len(update(sql("${SERVER}/postgres")).closes) == len(CLOSES)


def test_a_parameter_may_be_cast(postgres, update):
    query = "select day::date, close from prices where ticker = :symbol::text and day >= :start::date"
    assert update(sql(postgres.url, query)).closes["close"].to_dict() == CLOSES.to_dict()


def test_a_query_cannot_write(database, update):
    writes = {
        "sqlite": "with doomed as (select 1) delete from prices returning day, close",
        "postgr": "with gone as (delete from prices returning day, close) select * from gone",
    }
    assert "the query failed" in update(sql(database, writes[database[:6]])).status.message
    assert len(update(sql(database)).closes) == len(CLOSES)


def test_a_function_in_a_query_cannot_write_either(postgres, update):
    postgres.execute("create sequence counter")
    assert "read-only" in update(sql(postgres.url, "select nextval('counter')")).status.message


def test_a_slow_query_is_ended(database, update):
    endless = "with recursive n(i) as (select 1 union all select i from n) select count(*) from n"
    assert "timed out after 0.2 s" in update(sql(database, endless), timeout=0.2).status.message


def test_a_faulty_query_gets_the_words_of_the_database(database, update):
    assert "closing" in update(sql(database, QUERY.replace("close", "closing"))).status.message


def test_a_missing_sqlite_file_is_not_created(update, tmp_path):
    pytest.importorskip("sqlalchemy")
    assert "no such database" in update(sql("sqlite:///missing.db")).status.message
    assert not (tmp_path / "missing.db").exists()


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (PASSWORD, "Wr0ng@Pa55w0rd", "refused the login"),
        ("postgresql+psycopg:", "", "no SQLAlchemy URL"),
        ("postgresql+psycopg", "mysql+mysqldb", "driver MySQLdb is missing"),
        ("/postgres", "/absent", "no such database"),
    ],
)
def test_no_password_is_shown(postgres, update, monkeypatch, caplog, old, new, words):
    caplog.set_level(logging.DEBUG)
    monkeypatch.setenv("PART", new if old == PASSWORD else PASSWORD)
    address = postgres.url.replace(PASSWORD, "${PART}").replace(old, new)
    message = update(sql(address)).status.message
    assert words in message
    assert "Pa55w0rd" not in message + caplog.text


def test_a_header_is_hidden_from_pages_only_if_it_is_a_credential(server, update):
    headers = '{ X-Exchange = "NASDAQ", Authorization = "Basic bWU6aHVudGVy" }'
    update(f'url = "{server.url}/vendor/{{symbol}}"\nheaders = {headers}')
    assert without_secrets("NASDAQ Composite, Basic bWU6aHVudGVy") == "NASDAQ Composite, ***"
