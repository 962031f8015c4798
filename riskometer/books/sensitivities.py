"""A book's Greeks, the value of a basis point, and its profit against the move of an underlying.

All are found by revaluing the positions, with implied volatilities held still unless they are what moves.
"""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from riskometer.books.positions import Position, revalue
from riskometer.compiled.kernel import Floats
from riskometer.pricing.curves import tenor_of
from riskometer.pricing.instrument import MarketState, RiskFactor
from riskometer.pricing.options import Option

_BUMP = 1e-4  # of a price or a volatility: far above rounding error, and too small for any curvature
_PROFILE_REACH = 0.2  # of the price either way, as in a crash
_PROFILE_POINTS = 81  # half a percent apart


def greeks(positions: Sequence[Position]) -> pd.DataFrame:
    """Return, by underlying with options, the Greeks in money of all the positions in it.

    delta   the amount of the underlying that has the same risk
    gamma   what delta gains, at today's price, if the underlying rises by 1%
    vega    the profit if every implied volatility rises by one point
    theta   the profit as one trading day passes
    """
    rows = {}
    for underlying, group in _by_underlying(positions).items():
        down, up = _profits(group, underlying, np.array([-_BUMP, _BUMP]))
        vega = theta = 0.0
        for position in group:
            if isinstance(option := position.contract, Option):
                lower, higher = option.profit(_still(np.log1p([-_BUMP, _BUMP])))
                vega += position.exposure * (higher - lower) / (2 * _BUMP * option.volatility) / 100
                theta += position.exposure * option.profit(_still(np.zeros(1), days=1))[0]
        rows[underlying.name] = (up - down) / (2 * _BUMP), (up + down) / _BUMP**2 / 100, vega, theta
    index = pd.Index(list(rows), name="underlying")
    return pd.DataFrame(list(rows.values()), index, ["delta", "gamma", "vega", "theta"], dtype=float)


def profiles(positions: Sequence[Position]) -> pd.DataFrame:
    """Return the profit of the positions in each underlying with options, by its sudden move in percent."""
    changes = np.linspace(-_PROFILE_REACH, _PROFILE_REACH, _PROFILE_POINTS)
    groups = _by_underlying(positions)
    profits = {underlying.name: _profits(group, underlying, changes) for underlying, group in groups.items()}
    return pd.DataFrame(profits, pd.Index(100 * changes, name="move"))


def basis_point_values(positions: Sequence[Position]) -> pd.DataFrame:
    """Return, by par yield of any bond or forward, its currency and the profit if it rises by 0.01."""
    names = {
        factor.name for position in positions for factor in position.instrument.factors if factor.is_tenor
    }
    tenors = sorted((tenor, name) for name in names if (tenor := tenor_of(name)))
    index = pd.Index([name for _, name in tenors], name="tenor")
    # A small move each way, since the interpolation has a kink where two neighbouring yields are equal.
    bumps = np.append(np.eye(len(index)), -np.eye(len(index)), axis=1) * _BUMP
    moves = dict(zip(index, bumps, strict=True))
    market = MarketState(2 * len(index), lambda factor: moves.get(factor.name, np.zeros(2 * len(index))))
    exposed = [position for position in positions if not names.isdisjoint(position.factor_names)]
    up, down = revalue(exposed, market).sum(axis=0).reshape(2, len(index))
    currencies = [currency for (currency, _), _ in tenors]
    return pd.DataFrame({"currency": currencies, "value": (up - down) / (2 * _BUMP) + 0.0}, index)


def _by_underlying(positions: Sequence[Position]) -> dict[RiskFactor, list[Position]]:
    """Return all the positions in each underlying that has options, the largest notional first."""
    notionals: dict[RiskFactor, float] = {}
    for position in positions:
        if isinstance(position.contract, Option) and position.exposure:
            underlying = position.contract.underlying
            notionals[underlying] = notionals.get(underlying, 0.0) + math.fabs(position.exposure)
    groups: dict[RiskFactor, list[Position]] = {
        underlying: [] for underlying in sorted(notionals, key=lambda factor: -notionals[factor])
    }
    for position in positions:
        if (factor := position.instrument.underlying) and factor in groups:
            groups[factor].append(position)
    return groups


def _profits(positions: Sequence[Position], underlying: RiskFactor, changes: Floats) -> Floats:
    """Return the positions' total profit for each relative change in the underlying."""
    zeros, returns = np.zeros(len(changes)), np.log1p(changes)
    market = MarketState(len(changes), lambda factor: returns if factor == underlying else zeros, {}, zeros)
    return np.asarray(revalue(positions, market).sum(axis=0))


def _still(volatility_shocks: Floats, days: int = 0) -> MarketState:
    """Return scenarios in which no risk factor moves."""
    zeros = np.zeros(len(volatility_shocks))
    return MarketState(len(zeros), lambda factor: zeros, {}, volatility_shocks, days)
