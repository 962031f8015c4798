"""Is the number of violations right, and does one make the next day's more likely?

With T days, N violations and p = 1 − level.
"""

import numpy as np
from scipy.special import betainc, chdtrc, xlogy

from riskometer.backtesting.result import Flags, Result


def overlap_factor(violations: Flags, horizon: int) -> float:
    """How many times the overlap of periods multiplies the variance of their count: from 1 to `horizon`.

    One more run of `horizon` violations is counted in, which keeps the estimate cautious where they are few.
    """
    if horizon == 1:
        return 1.0
    centred = violations - violations.mean()
    overlapping = np.convolve(centred, np.ones(2 * horizon - 1))[horizon - 1 : 1 - horizon]
    return float(np.clip((centred @ overlapping + horizon**2) / (centred @ centred + horizon), 1, horizon))


def binomial(count: int, days: int, level: float, overlap: float = 1.0) -> tuple[float, float]:
    """The tail on the side of the deviation, and twice the smaller tail. Both are exact without overlap.

    The first picks its side after seeing the count, so only the second is a test of its nominal size.
    """
    hits, misses = count / overlap, (days - count) / overlap
    at_most = float(betainc(misses, hits + 1, level)) if misses else 1.0
    at_least = float(betainc(hits, misses + 1, 1 - level)) if hits else 1.0
    one_sided = at_least if count > round(days * (1 - level), 9) else at_most
    return one_sided, min(1.0, 2 * min(at_most, at_least))


def kupiec(violations: Flags, level: float, overlap: float = 1.0) -> Result:
    """2·[log L(N/T) − log L(p)] over the overlap factor, against χ²(1)."""
    hits = int(violations.sum())
    misses = len(violations) - hits
    promised = hits * np.log1p(-level) + misses * np.log(level)
    return _chi_square(2 * (_best_likelihood(hits, misses) - promised) / overlap, 1)


def independence(violations: Flags) -> Result:
    """Christoffersen's likelihood ratio of a two-state Markov chain to independence, against χ²(1)."""
    n00, n01, n10, n11 = np.bincount(2 * violations[:-1] + violations[1:], minlength=4)
    chain = _best_likelihood(n01, n00) + _best_likelihood(n11, n10)
    return _chi_square(2 * (chain - _best_likelihood(n01 + n11, n00 + n10)), 1)


def conditional_coverage(violations: Flags, level: float) -> Result:
    """The sum of the Kupiec and independence statistics, against χ²(2)."""
    return _chi_square(kupiec(violations, level).statistic + independence(violations).statistic, 2)


def _best_likelihood(hits: int, misses: int) -> float:
    return float(xlogy(hits, hits) + xlogy(misses, misses) - xlogy(hits + misses, hits + misses))


def _chi_square(statistic: float, freedom: int) -> Result:
    statistic = max(0.0, float(statistic))
    return Result(statistic, float(chdtrc(freedom, statistic)))
