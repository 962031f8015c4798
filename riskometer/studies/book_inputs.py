"""Turn the rows that a user states, and the closes at hand, into positions and a book."""

import difflib
import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from riskometer.books.book import Book
from riskometer.books.days import LONG_WEEKEND
from riskometer.books.positions import CASH, LEVEL, Position, require_room
from riskometer.errors import InputError
from riskometer.forecasting.frozen import never_moves
from riskometer.forecasting.settings import Settings
from riskometer.market.files.options import ReadOptions
from riskometer.market.files.reading import read_instruments
from riskometer.market.losses import check_choices, label, oldest_first, to_losses
from riskometer.pricing.currencies import ExchangeRates, main_unit, quoted_in_hundredths
from riskometer.studies.book_file import Row
from riskometer.studies.series import parse_day, warn
from riskometer.words import listed

_CASH_NAME = re.compile(r"(?:([a-z]{3})[\W_]+)?cash(?:[\W_]+([a-z]{3})\W*|[\W_].*)?", re.I)
_CALENDAR_SERIES = 10  # prices that give a book its days when it is all in cash; more would only be slower
_AGREEMENT = 3  # a broker's value that is off by more than this factor has a contract size in it


class SeriesInfo(NamedTuple):
    """What is known of a series apart from its closes."""

    kind: str = "price"
    currency: str = ""
    name: str = ""


def plain_id(symbol: str) -> str:
    """Return a symbol in a form that can name a page: BRK.B is BRK_B, and ^N225 is N225."""
    return re.sub(r"[^A-Za-z0-9_-]+", "_", symbol).strip("_-")[:64]


class SymbolIndex:
    """Finds a broker's symbol among ids. Case and punctuation may differ, where that leaves no doubt."""

    def __init__(self, ids: Iterable[str]) -> None:
        self._by_plain_id: dict[str, list[str]] = {}
        for name in ids:
            self._by_plain_id.setdefault(plain_id(name).lower(), []).append(name)

    def find(self, symbol: str) -> str | None:
        """Return the id that the symbol stands for, or None."""
        matches = self._by_plain_id.get(plain_id(symbol).lower(), []) if symbol else []
        if symbol in matches:
            return symbol
        # Of a name in another script, the plain form keeps too little to go by.
        return matches[0] if len(matches) == 1 and symbol.isascii() else None


