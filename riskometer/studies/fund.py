"""A book in a fund's terms: its net asset value (NAV), exposure, benchmark and rules."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import pandas as pd

from riskometer.books.book import Book
from riskometer.books.days import LONG_WEEKEND
from riskometer.books.flags import MOST_NAMED
from riskometer.books.positions import FORWARD, FUTURE, LEVEL, Position
from riskometer.books.rules import RULES, RuleTest, days_required, rule_tests
from riskometer.errors import InputError
from riskometer.forecasting.settings import Settings
from riskometer.market.files.positions.model import Holding
from riskometer.pricing.options import Option
from riskometer.studies.book_inputs import MarketData
from riskometer.studies.book_positions import Valuer
from riskometer.studies.book_rows import StatedPositions
from riskometer.studies.cases import HIGH
from riskometer.words import label, listed

Limit = float | str  # money, or a percentage of NAV such as "2%"
ValuedRows = Sequence[tuple[Holding, Position]]

_WEIGHT_ROUNDING = 0.005  # weights such as three of 0.333 are meant to add up to 1
_NEEDS_NAV = "needs a net asset value, and the market values add up to nothing or less. State `nav`."
_ROUNDING = 1e-9  # of the gross: what longs and shorts that cancel leave over


@dataclass(frozen=True, eq=False)
class FundTerms:
    """What the user says of a book as a fund."""

    nav: float | None = None  # by default the sum of the market values
    benchmark: Mapping[str, float] = field(default_factory=dict)  # weights by symbol
    rule: str = ""  # the key in RULES of the one that binds it
    # Only the rows tell a bond's value, or a future from its underlying.
    stated: StatedPositions | None = None
    lacks_nav: bool = False  # It had none before a trade, and the trade does not give it one.


class Benchmark(NamedTuple):
    """A benchmark that is worth the NAV, with one-day 99% VaRs in money."""

    name: str
    var: float
    difference_var: float  # of the book less the benchmark


@dataclass(frozen=True, eq=False)
class Fund:
    """A book's size and its tests. The exposures leave out cash in the book's currency."""

    nav: float | None  # None where the market values add up to nothing or less
    is_nav_stated: bool
    gross: float
    net: float
    rule: str = ""
    tests: tuple[RuleTest, ...] = ()
    benchmark: Benchmark | None = None
    notes: tuple[str, ...] = ()
    fault: str = ""  # why its benchmark or its rule could not be used

    @property
    def rules(self) -> pd.DataFrame:
        """Return the tests as a table of rule, method, value, limit and breached."""
        table = pd.DataFrame(self.tests, columns=RuleTest._fields)
        return table[["rule", "method", "value", "limit", "breached"]].astype({"breached": bool})

    def figures(self, var: float, es: float) -> pd.DataFrame:
        """Return one row with the sizes and ratios that there are, given the one-day VaR and ES."""
        row = {"gross": self.gross, "net": self.net}
        if nav := self.nav:
            row = {"nav": nav, **row, "leverage": self.gross / nav}
            row |= {"var_of_nav": 100 * var / nav, "es_of_nav": 100 * es / nav}
        if benchmark := self.benchmark:
            row |= {"benchmark_var": benchmark.var, "relative_var": 100 * var / benchmark.var}
            row["difference_var"] = benchmark.difference_var
        return pd.DataFrame([row])

    def in_money(self, limit: Limit) -> float:
        """Return a limit as an amount."""
        if not isinstance(limit, str):
            return limit
        return _require_nav(self.nav, f"A limit of {limit}") * float(limit.removesuffix("%")) / 100


def check_limit(limit: Limit) -> Limit:
    """Return the limit, or raise a ValueError unless it is an amount or a percentage above zero."""
    is_percentage = isinstance(limit, str) and limit.strip().endswith("%")
    try:
        size = float(str(limit).strip().removesuffix("%"))
    except ValueError:
        size = math.nan
    if not 0 < size <= 1e18:
        raise ValueError('give an amount above zero, or a percentage of NAV such as "2%"')
    return f"{size:.10g}%" if is_percentage else size


def check_terms(nav: float | None, weights: Mapping[str, float]) -> None:
    """Refuse a NAV that is not above zero, and a benchmark that is leveraged, which no rule allows."""
    if nav is not None and not 0 < nav <= 1e18:
        raise InputError(f"A NAV of {nav:g} is not usable. Give an amount above zero.")
    if weights and (min(weights.values()) <= 0 or sum(weights.values()) > 1 + _WEIGHT_ROUNDING):
        raise InputError("A benchmark's weights must be above 0, and add up to at most 1. Write 60% as 0.6.")


def valued_rows(market: MarketData, stated: StatedPositions | None, currency: str) -> ValuedRows:
    """Return each row with its position, or nothing if the rows would say no more than the positions do."""
    if not stated or not any(row.asset == FUTURE or row.duration for row in stated.rows):
        return []
    try:
        return Valuer(market, stated, currency).by_row()
    except InputError:  # The run has said so, and is using the last good positions.
        return []


def study_fund(
    market: MarketData, book: Book, rows: ValuedRows, currency: str, terms: FundTerms, settings: Settings
) -> Fund:
    """Return the book's NAV and exposure, and its tests against the benchmark and the rules."""
    sizes = _sizes(book, rows)
    gross = float(sizes["exposure"].abs().sum())
    fund = Fund(terms.nav, terms.nav is not None, gross, float(sizes["net"].sum()), terms.rule)
    if terms.nav is None and not terms.lacks_nav and sizes["value"].sum() > _ROUNDING * gross:
        fund = replace(fund, nav=float(sizes["value"].sum()))
        if unvalued := list(sizes.loc[sizes["value"].isna(), "id"]):
            note = (
                f"The NAV leaves out {listed(unvalued, MOST_NAMED)}, for lack of a market value. State `nav`."
            )
            fund = replace(fund, notes=(note,))

    reference = None
    try:
        if terms.benchmark:
            nav = _require_nav(fund.nav, "A benchmark")
            reference = market.book(
                _benchmark_positions(market, book, terms.benchmark, nav, currency), settings
            )
            benchmark = _compare(market, book, reference, terms.benchmark, settings)
            fund = replace(fund, benchmark=benchmark)
            if unstated := _without_currency(market, book, terms.benchmark):
                note = (
                    f"No currency is stated for {listed(unstated, MOST_NAMED)} in the benchmark, so it is "
                    f"taken to be in {currency}. If it is not, the relative VaR is wrong: state its "
                    "`currency`, in its table or in a row with an amount of 0."
                )
                benchmark = benchmark._replace(name=f"{benchmark.name} (taken to be in {currency})")
                fund = replace(fund, benchmark=benchmark, notes=(*fund.notes, note))
    except InputError as error:
        reference = None
        fund = replace(fund, fault=f"The benchmark cannot be used. {error}")
    tests = rule_tests(book, fund.nav, reference, settings) if fund.nav else []
    if terms.rule and all(test.rule != terms.rule for test in tests):
        days = days_required(RULES[terms.rule], book.dates)
        cause = f"It needs {days:,} days of closes that move. Supply a longer history."
        if not fund.nav:
            cause = f"It {_NEEDS_NAV}"
        fund = replace(fund, fault=f"The rule {terms.rule} is not tested. {fund.fault or cause}")
    return replace(fund, tests=tuple(tests))


