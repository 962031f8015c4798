"""Store forecasts and their outcomes. A changed forecast is a new revision, and the old stays on record."""

import json
from itertools import compress, repeat
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sqlite_utils import Database

from riskometer.compiled.kernel import Floats
from riskometer.forecasting.rolling import Forecasts
from riskometer.forecasting.settings import Settings
from riskometer.store.cache import Cache
from riskometer.store.database import DAY, insert_rows, iso_days
from riskometer.store.histories import Columns, read_history
from riskometer.version import ENGINE

SLICE_TYPE = "<f4"  # of each number in the column `slices`
_LIVE = "fits.origin = 'live' AND figures.origin IS NULL"  # picks the figures that were made on the day
_AGREEMENT = 1e-5  # relative; machines and optimisers differ by less

StoredFigure = tuple[str, int, float, float, float, str]  # the as_of, horizon, level, var, es and status


class FitMetadata(NamedTuple):
    """What is stored beside one method's forecasts. Arrays have an entry for each of their days."""

    definition: str
    as_of: pd.DatetimeIndex
    fingerprints: NDArray[np.int64]
    context_fingerprints: NDArray[np.int64]
    last_closes: str | None  # of the context, which a live fit keeps; see `LiveContext`
    volatility: Floats  # annualised
    next_loss: Floats  # NaN until it is known
    live: NDArray[np.bool_]  # whether the forecast comes before its session ends
    changed: NDArray[np.bool_]  # Where it has not, the stored fit stays and only gets its outcome.


class LiveContext(NamedTuple):
    """What it takes to rebuild the context of a forecast that was made on the day."""

    run: int  # It says which earnings dates were known.
    last_closes: str | None  # as JSON, the date of each input's last close; None without context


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


def fits_in_force(db: Database, instrument: str, method: str, cache: Cache | None = None) -> Columns:
    """Return the as_of, id, settings, fingerprints, engine and next_loss of each fit in force, by date."""
    sql = (
        "SELECT as_of, id, settings, fingerprint, context_fingerprint, engine, next_loss FROM fits "
        "WHERE instrument = :name AND method = :method AND superseded_by IS NULL AND as_of >= :since "
        "ORDER BY as_of"
    )
    types = {
        "as_of": DAY,
        **dict.fromkeys(("id", "settings", "fingerprint", "context_fingerprint", "engine"), "i8"),
        "next_loss": "f8",
    }
    parameters = {"name": instrument, "method": method}
    return read_history(db, cache, f"fits-{method}", sql, parameters, **types)


def live_contexts(db: Database, instrument: str, method: str) -> dict[int, LiveContext]:
    """Return the context of each live fit in force that had any, by the fit's id."""
    sql = (
        "SELECT id, run, context FROM fits INDEXED BY live_fits WHERE instrument = ? AND method = ? "
        "AND origin = 'live' AND superseded_by IS NULL AND context_fingerprint != 0"
    )
    return {fit: LiveContext(*rest) for fit, *rest in db.execute(sql, [instrument, method])}


def load_fit(
    db: Database, instrument: str, method: str, as_of: pd.Timestamp
) -> tuple[dict[str, float], LiveContext] | None:
    """Return the parameters and the context of a day's fit in force, or None unless it had context."""
    sql = (
        "SELECT parameters, run, context FROM fits WHERE instrument = ? AND method = ? AND as_of = ? "
        "AND superseded_by IS NULL AND context_fingerprint != 0"
    )
    row = db.execute(sql, [instrument, method, *iso_days([as_of])]).fetchone()
    return (json.loads(row[0]), LiveContext(*row[1:])) if row else None


def last_as_of(db: Database, instrument: str) -> pd.Timestamp | None:
    """Return the date of the last close that has a forecast in force, if any has."""
    sql = "SELECT max(as_of) FROM fits WHERE instrument = ? AND superseded_by IS NULL"
    day = db.execute(sql, [instrument]).fetchone()[0]
    return pd.Timestamp(day) if day else None


def settings_ids(db: Database, ids: list[int]) -> dict[str, int]:
    """Return these ids of forecasts' settings, by the definition that each stands for."""
    sql = "SELECT definition, id FROM settings WHERE id IN (SELECT value FROM json_each(?))"
    return dict(db.execute(sql, [json.dumps(ids)]).fetchall())


def has_intervals(db: Database, fit: int, confidence: float) -> bool:
    sql = "SELECT 1 FROM intervals WHERE fit = ? AND confidence = ?"
    return db.execute(sql, [fit, confidence]).fetchone() is not None


