"""A configured book's positions: read its file, add the instruments that only the file names, and study it.

`book.py` has a book's part in the run. `stored_request` here serves `riskometer book`, outside a run.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import ValidationError
from sqlite_utils import Database

from riskometer.config.book import BookConfig
from riskometer.config.instrument import InstrumentConfig
from riskometer.config.load import load_config
from riskometer.config.model import MOST_INSTRUMENTS, Config
from riskometer.daily.context import RunContext
from riskometer.errors import InputError
from riskometer.forecasting.settings import Settings, make_settings
from riskometer.market.files.options import ReadOptions
from riskometer.market.ledger import in_force
from riskometer.store.database import open_database
from riskometer.store.holdings import last_rows
from riskometer.store.prices import load_ledger
from riskometer.studies.book import BookRequest
from riskometer.studies.book_file import PositionsFile, Row, read_positions
from riskometer.studies.book_inputs import MarketData, SymbolIndex, cash_currency, plain_id
from riskometer.words import listed

_LONGEST_NAME = 200  # characters that an instrument's name may have in the configuration


def with_positions(config: Config, db: Database) -> Config:
    """Read each book's positions file, and return the configuration with its rows and its instruments.

    A file that cannot be used leaves its book with the last good rows, and with the fault.
    """
    for entry in config.book:
        if not entry.file:
            continue
        try:
            file = read_positions(entry.file, ReadOptions(), entry.currency)
            config = _with_book(config, entry.with_rows(file))
        except (InputError, OSError) as error:
            fault = str(error) if isinstance(error, InputError) else f"{entry.file}: {error.strerror}."
            try:
                config = _with_book(config, entry.with_rows(last_good_rows(db, entry), fault))
            except InputError:  # The configuration has changed since those rows were good.
                config = _with_book(config, entry.with_rows(PositionsFile(()), fault))
    return config


def last_good_rows(db: Database, entry: BookConfig) -> PositionsFile:
    """Return the rows that the book's last stored positions came from."""
    return PositionsFile(tuple(Row(**row) for row in last_rows(db, entry.id)))


def _with_book(config: Config, entry: BookConfig) -> Config:
    """Return the configuration with `entry` in place of the book of that id, once its rows are checked."""
    books = [entry if book.id == entry.id else book for book in config.book]
    config = config.extended(_new_instruments(config, entry), books)
    if len(config.instrument) > MOST_INSTRUMENTS:
        raise InputError(f"With {entry.file}, there are over {MOST_INSTRUMENTS:,} instruments. Split them.")
    # Names, rates and proxies can be checked before there are any closes.
    MarketData(config.quoted, lambda name: pd.Series([1.0])).positions(entry.stated.rows, entry.currency)
    return config


def _new_instruments(config: Config, entry: BookConfig) -> list[InstrumentConfig]:
    """Return the instruments that a book's rows name and the configuration lacks.

    Each is described by the first row that gives it a source, or else by the first that names it.
    """
    rows = entry.stated.rows
    symbols = {row.symbol for row in rows}
    rows += tuple(
        Row(row.proxy, kind=row.kind, place=row.place)
        for row in rows
        if row.proxy and row.proxy not in symbols
    )
    symbols_per_source = Counter(source for _, source in {(row.symbol, row.source) for row in rows})
    configured = SymbolIndex(config.instruments)
    first_rows: dict[str, Row] = {}
    instruments = []
    for row in sorted(rows, key=lambda row: not row.source):
        key = plain_id(row.symbol).lower()
        has_source = row.source or (entry.source and cash_currency(row, entry.currency) is None)
        if first := first_rows.get(key):
            if row.symbol.lower() != first.symbol.lower() or row.source not in ("", first.source):
                raise InputError(f"{row.place}: {row.symbol} clashes with {first.place}. Make the two agree.")
        elif has_source and not configured.find(row.symbol):
            is_shared = symbols_per_source[row.source] > 1 if row.source else "{id}" not in entry.source
            instruments.append(_instrument(config, entry, row, is_shared))
            first_rows[key] = row
    return instruments


