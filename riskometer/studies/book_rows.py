"""The rows of a book as its user states them: in files, in a DataFrame, or as plain amounts."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import Any, NamedTuple

from riskometer.books.positions import BOND, CASH, FORWARD, LEVEL, OPTION, Mark
from riskometer.errors import InputError
from riskometer.market.files.positions.model import Holding, PositionsOptions, PositionsReading
from riskometer.market.files.positions.symbols import LISTED_TICKER
from riskometer.pricing.currencies import main_unit
from riskometer.words import listed

_CASH_NAME = re.compile(r"(?:([a-z]{3})[\W_]+)?cash(?:[\W_]+([a-z]{3})\W*|[\W_].*)?", re.I)
_SIZES = ("quantity", "amount", "local_amount")
_DATES = ("expiry", "maturity")


class StatedPositions(NamedTuple):
    """A book's rows, with the warnings about them. `reading` is None unless they have just been read."""

    rows: tuple[Holding, ...]
    notes: tuple[str, ...] = ()
    reading: PositionsReading | None = None
    earlier_marks: Mapping[str, Mark] = {}  # those of the last stored positions, by id

    @classmethod
    def from_amounts(cls, amounts: Mapping[str, float]) -> "StatedPositions":
        """Return a row for each amount, which is in the book's currency."""
        return cls(tuple(Holding(symbol, amount=amount, symbol=symbol) for symbol, amount in amounts.items()))

    @classmethod
    def from_reading(cls, reading: PositionsReading, options: PositionsOptions) -> "StatedPositions":
        """Return the rows that were read. What `assets` calls cash is cash, even if it has prices."""
        called_cash = {name.casefold() for name, asset in options.assets.items() if asset == CASH}
        rows = []
        for row in reading.positions:
            names = {name.casefold() for name in (row.symbol, row.instrument, row.name, f"line {row.line}")}
            rows.append(row._replace(kind=CASH) if row.asset == CASH and names & called_cash else row)
        notes = list(reading.warnings)
        if ignored := [row.text for row in reading.left_out if row.reason == "ignored"]:
            notes.append(f"The figures leave out {listed(dict.fromkeys(ignored))}, as `ignore` says.")
        return cls(tuple(rows), tuple(notes), reading)

    def with_proxies(self, proxies: Mapping[str, str]) -> "StatedPositions":
        """Return the rows with these proxies, by symbol, wherever they name none."""
        rows = (
            row._replace(proxy=row.proxy or proxies.get(row.symbol) or proxies.get(row.instrument, ""))
            for row in self.rows
        )
        return self._replace(rows=tuple(rows))

    @property
    def symbols(self) -> set[str]:
        """Return the symbols of the rows, both as the file spells them and in their plain form."""
        return {symbol for row in self.rows for symbol in (row.symbol, row.instrument)}

    def book_currency(self, given: str | None, option: str) -> str:
        """Return the currency that is given, or else the only one that the rows state, or else ""."""
        if currency := given or (self.reading and self.reading.currency):
            return currency
        stated = {row.currency or cash_currency(row) for row in self.rows}
        codes = sorted({main_unit(currency)[0] for currency in stated if currency})
        if len(codes) > 1:
            raise InputError(f"The positions are in {listed(codes)}. Name the book's currency with {option}.")
        return codes[0] if codes else ""


def with_levels(options: PositionsOptions, kinds: Mapping[str, str]) -> PositionsOptions:
    """Return the options with each series of the kind `level` as that asset, though it be called swap_10y."""
    levels = {name: LEVEL for name, kind in kinds.items() if kind == LEVEL}
    return replace(options, assets={**levels, **options.assets})


def scaled(row: Holding, factor: float) -> Holding:
    """Return the row with its quantity and its values multiplied by `factor`."""
    sizes: dict[str, Any] = {name: getattr(row, name) and getattr(row, name) * factor for name in _SIZES}
    return row._replace(**sizes)


def located(row: Holding, text: str) -> str:
    """Return a message with the row's file and line in front, if it has any."""
    return f"{row.place}: {text}" if row.line else text


def price_symbols(row: Holding) -> list[str]:
    """Return the symbols under which a row's closes may be found, the best first."""
    if row.asset == OPTION:
        return [row.underlying]
    if row.asset == FORWARD:
        return []
    # A bond's symbol may be its issuer's ticker, so its identifier comes first.
    symbols = [row.instrument, row.symbol] if row.asset == BOND else [row.symbol, row.instrument]
    if row.asset == "future" and row.underlying:
        symbols.append(row.underlying)
    return symbols


def is_quotable_bond(row: Holding) -> bool:
    """Return whether a row is a bond that closes under its name would value.

    It needs a value, since closes may be for 100 units. Its name must be no ticker or single word, which
    may be its issuer's. One such as UST10 will do if the row has no maturity.
    """
    if row.asset != BOND or (row.amount is None and row.local_amount is None):
        return False
    is_tenor = row.maturity is None and re.fullmatch(r"[A-Za-z]+\d+[Yy]?", row.instrument)
    return bool(is_tenor) or not (row.instrument.isalpha() or LISTED_TICKER.fullmatch(row.instrument.upper()))


def is_worthless(row: Holding) -> bool:
    """Return whether the row has shares that its file values at nothing."""
    stated = [number for number in (row.amount, row.local_amount, row.price) if number is not None]
    return row.asset == "share" and bool(row.quantity and stated) and not any(stated)


def cash_currency(row: Holding, book_currency: str = "") -> str | None:
    """Return the currency of a row of cash, with "" for the book's. Return None for any other row.

    The reader has classified the rows of a file. Any other row is cash if it is named so.
    """
    is_cash = CASH in (row.asset, row.kind)
    if row.file and not is_cash:
        return None
    if match := _CASH_NAME.fullmatch(row.symbol):
        return row.currency or (match[1] or match[2] or "").upper()
    if is_cash or row.symbol.upper() == (row.currency or book_currency).upper():
        return row.currency
    return None


def row_record(row: Holding) -> dict[str, Any]:
    """Return the fields that a row states, for JSON. Its line is left out, since sorting changes that."""
    fields = row._asdict() | {name: getattr(row, name) and str(getattr(row, name)) for name in _DATES}
    del fields["line"], fields["check"]
    return {name: value for name, value in fields.items() if value not in ("", None)}


def rows_from_records(records: Sequence[Mapping[str, Any]]) -> StatedPositions:
    """Return stored rows. Those of format 2 have no `instrument`, `asset`, `multiplier` or `file`."""
    rows = []
    for record in records:
        dates = {name: date.fromisoformat(record[name]) for name in _DATES if name in record}
        rows.append(Holding(**{"instrument": record["symbol"], **record, **dates}))
    return StatedPositions(tuple(rows))
