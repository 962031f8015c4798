"""Is the job running, and are its figures fresh?"""

from datetime import UTC, datetime, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

from sqlite_utils import Database

from riskometer.daily.config import Config
from riskometer.daily.cron import parse_cron
from riskometer.daily.instrument_config import Instrument
from riskometer.daily.scheduler import ScheduleSettings
from riskometer.market.calendars import trading_calendar
from riskometer.store import journal
from riskometer.store.journal import Run, Standing

# Wide enough that, under the default schedule, a crontab may run at any hour up to the next noon.
_SLACK = timedelta(hours=14)
_RUNS_SHOWN = 10


class Health(NamedTuple):
    standings: list[Standing]
    runs: list[Run]
    problem: str  # with the job as a whole

    @property
    def well(self) -> bool:
        return not self.problem and all(standing.state == "ok" for standing in self.standings)


def overdue_after(schedule: ScheduleSettings, last_run: datetime) -> datetime:
    due = parse_cron(schedule.cron).next_after(last_run + _SLACK, ZoneInfo(schedule.timezone))
    return due.astimezone(UTC) + _SLACK


def check_health(db: Database, config: Config, now: datetime) -> Health:
    stored, runs = journal.load_standings(db), journal.recent_runs(db, _RUNS_SHOWN)
    published, problem = journal.last_published_run(db), ""
    # A close counts as missing once a run could have had it, or after a day.
    expected_by = now - timedelta(days=1)
    if published is None:
        problem = "No run has published yet. Run `riskometer run`."
    else:
        started = datetime.fromisoformat(published.started)
        expected_by = max(expected_by, started)
        if now > overdue_after(config.schedule, started):
            problem = f"No run has published since {published.started}. Check the scheduler or the crontab."
        if published.as_of and any((standing.as_of or "") > published.as_of for standing in stored.values()):
            problem = f"The site shows the past, from a run as of {published.as_of}. Run without --as-of."
    ended = next((run for run in runs if run.outcome != "running"), None)
    if ended and ended.outcome == "failed":
        problem = f"The last run failed: {ended.message}"
    standings = []
    for entry in config.entries:
        standing = stored.get(
            entry.id, Standing(entry.id, "failed", "No run has included it yet.", None, None)
        )
        if isinstance(entry, Instrument) and entry.calendar and standing.state == "ok":
            due = trading_calendar(entry.calendar, now.date(), now.date()).last_finished(expected_by)
            if (standing.as_of or "") < str(due) and due not in entry.exclude:
                standing = standing._replace(state="stale", message=f"The close of {due} is missing.")
        standings.append(standing)
    return Health(standings, runs, problem)