def _instrument(config: Config, entry: BookConfig, row: Row, is_shared: bool) -> InstrumentConfig:
    """Return the instrument that a row describes. In a file that `is_shared`, its symbol names its column."""
    name = plain_id(row.symbol)
    if any(name.lower() == book.id.lower() for book in config.book):
        raise InputError(f"{row.place}: {row.symbol} is also the id of a book. Give the book another.")
    sources = (row.source or entry.source).replace("{id}", row.symbol).split("|")
    keys = {
        "id": name,
        "name": (row.name or row.symbol)[:_LONGEST_NAME],
        "group": entry.name or entry.id,
        "sources": sources,
        "calendar": row.calendar or None,
        "kind": row.kind or "price",
        "currency": row.currency,
        "column": row.symbol if is_shared and sources[0].strip().lower().startswith("file:") else None,
    }
    try:
        return InstrumentConfig.model_validate(keys, context={"folder": config.folder})
    except ValidationError as error:
        problem = error.errors()[0]
        cause = str(problem.get("ctx", {}).get("error") or f"Its {problem['loc'][0]} is not usable")
        raise InputError(f"{row.place} ({row.symbol}): {cause.rstrip('.')}.") from None


def stored_splits(db: Database, name: str) -> pd.DataFrame:
    """Return an instrument's splits by ex-date, as the new shares for each old one.

    The ratio is in `split` if the stored closes jump with it, and in `applied` if they came adjusted for it.
    """
    return in_force(load_ledger(db, name))[["split", "applied"]]


def split_days(db: Database, name: str) -> pd.DatetimeIndex:
    """Return the ex-dates of the splits with which an instrument's stored closes jump."""
    splits = stored_splits(db, name)
    return splits.index[splits["split"] != 1]


@contextmanager
def stored_request(
    path: Path, book_id: str | None, as_of: date | None, model: Sequence[Any]
) -> Iterator[tuple[BookRequest, list[Path]]]:
    """Yield the request for a configured book on the stored closes, and the files that it rests on.

    Nothing is fetched, stored or sent. `model` has the arguments of `make_settings`, with None for the run's.
    """
    config = load_config(path)
    ids = [entry.id for entry in config.book]
    remedy = f"Give --id with one of {listed(ids)}." if ids else "Add a [[book]] table."
    if book_id and book_id not in ids:
        raise InputError(f"{path} has no book {book_id!r}. {remedy}")
    if not book_id and len(ids) != 1:
        raise InputError(f"{path} has {len(ids)} books. {remedy}")
    with open_database(config.database) as db:
        config = with_positions(config, db)
        entry = config.book[ids.index(book_id) if book_id else 0]
        stated = entry.stated
        if not stated.rows:
            raise InputError(entry.fault)
        context = RunContext(db, config, datetime.now(UTC), as_of)
        market = MarketData(config.quoted, context.closes)
        notes = list(stated.notes)
        if entry.fault:
            notes.append(f"The last good positions are used. {entry.fault}")
        if as_of:
            notes += [
                f"{position.id} split on {day.date()}, after this date. "
                "Its quantity is taken as of before that."
                for position in market.positions(stated.rows, entry.currency)[0]
                if position.quantity
                for day in split_days(db, position.id)
                if day > context.until
            ]
        settings = _overridden(config.model.settings, model)
        title = entry.name or entry.id
        request = BookRequest(market, stated.rows, entry.terms, settings, title, tuple(notes), screened=True)
        yield request, [path, config.database, *filter(None, [entry.file])]


def _overridden(run: Settings, model: Sequence[Any]) -> Settings:
    """Return the run's settings, with each argument of `make_settings` that is not None in `model`."""
    methods = [method.name for method in run.methods]
    defaults: list[Any] = [methods, run.levels, run.horizons, run.window, run.paths, run.seed]
    return make_settings(
        *(default if given is None else given for given, default in zip(model, defaults, strict=True))
    )
