"""What the runs did: their outcomes, how each instrument stood, and the summaries published."""

from dataclasses import dataclass
from datetime import UTC, date, datetime
from typing import NamedTuple

from sqlite_utils import Database

from riskometer.store.packing import pack, unpack
from riskometer.version import VERSION

KILLED = "It was killed before it could say why. Look for a lack of memory, a time limit or a restart."


class StatusRow(NamedTuple):
    instrument: str
    state: str
    message: str
    as_of: str | None  # of its last forecast
    traffic_light: str | None


class Run(NamedTuple):
    id: int
    started: str
    finished: str | None
    as_of: str | None
    outcome: str
    message: str


def stamp(moment: datetime) -> str:
    return f"{moment.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}"


def begin_run(db: Database, now: datetime, as_of: date | None) -> int:
    sql = "INSERT INTO runs (started, version, as_of, outcome) VALUES (?, ?, ?, 'running')"
    return db.execute(sql, [stamp(now), VERSION, as_of and as_of.isoformat()]).lastrowid or 0


def save_run(db: Database, run: Run) -> None:
    """One that could not record its end. If it could not record its start either, it gets the next id."""
    sql = "UPDATE runs SET finished = ?, outcome = ?, message = ? WHERE id = ? AND started = ?"
    if not db.execute(sql, [run.finished, run.outcome, run.message, run.id, run.started]).rowcount:
        sql = f"INSERT INTO runs (version, {', '.join(Run._fields[1:])}) VALUES (?, ?, ?, ?, ?, ?)"
        db.execute(sql, [VERSION, *run[1:]])


def close_killed_runs(db: Database) -> bool:
    """Say whether there were any. Call it under the lock, which shows that no other run is alive."""
    sql = "UPDATE runs SET outcome = 'interrupted', message = ? WHERE outcome = 'running'"
    return db.execute(sql, [KILLED]).rowcount > 0


def end_run(db: Database, run: int, finished: datetime, outcome: str, message: str) -> None:
    sql = "UPDATE runs SET finished = ?, outcome = ?, message = ? WHERE id = ?"
    db.execute(sql, [stamp(finished), outcome, message, run])


def recent_runs(db: Database, count: int) -> list[Run]:
    """The newest first."""
    sql = f"SELECT {', '.join(Run._fields)} FROM runs ORDER BY id DESC LIMIT ?"
    return [Run(*row) for row in db.execute(sql, [count])]


def last_published_run(db: Database) -> Run | None:
    sql = f"SELECT {', '.join(Run._fields)} FROM runs WHERE outcome IN ('ok', 'degraded') ORDER BY id DESC"
    row = db.execute(f"{sql} LIMIT 1").fetchone()
    return Run(*row) if row else None


def load_standings(db: Database) -> dict[str, StatusRow]:
    return {row[0]: StatusRow(*row) for row in db.execute("SELECT * FROM standings")}


def save_standings(db: Database, standings: list[StatusRow]) -> None:
    db.conn.executemany("INSERT OR REPLACE INTO standings VALUES (?, ?, ?, ?, ?)", standings)


@dataclass(frozen=True)
class StoredArchive:
    db: Database
    run: int

    def add(self, day: date, summary: str) -> None:
        with self.db.atomic():
            packed = pack(self.db, summary)
            sql = "SELECT content IN (?, ?) FROM editions WHERE name GLOB ? ORDER BY id"
            same = [row[0] for row in self.db.execute(sql, [packed, summary, f"{day}*"])]
            if not same or not same[-1]:
                name = f"{day}-{len(same) + 1}" if same else str(day)
                sql = "INSERT INTO editions (name, as_of, run, content) VALUES (?, ?, ?, ?)"
                self.db.execute(sql, [name, day.isoformat(), self.run, packed])

    def names(self) -> list[str]:
        return [row[0] for row in self.db.execute("SELECT name FROM publications ORDER BY as_of, id")]

    def load(self, name: str) -> str:
        (content,) = self.db.execute("SELECT content FROM editions WHERE name = ?", [name]).fetchone()
        return content if isinstance(content, str) else unpack(self.db, content)
