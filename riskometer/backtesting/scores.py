"""Scores for each day, lower being better, and tests of the differences between methods."""

from itertools import combinations

import numpy as np
from scipy.special import ndtr

from riskometer.backtesting.result import Floats, Result, Unavailable


def pinball(loss: Floats, var: Floats, level: float) -> Floats:
    """(VaR − loss)·(1{loss ≤ VaR} − level)."""
    return np.asarray((var - loss) * ((loss <= var) - level))


def fz0(loss: Floats, var: Floats, es: Floats, level: float) -> Floats:
    """I·(loss − VaR)/(p·ES) + VaR/ES + log ES − 1."""
    unusable = np.count_nonzero(~(np.isfinite(es) & (es > 0)))
    if unusable:
        raise Unavailable(f"needs a positive, finite ES on every day ({unusable:,} without)")
    return np.asarray(np.maximum(loss - var, 0) / ((1 - level) * es) + var / es + np.log(es) - 1)


def diebold_mariano(scores: Floats, rival: Floats, horizon: int) -> Result:
    """The mean difference over its Newey–West standard error, two-sided against the normal."""
    if _same(scores, rival):
        raise Unavailable("the scores are the same as the best method's")
    _require_variation(scores, rival)
    days, difference = len(scores), scores - rival
    lags = _memory(days, horizon)
    # Bartlett's weights are what the squares of moving sums give each autocovariance.
    sums = np.convolve(difference - difference.mean(), np.ones(lags + 1))
    variance = np.square(sums).sum() / ((lags + 1) * days)
    statistic = float(difference.mean() / np.sqrt(variance / days))
    return Result(statistic, float(2 * ndtr(-abs(statistic))))


def confidence_set(scores: list[Floats], horizon: int, seed: int = 0) -> list[float]:
    """Each method's p-value in Hansen, Lunde and Nason's model confidence set. Twins enter it once."""
    twin = [next(at for at, other in enumerate(scores) if _same(own, other)) for own in scores]
    distinct = sorted(set(twin))
    if len(distinct) == 1:
        return [1.0] * len(scores)
    for one, other in combinations(distinct, 2):
        _require_variation(scores[one], scores[other])
    from arch.bootstrap import MCS

    table = np.column_stack([scores[at] for at in distinct])
    block = _memory(len(table), horizon)
    models = MCS(table, size=0.05, reps=1000, block_size=block, bootstrap="circular", seed=seed)
    models.compute()
    p_values = models.pvalues["Pvalue"]
    return [float(p_values.loc[distinct.index(at)]) for at in twin]


def _memory(days: int, horizon: int) -> int:
    """The days over which scores are taken to be dependent."""
    return min(days, int(np.sqrt(days)) + 2 * (horizon - 1))


def _same(scores: Floats, rival: Floats) -> bool:
    return bool(np.abs(scores - rival).max() <= 1e-12 * np.abs(scores).max())


def _require_variation(scores: Floats, rival: Floats) -> None:
    if np.ptp(scores - rival) <= 1e-12 * np.abs(scores).max():
        raise Unavailable("not enough data (two methods' scores differ by the same amount every day)")