class MarketData(SymbolIndex):
    """The series that a book can draw on. `closes` returns one series' values by date, with no NaN.

    Each series is loaded once, and each book is built once.
    """

    def __init__(self, series: Mapping[str, SeriesInfo], closes: Callable[[str], pd.Series]) -> None:
        super().__init__(series)
        self.series = series
        self.closes = cache(closes)
        self._rates = ExchangeRates(name for name, info in series.items() if info.kind == "price")
        self._books: dict[tuple[tuple[Position, ...], int], Book] = {}
        self._paths: dict[tuple[str, str], pd.Series] = {}

    def require(self, symbol: str) -> str:
        """Return the id that the symbol stands for, or raise an error that suggests the nearest."""
        if name := self.find(symbol):
            return name
        nearest = difflib.get_close_matches(symbol, list(self.series), n=1)
        guess = f" Did you mean {nearest[0]!r}?" if nearest else ""
        raise InputError(
            f"There are no prices for {symbol!r}.{guess} It needs a column of the prices, or in the daily "
            "run a source."
        )

    def positions(self, rows: Sequence[Row], currency: str) -> tuple[list[Position], list[str]]:
        """Return a position for each id and sub-book, valued at the last closes, and notes of assumptions."""
        require_room(len(rows))
        merged: dict[tuple[str, str], Position] = {}
        descriptions: dict[str, tuple[str, str, str]] = {}
        notes: list[str] = []
        for row in rows:
            try:
                position = self._position(row, currency, notes)
                description = position.kind, position.currency, position.proxy
                if descriptions.setdefault(position.id, description) != description:
                    raise InputError(
                        f"{row.symbol} has another kind, currency or proxy further up. Make them agree."
                    )
            except InputError as error:
                raise InputError(f"{row.place}: {error}" if row.place else str(error)) from None
            key = position.id, position.sub_book
            merged[key] = _added(merged[key], position) if key in merged else position
        # A rate or a proxy that has a row only to say where its prices are is no position.
        helpers = {name for position in merged.values() for name in (position.proxy, *dict(position.route))}
        positions = [merged[key] for key in sorted(merged)]
        return [position for position in positions if position.exposure or position.id not in helpers], notes

    def trades(
        self, amounts: Mapping[str, float], positions: Sequence[Position], rows: Sequence[Row], currency: str
    ) -> tuple[list[Position], list[str]]:
        """Return the positions that some trades add to a book, and notes of assumptions.

        `amounts` are by symbol or by SUB-BOOK:SYMBOL. Each means what it would in that symbol's last row.
        """
        last_rows = {self.find(row.symbol) or row.symbol: row for row in rows}
        trade_rows = []
        for text, amount in amounts.items():
            sub_book, _, symbol = ("", "", text) if self.find(text) else text.rpartition(":")
            name = self.find(symbol) or symbol
            if sub_book and all(position.sub_book != sub_book for position in positions):
                raise InputError(f"The book has no sub-book {sub_book!r}. Correct the trade {text}.")
            holders = {position.sub_book for position in positions if position.id == name}
            if not sub_book and len(holders) == 1:
                (sub_book,) = holders
            row = last_rows.get(name, Row(symbol))
            trade_rows.append(
                row._replace(amount=amount, local_amount=None, quantity=None, sub_book=sub_book, place="")
            )
        trades, _ = self.positions(trade_rows, currency)
        # A bare column of prices says nothing of its currency or kind.
        notes = [
            f"{trade.id} is in no row, so it is taken as a price in the book's currency. If it is "
            "not, give it a row with an amount of 0 and its currency or kind."
            for trade in trades
            if trade.id not in last_rows and self.series.get(trade.id) == SeriesInfo()
        ]
        return trades, notes

    def book(self, positions: Iterable[Position], settings: Settings) -> Book:
        """Return the book of these positions, whose complete history is the headline method's window."""
        key = tuple(positions), settings.window_of(settings.methods[0])
        if key not in self._books:
            self._books[key] = self._build_book(*key)
        return self._books[key]

    def has_built(self, positions: Iterable[Position], settings: Settings) -> bool:
        """Return whether `book` has been called for these positions, and so would cost nothing."""
        return (tuple(positions), settings.window_of(settings.methods[0])) in self._books

    def _build_book(self, stated: Sequence[Position], window: int) -> Book:
        """Return a book in which a price that has never moved is cash, and such a rate is a peg."""
        paths: dict[str, pd.Series] = {}
        positions = []
        for position in stated:
            route = tuple(step for step in position.route if not is_cash(self.closes(step[0]), "price"))
            position = position._replace(route=route)
            kinds = {rate: "price" for rate, _ in route}
            if position.proxy:
                kinds[position.proxy] = self.series.get(position.proxy, position).kind
            if position.instrument.underlying:
                kinds[position.id] = position.kind
                if is_cash(self.closes(position.id), position.kind):
                    position = position._replace(kind=CASH)
            paths |= {name: self._path(name, kind) for name, kind in kinds.items()}
            positions.append(position)
        if not paths:
            prices = [name for name, info in self.series.items() if info.kind == "price"]
            paths = {name: self._path(name, "price") for name in prices[:_CALENDAR_SERIES]}
        return Book(positions, paths, window)

    def _path(self, name: str, kind: str) -> pd.Series:
        """Return the running sum of a series' log returns, or for a level of its changes in hundredths."""
        if (name, kind) not in self._paths:
            closes = self.closes(name)
            try:
                losses = to_losses(closes, kind).to_numpy()
            except InputError as error:
                raise InputError(f"{name}: {error}") from None
            moves = losses * (-100 if kind == LEVEL else -0.01)
            path = np.append(np.zeros(len(closes) - len(moves)), moves.cumsum())
            self._paths[name, kind] = pd.Series(path, closes.index)
        return self._paths[name, kind]

    def _position(self, row: Row, currency: str, notes: list[str]) -> Position:
        """Return the position that one row states, and add to `notes` what had to be assumed."""
        name, info = self._identify(row, currency)
        quoted_in = info.currency or currency
        code = main_unit(quoted_in)[0]
        route = self._rates.route(code, currency, row.symbol)
        if name in dict(route) and (row.amount or row.local_amount or row.quantity):
            raise InputError(
                f"{row.symbol} is the rate that would convert it, which would cancel or double its risk. "
                "State it as cash in each of its two currencies."
            )
        proxy = self.require(row.proxy) if row.proxy else ""
        if proxy and (self.series[proxy].kind == LEVEL) != (info.kind == LEVEL):
            raise InputError(f"Of {row.symbol} and its proxy {proxy}, only one is a level. Name a like one.")
        position = Position(
            id=name,
            exposure=0.0,
            kind=info.kind,
            currency=code if route else "",
            route=route,
            proxy="" if proxy == name else proxy,
            sub_book=row.sub_book,
            quantity=row.quantity,
        )
        if info.kind == LEVEL and row.duration is not None:
            row = row.times(-row.duration / 1e4)  # A bond's market value becomes its gain on a basis point.
        return position._replace(exposure=self._exposure(row, position, quoted_in, currency, notes) + 0.0)

    def _identify(self, row: Row, currency: str) -> tuple[str, SeriesInfo]:
        """Return the id of what a row holds, and what the row and the series together say of it."""
        code = cash_currency(row, currency)
        if code is not None and (row.kind == CASH or not self.find(row.symbol)):
            # Brokers give one name to the cash in every currency.
            is_unambiguous = code.upper() in f"{row.symbol} {currency}".upper()
            return row.symbol if is_unambiguous else f"{row.symbol} {code}", SeriesInfo(CASH, code)
        name = self.require(row.symbol)
        info = self.series[name]
        if info.kind == "loss":
            raise InputError(f"{row.symbol} is of kind 'loss', which has no price to revalue. Give prices.")
        if row.kind and row.kind != info.kind:
            raise InputError(f"{row.symbol} is of kind {info.kind!r}, not {row.kind!r}. Make the two agree.")
        if info.currency and row.currency and main_unit(info.currency)[0] != main_unit(row.currency)[0]:
            raise InputError(
                f"{row.symbol} is quoted in {info.currency}, not {row.currency}. Make the two agree."
            )
        return name, info._replace(currency=info.currency or row.currency)

    def _exposure(
        self, row: Row, position: Position, quoted_in: str, currency: str, notes: list[str]
    ) -> float:
        """Return a row's size in the book's currency.

        A quantity at the last close is preferred to a stated amount, since a file's values may be days old.
        """
        if row.quantity == 0 and not (row.amount or row.local_amount):
            return 0.0
        if row.quantity is None and row.amount is not None:
            return row.amount
        code, unit = main_unit(quoted_in)
        rate = math.prod(self._last_close(name) ** power for name, power in position.route)
        rate /= main_unit(currency)[1]
        stated = math.nan
        if row.amount is not None:
            stated = row.amount
        elif row.local_amount is not None:
            stated = row.local_amount * rate
        has_price = position.kind in ("price", CASH)
        value = math.nan
        if row.quantity is not None and has_price:
            price = 1.0 if position.kind == CASH else self._last_close(position.id)
            value = row.quantity * price * unit * rate

        if math.isnan(value) and math.isnan(stated):
            cause = "no close to value it at" if has_price else f"the kind {position.kind!r}, so no price"
            raise InputError(f"{row.symbol} has {cause}. Check its prices and rates, or give an amount.")
        if math.isnan(value):
            return stated
        if math.isnan(stated) or _agrees(value, stated, rate):
            return value
        # Brokers call a London share's currency GBP, though its closes are in pence.
        if quoted_in_hundredths(code) and _agrees(value / 100, stated, rate):
            notes.append(
                f"{row.symbol}: to agree with its amount, its closes are read as hundredths of {code}."
            )
            return value / 100
        notes.append(
            f"{row.symbol}: its quantity is worth {value:,.0f} at the last close, but its amount is "
            f"{stated:,.0f}. The amount is used, as one in the book's currency."
        )
        return stated

    def _last_close(self, name: str) -> float:
        """Return a price's last close, or NaN if it has none above zero."""
        closes = self.closes(name)
        return float(closes.iloc[-1]) if len(closes) and closes.iloc[-1] > 0 else math.nan


