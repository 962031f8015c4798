"""Christoffersen and Pelletier's test: are the gaps between violations memoryless?

Gaps d are Weibull with shape b, and b < 1 means clusters. With the scale profiled out and n complete gaps,

    log L(b) = n·log b − n·log Σ d^b + (b − 1)·Σ log d + constant,

where the first sum includes the two censored gaps at the ends, and the second does not.
"""

from typing import NamedTuple

import numpy as np

from riskometer.backtesting.result import Flags, Floats, require_both_outcomes
from riskometer.backtesting.simulation import DRAWS, random_gaps, share_as_large

# Evenly spaced violations have no finite best shape.
_SHAPE_BOUNDS = (0.01, 10.0)


class Duration(NamedTuple):
    shape: float
    statistic: float
    p: float


def duration(violations: Flags, seed: int = 0) -> Duration:
    """The shape, the likelihood ratio against b = 1, and the chance of so low a shape without clustering.

    Gaps are whole days, so even a correct model has b above 1, and χ² rejects it in a long sample.
    """
    require_both_outcomes(violations, 3)
    days = np.flatnonzero(violations) + 1
    complete = np.log(np.diff(days))
    ends = [] if violations[0] else [days[0]]
    ends += [] if violations[-1] else [len(violations) - days[-1]]
    logs = np.append(complete, np.log(ends))
    count = len(complete)
    shape = _best_shape(logs, count)
    ratio = 2 * (_log_likelihood(shape, logs, count) - _log_likelihood(1.0, logs, count))
    gaps = random_gaps(float(violations.mean()), (DRAWS, len(logs)), np.random.default_rng([seed, 1]))
    # The likelihood is concave, so a history's shape is below ours just when it slopes down at ours.
    slopes = _slope(shape, np.log(gaps), count)
    return Duration(shape, max(0.0, ratio), share_as_large(-slopes, -float(_slope(shape, logs, count))))


def _log_likelihood(shape: float, logs: Floats, count: int) -> float:
    return float(count * np.log(shape / np.exp(shape * logs).sum()) + (shape - 1) * logs[:count].sum())


def _slope(shape: float, logs: Floats, count: int) -> Floats:
    powers = np.exp(shape * logs)
    weighted = np.vecdot(powers, logs) / powers.sum(axis=-1)
    return np.asarray(1 / shape + logs[..., :count].sum(axis=-1) / count - weighted)


def _best_shape(logs: Floats, count: int) -> float:
    low, high = _SHAPE_BOUNDS
    while high - low > 1e-9:
        middle = (low + high) / 2
        low, high = (middle, high) if _slope(middle, logs, count) > 0 else (low, middle)
    return high
