"""The compiled search and filter, behind plain functions of arrays.

Window i is x[starts[i] : starts[i] + length]. Parameters here are those of a window scaled to a mean square
of 1, with a row for each parameter and a column for each window.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from riskometer.compiled.kernel import Floats, kernel
from riskometer.compiled.lanes import WIDTH, fill_lanes, lane_rows, load, registers, splat, store
from riskometer.volatility.model import ALPHA, ALPHA_GAIN, BETA, NU, OMEGA, PHI, SIZE, Filter
from riskometer.volatility.newton import minimise, shock_weights, to_parameters
from riskometer.volatility.windows import Positions, open_windows, standardise


class Pass(NamedTuple):
    residuals: Floats
    mean: Floats
    sigma: Floats
    evidence: Floats
    scale: Floats


def search(
    form: Filter, x: Floats, starts: Positions, length: int, alpha: float, persistence: float
) -> tuple[Floats, Floats]:
    """The parameters at the nearest peak of the likelihood, and its cost: infinite if none was found."""
    x, padded = _checked(x, starts, length)
    found = np.empty((SIZE + 1, len(padded)))
    _search_kernel(form)(x, padded, lane_rows(length), alpha, persistence, found)
    return found[:SIZE, : len(starts)], found[SIZE, : len(starts)]


def apply(
    form: Filter, x: Floats, starts: Positions, length: int, theta: Floats, opening: Floats | float = 1.0
) -> Pass:
    """`opening` is the σ before each window, as a share of the usual one."""
    x, padded = _checked(x, starts, length)
    residuals, results = np.empty((len(padded), length)), np.empty((4, len(padded)))
    given = np.vstack([theta, np.ones(len(starts)) * opening ** (1 if form.on_sigma else 2)])
    _apply_kernel(form, x, padded, lane_rows(length), fill_lanes(given), residuals, results)
    return Pass(residuals[: len(starts)], *results[:, : len(starts)])


def _checked(x: Floats, starts: Positions, length: int) -> tuple[Floats, Positions]:
    """Kernels check no bounds, and compile afresh for every new kind of array."""
    if starts.min() < 0 or starts.max() + length > len(x):
        raise IndexError(f"A window of {length} reaches outside the {len(x)} losses.")
    return np.require(x, float, ["C", "W"]), fill_lanes(starts.astype(np.intp))


@cache
def _search_kernel(form: Filter) -> Callable[..., None]:
    """A copy of the search for each filter, so that the compiler drops the terms that it does not use."""
    asymmetric, on_sigma, student, constant_mean = form

    def run(
        x: Floats, starts: Positions, days: Floats, alpha: float, persistence: float, found: Floats
    ) -> None:
        form = Filter(asymmetric, on_sigma, student, constant_mean)
        count = len(starts)
        on_loss, on_gain = shock_weights(form)
        from_shocks = (on_loss + on_gain) * alpha
        for first in range(0, count, WIDTH):
            windows = open_windows(form, x, starts, first, days)
            point, theta = registers(SIZE), registers(SIZE)
            point[PHI], point[OMEGA], point[NU] = windows.lag_cross, splat(1 - persistence), splat(1 / 8)
            point[ALPHA] = point[ALPHA_GAIN] = splat(alpha)
            point[BETA] = splat((persistence - from_shocks) / (1 - from_shocks))
            store(found, SIZE * count + first, 1, minimise(form, windows, point))
            to_parameters(form, point, theta)
            for i in range(SIZE):
                store(found, i * count + first, 1, theta[i])

    # Its own name gives each copy its own cache file, so that processes compiling at once cannot mix them up.
    run.__qualname__ = "search_" + "".join(str(int(flag)) for flag in form)
    return kernel(run)


@kernel
def _apply_kernel(
    form: Filter,
    x: Floats,
    starts: Positions,
    days: Floats,
    thetas: Floats,
    residuals: Floats,
    results: Floats,
) -> None:
    count = len(starts)
    for first in range(0, count, WIDTH):
        windows, theta = open_windows(form, x, starts, first, days), registers(SIZE)
        for i in range(SIZE):
            theta[i] = load(thetas, i * count + first)
        opening = load(thetas, SIZE * count + first)
        mean, sigma, evidence = standardise(form, windows, theta, opening, residuals, first)
        for row, result in enumerate((mean * windows.scale, sigma * windows.scale, evidence, windows.scale)):
            store(results, row * count + first, 1, result)
