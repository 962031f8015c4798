"""The record of the runs: how each ended, and how each instrument and book stood after the last."""

from datetime import UTC, date, datetime
from typing import NamedTuple

from sqlite_utils import Database

from riskometer.status import State, Status
from riskometer.version import VERSION

KILLED = "It was killed before it could say why. Look for a lack of memory, a time limit or a restart."


class StatusRow(NamedTuple):
    """How an instrument or a book stands. The fields are the columns of the table `standings`."""

    instrument: str
    state: State
    message: str
    as_of: str | None  # of its last forecast
    traffic_light: str | None

    @property
    def status(self) -> Status:
        return Status(self.state, self.message)


class Run(NamedTuple):
    """A row of the table `runs`. Times are as `timestamp` gives them."""

    id: int
    started: str
    finished: str | None
    as_of: str | None
    outcome: str  # running, ok, degraded, failed or interrupted
    message: str


def timestamp(moment: datetime) -> str:
    """Return the moment as ISO text in UTC, to the second."""
    return f"{moment.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}"


def begin_run(db: Database, now: datetime, as_of: date | None) -> int:
    """Record that a run has started, and return its id."""
    sql = "INSERT INTO runs (started, version, as_of, outcome) VALUES (?, ?, ?, 'running')"
    return db.execute(sql, [timestamp(now), VERSION, as_of.isoformat() if as_of else None]).lastrowid or 0


def save_run(db: Database, run: Run) -> None:
    """Enter a run that could not record its end. If its start is missing too, it gets the next id."""
    sql = "UPDATE runs SET finished = ?, outcome = ?, message = ? WHERE id = ? AND started = ?"
    if not db.execute(sql, [run.finished, run.outcome, run.message, run.id, run.started]).rowcount:
        sql = f"INSERT INTO runs (version, {', '.join(Run._fields[1:])}) VALUES (?, ?, ?, ?, ?, ?)"
        db.execute(sql, [VERSION, *run[1:]])


def close_killed_runs(db: Database) -> bool:
    """Mark the runs that never ended as interrupted, and return whether there were any.

    Call it under the lock, which shows that no other run is alive.
    """
    sql = "UPDATE runs SET outcome = 'interrupted', message = ? WHERE outcome = 'running'"
    return db.execute(sql, [KILLED]).rowcount > 0


def end_run(db: Database, run: int, finished: datetime, outcome: str, message: str) -> None:
    sql = "UPDATE runs SET finished = ?, outcome = ?, message = ? WHERE id = ?"
    db.execute(sql, [timestamp(finished), outcome, message, run])


def recent_runs(db: Database, count: int) -> list[Run]:
    """Return the last `count` runs, the newest first."""
    sql = f"SELECT {', '.join(Run._fields)} FROM runs ORDER BY id DESC LIMIT ?"
    return [Run(*row) for row in db.execute(sql, [count])]


def last_published_run(db: Database) -> Run | None:
    sql = f"SELECT {', '.join(Run._fields)} FROM runs WHERE outcome IN ('ok', 'degraded') ORDER BY id DESC"
    row = db.execute(f"{sql} LIMIT 1").fetchone()
    return Run(*row) if row else None


def load_standings(db: Database) -> dict[str, StatusRow]:
    """Return, by id, how each instrument and book stood after the last run that published it."""
    return {row[0]: StatusRow(*row) for row in db.execute("SELECT * FROM standings")}


def save_standings(db: Database, rows: list[StatusRow]) -> None:
    db.conn.executemany("INSERT OR REPLACE INTO standings VALUES (?, ?, ?, ?, ?)", rows)
