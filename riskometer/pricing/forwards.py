"""A currency forward, which is a bill in the currency that is bought less a bill in the one that is sold."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from riskometer.compiled.kernel import Floats
from riskometer.pricing.curves import ParCurve, mapped_to_grid
from riskometer.pricing.instrument import Currency, MarketState, RiskFactor


@dataclass(frozen=True)
class Forward:
    """The purchase of `currency` for `counter_currency`. An exposure of 1 is 1 of the first's present value.

    A currency that has no curve has an interest rate of zero, which does not move.
    """

    currency: Currency
    counter_currency: Currency
    curve: ParCurve | None
    counter_curve: ParCurve | None
    years: float  # to settlement
    cost: float  # the present value of what is paid, over that of what is received

    underlying = None
    gross_weight = 1.0
    per_basis_point = False

    @cached_property
    def factors(self) -> tuple[RiskFactor, ...]:
        tenors = [factor for curve in (self.curve, self.counter_curve) if curve for factor in curve.factors]
        return tuple(dict.fromkeys([*self.currency.factors, *self.counter_currency.factors, *tenors]))

    @property
    def value(self) -> float:
        """Return its market value, which is 0 at the market's forward rate."""
        return 1 - self.cost

    def profit(self, market: MarketState) -> Floats:
        """Return the gain on what is received less that on what is paid, each on its own curve and rate."""
        received = self._bill_returns(market, self.currency, self.curve)
        return received - self.cost * self._bill_returns(market, self.counter_currency, self.counter_curve)

    def _bill_returns(self, market: MarketState, currency: Currency, curve: ParCurve | None) -> Floats:
        log_returns = np.zeros(market.count)
        if curve:
            weights = mapped_to_grid(np.array([self.years]), np.ones(1))
            log_returns = np.log1p(curve.returns(market, weights))
        return np.expm1(market.converted(log_returns, currency))