def _agrees(value: float, stated: float, rate: float) -> bool:
    """Return whether a broker's amount fits `value`, in either the book's currency or the local one."""
    return bool(stated) and any(1 / _AGREEMENT < size / stated < _AGREEMENT for size in (value, value / rate))


def _added(first: Position, second: Position) -> Position:
    """Return the sum of two positions in one instrument. It has a quantity only if both have."""
    quantity = None
    if first.quantity is not None and second.quantity is not None:
        quantity = first.quantity + second.quantity
    return second._replace(exposure=first.exposure + second.exposure, quantity=quantity)


def is_cash(closes: pd.Series, kind: str) -> bool:
    """Return whether the closes are those of a price that never moves."""
    return kind == "price" and never_moves(closes.to_numpy())


def cash_currency(row: Row, book_currency: str = "") -> str | None:
    """Return the currency of a row that reads as cash, with "" for the book's. Return None for any other."""
    if match := _CASH_NAME.fullmatch(row.symbol):
        return row.currency or (match[1] or match[2] or "").upper()
    if row.kind == CASH or row.symbol.upper() == (row.currency or book_currency).upper():
        return row.currency
    return None


def book_currency(given: str | None, rows: Sequence[Row], option: str) -> str:
    """Return the currency that is given, or else the only one that the rows are in, or else ""."""
    if given:
        return given
    stated = {row.currency or cash_currency(row) for row in rows}
    codes = sorted({main_unit(currency)[0] for currency in stated if currency})
    if len(codes) > 1:
        raise InputError(f"The positions are in {listed(codes)}. Name the book's currency with {option}.")
    return codes[0] if codes else ""


