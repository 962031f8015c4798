"""Eight windows of losses laid side by side in lanes, and the plain pass of a filter over them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from riskometer.compiled.kernel import Floats, inlined
from riskometer.compiled.lanes import WIDTH, Lanes, Registers, load, log, splat, sqrt, store, where
from riskometer.volatility.model import ALPHA, ALPHA_GAIN, BETA, OMEGA, PHI, Filter

Positions = NDArray[np.intp]
Curve = tuple[Lanes, Lanes, Lanes]  # a value with its first and second derivative

BLOCK = 32  # states multiplied for each logarithm; the floor on ω keeps the product in range


class Windows(NamedTuple):
    days: Floats  # a row for each day and a column for each lane, scaled to a mean square of 1
    length: int
    lag_cross: Lanes  # mean of x·lag
    lag_square: Lanes  # mean of lag²
    scale: Lanes


@inlined
def open_windows(form: Filter, x: Floats, starts: Positions, first: int, days: Floats) -> Windows:
    """Copy the windows that begin at starts[first : first + WIDTH] into `days`."""
    length = days.shape[0]
    for t in range(length):
        for lane in range(WIDTH):
            days[t, lane] = x[np.uintp(starts[first + lane] + t)]
    square = splat(0.0)
    for t in range(length):
        value = load(days, t * WIDTH)
        square += value * value
    scale = where(square > 0, sqrt(square / length), 1.0)
    inverse, lag = 1 / scale, splat(1.0 if form.constant_mean else 0.0)
    cross = lag_square = splat(0.0)
    for t in range(length):
        value = load(days, t * WIDTH) * inverse
        store(days, t * WIDTH, 1, value)
        cross += value * lag
        lag_square += lag * lag
        if not form.constant_mean:
            lag = value
    return Windows(days, length, cross / length, lag_square / length, scale)


@inlined
def presample(form: Filter, windows: Windows, phi: Lanes) -> Curve:
    """The state before the first day, and its derivatives by φ."""
    square = 1 - phi * (2 * windows.lag_cross - phi * windows.lag_square)
    square_1, square_2 = 2 * (phi * windows.lag_square - windows.lag_cross), 2 * windows.lag_square
    if not form.on_sigma:
        return square, square_1, square_2
    root = sqrt(square)
    root_1 = square_1 / (2 * root)
    return root, root_1, (square_2 / 2 - root_1 * root_1) / root


@inlined
def next_state(on_sigma: bool, theta: Registers, state: Lanes, e: Lanes) -> Lanes:
    weight = where(e > 0, theta[ALPHA], theta[ALPHA_GAIN])
    return theta[OMEGA] + theta[BETA] * state + weight * (abs(e) if on_sigma else e * e)


@inlined
def standardise(
    form: Filter, windows: Windows, theta: Registers, opening: Lanes, residuals: Floats, first: int
) -> tuple[Lanes, Lanes, Lanes]:
    """Write ε/σ to eight rows of `residuals`. Returns the next day's μ and σ, and the filter's evidence.

    `opening` multiplies the state before the first day.

    The evidence is the Gaussian log-likelihood gained over a constant variance, divided by the kurtosis less
    one of the residuals, since heavy tails inflate that gain.
    """
    phi, length = theta[PHI], windows.length
    start = presample(form, windows, phi)[0]
    state = theta[OMEGA] + ((theta[ALPHA] + theta[ALPHA_GAIN]) / 2 + theta[BETA]) * (opening * start)
    lag = splat(1.0 if form.constant_mean else 0.0)
    log_sigmas = second = fourth = splat(0.0)
    for block in range(0, length, BLOCK):
        sigmas = splat(1.0)
        for t in range(block, min(block + BLOCK, length)):
            value = load(windows.days, t * WIDTH)
            e, sigma = value - phi * lag, state if form.on_sigma else sqrt(state)
            z = e / sigma
            store(residuals, first * length + t, length, z)
            sigmas *= sigma
            second += z * z
            fourth += z * z * z * z
            state = next_state(form.on_sigma, theta, state, e)
            if not form.constant_mean:
                lag = value
        log_sigmas += log(sigmas)
    gain = length / 2 * log((start * start if form.on_sigma else start) * length / second) - log_sigmas
    evidence = gain / (length * fourth / (second * second) - 1)
    return phi * lag, state if form.on_sigma else sqrt(state), evidence
