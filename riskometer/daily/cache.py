"""What a task leaves in its cache for the next run, so that nothing that is unchanged is done again.

A record holds a digest of all that it was made from, and is used only while that digest is the same.
"""

import json
import sys
from datetime import date
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
from pydantic import TypeAdapter

from riskometer.alerts.news import Alert
from riskometer.config.model import Config
from riskometer.daily.segments import definition
from riskometer.memo import digest
from riskometer.status import Status
from riskometer.store.cache import Cache, cache_folder
from riskometer.store.journal import StatusRow
from riskometer.version import VERSION

# The libraries whose version can change a figure or a page.
_LIBRARIES = ("arch", "exchange_calendars", "jinja2", "numba", "numpy", "pandas", "scipy")


class FetchResult(NamedTuple):
    """What the sources had to say of an instrument, besides its new prices."""

    status: Status
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    gaps: tuple[date, ...]
    doubtful_moves: tuple[tuple[date, float], ...]


class FetchCache(NamedTuple):
    """With these files and these stored rows, a fetch gives this result and stores nothing."""

    files_hash: str
    stored_hash: str
    result: FetchResult


class TaskCache(NamedTuple):
    """What the last task made. The page follows this record in the file, and then the download's blocks."""

    inputs_hash: str  # of all that the task depended on, or "" if it must be done again in any case
    status: Status
    next_session: date | None
    log: list[tuple[int, str]]
    status_row: StatusRow
    alerts: list[Alert]  # those that a further run with nothing new would find
    summary_row: dict[str, Any]
    simulated_tests: dict[str, Any]  # their results, by a digest of what each saw
    page_size: int  # in bytes
    block_sizes: dict[str, int]  # in bytes, by a digest of each block's rows

    def blocks(self, body: memoryview) -> dict[str, bytes]:
        """Return the download's blocks by their digest, from the bytes that were stored with this record."""
        blocks, start = {}, self.page_size
        for key, size in self.block_sizes.items():
            blocks[key] = bytes(body[start : start + size])
            start += size
        return blocks


CacheRecord = TypeVar("CacheRecord", FetchCache, TaskCache)
_VALIDATORS: dict[type, TypeAdapter[Any]] = {kind: TypeAdapter(kind) for kind in (FetchCache, TaskCache)}


CacheFile = tuple[Any, np.ndarray]  # a record's fields, or None, and the bytes stored with it
Record = tuple[str, str, tuple[bytes, ...]]  # a slot of the cache, and the header and the body to write to it


def read_file(cache: Cache | None, kind: type[CacheRecord]) -> CacheFile:
    fields, body = cache.read(kind.__name__) if cache else (None, b"")
    return fields, np.frombuffer(body, np.uint8)  # An array is sent to a worker without being copied.


def parse_record(file: CacheFile, kind: type[CacheRecord]) -> tuple[CacheRecord | None, memoryview]:
    """Return the record in the file and the bytes stored with it, or None and no bytes."""
    fields, body = file
    record = None if fields is None else cast(CacheRecord, _VALIDATORS[kind].validate_python(fields))
    return record, body.data


def to_record(record: FetchCache | TaskCache, *body: bytes) -> Record:
    return type(record).__name__, json.dumps(record, default=date.isoformat), body


def prepare_cache_folder(config: Config) -> Path:
    """Return the folder of the caches that this program made with this model, and clear out all others."""
    settings = config.model.settings
    methods = [definition({"context": True}, method, settings) for method in settings.methods]
    generation = digest(_program_hash(), VERSION, config.model.model_dump(), methods)
    return cache_folder(config.database, generation, {entry.id for entry in config.entries})


@cache
def _program_hash() -> str:
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    return digest(sys.version, *map(version, _LIBRARIES), *(file.read_bytes() for file in files))
