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
"""

from dataclasses import dataclass

import numpy as np

from riskometer.compiled.kernel import Floats, Indices, inlined, kernel
from riskometer.compiled.lanes import (
    WIDTH,
    Lanes,
    Registers,
    as_registers,
    fill_lanes,
    lane_rows,
    load,
    registers,
    splat,
    sqrt,
    store,
    where,
)
from riskometer.volatility.filtered import Filtered
from riskometer.volatility.recursion import kernel_inputs, load_scaled

# The rows of `theta`.
PHI, LEVEL, RHO, ALPHA, GAMMA, ALPHA_SLOW, ALPHA_FAST = range(7)
PARAMETERS = ("phi", "level", "rho", "alpha", "gamma", "alpha_slow", "alpha_fast")
SIZE = len(PARAMETERS)

# Three parameters are fixed, as a few years of data say too little about them.
NU = 10.0  # Student's degrees of freedom
SLOW_DECAY = 0.995  # a half-life of about half a year
FAST_DECAY = 0.4  # a half-life of under a day

Factors = tuple[Lanes, Lanes, Lanes]  # slow, medium, fast

# A pass leaves a *trace*, from which the likelihood is read. Day t's entries start at t·TRACE_SIZE.
SLOW, MEDIUM, FAST, RESIDUAL, SCALED_LAG = range(5)  # the last is x_{t−1}/σ_t
TRACE_SIZE = 5


@dataclass(frozen=True)
class ComponentFit(Filtered):
    """A fit of the three-factor filter, with the factors from which a simulation starts."""

    factors: Floats  # the next day's slow, medium and fast factors, (3, windows)


def run_components(
    losses: Floats, starts: Indices, length: int, theta: Floats, start_factor: Floats | float = 1.0
) -> ComponentFit:
    """Return the filter's pass over each window with its column of `theta`, in the unit of the losses.

    `start_factor` multiplies the σ before each window.
    """
    count = len(starts)
    losses, padded_starts = kernel_inputs(losses, starts, length)
    inputs = fill_lanes(np.vstack([theta, np.ones(count) * start_factor**2]))
    residuals, factors = np.empty((len(padded_starts), length)), np.empty((3, len(padded_starts)))
    _filter_kernel(
        losses, padded_starts, inputs, lane_rows(length), lane_rows(TRACE_SIZE * length), residuals, factors
    )
    factors = factors[:, :count]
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


def advance(theta: Registers, factors: Factors, z: Lanes) -> Factors:
    """Return the next day's factors after residual `z`, for numbers or arrays."""
    return step(theta, factors, z, student_score(z, 1.0))


def student_score(e: Lanes, variance: Lanes) -> Lanes:
    """Return the score u of z = e/√variance. Without that root, a kernel can find u and z side by side."""
    return (NU + 1) * e * e / ((NU - 2) * variance + e * e) - 1


def step(theta: Registers, factors: Factors, z: Lanes, score: Lanes) -> Factors:
    """Return the next day's factors after residual `z` with its score."""
    slow, medium, fast = factors
    rho, alpha = theta[RHO], theta[ALPHA]
    return (
        (1 - SLOW_DECAY) * theta[LEVEL] + slow * (SLOW_DECAY + theta[ALPHA_SLOW] * score),
        1 - rho + medium * (rho - alpha) + medium * alpha * z * (z + 2 * theta[GAMMA]),
        1 - FAST_DECAY + FAST_DECAY * fast + theta[ALPHA_FAST] * score,
    )


# Both are plain arithmetic, so they serve kernels too.
score_lanes, step_lanes = inlined(student_score), inlined(step)


@inlined
def trace_windows(days: Floats, theta: Registers, first_slow: Lanes, trace: Registers) -> Factors:
    """Return the next day's factors after the eight scaled windows in `days`, and fill their trace."""
    factors, lag = (first_slow, splat(1.0), splat(1.0)), splat(0.0)
    for t in range(len(days)):
        value = load(days, t * WIDTH)
        slow, medium, fast = factors
        e, variance = value - theta[PHI] * lag, slow * fast * medium
        inverse = sqrt(variance) * (1 / variance)  # 1/σ, by two slow steps that need not wait for each other
        z = e * inverse
        day = t * TRACE_SIZE
        trace[day + SLOW], trace[day + MEDIUM], trace[day + FAST] = slow, medium, fast
        trace[day + RESIDUAL], trace[day + SCALED_LAG] = z, lag * inverse
        factors, lag = step_lanes(theta, factors, z, score_lanes(e, variance)), value
    return factors


@kernel
def _filter_kernel(
    losses: Floats,
    starts: Indices,
    inputs: Floats,
    days: Floats,
    trace_rows: Floats,
    residuals: Floats,
    next_factors: Floats,
) -> None:
    """Fill `residuals`, (windows, length), and `next_factors`, (3, windows).

    `inputs` is `theta` with the squared start factor as a last row. `days` and `trace_rows` are room to work.
    """
    length, count = len(days), len(starts)
    theta, trace = registers(SIZE), as_registers(trace_rows)
    for first in range(0, count, WIDTH):
        mean_square = load_scaled(losses, starts, first, days)
        for i in range(SIZE):
            theta[i] = load(inputs, i * count + first)
        theta[LEVEL] = where(mean_square > 0, theta[LEVEL] / mean_square, 1.0)
        slow, medium, fast = trace_windows(days, theta, load(inputs, SIZE * count + first), trace)
        for t in range(length):
            store(residuals, first * length + t, length, trace[t * TRACE_SIZE + RESIDUAL])
        for i, factor in enumerate((slow * mean_square, medium, fast)):
            store(next_factors, i * count + first, 1, factor)
