"""Quoted closes with their ranges, their revisions, and the splits and payouts that go with them."""

import json
from collections.abc import Sequence

import numpy as np
import pandas as pd
from sqlite_utils import Database

from riskometer.market.feeds.reply import Listing
from riskometer.market.update import PriceUpdate
from riskometer.redaction import without_secrets
from riskometer.store.cache import Cache
from riskometer.store.database import DAY, Rows, Statement, iso_days, select
from riskometer.store.histories import WORDS, Columns, read_history


def load_prices(db: Database, instrument: str, cache: Cache | None = None) -> pd.DataFrame:
    """Return the open, high, low, close and source by date, as quoted. A range may be NaN."""
    return as_bars(price_history(db, instrument, cache))


def price_history(db: Database, instrument: str, cache: Cache | None) -> Columns:
    sql = (
        "SELECT date, open, high, low, close, source FROM prices "
        "WHERE instrument = :name AND date >= :since ORDER BY date"
    )
    types = {"date": DAY, **dict.fromkeys(("open", "high", "low", "close"), "f8"), "source": WORDS}
    return read_history(db, cache, "prices", sql, {"name": instrument}, **types)


def as_bars(history: Columns) -> pd.DataFrame:
    """Return what `price_history` gives as `load_prices` would."""
    columns = dict(history)
    dates = pd.DatetimeIndex(columns.pop("date"), name="date")
    columns["source"] = pd.Series(np.asarray(columns["source"]), dates, object, copy=False)
    return pd.DataFrame(columns, dates, copy=False)


def last_close_date(db: Database, instrument: str) -> str:
    """Return the date of the last stored close as ISO text, or "" if there is none."""
    return db.execute("SELECT max(date) FROM prices WHERE instrument = ?", [instrument]).fetchone()[0] or ""


def load_ledger(db: Database, instrument: str) -> pd.DataFrame:
    """Return each source's split, applied and payout by ex-date. NaN is one that it does not state."""
    return ledger_rows(db, instrument).frame("date")


def ledger_rows(db: Database, instrument: str) -> Rows:
    sql = "SELECT date, split, applied, payout, source FROM actions WHERE instrument = ? ORDER BY date"
    return select(db, sql, [instrument], date=DAY, split="f8", applied="f8", payout="f8")


def load_readings(db: Database, instrument: str) -> dict[str, tuple[str, ...]]:
    """Return the notes on each source whose whole history has been fetched, by the way that it was read."""
    rows = db.execute("SELECT reading, notes FROM readings WHERE instrument = ?", [instrument])
    return {reading: tuple(json.loads(notes)) for reading, notes in rows}


def load_listing(db: Database, instrument: str) -> Listing:
    """Return what a feed last stated about the instrument, which is empty if none has."""
    sql = "SELECT currency, calendar, zone, source FROM listings WHERE instrument = ?"
    return Listing(*db.execute(sql, [instrument]).fetchone() or ())


def update_statements(instrument: str, update: PriceUpdate, run: int) -> list[Statement]:
    """Return the statements that store new prices. A close that is replaced or withdrawn stays on record."""
    statements: list[Statement] = []

    def for_each_day(sql: str, rows: pd.DataFrame, names: Sequence[str]) -> None:
        """Add `sql` for each row. ?1 is the instrument, ?2 the date, and the named columns follow."""
        if len(rows):
            cells = zip(iso_days(rows.index), *(rows[name].tolist() for name in names), strict=True)
            statements.append((sql, [(instrument, *row) for row in cells]))

    closes, details = update.closes, update.details
    this_day = "WHERE instrument = ?1 AND date = ?2"
    if len(update.reasons):
        revised = pd.Series(update.reasons, dtype=str).to_frame("reason")
        revised["close"] = closes["close"].reindex(revised.index)
        sql = (
            f"INSERT INTO price_revisions SELECT instrument, date, {run:d}, close, coalesce(?4, close), "
            f"source, ?3, ?4 IS NULL FROM prices {this_day}"
        )
        for_each_day(sql, revised, ["reason", "close"])
    withdrawn = [(instrument, day) for day in iso_days(update.withdrawn)]
    statements.append((f"DELETE FROM prices {this_day}", withdrawn))
    sql = (
        f"INSERT INTO prices (instrument, date, close, source, run) VALUES (?, ?, ?, ?, {run:d}) "
        "ON CONFLICT (instrument, date) DO UPDATE SET close = ?3, source = ?4, run = excluded.run"
    )
    for_each_day(sql, closes, ["close", "source"])
    sql = f"UPDATE prices SET open = ?3, high = ?4, low = ?5 {this_day}"
    for_each_day(sql, details.ranges, ["open", "high", "low"])

    statements.append(("DELETE FROM actions WHERE instrument = ?", [(instrument,)]))
    sql = "INSERT INTO actions VALUES (?, ?, ?, ?, ?, ?)"
    for_each_day(sql, details.ledger, ["source", "split", "applied", "payout"])

    statements.append(("DELETE FROM readings WHERE instrument = ?", [(instrument,)]))
    readings = [
        (instrument, reading, json.dumps([without_secrets(note) for note in notes]))
        for reading, notes in details.readings.items()
    ]
    statements.append(("INSERT INTO readings VALUES (?, ?, ?)", readings))

    statements.append(("DELETE FROM listings WHERE instrument = ?", [(instrument,)]))
    if details.listing.source:
        statements.append(("INSERT INTO listings VALUES (?, ?, ?, ?, ?)", [(instrument, *details.listing)]))
    return statements


def revision_rows(db: Database, instrument: str) -> Rows:
    """Return each revised close: date, seen (a date), old_close, new_close (NaN if withdrawn) and reason."""
    sql = (
        "SELECT date, date(started) AS seen, old_close, iif(withdrawn, NULL, new_close) AS new_close, reason "
        "FROM price_revisions JOIN runs ON runs.id = run WHERE instrument = ? ORDER BY run, date"
    )
    return select(db, sql, [instrument], date=DAY, seen=DAY, old_close="f8", new_close="f8")
