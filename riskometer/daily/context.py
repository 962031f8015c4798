"""What the steps of a run share: its options, and the stored closes within its dates."""

from collections.abc import Callable, Set
from dataclasses import dataclass, field
from datetime import date, datetime
from pathlib import Path
from typing import Any, Literal

import pandas as pd
from sqlite_utils import Database

from riskometer.config.book import BookConfig
from riskometer.config.instrument import InstrumentConfig
from riskometer.config.model import Config
from riskometer.daily.segments import FAR_FUTURE
from riskometer.market.actions import adjusted
from riskometer.market.feeds.fetch import Services
from riskometer.market.fetch_window import FetchWindow
from riskometer.market.ledger import in_force, total_return_prices
from riskometer.memo import digest
from riskometer.store.cache import Cache
from riskometer.store.prices import load_ledger, load_prices

Writer = Callable[[Callable[..., None], tuple[Any, ...], bool], None]


@dataclass
class Condition:
    """How an instrument or a book stands after this run."""

    state: Literal["ok", "stale", "failed"] = "ok"
    message: str = ""
    notes: tuple[str, ...] = ()
    next_session: date | None = None


@dataclass(frozen=True)
class RunContext:
    db: Database
    config: Config
    now: datetime
    as_of: date | None
    run: int = 0
    offline: bool = True
    conditions: dict[str, Condition] = field(default_factory=dict)  # of the steps begun so far
    services: Services = field(default_factory=Services)
    caches: Path | None = None  # their folder
    writer: Writer | None = None  # in a worker, whose `db` only reads

    def write(self, function: Callable[..., None], *arguments: Any, in_turn: bool = False) -> None:
        """Have `function(db, *arguments)` done whole or not at all; `in_turn`, after earlier entries' own."""
        if self.writer:
            self.writer(function, arguments, in_turn)
        else:
            with self.db.atomic():
                function(self.db, *arguments)

    def cache(self, entry: InstrumentConfig | BookConfig) -> Cache | None:
        if self.caches is None:
            return None
        keys = entry.model_dump() if isinstance(entry, InstrumentConfig) else {}
        salt = digest({key: sorted(own) if isinstance(own, Set) else own for key, own in keys.items()})
        return Cache(self.caches, entry.id, f"{self.caches.name} {salt}")

    @property
    def until(self) -> pd.Timestamp:
        return pd.Timestamp(self.as_of) if self.as_of else FAR_FUTURE

    def scope(self, instrument: InstrumentConfig) -> FetchWindow:
        return FetchWindow(instrument.spec, self.now, self.as_of)

    def closes(self, name: str) -> pd.Series:
        """Adjusted so that their returns are the holder's, and ending on the last quoted close."""
        return adjusted(self.quoted(name)["close"], in_force(load_ledger(self.db, name)))

    def prices(self, name: str) -> pd.DataFrame:
        """Open, high, low and close, adjusted from the first close on. A range may be NaN."""
        return total_return_prices(self.quoted(name).drop(columns="source"), load_ledger(self.db, name))

    def quoted(self, name: str, cache: Cache | None = None) -> pd.DataFrame:
        instrument = self.config.instruments.get(name)  # A book's past may hold one that has been removed.
        prices = load_prices(self.db, name, cache or (self.cache(instrument) if instrument else None))
        prices = prices.loc[: self.until] if self.as_of else prices
        days = self.scope(instrument).in_history(prices.index) if instrument else prices.index
        return prices if len(days) == len(prices) else prices.loc[days]
