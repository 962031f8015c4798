"""Turn the rows of options, bonds and currency forwards into positions that are fitted to today's market.

A mark gives an option its volatility and a bond its spread, in the market of the day that the mark belongs
to. If that day is past, the contract keeps them and is priced on today's closes. In an undated file, a price
that has not changed since the last stored positions still belongs to its old day.
"""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import replace
from datetime import date, timedelta
from functools import cached_property

import numpy as np
import pandas as pd

from riskometer.books.days import LONG_WEEKEND, day_numbers, is_weekday, running_volatility
from riskometer.books.flags import MOST_NAMED
from riskometer.books.positions import (
    BOND,
    CASH,
    CONTRACTS,
    FORWARD,
    FUTURE,
    LEVEL,
    OPTION,
    Contract,
    Mark,
    Position,
)
from riskometer.errors import InputError
from riskometer.market.files.positions.model import Holding
from riskometer.pricing.bonds import Bond
from riskometer.pricing.currencies import main_unit, pair_of
from riskometer.pricing.curves import DAYS_A_YEAR, GRID, LONGEST_MATURITY, ParCurve
from riskometer.pricing.forwards import Forward
from riskometer.pricing.instrument import Currency, RiskFactor
from riskometer.pricing.options import TRADING_YEAR, Option
from riskometer.studies.book_inputs import MarketData
from riskometer.studies.book_rows import StatedPositions, is_quotable_bond
from riskometer.words import listed

NO_CREDIT_RISK = "none"  # in the column `spread`

_INDEX_TO_MONEY = 0.9  # volatility at the money, as a share of its index, where a mark implies none
_LARGEST_FRACTION = 1.5  # an index of volatility whose median is below this is not in percent
_RECENT_CLOSES = 60  # enough for a running volatility, and to see whether a market trades at weekends
_LAST_DAYS = 4  # before expiry, for which docs/reference/contracts.md shows the forecasts to fail
_AGREEMENT = 3  # a value that is further than this factor from its price has another unit or contract size
_ON_THE_CURVE = 0.0025  # a government's bonds lie within this spread of its curve
_FAR_FROM_THE_CURVE = 0.01  # beyond this, even a bond that is named as a government's has some other risk
_DISTRESSED = 0.05  # beyond this spread, `none` cannot be right, whoever the issuer is
_WIDER_SPREAD = 2  # a spread moves in proportion to its level, so a series cannot stand for one far wider
_LARGEST_SPREAD = 25  # percent; a series of spreads whose median is above this is in basis points
_QUIETEST_CURVE = 0.2  # basis points a day; even yields that a central bank pins move by several times this
_TENOR_REACH = 3  # a yield says little of maturities that are over this many times longer or shorter
_HIGH_VOLATILITY = 2  # times the underlying's; implied volatility is seldom higher, skew aside
_DIVIDEND_YEARS = 0.25  # within a quarter, a usual dividend moves the forward by under 1%
_NOT_FIXED = re.compile(
    r"\b(frn|float(er|ing)?|fltg?|sofr|euribor|libor|tips|tii|inflation|infl|index[- ]linked|linker"
    r"|i/l|convertible)\b",
    re.I,
)
_GOVERNMENT = re.compile(
    r"^(US)?912|\b(treasury|tsy|ust|t-?(bill|note|bond)|bund|gilt|govt|government)", re.I
)
_IDENTIFIER = re.compile(r"[0-9]{3}[0-9A-Z]{5}[0-9]|[A-Z]{2}[0-9A-Z]{9}[0-9]")  # a CUSIP or an ISIN
_FUTURES_SYMBOL = re.compile(r"/.*|.*=F|[A-Z0-9]{1,3}[FGHJKMNQUVXZ][0-9]{1,2}")  # /ES, ES=F or ESH5


def is_contract(row: Holding, market: MarketData) -> bool:
    """Return whether a row is an option, a forward, or a bond that has no series of its own to move with.

    That series is the level of its yield, or its price.
    """
    name = market.series_of(row) if row.asset == BOND else None
    if name and market.series[name].kind == LEVEL:
        return False
    return row.asset in CONTRACTS and not (is_quotable_bond(row) and market.find(row.instrument))