def _require_nav(nav: float | None, subject: str) -> float:
    if nav is None:
        raise InputError(f"{subject} {_NEEDS_NAV}")
    return nav


def _sizes(book: Book, rows: ValuedRows) -> pd.DataFrame:
    """Return each part's id, market value, exposure, and share in the net exposure.

    A future has an exposure but no value. A level has both if its row gives a duration. Otherwise its value
    is NaN, and its exposure is that of the bond that the gross takes it for.
    """
    parts: dict[str, dict[tuple[bool, float | None], float]] = {}  # by id, then by future or not and duration
    for row, position in rows:
        of_id = parts.setdefault(position.id, {})
        key = row.asset == FUTURE, row.duration
        of_id[key] = of_id.get(key, 0.0) + position.exposure
    sizes = []
    for position in book.positions:
        of_id = parts.get(position.id) or {(position.asset == FUTURE, None): 0.0}
        # The book may differ from its rows by a trade, which is taken to be like the last of them.
        of_id[next(reversed(of_id))] += position.exposure - sum(of_id.values())
        for (is_future, duration), amount in of_id.items():
            part = position._replace(exposure=amount)
            value, exposure = part.market_value, math.copysign(part.gross, amount)
            if isinstance(position.contract, Option):  # A put is short the notional that it covers.
                exposure *= position.contract.sign
            elif position.kind == LEVEL and duration:
                value = exposure = -1e4 * amount / duration
            elif position.kind == LEVEL and amount:
                value, exposure = math.nan, -exposure
            net = 0.0 if position.kind == FORWARD else exposure  # It buys as much as it sells.
            sizes.append((position.id, 0.0 if is_future else value, exposure, net))
    return pd.DataFrame(sizes, columns=["id", "value", "exposure", "net"])


