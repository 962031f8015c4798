"""Changes of unit: a power of ten, a split's ratio, and those that no single move gives away."""

import math
from collections.abc import Set
from datetime import date
from fractions import Fraction

import numpy as np
import pandas as pd

Reasons = dict[pd.Timestamp, str]

_FEWEST_RESTATED = 3  # one or two are corrections
# Returns have changed unit when this many in a row are out of scale by this factor.
_RUN, _OUT_OF_SCALE = 8, 15
# Smaller ratios, such as 5 for 4, cannot be told from a bad day: the S&P lost 20.5% in October 1987.
_SPLITS = np.array([1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50, 100])


def power_of_ten(value: float, reference: float, within: float) -> float | None:
    """The power of ten, other than 1, that `value` is of `reference`, give or take the fraction `within`."""
    if not value * reference > 0:
        return None
    factor = 10.0 ** round(math.log10(abs(value)) - math.log10(abs(reference)))
    return factor if factor != 1 and abs(value / reference / factor - 1) <= within else None


def split_ratio(fall: float, usual: float) -> float | None:
    """The split, in new shares for each old one, that would make an ordinary day of this log fall."""
    misses = np.abs(np.log(_SPLITS) - abs(fall))
    # No market move comes near the larger ratios, so they may be missed by more.
    if misses.min() > max(np.fmin(3 * usual, 0.05), min(0.07 * abs(fall), 0.1)):
        return None
    ratio = float(_SPLITS[misses.argmin()])
    return ratio if fall > 0 else 1 / ratio


def split_in_words(ratio: float) -> str:
    fraction = Fraction(max(ratio, 1 / ratio)).limit_denominator(20) ** (1 if ratio > 1 else -1)
    if abs(fraction / ratio - 1) > 1e-4:
        return f"{ratio:.5g}-for-1 split"
    return f"{fraction.numerator}-for-{fraction.denominator} split"


def split_line(day: date, ratio: float) -> str:
    return f"`splits = {{ {day:%Y-%m-%d} = {ratio:.10g} }}`"


def in_words(factor: float) -> str:
    return f"{factor:g} times" if factor > 1 else f"1/{1 / factor:g} of"


def restated(offered: pd.Series, known: pd.Series, accept: Set[date]) -> Reasons:
    """Everything on offer from the first of several stored closes that now come in another unit."""
    revised = offered.index.intersection(known.index)
    pairs = zip(offered[revised], known[revised], strict=True)
    factors = pd.Series([power_of_ten(*pair, within=0.05) for pair in pairs], revised, float).dropna()
    if len(factors) < _FEWEST_RESTATED or factors.index[0].date() in accept:
        return {}
    reason = (
        f"comes with {len(factors):,} closes that are about {in_words(factors.iloc[0])} the stored ones, "
        "which looks like a change of unit"
    )
    return dict.fromkeys(offered.index[offered.index >= factors.index[0]], reason)


def rescaled(returns: pd.Series, too_large: pd.Index, accept: Set[date]) -> Reasons:
    """Every return from the day on which they all become far smaller, or far larger and some too large."""
    sizes = returns[returns != 0].abs()
    year, month = (sizes.rolling(days, min_periods=20).median().shift() for days in (250, 20))
    ahead = pd.api.indexers.FixedForwardWindowIndexer(window_size=_RUN)
    coming, high = sizes.rolling(ahead, min_periods=_RUN), _OUT_OF_SCALE * np.maximum(year, month)
    impossible = pd.Series(sizes.index.isin(too_large), sizes.index).rolling(ahead, min_periods=1).max() > 0
    larger = (sizes > high) & (coming.median() > high) & impossible
    smaller = _OUT_OF_SCALE * coming.max() < np.minimum(year, month)
    accepted = pd.DatetimeIndex(sorted(accept))
    for first in np.flatnonzero(larger | smaller):
        # The first days of a shift may be stored before it shows, so any of its days will do to accept it.
        if sizes.index[max(first - 2 * _RUN, 0) : first + _RUN].isin(accepted).any():
            continue
        reason = (
            f"is one of a run of returns, from {sizes.index[first].date()} on, that are far "
            f"{'larger' if larger.iloc[first] else 'smaller'} than before, which looks like a change of unit"
        )
        return dict.fromkeys(returns.index[returns.index >= sizes.index[first]], reason)
    return {}
