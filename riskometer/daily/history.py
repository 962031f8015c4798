"""Stored closes and positions as a run sees them: within the configured dates, up to its as-of date."""

from dataclasses import dataclass
from datetime import date, datetime
from typing import Any

import pandas as pd
from sqlite_utils import Database

from riskometer.daily.config import BookEntry, Config, Instrument
from riskometer.daily.stretches import FAR_FUTURE, Stretch
from riskometer.errors import InputError
from riskometer.forecasting.books import Book, Position
from riskometer.market.losses import require_positive, to_losses
from riskometer.market.offers import Scope
from riskometer.store.prices import load_holdings, load_prices

Holding = tuple[pd.Timestamp, list[Position]]  # from when, and what


@dataclass(frozen=True)
class History:
    db: Database
    config: Config
    now: datetime
    as_of: date | None

    @property
    def until(self) -> pd.Timestamp:
        return pd.Timestamp(self.as_of) if self.as_of else FAR_FUTURE

    def scope(self, instrument: Instrument) -> Scope:
        return Scope(instrument.spec, self.now, self.as_of)

    def prices(self, name: str) -> pd.DataFrame:
        prices = load_prices(self.db, name).loc[: self.until]
        instrument = self.config.instruments.get(name)  # A book's past may hold one that has been removed.
        return prices.loc[self.scope(instrument).in_history(prices.index)] if instrument else prices

    def instrument_stretch(self, instrument: Instrument, closes: pd.Series) -> Stretch:
        return Stretch(to_losses(closes, instrument.kind, instrument.side), instrument_inputs(instrument))

    def positions(self, book: BookEntry) -> list[Position]:
        """As configured today, in an order that does not depend on the file's."""
        instruments = self.config.instruments
        return [
            Position(name, book.positions[name], instruments[name].kind) for name in sorted(book.positions)
        ]

    def holdings(self, book: BookEntry) -> list[Holding]:
        return [
            (since, [Position(*position) for position in positions])
            for since, positions in load_holdings(self.db, book.id)
            if since <= self.until
        ]

    def closes(self, positions: list[Position]) -> dict[str, pd.Series]:
        closes = {
            name: self.prices(name)["close"] for name in {position.instrument for position in positions}
        }
        for name, kind in {(position.instrument, position.kind) for position in positions}:
            try:
                if kind == "price":
                    require_positive(closes[name])
            except InputError as error:
                raise InputError(f"{name}: {error}") from None
        return closes

    def book_stretches(self, holdings: list[Holding]) -> list[Stretch]:
        closes = self.closes([position for _, positions in holdings for position in positions])
        stops = [*(since for since, _ in holdings[1:]), FAR_FUTURE]
        books = [Book.from_closes(positions, closes) for _, positions in holdings]
        return [
            Stretch(book.engine_losses(), book_inputs(positions), book, since, stop)
            for book, (since, positions), stop in zip(books, holdings, stops, strict=True)
        ]


def instrument_inputs(instrument: Instrument) -> dict[str, Any]:
    return {"kind": instrument.kind, "side": instrument.side}


def book_inputs(positions: list[Position]) -> dict[str, Any]:
    return {"positions": positions}