def _benchmark_positions(
    market: MarketData, book: Book, weights: Mapping[str, float], nav: float, currency: str
) -> list[Position]:
    """Return the benchmark as positions worth the NAV. One that the book holds has its currency and proxy."""
    held = {position.id: position for position in book.positions}
    positions = []
    for symbol, weight in weights.items():
        name = market.require(symbol)
        quoted_in = market.series[name].currency or market.feed_currency(name)
        row = Holding(name, symbol=name, amount=1.0, currency=quoted_in)
        position = held.get(name) or Valuer(market, StatedPositions((row,)), currency).value().positions[0]
        if position.kind == LEVEL:
            raise InputError(f"{symbol} is a level, which has no value to hold. Name a fund or an index.")
        positions.append(position._replace(exposure=weight * nav, asset=""))
    return positions


def _without_currency(market: MarketData, book: Book, weights: Mapping[str, float]) -> list[str]:
    """Return the benchmark's parts whose currency nothing states, if the book itself holds foreign ones."""
    if not any(position.route for position in book.positions):
        return []
    held = {position.id for position in book.positions}
    return [
        name
        for name in map(market.require, weights)
        if not (name in held or market.series[name].currency or market.feed_currency(name))
    ]


def _compare(
    market: MarketData, book: Book, reference: Book, weights: Mapping[str, float], settings: Settings
) -> Benchmark:
    """Return the one-day VaR of the benchmark, and of the book less the benchmark."""
    if not reference.pnl.is_long_enough(settings):
        raise InputError(
            f"It has {len(reference.dates):,} days of closes, which is too few for "
            f"{settings.methods[0].name}. Supply a longer history."
        )
    if book.dates[-1] - reference.dates[-1] > pd.Timedelta(days=LONG_WEEKEND):
        raise InputError(f"Its closes stop on {label(reference.dates[-1])}. Bring them up to date.")
    shorts = [position._replace(exposure=-position.exposure) for position in reference.positions]
    difference = market.book([*book.positions, *shorts], settings)
    names = [market.series[name].name or name for name in map(market.require, weights)]
    parts = [f"{100 * weight:.3g}% {name}" for name, weight in zip(names, weights.values(), strict=True)]
    if (cash := 1 - sum(weights.values())) > _WEIGHT_ROUNDING:
        parts.append(f"{100 * cash:.3g}% cash")
    var, difference_var = (part.pnl.next_day(settings, HIGH)[0] for part in (reference, difference))
    if var <= 0:
        raise InputError("It has no risk to compare with. Name a fund or an index whose price moves.")
    return Benchmark(listed(parts, MOST_NAMED), var, difference_var)
