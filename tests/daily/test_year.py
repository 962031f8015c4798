"""A year of evenings against the loopback feeds."""

import time

import exchange_calendars
import numpy as np
import pandas as pd

from riskometer.daily import task
from tests.desk import Desk, assert_same_forecasts, at, simulated_closes
from tests.feed_server import FeedServer, Reply

SESSIONS = exchange_calendars.get_calendar("XNYS", start="2023-01-01", end="2026-01-31").sessions
# Quarters of a point, which Yahoo's single precision and FRED's decimals both hold exactly.
CLOSES = (simulated_closes(pd.DatetimeIndex(SESSIONS[SESSIONS >= "2024-03-01"], freq=None)) * 4).round() / 4
MISSED_WEEK = pd.bdate_range("2025-08-11", "2025-08-15")
YAHOO_DOWN = pd.bdate_range("2025-05-05", "2025-05-07")
ALL_DOWN, WRONG_AT_FIRST, KILLED = map(pd.Timestamp, ("2025-06-10", "2025-02-12", "2025-10-15"))


def configure(desk, server):
    desk.tables = server.toml(retries=0)
    return desk.add("spx", sources=["yahoo:^GSPC", "fred:SP500"], calendar="XNYS")


def test_a_year_of_runs_equals_one_clean_backfill(desk, tmp_path, monkeypatch):
    review_series = task.review_series
    with FeedServer() as server:
        configure(desk, server)
        stale = []
        for day in pd.bdate_range("2025-01-01", "2025-12-31").difference(MISSED_WEEK):
            # Backtests and charts take half of a run and store no forecast, so plain days go without.
            in_full = day.weekday() == 2 or day == ALL_DOWN or day in YAHOO_DOWN
            monkeypatch.setattr(task, "review_series", review_series if in_full else lambda *_: None)
            closes = CLOSES[:day].copy()
            closes[closes.index == day] += 5 * (day == WRONG_AT_FIRST)
            server.series = {"^GSPC": closes, "SP500": closes}
            server.restore()
            if day in YAHOO_DOWN or day == ALL_DOWN:
                server.fail("/" if day == ALL_DOWN else "/yahoo", 429)
            if day == KILLED:
                server.answer("/fred", Reply(b"x" * 10_000, trickle=True))
                kill_while_it_fetches(desk, server, day)
            # 21:30 UTC is an hour and a half after the close in summer, but in winter the bar may still move.
            if day.weekday() == 2 and day.month in (3, 11) and day in SESSIONS:
                summer = at("2025-03-09") < at(str(day)) < at("2025-11-02")
                assert (desk.run(now=at(f"{day:%F} 21:30"))["spx"].as_of == f"{day:%F}") == summer
            if desk.run(now=at(f"{day:%F} 22:30"))["spx"].state != "ok":
                stale.append(day)
        clean = configure(Desk(tmp_path / "clean"), server)
        clean.run(now=at("2025-12-31 22:30"))

    forecasts = desk.export()
    assert_same_forecasts(forecasts, clean.export())
    assert stale == [ALL_DOWN]
    assert desk.sql("SELECT date, new_close - old_close FROM price_revisions") == [("2025-02-12", -5)]
    assert desk.sql("SELECT count(*) FROM runs WHERE outcome = 'interrupted'") == [(1,)]
    backfilled = np.unique(forecasts.query("as_of >= '2025' and origin == 'backfill'")["as_of"])
    assert pd.to_datetime(backfilled).tolist() == [WRONG_AT_FIRST, ALL_DOWN, *MISSED_WEEK]


def kill_while_it_fetches(desk, server, day):
    server.fail("/yahoo", 429)
    asked = len(server.asked("/fred"))
    process = desk.start("--as-of", f"{day:%F}")
    while len(server.asked("/fred")) == asked:
        assert process.poll() is None, process.communicate()
        time.sleep(0.02)
    process.kill()
    process.communicate()
    server.restore()
