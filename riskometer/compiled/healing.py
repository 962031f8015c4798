"""A cache of compiled code that survives damage, as from a power cut or a full disk."""

import logging
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

_log = logging.getLogger("riskometer")


class HealingCache:
    """Stands before numba's cache of one kernel. What cannot be read is compiled and stored afresh."""

    def __init__(self, cache: Any) -> None:
        self._cache = cache

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)

    def load_overload(self, *signature: Any) -> Any:
        try:
            return self._cache.load_overload(*signature)
        except Exception as error:  # unpickling damaged bytes can raise anything
            _log.info("The cache of compiled code is damaged (%r), so it is being rebuilt.", error)
            with suppress(OSError):
                self._cache.flush()
            return None

    def save_overload(self, *compiled: Any) -> None:
        try:
            self._cache.save_overload(*compiled)
            for code in Path(self._cache.cache_path).glob("*.nbc"):
                seal = code.with_suffix(".crc")
                if not seal.exists() or seal.stat().st_mtime_ns < code.stat().st_mtime_ns:
                    seal.write_bytes(_checksum(code))
        except Exception as error:  # the kernel is compiled, and works without its copy on disk
            _log.warning("Compiled code could not be stored in %s: %r", self._cache.cache_path, error)


def drop_altered(folder: Path) -> None:
    """Damaged machine code can still load, and would then crash or miscalculate."""
    for seal in folder.glob("*/*.crc"):
        with suppress(OSError):  # another process may be at the same work
            if seal.read_bytes() != _checksum(code := seal.with_suffix(".nbc")):
                code.unlink()
                seal.unlink()


def _checksum(path: Path) -> bytes:
    return b"%08x" % zlib.crc32(path.read_bytes())
