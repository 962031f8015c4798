"""Set what a positions file states against the closes and exchange rates, and settle each row's size."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from typing import NamedTuple

import pandas as pd

from riskometer.books.days import LONG_WEEKEND
from riskometer.books.flags import MOST_NAMED
from riskometer.errors import InputError
from riskometer.market.files.positions.model import Holding, PositionsReading, unknown_assets_message
from riskometer.pricing.currencies import main_unit, quoted_in_hundredths
from riskometer.pricing.instrument import Route
from riskometer.studies.book_inputs import MarketData
from riskometer.studies.book_rows import located
from riskometer.words import listed, plural

_TOLERANCE = 0.03  # a broker marks at another time of day than the source, and may add accrued interest
_WEEK = 5  # closes, any of which a file with no date may have been marked at
_YEAR = timedelta(days=365)  # a value that the position has had within it may merely be out of date


class Span(NamedTuple):
    """The lowest and the highest that a number above zero has been over some days."""

    low: float = 1.0
    high: float = 1.0

    def times(self, other: "Span") -> "Span":
        return Span(self.low * other.low, self.high * other.high)

    def power(self, exponent: int) -> "Span":
        return Span(*sorted((self.low**exponent, self.high**exponent)))

    def holds(self, number: float) -> bool:
        """Return whether the number lies in the span, give or take the tolerance."""
        return self.low * (1 - _TOLERANCE) <= number <= self.high * (1 + _TOLERANCE)


class _Fit(NamedTuple):
    """A way to read a row under which the file's value fits the closes."""

    divisor: float = 1  # of the closes: 100 if they are in pence or for 100 units
    is_per_100: bool = False
    is_local: bool = False  # whether the value is in the row's currency, though it seemed to be in the book's
    is_recent: bool = True  # whether it fits the closes of the file's own time


class CloseCheck(NamedTuple):
    """One row's size in the book's currency, by the file and by the closes. NaN is a size that it lacks."""

    row: Holding
    exposure: float  # the size that is used
    stated: float = math.nan
    at_close: float = math.nan
    disagreement: str = ""  # a sentence, if the file and the closes disagree
    note: str = ""  # a sentence on a unit that had to be inferred

    @property
    def verdict(self) -> str:
        """Return "differs" if any check failed, "agrees" if the closes bear the file out, or "unchecked"."""
        if self.disagreement or self.row.check.status == "differs":
            return "differs"
        return "unchecked" if math.isnan(self.stated + self.at_close) else "agrees"


@dataclass(frozen=True)
class Reconciliation:
    """How a book's files were read, and how their rows compare with the closes."""

    reading: PositionsReading
    checks: tuple[CloseCheck, ...]

    def count(self, verdict: str) -> int:
        return sum(check.verdict == verdict for check in self.checks)

    def age_warnings(self, last_close: pd.Timestamp) -> list[str]:
        """Return a sentence if the files date themselves before the book's last close, or else none."""
        dates = self.reading.dates
        if not dates or max(dates) >= last_close.date():
            return []
        return [
            f"The positions are dated {' or '.join(map(str, dates))}, but the closes reach "
            f"{last_close.date()}. Any trade since is missing from the figures. Export the positions again."
        ]


def doubt_notes(rows: Sequence[Holding], market: MarketData) -> list[str]:
    """Return a warning for the rows that may be no shares but have closes, and refuse those with none."""
    doubtful = [row for row in rows if row.doubt]
    unpriced = [row for row in doubtful if not (name := market.series_of(row)) or market.quotes(name).empty]
    if unpriced:
        raise InputError(unknown_assets_message(unpriced, [row for row in rows if not row.doubt]))
    if not doubtful:
        return []
    named = listed([f"{row.symbol} ({row.doubt})" for row in doubtful], MOST_NAMED)
    return [
        f"The file leaves in doubt what these are: {named}. Each is taken to move with the closes of its "
        "name, and any quantity to count their units. If that is right, say so with `assets`, as in "
        f'assets = {{ "{doubtful[0].symbol}" = "share" }}.'
    ]


