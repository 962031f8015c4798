"""Fit a GARCH-family filter to each of many windows, by maximum likelihood.

Every window is fitted from the same starting points and never from yesterday's estimate, so its result
depends on its own data alone.
"""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from riskometer.compiled.kernel import Floats, Indices
from riskometer.volatility import newton
from riskometer.volatility.filtered import EWMA_DECAY, Filtered, all_zero, root_mean_squares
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
    GarchSpec,
)
from riskometer.volatility.recursion import FilterPass, run_filter

_FIRST_START = (0.1, 0.97)  # α and persistence, as is typical of daily returns

# The likelihood has rival peaks where volatility clusters only weakly or an outlier dominates. Each row is an
# α, a persistence, and the first fit's evidence (see `recursion._standardise`) below which they are tried.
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
_CARRY_DAYS = 20  # parameters more than a month old are not carried forward
_SOUND_EVIDENCE = 40.0  # from this evidence up, the estimates of a capped window count in full
_MIN_ALPHA = 0.03  # with less, a filter all but ignores a shock
_MIN_BETA = 0.8  # with less, it forgets one within days
# Close to RiskMetrics, but stationary with a long-run variance of 1. It stands in for a failed fit.
_FIXED_THETA = (0.0, 0.01, 1 - EWMA_DECAY, EWMA_DECAY - 0.01, 1 - EWMA_DECAY, 8.0)

_arch_lock = threading.Lock()  # warning filters are global


def fit_windows(spec: GarchSpec, losses: Floats, starts: Indices, length: int) -> Filtered:
    """Return each window's fit, in the unit of the losses. Its status tells of a bound or a failed search."""
    theta, cost, filter_pass = maximise(spec, losses, starts, length)
    status = np.where(persistence(spec, theta) > MAX_PERSISTENCE - 1e-9, "integrated", "ok").astype(object)
    failed = np.flatnonzero(np.isinf(cost) | all_zero(losses, starts, length))
    for window in failed:
        theta[:, window], status[window] = _rescue(spec, losses, int(starts[window]), length)
    if len(failed):
        filter_pass = run_filter(spec, losses, starts, length, theta)
    constant = status == "constant"
    filter_pass.sigma[constant] = theta[OMEGA, constant] = 0.0
    theta[OMEGA] *= filter_pass.scale ** spec.power()
    if spec.constant_mean:
        theta[PHI] *= filter_pass.scale
    return _filtered(spec, theta, filter_pass, status)


def run_garch(
    spec: GarchSpec,
    losses: Floats,
    starts: Indices,
    length: int,
    theta: Floats,
    start_factor: Floats | float = 1.0,
) -> Filtered:
    """Return the filter's pass over each window with its column of `theta`, in the unit of the losses.

    `start_factor` multiplies the σ before each window.
    """
    scaled = theta.copy()
    scaled[OMEGA] /= root_mean_squares(losses, starts, length) ** spec.power()
    filter_pass = run_filter(spec, losses, starts, length, scaled, start_factor)
    return _filtered(spec, theta, filter_pass, np.full(len(starts), "ok", object))


def responsive_parameters(
    spec: GarchSpec, losses: Floats, starts: Indices, length: int, faded: Floats
) -> Floats:
    """Return a `theta` that neither ignores a shock nor soon forgets it, for windows with capped losses.

    Weak evidence leaves α and β to chance, and with them the decay after a collapse. So the estimates are
    drawn towards fixed parameters, the more the weaker it is. They count only as far as the collapse has
    `faded`, from 0 to 1 for each window, since until then a small change in β compounds day by day.
    """
    # One start only: with more, rival peaks would win on alternate days and the figure would jump.
    theta, cost = newton.search(spec, losses, starts, length, *_FIRST_START)
    filter_pass = run_filter(spec, losses, starts, length, theta)
    fixed = np.array(_FIXED_THETA)[:, None].repeat(len(starts), axis=1)
    fixed[OMEGA] = 1 - persistence(spec, fixed)
    theta = np.where(np.isfinite(cost), theta, fixed)
    fixed[NU] = theta[NU]
    trust = faded * np.clip(np.nan_to_num(filter_pass.evidence) / _SOUND_EVIDENCE, 0, 1)
    theta = fixed + trust * (theta - fixed)
    # Move further towards the fixed parameters, just until each weight reaches its minimum.
    for i, minimum in ((ALPHA, _MIN_ALPHA), (ALPHA_GAIN, _MIN_ALPHA), (BETA, _MIN_BETA)):
        deficit = np.maximum(minimum - theta[i], 0)
        theta += deficit / (deficit + fixed[i] - minimum) * (fixed - theta)
    theta[OMEGA] *= filter_pass.scale ** spec.power()
    return np.asarray(theta)


