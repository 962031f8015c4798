"""Which highs and lows can be trusted, judged on each day from the bars up to it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from riskometer.compiled.kernel import Floats
from riskometer.pooled.means import mean, ratio, scales, yesterday

# In units of the scale before the day:
_ROUNDING = 1e-3
_LONGEST_WICK, _FALSE_WICK = 4.0, 10.0
_USUAL_WICK = 0.4
_MOST_MISS = 0.13  # the mean distance of a close outside its range

_MOST_FORESIGHT = 0.45  # a correlation: near 0 in sound bars, and about 0.8 in those a day early


class Ranges(NamedTuple):
    """Each day's gains since the previous close. Where a bar is not `real`, a usual one stands in."""

    open: Floats
    high: Floats
    low: Floats
    real: NDArray[np.bool_]
    usable: NDArray[np.bool_]  # whether the source's recent bars are worth more than its closes alone


def judge(gains: Floats, bars: Floats | None) -> Ranges:
    _, scale = scales(gains)
    opening, high, low = np.full((3, len(gains)), np.nan) if bars is None else bars.T
    opening, rounding = np.nan_to_num(opening), _ROUNDING * scale
    # A bar that is flat, or only repeats its open and close, says nothing of the path between them.
    beyond = (high > np.maximum(opening, gains) + rounding) | (low < np.minimum(opening, gains) - rounding)
    given = beyond & (high > low + rounding)

    miss = np.where(given, np.clip(ratio(np.maximum(gains - high, low - gains), scale), 0, 1), 0.0)
    lean = yesterday(np.where(given, np.clip(ratio((high + low) / 2 - gains, scale), -1, 1), 0.0))
    move = np.clip(ratio(gains, scale), -2, 2) * yesterday(given)
    foresight = ratio(mean(lean * move, 40), np.sqrt(mean(lean**2, 40) * mean(move**2, 40)))
    # A range that is dated a day late, or adjusted unlike the close, often misses its close. One that is
    # a day early, as Yahoo's currencies are, leans towards the next close.
    dated_right = (ratio(mean(miss, 40), mean(given, 40)) < _MOST_MISS) & (foresight < _MOST_FORESIGHT)
    top, bottom = np.maximum(gains, 0), np.minimum(gains, 0)
    false = np.maximum(high - top, bottom - low) > _FALSE_WICK * scale + abs(gains)
    real = given & (miss < 1) & dated_right & ~false
    high = np.where(real, np.clip(high, gains, top + _LONGEST_WICK * scale), top + _USUAL_WICK * scale)
    low = np.where(real, np.clip(low, bottom - _LONGEST_WICK * scale, gains), bottom - _USUAL_WICK * scale)
    opening = np.where(real, np.clip(opening, low, high), 0.0)
    return Ranges(opening, high, low, real, dated_right & (mean(real, 20) > 0.5))
