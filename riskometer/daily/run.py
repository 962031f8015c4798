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
from riskometer.daily.config import Config
from riskometer.daily.health import overdue_after
from riskometer.daily.history import History
from riskometer.daily.refresh import Condition, Refresh
from riskometer.daily.subjects import load_subject
from riskometer.daily.workers import open_workers
from riskometer.errors import InputError
from riskometer.forecasting.rolling import Progress
from riskometer.site.content import Edition, Subject
from riskometer.site.publish import check_destination, publish
from riskometer.store import journal
from riskometer.store.database import open_database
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
        run = journal.begin_run(db, now, as_of)
        history = History(db, config, now, as_of)
        try:
            refresh = Refresh(history, run, offline)
            with open_workers(cluster) as workers:
                refresh.carry_out(workers, lambda done, total: progress(2 * done, 3 * total))
            standings = _publish(history, refresh.conditions, run, webhook is not None, progress)
        except Exception as error:
            _record_failure(db, run, now + timedelta(seconds=time.monotonic() - began), error, webhook)
            raise
        troubled = [standing.instrument for standing in standings if standing.state != "ok"]
        message = f"Stale or failed: {', '.join(troubled)}" if troubled else ""
        finished = now + timedelta(seconds=time.monotonic() - began)
        journal.end_run(db, run, finished, "degraded" if troubled else "ok", message)
        if webhook:
            alerts.deliver(db, webhook, run)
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


def _publish(
    history: History, conditions: dict[str, Condition], run: int, alerting: bool, progress: Progress
) -> list[journal.Standing]:
    db, config = history.db, history.config
    before = journal.load_standings(db)
    standings: list[journal.Standing] = []
    news: list[alerts.Alert] = []

    def subjects() -> Iterator[Subject]:
        for entry in config.entries:
            subject = load_subject(history, entry, conditions[entry.id])
            standing, found = alerts.review(subject, config.model.method, before.get(entry.id), run)
            standings.append(standing)
            news.extend(found)
            yield subject
            progress(2 * len(conditions) + len(standings), 3 * len(conditions))

    past = f"These are the figures as of {history.as_of}, not the latest." if history.as_of else ""
    edition = Edition(
        title=config.title,
        templates=config.templates,
        settings=config.model.settings,
        version=VERSION,
        checked=history.now.astimezone(UTC).date(),
        overdue_after=None if history.as_of else overdue_after(config.schedule, history.now),
        notice=f"{config.notice} {past}".strip(),
    )
    publish(config.site, edition, subjects(), journal.StoredArchive(db, run))
    # A look back with --as-of is no news, and must not make the next run report old violations.
    looking_back = any((standing.as_of or "") > str(history.as_of or "9") for standing in before.values())
    if not looking_back:
        with db.atomic():
            journal.save_standings(db, standings)
            for alert in news if alerting else ():
                journal.queue_alert(db, *alert, run)
    return standings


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
