"""Turn an option's row into a position, at the volatility that its mark implies."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import replace
from datetime import date, timedelta
from functools import cached_property

import numpy as np
import pandas as pd

from riskometer.books.days import day_numbers, is_weekday, running_volatility
from riskometer.books.flags import MOST_NAMED
from riskometer.books.positions import CONTRACTS, FUTURE, OPTION, Position
from riskometer.errors import InputError
from riskometer.market.files.positions.model import Holding
from riskometer.pricing.currencies import main_unit, pair_of
from riskometer.pricing.curves import DAYS_A_YEAR
from riskometer.pricing.instrument import Currency, RiskFactor
from riskometer.pricing.options import TRADING_YEAR, Option
from riskometer.studies.book_marks import ContractContext
from riskometer.words import listed

_INDEX_TO_MONEY = 0.9  # volatility at the money, as a share of its index, where a mark implies none
_LARGEST_FRACTION = 1.5  # an index of volatility whose median is below this is not in percent
_RECENT_CLOSES = 60  # enough for a running volatility, and to see whether a market trades at weekends
_LAST_DAYS = 4  # before expiry, for which docs/reference/contracts.md shows the forecasts to fail
_AGREEMENT = 3  # a value that is further than this factor from its price has another unit or contract size
_HIGH_VOLATILITY = 2  # times the underlying's; implied volatility is seldom higher, skew aside
_DIVIDEND_YEARS = 0.25  # within a quarter, a usual dividend moves the forward by under 1%
_FUTURES_SYMBOL = re.compile(r"/.*|.*=F|[A-Z0-9]{1,3}[FGHJKMNQUVXZ][0-9]{1,2}")  # /ES, ES=F or ESH5


class OptionRows:
    """Makes the position for each of a book's options.

    `quote_currency` returns the currency of the closes with some id, given a row that moves with them.
    """

    def __init__(self, context: ContractContext, quote_currency: Callable[[Holding, str], str]) -> None:
        self._context = context
        self._quote_currency = quote_currency
        self._futures = {row.instrument: row for row in context.stated.rows if row.asset == FUTURE}
        self._currencies = {  # of the closes that rows other than options hold, by their id
            context.market.series_of(row): row.currency
            for row in context.stated.rows
            if row.currency and row.asset not in CONTRACTS
        }

    def position(self, row: Holding) -> Position:
        """Return the position that an option's row states."""
        context = self._context
        market = context.market
        if not (row.underlying and row.right and row.strike and row.strike > 0 and row.expiry):
            raise InputError(
                f"{row.instrument} is an option. Give its underlying, right, expiry and a strike above zero."
            )
        name, closes = self._underlying(row)
        if row.expiry <= context.today:
            at_expiry = closes.asof(pd.Timestamp(row.expiry))
            is_worthless = at_expiry <= row.strike if row.right == "call" else at_expiry >= row.strike
            return context.expired(row, delivers=not is_worthless)

        held_in = self._currencies.get(name, "")
        if row.currency and held_in and main_unit(row.currency)[0] != main_unit(held_in)[0]:
            raise InputError(
                f"{row.instrument} is in {row.currency}, but {name} is in {held_in}. Make the two agree."
            )
        quoted_in = self._quote_currency(row._replace(currency=held_in or row.currency), name)
        currency, rate = market.conversion(quoted_in, context.book_currency, row.instrument)
        units, price = _units_and_price(row, rate, main_unit(quoted_in)[1])
        option, flag = self._option_on(context.today, row, currency, quoted_in), "no-mark"
        mark = context.mark(row, price, rate, closes.index[0].date())
        if mark:
            then = (
                option if mark.day == context.today else self._option_on(mark.day, row, currency, quoted_in)
            )
            if marked := then.at_mark(mark.price * then.strike / row.strike):
                flag = "high-mark" if _is_high(marked, then.volatility, closes) else context.mark_flag()
                option = replace(option, volatility=marked.volatility)
            else:
                mark, flag = None, "bad-mark"
        elif option.own_index_level:
            option = replace(option, volatility=option.volatility_from_index())
        if name in self._volatility_indices and not self._is_on_future(row):
            flag = "on-volatility"
        if row.underlying in self._calendar_spreads:
            context.note(
                f"The options on {listed(self._calendar_spreads, MOST_NAMED)} are long at one expiry and "
                "short at another. The term structure of volatility moves more freely than the model lets "
                "it, so treat the risk of such a spread as understated."
            )
        if (
            option.days > option.days_a_year
            or (row.underlying, row.strike, row.expiry) in self._synthetic_loans
        ):
            context.note(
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
        position = context.position(row, option, units * float(closes.iloc[-1]) * rate, units, flag, mark)
        return position._replace(underlying=name, proxy=market.require(row.proxy) if row.proxy else "")

    def _underlying(self, row: Holding) -> tuple[str, pd.Series]:
        """Return the id and the closes of an option's underlying.

        A future that takes its history from another series has those closes, scaled to end on its own mark.
        """
        market, future = self._context.market, self._futures.get(row.underlying)
        borrowed = market.series_of(future) if future and not market.find(row.underlying) else None
        name = borrowed or market.require(row.underlying, can_be_mapped=bool(row.file))
        closes = market.closes(name)
        if market.series[name].kind != "price" or len(closes) < 2 or closes.iloc[-1] <= 0:
            raise InputError(f"{row.instrument} is an option on {name}, which needs closes that are prices.")
        return name, closes * (
            future.price / closes.iloc[-1]
        ) if borrowed and future and future.price else closes

    @cached_property
    def _calendar_spreads(self) -> list[str]:
        """Return the underlyings whose options are net long at one expiry and net short at another."""
        net: defaultdict[tuple[str, date], float] = defaultdict(float)
        for row in self._context.stated.rows:
            if row.asset == OPTION and row.expiry and row.expiry > self._context.today:
                net[row.underlying, row.expiry] += row.quantity or 0.0
        long = {underlying for (underlying, _), quantity in net.items() if quantity > 0}
        short = {underlying for (underlying, _), quantity in net.items() if quantity < 0}
        return sorted(long & short)

    @cached_property
    def _synthetic_loans(self) -> set[tuple[str, float | None, date | None]]:
        """Return each underlying, strike and expiry at which a call and a put are held on opposite sides."""
        net: defaultdict[tuple[str, float | None, date | None], Counter[str]] = defaultdict(Counter)
        for row in self._context.stated.rows:
            if row.asset == OPTION and row.quantity:
                net[row.underlying, row.strike, row.expiry][row.right] += 1 if row.quantity > 0 else -1
        return {terms for terms, sides in net.items() if sides["call"] * sides["put"] < 0}

    @cached_property
    def _volatility_indices(self) -> set[str]:
        return {self._context.market.vix, *(info.implied for info in self._context.market.series.values())}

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
            self._context.note("Options whose `style` is not given are taken as American.")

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
        curve = self._context.curve(currency, day, "options")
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
            self._context.note(
                "Some options run for over three months and have no `dividend_yield`, so it is taken as 0. "
                "If the underlying pays dividends, their deltas are off. Give it in percent, or write 0."
            )
        return 0.0

    def _volatility_index(self, name: str, day: date) -> tuple[RiskFactor | None, float]:
        """Return the index that moves an underlying's volatility, and its level if it is its own."""
        market = self._context.market
        if own := market.series[name].implied:
            closes = market.closes(own).loc[: pd.Timestamp(day)]
            if closes.empty or closes.iloc[-1] <= 0:
                raise InputError(f"{own}, the implied volatility of {name}, has no close by {day}. Check it.")
            if closes.median() < _LARGEST_FRACTION:
                self._context.note(f"{own} is read as a fraction, and not in percent.")
                return RiskFactor(own), float(closes.iloc[-1])
            return RiskFactor(own), float(closes.iloc[-1]) / 100
        has_vix = market.vix and market.vix != name and len(market.closes(market.vix))
        driver = "the VIX and their underlying" if has_vix else "their underlying alone, for want of the VIX"
        self._context.note(
            f"Options with no index of implied volatility of their own follow {driver}, by a rule that was "
            "fitted to shares. Name an index with `implied`."
        )
        return RiskFactor(market.vix) if has_vix else None, 0.0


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


def _is_high(marked: Option, usual_volatility: float, closes: pd.Series) -> bool:
    """Return whether a mark has more time value than its underlying's moves can explain.

    The implied volatility itself is no guide, since one tick far from the money implies a very high one. So
    the mark may exceed the price at a high volatility by 0.4·σ·√τ, the usual time value at the money.
    """
    last_year = float(np.diff(np.log(closes.to_numpy()[-marked.days_a_year :])).std())
    volatility = max(usual_volatility, last_year * math.sqrt(marked.days_a_year))
    excess = marked.value - replace(marked, volatility=_HIGH_VOLATILITY * volatility).value
    return excess > 0.4 * volatility * math.sqrt(marked.days / marked.days_a_year)