def load_outcomes(db: Database, instrument: str, horizon: int, cache: Cache | None = None) -> Columns:
    """Return the as_of, the last date and the loss of each finished period of `horizon` days, by date."""
    sql = (
        "SELECT as_of, date, loss FROM outcomes "
        "WHERE instrument = :name AND horizon = :horizon AND as_of >= :since ORDER BY as_of"
    )
    parameters = {"name": instrument, "horizon": horizon}
    types = {"as_of": DAY, "date": DAY, "loss": "f8"}
    return read_history(db, cache, f"outcomes-{horizon}", sql, parameters, **types)


def unchecked_figures(db: Database, instrument: str, method: str) -> list[StoredFigure]:
    """Return the figures in force that an earlier engine made, and that this one has not checked."""
    return _figures(db, instrument, method, "", f"superseded_by IS NULL AND engine != {ENGINE}")


def _figures(db: Database, instrument: str, method: str, since: str, condition: str) -> list[StoredFigure]:
    sql = (
        "SELECT as_of, horizon, level, var, es, status FROM fits JOIN figures ON fit = id "
        f"WHERE instrument = ? AND method = ? AND as_of >= ? AND {condition}"
    )
    return db.execute(sql, [instrument, method, since]).fetchall()


def still_right(
    stored: list[StoredFigure], forecasts: Forecasts, as_of: pd.DatetimeIndex, settings: Settings
) -> NDArray[np.bool_]:
    """Return, for each day, whether the `stored` figures and statuses are those of `forecasts`."""
    same = _agreeing(stored, forecasts, np.array(iso_days(as_of)), settings, with_status=True)
    return np.asarray(same.all(axis=(1, 2)))


def _agreeing(
    rows: list[StoredFigure],
    forecasts: Forecasts,
    days: NDArray[np.str_],
    settings: Settings,
    with_status: bool = False,
) -> NDArray[np.bool_]:
    """Return, as (days, horizons, levels), whether one of the stored figures in `rows` is the same."""
    agrees = np.zeros(forecasts.var.shape, bool)
    if not rows:
        return agrees
    *keys, var, es, status = map(np.array, zip(*rows, strict=True))
    axes = (days, np.array(settings.horizons), np.array(settings.levels))
    # The cell of `forecasts` for each stored figure. One that has no cell gets another's, and is ruled out.
    cell = tuple(axis.searchsorted(key) % len(axis) for axis, key in zip(axes, keys, strict=True))
    same = np.all([axis[index] == key for axis, index, key in zip(axes, cell, keys, strict=True)], axis=0)
    same &= np.isclose(forecasts.var[cell], var, _AGREEMENT, 0)
    same &= np.isclose(forecasts.es[cell], es, _AGREEMENT, 0)
    if with_status:
        same &= forecasts.status[cell] == status
    agrees[tuple(index[same] for index in cell)] = True
    return agrees


def save_rows(db: Database, instrument: str, rows: ForecastRows, settings: Settings, run: int) -> None:
    """Store the rows. The caller's transaction makes them whole; a nested one would slow every trigger."""
    db.conn.executemany("UPDATE fits SET superseded_by = ? WHERE id = ?", zip(repeat(run), rows.superseded))
    for forecasts, metadata in rows.fits:
        _score_fits(db, instrument, forecasts, metadata)
        if metadata.changed.any():
            _insert_fits(db, instrument, forecasts, metadata, settings, run)
    if rows.intervals:
        _insert_intervals(db, instrument, settings.methods[0].name, rows.intervals)
    for horizon, changes in rows.outcomes.items():
        _update_outcomes(db, instrument, horizon, changes)


def _score_fits(db: Database, instrument: str, forecasts: Forecasts, metadata: FitMetadata) -> None:
    """Give the fits that stay in force their outcome, and mark them as checked by this engine."""
    assert forecasts.worse_probability is not None
    columns = (metadata.next_loss, forecasts.worse_probability, np.array(iso_days(metadata.as_of)))
    rows = zip(*(column[~metadata.changed].tolist() for column in columns), strict=True)
    db.conn.executemany(
        f"UPDATE fits SET next_loss = ?, worse_probability = ?, engine = {ENGINE} "
        "WHERE as_of = ? AND instrument = ? AND method = ? AND superseded_by IS NULL",
        ((*row, instrument, forecasts.method.name) for row in rows),
    )


