from datetime import timedelta

import pandas as pd
import pytest

from riskometer.daily.config_file import load_config
from riskometer.daily.health import check_health, overdue_after
from riskometer.daily.scheduler import ScheduleSettings
from riskometer.store.database import open_database
from tests.desk import at, simulated_closes

CLOSES = simulated_closes(220)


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
    with open_database(desk.database) as db:
        health = check_health(db, load_config(desk.config), at(now))
    assert (health.standings[0].state, "No run has published since" in health.problem) == (state, stopped)


@pytest.mark.parametrize("hour", range(24))
def test_a_crontab_at_any_hour_is_never_overdue(hour):
    first = at("2024-06-24 12:00") + timedelta(hours=hour)  # from Monday noon, five days a week
    runs = pd.Series([first + timedelta(days=days) for days in (0, 1, 2, 3, 4, 7)])
    assert (runs.map(lambda run: overdue_after(ScheduleSettings(), run)).shift() > runs)[1:].all()
