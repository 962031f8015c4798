"""What the coordinating process knows of a run, and the stored closes as that run sees them."""

from collections.abc import Set
from dataclasses import dataclass
from datetime import date, datetime
from pathlib import Path

import pandas as pd
from sqlite_utils import Database

from riskometer.config.book import BookConfig
from riskometer.config.instrument import InstrumentConfig
from riskometer.config.model import Config
from riskometer.daily.segments import FAR_FUTURE
from riskometer.market.actions import adjusted
from riskometer.market.fetch_window import FetchWindow, PriceSpec
from riskometer.market.freshness import NextSession, next_session
from riskometer.market.ledger import in_force
from riskometer.memo import digest
from riskometer.store.cache import Cache
from riskometer.store.prices import load_ledger, load_listing, load_prices


@dataclass(frozen=True)
class RunContext:
    """The database, the configuration and the clock. A command that only reads leaves out the rest."""

    db: Database
    config: Config
    now: datetime
    as_of: date | None
    run: int = 0  # its id
    offline: bool = True
    cache_folder: Path | None = None

    @property
    def until(self) -> pd.Timestamp:
        """Return the last day whose close the run may see."""
        return pd.Timestamp(self.as_of) if self.as_of else FAR_FUTURE

    def cache(self, entry: InstrumentConfig | BookConfig) -> Cache | None:
        """Return the entry's cache, which for an instrument starts afresh when its configuration changes."""
        if self.cache_folder is None:
            return None
        keys = entry.model_dump() if isinstance(entry, InstrumentConfig) else {}
        salt = digest(
            {key: sorted(value) if isinstance(value, Set) else value for key, value in keys.items()}
        )
        return Cache(self.cache_folder, entry.id, f"{self.cache_folder.name} {salt}")

    def closes(self, name: str) -> pd.Series:
        """Return an instrument's total-return closes by date, scaled to end on its last quoted close."""
        instrument = self.config.instruments.get(name)
        if instrument is None:  # A book's past may hold an instrument that has been removed.
            prices = load_prices(self.db, name).loc[: self.until]
        else:
            prices = quoted_prices(self.db, instrument, self.now, self.as_of, self.cache(instrument))
        return adjusted(prices["close"], in_force(load_ledger(self.db, name)))

    def stated_currency(self, name: str) -> str:
        """Return the currency that a feed states for an instrument, such as "JPY" or "GBp", or ""."""
        return self._window(name).listing.currency

    def next_session(self, name: str, last_close: date) -> NextSession:
        """Return an instrument's session after that day, and whether it has yet to close."""
        return next_session(self._window(name), last_close)

    def _window(self, name: str) -> FetchWindow:
        instrument = self.config.instruments.get(name)
        if instrument is None:
            return FetchWindow(PriceSpec(()), self.now, self.as_of, load_listing(self.db, name))
        return stated_window(self.db, instrument, self.now, self.as_of)


def stated_window(
    db: Database, instrument: InstrumentConfig, now: datetime, as_of: date | None
) -> FetchWindow:
    """Return the instrument's window at this time, with what its feed has stated about it."""
    return FetchWindow(
        instrument.spec, now, as_of, instrument.spec.still_listed(load_listing(db, instrument.id))
    )


def quoted_prices(
    db: Database, instrument: InstrumentConfig, now: datetime, as_of: date | None, cache: Cache | None
) -> pd.DataFrame:
    """Return the stored open, high, low, close and source by date, without the days that are left out."""
    prices = load_prices(db, instrument.id, cache)
    if as_of:
        prices = prices.loc[: pd.Timestamp(as_of)]
    days = FetchWindow(instrument.spec, now, as_of).in_history(prices.index)
    return prices if len(days) == len(prices) else prices.loc[days]
