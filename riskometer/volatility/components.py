"""The three-factor filter of `blend`, whose variance is the product of a slow, a medium and a fast factor.

    z_t = (x_t − φ·x_{t−1}) / σ_t         σ²_t = slow_t · medium_t · fast_t
    u_t = (ν + 1)·z²_t / (ν − 2 + z²_t) − 1

    slow_{t+1}   = level + 0.995·(slow_t − level) + α_slow·slow_t·u_t
    medium_{t+1} = 1 + ρ·(medium_t − 1) + α·medium_t·((z_t + γ)² − 1 − γ²)
    fast_{t+1}   = 1 + 0.4·(fast_t − 1) + α_fast·u_t

u is the score of Student's t: it has a mean of zero and lies between −1 and ν, so one outlier cannot move the
slow factor far. The medium factor is a GARCH(1,1) with a mean of 1 and a shifted shock: where γ > 0, a loss
raises it and a small gain lowers it. A window starts with a lag of 0, `slow` at its mean square, and the
other factors at 1.

A few years say little about seven parameters, so the estimate is the peak of Student's likelihood times a
normal prior. The search moves a *point*, measured in prior deviations from the prior's centre. It starts at
that centre, so a window's result depends on its own data alone.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from riskometer.compiled.kernel import Floats, Indices, inlined, kernel
from riskometer.compiled.lanes import (
    WIDTH,
    Lanes,
    Registers,
    fill_lanes,
    lane_rows,
    load,
    log,
    registers,
    splat,
    sqrt,
    store,
)
from riskometer.volatility.filtered import Filtered, root_mean_squares

# The rows of `theta`.
PHI, LEVEL, RHO, ALPHA, GAMMA, ALPHA_SLOW, ALPHA_FAST = range(7)
PARAMETERS = ("phi", "level", "rho", "alpha", "gamma", "alpha_slow", "alpha_fast")
SIZE = len(PARAMETERS)

# Three parameters are fixed, as a few years of data say too little about them.
NU = 10.0  # Student's degrees of freedom
SLOW_DECAY = 0.995  # a half-life of about half a year
FAST_DECAY = 0.4  # a half-life of under a day

Factors = tuple[Lanes, Lanes, Lanes]  # slow, medium, fast

_MATRIX_SIZE = SIZE * SIZE
_BLOCK = 16  # days whose variances share one logarithm; more could overflow
# Fisher information of one day under Student's t: about log σ², and about the mean in units of σ.
_VARIANCE_INFORMATION = NU / (2 * (NU + 3))
_MEAN_INFORMATION = NU * (NU + 1) / ((NU + 3) * (NU - 2))

# The normal prior, before the transforms of `to_parameters`. It is the same for a long and a short position.
#                       φ, level, ρ, α, γ, α_slow, α_fast
PRIOR_CENTRE = np.array([0.0, 0.0, 3.0, -2.8, 0.0, -3.1, -2.7])
PRIOR_DEVIATION = np.array([0.1, 2.0, 0.7, 0.5, 1.0, 0.5, 0.7])

_MAX_DEVIATIONS = 12.0  # prior deviations; only a window with next to no movement pulls further
_MAX_PASSES = 100  # ends a search that goes nowhere; a usual one is many times shorter
_TOLERANCE = 1e-6  # log-likelihood still to gain, by the quadratic model
_ROUGH_TOLERANCE = 1e-2  # accepted from a search that has stalled


@dataclass(frozen=True)
class ComponentFit(Filtered):
    """A fit of the three-factor filter, with the factors from which a simulation starts."""

    factors: Floats  # the next day's slow, medium and fast factors, (3, windows)


def fit_components(losses: Floats, starts: Indices, length: int) -> ComponentFit:
    """Return each window's fit, in the unit of the losses. A failed search gives the prior's centre."""
    scales = root_mean_squares(losses, starts, length)
    points, converged = _search(losses, starts, scales, length)
    theta = to_parameters(np.where(converged[:, None], points, 0.0))
    theta[LEVEL] *= scales**2
    status = np.where(converged, "ok", "not-fitted").astype(object)
    status[scales == 0] = "constant"
    return replace(run_components(losses, starts, length, theta), status=status)


def run_components(
    losses: Floats, starts: Indices, length: int, theta: Floats, start_factor: Floats | float = 1.0
) -> ComponentFit:
    """Return the filter's pass over each window with its column of `theta`, in the unit of the losses.

    `start_factor` multiplies the σ before each window.
    """
    scales = start_factor * root_mean_squares(losses, starts, length)
    count = len(starts)
    divisors = np.where(scales > 0, scales, 1.0)
    scaled = theta.copy()
    scaled[LEVEL] = np.where(scales > 0, theta[LEVEL] / divisors**2, 1.0)
    padded = fill_lanes(starts), fill_lanes(divisors), fill_lanes(scaled)
    residuals, factors = np.empty((len(padded[0]), length)), np.empty((3, len(padded[0])))
    _filter_kernel(losses, *padded, lane_rows(length), residuals, factors)
    factors = factors[:, :count]
    factors[0] *= scales**2
    return ComponentFit(
        theta=theta,
        on_sigma=False,
        drift=np.zeros(count),
        mean=theta[PHI] * losses[starts + length - 1],
        sigma=np.sqrt(factors.prod(axis=0)),
        residuals=residuals[:count],
        status=np.full(count, "ok", object),
        parameters=dict(zip(PARAMETERS, theta, strict=True)),
        factors=factors,
    )


def to_parameters(points: NDArray[Any]) -> NDArray[Any]:
    """Return `theta`, (SIZE, ...), for points of shape (..., SIZE). Any point keeps every factor positive."""
    phi, level, rho, alpha, gamma, slow, fast = np.moveaxis(PRIOR_CENTRE + PRIOR_DEVIATION * points, -1, 0)
    rho = 1 / (1 + np.exp(-rho))
    alpha = rho / (1 + gamma**2 + np.exp(-alpha))
    slow = 0.5 / (1 + np.exp(-slow))
    fast = 0.5 / (1 + np.exp(-fast))
    return np.array([np.tanh(phi), np.exp(level), rho, alpha, gamma, slow, fast])


def posterior(
    losses: Floats, starts: Indices, scales: Floats, length: int, points: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return the negative log-posterior at each window's point, its gradient, and its expected curvature.

    The shapes are (windows,), (windows, SIZE) and (windows, SIZE, SIZE). `scales` are the windows' root mean
    squares. The cost is infinite at a point that cannot be used.
    """
    # A tiny imaginary step gives the derivatives of the change of variables, exact to rounding.
    stepped = to_parameters(points[:, None] + 1e-30j * np.eye(SIZE))
    jacobian = np.ascontiguousarray(stepped.imag.transpose(1, 2, 0)) * 1e30
    padded = fill_lanes(starts), fill_lanes(scales), fill_lanes(stepped.real[..., 0])
    results = np.empty((1 + SIZE + SIZE * SIZE, len(padded[0])))
    _likelihood_kernel(losses, *padded, lane_rows(length), results)
    rows = np.ascontiguousarray(results.T[: len(starts)])
    usable = np.isfinite(rows).all(axis=1) & (abs(points).max(axis=1) < _MAX_DEVIATIONS)
    rows[~usable] = 0.0
    cost = np.where(usable, rows[:, 0] + np.vecdot(points, points) / 2, np.inf)
    information = rows[:, 1 + SIZE :].reshape(-1, SIZE, SIZE)
    gradient = np.matvec(jacobian, rows[:, 1 : 1 + SIZE]) + points
    return cost, gradient, jacobian @ information @ jacobian.mT + np.eye(SIZE)


