"""Open the database, and turn its failures into messages."""

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sqlite_utils import Database

from riskometer.errors import InputError
from riskometer.store.schema import FORMAT, migrations

_BUSY_SECONDS = 60
_REMEDIES = {
    "FULL": "Free some disk space and run again.",
    "IOERR": "Check the disk and its free space, and run again.",
    "BUSY": "Close the program that holds it open, and run again.",
    "READONLY": "Give this user write access to the file and its folder.",
    "CANTOPEN": "Check the path and its permissions.",
    "NOTADB": "Point `database` at another file.",
    "CORRUPT": "Restore it from a backup, or move it away and run again to start afresh.",
}


@contextmanager
def open_database(path: Path, *, create: bool = False) -> Iterator[Database]:
    if not create and not path.exists():
        raise InputError(f"There is no database at {path} yet. Make it with: riskometer run")
    try:
        with closing(sqlite3.connect(path, timeout=_BUSY_SECONDS)) as connection:
            db = Database(connection, execute_plugins=False)
            _require_known_format(db, path)
            db.execute("PRAGMA foreign_keys = ON")
            if migrations.pending(db):
                migrations.apply(db)
            yield db
    except sqlite3.Error as error:
        remedy = _REMEDIES.get(getattr(error, "sqlite_errorname", "_").split("_")[1])
        if remedy is None:
            raise
        raise InputError(f"The database {path} cannot be used: {error}. {remedy}") from None


def _require_known_format(db: Database, path: Path) -> None:
    applied = migrations.applied(db)
    if not applied and set(db.table_names()) - {migrations.migrations_table}:
        raise InputError(f"{path} is another program's database. Point `database` at a new file.")
    # Each migration raises the format by one.
    if max(db.execute("PRAGMA user_version").fetchone()[0], len(applied)) > FORMAT:
        raise InputError(
            f"The database {path} was written by a newer version of Riskometer, and was left untouched. "
            "Upgrade Riskometer, or point `database` at a new file."
        )


def query(db: Database, sql: str, parameters: Sequence[Any] = (), **types: str) -> pd.DataFrame:
    """The rows as a frame. Columns named in `types` become that numpy type, with NULL as NaN or NaT."""
    cursor = db.execute(sql, parameters)
    names = [column[0] for column in cursor.description]
    cells = np.array(cursor.fetchall(), dtype=object).reshape(-1, len(names))
    columns = {name: cells[:, at].astype(types.get(name, "O")) for at, name in enumerate(names)}
    return pd.DataFrame({name: pd.Series(column, dtype=column.dtype) for name, column in columns.items()})


def iso_days(days: Any) -> list[str]:
    texts: list[str] = np.datetime_as_string(np.asarray(days, "datetime64[D]")).tolist()
    return texts


DAY = "datetime64[us]"
