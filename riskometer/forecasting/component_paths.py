"""Paths of the three-factor filter, for `simulation`."""

import math

import numpy as np
from numpy.typing import NDArray

from riskometer.compiled.kernel import Floats, inlined
from riskometer.compiled.lanes import GROUPS, WIDTH, look_up, registers, splat, sqrt, store, where
from riskometer.volatility.component_kernels import PHI, SIZE, advance_lanes

_SLOW, _MEDIUM, _FAST, _MEAN = range(SIZE, SIZE + 4)


@inlined
def run_component_paths(
    start: Floats, table: Floats, positions: NDArray[np.uint16], horizon: int, sums: Floats
) -> None:
    theta, paths = registers(SIZE), len(sums)
    for i in range(SIZE):
        theta[i] = splat(start[i])
    for first in range(0, paths, GROUPS * WIDTH):
        slow, medium, fast = registers(GROUPS), registers(GROUPS), registers(GROUPS)
        mean, total = registers(GROUPS), registers(GROUPS)
        for group in range(GROUPS):
            slow[group], medium[group] = splat(start[_SLOW]), splat(start[_MEDIUM])
            fast[group], mean[group] = splat(start[_FAST]), splat(start[_MEAN])
        for day in range(horizon):
            for group in range(GROUPS):
                z = look_up(table, positions, day * paths + first + group * WIDTH)
                loss = mean[group] + sqrt(slow[group] * medium[group] * fast[group]) * z
                total[group] += loss
                mean[group] = theta[PHI] * loss
                factors = advance_lanes(theta, (slow[group], medium[group], fast[group]), z)
                slow[group], medium[group], fast[group] = factors
        for group in range(GROUPS):
            store(sums, first + group * WIDTH, 1, where(abs(total[group]) < math.inf, total[group], math.inf))
