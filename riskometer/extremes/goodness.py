"""Goodness of fit of a GPD: the Anderson–Darling statistic, with a parametric bootstrap for its p-value.

Each simulated sample is fitted afresh, since tables for a known distribution would pass nearly anything.
If the data are rounded, as quoted yields are, so are the simulated samples.
"""

from typing import NamedTuple

import numpy as np

from riskometer.compiled.kernel import Floats
from riskometer.extremes.gpd_kernel import fit_tails
from riskometer.extremes.pareto import hazard, tail_quantile

# A fit is rejected at a p-value of this or less.
SIGNIFICANCE = 0.05

# With the observed sample these make 500, so that a p-value of exactly 5% is possible.
_SIMULATIONS = 499
# By this size the statistic has its limiting distribution, so larger samples would only take longer.
_LIMITING_SIZE = 500
# Simulations run in batches of this many values, to bound the memory.
_BATCH_VALUES = 1_000_000
# Hazards are capped, because a fit at ξ = −1 ends on the largest excess, whose hazard is infinite.
_MAX_HAZARD = 30.0


class Goodness(NamedTuple):
    """The result of the test. A small p-value says that the excesses are not from a GPD."""

    statistic: float
    p_value: float


def anderson_darling(excesses: Floats) -> Goodness:
    """Return the statistic A² of a GPD fitted to the excesses, and its p-value. The simulation is seeded."""
    ascending = np.sort(excesses) / excesses.max()
    step = _rounding_step(ascending)
    (statistic,), (shape,), (scale,) = _statistics(ascending[np.newaxis], step)
    size = len(ascending) if step else min(len(ascending), _LIMITING_SIZE)
    batch = max(_BATCH_VALUES // size, 1)
    random = np.random.default_rng(0)
    as_large = 0
    for done in range(0, _SIMULATIONS, batch):
        shares = 1 - np.sort(random.random((min(batch, _SIMULATIONS - done), size)), axis=1)
        simulated = tail_quantile(shares, 0.0, scale, shape)
        if step:
            simulated = ascending[0] + step * np.maximum(np.round((simulated - ascending[0]) / step), 0)
        as_large += int(np.sum(_statistics(simulated, step)[0] >= statistic - 1e-9))
    return Goodness(float(statistic), (as_large + 1) / (_SIMULATIONS + 1))


def _rounding_step(ascending: Floats) -> float:
    """Return the step of the grid that the values lie on, or 0 if they have no ties or no grid."""
    gaps = np.diff(ascending)
    distinct = gaps[gaps > 1e-9 * np.abs(ascending).max()]
    if len(distinct) in (0, len(gaps)):
        return 0.0
    multiples = distinct / distinct.min()
    return float(distinct.min()) if np.allclose(multiples, np.round(multiples), rtol=0, atol=0.01) else 0.0


def _spread_ties(rows: Floats, step: float) -> Floats:
    """Return the ascending rows with tied values spread evenly over their rounding step.

    Otherwise the statistic would measure the rounding rather than the fit.
    """
    spread = np.empty_like(rows)
    for result, row in zip(spread, rows, strict=True):
        cells = np.round((row - row[0]) / step)
        _, first, counts = np.unique(cells, return_index=True, return_counts=True)
        fractions = (np.arange(len(row)) + 0.5 - np.repeat(first, counts)) / np.repeat(counts, counts)
        low = np.maximum(row - step / 2, 0)
        result[:] = low + fractions * (row + step / 2 - low)
    return spread


def _statistics(rows: Floats, step: float) -> tuple[Floats, Floats, Floats]:
    """Return A², the fitted shape and the fitted scale for each row of k ascending excesses.

    With G the fitted distribution, A² = −k − Σ(2i − 1)·[log G(yᵢ) + log(1 − G(y_{k+1−i}))]/k.
    """
    if step:
        rows = _spread_ties(rows, step)
    shape, scale, _ = fit_tails(rows, np.zeros(len(rows)))
    count = rows.shape[1]
    hazards = np.minimum(hazard(rows / scale[:, np.newaxis], shape[:, np.newaxis]), _MAX_HAZARD)
    logs = np.log(-np.expm1(-hazards)) - hazards[:, ::-1]
    return -count - logs @ np.arange(1, 2 * count, 2) / count, shape, scale
