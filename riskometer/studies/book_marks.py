"""What a book's options, bonds and forwards share: today's date, the days of their marks, and the curves.

A mark gives an option its volatility and a bond its spread, in the market of the day that the mark belongs
to. If that day is past, the contract keeps them and is priced on today's closes. In an undated file, a price
that has not changed since the last stored positions still belongs to its old day.
"""

from datetime import date
from functools import cached_property

from riskometer.books.days import LONG_WEEKEND
from riskometer.books.positions import BOND, CASH, FORWARD, Contract, Mark, Position
from riskometer.errors import InputError
from riskometer.market.files.positions.model import Holding
from riskometer.pricing.currencies import main_unit, pair_of
from riskometer.pricing.curves import ParCurve
from riskometer.studies.book_inputs import MarketData
from riskometer.studies.book_rows import StatedPositions


class ContractContext:
    """The market that one book's contracts are fitted to. Their assumptions are added to `notes`."""

    def __init__(self, market: MarketData, stated: StatedPositions, currency: str, notes: list[str]) -> None:
        self.market = market
        self.stated = stated
        self.book_currency = currency
        self._notes = notes
        self._meanings: dict[str, set[str]] = {}
        for row in stated.rows:
            self._meanings.setdefault(row.instrument, set()).add(_terms(row))

    @cached_property
    def _marked_on(self) -> date | None:
        """Return the date that the book's one file gives itself. Of two readings, one near today counts."""
        reading = self.stated.reading
        if not reading or len({row.file for row in self.stated.rows}) > 1:
            return None
        dates = [
            day
            for day in reading.dates
            if len(reading.dates) == 1 or abs((day - self.today).days) <= LONG_WEEKEND
        ]
        return dates[0] if dates else None

    @cached_property
    def today(self) -> date:
        """Return the day of the last close of anything that the book holds, or else of any series."""
        market, rows = self.market, self.stated.rows
        names = set(map(market.series_of, rows))
        names.update(name for row in rows if row.asset == FORWARD for name in self._rates_of(row))
        for code in {self.curve_code(row.currency) for row in rows if row.asset == BOND}:
            names.update(market.tenors.get(code, ()))
        for candidates in (names, market.series):
            if days := [
                closes.index[-1] for name in candidates if name and len(closes := market.closes(name))
            ]:
                return date.fromordinal(max(days).toordinal())
        raise InputError("There is no close to value the book at. Check the prices.")

    def _rates_of(self, forward: Holding) -> list[str]:
        """Return the ids of the exchange rates that turn a forward's currencies into the book's."""
        home = main_unit(self.book_currency)[0]
        return [
            name
            for code in pair_of(forward.instrument)
            for name, _ in self.market.rates.routes(code).get(home, ())
        ]

    def position(
        self,
        row: Holding,
        contract: Contract,
        exposure: float,
        quantity: float,
        flag: str = "",
        mark: Mark | None = None,
    ) -> Position:
        """Return the position in a fitted contract, under the row's id and in its sub-book."""
        code, route = contract.currency
        name = self.id_of(row)
        return Position(
            name,
            exposure + 0.0,
            row.asset,
            code,
            route,
            "",
            row.sub_book,
            quantity,
            contract=contract,
            flag=flag,
            mark=mark,
        )

    def expired(self, row: Holding, delivers: bool) -> Position:
        """Return a position with no risk, which is flagged if its contract delivered something."""
        flag = "delivered" if delivers and row.quantity != 0 else "expired"
        return Position(self.id_of(row), 0.0, CASH, sub_book=row.sub_book, flag=flag)

    def id_of(self, row: Holding) -> str:
        """Return the row's name, followed by its terms if the name alone could mean something else."""
        name = row.instrument
        if len(self._meanings[name]) > 1 or row.asset == FORWARD or self.market.find(name):
            return f"{name} {_terms(row)}"
        return name

    def mark(self, row: Holding, price: float | None, rate: float, first_close: date) -> Mark | None:
        """Return the row's price with the day that it belongs to, or None if no close is that old."""
        if price is None:
            return None
        mark = Mark(price, min(self._marked_on or self.today, self.today), rate)
        earlier = self.stated.earlier_marks.get(self.id_of(row))
        if earlier and earlier.price == price and not self._marked_on:
            mark = mark._replace(day=min(earlier.day, mark.day))
        if mark.day < self.today:
            self.note(
                "Marks that are older than the last close keep the volatility or spread of their own day."
            )
        return mark if mark.day >= first_close else None

    def mark_flag(self) -> str:
        """Return "early-mark" if the file is dated over a long weekend after the last close, or else ""."""
        is_early = self._marked_on and (self._marked_on - self.today).days > LONG_WEEKEND
        return "early-mark" if is_early else ""

    def curve_code(self, currency: str) -> str:
        """Return the currency whose curve applies. Where none is named at all, it is the only curve's."""
        code = main_unit(currency or self.book_currency)[0]
        if not code and len(self.market.tenors) == 1:
            (code,) = self.market.tenors
            self.note(f"No currency is named, so the curve of {code} is used.")
        return code

    def curve(self, currency: str, day: date, optional_for: str = "") -> ParCurve | None:
        """Return a currency's curve on a day, or else note that `optional_for` use a rate of zero."""
        code = self.curve_code(currency)
        curve = self.market.par_yields(code).on(day) if code in self.market.tenors else None
        if curve is None and optional_for:
            self.note(
                f"There is no curve for {code or 'their currency'}, so {optional_for} use a rate of zero."
            )
        return curve

    def note(self, note: str) -> None:
        """Add an assumption to the book's notes, unless it is there already."""
        if note not in self._notes:
            self._notes.append(note)


def _terms(row: Holding) -> str:
    """Return what tells a contract from others of its name, such as "2025-03-21 95 put"."""
    number = row.coupon if row.asset == BOND else row.strike
    parts = [row.expiry or row.maturity, number and f"{number:.10g}", row.right or row.asset]
    return " ".join(str(part) for part in parts if part)
