"""The Basel traffic light, at any level. An indication: the regulatory test has rules of its own."""

from functools import lru_cache
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import bdtr

from riskometer.backtesting.result import Integers

Zone = Literal["green", "amber", "red"]
WINDOW = 250


def traffic_light(violations: ArrayLike, level: float) -> tuple[Zone | None, int]:
    """The zone and the count of the last 250 days. With fewer days, no zone and the count so far."""
    recent = np.asarray(violations, dtype=bool)[-WINDOW:]
    count = int(recent.sum())
    return (zones(level)[count] if len(recent) == WINDOW else None), count


@lru_cache
def zones(level: float) -> list[Zone]:
    """The zone of each count from 0 to 250: amber once P(at most that many) reaches 95%, red at 99.99%."""
    at_most = bdtr(np.arange(WINDOW + 1), WINDOW, 1 - level)
    at_most[0] = 0.0  # No violations is green, however high the level.
    return ["green" if chance < 0.95 else "amber" if chance < 0.9999 else "red" for chance in at_most]


def rolling_counts(violations: ArrayLike) -> Integers:
    """The count in the 250 days to each day, from the 250th on."""
    totals = np.append(0, np.cumsum(np.asarray(violations, dtype=bool)))
    return np.asarray(totals[WINDOW:] - totals[:-WINDOW])
