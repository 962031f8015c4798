"""Read forecasts, for the site and for `export`."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals
from sqlite_utils import Database

from riskometer.forecasting.slices import SLICE_COLUMNS
from riskometer.market.by_date import places
from riskometer.store.cache import Cache
from riskometer.store.database import DAY, Rows, iso_days, query, select
from riskometer.store.forecasts import SLICE_TYPE
from riskometer.store.histories import WORDS, Columns, as_words, read_history

_FIGURES = {"horizon": "i8"} | dict.fromkeys(("level", "var", "es", "var_error", "es_error"), "f8")
_NO_SLICES = np.full(len(SLICE_COLUMNS), np.nan, SLICE_TYPE).tobytes()
_DAYS = f"""
    SELECT as_of, sigma, volatility, iif(horizon = 1, worse_probability, NULL), {", ".join(_FIGURES)},
        coalesce(figures.origin, fits.origin), status, coalesce(slices, x'{_NO_SLICES.hex()}')
    FROM fits JOIN figures ON fit = id
    WHERE instrument = :name AND method = :method AND superseded_by IS NULL AND as_of >= :since
        AND settings IN (SELECT id FROM settings WHERE definition IN (SELECT value FROM json_each(:wanted)))
    ORDER BY as_of, horizon, level
"""
_DAY_TYPES = {"as_of": DAY, "sigma": "f8", "volatility": "f8", "worse_probability": "f8", **_FIGURES}
_DAY_TYPES |= {"origin": WORDS, "status": WORDS, "slices": f"V{len(_NO_SLICES)}"}


def day_history(
    db: Database, instrument: str, method: str, definitions: list[str], cache: Cache | None
) -> Columns:
    """Return a method's figures in force that were made with any of these settings, by date."""
    parameters = {"name": instrument, "method": method, "wanted": json.dumps(definitions)}
    return read_history(db, cache, f"fits-{method}", _DAYS, parameters, **_DAY_TYPES)


def as_days(histories: dict[str, Columns], outcomes: dict[int, Columns], until: pd.Timestamp) -> pd.DataFrame:
    """Return the forecasts as they stood at the close of `until`, laid out as `SeriesState.days`.

    `histories` has each method's `day_history`, and `outcomes` those of each horizon.
    """
    last_day = np.datetime64(until.date(), "us")
    parts = []
    for columns in histories.values():
        count = columns["as_of"].searchsorted(last_day, "right")
        parts.append({name: column[:count] for name, column in columns.items()})
    days = {name: _joined([part[name] for part in parts]) for name in _DAY_TYPES}
    codes = np.repeat(np.arange(len(parts)), [len(part["as_of"]) for part in parts])
    days["method"] = as_words(codes, list(histories))
    days["date"] = np.full(len(codes), "NaT", DAY)
    days["loss"] = np.full(len(codes), np.nan)
    for horizon, stored in outcomes.items():
        rows = np.flatnonzero(days["horizon"] == horizon)
        known = stored["date"] <= last_day
        outcome_rows = places(stored["as_of"][known], days["as_of"][rows])
        days["date"][rows] = np.append(stored["date"][known], np.datetime64("NaT"))[outcome_rows]
        days["loss"][rows] = np.append(stored["loss"][known], np.nan)[outcome_rows]
    slices = days.pop("slices").view(SLICE_TYPE).reshape(-1, len(SLICE_COLUMNS))
    days |= zip(SLICE_COLUMNS, slices.T.astype(float, order="C"), strict=True)
    return pd.DataFrame(days, copy=False)


def _joined(columns: list[Any]) -> Any:
    """Return arrays, or Categoricals, joined end to end."""
    if len(columns) == 1:
        return columns[0]
    return np.concatenate(columns) if isinstance(columns[0], np.ndarray) else union_categoricals(columns)


def interval_rows(db: Database, instrument: str, method: str, as_of: pd.Timestamp, confidence: float) -> Rows:
    """Return the confidence intervals of a day's one-day VaR and ES, with a row for each level."""
    names = ("confidence", "level", "var_low", "var_high", "es_low", "es_high")
    sql = (
        f"SELECT {', '.join(names)} FROM intervals JOIN fits ON id = fit WHERE instrument = ? AND method = ? "
        "AND as_of = ? AND superseded_by IS NULL AND confidence = ? ORDER BY level"
    )
    return select(db, sql, [instrument, method, *iso_days([as_of]), confidence], **dict.fromkeys(names, "f8"))


def export_forecasts(db: Database, instrument: str, methods: Sequence[str]) -> pd.DataFrame:
    """Return the instrument's rows of the view `forecasts` for these methods."""
    sql = (
        "SELECT * FROM forecasts WHERE instrument = ? AND method IN (SELECT value FROM json_each(?)) "
        "ORDER BY as_of, method, horizon, level"
    )
    rows = _exported(db, sql, [instrument, json.dumps(methods)])
    return rows.astype({"violation": "boolean"})


def export_history(db: Database, instrument: str) -> pd.DataFrame:
    """Return the instrument's rows of the view `forecast_history`, which has every revision."""
    sql = (
        "SELECT * FROM forecast_history WHERE instrument = ? ORDER BY as_of, method, revision, horizon, level"
    )
    return _exported(db, sql, [instrument]).astype({"superseded_by": "Int64"})


def _exported(db: Database, sql: str, parameters: list[str]) -> pd.DataFrame:
    types = {"as_of": DAY, "date": DAY, "volatility": "f8", "loss": "f8", "revision": "i8", "run": "i8"}
    return query(db, sql, parameters, **_FIGURES, **types).drop(columns="fit")


def stored_instruments(db: Database) -> list[str]:
    """Return the ids of the instruments and books that have ever had a forecast, sorted."""
    return [row[0] for row in db.execute("SELECT DISTINCT instrument FROM fits ORDER BY instrument")]


def published_rows(db: Database, instrument: str, method: str) -> Rows:
    """Return the method, as_of, level, var and revision of the live one-day forecasts, as first published.

    They are those of every method, on the days that `method` has a forecast for, whatever has replaced them.
    One for another side or for other positions is left out, since the stored outcome is not its own.
    """
    exposure = "json_extract({}.definition, '$.kind', '$.side', '$.currency', '$.positions')"
    sql = f"""
        -- With min(), SQLite takes the other columns from the row of the first revision.
        SELECT live.method, live.as_of, level, var, min(live.revision) FROM fits AS live INDEXED BY live_fits
        JOIN figures ON fit = live.id AND horizon = 1 AND figures.origin IS NULL
        JOIN fits AS in_force ON in_force.superseded_by IS NULL
            AND (in_force.instrument, in_force.method, in_force.as_of) = (live.instrument, ?2, live.as_of)
        JOIN settings AS was ON was.id = live.settings
        JOIN settings AS now ON now.id = in_force.settings
        WHERE live.instrument = ?1 AND live.origin = 'live'
            AND (was.id = now.id OR {exposure.format("was")} = {exposure.format("now")})
        GROUP BY live.method, live.as_of, level
    """
    return select(db, sql, [instrument, method], as_of=DAY, level="f8", var="f8")
