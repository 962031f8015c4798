"""Turn the rows that a user states into positions, valued at the last closes.

Options, bonds and forwards, which are fitted to the market, are in `book_contracts.py`.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from riskometer.books.flags import MOST_NAMED
from riskometer.books.positions import CASH, FORWARD, FUTURE, LEVEL, OPTION, Position, netted, require_room
from riskometer.errors import InputError
from riskometer.market.files.positions.model import Holding
from riskometer.pricing.currencies import is_code, main_unit, pair_of
from riskometer.studies.book_checks import CloseCheck, Quote, Reconciliation, check_notes, doubt_notes
from riskometer.studies.book_contracts import ContractRows, is_contract, traded
from riskometer.studies.book_inputs import MarketData, SeriesInfo
from riskometer.studies.book_rows import StatedPositions, cash_currency, is_worthless, located, scaled
from riskometer.words import label, listed, plural


class Valuation(NamedTuple):
    """A book's positions, with notes of what was assumed or disagrees. Only files have a reconciliation."""

    positions: list[Position]
    notes: list[str]
    reconciliation: Reconciliation | None = None


class Valuer:
    """Values one book's rows in its currency."""

    def __init__(self, market: MarketData, stated: StatedPositions, currency: str) -> None:
        require_room(len(stated.rows))
        self._market = market
        self._stated = stated
        self._currency = currency
        self._dates = stated.reading.dates if stated.reading else ()
        self._notes: list[str] = []
        self._unconverted: dict[str, str] = {}  # the feed's currency of plain amounts that state none, by id
        self._counted = {market.series_of(row) for row in stated.rows if row.quantity}
        self._held_outright = {
            market.series_of(row) for row in stated.rows if row.asset not in (FUTURE, OPTION)
        }
        self._contracts = ContractRows(market, stated, currency, self._notes, self._quote_currency)

    def value(self) -> Valuation:
        """Return a position for each id and sub-book."""
        self._notes += doubt_notes(self._stated.rows, self._market)
        positions, checks = self._positions(self._stated.rows)
        positions = _with_spreads_flagged(positions)
        notes = [*check_notes(checks), *dict.fromkeys(self._notes), *self._bad_close_notes(positions)]
        if self._unconverted:
            quoted = listed([f"{name} in {code}" for name, code in self._unconverted.items()], MOST_NAMED)
            notes.append(
                f"The feed quotes {quoted}, but the book states no currency there, so the figures have no "
                "exchange risk for that. State the `currency` to include it."
            )
        reading = self._stated.reading
        return Valuation(positions, notes, Reconciliation(reading, tuple(checks)) if reading else None)

    def ids(self) -> list[str]:
        """Return the id of each row's position, as far as its name tells it."""
        return [
            self._contracts.id_of(row)
            if is_contract(row, self._market)
            else self._market.find(row.symbol) or row.instrument
            for row in self._stated.rows
        ]

    def by_row(self) -> list[tuple[Holding, Position]]:
        """Return each row with the position that it states, before any are added up."""
        return [(row, self._position(row)[0]) for row in self._stated.rows]

    def foreign_currencies(self) -> list[str]:
        """Return the codes of the currencies, other than the book's, that its rows are quoted in."""
        codes: set[str] = set()
        for row in self._stated.rows:
            name = self._market.series_of(row)
            quoted_in = self._quote_currency(row, name) if name else cash_currency(row) or row.currency
            codes.update(pair_of(row.instrument) if row.asset == FORWARD else [main_unit(quoted_in)[0]])
        return sorted(codes - {"", main_unit(self._currency)[0]})

    def trades(self, amounts: Mapping[str, float], positions: Sequence[Position]) -> Valuation:
        """Return the positions that some trades add to the book.

        `amounts` are by symbol or by SUB-BOOK:SYMBOL. Each means what it would in that symbol's last row.
        """
        market = self._market
        last_rows = {self._position(row)[0].id: row for row in self._stated.rows}
        contracts = {
            position.id: position for position in positions if position.contract or position.is_expired
        }
        trade_rows, contract_trades = [], []
        for text, amount in amounts.items():
            sub_book, _, symbol = (
                ("", "", text) if market.find(text) or text in contracts else text.rpartition(":")
            )
            name = market.find(symbol) or symbol
            if sub_book and all(position.sub_book != sub_book for position in positions):
                raise InputError(f"The book has no sub-book {sub_book!r}. Correct the trade {text}.")
            holders = {position.sub_book for position in positions if position.id == name}
            if not sub_book and len(holders) == 1:
                (sub_book,) = holders
            if name in contracts:
                contract_trades.append(traded(contracts[name], amount)._replace(sub_book=sub_book))
                continue
            row = last_rows.get(name, Holding(symbol, symbol=symbol))
            trade_rows.append(
                row._replace(amount=amount, local_amount=None, quantity=None, sub_book=sub_book, line=0)
            )
        trades, _ = self._positions(trade_rows)
        # A bare column of prices says nothing of its currency or kind.
        notes = [
            f"{trade.id} is in no row, so it is taken as a price in the book's currency. If it is "
            "not, give it a row with an amount of 0 and its currency or kind."
            for trade in trades
            if trade.id not in last_rows and market.series.get(trade.id) == SeriesInfo()
        ]
        return Valuation(trades + contract_trades, notes)

    def _positions(self, rows: Sequence[Holding]) -> tuple[list[Position], list[CloseCheck]]:
        """Return the rows added up by id and sub-book, and the check of each row."""
        merged: dict[tuple[str, str], Position] = {}
        descriptions: dict[str, tuple[str, ...]] = {}
        checks = []
        for number, row in enumerate(rows):
            try:
                position, check = self._position(row)
                description = position.kind, position.currency, position.proxy, position.underlying
                if descriptions.setdefault(position.id, description) != description:
                    raise InputError(
                        f"{row.symbol} has another kind, currency or proxy further up. Make them agree."
                    )
            except InputError as error:
                raise InputError(located(row, str(error)) + self._unpriced_note(rows[number:])) from None
            checks.append(check)
            key = position.id, position.sub_book
            merged[key] = _added(merged[key], position) if key in merged else position
        # A rate, a proxy or an underlying that has a row only to say where its prices are is no position.
        positions = [merged[key] for key in sorted(merged)]
        helpers = {
            name
            for position in positions
            for name in (position.proxy, position.underlying, *dict(position.route))
        }
        return [position for position in positions if position.exposure or position.id not in helpers], checks

    def _unpriced_note(self, rows: Sequence[Holding]) -> str:
        """Return what to add to the refusal of the first row, if it and some later rows lack closes.

        Otherwise a long file would be refused again for each of them in turn.
        """
        market = self._market
        unpriced = [
            row
            for row in rows
            if not (market.series_of(row) or is_contract(row, market) or is_worthless(row))
            and cash_currency(row, self._currency) is None
        ]
        others = dict.fromkeys(row.symbol for row in unpriced if row.symbol != rows[0].symbol)
        if not others or unpriced[0] is not rows[0]:
            return ""
        return f" There are also no prices for {listed(others, MOST_NAMED)}."

    def _position(self, row: Holding) -> tuple[Position, CloseCheck]:
        """Return the position that one row states, and how its size compares with the closes."""
        market = self._market
        if is_contract(row, market):
            position = self._contracts.position(row)
            return position, CloseCheck(
                row, position.market_value, math.nan if row.amount is None else row.amount
            )
        if is_worthless(row) and not market.series_of(row):
            note = f"{row.symbol} is worth nothing by the file, and adds no risk."
            return Position(row.instrument, 0.0, CASH, sub_book=row.sub_book), CloseCheck(
                row, 0, 0, note=note
            )
        name, kind, quoted_in = self._identify(row)
        code = main_unit(quoted_in)[0]
        route = market.rates.route(code, self._currency, row.symbol)
        if name in dict(route) and (row.amount or row.local_amount or row.quantity):
            raise InputError(
                f"{row.symbol} is the rate that would convert it, which would cancel or double its risk. "
                "State it as cash in each of its two currencies."
            )
        proxy = market.require(row.proxy) if row.proxy else ""
        if proxy and (market.series[proxy].kind == LEVEL) != (kind == LEVEL):
            raise InputError(f"Of {row.symbol} and its proxy {proxy}, only one is a level. Name a like one.")
        position = Position(
            id=name,
            exposure=0.0,
            kind=kind,
            currency=code if route else "",
            route=route,
            proxy="" if proxy == name else proxy,
            sub_book=row.sub_book,
            quantity=row.quantity and row.quantity * (row.multiplier or 1),
        )
        if row.asset == FUTURE and kind not in (LEVEL, CASH):
            position = self._as_future(row, position)
        if kind == LEVEL and row.duration is not None:
            row = scaled(row, -row.duration / 1e4)  # A bond's market value becomes its gain on a basis point.
        quote = Quote(market, "" if kind == CASH else name, quoted_in, route, self._currency, self._dates)
        check = self._size(row, position, quote)
        return position._replace(exposure=check.exposure + 0.0), check

    def _as_future(self, row: Holding, position: Position) -> Position:
        """Return a future under an id of its own, if it shares its closes with something else."""
        position = position._replace(asset=FUTURE)
        days = self._market.closes(position.id).index
        if row.expiry and len(days) and row.expiry.toordinal() < days[-1].toordinal():
            self._notes.append(
                f"{row.instrument} expired on {row.expiry}, and is taken as rolled into the next month. "
                "Replace or remove it."
            )
        if not (self._market.find(row.symbol) or self._market.find(row.instrument)):
            self._notes.append(f"{row.instrument} takes its history from its underlying, {position.id}.")
            return position._replace(id=row.instrument, underlying=position.id)
        # In the book's own currency a future moves just as its underlying does, so the two may be netted.
        if position.route and position.id in self._held_outright:
            return position._replace(id=f"{position.id} future", underlying=position.id)
        return position

    def _identify(self, row: Holding) -> tuple[str, str, str]:
        """Return the id of a row's closes, their kind and their currency. Cash has an id but no closes."""
        name = self._market.series_of(row)
        code = cash_currency(row, self._currency)
        if code is not None and not name:
            # Brokers give one name to the cash in every currency.
            symbol = row.symbol if "cash" in row.symbol.lower() else row.instrument
            is_unambiguous = code.upper() in f"{symbol} {self._currency}".upper()
            return symbol if is_unambiguous else f"{symbol} {code}", CASH, code or self._currency
        name = name or self._market.require(row.symbol, can_be_mapped=bool(row.file))
        if row.asset == CASH:
            self._notes.append(
                f"{row.symbol} reads as cash, but is valued by the prices of that name. If they are not its "
                f'own, set assets = {{ "{row.symbol}" = "cash" }}.'
            )
        info = self._market.series[name]
        if info.kind == "loss":
            raise InputError(f"{row.symbol} is of kind 'loss', which has no price to revalue. Give prices.")
        if row.kind and row.kind != info.kind:
            raise InputError(f"{row.symbol} is of kind {info.kind!r}, not {row.kind!r}. Make the two agree.")
        if info.currency and row.currency and main_unit(info.currency)[0] != main_unit(row.currency)[0]:
            raise InputError(
                f"{row.symbol} is quoted in {info.currency}, not {row.currency}. Make the two agree."
            )
        return name, info.kind, self._quote_currency(row, name)

    def _quote_currency(self, row: Holding, name: str) -> str:
        """Return the currency of a series' closes, and note it if its feed says another than the user.

        The feed's word values a quantity. A plain amount needs no price, so there the user's word stands.
        """
        info = self._market.series[name]
        stated = info.currency or row.currency
        quoted_in = stated or self._currency
        by_feed = self._market.feed_currency(name) if info.kind == "price" else ""
        if not by_feed or main_unit(by_feed)[0] == main_unit(quoted_in)[0]:
            return by_feed or quoted_in
        is_used = name in self._counted and is_code(self._currency)
        if stated:
            self._notes.append(
                f"{row.symbol} is stated to be in {stated}, but its feed quotes it in {by_feed}. It is taken "
                f"to be in {by_feed if is_used else stated}. Check its symbol and its currency."
            )
        elif not is_used and (row.amount or row.quantity) and by_feed not in pair_of(name):
            self._unconverted[name] = by_feed
        return by_feed if is_used else quoted_in

    def _size(self, row: Holding, position: Position, quote: Quote) -> CloseCheck:
        """Return a row's size in the book's currency, with what the file and the closes each say of it."""
        if row.currency and main_unit(row.currency)[0] != main_unit(quote.currency)[0]:
            row = row._replace(local_amount=None, price=None)  # They are not in the currency of the closes.
        has_price = position.kind in ("price", CASH)
        stated = quote.stated_value(row)
        # An underlying may be on another scale than its future, so it sizes one only if nothing else does.
        is_by_underlying = position.underlying and position.id == row.instrument and not math.isnan(stated)
        if row.quantity == 0 and not (row.amount or row.local_amount):
            return CloseCheck(row, 0.0)
        if position.quantity and has_price and not is_by_underlying:
            check = quote.check(row, position.quantity)
        else:
            check = CloseCheck(row, stated, stated, disagreement=quote.price_check(row) if has_price else "")
        if math.isnan(check.exposure):
            cause = "no close to value it at" if has_price else f"the kind {position.kind!r}, so no price"
            if rates := [name for name, _ in position.route if self._market.closes(name).empty]:
                cause = f"no close of {listed(rates)} to convert it at"
            raise InputError(f"{row.symbol} has {cause}. Check its prices and rates, or give an amount.")
        return check

    def _bad_close_notes(self, positions: Sequence[Position]) -> list[str]:
        """Return a sentence for each price that the positions need and that has been zero or negative."""
        notes = []
        for name in dict.fromkeys(name for position in positions for name in position.series_names):
            quotes = self._market.quotes(name)
            if len(quotes) == len(self._market.closes(name)):
                continue
            bad = quotes[quotes <= 0]
            last = f"{bad.iloc[-1]:g} on {label(bad.index[-1])}"
            if quotes.iloc[-1] == 0:
                notes.append(f"{name} is quoted at {last}. If it is not worthless, correct that close.")
            else:
                notes.append(
                    f"{name} has {plural(len(bad), 'close')} at or below zero, the last {last}. Such a close "
                    "has no log return and is left out, so its risk may be understated. Correct it, or hold "
                    "the position as a `level`."
                )
        return notes


def _with_spreads_flagged(positions: Sequence[Position]) -> list[Position]:
    """Return the positions, with a flag on each future that offsets another whose closes it has borrowed.

    Two months of one commodity would otherwise pass for a perfect hedge.
    """
    futures = [position for position in netted(positions) if position.asset == FUTURE]
    long = {future.series for future in futures if future.exposure > 0}
    short = {future.series for future in futures if future.exposure < 0}
    in_spreads = {future.id for future in futures if future.underlying and future.series in long & short}
    return [
        position._replace(flag="no-basis-risk") if position.id in in_spreads else position
        for position in positions
    ]


def _added(first: Position, second: Position) -> Position:
    """Return the sum of two positions in one instrument. It has a quantity or an asset only if both have."""
    quantity = None
    if first.quantity is not None and second.quantity is not None:
        quantity = first.quantity + second.quantity
    exposure = first.exposure + second.exposure
    return second._replace(exposure=exposure, quantity=quantity, asset=first.asset and second.asset)