def traded(position: Position, amount: float) -> Position:
    """Return more of a position's contract: this market value, or for a forward this exposure."""
    value = position.contract.value if position.contract and position.kind != FORWARD else 1.0
    if not (position.contract and value > 0):
        raise InputError(
            f"{position.id} has expired or is worth nothing, so no amount buys it. Leave out that trade."
        )
    return position._replace(exposure=amount / value, quantity=None)


class ContractRows:
    """Makes the position for each of a book's rows that is a contract, and adds its assumptions to `notes`.

    `quote_currency` returns the currency of the closes with some id, given a row that moves with them.
    """

    def __init__(
        self,
        market: MarketData,
        stated: StatedPositions,
        currency: str,
        notes: list[str],
        quote_currency: Callable[[Holding, str], str],
    ) -> None:
        self._market = market
        self._stated = stated
        self._book_currency = currency
        self._notes = notes
        self._quote_currency = quote_currency
        self._futures = {row.instrument: row for row in stated.rows if row.asset == FUTURE}
        self._currencies = {  # of the closes that rows other than options hold, by their id
            market.series_of(row): row.currency
            for row in stated.rows
            if row.currency and row.asset not in CONTRACTS
        }
        self._meanings: dict[str, set[str]] = {}
        for row in stated.rows:
            self._meanings.setdefault(row.instrument, set()).add(_terms(row))

    def position(self, row: Holding) -> Position:
        """Return the position that the row of an option, a bond or a forward states."""
        return {OPTION: self._option, BOND: self._bond, FORWARD: self._forward}[row.asset](row)

    @cached_property
    def _marked_on(self) -> date | None:
        """Return the date that the book's one file gives itself. Of two readings, one near today counts."""
        reading = self._stated.reading
        if not reading or len({row.file for row in self._stated.rows}) > 1:
            return None
        dates = [
            day
            for day in reading.dates
            if len(reading.dates) == 1 or abs((day - self._today).days) <= LONG_WEEKEND
        ]
        return dates[0] if dates else None

    @cached_property
    def _today(self) -> date:
        """Return the day of the last close of anything that the book holds, or else of any series."""
        market, rows = self._market, self._stated.rows
        names = set(map(market.series_of, rows))
        names.update(name for row in rows if row.asset == FORWARD for name in self._rates_of(row))
        for code in {self._curve_code(row.currency) for row in rows if row.asset == BOND}:
            names.update(market.tenors.get(code, ()))
        for candidates in (names, market.series):
            if days := [
                closes.index[-1] for name in candidates if name and len(closes := market.closes(name))
            ]:
                return date.fromordinal(max(days).toordinal())
        raise InputError("There is no close to value the book at. Check the prices.")

    def _rates_of(self, forward: Holding) -> list[str]:
        """Return the ids of the exchange rates that turn a forward's currencies into the book's."""
        home = main_unit(self._book_currency)[0]
        return [
            name
            for code in pair_of(forward.instrument)
            for name, _ in self._market.rates.routes(code).get(home, ())
        ]

    def _underlying(self, row: Holding) -> tuple[str, pd.Series]:
        """Return the id and the closes of an option's underlying.

        A future that takes its history from another series has those closes, scaled to end on its own mark.
        """
        market, future = self._market, self._futures.get(row.underlying)
        borrowed = market.series_of(future) if future and not market.find(row.underlying) else None
        name = borrowed or market.require(row.underlying, can_be_mapped=bool(row.file))
        closes = market.closes(name)
        if market.series[name].kind != "price" or len(closes) < 2 or closes.iloc[-1] <= 0:
            raise InputError(f"{row.instrument} is an option on {name}, which needs closes that are prices.")
        return name, closes * (
            future.price / closes.iloc[-1]
        ) if borrowed and future and future.price else closes

    def _option(self, row: Holding) -> Position:
        market = self._market
        if not (row.underlying and row.right and row.strike and row.strike > 0 and row.expiry):
            raise InputError(
                f"{row.instrument} is an option. Give its underlying, right, expiry and a strike above zero."
            )
        name, closes = self._underlying(row)
        if row.expiry <= self._today:
            at_expiry = closes.asof(pd.Timestamp(row.expiry))
            is_worthless = at_expiry <= row.strike if row.right == "call" else at_expiry >= row.strike
            return self._expired(row, delivers=not is_worthless)

        held_in = self._currencies.get(name, "")
        if row.currency and held_in and main_unit(row.currency)[0] != main_unit(held_in)[0]:
            raise InputError(
                f"{row.instrument} is in {row.currency}, but {name} is in {held_in}. Make the two agree."
            )
        quoted_in = self._quote_currency(row._replace(currency=held_in or row.currency), name)
        currency, rate = market.conversion(quoted_in, self._book_currency, row.instrument)
        units, price = _units_and_price(row, rate, main_unit(quoted_in)[1])
        option, flag = self._option_on(self._today, row, currency, quoted_in), "no-mark"
        mark = self._mark(row, price, rate, closes.index[0].date())
        if mark:
            then = option if mark.day == self._today else self._option_on(mark.day, row, currency, quoted_in)
            if marked := then.at_mark(mark.price * then.strike / row.strike):
                flag = "high-mark" if _is_high(marked, then.volatility, closes) else self._mark_flag()
                option = replace(option, volatility=marked.volatility)
            else:
                mark, flag = None, "bad-mark"
        elif option.own_index_level:
            option = replace(option, volatility=option.volatility_from_index())
        if name in self._volatility_indices and not self._is_on_future(row):
            flag = "on-volatility"
        if row.underlying in self._calendar_spreads:
            self._note(
                f"The options on {listed(self._calendar_spreads, MOST_NAMED)} are long at one expiry and "
                "short at another. The term structure of volatility moves more freely than the model lets "
                "it, so treat the risk of such a spread as understated."
            )
        if (
            option.days > option.days_a_year
            or (row.underlying, row.strike, row.expiry) in self._synthetic_loans
        ):
            self._note(
                "VaR and the scenarios leave out what a change in interest rates does to an option. That "
                "matters here, for options with over a year to run, or for a call against a put, as in a box "
                "spread, which holds a loan of the strike."
            )
        if option.days <= _LAST_DAYS:
            flag = flag or "near-expiry"
        if not option.volatility:
            raise InputError(
                f"{row.instrument} has no usable mark, and {name} has not moved. Give its price."
            )
        position = self._position(row, option, units * float(closes.iloc[-1]) * rate, units, flag, mark)
        return position._replace(underlying=name, proxy=market.require(row.proxy) if row.proxy else "")

    @cached_property
    def _calendar_spreads(self) -> list[str]:
        """Return the underlyings whose options are net long at one expiry and net short at another."""
        net: defaultdict[tuple[str, date], float] = defaultdict(float)
        for row in self._stated.rows:
            if row.asset == OPTION and row.expiry and row.expiry > self._today:
                net[row.underlying, row.expiry] += row.quantity or 0.0
        long = {underlying for (underlying, _), quantity in net.items() if quantity > 0}
        short = {underlying for (underlying, _), quantity in net.items() if quantity < 0}
        return sorted(long & short)

    @cached_property
    def _synthetic_loans(self) -> set[tuple[str, float | None, date | None]]:
        """Return each underlying, strike and expiry at which a call and a put are held on opposite sides."""
        net: defaultdict[tuple[str, float | None, date | None], Counter[str]] = defaultdict(Counter)
        for row in self._stated.rows:
            if row.asset == OPTION and row.quantity:
                net[row.underlying, row.strike, row.expiry][row.right] += 1 if row.quantity > 0 else -1
        return {terms for terms, sides in net.items() if sides["call"] * sides["put"] < 0}

    @cached_property
    def _volatility_indices(self) -> set[str]:
        return {self._market.vix, *(info.implied for info in self._market.series.values())}

    def _is_on_future(self, option: Holding) -> bool:
        return option.underlying in self._futures or bool(_FUTURES_SYMBOL.fullmatch(option.underlying))

    def _option_on(self, day: date, row: Holding, currency: Currency, quoted_in: str) -> Option:
        """Return the option as of a day, with the volatility that stands in if no mark gives one."""
        assert row.expiry and row.strike
        name, closes = self._underlying(row)
        closes = closes.loc[: pd.Timestamp(day)].iloc[-_RECENT_CLOSES:]
        every_day = not is_weekday(day_numbers(closes.index)).all()
        after = day + timedelta(days=1), row.expiry + timedelta(days=1)
        days = int(np.busday_count(*after, weekmask="1111111" if every_day else "1111100"))
        days_a_year = 365 if every_day else TRADING_YEAR
        years = (row.expiry - day).days / DAYS_A_YEAR
        interest = self._interest(quoted_in, day, years)
        if interest and not row.style:
            self._note("Options whose `style` is not given are taken as American.")

        index, level = self._volatility_index(name, day)
        volatility = _INDEX_TO_MONEY * level
        if not level:
            returns = np.diff(np.log(closes.to_numpy()), prepend=np.nan)
            volatility = float(running_volatility(returns)[-1]) * math.sqrt(days_a_year)
        return Option(
            underlying=RiskFactor(name),
            currency=currency,
            sign=1 if row.right == "call" else -1,
            strike=row.strike / float(closes.iloc[-1]),
            days=max(days, 1),
            volatility=volatility,
            is_american=row.style != "european",
            interest=interest,
            payout=interest if self._is_on_future(row) else self._payout(row, day, years),
            index=index,
            own_index_level=level,
            days_a_year=days_a_year,
        )

    def _interest(self, currency: str, day: date, years: float) -> float:
        """Return r·t for an option's life, by a currency's curve on a day."""
        curve = self._curve(currency, day, "options")
        return -math.log(curve.discount(years)) if curve else 0.0

    def _payout(self, option: Holding, day: date, years: float) -> float:
        """Return q·t for an option's life: its underlying's dividends, or the interest on a currency."""
        if option.dividend_yield is not None:
            if not -100 < option.dividend_yield < 100:
                raise InputError(
                    f"{option.instrument} has a dividend yield of {option.dividend_yield:g}. Give it in "
                    "percent a year."
                )
            return option.dividend_yield / 100 * years
        if pair := pair_of(option.underlying):
            return self._interest(pair[0], day, years)
        if years > _DIVIDEND_YEARS:
            self._note(
                "Some options run for over three months and have no `dividend_yield`, so it is taken as 0. "
                "If the underlying pays dividends, their deltas are off. Give it in percent, or write 0."
            )
        return 0.0

    def _volatility_index(self, name: str, day: date) -> tuple[RiskFactor | None, float]:
        """Return the index that moves an underlying's volatility, and its level if it is its own."""
        market = self._market
        if own := market.series[name].implied:
            closes = market.closes(own).loc[: pd.Timestamp(day)]
            if closes.empty or closes.iloc[-1] <= 0:
                raise InputError(f"{own}, the implied volatility of {name}, has no close by {day}. Check it.")
            if closes.median() < _LARGEST_FRACTION:
                self._note(f"{own} is read as a fraction, and not in percent.")
                return RiskFactor(own), float(closes.iloc[-1])
            return RiskFactor(own), float(closes.iloc[-1]) / 100
        has_vix = market.vix and market.vix != name and len(market.closes(market.vix))
        driver = "the VIX and their underlying" if has_vix else "their underlying alone, for want of the VIX"
        self._note(
            f"Options with no index of implied volatility of their own follow {driver}, by a rule that was "
            "fitted to shares. Name an index with `implied`."
        )
        return RiskFactor(market.vix) if has_vix else None, 0.0

    def _bond(self, row: Holding) -> Position:
        market, today = self._market, self._today
        maturity = row.maturity or row.expiry
        if maturity and maturity <= today:
            return self._expired(row, delivers=False)
        quoted_in = main_unit(row.currency or self._book_currency)[0]
        curve = self._curve(quoted_in, today)
        if curve is None:
            raise InputError(_curve_remedy(row.instrument, self._curve_code(quoted_in) or "USD"))
        par_yields = market.par_yields(self._curve_code(quoted_in))
        if 0 < par_yields.daily_change < _QUIETEST_CURVE:
            raise InputError(
                f"The yields of {row.instrument}'s curve hardly move, and {curve.names[-1]} is "
                f"{curve.yields[-1]:g}. Give them in percent, as 4.5 and not 0.045."
            )
        currency, rate = market.conversion(quoted_in, self._book_currency, row.instrument)
        value = row.local_amount if row.amount is None else row.amount / rate
        price = row.price
        if price is None and value and row.quantity:
            price = 100 * value / row.quantity
        if price is not None and price <= 0:
            raise InputError(
                f"{row.instrument} has a price of {price:g}. Give one above zero, or leave it out."
            )

        flag = self._mark_flag() if price else "no-mark"
        if not maturity and row.coupon == 0 and price:
            maturity, flag = _maturity_of_bill(curve, price, today), "no-maturity"
        bond = self._bond_on_the_curve(row, currency, curve, maturity, quoted_in)
        mark = self._mark(row, price, rate / 100, par_yields.first_day)
        if mark and mark.day == today:
            bond = bond.at_mark(mark.price)
        elif mark:
            then = replace(bond, curve=self._curve(quoted_in, mark.day) or curve, today=mark.day)
            bond = replace(bond, spread=then.at_mark(mark.price).spread)
        flag = self._missing_risk(row, bond) or flag
        if bond.schedule.days[-1] / DAYS_A_YEAR > curve.tenors[-1] + 1:
            self._note(f"Some bonds outlast the curve, which is held flat beyond {curve.names[-1]}.")

        face = row.quantity
        if face is None:
            if value is None:
                raise InputError(f"{row.instrument} has no size. Give its face value as the quantity.")
            face = 100 * value / bond.dirty_price
        return self._position(row, bond, face / 100 * bond.dirty_price * rate, face, flag, mark)

    def _missing_risk(self, row: Holding, bond: Bond) -> str:
        """Return the flag for a risk of the bond that its curve and its series of spreads miss, or ""."""
        if _NOT_FIXED.search(f"{row.instrument} {row.name}"):
            return "not-fixed"
        years = bond.schedule.days[-1] / DAYS_A_YEAR
        # Yields of up to a year move much alike.
        ratios = np.maximum(bond.curve.tenors, 1) / max(years, 1)
        if np.maximum(ratios, 1 / ratios).min() > _TENOR_REACH:
            return "no-tenor"
        # Close to maturity, the rounding of a price makes a large spread.
        spread = bond.spread * min(years, 1)
        if spread < -_FAR_FROM_THE_CURVE:
            return "off-curve"
        if not row.spread:
            return "no-credit-risk" if _has_credit_risk(row, spread) else ""
        widest = _DISTRESSED
        if bond.credit and len(spreads := self._market.closes(bond.credit.name).to_numpy()):
            if np.median(spreads) > _LARGEST_SPREAD:
                raise InputError(
                    f"{bond.credit.name}, the spread of {row.instrument}, is at {spreads[-1]:g}. Give "
                    "it in percent, and not in basis points."
                )
            widest = _WIDER_SPREAD * spreads[-1] / 100 + _FAR_FROM_THE_CURVE
        return "off-curve" if spread > widest else ""

    def _bond_on_the_curve(
        self, row: Holding, currency: Currency, curve: ParCurve, maturity: date | None, code: str
    ) -> Bond:
        """Return the bond with no spread, once its terms are checked."""
        years = (maturity - self._today).days / DAYS_A_YEAR if maturity else math.inf
        if not maturity or years > LONGEST_MATURITY:
            raise InputError(
                f"{row.instrument} is a bond. Give its maturity, within {LONGEST_MATURITY} years."
            )
        if (row.coupon is None and years > 1) or (row.coupon or 0) < 0:
            raise InputError(f"{row.instrument} is a bond. Give its coupon in percent a year, or 0 for none.")
        frequency = row.frequency or (1 if code == "EUR" else 2)
        if frequency not in (1, 2, 3, 4, 6, 12):
            raise InputError(f"{row.instrument} has a frequency of {frequency:g}. Give its coupons a year.")
        credit = None
        if row.spread and row.spread.lower() != NO_CREDIT_RISK:
            credit = RiskFactor(self._market.require(row.spread), is_level=True)
            if self._market.series[credit.name].kind != LEVEL:
                raise InputError(f'{credit.name} is the spread of {row.instrument}. Give it kind = "level".')
        return Bond(
            self.id_of(row),
            currency,
            curve,
            row.coupon or 0.0,
            int(frequency),
            maturity,
            self._today,
            credit=credit,
        )

    def _forward(self, row: Holding) -> Position:
        pair, expiry = pair_of(row.instrument), row.expiry or row.maturity
        if not pair or row.quantity is None:
            raise InputError(
                f"{row.instrument} is a forward. Name it by its pair, such as EURUSD, and give its amount of "
                "the first currency as the quantity."
            )
        if not self._book_currency:
            raise InputError(f"{row.instrument} is a forward in two currencies. Name the book's currency.")
        if expiry and expiry <= self._today:
            return self._expired(row, delivers=True)
        if not expiry:
            self._note(f"{row.instrument} has no expiry, so it is taken to settle at once.")
        years = (expiry - self._today).days / DAYS_A_YEAR if expiry else 0.0
        currencies, curves, values = [], [], []  # of the currency that is bought, and of the one that is sold
        for code in pair:
            currency, rate = self._market.conversion(code, self._book_currency, row.instrument)
            curve = self._curve(code, self._today, "forwards") if years else None
            currencies.append(currency)
            curves.append(curve)
            values.append(rate * float(curve.discount(years)) if curve else rate)
        exposure = row.quantity * values[0]
        if row.strike:
            cost = row.strike * values[1] / values[0]
        else:
            cost = 1 - (row.amount or 0.0) / exposure if exposure else 1.0
        if not 1 / _AGREEMENT < cost < _AGREEMENT:
            raise InputError(
                f"{row.instrument} is at a rate of {cost * values[0] / values[1]:.6g}, and the market at "
                f"{values[0] / values[1]:.6g}. Give as its strike the {pair[1]} for one {pair[0]}."
            )
        forward = Forward(currencies[0], currencies[1], curves[0], curves[1], years, cost)
        foreign = currencies[0] if currencies[0].code else currencies[1]
        position = self._position(row, forward, exposure, row.quantity)
        return position._replace(currency=foreign.code, route=foreign.route)

    def _position(
        self,
        row: Holding,
        contract: Contract,
        exposure: float,
        quantity: float,
        flag: str = "",
        mark: Mark | None = None,
    ) -> Position:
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

    def _expired(self, row: Holding, delivers: bool) -> Position:
        flag = "delivered" if delivers and row.quantity != 0 else "expired"
        return Position(self.id_of(row), 0.0, CASH, sub_book=row.sub_book, flag=flag)

    def id_of(self, row: Holding) -> str:
        """Return the row's name, followed by its terms if the name alone could mean something else."""
        name = row.instrument
        if len(self._meanings[name]) > 1 or row.asset == FORWARD or self._market.find(name):
            return f"{name} {_terms(row)}"
        return name

    def _mark(self, row: Holding, price: float | None, rate: float, first_close: date) -> Mark | None:
        """Return the row's price with the day that it belongs to, or None if no close is that old."""
        if price is None:
            return None
        mark = Mark(price, min(self._marked_on or self._today, self._today), rate)
        earlier = self._stated.earlier_marks.get(self.id_of(row))
        if earlier and earlier.price == price and not self._marked_on:
            mark = mark._replace(day=min(earlier.day, mark.day))
        if mark.day < self._today:
            self._note(
                "Marks that are older than the last close keep the volatility or spread of their own day."
            )
        return mark if mark.day >= first_close else None

    def _mark_flag(self) -> str:
        is_early = self._marked_on and (self._marked_on - self._today).days > LONG_WEEKEND
        return "early-mark" if is_early else ""

    def _curve_code(self, currency: str) -> str:
        """Return the currency whose curve applies. Where none is named at all, it is the only curve's."""
        code = main_unit(currency or self._book_currency)[0]
        if not code and len(self._market.tenors) == 1:
            (code,) = self._market.tenors
            self._note(f"No currency is named, so the curve of {code} is used.")
        return code

    def _curve(self, currency: str, day: date, optional_for: str = "") -> ParCurve | None:
        """Return a currency's curve on a day, or else note that `optional_for` use a rate of zero."""
        code = self._curve_code(currency)
        curve = self._market.par_yields(code).on(day) if code in self._market.tenors else None
        if curve is None and optional_for:
            self._note(
                f"There is no curve for {code or 'their currency'}, so {optional_for} use a rate of zero."
            )
        return curve

    def _note(self, note: str) -> None:
        if note not in self._notes:
            self._notes.append(note)


