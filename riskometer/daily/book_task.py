"""What the two stages of a book's task share: the task, and the book's stored holdings.

A book's history is a list of holdings, each a set of positions that applies from some close on. Every
forecast is made, and later scored, with the positions of its own day.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any, NamedTuple

import pandas as pd
from sqlite_utils import Database

from riskometer.books.positions import CASH, FUTURE, OPTION, Position
from riskometer.config.book import BookConfig
from riskometer.daily.closes import StoredMarket
from riskometer.daily.marks import POSITION_JSON
from riskometer.daily.task import Task
from riskometer.errors import InputError
from riskometer.status import Status
from riskometer.studies.book_checks import Reconciliation
from riskometer.studies.book_inputs import SeriesInfo

_FORMAT_2_FIELDS = 8  # of a position, up to its quantity

# By id, each instrument's status after this run, and the session after its last close if a calendar says.
InstrumentStatuses = Mapping[str, tuple[Status, date | None]]
HoldingRows = list[tuple[pd.Timestamp, str, Any]]  # as `load_holdings` gives them


@dataclass
class BookTask(Task[BookConfig]):
    """A book's task on its way through its two stages."""

    series: Mapping[str, SeriesInfo] = field(default_factory=dict)  # of all the run's instruments
    vix: str = ""
    instruments: InstrumentStatuses = field(default_factory=dict)
    reconciliation: Reconciliation | None = None
    forecast_as_of: pd.Timestamp | None = None  # the book's last close, if its forecasts were made up to it
    kept: StoredMarket | None = None  # the market that its forecasts were made on, with the built book

    def read_market(self, db: Database) -> StoredMarket:
        """Return the stored prices of the instruments that the book is expected to need."""
        if self.kept and self.kept.instruments.keys() == self.others.keys():
            return self.kept
        instruments = {name: ref.read(db) for name, ref in self.others.items()}
        return StoredMarket(self.series, self.vix, self.now, instruments)

    def mark_stale(self, cause: str) -> None:
        if cause:
            self.status = Status("stale", f"{self.status.message} {cause}".strip())


class BookHolding(NamedTuple):
    """The positions that a book has held from the close of `since` on."""

    since: pd.Timestamp
    currency: str
    positions: list[Position]

    @property
    def record(self) -> list[tuple[Any, ...]]:
        """Return the positions as they are stored."""
        return [_position_record(position) for position in self.positions]

    @property
    def inputs(self) -> dict[str, Any]:
        """Return what the forecasts depend on, which is not how the positions are counted or grouped."""
        ungrouped = []
        for position in self.positions:
            # A future in the book's own currency moves just as a share does.
            asset = position.asset if position.route or position.asset != FUTURE else ""
            ungrouped.append(position._replace(sub_book="", quantity=None, asset=asset, mark=None))
        return {
            "currency": self.currency,
            "positions": [_position_record(position) for position in ungrouped],
        }


def _position_record(position: Position) -> tuple[Any, ...]:
    """Return a position's fields: the first three or the first eight, if the others have their defaults.

    These are part of each stored forecast's definition. If they change for a position that could be stored
    before, even by a new field with a default, every forecast of its book is revised.
    """
    fields: tuple[Any, ...] = tuple(position)
    for count in (3, _FORMAT_2_FIELDS):
        if Position(*fields[:count]) == position:
            return fields[:count]
    return tuple(POSITION_JSON.dump_python(position, mode="json"))


def _position_from_record(record: Sequence[Any]) -> Position:
    """Return a stored position. JSON has made lists of the tuples in its route."""
    if len(record) > _FORMAT_2_FIELDS:
        return POSITION_JSON.validate_python(record)
    position = Position(*record)
    return position._replace(route=tuple((rate, power) for rate, power in position.route))


def holdings_until(rows: HoldingRows, until: pd.Timestamp) -> list[BookHolding]:
    """Return the book's holdings up to that close, oldest first."""
    return [
        BookHolding(since, currency, [_position_from_record(record) for record in records])
        for since, currency, records in rows
        if since <= until
    ]


def require_same_units(task: BookTask, holdings: Sequence[BookHolding]) -> None:
    """Refuse a configuration under which the stored amounts would be read in another unit."""
    entry = task.entry
    remedy = "Check the book's exposures, and give it a new id."
    for holding in holdings:
        if holding.currency != entry.currency:
            raise InputError(f"Its history is in {holding.currency}, not {entry.currency}. {remedy}")
        for position in holding.positions:
            configured = task.series.get(position.series)
            if configured and position.kind not in (configured.kind, CASH, OPTION):
                raise InputError(
                    f"It has held {position.id} as kind {position.kind!r}, not {configured.kind!r}. {remedy}"
                )
