"""The closes that a book can draw on, and the book that they make of some positions."""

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
from riskometer.books.par_yields import ParYields
from riskometer.books.positions import CASH, CONTRACTS, FORWARD, FUTURE, LEVEL, OPTION, Position, require_room
from riskometer.errors import InputError
from riskometer.forecasting.frozen import never_moves
from riskometer.forecasting.settings import Settings
from riskometer.market.files.options import ReadOptions
from riskometer.market.files.positions.model import Holding
from riskometer.market.files.reading import read_instruments
from riskometer.market.losses import check_choices, oldest_first, to_losses
from riskometer.pricing.currencies import ExchangeRates, main_unit
from riskometer.pricing.curves import tenor_of
from riskometer.pricing.instrument import Currency, RiskFactor, Route
from riskometer.studies.book_rows import price_symbols
from riskometer.studies.series import parse_day, warn
from riskometer.words import label, listed

_NEGATIVE_SHARE = 0.01  # of a price's closes; oil was below zero for one day
_CALENDAR_SERIES = 10  # prices that give a book its days when it is all in cash; more would only be slower


class SeriesInfo(NamedTuple):
    """What is known of a series apart from its closes."""

    kind: str = "price"
    currency: str = ""
    name: str = ""
    implied: str = ""  # the id of its own index of implied volatility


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

    def series_of(self, row: Holding) -> str | None:
        """Return the id of the closes that a row moves with, or None if it has none.

        CASH and USD are tickers too, so closes overrule a row that reads as cash by its symbol alone.
        """
        if row.kind == CASH or (row.asset == CASH and "cash" in row.name.lower().split()):
            return None
        return next(filter(None, map(self.find, price_symbols(row))), None)


class MarketData(SymbolIndex):
    """The series that a book can draw on. Each is loaded once, and each book is built once.

    quotes: returns one series' values by date, with no NaN.
    all_quotes: the same, but not cut off at the date of a look back. It serves only to check a file.
    feed_currency: returns the currency that a series' feed states, or "".
    vix: the id of the VIX, if that is not its name.
    """

    def __init__(
        self,
        series: Mapping[str, SeriesInfo],
        quotes: Callable[[str], pd.Series],
        all_quotes: Callable[[str], pd.Series] | None = None,
        feed_currency: Callable[[str], str] = lambda name: "",
        vix: str = "",
    ) -> None:
        super().__init__(series)
        self.series = series
        self.quotes = cache(quotes)
        self.feed_currency = cache(feed_currency)
        self.rates = ExchangeRates(name for name, info in series.items() if info.kind == "price")
        self.vix = vix or self.find("VIX") or ""
        self.tenors: dict[str, list[str]] = {}  # the series of par yields, by currency
        for name, info in series.items():
            if info.kind == LEVEL and (tenor := tenor_of(name)):
                self.tenors.setdefault(tenor[0], []).append(name)
        self._par_yields: dict[str, ParYields] = {}
        self._all_quotes = all_quotes or self.quotes
        self._closes: dict[str, pd.Series] = {}
        self._books: dict[tuple[tuple[Position, ...], int], Book] = {}
        self._paths: dict[tuple[str, str], pd.Series] = {}

    def closes(self, name: str) -> pd.Series:
        """Return a series' values by date. A price at or below zero has no log return, and is left out."""
        if name not in self._closes:
            closes = self.quotes(name)
            values = closes.to_numpy()
            if name in self.series and self.series[name].kind == "price" and (values <= 0).any():
                # A series that is often negative is of another kind, and `_path` refuses it as such.
                closes = closes[values > 0] if (values < 0).mean() <= _NEGATIVE_SHARE else closes
            self._closes[name] = closes
        return self._closes[name]

    def all_closes(self, name: str) -> pd.Series:
        """Return a price's closes above zero, with those after the date of a look back."""
        quotes = self._all_quotes(name)
        return quotes[quotes > 0]

    def last_close(self, name: str) -> float:
        """Return a price's last close above zero, or NaN if it has none."""
        closes = self.closes(name)
        return float(closes.iloc[-1]) if len(closes) else math.nan

    def require(self, symbol: str, can_be_mapped: bool = False) -> str:
        """Return the id that the symbol stands for, or raise an error that suggests the nearest."""
        if name := self.find(symbol):
            return name
        nearest = difflib.get_close_matches(symbol, list(self.series), n=1)
        guess = f" Did you mean {nearest[0]!r}?" if nearest else ""
        mapping = " If its prices go by another name, give that with `symbols` or --symbol."
        raise InputError(
            f"There are no prices for {symbol!r}.{guess} It needs a column of the prices, or in the daily "
            f"run a source.{mapping if can_be_mapped else ''}"
        )

    def par_yields(self, code: str) -> ParYields:
        """Return the history of the curve of a currency that is in `tenors`."""
        if code not in self._par_yields:
            self._par_yields[code] = ParYields({name: self.closes(name) for name in self.tenors[code]})
        return self._par_yields[code]

    def conversion(self, quoted_in: str, into: str, needed_by: str) -> tuple[Currency, float]:
        """Return a currency as a book in `into` sees it, and today's worth there of one quoted unit."""
        code, unit = main_unit(quoted_in)
        route = self.rates.route(code, into, needed_by)
        rate = unit * math.prod(self.last_close(name) ** power for name, power in route) / main_unit(into)[1]
        if math.isnan(rate):
            raise InputError(
                f"{needed_by} has no close of {listed(list(dict(route)))} to convert it at. Check it."
            )
        return Currency(code if route else "", self._without_pegs(route)), rate

    def _without_pegs(self, route: Route) -> Route:
        return tuple(step for step in route if not is_cash(self.closes(step[0]), "price"))

    def book(self, positions: Iterable[Position], settings: Settings) -> Book:
        """Return the book of these positions, whose complete history is the headline method's window."""
        key = tuple(positions), settings.window_of(settings.methods[0])
        if key not in self._books:
            self._books[key] = self._build_book(*key)
        return self._books[key]

    def _build_book(self, stated: Sequence[Position], window: int) -> Book:
        """Return a book in which a price that has never moved is cash, and such a rate is a peg."""
        paths: dict[str, pd.Series] = {}
        positions = []
        for position in stated:
            if position.contract:
                positions.append(position)
                continue
            route = self._without_pegs(position.route)
            position = position._replace(route=route)
            kinds = {rate: "price" for rate, _ in route}
            if position.proxy:
                kinds[position.proxy] = self.series.get(position.proxy, position).kind
            if position.instrument.underlying:
                kinds[position.series] = position.kind
                is_foreign_future = position.asset == FUTURE and position.route
                if is_cash(self.closes(position.series), position.kind) and not is_foreign_future:
                    position = position._replace(kind=CASH)
            paths |= {name: self._path(name, kind) for name, kind in kinds.items()}
            positions.append(position)
        contracts = [position for position in positions if position.contract]
        for factor in {factor for position in contracts for factor in position.instrument.factors}:
            if factor.name in paths and factor.is_level != (self.series[factor.name].kind == LEVEL):
                raise InputError(
                    f"{factor.name} is held as a level, and moves options too. Give it the kind 'price'."
                )
            paths[factor.name] = self._factor_path(factor)
        paths |= {
            position.proxy: self._path(position.proxy, "price") for position in contracts if position.proxy
        }
        if not paths:
            prices = [name for name, info in self.series.items() if info.kind == "price"]
            paths = {name: self._path(name, "price") for name in prices[:_CALENDAR_SERIES]}
        return Book(positions, paths, window)

    def _factor_path(self, factor: RiskFactor) -> pd.Series:
        """Return the path of one of a contract's risk factors."""
        code = factor.name[:3].upper()
        # A stored contract may have a tenor that is no longer configured, whose closes still serve.
        if factor.is_tenor and factor.name in self.tenors.get(code, ()):
            return self.par_yields(code).paths[factor.name]
        return self._path(factor.name, LEVEL if factor.is_level else "price")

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


