"""What yfinance remembers: cookies and time zones on disk, and replies in memory. None of it is precious."""

import contextlib
import functools
import sqlite3
from pathlib import Path

import platformdirs
import yfinance


def _folder() -> Path:
    return platformdirs.user_cache_path("riskometer") / "yfinance"


@functools.cache
def prepare() -> None:
    """Remove damaged files before yfinance opens them."""
    for path in _folder().glob("*.db"):
        if not _is_sound(path):
            for part in _folder().glob(f"{path.name}*"):
                with contextlib.suppress(OSError):  # yfinance does without a cache that it cannot write.
                    part.unlink()
    yfinance.set_tz_cache_location(str(_folder()))


def _is_sound(path: Path) -> bool:
    try:
        with contextlib.closing(sqlite3.connect(path)) as db:
            return bool(db.execute("PRAGMA quick_check").fetchone() == ("ok",))
    except sqlite3.OperationalError:  # Another run is using it.
        return True
    except sqlite3.DatabaseError:
        return False


def empty() -> None:
    """The files stay, since yfinance has them open."""
    for path in _folder().glob("*.db"):
        with contextlib.suppress(sqlite3.Error), contextlib.closing(sqlite3.connect(path)) as db, db:
            for (table,) in db.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall():
                db.execute(f'DELETE FROM "{table}"')


def forget_replies() -> None:
    """A bad reply would be replayed to a retry. The name is private, and without it only retries suffer."""
    with contextlib.suppress(AttributeError):
        yfinance.data.YfData.cache_get.cache_clear()