def _terms(row: Holding) -> str:
    """Return what tells a contract from others of its name, such as "2025-03-21 95 put"."""
    number = row.coupon if row.asset == BOND else row.strike
    parts = [row.expiry or row.maturity, number and f"{number:.10g}", row.right or row.asset]
    return " ".join(str(part) for part in parts if part)


def _units_and_price(row: Holding, rate: float, unit: float) -> tuple[float, float | None]:
    """Return the units of the underlying that an option's row covers, and its price for one, if it has any.

    `rate` is the worth of the unit of its quotes in the book's currency, and `unit` that in its own.
    """
    value = row.local_amount and row.local_amount / unit if row.amount is None else row.amount / rate
    if row.price is not None and row.price < 0:
        raise InputError(f"{row.instrument} has a negative price. Make its quantity negative in its place.")
    if row.quantity is None or row.multiplier is None:
        if value and row.price:
            return value / row.price, row.price
        raise InputError(f"{row.instrument} is an option. Give its quantity and its multiplier, such as 100.")
    units = row.quantity * row.multiplier
    if row.price is None:
        return units, abs(value / units) if value is not None and units else None
    if value and units and row.price and not 1 / _AGREEMENT < value / (units * row.price) < _AGREEMENT:
        raise InputError(
            f"{row.instrument} is worth {units * row.price * rate:,.0f} at its price, but its amount is "
            f"{value * rate:,.0f}. Check its multiplier and currency, which is GBp for pence."
        )
    return units, row.price


