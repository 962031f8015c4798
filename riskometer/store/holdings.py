"""The positions that each book has held.

A row's `positions` is JSON: a list of positions, or {"positions": …, "rows": …} if they came from a file.
"""

import json
from typing import Any

import pandas as pd
from sqlite_utils import Database

from riskometer.store.database import iso_days

_POSITIONS = "coalesce(json_extract(positions, '$.positions'), positions)"


def load_holdings(db: Database, book: str) -> list[tuple[pd.Timestamp, str, Any]]:
    """Return each set of positions as the first close that it applies to, its currency, and its list.

    Of two sets that apply from the same close, only the later run's is returned.
    """
    sql = f"SELECT since, currency, {_POSITIONS} FROM holdings WHERE book = ? ORDER BY run"
    by_day = {
        since: (pd.Timestamp(since), currency, json.loads(positions))
        for since, currency, positions in db.execute(sql, [book])
    }
    return list(by_day.values())


def last_rows(db: Database, book: str) -> list[dict[str, Any]]:
    """Return the rows of the file that the last positions came from, or an empty list."""
    sql = "SELECT json_extract(positions, '$.rows') FROM holdings WHERE book = ? ORDER BY run DESC LIMIT 1"
    last = db.execute(sql, [book]).fetchone()
    return list(json.loads(last[0])) if last and last[0] else []


def save_holding(
    db: Database, book: str, since: pd.Timestamp, currency: str, positions: Any, rows: Any, run: int
) -> None:
    """Store the positions that apply from the close of `since`, with the rows of their file if any."""
    text = json.dumps({"positions": positions, "rows": rows} if rows else positions)
    db.execute("INSERT INTO holdings VALUES (?, ?, ?, ?, ?)", [book, *iso_days([since]), run, currency, text])
