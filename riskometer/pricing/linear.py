"""Instruments whose value is proportional to a price, a level or an exchange rate."""

from typing import NamedTuple

import numpy as np

from riskometer.compiled.kernel import Floats
from riskometer.pricing.instrument import Currency, MarketState, RiskFactor

# A level counts in the gross as a bond with a duration of ten years, which gains 1 in 1,000 on a basis point.
BOND_PER_BASIS_POINT = 1000


class Share(NamedTuple):
    """Anything that is bought outright and priced from its own closes, funds and indices included."""

    underlying: RiskFactor
    currency: Currency

    @property
    def factors(self) -> tuple[RiskFactor, ...]:
        return (self.underlying, *self.currency.factors)

    @property
    def gross_weight(self) -> float:
        return 1

    @property
    def per_basis_point(self) -> bool:
        return False

    def profit(self, market: MarketState) -> Floats:
        """Return e^(r + x) − 1, for the log returns r of its price and x of its currency."""
        return np.expm1(market.converted(market.move(self.underlying), self.currency))


class Future(NamedTuple):
    """A contract that is settled daily. Its exposure is its notional, which is never paid or converted."""

    underlying: RiskFactor
    settlement: Currency

    @property
    def factors(self) -> tuple[RiskFactor, ...]:
        return (self.underlying, *self.settlement.factors)

    @property
    def currency(self) -> Currency:
        return Currency()

    @property
    def gross_weight(self) -> float:
        return 1

    @property
    def per_basis_point(self) -> bool:
        return False

    def profit(self, market: MarketState) -> Floats:
        """Return (e^r − 1)·e^x, for the log returns r of its price and x of its currency."""
        rate_moves = market.converted(np.zeros(market.count), self.settlement)
        return np.asarray(np.expm1(market.move(self.underlying)) * np.exp(rate_moves))


class Cash(NamedTuple):
    """Money, which moves only with its currency."""

    currency: Currency

    @property
    def factors(self) -> tuple[RiskFactor, ...]:
        return self.currency.factors

    @property
    def underlying(self) -> None:
        return None

    @property
    def gross_weight(self) -> float:
        """Return 0 for cash that cannot move, so that adding some to a book changes no figure."""
        return 1 if self.currency.route else 0

    @property
    def per_basis_point(self) -> bool:
        return False

    def profit(self, market: MarketState) -> Floats:
        """Return e^x − 1, for the log return x of its currency."""
        return np.expm1(market.converted(np.zeros(market.count), self.currency))


class Level(NamedTuple):
    """A fixed sensitivity to a yield, a spread or another level. It has no market value to convert."""

    underlying: RiskFactor

    @property
    def factors(self) -> tuple[RiskFactor, ...]:
        return (self.underlying,)

    @property
    def currency(self) -> Currency:
        return Currency()

    @property
    def gross_weight(self) -> float:
        return BOND_PER_BASIS_POINT

    @property
    def per_basis_point(self) -> bool:
        return True

    def profit(self, market: MarketState) -> Floats:
        """Return the level's change in hundredths."""
        return market.move(self.underlying)
