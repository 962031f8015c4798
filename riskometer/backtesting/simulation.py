"""Simulated violations of a correct forecast, from which the tests take Monte Carlo p-values.

A history is stored as the days of its violations, so its cost grows with their number and not with its
length. `histories` always has the shape (draws, width). Each row lists days in ascending order, counted from
0, and is padded with the value `days`, which appears at least once.
"""

from functools import lru_cache

import numpy as np

from riskometer.backtesting.result import Floats, Integers

DRAWS = 999  # With the observed history they make 1,000, so a test at 5% has exactly that size.
SMALLEST_P = 1 / (DRAWS + 1)


def random_gaps(rate: float, shape: tuple[int, int], rng: np.random.Generator) -> Integers:
    """Return geometric waiting times in days, from 1 up, between violations that have the chance `rate`.

    Rounding exponential draws is twice as fast as `Generator.geometric`.
    """
    waits = rng.standard_exponential(shape)
    waits /= -np.log1p(-rate)
    return waits.astype(np.int64) + 1


@lru_cache(maxsize=2)
def random_histories(days: int, level: float, seed: int) -> Integers:
    """Return DRAWS histories of independent violations. The array is read-only, since tests share it."""
    expected = days * (1 - level)
    # There is room for five standard deviations above the expected count, and more where that is small.
    width = int(expected + 5 * np.sqrt(expected)) + 6
    histories = random_gaps(1 - level, (DRAWS, width), np.random.default_rng([seed, 0]))
    histories[:, 0] -= 1
    np.cumsum(histories, axis=1, out=histories)
    np.minimum(histories, days, out=histories)
    histories[:, -1] = days
    first_empty_column = np.argmax(histories.min(axis=0) == days)
    histories = histories[:, : max(2, first_empty_column + 1)].copy()
    histories.flags.writeable = False
    return histories


def close_pairs(histories: Integers, days: int, lags: int) -> tuple[Integers, Integers]:
    """Return the earlier and the later violation of every pair that lies at most `lags` days apart.

    Both are indices into `histories.ravel()`.
    """
    flat = histories.ravel()
    gaps = np.diff(flat)
    starts = np.flatnonzero((gaps <= lags) & (gaps > 0))
    earlier, later = [], []
    for step in range(1, lags + 1):
        ends = flat[starts + step]
        starts = starts[(ends < days) & (ends - flat[starts] <= lags)]
        earlier.append(starts)
        later.append(starts + step)
    return np.concatenate(earlier), np.concatenate(later)


def near_ends(histories: Integers, days: int, lags: int) -> Integers:
    """Return the violations in the first or last `lags` days, as indices into `histories.ravel()`."""
    return np.flatnonzero((histories < lags) | ((histories >= days - lags) & (histories < days)))


def monte_carlo_p(simulated: Floats, observed: float) -> float:
    """Return the share of statistics that are at least as large as the observed one.

    The observation counts as one of the draws, and so do ties to six digits. The test therefore never
    rejects more often than it claims.
    """
    as_large = np.count_nonzero(simulated >= observed - 1e-6 * abs(observed))
    return float((as_large + 1) / (len(simulated) + 1))
