"""Histories of a correct forecast, for Monte Carlo p-values.

A history is held as the days of its violations, so its cost grows with their number and not with its length.
"""

from functools import lru_cache

import numpy as np

from riskometer.backtesting.result import Floats, Integers

DRAWS = 999
SMALLEST_P = 1 / (DRAWS + 1)


def random_gaps(rate: float, shape: tuple[int, int], rng: np.random.Generator) -> Integers:
    """Geometric waiting times, at twice the speed of `Generator.geometric`."""
    waits = rng.standard_exponential(shape)
    waits /= -np.log1p(-rate)
    return waits.astype(np.int64) + 1


@lru_cache(maxsize=2)
def random_histories(days: int, level: float, seed: int) -> Integers:
    """A row of violation days for each history, counted from 0 and padded with at least one `days`."""
    expected = days * (1 - level)
    width = int(expected + 5 * np.sqrt(expected)) + 6
    histories = random_gaps(1 - level, (DRAWS, width), np.random.default_rng([seed, 0]))
    histories[:, 0] -= 1
    np.cumsum(histories, axis=1, out=histories)
    np.minimum(histories, days, out=histories)
    histories[:, -1] = days
    histories = histories[:, : max(2, np.argmax(histories.min(axis=0) == days) + 1)].copy()
    histories.flags.writeable = False
    return histories


def close_pairs(histories: Integers, days: int, lags: int) -> tuple[Integers, Integers]:
    """The earlier and later of each two violations at most `lags` apart, as indices of the flat histories."""
    flat = histories.ravel()
    steps = np.diff(flat)
    starts = np.flatnonzero((steps <= lags) & (steps > 0))
    earlier, later = [], []
    for step in range(1, lags + 1):
        ends = flat[starts + step]
        starts = starts[(ends < days) & (ends - flat[starts] <= lags)]
        earlier.append(starts)
        later.append(starts + step)
    return np.concatenate(earlier), np.concatenate(later)


def near_ends(histories: Integers, days: int, lags: int) -> Integers:
    """The violations in the first or last `lags` days, as indices of the flat histories."""
    return np.flatnonzero((histories < lags) | ((histories >= days - lags) & (histories < days)))


def share_as_large(simulated: Floats, observed: float) -> float:
    """The Monte Carlo p-value. The observation is one of the draws and ties count, so it never overstates."""
    as_large = np.count_nonzero(simulated >= observed - 1e-6 * abs(observed))
    return float((as_large + 1) / (len(simulated) + 1))
