"""Is the job running, and are its figures fresh?"""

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
_RUNS_SHOWN = 10
_NAMED = 5  # of a longer list


class Health(NamedTuple):
    standings: list[StatusRow]
    runs: list[Run]
    problems: list[str]  # with the job as a whole
    notices: list[str]  # worth knowing, though nothing is wrong

    @property
    def well(self) -> bool:
        return not self.problems and all(standing.state == "ok" for standing in self.standings)


def overdue_after(schedule: ScheduleSettings, last_run: datetime) -> datetime:
    due = parse_cron(schedule.cron).next_after(last_run + _SLACK, ZoneInfo(schedule.timezone))
    return due.astimezone(UTC) + _SLACK


def check_health(db: Database, config: Config, now: datetime) -> Health:
    unrecorded = unrecorded_run(db, config.database)
    stored, runs = journal.load_standings(db), _runs(db, config, unrecorded)
    published, problems = journal.last_published_run(db), []
    ended = unrecorded or next((run for run in runs if run.outcome != "running"), None)
    if ended and ended.outcome in ("failed", "interrupted"):
        how = "failed" if ended.outcome == "failed" else "was interrupted"
        problems.append(f"The last run {how}: {ended.message}".rstrip(": "))
    # A close counts as missing once a run could have had it, or after a day if the runs have stopped.
    moment = now - timedelta(days=1)
    if published is None:
        problems.append("No run has published yet. Run `riskometer run`.")
    else:
        started = datetime.fromisoformat(published.started)
        if now > overdue_after(config.schedule, started):
            problems.append(
                f"No run has published since {published.started}. Check the scheduler or the crontab."
            )
        else:
            moment = started
        if published.as_of and any((standing.as_of or "") > published.as_of for standing in stored.values()):
            problems.append(
                f"The site shows the past, from a run as of {published.as_of}. Run without --as-of."
            )
    problems += filter(None, (_undelivered(db, recipient.name) for recipient in config.alerts.recipients))
    standings, notices = [], defaultdict(list)
    for entry in config.entries:
        absent = StatusRow(entry.id, "failed", "No run has included it yet.", None, None)
        standing = stored.get(entry.id, absent)
        if isinstance(entry, InstrumentConfig):
            standing, notice = _at(moment, entry, standing)
            notices[notice].append(entry.id)
        standings.append(standing)
    return Health(
        standings, runs, problems, [f"{listed(ids, _NAMED)}: {text}" for text, ids in notices.items() if text]
    )


def _runs(db: Database, config: Config, unrecorded: Run | None) -> list[Run]:
    """The newest first, with the true outcome of those that could not store theirs."""
    unfinished = {run.id for run in journal.recent_runs(db, _RUNS_SHOWN) if run.outcome == "running"}
    dead = unfinished if unfinished and is_free(config.database) else set()
    runs = journal.recent_runs(db, _RUNS_SHOWN)  # again, since one may have ended while the lock was tried
    for place, run in enumerate(runs):
        if unrecorded and unrecorded.id == run.id:
            runs[place] = unrecorded
        elif run.id in dead and run.outcome == "running":
            runs[place] = run._replace(outcome="interrupted", message=journal.KILLED)
    return runs


def _undelivered(db: Database, name: str) -> str:
    if not (waiting := outbox.waiting(db, name)):
        return ""
    shown = [one.payload["text"] for one in waiting[:_NAMED]]
    shown += [f"And {len(waiting) - _NAMED:,} more."] * (len(waiting) > _NAMED)
    return (
        f"{plural(len(waiting), 'undelivered alert')} for {name!r} since {waiting[0].since} "
        f"({waiting[0].cause or 'not sent yet'}). Check the address with `riskometer test-alert`; the next "
        "run tries again." + "".join(f"\n  {text}" for text in shown)
    )


def _at(moment: datetime, instrument: InstrumentConfig, standing: StatusRow) -> tuple[StatusRow, str]:
    """How the instrument stands at that moment, and any notice."""
    if standing.as_of is None:
        return standing, ""
    try:
        stale, notice = freshness(
            FetchWindow(instrument.spec, moment, None), date.fromisoformat(standing.as_of)
        )
    except Exception as error:  # One instrument's trouble must not hide the others.
        cause = f"Its freshness could not be checked ({type(error).__name__}: {error})."
        return standing._replace(state="failed", message=f"{standing.message} {cause}".strip()), ""
    if stale and standing.state == "ok":
        standing = standing._replace(state="stale", message=stale)
    return standing, notice
