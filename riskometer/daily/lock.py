"""One run at a time. The system drops the lock when its holder dies, so a kill leaves nothing to clean up."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from riskometer.errors import InputError

log = logging.getLogger("riskometer")

LOCK_SECONDS = 120.0  # long enough for an ordinary daily run to end


@contextmanager
def alone(database: Path) -> Iterator[None]:
    """Hold the database's lock for the block, after waiting a while for any other run."""
    database.parent.mkdir(parents=True, exist_ok=True)
    lock = FileLock(_lock_file(database))
    try:
        try:
            lock.acquire(timeout=0)
        except Timeout:
            log.info("Another run is using %s. Waiting for it to end.", database)
            lock.acquire(timeout=LOCK_SECONDS)
    except Timeout:
        raise InputError(
            f"Another run still holds {database} after {LOCK_SECONDS:g} s. Let it end, or stop it."
        ) from None
    try:
        yield
    finally:
        lock.release()


def is_free(database: Path) -> bool:
    """Return whether it is certain that no run holds the lock."""
    try:
        if sys.platform == "win32":
            with FileLock(_lock_file(database), timeout=0):
                return True
        import fcntl

        # FileLock needs write access, which a monitor may lack.
        with _lock_file(database).open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, FileNotFoundError)
    return True


def _lock_file(database: Path) -> Path:
    return Path(f"{database.resolve()}.lock")
