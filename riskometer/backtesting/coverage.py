"""Tests of coverage: is the number of violations right, and does one make the next day's more likely?

`violations` has one flag for each of T days, oldest first, of which N are true.
"""

import math

import numpy as np
from scipy.special import betainc, chdtrc

from riskometer.backtesting.result import Flags, TestResult


def overlap_factor(violations: Flags, horizon: int) -> float:
    """Return the factor, from 1 to `horizon`, by which overlapping periods multiply the variance of N.

    With d the flags less their mean, it is (Σ d_s·d_t + h²) / (Σ d_t² + h), summed over all pairs less than
    h days apart. The terms in h add one full run of violations, which is cautious where there are few.
    """
    if horizon == 1:
        return 1.0
    centred = violations - violations.mean()
    overlapping = np.convolve(centred, np.ones(2 * horizon - 1))[horizon - 1 : 1 - horizon]
    factor = (centred @ overlapping + horizon**2) / (centred @ centred + horizon)
    return float(min(max(factor, 1), horizon))


def binomial(count: int, days: int, level: float, overlap: float = 1.0) -> tuple[float, float]:
    """Return the one-sided and the two-sided p-value of the binomial test.

    Null hypothesis: N is Binomial(T, p).
    Statistic: N itself. N and T are divided by the overlap factor; without overlap the test is exact.
    Source: McNeil and Frey (2000), who print the one-sided value.

    The one-sided value is the tail on the side where N fell. It picks that side after seeing N, so only the
    two-sided value, which is twice the smaller tail, has its nominal size.
    """
    hits, misses = count / overlap, (days - count) / overlap
    at_most = float(betainc(misses, hits + 1, level)) if misses else 1.0
    at_least = float(betainc(hits, misses + 1, 1 - level)) if hits else 1.0
    one_sided = at_least if count > round(days * (1 - level), 9) else at_most
    return one_sided, min(1.0, 2 * min(at_most, at_least))


def kupiec(violations: Flags, level: float, overlap: float = 1.0) -> TestResult:
    """Return the proportion-of-failures test.

    Null hypothesis: the chance of a violation is p.
    Statistic: 2·[log L(N/T) − log L(p)], divided by the overlap factor, against χ²(1).
    Source: Kupiec (1995).
    """
    hits = int(violations.sum())
    misses = len(violations) - hits
    under_null = hits * np.log1p(-level) + misses * np.log(level)
    return _chi_square(2 * (_max_log_likelihood(hits, misses) - under_null) / overlap, 1)


def independence(violations: Flags) -> TestResult:
    """Return the Markov test of independence.

    Null hypothesis: a violation is as likely after a violation as after any other day.
    Statistic: the likelihood ratio of a two-state Markov chain to independent days, against χ²(1).
    Source: Christoffersen (1998).
    """
    # n01 counts the days without a violation that are followed by one, and so on.
    n00, n01, n10, n11 = np.bincount(2 * violations[:-1] + violations[1:], minlength=4).tolist()
    markov = _max_log_likelihood(n01, n00) + _max_log_likelihood(n11, n10)
    return _chi_square(2 * (markov - _max_log_likelihood(n01 + n11, n00 + n10)), 1)


def conditional_coverage(violations: Flags, level: float) -> TestResult:
    """Return the joint test of the count and of independence.

    Null hypothesis: the chance of a violation is p, whatever happened the day before.
    Statistic: the sum of the Kupiec and independence statistics, against χ²(2).
    Source: Christoffersen (1998).
    """
    return _chi_square(kupiec(violations, level).statistic + independence(violations).statistic, 2)


def _max_log_likelihood(hits: int, misses: int) -> float:
    """Return the Bernoulli log-likelihood at the observed rate, with 0·log 0 = 0."""
    of_hits, of_misses, of_all = (n * math.log(n) if n else 0.0 for n in (hits, misses, hits + misses))
    return of_hits + of_misses - of_all


def _chi_square(statistic: float, degrees_of_freedom: int) -> TestResult:
    statistic = max(0.0, float(statistic))  # Rounding can leave a likelihood ratio just below zero.
    return TestResult(statistic, float(chdtrc(degrees_of_freedom, statistic)))
