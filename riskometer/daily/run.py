"""The daily run: closes, forecasts, site, alerts."""

import json
import logging
import sqlite3
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, date, datetime, timedelta

from filelock import FileLock, Timeout
from sqlite_utils import Database

from riskometer.daily import alerts
from riskometer.daily.book_step import BookStep
from riskometer.daily.config import Config
from riskometer.daily.health import overdue_after
from riskometer.daily.history import History
from riskometer.daily.instrument_config import Instrument
from riskometer.daily.instrument_step import InstrumentStep
from riskometer.daily.step import Step
from riskometer.daily.workers import Workers, open_workers
from riskometer.errors import InputError
from riskometer.forecasting.rolling import Progress
from riskometer.site.content import Edition
from riskometer.site.publish import check_destination, publishing
from riskometer.store import journal
from riskometer.store.database import open_database
from riskometer.studies.subject import review_subject
from riskometer.version import VERSION

log = logging.getLogger("riskometer")

LOCK_SECONDS = 120.0


def run_daily(
    config: Config,
    *,
    as_of: date | None = None,
    offline: bool = False,
    cluster: str | None = None,
    now: datetime | None = None,
    progress: Progress = lambda done, total: None,
) -> list[journal.Standing]:
    """Every step can be repeated, so a run that is killed anywhere is made good by the next."""
    now, began = now or datetime.now(UTC), time.monotonic()
    webhook = config.alerts.url()
    with _alone(config), open_database(config.database, create=True) as db:
        check_destination(config.site, config.templates)
        history = History(db, config, now, as_of, journal.begin_run(db, now, as_of), offline)
        try:
            with open_workers(cluster) as workers:
                standings, news = _publish(history, _forecast(history, workers, progress))
            _remember(history, standings, news if webhook else [])
        except Exception as error:
            _record_failure(
                db, history.run, now + timedelta(seconds=time.monotonic() - began), error, webhook
            )
            raise
        troubled = [standing.instrument for standing in standings if standing.state != "ok"]
        message = f"Stale or failed: {', '.join(troubled)}" if troubled else ""
        finished = now + timedelta(seconds=time.monotonic() - began)
        journal.end_run(db, history.run, finished, "degraded" if troubled else "ok", message)
        if webhook:
            alerts.deliver(db, webhook, history.run)
    return standings


@contextmanager
def _alone(config: Config) -> Iterator[None]:
    """The operating system drops this lock when its holder dies, so a kill leaves nothing to clean up."""
    config.database.parent.mkdir(parents=True, exist_ok=True)
    lock = FileLock(f"{config.database.resolve()}.lock")
    try:
        try:
            lock.acquire(timeout=0)
        except Timeout:
            log.info("Another run is using %s. Waiting for it to end.", config.database)
            lock.acquire(timeout=LOCK_SECONDS)
    except Timeout:
        raise InputError(
            f"Another run still holds {config.database} after {LOCK_SECONDS:g} s. Let it end, or stop it."
        ) from None
    try:
        yield
    finally:
        lock.release()


def _forecast(history: History, workers: Workers, progress: Progress) -> Iterator[Step]:
    """Fetch, forecast and store each entry, and hand it on. Few are in memory at a time."""
    entries = history.config.entries
    steps = ((InstrumentStep if isinstance(one, Instrument) else BookStep)(history, one) for one in entries)
    for step, result in workers.run(((step, step.plan()) for step in steps), len(entries), progress):
        step.finish(result)
        yield step


def _publish(history: History, steps: Iterator[Step]) -> tuple[list[journal.Standing], list[alerts.Alert]]:
    config, before = history.config, journal.load_standings(history.db)
    standings, news = [], []
    try:
        with publishing(
            config.site, _edition(history), journal.StoredArchive(history.db, history.run)
        ) as site:
            for step in steps:
                subject = step.subject()
                review = review_subject(subject, config.model.settings)
                site.add(subject, review)
                standing, found = alerts.find(
                    subject, config.model.method, before.get(subject.id), history.run
                )
                standings.append(standing)
                news += found
    except Exception:
        for _ in steps:  # A page that fails must not cost the remaining entries their forecasts.
            pass
        raise
    return standings, news


def _edition(history: History) -> Edition:
    config = history.config
    past = f"These are the figures as of {history.as_of}, not the latest." if history.as_of else ""
    return Edition(
        title=config.title,
        templates=config.templates,
        settings=config.model.settings,
        version=VERSION,
        checked=history.now.astimezone(UTC).date(),
        overdue_after=None if history.as_of else overdue_after(config.schedule, history.now),
        notice=f"{config.notice} {past}".strip(),
    )


def _remember(history: History, standings: list[journal.Standing], news: list[alerts.Alert]) -> None:
    db = history.db
    latest = max((standing.as_of or "" for standing in journal.load_standings(db).values()), default="")
    if history.as_of and str(history.as_of) < latest:
        return  # A look back is no news, and must not make the next run report old violations.
    with db.atomic():
        journal.save_standings(db, standings)
        for alert in news:
            journal.queue_alert(db, *alert, history.run)


def _record_failure(
    db: Database, run: int, finished: datetime, error: Exception, webhook: str | None
) -> None:
    message = str(error) if isinstance(error, InputError | OSError | sqlite3.Error) else type(error).__name__
    last_good = journal.last_published_run(db)
    alert = alerts.run_failure(message, last_good.id if last_good else 0)
    try:
        journal.end_run(db, run, finished, "failed", message)
        if webhook:
            journal.queue_alert(db, *alert, run)
            alerts.deliver(db, webhook, run)
    except sqlite3.Error:
        # The database is what failed, and the caller reports that. The webhook should still hear of it.
        if webhook:
            alerts.post(webhook, json.dumps(alert.payload))
