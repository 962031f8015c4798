"""Closes and their revisions."""

import pandas as pd
from sqlite_utils import Database

from riskometer.store.database import DAY, iso_days, query


def load_prices(db: Database, instrument: str) -> pd.DataFrame:
    """close and source, by date."""
    sql = "SELECT date, close, source FROM prices WHERE instrument = ? ORDER BY date"
    return query(db, sql, [instrument], date=DAY, close="f8").set_index("date")


def save_prices(db: Database, instrument: str, closes: pd.DataFrame, run: int) -> None:
    rows = [
        (instrument, *row, run)
        for row in zip(iso_days(closes.index), closes["close"], closes["source"], strict=True)
    ]
    with db.atomic():
        db.conn.executemany(
            "INSERT INTO price_revisions SELECT instrument, date, ?5, close, ?3, source FROM prices "
            "WHERE instrument = ?1 AND date = ?2 AND close != ?3",
            rows,
        )
        db.conn.executemany("INSERT OR REPLACE INTO prices VALUES (?, ?, ?, ?, ?)", rows)


def load_revisions(db: Database, instrument: str) -> pd.DataFrame:
    sql = (
        "SELECT date, date(started) AS seen, old_close, new_close FROM price_revisions "
        "JOIN runs ON runs.id = run WHERE instrument = ? ORDER BY run, date"
    )
    return query(db, sql, [instrument], date=DAY, seen=DAY, old_close="f8", new_close="f8")