def _filtered(spec: GarchSpec, theta: Floats, filter_pass: FilterPass, status: NDArray[Any]) -> Filtered:
    parameters = {name: theta[PARAMETERS.index(name)] for name in spec.parameter_names()}
    drift = np.zeros(len(status))
    return Filtered(
        theta,
        spec.on_sigma,
        drift,
        filter_pass.mean,
        filter_pass.sigma,
        filter_pass.residuals,
        status,
        parameters,
    )


def persistence(spec: GarchSpec, theta: Floats) -> Floats:
    """Return E[a·m]/s + β for each column of `theta`: the share of a shock that is left a day later."""
    mean_shock = MEAN_ABSOLUTE_NORMAL if spec.on_sigma else 1.0
    return np.asarray(mean_shock * (theta[ALPHA] + theta[ALPHA_GAIN]) / 2 + theta[BETA])


def maximise(
    spec: GarchSpec, losses: Floats, starts: Indices, length: int
) -> tuple[Floats, Floats, FilterPass]:
    """Return `theta` at the best peak found for each scaled window, its cost, and the filter's pass."""
    theta, cost = newton.search(spec, losses, starts, length, *_FIRST_START)
    filter_pass = run_filter(spec, losses, starts, length, theta)
    evidence = np.where(np.isfinite(cost) & np.isfinite(filter_pass.evidence), filter_pass.evidence, -np.inf)
    moved = np.zeros(len(starts), bool)
    further = (_ASYMMETRIC_START, *_FURTHER_STARTS) if spec.asymmetric else _FURTHER_STARTS
    for alpha, persistence_start, limit in further:
        doubtful = np.flatnonzero(evidence < limit)
        if not len(doubtful):
            break
        rival, rival_cost = newton.search(spec, losses, starts[doubtful], length, alpha, persistence_start)
        better = rival_cost < cost[doubtful] - _CLEAR_GAIN
        improved = doubtful[better]
        theta[:, improved] = rival[:, better]
        cost[improved] = rival_cost[better]
        moved[improved] = True
    if moved.any():
        new_pass = run_filter(spec, losses, starts[moved], length, theta[:, moved])
        for whole, part in zip(filter_pass, new_pass, strict=True):
            whole[moved] = part
    return theta, cost, filter_pass


def _rescue(spec: GarchSpec, losses: Floats, start: int, length: int) -> tuple[Floats, str]:
    """Return parameters for a scaled window on which the search failed, and the status to go with them.

    They are arch's if it succeeds, or else those of the latest day that can be fitted, or else fixed ones.
    """
    window = losses[start : start + length]
    if not window.any():
        return np.array(_FIXED_THETA), "constant"
    arch_theta = fit_with_arch(spec, window / np.sqrt(np.mean(window**2)))
    if arch_theta is not None:
        return arch_theta, "second-optimiser"
    # Refitting the days before, rather than remembering them, keeps the result free of where a run began.
    earlier = np.arange(start - 1, max(start - _CARRY_DAYS, 0) - 1, -1)
    if len(earlier):
        theta, cost, _ = maximise(spec, losses, earlier, length)
        if np.isfinite(cost).any():
            return theta[:, np.argmax(np.isfinite(cost))], "carried"
    return np.array(_FIXED_THETA), "not-fitted"


def fit_with_arch(spec: GarchSpec, window: Floats) -> Floats | None:
    """Return arch's estimate of the parameters of one scaled window, (SIZE,), or None if it fails."""
    from arch.univariate import ARX, GARCH, Normal, StudentsT

    lag = np.ones(len(window)) if spec.constant_mean else np.append(0.0, window[:-1])
    model = ARX(
        window,
        x=lag[:, None],
        constant=False,
        volatility=GARCH(1, int(spec.asymmetric), 1, power=float(spec.power())),
        distribution=StudentsT() if spec.student else Normal(),
        rescale=False,
    )
    with quiet_arch():
        try:
            result = model.fit(disp="off", show_warning=False, backcast=1.0)
        except (ValueError, np.linalg.LinAlgError):
            return None
    estimates = result.params
    phi = estimates.iloc[0]
    alpha = estimates["alpha[1]"]
    if result.convergence_flag or not np.isfinite(estimates).all() or abs(phi) > newton.UPPER_BOUNDS[PHI]:
        return None
    # arch works on returns, where its extra weight follows a negative residual: for losses, that is a gain.
    alpha_gain = alpha + estimates.get("gamma[1]", 0.0)
    theta = [
        max(estimates["omega"], newton.LOWER_BOUNDS[OMEGA]),
        alpha,
        estimates["beta[1]"],
        alpha_gain,
        estimates.get("nu", 8.0),
    ]
    return np.array([phi, *np.maximum(theta, 0.0)])


@contextmanager
def quiet_arch() -> Iterator[None]:
    """Silence arch's warnings. The outcome of its search is checked, and shows in the day's status."""
    with _arch_lock, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield
