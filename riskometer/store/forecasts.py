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
from riskometer.store.cache import Cache
from riskometer.store.database import DAY, iso_days
from riskometer.store.histories import FITS, OUTCOMES, Columns, read_history
from riskometer.version import ENGINE

SLICE_TYPE = "<f4"
_LIVE = "fits.origin = 'live' AND figures.origin IS NULL"
_AGREEMENT = 1e-5  # machines and optimisers differ by less


class FitMetadata(NamedTuple):
    """What is stored beside one method's forecasts. Arrays have an entry for each of their days."""

    definition: str
    as_of: pd.DatetimeIndex
    fingerprints: NDArray[np.int64]
    volatility: Floats
    next_loss: Floats
    live: NDArray[np.bool_]
    changed: NDArray[np.bool_]  # where not, only the outcome is new


class IntervalRows(NamedTuple):
    """The confidence intervals of the headline's one-day forecast after the close of `as_of`."""

    as_of: pd.Timestamp
    confidence: float
    bounds: Floats  # a row for each level: the level, var_low, var_high, es_low and es_high


class OutcomeChanges(NamedTuple):
    """The changes to the outcomes of one horizon."""

    removed: np.ndarray  # the as_of of each period that no longer exists
    written: Columns  # the as_of, date and loss of each period that is new or has changed


class ForecastRows(NamedTuple):
    """All that a run changes in one instrument's or book's forecasts."""

    superseded: list[int]  # ids of fits
    fits: list[tuple[Forecasts, FitMetadata]]
    intervals: IntervalRows | None
    outcomes: dict[int, OutcomeChanges]  # by horizon


def save_rows(db: Database, instrument: str, rows: ForecastRows, settings: Settings, run: int) -> None:
    """Store the rows, whole or not at all."""
    with db.atomic():
        supersede(db, rows.superseded, run)
        for forecasts, metadata in rows.fits:
            save_forecasts(db, instrument, forecasts, metadata, settings, run)
        if rows.intervals:
            save_intervals(db, instrument, settings.methods[0].name, *rows.intervals)
        for horizon, changes in rows.outcomes.items():
            save_outcomes(db, instrument, horizon, *changes)


