"""The positions of books."""

import json
from typing import Any

import pandas as pd
from sqlite_utils import Database

from riskometer.store.database import iso_days


def load_holdings(db: Database, book: str) -> list[tuple[pd.Timestamp, str, Any]]:
    """The first close that positions apply to, their currency, and themselves. Of two on a day, the later."""
    rows = db.execute("SELECT since, currency, positions FROM holdings WHERE book = ? ORDER BY run", [book])
    latest = {since: (pd.Timestamp(since), currency, json.loads(held)) for since, currency, held in rows}
    return list(latest.values())


def save_holding(
    db: Database, book: str, since: pd.Timestamp, currency: str, positions: Any, run: int
) -> None:
    row = [book, *iso_days([since]), run, currency, json.dumps(positions)]
    db.execute("INSERT INTO holdings VALUES (?, ?, ?, ?, ?)", row)
