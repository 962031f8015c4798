"""The *cost* of the three-factor filter, which is its negative log-likelihood, with its derivatives.

Each function reads the trace that `recursion.trace_windows` has left of eight windows. Index i counts
parameters, and k factors.
"""

from typing import NamedTuple

from riskometer.compiled.kernel import inlined
from riskometer.compiled.lanes import (
    Lanes,
    Registers,
    any_of,
    like,
    log,
    registers,
    single_registers,
    splat,
    where,
)
from riskometer.volatility.components.recursion import (
    ALPHA,
    ALPHA_FAST,
    ALPHA_SLOW,
    FAST,
    FAST_DECAY,
    GAMMA,
    MEDIUM,
    NU,
    PHI,
    RESIDUAL,
    RHO,
    SCALED_LAG,
    SIZE,
    SLOW,
    SLOW_DECAY,
    TRACE_SIZE,
    Factors,
)

MATRIX_SIZE = SIZE * SIZE
_SLOPES_SIZE = 3 * SIZE
_FACTOR_OF = (SLOW, SLOW, MEDIUM, MEDIUM, MEDIUM, SLOW, FAST)  # in whose equation each parameter but φ stands
# Logarithms are slow, so many days share one, and their product is checked after each block of days.
_BLOCK = 8
_GREATEST_PRODUCT = 1e100  # one more block cannot make it overflow
_SINGLE_BLOCK = 64  # days that are summed in single precision; a longer sum would lose digits
# Fisher information of one day under Student's t: about log σ², and about the mean in units of σ.
_VARIANCE_INFORMATION = NU / (2 * (NU + 3))
_MEAN_INFORMATION = NU * (NU + 1) / ((NU + 3) * (NU - 2))


class _Day(NamedTuple):
    """One day of the trace, with the partial derivatives of its step of the recursion."""

    z: Lanes
    scaled_lag: Lanes  # minus the derivative of z by φ
    variance: Lanes
    body: Lanes  # (ν − 2) / (ν − 2 + z²)
    log_by_factor: Factors  # of log σ², by each factor
    next_by_factor: Factors  # of each factor of the next day, by the same factor of this one
    next_by_z: Factors  # of each factor of the next day, by z
    next_by_parameter: tuple[Lanes, ...]  # of the next day's factor _FACTOR_OF[i], by parameter i


@inlined
def _read_day(theta: Registers, trace: Registers, t: int) -> _Day:
    """Return day t of the trace, in the precision of `theta`."""
    day = t * TRACE_SIZE
    z = like(theta[PHI], trace[day + RESIDUAL])
    slow, medium, fast = like(z, trace[day + SLOW]), like(z, trace[day + MEDIUM]), like(z, trace[day + FAST])
    body = (NU - 2) / (NU - 2 + z * z)
    score = NU - (NU + 1) * body
    score_by_z = 2 * (NU + 1) / (NU - 2) * z * body * body
    shock = z * (z + 2 * theta[GAMMA]) - 1
    weight = 2 * theta[ALPHA] * medium
    return _Day(
        z,
        like(z, trace[day + SCALED_LAG]),
        slow * medium * fast,
        body,
        (1 / slow, 1 / medium, 1 / fast),
        (SLOW_DECAY + theta[ALPHA_SLOW] * score, theta[RHO] + theta[ALPHA] * shock, like(z, FAST_DECAY)),
        (theta[ALPHA_SLOW] * slow * score_by_z, weight * (z + theta[GAMMA]), theta[ALPHA_FAST] * score_by_z),
        (like(z, 0), like(z, 1 - SLOW_DECAY), medium - 1, medium * shock, weight * z, slow * score, score),
    )


@inlined
def _keep_in_range(product: Lanes, logs: Lanes) -> tuple[Lanes, Lanes]:
    """Return a running product and a sum of logarithms, where an extreme product has moved into the sum."""
    extreme = (product < 1 / _GREATEST_PRODUCT) | (product > _GREATEST_PRODUCT)
    if not any_of(extreme):
        return product, logs
    return where(extreme, 1.0, product), where(extreme, logs + log(product), logs)