def _search(losses: Floats, starts: Indices, scales: Floats, length: int) -> tuple[Floats, NDArray[np.bool_]]:
    """Return each window's best point, (windows, SIZE), and whether the search converged.

    It uses Fisher scoring while far from the peak, and then BFGS, which learns the true curvature. The
    decrement, −gradient·step, is the fall in cost that the slope predicts.
    """
    count = len(starts)
    point, step, gradient = np.zeros((3, count, SIZE))
    curvature = np.zeros((count, SIZE, SIZE))
    cost = np.full(count, np.inf)
    decrement = np.full(count, np.inf)
    step_size = np.ones(count)
    active = np.flatnonzero(scales > 0)
    for _ in range(_MAX_PASSES):
        if not len(active):
            break
        move = step_size[active, None] * step[active]
        trial_cost, trial_gradient, trial_curvature = posterior(
            losses, starts[active], scales[active], length, point[active] + move
        )
        better = trial_cost < cost[active]
        step_size[active] /= 4  # for the steps that failed; the others get a new size below
        moved = active[better]
        move = move[better]
        new_gradient = trial_gradient[better]
        new_curvature = trial_curvature[better]
        change = new_gradient - gradient[moved]
        near = (decrement[moved] < 1) & (np.vecdot(move, change) > 0)
        new_curvature[near] = _bfgs(curvature[moved[near]], move[near], change[near])
        point[moved] += move
        cost[moved] = trial_cost[better]
        gradient[moved] = new_gradient
        curvature[moved] = new_curvature
        step[moved] = -np.linalg.solve(new_curvature, new_gradient[..., None])[..., 0]
        decrement[moved] = -np.vecdot(step[moved], new_gradient)
        step_size[moved] = 2 / np.maximum(abs(step[moved]).max(axis=1), 2)  # at most 2 prior deviations
        active = active[(decrement[active] > _TOLERANCE) & (step_size[active] > 1e-8)]
    return point, abs(decrement) < _ROUGH_TOLERANCE


