"""A configured book's positions: read its file, add the instruments that only the file names, and study it.

`book.py` has a book's part in the run. `book_request.py` serves `riskometer book`, outside a run.
"""

import math
from collections import Counter
from fractions import Fraction

import pandas as pd
from pydantic import ValidationError
from sqlite_utils import Database

from riskometer.books.positions import CONTRACTS, FUTURE, OPTION
from riskometer.config.book import BookConfig
from riskometer.config.instrument import InstrumentConfig
from riskometer.config.model import MOST_INSTRUMENTS, Config
from riskometer.daily.book_rates import with_rates
from riskometer.daily.curves import with_curves
from riskometer.errors import InputError
from riskometer.market.files.positions.model import Holding
from riskometer.market.files.positions.reading import read_positions_files
from riskometer.market.files.positions.symbols import TICKER
from riskometer.market.ledger import in_force
from riskometer.market.sources import FEEDS
from riskometer.store.holdings import last_rows
from riskometer.store.prices import load_ledger, load_prices
from riskometer.studies.book_contracts import is_contract
from riskometer.studies.book_inputs import MarketData, SymbolIndex, plain_id
from riskometer.studies.book_positions import Valuer
from riskometer.studies.book_rows import (
    StatedPositions,
    cash_currency,
    is_quotable_bond,
    is_worthless,
    located,
    rows_from_records,
    with_levels,
)

_LONGEST_NAME = 200  # characters that an instrument's name may have in the configuration
_MOST_OLD_SHARES = 10  # in the terms of a split, as in 11 for 10. A spin-off is filed like 1253 for 1000.


def with_positions(config: Config, db: Database) -> Config:
    """Read each book's positions files, and return the configuration with their rows, instruments and rates.

    The tenors of its curves become instruments too. A file that cannot be used leaves its book with the last
    good rows, and with the fault. None of its instruments is then added, so no price is fetched for it.
    """
    config = with_curves(config, db)
    for entry in config.book:
        if not entry.files:
            continue
        try:
            options = with_levels(entry.options, {table.id: table.kind for table in config.instrument})
            stated = StatedPositions.from_reading(read_positions_files(entry.files, options), options)
            config = _with_book(config, db, entry.with_rows(stated))
        except (InputError, OSError) as error:
            fault = str(error) if isinstance(error, InputError) else f"{error.filename}: {error.strerror}."
            try:
                config = _with_book(config, db, entry.with_rows(last_good_rows(db, entry), fault))
            except InputError:  # The configuration has changed since those rows were good.
                config = _with_book(config, db, entry.with_rows(StatedPositions(()), fault))
    return with_rates(config, db, config.book)  # Last, since any book's file may say where a rate is.


def last_good_rows(db: Database, entry: BookConfig) -> StatedPositions:
    """Return the rows that the book's last stored positions came from."""
    return rows_from_records(last_rows(db, entry.id))


def _with_book(config: Config, db: Database, entry: BookConfig) -> Config:
    """Return the configuration with `entry` in place of the book of that id, once its rows are checked."""
    books = [entry if book.id == entry.id else book for book in config.book]
    config = _described(config, entry).extended(_new_instruments(config, db, entry), books)
    if len(config.instrument) > MOST_INSTRUMENTS:
        raise InputError(f"With its positions, there are over {MOST_INSTRUMENTS:,} instruments. Split them.")
    # Assets, names, rates and proxies can be checked before there are any closes.
    stand_in = pd.Series([1.0], pd.DatetimeIndex(["2000-01-03"]))
    market = MarketData(with_rates(config, db, [entry]).quoted, lambda name: stand_in)
    rows = tuple(_with_one_size(row) for row in entry.stated.rows if not is_contract(row, market))
    Valuer(market, StatedPositions(rows), entry.currency).value()
    return config


def _with_one_size(row: Holding) -> Holding:
    """Return the row with nothing that could be checked against closes, which would be slow."""
    if is_worthless(row):
        return row
    has_value = row.amount is not None or row.local_amount is not None
    return row._replace(price=None, quantity=None if has_value else row.quantity)


def _described(config: Config, entry: BookConfig) -> Config:
    """Return the configuration with the name and the group that a book's rows lend to its tables.

    A table that is written only to settle a close of a file's instrument then changes nothing else.
    """
    configured = SymbolIndex(config.instruments)
    instruments = dict(config.instruments)
    for row in entry.stated.rows:
        name = configured.find(row.symbol) or configured.find(row.instrument)
        if name and (row.source or entry.source):
            table = instruments[name]
            if table.accept or table.exclude or table.splits or table.payouts:
                lent = {
                    "name": table.name or (row.name or row.symbol)[:_LONGEST_NAME],
                    "group": table.group or entry.name or entry.id,
                }
                instruments[name] = table.model_copy(update=lent)
    return config.model_copy(update={"instrument": []}).extended(list(instruments.values()), config.book)


