from datetime import UTC, date, datetime

import exchange_calendars
import pytest

from riskometer.errors import InputError
from riskometer.market.calendars import check_calendar, trading_calendar

TODAY = date(2026, 12, 21)


def calendar(code, first=date(2000, 1, 1)):
    return trading_calendar(code, first, TODAY)


@pytest.mark.parametrize("code", ["XNYS", "XETR", "XLON", "XTKS", "24/7"])
def test_failure_13_old_dates_agree_with_the_library_built_the_slow_way(code):
    plain = exchange_calendars.get_calendar(code, start="2000-01-01", end="2027-12-31")
    assert calendar(code).sessions(date(2000, 1, 1), date(2027, 12, 31)).tolist() == plain.sessions.tolist()
    closes = plain.closes["2026":]
    assert [calendar(code).close_time(day.date()) for day in closes.index] == closes.tolist()


@pytest.mark.parametrize(
    ("code", "now", "finished"),
    [
        ("XNYS", "2026-12-21 21:59", "2026-12-18"),
        ("XNYS", "2026-12-21 22:00", "2026-12-21"),
        ("XNYS", "2026-07-31 21:00", "2026-07-31"),
        ("XNYS", "2026-12-24 19:00", "2026-12-24"),
        ("XETR", "2026-12-27 12:00", "2026-12-23"),
        ("XTKS", "2026-12-21 07:30", "2026-12-21"),
        ("24/7", "2026-12-21 00:30", "2026-12-19"),
        ("XTKS", "1990-01-07 12:00", "1990-01-05"),
    ],
)
def test_last_finished(code, now, finished):
    assert str(calendar(code).last_finished(datetime.fromisoformat(now).replace(tzinfo=UTC))) == finished


def test_next_session_skips_holidays():
    assert calendar("XETR").next_session(date(2026, 12, 23)) == date(2026, 12, 28)
    assert calendar("24/7").next_session(date(2026, 12, 25)) == date(2026, 12, 26)


def test_history_before_the_calendar_begins():
    tokyo = calendar("XTKS", date(1970, 1, 5))
    assert tokyo.sessions(date(1970, 1, 5), TODAY)[0].date() == date(1997, 1, 6)
    assert tokyo.next_session(date(1980, 1, 4)) == date(1980, 1, 7)
    assert tokyo.close_time(date(1980, 1, 5)).date() == date(1980, 1, 5)


@pytest.mark.parametrize("code", ["XSHG", "XBOM", "XSES", "XDFM", "XSAU"])
def test_a_calendar_that_has_ended_goes_on_with_its_usual_weekdays(code):
    ended = trading_calendar(code, TODAY, date(2060, 1, 1))
    week = "Sun Mon Tue Wed Thu" if code == "XSAU" else "Mon Tue Wed Thu Fri"
    assert " ".join(ended.sessions(date(2060, 1, 4), date(2060, 1, 10)).strftime("%a")) == week
    assert ended.last_finished(datetime(2060, 1, 6, 22, 30, tzinfo=UTC)) == date(2060, 1, 6)
    assert ended.last_finished(datetime(2060, 1, 6, 3, tzinfo=UTC)) == date(2060, 1, 5)
    assert 0 < (ended.next_session(ended.known_until) - ended.known_until).days <= 3


def test_a_calendar_is_built_without_the_private_name_of_the_library(monkeypatch):
    monkeypatch.delattr(exchange_calendars.calendar_utils, "_default_calendar_factories")
    assert calendar("XSWX").next_session(date(2026, 12, 23)) == date(2026, 12, 28)


def test_instruments_on_one_exchange_share_one_build():
    assert len({id(calendar("XLON", date(year, 3, 1))) for year in range(2026, 1990, -1)}) == 1


def test_an_unknown_code_gets_near_matches():
    check_calendar("NYSE")
    for code, near in [("XETRA", "XETR"), ("xnys", "XNYS"), ("XLONN", "XLON")]:
        with pytest.raises(InputError, match=f"Did you mean {near}"):
            check_calendar(code)
