"""From positions as the user states them, and closes, to a book."""

import difflib
import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from riskometer.books.book import Book
from riskometer.books.currencies import Rates, main_unit, quoted_in_hundredths
from riskometer.books.positions import CASH, LEVEL, Position, require_room
from riskometer.errors import InputError
from riskometer.forecasting.frozen import never_moves
from riskometer.forecasting.settings import Settings
from riskometer.market.losses import to_losses
from riskometer.studies.book_file import Row

_CASH_NAME = re.compile(r"(?:([a-z]{3})[\W_]+)?cash(?:[\W_]+([a-z]{3})\W*|[\W_].*)?", re.I)
_FOR_DAYS = 10
_AGREEMENT = 3  # A broker's value that is off by more than this factor has a contract size in it.


class Quoted(NamedTuple):
    """What is known of an instrument apart from its closes."""

    kind: str = "price"
    currency: str = ""
    name: str = ""


def plain_id(symbol: str) -> str:
    """As it can name a page: BRK.B is BRK_B, and ^N225 is N225."""
    return re.sub(r"[^A-Za-z0-9_-]+", "_", symbol).strip("_-")[:64]


def cash_currency(row: Row, book_currency: str = "") -> str | None:
    """If the row reads as cash, its currency, or "" for the book's."""
    if named := _CASH_NAME.fullmatch(row.symbol):
        return row.currency or (named[1] or named[2] or "").upper()
    return (
        row.currency
        if row.kind == CASH or row.symbol.upper() == (row.currency or book_currency).upper()
        else None
    )


class Names:
    """Finds a broker's symbol among names. Case and punctuation may differ, where that leaves no doubt."""

    def __init__(self, names: Iterable[str]) -> None:
        self._loosely: dict[str, list[str]] = {}
        for name in names:
            self.add(name)

    def add(self, name: str) -> None:
        self._loosely.setdefault(plain_id(name).lower(), []).append(name)

    def find(self, symbol: str) -> str | None:
        found = self._loosely.get(plain_id(symbol).lower(), []) if symbol else []
        # Of a name in another script, the plain form keeps too little to go by.
        return symbol if symbol in found else found[0] if len(found) == 1 and symbol.isascii() else None