def _maturity_of_bill(curve: ParCurve, price: float, today: date) -> date | None:
    """Return the day on which 100 is worth this price today, or None if the curve has none."""
    days = np.arange(1, GRID[-1] * DAYS_A_YEAR)
    is_later = 100 * curve.discount(days / DAYS_A_YEAR) <= price
    return today + timedelta(days=days[is_later.argmax()]) if is_later.any() and price < 100 else None


def _is_high(marked: Option, usual_volatility: float, closes: pd.Series) -> bool:
    """Return whether a mark has more time value than its underlying's moves can explain.

    The implied volatility itself is no guide, since one tick far from the money implies a very high one. So
    the mark may exceed the price at a high volatility by 0.4·σ·√τ, the usual time value at the money.
    """
    last_year = float(np.diff(np.log(closes.to_numpy()[-marked.days_a_year :])).std())
    volatility = max(usual_volatility, last_year * math.sqrt(marked.days_a_year))
    excess = marked.value - replace(marked, volatility=_HIGH_VOLATILITY * volatility).value
    return excess > 0.4 * volatility * math.sqrt(marked.days / marked.days_a_year)


def _has_credit_risk(row: Holding, spread: float) -> bool:
    """Return whether a bond seems to be anything but that of the government whose curve it is priced on."""
    if _GOVERNMENT.search(row.instrument) or _GOVERNMENT.search(row.name):
        return bool(spread > _FAR_FROM_THE_CURVE)
    return bool(abs(spread) > _ON_THE_CURVE or _IDENTIFIER.fullmatch(row.instrument))


def _curve_remedy(instrument: str, code: str) -> str:
    source = {"USD": "treasury:par", "EUR": "ecb:par"}.get(code, "file:yields.csv")
    return (
        f"{instrument} is a bond, and there is no curve for {code} to price it on. Add par yields in "
        f"percent to the prices, in columns such as {code}_3M, {code}_2Y and {code}_10Y. For the daily run, "
        f'add these lines to the configuration:\n\n[[curve]]\ncurrency = "{code}"\nsources = ["{source}"]'
    )
