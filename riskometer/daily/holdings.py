"""What a book has held, and from which close on."""

from bisect import bisect_left
from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd

from riskometer.books.book import Book
from riskometer.books.positions import CASH, Position
from riskometer.config.book import BookConfig
from riskometer.daily.context import RunContext
from riskometer.daily.segments import FAR_FUTURE, ForecastSegment
from riskometer.errors import InputError
from riskometer.market.ledger import in_force
from riskometer.store.holdings import load_holdings
from riskometer.store.prices import load_ledger
from riskometer.words import listed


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


def recorded_holdings(history: RunContext, entry: BookConfig) -> list[Holding]:
    return [
        Holding(since, currency, [_read(Position(*fields)) for fields in positions])
        for since, currency, positions in load_holdings(history.db, entry.id)
        if since <= history.until
    ]


def _read(position: Position) -> Position:
    return position._replace(route=tuple((rate, power) for rate, power in position.route))


def require_same_meaning(history: RunContext, entry: BookConfig, holdings: Sequence[Holding]) -> None:
    """The amounts on record would otherwise be read in another unit."""
    remedy = "Check the book's exposures, and give it a new id."
    for holding in holdings:
        if holding.currency != entry.currency:
            raise InputError(f"Its history is in {holding.currency}, not {entry.currency}. {remedy}")
        for name, _, kind, *_ in holding.positions:
            instrument = history.config.instruments.get(name)
            if instrument and kind not in (instrument.kind, CASH):
                raise InputError(f"It has held {name} as kind {kind!r}, not {instrument.kind!r}. {remedy}")


def missed_splits(history: RunContext, holdings: Sequence[Holding]) -> str:
    """Why the last holding's quantities look like those from before a split; or nothing."""
    missed, starts = [], [holding.since for holding in holdings]
    for held in holdings[-1].positions if holdings[1:] else ():
        for day in _split_days(history, held):
            after = max(bisect_left(starts, day), 1)
            # The first holding reaches back over splits that are older than the book.
            if after < len(starts) and (after > 1 or starts[1] == day):
                counts = {
                    (old.instrument, old.sub_book, old.quantity) for old in holdings[after - 1].positions
                }
                if (held.instrument, held.sub_book, held.quantity) in counts:
                    missed.append(f"{held.instrument} on {day.date()}")
    if not missed:
        return ""
    return (
        f"A quantity has not changed with the split of {listed(missed)}, so the position may have the wrong "
        "size. Give the new number of shares, or an amount."
    )


def later_splits(history: RunContext, positions: Sequence[Position]) -> list[str]:
    return [
        f"{held.instrument} split on {day.date()}, after this date. Its quantity is taken as of before that."
        for held in positions
        for day in _split_days(history, held)
        if day > history.until
    ]


def _split_days(history: RunContext, held: Position) -> list[pd.Timestamp]:
    if not held.quantity:
        return []
    actions = in_force(load_ledger(history.db, held.instrument))
    return list(actions.index[actions["split"] != 1])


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


def book_stretches(holdings: Sequence[Holding], books: Sequence[Book]) -> list[ForecastSegment]:
    """One for each holding, and within it for each vintage of its history."""
    stretches = []
    stops = [*(holding.since for holding in holdings[1:]), FAR_FUTURE]
    for holding, book, stop in zip(holdings, books, stops, strict=True):
        since = max(holding.since, book.dates[min(book.first_scored, len(book.dates) - 1)])
        bounds = [*(book.dates[vintage.first] for vintage in book.vintages), FAR_FUTURE]
        for (_, engine), first, last in zip(book.vintages, bounds, bounds[1:], strict=False):
            if (first := max(first, since)) < (last := min(last, stop)):
                stretches.append(
                    ForecastSegment(engine.losses, holding.inputs, book, first, last, engine=engine)
                )
    return stretches
