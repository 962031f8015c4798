"""A currency's curve of par yields, and the discount factors that it implies today and in scenarios."""

import re
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from riskometer.compiled.kernel import Floats
from riskometer.errors import InputError
from riskometer.pricing.instrument import MarketState, RiskFactor

DAYS_A_YEAR = 365.25
LONGEST_MATURITY = 100  # years; no government has borrowed for longer

# The times in years at which discount factors are worked out: each month up to five, and then each half-year.
_MONTHS = np.arange(6) / 12
GRID = np.append(_MONTHS, np.arange(1, 2 * LONGEST_MATURITY + 1) / 2)
_USUAL_GRID = GRID[GRID <= 31]  # Few bonds are longer, and the rest would triple the cost of a scenario.

_TENOR = re.compile(r"([A-Z]{3})_([1-9][0-9]?)([MY])", re.I)


def tenor_of(name: str) -> tuple[str, float] | None:
    """Return the currency and the years of a name such as USD_3M or EUR_10Y, or None for any other name."""
    match = _TENOR.fullmatch(name)
    if not match:
        return None
    return match[1].upper(), int(match[2]) / (12 if match[3].upper() == "M" else 1)


def bootstrap(tenors: Floats, yields: Floats, grid: Floats = GRID) -> Floats:
    """Return the discount factors at GRID, or at a first part of it, with the shape (len(grid), curves).

    `yields` are par yields as fractions, (tenors, curves), at the ascending `tenors` in years. They are
    interpolated by PCHIP, and held flat beyond both ends. Below six months D = 1/(1 + c·t). From then on a
    bond that pays c/2 each half-year is worth par, so D_k = (1 − (c_k/2)·Σ_{j<k} D_j)/(1 + c_k/2).
    """
    from scipy.interpolate import PchipInterpolator

    if len(tenors) > 1:
        par = PchipInterpolator(tenors, yields)(grid.clip(tenors[0], tenors[-1]))
    else:
        par = yields.repeat(len(grid), axis=0)
    discounts = 1 / (1 + par * grid[:, None].clip(max=0.5))
    annuity = np.zeros(yields.shape[1])
    for row in range(len(_MONTHS), len(grid)):
        discounts[row] *= 1 - par[row] / 2 * annuity
        annuity += discounts[row]
    return np.asarray(discounts)


@dataclass(frozen=True)
class ParCurve:
    """Today's par yields in percent, by the names of their series, with the shortest tenor first."""

    names: tuple[str, ...]
    yields: tuple[float, ...]

    @cached_property
    def tenors(self) -> Floats:
        """Return each series' tenor in years."""
        return np.array([tenor[1] for tenor in map(tenor_of, self.names) if tenor])

    @cached_property
    def factors(self) -> tuple[RiskFactor, ...]:
        return tuple(RiskFactor(name, is_level=True, is_tenor=True) for name in self.names)

    def discount(self, years: Floats | float) -> Floats:
        """Return today's discount factors at these times, whose logs are linear between those of GRID."""
        return np.asarray(np.exp(np.interp(years, GRID, np.log(_todays_discounts(self)))))

    def returns(self, market: MarketState, weights: Floats, spread: RiskFactor | None = None) -> Floats:
        """Return the simple return in each scenario of payments that have these `weights` on GRID.

        Each scenario's changes are added to the par yields, which are bootstrapped anew. The change in a
        series of credit spreads is then added to every zero rate.
        """
        grid = _USUAL_GRID if len(weights) <= len(_USUAL_GRID) else GRID
        return np.asarray(weights @ self._returns_on(grid, market, spread)[: len(weights)])

    def _returns_on(self, grid: Floats, market: MarketState, spread: RiskFactor | None) -> Floats:
        """Return the return of a payment at each time of a grid, (times, scenarios), which bonds share."""
        key = self, len(grid), spread
        if key not in market.memo:
            if spread:
                widening = np.exp(-grid[:, None] * market.move(spread) / 1e4)
                market.memo[key] = (1 + self._returns_on(grid, market, None)) * widening - 1
            else:
                changes = np.array([market.move(factor) for factor in self.factors]) / 1e4
                moved = bootstrap(self.tenors, np.array(self.yields)[:, None] / 100 + changes, grid)
                market.memo[key] = moved / _todays_discounts(self)[: len(grid), None] - 1
        return market.memo[key]


@lru_cache(maxsize=256)  # Each stored bond has its own copy of the day's curve.
def _todays_discounts(curve: ParCurve) -> Floats:
    """Return today's discount factors at GRID."""
    discounts = bootstrap(curve.tenors, np.array(curve.yields)[:, None] / 100)[:, 0]
    if not (discounts > 0).all():
        quotes = ", ".join(f"{name} {value:g}" for name, value in zip(curve.names, curve.yields, strict=True))
        raise InputError(f"These par yields fit no curve: {quotes}. Check that each is right, in percent.")
    return discounts


def mapped_to_grid(years: Floats, values: Floats) -> Floats:
    """Return the present `values` of payments, each split between the two times of GRID that enclose it.

    The result stops at the last time that it needs. A bond's return in any scenario is then one dot product,
    which after a shock of 300 basis points is within 0.005% of discounting each payment anew.
    """
    places = np.interp(years, GRID, np.arange(len(GRID)))
    earlier = np.minimum(places.astype(int), len(GRID) - 2)
    later_share = places - earlier
    weights = np.bincount(
        np.append(earlier, earlier + 1), np.append(1 - later_share, later_share) * np.tile(values, 2)
    )
    return weights.astype(float)
