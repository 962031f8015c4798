"""However a run ends, it leaves a record where it can, and a failure leaves an alert."""

import hashlib
import json
import sqlite3
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import date, datetime, timedelta
from pathlib import Path

from platformdirs import user_cache_path
from sqlite_utils import Database

from riskometer.alerts import delivery, events
from riskometer.config.model import Config
from riskometer.daily.lock import alone
from riskometer.errors import InputError
from riskometer.store import journal
from riskometer.store.database import open_database, stop_waiting
from riskometer.store.journal import Run, StatusRow


@contextmanager
def recorded_run(config: Config, now: datetime, as_of: date | None) -> Iterator["RunLog"]:
    """Hold the lock and the database for a run, and report whatever ends it early."""
    record = RunLog(config, now, as_of)
    try:
        delivery.check_addresses(config)
        with alone(config.database), open_database(config.database, create=True) as db:
            record.begin(db)
            try:
                yield record
            except BaseException as error:
                with suppress(sqlite3.Error):  # The database may be what failed.
                    record.fail(error)
                raise
    except BaseException as error:
        if not record.failure_stored:
            record.fail_without_database(error)
        raise


class RunLog:
    db: Database

    def __init__(self, config: Config, now: datetime, as_of: date | None) -> None:
        self._config, self._now, self._as_of, self._began = config, now, as_of, time.monotonic()
        self.run, self.failure_stored = 0, False

    def begin(self, db: Database) -> None:
        """First enter what earlier runs could not."""
        self.db, database = db, self._config.database
        earlier = unrecorded_run(db, database)
        with db.atomic():
            if earlier:
                journal.save_run(db, earlier)
            killed = journal.close_killed_runs(db)
            self.run = journal.begin_run(db, self._now, self._as_of)
            if killed:
                self._queue("interrupted", journal.KILLED, "An earlier run")
        _remove_notes(database)
        if killed:  # At once, since this run may be killed in the same way.
            delivery.deliver(db, self._config, self.run)

    def published(self, standings: list[StatusRow]) -> None:
        troubled = [standing.instrument for standing in standings if standing.state != "ok"]
        message = f"Stale or failed: {', '.join(troubled)}" if troubled else ""
        journal.end_run(self.db, self.run, self._clock(), "degraded" if troubled else "ok", message)
        _remove_notes(self._config.database)  # of a run that gave up waiting for this one

    def fail(self, error: BaseException) -> None:
        db, (outcome, message) = self.db, _describe(error)
        db.rollback()
        stop_waiting(db)
        with db.atomic():
            journal.end_run(db, self.run, self._clock(), outcome, message)
            self._queue(outcome, message)
        self.failure_stored = True
        delivery.deliver(db, self._config, self.run)

    def fail_without_database(self, error: BaseException) -> None:
        outcome, message = _describe(error)
        started, finished = journal.stamp(self._now), journal.stamp(self._clock())
        run = Run(self.run, started, finished, str(self._as_of) if self._as_of else None, outcome, message)
        _leave_note(self._config.database, run)
        delivery.send_unrecorded(self._config, events.run_failure(outcome, message, 0))

    def _queue(self, outcome: str, message: str, which: str = "The run") -> None:
        last_good = journal.last_published_run(self.db)
        alert = events.run_failure(outcome, message, last_good.id if last_good else 0, which)
        delivery.queue(self.db, self._config, [alert], self.run)

    def _clock(self) -> datetime:
        return self._now + timedelta(seconds=time.monotonic() - self._began)


def _describe(error: BaseException) -> tuple[str, str]:
    """The outcome and its message."""
    if not isinstance(error, Exception):
        signal = str(error) if isinstance(error, KeyboardInterrupt) else type(error).__name__
        return "interrupted", f"It was stopped by {'Ctrl-C' if signal in ('', 'SIGINT') else signal}."
    if isinstance(error, InputError | OSError | sqlite3.Error):
        return "failed", str(error)
    if isinstance(error, MemoryError):
        return "failed", "It ran out of memory."
    return "failed", f"An unexpected error ({type(error).__name__}). The run's log has the details."


def unrecorded_run(db: Database, database: Path) -> Run | None:
    """The last run that could not write to the database, unless one has published since."""
    runs, published = [], journal.last_published_run(db)
    for note in _notes(database):
        with suppress(OSError, ValueError, TypeError):  # A full disk leaves half a note.
            runs.append(Run(**json.loads(note.read_bytes())))
    since = (published and published.finished) or ""
    return max((run for run in runs if (run.finished or "") >= since), key=lambda r: r.started, default=None)


def _leave_note(database: Path, run: Run) -> None:
    for note in _notes(database):
        with suppress(OSError):
            if database.exists():  # Without one, `status` fails anyway.
                note.parent.mkdir(parents=True, exist_ok=True)
                note.write_text(json.dumps(run._asdict()), encoding="utf-8")
            return


def _remove_notes(database: Path) -> None:
    for note in _notes(database):
        with suppress(OSError):
            note.unlink()


def _notes(database: Path) -> list[Path]:
    """Beside the database, or in the user's cache where that folder is full or read-only."""
    real = database.resolve()
    name = hashlib.sha256(bytes(real)).hexdigest()[:16]
    return [Path(f"{real}.failed"), user_cache_path("riskometer") / f"{name}.failed"]
