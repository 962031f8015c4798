"""Read each book's positions file afresh, and add the instruments that only it names."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress

import pandas as pd
from pydantic import ValidationError
from sqlite_utils import Database

from riskometer.config.book import BookConfig
from riskometer.config.instrument import InstrumentConfig
from riskometer.config.model import MOST_INSTRUMENTS, Config
from riskometer.errors import InputError
from riskometer.market.files import ReadOptions
from riskometer.store.holdings import last_rows
from riskometer.studies.book_file import PositionsFile, Row, read_positions
from riskometer.studies.book_inputs import Market, Names, cash_currency, plain_id


def with_positions(config: Config, db: Database) -> Config:
    """A file that cannot be used leaves its book with the last good rows, and the fault."""
    for at, entry in enumerate(config.book):
        if entry.file:
            try:
                config = _with_rows(config, at, read_positions(entry.file, ReadOptions(), entry.currency), "")
            except (InputError, OSError) as error:
                fault = str(error) if isinstance(error, InputError) else f"{entry.file}: {error.strerror}."
                try:
                    config = _with_rows(config, at, last_good(db, entry), fault)
                except InputError:  # The configuration has changed under them.
                    config = _with_rows(config, at, PositionsFile(()), fault)
    return config


def instrument_count(config: Config) -> int:
    """Roughly, and without the database."""
    symbols = set(config.instruments)
    for entry in config.book:
        if entry.file:
            with suppress(Exception):  # `with_positions` meets the same fault, and reports it.
                symbols |= {
                    row.symbol for row in read_positions(entry.file, ReadOptions(), entry.currency).rows
                }
    return len(symbols)


def last_good(db: Database, entry: BookConfig) -> PositionsFile:
    return PositionsFile(tuple(Row(**row) for row in last_rows(db, entry.id)))


def _with_rows(config: Config, at: int, stated: PositionsFile, fault: str) -> Config:
    entry = config.book[at].holding(stated, fault)
    config = config.extended(_named(config, entry), [*config.book[:at], entry, *config.book[at + 1 :]])
    if len(config.instrument) > MOST_INSTRUMENTS:
        raise InputError(f"With {entry.file}, there are over {MOST_INSTRUMENTS:,} instruments. Split them.")
    # Names, rates and proxies can be checked before there are any closes.
    Market(config.quoted, lambda name: pd.Series([1.0])).positions(entry.stated.rows, entry.currency)
    return config


def _named(config: Config, entry: BookConfig) -> list[InstrumentConfig]:
    """An instrument's own table comes first, then the first row that names it."""
    names, rows, found = Names(config.instruments), entry.stated.rows, []
    symbols = {row.symbol for row in rows}
    rows += tuple(
        Row(row.proxy, kind=row.kind, place=row.place)
        for row in rows
        if row.proxy and row.proxy not in symbols
    )
    sharing = Counter(source for _, source in {(row.symbol, row.source) for row in rows})
    own: dict[str, Row] = {}
    for row in sorted(rows, key=lambda row: not row.source):
        if before := own.get(plain_id(row.symbol).lower()):
            if row.symbol.lower() != before.symbol.lower() or row.source not in ("", before.source):
                raise InputError(
                    f"{row.place}: {row.symbol} clashes with {before.place}. Make the two agree."
                )
        elif not names.find(row.symbol) and (
            row.source or (entry.source and cash_currency(row, entry.currency) is None)
        ):
            # A file that several instruments share has a column for each.
            shared = sharing[row.source] > 1 if row.source else "{id}" not in entry.source
            found.append(_instrument(config, entry, row, shared))
            own[plain_id(row.symbol).lower()] = row
    return found


def _instrument(config: Config, entry: BookConfig, row: Row, shared: bool) -> InstrumentConfig:
    name = plain_id(row.symbol)
    if any(name.lower() == book.id.lower() for book in config.book):
        raise InputError(f"{row.place}: {row.symbol} is also the id of a book. Give the book another.")
    sources: Sequence[str] = (row.source or entry.source).replace("{id}", row.symbol).split("|")
    keys = {
        "id": name,
        "name": (row.name or row.symbol)[:200],
        "group": entry.name or entry.id,
        "sources": sources,
        "calendar": row.calendar or None,
        "kind": row.kind or "price",
        "currency": row.currency,
        "column": row.symbol if shared and sources[0].strip().lower().startswith("file:") else None,
    }
    try:
        return InstrumentConfig.model_validate(keys, context={"folder": config.folder})
    except ValidationError as error:
        problem = error.errors()[0]
        cause = str(problem.get("ctx", {}).get("error") or f"Its {problem['loc'][0]} is not usable")
        raise InputError(f"{row.place} ({row.symbol}): {cause.rstrip('.')}.") from None
