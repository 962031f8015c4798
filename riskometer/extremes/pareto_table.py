"""Thousands of quantiles of each day's Pareto tail, compiled. `pareto.tail_quantile` is the plain twin.

The C library's expm1 takes one number at a time. Here it is plain arithmetic, which lanes can share.
"""

import numpy as np

from riskometer.compiled.kernel import Floats, inlined, kernel
from riskometer.compiled.lanes import GROUPS, WIDTH, Registers, load, registers, store
from riskometer.extremes.pareto import nonzero_shape

_HALVINGS = 10  # bring an exponent of up to 50 below 0.05
_TERMS = 8  # of Taylor's series, which give full precision there


def quantile_table(shares: Floats, threshold: Floats, scale: Floats, shape: Floats) -> Floats:
    """Return each tail's quantile at each share, (days, shares). The parameters are (days, 1)."""
    hazards = np.append(-np.log(shares), np.zeros(-len(shares) % (GROUPS * WIDTH)))
    table = np.empty((len(shape), len(hazards)))
    _fill_table(hazards, np.hstack([threshold, scale, nonzero_shape(shape)]), table)
    return table[:, : len(shares)]


@kernel
def _fill_table(hazards: Floats, tails: Floats, table: Floats) -> None:
    """Fill the table with u + (b/ξ)·expm1(ξ·h), for each tail (u, b, ξ) and each hazard h = −log(share)."""
    values = registers(GROUPS)
    for day in range(len(tails)):
        threshold, scale, shape = tails[day, 0], tails[day, 1], tails[day, 2]
        for first in range(0, len(hazards), GROUPS * WIDTH):
            for group in range(GROUPS):
                values[group] = shape * load(hazards, first + group * WIDTH)
            _take_expm1(values)
            for group in range(GROUPS):
                store(table[day], first + group * WIDTH, 1, threshold + scale / shape * values[group])


@inlined
def _take_expm1(values: Registers) -> None:
    """Replace each x by eˣ − 1, which is found at a small fraction of x and then doubled up."""
    result = registers(GROUPS)
    for term in range(_TERMS, 0, -1):
        for group in range(GROUPS):
            result[group] = values[group] * (0.5**_HALVINGS / term) * (1 + result[group])
    for _ in range(_HALVINGS):
        for group in range(GROUPS):
            result[group] *= result[group] + 2  # e²ˣ − 1 = (eˣ − 1)·(eˣ + 1)
    for group in range(GROUPS):
        values[group] = result[group]
