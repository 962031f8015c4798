"""Fit a GARCH-family filter to each of many windows.

Every window is fitted from the same starting points and never from yesterday's estimate, so its result
depends on its own data alone.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from riskometer.compiled.kernel import Floats
from riskometer.volatility import kernels
from riskometer.volatility.filtered import EWMA_DECAY, Filtered, motionless, root_mean_squares
from riskometer.volatility.model import (
    ALPHA,
    ALPHA_GAIN,
    BETA,
    MAX_PERSISTENCE,
    MEAN_ABSOLUTE_NORMAL,
    NU,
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
_SOUND_EVIDENCE = 40.0
_LEAST_ALPHA, _LEAST_BETA = 0.03, 0.8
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
    return _filtered(form, theta, result, status)


def run_garch(
    form: Filter, x: Floats, starts: Positions, length: int, theta: Floats, opening: Floats | float = 1.0
) -> Filtered:
    """The filter's pass over each window with a column of `theta`, which is in the unit of the losses."""
    scaled = theta.copy()
    scaled[OMEGA] /= root_mean_squares(x, starts, length) ** (1 if form.on_sigma else 2)
    result = kernels.apply(form, x, starts, length, scaled, opening)
    return _filtered(form, theta, result, np.full(len(starts), "ok", object))


def responsive_parameters(form: Filter, x: Floats, starts: Positions, length: int, faded: Floats) -> Floats:
    """Estimates that neither ignore a shock nor soon forget it, for windows whose losses are capped.

    Weak evidence leaves α and β to chance, and with them the decay after a collapse. So the estimates are
    drawn towards fixed parameters, the more the weaker it is. They count only as far as the collapse has
    `faded`, since until then the least change in β moves the figure by its power.
    """
    theta, cost = kernels.search(form, x, starts, length, *_FIRST_START)  # rival peaks would take turns
    result = kernels.apply(form, x, starts, length, theta)
    fixed = np.array(_LAST_RESORT)[:, None].repeat(len(starts), axis=1)
    fixed[OMEGA] = 1 - persistence(form, fixed)
    theta = np.where(np.isfinite(cost), theta, fixed)
    fixed[NU] = theta[NU]
    theta = fixed + faded * np.clip(np.nan_to_num(result.evidence) / _SOUND_EVIDENCE, 0, 1) * (theta - fixed)
    for i, least in ((ALPHA, _LEAST_ALPHA), (ALPHA_GAIN, _LEAST_ALPHA), (BETA, _LEAST_BETA)):
        short = np.maximum(least - theta[i], 0)
        theta += short / (short + fixed[i] - least) * (fixed - theta)
    theta[OMEGA] *= result.scale ** (1 if form.on_sigma else 2)
    return np.asarray(theta)


def _filtered(form: Filter, theta: Floats, result: kernels.Pass, status: NDArray[Any]) -> Filtered:
    parameters = {name: theta[PARAMETERS.index(name)] for name in form.parameter_names()}
    drift = np.zeros(len(status))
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
