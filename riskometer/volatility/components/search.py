"""The search for the three-factor filter's parameters, in eight windows at once.

A few years say little about seven parameters, so the estimate is the peak of Student's likelihood times a
normal prior. The search moves a *point*, measured in prior deviations from the prior's centre. It starts at
that centre, so a window's result depends on its own data alone.

It uses Fisher scoring while far from the peak, and then BFGS, which learns the true curvature and needs only
the gradient. The *decrement*, −gradient·step, is the fall in cost that the slope predicts.

An argument `size` is always SIZE, passed at run time for the reason that `compiled.matrices` gives.
"""

import math
from dataclasses import replace

import numpy as np

from riskometer.compiled.kernel import Floats, Indices, inlined, kernel
from riskometer.compiled.lanes import (
    WIDTH,
    Lanes,
    Registers,
    any_of,
    as_registers,
    exp,
    lane_rows,
    registers,
    splat,
    store,
    where,
)
from riskometer.compiled.matrices import invert, multiply
from riskometer.volatility.components.likelihood import MATRIX_SIZE, cost_and_gradient, fisher_information
from riskometer.volatility.components.recursion import (
    ALPHA,
    ALPHA_FAST,
    ALPHA_SLOW,
    GAMMA,
    LEVEL,
    PHI,
    RHO,
    SIZE,
    TRACE_SIZE,
    ComponentFit,
    run_components,
    trace_windows,
)
from riskometer.volatility.recursion import kernel_inputs, load_scaled

# The normal prior, before the transforms of `to_parameters`. It is the same for a long and a short position.
#               φ, level, ρ, α, γ, α_slow, α_fast
PRIOR_CENTRE = (0.0, 0.0, 3.0, -2.8, 0.0, -3.1, -2.7)
PRIOR_DEVIATION = (0.1, 2.0, 0.7, 0.5, 1.0, 0.5, 0.7)

_MAX_DEVIATIONS = 12.0  # prior deviations; only a window with next to no movement pulls further
_LONGEST_STEP = 2.0  # prior deviations; the quadratic model is not trusted further
_SHORTEST_STEP = 1e-8  # of a whole step; a search that needs less has stalled
_NEAR = 1.0  # the decrement below which BFGS takes over
_MAX_PASSES = 100  # ends a search that goes nowhere; a usual one is many times shorter
_TOLERANCE = 1e-6  # log-likelihood still to gain, by the quadratic model
_ROUGH_TOLERANCE = 1e-2  # accepted from a search that has stalled


def fit_components(losses: Floats, starts: Indices, length: int) -> ComponentFit:
    """Return each window's fit, in the unit of the losses. A failed search gives the prior's centre."""
    losses, padded_starts = kernel_inputs(losses, starts, length)
    results = np.empty((SIZE + 1, len(padded_starts)))
    _search_kernel(losses, padded_starts, lane_rows(length), lane_rows(TRACE_SIZE * length), results)
    theta, converged = results[:SIZE, : len(starts)], results[SIZE, : len(starts)]
    status = np.where(converged, "ok", "not-fitted").astype(object)
    status[theta[LEVEL] == 0] = "constant"
    return replace(run_components(losses, starts, length, theta), status=status)


@inlined
def to_parameters(size: int, point: Registers, theta: Registers, jacobian: Registers) -> None:
    """Fill `theta` from a point, and `jacobian` with the derivative of theta[j] by point[i] at i·SIZE + j.

    Any point keeps every factor positive. The entries of `jacobian` that are always zero are not written.
    """
    odds, slope = registers(SIZE), registers(SIZE)  # slope[i] is that of theta[i] by log(odds[i])
    for i in range(size):
        odds[i] = exp(PRIOR_CENTRE[i] + PRIOR_DEVIATION[i] * point[i])
    phi = theta[PHI] = 1 - 2 / (1 + odds[PHI] * odds[PHI])  # tanh
    theta[LEVEL] = odds[LEVEL]
    rho = theta[RHO] = odds[RHO] / (1 + odds[RHO])
    gamma = theta[GAMMA] = PRIOR_CENTRE[GAMMA] + PRIOR_DEVIATION[GAMMA] * point[GAMMA]
    share = 1 / (1 + gamma * gamma + 1 / odds[ALPHA])
    alpha = theta[ALPHA] = rho * share
    for i in (ALPHA_SLOW, ALPHA_FAST):
        theta[i] = 0.5 * odds[i] / (1 + odds[i])
        slope[i] = theta[i] * (1 - 2 * theta[i])
    slope[PHI] = 1 - phi * phi
    slope[LEVEL] = odds[LEVEL]
    slope[RHO] = rho * (1 - rho)
    slope[GAMMA] = splat(1.0)
    slope[ALPHA] = alpha * share / odds[ALPHA]
    for i in range(size):
        jacobian[i * SIZE + i] = PRIOR_DEVIATION[i] * slope[i]
    jacobian[RHO * SIZE + ALPHA] = PRIOR_DEVIATION[RHO] * slope[RHO] * share
    jacobian[GAMMA * SIZE + ALPHA] = PRIOR_DEVIATION[GAMMA] * -2 * gamma * alpha * share