@inlined
def cost_and_gradient(theta: Registers, trace: Registers, length: int, gradient: Registers) -> Lanes:
    """Return the sum over the days of log σ + (ν+1)/2·log(1 + z²/(ν−2)), and fill its gradient.

    The chain rule runs backwards in time. It then carries only three derivatives from day to day, those of
    the later days' cost by each factor, where forwards it would carry three for each parameter.
    """
    g = registers(SIZE)  # summed locally, where the compiler can keep it in registers
    by_factor = registers(3)
    log_variances = log_bodies = splat(0.0)
    variances = bodies = splat(1.0)
    for block in range(length, 0, -_BLOCK):
        for t in range(block - 1, max(block - _BLOCK, 0) - 1, -1):
            day = _read_day(theta, trace, t)
            variances *= day.variance
            bodies *= day.body
            by_z = (NU + 1) / (NU - 2) * day.z * day.body
            for k in range(3):
                by_z += by_factor[k] * day.next_by_z[k]
            g[PHI] -= by_z * day.scaled_lag
            for i in range(PHI + 1, SIZE):
                g[i] += by_factor[_FACTOR_OF[i]] * day.next_by_parameter[i]
            by_log = 0.5 - 0.5 * day.z * by_z
            for k in range(3):
                by_factor[k] = by_factor[k] * day.next_by_factor[k] + by_log * day.log_by_factor[k]
        variances, log_variances = _keep_in_range(variances, log_variances)
        bodies, log_bodies = _keep_in_range(bodies, log_bodies)
    for i in range(SIZE):
        gradient[i] = g[i]
    return (log_variances + log(variances) - (NU + 1) * (log_bodies + log(bodies))) / 2


@inlined
def fisher_information(theta: Registers, trace: Registers, length: int, information: Registers) -> None:
    """Fill `information` with the cost's expected Hessian. Its row i starts at i·SIZE.

    It only steers the search and does not move the peak, so single precision serves, at twice the speed.
    """
    rounded = single_registers(SIZE)
    for i in range(SIZE):
        rounded[i] = like(rounded[i], theta[i])
    slopes = single_registers(_SLOPES_SIZE)  # of factor k by parameter i, at 3·i + k
    d_log = single_registers(SIZE)  # of log σ², by each parameter
    for i in range(MATRIX_SIZE):
        information[i] = splat(0.0)
    for block in range(0, length, _SINGLE_BLOCK):
        products = single_registers(MATRIX_SIZE)
        lag_squares = like(rounded[PHI], 0)
        for t in range(block, min(block + _SINGLE_BLOCK, length)):
            day = _read_day(rounded, trace, t)
            lag_squares += day.scaled_lag * day.scaled_lag
            for i in range(SIZE):
                d_log[i] = slopes[3 * i] * day.log_by_factor[0]
                for k in range(1, 3):
                    d_log[i] += slopes[3 * i + k] * day.log_by_factor[k]
                d_z = d_log[i] * (-0.5 * day.z)
                if i == PHI:
                    d_z -= day.scaled_lag
                for k in range(3):
                    slopes[3 * i + k] = slopes[3 * i + k] * day.next_by_factor[k] + d_z * day.next_by_z[k]
                slopes[3 * i + _FACTOR_OF[i]] += day.next_by_parameter[i]
            for i in range(SIZE):
                for j in range(SIZE):
                    if j <= i:
                        products[i * SIZE + j] += d_log[i] * d_log[j]
        for i in range(SIZE):
            for j in range(i + 1):
                information[i * SIZE + j] += _VARIANCE_INFORMATION * like(theta[i], products[i * SIZE + j])
                information[j * SIZE + i] = information[i * SIZE + j]
        information[PHI * SIZE + PHI] += _MEAN_INFORMATION * like(theta[PHI], lag_squares)
