"""Goodness of fit of a GPD: the Anderson–Darling statistic, with a parametric bootstrap for its p-value.

Each simulated sample is fitted afresh, since tables for a known distribution would pass nearly anything.
If the data are rounded, as quoted yields are, so are the simulated samples.
"""

from typing import NamedTuple

import numpy as np

from riskometer.compiled.kernel import Floats
from riskometer.extremes.gpd_kernel import fit_tails
from riskometer.extremes.likelihood import hazard
from riskometer.extremes.pareto import tail_quantile

REJECTED = 0.05

_SAMPLES = 499
_LIMITING_SIZE = 500  # by here the statistic has its limiting distribution, so larger samples add only time
_CELLS_AT_ONCE = 1_000_000
_MAX_HAZARD = 30.0  # a fit at ξ = −1 ends on the largest excess, whose hazard is infinite


class Goodness(NamedTuple):
    """A small p-value says that the excesses are not from a GPD."""

    statistic: float
    p_value: float


def anderson_darling(excesses: Floats) -> Goodness:
    ascending = np.sort(excesses) / excesses.max()
    step = _rounding_step(ascending)
    (statistic,), (shape,), (scale,) = _statistics(ascending[np.newaxis], step)
    size = len(ascending) if step else min(len(ascending), _LIMITING_SIZE)
    random, worse = np.random.default_rng(0), 0
    at_once = max(_CELLS_AT_ONCE // size, 1)
    for done in range(0, _SAMPLES, at_once):
        shares = 1 - np.sort(random.random((min(at_once, _SAMPLES - done), size)), axis=1)
        simulated = tail_quantile(shares, 0.0, scale, shape)
        if step:
            simulated = ascending[0] + step * np.maximum(np.round((simulated - ascending[0]) / step), 0)
        worse += int(np.sum(_statistics(simulated, step)[0] >= statistic - 1e-9))
    return Goodness(float(statistic), (worse + 1) / (_SAMPLES + 1))


def _rounding_step(ascending: Floats) -> float:
    """The step of the grid that the values lie on, or 0 if they have no ties or no grid."""
    gaps = np.diff(ascending)
    distinct = gaps[gaps > 1e-9 * np.abs(ascending).max()]
    if len(distinct) in (0, len(gaps)):
        return 0.0
    multiples = distinct / distinct.min()
    return float(distinct.min()) if np.allclose(multiples, np.round(multiples), rtol=0, atol=0.01) else 0.0


def _unrounded(rows: Floats, step: float) -> Floats:
    """Ties spread evenly over their step, or the rounding would drown any misfit in the statistic."""
    spread = np.empty_like(rows)
    for result, row in zip(spread, rows, strict=True):
        cells = np.round((row - row[0]) / step)
        _, first, counts = np.unique(cells, return_index=True, return_counts=True)
        places = (np.arange(len(row)) + 0.5 - np.repeat(first, counts)) / np.repeat(counts, counts)
        low = np.maximum(row - step / 2, 0)
        result[:] = low + places * (row + step / 2 - low)
    return spread


def _statistics(rows: Floats, step: float) -> tuple[Floats, Floats, Floats]:
    """A² = −k − Σ(2i − 1)·[log G(yᵢ) + log(1 − G(y_{k+1−i}))]/k for each ascending row, with its fit."""
    rows = _unrounded(rows, step) if step else rows
    shape, scale, _ = fit_tails(rows, np.zeros(len(rows)))
    count = rows.shape[1]
    hazards = np.minimum(hazard(rows / scale[:, np.newaxis], shape[:, np.newaxis]), _MAX_HAZARD)
    logs = np.log(-np.expm1(-hazards)) - hazards[:, ::-1]
    return -count - logs @ np.arange(1, 2 * count, 2) / count, shape, scale
