from datetime import date
from pathlib import Path

import pandas as pd
import pytest

from riskometer.market.calendars import trading_calendar
from riskometer.market.fetch_window import FetchWindow, PriceSpec
from riskometer.market.freshness import freshness
from riskometer.market.sources import parse_source
from tests.desk import at, simulated_closes


def judge(sources, calendar, last, now, as_of=None):
    spec = PriceSpec(tuple(parse_source(source, Path()) for source in sources.split()), calendar)
    return freshness(FetchWindow(spec, at(now), as_of), date.fromisoformat(last))


@pytest.mark.parametrize(
    ("sources", "calendar", "last", "still_fresh", "stale"),
    [
        ("yahoo:SPY", "XNYS", "2026-07-28", "2026-07-29 20:30", "2026-07-29 22:30"),
        ("fred:DGS10", "XNYS", "2026-07-28", "2026-07-29 22:30", "2026-07-30 22:30"),
        ("fred:DGS10", "XNYS", "2026-10-08", "2026-10-12 22:30", "2026-10-13 22:30"),  # Columbus Day
        ("fred:dexuseu", "XNYS", "2026-07-17", "2026-07-28 22:30", "2026-07-29 22:30"),
        ("yahoo:^GSPC fred:SP500", "XNYS", "2026-07-28", "2026-07-29 12:00", "2026-07-29 22:30"),
        ("file:old.csv fred:DGS10", "XNYS", "2026-07-28", "2026-07-29 22:30", "2026-07-30 22:30"),
        ("yahoo:CL=F", "CMES", "2026-09-04", "2026-09-08 12:00", "2026-09-09 01:00"),  # Labor Day
        ("yahoo:EURUSD=X", "XNYS", "2026-07-27", "2026-07-29 22:30", "2026-07-30 22:30"),
        ("ecb:USD", "24/5", "2026-04-02", "2026-04-07 22:30", "2026-04-08 22:30"),  # Easter
        ("yahoo:000001.SS", None, "2026-02-13", "2026-02-24 22:30", "2026-02-26 22:30"),  # New Year
        ("fred:DEXUSEU", None, "2026-08-14", "2026-08-31 22:30", "2026-09-07 22:30"),
        ("yahoo:000001.SS", "XSHG", "2026-12-30", "2026-12-31 03:00", "2026-12-31 22:30"),
        ("yahoo:000001.SS", "XSHG", "2026-12-31", "2027-01-01 22:30", "2027-01-12 22:30"),
    ],
)
def test_a_source_is_stale_only_beyond_its_usual_delay(sources, calendar, last, still_fresh, stale):
    assert judge(sources, calendar, last, still_fresh).stale == ""
    assert last in judge(sources, calendar, last, stale).stale


def test_an_old_file_gets_a_notice_and_an_old_feed_is_stale_unless_the_run_is_as_of_then():
    old = (None, "2022-12-01", "2026-12-01 22:30")
    assert [bool(part) for part in judge("file:a.csv", *old)] == [False, True]
    assert [bool(part) for part in judge("yahoo:A", *old)] == [True, False]
    for source in ("file:a.csv", "yahoo:A"):
        assert judge(source, *old, as_of=date(2022, 12, 2)) == ("", "")


def test_runs_go_on_past_the_end_of_a_calendar_and_say_so_once(desk):
    calendar = trading_calendar("XSHG", date(2025, 1, 1), date(2060, 1, 1))
    end = calendar.known_until
    days = calendar.sessions(end - pd.Timedelta(days=400), end + pd.Timedelta(days=10))
    closes = simulated_closes(days.drop(pd.Timestamp(calendar.next_session(end))))
    for day in (closes[: str(end)].index[-1], pd.Timestamp(calendar.next_session(end)), days[-1]):
        outcome = desk.add("a", closes[:day], calendar="XSHG").run(now=at(f"{day.date()} 22:30"))["a"]
        assert (outcome.state, outcome.as_of) == ("ok", str(closes[:day].index[-1].date()))
        page = next(text for path, text in desk.pages().items() if path.name == "a.html")
        assert page.count(b"are known only until") == 1
