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

from riskometer.alerts import delivery
from riskometer.alerts.news import run_failure
from riskometer.config.model import Config
from riskometer.daily.lock import alone
from riskometer.errors import InputError
from riskometer.redaction import for_readers
from riskometer.store import journal
from riskometer.store.database import open_database, stop_waiting
from riskometer.store.journal import Run, StatusRow


@contextmanager
def recorded_run(config: Config, now: datetime, as_of: date | None) -> Iterator["RunLog"]:
    """Hold the lock and the database for a run, and report whatever ends it early."""
    run_log = RunLog(config, now, as_of)
    try:
        delivery.check_addresses(config)
        with alone(config.database), open_database(config.database, create=True) as db:
            run_log.begin(db)
            try:
                yield run_log
            except BaseException as error:
                with suppress(sqlite3.Error):  # The database may be what failed.
                    run_log.fail(error)
                raise
    except BaseException as error:
        if not run_log.failure_stored:
            run_log.fail_without_database(error)
        raise


class RunLog:
    """Records how one run starts and ends, in the database or else in a note beside it."""

    db: Database  # from `begin` on

    def __init__(self, config: Config, now: datetime, as_of: date | None) -> None:
        self._config = config
        self._now = now
        self._as_of = as_of
        self._began = time.monotonic()
        self.run = 0  # its id, from `begin` on
        self.failure_stored = False

    def begin(self, db: Database) -> None:
        """Record the start of the run, after the ends that earlier runs could not record."""
        self.db = db
        database = self._config.database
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

    def published(self, statuses: list[StatusRow]) -> None:
        """Record that the run has published the site."""
        troubled = [row.instrument for row in statuses if row.state != "ok"]
        message = f"Stale or failed: {', '.join(troubled)}" if troubled else ""
        journal.end_run(self.db, self.run, self._clock(), "degraded" if troubled else "ok", message)
        _remove_notes(self._config.database)  # of a run that gave up waiting for this one

    def fail(self, error: BaseException) -> None:
        """Record the error that ended the run, and send its alert."""
        db = self.db
        outcome, message = _describe(error, self._config.folder)
        db.rollback()
        stop_waiting(db)
        with db.atomic():
            journal.end_run(db, self.run, self._clock(), outcome, message)
            self._queue(outcome, message)
        self.failure_stored = True
        delivery.deliver(db, self._config, self.run)

    def fail_without_database(self, error: BaseException) -> None:
        """Leave a note of the error for the next run to enter, and try once to send its alert."""
        outcome, message = _describe(error, self._config.folder)
        started, finished = journal.timestamp(self._now), journal.timestamp(self._clock())
        run = Run(self.run, started, finished, str(self._as_of) if self._as_of else None, outcome, message)
        _leave_note(self._config.database, run)
        delivery.send_unrecorded(self._config, run_failure(outcome, message, 0))

    def _queue(self, outcome: str, message: str, which: str = "The run") -> None:
        last_good = journal.last_published_run(self.db)
        alert = run_failure(outcome, message, last_good.id if last_good else 0, which)
        delivery.queue(self.db, self._config, [alert], self.run)

    def _clock(self) -> datetime:
        """Return the time by the run's own clock, which a caller may have set."""
        return self._now + timedelta(seconds=time.monotonic() - self._began)


def _describe(error: BaseException, folder: Path) -> tuple[str, str]:
    """Return the outcome of a run that this error ended, and a sentence that says why."""
    if not isinstance(error, Exception):
        signal = str(error) if isinstance(error, KeyboardInterrupt) else type(error).__name__
        return "interrupted", f"It was stopped by {'Ctrl-C' if signal in ('', 'SIGINT') else signal}."
    if isinstance(error, InputError | OSError | sqlite3.Error):
        return "failed", for_readers(str(error), folder)
    if isinstance(error, MemoryError):
        return "failed", "It ran out of memory."
    return "failed", f"An unexpected error ({type(error).__name__}). The run's log has the details."


def unrecorded_run(db: Database, database: Path) -> Run | None:
    """Return the last run that could not write to the database, unless one has published since."""
    runs = []
    for note in _notes(database):
        with suppress(OSError, ValueError, TypeError):  # A full disk leaves half a note.
            runs.append(Run(**json.loads(note.read_bytes())))
    published = journal.last_published_run(db)
    if published and published.finished:
        runs = [run for run in runs if run.finished and run.finished >= published.finished]
    return max(runs, key=lambda run: run.started, default=None)


def _leave_note(database: Path, run: Run) -> None:
    """Write the run to the first place for a note that takes it."""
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
    """Return the places for a note: beside the database, and in the user's cache in case that fails."""
    real = database.resolve()
    name = hashlib.sha256(bytes(real)).hexdigest()[:16]
    return [Path(f"{real}.failed"), user_cache_path("riskometer") / f"{name}.failed"]
