"""What the coordinating process knows of a run."""

from collections.abc import Set
from dataclasses import dataclass, replace
from datetime import date, datetime
from pathlib import Path

import pandas as pd
from sqlite_utils import Database

from riskometer.config.book import BookConfig
from riskometer.config.instrument import InstrumentConfig
from riskometer.config.model import Config
from riskometer.daily.closes import InstrumentRef, listing_in_force
from riskometer.daily.segments import FAR_FUTURE
from riskometer.market.fetch_window import PriceSpec
from riskometer.memo import digest
from riskometer.store.cache import Cache
from riskometer.store.prices import load_listing
from riskometer.studies.book_inputs import MarketData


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
        if isinstance(entry, InstrumentConfig):  # Another table may have named it as an index.
            keys["is_volatility"] = entry.spec.is_volatility
        salt = digest(
            {key: sorted(value) if isinstance(value, Set) else value for key, value in keys.items()}
        )
        return Cache(self.cache_folder, entry.id, f"{self.cache_folder.name} {salt}")

    def ref(self, name: str) -> InstrumentRef:
        """Return what it takes to read an instrument's stored prices."""
        instrument = self.config.instruments.get(name)
        if instrument is None:
            return InstrumentRef(name, PriceSpec(()), None)
        return InstrumentRef(name, instrument.without_credentials().spec, self.cache(instrument))

    def closes(self, name: str) -> pd.Series:
        """Return an instrument's total-return closes by date, scaled to end on its last quoted close."""
        return self.ref(name).read(self.db).closes(self.now, self.as_of)

    def stated_currency(self, name: str) -> str:
        """Return the currency that a feed states for an instrument, such as "JPY" or "GBp", or ""."""
        instrument = self.config.instruments.get(name)
        spec = instrument.spec if instrument else PriceSpec(())
        return listing_in_force(spec, load_listing(self.db, name)).currency

    def market(self) -> MarketData:
        """Return the stored closes, each of which is read when it is first asked for."""
        all_closes = replace(self, as_of=None).closes if self.as_of else None
        config = self.config
        return MarketData(config.quoted, self.closes, all_closes, self.stated_currency, config.model.vix)
