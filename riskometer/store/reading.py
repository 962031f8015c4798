"""Read forecasts, for the site and for `export`."""

import json
from collections.abc import Sequence

import numpy as np
import pandas as pd
from sqlite_utils import Database

from riskometer.forecasting.slices import SLICE_COLUMNS
from riskometer.store.database import DAY, iso_days, query
from riskometer.store.forecasts import SLICE_TYPE, load_outcomes

_FIGURES = {"horizon": "i8"} | dict.fromkeys(("level", "var", "es", "var_error", "es_error"), "f8")
_NO_SLICES = np.full(len(SLICE_COLUMNS), np.nan, SLICE_TYPE).tobytes()
_CHOSEN = (
    "instrument = ? AND method = ? AND superseded_by IS NULL AND as_of <= ? AND "
    "settings IN (SELECT id FROM settings WHERE definition IN (SELECT value FROM json_each(?)))"
)


def load_days(
    db: Database,
    instrument: str,
    definitions: dict[str, list[str]],
    until: pd.Timestamp,
    at_hand: dict[int, pd.DataFrame],
) -> pd.DataFrame:
    """The forecasts in force, as they stood at the close of `until`, laid out as `Subject.days`.

    `definitions` gives, by method, the settings that a forecast must have been made with. `at_hand` holds
    the outcomes that need not be read again, by horizon.
    """
    parts = [_of_method(db, instrument, method, wanted, until) for method, wanted in definitions.items()]
    days = pd.concat(parts, ignore_index=True)
    date, loss = np.full(len(days), "NaT", DAY), np.full(len(days), np.nan)
    for horizon in days["horizon"].unique():
        rows = (days["horizon"] == horizon).to_numpy()
        outcomes = at_hand[horizon] if horizon in at_hand else load_outcomes(db, instrument, int(horizon))
        known = outcomes[outcomes["date"] <= until].reindex(days["as_of"][rows])
        date[rows], loss[rows] = known["date"], known["loss"]
    return days.assign(date=date, loss=loss)


def _of_method(
    db: Database, instrument: str, method: str, definitions: list[str], until: pd.Timestamp
) -> pd.DataFrame:
    # A fit's columns are read once and repeated here, which takes half the time of a join.
    parameters = [instrument, method, *iso_days([until]), json.dumps(definitions)]
    fits = query(
        db,
        f"SELECT id, as_of, origin, sigma, volatility, worse_probability FROM fits WHERE {_CHOSEN}",
        parameters,
        id="i8", as_of=DAY, sigma="f8", volatility="f8", worse_probability="f8",
    ).set_index("id")  # fmt: skip
    figures = query(
        db,
        f"SELECT figures.* FROM fits JOIN figures ON fit = id WHERE {_CHOSEN} ORDER BY as_of, horizon, level",
        parameters,
        fit="i8",
        **_FIGURES,
    )
    days = fits.reindex(figures.pop("fit")).reset_index(drop=True)
    days["origin"] = figures.pop("origin").fillna(days["origin"])
    days["worse_probability"] = days["worse_probability"].where(figures["horizon"] == 1)
    packed = b"".join(blob or _NO_SLICES for blob in figures.pop("slices").tolist())
    slices = np.frombuffer(packed, SLICE_TYPE).reshape(-1, len(SLICE_COLUMNS)).astype(float)
    return pd.concat(
        [days.assign(method=method), figures, pd.DataFrame(slices, columns=SLICE_COLUMNS)], axis=1
    )


def load_intervals(
    db: Database, instrument: str, method: str, as_of: pd.Timestamp, confidence: float
) -> pd.DataFrame:
    names = ("confidence", "level", "var_low", "var_high", "es_low", "es_high")
    sql = (
        f"SELECT {', '.join(names)} FROM intervals JOIN fits ON id = fit WHERE instrument = ? AND method = ? "
        "AND as_of = ? AND superseded_by IS NULL AND confidence = ? ORDER BY level"
    )
    return query(db, sql, [instrument, method, *iso_days([as_of]), confidence], **dict.fromkeys(names, "f8"))


def export_forecasts(db: Database, instrument: str, methods: Sequence[str]) -> pd.DataFrame:
    sql = (
        "SELECT * FROM forecasts WHERE instrument = ? AND method IN (SELECT value FROM json_each(?)) "
        "ORDER BY as_of, method, horizon, level"
    )
    rows = _exported(db, sql, [instrument, json.dumps(methods)])
    return rows.astype({"violation": "boolean"})


def export_history(db: Database, instrument: str) -> pd.DataFrame:
    sql = (
        "SELECT * FROM forecast_history WHERE instrument = ? ORDER BY as_of, method, revision, horizon, level"
    )
    return _exported(db, sql, [instrument]).astype({"superseded_by": "Int64"})


def _exported(db: Database, sql: str, parameters: list[str]) -> pd.DataFrame:
    types = {"as_of": DAY, "date": DAY, "volatility": "f8", "loss": "f8", "revision": "i8", "run": "i8"}
    return query(db, sql, parameters, **_FIGURES, **types).drop(columns="fit")


def stored_instruments(db: Database) -> list[str]:
    return [row[0] for row in db.execute("SELECT DISTINCT instrument FROM fits ORDER BY instrument")]


def load_published(db: Database, instrument: str, method: str) -> pd.DataFrame:
    """The one-day forecasts that were made on the day, as first published, whatever has replaced them.

    One for another side or for other positions is left out, since the stored outcome is not its own.
    """
    held = "json_extract({}.definition, '$.kind', '$.side', '$.currency', '$.positions')"
    sql = f"""
        SELECT live.as_of, level, var, min(live.revision) FROM fits AS live INDEXED BY live_fits
        JOIN figures ON fit = live.id AND horizon = 1 AND figures.origin IS NULL
        JOIN fits AS kept ON kept.superseded_by IS NULL
            AND (kept.instrument, kept.method, kept.as_of) = (live.instrument, live.method, live.as_of)
        JOIN settings AS was ON was.id = live.settings JOIN settings AS now ON now.id = kept.settings
        WHERE live.instrument = ? AND live.method = ? AND live.origin = 'live'
            AND (was.id = now.id OR {held.format("was")} = {held.format("now")})
        GROUP BY live.as_of, level
    """
    return query(db, sql, [instrument, method], as_of=DAY, level="f8", var="f8").iloc[:, :3]
