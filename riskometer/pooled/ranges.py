"""The check of which highs and lows can be trusted, made on each day from the bars up to it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from riskometer.compiled.kernel import Floats
from riskometer.pooled.means import ratio, running_mean, scales, yesterday

# In units of the scale before the day:
_ROUNDING = 1e-3  # a smaller difference between two prices is only rounding
# A wick is the part of a bar that lies beyond both the close and the previous close.
_USUAL_WICK = 0.4  # stands in where a day has no trusted bar
_LONGEST_WICK = 4.0  # longer ones are cut to this, so that one print cannot decide a forecast
_FALSE_WICK = 10.0  # a longer one is taken for a bad print
_MOST_MISS = 0.13  # on the mean distance of a close outside its range, which is near 0 in sound bars

_MOST_FORESIGHT = 0.45  # a correlation: near 0 in sound bars, and about 0.8 in those a day early


class Ranges(NamedTuple):
    """Each day's bar as gains since the previous close, (days,). A usual bar stands in for one not `real`."""

    open: Floats
    high: Floats
    low: Floats
    real: NDArray[np.bool_]  # whether the day's bar is trusted
    usable: NDArray[np.bool_]  # whether the source's recent bars are worth more than its closes alone


def clean_ranges(gains: Floats, bars: Floats | None) -> Ranges:
    """Return the bars, with the untrusted replaced and the rest capped. `bars` is as in `SeriesContext`."""
    _, scale = scales(gains)
    opening, high, low = np.full((3, len(gains)), np.nan) if bars is None else bars.T
    opening = np.nan_to_num(opening)
    rounding = _ROUNDING * scale
    # A bar that is flat, or only repeats its open and close, says nothing of the path between them.
    has_wick = (high > np.maximum(opening, gains) + rounding) | (low < np.minimum(opening, gains) - rounding)
    given = has_wick & (high > low + rounding)

    miss = np.where(given, np.clip(ratio(np.maximum(gains - high, low - gains), scale), 0, 1), 0.0)
    lean = yesterday(np.where(given, np.clip(ratio((high + low) / 2 - gains, scale), -1, 1), 0.0))
    move = np.clip(ratio(gains, scale), -2, 2) * yesterday(given)
    foresight = ratio(
        running_mean(lean * move, 40), np.sqrt(running_mean(lean**2, 40) * running_mean(move**2, 40))
    )
    # A range that is dated a day late, or adjusted unlike the close, often misses its close. One that is
    # a day early, as Yahoo's currencies are, leans towards the next close.
    dated_right = (ratio(running_mean(miss, 40), running_mean(given, 40)) < _MOST_MISS) & (
        foresight < _MOST_FORESIGHT
    )

    top = np.maximum(gains, 0)
    bottom = np.minimum(gains, 0)
    bad_print = np.maximum(high - top, bottom - low) > _FALSE_WICK * scale + abs(gains)
    real = given & (miss < 1) & dated_right & ~bad_print
    high = np.where(real, np.clip(high, gains, top + _LONGEST_WICK * scale), top + _USUAL_WICK * scale)
    low = np.where(real, np.clip(low, bottom - _LONGEST_WICK * scale, gains), bottom - _USUAL_WICK * scale)
    opening = np.where(real, np.clip(opening, low, high), 0.0)
    return Ranges(opening, high, low, real, dated_right & (running_mean(real, 20) > 0.5))