def is_cash(closes: pd.Series, kind: str) -> bool:
    """Return whether the closes are those of a price that never moves."""
    return kind == "price" and never_moves(closes.to_numpy())


def market_from_file(
    path: Path, options: ReadOptions, rows: Sequence[Holding], until: Any, implied: Mapping[str, str]
) -> MarketData:
    """Return the market in a file of prices. A column that cannot be read matters only if a row needs it."""
    table = read_instruments(path, options)
    warn([f"{path}: {note}" for note in table.notes])
    unreadable, readable = SymbolIndex(table.unread), SymbolIndex(table.values.columns)
    for row in rows:
        for symbols in (price_symbols(row), [row.proxy]):
            names = list(filter(None, map(unreadable.find, symbols)))
            if names and not any(map(readable.find, symbols)):
                raise InputError(table.unread[names[0]])
    return market_from_table(table.values, rows, "price", {}, until, implied)


def market_from_table(
    prices: Any,
    rows: Sequence[Holding],
    kind: str | Mapping[str, str],
    currencies: Mapping[str, str],
    until: Any,
    implied: Mapping[str, str],
) -> MarketData:
    """Return the market in a table that has a column for each series, up to the date `until`.

    `kind`, `currencies` and the indices of `implied` volatility are by symbol. A single `kind` is that of all
    the series that the rows name.
    """
    require_room(len(rows))
    whole_table = _price_table(prices)
    table = _up_to(whole_table, until)

    def closes(name: str, table: pd.DataFrame = table) -> pd.Series:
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
    if any(row.asset in CONTRACTS for row in rows):
        yields = [*filter(tenor_of, series), *filter(None, (columns.find(row.spread) for row in rows))]
        kinds = dict.fromkeys(yields, LEVEL) | kinds
    for row in rows:
        stated_kind = "" if row.kind == CASH else row.kind
        for name in filter(None, (columns.series_of(row), columns.find(row.proxy))):
            kinds[name] = kinds.get(name) or stated_kind or default_kind
    for name, series_kind in kinds.items():
        check_choices(series_kind, "long")
        series[name] = SeriesInfo(series_kind)
    for row in rows:
        if (
            row.name
            and row.asset not in (OPTION, FORWARD)
            and (column := columns.find(row.symbol) or columns.find(row.instrument))
        ):
            series[column] = series[column]._replace(name=row.name)
    symbols = {symbol for row in rows for symbol in (row.symbol, row.instrument)}
    for symbol, currency in currencies.items():
        if columns.find(symbol) or symbol not in symbols:  # Cash has a row, but no column.
            name = columns.require(symbol)
            series[name] = series[name]._replace(currency=currency)
    for symbol, index in implied.items():
        name = columns.require(symbol)
        series[name] = series[name]._replace(implied=columns.require(index))
    return MarketData(series, closes, lambda name: closes(name, whole_table))


def _price_table(prices: Any) -> pd.DataFrame:
    """Return a DataFrame or a dict of Series as a table by date, oldest first."""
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
    return table


def _up_to(table: pd.DataFrame, until: Any) -> pd.DataFrame:
    """Return the rows up to the date `until`, if one is given, and warn if they stop well before it."""
    if until is not None:
        day = parse_day(until, table.index)
        table = table.loc[:day]
        if len(table) and day - table.index[-1] > pd.Timedelta(days=LONG_WEEKEND):
            warn([f"The last close up to {label(day)} is that of {label(table.index[-1])}."])
    return table
