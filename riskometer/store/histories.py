"""Read an entry's rows by date, taking the old ones from the cache while the database vouches for them.

A cache is kept with the sum of the tokens of the months that it holds (`change_tokens.py`), and is used only
if the database still gives that sum.
"""

import json
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sqlite_utils import Database

from riskometer.memo import digest
from riskometer.store.cache import Cache
from riskometer.store.change_tokens import history_token, instrument_token

WORDS = "i4"  # the type of a column of text, which is held as codes
Columns = Mapping[str, Any]  # arrays, and Categoricals for text

# The last rows are read each time, since they are the ones that get outcomes and revisions.
_UNSETTLED_DAYS = 30


class _Header(NamedTuple):
    """What the cache says of the rows that it holds."""

    since: str  # the first day of the first month that it lacks, in ISO form
    proof: str  # a digest of the query's parameters, and of the tokens of those rows
    labels: dict[str, list[str]]  # for each column of text, the words that its codes stand for


class History(Mapping[str, Any]):
    """An entry's rows by date, as columns. Each is put together when it is first used, by whoever uses it."""

    def __init__(self, settled: np.ndarray, recent: np.ndarray, labels: dict[str, list[str]]) -> None:
        self._parts = settled, recent  # structured arrays
        self._labels = labels
        self._columns: dict[str, Any] = {}

    def __getitem__(self, name: str) -> Any:
        if name not in self._columns:
            column = np.concatenate([part[name] for part in self._parts])
            self._columns[name] = as_words(column, self._labels[name]) if name in self._labels else column
        return self._columns[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._parts[0].dtype.names or ())

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the rows as plain bytes, which numpy hands over without a copy, unlike dates."""
        settled, recent = self._parts
        return _history, (settled.view(np.uint8), recent.view(np.uint8), settled.dtype.descr, self._labels)


def _history(settled: np.ndarray, recent: np.ndarray, types: Any, labels: dict[str, list[str]]) -> History:
    return History(settled.view(types), recent.view(types), labels)


# What else is stored of an instrument, which is little enough to be asked for each time.
_SMALL_QUERIES = (
    "SELECT * FROM actions WHERE instrument = :name ORDER BY date, source",
    "SELECT * FROM readings WHERE instrument = :name ORDER BY reading",
    "SELECT * FROM listings WHERE instrument = :name",
    "SELECT count(*), total(run), total(old_close) FROM price_revisions WHERE instrument = :name",
)


def stored_state(db: Database, instrument: str) -> str:
    """Return a digest of all that is stored of an instrument."""
    rest = (db.execute(sql, {"name": instrument}).fetchall() for sql in _SMALL_QUERIES)
    return digest(instrument_token(db, instrument), *rest)


def _settled(last: np.datetime64) -> str:
    """Return the first day of the month before which rows are cached, given the date of the last row."""
    month = (last - np.timedelta64(_UNSETTLED_DAYS, "D")).astype("datetime64[M]")
    return f"{month}-01"


def read_history(
    db: Database, cache: Cache | None, history: str, sql: str, parameters: dict[str, Any], **types: str
) -> Columns:
    """Return an instrument's rows as columns: the old ones from the cache, and the rest from `sql`.

    `sql` selects the columns named in `types`, from the day `:since` on, in the order of the first, which is
    a date. `parameters` has the instrument's id as `name`. `history` is the name under which changes to these
    rows are tracked, such as "prices". A column of the type WORDS comes as a Categorical.
    """

    def proof(since: str) -> str:
        return digest(parameters, history_token(db, parameters["name"], history, since))

    slot = f"{history}-{digest(sql)}"  # A history may be read by more than one query.
    fields, body = cache.read(slot) if cache else (None, b"")
    header = _Header(*fields) if fields else None
    with db.atomic():  # Tokens and rows must be of one moment, even if another program is writing.
        if header is None or header.proof != proof(header.since):
            header = _Header("", "", {name: [] for name in types if types[name] == WORDS})
            body = b""
        cached = np.frombuffer(body, list(types.items()))
        rows = db.execute(sql, parameters | {"since": header.since}).fetchall()
        recent = _records(rows, cached.dtype, header.labels)
        days = recent[next(iter(types))]
        since = _settled(days[-1]) if len(days) else ""
        if cache and since > header.since:
            longer = _Header(since, proof(since), header.labels)
            cache.write(slot, json.dumps(longer), body, recent[days < np.datetime64(since)].tobytes())
    return History(cached, recent, header.labels)


def _records(rows: Sequence[tuple[Any, ...]], dtype: np.dtype, labels: dict[str, list[str]]) -> np.ndarray:
    """Return the rows as a structured array. A word is coded by its place in `labels`, which it may join."""
    records = np.empty(len(rows), dtype)
    for name, column in zip(dtype.names or (), zip(*rows, strict=True), strict=len(rows) > 0):
        if name in labels:
            labels[name] += [word for word in dict.fromkeys(column) if word not in labels[name]]
            records[name] = list(map(labels[name].index, column))
        else:
            records[name] = column
    return records


def as_words(codes: np.ndarray, labels: list[str]) -> pd.Categorical:
    """Return the words that the codes stand for, which are their places in `labels`."""
    return pd.Categorical.from_codes(codes, dtype=_category(*labels), validate=False)


@lru_cache
def _category(*labels: str) -> pd.CategoricalDtype:
    return pd.CategoricalDtype(pd.Index(labels, object))