def _new_instruments(config: Config, db: Database, entry: BookConfig) -> list[InstrumentConfig]:
    """Return the instruments whose closes a book's rows need and the configuration lacks.

    Each is described by the first row that gives it a source, or else by the first that names it.
    """
    stated = entry.stated
    configured = SymbolIndex(config.instruments)
    futures = {row.instrument for row in stated.rows if row.asset == FUTURE}
    needy = [row for row in stated.rows if row.asset != OPTION]
    # An option needs the closes of its underlying, unless the row of a future says where those are.
    needy += [
        Holding(
            row.underlying,
            symbol=row.underlying,
            currency=row.currency,
            source=row.source,
            file=row.file,
            line=row.line,
        )
        for row in stated.rows
        if row.asset == OPTION and row.underlying and row.underlying not in futures
    ]
    unconfigured = (row for row in needy if not configured.series_of(row) or row.source)
    rows = [priced for row in unconfigured if (priced := _row_to_fetch(db, entry, row))]
    symbols = stated.symbols
    rows += [
        Holding(row.proxy, symbol=row.proxy, kind=row.kind, file=row.file, line=row.line)
        for row in stated.rows
        if row.proxy and row.proxy not in symbols and entry.source
    ]
    symbols_per_source = Counter(source for _, source in {(row.symbol, row.source) for row in rows})
    first_rows: dict[str, Holding] = {}
    instruments = []
    for row in sorted(rows, key=lambda row: not row.source):
        key = plain_id(row.symbol).lower()
        if first := first_rows.get(key):
            if row.symbol.lower() != first.symbol.lower() or row.source not in ("", first.source):
                raise InputError(
                    located(row, f"{row.symbol} clashes with {first.place}. Make the two agree.")
                )
        elif not configured.find(row.symbol):
            is_shared = symbols_per_source[row.source] > 1 if row.source else "{id}" not in entry.source
            instruments.append(instrument_of(config, entry, row, is_shared))
            first_rows[key] = row
    return instruments


def _row_to_fetch(db: Database, entry: BookConfig, row: Holding) -> Holding | None:
    """Return the row under the symbol that its source is asked for, or None if it needs no closes."""
    if row.source:
        return row
    if not entry.source or cash_currency(row, entry.currency) is not None:
        return None
    if row.asset in CONTRACTS:
        # Few sources quote a bond. It is asked for if it has been quoted before, or has no terms to go by.
        is_quoted = is_quotable_bond(row) and not load_prices(db, plain_id(row.instrument)).empty
        is_bare = is_quotable_bond(row) and row.maturity is None and entry.source.lower().startswith("file:")
        return row._replace(symbol=row.instrument) if is_quoted or is_bare else None
    # A file of prices may be headed in a broker's own spelling, such as "MSFT US Equity". No feed is.
    is_from_file = entry.source.strip().lower().startswith("file:")
    symbol = row.symbol.rstrip("*†") if is_from_file else row.instrument
    if row.doubt and not is_from_file and not _may_be_quoted(db, entry, symbol):
        return None
    # A feed's continuous future, such as ES=F, has a history of its own.
    has_underlying = row.asset == FUTURE and row.underlying and not symbol.endswith("=F")
    if (has_underlying or is_worthless(row)) and load_prices(db, plain_id(symbol)).empty:
        return row._replace(symbol=row.underlying, name="") if has_underlying else None
    return row._replace(symbol=symbol)


def instrument_of(config: Config, entry: BookConfig, row: Holding, is_shared: bool) -> InstrumentConfig:
    """Return the instrument that a row describes. In a file that `is_shared`, its symbol names its column."""
    name = plain_id(row.symbol)
    if any(name.lower() == book.id.lower() for book in config.book):
        raise InputError(located(row, f"{row.symbol} is also the id of a book. Give the book another."))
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
        return InstrumentConfig.model_validate(keys, context=config.context)
    except ValidationError as error:
        problem = error.errors()[0]
        cause = str(problem.get("ctx", {}).get("error") or f"Its {problem['loc'][0]} is not usable")
        remedy = "" if row.source else " If its prices go by another symbol, give that with `symbols`."
        raise InputError(f"{row.place} ({row.symbol}): {cause.rstrip('.')}.{remedy}") from None


def _may_be_quoted(db: Database, entry: BookConfig, symbol: str) -> bool:
    """Return whether a source's closes would be a doubtful row's own. A public feed's for "Swap" are not."""
    is_public = entry.source.partition(":")[0].strip().lower() in FEEDS
    return not is_public or bool(TICKER.fullmatch(symbol)) or not load_prices(db, plain_id(symbol)).empty


def split_days(db: Database, name: str) -> pd.DatetimeIndex:
    """Return the ex-dates of the splits with which an instrument's stored closes jump, spin-offs aside."""
    ratios = in_force(load_ledger(db, name))["split"]
    return pd.DatetimeIndex([day for day, ratio in ratios.items() if ratio != 1 and not is_spin_off(ratio)])


def is_spin_off(ratio: float) -> bool:
    """Return whether a feed's split is in truth a spin-off, which leaves the number of shares as it was."""
    simple_ratio = Fraction(ratio).limit_denominator(_MOST_OLD_SHARES)
    return ratio > 1 and not math.isclose(ratio, simple_ratio, rel_tol=1e-4)
