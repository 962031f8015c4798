"""What the steps of a run share: its options, and the stored closes within its dates."""

from dataclasses import dataclass, field
from datetime import date, datetime
from typing import Literal

import pandas as pd
from sqlite_utils import Database

from riskometer.daily.config import Config
from riskometer.daily.instrument_config import Instrument
from riskometer.daily.stretches import FAR_FUTURE
from riskometer.market.actions import adjusted
from riskometer.market.feeds.fetch import Services
from riskometer.market.ledger import holder_prices, in_force
from riskometer.market.scope import Scope
from riskometer.store.prices import load_ledger, load_prices


@dataclass
class Condition:
    """How an instrument or a book stands after this run."""

    state: Literal["ok", "stale", "failed"] = "ok"
    message: str = ""
    notes: tuple[str, ...] = ()
    next_session: date | None = None


@dataclass(frozen=True)
class History:
    db: Database
    config: Config
    now: datetime
    as_of: date | None
    run: int = 0
    offline: bool = True
    conditions: dict[str, Condition] = field(default_factory=dict)  # of the steps begun so far
    services: Services = field(default_factory=Services)

    @property
    def until(self) -> pd.Timestamp:
        return pd.Timestamp(self.as_of) if self.as_of else FAR_FUTURE

    def scope(self, instrument: Instrument) -> Scope:
        return Scope(instrument.spec, self.now, self.as_of)

    def closes(self, name: str) -> pd.Series:
        """Adjusted so that their returns are the holder's, and ending on the last quoted close."""
        return adjusted(self.quoted(name)["close"], in_force(load_ledger(self.db, name)))

    def prices(self, name: str) -> pd.DataFrame:
        """Open, high, low and close, adjusted from the first close on. A range may be NaN."""
        return holder_prices(self.quoted(name).drop(columns="source"), load_ledger(self.db, name))

    def quoted(self, name: str) -> pd.DataFrame:
        prices = load_prices(self.db, name).loc[: self.until]
        instrument = self.config.instruments.get(name)  # A book's past may hold one that has been removed.
        return prices.loc[self.scope(instrument).in_history(prices.index)] if instrument else prices
