"""Quoted closes with their ranges, their revisions, and the splits and payouts that go with them."""

import numpy as np
import pandas as pd
from sqlite_utils import Database

from riskometer.market.update import PriceUpdate
from riskometer.store.cache import Cache
from riskometer.store.database import DAY, iso_days, query
from riskometer.store.histories import PRICES, WORDS, read_history


def load_prices(db: Database, instrument: str, cache: Cache | None = None) -> pd.DataFrame:
    """open, high, low, close and source, by date, as quoted."""
    sql = (
        "SELECT date, open, high, low, close, source FROM prices "
        "WHERE instrument = :name AND date >= :since ORDER BY date"
    )
    types = {"date": DAY, **dict.fromkeys(("open", "high", "low", "close"), "f8"), "source": WORDS}
    columns = read_history(db, cache, "prices", sql, PRICES, {"name": instrument}, **types)
    dates = pd.DatetimeIndex(columns.pop("date"), name="date")
    return pd.DataFrame(columns | {"source": pd.Series(np.asarray(columns["source"]), dates, object)}, dates)


def load_ledger(db: Database, instrument: str) -> pd.DataFrame:
    sql = "SELECT date, split, applied, payout, source FROM actions WHERE instrument = ? ORDER BY date"
    return query(db, sql, [instrument], date=DAY, split="f8", applied="f8", payout="f8").set_index("date")


def load_readings(db: Database, instrument: str) -> frozenset[str]:
    rows = db.execute("SELECT reading FROM readings WHERE instrument = ?", [instrument])
    return frozenset(reading for (reading,) in rows)


def save_update(db: Database, instrument: str, update: PriceUpdate, run: int) -> None:
    def write(sql: str, rows: pd.DataFrame, *names: str) -> None:
        """?1 is the instrument, ?2 the date, and the named columns follow."""
        if len(rows):
            columns = (rows[name].tolist() for name in names)
            db.conn.executemany(
                sql, ((instrument, *row) for row in zip(iso_days(rows.index), *columns, strict=True))
            )

    closes, details, this_day = update.closes, update.details, "WHERE instrument = ?1 AND date = ?2"
    with db.atomic():
        if len(update.reasons):
            revised = pd.Series(update.reasons, dtype=str).to_frame("reason")
            write(
                f"INSERT INTO price_revisions SELECT instrument, date, {run:d}, close, coalesce(?4, close), "
                f"source, ?3, ?4 IS NULL FROM prices {this_day}",
                revised.assign(close=closes["close"].reindex(revised.index)),
                "reason", "close",
            )  # fmt: skip
        db.conn.executemany(
            f"DELETE FROM prices {this_day}", [(instrument, day) for day in iso_days(update.withdrawn)]
        )
        write(
            f"INSERT INTO prices (instrument, date, close, source, run) VALUES (?, ?, ?, ?, {run:d}) "
            "ON CONFLICT (instrument, date) DO UPDATE SET close = ?3, source = ?4, run = excluded.run",
            closes, "close", "source",
        )  # fmt: skip
        write(
            f"UPDATE prices SET open = ?3, high = ?4, low = ?5 {this_day}",
            details.ranges,
            "open",
            "high",
            "low",
        )
        db.execute("DELETE FROM actions WHERE instrument = ?", [instrument])
        write(
            "INSERT INTO actions VALUES (?, ?, ?, ?, ?, ?)",
            details.ledger,
            "source",
            "split",
            "applied",
            "payout",
        )
        db.execute("DELETE FROM readings WHERE instrument = ?", [instrument])
        db.conn.executemany(
            "INSERT INTO readings VALUES (?, ?)", [(instrument, one) for one in details.readings]
        )


def load_revisions(db: Database, instrument: str) -> pd.DataFrame:
    """`new_close` is NaN for a close that was withdrawn."""
    sql = (
        "SELECT date, date(started) AS seen, old_close, iif(withdrawn, NULL, new_close) AS new_close, reason "
        "FROM price_revisions JOIN runs ON runs.id = run WHERE instrument = ? ORDER BY run, date"
    )
    return query(db, sql, [instrument], date=DAY, seen=DAY, old_close="f8", new_close="f8")