def _bfgs(curvature: Floats, move: Floats, change: Floats) -> Floats:
    """Return B + yyᵀ/(yᵀs) − (Bs)(Bs)ᵀ/(sᵀBs), for each curvature B, move s and change y in the gradient."""
    expected = np.matvec(curvature, move)
    observed, assumed = (
        v[:, :, None] * v[:, None] / np.vecdot(v, move)[:, None, None] for v in (change, expected)
    )
    return np.asarray(curvature + observed - assumed)


def advance(theta: Registers, factors: Factors, z: Lanes) -> Factors:
    """Return the next day's factors after residual `z`. It is plain arithmetic, so it serves arrays too."""
    slow, medium, fast = factors
    score = (NU + 1) * z * z * (1 / (NU - 2 + z * z)) - 1
    return (
        (1 - SLOW_DECAY) * theta[LEVEL] + slow * (SLOW_DECAY + theta[ALPHA_SLOW] * score),
        1 - theta[RHO] + medium * (theta[RHO] + theta[ALPHA] * (z * (z + 2 * theta[GAMMA]) - 1)),
        1 - FAST_DECAY + FAST_DECAY * fast + theta[ALPHA_FAST] * score,
    )


advance_lanes = inlined(advance)


@inlined
def _load_windows(
    losses: Floats,
    starts: Indices,
    scales: Floats,
    thetas: Floats,
    first: int,
    days: Floats,
    theta: Registers,
) -> None:
    """Fill `days` with the eight scaled windows from `first` on, and `theta` with their parameters."""
    for lane in range(WIDTH):
        start = starts[first + lane]
        inverse = 1 / scales[first + lane]
        for t in range(len(days)):
            days[t, lane] = losses[np.uintp(start + t)] * inverse
    for i in range(SIZE):
        theta[i] = load(thetas, i * len(starts) + first)


@kernel
def _filter_kernel(
    losses: Floats,
    starts: Indices,
    scales: Floats,
    thetas: Floats,
    days: Floats,
    residuals: Floats,
    next_factors: Floats,
) -> None:
    """Fill `residuals`, (windows, length), and `next_factors`, (3, windows), for the scaled windows."""
    length = len(days)
    for first in range(0, len(starts), WIDTH):
        theta = registers(SIZE)
        _load_windows(losses, starts, scales, thetas, first, days, theta)
        factors, lag = (splat(1.0), splat(1.0), splat(1.0)), splat(0.0)
        for t in range(length):
            value = load(days, t * WIDTH)
            z = (value - theta[PHI] * lag) / sqrt(factors[0] * factors[1] * factors[2])
            store(residuals, first * length + t, length, z)
            factors = advance_lanes(theta, factors, z)
            lag = value
        for i in range(3):
            store(next_factors, i * len(starts) + first, 1, factors[i])


