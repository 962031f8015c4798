"""The GARCH recursion of `model`, compiled to run over eight windows at once."""

from typing import NamedTuple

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
    log,
    registers,
    splat,
    sqrt,
    store,
    where,
)
from riskometer.volatility.model import ALPHA, ALPHA_GAIN, BETA, OMEGA, PHI, SIZE, GarchSpec

Derivatives = tuple[Lanes, Lanes, Lanes]  # a value with its first and second derivative

BLOCK = 32  # days whose states share one logarithm; the floor on ω keeps the product in range


class FilterPass(NamedTuple):
    """What one pass of a filter gives. The arrays are (windows,), except for the residuals."""

    residuals: Floats  # ε/σ, (windows, length)
    mean: Floats  # of the next day, in the unit of the losses
    sigma: Floats  # likewise
    evidence: Floats  # that volatility clusters; see `_standardise`
    scale: Floats  # the window's root mean square


def run_filter(
    spec: GarchSpec,
    losses: Floats,
    starts: Indices,
    length: int,
    theta: Floats,
    start_factor: Floats | float = 1.0,
) -> FilterPass:
    """Return the filter's pass over each window, with `theta` given for the scaled windows.

    `start_factor` multiplies the σ before each window.
    """
    losses, padded_starts = kernel_inputs(losses, starts, length)
    residuals = np.empty((len(padded_starts), length))
    results = np.empty((4, len(padded_starts)))
    inputs = np.vstack([theta, np.ones(len(starts)) * start_factor ** spec.power()])
    _filter_kernel(spec, losses, padded_starts, lane_rows(length), fill_lanes(inputs), residuals, results)
    return FilterPass(residuals[: len(starts)], *results[:, : len(starts)])


def kernel_inputs(losses: Floats, starts: Indices, length: int) -> tuple[Floats, Indices]:
    """Return the losses and the padded starts, checked and in the one type that the kernels are compiled for.

    Kernels check no bounds, so a window outside the losses raises IndexError here.
    """
    if starts.min() < 0 or starts.max() + length > len(losses):
        raise IndexError(f"A window of {length} reaches outside the {len(losses)} losses.")
    return np.require(losses, float, ["C", "W"]), fill_lanes(starts.astype(np.intp))


class ScaledWindows(NamedTuple):
    """Eight windows side by side, one in each lane."""

    days: Floats  # a row for each day and a column for each lane, scaled to a mean square of 1
    length: int
    lag_cross: Lanes  # mean of x·lag
    lag_square: Lanes  # mean of lag²
    scale: Lanes  # the root mean square by which each window was divided


@inlined
def load_scaled(losses: Floats, starts: Indices, first: int, days: Floats) -> Lanes:
    """Return the mean squares of the windows that begin at starts[first : first + WIDTH].

    The windows are copied into `days`, each divided by its root mean square unless that is zero.
    """
    length, rows = len(days), as_registers(days)
    for t in range(length):
        for lane in range(WIDTH):
            days[t, lane] = losses[np.uintp(starts[first + lane] + t)]
    square = splat(0.0)
    for t in range(length):
        square += rows[t] * rows[t]
    inverse = 1 / where(square > 0, sqrt(square / length), 1.0)
    for t in range(length):
        rows[t] *= inverse
    return square / length


@inlined
def load_windows(spec: GarchSpec, losses: Floats, starts: Indices, first: int, days: Floats) -> ScaledWindows:
    """Return the windows that begin at starts[first : first + WIDTH], scaled and copied into `days`."""
    length = len(days)
    mean_square = load_scaled(losses, starts, first, days)
    scale = where(mean_square > 0, sqrt(mean_square), 1.0)
    lag = splat(1.0 if spec.constant_mean else 0.0)
    cross = lag_square = splat(0.0)
    for t in range(length):
        value = load(days, t * WIDTH)
        cross += value * lag
        lag_square += lag * lag
        if not spec.constant_mean:
            lag = value
    return ScaledWindows(days, length, cross / length, lag_square / length, scale)


