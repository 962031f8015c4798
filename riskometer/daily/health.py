"""What `riskometer status` reports: whether the job is running, and whether its figures are fresh."""

from collections import defaultdict
from datetime import UTC, date, datetime, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

from sqlite_utils import Database

from riskometer.config.cron import parse_cron
from riskometer.config.instrument import InstrumentConfig
from riskometer.config.model import Config
from riskometer.config.schedule import ScheduleSettings
from riskometer.daily.lock import is_free
from riskometer.daily.run_log import unrecorded_run
from riskometer.market.fetch_window import FetchWindow
from riskometer.market.freshness import freshness
from riskometer.store import journal, outbox
from riskometer.store.journal import Run, StatusRow
from riskometer.words import listed, plural

# Wide enough that, under the default schedule, a crontab may run at any hour up to the next noon.
_SLACK = timedelta(hours=14)
_RUNS_SHOWN = 10  # two weeks of a daily job
_MOST_NAMED = 5  # ids or alerts in one message; the rest are counted


class Health(NamedTuple):
    statuses: list[StatusRow]  # of each instrument and book
    runs: list[Run]  # the newest first
    problems: list[str]  # with the job as a whole
    notices: list[str]  # worth knowing, though nothing is wrong

    @property
    def is_well(self) -> bool:
        return not self.problems and all(row.state == "ok" for row in self.statuses)


def overdue_after(schedule: ScheduleSettings, last_run: datetime) -> datetime:
    """Return the moment, in UTC, by which a working job will have run again.

    The last run may have been up to the slack early, and the next may be up to the slack late.
    """
    due = parse_cron(schedule.cron).next_after(last_run + _SLACK, ZoneInfo(schedule.timezone))
    return due.astimezone(UTC) + _SLACK


def check_health(db: Database, config: Config, now: datetime) -> Health:
    """Return how the job and each of its entries stand at `now`. Nothing is fetched or written."""
    stored = journal.load_standings(db)
    unrecorded = unrecorded_run(db, config.database)
    runs = _runs(db, config, unrecorded)
    published = journal.last_published_run(db)
    problems = []
    last_ended = unrecorded or next((run for run in runs if run.outcome != "running"), None)
    if last_ended and last_ended.outcome in ("failed", "interrupted"):
        how = "failed" if last_ended.outcome == "failed" else "was interrupted"
        problems.append(f"The last run {how}: {last_ended.message}".rstrip(": "))
    # A close counts as missing once a run could have had it, or after a day if the runs have stopped.
    closes_due_at = now - timedelta(days=1)
    if published is None:
        problems.append("No run has published yet. Run `riskometer run`.")
    else:
        started = datetime.fromisoformat(published.started)
        if now > overdue_after(config.schedule, started):
            problems.append(
                f"No run has published since {published.started}. Check the scheduler or the crontab."
            )
        else:
            closes_due_at = started
        if published.as_of and any((row.as_of or "") > published.as_of for row in stored.values()):
            problems.append(
                f"The site shows the past, from a run as of {published.as_of}. Run without --as-of."
            )
    problems += filter(None, (_undelivered(db, recipient.name) for recipient in config.alerts.recipients))
    statuses, notices = _statuses(config, stored, closes_due_at)
    return Health(statuses, runs, problems, notices)


def _statuses(
    config: Config, stored: dict[str, StatusRow], closes_due_at: datetime
) -> tuple[list[StatusRow], list[str]]:
    """Return each entry's status at that moment, and the notices, each with the ids that it is about."""
    statuses = []
    ids_by_notice = defaultdict(list)
    for entry in config.entries:
        row = stored.get(entry.id) or StatusRow(entry.id, "failed", "No run has included it yet.", None, None)
        if isinstance(entry, InstrumentConfig):
            row, notice = _with_freshness(row, entry, closes_due_at)
            if notice:
                ids_by_notice[notice].append(entry.id)
        statuses.append(row)
    return statuses, [f"{listed(ids, _MOST_NAMED)}: {notice}" for notice, ids in ids_by_notice.items()]


def _runs(db: Database, config: Config, unrecorded: Run | None) -> list[Run]:
    """Return the recent runs, newest first, with the true outcome of those that could not store theirs."""
    unfinished = {run.id for run in journal.recent_runs(db, _RUNS_SHOWN) if run.outcome == "running"}
    dead = unfinished if unfinished and is_free(config.database) else set()
    runs = journal.recent_runs(db, _RUNS_SHOWN)  # again, since one may have ended while the lock was tried
    for index, run in enumerate(runs):
        if unrecorded and unrecorded.id == run.id:
            runs[index] = unrecorded
        elif run.id in dead and run.outcome == "running":
            runs[index] = run._replace(outcome="interrupted", message=journal.KILLED)
    return runs


def _undelivered(db: Database, name: str) -> str:
    """Return what waits for this address and why, or "" if nothing does."""
    if not (waiting := outbox.waiting(db, name)):
        return ""
    shown = [entry.payload["text"] for entry in waiting[:_MOST_NAMED]]
    if len(waiting) > len(shown):
        shown.append(f"And {len(waiting) - len(shown):,} more.")
    return (
        f"{plural(len(waiting), 'undelivered alert')} for {name!r} since {waiting[0].since} "
        f"({waiting[0].cause or 'not sent yet'}). Check the address with `riskometer test-alert`; the next "
        "run tries again." + "".join(f"\n  {text}" for text in shown)
    )


def _with_freshness(row: StatusRow, instrument: InstrumentConfig, moment: datetime) -> tuple[StatusRow, str]:
    """Return the row, made stale if a later close was due by that moment, and any notice about its closes."""
    if row.as_of is None:
        return row, ""
    try:
        stale, notice = freshness(FetchWindow(instrument.spec, moment, None), date.fromisoformat(row.as_of))
    except Exception as error:  # One instrument's trouble must not hide the others.
        cause = f"Its freshness could not be checked ({type(error).__name__}: {error})."
        return row._replace(state="failed", message=f"{row.message} {cause}".strip()), ""
    if stale and row.state == "ok":
        row = row._replace(state="stale", message=stale)
    return row, notice
