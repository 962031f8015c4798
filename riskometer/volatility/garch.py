"""Fit a GARCH-family filter to each of many windows.

Every window is fitted from the same starting points and never from yesterday's estimate, so its result
depends on its own data alone.
"""

import numpy as np

from riskometer.compiled.kernel import Floats
from riskometer.volatility import kernels
from riskometer.volatility.filtered import EWMA_DECAY, Filtered, motionless
from riskometer.volatility.model import (
    ALPHA,
    ALPHA_GAIN,
    BETA,
    MAX_PERSISTENCE,
    MEAN_ABSOLUTE_NORMAL,
    OMEGA,
    PARAMETERS,
    PHI,
    Filter,
)
from riskometer.volatility.second_optimiser import fit_with_arch
from riskometer.volatility.windows import Positions

_FIRST_START = (0.1, 0.97)  # α and persistence

# The likelihood has rival peaks where volatility clusters only weakly or an outlier dominates. Each further
# start is tried when the evidence for the first fit (see `standardise`) is below its limit.
_FURTHER_STARTS = (
    (0.02, 0.99, 18.0),
    (0.15, 0.2, 12.0),
    (0.15, 0.6, 8.0),
    (0.01, 0.3, 3.0),
    (0.4, 0.998, 3.0),
    (0.01, 0.95, 3.0),
)
# An asymmetric filter can have two peaks on any evidence: one where gains count, and one where they do not.
_ASYMMETRIC_START = (0.2, 0.95, np.inf)
_CLEAR_GAIN = 1e-5  # in log-likelihood; less is the same peak found twice
_CARRY_DAYS = 20
_LAST_RESORT = (0.0, 0.01, 1 - EWMA_DECAY, EWMA_DECAY - 0.01, 1 - EWMA_DECAY, 8.0)


def fit_windows(form: Filter, x: Floats, starts: Positions, length: int) -> Filtered:
    """Window i is x[starts[i] : starts[i] + length]."""
    theta, cost, result = maximise(form, x, starts, length)
    status = np.where(persistence(form, theta) > MAX_PERSISTENCE - 1e-9, "integrated", "ok").astype(object)
    failed = np.flatnonzero(np.isinf(cost) | motionless(x, starts, length))
    for window in failed:
        theta[:, window], status[window] = _rescue(form, x, int(starts[window]), length)
    if len(failed):
        result = kernels.apply(form, x, starts, length, theta)
    constant = status == "constant"
    result.sigma[constant] = theta[OMEGA, constant] = 0.0
    theta[OMEGA] *= result.scale ** (1 if form.on_sigma else 2)
    if form.constant_mean:
        theta[PHI] *= result.scale
    parameters = {name: theta[PARAMETERS.index(name)] for name in form.parameter_names()}
    drift = np.zeros(len(starts))
    return Filtered(
        theta, form.on_sigma, drift, result.mean, result.sigma, result.residuals, status, parameters
    )


def persistence(form: Filter, theta: Floats) -> Floats:
    mean_shock = MEAN_ABSOLUTE_NORMAL if form.on_sigma else 1.0
    return np.asarray(mean_shock * (theta[ALPHA] + theta[ALPHA_GAIN]) / 2 + theta[BETA])


def maximise(form: Filter, x: Floats, starts: Positions, length: int) -> tuple[Floats, Floats, kernels.Pass]:
    """The best peak found for each scaled window, its cost, and the filter's pass with those parameters."""
    theta, cost = kernels.search(form, x, starts, length, *_FIRST_START)
    result = kernels.apply(form, x, starts, length, theta)
    evidence = np.where(np.isfinite(cost) & np.isfinite(result.evidence), result.evidence, -np.inf)
    moved = np.zeros(len(starts), bool)
    further = (_ASYMMETRIC_START, *_FURTHER_STARTS) if form.asymmetric else _FURTHER_STARTS
    for alpha, persistence_start, limit in further:
        doubtful = np.flatnonzero(evidence < limit)
        if not len(doubtful):
            break
        rival, rival_cost = kernels.search(form, x, starts[doubtful], length, alpha, persistence_start)
        better = rival_cost < cost[doubtful] - _CLEAR_GAIN
        won = doubtful[better]
        theta[:, won], cost[won], moved[won] = rival[:, better], rival_cost[better], True
    if moved.any():
        for whole, part in zip(
            result, kernels.apply(form, x, starts[moved], length, theta[:, moved]), strict=True
        ):
            whole[moved] = part
    return theta, cost, result


def _rescue(form: Filter, x: Floats, start: int, length: int) -> tuple[Floats, str]:
    window = x[start : start + length]
    if not window.any():
        return np.array(_LAST_RESORT), "constant"
    second = fit_with_arch(form, window / np.sqrt(np.mean(window**2)))
    if second is not None:
        return second, "second-optimiser"
    # Refitting the days before, rather than remembering them, keeps the result free of where a run began.
    earlier = np.arange(start - 1, max(start - _CARRY_DAYS, 0) - 1, -1)
    if len(earlier):
        theta, cost, _ = maximise(form, x, earlier, length)
        if np.isfinite(cost).any():
            return theta[:, np.argmax(np.isfinite(cost))], "carried"
    return np.array(_LAST_RESORT), "not-fitted"
