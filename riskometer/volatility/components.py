"""Fit the three-factor filter of `component_kernels` to each of many windows.

A few years say little about seven parameters, so the estimate is the peak of Student's likelihood times a
normal prior. The search starts at the prior's centre, so a window's result depends on its own data alone.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from riskometer.compiled.kernel import Floats
from riskometer.compiled.lanes import fill_lanes, lane_rows
from riskometer.volatility.component_kernels import LEVEL, PARAMETERS, PHI, SIZE, evaluate, standardise
from riskometer.volatility.filtered import Filtered, root_mean_squares
from riskometer.volatility.windows import Positions

# The prior, on the argument of `to_parameters`. It is the same for a long and a short position.
#                       φ, level, ρ, α, γ, α_slow, α_fast
PRIOR_CENTRE = np.array([0.0, 0.0, 3.0, -2.8, 0.0, -3.1, -2.7])
PRIOR_DEVIATION = np.array([0.1, 2.0, 0.7, 0.5, 1.0, 0.5, 0.7])

_REACH = 12.0  # prior deviations; only a window with next to no movement pulls further
_MAX_PASSES = 100
_TOLERANCE = 1e-6  # log-likelihood still to gain, by the quadratic model
_ROUGH_TOLERANCE = 1e-2


@dataclass(frozen=True)
class ComponentFit(Filtered):
    factors: Floats  # of the next day, a row each: slow, medium and fast


def fit_components(x: Floats, starts: Positions, length: int) -> ComponentFit:
    """Window i is x[starts[i] : starts[i] + length]."""
    scales = root_mean_squares(x, starts, length)
    points, converged = _search(x, starts, scales, length)
    theta = to_parameters(np.where(converged[:, None], points, 0.0))
    theta[LEVEL] *= scales**2
    status = np.where(scales == 0, "constant", np.where(converged, "ok", "not-fitted")).astype(object)
    return replace(run_components(x, starts, length, theta), status=status)


def run_components(
    x: Floats, starts: Positions, length: int, theta: Floats, opening: Floats | float = 1.0
) -> ComponentFit:
    """The filter's pass over each window with a column of `theta`, which is in the unit of the losses.

    `opening` is the σ before each window, as a share of the usual one.
    """
    scales, count = opening * root_mean_squares(x, starts, length), len(starts)
    divisors, scaled = np.where(scales > 0, scales, 1.0), theta.copy()
    scaled[LEVEL] = np.where(scales > 0, theta[LEVEL] / divisors**2, 1.0)
    padded = fill_lanes(starts), fill_lanes(divisors), fill_lanes(scaled)
    residuals, factors = np.empty((len(padded[0]), length)), np.empty((3, len(padded[0])))
    standardise(x, *padded, lane_rows(length), residuals, factors)
    factors = factors[:, :count]
    factors[0] *= scales**2
    return ComponentFit(
        theta=theta,
        on_sigma=False,
        drift=np.zeros(count),
        mean=theta[PHI] * x[starts + length - 1],
        sigma=np.sqrt(factors.prod(axis=0)),
        residuals=residuals[:count],
        status=np.full(count, "ok", object),
        parameters=dict(zip(PARAMETERS, theta, strict=True)),
        factors=factors,
    )


def to_parameters(points: NDArray[Any]) -> NDArray[Any]:
    """A row for each parameter, from points in prior deviations. Any point keeps every factor positive."""
    phi, level, rho, alpha, gamma, slow, fast = np.moveaxis(PRIOR_CENTRE + PRIOR_DEVIATION * points, -1, 0)
    rho = 1 / (1 + np.exp(-rho))
    alpha = rho / (1 + gamma**2 + np.exp(-alpha))
    slow, fast = 0.5 / (1 + np.exp(-slow)), 0.5 / (1 + np.exp(-fast))
    return np.array([np.tanh(phi), np.exp(level), rho, alpha, gamma, slow, fast])


def posterior(
    x: Floats, starts: Positions, scales: Floats, length: int, points: Floats
) -> tuple[Floats, Floats, Floats]:
    """At each window's point: the negative log-posterior, its gradient, and its expected curvature."""
    # A tiny imaginary step gives the derivatives of the change of variables, exact to rounding.
    stepped = to_parameters(points[:, None] + 1e-30j * np.eye(SIZE))
    jacobian = np.ascontiguousarray(stepped.imag.transpose(1, 2, 0)) * 1e30
    padded = fill_lanes(starts), fill_lanes(scales), fill_lanes(stepped.real[..., 0])
    found = np.empty((1 + SIZE + SIZE * SIZE, len(padded[0])))
    evaluate(x, *padded, lane_rows(length), found)
    rows = np.ascontiguousarray(found.T[: len(starts)])
    usable = np.isfinite(rows).all(axis=1) & (abs(points).max(axis=1) < _REACH)
    rows[~usable] = 0.0
    cost = np.where(usable, rows[:, 0] + np.vecdot(points, points) / 2, np.inf)
    information = rows[:, 1 + SIZE :].reshape(-1, SIZE, SIZE)
    gradient = np.matvec(jacobian, rows[:, 1 : 1 + SIZE]) + points
    return cost, gradient, jacobian @ information @ jacobian.mT + np.eye(SIZE)


def _search(x: Floats, starts: Positions, scales: Floats, length: int) -> tuple[Floats, NDArray[np.bool_]]:
    """Fisher scoring while far from the peak, and then BFGS, which learns the curvature that is there."""
    count = len(starts)
    point, step, gradient = np.zeros((3, count, SIZE))
    curvature = np.zeros((count, SIZE, SIZE))
    cost, promise, reach = np.full(count, np.inf), np.full(count, np.inf), np.ones(count)
    active = np.flatnonzero(scales > 0)
    for _ in range(_MAX_PASSES):
        if not len(active):
            break
        move = reach[active, None] * step[active]
        trial = posterior(x, starts[active], scales[active], length, point[active] + move)
        better = trial[0] < cost[active]
        reach[active] /= 4
        moved, move = active[better], move[better]
        new_cost, new_gradient, new_curvature = (part[better] for part in trial)
        change = new_gradient - gradient[moved]
        near = (promise[moved] < 1) & (np.vecdot(move, change) > 0)
        new_curvature[near] = _bfgs(curvature[moved[near]], move[near], change[near])
        point[moved] += move
        cost[moved], gradient[moved], curvature[moved] = new_cost, new_gradient, new_curvature
        step[moved] = -np.linalg.solve(new_curvature, new_gradient[..., None])[..., 0]
        promise[moved] = -np.vecdot(step[moved], new_gradient)
        reach[moved] = 2 / np.maximum(abs(step[moved]).max(axis=1), 2)
        active = active[(promise[active] > _TOLERANCE) & (reach[active] > 1e-8)]
    return point, abs(promise) < _ROUGH_TOLERANCE


def _bfgs(curvature: Floats, move: Floats, change: Floats) -> Floats:
    expected = np.matvec(curvature, move)
    seen, assumed = (
        v[:, :, None] * v[:, None] / np.vecdot(v, move)[:, None, None] for v in (change, expected)
    )
    return np.asarray(curvature + seen - assumed)
