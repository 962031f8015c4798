"""Copies of what is stored of one instrument or book, with which a task needs no database."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from sqlite_utils import Database

from riskometer.forecasting.settings import Settings
from riskometer.market.feeds.reply import Listing
from riskometer.store import forecasts, prices, reading
from riskometer.store.cache import Cache
from riskometer.store.histories import Columns
from riskometer.version import ENGINE


@dataclass(frozen=True)
class StoredPrices:
    """An instrument's quotes, and what its sources have said about them."""

    bars: pd.DataFrame
    ledger: pd.DataFrame
    readings: dict[str, tuple[str, ...]]
    listing: Listing


def read_prices(db: Database, name: str, cache: Cache | None) -> StoredPrices:
    return StoredPrices(
        prices.load_prices(db, name, cache),
        prices.load_ledger(db, name),
        prices.load_readings(db, name),
        prices.load_listing(db, name),
    )


class StoredFits(NamedTuple):
    """What tells which forecasts are missing or outdated."""

    fits: dict[str, Columns]  # those in force, by method
    outcomes: dict[int, Columns]  # by horizon
    settings_ids: dict[str, int]  # by the definition of each of those fits
    unchecked: dict[str, list[forecasts.StoredFigure]]  # by method, the figures of an earlier engine
    with_intervals: int | None  # the id of the headline's last fit, if that has its confidence intervals
    live_contexts: dict[int, forecasts.LiveContext]  # by the id of the fit


def read_fits(
    db: Database,
    name: str,
    settings: Settings,
    until: pd.Timestamp,
    confidence: float | None,
    cache: Cache | None,
) -> StoredFits:
    fits = {method.name: forecasts.fits_in_force(db, name, method.name, cache) for method in settings.methods}
    used = np.unique(np.concatenate([columns["settings"] for columns in fits.values()]))
    headline = fits[settings.methods[0].name]
    last = headline["id"][headline["as_of"] <= np.datetime64(until.date())][-1:].tolist()
    trained = [method.name for method in settings.methods if method.reads_context]
    return StoredFits(
        fits,
        {horizon: forecasts.load_outcomes(db, name, horizon, cache) for horizon in settings.horizons},
        forecasts.settings_ids(db, used.tolist()),
        {
            method: forecasts.unchecked_figures(db, name, method)
            for method, columns in fits.items()
            if (columns["engine"] != ENGINE).any()
        },
        last[0] if last and confidence and forecasts.has_intervals(db, last[0], confidence) else None,
        {fit: live for method in trained for fit, live in forecasts.live_contexts(db, name, method).items()},
    )


@dataclass(frozen=True)
class StoredForecasts:
    """The forecasts that a page shows. The first three fields are those of `SeriesState`."""

    days: pd.DataFrame
    intervals: pd.DataFrame | None
    published: pd.DataFrame
    # By method, the parameters and the context of the last day's fit, if that had context.
    last_fits: dict[str, tuple[dict[str, float], forecasts.LiveContext]]


def read_forecasts(
    db: Database,
    name: str,
    definitions: dict[str, list[str]],
    until: pd.Timestamp,
    confidence: float | None,
    cache: Cache | None,
) -> StoredForecasts:
    """Return the forecasts with these `definitions`, which are by method, the headline first."""
    headline = next(iter(definitions))
    days = reading.load_days(db, name, definitions, until, cache)
    # A challenger's old forecasts are no use without the headline's.
    if len(days) and days["method"].iat[0] != headline:
        days = days.iloc[:0]
    intervals = None
    if len(days) and confidence is not None:
        intervals = reading.load_intervals(db, name, headline, days["as_of"].max(), confidence)
    last_day = days["as_of"].max()
    last_fits = {
        method: forecasts.load_fit(db, name, method, last_day) for method in definitions if len(days)
    }
    return StoredForecasts(
        days,
        intervals if intervals is not None and len(intervals) else None,
        reading.load_published(db, name, headline),
        {method: fit for method, fit in last_fits.items() if fit},
    )
