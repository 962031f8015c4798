"""The data behind a report's tables. Each function takes `Evaluation.days`, or any selection of its rows."""

import numpy as np
import pandas as pd

from riskometer.backtesting.traffic_light import WINDOW, rolling_counts, zones

_CASE = ["method", "horizon", "level"]


def violations_by_year(days: pd.DataFrame) -> pd.DataFrame:
    """method, horizon, level, year, days, expected, violations. A period counts in the year that it ends.

    Undated data have no years, and give no rows.
    """
    if not pd.api.types.is_datetime64_any_dtype(days["date"]):
        return pd.DataFrame(columns=[*_CASE, "year", "days", "expected", "violations"])
    years = days.groupby([*_CASE, days["date"].dt.year.rename("year")], sort=False, observed=True)
    table = years["violation"].agg(days="size", violations="sum").reset_index()
    table.insert(5, "expected", (table["days"] * (1 - table["level"])).round(9))
    return table


def worst_breaches(days: pd.DataFrame, count: int = 10) -> pd.DataFrame:
    """method, horizon, level, as_of, date, var, es, loss, excess: each case's largest loss − VaR first."""
    breaches = days[days["violation"]].reindex(columns=[*_CASE, "as_of", "date", "var", "es", "loss"])
    breaches["excess"] = breaches["loss"] - breaches["var"]
    case = breaches.groupby(_CASE, sort=False, observed=True).ngroup()
    ordered = breaches.iloc[np.lexsort((-breaches["excess"].to_numpy(dtype=float), case))]
    return ordered.groupby(_CASE, sort=False, observed=True).head(count).reset_index(drop=True)


def flagged_runs(days: pd.DataFrame) -> pd.DataFrame:
    """method, status, first, last, days: each unbroken run of as_of dates with a status other than ok.

    A day counts once for a status, at however many horizons and levels it has it.
    """
    runs = []
    for method, own in days[["method", "as_of", "status"]].groupby("method", sort=False, observed=True):
        place, dates = pd.factorize(own["as_of"], sort=True)
        found = []
        for status in own["status"].unique():
            if status != "ok":
                flagged = np.unique(place[(own["status"] == status).to_numpy()])
                for run in np.split(flagged, np.flatnonzero(np.diff(flagged) > 1) + 1):
                    found.append((method, status, dates[run[0]], dates[run[-1]], len(run)))
        runs += sorted(found, key=lambda run: run[2])
    return pd.DataFrame(runs, columns=["method", "status", "first", "last", "days"])


def traffic_light_history(days: pd.DataFrame) -> pd.DataFrame:
    """method, level, date, violations, zone: for one-day forecasts, each day from the 250th on."""
    columns = ["method", "level", "date"]
    one_day = days.loc[days["horizon"] == 1, [*columns, "violation"]]
    parts = []
    for (_, level), own in one_day.groupby(["method", "level"], sort=False, observed=True):
        counts = rolling_counts(own["violation"])
        parts.append(
            own[columns].iloc[WINDOW - 1 :].assign(violations=counts, zone=np.take(zones(level), counts))
        )
    if not parts:
        return pd.DataFrame(columns=[*columns, "violations", "zone"])
    return pd.concat(parts, ignore_index=True)
