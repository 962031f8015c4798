"""Options on shares, indices and futures, and how their implied volatility moves in a scenario."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from riskometer.compiled.kernel import Floats
from riskometer.pricing.black import implied_deviation, option_prices
from riskometer.pricing.instrument import Currency, MarketState, RiskFactor

TRADING_YEAR = 252  # days

_NOISE_DAYS = 4  # an option's own noise reverts, and so stops growing after about this many days


@dataclass(frozen=True)
class Option:
    """A call or a put. An exposure of 1 is the right to 1 of the underlying's worth in the book's currency.

    Its terms are relative to today's price and date, so on a past day it has today's moneyness and life.
    """

    underlying: RiskFactor
    currency: Currency
    sign: int  # 1 for a call and −1 for a put
    strike: float  # as a multiple of today's price
    days: int  # on which the underlying trades, from tomorrow to expiry; at least 1
    volatility: float  # as a fraction, for a year
    is_american: bool = False
    interest: float = 0.0  # r·t up to expiry
    payout: float = 0.0  # q·t, which for an option on a future is r·t
    index: RiskFactor | None = None  # of implied volatility: the underlying's own, or else the VIX
    own_index_level: float = 0.0  # today's, as a fraction; 0 unless `index` is the underlying's own
    days_a_year: int = TRADING_YEAR

    gross_weight = 1.0
    per_basis_point = False

    @cached_property
    def factors(self) -> tuple[RiskFactor, ...]:
        return (self.underlying, *filter(None, [self.index]), *self.currency.factors)

    @cached_property
    def value(self) -> float:
        """Return today's price, as a fraction of the underlying's."""
        return float(self._prices(np.zeros(1), np.zeros(1), self.days)[0])

    def profit(self, market: MarketState) -> Floats:
        """Return its model price after the scenario's days and moves, less its model price today."""
        if market.days < self.days:
            returns = market.move(self.underlying)
            prices = self._prices(returns, self.volatility_moves(market), self.days - market.days)
        else:
            at_expiry = market.after(self.days) if market.after else market
            returns = at_expiry.move(self.underlying)
            prices = np.maximum(self.sign * (np.exp(returns) - self.strike), 0.0)
        if self.currency.code:
            prices = prices * np.exp(market.converted(np.zeros(market.count), self.currency))
        return prices - self.value

    def volatility_moves(self, market: MarketState) -> Floats:
        """Return s, the log change in its implied volatility, for each scenario.

        With the log moves r of the underlying and v of the index, the noise e, and n days left on the
        scenario's last day, s is the first of these that the closes at hand allow:

            0.75·(21/n)^0.4·v + 0.15·clip(r/(V·√τ), ±3) + 0.04·(21/n)^0.5·e    its own index, at the level V
            (63/n)^0.45·(0.22·v − 0.013·z + 0.03·e)                             the VIX
            (63/n)^0.45·(−0.022·z + 0.033·e)                                    neither

        Here z = clip(r·√252/σ, ±6). The first rule was fitted to options on the S&P 500, and the others to
        those on 20 large shares. A user's shock to volatility takes the place of the term in r.
        """
        days = self.days - max(market.days - 1, 0)
        returns = market.move(self.underlying)
        if self.own_index_level:
            of_index, of_noise = 0.75 * (21 / days) ** 0.4, 0.04 * (21 / days) ** 0.5
            deviation = self.own_index_level * math.sqrt(days / self.days_a_year)
            moves = (returns * (0.15 / deviation)).clip(-0.15 * 3, 0.15 * 3)
        else:
            term = (63 / days) ** 0.45
            weights = (0.22, -0.013, 0.03) if self.index else (0.0, -0.022, 0.033)
            of_index, of_return, of_noise = (term * weight for weight in weights)
            moves = of_return * (returns * (math.sqrt(self.days_a_year) / self.volatility)).clip(-6, 6)
        if market.volatility_shocks is not None:
            moves = np.where(np.isnan(market.volatility_shocks), moves, market.volatility_shocks)
        if self.index:
            moves += of_index * market.move(self.index)
        if market.noise:
            moves += of_noise * math.sqrt(min(market.days, _NOISE_DAYS)) * market.noise(self.underlying.name)
        return moves

    def at_mark(self, mark: float) -> Self | None:
        """Return it with the volatility that a mark implies, or None if no volatility explains the mark.

        The mark is a fraction of the underlying's price.
        """
        deviation = implied_deviation(
            mark / self.strike,
            self.sign,
            self.is_american,
            -math.log(self.strike),
            self.interest,
            self.payout,
        )
        if deviation is None:
            return None
        return replace(self, volatility=deviation / math.sqrt(self.days / self.days_a_year))

    def volatility_from_index(self) -> float:
        """Return a volatility for want of a mark: 0.85·V·exp(−0.15·clip(m, −3, 1)), from its own index V.

        The moneyness m is log(K/F)/(V·√τ). An index lies above the volatility at the money, since it covers
        the whole skew.
        """
        deviation = self.own_index_level * math.sqrt(self.days / self.days_a_year)
        moneyness = (math.log(self.strike) - self.interest + self.payout) / deviation
        return 0.85 * self.own_index_level * math.exp(-0.15 * min(max(moneyness, -3), 1))

    def _prices(self, returns: Floats, volatility_moves: Floats, days: int) -> Floats:
        """Return its price in each scenario with `days` left, as a fraction of the underlying's today."""
        left = days / self.days
        deviations = np.exp(volatility_moves) * (self.volatility * math.sqrt(days / self.days_a_year))
        log_spots = returns - math.log(self.strike)
        return self.strike * option_prices(
            self.sign, self.is_american, log_spots, deviations, self.interest * left, self.payout * left
        )
