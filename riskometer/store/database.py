"""Open the database, and turn its failures into messages."""

import logging
import os
import sqlite3
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import cache
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

import numpy as np
import pandas as pd
from sqlite_utils import Database

from riskometer.errors import InputError
from riskometer.store.change_tokens import track_changes
from riskometer.store.schema import FORMAT, migrations

log = logging.getLogger("riskometer")

DAY = "datetime64[us]"  # the type of every date that is read
Statement = tuple[str, list[tuple[Any, ...]]]  # SQL, and the parameters of each time that it is executed

_BUSY_SECONDS = 60  # to wait for another program's write, which a backup or an edit by hand may take
_BRIEF_MILLISECONDS = 2000  # the same, where giving up loses nothing
_ROWS_AT_ONCE = 50  # in one statement; some builds of SQLite take no more than 999 parameters
_MOUNTS = Path("/proc/self/mounts")
_NETWORK_FILE_SYSTEMS = {"nfs", "nfs4", "cifs", "smb3", "9p", "afs", "ceph", "glusterfs", "lustre", "sshfs"}
_REMEDIES = {  # by SQLite's name for the error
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
    """Yield the database in the current format, and turn SQLite's errors in the block into messages.

    With `create` it is made or migrated, for a run to write to. Otherwise nothing is written.
    """
    if not create and not path.exists():
        raise InputError(f"There is no database at {path} yet. Make it with: riskometer run")
    connection = _writing(path) if create else _reading(path)
    try:
        with connection as db:
            yield db
    except sqlite3.Error as error:
        remedy = _REMEDIES.get(getattr(error, "sqlite_errorname", "_").split("_")[1])
        if remedy is None:
            raise
        raise InputError(f"The database {path} cannot be used: {error}. {remedy}") from None


class Readers:
    """Connections that cannot write, which a run's threads borrow while the run holds the database open."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._idle: deque[Database] = deque()

    @contextmanager
    def borrow(self) -> Iterator[Database]:
        try:
            db = self._idle.pop()
        except IndexError:
            uri = _uri(self._path, "mode=ro")
            connection = sqlite3.connect(uri, _BUSY_SECONDS, check_same_thread=False, uri=True)
            db = Database(connection, execute_plugins=False)
        try:
            yield db
        finally:
            self._idle.append(db)

    def close(self) -> None:
        while self._idle:
            self._idle.pop().close()


def _uri(path: Path, options: str) -> str:
    return f"file:{quote(os.fsencode(path.resolve()))}?{options}"


@contextmanager
def syncing_later(db: Database) -> Iterator[None]:
    """Spare the commits in the block their wait for the disk. The first one after it waits for them all."""
    db.execute("PRAGMA synchronous = NORMAL")
    yield
    db.execute("PRAGMA synchronous = FULL")


def stop_waiting(db: Database) -> None:
    """Wait only briefly for other programs from now on. Recording a failure is not worth a minute."""
    db.execute(f"PRAGMA busy_timeout = {_BRIEF_MILLISECONDS}")


@contextmanager
def _writing(path: Path) -> Iterator[Database]:
    with _connected(path, "mode=rwc") as db:
        # With a write-ahead log no reader can hold up a write. It needs memory that all users of the file
        # share, which a network drive does not give.
        db.execute(f"PRAGMA journal_mode = {'DELETE' if _is_on_network_drive(path) else 'WAL'}")
        db.execute("PRAGMA foreign_keys = ON")
        if migrations.pending(db):
            migrations.apply(db)
        track_changes(db)
        try:
            yield db
        finally:
            _empty_log(db, path)


def _is_on_network_drive(path: Path) -> bool:
    """Return whether the file lies on a share of Windows, or on a file system of Linux that is remote."""
    real = path.resolve()
    if real.drive.startswith("\\\\"):  # Resolving turns a mapped drive into its share.
        return True
    try:
        mounts = [line.split() for line in _MOUNTS.read_text(errors="replace").splitlines()]
    except OSError:
        return False
    kinds = {Path(folder.replace("\\040", " ")): kind for _, folder, kind, *_ in mounts}
    nearest = next((folder for folder in real.parents if folder in kinds), None)
    return nearest is not None and kinds[nearest].removeprefix("fuse.") in _NETWORK_FILE_SYSTEMS


@contextmanager
def _reading(path: Path) -> Iterator[Database]:
    """Yield the database, or if it has an older format, a migrated temporary copy of it."""
    real = path.resolve()
    modified = path.stat().st_mtime_ns
    # A reader that may not write either cannot make the log's files, or makes ones that shut the run out.
    # Without them the database is whole, and can be read as it lies.
    writable = os.access(real, os.W_OK) and os.access(real.parent, os.W_OK)
    unlocked = not writable and not any(Path(f"{real}-{part}").exists() for part in ("wal", "journal"))
    with _connected(path, "immutable=1" if unlocked else "mode=rw") as db:
        if migrations.pending(db):
            with closing(sqlite3.connect("")) as temporary:
                db.conn.backup(temporary)
                migrated = Database(temporary, execute_plugins=False)
                migrations.apply(migrated)
                yield migrated
        else:
            yield db
    if unlocked and path.stat().st_mtime_ns != modified:
        raise InputError(f"A run changed {path} while it was being read. Try again.")


@contextmanager
def _connected(path: Path, options: str) -> Iterator[Database]:
    connection = sqlite3.connect(_uri(path, options), _BUSY_SECONDS, uri=True)
    with ExitStack() as closed_last, closing(connection):
        db = Database(connection, execute_plugins=False)
        _require_known_format(db, path)
        try:
            yield db
        finally:
            # Whoever may not write to the folder needs the -wal and -shm files to be there. The last
            # connection to close removes them, unless it is read-only.
            if options != "immutable=1":
                with suppress(sqlite3.Error):
                    keeper = sqlite3.connect(_uri(path, "mode=ro"), 0, uri=True)
                    closed_last.callback(keeper.close)
                    keeper.execute("PRAGMA user_version").fetchall()


def _empty_log(db: Database, path: Path) -> None:
    """Move what was written into the file itself, so that a plain copy of that is whole."""
    try:
        stop_waiting(db)
        _, written, moved = db.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()
        cause = "another program is reading it" if moved < written else ""
    except sqlite3.Error as error:
        cause = str(error)
    if cause:
        log.warning(
            "Some of %s is still in the -wal file beside it (%s). Nothing is lost, but until the next run "
            "back it up with sqlite3's .backup, and not by a plain copy.",
            path,
            cause,
        )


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


class Rows(NamedTuple):
    """The result of a query. It is far quicker than a frame to make, and to send to a worker."""

    cells: list[tuple[Any, ...]]
    names: tuple[str, ...]
    types: dict[str, str]  # the numpy type of some columns, in which NULL becomes NaN or NaT

    def frame(self, index: str = "") -> pd.DataFrame:
        """Return the rows as a frame, which is indexed by the column `index` if one is named."""
        if not self.cells:  # Most of a task's queries find nothing, and a copy is quicker than a new frame.
            return _empty_frame(self.names, index, tuple(self.types.items())).copy(deep=False)
        return _frame(self.cells, self.names, index, self.types)


def select(db: Database, sql: str, parameters: Sequence[Any] = (), **types: str) -> Rows:
    cursor = db.execute(sql, parameters)
    return Rows(cursor.fetchall(), tuple(column[0] for column in cursor.description), types)


def query(db: Database, sql: str, parameters: Sequence[Any] = (), **types: str) -> pd.DataFrame:
    """Return the rows as a frame. A column named in `types` gets that numpy type, with NULL as NaN or NaT."""
    return select(db, sql, parameters, **types).frame()


def execute_all(db: Database, statements: list[Statement]) -> None:
    """Execute the statements, within the caller's transaction."""
    for sql, rows in statements:
        db.conn.executemany(sql, rows)


def insert_rows(db: Database, insert: str, rows: Sequence[tuple[Any, ...]]) -> None:
    """Execute `insert`, which lacks its VALUES, for all the rows, within the caller's transaction.

    Each statement takes many rows, since SQLite keeps a journal for every one that fires a trigger.
    """
    for start in range(0, len(rows), _ROWS_AT_ONCE):
        batch = rows[start : start + _ROWS_AT_ONCE]
        places = f"({', '.join('?' * len(batch[0]))})"
        db.execute(f"{insert} VALUES {', '.join([places] * len(batch))}", list(chain.from_iterable(batch)))


def _frame(
    rows: list[tuple[Any, ...]], names: tuple[str, ...], index: str, types: dict[str, str]
) -> pd.DataFrame:
    cells = np.array(rows, dtype=object).reshape(-1, len(names))
    columns = {
        name: column.astype(types[name]) if name in types else pd.Series(column.copy(), dtype=object)
        for name, column in zip(names, cells.T, strict=True)
    }
    frame = pd.DataFrame(columns, copy=False)
    return frame.set_index(index) if index else frame


@cache
def _empty_frame(names: tuple[str, ...], index: str, types: tuple[tuple[str, str], ...]) -> pd.DataFrame:
    return _frame([], names, index, dict(types))


def iso_days(days: Any) -> list[str]:
    """Return dates as the text that the tables hold, such as "2024-06-28"."""
    texts: list[str] = np.datetime_as_string(np.asarray(days, "datetime64[D]")).tolist()
    return texts
