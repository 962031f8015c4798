"""A variance that is the product of a slow, a medium and a fast factor, for eight windows at once.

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

import numpy as np

from riskometer.compiled.kernel import Floats, inlined, kernel
from riskometer.compiled.lanes import WIDTH, Lanes, Registers, load, log, registers, splat, sqrt, store
from riskometer.volatility.windows import Positions

PHI, LEVEL, RHO, ALPHA, GAMMA, ALPHA_SLOW, ALPHA_FAST = range(7)
PARAMETERS = ("phi", "level", "rho", "alpha", "gamma", "alpha_slow", "alpha_fast")
SIZE = len(PARAMETERS)

NU = 10.0
SLOW_DECAY = 0.995
FAST_DECAY = 0.4

Factors = tuple[Lanes, Lanes, Lanes]  # slow, medium, fast

_SQUARE = SIZE * SIZE
_BLOCK = 16  # variances multiplied for each logarithm
# Fisher information of one day under Student's t: about log σ², and about the mean in units of σ.
_VARIANCE_INFORMATION = NU / (2 * (NU + 3))
_MEAN_INFORMATION = NU * (NU + 1) / ((NU + 3) * (NU - 2))


def advance(theta: Registers, factors: Factors, z: Lanes) -> Factors:
    """The next day's factors. It is plain arithmetic, so it serves numpy arrays too."""
    slow, medium, fast = factors
    score = (NU + 1) * z * z * (1 / (NU - 2 + z * z)) - 1
    return (
        (1 - SLOW_DECAY) * theta[LEVEL] + slow * (SLOW_DECAY + theta[ALPHA_SLOW] * score),
        1 - theta[RHO] + medium * (theta[RHO] + theta[ALPHA] * (z * (z + 2 * theta[GAMMA]) - 1)),
        1 - FAST_DECAY + FAST_DECAY * fast + theta[ALPHA_FAST] * score,
    )


advance_lanes = inlined(advance)


@inlined
def _open(
    x: Floats, starts: Positions, scales: Floats, thetas: Floats, first: int, days: Floats, theta: Registers
) -> None:
    for lane in range(WIDTH):
        start, inverse = starts[first + lane], 1 / scales[first + lane]
        for t in range(len(days)):
            days[t, lane] = x[np.uintp(start + t)] * inverse
    for i in range(SIZE):
        theta[i] = load(thetas, i * len(starts) + first)


@kernel
def standardise(
    x: Floats,
    starts: Positions,
    scales: Floats,
    thetas: Floats,
    days: Floats,
    residuals: Floats,
    ahead: Floats,
) -> None:
    """Fill a row of `residuals` for each window, and a column of `ahead` with its next day's factors."""
    length = len(days)
    for first in range(0, len(starts), WIDTH):
        theta = registers(SIZE)
        _open(x, starts, scales, thetas, first, days, theta)
        factors, lag = (splat(1.0), splat(1.0), splat(1.0)), splat(0.0)
        for t in range(length):
            value = load(days, t * WIDTH)
            z = (value - theta[PHI] * lag) / sqrt(factors[0] * factors[1] * factors[2])
            store(residuals, first * length + t, length, z)
            factors, lag = advance_lanes(theta, factors, z), value
        for i in range(3):
            store(ahead, i * len(starts) + first, 1, factors[i])


@kernel
def evaluate(
    x: Floats, starts: Positions, scales: Floats, thetas: Floats, days: Floats, found: Floats
) -> None:
    """Fill a column of `found` for each window: −log-likelihood + constant, gradient, information."""
    length, count = len(days), len(starts)
    for first in range(0, count, WIDTH):
        theta, gradient, information = registers(SIZE), registers(SIZE), registers(_SQUARE)
        # Derivatives by each parameter: of the factors, and of log σ².
        d_slow, d_medium, d_fast, d_log = registers(SIZE), registers(SIZE), registers(SIZE), registers(SIZE)
        _open(x, starts, scales, thetas, first, days, theta)
        slow = medium = fast = splat(1.0)
        lag = cost = lag_squares = splat(0.0)
        for block in range(0, length, _BLOCK):
            variances = bodies = splat(1.0)
            for t in range(block, min(block + _BLOCK, length)):
                value, variance = load(days, t * WIDTH), slow * medium * fast
                inverse = 1 / sqrt(variance)
                z, scaled_lag, precision = (
                    (value - theta[PHI] * lag) * inverse,
                    lag * inverse,
                    inverse * inverse,
                )
                spread = 1 / (NU - 2 + z * z)
                variances *= variance
                bodies *= (NU - 2) * spread
                lag_squares += scaled_lag * scaled_lag

                cost_z = (NU + 1) * z * spread
                score, score_z = cost_z * z - 1, 2 * (NU - 2) * cost_z * spread
                shock, shock_z = z * (z + 2 * theta[GAMMA]) - 1, 2 * (z + theta[GAMMA])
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

        store(found, first, 1, cost)
        for i in range(SIZE):
            store(found, (1 + i) * count + first, 1, gradient[i])
            for j in range(SIZE):
                entry = _VARIANCE_INFORMATION * information[max(i, j) * SIZE + min(i, j)]
                if i == j == PHI:
                    entry += _MEAN_INFORMATION * lag_squares
                store(found, (1 + SIZE + i * SIZE + j) * count + first, 1, entry)