def fits_in_force(db: Database, instrument: str, method: str, cache: Cache | None = None) -> Columns:
    """as_of, id, settings, fingerprint, engine and next_loss."""
    sql = (
        "SELECT as_of, id, settings, fingerprint, engine, next_loss FROM fits WHERE instrument = :name "
        "AND method = :method AND superseded_by IS NULL AND as_of >= :since ORDER BY as_of"
    )
    types = {
        "as_of": DAY,
        **dict.fromkeys(("id", "settings", "fingerprint", "engine"), "i8"),
        "next_loss": "f8",
    }
    return read_history(
        db, cache, f"fits-{method}", sql, FITS, {"name": instrument, "method": method}, **types
    )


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
    db: Database, instrument: str, forecasts: Forecasts, record: FitMetadata, settings: Settings, run: int
) -> None:
    """Call it inside a transaction, after superseding what it replaces."""
    assert forecasts.slices is not None and forecasts.worse_probability is not None
    method, new, days = forecasts.method.name, record.changed, np.array(iso_days(record.as_of))
    db.conn.executemany(
        f"UPDATE fits SET next_loss = ?, worse_probability = ?, engine = {ENGINE} "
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
    # A figure that comes out as it did on the day is still the one that was forecast then.
    live = record.live[:, None, None] | _agreeing(db, instrument, forecasts, days, settings, _LIVE)
    any_live = np.asarray(live.any(axis=(1, 2)))
    columns = (
        days, np.where(any_live, "live", "backfill"), record.fingerprints, forecasts.mean, forecasts.sigma,
        record.volatility, record.next_loss, forecasts.worse_probability,
    )  # fmt: skip
    shared = (instrument, method, run, settings_id(db, record.definition))
    own = zip(
        *(column[new].tolist() for column in columns), ids.tolist(), _as_json(forecasts, new), strict=True
    )
    db.conn.executemany(
        "INSERT INTO fits (instrument, method, run, settings, as_of, origin, fingerprint, mean, sigma, "
        "volatility, next_loss, worse_probability, id, parameters, engine, revision) "
        f"VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10, ?11, ?12, ?13, ?14, {ENGINE}, "
        "1 + (SELECT coalesce(max(revision), 0) FROM fits "
        "WHERE instrument = ?1 AND method = ?2 AND as_of = ?5))",
        (shared + row for row in own),
    )
    figures = (forecasts.var, forecasts.es, forecasts.var_error, forecasts.es_error, forecasts.status)
    keys = np.meshgrid(ids, settings.horizons, settings.levels, indexing="ij")
    slices = np.full(keys[0].shape, None, object)
    packed = np.ascontiguousarray(forecasts.slices[new], SLICE_TYPE)
    slices[:, 0] = packed.view(f"V{packed[0, 0].nbytes}")[..., 0].astype(object)
    origins = np.where(live == any_live[:, None, None], np.array(None), "backfill")
    cells = (*keys, *(figure[new] for figure in figures), slices, origins[new])
    db.conn.executemany(
        "INSERT INTO figures VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
        zip(*(column.ravel().tolist() for column in cells), strict=True),
    )


def still_right(
    db: Database, instrument: str, forecasts: Forecasts, as_of: pd.DatetimeIndex, settings: Settings
) -> NDArray[np.bool_]:
    """For each day, whether the figures in force are these."""
    days = np.array(iso_days(as_of))
    same = _agreeing(db, instrument, forecasts, days, settings, "superseded_by IS NULL", with_status=True)
    return np.asarray(same.all(axis=(1, 2)))


def _agreeing(
    db: Database,
    instrument: str,
    forecasts: Forecasts,
    days: NDArray[np.str_],
    settings: Settings,
    condition: str,
    with_status: bool = False,
) -> NDArray[np.bool_]:
    """By day, horizon and level: whether a stored figure that meets the condition is the same."""
    sql = (
        "SELECT as_of, horizon, level, var, es, status FROM fits JOIN figures ON fit = id "
        f"WHERE instrument = ? AND method = ? AND as_of >= ? AND {condition}"
    )
    found = np.zeros(forecasts.var.shape, bool)
    if rows := db.execute(sql, [instrument, forecasts.method.name, str(days[0])]).fetchall():
        *keys, var, es, status = map(np.array, zip(*rows, strict=True))
        axes = (days, np.array(settings.horizons), np.array(settings.levels))
        at = tuple(axis.searchsorted(key) % len(axis) for axis, key in zip(axes, keys, strict=True))
        same = np.all([axis[place] == key for axis, place, key in zip(axes, at, keys, strict=True)], axis=0)
        same &= np.isclose(forecasts.var[at], var, _AGREEMENT, 0) & np.isclose(
            forecasts.es[at], es, _AGREEMENT, 0
        )
        same &= (forecasts.status[at] == status) | (not with_status)
        found[tuple(place[same] for place in at)] = True
    return found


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
        "INSERT OR IGNORE INTO intervals SELECT id, ?, ?, ?, ?, ?, ? FROM fits "
        "WHERE instrument = ? AND method = ? AND as_of = ? AND superseded_by IS NULL",
        [(confidence, *row, instrument, method, *iso_days([as_of])) for row in rows.tolist()],
    )


def load_outcomes(db: Database, instrument: str, horizon: int, cache: Cache | None = None) -> Columns:
    """as_of, date and loss."""
    sql = (
        "SELECT as_of, date, loss FROM outcomes "
        "WHERE instrument = :name AND horizon = :horizon AND as_of >= :since ORDER BY as_of"
    )
    chosen = {"name": instrument, "horizon": horizon}
    return read_history(
        db, cache, f"outcomes-{horizon}", sql, OUTCOMES, chosen, as_of=DAY, date=DAY, loss="f8"
    )


def save_outcomes(db: Database, instrument: str, horizon: int, gone: np.ndarray, new: Columns) -> None:
    """Remove the periods that start on the days in `gone`, and add or replace those in `new`."""
    db.conn.executemany(
        "DELETE FROM outcomes WHERE instrument = ? AND horizon = ? AND as_of = ?",
        [(instrument, horizon, day) for day in iso_days(gone)],
    )
    rows = zip(iso_days(new["as_of"]), iso_days(new["date"]), new["loss"].tolist(), strict=True)
    sql = "INSERT OR REPLACE INTO outcomes VALUES (?, ?, ?, ?, ?)"
    db.conn.executemany(sql, [(instrument, horizon, *row) for row in rows])
