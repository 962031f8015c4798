"""VaR and ES of a weighted sample, with their standard errors, compiled.

Sorting would cost more than simulating does. One pass files the values in buckets of rising size instead, and
a quantile then needs only the few values in its own bucket.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from riskometer.compiled.kernel import Floats, inlined
from riskometer.compiled.lanes import WIDTH, load, splat, total, where

_BUCKETS = 2048
_END = -1


class Buckets(NamedTuple):
    """Each bucket is a chain of positions in the sample."""

    first: NDArray[np.int32]
    following: NDArray[np.int32]
    mass_from: Floats  # the weight in this bucket and all higher ones


def empty_buckets(size: int) -> Buckets:
    return Buckets(np.empty(_BUCKETS, np.int32), np.empty(size, np.int32), np.empty(_BUCKETS + 1))


@inlined
def file_values(values: Floats, weights: Floats, typical: float, buckets: Buckets) -> None:
    """`typical` is the size of value that gets the finest buckets. It affects only the speed."""
    first, following, mass_from = buckets
    for bucket in range(_BUCKETS):
        first[bucket], mass_from[bucket] = _END, 0.0
    for i in range(len(following)):
        squashed = math.copysign(1 - typical / (typical + abs(values[i])), values[i])
        following[i] = np.int32((_BUCKETS - 1) / 2 * (1 + squashed))
    for i in range(len(following)):
        slot = np.uint32(following[i])
        following[i], first[slot] = first[slot], i
        mass_from[slot] += weights[i]
    mass = mass_from[_BUCKETS] = 0.0
    for bucket in range(_BUCKETS - 1, -1, -1):
        mass += mass_from[bucket]
        mass_from[bucket] = mass


@inlined
def _quantile(values: Floats, weights: Floats, buckets: Buckets, beyond: float) -> float:
    """The least value above which lies a weight of at most `beyond`."""
    first, following, mass_from = buckets
    beyond = min(beyond, mass_from[0] * (1 - 1e-12))
    bucket, higher = 0, _BUCKETS
    while higher - bucket > 1:
        middle = (bucket + higher) // 2
        bucket, higher = (middle, higher) if mass_from[middle] > beyond else (bucket, middle)
    # The chain is in random order, so each value that is still a candidate rules out half the others.
    too_low, least, candidate = -math.inf, math.inf, first[bucket]
    while candidate != _END:
        value = values[candidate]
        if too_low < value < least:
            mass, i = mass_from[higher], first[bucket]
            while i != _END:
                mass += weights[i] * (values[i] > value)
                i = following[i]
            too_low, least = (value, least) if mass > beyond else (too_low, value)
        candidate = following[candidate]
    return least


@inlined
def measure(
    values: Floats, weights: Floats, buckets: Buckets, beyond: float
) -> tuple[float, float, float, float]:
    """VaR, ES and their errors. Both arrays are padded with weightless entries to a whole number of lanes."""
    var, count = _quantile(values, weights, buckets, beyond), len(buckets.following)
    masses_2 = excesses = excesses_2 = splat(0.0)
    for i in range(0, len(values), WIDTH):
        value, weight = load(values, i), load(weights, i)
        excess = where(value > var, weight * (value - var), 0.0)
        masses_2 += where(value > var, weight * weight, 0.0)
        excesses += excess
        excesses_2 += excess * excess
    excess = total(excesses)
    es_error = math.sqrt(max(total(excesses_2) - excess * excess / count, 0.0)) / beyond
    # The error of the weight beyond VaR, times the slope of the quantile function there.
    mass_error = math.sqrt(max(total(masses_2) - beyond * beyond / count, 0.0))
    rise = 0.0
    for side in (-1, 1):
        rise -= side * _quantile(values, weights, buckets, beyond * (1 + side / 8))
    return var, var + excess / beyond, mass_error * rise / (beyond / 4), es_error