@inlined
def _fisher_inverse(
    size: int, theta: Registers, jacobian: Registers, trace: Registers, length: int, inverse: Registers
) -> None:
    """Fill `inverse` with the inverse of the negative log-posterior's expected Hessian by the point."""
    half = registers(MATRIX_SIZE)
    fisher_information(theta, trace, length, inverse)
    multiply(size, size * size, jacobian, inverse, half)
    multiply(size, size * size, half, jacobian, inverse)
    for i in range(size):
        inverse[i * size + i] += 1  # the prior's
    invert(size, inverse)


@inlined
def _bfgs_inverse(size: int, inverse: Registers, s: Registers, y: Registers, updated: Registers) -> Lanes:
    """Return yᵀs, for a move s and the change y in the gradient, and fill `updated` from the inverse H.

    It becomes H + [(1 + yᵀHy/yᵀs)·ssᵀ − Hysᵀ − syᵀH] / yᵀs, which is positive definite if yᵀs is positive.
    """
    hy = registers(SIZE)
    multiply(size, size, y, inverse, hy)
    ys = yhy = splat(0.0)
    for i in range(size):
        ys += y[i] * s[i]
        yhy += y[i] * hy[i]
    for i in range(size):
        for j in range(size):
            correction = (1 + yhy / ys) * s[i] * s[j] - hy[i] * s[j] - s[i] * hy[j]
            updated[i * size + j] = inverse[i * size + j] + correction / ys
    return ys


@kernel
def _search_kernel(
    losses: Floats, starts: Indices, days: Floats, trace_rows: Floats, results: Floats
) -> None:
    """Fill a column of `results` for each window with its `theta`, and then 1 if the search converged or 0.

    The cost here is the negative log-posterior. `days` and `trace_rows` are room to work in.
    """
    size, count, length = len(results) - 1, len(starts), len(days)
    trace = as_registers(trace_rows)
    theta, jacobian, by_theta = registers(SIZE), registers(MATRIX_SIZE), registers(SIZE)
    trial, trial_gradient, move, change = registers(SIZE), registers(SIZE), registers(SIZE), registers(SIZE)
    fisher, bfgs = registers(MATRIX_SIZE), registers(MATRIX_SIZE)
    for first in range(0, count, WIDTH):
        mean_square = load_scaled(losses, starts, first, days)
        point, gradient, uphill = registers(SIZE), registers(SIZE), registers(SIZE)
        inverse = registers(MATRIX_SIZE)  # of the curvature at `point`
        cost = decrement = splat(math.inf)
        step_size = splat(1.0)
        active = mean_square > 0
        for _ in range(_MAX_PASSES):
            if not any_of(active):
                break
            # Try a step, and find the cost and the gradient there.
            for i in range(size):
                move[i] = -step_size * uphill[i]
                trial[i] = point[i] + move[i]
            to_parameters(size, trial, theta, jacobian)
            trace_windows(days, theta, splat(1.0), trace)
            trial_cost = cost_and_gradient(theta, trace, length, by_theta)
            multiply(size, size, by_theta, jacobian, trial_gradient)
            usable = active
            for i in range(size):
                trial_cost += trial[i] * trial[i] / 2
                trial_gradient[i] += trial[i]
                change[i] = trial_gradient[i] - gradient[i]
                usable = usable & (abs(trial[i]) < _MAX_DEVIATIONS) & (abs(change[i]) < math.inf)
            accepted = usable & (abs(trial_cost) < math.inf) & (trial_cost < cost)

            # Where the cost fell, move there and renew the curvature.
            near = (_bfgs_inverse(size, inverse, move, change, bfgs) > 0) & (decrement < _NEAR)
            if any_of(accepted & ~near):
                _fisher_inverse(size, theta, jacobian, trace, length, fisher)
            for i in range(size * size):
                inverse[i] = where(accepted, where(near, bfgs[i], fisher[i]), inverse[i])
            for i in range(size):
                point[i] = where(accepted, trial[i], point[i])
                gradient[i] = where(accepted, trial_gradient[i], gradient[i])
            cost = where(accepted, trial_cost, cost)

            # Choose the next step. One that failed is tried again at a quarter of its size.
            multiply(size, size, gradient, inverse, uphill)
            decrement, longest = splat(0.0), splat(_LONGEST_STEP)
            for i in range(size):
                decrement += uphill[i] * gradient[i]
                longest = max(longest, abs(uphill[i]))
            step_size = where(accepted, _LONGEST_STEP / longest, step_size / 4)
            active = active & (decrement > _TOLERANCE) & (step_size > _SHORTEST_STEP)

        converged = (cost < math.inf) & (abs(decrement) < _ROUGH_TOLERANCE)
        for i in range(size):
            point[i] = where(converged, point[i], 0.0)
        to_parameters(size, point, theta, jacobian)
        theta[LEVEL] *= mean_square
        for i in range(size):
            store(results, i * count + first, 1, theta[i])
        store(results, size * count + first, 1, where(converged, 1.0, 0.0))
