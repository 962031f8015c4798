"""Read an entry's rows by date, taking the old ones from the cache while the database vouches for them.

SQLite sums a column far faster than Python can fetch it. So a cache is kept with the sums of the rows that
it stands for, and is used only if the database still gives those sums.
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

WORDS = "i4"  # the type of a column of text, which is held as codes
Columns = Mapping[str, Any]  # arrays, and Categoricals for text

# The last rows are read each time, since they are the ones that get outcomes and revisions.
_UNSETTLED_DAYS = 30
_STRIDE_DAYS = 30  # The cache takes in new rows only this often, so that it is seldom written.


class _Header(NamedTuple):
    """What the cache says of the rows that it holds."""

    since: str  # the ISO day before which it has them
    proof: str  # a digest of the query, and of the database's sums of those rows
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


class Sums(NamedTuple):
    """Sums over an instrument's rows of one table, of which some change whenever a row does."""

    table: str  # with the condition that picks an instrument's rows
    date: str  # the name of its column of dates
    sums: str  # as SQL

    def before(self, db: Database, day: str, name: str, cache: Cache | None) -> list[Any]:
        """Return the sums of the rows before an ISO day. A task asks the database for them only once."""
        known = cache.sums if cache else {}
        if (self.table, day) not in known:
            known[self.table, day] = self.where(db, "<", day, name)
        return known[self.table, day]

    def where(self, db: Database, comparison: str, day: str, name: str) -> list[Any]:
        """Return the count and the sums of the rows whose date compares so with an ISO day."""
        sql = f"SELECT count(*), {self.sums} FROM {self.table} AND {self.date} {comparison} :day"
        return list(db.execute(sql, {"name": name, "day": day}).fetchone())


PRICES = Sums(
    "prices WHERE instrument = :name",
    "date",
    "total(julianday(date) * close), total(run * length(source)), total(open), total(high), total(low)",
)
# A fit's figures never change, so the fit stands for them.
FITS = Sums(
    "fits WHERE instrument = :name AND superseded_by IS NULL",
    "as_of",
    "total(julianday(as_of) * id), total(fingerprint >> 24), "
    "total(context_fingerprint >> 24), total(id * (settings + 1e3 * engine)), "
    "total(run), total(origin = 'live'), total(sigma), total(next_loss), total(worse_probability)",
)
OUTCOMES = Sums(
    "outcomes WHERE instrument = :name", "as_of", "total(loss), total(julianday(date) * (loss + horizon))"
)
# What else is stored of an instrument, which is little enough to be asked for each time.
_SMALL_QUERIES = (
    "SELECT * FROM actions WHERE instrument = :name ORDER BY date, source",
    "SELECT * FROM readings WHERE instrument = :name ORDER BY reading",
    "SELECT * FROM listings WHERE instrument = :name",
    "SELECT count(*), total(run), total(old_close) FROM price_revisions WHERE instrument = :name",
    "SELECT count(*), total(id) FROM fits INDEXED BY live_fits WHERE instrument = :name AND origin = 'live'",
)


def stored_state(db: Database, instrument: str, cache: Cache | None) -> str:
    """Return a digest of all that is stored of an instrument."""
    (last,) = db.execute("SELECT max(date) FROM prices WHERE instrument = ?", [instrument]).fetchone()
    day = _settled(np.datetime64(last)) if last else ""
    sums = (
        (table.before(db, day, instrument, cache), table.where(db, ">=", day, instrument))
        for table in (PRICES, FITS, OUTCOMES)
    )
    return digest(*sums, *(db.execute(sql, {"name": instrument}).fetchall() for sql in _SMALL_QUERIES))


def _settled(last: np.datetime64) -> str:
    """Return the ISO day before which rows are cached, given the date of the last row."""
    day = int(last.astype("datetime64[D]").astype(int)) - _UNSETTLED_DAYS
    return str(np.datetime64(day - day % _STRIDE_DAYS, "D"))


def read_history(
    db: Database,
    cache: Cache | None,
    slot: str,
    sql: str,
    sums: Sums,
    parameters: dict[str, Any],
    **types: str,
) -> Columns:
    """Return an instrument's rows as columns: the old ones from the cache's `slot`, and the rest from `sql`.

    `sql` selects the columns named in `types`, from the day `:since` on, in the order of the first, which is
    a date. `parameters` has the instrument's id as `name`. A column of the type WORDS comes as a Categorical.
    """

    def proof(since: str) -> str:
        return digest(sql, parameters, sums.before(db, since, parameters["name"], cache))

    fields, body = cache.read(slot) if cache else (None, b"")
    header = _Header(*fields) if fields else None
    if header is None or header.proof != proof(header.since):
        header = _Header("", "", {name: [] for name in types if types[name] == WORDS})
        body = b""
    cached = np.frombuffer(body, list(types.items()))
    rows = db.execute(sql, parameters | {"since": header.since}).fetchall()
    recent = _records(rows, cached.dtype, header.labels)
    days = recent[next(iter(types))]
    since = _settled(days[-1]) if len(days) else ""
    if cache and since > header.since:
        settled = recent[days < np.datetime64(since)]
        cache.write(slot, json.dumps(_Header(since, proof(since), header.labels)), body, settled.tobytes())
    return History(cached, recent, header.labels)


def _records(rows: Sequence[tuple[Any, ...]], dtype: np.dtype, labels: dict[str, list[str]]) -> np.ndarray:
    """Return the rows as a structured array. A word is coded by its place in `labels`, which it may join."""
    names = dtype.names or ()
    records = np.empty(len(rows), dtype)
    cells = np.array(rows, dtype=object).reshape(-1, len(names))
    for name, column in zip(names, cells.T, strict=True):
        if name in labels:
            codes, words = pd.factorize(column)
            labels[name] += [word for word in words if word not in labels[name]]
            records[name] = np.array([labels[name].index(word) for word in words], int)[codes]
        elif dtype[name].kind == "V":
            records[name] = np.frombuffer(b"".join(column), dtype[name])
        else:
            records[name] = column.astype(dtype[name])
    return records


def as_words(codes: np.ndarray, labels: list[str]) -> pd.Categorical:
    """Return the words that the codes stand for, which are their places in `labels`."""
    return pd.Categorical.from_codes(codes, dtype=_category(*labels), validate=False)


@lru_cache
def _category(*labels: str) -> pd.CategoricalDtype:
    return pd.CategoricalDtype(pd.Index(labels, object))