def check_notes(checks: Sequence[CloseCheck]) -> list[str]:
    """Return the disagreements, the largest positions first, and then the notes on units."""
    largest_first = sorted(checks, key=lambda check: -abs(check.exposure))
    notes = []
    for sentences, rest in (
        ([check.disagreement for check in largest_first], "The file and the closes disagree on"),
        ([check.note for check in largest_first], "There are such notes on"),
    ):
        sentences = list(dict.fromkeys(filter(None, sentences)))
        notes += sentences[:MOST_NAMED]
        if len(sentences) > MOST_NAMED:
            notes.append(f"{rest} {plural(len(sentences) - MOST_NAMED, 'more row')}.")
    return notes


@dataclass(frozen=True)
class Quote:
    """What one unit of a row is worth in the book's currency.

    series: the id of its closes, or "" for cash.
    currency: that of the closes, such as "GBp".
    dates: the readings of the file's own date, if it states one.
    """

    market: MarketData
    series: str
    currency: str
    route: Route
    book_currency: str
    dates: tuple[date, ...]

    @property
    def close(self) -> float:
        """Return the last close, which is 1 for cash and 0 for a worthless share. It is never negative."""
        if not self.series:
            return 1.0
        quotes = self.market.quotes(self.series)
        return 0.0 if len(quotes) and quotes.iloc[-1] == 0 else self.market.last_close(self.series)

    @property
    def rate(self) -> float:
        """Return the last worth of the currency's main unit in the book's currency."""
        rate = math.prod(self.market.last_close(name) ** power for name, power in self.route)
        return rate / main_unit(self.book_currency)[1]

    def stated_value(self, row: Holding) -> float:
        """Return the value that the row states, in the book's currency, or NaN."""
        if row.amount is not None:
            return row.amount
        return math.nan if row.local_amount is None else row.local_amount * self.rate

    def check(self, row: Holding, units: float) -> CloseCheck:
        """Return the size of a row that holds `units`, which is its quantity times its multiplier.

        The quantity at the last close is used if the file's value is one that it has had within a year, since
        the file may be old. Otherwise the quantity or the closes are not what they seem, and the value is.
        """
        code, unit = main_unit(self.currency)
        at_close = units * self.close * unit * self.rate
        value = self.stated_value(row)
        has_value = not math.isnan(value)
        if not has_value and row.price is not None:
            value = units * row.price * main_unit(row.currency or self.currency)[1] * self.rate
        if math.isnan(at_close):
            return CloseCheck(row, value, value)
        if math.isnan(value) or value == at_close:
            return CloseCheck(row, at_close, value, at_close)

        fit = self._fit(row, value / at_close if at_close else math.inf, has_value)
        note = ""
        if fit and fit.is_per_100:
            note = f"{row.symbol}: its closes are for 100 units, like a bond's, so the file's value is used."
        elif fit and fit.divisor != 1:
            unit_name = f"hundredths of {code}" if unit == 1 else code
            note = f"{row.symbol}: to agree with the file, its closes are read as {unit_name}."
        if fit:
            at_close /= fit.divisor
        price_disagreement = "" if note else self.price_check(row)

        if not has_value:  # A price alone may be what was paid, so it never sizes a row that has closes.
            return CloseCheck(row, at_close, value, at_close, price_disagreement, note)
        if fit and fit.is_recent:
            local = f"{row.symbol}'s value fits its quantity if it is in {code}. The quantity is used."
            disagreement = located(row, local) if fit.is_local else price_disagreement
            return CloseCheck(row, value if fit.is_per_100 else at_close, value, at_close, disagreement, note)
        # A price that agrees shows that the file is not old, which leaves the rate or the quantity in doubt.
        is_current = row.price is not None and not (note or price_disagreement)
        # An upside-down rate is a simpler cause than a value that is both old and in another currency.
        is_inverted = fit is not None and fit.is_local and self._fits_upside_down(value, at_close)
        uses_quantity = fit is not None and not (fit.is_per_100 or is_current or is_inverted)
        disagreement = self._disagreement(row, value, at_close, uses_quantity)
        return CloseCheck(row, at_close if uses_quantity else value, value, at_close, disagreement, note)

    def _fit(self, row: Holding, ratio: float, has_value: bool) -> _Fit | None:
        """Return the plainest reading that explains the ratio of the file's value to that at the close."""
        code, unit = main_unit(self.currency)
        is_converted = row.amount is not None and bool(self.route)  # by the file, at a rate of its own
        fits = [_Fit()]
        if quoted_in_hundredths(code):  # Brokers call a London share's currency GBP, though it is in pence.
            fits.append(_Fit(100 if unit == 1 else 0.01))
        local_fits = [fit._replace(is_local=True) for fit in fits] if is_converted else []
        if has_value:
            fits += [_Fit(100, is_per_100=True), *local_fits]
        for is_recent in (True, False):
            for fit in fits:
                moves = self._moves(is_converted and not fit.is_local, is_recent)
                if moves.holds(ratio * fit.divisor * (self.rate if fit.is_local else 1)):
                    return fit._replace(is_recent=is_recent)
        return None

    def _fits_upside_down(self, value: float, at_close: float) -> bool:
        """Return whether the file's value would be that at the close if the rate were the other way up."""
        return bool(at_close) and self._moves(True, is_recent=True).holds(value / at_close * self.rate**2)

    def _disagreement(self, row: Holding, value: float, at_close: float, uses_quantity: bool) -> str:
        """Return the sentence that reports a value which is not that of the quantity."""
        used = "The quantity is used." if uses_quantity else "The file's value is used."
        remedy = "Check the file's date, and the row's symbol, currency and multiplier."
        prices = "the last close"
        if self.route:
            rates = listed(dict(self.route))
            prices += f" and {rates}"
            if self._fits_upside_down(value, at_close):
                remedy = f"The two would agree if {rates} were the other way up. Check its closes."
        return located(
            row,
            f"{row.symbol}'s quantity is worth {at_close:,.0f} at {prices}, but the file says {value:,.0f}. "
            f"{used} {remedy}",
        )

    def price_check(self, row: Holding) -> str:
        """Return a sentence if the row's price is not one of the recent closes, or else ""."""
        if not self.series or row.price is None or not self.close > 0:
            return ""
        price = row.price * main_unit(row.currency or self.currency)[1] / main_unit(self.currency)[1]
        if self._span(self.series, is_recent=True).holds(price / self.close):
            return ""
        return located(
            row,
            f"{row.symbol}'s price is {price:,.7g} in the file, but the last close of {self.series} is "
            f"{self.close:,.7g}. Check the file's date, and that both are for the same instrument.",
        )

    def _moves(self, is_converted: bool, is_recent: bool) -> Span:
        """Return the span of the price, times the rate if `is_converted`, as a multiple of its last value."""
        span = self._span(self.series, is_recent) if self.series else Span()
        if is_converted:
            for name, power in self.route:
                span = span.times(self._span(name, is_recent).power(power))
        return span

    def _span(self, name: str, is_recent: bool) -> Span:
        """Return the span of a series over its last close, around the file's date or else since a year."""
        closes = self.market.closes(name)
        if closes.empty:
            return Span()
        last_day, last_close = closes.index[-1], closes.iloc[-1]
        days = [pd.Timestamp(day) for day in self.dates]
        if not is_recent:  # In a look back, the file may be from a later day than the last close.
            closes = self.market.all_closes(name).loc[min([last_day, *days]) - _YEAR :]
        elif days:
            closes = closes.loc[min(last_day, *days) - timedelta(days=LONG_WEEKEND) : max(days)]
        else:
            closes = closes.iloc[-_WEEK:]
        return Span(closes.min() / last_close, closes.max() / last_close) if len(closes) else Span()