def market_from_file(path: Path, options: ReadOptions, rows: Sequence[Row], until: Any) -> MarketData:
    """Return the market in a file of prices. A column that cannot be read matters only if a row needs it."""
    table = read_instruments(path, options)
    warn([f"{path}: {note}" for note in table.notes])
    unreadable, readable = SymbolIndex(table.unread), SymbolIndex(table.values.columns)
    for row in rows:
        for symbol in (row.symbol, row.proxy):
            if not readable.find(symbol) and (name := unreadable.find(symbol)):
                raise InputError(table.unread[name])
    return market_from_table(table.values, rows, "price", {}, until)


def market_from_table(
    prices: Any, rows: Sequence[Row], kind: str | Mapping[str, str], currencies: Mapping[str, str], until: Any
) -> MarketData:
    """Return the market in a table that has a column for each series, up to the date `until`.

    `kind` and `currencies` are by symbol. A single `kind` is that of all the series that the rows name.
    """
    require_room(len(rows))
    table = _price_table(prices, until)

    def closes(name: str) -> pd.Series:
        try:
            values = table[name].astype(float).dropna()
        except (TypeError, ValueError) as error:
            raise InputError(f"The prices of {name} are not all numbers ({error}). Convert them.") from None
        if np.isinf(values).any():
            raise InputError(
                f"{name} is infinite on {label(np.isinf(values).idxmax())}. Correct it, or use NaN."
            )
        return values

    series = dict.fromkeys(table.columns, SeriesInfo())
    columns = MarketData(series, closes)
    if isinstance(kind, str):
        default_kind, kinds = kind, {}
    else:
        default_kind, kinds = "price", {columns.require(str(symbol)): kind[symbol] for symbol in kind}
    for row in rows:
        stated_kind = "" if row.kind == CASH else row.kind
        for name in filter(None, map(columns.find, (row.symbol, row.proxy))):
            kinds[name] = kinds.get(name) or stated_kind or default_kind
    for name, series_kind in kinds.items():
        check_choices(series_kind, "long")
        series[name] = SeriesInfo(series_kind)
    for row in rows:
        if row.name and (column := columns.find(row.symbol)):
            series[column] = series[column]._replace(name=row.name)
    symbols = {row.symbol for row in rows}
    for symbol, currency in currencies.items():
        if columns.find(symbol) or symbol not in symbols:  # Cash has a row, but no column.
            name = columns.require(symbol)
            series[name] = series[name]._replace(currency=currency)
    return MarketData(series, closes)


def _price_table(prices: Any, until: Any) -> pd.DataFrame:
    """Return a DataFrame or a dict of Series as a table by date, oldest first, up to the date `until`."""
    if isinstance(prices, Mapping):
        prices = pd.DataFrame({name: oldest_first(pd.Series(closes)) for name, closes in prices.items()})
    if not isinstance(prices, pd.DataFrame):
        raise InputError("The prices of a book are a DataFrame. Give it a column for each instrument.")
    table = oldest_first(prices.rename(columns=str))
    if not isinstance(table.index, pd.DatetimeIndex):
        raise InputError("The prices have no dates, by which a book matches its closes. Index them by date.")
    if table.columns.has_duplicates:
        raise InputError(
            f"The prices have two columns {table.columns[table.columns.duplicated()][0]!r}. Keep one."
        )
    if until is not None:
        day = parse_day(until, table.index)
        table = table.loc[:day]
        if len(table) and day - table.index[-1] > pd.Timedelta(days=LONG_WEEKEND):
            warn([f"The last close up to {label(day)} is that of {label(table.index[-1])}."])
    return table
