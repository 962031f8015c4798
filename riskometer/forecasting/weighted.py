"""VaR and ES of a weighted sample, with their standard errors, compiled.

Sorting would cost more than simulating does. One pass puts the values in buckets of rising size instead, and
a quantile then needs only the few values in its own bucket.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from riskometer.compiled.kernel import Floats, inlined
from riskometer.compiled.lanes import WIDTH, load, splat, total, where

_BUCKETS = 2048  # leaves a handful of the usual 10,000 paths in each
_END = -1  # marks the end of a linked list


class Buckets(NamedTuple):
    """A sample divided into buckets of rising value, each a linked list of indices."""

    first: NDArray[np.int32]  # for each bucket, the index of its first value
    following: NDArray[np.int32]  # for each value, the index of the next in its bucket
    mass_from: Floats  # the weight in this bucket and all higher ones


def empty_buckets(size: int) -> Buckets:
    """Return room to divide a sample of this size."""
    return Buckets(np.empty(_BUCKETS, np.int32), np.empty(size, np.int32), np.empty(_BUCKETS + 1))


@inlined
def fill_buckets(values: Floats, weights: Floats, typical: float, buckets: Buckets) -> None:
    """Put each value in its bucket. Those up to a `typical` size get the finest, which affects only speed."""
    first, following, mass_from = buckets
    for bucket in range(_BUCKETS):
        first[bucket], mass_from[bucket] = _END, 0.0
    for i in range(len(following)):  # for now, `following` holds each value's bucket
        squashed = math.copysign(1 - typical / (typical + abs(values[i])), values[i])
        following[i] = np.int32((_BUCKETS - 1) / 2 * (1 + squashed))
    for i in range(len(following)):
        slot = np.uint32(following[i])
        following[i] = first[slot]
        first[slot] = i
        mass_from[slot] += weights[i]
    mass = mass_from[_BUCKETS] = 0.0
    for bucket in range(_BUCKETS - 1, -1, -1):
        mass += mass_from[bucket]
        mass_from[bucket] = mass


@inlined
def _quantile(values: Floats, weights: Floats, buckets: Buckets, tail_prob: float) -> float:
    """Return the least value above which lies a weight of at most `tail_prob`."""
    first, following, mass_from = buckets
    tail_prob = min(tail_prob, mass_from[0] * (1 - 1e-12))
    bucket, higher = 0, _BUCKETS
    while higher - bucket > 1:
        middle = (bucket + higher) // 2
        if mass_from[middle] > tail_prob:
            bucket = middle
        else:
            higher = middle
    # The list is in random order, so each value that is still a candidate rules out half the others.
    too_low = -math.inf
    least = math.inf
    candidate = first[bucket]
    while candidate != _END:
        value = values[candidate]
        if too_low < value < least:
            mass = mass_from[higher]
            i = first[bucket]
            while i != _END:
                mass += weights[i] * (values[i] > value)
                i = following[i]
            if mass > tail_prob:
                too_low = value
            else:
                least = value
        candidate = following[candidate]
    return least


@inlined
def tail_figures(
    values: Floats, weights: Floats, buckets: Buckets, tail_prob: float
) -> tuple[float, float, float, float]:
    """Return VaR, ES = VaR + Σ weight·(value − VaR)⁺ / tail_prob, and the standard error of each.

    Both arrays are padded with weightless entries to a whole number of lanes.
    """
    var = _quantile(values, weights, buckets, tail_prob)
    count = len(buckets.following)
    weight_squares = excesses = excess_squares = splat(0.0)
    for i in range(0, len(values), WIDTH):
        value, weight = load(values, i), load(weights, i)
        excess = where(value > var, weight * (value - var), 0.0)
        weight_squares += where(value > var, weight * weight, 0.0)
        excesses += excess
        excess_squares += excess * excess
    excess = total(excesses)
    es_error = math.sqrt(max(total(excess_squares) - excess * excess / count, 0.0)) / tail_prob
    # The error of the weight beyond VaR, times the slope of the quantile function there.
    mass_error = math.sqrt(max(total(weight_squares) - tail_prob * tail_prob / count, 0.0))
    rise = 0.0
    for side in (-1, 1):
        rise -= side * _quantile(values, weights, buckets, tail_prob * (1 + side / 8))
    return var, var + excess / tail_prob, mass_error * rise / (tail_prob / 4), es_error
