"""What a book has held, and from which close on."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import pandas as pd

from riskometer.books.book import Book, Position
from riskometer.daily.book_config import BookEntry
from riskometer.daily.history import History
from riskometer.daily.stretches import FAR_FUTURE, FAR_PAST, Stretch
from riskometer.errors import InputError
from riskometer.market.losses import to_losses
from riskometer.store.forecasts import last_as_of
from riskometer.store.holdings import load_holdings


class Holding(NamedTuple):
    since: pd.Timestamp
    currency: str
    positions: list[Position]

    @property
    def inputs(self) -> dict[str, Any]:
        return {"currency": self.currency, "positions": self.positions}


def recorded_holdings(history: History, entry: BookEntry) -> list[Holding]:
    return [
        Holding(since, currency, [Position(*position) for position in positions])
        for since, currency, positions in load_holdings(history.db, entry.id)
        if since <= history.until
    ]


def require_same_meaning(history: History, entry: BookEntry, holdings: list[Holding]) -> None:
    """The amounts on record would otherwise be read in another unit."""
    remedy = "Check the book's exposures, and give it a new id."
    for holding in holdings:
        if holding.currency != entry.currency:
            raise InputError(f"Its history is in {holding.currency}, not {entry.currency}. {remedy}")
        for name, _, kind in holding.positions:
            instrument = history.config.instruments.get(name)
            if instrument and instrument.kind != kind:
                raise InputError(f"It has held {name} as kind {kind!r}, not {instrument.kind!r}. {remedy}")


def new_holding(history: History, entry: BookEntry, holdings: list[Holding]) -> Holding | None:
    """Changed positions apply from the last close on, so that earlier forecasts stay as published."""
    instruments, published = history.config.instruments, last_as_of(history.db, entry.id)
    positions = [
        Position(name, size, instruments[name].kind) for name, size in sorted(entry.positions.items())
    ]
    if not holdings:  # The first reach back to the beginning, which gives a new book a backtest.
        return Holding(FAR_PAST, entry.currency, positions)
    if holdings[-1].positions == positions or (published and history.until < published):
        return None
    closes = held_closes(history, [*holdings[-1].positions, *positions])
    old, new = (Book.from_closes(held, closes).dates for held in (holdings[-1].positions, positions))
    if new.empty or (published and new[-1] < published):
        raise InputError(
            "The new positions have no shared close as recent as the last forecast, so the figures are still "
            "the old positions'. Run again once all instruments have closed."
        )
    # Days that the old positions cannot cover, as after an instrument's removal, fall to the new ones.
    uncovered = new[new > max(old.max(), holdings[-1].since)] if len(old) else new[:0]
    return Holding(uncovered[0] if len(uncovered) else new[-1], entry.currency, positions)


def held_closes(history: History, positions: Iterable[Position]) -> dict[str, pd.Series]:
    closes = {}
    for name, kind in sorted({(position.instrument, position.kind) for position in positions}):
        closes[name] = history.prices(name)["close"]
        try:
            to_losses(closes[name], kind)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    return closes


def book_stretches(history: History, holdings: list[Holding]) -> list[Stretch]:
    closes = held_closes(history, (position for holding in holdings for position in holding.positions))
    stops = [*(holding.since for holding in holdings[1:]), FAR_FUTURE]
    books = [Book.from_closes(holding.positions, closes) for holding in holdings]
    return [
        Stretch(book.engine_losses(), holding.inputs, book, holding.since, stop)
        for book, holding, stop in zip(books, holdings, stops, strict=True)
    ]