def _insert_fits(
    db: Database, instrument: str, forecasts: Forecasts, metadata: FitMetadata, settings: Settings, run: int
) -> None:
    """Add the changed days' fits and figures as new revisions. Those that they replace are superseded."""
    assert forecasts.worse_probability is not None
    new = metadata.changed
    days = np.array(iso_days(metadata.as_of))
    db.execute("INSERT OR IGNORE INTO settings (definition) VALUES (?)", [metadata.definition])
    (settings_id,) = db.execute(
        "SELECT id FROM settings WHERE definition = ?", [metadata.definition]
    ).fetchone()
    ids = np.arange(new.sum()) + db.execute("SELECT coalesce(max(id), 0) + 1 FROM fits").fetchone()[0]
    # A figure that comes out as it did on the day is still the one that was forecast then.
    published = _figures(db, instrument, forecasts.method.name, str(days[0]), _LIVE)
    live = metadata.live[:, None, None] | _agreeing(published, forecasts, days, settings)
    fit_is_live = np.asarray(live.any(axis=(1, 2)))
    last_closes = np.where(metadata.live, np.array(metadata.last_closes), np.array(None))
    columns = (
        days, np.where(fit_is_live, "live", "backfill"), metadata.fingerprints, forecasts.mean,
        forecasts.sigma, metadata.volatility, metadata.next_loss, forecasts.worse_probability,
        metadata.context_fingerprints, last_closes,
    )  # fmt: skip
    shared = (instrument, forecasts.method.name, run, settings_id)
    cells = [*(column[new].tolist() for column in columns), ids.tolist(), _parameters_json(forecasts, new)]
    db.conn.executemany(
        "INSERT INTO fits (instrument, method, run, settings, as_of, origin, fingerprint, mean, sigma, "
        "volatility, next_loss, worse_probability, context_fingerprint, context, id, parameters, "
        "engine, revision) "
        f"VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10, ?11, ?12, ?13, ?14, ?15, ?16, {ENGINE}, "
        "1 + (SELECT coalesce(max(revision), 0) FROM fits "
        "WHERE instrument = ?1 AND method = ?2 AND as_of = ?5))",
        (shared + row for row in zip(*cells, strict=True)),
    )
    # A figure has an origin of its own only where that is not its fit's.
    origins = np.where(live == fit_is_live[:, None, None], np.array(None), "backfill")
    _insert_figures(db, ids, forecasts, new, origins[new], settings)


def _insert_figures(
    db: Database,
    fits: np.ndarray,
    forecasts: Forecasts,
    days: NDArray[np.bool_],
    origins: np.ndarray,
    settings: Settings,
) -> None:
    """Add a row for each horizon and level of the chosen `days`, whose fits have the ids in `fits`."""
    assert forecasts.slices is not None
    keys = np.meshgrid(fits, settings.horizons, settings.levels, indexing="ij")
    figures = (forecasts.var, forecasts.es, forecasts.var_error, forecasts.es_error, forecasts.status)
    # Only the one-day horizon has slices, which are stored as one blob for each level.
    slices = np.full(keys[0].shape, None, object)
    packed = np.ascontiguousarray(forecasts.slices[days], SLICE_TYPE)
    slices[:, 0] = packed.view(f"V{packed[0, 0].nbytes}")[..., 0].astype(object)
    columns = (*keys, *(figure[days] for figure in figures), slices, origins)
    rows = zip(*(column.ravel().tolist() for column in columns), strict=True)
    insert_rows(db, "INSERT INTO figures", list(rows))


def _parameters_json(forecasts: Forecasts, days: NDArray[np.bool_]) -> list[str]:
    """Return each chosen day's parameters as JSON, without the NaN of members that lack the history."""
    names = list(forecasts.parameters)
    table = np.array([forecasts.parameters[name][days] for name in names]).reshape(len(names), days.sum())
    formats = [f'"{name}":%.10g' for name in names]
    return [
        "{" + ",".join(compress(formats, is_known)) % tuple(compress(values, is_known)) + "}"
        for values, is_known in zip(table.T.tolist(), (~np.isnan(table.T)).tolist(), strict=True)
    ]


def _insert_intervals(db: Database, instrument: str, method: str, intervals: IntervalRows) -> None:
    (as_of,) = iso_days([intervals.as_of])
    db.conn.executemany(
        "INSERT OR IGNORE INTO intervals SELECT id, ?, ?, ?, ?, ?, ? FROM fits "
        "WHERE instrument = ? AND method = ? AND as_of = ? AND superseded_by IS NULL",
        [(intervals.confidence, *row, instrument, method, as_of) for row in intervals.bounds.tolist()],
    )


def _update_outcomes(db: Database, instrument: str, horizon: int, changes: OutcomeChanges) -> None:
    db.conn.executemany(
        "DELETE FROM outcomes WHERE instrument = ? AND horizon = ? AND as_of = ?",
        [(instrument, horizon, day) for day in iso_days(changes.removed)],
    )
    written = changes.written
    rows = zip(iso_days(written["as_of"]), iso_days(written["date"]), written["loss"].tolist(), strict=True)
    insert_rows(db, "INSERT OR REPLACE INTO outcomes", [(instrument, horizon, *row) for row in rows])
