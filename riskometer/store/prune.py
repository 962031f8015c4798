"""Remove what can be spared: backfill that has been superseded, and old editions."""

from datetime import date
from typing import NamedTuple

from sqlite_utils import Database

# A figure's origin overrules its fit's, and a fit with one live figure stays whole.
_SPARE_FITS = """
    SELECT id, instrument FROM fits WHERE superseded_by IS NOT NULL AND origin = 'backfill'
    AND EXISTS (SELECT 1 FROM figures WHERE fit = fits.id)
    AND NOT EXISTS (SELECT 1 FROM figures WHERE fit = fits.id AND figures.origin = 'live')
"""
_OLD_EDITIONS = "julianday((SELECT max(as_of) FROM publications)) - julianday(as_of) > ?"


class Spare(NamedTuple):
    """How much a pruning removes."""

    fits: int
    instruments: int  # and books, that those fits belong to
    editions: int
    first: date | None  # the closes of the first and last of those editions
    last: date | None


def find_spare(db: Database, keep_days: int) -> Spare:
    """Return what `remove_spare` would remove."""
    sql = f"SELECT count(*), count(DISTINCT instrument) FROM ({_SPARE_FITS})"
    fits, instruments = db.execute(sql).fetchone()
    sql = f"SELECT count(*), min(as_of), max(as_of) FROM publications WHERE {_OLD_EDITIONS}"
    editions, *days = db.execute(sql, [keep_days]).fetchone()
    return Spare(fits, instruments, editions, *(date.fromisoformat(day) if day else None for day in days))


def remove_spare(db: Database, keep_days: int) -> None:
    """Remove superseded backfill and the editions `keep_days` older than the latest, and compact the file.

    No revision number, fit id or name of an edition is ever given twice, so some rows stay as stubs.
    """
    with db.atomic():
        db.execute(f"CREATE TEMP TABLE spare AS {_SPARE_FITS}")
        for table in ("figures", "intervals"):
            db.execute(f"DELETE FROM {table} WHERE fit IN (SELECT id FROM spare)")
        # A day's last revision stays, without its figures. The highest id is always one of those.
        db.execute(
            "DELETE FROM fits WHERE superseded_by IS NOT NULL AND origin = 'backfill' "
            "AND NOT EXISTS (SELECT 1 FROM figures WHERE fit = fits.id) "
            "AND EXISTS (SELECT 1 FROM fits AS later WHERE later.revision > fits.revision AND "
            "(later.instrument, later.method, later.as_of) = (fits.instrument, fits.method, fits.as_of))"
        )
        db.execute("DROP TABLE spare")
        db.execute(f"UPDATE editions SET content = NULL WHERE {_OLD_EDITIONS}", [keep_days])
    db.vacuum()
