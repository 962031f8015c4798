"""The yardsticks that closes are judged by: the usual move, the limit of a crash, and a change of unit.

The *usual move* of a day is the mean size of the non-zero moves among the 250 before it.
"""

import math

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from riskometer.market.by_date import subset

Floats = NDArray[np.float64]

YEAR = 250  # trading days
MONTH = 20  # trading days; fewer moves say too little about the usual one

CRASH_LOG_RETURN = 0.30  # any smaller log return may be real: the Dow's was 0.26 on 19 October 1987
VOLATILITY_LOG_RETURN = math.log(5)  # likewise for implied volatility, which rose fourfold on that day
LEVEL_LIMIT = 60  # usual moves; WTI's fall to -36.98 in April 2020 was 49
_PRICE_LIMIT = 30  # usual moves; lets a volatile asset, such as bitcoin in March 2020, crash further
_DOUBLING = math.log(2)  # a price that doubles or halves in a day is never taken on trust


def usual_moves(sizes: pd.Series, kind: str) -> Floats:
    """Return each day's usual move, in the unit of `sizes`, or all NaN for a very short series.

    `sizes` are absolute log returns in fractions, or absolute changes for the kind `level`. Those beyond any
    crash are left out, since a bad print must not raise the bar that it is judged by.
    """
    values = sizes.to_numpy(dtype=float)
    limit = np.array(_DOUBLING)
    if kind == "level":
        medians = sizes.where(values > 0).rolling(YEAR, min_periods=MONTH).median()
        limit = LEVEL_LIMIT * _fill_gaps(medians.to_numpy())
    counted = pd.Series(np.where((values > 0) & (values < limit), values, np.nan))
    means = counted.rolling(YEAR, min_periods=MONTH).mean().to_numpy()
    return _fill_gaps(np.append(np.nan, means)[:-1])


def _fill_gaps(values: Floats) -> Floats:
    """Return the values with NaN filled forward, and at the start backward. pandas is slower at this."""
    present = ~np.isnan(values)
    if not present.any():
        return values
    rows = np.where(present, np.arange(len(values)), present.argmax())
    return np.asarray(values[np.maximum.accumulate(rows)])


def log_return_limit(usual: Floats | float) -> Floats:
    """Return the largest log return that a crash explains: 30 usual moves, kept between 0.30 and log 2."""
    return np.asarray(np.fmin(np.maximum(_PRICE_LIMIT * usual, CRASH_LOG_RETURN), _DOUBLING))


def power_of_ten(value: float, reference: float, within: float) -> float | None:
    """Return the power of ten, other than 1, that `value / reference` is within the fraction `within` of."""
    if not value * reference > 0:
        return None
    factor = 10.0 ** round(math.log10(abs(value)) - math.log10(abs(reference)))
    return factor if factor != 1 and abs(value / reference / factor - 1) <= within else None


def rounding_error(closes: pd.Series) -> float:
    """Return half the last decimal of the closes, which are taken to have from two to six."""
    exact_at = (n for n in range(2, 7) if np.allclose(closes, closes.round(n), rtol=1e-7, atol=0))
    return 10.0 ** -next(exact_at, 6) / 2


def valid_prices(closes: pd.Series) -> pd.Series:
    """Return the closes that have a logarithm: those that are finite and above zero."""
    values = closes.to_numpy(dtype=float)
    return subset(closes, np.isfinite(values) & (values > 0))