class Market(Names):
    """The instruments that a book can draw on. `closes` gives one's values by date, with no NaN."""

    def __init__(self, instruments: Mapping[str, Quoted], closes: Callable[[str], pd.Series]) -> None:
        super().__init__(instruments)
        self.instruments, self.closes = instruments, cache(closes)
        self._rates = Rates(name for name, quoted in instruments.items() if quoted.kind == "price")
        self._books: dict[tuple[tuple[Position, ...], Settings], Book] = {}
        self._paths: dict[tuple[str, str], pd.Series] = {}

    def require(self, symbol: str) -> str:
        if name := self.find(symbol):
            return name
        close = difflib.get_close_matches(symbol, list(self.instruments), n=1)
        guess = f" Did you mean {close[0]!r}?" if close else ""
        raise InputError(
            f"There are no prices for {symbol!r}.{guess} It needs a column of the prices, or in the daily "
            "run a source."
        )

    def positions(self, rows: Sequence[Row], currency: str) -> tuple[list[Position], list[str]]:
        """One for each instrument and sub-book, valued at the last closes; and what had to be assumed."""
        require_room(len(rows))
        merged: dict[tuple[str, str], Position] = {}
        described: dict[str, Position] = {}
        notes: list[str] = []
        for row in rows:
            try:
                held = self._position(row, currency, notes)
                first = described.setdefault(held.instrument, held)
                if (first.kind, first.currency, first.proxy) != (held.kind, held.currency, held.proxy):
                    raise InputError(
                        f"{row.symbol} has another kind, currency or proxy further up. Make them agree."
                    )
            except InputError as error:
                raise InputError(f"{row.place}: {error}" if row.place else str(error)) from None
            if before := merged.get(key := (held.instrument, held.sub_book)):
                count = (
                    None
                    if None in (before.quantity, held.quantity)
                    else (before.quantity or 0) + (held.quantity or 0)
                )
                held = held._replace(exposure=before.exposure + held.exposure, quantity=count)
            merged[key] = held
        # A rate or a proxy that has a row only to say where its prices are is no position.
        serving = {name for held in merged.values() for name in (held.proxy, *dict(held.route))}
        kept = [held for _, held in sorted(merged.items()) if held.exposure or held.instrument not in serving]
        return kept, notes

    def book(self, positions: Iterable[Position], settings: Settings) -> Book:
        """A price that has never moved is taken as cash."""
        key = tuple(positions), settings
        if key not in self._books:
            self._books[key] = self._book(*key)
        return self._books[key]

    def _book(self, positions: Sequence[Position], settings: Settings) -> Book:
        paths, held = {}, []
        for position in positions:
            # A rate that is pegged outright is no frozen price.
            moving = tuple(step for step in position.route if not is_cash(self.closes(step[0]), "price"))
            position = position._replace(route=moving)
            for name, _ in moving:
                paths[name] = self._path(name, "price")
            if position.proxy:
                paths[position.proxy] = self._path(
                    position.proxy, self.instruments.get(position.proxy, position).kind
                )
            if position.kind != CASH:
                paths[position.instrument] = self._path(position.instrument, position.kind)
                if is_cash(self.closes(position.instrument), position.kind):
                    position = position._replace(kind=CASH)
            held.append(position)
        if not paths:  # A book that is all in cash takes its days from the market.
            priced = [name for name, quoted in self.instruments.items() if quoted.kind == "price"]
            paths = {name: self._path(name, "price") for name in priced[:_FOR_DAYS]}
        return Book(held, paths, settings.window_of(settings.methods[0]))

    def _path(self, name: str, kind: str) -> pd.Series:
        if (name, kind) not in self._paths:
            closes = self.closes(name)
            try:
                moves = to_losses(closes, kind).to_numpy() * (-100 if kind == LEVEL else -0.01)
            except InputError as error:
                raise InputError(f"{name}: {error}") from None
            path = np.append(np.zeros(len(closes) - len(moves)), moves.cumsum())
            self._paths[name, kind] = pd.Series(path, closes.index)
        return self._paths[name, kind]

    def _position(self, row: Row, currency: str, notes: list[str]) -> Position:
        name, cash = self.find(row.symbol), cash_currency(row, currency)
        if cash is not None and (name is None or row.kind == CASH):
            # Brokers give one name to the cash in every currency.
            plain = cash.upper() in (row.symbol + " " + currency).upper()
            name, quoted = row.symbol if plain else f"{row.symbol} {cash}", Quoted(CASH, cash)
        else:
            name = self.require(row.symbol)
            quoted = self._described(self.instruments[name], row)
        code = main_unit(quoted.currency or currency)[0]
        route = self._rates.route(code, currency, row.symbol)
        if name in dict(route) and (row.amount or row.local_amount or row.quantity):
            raise InputError(
                f"{row.symbol} is the rate that would convert it, which would cancel or double its risk. "
                "State it as cash in each of its two currencies."
            )
        proxy = self.require(row.proxy) if row.proxy else ""
        if proxy and (self.instruments[proxy].kind == LEVEL) != (quoted.kind == LEVEL):
            raise InputError(f"Of {row.symbol} and its proxy {proxy}, only one is a level. Name a like one.")
        held = Position(
            name, 0.0, quoted.kind, code if route else "", route, "" if proxy == name else proxy, row.sub_book
        )
        # A bond's market value becomes its gain on a basis point.
        sized = row.times(-row.duration / 1e4) if quoted.kind == LEVEL and row.duration is not None else row
        exposure = self._exposure(sized, held, quoted.currency or currency, currency, notes)
        return held._replace(exposure=exposure + 0.0, quantity=row.quantity)

    def _described(self, quoted: Quoted, row: Row) -> Quoted:
        if quoted.kind == "loss":
            raise InputError(f"{row.symbol} is of kind 'loss', which has no price to revalue. Give prices.")
        if row.kind and row.kind != quoted.kind:
            raise InputError(
                f"{row.symbol} is of kind {quoted.kind!r}, not {row.kind!r}. Make the two agree."
            )
        if quoted.currency and row.currency and main_unit(quoted.currency)[0] != main_unit(row.currency)[0]:
            raise InputError(
                f"{row.symbol} is quoted in {quoted.currency}, not {row.currency}. Make the two agree."
            )
        return quoted._replace(currency=quoted.currency or row.currency)

    def _exposure(self, row: Row, held: Position, quoted_in: str, currency: str, notes: list[str]) -> float:
        """A quantity at the last close where that is possible, since a file's values may be days old."""
        if row.quantity == 0 and not (row.amount or row.local_amount):
            return 0.0
        if row.quantity is None and row.amount is not None:
            return row.amount
        code, unit = main_unit(quoted_in)
        rate = math.prod(self._last(name) ** power for name, power in held.route) / main_unit(currency)[1]
        stated = row.amount if row.local_amount is None or row.amount is not None else row.local_amount * rate
        price = (
            1.0 if held.kind == CASH else self._last(held.instrument) if held.kind == "price" else math.nan
        )
        value = math.nan if row.quantity is None else row.quantity * price * unit * rate
        if stated is None or math.isnan(stated):
            if math.isnan(value):
                cause = (
                    "no close to value it at"
                    if held.kind in ("price", CASH)
                    else f"the kind {held.kind!r}, so no price"
                )
                raise InputError(f"{row.symbol} has {cause}. Check its prices and rates, or give an amount.")
            return value
        # Beside a quantity, brokers give the value in the book's currency or in the position's own.
        ratios = [size / (stated or math.nan) for size in (value, value / rate)]
        if any(1 / _AGREEMENT < ratio < _AGREEMENT for ratio in ratios):
            return value
        # They also call a London share's currency GBP, though its closes are in pence.
        if quoted_in_hundredths(code) and any(1 / _AGREEMENT < ratio / 100 < _AGREEMENT for ratio in ratios):
            notes.append(
                f"{row.symbol}: to agree with its amount, its closes are read as hundredths of {code}."
            )
            return value / 100
        if not math.isnan(value):
            notes.append(
                f"{row.symbol}: its quantity is worth {value:,.0f} at the last close, but its amount is "
                f"{stated:,.0f}. The amount is used, as one in the book's currency."
            )
        return stated

    def _last(self, name: str) -> float:
        closes = self.closes(name)
        return float(closes.iloc[-1]) if len(closes) and closes.iloc[-1] > 0 else math.nan


def is_cash(closes: pd.Series, kind: str) -> bool:
    """Return whether the closes are those of a price that never moves."""
    return kind == "price" and never_moves(closes.to_numpy())


def with_trades(
    market: Market,
    positions: Sequence[Position],
    rows: Sequence[Row],
    trades: Mapping[str, float],
    currency: str,
) -> list[Position]:
    """Each trade is an amount to add, under an instrument's name or as SUB-BOOK:NAME."""
    known = {market.find(row.symbol) or row.symbol: row for row in rows}
    added = []
    for text, amount in trades.items():
        sub_book, _, symbol = ("", "", text) if market.find(text) else text.rpartition(":")
        name = market.find(symbol) or symbol
        homes = {held.sub_book for held in positions if held.instrument == name}
        if sub_book and sub_book not in {held.sub_book for held in positions}:
            raise InputError(f"The book has no sub-book {sub_book!r}. Correct the trade {text}.")
        sub_book = sub_book or (homes.pop() if len(homes) == 1 else "")
        row = known.get(name, Row(symbol))
        added.append(
            row._replace(amount=amount, local_amount=None, quantity=None, sub_book=sub_book, place="")
        )
    return [*positions, *market.positions(added, currency)[0]]
