from datetime import timedelta

import pandas as pd
import pytest
from exchange_calendars.exchange_calendar_xshg import XSHGExchangeCalendar

from riskometer.config.load import load_config
from riskometer.config.schedule import ScheduleSettings
from riskometer.daily import health
from riskometer.daily.health import check_health, overdue_after
from riskometer.store.database import open_database
from tests.desk import at, simulated_closes

CLOSES = simulated_closes(220)


def health_at(desk, now):
    with open_database(desk.database) as db:
        return check_health(db, load_config(desk.config), at(now))


def test_status_is_for_a_monitor(desk):
    assert desk.add("a", CLOSES).cli("status").status == 2
    assert not desk.database.exists()
    desk.run()
    outcome = desk.cli("status", "--format", "json")
    assert outcome.status == 0
    assert outcome.records()[0].items() >= {"instrument": "a", "state": "ok", "as_of": "2024-06-28"}.items()
    assert desk.add("b").cli("status").status == 1
    desk.run()
    outcome = desk.cli("status")
    assert outcome.status == 1
    assert "degraded" in outcome.out


@pytest.mark.parametrize(
    ("now", "state", "stopped"),
    [
        ("2024-06-30 12:00", "ok", False),
        ("2024-07-01 22:00", "ok", False),
        ("2024-07-03 09:00", "stale", True),
    ],
)
def test_a_job_that_stops_is_noticed_but_a_weekend_is_not(desk, now, state, stopped):
    desk.add("a", CLOSES, calendar="XNYS").run(now=at("2024-06-28 22:30"))
    found = health_at(desk, now)
    assert (found.statuses[0].state, "No run has published since" in str(found.problems)) == (state, stopped)


@pytest.mark.parametrize("now", ["2024-06-29 08:00", "2024-06-30 08:00", "2024-07-01 08:00"])
def test_a_seven_day_market_is_not_stale_between_two_runs(desk, now):
    closes = simulated_closes(pd.date_range(end="2024-06-27", periods=220))
    desk.add("coin", closes, calendar="24/7").run(now=at("2024-06-28 22:30"))
    assert health_at(desk, now).is_well


def test_a_calendar_that_has_ended_is_mentioned_once_and_is_no_failure(desk):
    end = XSHGExchangeCalendar.bound_max().date()
    closes = simulated_closes(220, end=end + timedelta(days=20))
    now = f"{closes.index[-1]:%Y-%m-%d} 22:30"
    desk.add("a", closes, calendar="XSHG").add("b", closes, calendar="XSHG").run(now=at(now))
    found = health_at(desk, now)
    assert found.is_well
    (notice,) = found.notices
    assert notice.startswith(f"a and b: The holidays of calendar XSHG are known only until {end}.")


def test_trouble_with_one_instrument_leaves_the_others_their_rows(desk, monkeypatch):
    def freshness(scope, last, real=health.freshness):
        if scope.spec.calendar:
            raise KeyError("XNYS")
        return real(scope, last)

    desk.add("a", CLOSES, calendar="XNYS").add("b", CLOSES).run(now=at("2024-06-28 22:30"))
    monkeypatch.setattr(health, "freshness", freshness)
    outcome = desk.cli("status", "--format", "json")
    assert outcome.status == 1
    assert [row["state"] for row in outcome.records()] == ["failed", "ok"]
    assert "could not be checked" in outcome.records()[0]["message"]


@pytest.mark.parametrize("hour", range(24))
def test_a_crontab_at_any_hour_is_never_overdue(hour):
    first = at("2024-06-24 12:00") + timedelta(hours=hour)  # from Monday noon, five days a week
    runs = pd.Series([first + timedelta(days=days) for days in (0, 1, 2, 3, 4, 7)])
    assert (runs.map(lambda run: overdue_after(ScheduleSettings(), run)).shift() > runs)[1:].all()
