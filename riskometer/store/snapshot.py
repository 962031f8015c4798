"""Copies of what is stored of one instrument or book, with which a task needs no database.

They hold rows as they were read. The frames are made on first use, so that on a cluster a worker makes them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from sqlite_utils import Database

from riskometer.forecasting.settings import Settings
from riskometer.market.feeds.reply import Listing
from riskometer.store import forecasts, prices, reading
from riskometer.store.cache import Cache
from riskometer.store.database import Rows
from riskometer.store.histories import Columns
from riskometer.version import ENGINE


@dataclass(frozen=True)
class StoredPrices:
    """An instrument's quotes, and what its sources have said about them."""

    history: Columns
    ledger_rows: Rows
    revision_rows: Rows
    readings: dict[str, tuple[str, ...]]
    listing: Listing

    @cached_property
    def bars(self) -> pd.DataFrame:
        return prices.as_bars(self.history)

    @cached_property
    def closes(self) -> pd.Series:
        """Return the closes alone, which is all that a book reads of its many instruments."""
        dates = pd.DatetimeIndex(self.history["date"], name="date")
        return pd.Series(self.history["close"], dates, name="close", copy=False)

    @cached_property
    def ledger(self) -> pd.DataFrame:
        return self.ledger_rows.frame("date")


def read_prices(db: Database, name: str, cache: Cache | None) -> StoredPrices:
    return StoredPrices(
        prices.price_history(db, name, cache),
        prices.ledger_rows(db, name),
        prices.revision_rows(db, name),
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
    """The forecasts that a page shows. The properties are fields of `SeriesState`."""

    histories: dict[str, Columns]  # by method, the headline first
    outcomes: dict[int, Columns]  # by horizon
    until: pd.Timestamp
    interval_rows: Rows | None
    published_rows: Rows
    # By method, the parameters and the context of the last day's fit, if that had context.
    last_fits: dict[str, tuple[dict[str, float], forecasts.LiveContext]]

    @cached_property
    def days(self) -> pd.DataFrame:
        days = reading.as_days(self.histories, self.outcomes, self.until)
        # A challenger's old forecasts are no use without the headline's.
        has_headline = len(days) > 0 and days["method"].iat[0] == next(iter(self.histories))
        return days if has_headline else days.iloc[:0]

    @property
    def intervals(self) -> pd.DataFrame | None:
        return self.interval_rows.frame() if self.interval_rows and self.interval_rows.cells else None

    @property
    def published(self) -> pd.DataFrame:
        return self.published_rows.frame().iloc[:, :-1]  # The revision served only to pick the rows.


def read_forecasts(
    db: Database,
    name: str,
    definitions: dict[str, list[str]],
    horizons: Sequence[int],
    until: pd.Timestamp,
    confidence: float | None,
    cache: Cache | None,
) -> StoredForecasts:
    """Return the forecasts with these `definitions`, which are by method, the headline first."""
    headline = next(iter(definitions))
    histories = {
        method: reading.day_history(db, name, method, own, cache) for method, own in definitions.items()
    }
    days = np.concatenate([history["as_of"] for history in histories.values()])
    days = days[days <= np.datetime64(until.date())]
    intervals, last_fits = None, {}
    if len(days):
        last_day = pd.Timestamp(days.max())
        if confidence is not None:
            intervals = reading.interval_rows(db, name, headline, last_day, confidence)
        fits = {method: forecasts.load_fit(db, name, method, last_day) for method in definitions}
        last_fits = {method: fit for method, fit in fits.items() if fit}
    outcomes = {horizon: forecasts.load_outcomes(db, name, horizon, cache) for horizon in horizons}
    published = reading.published_rows(db, name, headline)
    return StoredForecasts(histories, outcomes, until, intervals, published, last_fits)
