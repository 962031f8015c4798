"""Write forecasts. A changed one is a new revision, and the old stays on record."""

from collections.abc import Iterable
from itertools import repeat
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sqlite_utils import Database

from riskometer.compiled.kernel import Floats
from riskometer.forecasting.rolling import Forecasts
from riskometer.forecasting.settings import Settings
from riskometer.store.database import DAY, iso_days, query

SLICE_TYPE = "<f4"


class Record(NamedTuple):
    """What is stored beside one method's forecasts. Arrays have an entry for each of their days."""

    definition: str
    as_of: pd.DatetimeIndex
    fingerprints: NDArray[np.int64]
    volatility: Floats
    next_loss: Floats
    live: NDArray[np.bool_]
    changed: NDArray[np.bool_]  # where not, only the outcome is new


def fits_in_force(db: Database, instrument: str, method: str) -> pd.DataFrame:
    """id, settings, fingerprint and next_loss, by as_of."""
    sql = (
        "SELECT as_of, id, settings, fingerprint, next_loss FROM fits "
        "WHERE instrument = ? AND method = ? AND superseded_by IS NULL ORDER BY as_of"
    )
    types = {"as_of": DAY, "id": "i8", "settings": "i8", "fingerprint": "i8", "next_loss": "f8"}
    return query(db, sql, [instrument, method], **types).set_index("as_of")


def last_as_of(db: Database, instrument: str) -> pd.Timestamp | None:
    sql = "SELECT max(as_of) FROM fits WHERE instrument = ? AND superseded_by IS NULL"
    day = db.execute(sql, [instrument]).fetchone()[0]
    return pd.Timestamp(day) if day else None


def settings_id(db: Database, definition: str) -> int | None:
    row = db.execute("SELECT id FROM settings WHERE definition = ?", [definition]).fetchone()
    return row[0] if row else None


def supersede(db: Database, fits: Iterable[int], run: int) -> None:
    db.conn.executemany("UPDATE fits SET superseded_by = ? WHERE id = ?", zip(repeat(run), fits))


def save_forecasts(
    db: Database, instrument: str, forecasts: Forecasts, record: Record, settings: Settings, run: int
) -> None:
    """Call it inside a transaction, after superseding what it replaces."""
    assert forecasts.slices is not None and forecasts.worse_probability is not None
    method, new, days = forecasts.method.name, record.changed, np.array(iso_days(record.as_of))
    db.conn.executemany(
        "UPDATE fits SET next_loss = ?, worse_probability = ? "
        "WHERE as_of = ? AND instrument = ? AND method = ? AND superseded_by IS NULL",
        zip(
            *(column[~new].tolist() for column in (record.next_loss, forecasts.worse_probability, days)),
            repeat(instrument),
            repeat(method),
            strict=False,
        ),
    )
    if not new.any():
        return
    db.execute("INSERT OR IGNORE INTO settings (definition) VALUES (?)", [record.definition])
    ids = np.arange(new.sum()) + db.execute("SELECT coalesce(max(id), 0) + 1 FROM fits").fetchone()[0]
    columns = (
        days, np.where(record.live, "live", "backfill"), record.fingerprints, forecasts.mean, forecasts.sigma,
        record.volatility, record.next_loss, forecasts.worse_probability,
    )  # fmt: skip
    shared = (instrument, method, run, settings_id(db, record.definition))
    own = zip(
        *(column[new].tolist() for column in columns), ids.tolist(), _as_json(forecasts, new), strict=True
    )
    db.conn.executemany(
        "INSERT INTO fits (instrument, method, run, settings, as_of, origin, fingerprint, mean, sigma, "
        "volatility, next_loss, worse_probability, id, parameters, revision) "
        "VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10, ?11, ?12, ?13, ?14, "
        "1 + (SELECT count(*) FROM fits WHERE instrument = ?1 AND method = ?2 AND as_of = ?5))",
        (shared + row for row in own),
    )
    figures = (forecasts.var, forecasts.es, forecasts.var_error, forecasts.es_error, forecasts.status)
    keys = np.meshgrid(ids, settings.horizons, settings.levels, indexing="ij")
    slices = np.full(keys[0].shape, None, object)
    packed = np.ascontiguousarray(forecasts.slices[new], SLICE_TYPE)
    slices[:, 0] = packed.view(f"V{packed[0, 0].nbytes}")[..., 0].astype(object)
    cells = (*keys, *(figure[new] for figure in figures), slices)
    db.conn.executemany(
        "INSERT INTO figures VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, NULL)",
        zip(*(column.ravel().tolist() for column in cells), strict=True),
    )


def _as_json(forecasts: Forecasts, chosen: NDArray[np.bool_]) -> list[str]:
    """Without the parameters of members that lack the history."""
    names = list(forecasts.parameters)
    table = np.array([forecasts.parameters[name][chosen] for name in names]).reshape(len(names), chosen.sum())
    return [
        "{"
        + ",".join(f'"{name}":{value:.10g}' for name, value in zip(names, row, strict=True) if value == value)
        + "}"
        for row in table.T.tolist()
    ]


def has_intervals(db: Database, fit: int, confidence: float) -> bool:
    sql = "SELECT 1 FROM intervals WHERE fit = ? AND confidence = ?"
    return db.execute(sql, [fit, confidence]).fetchone() is not None


def save_intervals(
    db: Database, instrument: str, method: str, as_of: pd.Timestamp, confidence: float, rows: Floats
) -> None:
    """A row holds the level, then var_low, var_high, es_low and es_high."""
    db.conn.executemany(
        "INSERT INTO intervals SELECT id, ?, ?, ?, ?, ?, ? FROM fits "
        "WHERE instrument = ? AND method = ? AND as_of = ? AND superseded_by IS NULL",
        [(confidence, *row, instrument, method, *iso_days([as_of])) for row in rows.tolist()],
    )


def load_outcomes(db: Database, instrument: str, horizon: int) -> pd.DataFrame:
    """date and loss, by as_of."""
    sql = "SELECT as_of, date, loss FROM outcomes WHERE instrument = ? AND horizon = ? ORDER BY as_of"
    return query(db, sql, [instrument, horizon], as_of=DAY, date=DAY, loss="f8").set_index("as_of")


def save_outcomes(
    db: Database, instrument: str, horizon: int, outcomes: pd.DataFrame, until: pd.Timestamp
) -> pd.DataFrame:
    """Make the stored periods that end by `until` equal these, and return them as `load_outcomes` would."""
    stored = load_outcomes(db, instrument, horizon)
    gone = stored.index[stored["date"] <= until].difference(outcomes.index)
    before = stored.reindex(outcomes.index)
    same = (before["date"] == outcomes["date"]) & np.isclose(before["loss"], outcomes["loss"], 1e-12, 0)
    new = outcomes[~same]
    db.conn.executemany(
        "DELETE FROM outcomes WHERE instrument = ? AND horizon = ? AND as_of = ?",
        [(instrument, horizon, day) for day in iso_days(gone)],
    )
    rows = zip(iso_days(new.index), iso_days(new["date"]), new["loss"], strict=True)
    sql = "INSERT OR REPLACE INTO outcomes VALUES (?, ?, ?, ?, ?)"
    db.conn.executemany(sql, [(instrument, horizon, *row) for row in rows])
    return outcomes.assign(loss=outcomes["loss"].mask(same, before["loss"]))
