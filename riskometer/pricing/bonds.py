"""Bonds with a fixed coupon, and bills, which are priced on a par curve with a spread of their own."""

import math
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from riskometer.compiled.kernel import Floats
from riskometer.pricing.curves import DAYS_A_YEAR, ParCurve, mapped_to_grid
from riskometer.pricing.instrument import Currency, MarketState, RiskFactor

# Without noise in its spread, a bond would pass for a perfect hedge of any other of the same maturity.
_OWN_NOISE = 1e-4  # a day: one basis point, as between Treasuries
_NEWTON_STEPS = 50  # the log of the price is convex and nearly straight in the spread, so a few are enough
_SPREAD_TOLERANCE = 1e-12


class Schedule(NamedTuple):
    """What 100 of face value has yet to pay, for settlement on the day itself."""

    days: Floats  # from today to each payment
    payments: Floats
    accrued: float  # the interest since the last coupon, by actual/actual


def schedule(coupon: float, frequency: int, maturity: date, today: date) -> Schedule:
    """Return the payments after `today`, which is before maturity. `coupon` is in percent a year.

    The dates are counted back from maturity. If that is the last day of its month, so are they all.
    """
    step = 12 // frequency
    months_left = 12 * (maturity.year - today.year) + maturity.month - today.month
    months = np.datetime64(maturity, "M") - step * np.arange(months_left // step + 1, -1, -1)
    dates = (months + 1).astype("datetime64[D]") - 1
    if (maturity + timedelta(days=1)).day != 1:
        dates = np.minimum(dates, months.astype("datetime64[D]") + (maturity.day - 1))
    days = (dates - np.datetime64(today)).astype(float)
    first = int(np.searchsorted(days, 0, side="right"))
    payments = np.full(len(days) - first, coupon / frequency)
    payments[-1] += 100
    elapsed = -days[first - 1] / (days[first] - days[first - 1])
    return Schedule(days[first:], payments, float(coupon / frequency * elapsed))


@dataclass(frozen=True)
class Bond:
    """A bond or a bill. An exposure of 1 is 1 of market value, accrued interest included.

    No time passes for it in a scenario, so its carry is left out, as a share's dividends are.
    """

    name: str  # which seeds its own noise
    currency: Currency
    curve: ParCurve
    coupon: float  # in percent a year
    frequency: int  # coupons a year
    maturity: date
    today: date
    spread: float = 0.0  # over the curve's zero rates, as a continuous rate
    credit: RiskFactor | None = None  # a series of credit spreads, whose changes its own spread follows

    underlying = None
    value = 1.0
    gross_weight = 1.0
    per_basis_point = False

    @cached_property
    def factors(self) -> tuple[RiskFactor, ...]:
        return (*self.curve.factors, *filter(None, [self.credit]), *self.currency.factors)

    @cached_property
    def schedule(self) -> Schedule:
        return schedule(self.coupon, self.frequency, self.maturity, self.today)

    @cached_property
    def dirty_price(self) -> float:
        """Return today's price with accrued interest, for 100 of face value."""
        return float(self._present_values.sum())

    def profit(self, market: MarketState) -> Floats:
        """Return its return on the scenario's curve, spread and exchange rate."""
        weights, duration = self._sensitivities
        returns = self.curve.returns(market, weights, self.credit)
        if not (market.noise or self.currency.code):
            return returns
        log_returns = np.zeros(market.count)
        if market.noise:
            log_returns = -duration * _OWN_NOISE * math.sqrt(market.days) * market.noise(self.name)
        return np.asarray((1 + returns) * np.exp(market.converted(log_returns, self.currency)) - 1)

    def at_mark(self, clean_price: float) -> Self:
        """Return it with the spread that gives this price, which is above zero, for 100 of face value."""
        years = self.schedule.days / DAYS_A_YEAR
        target = clean_price + self.schedule.accrued
        change = 0.0
        for _ in range(_NEWTON_STEPS):
            values = self._present_values * np.exp(-change * years)
            price = values.sum()
            step = math.log(price / target) * price / (values @ years)
            change += step
            if abs(step) < _SPREAD_TOLERANCE:
                break
        return replace(self, spread=self.spread + float(change))

    @cached_property
    def _present_values(self) -> Floats:
        years = self.schedule.days / DAYS_A_YEAR
        return self.schedule.payments * self.curve.discount(years) * np.exp(-self.spread * years)

    @cached_property
    def _sensitivities(self) -> tuple[Floats, float]:
        """Return the shares of its value that fall due at the times of the curve's grid, and its duration."""
        years = self.schedule.days / DAYS_A_YEAR
        shares = self._present_values / self.dirty_price
        return mapped_to_grid(years, shares), float(shares @ years)
