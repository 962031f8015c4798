"""Read an entry's rows by date, taking the old ones from the cache while the database vouches for them.

SQLite sums a column far faster than Python can fetch it. So a cache is kept with the sums of the rows that
it stands for, and is used only if the database still gives those sums.
"""

import json
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sqlite_utils import Database

from riskometer.memo import digest
from riskometer.store.cache import Cache

WORDS = "i4"  # the type of a column of text, which is held as codes
Columns = dict[str, Any]  # arrays, and Categoricals for text

# The last rows are read each time, since they are the ones that get outcomes and revisions.
_UNSETTLED, _STRIDE = 30, 64  # days


class Sums(NamedTuple):
    """What changes whenever a row of a table does."""

    table: str  # with the condition that picks an instrument's rows
    date: str
    sums: str

    def before(self, db: Database, day: str, name: str, cache: Cache | None) -> list[Any]:
        known = cache.sums if cache else {}
        if (self.table, day) not in known:
            known[self.table, day] = self.where(db, "<", day, name)
        return known[self.table, day]

    def where(self, db: Database, comparison: str, day: str, name: str) -> list[Any]:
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
    "total(julianday(as_of) * id), total(fingerprint >> 24), total(id * (settings + 1e3 * engine)), "
    "total(run), total(origin = 'live'), total(sigma), total(next_loss), total(worse_probability)",
)
OUTCOMES = Sums(
    "outcomes WHERE instrument = :name", "as_of", "total(loss), total(julianday(date) * (loss + horizon))"
)
_OTHERS = (
    "SELECT * FROM actions WHERE instrument = :name ORDER BY date, source",
    "SELECT * FROM readings WHERE instrument = :name ORDER BY reading",
    "SELECT count(*), total(run), total(old_close) FROM price_revisions WHERE instrument = :name",
    "SELECT count(*), total(id) FROM fits INDEXED BY live_fits WHERE instrument = :name AND origin = 'live'",
)


def stored_state(db: Database, instrument: str, cache: Cache | None) -> str:
    """A digest of all that is stored of an instrument."""
    (last,) = db.execute("SELECT max(date) FROM prices WHERE instrument = ?", [instrument]).fetchone()
    day = _settled(np.datetime64(last)) if last else ""
    sums = (
        (table.before(db, day, instrument, cache), table.where(db, ">=", day, instrument))
        for table in (PRICES, FITS, OUTCOMES)
    )
    return digest(*sums, *(db.execute(sql, {"name": instrument}).fetchall() for sql in _OTHERS))


def _settled(last: np.datetime64) -> str:
    """The day before which rows are cached. It moves in strides, so that a cache is seldom written."""
    day = int(last.astype("datetime64[D]").astype(int)) - _UNSETTLED
    return str(np.datetime64(day - day % _STRIDE, "D"))


def read_history(
    db: Database,
    cache: Cache | None,
    slot: str,
    sql: str,
    sums: Sums,
    parameters: dict[str, Any],
    **types: str,
) -> Columns:
    """`sql` gives the columns named in `types`, from `:since` on, in the order of the first, a date."""

    def proof(since: str) -> str:
        return digest(sql, parameters, sums.before(db, since, parameters["name"], cache))

    kept, body = cache.read(slot) if cache else (None, b"")
    if not kept or kept["proof"] != proof(kept["since"]):
        kept, body = {"since": "", "words": {name: [] for name in types if types[name] == WORDS}}, b""
    old = np.frombuffer(body, list(types.items()))
    words = {name: {word: code for code, word in enumerate(own)} for name, own in kept["words"].items()}
    new = _records(db.execute(sql, parameters | {"since": kept["since"]}).fetchall(), old.dtype, words)
    days = new[next(iter(types))]
    if cache and len(new) and (since := _settled(days[-1])) > kept["since"]:
        settled = new[days < np.datetime64(since)]
        header = {"since": since, "proof": proof(since), "words": {k: list(v) for k, v in words.items()}}
        cache.write(slot, json.dumps(header), body, settled.tobytes())
    columns: Columns = {name: np.concatenate([old[name], new[name]]) for name in types}
    return columns | {name: _words(columns[name], list(own)) for name, own in words.items()}


def _records(rows: Sequence[tuple[Any, ...]], kind: np.dtype, words: dict[str, dict[str, int]]) -> np.ndarray:
    """A word that is new gets the next code in `words`."""
    records, names = np.empty(len(rows), kind), kind.names or ()
    cells = np.array(rows, dtype=object).reshape(-1, len(names))
    for name, column in zip(names, cells.T, strict=True):
        if name in words:
            codes, distinct = pd.factorize(column)
            known = [words[name].setdefault(word, len(words[name])) for word in distinct]
            records[name] = np.array(known, int)[codes]
        elif kind[name].kind == "V":
            records[name] = np.frombuffer(b"".join(column), kind[name])
        else:
            records[name] = column.astype(kind[name])
    return records


def _words(codes: np.ndarray, labels: list[str]) -> pd.Categorical:
    return pd.Categorical.from_codes(
        codes, dtype=pd.CategoricalDtype(pd.Index(labels, object)), validate=False
    )


def places(dates: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Where each wanted date is among ascending `dates`, or their count where it is not."""
    place = dates.searchsorted(wanted)
    return np.where(np.append(dates, np.datetime64("NaT"))[place] == wanted, place, len(dates))