@kernel
def _likelihood_kernel(
    losses: Floats, starts: Indices, scales: Floats, thetas: Floats, days: Floats, results: Floats
) -> None:
    """Fill a column of `results` for each scaled window: its cost, gradient and Fisher information.

    The cost is the negative log-likelihood up to a constant. Names such as `cost_z` are derivatives by z.
    """
    length, count = len(days), len(starts)
    for first in range(0, count, WIDTH):
        theta, gradient, information = registers(SIZE), registers(SIZE), registers(_MATRIX_SIZE)
        # Derivatives by each parameter: of the factors, and of log σ².
        d_slow, d_medium, d_fast, d_log = registers(SIZE), registers(SIZE), registers(SIZE), registers(SIZE)
        _load_windows(losses, starts, scales, thetas, first, days, theta)
        slow = medium = fast = splat(1.0)
        lag = cost = lag_squares = splat(0.0)
        for block in range(0, length, _BLOCK):
            variances = bodies = splat(1.0)
            for t in range(block, min(block + _BLOCK, length)):
                value = load(days, t * WIDTH)
                variance = slow * medium * fast
                inverse = 1 / sqrt(variance)
                z = (value - theta[PHI] * lag) * inverse
                scaled_lag = lag * inverse
                precision = inverse * inverse
                reciprocal = 1 / (NU - 2 + z * z)
                variances *= variance
                bodies *= (NU - 2) * reciprocal
                lag_squares += scaled_lag * scaled_lag

                cost_z = (NU + 1) * z * reciprocal
                score = cost_z * z - 1
                score_z = 2 * (NU - 2) * cost_z * reciprocal
                shock = z * (z + 2 * theta[GAMMA]) - 1
                shock_z = 2 * (z + theta[GAMMA])
                for i in range(SIZE):
                    d_log[i] = (
                        d_slow[i] * (medium * fast * precision)
                        + d_medium[i] * (slow * fast * precision)
                        + d_fast[i] * (slow * medium * precision)
                    )
                    d_z = d_log[i] * (-0.5 * z)
                    if i == PHI:
                        d_z -= scaled_lag
                    gradient[i] += 0.5 * d_log[i] + cost_z * d_z
                    d_slow[i] *= SLOW_DECAY + theta[ALPHA_SLOW] * score
                    d_slow[i] += theta[ALPHA_SLOW] * slow * score_z * d_z
                    d_medium[i] *= theta[RHO] + theta[ALPHA] * shock
                    d_medium[i] += theta[ALPHA] * medium * shock_z * d_z
                    d_fast[i] = FAST_DECAY * d_fast[i] + theta[ALPHA_FAST] * score_z * d_z
                d_slow[LEVEL] += 1 - SLOW_DECAY
                d_slow[ALPHA_SLOW] += slow * score
                d_medium[RHO] += medium - 1
                d_medium[ALPHA] += medium * shock
                d_medium[GAMMA] += 2 * theta[ALPHA] * medium * z
                d_fast[ALPHA_FAST] += score
                for i in range(SIZE):
                    for j in range(SIZE):
                        if j <= i:
                            information[i * SIZE + j] += d_log[i] * d_log[j]

                slow, medium, fast = advance_lanes(theta, (slow, medium, fast), z)
                lag = value
            cost += (log(variances) - (NU + 1) * log(bodies)) / 2

        store(results, first, 1, cost)
        for i in range(SIZE):
            store(results, (1 + i) * count + first, 1, gradient[i])
            for j in range(SIZE):
                entry = _VARIANCE_INFORMATION * information[max(i, j) * SIZE + min(i, j)]
                if i == j == PHI:
                    entry += _MEAN_INFORMATION * lag_squares
                store(results, (1 + SIZE + i * SIZE + j) * count + first, 1, entry)
