"""Filtered scenarios of a book's risk factors, on which options are revalued in full.

Each factor's past moves are filtered by themselves. Scenario i is then μ + σ·z_i, with today's μ and σ and
the residual z of the same past day i for every factor, which keeps their dependence.
"""

import math
import threading
import zlib
from collections.abc import Collection, Mapping
from functools import cache, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from riskometer.compiled.kernel import Floats, Indices
from riskometer.forecasting.filters import FilterKind
from riskometer.forecasting.methods import METHODS
from riskometer.pricing.instrument import MarketState, RiskFactor

GARCH_FILTER = METHODS["garch-evt"].members[0].filter

_INDEX_REVERSION = 0.8  # an index of volatility reverts, so over several days it moves by less than √h
_NOISE_FREEDOM = 4  # degrees of freedom, which give Student's t a variance of 2

# NumPy promises that this old generator never changes, and stored forecasts rest on its draws. There is only
# one, since making a new one takes many times as long as seeding it.
_shuffler = np.random.RandomState(0)
_shuffling = threading.Lock()


class FilteredScenarios:
    """`length` scenarios for each of the days with the ascending indices `ends`, put end to end.

    `moves` has each factor's daily moves. The `indices` of implied volatility are filtered by GARCH, and all
    other factors by `filter_kind`.
    """

    def __init__(
        self,
        moves: Mapping[str, Floats],
        indices: Collection[str],
        ends: Indices,
        length: int,
        filter_kind: FilterKind,
    ) -> None:
        self.shape = len(ends), length
        self.status: dict[str, NDArray[Any]] = {}  # of each factor's fit, on each day
        self._indices = indices
        self._means: dict[str, Floats] = {}
        self._shocks: dict[str, Floats] = {}  # σ·z, (days, length)
        span = slice(ends[0] + 1 - length, ends[-1] + 1)
        others = [name for name in moves if name not in indices]
        for names, kind in ((others, filter_kind), (list(indices), GARCH_FILTER)):
            if not names:
                continue
            # For speed, all the factors' windows are fitted in one call. The filters work on losses.
            losses = -np.array([moves[name][span] for name in names])
            starts = np.add.outer(np.arange(len(names)) * losses.shape[1], ends - ends[0])
            fit = kind.fit(losses.ravel(), starts.ravel(), length)
            shocks = (fit.residuals * -fit.sigma[:, None]).reshape(len(names), *self.shape)
            self._shocks |= zip(names, shocks, strict=True)
            self._means |= zip(names, -fit.mean.reshape(len(names), -1, 1), strict=True)
            self.status |= zip(names, fit.status.reshape(len(names), -1), strict=True)

    def market(self, horizon: int) -> MarketState:
        """Return the market after `horizon` days. Beyond one day, the moves are centred and grow by √h."""
        days, length = self.shape

        @cache
        def move(factor: RiskFactor) -> Floats:
            shocks = self._shocks[factor.name]
            if horizon == 1:
                return (self._means[factor.name] + shocks).ravel()
            scale = math.sqrt(horizon) * (_INDEX_REVERSION if factor.name in self._indices else 1)
            return np.asarray(scale * (shocks - shocks.mean(axis=1, keepdims=True))).ravel()

        def noise(name: str) -> Floats:
            return np.tile(own_noise(name, length), days)

        return MarketState(days * length, move, days=horizon, after=self.market, noise=noise)


@lru_cache(maxsize=4096)
def own_noise(name: str, count: int) -> Floats:
    """Return the mid-quantiles of Student's t(4) over √2, in a shuffled order that the name alone decides.

    Capitals do not matter, so that an id in a configuration gives the figures of a file's column.
    """
    with _shuffling:
        _shuffler.seed(zlib.crc32(name.upper().encode()))
        return _shuffler.permutation(_mid_quantiles(count))


@cache
def _mid_quantiles(count: int) -> Floats:
    return np.asarray(special.stdtrit(_NOISE_FREEDOM, (np.arange(count) + 0.5) / count) / math.sqrt(2))
