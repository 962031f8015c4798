"""What a book has held, and from which close on."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd

from riskometer.books.book import Book
from riskometer.books.positions import CASH, Position
from riskometer.daily.book_config import BookEntry
from riskometer.daily.history import History
from riskometer.daily.stretches import FAR_FUTURE, Stretch
from riskometer.errors import InputError
from riskometer.store.holdings import load_holdings


class Holding(NamedTuple):
    since: pd.Timestamp
    currency: str
    positions: list[Position]

    @property
    def record(self) -> list[tuple[Any, ...]]:
        return [_trimmed(held) for held in self.positions]

    @property
    def inputs(self) -> dict[str, Any]:
        """What the forecasts depend on, which is not how the positions are counted or grouped."""
        positions = [_trimmed(held._replace(sub_book="", quantity=None)) for held in self.positions]
        return {"currency": self.currency, "positions": positions}


def _trimmed(position: Position) -> tuple[Any, ...]:
    plain = position.instrument, position.exposure, position.kind
    return plain if Position(*plain) == position else position


def recorded_holdings(history: History, entry: BookEntry) -> list[Holding]:
    return [
        Holding(since, currency, [_read(Position(*fields)) for fields in positions])
        for since, currency, positions in load_holdings(history.db, entry.id)
        if since <= history.until
    ]


def _read(position: Position) -> Position:
    return position._replace(route=tuple((rate, power) for rate, power in position.route))


def require_same_meaning(history: History, entry: BookEntry, holdings: Sequence[Holding]) -> None:
    """The amounts on record would otherwise be read in another unit."""
    remedy = "Check the book's exposures, and give it a new id."
    for holding in holdings:
        if holding.currency != entry.currency:
            raise InputError(f"Its history is in {holding.currency}, not {entry.currency}. {remedy}")
        for name, _, kind, *_ in holding.positions:
            instrument = history.config.instruments.get(name)
            if instrument and kind not in (instrument.kind, CASH):
                raise InputError(f"It has held {name} as kind {kind!r}, not {instrument.kind!r}. {remedy}")


def first_day(new: Book, old: Book, since: pd.Timestamp, published: pd.Timestamp | None) -> pd.Timestamp:
    """Changed positions apply from the last close on, so that earlier forecasts stay as published."""
    if published and new.dates[-1] < published:
        raise InputError(
            "The new positions have no close as recent as the last forecast, so the figures are still the "
            "old positions'. Run again once the main instruments have closed."
        )
    # Days that the old positions cannot cover, as after an instrument's removal, fall to the new ones.
    uncovered = new.dates[new.dates > max(old.dates[-1], since)]
    return uncovered[0] if len(uncovered) else new.dates[-1]


def book_stretches(holdings: Sequence[Holding], books: Sequence[Book]) -> list[Stretch]:
    """One for each holding, and within it for each vintage of its history."""
    stretches = []
    stops = [*(holding.since for holding in holdings[1:]), FAR_FUTURE]
    for holding, book, stop in zip(holdings, books, stops, strict=True):
        since = max(holding.since, book.dates[min(book.first_scored, len(book.dates) - 1)])
        bounds = [*(book.dates[vintage.first] for vintage in book.vintages), FAR_FUTURE]
        for (_, engine), first, last in zip(book.vintages, bounds, bounds[1:], strict=False):
            if (first := max(first, since)) < (last := min(last, stop)):
                stretches.append(Stretch(engine.losses, holding.inputs, book, first, last, engine=engine))
    return stretches
