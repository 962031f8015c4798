"""Each instrument's earnings dates, with the runs between which each was known."""

from collections.abc import Iterable
from datetime import date
from typing import NamedTuple

from sqlite_utils import Database


class EarningsDate(NamedTuple):
    """A date that a source gave from `run` on, until the run that no longer found it, if there was one."""

    day: date
    run: int
    withdrawn_by: int | None


class EarningsRequest(NamedTuple):
    """The last time that Yahoo was asked for an instrument's dates."""

    source: str
    due: date  # the day on which to ask again
    fault: str  # why it gave none, or ""


def load_earnings(db: Database, instrument: str) -> tuple[EarningsDate, ...]:
    """Return every date that is or was known, in order."""
    sql = "SELECT date, run, withdrawn_by FROM earnings WHERE instrument = ? ORDER BY date, run"
    return tuple(EarningsDate(date.fromisoformat(day), *runs) for day, *runs in db.execute(sql, [instrument]))


def known_dates(stored: Iterable[EarningsDate], run: int | None = None) -> tuple[date, ...]:
    """Return the dates that a past run knew, or by default those in force."""
    if run is None:
        return tuple(row.day for row in stored if row.withdrawn_by is None)
    return tuple(row.day for row in stored if row.run <= run < (row.withdrawn_by or run + 1))


def save_earnings(db: Database, instrument: str, dates: Iterable[date], run: int) -> None:
    """Put these dates in force. Any other stays on record, as withdrawn by this run."""
    new, old = set(dates), set(known_dates(load_earnings(db, instrument)))
    if new == old:
        return
    with db.atomic():
        db.conn.executemany(
            "UPDATE earnings SET withdrawn_by = ? WHERE instrument = ? AND date = ? AND withdrawn_by IS NULL",
            [(run, instrument, day.isoformat()) for day in sorted(old - new)],
        )
        db.conn.executemany(
            "INSERT INTO earnings VALUES (?, ?, ?, NULL)",
            [(instrument, day.isoformat(), run) for day in sorted(new - old)],
        )


def load_requests(db: Database) -> dict[str, EarningsRequest]:
    """Return the last request for each instrument's dates, by id."""
    rows = db.execute("SELECT instrument, source, due, fault FROM earnings_requests")
    return {
        name: EarningsRequest(source, date.fromisoformat(due), fault) for name, source, due, fault in rows
    }


def save_request(db: Database, instrument: str, request: EarningsRequest) -> None:
    sql = "INSERT OR REPLACE INTO earnings_requests VALUES (?, ?, ?, ?)"
    db.execute(sql, [instrument, request.source, request.due.isoformat(), request.fault])
