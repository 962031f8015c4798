"""Scores of forecasts, where lower is better, and tests of the differences between methods.

Every array has one value for each of the same T days, oldest first.
"""

from itertools import combinations

import numpy as np
from scipy.special import ndtr

from riskometer.backtesting.result import ROUNDING, Floats, TestResult, Unavailable

CONFIDENCE_SET_SIZE = 0.05  # A method with a smaller p-value lies outside the 95% model confidence set.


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
    Source: Hansen, Lunde and Nason (2011), as arch computes it.
    """
    first_twins = [[_same(daily, other) for other in scores].index(True) for daily in scores]
    distinct = sorted(set(first_twins))
    if len(distinct) == 1:
        return [1.0] * len(scores)
    for first, second in combinations(distinct, 2):
        _require_variation(scores[first], scores[second])
    from arch.bootstrap import MCS

    table = np.column_stack([scores[index] for index in distinct])
    block = _dependent_days(len(table), horizon)
    models = MCS(table, CONFIDENCE_SET_SIZE, reps=1000, block_size=block, bootstrap="circular", seed=seed)
    models.compute()
    p_values = models.pvalues["Pvalue"]
    return [float(p_values.loc[distinct.index(twin)]) for twin in first_twins]


def _dependent_days(days: int, horizon: int) -> int:
    """Return the span over which scores are taken to be dependent: √T, plus twice the periods' overlap."""
    return min(days, int(np.sqrt(days)) + 2 * (horizon - 1))


def _same(scores: Floats, rival: Floats) -> bool:
    return bool(np.abs(scores - rival).max() <= ROUNDING * np.abs(scores).max())


def _require_variation(scores: Floats, rival: Floats) -> None:
    if np.ptp(scores - rival) <= ROUNDING * np.abs(scores).max():
        raise Unavailable("not enough data (two methods' scores differ by the same amount every day)")
