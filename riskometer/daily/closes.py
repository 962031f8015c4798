"""The stored closes of instruments as a run sees them, in a form that can be sent to a worker."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date, datetime
from typing import NamedTuple

import pandas as pd
from sqlite_utils import Database

from riskometer.market.actions import Prices, adjusted
from riskometer.market.feeds.reply import Listing
from riskometer.market.fetch_window import FetchWindow, PriceSpec
from riskometer.market.ledger import in_force
from riskometer.store.cache import Cache
from riskometer.store.snapshot import StoredPrices, read_prices
from riskometer.studies.book_inputs import MarketData, SeriesInfo


class InstrumentRef(NamedTuple):
    """All that it takes to read an instrument's stored prices."""

    id: str
    spec: PriceSpec  # without sources if it is no longer configured, as one in a book's past may be
    cache: Cache | None

    def read(self, db: Database) -> "StoredInstrument":
        return StoredInstrument(self.spec, read_prices(db, self.id, self.cache))


class StoredInstrument(NamedTuple):
    """An instrument's stored prices, with the configuration that says which of them count."""

    spec: PriceSpec
    stored: StoredPrices

    def window(self, now: datetime, as_of: date | None) -> FetchWindow:
        """Return its window at this time, with what its feed has stated about it."""
        return FetchWindow(self.spec, now, as_of, listing_in_force(self.spec, self.stored.listing))

    def quotes(self, now: datetime, as_of: date | None) -> pd.DataFrame:
        """Return the open, high, low, close and source by date, without the days that are left out."""
        return self._in_history(self.stored.bars, now, as_of)

    def closes(self, now: datetime, as_of: date | None) -> pd.Series:
        """Return the total-return closes by date, scaled to end on the last quoted close."""
        closes = self._in_history(self.stored.closes, now, as_of)
        return adjusted(closes, in_force(self.stored.ledger)) if self.stored.ledger_rows.cells else closes

    def _in_history(self, prices: Prices, now: datetime, as_of: date | None) -> Prices:
        prices = prices.loc[: pd.Timestamp(as_of)] if as_of else prices
        days = self.window(now, as_of).in_history(prices.index)
        return prices if len(days) == len(prices) else prices.loc[days]

    def splits(self) -> pd.DataFrame:
        """Return the splits by ex-date, as the new shares for each old one.

        The ratio is in `split` if the stored closes jump with it, and in `applied` if they came adjusted.
        """
        return in_force(self.stored.ledger)[["split", "applied"]]


def listing_in_force(spec: PriceSpec, stored: Listing) -> Listing:
    """Return what a feed has stated, unless the instrument has other sources now."""
    return spec.still_listed(stored) if spec.sources else stored


class MissingCloses(Exception):
    """A task needs the closes of an instrument that it was not given. It is started again with them."""


@dataclass(frozen=True)
class StoredMarket:
    """The series that a book can draw on, and the stored prices of those that it is expected to."""

    series: Mapping[str, SeriesInfo]
    vix: str
    now: datetime
    instruments: Mapping[str, StoredInstrument]
    _views: dict[date | None, MarketData] = field(default_factory=dict)

    def __getitem__(self, name: str) -> StoredInstrument:
        if name not in self.instruments:
            raise MissingCloses(name)
        return self.instruments[name]

    def on(self, as_of: date | None) -> MarketData:
        """Return the market up to that day's close, or with None up to the last."""
        if as_of not in self._views:
            self._views[as_of] = MarketData(
                self.series,
                lambda name: self[name].closes(self.now, as_of),
                self.on(None).quotes if as_of else None,
                lambda name: self[name].window(self.now, as_of).listing.currency,
                self.vix,
            )
        return self._views[as_of]
