"""The one file inside a zip archive or a compressed file, within the limit on size."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable
from typing import IO, Any

from riskometer.errors import InputError
from riskometer.market.files.grid import MAX_BYTES, check_size
from riskometer.market.files.messages import pick, quoted, refusing_damage

ZIP = b"PK\x03\x04"
_STREAMS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_OTHER_ARCHIVES = re.compile(rb"7z\xbc\xaf|Rar!|\x28\xb5\x2f\xfd|.{257}ustar", re.DOTALL)
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_PACKAGING = re.compile(
    r"(^|/)(\.|__macosx|read_?me|licen[cs]e)|(/|\.pdf|\.html?|\.md|\.json)$", re.IGNORECASE
)


def unpack(data: bytes, wanted: str | int | None, notes: list[str]) -> tuple[bytes, str | int | None]:
    """The bytes inside, if there is an inside, and `wanted` unless it served to choose among them."""
    with refusing_damage("archive"):
        opener = next((opener for start, opener in _STREAMS.items() if re.match(start, data)), None)
        if opener:
            data = _within_limit(opener(io.BytesIO(data)))
        elif names := _members(data):
            files = [name for name in names if not _PACKAGING.search(name)] or names
            name = files[0]
            if len(files) > 1:
                name, wanted = pick(files, wanted, "file"), None
            notes.append(f"Read {quoted(name)} in the archive.")
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                data = _within_limit(open_member(archive, archive.getinfo(name)))
        if _OTHER_ARCHIVES.match(data) or _members(data) or any(re.match(start, data) for start in _STREAMS):
            raise InputError(
                "it is an archive within an archive, or a kind other than zip, gzip, bzip2 and xz. "
                "Unpack it and give the file inside."
            )
    return data, wanted


def open_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> IO[bytes]:
    # With its other methods, zipfile unpacks a whole block at once, however little is asked for.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError("it is zipped by an unusual method. Unpack it and give the file inside.")
    return archive.open(member)


def _members(data: bytes) -> list[str]:
    """The names in a zip archive, unless it is a workbook."""
    if not data.startswith(ZIP):
        return []
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        names = archive.namelist()
    return names if _WORKBOOK_PARTS.isdisjoint(map(str.lower, names)) else []


def _within_limit(stream: IO[bytes]) -> bytes:
    with stream:
        data = stream.read(MAX_BYTES + 1)
    check_size(unpacked=len(data))
    return data
