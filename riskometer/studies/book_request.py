"""A book studied on request, by the library or the command line: today's risk, a trade, or a backtest."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from riskometer.backtesting.evaluate import evaluate
from riskometer.books.book import Book
from riskometer.books.currencies import main_unit
from riskometer.books.positions import CASH, Position, require_room
from riskometer.errors import InputError
from riskometer.forecasting.frames import day_rows
from riskometer.forecasting.settings import Settings
from riskometer.forecasting.status import MEANINGS, worst_of
from riskometer.market.files import ReadOptions, read_instruments
from riskometer.market.losses import check_choices, label, oldest_first
from riskometer.studies.backtest import BacktestStudy
from riskometer.studies.basis import days_without_weights
from riskometer.studies.book import (
    Breakdown,
    Terms,
    figures,
    flags,
    price_doubts,
    require_days,
    stopped,
    study_book,
)
from riskometer.studies.book_file import Row, read_positions
from riskometer.studies.book_inputs import Market, Names, Quoted, cash_currency, with_trades
from riskometer.studies.series import parse_day, warn
from riskometer.version import VERSION
from riskometer.words import listed, plural

_LONG_WEEKEND = pd.Timedelta(days=4)
_MOST_LOGGED = 10


@dataclass(frozen=True, eq=False)
class BookStudy:
    """With trades, all but `before` is of the book after them."""

    title: str
    unit: str
    figures: pd.DataFrame
    breakdown: Breakdown
    stale: str  # why the figures are older than some of the prices, if they are
    trades: Mapping[str, float]
    before: "BookStudy | None" = None

    @property
    def status(self) -> str:
        found = set(self.figures["status"])
        return next((word for word in MEANINGS if word in found), "ok")

    @property
    def comparison(self) -> pd.DataFrame:
        """One-day VaR, ES and the use of the limit before and after the trades, also by sub-book."""
        assert self.before
        sides = [_limit_use(study.breakdown) for study in (self.before, self)]
        table = sides[0].add_suffix("_before").join(sides[1].add_suffix("_after"), how="right")
        order = [f"{name}_{side}" for name in ("var", "es", "limit_use") for side in ("before", "after")]
        return table[order].fillna({"var_before": 0.0, "es_before": 0.0}).rename_axis("book").reset_index()


def _limit_use(parts: Breakdown) -> pd.DataFrame:
    whole = pd.DataFrame({"var": parts.var, "es": parts.es, "limit": parts.limit}, ["whole"], dtype=float)
    table = pd.concat([whole, parts.sub_books[whole.columns].astype(float).rename(index={"": "other"})])
    return table.assign(limit_use=table["var"] / table.pop("limit"))


@dataclass(frozen=True, eq=False)
class Request:
    market: Market
    rows: Sequence[Row]
    terms: Terms
    settings: Settings
    title: str = "Book"
    notes: tuple[str, ...] = ()
    screened: bool = False  # whether the closes have been through the daily run's checks

    def today(self, confidence: float | None = None, trades: Mapping[str, float] | None = None) -> BookStudy:
        positions, notes = self.market.positions(self.rows, self.terms.currency)
        traded = (
            with_trades(self.market, positions, self.rows, trades, self.terms.currency) if trades else None
        )
        study = self._study(positions, notes, confidence)
        if trades and traded:
            notes = [*notes, *self._assumed(traded[len(positions) :], positions)]
            study = replace(self._study(traded, notes, confidence), trades=trades, before=study)
        warn([*filter(None, [study.stale]), *study.breakdown.notes, *_shortened(study.breakdown.flags)])
        if study.status != "ok":
            warn([f"The book is flagged {study.status}. {MEANINGS[study.status]}"])
        return study

    def backtest(self, start: Any) -> BacktestStudy:
        settings, currency = self.settings, self.terms.currency
        positions, notes = self.market.positions(self.rows, currency)
        book = self._book(positions)
        dates, window = (
            book.dates,
            max(settings.needed(method, book.engine.context) for method in settings.methods),
        )
        asked = 0 if start is None else int(dates.searchsorted(parse_day(start, dates)))
        first = max(asked, window, book.first_scored + 1)
        cause = (
            f"the first fit takes {window:,} days" if first == window else "the main positions need closes"
        )
        if first >= len(dates):
            cause = f"the period starts on {start}" if first == asked else cause
            raise InputError(
                f"There is no day to score: the book's days end on {label(dates[-1])}, and {cause}. Supply "
                "more days, or set an earlier start or a shorter window."
            )
        if first > max(asked, window) or (start is not None and first > asked):
            notes.append(f"Scoring starts on {label(dates[first])}, since {cause} before that.")
        notes += price_doubts(self.market, book, len(dates) - first + window) + _shortened(flags(book))
        evaluation = evaluate(_days(book, settings, first - 1), seed=settings.seed)
        notes += days_without_weights(evaluation.cases)
        warn(notes)
        reproduction = {
            "Book": f"{plural(len(book.positions), 'position')}, held at the same amounts on every day",
            "Data": f"{len(dates):,} days from {label(dates[0])} to {label(dates[-1])}",
            "Scored": f"{label(dates[first])} to {label(dates[-1])}",
            "Methods (window)": ", ".join(f"{m.name} ({settings.window_of(m):,})" for m in settings.methods),
            "Levels": ", ".join(f"{level:g}" for level in settings.levels),
            "Horizons": ", ".join(map(str, settings.horizons)),
            "Paths": f"{settings.paths:,}",
            "Seed": str(settings.seed),
            "Version": f"riskometer {VERSION}",
        }
        if trained := [method for method in settings.methods if method.reads_context]:
            reproduction["Weights"] = ", ".join(f"{m.name} ({m.weights.identity})" for m in trained)
        return BacktestStudy("Backtest of a book", currency, evaluation, reproduction, tuple(notes))

    def _assumed(self, added: Sequence[Position], positions: Sequence[Position]) -> list[str]:
        """A bare column of prices says nothing of its currency or kind."""
        stated = {held.instrument for held in positions} | {self.market.find(row.symbol) for row in self.rows}
        return [
            f"{held.instrument} is in no row, so it is taken as a price in the book's currency. If it is "
            "not, give it a row with an amount of 0 and its currency or kind."
            for held in added
            if held.instrument not in stated and self.market.instruments.get(held.instrument) == Quoted()
        ]

    def _book(self, positions: Sequence[Position]) -> Book:
        book = self.market.book(positions, self.settings)
        require_days(book, self.settings)
        return book

    def _study(self, positions: Sequence[Position], notes: list[str], confidence: float | None) -> BookStudy:
        book = self._book(positions)
        notes = [
            *self.notes,
            *notes,
            *([] if self.screened else price_doubts(self.market, book, book.window)),
        ]
        breakdown = study_book(self.market, book, positions, self.settings, self.terms, notes)
        rows = figures(book, self.settings, confidence)
        stale = stopped(book, {})
        latest = max(path.index[-1] for path in book.paths.values() if len(path))
        if latest - book.dates[-1] > _LONG_WEEKEND:
            stale = (
                f"The main positions stop on {label(book.dates[-1])}, but other prices reach {label(latest)}."
            )
            rows["status"] = worst_of(rows["status"].to_numpy(), "stale-prices")
            ended = [name for name, path in book.paths.items() if not len(path.loc[latest - _LONG_WEEKEND :])]
            held = breakdown.positions
            held.loc[held["id"].isin(ended) & (held["status"] == "ok") & (held["share"] > 0), "status"] = (
                "stale"
            )
        return BookStudy(self.title, self.terms.currency, rows, breakdown, stale, {})


def _days(book: Book, settings: Settings, first: int) -> pd.DataFrame:
    """The forecasts from the day at `first` on, each made from the vintage of its day."""
    frames = []
    stops = [*(vintage.first for vintage in book.vintages[1:]), len(book.dates) - 1]
    for (begin, engine), stop in zip(book.vintages, stops, strict=True):
        ends = np.arange(max(begin, first), stop)
        for forecasts in engine.roll(settings, ends, for_backtests=True) if len(ends) else ():
            losses = np.column_stack(
                [book.realised(horizon)[forecasts.ends] for horizon in settings.horizons]
            )
            rows = day_rows(forecasts, engine.losses, settings)
            frames.append(rows.assign(loss=losses.repeat(len(settings.levels))))
    return pd.concat(frames, ignore_index=True)


def _shortened(sentences: Sequence[str]) -> list[str]:
    more = len(sentences) - _MOST_LOGGED
    return [*sentences[:_MOST_LOGGED], *[f"{more:,} smaller positions lack closes too."] * (more > 0)]


def table_market(
    prices: Any, rows: Sequence[Row], kind: str | Mapping[str, str], currencies: Mapping[str, str], until: Any
) -> Market:
    """`prices` has a column for each instrument. A single `kind` is that of all that the rows name."""
    require_room(len(rows))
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
        if len(table) and day - table.index[-1] > _LONG_WEEKEND:
            warn([f"The last close up to {label(day)} is that of {label(table.index[-1])}."])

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

    plain = Market(dict.fromkeys(table.columns, Quoted()), closes)
    quoted = dict(plain.instruments)
    kinds = {} if isinstance(kind, str) else {plain.require(str(name)): own for name, own in kind.items()}
    for row in rows:
        for name in filter(None, map(plain.find, (row.symbol, row.proxy))):
            stated = row.kind if row.kind != CASH else ""
            usual = kind if isinstance(kind, str) else "price"
            kinds[name] = kinds.get(name) or stated or usual
    for name, own in kinds.items():
        check_choices(own, "long")
        quoted[name] = Quoted(own)
    for row in rows:
        if row.name and (found := plain.find(row.symbol)):
            quoted[found] = quoted[found]._replace(name=row.name)
    for symbol, currency in currencies.items():
        if plain.find(symbol) or all(row.symbol != symbol for row in rows):
            name = plain.require(symbol)
            quoted[name] = quoted[name]._replace(currency=currency)
    return Market(quoted, closes)


def book_currency(given: str | None, rows: Sequence[Row], option: str) -> str:
    """The one that is given, or else the only one that the positions are in."""
    found = {row.currency or cash_currency(row) for row in rows}
    codes = sorted({main_unit(currency)[0] for currency in found if currency})
    if not given and codes[1:]:
        raise InputError(f"The positions are in {listed(codes)}. Name the book's currency with {option}.")
    return given or "".join(codes)


def request_from_files(
    prices: Path, positions: Path, options: ReadOptions, currency: str | None, until: Any, settings: Settings
) -> Request:
    file = read_positions(positions, ReadOptions(decimal=options.decimal), currency or "")
    table = read_instruments(prices, options)
    warn([f"{prices}: {note}" for note in table.notes])
    unread, read = Names(table.unread), Names(table.values.columns)
    for symbol in (symbol for row in file.rows for symbol in (row.symbol, row.proxy)):
        if not read.find(symbol) and (name := unread.find(symbol)):
            raise InputError(table.unread[name])
    market = table_market(table.values, file.rows, "price", {}, until)
    terms = Terms(book_currency(currency, file.rows, "--currency"))
    return Request(market, file.rows, terms, settings, f"The book in {positions.name}", file.notes)
