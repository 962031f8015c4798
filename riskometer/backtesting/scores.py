"""Scores of forecasts, where lower is better, and tests of the differences between methods.

Every array has one value for each of the same T days, oldest first.
"""

from itertools import combinations

import numpy as np
from scipy.special import ndtr

from riskometer.backtesting.result import ROUNDING, Floats, TestResult, Unavailable

CONFIDENCE_SET_SIZE = 0.05  # A method with a smaller p-value lies outside the 95% model confidence set.
_RESAMPLES = 1000  # of its bootstrap, which gives p-values to three decimals


def pinball(loss: Floats, var: Floats, level: float) -> Floats:
    """Return each day's quantile score, (VaR − loss)·(1{loss ≤ VaR} − level), in the unit of the losses."""
    return np.asarray((var - loss) * ((loss <= var) - level))


def fz0(loss: Floats, var: Floats, es: Floats, level: float) -> Floats:
    """Return each day's joint score of VaR and ES, I·(loss − VaR)/(p·ES) + VaR/ES + log ES − 1.

    This is the Fissler–Ziegel score of Patton, Ziegel and Chen (2019). Its differences have no unit.
    """
    unusable = np.count_nonzero(~(np.isfinite(es) & (es > 0)))
    if unusable:
        raise Unavailable(f"needs a positive, finite ES on every day ({unusable:,} without)")
    return np.asarray(np.maximum(loss - var, 0) / ((1 - level) * es) + var / es + np.log(es) - 1)


def diebold_mariano(scores: Floats, rival: Floats, horizon: int) -> TestResult:
    """Return the test of equal accuracy. The statistic is positive where the rival scores better.

    Null hypothesis: the two methods have the same expected score.
    Statistic: the mean difference over its Newey–West standard error, two-sided against the normal.
    Source: Diebold and Mariano (1995).
    """
    if _same(scores, rival):
        raise Unavailable("the scores are the same as the best method's")
    _require_variation(scores, rival)
    days = len(scores)
    difference = scores - rival
    lags = _dependent_days(days, horizon)
    # Squared moving sums give each autocovariance its Bartlett weight.
    sums = np.convolve(difference - difference.mean(), np.ones(lags + 1))
    variance = np.square(sums).sum() / ((lags + 1) * days)
    statistic = float(difference.mean() / np.sqrt(variance / days))
    return TestResult(statistic, float(2 * ndtr(-abs(statistic))))


def confidence_set(scores: list[Floats], horizon: int, seed: int = 0) -> list[float]:
    """Return each method's p-value in the model confidence set. Methods with the same scores enter it once.

    Null hypothesis: the methods still in the set have the same expected score. The worst is dropped in turn.
    Statistic: the largest studentised difference between two methods, against a circular block bootstrap.
    Source: Hansen, Lunde and Nason (2011). With the same seed, arch gives the same p-values far more slowly.
    """
    first_twins = [[_same(daily, other) for other in scores].index(True) for daily in scores]
    distinct = sorted(set(first_twins))
    if len(distinct) == 1:
        return [1.0] * len(scores)
    for first, second in combinations(distinct, 2):
        _require_variation(scores[first], scores[second])
    table = np.column_stack([scores[index] for index in distinct])
    means = table.mean(axis=0)
    errors = _resampled_means(table - means, _dependent_days(len(table), horizon), seed)

    # Entry [i, j] is by how much method i scores worse than j, in standard errors. The diagonal is 0.
    noise = errors[:, :, None] - errors[:, None, :]
    standard_errors = np.sqrt(np.mean(noise**2, axis=0) + np.eye(len(distinct)))
    gaps, noise = (means[:, None] - means) / standard_errors, noise / standard_errors

    p_values, p = dict.fromkeys(distinct, 1.0), 0.0
    remaining = list(range(len(distinct)))
    while len(remaining) > 1:
        rows, columns = np.ix_(remaining, remaining)
        largest_gaps = gaps[rows, columns].max(axis=1)
        p = max(p, float(np.mean(noise[:, rows, columns].max(axis=(1, 2)) > largest_gaps.max())))
        p_values[distinct[remaining.pop(largest_gaps.argmax())]] = p
    return [p_values[twin] for twin in first_twins]


def _resampled_means(table: Floats, block: int, seed: int) -> Floats:
    """Return the mean of each column in each resample, (resamples, columns), by a circular block bootstrap.

    A block's sum is the difference of two running totals, so no resample need be laid out.
    """
    days = len(table)
    lengths = np.diff([*range(0, days, block), days])  # The last block is cut to fit.
    starts = np.random.default_rng(seed).integers(days, size=(_RESAMPLES, len(lengths)))
    totals = np.cumulative_sum(np.vstack([table, table[:block]]), axis=0, include_initial=True)
    sums = [(column[starts + lengths] - column[starts]).sum(axis=1) for column in totals.T]
    return np.asarray(np.column_stack(sums) / days)


def _dependent_days(days: int, horizon: int) -> int:
    """Return the span over which scores are taken to be dependent: √T, plus twice the periods' overlap."""
    return min(days, int(np.sqrt(days)) + 2 * (horizon - 1))


def _same(scores: Floats, rival: Floats) -> bool:
    return bool(np.abs(scores - rival).max() <= ROUNDING * np.abs(scores).max())


def _require_variation(scores: Floats, rival: Floats) -> None:
    if np.ptp(scores - rival) <= ROUNDING * np.abs(scores).max():
        raise Unavailable("not enough data (two methods' scores differ by the same amount every day)")
