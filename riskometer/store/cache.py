"""Files beside the database that spare a run some work. One that is missing or damaged is made again."""

import hashlib
import json
import os
import re
import shutil
import zlib
from collections.abc import Container
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

_CHECKSUM_BYTES = 32  # of SHA-256


@dataclass(frozen=True)
class Cache:
    """The files of one instrument or book, one for each slot. A file is a checksum, a JSON line and bytes."""

    folder: Path
    name: str  # the id of the instrument or book
    salt: str  # A file that was written with another counts as damaged.

    def read(self, slot: str) -> tuple[Any, memoryview]:
        """Return the parsed JSON and the bytes, or None and no bytes if the file is missing or damaged."""
        with suppress(OSError):
            data = self._path(slot).read_bytes()
            content = memoryview(data)[_CHECKSUM_BYTES:]
            if data[:_CHECKSUM_BYTES] == self._checksum(slot, content):
                end = data.index(b"\n", _CHECKSUM_BYTES)
                return json.loads(data[_CHECKSUM_BYTES:end]), memoryview(data)[end + 1 :]
        return None, memoryview(b"")

    def write(self, slot: str, header: str, *body: bytes | memoryview) -> None:
        """Store a line of JSON and some bytes. A run can do without, so a disk that refuses is no error."""
        path, parts = self._path(slot), [header.encode(), b"\n", *body]
        try:
            # Writing over the old file is several times as quick as emptying it first.
            with path.open("r+b" if path.exists() else "wb") as file:
                file.writelines([self._checksum(slot, *parts), *parts])
                file.truncate()
        except OSError:
            with suppress(OSError):
                path.unlink()

    def _checksum(self, slot: str, *parts: bytes | memoryview) -> bytes:
        """Return a hash of whose file this is, and of its CRC-32, which finds damage three times as fast."""
        check = 0
        for part in parts:
            check = zlib.crc32(part, check)
        return hashlib.sha256(f"{self.salt} {self.name} {slot} {check}".encode()).digest()

    def _path(self, slot: str) -> Path:
        # The slot comes first, since Windows reserves file names that start with an id such as CON.
        return self.folder / (re.sub(r"[^\w-]", "_", slot) + "." + self.name)


def cache_folder(database: Path, generation: str, names: Container[str]) -> Path:
    """Return the folder for this generation, after clearing out other generations and unknown ids."""
    root = Path(f"{database.resolve()}.cache")
    with suppress(OSError):
        root.mkdir(0o700, exist_ok=True)  # It holds closes, which the database's permissions may guard.
        for old in root.iterdir():
            if old.name != generation and re.fullmatch(r"[0-9a-f]{24}", old.name):
                shutil.rmtree(old, ignore_errors=True)
        (root / generation).mkdir(exist_ok=True)
        for file in os.scandir(root / generation):
            if file.name.partition(".")[2] not in names:
                Path(file.path).unlink()
    return root / generation
