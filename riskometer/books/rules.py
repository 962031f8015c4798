"""The legal limits on a fund's VaR, under UCITS and under SEC rule 18f-4.

Each is on the 99% VaR over 20 days. An absolute rule sets it against the net asset value (NAV), and a
relative one against the VaR of an unleveraged benchmark. A filtered VaR rises and falls with the market, so
plain historical simulation is tested beside the headline method.
"""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from riskometer.books.book import Book
from riskometer.books.pnl import PnlSeries
from riskometer.forecasting.methods import METHODS, Method
from riskometer.forecasting.settings import Settings
from riskometer.forecasting.status import worst_of

# UCITS and SEC rule 18f-4 both limit the 99% VaR over 20 trading days.
HORIZON = 20
LEVEL = 0.99
_DAYS_IN_THREE_YEARS = 756  # at least; a market that has more sessions in that time needs them all


class Regime(NamedTuple):
    """A body of law, and what it asks beyond its limits."""

    source: str
    years: int  # of history that VaR must rest on
    most_overshootings: int | None  # in 250 days, before they must be reported
    days_to_cure: int | None  # business days, after which a breach must be reported to the board


class Rule(NamedTuple):
    title: str
    regime: Regime
    is_relative: bool

    @property
    def limit(self) -> float:
        """Return the highest VaR allowed, in percent of the benchmark's VaR or of NAV."""
        return 200.0 if self.is_relative else 20.0

    @property
    def base(self) -> str:
        """Return the words for what the limit is a percentage of."""
        return "the benchmark's VaR" if self.is_relative else "NAV"


_UCITS = Regime("CESR's guidelines 10-788, as national rules transpose them", 1, 4, None)
_SEC = Regime("17 CFR 270.18f-4", 3, None, 5)
RULES = {
    "ucits-absolute": Rule("UCITS absolute", _UCITS, is_relative=False),
    "ucits-relative": Rule("UCITS relative", _UCITS, is_relative=True),
    "18f-4-absolute": Rule("SEC 18f-4 absolute", _SEC, is_relative=False),
    "18f-4-relative": Rule("SEC 18f-4 relative", _SEC, is_relative=True),
}


class RuleTest(NamedTuple):
    """One rule by one method. `value` and `limit` are in percent, and `var` is the book's, in money."""

    rule: str
    method: str
    value: float
    limit: float
    breached: bool
    var: float
    status: str
    days_in_breach: int = 0  # in a row, up to today; only the daily run knows of earlier days


def days_required(rule: Rule, dates: pd.DatetimeIndex) -> int:
    """Return how many of a book's days make up the history that the rule demands."""
    if rule.regime.years == 1:
        return METHODS["hs"].window
    since = dates[-1] - pd.DateOffset(years=rule.regime.years)
    return max(_DAYS_IN_THREE_YEARS, int((dates > since).sum()))


def rule_tests(book: Book, nav: float, benchmark: Book | None, settings: Settings) -> list[RuleTest]:
    """Return the test of each rule that there is the history and the benchmark for, by both methods.

    The benchmark must be worth the NAV.
    """

    @cache
    def var(pnl: PnlSeries, method: Method, window: int | None) -> tuple[float, str]:
        one = replace(settings, methods=(method,), levels=(LEVEL,), horizons=(HORIZON,), window=window)
        (forecasts,) = pnl.roll(one, np.array([len(pnl.dates) - 1]), threads=1)
        return forecasts.var.item(), forecasts.status.item()

    headline, historical = settings.methods[0], METHODS["hs"]
    tests = []
    for name, rule in RULES.items():
        reference = benchmark if rule.is_relative else book
        days = days_required(rule, book.dates)
        if reference is None or min(len(book.dates), len(reference.dates)) < days:
            continue
        # If the headline method is historical simulation, the rule's window takes the place of its own.
        for method, window in {headline: settings.window, historical: days}.items():
            money, status = var(book.pnl, method, window)
            base, base_status = var(reference.pnl, method, window) if rule.is_relative else (nav, "ok")
            if base > 0:
                value = 100 * money / base
                status = worst_of(np.array(status), base_status).item()
                tests.append(
                    RuleTest(name, method.name, value, rule.limit, value > rule.limit, money, status)
                )
    return tests
