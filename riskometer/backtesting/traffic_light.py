"""The Basel Committee's traffic light, at any level.

It is an indication only, since the regulatory test has rules of its own.
"""

from functools import lru_cache
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import bdtr

from riskometer.backtesting.result import Integers

Zone = Literal["green", "amber", "red"]

WINDOW = 250  # Basel counts violations over a year of trading days.
_AMBER_FROM = 0.95  # Basel's bounds on the chance that a correct VaR has no more violations than were seen
_RED_FROM = 0.9999


def traffic_light(violations: ArrayLike, level: float) -> tuple[Zone | None, int]:
    """Return the zone and the count of violations in the last 250 days. With fewer days the zone is None."""
    recent = np.asarray(violations, dtype=bool)[-WINDOW:]
    count = int(recent.sum())
    zone = zones(level)[count] if len(recent) == WINDOW else None
    return zone, count


@lru_cache
def zones(level: float) -> list[Zone]:
    """Return the zone of each count from 0 to 250, under the null hypothesis that it is Binomial(250, p)."""
    at_most = bdtr(np.arange(WINDOW + 1), WINDOW, 1 - level)
    at_most[0] = 0.0  # A year without violations is green, however high the level.
    by_severity: tuple[Zone, ...] = ("green", "amber", "red")
    return [by_severity[severity] for severity in np.digitize(at_most, [_AMBER_FROM, _RED_FROM])]


def rolling_counts(violations: ArrayLike) -> Integers:
    """Return the count of violations in the 250 days up to each day from the 250th on, shape (T − 249,)."""
    totals = np.append(0, np.cumsum(np.asarray(violations, dtype=bool)))
    return np.asarray(totals[WINDOW:] - totals[:-WINDOW])
