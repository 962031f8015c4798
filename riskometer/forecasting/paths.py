"""Each filter's paths, compiled. They fill `sums` with the total loss of each path.

For the first NEAR days a path follows the fitted model. After them it no longer carries the window's drift,
which is too uncertain to repeat for months, and its σ stays under a ceiling, since a recursion that is
fitted to single days can explode over many.
"""

import math

import numpy as np
from numpy.typing import NDArray

from riskometer.compiled.kernel import Floats, inlined
from riskometer.compiled.lanes import GROUPS, WIDTH, Registers, look_up, registers, splat, sqrt, store, where
from riskometer.volatility import component_kernels
from riskometer.volatility.component_kernels import advance_lanes
from riskometer.volatility.model import PHI, SIZE
from riskometer.volatility.windows import next_state

NEAR = 10

# A day's `start` holds the filter's parameters, then what else the filter needs, and ends with these.
MEAN, SIGMA, CENTRE, CEILING = range(-4, 0)
_COMPONENTS = component_kernels.SIZE


@inlined
def run_garch_paths(
    on_sigma: bool, start: Floats, table: Floats, positions: NDArray[np.uint16], horizon: int, sums: Floats
) -> None:
    theta, paths = registers(SIZE), len(sums)
    for i in range(SIZE):
        theta[i] = splat(start[i])
    drift, first_mean, first_sigma, centre = start[SIZE], start[MEAN], start[SIGMA], start[CENTRE]
    ceiling = start[CEILING] * (1 if on_sigma else start[CEILING])
    for first in range(0, paths, GROUPS * WIDTH):
        loss, state, total = registers(GROUPS), registers(GROUPS), registers(GROUPS)
        for group in range(GROUPS):
            e = first_sigma * look_up(table, positions, first + group * WIDTH)
            total[group] = loss[group] = first_mean + e
            state[group] = next_state(
                on_sigma, theta, splat(first_sigma * (1 if on_sigma else first_sigma)), e
            )
        for day in range(1, min(horizon, NEAR)):
            for group in range(GROUPS):
                sigma = state[group] if on_sigma else sqrt(state[group])
                e = sigma * look_up(table, positions, day * paths + first + group * WIDTH)
                loss[group] = drift + theta[PHI] * loss[group] + e
                total[group] += loss[group]
                state[group] = next_state(on_sigma, theta, state[group], e)
        for day in range(NEAR, horizon):
            for group in range(GROUPS):
                held = min(state[group], ceiling)
                sigma = held if on_sigma else sqrt(held)
                e = sigma * look_up(table, positions, day * paths + first + group * WIDTH)
                loss[group] = theta[PHI] * loss[group] + e - sigma * centre
                total[group] += loss[group]
                state[group] = next_state(on_sigma, theta, held, e)
        _store_totals(total, first, sums)


@inlined
def run_component_paths(
    start: Floats, table: Floats, positions: NDArray[np.uint16], horizon: int, sums: Floats
) -> None:
    theta, paths = registers(_COMPONENTS), len(sums)
    for i in range(_COMPONENTS):
        theta[i] = splat(start[i])
    for first in range(0, paths, GROUPS * WIDTH):
        slow, medium, fast = registers(GROUPS), registers(GROUPS), registers(GROUPS)
        mean, total = registers(GROUPS), registers(GROUPS)
        for group in range(GROUPS):
            slow[group], medium[group] = splat(start[_COMPONENTS]), splat(start[_COMPONENTS + 1])
            fast[group], mean[group] = splat(start[_COMPONENTS + 2]), splat(start[MEAN])
        for day in range(horizon):
            centre, ceiling = (0.0, math.inf) if day < NEAR else (start[CENTRE], start[CEILING])
            for group in range(GROUPS):
                z = look_up(table, positions, day * paths + first + group * WIDTH)
                sigma = min(sqrt(slow[group] * medium[group] * fast[group]), ceiling)
                loss = mean[group] + sigma * (z - centre)
                total[group] += loss
                mean[group] = theta[component_kernels.PHI] * loss
                factors = advance_lanes(theta, (slow[group], medium[group], fast[group]), z)
                slow[group], medium[group], fast[group] = factors
        _store_totals(total, first, sums)


@inlined
def _store_totals(total: Registers, first: int, sums: Floats) -> None:
    """Under a tail that has no mean a path can overflow, and then it counts as the worst."""
    for group in range(GROUPS):
        store(sums, first + group * WIDTH, 1, where(abs(total[group]) < math.inf, total[group], math.inf))