@inlined
def presample(spec: GarchSpec, windows: ScaledWindows, phi: Lanes) -> Derivatives:
    """Return the state before the first day, mean(ε²) or its root, and its two derivatives by φ."""
    square = 1 - phi * (2 * windows.lag_cross - phi * windows.lag_square)
    square_1 = 2 * (phi * windows.lag_square - windows.lag_cross)
    square_2 = 2 * windows.lag_square
    if not spec.on_sigma:
        return square, square_1, square_2
    root = sqrt(square)
    root_1 = square_1 / (2 * root)
    return root, root_1, (square_2 / 2 - root_1 * root_1) / root


@inlined
def next_state(on_sigma: bool, theta: Registers, state: Lanes, e: Lanes) -> Lanes:
    """Return ω + a·m + β·s, the state on the day after residual `e`."""
    weight = where(e > 0, theta[ALPHA], theta[ALPHA_GAIN])
    return theta[OMEGA] + theta[BETA] * state + weight * (abs(e) if on_sigma else e * e)


@inlined
def _standardise(
    spec: GarchSpec,
    windows: ScaledWindows,
    theta: Registers,
    start_factor: Lanes,
    residuals: Floats,
    first: int,
) -> tuple[Lanes, Lanes, Lanes]:
    """Return the next day's μ and σ and the filter's evidence, and write ε/σ to eight rows of `residuals`.

    `start_factor` multiplies the state before the first day. The evidence is the Gaussian log-likelihood
    gained over a constant variance. Heavy tails inflate that gain, so it is divided by the residuals'
    kurtosis less one.
    """
    phi = theta[PHI]
    length = windows.length
    start = presample(spec, windows, phi)[0]
    state = theta[OMEGA] + ((theta[ALPHA] + theta[ALPHA_GAIN]) / 2 + theta[BETA]) * (start_factor * start)
    lag = splat(1.0 if spec.constant_mean else 0.0)
    log_sigmas = z_squares = z_fourths = splat(0.0)
    for block in range(0, length, BLOCK):
        sigmas = splat(1.0)
        for t in range(block, min(block + BLOCK, length)):
            value = load(windows.days, t * WIDTH)
            e = value - phi * lag
            sigma = state if spec.on_sigma else sqrt(state)
            z = e / sigma
            store(residuals, first * length + t, length, z)
            sigmas *= sigma
            z_squares += z * z
            z_fourths += z * z * z * z
            state = next_state(spec.on_sigma, theta, state, e)
            if not spec.constant_mean:
                lag = value
        log_sigmas += log(sigmas)
    gain = length / 2 * log((start * start if spec.on_sigma else start) * length / z_squares) - log_sigmas
    evidence = gain / (length * z_fourths / (z_squares * z_squares) - 1)
    return phi * lag, state if spec.on_sigma else sqrt(state), evidence


@kernel
def _filter_kernel(
    spec: GarchSpec,
    losses: Floats,
    starts: Indices,
    days: Floats,
    inputs: Floats,
    residuals: Floats,
    results: Floats,
) -> None:
    """Fill `residuals`, and `results` with the other fields of FilterPass as its rows.

    `inputs` is `theta` with the start factor as a last row, and `days` is room to work in.
    """
    count = len(starts)
    for first in range(0, count, WIDTH):
        windows = load_windows(spec, losses, starts, first, days)
        theta = registers(SIZE)
        for i in range(SIZE):
            theta[i] = load(inputs, i * count + first)
        start_factor = load(inputs, SIZE * count + first)
        mean, sigma, evidence = _standardise(spec, windows, theta, start_factor, residuals, first)
        for row, result in enumerate((mean * windows.scale, sigma * windows.scale, evidence, windows.scale)):
            store(results, row * count + first, 1, result)
