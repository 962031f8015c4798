"""Prices that stand still, as forecasts, feeds and books judge them.

A price that repeats its last close may be resting, as a peg or a thinly traded share does. It is *frozen*
when the run of repeats is too long for the series' own habits, as after a halt or a delisting. Feeds and
books ask `is_frozen`. A forecast is flagged after `LONG_RUN` repeats, whatever the habits, since even a
resting price makes its risk look too small.
"""

import numpy as np
from numpy.typing import NDArray

from riskometer.compiled.kernel import Floats

LONG_RUN = 10  # repeated closes; no exchange holiday lasts two weeks

_HABIT_DAYS = 250  # a year of closes shows how often the series rests
_SHORTEST_FROZEN = 3  # repeats; any price may close unchanged twice
_IMPLAUSIBLE = 1e-6  # the chance of a run by luck; a desk of 4,000 series meets one such run a year
_PRIOR_REPEATS = 5  # keeps one or two repeats from passing for a habit


def repeat_counts(moves: Floats) -> NDArray[np.int64]:
    """Return, for each day, how many moves in a row up to and including that day's are zero."""
    day = np.arange(1, len(moves) + 1)
    return np.asarray(day - np.maximum.accumulate(np.where(moves == 0, 0, day)))


def is_frozen(moves: Floats) -> NDArray[np.bool_]:
    """Return, for each day, whether its run of zero moves is implausible, judged by the year before the run.

    The chance of one more repeat is the larger of two rates: that of repeats on any day, and that of repeats
    just after another, which is high while a price sits on its tick. No day depends on a later one.
    """
    counts = repeat_counts(moves)
    is_long = counts >= _SHORTEST_FROZEN
    if not is_long.any():
        return is_long
    run_start = np.arange(1, len(moves) + 1) - counts
    year_start = np.maximum(run_start - _HABIT_DAYS, 0)

    def in_year_before(marks: NDArray[np.bool_]) -> NDArray[np.int64]:
        totals = np.append(0, marks.cumsum())
        return np.asarray(totals[run_start] - totals[year_start])

    repeats = in_year_before(counts > 0)
    on_any_day = (repeats + 1) / (run_start - year_start + 2)
    after_a_repeat = in_year_before(counts > 1) / (repeats + _PRIOR_REPEATS)
    chance = np.maximum(on_any_day, after_a_repeat) ** counts
    return np.asarray(is_long & (chance < _IMPLAUSIBLE))


def never_moves(closes: Floats) -> bool:
    """Return whether the closes are those of cash. A few equal ones, unless 1, may be a new listing."""
    if not len(closes) or np.ptp(closes):
        return False
    return bool(len(closes) >= LONG_RUN or closes[0] == 1)
