"""The positions of books. On record is a list of them, or with a file's rows, {"positions": …, "rows": …}."""

import json
from typing import Any

import pandas as pd
from sqlite_utils import Database

from riskometer.store.database import iso_days

_POSITIONS = "coalesce(json_extract(positions, '$.positions'), positions)"


def load_holdings(db: Database, book: str) -> list[tuple[pd.Timestamp, str, Any]]:
    """The first close that positions apply to, their currency, and themselves. Of two on a day, the later."""
    rows = db.execute(
        f"SELECT since, currency, {_POSITIONS} FROM holdings WHERE book = ? ORDER BY run", [book]
    )
    latest = {since: (pd.Timestamp(since), currency, json.loads(held)) for since, currency, held in rows}
    return list(latest.values())


def last_rows(db: Database, book: str) -> list[dict[str, Any]]:
    """The rows of the file that the last positions came from, if any."""
    sql = "SELECT json_extract(positions, '$.rows') FROM holdings WHERE book = ? ORDER BY run DESC LIMIT 1"
    found = db.execute(sql, [book]).fetchone()
    return list(json.loads(found[0])) if found and found[0] else []


def save_holding(
    db: Database, book: str, since: pd.Timestamp, currency: str, positions: Any, rows: Any, run: int
) -> None:
    held = json.dumps({"positions": positions, "rows": rows} if rows else positions)
    db.execute("INSERT INTO holdings VALUES (?, ?, ?, ?, ?)", [book, *iso_days([since]), run, currency, held])
